"""Springs, dampers, friction, gears and stops.

Every two-port component acts on `b - a`: a displacement, an angle, a joint's coordinate or the
distance between two points. The `force` of a passive one is positive in tension.
"""

from collections.abc import Iterator

import sympy
from attrs import frozen

from physfw.model.component import RESULT, HeatPort, TypedComponent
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
    Loss,
    Output,
    Potential,
    Require,
    Stick,
    Term,
)

MECHANICAL = ("line", "shaft", "point")
DAMPING = ("N s/m", "N m s")


def relative(x: sympy.Expr) -> Iterator[Output]:
    """The results `x` and `v` of a two-port component: what it acts on, and the rate of that."""
    yield Output("x", x, POSITION)
    yield Output("v", rate(x), VELOCITY)


@frozen
class Spring(TypedComponent):
    """force = k (x - free_length).

    It acts between two lines, shafts or points, or on a joint. If `k` varies, the work of changing
    it counts as supplied.

    Parameters
    ----------
    name : str
    k : N/m or N m/rad
        The stiffness.
    free_length : m or rad
        The `x` at which it exerts no force. Between points too it is zero by default, and not the
        declared distance.

    Attributes
    ----------
    force : N or N m
        Positive in tension: it pulls b back and a forward.
    x, v : m and m/s, or rad and rad/s
        b - a, which between points is their distance, and its rate.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> mass = m.add(pf.Mass("mass", "1 kg", x0="3 cm"))
    >>> spring = m.add(pf.Spring("spring", "100 N/m", free_length="1 cm"), mass)
    >>> print(round(pf.simulate(m, 1).max(spring.force), 6))
    2.0
    """

    k: ScalarField = field(("N/m", "N m"))
    free_length: ScalarField = field(POSITION, default=0)
    connects = MECHANICAL
    x = v = force = RESULT

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        x = span(a, b)
        yield Potential(held(self.k) * (x - held(self.free_length)) ** 2 / 2)
        yield Output("force", self.k * (x - self.free_length), FORCE)
        yield from relative(x)


@frozen
class Damper(TypedComponent):
    """force = c v.

    It acts between two lines, shafts or points, or on a joint.

    Parameters
    ----------
    name : str
    c : N s/m or N m s/rad
        The coefficient of damping.
    heat_to : thermal node, optional
        Receives its loss.

    Attributes
    ----------
    force : N or N m
        Positive in tension: it pulls b back and a forward.
    loss : W
        force v.
    x, v : m and m/s, or rad and rad/s
        b - a, which between points is their distance, and its rate.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> cart = m.add(pf.Mass("cart", "1 kg", v0="2 m/s"))
    >>> damper = m.add(pf.Damper("damper", "3 N s/m"), cart)
    >>> start = pf.simulate(m, 1).at(0)
    >>> print(start[damper.force], start[damper.loss])
    6.0 12.0
    """

    c: ScalarField = field(DAMPING)
    heat_to: HeatPort = heat_port()
    connects = MECHANICAL
    x = v = force = loss = RESULT

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        x = span(a, b)
        v = rate(x)
        yield Loss(v, self.c * v, self.heat_to)
        yield Output("force", self.c * v, FORCE)
        yield Output("loss", self.c * v**2, "W")
        yield from relative(x)


@frozen
class ViscousClutch(TypedComponent):
    """force = engaged c v.

    It acts between two lines, shafts or points, or on a joint.

    Parameters
    ----------
    name : str
    c : N s/m or N m s/rad
        The coefficient of damping when it is fully engaged.
    engaged
        A signal from 0 to 1.
    heat_to : thermal node, optional
        Receives its loss.

    Attributes
    ----------
    force : N or N m
        Positive in tension: it pulls b back and a forward.
    loss : W
        force v.
    x, v : m and m/s, or rad and rad/s
        b - a, which between points is their distance, and its rate.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> engine, load = m.add(pf.Inertia("engine", 1, speed0=100)), m.add(pf.Inertia("load", 3))
    >>> clutch = m.add(pf.ViscousClutch("clutch", 10, engaged=pf.step("1 s")), engine, load)
    >>> print(round(pf.simulate(m, 5).at(5)[load.speed], 6))
    25.0
    """

    c: ScalarField = field(DAMPING, least=0)
    engaged: ScalarField = field("1", default=1, least=0, most=1)
    heat_to: HeatPort = heat_port()
    connects = MECHANICAL
    x = v = force = loss = RESULT

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        yield from Damper(self.name, self.engaged * self.c, heat_to=self.heat_to).terms(a, b)


@frozen
class Friction(TypedComponent):
    """Dry friction: stuck while abs(force) <= breakaway, and else force = limit sign(v).

    It acts between two lines, shafts or points, or on a joint. Its events are "stick" and "slip".

    Parameters
    ----------
    name : str
    limit : N or N m
        The force while it slides. A function of `v` can make it differ by direction, as in a
        freewheel.
    breakaway : N or N m, optional
        The most that it holds while stuck. It is at least `limit`, and by default equal to it.
    heat_to : thermal node, optional
        Receives its loss.

    Attributes
    ----------
    force : N or N m
        Positive in tension: it pulls b back and a forward.
    loss : W
        force v.
    x, v : m and m/s, or rad and rad/s
        b - a, which between points is their distance, and its rate.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> block = m.add(pf.Mass("block", "1 kg", v0="2 m/s"))
    >>> floor = m.add(pf.Friction("floor", "4 N"), block)
    >>> [(round(event.t, 6), event.kind) for event in pf.simulate(m, 1).events]
    [(0.5, 'stick')]
    """

    limit: ScalarField = field(FORCE, least=0)
    breakaway: OptionalField = field(FORCE, default=None)
    heat_to: HeatPort = heat_port()
    connects = MECHANICAL
    x = v = force = loss = RESULT

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        x = span(a, b)
        breakaway = self.limit if self.breakaway is None else self.breakaway
        yield Require(breakaway - self.limit, "'breakaway' is below 'limit'; give at least as much")
        yield Stick("_force", rate(x), self.limit, breakaway, self.heat_to)
        yield Output("force", -self.var("_force"), FORCE)
        yield Output("loss", -self.var("_force") * rate(x), "W")
        yield from relative(x)


@frozen
class Gear(TypedComponent):
    """a = ratio b, without loss.

    It needs both ports. It may join a line to a shaft, as a rack and pinion do. A ratio that varies
    ties the speeds instead of the positions. With a ratio of 1, from a port that is an expression
    of a shaft's angle, it is a cam.

    Parameters
    ----------
    name : str
    ratio
        Not zero. It is in m from a line a to a shaft b, and in 1/m from a shaft to a line.

    Attributes
    ----------
    force : N or N m
        The force on b, without impulses.
    loss : W
        Zero.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> motor, drum = m.add(pf.Inertia("motor", 0.01, speed0=100)), m.add(pf.Inertia("drum", 2))
    >>> gear = m.add(pf.Gear("gear", 20), motor, drum)
    >>> print(round(pf.simulate(m, 1).at(1)[drum.speed], 6))
    5.0
    """

    ratio: ScalarField = field()
    connects = ("line", "shaft")
    mixes = True
    grounded = False
    force = loss = RESULT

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
class Stop(TypedComponent):
    """lower <= x <= upper. An impact turns v into -restitution v.

    It acts between two lines, shafts or points, or on a joint. So it is also a backlash, a floor or
    a rope. Its events are "impact", "rest" and "release".

    Parameters
    ----------
    name : str
    lower, upper : m or rad, optional
        The bounds. Either may be left out, or vary.
    restitution
        From 0, for a plastic impact, to 1, for an elastic one.
    heat_to : thermal node, optional
        Receives what its impacts dissipate.

    Attributes
    ----------
    force : N or N m
        The force on b, without impulses: positive at `lower`, and negative at `upper`.
    x, v : m and m/s, or rad and rad/s
        b - a, which between points is their distance, and its rate.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> ball = m.add(pf.Mass("ball", "1 kg", x0="1 m", v0="-2 m/s"))
    >>> wall = m.add(pf.Stop("wall", lower=0, restitution=0.8), ball)
    >>> print(round(pf.simulate(m, 1).at(1)[ball.v], 6))
    1.6
    """

    lower: OptionalField = field(POSITION, default=None)
    upper: OptionalField = field(POSITION, default=None)
    restitution: ScalarField = field("1", default=0, least=0, most=1)
    heat_to: HeatPort = heat_port()
    connects = MECHANICAL
    x = v = force = RESULT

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
