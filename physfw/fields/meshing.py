"""Graded, curved triangles that follow every outline of a layout.

Outlines are halved until their pieces suit the nearby gaps and corners. A quadtree fills the rest
with points, and any piece that the Delaunay triangulation then misses is halved again.
"""

import attrs
import numpy as np
from scipy.spatial import Delaunay, KDTree
from skfem import MeshTri1, MeshTri2

from physfw.errors import ModelError, SolverError
from physfw.fields.outlines import BOUNDARY, Outlines, clash
from physfw.fields.regions import Layout
from physfw.fields.shapes import Array, Circle, Shape

# Element sizes at refinement 1. All of them shrink in proportion to the refinement.
PER_POLYGON, PER_CIRCLE = 24, 64  # fewest pieces round an outline
GAP = 0.7  # size over the distance to the next outline
CORNER = 0.2  # size at a corner over the size along its outline
GROWTH = 0.3  # gain in size over distance
MAX_PIECES = 20_000
MAX_POINTS = 300_000


@attrs.frozen(eq=False)
class Mesh:
    """`area` gives each triangle's place in the layout's areas, or -1 for undeclared air."""

    triangles: MeshTri2
    area: Array
    boundary: Shape


@attrs.frozen(eq=False)
class _Pieces:
    """Stretches of curves, from one fraction of their length to another."""

    outlines: Outlines
    curve: Array
    start: Array
    stop: Array

    def points(self) -> tuple[Array, Array, Array]:
        """The start, middle and stop of each piece."""
        at = self.outlines.at
        middle = (self.start + self.stop) / 2
        return at(self.curve, self.start), at(self.curve, middle), at(self.curve, self.stop)

    def split(self, counts: Array) -> "_Pieces":
        parent = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        start, stop = (
            self.start[parent] * (1 - s) + self.stop[parent] * s
            for s in (place / counts[parent], (place + 1) / counts[parent])
        )
        return _Pieces(self.outlines, self.curve[parent], start, stop)


def build_mesh(layout: Layout, refinement: float) -> Mesh:
    """Mesh the layout out to its boundary or, in unbounded air, to a circle round it."""
    boundary = layout.boundary or _surround(layout)
    shapes = [(repr(r.name), shape, r.mesh_size) for r, shape in layout._areas()]
    loops = []
    for owner, shape, limit in [*shapes, (BOUNDARY, boundary, None)]:
        for loop in shape._loops():
            perimeter = np.hypot(*np.diff(loop._trace(), axis=0).T).sum()
            size = perimeter / (PER_CIRCLE if isinstance(loop, Circle) else PER_POLYGON)
            loops.append((owner, loop, min(size, limit or np.inf)))
    pieces = _divide(Outlines(loops), refinement)
    inner = _fill(pieces, layout, boundary, refinement)
    points, triangles, edges, middles = _triangulate(pieces, inner)

    centres = points[triangles].mean(axis=1)
    inside = boundary._contains(centres)
    area = _label(layout, centres, inside)
    used, renumbered = np.unique(triangles[inside], return_inverse=True)
    straight = MeshTri1(points[used].T.copy(), renumbered.reshape(-1, 3).T.copy())
    curved = MeshTri2.from_mesh(straight)
    keys = _keys(used[curved.facets.T], len(points))
    order = np.argsort(keys)
    facets = order[np.searchsorted(keys, _keys(edges, len(points)), sorter=order)]
    nodes = curved.doflocs.copy()
    nodes[:, curved.dofs.facet_dofs[0, facets]] = middles.T
    return Mesh(MeshTri2(nodes, curved.t), area[inside], boundary)


def _surround(layout: Layout) -> Circle:
    points = np.vstack([shape._trace() for _, shape in layout._areas()])
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    return Circle(centre, 2 * np.hypot(*(points - centre).T).max())


def _divide(outlines: Outlines, refinement: float) -> _Pieces:
    sizes = np.array(outlines.sizes)
    a, b = outlines.vertices[outlines.segments.T]
    lengths = np.append(np.hypot(*(b - a).T), [2 * np.pi * c.radius for c in outlines.circles])
    curves = np.arange(len(sizes))
    pieces = _Pieces(outlines, curves, np.zeros(len(sizes)), np.ones(len(sizes)))
    counts = np.ceil(np.minimum(0.999 * lengths / sizes * refinement, MAX_PIECES + 1)).astype(int)
    counts[len(a) :] = np.maximum(counts[len(a) :], 12)
    cause = f"{outlines.owners[counts.argmax()]} is meshed too finely; raise its mesh_size"
    while counts.sum() <= MAX_PIECES:
        pieces = pieces.split(counts)
        start, middle, stop = pieces.points()
        clearance = outlines.clearances(pieces.curve, middle)
        to_corner = np.linalg.norm(middle[:, None] - outlines.corners, axis=2)
        wanted = np.minimum(
            np.minimum(GAP * clearance, sizes + GROWTH * clearance).min(axis=1),
            (CORNER * outlines.corner_sizes + GROWTH * to_corner).min(axis=1, initial=np.inf),
        )
        counts = 1 + (np.hypot(*(stop - start).T) > wanted / refinement)
        if counts.max() == 1:
            return pieces
        i, j = np.unravel_index(clearance.argmin(), clearance.shape)
        cause = (
            f"{outlines.owners[pieces.curve[i]]} and {outlines.owners[j]} have edges only "
            f"{clearance[i, j]:.3g} m apart; close that gap or widen it"
        )
    raise ModelError(f"The mesh would be too large: {cause}, or lower the refinement.")


def _fill(pieces: _Pieces, layout: Layout, boundary: Shape, refinement: float) -> Array:
    start, middle, stop = pieces.points()
    lengths = np.hypot(*(stop - start).T)
    tree = KDTree(middle)
    trace = boundary._trace()
    cells = (trace.min(axis=0) + trace.max(axis=0))[None] / 2
    width = np.ptp(trace, axis=0).max()
    quarters = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]) / 4
    limits = [(shape, r.mesh_size / refinement) for r, shape in layout._areas() if r.mesh_size]
    found: list[Array] = []
    while len(cells):
        if len(cells) + sum(map(len, found)) > MAX_POINTS:
            raise ModelError(
                "The mesh would be too large; raise mesh_size or lower the refinement."
            )
        distance, near = tree.query(cells, k=6)
        wanted = (lengths[near] + GROWTH / refinement * distance).min(axis=1)
        for shape, limit in limits:
            wanted = np.where(shape._contains(cells), np.minimum(wanted, limit), wanted)
        small = width <= 1.2 * wanted
        clear = (distance > 0.6 * lengths[near]).all(axis=1)
        found.append(cells[small & clear & boundary._contains(cells)])
        cells = (cells[~small, None] + width * quarters).reshape(-1, 2)
        width /= 2
    return np.vstack(found)


def _keys(edges: Array, count: int) -> Array:
    return edges.min(axis=1).astype(np.int64) * count + edges.max(axis=1)


def _triangulate(pieces: _Pieces, inner: Array) -> tuple[Array, Array, Array, Array]:
    """Points, triangles, and the pieces as edges with their middles."""
    for _ in range(12):
        start, middle, stop = pieces.points()
        ends, index = np.unique(np.vstack([start, stop]), axis=0, return_inverse=True)
        edges = index.reshape(2, -1).T
        centre, span = ends.mean(axis=0), np.ptp(ends, axis=0).max()
        # A frame keeps straight outlines off the convex hull, where they would give flat triangles.
        frame = centre + 2 * span * np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])
        points = np.vstack([ends, inner, frame])
        triangles = Delaunay((points - centre) / span).simplices
        sides = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        missing = ~np.isin(_keys(edges, len(points)), _keys(sides, len(points)))
        if not missing.any():
            return points, triangles, edges, middle
        owner = pieces.outlines.owners[pieces.curve[missing.argmax()]]
        pieces = pieces.split(1 + missing)
    raise SolverError(
        f"The outline of {owner} cannot be meshed; blunt its sharpest corner, or enlarge its "
        "smallest feature."
    )


def _label(layout: Layout, centres: Array, inside: Array) -> Array:
    area = np.full(len(centres), -1)
    areas = layout._areas()
    for i, (region, shape) in enumerate(areas):
        name = repr(region.name)
        mine = shape._contains(centres)
        if not mine.any():
            raise ModelError(f"Region {name} is empty; make it larger than its holes.")
        for loop in shape._loops():
            if (
                sum(hole._contains(centres) for hole in loop.holes) > loop._encloses(centres)
            ).any():
                raise clash(name, name)
        if (mine & ~inside).any():
            raise clash(name, BOUNDARY)
        if (taken := area[mine].max()) >= 0:
            raise clash(repr(areas[taken][0].name), name)
        area[mine] = i
    return area
