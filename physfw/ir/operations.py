"""The operations of the expression graph, defined by what they do to numbers and arrays.

Beside arithmetic and the C library's functions there are:

| Operation | Value |
|---|---|
| scale(x, c) | x times the constant c |
| gt(a, b), ge(a, b) | 1 if a > b, or a >= b, else 0 |
| select(c, a, b) | a if c is not zero, else b |
| search(x) | the number of the piece of a table in which x lies |
| piece(x, i) | the polynomial of piece i at x |
| knot(i) | where piece i begins |
| iterate(...) | the outcome of a loop, whose body takes the place of a table |
"""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Protocol, TypeAlias

import numpy as np

from physfw.arrays import FloatArray
from physfw.model.signals import Pieces

FAR = 1e150  # beyond any knot or time, yet finite when squared

Numeric: TypeAlias = float | FloatArray  # one number, or one for each sample


class Body(Hashable, Protocol):
    """The body of a loop; see loops.py."""

    def __call__(self, args: Sequence[Numeric]) -> Numeric: ...


def _iterate(*args: Numeric, table: Body) -> Numeric:
    return table(args)


def _select(condition: Numeric, a: Numeric, b: Numeric) -> Numeric:
    if isinstance(condition, float):
        return a if condition else b
    return np.where(condition != 0, a, b)


def _piece(x: Numeric, index: Numeric, table: Pieces) -> Numeric:
    if isinstance(index, float):
        origin, *coefficients = table.rows[int(index)]
    else:
        origin, *coefficients = _columns(table)[:, np.asarray(index).astype(int)]
    value: Numeric = 0.0
    for coefficient in coefficients:
        value = value * (x - origin) + coefficient
    return value


@lru_cache(64)
def _columns(table: Pieces) -> FloatArray:
    return np.array(table.rows).T.copy()


def _search(x: Numeric, table: Pieces) -> Numeric:
    if isinstance(x, float):
        return float(bisect_right(table.knots, x))
    return np.asarray(np.searchsorted(table.knots, x, side="right"), float)


def _knot(index: Numeric, table: Pieces) -> Numeric:
    return np.array([-FAR, *table.knots, FAR])[np.asarray(index).astype(int)]


# Functions of the C library, which sympy and numpy know by (nearly) the same names.
LIBRARY = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("exp", "log", "erf", "pow"),
)
NUMPY: dict[str, Callable[..., Numeric]] = {
    **{name: getattr(np, name) for name in LIBRARY if name != "erf"},
    "erf": np.vectorize(math.erf, otypes=[float]),
    "add": operator.add,
    "mul": operator.mul,
    "scale": operator.mul,
    "div": np.divide,
    "sqrt": np.sqrt,
    "abs": abs,
    "floor": np.floor,
    "select": _select,
    "gt": lambda a, b: (a > b) * 1.0,
    "ge": lambda a, b: (a >= b) * 1.0,
    "search": _search,
    "piece": _piece,
    "knot": _knot,
    "iterate": _iterate,
}
# The operations that have a value only between two bounds, at which their slope may be infinite.
DOMAINS: dict[str, tuple[float, float | None]] = {
    "sqrt": (0.0, None),
    "pow": (0.0, None),
    "acosh": (1.0, None),
    "asin": (-1.0, 1.0),
    "acos": (-1.0, 1.0),
}
