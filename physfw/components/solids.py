"""The mass, the mass centre and the inertia of shapes with an even density."""

from collections.abc import Sequence
from math import pi
from typing import NamedTuple

import sympy

from physfw.components.joints import SAME_POINT
from physfw.errors import ModelError
from physfw.model.outline import outline_of
from physfw.model.ports import padded
from physfw.model.shapes import Box, Capsule, Disc, Profile, Shape, Sphere
from physfw.model.vectors import Entries, dot, minus, plus, times, unit


class Solid(NamedTuple):
    """A volume, or in the plane an area, with its `center`.

    `spread` is the mean of r r^T over it, for r from the centre. In the plane its trace will do.
    """

    volume: sympy.Expr
    center: Entries
    spread: sympy.Matrix

    def is_centered(self, point: Entries) -> bool:
        """Whether a point is its centre, whatever the parameters are."""
        misses = (sympy.expand(x) for x in minus(padded(point), self.center))
        return all(abs(n) <= SAME_POINT for x in misses for n in x.as_coefficients_dict().values())

    def inertia(self, mass: sympy.Expr, planar: bool) -> sympy.Expr | tuple[Entries, ...]:
        """The moment or the tensor of inertia about the centre."""
        J = mass * (self.spread.trace() * sympy.eye(3) - self.spread)
        return mass * self.spread.trace() if planar else tuple(map(tuple, J.tolist()))


def combined(shapes: Sequence[Shape]) -> Solid:
    """Some shapes together. Where they overlap, each counts."""
    first, *others = solids = list(map(_solid, shapes))
    if not others:  # it may be a thin disc or rod, which has a spread but no volume
        return first
    if len({shape.planar for shape in shapes}) > 1:
        raise ModelError("only some of its 'shapes' are planar; give all 2-vectors, or 3-vectors")
    if any(solid.volume == 0 for solid in solids):
        raise ModelError("one of its 'shapes' has no volume; give it a radius or a thickness")
    volume = sum(solid.volume for solid in solids)
    center = plus(*(times(solid.volume / volume, solid.center) for solid in solids))
    spreads = (s.volume / volume * (s.spread + _outer(minus(s.center, center))) for s in solids)
    return Solid(volume, center, sum(spreads, sympy.zeros(3)))


def _solid(shape: Shape) -> Solid:
    whole = sympy.diag(1, 1, int(not shape.planar))

    def about(axis: Entries, along: sympy.Expr, across: sympy.Expr) -> sympy.Matrix:
        return across * whole + (along - across) * _outer(unit(padded(axis)))

    match shape:
        case Sphere() | Disc() if shape.planar:
            return Solid(pi * shape.radius**2, padded(shape.center), shape.radius**2 / 4 * whole)
        case Sphere():
            return Solid(4 * pi / 3 * shape.radius**3, shape.center, shape.radius**2 / 5 * whole)
        case Disc():
            spread = about(shape.axis, shape.thickness**2 / 12, shape.radius**2 / 4)
            return Solid(pi * shape.radius**2 * shape.thickness, shape.center, spread)
        case Box():
            edges = map(times, shape.size, shape.axes)
            spread = sum(map(_outer, edges), sympy.zeros(3)) / 12
            return Solid(sympy.prod(shape.size), padded(shape.center), spread)
        case Capsule():
            axis, r = minus(shape.b, shape.a), shape.radius
            length = sympy.sqrt(dot(axis, axis))
            # The cross-section and its spread. The two ends have the volume of a length `ends` of
            # it and together their own spread, and each has its centre `beyond` the shaft.
            if shape.planar:
                section, wide, ends, own, beyond = 2 * r, r**2 / 3, pi / 2 * r, r**2 / 4, 4 / 3 / pi
            else:
                section, wide, ends, own, beyond = pi * r**2, r**2 / 4, 4 * r / 3, r**2 / 5, 3 / 8
            along = length**3 / 12 + ends * (length**2 / 4 + length * beyond * r + own)
            spread = about(axis, along, length * wide + ends * own) / (length + ends)
            middle = padded(times(sympy.S.Half, plus(shape.a, shape.b)))
            return Solid(section * (length + ends), middle, spread)
        case Profile() if (outline := outline_of(shape)).closed:
            area, first, polar = outline.moments()
            center = times(1 / area, first)
            spread = (polar / area - dot(center, center)) / 2 * whole
            return Solid(abs(area), plus(outline.start, center), spread)
    raise ModelError(
        f"its {type(shape).__name__} encloses nothing that could have a mass; leave it out of "
        "'shapes', or give 'm', 'J' and 'position'"
    )


def _outer(vector: Entries) -> sympy.Matrix:
    return sympy.Matrix(vector) * sympy.Matrix(vector).T
