"""The outlines of a layout as segments and circles that meet only at shared ends."""

from itertools import combinations, pairwise

import numpy as np
from scipy.spatial import KDTree

from physfw.arrays import FloatArray, IntArray
from physfw.errors import ModelError
from physfw.fields.shapes import COINCIDENT, Circle, Polygon, Shape, cross, segment_distance

BOUNDARY = "the boundary"
SHARP = np.radians(20)  # a gentler bend is taken for part of a curve, with no singular field


def clash(first: str, second: str, verb: str = "overlap") -> ModelError:
    """The error for two owners of outlines that claim the same place."""
    if first == second:
        return ModelError(
            f"The outlines of {first} cross or {verb}; list its vertices in order, keep its holes "
            "inside it and apart, and keep the sides of a winding apart."
        )
    if BOUNDARY in (first, second):
        part = first if second == BOUNDARY else second
        return ModelError(f"Region {part} is not inside the boundary; enlarge the boundary.")
    return ModelError(
        f"Regions {first} and {second} {verb}; move them apart, or cut one out of the other "
        "with holes=."
    )


class Outlines:
    """Curves, numbered segments first and circles after, each with an owner and an element size.

    `loops` holds (owner, outline, size). An edge that two regions share becomes one curve.
    """

    def __init__(self, loops: list[tuple[str, Shape, float]]) -> None:
        extent = np.ptp(np.vstack([shape._trace() for _, shape, _ in loops]), axis=0).max()
        self.tolerance = COINCIDENT * extent
        self.owners: list[str] = []
        self.sizes: list[float] = []
        self.vertices = self.corners = np.empty((0, 2))
        self.corner_sizes = np.empty(0)
        self.segments = np.empty((0, 2), int)
        self.circles: list[Circle] = []
        if polygons := [loop for loop in loops if isinstance(loop[1], Polygon)]:
            self._add_segments(polygons)
            self._add_corners(polygons)
        for owner, shape, size in loops:
            if isinstance(shape, Circle):
                self._add_circle(owner, shape, size)
        self._check_crossings()

    def _add_segments(self, polygons: list[tuple[str, Shape, float]]) -> None:
        points = np.vstack([shape._trace() for _, shape, _ in polygons])
        twins = KDTree(points).query_ball_point(points, self.tolerance)
        self.vertices = points[sorted({min(group) for group in twins})]
        found: dict[tuple[int, int], tuple[str, float]] = {}
        for owner, shape, size in polygons:
            walked: list[int] = []
            for a, b in pairwise(shape._trace()):
                if np.hypot(*(b - a)) <= self.tolerance:
                    continue
                distance = segment_distance(self.vertices, a[None], b[None])[:, 0]
                on = np.flatnonzero(distance <= self.tolerance)
                for i, j in pairwise(on[np.argsort(self.vertices[on] @ (b - a))]):
                    key = (min(i, j), max(i, j))
                    found[key] = (owner, min(size, found.get(key, (owner, size))[1]))
                    walked.append(i)
            if len(set(walked)) < len(walked):
                raise clash(owner, owner, "touch")
        self.segments = np.array(list(found), int).reshape(-1, 2)
        self.owners += [owner for owner, _ in found.values()]
        self.sizes += [size for _, size in found.values()]

    def _add_corners(self, polygons: list[tuple[str, Shape, float]]) -> None:
        for owner, shape, size in polygons:
            if owner != BOUNDARY:
                trace = shape._trace()
                sides = np.diff(trace @ [1, 1j])
                sharp = trace[:-1][abs(np.angle(sides / np.roll(sides, 1))) > SHARP]
                self.corners = np.vstack([self.corners, sharp])
                self.corner_sizes = np.append(self.corner_sizes, np.full(len(sharp), size))

    def _add_circle(self, owner: str, circle: Circle, size: float) -> None:
        for i, other in enumerate(self.circles, len(self.segments)):
            if abs(other._trace() - circle._trace()).max() <= self.tolerance:
                self.sizes[i] = min(self.sizes[i], size)
                return
        self.circles.append(circle)
        self.owners.append(owner)
        self.sizes.append(size)

    def _check_crossings(self) -> None:
        a, b = self.vertices[self.segments.T]
        along = ((b - a) / np.hypot(*(b - a).T)[:, None])[:, None]
        sides = np.array([cross(along, end - a[:, None]) for end in (a, b)])
        straddles = (sides.min(axis=0) < -self.tolerance) & (sides.max(axis=0) > self.tolerance)
        for i, j in np.argwhere(straddles & straddles.T):
            raise clash(self.owners[i], self.owners[j])
        verb = "overlap or touch at a single point"
        circles = list(enumerate(self.circles, len(self.segments)))
        for i, circle in circles:
            nearest = segment_distance(np.array([circle.centre]), a, b)[0] - self.tolerance
            farthest = np.maximum(*(np.hypot(*(end - circle.centre).T) for end in (a, b)))
            meets = (nearest <= circle.radius) & (circle.radius <= farthest + self.tolerance)
            for j in np.flatnonzero(meets):
                raise clash(self.owners[i], self.owners[j], verb)
        for (i, one), (j, two) in combinations(circles, 2):
            apart = np.hypot(*np.subtract(one.centre, two.centre))
            if abs(apart - max(one.radius, two.radius)) <= (
                min(one.radius, two.radius) + self.tolerance
            ):
                raise clash(self.owners[i], self.owners[j], verb)

    def at(self, curve: IntArray, s: FloatArray) -> FloatArray:
        """The points a fraction s along curves. A shared end comes out the same from each."""
        points = np.empty((len(curve), 2))
        straight = curve < len(self.segments)
        a, b = self.vertices[self.segments[curve[straight]].T]
        points[straight] = a * (1 - s[straight, None]) + b * s[straight, None]
        for i, circle in enumerate(self.circles, len(self.segments)):
            angle = 2 * np.pi * (s[curve == i] % 1)
            turn = np.column_stack([np.cos(angle), np.sin(angle)])
            points[curve == i] = circle.centre + circle.radius * turn
        return points

    def clearances(self, curve: IntArray, points: FloatArray) -> FloatArray:
        """Distances [point, curve] from points on curves to the curves that theirs do not join."""
        a, b = self.vertices[self.segments.T]
        distance = np.column_stack(
            [segment_distance(points, a, b), *(c._distance(points) for c in self.circles)]
        )
        own = -1 - np.arange(len(self.circles))
        ends = np.vstack([self.segments, np.column_stack([own, own])])
        joined = (ends[:, None, :, None] == ends[None, :, None, :]).any(axis=(2, 3))
        distance[joined[curve]] = np.inf
        return distance
