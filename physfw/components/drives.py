"""Sources of force and motion. `force` acts on b, and `power` is what the source supplies."""

from collections.abc import Iterator, Sequence

import sympy
from attrs import frozen

from physfw.components.line import MECHANICAL, relative
from physfw.errors import ModelError
from physfw.model.component import Component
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
class Force(Component):
    """A force on b and its reaction on a. At a point it is a vector in world axes.

    A single value between two points pushes them apart.
    """

    value: ArrayField = field("N", shape="scalar or vector")
    connects = ("line", "point")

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
class Torque(Component):
    """A torque on b and its reaction on a. On a body it is a vector, or a single value about z."""

    value: ArrayField = field("N m", shape="scalar or vector")
    connects = ("shaft", "point")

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
class Motor(Component):
    """force = stall_torque - slope v: a motor on the straight part of its curve."""

    stall_torque: ScalarField = field(FORCE)
    slope: ScalarField = field(("N s/m", "N m s"), least=0)
    connects = MECHANICAL

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        x = span(a, b)
        yield from _along(x, self.stall_torque - self.slope * rate(x))


@frozen
class Motion(Component):
    """x = value, with whatever force that takes."""

    value: ScalarField = field(POSITION)
    connects = MECHANICAL

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        x = span(a, b)
        yield Constraint("force", x - held(self.value), drive=True)
        yield Output("power", self.var("force") * rate(x), "W")
        yield from relative(x)
