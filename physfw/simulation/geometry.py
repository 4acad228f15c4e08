"""The rows and the inertia of a system at one state, as numpy arrays.

Throughout, `x` is the array of the kernels' inputs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from physfw.assembly.constraints import CONTACT, STICK
from physfw.assembly.explicit import Equations
from physfw.ir.graph import Value


def places(equations: Equations, kind: str) -> slice:
    """Where the coordinates ("q") or the speeds ("v") are among the inputs."""
    first = 1 if kind == "q" else 1 + len(equations.kinematics.q)
    return slice(
        first, first + len(equations.kinematics.q if kind == "q" else equations.kinematics.speeds)
    )


def by_speeds(equations: Equations, velocities: Sequence[Value], x: Any) -> tuple[Any, Any]:
    """The matrix A and the vector b for which some velocities are A v + b."""
    inputs, n = list(x), len(equations.kinematics.speeds)
    inputs[places(equations, "v")] = np.eye(n, n + 1)
    table = np.zeros((len(velocities), n + 1))
    for i, row in enumerate(equations.evaluate(velocities, inputs)):
        table[i] = row
    return table[:, :n] - table[:, n:], table[:, n]


def displacement(equations: Equations, x: Any) -> Any:
    """The matrix that turns speeds into the rates of the coordinates."""
    return by_speeds(equations, [rate for rate, _ in equations.kinematics.q.values()], x)[0]


def mass_matrix(equations: Equations, x: Any) -> Any:
    """The mass matrix in the generalised speeds, before any row is applied."""
    index = {v: i for i, v in enumerate(equations.mass)}
    entries = {(index[v], index[u]): m for v, row in equations.mass.items() for u, m in row.items()}
    spread = by_speeds(equations, list(index), x)[0]
    momenta = np.zeros_like(spread)
    for (i, j), m in zip(entries, equations.evaluate(list(entries.values()), x), strict=True):
        momenta[i] += m * spread[j]
    return spread.T @ momenta


def row_matrix(equations: Equations, x: Any) -> Any:
    """The directions of the rows' forces, scaled so that `equations.threshold` tells their rank."""
    return as_rows(equations, equations.evaluate(equations.kernels["constraint_jacobian"], x))


def as_rows(equations: Equations, values: Any) -> Any:
    """The values of the kernel "matrix", in their places."""
    matrix = np.zeros((len(equations.rows), len(equations.kinematics.speeds)))
    for (i, j), value in zip(equations.entries, values, strict=True):
        matrix[i, j] = value
    return matrix


def closed_rows(equations: Equations, x: Any) -> list[int]:
    """The rows that hold, whether they are active or redundant."""
    active, slip = x[equations.where["active"]], x[equations.where["slip"]]
    return [
        i
        for i, row in enumerate(equations.rows)
        if row.kind < CONTACT or active[i] or (row.kind == STICK and not slip[i])
    ]


def redundancies(equations: Equations, x: Any, rows: Sequence[int], threshold: float = 0.0) -> Any:
    """The combinations of some rows that add up to nothing, one in each row of the result."""
    left, sizes, _ = np.linalg.svd(row_matrix(equations, x)[list(rows)])
    return left[:, np.count_nonzero(sizes > (threshold or equations.threshold)) :].T
