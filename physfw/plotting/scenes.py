"""What an animation shows: solids, lines and marks, with their places at every time.

A path is a point at each time, of shape (times, 3).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgba

from physfw.arrays import FloatArray
from physfw.model import terms
from physfw.model.component import Part
from physfw.plotting.mesh_files import Color
from physfw.plotting.solids import Solid

NEGLIGIBLE = 1e-6  # a length below this share of the drawing's size is far less than a pixel
# A travelling camera leaves behind what shifts against it by more than this many times the size of
# the mechanism. A part that turns about the followed body shifts by up to two.
KEEPING_UP = 3
WIDER = 1.4  # the view of such a camera, against what keeps up: enough to show the floor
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


class Stroke(NamedTuple):
    """A line or some marks of one `style`. `points` has the shape (times, points, 3)."""

    style: str
    points: FloatArray
    owner: str
    color: Color | None = None


class Scene(NamedTuple):
    """One panel: a "plane", a "space", "dials" or "rows". The last two have `names`.

    Only a space has `solids`, the `size` of its bodies, and the index of a `vertical` axis, which
    points up unless the scene is `inverted`. `camera` is the path by which the view shifts, if any.
    """

    kind: str
    strokes: list[Stroke]
    names: Sequence[str] = ()
    unit: str | None = None
    solids: Sequence[Solid] = ()
    size: float = 1.0
    vertical: int = 2
    inverted: bool = False
    camera: FloatArray | None = None

    def direction(self, upright: FloatArray) -> FloatArray:
        """A direction in the model's axes, from one whose last entry is upward."""
        return np.roll(upright * ([1, -1, -1] if self.inverted else 1), self.vertical + 1)

    def bounds(self) -> tuple[FloatArray, FloatArray]:
        """The lowest and the highest corner of a box round the motion, as the camera sees it."""
        drawn: list[Stroke | Solid] = [*self.strokes, *self.solids]
        if self.camera is None:
            points = np.concatenate(list(map(paths_of, drawn)), axis=1)
        else:
            points = in_view(drawn, self.camera) - self.camera[:, None]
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


def style_of(part: Part) -> str:
    """How something between two places looks, by the terms that it states."""
    kinds = set(map(type, part.terms))
    if any(isinstance(term, terms.Constraint) and not term.drive for term in part.terms):
        return "rod"
    return "spring" if terms.Potential in kinds else "damper" if terms.Loss in kinds else ""


def between(part: Part, a: FloatArray, b: FloatArray, width: float) -> list[Stroke]:
    """The outline of a part between two paths, if it has one."""
    if not (style := style_of(part)):
        return []
    along, across = np.array(_OUTLINES[style])[..., None]
    normal = np.cross(b - a, [0, 0, 1])
    normal[np.linalg.norm(normal, axis=1) <= NEGLIGIBLE * width] = 1, 0, 0
    normal *= width / np.linalg.norm(normal, axis=1, keepdims=True)
    points = a[:, None] + along * (b - a)[:, None] + across * normal[:, None]
    return [Stroke(style, points, part.name)]


def in_view(drawn: Sequence[Stroke | Solid], camera: FloatArray) -> FloatArray:
    """Paths that span the view of a camera, which holds the moving parts that keep up with it."""
    moving = [paths_of(d) for d in drawn if d.owner != "ground" and d.style != "guide"]
    points = np.concatenate(moving, axis=1)
    points = points[:, ~np.isnan(points).any(axis=(0, 2))]  # a damper's outline has a break
    shifts = np.ptp(points - camera[:, None], axis=0).max(axis=1)
    kept = points[:, shifts <= max(KEEPING_UP * np.ptp(points[0], axis=0).max(), shifts.min())]
    middle = (kept.min(axis=1, keepdims=True) + kept.max(axis=1, keepdims=True)) / 2
    return middle + WIDER * (kept - middle)


def paths_of(drawn: Stroke | Solid) -> FloatArray:
    """Paths that span what is drawn, with the shape (times, points, 3)."""
    return drawn.extremes() if isinstance(drawn, Solid) else drawn.points
