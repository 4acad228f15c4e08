"""The explicit form of a DAE, which is what a stepper integrates.

All its kernels read one array of inputs, which holds these groups in order:

| Group | Holds |
|---|---|
| time, y, w | the time, the states and the unknowns; see reduction.py |
| modes, active, slip, saturated | the discrete variables; see dae.py |
| preset, share | with coupled friction, the forces of redundant constraints; see reduction.py |
| p, atol, margin | the parameters, and the tolerances that events are located to |
| previous_modes, jumps, impulses, projecting, rebound, preset_impulse, drag | see impacts.py |

The groups before "p" make up one sample of a run.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, wraps
from typing import Concatenate, ParamSpec, TypeVar, cast

import numpy as np
import sympy

from physfw.arrays import FloatArray
from physfw.assembly import kernels
from physfw.assembly.constraint_jacobian import constraint_jacobian
from physfw.assembly.dae import DAE
from physfw.assembly.guards import EventTolerance, monitor
from physfw.assembly.impacts import ResetMaps
from physfw.assembly.newton import algebraic_system, newton_system
from physfw.assembly.reduction import Reduction
from physfw.assembly.resets import reset_kernel
from physfw.errors import ModelError
from physfw.ir.autodiff import Tangent
from physfw.ir.evaluate import Evaluator
from physfw.ir.graph import Node, Value, is_zero
from physfw.ir.operations import Numeric
from physfw.ir.passes import Dependence, Magnitude, Substitution, reachable
from physfw.numerics.sparse import slices

CALL_COST = 50  # operations that the call of a kernel takes by itself, roughly
NEWTON_COST = 4  # evaluations of the residuals that one solve is worth, with its factorisation
KEPT_EVALUATORS = 2000  # enough for every result of most models, and a bound on their memory
# A pivot of the mass matrix is rounding error below this share of the terms that it is the sum of,
# or for a body, of the bodies' typical inertia.
VANISHING_PIVOT, VANISHING_BODY_PIVOT = 1e-14, 1e-15

P = ParamSpec("P")
T = TypeVar("T")


class ExplicitForm:
    """The kernels of a model, and the means to compute any other value from their inputs.

    Attributes
    ----------
    states, unknowns, guards
        The entries of y and w, and the guards in the order of their kernel.
    groups, slices, inputs, index
        The leaves of each group of inputs and their places; all leaves and the place of each.
    tangents
        A leaf for a change of each input. They follow the inputs, in `index` too.
    resolve
        Writes a value of the DAE in terms of the inputs.
    stored, external
        The energies of the DAE's ledger.
    pivots
        What must be positive for each speed to have some inertia, by the speed's name.
    cost
        The operations in one evaluation of the rates, roughly.
    """

    def __init__(self, dae: DAE) -> None:
        self.dae, reduction = dae, Reduction(dae)
        self.states, self.unknowns = reduction.states, reduction.unknowns
        self.multipliers, self.sharing_pairs = reduction.multipliers, list(reduction.shares)
        self.massless_constraints = {c for group in reduction.clusters for c in group.constraints}
        self.resolve = resolve = reduction.resolve
        tolerance = EventTolerance(dae, resolve, reduction.atol)
        margins = {c.multiplier: dae.graph.leaf(c.owner) for c in reduction.presets}
        resets = ResetMaps(reduction, tolerance)
        self.impulse_sources, self.can_jump = resets.sources, resets.can_jump
        self.groups: dict[str, list[Node]] = {
            "time": [dae.symbols.time],
            "y": [state.leaf for state in self.states],
            "w": [unknown.leaf for unknown in self.unknowns],
            "modes": [mode.leaf for mode in dae.modes],
            "active": [constraint.active for constraint in dae.constraints],
            "slip": [constraint.slip for constraint in dae.constraints],
            "saturated": [constraint.saturated for constraint in dae.constraints],
            "preset": list(reduction.presets.values()),
            "share": list(reduction.shares.values()),
            "p": list(dae.symbols.parameters.values()),
            "atol": [reduction.atol],
            "margin": list(margins.values()),
            "previous_modes": list(resets.previous_modes.values()),
            "jumps": list(resets.jumps.values()),
            "impulses": list(resets.residuals),
            "projecting": [resets.projecting],
            "rebound": resets.rebounds,
            "preset_impulse": list(resets.presets.values()),
            "drag": list(resets.drags.values()),
        }
        self.slices = slices({group: len(leaves) for group, leaves in self.groups.items()})
        self.inputs = [leaf for leaves in self.groups.values() for leaf in leaves]
        self.tangents = [dae.graph.leaf(f"d({leaf.label})") for leaf in self.inputs]
        self.index = {leaf: i for i, leaf in enumerate(self.inputs + self.tangents)}
        discrete = {state.leaf for state in dae.states if state.discrete}
        continuous = {*self.groups["y"], *self.groups["w"]} - discrete
        self.guards = monitor(dae, resolve, tolerance, continuous, margins)
        self.algebraic_system = algebraic_system(reduction)
        self.impulse_system = newton_system(dae, "impulses", resets.residuals)
        self.jacobian = constraint_jacobian(dae, resolve)
        self.kernels: dict[str, list[Value]] = {
            "rates": [state.rate for state in self.states],
            "algebraic": self.algebraic_system.values,
            "guards": kernels.guard_kernel(self.guards, self.groups["w"], self.algebraic_system),
            "constraint_status": kernels.status_kernel(reduction, resets, self.guards, tolerance),
            "constraint_jacobian": self.jacobian.values,
            "impulse": self.impulse_system.values,
            "jump": resets.jump,
            "commit": resets.commit,
            "reset": reset_kernel(dae, resolve, self.groups["y"], resets.stored, resets.jumps),
        }
        self.stored, self.external = resets.stored, resolve(dae.ledger.external)
        self.pivots = _pivots(reduction)
        guarded = reachable(self.kernels["guards"])
        self.guards_read_unknowns = not set(self.groups["w"]).isdisjoint(guarded)
        rates, algebraic = (len(reachable(self.kernels[k])) for k in ("rates", "algebraic"))
        self.cost = CALL_COST + rates + NEWTON_COST * algebraic
        self.memo: dict[Hashable, object] = {}  # see `memoized`
        self._check_rates()

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"memo": {}}

    def _unresolved(self, values: Sequence[Value]) -> dict[Node, Node]:
        """The rates of unknowns that resolved values hold, each with its unknown."""
        leaves = (node for node in reachable(values) if not node.args and node not in self.index)
        return {rate: self.dae.symbols.antiderivative[rate] for rate in leaves}

    def _check_rates(self) -> None:
        resolved = self.resolve.memo
        if any(resolved.get(rate) is rate for rate in self.dae.symbols.antiderivative):
            values = [value for kernel in self.kernels.values() for value in kernel]
            for leaf in self._unresolved(values).values():
                raise ModelError(
                    f"A law needs the rate of {leaf.label!r}, which is itself found only by "
                    "solving the equations. Give what it belongs to a mass or a heat capacity, "
                    "or let the law follow it through a state with a short lag."
                )

    def result(self, what: str | sympy.Basic | float) -> Value:
        """The value of a result, given by name or as a sympy expression.

        If it holds the rate of an unknown, it reads the rates of the inputs from `tangents`.
        """
        if not isinstance(what, (str, int, float, sympy.Basic)):
            raise ModelError(f"{what!r} is not a result; give a name such as 'mass.x', or mass.x.")
        return _result(self, what)

    def magnitude(self, value: Value) -> Value:
        """The size of the terms that a value is the sum of."""
        with self.dae.graph.lock:
            return Magnitude()(self.resolve(value))

    def tangent(self, values: Sequence[Value]) -> list[Value]:
        """The change of resolved values that `tangents` of the inputs cause, at fixed modes."""
        with self.dae.graph.lock:
            return list(map(_tangent(self), values))

    def evaluator(self, values: Sequence[Value]) -> tuple[Evaluator, list[int]]:
        """What computes some values, and the places of the inputs that it takes."""
        return _evaluators(self)(*values)

    def evaluate(self, values: Sequence[Value], x: FloatArray | Sequence[Numeric]) -> FloatArray:
        """Compute values of the DAE or of the inputs, one in each row of the result.

        `x` holds the inputs, each a number or an array of samples.
        """
        compute, places = self.evaluator(values)
        if isinstance(x, np.ndarray) and x.ndim == 1:
            return np.array(compute.at(list(map(x.item, places))), float)
        return np.array(np.broadcast_arrays(*compute([x[i] for i in places])), float)

    def dependence(self) -> Dependence:
        """What gives the states that a resolved value depends on, as the bits of an integer."""
        unknowns = self.groups["w"]
        marks = {leaf: 1 << i for i, leaf in enumerate(self.groups["y"])}
        if unknowns:  # each depends on all that the residuals of its block of the Jacobian do
            from scipy.sparse import coo_array
            from scipy.sparse.csgraph import connected_components

            n, entries = len(unknowns), np.array(self.algebraic_system.entries).reshape(-1, 2).T
            pattern = coo_array((np.ones(entries.shape[1]), tuple(entries)), (n, n))
            blocks, depends = (
                connected_components(pattern, directed=False)[1],
                Dependence(dict(marks)),
            )
            joined = [0] * n
            for block, residual in zip(blocks, self.algebraic_system.values, strict=False):
                joined[block] |= depends(residual)
            marks |= {w: joined[block] for w, block in zip(unknowns, blocks, strict=True)}
        return Dependence(marks)


def memoized(
    make: Callable[Concatenate[ExplicitForm, P], T],
) -> Callable[Concatenate[ExplicitForm, P], T]:
    """Compute a function of an explicit form once for each set of arguments.

    It runs under the lock of the model's graph. What it returns is kept for as long as the form
    lives, and is left out of pickles.
    """

    @wraps(make)
    def kept(explicit: ExplicitForm, /, *args: P.args, **kwargs: P.kwargs) -> T:
        key = make, args + tuple(kwargs.items()) if kwargs else args
        try:
            return explicit.memo[key]  # type: ignore[return-value]
        except KeyError:
            pass
        with explicit.dae.graph.lock:
            if key not in explicit.memo:
                explicit.memo[key] = make(explicit, *args, **kwargs)
            return cast(T, explicit.memo[key])

    return kept


@memoized
def _result(explicit: ExplicitForm, what: str | sympy.Basic | float) -> Value:
    value, rates = explicit.resolve(explicit.dae.output(what)), {}
    for rate, leaf in explicit._unresolved([value]).items():
        inner = explicit.resolve(leaf)
        if explicit._unresolved([inner]):
            raise ModelError(f"{what} needs a second rate of what is solved for; give that a mass.")
        (rates[rate],) = explicit.tangent([inner])
    return Substitution(rates)(value) if rates else value


@memoized
def _tangent(explicit: ExplicitForm) -> Tangent:
    smooth = (explicit.slices[group] for group in ("time", "y", "w", "p", "jumps", "impulses"))
    pairs = (zip(explicit.inputs[part], explicit.tangents[part], strict=True) for part in smooth)
    return Tangent({x: dx for pair in pairs for x, dx in pair}.get)


@memoized
def _evaluators(explicit: ExplicitForm) -> Callable[..., tuple[Evaluator, list[int]]]:
    @lru_cache(KEPT_EVALUATORS)
    def plan(*values: Value) -> tuple[Evaluator, list[int]]:
        with explicit.dae.graph.lock:
            compute = Evaluator(list(map(explicit.resolve, values)))
        return compute, [explicit.index[leaf] for leaf in compute.leaves]

    return plan


def _pivots(reduction: Reduction) -> list[tuple[str, Value]]:
    dae, magnitude, found = reduction.dae, Magnitude(), []
    length, inertia = dae.kinematics.length, dae.dynamics.typical_inertia
    for speed in (speed for speed in dae.speeds if speed.v not in dae.massless):
        pivot = reduction.factors.pivots[speed.v]
        if is_zero(pivot) and speed.v not in dae.dynamics.residuals:
            continue  # nothing acts on it either, as on the turn of a bead: it stays as it is
        if speed.motion == "axis":
            rounding = VANISHING_PIVOT * magnitude(pivot)
        else:
            rounding = (
                VANISHING_BODY_PIVOT
                * inertia
                / (1.0 if speed.motion == "turn" else length * length)
            )
        found.append((speed.name, pivot - rounding))
    return found
