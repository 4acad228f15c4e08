"""Reversal of time: a model without loss or memory retraces its motion."""

from collections.abc import Iterator

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.explicit import ExplicitForm
from physfw.ir.passes import reachable
from physfw.model import terms
from physfw.simulation import geometry
from physfw.simulation.result import Result
from physfw.simulation.samples import State, inputs_of, state_at, values_of
from physfw.simulation.simulate import simulate
from physfw.testing.checks import (
    FEW_STEPS,
    SOLVER_NOISE,
    InvariantError,
    NotApplicable,
    Subject,
    run_of,
    terms_of,
)


def check_time_reversal(subject: Subject, tolerance: float = 1e-5) -> None:
    """With its speeds reversed, a model without loss or memory goes back to where it started.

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
    >>> spring = m.add(pf.Spring("spring", 30), m.add(pf.Mass("mass", 1, v0=1)))
    >>> testing.check_time_reversal(m)
    """
    run = run_of(subject)
    system, explicit = run.system, run.system.explicit
    for reason in _irreversibilities(run):
        raise NotApplicable(reason)
    span = (run.t[-1] - run.t[0]) * min(1.0, FEW_STEPS / max(run.steps, 1))
    x = _reversed(explicit, run.at(run.t[0] + span))
    back = simulate(system, x[0] + span, initial=state_at(system, x))
    largest = np.abs(x[geometry.places(explicit, "q")]).max()
    for q in system.dae.coordinates:
        (there,), (again,) = (values_of(either, [q.leaf]) for either in (run, back))
        allowed = tolerance * (np.abs(there).max() + largest) + SOLVER_NOISE
        if not abs(again[-1] - there[0]) <= allowed:
            raise InvariantError(
                f"Run backwards, {q.name!r} ends at {again[-1]:.6g} and not at {there[0]:.6g}."
            )


def _irreversibilities(run: Result) -> Iterator[str]:
    """The reasons why a sound model would not retrace a run."""
    system, explicit, dae = run.system, run.system.explicit, run.system.dae
    lasting = terms.Loss, terms.Stick, terms.Flow, terms.Switch, terms.State, terms.Contact
    for part in dae.declaration.parts:
        for term in (term for term in part.terms if isinstance(term, (*lasting, terms.Reset))):
            # Elastic stops are reversible, and the nameless state of `m.integral` only records.
            if getattr(term, "restitution", 0) != 1 and getattr(term, "name", None) != "":
                yield f"{part.kind} {part.name!r} dissipates or remembers"
    if dae.network.branches:
        yield "it has a network, whose flows are not reversed"
    speeds = {speed.v for speed in dae.speeds}
    for part, source in terms_of(system, terms.Source):
        if speeds & set(reachable([explicit.result(source.force)])):
            yield f"{part.kind} {part.name!r} depends on a speed"
    laws = [explicit.resolve(law) for _, law in dae.laws]
    laws += [*explicit.kernels["guards"], *explicit.kernels["constraint_status"]]
    if dae.symbols.time in reachable(laws):
        yield "its laws depend on time"
    last = run.at(run.t[-1])
    for part, kinetic in terms_of(system, terms.Kinetic):
        energy, both = [dae.output(kinetic.energy)], (inputs_of(last), _reversed(explicit, last))
        if explicit.evaluate(energy, both[0]) != explicit.evaluate(energy, both[1]):
            yield f"{part.kind} {part.name!r} is gyroscopic"
    if not speeds - dae.massless or any(event.kind == "rest" for event in run.events):
        yield "it has no motion to reverse, or comes to rest on a stop"


def _reversed(explicit: ExplicitForm, state: State) -> FloatArray:
    """The inputs of a state with its speeds reversed."""
    x = inputs_of(state)
    x[geometry.places(explicit, "v")] *= -1
    return x
