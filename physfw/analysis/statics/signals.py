"""How signals of time change the linear equations, although statics holds them at their values.

A slow change leaves the eigenvalues of an instant their meaning. One that swings to and fro does
not: it can pump a stable state, as in Mathieu's equation, or hold an unstable one, as a shaken
pivot holds a pendulum upright.
"""

import numpy as np

from physfw.analysis.statics.balance import Balance
from physfw.analysis.statics.motion import TRIAL_DISTANCES, SteadyMotion, drives, least_squares
from physfw.analysis.statics.tolerances import SIGNIFICANT
from physfw.arrays import BoolArray, FloatArray
from physfw.errors import ModelError, listed

# Delays from 20 minutes to 10 days, by which a start-up is over. Their ratio is irrational, so a
# periodic signal is met at all of its phases.
LATE = np.geomspace(1.2e3, 8.7e5, 24)


class PeriodicEquations(ModelError):
    """The linear equations are constant in no axes."""


def changing_with_time(balance: Balance, x: FloatArray) -> list[str]:
    """The parts whose linear equations a smooth signal changes, as a varying stiffness does."""
    if not balance.entries(x, balance.time)[0].size:
        return []
    return _changed(balance, x, [_delayed(balance, x, delay) for delay in TRIAL_DISTANCES])


@np.errstate(all="ignore")  # a signal may grow without bound
def parametrically_excited(balance: Balance, x: FloatArray) -> list[str]:
    """The parts whose linear equations keep swinging, through a law or through a drive."""
    later = [_delayed(balance, x, delay) for delay in LATE]
    for y in later if balance.dae.modes else ():
        balance.update_modes(y)
    switches = np.ptp([y[balance.modes] for y in later], axis=0).any()
    if not (switches or balance.entries(x, balance.time)[0].size):
        return []
    timed = drives(balance)[1]
    if _swings([balance.evaluate(y).gaps[timed] for y in later]).any():
        return _changed(balance, x, [_with_drives_running(balance, y, timed) for y in later[:4]])
    rows = balance.entries(x, _columns(balance))[0]
    swinging = _swings([balance.entries(y, _columns(balance))[2] for y in later])
    owners = set(_owners(balance, rows[swinging].tolist()))
    return [owner for owner in _changed(balance, x, later) if owner in owners] if owners else []


def require_no_excitation(parts: list[str]) -> None:
    """Refuse a verdict on stability if some `parts` are parametrically excited."""
    if parts:
        raise PeriodicEquations(
            f"The linear equations of {listed(parts)} swing with a signal of time, so the "
            "eigenvalues of an instant say nothing of stability. Use pf.floquet(model, period), "
            "with the period of that signal."
        )


def _columns(balance: Balance) -> slice:
    return slice(0, balance.accelerations.stop)


def _delayed(balance: Balance, x: FloatArray, delay: float) -> FloatArray:
    later = x.copy()
    later[balance.time] += delay
    return later


def _swings(samples: list[FloatArray]) -> BoolArray:
    """Which entries both rise and fall more than once, as no ramp or single pulse does."""
    changes = np.diff(samples, axis=0)
    noise = SIGNIFICANT * np.abs(samples).max(axis=0)
    return np.asarray(((changes > noise).sum(axis=0) > 1) & ((changes < -noise).sum(axis=0) > 1))


def _with_drives_running(balance: Balance, x: FloatArray, timed: BoolArray) -> FloatArray:
    """The variables once the drives have their positions, speeds and accelerations."""
    held = (x[balance.active] != 0) & (timed | balance.bilateral)
    G, step = balance.block(x, balance.velocity_rows, balance.speeds)[held], np.zeros(balance.size)
    step[balance.positions] = -least_squares(G, balance.evaluate(x).gaps[held])
    x = balance.move(x, step)
    x[balance.speeds] -= least_squares(G, balance.evaluate(x).velocities[held])
    return SteadyMotion.from_speeds(balance, x).x


def _changed(balance: Balance, x: FloatArray, others: list[FloatArray]) -> list[str]:
    """The parts whose rows of the Jacobian at some other variables are not those at `x`."""
    rows, _, now = balance.entries(x, _columns(balance))
    noise = SIGNIFICANT * np.bincount(rows, np.abs(now))[rows]
    changes = np.abs([balance.entries(y, _columns(balance))[2] - now for y in others])
    return _owners(balance, rows[(changes > noise).any(axis=0)].tolist())


def _owners(balance: Balance, rows: list[int]) -> list[str]:
    return [balance.owners[i] for i in rows if i < balance.size and not balance.integrals[i]]
