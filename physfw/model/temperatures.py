"""Which values in kelvin are temperatures, and which are differences of two.

The weight of an expression is how far it moves when all temperatures are equal and rise by 1 K.
It is 1 for a temperature, such as (T1 + T2) / 2 or T + rise, and 0 for a difference. A sum of
weight 2 counts the zero of a scale twice, as "20 degC" + "5 degC" does.

A value given in degC or degF is a temperature, and so is that of a thermal node. One given in K or
as a plain number could be either. Of several such in one expression, the largest are taken for
temperatures: as few of them as give the weight that is wanted.
"""

import math
from collections.abc import Iterator, Mapping

import attrs
import sympy

from physfw.model.dimensions import HOMOGENEOUS, Dimensions
from physfw.model.signals import Lookup
from physfw.model.symbols import Constant, Held, Rate
from physfw.model.units import Difference, OnScale, fits

ICE = 273.15  # K: as a plain number it can only be the temperature 0 degC
COLDEST = 200  # K: below any weather. Size does not tell a larger value from a temperature
WEIGHT_DECIMALS = 9  # so that 0.1 T1 + 0.2 T2 + 0.7 T3 has the weight 1

# Coefficients that act on a difference: a conductance, a film's, an expansion or a drift. J/K is
# not among them, as a gas constant multiplies an absolute temperature.
PER_DIFFERENCE = "W/K", "W/m^2/K", "W/m/K", "1/K", "m/K", "N/K", "ohm/K"

_LEVEL = sympy.Dummy("level", positive=True)  # stands for every temperature

Kinds = dict[sympy.Expr, bool]  # whether each is a temperature, rather than a difference


@attrs.frozen
class Temperatures:
    """`absolute` says of the names that are decided whether each is a temperature."""

    dimensions: Dimensions
    values: Mapping[str, float]
    absolute: dict[str, bool]

    def is_absolute(self, expression: sympy.Expr) -> bool | None:
        """Whether an expression is a temperature or a difference. None if that cannot be told."""
        weights = {weight for weight, _ in self._weights(expression)} & {0, 1}
        return bool(weights.pop()) if len(weights) == 1 else None

    def learn(self, expression: sympy.Expr, wanted: int) -> None:
        """Decide the open names in an expression, so that it has the weight `wanted`."""
        for weight, chosen in self._weights(expression):
            if weight == wanted:
                if all(kind or self._size(atom) < COLDEST for atom, kind in chosen.items()):
                    self.absolute.update({a.name: k for a, k in chosen.items() if a.is_Symbol})
                return

    def learn_comparison(self, first: sympy.Expr, second: sympy.Expr) -> None:
        """As `learn`, for two sides that are of one kind."""
        if self._kinds(first - second)[0]:
            self.learn(first - second, 0)

    def added(self, total: sympy.Expr) -> str:
        """The fault of a temperature that is a sum of temperatures in degC or degF, or ""."""
        for part in (part for part in _operands(total) if part.is_Add and self._has_scale(part)):
            weights = [weight for weight, _ in self._weights(part)]
            if weights and all(map(_is_excessive, weights)):
                return (
                    f"{part} adds temperatures, each counted from absolute zero; give a difference "
                    "in K, or as in '5 delta_degC'"
                )
        return ""

    def unbalanced(self, total: sympy.Expr) -> str:
        """The fault of a sum such as T1 - T2 - "3 degC" where a difference is needed, or ""."""
        if not total.is_Add or not self._has_scale(total):
            return ""
        terms = {next((w for w, _ in self._weights(term)), 0) for term in total.args} - {0}
        if len(terms) == 2 and sum(terms) == 0 and all(w != 0 for w, _ in self._weights(total)):
            return (
                f"in {total}, the temperatures do not pair off, as each is counted from absolute "
                "zero; give a difference in K, or as in '5 delta_degC'"
            )
        return ""

    def compared(self, first: sympy.Expr, second: sympy.Expr) -> str:
        """The fault of comparing a difference with a temperature in degC or degF, or ""."""
        for one, other in ((first, second), (second, first)):
            if self._has_scale(one) and self.is_absolute(one) and self.is_absolute(other) is False:
                return (
                    f"{other} is a difference of temperatures, but meets one that is counted from "
                    "absolute zero; give that in K, or as in '5 delta_degC'"
                )
        return ""

    def scaled(self, law: sympy.Expr) -> str:
        """The doubt about G * "5 degC" in a law with no other temperature, or ""."""
        if not law.has(sympy.Mul) or not self._has_scale(law):
            return ""
        decided, undecided = self._kinds(law)
        temperatures = [*undecided, *(atom for atom, absolute in decided.items() if absolute)]
        if len(temperatures) != 1:
            return ""
        (given,) = temperatures
        for product in law.atoms(sympy.Mul):
            units = filter(None, map(self.dimensions.stated, product.args))
            if given in product.args and any(fits(u, per) for u in units for per in PER_DIFFERENCE):
                return (
                    f"in {product}, {given} is counted from absolute zero. If it is a difference, "
                    "write it as in '5 delta_degC'; if not, give it in K"
                )
        return ""

    def _has_scale(self, expression: sympy.Expr) -> bool:
        return any(isinstance(self.dimensions.stated(atom), OnScale) for atom in _atoms(expression))

    def _kinds(self, expression: sympy.Expr) -> tuple[Kinds, list[sympy.Expr]]:
        """The parts in kelvin that are decided, and the open ones, the largest first."""
        decided: Kinds = {}
        undecided, operands = [], set(_operands(expression))
        for atom in _atoms(expression):
            unit = self.dimensions.stated(atom)
            if isinstance(unit, OnScale | Difference):
                decided[atom] = isinstance(unit, OnScale)
            elif atom.is_Symbol and atom.name in self.absolute:
                decided[atom] = self.absolute[atom.name]
            elif fits(unit, "K") if unit else atom in operands:
                undecided.append(atom)
        return decided, sorted(undecided, key=lambda atom: (-self._size(atom), str(atom)))

    def _size(self, atom: sympy.Expr) -> float:
        if isinstance(atom, Lookup):
            return max(row[-1] for row in atom.args[1].rows)
        return abs(self.values.get(atom.name, math.inf) if atom.is_Symbol else atom.value)

    def _weights(self, expression: sympy.Expr) -> Iterator[tuple[sympy.Expr, Kinds]]:
        """The weight with none of the open parts taken for a temperature, then one, and so on."""
        units = filter(None, map(self.dimensions.stated, _atoms(expression)))
        has_kelvin = any(fits(unit, "K") for unit in units)
        if not has_kelvin and not any(s.name in self.absolute for s in expression.free_symbols):
            return
        expression = _in_kelvin(expression)
        decided, undecided = self._kinds(expression)
        rates = dict.fromkeys(expression.atoms(Rate), False)
        for count in range(len(undecided) + 1) if decided or undecided else ():
            chosen = {atom: i < count for i, atom in enumerate(undecided)}
            kinds = decided | chosen | rates
            levels = {atom: _LEVEL * int(absolute) for atom, absolute in kinds.items()}
            level = _substituted(expression, levels)
            weight = level if level.has(sympy.nan, sympy.zoo) else sympy.expand(level.diff(_LEVEL))
            if not (weight.is_number or weight.has(sympy.Function)):
                weight = sympy.cancel(weight)  # as in a mean that is weighted by capacities
            if not weight.has(_LEVEL, sympy.nan, sympy.zoo):
                floats = weight.atoms(sympy.Float)
                exact = {f: sympy.Rational(str(round(float(f), WEIGHT_DECIMALS))) for f in floats}
                yield weight.xreplace(exact), chosen


def _is_excessive(weight: sympy.Expr) -> bool:
    """Whether it is that of more than one temperature, as 2 and 1 + step are, or of a wave."""
    number, varying = weight.expand().as_coeff_Add()
    is_wave = isinstance(varying.as_coeff_Mul()[1], sympy.sin | sympy.cos)
    return bool(number > 1 or (number == 1 and varying != 0) or (number == 0 and is_wave))


def _atoms(expression: sympy.Expr) -> set[sympy.Expr]:
    """The symbols, constants and tables whose values enter that of an expression."""
    if isinstance(expression, sympy.Symbol | Constant | Lookup):
        return {expression}
    return set().union(*map(_atoms, _values(expression)))


def _values(expression: sympy.Expr) -> list[sympy.Expr]:
    """The arguments of an expression, but for its conditions."""
    return [pair[0] for pair in expression.args] if expression.is_Piecewise else [*expression.args]


def _operands(expression: sympy.Expr) -> list[sympy.Expr]:
    """The parts that must have the unit of the whole: its terms, branches and bounds."""
    if expression.is_Mul and expression.args[0] == -1:
        return _operands(-expression)
    if isinstance(expression, (*HOMOGENEOUS, sympy.Piecewise)):
        return [expression, *(p for part in _values(expression) for p in _operands(part))]
    return [expression]


def _substituted(expression: sympy.Expr, values: Mapping[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    """An expression with values for its parts. Conditions stay open, so every branch counts."""
    if expression in values or not expression.args or isinstance(expression, Lookup):
        return values.get(expression, expression)
    if expression.is_Piecewise:
        return sympy.Piecewise(*((_substituted(v, values), when) for v, when in expression.args))
    parts = [_substituted(part, values) for part in expression.args]
    return parts[0] if isinstance(expression, Held) else expression.func(*parts)


def _in_kelvin(expression: sympy.Expr) -> sympy.Expr:
    """A temperature or a difference, with the unit given to its plain terms."""
    if expression.is_Number and expression != 0:
        size = abs(float(expression))
        return sympy.sign(expression) * Constant(size, OnScale("K") if size == ICE else "K")
    if expression.is_Piecewise:
        return sympy.Piecewise(*((_in_kelvin(value), when) for value, when in expression.args))
    if isinstance(expression, HOMOGENEOUS):
        return expression.func(*map(_in_kelvin, expression.args))
    return expression
