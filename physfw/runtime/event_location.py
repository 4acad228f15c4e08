"""Finding the first time in a step at which a guard is crossed, even if it crosses back.

The guards are evaluated along the dense output at the five Chebyshev points of an interval, which
gives each a series c0 + c1 T1 + ... + c4 T4. If for every guard the series shows that it stays
positive or that it is monotonic, the signs at the points tell all; otherwise the interval is
halved. A sign change is then narrowed by the Illinois variant of regula falsi.

The values here are shifted by each guard's event tolerance, so that "crossed" is "negative".
"""

import math

from physfw.runtime.algebraic import solve
from physfw.runtime.constants import EPS, SAME_TIME, SIGNIFICANT
from physfw.runtime.intrinsics import at, call, compiled, copy
from physfw.runtime.rates import load
from physfw.runtime.state import RunState
from physfw.runtime.steppers.interface import interpolate
from physfw.runtime.structures import Reals

ROOT_HALF = math.sqrt(0.5)  # the inner Chebyshev points are at plus and minus this
MAX_PHASE = 2.0  # radians: five points follow a third of a wave, and may alias a longer stretch
# A guard may turn sharply next to an end, as the distance to a point that is passed does. It is
# suspected of that if the end is within so many times the series' tail of zero, unless it is
# within so many event tolerances too, as a guard that has just switched is.
CORNER_TAILS, CORNER_FLOOR = 10.0, 1e4
# A guard that is only noise never looks resolved. After so many intervals in a step, none is
# halved below this share of it; after a hundred times as many, the step is cut short.
MANY_INTERVALS, FINEST_INTERVAL = 200, 1 / 2048
OVERSHOOT = 0.05  # event tolerances: a root is sought this far past zero, and found within twice it
SECANT_STEPS, BISECTIONS = 40, 160  # a secant that is so slow has met a jump or a flat root
# A switch within so many atol of zero at both ends of a step is within the integration error,
# whose noise would flip it at every step. It is given a hysteresis of so many atol.
NOISE, HYSTERESIS = 3.0, 10.0


@compiled
def evaluate_guards(state: RunState, out: Reals) -> None:
    """The shifted guards at the inputs. Their tolerances and phases follow them."""
    guards = state.guards
    if guards.need_algebraic:
        solve(state, state.algebraic)
    call(state.kernels.guards, state.inputs.x, out)
    for i in range(state.n.scanned):
        out[i] += out[state.n.guards + i] - guards.offset[i] + guards.hysteresis[i]


@compiled
def _any_crossed(state: RunState, values: Reals) -> bool:
    crossed = False
    for i in range(state.n.scanned):
        crossed |= values[i] < 0.0
    return crossed


@compiled
def _crossed_at(state: RunState, t: float, out: Reals) -> bool:
    """Evaluate the guards at a time within the step. Whether any is crossed."""
    interpolate(state, t, state.step.scratch, state.n.states)
    load(state, t, state.step.scratch)
    evaluate_guards(state, out)
    return _any_crossed(state, out)


@compiled
def _undersampled(state: RunState) -> bool:
    """Whether some phase advances too far over the five points for them to show its wave."""
    n, g = state.n.guard_outputs, state.guards.nodes
    for i in range(2 * state.n.guards, n):
        if abs(g[2 * n + i] - g[i]) + abs(g[4 * n + i] - g[2 * n + i]) > MAX_PHASE:
            return True
    return False


@compiled
def _resolved(state: RunState) -> bool:
    """Whether the series through the five points shows each guard to be positive or monotonic.

    The bounds are |Tk| <= 1 and |Tk'| <= k^2, with c3 and c4 enlarged for the terms left out.
    """
    n, g = state.n.guard_outputs, state.guards.nodes
    for i in range(state.n.scanned):
        g0, g1, g2, g3, g4 = g[i], g[n + i], g[2 * n + i], g[3 * n + i], g[4 * n + i]
        ends, inner, odd = 0.5 * (g0 + g4), g1 + g3, ROOT_HALF * (g3 - g1)
        c1, c3 = abs(0.25 * (g4 - g0) + 0.5 * odd), abs(0.25 * (g4 - g0) - 0.5 * odd)
        c2, c4 = abs(0.5 * (ends - g2)), abs(0.25 * (ends - inner + g2))
        may_cross = 0.25 * (ends + inner + g2) < c1 + c2 + 3.0 * (c3 + c4)
        may_turn = c1 < 4.0 * c2 + 12.0 * c3 + 24.0 * c4
        corner = CORNER_FLOOR * g[state.n.guards + i] < min(g0, g4) < CORNER_TAILS * (c3 + c4)
        if may_cross and (may_turn or corner):
            return False
    return True


@compiled
def _locate(state: RunState, a: float, b: float) -> float:
    """A time just past the earliest crossing between a and b. Its guard becomes the trigger."""
    n, guards, left, right = state.n, state.guards, state.guards.left, state.guards.right
    weight, side = 1.0, 0
    for iteration in range(SECANT_STEPS + BISECTIONS):
        share, close = 2.0, True
        for i in range(n.scanned):
            if right[i] < 0.0:
                aim = -OVERSHOOT * right[n.guards + i]
                close &= right[i] >= 2.0 * aim
                found = (left[i] - aim) / (left[i] - aim + weight * abs(aim - right[i]))
                if not found >= share:
                    share, guards.trigger = found, i
        if close or b - a <= 2.0 * EPS * abs(b):
            break
        if iteration > SECANT_STEPS or not 0.0 <= share <= 1.0:
            share = 0.5
        t = min(max(a + share * (b - a), a + EPS * abs(a)), b - EPS * abs(b))
        if _crossed_at(state, t, guards.nodes):
            b, weight, side = t, 2.0 * weight if side > 0 else 1.0, 1
            copy(guards.nodes, right, n.guard_outputs)
        else:
            a, weight, side = t, 0.5 * weight if side < 0 else 1.0, -1
            copy(guards.nodes, left, n.guard_outputs)
    return b


@compiled
def _needs_search(state: RunState) -> bool:
    """Evaluate the guards at the end of the step, and set their hysteresis. Whether to look within.

    Requirements alone are not worth the dense output until one is violated.
    """
    guards, atol = state.guards, state.control.atol
    left, right = guards.left, guards.right
    needed = _crossed_at(state, state.step.t, right)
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
def _note_arrivals(state: RunState, points: int) -> None:
    """Note the guards that are well above zero at any of the first few points."""
    n, guards = state.n, state.guards
    for k in range(points):
        values = at(guards.nodes, k * n.guard_outputs)
        for i in range(n.scanned):
            clear = SIGNIFICANT * values[n.guards + i] + guards.hysteresis[i]
            guards.arriving[i] |= values[i] > clear


@compiled
def first_crossing(state: RunState) -> float:
    """The time of the first crossing in the step, or infinity. `left` holds the guards at t0."""
    n, guards, nodes = state.n.guard_outputs, state.guards, state.guards.nodes
    t0, end = state.step.t0, state.step.t
    if not _needs_search(state):
        copy(guards.right, guards.left, n)
        return math.inf
    copy(guards.right, at(nodes, 4 * n), n)
    a, width, intervals = t0, end - t0, 0
    while a < end:
        b = end if a + 1.01 * width >= end else a + width  # leave no sliver
        middle, half = 0.5 * (a + b), 0.5 * (b - a)
        times = a, middle - ROOT_HALF * half, middle, middle + ROOT_HALF * half, b
        copy(guards.left, nodes, n)
        first = 0
        for k in range(4, 0, -1):
            if intervals or k < 4:
                _crossed_at(state, times[k], at(nodes, k * n))
            if _any_crossed(state, at(nodes, k * n)):
                first = k
        _note_arrivals(state, first or 5)
        intervals, state.control.work = intervals + 1, state.control.work + 4
        finest = intervals > MANY_INTERVALS and half < FINEST_INTERVAL * (end - t0)
        divisible = half > 2.0 * SAME_TIME * abs(b)
        if divisible and (_undersampled(state) or not (finest or _resolved(state))):
            width = half
        elif first:
            copy(at(nodes, (first - 1) * n), guards.left, n)
            copy(at(nodes, first * n), guards.right, n)
            return _locate(state, times[first - 1], times[first])
        else:
            copy(at(nodes, 4 * n), guards.left, n)
            a, width = b, 4.0 * half
            if intervals > 100 * MANY_INTERVALS and a < end:  # so that Python gets its turn
                guards.trigger, state.control.h = -1, a - t0
                return a
    return math.inf
