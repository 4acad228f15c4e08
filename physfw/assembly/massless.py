"""Coordinates without inertia, on which the forces balance at every instant.

What that balance determines depends on the direction. Along an active row it gives the row's
force, and the row gives the acceleration. Along a damper it gives the velocity. Along the rest,
where only springs act, it gives the position, and its derivative gives the velocity. Projectors
on these three spaces let one set of unknowns serve all, as clutches and contacts come and go.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from networkx.utils import UnionFind

from physfw.assembly.constraints import CONTACT, Row
from physfw.assembly.dynamics import Mechanics
from physfw.assembly.elimination import Sparse
from physfw.assembly.kinematics import Speed
from physfw.ir.graph import Node, Value, call, is_zero, select, vector
from physfw.ir.passes import Derivative, Substitution, scattered


class Cluster:
    """Massless coordinates that rows or dampers tie to each other."""

    def __init__(
        self,
        mechanics: Mechanics,
        speeds: list[Speed],
        rows: list[Row],
        dampers: list[tuple[Value, Sparse]],
    ) -> None:
        draft, self.speeds, self.rows = mechanics.draft, speeds, rows
        nothing = np.zeros((len(speeds),) * 2).astype(object)
        flags = [row.active if row.kind >= CONTACT else 1.0 for row in rows]
        self.held = self._widen(
            nothing, [(f, r.direction) for f, r in zip(flags, rows, strict=True)]
        )
        damped = self._widen(self.held, dampers)
        sprung = _tidy(np.eye(len(speeds)) - damped)
        self.q, self.v = (
            vector(*(draft.graph.leaf(s.name + mark) for s in speeds)) for mark in ("", "'")
        )
        self.unknowns = vector(*(draft.unknown(s.owner) for s in speeds))
        self.drifts = vector(
            *(
                draft.unknown(s.owner) if any(p) else 0.0
                for s, p in zip(speeds, sprung, strict=True)
            )
        )
        self.acceleration = self.held @ self.unknowns
        self.sprung = sprung
        position = self.q + sprung @ self.unknowns
        velocity = self.v + _tidy(damped - self.held) @ self.unknowns + sprung @ self.drifts
        for speed, x, v in zip(speeds, position, velocity, strict=True):
            assert speed.q is not None
            draft.definitions |= {speed.q: x, speed.v: v}
        members = {s.v for s in speeds}
        alone = not dampers and all(row.direction.keys() <= members for row in rows)
        for row in rows:
            along = self.along(row.direction)
            free = along - self.held @ along
            row.light = call("gt", free @ free, 1e-20 * (along @ along))
            row.massless, row.may_leap = True, alone

    def along(self, sparse: Sparse) -> Any:
        """The entries of a sparse vector that belong to the cluster."""
        return vector(*(sparse.get(s.v, 0.0) for s in self.speeds))

    def _widen(self, projector: Any, directions: list[tuple[Value, Sparse]]) -> Any:
        """Gram-Schmidt: add to a projector each direction whose flag is set."""
        for flag, direction in directions:
            along = self.along(direction)
            new = _tidy(along - projector @ along)
            size = new @ new
            weight = select(flag * call("gt", size, 1e-20 * (along @ along)), _inverse(size), 0.0)
            projector = _tidy(projector + np.outer(new, new * weight))
        return projector

    def balance(self, mechanics: Mechanics, steady: Derivative) -> None:
        """State the equations of the unknowns. `steady` is the rate at fixed massless speeds."""
        forces = self.along(mechanics.forces)
        mechanics.draft.residuals |= zip(self.unknowns, forces, strict=True)
        if any(self.drifts):
            changes = vector(
                *(steady(f) if any(p) else 0.0 for f, p in zip(forces, self.sprung, strict=True))
            )
            residuals = self.sprung @ (changes - self.drifts) + self.drifts
            pairs = zip(self.drifts, residuals, strict=True)
            mechanics.draft.residuals |= {drift: residual for drift, residual in pairs if drift}


def clusters(mechanics: Mechanics, speeds: list[Speed], rows: list[Row]) -> list[Cluster]:
    """Group the massless speeds."""
    massless = {s.v for s in speeds}
    if not massless:
        return []
    # A law such as c |v| v has no slope at rest, yet it damps.
    moving = Substitution(scattered(mechanics.velocities))
    dampers = []
    for direction, force in mechanics.loads:
        slopes = mechanics.direction(force) if not massless.isdisjoint(direction) else {}
        size = sum(call("abs", moving(slopes.get(v, 0.0))) for v in direction if v in massless)
        if not is_zero(size):
            dampers.append((call("gt", size, 0.0), direction))
    groups = UnionFind(massless)
    for direction in [*(row.direction for row in rows), *(d for _, d in dampers)]:
        groups.union(*(direction.keys() & massless))
    members: dict[Node, tuple[list[Any], ...]] = defaultdict(lambda: ([], [], []))
    for speed in speeds:
        members[groups[speed.v]][0].append(speed)
    for slot, item, direction in [
        *((1, r, r.direction) for r in rows),
        *((2, d, d[1]) for d in dampers),
    ]:
        if touched := direction.keys() & massless:
            members[groups[touched.pop()]][slot].append(item)
    return [Cluster(mechanics, *lists) for lists in members.values()]


def _inverse(value: Value) -> Value:
    return 0.0 if is_zero(value) else 1.0 / value


def _tidy(array: Any) -> Any:
    """Without the rounding error that stands where constants have cancelled."""
    flat = [0.0 if type(x) is not Node and abs(x) < 1e-14 else x for x in array.flat]
    return vector(*flat).reshape(array.shape)
