"""Simulation in time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from physfw.errors import ModelError, unknown
from physfw.model.arguments import number, numbers
from physfw.model.model import Model
from physfw.simulation.diagnostics import check_inertia
from physfw.simulation.initialize import check_parameters, compiled, initial_inputs, named_states
from physfw.simulation.result import Result, State
from physfw.simulation.run import METHODS, Run, Settings
from physfw.simulation.system import System


def simulate(
    system: Model | System,
    t_end: Any = None,
    *,
    t_eval: Any = None,
    parameters: Mapping[str, Any] | None = None,
    initial: State | Mapping[Any, Any] | None = None,
    rtol: float = 1e-9,
    atol: float = 1e-11,
    method: str = "auto",
    max_step: Any = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Integrate from time zero to `t_end`, by default the model's duration or the last of `t_eval`.

    The result holds the times `t_eval`, or else every step and event, finely enough to plot.
    `initial` is a state of the same system to go on from, at its own time and parameters, or
    values for some coordinates, speeds and other states, in place of the declared ones.
    `method` is "native" (all in machine code), "stiff" (SUNDIALS), "auto" (the first, until it
    finds the model stiff) or "reference" (SciPy, without generated machine code).
    `progress` is called now and then with the time reached.
    """
    system = compiled(system)
    x = starting_inputs(system, parameters, initial)
    start = x.item(0)
    times = None if t_eval is None else numbers(t_eval, "s", "t_eval")
    if t_end is None:
        t_end = system._declaration.duration if times is None else times[-1]
        if t_end is None:
            raise ModelError(f"{system.name!r} has no default duration; give t_end.")
    end = duration(t_end, "t_end", start)
    if times is not None:
        first, last = times.item(0), times.item(-1)
        if (
            first < start
            or last > end * (1 + 1e-12)
            or (times.size > 1 and np.diff(times).min() < 0)
        ):
            raise ModelError(
                f"t_eval must rise from no less than {start:g} to no more than {end:g} s."
            )
        end = max(end, last)
    run = Run(system, x, end, times, settings(rtol, atol, method, max_step), True, progress)
    return result_of(system, x, run, end)


def result_of(system: System, x: Any, run: Run, end: float) -> Result:
    """The result of a run from the inputs `x`, or else its failure."""
    result = Result(system, x, run, end)
    if run.problem:
        if run.t == x[0]:
            check_inertia(system._equations, x)
        raise run.failure(result)
    return result


def starting_inputs(system: System, parameters: Any, initial: Any) -> Any:
    """The inputs at the model's own start, or at a state."""
    if initial is None:
        return initial_inputs(system, system._values(parameters))
    if isinstance(initial, Mapping):
        return initial_inputs(system, system._values(parameters), named_states(system, initial))
    return continued(system, initial, parameters)


def continued(system: System, state: State, parameters: Mapping[str, Any] | None) -> Any:
    """The inputs that go on from a state, with some of its parameters changed."""
    if (
        not isinstance(state, State)
        or state.system._declaration.token != system._declaration.token
        or state.system.states != system.states
        or len(state._x) != len(system._equations.inputs)
    ):
        raise ModelError(
            "'initial' must be a state of the same model, such as result.at(t), or values by name, "
            "such as {'mass.x': 0.1}."
        )
    x = state._x.copy()
    values = system._values(parameters, state)
    check_parameters(system._equations, values)
    x[system._equations.where["p"]] = values
    return x


def settings(rtol: float, atol: float, method: str, max_step: Any = None) -> Settings:
    """Check what the user asks of the solver."""
    if method not in METHODS:
        raise ModelError(unknown("method", method, METHODS))
    if not (1e-15 <= rtol < 1 and 0 < atol < np.inf):
        raise ModelError(f"rtol is {rtol} and atol {atol}; give 1e-15 <= rtol < 1 and atol > 0.")
    longest = np.inf if max_step is None else duration(max_step, "max_step", 1e-300)
    return Settings(rtol, atol, method, longest)


def duration(value: Any, name: str, least: float = 0.0) -> float:
    """A time that the user gives, in seconds."""
    seconds = number(value, "s", name)
    if seconds < least:
        raise ModelError(f"{name} is {seconds:g}; give a finite time of {least:g} s or more.")
    return seconds
