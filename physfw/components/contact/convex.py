"""Where convex shapes touch.

Each is a core swept by a radius: a point for a sphere, a segment for a capsule, and the shape
itself for a box or a disc. Two cores are nearest at a vertex of one of them, in the plane always
and in space if one is a point or a plane. So each vertex is a candidate, against the other core.

That distance has no direction at zero, which only a radius keeps away. Sharp shapes use the
separating axis theorem instead: their gap is the largest of the gaps along the normals of faces.
"""

from itertools import product
from typing import NamedTuple

import sympy

from physfw.components.contact.candidates import Candidate, Formulas, Proximity
from physfw.model.ports import Surface, padded
from physfw.model.shapes import Box, Capsule, Disc, Plane, Sphere
from physfw.model.symbols import TINY
from physfw.model.vectors import Entries, cross, dot, minus, plus, times, unit

# A disc that lies flat has no lowest point, and stands on three feet. At this share of its radius
# they resist a spin as an even pressure would, and are off the plane whenever the rim is on it.
FEET = sympy.Rational(2, 3)
# The tilt in radians below which the rim gives way to the feet. It may then sink into the plane by
# this share of its radius. A smaller one would make a disc that settles wobble ever faster.
FLAT = 1e-5

ZERO, ONE = sympy.S.Zero, sympy.S.One
UP = (ZERO, ZERO, ONE)


class Core(NamedTuple):
    """The points within `radius` of a box about `center`, in world axes.

    The box reaches by `halves` along the unit vectors `axes`, and has no extent across them. A disc
    has one axis, and reaches by `rim` across it. `depth` is how deep in the core its centre is.
    """

    center: Entries
    axes: tuple[Entries, ...] = ()
    halves: Entries = ()
    radius: sympy.Expr = ZERO
    rim: sympy.Expr = ZERO
    depth: sympy.Expr = ZERO

    @property
    def vertices(self) -> list[Entries]:
        """The corners of the box: for a disc, the centres of its faces."""
        reaches = [dict.fromkeys((-half, half)) for half in self.halves]
        return [plus(self.center, *map(times, each, self.axes)) for each in product(*reaches)]


def core_of(surface: Surface, let: Formulas) -> Core:
    """The core of a sphere, a disc, a capsule or a box, where it is now."""

    def placed(center: Entries, *axes: Entries) -> tuple[Entries, tuple[Entries, ...]]:
        turned = (let.vector(surface.direction(unit(padded(axis)))) for axis in axes)
        return let.vector(surface.place(center)), tuple(turned)

    match shape := surface.shape:
        case Box():
            halves = times(ONE / 2, shape.size)
            return Core(*placed(shape.center, *shape.axes), halves, depth=let.least(halves))
        case Capsule():
            middle, half = (times(ONE / 2, f(shape.b, shape.a)) for f in (plus, minus))
            return Core(*placed(middle, half), (sympy.sqrt(dot(half, half)),), shape.radius)
        case Disc() if not shape.planar:
            half, rim = shape.thickness / 2, shape.radius
            depth = half and let.least([half, rim])
            return Core(*placed(shape.center, shape.axis), (half,), rim=rim, depth=depth)
    assert isinstance(shape, Sphere | Disc)
    return Core(*placed(shape.center), radius=shape.radius)


def across(normal: Entries, let: Formulas) -> tuple[Entries, Entries]:
    """Two unit vectors that make an orthonormal set with a unit vector that does not move."""
    x, y, z = normal
    first = let.choose_each(x**2 - ONE / 2, (-y, x, ZERO), (ZERO, -z, y))
    first = let.vector(unit(first))
    return first, let.vector(cross(normal, first))


def turned_left(vector: Entries) -> Entries:
    """A planar vector after a quarter turn."""
    return cross(UP, vector)


def plane_of(surface: Surface, let: Formulas) -> tuple[Entries, Entries]:
    """A point of a plane and its unit normal, where they are now."""
    plane = surface.shape
    assert isinstance(plane, Plane)
    normal = surface.direction(unit(padded(plane.normal)))
    return let.vector(surface.place(plane.point)), let.vector(normal)


def on_plane(plane: Surface, other: Surface, let: Formulas) -> Proximity:
    """Any convex shape on a plane."""
    (origin, normal), core = plane_of(plane, let), core_of(other, let)

    def candidate(point: Entries) -> Candidate:
        point = let.vector(minus(point, times(core.radius, normal)))
        return Candidate(let(dot(minus(point, origin), normal)), normal, point)

    corners = list(map(candidate, core.vertices))
    distance = let.least(corner.gap for corner in corners)
    if core.rim == 0:
        return Proximity(corners, distance, core.radius + core.depth)
    assert isinstance(other.shape, Disc)
    u, v = (other.direction(each) for each in across(unit(other.shape.axis), let))
    angles = [2 * sympy.pi * i / 3 for i in range(3)]
    feet = [plus(times(sympy.cos(x), u), times(sympy.sin(x), v)) for x in angles]
    level = let.vector(cross(normal, core.axes[0]))  # its length is the sine of the tilt
    downhill, tilt = let.vector(cross(level, core.axes[0])), let(dot(level, level))
    # Below FLAT the sine is replaced by a parabola in its square, which joins it with the same
    # slope and lies below it. So the rim's gap is smooth, and open, when the disc is flat.
    short = 1 - tilt / FLAT**2
    divisor = sympy.sqrt(let.choose(short, FLAT**2, tilt))
    sine = let.choose(short, FLAT * (1 - short / 2 - short**2), divisor)
    found = []
    for face in corners:
        lowest = let.vector(plus(face.point, times(core.rim / divisor, downhill)))
        found.append(Candidate(let(face.gap - core.rim * sine), normal, lowest))
        found += (candidate(plus(face.point, times(FEET * core.rim, foot))) for foot in feet)
    return Proximity(found, let(distance - core.rim * sympy.sqrt(tilt)), core.rim)


def between(a: Core, b: Core, let: Formulas) -> Proximity:
    """Two cores, of which b has no more axes than a, and in space none."""
    if a.radius + b.radius != 0 or a.depth == 0:
        candidates, distance = _rounded(a, b, let)
        thickness = a.radius + b.radius
    else:
        candidates, distance = _rectangles(a, b, let) if b.axes else _point_on(a, b.center, let)
        thickness = a.depth
    distance = _unless_crossed(a, b, distance, let) if b.axes else distance
    return Proximity(candidates, distance, thickness)


def _rounded(a: Core, b: Core, let: Formulas) -> tuple[list[Candidate], sympy.Expr]:
    """The candidates and the distance of two cores of which one at least has a radius."""
    found = [sphere_on(a, vertex, b.radius, let) for vertex in b.vertices]
    if b.axes:
        for vertex in a.vertices:
            # Where two vertices meet, the one of b is a candidate already.
            ends = (let.length(let.vector(minus(vertex, end))) for end in b.vertices)
            twin = let(let.least(ends) - a.radius - b.radius)
            found.append(sphere_on(b, vertex, a.radius, let).reversed()._replace(twin=twin))
    return found, let.least(each.gap for each in found)


def sphere_on(core: Core, center: Entries, radius: sympy.Expr, let: Formulas) -> Candidate:
    """A sphere and the nearest point of a core."""
    offset = arm = let.vector(minus(center, core.center))
    for axis, half in zip(core.axes, core.halves, strict=True):
        if half != 0:
            offset = minus(offset, times(let.clamped(let(dot(arm, axis)), -half, half), axis))
    if core.rim != 0:
        radial = _radial(core, arm, let)
        square = let(dot(radial, radial))
        reach = sympy.sqrt(let.choose(square - core.rim**2, square, core.rim**2))
        offset = minus(offset, times(let(core.rim / reach), radial))
    offset = let.vector(offset)
    distance = let(sympy.sqrt(dot(offset, offset) + TINY))
    normal = let.vector(times(1 / distance, offset))
    point = let.vector(minus(center, times(radius, normal)))
    return Candidate(let(distance - core.radius - radius), normal, point)


def _radial(disc: Core, arm: Entries, let: Formulas) -> Entries:
    """The part of a vector that lies across the axis of a disc."""
    return let.vector(minus(arm, times(let(dot(arm, disc.axes[0])), disc.axes[0])))


def _point_on(core: Core, point: Entries, let: Formulas) -> tuple[list[Candidate], sympy.Expr]:
    """The candidate and the distance of a point on a box or a cylinder."""
    arm, faces = let.vector(minus(point, core.center)), []
    for axis, half in zip(core.axes, core.halves, strict=True):
        along = let(dot(arm, axis))
        normal = let.choose_each(along, axis, times(-1, axis))
        faces.append(Candidate(let(let.magnitude(along) - half), normal, point))
    if core.rim != 0:
        radial = _radial(core, arm, let)
        reach = let(sympy.sqrt(dot(radial, radial) + TINY))
        faces.append(Candidate(let(reach - core.rim), let.vector(times(1 / reach, radial)), point))
    face = let.farthest(faces)
    outside = sphere_on(core, point, ZERO, let).gap
    return [face], let.choose(face.gap, outside, face.gap)


def _rectangles(a: Core, b: Core, let: Formulas) -> tuple[list[Candidate], sympy.Expr]:
    """The candidates and the distance of two sharp rectangles, of which b may be a segment.

    On each side of a, b has a side that faces it within 45 degrees. The two overlap over a stretch,
    at each end of which a vertex of one is opposite the side of the other. A candidate is one such
    end, of whichever side is the farthest. Two are then enough, even for corner on corner.
    """
    (x, y), (width, height) = rectangle(a)
    (u, v), (long, wide) = rectangle(b)
    cos, sin = let(dot(x, u)), let(dot(y, u))
    # The axis of b that is nearest to x is u, v, -u or -v, and `parity` tells u from v.
    signs = [let.choose(cos + sin, 1, -1), let.choose(cos - sin, 1, -1)]
    parity = let(signs[0] * signs[1])
    even, odd = (1 + parity) / 2, (1 - parity) / 2
    u = let.vector(times(signs[0], plus(times(even, u), times(-odd, v))))
    long, wide = let(even * long + odd * wide), let(even * wide + odd * long)
    v = turned_left(u)

    def end(side: Entries, facing: Entries, halves: Entries, sense: sympy.Expr) -> Candidate:
        depth_a, reach_a, depth_b, reach_b = halves
        along_a, along_b = (times(sense, turned_left(normal)) for normal in (side, facing))
        of_a = let.vector(plus(a.center, times(depth_a, side), times(reach_a, along_a)))
        of_b = let.vector(plus(b.center, times(-depth_b, facing), times(reach_b, along_b)))
        between = let.vector(minus(of_b, of_a))
        return let.either(
            dot(between, plus(along_a, along_b)),
            Candidate(dot(between, facing), facing, of_a),
            Candidate(dot(between, side), side, of_b),
        )

    sides = [
        (times(sign, side), times(sign, facing), halves)
        for side, facing, halves in (
            (x, u, (width, height, long, wide)),
            (y, v, (height, width, wide, long)),
        )
        for sign in (1, -1)
    ]
    # As b turns past 45 degrees the ends change places, and `parity` keeps each to its vertex.
    found = [let.farthest([end(*side, sense) for side in sides]) for sense in (parity, -parity)]
    corners = [(a, vertex) for vertex in b.vertices] + [(b, vertex) for vertex in a.vertices]
    return found, let.least(sphere_on(*corner, ZERO, let).gap for corner in corners)


def rectangle(core: Core) -> tuple[tuple[Entries, Entries], Entries]:
    """The axes and halves of a planar box or segment."""
    return (core.axes[0], turned_left(core.axes[0])), (*core.halves, ZERO)[:2]


def _unless_crossed(a: Core, b: Core, distance: sympy.Expr, let: Formulas) -> sympy.Expr:
    """The `distance` of two planar shapes, or if their cores cross, minus the depth of that."""
    between = let.vector(minus(b.center, a.center))
    reaches = [times(*each) for core in (a, b) for each in zip(core.halves, core.axes, strict=True)]
    depth = let.least(
        sum(let.magnitude(dot(reach, axis)) for reach in reaches)
        - let.magnitude(dot(between, axis))
        for core in (a, b)
        for axis in rectangle(core)[0]
    )
    return let.choose(depth, -depth - a.radius - b.radius, distance)
