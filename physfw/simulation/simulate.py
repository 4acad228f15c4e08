"""Simulation in time."""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import sympy

from physfw.arrays import FloatArray
from physfw.errors import ModelError, unknown
from physfw.model.arguments import number, numbers
from physfw.model.model import Model
from physfw.model.types import ParameterValues, Value, Values
from physfw.simulation.compiling import compiled
from physfw.simulation.diagnostics import accumulating_resets, check_inertia, uncertain_branches
from physfw.simulation.initialize import check_parameters, initial_inputs, named_states
from physfw.simulation.record import Record, joined
from physfw.simulation.result import TIME_SLACK, Result, from_record
from physfw.simulation.run import METHODS, Integration, Run, Settings
from physfw.simulation.samples import State, inputs_of
from physfw.simulation.small_motions import ends_near_start, unresolved_motions
from physfw.simulation.stopping import StopCondition
from physfw.simulation.stored_heat import missed_peaks
from physfw.simulation.system import System, declared_inputs, parameter_values, same_model
from physfw.simulation.workspace import TIGHTEST_RTOL

INSTANT = sys.float_info.min  # as the least duration, it refuses only zero and less


def simulate(
    system: Model | System,
    t_end: Value | None = None,
    *,
    t_eval: Values | None = None,
    parameters: ParameterValues | None = None,
    initial: State | ParameterValues | None = None,
    stop: sympy.Basic | None = None,
    rtol: float = 1e-9,
    atol: float = 1e-11,
    method: str = "auto",
    max_step: Value | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Integrate a model's equations over time.

    Parameters
    ----------
    system : Model or System
    t_end : s, optional
        By default the last of `t_eval`, or else the model's duration.
    t_eval : list, s, optional
        The times to keep. By default every step and event, finely enough to plot.
    parameters : dict, optional
        Other values for some parameters, by name.
    initial : State or dict, optional
        A state of the same system to go on from, at its own time and parameters. Or values for some
        coordinates, speeds and other states, in place of the declared ones.
    stop : condition, optional
        Such as `mass.x >= 1`. The run ends as soon as it holds, with a sample.
    rtol, atol : float
        The relative and the absolute error that are allowed in a step.
    method : str
        "native" (explicit), "stiff" (implicit), "auto" (whichever of these pays, from step to step)
        or "reference" (SciPy, without generated machine code).
    max_step : s, optional
        The longest step.
    progress : function, optional
        It is called now and then with the time reached.

    Returns
    -------
    Result

    Raises
    ------
    ModelError
        If the model or an argument is wrong.
    SolverError
        If the run cannot go on. It holds the result so far.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(gravity=(0, -10))
    >>> stone = m.add(pf.Particle("stone", "1 kg", position=(0, "20 m")))
    >>> fall = pf.simulate(m, "10 s", stop=stone.y <= 0)
    >>> print(round(fall.t[-1], 6), round(fall[stone.vy][-1], 6))
    2.0 -20.0
    """
    system = compiled(system)
    x = starting_inputs(system, parameters, initial)
    if t_eval is not None:
        times, end = sample_times(t_eval, x.item(0), t_end)
    else:
        if t_end is None and (t_end := system.dae.declaration.duration) is None:
            raise ModelError(f"{system.name!r} has no default duration; give t_end.")
        times, end = None, duration(t_end, "t_end", x.item(0))
    solver = settings(rtol, atol, method, max_step)
    if stop is None:
        return result_of(system, Run(system, x, end, times, solver, progress=progress))
    condition = StopCondition(system, stop)
    watched, x = condition.system, condition.inputs(x)
    run = Run(watched, x, end, times, solver, progress=progress, stop_latch=condition.latch)
    return result_of(system, run, condition.unwatched(run.record()))


def sample_times(t_eval: Values, start: float, t_end: Value | None) -> tuple[FloatArray, float]:
    """The times in seconds, and the end of the run, which by default is the last of them."""
    times = numbers(t_eval, "s", "t_eval")
    first, last = times.item(0), times.item(-1)
    end = duration(last if t_end is None else t_end, "t_end", start)
    falls = len(times) > 1 and np.diff(times).min() < 0
    if first < start or last > end * (1 + TIME_SLACK) or falls:
        raise ModelError(f"t_eval must rise from no less than {start:g} to no more than {end:g} s.")
    return times, max(end, last)


def result_of(system: System, run: Integration, record: Record | None = None) -> Result:
    """The result of a run, or else its failure."""
    record = record or run.record()
    result = from_record(system, record)
    if run.problem:
        if run.t == record.given[0]:
            check_inertia(system.explicit, record.given)
        raise run.failure(result)
    for text in doubts(system, run, record):
        warnings.warn(text, stacklevel=3)
    return result


def doubts(system: System, run: Integration, record: Record) -> Iterator[str]:
    """What a run that has reached its end cannot vouch for."""
    explicit = system.explicit
    if run.infinite_loss >= 0:
        yield (
            f"{explicit.dae.label(explicit.impulse_sources[run.infinite_loss].owner)} is moved by "
            "a jump. Its impulse is exact, but it would dissipate an infinite energy, which the "
            "ledger leaves out. For the loss, let the jump rise over a short time."
        )
    if record.events:
        yield from accumulating_resets(explicit.dae, record.events, record.t)
        yield from uncertain_branches(explicit.dae, record.events)
    if explicit.dae.ledger.heats:
        first = joined(record.first, record.rest)
        yield from missed_peaks(explicit, first, record.samples[-1], record.settings.rtol)
    if ends_near_start(explicit, record):
        yield from unresolved_motions(system, record)


def starting_inputs(
    system: System, parameters: ParameterValues | None, initial: State | ParameterValues | None
) -> FloatArray:
    """The inputs at the model's own start, or at a state."""
    if parameters is None and initial is None:
        return declared_inputs(system)
    if initial is None or isinstance(initial, Mapping):
        given = named_states(system.explicit, initial) if initial else None
        return initial_inputs(system.explicit, parameter_values(system, parameters), given)
    return continued(system, initial, parameters)


def continued(system: System, state: State, parameters: ParameterValues | None) -> FloatArray:
    """The inputs that go on from a state, with some of its parameters changed."""
    explicit = system.explicit
    if not isinstance(state, State) or not same_model(state.system, system):
        raise ModelError(
            "'initial' must be a state of the same model, such as result.at(t), or values by name, "
            "such as {'mass.x': 0.1}."
        )
    x = inputs_of(state)
    x[explicit.slices["p"]] = values = parameter_values(system, parameters, state)
    check_parameters(explicit, values)
    return x


def settings(rtol: float, atol: float, method: str, max_step: Value | None = None) -> Settings:
    """Check what the user asks of the solver."""
    if method not in METHODS:
        raise ModelError(unknown("method", method, METHODS))
    if not (TIGHTEST_RTOL <= rtol < 1 and 0 < atol < np.inf):
        raise ModelError(
            f"rtol is {rtol} and atol {atol}; give {TIGHTEST_RTOL} <= rtol < 1 and atol > 0."
        )
    longest = np.inf if max_step is None else duration(max_step, "max_step", INSTANT)
    return Settings(rtol, atol, method, longest)


def duration(value: Value, name: str, least: float = 0.0) -> float:
    """A time that the user gives, in seconds."""
    seconds = number(value, "s", name)
    if seconds < least:
        raise ModelError(f"{name} is {seconds:g}; give a finite time of {least:g} s or more.")
    return seconds
