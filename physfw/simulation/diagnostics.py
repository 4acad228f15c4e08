"""Saying why a model cannot start or a run cannot go on, in the user's names."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.dae import DAE, DRIVE
from physfw.assembly.explicit import ExplicitForm
from physfw.errors import ModelError, listed
from physfw.runtime import constants
from physfw.simulation import geometry
from physfw.simulation.record import Event
from physfw.simulation.system import System
from physfw.simulation.workspace import Settings, Workspace, pooled_workspace

GENERIC_STATES = 40  # a third have random modes: enough to find any few that must be on
DISPLACEMENT = 0.01  # from the start, up to twice this: off any special point, within laws' ranges
BLOWN_UP = 1e100  # no physical quantity is so large; a law may overflow from the root of it on
# A mechanism that stalls is taken to lock if its constraint Jacobian has a singular value below
# the first number. The constraints with more than the second share in that are named.
NEARLY_SINGULAR, INVOLVED = 1e-3, 1e-2
# Resets have accumulated if their last interval is below this share of the first and of the time
# since. Bounces are lost at about 1e-7 s, while a counted wheel seldom gains so much and stops.
ZENO_SHARE = 1e-3

_UNDETERMINED = (
    "join it to the rest by a spring, a damper or a conductor, or give it a mass or a capacity"
)
_UNDETERMINED_NETWORK = (
    "give what flows there a path through a resistance, and put one into any loop or cut that a "
    "controlled source closes"
)
_ZENO = "For bounces that die away, use a Stop or a Contact, which comes to rest."
_JAM = " High friction can also jam a rigid contact (Painleve's paradox); make that compliant."
_CHATTER = "Use Friction for a force that opposes sliding, or a Latch whose two thresholds differ."


def check_inertia(explicit: ExplicitForm, x: FloatArray) -> None:
    """Refuse speeds that have no inertia where they need some."""
    pivots = explicit.evaluate([pivot for _, pivot in explicit.pivots], x)
    if lacking := [name for (name, _), p in zip(explicit.pivots, pivots, strict=True) if p <= 0]:
        raise ModelError(
            f"Nothing determines the motion of {listed(lacking)}: no inertia resists it. Give a "
            "positive mass and moment of inertia, or use a joint without this freedom. For a "
            "massless point on a line or a shaft, use a Junction."
        )


def check_determined(system: System, start: FloatArray) -> None:
    """Refuse a model whose algebraic equations are singular at every state.

    Their Jacobian may be singular at the start alone: a cubic spring has no stiffness at rest, nor
    an open clutch any drag. Its pattern does not settle the matter either: that of two junctions
    joined only to each other is full. So its generic rank is found at random states and modes,
    and from random guesses, since the slope may vanish at every solution and nowhere else.
    """
    explicit, slices = system.explicit, system.explicit.slices
    check_inertia(explicit, start)
    if len(explicit.unknowns) == len(explicit.dae.constraints):
        return
    with pooled_workspace(system) as workspace:
        newton, random = workspace.state.algebraic, np.random.default_rng(0)
        workspace.load(start, 0.0, Settings())
        status, x, y = workspace.execute(constants.INITIALIZE), workspace.x, workspace.y.copy()
        binary = np.array([mode.kind in ("gt", "ge", "latch") for mode in explicit.dae.modes], bool)
        for attempt in range(0 if status == constants.UNSOLVED else GENERIC_STATES):
            if newton.was_regular:
                return
            x[slices["w"]] += DISPLACEMENT * random.uniform(1, 2, newton.n)
            x[slices["modes"]][binary] = random.random(binary.sum()) < (0.5, 1, 0)[attempt % 3]
            x[slices["active"]][workspace.n.bilateral :] = attempt % 2
            workspace.rates(random.random(), y + DISPLACEMENT * random.uniform(1, 2, len(y)))
        if newton.singular >= 0 and not newton.was_regular:
            raise ModelError(f"Nothing determines {_unsolved(workspace)}.")


def _largest(values: FloatArray) -> int:
    """The place of the value of greatest size. NaN counts as infinite."""
    return int(np.argmax(np.nan_to_num(np.abs(values), nan=np.inf)))


def _unsolved(workspace: Workspace) -> str:
    """The algebraic variable that is undetermined or has the largest residual, and a remedy."""
    newton, arrays = workspace.state.algebraic, workspace.arrays
    i = _largest(arrays[newton.out][: newton.n])
    if newton.singular >= 0:
        i = arrays[newton.order][newton.singular]
    unknown = workspace.explicit.unknowns[i]
    if any(z.leaf is unknown.leaf for z in workspace.explicit.dae.network.algebraic):
        return f"the network at {unknown.owner!r}; {_UNDETERMINED_NETWORK}"
    quantity = "temperature" if unknown.kind == "temperature" else "motion"
    return f"the {quantity} of {unknown.owner!r}; {_UNDETERMINED}"


def explain_chatter(workspace: Workspace) -> str:
    """Why events follow each other too closely for the run to end."""
    explicit, trigger = workspace.explicit, workspace.state.guards.trigger
    owner = explicit.guards[trigger].owner if trigger >= 0 else "a law"
    remedy = _CHATTER
    for reset in (reset for reset in explicit.dae.resets if reset.owner == owner):
        remedy = "Its period is too short for so long a run." if reset.clock else _ZENO
    return f"{explicit.dae.label(owner)} chatters: it switches without end. {remedy}"


def accumulating_resets(dae: DAE, events: Sequence[Event], end: float) -> Iterator[str]:
    """A warning for each component whose resets come ever faster and then cease: a Zeno sequence.

    Its condition no longer ceases by more than the tolerance, and so cannot come true again.
    """
    for owner in dict.fromkeys(reset.owner for reset in dae.resets if not reset.clock):
        times = [event.t for event in events if event.component == owner and event.kind == "reset"]
        gaps = np.diff(times)
        shrinking = gaps[len(gaps) - np.argmin(np.r_[np.diff(gaps)[::-1] < 0, False]) - 1 :]
        if len(shrinking) > 2 and gaps[-1] < ZENO_SHARE * min(shrinking[0], end - times[-1]):
            yield (
                f"The resets of {dae.label(owner)} accumulate at t = {times[-1]:.9g} s, and after "
                f"that the run goes on without them. {_ZENO}"
            )


def uncertain_branches(dae: DAE, events: Sequence[Event]) -> Iterator[str]:
    """A warning for the first time that a mechanism leaves a singular pose after a halt in it."""
    for t, owner, _ in islice((event for event in events if event.kind == "singular"), 1):
        yield (
            f"Shortly before t = {t:.6g} s the loop of {dae.label(owner)} nearly halts or is "
            "struck in a singular pose, where two branches of its motion meet. Rigid parts do not "
            "decide on which it goes on, so it may have changed branch. Keep the halt away from "
            "that pose, or add a link or a gear that holds the branch."
        )


def explain(workspace: Workspace, status: int) -> str:
    """Why the loop has failed."""
    explicit, culprit = workspace.explicit, workspace.state.culprit
    constraints, label = explicit.dae.constraints, explicit.dae.label
    if status == constants.VIOLATED:
        return f"{label(explicit.guards[culprit].owner)}: {explicit.guards[culprit].message}."
    if status == constants.JUMPED:
        return (
            f"{label(constraints[culprit].owner)} makes a position jump, which takes an infinite "
            "force. Let it change continuously, or act through a spring on a Junction."
        )
    if status == constants.IMPULSIVE:
        return (
            f"{label(explicit.impulse_sources[culprit].owner)} takes the rate of something that "
            "jumps. Its effect depends on the shape of the jump, as it is not linear in that rate, "
            "or has no mass or capacity to act on. Let the jump rise over a short time."
        )
    drives = [constraint.owner for constraint in constraints if constraint.kind == DRIVE]
    driven = explicit.evaluate([c.imposed for c in constraints], workspace.x).any()
    if status == constants.JAMMED and (driven or not explicit.groups["preset"]):
        return (
            f"{listed(drives) or 'The motion'} drives the mechanism into "
            f"{label(constraints[culprit].owner)}, where it jams. Keep the motion within the "
            "bounds, or drive through a spring."
        )
    if status in (constants.PARADOX, constants.JAMMED):
        return (
            f"No forces satisfy the laws of {label(constraints[culprit].owner)} and its friction, "
            "and no impact resolves that (Painleve's paradox). Lower the friction, or make the "
            "contact compliant."
        )
    if status == constants.UNDIFFERENTIATED_JAM:
        return (
            f"Its friction jams {label(constraints[culprit].owner)} (Painleve's paradox), and the "
            "impact which ends that is not differentiated. Lower the friction, make the contact "
            "compliant, or take differences of runs."
        )
    if status == constants.CAPPED:
        return (
            f"The restitution of {label(constraints[culprit].owner)} was lowered, lest its impact "
            "gain energy by friction. Such an impact is not differentiated; lower the restitution, "
            "or take differences of runs."
        )
    if status in (constants.CONFLICT, constants.UNDEFINED, constants.PARTED):
        return _explain_reset(explicit.dae, culprit, status)
    if status == constants.CYCLING:
        owners = [each.owner for each in constraints] + [mode.owner for mode in explicit.dae.modes]
        return f"{label(owners[culprit])} switches back and forth without end. {_CHATTER}"
    return _explain_breakdown(workspace, status)


def _explain_reset(dae: DAE, culprit: int, status: int) -> str:
    reset = dae.resets[culprit]
    if status == constants.UNDEFINED:
        return (
            f"{dae.label(reset.owner)} computes NaN or infinity for "
            f"{' or '.join(repr(x.label) for x in reset.values)}. Check its law, and whether a "
            "loop through it is unstable."
        )
    if status == constants.PARTED:
        return (
            f"{dae.label(reset.owner)} acts just as a step or another clock does, and a parameter "
            "would change their order. The results jump with it, and so have no derivative. Leave "
            "out the parameters that set these times, or move the step off the tick."
        )
    rivals = [r for r in dae.resets if r is not reset and r.values.keys() & reset.values.keys()]
    shared = [x.label for x in reset.values if any(x in rival.values for rival in rivals)]
    return (
        f"Two resets of {listed(r.owner for r in (reset, *rivals))} give {listed(shared)} "
        "different values at one instant. Let their conditions exclude each other, or use one "
        "reset that chooses by sympy.Piecewise."
    )


def _explain_breakdown(workspace: Workspace, status: int) -> str:
    """Find the likeliest cause of a failure that the loop cannot attribute itself."""
    explicit, state, n = workspace.explicit, workspace.state, workspace.n
    x, y, states = workspace.x.copy(), workspace.y[: n.states], explicit.slices["y"]
    x[states] = y
    if not np.abs(y).max() < BLOWN_UP:
        name = explicit.states[_largest(y[: n.physical])].owner
        return f"{name!r} blows up: it grows without bound. Check the signs of what acts on it."
    at_nan = workspace.arrays[state.inputs.at_first_nan]
    if not state.inputs.found_nan or np.abs(at_nan[states]).max() > BLOWN_UP**0.5:
        at_nan = x  # a trial step that has overflowed is no law's fault
    values = explicit.evaluate([law for _, law in explicit.dae.laws], at_nan)
    if broken := [explicit.dae.laws[i][0] for i in np.flatnonzero(~np.isfinite(values))]:
        return (
            f"The law of {listed(broken)} has no finite value (NaN or infinity). Look for a root "
            "or a logarithm of a negative number, a division by zero, or a Piecewise without a "
            "last branch for True."
        )
    if lock := _explain_lock(explicit, x, [state.culprit] if status == constants.LOCKED else []):
        return lock
    if status == constants.UNSOLVED or (state.inputs.found_nan and state.algebraic.n):
        return f"No balance of forces or flows gives {_unsolved(workspace)}."
    errors = workspace.arrays[state.step.error]
    if not errors[: n.physical].any():
        errors = workspace.rates(state.step.t, workspace.y)
    worst = _largest(errors[: max(n.physical, 1)])
    return (
        f"The steps have shrunk to nothing, most likely at {explicit.states[worst].owner!r}, "
        f"which is at {y[worst]:.3g} and may be blowing up. Check the laws that act on it for a "
        "singularity." + (_JAM if explicit.groups["preset"] else "")
    )


def _explain_lock(explicit: ExplicitForm, x: FloatArray, unclosed: list[int]) -> str:
    """Name the joints that lock, if some cannot be closed or a drive meets a singularity."""
    constraints = explicit.dae.constraints
    joints = [i for i, constraint in enumerate(constraints) if constraint.bilateral]
    if joints and not explicit.jacobian.constant:
        shares = np.abs(geometry.redundancies(explicit, x, joints, NEARLY_SINGULAR))
        involved = np.flatnonzero(shares.max(axis=0, initial=0) > INVOLVED).tolist()
        if unclosed or any(constraints[i].kind == DRIVE for i in involved):
            unclosed = involved + unclosed
    if not (locked := [constraints[i] for i in unclosed]):
        return ""
    drives = listed(each.owner for each in locked if each.kind == DRIVE)
    parts = listed(name for each in locked if each.kind != DRIVE for name in each.parts)
    return (
        f"The mechanism locks: {parts or 'its joints'} cannot follow {drives or 'the motion'} any "
        "further. Keep the motion within its range, or change the lengths."
    )
