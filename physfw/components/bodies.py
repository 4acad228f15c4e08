"""Particles and rigid bodies, planar or spatial."""

from collections.abc import Iterator, Sequence
from typing import Self, TypeAlias

import attrs
import numpy as np
import sympy
from attrs import frozen
from numpy.typing import NDArray

from physfw.components import inertia, solids
from physfw.errors import ModelError, listed
from physfw.model import arguments
from physfw.model.component import RESULT, TypedComponent
from physfw.model.fields import (
    ArrayField,
    Converted,
    Field,
    Law,
    OptionalField,
    OptionalVectorField,
    ScalarField,
    Unit,
    VectorField,
    field,
)
from physfw.model.ports import AXES, Point, Port, Surface, padded
from physfw.model.rotations import RotationLike, rotation_matrix
from physfw.model.shapes import Shape
from physfw.model.symbols import rate
from physfw.model.terms import Frame, Output, Require, Term
from physfw.model.types import Scalar, Vector
from physfw.model.vectors import plus, product, transposed
from physfw.model.visuals import Mesh, Visual

Shapes: TypeAlias = Field[Shape | Sequence[Shape], tuple[Shape, ...]]


@frozen
class _Rigid(TypedComponent):
    """What particles and bodies share: points to attach to, and the motion of the mass centre."""

    x = y = z = vx = vy = vz = ax = ay = az = wx = wy = wz = angle = RESULT
    Rxx = Rxy = Rxz = Ryx = Ryy = Ryz = Rzx = Rzy = Rzz = RESULT

    def at(self, point: Vector) -> Point:
        """A port at a point that moves with the body. It has `x`, `y` and `z` for expressions.

        Parameters
        ----------
        point : vector, m
            Where it is in the declared pose, in world coordinates.
        """
        return Point(self.var(), arguments.point(point, f"{self.name}.at"), self._origin())

    def local(self, point: Vector) -> Point:
        """A port at an offset from the mass centre.

        Parameters
        ----------
        point : vector, m
            The offset, along the world's axes in the declared pose.
        """
        offset = padded(arguments.point(point, f"{self.name}.local"))
        return self.at(plus(padded(self._origin()), offset))

    def surface(self, shape: Shape) -> Surface:
        """A port for `SurfaceContact` or `Rolling`.

        Parameters
        ----------
        shape
            One of `physfw.shapes`, as it lies in the declared pose. It moves with the body.
        """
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
    """A point mass: m a = the sum of the forces, with its weight.

    It is a node. 2-vectors make the model planar, in x and y, and 3-vectors make it spatial.

    Parameters
    ----------
    name : str
    m : kg
    position : vector, m
        Where it is in the declared pose.
    velocity : vector, m/s, optional
        The initial one. If left out, it follows from the joints, or is zero.
    shapes : a shape or a list of them
        What animations draw.

    Attributes
    ----------
    x, y, z : m
    vx, vy, vz : m/s
    ax, ay, az : m/s^2
    wx, wy, wz : rad/s
        As for a `Body`. A particle turns only as a joint turns it.
    Rxx, Rxy, Rxz, Ryx, Ryy, Ryz, Rzx, Rzy, Rzz
        Likewise.
    angle : rad
        Likewise, if it is planar.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(gravity=(0, -10))
    >>> ball = m.add(pf.Particle("ball", "0.1 kg", position=(0, 0), velocity=(3, 10)))
    >>> print(round(pf.simulate(m, 2).max(ball.y), 6))
    5.0
    """

    m: ScalarField = field("kg", least=0, fixed=True)
    position: VectorField = field("m", shape="vector", fixed=True)
    velocity: OptionalVectorField = field("m/s", default=None, shape="vector", fixed=True)
    shapes: Shapes = field(default=(), shape="shapes", kw_only=True)

    def terms(self) -> Iterator[Term]:
        yield Frame(self.position, self.m, None, self.velocity, shapes=self.shapes)
        yield from self._motion(self.velocity)


@frozen
class Body(_Rigid):
    """A rigid body, which obeys the equations of Newton and Euler under its loads and its weight.

    It is a node, and as a port it stands for its mass centre. A 2-vector `position` and a single
    `J` make it planar, in x and y; loads that lead out of that plane have no effect. Of `m`, `J`
    and `position`, those that are left out follow from its `shapes`.

    Parameters
    ----------
    name : str
    m : kg
    J : kg m^2
        About the mass centre. In space it is a 3 x 3 matrix or its diagonal, in world axes.
    position : vector, m
        The mass centre in the declared pose.
    velocity : vector, m/s, optional
        The initial one of the mass centre. If left out, it follows from the joints, or is zero.
    spin : rad/s, optional
        The initial angular velocity, likewise: anticlockwise, or in space a 3-vector in world axes.
    shapes : a shape or a list of them
        What animations draw. For the mass they are solids of an even density, and where they
        overlap, each counts.
    density : kg/m^3, or kg/m^2 if planar, optional
        That of its shapes, in place of `m`.
    rotation : SciPy Rotation or 3 x 3 matrix, optional
        `J` is then given in axes that are turned by this, such as the principal ones.

    Attributes
    ----------
    x, y, z : m
        The mass centre.
    vx, vy, vz : m/s
    ax, ay, az : m/s^2
    wx, wy, wz : rad/s
        The angular velocity, in world axes.
    Rxx, Rxy, Rxz, Ryx, Ryy, Ryz, Rzx, Rzy, Rzz
        The matrix of its rotation from the declared pose.
    angle, spin : rad, rad/s
        If it is planar: its turn from the declared pose, anticlockwise, and the rate of that.

    Notes
    -----
    `J` must be symmetric and obey the triangle inequality to the digits that it is typed with, so a
    data sheet's (0.0833, 0.0833, 0.1667) passes. One that holds parameters is taken to have three
    digits. Its symmetric part is used, with zero for a principal moment that rounding has made
    negative.

    A run also gives the turn of a free body in space, by name alone: the rotation vector "rx" to
    "rz" and the quaternion "q0" to "q3".

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> bar = m.add(pf.Body("bar", "2 kg", "0.5 kg m^2", position=(0, 0)))
    >>> push = m.add(pf.Force("push", (0, "4 N")), bar.at((1, 0)))
    >>> start = pf.simulate(m, 0.1).at(0)
    >>> print(start[bar.ay], start[pf.rate(bar.spin)])
    2.0 8.0

    >>> cube = pf.shapes.Box((0, 0, 1), ("10 cm", "10 cm", "10 cm"))
    >>> block = pf.Model().add(pf.Body("block", shapes=cube, density="2.7 g/cm^3"))
    >>> print(round(float(block.m), 6))
    2.7
    """

    m: ScalarField = field("kg", default=None, least=0, fixed=True)
    J: ArrayField = field("kg m^2", default=None, shape="inertia", fixed=True)
    position: VectorField = field("m", default=None, shape="vector", fixed=True)
    velocity: OptionalVectorField = field("m/s", default=None, shape="vector", fixed=True)
    spin: Field[Scalar | Vector | Law | None, sympy.Expr] = field(
        "rad/s", default=None, shape="scalar or vector", fixed=True
    )
    shapes: Shapes = field(default=(), shape="shapes", kw_only=True)
    density: OptionalField = field(default=None, least=0, fixed=True, kw_only=True)
    rotation: Field["RotationLike | None", Converted | None] = field(
        "rad", default=None, shape="rotation", fixed=True, kw_only=True
    )
    # It is found from `J` as typed, before that is converted to SI.
    _rounding: Field[object, inertia.Rounding] = attrs.field(
        default=attrs.Factory(lambda self: inertia.rounding_of(self.J), takes_self=True),
        kw_only=True,
        repr=False,
    )

    def _units(self, *ports: Port) -> dict[str, Unit]:
        return {"density": f"kg/m^{len(self.position)}"}

    def _completed(self) -> Self:
        missing = [name for name in ("m", "J", "position") if getattr(self, name) is None]
        if self.density is not None and self.m is not None:
            raise ModelError("it has both 'm' and 'density'; leave one out")
        if self.rotation is not None:
            return attrs.evolve(self, J=self._in_world_axes(), rotation=None)._completed()
        if not missing:
            return self
        shapes = [shape for shape in self.shapes if not isinstance(shape, Mesh | Visual)]
        if not shapes or (self.m is None and self.density is None):
            raise ModelError(
                f"it is missing {listed(missing)}; give 'm', 'J' and 'position', or 'shapes' with "
                "'m' or 'density'"
            )
        return self._from_shapes(shapes)

    def _from_shapes(self, shapes: Sequence[Shape]) -> Self:
        solid, planar = solids.combined(shapes), shapes[0].planar
        if self.m is None and solid.volume == 0:
            raise ModelError("its shape has no volume; give it a radius or a thickness, or use 'm'")
        m = solid.volume * self.density if self.m is None else self.m
        center = solid.center[: 2 if planar else 3]
        if self.position is not None and self.J is None and not solid.is_centered(self.position):
            raise ModelError(
                f"its shapes have their mass centre at {center}, and not at 'position'; leave that "
                "out, or give 'J' too"
            )
        J = solid.inertia(m, planar) if self.J is None else self.J
        return attrs.evolve(self, m=m, J=J, position=self.position or center, density=None)

    def _in_world_axes(self) -> Converted:
        if not isinstance(self.J, tuple):
            raise ModelError(
                "'rotation' turns the axes of a spatial 'J'; give one, or leave it out"
            )
        try:
            R = rotation_matrix(self.rotation)
        except ValueError as error:
            raise ModelError(f"field 'rotation': {error}") from None
        return product(R, tuple(map(tuple, _as_matrix(self.J))), transposed(R))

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
            J = _as_matrix(self.J)
            yield from inertia.requirements(J, self._rounding)
            usable = inertia.usable(J)
            yield Frame(self.position, self.m, usable, self.velocity, self.spin, "", self.shapes)
        yield from self._motion(self.velocity)


def _as_matrix(J: Converted) -> NDArray[np.object_]:
    """A tensor that is given whole or by its diagonal."""
    array = np.array(J, dtype=object)
    return np.diag(array) if array.ndim == 1 else array
