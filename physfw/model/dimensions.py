"""The dimension of an expression, as far as its parts state one.

A plain number is SI in whatever unit fits, so `-9.81 * m` and `100 * mass.x` may both be forces.
A small whole number or fraction beside parameters alone, as in `2 * k`, is taken as pure.
"""

from collections.abc import Container, Iterable, Mapping

import attrs
import sympy

from physfw.model.signals import Lookup
from physfw.model.symbols import Constant, Held, Rate, t
from physfw.model.units import Dimension, dimension, si_unit

PURE: Dimension = (0.0,) * 5
SECOND: Dimension = (0.0, 0.0, 1.0, 0.0, 0.0)
# Functions whose arguments and value all have one dimension.
HOMOGENEOUS = (sympy.Add, sympy.Min, sympy.Max, sympy.Abs, sympy.Mod, Held)
# A fraction with no larger numerator or denominator is a pure number. Formulas have halves, thirds
# and quarters; a larger number is more likely a measured value whose unit was left out.
LARGEST_PURE_FACTOR = 4
# Exponents are rounded to so many decimals, so that three thirds compare equal to 1.
EXPONENT_DECIMALS = 9


@attrs.frozen
class Dimensions:
    """Finds dimensions, and raises ValueError where the parts of an expression disagree.

    `units` maps names to SI units. With `fractions_are_pure`, a small fraction is a pure number
    beside variables too, as it is in the formulas of a component.
    """

    units: Mapping[str, str | None]
    parameters: Container[str]
    fractions_are_pure: bool = False

    def stated(self, atom: sympy.Expr) -> str | None:
        """The SI unit of a symbol, a constant or a table's value. None for anything else."""
        if isinstance(atom, Lookup):
            return atom.args[1].units[1] or None
        return self.units.get(atom.name) if atom.is_Symbol else getattr(atom, "unit", None)

    def unit(self, expression: sympy.Expr) -> str | None:
        """The SI unit of a whole expression, or None if it could stand for any."""
        if isinstance(expression, Constant):
            return expression.unit
        if expression.is_Symbol and expression.name in self.parameters:
            return self.units[expression.name]
        found = self.of(expression)
        if found is None or found == PURE or self._time_alone(expression):
            return None  # such as sin(w t) for a force of amplitude 1
        return self.units.get(expression.name) if expression.is_Symbol else si_unit(found)

    def of(self, expr: sympy.Expr) -> Dimension | None:
        """The dimension of a part of an expression, or None if it could have any."""
        if expr == t:
            return SECOND
        if expr.is_Symbol or isinstance(expr, Constant):
            unit = self.stated(expr)
            return None if unit is None else dimension(unit)
        if not expr.args or self._time_alone(expr):
            return PURE if self._is_pure_signal(expr) else None
        if isinstance(expr, HOMOGENEOUS):
            return self._common(expr.args, expr)
        if expr.is_Mul:
            return self._product(expr)
        if expr.is_Pow:
            base = self.of(expr.base)
            self._expect(expr.exp, PURE, expr)
            return tuple(n * float(expr.exp) for n in base) if base and expr.exp.is_number else None
        return self._function(expr)

    def _function(self, expr: sympy.Expr) -> Dimension | None:
        """The dimension of a function's value, after a check of its arguments."""
        if isinstance(expr, Rate):
            inner = self.of(expr.argument)
            return inner and tuple(a - b for a, b in zip(inner, SECOND, strict=True))
        if isinstance(expr, sympy.Piecewise):
            for _, condition in expr.args:
                self.of(condition)
            branches = (value for value, _ in expr.args)
            return PURE if self._is_pure_signal(expr) else self._common(branches, expr)
        if isinstance(expr, Lookup):
            x_unit, y_unit = expr.args[1].units
            self._expect(expr.args[0], dimension(x_unit) if x_unit else None, expr)
            return dimension(y_unit) if y_unit else None
        if expr.is_Relational or isinstance(expr, sympy.atan2):
            self._common(expr.args, expr)
        else:
            signs = (sympy.sign, sympy.Heaviside, sympy.floor, sympy.ceiling)
            for argument in expr.args:
                self._expect(argument, None if isinstance(expr, signs) else PURE, expr)
        return PURE

    def _time_alone(self, expr: sympy.Expr) -> bool:
        """Whether it is made of time and plain numbers, as sin(5 t) is, and so states no unit."""
        return expr.free_symbols <= {t} and not expr.has(Constant, Lookup)

    def _is_pure_signal(self, expr: sympy.Expr) -> bool:
        """Whether it is a switch between 0, 1 and -1, or a function such as sin."""
        if isinstance(expr, sympy.Piecewise):
            return all(value in (0, 1, -1) for value, _ in expr.args)
        return isinstance(expr, sympy.Function) and not isinstance(expr, (*HOMOGENEOUS, Rate))

    def _expect(self, part: sympy.Expr, wanted: Dimension | None, whole: sympy.Expr) -> None:
        found = self.of(part)
        if wanted and found and found != wanted and (part != t or isinstance(whole, Lookup)):
            raise ValueError(f"in {whole}, {part} is in {si_unit(found)}, not {si_unit(wanted)}")

    def _common(self, parts: Iterable[sympy.Expr], whole: sympy.Expr) -> Dimension | None:
        """The one dimension of parts that are added or compared."""
        found = {d for d in map(self.of, parts) if d}
        if PURE in found and len(found) == 1:
            return PURE
        stated = sorted(found - {PURE}) if whole.has(sympy.Function) else sorted(found)
        if len(stated) > 1:
            raise ValueError(f"{whole} mixes {' with '.join(map(si_unit, stated))}")
        return stated[0] if stated else None

    def _product(self, expr: sympy.Expr) -> Dimension | None:
        number, rest = expr.as_coeff_Mul()
        factors = [self.of(f) if f is not sympy.pi else PURE for f in sympy.Mul.make_args(rest)]
        small = number.is_Rational and max(abs(number.p), number.q) <= LARGEST_PURE_FACTOR
        fixed = all(symbol.name in self.parameters for symbol in rest.free_symbols)
        pure = number in (1, -1) or (small and (fixed or self.fractions_are_pure))
        if None in factors or not pure:
            return None
        by_base = zip(*filter(None, factors), strict=True)
        return tuple(round(sum(powers), EXPONENT_DECIMALS) for powers in by_base)
