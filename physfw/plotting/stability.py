"""Stability charts."""

import numpy as np
from matplotlib import colormaps, colors, patches
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from physfw.analysis.periodic.floquet import StabilityChart
from physfw.errors import ModelError
from physfw.files import FilePath
from physfw.plotting.figures import PLAIN, label, new_figure, save


def plot_chart(chart: StabilityChart, ax: Axes | None, path: FilePath | None) -> Figure:
    """Over two parameters, colour what is unstable by its growth; over one, draw a curve."""
    names = [name for name, values in chart.grid.items() if len(values) > 1]
    if len(names) not in (1, 2):
        raise ModelError(f"A chart shows one or two parameters that vary, not {len(names)}.")
    ax = ax or new_figure(6.4, 4.4, path is None).subplots()
    orders = [np.argsort(chart.grid[name]) for name in names]
    axes = [chart.grid[name][order] for name, order in zip(names, orders, strict=True)]
    labels = [label(name, chart.units[name]) for name in names]
    largest, stable = (np.squeeze(a)[np.ix_(*orders)] for a in (chart.largest, chart.stable))
    ax.set_xlabel(labels[0], **PLAIN)
    ax.set_ylabel([*labels, "largest multiplier"][1], **PLAIN)
    if len(names) == 1:
        ax.axhline(1, color="0.7", linewidth=0.8)
        ax.plot(axes[0], largest)
        return save(ax.figure.figure, path)
    shades = colormaps["YlOrRd"](np.linspace(0.3, 1, 128))
    top = float(np.nanmax(largest, initial=1.01))
    norm = colors.LogNorm(1, top)
    growth = np.ma.masked_where(stable | np.isnan(largest), largest)
    mesh = ax.pcolormesh(*axes, growth.T, cmap=colors.ListedColormap(shades), norm=norm)
    bar = ax.figure.colorbar(mesh, ax=ax, label="largest multiplier (white: stable)", format="%.3g")
    bar.minorticks_off()
    bar.set_ticks(np.geomspace(1, top, 5).tolist())
    if chart.failures:
        failed = np.ma.masked_where(~np.isnan(largest), np.ones(largest.shape))
        ax.pcolormesh(*axes, failed.T, cmap=colors.ListedColormap(["0.6"]))
        ax.legend(handles=[patches.Patch(color="0.6", label="failed")])
    return save(ax.figure.figure, path)
