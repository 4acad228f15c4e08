"""Passes over a program: derivatives, substitution and dependence.

Each pass remembers what it found for every node, so shared work is done once.
"""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any

from physfw.ir.graph import Node, Value, call, is_zero, partials, rebuild, select

# The operations that have a value only within bounds, at which their slope may be infinite.
_DOMAINS = {
    "sqrt": (0, None),
    "pow": (0, None),
    "acosh": (1, None),
    "asin": (-1, 1),
    "acos": (-1, 1),
}


class Walk:
    """Maps each node to something, arguments first, without recursion."""

    def __init__(self) -> None:
        self.memo: dict[Node, Any] = {}

    def __call__(self, root: Value) -> Any:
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
        return node.args

    def constant(self, value: float) -> Any:
        """What a constant maps to."""
        return value

    def visit(self, node: Node, args: list[Any]) -> Any:
        """What a node maps to, given what its arguments do."""
        raise NotImplementedError


class Substitution(Walk):
    """Replaces leaves by their definitions, which may hold such leaves in turn, unless `once`."""

    def __init__(self, definitions: Mapping[Node, Value], once: bool = False) -> None:
        super().__init__()
        self.definitions = definitions
        if once:
            self.memo.update(definitions)

    def arguments(self, node: Node) -> Sequence[Value]:
        return node.args or ((self.definitions[node],) if node in self.definitions else ())

    def visit(self, node: Node, args: list[Any]) -> Value:
        if node.op == "leaf":
            return args[0] if args else node
        return node if tuple(args) == node.args else rebuild(node, args)


class Confined(Substitution):
    """A value whose roots and arcs stop at the edge of their domain, instead of turning NaN."""

    def __init__(self) -> None:
        super().__init__({})

    def visit(self, node: Node, args: list[Any]) -> Value:
        if node.op in _DOMAINS:
            (low, high), x = _DOMAINS[node.op], args[0]
            inside = select(call("gt", low, x), low, x)
            if high is not None:
                inside = select(call("gt", x, high), high, inside)
            fraction = args[1] - call("floor", args[1]) if node.op == "pow" else 1.0
            args[0] = select(fraction, inside, x)
        return super().visit(node, args)


class Derivative(Walk):
    """The derivative along one direction. `seed` gives that of each leaf, or None for zero."""

    def __init__(self, seed: Callable[[Node], Value | None]) -> None:
        super().__init__()
        self.seed = seed

    def constant(self, value: float) -> Value:
        return 0.0

    def visit(self, node: Node, args: list[Any]) -> Value:
        if node.op == "leaf":
            return self.seed(node) or 0.0
        if node.op == "select":
            return select(node.args[0], args[1], args[2])
        total = 0.0
        if any(args):
            for slope, change in zip(partials(node), args, strict=False):
                total = total + slope * change
        return total


class Tangent(Derivative):
    """A derivative along a direction that is given as input, and so may be zero in any part."""

    def visit(self, node: Node, args: list[Any]) -> Value:
        if node.op in _DOMAINS and any(args):  # an infinite slope times no change is no change
            return sum(select(d, s * d, 0.0) for s, d in zip(partials(node), args, strict=True))
        return super().visit(node, args)


class Gradient(Walk):
    """The derivatives by some leaves, as a dict that omits the zeros."""

    def __init__(self, leaves: Container[Node]) -> None:
        super().__init__()
        self.leaves = leaves

    def constant(self, value: float) -> dict[Node, Value]:
        return {}

    def visit(self, node: Node, args: list[Any]) -> dict[Node, Value]:
        if node.op == "leaf":
            return {node: 1.0} if node in self.leaves else {}
        if node.op == "select":
            _, a, b = args
            return {k: select(node.args[0], a.get(k, 0.0), b.get(k, 0.0)) for k in a | b}
        total: dict[Node, Value] = {}
        if any(args):
            for slope, gradient in zip(partials(node), args, strict=False):
                accumulate(total, gradient, slope)
        return total


class Uses(Walk):
    """The union of the marks (bits or sets) of the leaves that a value depends on."""

    def __init__(self, marks: Mapping[Node, Any], nothing: Any = 0) -> None:
        super().__init__()
        self.marks, self.nothing = marks, nothing

    def constant(self, value: float) -> Any:
        return self.nothing

    def visit(self, node: Node, args: list[Any]) -> Any:
        found = self.marks.get(node, self.nothing)
        for marks in args:
            found = found | marks if found else marks
        return found


class Magnitude(Walk):
    """The size of the terms of a sum, which sets how much of it may be rounding error."""

    def arguments(self, node: Node) -> Sequence[Value]:
        return node.args if node.op in ("add", "scale", "select") else ()

    def constant(self, value: float) -> Value:
        return abs(value)

    def visit(self, node: Node, args: list[Any]) -> Value:
        if node.op == "select":
            return select(node.args[0], args[1], args[2])
        return rebuild(node, args) if args else call("abs", node)


def accumulate(total: dict[Node, Value], terms: Mapping[Node, Value], factor: Value = 1.0) -> None:
    """total += factor terms, for sparse vectors."""
    for key, value in terms.items():
        total[key] = total.get(key, 0.0) + factor * value
        if is_zero(total[key]):
            del total[key]


def scattered(leaves: Iterable[Node]) -> dict[Node, float]:
    """Values between 0.3 and 1 for some leaves, with no special relation among them."""
    return {leaf: 0.3 + 0.7 * (i * 0.618034 % 1) for i, leaf in enumerate(leaves)}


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
            stack += node.args or ([definitions.get(node)] if definitions else ())
    return sorted(seen, key=lambda node: node.index)
