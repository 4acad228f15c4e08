"""The curve of a profile in formulas, and the places on it that are nearest to something.

Such a place is a local minimum of a distance f(s) along the curve. Stations divide the curve into
stretches that are short and bend little, and only one way. A search finds the stretches in which
f' turns positive, and Newton's method the place within each.

A position along the stations is the number of a stretch plus the share of it that is passed. The
stretches 0 and n + 1 are the ends of an open curve, with no length. On a closed one they are the
last and the first again. n + 2 is nowhere.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy
from numpy.typing import ArrayLike

from physfw.arrays import FloatArray
from physfw.components.contact.candidates import Formulas
from physfw.components.contact.convex import turned_left
from physfw.model.loops import Piece
from physfw.model.outline import Outline, outline_of
from physfw.model.ports import Surface
from physfw.model.shapes import Profile
from physfw.model.signals import Lookup, Pieces
from physfw.model.symbols import TINY
from physfw.model.types import Expression
from physfw.model.vectors import Entries, dot, minus, plus, times

# The most that a stretch may turn, in radians, and the share of the curve that it may be: so little
# that the secant through its ends leads Newton's method to the minimum, in a few steps.
MOST_TURN, MOST_LENGTH, NEWTON_STEPS = 0.15, 1 / 16, 6
SAMPLES = 2048  # at least so many are looked at to place the stations
# Radians: a smaller turn or slope is the rounding error of a straight curve. It makes no station
# and no minimum, and of equal minima it prefers the first, so that rounding never decides.
STRAIGHT = 1e-9
SETTLED = 1e-6  # of a stretch: a last step of Newton's method below this shows a minimum
# A further minimum counts while it is within this share of the curve's length of the nearest.
REACH = 0.02
# A spline ripples along a straight part, ever more faintly, and the search cannot follow that to
# the end. So faces pass over ripples that are lower than this share of its length, and a
# place that is nearer than this counts as touching.
RIPPLE = 1e-8
EXACT_BITS = 48  # a loop returns one float, in which a whole number of so many divides exactly
NOWHERE = 1e30  # m: the distance with which a search begins


class Place(NamedTuple):
    """A point of a curve, and its first two derivatives along it, in world axes."""

    point: Entries
    slope: Entries
    bend: Entries


class Probe(NamedTuple):
    """A `distance`, and two derivatives along the curve of a function with the same minima."""

    distance: sympy.Expr
    slope: sympy.Expr
    bend: sympy.Expr


Target: TypeAlias = Callable[[Place, Formulas], Probe]
Among: TypeAlias = Callable[[sympy.Expr], sympy.Expr]


class _Tables(NamedTuple):
    """The numbers of a curve. `bends` counts its inflections, and is None if parameters decide."""

    piece: Pieces  # the number of the spline's piece at s
    coordinates: list[tuple[Pieces, Pieces]]  # x and y of each layer
    lengths: list[float]  # of each layer
    stretch: Pieces  # the number of the stretch at a position
    s: Pieces  # s at a position
    stations: tuple[Pieces, Pieces]  # by stretch: s where it ends, and the spline's piece there
    within: Pieces  # by stretch: 1 if it has a length, and else 0
    bulges: Pieces  # by stretch: 0 for an end or a ripple, and else 1
    somewhere: Pieces  # by stretch: 0 for the last, and else 1
    bends: int | None


def _stations(outline: Outline) -> tuple[FloatArray, FloatArray, int | None]:
    """The values of s at the stations, which stretches bulge, and the number of inflections."""
    pieces = len(outline.knots) - 1
    if len(outline.weights) > 1:  # the shape is not known, so each point is a station at least
        s = outline.samples(int(2 * np.pi / MOST_TURN / pieces) + 1)
        return s, np.ones(len(s) - 1), None
    s = outline.samples(SAMPLES // pieces + 4)
    dx, dy = outline.spline(s, 1)[:, 0].T
    angles = np.unwrap(np.arctan2(dy, dx))
    found, inflections, way = [0], [], 0.0
    for i, turn in enumerate(np.diff(angles)):
        inflects = bool(abs(turn) > STRAIGHT and way * turn < 0)
        way = turn if abs(turn) > STRAIGHT else way
        inflections += [i] * inflects
        turned, passed = abs(angles[i + 1] - angles[found[-1]]), s[i + 1] - s[found[-1]]
        if i > found[-1] and (inflects or turned > MOST_TURN or passed > MOST_LENGTH):
            found.append(i)

    def height(first: int, last: int) -> float:
        """About how far a part of the curve strays from its chord."""
        return float(np.ptp(angles[first : last + 1]) * (s[last] - s[first]) / 8)

    # A ripple is flat from one inflection to the next, and is not on the top of something larger.
    arcs, bulges = np.r_[0, inflections, len(s) - 1].astype(int), []
    for i in found:
        arc = np.searchsorted(arcs, i, side="right")
        around = np.searchsorted(s, s[i] + np.array([-1, 1]) * MOST_LENGTH / 4).clip(0, len(s) - 1)
        bulges.append(max(height(*arcs[arc - 1 : arc + 1]), height(*around)) > RIPPLE)
    return s[[*found, -1]], np.array(bulges, float), len(inflections)


def _table(knots: FloatArray, *columns: ArrayLike) -> Pieces:
    rows = np.column_stack(columns).astype(float).tolist()
    return Pieces(tuple(map(float, knots)), tuple(map(tuple, rows)), ("", ""))


@lru_cache(32)
def _tables(outline: Outline) -> _Tables:
    stations, bulges, bends = _stations(outline)
    knots, spline = outline.knots, outline.spline
    before, after = (stations[-2] - 1, stations[1] + 1) if outline.closed else (0, 1)
    bounds = np.r_[before, stations, after, after]
    if outline.closed:  # Newton's method may pass the seam by two stretches
        around, margin = np.r_[knots[:-1] - 1, knots, knots[1:] + 1], 2 * np.diff(stations).max()
        first, last = np.searchsorted(around, [-margin, 1 + margin])
        knots = around[first - 1 : last + 1]
    # Each piece is expanded about its middle, where it is certain which piece the spline takes.
    middles, inner = (knots[:-1] + knots[1:]) / 2, knots[1:-1]
    powers = [spline(middles, n) / np.prod(range(1, n + 1)) for n in range(spline.k, -1, -1)]
    layers = np.transpose(powers, (2, 3, 0, 1))
    numbers, widths = np.arange(len(stations) + 2, dtype=float), np.diff(bounds)
    # A closed curve ends where it starts to the last digit, or a minimum could hide in the seam.
    ends = np.r_[stations[:-1], [0 if outline.closed else 1] * 3]
    pieces = np.searchsorted(inner, ends, side="right")
    return _Tables(
        piece=_table(inner, middles, range(len(middles))),
        coordinates=[(_table(inner, middles, *x), _table(inner, middles, *y)) for x, y in layers],
        lengths=np.linalg.norm(np.diff(spline(stations), axis=0), axis=2).sum(axis=0).tolist(),
        stretch=_table(numbers[1:], numbers, numbers),
        s=_table(numbers[1:], numbers, widths, bounds[:-1]),
        stations=(_table(numbers[1:], numbers, ends), _table(numbers[1:], numbers, pieces)),
        within=_table(numbers[1:], numbers, widths > 0),
        bulges=_table(numbers[1:], numbers, np.r_[0, bulges, 0, 0]),
        somewhere=_table(numbers[1:], numbers, numbers < numbers[-1]),
        bends=bends,
    )


class Curve:
    """The profile of a surface, where it is now. `length` is roughly its length."""

    def __init__(self, surface: Surface, let: Formulas) -> None:
        assert isinstance(surface.shape, Profile)
        self.surface, self.outline = surface, outline_of(surface.shape)
        self._tables = tables = _tables(self.outline)
        self.closed, self.bends = self.outline.closed, tables.bends
        self.convex = self.closed and self.bends == 0
        self.stretches = len(tables.s.rows) - 3
        self.start = let.vector(surface.place(self.outline.start))
        self._axes = [let.vector(surface.direction(axis)) for axis in ((1, 0), (0, 1))]
        sizes = tuple(w * n for w, n in zip(self.outline.weights, tables.lengths, strict=True))
        self.length = let.length(sizes)

    def s(self, position: Expression, stretch: Expression, let: Formulas) -> sympy.Expr:
        """The value of s at a position along the stations, as seen from a stretch."""
        return let(Piece(position, stretch, self._tables.s))

    def within(self, stretch: sympy.Expr) -> sympy.Expr:
        """1 for a stretch that has a length, and else 0."""
        return Piece(stretch, stretch, self._tables.within)

    def bulges(self, stretch: sympy.Expr) -> sympy.Expr:
        """0 for an end, or a ripple of the spline along a straight part, and else 1."""
        return Piece(stretch, stretch, self._tables.bulges)

    def somewhere(self, stretch: sympy.Expr) -> sympy.Expr:
        """0 for the stretch that is nowhere, and else 1."""
        return Piece(stretch, stretch, self._tables.somewhere)

    def stretch(self, position: sympy.Expr) -> sympy.Expr:
        """The stretch of a position. Outside a loop it is a mode, which changes only at events."""
        return Lookup(position, self._tables.stretch)

    def place(self, s: Expression, let: Formulas, piece: sympy.Expr | None = None) -> Place:
        """The curve at s, on the `piece` of the spline that s lies in unless another is given."""
        piece = self._piece(s, let) if piece is None else piece
        tables, found = self._tables.coordinates, []
        for _ in Place._fields:
            pairs = zip(*tables, strict=True)
            local = (
                dot(self.outline.weights, tuple(Piece(s, piece, t) for t in ts)) for ts in pairs
            )
            found.append(plus(*map(times, let.vector(local), self._axes)))
            tables = [(x.slope(), y.slope()) for x, y in tables]
        return Place(*map(let.vector, (plus(self.start, found[0]), *found[1:])))

    def _piece(self, s: Expression, let: Formulas) -> sympy.Expr:
        return let.frozen(lambda let: Lookup(s, self._tables.piece))

    def _station(self, number: sympy.Expr, let: Formulas) -> Place:
        """The place at which a stretch ends."""
        s, piece = (let(Piece(number, number, table)) for table in self._tables.stations)
        return self.place(s, let, piece)

    def ends(self, let: Formulas) -> list[Entries]:
        """Where it ends, unless it is closed."""
        return [] if self.closed else [self.start, self.place(1, let).point]

    def _slope(self, target: Target, station: sympy.Expr, let: Formulas) -> sympy.Expr:
        """The slope at a station. Beyond the ends it is such that they can be minima."""
        slope = let(target(self._station(let.most([station, 0]), let), let).slope)
        slope += STRAIGHT * self.length
        if self.closed:
            return let.choose(station, slope, self.length)
        beyond = let.choose(station, self.length, -self.length)
        return let.choose(let.least([station, self.stretches - station]), slope, beyond)

    def _root(
        self, target: Target, stretch: sympy.Expr, share: sympy.Expr, let: Formulas
    ) -> sympy.Expr:
        """The s at which the slope is zero, by Newton's method from a share of a stretch."""
        start, low, high = (self.s(stretch + x, stretch, let) for x in (share, -1, 2))

        def newton(let: Formulas, _: sympy.Expr, s: sympy.Expr) -> Entries:
            # The minimum leaves its stretch before that event is found, and must go on smoothly.
            _, slope, bend = target(self.place(s, let), let)
            return (let.clamped(s - let.choose(-bend, 0, slope / bend), low, high),)

        return let.loop(NEWTON_STEPS, [let.clamped(start, low, high)], newton)

    def _search(
        self, target: Target, ranks: range, let: Formulas, among: Among | None = None
    ) -> sympy.Expr:
        """The stretches of the minima of some ranks, as the digits of a number. Rank 0 is least."""
        base = self.stretches + 3

        def visit(let: Formulas, i: sympy.Expr, *state: sympy.Expr) -> Entries:
            _, before, *kept = state
            slope = self._slope(target, i, let)

            def measure(let: Formulas, *_: sympy.Expr) -> Entries:
                s = self._root(target, i, let(before / (before - slope)), let)
                return (target(self.place(s, let), let).distance + STRAIGHT * self.length * s,)

            turns = let.choose(before, 0, let.choose(slope, among(i) if among else 1, 0))
            new = let.vector((i, let.loop(turns, [2 * NOWHERE], measure)))
            ranked: list[sympy.Expr] = []
            for old in zip(kept[::2], kept[1::2], strict=True):
                ranked += let.choose_each(new[1] - old[1], old, new)
                new = let.choose_each(new[1] - old[1], new, old)
            return sum(ranked[2 * rank] * base**k for k, rank in enumerate(ranks)), slope, *ranked

        first = self.length if self.closed else -self.length
        state = [0, first, *[base - 1, NOWHERE] * ranks.stop]
        return let.loop(self.stretches + 2 - self.closed, state, visit)

    def nearest(
        self,
        target: Target,
        count: int,
        let: Formulas,
        among: Among | None = None,
        touching: Expression | None = None,
    ) -> list[sympy.Expr]:
        """The stretches of the least few minima, in their order along the curve. They are modes.

        That order stays while the distances change, so two places that touch never change roles.
        `among` is 1 for the stretches that count, which by default all do. Given the distance at
        which a place is `touching`, it is required that no further one is.
        """
        base, ranks = self.stretches + 3, range(count + (touching is not None))
        nowhere, width = base - 0.5, int(EXACT_BITS / np.log2(base))
        numbers = [self._search(target, ranks[k : k + width], let, among) for k in ranks[::width]]

        def digit(k: int, let: Formulas) -> sympy.Expr:
            # The half keeps a rounded quotient from falling short of a whole number.
            digits = numbers[k // width] + 0.5
            own, higher = (sympy.floor(digits / base ** (k % width + j)) for j in (0, 1))
            return let(own - base * higher)

        def position(k: int, let: Formulas) -> sympy.Expr:
            """It passes from stretch to stretch without a jump, which makes events easy to find."""
            i = digit(k, let)
            a, b = (self._slope(target, station, let) for station in (i - 1, i))
            return let.choose(i + 1 - base, nowhere, i + a / (a - b))

        def if_near(k: int, let: Formulas) -> sympy.Expr:
            places = (self.place(self.s(found[j], digit(j, let), let), let) for j in (0, k))
            least, own = (target(place, let).distance for place in places)
            return let.choose(least + REACH * self.length - own, found[k], nowhere)

        def following(last: sympy.Expr, let: Formulas) -> sympy.Expr:
            return let.least(let.choose(last - each, nowhere, each) for each in near)

        def next_gap(let: Formulas) -> sympy.Expr:
            stretch, far = digit(count, let), REACH * self.length
            gap = target(self.minimum(target, stretch, let), let).distance - touching
            return let.choose(-self.somewhere(stretch), far, let.least([gap, far]))

        if touching is not None:
            let.require(
                let.frozen(next_gap) - RIPPLE * self.length,
                f"the Profile of {self.surface.frame.name!r} touches at more than {count} "
                f"place{'s' * (count > 1)} at once; split it into parts, and give each a "
                "SurfaceContact",
            )
        found = [let.frozen(partial(position, k)) for k in range(count)]
        near = [found[0], *(let.frozen(partial(if_near, k)) for k in range(1, count))]
        in_order = [-sympy.S.One]
        for _ in near:
            in_order.append(let.frozen(partial(following, in_order[-1])))
        return [let(self.stretch(each)) for each in in_order[1:]]

    def minimum(self, target: Target, stretch: sympy.Expr, let: Formulas) -> Place:
        """The place of the minimum in a stretch, with its first two derivatives by the motion."""

        def solved(let: Formulas) -> sympy.Expr:
            a, b = (self._slope(target, station, let) for station in (stretch - 1, stretch))
            return self._root(target, stretch, let.choose(a - b, 0, a / (a - b)), let)

        def inverse_bend(let: Formulas) -> sympy.Expr:
            _, slope, bend = target(self.place(root, let), let)
            width = self.s(stretch + 1, stretch, let) - self.s(stretch, stretch, let)
            return let.choose(let.magnitude(slope) - SETTLED * width * bend, 0, 1 / bend)

        s = root = let.frozen(solved)
        piece = self._piece(root, let)
        if not let.in_loop:
            gain = let.frozen(inverse_bend)
            for _ in range(2):
                s = let(s - gain * target(self.place(s, let, piece), let).slope)
        return self.place(s, let, piece)

    def foot(self, point: Entries, let: Formulas) -> Place:
        """The place that is nearest to a point. It makes no events."""
        target = from_point(point, self.length)
        return self.minimum(target, self._search(target, range(1), let), let)


def from_point(point: Entries, length: sympy.Expr) -> Target:
    """The distance from a point. Its square has the same minima, and is smooth on the curve too."""

    def probe(place: Place, let: Formulas) -> Probe:
        offset = let.vector(minus(place.point, point))
        bend = dot(offset, place.bend) + dot(place.slope, place.slope)
        return Probe(
            let.length(offset), *let.vector((dot(offset, place.slope) / length, bend / length))
        )

    return probe


def left_normal(place: Place, let: Formulas) -> Entries:
    """The unit vector to the left of the curve."""
    return let.vector(times(1 / (let.length(place.slope) + TINY), turned_left(place.slope)))
