"""Massless coordinates (junctions) at an event.

A junction has no inertia, so when a force on it switches it moves at once to a new equilibrium.
That displacement is among the algebraic variables, and the kernel "commit" adds it to the states.
If a stop lies in the way, the junction goes as far as the stop, which the event iteration closes.
"""

from physfw.assembly.dae import CONTACT
from physfw.assembly.status import GAP, MASSLESS, STATUS_FIELDS, TOLERANCE
from physfw.runtime.constants import GROSS, ROUNDING, SIGNIFICANT
from physfw.runtime.intrinsics import call, compiled, copy
from physfw.runtime.lcp import activate, is_slipping, unilateral
from physfw.runtime.projection import apply_reset, status_of
from physfw.runtime.rank import select_independent
from physfw.runtime.state import RunState

# A junction halts this share of its way short of a stop. A projection then closes the gap, and
# unlike the halt it also corrects the sensitivities.
SHORTFALL = 1e-7
LEAST_TRAVEL = 100 * SHORTFALL  # with a smaller share of its way free, it is at the stop already
LEAST_JUMP = 100.0  # atol: a junction that moves less only makes up for the error of the steps


@compiled
def _scale_displacements(state: RunState, share: float) -> None:
    """Set the algebraic variables, but for temperatures, to a share of those saved in `guess`."""
    newton = state.algebraic
    for i in range(newton.n):
        state.inputs.w[i] = newton.guess[i] * (1.0 if newton.temperature[i] else share)


@compiled
def _free_travel(state: RunState) -> float:
    """The share of their displacements that the junctions can make before one meets a stop."""
    constraints, share, evaluated = state.constraints, 1.0, False
    if not constraints.any_massless:
        return share
    for i in unilateral(state):
        status = status_of(state, i)
        after, tolerance = status[GAP], SIGNIFICANT * status[GAP + TOLERANCE]
        if constraints.kind[i] == CONTACT and not constraints.active[i] and after < -tolerance:
            if not evaluated:  # the gaps before any displacement
                copy(state.inputs.w, state.algebraic.guess, state.algebraic.n)
                _scale_displacements(state, 0.0)
                call(state.kernels.constraint_status, state.inputs.x, state.out)
                _scale_displacements(state, 1.0)
            before, evaluated = state.out[i * STATUS_FIELDS + GAP], True
            if before - after > tolerance:
                share = min(share, (1.0 - SHORTFALL) * max(before, 0.0) / (before - after))
    return share


@compiled
def commit(state: RunState) -> None:
    """Move the junctions as last solved for, and book the work of a switch in the ledger."""
    if state.kernels.commit:
        share, count = _free_travel(state), state.n.states + state.algebraic.n
        if share < 1.0:
            _scale_displacements(state, share)
        apply_reset(state, state.kernels.commit, state.tangents.commit, count, state.step.y)


@compiled
def relax(state: RunState) -> None:
    """Commit after a switch. A junction that jumps and so frees energy has an impact."""
    sources, y, dissipated = state.sources, state.inputs.y, state.n.physical + 1
    lost = y[dissipated]
    for k in range(state.n.sources):
        sources.start[k] = y[max(sources.state[k], 0)]
    commit(state)
    for k in range(state.n.sources if y[dissipated] > lost else 0):
        if sources.state[k] >= 0:
            least = LEAST_JUMP * state.control.atol + GROSS * ROUNDING * abs(sources.start[k])
            sources.impacted[k] |= abs(y[sources.state[k]] - sources.start[k]) > least


@compiled
def meets_stop(state: RunState) -> bool:
    """Whether the junctions have some way to go, and then meet a stop."""
    return LEAST_TRAVEL < _free_travel(state) < 1.0


@compiled
def force_sticking(state: RunState) -> bool:
    """Activate a friction that slid on a junction which now has no equilibrium, if there is one.

    Of two frictions in series the weaker slides, so the other must stick as that one breaks away.
    """
    slip, was_slip = state.constraints.slip, state.constraints.was_slip
    for i in unilateral(state):
        if is_slipping(state, i) and slip[i] == was_slip[i] != 0 and status_of(state, i)[MASSLESS]:
            activate(state, i)
            select_independent(state)
            return True
    return False
