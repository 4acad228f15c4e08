"""The contacts and frictions on massless coordinates (junctions), at an event.

A junction has no inertia, so a force on it shows at once: as a jump where only springs hold it, and
else as a velocity. So each constraint's force is complementary to the first of its jump, its
velocity and its acceleration that is not zero. That is the limit of a small mass whose ringing has
died away. The jump is among the algebraic variables, and an active set is only a trial until
nothing contradicts it. Then `relax` adds the jump to the states, as far as the first stop.

Changing one constraint may leave a junction with nothing to hold it, or held twice. It is then
exchanged for another: the criss-cross method, with the least-index rule (Klafszky and Terlaky,
Some generalizations of the criss-cross method for quadratic programming, 1992). What only
accelerations or impulses can decide is left to `forces` and `impacts`.
"""

from physfw.assembly.dae import CONTACT
from physfw.assembly.status import (
    GAP,
    MASSLESS,
    MULTIPLIER,
    TOLERANCE,
    TRAVEL,
    TRAVEL_TOLERANCE,
    VELOCITY,
)
from physfw.runtime.active_set import (
    activate,
    direction,
    evaluate_constraints,
    is_landing,
    relative_velocity,
    unilateral,
)
from physfw.runtime.complementarity import overload, release
from physfw.runtime.constants import AT_ZERO, GROSS, ROUNDING, UNSOLVED
from physfw.runtime.impacts import below_zeno_height
from physfw.runtime.intrinsics import call, compiled, fail
from physfw.runtime.projection import apply_reset, correct, drift, status_of
from physfw.runtime.rank import select_independent
from physfw.runtime.state import RunState

LEAST_JUMP = 100.0  # atol: a junction that moves less only makes up for the error of the steps


@compiled
def commit(state: RunState, share: float) -> None:
    """Move the junctions by a share of their jumps, and book the work of a switch in the ledger."""
    if state.kernels.commit:
        state.inputs.projecting[0], count = 1.0 - share, state.n.states + state.algebraic.n
        apply_reset(state, state.kernels.commit, state.tangents.commit, count, state.step.y)
        state.inputs.projecting[0] = 0.0


@compiled
def commit_jumps(state: RunState, share: float) -> None:
    """Commit, and note an impact for each junction or store that jumps and so frees energy."""
    sources, y, dissipated = state.sources, state.inputs.y, state.n.physical + 1
    lost = y[dissipated]
    for k in range(state.n.sources):
        sources.start[k] = y[max(sources.state[k], 0)]
    commit(state, share)
    for k in range(state.n.sources if y[dissipated] > lost else 0):
        if sources.state[k] >= 0:
            least = LEAST_JUMP * state.control.atol + GROSS * ROUNDING * abs(sources.start[k])
            sources.impacted[k] |= abs(y[sources.state[k]] - sources.start[k]) > least


@compiled
def _clearance(state: RunState, i: int) -> float:
    """A constraint's gap before the junctions jump, in event tolerances. A friction has none."""
    status = status_of(state, i)
    if state.constraints.kind[i] != CONTACT:
        return 0.0
    return (status[GAP] - status[TRAVEL]) / status[GAP + TOLERANCE]


@compiled
def _can_hold(state: RunState, i: int) -> bool:
    """Whether a constraint is not active, but could hold a junction where that now is."""
    free = status_of(state, i)[MASSLESS] != 0.0 and not state.constraints.active[i]
    return free and _clearance(state, i) <= AT_ZERO


@compiled
def _forwards(state: RunState, i: int) -> float:
    """The sign of the motion that a constraint allows while it is not active."""
    return 1.0 if state.constraints.kind[i] == CONTACT else state.constraints.slip[i]


@compiled
def _moves_backwards(state: RunState, i: int, slack: float) -> bool:
    """Whether the jump of a constraint that is not active, or else its velocity, is forbidden."""
    status, forwards, clearance = status_of(state, i), _forwards(state, i), _clearance(state, i)
    speed = relative_velocity(state, i) / slack
    if not forwards:  # friction at rest
        return status[MASSLESS] != 0.0 or abs(speed) > AT_ZERO
    if clearance > AT_ZERO:
        return False
    travel = status[GAP] if clearance < -GROSS else forwards * status[TRAVEL]
    if abs(travel) > slack * AT_ZERO * status[TRAVEL_TOLERANCE]:
        return travel < 0.0
    return forwards * speed < (-1.0 if state.constraints.kind[i] == CONTACT else -AT_ZERO)


@compiled
def _undetermined(state: RunState, solved: bool) -> int:
    """How many unknowns the last solve has left open, and one more if it has failed."""
    count = 0 if solved else 1
    for k in range(state.algebraic.n):
        count += state.algebraic.lost[k]
    return count


@compiled
def _hold(state: RunState, i: int) -> int:
    """Activate a constraint that no inertia resists. Returns how much is then `_undetermined`."""
    activate(state, i)
    select_independent(state)
    evaluate_constraints(state)
    if drift(state, GAP) > GROSS:
        correct(state, GAP, state.step.y)
    correct(state, VELOCITY, state.step.y)
    return _undetermined(state, evaluate_constraints(state))


@compiled
def _take_over(state: RunState, released: int, undetermined: int) -> bool:
    """Find another constraint to hold what a released one has left `undetermined`, if any can."""
    constraints = state.constraints
    for j in unilateral(state):
        if j == released or not _can_hold(state, j):
            continue
        force, forwards = status_of(state, j)[MULTIPLIER], _forwards(state, j)
        slip, saturated = constraints.slip[j], constraints.saturated[j]
        holds = _hold(state, j) < undetermined
        if holds and forwards * (status_of(state, j)[MULTIPLIER] - force) >= 0.0:
            return True
        constraints.active[j], constraints.slip[j], constraints.saturated[j] = 0.0, slip, saturated
        select_independent(state)
        evaluate_constraints(state)
    return False


@compiled
def _let_go(state: RunState, i: int) -> bool:
    """Release a constraint that is overloaded. Whether the forces can still balance."""
    before = _undetermined(state, True)
    release(state, i)
    solved = evaluate_constraints(state)
    after = _undetermined(state, solved)
    return after <= before or _take_over(state, i, after) or solved


@compiled
def _gives_way(state: RunState, j: int, i: int) -> bool:
    """Exchange the active constraint j for i, if that leaves j a motion that it allows."""
    constraints = state.constraints
    slip, saturated = constraints.slip[i], constraints.saturated[i]
    constraints.active[j] = 0.0
    call(state.kernels.constraint_status, state.inputs.x, constraints.status)
    if not status_of(state, i)[MASSLESS]:
        constraints.active[j] = 1.0
        return False
    _hold(state, i)
    way = direction(status_of(state, j)[VELOCITY])
    if constraints.kind[j] != CONTACT:
        constraints.slip[j], constraints.saturated[j] = way, 1.0
    elif way < 0.0 or _clearance(state, j) < -GROSS:
        constraints.active[i], constraints.slip[i], constraints.saturated[i] = 0.0, slip, saturated
        _hold(state, j)
        return False
    return True


@compiled
def _arrest(state: RunState, i: int) -> bool:
    """End the forbidden motion of a constraint. Whether that is done without an impulse.

    Two stops may hand a junction back and forth ever faster. An impact ends that Zeno sequence.
    """
    constraints, way = state.constraints, direction(relative_velocity(state, i))
    if status_of(state, i)[MASSLESS]:
        _hold(state, i)
        return True
    if not _forwards(state, i):
        constraints.slip[i], constraints.saturated[i] = way, 1.0
        return True
    if is_landing(state, i) and below_zeno_height(state, i):
        return False
    for j in unilateral(state):
        if j == i and constraints.kind[i] != CONTACT:
            constraints.slip[i] = way
            return True
        if constraints.massless[j] and constraints.active[j] and _gives_way(state, j, i):
            return True
    evaluate_constraints(state)
    return False


@compiled
def pivot_junctions(state: RunState, solved: bool, slack: float) -> bool:
    """Change the first constraint on a junction that is contradicted. Whether there was one.

    If the forces are not `solved`, that is the first one that could hold a junction and does not.
    """
    constraints = state.constraints
    for i in unilateral(state):
        if not constraints.massless[i]:
            continue
        if not solved:
            if _can_hold(state, i):
                _hold(state, i)
                return True
        elif constraints.active[i]:
            if overload(state, i, slack):
                state.culprit = i
                if not _let_go(state, i):
                    fail(state, UNSOLVED, -1)
                return True
        elif _moves_backwards(state, i, slack):
            lands = is_landing(state, i)
            if _arrest(state, i):
                constraints.impacted[i] |= lands and not constraints.was_logged[i]
                state.culprit = i
                return True
    return False


@compiled
def relax(state: RunState, slack: float) -> bool:
    """Let the junctions jump, as far as the first stop. Whether that has moved any constraint."""
    constraints, share, stop, moved = state.constraints, 1.0, -1, False
    for i in unilateral(state):
        status = status_of(state, i)
        moved |= abs(status[TRAVEL]) > slack * AT_ZERO * status[TRAVEL_TOLERANCE]
        if not constraints.active[i] and status[GAP] < 0.0 and _clearance(state, i) > AT_ZERO:
            free = 1.0 - status[GAP] / status[TRAVEL]
            if free < share:
                share, stop = free, i
    commit_jumps(state, share)
    if stop >= 0:
        _hold(state, stop)
        correct(state, GAP, state.step.y)  # even if the gap is closed, its sensitivities are not
    evaluate_constraints(state)
    return moved or stop >= 0
