"""Quadrature: Gauss's rule where a function is known to be smooth, and adaptive rules elsewhere."""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from physfw.arrays import FloatArray

PANELS = 1024  # at first; a peak much narrower than one of them may be missed
ACCURACY = 1e-13  # of the whole integral, for each panel
MOST_HALVINGS = 45  # which take a panel with a jump to that accuracy
MOST_PANELS = 1_000_000  # a function that needs more is noise, and is not refined further
MOST_INTERVALS = 60  # of `mean_along`: enough to close in on a jump or two


def gauss_rule(edges: ArrayLike, count: int) -> tuple[FloatArray, FloatArray]:
    """Points and weights, `count` between each two edges. They are exact to degree 2 count - 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    starts, halves = np.asarray(edges)[:-1, None], np.diff(edges)[:, None] / 2
    return (starts + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def mean_along(f: Callable[[float], FloatArray], rtol: float) -> FloatArray:
    """The mean from 0 to 1 of many functions, which are evaluated together at one point a call."""
    return np.asarray(scipy.integrate.quad_vec(f, 0, 1, epsrel=rtol, limit=MOST_INTERVALS)[0])


def integrals_from(
    f: Callable[[FloatArray], FloatArray], start: float, ends: FloatArray
) -> FloatArray:
    """The integral of f from `start` to each of `ends`, which may have any shape.

    f may have narrow peaks and jumps. Unlike Gauss's rule, Simpson's reads the ends of a panel, so
    that no jump can hide beside one. All panels of one level are evaluated in one call.
    """
    limits = np.append(ends, start)
    points = np.unique(np.r_[limits, np.linspace(limits.min(), limits.max(), PANELS + 1)])
    sums = np.zeros(len(points))  # the integral up to each point from the one before it
    left, width, place, size = points[:-1], np.diff(points), np.arange(1, len(points)), 0.0
    for level in range(MOST_HALVINGS + 1):
        values = f(left + width * np.linspace(0, 1, 5)[:, None])
        coarse, fine = width * (np.array([[2, 0, 8, 0, 2], [1, 4, 2, 4, 1]]) @ values) / 12
        size = max(size, np.abs(fine).sum())
        split = np.abs(fine - coarse) > ACCURACY * size
        split &= level < MOST_HALVINGS and np.count_nonzero(split) < MOST_PANELS
        sums += np.bincount(place[~split], fine[~split], len(sums))
        if not split.any():
            break
        width, place = np.tile(width[split] / 2, 2), np.tile(place[split], 2)
        left = np.r_[left[split], left[split] + width[: len(width) // 2]]
    totals = np.cumsum(sums)
    return totals[np.searchsorted(points, ends)] - totals[np.searchsorted(points, start)]
