"""What an animation shows, as strokes. It follows from terms, and knows no component class."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from physfw.model import terms
from physfw.model.component import Part
from physfw.model.ports import AXES, Axis, Ground, Point, padded
from physfw.model.symbols import Variable

MOST_DIALS = 12


class Stroke(NamedTuple):
    """A line or some marks of one `style`. `points` is by time, point and axis."""

    style: str
    points: Any
    owner: str


class Scene(NamedTuple):
    """One panel: a "plane", a "space", "dials", or "rows" in a `unit`, with `names` on these."""

    kind: str
    strokes: list[Stroke]
    names: Sequence[str] = ()
    unit: str | None = None


def scenes(samples: Any) -> list[Scene]:
    """Bodies in their plane or space, shafts as dials, and other coordinates as rows.

    A model in which nothing moves shows its temperatures as rows.
    """
    view = _View(samples)
    found = [view.mechanism()] if view.frames else []
    by_unit = view.variables(terms.Coordinate) or ({} if found else view.variables(terms.Store))
    for unit, symbols in by_unit.items():
        few = unit == "rad" and len(symbols) <= MOST_DIALS
        found.append(view.dials(symbols) if few else view.rows(symbols, unit))
    return found


class _View:
    def __init__(self, samples: Any) -> None:
        self.samples, self.system = samples, samples.system
        self.parts: Sequence[Part] = self.system._declaration.parts
        self.frames = list(self.each(terms.Frame))

    def each(self, kind: type) -> Iterator[tuple[Part, Any]]:
        return ((p, term) for p in self.parts for term in p.terms if isinstance(term, kind))

    def symbol(self, part: Part, name: str) -> Variable:
        return Variable(f"{part.name}.{name}".rstrip("."), self.system._declaration.token)

    def values(self, expressions: Any) -> Any:
        """By time and expression."""
        express = self.system._equations.express
        return np.stack(self.samples._values([express(sympy.S(e)) for e in expressions]), axis=-1)

    def rotation(self, frame: Variable) -> Any:
        return self.values(frame.part(f"R{i}{j}") for i in AXES for j in AXES).reshape(-1, 3, 3)

    def variables(self, kind: type) -> dict[str | None, list[Variable]]:
        found = defaultdict(list)
        for part, term in self.each(kind):
            symbol = self.symbol(part, term.name)
            found[self.system.unit(symbol.name)].append(symbol)
        return found

    def mechanism(self) -> Scene:
        planar = all(len(frame.position) == 2 for _, frame in self.frames)
        links = list(self.each(terms.Link))
        jointed = {part.name for part, _ in links}
        pairs = [p for p in self.parts if p.ports and all(isinstance(q, Point) for q in p.ports)]
        pairs = [p for p in pairs if p.name not in jointed]
        points = [q for _, link in links for q in (link.a, link.b)]
        points += [q for p in self.parts if p.name not in jointed for q in p.ports]
        at: dict[Any, Any] = {q: self.values(q.position) for q in points if isinstance(q, Point)}
        centres, attached = defaultdict(list), defaultdict(list)
        for part, frame in self.frames:
            centres[part.name].append(
                self.values(self.symbol(part, frame.prefix + i) for i in AXES)
            )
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
                strokes += self.body(name, frame, own[0], attached[name.name], size)
        for part, link in links:
            motions = {freedom.motion for freedom in link.freedoms}
            if "slide" in motions:
                strokes.append(Stroke("guide", self.guide(link, at, size), part.name))
            style = "pin" if motions - {"slide"} else "slider" if motions else "weld"
            strokes.append(Stroke(style, at[link.b][:, None], part.name))
        for part in pairs:
            strokes += _between(part, at[part.ports[0]], at[part.ports[1]], 0.025 * size)
        if fixed := attached["ground"]:
            strokes.insert(0, Stroke("ground", np.stack(fixed, axis=1), "ground"))
        return Scene("plane" if planar else "space", strokes)

    def body(
        self, name: Variable, frame: Any, centre: Any, ports: Any, size: float
    ) -> list[Stroke]:
        """A plate through the points where things attach; without two, a box of like inertia."""
        if frame.inertia is None:
            return [Stroke("particle", centre[:, None], name.name)]
        planar, points = len(frame.position) == 2, np.stack([centre, *ports], axis=1)
        strokes = [Stroke("centre", centre[:, None], name.name)]
        reach = np.linalg.norm(points[0] - centre[0], axis=1)
        if planar and reach.max() > 1e-6 * size:
            return [Stroke("plate", points[:, _hull(points[0])], name.name), *strokes]
        if ports and not planar:
            spokes = [i for j in range(len(points[0])) for i in (j, 0)]
            strokes.append(Stroke("beam", points[:, spokes], name.name))
        mass, *inertia = self.values([frame.mass, *np.ravel(frame.inertia)])[0]
        J = np.diag([0.3, 0.7, 1.0]) * inertia[0] if planar else np.reshape(inertia, (3, 3))
        second, axes = np.linalg.eigh(np.trace(J) / 2 * np.eye(3) - J)
        half = np.sqrt(3 * second.clip(0) / mass) if mass > 0 else np.full(3, 0.1 * size)
        half *= min(1.0, max(reach.max(), 0.2 * size) / (half.max() or 1.0))
        tour = [0, 1, 3, 2, 0, 4, 5, 1, 5, 7, 3, 7, 6, 2, 6, 4]  # every edge of a cube
        corners = np.array([[1 if n & bit else -1 for bit in (4, 2, 1)] for n in tour])
        box = (corners[: 5 if planar else None] * half.clip(0.01 * size)) @ axes.T
        outline = centre[:, None] + box @ self.rotation(name).transpose(0, 2, 1)
        return [Stroke("plate" if planar else "box", outline, name.name), *strokes]

    def guide(self, link: Any, at: dict[Any, Any], size: float) -> Any:
        """The stretch of a slide's axis that is travelled."""
        axis = self.values(padded(next(f.axis for f in link.freedoms if f.motion == "slide")))
        if link.a.origin is not None:
            axis = np.einsum("tij,tj->ti", self.rotation(link.a.frame), axis)
        axis /= np.linalg.norm(axis, axis=1, keepdims=True)
        travel = np.sum((at[link.b] - at[link.a]) * axis, axis=1)
        ends = np.array([travel.min() - 0.05 * size, travel.max() + 0.05 * size])
        return at[link.a][:, None] + ends[:, None] * axis[:, None]

    def joining(self, symbols: list[Variable]) -> Iterator[tuple[Part, int | None, int, float]]:
        """The parts between two of some coordinates, by number; None is the ground.

        The last value sets apart those that join the same two.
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
        strokes.append(Stroke("block" if len(symbols) <= 12 else "dots", points, ""))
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


def _between(part: Part, a: Any, b: Any, width: float) -> list[Stroke]:
    style, along, across = _style(part), np.array([0.0, 1.0]), np.zeros(2)
    if style == "spring":
        along, across = (
            np.r_[0, 0.1, np.linspace(0.14, 0.86, 10), 0.9, 1],
            np.r_[0, 0, [1, -1] * 5, 0, 0],
        )
    elif style == "damper":
        along = np.array([0, 0.4, 0.4, 0.65, 0.4, 0.4, 0.65, np.nan, 0.53, 0.53, 0.53, 1])
        across = np.array([0, 0, 1, 1, 1, -1, -1, 0, 0.7, -0.7, 0, 0])
    normal = np.cross(b - a, [0, 0, 1])
    normal[np.linalg.norm(normal, axis=1) <= 1e-9 * width] = 1, 0, 0
    normal *= width / np.linalg.norm(normal, axis=1, keepdims=True)
    points = a[:, None] + along[:, None] * (b - a)[:, None] + across[:, None] * normal[:, None]
    return [Stroke(style, points, part.name)] if style else []


def _hull(points: Any) -> list[int]:
    """The numbers of the points on the convex hull, in order, by Andrew's monotone chain."""
    order, hull = np.lexsort(points.T[1::-1]).tolist(), []
    for sweep in (order, order[::-1]):
        side: list[int] = []
        for i in sweep:
            while len(side) > 1 and np.cross(*(points[[side[-1], i]] - points[side[-2]]))[2] <= 0:
                side.pop()
            side.append(i)
        hull += side
    return hull
