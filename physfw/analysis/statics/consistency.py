"""Making a state consistent before a static step: its joints, algebraic variables and switches."""

from functools import partial

import numpy as np

from physfw.analysis.statics.matrices import Entries, factorize
from physfw.analysis.statics.solver import Residual, Slopes, StaticSolver, StepFailure
from physfw.analysis.statics.tolerances import SOLVE_NOISE
from physfw.arrays import FloatArray
from physfw.errors import listed
from physfw.numerics.newton import LinearSolver, NewtonFailure, NewtonIterate, solve_newton

ASSEMBLY_TURN = 1 / 3  # radians in one step of assembly: so a loop keeps the side it was drawn on
# Enough for a start that is far off. A temperature may at most halve in one iteration.
START_ITERATIONS = 200
TURNS = 8  # for each one-way branch; Murty's rule seldom needs more than two
HALVINGS = 100  # a slope of nearly zero, as beside a fifth-order root, gives a step 1e30 too long


def project(solver: StaticSolver, x: FloatArray, mass: Entries) -> FloatArray:
    """The nearest state that meets joints and stops, in the metric of the `mass` matrix."""
    balance, first = solver.balance, solver.balance.multipliers.start
    if first == balance.size:
        return x

    def linearize(y: FloatArray) -> LinearSolver:
        """The solver for [[M, -G^T], [G, 0]], with all other unknowns held."""
        i, j, values = solver.jacobian(y)
        active = np.r_[np.zeros(first), y[balance.active]] != 0
        i, j, values = (a[active[i] & (j < balance.positions.stop)] for a in (i, j, values))
        held = np.flatnonzero(~active)[balance.positions.stop :]
        parts = [mass, (i, j, values), (j, i, -values), (held, held, 1.0)]
        solve = factorize(parts, balance.size)
        return lambda right: solve(right * active) * (np.arange(balance.size) < first)

    def limit(it: NewtonIterate[FloatArray]) -> FloatArray:
        turn = np.abs(it.step[balance.positions][balance.angular]).max(initial=0.0)
        return it.step / max(1.0, turn / ASSEMBLY_TURN)

    def newton(y: FloatArray, residual: Residual) -> FloatArray:
        y[balance.multipliers] = 0.0
        try:
            return solver.newton(linearize, START_ITERATIONS, limit)(y, residual)
        except NewtonFailure as failure:
            worst = np.argmax(np.abs(failure.last.residual / solver.residual_scale)[first:])
            parts = listed(balance.dae.constraints[worst].parts)
            raise StepFailure(f"{parts} cannot be assembled") from None

    return solver.solve(x, x, newton)


def settle_networks(solver: StaticSolver, x: FloatArray) -> list[str]:
    """Turn one-way branches until they agree with `x`, and then commit the jumps, in place.

    Returns the owners of those that have changed.
    """
    balance, networks = solver.balance, solver.balance.networks
    modes, one_way = x[balance.modes], networks.one_way
    if not (len(one_way) or len(networks.tied)):
        return []
    before = modes.copy()
    for _ in range(TURNS * (1 + len(one_way))):
        x[:] = solve_algebraic(solver, x)
        wanted = balance.update_modes(x).modes[one_way]
        if (wanted == modes[one_way]).all():
            networks.commit(x)
            return [balance.dae.modes[i].owner for i in one_way if modes[i] != before[i]]
        modes[one_way] = wanted
    raise StepFailure(f"{listed(balance.dae.modes[i].owner for i in one_way)} keep switching")


def solve_algebraic(solver: StaticSolver, x: FloatArray) -> FloatArray:
    """Solve for the algebraic variables alone, as far as that goes, to have a good start."""
    balance, part = solver.balance, solver.balance.algebraic
    if not balance.dae.algebraic:
        return x
    own = np.isin(np.arange(balance.size), np.r_[part])
    temperatures = own.copy()
    temperatures[part] = [variable.is_temperature for variable in balance.dae.algebraic]

    def residual(y: FloatArray) -> FloatArray:
        return np.where(own, balance.update_modes(y).residual, 0.0)

    def block(slopes: Slopes) -> list[Entries]:
        i, j, values = slopes
        kept, held = own[i] & own[j], np.flatnonzero(~own)
        return [(i[kept], j[kept], values[kept]), (held, held, 1.0)]

    def limit(it: NewtonIterate[FloatArray]) -> FloatArray:
        now = np.abs(it.x[balance.unknowns])
        most = np.where(temperatures & (now > 0), 0.5 * now, np.inf)  # so they stay positive
        return it.step.clip(-most, most)

    def converged(it: NewtonIterate[FloatArray]) -> bool:
        step, sizes = it.last_step, balance.networks.sized(it.x, np.abs(it.x))
        return step is not None and bool(
            (np.abs(step) <= SOLVE_NOISE * sizes[: len(step)])[part].all()
        )

    def accept(it: NewtonIterate[FloatArray], trial: NewtonIterate[FloatArray]) -> bool:
        """Refuse a step that leaps over the root, as at a cusp, and ends about as far off."""
        after = it.solve(trial.residual)
        return bool(after @ it.step <= 0 or after @ after < it.step @ it.step / 4)

    try:
        return solve_newton(
            x.copy(),
            residual,
            partial(solver.linearize, build=block),
            move=balance.move,
            converged=converged,
            max_iterations=START_ITERATIONS,
            limit=limit,
            accept=accept,
            max_halvings=HALVINGS,
        ).x
    except NewtonFailure as failure:
        return failure.last.x


def switch_latches(solver: StaticSolver, x: FloatArray) -> list[str]:
    """Update all modes in `x`, and return the owners of the latches that have switched."""
    balance, turned = solver.balance, settle_networks(solver, x)
    before = x[balance.modes].copy()
    balance.update_modes(x, latches=True)
    changed = (balance.dae.modes[i] for i in np.flatnonzero(before != x[balance.modes]))
    return turned + [mode.owner for mode in changed if mode.kind == "latch"]
