"""Sources of force and motion. `force` acts on b, and `power` is what the source supplies."""

from collections.abc import Iterator, Sequence

import sympy
from attrs import frozen

from physfw.components.line import MECHANICAL, relative
from physfw.errors import ModelError
from physfw.model.component import RESULT, TypedComponent
from physfw.model.fields import FORCE, POSITION, ArrayField, ScalarField, field
from physfw.model.ports import AXES, Ground, MechanicalPort, Point, padded, span
from physfw.model.symbols import held, rate
from physfw.model.terms import Constraint, Output, Source, Term
from physfw.model.types import Expression

Triple = Sequence[Expression]
_AT_REST = (0, 0, 0)


def _along(x: sympy.Expr, force: sympy.Expr) -> Iterator[Term]:
    """The terms of a force that tends to raise x."""
    yield Source(rate(x), force)
    yield Output("force", force, FORCE)
    yield Output("power", force * rate(x), "W")
    yield from relative(x)


def _vector(name: str, unit: str, value: Triple, of_a: Triple, of_b: Triple) -> Iterator[Term]:
    """The terms of a force or a moment in world axes, given the velocities of a and b."""
    velocity = [q - p for p, q in zip(of_a, of_b, strict=True)]
    for axis, v, part in zip(AXES, velocity, value, strict=True):
        yield Source(v, part)
        yield Output(name + axis, part, unit)
    yield Output("power", sum(v * part for v, part in zip(velocity, value, strict=True)), "W")


@frozen
class Force(TypedComponent):
    """force = value, on b, with its reaction on a.

    It acts on a line or a sliding joint, at a point, or between two points.

    Parameters
    ----------
    name : str
    value : N
        On a line, a single value. At a point, a vector in world axes. A single value between two
        points pushes them apart.

    Attributes
    ----------
    force : N
        The value, or the size of the vector.
    power : W
        What it supplies.
    x, v : m, m/s
        For a single value: b - a or the distance between the points, and its rate.
    fx, fy, fz : N
        For a vector: the force on b, in world axes.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> puck = m.add(pf.Particle("puck", "2 kg", position=(0, 0)))
    >>> wind = m.add(pf.Force("wind", ("3 N", "4 N")), puck)
    >>> print(round(pf.simulate(m, 1).at(1)[wind.power], 6))
    12.5
    """

    value: ArrayField = field("N", shape="scalar or vector")
    connects = ("line", "point")
    force = power = x = v = fx = fy = fz = RESULT

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        on_points = "point" in (a.kind, b.kind)
        if not isinstance(self.value, tuple):
            if on_points and Ground in (type(a), type(b)):
                raise ModelError("a force at a point needs a direction; give a vector as 'value'")
            yield from _along(span(a, b), self.value)
        elif on_points:
            ends = [[*map(rate, p.position)] if isinstance(p, Point) else _AT_REST for p in (a, b)]
            yield from _vector("f", "N", padded(self.value), *ends)
            yield Output("force", sum(part**2 for part in self.value) ** 0.5, "N")
        else:
            raise ModelError("a force on a line is a single value; give a number as 'value'")


@frozen
class Torque(TypedComponent):
    """torque = value, on b, with its reaction on a.

    It acts on a shaft, a hinge or a body.

    Parameters
    ----------
    name : str
    value : N m
        On a shaft or a hinge, a single value. On a body, a 3-vector in world axes or a single value
        about z. It is positive by the right-hand rule.

    Attributes
    ----------
    force : N m
        The value, or the size of the vector.
    power : W
        What it supplies.
    x, v : rad, rad/s
        On a shaft or a hinge: the angle b - a, and its rate.
    mx, my, mz : N m
        On a body: the torque on b, in world axes.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> rotor = m.add(pf.Inertia("rotor", "0.5 kg m^2"))
    >>> drive = m.add(pf.Torque("drive", "2 N m"), rotor)
    >>> print(round(pf.simulate(m, 3).at(3)[rotor.speed], 6))
    12.0
    """

    value: ArrayField = field("N m", shape="scalar or vector")
    connects = ("shaft", "point")
    force = power = x = v = mx = my = mz = RESULT

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        is_vector = isinstance(self.value, tuple)
        if is_vector and ("point" not in (a.kind, b.kind) or len(self.value) != 3):
            raise ModelError("give 'value' as a single number, or on a body as a 3-vector")
        if "point" in (a.kind, b.kind):
            ends = [p.angular_velocity if isinstance(p, Point) else _AT_REST for p in (a, b)]
            yield from _vector("m", "N m", self.value if is_vector else (0, 0, self.value), *ends)
            size = sum(part**2 for part in self.value) ** 0.5 if is_vector else self.value
            yield Output("force", size, "N m")
        else:
            yield from _along(span(a, b), self.value)


@frozen
class Motor(TypedComponent):
    """force = stall_torque - slope v: a motor on the straight part of its curve.

    It acts between two lines, shafts or points, or on a joint.

    Parameters
    ----------
    name : str
    stall_torque : N or N m
        The force at rest.
    slope : N s/m or N m s/rad
        How fast the force falls with speed. The free speed is stall_torque / slope.

    Attributes
    ----------
    force : N or N m
        The force on b.
    power : W
        What it supplies.
    x, v : m and m/s, or rad and rad/s
        b - a, which between points is their distance, and its rate.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> rotor = m.add(pf.Inertia("rotor", 0.01))
    >>> motor = m.add(pf.Motor("motor", stall_torque=3, slope=0.02), rotor)
    >>> print(round(pf.equilibrium(m)[rotor.speed], 6))
    150.0
    """

    stall_torque: ScalarField = field(FORCE)
    slope: ScalarField = field(("N s/m", "N m s"), least=0)
    connects = MECHANICAL
    force = power = x = v = RESULT

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        x = span(a, b)
        yield from _along(x, self.stall_torque - self.slope * rate(x))


@frozen
class Motion(TypedComponent):
    """x = value, with whatever force that takes.

    It acts between two lines, shafts or points, or on a joint. If it starts away from the declared
    pose, it leads the joints there, and loops keep their branch.

    Parameters
    ----------
    name : str
    value : m or rad
        It must not jump. A jump in its rate is an "impact". No force acts back on what it reads.

    Attributes
    ----------
    force : N or N m
        The force on b, without impulses.
    power : W
        What it supplies.
    x, v : m and m/s, or rad and rad/s
        b - a, which between points is their distance, and its rate.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> table = m.add(pf.Mass("table", "5 kg"))
    >>> drive = m.add(pf.Motion("drive", pf.t**2), table)
    >>> print(round(pf.simulate(m, 1).at(1)[drive.force], 6))
    10.0
    """

    value: ScalarField = field(POSITION)
    connects = MECHANICAL
    force = power = x = v = RESULT

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        x = span(a, b)
        yield Constraint("force", x - held(self.value), drive=True)
        yield Output("power", self.var("force") * rate(x), "W")
        yield from relative(x)
