"""Animations of a run, as GIF or as one HTML page that needs nothing else."""

from collections.abc import Iterator
from numbers import Integral
from pathlib import Path

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from physfw.errors import ModelError
from physfw.files import FilePath, whole_file
from physfw.model.arguments import number
from physfw.model.component import Component
from physfw.model.types import Value
from physfw.plotting import page
from physfw.plotting.figures import FILMS, checked, label
from physfw.plotting.panels import draw
from physfw.plotting.scenes import Scene
from physfw.plotting.sketch import scenes
from physfw.simulation.result import Result, span_of

MOST_FRAMES = 2000  # a GIF's frames are all in memory at once, at up to 1 MB each
MOST_FPS = 50  # browsers slow down a GIF that is faster


class Film(FuncAnimation):
    """A matplotlib animation that also plays in a notebook."""

    def __init__(
        self, panels: list[Scene], clocks: list[str], fps: float, name: str, managed: bool = False
    ):
        self._panels, self._clocks, self._name = panels, clocks, name
        self._delay = round(1000 / fps)  # ms between frames
        self.figure, self._move = draw(panels, clocks, name, managed)
        super().__init__(self.figure, self._move, len(clocks), interval=self._delay)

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
            for i in range(len(self._clocks)):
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

    def _player(self) -> str:
        """The frames as pictures. For a space they stand in for the viewer."""
        player = page.player(self._images(), self._name, len(self._clocks), self._delay)
        return player + page.NO_VIEWER * (self._panels[0].kind == "space")

    def _orbiting(self) -> str | None:
        """The page with a camera that orbits, if there is a space and the viewer is installed."""
        space, *others = self._panels
        if space.kind != "space" or not page.has_viewer():
            return None
        images = Film(others, [""] * len(self._clocks), 1, "")._images() if others else ()
        controls = page.player(images, self._name, len(self._clocks), self._delay)
        return page.orbiting(space, self._clocks, self._name, controls)

    def _repr_html_(self) -> str:
        orbiting = self._orbiting()
        return page.framed(orbiting, self._name) if orbiting else self._player()

    def _write(self, path: Path) -> None:
        with whole_file(path) as draft:
            if path.suffix.lower() == ".gif":
                first, *rest = self._images()
                options = {"duration": self._delay, "loop": 0, "optimize": False}
                first.save(draft, "gif", save_all=True, append_images=rest, **options)
            else:
                text = self._orbiting() or page.plain(self._player(), self._name)
                draft.write_text(text, encoding="utf-8")


def animate(
    result: Result,
    path: FilePath | None,
    frames: int,
    fps: float,
    start: Value | None,
    end: Value | None,
    title: str | None,
    follow: str | Component | None,
) -> Film:
    """The work of `Result.animate`."""
    target = None if path is None else checked(path, FILMS)
    if not (isinstance(frames, Integral) and 1 <= frames <= MOST_FRAMES and 0 < fps <= MOST_FPS):
        raise ModelError(f"Give 1 to {MOST_FRAMES} frames, at up to {MOST_FPS} a second (fps).")
    first, last = span_of(result)
    first = first if start is None else number(start, "s", "start")
    last = last if end is None else number(end, "s", "end")
    times = np.linspace(first, last, frames if first != last else 1)
    name = label(result.system.name if title is None else title)
    if not (panels := scenes(result.at(times), getattr(follow, "name", follow))):
        raise ModelError(f"Nothing in {result.system.name!r} moves or warms; plot it instead.")
    # Enough digits to tell one frame's time from the next.
    digits = int(np.clip(1 - np.log10(abs(last - first) / frames or 1.0), 0, 15))
    film = Film(panels, [f"t = {t:.{digits}f} s" for t in times], fps, name, managed=path is None)
    if target is not None:
        film._write(target)
    return film
