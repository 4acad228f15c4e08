"""The complementarity problem of contacts with Coulomb friction, as smooth equations.

Forces f give the accelerations a = W f + b; or impulses give the velocities, less their targets.

    a contact:   0 <= f,  0 <= a,  and one of them is 0
    friction:    |f| <= L and a = 0,  or  f = -L a / |a|

A friction has one row, or two with a round limit. Its limit L is linear in the forces. With
z = f - a, each law says that f is the projection of z on the forces that are allowed (Alart and
Curnier, 1991). The corners of those projections are rounded by a `width`, and each row may yield
by a `compliance`.

The rows are scaled to a W of about 1 on its diagonal, and to a largest b of 1.
"""

import math

from physfw.runtime.intrinsics import at, compiled
from physfw.runtime.state import ConeProblem
from physfw.runtime.structures import Reals

LARGEST_LIMIT = 1e12  # so that a one-way clutch may have an infinite one
MOTION, FORWARDS, BACKWARDS = range(3)  # the responses: a, and L for sliding in either direction


@compiled
def slope(problem: ConeProblem, kind: int, row: int) -> Reals:
    """How a row's response changes with each force. Its value without forces follows."""
    return at(problem.matrix, (kind * problem.n + row) * (problem.n + 1))


@compiled
def response(problem: ConeProblem, kind: int, row: int) -> float:
    """A response of a row, at the present forces."""
    slopes = slope(problem, kind, row)
    total = slopes[problem.n]
    for column in range(problem.n):
        total += slopes[column] * problem.force[column]
    return total


@compiled
def _update_motion(problem: ConeProblem, row: int, compliance: float) -> float:
    """Set a row's acceleration, and return its z."""
    problem.motion[row] = response(problem, MOTION, row) + compliance * problem.force[row]
    return problem.force[row] - problem.motion[row]


@compiled
def _contact(z: float, width: float) -> tuple[float, float]:
    """The rounded max(z, 0), and its slope."""
    root = math.sqrt(z * z + 4.0 * width * width)
    projected = 0.5 * (z + root) if z > 0.0 else 2.0 * width * width / (root - z)
    return projected, projected / root


@compiled
def _friction(size: float, limit: float, width: float) -> tuple[float, float, float]:
    """The rounded min(1, limit / size), and its slopes by the size and by the limit."""
    outer = math.sqrt((size + limit) ** 2 + 4.0 * width * width)
    inner = math.sqrt((size - limit) ** 2 + 4.0 * width * width)
    share = 2.0 * limit / (outer + inner)
    rising, falling = (size + limit) / outer, (size - limit) / inner
    by_size = -share * (rising + falling) / (outer + inner)
    return share, by_size, (2.0 - share * (rising - falling)) / (outer + inner)


@compiled
def _law(problem: ConeProblem, row: int, width: float, compliance: float, linearize: bool) -> float:
    """The residual of a row, at the accelerations last set. It may write its row of the Jacobian.

    The Jacobian is damped by the width even without a compliance, as redundancy makes it singular.
    """
    n, force, motion, other = problem.n, problem.force, problem.motion, problem.partner[row]
    z, side, by_other, by_limit = force[row] - motion[row], FORWARDS, 0.0, 0.0
    if problem.fixed[row]:
        projected, by_own = problem.least_force[row], 0.0
    elif problem.contact[row]:
        projected, by_own = _contact(z, width)
    else:
        across = force[other] - motion[other] if other != row else 0.0
        side, size = BACKWARDS if z > 0.0 else FORWARDS, math.sqrt(z * z + across * across)
        limit, steepness = _contact(min(response(problem, side, row), LARGEST_LIMIT), width)
        share, by_size, by_limit = _friction(size, limit, width)
        turning = z * by_size / size if size else 0.0
        projected, by_own, by_other = share * z, share + turning * z, turning * across
        by_limit *= z * steepness
    if linearize:
        jacobian, limits = at(problem.jacobian, row * n), slope(problem, side, row)
        own, others = slope(problem, MOTION, row), slope(problem, MOTION, other)
        for k in range(n):
            jacobian[k] = by_own * own[k] + by_other * others[k] - by_limit * limits[k]
        jacobian[row] += 1.0 + width - compliance - by_own * (1.0 - compliance)
        jacobian[other] -= by_other * (1.0 - compliance)
    return force[row] - projected


@compiled
def residual_norm(problem: ConeProblem, width: float, compliance: float, linearize: bool) -> float:
    """To `linearize` is to put minus the residuals in `step`, and to write their Jacobian."""
    total = 0.0
    for row in range(problem.n):
        _update_motion(problem, row, compliance)
    for row in range(problem.n):
        residual = _law(problem, row, width, compliance, linearize)
        total += residual * residual
        if linearize:
            problem.step[row] = -residual
    return math.sqrt(total)
