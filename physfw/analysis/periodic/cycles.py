"""The search for a cycle: let the motion settle, see when it comes back, and close it."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from physfw.analysis.periodic.shooting import Period, Shot, close
from physfw.analysis.periodic.structure import common_period, structure
from physfw.assembly.dae import DRIVE
from physfw.errors import ModelError, PhysfwError, SolverError
from physfw.simulation.run import Settings
from physfw.simulation.system import System

MOST_STEPS = 20_000  # in the longest stretch of the transient


def search(system: System, x: Any, period: Period | None, chosen: Settings) -> Shot:
    """The orbit next to the inputs `x`, or else the one into which the motion from them settles.

    Failing both, it is any orbit that was met on the way, which may be unstable.
    """
    form, found = structure(system), None
    span, switch = period(x) if period else _time_scale(system, x), form.last_switch(x)
    if switch > x[0]:
        x = Shot(system, x, span * (1 + (switch - x[0]) // span), chosen).xs[-1]
    start = Shot(system, x, span, chosen)
    tries = 0
    try:
        for stretch, trial in _trials(start, period):
            last, orbit, tries = stretch, trial and close(trial), tries + bool(trial)
            if orbit and trial:
                distance = np.abs(orbit.departure(trial.y[0], orbit.y[0])) / orbit.scale
                near = distance.max(initial=0) < 0.25
                if form.linear or (near and (tries == 1 or is_stable(orbit))):
                    found = orbit
                    break
                found = orbit if not found or is_stable(orbit) else found
    except SolverError:  # the transient may blow up next to an unstable orbit
        if not found:
            raise
    if found:
        _check_pace(found)
        return found if switch > 0 else _rewound(_shortest(found), start.x)
    if not (last.moves or (trial and trial.forcing)):
        why = f"by t = {last.x[0]:.6g} s the motion has come to rest or to a steady speed. "
        why += "The stability of that state is told by pf.modes, or by pf.floquet from "
        why += "initial=pf.equilibrium(model)"
    elif trial and trial.forcing:
        why = f"no motion repeats after {trial.span:.9g} s. Check that this is a period of the "
        why += "forcing, and not a resonance without damping"
    else:
        why = f"the motion does not repeat by t = {last.xs[-1, 0]:.6g} s"
    raise SolverError(
        f"No periodic orbit of {system.name!r} was found: {why}. If there should be an orbit, "
        "start nearer to it, give a guess as period=, or change the parameters.",
        last.result,
        last.xs[-1, 0],
    )


def _check_pace(orbit: Shot) -> None:
    """Refuse a state whose change in a cycle is lost in rounding, wherever it starts."""
    ways, decays = orbit.slow
    if decays.min(initial=1.0) < 1e-11:
        e, i = orbit.form.e, orbit.coordinates.picked[np.abs(ways[decays.argmin()]).argmax()]
        raise SolverError(
            f"{e.dae.label(e.states[i - 1].owner)} takes {1 / decays.min():.2g} "
            "cycles to settle, too "
            "many to find its orbit. Shorten that time, as by a smaller heat capacity, which "
            "leaves the mean as it is. For a reservoir, use a Temperature."
        )


def _time_scale(system: System, x: Any) -> float:
    """A time that is no longer than a cycle is likely to be."""
    form = structure(system)
    slopes = form.probe(form.settled(x), np.eye(form.size, len(x))[1:])[2]
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    return 1 / max(1.0, np.abs(np.linalg.eigvals(slopes)).max(), *form.frequencies(0, x))


def _trials(stretch: Shot, period: Period | None) -> Iterator[tuple[Shot, Shot | None]]:
    """Ever longer stretches of the motion, each with a first guess of the orbit if it has one."""
    system, chosen, start = stretch.system, stretch.chosen, stretch.x
    begun = resting = unknown = moved = 0
    for _ in range(50):
        trial, forcing, span = None, None, 2 * stretch.span
        if not stretch.shifts[:, 0].any():
            forcing = period or _forcing(stretch)
            unknown += not forcing
        if forcing:
            cycle = forcing(stretch.x)
            span = cycle * np.ceil(2 * stretch.span / cycle) if begun else cycle
            if not period:
                forcing = _subharmonic(stretch, forcing)
            trial = Shot(system, stretch.x, forcing(stretch.x), chosen, forcing)
            stretch = stretch if begun else trial
        elif unknown > 12:
            raise ModelError(
                f"{system.name!r} is forced in time, and its laws do not tell the period; give "
                "period=, as a time or an expression of parameters."
            )
        elif not unknown:
            if period and not begun:
                trial = _off_events(stretch, stretch.span)
            elif back := _return_time(stretch):
                trial = _off_events(stretch, back)
        yield stretch, trial
        begun += bool(trial or begun)
        resting, moved = (0, 1) if stretch.moves else (resting + 1, moved)
        if stretch.run.steps > MOST_STEPS or resting > (2 if moved or begun else 12):
            break
        # Until a first guess is had, the start is kept: it may lie next to an unstable orbit.
        x = stretch.xs[-1] if begun or stretch.run.steps > 200 or not stretch.moves else start
        stretch = Shot(system, x, span, chosen)


def _forcing(stretch: Shot) -> Period | None:
    """The period of the functions of time in the laws, and of cranks at a prescribed speed."""
    form, e = stretch.form, stretch.form.e
    cranks = []
    if any(row.kind == DRIVE for row in e.dae.constraints):
        for speed in e.dae.speeds:
            if speed.q is not None and e.index.get(speed.q, -1) in form.phases:
                v = stretch.xs[:, e.index[speed.v]]
                if np.ptp(v) < 1e-7 * abs(v[0]):
                    cranks.append((e.index[speed.q], e.index[speed.v]))

    def period(x: Any) -> float:
        turning = [f * abs(x[v]) for q, v in cranks for f in form.frequencies(q, x)]
        return common_period(form.frequencies(0, x) + turning)

    return period if period(stretch.x) else None


def _subharmonic(stretch: Shot, forcing: Period) -> Period:
    """The least multiple of the forcing's period after which a stretch clearly comes back."""
    cycle = forcing(stretch.x)
    if stretch.span < 16 * cycle:
        return forcing
    later = stretch.result.at(stretch.x[0] + cycle * np.arange(1, 9))._x
    away = stretch.departure(stretch.form.states(later), stretch.y[0])
    distances = (np.abs(away) / stretch.scale).max(axis=1, initial=0)
    count = 1 + int(np.argmax(distances <= max(1e-3 * distances[0], 1e-6)))
    return lambda x: count * forcing(x)


def _return_time(stretch: Shot) -> float:
    """When the motion first passes close to its start again, or 0."""
    if not stretch.moves:
        return 0.0
    path, t = stretch.path / stretch.scale, stretch.xs[:, 0]
    steps = np.diff(path, axis=0)
    lengths = (steps * steps).sum(axis=1)
    shares = (-(path[:-1] * steps).sum(axis=1) / lengths.clip(1e-300)).clip(0, 1)
    gaps = np.linalg.norm(path[:-1] + shares[:, None] * steps, axis=1)
    latches = stretch.xs[:-1, stretch.form.latches]
    gone = np.maximum.accumulate(gaps) > 0.3
    # A long step is an impact or the end of a turn, and the motion does not pass along it.
    back = gone & (gaps < 0.1) & (latches == latches[0]).all(axis=1) & (lengths < 0.2)
    if not back.any():
        return 0.0
    i = first = int(np.argmax(back))
    i += int(np.argmin(gaps[first : first + 1 + np.argmin(np.r_[back[first + 1 :], False])]))
    return float(t[i] + shares[i] * (t[i + 1] - t[i]) - t[0])


def _off_events(shot: Shot, span: float) -> Shot:
    """A shot of some length that starts as far from the events of a cycle as can be."""
    start = shot.x[0]
    times = [event.t for event in shot.run.events if event.t <= start + span]
    if not times:
        return Shot(shot.system, shot.x, span, shot.chosen)
    gaps = np.diff([*times, times[0] + span])
    middle = start + (times[np.argmax(gaps)] + gaps.max() / 2 - start) % span
    x = shot.result.at(min(middle, shot.xs[-1, 0]))._x
    return Shot(shot.system, x, span, shot.chosen)


def recentred(orbit: Shot) -> Shot:
    """The same self-excited orbit from a start between its events, at the same time."""
    if orbit.forcing or not orbit.run.events:
        return orbit
    x = _off_events(orbit, orbit.span).x
    return orbit.again(_shifted(orbit, x, orbit.x), orbit.span)


def _shortest(orbit: Shot) -> Shot:
    """One cycle of a self-excited orbit that may have been gone round several times."""
    back = 0.0 if orbit.forcing else _return_time(orbit)
    if 0 < back < 0.6 * orbit.span:
        part = orbit.again(orbit.x, orbit.span / round(orbit.span / back))
        if (np.abs(part.miss) < 1e-5 * part.scale).all():
            return close(part) or orbit
    return orbit


def _shifted(orbit: Shot, x: Any, start: Any) -> Any:
    """The inputs `x`, as near to `start` as symmetries allow, with its integrals."""
    form, x = orbit.form, x.copy()
    idle = [i for i in range(1, form.size) if i not in form.acting]
    x[idle] = start[idle]
    if len(orbit.shifts):
        weights = np.where(form.kinds == "t", 1e8, 1.0)
        wanted = (start - x)[: form.size] * weights
        x[: form.size] += np.linalg.lstsq((orbit.shifts * weights).T, wanted)[0] @ orbit.shifts
        x[0] = start[0] if orbit.shifts[:, 0].any() else x[0]
    return x


def _rewound(orbit: Shot, start: Any) -> Shot:
    """The same orbit from time zero, with the turns and the travel of the transient taken back."""
    form, x = orbit.form, orbit.x.copy()
    advance = (orbit.y[-1] - orbit.y[0]) * (form.kinds == "q")
    advance[form.quaternions] = 0.0
    advance[np.abs(advance) < 1e-5 * np.ptp(orbit.y, axis=0)] = 0.0
    advance[0] = orbit.span
    x[: form.size] -= np.floor(x[0] / orbit.span + 1e-9) * advance
    x[0] *= abs(x[0]) > 1e-8 * orbit.span
    with suppress(PhysfwError):
        early = orbit.again(_shifted(orbit, x, np.r_[0.0, start[1:]]), orbit.span)
        same = np.allclose(early.scale, orbit.scale, rtol=0.05, atol=0)
        return (same and close(early)) or orbit
    return orbit


def multipliers(orbit: Shot) -> Any:
    """The eigenvalues of the monodromy matrix, the one along a self-excited orbit first."""
    matrix = orbit.monodromy * orbit.scale / orbit.scale[:, None]
    if orbit.forcing:
        return np.linalg.eigvals(matrix)
    # Splitting off the direction of the motion keeps a double multiplier at 1 accurate.
    turn = np.linalg.qr((orbit.flow(0) / orbit.scale)[:, None], mode="complete")[0]
    matrix = turn.T @ matrix @ turn
    return np.r_[matrix[0, 0], np.linalg.eigvals(matrix[1:, 1:])]


def is_stable(orbit: Shot) -> bool:
    """Whether no departure from an orbit grows from cycle to cycle."""
    others = multipliers(orbit)[0 if orbit.forcing else 1 :]
    return bool(np.abs(others).max(initial=0) <= largest_stable(orbit.chosen))


def largest_stable(chosen: Settings) -> float:
    """The size up to which a multiplier cannot be told from 1."""
    return 1 + max(1e-6, 100 * chosen.rtol)
