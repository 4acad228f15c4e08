"""The end of a static step on which nothing slips.

A solve takes the gap of a rolling constraint as its Jacobian times the step, which leaves a slip of
the second order. So the step d is made again along a path, dq/ds = d - G^+ G d, on which the
Jacobian G of the active constraints is that of each point. A wheel then ends with the very angle
that belongs to its travel, however its mass centre goes.
"""

import numpy as np
import scipy

from physfw.analysis.statics.balance import Balance, quaternion_product
from physfw.analysis.statics.tolerances import CONVERGED, SOLVE_NOISE
from physfw.arrays import FloatArray


def rolled(balance: Balance, old: FloatArray, new: FloatArray) -> FloatArray:
    """The variables `new`, with the pose at the end of that path from `old`."""
    active, q = new[balance.active] != 0, balance.positions
    if not (active & balance.rolling).any():
        return new
    units = balance.position_units(new)
    step, places = balance.difference(old, new)[q] / units, np.r_[q, balance.quaternions]
    if step @ step < SOLVE_NOISE:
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
        return x

    def slope(share: float, pose: FloatArray) -> FloatArray:
        x = at(share, pose)
        J = balance.jacobian(x, balance.parameters)[rows]
        G = balance.block(x, balance.velocity_rows, balance.speeds)[active] * units
        errors = G @ step + closing + J @ shift
        rates = units * (step - np.linalg.lstsq(G, errors)[0])
        turns = []
        for j, i in balance.rotations:
            turns.append(quaternion_product(np.r_[0.0, rates[j : j + 3] / 2], x[i : i + 4]))
            rates[j : j + 3] = 0.0
        return np.concatenate([rates, *turns])

    ends = (balance.block(x, balance.velocity_rows, balance.speeds)[active] for x in (old, new))
    if np.allclose(*ends, rtol=0, atol=SOLVE_NOISE * units.min()):
        return new
    path = scipy.integrate.solve_ivp(
        slope,
        (0, 1),
        old[places],
        "DOP853",
        first_step=1,
        rtol=CONVERGED,
        atol=CONVERGED * units.min(),
    )
    return at(1.0, path.y[:, -1])
