"""The forms in which expressions are handed over: plain sympy, and as short as a textbook's."""

from collections.abc import Callable
from functools import cache, lru_cache
from math import prod

import sympy
from sympy import Basic, Expr
from sympy.simplify.fu import TR8

from physfw.model.signals import Lookup, Pieces
from physfw.model.symbols import Held, SmallAngle
from physfw.symbolic.calculus import rebuilt, subexpressions, written_length

# The most terms that `shortened` multiplies out: enough for a triple pendulum. Longer expressions
# are not read by people, and would cost a tenth of a second each.
MOST_TERMS = 400
LONGEST_INTEGER = 10**9  # a larger whole number reads better with an exponent


def shortened(x: Expr, most_terms: float = MOST_TERMS) -> Expr:
    """With products of sines and cosines turned into sums, so that cos^2 + sin^2 becomes 1."""
    counts: dict[Basic, int] = {}  # of the terms that each part would have, at most
    for node in subexpressions([x]):
        if node.is_Add or node.is_Mul:
            counts[node] = (sum if node.is_Add else prod)(counts[arg] for arg in node.args)
        elif node.is_Pow and node.exp.is_Integer:
            counts[node] = counts[node.base] ** abs(int(node.exp))
        else:
            counts[node] = 2 if isinstance(node, sympy.sin | sympy.cos) else 1
        if counts[node] > most_terms:
            return x
    # In fractions, since terms that should cancel would leave their rounding errors.
    fractions = {n: sympy.Rational(repr(float(n))) for n in counts if n.is_Float}
    summands = []
    for term in sympy.Add.make_args(sympy.expand(x.xreplace(fractions))):
        factor, waves = term.as_independent(sympy.sin, sympy.cos, as_Add=False)
        summands += [factor * wave for wave in _as_sum(waves)]
    short = sympy.Add(*summands) * (1.0 if fractions else 1)
    return min(short, x, key=lambda form: written_length([form]))


@lru_cache(1024)
def _as_sum(waves: Expr) -> tuple[Expr, ...]:
    """The terms of a product of sines and cosines, by the product-to-sum formulas."""
    return sympy.Add.make_args(sympy.expand(TR8(waves)))


def plain_form() -> Callable[[Basic], Basic]:
    """A function that drops `held`, writes tables as `Piecewise`, and whole numbers as integers."""

    @cache
    def plain(node: Basic) -> Basic:
        if isinstance(node, Held):
            return plain(node.args[0])
        if isinstance(node, SmallAngle):
            return sympy.atan2(*map(plain, node.args), evaluate=False)
        if isinstance(node, Lookup):
            return plain(_piecewise(plain(node.args[0]), node.args[1]))
        if node.is_Float and float(node).is_integer() and 1 <= abs(float(node)) < LONGEST_INTEGER:
            return sympy.Integer(node)
        args = tuple(map(plain, node.args))
        return node if args == node.args else rebuilt(node, args)

    return plain


def _piecewise(x: Expr, table: Pieces) -> Expr:
    branches = []
    for (origin, *coefficients), knot in zip(table.rows, (*table.knots, None), strict=True):
        value = sympy.S.Zero
        for coefficient in coefficients:  # Horner's rule, not multiplied out, keeps the digits
            if value != 0:
                value = sympy.Mul(value, x - origin, evaluate=False)
            value += coefficient
        branches.append((value, True if knot is None else sympy.Lt(x, knot, evaluate=False)))
    return sympy.Piecewise(*branches, evaluate=False)
