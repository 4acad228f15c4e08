"""The right-hand side between events: y' = f(t, y, w), with w solved from g(t, y, w) = 0.

A forward sensitivity s = dy/dp obeys the variational equation s' = f_y s + f_w dw + f_p dp, where
g_y s + g_w dw + g_p dp = 0. The tangent kernels give these products without forming a Jacobian.
"""

import math

from physfw.assembly.status import STATUS_FIELDS
from physfw.runtime.algebraic import solve, solve_tangent
from physfw.runtime.constants import BRANCH, LANES
from physfw.runtime.intrinsics import at, call, compiled, copy, fill, finite
from physfw.runtime.state import RunState
from physfw.runtime.structures import Reals

NESTED_BRANCHES = 3  # each pass updates one more level of branches whose conditions hold branches


@compiled
def load(state: RunState, t: float, y: Reals) -> None:
    """Put a time and states into the kernels' inputs."""
    state.inputs.x[0] = t
    copy(y, state.inputs.y, state.n.states)


@compiled
def broadcast_inputs(state: RunState) -> None:
    """Give every lane of the wide kernel, if there is one, the inputs that stay during a step."""
    for i in range(1 + state.n.states, state.n.inputs if state.wide.rates else 0):
        fill(at(state.wide.x, i * LANES), state.inputs.x[i], LANES)


@compiled
def load_direction(state: RunState, dt: float, dy: Reals, sensitivity: int) -> None:
    """Set the direction `dx`. Its parameters are the seeds of a sensitivity, or zero for -1."""
    n, dx, seeds = state.n, state.inputs.dx, state.sensitivities.seeds
    dx[0] = dt
    copy(dy, at(dx, 1), n.states)
    for k in range(n.parameters):
        dx[n.sample + k] = seeds[sensitivity * n.parameters + k] if sensitivity >= 0 else 0.0
    if sensitivity >= 0:
        jumps = at(state.resets.jump_tangents, sensitivity * n.jumps)
        copy(jumps, at(dx, state.resets.first_jump), n.jumps)
    solve_tangent(state, state.algebraic)


@compiled
def _try_rates(state: RunState, out: Reals) -> bool:
    solved = state.algebraic.n == 0 or solve(state, state.algebraic)
    call(state.kernels.rates, state.inputs.x, out)
    if not solved:
        out[0] = math.nan
    return solved and finite(out, state.n.states)


@compiled
def evaluate(state: RunState, out: Reals) -> None:
    """The rates of the states at the inputs. Call `refreeze_modes` afterwards.

    A branch may have no value beyond its switch, like x^1.5 for x > 0, where a stage may yet fall.
    Then the modes are unfrozen, and take the branches that hold at these inputs.
    """
    if _try_rates(state, out):
        return
    n, modes, inputs = state.n, state.modes, state.inputs
    if n.modes:
        modes.unfrozen = True
        copy(modes.value, modes.saved, n.modes)
        for _ in range(NESTED_BRANCHES):
            call(state.kernels.constraint_status, inputs.x, state.out)
            for i in range(n.modes):
                if modes.kind[i] == BRANCH:
                    modes.value[i] = state.out[n.constraints * STATUS_FIELDS + i]
            if _try_rates(state, out):
                return
    if not inputs.found_nan and finite(inputs.y, n.states):
        inputs.found_nan = True
        copy(inputs.x, inputs.at_first_nan, n.inputs)


@compiled
def refreeze_modes(state: RunState) -> None:
    if state.modes.unfrozen:
        state.modes.unfrozen = False
        copy(state.modes.saved, state.modes.value, state.n.modes)


@compiled
def rates(state: RunState, t: float, y: Reals, out: Reals) -> None:
    """The rates of the states and of their sensitivities."""
    load(state, t, y)
    evaluate(state, out)
    for k in range(state.n.sensitivities):
        first = (k + 1) * state.n.states
        load_direction(state, 0.0, at(y, first), k)
        call(state.tangents.rates, state.inputs.x, at(out, first))
    refreeze_modes(state)


@compiled
def tangents(state: RunState) -> None:
    """Complete each direction in the table, and differentiate the rates along it."""
    n, dx = state.n, state.inputs.dx
    load(state, state.step.t, state.step.y)
    evaluate(state, state.step.start_rates)
    for k in range(state.sensitivities.directions):
        row = at(state.sensitivities.table, k * (n.inputs + n.states))
        copy(row, dx, n.inputs)
        solve_tangent(state, state.algebraic)
        copy(dx, row, n.inputs)
        call(state.tangents.rates, state.inputs.x, at(row, n.inputs))
    refreeze_modes(state)
