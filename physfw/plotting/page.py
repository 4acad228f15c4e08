"""Animations as HTML that needs no other file and no network.

One player has the button and the slider. It shows the images of frames, and a space that K3D
draws with WebGL follows its slider.
"""

import base64
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.metadata import version
from importlib.util import find_spec
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import to_hex
from PIL import Image

from physfw.arrays import FloatArray
from physfw.plotting.scenes import Scene
from physfw.plotting.solids import Solid, ball, rod

if TYPE_CHECKING:
    from k3d.objects import Mesh

# The radii of marks and of lines, as shares of the size of the bodies.
_MARKS = {"particle": 0.025, "ground": 0.02, "pin": 0.018, "slider": 0.018, "dots": 0.008}
_LINES = {"beam": 0.008, "spoke": 0.012, "curve": 0.004, "shape": 0.004, "rod": 0.004}
_LINES |= {"spring": 0.003, "damper": 0.003, "guide": 0.002}
PLANE_OPACITY = 0.5  # a wall or a ceiling must not hide what is behind it
FIELD_OF_VIEW = 30  # degrees
VIEW = np.array([0.55, -0.72, 0.42])  # the direction of the camera; the last entry is upward

_PLAYER = """<div class="player">{image}<button>Pause</button>
<input type="range" aria-label="Time" min="0" max="{last}" value="0" style="width: 24em">
<script>{{
const frames = {frames}, player = document.currentScript.parentNode;
const [image, button, slider] = ["img", "button", "input"].map(tag => player.querySelector(tag));
let playing = true;
const show = () => {{ if (image) image.src = frames[slider.value]; }};
const play = now => {{ playing = now; button.textContent = now ? "Pause" : "Play"; }};
button.onclick = () => play(!playing);
slider.oninput = () => {{ play(false); show(); }};
setInterval(() => {{
  if (playing) {{ slider.value = (+slider.value + 1) % {count}; show(); }}
}}, {interval});
}}</script></div>"""

_HEAD = """<title>{name}</title>
<style>
html body {{ height: 100vh; display: flex; flex-direction: column; background: white; }}
body #canvasTarget {{ position: relative; flex: 1; min-height: 0; overflow: hidden; }}
header {{ order: -1; display: flex; justify-content: space-between; font: 16px sans-serif; }}
header, .player {{ padding: 8px 12px; text-align: center; }}
header small {{ color: gray; }}
.player img {{ max-height: 25vh; }}
</style>"""

NO_VIEWER = "<p><small>For a camera that orbits: pip install 'physfw[view]'</small></p>"
_HINT = "Drag to orbit, scroll to zoom, right-drag to pan. Lengths are in metres."

_FOLLOW_SLIDER = """
const clocks = {clocks}, slider = document.querySelector(".player input");
let shown = null;
const follow = async () => {{
  if (shown !== +slider.value) {{
    await K3DInstance.setTime(shown = +slider.value);
    document.querySelector("header output").textContent = clocks[shown];
  }}
  requestAnimationFrame(follow);
}};
follow();
"""


def player(images: Iterable[Image.Image], name: str, count: int, interval: int) -> str:
    """A button and a slider for `count` frames, `interval` ms apart, under their images if any."""
    frames = []
    for image in images:
        image.save(file := io.BytesIO(), "png")
        frames.append(f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}")
    return _PLAYER.format(
        image=f'<img alt="{escape(name)}" src="{frames[0]}"><br>' if frames else "",
        frames=json.dumps(frames),
        count=count,
        last=count - 1,
        interval=interval,
    )


def plain(body: str, name: str) -> str:
    """A whole page."""
    return f'<!DOCTYPE html>\n<meta charset="utf-8"><title>{escape(name)}</title>\n{body}\n'


def framed(page: str, name: str) -> str:
    """A page as a part of another, whose scripts and styles it then leaves alone."""
    return (
        f'<div><iframe title="{escape(name)}" sandbox="allow-scripts" srcdoc="{escape(page)}" '
        'style="width: 100%; height: 560px; border: 0"></iframe></div>'
    )


def has_viewer() -> bool:
    """Whether K3D is installed as the extra `view` asks. Another program may have another."""
    return bool(find_spec("k3d")) and [3, 2] <= list(map(int, version("k3d").split(".")[:2])) < [4]


def orbiting(scene: Scene, clocks: Sequence[str], name: str, controls: str) -> str:
    """A whole page with a space, a camera that orbits it, and a `player` for its `controls`."""
    import k3d

    low, high = scene.bounds()
    centre, radius = (low + high) / 2, np.linalg.norm(high - low) / 2 or 1.0
    eye = centre + scene.direction(VIEW) * radius / np.tan(np.radians(FIELD_OF_VIEW / 2))
    plot = k3d.plot(
        camera=[*eye, *centre, *scene.direction(np.eye(3)[2])],
        camera_mode="orbit",
        camera_fov=FIELD_OF_VIEW,
        camera_auto_fit=False,
        grid=(*(low - 0.05 * radius), *(high + 0.05 * radius)),
        grid_auto_fit=False,
        menu_visibility=False,
    )
    for solid in _solids(scene):
        plot += _mesh(solid, scene.camera)
    page = plot.get_snapshot(6, additional_js_code=_FOLLOW_SLIDER.format(clocks=json.dumps(clocks)))
    for widget in [*plot.objects, plot]:
        widget.close()  # or it would stay in the registry of widgets
    header = f"<header>{escape(name)}<small>{_HINT}</small><output></output></header>"
    target = '<div id="canvasTarget"></div>'
    page = re.sub("<title>.*?</title>", lambda _: _HEAD.format(name=escape(name)), page, count=1)
    before, _, after = page.rpartition(target)
    return before + target + header + controls + after


def _solids(scene: Scene) -> Iterator[Solid]:
    """All of a scene in colour, with a ball for each mark and a rod for each piece of a line."""
    of_strokes, of_solids = scene.colors()
    for solid, color in zip(scene.solids, of_solids, strict=True):
        yield solid._replace(color=color)
    for (style, points, owner, _), color in zip(scene.strokes, of_strokes, strict=True):
        paths = points.swapaxes(0, 1)
        if style in _MARKS:
            yield from (ball(path, _MARKS[style] * scene.size, color, owner) for path in paths)
        elif style in _LINES:
            ends = (pair for pair in pairwise(paths) if np.linalg.norm(pair[1] - pair[0]) > 0)
            yield from (rod(a, b, _LINES[style] * scene.size, color, owner) for a, b in ends)


def _mesh(solid: Solid, camera: FloatArray | None) -> "Mesh":
    """K3D's object for a solid in colour. Its time is the number of the frame.

    The user holds K3D's camera, so to follow a body, the world moves back along the path `camera`.
    """
    import k3d

    assert solid.color
    # In single precision, vertices far from the origin would lose their details.
    offset = np.eye(4)
    offset[:3, 3] = solid.vertices.mean(axis=0)
    mesh = k3d.mesh(
        (solid.vertices - offset[:3, 3]).astype(np.float32),
        solid.faces.astype(np.uint32),
        color=int(to_hex(solid.color)[1:], 16),
        opacity=solid.color[3] * (PLANE_OPACITY if solid.style == "plane" else 1),
        side="double",
        roughness=0.7,
    )
    placements = solid.poses @ offset
    if camera is not None:
        placements[:, :3, 3] -= camera
    poses = placements.astype(np.float32)
    still = (poses == poses[0]).all()
    mesh.model_matrix = poses[0] if still else {str(i): pose for i, pose in enumerate(poses)}
    return mesh
