"""Collocation at nine Lobatto nodes (Lobatto IIIA, of order 16), for rates that have a closed form.

The stages Y_i = y0 + h sum_j a_ij f(t0 + c_j h, Y_j) are found by fixed-point iteration. The first
node is the start of the step. One call of the kernel evaluates the other eight, each in a lane of
the processor's vectors. A coordinate's slopes come from the new stages of the speeds, as in
Gauss-Seidel, so that a sweep gains two orders rather than one.

For the method see Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.5.
The idea of stages in vector lanes is that of IRKGaussLegendre.jl.
"""

import math

from physfw.runtime.constants import LANES
from physfw.runtime.intrinsics import at, call, compiled, fill, reals_at, vectorised
from physfw.runtime.state import LobattoState, RunState
from physfw.runtime.steppers.vectors import combine, update_stages

MOST_SWEEPS = 24  # at the slowest contraction that is aimed for, these gain twenty digits
TRANSIENT_SWEEPS = 3  # after these a state that starts from zero has shown its size
CONVERGED = 0.3  # tolerances: a sweep that moves the stages less leaves a tenth of that again
SLOWEST = 0.15  # the share of the error that a sweep may leave; beyond it shorter steps pay
DIVERGED = 1e3  # the error reported if the sweeps do not converge: it cuts the step to 0.4


@compiled
def _sweep(state: RunState, method: LobattoState, h: float) -> float:
    """Integrate the slopes into new stages. How far these have moved, in tolerances."""
    n, y0, f0, x = state.n.states, state.step.y0, state.step.start_rates, state.wide.x
    stages, rule, sources, scale = at(x, LANES), method.rule, method.sources, method.scale
    waiting = state.n.coordinates if method.kinematics else 0
    total = update_stages(stages, y0, h, rule, f0, sources, scale, waiting, n)
    if waiting:
        call(method.kinematics, x, method.slopes)
        total += update_stages(stages, y0, h, rule, f0, sources, scale, 0, waiting)
    return math.sqrt(total / (n * LANES))


@compiled
def _update_end(state: RunState, method: LobattoState) -> None:
    """Take the end of the step from the last lane, and with it the tolerances."""
    y0, y, control = state.step.y0, state.step.y, state.control
    for i in range(state.n.states):
        y[i] = state.wide.x[(i + 2) * LANES - 1]
    for i in range(state.n.states):
        method.scale[i] = 1.0 / (control.atol + control.rtol * max(abs(y0[i]), abs(y[i])))


@vectorised
def _finish(state: RunState, method: LobattoState, h: float) -> float:
    """Keep the slopes for the dense output, and return the error within the step.

    That is what the highest terms of the slopes' Legendre series add; the end is far better.
    """
    n, step, total = state.n.states, state.step, 0.0
    _update_end(state, method)
    for i in range(n):
        slopes, first = reals_at(method.sources[i]), step.start_rates[i]
        for lane in range(LANES):
            method.differences[lane * n + i] = slopes[lane] - first
        step.end_rates[i] = slopes[LANES - 1]
    for term in range(2):
        weights = at(method.error_weights, term * LANES)
        combine(step.error, 0.0, step.start_rates, h, weights, method.differences, LANES, n)
        for i in range(n):
            total += (step.error[i] * method.scale[i]) ** 2
    return math.sqrt(total / n)


@compiled
def attempt(state: RunState, method: LobattoState, h: float) -> tuple[float, float]:
    """Returns the error, and the factor by which the sweeps would let the step grow."""
    for lane in range(LANES):
        state.wide.x[lane] = state.step.t0 + h * method.rule[(LANES + 1) * LANES + lane]
    for i in range(state.n.states):
        fill(at(method.slopes, i * LANES), state.step.start_rates[i], LANES)
    _sweep(state, method, h)
    _update_end(state, method)
    moved = last = before = math.inf
    for sweeps in range(1, MOST_SWEEPS + 1):
        call(state.wide.rates, state.wide.x, method.slopes)
        moved, last, before = _sweep(state, method, h), moved, last
        if sweeps == TRANSIENT_SWEEPS:
            _update_end(state, method)
        if moved <= CONVERGED:  # the contraction of a sweep goes as the square of the step
            contraction = math.sqrt(moved / before) if sweeps > TRANSIENT_SWEEPS else 0.0
            return _finish(state, method, h), math.sqrt(SLOWEST / contraction)
        if not moved < (before if sweeps > 2 * TRANSIENT_SWEEPS else math.inf):
            break
    return (DIVERGED if moved < math.inf else math.nan), 0.0


@compiled
def fit(state: RunState, method: LobattoState, h: float) -> None:
    n, step = state.n.states, state.step
    for row in range(LANES + 1):
        term, weights = at(step.polynomial, row * n), at(method.dense_weights, LANES * row)
        combine(term, 0.0 if row else h, step.start_rates, h, weights, method.differences, LANES, n)
    step.degree = LANES + 1
