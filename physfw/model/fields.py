"""The fields of components: what they accept, and how a value becomes an expression in SI."""

import math
from typing import Any

import attrs
import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from physfw.model.symbols import Constant
from physfw.model.units import is_quantity, measure

# One SI unit, or a pair: on a line and on a shaft.
Unit = str | tuple[str, str] | None
POSITION: Unit = ("m", "rad")
VELOCITY: Unit = ("m/s", "rad/s")
FORCE: Unit = ("N", "N m")

SHAPES: dict[str, set[tuple[int, ...]]] = {
    "scalar": {()},
    "vector": {(2,), (3,)},
    "scalar or vector": {(), (2,), (3,)},
    "inertia": {(), (3,), (3, 3)},
    "two vectors": {(2, 3)},
}


@attrs.frozen
class Spec:
    """What a field accepts; see `field`."""

    unit: Unit
    shape: str
    least: float | None
    most: float | None
    fixed: bool


def field(
    unit: Unit = None,
    default: Any = attrs.NOTHING,
    *,
    shape: str = "scalar",
    least: float | None = None,
    most: float | None = None,
    fixed: bool = False,
    kw_only: bool = False,
) -> Any:
    """Declare a field that takes a number, a text with units, a quantity or an expression.

    `unit` is an SI unit, or a pair for lines and shafts. `least` and `most` bound the value.
    A `fixed` field may depend on parameters, but not on time or motion. `shape` is a key of
    `SHAPES`, "scalar or list", "condition", or "port" or "ports" for thermal nodes.
    """
    spec = Spec(unit, shape, least, most, fixed)
    return attrs.field(default=default, kw_only=kw_only, metadata={"physfw": spec})


def heat_port() -> Any:
    """Declare `heat_to`: the thermal node, if any, that receives what the component dissipates."""
    return field(default=None, shape="port", kw_only=True)


def expression(value: Any, shape: str = "scalar") -> Any:
    """A value as an expression, or nested tuples of them. Raises ValueError if it is none."""
    if shape == "condition":
        if isinstance(value, bool | Boolean) and not isinstance(value, sympy.Expr):
            return sympy.sympify(value)
        return _scalar(value) > 0
    converted = _nested(value)
    found = np.shape(np.array(converted, dtype=object))
    fits = len(found) <= 1 if shape == "scalar or list" else found in SHAPES[shape]
    if not fits or any(isinstance(e, tuple) for e in entries(converted)):
        wanted = {"vector": "a 2- or 3-vector", "scalar": "a single value"}.get(shape, shape)
        raise ValueError(f"it has the shape {found}, where {wanted} is expected")
    return converted


def entries(value: Any) -> list[Any]:
    """The scalars of a converted value."""
    return list(np.array(value, dtype=object).ravel()) if isinstance(value, tuple) else [value]


def plain(value: Any) -> Any:
    """A converted value without its units, which are of no use once they are checked."""
    if isinstance(value, tuple):
        return tuple(map(plain, value))
    if isinstance(value, Constant):
        return as_sympy(value.value)
    return (
        value.xreplace({c: as_sympy(c.value) for c in value.atoms(Constant)})
        if value.args
        else value
    )


def _nested(value: Any) -> Any:
    if isinstance(value, sympy.MatrixBase):
        value = list(value) if 1 in value.shape else value.tolist()
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) != 0:
        return tuple(_nested(entry) for entry in value)
    return _scalar(value)


def _scalar(value: Any) -> Any:
    if is_quantity(value) and isinstance(value.magnitude, sympy.Expr):
        return _scalar(value.magnitude) * _scalar(1.0 * value.units)
    if isinstance(value, sympy.Expr):
        if value.has(sympy.nan, sympy.zoo, sympy.I):
            raise ValueError(f"it is {value}; give a finite real value")
        if not value.is_number:
            return value
    elif isinstance(value, Boolean):
        return sympy.Piecewise((1, value), (0, True))
    number, unit = measure(value)
    if not math.isfinite(number):
        raise ValueError(f"it is {number} (NaN and infinity are refused); give a finite number")
    return as_sympy(number) if unit is None else Constant(number, unit)


def as_sympy(value: float, digits: int | None = None) -> Any:
    """A number for sympy, as a whole number if it is one."""
    whole = abs(value) < 1e9 and value == int(value)
    return sympy.Integer(int(value)) if whole else sympy.Float(value, digits)
