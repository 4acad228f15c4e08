"""Sensitivities across an event, whose time depends on the parameters.

With the guard c, the event moves by dt = -(c_y s + c_p) / c'. A sensitivity s then jumps to
R'(s + f- dt) - f+ dt, for the reset map R and the rates f- and f+ on either side.

Two switches of one instant may move by different dt. They are then resolved one after the other.
A switch at the very start of a run has a derivative only towards later times, and is given that.
"""

import math

from physfw.runtime.constants import GROSS, SAME_DUE_TIME
from physfw.runtime.intrinsics import at, call, compiled, fill
from physfw.runtime.rates import evaluate, load, load_direction, refreeze_modes
from physfw.runtime.state import RunState

SAME_SHIFT = 1e-6  # two shifts that differ by less than this share are one, but for rounding


@compiled
def across(state: RunState, guard: int, mode: float) -> float:
    """The value that a guard's mode has on the other side of it."""
    increment = state.guards.increment[guard]
    return mode + increment if increment else 1.0 - mode


@compiled
def _find_shifts(state: RunState, heading: float) -> None:
    """Find the trigger's dt. Defer the modes' guards at zero that have another one.

    Only those count whose slope has the sign of `heading`. It leaves the rates in `scratch`.
    """
    n, guards, x, out = state.n, state.guards, state.inputs.x, state.out
    trigger, values, shift = guards.trigger, guards.right, state.sensitivities.event_shift
    evaluate(state, state.step.scratch)
    call(state.kernels.guards, x, values)
    load_direction(state, 1.0, state.step.scratch, -1)
    call(state.tangents.guards, x, guards.slope)
    for k in range(n.sensitivities):
        load_direction(state, 0.0, at(state.step.y, (k + 1) * n.states), k)
        call(state.tangents.guards, x, out)
        dt = -out[trigger] / guards.slope[trigger] if trigger >= 0 else 0.0
        shift[k] = dt = dt if math.isfinite(dt) else 0.0
        for g in range(n.scanned, n.timed):
            own, at_zero = -out[g] / guards.slope[g], abs(values[g]) < GROSS * values[n.guards + g]
            apart = abs(own - dt) > SAME_SHIFT * abs(dt) + SAME_DUE_TIME * abs(x[0])
            guards.deferred[g] |= at_zero and apart and heading * guards.slope[g] > 0.0
    refreeze_modes(state)


@compiled
def _add_shifted_rates(state: RunState, sign: float) -> None:
    n, shift = state.n, state.sensitivities.event_shift
    for k in range(n.sensitivities):
        for i in range(n.states if shift[k] else 0):
            state.step.y[(k + 1) * n.states + i] += sign * shift[k] * state.step.scratch[i]


@compiled
def shift_to_event(state: RunState) -> None:
    """Add f- dt to each sensitivity."""
    if state.n.sensitivities:
        _find_shifts(state, -1.0)
        _add_shifted_rates(state, 1.0)


@compiled
def shift_from_event(state: RunState) -> bool:
    """Take f+ dt off again. Whether a deferred guard is left, which is now the trigger."""
    guards, left = state.guards, False
    if state.n.sensitivities:
        evaluate(state, state.step.scratch)
        refreeze_modes(state)
        _add_shifted_rates(state, -1.0)
        fill(state.sensitivities.event_shift, 0.0, state.n.sensitivities)
        for g in range(state.n.scanned, state.n.timed):
            if guards.deferred[g]:
                guards.trigger, guards.deferred[g], left = g, 0, True
    return left


@compiled
def rewind_switches(state: RunState) -> None:
    """Undo the switches at the start that a parameter can delay, so that an event makes them."""
    guards, modes = state.guards, state.modes.value
    load(state, state.step.t, state.step.y)
    _find_shifts(state, 1.0)
    for g in range(state.n.scanned, state.n.timed):
        if guards.deferred[g]:
            modes[guards.mode[g]], guards.deferred[g] = across(state, g, modes[guards.mode[g]]), 0
