"""Steps taken by SUNDIALS' CVODE, or by SciPy's BDF or LSODA.

They see the ODE y' = f(t, y) with the modes frozen and the algebraic variables solved for. The
compiled loop finishes each of their steps, so events, projection and samples are the same as with
its own steppers. After an event or a projection they restart, at low order.
"""

import math
from abc import ABC, abstractmethod
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import ThreadpoolController

from physfw.arrays import BoolArray, FloatArray, IntArray
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.codegen.callbacks import PythonKernel
from physfw.ir.passes import reachable
from physfw.numerics.sparse import bits, colours
from physfw.runtime import constants
from physfw.simulation.quiet import suppress_output, suppress_sundials_log, suppress_warnings
from physfw.simulation.tableaus import dense_basis
from physfw.simulation.workspace import Workspace

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver
    from scipy.sparse import csc_array

TIGHTER = 0.02  # these methods control their error less well than DOP853, so are asked for more,
LEAST_RTOL = 3e-14  # down to this: SciPy allows no less than 100 EPS
# A projection costs them their history, so none is made while they regain their order and their
# step size. That takes about so many steps for each digit of rtol. Longer, and the drift runs away.
RECOVERY_STEPS = 15
# The low order of a restart may close again a contact that has just opened. After so many restarts
# in a row that an event has ended at once, the native stepper leads away from it.
MOST_FALSE_STARTS = 10
NATIVE_WORK = 250  # evaluations, or some twenty steps, each time that the native stepper takes over
SPARSE_FROM = 61  # equations; for fewer a dense LU is faster
DENSE_ROW = 300  # entries; a row needs as many colours, each of which costs an evaluation
# An implicit step turns the rounding of positions into noise in the speeds, which shorter steps
# only make worse. So the speeds' atol is this many times looser; the positions bound the error.
SPEED_SLACK = 3e3
# A slope is taken to be that of a cusp if it is so many times the slope at this distance.
CUSP_RATIO, CUSP_DISTANCE = 3, 1e-3
_NODES = (1 - np.cos(np.pi * np.arange(1, 8) / 7)) / 2
_FIT = np.linalg.inv(dense_basis(_NODES, 7))  # from values at the nodes to the loop's polynomial


class ExternalStepper(ABC):
    """Adapts another library's stepper to the loop. While `running` it keeps its history."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, control = workspace, workspace.control
        self.rtol, self.atol = max(TIGHTER * control.rtol, LEAST_RTOL), TIGHTER * control.atol
        self.running, self._restarted_at, self._false_starts = False, 0, 0
        self._callback = PythonKernel(self._fit)
        workspace.state.external.fit = self._callback.address

    @abstractmethod
    def restart(self, t: float, y: FloatArray, stop: float) -> None:
        """Forget the history, and start from here."""

    @abstractmethod
    def step(self, stop: float) -> tuple[float, FloatArray] | None:
        """The time and the states after one more step, or None if it fails."""

    @abstractmethod
    def interpolate(self, times: FloatArray) -> FloatArray:
        """The states at times within the last step, one row for each."""

    def _fit(self, *_: int) -> None:
        step, arrays = self.workspace.step, self.workspace.arrays
        within = self.interpolate(step.t0 + (step.t - step.t0) * _NODES[:-1])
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
        return constants.PAUSED if status == constants.STIFF else status

    def advance(self) -> int:
        """Take one step and return the loop's status."""
        workspace, step, control = self.workspace, self.workspace.step, self.workspace.control
        t, y = step.t, workspace.y.copy()
        stop = min(workspace.state.guards.next_time, control.t_end)
        if self._needs_native(stop):
            return self._advance_natively()
        if not self.running:
            self.restart(t, y.copy(), stop)
            self._restarted_at = control.steps
        taken = self.step(stop)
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


class _SciPyStepper(ExternalStepper):
    """One of SciPy's `OdeSolver` classes, which `restart` makes anew."""

    solver: "OdeSolver"

    def _rates(self, t: float, y: FloatArray) -> FloatArray:
        return self.workspace.rates(t, y).copy()

    def interpolate(self, times: FloatArray) -> FloatArray:
        return self.solver.dense_output()(times).T


class Lsoda(_SciPyStepper):
    """SciPy's LSODA. From SciPy 1.17 on each has its own state, so threads may run several."""

    def restart(self, t: float, y: FloatArray, stop: float) -> None:
        from scipy.integrate import LSODA

        longest = self.workspace.control.max_step
        self.solver = LSODA(
            self._rates, t, y, stop, rtol=self.rtol, atol=self.atol, max_step=longest
        )

    def step(self, stop: float) -> tuple[float, FloatArray] | None:
        with suppress_warnings("lsoda"), np.errstate(all="ignore"):
            self.solver.step()
        return None if self.solver.status == "failed" else (self.solver.t, self.solver.y)


def stiff_stepper(workspace: Workspace) -> ExternalStepper:
    """CVODE, or SciPy's BDF where scikit-sundae is not installed or its libraries do not load."""
    return Cvode(workspace) if _has_sundials() else Bdf(workspace)


@cache
def _has_sundials() -> bool:
    try:
        import sksundae.cvode  # noqa: F401
    except ImportError:
        return False
    return True


class _ExactJacobian:
    """The Jacobian of the rates, from one directional derivative for each colour of its columns.

    `pattern` is that of all that is integrated: each sensitivity repeats the states' block.
    """

    def __init__(self, workspace: Workspace) -> None:
        from scipy import sparse

        workspace.load_tangent_kernels()
        self.workspace, n = workspace, workspace.n
        block, colours, self.exact = _pattern(workspace.explicit)
        self.has_cusp = _has_cusp(workspace.explicit)
        self.directions = np.zeros((colours.max() + 1, n.inputs))
        self.directions[colours, 1 + np.arange(n.states)] = 1.0
        self.places = np.repeat(colours, np.diff(block.indptr)), block.indices  # among the slopes
        blocks = [block] * (1 + n.sensitivities)
        self.pattern = sparse.block_diag(blocks, format="csc") if n.sensitivities else block
        self.columns = np.repeat(np.arange(n.integrated), np.diff(self.pattern.indptr))
        self.is_sparse = n.integrated >= SPARSE_FROM

    def entries(self, t: float, y: FloatArray) -> FloatArray:
        """The entries of `pattern`, column by column."""
        n = self.workspace.n.states
        slopes = self.workspace.tangents(t, y[:n], self.directions)[1]
        if self.has_cusp:
            # A slope taken at a cusp would be kept for many steps, and feign their convergence.
            # One that is too small only costs steps. The states move unequally, since a law may
            # depend on their differences.
            beside = y[:n] + CUSP_DISTANCE * np.random.default_rng(0).uniform(0.5, 1.5, n)
            other = self.workspace.tangents(t, beside, self.directions)[1]
            slopes = np.where(np.abs(slopes) > CUSP_RATIO * np.abs(other), other, slopes)
        entries = np.nan_to_num(slopes[self.places], posinf=0, neginf=0) * self.exact
        return np.tile(entries, len(y) // n)

    def matrix(self, t: float, y: FloatArray) -> "FloatArray | csc_array":
        """The whole matrix, sparse if that is faster to factorise."""
        if self.is_sparse:
            matrix = self.pattern.copy()
            matrix.data = self.entries(t, y)
        else:
            matrix = np.zeros(self.pattern.shape)
            matrix[self.pattern.indices, self.columns] = self.entries(t, y)
        return matrix


def _slack(workspace: Workspace) -> FloatArray:
    """How much looser an implicit method's atol is, for each of the integrated variables."""
    slack = [SPEED_SLACK if state.kind == "v" else 1.0 for state in workspace.explicit.states]
    return np.tile(slack, 1 + workspace.n.sensitivities)


class Bdf(_SciPyStepper):
    """SciPy's backward differentiation, with the exact Jacobian."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.jacobian = _ExactJacobian(workspace)
        self.options = {"rtol": self.rtol, "atol": self.atol * _slack(workspace)}
        self.options |= {"jac": self.jacobian.matrix, "max_step": workspace.control.max_step}

    def restart(self, t: float, y: FloatArray, stop: float) -> None:
        from scipy.integrate import BDF

        with np.errstate(all="ignore"):
            self.solver = BDF(self._rates, t, y, stop, **self.options)

    def step(self, stop: float) -> tuple[float, FloatArray] | None:
        try:
            with suppress_warnings("Diagonal number"), np.errstate(all="ignore"):
                self.solver.step()
        except (ValueError, RuntimeError):  # the iteration matrix is not finite, or is singular
            return None
        return None if self.solver.status == "failed" else (self.solver.t, self.solver.y)


class Cvode(ExternalStepper):
    """SUNDIALS' backward differentiation, with the exact Jacobian."""

    def __init__(self, workspace: Workspace) -> None:
        from scipy import sparse
        from sksundae.cvode import CVODE

        super().__init__(workspace)
        self.jacobian = _ExactJacobian(workspace)
        options = {"rtol": self.rtol, "atol": self.atol * _slack(workspace)}
        if self.jacobian.is_sparse:
            options |= {"linsolver": "sparse", "sparsity": sparse.csc_matrix(self.jacobian.pattern)}
            _superlu_threads().limit(limits=1)
        if np.isfinite(workspace.control.max_step):
            options["max_step"] = workspace.control.max_step
        with suppress_warnings("(Custom )?sparse Jacobian"):  # its wording differs by release
            self.solver = CVODE(self._rates, jacfn=self._jacobian, **options)

    def _rates(self, t: float, y: FloatArray, out: FloatArray) -> None:
        out[:] = self.workspace.rates(t, y)

    def _jacobian(self, t: float, y: FloatArray, _: FloatArray, out: FloatArray) -> None:
        out[:] = self.jacobian.entries(t, y) if out.ndim == 1 else self.jacobian.matrix(t, y)

    def restart(self, t: float, y: FloatArray, stop: float) -> None:
        with suppress_sundials_log():
            self.solver.init_step(t, y)

    def step(self, stop: float) -> tuple[float, FloatArray] | None:
        with suppress_output():  # it prints its failures
            found = self.solver.step(stop, "onestep", stop)
        self.reached = found.t
        return (found.t, found.y) if found.success else None

    def interpolate(self, times: FloatArray) -> FloatArray:
        values = np.array([self.solver.step(t).y for t in times])
        self.solver.step(self.reached)  # or its next step would end here again
        return values


@cache
def _superlu_threads() -> ThreadpoolController:
    """The OpenMP that SUNDIALS brings. Its idle threads spin, and hang a process that forks."""
    pools = ThreadpoolController().select(user_api="openmp")
    return pools.select(filepath=[p["filepath"] for p in pools.info() if "sundae" in p["filepath"]])


@memoized
def _has_cusp(explicit: ExplicitForm) -> bool:
    """Whether a law takes a root of an Abs, whose slope has no bound."""
    nodes = reachable([*explicit.kernels["rates"], *explicit.kernels["algebraic"]])
    return any(n.op in ("sqrt", "pow") and getattr(n.args[0], "op", "") == "abs" for n in nodes)


@memoized
def _pattern(explicit: ExplicitForm) -> tuple["csc_array", IntArray, BoolArray]:
    """The Jacobian's pattern, the colours of its columns, and which entries are to be computed.

    A state that no rate depends on, such as the ledger's, does without its row if that is dense.
    """
    from scipy.sparse import csc_array

    dependence, n, used = explicit.dependence(), len(explicit.states), 0
    for i, uses in enumerate(dependence):
        used |= uses | (uses.bit_count() <= DENSE_ROW) << i
    exact = np.array([used >> i & 1 for i in range(n)], bool)
    rows = [(uses if exact[i] else 0) | 1 << i for i, uses in enumerate(dependence)]
    ij = np.array([(i, j) for i, row in enumerate(rows) for j in bits(row)], dtype=np.int32).T
    pattern = csc_array((np.ones(ij.shape[1]), tuple(ij)), (n, n))
    return pattern, colours(ij[0], ij[1], n), exact[pattern.indices]
