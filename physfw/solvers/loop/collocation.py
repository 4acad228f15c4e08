"""A step by collocation at Lobatto's nine nodes, of order 16, for models without unknowns.

The first node is the start. One call of the wide kernel evaluates the other eight, each in a lane
of the processor's vectors, and they are iterated until they stand still. The arrays `wide` (the
inputs), `slopes`, `base`, `former` and `weights` hold those lanes for one state after another.
"""

import math
from typing import Any

from physfw.solvers.loop.layout import LANES
from physfw.solvers.loop.memory import at, call, compiled, vectorised
from physfw.solvers.loop.vectors import combine

MOST_SWEEPS = 24
SETTLED = 0.3  # tolerances: a sweep that moves the stages less leaves a tenth of that again
SLOWEST = 0.15  # the share of the error that a sweep may leave; beyond it shorter steps pay


@compiled
def _fill(lanes: Any, i: int, value: float) -> None:
    for j in range(LANES):
        lanes[i * LANES + j] = value


@compiled
def spread(c: Any) -> None:
    """Give every lane the inputs that stay as they are until the next event."""
    for i in range(1 + c.ny, c.nx):
        _fill(c.wide, i, c.x[i])


@vectorised
def _sweep(c: Any, h: float, weigh: bool) -> float:
    """Integrate the slopes into new stages. How far these have moved, in tolerances.

    Speeds come before their coordinates, so that a sweep gains two orders rather than one.
    """
    stages, former, weights, total = at(c.wide, LANES), c.former, c.weights, 0.0
    for i in range(c.ny - 1, -1, -1):
        first, j = i * LANES, c.rate_state[i]
        slopes = at(c.slopes, first) if j < 0 else at(stages, j * LANES)
        combine(slopes, c.integrals, LANES, LANES, h, at(c.base, first), 1.0, at(stages, first))
    for i in range(c.ny if weigh else 0):
        size = max(abs(c.Y0[i]), abs(stages[(i + 1) * LANES - 1]))
        _fill(weights, i, 1.0 / (c.atol + c.rtol * size))
    for i in range(c.ny * LANES):
        total += ((stages[i] - former[i]) * weights[i]) ** 2
        former[i] = stages[i]
    return math.sqrt(total / (c.ny * LANES))


@vectorised
def _start(c: Any, h: float) -> None:
    """Begin with the slopes at the start, at every node."""
    own, nodes = at(c.integrals, LANES * LANES), at(c.integrals, LANES * LANES + LANES)
    for j in range(LANES):
        c.wide[j] = c.t0 + h * nodes[j]
    for i in range(c.ny):
        _fill(c.slopes, i, c.K[i])
        _fill(c.base, i, c.Y0[i])
        combine(at(c.K, i), own, 1, LANES, h, at(c.base, i * LANES), 1.0, at(c.base, i * LANES))


@vectorised
def _finish(c: Any, h: float) -> float:
    """Put the end in `Y` and the slopes in `K`. The error within the step, in tolerances.

    That is what the highest terms of the slopes' Legendre series add; the end is far better.
    """
    n, K, stages, total = c.ny, c.K, at(c.wide, LANES), 0.0
    for i in range(n):
        j = c.rate_state[i]
        slopes = at(c.slopes, i * LANES) if j < 0 else at(stages, j * LANES)
        for node in range(LANES):
            K[(node + 1) * n + i] = slopes[node] - K[i]
        c.Y[i], K[12 * n + i] = stages[(i + 1) * LANES - 1], slopes[LANES - 1]
    combine(c.highest, at(K, n), LANES, n, h, K, 0.0, c.errors)
    combine(at(c.highest, LANES), at(K, n), LANES, n, h, K, 0.0, c.F)
    for i in range(n):
        scale = 1.0 / (c.atol + c.rtol * max(abs(c.Y0[i]), abs(c.Y[i])))
        total += (c.errors[i] * scale) ** 2 + (c.F[i] * scale) ** 2
    return math.sqrt(total / n)


@compiled
def collocate(c: Any, h: float) -> tuple[float, float]:
    """Take a step from `Y0` to `Y`. Its error, and how much longer the sweeps would let it be."""
    _start(c, h)
    _sweep(c, h, False)
    moved = last = before = math.inf
    for sweeps in range(1, MOST_SWEEPS + 1):
        call(c.wide_rates, c.wide, c.slopes)
        moved, last, before = _sweep(c, h, sweeps % 4 == 1), moved, last
        if moved <= SETTLED:
            rate = math.sqrt(moved / before) if sweeps > 3 else 0.0
            return _finish(c, h), math.sqrt(SLOWEST / rate)
        if not moved < (before if sweeps > 6 else math.inf):
            break
    return (1e3 if moved < math.inf else math.nan), 0.0
