"""The one check of units, for what a model declares and for what a run changes.

Every place where a value enters a model is a `Usage`. They are kept with the compiled system, so
that a parameter's new value, in another unit, meets the checks that the declared one met.
"""

import contextlib
import warnings
from collections.abc import Iterator, Mapping

import attrs
import sympy

from physfw.arrays import FloatArray
from physfw.model.cycles import Cycles
from physfw.model.dimensions import HOMOGENEOUS, Dimensions
from physfw.model.signals import Lookup
from physfw.model.symbols import Constant, t
from physfw.model.temperatures import Temperatures
from physfw.model.units import Difference, OnScale, check_unit, convert, in_si


@attrs.frozen
class Usage:
    """An expression, with its constants' units, where the SI unit `unit` is expected."""

    label: str
    value: sympy.Expr
    unit: str | None


@attrs.define
class UnitChecks:
    """`units` has the SI unit of each name, and `values` the declared value of each parameter.

    `absolute` says which names are known to be temperatures, and which to be differences.
    `definitions` has the model's outputs, and those of components that are in kelvin.
    """

    units: dict[str, str | None]
    values: Mapping[str, float]
    absolute: dict[str, bool] = attrs.Factory(dict)
    definitions: dict[str, sympy.Expr] = attrs.Factory(dict)
    usages: list[Usage] = attrs.Factory(list)
    _passed: set[tuple[tuple[str, str, type], ...]] = attrs.Factory(set)

    @property
    def dimensions(self) -> Dimensions:
        """Finds the dimensions of expressions."""
        return Dimensions(self.units, self.values)

    @property
    def temperatures(self) -> Temperatures:
        """Tells temperatures from their differences."""
        return Temperatures(self.dimensions, self.values, self.absolute)

    def unit(self, value: sympy.Expr) -> str | None:
        """The SI unit of an expression, or None. Raises ValueError if its parts disagree."""
        found = self.dimensions.unit(value)
        if found == "1/s" or (found is None and value.is_Mul and value.has(sympy.pi)):
            return Cycles(self.dimensions).rate_unit(value) or found
        return found

    def faults(self, usage: Usage) -> Iterator[str]:
        """What is wrong with the units of a usage, but for its dimension."""
        value, cycles, temperatures = usage.value, Cycles(self.dimensions), self.temperatures
        if not value.args:
            return
        found = [temperatures.added(value)] if usage.unit == "K" else []
        angles = [wave.args[0] for wave in value.atoms(sympy.sin, sympy.cos)]
        found += map(cycles.not_an_angle, angles + [value] * (usage.unit in ("rad", "rad/s")))
        products = value.atoms(sympy.Mul)
        found += map(cycles.turns_of_wire, products)
        if usage.unit not in ("K", None):  # a law such as G (T1 - T2)
            found += map(temperatures.unbalanced, [value, *(f for p in products for f in p.args)])
        found += (cycles.mixed(*total.args) for total in value.atoms(*HOMOGENEOUS))
        for a, b in comparisons(value):
            found += cycles.mixed(a, b), temperatures.compared(a, b)
            for side, other in ((a, b), (b, a)):
                found += temperatures.added(side), cycles.converted_by_hand(side, other)
                found += [temperatures.unbalanced(side)] if other == 0 else []
        yield from (f"{usage.label}: {fault}" for fault in sorted(set(found)) if fault)

    def doubts(self) -> list[str]:
        """What is lawful in the units of the usages, but seldom what was meant."""
        scaled = self.temperatures.scaled
        return [f"{u.label}: {text}." for u in self.usages if (text := scaled(u.value))]

    def dimension_fault(self, usage: Usage) -> str:
        """Why the dimension of a usage is wrong, or ""."""
        try:
            check_unit(self.unit(usage.value), usage.unit)
        except ValueError as error:
            return f"{usage.label} cannot be {usage.value}: {error}. Correct the units"
        return ""

    def decide_temperatures(self) -> None:
        """Decide which parameters, and which results, are temperatures."""
        temperatures = self.temperatures
        for usage in sorted(self.usages, key=lambda usage: bool(usage.value.args)):
            if usage.unit == "K" and usage.value.free_symbols:
                temperatures.learn(usage.value, int(not isinstance(usage.unit, Difference)))
            for first, second in comparisons(usage.value):
                temperatures.learn_comparison(first, second)
        self.decide_results()
        for name, absolute in self.absolute.items():
            if not absolute and self.units[name] == "K":
                self.units[name] = Difference("K")

    def decide_results(self) -> None:
        """Decide the results that follow from what is known so far."""
        for name, value in self.definitions.items():
            if name not in self.absolute:
                found = self.temperatures.is_absolute(value)
                self.absolute |= {} if found is None else {name: found}

    def check_change(self, stated: Mapping[str, str]) -> None:
        """Raise ValueError unless the model would pass with these parameters in these SI units."""
        key = tuple((name, unit, type(unit)) for name, unit in stated.items())
        if key in self._passed:
            return
        for name, unit in stated.items():
            if isinstance(unit, OnScale) and self.absolute.get(name) is False:
                check_unit(unit, Difference("K"))
        changed = UnitChecks(self.units | dict(stated), self.values, self.absolute)
        for usage in self.usages:
            if any(symbol.name in stated for symbol in usage.value.free_symbols):
                fault = next(changed.faults(usage), "") or (
                    not self.dimension_fault(usage) and changed.dimension_fault(usage)
                )
                if fault:
                    raise ValueError(fault)
                changed.usages.append(usage)
        for text in changed.doubts():
            warnings.warn(text, stacklevel=2)
        self._passed.add(key)

    def convert(self, values: FloatArray, expression: sympy.Expr, target: str) -> FloatArray:
        """The SI values of an expression in the unit `target`."""
        unit = "s" if expression == t else self.dimensions.stated(expression)
        if expression.args:
            with contextlib.suppress(ValueError):  # a law with plain coefficients may have any unit
                unit = self.unit(expression)
        wanted = in_si(1.0, target, unit and str(unit))[1]
        if wanted in ("Hz", "rad/s") and unit in (None, "1/s"):
            law = self.definitions.get(str(expression), expression)
            unit = Cycles(self.dimensions).rate_unit(law) or unit
        if isinstance(wanted, OnScale):
            check_unit(unit and str(unit), "K")
            absolute = self.temperatures.is_absolute(expression)
            if absolute is None:
                raise ValueError(
                    "the model does not tell whether it is a temperature or a difference of two. "
                    "Ask for 'K', or if it is a difference for 'delta_degC' or 'delta_degF'"
                )
            unit = "K" if absolute else Difference("K")
        return convert(values, unit, target)


def comparisons(value: sympy.Expr) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
    """The sides of each condition, and the argument of each table with a point of that table."""
    yield from (relation.args for relation in value.atoms(sympy.Rel))
    for lookup in value.atoms(Lookup):
        argument, pieces = lookup.args
        if pieces.units[0]:
            yield argument, Constant(pieces.knots[-1], pieces.units[0])
