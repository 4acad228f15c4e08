"""Joints between bodies. Points and axes are in world axes, in the declared pose.

A joint sits at `at`. Without it, the joint brings together the two points given as its ports.
Coordinates are those of b relative to a, and are zero in the declared pose.
"""

from collections.abc import Iterator

import sympy
from attrs import evolve, frozen

from physfw.errors import ModelError
from physfw.model.component import Component
from physfw.model.digits import rounding
from physfw.model.fields import ArrayField, OptionalField, OptionalVectorField, VectorField, field
from physfw.model.ports import AXES, Axis, Ground, Point, padded, separation, span
from physfw.model.symbols import TINY, rate
from physfw.model.terms import Constraint, Freedom, Link, Output, Require, Term

Attachment = Point | Ground

# Metres by which `at` may miss the point given as a port: far above the rounding of coordinates,
# and far below any real offset in a machine.
SAME_POINT = 1e-9
# Metres below which a rod has no length. Coordinates of about 1 m are rounded by nearly so much.
SHORTEST_ROD = 1e-15
# The cosine allowed between the axes of a cross, so that directions may be typed with six digits.
PERPENDICULAR = 1e-5


@frozen
class _Joint(Component):
    """What the joints share: where they sit, and the checks of their ports and axes."""

    at: OptionalVectorField = field("m", None, shape="vector", fixed=True)
    connects = ("point",)

    def _link(self, a: Attachment, b: Attachment, *freedoms: Freedom) -> Iterator[Term]:
        points = [p for p in (a, b) if isinstance(p, Point)]
        chosen = [p.location for p in points if not p.whole]
        if self.at is None and not chosen and any(f.motion != "slide" for f in freedoms):
            raise ModelError("it has no place; give 'at', or ports such as body.at(point)")
        if self.at is not None and chosen:
            allowed = SAME_POINT + rounding([*self.at, *chosen[0]])
            margin = allowed**2 - _squared_distance(self.at, chosen[0])
            yield Require(margin, "'at' is not the point given as its port; leave 'at' out")
        for axis in (freedom.axis for freedom in freedoms if freedom.axis):
            length = sum(part**2 for part in axis)
            yield Require(length - TINY, "its axis is zero; give a direction")
        # A joint that does not turn allows the same motion anywhere, so b's centre will do.
        here = self.at or (chosen[0] if chosen else points[-1].location)
        a, b = _point(a, here), _point(b, here)
        if a.frame == b.frame:
            raise ModelError(f"both its ports are on {a.frame.name!r}; join two different bodies")
        yield Link(a, b, freedoms)


def _point(port: Attachment, here: tuple[sympy.Expr, ...]) -> Point:
    """A joint's point on a port. It is `here`, unless the port is a chosen point already."""
    if isinstance(port, Ground):
        return port.at(here)
    if port.loose:
        raise ModelError(port.loose)
    return evolve(port, location=here) if port.whole else port


def _squared_distance(a: tuple[sympy.Expr, ...], b: tuple[sympy.Expr, ...]) -> sympy.Expr:
    return sum((q - p) ** 2 for p, q in zip(padded(a), padded(b), strict=True))


@frozen
class Revolute(_Joint):
    """A hinge about `axis`. It is a shaft port, with `angle` and `speed`."""

    axis: VectorField = field(None, (0, 0, 1), shape="vector", fixed=True)
    speed0: OptionalField = field("rad/s", None, fixed=True)
    angle0: OptionalField = field("rad", None, fixed=True, kw_only=True)

    def terms(self, a: Attachment, b: Attachment) -> Iterator[Term]:
        yield from self._link(a, b, Freedom("turn", "angle", self.axis, self.speed0, self.angle0))
        yield Output("speed", rate(self.var("angle")), "rad/s")
        yield Output("acceleration", rate(rate(self.var("angle"))), "rad/s^2")

    def port(self) -> Axis:
        return Axis(self.var("angle"), "shaft")


@frozen
class Prismatic(_Joint):
    """A slide along `axis`, without turning. It is a line port, with `x` and `v`."""

    axis: VectorField = field(None, (1, 0, 0), shape="vector", fixed=True)
    v0: OptionalField = field("m/s", None, fixed=True)
    x0: OptionalField = field("m", None, fixed=True, kw_only=True)

    def terms(self, a: Attachment, b: Attachment) -> Iterator[Term]:
        yield from self._link(a, b, Freedom("slide", "x", self.axis, self.v0, self.x0))
        yield Output("v", rate(self.var("x")), "m/s")
        yield Output("a", rate(rate(self.var("x"))), "m/s^2")

    def port(self) -> Axis:
        return Axis(self.var("x"), "line")


@frozen
class Slot(_Joint):
    """A pin of b in a slot of a that runs along `axis`. As a port it is the pin's travel `x`.

    The pin turns about `pin`, by `angle`.
    """

    axis: VectorField = field(None, (1, 0, 0), shape="vector", fixed=True)
    pin: VectorField = field(None, (0, 0, 1), shape="vector", fixed=True)

    def terms(self, a: Attachment, b: Attachment) -> Iterator[Term]:
        slide, turn = Freedom("slide", "x", self.axis), Freedom("turn", "angle", self.pin)
        yield from self._link(a, b, slide, turn)
        yield Output("v", rate(self.var("x")), "m/s")
        yield Output("speed", rate(self.var("angle")), "rad/s")

    def port(self) -> Axis:
        return Axis(self.var("x"), "line")


@frozen
class Spherical(_Joint):
    """A ball joint."""

    def terms(self, a: Attachment, b: Attachment) -> Iterator[Term]:
        yield from self._link(a, b, Freedom("ball"))


@frozen
class Universal(_Joint):
    """A cross with perpendicular `axes`, the first fixed in a and the second in b."""

    axes: ArrayField = field(None, ((1, 0, 0), (0, 1, 0)), shape="two vectors", fixed=True)

    def terms(self, a: Attachment, b: Attachment) -> Iterator[Term]:
        u, v = map(sympy.Matrix, self.axes)
        allowed = PERPENDICULAR * u.norm() * v.norm()
        allowed += rounding(u) * v.norm() + rounding(v) * u.norm()
        yield Require(
            allowed**2 - u.dot(v) ** 2,
            "its axes are not perpendicular; make them so, or if they are rounded give more digits",
        )
        turns = [Freedom("turn", f"angle{i + 1}", axis) for i, axis in enumerate(self.axes)]
        yield from self._link(a, b, *turns)


@frozen
class Weld(_Joint):
    """Fixes b to a. Its moment is taken about `at`, by default the mass centre of b."""

    def terms(self, a: Attachment, b: Attachment) -> Iterator[Term]:
        yield from self._link(a, b)


@frozen
class Rod(Component):
    """Holds two points at a distance, by default the declared one. `force` is its tension."""

    length: OptionalField = field("m", None, least=0, fixed=True)
    connects = ("point",)

    def terms(self, a: Point, b: Point) -> Iterator[Term]:
        distance, length = span(a, b), self.length
        if length is None:
            length = sympy.sqrt(_squared_distance(a.location, b.location))
        yield Require(length - SHORTEST_ROD, "it has no length; part its ends, or use a Spherical")
        yield Constraint("force", length - distance, unit="N")
        for axis, part in zip(AXES, separation(a, b), strict=True):
            yield Output(f"f{axis}", -self.var("force") * part / distance, "N")
