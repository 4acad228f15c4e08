"""Vectors of expressions, as tuples with three entries."""

from collections.abc import Iterable
from typing import TypeAlias

import sympy

from physfw.model.types import Expression

Entries: TypeAlias = tuple[sympy.Expr, ...]
Rows: TypeAlias = tuple[Entries, ...]  # a matrix


def plus(*vectors: Entries) -> Entries:
    """Their sum."""
    return tuple(sympy.Add(*entries) for entries in zip(*vectors, strict=True))


def minus(a: Entries, b: Entries) -> Entries:
    """a - b."""
    return tuple(p - q for p, q in zip(a, b, strict=True))


def times(factor: Expression, vector: Iterable[sympy.Expr]) -> Entries:
    """A multiple of a vector."""
    return tuple(factor * entry for entry in vector)


def dot(a: Entries, b: Entries) -> sympy.Expr:
    """The scalar product."""
    return sympy.Add(*(p * q for p, q in zip(a, b, strict=True)))


def squared(vector: Entries) -> sympy.Expr:
    """The square of its length."""
    return dot(vector, vector)


def cross(a: Entries, b: Entries) -> Entries:
    """The vector product."""
    return tuple(a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3))


def unit(vector: Entries) -> Entries:
    """The direction of a vector that is not zero."""
    return times(1 / sympy.sqrt(squared(vector)), vector)


def applied(matrix: Rows, vector: Entries) -> Entries:
    """The product of a matrix and a vector."""
    return tuple(dot(row, vector) for row in matrix)


def transposed(matrix: Rows) -> Rows:
    """Its columns as rows."""
    return tuple(zip(*matrix, strict=True))


def product(first: Rows, *others: Rows) -> Rows:
    """The product of matrices."""
    return tuple(applied(transposed(product(*others)), row) for row in first) if others else first
