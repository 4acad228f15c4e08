"""What the variables in a model's terms stand for, and the derivatives of expressions in them.

The independent variables are time, the coordinates q, the speeds u, the other states and the
unknown forces. A speed is the rate of one coordinate, or a component of the angular velocity w of
a body that turns freely, whose coordinates are the entries of its rotation matrix: R' = w x R.
"""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

import sympy
from sympy import Basic, Expr, Matrix, Symbol

from physfw.errors import ModelError, listed
from physfw.model import terms
from physfw.model.model import Declaration
from physfw.model.ports import AXES, padded
from physfw.model.symbols import GRAVITY, TINY, Constant, Held, Rate, Variable, t
from physfw.symbolic.calculus import Differential, Partials, rebuilt, subexpressions

Kind = TypeVar("Kind", bound=terms.Term)


class Variables:
    """The symbols of one model.

    Of an expression, `by_speeds` gives the partial derivatives by the speeds, and `variation` the
    change under a unit virtual displacement along each speed. Neither sees into `held` parts.
    """

    def __init__(self, declaration: Declaration) -> None:
        self.declaration = declaration
        self.parameters = {self.symbol(name): x for name, x in declaration.parameters.items()}
        self.coordinates: dict[Symbol, Expr] = {}  # each with its rate
        self.speeds: dict[Symbol, Symbol] = {}  # each with its acceleration
        # The rates of the other states, as their terms state them.
        self.state_laws = {name: term.rate for name, term in self.each(terms.State)}
        self.state_laws |= {name: sympy.S.Zero for name, _ in self.each(terms.Discrete)}
        self._latches = dict(self.each(terms.Switch))
        self.outputs = {name: sympy.S(term.value) for name, term in self.each(terms.Output)}
        self._owners = {name: part.name for part in declaration.parts for name in part.variables()}
        self._aliases: dict[tuple[str, Expr], Symbol] = {}  # an owner and a value -> its output
        results = set(declaration.results)
        for name in sorted(self.outputs, key=lambda name: name.name not in results):  # listed first
            self._aliases.setdefault((self._owners[name.name], self.outputs[name]), name)
        for _, share in self.each(terms.Share):
            if share.total in self.outputs:
                self.outputs[share.total] += share.value
        self.resolved: dict[Basic, Basic] = {}
        self.tests: dict[Symbol, Expr] = {}  # the results that conditions read by name
        self._displacements: dict[Symbol, Partials] = {}
        self._rates_under_way: set[Symbol] = set()

        def held_rate(x: Expr) -> Partials:
            return {t: _held(self.rate(x))}

        self._rate = Differential(lambda x: {t: self._rate_of(x)}, held_rate)
        self._bias = Differential(lambda x: {} if x in self.speeds else self._rate(x), held_rate)
        self.by_speeds = Differential(lambda x: {x: sympy.S.One} if x in self.speeds else {})
        self.variation = Differential(lambda x: self._displacements.get(x, {}))
        gravity = padded(declaration.gravity or (0, 0))
        self.outputs |= zip(GRAVITY, map(sympy.S, gravity), strict=True)

    def symbol(self, name: str) -> Variable:
        """The symbol that the model's own handles give for a name."""
        return Variable(name, self.declaration.token)

    def each(self, kind: type[Kind]) -> Iterator[tuple[Variable, Kind]]:
        """The terms of a kind, each with the symbol that names it or else its component."""
        for part in self.declaration.parts:
            for term in part.terms:
                if isinstance(term, kind):
                    local = getattr(term, "name", getattr(term, "prefix", "")).removesuffix(".")
                    yield self.symbol(f"{part.name}.{local}" if local else part.name), term

    def read_by(self, laws: list[Basic]) -> set[Basic]:
        """The distinct parts of some laws and of all the outputs that they read."""
        found, waiting = set(), [sympy.Tuple(*laws)]
        reads: dict[Basic, list[Basic]] = {}
        while waiting:
            if (reader := waiting.pop()) not in reads:
                parts = subexpressions([self.outputs.get(reader, reader)])
                reads[reader] = [part for part in parts if part in self.outputs]
                waiting += reads[reader]
                found.update(parts)
        try:
            TopologicalSorter(reads).prepare()
        except CycleError as error:
            circle = listed(map(str, error.args[1]))
            raise ModelError(
                f"{circle} is defined by itself; break the circle with a state."
            ) from None
        return found

    def add_coordinate(self, q: Symbol, speed_result: Symbol | None = None) -> None:
        """Add a coordinate and its speed, which take the names of their component's results."""
        owner = self._owners[q.name]
        if speed_result is None:
            u = self._aliases.get((owner, Rate(q)), self._primed(q))
        else:
            u = self._aliases.get((owner, speed_result), speed_result)
        self.coordinates[q] = u
        self.speeds[u] = self._aliases.get((owner, Rate(Rate(q))), self._primed(u))
        self._displacements[q] = {u: sympy.S.One}

    def add_rotation(self, frame: Variable) -> tuple[Matrix, Matrix]:
        """Add the rotation matrix and the angular velocity of a frame that turns freely."""
        rotation = Matrix([[frame.part(f"R{i}{j}") for j in AXES] for i in AXES])
        spin = Matrix([frame.part(f"w{i}") for i in AXES])
        self.speeds |= {w: self._primed(w) for w in spin}
        self.coordinates |= zip(rotation, spin.hat() * rotation, strict=True)
        # A virtual rotation turns w as well as R. That makes Lagrange's equations Poincare's.
        for vector in (spin, *map(rotation.col, range(3))):
            for entry, changes in zip(vector, (-vector.hat()).tolist(), strict=True):
                self._displacements[entry] = dict(zip(spin, changes, strict=True))
        return rotation, spin

    def resolve(self, law: Basic | float) -> Expr:
        """A law in the independent variables, with outputs put in and rates carried out."""
        node = sympy.S(law)
        if node not in self.resolved:
            self.resolved[node] = self._resolve(node)
        return self.resolved[node]

    def vector(self, entries: tuple[Expr, ...]) -> Matrix:
        """A 2- or 3-vector of laws as a resolved 3-vector."""
        return Matrix([self.resolve(entry) for entry in padded(tuple(entries))])

    def rate(self, x: Expr) -> Expr:
        """The derivative in time of a resolved expression."""
        return self._rate(x).get(t, sympy.S.Zero)

    def bias(self, x: Expr) -> Expr:
        """What is left of `rate(x)` without the accelerations that `by_speeds(x)` multiplies."""
        return self._bias(x).get(t, sympy.S.Zero)

    def _resolve(self, node: Basic) -> Basic:
        if node in self.outputs:
            return self.resolve(self.outputs[node])
        if isinstance(node, Constant):
            return sympy.Float(node.value)
        if isinstance(node, Rate):
            return self.rate(self.resolve(node.argument))
        if isinstance(node, Held):
            value = self.resolve(node.args[0])
            return value if node.free_symbols <= self.parameters.keys() else _held(value)
        if node.is_Pow and node.exp == sympy.S.Half and TINY in node.base.args:
            # A distance, without the term that keeps the solver from 0/0 where it is zero.
            return sympy.sqrt(self.resolve(node.base - TINY))
        return rebuilt(node, map(self._side if node.is_Relational else self.resolve, node.args))

    def _side(self, side: Expr) -> Expr:
        """A side of a condition. An intermediate result that has branches keeps its name there.

        sympy would write out every combination of the branches, which on geometry never ends.
        """
        value = self.resolve(side)
        parts = subexpressions([value]) if side in self.outputs else []
        branches = any(part.is_Piecewise for part in parts)
        if branches and ("._" in side.name or self.tests.keys() & parts):
            self.tests[side] = value
            return side
        return value

    def _rate_of(self, x: Symbol) -> Expr:
        if x == t or x in self.parameters or x in self._latches:
            return sympy.S(int(x == t))
        if x in self.state_laws and x not in self._rates_under_way:  # else its law is implicit
            self._rates_under_way.add(x)
            return _held(self.resolve(self.state_laws[x]))
        return self.coordinates.get(x, self.speeds.get(x, self._primed(x)))

    def _primed(self, x: Symbol) -> Variable:
        """The symbol of a rate that no result names."""
        return self.symbol(f"{x.name}'")


def _held(x: Expr) -> Expr:
    return x if x.is_number or isinstance(x, Held) else Held(x, evaluate=False)
