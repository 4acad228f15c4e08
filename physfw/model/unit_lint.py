"""Slips with units that leave the dimensions right. Each function returns the fault, or ""."""

from collections.abc import Callable
from typing import Any

import sympy

from physfw.model.symbols import Constant
from physfw.model.units import OnScale

Stated = Callable[[Any], str | None]  # the unit of a parameter or a constant


def lost_turns(value: Any, unit: str | None, stated: Stated) -> str:
    """A frequency in Hz that becomes an angle or its rate without a factor of 2 pi."""
    if all(stated(atom) != "Hz" for atom in value.atoms(sympy.Symbol, Constant)):
        return ""
    angles = [wave.args[0] for wave in value.atoms(sympy.sin, sympy.cos)]
    for angle in angles + [value] * (unit in ("rad", "rad/s")):
        for term in sympy.Add.make_args(angle):
            factors = [f for f in sympy.Mul.make_args(term) if not (f.is_Rational or str(f) == "t")]
            if len(factors) == 1 and stated(factors[0]) == "Hz":
                return f"{term} counts cycles, and an angle is in radians; multiply it by 2 pi"
    return ""


def doubled_zero(value: Any, unit: str | None, stated: Stated) -> str:
    """A sum of temperatures in degC or degF, in which one of them was meant as a difference."""
    given = {a for a in value.atoms(sympy.Symbol, Constant) if isinstance(stated(a), OnScale)}
    if not given:
        return ""
    scaled = given | {symbol for symbol in value.free_symbols if symbol.name.endswith(".T")}
    sums = [side for test in value.atoms(sympy.Rel) for side in test.args]
    for total in sums + [value] * (unit == "K"):
        shift = sympy.Dummy(real=True)
        weight = sympy.expand(total.xreplace({a: a + shift for a in scaled}).diff(shift))
        plain = not weight.has(shift, sympy.Derivative, sympy.Subs)
        if total.is_Add and plain and total.has(*given) and _whole(weight) > 1:
            return (
                f"{total} adds temperatures, each counted from absolute zero; give a difference "
                "in K, or as in '5 delta_degC'"
            )
    return ""


def _whole(weight: Any) -> float:
    """How often the zero of the scale counts in a sum. Signals add to one whole temperature."""
    number, signals = weight.as_coeff_Add()
    return float(number) + (number == 1 and signals != 0)
