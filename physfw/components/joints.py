"""Joints between bodies. Points and axes are in world axes, in the declared pose.

A joint sits at `at`. Without it, the joint brings together the two points given as its ports.
Coordinates are those of b relative to a, and are zero in the declared pose.
"""

from collections.abc import Iterator
from typing import Any

import sympy
from attrs import evolve, frozen

from physfw.errors import ModelError
from physfw.model.component import Component
from physfw.model.fields import field
from physfw.model.ports import AXES, Axis, Ground, Point, padded, separation, span
from physfw.model.symbols import rate
from physfw.model.terms import Constraint, Freedom, Link, Output, Require


def _link(a: Any, b: Any, at: Any, *freedoms: Freedom) -> Iterator[Any]:
    chosen = [p.location for p in (a, b) if isinstance(p, Point) and not p.whole]
    if at is None and not chosen:
        raise ModelError("it has no place; give 'at', or points such as body.at(point) as ports")
    here = chosen[0] if at is None else at
    a, b = (
        p.at(here) if isinstance(p, Ground) else evolve(p, location=here) if p.whole else p
        for p in (a, b)
    )
    if a.loose or b.loose:
        raise ModelError(a.loose or b.loose)
    if a.frame == b.frame:
        raise ModelError(f"both its ports are on {a.frame.name!r}; join two different bodies")
    if at is not None and chosen:
        apart = sum((p - q) ** 2 for p, q in zip(padded(at), padded(chosen[0]), strict=True))
        yield Require(1e-18 - apart, "'at' is not the point given as its port; leave 'at' out")
    for freedom in freedoms:
        if freedom.axis:
            length = sum(part**2 for part in freedom.axis)
            yield Require(length - 1e-200, "its axis is zero; give a direction")
    yield Link(a, b, freedoms)


def _centre(a: Any, b: Any, at: Any) -> Any:
    """The place of a joint whose motion does not depend on its place."""
    if at is None and all(isinstance(p, Ground) or p.whole for p in (a, b)):
        return (a if isinstance(b, Ground) else b).location
    return at


@frozen
class Revolute(Component):
    """A hinge about `axis`. It is a shaft port, with `angle` and `speed`."""

    at: Any = field("m", None, shape="vector", fixed=True)
    axis: Any = field(None, (0, 0, 1), shape="vector", fixed=True)
    speed0: Any = field("rad/s", None, fixed=True)
    connects = ("point",)

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        yield from _link(a, b, self.at, Freedom("turn", "angle", self.axis, self.speed0))
        yield Output("speed", rate(self.var("angle")), "rad/s")
        yield Output("acceleration", rate(rate(self.var("angle"))), "rad/s^2")

    def port(self) -> Axis:
        return Axis(self.var("angle"), "shaft")


@frozen
class Prismatic(Component):
    """A slide along `axis`, without turning. It is a line port, with `x` and `v`."""

    at: Any = field("m", None, shape="vector", fixed=True)
    axis: Any = field(None, (1, 0, 0), shape="vector", fixed=True)
    v0: Any = field("m/s", None, fixed=True)
    connects = ("point",)

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        yield from _link(a, b, _centre(a, b, self.at), Freedom("slide", "x", self.axis, self.v0))
        yield Output("v", rate(self.var("x")), "m/s")
        yield Output("a", rate(rate(self.var("x"))), "m/s^2")

    def port(self) -> Axis:
        return Axis(self.var("x"), "line")


@frozen
class Slot(Component):
    """A pin of b in a slot of a that runs along `axis`. As a port it is the pin's travel `x`.

    The pin turns about `pin`, by `angle`.
    """

    at: Any = field("m", None, shape="vector", fixed=True)
    axis: Any = field(None, (1, 0, 0), shape="vector", fixed=True)
    pin: Any = field(None, (0, 0, 1), shape="vector", fixed=True)
    connects = ("point",)

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        slide, turn = Freedom("slide", "x", self.axis), Freedom("turn", "angle", self.pin)
        yield from _link(a, b, self.at, slide, turn)
        yield Output("v", rate(self.var("x")), "m/s")
        yield Output("speed", rate(self.var("angle")), "rad/s")

    def port(self) -> Axis:
        return Axis(self.var("x"), "line")


@frozen
class Spherical(Component):
    """A ball joint."""

    at: Any = field("m", None, shape="vector", fixed=True)
    connects = ("point",)

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        yield from _link(a, b, self.at, Freedom("ball"))


@frozen
class Universal(Component):
    """A cross with perpendicular `axes`, the first fixed in a and the second in b."""

    at: Any = field("m", None, shape="vector", fixed=True)
    axes: Any = field(None, ((1, 0, 0), (0, 1, 0)), shape="two vectors", fixed=True)
    connects = ("point",)

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        u, v = map(sympy.Matrix, self.axes)
        square = 1e-10 * u.dot(u) * v.dot(v) - u.dot(v) ** 2
        yield Require(square, "its axes are not perpendicular; make them so")
        turns = [Freedom("turn", f"angle{i + 1}", axis) for i, axis in enumerate(self.axes)]
        yield from _link(a, b, self.at, *turns)


@frozen
class Weld(Component):
    """Fixes b to a. Its moment is taken about `at`, by default the mass centre of b."""

    at: Any = field("m", None, shape="vector", fixed=True)
    connects = ("point",)

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        yield from _link(a, b, _centre(a, b, self.at))


@frozen
class Rod(Component):
    """Holds two points at a distance, by default the declared one. `force` is its tension."""

    length: Any = field("m", None, least=0, fixed=True)
    connects = ("point",)

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        distance, length = span(a, b), self.length
        if length is None:
            ends = zip(padded(a.location), padded(b.location), strict=True)
            length = sympy.sqrt(sum((q - p) ** 2 for p, q in ends))
        yield Require(length - 1e-15, "it has no length; part its ends, or use a Spherical")
        yield Constraint("force", length - distance, unit="N")
        for axis, part in zip(AXES, separation(a, b), strict=True):
            yield Output(f"f{axis}", -self.var("force") * part / distance, "N")
