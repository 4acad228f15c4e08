"""Animations of a run, as GIF or as one HTML page that needs nothing else."""

import base64
import io
import json
from collections.abc import Callable, Iterator
from html import escape
from numbers import Integral
from pathlib import Path

import numpy as np
import sympy
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import Axes3D
from PIL import Image

from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.files import FilePath, whole_file
from physfw.model.arguments import number
from physfw.model.types import Value
from physfw.plotting.figures import FILMS, PLAIN, checked, label, new_figure
from physfw.plotting.scenes import Scene, scenes
from physfw.simulation.result import Result, Samples, span_of

MOST_FRAMES = 2000  # a GIF's frames are all in memory at once, at up to 1 MB each
MOST_FPS = 50  # browsers slow down a GIF that is faster
Move = Callable[[int], list[Artist]]  # places the artists for a frame, and returns them

_MARK: dict[str, object] = {"linestyle": "", "markeredgecolor": "0.15", "zorder": 4}
_STYLES: dict[str, dict[str, object]] = {
    "plate": {"linewidth": 5, "alpha": 0.6, "joinstyle": "round"},
    "beam": {"linewidth": 3},
    "box": {"linewidth": 1},
    "rod": {"color": "0.2", "linewidth": 1.8},
    "spring": {"color": "#b8452f", "linewidth": 1.3},
    "damper": {"color": "#2f7d4f", "linewidth": 1.3},
    "guide": {"color": "0.5", "linewidth": 1, "linestyle": "--"},
    "wall": {"color": "0.4", "linewidth": 4},
    "ground": _MARK | {"color": "0.7", "marker": 6, "markersize": 13, "zorder": 1},
    "particle": _MARK | {"marker": "o", "markersize": 11},
    "block": _MARK | {"marker": "s", "markersize": 24},
    "dots": {"marker": ".", "linestyle": ""},
    "centre": _MARK | {"marker": "+", "markersize": 6},
    "pin": _MARK | {"color": "white", "marker": "o", "markersize": 6, "zorder": 5},
    "slider": _MARK | {"color": "white", "marker": "s", "markersize": 9},
    "weld": _MARK | {"marker": "x", "markersize": 6},
}
_PLAYER = """<div><img alt="{name}" src="{first}"><br><button>Pause</button>
<input type="range" min="0" max="{last}" value="0" style="width: 24em"><script>{{
const frames = {frames}, [image, , button, slider] = document.currentScript.parentNode.children;
let playing = true;
const show = () => image.src = frames[slider.value];
const play = now => {{ playing = now; button.textContent = now ? "Pause" : "Play"; }};
button.onclick = () => play(!playing);
slider.oninput = () => {{ play(false); show(); }};
setInterval(() => {{
  if (playing) {{ slider.value = (+slider.value + 1) % frames.length; show(); }}
}}, {interval});
}}</script></div>"""


class Film(FuncAnimation):
    """A matplotlib animation that also plays in a notebook."""

    def __init__(self, figure: Figure, move: Move, count: int, fps: float, name: str):
        self.figure, self._move, self._count, self._name = figure, move, count, name
        self._delay = round(1000 / fps)  # ms between frames
        super().__init__(figure, move, count, interval=self._delay)

    def __del__(self) -> None:
        """Does nothing: matplotlib would warn of an animation that it has not drawn itself."""

    def _images(self) -> Iterator[Image.Image]:
        """The frames. Only what moves is drawn again, which is ten times as fast as `save`."""
        usual, canvas, artists = self.figure.canvas, FigureCanvasAgg(self.figure), self._move(0)
        try:
            for artist in artists:
                artist.set_animated(True)
            with canvas.callbacks.blocked():
                canvas.draw()
            background, palette = canvas.copy_from_bbox(self.figure.bbox), None
            for i in range(self._count):
                canvas.restore_region(background)
                for artist in sorted(self._move(i), key=lambda artist: artist.get_zorder()):
                    self.figure.draw_artist(artist)
                image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
                palette = palette or image.quantize(255, Image.Quantize.MEDIANCUT)
                yield image.quantize(palette=palette, dither=Image.Dither.NONE)
        finally:
            for artist in artists:
                artist.set_animated(False)
            self.figure.set_canvas(usual)

    def _repr_html_(self) -> str:
        frames = []
        for image in self._images():
            image.save(file := io.BytesIO(), "png")
            frames.append(f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}")
        return _PLAYER.format(
            name=escape(self._name),
            first=frames[0],
            last=len(frames) - 1,
            frames=json.dumps(frames),
            interval=self._delay,
        )

    def _write(self, path: Path) -> None:
        with whole_file(path) as draft:
            if path.suffix.lower() == ".gif":
                first, *rest = self._images()
                options = {"duration": self._delay, "loop": 0, "optimize": False}
                first.save(draft, "gif", save_all=True, append_images=rest, **options)
            else:
                head = f'<!DOCTYPE html>\n<meta charset="utf-8"><title>{escape(self._name)}</title>'
                draft.write_text(f"{head}\n{self._repr_html_()}\n", encoding="utf-8")


def animate(
    result: Result,
    path: FilePath | None = None,
    *,
    frames: int = 150,
    fps: float = 25,
    start: Value | None = None,
    end: Value | None = None,
    title: str | None = None,
) -> Film:
    """Draw a run at evenly spaced times, and return the animation. `path` is a GIF or HTML file."""
    target = None if path is None else checked(path, FILMS)
    if not (isinstance(frames, Integral) and 1 <= frames <= MOST_FRAMES and 0 < fps <= MOST_FPS):
        raise ModelError(f"Give 1 to {MOST_FRAMES} frames, at up to {MOST_FPS} a second (fps).")
    first, last = span_of(result)
    first = first if start is None else number(start, "s", "start")
    last = last if end is None else number(end, "s", "end")
    times = np.linspace(first, last, frames if first != last else 1)
    name = label(result.system.name if title is None else title)
    if not (panels := scenes(samples := result.at(times))):
        raise ModelError(f"Nothing in {result.system.name!r} moves or warms; plot it instead.")
    heights = [_height(scene) for scene in panels]
    figure = new_figure(6.4, sum(heights) + 0.4, path is None)
    cells = figure.add_gridspec(len(panels), height_ratios=heights)
    movers = []
    for i, scene in enumerate(panels):
        ax = figure.add_subplot(cells[i], projection="3d" if scene.kind == "space" else None)
        movers += _artists(ax, scene)
        _set_view(ax, scene, samples)
    figure.suptitle(name, x=0.02, ha="left", **PLAIN)
    clock = figure.axes[0].annotate(
        "", (0.98, 0.985), xycoords="figure fraction", ha="right", va="top"
    )
    # Enough digits to tell one frame's time from the next.
    digits = int(np.clip(1 - np.log10(abs(last - first) / frames or 1.0), 0, 15))

    def move(i: int) -> list[Artist]:
        for _, place, points in movers:
            place(points[i])
        clock.set_text(f"t = {times[i]:.{digits}f} s")
        return [clock, *(artist for artist, _, _ in movers)]

    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    move(0)
    film = Film(figure, move, len(times), fps, name)
    if target is not None:
        film._write(target)
    return film


def _height(scene: Scene) -> float:
    """The height of a panel, in inches."""
    if scene.kind == "rows":
        return min(1.0 + 0.8 * len(scene.names), 4.5)
    return {"plane": 4.4, "space": 5.2, "dials": 2.4}[scene.kind]


def _artists(
    ax: Axes, scene: Scene
) -> Iterator[tuple[Artist, Callable[[FloatArray], None], FloatArray]]:
    """For each stroke an artist, the function that places it, and its points."""
    colours: dict[str, str] = {}
    for kind, points, owner in scene.strokes:
        style = _STYLES[kind]
        if "color" not in style:
            style = style | {"color": colours.setdefault(owner, f"C{len(colours) % 10}")}
        if isinstance(ax, Axes3D):
            (curve,) = ax.plot(*points[0].T, **style)
            yield curve, curve.set_data_3d, points.transpose(0, 2, 1)
        elif kind == "plate":
            (patch,) = ax.fill(*points[0, :, :2].T)
            patch.update(style)
            yield patch, patch.set_xy, points[..., :2]
        else:
            (line,) = ax.plot(*points[0, :, :2].T)
            line.update(style)
            yield line, line.set_data, points[..., :2].transpose(0, 2, 1)


def _set_view(ax: Axes, scene: Scene, samples: Samples) -> None:
    """Limits that hold the whole motion, and labels."""
    points = np.concatenate([stroke.points.reshape(-1, 3) for stroke in scene.strokes])
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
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
        gravity = samples.system.dae.declaration.gravity or (0, 0, 1)
        up = np.argmax([abs(samples[sympy.S(part)][0]) for part in gravity])
        ax.view_init(vertical_axis="xyz"[up])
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
