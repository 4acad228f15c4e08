"""Steep smooth laws: where their narrow features lie, and keeping them in the range of floats."""

from collections.abc import Container
from typing import Any

import sympy

from physfw.model.symbols import Rate, t


def peaks(e: Any, parameters: Container[str]) -> list[Any]:
    """Expressions that are zero on the peak or the front of a function that may be flat around it.

    Others are zero on its flanks, since a law such as x exp(-x^2) vanishes on the peak itself.
    """
    if not isinstance(e, sympy.exp | sympy.cosh | sympy.tanh | sympy.erf):
        return []
    inner = e.args[0]
    variables = sorted((s for s in inner.free_symbols if s.name not in parameters), key=str)
    timed = variables == [t]
    if not (timed or _is_wave_or_polynomial(inner, variables)):
        return []
    if isinstance(e, sympy.exp):
        slopes = [slope for x in variables if (slope := inner.diff(x)).has(*variables)]
        return [*([Rate(inner)] if timed else slopes), inner + 4] if slopes else []
    # Fronts in the motion are left out: tanh(v / eps) stands for friction, and v rests on them.
    return [inner - 2, inner, inner + 2] if timed or isinstance(e, sympy.cosh) else []


def _is_wave_or_polynomial(e: Any, variables: list[Any]) -> bool:
    if e.is_Symbol or e.free_symbols.isdisjoint(variables):
        return True
    if e.is_Pow and not (e.exp.is_Number and e.exp > 0 and float(e.exp).is_integer()):
        return False
    plain = isinstance(e, sympy.Add | sympy.Mul | sympy.Pow | sympy.sin | sympy.cos)
    return plain and all(_is_wave_or_polynomial(part, variables) for part in e.args)


def rejoined(product: Any) -> Any:
    """The product with its number put back into its exponential, if that number is extreme.

    sympy turns exp(1000 (x - 1.0)) into 5e-435 exp(1000 x), which in floats is 0 times infinity.
    """
    number, rest = product.as_coeff_Mul()
    if not number.is_Float or 1e-30 < abs(number) < 1e30:
        return None
    factors = sympy.Mul.make_args(rest)
    if not (powers := [f.args[0] for f in factors if isinstance(f, sympy.exp)]):
        return None
    whole = sympy.exp(sympy.Add(sympy.log(abs(number)), *powers), evaluate=False)
    others = (f for f in factors if not isinstance(f, sympy.exp))
    return sympy.Mul(sympy.sign(number), whole, *others, evaluate=False)
