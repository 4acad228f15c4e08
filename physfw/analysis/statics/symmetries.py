"""The continuous symmetries of a model: the motions along which its equations stay as they are.

A steady motion runs along one (a relative equilibrium: Marsden and Ratiu, Introduction to Mechanics
and Symmetry). The candidates, or *generators*, are a change of each scalar coordinate, the slides
and turns of each free body in the world, and the turns of each about axes fixed in itself.

A combination of them is a symmetry if it takes solutions of the equations to solutions, with other
reactions at most. That is a linear condition, which is tested at a few states picked at random. So
a direction that is neutral only at one speed, as the lean of a bicycle is, does not count.
"""

import numpy as np

from physfw.analysis.statics.balance import Balance
from physfw.analysis.statics.matrices import dense, least_squares, without_noise
from physfw.analysis.statics.motion import assembled
from physfw.analysis.statics.tolerances import SIGNIFICANT, SOLVE_NOISE, TINY
from physfw.analysis.statics.vectors import skew
from physfw.arrays import FloatArray, IntArray
from physfw.numerics.rank import RowBasis

TRIALS = 3  # each state tests about as many conditions as there are generators
SPREAD = 0.03  # of the trial poses, in radians or sizes of the mechanism: within reach of its loops


class Symmetries:
    """Those of the model at the parameters, the modes and the active constraints of `x`.

    A drive at a constant speed breaks none. `pace` is a typical rate of the motion, in 1/s.
    """

    def __init__(self, balance: Balance, x: FloatArray, pace: float) -> None:
        self.balance, self._origin = balance, x
        self._units, self._pace = balance.position_units(x), pace
        self._active, self._by_speed = (
            x[balance.active] != 0,
            balance.nonholonomic | balance.running,
        )
        random = np.random.default_rng(0)
        tests = np.vstack([self._conditions(self._trial(random)) for _ in range(TRIALS)])
        found = RowBasis(tests, SIGNIFICANT).null_space
        # Two symmetries may have the same speeds, as a ball's turns about its own and a fixed axis
        # do. The one whose vectors turn least stands for both.
        speeds, turns = self._generators(x)
        moving = RowBasis(speeds @ found / self._units[:, None], SIGNIFICANT)
        found, idle = found @ moving.orthonormal.T, found @ moving.null_space
        turns = turns.reshape(-1, len(found))
        self._combinations = found - idle @ np.linalg.lstsq(turns @ idle, turns @ found)[0]

    def __len__(self) -> int:
        return self._combinations.shape[1]

    def speeds(self, x: FloatArray) -> FloatArray:
        """The speeds of the symmetries at a pose, in columns."""
        return self._generators(x)[0] @ self._combinations

    def rates(self, x: FloatArray) -> FloatArray:
        """The rates Omega at which their vectors turn, as [vector, axis, symmetry]."""
        return self._generators(x)[1] @ self._combinations

    def motion(
        self, x: FloatArray, pivots: IntArray, values: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The speeds and accelerations along the symmetry whose `pivots` have these speeds."""
        speeds, turns = self._generators(x)
        shares = np.linalg.solve(speeds[pivots] @ self._combinations, values)
        weights: FloatArray = self._combinations @ shares
        weights = without_noise(weights, SOLVE_NOISE * np.abs(weights).max(initial=0.0))
        speeds = speeds @ weights
        return speeds, self._turned(turns @ weights[:, None], speeds)[:, 0]

    def _generators(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The speeds of each in a column, and the rates Omega as [vector, axis, generator]."""
        n, count = len(self._units), len(self.balance.vectors)
        speeds, turns = np.zeros((n, n + 3 * count)), np.zeros((count, 3, n + 3 * count))
        speeds[:, :n], attitudes = np.diag(self._units), dict(self.balance.rotations)
        for k, vector in enumerate(self.balance.vectors):
            j, own = vector.places, slice(n + 3 * k, n + 3 * k + 3)
            turns[k, :, own] = np.eye(3) if len(j) == 3 else np.diag([0.0, 0.0, 1.0])
            if vector.is_spin:
                s, *u = x[attitudes[j[0]] :][:4]
                cross = skew(np.array(u))
                speeds[np.ix_(j, j)] = np.eye(3) + 2 * (s * cross + cross @ cross)
                speeds[j, own] = np.eye(3)
            else:
                arm = vector.of(x) - vector.of(self._origin)
                speeds[j, own] = (-skew(arm) @ turns[k, :, own])[: len(j)]
        return speeds, turns

    def _turned(self, turns: FloatArray, values: FloatArray) -> FloatArray:
        """The rates of some speeds or accelerations as their vectors turn, for each of `turns`."""
        found = np.zeros((len(values), turns.shape[2]))
        for vector, turn in zip(self.balance.vectors, turns, strict=True):
            found[vector.places] = (-skew(vector.of(values)) @ turn)[: len(vector.places)]
        return found

    def _trial(self, random: np.random.Generator) -> FloatArray:
        """A state nearby that meets the constraints and the equations of motion."""
        balance, units, step = self.balance, self._units, np.zeros(self.balance.size)
        step[balance.positions] = SPREAD * units * random.uniform(-1, 1, len(units))
        step[balance.states] = SPREAD * (1 + np.abs(self._origin[balance.states]))
        x = balance.move(self._origin, step)
        x[balance.speeds] = self._pace * units * random.uniform(-1, 1, len(units))
        return assembled(balance, x, self._active & ~self._by_speed, self._active)

    def _conditions(self, x: FloatArray) -> FloatArray:
        """What each generator changes the equations by, as a share, beyond what forces make up."""
        balance, (speeds, turns) = self.balance, self._generators(x)
        changes, sizes = np.zeros((balance.shape[1], speeds.shape[1])), np.zeros(balance.shape[1])
        changes[balance.positions], sizes[balance.positions] = speeds, self._units
        for order, part in enumerate((balance.speeds, balance.accelerations), 1):
            changes[part] = self._turned(turns, x[part])
            sizes[part] = self._pace**order * self._units
        J = np.nan_to_num(dense(balance.jacobian(x, balance.variables)))
        ignored = balance.integrals.copy()
        ignored[balance.multipliers] = self._active & self._by_speed
        J = np.r_[J[balance.unknowns][~ignored], J[balance.velocity_rows][self._active]]
        forces = np.r_[balance.algebraic, balance.multipliers]
        sizes[forces] = np.abs(x[forces]).max(initial=0.0)
        J /= (np.abs(J) @ sizes)[:, None] + TINY
        found, made_up = J @ changes, J[:, forces]
        found = found - made_up @ least_squares(made_up, found) if len(forces) else found
        return without_noise(found, SOLVE_NOISE)
