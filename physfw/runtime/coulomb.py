"""The state of a friction that is tied to contacts or has a round limit.

Its one or two rows are stuck together or slide together. While it slides, `slip` is a unit vector
along its velocity. A round friction keeps that vector until the velocity has turned by an eighth of
a circle; it tells only which way is forwards, and the force follows the velocity itself.

Friction whose contacts are all open is dormant: it counts as at rest, and has no guards.
"""

import math

from physfw.assembly.dae import FRICTION
from physfw.assembly.status import CREEP, ENGAGED, TOLERANCE, VELOCITY
from physfw.runtime.constants import CROSSED, SIGNIFICANT
from physfw.runtime.intrinsics import compiled
from physfw.runtime.projection import status_of
from physfw.runtime.rank import select_independent
from physfw.runtime.state import RunState

STOPPING = 4.0  # times CREEP: its guards let round friction come to rest at up to half this speed


@compiled
def is_coupled(state: RunState, i: int) -> bool:
    """Whether a constraint is a row of the cone problem whenever it is closed."""
    constraints = state.constraints
    return constraints.coupled and i >= state.n.bilateral and not constraints.massless[i]


@compiled
def leads_friction(state: RunState, i: int) -> bool:
    """Whether a constraint is the first row of such a friction."""
    constraints = state.constraints
    return is_coupled(state, i) and constraints.kind[i] == FRICTION and i <= constraints.partner[i]


@compiled
def is_sliding(state: RunState, i: int) -> bool:
    """Whether a friction has a direction of slip."""
    constraints = state.constraints
    return constraints.slip[i] != 0.0 or constraints.slip[constraints.partner[i]] != 0.0


@compiled
def _velocity(state: RunState, i: int) -> tuple[float, float, float]:
    """Along a row, across it, and the event tolerance of both."""
    j = state.constraints.partner[i]
    own, other = status_of(state, i), status_of(state, j)
    tolerance = max(own[VELOCITY + TOLERANCE], other[VELOCITY + TOLERANCE])
    return own[VELOCITY], other[VELOCITY] if j != i else 0.0, tolerance


@compiled
def slip_speed(state: RunState, i: int) -> float:
    """The size of a friction's velocity, in event tolerances."""
    along, across, tolerance = _velocity(state, i)
    return math.sqrt(along * along + across * across) / tolerance


@compiled
def forward_speed(state: RunState, i: int) -> float:
    """Its part along the direction of slip."""
    along, across, tolerance = _velocity(state, i)
    slip, j = state.constraints.slip, state.constraints.partner[i]
    return (slip[i] * along + slip[j] * across) / tolerance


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
    along, across, _ = _velocity(state, i)
    slow = math.sqrt(along * along + across * across) <= STOPPING * CREEP * state.control.atol
    return slow and state.constraints.partner[i] != i


@compiled
def update_slip(state: RunState) -> bool:
    """Let the directions of slip follow the velocities. Whether any force has changed by that."""
    constraints, changed = state.constraints, False
    for i in range(state.n.constraints if constraints.coupled else 0):
        if not leads_friction(state, i):
            continue
        j, (along, across, _) = constraints.partner[i], _velocity(state, i)
        moving = slip_speed(state, i) > SIGNIFICANT
        if not status_of(state, i)[ENGAGED]:
            changed |= constraints.active[i] + constraints.active[j] != 0.0
            let_go(state, i)
        elif not is_sliding(state, i):
            if moving and not (constraints.active[i] and constraints.active[j]):
                slide(state, i, along, across)
                changed = True
        elif constraints.saturated[i]:
            if moving or state.jacobian.independent[i] or state.jacobian.independent[j]:
                constraints.saturated[i] = constraints.saturated[j] = 0.0
                changed = True
        elif i != j and not _is_creeping(state, i):
            slide(state, i, along, across)
    if changed:
        select_independent(state)
    return changed


@compiled
def has_stopped(state: RunState, i: int, others_stop: bool) -> bool:
    """Whether sliding has come to an end. The points of one body stop within a creep of another."""
    if not is_sliding(state, i):
        return False
    ended = forward_speed(state, i) < -CROSSED
    if state.constraints.partner[i] == i:
        return ended
    return (ended or others_stop) and _is_creeping(state, i)
