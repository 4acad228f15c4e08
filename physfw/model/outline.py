"""The smooth curve through the points of a profile.

It is a spline of degree five, so that its curvature, and with it a contact force, is smooth too.
A spline is linear in its points. Points that hold parameters are therefore split into layers of
plain numbers, each with an expression as its weight, and the curve is the weighted sum of theirs.
"""

from collections import defaultdict
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import sympy
from attrs import frozen

from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.model.ports import padded
from physfw.model.shapes import Profile
from physfw.model.vectors import Entries
from physfw.numerics.quadrature import gauss_rule

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

DEGREE = 5
SAME_POINT = 1e-9  # of the curve's length: two points that were computed, as at 0 and 2 pi, are one
# A curve is closed if its ends are within so many times its longest chord. Uneven spacing needs
# more than 1, and three points on a parabola must stay open.
CLOSING = 1.2
MOST_LAYERS = 8  # each is a table in the machine code
# A bump that is within this share of the curve's length of a line lies on it. That is above the
# ripples of a spline, and above what so many samples miss of a bump's height.
IN_LINE, HULL_SAMPLES = 1e-4, 1024
GAUSS_POINTS = 10  # exact for the second moments, whose integrand has the degree 19


@frozen(eq=False)
class Outline:
    """The curve `start + sum(weights[k] * spline(s)[k])`, for s from 0 to 1 over the `knots`."""

    start: Entries
    weights: Entries
    spline: "BSpline"
    knots: FloatArray
    closed: bool

    def samples(self, per_piece: int) -> FloatArray:
        """Values of s that divide each piece evenly, from 0 to 1."""
        count = len(self.knots) - 1
        return np.interp(np.arange(count * per_piece + 1) / per_piece, range(count + 1), self.knots)

    def bumps_in_line(self) -> int:
        """The most bumps that lie on one side of its convex hull, or 0 if parameters decide."""
        from scipy.spatial import ConvexHull

        if len(self.weights) > 1:
            return 0
        points = self.spline(np.linspace(0, 1, HULL_SAMPLES))[:, 0]
        sides = ConvexHull(points, qhull_options="QJ").equations  # QJ allows a straight curve
        length = np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
        on_side = sides[:, :2] @ points.T + sides[:, 2:] > -IN_LINE * length
        return int((on_side[:, 1:] & ~on_side[:, :-1]).sum(axis=1).max())

    def moments(self) -> tuple[sympy.Expr, Entries, sympy.Expr]:
        """The area, and its first and polar moments about `start`. Clockwise they are negated."""
        s, ds = gauss_rule(self.knots, GAUSS_POINTS)
        p, slope = self.spline(s), self.spline(s, 1)
        # Twice the area of the thin triangle from `start` to each bit of the curve.
        swept = np.einsum("s,sa,sb->sab", ds, p[..., 0], slope[..., 1])
        swept -= np.einsum("s,sa,sb->sab", ds, p[..., 1], slope[..., 0])

        def weighted(tensor: FloatArray) -> sympy.Expr:
            total = tensor.astype(object)
            for _ in range(tensor.ndim):
                total = total @ np.array(self.weights, object)
            return sympy.expand(total)

        first = np.einsum("sab,sci->iabc", swept, p) / 3
        polar = np.einsum("sab,sci,sdi->abcd", swept, p, p) / 4
        return weighted(swept.sum(0) / 2), padded(map(weighted, first)), weighted(polar)


@lru_cache(32)
def outline_of(profile: Profile) -> Outline:
    """The curve of a converted profile."""
    from scipy.interpolate import make_interp_spline

    weights, points = _layers(profile)
    scaled = points / np.abs(points).max(axis=(0, 2), keepdims=True)
    *chords, closing = np.linalg.norm(np.roll(scaled, -1, axis=0) - scaled, axis=(1, 2))
    if min(chords) <= SAME_POINT * sum(chords):
        number = np.argmin(chords) + 2
        raise ModelError(f"point {number} of its Profile repeats the one before; leave it out")
    closed = bool(closing <= CLOSING * max(chords) if profile.closed is None else profile.closed)
    if closed and closing <= SAME_POINT * sum(chords):
        points[-1] = points[0]
    elif closed:
        points, chords = np.r_[points, points[:1]], [*chords, closing]
    if closed and len(chords) < 3:
        raise ModelError("its closed Profile has only two points; give three or more")
    # Chords that parameters change in different ways have no fixed lengths, and count alike.
    knots = np.cumsum([0.0, *(chords if len(weights) == 1 else np.ones(len(chords)))])
    knots /= knots[-1]
    degree = DEGREE if closed else min(DEGREE, len(chords))
    spline = make_interp_spline(knots, points, degree, bc_type="periodic" if closed else None)
    return Outline(padded(profile.points[0]), weights, spline, knots, closed)


def _layers(profile: Profile) -> tuple[Entries, FloatArray]:
    """The weights, and the points less the first by point, layer and axis."""
    found: dict[sympy.Expr, FloatArray] = defaultdict(lambda: np.zeros((len(profile.points), 2)))
    for i, point in enumerate(profile.points):
        for axis, entry in enumerate(point):
            entry = entry if entry.is_Number else sympy.expand(entry, trig=True).evalf(17)
            for weight, number in entry.as_coefficients_dict().items():
                found[weight][i, axis] = number
    layers = {weight: p - p[0] for weight, p in found.items() if np.ptp(p, axis=0).any()}
    if not layers:
        raise ModelError("all points of its Profile are the same; part them")
    if len(layers) > MOST_LAYERS:
        raise ModelError(
            f"the points of its Profile hold {len(layers)} different expressions in parameters; "
            f"write them as sums of at most {MOST_LAYERS}, times plain numbers"
        )
    return tuple(map(sympy.S, layers)), np.stack(list(layers.values()), axis=1)
