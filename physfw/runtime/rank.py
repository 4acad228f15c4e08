"""Selecting independent constraints, by Gaussian elimination on their Jacobian.

The joints and drives are eliminated first, with complete pivoting, and then the contacts and
frictions that ask to be active, in their order of priority. A constraint whose row has vanished by
its turn is redundant, and stays inactive. The Jacobian is scaled to entries of about 1, so the
smallest pivot of the joints measures the distance to a singular configuration.
"""

import math

from physfw.assembly.dae import CONTACT
from physfw.assembly.status import GAP, SIZE, STATUS_FIELDS
from physfw.runtime.intrinsics import at, call, compiled, fill
from physfw.runtime.state import RunState

# While a loop has a gap, even a redundant constraint has a pivot, of about the relative gap over
# the smallest pivot before it. So the rank rises only for a pivot that is many times that, or is
# comparable with the others.
GAP_PIVOTS, COMPARABLE_PIVOT = 100.0, 0.3


@compiled
def _eliminate(state: RunState, i: int) -> None:
    """Select constraint i, and eliminate its largest column from the rows not yet selected."""
    n, matrix, largest = state.n.speeds, state.jacobian.matrix, state.jacobian.largest
    top, j = at(matrix, i * n), 0
    for k in range(n):
        if abs(top[k]) > abs(top[j]):
            j = k
    largest[i] = -1.0
    for other in range(state.n.constraints):
        row = at(matrix, other * n)
        if largest[other] >= 0.0 and row[j] != 0.0:
            factor, remaining = row[j] / top[j], 0.0
            for k in range(n):
                row[k] -= factor * top[k]
                remaining = max(remaining, abs(row[k]))
            largest[other] = remaining


@compiled
def _spurious_pivot(state: RunState, min_pivot: float) -> float:
    """The largest pivot that the gaps of the active joints could give a redundant constraint."""
    call(state.kernels.constraint_status, state.inputs.x, state.out)
    gap = 0.0
    for i in range(state.n.bilateral):
        if state.constraints.active[i]:
            status = at(state.out, i * STATUS_FIELDS)
            gap = max(gap, abs(status[GAP]) / status[SIZE])
    return min(GAP_PIVOTS * gap / min(min_pivot, 1.0), COMPARABLE_PIVOT * min_pivot)


@compiled
def eliminate_joints(state: RunState, most: int) -> tuple[int, float]:
    """The rank of the joints and drives, up to `most`, and their smallest pivot.

    That is 0 if the rank is less than it has been.
    """
    n, jacobian, largest = state.n, state.jacobian, state.jacobian.largest
    fill(jacobian.matrix, 0.0, n.constraints * n.speeds)
    fill(largest, 0.0, n.constraints)
    call(state.kernels.constraint_jacobian, state.inputs.x, state.out)
    for k in range(jacobian.entries):
        i = jacobian.row[k]
        jacobian.matrix[i * n.speeds + jacobian.column[k]] = state.out[k]
        largest[i] = max(largest[i], abs(state.out[k]))
    rank, min_pivot = 0, math.inf
    while rank < most:
        best = 0
        for i in range(n.bilateral):
            if largest[i] > largest[best]:
                best = i
        if not largest[best] > jacobian.threshold:
            break
        rises = rank >= jacobian.rank > 0 and not jacobian.constant
        if rises and largest[best] < _spurious_pivot(state, min_pivot):
            break
        rank, min_pivot = rank + 1, min(min_pivot, largest[best])
        _eliminate(state, best)
    return rank, min_pivot if rank >= jacobian.rank else 0.0


@compiled
def select_independent(state: RunState) -> None:
    """Leave only independent constraints active, and mark the others that could be.

    In a singular configuration, where the joints lose rank for an instant, theirs stay as they are.
    """
    n, jacobian, active = state.n, state.jacobian, state.constraints.active
    rank, jacobian.min_pivot = eliminate_joints(state, n.bilateral)
    if jacobian.min_pivot < math.inf:
        jacobian.best_min_pivot = max(jacobian.best_min_pivot, jacobian.min_pivot)
    if rank >= jacobian.rank:
        jacobian.rank = rank
        for i in range(n.bilateral):
            active[i] = jacobian.largest[i] < 0.0
    for k in range(n.bilateral, n.constraints):
        i = jacobian.priority[k]
        if active[i] and jacobian.largest[i] > jacobian.threshold:
            _eliminate(state, i)
        else:
            active[i] = 0.0
    for i in range(n.constraints):
        jacobian.independent[i] = jacobian.largest[i] > jacobian.threshold


@compiled
def select_best(state: RunState) -> None:
    """The same, in a new order of priority: contacts first, and then by pivot times weight.

    That keeps the active set well conditioned, and leaves no gap to a friction to hold.
    """
    n, priority, largest = state.n, state.jacobian.priority, state.jacobian.largest
    constraints = state.constraints
    eliminate_joints(state, n.bilateral)
    for k in range(n.bilateral, n.constraints):
        best, merit = k, 0.0
        for place in range(k, n.constraints):
            i = priority[place]
            if constraints.active[i] and largest[i] > state.jacobian.threshold:
                size = largest[i] * (state.jacobian.weight[i] or 1.0)
                found = size / (1.0 + size) + (constraints.kind[i] == CONTACT)
                if found > merit:
                    best, merit = place, found
        if not merit:
            break
        priority[k], priority[best] = priority[best], priority[k]
        _eliminate(state, priority[k])
    select_independent(state)


@compiled
def is_singular(state: RunState) -> bool:
    """Whether the joints have lost rank, so that a projection has no direction."""
    return state.jacobian.min_pivot == 0.0 and not state.jacobian.constant
