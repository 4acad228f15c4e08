"""Putting the states back on the active rows."""

from typing import Any

from physfw.assembly.status import GAP, SIZE, STATUS_FIELDS, TOLERANCE, VELOCITY
from physfw.runtime.algebra import solve, solve_change
from physfw.runtime.layout import LOCKED
from physfw.runtime.memory import at, call, compiled, copy, fail, solver_at
from physfw.runtime.motion import load, load_change


@compiled
def apply(c: Any, kernel: int, tangent: int, count: int, Y: Any) -> None:
    """Replace the states among the inputs, and the columns of `Y`, by what a kernel computes."""
    for column in range(c.columns):
        change = at(Y, (column + 1) * c.ny)
        load_change(c, c.shift[column], change, column)
        if kernel == c.jump:
            solve_change(c, solver_at(c.impulses))
        call(tangent, c.x, c.values)
        copy(c.values, change, c.ny)
    call(kernel, c.x, c.values)
    copy(c.values, c.y, count)


@compiled
def _correct(c: Any, field: int, Y: Any) -> None:
    """Remove the gaps or the speeds of the active rows."""
    c.projecting[0] = field == GAP
    for i in range(c.nrows):
        c.impact_factor[i] = 1.0
    if solve(c, solver_at(c.impulses)):
        apply(c, c.jump, c.d_jump, c.ny, Y)
    c.projecting[0] = 0.0
    if c.massless or c.columns:
        solve(c, solver_at(c.forces))
    call(c.constraint_status, c.x, c.seen)


@compiled
def at_singular(c: Any) -> bool:
    """Whether the joints have lost rank, so that a projection has no direction."""
    return c.margin == 0.0 and not c.straight


@compiled
def drift(c: Any, field: int) -> float:
    """The largest gap or speed of an active row, in bands, if it can be removed."""
    worst = 0.0
    for i in range(0 if at_singular(c) else c.nrows):
        row = at(c.seen, i * STATUS_FIELDS)
        if c.active[i]:
            worst = max(worst, abs(row[field]) / row[field + TOLERANCE])
    return worst


@compiled
def close_gaps(c: Any) -> bool:
    last, enough = 1e300, 0.25 if c.margin > 0.1 else 1e-4  # singular poses magnify any gap
    for _ in range(10):
        worst = drift(c, GAP)
        if worst <= enough or worst > 0.5 * last:
            break
        last = worst
        _correct(c, GAP, c.Y)
    for i in range(c.bilateral):
        row = at(c.seen, i * STATUS_FIELDS)
        if not abs(row[GAP]) <= 1e-5 * row[SIZE] + 1e5 * row[GAP + TOLERANCE]:
            return fail(c, LOCKED, i)
    return True


@compiled
def project(c: Any) -> bool:
    """Put the states back on the active rows."""
    if not close_gaps(c):
        return False
    if drift(c, VELOCITY) > (0.25 if c.margin > 0.1 else 1e-4):
        _correct(c, VELOCITY, c.Y)
    return True


@compiled
def rejoin(c: Any, t: float, Y: Any) -> None:
    """Project a stage. Across a singular pose the rates are smooth only on the constraints."""
    load(c, t, Y)
    if c.massless or c.columns:
        solve(c, solver_at(c.forces))
    for field in (GAP, GAP, GAP, VELOCITY):
        _correct(c, field, Y)
    copy(c.y, Y, c.ny)
