"""Guards: values that are not negative for as long as the modes and rows may stay as they are.

Each has a band, a little above its rounding error, and counts as crossed only once it is that far
below zero. So a value that rests at zero makes no events.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import attrs

from physfw.assembly.constraints import CONTACT, STICK, Row
from physfw.assembly.draft import Draft, Mode, follow
from physfw.ir.graph import FAR, Value, call, select
from physfw.ir.passes import Derivative, Magnitude, Substitution, Uses

SCANNED, TIMED, FIXED = range(3)


@attrs.define(eq=False)
class Guard:
    """Crossing it adds `move` to the mode number `mode`, if any. With a `message` it is an error.

    A scanned guard is followed along each step. A timed one is linear in time and falls `due`.
    """

    owner: str
    value: Value
    mode: int = -1
    move: float = 0.0
    message: str = ""
    band: Value = 0.0
    sort: int = FIXED
    due: Value = FAR
    is_force: Value = 0.0


class Bands:
    """Gives the band of a value. That of a force shrinks with the model's inertia, below a gram."""

    def __init__(self, draft: Draft, inertias: Iterable[Value]) -> None:
        self.atol, self.magnitude = draft.atol, Magnitude()
        grams = 1e3 * sum(
            inertia for inertia in dict.fromkeys(inertias) if draft.constant([inertia])
        )
        self.light = select(call("gt", grams, 0.0) * call("gt", 1.0, grams), grams, 1.0)

    def __call__(self, value: Value, is_force: Value = 0.0) -> Value:
        return 1e-3 * self.atol * select(is_force, self.light, 1.0) + 1e-13 * self.magnitude(value)


def wanted(mode: Mode) -> Value:
    """The value that a mode should have now."""
    if mode.kind == "latch":
        on, off = mode.argument
        return select(off, 0.0, select(on, 1.0, mode.leaf))
    if mode.kind == "watch":
        x = mode.argument
        return select(call("gt", x, 0.0), 1.0, select(call("gt", 0.0, x), -1.0, mode.leaf))
    return follow(mode.kind, mode.argument, mode.data)


def _of_mode(index: int, mode: Mode) -> Iterator[Guard]:
    x, now = mode.argument, mode.leaf
    if mode.kind == "watch":
        yield Guard(mode.owner, select(now, now * x, -call("abs", x)), index)
    elif mode.kind in ("gt", "ge"):
        yield Guard(mode.owner, select(now, x, -x), index)  # no move: it flips
    elif mode.kind != "latch":
        low, high = now, now + 1.0
        if mode.kind == "search":
            low, high = (call("knot", i, data=mode.data) for i in (low, high))
        yield Guard(mode.owner, x - low, index, -1.0)
        yield Guard(mode.owner, high - x, index, 1.0)


def _of_row(row: Row) -> Iterator[Guard]:
    if row.kind == CONTACT:
        yield Guard(row.owner, select(row.active, row.force, row.position), is_force=row.active)
    elif row.kind == STICK:
        # At rest without being active, it is held by other rows, and may move in neither way.
        sliding = select(row.saturated, 0.0, row.slip)
        for sign, breakaway in zip((1.0, -1.0), row.holds, strict=True):
            moving = select(sliding, sliding * row.velocity, sign * row.velocity)
            value = select(row.active, breakaway + sign * row.force, moving)
            yield Guard(row.owner, value, is_force=row.active)


def guards(
    draft: Draft, rows: list[Row], requirements: list[Any], final: Substitution, band: Bands
) -> list[Guard]:
    """All guards, the scanned ones first."""
    modes = list(draft.modes.values())
    found = [guard for i, mode in enumerate(modes) for guard in _of_mode(i, mode)]
    found += [guard for row in rows for guard in _of_row(row)]
    found += [Guard(owner, value, message=text) for owner, value, text in requirements]
    uses = Uses({draft.t: 1} | dict.fromkeys(draft.groups["y"] + draft.groups["w"], 2))
    slope = Derivative(lambda leaf: float(leaf is draft.t))
    at_zero = Substitution({draft.t: 0.0})
    for guard in found:
        guard.value = value = final(guard.value)
        guard.band = band(value, guard.is_force) * (1e4 if guard.message else 1.0)
        if uses(value):
            guard.sort = SCANNED
        switches = guard.mode >= 0 and modes[guard.mode].kind != "watch"
        if switches and uses(value) == 1 and not uses(slope(value)):
            falling = call("gt", 0.0, slope(value))
            guard.sort, guard.due = TIMED, select(falling, -at_zero(value) / slope(value), FAR)
            guard.band += 1e-14 * call("abs", slope(value) * draft.t)  # the rounding of time
    return sorted(found, key=lambda guard: guard.sort)
