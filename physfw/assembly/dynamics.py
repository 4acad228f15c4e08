"""Lagrange-d'Alembert: from mechanical terms to a mass matrix, forces and reactions.

A force F that acts along a velocity u adds F du/dv to the force on each velocity v. A potential V
adds -dV'/dv, and a kinetic energy T adds Lagrange's terms. Bodies add Newton's and Euler's. The
velocities are those of the bodies as well as the speeds, which keeps everything sparse.
"""

from collections import defaultdict
from collections.abc import Callable, Container

import numpy as np

from physfw.assembly.dae import Dynamics
from physfw.assembly.energy import EnergyFlows
from physfw.assembly.kinematics import KinematicTree, TreeBody
from physfw.assembly.passive_spin import lacks_inertia
from physfw.assembly.poses import lower_vector
from physfw.errors import ModelError
from physfw.ir.autodiff import Derivative, Gradient
from physfw.ir.from_sympy import Lowering
from physfw.ir.graph import (
    Node,
    SparseVector,
    Value,
    ValueArray,
    accumulate,
    cross,
    dot,
    is_zero,
    scaled,
    total,
    vector,
)
from physfw.ir.passes import Substitution, reachable
from physfw.model.ports import AXES
from physfw.model.symbols import Held
from physfw.model.terms import Kinetic, Loss, Potential, Source


class ForceBalance:
    """Collects the mass matrix, the forces and the stored energies, term by term.

    `direction(u)` is the gradient of a velocity u by the velocities, and `at_rest(u)` what is left
    of it when they are zero. Each method that takes in a term returns the value of its law.
    """

    def __init__(
        self, tree: KinematicTree, flows: EnergyFlows, lowering: Callable[[str], Lowering]
    ) -> None:
        self.tree, self.flows, self.symbols = tree, flows, tree.symbols
        self.velocities = dict.fromkeys([*(s.v for s in tree.speeds), *tree.velocities])
        self.direction = Gradient(self.velocities)
        self.at_rest = Substitution(dict.fromkeys(self.velocities, 0.0))
        self.mass: dict[Node, SparseVector] = defaultdict(dict)
        self.forces: SparseVector = {}
        self.energies: list[Value] = []
        self.external_energy: Value = 0.0
        self._momenta: SparseVector = {}
        self._loads: list[tuple[SparseVector, Value]] = []
        self._typical_inertia: Value = 0.0
        self._velocity_of = {q: v for v, q in tree.coordinate_of.items()}
        self._by_coordinate = Gradient(self._velocity_of)
        self._rate_at_fixed_speeds = self._partial_rate(self.velocities)
        self._rate_at_fixed_state = self._partial_rate(self.velocities | self._velocity_of)
        gravity = lower_vector(lowering("gravity"), self.symbols.declaration.gravity or (0, 0))
        for body in tree.bodies:
            self._add_body(body, lowering(body.name), gravity)

    def _partial_rate(self, fixed: Container[Node]) -> Derivative:
        """The derivative in time while some leaves stay as they are."""
        return Derivative(lambda x: 0.0 if x in fixed else self.symbols.rate(x))

    def add_kinetic(self, term: Kinetic, lower: Lowering) -> Value:
        """Add d/dt (dT/dv) - dT/dq."""
        energy = lower(term.energy)
        if not self.tree.spatial_rotations.isdisjoint(reachable([energy])):
            raise ModelError(
                f"The kinetic energy of {lower.owner!r} depends on a rotation in space; "
                "state that inertia as a Frame."
            )
        momenta = self.direction(energy)
        accumulate(self._momenta, momenta)
        for velocity, momentum in momenta.items():
            accumulate(self.mass[velocity], self.direction(momentum))
            accumulate(self.forces, {velocity: self._rate_at_fixed_speeds(momentum)}, -1.0)
        slopes = self._by_coordinate(energy)
        accumulate(self.forces, {self._velocity_of[q]: slope for q, slope in slopes.items()})
        # Jacobi's integral: the kinetic energy itself, if that is quadratic in the speeds.
        self.energies.append(total(v * momentum for v, momentum in momenta.items()) - energy)
        self.flows.supplied -= self._rate_at_fixed_state(energy)
        return energy

    def add_potential(self, term: Potential, lower: Lowering, algebraic: Container[Node]) -> Value:
        """Add the forces -dV/dq. `algebraic` holds the temperatures that have no known rate."""
        energy, symbols = lower(term.energy), self.symbols
        if self.direction(energy):
            raise ModelError(
                f"The potential energy of {lower.owner!r} depends on a speed; mark that "
                "part with held(), or state it as a Loss or a Source."
            )
        power = symbols.rate(energy)
        gradient, supplied = self.direction(power), self.at_rest(power)
        accumulate(self.forces, gradient, -1.0)
        used = reachable([supplied], symbols.definitions) if algebraic else ()
        if any(symbols.antiderivative.get(node) in algebraic for node in used):
            self.external_energy += energy
            self.flows.supplied -= total(v * force for v, force in gradient.items())
        else:
            self.energies.append(energy)
            self.flows.supplied += supplied
        return energy + total(gradient.values())

    def add_source(self, term: Source, lower: Lowering) -> Value:
        """Add a force along a velocity, whose work on the model is supplied."""
        velocity, force = self._load(term, lower)
        accumulate(self.forces, self.direction(velocity), force)
        self.flows.supplied += force * (velocity - self.at_rest(velocity))
        return force

    def add_loss(self, term: Loss, lower: Lowering, heat_shares: SparseVector) -> Value:
        """Add a force against a velocity. What moves its far end supplies that part of the work."""
        velocity, force = self._load(term, lower)
        accumulate(self.forces, self.direction(velocity), -force)
        self.flows.lose(force * velocity, heat_shares)
        self.flows.supplied += force * self.at_rest(velocity)
        return force

    def _load(self, term: Source | Loss, lower: Lowering) -> tuple[Value, Value]:
        """Its velocity and force. Swapping the two, or giving a position, is refused."""
        velocity, force = lower(term.velocity), lower(term.force)
        along = self.direction(velocity)
        nonlinear = any(self.direction(factor) for factor in along.values())
        moves_nothing = not along and not is_zero(self.symbols.at_constant_parameters(velocity))
        swapped = moves_nothing and self.direction(force)
        if not isinstance(term.velocity, Held) and (nonlinear or swapped):
            raise ModelError(
                f"{lower.owner!r} gives {type(term).__name__}(velocity, force) a velocity "
                "that is not linear in the speeds. Put rate(x) first, or held(...) for a power "
                "that moves nothing."
            )
        self._loads.append((along, force))
        return velocity, force

    def _add_body(self, body: TreeBody, lower: Lowering, gravity: ValueArray) -> None:
        """Newton's and Euler's equations, in world axes."""
        frame, pose = body.frame, body.pose
        mass, inertia = body.share * lower(frame.mass), np.zeros((3, 3)).astype(object)
        if isinstance(frame.inertia, tuple):
            declared = np.array([[lower(entry) for entry in row] for row in frame.inertia], object)
            inertia = body.share * (pose.rotation @ declared @ pose.rotation.T)
            self._typical_inertia += np.trace(declared)
        elif frame.inertia is not None:
            inertia[2, 2] = body.share * lower(frame.inertia)
            self._typical_inertia += inertia[2, 2]
        self._typical_inertia += mass * self.tree.length * self.tree.length
        gyroscopic = cross(inertia @ pose.spin, pose.spin)
        for i, (v, w) in enumerate(zip(pose.velocity, pose.spin, strict=True)):
            if type(v) is Node:
                accumulate(self.mass[v], {v: mass})
                accumulate(self.forces, {v: mass * gravity[i]})
            if type(w) is Node:
                row = {u: inertia[min(i, j), max(i, j)] for j, u in enumerate(pose.spin) if u}
                accumulate(self.mass[w], row)
                accumulate(self.forces, {w: gyroscopic[i]})
        self.energies.append(0.5 * mass * dot(pose.velocity, pose.velocity))
        self.energies.append(-mass * dot(gravity, pose.position))
        self.energies.append(0.5 * dot(pose.spin @ inertia, pose.spin))

    def finished(self) -> Dynamics:
        """Define the bodies' accelerations, and carry the forces from the tips to the roots."""
        symbols, rate = self.symbols, self.symbols.rate
        jacobians = {v: self.direction(value) for v, value in self.tree.velocities.items()}
        # The geometry does not follow the rate of a parameter.
        coasting = self._partial_rate({*self.velocities, *symbols.parameters.values()})
        bias = {v: coasting(value) for v, value in self.tree.velocities.items()}
        for v, row in jacobians.items():
            acceleration = bias[v] + total(factor * rate(u) for u, factor in row.items())
            symbols.definitions[symbols.rate_leaf(v)] = acceleration
        residuals = {v: -force for v, force in self.forces.items()}
        for v, row in self.mass.items():
            accumulate(residuals, row, rate(v))
        for v, row in reversed(jacobians.items()):
            accumulate(residuals, row, residuals.get(v, 0.0))
        return Dynamics(
            mass={v: row for v, row in self.mass.items() if row},
            forces=self.forces,
            jacobians=jacobians,
            bias=bias,
            residuals=residuals,
            momenta=self._momenta,
            loads=tuple(self._loads),
            typical_inertia=self._typical_inertia,
            has_light_bodies=any(
                body.frame.mass == 0 or lacks_inertia(body.frame) for body in self.tree.bodies
            ),
        )


def joint_reactions(tree: KinematicTree, residuals: SparseVector) -> dict[tuple[str, str], Value]:
    """The force and moment of each joint on b, by joint and component, such as ("pin", "fx").

    They balance the residual of all that lies beyond the joint. What acts along the joint's own
    axes comes from drives and springs, and is left out.
    """
    found: dict[tuple[str, str], Value] = {}
    for joint in tree.joints:
        force, moment = (
            joint.sign * vector(*(residuals.get(v, 0.0) for v in leaves))
            for leaves in (joint.far.velocity, joint.far.spin)
        )
        if joint.sign < 0 and any(motion == "slide" for motion, _ in joint.axes):
            moment = moment + cross(joint.far.position - joint.point, force)
        for motion, axis in joint.axes:
            if motion == "slide":
                force = force - scaled(axis, dot(axis, force))
            else:
                moment = moment - scaled(axis, dot(axis, moment))
        for name, f, m in zip(AXES, force, moment, strict=True):
            found |= {(joint.name, f"f{name}"): f, (joint.name, f"m{name}"): m}
    return found
