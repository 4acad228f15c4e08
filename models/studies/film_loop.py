"""What the thesis on the Rolling Loop Projector computed, and the vibration that it left out."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

import physfw as pf
from physfw.arrays import FloatArray
from physfw.models.studies import film_loop_figures as figures
from physfw.models.studies.elastica import Loop, ProgrammeA, Rolling, least_ratio
from physfw.models.studies.published import table, values
from physfw.models.studies.reproduction import Columns, Study

EXCESS, STEP = 2.805, 1 / 12000  # inches of film in a frame; the time step of Tables 3a to 3c
INCLINE = float(np.arcsin(values("film_loop")["sine of the incline"].value))
INTERPOLATED = "Computed as the thesis's programme does, with K interpolated between hundredths."
UNSTABLE = "Between clamps a loop this flat snaps through, so this row is from the closed form."


def reproduce() -> Study:
    """Tables 1 to 5 and Figs. 9 to 20."""
    study = Study("film_loop", "H. V. Minh", "thesis on film motion in the Rolling Loop Projector")
    system = pf.load("film_loop").compile()
    full = pf.continuation(system, "formed", [0, 1], switch="height")[-1]
    _flat(study, full)
    _gaps(study)
    _inclined(study, full)
    _start(study)
    _top(study)
    figures.add_rolling(study)
    _vibration(study, full)
    return study


def along(start: pf.State, ratios: ArrayLike) -> Sequence[pf.State]:
    """The beam's loops at these ratios of length to gap, in their order, reached from a state."""
    gaps = [start.parameters["gap"], *(start.parameters["length"] / np.asarray(ratios))]
    return pf.continuation(start.system, "gap", gaps, initial=start)[1:]


def measured(states: Sequence[pf.State]) -> Columns:
    """The beam's loops in the terms of Tables 1 and 5."""
    names = ("height", "thrust", "tilt_a.force", "EI", "length", "gap")
    height, thrust, clamp, EI, length, gap = np.transpose([[s[n] for n in names] for s in states])
    moment = thrust * height + clamp  # at rest this is `top_moment`, and far quicker to evaluate
    return {
        "K": moment / (2 * np.sqrt(thrust * EI)),  # eq. B-332
        "height": height / gap,
        "force": thrust / EI * (gap / (2 * np.pi)) ** 2,
        "moment": moment * length / EI,
    }


def exact(ratios: Iterable[float], incline: float = 0.0) -> Columns:
    """The same from the elliptic integrals, with Table 5's Pc in `inclined_force`."""
    loops = [Loop.between(ratio, 1, incline) for ratio in ratios]
    rows = [
        (x.modulus, x.height, x.force_ratio, x.top_moment * x.length, x.inclined_force_ratio)
        for x in loops
    ]
    names = ("K", "height", "force", "moment", "inclined_force")
    return dict(zip(names, np.transpose(rows), strict=True))


def _distance(study: Study, where: str, beam: Columns, closed: Columns) -> None:
    worst = max(np.abs(beam[name] / closed[name] - 1).max() for name in beam)
    note = "The largest in K, height, force and moment, over all the rows."
    study.add_result(f"beam against closed form, {where}", 100 * worst, "%", note)


def _flat(study: Study, full: pf.State) -> None:
    printed = table("film_loop", "table1")
    ratios = 1 + EXCESS * printed["i"].value / 40
    states = along(full, ratios)
    beam, closed = measured(states), exact(ratios)
    for name, computed in beam.items():
        study.compare(printed[name], computed, digits=0.5, rtol=1e-3, quantity=f"{name}, beam")
        # Half a digit of rounding, and up to one more from the thesis's interpolated K.
        study.compare(printed[name], closed[name], digits=1.5, quantity=f"{name}, closed form")
    _distance(study, "Table 1", beam, closed)
    study.compare(
        values("film_loop")["R at a vertical tangent"],
        np.interp(np.sqrt(0.5), beam["K"], ratios),
        corrected=1 / Loop(np.sqrt(0.5), 1).gap,
        note="The tangent is vertical at K = 0.7071, and the thesis's own Table 1 has 0.6987 at "
        "R = 2.122 and 0.7075 at 2.192.",
    )
    figures.add_static(study, ratios, beam, exact, states)


def _gaps(study: Study) -> None:
    printed = table("film_loop", "table2")
    loops = [Loop.between(gap + EXCESS, gap) for gap in printed["L"].value]
    found = {
        "alpha": [np.degrees(x.steepest / 2) for x in loops],
        "height": [x.height for x in loops],
        "critical_force": [x.thrust / x.force_ratio / 16 for x in loops],
        "force": [x.thrust / 16 for x in loops],
        "moment": [x.top_moment / 8 for x in loops],
    }
    for name, computed in found.items():
        study.compare(printed[name], computed)
    narrow, usual = (Loop.between(gap + EXCESS, gap) for gap in (2, 3))
    for name in ("height", "thrust", "top_moment"):
        change = 100 * (getattr(narrow, name) / getattr(usual, name) - 1)
        note = "The gap passes the aperture in two thirds of the time."
        study.add_result(f"{name.replace('_', ' ')}, gap 2 in against 3 in", change, "%", note)
    figures.add_gaps(study, printed, found)


def _inclined(study: Study, full: pf.State) -> None:
    printed = table("film_loop", "table5")
    tilted = pf.continuation(full.system, "incline", [0, INCLINE], initial=full)[-1]
    ratios = printed["R"].value[:-1]
    states = along(tilted, ratios)
    beam, closed = measured(states), exact(ratios, INCLINE)
    _distance(study, "Table 5", beam, closed)
    above, least = exact(ratios + 0.0005, INCLINE), exact([least_ratio(INCLINE)], INCLINE)
    # Table 5's Pc is not Euler's load but eq. B-313, which depends on the loop's own K.
    beam["force"] *= closed["inclined_force"] / closed["force"]
    for name, computed in beam.items():
        key = name.replace("force", "inclined_force")
        cells, rounding = printed[name][:-1], abs(above[key] - closed[key])  # R has three decimals
        label = f"{name}, beam"
        study.compare(cells, computed, digits=0.5, rtol=1e-3, atol=rounding, quantity=label)
        study.compare(cells, closed[key], atol=rounding, quantity=f"{name}, closed form")
        study.compare(printed[name][-1:], least[key], note=UNSTABLE)
    study.compare(printed["R"][-1], least_ratio(INCLINE), quantity="least R")

    last, length = states[-1], full.parameters["length"]
    gaps = last.parameters["gap"], length
    snap = pf.buckling_load(full.system, "gap", gaps, initial=last)
    note = f"The least R of eq. B-28 is {least_ratio(INCLINE):.6f}, for film that does not stretch."
    study.add_result("R at which the inclined loop snaps through", length / snap, note=note)


def _polar(vector: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The size in feet and the angle in degrees."""
    return np.hypot(*vector) / 12, np.degrees(np.arctan2(vector[1], vector[0])) % 360


def _start(study: Study) -> None:
    film, printed = Rolling(), table("film_loop", "table3a")
    points = film.start - 0.0374 * (printed["point"].value - 1)
    for name, computed in zip("xy", film.position(points, STEP), strict=True):
        study.compare(printed[name], computed)
    programmed = ProgrammeA(STEP).differences(points, 1)
    found = film.differences(points, STEP, STEP), film.motion(points, STEP)
    for i, (name, size, unit) in enumerate(
        (("3b", "speed", "ft/s"), ("3c", "acceleration", "ft/s^2"))
    ):
        printed, (value, angle) = table("film_loop", f"table{name}"), _polar(programmed[i])
        # The programme interpolates its angles too, and rounding sets the direction of a rest.
        study.compare(printed[size], value, digits=1.5, note=INTERPOLATED)
        moving = value > 0.005
        study.compare(printed["angle"][moving], angle[moving], digits=2, note=INTERPOLATED)
        differenced, true = (_polar(vectors[i])[0][39] for vectors in found)
        note = f"With the exact K. Table {name} has {printed[size].value[39]:g}."
        study.add_result(f"{size} of point 40 by differences", differenced, unit, note)
        note = "The height grows as the square root of time, so a difference from t = 0 misleads."
        study.add_result(f"true {size} of point 40", true, unit, note)


def _top(study: Study) -> None:
    film, printed, step = Rolling(), table("film_loop", "table4"), 1 / 1200
    points, rows = film.start - 0.374 * np.arange(66), []
    times = step * (printed["step"].value - 1)
    for t in times:
        highest = points[film.position(points, t)[1].argmax()]
        rows.append([x for vector in film.differences(highest, t, step) for x in _polar(vector)])
    speed, heading, acceleration, direction = np.transpose(rows)
    study.compare(printed["speed"], speed)
    study.compare(printed["speed_angle"], heading)
    # The thesis's interpolated K is 0.06 % low at the first step; a second difference doubles that.
    study.compare(printed["acceleration"], acceleration, rtol=2e-3)
    study.compare(printed["acceleration_angle"], direction, digits=1.5)
    figures.add_top(study, times, printed)


def _vibration(study: Study, full: pf.State) -> None:
    p, rate = full.parameters, float(values("film_loop")["frame rate"].value)
    film = f"{1e3 * p['thickness']:g} mm thick, {1e-9 * p['E']:g} GPa, {p['density']:g} kg/m^3"
    note = f"For an assumed film, {film}. The frame rate is {rate:g} Hz."
    modes = pf.modes(full.system, 3, about=full)
    for n, omega in enumerate(modes.omega, 1):
        study.add_result(f"frequency {n} of the full loop", omega / (2 * np.pi), "Hz", note)

    def frequencies(excess: float) -> FloatArray:
        """In the projector's gap. Those of similar loops go as the inverse square of the length."""
        (state,) = along(full, [1 + excess / 3])
        scale = ((3 + EXCESS) / (3 + excess)) ** 2
        return scale * pf.modes(full.system, 3, about=state).omega / (2 * np.pi)

    if modes.omega[0] < 2 * np.pi * rate:
        crossing = brentq(lambda excess: frequencies(excess)[0] - rate, 1.0, EXCESS, xtol=2e-3)
        note = "The lowest frequency is then the frame rate, so the static shape is a rough guide."
        study.add_result("share of a frame at resonance", crossing / EXCESS, note=note)
    figures.add_vibration(study, full, frequencies, rate)
