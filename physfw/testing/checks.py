"""Invariants that are read off one run.

Each check takes a `Result`, or a model to run. It raises `InvariantError` if its invariant is
broken and `NotApplicable` if the model has no such invariant. A tolerance is a share of the size
of what is compared, and suits the solver's default accuracy.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from physfw.assembly.dae import CONTACT
from physfw.errors import PhysfwError, SolverError
from physfw.model import terms
from physfw.model.component import Part
from physfw.model.model import Model
from physfw.simulation import geometry
from physfw.simulation.compiling import compiled
from physfw.simulation.result import Result, values_of
from physfw.simulation.simulate import simulate
from physfw.simulation.system import System

Subject = Model | System | Result
_LOSSES = terms.Loss, terms.Stick


class InvariantError(PhysfwError, AssertionError):
    """A model breaks an invariant."""


class NotApplicable(PhysfwError):
    """A model has no such invariant, for the reason given."""


def horizon(system: System, steps: int = 300) -> float:
    """The model's duration or 10 s, shortened so that a run takes about `steps` steps at most."""
    whole = system.dae.declaration.duration or 10.0
    for end in whole * 4.0 ** np.arange(-10, 1):
        try:
            taken = simulate(system, t_eval=[end]).steps
        except SolverError as error:  # what leads up to a blow-up is what should be looked at
            if not isinstance(error.partial, Result) or error.partial.steps <= steps:
                raise
            return max(end / 4, error.partial._span[1] * min(0.5, steps / error.partial.steps))
        if taken > steps:
            return float(end * max(0.25, steps / taken))
    return whole


def run_of(subject: Subject) -> Result:
    """The run that a check looks at."""
    if isinstance(subject, Result):
        return subject
    system = compiled(subject)
    return simulate(system, horizon(system))


def terms_of(system: System, *kinds: type) -> Iterator[tuple[Part, Any]]:
    """The terms of some kinds, each with its part."""
    parts = system.dae.declaration.parts
    return ((part, term) for part in parts for term in part.terms if isinstance(term, kinds))


def require(run: Result, excess: Any, allowed: Any, fault: str) -> None:
    """Raise unless `excess` is within `allowed` at every sample. `fault` has a place for it."""
    excess = np.broadcast_to(excess, run.t.shape)
    if not np.all(excess <= allowed):
        i = np.argmax(np.nan_to_num(excess - allowed, nan=np.inf))
        raise InvariantError(f"{fault.replace('{}', f'{excess[i]:.3g}')} at t = {run.t[i]:.6g} s.")


def _energy_allowed(run: Result, tolerance: float) -> float:
    """A share of the energy that changes hands, and a far smaller one of what only lies there."""
    e = run.system.explicit
    changing = [run.energy.supplied, run.energy.dissipated, *values_of(run, e.dae.ledger.stored)]
    largest = max(np.abs(energy).max() for energy in changing)
    return tolerance * (max(map(np.ptp, changing)) + 1e-3 * largest) + 1e-13


def check_energy(subject: Subject, tolerance: float = 1e-5) -> None:
    """What is stored changes by what is supplied less what is dissipated."""
    run = run_of(subject)
    allowed = _energy_allowed(run, tolerance)
    require(run, np.abs(run.energy.residual), allowed, "The energy ledger is out by {} J")


def check_passivity(subject: Subject, tolerance: float = 1e-5) -> None:
    """No loss gives energy back, and a model that nothing supplies never gains any."""
    run = run_of(subject)
    energy, allowed = run.energy, _energy_allowed(run, tolerance)
    for part in run.system.dae.declaration.parts:
        label = f"{part.kind} {part.name!r}"
        # A part's losses count together: a damper along a slope need not dissipate on each axis.
        if losses := [_loss(run, part, term) for term in part.terms if isinstance(term, _LOSSES)]:
            power, force = np.sum(losses, axis=0)
            noise = tolerance * np.abs(power).max() + 100 * run._settings.atol * force
            require(run, -power, noise, f"{label} gives back {{}} W, though it can only dissipate,")
        for term in part.terms:
            if isinstance(term, terms.Contact):
                excess = run[sympy.sympify(term.restitution)] - 1
                require(run, excess, 0, f"The restitution of {label} is above 1 by {{}}")
    kept = energy.stored - energy.supplied
    require(run, kept - np.minimum.accumulate(kept), allowed, "{} J have come from no source")


def _loss(run: Result, part: Part, term: terms.Loss | terms.Stick) -> tuple[Any, Any]:
    """The power that a term takes, and the size of its force."""
    e = run.system.explicit
    force = f"{part.name}.{term.name}" if isinstance(term, terms.Stick) else term.force
    force, velocity = values_of(run, [e.result(force), e.result(term.velocity)])
    return force * velocity * (-1 if isinstance(term, terms.Stick) else 1), np.abs(force)


def check_constraints(subject: Subject, tolerance: float = 1e-6) -> None:
    """Loops stay closed, drives and gears hold, and stops neither yield nor pull."""
    run = run_of(subject)
    e = run.system.explicit
    rows = [row for row in e.dae.constraints if row.kind <= CONTACT]
    if not rows:
        raise NotApplicable("it has no loop, gear, drive or stop")
    for row in rows:
        value = e.resolve(row.position or row.velocity)
        miss, size, force = values_of(run, [value, e.magnitude(value), e.resolve(row.multiplier)])
        length = (
            values_of(run, [e.dae.kinematics.length])[0]
            if row.scale == 1.0
            else float(bool(row.scale))
        )
        allowed, label = tolerance * (size.max() + length) + 1e-9, e.dae.label(row.owner)
        require(
            run,
            -miss if row.kind == CONTACT else np.abs(miss),
            allowed,
            f"{label} is violated by {{}}",
        )
        if row.kind == CONTACT:
            require(run, -force, tolerance * force.max() + 1e-9, f"{label} pulls with {{}}")


def check_mass_matrix(subject: Subject, tolerance: float = 1e-10) -> None:
    """The mass matrix is symmetric, and gives no motion a negative kinetic energy."""
    run = run_of(subject)
    e = run.system.explicit
    if not (e.dae.speeds and any(e.dae.dynamics.mass.values())):
        raise NotApplicable("it has no inertia")
    for i in np.linspace(0, len(run.t) - 1, 5).astype(int):
        mass = geometry.mass_matrix(e, np.concatenate([run._samples[i], run._rest]))
        allowed, when = tolerance * np.abs(mass).max(), f"at t = {run.t[i]:.6g} s"
        if not np.abs(mass - mass.T).max() <= allowed:
            raise InvariantError(f"The mass matrix is not symmetric {when}.")
        values, vectors = np.linalg.eigh(mass)
        if values[0] < -allowed:
            name = e.dae.speeds[np.argmax(np.abs(vectors[:, 0]))].name
            raise InvariantError(f"The inertia along {name!r} is {values[0]:.3g} {when}.")


def check_entropy(subject: Subject, tolerance: float = 1e-9) -> None:
    """Heat never flows from cold to hot, so the entropy produced is never negative."""
    run = run_of(subject)
    e, tested = run.system.explicit, False
    for part, store in terms_of(run.system, terms.Store):
        if not sympy.sympify(store.capacity).is_positive:
            fault = f"{e.dae.label(part.name)} has a heat capacity of -{{}} J/K"
            require(run, -run[sympy.sympify(store.capacity)], 0, fault)
    for part in run.system.dae.declaration.parts:
        flows = [term for term in part.terms if isinstance(term, terms.Flow)]
        if len({T for flow in flows for T in (flow.source, flow.target)} - {None}) > 1:
            made, size = _entropy(run, flows, tolerance)
            fault = f"{e.dae.label(part.name)} destroys {{}} W/K of entropy"
            require(run, -made, tolerance * size + 1e-15, fault)
            tested = True
    if not tested:
        raise NotApplicable("no heat passes between two temperatures")


def _entropy(run: Result, flows: list[terms.Flow], tolerance: float) -> tuple[Any, float]:
    """The entropy that the flows of one part make, and the size of what they carry.

    They count together, since a high-order rod's need not make any singly. Heat from outside may
    be work that drives a pump, and so excuses; it accuses only if as much goes out again.
    """
    e = run.system.explicit
    within, outside, gain = np.zeros((3, len(run.t)))
    size = crossing = 0.0
    for flow in flows:
        ends = [e.result(T) for T in (flow.source, flow.target) if T is not None]
        power, *temperatures = values_of(run, [e.result(flow.power), *ends])
        carried = [power / np.maximum(T, 1e-15) for T in temperatures]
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
