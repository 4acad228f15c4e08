"""Integrals of force laws in closed form, for the energy that they store."""

import numpy as np
import sympy

from physfw.model.signals import Lookup, Pieces

# The functions that an integral may contain: those that physfw can compile.
_COMPILED = ("exp", "log", "erf", "Abs", "Min", "Max", "Piecewise", "floor", "Lookup")
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh")


def antiderivative(law: sympy.Expr, x: sympy.Symbol) -> sympy.Expr | None:
    """The integral from x = 0 (from infinity, for a pole at 0), or None if none is found."""
    try:
        integral = _integral(law, x)
    except NotImplementedError:
        return None
    start = integral.xreplace({x: sympy.S.Zero})
    return integral if start.has(sympy.zoo, sympy.oo, -sympy.oo, sympy.nan) else integral - start


def _integral(law: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """The usual laws by rule, since sympy is slow on them and knows no tables."""
    if not law.has(x):
        return law * x
    if law.is_Add:
        return sympy.Add(*(_integral(term, x) for term in law.args))
    factor, rest = law.as_independent(x, as_Add=False)
    if factor != 1:
        return factor * _integral(rest, x)
    if isinstance(law, sympy.Piecewise) and not any(when.has(x) for _, when in law.args):
        return sympy.Piecewise(*((_integral(value, x), when) for value, when in law.args))
    if (law.is_Pow or isinstance(law, Lookup)) and not law.args[1].has(x):
        inner, outer = law.args
        if not (slope := inner.diff(x)).has(x):
            if isinstance(law, Lookup):
                return Lookup(inner, _table_integral(outer)) / slope
            if outer.is_number and float(outer) != -1:
                return inner ** (outer + 1) / ((outer + 1) * slope)
    return _by_sympy(law, x)


def _table_integral(pieces: Pieces) -> Pieces:
    """The integral of a table, continuous from piece to piece."""
    rows: list[tuple[float, ...]] = []
    for (origin, *powers), knot in zip(pieces.rows, (0.0, *pieces.knots), strict=True):
        integral = np.polyint(powers)
        if rows:
            reached = np.polyval(rows[-1][1:], knot - rows[-1][0])
            integral[-1] = reached - np.polyval(integral, knot - origin)
        rows.append((origin, *integral.tolist()))
    return Pieces(pieces.knots, tuple(rows), ("", ""))


def _by_sympy(law: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """By sympy's quick methods alone, on exact coefficients, as floats defeat them."""
    if law.has(Lookup):
        raise NotImplementedError
    exact = law.xreplace({n: sympy.Rational(repr(float(n))) for n in law.atoms(sympy.Float)})
    exact = exact.rewrite(sympy.Piecewise)
    integral = sympy.integrate(exact, x, conds="none", meijerg=False, heurisch=False)
    used = {type(f).__name__ for f in integral.atoms(sympy.Function)}
    if integral.has(sympy.Integral, sympy.RootSum, sympy.I) or used - {*_COMPILED, *_TRIGONOMETRIC}:
        raise NotImplementedError
    # sympy integrates 1/u to log u, where log |u| is needed.
    return integral.replace(sympy.log, lambda u: sympy.log(u**2, evaluate=False) / 2)
