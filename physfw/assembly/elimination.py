"""Solving M a = f symbolically, at a cost that is linear in the number of bodies.

M is sparse in the accelerations of frames and coordinates together. Working from the tips of the
tree to its roots, each frame's acceleration is replaced by what it is made of, and each
coordinate is eliminated as soon as nothing is made of it any more. For a tree of bodies this is
the articulated-body algorithm. Every pivot is an apparent inertia, so it is positive in any pose.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from physfw.ir.graph import Node, Value, is_zero
from physfw.ir.passes import accumulate

Sparse = dict[Node, Value]


class Elimination:
    """The factors of a mass matrix. Rows and columns are named by their velocity leaves."""

    def __init__(
        self, mass: Mapping[Node, Sparse], made_of: Mapping[Node, Sparse], speeds: Sequence[Node]
    ) -> None:
        self._matrix: dict[Node, Sparse] = defaultdict(dict, {k: dict(r) for k, r in mass.items()})
        self._steps: list[tuple[Node, Sparse, Sparse | None, Value]] = []
        self.pivots: dict[Node, Value] = {}
        self._swaps: dict[Node, tuple[Node, float]] = {}
        users = Counter(part for parts in made_of.values() for part in parts)
        for velocity, parts in reversed(list(made_of.items())):
            users.subtract(parts.keys())
            done = [part for part in parts if part not in made_of and not users[part]]
            plain = len(done) == 1 and type(parts[done[0]]) is not Node
            if plain and velocity in self._matrix[velocity]:
                self._swap(done[0], velocity, parts)
                continue
            self._replace(velocity, parts)
            for speed in done:
                self.pivots[speed] = self._pivot(speed)
        rest = [speed for speed in speeds if speed not in self.pivots]
        for speed in sorted(rest, key=lambda speed: len(self._matrix[speed]) > 3):
            self.pivots[speed] = self._pivot(speed)

    def _swap(self, speed: Node, velocity: Node, parts: Sparse) -> None:
        """Pivot on a velocity in place of the speed that only it holds, such as a hinge's.

        The parent's spin then drops out exactly, rather than by cancelling.
        """
        inverse = 1.0 / parts[speed]
        others = {part: -inverse * factor for part, factor in parts.items() if part is not speed}
        self._replace(speed, {velocity: inverse, **others})
        self._swaps[speed] = velocity, -inverse
        self.pivots[speed] = self._pivot(velocity) / inverse**2

    def _take(self, key: Node) -> tuple[Value, Sparse]:
        row = self._matrix.pop(key, {})
        diagonal = row.pop(key, 0.0)
        for other in row:
            del self._matrix[other][key]
        return diagonal, row

    def _add(self, i: Node, j: Node, value: Value) -> None:
        if not is_zero(value):
            self._matrix[i][j] = self._matrix[j][i] = self._matrix[i].get(j, 0.0) + value

    def _replace(self, key: Node, parts: Sparse) -> None:
        diagonal, row = self._take(key)
        full = dict(row)
        accumulate(full, parts, diagonal)
        for i, factor in parts.items():
            for j in full | parts:
                if j not in parts:
                    self._add(i, j, factor * row[j])
                elif j.index >= i.index:
                    self._add(i, j, factor * full.get(j, 0.0) + parts[j] * row.get(i, 0.0))
        self._steps.append((key, parts, row, diagonal))

    def _pivot(self, key: Node) -> Value:
        diagonal, row = self._take(key)
        inverse = 1.0 / diagonal if not is_zero(diagonal) else 0.0
        parts = {i: -value * inverse for i, value in row.items()}
        for i in row:
            for j in row:
                if j.index >= i.index:
                    self._add(i, j, parts[i] * row[j])
        self._steps.append((key, parts, None, inverse))
        return diagonal

    def solve(self, forces: Mapping[Node, Value], bias: Mapping[Node, Value]) -> Sparse:
        """All accelerations. `bias` is what a frame's would be if its parts had none."""
        forces, own = dict(forces), {}
        bias = {**bias, **{s: k * bias.get(v, 0.0) for s, (v, k) in self._swaps.items()}}
        for key, parts, row, diagonal in self._steps:
            force = forces.pop(key, 0.0)
            if row is None:
                own[key] = force * diagonal
            else:
                own[key] = bias.get(key, 0.0)
                accumulate(forces, row, -own[key])
                force = force - diagonal * own[key]
            accumulate(forces, parts, force)
        found: Sparse = {}
        for key, parts, _, _ in reversed(self._steps):
            found[key] = sum((factor * found[i] for i, factor in parts.items()), own[key])
        return found
