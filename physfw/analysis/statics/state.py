"""A state of rest or of steady motion, with the active set that a run or a linear model needs."""

from functools import cached_property

import numpy as np

from physfw.analysis.statics.balance import balance_of
from physfw.analysis.statics.cones import decide
from physfw.analysis.statics.frames import MovingFrame
from physfw.analysis.statics.rolling import RollingSolver
from physfw.analysis.statics.signals import PeriodicEquations, require_no_excitation
from physfw.analysis.statics.solver import StaticSolver
from physfw.analysis.statics.spectrum import Spectrum
from physfw.analysis.statics.tolerances import CONVERGED
from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.simulation.samples import State
from physfw.simulation.system import System


class Equilibrium(State):
    """A state of rest or of steady motion, indexed by name. `simulate` can go on from it."""

    def __init__(self, system: System, x: FloatArray, solver: StaticSolver) -> None:
        self._variables = _with_all_supports(solver, _with_friction_stuck(solver, x.copy()))
        self._rolls = isinstance(solver, RollingSolver)
        self._held: list[str] = []  # the drives that stand still, though they should run
        self._exact = True  # False for a declared motion that is steady but for rounded values
        inputs, kept = solver.balance.to_inputs(self._variables), system.explicit.slices["p"].start
        super().__init__(system, inputs[:kept], inputs[kept:], inputs[:kept])

    @cached_property
    def _frame(self) -> MovingFrame:
        return MovingFrame(balance_of(self.system.explicit), self._variables, exact=self._exact)

    @cached_property
    def _spectrum(self) -> Spectrum:
        self._frame.require_constant()
        return Spectrum(self._frame.descriptor())

    @property
    def _buckled(self) -> bool:
        """Whether a stiffness is negative. What rolls has a symmetric one only at rest."""
        return not self._rolls and self._spectrum.buckled

    @cached_property
    def stable(self) -> bool:
        """Whether no small disturbance grows exponentially. A neutral state counts as stable."""
        require_no_excitation(self._frame.signals.swinging)
        return self._spectrum.stable

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value
            for name, value in self.__dict__.items()
            if name not in ("_frame", "_spectrum")
        }

    def __repr__(self) -> str:
        try:
            verdict = "stable" if self.stable else "unstable"
        except PeriodicEquations:
            verdict = "its stability needs pf.floquet"
        except ModelError:
            verdict = "its stability is unknown"
        return f"<Equilibrium of {self.system.name!r}: {verdict}>"


def _with_friction_stuck(solver: StaticSolver, x: FloatArray) -> FloatArray:
    """Make friction stick that has slid to a halt. Active constraints take the redundant loads."""
    balance, values = solver.balance, solver.balance.evaluate(x)
    halted = balance.frictional & ((balance.lengths(values.velocities) == 0) | (not solver.steady))
    halted &= ~solver.dragged(x)
    x[balance.slip][halted] = x[balance.saturated][halted] = 0.0
    if balance.coupled:
        x[balance.active][halted & (values.breakaway > 0)] = 1.0
        solver.select_independent(x)
    elif halted.any():
        apart = solver.compliant & (values.breakaway == 0)  # it slides, without any force
        x[balance.active][apart], x[balance.slip][apart] = 0.0, 1.0
        solver.select_independent(x)
        reactions = balance.block(x, balance.positions, balance.multipliers)
        force, active = x[balance.multipliers], x[balance.active] != 0
        redundant = ~active & (x[balance.slip] == 0)
        load = reactions[:, redundant] @ force[redundant]
        force[active] += np.linalg.lstsq(reactions[:, active], load)[0]
        force[redundant] = 0.0
    return x


def _with_all_supports(solver: StaticSolver, x: FloatArray) -> FloatArray:
    """Close the contacts that touch and could share the load, as all corners of a box do.

    Pivoting may leave it on two of them, about which it would seem to topple.
    """
    balance, gaps = solver.balance, solver.balance.evaluate(x).gaps
    contacts = balance.contacts
    if not balance.coupled and balance.dae.kinematics.bodies:
        near = contacts & (gaps <= CONVERGED * balance.position_units(x).min(initial=1.0))
        if np.count_nonzero(near & (x[balance.active] == 0)) > 1:
            decide(balance, shared := x.copy(), 0.0 * gaps, near, 0.0)
            loaded = np.flatnonzero(x[balance.active])
            x[balance.active] = np.maximum(x[balance.active], shared[balance.active])
            solver.select_independent(x, first=loaded.tolist())
    return x
