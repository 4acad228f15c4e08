"""The stages of DOP853, and the dense output of any step."""

from typing import Any

from physfw.runtime.layout import LANES
from physfw.runtime.memory import at, call, compiled, copy
from physfw.runtime.motion import rates
from physfw.runtime.projection import rejoin
from physfw.runtime.vectors import combine


@compiled
def stage(c: Any, s: int, h: float, Y: Any) -> None:
    """Compute stage `s` of the step from `Y0`, leaving the states at which it is taken in `Y`."""
    combine(at(c.A, 16 * s), c.K, s, c.size, h, c.Y0, 1.0, Y)
    if c.near_singular:
        rejoin(c, c.t0 + c.C[s] * h, Y)
    rates(c, c.t0 + c.C[s] * h, Y, at(c.K, s * c.size))


@compiled
def stages(c: Any, h: float, careful: bool) -> None:
    """Take a step from `Y0` to `Y`. Only if `careful` is a law without a value sure to be noted."""
    plain = not (careful or c.nw or c.nmodes or c.columns)
    for s in range(1, 13):
        if plain and s < 11:
            combine(at(c.A, 16 * s), c.K, s, c.size, h, c.Y0, 1.0, c.y)
            c.x[0] = c.t0 + c.C[s] * h
            call(c.rates, c.x, at(c.K, s * c.size))
        else:
            stage(c, s, h, c.Y1 if s < 12 else c.Y)


@compiled
def fit(c: Any, h: float) -> None:
    """Put the polynomial that runs through the step in `F`."""
    n, F, K = c.size, c.F, c.K
    if c.interpolate:
        call(c.interpolate, c.x, F)  # an outside stepper fills in the same polynomial
    elif c.collocated:
        for row in range(9):  # from how each node's slope differs from the first
            share = h if row == 0 else 0.0
            combine(at(c.basis, LANES * row), at(K, n), LANES, n, h, K, share, at(F, row * n))
    else:
        for s in range(13, 16):
            stage(c, s, h, c.Y1)
        for i in range(n):
            F[i] = c.Y[i] - c.Y0[i]
            F[n + i] = h * K[i] - F[i]
            F[2 * n + i] = 2.0 * F[i] - h * (K[i] + K[12 * n + i])
        for row in range(3, 7):
            combine(at(c.D, 16 * (row - 3)), K, 16, n, h, K, 0.0, at(F, row * n))
    c.dense_ready = 1


@compiled
def dense(c: Any, t: float, out: Any, count: int) -> None:
    """The first `count` entries of `Y` at a time within the step from `t0` to `t`."""
    n, h, F = c.size, c.t - c.t0, c.F
    if t == c.t:
        copy(c.Y, out, count)
        return
    if not c.dense_ready:
        fit(c, h)
    a = (t - c.t0) / h
    b = 1.0 - a
    for i in range(count):
        high = F[6 * n + i] + (b * (F[7 * n + i] + a * F[8 * n + i]) if c.collocated else 0.0)
        high = F[3 * n + i] + a * (F[4 * n + i] + b * (F[5 * n + i] + a * high))
        out[i] = c.Y0[i] + a * (F[i] + b * (F[n + i] + a * (F[2 * n + i] + b * high)))
