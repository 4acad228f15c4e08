"""Particles and rigid bodies, planar or spatial."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import frozen

from physfw.errors import ModelError
from physfw.model import arguments
from physfw.model.component import Component
from physfw.model.fields import field
from physfw.model.ports import AXES, Point, padded
from physfw.model.symbols import rate
from physfw.model.terms import Frame, Output, Require


@frozen
class _Placed(Component):
    """What particles and bodies share: points to attach to, and the motion of the mass centre."""

    def at(self, point: Any) -> Point:
        """A port at the given world point of the declared pose."""
        return Point(self.var(), arguments.point(point, f"{self.name}.at"), self._origin())

    def local(self, point: Any) -> Point:
        """A port at an offset from the mass centre. Body axes are world axes as declared."""
        offset = padded(arguments.point(point, f"{self.name}.local"))
        location = [a + b for a, b in zip(padded(self._origin()), offset, strict=True)]
        return self.at(location)

    def port(self) -> Point:
        return Point(self.var(), self._origin(), self._origin(), whole=True)

    def _origin(self) -> tuple[Any, ...]:
        position: Any = getattr(self, "position", None)
        usable = isinstance(position, tuple) and len(position) in (2, 3)
        return position if usable else (0, 0)  # a faulty position is reported by compile

    def _motion(self, velocity: Any) -> Iterator[Any]:
        if velocity is not None and len(velocity) != len(self._origin()):
            raise ModelError(
                "'position' and 'velocity' differ in length; make both 2- or 3-vectors"
            )
        for axis in AXES:
            yield Output(f"v{axis}", rate(self.var(axis)), "m/s")
            yield Output(f"a{axis}", rate(rate(self.var(axis))), "m/s^2")


@frozen
class Particle(_Placed):
    """A point mass. A velocity that is left out follows from the joints, or is zero."""

    m: Any = field("kg", least=0, fixed=True)
    position: Any = field("m", shape="vector", fixed=True)
    velocity: Any = field("m/s", None, shape="vector", fixed=True)

    def terms(self) -> Iterator[Any]:
        yield Frame(self.position, self.m, None, self.velocity)
        yield from self._motion(self.velocity)


@frozen
class Body(_Placed):
    """A rigid body with its mass centre at `position`.

    A 2-vector and a single `J` make it planar. In space `J` is 3 x 3, or its diagonal, about the
    mass centre in world axes, and `spin` is the angular velocity vector.
    """

    m: Any = field("kg", least=0, fixed=True)
    J: Any = field("kg m^2", shape="inertia", fixed=True)
    position: Any = field("m", shape="vector", fixed=True)
    velocity: Any = field("m/s", None, shape="vector", fixed=True)
    spin: Any = field("rad/s", None, shape="scalar or vector", fixed=True)

    def terms(self) -> Iterator[Any]:
        planar = len(self.position) == 2
        if planar == isinstance(self.J, tuple):
            raise ModelError(
                "give a 2-vector 'position' with a single 'J', or a 3-vector with 3 x 3"
            )
        if self.spin is not None and np.shape(self.spin) != (() if planar else (3,)):
            raise ModelError(f"give 'spin' as {'a single value' if planar else 'a 3-vector'}")
        if planar:
            yield Require(self.J, "field 'J' is negative; give 0 or more")
            yield Frame(self.position, self.m, self.J, self.velocity, self.spin)
            yield Output("spin", self.var("wz"), "rad/s")
        else:
            J = np.array(self.J, dtype=object)
            J = np.diag(J) if J.ndim == 1 else J
            yield from _possible(J)
            yield Frame(self.position, self.m, tuple(map(tuple, J)), self.velocity, self.spin)
        yield from self._motion(self.velocity)


def _possible(J: Any) -> Iterator[Require]:
    """An inertia is that of some body if trace(J)/2 - J, its second moment, is semidefinite."""
    size = np.trace(J)
    slack = 1e-6  # lets a rod or a plate through whose inertia is rounded to seven digits
    asymmetry = ((J - J.T) ** 2).sum()
    yield Require((slack * size) ** 2 - asymmetry, "field 'J' is not symmetric; make it so")
    S = np.diag([size * (0.5 + slack)] * 3) - J
    minors = [S[i, i] * S[j, j] - S[i, j] * S[j, i] for i, j in ((0, 1), (1, 2), (0, 2))]
    determinant = sum(
        S[0, i] * (S[1, j] * S[2, k] - S[1, k] * S[2, j])
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1))
    )
    for invariant in (size, sum(minors), determinant):
        yield Require(
            invariant,
            "field 'J' is impossible: no body has a principal moment of inertia that is negative "
            "or larger than the sum of the other two. Check its entries",
        )
