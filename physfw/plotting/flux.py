"""Flux lines: contours of the vector potential, with equal flux between neighbours."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation

from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.fields.magnetostatics import FieldProblem
from physfw.fields.regions import Air, PermanentMagnet, Steel, Winding, outlined
from physfw.files import FilePath
from physfw.plotting.figures import new_figure, plain_legend, save

MM = 1e3  # in a metre
COLOURS = {Air: "#e8f3fb", Steel: "#c4c8cc", PermanentMagnet: "#f2aaa5", Winding: "#f5cf87"}
QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]  # of a six-node triangle


def plot_flux(
    problem: FieldProblem,
    potential: FloatArray,
    path: FilePath | None,
    ax: Axes | None,
    lines: int,
    mesh: bool,
) -> Axes:
    """Draw on `ax`, or on a new figure, which pyplot manages only if it is not being saved."""
    if not isinstance(lines, int | np.integer) or lines < 1:
        raise ModelError(f"lines is {lines!r}; give a whole number, 1 or more.")
    ax = ax or new_figure(6.4, 4.8, path is None).subplots()
    x, y = MM * problem.nodes.T
    quarters = problem.basis.element_dofs.T[:, QUARTERS]
    legend: dict[str, list[str]] = {}
    regions, outlines = outlined(problem.layout)
    traces = [MM * outline for outline in outlines]
    for i, region in enumerate(regions):
        colour = next(c for kind, c in COLOURS.items() if isinstance(region, kind))
        filled = quarters[problem.mesh.area == i].reshape(-1, 3)
        patches = list(MM * problem.nodes[filled])
        ax.add_collection(PolyCollection(patches, color=colour, linewidth=0, antialiased=False))
        legend.setdefault(colour, []).append(region.name)
    for trace in traces:
        ax.plot(*trace.T, color="black", linewidth=0.8)
    if mesh:
        ax.triplot(x, y, problem.mesh.triangles.t.T, color="grey", linewidth=0.25)
    if np.ptp(potential) > 0:
        levels = potential.min() + np.ptp(potential) * (np.arange(lines) + 0.5) / lines
        grid = Triangulation(x, y, quarters.reshape(-1, 3))
        ax.tricontour(grid, potential, levels, colors="navy", linewidths=0.7, linestyles="solid")
    low, high = np.vstack(traces).min(axis=0), np.vstack(traces).max(axis=0)
    margin = (0.02 if problem.layout.boundary else 0.15) * (high - low).max()
    xlim, ylim = np.column_stack([low - margin, high + margin])
    ax.set(xlim=xlim, ylim=ylim, aspect="equal", xlabel="x [mm]", ylabel="y [mm]")
    handles = [Patch(color=colour) for colour in legend]
    names = [", ".join(dict.fromkeys(names)) for names in legend.values()]
    plain_legend(ax, handles, names, above=True)
    save(ax.figure.figure, path)
    return ax
