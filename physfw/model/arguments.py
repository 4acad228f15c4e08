"""Values given to a function or a method. A fault is raised at once, and says `what` it is in."""

import math
from typing import Any

import numpy as np

from physfw.errors import ModelError
from physfw.memory import afford
from physfw.model.fields import entries, expression, plain
from physfw.model.units import check_unit, si_array, to_si


def number(value: Any, unit: str | None, what: str, *, positive: bool = False) -> float:
    """A finite value in SI."""
    try:
        found = to_si(value, unit)
    except ValueError as error:
        raise ModelError(f"{what} cannot be {value!r}: {error}.") from None
    if not math.isfinite(found) or (positive and found <= 0):
        raise ModelError(f"{what} is {value!r}; give a finite{' positive' * positive} value.")
    return found


def numbers(values: Any, unit: str | None, what: str) -> Any:
    """One or more finite values, as a flat array in SI."""
    if type(values) is list and len(values) == 1 and type(values[0]) is float:
        return np.array([number(values[0], unit, what)])  # usual in a sweep, where time counts
    if isinstance(values, range | np.ndarray):  # these can stand for more than they hold
        count = len(values) if isinstance(values, range) else values.size
        afford(count, 16, f"values in {what}")
    try:
        found = np.atleast_1d(si_array(values, unit))
    except ValueError as error:
        raise ModelError(f"{what}: {error}.") from None
    if found.ndim != 1 or not found.size or not np.isfinite(found).all():
        raise ModelError(
            f"{what} must be a value or a flat sequence of them, finite and not empty."
        )
    return found


def several(value: Any) -> bool:
    """Whether it is a sequence or an array, and not one value."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def distance(value: Any, what: str, shape: str = "scalar") -> Any:
    """A length or a point, which may be an expression."""
    try:
        converted = expression(value, shape)
        for entry in entries(converted):
            check_unit(getattr(entry, "unit", None), "m")
    except ValueError as error:
        raise ModelError(f"{what}: {error}.") from None
    return plain(converted)


def point(value: Any, method: str) -> tuple[Any, ...]:
    """A point given to a method such as `at`."""
    return distance(value, f"{method}({value!r})", "vector")
