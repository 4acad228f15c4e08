"""Masses on lines, inertias on shafts, and what acts between them.

Every two-port component acts on `b - a`: a displacement, an angle, a joint's coordinate or the
distance between two points. The `force` of a passive one is positive in tension.
"""

from collections.abc import Iterator

import sympy
from attrs import frozen

from physfw.model.component import Component, HeatPort
from physfw.model.fields import (
    FORCE,
    POSITION,
    VELOCITY,
    OptionalField,
    ScalarField,
    Unit,
    field,
    heat_port,
)
from physfw.model.ports import Axis, MechanicalPort, Port, span
from physfw.model.symbols import held, rate
from physfw.model.terms import (
    Constraint,
    Contact,
    Coordinate,
    Kinetic,
    Loss,
    Output,
    Potential,
    Require,
    Stick,
    Term,
)

MECHANICAL = ("line", "shaft", "point")
DAMPING = ("N s/m", "N m s")
_VARYING = (
    "its {m} varies, so its law is Lagrange's, d({m} {v})/dt = load + {v}^2/2 d{m}/d{x}, and not "
    "{m} d({v})/dt = load: what it gains or loses is at rest. For matter that leaves at the "
    "velocity u, as a rocket's exhaust does, add a {force} of pf.rate({m}) * u."
)


def relative(x: sympy.Expr) -> Iterator[Output]:
    """The results `x` and `v` of a two-port component: what it acts on, and the rate of that."""
    yield Output("x", x, POSITION)
    yield Output("v", rate(x), VELOCITY)


@frozen
class Mass(Component):
    """A mass on a line. Initial values that are left out follow from constraints, or are zero.

    Its kinetic energy is m v^2 / 2. So if `m` varies in time, d(m v)/dt = the sum of the forces.
    """

    m: ScalarField = field("kg", least=0)
    x0: OptionalField = field("m", None, fixed=True)
    v0: OptionalField = field("m/s", None, fixed=True)

    def terms(self) -> Iterator[Term]:
        v = rate(self.var("x"))
        yield Coordinate("x", self.x0, self.v0, "m")
        yield Kinetic(self.m * v**2 / 2)
        yield Output("v", v, "m/s")
        yield Output("a", rate(v), "m/s^2")

    def port(self) -> Axis:
        return Axis(self.var("x"), "line")

    def _if_varying(self) -> dict[sympy.Expr, str]:
        return {self.m: _VARYING.format(m="m", v="v", x="x", force="Force")}


@frozen
class Inertia(Component):
    """A moment of inertia on a shaft. If `J` varies in time, d(J speed)/dt = the torques."""

    J: ScalarField = field("kg m^2", least=0)
    angle0: OptionalField = field("rad", None, fixed=True)
    speed0: OptionalField = field("rad/s", None, fixed=True)

    def terms(self) -> Iterator[Term]:
        speed = rate(self.var("angle"))
        yield Coordinate("angle", self.angle0, self.speed0, "rad")
        yield Kinetic(self.J * speed**2 / 2)
        yield Output("speed", speed, "rad/s")
        yield Output("acceleration", rate(speed), "rad/s^2")

    def port(self) -> Axis:
        return Axis(self.var("angle"), "shaft")

    def _if_varying(self) -> dict[sympy.Expr, str]:
        return {self.J: _VARYING.format(m="J", v="speed", x="angle", force="Torque")}


@frozen
class Junction(Component):
    """A massless point on a line or a shaft, where the forces balance at every instant."""

    x0: OptionalField = field(POSITION, None, fixed=True)

    def terms(self) -> Iterator[Term]:
        x = self.var("x")
        yield Coordinate("x", self.x0)
        yield Output("v", rate(x), VELOCITY)
        yield Output("a", rate(rate(x)), ("m/s^2", "rad/s^2"))
        yield Output("angle", x, POSITION)
        yield Output("speed", rate(x), VELOCITY)

    def port(self) -> Axis:
        return Axis(self.var("x"), None)


@frozen
class Spring(Component):
    """force = k (x - free_length)."""

    k: ScalarField = field(("N/m", "N m"))
    free_length: ScalarField = field(POSITION, 0)
    connects = MECHANICAL

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        x = span(a, b)
        yield Potential(held(self.k) * (x - held(self.free_length)) ** 2 / 2)
        yield Output("force", self.k * (x - self.free_length), FORCE)
        yield from relative(x)


@frozen
class Damper(Component):
    """force = c v."""

    c: ScalarField = field(DAMPING)
    heat_to: HeatPort = heat_port()
    connects = MECHANICAL

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        x = span(a, b)
        v = rate(x)
        yield Loss(v, self.c * v, self.heat_to)
        yield Output("force", self.c * v, FORCE)
        yield Output("loss", self.c * v**2, "W")
        yield from relative(x)


@frozen
class ViscousClutch(Component):
    """force = engaged c v, where `engaged` is a signal from 0 to 1."""

    c: ScalarField = field(DAMPING, least=0)
    engaged: ScalarField = field("1", 1, least=0, most=1)
    heat_to: HeatPort = heat_port()
    connects = MECHANICAL

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        yield from Damper(self.name, self.engaged * self.c, heat_to=self.heat_to).terms(a, b)


@frozen
class Friction(Component):
    """Dry friction: stuck while |force| <= breakaway, and force = limit sign(v) while it slides."""

    limit: ScalarField = field(FORCE, least=0)
    breakaway: OptionalField = field(FORCE, None)
    heat_to: HeatPort = heat_port()
    connects = MECHANICAL

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        x = span(a, b)
        breakaway = self.limit if self.breakaway is None else self.breakaway
        yield Require(breakaway - self.limit, "'breakaway' is below 'limit'; give at least as much")
        yield Stick("_force", rate(x), self.limit, breakaway, self.heat_to)
        yield Output("force", -self.var("_force"), FORCE)
        yield Output("loss", -self.var("_force") * rate(x), "W")
        yield from relative(x)


@frozen
class Gear(Component):
    """a = ratio b, without loss. `force` acts on b. It may join a line to a shaft, as a rack does.

    A ratio that varies ties the speeds instead of the positions.
    """

    ratio: ScalarField = field()
    connects = ("line", "shaft")
    mixes = True
    grounded = False

    def _units(self, *ports: Port) -> dict[str, Unit]:
        kinds = {("line", "shaft"): "m", ("shaft", "line"): "1/m"}
        a, b = (port.kind for port in ports)
        return {"ratio": kinds.get((a, b), "1")} if a and b else {}

    def terms(self, a: Axis, b: Axis) -> Iterator[Term]:
        yield Require(int(self.ratio != 0) - 1, "field 'ratio' is zero; give another number")
        yield Constraint("_force", held(self.ratio) * b.x - a.x, self.ratio * b.v - a.v, unit=None)
        yield Output("force", self.ratio * self.var("_force"), FORCE)
        yield Output("loss", 0, "W")


@frozen
class Stop(Component):
    """Keeps x between `lower` and `upper`; either may be left out.

    An impact turns the speed v into -restitution v. `force` is the steady force on b: positive
    at the lower stop and negative at the upper one.
    """

    lower: OptionalField = field(POSITION, None)
    upper: OptionalField = field(POSITION, None)
    restitution: ScalarField = field("1", 0, least=0, most=1)
    heat_to: HeatPort = heat_port()
    connects = MECHANICAL

    def __attrs_post_init__(self) -> None:
        # An infinite bound is no bound.
        for side, open_end in (("lower", float("-inf")), ("upper", float("inf"))):
            if isinstance(getattr(self, side), float) and getattr(self, side) == open_end:
                object.__setattr__(self, side, None)

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        x, force = span(a, b), 0
        for name, bound, sign in (("_lower", self.lower, 1), ("_upper", self.upper, -1)):
            if bound is not None:
                yield Contact(name, sign * (x - held(bound)), self.restitution, self.heat_to)
                force += sign * self.var(name)
        if self.lower is None and self.upper is None:
            yield Require(-1, "it has no bound; give 'lower', 'upper' or both")
        elif self.lower is not None and self.upper is not None:
            yield Require(self.upper - self.lower, "'lower' is above 'upper'; swap them")
        yield Output("force", force, FORCE)
        yield from relative(x)
