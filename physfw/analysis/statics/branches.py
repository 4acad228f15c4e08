"""Equilibria along a parameter, and the value at which stability is lost."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

from physfw.analysis.statics.equilibrium import Equilibrium, settle
from physfw.analysis.statics.newton import Failed
from physfw.analysis.statics.tracing import Tracer
from physfw.errors import ModelError, SolverError
from physfw.model.arguments import numbers
from physfw.model.model import Model
from physfw.simulation.compiling import compiled
from physfw.simulation.initialize import check_parameters
from physfw.simulation.result import State
from physfw.simulation.system import System, parameter_index, parameter_values


class Branch:
    """Equilibria along a parameter. Indexed by name it gives an array, and by number a state.

    `limit_points` are the states at which the parameter turns back. `bifurcations` are the others
    at which stability changes.
    """

    def __init__(self, parameter: str) -> None:
        self.parameter = parameter
        self.states: list[Equilibrium] = []
        self.limit_points: list[Equilibrium] = []
        self.bifurcations: list[Equilibrium] = []

    @property
    def values(self) -> Any:
        """The values of the parameter."""
        return np.array([state.parameters[self.parameter] for state in self.states])

    @property
    def stable(self) -> Any:
        """Whether each state is stable."""
        return np.array([state.stable for state in self.states], bool)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer | slice):
            return self.states[key]
        return np.array([state[key] for state in self.states])

    def __len__(self) -> int:
        return len(self.states)

    def to(self, name: str, unit: str) -> Any:
        """A result, or the parameter, in another unit."""
        return np.array([state.to(name, unit) for state in self.states])

    def __repr__(self) -> str:
        return f"<Branch of {len(self)} equilibria along {self.parameter!r}>"


def continuation(
    system: Model | System,
    parameter: Any,
    values: Any,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: State | Mapping[str, Any] | None = None,
    switch: Any = False,
    folds: bool = False,
) -> Branch:
    """The equilibria at some `values` of a parameter, each reached smoothly from the one before.

    The first is found as by `equilibrium`. Where the branch loses stability it is kept to, unless
    `switch` asks for the buckled one: True for either side, or a result that is to increase. A
    limit point is an error, unless `folds` asks to follow the branch round it; then every step is
    returned.
    """
    system, name = compiled(system), getattr(parameter, "name", parameter)
    values = _values(system, name, values)
    if len(values) == 1:
        values = [
            parameter_values(system, parameters, initial)[parameter_index(system, name)],
            *values,
        ]
    found, newton = settle(system, {**(parameters or {}), name: values[0]}, initial)
    for value in (min(values), max(values)):
        check_parameters(
            system.explicit, parameter_values(system, {**found.parameters, name: value})
        )
    if not isinstance(switch, bool):
        newton.b.gradient(switch, found._whole)
    branch, tracer, heading = Branch(name), None, 0.0
    branch.states.append(found)
    for before, target in pairwise(values):
        if target == before:
            branch.states.append(branch.states[-1])
            continue
        if tracer is None or np.sign(target - before) != heading:
            heading = np.sign(target - before)
            tracer = Tracer(branch.states[-1], newton, name, float(np.ptp(values)), heading)
        try:
            _follow(tracer, branch, target, heading, switch, folds)
        except Failed as failure:
            raise SolverError(
                f"The equilibrium of {system.name!r} cannot be followed past "
                f"{tracer.shown(tracer.point)} to {target:.7g}: "
                f"{failure.args[0] if str(failure) else 'there it jumps or runs away'}.",
                branch,
            ) from None
    return branch


def _follow(
    tracer: Tracer, branch: Branch, target: float, heading: float, switch: Any, folds: bool
) -> None:
    turned = False
    for kind, point in tracer.advance(target):
        if kind == "bifurcation":
            branch.bifurcations.append(point.state)
            turned = switch is not False and point.state.stable and tracer.turn(point, switch)
        elif kind == "limit" or (turned and not folds and point.tangent[-1] * heading < 0):
            branch.limit_points.append(point.state if kind == "limit" else branch.bifurcations[-1])
            if not folds:
                limit = attrs.evolve(point, x=branch.limit_points[-1]._whole)
                raise SolverError(
                    f"{tracer.system.name!r} has a limit point at {tracer.shown(limit)}: beyond it "
                    f"there is no equilibrium nearby, and it would snap through, so {target:.7g} "
                    "is not reached. Stay short of it, or give folds=True to follow the branch.",
                    branch,
                )
        if (kind == "end" or (folds and kind == "step")) and point.state is not branch.states[-1]:
            branch.states.append(point.state)
        if abs(tracer.value(point) - target) > 100 * tracer.span:
            raise Failed("the branch has turned back for good")
        if tracer.newton.unit[: tracer.b.columns["f"].start].max() > 1e15:
            raise Failed("the branch runs off to infinity")
        if kind == "step" and abs(point.tangent[-1]) > 0.5 * tracer.span and folds:
            tracer.length = min(tracer.length, 0.05)


def buckling_load(
    system: Model | System,
    parameter: Any,
    between: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: State | Mapping[str, Any] | None = None,
) -> float:
    """The value of a parameter at which the equilibrium first loses its stability, in SI.

    It may buckle, snap through, flutter or run away, and the parameter may be a load, a speed or a
    temperature. Stiffness that is lost counts, even if gyroscopic forces hold it for a while.
    `between` gives the first and the last value to try. Without it the search starts
    at zero, or near it if a component refuses zero, and goes the way of the parameter's present
    value as far as it needs to.
    """
    system, name = compiled(system), getattr(parameter, "name", parameter)
    present = parameter_values(system, parameters)[parameter_index(system, name)] or 1.0

    def refusal(value: float) -> str:
        try:
            values = parameter_values(system, {**(parameters or {}), name: value}, initial)
            check_parameters(system.explicit, values)
        except ModelError as error:
            return str(error)
        return ""

    if between is None:
        starts = present * np.array([0.0, 1e-6, 1e-3, 0.1, 0.5])
        ends = [value for value in starts + 0.0 if not refusal(value)][:1]
        ends += [*(present * 10.0 ** np.arange(13))]
    else:
        ends = _values(system, name, between)
        if len(ends) != 2 or ends[0] == ends[1]:
            raise ModelError("'between' must be two different values: the first and the last.")
    found, newton = settle(system, {**(parameters or {}), name: ends[0]}, initial)
    if not found.stable:
        raise SolverError(
            f"{system.name!r} is unstable already at {name} = {ends[0]:.7g}; give 'between' a "
            "first value at which it is stable."
        )
    runaway = np.nan  # the last value at which only the state still grew
    for end in ends[1:]:
        tracer = Tracer(found, newton, name, abs(end - ends[0]), np.sign(end - ends[0]))
        try:
            for kind, point in tracer.advance(end):
                if why := refusal(tracer.value(point)):
                    raise SolverError(
                        f"{system.name!r} stays stable from {name} = {ends[0]:.7g} until it is "
                        f"refused, before {tracer.shown(point)}: {why}"
                    )
                if kind in ("limit", "bifurcation"):
                    return float(tracer.value(point))
                if abs(point.tangent[-1]) < 1e-8 * abs(tracer.value(point)):
                    runaway = float(tracer.value(point))
        except Failed as failure:
            if abs(tracer.value(tracer.point) - runaway) < 1e-7 * abs(runaway):
                return runaway
            raise SolverError(
                f"{system.name!r} is stable up to {tracer.shown(tracer.point)}, and cannot be "
                f"followed further: {str(failure) or 'there it jumps or runs away'}."
            ) from None
        found = tracer.point.state
    raise SolverError(
        f"{system.name!r} stays stable from {name} = {ends[0]:.7g} to {ends[-1]:.7g}. Check the "
        "sign of the load, or give another range as 'between'."
    )


def _values(system: System, name: str, values: Any) -> list[float]:
    parameter_index(system, name)
    return numbers(values, system.unit(name), f"The values of {name!r}").tolist()
