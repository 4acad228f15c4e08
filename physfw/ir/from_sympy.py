"""Lowering: from the sympy expressions of the components to values of the expression graph.

Every function with a jump, a kink or a branch cut is written as smooth branches and a `Selector`
between them: a comparison with zero, a floor, or the piece of a table. The assembler makes each
selector a mode, which stays fixed between events.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Literal, NamedTuple, Protocol

import sympy

from physfw.errors import ModelError, UnknownName, listed, unknown
from physfw.ir.graph import Node, Value, call, mul, power, select, total
from physfw.ir.loops import LoopBody
from physfw.ir.operations import LIBRARY
from physfw.ir.passes import ClampDomains
from physfw.ir.pulses import features, merge_exponentials
from physfw.ir.symbol_table import SymbolTable
from physfw.model.loops import Iterate, Piece, Program
from physfw.model.model import Declaration
from physfw.model.signals import Lookup, Pieces
from physfw.model.symbols import GRAVITY, Constant, Held, Rate, SmallAngle, t

# A longer sum is added in pairs, as the gradient of a chain of additions takes quadratic time.
LONGEST_CHAINED_SUM = 16

SelectorKind = Literal["gt", "ge", "floor", "search"]


class Selector(NamedTuple):
    """A whole number that depends on `argument`.

    It is 1 if that is positive ("gt") or not negative ("ge"), its "floor", or the piece of `table`
    that a "search" finds for it.
    """

    kind: SelectorKind
    argument: Value
    table: Pieces | None = None

    def value(self) -> Value:
        """The number, computed afresh."""
        if self.kind in ("gt", "ge"):
            return call(self.kind, self.argument, 0.0)
        return call(self.kind, self.argument, table=self.table)


class _Clamped(sympy.Function):
    """Its argument, continued past its domain. A step that ended in NaN would hide a crossing."""


def result_names(declaration: Declaration) -> list[str]:
    """The results that a user may want to see."""
    return list(dict.fromkeys(declaration.results))


def is_fixed(expression: sympy.Basic | float, declaration: Declaration) -> bool:
    """Whether an expression depends on parameters alone."""
    return all(s.name in declaration.parameters for s in getattr(expression, "free_symbols", ()))


class ModeRegistry(Protocol):
    """Where the selectors of the laws go while a model is assembled."""

    def switch(self, selector: Selector, owner: str, silent: bool) -> Node:
        """The mode that follows a selector. Its changes are logged unless it is `silent`."""

    def feature(self, selector: Selector, owner: str) -> None:
        """Note a selector that marks a narrow feature of a smooth law."""


class Lowering:
    """Translates the expressions and conditions of the component `owner`. True is 1, false 0.

    Without `modes` it translates a result of a finished model: a selector then has the mode that
    the equations have for it, or else is computed afresh, and a rate has no impulses.
    """

    def __init__(
        self,
        symbols: SymbolTable,
        owner: str,
        modes: ModeRegistry | None = None,
        silent: bool = False,
    ) -> None:
        self.symbols, self.owner, self._modes, self._silent = symbols, owner, modes, silent
        self._declaration = symbols.declaration
        self._lowered = symbols.lowered
        self._pending: list[str] = []  # the names whose expressions are being lowered

    def __call__(self, expression: sympy.Basic | float) -> Value:
        e, lowered = expression, self._lowered
        if not isinstance(e, sympy.Basic) or e.is_Number or e.is_NumberSymbol:
            return float(e)
        if e not in lowered:
            lowered[e] = self._symbol(e) if e.is_Symbol else self._smooth(e)
        return lowered[e]

    def variable(self, name: str) -> Value:
        """The value of a parameter or a result."""
        if name not in self.symbols.names:
            if name.endswith("'") and self.symbols.knows(name):
                return self.symbols.rate(self.variable(name[:-1]))
            raise UnknownName(unknown("result", name, result_names(self._declaration)))
        if name in self._pending:
            loop = [x for x in self._pending[self._pending.index(name) + 1 :] if "._" not in x]
            raise ModelError(
                f"{name!r} is defined by itself{f' through {listed(loop)}' * bool(loop)}, which is "
                "an algebraic loop. Break it with a state, as of a LinearSystem with a short lag."
            )
        self._pending.append(name)
        found = self.symbols.names[name]
        found = found if type(found) is Node else self(found)
        self._pending.pop()
        return found

    def _symbol(self, symbol: sympy.Symbol) -> Value:
        if symbol in GRAVITY:
            return self((*(self._declaration.gravity or (0, 0)), 0)[GRAVITY.index(symbol)])
        if getattr(symbol, "model", self._declaration.token) != self._declaration.token:
            raise ModelError(f"{symbol.name!r} belongs to another model; use one of this model.")
        return self.symbols.time if symbol == t else self.variable(symbol.name)

    def _smooth(self, e: sympy.Basic) -> Value:
        self._mark_features(e)
        if e.is_Add:
            return _sum(list(map(self, e.args)))
        if e.is_Mul:
            return reduce(mul, map(self, reversed(merge_exponentials(e).args)))
        if e.is_Pow:
            return power(self(e.base), self(e.exp))
        if isinstance(e, Rate):
            value = self(e.argument)
            delta = self.symbols.delta(value, self.owner) if self._modes else 0.0
            return self.symbols.rate(value) + delta
        if isinstance(e, Held):
            value = self(e.args[0])
            return value if is_fixed(e, self._declaration) else self.symbols.hold(value)
        if isinstance(e, Constant):
            return e.value
        if isinstance(e, SmallAngle):
            return call("atan2", *map(self, e.args))
        if isinstance(e, sympy.asin | sympy.acos | sympy.atan | sympy.atan2):
            return self._angle(e)
        if type(e).__name__ in LIBRARY:
            return call(type(e).__name__, *map(self, e.args))
        if type(e) in _REWRITTEN:
            return self(_REWRITTEN[type(e)](*e.args))
        return self._condition(e) if e.is_Boolean or e.is_Relational else self._non_smooth(e)

    def _angle(self, e: sympy.Function) -> Value:
        """An inverse trigonometric function, whose branches go on smoothly past its cuts."""
        if isinstance(e, sympy.asin | sympy.acos):
            if (wave := _triangle_wave(e)) is not None:
                return self(wave)
            return call(type(e).__name__, self(e.args[0]))
        y, x = e.args if isinstance(e, sympy.atan2) else _as_fraction(e.args[0])
        if isinstance(e, sympy.atan) and (x.is_positive or is_fixed(x, self._declaration)):
            return call("atan", self(e.args[0]))
        left = call("atan2", -self(y), -self(x))
        if isinstance(e, sympy.atan2):
            left += select(self._switched("ge", y, silent=True), math.pi, -math.pi)
        return select(self._switched("ge", x, silent=True), call("atan2", self(y), self(x)), left)

    def _condition(self, e: sympy.Basic) -> Value:
        if e is sympy.true or e is sympy.false:
            return float(bool(e))
        if isinstance(e, sympy.And):
            return reduce(mul, map(self, reversed(e.args)))
        if isinstance(e, sympy.Not | sympy.Or):
            neither = reduce(mul, (1.0 - self(a) for a in e.args))
            return neither if isinstance(e, sympy.Not) else 1.0 - neither
        if isinstance(e, sympy.Eq | sympy.Ne):
            equal = self._switched("ge", e.lhs - e.rhs) - self._switched("gt", e.lhs - e.rhs)
            return equal if isinstance(e, sympy.Eq) else 1.0 - equal
        return self._comparison(e) if e.is_Relational else self._non_smooth(e)

    def _comparison(self, e: sympy.Rel) -> Value:
        """An inequality. It is false where a side has no value, so the edge of that is a switch."""
        margins = [x for x in _domain(e) if not is_fixed(x, self._declaration)]
        defined = [self._switched("ge", margin, silent=True) for margin in margins]
        difference = _Clamped(e.lhs - e.rhs) if margins else e.lhs - e.rhs
        # a < b is "not a >= b", so that both share one switch.
        holds = self._switched("ge" if e.rel_op in (">=", "<") else "gt", difference)
        return reduce(mul, defined, holds if ">" in e.rel_op else 1.0 - holds)

    def _non_smooth(self, e: sympy.Basic) -> Value:
        if isinstance(e, sympy.Piecewise):
            value: Value = float("nan")
            for branch, condition in reversed(e.args):
                value = select(self(condition), self(branch), value)
            return value
        if isinstance(e, sympy.Abs):
            x = self(e.args[0])
            return select(self._switched("ge", e.args[0]), x, -x)
        if isinstance(e, sympy.sign):
            return self._switched("gt", e.args[0]) + self._switched("ge", e.args[0]) - 1.0
        if isinstance(e, sympy.Max | sympy.Min):
            first, rest = e.args[0], e.func(*e.args[1:])
            ahead = first - rest if isinstance(e, sympy.Max) else rest - first
            return select(self._switched("ge", ahead), self(first), self(rest))
        if isinstance(e, _Clamped):
            return ClampDomains()(self(e.args[0]))
        if isinstance(e, sympy.floor):
            return self._switched("floor", e.args[0])
        if isinstance(e, Lookup):
            x, table = e.args
            return call(
                "piece", self(x), self._switched("search", x, table, silent=True), table=table
            )
        if isinstance(e, Piece):
            return call("piece", *map(self, e.args[:2]), table=e.args[2])
        if isinstance(e, Iterate):
            return call("iterate", *map(self, e.args[1:]), table=self._body(e.args[0].program))
        raise ModelError(
            f"{self.owner!r} uses {e}, and {type(e).__name__} cannot be compiled; "
            "write it with elementary functions, pf.rate or a pf.Table."
        )

    def _body(self, program: Program) -> LoopBody:
        """The body of a loop, in a graph of its own and without modes."""
        symbols = SymbolTable(self._declaration)
        lower = Lowering(symbols, self.owner)
        inputs = tuple(symbols.graph.leaf(symbol.name) for symbol in program.inputs)
        symbols.lowered |= zip(program.inputs, inputs, strict=True)
        for symbol, value in program.steps:
            symbols.lowered[symbol] = lower(value)
        return LoopBody(inputs, tuple(map(lower, program.updates)))

    def _switched(
        self, kind: SelectorKind, x: sympy.Expr, table: Pieces | None = None, silent: bool = False
    ) -> Value:
        selector = Selector(kind, self(x), table)
        if type(selector.argument) is not Node or is_fixed(x, self._declaration):
            return selector.value()
        if self._modes:
            return self._modes.switch(selector, self.owner, silent or self._silent)
        return self.symbols.mode_of.get(selector) or selector.value()

    def _mark_features(self, e: sympy.Basic) -> None:
        if self._modes:
            zeros = map(self, features(e, self._declaration.parameters))
            for zero in (zero for zero in zeros if not self.symbols.is_constant([zero])):
                self._modes.feature(Selector("ge", zero), self.owner)


def _domain(e: sympy.Basic) -> Iterator[sympy.Expr]:
    """What must not be negative for the roots, logarithms and arcs in `e` to have a value."""
    if isinstance(e, sympy.Piecewise):  # its conditions are there to keep its branches defined
        return
    root = e.is_Pow and e.exp.is_Number and not float(e.exp).is_integer()
    if isinstance(e, sympy.asin | sympy.acos):
        yield 1 - e.args[0] ** 2
    elif isinstance(e, sympy.acosh):
        yield e.args[0] - 1
    elif (root or isinstance(e, sympy.log)) and not e.args[0].is_nonnegative:
        yield e.args[0]
    for argument in e.args:
        yield from _domain(argument)


def _sum(values: list[Value]) -> Value:
    while len(values) > LONGEST_CHAINED_SUM:
        values = [total(values[i : i + 2]) for i in range(0, len(values), 2)]
    return total(values)


def _as_fraction(e: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """A numerator and a denominator, which is zero at every pole of the expression."""
    e = e.replace(sympy.tan, lambda x: sympy.sin(x) / sympy.cos(x))
    return e.replace(sympy.cot, lambda x: sympy.cos(x) / sympy.sin(x)).as_numer_denom()


def _triangle_wave(e: sympy.asin | sympy.acos) -> sympy.Expr | None:
    """The arc sine or cosine of a sine or cosine, with its kinks spelled out; else None."""
    sign, wave = e.args[0].as_coeff_Mul()
    if abs(float(sign)) != 1 or not isinstance(wave, sympy.sin | sympy.cos):
        return None
    quarters = (2 if sign < 0 else 0) - isinstance(wave, sympy.sin)
    phase = wave.args[0] + quarters * sympy.pi / 2  # the argument is the cosine of this
    turns = sympy.floor(phase / (2 * sympy.pi) + sympy.S.Half, evaluate=False)
    arc_cosine = sympy.Abs(phase - 2 * sympy.pi * turns, evaluate=False)
    return arc_cosine if isinstance(e, sympy.acos) else sympy.pi / 2 - arc_cosine


_REWRITTEN: dict[type, Callable[..., sympy.Basic | float]] = {
    sympy.Heaviside: lambda x, at_zero: sympy.Piecewise((0, x < 0), (1, x > 0), (at_zero, True)),
    sympy.ceiling: lambda x: -sympy.floor(-x, evaluate=False),
    sympy.Mod: lambda x, period: x - period * sympy.floor(x / period, evaluate=False),
    sympy.frac: lambda x: x - sympy.floor(x, evaluate=False),
    sympy.ITE: lambda c, a, b: (c & a) | (~c & b),
    sympy.Xor: lambda *args: sympy.Xor(*args).to_nnf(),
    sympy.acot: lambda x: sympy.atan(1 / x, evaluate=False),
    sympy.cot: lambda x: 1 / sympy.tan(x),
    sympy.sec: lambda x: 1 / sympy.cos(x),
    sympy.csc: lambda x: 1 / sympy.sin(x),
    sympy.coth: lambda x: 1 / sympy.tanh(x),
    sympy.sech: lambda x: 1 / sympy.cosh(x),
    sympy.erfc: lambda x: 1 - sympy.erf(x),
    # sympy leaves these behind when it cannot tell that a root or a logarithm is real.
    sympy.re: lambda x: x,
    sympy.im: lambda x: 0,
    sympy.conjugate: lambda x: x,
}
