"""C structures declared as annotated classes, and the arrays to which they point.

One declaration serves three readers: ctypes lays it out for Python, `intrinsics` derives numba's
type from it, and mypy checks the code on both sides. A field is an int, a bool, a float, a
`Pointer`, or another structure. That is nested by value, so every field lies at a fixed offset.
"""

import ctypes
import inspect
from typing import Protocol, TypeVar, cast, dataclass_transform, get_args, overload

import numpy as np
from numpy.typing import ArrayLike

from physfw.arrays import FloatArray, IntArray

Number = TypeVar("Number", int, float)
Struct = TypeVar("Struct")


class Pointer(Protocol[Number]):
    """The address of an array. Only compiled code can index it; Python uses `Arrays`."""

    def __getitem__(self, index: int) -> Number: ...
    def __setitem__(self, index: int, value: Number) -> None: ...


Reals = Pointer[float]
Integers = Pointer[int]
_C_TYPES: dict[object, type] = {int: ctypes.c_int64, bool: ctypes.c_int64, float: ctypes.c_double}
_C_TYPES |= {Reals: ctypes.c_void_p, Integers: ctypes.c_void_p}


@dataclass_transform(kw_only_default=True)
def structure(declared: type[Struct]) -> type[Struct]:
    """Make a ctypes structure of an annotated class. `Arrays.initialize` applies its defaults."""
    kinds = inspect.get_annotations(declared)
    fields = [(name, _C_TYPES.get(kind, kind)) for name, kind in kinds.items()]
    members = {"_fields_": fields, "__slots__": (), "declared": declared}
    return type(declared.__name__, (ctypes.Structure,), members)


def field_types(layout: type) -> dict[str, type]:
    """The annotations with which a structure was declared."""
    return inspect.get_annotations(vars(layout)["declared"])


def zeros(*shape: int | str) -> Pointer[Number]:
    """Declare a work array. Each dimension is a number, or the name of a field or of a size."""
    return cast(Pointer[Number], shape)


def pointer(array: FloatArray) -> Reals:
    """The address of a contiguous array, which the caller must keep alive."""
    return address(array) if array.size else 0  # type: ignore[return-value]


def address(memory: object) -> int:
    """Where a structure or an array lies. numpy's `ctypes.data` takes four times as long."""
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))  # type: ignore[arg-type]


class Arrays:
    """Owns arrays that structures point to. `arrays[pointer]` is the numpy array at a pointer."""

    def __init__(self) -> None:
        self._owned: dict[object, FloatArray | IntArray] = {}

    @overload
    def __getitem__(self, start: Reals) -> FloatArray: ...
    @overload
    def __getitem__(self, start: Integers) -> IntArray: ...
    def __getitem__(self, start: Reals | Integers) -> FloatArray | IntArray:
        return self._owned[start]

    def new(self, kind: type[Number], values: ArrayLike) -> Pointer[Number]:
        """A flat copy of some values. It starts on a cache line, as vector loads prefer."""
        flat = np.ravel(values)
        block = np.zeros(flat.size + 8, kind)
        start = address(block)
        skipped = -start // 8 % 8
        self._owned[start + 8 * skipped] = array = block[skipped:][: flat.size]
        array[:] = flat
        return cast(Pointer[Number], start + 8 * skipped)

    def initialize(self, target: object, sizes: object) -> None:
        """Give a structure, and those in it, their defaults and their work arrays."""
        defaults = vars(vars(type(target))["declared"])
        for name, kind in field_types(type(target)).items():
            if kind not in _C_TYPES:
                self.initialize(getattr(target, name), sizes)
            elif isinstance(default := defaults.get(name), tuple):
                owner = target if hasattr(target, str(default[0])) else sizes
                shape = [n if isinstance(n, int) else getattr(owner, n) for n in default]
                setattr(target, name, self.new(get_args(kind)[0], np.zeros(shape)))
            elif default:
                setattr(target, name, default)
