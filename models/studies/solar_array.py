"""The solar array of Reed, Blanton and Wilms: deployment, stiffness, responses and damping."""

import math

import numpy as np

import physfw as pf
from physfw.arrays import FloatArray
from physfw.models.solar_array import INCH, TRAVEL
from physfw.models.studies import solar_array_figures as figures
from physfw.models.studies.published import Printed, table, values
from physfw.models.studies.reproduction import Columns, Study

LBF = 4.4482216152605
BOOSTS = (1, 1.3, 2, 3, 4)  # the tables' accelerations, over the least
TABLES = {("four-bar", 120): 3, ("four-bar", 60): 4, ("slider", 120): 5, ("slider", 60): 6}


def reproduce() -> Study:
    """Everything that the report computed about the array, and its higher modes."""
    study = Study(
        "solar_array",
        "R. R. Reed, R. W. Blanton Jr. and E. V. Wilms",
        "Deployment of Spacecraft Appendages and Temperature Control of Experiments",
    )
    printed = values("solar_array")
    for part in (_deployment, _frame, _one_mass, _torsion, _six_masses, _friction):
        part(study, printed)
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
        found.append([times, run.at(times)["drive.v"], np.full(11, switches[0])])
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


def _deployment(study: Study, printed: Printed) -> None:
    runs = {}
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
            si=True,
            quantity=f"deployed angle, {drive}",
            calibrated=True,
            note="The linkage is proportioned to reach it in the published travel.",
        )
    study.add_figure("Deployment in 120 s: poses, and the dip", lambda: figures.poses(runs))
    study.add_figure("Figs. 6.1 to 6.11: motion in deployment", lambda: figures.motion(runs))
    study.add_figure(
        "Section II.7: the drive's load and every joint force",
        lambda: figures.loads(runs, {case: joint_forces(run) for case, run in runs.items()}),
    )
    study.add_figure(
        "The four-bar deploys the array", lambda: runs["four-bar", 60].animate(frames=40)
    )


def _exact_times(time: float) -> Columns:
    """The times of the same columns in closed form. They do not depend on the travel."""
    boost, done = np.array(BOOSTS)[:, None], np.linspace(0, 0.5, 6)
    ramp = (1 - np.sqrt(1 - 1 / boost)) / 2
    rising = np.sqrt(done / (2 * boost))
    half = np.where(rising < ramp, rising, ramp / 2 + done / (4 * boost * ramp))
    return {"t": time * np.c_[half, 1 - half[:, -2::-1]].ravel(), "t_m": time * np.repeat(ramp, 11)}


def _table(study: Study, drive: str, time: int, found: Columns) -> None:
    columns = table("solar_array", f"table6_{TABLES[drive, time]}", by=("acceleration", "station"))
    by_hand, speed = drive == "four-bar", columns["speed"]
    for name, exact in _exact_times(time).items():
        # The link's tables work with speeds of three digits, and print times with seven.
        column, slack = columns[name], 0.001 * time * by_hand
        wrong = np.abs(column.value - exact) > column.digit + slack
        study.compare(column[~wrong], found[name][~wrong], atol=slack)
        if wrong.any():
            note = "A slip: the table's own acceleration and total time give this in closed form."
            study.compare(column[wrong], found[name][wrong], corrected=exact[wrong], note=note)
    wrong, slack = speed.value == 0.0310, 0.005 * by_hand
    study.compare(speed[~wrong], found["speed"][~wrong], si=True, rtol=slack)
    if wrong.any():
        study.compare(
            speed[wrong],
            found["speed"][wrong],
            rtol=slack,
            corrected=np.full(wrong.sum(), 0.00752 * 4.0265),
            note="The full speed must be the table's own acceleration times its t_m.",
        )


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


def _frame(study: Study, printed: Printed) -> None:
    system, unloaded = pf.load("solar_array", kind="elastic").compile(), {"load": 0}
    found = pf.modes(system, 6, parameters=unloaded)
    response = pf.frequency_response(system, "load", 0, about=found.about)
    compliance = response["deflection"][0].real * LBF / INCH
    study.compare(
        printed["compliance"],
        compliance,
        digits=0,
        rtol=1e-5,
        corrected=compliance_by_statics(),
        note="The report's hand method takes small angles, and a member as long as its cell. This "
        "is the exact frame with cells 100 in wide; with scissors 100 in long it gives 3.06.",
    )
    study.compare(
        printed["stiffness"],
        1 / compliance,
        digits=0,
        rtol=1e-5,
        corrected=1 / compliance_by_statics(),
        note="It follows from the compliance. The responses below keep the report's 0.3.",
    )
    for i, omega in enumerate(found.omega, 1):
        study.add_result(f"frequency of mode {i} of the elastic frame", omega, "rad/s")
    study.add_figure("The first modes of the elastic frame", lambda: figures.modes(found))


def _one_mass(study: Study, printed: Printed) -> None:
    m = pf.Model("uniform cantilever")
    m.add(pf.Weld("clamp"), m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), 1, 1e6, 1, 8)).a)
    first = pf.modes(m, 1)
    tip, moment, shear = (abs(first.shapes[f"beam.{k}"][0]) for k in ("b.y", "a.moment", "a.shear"))
    study.compare(printed["equivalent mass ratio"], 3 / first.omega[0] ** 2)
    study.compare(printed["root moment ratio"], 3 * tip / moment)
    b = 1.87510407
    study.compare(
        printed["root shear ratio"],
        3 * tip / shear,
        corrected=3 / b**3 * (math.sinh(b) + math.sin(b)) / (math.cosh(b) + math.cos(b)),
        note="Eq. 14 leaves out the factor gamma = 1.362 of the report's own eq. 4.",
    )
    system, arm = pf.load("solar_array", kind="one-mass").compile(), printed["arm"].si
    study.compare(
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
        study.compare(
            printed[f"deflection under {name}"],
            np.abs(run["arms.x"]).max(),
            si=True,
            rtol=0.006 * bool(speed),
            note="The report takes a radian as 57 degrees." * bool(speed),
        )
    study.add_figure("Section III.6: manoeuvres and docking", lambda: figures.responses(runs))


def _torsion(study: Study, printed: Printed) -> None:
    shaft, disc = (pf.load("solar_array", kind=kind) for kind in ("torsion", "one-disc"))
    first, times = pf.modes(shaft, 1, parameters={"roll": 0}), np.linspace(0, 5, 2001)
    study.compare(printed["torsional frequency"], first.omega[0])
    stiffness = 0.3 * LBF / INCH * (100 * INCH) ** 2 / 2
    ratio = stiffness * first.shapes["twist"][0] / first.shapes["array.a.torque"][0]
    study.compare(printed["root torque ratio"], ratio)
    twist, whole = (np.abs(pf.simulate(m, t_eval=times)["twist"]).max() for m in (disc, shaft))
    study.compare(printed["twist"], twist)
    study.compare(printed["deflection by twist"], 50 * twist)
    note = "The wave that runs along a shaft twists it pi/2 times as far as the disc."
    study.add_result("twist of the array as a continuous shaft", whole, "rad", note)


def _six_masses(study: Study, printed: Printed) -> None:
    system = pf.load("solar_array", kind="six-mass").compile()
    columns = table("solar_array", "six_masses", by=("case", "mass"))
    loads, shapes = columns["load"].si.reshape(3, 5), []
    for case in loads:
        rest = pf.equilibrium(system, parameters={f"load{i}": P for i, P in enumerate(case, 1)})
        shapes.append([rest[f"mass{i}.y"] for i in range(1, 6)])
    tips, energies = np.array(shapes)[:, -1], (loads * shapes).sum(axis=1) / 2
    study.compare(columns["deflection"][9], tips[1], si=True, calibrated=True, note="EI is fitted.")
    study.compare(columns["deflection"][[4, 14]], tips[[0, 2]], si=True, rtol=0.01)
    note = (
        "A uniform beam stands for the sponsor's frame, whose sections are lost. Fitted at the "
        "tip, it bends up to 10 % more between."
    )
    study.compare(printed["energy of the first mode"], energies[1], si=True, rtol=0.04, note=note)
    study.compare(printed["energy of the sine shape"], energies[2], si=True, rtol=0.04, note=note)
    study.compare(printed["six-mass frequency"], pf.modes(system, 1).omega[0], rtol=0.02, note=note)
    P, x = (columns[name].value[5:10] for name in ("load", "deflection"))
    masses = printed["lumped mass"].value * np.array([1, 1, 1, 1, 0.5])
    source = "From the printed loads and deflections."
    study.compare(printed["frequency squared"], P @ x / (masses @ x**2), note=source)
    study.compare(
        printed["energy of the first mode"],
        P @ x / 2,
        quantity="energy of the first mode, from the table",
        note=source,
    )
    shown = columns["deflection"].value.reshape(3, 5), np.array(shapes) / INCH
    study.add_figure(
        "Section II.8.1: deflections of the six masses", lambda: figures.masses(*shown)
    )


def _friction(study: Study, printed: Printed) -> None:
    joints = table("solar_array", "joint_friction", by=("kind", "joint"))
    loss = 2 * joints["moment"].value @ joints["angle_change"].value
    share = loss / printed["energy of the first mode"].value
    note = "Twice the printed moments times the angle changes, from a table that is poorly scanned."
    for name, value in (
        ("loss per cycle", loss),
        ("share lost per cycle", 100 * share),
        ("damping factor", share / 4),
    ):
        study.compare(printed[name], value, rtol=0.01, note=note)
    run = pf.simulate(pf.load("solar_array", kind="decay"))
    times = np.array(
        [0, *(e.t for e in run.events if (e.component, e.kind) == ("turn", "falling"))]
    )
    peaks = run.at(times)["mode.x"] / run["mode.x"][0]
    cycles = np.interp(math.log(10), -np.log(peaks), np.arange(len(peaks)))
    zeta, omega = printed["damping factor"].value, printed["frequency squared"].value ** 0.5
    exact = math.log(10) / math.log((1 + zeta) / (1 - zeta))
    note = (
        "The report uses the rule for viscous damping. Its own eq. 4 loses the factor "
        "(1 - zeta) / (1 + zeta) a cycle."
    )
    study.compare(printed["cycles to a tenth"], cycles, digits=0.1, corrected=exact, note=note)
    minutes = np.interp(cycles, np.arange(len(times)), times) / 60
    exact *= 2 * math.pi / omega / 60
    study.compare(printed["time to a tenth"], minutes, digits=0.1, corrected=exact, note=note)
    viscous = np.exp(-zeta * omega * times)
    study.add_figure("Section II.8.2: the decay", lambda: figures.decay(times, peaks, viscous))
