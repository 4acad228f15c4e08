"""Selecting independent constraints, by Gaussian elimination on their Jacobian.

The joints and drives are eliminated first, their small rows last, and then the contacts and
frictions that ask to be active, in their order of priority. A constraint whose row has vanished by
its turn is redundant, and stays inactive. The Jacobian is scaled to entries of about 1, so the
smallest pivot of the joints measures the distance to a singular configuration.

The elimination is sparse: it visits only the entries that are not zero, by the set of columns of
each row and the set of rows of each column. Pivots are chosen by Markowitz's rule with a threshold:
of those that are large enough, the one with the shortest row and column. Otherwise a row of n loops
fills in n^2 entries. A tournament tree keeps the row that is next.

A small pivot adds a large multiple of its row to others. What is left of a joint's row is measured
against the largest such multiple in it, so that it tells the same distance in any order.
"""

import math

from physfw.assembly.status import GAP, SIZE, STATUS_FIELDS
from physfw.runtime.bits import add_member, list_members, remove_member
from physfw.runtime.intrinsics import at, call, compiled
from physfw.runtime.state import RankWorkspace, RunState

# While a loop has a gap, even a redundant constraint has a pivot, of about the relative gap over
# the smallest pivot before it. So the rank rises only for a pivot that is many times that, or is
# comparable with the others.
GAP_PIVOTS, COMPARABLE_PIVOT = 100.0, 0.3
# A pivot is at least this share of its row's largest entry, which bounds the growth of errors.
PIVOT_THRESHOLD = 0.25
LARGE_ROW = 0.5  # rows with such an entry are ordered only by the fill that they make


@compiled
def _play(jacobian: RankWorkspace, node: int) -> None:
    """Give a node of the tournament the better of its children's rows."""
    a, b = jacobian.winner[2 * node], jacobian.winner[2 * node + 1]
    jacobian.winner[node] = b if jacobian.merit[b] > jacobian.merit[a] else a


@compiled
def _replay(state: RunState, i: int) -> None:
    """Bring the tournament up to date with the merit of row i. Only joints and drives take part."""
    node = (state.n.bilateral + i) // 2 if i < state.n.bilateral else 0
    while node:
        before = state.jacobian.winner[node]
        _play(state.jacobian, node)
        if i != before == state.jacobian.winner[node]:
            break
        node >>= 1


@compiled
def _add_to_entry(state: RunState, i: int, j: int, value: float) -> None:
    n, jacobian = state.n, state.jacobian
    if add_member(jacobian.columns_of, n.words, i, j):
        add_member(jacobian.rows_of, n.words, j, i)
        jacobian.matrix[i * n.speeds + j] = value
    else:
        jacobian.matrix[i * n.speeds + j] += value


@compiled
def _find_pivot(state: RunState, i: int) -> None:
    """Find the largest entry of row i, its pivot, and its merit as the next row.

    A row that is not large yields to one of half its size only for a sixteenth of the fill.
    """
    n, jacobian, columns = state.n, state.jacobian, state.jacobian.listed_columns
    row, entries = (
        at(jacobian.matrix, i * n.speeds),
        list_members(jacobian.columns_of, n.words, i, columns),
    )
    largest, size, shortest = 0.0, 0.0, n.constraints + 1
    for k in entries:
        largest = max(largest, abs(row[columns[k]]))
    for k in entries:
        j = columns[k]
        length = jacobian.column_length[j]
        better = length < shortest or (length == shortest and abs(row[j]) > size)
        if better and abs(row[j]) >= PIVOT_THRESHOLD * largest:
            jacobian.pivot[i], size, shortest = j, abs(row[j]), length
    jacobian.largest[i] = largest = largest / jacobian.growth[i]
    jacobian.merit[i] = min(largest, LARGE_ROW) ** 4 / max(len(entries) * shortest, 1)


@compiled
def _evaluate(state: RunState) -> None:
    """Start from the Jacobian at the inputs, with no row selected."""
    n, jacobian = state.n, state.jacobian
    for k in range(n.constraints * n.words):
        jacobian.columns_of[k] = 0
    for k in range(n.speeds * n.words):
        jacobian.rows_of[k] = 0
    for j in range(n.speeds):
        jacobian.column_length[j] = 0
    call(state.kernels.constraint_jacobian, state.inputs.x, state.out)
    for k in range(jacobian.entries):
        jacobian.column_length[jacobian.column[k]] += 1
        _add_to_entry(state, jacobian.row[k], jacobian.column[k], state.out[k])
    for i in range(n.constraints):
        jacobian.growth[i] = 1.0
        _find_pivot(state, i)
        jacobian.winner[n.bilateral + i] = i
    for node in range(n.bilateral - 1, 0, -1):
        _play(jacobian, node)


@compiled
def _eliminate(state: RunState, i: int) -> None:
    """Select constraint i, and eliminate its pivot's column from the rows not yet selected."""
    n, jacobian = state.n, state.jacobian
    rows, columns, growth = jacobian.listed_rows, jacobian.top_columns, jacobian.growth
    top, j = at(jacobian.matrix, i * n.speeds), jacobian.pivot[i]
    jacobian.largest[i] = jacobian.merit[i] = -1.0
    _replay(state, i)
    remove_member(jacobian.columns_of, n.words, i, j)
    remove_member(jacobian.rows_of, n.words, j, i)
    entries = list_members(jacobian.columns_of, n.words, i, columns)
    for place in list_members(jacobian.rows_of, n.words, j, rows):
        other = rows[place]
        if jacobian.largest[other] >= 0.0:
            factor = jacobian.matrix[other * n.speeds + j] / top[j]
            for k in entries:
                change = factor * top[columns[k]]
                if change != 0.0:
                    _add_to_entry(state, other, columns[k], -change)
            remove_member(jacobian.columns_of, n.words, other, j)
            if other < n.bilateral:
                growth[other] = max(growth[other], abs(factor) * growth[i])
            _find_pivot(state, other)
            _replay(state, other)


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

    That is 0 if the rank is less than it has been. It is at most 1, the scale of the Jacobian.
    """
    jacobian, largest = state.jacobian, state.jacobian.largest
    _evaluate(state)
    rank, min_pivot = 0, math.inf
    while rank < most:
        best = jacobian.winner[1]
        if not largest[best] > jacobian.threshold:
            break
        rises = rank >= jacobian.rank > 0 and not jacobian.constant
        if rises and largest[best] < _spurious_pivot(state, min_pivot):
            break
        rank, min_pivot = rank + 1, min(min_pivot, largest[best], 1.0)
        _eliminate(state, best)
    return rank, min_pivot if rank >= jacobian.rank else 0.0


@compiled
def note_pivot(jacobian: RankWorkspace, min_pivot: float) -> None:
    jacobian.min_pivot = min_pivot
    if min_pivot < math.inf:
        jacobian.best_min_pivot = max(jacobian.best_min_pivot, min_pivot)


@compiled
def select_independent(state: RunState) -> None:
    """Leave only independent constraints active, and mark the others that could be.

    In a singular configuration, where the joints lose rank for an instant, theirs stay as they are.
    """
    n, jacobian, active = state.n, state.jacobian, state.constraints.active
    rank, min_pivot = eliminate_joints(state, n.bilateral)
    note_pivot(jacobian, min_pivot)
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
    """The same, in a new order of priority: by tier, and within that by pivot times weight."""
    n, priority, largest = state.n, state.jacobian.priority, state.jacobian.largest
    constraints = state.constraints
    eliminate_joints(state, n.bilateral)
    for k in range(n.bilateral, n.constraints):
        best, merit = k, 0.0
        for place in range(k, n.constraints):
            i = priority[place]
            if constraints.active[i] and largest[i] > state.jacobian.threshold:
                size = largest[i] * (state.jacobian.weight[i] or 1.0)
                found = size / (1.0 + size) + state.jacobian.tier[i]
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
