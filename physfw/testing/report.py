"""All the checks at once, on drawn parameters and states."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from physfw.errors import ModelError, SolverError, unknown
from physfw.model.model import Model
from physfw.simulation.compiling import compiled
from physfw.simulation.result import Result, State
from physfw.simulation.simulate import duration as seconds
from physfw.simulation.simulate import simulate
from physfw.simulation.system import System
from physfw.testing import checks, reactions, symmetry, units
from physfw.testing.checks import InvariantError, NotApplicable
from physfw.testing.draws import Draw, Draws, shrunk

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

    It is run as declared, and then from drawn states (see `states`), for `duration` or a few
    hundred steps. The draws cover each parameter evenly and are the same every time, and a
    counterexample is shrunk. `skip` names invariants that the model breaks on purpose.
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
    search = _Search(Draws(compiled(model), spread, ranges), examples, duration)
    for name in names:
        if name in skipped:
            yield Finding(name, "skipped", "as asked")
        elif name in whole:
            yield _find(name, whole[name], model)
        else:
            yield _find(name, search, ON_A_RUN[name])
    for error in search.broken:
        yield Finding("the declared run", "fails", str(error))


def _find(name: str, check: Callable[..., Any], *arguments: Any) -> Finding:
    try:
        return Finding(name, "holds", check(*arguments) or "as declared")
    except NotApplicable as reason:
        return Finding(name, "does not apply", str(reason))
    except (InvariantError, SolverError) as error:
        return Finding(name, "fails", str(error))


class _Search:
    """Tries a check on the same runs as every other, and says on how many it has passed."""

    def __init__(self, draws: Draws, examples: int, duration: Any) -> None:
        self.draws, system = draws, draws.system
        if duration is None:
            self.span = checks.horizon(system)
            first = max(self.span, _lifetime(system))
        else:
            self.span = first = seconds(duration, "duration", 1e-300)
        self.declared = simulate(system, 0.0).at(0.0)
        self.stopped: list[SolverError] = []
        self.broken: list[SolverError] = []  # the failure of the declared run, if any
        self.first = self._run(self.declared, first, self.broken)
        self.drawn = [(draw, self._run_of(draw, self.stopped)) for draw in draws.covering(examples)]
        self.count = sum(run is not None for _, run in self.drawn)
        if not self.count and draws.ranges:
            raise ModelError("No drawn parameters let the model start; narrow the ranges.")

    def __call__(self, check: Callable[[Result], None]) -> str:
        try:
            check(self.first)
        except InvariantError as error:
            raise InvariantError(f"{error} Counterexample: the model as declared.") from None
        for draw, run in self.drawn:
            if _fault(check, run):
                least = self._run_of(shrunk(draw, lambda d: _fault(check, self._run_of(d, []))), [])
                assert least is not None
                changes = _described(least.at(least.t[0]), self.declared)
                raise InvariantError(f"{_fault(check, least)} Counterexample: {changes}.")
        told = f"as declared for {self.first.t[-1]:.3g} s"
        told += f", and in {self.count} of {len(self.drawn)} draws for {self.span:.3g} s"
        if self.stopped:
            told += f"; {len(self.stopped)} cut short by a failure such as: {self.stopped[0]}"
        return told

    def _run_of(self, draw: Draw, stopped: list[SolverError]) -> Result | None:
        state = self.draws.state(draw, self.span)
        return None if state is None else self._run(state, self.span, stopped)

    def _run(self, state: State, span: float, stopped: list[SolverError]) -> Result:
        try:
            return simulate(state.system, state.t + span, initial=state)
        except SolverError as error:  # it may leave the model's range, but only in a lawful way
            stopped.append(error)
            return simulate(state.system, (state.t + (error.t or state.t)) / 2, initial=state)


def _lifetime(system: System) -> float:
    """As much of the model's own duration as a modest number of operations reaches."""
    if system.dae.declaration.duration is None:
        return 0.0
    try:
        return checks.horizon(system, min(5000, 5_000_000 // system.explicit.cost))
    except SolverError:
        return system.dae.declaration.duration


def _fault(check: Callable[[Result], None], run: Result | None) -> str:
    """What is wrong with a drawn run, if anything."""
    try:
        if run is not None:
            check(run)
    except NotApplicable:
        pass
    except (InvariantError, SolverError) as error:
        return str(error)
    return ""


def _described(state: State, declared: State) -> str:
    """How a state differs from the declared one."""
    before, now = (
        s.parameters | dict(zip(["t", *s.system.states], s._x, strict=False))
        for s in (declared, state)
    )
    changed = [f"{name} = {value:.6g}" for name, value in now.items() if value != before[name]]
    return ", ".join(changed[:12] + ["..."] * (len(changed) > 12)) or "the model as declared"


def present(model: Model | System, examples: int, **options: Any) -> int:
    """Print the findings as they come, and return the exit code."""
    failed = False
    for finding in findings(model, examples, **options):
        print(f"{finding.invariant:20}{finding.status}: {finding.detail}")
        failed |= finding.status == "fails"
    return int(failed)
