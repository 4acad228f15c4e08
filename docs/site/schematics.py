"""Draws the joints and the sign conventions: `python docs/site/schematics.py`.

Part a is grey and part b is blue. Coordinates are black arrows, and forces and flows red ones.
"""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch, Rectangle, Wedge

FIGURES = Path(__file__).parents[1] / "figures"
A, B, INK, RED = "#c4c4c4", "#8fbce0", "#222222", "#c0392b"
Point = tuple[float, float]


def text(ax: Axes, at: Point, words: str, colour: str = INK) -> None:
    ax.text(*at, words, color=colour, ha="center", va="center", fontsize=10, zorder=9)


def line(ax: Axes, *points: Point, style: str = "-", width: float = 1.2) -> None:
    ax.plot(*zip(*points, strict=True), style, color=INK, linewidth=width, zorder=3)


def bar(ax: Axes, colour: str, *points: Point, width: float = 13) -> None:
    for shade, size in ((INK, width + 2), (colour, width)):
        ax.plot(*zip(*points, strict=True), color=shade, linewidth=size, solid_capstyle="round")


def block(ax: Axes, colour: str, at: Point, size: Point, name: str = "") -> None:
    corner = at[0] - size[0] / 2, at[1] - size[1] / 2
    ax.add_patch(Rectangle(corner, *size, facecolor=colour, edgecolor=INK, zorder=4))
    text(ax, at, name)


def pin(ax: Axes, at: Point, radius: float = 0.1, colour: str = "white") -> None:
    ax.add_patch(Circle(at, radius, facecolor=colour, edgecolor=INK, zorder=5))


def arrow(
    ax: Axes, start: Point, end: Point, name: str = "", colour: str = INK, bend: float = 0
) -> None:
    """An arrow with its name above it."""
    style = {"arrowstyle": "-|>", "mutation_scale": 12, "shrinkA": 0, "shrinkB": 0, "zorder": 8}
    ax.add_patch(
        FancyArrowPatch(start, end, color=colour, connectionstyle=f"arc3,rad={bend}", **style)
    )
    text(ax, ((start[0] + end[0]) / 2, max(start[1], end[1]) + 0.22), name, colour)


def ports(ax: Axes) -> None:
    block(ax, A, (-1.5, 0), (0.6, 0.7), "a")
    block(ax, B, (1.5, 0), (0.6, 0.7), "b")


def revolute(ax: Axes) -> str:
    bar(ax, A, (-1.6, -0.4), (-0.3, -0.4))
    bar(ax, B, (-0.3, -0.4), (0.75, 0.65))
    pin(ax, (-0.3, -0.4))
    line(ax, (-0.3, -0.4), (1.5, -0.4), style="--")
    arrow(ax, (0.9, -0.4), (0.68, 0.3), bend=0.2)
    for at, name in (((-1.1, -0.4), "a"), ((0.3, 0.2), "b"), ((1.35, 0), "angle")):
        text(ax, at, name)
    text(ax, (-0.3, -0.85), "at")
    return "Revolute\naxis points out of the page"


def prismatic(ax: Axes) -> str:
    bar(ax, A, (-1.6, 0), (1.6, 0))
    text(ax, (-1.3, 0), "a")
    block(ax, B, (0.6, 0), (0.9, 0.7), "b")
    line(ax, (-0.7, -0.3), (-0.7, 0.8), style="--")
    arrow(ax, (-0.7, 0.6), (0.6, 0.6), "x")
    arrow(ax, (-0.4, -0.95), (0.4, -0.95), "axis")
    return "Prismatic\nslides, and does not turn"


def slot(ax: Axes) -> str:
    bar(ax, A, (-1.5, -0.3), (1.1, -0.3), width=26)
    bar(ax, "white", (-1.1, -0.3), (1.0, -0.3), width=8)
    bar(ax, B, (0.1, -0.3), (0.95, 0.9), width=11)
    pin(ax, (0.1, -0.3), colour=B)
    line(ax, (0.1, -0.3), (0.1, 0.6), style="--")
    line(ax, (0.1, -0.3), (1.9, -0.3), style="--")
    line(ax, (-0.9, -0.3), (-0.9, 0.6), style="--")
    arrow(ax, (-0.9, 0.35), (0.1, 0.35), "x")
    arrow(ax, (1.55, -0.3), (1.08, 0.78), bend=0.2)
    for at, name in (((-1.5, -0.3), "a"), ((0.56, 0.35), "b"), ((1.7, 0.8), "angle")):
        text(ax, at, name)
    return "Slot\nslides along axis, turns about pin"


def universal(ax: Axes) -> str:
    bar(ax, B, (0.35, 0.3), (0.95, 0.3), (0.65, 0), width=6)
    bar(ax, A, (-1.7, 0), (-0.75, 0), width=6)
    bar(ax, A, (0, 0.6), (-0.7, 0.6), (-0.7, -0.6), (0, -0.6), width=6)
    bar(ax, B, (-0.35, -0.3), (0.35, -0.3), (0.65, 0), (1.7, 0), width=6)
    line(ax, (0, -0.6), (0, 0.6), width=3)
    line(ax, (-0.35, -0.3), (0.35, 0.3), width=3)
    arrow(ax, (0, 0.6), (0, 1.05), "axes[0]")
    arrow(ax, (0.35, 0.3), (0.8, 0.69))
    for at, name in (((1.3, 0.8), "axes[1]"), ((-1.4, 0.3), "a"), ((1.5, -0.3), "b")):
        text(ax, at, name)
    return "Universal\nangle1 and angle2, about the axes"


def spherical(ax: Axes) -> str:
    bar(ax, A, (-1.6, 0), (-0.5, 0))
    bar(ax, B, (0, 0), (1.4, 0.5))
    ax.add_patch(Wedge((0, 0), 0.58, 70, 310, width=0.18, facecolor=A, edgecolor=INK, zorder=4))
    pin(ax, (0, 0), 0.38, B)
    for at, name in (((-1.2, 0), "a"), ((0.95, 0.34), "b"), ((0, 0), "at")):
        text(ax, at, name)
    return "Spherical\nturns in any way"


def rod(ax: Axes) -> str:
    ports(ax)
    line(ax, (-1.2, 0), (1.2, 0), width=3)
    pin(ax, (-1.2, 0))
    pin(ax, (1.2, 0))
    text(ax, (0, 0.3), "length")
    arrow(ax, (-1.1, -0.7), (-0.3, -0.7), "force", RED)
    arrow(ax, (1.1, -0.7), (0.3, -0.7), "force", RED)
    return "Rod\ntwo points keep their distance"


def passive(ax: Axes) -> str:
    ports(ax)
    coils = [(x, 0.16 * (-1) ** i) for i, x in enumerate(np.linspace(-0.6, 0.6, 8))]
    line(ax, (-1.2, 0), (-0.7, 0), *coils, (0.7, 0), (1.2, 0))
    arrow(ax, (-1.5, 0.65), (1.5, 0.65), "x = b - a")
    arrow(ax, (-1.2, -0.8), (-0.4, -0.8), "force", RED)
    arrow(ax, (1.2, -0.8), (0.4, -0.8), "force", RED)
    return "Spring, Damper, Friction\nforce is positive in tension"


def source(ax: Axes) -> str:
    ports(ax)
    line(ax, (-1.2, 0), (1.2, 0))
    pin(ax, (0, 0), 0.3)
    arrow(ax, (-0.18, 0), (0.2, 0))
    arrow(ax, (-1.5, 0.65), (1.5, 0.65), "x = b - a")
    arrow(ax, (-0.4, -0.8), (-1.2, -0.8), "force", RED)
    arrow(ax, (0.4, -0.8), (1.2, -0.8), "force", RED)
    return "Force, Motor, Motion, Stop\nforce is the force on b"


def reaction(ax: Axes) -> str:
    bar(ax, A, (-1.6, -0.7), (-0.2, -0.3))
    bar(ax, B, (-0.2, -0.3), (1.0, 0.7))
    pin(ax, (-0.2, -0.3))
    arrow(ax, (-0.2, -0.3), (1.2, -0.3), colour=RED)
    arrow(ax, (-0.2, -0.3), (-0.2, 0.9), "fy", RED)
    arrow(ax, (-0.45, 0.2), (-0.6, -0.75), colour=RED, bend=0.6)
    text(ax, (1.45, -0.3), "fx", RED)
    text(ax, (-1.1, 0.1), "mz", RED)
    text(ax, (-1.25, -0.6), "a")
    text(ax, (0.6, 0.37), "b")
    return "Any joint\nits load on b, in world axes"


def contact(ax: Axes) -> str:
    block(ax, A, (0, -0.85), (3.4, 0.4), "a")
    pin(ax, (-0.9, 0.4), 0.45, B)
    pin(ax, (0.6, -0.2), 0.45, B)
    arrow(ax, (-0.9, -0.65), (-0.9, -0.05))
    arrow(ax, (0.6, -0.65), (0.6, 0.7), "normal_force", RED)
    for at, name in (((-1.25, -0.35), "gap"), ((-0.9, 0.4), "b"), ((0.83, -0.2), "b")):
        text(ax, at, name)
    return "SurfaceContact\nit only pushes"


def heat(ax: Axes) -> str:
    ports(ax)
    line(ax, (-1.2, 0), (1.2, 0))
    block(ax, "white", (0, 0), (1.1, 0.35))
    arrow(ax, (-0.6, 0.5), (0.6, 0.5), "heat_flow", RED)
    return "Conductor, Convection\nheat flows from a to b"


def electric(ax: Axes) -> str:
    ports(ax)
    line(ax, (-1.2, 0), (1.2, 0))
    block(ax, "white", (0, 0), (1.1, 0.35))
    text(ax, (-0.9, 0.22), "\N{MINUS SIGN}")
    text(ax, (0.9, 0.22), "+")
    arrow(ax, (0.6, 0.5), (-0.6, 0.5), "i", RED)
    text(ax, (0, -0.6), "v = b - a")
    return "Resistor, Capacitor, Inductor, Diode\ncurrent flows from b to a"


SHEETS = {
    "joints": [revolute, prismatic, slot, universal, spherical, rod],
    "signs": [passive, source, reaction, contact, heat, electric],
}

if __name__ == "__main__":
    matplotlib.rcParams["svg.hashsalt"] = "physfw"  # the same file every time
    for name, panels in SHEETS.items():
        figure = Figure(figsize=(8.4, 4.8), layout="constrained")
        for ax, draw in zip(figure.subplots(2, 3).flat, panels, strict=True):
            ax.set_title(draw(ax), fontsize=10)
            ax.set(xlim=(-2, 2), ylim=(-1.2, 1.45), aspect="equal")
            ax.set_axis_off()
        figure.savefig(FIGURES / f"{name}.svg", metadata={"Date": None})
