"""Scenes as the panels of a matplotlib figure."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from matplotlib.artist import Artist, getp
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from physfw.arrays import FloatArray
from physfw.plotting.figures import PLAIN, label, new_figure
from physfw.plotting.mesh_files import Color
from physfw.plotting.scenes import Scene, Stroke
from physfw.plotting.solids import Solid, coarsened, placed, refined

MOST_FACES = 2000  # of a solid; matplotlib takes some 30 ms to sort and draw as many
FEWEST_FACES = 50  # of an opaque shape; larger faces often come out in the wrong order
CELLS = 16  # along each axis of a solid that has too many; about as many faces are left
AMBIENT = 0.5  # the brightness of a face that the light only grazes
LIGHT = np.array([0.48, 0.27, 0.83])  # its direction; the last entry is upward

Mover: TypeAlias = tuple[Artist, Callable[[int], object]]  # the function places it for a frame

_MARK: dict[str, object] = {"linestyle": "", "markeredgecolor": "0.15", "zorder": 4}
_SHAPE: dict[str, object] = {"linewidth": 0.8, "zorder": 1.5}
_FILLED = ("plate", "shape", "stripe", "plane")
_STYLES: dict[str, dict[str, object]] = {
    "shape": _SHAPE,
    "stripe": _SHAPE,
    "plane": {"linewidth": 0, "zorder": 0.8},
    "curve": {"linewidth": 2},
    "plate": {"linewidth": 5, "alpha": 0.6, "joinstyle": "round"},
    "beam": {"linewidth": 3},
    "spoke": {"linewidth": 3, "zorder": 1.2},
    "rod": {"linewidth": 1.8},
    "spring": {"linewidth": 1.3},
    "damper": {"linewidth": 1.3},
    "guide": {"linewidth": 1, "linestyle": "--"},
    "wall": {"linewidth": 4},
    "ground": _MARK | {"marker": 6, "markersize": 13, "zorder": 1},
    "particle": _MARK | {"marker": "o", "markersize": 11},
    "block": _MARK | {"marker": "s", "markersize": 24},
    "dots": {"marker": ".", "linestyle": ""},
    "centre": _MARK | {"marker": "+", "markersize": 6},
    "pin": _MARK | {"marker": "o", "markersize": 6, "zorder": 5},
    "slider": _MARK | {"marker": "s", "markersize": 9},
    "weld": _MARK | {"marker": "x", "markersize": 6},
}


def draw(
    panels: Sequence[Scene], clocks: Sequence[str], name: str, managed: bool
) -> tuple[Figure, Callable[[int], list[Artist]]]:
    """A figure, and the function that places its artists for a frame and returns them."""
    heights = [_height(scene) for scene in panels]
    figure = new_figure(6.4, sum(heights) + 0.4, managed)
    cells = figure.add_gridspec(len(panels), height_ratios=heights)
    movers: list[Mover] = []
    for i, scene in enumerate(panels):
        space = {"projection": "3d", "computed_zorder": False} if scene.kind == "space" else {}
        ax = figure.add_subplot(cells[i], **space)
        movers += _movers(ax, scene)
        _set_view(ax, scene)
        if scene.camera is not None:
            movers.append(_travelling(ax, scene.camera))
    figure.suptitle(name, x=0.02, ha="left", **PLAIN)
    clock = figure.axes[0].annotate(
        "", (0.98, 0.985), xycoords="figure fraction", ha="right", va="top"
    )
    movers.append((clock, lambda i: clock.set_text(clocks[i])))

    def move(i: int) -> list[Artist]:
        for _, place in movers:
            place(i)
        return [artist for artist, _ in movers]

    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    move(0)
    return figure, move


def _height(scene: Scene) -> float:
    """The height of a panel, in inches."""
    if scene.kind == "rows":
        return min(1.0 + 0.8 * len(scene.names), 4.5)
    return {"plane": 4.4, "space": 5.2, "dials": 2.4}[scene.kind]


def _movers(ax: Axes, scene: Scene) -> Iterator[Mover]:
    of_strokes, of_solids = scene.colors()
    for stroke, color in zip(scene.strokes, of_strokes, strict=True):
        yield _stroke(ax, stroke, color)
    colored = [s._replace(color=c) for s, c in zip(scene.solids, of_solids, strict=True)]
    # matplotlib sorts faces by their centres, which would put a large floor over what stands on it.
    planes = [solid for solid in colored if solid.style == "plane"]
    others = [solid for solid in colored if solid.style != "plane"]
    for solids, style in ((planes, "plane"), (others, "shape")):
        if solids:
            yield _faces(ax, solids, scene.direction(LIGHT), _STYLES[style]["zorder"])


def _stroke(ax: Axes, stroke: Stroke, color: Color) -> Mover:
    style, points = _STYLES[stroke.style] | {"color": color}, stroke.points
    if isinstance(ax, Axes3D):
        (curve,) = ax.plot(*points[0].T, **style)
        return curve, lambda i: curve.set_data_3d(points[i].T)
    if stroke.style in _FILLED:
        (patch,) = ax.fill(*points[0, :, :2].T)
        patch.update(style)
        if stroke.style in ("shape", "stripe"):
            patch.set_edgecolor("0.15")
        return patch, lambda i: patch.set_xy(points[i, :, :2])
    (line,) = ax.plot(*points[0, :, :2].T)
    line.update(style)
    return line, lambda i: line.set_data(points[i, :, :2].T)


def _faces(ax: Axes3D, solids: list[Solid], light: FloatArray, zorder: object) -> Mover:
    """One artist for some solids, so that their faces hide each other. Both sides are lit alike."""
    solids = list(map(_sortable, solids))
    colors = np.repeat([s.color for s in solids], [len(s.faces) for s in solids], axis=0)
    artist = Poly3DCollection(np.zeros((1, 3, 3)), linewidth=0, antialiased=False, zorder=zorder)
    ax.add_collection3d(artist)

    def place(i: int) -> None:
        corners = np.concatenate([placed(s.vertices, s.poses[i])[s.faces] for s in solids])
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        areas = np.linalg.norm(normals, axis=1).clip(np.finfo(float).tiny)
        brightness = AMBIENT + (1 - AMBIENT) * abs(normals @ light) / areas
        artist.set_verts(corners)
        artist.set_facecolor(np.c_[colors[:, :3] * brightness[:, None], colors[:, 3]])
        artist.do_3d_projection()  # the axes do so only when all of them is drawn

    return artist, place


def _travelling(ax: Axes, camera: FloatArray) -> Mover:
    """Axes whose limits shift along a path."""
    names = ["xlim", "ylim", "zlim"] if isinstance(ax, Axes3D) else ["xlim", "ylim"]
    limits = [np.array(getp(ax, name)) for name in names]
    if isinstance(ax, Axes3D):
        ax.set_proj_type("ortho")  # in perspective, what is behind the camera would fold into view
    return ax, lambda i: ax.update({n: limits[k] + camera[i, k] for k, n in enumerate(names)})


def _sortable(solid: Solid) -> Solid:
    """A solid with neither too many faces to sort nor too few."""
    while solid.style == "shape" and len(solid.faces) < FEWEST_FACES:
        solid = refined(solid)
    return coarsened(solid, CELLS) if len(solid.faces) > MOST_FACES else solid


def _set_view(ax: Axes, scene: Scene) -> None:
    """Limits that hold the whole motion, and labels."""
    low, high = scene.bounds()
    count, names = len(scene.names), list(map(label, scene.names))
    if scene.kind == "rows":
        margin, shown = 0.08 * (high - low)[0] or 1.0, range(0, count, 1 + count // 16)
        ax.set(xlim=(low[0] - margin, high[0] + margin), ylim=(0.4 - count, 0.6))
        ax.set_yticks([-i for i in shown], [names[i] for i in shown], **PLAIN)
        ax.set_xlabel(label("temperature" if scene.unit == "K" else "position", scene.unit))
        return
    middle, size = (low + high) / 2, (high - low).max() or 1.0
    half = np.maximum(high - low, (0.6 if scene.kind == "space" else 0.25) * size) / 2 + 0.07 * size
    limits = np.c_[middle - half, middle + half]
    ax.set(xlim=limits[0], ylim=limits[1], xlabel="x [m]", ylabel="y [m]")
    if isinstance(ax, Axes3D):
        view = {"elev": -30, "azim": 60, "roll": 180} if scene.inverted else {}
        ax.view_init(vertical_axis="xyz"[scene.vertical], **view)
        ax.set(zlim=limits[2], zlabel="z [m]")
        ax.set_box_aspect(half, zoom=0.88)
        ax.locator_params(nbins=4)
        return
    ax.set_aspect("equal")
    ax.locator_params(nbins=5)
    if scene.kind == "dials":
        ax.set(ylim=(-1.7, 1.9))
        ax.set_axis_off()
        for i, name in enumerate(names):
            size = min(10, 50 / count)
            ax.text(3 * i, -1.25, name, ha="center", va="top", fontsize=size, **PLAIN)
