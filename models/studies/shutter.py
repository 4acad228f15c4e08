"""Newman's results for the shutter, as published and corrected, and what was left undone."""

from functools import partial

import numpy as np

import physfw as pf
from physfw.arrays import FloatArray
from physfw.model.units import convert
from physfw.models.shutter import FIXED_PIN, ROTOR_PIN, add_linkage, build
from physfw.models.studies import shutter_field
from physfw.models.studies import shutter_figures as figures
from physfw.models.studies.published import Published, table
from physfw.models.studies.reproduction import Columns, Study
from physfw.models.studies.shutter_equation import solve_exposure

# The thesis raises the drive time geometrically, and prints it rounded. One row is an extra.
DRIVE_TIMES = 1e-3 * np.insert(2.75 * 1.05 ** np.arange(24), 1, 2.85)
STEP = 1e-4  # of the listing's Runge-Kutta method, CINT / NSTP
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
    "The listing's fixed step of 0.1 ms does not stop where the current does, which changes the "
    "drive time by up to 0.033 ms. That matters most where the shutter barely opens."
)
LAGRANGE = (
    "Eq. 58 has an inertia that varies but lacks Lagrange's term I'(angle) speed^2 / 2, so it "
    "does not conserve energy."
)


def reproduce() -> Study:
    study = Study("shutter", "P. Newman", "Dynamic Analysis of an Electromagnetic Shutter System")
    systems = {"as published": build(published=True).compile(), "corrected": build().compile()}
    programs = {name: program(system, DRIVE_TIMES) for name, system in systems.items()}
    _field(study)
    _linkage(study)
    _table5(study, systems["as published"], programs["as published"])
    _corrected(study, programs["corrected"])
    _undone(study, systems["corrected"])
    figures.add_dynamics(study, systems, programs, program)
    return study


def program(system: pf.System, drive_times: FloatArray, **parameters: float) -> Columns:
    """The columns of Table 5, in SI."""
    found = [pf.exposure(system, parameters={"OT": t, **parameters}) for t in drive_times]
    columns = {name: np.array([getattr(e, key) for e in found]) for name, key in COLUMNS.items()}
    return {"OT": np.asarray(drive_times), **columns}


def as_stepped(drive_times: FloatArray) -> FloatArray:
    """The drive times that the listing applies in effect.

    In the step where the current ends, Runge-Kutta's weights count it as on for 1/6 or 5/6.
    """
    steps, part = np.divmod(np.round(drive_times / STEP, 9), 1)
    return STEP * (steps + np.where(part > 0.5, 5 / 6, 1 / 6))


def _field(study: Study) -> None:
    printed, computed = table("shutter", "table3"), shutter_field.table3()
    note = "The drawing of the magnet and coil is lost; their dimensions are fitted to this table."
    compare = partial(study.compare, si=True, calibrated=True, note=note)
    for name in ("field_energy", "energy"):
        compare(printed[name], computed[name], rtol=0.01)
    compare(printed["JA"], computed["JA"], atol=printed["error_estimate"].value)
    compare(printed["force"], computed["force"], atol=printed["force"].value.max() / 10)
    figures.add_field(study, printed, computed)


def _linkage(study: Study) -> None:
    """Turned at 1 rad/s, the linkage has twice its kinetic energy for an inertia."""
    m = pf.Model("linkage")
    m.add(pf.Motion("drive", pf.t), add_linkage(m))
    printed, limits = table("shutter", "inertia"), table("shutter", "appendix1")
    m.add(pf.Crossing("open", ROTOR_PIN - FIXED_PIN + m["slot1"].x - limits["u_max"].si[0]))
    run = pf.simulate(m, printed["angle"].si[-1])
    inertia = 2 * run.at(printed["angle"].si).energy.stored
    study.compare(printed["inertia"], inertia, si=True, digits=0, rtol=1e-4)
    opened = run.at([event.t for event in run.events if event.component == "open"])
    note = "The thesis's root finder stops within its tolerance, 0.001 mm of the slot's end."
    for name, angle in (("theta_max", "axle.angle"), ("phi_max", "blade1.angle")):
        slack = np.degrees(1e-6 * opened[pf.rate(m[angle]) / m["slot1"].v])
        study.compare(limits[name], opened[angle], si=True, atol=slack, note=note)
    study.add_figure("Fig. 19: the inertia of the linkage", lambda: figures.inertia(printed, run))


def _table5(study: Study, system: pf.System, found: Columns) -> None:
    printed = table("shutter", "table5")
    threshold, short, long = slice(2), slice(2, 6), slice(6, None)
    exact = np.transpose([solve_exposure(t, lagrange=False) for t in DRIVE_TIMES[threshold]])
    for name, right in zip(COLUMNS, exact, strict=False):
        _erratum(study, printed[name][threshold], found[name][threshold], right, FIXED_STEP)

    # What the fixed step allows; the tolerances of the later columns follow from the first three.
    for rows, (time, peak, light) in ((short, (0.08,) * 3), (long, (0.007, 0.06, 0.032))):
        shares = {"TT": time, "AMAX": peak, "SUMA": light, "t_eff": light, "f_number": peak / 2}
        for name, share in shares.items():
            study.compare(printed[name][rows], found[name][rows], si=True, rtol=share)
        for name, share in {"AV": peak, "TV": light, "EV": light}.items():
            study.compare(printed[name][rows], found[name][rows], atol=np.log2(1 + share))

    # The listing's stops yield by 1e-4 rad and its inertia is interpolated, hence two digits.
    stepped = program(system, as_stepped(DRIVE_TIMES))
    for name in ("TT", "EV"):
        label = f"{name}, with the drive time that the fixed step applies"
        study.compare(printed[name], stepped[name], si=True, digits=2, quantity=label)


def _corrected(study: Study, found: Columns) -> None:
    printed = table("shutter", "table5")
    exact = np.transpose([solve_exposure(t, lagrange=True) for t in DRIVE_TIMES])
    for name, right in zip(COLUMNS, exact, strict=False):
        _erratum(study, printed[name], found[name], right, LAGRANGE, f"{name}, corrected")


def _erratum(
    study: Study,
    printed: Published,
    found: FloatArray,
    right: FloatArray,
    note: str,
    label: str | None = None,
) -> None:
    corrected = convert(right, None, printed.unit)
    study.compare(
        printed, found, si=True, digits=0, rtol=1e-4, corrected=corrected, note=note, quantity=label
    )


def _undone(study: Study, corrected: pf.System) -> None:
    cases = {
        "corrected": (corrected, ""),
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
    for ev, time in zip(wanted, np.ravel(pf.drive_time(corrected, wanted)), strict=True):
        study.add_result(f"corrected: drive time for EV {ev}", 1e3 * time, "ms")
    energy = figures.held_open(corrected).energy
    residual = abs(energy.residual).max() / energy.supplied.max()
    study.add_result("corrected: energy residual through the bounces, over the supply", residual)
