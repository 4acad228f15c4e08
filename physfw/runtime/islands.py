"""Islands: the contacts and frictions that can feel each other's forces at this instant.

Two unknowns of the algebraic equations are linked if one enters the other's residual, as do the
multipliers of two contacts on one body. An open contact passes nothing on. So an event involves
only what links lead to from the constraints that it concerns, and all others keep their state.
"""

from physfw.assembly.dae import CONTACT
from physfw.assembly.status import ENGAGED
from physfw.runtime.active_set import is_coupled, is_touching, unilateral
from physfw.runtime.intrinsics import compiled
from physfw.runtime.projection import status_of
from physfw.runtime.state import RunState

OPEN, APART, INVOLVED = range(3)  # an unknown's part in the event


@compiled
def reset_islands(state: RunState, involved: bool) -> None:
    """Involve everything, or nothing."""
    for k in range(state.islands.unknowns):
        state.islands.part[k] = INVOLVED if involved else APART


@compiled
def involve(state: RunState, i: int) -> None:
    """Involve a constraint, and with it its island."""
    if state.constraints.coupled:
        state.islands.part[state.islands.first + i] = INVOLVED


@compiled
def is_involved(state: RunState, i: int) -> bool:
    return is_coupled(state, i) and state.islands.part[state.islands.first + i] == INVOLVED


@compiled
def spread(state: RunState) -> None:
    """Involve all that is linked to what is involved."""
    islands, part = state.islands, state.islands.part
    for i in unilateral(state):
        if is_coupled(state, i) and not is_involved(state, i):
            is_contact = state.constraints.kind[i] == CONTACT
            bears = is_touching(state, i) if is_contact else status_of(state, i)[ENGAGED] != 0.0
            part[islands.first + i] = APART if bears else OPEN
    for tie in range(islands.ties):  # a contact that only touches may be about to bear load
        friction, contact = islands.tied[2 * tie], islands.tied[2 * tie + 1]
        if is_touching(state, contact) and not is_involved(state, friction):
            part[islands.first + friction] = APART
    growing = True
    while growing:
        growing = False
        for link in range(islands.links):
            a, b = islands.ends[2 * link], islands.ends[2 * link + 1]
            if part[a] + part[b] == APART + INVOLVED:
                part[a], part[b], growing = INVOLVED, INVOLVED, True
