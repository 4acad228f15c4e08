"""All the checks at once, on drawn parameters and states."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable

from physfw.errors import ModelError, SolverError, unknown
from physfw.model.model import Model
from physfw.native.system import System
from physfw.solvers.result import Result, State
from physfw.solvers.simulation import duration as seconds
from physfw.solvers.simulation import simulate
from physfw.solvers.start import compiled
from physfw.testing import checks, reactions, strategies, symmetry, units
from physfw.testing.checks import InvariantError, NotApplicable

ON_A_RUN: dict[str, Callable[[Result], None]] = {
    "energy balance": checks.check_energy,
    "passivity": checks.check_passivity,
    "momentum": symmetry.check_momentum,
    "reactions": reactions.check_reactions,
    "constraints": checks.check_constraints,
    "mass matrix": checks.check_mass_matrix,
    "time reversal": symmetry.check_time_reversal,
    "entropy production": checks.check_entropy,
}


class Finding(NamedTuple):
    """`status` is "holds", "fails", "does not apply" or "skipped", and `detail` says more."""

    invariant: str
    status: str
    detail: str


def check_model(
    model: Model | System,
    examples: int = 10,
    *,
    duration: Any = None,
    spread: float = 0.2,
    ranges: Mapping[str, Any] | None = None,
    skip: str | Collection[str] = (),
) -> list[Finding]:
    """Test every invariant that applies, and raise `InvariantError` if any fails.

    Each example is a run from a drawn state (see `states`), for `duration` or a few hundred steps.
    The draws are the same every time, and a counterexample is shrunk. `skip` names invariants
    that the model breaks on purpose.
    """
    found = list(findings(model, examples, duration, spread, ranges, skip))
    if failed := [f"{f.invariant}: {f.detail}" for f in found if f.status == "fails"]:
        raise InvariantError("\n".join(failed))
    return found


def findings(
    model: Model | System,
    examples: int,
    duration: Any = None,
    spread: float = 0.2,
    ranges: Mapping[str, Any] | None = None,
    skip: str | Collection[str] = (),
) -> Iterator[Finding]:
    """What becomes of each invariant."""
    whole: dict[str, Callable[..., None]] = {
        "frame invariance": partial(symmetry.check_frame_invariance, duration=duration),
        "dimensions": units.check_dimensions,
    }
    names, skipped = [*ON_A_RUN, *whole], [skip] if isinstance(skip, str) else skip
    if strangers := [unknown("invariant", name, names) for name in skipped if name not in names]:
        raise ModelError(*strangers)
    if not (isinstance(examples, int) and examples >= 1):
        raise ModelError(f"examples is {examples!r}; give a whole number of 1 or more.")
    system = compiled(model)
    span = checks.horizon(system) if duration is None else seconds(duration, "duration", 1e-300)
    drawn = strategies.states(system, spread, ranges, span)
    declared = simulate(system, 0.0).at(0.0)
    runs: dict[bytes, Result] = {}  # the same draws come up for each invariant
    stopped: dict[bytes, SolverError] = {}

    def run(state: State) -> Result:
        key = state._x.tobytes()
        if key not in runs:
            try:
                runs[key] = simulate(system, state.t + span, initial=state)
            except SolverError as error:
                if state is declared:
                    raise
                # A draw may leave the model's range; the way there must still be lawful.
                stopped[key] = error
                runs[key] = simulate(system, (state.t + (error.t or state.t)) / 2, initial=state)
        return runs[key]

    def search(check: Callable[[Result], None]) -> str:
        passed = _searched(lambda state: check(run(state)), declared, drawn, examples)
        early = [error for key, error in stopped.items() if key in passed]
        note = f", {len(early)} cut short by a failure such as: {early[0]}" if early else ""
        return f"in {len(passed)} run{'s' * (len(passed) > 1)}{note}"

    for name in names:
        if name in skipped:
            yield Finding(name, "skipped", "as asked")
        elif name in whole:
            yield _find(name, whole[name], model)
        else:
            yield _find(name, search, ON_A_RUN[name])


def _find(name: str, check: Callable[..., Any], *arguments: Any) -> Finding:
    try:
        return Finding(name, "holds", check(*arguments) or "as declared")
    except NotApplicable as reason:
        return Finding(name, "does not apply", str(reason))
    except (InvariantError, SolverError) as error:
        return Finding(name, "fails", str(error))


def _searched(
    check: Callable[[State], None], declared: State, drawn: st.SearchStrategy[State], examples: int
) -> set[bytes]:
    """The states that have passed, unless one fails."""
    passed = set()

    def attempt(state: State) -> None:
        try:
            check(state)
        except NotApplicable:
            if state is declared:
                raise
        except (InvariantError, SolverError) as error:
            raise InvariantError(
                f"{error} Counterexample: {_described(state, declared)}."
            ) from None
        else:
            passed.add(state._x.tobytes())

    attempt(declared)
    phases = Phase.generate, Phase.shrink
    configured = settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=phases,
        suppress_health_check=list(HealthCheck),
        report_multiple_bugs=False,
    )
    try:
        configured(given(drawn)(attempt))()
    except Unsatisfiable:
        raise ModelError("No drawn parameters let the model start; narrow the ranges.") from None
    return passed


def _described(state: State, declared: State) -> str:
    """How a state differs from the declared one."""
    before, now = (
        s.parameters | dict(zip(["t", *s.system.states], s._x, strict=False))
        for s in (declared, state)
    )
    changed = [f"{name} = {value:.6g}" for name, value in now.items() if value != before[name]]
    return ", ".join(changed[:12] + ["..."] * (len(changed) > 12)) or "the model as declared"


def present(model: Model | System, examples: int = 10) -> int:
    """Print the findings as they come, and return the exit code."""
    failed = False
    for finding in findings(model, examples):
        print(f"{finding.invariant:20}{finding.status}: {finding.detail}")
        failed |= finding.status == "fails"
    return int(failed)
