"""The program of a model while it is written, and the translation of sympy laws into it."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import attrs
import sympy

from physfw.errors import ModelError, UnknownName, unknown
from physfw.ir.graph import LIBRARY, Graph, Node, Value, call, power, select
from physfw.ir.passes import Derivative, reachable
from physfw.ir.pulses import peaks, rejoined
from physfw.model.model import Declaration
from physfw.model.signals import Lookup
from physfw.model.symbols import GRAVITY, Constant, Held, Rate, t


@attrs.define(eq=False)
class Mode:
    """A whole number that stays fixed between events, so that every step sees smooth laws.

    `kind` is "gt", "ge", "floor" or "search", the operation on `argument` that it follows, or
    "latch" or "watch". Changes of a `silent` one are not events that a user wants listed. A
    `peak` marks a narrow feature of a smooth law, on which a step must end.
    """

    kind: str
    leaf: Node
    owner: str
    argument: Any
    data: Any = None
    silent: bool = False
    initial: Value = 0.0
    peak: bool = False


class Draft:
    """The leaves of a model's program, what they stand for, and their rates.

    A leaf is an input of the kernels (see `groups`) or has a definition. Derivatives stop at
    leaves, which lets the assembler treat a body's pose and velocity as variables in their own
    right; the definitions are put in at the very end.
    """

    def __init__(self, declaration: Declaration) -> None:
        self.declaration = declaration
        self.graph = Graph()
        self.groups: dict[str, list[Node]] = defaultdict(list)
        self.t = self.input("time", "t")
        self.atol = self.input("atol", "atol")
        self.variables: dict[str, Any] = {n: self.input("p", n) for n in declaration.parameters}
        self.definitions: dict[Node, Value] = {}
        self.rates: dict[Node, Value] = {self.t: 1.0}
        self.solved: set[Node] = set()  # leaves whose rate only the finished equations can tell
        self.deferred: dict[Node, Node] = {}  # the rate of such a leaf -> the leaf
        self.residuals: dict[Node, Value] = {}  # unknown -> what its value must make zero
        self.guesses: dict[Node, Value] = {}
        self.modes: dict[Any, Mode] = {}
        self.rate = Derivative(self._rate_of)
        self.owner, self.silent, self.finished = "", False, False
        self._held: dict[Value, Node] = {}
        self._lowered: dict[Any, Value] = {}
        self._open: set[str] = set()

    def input(self, group: str, label: str) -> Node:
        """A new input of the kernels."""
        self.groups[group].append(self.graph.leaf(label))
        return self.groups[group][-1]

    def named(self, label: str, value: Value) -> Node:
        """A new leaf that stands for a value."""
        leaf = self.graph.leaf(label)
        self.definitions[leaf] = value
        return leaf

    def late(self, label: str) -> Node:
        """A leaf for a force or a rate, to be defined once the equations are solved."""
        leaf = self.graph.leaf(label)
        self.solved.add(leaf)
        return leaf

    def unknown(self, label: str, guess: Value = 0.0) -> Node:
        """An input that is solved for numerically. Its equation goes in `residuals`.

        Only a temperature, which is positive, has a `guess`.
        """
        leaf = self.input("w", label)
        self.solved.add(leaf)
        self.guesses[leaf] = guess
        return leaf

    def define(self, leaf: Node, value: Value, looped: bool) -> None:
        """Define a late leaf. If its value depends on itself, it becomes an unknown."""
        if looped:
            unknown = self.unknown(leaf.data)
            self.residuals[unknown] = unknown - value
            value = unknown
        self.definitions[leaf] = value

    def hold(self, value: Value) -> Value:
        """A leaf that hides a value from gradients, but not from the derivative in time."""
        if type(value) is Node and value not in self._held:
            self._held[value] = self.named("held", value)
        return self._held.get(value, value)

    def _rate_of(self, leaf: Node) -> Value:
        if leaf in self.rates:
            return self.rates[leaf]
        if leaf in self.solved:
            self.rates[leaf] = self.late(f"{leaf.data}'")
            self.deferred[self.rates[leaf]] = leaf
            return self.rates[leaf]
        return self.hold(self.rate(self.definitions[leaf])) if leaf in self.definitions else 0.0

    def is_fixed(self, expression: Any) -> bool:
        """Whether an expression depends on parameters alone."""
        symbols = getattr(expression, "free_symbols", ())
        return all(s.name in self.declaration.parameters for s in symbols)

    def constant(self, values: Iterable[Value]) -> bool:
        """Whether values depend on parameters alone."""
        leaves = (node for node in reachable(values) if node.op == "leaf")
        return all(
            self.variables.get(leaf.data) is leaf and leaf.data in self.declaration.parameters
            for leaf in leaves
        )

    def lower(self, e: Any) -> Value:
        """A sympy expression or condition as a value of the program."""
        if not isinstance(e, sympy.Basic) or e.is_Number or e.is_NumberSymbol:
            return float(e)
        if e not in self._lowered or e.is_Relational:  # a condition may gain a listener
            self._lowered[e] = self._translate(e)
        return self._lowered[e]

    def variable(self, name: str) -> Value:
        """The value of a parameter or a result."""
        if name not in self.variables:
            raise UnknownName(unknown("result", name, self.names()))
        if name in self._open:
            raise ModelError(f"{name!r} is defined by itself; break the circle with a state.")
        self._open.add(name)
        try:
            found = self.variables[name]
            return found if type(found) is Node else self.lower(found)
        finally:
            self._open.remove(name)

    def names(self) -> list[str]:
        """The results that a user may want to see."""
        hidden = self.declaration.parameters
        return [n for n in self.declaration.units if "._" not in n and n not in hidden]

    def _translate(self, e: Any) -> Value:
        if e in GRAVITY:
            return self.lower((*(self.declaration.gravity or (0, 0)), 0)[GRAVITY.index(e)])
        if e.is_Symbol:
            if getattr(e, "model", self.declaration.token) != self.declaration.token:
                raise ModelError(f"{e.name!r} belongs to another model; use one of this model.")
            return self.t if e == t else self.variable(e.name)
        if e.is_Add:
            values = list(map(self.lower, e.args))
            while len(values) > 16:  # in pairs, since the gradient of a long chain is quadratic
                values = [sum(values[i : i + 2]) for i in range(0, len(values), 2)]
            return sum(values)
        if e.is_Mul and (whole := rejoined(e)) is not None:
            return self.lower(whole)
        if e.is_Mul or isinstance(e, sympy.And):
            return reduce(lambda a, b: a * b, map(self.lower, reversed(e.args)))
        for zero in peaks(e, self.declaration.parameters):
            self._stop_at(zero)
        if e.is_Pow:
            return power(self.lower(e.base), self.lower(e.exp))
        if isinstance(e, Rate | Held):
            if self.is_fixed(e):
                return 0.0 if isinstance(e, Rate) else self.lower(e.args[0])
            return (self.rate if isinstance(e, Rate) else self.hold)(self.lower(e.args[0]))
        if isinstance(e, Constant):
            return e.value
        if type(e).__name__ in LIBRARY:
            return call(type(e).__name__, *map(self.lower, e.args))
        if type(e) in _REWRITTEN:
            return self.lower(_REWRITTEN[type(e)](*e.args))
        return self._switched(e)

    def _switched(self, e: Any) -> Value:
        """The functions that are not smooth."""
        if e is sympy.true or e is sympy.false:
            return float(bool(e))
        if isinstance(e, sympy.Piecewise):
            value = float("nan")
            for branch, condition in reversed(e.args):
                value = select(self.lower(condition), self.lower(branch), value)
            return value
        if isinstance(e, sympy.Not | sympy.Or):
            neither = reduce(lambda a, b: a * b, (1.0 - self.lower(a) for a in e.args))
            return neither if isinstance(e, sympy.Not) else 1.0 - neither
        if isinstance(e, sympy.Eq | sympy.Ne):
            equal = self._mode("ge", e.lhs - e.rhs) - self._mode("gt", e.lhs - e.rhs)
            return equal if isinstance(e, sympy.Eq) else 1.0 - equal
        if e.is_Relational:  # a < b is not a >= b, so that both share one switch
            kind = "ge" if e.rel_op in (">=", "<") else "gt"
            holds = self._mode(kind, e.lhs - e.rhs)
            return holds if ">" in e.rel_op else 1.0 - holds
        if isinstance(e, sympy.Abs):
            x = self.lower(e.args[0])
            return select(self._mode("ge", e.args[0]), x, -x)
        if isinstance(e, sympy.sign):
            return self._mode("gt", e.args[0]) + self._mode("ge", e.args[0]) - 1.0
        if isinstance(e, sympy.Max | sympy.Min):
            first, rest = e.args[0], e.func(*e.args[1:])
            ahead = first - rest if isinstance(e, sympy.Max) else rest - first
            return select(self._mode("ge", ahead), self.lower(first), self.lower(rest))
        if isinstance(e, sympy.floor):
            return self._mode("floor", e.args[0])
        if isinstance(e, Lookup):
            x, pieces = e.args
            return call("piece", self.lower(x), self._mode("search", x, pieces), data=pieces)
        raise ModelError(
            f"{self.owner!r} uses {e}, and {type(e).__name__} cannot be compiled; "
            "write it with elementary functions, pf.rate or a pf.Table."
        )

    def _stop_at(self, zero: Any) -> None:
        """End a step at the peak of a smooth pulse, which a long step could miss altogether."""
        if not self.constant([self.lower(zero)]):
            silent, self.silent = self.silent, True
            self._mode("ge", zero)
            if mode := self.modes.get(("ge", self.lower(zero), None)):
                mode.peak = True
            self.silent = silent

    def _mode(self, kind: str, argument: Any, data: Any = None) -> Value:
        x = self.lower(argument)
        key = kind, x, data
        if key not in self.modes:
            if self.finished or self.is_fixed(argument) or type(x) is not Node:
                return follow(kind, x, data)
            self.modes[key] = Mode(kind, self.input("modes", self.owner), self.owner, x, data, True)
        mode = self.modes[key]
        if mode.silent and not (self.silent or self.finished or kind == "search"):
            mode.owner, mode.silent = self.owner, False
        return mode.leaf


def follow(kind: str, x: Value, data: Any) -> Value:
    """The value that a mode of this kind should have."""
    return call(kind, x, 0.0) if kind in ("gt", "ge") else call(kind, x, data=data)


_REWRITTEN: dict[type, Callable[..., Any]] = {
    sympy.Heaviside: lambda x, at_zero: sympy.Piecewise((0, x < 0), (1, x > 0), (at_zero, True)),
    sympy.ceiling: lambda x: -sympy.floor(-x, evaluate=False),
    sympy.Mod: lambda x, period: x - period * sympy.floor(x / period, evaluate=False),
    sympy.frac: lambda x: x - sympy.floor(x, evaluate=False),
    sympy.ITE: lambda c, a, b: (c & a) | (~c & b),
    sympy.Xor: lambda *args: sympy.Xor(*args).to_nnf(),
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
