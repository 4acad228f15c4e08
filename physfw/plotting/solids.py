"""Shapes as triangles, for drawing."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, cast

import attrs
import numpy as np
from matplotlib.colors import is_color_like, to_rgba
from scipy.spatial import ConvexHull

from physfw.arrays import FloatArray, IntArray
from physfw.errors import ModelError
from physfw.model import shapes
from physfw.model.model import Declaration
from physfw.model.outline import outline_of
from physfw.model.ports import Surface, padded
from physfw.model.surfaces import surfaces
from physfw.model.types import Expression
from physfw.model.visuals import Mesh, Visual
from physfw.plotting.mesh_files import Color, MeshFiles, Triangles

SEGMENTS = 40  # round a circle; its polygon is then within 0.3 % of the radius
PROFILE_POINTS = 100  # about, along a profile that is given by fewer
SLAB = 0.02  # the thickness with which a plane is drawn, as a share of what stands on it
_CORNERS = np.array(list(np.ndindex(2, 2, 2))) * 2 - 1
_SIDES = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)
_DIRECTIONS = np.array(list(np.ndindex(3, 3, 3))) - 1
_Z = np.array([0.0, 0, 1])
_NO_FACES = np.empty((0, 3), int)


class Solid(NamedTuple):
    """Triangles that move, with `poses` of shape (times, 4, 4).

    Its `style` is "shape", "stripe" for the darker part of a round shape, "plane", "curve",
    "dots", or "box" for an inertia. Without a `color` it has that of its `owner`.
    """

    style: str
    vertices: FloatArray
    faces: IntArray
    color: Color | None
    poses: FloatArray
    owner: str

    def extremes(self) -> FloatArray:
        """The paths of its outermost vertices, with the shape (times, points, 3)."""
        outermost = np.unique(np.argmax(self.vertices @ _DIRECTIONS.T, axis=0))
        return placed(self.vertices[outermost], self.poses)


class Look(NamedTuple):
    """A shape on its frame, whether it is part of a `Visual`, and that visual's colour."""

    surface: Surface
    visual: bool = False
    color: Color | None = None


def looks(declaration: Declaration, files: MeshFiles) -> list[Look]:
    """The shapes to draw: a frame's visuals, or its other shapes if no visual can be drawn."""

    def readable(look: Look) -> bool:
        return not isinstance(look.surface.shape, Mesh) or bool(files[look.surface.shape.path])

    declared = [look for surface in surfaces(declaration) for look in _unpacked(Look(surface))]
    found = [look for look in declared if look.visual and readable(look)]
    covered = {look.surface.frame for look in found}
    others = (look for look in declared if not look.visual and look.surface.frame not in covered)
    found += filter(readable, others)
    files.warn()
    return found


def _unpacked(look: Look) -> Iterator[Look]:
    """A look for each shape in a visual."""
    if not isinstance(visual := look.surface.shape, Visual):
        yield look
        return
    if not (visual.color is None or is_color_like(visual.color)):
        raise ModelError(
            f"{look.surface.frame.name!r}: the 'color' of its Visual cannot be {visual.color!r}; "
            "give a name such as 'orange', or three or four numbers from 0 to 1."
        )
    color = look.color if visual.color is None else to_rgba(cast("str | Color", visual.color))
    for shape in visual.shapes:
        yield from _unpacked(Look(attrs.evolve(look.surface, shape=shape), True, color))


def placed(points: FloatArray, poses: FloatArray) -> FloatArray:
    """Points of shape (..., n, 3) in poses of shape (..., 4, 4)."""
    return points @ poses[..., :3, :3].swapaxes(-1, -2) + poses[..., None, :3, 3]


def triangles(
    shape: shapes.Shape, values: Callable[[Iterable[Expression]], FloatArray], files: MeshFiles
) -> list[Triangles]:
    """A bounded shape in its declared pose. Stripes show how a sphere or a disc turns."""
    match shape:
        case shapes.Sphere():
            centre, (radius,) = values(padded(shape.center)), values([shape.radius])
            if radius == 0:
                return [Triangles("dots", centre[None], _NO_FACES)]
            return _revolved(radius * _arc(-1, 1), centre, _Z, sectors=4)
        case shapes.Disc():
            radius, half = values([shape.radius, shape.thickness / 2])
            section = np.array([[0, -half], [radius, -half], [radius, half], [0, half]])
            return _revolved(section, values(padded(shape.center)), values(shape.axis), sectors=4)
        case shapes.Capsule():
            a, b, (radius,) = map(values, [padded(shape.a), padded(shape.b), [shape.radius]])
            if radius == 0:
                return [Triangles("curve", np.array([a, b]), _NO_FACES)]
            far_cap = radius * _arc(0, 1) + [0, np.linalg.norm(b - a)]
            return _revolved(np.r_[radius * _arc(-1, 0), far_cap], a, b - a, sectors=1)
        case shapes.Box():
            axes = np.array([values(axis) for axis in shape.axes])
            return [box(values(padded(shape.center)), axes * values(shape.size)[:, None] / 2)]
        case shapes.Profile():
            curve = outline_of(shape)
            layers = curve.spline(curve.samples(math.ceil(PROFILE_POINTS / len(curve.knots))))
            points = values(curve.start) + np.pad(values(curve.weights) @ layers, [(0, 0), (0, 1)])
            return [Triangles("shape" if curve.closed else "curve", points, _NO_FACES)]
        case Mesh():
            rotation = np.array([values(row) for row in shape.rotation])
            matrix, position = rotation * values(np.ravel(shape.scale)), values(shape.position)
            parts = files[shape.path]
            return [part._replace(vertices=position + part.vertices @ matrix.T) for part in parts]
    return []


def box(centre: FloatArray, halves: FloatArray) -> Triangles:
    """The box that reaches from its centre by two or three vectors, to either side."""
    return Triangles("shape", centre + _CORNERS[:, : len(halves)] @ halves, _split(_SIDES))


def slab(point: FloatArray, normal: FloatArray, others: FloatArray) -> Triangles:
    """The part of a plane that lies under some other points, with a margin."""
    axes = _axes_about(normal)
    along = (others.reshape(-1, 3) - point) @ axes.T
    low, high = np.nanmin(along, axis=0), np.nanmax(along, axis=0)
    size = (high - low).max() or 1.0
    middle, half = (low + high) / 2, (high - low) / 2 + 0.15 * size
    middle[2], half[2] = -SLAB * size / 2, SLAB * size / 2
    return box(point + middle @ axes, axes * half[:, None])._replace(style="plane")


def ball(path: FloatArray, radius: float, color: Color, owner: str) -> Solid:
    """A ball that follows a path of shape (times, 3)."""
    (sphere,) = _revolved(radius * _arc(-1, 1), np.zeros(3), _Z, sectors=1)
    poses = np.tile(np.eye(4), (len(path), 1, 1))
    poses[:, :3, 3] = path
    return Solid("shape", sphere.vertices, sphere.faces, color, poses, owner)


def rod(a: FloatArray, b: FloatArray, radius: float, color: Color, owner: str) -> Solid:
    """A rod between two paths. Its poses stretch it too."""
    (tube,) = _revolved(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]), np.zeros(3), _Z, sectors=1)
    along = np.where((a == b).all(axis=1, keepdims=True), radius * _Z, b - a)
    poses = np.tile(np.eye(4), (len(a), 1, 1))
    poses[:, :3, :2] = radius * _axes_about(along)[:, :2].swapaxes(1, 2)
    poses[:, :3, 2], poses[:, :3, 3] = along, a
    return Solid("shape", tube.vertices, tube.faces, color, poses, owner)


def hull(points: FloatArray) -> IntArray:
    """The indices of the points on the convex hull in the x-y plane, in order."""
    # Taken twice and joggled (QJ), even two points, or several on one line, span an area.
    doubled = np.tile(points[:, :2] - points[0, :2], (2, 1))
    return ConvexHull(doubled, qhull_options="QJ").vertices % len(points)


def coarsened(solid: Solid, cells: int) -> Solid:
    """Fewer triangles, by merging the vertices in each cell of a grid (vertex clustering)."""
    low, extent = solid.vertices.min(axis=0), np.ptp(solid.vertices, axis=0)
    cell = np.rint((solid.vertices - low) / np.where(extent > 0, extent, 1) * cells)
    _, merged, counts = np.unique(cell, axis=0, return_inverse=True, return_counts=True)
    merged, sums = merged.ravel(), np.zeros((len(counts), 3))
    np.add.at(sums, merged, solid.vertices)
    faces = np.unique(np.sort(merged[solid.faces]), axis=0)
    return solid._replace(vertices=sums / counts[:, None], faces=faces[np.diff(faces).all(axis=1)])


def refined(solid: Solid) -> Solid:
    """Four triangles for each, by the middles of its edges."""
    corners = solid.vertices[solid.faces]
    points = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
    vertices = points[:, [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]].reshape(-1, 3)
    return solid._replace(vertices=vertices, faces=np.arange(len(vertices)).reshape(-1, 3))


def _arc(first: int, last: int) -> FloatArray:
    """Radius and height along a unit sphere, between two latitudes in right angles."""
    latitudes = np.linspace(first, last, (last - first) * SEGMENTS // 4 + 1) * np.pi / 2
    return np.c_[np.cos(latitudes), np.sin(latitudes)]


def _revolved(
    section: FloatArray, origin: FloatArray, axis: FloatArray, sectors: int
) -> list[Triangles]:
    """The surface that a list of radii and heights sweeps out about an axis, in equal sectors."""
    axes, found = _axes_about(axis), []
    radii, heights = section.T[..., None, None]
    for i in range(sectors):
        angles = np.linspace(i, i + 1, SEGMENTS // sectors + 1) * 2 * np.pi / sectors
        grid = radii * (np.c_[np.cos(angles), np.sin(angles)] @ axes[:2]) + heights * axes[2]
        n = np.arange(len(section) * len(angles)).reshape(len(section), -1)
        quads = np.stack([n[:-1, :-1], n[:-1, 1:], n[1:, 1:], n[1:, :-1]], axis=-1)
        found.append(
            Triangles("stripe" if i % 2 else "shape", origin + grid.reshape(-1, 3), _split(quads))
        )
    return found


def _split(quadrilaterals: IntArray) -> IntArray:
    return quadrilaterals[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _axes_about(direction: FloatArray) -> FloatArray:
    """Three orthonormal rows, of which the last is along a direction, for one or for several."""
    third = direction / np.linalg.norm(direction, axis=-1, keepdims=True)
    # Of the world's axes, take the one most nearly across it. In a tie that is z.
    second = np.cross(third, np.eye(3)[2 - np.argmin(abs(third[..., ::-1]), axis=-1)])
    second /= np.linalg.norm(second, axis=-1, keepdims=True)
    return np.stack([np.cross(second, third), second, third], axis=-2)
