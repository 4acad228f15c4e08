"""Plots of results against time, or against another result."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.files import FilePath
from physfw.model.types import Expression, Name
from physfw.plotting.figures import PICTURES, PLAIN, label, new_figure, plain_legend, save
from physfw.simulation.result import Result
from physfw.simulation.system import main_results, unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 24  # which make a figure a metre high
FEW_SAMPLES = 30  # fewer get a dot each, since the line between them may mislead


def plot(
    result: Result,
    *names: Name | Expression | Sequence[Name | Expression] | FilePath,
    path: FilePath | None = None,
    units: Mapping[str, str] | None = None,
    against: Name | Expression = "t",
    title: str | None = None,
) -> "Figure":
    """Plot results or expressions of them, by default the model's `plot`, and return the figure.

    Each gets a panel; those in one list share a panel if they share a unit. `units` gives other
    units than SI by name, as in {"t": "ms"}. With `path` the figure is written there, and without
    it pyplot can show it.
    """
    if names and path is None and (path := _as_path(result, names[-1])):
        names = names[:-1]

    def curve(item: Name | Expression) -> tuple[str, str | None, FloatArray]:
        name = str(item)
        if units and name in units:
            return name, units[name], result.to(name, units[name])
        values = result[item]
        return name, unit_of(result.system, item), values

    panels: list[tuple[str | None, list[tuple[str, FloatArray]]]] = []
    for group in names or main_results(result.system):
        by_unit = defaultdict(list)
        for name, unit, values in map(curve, group if isinstance(group, list | tuple) else [group]):
            by_unit[unit].append((name, values))
        panels += by_unit.items()
    if not 0 < len(panels) <= MOST_PANELS:
        raise ModelError(f"There are {len(panels)} panels; name 1 to {MOST_PANELS}, or use lists.")
    x_name, x_unit, x = curve(against)
    figure = new_figure(7.5, 1.6 + 1.6 * len(panels), path is None)
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for ax, (unit, curves) in zip(axes, panels, strict=True):
        style = {"linewidth": 1.2, "marker": "." if len(x) < FEW_SAMPLES else ""}
        lines = [ax.plot(x, values, **style)[0] for _, values in curves]
        ax.set_ylabel(label(curves[0][0] if len(curves) == 1 else "", unit).strip(), **PLAIN)
        ax.grid(color="0.9")
        if len(curves) > 1:
            plain_legend(ax, lines, [name for name, _ in curves])
    axes[-1].set_xlabel(label(x_name, x_unit), **PLAIN)
    axes[0].set_title(label(result.system.name if title is None else title), **PLAIN)
    figure.align_ylabels()
    return save(figure, path)


def _as_path(result: Result, item: object) -> FilePath | None:
    """The last argument, if it names a file rather than a result."""
    if isinstance(item, str):
        return item if item not in result and item.lower().endswith(PICTURES) else None
    return item if isinstance(item, os.PathLike) else None
