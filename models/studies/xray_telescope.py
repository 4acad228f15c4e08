"""What Reed, Blanton and Wilms computed for the telescope, and a thermostat, which they did not."""

import numpy as np
from matplotlib.axes import Axes
from scipy.constants import Stefan_Boltzmann as SIGMA
from scipy.optimize import brentq

import physfw as pf
from physfw.arrays import FloatArray
from physfw.models.studies.drawing import panels
from physfw.models.studies.published import values
from physfw.models.studies.reproduction import Study
from physfw.models.studies.volterra import solve_rod
from physfw.models.xray_telescope import build

DEGREE = 5 / 9  # K in a difference of one degree Fahrenheit
ORBIT = 5400.0
H, VE, G = 0.5, 0.8, 0.4  # a case of the equations without dimensions
BOX = np.array([(1.0, -1.0), (1.0, 1.0), (-1.0, 1.0), (-1.0, -1.0)])


def reproduce() -> Study:
    study = Study(
        "xray_telescope",
        "R. R. Reed, R. W. Blanton Jr. and E. V. Wilms",
        "Deployment of Spacecraft Appendages and Temperature Control of Experiments",
    )
    parts = transient, lag, steady_state, _operation, _bare_area, _visibility
    for part in (*parts, ring, bending, walls, thermostat):
        part(study)
    return study


def without_dimensions(casing: pf.Model, t: FloatArray) -> tuple[FloatArray, FloatArray]:
    """V at the radiating and the sunlit end, from the model with the parameters of H, Ve and G."""
    p = casing.compile().parameters
    T0, conductance = p["T0"], p["conductance"]
    parameters = {
        "bare_area": H * conductance / (p["emissivity"] * SIGMA * T0**3),
        "surroundings": VE * T0,
        "solar_heat": G * conductance * T0,
    }
    times = np.asarray(t) * p["capacity"] / conductance
    run = pf.simulate(casing, t_eval=times, parameters=parameters)
    return run["casing.a.T"] / T0, run["casing.b.T"] / T0


def transient(study: Study) -> None:
    casing = build()
    t, exact = np.array([0.1, 0.5, 2.0]), solve_rod(H, VE, G, 2.0)
    note = (
        f"The report prints no table. Its integral equation is solved here, for H = {H}, "
        f"Ve = {VE} and G = {G}, independently of the rod of 200 elements that it is compared with."
    )
    for x, found in enumerate(without_dimensions(build(elements=200), t)):
        for time, expected, computed in zip(t, exact.temperature(x, t), found, strict=True):
            study.check(f"V({x}) at t = {time:g}", expected, computed, note, atol=1e-5)

    day = pf.simulate(casing, t_eval=np.linspace(0, 16 * ORBIT, 300))
    note = "Mode 1 from a uniform 70 degF; the mean falls until the camera end has cooled."
    study.add_result("greatest length change in a day", 1e6 * _peak(day), "um", note)

    def draw() -> Axes:
        left, right = panels(1, 2, 9, 3.4)
        for name, label in (("b.T", "sunlit end"), ("T", "mean"), ("a.T", "camera end")):
            left.plot(day.to("t", "hour"), day.to(f"casing.{name}", "degF"), label=label)
        left.set(xlabel="time [h]", ylabel="temperature [°F]")
        times = np.linspace(0, 2, 21)
        for x, found in enumerate(without_dimensions(casing, times)):
            fine = np.linspace(0, 1, 200) ** 2 * 2
            (line,) = right.plot(fine, exact.temperature(x, fine), label=f"V({x}), eq. 4-50")
            right.plot(times, found, ".", color=line.get_color(), label=f"V({x}), rod")
        right.set(xlabel="Fourier number t [1]", ylabel="V = T / T0 [1]")
        return _labelled(left, right)

    study.add_figure("The axial transient, and the rod against the integral equation", draw)


def _peak(run: pf.Result) -> float:
    return float(np.abs(run["casing.elongation"]).max())


def lag(study: Study) -> None:
    casing = build()
    published, p = values("xray_telescope"), casing.compile().parameters
    insulated = {"bare_area": 0.0, "solar_heat": published["influx when insulated"].si}
    run = pf.simulate(casing, 8 * ORBIT, parameters=insulated)
    warming = run.at(ORBIT)["casing.T"] - p["T0"]
    note = "The heat capacity is fitted to this figure, with an orbit of 90 minutes."
    printed = published["warming per orbit"]
    study.compare(printed, warming / DEGREE, by="model", calibrated=True, note=note)

    rod = casing["casing"]
    felt = pf.rate(rod.a.T) / pf.rate(rod.T)
    first = brentq(lambda t: run.at(t)[felt] - 0.1, 0, 2 * ORBIT, xtol=0.01)
    study.compare(published["lag in the summary"], first, by="model", si=True)
    early, late = run.at([4 * ORBIT, 5 * ORBIT])[pf.rate(rod.b.T - rod.a.T)]
    study.compare(published["lag"], ORBIT / np.log(early / late), by="model", si=True)


def steady_state(study: Study) -> None:
    """Mode 2 by hand, from the printed inputs and the assumed ones."""
    stated, state = values("xray_telescope"), pf.equilibrium(build(2))
    heat, note = stated["solar heat"].si, "The steady rod in closed form, with assumed inputs."
    support = (heat / (0.9 * SIGMA * 0.0268) + (459.67 * DEGREE) ** 4) ** 0.25
    mean = support + heat / stated["conductance"].si / 8
    stretch = 23 * 2.13 * (mean - stated["telescope temperature"].si)
    study.check("camera end in mode 2 [K]", support, state["casing.a.T"], note, rtol=1e-7)
    found = 1e6 * state["casing.elongation"]
    study.check("length change in mode 2 [um]", stretch, found, note, rtol=1e-5)


def ring(study: Study) -> None:
    state = pf.equilibrium(build(2, ring=True))
    drop = (state["casing.a.T"] - state["ring.T"]) / DEGREE
    expected = 4 / (2 * 167 * 20e-4 / (np.pi * 0.15)) / DEGREE
    note = "4 W through eq. 4-9, for an assumed ring of aluminium, 0.3 m across and of 20 cm^2."
    study.check("difference across the ring [delta_degF]", expected, drop, note, rtol=1e-6)
    study.add_result("length change, mode 2 with the ring", 1e6 * state["casing.elongation"], "um")


def _operation(study: Study) -> None:
    casing = build()
    published = values("xray_telescope")
    steady = {mode: pf.equilibrium(casing if mode == 1 else build(mode)) for mode in (1, 2, 3)}
    whole = steady[1]["difference"]
    conductance = published["solar heat"].si / whole
    note = "An input, read back from the steady state."
    study.compare(published["conductance"], conductance, by="input", si=True, note=note)

    def difference(share: float) -> float:
        return pf.equilibrium(casing, parameters={"end_share": share})["difference"] / DEGREE

    note = "With the 4 W absorbed evenly along the casing."
    least = published["least axial difference"]
    study.compare(least, difference(0), by="model", digits=0.5, note=note)
    note = (
        "The report does not say where the 4 W are absorbed. This takes 70 % at the end; "
        "all of it there gives 11.7."
    )
    greatest = published["greatest axial difference"]
    study.compare(greatest, difference(0.7), by="model", digits=0.5, calibrated=True, note=note)
    ratio, note = steady[2]["difference"] / whole, "The support is taken to be at mid-length."
    halved = published["gradient of mode 2 over mode 1"]
    study.compare(halved, ratio, by="model", digits=0.5, calibrated=True, note=note)

    T0 = casing.compile().parameters["T0"]
    for mode, state in steady.items():
        note = "Steady, with all the sun's heat at the end and the same bare area in each mode."
        study.add_result(
            f"axial difference, mode {mode}", state["difference"] / DEGREE, "degF", note
        )
        study.add_result(
            f"length change, mode {mode}", 1e6 * state["casing.elongation"], "um", note
        )

    def draw() -> Axes:
        (axes,) = panels(1, 1, 5.5, 3.4)
        for mode, state in steady.items():
            T = np.array([state[name] for name in state if name.startswith("casing.node")])
            x = np.linspace(0, state.parameters["length"], len(T))
            axes.plot(x, (T - T0) / DEGREE, label=f"mode {mode}")
        axes.set(xlabel="distance from the camera [m]", ylabel="temperature above 70 °F [°F]")
        return _labelled(axes)

    study.add_figure("Steady temperatures in the three modes of operation", draw)


def bare_area(casing: pf.Model, surroundings: float) -> float:
    """The bare area, in m^2, at which the steady casing keeps its length."""

    def elongation(area: float) -> float:
        parameters = {"bare_area": area, "surroundings": surroundings}
        return pf.equilibrium(casing, parameters=parameters)["casing.elongation"]

    return brentq(elongation, 0.005, 1.0, rtol=1e-8)


def _bare_area(study: Study) -> None:
    casing = build()

    def reachable(fahrenheit: float) -> float:
        return 1e4 * bare_area(casing, (fahrenheit + 459.67) * DEGREE)

    for fahrenheit in (-100, 0, 50):
        note = "For a mean of 70 degF and an emissivity of 0.9. Fig. 4-2 is lost from the scan."
        study.add_result(f"bare area facing {fahrenheit} degF", reachable(fahrenheit), "cm^2", note)

    def draw() -> Axes:
        (axes,) = panels(1, 1, 5.5, 3.4)
        surroundings = 60 - np.linspace(0, 260**0.5, 20) ** 2
        axes.semilogy(surroundings, [reachable(T) for T in surroundings])
        axes.set(xlabel="temperature of the surroundings [°F]", ylabel="bare area [cm²]")
        return axes

    study.add_figure("Fig. 4-2: the bare area that sheds 4 W at a mean of 70 °F", draw)


def _visibility(study: Study) -> None:
    def sees(angle: float, wall: int) -> float:
        """Whether a side that touches the round tube at this angle sees a wall."""
        turn = np.array([(np.cos(angle), np.sin(angle)), (-np.sin(angle), np.cos(angle))])
        return 1.0 if pf.view_factors(2 * BOX, BOX @ turn).factors[4, wall] > 1e-13 else -1.0

    limits = {"first": (3, 0, 1), "second": (2, 0, 2), "third": (0, 1, 3), "fourth": (3, 2, 3)}
    for name, (wall, low, high) in limits.items():
        angle = brentq(sees, low, high, args=(wall,), xtol=1e-6)
        note = "For an enclosure twice as wide as the tube, as eq. 4-25 has it."
        published = values("xray_telescope")[f"{name} visibility limit"]
        study.compare(published, angle, by="closed form", note=note)


def bending(study: Study) -> None:
    """The round wall between sides 1 degF above and below 70, where radiation is nearly linear."""
    T, radius, strips = 529.67 * DEGREE, 0.15, 24
    sides = {"T_hot": T + DEGREE, "T_cold": T - DEGREE}
    state = pf.equilibrium(build(wall="round", elements=strips), parameters=sides)
    # The first harmonic of the view factor to the hot side, by eq. 4-20 at each point of the wall.
    angle = np.linspace(-np.pi, np.pi, 2000, endpoint=False)
    normal = np.exp(1j * angle)
    edges = (np.angle((corner - normal) / normal) for corner in (2 - 2j, 2 + 2j))
    low, high = (np.sin(edge.clip(-np.pi / 2, np.pi / 2)) for edge in edges)
    harmonic = 2 * np.mean((high - low).clip(0) / 2 * np.cos(angle))
    h = 4 * SIGMA * T**3
    amplitude = 2 * harmonic * DEGREE * h / (h + 167 * 0.003 / radius**2)
    note = "The first harmonic of eq. 4-14, linearised. Flat strips err by their angle squared / 2."
    expected, error = 23e-6 * amplitude / radius, (np.pi / strips) ** 2 / 2
    study.check("curvature of the round wall [1/m]", expected, state["curvature"], note, rtol=error)


def walls(study: Study) -> None:
    steady = {shape: pf.equilibrium(build(wall=shape)) for shape in ("square", "round")}
    for shape, state in steady.items():
        note = "A black aluminium wall, 0.3 m wide and 3 mm thick, between 120 and 20 degF."
        across = state["difference"] / DEGREE
        study.add_result(f"difference across the {shape} wall", across, "degF", note)
        sag = 1e6 * state["curvature"] * (2.13 / 2) ** 2 / 2
        note = "Of each end of that tube, bare and 2.13 m long, from its support in the middle."
        study.add_result(f"thermal bending of the {shape} wall", sag, "um", note)

    def draw() -> Axes:
        (axes,) = panels(1, 1, 5.5, 3.4)
        for shape, state in steady.items():
            T = [state.to(name, "degF") for name in state if name.startswith("wall.node")]
            axes.plot(np.linspace(0, 1, len(T)), T, label=shape)
        axes.set(xlabel="share of the way from hot side to cold [1]", ylabel="temperature [°F]")
        return _labelled(axes)

    study.add_figure("Temperature around a square wall and a round one", draw)


def thermostat(study: Study) -> None:
    held = pf.simulate(build(orbit=True, thermostat=True), 16 * ORBIT)
    free = pf.simulate(build(orbit=True), 16 * ORBIT)
    note = "Over 16 orbits of 60 minutes of sun and 30 of shade."
    study.add_result("greatest length change without heaters", 1e6 * _peak(free), "um", note)
    label, band = "greatest length change under the thermostat [um]", 23 * 2.13 * 0.05 * DEGREE
    study.check(label, band, 1e6 * _peak(held), "The assumed band of 0.05 degF.", rtol=1e-4)
    mean_power = np.trapezoid(held["heaters.heat_flow"], held.t) / held.t[-1]
    study.add_result("mean power of the heaters", mean_power, "W", note)

    def draw() -> Axes:
        left, right = panels(1, 2, 9, 3.4)
        for run, label in ((free, "no heaters"), (held, "thermostat")):
            left.plot(run.to("t", "hour"), run.to("casing.elongation", "um"), label=label)
        left.set(xlabel="time [h]", ylabel="length change [µm]")
        for name in ("sun", "heaters"):
            right.plot(held.to("t", "hour"), held[f"{name}.heat_flow"], label=name)
        right.set(xlabel="time [h]", ylabel="heat [W]", xlim=(0, 6), ylim=(-0.3, 8))
        return _labelled(left, right)

    study.add_figure("Heaters hold the length through sun and shade", draw)


def _labelled(*drawn: Axes) -> Axes:
    for axes in drawn:
        axes.legend()
    return drawn[0]
