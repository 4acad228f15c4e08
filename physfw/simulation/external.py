"""Steps taken by SciPy's LSODA, for the method "reference".

It sees the ODE y' = f(t, y) with the modes frozen and the algebraic variables solved for. The
compiled loop finishes each of its steps, so events, projection and samples are the same as with
the loop's own steppers. After an event or a projection it restarts, at low order.
"""

import math

import numpy as np

from physfw.arrays import FloatArray
from physfw.codegen.callbacks import PythonKernel
from physfw.runtime import constants
from physfw.simulation.quiet import suppress_warnings
from physfw.simulation.tableaus import dense_basis
from physfw.simulation.workspace import Workspace

TIGHTER = 0.02  # it controls its error less well than DOP853, so is asked for more,
LEAST_RTOL = 3e-14  # down to this: SciPy allows no less than 100 EPS
# A projection costs it its history, so none is made while it regains its order and its step
# size. That takes about so many steps for each digit of rtol. Longer, and the drift runs away.
RECOVERY_STEPS = 15
# The low order of a restart may close again a contact that has just opened. After so many restarts
# in a row that an event has ended at once, the native stepper leads away from it.
MOST_FALSE_STARTS = 10
NATIVE_WORK = 250  # evaluations, or some twenty steps, each time that the native stepper takes over
_NODES = (1 - np.cos(np.pi * np.arange(1, 8) / 7)) / 2
_FIT = np.linalg.inv(dense_basis(_NODES, 7))  # from values at the nodes to the loop's polynomial


class Lsoda:
    """Adapts LSODA to the loop. While `running` it keeps its history.

    From SciPy 1.17 on each has its own state, so threads may run several.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, control = workspace, workspace.control
        self.rtol, self.atol = max(TIGHTER * control.rtol, LEAST_RTOL), TIGHTER * control.atol
        self.running, self._restarted_at, self._false_starts = False, 0, 0
        self._callback = PythonKernel(self._fit)
        workspace.state.external.fit = self._callback.address

    def _restart(self, t: float, y: FloatArray, stop: float) -> None:
        """Forget the history, and start from here."""
        from scipy.integrate import LSODA

        longest = self.workspace.control.max_step
        self.solver = LSODA(
            self._rates, t, y, stop, rtol=self.rtol, atol=self.atol, max_step=longest
        )

    def _rates(self, t: float, y: FloatArray) -> FloatArray:
        return self.workspace.rates(t, y).copy()

    def _step(self) -> tuple[float, FloatArray] | None:
        """The time and the states after one more step, or None if it fails."""
        with suppress_warnings("lsoda"), np.errstate(all="ignore"):
            self.solver.step()
        return None if self.solver.status == "failed" else (self.solver.t, self.solver.y)

    def _fit(self, *_: int) -> None:
        step, arrays = self.workspace.step, self.workspace.arrays
        within = self.solver.dense_output()(step.t0 + (step.t - step.t0) * _NODES[:-1]).T
        changes = np.vstack([within, arrays[step.y]]) - arrays[step.y0]
        arrays[step.polynomial][: changes.size] = (_FIT @ changes).ravel()

    def _needs_native(self, stop: float) -> bool:
        """The native stepper takes the shortest steps, and those near singular configurations."""
        step, jacobian = self.workspace.step, self.workspace.state.jacobian
        return (
            jacobian.min_pivot < constants.SINGULAR_PIVOT * jacobian.best_min_pivot
            or jacobian.time_to_singular < constants.SINGULAR_STEPS * (step.t - step.t0)
            or stop - step.t <= constants.SHORT_STEP * abs(stop)
            or self._false_starts >= MOST_FALSE_STARTS
            or not np.isfinite(self.workspace.y).all()
        )

    def _advance_natively(self) -> int:
        """Let the native stepper take some steps. If it cannot either, it tells why."""
        control = self.workspace.control
        control.h = 0.0 if self.running else control.h
        self.running, self._false_starts = False, 0
        budget, control.budget = control.budget, NATIVE_WORK
        status, control.budget = self.workspace.execute(constants.ADVANCE), budget
        return status

    def advance(self) -> int:
        """Take one step and return the loop's status."""
        workspace, step, control = self.workspace, self.workspace.step, self.workspace.control
        t, y = step.t, workspace.y.copy()
        stop = min(workspace.state.guards.next_time, control.t_end)
        if self._needs_native(stop):
            return self._advance_natively()
        if not self.running:
            self._restart(t, y.copy(), stop)
            self._restarted_at = control.steps
        taken = self._step()
        if taken is None or not taken[0] > t or not np.isfinite(taken[1]).all():
            step.t, workspace.y[:] = t, y
            return self._advance_natively()
        step.t0, workspace.arrays[step.y0][:] = t, y
        step.t, workspace.y[:] = taken
        recovered = control.steps > self._restarted_at - RECOVERY_STEPS * math.log10(control.rtol)
        workspace.state.external.allowed_drift = constants.SIGNIFICANT if recovered else np.inf
        status = workspace.execute(constants.ACCEPT)
        self.running = status != constants.RESTART
        if not self.running:
            at_once = control.steps <= self._restarted_at + 2
            self._false_starts = self._false_starts + 1 if at_once else 0
        if status >= constants.FAILED:
            return status
        return constants.FINISHED if step.t >= control.t_end else constants.PAUSED
