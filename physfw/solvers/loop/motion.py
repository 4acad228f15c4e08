"""The motion between events: rates, their tangents, and the dense output of a step.

The stepper's vector `Y` holds the states and then, if derivatives are asked for, one column of
their changes for each of them. `seeds` holds the changes of the parameters for each column.
"""

import math
from typing import Any

from physfw.assembly.equations import ROW_FIELDS
from physfw.solvers.loop.algebra import solve, solve_change
from physfw.solvers.loop.layout import LANES, LATCH
from physfw.solvers.loop.memory import at, call, compiled, copy, finite, solver_at
from physfw.solvers.loop.vectors import combine


@compiled
def load(c: Any, t: float, Y: Any) -> None:
    """Put a time and states into the kernels' inputs."""
    c.x[0] = t
    copy(Y, c.y, c.ny)


@compiled
def load_change(c: Any, dt: float, change: Any, column: int) -> None:
    """Put in a change of time, of the states and (for a column) of the parameters."""
    c.dx[0] = dt
    copy(change, at(c.dx, 1), c.ny)
    for k in range(c.np):
        c.dx[c.kept + k] = c.seeds[column * c.np + k] if column >= 0 else 0.0
    solve_change(c, solver_at(c.forces))


@compiled
def _try(c: Any, out: Any) -> bool:
    solved = c.nw == 0 or solve(c, solver_at(c.forces))
    call(c.rates, c.x, out)
    if not solved:
        out[0] = math.nan
    return solved and finite(out, c.ny)


@compiled
def evaluate(c: Any, out: Any) -> None:
    """The rates at the inputs. Call `restore` afterwards.

    A law may have no value beyond its switch, like x^1.5 for x > 0. Then the modes follow at once.
    """
    if _try(c, out):
        return
    if c.nmodes:
        c.loosened = 1
        copy(c.modes, c.frozen, c.nmodes)
        for _ in range(3):
            call(c.survey, c.x, c.values)
            for i in range(c.nmodes):
                if c.mode_kind[i] < LATCH:
                    c.modes[i] = c.values[c.nrows * ROW_FIELDS + i]
            if _try(c, out):
                return
    if not c.noted and finite(c.y, c.ny):
        c.noted = 1
        copy(c.x, c.spoilt, c.nx)


@compiled
def restore(c: Any) -> None:
    if c.loosened:
        c.loosened = 0
        copy(c.frozen, c.modes, c.nmodes)


@compiled
def rates(c: Any, t: float, Y: Any, out: Any) -> None:
    """The rates of the states and of their columns."""
    load(c, t, Y)
    evaluate(c, out)
    for column in range(c.columns):
        first = (column + 1) * c.ny
        load_change(c, 0.0, at(Y, first), column)
        call(c.d_rates, c.x, at(out, first))
    restore(c)


@compiled
def stage(c: Any, s: int, h: float, Y: Any) -> None:
    """Compute stage `s` of the step from `Y0`, leaving the states at which it is taken in `Y`."""
    combine(at(c.A, 16 * s), c.K, s, c.size, h, c.Y0, 1.0, Y)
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
