"""Steep smooth laws: where their narrow features lie, and keeping them in the range of floats."""

from collections.abc import Container, Iterator
from typing import Any

import sympy

from physfw.model.symbols import Rate, t

_STEEP = sympy.exp, sympy.cosh, sympy.tanh, sympy.erf


def peaks(e: Any, parameters: Container[str]) -> list[Any]:
    """Expressions that are zero on the peak or the front of a function that may be flat around it.

    Others are zero on its flanks, since a law such as x exp(-x^2) vanishes on the peak itself.
    """
    inner = _logistic(e) if e.is_Pow else e.args[0] if isinstance(e, _STEEP) else None
    if inner is None:
        return []
    moving = {s for s in inner.free_symbols if s.name not in parameters}
    if isinstance(e, sympy.exp):
        hidden = {part: sympy.Dummy(real=True) for part in _opaque(inner, moving)}
        plain, shown = inner.xreplace(hidden), {dummy: part for part, dummy in hidden.items()}
        slopes = [s.xreplace(shown) for x in shown if (s := plain.diff(x)).has(*shown)]
        if moving == {t} and inner.diff(t).has(t):
            return [Rate(inner), inner + 4]
        return [*slopes, inner + 4] if slopes else []
    # Fronts in the motion are left out: tanh(v / eps) stands for friction, and v rests on them.
    return [inner - 2, inner, inner + 2] if moving == {t} or isinstance(e, sympy.cosh) else []


def _logistic(power: Any) -> Any:
    """The x of 1 / (1 + exp(x)), or None."""
    one, term = power.base.as_coeff_Add()
    factor, rest = term.as_coeff_Mul()
    if power.exp.is_negative and isinstance(rest, sympy.exp) and one * factor > 0:
        return rest.args[0] + sympy.log(factor / one)
    return None


def _opaque(e: Any, moving: set[Any]) -> Iterator[Any]:
    """The variables and other parts in which an expression is a polynomial or a wave."""
    whole = e.is_Pow and e.exp.is_Number and e.exp > 0 and float(e.exp).is_integer()
    if whole or isinstance(e, sympy.Add | sympy.Mul | sympy.sin | sympy.cos):
        for part in e.args:
            yield from _opaque(part, moving)
    elif not e.free_symbols.isdisjoint(moving):
        yield e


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
