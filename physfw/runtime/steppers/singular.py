"""Steps at singular configurations, where the joints lose rank and two branches of motion meet.

With a smallest pivot d of the constraint Jacobian, rounding error in the positions appears in the
accelerations magnified by 1 / d^2. In the configuration itself only the speeds tell the branch.
"""

from physfw.runtime.constants import DOP853, EPS
from physfw.runtime.intrinsics import at, compiled, fill, finite
from physfw.runtime.projection import project_stage
from physfw.runtime.rank import eliminate_joints
from physfw.runtime.rates import load, rates
from physfw.runtime.state import RunState

TRUSTED_PIVOT = 1e-4  # EPS over its square leaves the rates eight digits
SHORTEST_TRIAL = 1e-12  # of the usual step: forty doublings lead from it to that step
POSITION_ERROR = 1e3 * EPS  # the relative error of a projected position
MOST_NOISE = 1e-3  # of the speeds: however small the pivot, a larger error is not excused


@compiled
def rounding_noise(state: RunState) -> float:
    """The error of a step that is due to that magnification. Projection removes it again."""
    n, y0, position, speed = state.n, state.step.y0, 1.0, 0.0
    for i in range(n.coordinates):
        position = max(position, abs(y0[i]))
    for i in range(n.coordinates, n.coordinates + n.speeds):
        speed = max(speed, abs(y0[i]), abs(state.step.y[i]))
    return min(POSITION_ERROR * position / state.jacobian.min_pivot**2, MOST_NOISE) * speed


@compiled
def leave_singularity(state: RunState) -> float:
    """Take the shortest step along the speeds after which the rates can be trusted.

    The coordinates follow the trapezoidal rule, and the other states the rates at the end. It
    returns the length of the step, or 0 if the speeds do not lead out of the configuration.
    """
    n, step, longest = state.n, state.step, min(state.control.h, state.control.max_step)
    y0, y, f0, f1, h = step.y0, step.y, step.start_rates, step.end_rates, SHORTEST_TRIAL * longest
    while h < longest:
        for i in range(n.integrated):
            y[i] = y0[i] + (h * f0[i] if i % n.states < n.coordinates else 0.0)
        load(state, step.t0 + h, y)
        if eliminate_joints(state, state.jacobian.rank)[1] > TRUSTED_PIVOT:
            project_stage(state, step.t0 + h, y)
            rates(state, step.t0 + h, y, f1)
            for i in range(n.integrated):
                slope = 0.5 * (f0[i] + f1[i]) if i % n.states < n.coordinates else f1[i]
                y[i], step.polynomial[i] = y0[i] + h * slope, h * slope
            fill(at(step.polynomial, n.integrated), 0.0, 6 * n.integrated)
            step.stepper, step.degree = DOP853, 7  # a straight line, in the form of its output
            return h if finite(y, n.integrated) else 0.0
        h *= 2.0
    return 0.0
