"""The systems of equations that the loop solves by Newton's method, and their Jacobians J.

A kernel gives the residuals, and then the *coefficients* on which J depends. These are usually its
entries. But among bodies that may all touch, every constraint is coupled with many others, while
few are active at a time. Then the coefficients are those of a linear program that computes J d for
any direction d, and the loop asks for the columns that it needs.
"""

from collections.abc import Mapping

from attrs import frozen

from physfw.assembly.dae import DAE
from physfw.assembly.reduction import Reduction
from physfw.ir.autodiff import Derivative, Gradient
from physfw.ir.graph import Node, Value
from physfw.ir.passes import Dependence, Substitution, reachable
from physfw.numerics.sparse import bits

# A Jacobian of fewer entries is given by them, as the closed form that they allow is then faster.
MANY_ENTRIES = 400
ENTRY_COST = 30  # operations: those of an entry between two free bodies with friction


@frozen(eq=False)
class JacobianProduct:
    """The `values` of J d. Their `inputs` stand for the coefficients, and then for d."""

    inputs: list[Node]
    values: list[Value]


@frozen(eq=False)
class NewtonSystem:
    """Equations for the inputs of one `group`.

    `values` holds their residuals and then the coefficients. `entries` are the places at which the
    Jacobian may not be zero. Unless there is a `product`, the coefficients are those entries.
    """

    group: str
    values: list[Value]
    entries: list[tuple[int, int]]
    linear: bool
    product: JacobianProduct | None = None


def newton_system(dae: DAE, group: str, residuals: Mapping[Node, Value]) -> NewtonSystem:
    """The system for some unknowns, given the residual of each."""
    return _by_product(dae, group, residuals) or _by_entries(group, residuals)


def _by_entries(group: str, residuals: Mapping[Node, Value]) -> NewtonSystem:
    column = {leaf: j for j, leaf in enumerate(residuals)}
    gradient = Gradient(column)
    entries = {
        (i, column[unknown]): slope
        for i, residual in enumerate(residuals.values())
        for unknown, slope in gradient(residual).items()
    }
    linear = column.keys().isdisjoint(reachable(entries.values()))
    return NewtonSystem(group, [*residuals.values(), *entries.values()], list(entries), linear)


def _by_product(dae: DAE, group: str, residuals: Mapping[Node, Value]) -> NewtonSystem | None:
    """The system with a product, if it is linear and that promises to be cheaper.

    No more contacts and frictions are active than there are speeds, and half as many are assumed.
    """
    unilateral = sum(not constraint.bilateral for constraint in dae.constraints)
    if not unilateral or len(residuals) ** 2 < MANY_ENTRIES:
        return None
    directions = {unknown: dae.graph.leaf(f"d({unknown.label})") for unknown in residuals}
    changes = list(map(Derivative(directions.get), residuals.values()))
    depends = Dependence({d: 1 << j for j, d in enumerate(directions.values())})
    entries = [(i, j) for i, change in enumerate(changes) for j in bits(depends(change))]
    program = [node for node in reachable(changes) if depends(node)]
    columns = len(residuals) - unilateral + min(unilateral, len(dae.speeds)) / 2
    if len(entries) < max(MANY_ENTRIES, columns * len(program) / ENTRY_COST):
        return None
    arguments = (a for node in program for a in node.args if type(a) is Node and not depends(a))
    coefficients = {a: dae.graph.leaf("coefficient") for a in dict.fromkeys(arguments)}
    if not residuals.keys().isdisjoint(reachable(coefficients)):
        return None
    values = list(map(Substitution(coefficients, once=True), changes))
    product = JacobianProduct([*coefficients.values(), *directions.values()], values)
    return NewtonSystem(group, [*residuals.values(), *coefficients], entries, True, product)


def algebraic_system(reduction: Reduction) -> NewtonSystem:
    """The system for the unknowns w.

    With its mode held, a law such as |v| v has a false root. So in a non-linear system, the
    comparisons that depend on the unknowns are made afresh in each iteration.
    """
    resolve, modes = reduction.resolve, reduction.dae.modes
    residuals = {unknown.leaf: resolve(unknown.residual) for unknown in reduction.unknowns}
    system = newton_system(reduction.dae, "w", residuals)
    if system.linear or not modes:
        return system
    depends = Dependence(dict.fromkeys(residuals, 1))
    updates = {mode.leaf: resolve(mode.update) for mode in modes if mode.kind in ("gt", "ge")}
    inner = Substitution({})  # a comparison may hold earlier ones, as |x| > gap does
    changing = [mode for mode, update in updates.items() if depends(update)]
    for mode in changing:
        inner.memo[mode] = inner(updates[mode])
    afresh = Substitution({mode: inner.memo[mode] for mode in changing}, once=True)
    return _by_entries("w", {leaf: afresh(residual) for leaf, residual in residuals.items()})
