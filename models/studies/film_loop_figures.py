"""The figures of the thesis on the Rolling Loop Projector, drawn again. Lengths are in inches."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes

import physfw as pf
from physfw.analysis.statics.linear import Shapes
from physfw.arrays import FloatArray
from physfw.models.film_loop import INCH
from physfw.models.studies.drawing import panels
from physfw.models.studies.elastica import Loop, Rolling
from physfw.models.studies.published import Printed
from physfw.models.studies.reproduction import Columns, Study

FRAME = 1 / 24
DOTS = "k."
PLANE = {"xlabel": "x [in]", "ylabel": "y [in]", "aspect": "equal"}


def _axes(rows: int, columns: int, height: float = 3.2) -> list[Axes]:
    axes = panels(rows, columns, 10, height * rows)
    for ax in axes:
        ax.grid(alpha=0.3)
    return axes


def _nodes(results: pf.State) -> tuple[list[str], list[str]]:
    """The names of x and y of the strip's nodes."""
    nodes = [n[:-2] for n in results.system.names if n.startswith("strip.node") and n[-2:] == ".x"]
    return [f"{node}.x" for node in nodes], [f"{node}.y" for node in nodes]


def _shape(values: pf.State | Shapes, names: Iterable[list[str]]) -> FloatArray:
    return np.array([[values[name] for name in axis] for axis in names]) / INCH


def add_static(
    study: Study,
    ratios: FloatArray,
    beam: Columns,
    exact: Callable[[FloatArray], Columns],
    states: Sequence[pf.State],
) -> None:
    """Fig. 9, and the shapes."""

    def curves() -> Axes:
        fine = 1 + np.linspace(0, (ratios[-1] - 1) ** 0.5, 80) ** 2
        labels = {"K": "K", "height": "height / L", "force": "P / Pc", "moment": "M S / EI"}
        axes, closed = _axes(1, 4, 2.8), exact(fine)
        for ax, (name, label) in zip(axes, labels.items(), strict=True):
            ax.plot(fine, closed[name], label="elastica")
            ax.plot(ratios, beam[name], DOTS, markersize=3, label="beam")
            ax.set(xlabel="R = S / L", ylabel=label)
        axes[0].legend()
        return axes[0]

    def shapes() -> Axes:
        (ax,) = _axes(1, 1, 4.2)
        for i in (0, 4, 11, 22, -1):
            length, gap = (states[i].parameters[name] / INCH for name in ("length", "gap"))
            x, y = Loop.between(length, gap).shape(np.linspace(0, length, 200))
            ax.plot(x - gap / 2, y, label=f"R = {ratios[i]:.3f}")
            x, y = _shape(states[i], _nodes(states[i]))
            ax.plot(x - gap / 2, y, DOTS)
        ax.set(**PLANE)
        ax.legend()
        return ax

    study.add_figure("The strip as its clamps close: the elastica, and the beam's nodes", shapes)
    study.add_figure("Fig. 9: the static loop against its length over the gap", curves)


def add_gaps(study: Study, printed: Printed, found: Columns) -> None:
    """Fig. 10."""

    def draw() -> Axes:
        labels = {
            "alpha": "half the steepest slope [deg]",
            "height": "height [in]",
            "force": "P / 16 EI [1/in²]",
            "moment": "M / 8 EI [1/in]",
        }
        axes = _axes(1, 4, 2.8)
        for ax, (name, label) in zip(axes, labels.items(), strict=True):
            ax.plot(printed["L"].value, found[name], label="beam")
            ax.plot(printed["L"].value, printed[name].value, DOTS, label="thesis")
            ax.set(xlabel="gap [in]", ylabel=label)
        axes[0].legend()
        return axes[0]

    study.add_figure("Fig. 10: a narrower gap lowers the loop, but raises force and moment", draw)


def add_top(study: Study, times: FloatArray, printed: Printed, found: Columns) -> None:
    """Fig. 20."""

    def draw() -> Axes:
        film, axes, fine = Rolling(), _axes(1, 2), FRAME * np.linspace(0.08, 1, 150) ** 2
        true = np.array([np.hypot(*np.transpose(film.motion(film.top(t), t))) for t in fine]) / 12
        labels = {"speed": "speed [ft/s]", "acceleration": "acceleration [ft/s²]"}
        for ax, curve, (name, label) in zip(axes, true.T, labels.items(), strict=True):
            ax.plot(1e3 * times, found[name], label="beam: the thesis's point nearest the top")
            ax.plot(1e3 * fine, curve, "--", color="0.6", label="elastica: the very top")
            ax.plot(1e3 * times, printed[name].value, DOTS, label="thesis")
            ax.set(xlabel="time [ms]", ylabel=label, ylim=(0, None))
        axes[1].legend()
        return axes[0]

    study.add_figure("Fig. 20: the top of the loop over a frame", draw)


def _profile(
    axes: list[Axes], place: FloatArray, vectors: Sequence[FloatArray], title: str
) -> None:
    for ax, vector, unit in zip(axes, vectors, ("ft/s", "ft/s²"), strict=True):
        largest = np.hypot(*vector).max()
        tips = place + vector / largest
        ax.plot(*place, color="black")
        ax.quiver(*place, *(tips - place), angles="xy", scale_units="xy", scale=1, color="C0")
        ax.update_datalim(tips.T)
        ax.set(**PLANE, title=f"{title}: up to {largest / 12:,.0f} {unit}", adjustable="datalim")
        ax.autoscale_view()


def add_rolling(study: Study) -> None:
    """Figs. 12 to 19."""
    film = Rolling()

    def profiles(*shares: float, pure: bool = False) -> Axes:
        axes = _axes(len(shares) + pure, 2, 2.7)
        for row, share in enumerate(shares):
            t = share * FRAME
            loop, s = film.loop(t), np.linspace(1e-6, 1 - 1e-6, 41) * film.loop(t).length
            points = film.top(t) + loop.length / 2 - s
            place = film.position(points, t)
            _profile(axes[2 * row : 2 * row + 2], place, film.motion(points, t), f"{share:g} frame")
        if pure:  # the same loop with no feed: the film runs through it at the speed of the gap
            c, n = np.cos(loop.slope(s)), np.sin(loop.slope(s))
            turning = film.speed**2 * loop.moment(s) * np.array([n, c])
            _profile(axes[-2:], place, (film.speed * np.array([c - 1, -n]), turning), "no feed")
        return axes[0]

    study.add_figure(
        "Figs. 12 to 17: true velocities (left) and accelerations (right) as the loop starts",
        lambda: profiles(0.0002, 0.002, 0.02, 0.1),
    )
    study.add_figure(
        "Figs. 18 and 19: the same for a grown loop, and for pure rolling",
        lambda: profiles(0.7, pure=True),
    )


def add_vibration(
    study: Study, full: pf.State, frequencies: Callable[[float], FloatArray], rate: float
) -> None:
    """The modes of the full loop, and their frequencies as it grows."""

    def draw() -> Axes:
        (left, right), names = _axes(1, 2, 3.6), _nodes(full)
        modes, rest = pf.modes(full.system, 3, about=full), _shape(full, names)
        left.plot(*rest, color="0.6", linewidth=3)
        for shape in np.real(_shape(modes.shapes, names)).transpose(2, 0, 1):
            left.plot(*(rest + 0.35 * shape / np.hypot(*shape).max()), marker=".")
        left.set(**PLANE)
        shares = np.linspace(0.2, 1, 9) ** 2
        lines = [frequencies(2.805 * share) for share in shares]
        right.semilogy(shares, lines, label=["mode 1", "mode 2", "mode 3"])
        right.axhline(rate, color="black", linestyle="--", label="frame rate")
        right.set(xlabel="share of a frame", ylabel="frequency [Hz]")
        right.legend()
        return left

    study.add_figure("The first modes of the full loop, and their frequencies as it grows", draw)
