"""Particles and rigid bodies, planar or spatial."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np
import sympy
from attrs import frozen

from physfw.components import inertia
from physfw.errors import ModelError
from physfw.model import arguments
from physfw.model.component import Component
from physfw.model.fields import (
    ArrayField,
    Field,
    OptionalVectorField,
    ScalarField,
    VectorField,
    field,
)
from physfw.model.ports import AXES, Point, Surface, padded
from physfw.model.shapes import Shape
from physfw.model.symbols import rate
from physfw.model.terms import Frame, Output, Require, Term
from physfw.model.types import Vector


@frozen
class _Rigid(Component):
    """What particles and bodies share: points to attach to, and the motion of the mass centre."""

    shapes: Field[Shape | Sequence[Shape], tuple[Shape, ...]] = field(
        default=(), shape="shapes", kw_only=True
    )

    def at(self, point: Vector) -> Point:
        """A port at the given world point of the declared pose."""
        return Point(self.var(), arguments.point(point, f"{self.name}.at"), self._origin())

    def local(self, point: Vector) -> Point:
        """A port at an offset from the mass centre. Body axes are world axes as declared."""
        offset = padded(arguments.point(point, f"{self.name}.local"))
        location = [a + b for a, b in zip(padded(self._origin()), offset, strict=True)]
        return self.at(location)

    def surface(self, shape: Shape) -> Surface:
        """A port for contact: a shape that moves with it."""
        return self.port().surface(shape)

    def port(self) -> Point:
        return Point(self.var(), self._origin(), self._origin(), whole=True)

    def _origin(self) -> tuple[sympy.Expr, ...]:
        position = getattr(self, "position", None)
        # A faulty position is reported by compile, and must not stop the declaration before that.
        return position if isinstance(position, tuple) and len(position) in (2, 3) else (0, 0)

    def _motion(self, velocity: tuple[sympy.Expr, ...] | None) -> Iterator[Term]:
        if velocity is not None and len(velocity) != len(self._origin()):
            raise ModelError("'position' and 'velocity' differ in length; give 2 or 3 entries each")
        for axis in AXES:
            yield Output(f"v{axis}", rate(self.var(axis)), "m/s")
            yield Output(f"a{axis}", rate(rate(self.var(axis))), "m/s^2")


@frozen
class Particle(_Rigid):
    """A point mass. A velocity that is left out follows from the joints, or is zero."""

    m: ScalarField = field("kg", least=0, fixed=True)
    position: VectorField = field("m", shape="vector", fixed=True)
    velocity: OptionalVectorField = field("m/s", None, shape="vector", fixed=True)

    def terms(self) -> Iterator[Term]:
        yield Frame(self.position, self.m, None, self.velocity, shapes=self.shapes)
        yield from self._motion(self.velocity)


@frozen
class Body(_Rigid):
    """A rigid body with its mass centre at `position`.

    A 2-vector and a single `J` make it planar. In space `J` is 3 x 3, or its diagonal, about the
    mass centre in world axes, and `spin` is the angular velocity vector. `J` must be that of some
    body, to the digits that it is given with.
    """

    m: ScalarField = field("kg", least=0, fixed=True)
    J: ArrayField = field("kg m^2", shape="inertia", fixed=True)
    position: VectorField = field("m", shape="vector", fixed=True)
    velocity: OptionalVectorField = field("m/s", None, shape="vector", fixed=True)
    spin: ArrayField = field("rad/s", None, shape="scalar or vector", fixed=True)
    # It is found from `J` as typed, before that is converted to SI.
    _rounding: Field[object, inertia.Rounding] = attrs.field(
        default=attrs.Factory(lambda self: inertia.rounding_of(self.J), takes_self=True),
        kw_only=True,
        repr=False,
    )

    def terms(self) -> Iterator[Term]:
        planar = len(self.position) == 2
        if planar == isinstance(self.J, tuple):
            raise ModelError(
                "give a 2-vector 'position' with a single 'J', or a 3-vector with 3 x 3"
            )
        if self.spin is not None and np.shape(self.spin) != (() if planar else (3,)):
            raise ModelError(f"give 'spin' as {'a single value' if planar else 'a 3-vector'}")
        if planar:
            yield Require(self.J, "field 'J' is negative; give 0 or more")
            yield Frame(self.position, self.m, self.J, self.velocity, self.spin, "", self.shapes)
            yield Output("spin", self.var("wz"), "rad/s")
        else:
            J = np.array(self.J, dtype=object)
            J = np.diag(J) if J.ndim == 1 else J
            yield from inertia.requirements(J, self._rounding)
            usable = inertia.usable(J)
            yield Frame(self.position, self.m, usable, self.velocity, self.spin, "", self.shapes)
        yield from self._motion(self.velocity)
