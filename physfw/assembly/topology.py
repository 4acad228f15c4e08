"""The graph of a network, in which switches decide which branches count.

A flag is a value of the expression graph that is 0 or 1, and depends on the parameters and the
modes alone. So one set of equations serves every position of the switches.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import networkx as nx
from networkx.utils import UnionFind

from physfw.ir.graph import Node, Value, call, select
from physfw.ir.passes import Walk, generic_point, reachable

Edge = TypeVar("Edge", bound=Hashable)
Ends: TypeAlias = tuple[Value, Value]  # two nodes, each by its potential; the ground is 0.0

_ZERO_WITH_ARGUMENT = ("scale", "div", "sqrt", "pow", "abs", "sin", "tan", "sinh", "tanh", "atan")


def either(*flags: Value) -> Value:
    """The flag that any of some values is not zero."""
    found: Value = 0.0
    for flag in flags:
        found = 1.0 if found == 1.0 else select(flag, 1.0, found)
    return found


def ratio(a: Value, b: Value) -> Value:
    """a / b, or zero where b is."""
    return select(b, a / select(b, b, 1.0), 0.0)


def is_set(flag: Value) -> bool:
    """Whether a flag is 1 whatever the parameters and the modes are."""
    return flag == 1.0


class Support(Walk[Value]):
    """The flag that a value is not identically zero. `is_discrete` tells what stays fixed."""

    def __init__(self, is_discrete: Callable[[Value], bool]) -> None:
        super().__init__()
        self.is_discrete = is_discrete

    def constant(self, value: float) -> Value:
        return float(value != 0)

    def visit(self, node: Node, args: list[Value]) -> Value:
        if node.op == "mul":
            return args[0] * args[1]
        if node.op == "select" and self.is_discrete(node.args[0]):
            return select(node.args[0], args[1], args[2])
        if node.op in ("scale", "div"):
            return args[0]
        if self.is_discrete(node):
            return either(node)
        if node.op == "piece":  # a polynomial that vanishes at a generic point is zero
            (x,) = generic_point(reachable([node])[:1]).values()
            return either(call("piece", x, node.args[1], table=node.table))
        if node.op == "add":
            return either(*args)
        return args[0] if node.op in _ZERO_WITH_ARGUMENT else 1.0


def spanning(ends: Mapping[Edge, Ends], *rounds: Mapping[Edge, Value]) -> list[dict[Edge, Value]]:
    """Kruskal's algorithm. Each round offers edges, with flags, and gets the flags of those taken.

    An edge is taken if it joins two parts that the edges taken before it have left apart.
    """
    certain = UnionFind()
    part: dict[Value, Value] = {}  # from the first flag that is not certain: a number for each node

    def take(edge: Edge, flag: Value) -> Value:
        a, b = (certain[node] for node in ends[edge])
        if a == b or flag == 0.0:
            return 0.0
        if is_set(flag) and not part:
            certain.union(a, b)
            return 1.0
        if not part:
            nodes = dict.fromkeys(certain[x] for each in rounds for e in each for x in ends[e])
            part.update({node: float(i) for i, node in enumerate(nodes)})
        kept, merged = part[a], part[b]
        for node, number in part.items():
            part[node] = select(flag, select(number - merged, number, kept), number)
        return flag * either(kept - merged)

    return [{edge: take(edge, flag) for edge, flag in offered.items()} for offered in rounds]


def loops(ends: Mapping[Edge, Ends]) -> list[list[Edge]]:
    """The largest sets of edges of which any two lie on one loop (biconnected components)."""
    graph = nx.Graph((("edge", edge), node) for edge, pair in ends.items() for node in pair)
    blocks = map(set, nx.biconnected_components(graph))
    found = ([edge for edge in ends if ("edge", edge) in b] for b in blocks if len(b) > 2)
    order = {edge: i for i, edge in enumerate(ends)}
    return sorted(found, key=lambda block: order[block[0]])


def contracted(ends: Mapping[Edge, Ends], joining: Iterable[Edge]) -> dict[Edge, Ends]:
    """What is left of a graph when some edges shrink to points, less the edges that then do too."""
    point = points(ends, joining)
    return {edge: (point[a], point[b]) for edge, (a, b) in ends.items() if point[a] != point[b]}


def points(ends: Mapping[Edge, Ends], joining: Iterable[Edge]) -> dict[Value, Value]:
    """For each node, the first of those that some edges join it to. The ground comes first."""
    groups, first = UnionFind(), dict[Value, Value]()
    for edge in joining:
        groups.union(*ends[edge])
    nodes: Sequence[Value] = [0.0, *(node for pair in ends.values() for node in pair)]
    return {node: first.setdefault(groups[node], node) for node in nodes}
