"""A step by collocation at Lobatto's nine nodes, of order 16, for models without unknowns.

The first node is the start. One call of the wide kernel evaluates the other eight, each in a lane
of the processor's vectors, and they are iterated until they stand still. The arrays `wide` (the
inputs) and `slopes` hold those lanes, for one value after another. `sources` says where each
state's slopes are. A coordinate's are the new stages of its speed, so that a sweep gains two
orders rather than one.
"""

import math
from typing import Any

from physfw.runtime.layout import LANES
from physfw.runtime.memory import at, call, compiled, reals_at, vectorised
from physfw.runtime.vectors import combine, integrate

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


@compiled
def _sweep(c: Any, h: float) -> float:
    """Integrate the slopes into new stages. How far these have moved, in tolerances."""
    total = integrate(c.integrals, h, c.ny, c.Y0, c.K, c.sources, c.weights, at(c.wide, LANES))
    return math.sqrt(total / (c.ny * LANES))


@compiled
def _weigh(c: Any) -> None:
    for i in range(c.ny):
        c.Y[i] = c.wide[(i + 2) * LANES - 1]
    for i in range(c.ny):
        c.weights[i] = 1.0 / (c.atol + c.rtol * max(abs(c.Y0[i]), abs(c.Y[i])))


@vectorised
def _finish(c: Any, h: float) -> float:
    """Put the end in `Y` and the slopes in `K`. The error within the step, in tolerances.

    That is what the highest terms of the slopes' Legendre series add; the end is far better.
    """
    n, K, total = c.ny, c.K, 0.0
    _weigh(c)
    for i in range(n):
        slopes, first = reals_at(c.sources[i]), K[i]
        for node in range(LANES):
            K[(node + 1) * n + i] = slopes[node] - first
        K[12 * n + i] = slopes[LANES - 1]
    for term in range(2):
        combine(at(c.highest, term * LANES), at(K, n), LANES, n, h, K, 0.0, c.errors)
        for i in range(n):
            total += (c.errors[i] * c.weights[i]) ** 2
    return math.sqrt(total / n)


@compiled
def collocate(c: Any, h: float) -> tuple[float, float]:
    """Take a step from `Y0` to `Y`. Its error, and how much longer the sweeps would let it be."""
    for j in range(LANES):
        c.wide[j] = c.t0 + h * c.integrals[(LANES + 1) * LANES + j]
    for i in range(c.ny):
        _fill(c.slopes, i, c.K[i])
    _sweep(c, h)
    _weigh(c)
    moved = last = before = math.inf
    for sweeps in range(1, MOST_SWEEPS + 1):
        call(c.wide_rates, c.wide, c.slopes)
        moved, last, before = _sweep(c, h), moved, last
        if sweeps == 3:  # a state that starts from zero has shown its size by now
            _weigh(c)
        if moved <= SETTLED:
            rate = math.sqrt(moved / before) if sweeps > 3 else 0.0
            return _finish(c, h), math.sqrt(SLOWEST / rate)
        if not moved < (before if sweeps > 6 else math.inf):
            break
    return (1e3 if moved < math.inf else math.nan), 0.0
