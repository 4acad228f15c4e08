"""Pakdemirli's thesis: frequencies at a steady speed, and stability at one that varies."""

from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import mathieu_a, mathieu_b

import physfw as pf
from physfw.arrays import FloatArray
from physfw.models.studies.drawing import panels
from physfw.models.studies.published import table, values
from physfw.models.studies.reproduction import Study
from physfw.plotting.figures import new_figure

PERIOD = "2*pi/w0"
FIELDS = {"P0": "tension", "rho": "density", "A": "area", "kappa": "kappa", "L": "length"}
MISPRINT = "Eq. 3.16 has half the second shape's stiffness; eq. 3.15 has it right."
VERSIONS: dict[str, dict[str, int]] = {
    "1 term": {"terms": 1},
    "2 terms as published": {"terms": 2, "misprint": True},
    "2 terms": {"terms": 2},
    "4 terms": {"terms": 4},
}


def reproduce() -> Study:
    """Run the comparison."""
    study = Study(
        "moving_string", "M. Pakdemirli", "Transverse Vibration of an Axially Accelerating String"
    )
    _steady(study)
    _examples(study)
    _table3(study)
    _multipliers(study)
    study.add_figure("Figs. 5, 7 and 8: Strutt charts, as published and corrected", _draw_strutt)
    study.add_figure("More terms: the chart converges if the blade has some damping", _draw_terms)
    return study


@cache
def _system(**options: int | str) -> pf.System:
    return pf.load("moving_string", **options).compile()


def _omega(parameters: dict[str, float], **options: int) -> FloatArray:
    """The natural frequencies at a steady speed."""
    return pf.modes(_system(history="steady", **options), parameters=parameters).omega


def _steady(study: Study) -> None:
    printed = table("moving_string", "table1")
    speeds = printed["v"].value
    study.compare(printed["f"], [_omega({"v0": v}, terms=16)[0] / (2 * np.pi) for v in speeds])
    # The stiffness of each shape falls with the square of the speed, to zero at the critical one.
    rest, moving = (_omega({"v0": v}, terms=1)[0] for v in (0, 50))
    study.compare(values("moving_string")["critical speed"], 50 / np.sqrt(1 - (moving / rest) ** 2))
    for n in (1, 2, 8, 32):
        hertz = _omega({"v0": 50}, terms=n)[0] / (2 * np.pi)
        study.add_result(f"f at 50 m/s, terms = {n}", hertz, "Hz", "Eq. 4.19 gives 29.366.")

    def draw() -> Axes:
        (ax,), fine = panels(1, 1, 6.4, 4), np.linspace(0, 92.6, 40)
        for n in (1, 2, 16):
            hertz = [_omega({"v0": v}, terms=n)[0] / (2 * np.pi) for v in fine]
            ax.plot(fine, hertz, label=f"terms = {n}")
        ax.plot(speeds, printed["f"].value, "ko", label="Table 1")
        ax.set(xlabel="speed [m/s]", ylabel="lowest frequency [Hz]")
        ax.legend()
        return ax

    study.add_figure("Fig. 6: frequency against speed", draw)


def _examples(study: Study) -> None:
    stated = values("moving_string")
    for thing in ("saw", "tape"):
        fields = {**FIELDS, "v0": "v0", "w0": "w0"}
        given = {p: stated[f"{thing} {name}"].si for p, name in fields.items()}
        # Mathieu's stiffness swings between delta + 2 epsilon at rest and delta - 2 epsilon at v0.
        high, low = (
            (_omega({**given, "v0": v}, terms=1)[0] / given["w0"]) ** 2 for v in (0, given["v0"])
        )
        study.compare(stated[f"{thing} delta"], (high + low) / 2)
        study.compare(stated[f"{thing} epsilon"], (high - low) / 4)
        found = pf.floquet(_system(terms=1), "pi/w0", parameters=given, rtol=1e-11, atol=1e-13)
        note = "The thesis infers that it is stable."
        study.add_result(f"{thing}: largest multiplier", abs(found.multipliers[0]), note=note)


def _table3(study: Study) -> None:
    printed = table("moving_string", "table3", by=("s", "w0"))
    stated, s = values("moving_string"), printed["s"].value

    def resonances(first: float, second: float) -> FloatArray:
        """Eq. 4.27, in the table's order."""
        return np.tile([2 * second, 2 * first, first + second, second - first], 2) / s

    halved = np.tile([1, 1, 0.5, 1], 2)
    study.compare(
        printed["w0"],
        halved * resonances(*_omega({"v0": 0}, terms=2, misprint=True)),
        quantity="w0 from eq. 3.16",
        note="The table halves the sum of the two frequencies once more than eq. 4.27 does.",
    )
    P0, rho, A, _, L = (stated[f"saw {name}"].si for name in FIELDS.values())
    first, right = np.pi / L * np.sqrt(P0 / (rho * A)), _omega({"v0": 0}, terms=2)
    study.compare(
        printed["w0"], resonances(*right), corrected=resonances(first, 2 * first), note=MISPRINT
    )
    study.compare(printed["delta"], (right[0] / printed["w0"].value) ** 2)


def largest(v0: float, w0: float, damping: float = 0, **options: int) -> float:
    """The size of the largest multiplier over a cycle of the speed."""
    found = pf.floquet(
        _system(**options), PERIOD, parameters={"v0": v0, "w0": w0, "damping": damping}
    )
    return float(abs(found.multipliers[0]))


def _multipliers(study: Study) -> None:
    for v0, w0 in ((40, 360), (40, 1080), (70, 500)):
        for label, options in VERSIONS.items():
            name = f"largest multiplier at v0 = {v0}, w0 = {w0}, {label}"
            study.add_result(name, largest(v0, w0, **options))
    for w0, damping in ((850, 0), (850, 0.006), (1080, 0)):
        for n in (8, 16, 24):
            name = f"largest multiplier at v0 = 40, w0 = {w0}, damping {damping}, {n} terms"
            study.add_result(name, largest(40, w0, damping, terms=n))


def _draw_strutt() -> Figure:
    figure = new_figure(12, 6.4, False)
    for axes, (right, top) in zip(figure.subplots(2, 3), ((40, 20), (2, 0.5)), strict=True):
        grid = {
            "delta": (np.arange(64) + 0.5) * right / 64,
            "epsilon": (np.arange(28) + 0.5) * top / 28,
        }
        for ax, (label, options) in zip(axes, VERSIONS.items(), strict=False):
            system = _system(strutt=True, **options)
            pf.stability_chart(system, PERIOD, grid, rtol=1e-7, atol=1e-8).plot(ax=ax)
            ax.set(title=label, xlim=(0, right), ylim=(0, top))
        q = np.linspace(0, top, 60)
        for n in range(1, 7):
            axes[0].plot(mathieu_a(n, q), q, "k", mathieu_b(n, q), q, "k", linewidth=0.6)
        axes[0].set_title("1 term; lines: Mathieu")
    return figure


def _draw_terms() -> Figure:
    figure = new_figure(12, 3.4, False)
    grid = {"w0": np.linspace(650, 1250, 41), "v0": np.linspace(5, 45, 9)}
    cases = (12, 0), (16, 0.006), (20, 0.006)
    for ax, (n, damping) in zip(figure.subplots(1, 3), cases, strict=True):
        given = {"damping": damping}
        chart = pf.stability_chart(
            _system(terms=n), PERIOD, grid, parameters=given, rtol=1e-6, atol=1e-6
        )
        chart.plot(ax=ax)
        ax.set_title(f"{n} terms, damping {damping:.1%}")
    return figure
