"""Passes over the expression graph: substitution, dependence and the size of terms.

Each pass remembers what it found for every node, so shared work is done once.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Generic, TypeVar

from physfw.ir.graph import Node, Value, call, greater, rebuild, select
from physfw.ir.operations import DOMAINS, FAR

T = TypeVar("T")

GOLDEN_RATIO = 0.618034  # its multiples spread evenly over the unit interval, and never repeat
LOWEST = 0.3  # of a generic value: far enough from zero for products of many to stay notable


class Walk(Generic[T]):
    """Maps each node to a `T`, arguments first, without recursion.

    A leaf that is among the `definitions` has its definition as its argument.
    """

    def __init__(self, definitions: Mapping[Node, Value] | None = None) -> None:
        self.memo: dict[Node, T] = {}
        self.definitions = {} if definitions is None else definitions

    def __call__(self, root: Value) -> T:
        if type(root) is not Node:
            return self.constant(root)
        memo, stack = self.memo, [root]
        while stack:
            node = stack[-1]
            if node in memo:
                stack.pop()
                continue
            args = self.arguments(node)
            waiting = [a for a in args if type(a) is Node and a not in memo]
            if waiting:
                stack += waiting
            else:
                found = [memo[a] if type(a) is Node else self.constant(a) for a in args]
                memo[stack.pop()] = self.visit(node, found)
        return memo[root]

    def arguments(self, node: Node) -> Sequence[Value]:
        """What must be visited before the node."""
        return node.args or ((self.definitions[node],) if node in self.definitions else ())

    def constant(self, value: float) -> T:
        """What a constant maps to."""
        raise NotImplementedError

    def visit(self, node: Node, args: list[T]) -> T:
        """What a node maps to, given what its arguments do."""
        raise NotImplementedError


class Substitution(Walk[Value]):
    """Replaces leaves by their definitions, and the leaves in those by theirs, unless `once`."""

    def __init__(self, definitions: Mapping[Node, Value], once: bool = False) -> None:
        super().__init__(definitions)
        if once:
            self.memo.update(definitions)

    def constant(self, value: float) -> Value:
        return value

    def visit(self, node: Node, args: list[Value]) -> Value:
        if node.op == "leaf":
            return args[0] if args else node
        return node if tuple(args) == node.args else rebuild(node, args)


class ClampDomains(Substitution):
    """Clamps the argument of each root, logarithm and arc to its domain, so that none gives NaN."""

    _domains = DOMAINS | {"log": (1 / FAR, None)}

    def __init__(self) -> None:
        super().__init__({})

    def visit(self, node: Node, args: list[Value]) -> Value:
        if node.op in self._domains:
            (low, high), x = self._domains[node.op], args[0]
            inside = select(greater(low, x), low, x)
            if high is not None:
                inside = select(greater(x, high), high, inside)
            # A whole power has a value everywhere.
            fraction = args[1] - call("floor", args[1]) if node.op == "pow" else 1.0
            args[0] = select(fraction, inside, x)
        return super().visit(node, args)


class Dependence(Walk[int]):
    """The union of the marks of the leaves that a value depends on, also through `definitions`.

    A mark is a set of bits.
    """

    def __init__(
        self, marks: Mapping[Node, int], definitions: Mapping[Node, Value] | None = None
    ) -> None:
        super().__init__(definitions)
        self.marks = marks

    def constant(self, value: float) -> int:
        return 0

    def visit(self, node: Node, args: list[int]) -> int:
        found = self.marks.get(node, 0)
        for marks in args:
            found = found | marks if found else marks
        return found


class Magnitude(Walk[Value]):
    """The sum of the absolute values of a sum's terms, which bounds its rounding error."""

    def arguments(self, node: Node) -> Sequence[Value]:
        return node.args if node.op in ("add", "scale", "select") else ()

    def constant(self, value: float) -> Value:
        return abs(value)

    def visit(self, node: Node, args: list[Value]) -> Value:
        if node.op == "select":
            return select(node.args[0], args[1], args[2])
        return rebuild(node, args) if args else call("abs", node)


def generic_point(leaves: Iterable[Node]) -> dict[Node, Value]:
    """Values between `LOWEST` and 1 for some leaves, with no special relation among them.

    An expression that vanishes there may be taken to vanish everywhere.
    """
    return {leaf: LOWEST + (1 - LOWEST) * (i * GOLDEN_RATIO % 1) for i, leaf in enumerate(leaves)}


def reachable(
    roots: Iterable[Value], definitions: Mapping[Node, Value] | None = None
) -> list[Node]:
    """The nodes that the roots depend on, in order, looking through `definitions` if given."""
    seen: set[Node] = set()
    stack = list(roots)
    while stack:
        node = stack.pop()
        if type(node) is Node and node not in seen:
            seen.add(node)
            stack += node.args or ([definitions.get(node, 0.0)] if definitions else ())
    return sorted(seen, key=lambda node: node.index)
