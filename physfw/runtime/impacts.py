"""Impacts, by Newton's law: a complementarity problem in the impulses.

    M (v+ - v-) = G^T p,    0 <= p,    0 <= G v+ + e G v-,    and one of them is 0

for each closed contact, with its restitution e. Joints and drives take whatever impulse keeps
them. Friction with a finite force takes none. The problem is solved by block pivoting, as in
`forces`; `frictional_impacts` solves the block of an island. See Pfeiffer and Glocker, Multibody
Dynamics with Unilateral Contacts.

A ball that bounces comes to rest after infinitely many impacts (a Zeno sequence). The sequence is
cut off, by a plastic impact, where the tolerances can no longer resolve it.
"""

from physfw.assembly.dae import CONTACT, FRICTION
from physfw.assembly.status import (
    ACCELERATION,
    ENGAGED,
    GAP,
    MASSLESS,
    MULTIPLIER,
    RESTITUTION,
    TOLERANCE,
    VELOCITY,
)
from physfw.runtime.active_set import (
    activate,
    evaluate_constraints,
    is_closed,
    is_coupled,
    is_landing,
    is_touching,
    pass_limit,
    play,
    relative_velocity,
    unilateral,
)
from physfw.runtime.algebraic import solve
from physfw.runtime.constants import AT_ZERO, EPS, GROSS, JAMMED, TINY, UNSOLVED
from physfw.runtime.coulomb import slide_after_impact
from physfw.runtime.frictional_impacts import finish_impact, share_impulses
from physfw.runtime.intrinsics import at, call, compiled, copy, fail
from physfw.runtime.islands import involve
from physfw.runtime.projection import apply_reset, project_positions, status_of
from physfw.runtime.rank import select_independent
from physfw.runtime.state import RunState
from physfw.runtime.structures import Reals

# A bounce is resolved if it loses more height than locating its two ends may add, with a factor of
# two to spare (in event tolerances), and if its flight lasts this share of the time or more.
LEAST_LOST_HEIGHT, LEAST_FLIGHT = 4.0, 128.0 * EPS
LEAST_LOSS = 1e-4  # the share of its height that even an elastic bounce counts as losing
ZENO_HEIGHT = 4e4  # event tolerances, or 40 atol: a fall from less is within the error of the steps
# Keeping contacts closed in such a fall may cost this many times the energy that their loads have
# in it, and this many times its speed in sliding. That leaves room for levers and unequal masses.
ZENO_ALLOWANCE = 100.0
IMPULSE_ROUNDING = 1e-12  # of the largest impulse: a smaller one has no reliable sign
# The jumps in the speeds of junctions are solved for with the impulses, and add this share of
# themselves to that error.
SPEED_ROUNDING = 100 * EPS


@compiled
def _restitution(status: Reals, t: float) -> float:
    """The coefficient of restitution to use: none once the bounces cannot be resolved."""
    e, pull, velocity = status[RESTITUTION], -status[ACCELERATION], status[VELOCITY]
    lost = 0.5 * (e * velocity) ** 2 * max(1.0 - e * e, LEAST_LOSS)
    too_low = lost < LEAST_LOST_HEIGHT * pull * status[GAP + TOLERANCE]
    if status[MASSLESS] or too_low or -2.0 * e * velocity < LEAST_FLIGHT * abs(t) * pull:
        return 0.0
    # Take off the speed gained in penetrating, which would keep a bounce going for ever.
    return e * max(1.0 + pull * min(status[GAP], 0.0) / velocity**2, 0.5)


@compiled
def detect_impacts(state: RunState, slack: float, elastic: bool) -> bool:
    """Activate the contacts that are being hit, and set all targets. Whether there are any."""
    constraints, found = state.constraints, False
    for i in unilateral(state):
        status, touching = status_of(state, i), is_touching(state, i)
        approaches = relative_velocity(state, i) < -slack * play(state, i) / AT_ZERO
        if touching and approaches and not constraints.active[i]:
            activate(state, i)
            constraints.impacted[i] = found = True
            involve(state, i)
            e = _restitution(status, state.inputs.x[0]) if elastic else 0.0
            constraints.target[i] = -e * status[VELOCITY]
        else:  # an elastic contact that only touches is hit in a later pass, if at all
            takes_part = touching and (is_closed(state, i) or status[RESTITUTION] == 0)
            constraints.target[i] = 0.0 if takes_part else -1.0
    return found


@compiled
def below_zeno_height(state: RunState, i: int) -> bool:
    """Whether a contact lands as from a height that the steps cannot resolve."""
    status = status_of(state, i)
    height = ZENO_HEIGHT * status[GAP + TOLERANCE]
    return 0.5 * status[VELOCITY] ** 2 < -status[ACCELERATION] * height


@compiled
def negligible_loss(state: RunState) -> float:
    """The energy that may be lost in order to open no contact; 0 if any fall is over ZENO_HEIGHT.

    Contacts that knock each other open, as under a rocking block, would else do so for ever.
    """
    loss = 0.0
    for i in unilateral(state):
        status = status_of(state, i)
        lands = state.constraints.impacted[i] != 0 and is_landing(state, i)
        if lands and not below_zeno_height(state, i):
            return 0.0
        if state.constraints.kind[i] == CONTACT:
            loss += ZENO_ALLOWANCE * abs(status[MULTIPLIER]) * ZENO_HEIGHT * status[GAP + TOLERANCE]
    return loss


@compiled
def _release_friction(state: RunState, impulses: Reals, noise: float) -> bool:
    """Release friction that would take an impulse. Whether there was any."""
    constraints, changed = state.constraints, False
    for i in unilateral(state):
        finite = constraints.kind[i] == FRICTION and not constraints.tied[i]
        if finite and constraints.active[i] and abs(impulses[i]) > noise:
            constraints.active[i], changed = 0.0, True
    return changed


@compiled
def _pivot(state: RunState, slack: float, may_open: bool) -> bool:
    """Change a constraint that the impulses just solved for contradict. Whether there was one."""
    constraints, after = state.constraints, at(state.out, state.n.states)
    impulses, noise = at(state.inputs.x, state.impulses.first), 0.0
    for i in range(state.impulses.n):
        share = IMPULSE_ROUNDING if i < state.n.constraints else SPEED_ROUNDING
        noise = max(noise, share * abs(impulses[i]))
    if _release_friction(state, impulses, noise):
        return True
    for i in unilateral(state):
        status, target = status_of(state, i), constraints.target[i]
        if target < 0.0 or is_coupled(state, i):
            continue
        if may_open and constraints.active[i] and impulses[i] < -slack * noise:
            constraints.active[i] = 0.0
            return True
        tolerance = status[VELOCITY + TOLERANCE] + IMPULSE_ROUNDING * abs(status[VELOCITY])
        if not constraints.active[i] and after[i] < target - slack * tolerance:
            activate(state, i)
            state.culprit = i
            return True
    return False


@compiled
def _solve_impulses(state: RunState, slack: float, may_open: bool) -> bool:
    """Find the active set and its impulses. It leaves the kernel "jump"'s result in `out`."""
    target, rebound = state.constraints.target, state.constraints.rebound
    for attempt in range(2 * pass_limit(state)):
        for i in range(state.n.constraints if attempt == pass_limit(state) else 0):
            target[i] = min(target[i], 0.0)  # wedged between contacts, it cannot bounce
        if state.constraints.coupled and not share_impulses(state, may_open):
            return False
        for i in range(state.n.constraints):
            status = status_of(state, i)
            full = max(-status[RESTITUTION] * status[VELOCITY], TINY)
            rebound[i] = max(target[i], 0.0) / full
        if not solve(state, state.impulses):
            return fail(state, UNSOLVED, -1)
        call(state.kernels.jump, state.inputs.x, state.out)
        if not _pivot(state, slack, may_open):
            return True
        select_independent(state)
    return fail(state, JAMMED, state.culprit)


@compiled
def _stay_closed(state: RunState, slack: float, negligible: float) -> bool:
    """Find impulses that open no contact. Whether there are any, and their loss is `negligible`.

    It is not where contacts that are nearly redundant would lock a body that moves along them,
    by themselves or by their friction.
    """
    constraints, outcome = state.constraints, state.status
    solved = _solve_impulses(state, slack, False)
    state.status = outcome
    impulses, after = at(state.inputs.x, state.impulses.first), at(state.out, state.n.states)
    loss, landing, braking = 0.0, 0.0, 0.0
    for i in unilateral(state):
        before = status_of(state, i)[VELOCITY]
        if constraints.kind[i] == CONTACT and constraints.target[i] >= 0.0:
            loss, landing = loss - 0.5 * impulses[i] * before, max(landing, -before)
        elif constraints.tied[i] and status_of(state, i)[ENGAGED]:
            braking = max(braking, abs(after[i] - before))
    return solved and loss <= negligible and braking <= ZENO_ALLOWANCE * landing


@compiled
def apply_impulses(state: RunState, slack: float, negligible: float) -> bool:
    """Apply the impulses that give each contact at least its target velocity.

    Closed contacts are kept so if that loses only an energy that is `negligible`.
    """
    constraints = state.constraints
    select_independent(state)
    evaluate_constraints(state)
    if not project_positions(state):
        return False
    closed = negligible > 0.0 and _stay_closed(state, slack, negligible)
    if not (closed or _solve_impulses(state, slack, True)):
        return False
    apply_reset(state, state.kernels.jump, state.tangents.jump, state.n.states, state.step.y)
    impulses = at(state.inputs.x, state.impulses.first)
    # A kink in a cam or a drive is an impact, if it moves a mass.
    for i in range(state.n.bilateral):
        moves_mass = abs(impulses[i]) > SPEED_ROUNDING * abs(status_of(state, i)[VELOCITY])
        constraints.impacted[i] |= moves_mass and abs(relative_velocity(state, i)) > GROSS
    for i in unilateral(state):
        if constraints.target[i] > 0.0:
            constraints.active[i] = constraints.preset[i] = 0.0
    slide_after_impact(state, at(state.out, state.n.states))
    if constraints.coupled:
        finish_impact(state)
    copy(state.modes.value, state.modes.previous, state.n.modes)
    select_independent(state)
    return True
