"""Finding the first time in a step at which a guard is crossed, even if it crosses back."""

import math
from typing import Any

from physfw.runtime.algebra import solve
from physfw.runtime.layout import EPS
from physfw.runtime.memory import at, call, compiled, copy, solver_at
from physfw.runtime.stages import dense

ROOT_HALF = math.sqrt(0.5)
FINEST = 1 / 2048  # of a step: the least on average that a scan advances by


@compiled
def margins(c: Any, out: Any) -> None:
    """How far each guard is from being crossed, at the inputs. Their bands follow."""
    if c.guards_solve:
        solve(c, solver_at(c.forces))
    call(c.guards, c.x, out)
    for i in range(c.scanned):
        out[i] += out[c.nguards + i] - c.offset[i] + c.grace[i]


@compiled
def _crossed(c: Any, margins: Any) -> bool:
    crossed = False
    for i in range(c.scanned):
        crossed |= margins[i] < 0.0
    return crossed


@compiled
def _look(c: Any, t: float, out: Any) -> bool:
    """Whether any guard is crossed at a time."""
    dense(c, t, c.Y1, c.ny)
    c.x[0] = t
    copy(c.Y1, c.y, c.ny)
    margins(c, out)
    return _crossed(c, out)


@compiled
def _hurried(c: Any) -> bool:
    """Whether some phase advances too far over the five nodes for them to show its wave."""
    n, g = c.watched, c.nodes
    for i in range(2 * c.nguards, n):
        if abs(g[2 * n + i] - g[i]) + abs(g[4 * n + i] - g[2 * n + i]) > 2.0:
            return True
    return False


@compiled
def _resolved(c: Any) -> bool:
    """Whether the Chebyshev series through five nodes shows each guard safe or monotonic."""
    n, g = c.watched, c.nodes
    for i in range(c.scanned):
        g0, g1, g2, g3, g4 = g[i], g[n + i], g[2 * n + i], g[3 * n + i], g[4 * n + i]
        ends, inner, odd = 0.5 * (g0 + g4), g1 + g3, ROOT_HALF * (g3 - g1)
        c1, c3 = abs(0.25 * (g4 - g0) + 0.5 * odd), abs(0.25 * (g4 - g0) - 0.5 * odd)
        c2, c4 = abs(0.5 * (ends - g2)), abs(0.25 * (ends - inner + g2))
        unsafe = 0.25 * (ends + inner + g2) < c1 + c2 + 3.0 * (c3 + c4)
        if unsafe and c1 < 4.0 * c2 + 12.0 * c3 + 24.0 * c4:
            return False
        # It may yet turn sharply next to an end, as the distance to a point that is passed does.
        if unsafe and 1e4 * g[c.nguards + i] < min(g0, g4) < 10.0 * (c3 + c4):
            return False
    return True


@compiled
def _locate(c: Any, a: float, b: float) -> float:
    """The Illinois method on the earliest guard. It returns a time just past the crossing."""
    n, low, high = c.watched, c.low, c.high
    weight, side = 1.0, 0
    for attempt in range(200):
        share, close = 2.0, True
        for i in range(c.scanned):
            if high[i] < 0.0:
                aim = -0.05 * high[c.nguards + i]
                close &= high[i] >= 2.0 * aim
                found = (low[i] - aim) / (low[i] - aim + weight * abs(aim - high[i]))
                if not found >= share:
                    share, c.trigger = found, i
        if close or b - a <= 2.0 * EPS * abs(b):
            break
        if attempt > 40 or not 0.0 <= share <= 1.0:
            share = 0.5
        t = min(max(a + share * (b - a), a + EPS * abs(a)), b - EPS * abs(b))
        if _look(c, t, c.nodes):
            b, weight, side = t, 2.0 * weight if side > 0 else 1.0, 1
            copy(c.nodes, high, n)
        else:
            a, weight, side = t, 0.5 * weight if side < 0 else 1.0, -1
            copy(c.nodes, low, n)
    return b


@compiled
def _glance(c: Any) -> bool:
    """Look at the end of the step, into `high`. Whether that is all there is to do.

    A switch that stays within the solver's own error is given grace, or noise would flip it at
    every step. Requirements alone are not worth the dense output until one is broken.
    """
    enough = not _look(c, c.t, c.high)
    for i in range(c.scanned):
        enough &= c.guard_fatal[i] != 0
        near = max(abs(c.low[i] - c.grace[i]), abs(c.high[i] - c.grace[i])) < 3.0 * c.atol
        change = (10.0 * c.atol if near and c.guard_mode[i] >= 0 else 0.0) - c.grace[i]
        c.grace[i] += change
        c.low[i] += change
        c.high[i] += change
    return enough


@compiled
def scan(c: Any) -> float:
    """The time of the first crossing in the step, or infinity. `low` holds the margins at `t0`."""
    n, a = c.watched, c.t0
    width, tries = c.t - c.t0, 0
    if _glance(c):
        copy(c.high, c.low, n)
        return math.inf
    copy(c.high, at(c.nodes, 4 * n), n)
    while a < c.t:
        b = c.t if a + 1.01 * width >= c.t else a + width
        middle, half = 0.5 * (a + b), 0.5 * (b - a)
        times = a, middle - ROOT_HALF * half, middle, middle + ROOT_HALF * half, b
        copy(c.low, c.nodes, n)
        first = 0
        for k in range(4, 0, -1):
            if tries or k < 4:
                _look(c, times[k], at(c.nodes, k * n))
            if _crossed(c, at(c.nodes, k * n)):
                first = k
        tries, c.work = tries + 1, c.work + 4
        tired = tries > 200 and half < FINEST * (c.t - c.t0)
        if half > 8.0 * EPS * abs(b) and (_hurried(c) or not (tired or _resolved(c))):
            width = half
        elif first:
            copy(at(c.nodes, (first - 1) * n), c.low, n)
            copy(at(c.nodes, first * n), c.high, n)
            return _locate(c, times[first - 1], times[first])
        else:
            copy(at(c.nodes, 4 * n), c.low, n)
            a, width = b, 4.0 * half
            if tries > 20_000 and a < c.t:  # end the step here, so that Python gets its turn
                c.trigger, c.h = -1, a - c.t0
                return a
    return math.inf
