"""The laws of contacts and frictions in a static step, and which of them a solution violates.

    a contact:   0 <= force,  0 <= gap,  and one of them is 0
    friction:    |force| <= breakaway with no slip, or it slips against a force at its limit

The gap of a friction is its slip in the step.
"""

from typing import NamedTuple

import numpy as np

from physfw.analysis.statics.balance import Balance
from physfw.analysis.statics.tolerances import ROUNDING, SIGNIFICANT, SOLVE_NOISE, TINY
from physfw.arrays import BoolArray, FloatArray

# Friction may slide this far off its direction, in radians, and a redundant one that is tied or
# round may slip by this share of the step. Both errors vanish with the step, and neither upsets the
# balance of forces.
PLAY = 1e-2


class Violations(NamedTuple):
    """How the state of each constraint is wrong."""

    closing: BoolArray  # it is let go, but penetrates, or slides against its direction
    overload: FloatArray  # it holds, but pulls or exceeds its breakaway force by this much
    forced: BoolArray  # it should hold, but is redundant, and the others move it
    broken_away: BoolArray  # it has begun to slide, and still has its breakaway force

    @property
    def wrong(self) -> BoolArray:
        """The constraints that violate any law."""
        return self.closing | (self.overload > 0) | self.forced | self.broken_away


def violations(
    balance: Balance,
    x: FloatArray,
    rows: BoolArray,
    gaps: FloatArray,
    G: FloatArray,
    sizes: FloatArray,
    force_scale: FloatArray,
) -> Violations:
    """Those of some `rows` at a solution `x`.

    `G` holds the magnitudes of the constraints' Jacobian. For each position, `sizes` holds its size
    and `force_scale` that of the forces on it.
    """
    force, slip, friction = x[balance.multipliers], x[balance.slip], balance.frictional
    limit, reach = balance.evaluate(x).breakaway, G @ sizes + TINY
    gaps = gaps / np.maximum(reach, reach[balance.partner])
    with np.errstate(all="ignore"):
        scale = np.where(G > 0, force_scale / G, np.inf).min(axis=1, initial=np.inf)
    noise, play = ROUNDING * scale + SOLVE_NOISE * limit, SIGNIFICANT
    if balance.coupled:  # redundant constraints keep the forces that cones.py has given them
        noise = np.full(len(force), SIGNIFICANT * np.abs(force).max())
        play += PLAY * np.max(np.abs(x[balance.travel]) / (sizes + TINY), initial=0.0)

    moved, sliding = balance.lengths(gaps), balance.lengths(slip) > 0
    holds = balance.closed(x) | (friction & ~sliding & (limit > noise))
    astray = balance.lengths(gaps - slip * moved) > 2 * SOLVE_NOISE + PLAY * moved
    closing = np.where(friction, sliding & astray, gaps < -SOLVE_NOISE) & (x[balance.active] == 0)
    excess = np.where(friction, balance.lengths(force), -force) - limit
    forced = holds & (x[balance.active] == 0) & np.where(friction, moved > play, gaps > SIGNIFICANT)
    broken_away = (x[balance.saturated] != 0) & ~closing & (moved > SOLVE_NOISE)
    overload = np.where(rows & holds & (excess > noise), excess, 0.0)
    return Violations(rows & closing, overload, rows & forced, rows & broken_away)
