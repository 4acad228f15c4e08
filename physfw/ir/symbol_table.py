"""The variables of a model's expression graph: their names, definitions and time derivatives.

A leaf may have a definition. Derivatives stop at leaves, which lets the assembler treat a body's
pose and velocity as variables in their own right. The definitions are substituted at the very end.
"""

import copy
from collections.abc import Hashable, Iterable

import sympy

from physfw.ir.autodiff import Derivative
from physfw.ir.graph import Graph, Node, Value
from physfw.ir.passes import Dependence, Substitution, reachable
from physfw.model.model import Declaration
from physfw.model.names import rate_unit, without_primes

# Linearisation by a parameter follows its first two derivatives, and refuses a law with the third.
PARAMETER_RATES = 3
SPEED, MODE = 1, 2


class SymbolTable:
    """Makes leaves, and differentiates values in time with `rate`.

    Attributes
    ----------
    names
        The value of each parameter and result, or the sympy expression that will give it.
    units
        The unit of each name that can be asked for, but for the rates that primes denote.
    definitions
        For some leaves, the value that they stand for.
    rates
        The time derivatives of leaves, as far as they are stated or have been asked for.
    unknowns
        The leaves that only the finished equations determine. The rate of each is a new unknown.
    antiderivative
        For each such rate, the unknown of which it is the rate.
    parameter_rates
        The first, second and third time derivative of each parameter. They are zero in a run, but
        not for a linear model that has the parameter as its input.
    marks
        `SPEED` for the speeds and `MODE` for the modes, which are what can jump at an event.
    deltas
        Leaves for the impulses in rates, each with the value that may jump and its component.
    """

    def __init__(self, declaration: Declaration) -> None:
        self.declaration = declaration
        self.graph = graph = Graph()
        self.time = graph.leaf("t")
        self.parameters = {name: graph.leaf(name) for name in declaration.parameters}
        self.names: dict[str, Value | sympy.Expr] = dict(self.parameters)
        self.units = dict(declaration.units)
        self.definitions: dict[Node, Value] = {}
        self.rates: dict[Node, Value] = {self.time: 1.0}
        self.unknowns: set[Node] = set()
        self.antiderivative: dict[Node, Node] = {}
        self.parameter_rates: dict[str, list[Node]] = {}
        for name, leaf in self.parameters.items():
            rates = [graph.leaf(name + "'" * (k + 1)) for k in range(PARAMETER_RATES)]
            self.parameter_rates[name] = rates
            self.rates |= zip([leaf, *rates], rates, strict=False)
        self.zero_rates: dict[Node, Value] = {
            rate: 0.0 for rates in self.parameter_rates.values() for rate in rates
        }
        self.at_constant_parameters = Substitution(self.zero_rates)
        self.rate = Derivative(self._rate_of)
        self.lowered: dict[sympy.Basic, Value] = {}  # what from_sympy has translated
        self._held: dict[Node, Node] = {}
        self.mode_of: dict[Hashable, Node] = {}  # by its selector
        self.marks: dict[Node, int] = {}
        self.depends_on = Dependence(self.marks, self.definitions)
        self.deltas: dict[Node, tuple[Value, str]] = {}
        self._delta_of: dict[Value, Node] = {}

    def branch(self) -> "SymbolTable":
        """The same variables, for a law whose modes and impulses are not to become the model's."""
        other = copy.copy(self)
        other.lowered, other.mode_of, other.deltas, other._delta_of = {}, dict(self.mode_of), {}, {}
        return other

    def knows(self, name: object) -> bool:
        """Whether it is the name of a parameter, a result or the rate of a result."""
        base, order = without_primes(str(name), self.units)
        return base in self.units and not (order and base in self.parameters)

    def unit(self, name: str) -> str | None:
        """The SI unit of what a name stands for, or None if that is not known."""
        base, order = without_primes(name, self.units)
        return rate_unit(self.units.get(base), order)

    def define(self, label: str, value: Value) -> Node:
        """A new leaf that stands for a value."""
        leaf = self.graph.leaf(label)
        self.definitions[leaf] = value
        return leaf

    def unknown(self, label: str) -> Node:
        """A new leaf for something that is solved for, such as a speed or a reaction."""
        leaf = self.graph.leaf(label)
        self.unknowns.add(leaf)
        return leaf

    def rate_leaf(self, leaf: Node) -> Node:
        """The time derivative of a leaf as an unknown of its own, which is made if it is new."""
        rate = self.rates.get(leaf)
        if type(rate) is not Node:
            rate = self.rates[leaf] = self.unknown(f"{leaf.label}'")
            self.antiderivative[rate] = leaf
        return rate

    def hold(self, value: Value) -> Value:
        """A leaf that hides a value from gradients, but not from the derivative in time."""
        if type(value) is not Node:
            return value
        if value not in self._held:
            self._held[value] = self.define("held", value)
        return self._held[value]

    def delta(self, value: Value, owner: str) -> Value:
        """What the jumps of a value add to its rate: Dirac's delta, which is zero between them."""
        if not self.depends_on(value):
            return 0.0
        if value not in self._delta_of:
            self._delta_of[value] = delta = self.define("delta", 0.0)
            self.deltas[delta] = value, owner
            self.rates[delta] = doublet = self.define("doublet", 0.0)
            self.rates[doublet] = doublet  # all higher derivatives are alike in having no impulse
        return self._delta_of[value]

    def is_constant(self, values: Iterable[Value]) -> bool:
        """Whether values depend on parameters alone."""
        leaves = (node for node in reachable(values) if node.op == "leaf")
        return all(self.parameters.get(x.label) is x or x in self.zero_rates for x in leaves)

    def _rate_of(self, leaf: Node) -> Value:
        if leaf in self.rates:
            return self.rates[leaf]
        if leaf in self.unknowns:
            return self.rate_leaf(leaf)
        return self.hold(self.rate(self.definitions[leaf])) if leaf in self.definitions else 0.0
