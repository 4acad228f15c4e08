"""Solving M a = f symbolically, at a cost that is linear in the number of bodies.

M is sparse in the accelerations of bodies and speeds together. Working from the tips of the tree to
its roots, each body's acceleration is replaced by its Jacobian times the accelerations before it,
and each speed is eliminated as soon as no body depends on it any more. For a tree of bodies this is
the articulated-body algorithm (Featherstone, Rigid Body Dynamics Algorithms, ch. 7). Every pivot
is an articulated inertia, so it is positive in any pose.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from physfw.ir.graph import Node, SparseVector, Value, accumulate, is_zero

CHAIN_ROW = 3  # entries in a row of a chain; eliminating such rows first makes no fill-in


class _Step(NamedTuple):
    """The acceleration of `key` is an offset plus `factors` times others.

    For a replaced body, `row` and `diagonal` are its entries of M, and the offset is its bias. For
    a pivot, `row` is None, and the offset is its force times `diagonal`, the pivot's inverse.
    """

    key: Node
    factors: SparseVector
    row: "SparseVector | None"
    diagonal: Value


class MassFactors:
    """The factors of a mass matrix. Rows and columns are named by their velocity leaves."""

    def __init__(
        self,
        mass: Mapping[Node, SparseVector],
        jacobians: Mapping[Node, SparseVector],
        speeds: Sequence[Node],
    ) -> None:
        self._matrix: dict[Node, SparseVector] = defaultdict(dict)
        self._matrix |= {key: dict(row) for key, row in mass.items()}
        self._steps: list[_Step] = []
        self._exchanged: dict[Node, tuple[Node, Value]] = {}
        self.pivots: dict[Node, Value] = {}
        users = Counter(part for parts in jacobians.values() for part in parts)
        for velocity, parts in reversed(list(jacobians.items())):
            users.subtract(parts.keys())
            done = [part for part in parts if part not in jacobians and not users[part]]
            constant = len(done) == 1 and type(parts[done[0]]) is not Node
            if constant and velocity in self._matrix[velocity]:
                self._exchange(done[0], velocity, parts)
                continue
            self._replace(velocity, parts)
            for speed in done:
                self.pivots[speed] = self._pivot(speed)
        rest = [speed for speed in speeds if speed not in self.pivots]
        for speed in sorted(rest, key=lambda speed: len(self._matrix[speed]) > CHAIN_ROW):
            self.pivots[speed] = self._pivot(speed)

    def _exchange(self, speed: Node, velocity: Node, parts: SparseVector) -> None:
        """Pivot on a body's velocity in place of the speed that only it holds, such as a hinge's.

        The parent's spin then drops out exactly, rather than by cancelling.
        """
        inverse = 1.0 / parts[speed]
        others = {part: -inverse * factor for part, factor in parts.items() if part is not speed}
        self._replace(speed, {velocity: inverse, **others})
        self._exchanged[speed] = velocity, -inverse
        self.pivots[speed] = self._pivot(velocity) / (inverse * inverse)

    def _take(self, key: Node) -> tuple[Value, SparseVector]:
        """Remove a row and its column, and return its diagonal entry and the others."""
        row = self._matrix.pop(key, {})
        diagonal = row.pop(key, 0.0)
        for other in row:
            del self._matrix[other][key]
        return diagonal, row

    def _add(self, i: Node, j: Node, value: Value) -> None:
        if not is_zero(value):
            self._matrix[i][j] = self._matrix[j][i] = self._matrix[i].get(j, 0.0) + value

    def _replace(self, key: Node, parts: SparseVector) -> None:
        """The congruence transformation that writes one velocity as a combination of others."""
        diagonal, row = self._take(key)
        full = dict(row)
        accumulate(full, parts, diagonal)
        for i, factor in parts.items():
            for j in full | parts:
                if j not in parts:
                    self._add(i, j, factor * row[j])
                elif j.index >= i.index:
                    self._add(i, j, factor * full.get(j, 0.0) + parts[j] * row.get(i, 0.0))
        self._steps.append(_Step(key, parts, row, diagonal))

    def _pivot(self, key: Node) -> Value:
        """One step of Gaussian elimination. A speed without any inertia gets no acceleration."""
        diagonal, row = self._take(key)
        inverse = 1.0 / diagonal if not is_zero(diagonal) else 0.0
        factors = {i: -value * inverse for i, value in row.items()}
        for i in row:
            for j in row:
                if j.index >= i.index:
                    self._add(i, j, factors[i] * row[j])
        self._steps.append(_Step(key, factors, None, inverse))
        return diagonal

    def solve(self, forces: Mapping[Node, Value], bias: Mapping[Node, Value]) -> dict[Node, Value]:
        """All accelerations. `bias` is what a body's would be if those before it were zero."""
        forces, offsets = dict(forces), {}
        bias = {**bias, **{s: k * bias.get(v, 0.0) for s, (v, k) in self._exchanged.items()}}
        for key, factors, row, diagonal in self._steps:
            force = forces.pop(key, 0.0)
            if row is None:
                offsets[key] = force * diagonal
            else:
                offsets[key] = bias.get(key, 0.0)
                accumulate(forces, row, -offsets[key])
                force = force - diagonal * offsets[key]
            accumulate(forces, factors, force)
        found: dict[Node, Value] = {}
        for key, factors, _, _ in reversed(self._steps):
            found[key] = sum((factor * found[i] for i, factor in factors.items()), offsets[key])
        return found
