"""Impacts with friction, by the laws of Newton and Coulomb for the impulses (Moreau, 1988).

A friction that is tied to contacts takes up to its share of their impulses. It ends the impact at
rest, or slides against the whole of that share. All contacts of one instant are solved together.

With restitution these laws can gain energy, where friction reverses the slip (Kane, 1984). Without
it they cannot. So where they would, all coefficients of restitution are lowered by one factor, to
the largest for which the impulses do no work.
"""

import math

from physfw.assembly.dae import CONTACT
from physfw.assembly.status import VELOCITY
from physfw.runtime import cones
from physfw.runtime.active_set import is_landing, unilateral
from physfw.runtime.cone_laws import BACKWARDS, FORWARDS, MOTION, response, slope
from physfw.runtime.cones import RESOLUTION
from physfw.runtime.constants import CAPPED, JAMMED, TINY
from physfw.runtime.coulomb import is_sliding
from physfw.runtime.frictional_contact import (
    NO_SOLUTION,
    STALE,
    activate_solution,
    add_row,
    begin_problem,
    engage_frictions,
    linearize,
    may_rub,
    moves,
    scale,
)
from physfw.runtime.intrinsics import compiled, fail, fill
from physfw.runtime.islands import is_involved
from physfw.runtime.projection import status_of
from physfw.runtime.state import ConeProblem, RunState

BISECTIONS = 30  # of that factor, which give it to the resolution of the cone problem
# In a jam no contact approaches, so no impulse at all is a solution too. To exclude that, they are
# taken to approach at a share of the speed of sliding: the least of these that gives a solution.
JAM_APPROACHES = 1e-6, 1e-5, 1e-4, 1e-3
GRAZED = 100.0  # times that share: a contact that takes no part in the jam has less impulse


@compiled
def _choose_rows(state: RunState, may_open: bool) -> None:
    """Take the contacts that have a target, and their frictions.

    Unless they `may_open`, what is at rest and active is left so, whatever impulse that takes.
    """
    constraints = state.constraints
    begin_problem(state)
    for i in unilateral(state):
        if is_involved(state, i) and constraints.kind[i] == CONTACT:
            takes_part = constraints.target[i] >= 0.0
            lands = constraints.impacted[i] != 0 and is_landing(state, i)
            if takes_part and (may_open or lands or not constraints.active[i]):
                add_row(state, i)
            constraints.preset[i] = TINY if takes_part else 0.0
    engage_frictions(state)
    for i in unilateral(state):
        if may_rub(state, i) and constraints.tied[i]:
            held = constraints.active[i] + constraints.active[constraints.partner[i]]
            if may_open or not held:
                add_row(state, i)


@compiled
def _solve_with(problem: ConeProblem, factor: float) -> bool:
    """Solve the problem for a share of the rebounds."""
    for row in range(problem.n):
        slope(problem, MOTION, row)[problem.n] -= factor * problem.rebound[row]
    solved = cones.solve_least(problem)
    for row in range(problem.n):
        slope(problem, MOTION, row)[problem.n] += factor * problem.rebound[row]
    return solved


@compiled
def _gains_energy(problem: ConeProblem, factor: float) -> bool:
    """An impulse works along the mean of the velocities before and after it."""
    work, size = 0.0, RESOLUTION
    for row in range(problem.n):
        before, after = problem.before[row], problem.motion[row] + factor * problem.rebound[row]
        work += problem.force[row] * (before + after)
        size += abs(problem.force[row] * before)
    return work > RESOLUTION * size


@compiled
def _largest_factor(problem: ConeProblem) -> float:
    """The share of the rebounds that gains no energy, with its solution; NaN if there is none."""
    low, high = 0.0, 1.0
    if _solve_with(problem, high):  # or else it is wedged between contacts, and cannot bounce
        if not _gains_energy(problem, high):
            return high
        for _ in range(BISECTIONS):
            middle = 0.5 * (low + high)
            if _solve_with(problem, middle) and not _gains_energy(problem, middle):
                low = middle
            else:
                high = middle
    return low if _solve_with(problem, low) else math.nan


@compiled
def _set_sliding_impulses(state: RunState) -> None:
    """Give the impulse equations the law of each friction that slides, and mark what is closed."""
    problem, constraints = state.cones, state.constraints
    for row in range(problem.n):
        i, other = problem.constraint[row], problem.partner[row]
        if problem.contact[row]:
            constraints.preset[i] = TINY if constraints.preset_impulse[i] else 0.0
        elif is_sliding(state, i):
            speed = math.sqrt(problem.motion[row] ** 2 + problem.motion[other] ** 2)
            way = FORWARDS if constraints.slip[i] > 0.0 else BACKWARDS
            limit = max(response(problem, way, row), 0.0) * problem.unit[row]
            constraints.drag[i] = limit / (speed * problem.motion_unit[row])


@compiled
def _solve_jam(state: RunState) -> bool:
    """Find the impulses of an impact without collision, and log it. Whether there are any."""
    problem = state.cones
    for approach in JAM_APPROACHES:
        for row in range(problem.n):
            problem.rebound[row] = approach * problem.contact[row]
        if _solve_with(problem, 1.0):
            for row in range(problem.n):
                struck = problem.contact[row] != 0 and problem.force[row] > GRAZED * approach
                state.constraints.impacted[problem.constraint[row]] |= struck
            return True
    return False


@compiled
def _finish_jam(state: RunState) -> None:
    """If a jam only turns the slip and stops none, apply its impulses as they were found.

    Those then owe their size to the approach, without which the exact equations would give none.
    """
    problem, constraints, stops = state.cones, state.constraints, False
    for row in range(problem.n):
        stops |= abs(problem.before[row]) > JAM_APPROACHES[-1] and not moves(state, row)
    for row in range(0 if stops else problem.n):
        i = problem.constraint[row]
        constraints.active[i] = constraints.preset[i] = constraints.drag[i] = 0.0
        constraints.preset_impulse[i] = problem.force[row] * problem.unit[row]


@compiled
def share_impulses(state: RunState, may_open: bool) -> bool:
    """Find what the impact leaves closed or stuck, and prepare the impulse equations for that."""
    problem, constraints, jam = state.cones, state.constraints, state.cones.verdict == NO_SOLUTION
    for inputs in (constraints.rebound, constraints.preset_impulse, constraints.drag):
        fill(inputs, 0.0, state.n.constraints)
    _choose_rows(state, may_open)
    linearize(state, True, constraints.preset_impulse)
    scale(state, VELOCITY)
    for row in range(problem.n):
        i, unit = problem.constraint[row], problem.motion_unit[row]
        problem.before[row] = status_of(state, i)[VELOCITY] / unit
        problem.rebound[row] = max(constraints.target[i], 0.0) / unit
    factor = 1.0 if jam else _largest_factor(problem)
    if math.isnan(factor) or (jam and not _solve_jam(state)):
        return fail(state, JAMMED, problem.constraint[0])
    for row in range(problem.n):
        i = problem.constraint[row]
        if constraints.target[i] > 0.0:
            if 0.0 < factor < 1.0 and state.n.sensitivities:
                return fail(state, CAPPED, i)
            constraints.target[i] *= factor
    activate_solution(state, constraints.preset_impulse)
    _set_sliding_impulses(state)
    if jam:
        _finish_jam(state)
    return True


@compiled
def finish_impact(state: RunState) -> None:
    """Clear the inputs of the impulse equations, and have the forces solved for."""
    state.cones.verdict = STALE
    for inputs in (state.constraints.preset_impulse, state.constraints.drag):
        fill(inputs, 0.0, state.n.constraints)
