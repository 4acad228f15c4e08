"""Ensembles: many runs of one model, sampled at the same times."""

import math
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from functools import cached_property, partial

import numpy as np

from physfw.analysis.grids import Grid, GridResults, Points, grid_points
from physfw.analysis.runner import Runner
from physfw.analysis.workers import batched
from physfw.arrays import FloatArray, IntArray
from physfw.errors import ModelError
from physfw.memory import afford
from physfw.model.model import Model
from physfw.model.types import ParameterValues, Value, Values
from physfw.runtime.constants import SINGULAR
from physfw.simulation import lanes
from physfw.simulation.batch import run_batch
from physfw.simulation.calls import planned_calls
from physfw.simulation.compiling import compiled
from physfw.simulation.diagnostics import accumulating_resets, uncertain_branches
from physfw.simulation.initialize import named_states
from physfw.simulation.record import Event, named_events
from physfw.simulation.run import Run
from physfw.simulation.samples import Key, Samples, State
from physfw.simulation.simulate import continued, sample_times, settings, starting_inputs
from physfw.simulation.small_motions import looks_small, unresolved_motions
from physfw.simulation.starts import declare_starts
from physfw.simulation.stored_heat import missed_peaks
from physfw.simulation.system import System, parameter_values
from physfw.simulation.workspace import Settings, tightened

BATCHES = 16  # for each thread: with more, short runs would have it wait for the GIL half the time


class _Members:
    """The runs of an ensemble, one for each point, as they are started and then run.

    Attributes
    ----------
    xs : (members, inputs) where each starts
    rows : (members, times, kept) their samples, each followed by the parameters
    logs : pieces of their log of events; see `BatchOutput`
    reasons : why some have failed, by their numbers
    """

    def __init__(self, runner: Runner, count: int, times: FloatArray, solver: Settings) -> None:
        self.runner, self.times, self.solver = runner, times, solver
        self.system, self.explicit = runner.system, runner.system.explicit
        inputs, kept = len(self.explicit.inputs), self.explicit.slices["p"].stop
        each = 16 * (kept + inputs / len(times))  # for a number and one copy of it
        afford(count * len(times), each, "samples of this model in the ensemble")
        self.xs, self.rows = np.zeros((count, inputs)), np.empty((count, len(times), kept))
        self.logs = [np.empty((0, 4))]
        self.reasons: dict[int, str] = {}

    def start(self, points: Points, initial: State | ParameterValues | None) -> IntArray:
        """Find the starts. Returns the members that have one."""
        system, explicit, xs = self.system, self.explicit, self.xs
        if initial is None or isinstance(initial, Mapping):
            given = named_states(explicit, initial) if initial else {}
            xs[:, explicit.slices["p"]] = parameter_values(system, points.fixed)
        else:
            given, xs[:] = None, continued(system, initial, points.fixed)
        for name, column in points.columns.items():
            xs[:, explicit.index[system.dae.symbols.parameters[name]]] = column.ravel()
        rows, like = declare_starts(explicit, xs, given)
        solved, kept, faults = np.unique(like).tolist(), explicit.slices["p"].start, {}
        solve, few = partial(starting_inputs, system, initial=initial), self.runner.are_few
        for i, x, fault in self.runner.map(solve, [*map(points.values, solved)], few(len(solved))):
            if x is None:
                faults[solved[i]] = fault
            else:
                xs[solved[i]] = x
        xs[rows, :kept] = xs[like, :kept]
        pairs = zip(rows.tolist(), like.tolist(), strict=True)
        self.reasons |= {row: faults[other] for row, other in pairs if other in faults}
        xs[:, explicit.slices["atol"]] = self.solver.atol
        self.rows[..., kept:] = xs[:, None, explicit.slices["p"]]
        return np.delete(np.arange(len(xs)), list(self.reasons))

    def run_in_lanes(self, members: IntArray) -> IntArray:
        """Run as many as possible side by side. Returns those that are left."""
        explicit, solver = self.explicit, tightened(self.explicit, self.solver)
        if solver.method not in ("auto", "native") or not lanes.smooth_rates(explicit):
            return members
        taken = lanes.on_constraints(explicit, self.xs[members])
        if not len(xs := self.xs[members[taken]]):
            return members
        make, rows = lanes.motion_problem(explicit, xs)
        states = self.runner.in_lanes(make, xs.item(0), self.times, solver, rows)
        samples = lanes.motion_samples(explicit, xs, self.times, states)
        self.rows[members[taken], :, : samples.shape[2]] = samples
        taken[taken] = np.isfinite(states[:, -1, 0])
        return members[~taken]

    def run_in_turn(self, members: IntArray) -> None:
        """Run each by the steps of a single run."""
        # Where Python has a part in the steps, threads would only wait for each other. And a
        # function of the user's may end its process, which must lose no other member.
        native = self.solver.method != "reference" and not planned_calls(self.explicit)
        workers = self.runner.workers if native else len(self.xs)
        batches = batched(range(len(members)), workers, BATCHES)
        parts = [members[batch.start : batch.stop] for batch in batches]
        work = partial(run_batch, self.system, self.times, self.solver)
        for i, output, reason in self.runner.map(work, [self.xs[part] for part in parts], native):
            if output is None:
                self.reasons |= dict.fromkeys(parts[i].tolist(), reason)
                continue
            samples, log, reasons = output
            self.rows[parts[i], :, : samples.shape[2]] = samples
            self.logs.append(np.c_[parts[i][log[:, 0].astype(int)], log[:, 1:]])
            self.reasons |= {parts[i].item(k): text for k, text in reasons.items()}


class Ensemble(GridResults):
    """Many runs. `ensemble[name]` is a result or an expression, with the grid's axes and then time.

    `t` holds the times, `grid` the varied values in SI, and `events` a list for each run. One that
    failed is NaN throughout; it is False in `ok`, and `failures` gives its reason by its index.
    """

    def __init__(self, points: Points, members: _Members) -> None:
        super().__init__(points, members.reasons)
        self.system, self.t, self._logs = members.system, members.times, members.logs
        rows, kept = members.rows, members.rows.shape[-1]
        rows = (rows[self.ok.ravel()] if self.failures else rows).reshape(-1, kept)
        self._samples = Samples(self.system, rows, members.xs[0, kept:].copy(), np.zeros(kept))

    def __getitem__(self, name: Key) -> FloatArray:
        return self._stacked(self._samples[name])

    def __contains__(self, name: object) -> bool:
        return name in self._samples

    def keys(self) -> list[str]:
        """The names of the results."""
        return self._samples.keys()

    def to(self, name: Key, unit: str) -> FloatArray:
        """A result in another unit.

        Parameters
        ----------
        name : str or expression
            A result, or an expression of results.
        unit : str
        """
        return self._stacked(self._samples.to(name, unit))

    @cached_property
    def events(self) -> np.ndarray:
        """The list of each run's events, in an array of objects with the grid's axes."""
        log = np.concatenate(self._logs)
        log = log[np.argsort(log[:, 0], kind="stable")]
        parts = np.split(log, log[:, 0].searchsorted(np.arange(1, self.ok.size)))

        def named(part: FloatArray, ok: bool) -> list[Event]:
            kinds, indices = part[:, 2:].T.astype(int)
            return named_events(self.system.explicit, part[:, 1], kinds, indices) if ok else []

        lists = map(named, parts, self.ok.ravel())
        return np.fromiter(lists, object, self.ok.size).reshape(self.shape)

    def _stacked(self, values: FloatArray) -> FloatArray:
        whole = np.full((*self.shape, len(self.t)), np.nan)
        whole[self.ok] = values.reshape(-1, len(self.t))
        return whole


def ensemble(
    system: Model | System,
    grid: Grid,
    t_eval: Values | None = None,
    *,
    parameters: ParameterValues | None = None,
    initial: State | ParameterValues | None = None,
    rtol: float = 1e-9,
    atol: float = 1e-11,
    method: str = "auto",
    max_step: Value | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Ensemble:
    """Simulate a model at every point of a grid of parameters.

    The runs are spread over threads. Those of a small model without events or loops stand side by
    side in the lanes of the processor's vectors; any other has the steps of a single run. A run
    that fails is recorded, and no other is lost.

    Parameters
    ----------
    system : Model or System
    grid, executor, workers, progress
        As for `sweep`.
    t_eval : list, s, optional
        The times to keep. By default only the end of the model's duration.
    parameters, initial, rtol, atol, method, max_step
        As for `simulate`, and the same for all runs.

    Returns
    -------
    Ensemble

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> mass = m.add(pf.Mass("mass", 1, x0=m.parameter("x0", 1)))
    >>> _ = m.add(pf.Spring("spring", m.parameter("k", 1)), mass)
    >>> runs = pf.ensemble(m, {"k": [1, 4, 9], "x0": [1, 2]}, t_eval=[0, 1, 2, 3])
    >>> runs["mass.x"].shape
    (3, 2, 4)
    """
    system = compiled(system)
    runner = Runner(system, "Running", executor, workers, progress)
    solver = settings(rtol, atol, method, max_step)
    points = grid_points(system, grid, parameters or {})
    if t_eval is None and (t_eval := system.dae.declaration.duration) is None:
        raise ModelError(f"{system.name!r} has no default duration; give t_eval.")
    times, _ = sample_times(t_eval, initial.t if isinstance(initial, State) else 0.0, None)
    members = _Members(runner, math.prod(points.shape), times, solver)
    members.run_in_turn(members.run_in_lanes(members.start(points, initial)))
    runs = Ensemble(points, members)
    if not runs.ok.any():
        warnings.warn(
            f"Every run of the ensemble failed, the first with {members.reasons[0]}", stacklevel=2
        )
    if doubts := dict(_doubts(runs, members)):
        index, text = next(iter(doubts.items()))
        warnings.warn(
            f"{len(doubts)} of {runs.ok.size} runs are in doubt. At the point {index}: {text}",
            stacklevel=2,
        )
    if text := next(_unresolved(members), ""):
        warnings.warn(f"In the run that moves least, {text}", stacklevel=2)
    return runs


def _doubts(runs: Ensemble, members: _Members) -> Iterator[tuple[tuple[int, ...], str]]:
    """The warnings that single runs would give, by their points. There is no ledger to doubt."""
    explicit, dae = members.explicit, members.system.dae
    singular = any((log[:, 2] == SINGULAR).any() for log in members.logs)
    if singular or dae.ledger.heats or not all(reset.clock for reset in dae.resets):
        for i, index in enumerate(np.ndindex(runs.shape)):
            if runs.ok[index]:
                last = members.rows[i, -1, : explicit.slices["p"].start]
                texts = [*accumulating_resets(dae, runs.events.item(i), last[0])]
                texts += uncertain_branches(dae, runs.events.item(i))
                texts += missed_peaks(explicit, members.xs[i], last, members.solver.rtol)
                yield from ((index, text) for text in texts)


def _unresolved(members: _Members) -> Iterator[str]:
    """The warning that a single run gives for the smallest motion, if any looks small."""
    system, times, solver = members.system, members.times, members.solver
    if planned_calls(members.explicit) or len(members.reasons) == len(members.xs):
        return  # a function of the user's is not called again
    ok = np.delete(np.arange(len(members.xs)), list(members.reasons))
    xs, rows = (a[ok] if members.reasons else a for a in (members.xs, members.rows))
    for _, ranges in looks_small(members.explicit, xs, rows, solver.rtol, solver.atol):
        sizes = ranges.max(1)
        x = xs[np.where(sizes > 0, sizes, np.inf).argmin()]
        yield from unresolved_motions(system, Run(system, x, times[-1], times, solver).record())
