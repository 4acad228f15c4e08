"""Ports: the places where components attach."""

from collections.abc import Iterable
from typing import Self, TypeAlias

import sympy
from attrs import evolve, field, frozen

from physfw.errors import ModelError
from physfw.model import arguments
from physfw.model.domains import HEAT, Domain
from physfw.model.shapes import Map, Shape
from physfw.model.symbols import TINY, Variable, rate
from physfw.model.types import Vector
from physfw.model.vectors import Entries, cross, minus, plus

AXES = "xyz"


@frozen
class Axis:
    """A coordinate `x` along a line or about a shaft. A junction has no `kind` of its own."""

    x: sympy.Expr
    kind: str | None

    @property
    def v(self) -> sympy.Expr:
        """The rate of the coordinate."""
        return rate(self.x)


@frozen
class Pin:
    """A node of a network, with the value `across` of its domain's across variable."""

    across: sympy.Expr
    domain: Domain

    @property
    def kind(self) -> str:
        """The name of its domain."""
        return self.domain.name


@frozen
class Thermal:
    """A place with the temperature `T`."""

    T: sympy.Expr
    kind = HEAT.name


@frozen
class Point:
    """The point of a frame that lies at `location` in the declared pose.

    `origin` is where the frame itself is then, and None for the ground.
    """

    frame: Variable
    location: tuple[sympy.Expr, ...]
    origin: tuple[sympy.Expr, ...] | None = None
    whole: bool = False  # a body given as a port, rather than a point chosen on it
    kind = "point"

    @property
    def loose(self) -> str:
        """The reason to refuse a joint here, or "" for a point that is fixed in its frame."""
        return ""

    @property
    def position(self) -> tuple[sympy.Expr, ...]:
        """Where the point is, in world axes: the frame's position + R (location - origin)."""
        here = padded(self.location)
        if self.origin is None:
            return here
        offset = [a - b for a, b in zip(here, padded(self.origin), strict=True)]
        arms = [(j, d) for j, d in zip(AXES, offset, strict=True) if d != 0]
        part = self.frame.part
        return tuple(part(i) + sum(part(f"R{i}{j}") * d for j, d in arms) for i in AXES)

    @property
    def angular_velocity(self) -> tuple[sympy.Expr, ...]:
        """The angular velocity of the frame, in world axes."""
        return tuple(
            sympy.S.Zero if self.origin is None else self.frame.part(f"w{i}") for i in AXES
        )

    def surface(self, shape: Shape) -> "Surface":
        """A port for contact: a shape that moves with the frame of this point."""
        if self.loose:
            raise ModelError(self.loose)
        return Surface(self.frame, self.origin or self.location, self.origin, shape=shape)

    def moved(self, point: Map, direction: Map) -> Self:
        """Itself in a model after a rigid motion, given as its maps of points and directions."""
        return evolve(
            self, location=point(self.location), origin=self.origin and point(self.origin)
        )

    x = property(lambda self: self.position[0])
    y = property(lambda self: self.position[1])
    z = property(lambda self: self.position[2])


@frozen
class Surface(Point):
    """A shape that is fixed in a frame. As a point, it is the frame's origin."""

    shape: Shape = field(kw_only=True)
    kind = "surface"

    def moved(self, point: Map, direction: Map) -> Self:
        return evolve(super().moved(point, direction), shape=self.shape.moved(point, direction))

    def place(self, point: Entries) -> Entries:
        """Where a point of the declared pose is now."""
        return Point(self.frame, point, self.origin).position

    def direction(self, vector: Entries) -> Entries:
        """What a vector of the declared pose has turned into."""
        if self.origin is None:
            return padded(vector)
        columns = list(zip(AXES, padded(vector), strict=True))
        return tuple(sum(self.frame.part(f"R{i}{j}") * d for j, d in columns) for i in AXES)

    def velocity(self, place: Entries) -> Entries:
        """The velocity of the frame's material point that is now at a place."""
        turning = cross(self.angular_velocity, minus(place, self.position))
        return turning if self.origin is None else plus(tuple(map(rate, self.position)), turning)


@frozen
class Ground:
    """The fixed world: zero on any line, shaft or network, and a body that does not move."""

    frame: Variable
    kind = None
    x = v = across = sympy.S.Zero

    def at(self, point: Vector) -> Point:
        """A fixed point."""
        return Point(self.frame, arguments.point(point, "ground.at"))

    local = at

    def surface(self, shape: Shape) -> Surface:
        """A port for contact: a shape that does not move."""
        return self.at((0, 0)).surface(shape)


MechanicalPort: TypeAlias = Axis | Point | Ground
NetworkPort: TypeAlias = Pin | Ground
Port: TypeAlias = MechanicalPort | Pin | Thermal


def padded(entries: Iterable[sympy.Expr]) -> tuple[sympy.Expr, ...]:
    """A 2- or 3-vector as a 3-vector."""
    return (*entries, sympy.S.Zero)[:3]


def separation(a: MechanicalPort, b: MechanicalPort) -> tuple[sympy.Expr, ...]:
    """The vector from point `a` to point `b`."""
    if not (isinstance(a, Point) and isinstance(b, Point)):
        raise ModelError("it acts between two points; name the fixed one with m.ground.at(point)")
    return tuple(q - p for p, q in zip(a.position, b.position, strict=True))


def span(a: MechanicalPort, b: MechanicalPort) -> sympy.Expr:
    """What a two-port component acts on: `b - a`, or the distance between two points."""
    if "point" in (a.kind, b.kind):
        # TINY gives coincident points a direction of zero rather than 0/0.
        return sympy.sqrt(sum(d**2 for d in separation(a, b)) + TINY)
    return b.x - a.x
