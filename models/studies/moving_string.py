"""Pakdemirli's thesis: frequencies at a steady speed, and stability at one that varies."""

from functools import cache, partial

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
VERSIONS: dict[str, dict[str, int]] = {
    "1 term": {"terms": 1},
    "2 terms as published": {"terms": 2, "misprint": True},
    "2 terms": {"terms": 2},
    "4 terms": {"terms": 4},
}
# The largest multiplier of each version at (v0, w0), from eqs. 3.13 to 3.16 integrated with SciPy.
MULTIPLIERS = {
    (40, 360): (1.111278, 1, 1, 1),
    (40, 1080): (1, 1, 1.185250, 1),
    (70, 500): (1, 1.742297, 1, 1.240405),
}


def reproduce() -> Study:
    """Run the comparison."""
    study = Study(
        "moving_string", "M. Pakdemirli", "Transverse Vibration of an Axially Accelerating String"
    )
    for part in (steady, examples, table3, multipliers, _more_terms):
        part(study)
    study.add_figure("Figs. 9 to 28: histories at stable and unstable points", _draw_histories)
    study.add_figure("Figs. 5, 7 and 8: Strutt charts, as published and corrected", _draw_strutt)
    study.add_figure("More terms: the chart converges if the blade has some damping", _draw_terms)
    return study


@cache
def _system(**options: int | str) -> pf.System:
    return pf.load("moving_string", **options).compile()


def _omega(parameters: dict[str, float], **options: int) -> FloatArray:
    """The natural frequencies at a steady speed."""
    return pf.modes(_system(history="steady", **options), parameters=parameters).omega


def steady(study: Study) -> None:
    printed = table("moving_string", "table1")
    speeds = printed["v"].value
    # The stiffness of each shape falls with the square of the speed, to zero at the critical one.
    rest, moving = (_omega({"v0": v}, terms=1)[0] for v in (0, 50))
    critical = 50 / np.sqrt(1 - (moving / rest) ** 2)
    study.compare(values("moving_string")["critical speed"], critical, by="model")
    lowest = [_omega({"v0": v}, terms=16)[0] / (2 * np.pi) for v in speeds]
    study.compare(printed["f"], lowest, by="model")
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


def examples(study: Study) -> None:
    stated = values("moving_string")
    for thing in ("saw", "tape"):
        fields = {**FIELDS, "v0": "v0", "w0": "w0"}
        given = {p: stated[f"{thing} {name}"].si for p, name in fields.items()}
        # Eq. 4.10: as the string speeds up and slows, -q''/q is delta + 2 epsilon cos(2 w0 t).
        phases, m = np.pi * np.arange(8) / 8, pf.load("moving_string", terms=1)
        run = pf.simulate(m, t_eval=phases / given["w0"], parameters=given)
        stiffness = -run[pf.rate(m["string"].v1)] / run["string.q1"] / given["w0"] ** 2
        study.compare(stated[f"{thing} delta"], stiffness.mean(), by="model")
        study.compare(
            stated[f"{thing} epsilon"], np.mean(stiffness * np.cos(2 * phases)), by="model"
        )
        found = pf.floquet(_system(terms=1), "pi/w0", parameters=given, rtol=1e-11, atol=1e-13)
        note = "The thesis infers that it is stable."
        study.add_result(f"{thing}: largest multiplier", abs(found.multipliers[0]), note=note)


def table3(study: Study) -> None:
    printed = table("moving_string", "table3", by=("s", "w0"))
    s, compare = printed["s"].value, partial(study.compare, by="model")

    def resonances(first: float, second: float) -> FloatArray:
        """Eq. 4.27, in the table's order."""
        return np.tile([2 * second, 2 * first, first + second, second - first], 2) / s

    halved = np.tile([1, 1, 0.5, 1], 2)
    compare(
        printed["w0"],
        halved * resonances(*_omega({"v0": 0}, terms=2, misprint=True)),
        again="from eq. 3.16",
        note="The table halves the sum of the two frequencies once more than eq. 4.27 does.",
    )
    right = _omega({"v0": 0}, terms=2)
    compare(printed["w0"], resonances(*right))
    compare(printed["delta"], (right[0] / printed["w0"].value) ** 2, note="At the printed w0.")
    study.leave_out("Table 3", "epsilon", "It is a small value that the thesis chose.")


def largest(v0: float, w0: float, damping: float = 0, **options: int) -> float:
    """The size of the largest multiplier over a cycle of the speed."""
    found = pf.floquet(
        _system(**options), PERIOD, parameters={"v0": v0, "w0": w0, "damping": damping}
    )
    return float(abs(found.multipliers[0]))


def multipliers(study: Study) -> None:
    """The thesis gives its stable and unstable points only in figures, which are lost."""
    note = "The thesis's equations for the accelerating string, integrated with SciPy."
    for (v0, w0), row in MULTIPLIERS.items():
        for (label, options), expected in zip(VERSIONS.items(), row, strict=True):
            name = f"largest multiplier at v0 = {v0}, w0 = {w0}, {label}"
            study.check(name, expected, largest(v0, w0, **options), note, atol=1e-6)
    study.leave_out(
        "Figs. 7 to 28", "points A to U", "Their coordinates are lost with the figures."
    )


def _more_terms(study: Study) -> None:
    for w0, damping in ((850, 0), (850, 0.006), (1080, 0)):
        for n in (8, 16, 24):
            name = f"largest multiplier at v0 = 40, w0 = {w0}, damping {damping}, {n} terms"
            study.add_result(name, largest(40, w0, damping, terms=n))


def _draw_histories() -> Figure:
    """From the start that the thesis's program takes, at points of Fig. 8 that are chosen here."""
    figure, t = new_figure(12, 6.4, False), np.linspace(0, 0.2, 2001)
    points = (1.5, 0.001), (1.5, 0.3), (0.47, 0.02), (1.0, 0.45)
    columns = figure.subplots(3, len(points), sharex=True).T
    for axes, (delta, epsilon) in zip(columns, points, strict=True):
        given = {"delta": delta, "epsilon": epsilon}
        for label in ("2 terms as published", "2 terms"):
            system = _system(strutt=True, **VERSIONS[label])
            run = pf.simulate(system, t_eval=t, parameters=given)
            for ax, name in zip(axes[1:], ("string.q1", "string.q2"), strict=True):
                ax.plot(t, run[name] / run["string.q1"][0], linewidth=0.8, label=label)
        axes[0].plot(t, run["string.speed"], "k", linewidth=0.8)
        axes[0].set_title(f"delta = {delta}, epsilon = {epsilon}")
        axes[2].set_xlabel("time [s]")
    for ax, label in zip(columns[0], ("v [m/s]", "q1 / q1(0)", "q2 / q1(0)"), strict=True):
        ax.set_ylabel(label)
    figure.legend(*columns[0, 1].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _draw_strutt() -> Figure:
    figure = new_figure(12, 6.4, False)
    # Beyond these ranges nearly all the tongues of two terms are narrower than the grid.
    ranges = ((40, 20), (8, 2), (8, 2)), ((2, 0.5),) * 3
    for axes, row in zip(figure.subplots(2, 3), ranges, strict=True):
        for ax, (right, top), (label, options) in zip(axes, row, VERSIONS.items(), strict=False):
            grid = {
                "delta": (np.arange(480) + 0.5) * right / 480,
                "epsilon": (np.arange(120) + 0.5) * top / 120,
            }
            system = _system(strutt=True, **options)
            pf.stability_chart(system, PERIOD, grid, rtol=1e-7, atol=1e-8).plot(ax=ax)
            ax.set(title=label, xlim=(0, right), ylim=(0, top))
        q = np.linspace(0, row[0][1], 60)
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
