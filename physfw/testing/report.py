"""All the checks at once, on drawn parameters and states."""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from physfw.errors import ModelError, SolverError, unknown
from physfw.model.model import Model
from physfw.model.types import Value
from physfw.simulation.compiling import compiled
from physfw.simulation.result import Result
from physfw.simulation.samples import State, inputs_of
from physfw.simulation.simulate import INSTANT, simulate
from physfw.simulation.simulate import duration as seconds
from physfw.simulation.system import System
from physfw.testing import accelerations, checks, frames, momentum, reactions, reversal, units
from physfw.testing.checks import InvariantError, NotApplicable, Untested
from physfw.testing.draws import Draw, Draws, Ranges, Trial, attempt, shrunk

# The declared run is followed for this many steps or operations: a fraction of a second's work.
MOST_STEPS, MOST_OPERATIONS = 5000, 5_000_000
LISTED_CHANGES = 12  # in a counterexample: about two lines

Check = Callable[[Result], None]
ON_A_RUN: dict[str, Check] = {
    "energy balance": checks.check_energy,
    "passivity": checks.check_passivity,
    "momentum": momentum.check_momentum,
    "reactions": reactions.check_reactions,
    "constraints": checks.check_constraints,
    "mass matrix": checks.check_mass_matrix,
    "time reversal": reversal.check_time_reversal,
    "entropy production": checks.check_entropy,
    "accelerations": accelerations.check_accelerations,
}


class Finding(NamedTuple):
    """`status` is "holds", "fails", "does not apply", "untested" or "skipped"."""

    invariant: str
    status: str
    detail: str


def check_model(
    model: Model | System,
    examples: int = 10,
    *,
    duration: Value | None = None,
    spread: float = 0.2,
    ranges: Ranges | None = None,
    skip: str | Collection[str] = (),
) -> list[Finding]:
    """Test every invariant that applies to a model. One call is a whole test.

    The model is run as declared, and then from drawn `states`. The draws cover each parameter
    evenly and are the same every time, and a counterexample is shrunk.

    Parameters
    ----------
    model : Model or System
    examples : int
        How many states to draw.
    duration : s, optional
        The length of each run, by default a few hundred steps.
    spread, ranges
        As for `states`.
    skip : str or list
        The names of invariants that the model breaks on purpose.

    Returns
    -------
    list of (invariant, status, detail)

    Raises
    ------
    InvariantError
        If any fails, or a run dies.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> brake = m.add(pf.Damper("brake", m.parameter("c", 2)), m.add(pf.Mass("cart", 1, v0=1)))
    >>> first = testing.check_model(m, examples=2)[0]
    >>> first.invariant, first.status
    ('energy balance', 'holds')
    """
    found = list(findings(model, examples, duration, spread, ranges, skip))
    if failed := [f"{f.invariant}: {f.detail}" for f in found if f.status == "fails"]:
        raise InvariantError("\n".join(failed))
    return found


def findings(
    model: Model | System,
    examples: int,
    duration: Value | None = None,
    spread: float = 0.2,
    ranges: Ranges | None = None,
    skip: str | Collection[str] = (),
) -> Iterator[Finding]:
    """What becomes of each invariant, and then a failure for the runs that died."""
    whole: dict[str, Callable[..., None]] = {
        "frame invariance": partial(frames.check_frame_invariance, duration=duration),
        "dimensions": units.check_dimensions,
    }
    names, skipped = [*ON_A_RUN, *whole], [skip] if isinstance(skip, str) else skip
    if strangers := [unknown("invariant", name, names) for name in skipped if name not in names]:
        raise ModelError(*strangers)
    if not (isinstance(examples, int) and examples >= 1):
        raise ModelError(f"examples is {examples!r}; give a whole number of 1 or more.")
    search = _Search(Draws(compiled(model), spread, ranges), examples, duration)
    for name in names:
        try:
            if name in skipped:
                yield Finding(name, "skipped", "as asked")
            elif name in whole:
                whole[name](model)
                yield Finding(name, "holds", "as declared")
            else:
                search.test(ON_A_RUN[name])
                yield Finding(name, *search.verdict())
        except Untested as reason:
            yield Finding(name, "untested", str(reason))
        except NotApplicable as reason:
            yield Finding(name, "does not apply", str(reason))
        except (InvariantError, SolverError) as error:
            yield Finding(name, "fails", str(error))
    yield from search.deaths()


class _Search:
    """The declared run and the drawn ones, which every check is tried on.

    A run that ends early is tested up to half-way, as that may show why, but confirms nothing. It
    is `refused` if it breaks a requirement of the model, and has `died` if the solver gave up.
    """

    def __init__(self, draws: Draws, examples: int, duration: Value | None) -> None:
        self.draws, system = draws, draws.system
        if duration is None:
            self.span = _span(system)
            first = max(self.span, _lifetime(system))
        else:
            self.span = first = seconds(duration, "duration", INSTANT)
        self.start = simulate(system, 0.0).at(0.0)
        self.declared = attempt(system, first, self.start)
        self.drawn = [(draw, draws.trial(draw, self.span)) for draw in draws.covering(examples)]
        if draws.ranges and not any(trial.run or trial.error for _, trial in self.drawn):
            raise ModelError("No drawn parameters let the model start; narrow the ranges.")
        self.refused = [
            trial.error for _, trial in self.drawn if trial.error and not self._died(trial)
        ]
        self.died = [draw for draw, trial in self.drawn if self._died(trial)]

    def test(self, check: Check) -> None:
        """Raise `InvariantError`, with a shrunk counterexample, if a check fails on any run."""
        try:
            if self.declared.run is not None:
                check(self.declared.run)
        except InvariantError as error:
            raise InvariantError(f"{error} Counterexample: the model as declared.") from None
        for draw, trial in self.drawn:
            if _fault(check, trial):
                raise InvariantError(self._counterexample(draw, partial(_fault, check)))

    def verdict(self) -> tuple[str, str]:
        """The status of a check that no run has failed, and the runs that it rests on."""
        complete = sum(trial.run is not None and trial.error is None for _, trial in self.drawn)
        told = f"in {complete} of {len(self.drawn)} draws for {self.span:.3g} s"
        if self.declared.run is not None and self.declared.error is None:
            told = f"as declared for {self.declared.run.t[-1]:.3g} s, and {told}"
        elif not complete:
            return "untested", "no run reached its end"
        if self.died:
            told += f"; {len(self.died)} died"
        if self.refused:
            told += f"; {len(self.refused)} cut short by a requirement such as: {self.refused[0]}"
        return "holds", told

    def deaths(self) -> Iterator[Finding]:
        """A failure for the declared run if it ended early, and one for the draws that died."""
        if self.declared.error:
            yield Finding("the declared run", "fails", str(self.declared.error))
        if self.died:
            example = self._counterexample(self.died[0], self._died)
            yield Finding(
                "the drawn runs", "fails", f"{len(self.died)} of {len(self.drawn)} died. {example}"
            )

    def _died(self, trial: Trial) -> str:
        """Why the solver gave up on a run, if it did."""
        reason = str(trial.error or "")
        messages = (guard.message for guard in self.draws.system.dae.guards if guard.message)
        return "" if any(message in reason for message in messages) else reason

    def _counterexample(self, draw: Draw, fault: Callable[[Trial], str]) -> str:
        least = shrunk(draw, lambda other: fault(self.draws.trial(other, self.span)))
        trial, before = self.draws.trial(least, self.span), _named_values(self.start)
        now = self.draws.values(least) if trial.start is None else _named_values(trial.start)
        changed = [f"{name} = {value:.6g}" for name, value in now.items() if value != before[name]]
        listed = changed[:LISTED_CHANGES] + ["..."] * (len(changed) > LISTED_CHANGES)
        return f"{fault(trial)} Counterexample: {', '.join(listed) or 'the model as declared'}."


def _span(system: System) -> float:
    """The length of a drawn run. It ends before a failure, which the declared run reports."""
    try:
        return checks.horizon(system)
    except SolverError as error:
        return (error.t or 0.0) / 2


def _lifetime(system: System) -> float:
    """As much of the model's own duration as modest work reaches, or all of it if it fails."""
    duration = system.dae.declaration.duration
    steps = min(MOST_STEPS, MOST_OPERATIONS // system.explicit.cost) if duration else checks.STEPS
    try:
        return checks.horizon(system, steps, stop_short=False)
    except SolverError:
        return duration or checks.ASSUMED_DURATION


def _fault(check: Check, trial: Trial) -> str:
    """What is wrong with a drawn run, if anything."""
    try:
        if trial.run is not None:
            check(trial.run)
    except NotApplicable:
        pass
    except (InvariantError, SolverError) as error:
        return str(error)
    return ""


def _named_values(state: State) -> dict[str, float]:
    names = ["t", *state.system.states]
    return state.parameters | dict(zip(names, inputs_of(state), strict=False))


def present(found: Iterable[Finding]) -> int:
    """Print the findings as they come, and return the exit code."""
    failed = False
    for finding in found:
        print(f"{finding.invariant:20}{finding.status}: {finding.detail}")
        failed |= finding.status == "fails"
    return int(failed)
