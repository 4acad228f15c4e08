"""Ensembles: many runs of one model, sampled at the same times."""

import math
import warnings
from concurrent.futures import Executor
from contextlib import suppress
from functools import cached_property

import numpy as np

from physfw.analysis.grids import Grid, GridResults, Points, grid_points
from physfw.analysis.sweeping import Runner
from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.memory import afford
from physfw.model.model import Model
from physfw.model.types import ParameterValues, Value, Values
from physfw.simulation.compiling import compiled
from physfw.simulation.lanes import lane_count, motions, smooth_rates, varied_parameters
from physfw.simulation.record import Event
from physfw.simulation.result import Key, Samples, State, inputs_of
from physfw.simulation.simulate import sample_times, settings, simulate, starting_inputs
from physfw.simulation.system import System, parameter_values
from physfw.simulation.workspace import Settings

# The batches of lanes are handed out in at most so many tasks. The number does not depend on the
# workers, so neither do the results.
LANE_TASKS = 64


class Ensemble(GridResults):
    """Many runs. `ensemble[name]` is a result or an expression, with the grid's axes and then time.

    `t` holds the times, `grid` the varied values in SI, and `events` a list for each run. One that
    failed is NaN throughout; it is False in `ok`, and `failures` gives its reason by its index.
    """

    def __init__(
        self,
        system: System,
        points: Points,
        t: FloatArray,
        rows: FloatArray,
        events: dict[int, list[Event]],
        reasons: dict[int, str],
    ) -> None:
        super().__init__(points, reasons)
        self.system, self.t, self._events = system, t, events
        rows = (rows[self.ok.ravel()] if reasons else rows).reshape(-1, rows.shape[-1])
        rest = np.zeros(len(system.explicit.inputs) - rows.shape[1])
        self._samples = Samples(system, rows, rest, np.zeros(rows.shape[1]))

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
        lists = (self._events.get(i, []) for i in range(self.ok.size))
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

    A small model without events, constraints or algebraic variables runs many points at once, in
    the lanes of the processor's vectors. Any other runs point by point. A run that fails is
    recorded, and no other is lost.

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
    runner = Runner(system, executor, workers, progress)
    solver = settings(rtol, atol, method, max_step)
    points = grid_points(system, grid, parameters or {})
    if initial is not None:
        starting_inputs(system, points.fixed, initial)  # a fault in it is no run's own
    start = initial.t if isinstance(initial, State) else 0.0
    if t_eval is None and (t_eval := system.dae.declaration.duration) is None:
        raise ModelError(f"{system.name!r} has no default duration; give t_eval.")
    times, _ = sample_times(t_eval, start, None)
    count, kept = math.prod(points.shape), system.explicit.slices["p"].stop
    afford(count * len(times), 16 * kept, "samples of this model in the ensemble")
    rows = np.full((count, len(times), kept), np.nan)
    if method in ("auto", "native") and smooth_rates(system.explicit):
        _run_in_lanes(runner, _starts(system, points, initial), times, solver, rows)
    left = np.flatnonzero(np.isnan(rows[:, -1, 1])).tolist()

    def run(i: int) -> tuple[FloatArray, list[Event]]:
        result = simulate(
            system,
            t_eval=times,
            parameters=points.values(left[i]),
            initial=initial,
            rtol=rtol,
            atol=atol,
            method=method,
            max_step=max_step,
        )
        return inputs_of(result)[:, :kept], result.events

    events, reasons = {}, {}
    for i, found, reason in runner.outcomes(run, len(left), "Running"):
        if found:
            rows[left[i]], events[left[i]] = found
        else:
            reasons[left[i]] = reason
    if len(reasons) == count:
        warnings.warn(
            f"Every run of the ensemble failed, the first with {reasons[0]}", stacklevel=2
        )
    return Ensemble(system, points, times, rows, events, reasons)


def _starts(system: System, points: Points, initial: State | ParameterValues | None) -> FloatArray:
    """The inputs at the start of each run of a model without constraints; NaN if it has none.

    They are the declared values, unless something must be solved for or is at fault.
    """
    explicit, dae = system.explicit, system.dae
    xs = np.zeros((math.prod(points.shape), len(explicit.inputs)))
    xs[:, explicit.slices["p"]] = parameter_values(system, points.fixed)
    for name, column in points.columns.items():
        xs[:, explicit.index[dae.symbols.parameters[name]]] = column.ravel()
    xs[:, explicit.slices["y"]] = explicit.evaluate([y.initial for y in explicit.states], xs.T).T
    plain = np.isfinite(xs).all(axis=1) & (
        initial is None and not dae.kinematics.initial_velocities
    )
    margins = [r.value for r in dae.requirements] + [-gap for _, gap in dae.kinematics.joint_gaps]
    for margin in explicit.evaluate(margins, xs.T):
        plain &= margin >= 0
    for i in np.flatnonzero(~plain).tolist():
        xs[i] = np.nan
        with suppress(ModelError):  # its own run will tell
            xs[i] = starting_inputs(system, points.values(i), initial)
    return xs


def _run_in_lanes(
    runner: Runner, xs: FloatArray, times: FloatArray, solver: Settings, rows: FloatArray
) -> None:
    """Write the `rows` of the runs that start from `xs`. The states of any that fail are NaN."""
    explicit, sound = runner.system.explicit, np.flatnonzero(np.isfinite(xs[:, 0]))
    if not sound.size:
        return
    xs, lanes = xs[sound], lane_count(smooth_rates(explicit))
    varied, size = (
        varied_parameters(explicit, xs),
        lanes * math.ceil(len(xs) / (lanes * LANE_TASKS)),
    )

    def task(i: int) -> FloatArray:
        return motions(explicit, varied, xs[i * size : (i + 1) * size], times, solver)

    for i, states, _ in runner.outcomes(task, math.ceil(len(xs) / size), "Running", threads=True):
        if states is not None:
            part = slice(i * size, (i + 1) * size)
            rows[sound[part]] = xs[part, None, : rows.shape[2]]
            rows[sound[part], :, 0], rows[sound[part], :, 1 : 1 + states.shape[2]] = times, states
