"""Setting up the cone problem from the model, and taking the discrete state from its solution.

The same serves forces and impulses. The problem's rows are let go and given preset loads instead;
whatever else is active stays so. Presetting one load after another then gives the columns of W.

Of the rows that the solution holds, as many become active as are independent. The others keep
their share of the load as a preset. The solution is only good to `cones.RESOLUTION`, so its use is
to tell what is active: the DAE's own equations then give the exact loads.
"""

import math

from physfw.assembly.dae import CONTACT
from physfw.assembly.status import ACCELERATION, ENGAGED, LIMITS, TOLERANCE
from physfw.runtime import cones
from physfw.runtime.active_set import activate, evaluate_constraints, is_closed, unilateral
from physfw.runtime.algebraic import solve
from physfw.runtime.complementarity import excess_force, forbidden_acceleration, is_at_rest
from physfw.runtime.cone_laws import MOTION, slope
from physfw.runtime.cones import RESOLUTION
from physfw.runtime.constants import TINY
from physfw.runtime.coulomb import is_sliding, leads_friction, let_go, slide, update_slip
from physfw.runtime.intrinsics import at, call, compiled
from physfw.runtime.islands import is_involved, spread
from physfw.runtime.projection import status_of
from physfw.runtime.rank import select_best, select_independent
from physfw.runtime.sharing import equalize, forget_shares, share_loads
from physfw.runtime.state import RunState
from physfw.runtime.structures import Reals

# What is known of the forces. From STALE on they must be solved for: after an impact, after a
# solution that the exact forces have contradicted, and after none was found.
SOLVED, UNCHECKED, STALE, INEXACT, NO_SOLUTION = range(5)
# A probe that changes the accelerations by less than this share of them is made larger, lest
# rounding spoil its column.
WEAK_PROBE = 1e-2
# If the exact forces miss their laws by more than this share of the loads, the model is not linear
# in them. It is then linearised again about the solution, with probes of the same relative size.
NONLINEAR = 1e-5
# The active rows take up all changes of load, so those with most in reserve are preferred. That
# may cost up to this factor in the size of a pivot.
LEAST_WEIGHT = 1e-3


@compiled
def begin_problem(state: RunState) -> None:
    """Start a problem without rows, for the islands of the constraints that are involved."""
    state.cones.n = 0
    spread(state)
    forget_shares(state)


@compiled
def engage_frictions(state: RunState) -> None:
    """Let the frictions follow the contacts that are now active or preset."""
    call(state.kernels.constraint_status, state.inputs.x, state.constraints.status)
    update_slip(state)


@compiled
def may_rub(state: RunState, i: int) -> bool:
    """Whether a constraint is the first row of a friction that is involved, and is engaged."""
    engaged = leads_friction(state, i) and status_of(state, i)[ENGAGED] != 0.0
    return engaged and is_involved(state, i)


@compiled
def add_row(state: RunState, i: int) -> None:
    """Make a contact, or both rows of a friction, part of the problem."""
    problem, constraints, j = state.cones, state.constraints, state.constraints.partner[i]
    first, held = problem.n, is_closed(state, i)
    for k in range(1 + (j != i)):
        row, index = first + k, j if k else i
        problem.constraint[row], problem.partner[row] = index, first + (j != i) - k
        problem.contact[row], problem.was_closed[row] = constraints.kind[i] == CONTACT, held
        constraints.active[index] = 0.0
        problem.n += 1


@compiled
def _respond(state: RunState, impulsive: bool, out: Reals) -> None:
    """The three responses of all rows, at the loads that are preset."""
    problem, n = state.cones, state.cones.n
    if impulsive:
        solve(state, state.impulses)
        call(state.kernels.jump, state.inputs.x, state.out)
    else:
        evaluate_constraints(state)
    velocities = at(state.out, state.n.states)
    for row in range(n):
        i = problem.constraint[row]
        status = status_of(state, i)
        limits = at(velocities, state.n.constraints + 2 * i) if impulsive else at(status, LIMITS)
        out[row] = velocities[i] if impulsive else status[ACCELERATION]
        out[n + row], out[2 * n + row] = limits[0], limits[1]


@compiled
def _probe(state: RunState, impulsive: bool, loads: Reals, column: int, size: float) -> None:
    problem, i = state.cones, state.cones.constraint[column]
    n, base, found, load = problem.n, problem.unprobed, problem.probed, loads[i]
    loads[i] += size
    _respond(state, impulsive, found)
    loads[i] = load
    for k in range(3 * n):
        change = (found[k] - base[k]) / size
        problem.matrix[k * (n + 1) + column] = change if math.isfinite(change) else 0.0


@compiled
def linearize(state: RunState, impulsive: bool, loads: Reals) -> None:
    """Find the responses as linear functions of the rows' loads, about those in `loads`."""
    problem, n, base = state.cones, state.cones.n, state.cones.unprobed
    select_independent(state)
    _respond(state, impulsive, base)
    largest = TINY
    for row in range(n):
        largest = max(largest, abs(base[row]))
    for column in range(n):
        i = problem.constraint[column]
        size = NONLINEAR * abs(loads[i]) if loads[i] else 1.0
        _probe(state, impulsive, loads, column, size)
        effect = size * abs(slope(problem, MOTION, column)[column])
        if state.jacobian.independent[i] and not loads[i] and 0.0 < effect < WEAK_PROBE * largest:
            _probe(state, impulsive, loads, column, size * largest / effect)
    for k in range(3 * n):
        slopes = at(problem.matrix, k * (n + 1))
        slopes[n] = base[k]
        for column in range(n):
            slopes[n] -= slopes[column] * loads[problem.constraint[column]]


@compiled
def scale(state: RunState, level: int) -> None:
    """Scale the problem, so that it resolves no more than the event tolerances of a `level`.

    A row that the active constraints hold still takes the largest scale.
    """
    problem, n, unit, root = state.cones, state.cones.n, state.cones.unit, state.cones.root
    typical, largest = 0.0, 0.0
    for row in range(n):
        mobility = 0.0
        for k in (row, problem.partner[row]):
            if state.jacobian.independent[problem.constraint[k]]:
                mobility += 0.5 * abs(slope(problem, MOTION, k)[k])
        root[row] = math.sqrt(mobility)
        typical = max(typical, root[row])
    equalize(state, root)
    for row in range(n):
        root[row] = root[row] or typical or 1.0
        least = status_of(state, problem.constraint[row])[level + TOLERANCE] / RESOLUTION
        largest = max(largest, max(abs(slope(problem, MOTION, row)[n]), least) / root[row])
    for row in range(n):
        unit[row], problem.motion_unit[row] = largest / root[row], largest * root[row]
    for kind in range(3):
        for row in range(n):
            slopes = slope(problem, kind, row)
            per = 1.0 / (problem.motion_unit[row] if kind == MOTION else unit[row])
            for column in range(n):
                slopes[column] *= unit[column] * per
            slopes[n] *= per


@compiled
def moves(state: RunState, row: int) -> bool:
    """Whether the solution lets a contact open or a friction slide."""
    problem, other = state.cones, state.cones.partner[row]
    if max(abs(problem.motion[row]), abs(problem.motion[other])) > RESOLUTION:
        return True
    idle = problem.contact[row] != 0 and not cones.is_loaded(problem, row)
    return idle and not problem.was_closed[row]


@compiled
def activate_solution(state: RunState, loads: Reals) -> bool:
    """Hold the rows that do not move, and let the others go. Whether any held one is redundant."""
    problem, constraints = state.cones, state.constraints
    for row in range(problem.n):
        i = problem.constraint[row]
        constraints.active[i], constraints.preset[i] = not moves(state, row), 0.0
        # A row without reserve could take up no change, and a friction is not to hold a gap.
        reserve = cones.reserve(problem, row)
        state.jacobian.tier[i] = 2 * (reserve > RESOLUTION) + problem.contact[row]
        state.jacobian.weight[i] = min(max(reserve, LEAST_WEIGHT), 1.0)
    call(state.kernels.constraint_status, state.inputs.x, constraints.status)
    for row in range(problem.n):
        i, other = problem.constraint[row], problem.partner[row]
        if problem.contact[row] or other < row:
            continue
        saturated, j = constraints.saturated[i], constraints.partner[i]
        if not status_of(state, i)[ENGAGED]:
            let_go(state, i)
        elif moves(state, row):
            slide(state, i, problem.motion[row], problem.motion[other] * (other != row))
            constraints.saturated[i] = constraints.saturated[j] = saturated
        else:
            activate(state, i)
            activate(state, j)
    select_best(state)
    redundant = False
    for row in range(problem.n):
        i, load = problem.constraint[row], problem.force[row] * problem.unit[row]
        held = status_of(state, i)[ENGAGED] != 0.0 and not moves(state, row)
        shares = held and not constraints.active[i]
        loads[i] = (max(load, TINY) if problem.contact[row] else load) if shares else 0.0
        redundant |= shares
    return redundant


@compiled
def _choose_rows(state: RunState) -> None:
    """Take the contacts at rest, and the frictions at rest that those or other contacts engage."""
    constraints = state.constraints
    begin_problem(state)
    for i in unilateral(state):
        if is_involved(state, i) and constraints.kind[i] == CONTACT:
            resting = is_at_rest(state, i)
            if resting:
                add_row(state, i)
            constraints.preset[i] = resting
    engage_frictions(state)
    for i in unilateral(state):
        if may_rub(state, i) and is_at_rest(state, i):
            # One that has broken away in this event is left with its lower, sliding limit.
            broken = is_sliding(state, i) and not constraints.saturated[i]
            add_row(state, i)
            for row in (i, constraints.partner[i]):
                constraints.slip[row], constraints.saturated[row] = 0.0, not broken


@compiled
def _check_solution(state: RunState) -> int:
    """Compare the exact forces with the laws, and give each guard the margin that it needs."""
    problem, margin, outcome = state.cones, state.constraints.margin, SOLVED
    if not evaluate_constraints(state):
        return INEXACT
    for row in range(problem.n):
        i, unit = problem.constraint[row], problem.unit[row]
        overload = max(excess_force(state, i), 0.0)
        margin[i] = 2.0 * (RESOLUTION * unit + 2.0 * overload)
        wrong_way = forbidden_acceleration(state, i) - status_of(state, i)[ACCELERATION + TOLERANCE]
        if not max(overload / unit, wrong_way / problem.motion_unit[row]) <= NONLINEAR:
            outcome, state.culprit = INEXACT, i
    return outcome


@compiled
def solve_forces(state: RunState, again: bool) -> int:
    """Find which rows hold. If asked `again`, linearise about the last solution."""
    problem, loads = state.cones, state.constraints.preset
    _choose_rows(state)
    for row in range(problem.n):
        i = problem.constraint[row]
        loads[i] = problem.last[i] if again else 0.0
    linearize(state, False, loads)
    evaluate_constraints(state)
    scale(state, ACCELERATION)
    if not cones.solve_least(problem):
        for row in range(problem.n):  # all are held, for the impact that may resolve it
            i = problem.constraint[row]
            activate(state, i)
            loads[i] = TINY if problem.contact[row] else 0.0
        select_independent(state)
        return NO_SOLUTION
    if activate_solution(state, loads):
        cones.centre(problem)
        activate_solution(state, loads)
        share_loads(state)
    for row in range(problem.n):
        problem.last[problem.constraint[row]] = problem.force[row] * problem.unit[row]
    return _check_solution(state)
