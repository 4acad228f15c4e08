"""Resets at an event: new values for some states, where a condition comes true or a clock ticks.

`assembly.resets` makes the map. The jumps that it causes stay among the inputs until the event
iteration has compared the laws before and after them, as it does for a change of modes.
"""

from physfw.assembly.resets import CONFLICTS, FIRES, HAS_NO_VALUE
from physfw.runtime import constants
from physfw.runtime.frictional_contact import STALE
from physfw.runtime.intrinsics import at, call, compiled, copy, fail, fill
from physfw.runtime.islands import reset_islands
from physfw.runtime.projection import status_of
from physfw.runtime.rates import load_direction
from physfw.runtime.state import RunState


@compiled
def update_triggers(state: RunState, rise: bool) -> bool:
    """Let the triggers follow their conditions: down, and if asked up. Whether one is still low."""
    modes, wanted, due = state.modes.value, status_of(state, state.n.constraints), False
    for k in range(state.n.resets):
        i = state.resets.trigger[k]
        if rise or wanted[i] < modes[i]:
            modes[i] = wanted[i]
        due |= wanted[i] > modes[i]
    return due


@compiled
def _is_parted(state: RunState, k: int) -> bool:
    """Whether a switch that a reset is tied to must wait, as sensitivities move it otherwise."""
    n, guards, parted = state.n, state.guards, False
    for g in range(n.scanned, n.timed):
        parted |= guards.deferred[g] != 0 and state.resets.tied[k * n.modes + guards.mode[g]] != 0
    return parted


@compiled
def apply_resets(state: RunState) -> bool:
    """Apply the resets that are due, to the states and to their sensitivities."""
    n, resets, out = state.n, state.resets, state.out
    if resets.calls:
        call(resets.calls, state.inputs.x, out)
    for k in range(n.sensitivities):
        sensitivity = at(state.step.y, (k + 1) * n.states)
        load_direction(state, state.sensitivities.event_shift[k], sensitivity, k)
        call(state.tangents.reset, state.inputs.x, out)
        copy(out, sensitivity, n.states)
        copy(at(out, n.states), at(resets.jump_tangents, k * n.jumps), n.jumps)
    call(state.kernels.reset, state.inputs.x, out)
    outcomes = at(out, n.states + n.jumps)
    for k in range(n.resets):
        if outcomes[k] == HAS_NO_VALUE:
            return fail(state, constants.UNDEFINED, k)
        if outcomes[k] == CONFLICTS:
            return fail(state, constants.CONFLICT, k)
        if outcomes[k] == FIRES:
            if _is_parted(state, k):
                return fail(state, constants.PARTED, k)
            resets.fired[k], state.culprit = 1, n.constraints + resets.trigger[k]
    copy(out, state.inputs.y, n.states)
    copy(at(out, n.states), at(state.inputs.x, resets.first_jump), n.jumps)
    update_triggers(state, True)
    state.cones.verdict = STALE
    reset_islands(state, True)
    for g in range(n.scanned):  # one that a reset has put at zero need not be on its way across
        state.guards.arriving[g] = 0
    return True


@compiled
def forget_jumps(state: RunState) -> None:
    """Make the present states those from which the next change is measured."""
    n = state.n
    fill(at(state.inputs.x, state.resets.first_jump), 0.0, n.jumps)
    fill(state.resets.jump_tangents, 0.0, n.sensitivities * n.jumps)
