"""`Vector`: one number in each lane of a vector register, as a value of the compiled loop.

Sums, differences and products are taken lane by lane. The functions for complex numbers read a
vector as half as many of them, each a real part followed by an imaginary one.
"""

import operator
from collections.abc import Callable
from typing import Protocol, Self

from llvmlite import ir
from numba import types
from numba.core.imputils import lower_builtin
from numba.core.typing import templates
from numba.extending import models, register_model

from physfw.runtime.constants import LANES
from physfw.runtime.intrinsics import INT, NUMBA_TYPES, REAL, primitive
from physfw.runtime.steppers.vectors import broadcast, builtin
from physfw.runtime.structures import Reals

_KIND = ir.VectorType(REAL, LANES)


class Vector(Protocol):
    def __add__(self, other: Self) -> Self: ...
    def __sub__(self, other: Self) -> Self: ...
    def __mul__(self, other: Self) -> Self: ...


class _VectorType(types.Type):
    """numba's type for it."""


NUMBA_TYPES[Vector] = _VECTOR = _VectorType("physfw.Vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _KIND))


def _define(operation: Callable[..., object], instruction: Callable[..., ir.Value]) -> None:
    template = templates.make_concrete_template("lanes", operation, [_VECTOR(_VECTOR, _VECTOR)])
    templates.infer_global(operation, types.Function(template))
    lower = lower_builtin(operation, _VECTOR, _VECTOR)
    lower(lambda _, llvm, __, args: instruction(llvm, *args, flags=["contract"]))


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)


def _row(llvm: ir.IRBuilder, array: ir.Value, i: ir.Value) -> ir.Value:
    return llvm.gep(llvm.bitcast(array, _KIND.as_pointer()), [i])


def _pairs(llvm: ir.IRBuilder, z: ir.Value, first: int, second: int) -> ir.Value:
    """Each complex number's parts, 0 for the real and 1 for the imaginary, in a new order."""
    lanes = [pair + part for pair in range(0, LANES, 2) for part in (first, second)]
    return llvm.shuffle_vector(z, z, ir.VectorType(ir.IntType(32), LANES)(lanes))


@primitive
def get(llvm: ir.IRBuilder, array: Reals, i: int) -> Vector:
    """Row i of an array of shape (rows, LANES)."""
    return llvm.load(_row(llvm, array, i), align=8)


@primitive
def put(llvm: ir.IRBuilder, array: Reals, i: int, value: Vector) -> None:
    llvm.store(value, _row(llvm, array, i), align=8)


@primitive
def spread(llvm: ir.IRBuilder, value: float) -> Vector:
    """The same number in every lane."""
    return broadcast(llvm, value, LANES)


@primitive
def total(llvm: ir.IRBuilder, value: Vector) -> float:
    found = builtin(llvm, f"vector.reduce.fadd.v{LANES}f64", REAL, REAL(0), value)
    found.fastmath.add("reassoc")
    return found


@primitive
def transform(llvm: ir.IRBuilder, value: Vector, matrix: Reals) -> Vector:
    """The product of a row vector and a matrix of shape (LANES, LANES)."""
    found, flags = _KIND(None), ["contract", "reassoc", "nsz"]
    for j in range(LANES):
        weight = broadcast(llvm, llvm.extract_element(value, INT(j)), LANES)
        row = llvm.load(_row(llvm, matrix, INT(j)), align=8)
        found = llvm.fadd(found, llvm.fmul(weight, row, flags=flags), flags=flags)
    return found


@primitive
def as_complex(llvm: ir.IRBuilder, value: float) -> Vector:
    """The same real number as every complex one."""
    return llvm.fmul(broadcast(llvm, value, LANES), _KIND([1.0, 0.0] * (LANES // 2)))


@primitive
def complex_product(llvm: ir.IRBuilder, a: Vector, b: Vector) -> Vector:
    imaginary = llvm.fmul(_pairs(llvm, a, 1, 1), _KIND([-1.0, 1.0] * (LANES // 2)))
    direct = llvm.fmul(_pairs(llvm, a, 0, 0), b, flags=["contract"])
    crossed = llvm.fmul(imaginary, _pairs(llvm, b, 1, 0), flags=["contract"])
    return llvm.fadd(direct, crossed, flags=["contract"])


@primitive
def complex_reciprocal(llvm: ir.IRBuilder, z: Vector) -> Vector:
    squares, conjugate = llvm.fmul(z, z), llvm.fmul(z, _KIND([1.0, -1.0] * (LANES // 2)))
    return llvm.fdiv(conjugate, llvm.fadd(squares, _pairs(llvm, squares, 1, 0)))
