"""Values of a program and their exact sparse Jacobian, by numpy.

Statics takes hundreds of evaluations where a simulation takes millions, so it does not pay to
compile. Instead, all operations of one kind and one depth are done by one call.

The Jacobian comes from forward-mode differentiation, d(node) = p d(a) + q d(b) for arguments a and
b with partial derivatives p and q. Columns that share no row have one colour, and so one direction
(Griewank and Walther, Evaluating Derivatives).
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from physfw.arrays import FloatArray, IntArray
from physfw.ir.autodiff import partials
from physfw.ir.evaluate import operation
from physfw.ir.graph import Node, Value
from physfw.ir.passes import reachable
from physfw.numerics.sparse import bits, colours

SWEEP_SIZE = 4_000_000  # numbers in one sweep of derivatives, which bounds its memory to 32 MB


class Tape:
    """Computes `values` from inputs that are numbered by `place`.

    The first `height` of them are the rows of a Jacobian, in which `column` places some leaves.
    `dependence` holds the columns of each row, as the bits of an integer.
    """

    def __init__(
        self,
        values: Sequence[Value],
        height: int,
        place: Mapping[Node, int],
        column: Mapping[Node, int],
    ) -> None:
        uses: dict[Value, int] = {leaf: 1 << j for leaf, j in column.items()}
        rules: dict[Node, tuple[Value, ...]] = {}
        for node in reachable(values[:height]):
            if node.args and (rule := _chain_rule(node, uses)):
                rules[node], uses[node] = rule, uses.get(rule[0], 0) | uses.get(rule[1], 0)
        self.dependence = [uses.get(value, 0) for value in values[:height]]
        slopes = [slope for rule in rules.values() for slope in rule[2:]]
        slot, depths = self._lay_out([*values, *slopes], place)
        self._outputs = np.array([slot[value] for value in values], int)
        levels = defaultdict(list)
        for node in rules:
            levels[depths[node]].append(node)
        order = [*column, *(node for depth in sorted(levels) for node in levels[depth])]
        row: dict[Value, int] = {node: i + 1 for i, node in enumerate(order)}  # row 0 is zero
        self._chain: list[tuple[slice, IntArray]] = []
        for depth in sorted(levels):
            nodes = levels[depth]
            table = [
                (row.get(a, 0), row.get(b, 0), slot[p], slot[q])
                for a, b, p, q in map(rules.__getitem__, nodes)
            ]
            self._chain.append((slice(row[nodes[0]], row[nodes[-1]] + 1), np.array(table).T.copy()))
        self._seeded, self._nodes = np.array(list(column.values()), int), len(order) + 1
        self._row_nodes = np.array([row.get(value, 0) for value in values[:height]], int)
        self._plans: dict[tuple[int, int], tuple[IntArray, ...]] = {}
        self._last: tuple[bytes | None, FloatArray] = None, np.zeros(0)

    def _lay_out(
        self, values: list[Value], place: Mapping[Node, int]
    ) -> tuple[dict[Value, int], dict[Value, int]]:
        """The slot and the depth of each value. Inputs come first, then constants, then batches."""
        depth: dict[Value, int] = {}
        batches, constants = defaultdict(list), {v for v in values if type(v) is not Node}
        for node in reachable(values):
            if node.args:
                depth[node] = 1 + max([depth.get(a, 0) for a in node.args])
                batches[depth[node], node.op.replace("scale", "mul"), node.table].append(node)
                constants.update(a for a in node.args if type(a) is not Node)
        slot: dict[Value, int] = dict(place.items())
        slot |= {c: len(place) + i for i, c in enumerate(constants)}
        self._constants, self._batches = np.array(list(constants), float), []
        for _, nodes in sorted(batches.items(), key=lambda item: item[0][0]):
            part = slice(len(slot), len(slot) + len(nodes))
            args = np.array([[slot[a] for a in node.args] for node in nodes]).T.copy()
            self._batches.append((part, operation(nodes[0]), args))
            slot |= zip(nodes, range(part.start, part.stop), strict=True)
        self._size = len(slot)
        return slot, depth

    def _run(self, x: FloatArray) -> FloatArray:
        key, z = self._last
        if key != x.tobytes():
            z = np.empty(self._size)
            z[: len(x)], z[len(x) : len(x) + len(self._constants)] = x, self._constants
            with np.errstate(all="ignore"):
                for part, function, args in self._batches:
                    z[part] = function(*z.take(args))
            self._last = x.tobytes(), z
        return z

    def __call__(self, x: FloatArray) -> FloatArray:
        """The values."""
        return self._run(x)[self._outputs]

    def jacobian(
        self, x: FloatArray, start: int, stop: int
    ) -> tuple[IntArray, IntArray, FloatArray]:
        """The rows, columns and values of the entries in a range of columns."""
        if (start, stop) not in self._plans:
            self._plans[start, stop] = self._plan((1 << stop) - (1 << start))
        rows, columns, colour, seeds = self._plans[start, stop]
        z, values, width = self._run(x), np.empty(len(rows)), 1 + SWEEP_SIZE // self._nodes
        count = colour.max(initial=-1) + 1
        for first in range(0, count, width):
            d = np.zeros((self._nodes, min(width, count - first)))
            d[1 : 1 + len(seeds)] = seeds[:, None] == first + np.arange(d.shape[1])
            own = (colour >= first) & (colour < first + width)
            for product in (np.multiply, _zero_wins):
                with np.errstate(all="ignore"):
                    for part, (a, b, p, q) in self._chain:
                        terms = product(d.take(a, 0), z[p, None]), product(d.take(b, 0), z[q, None])
                        np.add(*terms, out=d[part])
                values[own] = d[self._row_nodes[rows[own]], colour[own] - first]
                if np.isfinite(values[own]).all():
                    break
        return rows, columns, values

    def _plan(self, mask: int) -> tuple[IntArray, ...]:
        """The places of the entries, the colour of each, and that of each variable."""
        places = [(i, j) for i, uses in enumerate(self.dependence) for j in bits(uses & mask)]
        rows, columns = np.array(places, int).reshape(-1, 2).T.copy()
        colour = colours(rows, columns, self._seeded.max(initial=0) + 1)
        return rows, columns, colour[columns], colour[self._seeded]


def _chain_rule(node: Node, varying: Mapping[Value, int]) -> tuple[Value, ...]:
    """Two arguments and the partial derivatives by them, or nothing if the node does not vary."""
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


def _zero_wins(change: FloatArray, slope: FloatArray) -> FloatArray:
    """A product in which zero wins: |v| v has a slope at rest, though one factor has none."""
    return np.where((change == 0) | (slope == 0), 0.0, change * slope)
