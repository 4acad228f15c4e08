"""DOP853: Dormand and Prince's explicit Runge-Kutta method of order 8.

It has twelve stages, error estimates of orders 5 and 3, and three more stages for a dense output
of order 7. See Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I, II.10.

The last stage and the end of the step lie at one time. The difference of their rates over that of
their states estimates the dominant eigenvalue lambda, and so tells stiffness (volume II, IV.2).
"""

import math

from physfw.runtime.intrinsics import at, call, compiled, copy, fill, finite, vectorised
from physfw.runtime.projection import project_stage
from physfw.runtime.rates import rates
from physfw.runtime.state import Dop853State, RunState
from physfw.runtime.steppers.singular import rounding_noise
from physfw.runtime.steppers.vectors import combine
from physfw.runtime.structures import Reals

END, STAGES = 12, 16  # the stage that is the end of the step, and the number of all
# The method is stable up to |h lambda| of about 6. At half that, stability is taken to limit the
# step; and a mode with -Re(h lambda) above the second value decays too fast for collocation.
STIFF, FAST_DECAY = 3.0, 1.2
# Beyond this -Re(h lambda) the usual estimate misses the error within a step a hundredfold. That
# error is then about so many times the distance between the last stage and the end.
NEAR_UNSTABLE, UNSTABLE_ERROR = 4.5, 4.0
# The last term of the dense output peaks at 0.0084 of its coefficient, and may reach 40 tolerances.
RIPPLE = 0.0084 / 40
AT_END = 0.999  # a sample beyond this share of a step is too near its end to show that ripple


@compiled
def _stage(state: RunState, method: Dop853State, s: int, h: float, y: Reals) -> None:
    """Compute the rates of stage s, and leave its states in `y`."""
    n, t = state.n.integrated, state.step.t0 + method.C[s] * h
    combine(y, 1.0, state.step.y0, h, at(method.A, STAGES * s), method.K, s, n)
    if state.jacobian.near_singular:
        project_stage(state, t, y)
    rates(state, t, y, at(method.K, s * n))


@compiled
def fit(state: RunState, method: Dop853State, h: float) -> None:
    n, step, p, K = state.n.integrated, state.step, state.step.polynomial, method.K
    for s in range(END + 1, STAGES):
        _stage(state, method, s, h, method.stage)
    for i in range(n):
        p[i] = step.y[i] - step.y0[i]
        p[n + i] = h * K[i] - p[i]
        p[2 * n + i] = 2.0 * p[i] - h * (K[i] + K[END * n + i])
    for row in range(4):
        combine(at(p, (3 + row) * n), 0.0, K, h, at(method.D, STAGES * row), K, STAGES, n)
    step.degree = 7


@vectorised
def _error(state: RunState, method: Dop853State, h: float) -> float:
    """The error of the step, in tolerances. It also judges the stiffness."""
    n, physical, y0, y = state.n.integrated, state.n.physical, state.step.y0, state.step.y
    error5, error3 = state.step.error, method.error3
    rtol, atol = state.control.rtol, state.control.atol
    last_rates, end_rates = at(method.K, (END - 1) * n), at(method.K, END * n)
    combine(error5, 0.0, y0, 1.0, method.E5, method.K, END, n)
    combine(error3, 0.0, y0, 1.0, method.E3, method.K, END, n)
    if not (finite(y, n) and finite(end_rates, n)):
        return math.nan
    if state.jacobian.near_singular:  # the multipliers are noise there, and so is their power
        atol += rounding_noise(state)
        fill(at(error5, physical), 0.0, state.n.states - physical)
        fill(at(error3, physical), 0.0, state.n.states - physical)
    sum5 = sum3 = decay = distance = excess = 0.0
    for i in range(n):
        scale = 1.0 / (atol + rtol * max(abs(y0[i]), abs(y[i])))
        error5[i] *= scale
        sum5, sum3 = sum5 + error5[i] ** 2, sum3 + (error3[i] * scale) ** 2
        counts = 1.0 if i < physical else 0.0
        dy, df = counts * (y[i] - method.stage[i]), counts * h * (end_rates[i] - last_rates[i])
        decay, distance = decay - df * dy * scale**2, distance + (dy * scale) ** 2
        excess += df**2 - STIFF**2 * dy**2
    method.stiff, method.decaying = excess > 0.0, decay > FAST_DECAY * distance
    error = 0.0 if sum5 == 0.0 else h * sum5 / math.sqrt((sum5 + 0.01 * sum3) * n)
    if error <= 1.0 and decay > NEAR_UNSTABLE * distance and not state.jacobian.near_singular:
        return max(error, UNSTABLE_ERROR * math.sqrt(distance / n))
    return error


@compiled
def _needs_dense_output(state: RunState, h: float) -> bool:
    """Whether a sample or a guard will be evaluated within the step."""
    samples, end = state.samples, state.step.t0 + AT_END * h
    needed = samples.count < samples.wanted and samples.times[samples.count] < end
    for i in range(state.n.scanned):
        needed |= not state.guards.fatal[i]
    return needed or samples.automatic


@vectorised
def _dense_error(state: RunState) -> float:
    """The last term of the dense output, as a share of what a sound step may have.

    A fast mode that lies at rest lets steps pass that are far too long for it. Their ends are
    good, but the extra stages of the dense output magnify it many thousand times.
    """
    n, step, control, total = state.n.integrated, state.step, state.control, 0.0
    for i in range(n):
        tolerance = control.atol + control.rtol * max(abs(step.y0[i]), abs(step.y[i]))
        total += (step.polynomial[6 * n + i] / tolerance) ** 2
    return RIPPLE * math.sqrt(total / n)


@compiled
def attempt(state: RunState, method: Dop853State, h: float, retry: bool) -> float:
    """The stages of a plain ODE call the kernel directly. A `retry` checks each of them for NaN."""
    n, step, inputs = state.n.integrated, state.step, state.inputs
    plain = not (retry or state.algebraic.n or state.n.modes or state.n.sensitivities)
    copy(step.start_rates, method.K, n)
    for s in range(1, END + 1):
        if plain and s < END - 1:
            combine(inputs.y, 1.0, step.y0, h, at(method.A, STAGES * s), method.K, s, n)
            inputs.x[0] = step.t0 + method.C[s] * h
            call(state.kernels.rates, inputs.x, at(method.K, s * n))
        else:
            _stage(state, method, s, h, method.stage if s < END else step.y)
    copy(at(method.K, END * n), step.end_rates, n)
    error = _error(state, method, h)
    if error <= 1.0 and not state.jacobian.near_singular and _needs_dense_output(state, h):
        fit(state, method, h)
        return max(error, _dense_error(state))
    return error
