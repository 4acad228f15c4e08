"""Shapes that are only drawn. They touch nothing and have no mass."""

import os
from collections.abc import Iterator, Sequence
from typing import Self

import attrs
import numpy as np
from attrs import frozen

from physfw.errors import ModelError
from physfw.model.fields import ArrayField, Field, VectorField, field
from physfw.model.shapes import Condition, Map, Shape
from physfw.model.vectors import Entries


@frozen
class Mesh(Shape):
    """The triangles in a file, which is not opened until an animation is drawn.

    A vertex v of the file lies at `position + rotation @ (scale * v)` in the declared pose.

    Parameters
    ----------
    path : str or Path
        An STL, OBJ, COLLADA (.dae), PLY or glTF file. Reading it takes the extra `view`.
    position : 3-vector, m
    rotation : SciPy `Rotation` or 3 x 3 matrix
    scale : number or 3-vector
        Along the file's own axes. For a file in millimetres it is 0.001.

    Examples
    --------
    >>> import physfw as pf
    >>> housing = pf.shapes.Mesh("housing.stl", position=(0, 0, 0.2), scale=0.001)
    """

    path: str = attrs.field(converter=os.fsdecode)
    position: VectorField = field("m", default=(0, 0, 0), shape="vector", fixed=True)
    rotation: Field[object, tuple[Entries, ...]] = field(
        None, default=((1, 0, 0), (0, 1, 0), (0, 0, 1)), shape="rotation", fixed=True
    )
    scale: ArrayField = field(default=1, shape="scalar or vector", fixed=True)

    @property
    def planar(self) -> bool:
        return False

    def moved(self, point: Map, direction: Map) -> Self:
        axes = map(direction, zip(*self.rotation, strict=True))
        rotation = tuple(zip(*axes, strict=True))
        return attrs.evolve(self, position=point(self.position), rotation=rotation)

    def conditions(self) -> Iterator[Condition]:
        if len(self.position) != 3 or np.ndim(self.rotation) != 2 or np.size(self.scale) == 2:
            raise ModelError(
                "a Mesh is spatial: give its 'position' as a 3-vector, its 'rotation' as a SciPy "
                "Rotation or a 3 x 3 matrix, and its 'scale' as one number or three"
            )
        yield from ()


def _hashable(color: str | Sequence[float] | None) -> str | tuple[float, ...] | None:
    return color if color is None or isinstance(color, str) else tuple(np.ravel(color).tolist())


@frozen
class Visual(Shape):
    """How a body looks. A body with visuals shows those, and none of its other shapes.

    Parameters
    ----------
    shapes : a shape, or a list of them
    color : optional
        Any colour of matplotlib: a name, or red, green, blue and perhaps opacity from 0 to 1. By
        default a mesh has the colours of its file, and any other shape that of its body.

    Examples
    --------
    >>> import physfw as pf
    >>> look = pf.shapes.Visual(pf.shapes.Mesh("housing.stl"), color="orange")
    """

    shapes: Field[Shape | Sequence[Shape], tuple[Shape, ...]] = field(shape="shapes")
    color: str | tuple[float, ...] | None = attrs.field(default=None, converter=_hashable)

    @property
    def planar(self) -> bool:
        return all(shape.planar for shape in self.shapes)

    def moved(self, point: Map, direction: Map) -> Self:
        return attrs.evolve(self, shapes=tuple(s.moved(point, direction) for s in self.shapes))
