"""Steady motions, or relative equilibria: those along which the forces stay in balance.

In one, each scalar coordinate has a constant speed. The other speeds come in vectors: the velocity
of a free body, and the spin of a free body or a ball joint. Each vector v turns at a constant rate
Omega of its own, so its acceleration is a = Omega x v. A centre of mass then goes along a line, a
circle or a helix, and a rotation is R(t) = exp(t Omega) R(0) exp(t sigma), a steady precession.

Any state gives such a motion, since Omega = a x a' / |a|^2. Whether the model obeys it is seen by
following it for a while. Signals of time keep their values meanwhile, as everywhere in statics.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from physfw.analysis.statics.balance import Balance
from physfw.analysis.statics.matrices import (
    Entries,
    Matrix,
    assemble,
    dense,
    least_squares,
    shortest,
)
from physfw.analysis.statics.tolerances import (
    COMPOUND_NOISE,
    DERIVED_ERROR,
    SOLVE_NOISE,
    TINY,
)
from physfw.analysis.statics.vectors import rotation, skew
from physfw.arrays import BoolArray, FloatArray, IntArray

# How far a motion is followed, in radians or in metres. Powers of the golden ratio are no simple
# fractions of any law's period, and these spread over a turn, so that a cam's dwell hides nothing.
TRIAL_DISTANCES = 0.618, 2.618, 4.236
# A state of a run counts as steady to this share. It allows for the error of the run, and for a
# transient that has decayed for ten of its time constants.
NEARLY = 1e-4
ASSEMBLY_STEPS = 5  # Newton's method closes gaps of a tenth of the mechanism's size in these

Declared = Callable[[FloatArray], FloatArray]  # the speeds at the start, given the parameters


def body_motions(balance: Balance, x: FloatArray, speeds: FloatArray) -> FloatArray:
    """[body, velocity or spin, world axis] at the pose `x` and some `speeds`."""
    bodies, x = balance.dae.kinematics.bodies, x.copy()
    x[balance.speeds] = speeds
    values = [part for body in bodies for part in (*body.velocity, *body.spin)]
    return balance.compute(values, x).reshape(-1, 2, 3)


def on_vectors(balance: Balance, blocks: list[FloatArray], scalars: float = 0.0) -> Matrix:
    """A matrix on the speeds with a 3 x 3 block for each vector, and `scalars` on its diagonal."""
    n = balance.positions.stop
    parts: list[Entries] = [(np.arange(n), np.arange(n), scalars)]
    for vector, block in zip(balance.vectors, blocks, strict=True):
        j, size = vector.places, len(vector.places)
        own = block[:size, :size] - scalars * np.eye(size)
        parts.append((np.repeat(j, size), np.tile(j, size), own.ravel()))
    return assemble(parts, (n, n), balance.sparse)


def turning_at(balance: Balance, rates: list[FloatArray]) -> Matrix:
    """The matrix that gives the accelerations of speeds whose vectors turn at some `rates`."""
    return on_vectors(balance, list(map(skew, rates)))


def turned_by(balance: Balance, rates: list[FloatArray], time: float) -> Matrix:
    """The matrix that gives those speeds a while later."""
    return on_vectors(balance, [rotation(time * rate) for rate in rates], 1.0)


class SteadyMotion:
    """The motion of that form which passes through the variables `x`."""

    def __init__(self, balance: Balance, x: FloatArray) -> None:
        self.balance, self.x = balance, x
        self._forces = np.r_[balance.algebraic, balance.multipliers]

    @classmethod
    def from_speeds(cls, balance: Balance, x: FloatArray) -> "SteadyMotion":
        """The same for a state that lacks its accelerations and forces, in which all is linear."""
        motion = cls(balance, x := x.copy())
        rows, columns = motion._rows[0], np.r_[balance.accelerations, motion._forces]
        matrix = dense(motion._jacobian(x)[rows][:, columns])
        x[columns] -= least_squares(matrix, motion._equations(x)[rows])
        return motion

    @cached_property
    def rates(self) -> list[FloatArray]:
        """Omega of each vector. It is zero for one whose acceleration is no such turning."""
        balance, found = self.balance, [np.zeros(3) for _ in self.balance.vectors]
        speeds, accelerations = self.x[balance.speeds], self.x[balance.accelerations]
        for k, vector in enumerate(self.balance.vectors):
            v, a = vector.of(speeds), vector.of(accelerations)
            if not (v.any() and a.any()):
                continue
            # A circle needs no a', which stiff parts have only roughly and massless ones lack.
            circle = np.cross(v, a) / (v @ v + TINY)
            rate = np.cross(a, vector.of(self._jerks)) / (a @ a + TINY)
            is_circle = np.linalg.norm(rate - circle) < NEARLY * np.linalg.norm(circle)
            for omega in (circle,) if is_circle else (rate, circle):
                if np.linalg.norm(np.cross(omega, v) - a) < NEARLY * np.linalg.norm(a):
                    found[k] = omega
                    break
        return found

    @cached_property
    def _jerks(self) -> FloatArray:
        """The rates of the accelerations, from the rate of the equations of motion."""
        balance, x = self.balance, self.x
        J, change = self._jacobian(x), np.zeros(balance.shape[1])
        change[balance.positions] = x[balance.speeds]
        change[balance.speeds] = x[balance.accelerations]
        columns = np.r_[balance.accelerations, self._forces]
        rows = J[self._rows[0]]
        return least_squares(dense(rows[:, columns]), -(rows @ change))[: balance.positions.stop]

    @cached_property
    def _rows(self) -> tuple[IntArray, IntArray]:
        """The equations that fix accelerations and forces, and the others that must stay true."""
        balance, active = self.balance, self.x[self.balance.active] != 0
        held = np.flatnonzero(active)
        inactive = np.r_[balance.multipliers][~active]
        states = np.r_[balance.states][~balance.integrals[balance.states]]
        accelerations = balance.acceleration_rows.start + held
        return (
            np.r_[balance.positions, balance.algebraic, inactive, accelerations],
            np.r_[states, balance.velocity_rows.start + held],
        )

    def _jacobian(self, x: FloatArray) -> Matrix:
        return self.balance.jacobian(x, self.balance.unknowns, self.balance.motion)

    @cached_property
    def accelerations(self) -> FloatArray:
        """Those of the steady motion, which are those of `x` if that is steady."""
        return turning_at(self.balance, self.rates) @ self.x[self.balance.speeds]

    @cached_property
    def pace(self) -> float:
        """The fastest rate of turning, or if nothing turns the greatest speed."""
        speeds = np.abs(self.x[self.balance.speeds])
        turning = np.r_[speeds[self.balance.angular], np.abs(np.ravel(self.rates))]
        on_axes = [speed.motion == "axis" for speed in self.balance.dae.speeds]
        fastest = np.r_[turning, speeds[np.array(on_axes, bool)]].max(initial=0.0)
        return float(
            fastest if fastest > NEARLY * speeds.max(initial=0.0) else speeds.max(initial=0)
        )

    def after(self, time: float) -> FloatArray:
        """The variables a while later, with the forces that fit them best."""
        balance, speeds = self.balance, self.x[self.balance.speeds]
        own, carried = np.zeros((2, balance.size))  # steps in the turning axes, and with them
        own[balance.positions] = time * speeds
        for vector, rate in zip(self.balance.vectors, self.rates, strict=True):
            j, turn = vector.places, time * rate
            if vector.is_spin:
                own[j], carried[j] = own[j] - turn, turn
            elif turn.any():
                across = np.cross(turn, vector.of(own)) / (turn @ turn)
                along = turn * (turn @ vector.of(own)) / (turn @ turn)
                own[j] = (along + across - rotation(turn) @ across)[: len(j)]
        x = balance.move(balance.move(self.x, own), carried)
        turned = turned_by(balance, self.rates, time)
        x[balance.speeds], x[balance.accelerations] = turned @ speeds, turned @ self.accelerations
        x[balance.travel] = 0.0
        balance.update_modes(x)
        if len(forces := self._forces):
            rows = self._rows[0]
            matrix = dense(balance.jacobian(x, balance.unknowns)[rows][:, forces])
            x[forces] -= least_squares(matrix, self._equations(x)[rows])
        return x

    def _equations(self, x: FloatArray) -> FloatArray:
        return np.concatenate(self.balance.evaluate(x)[:3])

    def holds(self, tolerance: float = 0.0) -> bool:
        """Whether the model obeys it at constant drive forces, to a share of the terms."""
        balance, x = self.balance, self.x
        times = [distance / self.pace for distance in TRIAL_DISTANCES] if self.pace else []
        constant, timed = balance.running, np.flatnonzero(balance.timed)
        signals = np.r_[
            balance.velocity_rows.start + timed, balance.acceleration_rows.start + timed
        ]
        rows = np.setdiff1d(np.concatenate(self._rows), signals)
        approaching = contacts = balance.contacts
        for time in (0.0, *times):
            later = self.after(time)
            later[balance.multipliers][constant] = x[balance.multipliers][constant]
            errors = self._errors(time, tolerance)
            allowed = np.abs(self._jacobian(later)) @ errors
            terms = balance.evaluate(later).term_sizes
            # A spring's terms grow as both its ends move on, so their share is bounded.
            loads = np.minimum(tolerance * terms, allowed[balance.positions].max(initial=0.0))
            allowed[balance.unknowns] += loads + DERIVED_ERROR * terms
            if not (np.abs(self._equations(later)) <= allowed)[rows].all():
                return False
            # An open contact may go round with a wheel, but must neither touch nor keep nearing.
            values, margin = balance.evaluate(later), allowed[balance.velocity_rows]
            approaching = approaching & (values.velocities < -margin)
            if (contacts & (values.gaps < -margin * time) & ~balance.closed(x)).any() and time:
                return False
        return not approaching.any()

    def _errors(self, time: float, tolerance: float) -> FloatArray:
        """The errors that the variables may have after a time."""
        balance, sizes = self.balance, np.abs(self.x[: self.balance.shape[1]])
        speeds = sizes[balance.speeds]
        for vector in self.balance.vectors:
            speeds[vector.places] = speeds[vector.places].max()
        speeds[balance.angular] = speeds[balance.angular].max(initial=0.0)
        if balance.rolling.any():  # it turns the errors of each speed into those of all others
            units = balance.position_units(self.x)
            speeds[:] = units * (speeds / units).max()
            sizes[balance.positions] += units
        sizes[balance.accelerations] = speeds * self.pace
        sizes[balance.multipliers] = sizes[balance.multipliers].max(initial=0.0)
        errors, travel = (tolerance + DERIVED_ERROR) * sizes, time * speeds + balance.angular
        # No more than rounding for a position, or a stiff part would hide any load.
        errors[balance.positions] = tolerance * travel
        errors[balance.positions] += COMPOUND_NOISE * (travel + sizes[balance.positions])
        return errors


def assembled(balance: Balance, x: FloatArray, closed: BoolArray, held: BoolArray) -> FloatArray:
    """The state nearest to `x` with no gap where `closed` and no velocity where `held`, and with
    the accelerations and forces that follow."""
    units, step = balance.position_units(x), np.zeros(balance.size)
    for _ in range(ASSEMBLY_STEPS):
        G = balance.G(x) * units
        step[balance.positions] = -units * shortest(G[closed], balance.evaluate(x).gaps[closed])
        if np.abs(step[balance.positions] / units).max() < SOLVE_NOISE:
            break
        x = balance.move(x, step)
    (x := x.copy())[balance.travel] = 0.0
    x[balance.speeds] -= units * shortest(G[held], balance.evaluate(x).velocities[held])
    return SteadyMotion.from_speeds(balance, x).x


def is_steady(balance: Balance, x: FloatArray) -> bool:
    """Whether a state that is in balance stays so as it moves on."""
    return not x[balance.speeds].any() or SteadyMotion(balance, x).holds()
