"""Which contacts carry load and which frictions stick: the complementarity problem of the forces.

It is solved by block principal pivoting. The DAE's algebraic equations give the forces of an active
set. If they contradict a constraint, the problem of its block is solved while all others keep their
state, and this is repeated. See Cottle, Pang and Stone, The Linear Complementarity Problem, ch. 4.

As a rule a block is one constraint, whose problem is solved by changing its state. With the
least-index rule that is Murty's method. Friction that is tied to contacts, or round, makes a
problem on which such pivots can cycle. Then the block is an island; see `frictional_contact`.
"""

from physfw.assembly.dae import CONTACT
from physfw.assembly.status import ACCELERATION
from physfw.runtime.active_set import (
    activate,
    direction,
    evaluate_constraints,
    is_coupled,
    unilateral,
)
from physfw.runtime.complementarity import release, violation
from physfw.runtime.constants import PARADOX, UNDIFFERENTIATED_JAM
from physfw.runtime.coulomb import let_go
from physfw.runtime.frictional_contact import INEXACT, NO_SOLUTION, SOLVED, STALE, solve_forces
from physfw.runtime.impacts import apply_impulses, detect_impacts
from physfw.runtime.intrinsics import compiled, fail
from physfw.runtime.islands import involve
from physfw.runtime.projection import status_of
from physfw.runtime.rank import select_independent
from physfw.runtime.state import RunState

MOST_JAMS = 10  # in one instant: each stops the sliding of a contact, or else has failed to


@compiled
def _pivot_one(state: RunState, i: int) -> None:
    constraints, contact = state.constraints, state.constraints.kind[i] == CONTACT
    if constraints.active[i]:
        release(state, i)
        return
    # Friction at rest that depends on the active constraints is made to slip by them.
    if contact or constraints.slip[i] or state.jacobian.independent[i]:
        activate(state, i)
        select_independent(state)
        constraints.overruled[i] = not constraints.active[i]
    if not (contact or constraints.active[i]):
        constraints.slip[i] = direction(status_of(state, i)[ACCELERATION])


@compiled
def _pivot_islands(state: RunState, initial: bool) -> None:
    problem = state.cones
    problem.verdict = solve_forces(state, problem.verdict == INEXACT)
    if initial and problem.verdict == NO_SOLUTION:  # the start has no forces, and then its impact
        problem.verdict = SOLVED
        for row in range(problem.n):
            let_go(state, problem.constraint[row])


@compiled
def _jam(state: RunState) -> None:
    """Where sliding friction leaves the forces no solution, an impact without collision ends that.

    This is the usual resolution of Painleve's paradox, and the limit of a stiff contact: the
    friction drives the contact ever harder into its support, until the sliding has stopped.
    """
    problem = state.cones
    problem.jams += 1
    if problem.jams > MOST_JAMS:
        fail(state, PARADOX, problem.constraint[0])
        return
    evaluate_constraints(state)
    detect_impacts(state, 1.0, False)
    if apply_impulses(state, 1.0, 0.0) and state.n.sensitivities:
        fail(state, UNDIFFERENTIATED_JAM, problem.constraint[0])


@compiled
def pivot(state: RunState, slack: float, worst_first: bool, settled: bool, initial: bool) -> bool:
    """Take one step of the method, if the forces contradict anything. It may record a failure.

    Islands are `settled` if they have just been solved for, and nothing has changed since.
    """
    single, worst, islands = -1, 0.0, state.constraints.coupled and state.cones.verdict >= STALE
    for i in unilateral(state):
        found = 0.0 if settled and is_coupled(state, i) else violation(state, i, slack)
        if found and is_coupled(state, i):
            involve(state, i)
            islands, state.culprit = True, i
        elif found > worst and (worst_first or single < 0):
            single, worst = i, found
    if islands and state.cones.verdict == NO_SOLUTION:
        _jam(state)
    elif islands:
        _pivot_islands(state, initial)
    elif single >= 0:
        state.culprit = single
        _pivot_one(state, single)
    return islands or single >= 0
