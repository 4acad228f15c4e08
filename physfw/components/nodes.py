"""The nodes of lines and shafts: masses, inertias and massless junctions."""

from collections.abc import Iterator

import sympy
from attrs import frozen

from physfw.model.component import RESULT, TypedComponent
from physfw.model.fields import (
    POSITION,
    VELOCITY,
    OptionalField,
    ScalarField,
    field,
)
from physfw.model.ports import Axis
from physfw.model.symbols import rate
from physfw.model.terms import (
    Coordinate,
    Kinetic,
    Output,
    Term,
)

_VARYING = (
    "its {m} varies, so its law is Lagrange's, d({m} {v})/dt = load + {v}^2/2 d{m}/d{x}, and not "
    "{m} d({v})/dt = load: what it gains or loses is at rest. For matter that leaves at the "
    "velocity u, as a rocket's exhaust does, add a {force} of pf.rate({m}) * u."
)


@frozen
class Mass(TypedComponent):
    """A mass on a line: m a = the sum of the forces.

    It is a node. It has no direction, so gravity does not act on it; add its weight as a `Force`.

    Parameters
    ----------
    name : str
    m : kg
        The mass, 0 or more.
    x0 : m, optional
        The initial position. If left out, it follows from the constraints, or is zero.
    v0 : m/s, optional
        The initial speed, likewise.

    Attributes
    ----------
    x : m
    v : m/s
    a : m/s^2

    Notes
    -----
    Its kinetic energy is m v^2 / 2. If `m` varies in time, the law is d(m v)/dt = the sum of the
    forces: what the mass gains or loses is at rest. Matter that leaves with the velocity u adds the
    force u dm/dt. If `m` varies with x, Lagrange's term v^2/2 dm/dx joins the forces. Compiling
    either gives one warning.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> cart = m.add(pf.Mass("cart", "2 kg", v0="1 m/s"))
    >>> push = m.add(pf.Force("push", "4 N"), cart)
    >>> print(round(pf.simulate(m, 1).at(1)[cart.x], 6))
    2.0
    """

    m: ScalarField = field("kg", least=0)
    x0: OptionalField = field("m", default=None, fixed=True)
    v0: OptionalField = field("m/s", default=None, fixed=True)
    x = v = a = RESULT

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
class Inertia(TypedComponent):
    """A moment of inertia on a shaft: J acceleration = the sum of the torques.

    It is a node. If `J` varies, the law is Lagrange's, as for a `Mass`.

    Parameters
    ----------
    name : str
    J : kg m^2
        The moment of inertia, 0 or more.
    angle0 : rad, optional
        The initial angle. If left out, it follows from the constraints, or is zero.
    speed0 : rad/s, optional
        The initial speed, likewise.

    Attributes
    ----------
    angle : rad
    speed : rad/s
    acceleration : rad/s^2

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> rotor = m.add(pf.Inertia("rotor", "0.1 kg m^2", speed0="60 rpm"))
    >>> print(round(pf.simulate(m, 0.5).at(0.5).to(rotor.angle, "deg"), 6))
    180.0
    """

    J: ScalarField = field("kg m^2", least=0)
    angle0: OptionalField = field("rad", default=None, fixed=True)
    speed0: OptionalField = field("rad/s", default=None, fixed=True)
    angle = speed = acceleration = RESULT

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
class Junction(TypedComponent):
    """A massless node on a line or a shaft, where the forces sum to zero at every instant.

    Parameters
    ----------
    name : str
    x0 : m or rad, optional
        The initial position. If left out, it follows from the constraints, or is zero.

    Attributes
    ----------
    x : m or rad
    v : m/s or rad/s
    a : m/s^2 or rad/s^2
    angle, speed : rad, rad/s
        Other names for `x` and `v`.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> knot = m.add(pf.Junction("knot", x0="1 m"))
    >>> spring = m.add(pf.Spring("spring", "10 N/m"), knot)
    >>> damper = m.add(pf.Damper("damper", "10 N s/m"), knot)
    >>> print(round(pf.simulate(m, 1).at(1)[knot.x], 4))  # exp(-1)
    0.3679
    """

    x0: OptionalField = field(POSITION, default=None, fixed=True)
    x = v = a = angle = speed = RESULT

    def terms(self) -> Iterator[Term]:
        x = self.var("x")
        yield Coordinate("x", self.x0)
        yield Output("v", rate(x), VELOCITY)
        yield Output("a", rate(rate(x)), ("m/s^2", "rad/s^2"))
        yield Output("angle", x, POSITION)
        yield Output("speed", rate(x), VELOCITY)

    def port(self) -> Axis:
        return Axis(self.var("x"), None)
