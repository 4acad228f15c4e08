"""Shapes, as they are declared: in world coordinates of the declared pose.

Their fields are those of components. They are converted and checked with the component that uses
the shape, and from then on are sympy expressions in SI.
"""

from collections.abc import Callable, Iterator
from typing import Self, TypeAlias, dataclass_transform

import attrs
import sympy
from attrs import frozen

from physfw.errors import ModelError
from physfw.model.fields import ArrayField, Field, FieldedType, ScalarField, VectorField, field
from physfw.model.symbols import TINY
from physfw.model.vectors import Entries, minus, squared

# A value that must not be negative, and what to say if it is.
Condition: TypeAlias = tuple[sympy.Expr, str]
Map: TypeAlias = Callable[[Entries], Entries]

# How far the columns of a rotation matrix may be from orthonormal: it may be typed with six digits.
ORTHONORMAL = 1e-5
# A result of a component between two surfaces. If it is negative at the start, the run is refused.
CLEARANCE = "_clearance"


# The transform lets type checkers see that a `Field` takes one type and is read as another.
@dataclass_transform(frozen_default=True, field_specifiers=(field, attrs.field))
class _ShapeType(FieldedType):
    pass


@frozen
class Shape(metaclass=_ShapeType):
    """The base of all shapes. Its first field is a point, or a list of them."""

    @property
    def planar(self) -> bool:
        """Whether it is given by 2-vectors."""
        return len(attrs.astuple(self, recurse=False)[0]) == 2

    def conditions(self) -> Iterator[Condition]:
        """What its converted fields must meet, beside their bounds."""
        yield from ()

    def moved(self, point: Map, direction: Map) -> Self:
        """The converted shape after a rigid motion, given as its maps of points and directions."""
        maps = {"m": point, None: direction}
        specs = {f.name: f.metadata["physfw"] for f in attrs.fields(type(self))}
        vectors = {name: maps[spec.unit] for name, spec in specs.items() if spec.shape == "vector"}
        return attrs.evolve(self, **{name: f(getattr(self, name)) for name, f in vectors.items()})

    def _same_length(self, first: str, second: str) -> None:
        if len(getattr(self, first)) != len(getattr(self, second)):
            raise ModelError(
                f"{first!r} and {second!r} of its {type(self).__name__} differ in length; give 2 "
                "or 3 entries each"
            )


@frozen
class Plane(Shape):
    """The solid half of space behind a plane, or of the plane behind a line.

    Parameters
    ----------
    point : vector, m
        Any point on it.
    normal : vector
        The direction that points out of the solid, of any length.

    Examples
    --------
    >>> import physfw as pf
    >>> floor = pf.shapes.Plane((0, 0, 0), (0, 0, 1))
    """

    point: VectorField = field("m", shape="vector", fixed=True)
    normal: VectorField = field(None, shape="vector", fixed=True)

    def conditions(self) -> Iterator[Condition]:
        self._same_length("point", "normal")
        yield squared(self.normal) - TINY, "the 'normal' of its Plane is zero; give a direction"


@frozen
class Sphere(Shape):
    """A sphere, or with a 2-vector a circle.

    Parameters
    ----------
    center : vector, m
    radius : m
        With 0 it is a point.

    Examples
    --------
    >>> import physfw as pf
    >>> ball = pf.shapes.Sphere((0, 0, "11 cm"), "11 cm")
    """

    center: VectorField = field("m", shape="vector", fixed=True)
    radius: ScalarField = field("m", least=0, fixed=True)


@frozen
class Disc(Shape):
    """A round plate, such as a wheel or a coin. With a 2-vector it is a circle.

    Parameters
    ----------
    center : vector, m
    radius : m
    axis : 3-vector
        The normal of the plate, of any length.
    thickness : m
        Along the axis, half to each side of the centre. With one it is a cylinder.

    Examples
    --------
    >>> import physfw as pf
    >>> wheel = pf.shapes.Disc((0, 0, 0.3), 0.3, axis=(0, 1, 0))
    """

    center: VectorField = field("m", shape="vector", fixed=True)
    radius: ScalarField = field("m", least=TINY, fixed=True)
    axis: VectorField = field(default=(0, 0, 1), shape="vector", fixed=True)
    thickness: ScalarField = field("m", default=0, least=0, fixed=True)

    def conditions(self) -> Iterator[Condition]:
        if len(self.axis) != 3 or (self.planar and any(self.axis[:2])):
            raise ModelError(
                "give the 'center' and the 'axis' of its Disc as 3-vectors; a planar one is a "
                "circle, whose axis is (0, 0, 1)"
            )
        yield squared(self.axis) - TINY, "the 'axis' of its Disc is zero; give a direction"


@frozen
class Capsule(Shape):
    """All points within `radius` of the segment from `a` to `b`: a rod with round ends.

    Parameters
    ----------
    a, b : vector, m
        The centres of its ends.
    radius : m
        With 0 it is a thin rod.

    Examples
    --------
    >>> import physfw as pf
    >>> rod = pf.shapes.Capsule((0, 0), (1, 0), "5 mm")
    """

    a: VectorField = field("m", shape="vector", fixed=True)
    b: VectorField = field("m", shape="vector", fixed=True)
    radius: ScalarField = field("m", least=0, fixed=True)

    def conditions(self) -> Iterator[Condition]:
        self._same_length("a", "b")
        length = squared(minus(self.b, self.a))
        yield length - TINY, "the ends of its Capsule coincide; part them, or use a Sphere"


@frozen
class Box(Shape):
    """A box, or with 2-vectors a rectangle.

    Parameters
    ----------
    center : vector, m
    size : vector, m
        The whole lengths of its edges.
    rotation : optional
        Turns it about its centre, from edges along the world's axes. In the plane it is an angle,
        and in space a SciPy `Rotation` or a 3 x 3 matrix.

    Examples
    --------
    >>> import physfw as pf
    >>> block = pf.shapes.Box((0, 0.5), (0.2, 0.4), rotation="30 deg")
    """

    center: VectorField = field("m", shape="vector", fixed=True)
    size: VectorField = field("m", shape="vector", least=TINY, fixed=True)
    rotation: Field[object, sympy.Expr | tuple[Entries, ...] | None] = field(
        "rad", default=None, shape="rotation", fixed=True
    )

    @property
    def axes(self) -> tuple[Entries, ...]:
        """The unit vectors along its edges, as 3-vectors: two of them if it is planar."""
        if isinstance(self.rotation, tuple):
            return tuple(zip(*self.rotation, strict=True))
        angle, zero = self.rotation or 0, sympy.S.Zero
        cos, sin = sympy.cos(angle), sympy.sin(angle)
        return ((cos, sin, zero), (-sin, cos, zero), (zero, zero, sympy.S.One))[: len(self.size)]

    def moved(self, point: Map, direction: Map) -> Self:
        axes = [direction(axis) for axis in self.axes]
        if self.planar:
            rotation = sympy.atan2(axes[0][1], axes[0][0])
        else:
            rotation = tuple(zip(*axes, strict=True))
        return attrs.evolve(self, center=point(self.center), rotation=rotation)

    def conditions(self) -> Iterator[Condition]:
        self._same_length("center", "size")
        if self.rotation is not None and self.planar == isinstance(self.rotation, tuple):
            wanted = "an angle" if self.planar else "a SciPy Rotation or a 3 x 3 matrix"
            raise ModelError(f"give the 'rotation' of its Box as {wanted}")
        if isinstance(self.rotation, tuple):
            R = sympy.Matrix(self.rotation)
            error = squared(tuple(R.T * R - sympy.eye(3)))
            yield ORTHONORMAL**2 - error, "the 'rotation' of its Box is not orthonormal; mend it"


@frozen
class Profile(Shape):
    """A smooth planar curve through points: the outline of a cam, or a track.

    Parameters
    ----------
    points : list of 2-vectors, m
        At least three, in order along the curve.
    closed : bool, optional
        Whether it returns to its first point, and so is the outline of a solid. By default it does
        if its last point is no farther from the first than neighbours are from each other.

    Examples
    --------
    >>> import physfw as pf
    >>> valley = pf.shapes.Profile([(-1, 1), (-0.5, 0.25), (0, 0), (0.5, 0.25), (1, 1)])
    """

    points: ArrayField = field("m", shape="points", fixed=True)
    closed: bool | None = None

    @property
    def planar(self) -> bool:
        return True

    def moved(self, point: Map, direction: Map) -> Self:
        return attrs.evolve(self, points=tuple(map(point, self.points)))
