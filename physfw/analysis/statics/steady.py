"""Steady motion under drives that impose a constant speed.

The speeds v meet the constraints, G v + imposed = 0. The motion is steady if the residual F does
not drift along it: (dF/dq) v + dF/dt = 0, but for what the multipliers can take up.
"""

import numpy as np

from physfw.analysis.statics.balance import Balance
from physfw.analysis.statics.matrices import dense, without_noise
from physfw.analysis.statics.tolerances import SIGNIFICANT, SOLVE_NOISE
from physfw.arrays import FloatArray
from physfw.ir.passes import reachable
from physfw.numerics.rank import RowBasis

# How far a motion is followed to see that it is steady, in radians or in sizes of the model. The
# golden ratio is no simple fraction of any law's period.
TRIAL_DISTANCE = 0.618


def steady_drives(balance: Balance) -> list[str]:
    """The owners of the constraints that impose a speed which does not change with time."""
    dae, found = balance.dae, []
    with dae.graph.lock:
        for constraint in dae.constraints:
            speed = dae.symbols.at_constant_parameters(balance.expand(constraint.imposed))
            if speed and dae.symbols.time not in reachable([speed]):
                found.append(constraint.owner)
    return found


def impose_speeds(balance: Balance, x: FloatArray, sizes: FloatArray) -> None:
    """Set the speeds in `x`, and let the friction slide that they move. `sizes` scale positions."""
    x[balance.speeds] = 0.0
    imposed = balance.evaluate(x).velocities
    G = balance.block(x, balance.velocity_rows, balance.speeds)
    held = balance.bilateral & (x[balance.active] != 0)
    constraints = RowBasis(G[held], 0.0, range(held.sum()))  # the active set is independent
    v = constraints.least_squares(-imposed[held])
    x[balance.speeds] = without_noise(v, SOLVE_NOISE * np.abs(v).max())
    x[balance.speeds] = v = _with_followers(balance, x, constraints.null_space, sizes)
    sliding = without_noise(G @ v + imposed, SIGNIFICANT * (np.abs(G) @ np.abs(v)))
    slides = balance.frictional & (sliding != 0)
    x[balance.slip][slides] = np.sign(sliding[slides])
    x[balance.active][slides] = x[balance.saturated][slides] = 0.0


def _with_followers(
    balance: Balance, x: FloatArray, null_space: FloatArray, sizes: FloatArray
) -> FloatArray:
    """The speeds, with those of the parts that springs pull along if that is a steady motion."""
    v, q = x[balance.speeds], balance.positions
    J = balance.jacobian(x, balance.unknowns, balance.time)
    K = dense(J[q, q])
    drift = K @ v + dense(J[q, balance.time])[:, 0]
    if not drift.any() or not np.isfinite(drift).all():
        return v
    new = v - null_space @ np.linalg.lstsq(null_space.T @ K @ null_space, null_space.T @ drift)[0]
    if not (new := without_noise(new, SIGNIFICANT * np.abs(new).max())).any():
        return v
    # These speeds keep the balance for an instant. Steady ones keep it over a finite distance.
    time = TRIAL_DISTANCE / np.max(np.abs(new) / np.where(balance.angular, 1.0, sizes.max() or 1.0))
    now, step = x.copy(), np.r_[time * new, np.zeros(balance.size - len(v))]
    now[balance.speeds] = new
    later = balance.move(now, step)
    later[balance.time] += time
    first, second = balance.update_modes(now), balance.update_modes(later)
    size = np.abs(J[balance.unknowns, balance.unknowns]) @ np.abs(step) + first.term_sizes
    same = np.abs(second.residual - first.residual) <= SIGNIFICANT * size
    return new if (same | balance.integrals)[: balance.multipliers.start].all() else v


def is_steady(balance: Balance, x: FloatArray) -> bool:
    """Whether the balance still holds as time goes on, and the driven positions with it."""
    v, values = x[balance.speeds], balance.evaluate(x)
    if not (v.any() or values.velocities.any()):
        return True
    rows = np.flatnonzero(~balance.integrals[: balance.multipliers.start])
    J, motion = (
        balance.jacobian(x, balance.unknowns, balance.time)[rows],
        np.zeros(balance.shape[1]),
    )
    motion[balance.positions], motion[balance.time] = v, 1.0
    drift, reactions = J @ motion, dense(J[:, balance.multipliers])[:, x[balance.active] != 0]
    drift -= reactions @ np.linalg.lstsq(reactions, drift)[0]
    spin = np.abs(v[balance.angular]).max(initial=0.0)
    size = np.abs(J) @ np.abs(motion) + values.term_sizes[rows] * spin
    return bool(np.abs(drift).max(initial=0.0) <= SIGNIFICANT * size.max(initial=0.0))
