"""The end of a static step on which nothing slips.

A solve takes the gap of a rolling constraint as its Jacobian times the step, which leaves a slip of
the second order. So the step d is made again along a path, dq/ds = d - G^+ G d, on which the
Jacobian G of the active constraints is that of each point. A wheel then ends with the very angle
that belongs to its travel, however its mass centre goes.
"""

import numpy as np
import scipy

from physfw.analysis.statics.balance import Balance
from physfw.analysis.statics.matrices import shortest
from physfw.analysis.statics.tolerances import CONVERGED, SOLVE_NOISE
from physfw.analysis.statics.vectors import quaternion_product
from physfw.arrays import FloatArray

PATH_STEPS = 8  # of order 8, which is enough for a turn of a radian


def rolled(balance: Balance, old: FloatArray, new: FloatArray) -> FloatArray | None:
    """The variables `new`, with the pose at the end of that path; None if it is too winding."""
    active, q = new[balance.active] != 0, balance.positions
    if not (active & balance.rolling).any():
        return new
    units = balance.position_units(new)
    step, places = balance.difference(old, new)[q] / units, np.r_[q, balance.quaternions]

    def constraints(x: FloatArray) -> FloatArray:
        return balance.G(x)[active] * units

    # The slip is about the change of the Jacobian times the step.
    if (length := min(np.abs(step).max(), 1.0)) ** 2 < SOLVE_NOISE:
        return new
    if np.abs(constraints(new) - constraints(old)).max() * length < SOLVE_NOISE * units.max():
        return new
    # A contact that closes on the way, or a drive that a parameter moves, is meant to change.
    closing = (balance.evaluate(old).gaps * ~balance.nonholonomic)[active]
    shift = np.zeros(balance.shape[1])
    shift[balance.parameters] = (new - old)[balance.parameters]
    rows = balance.multipliers.start + np.flatnonzero(active)
    old = np.r_[old[: balance.modes.start], new[balance.modes.start :]]

    def at(share: float, pose: FloatArray) -> FloatArray:
        x = old + share * (new - old)
        x[places], x[balance.travel] = pose, 0.0
        balance.update_modes(x)
        return x

    def slope(share: float, pose: FloatArray) -> FloatArray:
        G = constraints(x := at(share, pose))
        driven = balance.jacobian(x, balance.parameters)[rows] @ shift if shift.any() else 0.0
        rates = units * (step - shortest(G, G @ step + closing + driven))
        turns = []
        for j, i in balance.rotations:
            turns.append(quaternion_product(np.r_[0.0, rates[j : j + 3] / 2], x[i : i + 4]))
            rates[j : j + 3] = 0.0
        return np.concatenate([rates, *turns])

    path = scipy.integrate.DOP853(
        slope, 0.0, old[places], 1.0, first_step=1.0, rtol=CONVERGED, atol=CONVERGED * units.min()
    )
    for _ in range(PATH_STEPS):
        path.step()
        if path.status != "running":
            break
    return at(1.0, path.y) if path.status == "finished" else None
