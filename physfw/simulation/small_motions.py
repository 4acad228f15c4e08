"""Motions that are too small for `atol`, which then allows errors as large as they are.

Size alone does not tell such a motion from the noise of a model at rest, nor from one that short
steps have resolved all the same. So a run that looks small is repeated with a far smaller `atol`.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.assembly.reduction import ExplicitState
from physfw.simulation.record import Record, joined
from physfw.simulation.run import Run
from physfw.simulation.system import System

SMALL = 1e4  # in atol: a larger motion keeps three digits over some tens of cycles
# In SI, at the default atol. Whoever loosens that has chosen speed, and a repetition would undo it.
LARGEST_SMALL = 1e-7
NOISE = 1e-14  # in SI: rounding in a model of ordinary size may cause a motion of this much
FINER = 1e-6  # the repetition's share of atol, with which that noise is still resolved
NOTABLE_ERROR = 1e-2  # of the motion: about what shows in a plot
# The repetition is given up after this multiple of the run's steps, and this many more: so small
# an atol may be below the rounding error of a model at rest.
MOST_STEPS, SPARE_STEPS = 10, 1000
COMPARED_SAMPLES = 50


def _small(atol: float) -> float:
    return min(SMALL * atol, LARGEST_SMALL)


@memoized
def _groups(explicit: ExplicitForm) -> list[tuple[list[int], int]]:
    """The places among the inputs of like states, and how many of the first are not speeds.

    The coordinates and speeds are one group, as a body that moves one way has noise in the others.
    Other states are grouped by their units.
    """
    dae, discrete = explicit.dae, {s.name for s in explicit.dae.states if s.discrete}
    groups: dict[tuple[bool, str | None], list[ExplicitState]] = {}
    for state in (s for s in explicit.states if s.kind != "ledger" and s.name not in discrete):
        other = state.kind == "state"
        unit = dae.symbols.units.get(state.name) if other else None
        groups.setdefault((other, unit), []).append(state)
    return [
        ([explicit.index[s.leaf] for s in like], sum(s.kind != "v" for s in like))
        for like in groups.values()
    ]


def looks_small(
    explicit: ExplicitForm, first: FloatArray, samples: FloatArray, rtol: float, atol: float
) -> Iterator[tuple[list[int], FloatArray]]:
    """For each group that has moved but little, its states other than speeds and their ranges.

    `first` has the shape (..., inputs), and `samples` (..., times, inputs). The range is 0 where it
    is within noise or within `rtol`, and in a run whose group has moved far.
    """
    for places, count in _groups(explicit):
        start = first[..., places]
        if np.abs(samples[..., -1, places] - start).max(-1).min() < _small(atol):
            ranges = np.abs(samples[..., places] - start[..., None, :]).max(-2)
            small = ranges.max(-1, keepdims=True) < _small(atol)
            ranges *= small & (ranges > NOISE + rtol * np.abs(start))
            if ranges[..., :count].any():
                yield places[:count], ranges[..., :count]


def ends_near_start(explicit: ExplicitForm, record: Record) -> bool:
    """Whether some group of states ends near its start: a quick test that most runs fail."""
    samples, first, far = record.samples, record.first, _small(record.settings.atol)
    for places, _ in _groups(explicit) if len(samples) else ():
        for i in places:
            if abs(samples.item(-1, i) - first.item(i)) > far:
                break
        else:
            return True
    return False


def unresolved_motions(system: System, record: Record) -> Iterator[str]:
    """A warning if a smaller `atol` changes a small motion."""
    explicit, (rtol, atol, *_) = system.explicit, record.settings
    for places, _ in looks_small(explicit, record.first, record.samples, rtol, atol):
        start, found = _longest_leg(record)
        repeat = partial(_repeated, system, record, start, found[:, 0].max(initial=start[0]))
        # Given times may all miss a large motion. And it is cheaper to see that at the same atol.
        if record.thinned and np.ptp(repeat(atol)[:, places], axis=0).max() > _small(atol):
            continue
        sizes = np.ptp(repeat(FINER * atol)[:, places], axis=0)
        place, size = places[sizes.argmax()], sizes.max()
        if size > NOISE + rtol * abs(record.first[place]):
            finer = repeat(FINER * atol, found[:, 0])
            error = np.abs(found[:, place] - finer[:, place]).max(initial=0)
            if error > NOTABLE_ERROR * size:
                name = explicit.states[place - explicit.slices["y"].start].name
                yield (
                    f"{name} is wrong by about {error:.1g} in a range of {size:.2g} (SI), which "
                    f"atol={atol:g} does not resolve. Give atol={FINER * atol:.3g}."
                )


def _longest_leg(record: Record) -> tuple[FloatArray, FloatArray]:
    """Its start, and some of its samples up to the last."""
    starts, times = record.legs[:, 0], record.samples[:, 0]
    ends = np.append(starts[1:], np.inf)
    leg = np.argmax(np.minimum(ends, times[-1]) - starts)
    samples = record.samples[(starts[leg] <= times) & (times < ends[leg])]
    return record.legs[leg], samples[:: -1 - len(samples) // COMPARED_SAMPLES][::-1]


def _repeated(
    system: System,
    record: Record,
    start: FloatArray,
    end: float,
    atol: float,
    times: FloatArray | None = None,
) -> FloatArray:
    """The samples at `times`, or along every step, with another `atol`. NaN if that run fails."""
    x, settings = joined(start, record.rest), record.settings._replace(atol=atol)
    most = MOST_STEPS * record.steps + SPARE_STEPS
    run = Run(system, x, end, times, settings, fresh=False, most_steps=most)
    return np.full((1, len(start)), np.nan) if run.problem else run.samples
