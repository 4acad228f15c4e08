"""The Jacobian J of the rates, and the linear systems (mu - h J) x = b of an implicit step.

One directional derivative gives all columns of one colour. The systems are solved for several
complex mu at once, in the lanes of a vector, by a sparse LU whose order of elimination and pattern
are fixed beforehand; see `simulation.implicit`. The pivots are the diagonal. A poor one can only
slow Newton's iteration, which shortens the step, and the diagonal dominates as h falls.
"""

import math

from physfw.runtime.constants import LANES, TINY
from physfw.runtime.intrinsics import at, call, compiled, fill
from physfw.runtime.rates import evaluate, load, load_direction, refreeze_modes
from physfw.runtime.state import RunState, SparseJacobian
from physfw.runtime.steppers.lanes import (
    as_complex,
    complex_product,
    complex_reciprocal,
    get,
    put,
)
from physfw.runtime.structures import Reals


@compiled
def differentiate(state: RunState, matrix: SparseJacobian, t: float, y: Reals) -> None:
    """Evaluate J. A slope that is infinite, as at the cusp of a root, is left out."""
    n, inputs, lanes, direction = state.n.states, state.n.inputs, matrix.lanes, matrix.direction
    load(state, t, y)
    if state.algebraic.n or state.n.modes:
        evaluate(state, state.out)
    for i in range(inputs):
        fill(at(matrix.x, i * lanes), state.inputs.x[i], lanes)
    fill(matrix.values, 0.0, matrix.start[n])
    for colour in range(matrix.colours):
        for i in range(n):
            direction[i] = matrix.colour[i] == colour
        load_direction(state, 0.0, direction, -1)
        batch, lane = colour // lanes, colour % lanes
        for i in range(1, 1 + n + state.algebraic.n):
            matrix.x[(inputs + i) * lanes + lane] = state.inputs.dx[i]
        if lane == lanes - 1 or colour == matrix.colours - 1:
            call(matrix.kernel, matrix.x, matrix.out)
            for k in range(matrix.first_slope[batch], matrix.first_slope[batch + 1]):
                slope = matrix.out[matrix.source[k]]
                matrix.values[matrix.target[k]] += slope if abs(slope) < math.inf else 0.0
    refreeze_modes(state)


@compiled
def factor(matrix: SparseJacobian, mu: Reals, h: float, n: int) -> float:
    """Factor mu - h J, row by row. Returns the largest factor by which a pivot has fallen.

    That is since the last call, and for the first mu, which is real.
    """
    start, diagonal, column = matrix.start, matrix.diagonal, matrix.column
    factors, row, fall = matrix.factors, matrix.row, 0.0
    for place in range(n):
        i = matrix.order[place]
        for e in range(start[i], start[i + 1]):
            put(row, column[e], as_complex(-h * matrix.values[e]))
        put(row, i, get(row, i) + get(mu, 0))
        for e in range(start[i], diagonal[i]):
            k = column[e]
            multiple = complex_product(get(factors, diagonal[k]), get(row, k))
            put(factors, e, multiple)
            for above in range(diagonal[k] + 1, start[k + 1]):
                j = column[above]
                put(row, j, get(row, j) - complex_product(multiple, get(factors, above)))
        for e in range(diagonal[i] + 1, start[i + 1]):
            put(factors, e, get(row, column[e]))
        before = factors[diagonal[i] * LANES]
        put(factors, diagonal[i], complex_reciprocal(get(row, i)))
        fall = max(fall, abs(factors[diagonal[i] * LANES] / before))
    return fall


@compiled
def has_faster_growth(matrix: SparseJacobian, n: int) -> bool:
    """Whether the determinant for the real mu is negative: some real h lambda exceeds that mu."""
    negative = False
    for i in range(n):
        negative ^= matrix.factors[matrix.diagonal[i] * LANES] < 0.0
    return negative


@compiled
def substitute(matrix: SparseJacobian, b: Reals, n: int) -> None:
    """Solve in place with the factors. `b` has the shape (n, LANES)."""
    start, diagonal, column, factors = matrix.start, matrix.diagonal, matrix.column, matrix.factors
    for place in range(n):
        i = matrix.order[place]
        rest = get(b, i)
        for e in range(start[i], diagonal[i]):
            rest = rest - complex_product(get(factors, e), get(b, column[e]))
        put(b, i, rest)
    for place in range(n - 1, -1, -1):
        i = matrix.order[place]
        rest = get(b, i)
        for e in range(diagonal[i] + 1, start[i + 1]):
            rest = rest - complex_product(get(factors, e), get(b, column[e]))
        put(b, i, complex_product(get(factors, diagonal[i]), rest))


@compiled
def _multiply(matrix: SparseJacobian, x: Reals, out: Reals, n: int) -> float:
    """out = J x, scaled to a largest entry of 1. Returns the factor that this has removed."""
    largest = TINY
    for i in range(n):
        product = 0.0
        for e in range(matrix.start[i], matrix.start[i + 1]):
            product += matrix.values[e] * x[matrix.column[e]]
        out[i], largest = product, max(largest, abs(product))
    for i in range(n):
        out[i] *= 1.0 / largest
    return largest


@compiled
def spectral_radius(matrix: SparseJacobian, dither: Reals, n: int) -> float:
    """The largest |eigenvalue| of J, roughly, by the power method from a random vector.

    Products are taken in pairs, since those of a vibration go from positions to speeds and back.
    """
    x, other, radius = matrix.direction, matrix.product, 0.0
    for i in range(n):
        x[i] = dither[i]
    for _ in range(3):
        radius = math.sqrt(_multiply(matrix, x, other, n) * _multiply(matrix, other, x, n))
    return radius
