"""The search for a cycle: follow the transient, guess from it when it comes back, and shoot."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from physfw.analysis.periodic.phase_space import (
    PREFERENCE,
    SAME_FREQUENCY,
    common_period,
    phase_space,
)
from physfw.analysis.periodic.shooting import close_orbit
from physfw.analysis.periodic.shot import SAME_STATE, SIGNIFICANT, STEP_ROUNDING, Period, Shot
from physfw.arrays import ComplexArray, FloatArray
from physfw.assembly.dae import DRIVE
from physfw.errors import ModelError, PhysfwError, SolverError
from physfw.simulation.run import Settings
from physfw.simulation.samples import inputs_of
from physfw.simulation.system import System

# The transient is followed in stretches, each twice as long as the last.
MAX_STRETCHES = 50  # they then span all the digits of the time
MAX_STEPS = 20_000  # in one stretch: some thousand cycles, after which the search gives up
# The first stretch has the length of the fastest mode. A motion, or its period, may take this many
# stretches to show, which is 4,000 times as long. Once it has shown, a few at rest end the search.
PATIENCE, MAX_RESTING = 12, 2
SHORT_STRETCH = 200  # steps: about a cycle, so cheap to do again from the same start
MAX_SUBHARMONIC = 8  # periods of the forcing: three period doublings
# Distances in scaled coordinates, in which a cycle is 1 across. A motion has left its start, and
# come back near enough for Newton's method; an orbit is the one next to a guess.
AWAY, BACK, NEXT_TO = 0.3, 0.1, 0.25
# Samples farther apart than this have an impact or the end of a turn between them.
JUMP = 0.45
SAME_ORBIT = 0.05  # two shots whose ranges agree to this share are on the same branch
# A mode that decays by less than this in a cycle cannot be placed to four digits.
LEAST_DECAY = 1e4 * STEP_ROUNDING
# A multiplier is known to 100 times rtol. A double one, as on a boundary of stability, has about
# the square root of the matrix's error, and so at best this.
MULTIPLIER_ERROR, LEAST_MULTIPLIER_ERROR = 100, 1e-6
TIME_ROUNDING = 1e-8  # of a period: what a time may be off after many periods have been added up


def find_orbit(system: System, x: FloatArray, period: Period | None, settings: Settings) -> Shot:
    """The orbit next to the inputs `x`, or else the one into which the motion from them settles.

    Failing both, it is any orbit that was met on the way, which may be unstable.
    """
    span = period(x) if period else _time_scale(system, x)
    if (switch := phase_space(system).last_switch(x)) > x[0]:
        x = Shot(system, x, span * (1 + (switch - x[0]) // span), settings).xs[-1]
    start = Shot(system, x, span, settings)
    orbit = _relative_orbit(start, period) or _best_orbit(start, period)
    modes, decays = orbit.slow_modes
    if decays.min(initial=1.0) < LEAST_DECAY:
        place = orbit.coordinates.picked[np.abs(modes[decays.argmin()]).argmax()]
        owner = system.dae.label(system.explicit.states[place - 1].owner)
        raise SolverError(
            f"{owner} takes {1 / decays.min():.2g} cycles to settle, "
            "too many to find its orbit. Shorten that time, as by a smaller heat capacity, which "
            "leaves the mean as it is. For a reservoir, use a Temperature."
        )
    return orbit if switch > 0 else _rewound(orbit, start.x)


def _time_scale(system: System, x: FloatArray) -> float:
    """A time that is no longer than a cycle is likely to be."""
    space = phase_space(system)
    jacobian = space.linearize(space.consistent(x), np.eye(space.size, len(x))[1:])[1]
    eigenvalues = np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0, neginf=0))
    return 1 / max(1.0, np.abs(eigenvalues).max(), *space.frequencies(0, x))


def _relative_orbit(plain: Shot, period: Period | None) -> Shot | None:
    """An orbit up to turns, if the model has any. If they add up to none it is an ordinary one.

    A steady turn does not move at all in these terms, and is left to the ordinary search.
    """
    start = Shot(plain.system, plain.x, plain.span, plain.settings, relative=True)
    if not start.symmetries.turns or (plain.moves and not start.moves):
        return None
    try:
        orbit = _best_orbit(start, period)
    except SolverError:
        return None
    for count in range(1, 2 if period and orbit.forcing else 1 + MAX_SUBHARMONIC):
        with suppress(PhysfwError):
            forcing = orbit.forcing and _multiple(orbit.forcing, count)
            whole = plain.other(orbit.x, count * orbit.span, forcing)
            if (np.abs(whole.mismatch) < SAME_STATE * whole.scale).all():
                return close_orbit(whole) or orbit
    return orbit


def _best_orbit(start: Shot, period: Period | None) -> Shot:
    """Shoot from each guess, until an orbit is next to the first or attracts a later one."""
    best = None
    try:
        for count, guess in enumerate(_guesses(start, period)):
            if not (orbit := close_orbit(guess)):
                continue
            distance = np.abs(orbit.departure(guess.y[0], orbit.y[0])) / orbit.scale
            near = distance.max(initial=0) < NEXT_TO
            if orbit.space.linear or (near and (count == 0 or is_stable(orbit))):
                return _one_cycle(orbit)
            best = orbit if not best or is_stable(orbit) else best
    except SolverError:  # the guesses have run out, or the transient has blown up
        if not best:
            raise
    assert best
    return _one_cycle(best)


def _guesses(stretch: Shot, period: Period | None) -> Iterator[Shot]:
    """Guesses of the orbit from ever later stretches. At their end it raises the failure."""
    system, start = stretch.system, stretch.x
    guessed, unexplained, resting, patience = False, 0, 0, PATIENCE
    for _ in range(MAX_STRETCHES):
        guess, span = None, 2 * stretch.span
        autonomous = stretch.autonomous
        if forcing := None if autonomous else period or _forcing(stretch):
            cycle = forcing(stretch.x)
            span = cycle * np.ceil(span / cycle) if guessed else cycle
            forcing = period or _subharmonic(stretch, forcing)
            guess = stretch.other(stretch.x, forcing(stretch.x), forcing)
            stretch = stretch if guessed else guess
        elif (unexplained := unexplained + (not autonomous)) > PATIENCE:
            raise ModelError(
                f"{system.name!r} is forced in time, and its laws do not tell the period; give "
                "period=, as a time or an expression of parameters."
            )
        elif not unexplained:
            back = stretch.span if period and not guessed else _return_time(stretch)
            guess = _between_events(stretch, back) if back else None
        if guess:
            guessed, patience = True, MAX_RESTING
            yield guess
        resting, patience = (0, MAX_RESTING) if stretch.moves else (resting + 1, patience)
        if stretch.run.steps > MAX_STEPS or resting > patience:
            break
        # Until there is a first guess, the start is kept: it may lie next to an unstable orbit.
        again = not guessed and stretch.run.steps <= SHORT_STRETCH and stretch.moves
        stretch = stretch.other(start if again else stretch.xs[-1], span)
    raise _no_orbit(stretch, guess)


def _no_orbit(last: Shot, guess: Shot | None) -> SolverError:
    if guess and guess.forcing:
        why = f"no motion repeats after {guess.span:.9g} s. Check that this is a period of the "
        why += "forcing, and not a resonance without damping"
    elif last.moves:
        why = f"the motion does not repeat by t = {last.xs[-1, 0]:.6g} s"
    else:
        why = f"by t = {last.x[0]:.6g} s the motion has come to rest or to a steady speed, as "
        why += "far as rtol and atol resolve it. The stability of that state is told by pf.modes, "
        why += "or by pf.floquet from initial=pf.equilibrium(model)"
    return SolverError(
        f"No periodic orbit of {last.system.name!r} was found: {why}. If there should be an orbit, "
        "start nearer to it, give a guess as period=, or change the parameters.",
        last.result,
        last.xs[-1, 0],
    )


def _forcing(stretch: Shot) -> Period | None:
    """The period of the functions of time in the laws, and of cranks at a prescribed speed."""
    space, dae, cranks = stretch.space, stretch.space.dae, []
    driven = any(constraint.kind == DRIVE for constraint in dae.constraints)
    for v, speed in enumerate(dae.speeds if driven else (), 1 + len(dae.coordinates)):
        steady = np.ptp(stretch.y[:, v]) < SAME_FREQUENCY * abs(stretch.y[0, v])
        if steady and speed.q is not None and space.explicit.index.get(speed.q) in space.phases:
            cranks.append((space.explicit.index[speed.q], v))

    def period(x: FloatArray) -> float:
        turning = [f * abs(space.states(x)[v]) for q, v in cranks for f in space.frequencies(q, x)]
        found = common_period(space.frequencies(0, x) + turning)
        return found and space.in_whole_ticks(found, x)

    return period if period(stretch.x) else None


def _subharmonic(stretch: Shot, forcing: Period) -> Period:
    """The least multiple of the forcing's period after which a stretch clearly comes back."""
    cycle = forcing(stretch.x)
    if stretch.span < 2 * MAX_SUBHARMONIC * cycle:
        return forcing
    later = inputs_of(stretch.result.at(stretch.x[0] + cycle * np.arange(1, MAX_SUBHARMONIC + 1)))
    away = stretch.departure(stretch.space.states(later), stretch.y[0])
    distances = (np.abs(away) / stretch.scale).max(axis=1, initial=0)
    count = 1 + int(np.argmax(distances <= max(distances[0] / SIGNIFICANT, SAME_STATE)))
    return _multiple(forcing, count)


def _multiple(period: Period, count: int) -> Period:
    return lambda x: count * period(x)


def _return_time(stretch: Shot) -> float:
    """When the motion first passes close to its start again, or 0."""
    if not stretch.moves:
        return 0.0
    path, t = stretch.path / stretch.scale, stretch.xs[:, 0]
    # On each chord between two samples, the point that is nearest to the start.
    chords = np.diff(path, axis=0)
    squares = (chords * chords).sum(axis=1)
    shares = (-(path[:-1] * chords).sum(axis=1) / np.where(squares, squares, 1.0)).clip(0, 1)
    gaps = np.linalg.norm(path[:-1] + shares[:, None] * chords, axis=1)
    latches = stretch.xs[:-1, stretch.space.latches]
    back = (np.maximum.accumulate(gaps) > AWAY) & (gaps < BACK)
    back &= (latches == latches[0]).all(axis=1) & (squares < JUMP**2)
    back &= chords @ stretch.flow(0) > 0  # as on a Poincare section, it must pass the same way
    if not back.any():
        return 0.0
    first = np.argmax(back)
    length = np.argmin(np.r_[back[first:], False])
    i = first + np.argmin(gaps[first : first + length])
    return float(t[i] + shares[i] * (t[i + 1] - t[i]) - t[0])


def _between_events(shot: Shot, span: float) -> Shot:
    """A shot that starts as far from the events of a cycle as can be, where its map is smooth."""
    x = shot.x
    if times := [event.t for event in shot.run.events if event.t <= x[0] + span]:
        gaps = np.diff([*times, times[0] + span])
        middle = x[0] + (times[np.argmax(gaps)] + gaps.max() / 2 - x[0]) % span
        x = inputs_of(shot.result.at(min(middle, shot.xs[-1, 0])))
    return shot.other(x, span)


def recentred(orbit: Shot) -> Shot:
    """The same self-excited orbit from a start between its events, at the same time."""
    if orbit.forcing or not orbit.run.events:
        return orbit
    x = _between_events(orbit, orbit.span).x
    return orbit.restarted(_shifted(orbit, x, orbit.x), orbit.span)


def _one_cycle(orbit: Shot) -> Shot:
    """One cycle of a self-excited orbit that may have been gone round several times."""
    back = 0.0 if orbit.forcing else _return_time(orbit)
    if back and (count := round(orbit.span / back)) > 1:
        part = orbit.restarted(orbit.x, orbit.span / count)
        if (np.abs(part.mismatch) < SAME_STATE * part.scale).all():
            return close_orbit(part) or orbit
    return orbit


def _shifted(orbit: Shot, x: FloatArray, start: FloatArray) -> FloatArray:
    """The inputs `x`, as near to `start` as symmetries allow (time first), with its integrals."""
    space, symmetries, x = orbit.space, orbit.symmetries.shifts, x.copy()
    idle = [i for i in range(1, space.size) if i not in space.acting]
    x[idle] = start[idle]
    weights = np.where(space.kinds == "t", PREFERENCE**3, 1.0)
    wanted = (start - x)[: space.size] * weights
    x[: space.size] += np.linalg.lstsq((symmetries * weights).T, wanted)[0] @ symmetries
    x[0] = start[0] if orbit.autonomous else x[0]
    return x


def _rewound(orbit: Shot, start: FloatArray) -> Shot:
    """The same orbit from time zero, with the turns and the travel of the transient taken back."""
    space, x = orbit.space, orbit.x.copy()
    advance = (orbit.aligned(orbit.y[-1]) - orbit.y[0]) * (space.kinds == "q")
    advance[space.quaternions] = 0.0
    advance[np.abs(advance) < SAME_STATE * np.ptp(orbit.y, axis=0)] = 0.0
    advance[0] = orbit.span
    x[: space.size] -= np.floor(x[0] / orbit.span + TIME_ROUNDING) * advance
    x[0] *= abs(x[0]) > TIME_ROUNDING * orbit.span
    with suppress(PhysfwError):
        early = orbit.restarted(_shifted(orbit, x, np.r_[0.0, start[1:]]), orbit.span)
        if np.allclose(early.scale, orbit.scale, rtol=SAME_ORBIT, atol=0):
            return close_orbit(early) or orbit
    return orbit


def _monodromy(orbit: Shot) -> FloatArray:
    """The scaled monodromy matrix. For a self-excited orbit, its first axis is along the flow."""
    matrix = orbit.monodromy * orbit.scale / orbit.scale[:, None]
    if orbit.forcing:
        return matrix
    # Deflating the direction of the flow keeps a double multiplier at 1 accurate.
    rotation = np.linalg.qr(orbit.flow(0)[:, None], mode="complete")[0]
    matrix = rotation.T @ matrix @ rotation
    matrix[1:, 0] = 0.0
    return matrix


def orbit_multipliers(orbit: Shot) -> ComplexArray:
    """The eigenvalues of the monodromy matrix."""
    return np.linalg.eigvals(_monodromy(orbit)).astype(complex)


def is_stable(orbit: Shot) -> bool:
    """Whether no departure from an orbit grows from cycle to cycle.

    A family of neighbouring orbits gives a multiple multiplier of 1, which any error splits.
    So each is allowed the matrix's error times its condition number, up to the root of that error.
    """
    first = 0 if orbit.forcing else 1
    matrix = _monodromy(orbit)[first:, first:]
    error = orbit.settings.rtol * max(MULTIPLIER_ERROR, float(np.linalg.norm(matrix)))
    values, vectors = np.linalg.eig(matrix)
    conditions = np.linalg.norm(np.linalg.pinv(vectors, rtol=0), axis=1)
    split = np.minimum(error * conditions, np.sqrt(error))
    return bool((np.abs(values) <= np.maximum(1 + split, largest_stable(orbit.settings))).all())


def largest_stable(settings: Settings) -> float:
    """The size up to which a multiplier cannot be told from 1."""
    return 1 + max(LEAST_MULTIPLIER_ERROR, MULTIPLIER_ERROR * settings.rtol)
