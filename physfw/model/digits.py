"""How far numbers may be off because they were typed with few digits, as 0.866 is."""

from collections.abc import Iterable
from decimal import Decimal

import sympy

from physfw.model.types import Expression

SURE_DIGITS = 12  # the later ones of a float may be the rounding of a sum or of a change of units
LEAST_ROUNDED_DIGITS = 3  # a coordinate with fewer, such as 0.5 or 12, is meant exactly


def typed(value: float) -> Decimal:
    """A number with the digits that it was typed with, less any zeros at their end."""
    return Decimal(f"{value:.{SURE_DIGITS}g}").normalize()


def digit_count(value: float) -> int:
    """The number of significant digits."""
    return len(typed(value).as_tuple().digits)


def last_place(value: float) -> float:
    """One unit of the last digit."""
    return 10.0 ** (typed(value).adjusted() + 1 - digit_count(value))


def rounding(coordinates: Iterable[Expression]) -> float:
    """By how much a point or a direction may be off: the last place of its roughest coordinate.

    That covers half a unit in each of three coordinates. Symbols count as exact.
    """
    numbers = (float(x) for x in coordinates if isinstance(x, float | sympy.Float))
    rounded = (x for x in numbers if digit_count(x) >= LEAST_ROUNDED_DIGITS)
    return max(map(last_place, rounded), default=0.0)
