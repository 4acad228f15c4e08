"""The Jacobian G of the constraints by the speeds, scaled so that its rank can be judged.

Turns are measured by the arc that they sweep at the size of the mechanism, and each row is of
about length 1.
"""

from collections.abc import Iterable

import numpy as np
from attrs import frozen

from physfw.arrays import FloatArray
from physfw.assembly.dae import DAE
from physfw.ir.autodiff import Gradient
from physfw.ir.graph import Value, call, div, select, total
from physfw.ir.operations import Numeric
from physfw.ir.passes import Substitution

# A constraint is redundant if its pivot is below the tolerance. A constant Jacobian, as that of
# gears, is exact but for rounding. One that varies is as far from singular as the pose is from the
# constraints, which the integration and typed-in lengths leave at some 1e-7.
CONSTANT_RANK_TOLERANCE, VARYING_RANK_TOLERANCE = 1e-11, 1e-5


@frozen(eq=False)
class ConstraintJacobian:
    """The `values` at the places `entries`. Each row is scaled by its entry of `weights`."""

    shape: tuple[int, int]
    entries: list[tuple[int, int]]
    values: list[Value]
    weights: list[Value]
    constant: bool

    @property
    def rank_tolerance(self) -> float:
        """The pivot below which a constraint counts as redundant."""
        return CONSTANT_RANK_TOLERANCE if self.constant else VARYING_RANK_TOLERANCE

    def dense(self, numbers: Iterable[Numeric]) -> FloatArray:
        """The matrix, given the numbers that `values` have at some state."""
        matrix = np.zeros(self.shape)
        for place, number in zip(self.entries, numbers, strict=True):
            matrix[place] = number
        return matrix


def constraint_jacobian(dae: DAE, resolve: Substitution) -> ConstraintJacobian:
    """The Jacobian, with `resolve` applied to its values."""
    column = {speed.v: j for j, speed in enumerate(dae.speeds)}
    gradient, in_speeds = Gradient(column), Substitution(dae.kinematics.velocities)
    arcs = {s.v: dae.kinematics.length if s.motion == "turn" else 1.0 for s in dae.speeds}
    entries, values, weights, constant = [], [], [], True
    for i, constraint in enumerate(dae.constraints):
        slopes = gradient(in_speeds(constraint.velocity))
        row = {column[v]: resolve(slope) / arcs[v] for v, slope in slopes.items()}
        weight = constraint.scale or 1.0
        if not dae.symbols.is_constant(row.values()):
            constant = False
        elif constraint.scale is None:
            size = total(call("abs", value) for value in row.values())
            weight = select(size, div(1.0, size), 1.0)
        entries += [(i, j) for j in row]
        values += [value * weight for value in row.values()]
        weights.append(weight)
    shape = len(dae.constraints), len(dae.speeds)
    return ConstraintJacobian(shape, entries, values, weights, constant)
