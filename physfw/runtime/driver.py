"""The driver: control of the step size, and what follows every step, whoever has taken it.

A step with the error `err`, in tolerances, is accepted if err <= 1, and the next has the size
h * safety / err^(1/8) (Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I,
II.4). An accepted step is searched for events and sampled; then it ends in the event iteration or
in a projection onto the constraints.

Near a singular configuration rounding error swamps the rates, and short steps would change branch.
So its time is extrapolated from the smallest pivot, and one long step crosses it.
"""

import math

from physfw.assembly.status import GAP, VELOCITY
from physfw.runtime import cones, constants
from physfw.runtime.constants import EXTERNAL, PAUSED, RESTART, SAME_TIME, SHORT_STEP, SLIVER
from physfw.runtime.event_iteration import arm_guards, initialize, resolve_event
from physfw.runtime.event_location import evaluate_guards, first_crossing
from physfw.runtime.event_sensitivity import rewind_switches
from physfw.runtime.intrinsics import at, compiled, copy, fill
from physfw.runtime.projection import WELL_CONDITIONED, drift, project, update_status
from physfw.runtime.rank import eliminate_joints, is_singular, note_pivot, select_independent
from physfw.runtime.rates import broadcast_inputs, load, rates, tangents
from physfw.runtime.sampling import keep_left_limit, sample_before, sample_end, write_sample
from physfw.runtime.state import RunState
from physfw.runtime.steppers.interface import attempt_step, interpolate, turns_implicit
from physfw.runtime.steppers.singular import leave_singularity, log_departure, note_impacts

SAFETY, SAFETY_ON_RETRY = 0.8, 0.9  # the usual factors, so that few steps are rejected
MOST_GROWTH, MOST_SHRINKAGE = 10.0, 0.2  # the error estimate says nothing of steps beyond these
# The first step, as a share of the run. A mechanism may start in a singular configuration, which
# it must leave by short steps. Any guess is soon corrected, as a step can grow tenfold.
FIRST_STEP, FIRST_STEP_OF_MECHANISM = 1e-3, 1e-7
LEAST_STEP = 1e-30  # of the run: the limit near t = 0, where the rounding of time sets none
# A singular configuration is crossed at this share of the step, in the widest gap between DOP853's
# nodes (1/3 to 0.6). The step may be stretched for that if the configuration lies within the
# second share of it; up to twice as far off, the step goes the third share of the way there.
CROSSING, WITHIN_REACH, APPROACH = 0.467, 0.7, 0.6
AT_PEAK = 1e-6  # of a step: one that ends this near a pulse has seen it, however narrow that is
PIVOT_COLLAPSE = 0.15  # an approach leaves 0.4 of the smallest pivot; far less was not foreseen


@compiled
def _stabilize(state: RunState) -> bool:
    """Project the end of a step if it has drifted, and predict the next singular configuration."""
    step, jacobian, last = state.step, state.jacobian, state.jacobian.min_pivot
    load(state, step.t, step.y)
    update_status(state)
    allowed = 1.0 if last > WELL_CONDITIONED else 0.0
    if step.stepper == EXTERNAL:
        allowed = state.external.allowed_drift
    if max(drift(state, GAP), drift(state, VELOCITY)) > allowed:
        state.status = RESTART
        if not project(state):
            return False
        copy(state.inputs.y, step.y, state.n.states)
    if not jacobian.constant:
        if jacobian.rank == state.n.constraints and jacobian.pivot_at_end > WELL_CONDITIONED:
            note_pivot(jacobian, jacobian.pivot_at_end)  # all are active, so there is no choice
        else:
            select_independent(state)
            broadcast_inputs(state)
        if 0.0 < jacobian.min_pivot < last < math.inf:
            fall = last - jacobian.min_pivot
            jacobian.time_to_singular = (step.t - step.t0) * jacobian.min_pivot / fall
    if state.status == RESTART and state.n.scanned:
        evaluate_guards(state, state.guards.left)
    return True


@compiled
def _passes_peak(state: RunState, crossing: float) -> bool:
    """Whether all the stages may have missed a pulse, so that the step must end on it instead.

    That is asked once: a step across a singular configuration may pass the same peak again.
    """
    guards, step, trigger = state.guards, state.step, state.guards.trigger
    peak = trigger >= 0 and guards.peak[trigger] != 0 and trigger != guards.next_guard
    return peak and step.t0 < crossing < step.t0 + (1.0 - AT_PEAK) * (step.t - step.t0)


@compiled
def _resolve(state: RunState) -> bool:
    """Resolve the event at the end of the step. If the condition to stop holds, the run ends."""
    control, sound = state.control, resolve_event(state)
    state.radau.next_step = -1
    note_impacts(state)
    if sound and control.stop_latch >= 0 and state.modes.value[control.stop_latch]:
        control.t_end = state.step.t
    return sound


@compiled
def _accept(state: RunState) -> bool:
    """Finish the step from t0 to t. It sets the status RESTART if it changes the states."""
    step, guards = state.step, state.guards
    state.control.steps += 1
    state.inputs.found_nan = False
    end = first_crossing(state) if state.n.scanned else math.inf
    stop = min(step.t, guards.next_time, state.control.t_end)
    if end > stop:
        guards.trigger = guards.next_guard
    elif _passes_peak(state, end):
        copy(step.y0, step.y, state.n.integrated)
        step.t, state.status, state.radau.next_step = step.t0, RESTART, -1
        guards.next_time, guards.next_guard = end, guards.trigger
        load(state, step.t, step.y)
        evaluate_guards(state, guards.left)
        return True
    state.jacobian.time_to_singular = math.inf
    event = min(end, guards.next_time) <= stop + constants.SAME_DUE_TIME * abs(stop)
    end = min(end, stop)
    sample_before(state, end, event)
    if event or end < step.t:
        interpolate(state, end, step.y, state.n.integrated)
        step.t, state.status = end, RESTART
        if event and not _resolve(state):
            return False
    elif state.n.constraints and not _stabilize(state):
        return False
    log_departure(state)
    sample_end(state)
    return True


@compiled
def _plan_step(state: RunState, stop: float, retry: bool) -> tuple[float, bool]:
    """The time at which the next step is to end, and whether it crosses a singularity."""
    t, control, jacobian = state.step.t, state.control, state.jacobian
    if not control.h > 0.0:
        share = FIRST_STEP if jacobian.constant else FIRST_STEP_OF_MECHANISM
        control.h = max(share * (control.t_end - t), SHORT_STEP * abs(t))
    h, ahead, crosses = min(control.h, control.max_step), jacobian.time_to_singular, False
    if ahead < 2.0 * WITHIN_REACH * h:
        crosses = ahead < (CROSSING if retry else WITHIN_REACH) * h
        h = ahead / CROSSING if crosses else APPROACH * ahead
    end = t + h
    if end + SLIVER * h >= stop and not (crosses and stop > t + WITHIN_REACH * ahead):
        end = stop  # unless that is at the singularity, when the dense output gives it
    small = jacobian.min_pivot < constants.SINGULAR_PIVOT * jacobian.best_min_pivot
    jacobian.near_singular = small or ahead < constants.SINGULAR_STEPS * (end - t)
    return end, crosses


@compiled
def _lands_near_singularity(state: RunState, h: float, end: float) -> bool:
    jacobian = state.jacobian
    if jacobian.constant or jacobian.min_pivot == math.inf or h <= SHORT_STEP * abs(end):
        return False
    load(state, end, state.step.y)
    jacobian.pivot_at_end = eliminate_joints(state, jacobian.rank)[1]
    return jacobian.pivot_at_end < PIVOT_COLLAPSE * jacobian.min_pivot


@compiled
def _jams(state: RunState) -> bool:
    """Whether the steps have stalled since friction drives a contact's force to infinity.

    That is the way into Painleve's paradox, and it ends in an impact or with the contact opening.
    """
    if not state.constraints.coupled:
        return False
    state.cones.stalled, state.guards.trigger = True, -1
    logged = state.log.count
    jammed = _resolve(state) and state.log.count > logged
    state.cones.stalled = False
    if jammed:
        sample_end(state)
    return jammed


@compiled
def _eighth_root(error: float) -> float:
    return math.sqrt(math.sqrt(math.sqrt(error)))


@compiled
def _growth(error: float, most: float, retry: bool) -> float:
    """The factor from the size of an accepted step to that of the next."""
    return min(1.0 if retry else MOST_GROWTH, most, SAFETY / _eighth_root(error))


@compiled
def _shorten(state: RunState, h: float, error: float) -> bool:
    """Choose the size with which a rejected step is tried again. Whether any is left."""
    control, t = state.control, state.step.t
    factor = SAFETY_ON_RETRY / _eighth_root(error)  # NaN if a law had no value
    control.h = h * (factor if factor > MOST_SHRINKAGE else MOST_SHRINKAGE)
    return control.h > SAME_TIME * abs(t) + LEAST_STEP * (control.t_end - t)


@compiled
def _must_pause(state: RunState) -> bool:
    """Whether the budget of work, or the room for output, is used up."""
    full = state.samples.count > state.samples.room or state.log.count > state.log.room
    return full or state.control.work >= state.control.budget


@compiled
def _restart(state: RunState) -> None:
    """Give the steppers the rates and the inputs, after these or the states were changed."""
    state.status = PAUSED
    rates(state, state.step.t, state.step.y, state.step.start_rates)
    broadcast_inputs(state)


@compiled
def _advance(state: RunState) -> int:
    """Take steps until the end, a failure or a pause."""
    n, step, control, stiffness = state.n.integrated, state.step, state.control, state.stiffness
    state.status, control.work, retry = RESTART, 0, False
    while step.t < control.t_end:
        if _must_pause(state):
            return PAUSED
        control.work += 12
        if state.status == RESTART:
            _restart(state)
        stop, step.t0 = min(state.guards.next_time, control.t_end), step.t
        end, crosses = _plan_step(state, stop, retry)
        state.jacobian.pivot_at_end = 0.0
        copy(step.y, step.y0, n)
        h = leave_singularity(state) if is_singular(state) else 0.0
        if h > 0.0:
            step.t, control.h = step.t + h, h
            if not _accept(state):
                return state.status
            state.status = RESTART
            continue
        h = end - step.t
        error, growth = attempt_step(state, h, retry)
        if not error <= 1.0:
            copy(step.y0, step.y, n)
            retry = _shorten(state, h, error)
            if not retry:
                if not _jams(state):
                    return constants.STALLED
                state.status, control.h = RESTART, 0.0
        elif not crosses and _lands_near_singularity(state, h, end):
            copy(step.y0, step.y, n)
            state.jacobian.time_to_singular = h
        else:
            wanted = h * _growth(error, growth, retry)
            control.h = max(wanted, control.h if end == stop else 0.0, SAME_TIME * abs(end))
            step.t, retry = end, False
            if not _accept(state):
                return state.status
            copy(step.end_rates, step.start_rates, n)
            if turns_implicit(stiffness, (control.t_end - step.t) / h) and not stiffness.prepared:
                return constants.STIFF
    return constants.FINISHED


@compiled
def _reset(state: RunState) -> None:
    """Forget the last run, and take the time and the states from the inputs."""
    control, stiffness, jacobian = state.control, state.stiffness, state.jacobian
    state.step.t, control.h, state.guards.trigger = state.inputs.x[0], 0.0, -1
    copy(state.inputs.y, state.step.y, state.n.states)
    control.steps = state.samples.count = state.log.count = state.log.instants = 0
    stiffness.score = stiffness.slow_iterations = stiffness.decay = stiffness.failures = 0
    state.step.stepper, state.radau.next_step = constants.DOP853, -1
    state.inputs.found_nan = state.modes.unfrozen = False
    state.sources.infinite_loss = -1
    for g in range(state.n.guards):
        state.guards.arriving[g] = state.guards.deferred[g] = 0
    jacobian.min_pivot = jacobian.time_to_singular = math.inf
    jacobian.rank, jacobian.best_min_pivot, jacobian.pivot_at_end = 0, 0.0, 0.0
    jacobian.halted = -1
    for i in range(state.n.constraints):
        jacobian.priority[i], jacobian.tier[i] = i, 0
        jacobian.weight[i] = state.cones.last[i] = 0.0


@compiled
def _resume(state: RunState) -> bool:
    """Go on with the discrete state that is among the inputs."""
    copy(state.modes.value, state.modes.previous, state.n.modes)
    for i in range(state.n.bilateral):
        state.jacobian.rank += state.constraints.active[i] != 0.0
    armed = arm_guards(state)
    if armed and not state.jacobian.constant:
        select_independent(state)
    return armed


@compiled
def _start(state: RunState, fresh: bool) -> None:
    """Take the first sample. A fresh run then resolves what is due at once, such as an impact."""
    n, step = state.n, state.step
    if fresh:
        fill(at(step.y, n.physical), 0.0, n.states - n.physical)
    write_sample(state, step.t, step.y, state.samples.first)
    sample_end(state)
    if fresh and n.sensitivities:
        rewind_switches(state)
    if fresh and (n.constraints or n.modes or state.algebraic.n) and _resolve(state):
        if n.resets:  # a sample at the start comes after a tick there, as at any other tick
            state.samples.count = 0
        sample_end(state)


@compiled
def _change(state: RunState) -> None:
    """Resolve the event that new parameters are, between two steps of a run."""
    state.guards.trigger, state.inputs.changed = -1, True
    if _resolve(state):
        keep_left_limit(state)
        sample_end(state)
    state.inputs.changed = False


@compiled
def execute(state: RunState, command: int) -> int:
    """The loop's one entry: run a command, and return a status.

    INITIALIZE  find the discrete state that goes with the inputs
    START       do that, and begin a run
    RESUME      begin a run with the discrete state that is among the inputs
    ADVANCE     take steps
    CHANGE      go on with the parameters that are now among the inputs
    ACCEPT      finish a step that an external stepper has taken
    RATES       evaluate the rates at (t, y), into `start_rates`
    TANGENTS    differentiate them there, along the directions in `SensitivityState.table`
    CONES       solve the `ConeProblem` that the caller has set up
    """
    state.status = PAUSED
    if command == constants.ADVANCE:
        return _advance(state)
    if command == constants.ACCEPT:
        state.step.stepper, state.step.degree = EXTERNAL, 0
        _accept(state)
    elif command == constants.CHANGE:
        _change(state)
    elif command == constants.RATES:
        rates(state, state.step.t, state.step.y, state.step.start_rates)
    elif command == constants.TANGENTS:
        tangents(state)
    elif command == constants.CONES:
        if not cones.solve_least(state.cones):
            return constants.PARADOX
        cones.centre(state.cones)
    else:
        _reset(state)
        consistent = _resume(state) if command == constants.RESUME else initialize(state)
        if consistent and command != constants.INITIALIZE:
            _start(state, command == constants.START)
    return state.status
