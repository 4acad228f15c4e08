"""Derivatives of results by parameters, from the tangent equations carried beside the states."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from physfw.assembly.explicit import ExplicitForm
from physfw.errors import ModelError, UnknownName, unknown
from physfw.ir.graph import Value
from physfw.ir.passes import reachable
from physfw.model.arguments import numbers, several
from physfw.model.model import Model
from physfw.simulation.compiling import compiled
from physfw.simulation.initialize import initial_inputs, named_states
from physfw.simulation.result import Samples, State, joined, state_at
from physfw.simulation.run import Run, Settings
from physfw.simulation.simulate import settings, starting_inputs
from physfw.simulation.system import System, parameter_names
from physfw.simulation.workspace import pooled_workspace


class Sensitivities:
    """Derivatives in SI: `s[name, parameter]` at each time, or `s[name]` by each of `s.by`.

    `name` is a result or an expression of results. `s.result` holds the results themselves.
    """

    def __init__(self, result: Samples, by: list[str], changes: Any) -> None:
        self.result, self.by, self.t = result, by, result.t
        self._changes = changes  # of the inputs, by time, parameter and input

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            name, parameter = key[0], getattr(key[1], "name", key[1])
            if parameter not in self.by:
                raise UnknownName(unknown("derivative by", parameter, self.by))
            return self[name][..., self.by.index(parameter)][()]
        return slopes(self.result.system, key, self.result._x, self._changes)

    def __repr__(self) -> str:
        return f"<Sensitivities of {self.result.system.name!r} by {', '.join(self.by)}>"


def sensitivities(
    system: Model | System,
    times: Any,
    by: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: State | Mapping[Any, Any] | None = None,
    rtol: float = 1e-9,
    atol: float = 1e-11,
    method: str = "auto",
) -> Sensitivities:
    """The derivatives of all results at some `times` by the parameters `by`, by default all.

    They include the shift of every event and the dependence of the start on the parameters. A
    state given as `initial` counts as fixed, as far as the constraints allow.
    """
    system = compiled(system)
    names, e = parameter_names(system, by), system.explicit
    x = starting_inputs(system, parameters, initial)
    wanted, order = np.unique(numbers(times, "s", "times"), return_inverse=True)
    if wanted[0] < x[0]:
        raise ModelError(f"The run starts at {x[0]:g} s; give no times before that.")
    # Relative changes have the size of the states, which is what the tolerances are set for.
    changes, sizes = parameter_changes(system, x, names)
    if not isinstance(initial, State):
        fixed = named_states(system.explicit, initial or {})
        changes = np.array([_start_change(system, x, change, fixed) for change in changes])
    found = carry(system, x, changes, wanted, settings(rtol, atol, method))
    kept, single = e.slices["p"].start, not several(times)
    rows, kind = (order[0], State) if single else (order, Samples)
    result = kind(system, found.x[rows, :kept], found.x[0, kept:], found.first)
    return Sensitivities(result, names, found.changes[rows] / sizes[:, None])


def parameter_changes(system: System, x: Any, names: list[str]) -> tuple[Any, Any]:
    """A change of the inputs for each parameter, by about its own size, and those sizes."""
    declared, first = system.parameters, system.explicit.slices["p"].start
    changes = np.zeros((len(names), len(x)))
    for change, name in zip(changes, names, strict=True):
        i, usual = first + list(declared).index(name), abs(declared[name]) or 1.0
        change[i] = abs(x[i]) if abs(x[i]) > 1e-7 * usual else 1e-2 * usual
    return changes, changes.sum(axis=1)


def along(e: ExplicitForm, values: Iterable[Value], x: Any, changes: Any) -> Any:
    """The derivatives of values at the inputs `x` for each row of `changes`, one value a row."""
    compute, places = e.evaluator(e.tangent(list(values)))
    n = len(e.inputs)
    found = compute([x[..., i, None] if i < n else changes[..., i - n] for i in places])
    shape = changes.shape[:-1]
    return np.array([np.broadcast_to(v, shape) for v in found], float).reshape(len(found), *shape)


def slopes(system: System, name: Any, x: Any, changes: Any) -> Any:
    """The derivatives of a result at the inputs `x` for each row of `changes`."""
    e = system.explicit
    value = e.result(name)
    if set(e.tangents).isdisjoint(reachable([value])):
        return along(e, [value], x, changes)[0]
    # The rate of an unknown is a first derivative already, and the kernels have no second one.
    found = np.zeros(changes.shape[:-1])
    for i in np.ndindex(found.shape):
        here, change = x[i[:-1]], changes[i]
        h = 1e-5 / max(np.max(np.abs(change) / (np.abs(here) + 1.0)), 1e-200)
        ends = here + h * change, here - h * change
        up, down = (state_at(system, end) for end in ends)
        found[i] = (up[name] - down[name]) / (2 * h)
    return found


def _start_change(system: System, x: Any, change: Any, fixed: Mapping[int, float]) -> Any:
    """Add to a change of the parameters the change of the initial states `x` that it causes.

    Given values are differentiated exactly. What the search for a consistent start adds to them
    depends on the path of that search, and is differenced to fourth order.
    """
    e = system.explicit
    y, p = e.slices["y"], e.slices["p"]
    given = [fixed.get(i, e.resolve(slot.initial)) for i, slot in enumerate(e.states, 1)]
    change, h = change.copy(), 2e-4
    change[y] = along(e, given, x, change[None])[:, 0]
    if not e.dae.constraints and not e.dae.kinematics.initial_velocities:
        return change

    def added(steps: int) -> Any:
        start = initial_inputs(system.explicit, x[p] + steps * h * change[p], fixed)
        return start[y] - e.evaluate(given, start)

    central, forward = {-2: 1, -1: -8, 1: 8, 2: -1}, {0: -25, 1: 48, 2: -36, 3: 16, 4: -3}
    for weights in (central, forward, {-k: -w for k, w in forward.items()}):
        try:
            change[y] += sum(w * added(k) for k, w in weights.items()) / (12 * h)
            return change
        except ModelError as error:
            problems = error.problems
    name = list(system.parameters)[np.argmax(np.abs(change[p]))]
    raise ModelError(f"The model cannot start if {name!r} changes at all.", *problems)


class Carried(NamedTuple):
    """The inputs `x` at some times, and the `changes` of them by time, column and input."""

    x: Any
    changes: Any
    first: Any


def carry(system: System, x: Any, changes: Any, times: Any, chosen: Settings) -> Carried:
    """Integrate from the inputs `x` to rising `times`, with each row of `changes` as a column."""
    y = system.explicit.slices["y"]
    run = Run(system, x, times[-1], times, chosen, seeds=changes)
    if run.problem:
        raise run.failure()
    inputs, carried = joined(run.samples, run.rest), np.tile(changes, (len(times), 1, 1))
    carried[..., y] = run.sensitivities
    with pooled_workspace(system, chosen.method == "reference", len(changes)) as workspace:
        solves = workspace.state.algebraic.n > 0
        for here, change in zip(inputs, carried, strict=True) if solves else ():
            workspace.x[:] = here
            change[:] = workspace.tangents(here[0], here[y], change)[0]
    return Carried(inputs, carried, run.first)
