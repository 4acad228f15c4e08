"""Converting the arguments of functions. A fault raises at once, and `what` names the argument."""

import math

import numpy as np
import sympy

from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.memory import afford
from physfw.model.fields import entries, expression, plain
from physfw.model.fields import several as several
from physfw.model.types import Scalar, Value, Values, Vector
from physfw.model.units import check_unit, si_array, to_si

BYTES_PER_VALUE = 16  # a float, and the copy that converting it makes


def number(value: Value, unit: str | None, what: str, *, positive: bool = False) -> float:
    """A finite value in SI."""
    try:
        found = to_si(value, unit)
    except ValueError as error:
        raise ModelError(f"{what} cannot be {value!r}: {error}.") from None
    if not math.isfinite(found) or (positive and found <= 0):
        raise ModelError(f"{what} is {value!r}; give a finite{' positive' * positive} value.")
    return found


def numbers(values: Values, unit: str | None, what: str) -> FloatArray:
    """One or more finite values, as a flat array in SI."""
    if type(values) is list and len(values) == 1 and type(values[0]) is float:
        # The usual t_eval=[end]. The general path would add a noticeable share to a short run.
        return np.array([number(values[0], unit, what)])
    if isinstance(values, range | np.ndarray):  # a range or a view may be huge once expanded
        count = len(values) if isinstance(values, range) else values.size
        afford(count, BYTES_PER_VALUE, f"values in {what}")
    try:
        found = np.atleast_1d(si_array(values, unit))
    except ValueError as error:
        raise ModelError(f"{what}: {error}.") from None
    if found.ndim != 1 or not found.size or not np.isfinite(found).all():
        raise ModelError(
            f"{what} must be a value or a flat sequence of them, finite and not empty."
        )
    return found


def distance(value: Scalar | Vector, what: str, shape: str = "scalar") -> sympy.Expr:
    """A length as an expression in metres, or with another `shape` a tuple of them."""
    try:
        converted = expression(value, shape)
        for entry in entries(converted):
            check_unit(getattr(entry, "unit", None), "m")
    except ValueError as error:
        raise ModelError(f"{what}: {error}.") from None
    return plain(converted)


def point(value: Vector, method: str) -> tuple[sympy.Expr, ...]:
    """A point given to a method such as `at`."""
    return distance(value, f"{method}({value!r})", "vector")
