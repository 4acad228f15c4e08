"""Index reduction for coordinates without inertia, on which the forces balance at every instant.

What that balance determines depends on the direction. Along an active constraint it gives the
multiplier, and the constraint gives the acceleration. Along a damper it gives the velocity. Along
the rest, where only springs act, it gives the position, and its time derivative gives the velocity.
Projectors on these three spaces let one set of unknowns serve all, as clutches and contacts come
and go:

    a = P_constrained u        v = v* + P_damped u + P_sprung d        q = q* + P_sprung u

Here q* and v* are states, u makes the forces balance, and d makes their time derivative do so.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from networkx.utils import UnionFind

from physfw.assembly.dae import DAE, ScalarConstraint, Speed
from physfw.ir.autodiff import Derivative, Gradient
from physfw.ir.graph import (
    Graph,
    Node,
    SparseVector,
    Value,
    ValueArray,
    call,
    div,
    dot,
    greater,
    is_zero,
    scaled,
    select,
    total,
    vector,
)
from physfw.ir.passes import Substitution, generic_point

DEPENDENT = 1e-10  # of a direction's length: with less left after projection, it is in the space
CANCELLED = 1e-14  # the rounding error that stands in a projector where constants have cancelled

Direction = tuple[Value, SparseVector]  # a flag that is 1 while it counts, and its Jacobian


class Cluster:
    """Massless coordinates that constraints or dampers tie to each other.

    In the terms above, `q` and `v` are q* and v*, `unknowns` is u and `drifts` is d.
    """

    def __init__(
        self,
        graph: Graph,
        speeds: Sequence[Speed],
        constraints: Sequence[ScalarConstraint],
        dampers: Sequence[Direction],
    ) -> None:
        self.speeds, self.constraints = speeds, constraints
        held = [(1.0 if c.bilateral else c.active, c.jacobian) for c in constraints]
        self.constrained = self._extended(np.zeros((len(speeds),) * 2).astype(object), held)
        unsprung = self._extended(self.constrained, dampers)
        self.sprung = _flushed(np.eye(len(speeds)) - unsprung)
        self.q = vector(*(graph.leaf(s.name) for s in speeds))
        self.v = vector(*(graph.leaf(f"{s.name}'") for s in speeds))
        self.unknowns = vector(*(graph.leaf(s.owner) for s in speeds))
        rows = zip(speeds, self.sprung, strict=True)
        self.drifts = vector(*(graph.leaf(s.owner) if any(row) else 0.0 for s, row in rows))
        self.displacements = self.sprung @ self.unknowns
        self.positions = self.q + self.displacements
        damped = _tidy(unsprung - self.constrained)
        self.velocities = self.v + damped @ self.unknowns + self.sprung @ self.drifts
        self.accelerations = self.constrained @ self.unknowns
        members = {s.v for s in speeds}
        # Only springs tie it to the rest, so it can follow a jump of a constraint at finite force.
        self.can_jump = not dampers and all(c.jacobian.keys() <= members for c in constraints)

    def entries(self, sparse: SparseVector) -> ValueArray:
        """The entries of a sparse vector that belong to the cluster."""
        return vector(*(sparse.get(s.v, 0.0) for s in self.speeds))

    def moves_freely(self, constraint: ScalarConstraint) -> Value:
        """1 if a constraint's velocity can change without any inertia being moved."""
        along = self.entries(constraint.jacobian)
        free = along - self.constrained @ along
        return greater(dot(free, free), DEPENDENT**2 * dot(along, along))

    def residuals(self, forces: SparseVector, rate: Derivative) -> dict[Node, Value]:
        """The equation of each unknown. `rate` differentiates in time at fixed massless speeds."""
        net = self.entries(forces)
        found = dict(zip(self.unknowns, net, strict=True))
        if any(self.drifts):
            changes = vector(
                *(rate(f) if d else 0.0 for f, d in zip(net, self.drifts, strict=True))
            )
            # The two parts are kept apart, lest a soft spring's be lost in the other's rounding.
            residuals = self.sprung @ changes + _tidy(np.eye(len(net)) - self.sprung) @ self.drifts
            found |= {d: residual for d, residual in zip(self.drifts, residuals, strict=True) if d}
        return found

    def _extended(self, projector: ValueArray, directions: Sequence[Direction]) -> ValueArray:
        """Gram-Schmidt: add to a projector each direction whose flag is set."""
        for flag, direction in directions:
            along = self.entries(direction)
            new = _tidy(along - projector @ along)
            size = dot(new, new)
            independent = flag * greater(size, DEPENDENT**2 * dot(along, along))
            weight = select(independent, div(1.0, size), 0.0)
            projector = _tidy(projector + np.outer(new, scaled(new, weight)))
        return projector


def find_clusters(dae: DAE) -> list[Cluster]:
    """Group the massless speeds."""
    if not dae.massless:
        return []
    dampers, groups = _dampers(dae), UnionFind(dae.massless)
    for jacobian in [*(c.jacobian for c in dae.constraints), *(d for _, d in dampers)]:
        groups.union(*(jacobian.keys() & dae.massless))
    speeds, constraints, damping = defaultdict(list), defaultdict(list), defaultdict(list)
    for speed in dae.speeds:
        if speed.v in dae.massless:
            speeds[groups[speed.v]].append(speed)
    for constraint in dae.constraints:
        if touched := constraint.jacobian.keys() & dae.massless:
            constraints[groups[touched.pop()]].append(constraint)
    for flag, jacobian in dampers:
        damping[groups[(jacobian.keys() & dae.massless).pop()]].append((flag, jacobian))
    return [Cluster(dae.graph, speeds[key], constraints[key], damping[key]) for key in speeds]


def _dampers(dae: DAE) -> list[Direction]:
    """The loads whose force depends on a massless speed along which they act."""
    velocities = [*(speed.v for speed in dae.speeds), *dae.kinematics.velocities]
    gradient, found = Gradient(dae.massless), []
    # c |v| v has no slope at rest, yet it damps. So does c sign(v) v^2, whose sign is zero there:
    # in motion, v > 0 holds whenever v >= 0 does.
    weak = {mode.argument: mode.leaf for mode in dae.modes if mode.kind == "ge"}
    strict = {
        mode.leaf: weak.get(mode.argument, mode.leaf)
        for mode in dae.modes
        if mode.kind == "gt" and gradient(mode.argument)
    }
    moving = Substitution(generic_point(velocities) | strict, once=True)
    for jacobian, force in dae.dynamics.loads:
        if touched := [v for v in jacobian if v in dae.massless]:
            size = total(call("abs", moving(gradient(force).get(v, 0.0))) for v in touched)
            if not is_zero(size):
                found.append((greater(size, 0.0), jacobian))
    return found


def _flushed(array: ValueArray) -> ValueArray:
    """Tidy at run time too, lest the rounding error times a large unknown pass for a jump."""
    flat = (select(greater(call("abs", x), CANCELLED), x, 0.0) for x in array.ravel())
    return vector(*flat).reshape(array.shape)


def _tidy(array: ValueArray) -> ValueArray:
    flat = [0.0 if type(x) is not Node and abs(x) < CANCELLED else x for x in array.ravel()]
    return vector(*flat).reshape(array.shape)
