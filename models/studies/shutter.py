"""Newman's results for the shutter, as published and corrected, and what was left undone."""

from functools import partial

import numpy as np

import physfw as pf
from physfw.arrays import FloatArray
from physfw.model.units import convert
from physfw.models.shutter import FIXED_PIN, MAGNET_RADIUS, ROTOR_PIN, add_linkage, build
from physfw.models.studies import shutter_field
from physfw.models.studies import shutter_figures as figures
from physfw.models.studies.published import table
from physfw.models.studies.reproduction import Columns, Study
from physfw.models.studies.shutter_equation import FIRST_LIGHT, LENS, solve_exposure

# The thesis raises the drive time geometrically, and prints it rounded. One row is an extra.
DRIVE_TIMES = 1e-3 * np.insert(2.75 * 1.05 ** np.arange(24), 1, 2.85)
STEP = 1e-4  # of the listing's Runge-Kutta method, CINT / NSTP
INTERVAL = 1e-3  # CINT, at each multiple of which a step ends
# Table 5 has a lens that the listing lacks. Its peak areas lie on a line from the listing's area at
# 5 degrees to the lens's limit at this angle.
LENS_ANGLE = np.radians(5.5)
COLUMNS = {
    "TT": "open_time",
    "AMAX": "peak_area",
    "SUMA": "integral",
    "t_eff": "effective_time",
    "f_number": "f_number",
    "AV": "av",
    "TV": "tv",
    "EV": "ev",
}
FIXED_STEP = (
    "By eq. 58, for the drive time that the listing's fixed step applies. The listing interpolates "
    "the inertia linearly, and the tolerance is what the error of that does to this figure."
)
LAGRANGE = (
    "Eq. 58 lacks Lagrange's term I'(angle) speed^2 / 2, so it does not conserve energy. This is "
    "the equation with that term, integrated with SciPy."
)


def reproduce() -> Study:
    study = Study("shutter", "P. Newman", "Dynamic Analysis of an Electromagnetic Shutter System")
    default = build().compile()
    _field(study)
    linkage(study)
    table5(study)
    corrected(study)
    _undone(study, default)
    systems = {"as published": build(published=True), "corrected": default}
    figures.add_dynamics(study, systems, DRIVE_TIMES, program)
    return study


def program(
    system: pf.Model | pf.System, drive_times: FloatArray, area: str = "area", **parameters: float
) -> Columns:
    """The columns of Table 5, in SI."""
    found = [
        pf.exposure(system, area=area, parameters={"OT": t, **parameters}) for t in drive_times
    ]
    columns = {name: np.array([getattr(e, key) for e in found]) for name, key in COLUMNS.items()}
    return {"OT": np.asarray(drive_times), **columns}


def as_stepped(drive_times: FloatArray, first_light: float) -> FloatArray:
    """The drive times that the listing applies in effect.

    In the step where the current ends, Runge-Kutta's weights count it as on for 1/6 or 5/6. The
    listing has an event at the first light, from which its steps count until the interval ends.
    """
    interval_end = INTERVAL * np.ceil(first_light / INTERVAL)
    start = np.where((first_light < drive_times) & (drive_times < interval_end), first_light, 0)
    steps, part = np.divmod(np.round((drive_times - start) / STEP, 9), 1)
    return start + STEP * (steps + np.where(part > 0.5, 5 / 6, 1 / 6))


def _field(study: Study) -> None:
    printed, computed = table("shutter", "table3"), shutter_field.table3()
    note = (
        "The drawing of the magnet and coil is lost, and their dimensions are fitted to this "
        "table. The energies are held to its own error estimates."
    )
    compare = partial(study.compare, by="closed form", si=True, calibrated=True, note=note)
    for name in ("field_energy", "JA", "energy"):
        compare(printed[name], computed[name], atol=printed["error_estimate"].value)
    # Between long linear plates the field energy is the same everywhere, so its scatter is error.
    scatter = np.ptp(printed["field_energy"].si) / 2
    weights = np.abs(np.gradient(np.eye(len(computed["x"])), computed["x"], axis=0, edge_order=2))
    note = (
        "The dimensions are fitted to this table. The thesis differences energies that scatter "
        "with its mesh, and the tolerance is what that scatter can do to the force."
    )
    slack = shutter_field.DEPTH * scatter * weights.sum(axis=1)
    compare(printed["force"], computed["force"], atol=slack, note=note)
    note = "At 5.5 g/cm^3. The whole rotor, with its plastic base and its pins, measures 13.13."
    inertia = 1e7 * shutter_field.magnet_inertia(5500, MAGNET_RADIUS)
    study.add_result("inertia of the three fitted magnets", inertia, "g cm^2", note)
    for mm in (1.5, 0.3):
        share = 100 * (shutter_field.saturated_share(1e-3 * mm) - 1)
        note = "Closed, at 2 A, against linear steel. The plates and their steel are assumed."
        study.add_result(f"change of force by saturation, plates {mm} mm thick", share, "%", note)
    figures.add_field(study, printed, computed)


def linkage(study: Study) -> None:
    """Turned at 1 rad/s, the linkage has twice its kinetic energy for an inertia."""
    m = pf.Model("linkage")
    m.add(pf.Motion("drive", pf.t), add_linkage(m))
    printed, limits = table("shutter", "inertia"), table("shutter", "appendix1")
    m.add(pf.Crossing("open", ROTOR_PIN - FIXED_PIN + m["slot1"].x - limits["u_max"].si[0]))
    run = pf.simulate(m, printed["angle"].si[-1])
    inertia = 2 * run.at(printed["angle"].si).energy.stored
    note = "The blade's own inertia is printed as 0.08875, which rounds it by up to 6e-5."
    study.compare(printed["inertia"], inertia, by="model", si=True, rtol=0.5 / 8875, note=note)
    opened = run.at([event.t for event in run.events if event.component == "open"])
    note = "The thesis's root finder stops within its tolerance, 0.001 mm of the slot's end."
    for name, angle in (("theta_max", "axle.angle"), ("phi_max", "blade1.angle")):
        slack = np.degrees(1e-6 * opened[pf.rate(m[angle]) / m["slot1"].v])
        study.compare(limits[name], opened[angle], by="model", si=True, atol=slack, note=note)
    study.add_figure("Fig. 19: the inertia of the linkage", lambda: figures.inertia(printed, run))


def table5(study: Study) -> None:
    printed, blades = table("shutter", "table5"), table("shutter", "area")
    m, below = build(published=True), blades["angle"].si < LENS_ANGLE
    angles = [*blades["angle"].si[below], LENS_ANGLE, blades["angle"].si[-1]]
    areas = [*blades["area"].si[below], LENS, LENS]
    opening = pf.Table(angles, areas)(m["axle"].angle)
    m.output("through_lens", opening, "m^2")
    m.add(pf.Crossing("first_light", m["axle"].angle - FIRST_LIGHT))
    system = m.compile()
    light = next(e.t for e in pf.simulate(system).events if e.component == "first_light")
    times = as_stepped(DRIVE_TIMES, light)
    # A chord errs by an eighth of the second difference, and times go as the root of the inertia.
    inertia = table("shutter", "inertia")["inertia"].value
    error = np.abs(np.diff(inertia, 2) / inertia[1:-1]).max() / 8 / 2
    found, shifted = (program(system, times * k, "through_lens") for k in (1, 1 + error))
    for name in COLUMNS:
        rows = slice(int(np.isnan(printed[name].value[0])), None)  # with no light there is no EV
        column, computed = printed[name][rows], found[name][rows]
        slack = np.abs(convert(shifted[name][rows] - computed, None, column.unit))
        # The lens's limit, and the angle at which it is reached, are taken from these cells.
        fitted = (found["AMAX"][rows] > areas[-3]) & (name in ("AMAX", "f_number", "AV"))
        for calibrated in np.unique(fitted):
            chosen = fitted == calibrated
            compare = partial(study.compare, by="model", si=True, calibrated=bool(calibrated))
            compare(column[chosen], computed[chosen], atol=slack[chosen], note=FIXED_STEP)


def corrected(study: Study) -> None:
    """From a drive that barely opens the shutter to one that throws the rotor against its stop."""
    times = DRIVE_TIMES[[-1, 16, 11, 7, 0]]
    found = program(build().compile(), times)
    for i, time in enumerate(times):
        units = {"TT": "ms", "AMAX": "mm^2", "SUMA": "mm^2 s"}
        for (name, unit), right in zip(units.items(), solve_exposure(time), strict=True):
            expected, computed = convert(np.array([right, found[name][i]]), None, unit)
            label = f"{name} [{unit}] at OT = {1e3 * time:.2f}, corrected"
            study.check(label, expected, computed, LAGRANGE, rtol=1e-4)


def _undone(study: Study, default: pf.System) -> None:
    cases = {
        "corrected": (default, ""),
        "dry friction": (build(friction=True), "1 mN m is assumed."),
        "coil inductance": (build(inductance=True), "6 V, 3 ohm and 0.17 mH are assumed."),
        "bipolar drive": (build(bipolar=True), "The current is then reversed for 10 ms."),
        "force from the field": (build(field=True), "With the calibrated layout."),
    }
    for name, (system, note) in cases.items():
        found = pf.exposure(system, parameters={"OT": "5 ms"})
        study.add_result(f"{name}: TT at OT = 5 ms", 1e3 * found.open_time, "ms", note)
        study.add_result(f"{name}: EV at OT = 5 ms", found.ev)
    wanted = (16, 14, 12, 10)
    for ev, time in zip(wanted, np.ravel(pf.drive_time(default, wanted)), strict=True):
        study.add_result(f"corrected: drive time for EV {ev}", 1e3 * time, "ms")
    energy = figures.held_open(default).energy
    residual = abs(energy.residual).max() / energy.supplied.max()
    study.add_result("corrected: energy residual through the bounces, over the supply", residual)
