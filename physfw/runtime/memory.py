"""The loop's access to the shared memory. It allocates nothing and holds no Python object."""

import math
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model

from physfw.runtime.layout import RUN, SOLVER, fields


class Structure(types.Type):
    """A pointer to a structure. numba's own records cannot hold pointers."""

    def __init__(self, name: str, spec: tuple[str, ...]) -> None:
        super().__init__(f"physfw.{name}")
        kinds = (
            types.int64,
            types.float64,
            types.CPointer(types.int64),
            types.CPointer(types.float64),
        )
        self.fields = {name: (i, kind) for i, (name, kind) in enumerate(fields(spec, kinds))}

    def address(self, context: Any, builder: Any, base: Any, field: str) -> Any:
        index, kind = self.fields[field]
        place = builder.gep(base, [ir.IntType(64)(8 * index)])
        return builder.bitcast(place, context.get_value_type(kind).as_pointer())


register_model(Structure)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Structure

    def generic_resolve(self, structure: Structure, field: str) -> Any:
        return structure.fields[field][1]


@lower_getattr_generic(Structure)
def _get(context: Any, builder: Any, structure: Structure, base: Any, field: str) -> Any:
    value = builder.load(structure.address(context, builder, base, field))
    if isinstance(structure.fields[field][1], types.CPointer):  # only Python moves an array
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(Structure)
def _set(context: Any, builder: Any, signature: Any, args: Any, field: str) -> None:
    structure, given = signature.args
    value = context.cast(builder, args[1], given, structure.fields[field][1])
    builder.store(value, structure.address(context, builder, args[0], field))


def _view(structure: Any) -> Any:
    def cast(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(structure))

    return intrinsic(lambda _, address: (structure(types.int64), cast))


run_at, solver_at = _view(Structure("Run", RUN)), _view(Structure("Solver", SOLVER))
reals_at = _view(types.CPointer(types.float64))
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_rewrites": True}
_OPTIONS |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
compiled: Any = numba.njit(**_OPTIONS)
# These may sum in any order.
vectorised: Any = numba.njit(**_OPTIONS, fastmath={"reassoc", "contract", "nsz"})


@intrinsic
def call(_: Any, kernel: Any, x: Any, out: Any) -> Any:
    """Call the kernel at an address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [args[1].type, args[2].type])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), args[1:])

    return types.void(types.int64, x, out), generate


@intrinsic
def at(_: Any, array: Any, index: Any) -> Any:
    """The rest of an array, from an index on."""
    return array(array, types.int64), lambda _, builder, __, args: builder.gep(args[0], args[1:])


@compiled
def copy(source: Any, target: Any, n: int) -> None:
    for i in range(n):
        target[i] = source[i]


@vectorised
def finite(array: Any, n: int) -> bool:
    found = True
    for i in range(n):
        found &= abs(array[i]) < math.inf
    return found


@compiled
def fail(c: Any, status: int, culprit: int) -> bool:
    c.status, c.culprit = status, culprit
    return False
