"""Candidates: the places at which two shapes may touch, and the means of writing their formulas."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import sympy

from physfw.model.terms import Output, Require
from physfw.model.types import Expression
from physfw.model.vectors import Entries, dot, times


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

    The shapes are apart while all gaps are positive, once they have started so. `thickness` is the
    overlap up to which the gaps have a meaning, or zero if the shapes give no such length.
    """

    candidates: list[Candidate]
    distance: sympy.Expr
    thickness: sympy.Expr
    requirements: tuple[Require, ...] = ()

    def reversed(self) -> "Proximity":
        """The same with the shapes in the other order."""
        return self._replace(candidates=[each.reversed() for each in self.candidates])


class Formulas:
    """Names intermediate results as hidden outputs, which keeps sympy's trees shallow."""

    def __init__(self, variable: Callable[[str], sympy.Symbol]) -> None:
        self._variable = variable
        self._symbols: dict[sympy.Expr, sympy.Symbol] = {}
        self.outputs: list[Output] = []

    def __call__(self, value: Expression) -> sympy.Expr:
        value = sympy.sympify(value)
        if not value.args or value.is_number:
            return value
        if value not in self._symbols:
            self.outputs.append(Output(f"_{len(self.outputs)}", value))
            self._symbols[value] = self._variable(self.outputs[-1].name)
        return self._symbols[value]

    def vector(self, entries: Iterable[Expression]) -> Entries:
        """Each entry, named."""
        return tuple(map(self, entries))

    def length(self, vector: Entries) -> sympy.Expr:
        """The length of a vector."""
        return self(sympy.sqrt(self(dot(vector, vector))))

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
        found, *others = self.vector(values)
        for other in others:
            found = self.choose(other - found, found, other)
        return found

    def magnitude(self, value: Expression) -> sympy.Expr:
        """The absolute value."""
        return self.choose(value, value, -value)
