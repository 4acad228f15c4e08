"""Steps at singular poses, where the joints lose rank for an instant and two branches meet."""

from typing import Any

from physfw.runtime.algebra import eliminate_joints
from physfw.runtime.layout import EPS
from physfw.runtime.memory import at, compiled, finite
from physfw.runtime.motion import load, rates
from physfw.runtime.projection import rejoin

CLEAR = 1e-4  # a margin at which the rates can be trusted again


@compiled
def noise(c: Any) -> float:
    """What a singular pose makes of rounding error. Projection takes it away again."""
    place, speed = 1.0, 0.0
    for i in range(c.ncoordinates):
        place = max(place, abs(c.Y0[i]))
    for i in range(c.ncoordinates, c.ncoordinates + c.nspeeds):
        speed = max(speed, abs(c.Y0[i]), abs(c.Y[i]))
    return min(1e3 * EPS * place / c.margin**2, 1e-3) * speed


@compiled
def hop(c: Any, longest: float) -> float:
    """Step from `Y0` in such a pose to `Y`, along the speeds, which alone tell the branch.

    It returns the length of the step, or 0 if the speeds do not lead out of the pose.
    """
    n, h, ahead = c.size, 1e-12 * longest, at(c.K, 12 * c.size)
    while h < longest:
        for i in range(n):
            c.Y[i] = c.Y0[i] + (h * c.K[i] if i % c.ny < c.ncoordinates else 0.0)
        load(c, c.t0 + h, c.Y)
        if eliminate_joints(c, c.rank)[1] > CLEAR:
            rejoin(c, c.t0 + h, c.Y)
            rates(c, c.t0 + h, c.Y, ahead)
            for i in range(n):
                slope = 0.5 * (c.K[i] + ahead[i]) if i % c.ny < c.ncoordinates else ahead[i]
                c.Y[i] = c.Y0[i] + h * slope
                for row in range(7):
                    c.F[row * n + i] = 0.0 if row else h * slope
            c.collocated, c.dense_ready = 0, 1
            return h if finite(c.Y, n) else 0.0
        h *= 2.0
    return 0.0
