"""Where a profile touches another planar shape.

The other shape is taken apart into vertices and faces, or is a profile itself. Each such part has a
few candidates: the places of the curve that are nearest to it. One that does not apply, as a place
beyond the end of its face, has a gap that is wide open. A run stops if a part touches at more
places than it has candidates.
"""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import sympy

from physfw.components.contact import convex
from physfw.components.contact.candidates import Candidate, Formulas, Proximity
from physfw.components.contact.convex import ZERO, Core
from physfw.components.contact.curves import (
    Among,
    Curve,
    Place,
    Probe,
    Target,
    from_point,
    left_normal,
)
from physfw.model.ports import Surface
from physfw.model.shapes import Plane, Profile
from physfw.model.types import Expression
from physfw.model.vectors import Entries, dot, minus, plus, times

# The places at which one face can touch a profile at once. Three hold a planar body fast. A plane
# has more if the profile has so many bumps in line, up to what takes some seconds to compile.
ON_A_FACE, ON_A_PLANE = 3, 12
# These are in lengths of the curve. An open curve has no thickness, yet a sharp corner must be on
# one side of it. So it has a skin, on the side away from where the other shape is declared.
SKIN = 1e-3
WIDE_OPEN = 1e3
# A spline misses the curve that its points were taken from, so a start may overlap it by so much.
MISFIT = 1e-6
CHORDS = 8  # for each stretch: so many chords stay well within the skin


class _Face(NamedTuple):
    """A straight side of a core: its `middle`, its outward `normal`, and half its length."""

    middle: Entries
    normal: Entries
    half: sympy.Expr

    def coordinates(self, point: Entries, let: Formulas) -> Entries:
        """How far a point is along it from its middle, and in front of it."""
        arm = let.vector(minus(point, self.middle))
        return let.vector((dot(arm, convex.turned_left(self.normal)), dot(arm, self.normal)))


def between(profile: Surface, other: Surface, let: Formulas, single: bool) -> Proximity:
    """A profile and any planar shape."""
    curve = Curve(profile, let)
    if isinstance(other.shape, Plane):
        near = _on_plane(curve, other, let, single)
    elif isinstance(other.shape, Profile):
        near = _on_profile(curve, Curve(other, let), let, single)
    else:
        near = _on_core(curve, other, let, single)
    clearance = near.distance if near.clearance is None else near.clearance
    return near._replace(clearance=let(clearance + MISFIT * curve.length))


def _nearest(
    curve: Curve,
    target: Target,
    most: int,
    touching: Expression,
    let: Formulas,
    among: Among | None = None,
) -> list[sympy.Expr]:
    """The stretches of up to `most` places at which the curve may touch something convex."""
    if curve.convex:
        return curve.nearest(target, 1, let, among)
    return curve.nearest(target, most, let, among, touching)


def _bulges(curve: Curve, most: int) -> int:
    """At how many places the curve may touch a straight side: once between two inflections."""
    if curve.bends is None:
        return most
    return min(1 + curve.bends // (2 if curve.closed else 1), most)


def _only(
    candidate: Candidate, curve: Curve, applies: Expression, tests: Entries, let: Formulas
) -> Candidate:
    """The candidate if `applies` is 1 and no test is negative, and otherwise one that is open."""
    for test in tests:
        applies *= let.choose(test, 1, 0)
    return candidate._replace(gap=let(candidate.gap + (1 - applies) * WIDE_OPEN * curve.length))


def _front(curve: Curve, other: Surface, let: Formulas) -> sympy.Expr:
    """1 if the left of the curve is its front, and else -1.

    That of a closed curve is its outside. That of an open one is where the other shape is declared
    or, if that is on the curve, its upper side.
    """
    if curve.closed:
        return let.frozen(lambda let: let.choose(curve.outline.moments()[0], -1, 1))

    def side(let: Formulas) -> sympy.Expr:
        declared = Curve(attrs.evolve(curve.surface, origin=None), let)
        center = _center(attrs.evolve(other, origin=None), let)
        foot = declared.foot(center, let)
        up = let.choose(declared.place(1, let).point[0] - declared.start[0], 1, -1)
        height = up * dot(minus(center, foot.point), left_normal(foot, let))
        return let.choose(height + SKIN * curve.length, up, -up)

    return let.frozen(side)


def _center(surface: Surface, let: Formulas) -> Entries:
    if not isinstance(surface.shape, Profile):
        return convex.core_of(surface, let).center
    points = surface.shape.points
    return surface.place(times(sympy.Rational(1, len(points)), plus(*points)))


def _height(place: Place, front: sympy.Expr, point: Entries, let: Formulas) -> Candidate:
    """A point over the tangent of a place."""
    normal = let.vector(times(front, left_normal(place, let)))
    return Candidate(let(dot(minus(point, place.point), normal)), normal, point)


def _distance(curve: Curve, front: sympy.Expr, point: Entries, let: Formulas) -> sympy.Expr:
    """The distance of a point from the curve, which is negative inside a closed one."""
    foot = curve.foot(point, let)
    if curve.closed:
        return _height(foot, front, point, let).gap
    return let.length(minus(point, foot.point))


def _corner(curve: Curve, front: sympy.Expr, point: Entries, let: Formulas) -> Candidate:
    """A point without a radius, which can touch at only one place."""
    target = from_point(point, curve.length)
    (stretch,) = curve.nearest(target, 1, let)
    found = _height(curve.minimum(target, stretch, let), front, point, let)
    if not curve.closed:
        behind = -found.gap - 2 * SKIN * curve.length
        found = let.either(found.gap - behind, found, found.reversed()._replace(gap=behind))
    return _only(found, curve, curve.within(stretch), (), let)


def _circle(
    curve: Curve, center: Entries, radius: sympy.Expr, count: int, let: Formulas
) -> Iterator[Candidate]:
    target = from_point(center, curve.length)
    for stretch in _nearest(curve, target, count, radius, let):
        place = curve.minimum(target, stretch, let)
        found = convex.sphere_on(Core(place.point), center, radius, let)
        yield _only(found, curve, curve.somewhere(stretch), (), let)


def _on_plane(curve: Curve, plane: Surface, let: Formulas, single: bool) -> Proximity:
    origin, normal = convex.plane_of(plane, let)

    def target(place: Place, let: Formulas) -> Probe:
        return Probe(*(let(dot(each, normal)) for each in (minus(place.point, origin), *place[1:])))

    ends = curve.ends(let)
    found = [
        Candidate(let(dot(minus(end, origin), normal)), normal, end).reversed() for end in ends
    ]
    most = min(max(curve.outline.bumps_in_line(), ON_A_FACE), ON_A_PLANE)
    count = 1 if single else _bulges(curve, most)
    for stretch in _nearest(curve, target, count, 0, let, curve.bulges):
        place = curve.minimum(target, stretch, let)
        lowest = Candidate(target(place, let).distance, normal, place.point).reversed()
        found.append(_only(lowest, curve, curve.somewhere(stretch), (), let))
    return Proximity(found, let.least(each.gap for each in found), curve.length / (2 * sympy.pi))


def _on_core(curve: Curve, other: Surface, let: Formulas, single: bool) -> Proximity:
    """A circle, a capsule or a box."""
    core, front = convex.core_of(other, let), _front(curve, other, let)
    radius, corners = core.radius, list(map(let.vector, core.vertices))
    if radius == 0 and len(core.axes) == 1 and not curve.closed:
        return Proximity([], ZERO, ZERO)  # neither has a thickness, which is refused
    if radius == 0:
        skin = let.least([SKIN * curve.length, *core.halves])
        found = [_corner(curve, front, corner, let) for corner in corners]
    else:
        skin, count = ZERO, 1 if single else 2  # it may wedge in a hollow
        found = [each for corner in corners for each in _circle(curve, corner, radius, count, let)]
    distance = let.least(_distance(curve, front, corner, let) - radius for corner in corners)
    near = Proximity(found, distance, radius + skin)
    near = _with_faces(near, curve, core, skin, let) if core.axes else near
    overlaps = [near.distance, *(each.gap for each in near.candidates)]
    if core.axes:
        crossed = _crossings(curve, core, skin, let)
        overlaps.append(let.choose(-crossed, WIDE_OPEN * curve.length, -near.thickness))
    return near._replace(clearance=let.least(overlaps))


def _with_faces(
    near: Proximity, curve: Curve, core: Core, skin: sympy.Expr, let: Formulas
) -> Proximity:
    """The proximity of a core's vertices, and with it that of its faces."""
    # The ends of an open curve are corners, and a closed one could lie wholly within the core.
    tips = [convex.between(core, Core(x), let) for x in curve.ends(let) or [curve.start]]
    found = near.candidates + [tip.reversed().candidates[0] for tip in tips if not curve.closed]
    corner = let.least(each.gap for each in found)
    on_faces = [x for face in _faces(core) for x in _on_face(curve, face, core.radius, skin, let)]
    found += (each._replace(twin=let.most([each.twin, each.gap, corner])) for each in on_faces)
    distances = [near.distance, *(tip.distance for tip in tips), *(each.gap for each in on_faces)]
    return Proximity(found, let.least(distances), near.thickness)


def _crossings(curve: Curve, core: Core, skin: sympy.Expr, let: Formulas) -> sympy.Expr:
    """More than zero if the curve passes into a core."""
    counts = [_crosses(curve, face, skin, let) for face in _faces(core)]
    # On a thin rod, the skin of each face lies outside the other, where the curve may be.
    return let.least(counts) if len(counts) == 2 else let.most(counts)


def _faces(core: Core) -> Iterator[_Face]:
    if core.axes:
        (x, y), (width, height) = convex.rectangle(core)
        for axis, depth, half in ((y, height, width), (x, width, height))[: len(core.axes)]:
            for normal in (axis, times(-1, axis)):
                yield _Face(plus(core.center, times(depth, normal)), normal, half)


def _on_face(
    curve: Curve, face: _Face, radius: sympy.Expr, skin: sympy.Expr, let: Formulas
) -> Iterator[Candidate]:
    """The places where the curve bulges towards a face."""

    def target(place: Place, let: Formulas) -> Probe:
        along, ahead = face.coordinates(place.point, let)
        # Only a search reads the distance, and the choices in it make no events there. It is
        # measured from below the skin, so that it goes on falling as a place sinks in.
        beyond = let.most([let.magnitude(along) - face.half, 0])
        slopes = (let(dot(x, face.normal)) for x in place[1:])
        return Probe(let.length((beyond, ahead + skin)), *slopes)

    count = _bulges(curve, ON_A_FACE)
    for stretch in _nearest(curve, target, count, radius + skin, let, curve.bulges):
        point, slope, bend = curve.minimum(target, stretch, let)
        along, ahead = face.coordinates(point, let)
        # Near an end of the face, the corner there touches the same bulge.
        curvature = let(dot(bend, face.normal) / dot(slope, slope))
        drop = curvature / (1 + curvature * ahead) * (face.half - let.magnitude(along)) ** 2 / 2
        gap = let(ahead - radius)
        found = Candidate(gap, times(-1, face.normal), point, gap + drop)
        tests = (face.half - along, face.half + along, ahead + skin)
        yield _only(found, curve, curve.somewhere(stretch), tests, let)


def _crosses(curve: Curve, face: _Face, skin: sympy.Expr, let: Formulas) -> sympy.Expr:
    """How often the curve passes through a face, at the depth of the skin."""

    def chord(let: Formulas, i: sympy.Expr, *state: sympy.Expr) -> Entries:
        count, x0, y0 = state
        position = let(1 + i / CHORDS)
        point = curve.place(curve.s(position, let(curve.stretch(position)), let), let).point
        x, y = plus(face.coordinates(point, let), (ZERO, skin))
        within = let.choose(face.half - skin - let.magnitude((x0 * y - x * y0) / (y - y0)), 1, 0)
        return count + let.choose(y * y0, 0, within), x, y

    return let.loop(CHORDS * curve.stretches + 1, [0, 0, 0], chord)


def _on_profile(a: Curve, b: Curve, let: Formulas, single: bool) -> Proximity:
    """Two profiles. The search runs along the one with the shorter stretches."""
    if (a.length / a.stretches - b.length / b.stretches).is_positive:
        return _on_profile(b, a, let, single).reversed()
    front_a, front_b = _front(a, b.surface, let), _front(b, a.surface, let)
    skin = SKIN * b.length

    def target(place: Place, let: Formulas) -> Probe:
        foot = b.foot(place.point, let)
        height, normal, *_ = _height(foot, front_b, place.point, let)
        curvature = let(-dot(normal, foot.bend) / dot(foot.slope, foot.slope))
        sideways = dot(convex.turned_left(normal), place.slope)
        bend = dot(normal, place.bend) + sideways**2 * curvature / (1 + curvature * height)
        below = plus(minus(place.point, foot.point), times(skin, normal))  # as for a face
        distance = height if b.closed else let.length(below) - skin
        return Probe(distance, *let.vector((dot(normal, place.slope), bend)))

    hollows = (not a.convex) + (not b.convex)
    found, overlaps, count = [], [], 1 if single else 1 + hollows
    for stretch in a.nearest(target, count, let, touching=0 if hollows else None):
        point = a.minimum(target, stretch, let).point
        foot = b.foot(point, let)
        candidate = _height(foot, front_b, point, let).reversed()
        aside = let(dot(minus(point, foot.point), convex.turned_left(candidate.normal)))
        abreast = () if b.closed else (MISFIT * b.length - aside, MISFIT * b.length + aside)
        ahead = () if b.closed else (candidate.gap + skin,)
        overlaps.append(_only(candidate, a, a.somewhere(stretch), abreast, let).gap)
        found.append(_only(candidate, a, a.somewhere(stretch), abreast + ahead, let))
    distances = [each.gap for each in found]
    distances += (_distance(a, front_a, point, let) for point in b.ends(let) or [b.start])
    found += (_corner(a, front_a, end, let) for end in b.ends(let))
    distance = let.least(distances)
    return Proximity(found, distance, skin, let.least([distance, *overlaps]))
