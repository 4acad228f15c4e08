"""Extremes and means over a run that holds every step, to the solver's accuracy.

Both sides of every event are samples, so a result is smooth between two samples.
"""

from typing import TYPE_CHECKING

import numpy as np

from physfw.model.types import Expression, Name

if TYPE_CHECKING:
    from physfw.simulation.result import Result

# The steps resolve the motion, so a sample lies at most this share of the range below a peak next
# to it. Of many equal peaks, as in a steady oscillation, only the highest few are searched.
PEAK_MARGIN = 1e-2
MOST_PEAKS = 8
# Each pass narrows the interval round a peak 32-fold, and the error 1,000-fold.
PASSES, INTERVALS = 2, 64
GAUSS_POINTS = 3  # in each step: exact for polynomials of degree 5


def extreme(result: "Result", name: Name | Expression, sign: float) -> float:
    """The maximum if `sign` is 1 and the minimum if it is -1, by finer samples round each peak."""
    t, values = result.t, sign * result[name]
    best = values.max()
    padded = np.r_[-np.inf, values, -np.inf]
    is_peak = (values >= padded[:-2]) & (values >= padded[2:])
    peaks = np.flatnonzero(is_peak & (values >= best - PEAK_MARGIN * np.ptp(values)))
    for i in peaks[np.argsort(-values[peaks])[:MOST_PEAKS]]:
        start, end = t[max(i - 1, 0)], t[min(i + 1, len(t) - 1)]
        for _ in range(PASSES):
            times = np.linspace(start, end, INTERVALS + 1)
            near = sign * result.at(times)[name]
            j, best = int(near.argmax()), max(best, near.max())
            start, end = times[max(j - 1, 0)], times[min(j + 1, INTERVALS)]
    return float(sign * best)


def mean(result: "Result", name: Name | Expression) -> float:
    """The mean over time, by Gauss-Legendre quadrature between the samples."""
    t, (nodes, weights) = result.t, np.polynomial.legendre.leggauss(GAUSS_POINTS)
    if len(t) == 1:
        return float(result[name][0])
    halves = np.diff(t)[:, None] / 2
    values = result.at((t[:-1, None] + halves * (1 + nodes)).ravel())[name]
    return float(values @ (halves * weights).ravel() / (t[-1] - t[0]))
