"""Sources of force and motion. `force` acts on b, and `power` is what the source supplies."""

from collections.abc import Iterator
from typing import Any

from attrs import frozen

from physfw.components.line import MECHANICAL, relative
from physfw.errors import ModelError
from physfw.model.component import Component
from physfw.model.fields import FORCE, POSITION, field
from physfw.model.ports import AXES, Ground, padded, span
from physfw.model.symbols import held, rate
from physfw.model.terms import Constraint, Output, Source

_NOTHING = (0, 0, 0)


def _along(x: Any, force: Any) -> Iterator[Any]:
    yield Source(rate(x), force)
    yield Output("force", force, FORCE)
    yield Output("power", force * rate(x), "W")
    yield from relative(x)


def _vector(name: str, unit: str, value: Any, on_a: Any, on_b: Any) -> Iterator[Any]:
    velocity = [q - p for p, q in zip(on_a, on_b, strict=True)]
    for axis, v, part in zip(AXES, velocity, value, strict=True):
        yield Source(v, part)
        yield Output(name + axis, part, unit)
    yield Output("power", sum(v * part for v, part in zip(velocity, value, strict=True)), "W")


@frozen
class Force(Component):
    """A force on b and its reaction on a. At a point it is a vector in world axes.

    A single value between two points pushes them apart.
    """

    value: Any = field("N", shape="scalar or vector")
    connects = ("line", "point")

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        on_points = "point" in (a.kind, b.kind)
        if not isinstance(self.value, tuple):
            if on_points and Ground in (type(a), type(b)):
                raise ModelError("a force at a point needs a direction; give a vector as 'value'")
            yield from _along(span(a, b), self.value)
        elif on_points:
            ends = [_NOTHING if isinstance(p, Ground) else map(rate, p.position) for p in (a, b)]
            yield from _vector("f", "N", padded(self.value), *ends)
            yield Output("force", sum(part**2 for part in self.value) ** 0.5, "N")
        else:
            raise ModelError("a force on a line is a single value; give a number as 'value'")


@frozen
class Torque(Component):
    """A torque on b and its reaction on a. On a body it is a vector, or a single value about z."""

    value: Any = field("N m", shape="scalar or vector")
    connects = ("shaft", "point")

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        is_vector = isinstance(self.value, tuple)
        if is_vector and ("point" not in (a.kind, b.kind) or len(self.value) != 3):
            raise ModelError("give 'value' as a single number, or on a body as a 3-vector")
        if "point" in (a.kind, b.kind):
            ends = [_NOTHING if isinstance(p, Ground) else p.angular_velocity for p in (a, b)]
            yield from _vector("m", "N m", self.value if is_vector else (0, 0, self.value), *ends)
            size = sum(part**2 for part in self.value) ** 0.5 if is_vector else self.value
            yield Output("force", size, "N m")
        else:
            yield from _along(span(a, b), self.value)


@frozen
class Motor(Component):
    """force = stall_torque - slope v: a motor on the straight part of its curve."""

    stall_torque: Any = field(FORCE)
    slope: Any = field(("N s/m", "N m s"), least=0)
    connects = MECHANICAL

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        x = span(a, b)
        yield from _along(x, self.stall_torque - self.slope * rate(x))


@frozen
class Motion(Component):
    """x = value, with whatever force that takes."""

    value: Any = field(POSITION)
    connects = MECHANICAL

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        x = span(a, b)
        yield Constraint("force", x - held(self.value), drive=True)
        yield Output("power", self.var("force") * rate(x), "W")
        yield from relative(x)
