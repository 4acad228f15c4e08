"""The output of a run: the states from the dense output, with the algebraic variables solved."""

import math

from physfw.runtime.constants import EXTERNAL, JUST_BEFORE, SAME_DUE_TIME
from physfw.runtime.intrinsics import at, compiled, copy
from physfw.runtime.rates import evaluate, load, refreeze_modes
from physfw.runtime.state import RunState
from physfw.runtime.steppers.interface import interpolate
from physfw.runtime.structures import Reals

# Automatic samples in each step, enough to plot it. External steppers take far shorter steps.
SAMPLES_PER_STEP, SAMPLES_PER_EXTERNAL_STEP = 8, 2
SAMPLES_PER_CUT_STEP = 3  # at least, in one that a known time has cut short: enough for a cubic


@compiled
def write_sample(state: RunState, t: float, y: Reals, out: Reals) -> None:
    load(state, t, y)
    if state.algebraic.n or state.n.modes:
        evaluate(state, state.out)
    copy(state.inputs.x, out, state.n.sample)
    refreeze_modes(state)


@compiled
def _append(state: RunState, t: float, y: Reals) -> None:
    n, samples = state.n, state.samples
    if not samples.automatic:
        length = n.integrated - n.states
        copy(at(y, n.states), at(samples.sensitivities, samples.count * length), length)
    elif samples.count and samples.values[(samples.count - 1) * n.sample] >= t:
        samples.count -= 1  # of two at one time, the later counts
    write_sample(state, t, y, at(samples.values, samples.count * n.sample))
    samples.count += 1


@compiled
def sample_end(state: RunState) -> None:
    """Take the samples that are due at the end of the step."""
    samples, step = state.samples, state.step
    if samples.automatic:
        _append(state, step.t, step.y)
    while samples.count < samples.wanted and samples.times[samples.count] <= step.t:
        _append(state, samples.times[samples.count], step.y)


@compiled
def keep_left_limit(state: RunState) -> None:
    """Make the automatic sample at the end of the step the left limit of an event there."""
    samples, length = state.samples, state.n.sample
    before = state.step.t - JUST_BEFORE * abs(state.step.t)
    if samples.count > 1 and samples.values[(samples.count - 2) * length] < before:
        samples.values[(samples.count - 1) * length] = before


@compiled
def _sample_at(state: RunState, t: float) -> None:
    interpolate(state, t, state.step.scratch, state.n.integrated)
    _append(state, t, state.step.scratch)


@compiled
def sample_before(state: RunState, end: float, event: bool) -> None:
    """Take the samples in the step before `end`. Automatic ones include an event's left limit.

    A given time that is an event's but for rounding, as 0.3 is the third tick of 0.1, comes after.
    """
    samples, t0 = state.samples, state.step.t0
    last = end - SAME_DUE_TIME * abs(end) if event else end
    while samples.count < samples.wanted and samples.times[samples.count] < last:
        _sample_at(state, samples.times[samples.count])
    if samples.automatic:
        least = SAMPLES_PER_STEP
        if state.step.stepper == EXTERNAL:
            least = SAMPLES_PER_EXTERNAL_STEP
        elif end == min(state.guards.next_time, state.control.t_end) and end - t0 < state.control.h:
            least = max(SAMPLES_PER_CUT_STEP, math.ceil(least * (end - t0) / state.control.h))
        count = max(least, math.ceil((end - t0) / samples.spacing))
        before = end - JUST_BEFORE * abs(end)  # any later, a guard may have been crossed
        for k in range(1, count + event):
            t = min(t0 + (end - t0) * k / count, before)
            if t0 < t < end:
                _sample_at(state, t)
