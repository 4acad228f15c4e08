"""What numba must be taught to compile the loop: its structures, pointers and calls of kernels.

numba's own records cannot hold pointers, and its arrays are reference counted. With plain
addresses the loop allocates nothing, holds no Python object, and runs without numba's runtime.
"""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing import templates
from numba.extending import infer_getattr, models, register_model

from physfw.runtime.state import Kernel, RunState, Sizes
from physfw.runtime.structures import Integers, Reals, field_types

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
INT, REAL = ir.IntType(64), ir.DoubleType()
NUMBA_TYPES: dict[object, types.Type] = {int: types.int64, bool: types.int64, float: types.float64}
NUMBA_TYPES |= {Reals: types.CPointer(types.float64), Integers: types.CPointer(types.int64)}
NUMBA_TYPES |= {None: types.void}


class StructurePointer(types.Type):
    """numba's type for the address of a structure."""

    def __init__(self, layout: type) -> None:
        super().__init__(f"physfw.{layout.__name__}")
        self.types = {name: _numba_type(kind) for name, kind in field_types(layout).items()}
        self.offsets = {name: INT(getattr(layout, name).offset) for name in self.types}


def _numba_type(annotation: type) -> types.Type:
    return NUMBA_TYPES.get(annotation) or StructurePointer(annotation)


register_model(StructurePointer)(models.OpaqueModel)


@infer_getattr
class _Fields(templates.AttributeTemplate):
    key = StructurePointer

    def generic_resolve(self, owner: StructurePointer, field: str) -> types.Type:
        return owner.types[field]


@lower_getattr_generic(StructurePointer)
def _get(
    context: BaseContext, builder: ir.IRBuilder, owner: StructurePointer, base: ir.Value, field: str
) -> ir.Value:
    kind, place = owner.types[field], builder.gep(base, [owner.offsets[field]])
    if isinstance(kind, StructurePointer):
        return place
    value = builder.load(builder.bitcast(place, context.get_value_type(kind).as_pointer()))
    if isinstance(kind, types.CPointer) or owner == _numba_type(Sizes):  # only Python sets these
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(StructurePointer)
def _set(
    context: BaseContext, builder: ir.IRBuilder, call: templates.Signature, args: tuple, field: str
) -> None:
    owner, given = call.args
    value = context.cast(builder, args[1], given, owner.types[field])
    place = builder.gep(args[0], [owner.offsets[field]])
    builder.store(value, builder.bitcast(place, value.type.as_pointer()))


def compiled(
    function: Callable[Arguments, Returned], fastmath: set[str] | bool = False
) -> Callable[Arguments, Returned]:
    """Translate a function now, for the annotated types of its arguments and no others."""
    arguments = inspect.signature(function).parameters.values()
    signature = tuple(_numba_type(argument.annotation) for argument in arguments)
    unneeded = dict.fromkeys(["no_rewrites", "no_cpython_wrapper", "no_cfunc_wrapper"], True)
    jit = numba.njit(signature, error_model="numpy", _nrt=False, fastmath=fastmath, **unneeded)
    return jit(function)


vectorised = partial(compiled, fastmath={"reassoc", "contract", "nsz"})  # may sum in any order


def primitive(
    generate: Callable[Concatenate[ir.IRBuilder, Arguments], Returned],
) -> Callable[Arguments, Returned]:
    """Declare a function whose body writes LLVM IR. In it, each argument is an LLVM value."""
    _, *annotations = inspect.get_annotations(generate).values()
    *arguments, returned = map(_numba_type, annotations)
    template = templates.make_concrete_template("primitive", generate, [returned(*arguments)])
    templates.infer_global(generate, types.Function(template))
    emit: Callable[..., Returned] = generate
    lower_builtin(generate, *arguments)(lambda _, builder, __, args: emit(builder, *args))
    return cast(Callable[Arguments, Returned], generate)


@primitive
def call(builder: ir.IRBuilder, kernel: Kernel, x: Reals, out: Reals) -> None:
    """Call the kernel at an address."""
    signature = ir.FunctionType(ir.VoidType(), [REAL.as_pointer()] * 2)
    builder.call(builder.inttoptr(kernel, signature.as_pointer()), [x, out])


@primitive
def at(builder: ir.IRBuilder, array: Reals, index: int) -> Reals:
    """The rest of an array, from an index on."""
    return builder.gep(array, [index])


@primitive
def reals_at(builder: ir.IRBuilder, address: int) -> Reals:
    return builder.inttoptr(address, REAL.as_pointer())


@compiled
def copy(source: Reals, target: Reals, n: int) -> None:
    for i in range(n):
        target[i] = source[i]


@compiled
def fill(target: Reals, value: float, n: int) -> None:
    for i in range(n):
        target[i] = value


@vectorised
def finite(array: Reals, n: int) -> bool:
    found = True
    for i in range(n):
        found &= abs(array[i]) < math.inf
    return found


@compiled
def fail(state: RunState, status: int, culprit: int) -> bool:
    """Record a failure. It returns False, as does every caller up to the driver."""
    state.status, state.culprit = status, culprit
    return False
