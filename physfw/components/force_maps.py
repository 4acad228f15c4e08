"""From a grid of forces and flux linkages, such as `physfw.fields.ForceMap`, to a co-energy."""

from typing import TYPE_CHECKING

import numpy as np
import sympy

from physfw.errors import ModelError
from physfw.model.signals import Lookup, Pieces

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

    from physfw.fields import ForceMap


def coenergy_of(grid: "ForceMap", x: sympy.Expr, i: sympy.Expr) -> sympy.Expr:
    """The co-energy W(x, i) = integral of linkage(x0, i) di + integral of force(x, i) dx from x0.

    dW/dx is then the bicubic spline of the force. dW/di is the flux linkage exactly at x0, and
    elsewhere as far as the map's forces and linkages agree with each other.
    """
    from scipy.interpolate import CubicSpline

    positions, rows = np.unique(np.asarray(grid.position, float), return_index=True)
    currents, columns = np.unique(np.asarray(grid.current, float), return_index=True)
    shape = len(positions), len(currents)
    if shape[0] < 2 or {np.shape(grid.force), np.shape(grid.flux_linkage)} != {shape}:
        raise ModelError(
            "a map needs two or more positions, no position or current twice, and a force and a "
            "flux linkage for each [position, current]"
        )
    forces, linkages = (
        np.asarray(values, float)[np.ix_(rows, columns)]
        for values in (grid.force, grid.flux_linkage)
    )
    if not all(np.isfinite(values).all() for values in (positions, currents, forces, linkages)):
        raise ModelError("its map holds NaN or infinity; give finite numbers")
    # x0 is where the inductance is least, so that errors elsewhere cannot make it negative.
    origin, coenergy = np.ptp(linkages, axis=1).argmin(), sympy.S.Zero
    if len(currents) > 1:
        linked = CubicSpline(currents, linkages[origin]).antiderivative()
        coenergy += _expression(linked, i) - float(linked(0))
    for force, unit in zip(forces.T, np.eye(len(currents)), strict=True):
        work = CubicSpline(positions, force).antiderivative()
        work.c[-1] -= work(positions[origin])
        weight = _expression(CubicSpline(currents, unit), i) if len(currents) > 1 else 1
        coenergy += weight * _expression(work, x)
    return coenergy


def _expression(spline: "PPoly", argument: sympy.Expr) -> sympy.Expr:
    """A spline as an expression that extrapolates. Up to four points give a single polynomial."""
    rows = np.column_stack([spline.x[:-1], spline.c.T]).tolist()
    if len(rows) < 4:
        origin, *powers = rows[0]
        return sum(c * (argument - origin) ** n for n, c in enumerate(powers[::-1]) if c)
    knots = tuple(spline.x[1:-1].tolist())
    return Lookup(argument, Pieces(knots, tuple(map(tuple, rows)), ("", "")))
