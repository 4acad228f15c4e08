"""Solving for the unknowns at one instant, and choosing rows that are independent."""

import math
from typing import Any

from physfw.assembly.status import GAP, SIZE, STATUS_FIELDS
from physfw.runtime.memory import at, call, compiled, copy, finite


@compiled
def _factor(s: Any) -> None:
    """LU with partial pivoting of the banded Jacobian, whose rows are first scaled to 1.

    A pivot that is lost in rounding becomes 1, which leaves its unknown nearly as it is.
    """
    n, lower, band, scale, largest = s.n, s.lower, s.band, s.scale, s.work
    reach = lower + s.upper
    skew = lower + reach  # entry (i, j) is at i * skew + j + lower
    for i in range(n * (skew + 1)):
        band[i] = 0.0
    for i in range(n):
        scale[i] = largest[i] = 0.0
    for e in range(s.entries):
        if math.isfinite(s.out[n + e]):
            scale[s.row[e]] = max(scale[s.row[e]], abs(s.out[n + e]))
    for i in range(n):
        scale[i] = 1.0 / scale[i] if scale[i] > 1e-300 else 1.0
    for e in range(s.entries):
        if math.isfinite(s.out[n + e]):
            i, j = s.row[e], s.column[e]
            band[i * skew + j + lower] = value = s.out[n + e] * scale[i]
            largest[j] = max(largest[j], abs(value))
    s.singular = -1
    for k in range(n):
        last, end, best = min(k + lower + 1, n), min(k + reach + 1, n), k
        for i in range(k + 1, last):
            if abs(band[i * skew + k + lower]) > abs(band[best * skew + k + lower]):
                best = i
        s.pivot[k] = best
        top, other = at(band, k * skew + lower), at(band, best * skew + lower)
        if best != k:
            for j in range(k, end):
                top[j], other[j] = other[j], top[j]
        if abs(top[k]) <= 4e-15 * largest[k]:
            top[k] = 1.0
            if not s.lenient[s.order[k]]:
                s.singular = k
        top[k] = 1.0 / top[k]
        for i in range(k + 1, last):
            row = at(band, i * skew + lower)
            row[k] = factor = row[k] * top[k]
            if factor != 0.0:
                for j in range(k + 1, end):
                    row[j] -= factor * top[j]


@compiled
def _substitute(s: Any, residuals: Any, step: Any) -> None:
    n, lower, b = s.n, s.lower, s.work
    skew = 2 * lower + s.upper
    for k in range(n):
        b[k] = -residuals[s.order[k]] * s.scale[k]
    for k in range(n):
        b[k], b[s.pivot[k]] = b[s.pivot[k]], b[k]
        for i in range(k + 1, min(k + lower + 1, n)):
            b[i] -= s.band[i * skew + k + lower] * b[k]
    for k in range(n - 1, -1, -1):
        row, total = at(s.band, k * skew + lower), b[k]
        for j in range(k + 1, min(k + lower + s.upper + 1, n)):
            total -= row[j] * b[j]
        step[s.order[k]] = b[k] = total * row[k]


@compiled
def _size(s: Any) -> float:
    total = 0.0
    for k in range(s.n):
        total += (s.out[s.order[k]] * s.scale[k]) ** 2
    return total


@compiled
def _relaxed(s: Any, w: Any) -> bool:
    """If the step would pass absolute zero, let each temperature follow its own balance instead.

    Such laws as radiation have false roots there, which draw Newton's method from a poor guess.
    """
    passes = False
    for i in range(s.n):
        passes |= s.positive[i] != 0 and w[i] > 0.0 and w[i] + s.step[i] < -1e-3 * w[i] - 1e-6
    for e in range(s.entries if passes else 0):
        i, slope = s.order[s.row[e]], s.out[s.n + e]
        if s.row[e] == s.column[e] and s.positive[i] and w[i] > 0.0 and abs(slope) > 0.0:
            w[i] += min(max(-s.out[i] / slope, -0.5 * w[i]), w[i])
    return passes


@compiled
def solve(c: Any, s: Any) -> bool:
    """Newton's method with backtracking, from the unknowns' present values."""
    n, w, step = s.n, at(c.x, s.first), s.step
    if n == 0:
        return True
    if s.linear:
        for i in range(n):
            w[i] = 0.0
        call(s.kernel, c.x, s.out)
        _factor(s)
        _substitute(s, s.out, w)
        if s.singular >= 0:
            size = _size(s)
            call(s.kernel, c.x, s.out)
            if _size(s) > 1e-18 * size:
                return False  # such as a force on a junction that nothing resists
        return finite(w, n)
    copy(w, s.start, n)
    call(s.kernel, c.x, s.out)
    for attempt in range(260):
        _factor(s)
        _substitute(s, s.out, step)
        size, largest, excess, longest = _size(s), 0.0, 0.0, 0.0
        if not (math.isfinite(size) and finite(step, n)):
            break
        if attempt < 60 and _relaxed(s, w):
            call(s.kernel, c.x, s.out)
            continue
        for i in range(n):
            w[i] += step[i]
            largest, longest = max(largest, abs(w[i])), max(longest, abs(step[i]))
            excess = max(excess, abs(step[i]) - 1e-8 * abs(w[i]))
        if excess <= 1e-4 * c.atol + 1e-13 * largest:
            return True
        halvings, rounding = 0, longest <= 1e-7 * largest + c.atol
        while halvings < (2 if rounding else 60):
            call(s.kernel, c.x, s.out)
            c.work += 1
            if _size(s) < size:
                break
            halvings += 1
            for i in range(n):
                step[i] *= 0.5
                w[i] -= step[i]
        if halvings == (2 if rounding else 60):
            if longest <= 1e-7 * largest + 1e3 * c.atol:
                return True  # the residuals are down to their rounding error
            break
    copy(s.start, w, n)
    return False


@compiled
def solve_change(c: Any, s: Any) -> None:
    """The change of the unknowns, just solved for, that the other changes in `dx` cause."""
    if s.n:
        change = at(c.dx, s.first)
        for i in range(s.n):
            change[i] = 0.0
        call(s.tangent, c.x, s.step)
        _substitute(s, s.step, change)


@compiled
def _eliminate(c: Any, i: int) -> None:
    """Make row i active, and take it out of all the rows that have not been."""
    n, top, j = c.nspeeds, at(c.grid, i * c.nspeeds), 0
    for k in range(n):
        if abs(top[k]) > abs(top[j]):
            j = k
    c.largest[i] = -1.0
    for other in range(c.nrows):
        row = at(c.grid, other * n)
        if c.largest[other] >= 0.0 and row[j] != 0.0:
            factor, largest = row[j] / top[j], 0.0
            for k in range(n):
                row[k] -= factor * top[k]
                largest = max(largest, abs(row[k]))
            c.largest[other] = largest


@compiled
def _misfit(c: Any) -> float:
    """The largest gap of an active joint or drive, as a share of the mechanism's size."""
    call(c.constraint_status, c.x, c.values)
    worst = 0.0
    for i in range(c.bilateral):
        row = at(c.values, i * STATUS_FIELDS)
        if c.active[i]:
            worst = max(worst, abs(row[GAP]) / row[SIZE])
    return worst


@compiled
def eliminate_joints(c: Any, most: int) -> tuple[int, float]:
    """The rank of the joints and drives, up to `most`, and their smallest pivot."""
    for i in range(c.nrows * c.nspeeds):
        c.grid[i] = 0.0
    for i in range(c.nrows):
        c.largest[i] = 0.0
    call(c.constraint_jacobian, c.x, c.values)
    for e in range(c.entries):
        i = c.entry_row[e]
        c.grid[i * c.nspeeds + c.entry_column[e]] = c.values[e]
        c.largest[i] = max(c.largest[i], abs(c.values[e]))
    rank, margin = 0, 1e300
    while rank < most:
        best = 0
        for i in range(c.bilateral):
            if c.largest[i] > c.largest[best]:
                best = i
        if not c.largest[best] > c.threshold:
            break
        # While a loop gapes, even a redundant row has a pivot, of about the size of that gap.
        new = rank >= c.rank > 0 and not c.straight
        if new and c.largest[best] < min(100.0 * _misfit(c) / min(margin, 1.0), 0.3 * margin):
            break
        rank, margin = rank + 1, min(margin, c.largest[best])
        _eliminate(c, best)
    return rank, margin if rank >= c.rank else 0.0


@compiled
def choose(c: Any) -> None:
    """Leave active only independent rows: joints and drives, then the others in their `order`.

    It marks as `free` the rest that could still move. At a singular pose, where joints lose rank
    for an instant, their choice stays as it was. `margin` tells how far off such a pose is.
    """
    rank, c.margin = eliminate_joints(c, c.bilateral)
    if c.margin < 1e300:
        c.widest = max(c.widest, c.margin)
    if rank >= c.rank:
        c.rank = rank
        for i in range(c.bilateral):
            c.active[i] = c.largest[i] < 0.0
    for k in range(c.bilateral, c.nrows):
        i = c.order[k]
        if c.active[i] and c.largest[i] > c.threshold:
            _eliminate(c, i)
        else:
            c.active[i] = 0.0
    for i in range(c.nrows):
        c.free[i] = c.largest[i] > c.threshold
