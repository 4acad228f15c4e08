"""How signals of time change the linear equations, although statics holds them at their values.

A slow change leaves the eigenvalues of an instant their meaning. One that swings to and fro does
not: it can pump a stable state, as in Mathieu's equation, or hold an unstable one, as a shaken
pivot holds a pendulum upright.
"""

from typing import NamedTuple

import numpy as np

from physfw.analysis.statics.balance import Balance
from physfw.analysis.statics.motion import TRIAL_DISTANCES, assembled
from physfw.analysis.statics.tolerances import SIGNIFICANT
from physfw.arrays import BoolArray, FloatArray
from physfw.errors import ModelError, listed

# A few seconds, and then from 20 minutes to 10 days, by which a start-up is over. The ratio of
# those is irrational, so a periodic signal is met at all of its phases.
DELAYS = np.r_[TRIAL_DISTANCES, np.geomspace(1.2e3, 8.7e5, 24)]


class PeriodicEquations(ModelError):
    """The linear equations are constant in no axes."""


class TimeDependence(NamedTuple):
    """The parts whose linear equations a signal is `changing` now, or keeps `swinging` for good."""

    changing: list[str]
    swinging: list[str]


@np.errstate(all="ignore")  # a signal may grow without bound
def time_dependence(balance: Balance, x: FloatArray) -> TimeDependence:
    """From samples at later times. The first few keep each law on its branch."""
    samples, soon = np.tile(x, (len(DELAYS), 1)), len(TRIAL_DISTANCES)
    samples[:, balance.time] += DELAYS[:, None]
    for y in samples[soon:] if balance.dae.modes else ():
        balance.update_modes(y)
    switches = np.ptp(samples[soon:, balance.modes], axis=0).any()
    if not (switches or balance.entries(x, balance.time)[0].size):
        return TimeDependence([], [])
    columns, timed = balance.variables, balance.timed
    rows, _, now = balance.entries(x, columns)
    noise = SIGNIFICANT * np.bincount(rows, np.abs(now))[rows]
    pairs = [(balance.entries(y, columns)[2], balance.evaluate(y).gaps[timed]) for y in samples]
    slopes, gaps = map(np.array, zip(*pairs, strict=True))

    def changed(others: FloatArray) -> list[str]:
        return _owners(balance, rows[(np.abs(others - now) > noise).any(axis=0)].tolist())

    if _swings(gaps[soon:]).any():  # a drive shakes the parts, once it has moved them
        held = (x[balance.active] != 0) & (timed | balance.bilateral)
        moved = (
            assembled(balance, y, held & ~balance.nonholonomic, held) for y in samples[soon:][:4]
        )
        swinging = changed(np.array([balance.entries(y, columns)[2] for y in moved]))
    else:
        owners = _owners(balance, rows[_swings(slopes[soon:])].tolist())
        swinging = [owner for owner in changed(slopes[soon:]) if owner in owners]
    return TimeDependence(changed(slopes[:soon]), swinging)


def require_no_excitation(parts: list[str]) -> None:
    """Refuse a verdict on stability if some `parts` are parametrically excited."""
    if parts:
        raise PeriodicEquations(
            f"The linear equations of {listed(parts)} swing with a signal of time, so the "
            "eigenvalues of an instant say nothing of stability. Use pf.floquet(model, period), "
            "with the period of that signal."
        )


def _swings(samples: FloatArray) -> BoolArray:
    """Which entries both rise and fall more than once, as no ramp or single pulse does."""
    changes = np.diff(samples, axis=0)
    noise = SIGNIFICANT * np.abs(samples).max(axis=0)
    return np.asarray(((changes > noise).sum(axis=0) > 1) & ((changes < -noise).sum(axis=0) > 1))


def _owners(balance: Balance, rows: list[int]) -> list[str]:
    return [balance.owners[i] for i in rows if i < balance.size and not balance.integrals[i]]
