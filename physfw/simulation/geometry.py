"""The constraints and the inertia of a system at one state, as numpy arrays.

Throughout, `x` is the array of the kernels' inputs.
"""

from collections.abc import Sequence

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.explicit import ExplicitForm
from physfw.ir.graph import Node, Value
from physfw.ir.operations import Numeric
from physfw.numerics.rank import RowBasis


def places(explicit: ExplicitForm, kind: str) -> slice:
    """Where the coordinates ("q") or the speeds ("v") are among the inputs."""
    first = explicit.slices["y"].start
    middle = first + len(explicit.dae.coordinates)
    return slice(first, middle) if kind == "q" else slice(middle, middle + len(explicit.dae.speeds))


def in_speeds(
    explicit: ExplicitForm, velocities: Sequence[Value], x: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The matrix A and the vector b for which some velocities are A v + b."""
    inputs: list[Numeric] = list(x)
    n = len(explicit.dae.speeds)
    inputs[places(explicit, "v")] = np.eye(n, n + 1)
    table = np.zeros((len(velocities), n + 1))
    for i, row in enumerate(explicit.evaluate(velocities, inputs)):
        table[i] = row
    return table[:, :n] - table[:, n:], table[:, n]


def coordinate_rates(explicit: ExplicitForm, x: FloatArray) -> FloatArray:
    """The matrix N of q' = N v."""
    return in_speeds(explicit, [q.rate for q in explicit.dae.coordinates], x)[0]


def mass_matrix(explicit: ExplicitForm, x: FloatArray) -> FloatArray:
    """The mass matrix in the generalised speeds, before any constraint is applied."""
    mass = explicit.dae.dynamics.mass
    index = {v: i for i, v in enumerate(mass)}
    entries = {(index[v], index[u]): m for v, row in mass.items() for u, m in row.items()}
    jacobian = in_speeds(explicit, list(index), x)[0]
    momenta = np.zeros_like(jacobian)
    for (i, j), m in zip(entries, explicit.evaluate(list(entries.values()), x), strict=True):
        momenta[i] += m * jacobian[j]
    return jacobian.T @ momenta


def scaled_jacobian(explicit: ExplicitForm, x: FloatArray) -> FloatArray:
    """The Jacobian of the constraints, scaled so that its `rank_tolerance` tells their rank."""
    return explicit.jacobian.dense(explicit.evaluate(explicit.jacobian.values, x))


def closed_constraints(explicit: ExplicitForm, x: FloatArray) -> list[int]:
    """The constraints that hold, whether they are active or redundant."""
    constraints = explicit.dae.constraints
    slip: dict[Node | None, float] = {c.multiplier: x[explicit.index[c.slip]] for c in constraints}
    presets = x[explicit.slices["preset"]]
    closed = x[explicit.slices["active"]] != 0
    engaged = explicit.evaluate([c.friction.engaged if c.friction else 1.0 for c in constraints], x)
    for i, c in enumerate(constraints):
        if c.friction:
            closed[i] |= engaged[i] != 0 and not (slip[c.multiplier] or slip.get(c.friction.across))
        else:
            closed[i] |= c.bilateral or bool(presets.size and presets[i])
    return np.flatnonzero(closed).tolist()


def redundancies(
    explicit: ExplicitForm, x: FloatArray, constraints: Sequence[int], tolerance: float = 0.0
) -> FloatArray:
    """The combinations of some constraints that exert no force, one in each row of the result."""
    jacobian = np.nan_to_num(scaled_jacobian(explicit, x)[list(constraints)])
    return RowBasis(jacobian, tolerance or explicit.jacobian.rank_tolerance).left_null_space
