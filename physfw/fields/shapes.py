"""Plane shapes from which the regions of a field problem are drawn."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import TypeVar

import attrs
import numpy as np

from physfw.arrays import BoolArray, FloatArray
from physfw.errors import ModelError
from physfw.model.arguments import number
from physfw.model.types import Quantity, Value

T = TypeVar("T")
XY = tuple[float, float]
Pair = Iterable[Value] | Quantity  # two values, as a user gives them

CIRCLE_CHORDS = 128  # stand for a circle in drawings and in bounding boxes, to 0.03 % of its radius
COLLINEAR = 1e-12  # an area below this share of a polygon's extent squared is rounding error
# Points are the same if they are closer than this share of the layout's extent: far above the
# rounding error of turned and shifted vertices, and far below any gap that can be meshed.
COINCIDENT = 1e-9


def items(values: Iterable[T] | Quantity, what: str) -> list[T]:
    """The members of a sequence, or an error that names `what`."""
    try:
        if isinstance(values, Iterable) and not isinstance(values, str):
            return list(values)
    except TypeError:  # a single quantity only looks iterable
        pass
    raise ModelError(f"{what} is {values!r}; give a sequence.")


def pair(value: Pair, what: str, units: tuple[str, str] = ("m", "m")) -> XY:
    """Two finite SI values, or an error that names `what`."""
    both = items(value, what)
    if len(both) != 2:
        raise ModelError(f"{what} is {value!r}; give two values.")
    return number(both[0], units[0], what), number(both[1], units[1], what)


def cross(a: FloatArray, b: FloatArray) -> FloatArray:
    """The z component of the cross product, over the last axis."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def segment_distance(points: FloatArray, a: FloatArray, b: FloatArray) -> FloatArray:
    """Distances [point, segment] to the segments from a to b."""
    dx, dy = (b - a).T
    x, y = points[:, :1] - a[:, 0], points[:, 1:] - a[:, 1]
    along = np.clip((x * dx + y * dy) / (dx * dx + dy * dy), 0, 1)
    return np.hypot(x - along * dx, y - along * dy)


@attrs.frozen
class Move:
    """A turn through `angle` about a point, then a shift."""

    by: XY
    angle: float
    about: XY

    def __call__(self, point: XY) -> XY:
        about = complex(*self.about)
        z = (complex(*point) - about) * np.exp(1j * self.angle) + about + complex(*self.by)
        return float(z.real), float(z.imag)


class Shape:
    """The area inside an outline and outside its holes. Arrays of points are [point, xy]."""

    holes: tuple["Shape", ...]

    def _encloses(self, points: FloatArray) -> BoolArray:
        """Whether each point is inside the outline, whatever the holes."""
        raise NotImplementedError

    def _distance(self, points: FloatArray) -> FloatArray:
        """The distance of each point from the outline, whatever the holes."""
        raise NotImplementedError

    def _trace(self) -> FloatArray:
        """Points round the outline, the first repeated at the end."""
        raise NotImplementedError

    def _moved(self, move: Move) -> "Shape":
        raise NotImplementedError

    def _contains(self, points: FloatArray) -> BoolArray:
        inside = self._encloses(points)
        for hole in self.holes:
            inside &= ~hole._contains(points)
        return inside

    def _loops(self) -> Iterator["Shape"]:
        """This shape, its holes, their holes and so on: one for each closed outline."""
        yield self
        for hole in self.holes:
            yield from hole._loops()


def _holes(holes: Iterable[Shape]) -> tuple[Shape, ...]:
    found = (holes,) if isinstance(holes, Shape) else tuple(items(holes, "holes"))
    if not all(isinstance(hole, Shape) for hole in found):
        raise ModelError(f"holes is {holes!r}; give circles, rectangles or polygons.")
    return found


@attrs.frozen(init=False)
class Circle(Shape):
    """A disc.

    Parameters
    ----------
    centre : (x, y), m
    radius : m
    holes : list of shapes
        What is cut out of it.

    Examples
    --------
    >>> from physfw.fields import Circle
    >>> tube = Circle((0, 0), "10 mm", holes=[Circle((0, 0), "8 mm")])
    """

    centre: XY
    radius: float
    holes: tuple[Shape, ...]

    def __init__(self, centre: Pair, radius: Value, *, holes: Iterable[Shape] = ()) -> None:
        self.__attrs_init__(
            pair(centre, "A circle's centre"),
            number(radius, "m", "A circle's radius"),
            _holes(holes),
        )

    def _encloses(self, points: FloatArray) -> BoolArray:
        return np.hypot(*(points - self.centre).T) < self.radius

    def _distance(self, points: FloatArray) -> FloatArray:
        return abs(np.hypot(*(points - self.centre).T) - self.radius)

    def _trace(self) -> FloatArray:
        angle = np.linspace(0, 2 * np.pi, CIRCLE_CHORDS + 1)
        return self.centre + self.radius * np.column_stack([np.cos(angle), np.sin(angle)])

    def _moved(self, move: Move) -> Shape:
        return Circle(move(self.centre), self.radius, holes=[h._moved(move) for h in self.holes])


@attrs.frozen(init=False)
class Polygon(Shape):
    """The area inside a closed row of straight sides.

    Parameters
    ----------
    vertices : list of (x, y), m
        In either sense.
    holes : list of shapes
        What is cut out of it.

    Examples
    --------
    >>> from physfw.fields import Polygon
    >>> wedge = Polygon([(0, 0), ("20 mm", 0), (0, "10 mm")])
    """

    vertices: tuple[XY, ...]
    holes: tuple[Shape, ...]

    def __init__(self, vertices: Iterable[Pair], *, holes: Iterable[Shape] = ()) -> None:
        given = [pair(v, "A polygon's vertex") for v in items(vertices, "A polygon's vertices")]
        distinct = tuple(v for i, v in enumerate(given) if v != given[(i + 1) % len(given)])
        self.__attrs_init__(distinct, _holes(holes))

    def _encloses(self, points: FloatArray) -> BoolArray:
        inside = np.zeros(len(points), bool)
        for a, b in pairwise(self._trace()):  # the parity of the crossings of a ray along x
            spans = (a[1] > points[:, 1]) != (b[1] > points[:, 1])
            inside ^= spans & ((cross(b - a, points - a) > 0) == (b[1] > a[1]))
        return inside

    def _distance(self, points: FloatArray) -> FloatArray:
        trace = self._trace()
        return segment_distance(points, trace[:-1], trace[1:]).min(axis=1)

    def _trace(self) -> FloatArray:
        return np.array([*self.vertices, self.vertices[0]])

    def _moved(self, move: Move) -> Shape:
        return Polygon(map(move, self.vertices), holes=[h._moved(move) for h in self.holes])


class Rectangle(Polygon):
    """A rectangle with its sides along the axes.

    Parameters
    ----------
    centre : (x, y), m
    width, height : m
        Along x and along y.
    holes : list of shapes
        What is cut out of it.

    Examples
    --------
    >>> from physfw.fields import Rectangle
    >>> bar = Rectangle((0, "24 mm"), "30 mm", "6 mm")
    """

    __slots__ = ()

    def __init__(
        self, centre: Pair, width: Value, height: Value, *, holes: Iterable[Shape] = ()
    ) -> None:
        x, y = pair(centre, "A rectangle's centre")
        # A side that is not positive leaves the shape empty, for its region to report by name.
        a = max(number(width, "m", "A rectangle's width"), 0) / 2
        b = max(number(height, "m", "A rectangle's height"), 0) / 2
        corners = [(x - a, y - b), (x + a, y - b), (x + a, y + b), (x - a, y + b)]
        super().__init__(corners, holes=holes)


def checked(shape: object, owner: str) -> Shape:
    """The shape, if it and each of its holes enclose some area."""
    if not isinstance(shape, Shape):
        raise ModelError(f"{owner} has {shape!r} for a shape; give a Circle, Rectangle or Polygon.")
    for loop in shape._loops():
        if isinstance(loop, Circle):
            empty = loop.radius <= 0
        elif isinstance(loop, Polygon) and len(loop.vertices) > 2:
            spokes = loop._trace() - loop.vertices[0]
            empty = abs(cross(spokes[:-1], spokes[1:])).sum() <= COLLINEAR * np.ptp(spokes) ** 2
        else:
            empty = True
        if empty:
            subject = owner if loop is shape else f"{owner} has a hole that"
            raise ModelError(
                f"{subject} is empty; give it positive sizes, or three vertices not in a line."
            )
    return shape
