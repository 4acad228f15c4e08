"""Solving the DAE for its derivatives, as far as that can be done symbolically.

What is left is a semi-explicit system of index 1:

    y' = f(t, y, w)        0 = r(t, y, w)

The states y are the coordinates, the speeds, the other states and the ledger, in that order. The
accelerations come from a sparse elimination of the mass matrix. The unknowns w are the algebraic
variables, the multipliers of constraints at the level of acceleration, the unknowns of massless
coordinates, and whatever had to be torn.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

from attrs import frozen

from physfw.assembly.coupling import SMALLEST, is_coupled, sharing_pairs
from physfw.assembly.dae import DAE, ScalarConstraint, StateVariable
from physfw.assembly.elimination import MassFactors
from physfw.assembly.massless import find_clusters
from physfw.assembly.status import CREEP
from physfw.assembly.tearing import tear_variables
from physfw.ir.autodiff import Derivative
from physfw.ir.graph import Node, SparseVector, Value, accumulate, is_zero, select
from physfw.ir.passes import Substitution


@frozen(eq=False)
class ExplicitState:
    """An entry of y, and the `variable` of the DAE that it holds.

    For a massless coordinate or speed the two differ, until an event brings it up to date.
    """

    kind: Literal["q", "v", "state", "ledger"]
    name: str
    owner: str
    leaf: Node
    variable: Node
    rate: Value
    initial: Value


@frozen(eq=False)
class Unknown:
    """An entry of w, which makes `residual` zero. `value` gives it in the DAE's variables."""

    kind: Literal["temperature", "multiplier", "massless", "torn"]
    owner: str
    leaf: Node
    residual: Value
    value: Value = 0.0
    guess: Value = 0.0


class Reduction:
    """The states and the unknowns. `resolve` writes any value of the DAE in terms of those.

    The rates of states and the `accelerations` of constraints are resolved; residuals are not.
    `multipliers` holds the unknown of each constraint. While that is not active it is zero, or in
    a model with coupled friction the input among `presets`: the force of a redundant one. To that a
    redundant contact adds its `shares` of the active ones; see `runtime.sharing`.
    """

    def __init__(self, dae: DAE) -> None:
        self.dae, symbols = dae, dae.symbols
        self.clusters = clusters = find_clusters(dae)
        self.multipliers = [dae.graph.leaf(constraint.owner) for constraint in dae.constraints]
        self.atol, coupled = dae.graph.leaf("atol"), is_coupled(dae.constraints)
        self.presets = {c: dae.graph.leaf(c.owner) for c in dae.constraints if coupled}
        self.shares = {pair: dae.graph.leaf("share") for pair in sharing_pairs(dae.constraints)}
        redundant = self._redundant_forces()
        forces = {
            c.multiplier: select(c.active, unknown, c.inactive_force + redundant.get(c, 0.0))
            for c, unknown in zip(dae.constraints, self.multipliers, strict=True)
        }
        solution: dict[Node, Value] = {
            **symbols.zero_rates,
            dae.network.atol: self.atol,
            dae.creep: CREEP * self.atol + SMALLEST,
        }
        self._state_of: dict[Node, Node] = {}  # a massless coordinate or speed -> its state
        self._constrained: dict[Node, Value] = {}  # its acceleration -> the part that is known
        for cluster in clusters:
            for i, speed in enumerate(cluster.speeds):
                assert speed.q is not None
                solution |= {speed.q: cluster.positions[i], speed.v: cluster.velocities[i]}
                self._state_of |= {speed.q: cluster.q[i], speed.v: cluster.v[i]}
                self._constrained[speed.a] = cluster.accelerations[i]
        known = Substitution(self._constrained)
        accelerations = [
            known(c.acceleration) if clusters else c.acceleration for c in dae.constraints
        ]
        self.unknowns = self._algebraic(accelerations) + self._massless(forces)
        self.factors, loads = _factor(dae)
        solved = self.factors.solve(loads, dae.dynamics.bias)
        assignments = forces | {symbols.rate_leaf(v): a for v, a in solved.items()}
        laws = [*dae.dynamics.forces.values(), *forces.values()]
        for leaf in tear_variables(assignments, laws, symbols.definitions):
            unknown = dae.graph.leaf(leaf.label)
            residual, assignments[leaf] = unknown - assignments[leaf], unknown
            self.unknowns.append(Unknown("torn", leaf.label, unknown, residual, leaf))
        self.resolve = dae.expansion(solution | assignments)
        self.accelerations = list(map(self.resolve, accelerations))
        self.states = self._states()

    def _redundant_forces(self) -> dict[ScalarConstraint, Value]:
        unknowns = dict(zip(self.dae.constraints, self.multipliers, strict=True))
        found: dict[ScalarConstraint, Value] = dict(self.presets.items())
        for (receiver, donor), share in self.shares.items():
            found[receiver] += share * unknowns[donor]
        return {
            c: f if f is self.presets[c] else select(self.presets[c], f, 0.0)
            for c, f in found.items()
        }

    def _algebraic(self, accelerations: list[Value]) -> list[Unknown]:
        found = [
            Unknown(
                "temperature" if z.is_temperature else "torn",
                *(z.owner, z.leaf, z.residual, z.leaf, z.guess),
            )
            for z in self.dae.algebraic
        ]
        for c, leaf, a in zip(self.dae.constraints, self.multipliers, accelerations, strict=True):
            residual = select(c.active, a, leaf - self.presets.get(c, 0.0))
            found.append(Unknown("multiplier", c.owner, leaf, residual, c.active * c.multiplier))
        return found

    def _massless(self, forces: dict[Node, Value]) -> list[Unknown]:
        """Along springs no massless speed and no active multiplier changes the net force."""
        dae, fixed = self.dae, self.dae.massless | set(self.multipliers)

        def seed(leaf: Node) -> Value:
            if leaf in forces:
                return rate(forces[leaf])
            return 0.0 if leaf in fixed else dae.symbols.rate(leaf)

        rate = Derivative(seed)
        return [
            Unknown("massless", leaf.label, leaf, residual)
            for cluster in self.clusters
            for leaf, residual in cluster.residuals(dae.dynamics.forces, rate).items()
        ]

    def _states(self) -> list[ExplicitState]:
        dae, ledger = self.dae, self.dae.ledger
        speeds = [
            StateVariable(s.v.label, s.owner, s.v, self._constrained.get(s.a, s.a), s.v0 or 0.0)
            for s in dae.speeds
        ]
        groups: dict[Literal["q", "v", "state", "ledger"], Sequence[StateVariable]] = {
            "q": dae.coordinates,
            "v": speeds,
            "state": dae.states,
            "ledger": [*ledger.heats, ledger.supplied, ledger.dissipated],
        }
        return [
            ExplicitState(
                *(kind, x.name, x.owner, self._state_of.get(x.leaf, x.leaf), x.leaf),
                *(self.resolve(x.rate), x.initial),
            )
            for kind, variables in groups.items()
            for x in variables
        ]


def _factor(dae: DAE) -> tuple[MassFactors, SparseVector]:
    """The factors of the mass matrix of the speeds that have inertia, and the forces to solve for.

    A branch of the tree may have inertia only through the loop that it closes, and a joint that
    moves no mass may be driven or geared. So light bodies get G^T (G a + bias) added along such
    constraints, which changes nothing as that is their acceleration, and is zero.
    """
    dynamics, length = dae.dynamics, dae.kinematics.length
    mass: dict[Node, SparseVector] = defaultdict(dict)
    mass |= {v: dict(row) for v, row in dynamics.mass.items()}
    forces = dict(dynamics.forces)
    speeds = [speed.v for speed in dae.speeds if speed.v not in dae.massless]

    def augment(constraint: ScalarConstraint, weight: Value) -> None:
        for v, factor in constraint.jacobian.items():
            accumulate(mass[v], constraint.jacobian, weight * factor)
        coasting = Substitution({dae.symbols.rate_leaf(v): 0.0 for v in constraint.jacobian})
        accumulate(forces, constraint.jacobian, -weight * coasting(constraint.acceleration))

    for constraint in dae.constraints if dynamics.has_light_bodies else ():
        if constraint.scale is not None:
            ratio = constraint.scale / length
            augment(constraint, dynamics.typical_inertia * ratio * ratio)
    factors = MassFactors(mass, dynamics.jacobians, speeds)
    idle = {speed for speed, pivot in factors.pivots.items() if is_zero(pivot)}
    joints = (c for c in dae.constraints if c.bilateral and dae.massless.isdisjoint(c.jacobian))
    if holding := [c for c in joints if not idle.isdisjoint(c.jacobian)]:
        for constraint in holding:
            augment(constraint, dynamics.typical_inertia)
        factors = MassFactors(mass, dynamics.jacobians, speeds)
    return factors, forces
