"""Operations of the expression graph as sympy expressions."""

import operator
from collections.abc import Callable, Sequence

import sympy

from physfw.ir.graph import Node
from physfw.ir.operations import LIBRARY

_SYMPY: dict[str, Callable[..., sympy.Expr]] = {
    **{name: getattr(sympy, name) for name in LIBRARY if name != "pow"},
    "add": operator.add,
    "mul": operator.mul,
    "scale": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "sqrt": sympy.sqrt,
    "abs": sympy.Abs,
}


def function_name(node: Node) -> str:
    """The name of the undefined function that stands for an operation which sympy lacks."""
    return node.op if node.table is None else f"{node.op}{node.index}"


def to_sympy(node: Node, args: Sequence[sympy.Expr]) -> sympy.Expr:
    """A node's operation on sympy arguments. Comparisons and tables become undefined functions."""
    return (_SYMPY.get(node.op) or sympy.Function(function_name(node)))(*args)
