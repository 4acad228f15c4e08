"""The types of what users give, for annotations. Inside, all of it is SI floats or expressions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, SupportsFloat, TypeAlias, TypeVar

import sympy
from sympy.logic.boolalg import Boolean

from physfw.arrays import FloatArray

if TYPE_CHECKING:
    import pint

_T = TypeVar("_T")


class Quantity(Protocol):
    """A pint quantity of any registry, described here so that pint need not be imported."""

    @property
    def magnitude(self) -> float | FloatArray: ...

    @property
    def units(self) -> "pint.Unit": ...


# One constant: a number (in SI), a text with units such as "2 kg", or a pint quantity.
Value: TypeAlias = SupportsFloat | str | Quantity
# One constant or many: a list, range, iterator, numpy or pandas array, or pint array.
Values: TypeAlias = Value | Iterable[Value]

# A formula or a plain number, in SI. Terms are stated in these.
Expression: TypeAlias = sympy.Expr | float
# What a scalar field of a component takes: a constant, with or without units, or a formula.
# A condition counts as 1 while it holds, and else as 0.
Scalar: TypeAlias = Value | sympy.Expr | Boolean
# A point or a direction: two or three scalars, or an array of them.
Vector: TypeAlias = Sequence[Scalar] | FloatArray | Quantity | sympy.MatrixBase

# What a name stands for when only the running model can tell: an expression, a handle, a port or a
# method. Type checkers allow any use of it.
Dynamic: TypeAlias = Any

# A result or a parameter, by its text ("mass.x") or by its symbol (mass.x).
Name: TypeAlias = str | sympy.Symbol
# Values by such names. The keys of a Mapping are invariant, so with `Name` for their type a checker
# would refuse every dict[str, ...].
ByName: TypeAlias = Mapping[Dynamic, _T]
# New values for parameters, as in `parameters={"k": "2 N/m", angle: sympy.pi / 4}`.
ParameterValues: TypeAlias = ByName[Scalar]
