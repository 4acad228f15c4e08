"""Values of a program and their exact sparse Jacobian, by numpy.

Statics takes hundreds of evaluations where a simulation takes millions, so it does not pay to
compile. Instead, all operations of one kind and one depth are done by one call.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from physfw.ir.autodiff import partials
from physfw.ir.graph import Node, Value
from physfw.ir.operations import NUMPY
from physfw.ir.passes import reachable
from physfw.numerics.sparse import bits, colours

ROOM = 4_000_000  # numbers in one sweep of derivatives


class Tape:
    """Computes `values` from inputs that are numbered by `place`.

    The first `lines` of them are differentiated by the variables that `column` gives for some
    leaves. `uses` holds the variables of each line, as the bits of an integer.
    """

    def __init__(
        self,
        values: Sequence[Value],
        lines: int,
        place: Mapping[Node, int],
        column: Mapping[Node, int],
    ) -> None:
        uses: dict[Value, int] = {leaf: 1 << j for leaf, j in column.items()}
        rules: dict[Node, tuple[Value, ...]] = {}
        for node in reachable(values[:lines]):
            if node.args and (rule := _rule(node, uses)):
                rules[node], uses[node] = rule, uses.get(rule[0], 0) | uses.get(rule[1], 0)
        self.uses = [uses.get(value, 0) for value in values[:lines]]
        slopes = [slope for rule in rules.values() for slope in rule[2:]]
        slot = self._lay_out([*values, *slopes], place)
        self._outputs = np.array([slot[value] for value in values], int)
        levels = defaultdict(list)
        for node in rules:
            levels[self._depth[node]].append(node)
        order = [*column, *(node for depth in sorted(levels) for node in levels[depth])]
        row: dict[Value, int] = {node: i + 1 for i, node in enumerate(order)}  # row 0 is zero
        self._chain = []
        for depth in sorted(levels):
            nodes = levels[depth]
            table = [
                (row.get(a, 0), row.get(b, 0), slot[p], slot[q])
                for a, b, p, q in map(rules.__getitem__, nodes)
            ]
            self._chain.append(
                (slice(row[nodes[0]], row[nodes[-1]] + 1), *np.array(table).T.copy())
            )
        self._seeded, self._rows = np.array(list(column.values()), int), len(order) + 1
        self._lines = np.array([row.get(value, 0) for value in values[:lines]], int)
        self._plans: dict[int, Any] = {}
        self._last: tuple[bytes | None, Any] = None, None
        del self._depth

    def _lay_out(self, values: list[Value], place: Mapping[Node, int]) -> dict[Value, int]:
        """Give each value a slot: the inputs, then the constants, then one batch after another."""
        depth: dict[Value, int] = {}
        batches, constants = defaultdict(list), {v for v in values if type(v) is not Node}
        for node in reachable(values):
            if node.args:
                depth[node] = 1 + max([depth.get(a, 0) for a in node.args])
                batches[depth[node], node.op.replace("scale", "mul"), node.table].append(node)
                constants.update(a for a in node.args if type(a) is not Node)
        slot: dict[Value, int] = dict(place.items())
        slot |= {c: len(place) + i for i, c in enumerate(constants)}
        self._constants, self._depth, self._batches = np.array(list(constants), float), depth, []
        for (_, op, data), nodes in sorted(batches.items(), key=lambda item: item[0][0]):
            part = slice(len(slot), len(slot) + len(nodes))
            args = np.array([[slot[a] for a in node.args] for node in nodes]).T.copy()
            self._batches.append((part, NUMPY[op], args, () if data is None else (data,)))
            slot |= zip(nodes, range(part.start, part.stop), strict=True)
        self._size = len(slot)
        return slot

    def _run(self, x: Any) -> Any:
        key, z = self._last
        if key != x.tobytes():
            z = np.empty(self._size)
            z[: len(x)], z[len(x) : len(x) + len(self._constants)] = x, self._constants
            with np.errstate(all="ignore"):
                for part, function, args, data in self._batches:
                    z[part] = function(*z[args], *data)
            self._last = x.tobytes(), z
        return z

    def __call__(self, x: Any) -> Any:
        """The values."""
        return self._run(x)[self._outputs]

    def entries(self, x: Any, mask: int) -> tuple[Any, Any, Any]:
        """The lines, columns and values of the Jacobian by the variables whose bits are set."""
        if mask not in self._plans:
            self._plans[mask] = self._plan(mask)
        lines, columns, colour, seeds = self._plans[mask]
        z, values, width = self._run(x), np.empty(len(lines)), 1 + ROOM // self._rows
        count = colour.max(initial=-1) + 1
        for first in range(0, count, width):
            d = np.zeros((self._rows, min(width, count - first)))
            d[1 : 1 + len(seeds)] = seeds[:, None] == first + np.arange(d.shape[1])
            own = (colour >= first) & (colour < first + width)
            for product in (np.multiply, _careful):
                with np.errstate(all="ignore"):
                    for part, a, b, p, q in self._chain:
                        d[part] = product(d[a], z[p, None]) + product(d[b], z[q, None])
                values[own] = d[self._lines[lines[own]], colour[own] - first]
                if np.isfinite(values[own]).all():
                    break
        return lines, columns, values

    def _plan(self, mask: int) -> tuple[Any, ...]:
        """The places of the entries, the colour of each, and that of each variable."""
        places = [(i, j) for i, uses in enumerate(self.uses) for j in bits(uses & mask)]
        lines, columns = np.array(places, int).reshape(-1, 2).T.copy()
        colour = colours(lines, columns, self._seeded.max() + 1)
        return lines, columns, colour[columns], colour[self._seeded]


def _rule(node: Node, varying: Mapping[Value, int]) -> tuple[Value, ...]:
    """Two arguments and the slopes by them, or nothing if the node does not vary."""
    args = node.args[1:] if node.op == "select" else node.args
    a, b = args[0], args[-1]
    if a not in varying and b not in varying:
        return ()
    if node.op == "select":
        chosen = node.graph.node("select", (node.args[0], 1.0, 0.0))
        return a, b, chosen, 1.0 - chosen
    slopes = (b, a) if node.op == "mul" else (*partials(node), 0.0)[:2]
    if len(slopes) < 2:
        return ()
    return a, b, slopes[0] if a in varying else 0.0, slopes[1] if b in varying else 0.0


def _careful(change: Any, slope: Any) -> Any:
    """A product in which zero wins: |v| v has a slope at rest, though one factor has none."""
    return np.where((change == 0) | (slope == 0), 0.0, change * slope)
