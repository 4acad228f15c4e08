"""The active set: which contacts are closed, and which frictions are stuck.

These functions, like all that settle an event, work on the states among the inputs.
"""

from physfw.assembly.dae import CONTACT
from physfw.assembly.status import GAP, TOLERANCE, TRAVEL, VELOCITY
from physfw.runtime.algebraic import solve
from physfw.runtime.constants import AT_ZERO, SIGNIFICANT
from physfw.runtime.intrinsics import call, compiled
from physfw.runtime.projection import status_of
from physfw.runtime.state import RunState

# Pivoting needs a few passes for each constraint and mode, and a blow along a row of bodies a few
# dozen impacts. An iteration that takes more is taken to cycle.
BASE_PASSES, PASSES_PER_CONSTRAINT, PASSES_PER_MODE = 50, 4, 2


@compiled
def pass_limit(state: RunState) -> int:
    """The passes after which any iteration at an event stops trying for the exact answer."""
    n = state.n
    return BASE_PASSES + PASSES_PER_CONSTRAINT * n.constraints + PASSES_PER_MODE * n.modes


@compiled
def unilateral(state: RunState) -> range:
    """The numbers of the constraints that can let go: the contacts and the frictions."""
    return range(state.n.bilateral, state.n.constraints)


@compiled
def is_coupled(state: RunState, i: int) -> bool:
    """Whether a constraint is decided together with its island, rather than by itself."""
    constraints = state.constraints
    return constraints.coupled and i >= state.n.bilateral and not constraints.massless[i]


@compiled
def direction(value: float) -> float:
    return 1.0 if value > 0.0 else -1.0


@compiled
def evaluate_constraints(state: RunState) -> bool:
    """Solve for the algebraic variables and evaluate the status. Whether they have a solution."""
    solved = solve(state, state.algebraic)
    call(state.kernels.constraint_status, state.inputs.x, state.constraints.status)
    state.control.work += 4
    return solved


@compiled
def activate(state: RunState, i: int) -> None:
    """Ask for a constraint to be active, ahead of those that it may be redundant with."""
    constraints, priority, first = state.constraints, state.jacobian.priority, state.n.bilateral
    k = first
    while priority[k] != i:
        k += 1
    for j in range(k, first, -1):
        priority[j] = priority[j - 1]
    priority[first] = i
    constraints.active[i], constraints.slip[i], constraints.saturated[i] = 1.0, 0.0, 0.0
    constraints.preset[i] = 0.0


@compiled
def is_closed(state: RunState, i: int) -> bool:
    """Whether a constraint is active, or bears a share of the load as a redundant one."""
    return state.constraints.active[i] != 0.0 or state.constraints.preset[i] != 0.0


@compiled
def play(state: RunState, i: int) -> float:
    """The event tolerances within which a gap or a velocity is zero.

    That of a redundant constraint is a sum of what projection has left of the others'.
    """
    return SIGNIFICANT if state.constraints.preset[i] else AT_ZERO


@compiled
def is_touching(state: RunState, i: int) -> bool:
    """Whether a constraint is a contact, and is closed both before and after junctions jump."""
    status = status_of(state, i)
    gap = status[GAP] - min(status[TRAVEL], 0.0)
    near = gap <= play(state, i) * status[GAP + TOLERANCE]
    return state.constraints.kind[i] == CONTACT and (near or state.constraints.active[i] != 0.0)


@compiled
def relative_velocity(state: RunState, i: int) -> float:
    """The velocity of a constraint, in event tolerances."""
    status = status_of(state, i)
    return status[VELOCITY] / status[VELOCITY + TOLERANCE]


@compiled
def is_landing(state: RunState, i: int) -> bool:
    """Whether a constraint is a contact whose gap is closing."""
    return state.constraints.kind[i] == CONTACT and relative_velocity(state, i) < -1.0
