"""The fields of components: what they accept, and how a value becomes an expression in SI."""

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeAlias, TypeGuard, TypeVar, cast

import attrs
import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from physfw.errors import ModelError
from physfw.model.domains import HEAT
from physfw.model.symbols import Constant, from_pint
from physfw.model.types import Scalar, Vector
from physfw.model.units import is_quantity, measure

# One SI unit, or a pair: on a line and on a shaft.
Unit: TypeAlias = str | tuple[str, str] | None
POSITION: Unit = ("m", "rad")
VELOCITY: Unit = ("m/s", "rad/s")
FORCE: Unit = ("N", "N m")

SHAPES: dict[str, set[tuple[int, ...]]] = {
    "scalar": {()},
    "vector": {(2,), (3,)},
    "scalar or vector": {(), (2,), (3,)},
    "inertia": {(), (3,), (3, 3)},
    "rotation": {(), (3, 3)},
    "two vectors": {(2, 3)},
}
_WANTED = {
    "scalar": "a single value",
    "vector": "a 2- or 3-vector",
    "rotation": "an angle or a 3 x 3 matrix",
    "points": "a list of three or more 2-vectors",
}
# Whole numbers below this become sympy integers, so that `k == 0` and x**2 are exact. Larger ones,
# such as a modulus of 2e11, are measured values, and would print with all their digits.
LARGEST_INTEGER = 1e9

T = TypeVar("T")
Given = TypeVar("Given", contravariant=True)
Read = TypeVar("Read", covariant=True)


class Field(Protocol[Given, Read]):
    """The annotation of a field: a user gives it one type, and `terms` reads it as another."""

    def __get__(self, component: object, owner: type) -> Read: ...

    def __set__(self, component: object, value: Given) -> None: ...


# A value after `expression`: one expression, or a tuple of them. A matrix is a tuple of tuples.
Converted: TypeAlias = sympy.Expr | tuple[sympy.Expr, ...]
# A function whose arguments name `t` or variables of the component, as `lambda x, v: -x - v`.
Law: TypeAlias = Callable[..., Scalar | Vector]
ScalarField: TypeAlias = Field[Scalar | Law, sympy.Expr]
OptionalField: TypeAlias = Field[Scalar | Law | None, sympy.Expr | None]
VectorField: TypeAlias = Field[Vector | Law, tuple[sympy.Expr, ...]]
OptionalVectorField: TypeAlias = Field[Vector | Law | None, tuple[sympy.Expr, ...] | None]
ArrayField: TypeAlias = Field[Scalar | Vector | Sequence[Vector] | Law, Converted]


class FieldedType(type):
    """The type of components and of shapes, whose annotations are too long to be shown."""

    @property
    def __signature__(cls) -> inspect.Signature:
        """The arguments that a user may give, for `help` and for editors."""
        arguments = inspect.signature(inspect.getattr_static(cls, "__init__")).parameters.values()
        fields = inspect.getattr_static(cls, "__attrs_attrs__")
        private = {"self", *(each.alias for each in fields if each.name.startswith("_"))}
        public = (argument for argument in arguments if argument.name not in private)
        return inspect.Signature([each.replace(annotation=each.empty) for each in public])


@attrs.frozen
class Spec:
    """What a field accepts; see `field`."""

    unit: Unit
    shape: str
    least: float | None
    most: float | None
    fixed: bool
    kinds: tuple[str, ...] = (HEAT.name,)  # of the ports that it takes, if its shape is theirs


def field(  # type: ignore[type-var]  # T is whatever the field is annotated with
    unit: Unit = None,
    default: object = attrs.NOTHING,
    *,
    shape: str = "scalar",
    least: float | None = None,
    most: float | None = None,
    fixed: bool = False,
    kw_only: bool = False,
) -> T:
    """Declare a field of a component, which takes a number, a text with units or an expression.

    Parameters
    ----------
    unit : str or pair of str, optional
        Its SI unit, or those on a line and on a shaft. The dimension of a value is checked against
        it.
    default : optional
        Without one the field is required. With None it may be left out.
    shape : str
        "scalar", "vector", "scalar or vector", "scalar or list", "two vectors", "points",
        "inertia", "rotation", "condition" or "shapes", or "port" or "ports" for thermal nodes.
    least, most : float, optional
        The bounds of its value.
    fixed : bool
        Whether it must not depend on time or motion. It may still depend on parameters.
    kw_only : bool
        Whether it can be given by keyword only.

    Examples
    --------
    >>> from physfw.terms import FORCE, Component, ScalarField, field, frozen
    >>> @frozen
    ... class Detent(Component):
    ...     hold: ScalarField = field(FORCE, least=0)
    ...     pitch: ScalarField = field("m", default="5 mm", fixed=True)
    >>> Detent("detent", "3 N")
    Detent(name='detent', hold='3 N', pitch='5 mm')
    """
    spec = Spec(unit, shape, least, most, fixed)
    return cast(T, attrs.field(default=default, kw_only=kw_only, metadata={"physfw": spec}))


def port_field(  # type: ignore[type-var]  # as for `field`
    *kinds: str, default: object = attrs.NOTHING, kw_only: bool = True
) -> T:
    """Declare a field that takes a port, beside the two of `connects`.

    Parameters
    ----------
    *kinds : str
        The kinds of port that it takes.
    default : optional
        With None it may be left out.
    kw_only : bool
        Whether it can be given by keyword only.

    Examples
    --------
    >>> from physfw.terms import Axis, Component, PortField, frozen, port_field
    >>> @frozen
    ... class Tachometer(Component):
    ...     shaft: PortField[Axis] = port_field("shaft")
    """
    spec = Spec(None, "port", None, None, False, kinds)
    return cast(T, attrs.field(default=default, kw_only=kw_only, metadata={"physfw": spec}))


def heat_port() -> T:  # type: ignore[type-var]  # as for `field`
    """Declare `heat_to`: the thermal node, if any, that receives what the component dissipates.

    Examples
    --------
    >>> from physfw.terms import Component, HeatPort, frozen, heat_port
    >>> @frozen
    ... class Brake(Component):
    ...     heat_to: HeatPort = heat_port()
    >>> Brake("brake")
    Brake(name='brake', heat_to=None)
    """
    return port_field(HEAT.name, default=None)


def expression(value: object, shape: str = "scalar", unit: Unit = None) -> sympy.Expr:
    """A value as an expression with units, or as nested tuples of them if `shape` allows.

    A text with several readings is read to fit `unit`.
    Raises ValueError, for the caller to say where the value was given.
    """
    if shape == "condition":
        if isinstance(value, bool | Boolean) and not isinstance(value, sympy.Expr):
            return sympy.sympify(value)
        return _scalar(value) > 0
    if shape == "rotation" and hasattr(value, "as_matrix"):  # SciPy's Rotation
        value = value.as_matrix()
    converted = _nested(value, *(unit if isinstance(unit, tuple) else [unit]))
    found = np.shape(np.array(converted, dtype=object))
    if shape == "points":
        fits = found[1:] == (2,) and found[0] >= 3
    else:
        fits = len(found) <= 1 if shape == "scalar or list" else found in SHAPES[shape]
    if not fits or any(isinstance(e, tuple) for e in entries(converted)):
        wanted = _WANTED.get(shape, shape)
        raise ValueError(f"it has the shape {found}, where {wanted} is expected")
    return converted


def entries(value: Converted) -> list[sympy.Expr]:
    """The scalars of a converted value."""
    return list(np.array(value, dtype=object).ravel()) if isinstance(value, tuple) else [value]


def several(value: object) -> TypeGuard[Iterable[Scalar]]:
    """Whether it is a sequence or an array, and not one value."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def plain(value: Converted) -> sympy.Expr:
    """A converted value without its units, which are of no use once they are checked."""
    if isinstance(value, tuple):
        return tuple(map(plain, value))
    if not value.args:
        return as_sympy(value.value) if isinstance(value, Constant) else value
    return value.xreplace({constant: plain(constant) for constant in value.atoms(Constant)})


def _nested(value: object, *units: str | None) -> Converted:
    if isinstance(value, sympy.MatrixBase):
        value = list(value) if 1 in value.shape else value.tolist()
    return tuple(_nested(v, *units) for v in value) if several(value) else _scalar(value, *units)


def _scalar(value: Scalar, *units: str | None) -> sympy.Expr:
    if is_quantity(value) and isinstance(value.magnitude, sympy.Expr):
        value = from_pint(value)
    if isinstance(value, sympy.Expr):
        if any(map(is_quantity, sympy.preorder_traversal(value))):
            raise ModelError(
                "A pint quantity is inside a function; write the symbol first, as in "
                "sin(pf.t * quantity)."
            )
        if value.has(sympy.nan, sympy.zoo, sympy.I):
            raise ValueError(f"it is {value}; give a finite real value")
        if not value.is_number:
            return value
    elif isinstance(value, Boolean):
        return sympy.Piecewise((1, value), (0, True))
    number, unit = measure(value, *units)
    if not math.isfinite(number):
        raise ValueError(f"it is {number} (NaN and infinity are refused); give a finite number")
    return as_sympy(number) if unit is None else Constant(number, unit)


def as_sympy(value: float, digits: int | None = None) -> sympy.Expr:
    """A number for sympy, as a whole number if it is one."""
    whole = abs(value) < LARGEST_INTEGER and value == int(value)
    return sympy.Integer(int(value)) if whole else sympy.Float(value, digits)
