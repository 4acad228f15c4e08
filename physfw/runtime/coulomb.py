"""The state of a friction: stuck, breaking away or sliding.

Its one or two rows are stuck together or slide together. While it slides, `slip` is a unit vector
along its velocity. A round friction keeps that vector until the velocity has turned by an eighth of
a circle; it tells only which way is forwards, and the force follows the velocity itself.

Friction whose contacts are all open is dormant: it counts as at rest, and has no guards.
"""

import math

from physfw.assembly.dae import FRICTION
from physfw.assembly.status import CREEP, ENGAGED, TOLERANCE, VELOCITY
from physfw.runtime.active_set import activate, evaluate_constraints, is_coupled, unilateral
from physfw.runtime.constants import AT_ZERO, CROSSED, SIGNIFICANT
from physfw.runtime.intrinsics import compiled
from physfw.runtime.projection import status_of
from physfw.runtime.rank import select_independent
from physfw.runtime.state import RunState
from physfw.runtime.structures import Reals

STOPPING = 4.0  # times CREEP: its guards let round friction come to rest at up to half this speed


@compiled
def leads_friction(state: RunState, i: int) -> bool:
    """Whether a constraint is the first row of a friction."""
    return state.constraints.kind[i] == FRICTION and i <= state.constraints.partner[i]


@compiled
def is_stuck(state: RunState, i: int) -> bool:
    """Whether all rows of a friction are active."""
    active = state.constraints.active
    return active[i] != 0.0 and active[state.constraints.partner[i]] != 0.0


@compiled
def is_sliding(state: RunState, i: int) -> bool:
    """Whether a friction has a direction of slip."""
    constraints = state.constraints
    return constraints.slip[i] != 0.0 or constraints.slip[constraints.partner[i]] != 0.0


@compiled
def components(state: RunState, i: int, field: int) -> tuple[float, float]:
    """A field of a friction's status, along its row and across it."""
    j = state.constraints.partner[i]
    return status_of(state, i)[field], status_of(state, j)[field] if j != i else 0.0


@compiled
def magnitude(state: RunState, i: int, field: int) -> float:
    """The size of that vector."""
    along, across = components(state, i, field)
    return math.sqrt(along * along + across * across)


@compiled
def forward_part(state: RunState, i: int, field: int) -> float:
    """Its part along the direction of slip."""
    along, across = components(state, i, field)
    slip = state.constraints.slip
    return slip[i] * along + slip[state.constraints.partner[i]] * across


@compiled
def speed_tolerance(state: RunState, i: int) -> float:
    """The event tolerance of a friction's velocity."""
    along, across = components(state, i, VELOCITY + TOLERANCE)
    return max(along, across)


@compiled
def forward_speed(state: RunState, i: int) -> float:
    """A friction's velocity along its direction of slip, in event tolerances."""
    return forward_part(state, i, VELOCITY) / speed_tolerance(state, i)


@compiled
def _least_slip(state: RunState, i: int) -> float:
    """The speed from which a friction moves. A coupled one may be redundant, and drift."""
    return (SIGNIFICANT if is_coupled(state, i) else CROSSED) * speed_tolerance(state, i)


@compiled
def is_moving(state: RunState, i: int) -> bool:
    return magnitude(state, i, VELOCITY) > _least_slip(state, i) and not is_stuck(state, i)


@compiled
def let_go(state: RunState, i: int) -> None:
    """Leave a constraint at rest, neither active nor bearing any force."""
    constraints = state.constraints
    for row in (i, constraints.partner[i]):
        constraints.active[row] = constraints.preset[row] = 0.0
        constraints.slip[row] = constraints.saturated[row] = 0.0


@compiled
def slide(state: RunState, i: int, along: float, across: float) -> None:
    """Let a friction slide in a direction."""
    let_go(state, i)
    slip, size = state.constraints.slip, math.sqrt(along * along + across * across)
    slip[state.constraints.partner[i]] = across / size
    slip[i] = along / size


@compiled
def _is_creeping(state: RunState, i: int) -> bool:
    """Whether a round friction is too slow for its velocity to have a direction."""
    return magnitude(state, i, VELOCITY) <= STOPPING * CREEP * state.control.atol


@compiled
def update_slip(state: RunState) -> bool:
    """Let the directions of slip follow the velocities. Whether any force has changed by that."""
    constraints, changed = state.constraints, False
    for i in unilateral(state):
        if not leads_friction(state, i):
            continue
        j, (along, across) = constraints.partner[i], components(state, i, VELOCITY)
        # Within AT_ZERO it is at rest, and the forces may have set it sliding either way.
        driven_back = forward_speed(state, i) < -AT_ZERO and not state.jacobian.independent[i]
        if not status_of(state, i)[ENGAGED]:
            changed |= constraints.active[i] + constraints.active[j] != 0.0
            let_go(state, i)
        elif is_moving(state, i) and (not is_sliding(state, i) or (driven_back and i == j)):
            slide(state, i, along, across)
            changed = True
        elif i != j and is_sliding(state, i) and not _is_creeping(state, i):
            changed |= constraints.saturated[i] != 0.0
            slide(state, i, along, across)
    if changed:
        select_independent(state)
    return changed


@compiled
def slide_after_impact(state: RunState, velocities: Reals) -> None:
    """Let frictions slide with their new `velocities`. Those on junctions are yet to be found."""
    constraints = state.constraints
    for i in unilateral(state):
        if leads_friction(state, i) and not (constraints.massless[i] or is_stuck(state, i)):
            j = constraints.partner[i]
            along, across = velocities[i], velocities[j] if j != i else 0.0
            if max(abs(along), abs(across)) > _least_slip(state, i):
                slide(state, i, along, across)


@compiled
def start_sliding(state: RunState) -> bool:
    """Give friction that has broken away its sliding force, once it can move. Whether any has."""
    saturated, free, changed = state.constraints.saturated, state.jacobian.independent, False
    for i in unilateral(state):
        j = state.constraints.partner[i]
        if saturated[i] and (free[i] or free[j] or is_moving(state, i)):
            saturated[i], saturated[j], changed = 0.0, 0.0, True
    return changed


@compiled
def _has_stopped(state: RunState, i: int, others_stop: bool) -> bool:
    """Whether sliding has come to an end.

    A round friction may spiral to rest, and the points of one body stop within a creep of another.
    """
    j, reverses = state.constraints.partner[i], forward_speed(state, i) < -CROSSED
    if j == i:
        return reverses
    slip, (along, across) = state.constraints.slip, components(state, i, VELOCITY)
    sideways = abs(slip[i] * across - slip[j] * along)
    veers = sideways > forward_part(state, i, VELOCITY) + CREEP * state.control.atol
    return (reverses or veers or others_stop) and _is_creeping(state, i)


@compiled
def start_sticking(state: RunState) -> bool:
    """Activate friction whose sliding has come to an end. Whether any has."""
    found = False
    for others_stop in (False, True):
        for i in unilateral(state):
            slides = leads_friction(state, i) and is_sliding(state, i)
            if slides and _has_stopped(state, i, others_stop and found):
                activate(state, state.constraints.partner[i])
                activate(state, i)
                found = True
    if found:
        select_independent(state)
        evaluate_constraints(state)
    return found
