"""Projection of the states onto the active constraints.

The DAE enforces constraints on the accelerations, so their gaps and velocities drift. Both are
removed by the least change in the metric of the mass matrix: M d = G^T p and G d = -residual,
which are the equations of a plastic impact. For the gaps this is repeated, as Newton's method.
See Hairer and Wanner, Solving Ordinary Differential Equations II, section VII.2.
"""

import math

from physfw.assembly.status import GAP, SIZE, STATUS_FIELDS, TOLERANCE, VELOCITY
from physfw.runtime.algebraic import solve, solve_tangent
from physfw.runtime.constants import GROSS, LOCKED
from physfw.runtime.intrinsics import at, call, compiled, copy, fail, fill
from physfw.runtime.rank import is_singular
from physfw.runtime.rates import load, load_direction
from physfw.runtime.state import Kernel, RunState
from physfw.runtime.structures import Reals

WELL_CONDITIONED = 0.1  # a smallest pivot below this magnifies any drift more than tenfold
# The drift that a projection may leave, in event tolerances: too little to count as a crossing,
# or as little as rounding allows where the constraints are ill-conditioned.
RESIDUAL_DRIFT, RESIDUAL_DRIFT_NEAR_SINGULAR = 0.25, 1e-4
MAX_CORRECTIONS = 10  # convergence is quadratic, so more would not help
OPEN_JOINT = 1e-5  # of the mechanism's size: a joint left with such a gap cannot be closed


@compiled
def status_of(state: RunState, i: int) -> Reals:
    """The status of constraint i, as last evaluated. `assembly.status` names its entries."""
    return at(state.constraints.status, i * STATUS_FIELDS)


@compiled
def update_status(state: RunState) -> None:
    """Evaluate the gaps and velocities, and the algebraic variables if a projection needs them."""
    if state.constraints.any_massless or state.n.sensitivities:
        solve(state, state.algebraic)
    call(state.kernels.constraint_status, state.inputs.x, state.constraints.status)


@compiled
def apply_reset(state: RunState, kernel: Kernel, tangent: Kernel, count: int, y: Reals) -> None:
    """Apply a reset map to `count` inputs from the states on, and to the sensitivities in `y`."""
    for k in range(state.n.sensitivities):
        sensitivity = at(y, (k + 1) * state.n.states)
        load_direction(state, state.sensitivities.event_shift[k], sensitivity, k)
        if kernel == state.kernels.jump:
            solve_tangent(state, state.impulses)
        call(tangent, state.inputs.x, state.out)
        copy(state.out, sensitivity, state.n.states)
    call(kernel, state.inputs.x, state.out)
    copy(state.out, state.inputs.y, count)


@compiled
def correct(state: RunState, level: int, y: Reals) -> None:
    """One correction of the active constraints, at the `level` GAP or VELOCITY."""
    state.inputs.projecting[0] = level == GAP
    fill(state.constraints.rebound, 0.0, state.n.constraints)
    if solve(state, state.impulses):
        apply_reset(state, state.kernels.jump, state.tangents.jump, state.n.states, y)
    state.inputs.projecting[0] = 0.0
    update_status(state)


@compiled
def drift(state: RunState, level: int) -> float:
    """The largest removable gap or velocity of an active constraint, in event tolerances."""
    worst = 0.0
    for i in range(0 if is_singular(state) else state.n.constraints):
        if state.constraints.active[i]:
            status = status_of(state, i)
            worst = max(worst, abs(status[level]) / status[level + TOLERANCE])
    return worst


@compiled
def _residual_drift(state: RunState) -> float:
    regular = state.jacobian.min_pivot > WELL_CONDITIONED
    return RESIDUAL_DRIFT if regular else RESIDUAL_DRIFT_NEAR_SINGULAR


@compiled
def project_positions(state: RunState) -> bool:
    """Close the gaps, for as long as each correction at least halves them."""
    last = math.inf
    for _ in range(MAX_CORRECTIONS):
        worst = drift(state, GAP)
        if worst <= _residual_drift(state) or worst > 0.5 * last:
            break
        last = worst
        correct(state, GAP, state.step.y)
    for i in range(state.n.bilateral):
        status = status_of(state, i)
        if not abs(status[GAP]) <= OPEN_JOINT * status[SIZE] + GROSS * status[GAP + TOLERANCE]:
            return fail(state, LOCKED, i)
    return True


@compiled
def project(state: RunState) -> bool:
    """Project the positions among the inputs, and then the velocities."""
    if not project_positions(state):
        return False
    if drift(state, VELOCITY) > _residual_drift(state):
        correct(state, VELOCITY, state.step.y)
    return True


@compiled
def project_stage(state: RunState, t: float, y: Reals) -> None:
    """Project a stage: across a singular configuration only the constrained motion is smooth.

    The number of corrections is fixed, so that the result is a smooth function of the stage.
    """
    load(state, t, y)
    update_status(state)
    for level in (GAP, GAP, GAP, VELOCITY):
        correct(state, level, y)
    copy(state.inputs.y, y, state.n.states)
