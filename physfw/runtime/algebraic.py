"""Newton's method for r(u) = 0: the algebraic variables at one instant, or the impulses.

Each iteration solves J du = -r by the LU of `banded`, which scales every row to a largest entry of
1, and halves du until the scaled residual falls.

A law such as x^3 or sqrt(|x|) has a slope of zero or infinity at one point, which is often the
first guess or the last solution. There J gives no step, so the iteration starts again close by.
"""

import math

from physfw.runtime.banded import factor, substitute
from physfw.runtime.constants import ROUNDING
from physfw.runtime.intrinsics import at, call, compiled, copy, fill, finite
from physfw.runtime.state import NewtonWorkspace, RunState
from physfw.runtime.structures import Reals

CONSISTENT = 1e-9  # the share of its residual that solving a singular linear system may leave
# At a multiple root, as of a cubic spring at rest, Newton's method gains only a constant factor in
# each iteration. Two hundred of 2/3 make 1e-35.
MAX_ITERATIONS = 200
MAX_HALVINGS = 60  # enough to halve any temperature to below its rounding error
# Each new start lies so many times farther off than the last. The first is as far as a step that
# is put down to rounding, so the last reaches across any backlash: tens of metres.
RESTARTS, RESTART_GROWTH = 8, 16.0
# A short step proves nothing if the slope falls by this factor along it, as it does beside the
# cusp of a root. Towards a multiple root it falls too, but by less than e in each iteration.
FLATTENING = 4.0
# A step that leaves more than this share of the squared residual may have leapt over a cusp.
POOR_DECREASE = 0.25
# Convergence is quadratic, so after a step of this share of an unknown its error is rounding. One
# near zero must instead move by less than a share of atol that is a tenth of the event tolerance.
STEP_RTOL, STEP_ATOL = 1e-8, 1e-4
# A step that does not lower the residual is put down to rounding if it is below this share of the
# largest unknown (about the root of EPS, the accuracy of a double root), or below so many atol.
STALL_RTOL, STALL_ATOL = 1e-7, 1e3
# A step may pass absolute zero by this share of the temperature, plus so many kelvin. That lets
# the iteration reach a true root at 0 K.
UNDERSHOOT, UNDERSHOOT_KELVIN = 1e-3, 1e-6


@compiled
def _squared_residual(newton: NewtonWorkspace) -> float:
    total = 0.0
    for k in range(newton.n):
        total += (newton.out[newton.order[k]] * newton.scale[k]) ** 2
    return total


@compiled
def _relax_temperatures(newton: NewtonWorkspace, u: Reals) -> bool:
    """If Newton's step would pass absolute zero, take a bounded Jacobi step instead, and say so.

    Such laws as radiation have false roots there, which attract the iteration from a poor guess.
    """
    passes = False
    for i in range(newton.n):
        below = u[i] + newton.step[i] < -UNDERSHOOT * u[i] - UNDERSHOOT_KELVIN
        passes |= newton.temperature[i] != 0 and u[i] > 0.0 and below
    for k in range(newton.entries if passes else 0):
        i, slope = newton.order[newton.row[k]], newton.values[k]
        diagonal = newton.row[k] == newton.column[k] and abs(slope) > 0.0
        if diagonal and newton.temperature[i] and u[i] > 0.0:
            u[i] += min(max(-newton.out[i] / slope, -0.5 * u[i]), u[i])
    return passes


@compiled
def _unreached(newton: NewtonWorkspace) -> float:
    """The sum of the residuals that the step cannot lower, as their pivots were lost."""
    total = 0.0
    for k in range(newton.n if newton.singular >= 0 else 0):
        if newton.lost[k]:
            total -= newton.step[newton.order[k]]
    return total


@compiled
def _displace(newton: NewtonWorkspace, u: Reals, reach: float, atol: float) -> None:
    """Move all unknowns but the multipliers. Each moves differently, so differences change too."""
    for i in range(newton.n):
        if not newton.multiplier[i]:
            distance = reach * (STALL_RTOL * abs(u[i]) + STALL_ATOL * atol) * (1 + 1 / (2 + i))
            u[i] = abs(u[i] + distance) if newton.temperature[i] else u[i] + distance


@compiled
def _slopes_hold(newton: NewtonWorkspace) -> bool:
    """Whether no equation has flattened since the last call."""
    hold = True
    for k in range(newton.n):
        hold &= newton.scale[k] < FLATTENING * newton.last_scale[k]
        newton.last_scale[k] = newton.scale[k]
    return hold


@compiled
def _try_step(state: RunState, newton: NewtonWorkspace, u: Reals, share: float) -> float:
    """The squared residual after a share of the step from the unknowns in `start`."""
    for i in range(newton.n):
        u[i] = newton.start[i] + share * newton.step[i]
    call(newton.kernel, state.inputs.x, newton.out)
    state.control.work += 1
    return _squared_residual(newton)


@compiled
def _line_search(state: RunState, newton: NewtonWorkspace, u: Reals, least: float) -> bool:
    """Halve the step until it lowers the residual. If no share over `least` does, stay."""
    residual, share = _squared_residual(newton), 1.0
    copy(u, newton.start, newton.n)
    while share > least:
        found = _try_step(state, newton, u, share)
        if found < residual:
            poor = found > POOR_DECREASE * residual
            if poor and not _try_step(state, newton, u, 0.5 * share) < found:
                _try_step(state, newton, u, share)
            return True
        share *= 0.5
    copy(newton.start, u, newton.n)
    return False


@compiled
def _iterate(state: RunState, newton: NewtonWorkspace, u: Reals) -> bool:
    """The damped Newton iteration. Whether it has converged; if not, it is stuck where it ends."""
    n, step, x, atol = newton.n, newton.step, state.inputs.x, state.control.atol
    fill(newton.last_scale, 0.0, n)
    call(newton.kernel, x, newton.out)
    for iteration in range(MAX_HALVINGS + MAX_ITERATIONS):
        distance = math.sqrt(_squared_residual(newton)) if iteration else math.inf
        factor(newton)
        substitute(newton, newton.out, step)
        newton.was_regular |= newton.singular < 0
        if not (math.isfinite(_squared_residual(newton)) and finite(step, n)):
            break
        if _unreached(newton):  # unless the slopes before put the root here, as on a cusp
            return distance <= STALL_ATOL * atol
        if iteration < MAX_HALVINGS and _relax_temperatures(newton, u):
            call(newton.kernel, x, newton.out)
            continue
        largest, excess, longest = 0.0, 0.0, 0.0
        for i in range(n):
            largest, longest = max(largest, abs(u[i])), max(longest, abs(step[i]))
            excess = max(excess, abs(step[i]) - STEP_RTOL * abs(u[i]))
        trusted, resolution = _slopes_hold(newton), STEP_ATOL * atol + ROUNDING * largest
        if excess <= resolution:
            for i in range(n):
                u[i] += step[i]
            if trusted or longest == 0.0:
                return True
            call(newton.kernel, x, newton.out)
            continue
        short = longest <= STALL_RTOL * largest + atol
        if not _line_search(state, newton, u, 0.25 if short else resolution / longest):
            return longest <= STALL_RTOL * largest + STALL_ATOL * atol
    return False


@compiled
def _solve_nonlinear(state: RunState, newton: NewtonWorkspace, u: Reals) -> bool:
    """Iterate, and start again nearby if that gets stuck. On failure the unknowns stay.

    A new start lies where the force or the heat that nothing resists would drive the unknowns.
    It lies ever farther off only while the Jacobian is singular, so as not to leap over a fold.
    """
    copy(u, newton.guess, newton.n)
    newton.was_regular, reach = False, 1.0
    for attempt in range(1 + RESTARTS):
        if _iterate(state, newton, u):
            return True
        if attempt > 1 and newton.singular < 0:
            break
        _displace(newton, u, -reach if _unreached(newton) < 0.0 else reach, state.control.atol)
        reach *= RESTART_GROWTH
    copy(newton.guess, u, newton.n)
    return False


@compiled
def solve(state: RunState, newton: NewtonWorkspace) -> bool:
    """Solve for the unknowns, in place among the inputs. Whether that has succeeded."""
    n, x, u = newton.n, state.inputs.x, at(state.inputs.x, newton.first)
    if n == 0:
        return True
    if not newton.linear:
        return _solve_nonlinear(state, newton, u)
    fill(u, 0.0, n)
    call(newton.kernel, x, newton.out)
    factor(newton)
    substitute(newton, newton.out, u)
    newton.was_regular = newton.singular < 0
    if newton.singular >= 0:
        residual = _squared_residual(newton)
        call(newton.kernel, x, newton.out)
        if _squared_residual(newton) > CONSISTENT**2 * residual:
            return False  # such as a force on a junction that nothing resists
    return finite(u, n)


@compiled
def solve_tangent(state: RunState, newton: NewtonWorkspace) -> None:
    """Complete the direction `dx` with du = -J^-1 (dr/dx) dx, for unknowns just solved for."""
    if newton.n:
        du = at(state.inputs.dx, newton.first)
        fill(du, 0.0, newton.n)
        call(newton.tangent, state.inputs.x, newton.step)
        substitute(newton, newton.step, du)
