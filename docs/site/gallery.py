"""Draws the pictures of the README and the gallery: `python docs/site/gallery.py [NAME]...`.

A name is that of an example, of a report's model, or "readme". Without any, all are drawn.
"""

import re
import runpy
import sys
import tempfile
from contextlib import chdir
from importlib import import_module
from io import BytesIO
from pathlib import Path

import matplotlib
from PIL import Image, ImageSequence

import physfw as pf
from physfw.models.studies.report_page import _picture

DOCS = Path(__file__).resolve().parents[1]
FIGURES = DOCS / "figures"

# The examples that are animated, with the span of time in seconds. The others are plotted.
ANIMATED = {
    "cam": (0.0333, 0.0655),
    "cardan_shaft": (0.6, 0.94),
    "flexible_slider_crank": (0.108, 0.1485),
    "four_bar": (2.0, 2.68),
    "geneva": (0.0, 0.967),
    "quadruped": (0.0, 2.2),
}
# For each report, its files and how the captions of those figures start in its study.
REPORTS = {
    "film_loop": {"film_loop.png": "The strip as", "film_rolling.gif": "The film rolls"},
    "moving_string": {"moving_string.png": "Figs. 5, 7 and 8"},
    "shutter": {"shutter.png": "Fig. 26"},
    "solar_array": {"solar_array.png": "Deployment in 120 s"},
    "washer": {"washer.png": "Figs. 16 to 19"},
    "xray_telescope": {"xray_telescope.png": "Heaters hold"},
}
COLOURS = 64  # enough for line drawings


def shrink(source: Path | BytesIO, target: Path) -> None:
    """Save a picture with few colours. A GIF keeps only what changes between its frames."""
    with Image.open(source) as image:
        delay = image.info.get("duration")
        frames = [frame.convert("RGB") for frame in ImageSequence.Iterator(image)]
    palette = frames[0].quantize(COLOURS, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    # Quantizing averages the background with its neighbours, so make it white again.
    colours, background = first.getpalette(), 3 * first.getpixel((0, 0))
    colours[background : background + 3] = 255, 255, 255
    for frame in (first, *rest):
        frame.putpalette(colours)
    film = {"save_all": True, "append_images": rest, "duration": delay, "loop": 0} if rest else {}
    first.save(target, optimize=True, **film)


def draw_readme() -> None:
    code = re.findall(r"```python\n(.*?)```", (DOCS.parent / "README.md").read_text("utf-8"), re.S)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("readme.py").write_text(code[0], "utf-8")
        runpy.run_path("readme.py")
        shrink(Path("crane.gif"), FIGURES / "crane.gif")


def draw_example(name: str) -> None:
    result = pf.simulate(pf.load(DOCS / "examples" / f"{name}.py"))
    if name in ANIMATED:
        path, (start, end) = FIGURES / "examples" / f"{name}.gif", ANIMATED[name]
        result.animate(path, frames=30, fps=15, start=start, end=end)
    else:
        path = FIGURES / "examples" / f"{name}.png"
        result.plot().savefig(path, dpi=80)
    shrink(path, path)


def draw_report(name: str) -> None:
    figures = import_module(f"physfw.models.studies.{name}").reproduce().figures
    for file, opening in REPORTS[name].items():
        (draw,) = (draw for caption, draw in figures if caption.startswith(opening))
        shrink(BytesIO(_picture(draw())[1]), FIGURES / file)


if __name__ == "__main__":
    matplotlib.use("Agg")
    examples = sorted(path.stem for path in (DOCS / "examples").glob("*.py"))
    for name in sys.argv[1:] or ["readme", *examples, *REPORTS]:
        print(name, flush=True)
        if name == "readme":
            draw_readme()
        elif name in REPORTS:
            draw_report(name)
        else:
            draw_example(name)
