"""Forward automatic differentiation. The derivatives are values of the same graph.

Comparisons, `floor` and `search` have the derivative zero, so a derivative is that of the branch
which holds.
"""

import math
from collections.abc import Callable, Container

from physfw.ir.graph import Node, SparseVector, Value, accumulate, call, power, select, total
from physfw.ir.operations import DOMAINS
from physfw.ir.passes import Walk


def _by_exponent(z: Value, a: Value) -> Value:
    """The derivative of z = a^b by b: z log a, which tends to zero with z."""
    return select(z, z * call("log", a), 0.0)


# For each operation, from its result z and its arguments, the derivatives by those arguments.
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
    "piece": lambda z, x, index: (call("piece", x, index, table=z.table.slope()), 0.0),
}


def partials(node: Node) -> tuple[Value, ...]:
    """The derivatives of a node by its arguments; none for the operations that only step."""
    rule = _PARTIALS.get(node.op)
    return rule(node, *node.args) if rule else ()


class Derivative(Walk[Value]):
    """A directional derivative. `seed` gives that of each leaf, or None for zero."""

    def __init__(self, seed: Callable[[Node], "Value | None"]) -> None:
        super().__init__()
        self.seed = seed

    def constant(self, value: float) -> Value:
        return 0.0

    def visit(self, node: Node, args: list[Value]) -> Value:
        if node.op == "leaf":
            return self.seed(node) or 0.0
        if node.op == "select":
            return select(node.args[0], args[1], args[2])
        found: Value = 0.0
        if any(args):
            for slope, change in zip(partials(node), args, strict=False):
                found = found + slope * change
        return found


class Tangent(Derivative):
    """A derivative along a direction that is given at run time, and so may be zero in any part.

    Where it is zero, an infinite slope adds nothing, as that of a square root at zero.
    """

    def visit(self, node: Node, args: list[Value]) -> Value:
        if node.op in DOMAINS and any(args):
            return total(select(d, s * d, 0.0) for s, d in zip(partials(node), args, strict=True))
        return super().visit(node, args)


class Gradient(Walk[SparseVector]):
    """The partial derivatives by some leaves."""

    def __init__(self, leaves: Container[Node]) -> None:
        super().__init__()
        self.leaves = leaves

    def constant(self, value: float) -> SparseVector:
        return {}

    def visit(self, node: Node, args: list[SparseVector]) -> SparseVector:
        if node.op == "leaf":
            return {node: 1.0} if node in self.leaves else {}
        if node.op == "select":
            _, a, b = args
            return {k: select(node.args[0], a.get(k, 0.0), b.get(k, 0.0)) for k in a | b}
        found: SparseVector = {}
        if any(args):
            for slope, gradient in zip(partials(node), args, strict=False):
                accumulate(found, gradient, slope)
        return found
