"""View factors between the walls of a long enclosure and of the bodies inside it.

Area times view factor is half the measure of the straight lines that join two surfaces without
meeting a third. Between the directions in which two corners line up, the lines fall into the same
bands, whose widths integrate exactly. This is Hottel's rule of crossed strings, for any shadows.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from physfw.arrays import ComplexArray, FloatArray, IntArray
from physfw.errors import ModelError
from physfw.model.arguments import number
from physfw.model.types import Value
from physfw.model.units import to_si

Outline = Iterable[Iterable[Value]]

# Points closer than this share of the drawing's size are one. It is far above the rounding of
# corners that come from sines and cosines, and far below any real gap.
TOUCHING = 1e-10
# Directions closer than this many radians differ only by the rounding of their angles.
SAME_DIRECTION = 1e-14
# Directions are handled in batches of about so many corners in all: enough to hide numpy's
# overhead, and few enough for the arrays to stay small.
BATCH = 50_000


class ViewFactors(NamedTuple):
    """`factors[i, j]` is the share of what leaves surface i that reaches j. `areas` are in m^2."""

    areas: FloatArray
    factors: FloatArray

    def merged(self, *groups: int | Iterable[int]) -> "ViewFactors":
        """The factors between groups of surfaces.

        Parameters
        ----------
        *groups : int or list of int
            The index of a surface, or those of several that are to be one.
        """
        members = [np.array([*g] if isinstance(g, Iterable) else [g]) for g in groups]
        count = len(self.areas)
        listed = sorted(i for group in members for i in group)
        if listed != list(range(count)) or not all(map(len, members)):
            raise ModelError(f"Put each of the surfaces 0 to {count - 1} in exactly one group.")
        sums = np.array([np.isin(np.arange(count), group) for group in members], dtype=float)
        areas = sums @ self.areas
        exchange = sums @ (self.areas[:, None] * self.factors) @ sums.T
        return ViewFactors(areas, (exchange / areas[:, None]).clip(0, 1))


def view_factors(enclosure: Outline, *bodies: Outline, depth: Value = 1.0) -> ViewFactors:
    """The view factors in the cross-section of a long enclosure.

    They are exact for polygons, shadows included. The time grows as the cube of the number of
    corners.

    Parameters
    ----------
    enclosure : list of corners (x, y), m
        Its sides face inward. An outline need not be convex.
    *bodies : lists of corners (x, y), m
        Their sides face outward. Outlines must not touch.
    depth : m
        It scales the areas.

    Returns
    -------
    ViewFactors
        Surface i runs from corner i to the next: first those of `enclosure`, then those of each
        body.

    Examples
    --------
    >>> import physfw as pf
    >>> duct = pf.view_factors([(0, 0), (1, 0), (1, 1), (0, 1)])
    >>> duct.factors[0].round(4)
    array([0.    , 0.2929, 0.4142, 0.2929])
    >>> duct.merged(0, [1, 2, 3]).areas
    array([1., 3.])
    """
    labels = ["the enclosure", *(f"body {i + 1}" for i in range(len(bodies)))]
    outlines = [_outline(*pair) for pair in zip((enclosure, *bodies), labels, strict=True)]
    deep = number(depth, "m", "view_factors: 'depth'", positive=True)
    corners = np.concatenate(outlines) - outlines[0].mean()
    owner = np.repeat(np.arange(len(outlines)), [len(outline) for outline in outlines])
    # Side i runs from corner i to corner following[i].
    following = np.concatenate([np.roll(np.flatnonzero(owner == i), -1) for i in np.unique(owner)])
    _check_apart(corners, following, [labels[i] for i in owner])
    for i, body in enumerate(outlines[1:], 1):
        if [j for j, other in enumerate(outlines) if j != i and _contains(other, body[0])] != [0]:
            raise ModelError(
                f"view_factors: body {i} must lie inside the enclosure and outside other bodies."
            )
    widths = np.abs(corners[following] - corners)
    return ViewFactors(widths * deep, (_exchange(corners, following) / widths[:, None]).clip(0, 1))


def _outline(corners: Outline, label: str) -> ComplexArray:
    """The corners as complex numbers."""
    try:
        points = np.array([complex(to_si(x, "m"), to_si(y, "m")) for x, y in corners])
    except (TypeError, ValueError) as error:
        raise ModelError(f"view_factors: {label} must list corners (x, y): {error}.") from None
    if (
        len(points) > 3
        and abs(points[0] - points[-1]) <= TOUCHING * np.abs(points - points[0]).max()
    ):
        points = points[:-1]  # the outline was closed by repeating its first corner
    if len(points) < 3 or not np.isfinite(points).all():
        raise ModelError(f"view_factors: {label} needs three or more finite corners.")
    return points


def _contains(outline: ComplexArray, point: complex) -> bool:
    """Whether an outline winds about a point: the angles add up to 2 pi, and otherwise to 0."""
    return bool(abs(np.angle((np.roll(outline, -1) - point) / (outline - point)).sum()) > np.pi)


def _check_apart(corners: ComplexArray, following: IntArray, labels: list[str]) -> None:
    """Refuse sides that cross, and corners that touch a side other than their own two."""
    sides, near = corners[following] - corners, TOUCHING * np.abs(corners).max()
    if (short := np.abs(sides) <= near).any():
        raise ModelError(f"view_factors: {labels[short.argmax()]} repeats a corner; list it once.")
    seen = (corners - corners[:, None]) / sides[:, None]  # each corner, in the axes of each side
    touches = np.abs(seen - seen.real.clip(0, 1)) * np.abs(sides)[:, None] <= near
    own = np.arange(len(corners))
    touches[own, own] = touches[own, following] = False
    off = seen.imag * np.abs(sides)[:, None]
    hand = np.sign(off) * (np.abs(off) > near)
    straddles = hand * hand[:, following] < 0
    for i, j in np.argwhere(touches | (straddles & straddles.T)):
        other = "itself" if labels[i] == labels[j] else labels[j]
        raise ModelError(
            f"view_factors: {labels[i]} touches or crosses {other}. List the corners in order, and "
            "draw a body that rests on a wall as part of the enclosure."
        )


def _exchange(corners: ComplexArray, following: IntArray) -> FloatArray:
    """Width times view factor, for every pair of sides."""
    n = len(corners)
    first, second = np.triu_indices(n, 1)
    lined_up = np.angle(corners[first] - corners[second]) % np.pi
    limits = np.unique(np.r_[0, lined_up, np.pi])
    wide = np.diff(limits) > SAME_DIRECTION
    middles, halves = (limits[1:] + limits[:-1])[wide] / 2, np.diff(limits)[wide] / 2
    total, batch = np.zeros(n * n), 1 + BATCH // n
    for start in range(0, len(middles), batch):
        turned = corners * np.exp(-1j * middles[start : start + batch, None])  # lines run along x
        order = np.argsort(turned.imag, axis=1)
        rank, levels = np.argsort(order, axis=1), np.take_along_axis(turned.imag, order, axis=1)

        # One entry for each side and each band, between two levels, that the side passes through.
        low = np.minimum(rank, rank[:, following]).ravel()
        count = np.abs(rank - rank[:, following]).ravel()
        direction, side = np.divmod(np.repeat(np.arange(count.size), count), n)
        band = np.arange(count.sum()) + np.repeat(low - count.cumsum() + count, count)
        bottom, top = levels[direction, band], levels[direction, band + 1]
        p, q = turned[direction, side], turned[direction, following[side]]
        along = ((bottom + top) / 2 - p.imag) / np.where(p.imag == q.imag, 1, q.imag - p.imag)
        met = np.lexsort((p.real + along * (q.real - p.real), direction * n + band))

        # A line enters open space at every other side that it meets, and leaves at the next.
        enters, leaves = met[::2], met[1::2]
        measure = (top - bottom)[enters] * np.sin(halves[start + direction[enters]])
        total += np.bincount(side[enters] * n + side[leaves], measure, n * n)
    exchange = total.reshape(n, n)
    return exchange + exchange.T
