"""The expression graph: a straight-line program in which each result is computed once.

A value is a float or a `Node`. Arithmetic on values folds constants and shares common
subexpressions as it goes (hash consing), so the zeros of a planar mechanism vanish and no
expression swells.
"""

import math
import os
import threading
import weakref
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from physfw.ir.operations import NUMPY, Body
from physfw.model.signals import Pieces

# Powers up to this one become products. Past it the C library's pow is faster.
HIGHEST_EXPANDED_POWER = 16

Value: TypeAlias = "Node | float"
ValueArray: TypeAlias = NDArray[np.object_]  # a vector or a matrix of values
SparseVector: TypeAlias = "dict[Node, Value]"  # its entries are named by leaves, and omit zeros


@final
class Node:
    """One operation on earlier values, or a variable: a "leaf", which has a `label`.

    The operations are the keys of `operations.NUMPY`. Those that read a table hold it in `table`.
    """

    # `graph` comes first so that pickle meets the nodes in order and does not recurse.
    __slots__ = ("graph", "op", "args", "table", "label", "index")  # noqa: RUF023

    def __init__(
        self,
        graph: "Graph",
        op: str,
        args: tuple[Value, ...],
        table: Pieces | Body | None,
        label: str,
    ) -> None:
        self.graph, self.op, self.args, self.table, self.label = graph, op, args, table, label
        self.index = len(graph.nodes)
        graph.nodes.append(self)

    def __add__(self, other: Value) -> Value:
        return NotImplemented if type(other) is np.ndarray else add(self, other)

    def __mul__(self, other: Value) -> Value:
        return NotImplemented if type(other) is np.ndarray else mul(self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Value:
        return mul(self, -1.0)

    def __sub__(self, other: Value) -> Value:
        return self + -other

    def __rsub__(self, other: Value) -> Value:
        return add(-self, other)

    def __truediv__(self, other: Value) -> Value:
        return div(self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return div(other, self)

    def __repr__(self) -> str:
        return f"z{self.index}<{self.label or self.op}>"


class Graph:
    """The nodes, in an order in which they can be computed. Nodes are added, and never changed.

    Once a model is compiled, threads share its graph. Whoever then adds to it holds its `lock`.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Hashable, Node] = {}
        self.renew_lock()

    def __getstate__(self) -> dict[str, object]:
        return {"nodes": self.nodes, "_known": self._known}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.renew_lock()

    def renew_lock(self) -> None:
        """Give it a lock that nobody holds."""
        self.lock = threading.RLock()
        _GRAPHS.add(self)

    def leaf(self, label: str) -> Node:
        """A new variable."""
        return Node(self, "leaf", (), None, label)

    def node(self, op: str, args: tuple[Value, ...], table: Pieces | Body | None = None) -> Node:
        """The node for an operation, which is made if it is new."""
        key = op, args, table
        found = self._known.get(key)
        if found is None:
            found = self._known[key] = Node(self, op, args, table, "")
        return found


# The thread that holds a lock does not exist in a forked process, such as a sweep's worker. What it
# was adding is harmless there, as every pass records a node only once that is finished.
_GRAPHS: weakref.WeakSet[Graph] = weakref.WeakSet()


def _renew_locks() -> None:
    for graph in list(_GRAPHS):
        graph.renew_lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)


def add(a: Value, b: Value) -> Value:
    """a + b."""
    if type(a) is not Node:
        if type(b) is not Node:
            return a + b
        return b if a == 0 else b.graph.node("add", (b, float(a)))
    if type(b) is not Node:
        return a if b == 0 else a.graph.node("add", (a, float(b)))
    if a.index > b.index:
        a, b = b, a
    if a is b:
        return mul(a, 2.0)
    if b.op == "scale" and b.args[0] is a:
        return mul(a, b.args[1] + 1.0)
    return a.graph.node("add", (a, b))


def mul(a: Value, b: Value) -> Value:
    """a b. Signs move outward, where more common subexpressions are found."""
    if type(a) is not Node:
        return mul(b, a) if type(b) is Node else a * b
    if type(b) is not Node:
        if a.op == "scale":
            return mul(a.args[0], a.args[1] * b)
        return 0.0 if b == 0 else a if b == 1 else a.graph.node("scale", (a, float(b)))
    if a.op == "scale" and a.args[1] == -1.0:
        return mul(mul(a.args[0], b), -1.0)
    if b.op == "scale" and b.args[1] == -1.0:
        return mul(mul(a, b.args[0]), -1.0)
    return a.graph.node("mul", (a, b) if a.index < b.index else (b, a))


def div(a: Value, b: Value) -> Value:
    """a / b."""
    if type(b) is not Node:
        return mul(a, 1.0 / b if b else math.inf)
    return 0.0 if is_zero(a) else b.graph.node("div", (a if type(a) is Node else float(a), b))


def power(a: Value, b: Value) -> Value:
    """a to the power b, by products and square roots where that is possible."""
    if type(a) is not Node or type(b) is Node:
        return call("pow", a, b)
    if a.op == "select" and b > 0 and b % 1:
        condition, first, second = a.args
        if is_zero(first) or is_zero(second):  # so that no derivative meets the root's pole at zero
            return select(condition, power(first, b), power(second, b))
        if first == -second:  # the root of an Abs has a value on both sides
            a = call("abs", first)
    if abs(b) > HIGHEST_EXPANDED_POWER or 2 * b != int(2 * b):
        return call("pow", a, b)
    if b < 0:
        return div(1.0, power(a, -b))
    if b == 0.5:
        return call("sqrt", a)
    if b != int(b):
        return call("pow", a, b)  # not a sqrt(a), whose derivative is 0/0 at zero
    if b < 2:
        return a if b else 1.0
    half = power(a, b // 2)
    return half * half * (a if b % 2 else 1.0)


def select(condition: Value, a: Value, b: Value) -> Value:
    """a where the condition is not zero, else b. A NaN in the branch not taken does no harm."""
    if type(condition) is not Node:
        return a if condition else b
    return a if a == b else call("select", condition, a, b)


def greater(a: Value, b: Value) -> Value:
    """1 where a > b, else 0."""
    return call("gt", a, b)


def call(op: str, *args: Value, table: Pieces | Body | None = None) -> Value:
    """Any operation, which is carried out at once if its arguments are numbers."""
    args = tuple(a if type(a) is Node else float(a) for a in args)
    for a in args:
        if type(a) is Node:
            return a.graph.node(op, args, table)
    with np.errstate(all="ignore"):
        return float(NUMPY[op](*args) if table is None else NUMPY[op](*args, table=table))


_SIMPLIFYING: dict[str, Callable[..., Value]] = {
    "add": add,
    "mul": mul,
    "scale": mul,
    "div": div,
    "select": select,
}


def rebuild(node: Node, args: list[Value]) -> Value:
    """The operation of a node, on other arguments."""
    simplify = _SIMPLIFYING.get(node.op)
    return simplify(*args) if simplify else call(node.op, *args, table=node.table)


def is_zero(value: Value) -> bool:
    """Whether a value is zero whatever the variables are."""
    return type(value) is not Node and value == 0


def total(values: Iterable[Value]) -> Value:
    """The sum of some values."""
    found: Value = 0.0
    for value in values:
        found = add(found, value)
    return found


def accumulate(target: SparseVector, terms: Mapping[Node, Value], factor: Value = 1.0) -> None:
    """target += factor terms."""
    for key, value in terms.items():
        target[key] = target.get(key, 0.0) + factor * value
        if is_zero(target[key]):
            del target[key]


def vector(*values: Value) -> ValueArray:
    """An array of values."""
    return np.array(values, dtype=object)


def cross(a: ValueArray, b: ValueArray) -> ValueArray:
    """The vector product."""
    return vector(*(a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))))


def dot(a: ValueArray, b: ValueArray) -> Value:
    """The scalar product."""
    return total(map(mul, a, b))


def scaled(array: ValueArray, factor: Value) -> ValueArray:
    """A vector or a matrix times a value."""
    return array * np.array(factor, dtype=object)
