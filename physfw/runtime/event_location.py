"""Finding the first time in a step at which a guard is crossed, even if it crosses back.

The guards are evaluated along the dense output at the five Chebyshev points of an interval, which
gives each a series c0 + c1 T1 + ... + c4 T4. If for every guard the series shows that it stays
positive or that it is monotonic, the signs at the points tell all; otherwise the interval is
shortened. A sign change is then located on the polynomial through those points. The model is
evaluated at its root, and that point replaces the farthest one, until the guard is just past zero.

The values here are shifted by each guard's event tolerance, so that "crossed" is "negative".
"""

import math

from physfw.runtime.algebraic import solve
from physfw.runtime.constants import EPS, SAME_TIME, SCAN_POINTS, SIGNIFICANT, SLIVER
from physfw.runtime.intrinsics import at, call, compiled, copy, vectorised
from physfw.runtime.rates import load
from physfw.runtime.state import Guards, RunState
from physfw.runtime.steppers.interface import interpolate
from physfw.runtime.structures import Reals

LAST, MIDDLE = SCAN_POINTS - 1, SCAN_POINTS // 2
ROOT_HALF = math.sqrt(0.5)  # the inner Chebyshev points are at plus and minus this
GROWTH, GROWTH_AFTER_CUT = 4.0, 2.0  # from an interval that is resolved to the next
MAX_PHASE = 2.0  # radians: five points follow a third of a wave, and may alias a longer stretch
# A guard may turn sharply next to an end, as the distance to a point that is passed does. It is
# suspected of that if the end is within so many times the series' tail of zero, unless it is
# within so many event tolerances too, as a guard that has just switched is.
CORNER_TAILS, CORNER_FLOOR = 10.0, 1e4
# A guard that is only noise never looks resolved. After so many intervals in a step, none is
# divided below this share of it; after a hundred times as many, the step is cut short.
MANY_INTERVALS, FINEST_INTERVAL = 200, 1 / 2048
OVERSHOOT = 0.05  # event tolerances: a root is sought this far past zero, and found within twice it
INTERPOLATIONS, BISECTIONS = 40, 160  # interpolation that is so slow has met a jump or a flat root
NEWTON_STEPS = 12  # on the polynomial: from the root of the secant, three or four are usual
# A switch within so many atol of zero at both ends of a step is within the integration error,
# whose noise would flip it at every step. It is given a hysteresis of so many atol.
NOISE, HYSTERESIS = 3.0, 10.0


@compiled
def shift_guards(state: RunState, values: Reals) -> None:
    """Add to each guard its tolerance and its hysteresis, and take off its offset."""
    guards = state.guards
    for i in range(state.n.scanned):
        values[i] += values[state.n.guards + i] - guards.offset[i] + guards.hysteresis[i]


@compiled
def evaluate_guards(state: RunState, out: Reals) -> None:
    """The shifted guards at the inputs. Their tolerances and phases follow them."""
    if state.guards.need_algebraic:
        solve(state, state.algebraic)
    call(state.kernels.guards, state.inputs.x, out)
    shift_guards(state, out)


@compiled
def _values(state: RunState, point: int) -> Reals:
    return at(state.guards.values, point * state.n.guard_outputs)


@compiled
def _evaluate_point(state: RunState, point: int, t: float) -> None:
    """Move one of the points to a time within the step, and evaluate the guards there."""
    state.guards.times[point] = t
    interpolate(state, t, state.step.scratch, state.n.states)
    load(state, t, state.step.scratch)
    evaluate_guards(state, _values(state, point))


@compiled
def _any_crossed(state: RunState, point: int) -> bool:
    values, crossed = _values(state, point), False
    for i in range(state.n.scanned):
        crossed |= values[i] < 0.0
    return crossed


@compiled
def _undersampled(state: RunState) -> bool:
    """Whether some phase advances too far over the five points for them to show its wave."""
    n, g = state.n.guard_outputs, state.guards.values
    for i in range(2 * state.n.guards, n):
        if abs(g[2 * n + i] - g[i]) + abs(g[4 * n + i] - g[2 * n + i]) > MAX_PHASE:
            return True
    return False


@vectorised
def _resolved(state: RunState) -> bool:
    """Whether the series through the five points shows each guard to be positive or monotonic.

    The bounds are |Tk| <= 1 and |Tk'| <= k^2, with c3 and c4 enlarged for the terms left out.
    """
    n, g, unresolved = state.n.guard_outputs, state.guards.values, False
    for i in range(state.n.scanned):
        g0, g1, g2, g3, g4 = g[i], g[n + i], g[2 * n + i], g[3 * n + i], g[4 * n + i]
        ends, inner, odd = 0.5 * (g0 + g4), g1 + g3, ROOT_HALF * (g3 - g1)
        c1, c3 = abs(0.25 * (g4 - g0) + 0.5 * odd), abs(0.25 * (g4 - g0) - 0.5 * odd)
        c2, c4 = abs(0.5 * (ends - g2)), abs(0.25 * (ends - inner + g2))
        may_cross = 0.25 * (ends + inner + g2) < c1 + c2 + 3.0 * (c3 + c4)
        may_turn = c1 < 4.0 * c2 + 12.0 * c3 + 24.0 * c4
        nearest, floor = min(g0, g4), CORNER_FLOOR * g[state.n.guards + i]
        corner = (floor < nearest) & (nearest < CORNER_TAILS * (c3 + c4))
        unresolved |= may_cross & (may_turn | corner)
    return not unresolved


@compiled
def _interpolated_root(state: RunState, guard: int, aim: float, t: float) -> float:
    """Where the polynomial through a guard's points has the value `aim`, by Newton's method."""
    times, differences = state.guards.times, state.guards.divided_differences
    for k in range(SCAN_POINTS):
        differences[k] = _values(state, k)[guard] - aim
    for order in range(1, SCAN_POINTS):
        for k in range(LAST, order - 1, -1):
            differences[k] = (differences[k] - differences[k - 1]) / (times[k] - times[k - order])
    for _ in range(NEWTON_STEPS):
        value = slope = 0.0
        for k in range(LAST, -1, -1):
            value, slope = value * (t - times[k]) + differences[k], slope * (t - times[k]) + value
        t -= value / slope
        if abs(value) <= abs(aim):
            break
    return t


@compiled
def _farthest_point(guards: Guards, t: float, before: int, after: int) -> int:
    """The point that tells least of a time, other than the two that bracket it."""
    found, distance = 0, -1.0
    for k in range(SCAN_POINTS):
        if k != before and k != after and abs(guards.times[k] - t) > distance:
            found, distance = k, abs(guards.times[k] - t)
    return found


@compiled
def _locate(state: RunState, before: int, after: int) -> float:
    """A time just past the earliest crossing between two points. Its guard becomes the trigger."""
    n, guards = state.n, state.guards
    for iteration in range(INTERPOLATIONS + BISECTIONS):
        a, b = guards.times[before], guards.times[after]
        left, right = _values(state, before), _values(state, after)
        share, close = 2.0, True
        for i in range(n.scanned):
            if right[i] < 0.0:
                aim = -OVERSHOOT * right[n.guards + i]
                close &= right[i] >= 2.0 * aim
                found = (left[i] - aim) / (left[i] - aim + abs(aim - right[i]))
                if not found >= share:
                    share, guards.trigger = found, i
        if close or b - a <= 2.0 * EPS * abs(b):
            break
        aim = -OVERSHOOT * right[n.guards + guards.trigger]
        t = _interpolated_root(state, guards.trigger, aim, a + share * (b - a))
        rounding = SAME_TIME * abs(t)
        if iteration > INTERPOLATIONS or not a - rounding <= t <= b + rounding:
            t = 0.5 * (a + b)
        t = min(max(t, a + EPS * abs(a)), b - EPS * abs(b))
        probe = _farthest_point(guards, t, before, after)
        _evaluate_point(state, probe, t)
        before, after = (before, probe) if _any_crossed(state, probe) else (probe, after)
    return guards.times[after]


@compiled
def _needs_search(state: RunState) -> bool:
    """Evaluate the guards at the end of the step, and set their hysteresis. Whether to look within.

    Requirements alone are not worth the dense output until one is violated.
    """
    guards, atol = state.guards, state.control.atol
    left, right = guards.left, _values(state, LAST)
    _evaluate_point(state, LAST, state.step.t)
    needed = _any_crossed(state, LAST)
    for i in range(state.n.scanned):
        needed |= guards.fatal[i] == 0
        old = guards.hysteresis[i]
        noisy = max(abs(left[i] - old), abs(right[i] - old)) < NOISE * atol
        guards.hysteresis[i] = new = HYSTERESIS * atol if noisy and guards.mode[i] >= 0 else 0.0
        guards.arriving[i] &= not noisy
        left[i] += new - old
        right[i] += new - old
    return needed


@compiled
def _scan(state: RunState, a: float, b: float) -> int:
    """Evaluate the points between two ends that are known. The first with a crossing, or 0.

    It notes the guards that are well above zero at any point before that.
    """
    n, guards, middle, half = state.n, state.guards, 0.5 * (a + b), 0.5 * (b - a)
    guards.times[0], guards.times[LAST], first = a, b, 0
    copy(guards.left, guards.values, n.guard_outputs)
    for k in range(LAST, 0, -1):
        if k < LAST:
            _evaluate_point(state, k, middle + (k - MIDDLE) * ROOT_HALF * half)
        if _any_crossed(state, k):
            first = k
    for k in range(first or SCAN_POINTS):
        values = _values(state, k)
        for i in range(n.scanned):
            clear = SIGNIFICANT * values[n.guards + i] + guards.hysteresis[i]
            guards.arriving[i] |= values[i] > clear
    state.control.work += LAST
    return first


@compiled
def first_crossing(state: RunState) -> float:
    """The time of the first crossing in the step, or infinity. `left` holds the guards at t0.

    An interval that is not resolved is cut at its middle. It is cut at the point before that if
    a guard has crossed there, or if it has been cut already, as when a guard leaves zero smoothly.
    """
    n, guards, t0, end = state.n.guard_outputs, state.guards, state.step.t0, state.step.t
    if not _needs_search(state):
        copy(_values(state, LAST), guards.left, n)
        return math.inf
    a, b, intervals, was_cut = t0, end, 0, False
    while a < end:
        first, half, intervals = _scan(state, a, b), 0.5 * (b - a), intervals + 1
        finest = intervals > MANY_INTERVALS and half < FINEST_INTERVAL * (end - t0)
        divisible = half > 2.0 * SAME_TIME * abs(b)
        if divisible and (_undersampled(state) or not (finest or _resolved(state))):
            cut = 1 if was_cut or first == 1 else MIDDLE
            b, was_cut = guards.times[cut], True
            copy(_values(state, cut), _values(state, LAST), n)
        elif first:
            return _locate(state, first - 1, first)
        else:
            copy(_values(state, LAST), guards.left, n)
            if intervals > 100 * MANY_INTERVALS and b < end:  # so that Python gets its turn
                guards.trigger, state.control.h = -1, b - t0
                return b
            a, width, was_cut = b, (GROWTH_AFTER_CUT if was_cut else GROWTH) * (b - a), False
            b = end if a + (1.0 + SLIVER) * width >= end else a + width
            if a < end:
                _evaluate_point(state, LAST, b)
    return math.inf
