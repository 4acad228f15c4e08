"""The state that a linear model is taken about, and whether its equations are constant there."""

import warnings

import numpy as np

from physfw.analysis.statics.balance import balance_of
from physfw.analysis.statics.equilibrium import equilibrium
from physfw.analysis.statics.frames import MovingFrame
from physfw.analysis.statics.inputs import Inputs
from physfw.analysis.statics.state import Equilibrium
from physfw.analysis.statics.steady import SteadySolver
from physfw.arrays import FloatArray
from physfw.errors import ModelError, listed
from physfw.model.types import ParameterValues
from physfw.simulation.samples import State, inputs_of
from physfw.simulation.simulate import continued
from physfw.simulation.system import System


def operating_point(
    system: System,
    parameters: ParameterValues | None,
    about: State | None,
    inputs: Inputs | None = None,
) -> tuple[State, MovingFrame]:
    """The state to linearise about, and the axes in which to do so."""
    balance = balance_of(system.explicit)
    if about is None or isinstance(about, Equilibrium):
        if about is None or parameters or about.system is not system:
            about = equilibrium(system, parameters=parameters, initial=about)
            if about._held:  # a standstill may stand for the motion only if it has its equations
                x = about._variables.copy()
                SteadySolver(balance, x, lambda _: np.zeros(balance.positions.stop)).set_speeds(x)
                MovingFrame(balance, x).require_constant()
        frame = (
            MovingFrame(balance, about._variables, inputs, about._exact) if inputs else about._frame
        )
        frame.require_constant()
    else:
        frame = MovingFrame(balance, _variables(system, parameters, about), inputs, exact=False)
        if frame.rates is None:
            if frame.motion.pace and frame.steady:
                frame.require_constant()
            warnings.warn(
                f"The state at t = {about.t:g} s is no steady motion, and the linear equations "
                "change as it goes on. These are those of that instant, whose eigenvalues say "
                "nothing of stability. For a motion that repeats, use pf.floquet.",
                stacklevel=3,
            )
    if changing := frame.signals.swinging or frame.signals.changing:
        warnings.warn(
            f"The linear equations of {listed(changing)} change with time. These are those at t = "
            f"{about.t:g} s, whose eigenvalues say nothing of stability unless the change is slow. "
            "If it repeats, use pf.floquet.",
            stacklevel=3,
        )
    return about, frame


def _variables(system: System, parameters: ParameterValues | None, about: State) -> FloatArray:
    """Those of the balance, at a state of a run."""
    if not isinstance(about, State):
        raise ModelError("'about' must be a state, such as pf.equilibrium(...) or result.at(t).")
    x = continued(system, about, None)
    if parameters or (x != inputs_of(about)).any():
        raise ModelError("The state 'about' has its own parameters; give them where it is made.")
    return balance_of(system.explicit).from_inputs(x, moving=True)


def turning_inputs(names: list[str], frame: str) -> str:
    return (
        f"The effect of {listed(names)} changes as the motion goes on, in the axes in which the "
        f"equations are constant ({frame}). So a harmonic input has no response at its own "
        "frequency alone. Take an input that acts along those axes, or simulate."
    )
