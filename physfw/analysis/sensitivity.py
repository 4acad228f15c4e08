"""Forward sensitivities: the derivatives of results by parameters.

The variational equations are integrated beside the states, through events too (Hairer, Norsett and
Wanner, Solving Ordinary Differential Equations I, section I.14). A tangent is a change of all the
kernels' inputs `x`, to first order, and a seed is the tangent from which an integration starts.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.explicit import ExplicitForm
from physfw.errors import ModelError, UnknownName, unknown
from physfw.ir.graph import Value
from physfw.ir.passes import reachable
from physfw.model.arguments import numbers, several
from physfw.model.model import Model
from physfw.model.types import Name, ParameterValues, Values
from physfw.simulation.compiling import compiled
from physfw.simulation.initialize import initial_inputs, named_states
from physfw.simulation.record import joined
from physfw.simulation.run import Run, Settings
from physfw.simulation.samples import Key, Samples, State, inputs_of, state_at
from physfw.simulation.simulate import settings, starting_inputs
from physfw.simulation.system import System, parameter_names
from physfw.simulation.workspace import pooled_workspace

# A parameter below this share of its declared value has become zero but for rounding, and its seed
# is ZERO_SEED times that value: small enough to difference on, and large beside atol.
NEARLY_ZERO, ZERO_SEED = 1e-7, 1e-2
# Relative steps of differences of second and of fourth order. Each balances truncation against
# rounding, near the cube root and the fifth root of the machine's precision.
SECOND_ORDER_STEP, FOURTH_ORDER_STEP = 1e-5, 2e-4
# Twelve times the weights of the fourth-order differences, by step: central, forward and backward.
STENCILS = (
    {-2: 1, -1: -8, 1: 8, 2: -1},
    {0: -25, 1: 48, 2: -36, 3: 16, 4: -3},
    {0: 25, -1: -48, -2: 36, -3: -16, -4: 3},
)


class Sensitivities:
    """Derivatives in SI: `s[name, parameter]` at each time, or `s[name]` by each of `s.by`.

    `name` is a result or an expression of results. `s.result` holds the results themselves.
    """

    def __init__(self, result: Samples, by: list[str], tangents: FloatArray) -> None:
        self.result, self.by, self.t = result, by, result.t
        self._tangents = tangents  # [time, parameter, input]

    def __getitem__(self, key: Key | tuple[Key, Name]) -> FloatArray:
        if isinstance(key, tuple):
            name, parameter = key[0], str(getattr(key[1], "name", key[1]))
            if parameter not in self.by:
                raise UnknownName(unknown("derivative by", parameter, self.by))
            return self[name][..., self.by.index(parameter)][()]
        return _result_tangents(self.result.system, key, inputs_of(self.result), self._tangents)

    def __repr__(self) -> str:
        return f"<Sensitivities of {self.result.system.name!r} by {', '.join(self.by)}>"


def sensitivities(
    system: Model | System,
    times: Values,
    by: Name | Iterable[Name] | None = None,
    *,
    parameters: ParameterValues | None = None,
    initial: State | ParameterValues | None = None,
    rtol: float = 1e-9,
    atol: float = 1e-11,
    method: str = "auto",
) -> Sensitivities:
    """The derivatives of all results by parameters.

    They include the shift of every event and the dependence of the start on the parameters. A
    state given as `initial` counts as fixed, as far as the constraints allow.

    Parameters
    ----------
    system : Model or System
    times : list, s
        The times at which they are wanted.
    by : str or list, optional
        The parameters, by default all.
    parameters, initial, rtol, atol, method
        As for `simulate`.

    Returns
    -------
    Sensitivities
        `s[name, parameter]` is the derivative at each time, in SI.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> push = m.add(pf.Force("push", m.parameter("F", "1 N")), m.add(pf.Mass("cart", "1 kg")))
    >>> pf.sensitivities(m, [1, 2])["cart.x", "F"].round(6)
    array([0.5, 2. ])
    """
    system = compiled(system)
    names, explicit = parameter_names(system, by), system.explicit
    x = starting_inputs(system, parameters, initial)
    wanted, order = np.unique(numbers(times, "s", "times"), return_inverse=True)
    if wanted[0] < x[0]:
        raise ModelError(f"The run starts at {x[0]:g} s; give no times before that.")
    # Relative changes have the size of the states, which is what the tolerances are set for.
    seeds = parameter_seeds(system, x, names)
    sizes = seeds.sum(axis=1, keepdims=True)
    if not isinstance(initial, State):
        fixed = named_states(system.explicit, initial or {})
        seeds[:, explicit.slices["y"]] = [_start_tangent(system, x, seed, fixed) for seed in seeds]
    found = integrate_variational(system, x, seeds, wanted, settings(rtol, atol, method))
    kept = explicit.slices["p"].start
    rows, kind = (order, Samples) if several(times) else (order[0], State)
    result = kind(system, found.x[rows, :kept], found.x[0, kept:], found.first)
    return Sensitivities(result, names, found.tangents[rows] / sizes)


def parameter_seeds(system: System, x: FloatArray, names: list[str]) -> FloatArray:
    """A seed for each parameter, which changes it by about its own size."""
    declared, first = system.parameters, system.explicit.slices["p"].start
    seeds = np.zeros((len(names), len(x)))
    for seed, name in zip(seeds, names, strict=True):
        i, usual = first + list(declared).index(name), abs(declared[name]) or 1.0
        seed[i] = abs(x[i]) if abs(x[i]) > NEARLY_ZERO * usual else ZERO_SEED * usual
    return seeds


def directional_derivatives(
    explicit: ExplicitForm, values: Iterable[Value], x: FloatArray, tangents: FloatArray
) -> FloatArray:
    """The derivatives [value, ..., tangent] at the inputs `x` [..., input] along the `tangents`."""
    compute, places = explicit.evaluator(explicit.tangent(list(values)))
    n = len(explicit.inputs)
    found = compute([x[..., i, None] if i < n else tangents[..., i - n] for i in places])
    shape = tangents.shape[:-1]
    return np.array([np.broadcast_to(v, shape) for v in found], float).reshape(len(found), *shape)


def _result_tangents(system: System, name: Key, x: FloatArray, tangents: FloatArray) -> FloatArray:
    """The derivatives of a result at the inputs `x` along the `tangents`."""
    explicit = system.explicit
    value = explicit.result(name)
    if set(explicit.tangents).isdisjoint(reachable([value])):
        return directional_derivatives(explicit, [value], x, tangents)[0]
    # The rate of an algebraic variable is a derivative already, and the kernels have no second one.
    found = np.zeros(tangents.shape[:-1])
    for i in np.ndindex(found.shape):
        here, tangent = x[i[:-1]], tangents[i]
        h = SECOND_ORDER_STEP / (np.max(np.abs(tangent) / (np.abs(here) + 1.0)) or 1.0)
        up, down = (state_at(system, here + step * tangent)[name] for step in (h, -h))
        found[i] = (up - down) / (2 * h)
    return found


def _start_tangent(
    system: System, x: FloatArray, seed: FloatArray, fixed: Mapping[int, float]
) -> FloatArray:
    """The change of the initial states in `x` that the `seed` of a parameter causes.

    Given values are differentiated exactly. What the search for a consistent start adds to them
    depends on the path of that search, and is differenced, on whichever side the model can start.
    """
    explicit = system.explicit
    y, p = explicit.slices["y"], explicit.slices["p"]
    given = [
        fixed.get(i, explicit.resolve(state.initial)) for i, state in enumerate(explicit.states, 1)
    ]
    exact, h = directional_derivatives(explicit, given, x, seed[None])[:, 0], FOURTH_ORDER_STEP
    dae = explicit.dae
    if not (dae.constraints or dae.kinematics.initial_velocities or dae.network.ties):
        return exact

    def added(steps: int) -> FloatArray:
        start = initial_inputs(system.explicit, x[p] + steps * h * seed[p], fixed)
        return start[y] - explicit.evaluate(given, start)

    for stencil in STENCILS:
        try:
            return exact + sum(weight * added(k) for k, weight in stencil.items()) / (12 * h)
        except ModelError as error:
            problems = error.problems
    name = list(system.parameters)[np.argmax(np.abs(seed[p]))]
    raise ModelError(f"The model cannot start if {name!r} changes at all.", *problems)


class Variations(NamedTuple):
    """The inputs `x` [time, input], their `tangents` [time, seed, input] and the `first` sample."""

    x: FloatArray
    tangents: FloatArray
    first: FloatArray


def integrate_variational(
    system: System, x: FloatArray, seeds: FloatArray, times: FloatArray, solver: Settings
) -> Variations:
    """Integrate from the inputs `x` to rising `times`, with a tangent for each row of `seeds`."""
    y = system.explicit.slices["y"]
    run = Run(system, x, times[-1], times, solver, seeds=seeds)
    if run.problem:
        raise run.failure()
    inputs, tangents = joined(run.samples, run.rest), np.tile(seeds, (len(times), 1, 1))
    tangents[..., y] = run.sensitivities
    with pooled_workspace(system, solver.method == "reference", len(seeds)) as workspace:
        for here, tangent in zip(inputs, tangents, strict=True) if system.explicit.unknowns else ():
            workspace.x[:] = here
            tangent[:] = workspace.tangents(here[0], here[y], tangent)[
                0
            ]  # the algebraic variables'
    return Variations(inputs, tangents, run.first)
