"""Extremes and means over a run that holds every step, to the solver's accuracy."""

from typing import Any

import numpy as np


def extreme(result: Any, name: Any, sign: float) -> float:
    """Look closer, twice, round each sample that may be next to the highest point."""
    t, values = result.t, sign * result[name]
    padded = np.r_[-np.inf, values, -np.inf]
    tops = (values >= padded[:-2]) & (values >= padded[2:])
    tops = np.flatnonzero(tops & (values >= values.max() - 1e-2 * np.ptp(values)))
    best, rest = values.max(), result._rest
    for i in tops[np.argsort(-values[tops])[:8]]:
        row, end = result._samples[max(i - 1, 0)], t[min(i + 1, len(t) - 1)]
        for _ in range(2):
            rows = result._again(np.r_[row, rest], end, np.linspace(row[0], end, 65), False)
            near = sign * result._with(rows)[name]
            j, best = int(near.argmax()), max(best, near.max())
            row, end = rows[max(j - 1, 0)], rows[min(j + 1, 64), 0]
    return float(sign * best)


def mean(result: Any, name: Any) -> float:
    """Gauss's rule between the samples, which include both sides of every event."""
    t, (nodes, weights) = result.t, np.polynomial.legendre.leggauss(3)
    if len(t) == 1:
        return float(result[name][0])
    halves = np.diff(t)[:, None] / 2
    values = result.at((t[:-1, None] + halves * (1 + nodes)).ravel())[name]
    return float(values @ (halves * weights).ravel() / (t[-1] - t[0]))
