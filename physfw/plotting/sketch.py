"""The scenes of a run.

Declared shapes are drawn as they are. The rest follows from the components' terms, not from their
classes, so a user's component is drawn too: a `Frame` as a body, a `Link` as a joint, a `Potential`
between two points as a spring.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar, cast

import numpy as np
import sympy

from physfw.arrays import FloatArray
from physfw.errors import ModelError, unknown
from physfw.model import terms
from physfw.model.component import Part
from physfw.model.ports import AXES, Point, Port, Surface, padded
from physfw.model.shapes import Plane
from physfw.model.symbols import Variable
from physfw.model.types import Expression
from physfw.plotting import solids
from physfw.plotting.diagrams import diagram
from physfw.plotting.mesh_files import MeshFiles
from physfw.plotting.scenes import NEGLIGIBLE, Scene, Stroke, between, in_view, paths_of
from physfw.plotting.solids import Look, Solid, hull, looks, placed
from physfw.simulation.samples import Samples, values_of

T = TypeVar("T")


def scenes(samples: Samples, follow: str | None = None) -> list[Scene]:
    """Bodies in their plane or space, shafts as dials, and other coordinates as rows.

    A model in which nothing moves shows its temperatures as rows. The camera may `follow` a body.
    """
    sketcher = _Sketcher(samples)
    camera = None if follow is None else sketcher.travel(follow)
    found = [sketcher.mechanism(camera)] if sketcher.frames else []
    by_unit = sketcher.variables(terms.Coordinate)
    if not (found or by_unit):
        by_unit = sketcher.variables(terms.Store)
    return found + [
        diagram(sketcher.parts, symbols, unit, sketcher.values) for unit, symbols in by_unit.items()
    ]


class _Sketcher:
    """Makes the scenes of some samples."""

    def __init__(self, samples: Samples) -> None:
        self.samples, self.system = samples, samples.system
        self.parts: Sequence[Part] = self.system.dae.declaration.parts
        self.frames = {part.name: (part, frame) for part, frame in self.each(terms.Frame)}
        self.centres: dict[str, list[FloatArray]] = {}  # the paths of each part's frames
        for part, frame in self.each(terms.Frame):
            centre = self.values(self.symbol(part, frame.prefix + axis) for axis in AXES)
            self.centres.setdefault(part.name, []).append(centre)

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

    def travel(self, name: str) -> FloatArray:
        """The path of the centre of a body or a beam, from where it starts."""
        if name not in self.centres:
            raise ModelError(f"The camera cannot follow it. {unknown('body', name, self.centres)}")
        centre = np.mean(self.centres[name], axis=0)
        return centre - centre[0]

    def mechanism(self, camera: FloatArray | None) -> Scene:
        """The bodies, their joints, what acts between their points, and the fixed points."""
        links = list(self.each(terms.Link))
        jointed = {part.name for part, _ in links}
        others = [part for part in self.parts if part.name not in jointed]
        at = self.attachments([link for _, link in links], others)
        paths = np.stack([*at.values(), *(c for cs in self.centres.values() for c in cs)], axis=1)
        shown = looks(self.system.dae.declaration, files := MeshFiles())
        planes = [look for look in shown if isinstance(look.surface.shape, Plane)]
        drawn: list[Stroke | Solid] = []
        for look in shown:
            drawn += self.shape(look, files)
        extent = np.concatenate([paths, *map(paths_of, drawn)], axis=1)
        size = np.ptp(extent, axis=1).max() or 0.3 * np.ptp(extent, axis=0).max() or 1.0
        with_visuals = {look.surface.frame.name for look in shown if look.visual}
        drawn += self.bodies(at, {look.surface.frame.name for look in shown}, with_visuals, size)
        for part, link in links:
            if link.b.frame.name not in with_visuals:
                drawn += self.joint(part.name, link, at[link.a], at[link.b], size)
        drawn += _connections(others, at, size)
        around = np.concatenate([paths, *map(paths_of, drawn)], axis=1)
        if camera is not None:
            around = in_view(drawn, camera)
        drawn[:0] = [self.plane(plane, around, camera) for plane in planes]
        return self.scene(drawn, size)._replace(camera=camera)

    def attachments(self, links: list[terms.Link], others: list[Part]) -> dict[Point, FloatArray]:
        """The paths of the points at which joints and other parts attach."""
        ports: list[Port] = [port for link in links for port in (link.a, link.b)]
        ports += [port for part in others for port in part.ports if not isinstance(port, Surface)]
        return {port: self.values(port.position) for port in ports if isinstance(port, Point)}

    def bodies(
        self,
        at: dict[Point, FloatArray],
        with_shapes: set[str],
        with_visuals: set[str],
        size: float,
    ) -> Iterator[Stroke | Solid]:
        """What stands for each body besides its declared shapes."""
        for part, frame in self.frames.values():
            name, own = self.symbol(part, frame.prefix), self.centres[part.name]
            points = np.stack([*own, *_attached(at, name.name)], axis=1)
            if len(own) > 1:
                yield Stroke("beam", np.stack(own, axis=1), part.name)
            elif name.name not in with_shapes:
                yield from self.body(name, frame, points, size)
            elif name.name not in with_visuals:
                yield from _spokes(name.name, points)

    def scene(self, drawn: list[Stroke | Solid], size: float) -> Scene:
        """A plane, in which solids are outlines, or a space, in which gravity is vertical."""
        planar = all(len(frame.position) == 2 for _, frame in self.frames.values())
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

    def shape(self, look: Look, files: MeshFiles) -> list[Solid]:
        """A declared shape, other than a plane."""
        poses, owner = self.poses(look.surface), look.surface.frame.name
        parts = solids.triangles(look.surface.shape, self.constants, files)
        return [Solid(*part[:3], look.color or part.color, poses, owner) for part in parts]

    def plane(self, look: Look, around: FloatArray, camera: FloatArray | None) -> Solid:
        """A plane has no end, so it is cut to lie under the paths `around`.

        Under a travelling camera that patch slides along the plane, and stays in view.
        """
        shape, poses = cast(Plane, look.surface.shape), self.poses(look.surface)
        point, normal = (self.constants(padded(v)) for v in (shape.point, shape.normal))
        if camera is not None and look.surface.origin is None:
            poses[:, :3, 3] = camera - np.outer(camera @ normal, normal) / (normal @ normal)
        slab = solids.slab(point, normal, placed(around, np.linalg.inv(poses).astype(float)))
        return Solid(*slab[:3], look.color, poses, look.surface.frame.name)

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


def _attached(at: dict[Point, FloatArray], frame: str) -> list[FloatArray]:
    return [path for point, path in at.items() if point.frame.name == frame]


def _connections(parts: list[Part], at: dict[Point, FloatArray], size: float) -> Iterator[Stroke]:
    """The fixed points, and the parts that act between two points."""
    if fixed := _attached(at, "ground"):
        yield Stroke("ground", np.stack(fixed, axis=1), "ground")
    for part in parts:
        if len(ends := [at[p] for p in part.ports if isinstance(p, Point) and p in at]) == 2:
            yield from between(part, ends[0], ends[1], 0.025 * size)


def _spokes(owner: str, points: FloatArray) -> list[Stroke]:
    """Lines from the first of some paths to each of the others."""
    return [Stroke("spoke", points[:, [0, i]], owner) for i in range(1, points.shape[1])]
