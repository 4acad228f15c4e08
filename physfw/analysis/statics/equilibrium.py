"""The equilibrium of a model, with a warning if it lacks a motion that was asked for."""

import warnings
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from physfw.analysis.statics.balance import balance_of
from physfw.analysis.statics.frames import FLOQUET
from physfw.analysis.statics.motion import Declared
from physfw.analysis.statics.rolling import RollingSolver
from physfw.analysis.statics.search import Search, Solved
from physfw.analysis.statics.solver import StepFailure
from physfw.analysis.statics.state import Equilibrium
from physfw.analysis.statics.steady import SteadySolver
from physfw.arrays import FloatArray
from physfw.errors import ModelError, SolverError, listed
from physfw.model.model import Model
from physfw.model.types import ParameterValues
from physfw.simulation.compiling import compiled
from physfw.simulation.initialize import initial_inputs, named_states
from physfw.simulation.samples import State
from physfw.simulation.simulate import continued
from physfw.simulation.system import System, parameter_values


def equilibrium(
    system: Model | System,
    *,
    parameters: ParameterValues | None = None,
    initial: State | ParameterValues | None = None,
) -> Equilibrium:
    """The state of rest that the model creeps to from its declared start, or from `initial`.

    `initial` is a state, or values for some of `system.states`. Signals keep their values at the
    time of the start. The rest found is stable unless the start is balanced on an unstable one, or
    no stable one is within reach.

    It is a steady motion instead if a drive runs at a constant speed, if a declared speed or spin
    can last, or if forces such as a motor's and a drag balance at some speed.

    Parameters
    ----------
    system : Model or System
    parameters : dict, optional
        Other values for some parameters, by name.
    initial : State or dict, optional
        Where it starts, in place of the declared start.

    Returns
    -------
    Equilibrium
        A `State`, which also tells whether it is `stable`.

    Raises
    ------
    SolverError
        If there is none. It names the component that does not settle.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> mass = m.add(pf.Mass("mass", "1 kg"))
    >>> spring = m.add(pf.Spring("spring", m.parameter("k", "100 N/m")), mass)
    >>> load = m.add(pf.Force("load", "5 N"), mass)
    >>> rest = pf.equilibrium(m)
    >>> print(round(rest["mass.x"], 6), rest.stable)
    0.05 True
    """
    return solve_static(compiled(system), parameters, initial)[0]


def solve_static(
    system: System,
    parameters: ParameterValues | None,
    initial: State | ParameterValues | None,
    onwards: ParameterValues | None = None,
) -> Solved:
    """The equilibrium, and a solver that can follow it to the other parameters `onwards`."""
    balance = balance_of(system.explicit)
    x, declared = _start(system, parameters, initial)
    moving, driven = x[balance.speeds].any(), balance.running.any()
    x[balance.speeds] = x[balance.flags] = 0.0
    search = Search(system, x, declared)
    try:
        solved = (search.from_start() if moving or driven else None) or search.at_rest()
    except StepFailure as failure:
        if not search.at_unknown_speeds:
            raise SolverError(f"{system.name!r} has no equilibrium: {failure}.") from None
        solved = search.at_unknown_speeds
    found = solved[0]
    still = not found._variables[balance.speeds].any()
    if onwards and still and (balance.rolling.any() or not moving):
        solved = _setting_off(solved, declared, parameter_values(system, onwards, found))
    if driven and not solved[1].steady:
        found._held = [balance.dae.constraints[i].owner for i in np.flatnonzero(balance.running)]
        warnings.warn(
            f"No steady state was found while {listed(found._held)} moves, so it is held where it "
            f"is at t = {found.t:g} s, and the results are those at a standstill. For the "
            f"stability of a motion that repeats, use {FLOQUET}.",
            stacklevel=3,
        )
    elif moving and (lost := search.lost_motions(found._variables)):
        what = "of another steady motion" if solved[1].steady else "at a standstill"
        warnings.warn(
            f"The declared motion of {listed(lost)} is not steady, and no steady one was found "
            f"near it, so the results are those {what}. Declare a steady motion, or give a state "
            "of a run as 'about'.",
            stacklevel=3,
        )
    return solved


def _start(
    system: System, parameters: ParameterValues | None, initial: State | ParameterValues | None
) -> tuple[FloatArray, Declared]:
    """The variables at the start, and its speeds as a function of the parameters."""
    balance, first = balance_of(system.explicit), parameter_values(system, parameters, initial)
    if not (initial is None or isinstance(initial, Mapping)):
        x = balance.from_inputs(continued(system, initial, parameters))
        return x.copy(), lambda _: x[balance.speeds]
    given = named_states(system.explicit, initial or {})

    def start(values: FloatArray) -> FloatArray:
        inputs = initial_inputs(system.explicit, values).copy()
        inputs[list(given)] = list(given.values())
        return balance.from_inputs(inputs)

    x = start(first)
    follows = x[balance.speeds].any() or not balance.running.any()
    return x.copy(), lambda p: (start(p) if follows and (p != first).any() else x)[balance.speeds]


def _setting_off(solved: Solved, declared: Declared, onwards: FloatArray) -> Solved:
    """A rest as the start of a branch of steady motions, if it has speeds at other parameters."""
    (found, solver), balance = solved, solved[1].balance
    x, first = found._variables.copy(), found._variables[balance.parameters]
    with suppress(ModelError):  # the declared pose need not suit those parameters
        if solver.steady or (declared(onwards) != declared(first)).any():
            if balance.rolling.any():
                solver = RollingSolver(balance, x, declared)
                x[balance.surplus][solver.pivots] = -declared(first)[solver.pivots] / solver.pace
            elif not solver.steady:
                solver = SteadySolver(balance, x, declared)
            return Equilibrium(found.system, x, solver), solver
    return solved
