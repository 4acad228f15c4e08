"""The solar array of Reed, Blanton and Wilms: deployment, stiffness, responses and damping."""

import math
from functools import partial

import numpy as np

import physfw as pf
from physfw.arrays import FloatArray
from physfw.models.solar_array import INCH, TRAVEL
from physfw.models.studies import solar_array_figures as figures
from physfw.models.studies.published import table, values
from physfw.models.studies.reproduction import Columns, Study
from physfw.simulation.samples import values_of

LBF, POUND, OPEN = 4.4482216152605, 0.45359237, math.radians(26)
RESOLVED_DIGITS = 10  # of a speed in SI, at the default atol
BOOSTS = (1, 1.3, 2, 3, 4)  # the tables' accelerations, over the least
TABLES = {("four-bar", 120): 3, ("four-bar", 60): 4, ("slider", 120): 5, ("slider", 60): 6}


def reproduce() -> Study:
    """Everything that the report computed about the array, and its higher modes."""
    study = Study(
        "solar_array",
        "R. R. Reed, R. W. Blanton Jr. and E. V. Wilms",
        "Deployment of Spacecraft Appendages and Temperature Control of Experiments",
    )
    parts = rigid_array, _deployment, frame, _cantilever, one_mass, torsion, six_masses
    for part in (*parts, joint_friction, decay, _torsion_bar):
        part(study)
    return study


def _with_tenths(drive: str) -> pf.Model:
    """The rigid array, with an event at each tenth of the drive's travel."""
    m = pf.load("solar_array", kind=drive)
    for i in range(1, 10):
        m.add(pf.Crossing(f"tenth{i}", m["drive"].x - i / 10 * TRAVEL[drive]))
    return m


def _stations(system: pf.System, time: float) -> Columns:
    """The columns of one of Tables 6.3 to 6.6."""
    found = []
    for boost in BOOSTS:
        run = pf.simulate(system, 1.01 * time, parameters={"time": time, "boost": boost})
        switches = [event.t for event in run.events if event.component == "drive"]
        tenths = [event.t for event in run.events if event.component.startswith("tenth")]
        times = np.array([0.0, *tenths, switches[-1]])
        # At rest the speed is noise, whose sign would decide a cell that is one digit off zero.
        speeds = run.at(times)["drive.v"].round(RESOLVED_DIGITS)
        found.append([times, speeds, np.full(11, switches[0])])
    return dict(zip(("t", "speed", "t_m"), np.hstack(found), strict=True))


def kinetic_energy(run: pf.Result, model: pf.Model) -> FloatArray:
    """Summed over the bodies from their speeds, and so independent of the solver's ledger."""
    parts = (part for _, part in model.graph.nodes(data="component") if isinstance(part, pf.Body))
    twice = sum(
        body.m * (body.var("vx") ** 2 + body.var("vy") ** 2) + body.J * body.var("spin") ** 2
        for body in parts
    )
    return run[twice] / 2


def joint_forces(run: pf.Result) -> Columns:
    """The size of the force at every joint, in lbf."""
    joints = [name.removesuffix(".fx") for name in run if name.endswith(".fx")]
    return {name: np.hypot(run[f"{name}.fx"], run[f"{name}.fy"]) / LBF for name in joints}


def rigid_array(study: Study) -> None:
    """The slider's array, against the report's six panels, their length and their weights."""
    printed, run = values("solar_array"), pf.simulate(pf.load("solar_array"))
    panel, angle = printed["panel length"].si, printed["deployed angle"].si
    note = "Five and a half panels of the printed length, at the printed angle."
    reach = 5.5 * panel * math.cos(angle)
    study.check("reach [in]", reach / INCH, run["reach"][-1] / INCH, note, rtol=1e-7)
    middle, energy = run.at(60), 0.0
    bars = {"panel": (158, panel), "scissor": (22, panel * math.cos(angle) / math.cos(OPEN))}
    for name, (pounds, length) in bars.items():
        for i in range(6):
            vx, vy, spin = (middle[f"cell{i}.{name}.{key}"] for key in ("vx", "vy", "spin"))
            energy += pounds * POUND * (vx**2 + vy**2 + (length * spin) ** 2 / 12) / 2
    note = "The kinetic energy of six uniform panels of 158 lb and six links of 22 lb."
    study.check("work of the slider in 60 s [J]", energy, middle["work"], note, rtol=1e-6)


def _deployment(study: Study) -> None:
    runs, printed = {}, values("solar_array")
    for drive in ("four-bar", "slider"):
        model = _with_tenths(drive)
        system = model.compile()
        for time in (120, 60):
            _table(study, drive, time, _stations(system, time))
            run = runs[drive, time] = pf.simulate(system, time, parameters={"time": time})
            case, forces = f"{drive} in {time} s", joint_forces(run)
            load, unit = np.abs(run["drive.force"]).max() / LBF, "lbf"
            if drive == "four-bar":
                load, unit = load / INCH, "in lbf"
            worst = max(forces, key=lambda name: forces[name].max())
            study.add_result(f"largest load on the drive, {case}", load, unit)
            study.add_result(
                f"largest joint force, {case}", forces[worst].max(), "lbf", f"At {worst}."
            )
        energy = kinetic_energy(run, model)
        miss = np.abs(run["work"] - energy).max() / energy.max()
        study.add_result(f"drive's work less kinetic energy, over its peak, {drive}", miss)
        dip = np.degrees(np.abs(run["dip"]).max())
        note = "The linkage's dimensions are assumed."
        study.add_result(f"largest tilt of the centre line, {drive}", dip, "deg", note)
        angle = np.pi / 2 - printed["stowed angle"].si + run["cell0.panel.angle"][-1]
        study.compare(
            printed["deployed angle"],
            angle,
            by="model",
            si=True,
            again="slider" * (drive == "slider"),
            calibrated=True,
            note="The linkage is proportioned to reach it in the published travel.",
        )
    end = runs["four-bar", 120].at(120 - 1e-3)  # all but at rest, as in section II.7.3
    for axis in "xy":  # the pin moves twice as far as the crank's centre
        found = 2 * end[f"crank.a{axis}"] / end["pivot.acceleration"]
        study.compare(printed[f"crank pin's acceleration along {axis}"], found, by="model", si=True)
    reason = "The scan does not say which point n is."
    study.leave_out("Section II.7.3", "the two accelerations of the point n", reason)
    study.add_figure("Deployment in 120 s: poses, and the dip", lambda: figures.poses(runs))
    study.add_figure("Figs. 6.1 to 6.11: motion in deployment", lambda: figures.motion(runs))
    study.add_figure(
        "Section II.7: the drive's load and every joint force",
        lambda: figures.loads(runs, {case: joint_forces(run) for case, run in runs.items()}),
    )
    study.add_figure(
        "The four-bar deploys the array", lambda: runs["four-bar", 60].animate(frames=40)
    )


def _table(study: Study, drive: str, time: int, found: Columns) -> None:
    """These tables describe the prescribed drive, so they say nothing about the array."""
    columns = table("solar_array", f"table6_{TABLES[drive, time]}", by=("acceleration", "station"))
    speed_error, note = 0.0, ""
    if drive == "four-bar":
        speed_error = 1e-4
        note = "The crank's tables are worked from speeds of three digits, good to 1e-4 rad/s."
    share = speed_error / found["speed"].reshape(5, 11).max(axis=1).repeat(11)
    compare = partial(study.compare, by="input", note=note)
    compare(columns["speed"], found["speed"], si=True, atol=speed_error)
    # The second half of a column is its first, counted back from the end.
    compare(columns["t"], found["t"], atol=share * np.minimum(found["t"], abs(time - found["t"])))
    compare(columns["t_m"][::11], found["t_m"][::11], rtol=share[::11])
    reason = "A jump in speed needs an infinite force, so the drive does not offer it."
    study.leave_out(columns["t"].source, "the column for a sudden start", reason)


def compliance_by_statics(width: float = 100) -> float:
    """The tip's deflection in in/lbf, from the strain energy of the determinate frame."""
    energy, loads = 0.0, np.array([1j, 0])  # at the outer ends of the panel and the scissor
    for i in range(5):
        arms = width / 2 * (1 + 1j * (-1) ** i * np.tan(np.radians([4, -26])))
        # The outer end lies at +arm and the inner at -arm; the last half cell ends at its pin.
        turning = (arms.conj() * loads).imag * (i > 0)
        total = loads.sum()
        lines = [[-arm.imag, arm.real] for arm in arms]
        panel = complex(
            *np.linalg.solve(lines, [turning[0], -turning[1] - (arms[1].conj() * total).imag])
        )
        inner = np.array([panel, -total - panel])
        for force in (inner, loads)[: 1 + (i > 0)]:
            along = force * arms.conj() / np.abs(arms)
            energy += along.imag**2 @ np.abs(arms) ** 3 / (3 * 2.08e6)
            energy += along.real**2 @ np.abs(arms) / 3.75e6
        loads = -inner
    return energy


def frame(study: Study) -> None:
    printed = values("solar_array")
    system, unloaded = pf.load("solar_array", kind="elastic").compile(), {"load": 0}
    found = pf.modes(system, 6, parameters=unloaded)
    response = pf.frequency_response(system, "load", 0, about=found.about)
    compliance = response["deflection"][0].real * LBF / INCH
    note = "The strain energy of the statically determinate frame."
    study.check("compliance [in/lbf]", compliance_by_statics(), compliance, note, rtol=1e-5)
    study.compare(printed["compliance"], compliance, by="model")
    study.compare(printed["stiffness"], 1 / compliance, by="model", digits=0.5)
    study.leave_out("Section III.4", "the hand method's steps", "The frame is solved as a whole.")
    for i, omega in enumerate(found.omega, 1):
        study.add_result(f"frequency of mode {i} of the elastic frame", omega, "rad/s")
    study.add_figure("The first modes of the elastic frame", lambda: figures.modes(found))


def _cantilever(study: Study) -> None:
    printed, compare = values("solar_array"), partial(study.compare, by="model")
    m = pf.Model("uniform cantilever")
    m.add(pf.Weld("clamp"), m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), 1, 1e6, 1, 8)).a)
    first = pf.modes(m, 1)
    tip, moment, shear = (abs(first.shapes[f"beam.{k}"][0]) for k in ("b.y", "a.moment", "a.shear"))
    compare(printed["equivalent mass ratio"], 3 / first.omega[0] ** 2)
    compare(printed["root moment ratio"], 3 * tip / moment)
    compare(printed["root shear ratio"], 3 * tip / shear)


def one_mass(study: Study) -> None:
    printed, compare = values("solar_array"), partial(study.compare, by="model")
    system, arm = pf.load("solar_array", kind="one-mass").compile(), printed["arm"].si
    compare(
        printed["one-mass frequency"], pf.modes(system, parameters={"acceleration": 0}).omega[0]
    )
    runs = {}
    for name, speed, acceleration in (
        ("angular acceleration", 0, arm * printed["angular acceleration"].si),
        ("docking", 0, printed["docking load"].si),
        ("a step in angular velocity", arm * printed["step in angular velocity"].si, 0),
    ):
        given = {"speed": speed, "acceleration": acceleration}
        run = runs[name] = pf.simulate(system, t_eval=np.linspace(0, 10, 2001), parameters=given)
        compare(
            printed[f"deflection under {name}"],
            np.abs(run["arms.x"]).max(),
            si=True,
            rtol=(math.degrees(1) / 57 - 1) * bool(speed),
            note="The report takes a radian as 57 degrees." * bool(speed),
        )
    study.add_figure("Section III.6: manoeuvres and docking", lambda: figures.responses(runs))


def torsion(study: Study) -> None:
    printed, compare = values("solar_array"), partial(study.compare, by="model")
    shaft, disc = (pf.load("solar_array", kind=kind) for kind in ("torsion", "one-disc"))
    first, times = pf.modes(shaft, 1, parameters={"roll": 0}), np.linspace(0, 5, 2001)
    compare(printed["torsional frequency"], first.omega[0])
    lumped = pf.modes(disc, 1, parameters={"roll": 0}).omega[0]
    compare(printed["torsional frequency"], lumped, again="as one disc")
    stiffness = 0.3 * LBF / INCH * (100 * INCH) ** 2 / 2
    ratio = stiffness * first.shapes["twist"][0] / first.shapes["array.a.torque"][0]
    compare(printed["root torque ratio"], ratio)
    twist, whole = (np.abs(pf.simulate(m, t_eval=times)["twist"]).max() for m in (disc, shaft))
    compare(printed["twist"], twist)
    compare(printed["deflection by twist"], 50 * twist)
    note = "The wave that runs along a shaft twists it pi/2 times as far as the disc."
    study.add_result("twist of the array as a continuous shaft", whole, "rad", note)


def _torsion_bar(study: Study) -> None:
    """Section II.4.3: a steel tube as a hinge, closed or slit along its length."""
    printed, G = values("solar_array"), pf.quantity("11.5e6 psi")
    radius, wall = printed["tube diameter"].si / 2, printed["tube wall"].si
    closed = math.pi / 2 * (radius**4 - (radius - wall) ** 4)
    slit = math.pi * (2 * radius - wall) * wall**3 / 3
    for name, constant in (("closed", closed), ("slit", slit)):
        m = pf.Model("torsion bar")
        tube = m.add(pf.ElasticShaft("tube", 1, G * pf.quantity(f"{constant} m^4"), 1, 1))
        m.add(pf.Motion("root", 0), tube.a)
        m.add(pf.Torque("load", float(printed[f"torque of the {name} tube"].si)), tube.b)
        twist = pf.equilibrium(m)["tube.twist"]
        study.compare(printed[f"twist of the {name} tube"], twist, by="model", si=True)
    by_hand = partial(study.compare, by="closed form", note="At the same largest shear stress.")
    by_hand(printed["ratio of the twists"], radius / wall)
    by_hand(printed["ratio of the torques"], 100 * (slit / wall) / (closed / radius))
    reason = "The scan has t = 55 sin(theta), but neither a slack, an angle nor the drawing."
    study.leave_out("Section II.3.1", "the slack in the mechanism", reason)


def six_masses(study: Study) -> None:
    printed, compare = values("solar_array"), partial(study.compare, by="model", si=True)
    system = pf.load("solar_array", kind="six-mass").compile()
    columns = table("solar_array", "six_masses", by=("case", "mass"))
    loads, shapes = columns["load"].si.reshape(3, 5), []
    for case in loads:
        rest = pf.equilibrium(system, parameters={f"load{i}": P for i, P in enumerate(case, 1)})
        shapes.append([rest[f"mass{i}.y"] for i in range(1, 6)])
    energies, found = (loads * shapes).sum(axis=1) / 2, np.ravel(shapes)
    fitted = np.arange(15) == 9
    note = "EI is fitted to this deflection."
    compare(columns["deflection"][fitted], found[fitted], calibrated=True, note=note)
    compare(columns["deflection"][~fitted], found[~fitted])
    compare(printed["energy of the first mode"], energies[1])
    compare(printed["energy of the sine shape"], energies[2])
    compare(printed["six-mass frequency"], pf.modes(system, 1).omega[0])
    P, x = (columns[name].value[5:10] for name in ("load", "deflection"))
    masses = printed["lumped mass"].value * np.array([1, 1, 1, 1, 0.5])
    by_hand = partial(study.compare, by="closed form", note="From the printed table.")
    by_hand(printed["frequency squared"], P @ x / (masses @ x**2))
    reason = "They are quotients and products of the printed loads and deflections."
    study.leave_out("Section II.8.1", "each mass's frequency and energy", reason)
    shown = columns["deflection"].value.reshape(3, 5), np.array(shapes) / INCH
    study.add_figure(
        "Section II.8.1: deflections of the six masses", lambda: figures.masses(*shown)
    )


def joint_friction(study: Study) -> None:
    """Section II.8.2: the frame under the first mode's loads, and what its joints then lose."""
    printed, compare = values("solar_array"), partial(study.compare, by="model")
    joints = table("solar_array", "joint_friction", by=("kind", "joint"))
    loads = table("solar_array", "six_masses")["load"].si[5:10]
    width = float(printed["length of the six-mass model"].value) / 5.5
    m = pf.load("solar_array", kind="elastic", cells=5.5, width=width)
    for i, load in enumerate(loads, 1):
        m.add(pf.Force(f"inertia{i}", (0, load)), m[f"cell{i}.panel"].nodes[2])
    rest = pf.equilibrium(m, parameters={"load": 0})
    hinges = [f"{name}_hinge{i}" for name in ("scissor", "panel") for i in range(6)]
    names = [*hinges, *(f"cell{i}.crossing" for i in range(6))]
    # Together, as each force alone would solve for all the multipliers again.
    wanted = [rest.system.explicit.result(f"{name}.f{axis}") for axis in "xy" for name in names]
    fx, fy = np.reshape(values_of(rest, wanted), (2, -1)) / LBF
    reactions = np.hypot(fx, fy)
    turns = np.abs([rest[f"{name}.angle"] for name in names])
    compare(joints["reaction"], reactions)
    compare(joints["angle_change"][:12], turns[:12])
    reason = "The report takes them as 0. In the frame they are not, and count in the loss."
    study.leave_out("Section II.8.2", "angle changes at the crossings", reason)
    study.leave_out("Section II.8.2", "each joint's moment and loss", "They follow from those two.")

    moment = loads @ (np.arange(1, 6) + 0.5) / LBF
    thrust = moment / ((math.tan(OPEN) + math.tan(math.radians(4))) / 2)
    note = "The loads' moment over the depth of the root. Deflection changes it in second order."
    found = abs(fx[names.index("panel_hinge0")])
    study.check("thrust at the root [lbf]", thrust, found, note, rtol=1e-3)

    radii = printed["friction coefficient"].value * joints["radius"].value
    loss = 2 * (radii * reactions) @ turns  # eq. 1
    energy = sum(P * rest[f"cell{i}.panel.node2.y"] for i, P in enumerate(loads, 1)) / 2
    share = loss / (energy / LBF / INCH)
    compare(printed["loss per cycle"], loss)
    compare(printed["share lost per cycle"], 100 * share)
    compare(printed["damping factor"], share / 4)


def decay(study: Study) -> None:
    printed, compare = values("solar_array"), partial(study.compare, by="model", digits=0.1)
    run = pf.simulate(pf.load("solar_array", kind="decay"))
    times = np.array(
        [0, *(e.t for e in run.events if (e.component, e.kind) == ("turn", "falling"))]
    )
    peaks = run.at(times)["mode.x"] / run["mode.x"][0]
    cycles = np.interp(math.log(10), -np.log(peaks), np.arange(len(peaks)))
    zeta, omega = printed["damping factor"].value, printed["frequency squared"].value ** 0.5
    compare(printed["cycles to a tenth"], cycles)
    compare(printed["time to a tenth"], np.interp(cycles, np.arange(len(times)), times) / 60)
    viscous = np.exp(-zeta * omega * times)
    study.add_figure("Section II.8.2: the decay", lambda: figures.decay(times, peaks, viscous))
