"""Steps at singular configurations, where the joints lose rank and two branches of motion meet.

With a smallest pivot d of the constraint Jacobian, rounding error in the positions appears in the
accelerations magnified by 1 / d^2. In the configuration itself only the speeds tell the branch.
If they vanish or jump there, nothing does, and the departure is logged so that the user is told.
"""

from physfw.runtime.constants import DOP853, EPS, SINGULAR, SINGULAR_PIVOT
from physfw.runtime.event_log import log_event
from physfw.runtime.intrinsics import at, compiled, fill, finite
from physfw.runtime.projection import project_stage
from physfw.runtime.rank import eliminate_joints, is_singular
from physfw.runtime.rates import load, rates
from physfw.runtime.state import RunState

TRUSTED_PIVOT = 1e-4  # EPS over its square leaves the rates eight digits
SHORTEST_TRIAL = 1e-12  # of the usual step: forty doublings lead from it to that step
POSITION_ERROR = 1e3 * EPS  # the relative error of a projected position
MOST_NOISE = 1e-3  # of the speeds: however small the pivot, a larger error is not excused
HALTING = 0.25  # of the speeds: if leaving changes them by more, the forces rival them in choosing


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
def _lost_constraint(state: RunState) -> int:
    """A joint's constraint that has just become redundant; -1 in a run that has started so."""
    jacobian, found = state.jacobian, -1
    for i in range(state.n.bilateral if jacobian.best_min_pivot > SINGULAR_PIVOT else 0):
        if state.constraints.active[i] and jacobian.largest[i] >= 0.0:
            found = i
    return found


@compiled
def note_impacts(state: RunState) -> None:
    """After an event: an impact in a singular configuration is as good as a halt there."""
    for i in range(state.n.constraints if is_singular(state) else 0):
        if state.constraints.impacted[i]:
            state.jacobian.halted = _lost_constraint(state)


@compiled
def log_departure(state: RunState) -> None:
    """Log it if the mechanism has left a singular configuration in which it had halted."""
    jacobian = state.jacobian
    if jacobian.halted >= 0 and jacobian.min_pivot > SINGULAR_PIVOT * jacobian.best_min_pivot:
        log_event(state, SINGULAR, jacobian.halted)
        jacobian.halted = -1


@compiled
def _halts(state: RunState) -> bool:
    """Whether the step has changed the constrained speeds by much of their size."""
    first, step, speed, change = state.n.coordinates, state.step, 0.0, 0.0
    for j in range(state.n.speeds):
        if state.jacobian.column_length[j]:
            speed = max(speed, abs(step.y0[first + j]))
            change = max(change, abs(step.y[first + j] - step.y0[first + j]))
    return not change < HALTING * speed


@compiled
def _step_out(state: RunState) -> float:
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


@compiled
def leave_singularity(state: RunState) -> float:
    """Take that step, and return its length. Note it if the speeds have not decided the way."""
    lost, h = _lost_constraint(state), _step_out(state)
    if h == 0.0 or _halts(state):
        state.jacobian.halted = lost
    return h
