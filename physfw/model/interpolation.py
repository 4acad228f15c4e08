"""The piecewise polynomials through the points of a table."""

import numpy as np

from physfw.arrays import FloatArray

KINDS = ("linear", "cubic", "monotone", "step")
CLOSED = 1e-9  # of their range: two ends that were computed, as sin(0) and sin(2 pi), are equal


def out_of_order(x: FloatArray) -> int | None:
    """The first point at which x turns back, or stands still for more than a step; else None."""
    steps = np.sign(np.diff(x))
    wrong = steps == (-1 if steps.sum() >= 0 else 1)
    wrong[1:] |= (steps[1:] == 0) & (steps[:-1] == 0)
    wrong |= not steps.any()
    return int(wrong.argmax()) + 1 if wrong.any() else None


def is_closed(y: FloatArray) -> bool:
    """Whether the last value is the first again."""
    return bool(abs(y[-1] - y[0]) <= CLOSED * np.ptp(y))


def polynomials(
    x: FloatArray, y: FloatArray, kind: str, periodic: bool
) -> tuple[list[float], list[list[float]]]:
    """The knots for rising x, and the rows of `Pieces`. Each stretch between steps stands alone."""
    distinct = np.r_[True, (np.diff(x) != 0) | (np.diff(y) != 0)]
    x, y = x[distinct], y[distinct]
    knots, steps = np.unique(x), bool((np.diff(x) == 0).any())
    if not periodic:
        powers = _stretches(x, y, kind, "not-a-knot")
        before, after = ([x[end], *np.zeros(len(powers) - 1), y[end]] for end in (0, -1))
        return knots.tolist(), np.vstack([before, np.c_[knots[:-1], powers.T], after]).tolist()
    # With a period on either side, the stretch that passes the ends is whole. Its neighbouring
    # pieces are the outer ones, since a wrapped argument may pass an end by its rounding error.
    period, n = x[-1] - x[0], len(knots) - 1
    around = np.r_[x[:-1] - period, x, x[1:] + period]
    ends = "not-a-knot" if steps else "periodic"
    powers = _stretches(around, np.r_[np.tile(y[:-1], 3), y[0]], kind, ends)
    rows = np.c_[np.unique(around)[:-1], powers.T]
    return knots.tolist(), rows[n - 1 : 2 * n + 1].tolist()


def _stretches(x: FloatArray, y: FloatArray, kind: str, ends: str) -> FloatArray:
    """The coefficients of each interval in a column, the highest power first."""
    if kind in ("linear", "step"):
        wide = np.diff(x) > 0
        slopes = np.diff(y)[wide] / np.diff(x)[wide]
        return np.array([y[:-1][wide]] if kind == "step" else [slopes, y[:-1][wide]])
    from scipy.interpolate import CubicSpline, PchipInterpolator

    cuts = np.flatnonzero(np.diff(x) == 0) + 1
    parts = [
        (a, b) for a, b in zip(np.split(x, cuts), np.split(y, cuts), strict=True) if len(a) > 1
    ]
    if kind == "monotone":
        return np.hstack([PchipInterpolator(*part).c for part in parts])
    return np.hstack([CubicSpline(*part, bc_type=ends).c for part in parts])
