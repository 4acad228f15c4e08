"""The event iteration: all that is due at one instant is resolved together, and then logged.

Each pass solves the algebraic equations and makes the first change that applies, of

1. the branches of laws. Only once they have all settled are the laws before and after compared, for
   the work and the impulses of the switch. So two switches may cancel each other's jumps;
2. the contacts and frictions on junctions, in so far as no inertia has a say;
3. impacts;
4. the active set of contacts and frictions;
5. the positions of junctions, which so jump only with forces that nothing contradicts;
6. latches and watches, which so see only states that are consistent;
7. resets, all at once. What follows from them is treated as a change of branches is.

It ends when none applies. It has one budget, `pass_limit`. After that many impacts they become
plastic, which ends an inelastic collapse. After that many further passes the tolerances widen, in
case only rounding error keeps it going; if that fails too, the model is at fault.
"""

import math

from physfw.assembly.dae import CONTACT, FRICTION
from physfw.assembly.status import (
    GAP,
    GAP_JUMP,
    IMPULSE,
    INFINITE_LOSS,
    NO_IMPULSE,
    TOLERANCE,
    UNDEFINED_IMPULSE,
    VELOCITY,
)
from physfw.runtime import constants
from physfw.runtime.active_set import evaluate_constraints, pass_limit, unilateral
from physfw.runtime.constants import (
    CROSSED,
    GROSS,
    LATCH,
    SAME_DUE_TIME,
    SIGNIFICANT,
    WATCH,
)
from physfw.runtime.coulomb import (
    forward_speed,
    start_sliding,
    start_sticking,
    update_slip,
)
from physfw.runtime.event_location import shift_guards
from physfw.runtime.event_log import log_changes, logged_state
from physfw.runtime.event_sensitivity import across, shift_from_event, shift_to_event
from physfw.runtime.forces import pivot
from physfw.runtime.frictional_contact import NO_SOLUTION, SOLVED, UNCHECKED
from physfw.runtime.impacts import apply_impulses, detect_impacts, negligible_loss
from physfw.runtime.intrinsics import at, call, compiled, copy, fail
from physfw.runtime.islands import reset_islands
from physfw.runtime.junctions import commit, commit_jumps, pivot_junctions, relax
from physfw.runtime.projection import drift, project, status_of
from physfw.runtime.rank import select_independent
from physfw.runtime.rates import load
from physfw.runtime.resets import apply_resets, forget_jumps, update_triggers
from physfw.runtime.state import RunState
from physfw.runtime.structures import Reals

GREEDY_PASSES = 20  # pivoting on the worst violation is quick but may cycle; Murty's rule follows
WIDENING, WIDENING_PASSES = 1.3, 60  # gently, so that the least slack is found; 7e6-fold in all


@compiled
def _wanted_modes(state: RunState) -> Reals:
    """What follows the constraints in the status: the modes, due times and sources of impulses."""
    return status_of(state, state.n.constraints)


@compiled
def _update_modes(state: RunState, logic: bool, initial: bool, switching: bool) -> bool:
    """Update the branches, or with `logic` the latches and watches. Whether any changed.

    While others are `switching`, a branch whose guard is arriving at zero switches with them.
    """
    n, guards, modes, values = state.n, state.guards, state.modes, state.guards.right
    if not n.modes:
        return False
    wanted, old, t = _wanted_modes(state), modes.saved, state.inputs.x[0]
    copy(modes.value, old, n.modes)
    call(state.kernels.guards, state.inputs.x, values)
    for g in range(n.guards):
        i, value = guards.mode[g], values[g] / values[n.guards + g]
        if i < 0 or (modes.kind[i] == WATCH) != logic or (guards.deferred[g] and value > -GROSS):
            continue
        timed = n.scanned <= g < n.timed
        at_zero = initial or (value == 0.0 and not modes.anticipated[i])
        arrives = switching and guards.arriving[g] != 0 and old[i] == modes.before_event[i]
        if not value >= -CROSSED:
            modes.value[i] = wanted[i]
        elif (
            wanted[n.modes + g] <= t + SAME_DUE_TIME * abs(t)
            if timed
            else arrives and value < CROSSED
        ):
            modes.value[i], modes.anticipated[i] = across(state, g, old[i]), 1
        elif at_zero and not (timed or logic):
            modes.value[i] = wanted[i]
    changed = False
    for i in range(n.modes):
        if logic and modes.kind[i] == LATCH:
            modes.value[i] = wanted[i]
        if modes.value[i] != old[i] and not (math.isnan(modes.value[i]) and math.isnan(old[i])):
            changed, state.culprit = True, n.constraints + i
    return changed


@compiled
def _check_gap_jumps(state: RunState) -> bool:
    """Open the contacts whose bounds have jumped away. Any other jump of a gap is a failure."""
    kind, active = state.constraints.kind, state.constraints.active
    for i in range(state.n.constraints):
        status = status_of(state, i)
        jump, tolerance = status[GAP_JUMP], status[GAP + TOLERANCE]
        violated = i < state.n.bilateral or status[GAP] < -GROSS * tolerance
        if violated and abs(jump) > GROSS * tolerance:
            return fail(state, constants.JUMPED, i)
        if kind[i] == CONTACT and active[i] and jump > SIGNIFICANT * tolerance:
            active[i] = 0.0
            select_independent(state)
    return True


@compiled
def _note_sources(state: RunState) -> int:
    """Note the sources of impulses that the switch has set off. Returns the worst severity."""
    n, sources, worst = state.n, state.sources, NO_IMPULSE
    for k in range(n.sources):
        severity = int(_wanted_modes(state)[n.modes + n.guards + k])
        sources.impacted[k] |= severity >= IMPULSE
        if severity == INFINITE_LOSS:
            sources.infinite_loss = k
        if severity > worst:
            worst, state.culprit = severity, k
    return worst


@compiled
def _apply_switch(state: RunState, initial: bool) -> bool:
    """Carry out what follows from a change of modes: the work done, and impulses."""
    n, modes = state.n, state.modes
    if initial:
        copy(modes.value, modes.previous, n.modes)
    evaluate_constraints(state)
    if not _check_gap_jumps(state):
        return False
    if not initial:
        commit_jumps(state, 0.0)
        evaluate_constraints(state)
        severity = _note_sources(state)
        if severity == UNDEFINED_IMPULSE:
            return fail(state, constants.IMPULSIVE, state.culprit)
        impulsive = severity > NO_IMPULSE
        for i in unilateral(state):
            impulsive |= forward_speed(state, i) < -1.0 and not state.constraints.massless[i]
        if impulsive or drift(state, VELOCITY) > 1.0 or drift(state, GAP) > 1.0:
            reset_islands(state, True)
            detect_impacts(state, 1.0, True)
            if not apply_impulses(state, 1.0, 0.0):
                return False
    copy(modes.value, modes.previous, n.modes)
    forget_jumps(state)
    return True


@compiled
def _iterate(state: RunState, initial: bool) -> bool:
    """Change modes and constraints until they agree with the states. `initial` bars impacts."""
    limit, massless = pass_limit(state), state.constraints.any_massless
    passes, impacts, slack, sound, switching = 0, 0, 1.0, True, state.inputs.changed != 0
    while sound and passes < limit + WIDENING_PASSES:
        passes += 1
        if passes > limit:
            slack *= WIDENING
        solved, just_solved = evaluate_constraints(state), state.cones.verdict == SOLVED
        if just_solved:  # that holds only for as long as nothing else changes
            state.cones.verdict = UNCHECKED
        if _update_modes(state, False, initial, switching):
            switching = True
        elif switching:
            switching, sound = False, _apply_switch(state, initial)
        elif pivot_junctions(state, solved, slack):
            sound = state.status < constants.FAILED
        elif not initial and detect_impacts(state, slack, impacts < limit):
            impacts += 1
            passes -= impacts <= limit  # only plastic impacts count as passes
            sound = apply_impulses(state, slack, negligible_loss(state))
        elif update_slip(state):
            continue
        elif pivot(state, slack, passes < GREEDY_PASSES, just_solved, initial):
            sound = state.status < constants.FAILED
        elif not start_sliding(state):
            if not solved:
                return fail(state, constants.UNSOLVED, -1)
            if massless and relax(state, slack):
                continue
            if _update_modes(state, True, initial, False):
                switching = True
            elif update_triggers(state, False) and not initial:
                switching, sound = True, apply_resets(state)
            elif massless and passes < limit and drift(state, GAP) > SIGNIFICANT:
                sound = project(state)  # this moves a junction, which upsets its neighbours
            else:
                return project(state)
    return sound and fail(state, constants.CYCLING, state.culprit)


@compiled
def arm_guards(state: RunState) -> bool:
    """Prepare the guards for the motion that follows: their offsets, and the next known time."""
    guards, values, due = state.guards, state.guards.left, at(_wanted_modes(state), state.n.modes)
    evaluate_constraints(state)
    call(state.kernels.guards, state.inputs.x, values)
    guards.next_time, guards.next_guard = math.inf, -1
    for g in range(state.n.guards):
        if guards.fatal[g] and values[g] < -CROSSED * values[state.n.guards + g]:
            return fail(state, constants.VIOLATED, g)
        guards.offset[g], guards.hysteresis[g] = values[g] if values[g] < 0.0 else 0.0, 0.0
        i = guards.mode[g]
        if i >= 0 and state.modes.value[i] != state.modes.before_event[i]:
            guards.arriving[g] = 0
        if state.inputs.x[0] < due[g] < guards.next_time:
            guards.next_time, guards.next_guard = due[g], g
    shift_guards(state, values)
    return True


@compiled
def _open_event(state: RunState) -> None:
    """Load the end of the step, and remember the discrete state."""
    constraints, modes = state.constraints, state.modes
    load(state, state.step.t, state.step.y)
    state.log.instants += 1
    copy(modes.value, modes.before_event, state.n.modes)
    copy(modes.value, modes.previous, state.n.modes)
    for i in range(state.n.modes):
        modes.anticipated[i] = 0
    for k in range(state.n.sources):
        state.sources.impacted[k] = 0
    for k in range(state.n.resets):
        state.resets.fired[k] = 0
    forget_jumps(state)
    state.cones.verdict, state.cones.jams = NO_SOLUTION if state.cones.stalled else UNCHECKED, 0
    reset_islands(state, state.cones.stalled)
    if constraints.coupled:
        call(state.kernels.constraint_status, state.inputs.x, constraints.status)
    for i in range(state.n.constraints):
        constraints.impacted[i] = constraints.overruled[i] = 0
        constraints.was_logged[i] = logged_state(state, i)
        constraints.was_slip[i] = constraints.slip[i]


@compiled
def initialize(state: RunState) -> bool:
    """Find the discrete state that goes with the states at the start. Nothing is logged."""
    constraints = state.constraints
    _open_event(state)
    reset_islands(state, True)
    for i in range(state.n.constraints):
        constraints.active[i] = constraints.kind[i] == FRICTION
        constraints.slip[i], constraints.saturated[i], constraints.target[i] = 0.0, 0.0, -1.0
        constraints.preset[i] = constraints.margin[i] = 0.0
    if state.n.constraints and not apply_impulses(state, 1.0, 0.0):  # to find what slides
        return False
    if not (_iterate(state, True) and arm_guards(state)):
        return False
    copy(state.inputs.y, state.step.y, state.n.states)
    return True


@compiled
def _settle(state: RunState) -> bool:
    """Put the states on their constraints, and then make all changes that are due.

    New parameters are a switch: what they make of the constraints is no drift, but an impact.
    """
    if (state.n.constraints or state.constraints.any_massless) and not state.inputs.changed:
        select_independent(state)
        if evaluate_constraints(state) and state.kernels.commit:
            commit(state, 1.0)
            evaluate_constraints(state)
        if not project(state) or (start_sticking(state) and not project(state)):
            return False
    return _iterate(state, False) and arm_guards(state)


@compiled
def resolve_event(state: RunState) -> bool:
    """Resolve the event at the end of the step, which the guard `trigger` has caused."""
    _open_event(state)
    for _ in range(state.n.guards + 1):
        shift_to_event(state)
        if not _settle(state):
            return False
        if not shift_from_event(state):
            break
    log_changes(state)
    copy(state.inputs.y, state.step.y, state.n.states)
    return True
