"""Round friction that slides in a static step, against the way that it has slipped in that step.

`Balance` gives it the force -L s, with the limit L and the direction s of its `slip`. A force of a
fixed direction would resist no motion across it, such as the yaw of a box that is pushed along. So
the force is turned to -L d, where d is the direction of the step's gaps g:

    d = (g_across + ahead s) / length,  with  ahead = max(|g . s|, a least slip).

A step backwards is thus mirrored, which keeps the equations solvable. It contradicts the law of
friction, and the active set changes.
"""

import numpy as np

from physfw.analysis.statics.balance import Balance
from physfw.arrays import BoolArray, FloatArray, IntArray

# Of the mechanism's size. A shorter slip turns the force less, as its direction is mostly rounding.
LEAST_SLIP = 1e-7


class RoundSliding:
    """The frictions that slide among the `rows`, at the variables `x` and the step's `gaps`.

    Each array has one value for each row. The rows come in pairs, at right angles to each other.
    """

    def __init__(self, balance: Balance, x: FloatArray, gaps: FloatArray, rows: BoolArray) -> None:
        self.balance, self.x, self.rows = balance, x, np.flatnonzero(rows)
        self._other = np.searchsorted(self.rows, balance.partner[rows])
        self._equations = balance.multipliers.start + self.rows
        self._slip, gaps = x[balance.slip][rows], gaps[rows]
        forward = self._dot(self._slip, gaps)
        least = LEAST_SLIP * balance.compute([balance.dae.kinematics.length], x)[0]
        way = gaps + (np.maximum(np.abs(forward), least) - forward) * self._slip
        self._ahead_slope = np.sign(forward) * (np.abs(forward) > least)
        self.length = np.sqrt(self._dot(way, way))
        self.direction = way / self.length
        against = (balance.evaluate(x).residual - x[balance.unknowns])[self._equations]
        self._limit = self._dot(self._slip, against)

    def _dot(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """The scalar product over each pair of rows."""
        return np.asarray(a * b + (a * b)[self._other], float)

    def add_to(self, residual: FloatArray) -> None:
        """Turn the forces in the residual of the `Balance`, in place."""
        residual[self._equations] += self._limit * (self.direction - self._slip)

    def slopes(self, expected: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
        """What that adds to the Jacobian. The slips count as no shorter than `expected`."""
        balance, slip, direction = self.balance, self._slip[:, None], self.direction[:, None]
        against = balance.block(self.x, balance.multipliers, balance.unknowns)[self.rows]
        against[np.arange(len(self.rows)), self._equations] -= 1.0
        found = (direction - slip) * self._dot(slip, against)
        G = balance.G(self.x)[self.rows]
        way = G + (self._ahead_slope[:, None] - 1.0) * slip * self._dot(slip, G)
        across = way - direction * self._dot(direction, way)
        stiffness = self._limit / np.maximum(self.length, expected[self.rows])
        found[:, balance.positions] += stiffness[:, None] * across
        i, j = found.nonzero()
        return self._equations[i], j, found[i, j]
