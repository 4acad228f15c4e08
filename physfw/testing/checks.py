"""Invariants that are read off one run.

Each check takes a `Result`, or a model to run. It raises `InvariantError` if its invariant is
broken and `NotApplicable` if the model has no such invariant. A tolerance is a share of the size
of what is compared, and suits the solver's default accuracy.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import sympy

from physfw.arrays import FloatArray
from physfw.assembly.dae import CONTACT
from physfw.errors import PhysfwError, SolverError
from physfw.model import terms
from physfw.model.component import Part
from physfw.model.model import Model
from physfw.model.types import Expression
from physfw.simulation import geometry
from physfw.simulation.compiling import compiled
from physfw.simulation.result import Result
from physfw.simulation.samples import Key, Samples, inputs_of, values_of
from physfw.simulation.simulate import simulate
from physfw.simulation.system import System

STEPS = 300  # of a run that is checked: some periods of a typical motion
FEW_STEPS = 30  # the length of two runs that must agree: short, as chaos magnifies their errors
ASSUMED_DURATION = 10.0  # s, of a model that states none
SOLVER_NOISE = 1e-9  # in SI, of a position, a speed or a multiplier: 100 times the default atol
ROUNDING = 1e-13  # what some hundred operations on values of about 1 leave of a zero
IDLE_SHARE = 1e-3  # the weight of energy that only lies there, whose error is rounding alone
FAINTEST = 1e-15  # K or W/K: a few roundings of 1, and a stand-in for absolute zero as a divisor

Subject = Model | System | Result
Kind = TypeVar("Kind", bound=terms.Term)
_LOSSES = terms.Loss, terms.Stick


class InvariantError(PhysfwError, AssertionError):
    """A model breaks an invariant.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> pump = m.add(pf.Damper("pump", -1), m.add(pf.Mass("mass", 1, v0=1)))
    >>> try:
    ...     testing.check_passivity(m)
    ... except testing.InvariantError as error:
    ...     print(error)
    Damper 'pump' gives back ...
    """


class NotApplicable(PhysfwError):
    """A model has no such invariant, for the reason given.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> cart = m.add(pf.Mass("cart", 1, v0=1))
    >>> try:
    ...     testing.check_entropy(m)
    ... except testing.NotApplicable:
    ...     print("It has no heat.")
    It has no heat.
    """


class Untested(NotApplicable):
    """A model has the invariant, but there is no means to test it."""


def horizon(system: System, steps: int = STEPS, stop_short: bool = True) -> float:
    """The model's duration, shortened so that a run takes about `steps` steps at most.

    With `stop_short`, it ends before a failure that takes more steps than that, as a blow-up does.
    """
    whole = system.dae.declaration.duration or ASSUMED_DURATION
    for end in whole * 4.0 ** np.arange(-10, 1):  # from a millionth, so that no trial takes long
        try:
            taken = simulate(system, t_eval=[end]).steps
        except SolverError as error:
            if not (
                stop_short and isinstance(error.partial, Result) and error.partial.steps > steps
            ):
                raise
            return max(end / 4, (error.t or 0) * min(0.5, steps / error.partial.steps))
        if taken > steps:
            return float(end * max(0.25, steps / taken))
    return whole


def run_of(subject: Subject) -> Result:
    """The run that a check looks at."""
    if isinstance(subject, Result):
        return subject
    system = compiled(subject)
    return simulate(system, horizon(system))


def read(run: Samples, results: Sequence[Key]) -> list[FloatArray]:
    """Some results, without the warning for those that are statically indeterminate."""
    return values_of(run, list(map(run.system.explicit.result, results)))


def terms_of(system: System, *kinds: type[Kind]) -> Iterator[tuple[Part, Kind]]:
    """The terms of some kinds, each with its part."""
    parts = system.dae.declaration.parts
    return ((part, term) for part in parts for term in part.terms if isinstance(term, kinds))


def names_in(parts: Sequence[Part], values: Iterable[Expression]) -> set[str]:
    """The variables that expressions read, also through the model's own outputs."""
    names = {symbol.name for value in values for symbol in sympy.sympify(value).free_symbols}
    outputs = [p.terms[0] for p in parts if p.kind == "ModelOutput" and p.name in names]
    inner = [term.value for term in outputs if isinstance(term, terms.Output)]
    return names | names_in(parts, inner) if inner else names


def require(run: Samples, excess: FloatArray, allowed: FloatArray | float, fault: str) -> None:
    """Raise unless `excess` is within `allowed` at every sample. It fills the {} in `fault`."""
    excess = np.broadcast_to(excess, run.t.shape)
    if not np.all(excess <= allowed):
        i = np.argmax(np.nan_to_num(excess - allowed, nan=np.inf))
        raise InvariantError(f"{fault.replace('{}', f'{excess[i]:.3g}')} at t = {run.t[i]:.6g} s.")


def _energy_allowed(run: Result, tolerance: float) -> float:
    """A share of the energy that changes hands, and a far smaller one of what only lies there."""
    stored = values_of(run, run.system.dae.ledger.stored)
    energies = np.array([run.energy.supplied, run.energy.dissipated, *stored])
    exchanged, largest = np.ptp(energies, axis=1).max(), np.abs(energies).max()
    return tolerance * (exchanged + IDLE_SHARE * largest) + ROUNDING


def check_energy(subject: Subject, tolerance: float = 1e-5) -> None:
    """What is stored changes by what is supplied less what is dissipated.

    Parameters
    ----------
    subject : Model, System or Result
        A run, or a model to run.
    tolerance : float
        A share of the size of what is compared.

    Raises
    ------
    InvariantError
        If it does not hold.
    NotApplicable
        If the model has no such invariant.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> brake = m.add(pf.Damper("brake", 2), m.add(pf.Mass("cart", 1, v0=1)))
    >>> testing.check_energy(m)
    """
    run = run_of(subject)
    allowed = _energy_allowed(run, tolerance)
    require(run, np.abs(run.energy.residual), allowed, "The energy ledger is out by {} J")


def check_passivity(subject: Subject, tolerance: float = 1e-5) -> None:
    """No loss gives energy back, and a model that nothing supplies never gains any.

    Parameters
    ----------
    subject : Model, System or Result
        A run, or a model to run.
    tolerance : float
        A share of the size of what is compared.

    Raises
    ------
    InvariantError
        If it does not hold.
    NotApplicable
        If the model has no such invariant.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> brake = m.add(pf.Damper("brake", 2), m.add(pf.Mass("cart", 1, v0=1)))
    >>> testing.check_passivity(m)
    """
    run = run_of(subject)
    for part in run.system.dae.declaration.parts:
        label = f"{part.kind} {part.name!r}"
        # A part's losses count together: a damper along a slope need not dissipate on each axis.
        if losses := [_loss(run, part, term) for term in part.terms if isinstance(term, _LOSSES)]:
            power, force = np.sum(losses, axis=0)
            noise = tolerance * np.abs(power).max() + SOLVER_NOISE * force
            require(run, -power, noise, f"{label} gives back {{}} W, though it can only dissipate,")
        for term in part.terms:
            if isinstance(term, terms.Contact):
                excess = run[term.restitution] - 1
                require(run, excess, 0, f"The restitution of {label} is above 1 by {{}}")
    kept, allowed = run.energy.stored - run.energy.supplied, _energy_allowed(run, tolerance)
    require(run, kept - np.minimum.accumulate(kept), allowed, "{} J have come from no source")


def _loss(run: Result, part: Part, term: terms.Loss | terms.Stick) -> tuple[FloatArray, FloatArray]:
    """The power that a term takes, and the size of its force."""
    stated = f"{part.name}.{term.name}" if isinstance(term, terms.Stick) else term.force
    force, velocity = read(run, [stated, term.velocity])
    return force * velocity * (-1 if isinstance(term, terms.Stick) else 1), np.abs(force)


def check_constraints(subject: Subject, tolerance: float = 1e-6) -> None:
    """Loops stay closed, drives and gears hold, and stops neither yield nor pull.

    Parameters
    ----------
    subject : Model, System or Result
        A run, or a model to run.
    tolerance : float
        A share of the size of what is compared.

    Raises
    ------
    InvariantError
        If it does not hold.
    NotApplicable
        If the model has no such invariant.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> wall = m.add(pf.Stop("wall", upper=0.5), m.add(pf.Mass("cart", 1, v0=1)))
    >>> testing.check_constraints(m)
    """
    run = run_of(subject)
    dae = run.system.dae
    constraints = [constraint for constraint in dae.constraints if constraint.kind <= CONTACT]
    if not constraints:
        raise NotApplicable("it has no loop, gear, drive or stop")
    for constraint in constraints:
        value, label = constraint.position or constraint.velocity, dae.label(constraint.owner)
        # A loop's error is compared with the mechanism's length too, or else with one radian.
        extent = 0.0 if constraint.scale is None else dae.kinematics.length / constraint.scale
        size = run.system.explicit.magnitude(value) + extent
        miss, sizes, force = values_of(run, [value, size, constraint.multiplier])
        excess = -miss if constraint.kind == CONTACT else np.abs(miss)
        require(run, excess, tolerance * sizes.max() + SOLVER_NOISE, f"{label} is violated by {{}}")
        if constraint.kind == CONTACT:
            require(run, -force, tolerance * force.max() + SOLVER_NOISE, f"{label} pulls with {{}}")


def check_mass_matrix(subject: Subject, tolerance: float = 1e-10) -> None:
    """The mass matrix is symmetric, and gives no motion a negative kinetic energy.

    Parameters
    ----------
    subject : Model, System or Result
        A run, or a model to run.
    tolerance : float
        A share of the size of what is compared.

    Raises
    ------
    InvariantError
        If it does not hold.
    NotApplicable
        If the model has no such invariant.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> cart = m.add(pf.Mass("cart", 1, v0=1))
    >>> testing.check_mass_matrix(m)
    """
    run = run_of(subject)
    dae = run.system.dae
    if not (dae.speeds and any(dae.dynamics.mass.values())):
        raise NotApplicable("it has no inertia")
    for inputs in inputs_of(run)[np.linspace(0, len(run.t) - 1, 5).astype(int)]:
        mass = geometry.mass_matrix(run.system.explicit, inputs)
        allowed, when = tolerance * np.abs(mass).max(), f"at t = {inputs[0]:.6g} s"
        if not np.abs(mass - mass.T).max() <= allowed:
            raise InvariantError(f"The mass matrix is not symmetric {when}.")
        values, vectors = np.linalg.eigh(mass)
        if values[0] < -allowed:
            name = dae.speeds[np.argmax(np.abs(vectors[:, 0]))].name
            raise InvariantError(f"The inertia along {name!r} is {values[0]:.3g} {when}.")


def check_entropy(subject: Subject, tolerance: float = 1e-9) -> None:
    """Heat never flows from cold to hot, so the entropy produced is never negative.

    Parameters
    ----------
    subject : Model, System or Result
        A run, or a model to run.
    tolerance : float
        A share of the size of what is compared.

    Raises
    ------
    InvariantError
        If it does not hold.
    NotApplicable
        If the model has no such invariant.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> hot, cold = m.add(pf.HeatCapacity("hot", 5, 400)), m.add(pf.HeatCapacity("cold", 5, 300))
    >>> wall = m.add(pf.Conductor("wall", 1), hot, cold)
    >>> testing.check_entropy(m)
    """
    run = run_of(subject)
    dae, tested = run.system.dae, False
    for part, store in terms_of(run.system, terms.Store):
        if not sympy.sympify(store.capacity).is_positive:
            fault = f"{dae.label(part.name)} has a heat capacity of -{{}} J/K"
            require(run, -run[store.capacity], 0, fault)
    for part in dae.declaration.parts:
        flows = [term for term in part.terms if isinstance(term, terms.Flow)]
        if len({T for flow in flows for T in (flow.source, flow.target)} - {None}) > 1:
            made, size = _entropy(run, flows, tolerance)
            fault, tested = f"{dae.label(part.name)} destroys {{}} W/K of entropy", True
            require(run, -made, tolerance * size + FAINTEST, fault)
    if not tested:
        raise NotApplicable("no heat passes between two temperatures")


def _entropy(run: Result, flows: list[terms.Flow], tolerance: float) -> tuple[FloatArray, float]:
    """The entropy that the flows of one part make, and the size of the entropy that they carry.

    They count together, since those of a high-order rod need not make any singly. Heat from
    outside may be the work that drives a heat pump, so the entropy that it brings counts. What
    heat takes to the outside counts against the part only if all of that heat comes back in.
    """
    within, outside, gain = np.zeros((3, len(run.t)))
    size = crossing = 0.0
    for flow in flows:
        ends = [T for T in (flow.source, flow.target) if T is not None]
        power, *temperatures = read(run, [flow.power, *ends])
        carried = [power / np.maximum(T, FAINTEST) for T in temperatures]
        size += np.abs(carried[:1]).max(initial=0)
        if len(carried) == 2:
            within += carried[1] - carried[0]
        elif carried:
            sign = 1 if flow.source is None else -1
            outside += sign * carried[0]
            gain += sign * power
            crossing += np.abs(power).max()
    passed_on = np.abs(gain).max() <= tolerance * crossing
    return within + (outside if passed_on else np.maximum(outside, 0)), size
