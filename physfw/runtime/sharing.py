"""How redundant contacts share a load that changes: as equal springs would.

Rigid bodies leave that open. It matters to the motion where a face slides and turns at once, as
each corner's friction then has another direction. The least forces that `cones` finds lie in the
range of W. So where a row of W is a sum of the active rows, its force is the same sum of theirs.
Those coefficients become inputs, and keep the force at its share between events.
"""

from physfw.runtime import cones
from physfw.runtime.cone_laws import MOTION, slope
from physfw.runtime.constants import TINY
from physfw.runtime.intrinsics import compiled
from physfw.runtime.islands import is_involved
from physfw.runtime.state import ConeProblem, RunState
from physfw.runtime.structures import Reals

DEPENDENT = 1e-10  # of a row's squared length: with less left over, it is a sum of the others
# Rounding leaves an error of some 1e-5 in how the solution shares a load. A smaller force than this
# may truly be falling through zero, and would do so again at once; it is left as it is.
LEAST_SHARE = 1e-4


@compiled
def _product(problem: ConeProblem, a: int, b: int) -> float:
    return cones.dot(slope(problem, MOTION, a), slope(problem, MOTION, b), problem.n)


@compiled
def _row_of(problem: ConeProblem, i: int) -> int:
    """The row of a constraint, or -1."""
    row = problem.n - 1
    while row >= 0 and problem.constraint[row] != i:
        row -= 1
    return row


@compiled
def forget_shares(state: RunState) -> None:
    """Those of the contacts that the event involves."""
    for pair in range(state.sharing.pairs):
        if is_involved(state, state.sharing.receiver[pair]):
            state.sharing.share[pair] = 0.0


@compiled
def equalize(state: RunState, scales: Reals) -> None:
    """Give the rows of contacts between the same bodies one scale, and so one stiffness."""
    problem, sharing = state.cones, state.sharing
    for pair in range(sharing.pairs):
        row, other = _row_of(problem, sharing.receiver[pair]), _row_of(problem, sharing.donor[pair])
        if row >= 0 and other >= 0:
            scales[row] = max(scales[row], scales[other])


@compiled
def _find_donors(state: RunState, i: int) -> int:
    """List the rows of the active contacts between the same bodies as contact i, and count them."""
    sharing, count = state.sharing, 0
    for pair in range(sharing.pairs):
        if sharing.receiver[pair] == i and state.constraints.active[sharing.donor[pair]]:
            sharing.donor_rows[count] = _row_of(state.cones, sharing.donor[pair])
            sharing.places[count] = pair
            count += sharing.donor_rows[count] >= 0
    return count


@compiled
def _is_sum_of_donors(state: RunState, row: int, count: int) -> bool:
    """Fit a row of W by theirs, and leave the coefficients in `step`."""
    problem, donors, products = state.cones, state.sharing.donor_rows, state.sharing.products
    for a in range(count):
        problem.step[a] = products[a] = _product(problem, donors[a], row)
        for b in range(count):
            problem.jacobian[a * count + b] = _product(problem, donors[a], donors[b])
    cones.eliminate(problem.jacobian, problem.step, count)
    size = left = _product(problem, row, row)
    for a in range(count):
        left -= problem.step[a] * products[a]
    return abs(left) < DEPENDENT * size


@compiled
def share_loads(state: RunState) -> None:
    """Turn the preset force of each loaded, redundant contact into shares of the active ones."""
    problem, sharing, preset = state.cones, state.sharing, state.constraints.preset
    all_slide = True
    for row in range(problem.n):
        all_slide &= problem.fixed[row] == problem.contact[row]
    for row in range(problem.n):
        i = problem.constraint[row]
        if not (problem.contact[row] and preset[i] and problem.force[row] > LEAST_SHARE):
            continue
        count = _find_donors(state, i)
        if not _is_sum_of_donors(state, row, count):
            continue
        for a in range(count):
            sharing.share[sharing.places[a]] = problem.step[a]
            preset[i] -= problem.step[a] * problem.force[sharing.donor_rows[a]] * problem.unit[row]
        # What is left is that error, unless friction at rest relies on the very force.
        if all_slide or not preset[i]:
            preset[i] = TINY
