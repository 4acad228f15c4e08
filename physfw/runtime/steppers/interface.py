"""What the driver asks of a stepper, and the choice among the steppers.

A stepper is a module with a structure of its own in `RunState`, and two functions:

`attempt(state, stepper, h, ...)` steps from `Step.y0`, whose rates are `start_rates`, and writes
`y` and `end_rates`. It returns the error in units of the tolerance, or NaN if a law had no value.

`fit(state, stepper, h)` writes the dense output of that step, with coefficients p0, p1, ... in
`Step.polynomial` and their number in `degree`. For a = (t - t0) / h and b = 1 - a,

    y(t) = y0 + a (p0 + b (p1 + a (p2 + b (p3 + ...))))

Collocation is used where the model has a kernel for it. DOP853 takes over where a law has no value
or the steps shrink to nothing, since it can tell why, and while a fast decay limits the step. Both
add to a score of stiffness, on which Radau's implicit method takes over. That keeps an account of
the work which it saves, and hands back when this is overdrawn. The steps near a singular
configuration are all left to DOP853, which projects its stages.
"""

import math

from physfw.runtime.constants import DOP853, EPS, EXTERNAL, LOBATTO, RADAU
from physfw.runtime.intrinsics import call, compiled, copy
from physfw.runtime.rates import rates
from physfw.runtime.state import RunState, Stiffness
from physfw.runtime.steppers import dop853, lobatto, radau
from physfw.runtime.steppers.linear import spectral_radius
from physfw.runtime.structures import Reals

SHORTEST_COLLOCATION = 1e6 * EPS  # of the time: steps so short are on their way to a failure
# The iteration, not the error, limits a step of collocation that may grow by less than this
# factor although its error is below this share of the tolerance.
STALLED_GROWTH, SMALL_ERROR = 1.2, 0.05
# After so many such steps DOP853 is given a trial of two. Each step in which it finds a fast decay
# earns it one more, up to so many in hand.
SLOW_STEPS, MOST_DECAY = 8, 4
CRAWL = 1e5  # steps to the end of the run: beside so many, a needless trial costs nothing
EXPLICIT_WORK = 2.0  # evaluations for each unit of |h lambda|: DOP853 takes 12 to go as far as 6
# The implicit method starts with the credit to let a fast mode die out and its steps grow. It may
# save up a little more, so it soon hands back once the stiffness has gone.
FIRST_CREDIT, MOST_CREDIT = 8.0, 12.0
CRAWL_CREDIT = 64.0  # the first credit in a crawl: its iteration may have to find a sharp bend


@compiled
def _score(state: RunState, h: float, error: float, stiff: bool) -> None:
    """The score rises for as long as more than a third of the attempts are limited by stability.

    In a crawl each rejection counts as such. A law that bends within the tolerance, as a blocking
    diode's does, hides its stiffness from the steppers' own tests.
    """
    stiffness = state.stiffness
    stiff |= error > 1.0 and state.control.t_end - state.step.t0 > CRAWL * h
    if not stiffness.implicit:
        stiffness.score = max(stiffness.score + (2 if stiff else -1), 0)


@compiled
def turns_implicit(stiffness: Stiffness, steps_left: float) -> bool:
    """Change to the implicit method if that promises to pay. Whether it does.

    Each trial that has failed doubles the evidence needed. The next may last longer, as a vibration
    must first die out, but trials take an ever smaller share of the time.
    """
    patience = 2.0 ** float(stiffness.failures)
    if stiffness.score <= max(stiffness.limit * patience, stiffness.payoff - steps_left):
        return False
    stiffness.implicit, stiffness.has_paid = True, False
    credit = CRAWL_CREDIT if steps_left > CRAWL else FIRST_CREDIT
    stiffness.score, stiffness.credit = 0, credit * math.sqrt(patience)
    return True


@compiled
def _keep_account(state: RunState, gained: float) -> None:
    """Set the work of an implicit attempt against that of explicit steps over the time gained."""
    stiffness, method = state.stiffness, state.radau
    radius = spectral_radius(method.jacobian, method.dither, state.n.states)
    saved = EXPLICIT_WORK * gained * radius / method.work - 1.0
    stiffness.credit += saved
    if saved > 0.0 and stiffness.credit >= MOST_CREDIT:
        stiffness.credit, stiffness.has_paid = MOST_CREDIT, True
    elif not stiffness.credit >= 0.0:
        stiffness.implicit, stiffness.decay = False, 0  # what DOP853 found before is out of date
        stiffness.failures = 0 if stiffness.has_paid else stiffness.failures + 1


@compiled
def attempt_step(state: RunState, h: float, retry: bool) -> tuple[float, float]:
    """Try a step. Returns its error, and the most by which the stepper would let it grow."""
    step, stiffness = state.step, state.stiffness
    step.degree = 0
    if stiffness.implicit and not state.jacobian.near_singular:
        step.stepper = RADAU
        error, growth = radau.attempt(state, state.radau, h)
        state.control.work += int(state.radau.work)
        if stiffness.credit < math.inf:
            _keep_account(state, h if error <= 1.0 else 0.0)
        return error, growth
    if step.stepper == RADAU:
        rates(state, step.t0, step.y0, step.start_rates)
    smooth = not (stiffness.decay or state.jacobian.near_singular)
    if state.wide.rates and smooth and h > SHORTEST_COLLOCATION * abs(step.t0):
        step.stepper = LOBATTO
        error, growth = lobatto.attempt(state, state.lobatto, h)
        if error < math.inf:
            slow = growth < STALLED_GROWTH and error < SMALL_ERROR
            _score(state, h, error, slow)
            stiffness.slow_iterations += slow and stiffness.dissipative
            if stiffness.slow_iterations > SLOW_STEPS:
                stiffness.slow_iterations, stiffness.decay = 0, 2
            return error, growth
    step.stepper = DOP853
    error = dop853.attempt(state, state.dop853, h, retry)
    if not math.isnan(error):
        _score(state, h, error, state.dop853.stiff != 0)
        decay = stiffness.decay + (1 if state.dop853.decaying else -1)
        stiffness.decay = min(max(decay, 0), MOST_DECAY)
    return error, math.inf


@compiled
def _fit(state: RunState, h: float) -> None:
    if state.step.stepper == EXTERNAL:
        call(state.external.fit, state.inputs.x, state.step.polynomial)
        state.step.degree = 7
    elif state.step.stepper == RADAU:
        radau.fit(state, state.radau)
    elif state.step.stepper == LOBATTO:
        lobatto.fit(state, state.lobatto, h)
    else:
        dop853.fit(state, state.dop853, h)


@compiled
def interpolate(state: RunState, t: float, out: Reals, count: int) -> None:
    """The first `count` integrated values at a time within the step."""
    n, step, p = state.n.integrated, state.step, state.step.polynomial
    if t == step.t:
        copy(step.y, out, count)
        return
    if not step.degree:
        _fit(state, step.t - step.t0)
    a = (t - step.t0) / (step.t - step.t0)
    b, ninth_degree = 1.0 - a, step.degree > 7
    for i in range(count):
        tail = p[6 * n + i] + (b * (p[7 * n + i] + a * p[8 * n + i]) if ninth_degree else 0.0)
        tail = p[3 * n + i] + a * (p[4 * n + i] + b * (p[5 * n + i] + a * tail))
        out[i] = step.y0[i] + a * (p[i] + b * (p[n + i] + a * (p[2 * n + i] + b * tail)))
