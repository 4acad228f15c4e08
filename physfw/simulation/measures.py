"""Extremes and means over a run that holds every step, to the solver's accuracy.

Both sides of every event are samples, so the states are smooth between two samples. A result may
still switch, peak or oscillate there, as the steps follow only the equations. So the intervals are
first divided until each function in the result is nearly straight over them.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from physfw.arrays import FloatArray, IntArray
from physfw.assembly.explicit import ExplicitForm
from physfw.assembly.guards import SUM_ROUNDING
from physfw.ir.graph import HIGHEST_EXPANDED_POWER, Node, Value, call
from physfw.ir.passes import reachable
from physfw.model.types import Expression, Name
from physfw.numerics.quadrature import gauss_rule

if TYPE_CHECKING:
    from physfw.simulation.result import Result

# The steps resolve the motion, so a sample lies at most this share of the range below a peak next
# to it. Of many equal peaks, as in a steady oscillation, only the highest few are searched:
# so many by their samples, and so many by the parabolas through these and their neighbours.
PEAK_MARGIN = 1e-2
MOST_PEAKS = 4
# Each pass narrows the interval round a peak 32-fold, and the error 1,000-fold.
PASSES, INTERVALS = 2, 64
GAUSS_POINTS = 5  # exact for polynomials of degree 9

# Over one interval, the argument u of a function may vary by a + b |u|. These are a and b. With
# 0.1, the quadrature of a Gaussian pulse errs by less than 1e-6.
_VARIATIONS = {
    **dict.fromkeys(("sin", "cos", "tan", "floor", "search"), (0.1, 0.0)),
    **dict.fromkeys(("exp", "pow", "sinh", "cosh", "tanh", "erf", "atan"), (0.1, 0.1)),
    "div": (0.0, 0.1),
    **dict.fromkeys(("gt", "ge"), (0.0, 1.0)),  # which only an argument that may reach zero exceeds
}
NOISE = 1e-12  # in SI: a variation below this may be the rounding of a speed or a force at rest
PARTS, DIVISIONS = 4, 15  # an interval is divided in 4 up to 15 times, to 1e-9 of its length
PROBES = np.array([1e-6, 0.5, 1 - 1e-6])  # where it is looked at: not on an event at either end
MOST_INTERVALS = 1_000_000  # to look at in one division, beyond 4 for each sample: seconds of work


def finer_times(
    explicit: ExplicitForm,
    name: Name | Expression,
    t: FloatArray,
    evaluate: Callable[[FloatArray, Sequence[Value]], list[FloatArray]],
) -> FloatArray:
    """The times besides `t` that a result needs. `evaluate` gives values at any times."""
    with explicit.dae.graph.lock:
        found = [(node.op, _argument(node)) for node in reachable([explicit.result(name)])]
    watched = [(u, _VARIATIONS[op]) for op, u in found if isinstance(u, Node)]
    if not watched:
        return t[:0]
    values = [u for u, _ in watched] + [explicit.magnitude(u) for u, _ in watched]
    absolute, relative = np.transpose([variation for _, variation in watched])[..., None]
    starts, widths, added = t[:-1], np.diff(t), [t[:0]]
    for _ in range(DIVISIONS):
        if not len(starts):
            break
        if len(starts) > MOST_INTERVALS + PARTS * len(t):
            warnings.warn(
                f"{name} varies far faster than the motion, so this measure of it may be wrong. "
                "Measure a shorter run, or declare an m.integral of it.",
                stacklevel=6,
            )
            break
        with np.errstate(all="ignore"):  # a branch that is not taken may have no value
            probed = evaluate((starts[:, None] + widths[:, None] * PROBES).ravel(), values)
            u, magnitude = np.reshape(probed, (2, len(watched), len(starts), len(PROBES)))
            allowed = absolute + relative * abs(u).min(axis=-1)
            noise = NOISE + SUM_ROUNDING * magnitude.max(axis=-1)
            coarse = (np.ptp(u, axis=-1) > allowed + noise).any(axis=0)
        widths = widths[coarse] / PARTS
        parts = starts[coarse, None] + widths[:, None] * np.arange(PARTS)
        added.append(parts[:, 1:].ravel())
        starts, widths = parts.ravel(), widths.repeat(PARTS)
    return np.concatenate(added)


def _argument(node: Node) -> Value:
    """What must vary little for an operation to be nearly straight. For most it is nothing, 0."""
    match node.op, node.args:
        case "gt" | "ge", (a, b):
            return a - b
        case "div", (_, denominator):
            return denominator
        case "floor" | "search", _:
            return node
        case "pow", (base, exponent):  # a high power is as steep as an exponential
            low = isinstance(exponent, float) and abs(exponent) <= HIGHEST_EXPANDED_POWER
            return 0.0 if low else exponent * call("log", call("abs", base))
    return node.args[0] if node.op in _VARIATIONS else 0.0


def extreme(result: "Result", name: Name | Expression, sign: float) -> float:
    """The maximum if `sign` is 1 and the minimum if it is -1, by finer samples round each peak."""
    t, values = result.t, sign * result[name]
    if len(finer := result._finer_times(name)):
        order = np.argsort(t := np.r_[t, finer], kind="stable")
        t, values = t[order], np.r_[values, sign * result.at(finer)[name]][order]
    best = values.max()
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    is_peak = (values >= padded[:-2]) & (values >= padded[2:])
    peaks = np.flatnonzero(is_peak & (values >= best - PEAK_MARGIN * np.ptp(values)))
    heights = values[peaks], _vertices(t, values, peaks)
    peaks = np.unique([peaks[np.argsort(-height)[:MOST_PEAKS]] for height in heights])
    start, end = t[np.maximum(peaks - 1, 0)], t[np.minimum(peaks + 1, len(t) - 1)]
    for _ in range(PASSES if peaks.size else 0):
        spacing = (end - start) / INTERVALS
        times = start[:, None] + spacing[:, None] * np.arange(INTERVALS + 1)
        near = sign * result.at(np.minimum(times, end[:, None]).ravel())[name].reshape(times.shape)
        highest, best = start + spacing * near.argmax(axis=1), max(best, near.max())
        start, end = np.maximum(highest - spacing, start), np.minimum(highest + spacing, end)
    return float(sign * best)


def _vertices(t: FloatArray, values: FloatArray, peaks: IntArray) -> FloatArray:
    """The top of the parabola through each peak and its neighbours, or NaN if there is none."""
    neighbours = np.clip([peaks - 1, peaks + 1], 0, len(t) - 1)
    steps = t[neighbours] - t[peaks]
    with np.errstate(all="ignore"):
        before, after = (values[neighbours] - values[peaks]) / steps
        curvature = (after - before) / (steps[1] - steps[0])
        return values[peaks] - (after - curvature * steps[1]) ** 2 / (4 * curvature)


def mean(result: "Result", name: Name | Expression) -> float:
    """The mean over time, by Gauss-Legendre quadrature between the samples."""
    t = np.sort(np.r_[result.t, result._finer_times(name)])
    if len(t) == 1:
        return float(result[name][0])
    times, weights = gauss_rule(t, GAUSS_POINTS)
    return float(result.at(times)[name] @ weights / (t[-1] - t[0]))
