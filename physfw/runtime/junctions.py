"""Massless coordinates at an event: they take the places solved for, as far as stops let them."""

from typing import Any

from physfw.assembly.constraints import CONTACT
from physfw.assembly.status import GAP, STATUS_FIELDS, TOLERANCE
from physfw.runtime.memory import at, call, compiled, copy, solver_at
from physfw.runtime.projection import apply


@compiled
def _scale_unknowns(c: Any, share: float) -> None:
    s = solver_at(c.forces)
    for i in range(c.nw):
        c.w[i] = s.start[i] * (1.0 if s.positive[i] else share)


@compiled
def _clear_share(c: Any) -> float:
    """The share of their way that junctions can relax by before one meets a stop.

    It falls a little short, so that a projection, which also moves the columns, closes the gap.
    """
    share, looked = 1.0, False
    for i in range(c.bilateral, c.nrows if c.massless else 0):
        row = at(c.seen, i * STATUS_FIELDS)
        if c.row_kind[i] == CONTACT and not c.active[i] and row[GAP] < -1e3 * row[GAP + TOLERANCE]:
            if not looked:
                copy(c.w, solver_at(c.forces).start, c.nw)
                _scale_unknowns(c, 0.0)
                call(c.constraint_status, c.x, c.values)
                _scale_unknowns(c, 1.0)
            gap, looked = c.values[i * STATUS_FIELDS + GAP], True
            if gap - row[GAP] > 1e3 * row[GAP + TOLERANCE]:
                share = min(share, (1.0 - 1e-7) * max(gap, 0.0) / (gap - row[GAP]))
    return share


@compiled
def commit(c: Any) -> None:
    """Bring the states up to date with the last survey, and book the work of a switch."""
    if c.commits:
        share = _clear_share(c)
        if share < 1.0:
            _scale_unknowns(c, share)
        apply(c, c.commit, c.d_commit, c.ny + c.nw, c.Y)


@compiled
def meets_stop(c: Any) -> bool:
    """Whether junctions have some way to go, and then meet a stop."""
    share = _clear_share(c)
    return share > 1e-5 and share < 1.0
