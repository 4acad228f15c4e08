"""The speeds that a steady motion may have.

They must meet the constraints, G v + imposed = 0, and must leave the forces as they are,
(dF/dq) v = 0. What that leaves open are the *cyclic* directions, such as the turn of a rotor.
"""

from typing import NamedTuple

import numpy as np

from physfw.analysis.statics.balance import Balance, regularized_mass
from physfw.analysis.statics.matrices import shortest, without_noise
from physfw.analysis.statics.motion import TRIAL_DISTANCES, body_motions
from physfw.analysis.statics.tolerances import (
    CANCELLED,
    COMPOUND_NOISE,
    SIGNIFICANT,
    SOLVE_NOISE,
    TINY,
)
from physfw.arrays import BoolArray, FloatArray
from physfw.numerics.rank import RowBasis

LIGHTEST_PIVOT = 1e-3  # the least weight of a pivot, so that a massless part can still be one


class SpeedField(NamedTuple):
    """The speeds at the reference pose, and the rate Omega at which each vector of them turns."""

    speeds: FloatArray
    rates: list[FloatArray]


class Cyclic:
    """The speeds `basis @ c` that keep the forces as they are, at the pose `x`.

    With an `axis`, all free bodies turn about it as one, at the rate c[0]. `directions` holds the
    values of c that may be added freely, each of which moves its own one of the `pivots` by 1. The
    frictions that are `locked` count among the constraints.
    """

    def __init__(
        self, balance: Balance, x: FloatArray, axis: FloatArray | None, locked: BoolArray
    ) -> None:
        self.balance, self.axis, self.x = balance, axis, x.copy()
        self.x[balance.speeds] = self.x[balance.accelerations] = 0.0
        self.basis = np.eye(balance.positions.stop) if axis is None else self._rigid_basis(axis)
        self._held = np.flatnonzero((x[balance.active] != 0) & ~balance.frictional | locked)
        G = balance.G(self.x)[self._held] @ self.basis
        self._constraints = RowBasis(G, SOLVE_NOISE * np.abs(G).max(initial=0.0))
        self._allowed = allowed = self._constraints.null_space
        self._drift = self._drift_matrix(self.x)
        free = self._drift.null_space
        # A stiffness may be zero at this pose only, as that of a level pendulum is.
        alone = np.sum((self.basis @ allowed @ free) ** 2, axis=1) > 1 - SIGNIFICANT
        alone &= np.array([speed.q is not None for speed in balance.dae.speeds], bool)
        if alone.any() and axis is None:
            step = np.zeros(balance.size)
            step[balance.positions] = TRIAL_DISTANCES[0] * alone * np.linspace(1, 2, len(alone))
            self._drift = self._drift_matrix(self.x, balance.move(self.x, step))
        directions = self._without_drift(allowed @ self._drift.null_space)
        i, j, mass = regularized_mass(balance, self.x)
        masses = np.bincount(i[i == j], mass[i == j])  # a heavy part makes the steadiest pivot
        weights = np.sqrt(masses / masses.max()).clip(LIGHTEST_PIVOT)[:, None]
        self.pivots = RowBasis(weights * self.basis @ directions, SIGNIFICANT).independent
        directions = directions @ np.linalg.pinv((self.basis @ directions)[self.pivots])
        self.directions = without_noise(directions, SOLVE_NOISE * np.abs(directions).max(initial=0))
        self.motions = self.basis @ self.directions
        self.momenta = np.zeros_like(self.motions)
        np.add.at(self.momenta, i, mass[:, None] * self.motions[j])
        self.mass = self.motions.T @ self.momenta

    def _rigid_basis(self, axis: FloatArray) -> FloatArray:
        """A turn and three slides of all free bodies together, and each other speed by itself.

        Jointed bodies take part in the turn as far as they can, so that it strains nothing.
        """
        balance, n, bodies = (
            self.balance,
            self.balance.positions.stop,
            self.balance.dae.kinematics.bodies,
        )
        rigid, free = np.zeros((n, 4)), {body.name for body in bodies}
        of_bodies = np.array([speed.owner in free for speed in balance.dae.speeds])
        rigid[of_bodies & balance.angular, 0] = axis[2]
        for vector in balance.vectors:
            j = vector.places
            if not vector.is_spin:
                rigid[j] = np.c_[np.cross(axis, vector.of(self.x)), np.eye(3)][: len(j)]
            elif vector.owner in free:
                rigid[j, 0] = axis
        basis = np.c_[rigid, np.eye(n)[:, ~of_bodies]]
        places = balance.compute([x for body in bodies for x in body.position], self.x)
        misfits = np.array([body_motions(balance, self.x, speeds) for speeds in basis.T])
        misfits[0, :, 0] -= np.cross(axis, places.reshape(-1, 3))
        misfits[0, :, 1] -= axis
        misfits[1:4, :, 0] -= np.eye(3)[:, None]
        turn, *others = misfits.reshape(len(misfits), -1)
        basis[:, 0] -= basis[:, 1:] @ shortest(np.transpose(others), turn)
        return basis

    def _drift_matrix(self, *poses: FloatArray) -> RowBasis:
        """The rates of the forces and of the states' rates, for each motion that is allowed."""
        balance, allowed = self.balance, self.basis @ self._allowed
        others = np.r_[balance.states, balance.algebraic]
        others = others[~balance.integrals[others]]
        rows, sizes = [], []
        for x in poses:
            J = np.nan_to_num(balance.block(x, balance.unknowns, balance.positions))
            terms = np.abs(J) @ np.abs(self.basis)
            rates = J @ self.basis
            if (
                self.axis is not None
            ):  # the turn takes round the rounding error of the stiffest part
                turn = rates[balance.positions, 0]
                turn[:] = without_noise(turn, CANCELLED * terms[balance.positions].max())
            rows += [allowed.T @ rates[balance.positions], rates[others]]
            sizes += [np.abs(allowed.T) @ terms[balance.positions], terms[others]]
        size = np.vstack(sizes).max(axis=1, initial=0.0)
        self._rates = np.vstack(rows) / (size[:, None] + TINY)
        return RowBasis(self._rates @ self._allowed, COMPOUND_NOISE)

    def _without_drift(self, c: FloatArray) -> FloatArray:
        """The nearest c that keeps the forces. A second pass regains the digits of a stiff part."""
        for _ in range(2):
            c = c - self._allowed @ self._drift.least_squares(self._rates @ c)
        return c

    def driven(self, imposed: FloatArray) -> FloatArray:
        """The c that drives impose, with what springs tow along, and no speed at the pivots."""
        c = self._without_drift(self._constraints.least_squares(-imposed[self._held]))
        c -= self.directions @ (self.basis @ c)[self.pivots]
        return without_noise(c, COMPOUND_NOISE * np.abs(c).max(initial=0.0))

    def keeping_momentum(self, speeds: FloatArray) -> FloatArray:
        """The speeds u along the `directions` that have the momentum of some `speeds`."""
        momenta = self.momenta.T @ speeds
        noise = SIGNIFICANT * np.abs(self.momenta.T) @ np.abs(speeds)
        return np.asarray(np.linalg.solve(self.mass, without_noise(momenta, noise)), float)

    def field(self, c: FloatArray) -> SpeedField:
        """The speeds, and how they turn. With an axis, a ball joint's spin keeps its direction."""
        speeds, vectors = self.basis @ c, self.balance.vectors
        if self.axis is None:
            return SpeedField(speeds, [np.zeros(3) for _ in vectors])
        rate = c[0] * self.axis
        return SpeedField(speeds, [v.of(speeds) if v.is_spin else rate for v in vectors])
