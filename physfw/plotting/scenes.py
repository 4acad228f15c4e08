"""What an animation shows: solids, lines and marks, with their places at every time.

Declared shapes are drawn as they are. The rest follows from the components' terms, not from their
classes, so a user's component is drawn too: a `Frame` as a body, a `Link` as a joint, a `Potential`
between two points as a spring.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import sympy
from matplotlib.colors import to_rgba

from physfw.arrays import FloatArray
from physfw.model import terms
from physfw.model.component import Part
from physfw.model.ports import AXES, Axis, Ground, Point, Port, Surface, padded
from physfw.model.shapes import Plane
from physfw.model.symbols import Variable
from physfw.model.types import Expression
from physfw.plotting import solids
from physfw.plotting.mesh_files import Color, MeshFiles
from physfw.plotting.solids import Look, Solid, hull, looks, placed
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
# A style that has no colour here takes that of its owner.
_COLORS = {"rod": "0.2", "spring": "#b8452f", "damper": "#2f7d4f", "guide": "0.5", "wall": "0.4"}
_COLORS |= {"ground": "0.7", "pin": "white", "slider": "white"}
STRIPE = 0.75  # the brightness of a stripe
BOX_OPACITY = 0.35  # of the box that stands for an inertia, as such boxes often overlap

T = TypeVar("T")


class Stroke(NamedTuple):
    """A line or some marks of one `style`. `points` has the shape (times, points, 3)."""

    style: str
    points: FloatArray
    owner: str
    color: Color | None = None


class Scene(NamedTuple):
    """One panel: a "plane", a "space", "dials" or "rows". The last two have `names`.

    Only a space has `solids`, the `size` of its bodies, and the index of a `vertical` axis, which
    points up unless the scene is `inverted`.
    """

    kind: str
    strokes: list[Stroke]
    names: Sequence[str] = ()
    unit: str | None = None
    solids: Sequence[Solid] = ()
    size: float = 1.0
    vertical: int = 2
    inverted: bool = False

    def direction(self, upright: FloatArray) -> FloatArray:
        """A direction in the model's axes, from one whose last entry is upward."""
        return np.roll(upright * ([1, -1, -1] if self.inverted else 1), self.vertical + 1)

    def bounds(self) -> tuple[FloatArray, FloatArray]:
        """The lowest and the highest corner of a box round the whole motion."""
        points = np.concatenate([*map(_paths, self.strokes), *map(_paths, self.solids)], axis=1)
        return np.nanmin(points, axis=(0, 1)), np.nanmax(points, axis=(0, 1))

    def colors(self) -> tuple[list[Color], list[Color]]:
        """The colours of the strokes, and those of the solids."""
        owners = {"ground": "0.8"}

        def color(drawn: Stroke | Solid) -> Color:
            following = f"C{(len(owners) - 1) % 10}"
            usual = to_rgba(_COLORS.get(drawn.style) or owners.setdefault(drawn.owner, following))
            red, green, blue = np.multiply(usual[:3], STRIPE if drawn.style == "stripe" else 1)
            return drawn.color or (red, green, blue, BOX_OPACITY if drawn.style == "box" else 1.0)

        return list(map(color, self.strokes)), list(map(color, self.solids))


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

    def constants(self, expressions: Iterable[Expression]) -> FloatArray:
        """The values of some expressions that hold parameters at most."""
        given = list(map(sympy.S, expressions))
        return np.array(given, float) if all(e.is_number for e in given) else self.values(given)[0]

    def poses(self, point: Point) -> FloatArray:
        """Matrices of shape (times, 4, 4) that move a point's frame from the declared pose."""
        poses = np.tile(np.eye(4), (len(self.samples.t), 1, 1))
        if point.origin is not None:
            poses[:, :3, :3] = self.rotation(point.frame)
            poses[:, :3, 3] = self.values(Point(point.frame, padded([0, 0]), point.origin).position)
        return poses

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
        ports += [port for part in others for port in part.ports if not isinstance(port, Surface)]
        at = {port: self.values(port.position) for port in ports if isinstance(port, Point)}
        centres, attached = defaultdict(list), defaultdict(list)
        for part, frame in self.frames:
            centre = self.values(self.symbol(part, frame.prefix + axis) for axis in AXES)
            centres[part.name].append(centre)
        for point, path in at.items():
            attached[point.frame.name].append(path)
        paths = np.stack([*at.values(), *(c for cs in centres.values() for c in cs)], axis=1)
        shown = looks(self.system.dae.declaration, files := MeshFiles())
        planes = [look for look in shown if isinstance(look.surface.shape, Plane)]
        bounded = [look for look in shown if look not in planes]
        drawn: list[Stroke | Solid] = [s for b in bounded for s in self.shape(b, files, paths)]
        with_shapes = {look.surface.frame.name for look in shown}
        with_visuals = {look.surface.frame.name for look in shown if look.visual}
        extent = np.concatenate([paths, *map(_paths, drawn)], axis=1)
        size = np.ptp(extent, axis=1).max() or 0.3 * np.ptp(extent, axis=0).max() or 1.0
        for part, frame in {part.name: (part, frame) for part, frame in self.frames}.values():
            name = self.symbol(part, frame.prefix)
            if len(own := centres[part.name]) > 1:
                drawn.append(Stroke("beam", np.stack(own, axis=1), part.name))
            elif name.name not in with_shapes:
                drawn += self.body(name, frame, np.stack([*own, *attached[name.name]], 1), size)
            elif name.name not in with_visuals:
                drawn += _spokes(name.name, np.stack([*own, *attached[name.name]], 1))
        for part, link in links:
            if link.b.frame.name not in with_visuals:
                drawn += self.joint(part.name, link, at[link.a], at[link.b], size)
        for part in others:
            if len(ends := [at[p] for p in part.ports if isinstance(p, Point) and p in at]) == 2:
                drawn += _between(part, ends[0], ends[1], 0.025 * size)
        if fixed := attached["ground"]:
            drawn.insert(0, Stroke("ground", np.stack(fixed, axis=1), "ground"))
        around = np.concatenate([paths, *map(_paths, drawn)], axis=1)
        drawn[:0] = [solid for plane in planes for solid in self.shape(plane, files, around)]
        return self.scene(drawn, planar, size)

    def scene(self, drawn: list[Stroke | Solid], planar: bool, size: float) -> Scene:
        """A plane, in which solids are outlines, or a space, in which gravity is vertical."""
        strokes, filled = [], []
        for each in drawn:
            if isinstance(each, Stroke):
                strokes.append(each)
            elif planar or not len(each.faces):
                outline = each.vertices[hull(each.vertices)] if len(each.faces) else each.vertices
                points = placed(outline, each.poses)
                strokes.append(Stroke(each.style, points, each.owner, each.color))
            else:
                filled.append(each)
        if planar:
            return Scene("plane", strokes)
        gravity = self.values(padded(self.system.dae.declaration.gravity or (0, 0)))[0]
        axis = int(np.argmax(abs(gravity))) if gravity.any() else 2
        return Scene(
            "space", strokes, solids=filled, size=size, vertical=axis, inverted=gravity[axis] > 0
        )

    def shape(self, look: Look, files: MeshFiles, around: FloatArray) -> list[Solid]:
        """A declared shape. A plane has no end, so it is cut to lie under the paths `around`."""
        shape, poses = look.surface.shape, self.poses(look.surface)
        if isinstance(shape, Plane):
            point, normal = (self.constants(padded(v)) for v in (shape.point, shape.normal))
            parts = [solids.slab(point, normal, placed(around, np.linalg.inv(poses).astype(float)))]
        else:
            parts = solids.triangles(shape, self.constants, files)
        owner = look.surface.frame.name
        return [Solid(*part[:3], look.color or part.color, poses, owner) for part in parts]

    def body(
        self, name: Variable, frame: terms.Frame, points: FloatArray, size: float
    ) -> list[Stroke | Solid]:
        """A body without shapes: a plate round its `points`, or a box of the same inertia.

        The points are the paths of its centre and then of its ports.
        """
        if frame.inertia is None:
            return [Stroke("particle", points[:, :1], name.name)]
        planar, centre = len(frame.position) == 2, Stroke("centre", points[:, :1], name.name)
        reach = np.linalg.norm(points[0] - points[0, 0], axis=1)
        if planar and reach.max() > NEGLIGIBLE * size:
            return [Stroke("plate", points[:, hull(points[0])], name.name), centre]
        mass, *inertia = self.values([frame.mass, *np.ravel(frame.inertia)])[0]
        if mass == 0 and len(reach) > 1 and not planar:
            return [centre, *_spokes(name.name, points)]
        J = np.diag([0.3, 0.7, 1.0]) * inertia[0] if planar else np.reshape(inertia, (3, 3))
        # A uniform box of half-width h has the second moment m h^2 / 3 along that axis.
        second, axes = np.linalg.eigh(np.trace(J) / 2 * np.eye(3) - J)
        half = np.sqrt(3 * second.clip(0) / mass) if mass > 0 else np.full(3, 0.1 * size)
        # The box of a link between others stays near its spokes, or it would cover those others.
        room = max(reach.max(), (0.03 if len(reach) > 2 and not planar else 0.2) * size)
        half *= min(1.0, room / (half.max() or 1.0))
        box = solids.box(self.constants(padded(frame.position)), (axes * half.clip(0.01 * size)).T)
        poses = self.poses(Point(name, frame.position, frame.position))
        solid = Solid("plate" if planar else "box", box.vertices, box.faces, None, poses, name.name)
        return [solid, centre, *([] if planar else _spokes(name.name, points))]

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


def _spokes(owner: str, points: FloatArray) -> list[Stroke]:
    """Lines from the first of some paths to each of the others."""
    return [Stroke("spoke", points[:, [0, i]], owner) for i in range(1, points.shape[1])]


def _paths(drawn: Stroke | Solid) -> FloatArray:
    """Paths that span what is drawn, with the shape (times, points, 3)."""
    return drawn.extremes() if isinstance(drawn, Solid) else drawn.points
