"""Plots of results against time, or against another result."""

import os
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import sympy

from physfw.errors import ModelError
from physfw.model.dimensions import Dimensions
from physfw.plotting.figures import PICTURES, PLAIN, checked, label, new_figure, plain_legend, save
from physfw.plotting.text import main_results


def plot(
    result: Any,
    *names: Any,
    path: str | os.PathLike[str] | None = None,
    units: Mapping[str, str] | None = None,
    against: Any = "t",
    title: str | None = None,
) -> Any:
    """Plot results or expressions of them, by default the model's `plot`, and return the figure.

    Each gets a panel; those in one list share a panel if they share a unit. `units` gives other
    units than SI by name, as in {"t": "ms"}. With `path` the figure is written there, and without
    it pyplot can show it.
    """
    if names and path is None and _is_path(result, names[-1]):
        names, path = names[:-1], names[-1]
    if path is not None:
        checked(path, PICTURES)

    def curve(item: Any) -> tuple[str, str | None, Any]:
        name = str(item)
        if units and name in units:
            return name, units[name], result.to(name, units[name])
        values = result[item]
        return name, _unit(result.system._declaration, item), values

    panels: list[tuple[str | None, list[Any]]] = []
    for group in names or main_results(result.system):
        by_unit = defaultdict(list)
        for name, unit, values in map(curve, group if isinstance(group, list | tuple) else [group]):
            by_unit[unit].append((name, values))
        panels += by_unit.items()
    if not 0 < len(panels) <= 24:
        raise ModelError(f"There are {len(panels)} panels to plot; name 1 to 24 results, or lists.")
    x_name, x_unit, x = curve(against)
    figure = new_figure(7.5, 1.6 + 1.6 * len(panels), path is None)
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for ax, (unit, curves) in zip(axes, panels, strict=True):
        style = {"linewidth": 1.2, "marker": "." if len(x) < 30 else ""}
        lines = [ax.plot(x, values, **style)[0] for _, values in curves]
        ax.set_ylabel(label(curves[0][0] if len(curves) == 1 else "", unit).strip(), **PLAIN)
        ax.grid(color="0.9")
        if len(curves) > 1:
            shown = [name for name, _ in curves]
            plain_legend(ax, lines, shown, loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1].set_xlabel(label(x_name, x_unit), **PLAIN)
    axes[0].set_title(label(result.system.name if title is None else title), **PLAIN)
    figure.align_ylabels()
    return save(figure, path)


def _unit(declaration: Any, item: Any) -> str | None:
    if str(item) in declaration.units or str(item) == "t":
        return declaration.units.get(str(item), "s")
    try:
        return Dimensions(declaration.units, declaration.parameters).unit(sympy.sympify(item))
    except ValueError:  # its parts disagree
        return None


def _is_path(result: Any, item: Any) -> bool:
    named = isinstance(item, str) and item not in result and item.lower().endswith(PICTURES)
    return named or isinstance(item, os.PathLike)
