"""The figures of Newman's thesis, drawn again. Dots are its printed numbers."""

from collections.abc import Callable, Collection, Mapping

import numpy as np
from matplotlib.axes import Axes

import physfw as pf
from physfw.arrays import FloatArray
from physfw.fields import solve_field
from physfw.models.studies import shutter_field
from physfw.models.studies.drawing import panels
from physfw.models.studies.published import Printed, table
from physfw.models.studies.reproduction import Columns, Study

TIME, DRIVE = "time [ms]", "drive time [ms]"
ANGLE, AREA, LIGHT = "rotor angle [deg]", "aperture area [mm²]", "SUMA [mm² s]"
Systems = Mapping[str, pf.Model | pf.System]
Curve = tuple[FloatArray, FloatArray]


def _axes(xlabel: str, ylabel: str, titles: Collection[str] = ("",)) -> list[Axes]:
    axes = panels(1, len(titles), 2 + 4 * len(titles), 3.8, sharey=True)
    for ax, title in zip(axes, titles, strict=True):
        ax.set(xlabel=xlabel, title=title)
        ax.grid(alpha=0.3)
    axes[0].set_ylabel(ylabel)
    return axes


def _against(xlabel: str, ylabel: str, printed: Curve, curves: dict[str, Curve]) -> Axes:
    (ax,) = _axes(xlabel, ylabel)
    for label, curve in curves.items():
        ax.plot(*curve, label=label)
    ax.plot(*printed, "k.", label="thesis")
    ax.legend()
    return ax


def add_field(study: Study, printed: Printed, computed: Columns) -> None:
    """Figs. 14 to 16."""

    def draw(name: str, label: str) -> Axes:
        curves = {"calibrated layout": (1e3 * computed["x"], computed[name])}
        return _against(
            "magnet position [mm]", label, (printed["x"].value, printed[name].value), curves
        )

    study.add_figure(
        "Fig. 14: flux lines, closed", lambda: solve_field(shutter_field.layout()).plot()
    )
    study.add_figure("Fig. 15: energy by eq. 29", lambda: draw("energy", "energy [J/m]"))
    study.add_figure("Fig. 16: the force of one magnet", lambda: draw("force", "force [N]"))


def inertia(printed: Printed, run: pf.Result) -> Axes:
    """Fig. 19, with the rotor and all three blades, from a run at 1 rad/s."""
    dots = np.degrees(printed["angle"].si), 1e7 * printed["inertia"].si
    curve = run.to("axle.angle", "deg"), 2e7 * run.energy.stored
    return _against(ANGLE, "inertia [g cm²]", dots, {"bodies and joints": curve})


def add_dynamics(
    study: Study, systems: Systems, drive_times: FloatArray, program: Callable[..., Columns]
) -> None:
    """Figs. 20 and 22 to 28."""
    printed = {name: column.value for name, column in table("shutter", "table5").items()}

    def springs() -> Axes:
        axes = _axes(DRIVE, LIGHT, systems)
        for ax, system in zip(axes, systems.values(), strict=True):
            for SK in (0.02, 0.04, 0.06):
                found = program(system, np.linspace(1e-3, 9e-3, 65), SK=SK)
                ax.plot(1e3 * found["OT"], 1e6 * found["SUMA"], label=f"SK = {SK} N m/rad")
        axes[0].plot(printed["OT"], printed["SUMA"], "k.", label="thesis")
        axes[0].legend()
        return axes[0]

    def columns(x: str, scale: float, y: str, xlabel: str) -> Axes:
        programs = {name: program(system, drive_times) for name, system in systems.items()}
        curves = {name: (scale * found[x], found[y]) for name, found in programs.items()}
        return _against(xlabel, f"{y} [stops]", (printed[x], printed[y]), curves)

    for caption, draw in {
        "Fig. 20: bounce at both stops, with SK = 0.02": lambda: _bounces(systems, False),
        "Fig. 22: aperture against rotor angle": lambda: _aperture(systems["corrected"]),
        "Fig. 23: overtravel hides the bounces": lambda: _bounces(systems, True),
        "Fig. 24: angle for three drive times": lambda: _traces(systems, "axle.angle"),
        "Fig. 25: aperture for the same": lambda: _traces(systems, "area"),
        "Fig. 26: the light passed, for three springs": springs,
        "Fig. 27: exposure against drive time": lambda: columns("OT", 1e3, "EV", DRIVE),
        "Fig. 28: the exposure program": lambda: columns("TV", 1, "AV", "TV [stops]"),
    }.items():
        study.add_figure(caption, draw)


def _traces(systems: Systems, name: str) -> Axes:
    label, unit = (AREA, "mm^2") if name == "area" else (ANGLE, "deg")
    axes = _axes(TIME, label, systems)
    for ax, system in zip(axes, systems.values(), strict=True):
        for time in (3.5, 4.5, 6):
            run = pf.simulate(system, "22 ms", parameters={"OT": 1e-3 * time})
            ax.plot(run.to("t", "ms"), run.to(name, unit), label=f"driven for {time} ms")
    axes[0].legend()
    return axes[0]


def _aperture(system: pf.Model | pf.System) -> Axes:
    printed, run = table("shutter", "area"), pf.simulate(system)
    curve = run.to("axle.angle", "deg"), run.to("area", "mm^2")
    dots = printed["angle"].value, printed["area"].value
    return _against(ANGLE, AREA, dots, {"within the lens and the stops": curve})


def held_open(system: pf.Model | pf.System) -> pf.Result:
    """A long drive, with the softest spring of Fig. 26: 0.06 is too stiff to rest at the stop."""
    return pf.simulate(system, "100 ms", parameters={"OT": "50 ms", "SK": 0.02})


def _bounces(systems: Systems, with_area: bool) -> Axes:
    axes = _axes(TIME, ANGLE, systems)
    for ax, system in zip(axes, systems.values(), strict=True):
        run = held_open(system)
        ax.plot(run.to("t", "ms"), run.to("axle.angle", "deg"))
        if with_area:
            twin = ax.twinx()
            twin.plot(run.to("t", "ms"), run.to("area", "mm^2"), color="C1")
            twin.set_ylim(top=160)
            twin.set_ylabel(AREA, color="C1")
    return axes[0]
