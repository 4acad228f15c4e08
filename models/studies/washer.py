"""Bair's thesis: the designs of Table 1, the clutch, start-up, warm-up and the experiment."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import physfw as pf
from physfw.analysis.periodic.orbit import Orbit
from physfw.arrays import FloatArray
from physfw.model.units import to_si
from physfw.models.studies.drawing import panels
from physfw.models.studies.published import table, values
from physfw.models.studies.reproduction import Study
from physfw.plotting.figures import new_figure

TORQUE, HP = to_si("1 in*lbf", None), to_si("1 hp", None)
ARC = {"range(basket.angle)": "270 deg"}
CLOSURE = 0.5 / 196
CLOSED = "With the printed V. The thesis closes the flywheel's 196 rad/s only to within 0.5."
RULE = "by the thesis's trapezoid rule"


def reproduce() -> Study:
    """Run the comparison."""
    study = Study(
        "washer",
        "G. S. Bair",
        "Viscous Clutch Application of Mechanically Stored Energy to a Damped Oscillatory System",
    )
    system = pf.load("washer").compile()
    default_cycle(study)
    cycles = _table1(study, system)
    clutch(study)
    _start_up(study, system)
    _limit(study, system)
    _experiment(study)
    _two_masses(study)
    heat_balance(study)
    _warm_up(study)
    _flywheel(study)
    study.add_figure("Figs. 16 to 19: design curves", lambda: _draw_designs(system))
    study.add_figure(
        "Figs. 21 to 24: the motion of two designs",
        lambda: _draw_motion({"K = 150, N = 16": cycles[1], "K = 112, N = 16": cycles[4]}),
    )
    return study


def design(system: pf.System, K: float, N: float, period: float = 1.40) -> Orbit:
    """The cycle of this period and 270 degrees, from round guesses. K is in in lbf/rad."""
    return pf.periodic_orbit(
        system,
        targets={"period": period, **ARC},
        free={"V": "100 in*lbf*s/rad", "release": 4},
        parameters={"K": K * TORQUE, "N": N},
    )


def _with_clutch(system: pf.System, K: float, N: float, V: float) -> Orbit:
    """The cycle of 270 degrees with a given clutch."""
    given = {"K": K * TORQUE, "N": N, "V": V * TORQUE}
    return pf.periodic_orbit(system, targets=ARC, free={"release": 4}, parameters=given)


def engagement(orbit: Orbit) -> tuple[float, float]:
    """When in an orbit the clutch engages, and for how long."""
    times = {event.kind: event.t for event in orbit.events}
    return times["on"], (times["off"] - times["on"]) % orbit.period


def _trapezoid(orbit: Orbit) -> tuple[float, float]:
    """The mean power into the clutch and lost in it, by the rule of the thesis's listing."""
    start, length = engagement(orbit)
    at = orbit.at((start + np.linspace(0, length, 11)) % orbit.period)
    weights = np.r_[0.5, np.ones(9), 0.5] * length / 10 / 1.40
    torque = orbit.parameters["V"] * at["clutch.v"]
    return weights @ (torque * at["drive.speed"]), weights @ (torque * at["clutch.v"])


def default_cycle(study: Study) -> None:
    """The model as it ships is the last design of Table 1."""
    orbit, note = pf.periodic_orbit(pf.load("washer")), "By matrix exponentials, to six digits."
    study.check("period [s]", 1.4, orbit.period, note, rtol=1e-5)
    study.check("arc [rad]", 1.5 * np.pi, orbit.range("basket.angle"), note, rtol=1e-5)
    exact = table("washer", "exact")["P"].value[-1]
    study.check("P [hp]", exact, orbit.mean("motor.power") / HP, note, atol=1e-5)


def _table1(study: Study, system: pf.System) -> list[Orbit]:
    printed, stated = table("washer", "table1", by=("K", "N")), values("washer")
    K, N, allowed = printed["K"].value, printed["N"].value, float(stated["period tolerance"].value)
    compare = partial(study.compare, by="model", si=True)
    designs = [design(system, *row) for row in zip(K, N, strict=True)]
    V = np.array([orbit.parameters["V"] for orbit in designs])
    early = [
        design(system, k, n, 1.40 - allowed).parameters["V"] for k, n in zip(K, N, strict=True)
    ]
    note = "The thesis stops within 5 ms of the period. The tolerance is what that does to V."
    compare(printed["V"], V, atol=abs(early - V) / TORQUE, note=note)
    for name, result in (("P", "motor.power"), ("Pc", "clutch.loss")):
        compare(printed[name], [orbit.mean(result) for orbit in designs])

    cycles = [_with_clutch(system, *row) for row in zip(K, N, printed["V"].value, strict=True)]
    power, loss = np.transpose([_trapezoid(orbit) for orbit in cycles])
    found = {
        "t2": [engagement(orbit)[1] for orbit in cycles],
        "release_angle": [orbit.parameters["release"] for orbit in cycles],
        "peak_speed": [orbit.max("drive.speed") for orbit in cycles],
        "release_speed": [orbit.min("drive.speed") for orbit in cycles],
        "peak_torque": [orbit.max("clutch.force") for orbit in cycles],
    }
    closed = partial(compare, rtol=CLOSURE, note=CLOSED)
    for name, computed in found.items():
        closed(printed[name], computed)
    closed(printed["P"], power, again=RULE)
    closed(printed["Pc"], loss, again=RULE)
    note = "The thesis stops within 5 ms of the period."
    for orbit, at in zip(cycles, printed["V"].at, strict=True):
        label = f"with the printed V for {at}"
        compare(stated["period"], orbit.period, digits=0, atol=allowed, note=note, again=label)
    closed(stated["clutch loss"], loss[-1], again=RULE)
    closed(stated["release time"], found["t2"][-1], again="as in Table 1")
    closed(stated["release angle"], found["release_angle"][-1], again="as in Table 1")
    last = cycles[-1]
    compare(
        stated["drop in flywheel speed"], last.range("flywheel.speed") / last.max("flywheel.speed")
    )
    compare(stated["greatest slip speed"], last.max("clutch.force") / last.parameters["V"])
    compare(stated["clutch heat"], designs[-1].mean("clutch.loss"))
    lowest = min(orbit.min("flywheel.speed") for orbit in designs)
    study.add_result("lowest motor speed in Table 1", lowest, "rad/s", "Its law holds above 168.")
    return cycles


def clutch(study: Study) -> None:
    """Eq. 1, which is a formula in the model's file and no result of its motion."""
    stated, start = values("washer"), pf.simulate(pf.load("washer", grooved=True), 0).at(0)
    viscosity = start.parameters["viscosity"] * stated["typical V"].si / start["V"]
    flux = stated["oil density"].si * stated["greatest slip speed"].si * stated["groove width"].si
    for name, computed in {
        "sum of cubes": start["cubes"],
        "difference of fourth powers": start["fourths"],
        "viscosity": viscosity,
        "Reynolds number": flux * stated["outer radius"].si / viscosity,
    }.items():
        study.compare(stated[name], computed, by="closed form", si=True)


def _start_up(study: Study, system: pf.System) -> None:
    stated = values("washer")
    held = pf.simulate(system, 40, parameters={"V": 163.3 * TORQUE, "release": 100}).at(40)
    roots = np.sort(np.linalg.eigvals(pf.linearize(system, about=held).A).real)
    note = "V is printed as 163.3, which rounds it by up to 3e-4."
    compare = partial(study.compare, by="model", rtol=0.05 / 163.3, note=note)
    # A fourth root, 0, is the flywheel's angle.
    for name, root in zip(("fast", "middle", "slow"), roots, strict=False):
        compare(stated[f"{name} eigenvalue"], root)
    compare(stated["stall angle"], held["basket.angle"])
    run = pf.simulate(system, 6)
    lowest = run["flywheel.speed"].min()
    study.add_result("lowest motor speed in start-up", lowest, "rad/s", "Its law holds above 168.")
    study.add_figure("Start-up from rest", run.plot)


def _limit(study: Study, system: pf.System) -> None:
    """The reduction that needs an infinite V, by extrapolation in 1 / V."""
    found, guess = [], {"N": 27, "release": 4.1}
    for V in (1000, 2000):
        given = {"K": 150 * TORQUE, "V": V * TORQUE}
        orbit = pf.periodic_orbit(
            system, targets={"period": 1.4, **ARC}, free=guess, parameters=given
        )
        guess = {name: orbit.parameters[name] for name in guess}
        found.append(guess["N"])
    note = "Beyond it no clutch gives the cycle. Good to about 0.1."
    study.add_result("limit on N for K = 150", 2 * found[1] - found[0], note=note)


def tub(damped: bool, contents: bool) -> pf.Model:
    """A model of the experiment (fig. 27), in which a weight turns the basket."""
    m = pf.Model("tub")
    basket = m.add(pf.Inertia("basket", m.parameter("J", "3 in*lbf*s^2")))
    m.add(pf.Torque("weight", "66.2 in*lbf"), basket)
    if damped:
        c, other = m.parameter("C", "50 in*lbf*s/rad"), m.ground
        if contents:
            other = m.add(pf.Inertia("contents", m.parameter("Jw", "20 in*lbf*s^2")))
        m.add(pf.Damper("drag", c), other, basket)
    return m


def _experiment(study: Study) -> None:
    stated, t = values("washer"), 0.1 * np.arange(8)
    names = {"J": "basket inertia", "C": "coupling", "Jw": "contents inertia"}
    best = {p: stated[f"two masses: {name}"] for p, name in names.items()}
    angle = pf.simulate(tub(True, True), t_eval=t, parameters={p: v.si for p, v in best.items()})[
        "basket.angle"
    ]
    models = {
        "two masses": tub(True, True),
        "damped mass": tub(True, False),
        "free mass": tub(False, False),
    }
    fits = {
        label: pf.fit(m, {"t": t, "basket.angle": angle}, list(m.compile().parameters))
        for label, m in models.items()
    }
    made = "The samples are not printed; these are made from the thesis's two-mass fit."
    for p, published in best.items():
        study.compare(published, fits["two masses"][p], by="input", si=True, note=made)
    study.leave_out("Table 2", "two masses: squared error", made)
    one, shape = fits["damped mass"], 66.2 * t**2 / 2
    study.compare(stated["damped mass: inertia"], one["J"], by="model", si=True)
    study.compare(stated["damped mass: damping"], one["C"], by="model", si=True)
    miss = one.residuals["basket.angle"]
    study.compare(stated["damped mass: squared error"], miss @ miss, by="model")
    listed = shape.sum() / angle.sum()  # the listing's formula, which matches the samples' sum
    miss = angle - shape / listed
    study.compare(stated["free mass: inertia"], listed, by="closed form")
    study.compare(stated["free mass: squared error"], miss @ miss, by="closed form")
    note = "The listing's formula is not least squares. The samples are made from the two-mass fit."
    least = fits["free mass"]["J"] / TORQUE
    study.add_result("free mass: inertia by least squares", least, "in lbf s^2", note)

    def draw() -> Axes:
        (ax,), fine = panels(1, 1, 6.4, 4), np.linspace(0, 0.7, 71)
        for label, found in fits.items():
            ax.plot(fine, found.result.at(fine)["basket.angle"], label=label)
        ax.plot(t, angle, "ko", label="samples, from the two-mass fit")
        ax.set(xlabel="time [s]", ylabel="basket angle [rad]")
        ax.legend()
        return ax

    study.add_figure("Table 2: three models of the experiment", draw)


def _two_masses(study: Study) -> None:
    system = pf.load("washer", masses=2).compile()
    same, stiffer = pf.periodic_orbit(system), design(system, 250, 16)
    note = "With the K, N, V and release that give one mass 1.40 s and 270 degrees."
    study.add_result("two masses: period", same.period, "s", note)
    study.add_result("two masses: arc", np.degrees(same.range("basket.angle")), "deg", note)
    for name, value, unit in (
        ("V", stiffer.parameters["V"] / TORQUE, "in lbf s/rad"),
        ("release angle", stiffer.parameters["release"], "rad"),
        ("P", stiffer.mean("motor.power") / HP, "hp"),
        ("Pc", stiffer.mean("clutch.loss") / HP, "hp"),
        ("lowest motor speed", stiffer.min("flywheel.speed"), "rad/s"),
    ):
        study.add_result(f"two masses, designed with K = 250, N = 16: {name}", value, unit)
    orbits = {"K = 112, N = 16, unchanged": same, "K = 250, N = 16, designed anew": stiffer}
    study.add_figure("The drive with the two-mass basket", lambda: _draw_motion(orbits))


def periods(run: pf.Result) -> tuple[FloatArray, FloatArray]:
    """The times at which the clutch engages, and the period up to each, after start-up."""
    times = np.array([event.t for event in run.events if event.kind == "on"])[5:]
    return times[1:], np.diff(times)


def heat_balance(study: Study) -> None:
    """With an oil that does not thin, the clutch is a steady source, and the warm-up is linear."""
    heat = table("washer", "exact")["Pc"].value[-1] * 2544.43 / 3600  # Btu/s
    t, given = np.array([14.0, 854.0]), {"activation": 0}  # whole cycles apart, after start-up
    run = pf.simulate(pf.load("washer", cooling="air"), t_eval=t, parameters=given)
    first, last = run.to("oil.T", "degF") - 70
    conductance = 8 * np.pi * 7 * (2 * 7 + 2 * 4) / 144 / 3600  # Btu/(s F)
    steady = heat / conductance
    expected = steady + (first - steady) * np.exp(-conductance * (t[1] - t[0]) / 8)
    note = "An exponential rise under the mean loss, to within the heat of one cycle."
    study.check("rise of the oil in air [delta_degF]", expected, last, note, atol=1.4 * heat / 8)


def _warm_up(study: Study) -> None:
    runs, note = {}, "The oil's viscosity law is assumed."
    for cooling in ("air", "water"):
        run = pf.simulate(pf.load("washer", cooling=cooling), t_eval=np.linspace(0, 1200, 121))
        rise, runs[cooling] = 1.8 * (run["oil.T"][-1] - run["oil.T"][0]), run
        label = f"after 20 minutes, cooled by {cooling}"
        study.add_result(f"rise of the oil {label}", rise, "delta_degF", note)
        study.add_result(f"period {label}", periods(run)[1][-1], "s", note)
    stated, water = values("washer"), runs["water"]
    study.compare(stated["area in water"], water["area"][0], by="closed form", si=True)
    rise = 1.8 * np.ptp(water["water.T"])
    study.compare(stated["rise of the water's temperature"], rise, by="model")

    def draw() -> Axes:
        top, bottom = panels(2, 1, 6.4, 5, sharex=True)
        for cooling, run in runs.items():
            top.plot(run.t / 60, run.to("oil.T", "degF"), label=f"cooled by {cooling}")
            bottom.plot(periods(run)[0] / 60, periods(run)[1])
        top.set(ylabel="oil temperature [°F]")
        top.legend()
        bottom.set(xlabel="time [min]", ylabel="period [s]")
        return top

    study.add_figure("Fig. 20: warm-up over a wash", draw)


def _flywheel(study: Study) -> None:
    """Fig. 13: the flywheel does no net work, and spares the motor the clutch's peak."""
    m = pf.load("washer")
    m.output("drawn", m["clutch"].force * m["drive"].speed, "W")
    orbit = pf.periodic_orbit(m)
    given, drawn = (orbit.mean(name) / HP for name in ("motor.power", "drawn"))
    note = "Over a cycle the motor restores what the clutch draws from the flywheel."
    study.check("mean power into the clutch [hp]", given, drawn, note, rtol=1e-6)
    study.add_result("peak power into the clutch", orbit.max("drawn") / HP, "hp")
    study.add_result("peak power of the motor", orbit.max("motor.power") / HP, "hp")

    def draw() -> Axes:
        (ax,), t = panels(1, 1, 6.4, 4), np.linspace(1e-6, 2.8, 1121)
        at = orbit.at((engagement(orbit)[0] + t) % orbit.period)
        ax.plot(t, at["drawn"] / HP, label="into the clutch")
        ax.plot(t, at["motor.power"] / HP, label="from the motor")
        ax.axhline(given, color="k", linestyle=":", label="mean of both")
        ax.set(xlabel="time from engagement [s]", ylabel="power [hp]")
        ax.legend()
        return ax

    study.add_figure("Fig. 13: the flywheel evens out the motor's power", draw)


def _draw_designs(system: pf.System) -> Figure:
    figure, printed = new_figure(9, 8, False), table("washer", "table1")
    axes, clutch = figure.subplots(3, 2), "V [in lbf s/rad]"
    by_N, by_K = [(150, N) for N in range(12, 25, 2)], [(K, 16) for K in (105, 112, 125, 150, 180)]
    for j, (name, fixed, points) in enumerate((("N", ("K", 150), by_N), ("K", ("N", 16), by_K))):
        orbits, x = [design(system, *p) for p in points], [p[1 - j] for p in points]
        rows = printed[fixed[0]].value == fixed[1]
        curves = {
            "V": [orbit.parameters["V"] / TORQUE for orbit in orbits],
            "P": [orbit.mean("motor.power") / HP for orbit in orbits],
            "Pc": [orbit.mean("clutch.loss") / HP for orbit in orbits],
        }
        for key, curve in curves.items():
            ax = axes[int(key != "V"), j]
            colour = ax.plot(x, curve, label=key)[0].get_color()
            dots = printed[name].value[rows], printed[key].value[rows]
            ax.plot(*dots, "o", color=colour, label=f"{key} in Table 1")
            ax.set(
                xlabel="K [in lbf/rad]" if j else "N", ylabel=clutch if key == "V" else "power [hp]"
            )
            ax.legend()
        axes[0, j].set_title("{} = {}".format(*fixed))
    for K, N, V in ((150, 14, 76), (150, 18, 128), (112, 16, 166)):
        clutches = V * np.linspace(0.8, 1.3, 6)
        orbits = [_with_clutch(system, K, N, v) for v in clutches]
        axes[2, 0].plot(clutches, [orbit.period for orbit in orbits], label=f"K = {K}, N = {N}")
        axes[2, 1].plot(clutches, [orbit.min("flywheel.speed") for orbit in orbits])
    axes[2, 1].axhline(168, color="k", linestyle=":", label="breakdown")
    for ax, label in zip(axes[2], ("period [s]", "lowest motor speed [rad/s]"), strict=True):
        ax.set(xlabel=clutch, ylabel=label)
        ax.legend()
    return figure


def _draw_motion(orbits: dict[str, Orbit]) -> Figure:
    figure, t = new_figure(9, 5, False), np.linspace(0, 2.8, 561)
    axes = figure.subplots(2, len(orbits), sharex=True, sharey="row")
    for (title, orbit), (top, bottom) in zip(orbits.items(), axes.T, strict=True):
        at = orbit.at((engagement(orbit)[0] + t) % orbit.period)
        top.plot(t, at.to("basket.angle", "deg"))
        for name in ("basket", "drive", "contents"):
            if f"{name}.speed" in at:
                bottom.plot(t, at.to(f"{name}.speed", "rpm"), label=name)
        top.set(title=title, ylabel="basket angle [deg]")
        bottom.set(xlabel="time from engagement [s]", ylabel="speed [rpm]")
    axes[1, 0].legend(loc="lower left")
    return figure
