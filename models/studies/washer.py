"""Bair's thesis: the designs of Table 1, the clutch, start-up, warm-up and the experiment."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import physfw as pf
from physfw.analysis.periodic.orbit import Orbit
from physfw.arrays import FloatArray
from physfw.model.units import convert, to_si
from physfw.models.studies.drawing import panels
from physfw.models.studies.published import table, values
from physfw.models.studies.reproduction import Study
from physfw.plotting.figures import new_figure

TORQUE, HP = to_si("1 in*lbf", None), to_si("1 hp", None)
ARC = {"range(basket.angle)": "270 deg"}
# The thesis closes the flywheel's speed, of 196 rad/s at most, only to within 0.5 rad/s.
CLOSURE = 0.5 / 196
TRAPEZOID = "The thesis's 10-panel trapezoid rule misses the sharp peak at engagement."


def reproduce() -> Study:
    """Run the comparison."""
    study = Study(
        "washer",
        "G. S. Bair",
        "Viscous Clutch Application of Mechanically Stored Energy to a Damped Oscillatory System",
    )
    system = pf.load("washer").compile()
    cycles = _table1(study, system)
    _clutch(study)
    _start_up(study, system)
    _limit(study, system)
    _experiment(study)
    _two_masses(study)
    _warm_up(study)
    study.add_figure("Figs. 16 to 19: design curves", lambda: _draw_designs(system))
    study.add_figure(
        "Figs. 21 to 24: the motion of two designs",
        lambda: _draw_motion({"K = 150, N = 16": cycles[1], "K = 112, N = 16": cycles[4]}),
    )
    return study


def design(system: pf.System, K: float, N: float) -> Orbit:
    """The cycle of 1.40 s and 270 degrees, from round guesses. K is in in lbf/rad."""
    return pf.periodic_orbit(
        system,
        targets={"period": "1.40 s", **ARC},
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


def _table1(study: Study, system: pf.System) -> list[Orbit]:
    printed, stated = table("washer", "table1", by=("K", "N")), values("washer")
    exact, K, N = table("washer", "exact"), printed["K"].value, printed["N"].value
    designs = [design(system, *row) for row in zip(K, N, strict=True)]
    note = "The thesis stops within 5 ms of the period, which leaves V up to 2 % off."
    study.compare(printed["V"], [d.parameters["V"] for d in designs], si=True, rtol=0.02, note=note)
    for name, result in (("P", "motor.power"), ("Pc", "clutch.loss")):
        study.compare(
            printed[name],
            [orbit.mean(result) for orbit in designs],
            si=True,
            digits=0,
            rtol=1e-4,
            corrected=exact[name].value,
            note=TRAPEZOID,
        )

    cycles = [_with_clutch(system, *row) for row in zip(K, N, printed["V"].value, strict=True)]
    power, loss = np.transpose([_trapezoid(orbit) for orbit in cycles])
    found = {
        "t2": [engagement(orbit)[1] for orbit in cycles],
        "release_angle": [orbit.parameters["release"] for orbit in cycles],
        "peak_speed": [orbit.max("drive.speed") for orbit in cycles],
        "release_speed": [orbit.min("drive.speed") for orbit in cycles],
        "peak_torque": [orbit.max("clutch.force") for orbit in cycles],
    }
    for name, computed in found.items():
        study.compare(printed[name], computed, si=True, rtol=CLOSURE, note="With the printed V.")
    for name, computed in (("P", power), ("Pc", loss)):
        label = f"{name} by the thesis's rule"
        study.compare(printed[name], computed, si=True, rtol=CLOSURE, quantity=label)
    allowed = stated["period tolerance"].value
    for orbit, at in zip(cycles, printed["V"].at, strict=True):
        label = f"period with the printed V, {at}"
        study.compare(stated["period"], orbit.period, digits=0, atol=allowed, quantity=label)
    sample = {
        "clutch loss": loss,
        "release time": found["t2"],
        "release angle": found["release_angle"],
    }
    for name, computed in sample.items():
        study.compare(stated[name], computed[-1], si=True, rtol=CLOSURE)
    drop = cycles[-1].range("flywheel.speed") / cycles[-1].max("flywheel.speed")
    study.compare(stated["drop in flywheel speed"], 100 * drop)
    study.compare(
        stated["greatest slip speed"], cycles[-1].max("clutch.force") / cycles[-1].parameters["V"]
    )
    heat = convert(exact["Pc"].si[-1], "W", "Btu/hour")
    study.compare(
        stated["clutch heat"],
        designs[-1].mean("clutch.loss"),
        si=True,
        corrected=heat,
        note=TRAPEZOID,
    )
    lowest = min(orbit.min("flywheel.speed") for orbit in designs)
    study.add_result("lowest motor speed in Table 1", lowest, "rad/s", "Its law holds above 168.")
    return cycles


def _clutch(study: Study) -> None:
    stated, start = values("washer"), pf.simulate(pf.load("washer", grooved=True), 0).at(0)
    # Eq. 1 by hand, with the sum of cubes in closed form about the middle radius of 3.7 in.
    cubes, fourths = 26 * 3.7 * (3.7**2 + 0.1**2 * (26**2 - 1) / 4), 5.05**4 - 2.45**4
    right = 110 / np.pi / (40 * cubes + 50 * fourths)
    viscosity = start.parameters["viscosity"] * stated["typical V"].si / start["V"]
    flux = stated["oil density"].si * stated["greatest slip speed"].si * stated["groove width"].si
    follows = "It follows from the thesis's sum of cubes."
    rows = {
        "sum of cubes": (start["cubes"], cubes, "Eq. 1 does not give the printed sum."),
        "difference of fourth powers": (
            start["fourths"],
            fourths,
            "611 lacks half a groove at the inner radius.",
        ),
        "viscosity": (viscosity, right, follows),
        "Reynolds number": (
            flux * stated["outer radius"].si / viscosity,
            1.47 * 3.71e-4 / right,
            follows,
        ),
    }
    for name, (computed, corrected, note) in rows.items():
        study.compare(stated[name], computed, si=True, corrected=corrected, note=note)


def _start_up(study: Study, system: pf.System) -> None:
    stated = values("washer")
    held = pf.simulate(system, 40, parameters={"V": 163.3 * TORQUE, "release": 100}).at(40)
    roots = np.sort(np.linalg.eigvals(pf.linearize(system, about=held).A).real)
    # The rounding of V to 163.3 is 3e-4 of it. A fourth root, 0, is the flywheel's angle.
    for name, root in zip(("fast", "middle", "slow"), roots, strict=False):
        study.compare(stated[f"{name} eigenvalue"], root, rtol=3e-4)
    study.compare(stated["stall angle"], held["basket.angle"], rtol=3e-4)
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
    # The lost samples lie this far from those made here, so with it as the noise, the standard
    # error of a fit bounds how far the thesis's may be.
    apart = np.sqrt(stated["two masses: squared error"].value)
    models = {
        "two masses": tub(True, True),
        "damped mass": tub(True, False),
        "free mass": tub(False, False),
    }
    fits = {
        label: pf.fit(m, {"t": t, "basket.angle": angle}, list(m.compile().parameters), sigma=apart)
        for label, m in models.items()
    }
    made = "The samples are not printed; these are made from the thesis's two-mass fit."
    for p, published in best.items():
        study.compare(published, fits["two masses"][p], si=True, calibrated=True, note=made)
    one = fits["damped mass"]
    for p, name in (("J", "inertia"), ("C", "damping")):
        bound = one.standard_errors[p] / TORQUE
        study.compare(stated[f"damped mass: {name}"], one[p], si=True, atol=bound, note=made)
    free, shape = stated["free mass: inertia"], 66.2 * t**2 / 2
    listed = shape.sum() / angle.sum()
    label, bound = (
        "free mass: inertia by the listing's formula",
        listed * apart * 7**0.5 / angle.sum(),
    )
    study.compare(free, listed, atol=bound, quantity=label, note=made)
    study.compare(
        free,
        fits["free mass"]["J"],
        si=True,
        corrected=shape @ shape / (shape @ angle),
        note="The listing matches the sum of the samples, which is not least squares.",
    )
    misses = {"damped mass": one.residuals["basket.angle"], "free mass": angle - shape / listed}
    for label, miss in misses.items():
        bound = apart * (apart + 2 * np.linalg.norm(miss))
        study.compare(stated[f"{label}: squared error"], miss @ miss, atol=bound, note=made)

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


def _warm_up(study: Study) -> None:
    runs, note = {}, "The oil's viscosity law is assumed."
    for cooling in ("air", "water"):
        run = pf.simulate(pf.load("washer", cooling=cooling), t_eval=np.linspace(0, 1200, 121))
        study.compare(values("washer")[f"area in {cooling}"], run["area"][0], si=True)
        rise, runs[cooling] = 1.8 * (run["oil.T"][-1] - run["oil.T"][0]), run
        label = f"after 20 minutes, cooled by {cooling}"
        study.add_result(f"rise of the oil {label}", rise, "delta_degF", note)
        study.add_result(f"period {label}", periods(run)[1][-1], "s", note)
    note = "The thesis has 1.3, from its overstated loss and a mass of water that it does not give."
    study.add_result("rise of 108.5 lb of water", 1.8 * np.ptp(run["water.T"]), "delta_degF", note)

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
