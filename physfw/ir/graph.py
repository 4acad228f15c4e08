"""A straight-line program: every intermediate result has a name and is computed once.

A value is a float or a `Node`. Arithmetic on values folds constants and finds repeats as it goes,
so the zeros of a planar mechanism vanish and no expression swells.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

Value = Any  # a float or a Node; vectors and matrices are numpy arrays of them


class Node:
    """One operation on earlier values, or an input ("leaf"), whose `data` is its label."""

    # `graph` comes first so that pickle meets the nodes in order and does not recurse.
    __slots__ = ("graph", "op", "args", "data", "index")  # noqa: RUF023

    def __init__(self, graph: "Graph", op: str, args: tuple[Value, ...], data: Any) -> None:
        self.graph, self.op, self.args, self.data = graph, op, args, data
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
        return f"z{self.index}<{self.data if self.op == 'leaf' else self.op}>"


class Graph:
    """The nodes, in an order in which they can be computed."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Any, Node] = {}
        self.plans: dict[Any, Any] = {}  # for evaluation.py

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"plans": {}}

    def leaf(self, label: str) -> Node:
        """A new input."""
        return Node(self, "leaf", (), label)

    def node(self, op: str, args: tuple[Value, ...], data: Any = None) -> Node:
        """The node for an operation, which is made if it is new."""
        key = op, args, data
        found = self._known.get(key)
        if found is None:
            found = self._known[key] = Node(self, op, args, data)
        return found


def add(a: Value, b: Value) -> Value:
    """a + b."""
    if type(a) is not Node:
        a, b = b, a
        if type(a) is not Node:
            return a + b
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
    """a b. Signs move outward, where more repeats are found."""
    if type(a) is not Node:
        a, b = b, a
        if type(a) is not Node:
            return a * b
    if type(b) is not Node:
        if a.op == "scale":
            a, b = a.args[0], a.args[1] * b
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
    if type(a) is Node and a.op == "select" and type(b) is not Node and b > 0 and b % 1:
        condition, *branches = a.args
        if any(map(is_zero, branches)):  # so that no derivative meets the pole of a root at zero
            return select(condition, *(power(branch, b) for branch in branches))
        if branches[0] == -branches[1]:  # the root of an Abs has a value on both sides
            a = call("abs", branches[0])
    if type(a) is not Node or type(b) is Node or abs(b) > 16 or 2 * b != int(2 * b):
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
    """a where the condition is not zero, else b. A NaN in the other does no harm."""
    if type(condition) is not Node:
        return a if condition else b
    return a if a == b else call("select", condition, a, b)


def call(op: str, *args: Value, data: Any = None) -> Value:
    """Any operation of `NUMPY`."""
    args = tuple(a if type(a) is Node else float(a) for a in args)
    for a in args:
        if type(a) is Node:
            return a.graph.node(op, args, data)
    with np.errstate(all="ignore"):
        return float(NUMPY[op](*args) if data is None else NUMPY[op](*args, data))


def rebuild(node: Node, args: list[Value]) -> Value:
    """The operation of a node, on other arguments."""
    fold = _FOLDING.get(node.op)
    return fold(*args) if fold else call(node.op, *args, data=node.data)


def is_zero(value: Value) -> bool:
    """Whether a value is zero whatever the inputs are."""
    return type(value) is not Node and value == 0


def vector(*values: Value) -> Any:
    """An array of values."""
    return np.array(values, dtype=object)


def cross(a: Any, b: Any) -> Any:
    """The vector product."""
    return vector(*(a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))))


def _select(condition: Any, a: Any, b: Any) -> Any:
    return np.where(condition != 0, a, b)[()]


def _piece(x: Any, index: Any, pieces: Any) -> Any:
    rows = np.array(pieces.rows)[np.asarray(index).astype(int)]
    total = 0.0
    for column in range(1, rows.shape[-1]):
        total = total * (x - rows[..., 0]) + rows[..., column]
    return total


def _knot(index: Any, pieces: Any) -> Any:
    return np.array([-FAR, *pieces.knots, FAR])[np.asarray(index).astype(int)]


FAR = 1e150  # beyond any knot or time, yet finite when squared
_FOLDING: dict[str, Callable[..., Value]] = {
    "add": add,
    "mul": mul,
    "scale": mul,
    "div": div,
    "select": select,
}
# Functions of the C library, which sympy and numpy know by (nearly) the same names.
LIBRARY = [
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "asinh",
    "acosh",
    "atanh",
    "exp",
    "log",
    "erf",
    "atan2",
    "pow",
]
NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in LIBRARY if name != "erf"},
    "erf": np.vectorize(math.erf, otypes=[float]),
    "add": operator.add,
    "mul": operator.mul,
    "scale": operator.mul,
    "div": np.divide,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "select": _select,
    "gt": lambda a, b: np.greater(a, b) * 1.0,
    "ge": lambda a, b: np.greater_equal(a, b) * 1.0,
    "search": lambda x, pieces: np.searchsorted(pieces.knots, x, side="right") * 1.0,
    "piece": _piece,
    "knot": _knot,
}


def _by_exponent(z: Value, a: Value) -> Value:
    """z log a, which tends to zero with z."""
    return select(z, z * call("log", a), 0.0)


_PARTIALS: dict[str, Callable[..., tuple[Value, ...]]] = {
    "add": lambda z, a, b: (1.0, 1.0),
    "scale": lambda z, a, b: (b, 0.0),
    "mul": lambda z, a, b: (2.0 * a, 0.0) if a is b else (b, a),
    "div": lambda z, a, b: (1.0 / b, -z * (1.0 / b)),
    "sqrt": lambda z, a: (0.5 / z,),
    "pow": lambda z, a, b: (b * power(a, b - 1.0), _by_exponent(z, a) if type(b) is Node else 0.0),
    "sin": lambda z, a: (call("cos", a),),
    "cos": lambda z, a: (-call("sin", a),),
    "tan": lambda z, a: (1.0 + z * z,),
    "asin": lambda z, a: (power(1.0 - a * a, -0.5),),
    "acos": lambda z, a: (-power(1.0 - a * a, -0.5),),
    "atan": lambda z, a: (1.0 / (1.0 + a * a),),
    "atan2": lambda z, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "sinh": lambda z, a: (call("cosh", a),),
    "cosh": lambda z, a: (call("sinh", a),),
    "tanh": lambda z, a: (1.0 - z * z,),
    "asinh": lambda z, a: (power(a * a + 1.0, -0.5),),
    "acosh": lambda z, a: (power(a * a - 1.0, -0.5),),
    "atanh": lambda z, a: (1.0 / (1.0 - a * a),),
    "exp": lambda z, a: (z,),
    "log": lambda z, a: (1.0 / a,),
    "erf": lambda z, a: (2 / math.sqrt(math.pi) * call("exp", -a * a),),
    "abs": lambda z, a: (select(call("ge", a, 0.0), 1.0, -1.0),),
    "piece": lambda z, x, index: (call("piece", x, index, data=z.data.slope()), 0.0),
}


def partials(node: Node) -> tuple[Value, ...]:
    """The derivatives of a node by its arguments; none for the operations that only step."""
    rule = _PARTIALS.get(node.op)
    return rule(node, *node.args) if rule else ()
