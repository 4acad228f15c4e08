"""A drawing of a model's graph."""

import contextlib
import os
import tempfile
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from physfw.errors import ModelError
from physfw.model.model import Model
from physfw.plotting.figures import PICTURES, PLAIN, checked, label, new_figure, save

MOST = 400  # components


def draw_graph(model: Model, path: str | os.PathLike[str] | None = None) -> Any:
    """Draw nodes as shaded boxes and what acts between them as white ones. Returns the figure.

    A dotted line leads to a thermal node that a field names, as `heat_to` does.
    """
    if not isinstance(model, Model):
        raise ModelError(f"The graph is drawn from a Model, not from {model!r}.")
    if path is not None:
        checked(path, PICTURES)
    graph, boxes = model.graph, nx.Graph()
    for name, component in graph.nodes(data="component"):
        boxes.add_node(name, component=component, colour="#cfe2f3")
    for a, b, name, component in graph.edges(keys=True, data="component"):
        boxes.add_node(name, component=component, colour="white")
        boxes.add_edges_from([(a, name), (name, b)])
    heated = [*graph.nodes(data="heats"), *(e[2:] for e in graph.edges(keys=True, data="heats"))]
    boxes.add_edges_from(((a, b) for a, nodes in heated for b in nodes or ()), style=":")
    boxes.nodes["ground"]["colour"] = "0.8"
    if len(boxes) > 1 and not boxes.degree["ground"]:
        boxes.remove_node("ground")
    if len(boxes) > MOST:
        raise ModelError(f"{model.name!r} has {len(boxes)} components; a drawing holds {MOST}.")
    places = _layout(boxes)
    low, high = places.min(axis=0) - 0.6, places.max(axis=0) + 0.6
    shrink = min(1.0, 28 / (high - low).max())
    width, height = np.maximum((high - low) * (1.3, 0.85) * shrink, (3, 1.5))
    figure = new_figure(width, height + 0.4, path is None)
    ax, at = figure.subplots(), dict(zip(boxes, places, strict=True))
    for a, b, dashes in boxes.edges(data="style", default="-"):
        ax.plot(*np.transpose([at[a], at[b]]), dashes, color="0.45", linewidth=1)
    for name, data in boxes.nodes(data=True):
        kind = "" if data["component"] is None else f"\n{type(data['component']).__name__}"
        box = {"boxstyle": "round,pad=0.3", "facecolor": data["colour"], "edgecolor": "0.45"}
        style = {"ha": "center", "va": "center", "fontsize": 8 * shrink, "bbox": box}
        ax.text(*at[name], label(name + kind), **style, **PLAIN)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_title(label(model.name), **PLAIN)
    ax.set_axis_off()
    return save(figure, path)


def as_svg(model: Model) -> str | None:
    """The drawing for a notebook, unless the model is too large for one."""
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(ModelError):
        draw_graph(model, path := Path(folder, "graph.svg"))
        return path.read_text("utf-8")
    return None


def _layout(boxes: Any) -> Any:
    """Places about one unit apart, with the longest extent across the page."""
    count = len(boxes)
    if count < 3:
        return np.c_[np.arange(count), np.zeros(count)]
    steps = nx.floyd_warshall_numpy(boxes)
    steps[np.isinf(steps)] = steps[np.isfinite(steps)].max() / 2 + 2
    # Classical scaling gives the start, and majorisation of the stress the rest.
    centring = np.eye(count) - 1 / count
    sizes, axes = np.linalg.eigh(-centring @ steps**2 @ centring / 2)
    places = axes[:, :-3:-1] * np.sqrt(np.abs(sizes[:-3:-1]))
    places += np.random.default_rng(0).normal(0, 0.05, places.shape)
    weights = (steps + np.eye(count)) ** -2.0 - np.eye(count)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)

    def gaps() -> Any:
        return np.linalg.norm(places[:, None] - places, axis=2) + 1e9 * np.eye(count)

    for _ in range(200):
        pulls = weights * steps / gaps()
        places = inverse @ (pulls.sum(axis=1)[:, None] * places - pulls @ places)
    for _ in range(200):  # boxes that are still too close push each other away
        pushes = np.maximum(0.9 / gaps() - 1, 0)
        places += 0.3 * (pushes.sum(axis=1)[:, None] * places - pushes @ places)
    return places @ np.linalg.svd(places, full_matrices=False)[2].T
