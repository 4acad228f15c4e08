"""Steep smooth laws, such as a Gaussian pulse or a tanh front.

A stepper sees a law only at its stages. Where the law is flat, steps grow long, and all the stages
of one may miss a narrow feature. So the assembler makes a step end on each such feature.
"""

import math
from collections.abc import Container, Iterator

import sympy

from physfw.ir.graph import HIGHEST_EXPANDED_POWER
from physfw.model.symbols import Rate, t

# A pulse exp(u) has its flanks at u = -4, where it is 2 % of its height. A front tanh(u) has them
# at u = 2 and -2, where it has 2 % of its rise left.
PULSE_FLANK, FRONT_FLANK = 4, 2
# A factor beyond this, or its inverse, is taken to have been split off an exponential by sympy.
EXTREME_FACTOR = 1e30
NESTING = 3  # levels in which fronts are looked for: enough for (1 + tanh(a)) (1 - tanh(b))

# Tails that fall no faster than this power of the distance reach so far that a step feels them.
HEAVY_TAIL = 4

_STEEP = sympy.exp, sympy.cosh, sympy.tanh, sympy.erf
_GROWING = sympy.exp, sympy.cosh, sympy.sinh


def features(e: sympy.Expr, parameters: Container[str]) -> list[sympy.Expr]:
    """Expressions that are zero on the peak or the flanks of the outermost function of `e`."""
    found = _paired_fronts(e)
    if e.is_Pow or isinstance(e, (*_STEEP, sympy.atan)):
        moving = {s for s in e.free_symbols if s.name not in parameters}
        # An exponent that itself grows exponentially overflows, and then has no zero to find.
        overflows = isinstance(e, sympy.exp) and e.args[0].has(sympy.exp)
        flanks = _pulse_flanks(e, moving) if overflows else []
        found += flanks or _peaks_and_fronts(e, moving) or _pulse_flanks(e, moving)
    return found


def _peaks_and_fronts(e: sympy.Expr, moving: set[sympy.Symbol]) -> list[sympy.Expr]:
    """Those of a steep function. Its flanks are needed too, as x exp(-x^2) vanishes on its peak."""
    inner = _logistic_argument(e) if e.is_Pow else e.args[0] if isinstance(e, _STEEP) else None
    if inner is None:
        return []
    if isinstance(e, sympy.exp):
        slopes = [Rate(inner)] if moving == {t} and inner.diff(t).has(t) else _slopes(inner, moving)
        return [*slopes, inner + PULSE_FLANK] if slopes or _is_distance(inner, moving) else []
    # A lone front in the motion is not missed, as the law differs on its two sides.
    lone = moving == {t} or isinstance(e, sympy.cosh)
    return [inner - FRONT_FLANK, inner, inner + FRONT_FLANK] if lone else []


def _is_distance(exponent: sympy.Expr, moving: set[sympy.Symbol]) -> bool:
    """Whether it holds a size or a root, and so may turn back although it is linear in that."""
    parts = _generators(exponent, moving)
    return any(isinstance(x, sympy.Abs) or (x.is_Pow and x.exp == sympy.S.Half) for x in parts)


def _paired_fronts(e: sympy.Expr) -> list[sympy.Expr]:
    """The flanks of fronts that may make a pulse together, as in 1 - tanh(u)^2.

    Their centres are left out: tanh(v / eps) stands for friction, and v rests there.
    """
    fronts = _fronts(e, NESTING)
    return [u + side * FRONT_FLANK for u in fronts for side in (-1, 1)] if len(fronts) > 1 else []


def _pulse_flanks(e: sympy.Expr, moving: set[sympy.Symbol]) -> list[sympy.Expr]:
    """Those of any other function that soon levels out on both sides of a place.

    Such are 1 / (1 + u^2 + u^8), 1 / sinh(u) and 2^(-u^2), whose flanks are at u = 1 and -1. The
    centre is left out: a law of stiffness rests there, and u / sinh(u) has no value.
    """
    if e.is_Pow and e.exp.is_Number:
        if e.exp > HIGHEST_EXPANDED_POWER and e.base.has(sympy.sin, sympy.cos):  # as in sin(u)^200
            return [e.base**2 - math.exp(-2 * PULSE_FLANK / e.exp)]
        inner, decay, scale = e.base, -e.exp, -e.exp  # (1 + u / n)^-n is near exp(-u)
    elif isinstance(e, sympy.atan):
        inner, decay, scale = e.args[0], 1, sympy.S.One
    else:
        inner, decay, scale = e.args[-1], math.inf, sympy.S.One
        if isinstance(e, sympy.exp):  # a constant in its exponent is only a factor
            inner = inner.as_independent(*moving, as_Add=True)[1]
    if decay < 0 or _logistic_argument(e) is not None:
        return []
    if not decay * _degree(inner, moving) > HEAVY_TAIL:
        return []
    if decay < math.inf and _degree(inner, moving) == 1 and inner.is_polynomial(*moving):
        return [inner - 1, inner + 1]  # the divisor of (sin(u) / u)^8
    return [u + side for u in _scaled_arguments(inner, scale, moving) for side in (1, -1)]


def _degree(e: sympy.Expr, moving: set[sympy.Symbol]) -> float:
    """The power of the `moving` variables as which an expression grows, or 0 if none is known."""
    if e.is_Add or e.is_Mul:
        degrees = [_degree(part, moving) for part in e.args]
        return max(degrees) if e.is_Add else sum(degrees)
    if e.is_Pow and e.exp.is_Number:
        return float(e.exp) * _degree(e.base, moving) if e.exp > 0 else 0.0
    if e.is_Pow or isinstance(e, _GROWING):  # the exponent may be a parameter
        return math.inf if any(_degree(part, moving) for part in e.args) else 0.0
    return float(e in moving)


def _scaled_arguments(
    e: sympy.Expr, scale: sympy.Expr, moving: set[sympy.Symbol]
) -> Iterator[sympy.Expr]:
    """Expressions u of the first degree, so scaled that `scale * e` varies as u^n or exp(u) does.

    The terms of a sum are measured against its constant. A cosh has its flanks already.
    """
    if e.is_Add or e.is_Mul:
        constant, rest = e.as_independent(*moving, as_Add=e.is_Add)
        scale = scale * constant if e.is_Mul else scale / constant if constant != 0 else scale
        for part in type(e).make_args(rest):
            yield from _scaled_arguments(part, scale, moving)
    elif isinstance(e, sympy.Pow | sympy.exp | sympy.sinh) and _degree(e, moving):
        inner, factor = e.args[0], abs(scale) ** (1 / e.exp) if e.is_Pow else sympy.S.One
        if _degree(inner, moving) > 1 or inner.is_Pow:
            yield from _scaled_arguments(inner, factor, moving)
        elif _degree(e, moving) > 1 and not factor.has(*moving):
            # sympy writes exp(u + c) as exp(c) exp(u).
            yield factor * inner + (sympy.log(abs(scale)) if isinstance(e, sympy.exp) else 0)


def _fronts(e: sympy.Expr, depth: int) -> list[sympy.Expr]:
    """The arguments of the fronts in a sum or a product. That of a square counts twice."""
    if isinstance(e, sympy.tanh | sympy.erf):
        return [e.args[0]]
    if e.is_Pow and e.exp.is_Number:
        inner = _logistic_argument(e)
        found = [inner] if inner is not None else _fronts(e.base, depth - 1) if depth else []
        return found * 2 if abs(e.exp) > 1 else found
    return (
        [x for a in e.args for x in _fronts(a, depth - 1)]
        if depth and (e.is_Add or e.is_Mul)
        else []
    )


def _slopes(exponent: sympy.Expr, moving: set[sympy.Symbol]) -> list[sympy.Expr]:
    """The partial derivatives of an exponent that are not constant, and so may vanish at a peak."""
    dummies = {part: sympy.Dummy(real=True) for part in _generators(exponent, moving)}
    plain, parts = exponent.xreplace(dummies), {dummy: part for part, dummy in dummies.items()}
    return [slope.xreplace(parts) for x in parts if (slope := plain.diff(x)).has(*parts)]


def _logistic_argument(power: sympy.Pow) -> sympy.Expr | None:
    """The x of 1 / (1 + exp(x)), or None if the power is not of that form."""
    if not (power.is_Pow and power.base.is_Add and len(power.base.args) == 2):
        return None
    one, term = power.base.as_coeff_Add()
    factor, rest = term.as_coeff_Mul()
    if power.exp.is_negative and isinstance(rest, sympy.exp) and one * factor > 0:
        return rest.args[0] + sympy.log(factor / one)
    return None


def _generators(e: sympy.Expr, moving: set[sympy.Symbol]) -> Iterator[sympy.Expr]:
    """The variables and other parts that an expression joins by polynomials, waves and logs."""
    whole = e.is_Pow and e.exp.is_Number and e.exp > 0 and float(e.exp).is_integer()
    if whole or isinstance(e, sympy.Add | sympy.Mul | sympy.sin | sympy.cos | sympy.log):
        for part in e.args:
            yield from _generators(part, moving)
    elif not e.free_symbols.isdisjoint(moving):
        yield e


def merge_exponentials(product: sympy.Mul) -> sympy.Mul:
    """The product with its number put back into its exponential, if that number is extreme.

    sympy turns exp(1000 (x - 1.0)) into 5e-435 exp(1000 x), which in floats is 0 times infinity.
    """
    number, rest = product.as_coeff_Mul()
    if not number.is_Float or 1 / EXTREME_FACTOR < abs(number) < EXTREME_FACTOR:
        return product
    factors = sympy.Mul.make_args(rest)
    if not (powers := [f.args[0] for f in factors if isinstance(f, sympy.exp)]):
        return product
    whole = sympy.exp(sympy.Add(sympy.log(abs(number)), *powers), evaluate=False)
    others = (f for f in factors if not isinstance(f, sympy.exp))
    return sympy.Mul(sympy.sign(number), whole, *others, evaluate=False)
