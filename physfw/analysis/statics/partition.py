"""Which positions and speeds of a linear model are independent.

A holonomic constraint determines one position and its speed (coordinate partitioning: Wehage and
Haug, J. Mech. Des. 104, 1982). A non-holonomic one determines only the speed. Its position is then
*loose*: a state of the first order, as the heading of a bicycle is.
"""

from typing import NamedTuple

import numpy as np

from physfw.analysis.statics.balance import Balance
from physfw.analysis.statics.matrices import Matrix, dense
from physfw.analysis.statics.tolerances import SIGNIFICANT, TINY
from physfw.arrays import FloatArray, IntArray
from physfw.errors import ModelError
from physfw.numerics.rank import RowBasis

# Massless coordinates are eliminated first, unless their pivot is this many times smaller.
PREFER_MASSLESS = 1e6
# Likewise for a loose position on which no force depends, and again if no constraint does. The
# equations of the independent ones then need no loose one.
PREFER_UNREAD = 30.0
SINGULAR = (
    "The equations are singular at this state, as at a dead centre or at a massless point that "
    "nothing holds, so they cannot be linearised. Take a state nearby."
)


class Partition(NamedTuple):
    """The speeds that are `independent`, and those that each kind of constraint determines.

    One on which nothing depends, such as the turn of a bead, is in no list.
    """

    independent: IntArray
    holonomic: IntArray
    nonholonomic: IntArray
    preference: FloatArray  # for each position, how much rather it is eliminated


def partition(balance: Balance, x: FloatArray, J: Matrix) -> Partition:
    """Those with mass, and those declared first, stay unless that would be ill-conditioned."""
    size, active = np.abs(J).sum(axis=0), np.flatnonzero(x[balance.active])
    used = size[balance.positions] + size[balance.speeds] + size[balance.accelerations] > 0
    first = second = np.zeros(0, int)
    order = preference = np.linspace(1, 3, len(used))
    if len(active):
        G = dense(J[balance.velocity_rows.start + active][:, balance.speeds])
        G = np.nan_to_num(G * balance.position_units(x))
        G /= np.linalg.norm(G, axis=1, keepdims=True) + TINY
        massless = J[balance.positions, balance.accelerations].diagonal() == 0
        preference = np.where(massless, PREFER_MASSLESS, 1.0) * order
        if balance.constraint_jacobian.constant:  # a gear of any ratio is exact
            preference /= np.abs(G).max(axis=0).clip(1 / PREFER_MASSLESS)
        joints, rolling = G[~balance.pathwise[active]], G[balance.pathwise[active]]
        first = _pivots(joints * preference)
        if len(rolling):
            rolling = rolling - rolling[:, first] @ np.linalg.solve(joints[:, first], joints)
            rolling[np.abs(rolling) < SIGNIFICANT] = 0.0
            preference *= order**2  # a wheel is declared after what it carries, and is smaller
            for rows in (balance.positions, balance.velocity_rows):
                slopes = np.abs(J[rows, balance.positions]).sum(axis=0)
                preference[slopes <= SIGNIFICANT * slopes.max()] *= PREFER_UNREAD
            second = _pivots(rolling * preference)
    independent = np.setdiff1d(np.flatnonzero(used), np.r_[first, second])
    return Partition(independent, first, second, preference)


def _pivots(matrix: FloatArray) -> IntArray:
    """A column for each row, such that together they are as independent as can be."""
    found = np.sort(RowBasis(matrix.T, 0.0).independent)
    if len(found) < len(matrix):
        raise ModelError(SINGULAR)
    return found
