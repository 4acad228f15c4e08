"""The pairs of shapes that can touch, and the geometry that each takes."""

import sympy

from physfw.components.contact import convex, profiles
from physfw.components.contact.candidates import Formulas, Proximity
from physfw.errors import ModelError
from physfw.model.ports import Surface
from physfw.model.shapes import Box, Capsule, Disc, Plane, Profile, Sphere
from physfw.model.symbols import TINY
from physfw.model.vectors import Entries, dot, minus, plus, times, unit

# The order in which the geometry takes a pair.
ORDER = (Plane, Profile, Box, Capsule, Disc, Sphere)
# Tangents cannot vary smoothly over all normals of a sphere. Ours fail only opposite this one,
# which no mechanism is likely to single out.
POLE = unit(tuple(map(sympy.Float, (2**0.5, 3**0.5, 11**0.5))))


def proximity(a: Surface, b: Surface, let: Formulas, single: bool = False) -> Proximity:
    """Where two surfaces may touch. A pair without a formula is refused.

    With `single`, a profile has a candidate only for the place that is nearest.
    """
    for surface in (a, b):
        if type(surface.shape) not in ORDER:
            raise ModelError(f"{_named(surface)} is only drawn; give a shape such as a Box")
        if surface.shape.planar and len(surface.origin or ()) == 3:
            raise ModelError(f"{_named(surface)} is planar, but its body is not; give 3-vectors")
    pair = pair_named(a, b)
    if a.frame == b.frame:
        raise ModelError(f"{pair} move as one; give surfaces of two different bodies")
    if a.shape.planar != b.shape.planar:
        raise ModelError(f"of {pair} only one is planar; give both 2-vectors, or 3-vectors")
    if ORDER.index(type(a.shape)) > ORDER.index(type(b.shape)):
        return proximity(b, a, let, single).reversed()
    if isinstance(b.shape, Plane):
        raise ModelError(f"{pair} have no bounds, and would cross; make one a Box")
    if isinstance(a.shape, Plane) and isinstance(b.shape, Profile):
        return profiles.between(b, a, let, single).reversed()
    if isinstance(a.shape, Plane):
        return convex.on_plane(a, b, let)
    if isinstance(a.shape, Profile):
        near = profiles.between(a, b, let, single)
    elif a.shape.planar or isinstance(b.shape, Sphere):
        near = convex.between(convex.core_of(a, let), convex.core_of(b, let), let)
    else:
        raise ModelError(
            f"it cannot find where {pair} touch. In space one of a pair must be a Plane or a "
            "Sphere; put spheres on the places that touch"
        )
    thin = f"{pair} would pass through each other; give a radius or a thickness"
    let.require(near.thickness - TINY, thin)
    return near


def tangents_of(a: Surface, b: Surface, normal: Entries, let: Formulas) -> tuple[Entries, ...]:
    """Orthonormal tangents, which vary smoothly with the normal: one if the shapes are planar."""
    if a.shape.planar:
        return (convex.turned_left(times(-1, normal)),)
    for surface in (a, b):
        if isinstance(surface.shape, Plane):
            declared = convex.across(unit(surface.shape.normal), let)
            return tuple(let.vector(surface.direction(each)) for each in declared)
    # The tangents of the pole, carried to the normal along a great circle.
    middle = let.vector(plus(POLE, normal))
    scale = let(2 / dot(middle, middle))
    return tuple(
        let.vector(minus(each, times(let(scale * dot(each, middle)), middle)))
        for each in convex.across(POLE, let)
    )


def _named(surface: Surface) -> str:
    return f"the {type(surface.shape).__name__} of {surface.frame.name!r}"


def pair_named(a: Surface, b: Surface) -> str:
    return f"{_named(a)} and {_named(b)}"
