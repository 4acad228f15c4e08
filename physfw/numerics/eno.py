"""Essentially non-oscillatory (ENO) interpolation, for samples with kinks and jumps.

Newton's form of the polynomial grows from the two samples round a point, one neighbour at a time,
each on the side where the divided difference is smaller. So it keeps away from what is not smooth.
It ends early where no neighbour is left, or where a term outgrows the two before it, as one does
that has to span a jump. See Harten, Engquist, Osher and Chakravarthy, Journal of
Computational Physics 71 (1987).
"""

import numpy as np

from physfw.arrays import BoolArray, FloatArray

DEGREE = 7  # that of the steppers' own dense output


def interpolate(x: FloatArray, y: FloatArray, breaks: BoolArray, at: FloatArray) -> FloatArray:
    """The values `at` points within the rising `x`. No polynomial spans an interval in `breaks`."""
    first = np.searchsorted(x, at, side="right") - 1  # the first sample of each polynomial
    found, product, differences = y[first], at - x[first], y
    sizes = np.zeros_like(at), np.zeros_like(at)  # of the last two terms
    with np.errstate(all="ignore"):
        for k in range(1, min(DEGREE + 1, len(x))):
            differences = np.diff(differences) / (x[k:] - x[:-k])
            if k == 1:
                differences[breaks] = np.nan
            padded = np.r_[np.nan, differences, np.full(k, np.nan)]
            left, right = padded[first], padded[first + 1]
            leftwards = (k > 1) & np.isfinite(left) & ~(np.abs(right) <= np.abs(left))
            chosen = np.where(leftwards, left, right)
            term = np.where(product != 0, chosen * product, 0.0)
            usable = np.isfinite(term) & (k < 3 or np.abs(term) <= np.maximum(*sizes))
            product, sizes = np.where(usable, product, 0.0), (sizes[1], np.abs(term))
            found = found + np.where(usable, term, 0.0)
            first = first - leftwards
            product = product * (at - x[np.where(leftwards, first, first + k).clip(max=len(x) - 1)])
    return np.asarray(found)
