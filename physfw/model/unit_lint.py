"""Unit mistakes that a check of dimensions cannot see. Each function returns the fault, or ""."""

from collections.abc import Callable

import sympy

from physfw.model.symbols import Constant
from physfw.model.units import OnScale

StatedUnit = Callable[[sympy.Expr], str | None]  # in which a parameter or a constant was given


def missing_two_pi(value: sympy.Expr, unit: str | None, stated: StatedUnit) -> str:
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


def added_temperatures(value: sympy.Expr, unit: str | None, stated: StatedUnit) -> str:
    """A sum of temperatures in degC or degF, in which one of them was meant as a difference.

    Moving the zero of the scale by 1 K must move a temperature by 1 K. A sum that moves by more
    counts the offset of the scale more than once.
    """
    given = {a for a in value.atoms(sympy.Symbol, Constant) if isinstance(stated(a), OnScale)}
    if not given:
        return ""
    scaled = given | {symbol for symbol in value.free_symbols if symbol.name.endswith(".T")}
    sums = [side for test in value.atoms(sympy.Rel) for side in test.args]
    for total in sums + [value] * (unit == "K"):
        shift = sympy.Dummy(real=True)
        weight = sympy.expand(total.xreplace({a: a + shift for a in scaled}).diff(shift))
        plain = not weight.has(shift, sympy.Derivative, sympy.Subs)
        number, varying = weight.as_coeff_Add()
        # A weight such as 1 + sin(t) is a whole temperature, and another one times a signal.
        above_one = float(number) > 1 or (number == 1 and varying != 0)
        if total.is_Add and plain and total.has(*given) and above_one:
            return (
                f"{total} adds temperatures, each counted from absolute zero; give a difference "
                "in K, or as in '5 delta_degC'"
            )
    return ""
