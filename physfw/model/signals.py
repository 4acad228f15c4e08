"""Signals: steps, pulses and tables."""

import os
from bisect import bisect_right
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import sympy

from physfw.arrays import FloatArray
from physfw.errors import ModelError, listed
from physfw.model.arguments import number
from physfw.model.interpolation import KINDS, is_closed, out_of_order, polynomials
from physfw.model.symbols import Datum, quantity, t
from physfw.model.types import Scalar, Values
from physfw.model.units import measure

Floats: TypeAlias = tuple[float, ...]


def _time(value: Scalar) -> sympy.Expr:
    if isinstance(value, sympy.Expr) and t in sympy.Add.make_args(value):
        raise ModelError(f"step and pulse take a time, as in pf.step(0.5), and not {value}.")
    return value if isinstance(value, sympy.Expr) else quantity(value)


def step(at: Scalar = 0.0) -> sympy.Expr:
    """0 before a time, and 1 from then on. The solver steps exactly to that time.

    Parameters
    ----------
    at : s

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> volts = m.output("volts", 5 * pf.step("1 s"))
    >>> pf.simulate(m, t_eval=[0.5, 1.5])[volts]
    array([0., 5.])
    """
    return sympy.Piecewise((1, t >= _time(at)), (0, True))


def pulse(start: Scalar, width: Scalar) -> sympy.Expr:
    """1 for a while, and 0 before and after.

    Parameters
    ----------
    start, width : s
        When it begins, and how long it lasts.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> area = m.integral("area", pf.pulse("1 s", "250 ms"))
    >>> print(round(pf.simulate(m, 2).max(area), 6))
    0.25
    """
    begin, length = _time(start), _time(width)
    if getattr(length, "value", length if length.is_number else 0) < 0:
        raise ModelError(f"pulse: width is {width}; give a duration that is not negative.")
    return sympy.Piecewise((0, t < begin), (1, t < begin + length), (0, True))


class Pieces(Datum):
    """A piecewise polynomial. Piece i holds between knots i - 1 and i; the outer two have no end.

    A row is the piece's origin and then its coefficients, highest power first. `units` are
    those of the argument and the value, or "" where none is stated.
    """

    __slots__ = ("knots", "rows", "units")
    knots: Floats
    rows: tuple[Floats, ...]
    units: tuple[str, str]

    def _sympystr(self, printer: object) -> str:
        return f"[{len(self.knots)} points]"

    def slope(self) -> "Pieces":
        """The derivative."""
        return _slope(self)


@lru_cache(64)
def _slope(pieces: Pieces) -> Pieces:
    rows = tuple((row[0], *(np.polyder(row[1:]).tolist() or [0.0])) for row in pieces.rows)
    return Pieces(pieces.knots, rows, ("", ""))


class Lookup(sympy.Function):
    """The value of a table at an expression."""

    nargs = 2
    is_real = True

    @classmethod
    def eval(cls, x: sympy.Expr, pieces: Pieces) -> sympy.Float | None:
        if not x.is_Number:
            return None
        origin, *powers = pieces.rows[bisect_right(pieces.knots, float(x))]
        return sympy.Float(np.polyval(powers, float(x) - origin))

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        x, pieces = self.args
        return Lookup(x, pieces.slope()) * x.diff(symbol)


class Table:
    """A function through points. Call it on an expression.

    Parameters
    ----------
    x, y
        Numbers (SI), texts with units, or pint arrays. An `x` that is given twice makes a step.
    kind
        "linear" for straight lines, "cubic" for a spline, "monotone" for cubics that never
        overshoot (PCHIP), or "step" to hold each value until the next point.
    periodic
        Whether it repeats. The last point then begins the next period, and so has the value of
        the first. Otherwise the end values hold beyond the points.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> ramp = pf.Table([0, 1, 2], ["0 N", "5 N", "0 N"])
    >>> push = m.add(pf.Force("push", ramp(pf.t)), m.add(pf.Mass("cart", 1)))
    >>> print(round(pf.simulate(m, 3).max("cart.v"), 6))
    5.0
    """

    def __init__(self, x: Values, y: Values, kind: str = "linear", periodic: bool = False) -> None:
        (knots, x_unit), (values, y_unit) = _column("x", x), _column("y", y)
        if kind not in KINDS:
            raise ModelError(f"Table: kind is {kind!r}; choose from {listed(KINDS)}.")
        if len(knots) != len(values) or len(knots) < 2:
            sizes = f"{len(knots)} x and {len(values)} y"
            raise ModelError(f"Table: there are {sizes}; give equally many, at least two.")
        if (i := out_of_order(knots)) is not None:
            raise ModelError(
                f"Table: x does not increase at point {i + 1} ({knots[i]:g}). Sort the points, "
                "and give an x twice only for a step."
            )
        if knots[0] > knots[-1]:
            knots, values = knots[::-1], values[::-1]
        if periodic and not is_closed(values):
            raise ModelError(
                f"Table: it is periodic, but starts at {values[0]:g} and ends at {values[-1]:g}. "
                "End it with the first value, one period after the first point."
            )
        breaks, rows = polynomials(knots, values, kind, periodic)
        self._pieces = Pieces(tuple(breaks), tuple(map(tuple, rows)), (x_unit, y_unit))
        self._periodic = periodic

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        x: str | None = None,
        y: str | None = None,
        kind: str = "linear",
        periodic: bool = False,
        **options: str | None,
    ) -> "Table":
        """A table from two columns of a file, without the rows in which `y` is empty.

        Parameters
        ----------
        path : str or Path
        x, y : str, optional
            The names of the columns. By default `x` is the first and `y` the only other.
        kind, periodic
            As for `Table`.
        **options
            As for `read_data`.
        """
        from physfw.io.csv import read_data

        data = read_data(path, **options)
        doubtful = data.skipped and None in (x, y)  # a column of text may be one that was meant
        x = next((name for name in data if name != y), None) if x is None else x
        others = [name for name in data if name != x]
        if doubtful or x is None or (y is None and len(others) != 1):
            raise ModelError(
                f"Table: {path} has the columns {', '.join(data)}; name two of them as x and y.",
                *data.skipped.values(),
            )
        y = others[0] if y is None else y
        kept = ~np.isnan(data[y])
        knots, values, lines = data[x][kept], data[y][kept], np.array(data.lines)[kept]
        for line in lines[~np.isfinite(knots + values)][:1]:
            raise ModelError(f"{path}, line {line}: give finite numbers for {x!r} and {y!r}.")
        if len(knots) > 1 and (i := out_of_order(knots)) is not None:
            raise ModelError(
                f"{path}, line {lines[i]}: {x!r} repeats or turns back; sort the rows."
            )
        table = cls(knots, values, kind, periodic)
        units = data.units[x] or "", data.units[y] or ""
        table._pieces = Pieces(table._pieces.knots, table._pieces.rows, units)
        return table

    def __call__(self, expression: Scalar) -> sympy.Expr:
        if not isinstance(expression, sympy.Expr):
            unit = self._pieces.units[0] or None
            expression = sympy.Float(number(expression, unit, "The argument of a Table"))
        if self._periodic:
            start, period = self._pieces.knots[0], self._pieces.knots[-1] - self._pieces.knots[0]
            expression -= period * sympy.floor((expression - start) / period)
        return Lookup(expression, self._pieces)


def _column(name: str, column: Values) -> tuple[FloatArray, str]:
    """SI values and their SI unit, or "" when none is stated."""
    if isinstance(column, str) or not np.iterable(column):
        raise ModelError(f"Table: {name} must be a sequence of values.")
    try:
        measured = [measure(entry) for entry in column]
    except ValueError as error:
        raise ModelError(f"Table: in {name}, {error}.") from None
    values = np.array([value for value, _ in measured])
    units = {unit for _, unit in measured if unit}
    if len(units) > 1:
        raise ModelError(f"Table: {name} mixes {' and '.join(sorted(units))}; use one dimension.")
    for i in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ModelError(f"Table: {name} is {values[i]} at point {i + 1}; give finite numbers.")
    return values, units.pop() if units else ""
