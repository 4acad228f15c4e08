"""Repeating parts of a run.

Steps are taken again rather than kept, so that memory follows the output that was asked for. They
are never quite the same steps, and a chaotic motion would soon part from the samples. So a
repetition goes only a short way, and the next starts from a sample again.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from physfw.arrays import FloatArray, IntArray
from physfw.runtime.constants import LEAST_SAMPLES
from physfw.simulation.calls import planned_calls
from physfw.simulation.record import Record, joined, last_until, spliced
from physfw.simulation.run import Run
from physfw.simulation.system import System

STEPS_AT_ONCE = 32  # about, in a repetition: they take as long as its start, and magnify no error
NUMBERS_AT_ONCE = 100_000  # about, in each part of a run that is repeated with all its steps


def rows_at(system: System, record: Record, times: FloatArray) -> FloatArray:
    """The rows at rising times within the run."""
    samples, legs = record.samples, record.legs
    rows = np.empty((len(times), samples.shape[1]))
    before, leg = last_until(samples[:, 0], times), last_until(legs[:, 0], times)
    known = np.where(before < 0, -np.inf, samples[before, 0] if len(samples) else 0.0)
    origins = np.maximum(known, legs[leg, 0])
    wanted = (origins < times).nonzero()[0]
    if len(wanted) < len(times):
        sampled, begun = known >= times, origins >= times
        rows[begun], rows[sampled] = legs[leg[begun]], samples[before[sampled]]
    for group in _grouped(wanted, leg + before // _stride(record)):  # both terms rise
        i, asked = group[0], times[group]
        start = samples[before[i]] if known[i] > legs[leg[i], 0] else legs[leg[i]]
        rows[group] = _again(system, record, start, asked.item(-1), asked)
    return rows


def _stride(record: Record) -> int:
    """The samples that one repetition may pass."""
    return max(STEPS_AT_ONCE * len(record.samples) // max(record.steps, 1), 1)


def _grouped(places: IntArray, keys: IntArray) -> list[IntArray]:
    """Rising places, in groups that have equal keys."""
    keys = keys[places]
    cuts = [0, *((keys[1:] != keys[:-1]).nonzero()[0] + 1).tolist(), len(places)]
    return [places[i:j] for i, j in pairwise(cuts) if j]


def every_step(system: System, record: Record) -> Iterator[Record]:
    """The run with all its steps, in parts of equal length that each take little memory."""
    count = 1 + record.steps * len(record.first) // NUMBERS_AT_ONCE
    row, breaks = record.legs[0], record.legs[:, 0]
    anchors = record.samples[:: _stride(record)]
    anchors = anchors[breaks[last_until(breaks, anchors[:, 0])] < anchors[:, 0]]
    for end in np.linspace(row[0], record.t, count + 1)[1:].tolist():
        legs = np.vstack([row, record.legs[1:][(row[0] <= breaks[1:]) & (breaks[1:] <= end)]])
        starts = np.vstack([legs, anchors[(row[0] < anchors[:, 0]) & (anchors[:, 0] < end)]])
        starts = starts[np.argsort(starts[:, 0], kind="stable")]
        spacing = (end - row[0]) / LEAST_SAMPLES
        pieces = [
            _again(system, record, start, stop, None, spacing)
            for start, stop in zip(starts, [*starts[1:, 0], end], strict=True)
        ]
        samples = spliced(pieces, left_limits=True)
        yield record._replace(samples=samples, legs=legs, t=end, thinned=False)
        row = samples[-1]


def _again(
    system: System,
    record: Record,
    start: FloatArray,
    end: float,
    times: FloatArray | None,
    spacing: float = 0.0,
) -> FloatArray:
    """The rows at `times`, or along every step, of a stretch within one leg."""
    x = joined(start, record.rest)
    # A function is never called again. If the stretch ends on its tick, the next leg has its value.
    for call in planned_calls(system.explicit):
        following = min(record.legs[:, 0].searchsorted(x[0], "right"), len(record.legs) - 1)
        x[call.target] = record.legs[following, call.target]
    run = Run(system, x, end, times, record.settings, fresh=False, spacing=spacing)
    if run.problem and (times is None or len(run.samples) < len(times)):
        raise run.failure()
    return joined(run.samples, start[run.samples.shape[1] :])
