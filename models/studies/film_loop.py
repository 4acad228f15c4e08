"""What the thesis on the Rolling Loop Projector computed, and the mass that it left out."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

import physfw as pf
from physfw.arrays import BoolArray, FloatArray
from physfw.models.film_loop import INCH
from physfw.models.studies import film_loop_figures as figures
from physfw.models.studies.comparison import ComputedBy
from physfw.models.studies.elastica import Loop, ProgrammeA, Rolling, Shape, least_ratio
from physfw.models.studies.film_rolling import add_projector
from physfw.models.studies.published import Published, table, values
from physfw.models.studies.reproduction import Columns, Study

EXCESS, STEP = 2.805, 1 / 12000  # inches of film in a frame; the time step of Tables 3a to 3c
INCLINE = float(np.arcsin(values("film_loop")["sine of the incline"].value))
# With these the beam's own error is at most half a printed digit. Tables 3c and 4 have six digits
# of second differences, and so need the finer mesh.
ELEMENTS, FINE = 24, 40
THIN = 2e-6  # m: a film that stretches too little to show in the six digits of Table 3c
INTERPOLATED = "The thesis interpolates K between hundredths. The tolerance has the error of that."
PROGRAMMED = (
    "The beam's loops, at the K that the thesis's programme interpolates. The programme also "
    "interpolates each point's place along the loop, and the tolerance has the error of that."
)
UNSTABLE = "Between clamps a loop this flat snaps through, so this row is from the closed form."


def reproduce() -> Study:
    """Tables 1 to 5 and Figs. 9 to 20."""
    study = Study("film_loop", "H. V. Minh", "thesis on film motion in the Rolling Loop Projector")
    strip(study)
    full = formed(ELEMENTS)
    _flat(study, full)
    _gaps(study, full)
    _inclined(study, full)
    thin = formed(FINE, thickness=THIN)
    _start(study, thin)
    _top(study, thin)
    add_projector(study)
    figures.add_rolling(study)
    _vibration(study, formed(12))
    return study


def formed(elements: int, **parameters: float) -> pf.State:
    """The full loop between its clamps."""
    model = pf.load("film_loop", elements=elements)
    return pf.continuation(model, "formed", [0, 1], parameters=parameters, switch="height")[-1]


def strip(study: Study) -> None:
    """The tables have no dimensions, so they cannot show a fault in the film's size or material."""
    EI, mass = 4e9 * 0.07 * 0.14e-3**3 / 12, 1300 * 0.07 * 0.14e-3
    loop = Loop.between((3 + EXCESS) * INCH, 3 * INCH)
    note = "Closed forms for the assumed film, against a coarse beam, which is good to 1 %."
    omega = 4.7300407**2 / loop.length**2 * np.sqrt(EI / mass)
    found = pf.modes(pf.load("film_loop", elements=3), 1).omega[0]
    study.check("frequency of the flat strip [rad/s]", omega, found, note, rtol=0.01)
    thrust = formed(6)["thrust"]
    study.check("thrust of the full loop [N]", EI * loop.thrust, thrust, note, rtol=0.01)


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
    return _columns([Loop.between(ratio, 1, incline) for ratio in ratios])


def _interpolation_error(ratios: FloatArray, incline: float = 0.0) -> Columns:
    """How far the thesis's interpolated K may move each of those columns."""
    right = exact(ratios, incline)
    off = _columns([Loop.between(ratio, 1, incline).as_interpolated() for ratio in ratios])
    return {name: abs(off[name] - right[name]) for name in right}


def _columns(loops: Iterable[Loop]) -> Columns:
    rows = [
        (x.modulus, x.height, x.force_ratio, x.top_moment * x.length, x.inclined_force_ratio)
        for x in loops
    ]
    names = ("K", "height", "force", "moment", "inclined_force")
    return dict(zip(names, np.transpose(rows), strict=True))


def _distance(study: Study, where: str, beam: Columns, closed: Columns) -> None:
    worst = max(np.abs(beam[name] / closed[name] - 1).max() for name in beam)
    note = "The largest in K, height, force and moment, over all the rows."
    study.check(f"beam against closed form, {where} [%]", 0, 100 * worst, note, atol=0.1)


def _flat(study: Study, full: pf.State) -> None:
    printed = table("film_loop", "table1")
    ratios = 1 + EXCESS * printed["i"].value / 40
    states = along(full, ratios)
    beam, error = measured(states), _interpolation_error(ratios)
    for name, computed in beam.items():
        study.compare(printed[name], computed, by="model", atol=error[name], note=INTERPOLATED)
    _distance(study, "Table 1", beam, exact(ratios))
    vertical = np.interp(np.sqrt(0.5), beam["K"], ratios)
    study.compare(values("film_loop")["R at a vertical tangent"], vertical, by="model")
    figures.add_static(study, ratios, beam, exact, states)


def _gaps(study: Study, full: pf.State) -> None:
    """Loops of one ratio are similar, so the strip stands for each, to scale."""
    printed = table("film_loop", "table2")
    gap = printed["L"].value
    ratios, euler = 1 + EXCESS / gap, (2 * np.pi / gap) ** 2 / 16
    beam = measured(along(full, ratios))
    found = {
        "alpha": np.degrees(np.arcsin(beam["K"])),
        "height": beam["height"] * gap,
        "force": beam["force"] * euler,
        "moment": beam["moment"] / (gap + EXCESS) / 8,
    }
    for name, computed in found.items():
        study.compare(printed[name], computed, by="model")
    study.compare(printed["critical_force"], euler, by="closed form")
    _distance(study, "Table 2", beam, exact(ratios))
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
    error = _interpolation_error(ratios, INCLINE)
    note = f"{INTERPOLATED} It also has that of R, which is printed to three decimals."
    for name, computed in beam.items():
        key = name.replace("force", "inclined_force")
        slack = abs(above[key] - closed[key]) + error[key]
        study.compare(printed[name][:-1], computed, by="model", atol=slack, note=note)
        study.compare(printed[name][-1:], least[key], by="closed form", note=UNSTABLE)
    study.compare(printed["R"][-1], least_ratio(INCLINE), by="closed form")

    last, length = states[-1], full.parameters["length"]
    gaps = last.parameters["gap"], length
    snap = pf.buckling_load(full.system, "gap", gaps, initial=last)
    note = f"The least R of eq. B-28 is {least_ratio(INCLINE):.6f}, for film that does not stretch."
    study.add_result("R at which the inclined loop snaps through", length / snap, note=note)


def _polar(vector: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The size in feet and the angle in degrees."""
    return np.hypot(*vector) / 12, np.degrees(np.arctan2(vector[1], vector[0])) % 360


def _shape(state: pf.State, length: float) -> Shape:
    """The beam's loop, scaled to this length, as a smooth curve through its nodes."""
    nodes = [[state[f"strip.node{i}.{axis}"] for i in range(FINE + 1)] for axis in "xy"]
    scaled = np.array(nodes) * length / state.parameters["length"]
    return make_interp_spline(np.linspace(0, length, FINE + 1), scaled, k=7, axis=1)


def _places(
    study: Study, full: pf.State, programme: ProgrammeA, points: FloatArray, steps: int, where: str
) -> FloatArray:
    """Where points of the film are, [step, axis, point], from the flat film on.

    As in chapter 5 the film has no mass: the gap travels, and holds the beam's static loop.
    """
    loops = [programme.loop(n) for n in range(1, steps + 1)]
    states = along(full, [loop.length / loop.gap for loop in loops[::-1]])[::-1]
    shapes = [None, *(_shape(s, loop.length) for s, loop in zip(states, loops, strict=True))]
    places = np.array([programme.position(points, n, shape) for n, shape in enumerate(shapes)])
    miss = np.abs(places - [programme.position(points, n) for n in range(steps + 1)]).max()
    note = "The largest over all points and steps."
    study.check(f"beam against closed form, {where} [in]", 0, miss, note, atol=1e-4)
    return places


def _differenced(
    places: FloatArray, errors: FloatArray, step: float
) -> dict[str, tuple[FloatArray, FloatArray, FloatArray]]:
    """The size, angle and error of the thesis's vectors, from three successive steps."""
    weights = {"speed": np.array([-1, 1, 0]) / step, "acceleration": np.array([1, -2, 1]) / step**2}
    return {
        name: (*_polar(np.tensordot(weight, places, 1)), np.abs(weight) @ errors / 12)
        for name, weight in weights.items()
    }


def _start(study: Study, full: pf.State) -> None:
    """Tables 3a to 3c: the first step from the flat film."""
    film, programme, printed = Rolling(), ProgrammeA(STEP), table("film_loop", "table3a")
    points = film.start - 0.0374 * (printed["point"].value - 1)
    places = _places(study, full, programme, points, 2, "Tables 3a to 3c")
    errors = np.array([programme.error(points, n) for n in range(3)])

    def compare(column: Published, found: FloatArray, error: FloatArray, step: int) -> None:
        """Film that is still flat at this `step` only moves with its feed."""
        s = film.arc(points, step * STEP)
        on_loop = (s > 0) & (s < programme.loop(step).length)
        rows: tuple[tuple[ComputedBy, BoolArray], ...] = ("model", on_loop), ("input", ~on_loop)
        for by, chosen in rows:
            if (chosen := chosen & np.isfinite(error)).any():
                cells = column[chosen], found[chosen]
                study.compare(*cells, by=by, atol=error[chosen], note=PROGRAMMED)

    for axis, found in zip("xy", places[1], strict=True):
        compare(printed[axis], found, errors[1], 1)
    differenced = _differenced(places, errors, STEP)
    exact = film.differences(points, STEP, STEP), film.motion(points, STEP)
    for i, (name, size, unit) in enumerate(
        (("3b", "speed", "ft/s"), ("3c", "acceleration", "ft/s^2"))
    ):
        printed, (value, angle, error) = table("film_loop", f"table{name}"), differenced[size]
        compare(printed[size], value, error, i + 1)
        moving = value > printed[size].digit[0] / 2
        compare(printed["angle"], angle, np.degrees(error / np.where(moving, value, np.nan)), i + 1)
        reason = "A vector of no length has no direction, and the programme prints 0."
        study.leave_out(printed["angle"].source, f"{np.sum(~moving)} angles of 0", reason)
        by_steps, true = (_polar(vectors[i])[0][39] for vectors in exact)
        note = f"With the exact K. Table {name} has {printed[size].value[39]:g}."
        study.add_result(f"{size} of point 40 by differences", by_steps, unit, note)
        note = "The height grows as the square root of time, so a difference from t = 0 misleads."
        study.add_result(f"true {size} of point 40", true, unit, note)


def _top(study: Study, full: pf.State) -> None:
    """Table 4: differences of the places of whichever of the thesis's points is highest."""
    programme, printed = ProgrammeA(1 / 1200), table("film_loop", "table4")
    points, steps = Rolling().start - 0.374 * np.arange(66), np.arange(1, 50)
    places = _places(study, full, programme, points, 50, "Table 4")
    errors = np.array([programme.error(points, n) for n in range(51)])
    highest, around = places[steps, 1].argmax(axis=1), steps + np.array([[-1], [0], [1]])
    chosen = places[around, :, highest].swapaxes(1, 2), errors[around, highest]
    found, compare = {}, partial(study.compare, by="model", note=PROGRAMMED)
    for name, (size, angle, error) in _differenced(*chosen, programme.step).items():
        compare(printed[name], size, atol=error)
        compare(printed[f"{name}_angle"], angle, atol=np.degrees(error / size))
        found[name] = size
    figures.add_top(study, programme.step * steps, printed, found)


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
