"""Plots of results against time, or against another result."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

from matplotlib.figure import Figure

from physfw.arrays import FloatArray
from physfw.errors import ModelError, unknown
from physfw.files import FilePath
from physfw.model.types import ByName
from physfw.plotting.figures import (
    PLAIN,
    grouped,
    label,
    marker,
    new_figure,
    plain_legend,
    save,
    split_path,
)
from physfw.simulation.result import Result
from physfw.simulation.samples import Key
from physfw.simulation.system import main_results, unit_of

MOST_PANELS = 24  # which make a figure a metre high


def plot(
    result: Result,
    items: Sequence[Key | Sequence[Key] | FilePath],
    path: FilePath | None,
    units: ByName[str],
    against: Key,
    title: str | None,
) -> Figure:
    """The work of `Result.plot`."""
    names, path = split_path(items, path, result)
    groups = grouped(names or main_results(result.system))
    wanted = _by_text(units, result, [against, *chain(*groups)])

    def curve(item: Key) -> tuple[str, str | None, FloatArray]:
        if unit := wanted.get(name := str(item)):
            return name, unit, result.to(item, unit)
        values = result[item]
        return name, unit_of(result.system, item), values

    panels: list[tuple[str | None, list[tuple[str, FloatArray]]]] = []
    for group in groups:
        by_unit = defaultdict(list)
        for name, unit, values in map(curve, group):
            by_unit[unit].append((name, values))
        panels += by_unit.items()
    if not 0 < len(panels) <= MOST_PANELS:
        raise ModelError(f"There are {len(panels)} panels; name 1 to {MOST_PANELS}, or use lists.")
    x_name, x_unit, x = curve(against)
    figure = new_figure(7.5, 1.6 + 1.6 * len(panels), path is None)
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for ax, (unit, curves) in zip(axes, panels, strict=True):
        lines = [
            ax.plot(x, values, linewidth=1.2, marker=marker(len(x)))[0] for _, values in curves
        ]
        ax.set_ylabel(label(curves[0][0] if len(curves) == 1 else "", unit).strip(), **PLAIN)
        ax.grid(color="0.9")
        if len(curves) > 1:
            plain_legend(ax, lines, [name for name, _ in curves])
    axes[-1].set_xlabel(label(x_name, x_unit), **PLAIN)
    axes[0].set_title(label(result.system.name if title is None else title), **PLAIN)
    figure.align_ylabels()
    return save(figure, path)


def _by_text(units: ByName[str], result: Result, shown: list[Key]) -> dict[str, str]:
    """The units by the text of their keys, each of which must be a result or be shown."""
    wanted, texts = {str(key): unit for key, unit in units.items()}, {"t", *map(str, shown)}
    if wrong := [name for name in wanted if name not in texts and name not in result]:
        raise ModelError(*(f"In units: {unknown('result', name, sorted(texts))}" for name in wrong))
    return wanted
