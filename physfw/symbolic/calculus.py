"""The chain rule on sympy expressions that share their parts.

The pose of each body contains that of the one before it, so expressions are graphs whose size as
trees is exponential. `sympy.diff` and `xreplace` walk the tree. The functions here visit each
distinct subexpression once, and ask sympy for the derivative of one operation at a time.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cache

import sympy
from sympy import Basic, Expr, Symbol

from physfw.model.symbols import Held

Partials = Mapping[Symbol, Expr]  # direction -> the derivative along it, where that is not zero


class Differential:
    """The derivatives of expressions along several directions, given those of their symbols.

    They hold between the switches of a law. `of_held` gives those of `held(x)`, from x.
    """

    def __init__(
        self,
        of_symbol: Callable[[Symbol], Partials],
        of_held: Callable[[Expr], Partials] = lambda _: {},
    ) -> None:
        self._of_symbol, self._of_held = of_symbol, of_held
        self._known: dict[Expr, Partials] = {}

    def __call__(self, node: Expr) -> Partials:
        if node not in self._known:
            self._known[node] = {key: d for key, d in self._chain_rule(node).items() if d != 0}
        return self._known[node]

    def _chain_rule(self, node: Expr) -> Partials:
        if isinstance(node, Symbol):
            return self._of_symbol(node)
        if isinstance(node, Held):
            return self._of_held(node.args[0])
        if isinstance(node, sympy.Piecewise):
            branches = [(self(value), condition) for value, condition in node.args]
            return {
                key: sympy.Piecewise(
                    *((d.get(key, 0), when) for d, when in branches), evaluate=False
                )
                for key in dict.fromkeys(key for d, _ in branches for key in d)
            }
        return combination(
            (_slope(node, i), self(arg)) for i, arg in enumerate(node.args) if self(arg)
        )


def combination(pairs: Iterable[tuple[Expr, Partials]]) -> Partials:
    """The sum of some sparse vectors, each times its factor."""
    summands = defaultdict(list)
    for factor, vector in pairs:
        for key, entry in vector.items():
            summands[key].append(factor * entry)
    return {key: sympy.Add(*parts) for key, parts in summands.items()}


def _slope(node: Expr, i: int) -> Expr:
    """The derivative of an operation by its i-th argument."""
    if node.is_Add:
        return sympy.S.One
    if node.is_Mul:
        return sympy.Mul(*node.args[:i], *node.args[i + 1 :])
    if node.is_Pow and i == 0:  # sympy's own n x^n / x has no value at x = 0
        return node.exp * node.base ** (node.exp - 1)
    stand_ins = [
        arg if arg.is_Atom and not arg.is_Symbol else Symbol(f"x{k}", real=True)
        for k, arg in enumerate(node.args)
    ]
    arguments = dict(zip(stand_ins, node.args, strict=True))

    def restored(part: Basic) -> Basic:
        return arguments.get(part) or rebuilt(part, map(restored, part.args))

    return restored(_between_jumps(node.func(*stand_ins), stand_ins[i]))


@cache
def _between_jumps(law: Expr, x: Symbol) -> Expr:
    """sympy's derivative, without the impulses at the jumps of a sign, a step or a staircase."""
    slope = law.rewrite(sympy.floor).diff(x)
    stairs = [d for d in slope.atoms(sympy.Derivative, sympy.Subs) if d.has(sympy.floor)]
    return slope.xreplace(dict.fromkeys([*stairs, *slope.atoms(sympy.DiracDelta)], sympy.S.Zero))


def rebuilt(node: Basic, arguments: Iterable[Basic]) -> Basic:
    """The same operation on other arguments, without sympy's slow attempts to tell their signs."""
    args = list(arguments)
    if not args:
        return node
    slow = isinstance(node, sympy.Function | sympy.Max | sympy.Min | sympy.Rel)
    if slow and not isinstance(node, sympy.sin | sympy.cos) and not all(a.is_number for a in args):
        return node.func(*args, evaluate=False)
    return node.func(*args)


def subexpressions(roots: Iterable[Basic]) -> list[Basic]:
    """The distinct parts of some expressions, each after its own arguments."""
    found: dict[Basic, None] = {}

    def visit(node: Basic) -> None:
        if node not in found:
            for arg in node.args:
                visit(arg)
            found[node] = None

    for root in roots:
        visit(root)
    return list(found)


def written_length(roots: Iterable[Basic]) -> int:
    """The number of symbols, numbers and operations in some expressions, once written out."""
    roots, lengths = list(roots), dict[Basic, int]()
    for node in subexpressions(roots):
        lengths[node] = 1 + sum(lengths[arg] for arg in node.args)
    return sum(lengths[root] for root in roots)
