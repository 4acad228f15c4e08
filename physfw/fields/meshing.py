"""Graded, curved triangles that follow every outline of a layout.

Outlines are halved until their pieces suit the nearby gaps and corners. A quadtree fills the rest
with points, and any piece that the Delaunay triangulation then misses is halved again.
"""

import attrs
import numpy as np
from scipy.spatial import Delaunay, KDTree
from skfem import MeshTri1, MeshTri2

from physfw.arrays import BoolArray, FloatArray, IntArray
from physfw.errors import ModelError, SolverError
from physfw.fields.outlines import BOUNDARY, Outlines, clash
from physfw.fields.regions import Layout
from physfw.fields.shapes import Circle, Shape

# Element sizes at refinement 1. All of them shrink in proportion to the refinement.
PER_POLYGON, PER_CIRCLE = 24, 64  # fewest pieces round an outline
GAP = 0.7  # size over the distance to the next outline
CORNER = 0.2  # size at a corner over the size along its outline
GROWTH = 0.3  # gain in size over distance

MIN_PER_CIRCLE = 12  # at any refinement; fewer parabolic arcs no longer make a circle
SLACK = 0.999  # so that rounding cannot add a piece to a curve that holds a whole number of them
# A quadtree cell is between 0.6 and 1.2 times the size wanted, as it is halved until it fits.
CELL = 1.2
# A point this many lengths from the middle of a piece is outside the circle on the piece as its
# diameter, so the Delaunay triangulation keeps the piece as an edge.
CLEAR = 0.6
NEIGHBOURS = 6  # the nearest pieces, which set a cell's size: three on each side of a gap
MAX_SPLITS = 12  # of a piece that the triangulation misses, to 1/4096 of its length
# Larger meshes are refused before they take minutes and gigabytes.
MAX_PIECES = 20_000
MAX_POINTS = 300_000
DIAGONALS = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])


@attrs.frozen(eq=False)
class Mesh:
    """`area` gives each triangle's place in the layout's areas, or -1 for undeclared air."""

    triangles: MeshTri2
    area: IntArray
    boundary: Shape


@attrs.frozen(eq=False)
class _Pieces:
    """Stretches of curves, from one fraction of their length to another."""

    outlines: Outlines
    curve: IntArray
    start: FloatArray
    stop: FloatArray

    def points(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The start, middle and stop of each piece."""
        at = self.outlines.at
        middle = (self.start + self.stop) / 2
        return at(self.curve, self.start), at(self.curve, middle), at(self.curve, self.stop)

    def split(self, counts: IntArray) -> "_Pieces":
        """Each piece cut into its count of equal ones."""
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
    """The circle, of twice the layout's radius, at which the exterior series takes over."""
    points = np.vstack([shape._trace() for _, shape in layout._areas()])
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    return Circle(centre, 2 * np.hypot(*(points - centre).T).max())


def _divide(outlines: Outlines, refinement: float) -> _Pieces:
    """Cut the outlines into the edges of elements, short near corners and narrow gaps."""
    sizes = np.array(outlines.sizes)
    a, b = outlines.vertices[outlines.segments.T]
    lengths = np.append(np.hypot(*(b - a).T), [2 * np.pi * c.radius for c in outlines.circles])
    curves = np.arange(len(sizes))
    pieces = _Pieces(outlines, curves, np.zeros(len(sizes)), np.ones(len(sizes)))
    counts = np.ceil(np.minimum(SLACK * lengths / sizes * refinement, MAX_PIECES + 1)).astype(int)
    counts[len(a) :] = np.maximum(counts[len(a) :], MIN_PER_CIRCLE)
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


def _fill(pieces: _Pieces, layout: Layout, boundary: Shape, refinement: float) -> FloatArray:
    """The points between the outlines: the centres of the cells of a graded quadtree."""
    start, middle, stop = pieces.points()
    lengths = np.hypot(*(stop - start).T)
    tree = KDTree(middle)
    trace = boundary._trace()
    cells = (trace.min(axis=0) + trace.max(axis=0))[None] / 2
    width = np.ptp(trace, axis=0).max()
    limits = [(shape, r.mesh_size / refinement) for r, shape in layout._areas() if r.mesh_size]
    found: list[FloatArray] = []
    while len(cells):
        if len(cells) + sum(map(len, found)) > MAX_POINTS:
            raise ModelError(
                "The mesh would be too large; raise mesh_size or lower the refinement."
            )
        distance, near = tree.query(cells, k=NEIGHBOURS)
        wanted = (lengths[near] + GROWTH / refinement * distance).min(axis=1)
        for shape, limit in limits:
            wanted = np.where(shape._contains(cells), np.minimum(wanted, limit), wanted)
        small = width <= CELL * wanted
        clear = (distance > CLEAR * lengths[near]).all(axis=1)
        found.append(cells[small & clear & boundary._contains(cells)])
        cells = (cells[~small, None] + width / 4 * DIAGONALS).reshape(-1, 2)
        width /= 2
    return np.vstack(found)


def _keys(edges: IntArray, count: int) -> IntArray:
    """One number for each edge between `count` points, whichever way it runs."""
    return edges.min(axis=1).astype(np.int64) * count + edges.max(axis=1)


def _triangulate(
    pieces: _Pieces, inner: FloatArray
) -> tuple[FloatArray, IntArray, IntArray, FloatArray]:
    """Points, triangles, and the pieces as edges with their middles."""
    for _ in range(MAX_SPLITS):
        start, middle, stop = pieces.points()
        ends, index = np.unique(np.vstack([start, stop]), axis=0, return_inverse=True)
        edges = index.reshape(2, -1).T
        centre, span = ends.mean(axis=0), np.ptp(ends, axis=0).max()
        # A frame keeps straight outlines off the convex hull, where they would give flat triangles.
        frame = centre + 2 * span * DIAGONALS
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


def _label(layout: Layout, centres: FloatArray, inside: BoolArray) -> IntArray:
    """The area of each triangle, from its centre. Regions that overlap are refused."""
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
