"""Joints between bodies. Points and axes are in world axes, in the declared pose.

A joint sits at `at`. Without it, the joint brings together the two points given as its ports.
Coordinates are those of b relative to a, and are zero in the declared pose.
"""

from collections.abc import Iterator

import sympy
from attrs import evolve, frozen

from physfw.errors import ModelError
from physfw.model.component import RESULT, TypedComponent
from physfw.model.digits import rounding
from physfw.model.fields import (
    ArrayField,
    OptionalField,
    OptionalVectorField,
    VectorField,
    field,
)
from physfw.model.ports import AXES, Axis, Ground, Point, padded, separation, span
from physfw.model.symbols import TINY, rate
from physfw.model.terms import Constraint, Freedom, Link, Output, Require, Term
from physfw.model.vectors import minus, squared

Attachment = Point | Ground

# Metres by which `at` may miss the point given as a port: far above the rounding of coordinates,
# and far below any real offset in a machine.
SAME_POINT = 1e-9
# Metres below which a rod has no length. Coordinates of about 1 m are rounded by nearly so much.
SHORTEST_ROD = 1e-15
# The cosine allowed between the axes of a cross, so that directions may be typed with six digits.
PERPENDICULAR = 1e-5


@frozen
class _Joint(TypedComponent):
    """What the joints share: where they sit, and the checks of their ports and axes."""

    at: OptionalVectorField = field("m", default=None, shape="vector", fixed=True)
    connects = ("point",)
    fx = fy = fz = mx = my = mz = RESULT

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
            yield Require(squared(axis) - TINY, "its axis is zero; give a direction")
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
    return squared(minus(padded(b), padded(a)))


@frozen
class Revolute(_Joint):
    """A hinge: b turns about an axis that is fixed in a.

    With one port, a is the ground. The joint is itself a shaft port, for a spring or a motor.

    Parameters
    ----------
    name : str
    at : vector, m, optional
        The world point at which it sits, in the declared pose. Without it, the joint brings
        together the two points given as its ports.
    axis : vector
        Its direction in the declared pose, of any length.
    speed0 : rad/s, optional
        The initial speed. If left out, it follows from the bodies and the other joints, or is zero.
    angle0 : rad, optional
        The initial angle, if the joint is in no loop. In a loop, give the run `initial=`.

    Attributes
    ----------
    angle : rad
        That of b relative to a: zero in the declared pose, and right-handed about `axis`.
    speed : rad/s
    acceleration : rad/s^2
    fx, fy, fz : N
        Its force on b, in world axes.
    mx, my, mz : N m
        Its moment on b about the joint, in world axes.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(gravity=(0, -9.81))
    >>> bob = m.add(pf.Particle("bob", "1 kg", position=(0, "-9.81 m")))
    >>> pin = m.add(pf.Revolute("pin", at=(0, 0), angle0="5 deg"), bob)
    >>> pf.modes(m).omega.round(6)
    array([1.])
    """

    axis: VectorField = field(default=(0, 0, 1), shape="vector", fixed=True)
    speed0: OptionalField = field("rad/s", default=None, fixed=True)
    angle0: OptionalField = field("rad", default=None, fixed=True, kw_only=True)
    angle = speed = acceleration = RESULT

    def terms(self, a: Attachment, b: Attachment) -> Iterator[Term]:
        yield from self._link(a, b, Freedom("turn", "angle", self.axis, self.speed0, self.angle0))
        yield Output("speed", rate(self.var("angle")), "rad/s")
        yield Output("acceleration", rate(rate(self.var("angle"))), "rad/s^2")

    def port(self) -> Axis:
        return Axis(self.var("angle"), "shaft")


@frozen
class Prismatic(_Joint):
    """A slide: b moves along an axis that is fixed in a, and does not turn.

    With one port, a is the ground. The joint is itself a line port, for a spring or a motor.

    Parameters
    ----------
    name : str
    at : vector, m, optional
        The world point at which it sits. By default it is the point given as a port, or else the
        mass centre of b.
    axis : vector
        Its direction in the declared pose, of any length.
    v0 : m/s, optional
        The initial speed. If left out, it follows from the bodies and the other joints, or is zero.
    x0 : m, optional
        The initial travel, if the joint is in no loop. In a loop, give the run `initial=`.

    Attributes
    ----------
    x : m
        The travel of b relative to a: zero in the declared pose, and positive along `axis`.
    v : m/s
    a : m/s^2
    fx, fy, fz : N
        Its force on b, in world axes.
    mx, my, mz : N m
        Its moment on b about the joint, in world axes.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(gravity=(0, -10))
    >>> sledge = m.add(pf.Particle("sledge", "20 kg", position=(0, 0)))
    >>> slope = m.add(pf.Prismatic("slope", axis=(4, -3)), sledge)
    >>> print(round(pf.simulate(m, 1).at(1)[slope.a], 6))
    6.0
    """

    axis: VectorField = field(default=(1, 0, 0), shape="vector", fixed=True)
    v0: OptionalField = field("m/s", default=None, fixed=True)
    x0: OptionalField = field("m", default=None, fixed=True, kw_only=True)
    x = v = a = RESULT

    def terms(self, a: Attachment, b: Attachment) -> Iterator[Term]:
        yield from self._link(a, b, Freedom("slide", "x", self.axis, self.v0, self.x0))
        yield Output("v", rate(self.var("x")), "m/s")
        yield Output("a", rate(rate(self.var("x"))), "m/s^2")

    def port(self) -> Axis:
        return Axis(self.var("x"), "line")


@frozen
class Slot(_Joint):
    """A pin of b, which slides and turns in a straight slot of a.

    With one port, a is the ground. The joint is itself a line port, for the travel `x`.

    Parameters
    ----------
    name : str
    at : vector, m, optional
        The world point at which it sits, in the declared pose. Without it, the joint brings
        together the two points given as its ports.
    axis : vector
        The direction of the slot in the declared pose, of any length.
    pin : vector
        The direction about which b turns.

    Attributes
    ----------
    x, v : m, m/s
        The travel of the pin along `axis`, which is zero in the declared pose, and its rate.
    angle, speed : rad, rad/s
        The turn of b relative to a, right-handed about `pin`, and its rate.
    fx, fy, fz : N
        Its force on b, in world axes.
    mx, my, mz : N m
        Its moment on b about the joint, in world axes.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(gravity=(0, -9.81))
    >>> bar = m.add(pf.Body("bar", "2 kg", "0.1 kg m^2", position=(0, -1), velocity=(3, 0), spin=0))
    >>> rail = m.add(pf.Slot("rail", at=(0, 0), axis=(1, 0)), bar)
    >>> print(round(pf.simulate(m, 1).at(1)[rail.x], 6))
    3.0
    """

    axis: VectorField = field(default=(1, 0, 0), shape="vector", fixed=True)
    pin: VectorField = field(default=(0, 0, 1), shape="vector", fixed=True)
    x = v = angle = speed = RESULT

    def terms(self, a: Attachment, b: Attachment) -> Iterator[Term]:
        slide, turn = Freedom("slide", "x", self.axis), Freedom("turn", "angle", self.pin)
        yield from self._link(a, b, slide, turn)
        yield Output("v", rate(self.var("x")), "m/s")
        yield Output("speed", rate(self.var("angle")), "rad/s")

    def port(self) -> Axis:
        return Axis(self.var("x"), "line")


@frozen
class Spherical(_Joint):
    """A ball joint: b turns in any way about a point of a.

    With one port, a is the ground. A run also gives its turn, by name alone: the rotation vector
    "rx" to "rz", the quaternion "q0" to "q3" and the spin "wx" to "wz".

    Parameters
    ----------
    name : str
    at : vector, m, optional
        The world point at which it sits, in the declared pose. Without it, the joint brings
        together the two points given as its ports.

    Attributes
    ----------
    fx, fy, fz : N
        Its force on b, in world axes.
    mx, my, mz : N m
        Its moment on b, which is zero.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(gravity=(0, 0, -9.81))
    >>> lamp = m.add(pf.Body("lamp", "2 kg", (0.1, 0.1, 0.1), position=(0, 0, -1)))
    >>> hook = m.add(pf.Spherical("hook", at=(0, 0, 0)), lamp)
    >>> print(round(pf.equilibrium(m)[hook.fz], 6))
    19.62
    """

    def terms(self, a: Attachment, b: Attachment) -> Iterator[Term]:
        yield from self._link(a, b, Freedom("ball"))


@frozen
class Universal(_Joint):
    """Hooke's joint: b turns about the two perpendicular axes of a cross.

    With one port, a is the ground.

    Parameters
    ----------
    name : str
    at : vector, m, optional
        The world point at which it sits, in the declared pose. Without it, the joint brings
        together the two points given as its ports.
    axes : two 3-vectors
        Their directions in the declared pose. The first is fixed in a, and the second in b.

    Attributes
    ----------
    angle1, angle2 : rad
        The turns about the axes: zero in the declared pose, and right-handed.
    fx, fy, fz : N
        Its force on b, in world axes.
    mx, my, mz : N m
        Its moment on b about the joint, in world axes.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(gravity=(0, 0, -9.81))
    >>> lamp = m.add(pf.Body("lamp", "2 kg", (0.1, 0.1, 0.1), position=(0, 0, -1)))
    >>> cross = m.add(pf.Universal("cross", at=(0, 0, 0), axes=((1, 0, 0), (0, 1, 0))), lamp)
    >>> m.compile().mobility.freedoms
    2
    """

    axes: ArrayField = field(default=((1, 0, 0), (0, 1, 0)), shape="two vectors", fixed=True)
    angle1 = angle2 = RESULT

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
    """Fixes b to a. With one port, a is the ground.

    Parameters
    ----------
    name : str
    at : vector, m, optional
        The world point about which its moment is taken. By default it is the point given as a port,
        or else the mass centre of b.

    Attributes
    ----------
    fx, fy, fz : N
        Its force on b, in world axes.
    mx, my, mz : N m
        Its moment on b about the joint, in world axes.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(gravity=(0, -10))
    >>> sign = m.add(pf.Body("sign", "3 kg", "0.1 kg m^2", position=(2, 0)))
    >>> root = m.add(pf.Weld("root", at=(0, 0)), sign)
    >>> print(round(pf.equilibrium(m)[root.mz], 6))
    60.0
    """

    def terms(self, a: Attachment, b: Attachment) -> Iterator[Term]:
        yield from self._link(a, b)


@frozen
class Rod(TypedComponent):
    """A massless link that holds two points at a distance.

    Parameters
    ----------
    name : str
    length : m, optional
        By default the distance between the points in the declared pose.

    Attributes
    ----------
    force : N
        Positive in tension.
    fx, fy, fz : N
        Its force on b, in world axes.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(gravity=(0, -10))
    >>> bob = m.add(pf.Particle("bob", "1 kg", position=(1, 0)))
    >>> rod = m.add(pf.Rod("rod"), m.ground.at((0, 0)), bob)
    >>> print(round(pf.simulate(m, 1).max(rod.force), 4))  # three times the weight
    30.0
    """

    length: OptionalField = field("m", default=None, least=0, fixed=True)
    connects = ("point",)
    force = fx = fy = fz = RESULT

    def terms(self, a: Point, b: Point) -> Iterator[Term]:
        distance, length = span(a, b), self.length
        if length is None:
            length = sympy.sqrt(_squared_distance(a.location, b.location))
        yield Require(length - SHORTEST_ROD, "it has no length; part its ends, or use a Spherical")
        yield Constraint("force", length - distance, unit="N")
        for axis, part in zip(AXES, separation(a, b), strict=True):
            yield Output(f"f{axis}", -self.var("force") * part / distance, "N")
