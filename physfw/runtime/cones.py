"""The complementarity problem of contacts with Coulomb friction, solved by path following.

Forces f give the accelerations a = W f + b; or impulses give the velocities, less their targets.

    a contact:   0 <= f,  0 <= a,  and one of them is 0
    friction:    |f| <= L and a = 0,  or  f = -L a / |a|

A friction has one row, or two with a round limit. Its limit L is linear in the forces. With
z = f - a, each law says that f is the projection of z on the forces that are allowed (Alart and
Curnier, 1991). The corners of those projections are rounded by a width that falls to nothing, and
Newton's method follows the solution (Chen and Harker, 1993). Unlike pivoting, that needs neither
independent constraints nor a positive W.

The rows are scaled to a W of about 1 on its diagonal, and to a largest b of 1.
"""

import math

from physfw.runtime.intrinsics import at, compiled, copy
from physfw.runtime.state import ConeProblem
from physfw.runtime.structures import Reals

RESOLUTION = 1e-9  # a smaller force or acceleration may be zero
LAST_WIDTH = 1e-11  # where both are zero, rounding the corner makes each as large as the width
# Below this width, rounding error over the width may move a redundant force by more than the root
# of the width, and so off its cone. If a stage then fails, the one before it is the solution.
SURE_WIDTH = 1e-9
NARROWING = 0.1  # from one stage to the next; Newton's method then takes two or three steps
CENTRING_WIDTH = 0.1  # the margin that redundant forces are given, where they have room for it
ON_PATH = 0.05  # of the width: the residual at which a stage ends
HALVINGS = 4  # of a step; the last is taken even uphill, which leads past a corner
NEWTON_STEPS = 40  # a stage that takes more has met a turning point of the path
# There the laws are relaxed one by one instead, which can leave one branch for another.
RELAXATIONS, SWEEPS = 4, 200
STARTS = 0.0, 10.0  # of the contacts' forces: from below, and then from above those of a jam
UNBOUNDED = 1e7  # so large a force only stands in for an infinite one: there is no solution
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
def _residual(problem: ConeProblem, width: float, compliance: float, linearize: bool) -> float:
    """The norm of the residuals. To `linearize` is to put them in `step`, with their Jacobian."""
    total = 0.0
    for row in range(problem.n):
        _update_motion(problem, row, compliance)
    for row in range(problem.n):
        residual = _law(problem, row, width, compliance, linearize)
        total += residual * residual
        if linearize:
            problem.step[row] = -residual
    return math.sqrt(total)


@compiled
def eliminate(matrix: Reals, step: Reals, n: int) -> None:
    """Solve a dense system in place of its right side, by Gaussian elimination."""
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i * n + k]) > abs(matrix[best * n + k]):
                best = i
        top, other = at(matrix, k * n), at(matrix, best * n)
        step[k], step[best] = step[best], step[k]
        for j in range(k, n):
            top[j], other[j] = other[j], top[j]
        for i in range(k + 1, n):
            row = at(matrix, i * n)
            factor = row[k] / top[k]
            if factor != 0.0:
                step[i] -= factor * step[k]
                for j in range(k + 1, n):
                    row[j] -= factor * top[j]
    for k in range(n - 1, -1, -1):
        for j in range(k + 1, n):
            step[k] -= matrix[k * n + j] * step[j]
        step[k] /= matrix[k * n + k]


@compiled
def _newton(problem: ConeProblem, width: float, compliance: float) -> bool:
    """Whether the damped iteration reaches the path."""
    n, force, start = problem.n, problem.force, problem.start
    for _ in range(NEWTON_STEPS):
        last, share = _residual(problem, width, compliance, True), 1.0
        eliminate(problem.jacobian, problem.step, n)
        copy(force, start, n)
        for _ in range(HALVINGS):
            for row in range(n):
                force[row] = start[row] + share * problem.step[row]
            found, share = _residual(problem, width, compliance, False), 0.5 * share
            if found <= ON_PATH * width:
                return True
            if found < last:
                break
    return False


@compiled
def _relax(problem: ConeProblem, width: float, compliance: float) -> None:
    """Sweeps of the projected Gauss-Seidel method, with half steps so that it does not ring."""
    for _ in range(SWEEPS):
        for row in range(problem.n):
            _update_motion(problem, row, compliance)
            _update_motion(problem, problem.partner[row], compliance)
            problem.force[row] -= 0.5 * _law(problem, row, width, compliance, False)


@compiled
def _follow(problem: ConeProblem, width: float, compliant: bool) -> bool:
    """Follow the path from a width to its end. Whether that is a solution."""
    while width > 0.5 * LAST_WIDTH:
        compliance, relaxations = width if compliant else 0.0, 0
        while not _newton(problem, width, compliance):
            if width < 0.5 * SURE_WIDTH:
                copy(problem.last_stage, problem.force, problem.n)
                return math.isfinite(_residual(problem, width, compliance / NARROWING, False))
            if relaxations == RELAXATIONS:
                return False
            _relax(problem, width, compliance)
            relaxations += 1
        for row in range(problem.n):
            if not abs(problem.force[row]) < UNBOUNDED:
                return False
        copy(problem.force, problem.last_stage, problem.n)
        width *= NARROWING
    return True


@compiled
def solve_least(problem: ConeProblem) -> bool:
    """Find `force` and `motion`. Whether there are any.

    Each row yields by the width times its force, so redundant rows share their load as equal
    springs would, and none is prestressed. If the path is lost, it is joined nearer to its end.
    """
    for row in range(problem.n):
        problem.fixed[row] = 0
    for start in STARTS:
        width = 1.0
        while width > SURE_WIDTH:
            for row in range(problem.n):
                problem.force[row] = start * problem.contact[row]
            if _follow(problem, width, True):
                return True
            width *= NARROWING
    return False


@compiled
def is_loaded(problem: ConeProblem, row: int) -> bool:
    """Whether a contact has more force than the rounding of its corner gives it."""
    return problem.force[row] * NARROWING > LAST_WIDTH


@compiled
def reserve(problem: ConeProblem, row: int) -> float:
    """How far a row's force is from the nearest limit of its law."""
    force, other = problem.force, problem.partner[row]
    if problem.contact[row]:
        return force[row]
    size = math.sqrt(force[row] ** 2 + (force[other] ** 2 if other != row else 0.0))
    return response(problem, BACKWARDS if force[row] > 0.0 else FORWARDS, row) - size


@compiled
def _holds_friction(problem: ConeProblem, contact: int) -> bool:
    found = False
    for row in range(problem.n):
        rests = (
            max(abs(problem.motion[row]), abs(problem.motion[problem.partner[row]])) <= RESOLUTION
        )
        for way in (FORWARDS, BACKWARDS):
            found |= rests and slope(problem, way, row)[contact] > RESOLUTION
    return found and is_loaded(problem, contact)


@compiled
def centre(problem: ConeProblem) -> None:
    """Move redundant forces away from their limits, so that they can stay while the loads change.

    A contact keeps its force unless a friction at rest leans on it. So does one without load, lest
    two that face each other be pressed together. A wide margin may lead to another solution, with
    other accelerations; then a narrower one is tried.
    """
    n, width = problem.n, CENTRING_WIDTH
    copy(problem.force, problem.least_force, n)
    copy(problem.motion, problem.least_motion, n)
    for row in range(n):
        problem.fixed[row] = problem.contact[row] != 0 and not _holds_friction(problem, row)
    while width > RESOLUTION:
        same = _follow(problem, width, False)
        for row in range(n):
            before = problem.least_motion[row]
            same &= abs(problem.motion[row] - before) < RESOLUTION + 0.5 * abs(before)
        if same:
            return
        copy(problem.least_force, problem.force, n)
        copy(problem.least_motion, problem.motion, n)
        width *= NARROWING
