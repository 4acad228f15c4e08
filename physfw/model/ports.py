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
from physfw.model.vectors import Entries, Rows, applied, cross, minus, plus, squared

AXES = "xyz"


@frozen
class Axis:
    """A port on a line or a shaft.

    Parameters
    ----------
    x : m or rad
        Its coordinate.
    kind : str or None
        "line" or "shaft". A junction has no kind of its own.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw.terms import Axis
    >>> lever = pf.Model().add(pf.Inertia("lever", 1))
    >>> tip = Axis(0.2 * lever.angle, "line")
    """

    x: sympy.Expr
    kind: str | None

    @property
    def v(self) -> sympy.Expr:
        """The rate of the coordinate."""
        return rate(self.x)


@frozen
class Pin:
    """A port on a node of a network.

    Parameters
    ----------
    across
        The value there of its domain's across variable, such as the voltage.
    domain : Domain

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw.terms import ELECTRICITY, Pin
    >>> Pin(pf.Model().add(pf.Terminal("a")).v, ELECTRICITY).kind
    'electrical'
    """

    across: sympy.Expr
    domain: Domain

    @property
    def kind(self) -> str:
        """The name of its domain."""
        return self.domain.name


@frozen
class Thermal:
    """A port for heat.

    Parameters
    ----------
    T : K
        The temperature there.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw.terms import Thermal
    >>> port = Thermal(pf.Model().add(pf.HeatCapacity("block", 900)).T)
    """

    T: sympy.Expr
    kind = HEAT.name


@frozen
class Point:
    """A port at a point that is fixed in a body or in the ground, as `body.at` gives it.

    Parameters
    ----------
    frame
        The symbol of the body.
    location : vector, m
        Where the point is in the declared pose.
    origin : vector, m, optional
        Where the body is then, or None for the ground.
    whole : bool
        Whether the body itself was given as the port, rather than a point chosen on it.

    Examples
    --------
    >>> import physfw as pf
    >>> bar = pf.Model().add(pf.Body("bar", 1, 0.1, position=(0, 0)))
    >>> bar.at((2, 0)).y
    2*bar.Ryx + bar.y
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
        if self.origin is None:
            return padded(self.location)
        offset = minus(padded(self.location), padded(self.origin))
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
        """A port for contact.

        Parameters
        ----------
        shape
            One of `physfw.shapes`, which moves with the frame of this point.
        """
        if self.loose:
            raise ModelError(self.loose)
        if isinstance(shape, list | tuple):
            raise ModelError("A surface has one shape, not a list; add a contact for each shape.")
        return Surface(self.frame, self.origin or self.location, self.origin, shape=shape)

    def moved(self, point: Map, direction: Map) -> Self:
        """Itself in a model after a rigid motion, given as its maps of points and directions."""
        return evolve(
            self, location=point(self.location), origin=self.origin and point(self.origin)
        )

    @property
    def x(self) -> sympy.Expr:
        """Its x in the world."""
        return self.position[0]

    @property
    def y(self) -> sympy.Expr:
        """Its y in the world."""
        return self.position[1]

    @property
    def z(self) -> sympy.Expr:
        """Its z in the world."""
        return self.position[2]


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
        vector = padded(vector)
        return vector if self.origin is None else applied(rotation_of(self.frame), vector)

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


def rotation_of(frame: Variable) -> Rows:
    """The variables of a frame's rotation matrix."""
    return tuple(tuple(frame.part(f"R{i}{j}") for j in AXES) for i in AXES)


def separation(a: MechanicalPort, b: MechanicalPort) -> tuple[sympy.Expr, ...]:
    """The vector from point `a` to point `b`."""
    if not (isinstance(a, Point) and isinstance(b, Point)):
        raise ModelError("it acts between two points; name the fixed one with m.ground.at(point)")
    return minus(b.position, a.position)


def span(a: MechanicalPort, b: MechanicalPort) -> sympy.Expr:
    """What a component between two ports acts on: b - a, or the distance between two points.

    Parameters
    ----------
    a, b
        The ports that `terms` is given.

    Examples
    --------
    >>> import sympy
    >>> from physfw.terms import Axis, span
    >>> x1, x2 = sympy.symbols("x1 x2")
    >>> span(Axis(x1, "line"), Axis(x2, "line"))
    -x1 + x2
    """
    if "point" in (a.kind, b.kind):
        # TINY gives coincident points a direction of zero rather than 0/0.
        return sympy.sqrt(squared(separation(a, b)) + TINY)
    return b.x - a.x
