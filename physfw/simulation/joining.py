"""One run made of several, each of which goes on from a state of the one before."""

from collections.abc import Sequence

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.explicit import ExplicitForm
from physfw.errors import ModelError
from physfw.simulation.record import Record, joined, spliced
from physfw.simulation.replay import rows_at
from physfw.simulation.system import System
from physfw.simulation.workspace import Settings

# Two states are one if they differ by less than so many tolerances. Those that `Result.at` finds
# for one time in different ways differ by the error of a run.
SAME_STATE = 1e4


def join(system: System, records: Sequence[Record]) -> Record:
    """The energy that changed parameters add to what is stored is booked as supplied."""
    explicit, ledger = system.explicit, system.dae.ledger
    parameters = explicit.slices["p"]
    sums = [explicit.index[each.leaf] for each in (ledger.supplied, ledger.dissipated)]
    records = [_resized(record, parameters.stop) for record in records]
    for i, later in enumerate(records[1:]):
        earlier, t = records[i], later.first.item(0)
        if not earlier.first[0] <= t <= earlier.t:
            raise ModelError(
                f"A run that starts at {t:g} s cannot follow one from {earlier.first[0]:g} to "
                f"{earlier.t:g} s. Start it with initial=result.at(t), and give the runs in order."
            )
        last = joined(rows_at(system, earlier, np.array([t]))[0], earlier.rest)
        _check_continues(explicit, earlier, last, later.given)
        before, after = (
            explicit.evaluate([explicit.stored], x).item()
            for x in (last, joined(later.first, later.rest))
        )
        carried = np.zeros(parameters.stop)
        carried[sums] = last[sums] + (after - before, 0.0)
        records[i] = _until(earlier, t)
        records[i + 1] = later._replace(samples=later.samples + carried, legs=later.legs + carried)
    thinned = any(record.thinned for record in records)
    whole = records[0]._replace(
        samples=spliced([record.samples for record in records], left_limits=not thinned),
        legs=np.concatenate([record.legs for record in records]),
        events=[event for record in records for event in record.events],
        settings=_tightest([record.settings for record in records]),
        method="stiff" if any(r.method == "stiff" for r in records) else records[0].method,
        steps=sum(record.steps for record in records),
        t=records[-1].t,
        thinned=thinned,
        stopped=records[-1].stopped,
    )
    varies = (whole.legs[:, parameters] != whole.first[parameters]).any()
    return whole if varies else _resized(whole, parameters.start)


def _until(record: Record, t: float) -> Record:
    return record._replace(
        samples=record.samples[record.samples[:, 0] <= t],
        legs=record.legs[record.legs[:, 0] <= t],
        events=[event for event in record.events if event.t <= t],
    )


def _resized(record: Record, width: int) -> Record:
    """The same with rows of another length, which gain or lose inputs that do not change."""
    gained = record.rest[: max(width - len(record.first), 0)]
    first = joined(record.first, record.rest)
    return record._replace(
        samples=joined(record.samples[:, :width], gained),
        legs=joined(record.legs[:, :width], gained),
        first=first[:width],
        rest=first[width:],
    )


def _check_continues(
    explicit: ExplicitForm, earlier: Record, last: FloatArray, given: FloatArray
) -> None:
    rtol, atol, *_ = earlier.settings
    sizes = np.abs(np.vstack([earlier.samples, last[: len(earlier.first)]])).max(axis=0)
    for state in (state for state in explicit.states if state.kind != "ledger"):
        i = explicit.index[state.leaf]
        if abs(given[i] - last[i]) > SAME_STATE * (atol + rtol * sizes[i]):
            raise ModelError(
                f"The runs do not meet: at {last[0]:g} s, {state.name!r} is {last[i]:.9g} in one "
                f"and starts from {given[i]:.9g} in the next. Start that with initial=result.at(t)."
            )


def _tightest(settings: Sequence[Settings]) -> Settings:
    rtols, atols, methods, longest = zip(*settings, strict=True)
    method = methods[0] if len(set(methods)) == 1 else "auto"
    return Settings(min(rtols), min(atols), method, min(longest))
