"""Steps taken by SUNDIALS or SciPy. The compiled loop finishes each, so events are the same."""

import os
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from physfw.codegen import callbacks
from physfw.ir.passes import reachable
from physfw.numerics.sparse import bits, colours
from physfw.runtime import layout
from physfw.simulation.muting import unprinted, unwarned
from physfw.simulation.tableaus import dense_basis
from physfw.simulation.workspace import Machine

# These methods control their error less well than DOP853, so they are asked for more.
TIGHTER = 0.02
_NODES = (1 - np.cos(np.pi * np.arange(1, 8) / 7)) / 2
_FIT = np.linalg.inv(dense_basis(_NODES, 7))  # from values at the nodes to the loop's polynomial


class Outside:
    """Drives a stepper that has `restart`, `step` and `at`."""

    def __init__(self, machine: Machine) -> None:
        self.machine, self.c = machine, machine.c
        self.rtol, self.atol = max(TIGHTER * self.c.rtol, 3e-14), TIGHTER * self.c.atol
        self.running, self._restarted = False, 0
        self._stumbles = 0  # restarts in a row that an event has ended at once
        self._callback = callbacks.wrap(self._fit)

    def restart(self, t: float, Y: Any, stop: float) -> None:
        raise NotImplementedError

    def step(self, stop: float) -> tuple[float, Any] | None:
        """The time and the states after one more step, or None if it fails."""
        raise NotImplementedError

    def at(self, times: Any) -> Any:
        """The states at times within the last step, one row for each."""
        raise NotImplementedError

    def _fit(self, *_: int) -> None:
        c, arrays = self.c, self.machine.arrays
        values = np.vstack([self.at(c.t0 + (c.t - c.t0) * _NODES[:-1]), self.machine.Y])
        arrays["F"][: values.size] = (_FIT @ (values - arrays["Y0"])).ravel()

    def advance(self) -> int:
        """Take one step and return the loop's status."""
        machine, c = self.machine, self.c
        t, Y, stop = c.t, machine.Y.copy(), min(c.horizon, c.t_end)
        taken = None
        near = c.margin < layout.NEAR * c.widest or c.singular_in < 3 * (t - c.t0)
        regular = not near and np.isfinite(Y).all()
        if stop - t > 1e3 * layout.EPS * abs(stop) and regular and self._stumbles < 10:
            if not self.running:
                self.restart(t, Y.copy(), stop)
                self._restarted = c.steps
            taken = self.step(stop)
        if taken is None or not taken[0] > t or not np.isfinite(taken[1]).all():
            # The explicit method takes the shortest steps and those past singular poses, and
            # tells why if it cannot. It also leads away from a contact that has just opened, which
            # the low order of a restart would close again.
            c.h, self._stumbles = 0.0 if self.running else c.h, 0
            self.running, c.t, machine.Y[:] = False, t, Y
            budget, c.budget = c.budget, 250
            status, c.budget = machine.execute(layout.ADVANCE), budget
            return layout.PAUSED if status == layout.STIFF else status
        c.t0, machine.arrays["Y0"][:] = t, Y
        c.t, machine.Y[:] = taken
        native = c.drift_allowed, c.per_step
        c.interpolate, c.per_step = callbacks.address(self._callback), 2
        # A projection costs these methods their history, so they are given time to regain it.
        c.drift_allowed = 1e3 if c.steps > self._restarted + 150 else np.inf
        try:
            status = machine.execute(layout.ACCEPT)
        finally:
            c.interpolate, (c.drift_allowed, c.per_step) = 0, native
        self.running = status != layout.RESTART
        if not self.running:
            self._stumbles = self._stumbles + 1 if c.steps <= self._restarted + 2 else 0
        if status >= layout.STALLED:
            return status
        return layout.FINISHED if c.t >= c.t_end else layout.PAUSED


class Lsoda(Outside):
    """SciPy's LSODA."""

    def restart(self, t: float, Y: Any, stop: float) -> None:
        from scipy.integrate import LSODA

        def rates(t: float, Y: Any) -> Any:
            return self.machine.rates(t, Y).copy()

        self.solver = LSODA(
            rates, t, Y, stop, rtol=self.rtol, atol=self.atol, max_step=self.c.max_step
        )

    def step(self, stop: float) -> tuple[float, Any] | None:
        with unwarned("lsoda"), np.errstate(all="ignore"):
            self.solver.step()
        return None if self.solver.status == "failed" else (self.solver.t, self.solver.y)

    def at(self, times: Any) -> Any:
        return self.solver.dense_output()(times).T


class Cvode(Outside):
    """SUNDIALS' backward differentiation, with the exact Jacobian from coloured directions."""

    def __init__(self, machine: Machine) -> None:
        from scipy import sparse
        from sksundae.cvode import CVODE

        super().__init__(machine)
        os.environ.setdefault("SUNLOGGER_WARNING_FILENAME", "")  # or its C code prints
        self.pattern, self.colours, self.exact = machine.system._once(
            "colours", lambda: _pattern(machine.equations.dependence())
        )
        self.has_cusp = machine.system._once("cusp", lambda: _has_cusp(machine.equations.kernels))
        self.seeds = np.zeros((self.colours.max() + 1, machine.nx))
        self.seeds[self.colours, 1 + np.arange(machine.ny)] = 1.0
        self.columns = np.repeat(np.arange(machine.ny), np.diff(self.pattern.indptr))
        options: dict[str, Any] = {}
        if self.c.size > 60:  # each column of derivatives obeys the same Jacobian as the states
            whole = sparse.block_diag([self.pattern] * (1 + machine.columns), format="csc")
            options = {"linsolver": "sparse", "sparsity": sparse.csc_matrix(whole)}
            _superlu_threads().limit(limits=1)
        if np.isfinite(self.c.max_step):
            options["max_step"] = self.c.max_step
        # An implicit step turns the rounding of positions into noise in the speeds, which shorter
        # steps only make worse. The positions still bound the error.
        slack = [3e3 if slot.kind == "v" else 1.0 for slot in machine.equations.slots]
        atol = self.atol * np.tile(slack, 1 + machine.columns)
        with unwarned("Custom sparse Jacobian"):
            self.solver = CVODE(
                self._rates, jacfn=self._jacobian, rtol=self.rtol, atol=atol, **options
            )

    def _rates(self, t: float, Y: Any, out: Any) -> None:
        out[:] = self.machine.rates(t, Y)

    def _jacobian(self, t: float, Y: Any, _: Any, out: Any) -> None:
        ny, rows = self.machine.ny, self.pattern.indices
        changes = self.machine.probe(t, Y[:ny], self.seeds)[1]
        if self.has_cusp:
            # A slope taken at a cusp would be kept for many steps, and feign their convergence.
            # One that is too small only costs steps.
            beside = Y[:ny] + 1e-3 * np.random.default_rng(0).uniform(0.5, 1.5, ny)
            other = self.machine.probe(t, beside, self.seeds)[1]
            changes = np.where(np.abs(changes) > 3 * np.abs(other), other, changes)
        entries = np.nan_to_num(changes[self.colours[self.columns], rows], posinf=0, neginf=0)
        entries *= self.exact
        if out.ndim == 1:
            out[:] = np.tile(entries, len(Y) // ny)
        else:
            out[:] = 0.0
            for first in range(0, len(Y), ny):
                out[first + rows, first + self.columns] = entries

    def restart(self, t: float, Y: Any, stop: float) -> None:
        self.solver.init_step(t, Y)

    def step(self, stop: float) -> tuple[float, Any] | None:
        with unprinted():  # it prints its failures
            found = self.solver.step(stop, "onestep", stop)
        self.reached = found.t
        return (found.t, found.y) if found.success else None

    def at(self, times: Any) -> Any:
        values = np.array([self.solver.step(t).y for t in times])
        self.solver.step(self.reached)  # or its next step would end here again
        return values


@cache
def _superlu_threads() -> Any:
    """The OpenMP that SUNDIALS brings. Its idle threads spin, and hang a process that forks."""
    pools = ThreadpoolController().select(user_api="openmp")
    return pools.select(filepath=[p["filepath"] for p in pools.info() if "sundae" in p["filepath"]])


def _has_cusp(kernels: Any) -> bool:
    """Whether a law takes a root of an Abs, whose slope has no bound."""
    nodes = reachable([*kernels["rates"], *kernels["algebraic"]])
    return any(n.op in ("sqrt", "pow") and getattr(n.args[0], "op", "") == "abs" for n in nodes)


def _pattern(dependence: list[int]) -> tuple[Any, Any, Any]:
    """The Jacobian's pattern, the colours of its columns, and which entries count.

    A state that no rate depends on, such as the ledger's, does without its row if that is full.
    """
    from scipy.sparse import csc_array

    n, used = len(dependence), 0
    for i, uses in enumerate(dependence):
        used |= uses | (uses.bit_count() <= 300) << i
    exact = np.array([used >> i & 1 for i in range(n)], bool)
    rows = [(uses if exact[i] else 0) | 1 << i for i, uses in enumerate(dependence)]
    ij = np.array([(i, j) for i, row in enumerate(rows) for j in bits(row)], dtype=np.int32).T
    pattern = csc_array((np.ones(ij.shape[1]), tuple(ij)), (n, n))
    return pattern, colours(ij[0], ij[1], n), exact[pattern.indices]
