"""Candidates: the places at which two shapes may touch, and the means of writing their formulas."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import sympy

from physfw.model.loops import Iterate, Loop, Program
from physfw.model.terms import Output, Require
from physfw.model.types import Expression
from physfw.model.vectors import Entries, squared, times


class Candidate(NamedTuple):
    """A place at which two shapes may touch, in world axes.

    `normal` is the unit vector along which the second shape opens the `gap` by moving. Where
    another candidate may stand for the same place, `twin` is the gap that the two then share.
    """

    gap: sympy.Expr
    normal: Entries
    point: Entries
    twin: sympy.Expr | None = None

    def reversed(self) -> "Candidate":
        """The same with the shapes in the other order."""
        return self._replace(normal=times(-1, self.normal))


class Proximity(NamedTuple):
    """The candidates of a pair, and its distance: negative if the shapes overlap.

    The shapes are apart while all gaps are positive, once they have started so. They have if the
    `clearance` is not negative, which by default is the distance. `thickness` is the overlap up to
    which the gaps have a meaning, or zero if the shapes give no such length.
    """

    candidates: list[Candidate]
    distance: sympy.Expr
    thickness: sympy.Expr
    clearance: sympy.Expr | None = None

    def reversed(self) -> "Proximity":
        """The same with the shapes in the other order."""
        return self._replace(candidates=[each.reversed() for each in self.candidates])


class Formulas:
    """Names intermediate results as hidden outputs, which keeps sympy's trees shallow.

    `terms` has those outputs, and the requirements under which the formulas hold.
    """

    def __init__(self, variable: Callable[[str], sympy.Symbol], depth: int = 0) -> None:
        self._variable, self._depth = variable, depth  # the latter counts the loops around it
        self._symbols: dict[sympy.Expr, sympy.Symbol] = {}
        self.terms: list[Output | Require] = []
        self.in_loop = depth > 0

    def __call__(self, value: Expression) -> sympy.Expr:
        value = sympy.sympify(value)
        if not value.args or value.is_number:
            return value
        if value not in self._symbols:
            name = f"_{len(self._symbols)}"
            self.terms.append(Output(name, value))
            self._symbols[value] = self._variable(name)
        return self._symbols[value]

    def require(self, value: Expression, otherwise: str) -> None:
        """Refuse the model, or stop its run, if a value is negative."""
        self.terms.append(Require(value, otherwise))

    def loop(
        self,
        passes: Expression,
        state: Sequence[Expression],
        body: Callable[..., Sequence[Expression]],
    ) -> sympy.Expr:
        """The first entry of a state, once `body(let, number, *state)` has given it anew each pass.

        Choices in the body make no events, and the outcome has the derivative zero.
        """
        depth = self._depth + 1
        inner = Formulas(lambda name: sympy.Symbol(f"<{depth}>{name}", real=True), depth)
        own = [inner._variable(str(i)) for i in range(1 + len(state))]
        updates = inner.vector(body(inner, *own))
        steps = tuple((symbol, value) for value, symbol in inner._symbols.items())
        read = sympy.Tuple(*inner._symbols, *updates).free_symbols
        others = sorted(read - {*own, *inner._symbols.values()}, key=lambda symbol: symbol.name)
        loop = Loop(uuid.uuid4().hex, Program((*own, *others), steps, updates))
        return self(Iterate(loop, *self.vector((passes, *state)), *others, evaluate=False))

    def frozen(self, formula: Callable[["Formulas"], Expression]) -> sympy.Expr:
        """The value of `formula(let)`, without events and with the derivative zero."""
        if self.in_loop:
            return self(formula(self))
        return self.loop(1, [0], lambda let, *_: [formula(let)])

    def vector(self, entries: Iterable[Expression]) -> Entries:
        """Each entry, named."""
        return tuple(map(self, entries))

    def length(self, vector: Entries) -> sympy.Expr:
        """The length of a vector."""
        return self(sympy.sqrt(self(squared(vector))))

    def choose(self, test: Expression, then: Expression, otherwise: Expression) -> sympy.Expr:
        """`then` where `test` is not negative. Choices by one test share a mode."""
        test, then, otherwise = self.vector((test, then, otherwise))
        if then == otherwise or test.is_number:
            return then if then == otherwise or test >= 0 else otherwise
        holds = sympy.Ge(test, 0, evaluate=False)
        return self(sympy.Piecewise((then, holds), (otherwise, True), evaluate=False))

    def choose_each(self, test: Expression, then: Entries, otherwise: Entries) -> Entries:
        """The same for vectors."""
        return tuple(self.choose(test, *pair) for pair in zip(then, otherwise, strict=True))

    def either(self, test: Expression, then: Candidate, otherwise: Candidate) -> Candidate:
        """The same for candidates."""
        return Candidate(
            self.choose(test, then.gap, otherwise.gap),
            self.choose_each(test, then.normal, otherwise.normal),
            self.choose_each(test, then.point, otherwise.point),
        )

    def farthest(self, candidates: Sequence[Candidate]) -> Candidate:
        """The candidate with the largest gap."""
        found, *others = candidates
        for other in others:
            found = self.either(found.gap - other.gap, found, other)
        return found

    def least(self, values: Iterable[Expression]) -> sympy.Expr:
        """The minimum."""
        values = self.vector(values)
        if not (half := len(values) // 2):
            return values[0]
        a, b = self.least(values[:half]), self.least(values[half:])
        return self.choose(b - a, a, b)

    def most(self, values: Iterable[Expression]) -> sympy.Expr:
        """The maximum."""
        return self(-self.least(-value for value in values))

    def clamped(self, value: Expression, low: Expression, high: Expression) -> sympy.Expr:
        """The nearest value between two bounds."""
        return self.choose(value - high, high, self.choose(value - low, value, low))

    def magnitude(self, value: Expression) -> sympy.Expr:
        """The absolute value."""
        return self.choose(value, value, -value)
