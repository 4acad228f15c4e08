"""The figures of the solar array's study."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

import physfw as pf
from physfw.analysis.statics.linear import Modes
from physfw.arrays import ComplexArray, FloatArray
from physfw.models.solar_array import INCH, PANEL, SCISSOR
from physfw.models.studies.drawing import panels
from physfw.models.studies.reproduction import Columns
from physfw.plotting.figures import new_figure

Case = tuple[str, int]  # a drive, and the time in which it deploys
COLOURS = {"four-bar": "C3", "slider": "C0"}


def _members(state: pf.State, first: pf.State) -> Iterator[tuple[str, ComplexArray]]:
    """The ends of each panel and link, in inches."""
    width = first["cell1.panel.x"] - first["cell0.panel.x"]
    for i in range(6):
        for name, length, sign in (("panel", PANEL, 1), ("scissor", SCISSOR, -1)):
            body = f"cell{i}.{name}"
            angle = sign * (-1) ** i * np.arccos(width / length) + state[f"{body}.angle"]
            centre = state[f"{body}.x"] + 1j * state[f"{body}.y"]
            yield name, (centre + np.array([-0.5, 0.5]) * length * np.exp(1j * angle)) / INCH


def poses(runs: dict[Case, pf.Result]) -> Axes:
    """Each drive's array stowed, on its way and deployed."""
    axes = panels(2, 1, 8, 5.4, sharex=True, sharey=True)
    for ax, drive in zip(axes, COLOURS, strict=True):
        run = runs[drive, 120]
        for t, alpha in ((0, 0.25), (45, 0.5), (120, 1.0)):
            for name, ends in _members(run.at(t), run.at(0)):
                colour, width = ("k", 2) if name == "panel" else ("C7", 1)
                ax.plot(ends.real, ends.imag, alpha=alpha, color=colour, lw=width)
        path = run.to("cell5.panel.x", "in"), run.to("cell5.panel.y", "in")
        ax.plot(*path, color=COLOURS[drive], label="path of the last crossing")
        ax.set(aspect="equal", ylabel="y [in]", title=f"{drive}: at 0, 45 and 120 s")
        ax.legend(loc="upper right", frameon=False, fontsize=8)
    axes[-1].set_xlabel("x [in]")
    return axes[0]


def motion(runs: dict[Case, pf.Result]) -> Axes:
    """The panel's angle with its rates, and the motion of the centre line."""
    axes = panels(2, 3, 8, 5, sharex=True)
    shown = {
        "panel_hinge0.angle": ("turn of the first panel", "deg"),
        "panel_hinge0.speed": ("its speed", "deg/s"),
        "panel_hinge0.acceleration": ("its acceleration", "deg/s^2"),
        "dip": ("dip", "deg"),
        "reach": ("reach", "in"),
        "cell5.panel.ax": ("acceleration of the tip", "in/s^2"),
    }
    for ax, (name, (label, unit)) in zip(axes, shown.items(), strict=True):
        for (drive, time), run in runs.items():
            style = "-" if time == 120 else "--"
            ax.plot(
                run.t, run.to(name, unit), style, color=COLOURS[drive], label=f"{drive}, {time} s"
            )
        ax.set(xlabel="t [s]", ylabel=f"{label} [{unit}]")
    axes[0].legend(fontsize=7)
    return axes[0]


def loads(runs: dict[Case, pf.Result], forces: dict[Case, Columns]) -> Axes:
    """The load on each drive in time, and the largest force at each joint."""
    axes = new_figure(8, 7.5, False).subplots(2, 2, height_ratios=(1, 2))
    for (top, low), drive, unit in zip(axes.T, COLOURS, ("in lbf", "lbf"), strict=True):
        for time, colour in ((60, "C1"), (120, "C0")):
            run, found = runs[drive, time], forces[drive, time]
            top.plot(run.t, run.to("drive.force", unit), color=colour, label=f"{time} s")
            low.barh(list(found), [force.max() for force in found.values()], color=colour)
        top.set(xlabel="t [s]", ylabel=f"load on the drive [{unit}]", title=drive)
        top.legend()
        low.set_xlabel("largest force [lbf]")
        low.tick_params(axis="y", labelsize=7)
    return axes[0, 0]


def modes(found: Modes) -> Axes:
    """The shapes, drawn over the frame at rest."""
    axes, rest, shapes = panels(3, 2, 8, 4, sharex=True, sharey=True), found.about, found.shapes
    members = []
    for i in range(5):
        for name in ("panel", "scissor"):
            nodes = [f"cell{i}.{name}.node{j}" for j in range(5 if i < 4 else 3)]
            places = np.array([rest[f"{n}.x"] + 1j * rest[f"{n}.y"] for n in nodes]) / INCH
            members.append(
                (places, np.array([shapes[f"{n}.x"] + 1j * shapes[f"{n}.y"] for n in nodes]))
            )
    largest = np.max([np.abs(moves).max(axis=0) for _, moves in members], axis=0)
    for k, ax in enumerate(axes):
        for places, moves in members:
            moved = places + 25 * moves[:, k] / largest[k]
            ax.plot(places.real, places.imag, color="0.8", lw=1)
            ax.plot(moved.real, moved.imag, color="C0", lw=1.2)
        ax.set(
            aspect="equal", title=f"{found.omega[k]:.3g} rad/s", xlabel="x [in]", ylabel="y [in]"
        )
        ax.label_outer()
    return axes[0]


def responses(runs: dict[str, pf.Result]) -> Axes:
    """The one-mass model's deflection."""
    (ax,) = panels(1, 1, 8, 3.5)
    for name, run in runs.items():
        ax.plot(run.t, run.to("arms.x", "in"), label=name)
    ax.set(xlabel="t [s]", ylabel="deflection [in]")
    ax.legend(loc="upper left", fontsize=8)
    return ax


def masses(printed: FloatArray, computed: FloatArray) -> Axes:
    """Printed and computed deflections under the three loads."""
    (ax,) = panels(1, 1, 8, 3.5)
    for i, (points, line) in enumerate(zip(printed, computed, strict=True)):
        ax.semilogy(range(1, 6), points, "o", color=f"C{i}")
        ax.semilogy(range(1, 6), line, color=f"C{i}", label=f"case {i + 1}")
    ax.set(xlabel="mass", xticks=range(1, 6), ylabel="deflection [in]")
    ax.legend(title="lines computed, points printed")
    return ax


def decay(times: FloatArray, peaks: FloatArray, viscous: FloatArray) -> Axes:
    """The amplitude with joint friction, and by the report's rule."""
    (ax,) = panels(1, 1, 8, 3.5)
    ax.plot(times / 60, peaks, label="simulated, with joint friction")
    ax.plot(times / 60, viscous, "--", label="the report's rule, for viscous damping")
    ax.axhline(0.1, color="0.7", lw=1)
    ax.set(xlabel="t [min]", ylabel="amplitude over the first [1]")
    ax.legend()
    return ax
