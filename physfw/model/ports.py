"""Ports: the places where components attach."""

from typing import Any

import sympy
from attrs import frozen

from physfw.errors import ModelError
from physfw.model import arguments
from physfw.model.symbols import Variable, rate

AXES = "xyz"


@frozen
class Axis:
    """A coordinate `x` along a line or about a shaft. A junction has no `kind` of its own."""

    x: Any
    kind: str | None

    @property
    def v(self) -> Any:
        """The rate of the coordinate."""
        return rate(self.x)


@frozen
class Thermal:
    """A place with the temperature `T`."""

    T: Any
    kind = "thermal"


@frozen
class Point:
    """The point of a frame that lies at `location` in the declared pose.

    `origin` is where the frame itself is then, and None for the ground.
    """

    frame: Variable
    location: tuple[Any, ...]
    origin: tuple[Any, ...] | None = None
    whole: bool = False  # a body given as a port, rather than a point chosen on it
    kind = "point"

    @property
    def loose(self) -> str:
        """Why it can take no joint, if it is not fixed in its frame."""
        return ""

    @property
    def position(self) -> tuple[Any, ...]:
        """Where the point is, in world axes."""
        here = padded(self.location)
        if self.origin is None:
            return here
        offset = [a - b for a, b in zip(here, padded(self.origin), strict=True)]
        return tuple(
            self.frame.part(i)
            + sum(
                self.frame.part(f"R{i}{j}") * d for j, d in zip(AXES, offset, strict=True) if d != 0
            )
            for i in AXES
        )

    @property
    def angular_velocity(self) -> tuple[Any, ...]:
        """The angular velocity of the frame, in world axes."""
        return tuple(
            sympy.S.Zero if self.origin is None else self.frame.part(f"w{i}") for i in AXES
        )

    x = property(lambda self: self.position[0])
    y = property(lambda self: self.position[1])
    z = property(lambda self: self.position[2])


@frozen
class Ground:
    """The fixed world: zero on any line or shaft, and a body that does not move."""

    frame: Variable
    kind = None
    x = v = sympy.S.Zero

    def at(self, point: Any) -> Point:
        """A fixed point."""
        return Point(self.frame, arguments.point(point, "ground.at"))

    local = at


Port = Axis | Thermal | Point | Ground


def padded(entries: tuple[Any, ...]) -> tuple[Any, ...]:
    """A 2- or 3-vector as a 3-vector."""
    return (*entries, sympy.S.Zero)[:3]


def separation(a: Any, b: Any) -> tuple[Any, ...]:
    """The vector from point `a` to point `b`."""
    if isinstance(a, Ground) or isinstance(b, Ground):
        raise ModelError("it acts between two points; name the fixed one with m.ground.at(point)")
    return tuple(q - p for p, q in zip(a.position, b.position, strict=True))


def span(a: Any, b: Any) -> Any:
    """What a two-port component acts on: `b - a`, or the distance between two points."""
    if "point" in (a.kind, b.kind):
        # The tiny term gives coincident points a direction of zero rather than 0/0.
        return sympy.sqrt(sum(d**2 for d in separation(a, b)) + 1e-300)
    return b.x - a.x
