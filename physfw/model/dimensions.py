"""The dimension of an expression, as far as its parts state one.

A plain number is SI in whatever unit fits, so `-9.81 * m` and `100 * mass.x` may both be forces.
A small whole number or fraction beside parameters alone, as in `2 * k`, is taken as pure.
"""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import sympy

from physfw.model.signals import Lookup
from physfw.model.symbols import Constant, Held, Rate, t
from physfw.model.units import Dimension, dimension, si_unit

PURE: Dimension = (0.0,) * 5
SECOND: Dimension = (0.0, 0.0, 1.0, 0.0, 0.0)
_ALIKE = (sympy.Add, sympy.Min, sympy.Max, sympy.Abs, sympy.Mod, Held)


class Dimensions:
    """Finds dimensions, and raises ValueError where the parts of an expression disagree."""

    def __init__(
        self,
        units: Mapping[str, str | None],
        parameters: Container[str],
        fractions_are_pure: bool = False,
    ) -> None:
        self.units = units
        self.parameters = parameters
        self.fractions_are_pure = fractions_are_pure

    def unit(self, expression: Any) -> str | None:
        """The SI unit of a whole expression, or None if it could stand for any."""
        if isinstance(expression, Constant):
            return expression.unit
        if expression.is_Symbol and expression.name in self.parameters:
            return self.units[expression.name]
        found = self.of(expression)
        if found is None or found == PURE or self._time_alone(expression):
            return None  # such as sin(w t) for a force of amplitude 1
        return self.units.get(expression.name) if expression.is_Symbol else si_unit(found)

    def of(self, e: Any) -> Dimension | None:
        """The dimension of a part of an expression."""
        if e == t:
            return SECOND
        if e.is_Symbol or isinstance(e, Constant):
            unit = self.units.get(e.name) if e.is_Symbol else e.unit
            return None if unit is None else dimension(unit)
        if not e.args or self._time_alone(e):
            return PURE if self._is_pure_signal(e) else None
        if isinstance(e, _ALIKE):
            return self._common(e.args, e)
        if e.is_Mul:
            return self._product(e)
        if e.is_Pow:
            base = self.of(e.base)
            self._expect(e.exp, PURE, e)
            return tuple(n * float(e.exp) for n in base) if base and e.exp.is_number else None
        if isinstance(e, Rate):
            inner = self.of(e.args[0])
            return inner and tuple(a - b for a, b in zip(inner, SECOND, strict=True))
        if isinstance(e, sympy.Piecewise):
            for _, condition in e.args:
                self.of(condition)
            return PURE if self._is_pure_signal(e) else self._common((v for v, _ in e.args), e)
        if isinstance(e, Lookup):
            x_unit, y_unit = e.args[1].units
            self._expect(e.args[0], dimension(x_unit) if x_unit else None, e)
            return dimension(y_unit) if y_unit else None
        if e.is_Relational or isinstance(e, sympy.atan2):
            self._common(e.args, e)
        else:
            signs = (sympy.sign, sympy.Heaviside, sympy.floor, sympy.ceiling)
            for argument in e.args:
                self._expect(argument, None if isinstance(e, signs) else PURE, e)
        return PURE

    def _time_alone(self, e: Any) -> bool:
        return e.free_symbols <= {t} and not e.has(Constant, Lookup)

    def _is_pure_signal(self, e: Any) -> bool:
        if isinstance(e, sympy.Piecewise):
            return all(value in (0, 1, -1) for value, _ in e.args)
        return isinstance(e, sympy.Function) and not isinstance(e, (*_ALIKE, Rate))

    def _expect(self, part: Any, wanted: Dimension | None, whole: Any) -> None:
        found = self.of(part)
        if wanted and found and found != wanted and (part != t or isinstance(whole, Lookup)):
            raise ValueError(f"in {whole}, {part} is in {si_unit(found)}, not {si_unit(wanted)}")

    def _common(self, parts: Iterable[Any], whole: Any) -> Dimension | None:
        found = {d for d in map(self.of, parts) if d}
        if PURE in found and len(found) == 1:
            return PURE
        stated = sorted(found - {PURE}) if whole.has(sympy.Function) else sorted(found)
        if len(stated) > 1:
            raise ValueError(f"{whole} mixes {' with '.join(map(si_unit, stated))}")
        return stated[0] if stated else None

    def _product(self, e: Any) -> Dimension | None:
        number, rest = e.as_coeff_Mul()
        factors = [self.of(f) if f is not sympy.pi else PURE for f in sympy.Mul.make_args(rest)]
        small = number.is_Rational and max(abs(number.p), number.q) <= 4
        fixed = all(symbol.name in self.parameters for symbol in rest.free_symbols)
        if None in factors or not (
            number in (1, -1) or (small and (fixed or self.fractions_are_pure))
        ):
            return None
        return tuple(round(sum(powers), 9) for powers in zip(*filter(None, factors), strict=True))
