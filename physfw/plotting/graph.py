"""A drawing of a model's graph."""

import contextlib
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np

from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.files import FilePath
from physfw.model.model import Model
from physfw.plotting.figures import PLAIN, label, new_figure, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_BOXES = 400  # beyond this nobody can read the labels, and the layout takes long
# Lengths are in units of one edge, which is drawn about as long as a box is wide.
INCHES = np.array([1.3, 0.85])  # of that unit, across and down
WIDEST = 28  # a wider drawing is shrunk, to about a metre
LEAST_GAP = 0.9  # between the centres of boxes, so that they do not touch
SIGNAL, BLOCK = "#b45f06", "#fce5cd"  # the colours of arrows, and of boxes that only they join


def draw_graph(model: Model, path: FilePath | None = None) -> "Figure":
    """Draw a model: nodes as shaded boxes, and what acts between them as white ones.

    A dotted line leads to a thermal node that a field names, as `heat_to` does. An arrow leads
    from a component to one that reads its results as a signal.

    Parameters
    ----------
    model : Model
    path : str or Path, optional
        A file to write the figure to.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> spring = m.add(pf.Spring("spring", 100), m.add(pf.Mass("mass", 1)))
    >>> figure = pf.draw_graph(m, "graph.svg")
    """
    if not isinstance(model, Model):
        raise ModelError(f"The graph is drawn from a Model, not from {model!r}.")
    boxes, lines, signals = _boxes(model.graph)
    if len(boxes) > MOST_BOXES:
        raise ModelError(f"{model.name!r} has {len(boxes)} components; at most {MOST_BOXES} fit.")
    places = _layout(boxes)
    low, high = places.min(axis=0) - 0.6, places.max(axis=0) + 0.6
    shrink = min(1.0, WIDEST / (high - low).max())
    width, height = np.maximum((high - low) * INCHES * shrink, (3, 1.5))
    figure = new_figure(width, height + 0.4, path is None)
    ax, at = figure.subplots(), dict(zip(boxes, places, strict=True))
    for a, b, dashes in lines:
        ax.plot(*np.transpose([at[a], at[b]]), dashes, color="0.45", linewidth=1)
    frames = {}
    for name, data in boxes.nodes(data=True):
        kind = "" if data["component"] is None else f"\n{type(data['component']).__name__}"
        box = {"boxstyle": "round,pad=0.3", "facecolor": data["colour"], "edgecolor": "0.45"}
        (x, y), text = at[name], label(name + kind)
        put = ax.text(x, y, text, ha="center", va="center", fontsize=8 * shrink, bbox=box, **PLAIN)
        frames[name] = put.get_bbox_patch()
    for a, b in signals:  # bent, so as to hide neither a line nor the arrow that comes back
        arrow = {"arrowstyle": "-|>", "color": SIGNAL, "connectionstyle": "arc3,rad=0.25"}
        ends = {"patchA": frames[a], "patchB": frames[b]}
        ax.annotate("", at[b], at[a], arrowprops=arrow | ends, zorder=4)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_title(label(model.name), **PLAIN)
    ax.set_axis_off()
    return save(figure, path)


def _boxes(
    graph: nx.MultiGraph,
) -> tuple[nx.Graph, list[tuple[str, str, str]], list[tuple[str, str]]]:
    """A graph with a coloured box for each component, its styled lines, and its arrows."""
    boxes = nx.Graph()
    for name, component in graph.nodes(data="component"):
        boxes.add_node(name, component=component, colour="#cfe2f3")
    for a, b, name, component in graph.edges(keys=True, data="component"):
        boxes.add_node(name, component=component, colour="white")
        boxes.add_edges_from([(a, name), (name, b)])
    heated = [*graph.nodes(data="heats"), *(e[2:] for e in graph.edges(keys=True, data="heats"))]
    boxes.add_edges_from(((a, b) for a, nodes in heated for b in nodes or ()), style=":")
    lines, signals = list(boxes.edges(data="style", default="-")), graph.graph["signals"]
    for name in {name for pair in signals for name in pair if not boxes.degree[name]}:
        boxes.nodes[name]["colour"] = BLOCK
    boxes.add_edges_from(signals)
    boxes.nodes["ground"]["colour"] = "0.8"
    if len(boxes) > 1 and not boxes.degree["ground"]:
        boxes.remove_node("ground")
    return boxes, lines, signals


def as_svg(model: Model) -> str | None:
    """The drawing for a notebook, unless the model is too large for one."""
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(ModelError):
        draw_graph(model, path := Path(folder, "graph.svg"))
        return path.read_text("utf-8")
    return None


def _layout(boxes: nx.Graph) -> FloatArray:
    """Kamada and Kawai's layout, with boxes about one unit apart and its long side across."""
    steps = nx.floyd_warshall_numpy(boxes)
    steps[np.isinf(steps)] = steps[np.isfinite(steps)].max() / 2 + 2  # between separate parts
    distances = {a: dict(zip(boxes, steps[i], strict=True)) for i, a in enumerate(boxes)}
    places = np.array(list(nx.kamada_kawai_layout(boxes, distances).values()))
    places *= steps.sum() / (_gaps(places).sum() or 1.0)
    for _ in range(200):  # boxes that are too close, as round a hub, push each other away
        pushes = np.maximum(LEAST_GAP / (_gaps(places) + np.eye(len(boxes))) - 1, 0)
        places += 0.3 * (pushes.sum(axis=1)[:, None] * places - pushes @ places)
    return places @ np.linalg.svd(places)[2].T


def _gaps(places: FloatArray) -> FloatArray:
    return np.linalg.norm(places[:, None] - places, axis=2)
