"""Rows at an event: impacts, which contacts carry load, and which frictions stick.

Impulses and forces are each a complementarity problem, solved by changing one row at a time
(Murty's method). These functions work on the states in the inputs, and on the survey `seen`.
"""

from typing import Any

from physfw.assembly.constraints import CONTACT, STICK
from physfw.assembly.status import (
    ACCELERATION,
    BREAKAWAY,
    GAP,
    MASSLESS,
    MULTIPLIER,
    RESTITUTION,
    STATUS_FIELDS,
    TOLERANCE,
    VELOCITY,
)
from physfw.runtime.algebra import choose, solve
from physfw.runtime.layout import EPS, JAMMED, UNSOLVED
from physfw.runtime.memory import at, call, compiled, copy, fail, solver_at
from physfw.runtime.projection import apply, close_gaps


@compiled
def look(c: Any) -> bool:
    """Solve for the unknowns and take the survey."""
    solved, c.work = solve(c, solver_at(c.forces)), c.work + 4
    call(c.constraint_status, c.x, c.seen)
    return solved


@compiled
def engage(c: Any, i: int) -> None:
    """Ask for a row to be active, ahead of those that it may be redundant with."""
    k = c.bilateral
    while c.order[k] != i:
        k += 1
    for j in range(k, c.bilateral, -1):
        c.order[j] = c.order[j - 1]
    c.order[c.bilateral] = i
    c.active[i], c.slip[i], c.saturated[i] = 1.0, 0.0, 0.0


@compiled
def _touches(c: Any, i: int) -> bool:
    row = at(c.seen, i * STATUS_FIELDS)
    return c.row_kind[i] == CONTACT and (
        c.active[i] != 0.0 or row[GAP] <= 2.0 * row[GAP + TOLERANCE]
    )


@compiled
def _bounce(c: Any, row: Any) -> float:
    """The restitution to use: none once the bounces are too small to be resolved."""
    e, pull = row[RESTITUTION], -row[ACCELERATION]
    speed = -e * row[VELOCITY]
    lost = speed * speed * max(1.0 - e * e, 1e-4)
    if (
        row[MASSLESS]
        or lost < 8.0 * pull * row[GAP + TOLERANCE]
        or speed < 64.0 * EPS * abs(c.x[0]) * pull
    ):
        return 0.0
    # Less the speed that it has gained within the band, which would keep a bounce going for ever.
    return e * max(1.0 + pull * min(row[GAP], 0.0) / row[VELOCITY] ** 2, 0.5)


@compiled
def strike(c: Any, slack: float, elastic: bool) -> bool:
    """Engage the contacts that are being hit, and set their `beta`. Whether there are any."""
    found = False
    for i in range(c.bilateral, c.nrows):
        row = at(c.seen, i * STATUS_FIELDS)
        if (
            _touches(c, i)
            and not c.active[i]
            and row[VELOCITY] < -slack * row[VELOCITY + TOLERANCE]
        ):
            found = True
            engage(c, i)
            c.struck[i] = 1
            c.targets[i] = -row[VELOCITY] * _bounce(c, row) if elastic else 0.0
        else:
            c.targets[i] = (
                0.0 if _touches(c, i) and (c.active[i] or row[RESTITUTION] == 0) else -1.0
            )
    return found


@compiled
def faint(c: Any) -> bool:
    """Whether all blows are from heights too small to be resolved. Those open no contact.

    Contacts that knock each other open, as under a rocking block, would else do so for ever.
    """
    for i in range(c.bilateral, c.nrows):
        row = at(c.seen, i * STATUS_FIELDS)
        lands = c.struck[i] != 0 and row[VELOCITY] < -row[VELOCITY + TOLERANCE]
        if lands and not row[VELOCITY] ** 2 < -8e4 * row[ACCELERATION] * row[GAP + TOLERANCE]:
            return False
    return True


@compiled
def _repivot(c: Any, slack: float, opens: bool) -> bool:
    """Change what is wrong with the impulses just solved for. Whether anything was."""
    impulses, after = at(c.x, solver_at(c.impulses).first), at(c.values, c.ny)
    largest, weakest, weakness, changed = 0.0, -1, 0.0, False
    # The jumps in the speeds of junctions follow. They take no impulse, but set its rounding error.
    for i in range(solver_at(c.impulses).n):
        largest = max(largest, abs(impulses[i]) * (1.0 if i < c.nrows else 0.02))
    for i in range(c.bilateral, c.nrows):  # friction has a finite force, and so no impulse
        if c.row_kind[i] == STICK and c.active[i] and abs(impulses[i]) > 1e-12 * largest:
            ratio = abs(impulses[i]) / (c.seen[i * STATUS_FIELDS + BREAKAWAY] + 1e-300)
            if not c.row_massless[i]:
                c.active[i], changed = 0.0, True
            elif ratio > weakness:
                weakest, weakness = i, ratio
    if weakest >= 0 and not changed:
        c.active[weakest], changed = 0.0, True
    for i in range(c.bilateral, c.nrows):
        row = at(c.seen, i * STATUS_FIELDS)
        if changed or c.targets[i] < 0.0:
            continue
        if opens and c.active[i] and impulses[i] < -1e-12 * slack * largest:
            c.active[i], changed = 0.0, True
        elif not c.active[i] and after[i] < c.targets[i] - slack * (
            row[VELOCITY + TOLERANCE] + 1e-12 * abs(row[VELOCITY])
        ):
            engage(c, i)
            changed, c.culprit = True, i
    return changed


@compiled
def impact(c: Any, slack: float, opens: bool) -> bool:
    """Apply the impulses that give each contact at least its target speed, by Newton's law."""
    choose(c)
    look(c)
    if not close_gaps(c):
        return False
    patience = 10 + 3 * c.nrows
    for attempt in range(2 * patience + 1):
        if attempt == 2 * patience:
            return fail(c, JAMMED, c.culprit)
        for i in range(c.nrows):
            if attempt == patience:  # wedged between contacts, it cannot bounce
                c.targets[i] = min(c.targets[i], 0.0)
            c.impact_factor[i] = 1.0
            if i >= c.bilateral and c.targets[i] > 0.0:
                c.impact_factor[i] -= c.targets[i] / min(
                    c.seen[i * STATUS_FIELDS + VELOCITY], -1e-300
                )
        if not solve(c, solver_at(c.impulses)):
            return fail(c, UNSOLVED, -1)
        call(c.jump, c.x, c.values)
        if not _repivot(c, slack, opens):
            break
        choose(c)
    apply(c, c.jump, c.d_jump, c.ny, c.Y)
    for i in range(c.bilateral, c.nrows):
        speed = c.values[c.ny + i]
        moving = abs(speed) > c.seen[i * STATUS_FIELDS + VELOCITY + TOLERANCE]
        if c.targets[i] > 0.0:
            c.active[i] = 0.0
        elif c.row_kind[i] == STICK and moving and not c.active[i]:
            c.slip[i], c.saturated[i] = 1.0 if speed > 0.0 else -1.0, 0.0
    copy(c.modes, c.previous_modes, c.nmodes)
    choose(c)
    return True


@compiled
def _fault(c: Any, i: int, slack: float) -> float:
    """How badly the forces just solved for contradict the state of a row; 0 if they do not."""
    row = at(c.seen, i * STATUS_FIELDS)
    if c.active[i]:
        load = -row[MULTIPLIER] if c.row_kind[i] == CONTACT else abs(row[MULTIPLIER])
        band = row[MULTIPLIER + TOLERANCE] + 1e-13 * row[BREAKAWAY]
        return load / (row[BREAKAWAY] + band) if load > row[BREAKAWAY] + 0.5 * slack * band else 0.0
    if row[MASSLESS] and c.row_kind[i] == CONTACT and not c.blocked[i]:  # no inertia delays it
        return 1.0 if row[GAP] < -4.0 * slack * row[GAP + TOLERANCE] else 0.0
    if c.blocked[i] or abs(row[VELOCITY]) > 2.0 * row[VELOCITY + TOLERANCE] or row[MASSLESS]:
        return 0.0
    pull = row[ACCELERATION] / (slack * row[ACCELERATION + TOLERANCE])
    if c.row_kind[i] == CONTACT:
        return 1.0 if _touches(c, i) and pull < -1.0 else 0.0
    return 1.0 if (c.slip[i] * pull < -1.0 if c.slip[i] else abs(pull) > 1.0) else 0.0


@compiled
def pivot(c: Any, slack: float, worst_first: bool) -> bool:
    """Change the state of one row that the forces contradict. Whether there was one."""
    chosen, worst = -1, 0.0
    for i in range(c.bilateral, c.nrows):
        fault = _fault(c, i, slack)
        if fault > worst and (worst_first or chosen < 0):
            chosen, worst = i, fault
    if chosen < 0:
        return False
    i, row, c.culprit = chosen, at(c.seen, chosen * STATUS_FIELDS), chosen
    if c.active[i]:
        c.active[i] = 0.0
        if c.row_kind[i] == STICK:
            c.slip[i], c.saturated[i] = -1.0 if row[MULTIPLIER] > 0.0 else 1.0, 1.0
            for j in range(c.bilateral, c.nrows):  # one that was redundant may take over
                if c.row_kind[j] == STICK and c.slip[j] == 0.0:
                    c.active[j] = 1.0
        else:
            for j in range(c.bilateral, c.nrows):  # friction that it held at its limit holds again
                other = at(c.seen, j * STATUS_FIELDS)
                rests = abs(other[VELOCITY]) <= 2.0 * other[VELOCITY + TOLERANCE]
                if c.row_kind[j] == STICK and c.row_massless[j] and rests and not c.active[j]:
                    engage(c, j)
        choose(c)
        return True
    if c.row_kind[i] == STICK and not (c.slip[i] or c.free[i]):  # what holds already makes it slip
        c.slip[i] = 1.0 if row[ACCELERATION] > 0.0 else -1.0
        return True
    engage(c, i)
    choose(c)
    if not c.active[i]:  # a drive moves it regardless
        c.blocked[i] = 1
        if c.row_kind[i] == STICK:
            c.slip[i] = 1.0 if row[ACCELERATION] > 0.0 else -1.0
    return True


@compiled
def slide(c: Any) -> bool:
    """Let friction that has broken away slide at its limit. Whether any does so anew."""
    changed = False
    for i in range(c.bilateral, c.nrows):
        row = at(c.seen, i * STATUS_FIELDS)
        if c.row_kind[i] != STICK or c.active[i]:
            continue
        moving = abs(row[VELOCITY]) > 0.5 * row[VELOCITY + TOLERANCE]
        if c.saturated[i] and (c.free[i] or moving):
            c.saturated[i], changed = 0.0, True
        # Within two bands it is at rest, and `pivot` may have set it sliding either way.
        against = c.slip[i] * row[VELOCITY] < -2.0 * row[VELOCITY + TOLERANCE] and not c.free[i]
        if (against or (moving and not c.slip[i])) and not row[MASSLESS]:
            c.slip[i], changed = 1.0 if row[VELOCITY] > 0.0 else -1.0, True
    return changed


@compiled
def catch(c: Any, light: bool) -> bool:
    """Engage friction whose sliding has come to an end. Whether any has."""
    found = False
    for i in range(c.bilateral, c.nrows):
        row = at(c.seen, i * STATUS_FIELDS)
        if c.row_kind[i] == STICK and not c.active[i] and (row[MASSLESS] or not light):
            ended = c.slip[i] * row[VELOCITY] < -0.5 * row[VELOCITY + TOLERANCE]
            if ended or (light and c.slip[i] == 0.0):
                engage(c, i)
                found = True
    if found:
        choose(c)
        look(c)
    return found


@compiled
def seize(c: Any) -> bool:
    """Engage friction that slid on a junction which now has no balance. Whether there was any.

    Of two in series the weaker slides, so the other sticks as that one breaks away.
    """
    slid, found = at(c.was, c.nmodes + c.nrows), False
    for i in range(c.bilateral, c.nrows):
        slides = c.row_kind[i] == STICK and not c.active[i] and c.slip[i] == slid[i] != 0.0
        if slides and c.seen[i * STATUS_FIELDS + MASSLESS] and not found:
            engage(c, i)
            found = True
    if found:
        choose(c)
    return found
