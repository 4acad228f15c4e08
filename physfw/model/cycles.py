"""Mistakes by a factor of 2 pi, which a check of dimensions cannot see: an angle has none.

Hz and 1/min count cycles, while rad/s and rpm measure an angle. A turn is 2 pi, but for one of
wire.
"""

import math

import attrs
import sympy

from physfw.model.dimensions import HOMOGENEOUS, LARGEST_PURE_FACTOR, Dimensions
from physfw.model.symbols import Constant, Rate, t
from physfw.model.units import Turns, fits

# The unit of a product, by that of its one factor with a unit and by its power of pi.
_PRODUCTS: dict[tuple[str | None, int], str] = {
    ("Hz", 0): "Hz",
    ("Hz", 1): "rad/s",
    ("rad/s", 0): "rad/s",
    ("rad/s", -1): "Hz",
}
_BY_HAND = {"rad/s": 30 / math.pi, "rad": 180 / math.pi}  # the factors to rpm and to degrees
ROUNDED = 1e-3  # within which a factor is one of those, as 9.55 and 57.3 are
_MAGNETIC = ("A", "T", "H", "H/m")  # what a number of turns of wire is multiplied by


@attrs.frozen
class Cycles:
    """Each check returns the fault, or ""."""

    dimensions: Dimensions

    def rate_unit(self, value: sympy.Expr) -> str | None:
        """Whether a rate is in "Hz" or in "rad/s", as far as its parts say."""
        if isinstance(value, HOMOGENEOUS) or value.is_Piecewise:
            parts = [pair[0] for pair in value.args] if value.is_Piecewise else value.args
            found = set(map(self.rate_unit, parts)) - {None}
            return found.pop() if len(found) == 1 else None
        if value.is_Mul:
            return _PRODUCTS.get(self._product(value))
        if isinstance(value, Rate):
            return "rad/s" if self.dimensions.stated(value.args[0]) == "rad" else None
        return unit if (unit := self.dimensions.stated(value)) in ("Hz", "rad/s") else None

    def mixed(self, *parts: sympy.Expr) -> str:
        """Rates that are added or compared, of which one counts cycles and another radians."""
        by_unit = {self.rate_unit(part): part for part in parts}
        if "Hz" in by_unit and "rad/s" in by_unit:
            return (
                f"{by_unit['Hz']} counts cycles, and {by_unit['rad/s']} radians; they differ by "
                "2 pi. Give the speed of a shaft in rpm or rad/s, and leave the conversion out"
            )
        return ""

    def converted_by_hand(self, value: sympy.Expr, other: sympy.Expr) -> str:
        """A value turned into rpm or degrees, where it meets an `other` that has become SI."""
        if self.dimensions.stated(other) not in ("rad", "rad/s", "Hz"):
            return ""
        factor, rest = value.as_independent(sympy.Symbol, Constant, as_Add=False)
        size = _BY_HAND.get(self.rate_unit(rest) or self.dimensions.stated(rest) or "")
        if size and factor.is_number and math.isclose(factor, size, rel_tol=ROUNDED):
            return f"{value} meets a value that is already in SI; leave out the factor {factor}"
        return ""

    def not_an_angle(self, value: sympy.Expr) -> str:
        """A frequency that becomes an angle, or its rate, with a factor of 2 pi too few or many."""
        for term in sympy.Add.make_args(value):
            rate = sympy.Mul(*(f for f in sympy.Mul.make_args(term) if not self._is_time(f)))
            if self._product(rate) == ("Hz", 0):
                return f"{term} counts cycles, and an angle is in radians; multiply it by 2 pi"
            if self._product(rate) == ("rad/s", 1) and rate.as_coeff_Mul()[0] == 2:
                return f"{term} has a factor of 2 pi too many: rpm is already converted to rad/s"
        return ""

    def turns_of_wire(self, product: sympy.Expr) -> str:
        """A number of turns, each taken for 2 pi, that multiplies a current or a field."""
        units = {f: self.dimensions.stated(f.as_base_exp()[0]) for f in product.args}
        turns = [factor for factor, unit in units.items() if isinstance(unit, Turns)]
        if turns and any(unit and fits(unit, m) for unit in units.values() for m in _MAGNETIC):
            return (
                f"in {product}, a turn of {turns[0]} is an angle of 2 pi; give turns of wire as a "
                "plain number, and an angle in deg or rad"
            )
        return ""

    def _product(self, value: sympy.Expr) -> tuple[str | None, int]:
        """The unit of the one factor that is not a pure number, and the power of pi beside it."""
        factors = [factor for factor in sympy.Mul.make_args(value) if not _is_round(factor)]
        power = factors.count(sympy.pi) - factors.count(1 / sympy.pi)
        rest = [factor for factor in factors if factor not in (sympy.pi, 1 / sympy.pi)]
        return (self.rate_unit(rest[0]), power) if len(rest) == 1 else (None, 0)

    def _is_time(self, factor: sympy.Expr) -> bool:
        """Whether it is the time, or the time since an instant."""
        if factor.is_Add:
            return t in factor.args
        return factor == t or self.dimensions.stated(factor) == "s"


def _is_round(factor: sympy.Expr) -> bool:
    """Whether it is a fraction, or a float such as 0.5 or 2.0, in which no pi can hide."""
    return factor.is_Rational or (factor.is_Float and float(factor) * LARGEST_PURE_FACTOR % 1 == 0)
