"""Which contacts bear load and which frictions stick, where the limits are tied or round.

Pivoting cannot decide that: a box on a slope has twelve constraints for six freedoms, and each
limit grows with a force that is itself unknown. So if a solution contradicts the laws, they are
solved together on the linearised step, in which the gaps g follow the forces f by

    g = g_0 + G (K + w M)^-1 G^T (f - f_0).

That is the problem of runtime/cones.py. Its solution gives the next active set, the directions of
sliding, and the `preset` shares of the redundant constraints.
"""

import numpy as np
import scipy

from physfw.analysis.statics.balance import Balance, regularized_mass
from physfw.analysis.statics.matrices import assemble, dense
from physfw.analysis.statics.tolerances import SIGNIFICANT, TINY
from physfw.arrays import BoolArray, FloatArray
from physfw.numerics.rank import RowBasis
from physfw.simulation.cones import solve_cones

# The least weight w, as a share of one at which the loads move the parts by their size. It keeps an
# open gap from being lost beside the forces. A step without a weight, as along a branch, takes the
# whole of that one, since the first slip of a friction may be far shorter than any gap.
LEAST_WEIGHT = 1e-4
ROOM = 1e-8  # a scaled force or gap above this is none of the solver's rounding of its corners


def decide(
    balance: Balance, x: FloatArray, gaps: FloatArray, rows: BoolArray, weight: float
) -> bool:
    """Set the flags and the forces of some `rows` in `x`. Whether the problem has a solution."""
    chosen, force = np.flatnonzero(rows), x[balance.multipliers]
    contact, partner = ~balance.frictional[rows], np.searchsorted(chosen, balance.partner[rows])
    compliance = _compliance(balance, x, weight)[np.ix_(rows, rows)]
    motion = np.c_[compliance, gaps[rows] - compliance @ force[rows]]
    # Each row is scaled to a compliance of 1, and all of them to a largest load of 1.
    own = np.sqrt(np.abs(np.diag(compliance) + np.diag(compliance)[partner]) / 2)
    row_of = {balance.dae.constraints[i]: row for row, i in enumerate(chosen)}
    for one, other in balance.explicit.sharing_pairs:  # these get one stiffness, as in a run
        if one in row_of and other in row_of:
            own[row_of[one]] = max(own[row_of[one]], own[row_of[other]])
    own[own <= SIGNIFICANT * own.max()] = own.max() or 1.0
    loads = np.where(contact, -motion[:, -1], np.abs(motion[:, -1])) / own
    largest = max(loads.max(), np.abs(force[rows] * own).max())
    unit = (largest or 1.0) / own
    sliding = (balance.lengths(x[balance.slip]) > 0) & (x[balance.saturated] == 0)
    ahead = balance.lengths(gaps - x[balance.slip] * balance.lengths(gaps)) < balance.lengths(gaps)
    sliding |= (x[balance.saturated] != 0) & ahead
    limits = _limits(balance, x, rows, unit, sliding)
    matrices = np.array([motion / own[:, None] ** 2, *limits]) * np.r_[unit, 1.0] / unit[:, None]
    if (found := solve_cones(matrices, contact, partner)) is None:
        return False
    forces, motions = np.zeros((2, len(rows)))
    forces[rows], motions[rows] = found
    moved, allowed = balance.lengths(motions), np.zeros(len(rows))
    allowed[rows] = (matrices[1:] @ np.r_[found[0], 1.0]).max(axis=0)
    closed = np.where(balance.frictional, (allowed > ROOM) & (moved <= ROOM), forces > ROOM)
    slides = balance.frictional & (allowed > ROOM) & ~closed
    forces[rows] *= unit
    force[rows] = (forces * (closed | slides))[rows]
    x[balance.slip][rows] = (slides * motions / (moved + TINY))[rows]
    x[balance.saturated][rows] = (slides & ~sliding)[rows]
    x[balance.active][rows] = closed[rows]
    x[balance.preset][chosen[: len(rows) * balance.coupled]] = 0.0
    return True


def _compliance(balance: Balance, x: FloatArray, weight: float) -> FloatArray:
    """How the gaps follow the forces while the joints hold. No stiffness undoes the weight."""
    q, units = balance.positions, balance.position_units(x)
    M = dense(assemble([regularized_mass(balance, x)], (q.stop, q.stop), sparse=False))
    K = np.nan_to_num(balance.block(x, q, q))
    G = np.nan_to_num(balance.block(x, balance.velocity_rows, balance.speeds))
    joints = G[balance.bilateral & (x[balance.active] != 0)] * units
    free = units[:, None] * RowBasis(joints, 0.0).null_space
    loads = (balance.evaluate(x).term_sizes[q] * units).max() / (M.diagonal() * units**2).max()
    weight = (max(weight, LEAST_WEIGHT * loads) if weight else loads) or 1.0
    squares, shapes = scipy.linalg.eigh(free.T @ (K + K.T) @ free / 2, free.T @ M @ free)
    G = G @ free @ shapes
    return np.asarray(G / (weight + squares.clip(-weight / 2)) @ G.T, float)


def _limits(
    balance: Balance, x: FloatArray, rows: BoolArray, changes: FloatArray, sliding: BoolArray
) -> FloatArray:
    """The limits forwards and backwards, each as slopes by the forces and a value without them."""

    def limits(y: FloatArray) -> FloatArray:
        breakaway, moving = balance.friction_limits(y)
        return np.where(sliding, moving, breakaway)[:, rows]

    now, places = limits(x), balance.multipliers.start + np.flatnonzero(rows)
    slopes = np.zeros((2, len(places), len(places)))
    for k in np.flatnonzero(~balance.frictional[rows]):
        pressed = x.copy()
        pressed[places[k]] += changes[k]
        slopes[:, :, k] = np.nan_to_num(limits(pressed) - now) / changes[k]
    return np.concatenate([slopes, (now - slopes @ x[places])[:, :, None]], axis=2)
