"""The rates as plain expressions of the states, for a model whose unknowns w obey linear equations.

Those of loops, gears, closed contacts and most junctions do. Gaussian elimination is carried out on
the expression graph, in an order that keeps the matrix sparse and with the diagonal as the pivots.
That leaves a program without branches, which can run in the lanes of a vector.

The multipliers' matrix G M^-1 G^T is positive definite, so such pivots are stable for it. They need
not be for other unknowns, so each is checked as it is computed. Where one is poor the last rate is
NaN, and the stepper turns to `runtime.algebraic`, which chooses its pivots.
"""

import math

from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.ir.graph import Value, call, div, greater, select, total
from physfw.ir.passes import Substitution
from physfw.numerics.sparse import elimination_order, with_fill

# A diagonal entry must be this share of the terms that its pivot is the sum of, and so must that
# pivot. Then neither growth nor cancellation costs the solution more than six digits.
LEAST_PIVOT = 1e-6
# Those of the elimination grow as the cube of the unknowns if all are coupled. Beyond so many,
# and the model's own cost, compiling them would take more time than most runs could save.
MOST_OPERATIONS = 10_000


@memoized
def closed_form_rates(explicit: ExplicitForm) -> list[Value]:
    """The rates, or none if there is no such form or if it would be too long."""
    if not explicit.unknowns:
        return explicit.kernels["rates"]
    if (found := closed_form_unknowns(explicit)) is None:
        return []
    solved, sound = found
    *rates, last = map(solved, explicit.kernels["rates"])
    return [*rates, select(sound, last, math.nan)]


@memoized
def closed_form_unknowns(explicit: ExplicitForm) -> tuple[Substitution, Value] | None:
    """What replaces the unknowns by their solution, and a flag that all pivots are sound."""
    system, unknowns, n = explicit.algebraic_system, explicit.groups["w"], len(explicit.unknowns)
    if system.product or not (system.linear and {(i, i) for i in range(n)} <= set(system.entries)):
        return None
    rows: list[dict[int, Value]] = [{} for _ in unknowns]
    for (i, j), slope in zip(system.entries, system.values[n:], strict=True):
        rows[i][j] = slope
    pattern = [sum(1 << j for j in row) for row in rows]
    order = elimination_order(pattern)
    columns = with_fill(pattern, order)
    after = [len(row) - row.index(i) for i, row in enumerate(columns)]
    products = sum(after[k] for i in order for k in columns[i][: -after[i]])
    if 2 * products > max(MOST_OPERATIONS, explicit.cost):
        return None
    at_zero = Substitution(dict.fromkeys(unknowns, 0.0))
    right = [-at_zero(residual) for residual in system.values[:n]]
    solution, sound = _solve(rows, right, order, columns)
    return Substitution(dict(zip(unknowns, solution, strict=True)), once=True), sound


def _solve(
    rows: list[dict[int, Value]], right: list[Value], order: list[int], columns: list[list[int]]
) -> tuple[list[Value], Value]:
    """Solve in place. Returns the solution, and a flag that all pivots were sound.

    `columns` are those of each row of the LU factors, in the `order` of elimination.
    """
    sound: Value = 1.0
    for i in order:  # each row is left with the entries after its pivot, divided by that
        row = rows[i]
        terms = [row[i]]
        for k in columns[i][: columns[i].index(i)]:
            factor = row.pop(k, 0.0)
            right[i] -= factor * right[k]
            terms.append(factor * rows[k].get(i, 0.0))
            for j, entry in rows[k].items():
                row[j] = row.get(j, 0.0) - factor * entry
        pivot, least = row.pop(i), LEAST_PIVOT * total(call("abs", term) for term in terms)
        sound *= greater(call("abs", pivot), least) * greater(call("abs", terms[0]), least)
        inverse = div(1.0, pivot)
        rows[i], right[i] = {j: entry * inverse for j, entry in row.items()}, right[i] * inverse
    for i in reversed(order):
        right[i] -= total(entry * right[j] for j, entry in rows[i].items())
    return right, sound
