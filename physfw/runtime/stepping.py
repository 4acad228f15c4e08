"""Steps, by collocation or DOP853 (Hairer, Norsett and Wanner), and what follows any step."""

import math
from typing import Any

from physfw.assembly.status import GAP, VELOCITY
from physfw.runtime import layout
from physfw.runtime.algebra import choose, eliminate_joints, solve, solve_change
from physfw.runtime.collocation import collocate, spread
from physfw.runtime.crossings import margins, scan
from physfw.runtime.events import arm, settle
from physfw.runtime.layout import EPS
from physfw.runtime.memory import (
    at,
    call,
    compiled,
    copy,
    fail,
    finite,
    run_at,
    solver_at,
    vectorised,
)
from physfw.runtime.motion import evaluate, load, rates, restore
from physfw.runtime.projection import at_singular, drift, project
from physfw.runtime.singular import hop, noise
from physfw.runtime.stages import dense, fit, stages
from physfw.runtime.vectors import combine

GAP_IN_STAGES = 0.467
# The peak of the dense output's last term, over the tolerances that it may reach.
RIPPLE = 0.0084 / 40


@compiled
def _record(c: Any, t: float, Y: Any) -> None:
    load(c, t, Y)
    if c.nw or c.nmodes:
        evaluate(c, c.values)
    if not c.wanted and c.samples and c.sampled[(c.samples - 1) * c.kept] >= t:
        c.samples -= 1
    copy(c.x, at(c.sampled, c.samples * c.kept), c.kept)
    if c.wanted:
        copy(at(Y, c.ny), at(c.carried, c.samples * (c.size - c.ny)), c.size - c.ny)
    c.samples += 1
    restore(c)


@compiled
def _sample_now(c: Any) -> None:
    if not c.wanted:
        _record(c, c.t, c.Y)
    while c.samples < c.wanted and c.times[c.samples] <= c.t:
        _record(c, c.t, c.Y)


@compiled
def _sample_until(c: Any, end: float, event: bool) -> None:
    """Take the samples before `end`. Unless times are given, one lies just before an event."""
    count = max(c.per_step, math.ceil((end - c.t0) / c.spacing))
    k = 1
    while c.samples < c.wanted or (not c.wanted and k < count + event):
        if c.wanted:
            t = c.times[c.samples]
        else:
            t = c.t0 + (end - c.t0) * k / count if k < count else end - 0.6 * EPS * abs(end)
        if t >= end:
            break
        if c.wanted or t > c.t0:
            dense(c, t, c.Y1, c.size)
            _record(c, t, c.Y1)
        k += 1


@compiled
def _passes_peak(c: Any, end: float) -> bool:
    """Whether all the stages may have missed a pulse, so that the step must end on it instead.

    That is asked once: a step over a singular pose may pass the same peak again.
    """
    peak = c.trigger >= 0 and c.guard_peak[c.trigger] != 0 and c.trigger != c.next_due
    return peak and c.t0 < end < c.t0 + 0.99 * (c.t - c.t0)


@compiled
def _accept(c: Any) -> bool:
    """Finish the step from `t0` to `t`. It sets the status RESTART if it changes the states."""
    c.steps += 1
    c.noted = 0
    end = scan(c) if c.scanned else math.inf
    stop = min(c.t, c.horizon, c.t_end)
    if end > stop:
        c.trigger = c.next_due
    elif _passes_peak(c, end):
        copy(c.Y0, c.Y, c.size)
        c.t, c.horizon, c.next_due, c.status = c.t0, end, c.trigger, layout.RESTART
        load(c, c.t, c.Y)
        margins(c, c.low)
        return True
    c.singular_in = math.inf
    event = min(end, c.horizon) <= stop + 4.0 * EPS * abs(stop)
    end = min(end, stop)
    _sample_until(c, end, event)
    if event or end < c.t:
        dense(c, end, c.errors, c.size)
        copy(c.errors, c.Y, c.size)
        c.t, c.status = end, layout.RESTART
        if event and not settle(c, False):
            return False
    elif c.nrows:
        load(c, c.t, c.Y)
        if c.massless or c.columns:
            solve(c, solver_at(c.forces))
        call(c.constraint_status, c.x, c.seen)
        if max(drift(c, GAP), drift(c, VELOCITY)) > (
            c.drift_allowed if c.margin > 0.1 or c.interpolate else 0.0
        ):
            c.status = layout.RESTART
            if not project(c):
                return False
            copy(c.y, c.Y, c.ny)
        if not c.straight:
            last = c.margin
            choose(c)
            if 0.0 < c.margin < last < 1e300:
                c.singular_in = (c.t - c.t0) * c.margin / (last - c.margin)
        if c.status == layout.RESTART and c.scanned:
            margins(c, c.low)
    _sample_now(c)
    return True


@vectorised
def _error(c: Any, h: float) -> float:
    """The error of the step, in tolerances. It also keeps count of how stiff the steps look.

    The last two stages lie at one time, so they tell z for y' = -z y / h. Near the limit of
    stability the usual estimate misses the error within a step a hundredfold; there that error is
    some 4 times the distance between those stages.
    """
    n, Y, Y0, Y1, e5, e3, rtol, atol = c.size, c.Y, c.Y0, c.Y1, c.errors, c.F, c.rtol, c.atol
    before, last = at(c.K, 11 * n), at(c.K, 12 * n)
    combine(c.E5, c.K, 12, n, 1.0, Y0, 0.0, e5)
    combine(c.E3, c.K, 12, n, 1.0, Y0, 0.0, e3)
    high = low = pull = change = distance = 0.0
    if not (finite(Y, n) and finite(last, n)):
        return math.nan
    ledger = c.ny - 2
    if c.near_singular:
        atol += noise(c)
        e5[ledger] = e5[ledger + 1] = e3[ledger] = e3[ledger + 1] = 0.0
    for i in range(n):
        scale = 1.0 / (atol + rtol * max(abs(Y0[i]), abs(Y[i])))
        e5[i] *= scale
        high, low = high + e5[i] ** 2, low + (e3[i] * scale) ** 2
        moves = 1.0 if i < ledger else 0.0
        apart, faster = moves * (Y[i] - Y1[i]), moves * h * (last[i] - before[i])
        pull, distance = pull - faster * apart * scale**2, distance + (apart * scale) ** 2
        change += faster**2 - 9.0 * apart**2
    c.stiff = c.stiff + 2 if change > 0.0 else max(c.stiff - 1, 0)
    c.damped = min(c.damped + 1, 4) if pull > 1.2 * distance else max(c.damped - 1, 0)
    error = 0.0 if high == 0.0 else h * high / math.sqrt((high + 0.01 * low) * n)
    if error <= 1.0 and pull > 4.5 * distance and not c.near_singular:
        return max(error, 4.0 * math.sqrt(distance / n))
    return error


@compiled
def _looks_within(c: Any, h: float) -> bool:
    """Whether the step's dense output will be needed, for a sample or for a guard."""
    needed = not c.wanted or (c.samples < c.wanted and c.times[c.samples] < c.t0 + 0.999 * h)
    for i in range(c.scanned):
        needed |= not c.guard_fatal[i]
    return needed


@vectorised
def _ripple(c: Any) -> float:
    """The last term of DOP853's dense output, as a share of what a sound step may have.

    A fast mode that lies at rest lets steps pass that are far too long for it. Their ends are
    good, but the extra stages of the dense output magnify it many thousand times.
    """
    total = 0.0
    for i in range(c.size):
        scale = c.atol + c.rtol * max(abs(c.Y0[i]), abs(c.Y[i]))
        total += (c.F[6 * c.size + i] / scale) ** 2
    return RIPPLE * math.sqrt(total / c.size)


@compiled
def _attempt(c: Any, h: float, shrunk: bool) -> tuple[float, float]:
    """Step from `Y0` to `Y`. The error in tolerances, and how much longer a step may be at most.

    Only DOP853 copes with a law that has no value, and tells why steps shrink to nothing. It
    also does better where a fast decay sets the step, so it is tried if the sweeps are slow, and
    kept for as long as it finds the motion `damped`.
    """
    c.dense_ready = 0
    if c.wide_rates and not c.damped and h > 1e6 * EPS * abs(c.t0):
        error, longest = collocate(c, h)
        if error < math.inf:
            c.collocated, slow = 1, longest < 1.2 and error < 0.05
            c.stiff = c.stiff + 2 if slow else max(c.stiff - 1, 0)
            c.hampered += slow and c.lossy != 0
            if c.hampered > 8:
                c.hampered, c.damped = 0, 2
            return error, longest
    c.collocated = 0
    stages(c, h, shrunk)
    error = _error(c, h)
    if error <= 1.0 and not c.near_singular and _looks_within(c, h):
        fit(c, h)
        error = max(error, _ripple(c))
    return error, math.inf


@compiled
def _root(error: float) -> float:
    return math.sqrt(math.sqrt(math.sqrt(error)))


@compiled
def _advance(c: Any) -> None:
    """Take steps until the end, until the budget or the room for output is used, or a failure."""
    n, c.work, shrunk = c.size, 0, False
    c.status = layout.RESTART
    while c.t < c.t_end:
        if c.work >= c.budget or c.samples > c.room or c.events > c.event_room:
            c.status = layout.PAUSED
            return
        c.work += 12
        if c.status == layout.RESTART:
            rates(c, c.t, c.Y, c.K)
            c.status = layout.PAUSED
            if c.wide_rates:
                spread(c)
        if not c.h > 0.0:
            # A mechanism may start in a singular pose, which it must leave by short steps.
            c.h = max((1e-3 if c.straight else 1e-7) * (c.t_end - c.t), 1e3 * EPS * abs(c.t))
        stop, c.t0 = min(c.horizon, c.t_end), c.t
        h, leaps = min(c.h, c.max_step), False
        if c.singular_in < 1.4 * h:
            # Near a singular pose rounding error swamps the rates, and short steps would change
            # branch. One step crosses it, in the widest gap between the stages.
            leaps = c.singular_in < GAP_IN_STAGES * h or (c.singular_in < 0.7 * h and not shrunk)
            h = c.singular_in / GAP_IN_STAGES if leaps else 0.6 * c.singular_in
        end = c.t + h
        if end + 0.01 * h >= stop and not (leaps and stop > c.t + 0.7 * c.singular_in):
            end = stop  # unless that is at the pose, when the dense output gives it
        h = end - c.t
        c.near_singular = c.singular_in < 3.0 * h or c.margin < layout.NEAR * c.widest
        copy(c.Y, c.Y0, n)
        short = hop(c, min(c.h, c.max_step)) if at_singular(c) else 0.0
        if short > 0.0:
            c.t, c.h = c.t + short, short
            if not _accept(c):
                return
            c.status = layout.RESTART
            continue
        error, longest = _attempt(c, h, shrunk)
        if not error <= 1.0:
            copy(c.Y0, c.Y, n)
            c.h, shrunk = h * (max(0.2, 0.9 / _root(error)) if error < 1e100 else 0.2), True
            if c.h <= 4.0 * EPS * abs(c.t) + 1e-30 * (c.t_end - c.t):
                fail(c, layout.STALLED, -1)
                return
            continue
        watchful = not (c.straight or leaps) and c.margin < 1e300 and h > 1e3 * EPS * abs(end)
        if watchful and eliminate_joints(c, c.rank)[1] < 0.15 * c.margin:
            copy(c.Y0, c.Y, n)  # it has landed too near such a pose
            c.singular_in = h
            continue
        proposed = h * min(1.0 if shrunk else 10.0, longest, 0.8 / _root(error))
        c.h, shrunk = max(proposed, c.h if end == stop else 0.0, 4.0 * EPS * abs(end)), False
        c.t = end
        if not _accept(c):
            return
        copy(at(c.K, 12 * n), c.K, n)
        if c.stiff > c.patience and c.t_end - c.t > c.worth * h:  # another method would pay
            c.status = layout.STIFF
            return
    c.status = layout.FINISHED


@compiled
def _begin(c: Any, command: int) -> None:
    if command != layout.SETTLE:
        c.steps = c.samples = c.wanted = c.events = c.stiff = c.settles = c.noted = c.loosened = 0
        c.hampered, c.damped, c.h = 0, 0, 0.0
    c.trigger, c.margin, c.widest, c.singular_in = -1, 1e300, 0.0, math.inf
    if command == layout.RESUME:
        load(c, c.t, c.Y)
        copy(c.modes, c.previous_modes, c.nmodes)
        c.rank = 0
        for i in range(c.nrows):
            c.order[i] = i
            c.rank += i < c.bilateral and c.active[i] != 0.0
        if not arm(c):
            return
    elif not settle(c, command == layout.START):
        return
    if command == layout.RESUME and not c.straight:
        choose(c)
    if command == layout.START:
        c.Y[c.ny - 2] = c.Y[c.ny - 1] = 0.0
    _sample_now(c)


@compiled
def execute(address: int, command: int) -> int:
    """The loop's one entry: run a command on the memory at an address, and return a status."""
    c = run_at(address)
    c.status = layout.PAUSED
    if command == layout.ADVANCE:
        _advance(c)
    elif command == layout.ACCEPT:
        c.collocated = c.dense_ready = 0
        _accept(c)
    elif command == layout.RATES:
        rates(c, c.t, c.Y, c.K)
    elif command == layout.PROBE:
        load(c, c.t, c.Y)
        evaluate(c, c.K)
        for k in range(c.probes):  # each row is a change of the inputs, then that of the rates
            row = at(c.probed, k * (c.nx + c.ny))
            copy(row, c.dx, c.nx)
            solve_change(c, solver_at(c.forces))
            copy(c.dx, row, c.nx)
            call(c.d_rates, c.x, at(row, c.nx))
        restore(c)
    else:
        _begin(c, command)
    return c.status
