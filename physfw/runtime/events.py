"""An event: everything that is due at one instant is resolved together, and then logged."""

import math
from typing import Any

from physfw.assembly.constraints import CONTACT, STICK
from physfw.assembly.status import GAP, GAP_JUMP, STATUS_FIELDS, TOLERANCE, VELOCITY
from physfw.runtime import layout
from physfw.runtime.algebra import choose
from physfw.runtime.contacts import (
    catch,
    faint,
    impact,
    look,
    pivot,
    seize,
    slide,
    strike,
)
from physfw.runtime.crossings import margins
from physfw.runtime.junctions import commit, meets_stop
from physfw.runtime.layout import EPS, LATCH, WATCH
from physfw.runtime.memory import at, call, compiled, copy, fail
from physfw.runtime.motion import evaluate, load, load_change, restore
from physfw.runtime.projection import drift, project


@compiled
def _follow(c: Any, logic: bool, fresh: bool) -> bool:
    """Update the modes of laws, or else the latches and watches. Whether any changed."""
    wanted, guards, changed = at(c.seen, c.nrows * STATUS_FIELDS), c.high, False
    due = at(wanted, c.nmodes)
    copy(c.modes, c.frozen, c.nmodes)
    call(c.guards, c.x, guards)
    for g in range(c.nguards):
        i = c.guard_mode[g]
        if i < 0 or (c.mode_kind[i] == WATCH) != logic:
            continue
        timed = c.scanned <= g < c.timed
        stale = not guards[g] >= -0.5 * guards[c.nguards + g]
        if stale or (not (timed or logic) and (fresh or guards[g] == 0.0)):
            c.modes[i] = wanted[i]
        elif timed and due[g] <= c.x[0] + 4.0 * EPS * abs(c.x[0]):
            c.modes[i] = c.frozen[i] + c.move[g] if c.move[g] else 1.0 - c.frozen[i]
    for i in range(c.nmodes):
        if logic and c.mode_kind[i] == LATCH:
            c.modes[i] = wanted[i]
        if c.modes[i] != c.frozen[i] and not (math.isnan(c.modes[i]) and math.isnan(c.frozen[i])):
            changed, c.culprit = True, c.nrows + i
    return changed


@compiled
def _switch(c: Any, fresh: bool) -> bool:
    """Carry out what follows from a change of modes: work done, and impulses."""
    if fresh:
        copy(c.modes, c.previous_modes, c.nmodes)
    look(c)
    for i in range(c.nrows):
        row = at(c.seen, i * STATUS_FIELDS)
        if abs(row[GAP_JUMP]) > 1e5 * row[GAP + TOLERANCE] and (
            i < c.bilateral or row[GAP] < -1e5 * row[GAP + TOLERANCE]
        ):
            return fail(c, layout.LEAPT, i)
        if c.row_kind[i] == CONTACT and c.active[i] and row[GAP_JUMP] > 1e3 * row[GAP + TOLERANCE]:
            c.active[i] = 0.0  # its bound has jumped away
            choose(c)
    if not fresh:
        commit(c)
        look(c)
    kick = c.seen[c.nrows * STATUS_FIELDS + c.nmodes + c.nguards]
    reversed_ = False
    for i in range(c.bilateral, c.nrows):
        reversed_ |= (
            c.slip[i] * c.seen[i * STATUS_FIELDS + VELOCITY]
            < -c.seen[i * STATUS_FIELDS + VELOCITY + TOLERANCE]
        )
    if not fresh and (kick > 0.0 or reversed_ or drift(c, VELOCITY) > 1.0 or drift(c, GAP) > 1.0):
        strike(c, 1.0, True)
        if not impact(c, 1.0, True):
            return False
    copy(c.modes, c.previous_modes, c.nmodes)
    return True


@compiled
def _resolve(c: Any, fresh: bool) -> bool:
    """Change modes and rows until they agree with the state. A `fresh` start has no impacts."""
    patience, impacts = 20 + 4 * c.nrows + 2 * c.nmodes, 0
    attempt, slack = 0, 1.0
    while attempt < patience + 60:
        attempt += 1
        if attempt > patience:  # perhaps only rounding error keeps it from settling
            slack *= 1.3
        solved = look(c)
        if _follow(c, False, fresh):
            if not _switch(c, fresh):
                return False
        elif not (solved or fresh) and seize(c):
            look(c)
            if not project(c):
                return False
        elif solved and meets_stop(c):
            commit(c)
        elif not fresh and strike(c, slack, impacts < 50 + 4 * c.nrows):
            impacts += 1
            attempt -= impacts < 100 + 8 * c.nrows
            if not impact(c, slack, not faint(c)):
                return False
        elif not (pivot(c, slack, attempt < 20) or slide(c)):
            if not solved:
                return fail(c, layout.UNSOLVED, -1)
            if c.massless:
                commit(c)
                look(c)
            if c.massless and catch(c, True):
                if not project(c):
                    return False
            elif not _follow(c, True, fresh):
                # A junction that is put back on its stop upsets the balance of its neighbours.
                upset = c.massless and attempt < patience and drift(c, GAP) > 1e3
                if not project(c):
                    return False
                if not upset:
                    return True
            elif not _switch(c, fresh):
                return False
    return fail(c, layout.UNSETTLED, c.culprit)


@compiled
def _note(c: Any, kind: int, index: int) -> None:
    c.event_time[c.events], c.event_kind[c.events], c.event_index[c.events] = c.t, kind, index
    c.events += 1


@compiled
def _log(c: Any) -> None:
    """Log how rows and modes differ from what they `was` before the event."""
    was_active = at(c.was, c.nmodes)
    was_slip, was_saturated = at(was_active, c.nrows), at(was_active, 2 * c.nrows)
    for i in range(c.bilateral, c.nrows):
        if c.row_kind[i] == CONTACT:
            if c.struck[i]:
                _note(c, layout.IMPACT, i)
            if c.active[i] != was_active[i]:
                _note(c, layout.REST if c.active[i] else layout.RELEASE, i)
        else:
            sliding = c.slip[i] * (1.0 - c.saturated[i])
            if sliding != was_slip[i] * (1.0 - was_saturated[i]):
                _note(c, layout.SLIP if sliding else layout.STUCK, i)
    for i in range(c.nmodes):
        if c.modes[i] == c.was[i] or not c.mode_logged[i]:
            continue
        if c.mode_kind[i] == LATCH:
            _note(c, layout.ON if c.modes[i] else layout.OFF, i)
        elif c.mode_kind[i] != WATCH:
            _note(c, layout.SWITCH, i)
        elif c.was[i]:
            _note(c, layout.RISING if c.modes[i] > 0.0 else layout.FALLING, i)


@compiled
def arm(c: Any) -> bool:
    """Prepare the guards for the motion that follows: their offsets, and the next known time."""
    look(c)
    call(c.guards, c.x, c.low)
    due = at(c.seen, c.nrows * STATUS_FIELDS + c.nmodes)
    c.horizon, c.next_due = math.inf, -1
    for g in range(c.nguards):
        if c.guard_fatal[g] and c.low[g] < -0.5 * c.low[c.nguards + g]:
            return fail(c, layout.REFUSED, g)
        c.offset[g], c.grace[g] = c.low[g] if c.low[g] < 0.0 else 0.0, 0.0
        if c.x[0] < due[g] < c.horizon:
            c.horizon, c.next_due = due[g], g
    margins(c, c.low)
    return True


@compiled
def _carry(c: Any, sign: float) -> None:
    """Move the columns along the motion to their own time of the event, or back from it."""
    evaluate(c, c.Y1)
    if sign > 0.0:
        load_change(c, 1.0, c.Y1, -1)
        call(c.d_guards, c.x, c.high)
        slope = c.high[c.trigger]
        for column in range(c.columns):
            load_change(c, 0.0, at(c.Y, (column + 1) * c.ny), column)
            call(c.d_guards, c.x, c.high)
            shift = -c.high[c.trigger] / slope
            c.shift[column] = shift if math.isfinite(shift) else 0.0
    restore(c)
    for column in range(c.columns):
        for i in range(c.ny):
            c.Y[(column + 1) * c.ny + i] += sign * c.shift[column] * c.Y1[i]
        if sign < 0.0:
            c.shift[column] = 0.0


@compiled
def settle(c: Any, fresh: bool) -> bool:
    """Resolve the event at the time `t` and the states `Y`, which the guard `trigger` caused."""
    load(c, c.t, c.Y)
    c.settles += 1
    if c.columns and c.trigger >= 0:
        _carry(c, 1.0)
    copy(c.modes, c.was, c.nmodes + 3 * c.nrows)
    copy(c.modes, c.previous_modes, c.nmodes)
    for i in range(c.nrows):
        c.struck[i] = c.blocked[i] = 0
        if fresh:
            c.order[i], c.active[i] = i, c.row_kind[i] == STICK
            c.slip[i], c.saturated[i], c.targets[i] = 0.0, 0.0, -1.0
    if fresh:
        c.rank = 0
        if c.nrows and not impact(c, 1.0, True):  # it only finds which frictions slide
            return False
    elif c.nrows or c.massless:
        choose(c)
        if look(c):
            commit(c)
        look(c)
        if not project(c) or (catch(c, False) and not project(c)):
            return False
    if not (_resolve(c, fresh) and arm(c)):
        return False
    if c.columns and c.trigger >= 0:
        _carry(c, -1.0)
    if not fresh:
        _log(c)
    copy(c.y, c.Y, c.ny)
    return True
