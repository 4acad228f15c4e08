"""The log of events: how the discrete state after an instant differs from that before it."""

from physfw.assembly.dae import CONTACT, FRICTION
from physfw.assembly.status import ENGAGED
from physfw.runtime import constants
from physfw.runtime.active_set import is_closed
from physfw.runtime.constants import LATCH, TRIGGER, WATCH
from physfw.runtime.coulomb import is_sliding
from physfw.runtime.intrinsics import compiled
from physfw.runtime.projection import status_of
from physfw.runtime.state import RunState

DORMANT = 2.0  # as the state of a friction in the log, beside the directions of slip and 0 for rest


@compiled
def log_event(state: RunState, kind: int, index: int) -> None:
    log = state.log
    log.time[log.count], log.kind[log.count], log.index[log.count] = state.step.t, kind, index
    log.count += 1


@compiled
def logged_state(state: RunState, i: int) -> float:
    """For a contact, whether it is closed. For friction, its slip; if round, whether it has any."""
    constraints = state.constraints
    if constraints.kind[i] != FRICTION:
        return is_closed(state, i)
    if constraints.coupled and not status_of(state, i)[ENGAGED]:
        return DORMANT
    slip = constraints.slip[i] if constraints.partner[i] == i else is_sliding(state, i)
    return slip * (1.0 - constraints.saturated[i])


@compiled
def log_changes(state: RunState) -> None:
    """Log how the constraints and modes differ from what they were before the event."""
    constraints, modes = state.constraints, state.modes
    for k in range(state.n.sources):
        if state.sources.impacted[k]:
            log_event(state, constants.IMPACT, state.n.constraints + k)
    for i in range(state.n.constraints):
        if constraints.impacted[i]:
            log_event(state, constants.IMPACT, i)
        now = logged_state(state, i)
        if now == constraints.was_logged[i] or now == DORMANT:
            continue
        if constraints.kind[i] == CONTACT:
            log_event(state, constants.REST if now else constants.RELEASE, i)
        elif constraints.kind[i] == FRICTION:
            log_event(state, constants.SLIP if now else constants.STUCK, i)
    for k in range(state.n.resets):
        if state.resets.fired[k] and modes.logged[state.resets.trigger[k]]:
            log_event(state, constants.RESET, state.resets.trigger[k])
    for i in range(state.n.modes):
        if (
            modes.value[i] == modes.before_event[i]
            or not modes.logged[i]
            or modes.kind[i] == TRIGGER
        ):
            continue
        if modes.kind[i] == LATCH:
            log_event(state, constants.ON if modes.value[i] else constants.OFF, i)
        elif modes.kind[i] != WATCH:
            log_event(state, constants.SWITCH, i)
        elif modes.before_event[i]:
            log_event(state, constants.RISING if modes.value[i] > 0.0 else constants.FALLING, i)
