"""The linear systems of Newton's method: a banded LU with partial pivoting, on scaled rows.

It is written here because the loop cannot call LAPACK, and because it must go on where redundant
constraints make the Jacobian J singular. It works only within the envelope of the entries that are
not zero at present, so that independent blocks cost what each would alone. The factors are kept for
as long as J does not change.

A large, dense J is given as a product J d instead of by its entries; see `assembly.newton`. The
rows of constraints that are not active are then rows of the identity. Those are ordered last and
solved first, and only the columns of the others are computed.
"""

import math

from physfw.runtime.constants import TINY
from physfw.runtime.intrinsics import at, call, compiled, copy, fill
from physfw.runtime.state import NewtonWorkspace
from physfw.runtime.structures import Reals

LOST_PIVOT = 4e-15  # of its column's largest entry: the rounding error of a few eliminations


@compiled
def _order_identity_last(newton: NewtonWorkspace) -> None:
    """Find the rows of the identity: only they give back the entry of a random direction."""
    product, last = newton.product, newton.n
    copy(product.random, product.direction, newton.n)
    call(product.kernel, newton.coefficients, product.out)
    product.coupled = 0
    for i in range(newton.n):
        if product.out[i] == product.random[i]:
            last -= 1
            newton.order[last] = i
        else:
            newton.order[product.coupled] = i
            product.coupled += 1


@compiled
def _append_entry(newton: NewtonWorkspace, i: int, j: int, value: float) -> None:
    k = newton.entries
    newton.row[k], newton.column[k], newton.values[k], newton.entries = i, j, value, k + 1
    newton.lower, newton.upper = max(newton.lower, i - j), max(newton.upper, j - i)


@compiled
def _find_entries(newton: NewtonWorkspace) -> None:
    """Order the unknowns, and list the entries of the two diagonal blocks of J, from products."""
    product, order = newton.product, newton.order
    _order_identity_last(newton)
    newton.entries = newton.lower = newton.upper = 0
    fill(product.direction, 0.0, newton.n)
    for j in range(product.coupled):
        product.direction[order[j]] = 1.0
        call(product.kernel, newton.coefficients, product.out)
        product.direction[order[j]] = 0.0
        for i in range(product.coupled):
            if abs(product.out[order[i]]) > 0.0:
                _append_entry(newton, i, j, product.out[order[i]])
    for k in range(product.coupled, newton.n):
        _append_entry(newton, k, k, 1.0)


@compiled
def _fill_band(newton: NewtonWorkspace) -> None:
    """Put the scaled Jacobian in the band, and find its envelope.

    Here and below, entry (i, j) is at `band[i * skew + j]`.
    """
    n, scale, largest, entries = newton.n, newton.scale, newton.column_size, newton.values
    skew, band = 2 * newton.lower + newton.upper, at(newton.band, newton.lower)
    fill(newton.band, 0.0, n * (skew + 1))
    for i in range(n):
        scale[i] = largest[i] = 0.0
        newton.row_end[i] = newton.column_end[i] = i + 1
    for k in range(newton.entries):
        if abs(entries[k]) < math.inf:
            scale[newton.row[k]] = max(scale[newton.row[k]], abs(entries[k]))
    for i in range(n):
        scale[i] = 1.0 / scale[i] if scale[i] > TINY else 1.0
    for k in range(newton.entries):
        if 0.0 < abs(entries[k]) < math.inf:
            i, j = newton.row[k], newton.column[k]
            band[i * skew + j] = value = entries[k] * scale[i]
            largest[j] = max(largest[j], abs(value))
            newton.row_end[i] = max(newton.row_end[i], j + 1)
            newton.column_end[j] = max(newton.column_end[j], i + 1)


@compiled
def _is_factored(newton: NewtonWorkspace) -> bool:
    """Whether the factors are those of the Jacobian that the kernel has just written."""
    same, written = newton.has_factors != 0, at(newton.out, newton.n)
    for k in range(newton.coefficient_count):
        same &= written[k] == newton.coefficients[k]
    return same


@compiled
def factor(newton: NewtonWorkspace) -> None:
    """Factor the Jacobian. A pivot lost in rounding becomes 1: its unknown then hardly moves."""
    if _is_factored(newton):
        return
    copy(at(newton.out, newton.n), newton.coefficients, newton.coefficient_count)
    if newton.product.kernel:
        _find_entries(newton)
    _fill_band(newton)
    newton.has_factors, newton.singular = True, -1
    skew, band = 2 * newton.lower + newton.upper, at(newton.band, newton.lower)
    row_end, last = newton.row_end, 0
    for k in range(newton.n):
        newton.column_end[k] = last = max(last, newton.column_end[k])
        best = k
        for i in range(k + 1, last):
            if abs(band[i * skew + k]) > abs(band[best * skew + k]):
                best = i
        newton.pivot[k], newton.lost[k] = best, 0
        top, other = at(band, k * skew), at(band, best * skew)
        if best != k:
            for j in range(k, max(row_end[k], row_end[best])):
                top[j], other[j] = other[j], top[j]
            row_end[k], row_end[best] = row_end[best], row_end[k]
        if abs(top[k]) <= LOST_PIVOT * newton.column_size[k]:
            top[k] = 1.0
            if not newton.multiplier[newton.order[k]]:
                newton.singular, newton.lost[k] = k, 1
        top[k], end = 1.0 / top[k], row_end[k]
        for i in range(k + 1, last):
            row = at(band, i * skew)
            row[k] = multiple = row[k] * top[k]
            if multiple != 0.0:
                row_end[i] = max(row_end[i], end)
                for j in range(k + 1, end):
                    row[j] -= multiple * top[j]


@compiled
def _apply_identity_rows(newton: NewtonWorkspace, b: Reals) -> None:
    """Take what the unknowns of those rows contribute off the other rows' right sides."""
    product = newton.product
    for k in range(newton.n):
        product.direction[newton.order[k]] = 0.0 if k < product.coupled else b[k]
    call(product.kernel, newton.coefficients, product.out)
    for k in range(product.coupled):
        b[k] -= product.out[newton.order[k]] * newton.scale[k]


@compiled
def substitute(newton: NewtonWorkspace, residuals: Reals, step: Reals) -> None:
    """Solve J step = -residuals with the factors."""
    n, b, band = newton.n, newton.right_side, at(newton.band, newton.lower)
    skew = 2 * newton.lower + newton.upper
    for k in range(n):
        b[k] = -residuals[newton.order[k]] * newton.scale[k]
    if newton.product.coupled:
        _apply_identity_rows(newton, b)
    for k in range(n):
        if newton.column_end[k] > k + 1:
            b[k], b[newton.pivot[k]] = b[newton.pivot[k]], b[k]
            for i in range(k + 1, newton.column_end[k]):
                b[i] -= band[i * skew + k] * b[k]
    for k in range(n - 1, -1, -1):
        row, total = at(band, k * skew), b[k]
        for j in range(k + 1, newton.row_end[k]):
            total -= row[j] * b[j]
        step[newton.order[k]] = b[k] = total * row[k]
