"""Scenes of coordinates that have no geometry: rows of blocks on lines, and dials for shafts."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from physfw.arrays import FloatArray
from physfw.model import terms
from physfw.model.component import Part
from physfw.model.ports import Axis, Ground
from physfw.model.symbols import Variable
from physfw.model.types import Expression
from physfw.plotting.scenes import Scene, Stroke, between, style_of

MOST_SHAPES = 12  # more dials or blocks than this do not fit a panel, and become rows of dots

Values = Callable[[Iterable[Expression]], FloatArray]  # gives the shape (times, expressions)


def diagram(
    parts: Sequence[Part], symbols: list[Variable], unit: str | None, values: Values
) -> Scene:
    """Some variables of one unit, and the parts between them."""
    if unit == "rad" and len(symbols) <= MOST_SHAPES:
        return _dials(parts, symbols, values(symbols))
    return _rows(parts, symbols, unit, values)


def _joining(
    parts: Sequence[Part], symbols: list[Variable]
) -> Iterator[tuple[Part, int | None, int, float]]:
    """Each part between two of `symbols`, with their indices; None is the ground.

    The last value is an offset that keeps parts between the same two from covering each other.
    """
    number = {symbol: i for i, symbol in enumerate(symbols)}
    found: dict[tuple[int | None, int], list[Part]] = defaultdict(list)
    for part in parts:
        ends = [number.get(p.x, -1) if isinstance(p, Axis) else -1 for p in part.ports]
        if len(ends) == 2 and min(ends) >= 0:
            found[min(ends), max(ends)].append(part)
        elif any(isinstance(p, Ground) for p in part.ports) and max(ends) >= 0:
            found[None, max(ends)].append(part)
    for (a, b), parallel in found.items():
        drawn = [part for part in parallel if style_of(part)]
        for part in parallel:
            yield part, a, b, drawn.index(part) - (len(drawn) - 1) / 2 if part in drawn else 0


def _rows(
    parts: Sequence[Part], symbols: list[Variable], unit: str | None, values: Values
) -> Scene:
    """Each value on a line of its own. What is fixed to the ground reaches to the left."""
    x, strokes = values(symbols), []
    low, span = x.min(), np.ptp(x) or 1.0
    points = np.stack([(x - low) / span, 0 * x - np.arange(len(symbols)), 0 * x], axis=-1)
    upright = np.array([[0, -0.25, 0], [0, 0.25, 0]])
    for part, a, b, shift in _joining(parts, symbols):
        if a is not None:
            start, end = (points[:, i] + [0.06 * shift, 0, 0] for i in (a, b))
            strokes += between(part, start, end, 0.025)
            continue
        end = points[:, b] + [0, 0.16 * shift, 0]
        if drawn := between(part, start := end * [0, 1, 0] - [0.5, 0, 0], end, 0.05):
            strokes += [Stroke("wall", start[:, None] + upright, "ground"), *drawn]
        for term in part.terms:
            if isinstance(term, terms.Contact) and (slope := term.gap.diff(symbols[b])) != 0:
                place = (values([symbols[b] - term.gap / slope]) - low) / span
                ends = (place * [1, 0, 0] - [0, b, 0])[:, None] + upright
                strokes.append(Stroke("wall", ends, part.name))
    strokes.append(Stroke("block" if len(symbols) <= MOST_SHAPES else "dots", points, ""))
    strokes = [s._replace(points=s.points * [span, 1, 1] + [low, 0, 0]) for s in strokes]
    return Scene("rows", strokes, [symbol.name for symbol in symbols], unit)


def _dials(parts: Sequence[Part], symbols: list[Variable], angles: FloatArray) -> Scene:
    """Each shaft seen from its end, side by side and three radii apart."""
    strokes = []
    centres = 0 * angles[..., None] + np.outer(np.arange(len(symbols)), [3, 0, 0])
    for i, symbol in enumerate(symbols):
        rim = angles[:, i, None] + np.linspace(0, 2 * np.pi, 41)
        rim = centres[:, i, None] + np.stack([np.cos(rim), np.sin(rim), 0 * rim], axis=-1)
        strokes.append(Stroke("plate", rim, symbol.name))
        strokes.append(Stroke("rod", np.stack([centres[:, i], rim[:, 0]], axis=1), symbol.name))
    for part, a, b, shift in _joining(parts, symbols):
        d = 0.4 * shift
        ends = ([d, 1, 0], [d, 1.7, 0]) if a is None else ([-1, d, 0], [-2, d, 0])
        if a in (None, b - 1):
            strokes += between(part, centres[:, b] + ends[0], centres[:, b] + ends[1], 0.13)
    return Scene("dials", strokes, [symbol.name for symbol in symbols])
