"""Operations of a program as sympy expressions, for people and for the reference method."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import sympy

from physfw.ir.graph import LIBRARY, Node

_SYMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in LIBRARY if name != "pow"},
    "add": operator.add,
    "mul": operator.mul,
    "scale": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "sqrt": sympy.sqrt,
    "abs": sympy.Abs,
}


def lift(node: Node, args: Sequence[Any]) -> Any:
    """A node's operation on sympy arguments. Those that switch become undefined functions."""
    if node.op in _SYMPY:
        return _SYMPY[node.op](*args)
    return sympy.Function(node.op if node.data is None else f"{node.op}{node.index}")(*args)
