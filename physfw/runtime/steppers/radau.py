"""Radau IIA with seven stages: implicit, L-stable and of order 13, for stiff models.

The step is the polynomial u of degree 7 through y0 whose slope is f(t, u) at the seven nodes. With
the stages Z_i = u(t0 + c_i h) - y0, that is D Z = h f(y0 + Z), where D differentiates. Newton's
method solves it with one Jacobian J for all stages. In the eigenvectors of D its matrix falls into
one real and three complex systems mu - h J, which `linear` solves side by side. See Hairer and
Wanner, Solving Ordinary Differential Equations II, sections IV.5 and IV.8.

An eighth stage, the probe, lies between two nodes and measures the error e of u there:

    mu e = h f(u + e) - h u'        for the real mu

In a slow component e is about the integral of the defect, and in a stiff one it is the distance of
u from the slow motion. So samples and events meet the tolerance, and the end is far better.

A Jacobian that is too stiff makes every correction small, however wrong the stages are. So a step
has converged only if a correction is small with a Jacobian just taken at the step's end, and if
any stage whose residual has not fallen is as stiff as that.

A step that is far too long for a growing mode damps it, and so would follow a branch that has lost
its stability. Such a step is refused, where the sign of a determinant shows it.
"""

import math

from physfw.runtime.constants import EPS, EXTRAPOLATION_DEGREE, LANES, PROBE
from physfw.runtime.intrinsics import at, call, compiled, copy, fill, finite
from physfw.runtime.rates import rates
from physfw.runtime.state import RadauState, RunState
from physfw.runtime.steppers.lanes import get, put, spread, total, transform
from physfw.runtime.steppers.linear import differentiate, factor, has_faster_growth, substitute

END = LANES - 1  # the lane of the last node, which is the end of the step
CONVERGED = 0.1  # tolerances: a correction so small does not disturb the estimate of the error
MOST_ITERATIONS = 20  # at the slowest contraction that is aimed for, these gain fourteen digits
TRANSIENT_ITERATIONS = 2  # after these a state that starts from zero has shown its size
# The share of its error that an iteration may leave: beyond the first shorter steps pay, and at
# the second the step is given up.
SLOWEST, HOPELESS = 0.2, 0.7
DIVERGED = 1e3  # the error that is then reported: it cuts the step to 0.4
# A small correction proves nothing either while a pivot falls by this factor from one Jacobian to
# the next, as it does beside the cusp of a root.
FLATTENING = 2.0
UNCHANGED = 0.2  # a residual that an iteration changes by less than this share may be held so
ROUNDINGS = 20.0  # no tolerance is less than the effect of so many, or no correction would be small


@compiled
def _take_stage(state: RunState, method: RadauState, lane: int) -> None:
    """Put the states of one stage into `stage`."""
    for i in range(state.n.integrated):
        method.stage[i] = state.step.y0[i] + method.stages[i * LANES + lane]


@compiled
def _evaluate_stages(state: RunState, method: RadauState, h: float) -> None:
    """The rates at all stages: in one call if the model has a kernel for that and it has values."""
    n, step, wide = state.n.integrated, state.step, state.wide
    if wide.rates:
        put(wide.x, 0, spread(step.t0) + spread(h) * get(method.nodes, 0))
        for i in range(n):
            put(wide.x, 1 + i, spread(step.y0[i]) + get(method.stages, i))
        call(wide.rates, wide.x, method.slopes)
        if finite(method.slopes, n * LANES):
            return
    for lane in range(LANES):
        _take_stage(state, method, lane)
        rates(state, step.t0 + h * method.nodes[lane], method.stage, method.stage_rates)
        for i in range(n):
            method.slopes[i * LANES + lane] = method.stage_rates[i]


@compiled
def _solve(state: RunState, method: RadauState) -> None:
    """Turn the residuals in `change` into corrections. The sensitivities share the states' J."""
    n, change = state.n, method.change
    for i in range(n.integrated):
        put(change, i, transform(get(change, i), method.to_eigenvectors))
    for k in range(1 + n.sensitivities):
        substitute(method.jacobian, at(change, k * n.states * LANES), n.states)
    for i in range(n.integrated):
        put(change, i, transform(get(change, i), method.from_eigenvectors))


@compiled
def _find_noise(state: RunState, method: RadauState) -> None:
    """How far the rounding of the states moves the stages.

    In a stiff spring that of the position becomes noise in the speed, which may well exceed atol.
    """
    n, y0, change = state.n.integrated, state.step.y0, method.change
    for i in range(n):
        put(change, i, transform(spread(y0[i]) * get(method.dither, i), method.derivative))
    _solve(state, method)
    for i in range(n):
        moved = math.sqrt(total(get(change, i) * get(change, i)) / LANES)
        method.noise[i] = ROUNDINGS * EPS * (moved if moved < math.inf else 0.0)


@compiled
def _iterate(state: RunState, method: RadauState, h: float) -> float:
    """Correct the stages, and with them `y`. Returns the size of the correction, in tolerances."""
    n, step, control, stages = state.n.integrated, state.step, state.control, method.stages
    copy(method.residual, method.last_residual, n * LANES)
    _evaluate_stages(state, method, h)
    for i in range(n):
        residual = spread(h) * get(method.slopes, i) - transform(get(stages, i), method.derivative)
        step.end_rates[i] = method.slopes[i * LANES + END]
        put(method.residual, i, residual)
        put(method.change, i, residual)
    _solve(state, method)
    squares = spread(0.0)
    for i in range(n):
        put(stages, i, get(stages, i) + get(method.change, i))
        step.y[i] = step.y0[i] + stages[i * LANES + END]
        size = max(abs(step.y0[i]), abs(step.y[i]))
        method.scale[i] = 1.0 / (control.atol + control.rtol * size + method.noise[i])
        moved = get(method.change, i) * spread(method.scale[i])
        squares = squares + moved * moved
    method.work += method.iteration_work
    put(method.lanes, 0, squares)
    method.lanes[PROBE] = 0.0  # it follows the others, one iteration behind
    return math.sqrt(total(get(method.lanes, 0)) / (n * END))


@compiled
def _holds_a_stage(state: RunState, method: RadauState, h: float) -> bool:
    """Whether the Jacobian is too stiff for a stage, as for a diode that conducts between the ends.

    A residual beyond the tolerance may also stay by chance, so that stage's own Jacobian decides.
    """
    n, step, stuck = state.n.states, state.step, 0
    residual, before = method.residual, method.last_residual
    for i in range(n):
        rounding = method.noise[i] + ROUNDINGS * EPS * abs(step.y[i])
        for lane in range(LANES):
            k = i * LANES + lane
            size = abs(residual[k])
            stays = abs(residual[k] - before[k]) < UNCHANGED * size
            matters = (size * method.scale[i] > 1.0) & (abs(method.change[k]) > rounding)
            stuck |= (stays & matters) << lane
    for lane in range(LANES if stuck else 0):
        if stuck >> lane & 1 or lane == END:  # the next step starts with the last of these
            _take_stage(state, method, lane)
            differentiate(state, method.jacobian, step.t0 + h * method.nodes[lane], method.stage)
            method.work += method.jacobian_work + method.factor_work
            if factor(method.jacobian, method.eigenvalues, h, n) >= FLATTENING and lane < END:
                return True
    return False


@compiled
def _predict(state: RunState, method: RadauState, h: float) -> None:
    """Extrapolate the last step's stages. Their whole polynomial would magnify their errors."""
    n, matrix = state.n.integrated, method.prediction
    ahead = spread(h / method.last_h) * get(method.nodes, 0)
    for lane in range(LANES):
        weights = spread(0.0)
        for power in range(EXTRAPOLATION_DEGREE):
            weights = (weights + spread(method.extrapolation[power * LANES + lane])) * ahead
        put(matrix, lane, weights)
    for i in range(n):
        put(method.stages, i, transform(get(method.stages, i), matrix))


@compiled
def _finish(state: RunState, method: RadauState, h: float) -> float:
    """The error at the probe, in tolerances."""
    n, step, squares = state.n.integrated, state.step, 0.0
    for i in range(n):
        error = total(get(method.stages, i) * get(method.error_weights, 0)) * method.scale[i]
        step.error[i], squares = error, squares + error**2
    method.last_h, method.next_step = h, state.control.steps + 1
    return math.sqrt(squares / n)


@compiled
def attempt(state: RunState, method: RadauState, h: float) -> tuple[float, float]:
    """Returns the error, and the factor by which the iteration would let the step grow.

    A step that follows on the last one starts with its Jacobian and its stages. `end_rates` are
    those before the last correction, and so too rough for an explicit method to go on with.
    """
    n, step, jacobian = state.n.states, state.step, method.jacobian
    follows = method.next_step == state.control.steps
    method.work, method.next_step = method.factor_work, -1
    if follows:
        _predict(state, method, h)
    else:
        fill(method.stages, 0.0, state.n.integrated * LANES)
        differentiate(state, jacobian, step.t0, step.y0)
        method.work += method.jacobian_work
    factor(jacobian, method.eigenvalues, h, n)
    _find_noise(state, method)
    moved, contraction, trusted = math.inf, 0.0, False
    for iteration in range(MOST_ITERATIONS):
        moved, last = _iterate(state, method, h), moved
        if trusted and moved <= CONVERGED:
            if has_faster_growth(jacobian, n) or _holds_a_stage(state, method, h):
                break
            return _finish(state, method, h), SLOWEST / contraction
        if not moved < math.inf:
            return math.nan, 0.0
        if moved > CONVERGED and iteration >= TRANSIENT_ITERATIONS:
            contraction = moved / last
            if contraction > HOPELESS:
                break
        trusted = False
        # The first correction may take a stage round a bend, so two more must show what stays.
        if iteration and (moved <= CONVERGED or moved**2 <= CONVERGED * last < math.inf):
            differentiate(state, jacobian, step.t0 + h, step.y)
            trusted = factor(jacobian, method.eigenvalues, h, n) < FLATTENING
            method.work += method.jacobian_work + method.factor_work
            moved = math.inf  # corrections with different Jacobians do not compare
    return DIVERGED, 0.0


@compiled
def fit(state: RunState, method: RadauState) -> None:
    n, step = state.n.integrated, state.step
    for i in range(n):
        put(method.lanes, 0, transform(get(method.stages, i), method.dense_weights))
        for row in range(END):
            step.polynomial[row * n + i] = method.lanes[row]
    step.degree = END
