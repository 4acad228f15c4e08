"""What a run leaves behind: its samples and events, and the states from which it can be repeated.

A run has one *leg*, and a further one for each time at which it was changed from outside: by new
parameters, or by the value of a callback. Within a leg the motion follows from the equations alone.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from physfw.arrays import FloatArray, IntArray
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.runtime.constants import EVENTS, JUST_BEFORE, ON, SAME_DUE_TIME
from physfw.simulation.workspace import Settings


class Event(NamedTuple):
    """Something that happened in a run. The ticks of clocks are not among the events.

    Attributes
    ----------
    t : s
    component : str
    kind : str
        "impact", "rest" or "release" for a contact, "stick" or "slip" for friction, "on" or "off"
        for a latch or a diode, "rising" or "falling" for a crossing, "switch" for a branch of a
        law, and "reset" for a reset on a condition. Whatever else makes a speed or a junction jump
        has an "impact" too. "singular" tells that a joint's loop has left a singular pose in which
        it had halted, and may have changed branch.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> wall = m.add(pf.Stop("wall", upper=1, restitution=1), m.add(pf.Mass("ball", 1, v0=2)))
    >>> event = pf.simulate(m, 1).events[0]
    >>> print(round(event.t, 6), event.component, event.kind)
    0.5 wall impact
    """

    t: float
    component: str
    kind: str


def named_events(explicit: ExplicitForm, *columns: FloatArray | IntArray) -> list[Event]:
    """The events at the times, of the kinds and with the indices that the loop has logged.

    Like events of one component at one time count as one.
    """
    owners = _owners(explicit)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    found = dict.fromkeys([(t, owners[kind >= ON][i], EVENTS[kind]) for t, kind, i in rows])
    return list(map(Event._make, found))


@memoized
def _owners(explicit: ExplicitForm) -> tuple[list[str], list[str]]:
    """Those of the constraints and the other sources of impulses, and those of the modes."""
    impulsive = [c.owner for c in explicit.dae.constraints]
    impulsive += [source.owner for source in explicit.impulse_sources]
    return impulsive, [mode.owner for mode in explicit.dae.modes]


class Record(NamedTuple):
    """A row holds the kernels' leading inputs. The parameters are among them only if they vary.

    Attributes
    ----------
    samples : (times, row)
    legs : (legs, row) the start of each leg, after the events of that instant
    first : the row at the start, before any impact
    rest : the inputs that follow a row
    given : all inputs, as they were given for the start
    t : the time reached
    thinned : whether the samples are at given times, and not along every step
    stopped : whether a condition has ended it
    """

    samples: FloatArray
    legs: FloatArray
    first: FloatArray
    rest: FloatArray
    given: FloatArray
    events: list[Event]
    settings: Settings
    method: str
    steps: int
    t: float
    thinned: bool
    stopped: bool


def joined(samples: FloatArray, rest: FloatArray) -> FloatArray:
    """Samples, each followed by the inputs that do not change."""
    kept = samples.shape[-1]
    whole = np.empty((*samples.shape[:-1], kept + len(rest)))
    whole[..., :kept], whole[..., kept:] = samples, rest
    return whole


def last_until(known: FloatArray, times: FloatArray) -> IntArray:
    """For each time, the place of the last of the rising `known` ones that is not after it, or -1.

    A time that is another but for rounding, as 0.3 is the third tick of 0.1, is not before it.
    """
    return known.searchsorted(times * (1 + SAME_DUE_TIME), "right") - 1


def spliced(pieces: Sequence[FloatArray], left_limits: bool) -> FloatArray:
    """The samples of consecutive runs as one table. Of two at one time, the later counts.

    With `left_limits` the earlier is kept just before that time, as it is at an event.
    """
    kept = []
    for piece, following in pairwise(pieces):
        count = np.searchsorted(piece[:, 0], following[0, 0] if len(following) else np.inf)
        kept.append(piece[:count])
        if left_limits and 0 < count < len(piece):
            limit = piece[count : count + 1].copy()
            limit[0, 0] *= 1 - JUST_BEFORE
            kept += [limit] if limit[0, 0] > piece[count - 1, 0] else []
    return np.concatenate([*kept, pieces[-1]])
