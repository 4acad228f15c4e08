"""The laws that the forces of contacts and frictions must obey, and how far each is from them.

    a closed contact:   0 <= force,  0 <= acceleration,  and one of them is 0
    friction at rest:   |force| <= breakaway with no acceleration, or it slides at that limit

`slack` widens the event tolerances.
"""

from physfw.assembly.dae import CONTACT
from physfw.assembly.status import (
    ACCELERATION,
    BREAKAWAY,
    ENGAGED,
    MASSLESS,
    MULTIPLIER,
    TOLERANCE,
    VELOCITY,
)
from physfw.runtime.active_set import (
    direction,
    is_closed,
    is_coupled,
    is_touching,
    play,
    relative_velocity,
    unilateral,
)
from physfw.runtime.constants import AT_ZERO, CROSSED, ROUNDING, SIGNIFICANT
from physfw.runtime.coulomb import (
    forward_part,
    is_moving,
    is_sliding,
    leads_friction,
    magnitude,
    speed_tolerance,
)
from physfw.runtime.intrinsics import compiled
from physfw.runtime.projection import status_of
from physfw.runtime.rank import select_independent
from physfw.runtime.state import RunState


@compiled
def is_at_rest(state: RunState, i: int) -> bool:
    """Whether it is for the forces to decide if a constraint holds."""
    constraints = state.constraints
    if constraints.kind[i] == CONTACT:
        slow = constraints.active[i] != 0.0 or abs(relative_velocity(state, i)) <= play(state, i)
        return is_touching(state, i) and slow
    if magnitude(state, i, VELOCITY) <= AT_ZERO * speed_tolerance(state, i):
        return True
    has_broken_away = is_sliding(state, i) and not constraints.saturated[i]
    return not (has_broken_away or is_moving(state, i))


@compiled
def excess_force(state: RunState, i: int) -> float:
    """By how much a contact pulls, or a friction that holds exceeds its limit."""
    status = status_of(state, i)
    if state.constraints.kind[i] == CONTACT:
        return -status[MULTIPLIER]
    return 0.0 if is_sliding(state, i) else magnitude(state, i, MULTIPLIER) - status[BREAKAWAY]


@compiled
def forbidden_acceleration(state: RunState, i: int) -> float:
    """The acceleration of a constraint at rest, in so far as its state forbids that."""
    constraints, status = state.constraints, status_of(state, i)
    if constraints.active[i] or not status[ENGAGED]:
        return 0.0
    if constraints.kind[i] == CONTACT and not constraints.preset[i]:
        return -status[ACCELERATION]
    if is_sliding(state, i):
        return -forward_part(state, i, ACCELERATION)
    return abs(status[ACCELERATION])


@compiled
def overload(state: RunState, i: int, slack: float) -> float:
    """A force over its limit, if it is beyond the tolerance; 0 if it is not."""
    status, excess = status_of(state, i), excess_force(state, i)
    limit = max(status[BREAKAWAY], 0.0)
    tolerance = status[MULTIPLIER + TOLERANCE] + ROUNDING * limit + state.constraints.margin[i]
    return (limit + excess) / (limit + tolerance) if excess > CROSSED * slack * tolerance else 0.0


@compiled
def violation(state: RunState, i: int, slack: float) -> float:
    """How badly the forces contradict the state of a constraint; 0 if they do not."""
    constraints, status = state.constraints, status_of(state, i)
    too_much = overload(state, i, slack) if is_closed(state, i) else 0.0
    if too_much:
        return too_much
    if constraints.overruled[i] or status[MASSLESS]:  # the latter has no acceleration to tell by
        return 0.0
    if not is_at_rest(state, i):
        return constraints.preset[i] != 0.0
    return forbidden_acceleration(state, i) > slack * status[ACCELERATION + TOLERANCE]


@compiled
def release(state: RunState, i: int) -> None:
    """Open a contact that pulls, or let a friction of one row break away."""
    constraints = state.constraints
    constraints.active[i] = 0.0
    if constraints.kind[i] != CONTACT:
        constraints.slip[i] = -direction(status_of(state, i)[MULTIPLIER])
        constraints.saturated[i] = 1.0
        for j in unilateral(state):  # a redundant one may take over
            idle = not (is_closed(state, j) or is_sliding(state, j) or is_coupled(state, j))
            if leads_friction(state, j) and idle:
                constraints.active[j] = abs(relative_velocity(state, j)) <= SIGNIFICANT
    select_independent(state)
