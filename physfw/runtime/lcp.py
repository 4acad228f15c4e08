"""Which contacts carry load and which frictions stick: a complementarity problem in the forces.

    a closed contact:   0 <= multiplier,  0 <= acceleration,  and one of them is 0
    friction at rest:   |multiplier| <= breakaway with no acceleration, or it slides at that limit

It is solved by principal pivoting: solve the DAE's algebraic equations for a guess of the active
set, change one constraint that the solution contradicts, and repeat. With the least-index rule
this is Murty's method; see Cottle, Pang and Stone, The Linear Complementarity Problem, chapter 4.

Friction that is tied to contacts, or round, makes a problem that pivoting need not solve. In a
model that has any, `frictional_contact` decides instead, on all that touches no junction.

These functions work on the states among the inputs. `slack` widens the event tolerances.
"""

from physfw.assembly.dae import CONTACT, FRICTION
from physfw.assembly.status import (
    ACCELERATION,
    BREAKAWAY,
    GAP,
    MASSLESS,
    MULTIPLIER,
    TOLERANCE,
    TRAVEL,
    VELOCITY,
)
from physfw.runtime.algebraic import solve
from physfw.runtime.constants import AT_ZERO, CROSSED, ROUNDING, SIGNIFICANT
from physfw.runtime.coulomb import forward_speed, has_stopped, is_coupled, leads_friction
from physfw.runtime.intrinsics import call, compiled
from physfw.runtime.projection import status_of
from physfw.runtime.rank import select_independent
from physfw.runtime.state import RunState

# Pivoting needs a few passes for each constraint and mode, and a blow along a row of bodies a few
# dozen impacts. An iteration that takes more is taken to cycle.
BASE_PASSES, PASSES_PER_CONSTRAINT, PASSES_PER_MODE = 50, 4, 2


@compiled
def pass_limit(state: RunState) -> int:
    """The passes after which any iteration at an event stops trying for the exact answer."""
    n = state.n
    return BASE_PASSES + PASSES_PER_CONSTRAINT * n.constraints + PASSES_PER_MODE * n.modes


@compiled
def unilateral(state: RunState) -> range:
    """The numbers of the constraints that can let go: the contacts and the frictions."""
    return range(state.n.bilateral, state.n.constraints)


@compiled
def direction(value: float) -> float:
    return 1.0 if value > 0.0 else -1.0


@compiled
def evaluate_constraints(state: RunState) -> bool:
    """Solve for the algebraic variables and evaluate the status. Whether they have a solution."""
    solved = solve(state, state.algebraic)
    call(state.kernels.constraint_status, state.inputs.x, state.constraints.status)
    state.control.work += 4
    return solved


@compiled
def activate(state: RunState, i: int) -> None:
    """Ask for a constraint to be active, ahead of those that it may be redundant with."""
    constraints, priority, first = state.constraints, state.jacobian.priority, state.n.bilateral
    k = first
    while priority[k] != i:
        k += 1
    for j in range(k, first, -1):
        priority[j] = priority[j - 1]
    priority[first] = i
    constraints.active[i], constraints.slip[i], constraints.saturated[i] = 1.0, 0.0, 0.0
    constraints.preset[i] = 0.0


@compiled
def is_closed(state: RunState, i: int) -> bool:
    """Whether a constraint is active, or bears a share of the load as a redundant one."""
    return state.constraints.active[i] != 0.0 or state.constraints.preset[i] != 0.0


@compiled
def play(state: RunState, i: int) -> float:
    """The event tolerances within which a gap or a velocity is zero.

    That of a redundant constraint is a sum of what projection has left of the others'.
    """
    return SIGNIFICANT if state.constraints.preset[i] else AT_ZERO


@compiled
def is_touching(state: RunState, i: int) -> bool:
    """Whether a constraint is a contact, and is closed both before and after junctions jump."""
    status = status_of(state, i)
    gap = status[GAP] - min(status[TRAVEL], 0.0)
    near = gap <= play(state, i) * status[GAP + TOLERANCE]
    return state.constraints.kind[i] == CONTACT and (near or state.constraints.active[i] != 0.0)


@compiled
def is_slipping(state: RunState, i: int) -> bool:
    """Whether a constraint is a friction that pivoting decides on, and is not active."""
    constraints = state.constraints
    return constraints.kind[i] == FRICTION and not (constraints.active[i] or is_coupled(state, i))


@compiled
def relative_velocity(state: RunState, i: int) -> float:
    """The velocity of a constraint, in event tolerances."""
    status = status_of(state, i)
    return status[VELOCITY] / status[VELOCITY + TOLERANCE]


@compiled
def overload(state: RunState, i: int, slack: float) -> float:
    """How badly an active contact pulls, or friction exceeds its limit; 0 if it does not."""
    status = status_of(state, i)
    contact, limit = state.constraints.kind[i] == CONTACT, status[BREAKAWAY]
    load = -status[MULTIPLIER] if contact else abs(status[MULTIPLIER])
    tolerance = status[MULTIPLIER + TOLERANCE] + ROUNDING * limit
    return load / (limit + tolerance) if load > limit + CROSSED * slack * tolerance else 0.0


@compiled
def _violation(state: RunState, i: int, slack: float) -> float:
    """How badly the forces contradict the state of a constraint; 0 if they do not."""
    constraints, status = state.constraints, status_of(state, i)
    contact, slip = constraints.kind[i] == CONTACT, constraints.slip[i]
    if constraints.active[i]:
        return overload(state, i, slack)
    if constraints.overruled[i] or status[MASSLESS]:  # the latter has no acceleration to tell by
        return 0.0
    if abs(relative_velocity(state, i)) > AT_ZERO:
        return 0.0
    acceleration = status[ACCELERATION] / (slack * status[ACCELERATION + TOLERANCE])
    if contact:
        return is_touching(state, i) and acceleration < -1.0
    return slip * acceleration < -1.0 if slip else abs(acceleration) > 1.0


@compiled
def release(state: RunState, i: int) -> None:
    """Open a contact that pulls, or let a friction break away."""
    constraints = state.constraints
    constraints.active[i], friction = 0.0, constraints.kind[i] == FRICTION
    if friction:
        constraints.slip[i] = -direction(status_of(state, i)[MULTIPLIER])
        constraints.saturated[i] = 1.0
        for j in unilateral(state):  # a redundant one may take over
            if is_slipping(state, j) and constraints.slip[j] == 0.0:
                constraints.active[j] = abs(relative_velocity(state, j)) <= SIGNIFICANT
    select_independent(state)


@compiled
def pivot(state: RunState, slack: float, worst_first: bool) -> bool:
    """Change the state of one constraint that the forces contradict. Whether there was one."""
    constraints, i, worst = state.constraints, -1, 0.0
    for j in unilateral(state):
        violation = 0.0 if is_coupled(state, j) else _violation(state, j, slack)
        if violation > worst and (worst_first or i < 0):
            i, worst = j, violation
    if i < 0:
        return False
    state.culprit = i
    if constraints.active[i]:
        release(state, i)
        return True
    # Friction at rest that depends on the active constraints is made to slip by them.
    if constraints.kind[i] == CONTACT or constraints.slip[i] or state.jacobian.independent[i]:
        activate(state, i)
        select_independent(state)
        constraints.overruled[i] = not constraints.active[i]
    if is_slipping(state, i):
        constraints.slip[i] = direction(status_of(state, i)[ACCELERATION])
    return True


@compiled
def start_sliding(state: RunState) -> bool:
    """Give friction that has broken away its sliding force and direction. Whether any changed."""
    slip, saturated, changed = state.constraints.slip, state.constraints.saturated, False
    for i in unilateral(state):
        if not is_slipping(state, i):
            continue
        velocity, free = relative_velocity(state, i), state.jacobian.independent[i]
        moving = abs(velocity) > CROSSED
        if saturated[i] and (free or moving):
            saturated[i], changed = 0.0, True
        # Within AT_ZERO it is at rest, and `pivot` may have set it sliding either way.
        against = slip[i] * velocity < -AT_ZERO and not free
        if against or (moving and not slip[i]):
            slip[i], changed = direction(velocity), True
    return changed


@compiled
def start_sticking(state: RunState) -> bool:
    """Activate friction whose sliding has come to an end. Whether any has."""
    found = False
    for i in unilateral(state):
        if is_slipping(state, i) and forward_speed(state, i) < -CROSSED:
            activate(state, i)
            found = True
    for others_stop in (False, True):
        for i in unilateral(state):
            if leads_friction(state, i) and has_stopped(state, i, others_stop and found):
                activate(state, state.constraints.partner[i])
                activate(state, i)
                found = True
    if found:
        select_independent(state)
        evaluate_constraints(state)
    return found
