"""What an animation shows: lines and marks, with their points at every time.

The shapes follow from the components' terms, not from their classes, so a user's component is drawn
too: a `Frame` as a body, a `Link` as a joint, a `Potential` between two points as a spring.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import sympy
from scipy.spatial import ConvexHull

from physfw.arrays import FloatArray, IntArray
from physfw.model import terms
from physfw.model.component import Part
from physfw.model.ports import AXES, Axis, Ground, Point, Port, padded
from physfw.model.symbols import Variable
from physfw.model.types import Expression
from physfw.simulation.result import Samples, values_of

MOST_SHAPES = 12  # more dials or blocks than this do not fit a panel, and become rows of dots
NEGLIGIBLE = 1e-6  # a length below this share of the drawing's size is far less than a pixel
# The outlines of a rod, a spring and a damper, along and across the line between their ends.
_OUTLINES = {
    "rod": ([0, 1], [0, 0]),
    "spring": ([0, 0.1, *np.linspace(0.14, 0.86, 10), 0.9, 1], [0, 0, *[1, -1] * 5, 0, 0]),
    "damper": (
        [0, 0.4, 0.4, 0.65, 0.4, 0.4, 0.65, np.nan, 0.53, 0.53, 0.53, 1],
        [0, 0, 1, 1, 1, -1, -1, 0, 0.7, -0.7, 0, 0],
    ),
}

T = TypeVar("T")


class Stroke(NamedTuple):
    """A line or some marks of one `style`. `points` has the shape (times, points, 3)."""

    style: str
    points: FloatArray
    owner: str


class Scene(NamedTuple):
    """One panel: a "plane", a "space", "dials" or "rows". The last two have `names`."""

    kind: str
    strokes: list[Stroke]
    names: Sequence[str] = ()
    unit: str | None = None


def scenes(samples: Samples) -> list[Scene]:
    """Bodies in their plane or space, shafts as dials, and other coordinates as rows.

    A model in which nothing moves shows its temperatures as rows.
    """
    sketcher = _Sketcher(samples)
    found = [sketcher.mechanism()] if sketcher.frames else []
    by_unit = sketcher.variables(terms.Coordinate)
    if not (found or by_unit):
        by_unit = sketcher.variables(terms.Store)
    for unit, symbols in by_unit.items():
        few = unit == "rad" and len(symbols) <= MOST_SHAPES
        found.append(sketcher.dials(symbols) if few else sketcher.rows(symbols, unit))
    return found


class _Sketcher:
    """Makes the scenes of some samples. A path is a point at each time, of shape (times, 3)."""

    def __init__(self, samples: Samples) -> None:
        self.samples, self.system = samples, samples.system
        self.parts: Sequence[Part] = self.system.dae.declaration.parts
        self.frames = list(self.each(terms.Frame))

    def each(self, kind: type[T]) -> Iterator[tuple[Part, T]]:
        return ((p, term) for p in self.parts for term in p.terms if isinstance(term, kind))

    def symbol(self, part: Part, name: str) -> Variable:
        return Variable(f"{part.name}.{name}".rstrip("."), self.system.dae.declaration.token)

    def values(self, expressions: Iterable[Expression]) -> FloatArray:
        """The values of some expressions, with the shape (times, expressions)."""
        results = [self.system.explicit.result(sympy.S(expression)) for expression in expressions]
        return np.stack(values_of(self.samples, results), axis=-1)

    def rotation(self, frame: Variable) -> FloatArray:
        return self.values(frame.part(f"R{i}{j}") for i in AXES for j in AXES).reshape(-1, 3, 3)

    def variables(
        self, kind: type[terms.Coordinate | terms.Store]
    ) -> dict[str | None, list[Variable]]:
        """The variables that terms of this kind declare, by unit."""
        found = defaultdict(list)
        for part, term in self.each(kind):
            symbol = self.symbol(part, term.name)
            found[self.system.unit(symbol.name)].append(symbol)
        return found

    def mechanism(self) -> Scene:
        """The bodies, their joints, what acts between their points, and the fixed points."""
        planar = all(len(frame.position) == 2 for _, frame in self.frames)
        links = list(self.each(terms.Link))
        jointed = {part.name for part, _ in links}
        others = [part for part in self.parts if part.name not in jointed]
        ports: list[Port] = [port for _, link in links for port in (link.a, link.b)]
        ports += [port for part in others for port in part.ports]
        at = {port: self.values(port.position) for port in ports if isinstance(port, Point)}
        centres, attached = defaultdict(list), defaultdict(list)
        for part, frame in self.frames:
            centre = self.values(self.symbol(part, frame.prefix + axis) for axis in AXES)
            centres[part.name].append(centre)
        for point, path in at.items():
            attached[point.frame.name].append(path)
        everything = np.stack([*at.values(), *(c for cs in centres.values() for c in cs)], axis=1)
        size = np.ptp(everything, axis=1).max() or 0.3 * np.ptp(everything, axis=0).max() or 1.0
        strokes = []
        for part, frame in {part.name: (part, frame) for part, frame in self.frames}.values():
            if len(own := centres[part.name]) > 1:
                strokes.append(Stroke("beam", np.stack(own, axis=1), part.name))
            else:
                name = self.symbol(part, frame.prefix)
                strokes += self.body(name, frame, [*own, *attached[name.name]], size)
        for part, link in links:
            strokes += self.joint(part.name, link, at[link.a], at[link.b], size)
        for part in others:
            if len(ends := [at[port] for port in part.ports if isinstance(port, Point)]) == 2:
                strokes += _between(part, ends[0], ends[1], 0.025 * size)
        if fixed := attached["ground"]:
            strokes.insert(0, Stroke("ground", np.stack(fixed, axis=1), "ground"))
        return Scene("plane" if planar else "space", strokes)

    def body(
        self, name: Variable, frame: terms.Frame, paths: list[FloatArray], size: float
    ) -> list[Stroke]:
        """A plate round the `paths` of its centre and its ports, or a box of the same inertia."""
        centre, *ports = paths
        if frame.inertia is None:
            return [Stroke("particle", centre[:, None], name.name)]
        planar, points = len(frame.position) == 2, np.stack(paths, axis=1)
        strokes = [Stroke("centre", centre[:, None], name.name)]
        reach = np.linalg.norm(points[0] - centre[0], axis=1)
        if planar and reach.max() > NEGLIGIBLE * size:
            return [Stroke("plate", points[:, _hull(points[0])], name.name), *strokes]
        if ports and not planar:
            spokes = [i for j in range(len(points[0])) for i in (j, 0)]
            strokes.append(Stroke("beam", points[:, spokes], name.name))
        mass, *inertia = self.values([frame.mass, *np.ravel(frame.inertia)])[0]
        J = np.diag([0.3, 0.7, 1.0]) * inertia[0] if planar else np.reshape(inertia, (3, 3))
        # A uniform box of half-width h has the second moment m h^2 / 3 along that axis.
        second, axes = np.linalg.eigh(np.trace(J) / 2 * np.eye(3) - J)
        half = np.sqrt(3 * second.clip(0) / mass) if mass > 0 else np.full(3, 0.1 * size)
        half *= min(1.0, max(reach.max(), 0.2 * size) / (half.max() or 1.0))
        tour = [0, 1, 3, 2, 0, 4, 5, 1, 5, 7, 3, 7, 6, 2, 6, 4]  # every edge of a cube
        corners = np.array([[1 if n & bit else -1 for bit in (4, 2, 1)] for n in tour])
        box = (corners[: 5 if planar else None] * half.clip(0.01 * size)) @ axes.T
        outline = centre[:, None] + box @ self.rotation(name).transpose(0, 2, 1)
        return [Stroke("plate" if planar else "box", outline, name.name), *strokes]

    def joint(
        self, name: str, link: terms.Link, a: FloatArray, b: FloatArray, size: float
    ) -> list[Stroke]:
        """A mark at the path `b`, and for a slide the stretch of its axis that is travelled."""
        slides = [freedom.axis for freedom in link.freedoms if freedom.motion == "slide"]
        style = "pin" if len(link.freedoms) > len(slides) else "slider" if slides else "weld"
        mark = Stroke(style, b[:, None], name)
        if not slides:
            return [mark]
        axis = self.values(padded(slides[0]))
        if link.a.origin is not None:
            axis = np.einsum("tij,tj->ti", self.rotation(link.a.frame), axis)
        axis /= np.linalg.norm(axis, axis=1, keepdims=True)
        travel = np.sum((b - a) * axis, axis=1)
        ends = np.array([travel.min() - 0.05 * size, travel.max() + 0.05 * size])
        return [Stroke("guide", a[:, None] + ends[:, None] * axis[:, None], name), mark]

    def joining(self, symbols: list[Variable]) -> Iterator[tuple[Part, int | None, int, float]]:
        """Each part between two of `symbols`, with their indices; None is the ground.

        The last value is an offset that keeps parts between the same two from covering each other.
        """
        number = {symbol: i for i, symbol in enumerate(symbols)}
        found: dict[tuple[int | None, int], list[Part]] = defaultdict(list)
        for part in self.parts:
            ends = [number.get(p.x, -1) if isinstance(p, Axis) else -1 for p in part.ports]
            if len(ends) == 2 and min(ends) >= 0:
                found[min(ends), max(ends)].append(part)
            elif any(isinstance(p, Ground) for p in part.ports) and max(ends) >= 0:
                found[None, max(ends)].append(part)
        for (a, b), parts in found.items():
            drawn = [part for part in parts if _style(part)]
            for part in parts:
                yield part, a, b, drawn.index(part) - (len(drawn) - 1) / 2 if part in drawn else 0

    def rows(self, symbols: list[Variable], unit: str | None) -> Scene:
        """Each value on a line of its own. What is fixed to the ground reaches to the left."""
        x, strokes = self.values(symbols), []
        low, span = x.min(), np.ptp(x) or 1.0
        points = np.stack([(x - low) / span, 0 * x - np.arange(len(symbols)), 0 * x], axis=-1)
        upright = np.array([[0, -0.25, 0], [0, 0.25, 0]])
        for part, a, b, shift in self.joining(symbols):
            if a is not None:
                start, end = (points[:, i] + [0.06 * shift, 0, 0] for i in (a, b))
                strokes += _between(part, start, end, 0.025)
                continue
            end = points[:, b] + [0, 0.16 * shift, 0]
            if drawn := _between(part, start := end * [0, 1, 0] - [0.5, 0, 0], end, 0.05):
                strokes += [Stroke("wall", start[:, None] + upright, "ground"), *drawn]
            for term in part.terms:
                if isinstance(term, terms.Contact) and (slope := term.gap.diff(symbols[b])) != 0:
                    place = (self.values([symbols[b] - term.gap / slope]) - low) / span
                    ends = (place * [1, 0, 0] - [0, b, 0])[:, None] + upright
                    strokes.append(Stroke("wall", ends, part.name))
        strokes.append(Stroke("block" if len(symbols) <= MOST_SHAPES else "dots", points, ""))
        strokes = [s._replace(points=s.points * [span, 1, 1] + [low, 0, 0]) for s in strokes]
        return Scene("rows", strokes, [symbol.name for symbol in symbols], unit)

    def dials(self, symbols: list[Variable]) -> Scene:
        """Each shaft seen from its end, side by side and three radii apart."""
        angles, strokes = self.values(symbols), []
        centres = 0 * angles[..., None] + np.outer(np.arange(len(symbols)), [3, 0, 0])
        for i, symbol in enumerate(symbols):
            rim = angles[:, i, None] + np.linspace(0, 2 * np.pi, 41)
            rim = centres[:, i, None] + np.stack([np.cos(rim), np.sin(rim), 0 * rim], axis=-1)
            strokes.append(Stroke("plate", rim, symbol.name))
            strokes.append(Stroke("rod", np.stack([centres[:, i], rim[:, 0]], axis=1), symbol.name))
        for part, a, b, shift in self.joining(symbols):
            d = 0.4 * shift
            ends = ([d, 1, 0], [d, 1.7, 0]) if a is None else ([-1, d, 0], [-2, d, 0])
            if a in (None, b - 1):
                strokes += _between(part, centres[:, b] + ends[0], centres[:, b] + ends[1], 0.13)
        return Scene("dials", strokes, [symbol.name for symbol in symbols])


def _style(part: Part) -> str:
    """How something between two places looks, by the terms that it states."""
    kinds = set(map(type, part.terms))
    if any(isinstance(term, terms.Constraint) and not term.drive for term in part.terms):
        return "rod"
    return "spring" if terms.Potential in kinds else "damper" if terms.Loss in kinds else ""


def _between(part: Part, a: FloatArray, b: FloatArray, width: float) -> list[Stroke]:
    """The outline of a part between two paths, if it has one."""
    if not (style := _style(part)):
        return []
    along, across = np.array(_OUTLINES[style])[..., None]
    normal = np.cross(b - a, [0, 0, 1])
    normal[np.linalg.norm(normal, axis=1) <= NEGLIGIBLE * width] = 1, 0, 0
    normal *= width / np.linalg.norm(normal, axis=1, keepdims=True)
    points = a[:, None] + along * (b - a)[:, None] + across * normal[:, None]
    return [Stroke(style, points, part.name)]


def _hull(points: FloatArray) -> IntArray:
    """The indices of the points on the convex hull in the x-y plane, in order."""
    # Taken twice and joggled (QJ), even two points, or several on one line, span an area.
    doubled = np.tile(points[:, :2] - points[0, :2], (2, 1))
    return ConvexHull(doubled, qhull_options="QJ").vertices % len(points)
