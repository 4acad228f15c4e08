"""Solving the problem of `cone_laws`, by following its solution as the width falls to nothing.

Newton's method leads from one stage to the next (Chen and Harker, 1993). Unlike pivoting, that
needs neither independent constraints nor a positive W. With high friction the path may turn back to
larger widths for a while, and is then followed by its length (Allgower and Georg, 1990).
"""

import math

from physfw.runtime.cone_laws import BACKWARDS, FORWARDS, residual_norm, response, slope
from physfw.runtime.intrinsics import at, compiled, copy, fill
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
# From there the path is followed by its length, in steps that double or halve. Doubling crosses
# a stretch of 1e9 widths in 30 steps, and the path has a few such stretches and corners.
ARC_STEPS, SHORTEST_ARC = 500, 1e-4
# A step is too long if its first correction is over the first share of it, or if the next ones do
# not halve. It is on the path once a correction is below the second share.
STRAYING, CORRECTED, CORRECTIONS = 0.3, 2e-3, 8
WIDTH_PROBE = 1e-3  # the share of the width over which the residuals' slope by it is taken
RESIDUAL_ROUNDING = 1e-14  # of the forces: a correction for less would only follow noise
REJOINING = 0.4  # from one start to the next, where the path is lost in that noise or is a loop
UNBOUNDED = 1e7  # so large a force only stands in for an infinite one: there is no solution


@compiled
def eliminate(matrix: Reals, step: Reals, n: int) -> float:
    """Solve a dense system in place of its right side. Returns the sign of its determinant."""
    sign = 1.0
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i * n + k]) > abs(matrix[best * n + k]):
                best = i
        top, other = at(matrix, k * n), at(matrix, best * n)
        step[k], step[best] = step[best], step[k]
        for j in range(k, n):
            top[j], other[j] = other[j], top[j]
        sign = sign if (top[k] > 0.0) == (best == k) else -sign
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
    return sign


@compiled
def _newton(problem: ConeProblem, width: float, compliance: float) -> bool:
    """Whether the damped iteration reaches the path."""
    n, force, start = problem.n, problem.force, problem.start
    for _ in range(NEWTON_STEPS):
        last, share = residual_norm(problem, width, compliance, True), 1.0
        eliminate(problem.jacobian, problem.step, n)
        copy(force, start, n)
        for _ in range(HALVINGS):
            for row in range(n):
                force[row] = start[row] + share * problem.step[row]
            found, share = residual_norm(problem, width, compliance, False), 0.5 * share
            if found <= ON_PATH * width:
                return True
            if found < last:
                break
    return False


@compiled
def dot(a: Reals, b: Reals, n: int) -> float:
    total = 0.0
    for k in range(n):
        total += a[k] * b[k]
    return total


@compiled
def _is_bounded(problem: ConeProblem) -> bool:
    return dot(problem.force, problem.force, problem.n) < UNBOUNDED**2


@compiled
def _find_drift(problem: ConeProblem, width: float) -> float:
    """Put the slope of the forces by the width's logarithm in `drift`. Returns the path's sense.

    That is the sign of the Jacobian's determinant, which changes at each turning point.
    """
    wider = width * (1.0 + WIDTH_PROBE)
    residual_norm(problem, wider, wider, True)
    copy(problem.step, problem.drift, problem.n)
    residual_norm(problem, width, width, True)
    for row in range(problem.n):
        problem.drift[row] = (problem.drift[row] - problem.step[row]) / WIDTH_PROBE
    return eliminate(problem.jacobian, problem.drift, problem.n)


@compiled
def _correct(problem: ConeProblem, width: float, unit: float, length: float, limit: float) -> float:
    """Go back to the path at right angles to `tangent`. Returns its width there, or 0 on failure.

    Lengths are measured in the forces over `unit`, and in the logarithm of the width.
    """
    n, step, tangent = problem.n, problem.step, problem.tangent
    for _ in range(CORRECTIONS):
        _find_drift(problem, width)
        residual = residual_norm(problem, width, width, True)
        eliminate(problem.jacobian, step, n)
        if residual <= RESIDUAL_ROUNDING * math.sqrt(dot(problem.force, problem.force, n)):
            return width
        rise = -dot(tangent, step, n) / (dot(tangent, problem.drift, n) + unit**2)
        for row in range(n):
            step[row] += rise * problem.drift[row]
            problem.force[row] += step[row]
        size, width = math.sqrt(dot(step, step, n) / unit**2 + rise**2), width * math.exp(rise)
        if not (size <= limit and abs(rise) <= 1.0):
            break
        if size <= CORRECTED * length and residual <= ON_PATH * width:
            return width
        limit = 0.5 * size
    return 0.0


@compiled
def _pass_turns(problem: ConeProblem, width: float) -> float:
    """Follow the path by its length from the last stage, until it is a stage narrower.

    This is pseudo-arclength continuation. Returns the width reached, or 0 if the path is lost.
    """
    n, goal, length, first_sense = problem.n, NARROWING * width, 1.0, 0.0
    for _ in range(ARC_STEPS):
        copy(problem.last_stage, problem.force, n)
        sense = _find_drift(problem, width)
        copy(problem.drift, problem.tangent, n)
        stretch = math.sqrt(1.0 + dot(problem.tangent, problem.tangent, n) / width**2)
        length = min(length, stretch)
        rise = length / stretch if sense == -first_sense else -length / stretch
        for row in range(n):
            problem.force[row] += rise * problem.tangent[row]
        limit = STRAYING * length if first_sense else math.inf  # a stage is only near the path
        reached = _correct(problem, width * math.exp(rise), width, length, limit)
        if not reached:
            length *= 0.5
            if length < SHORTEST_ARC:
                break
            continue
        width, length = reached, 2.0 * length * width / reached
        first_sense = first_sense or _find_drift(problem, width)
        copy(problem.force, problem.last_stage, n)
        if width <= goal or not _is_bounded(problem):
            return width
    return 0.0


@compiled
def _follow(problem: ConeProblem, width: float, compliant: bool) -> bool:
    """Follow the path to its end, from forces that are on it. Whether that is a solution."""
    while width > 2.0 * LAST_WIDTH:
        copy(problem.force, problem.last_stage, problem.n)
        last, width = width, max(NARROWING * width, LAST_WIDTH)
        if not _newton(problem, width, width if compliant else 0.0):
            copy(problem.last_stage, problem.force, problem.n)
            if width < 0.5 * SURE_WIDTH:
                return math.isfinite(
                    residual_norm(problem, last, last if compliant else 0.0, False)
                )
            width = _pass_turns(problem, last) if compliant else 0.0
            if not width:
                return False
        if not _is_bounded(problem):
            return False
    return True


@compiled
def solve_least(problem: ConeProblem) -> bool:
    """Find `force` and `motion`. Whether there are any.

    Each row yields by the width times its force, so redundant rows share their load as equal
    springs would, and none is prestressed. If the path is lost, it is joined nearer to its end.
    """
    for row in range(problem.n):
        problem.fixed[row] = 0
    width = 1.0
    while width > SURE_WIDTH:
        fill(problem.force, 0.0, problem.n)
        if _newton(problem, width, width) and _follow(problem, width, True):
            return True
        width *= REJOINING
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
        same = _newton(problem, width, 0.0) and _follow(problem, width, False)
        for row in range(n):
            before = problem.least_motion[row]
            same &= abs(problem.motion[row] - before) < RESOLUTION + 0.5 * abs(before)
        if same:
            return
        copy(problem.least_force, problem.force, n)
        copy(problem.least_motion, problem.motion, n)
        width *= NARROWING
