"""Stability charts."""

from typing import Any

import numpy as np

from physfw.errors import ModelError


def plot_chart(chart: Any, ax: Any = None) -> Any:
    """Over two parameters, colour what is unstable by its growth; over one, draw a curve."""
    from matplotlib import colors, patches, pyplot

    names = [name for name, values in chart.grid.items() if len(values) > 1]
    if len(names) not in (1, 2):
        raise ModelError(f"A chart shows one or two parameters that vary, not {len(names)}.")
    ax = ax or pyplot.subplots(layout="constrained")[1]
    orders = [np.argsort(chart.grid[name]) for name in names]
    axes = [chart.grid[name][order] for name, order in zip(names, orders, strict=True)]
    labels = [n if chart.units[n] in (None, "1") else f"{n} [{chart.units[n]}]" for n in names]
    largest, stable = (np.squeeze(a)[np.ix_(*orders)] for a in (chart.largest, chart.stable))
    if len(names) == 1:
        ax.axhline(1, color="0.7", linewidth=0.8)
        ax.plot(axes[0], largest)
        ax.set(xlabel=labels[0], ylabel="largest multiplier")
        return ax.figure
    shades = pyplot.get_cmap("YlOrRd")(np.linspace(0.3, 1, 128))
    norm = colors.LogNorm(1, np.nanmax(largest, initial=1.01))
    growth = np.ma.masked_where(stable | np.isnan(largest), largest)
    mesh = ax.pcolormesh(*axes, growth.T, cmap=colors.ListedColormap(shades), norm=norm)
    bar = ax.figure.colorbar(mesh, ax=ax, label="largest multiplier (white: stable)", format="%.3g")
    bar.minorticks_off()
    bar.set_ticks(np.geomspace(norm.vmin, norm.vmax, 5).tolist())
    if chart.failures:
        failed = np.ma.masked_where(~np.isnan(largest), np.ones(largest.shape))
        ax.pcolormesh(*axes, failed.T, cmap=colors.ListedColormap(["0.6"]))
        ax.legend(handles=[patches.Patch(color="0.6", label="failed")])
    ax.set(xlabel=labels[0], ylabel=labels[1])
    return ax.figure
