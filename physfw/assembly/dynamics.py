"""Lagrange-d'Alembert: from mechanical terms to a mass matrix, forces and reactions.

Forces are kept on the velocities that they act along, those of frames included. The elimination
carries them to the generalised speeds.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from physfw.assembly.draft import Draft
from physfw.assembly.elimination import Elimination, Sparse
from physfw.assembly.energy import Ledger
from physfw.assembly.kinematics import Kinematics, Pose
from physfw.errors import ModelError
from physfw.ir.graph import Node, Value, cross, is_zero, vector
from physfw.ir.passes import Derivative, Gradient, Substitution, accumulate, reachable
from physfw.model.ports import AXES
from physfw.model.symbols import Held
from physfw.model.terms import Frame, Kinetic, Loss, Potential, Source


class Mechanics:
    """Collects `mass`, `forces` and the stored `energies`, term by term."""

    def __init__(self, draft: Draft, kinematics: Kinematics, ledger: Ledger) -> None:
        self.draft, self.kinematics, self.ledger = draft, kinematics, ledger
        self.velocities = dict.fromkeys([*(s.v for s in kinematics.speeds), *kinematics.derived])
        self.direction = Gradient(self.velocities)
        self.at_rest = Substitution(dict.fromkeys(self.velocities, 0.0))
        self.coasting = Derivative(lambda x: 0.0 if x in self.velocities else draft.rate(x))
        self.made_of = {v: self.direction(value) for v, value in kinematics.derived.items()}
        self.mass: dict[Node, Sparse] = defaultdict(dict)
        self.forces: Sparse = {}
        self.momenta: Sparse = {}  # of `Kinetic` terms, which a switch may make jump
        self.loads: list[tuple[Sparse, Value]] = []
        self.energies: list[Value] = []
        self.aside: Value = 0.0  # stored energy whose whole change counts as supplied
        self.bulk: Value = 0.0  # a moment of inertia that is typical of the frames
        self._velocity_of = {q: v for v, q in kinematics.coordinate_of.items()}
        self._by_coordinate = Gradient(self._velocity_of)
        self._waiting = Derivative(
            lambda x: 0.0 if x in self.velocities or x in self._velocity_of else draft.rate(x)
        )
        gravity = kinematics.vector(draft.declaration.gravity or (0, 0))
        for frame, pose, share in kinematics.bodies:
            self._body(frame, pose, share, gravity)

    def add(self, term: Kinetic | Potential | Source | Loss) -> Value:
        """Take in one term, and return the value of its law."""
        if isinstance(term, Kinetic):
            return self._kinetic(self.draft.lower(term.energy))
        if isinstance(term, Potential):
            energy = self.draft.lower(term.energy)
            if self.direction(energy):
                raise ModelError(
                    f"The potential energy of {self.draft.owner!r} depends on a speed; mark that "
                    "part with held(), or state it as a Loss or a Source."
                )
            power = self.draft.rate(energy)
            accumulate(self.forces, self.direction(power), -1.0)
            explicit, draft = self.at_rest(power), self.draft
            used = reachable([explicit], draft.definitions) if draft.deferred else ()
            if any(draft.deferred.get(node) in draft.guesses for node in used):
                # What is supplied through a temperature without capacity has no known rate.
                self.aside += energy
                self.ledger.supplied -= sum(v * f for v, f in self.direction(power).items())
            else:
                self.ledger.supplied += explicit
                self.energies.append(energy)
            return energy + sum(self.direction(power).values())
        velocity, force = self.draft.lower(term.velocity), self.draft.lower(term.force)
        self._check_load(term, velocity, force)
        self.loads.append((self.direction(velocity), force))
        if isinstance(term, Source):
            accumulate(self.forces, self.direction(velocity), force)
            self.ledger.supplied += force * (velocity - self.at_rest(velocity))
        else:
            accumulate(self.forces, self.direction(velocity), -force)
            self.ledger.lose(force * velocity, term.heat_to)
            self.ledger.supplied += force * self.at_rest(velocity)
        return force

    def _check_load(self, term: Source | Loss, velocity: Value, force: Value) -> None:
        """Refuse what comes of swapping the two arguments, or of giving a position as the first."""
        along = self.direction(velocity)
        bent = any(self.direction(factor) for factor in along.values())
        idle = not (along or is_zero(velocity)) and self.direction(force)
        if not isinstance(term.velocity, Held) and (bent or idle):
            raise ModelError(
                f"{self.draft.owner!r} gives {type(term).__name__}(velocity, force) a velocity "
                "that is not linear in the speeds. Put rate(x) first, or held(...) for a power "
                "that moves nothing."
            )

    def _kinetic(self, energy: Value) -> Value:
        if not self.kinematics.rotations.isdisjoint(reachable([energy])):
            raise ModelError(
                f"The kinetic energy of {self.draft.owner!r} depends on a rotation in space; "
                "state that inertia as a Frame."
            )
        momenta = self.direction(energy)
        accumulate(self.momenta, momenta)
        for velocity, momentum in momenta.items():
            accumulate(self.mass[velocity], self.direction(momentum))
            accumulate(self.forces, {velocity: self.coasting(momentum)}, -1.0)
        slopes = self._by_coordinate(energy)
        accumulate(self.forces, {self._velocity_of[q]: slope for q, slope in slopes.items()})
        # Jacobi's integral: the kinetic energy itself, if that is quadratic in the speeds.
        self.energies.append(sum(v * momentum for v, momentum in momenta.items()) - energy)
        self.ledger.supplied -= self._waiting(energy)
        return energy

    def _body(self, frame: Frame, pose: Pose, share: float, gravity: Any) -> None:
        lower = self.draft.lower
        mass, inertia = share * lower(frame.mass), np.zeros((3, 3)).astype(object)
        if isinstance(frame.inertia, tuple):
            declared = np.array([[lower(entry) for entry in row] for row in frame.inertia], object)
            inertia = share * (pose.rotation @ declared @ pose.rotation.T)
            self.bulk += np.trace(declared)
        elif frame.inertia is not None:
            inertia[2, 2] = share * lower(frame.inertia)
            self.bulk += inertia[2, 2]
        self.bulk += mass * self.kinematics.length * self.kinematics.length
        gyroscopic = cross(inertia @ pose.spin, pose.spin)
        for i, (v, w) in enumerate(zip(pose.velocity, pose.spin, strict=True)):
            if type(v) is Node:
                accumulate(self.mass[v], {v: mass})
                accumulate(self.forces, {v: mass * gravity[i]})
            if type(w) is Node:
                row = {u: inertia[min(i, j), max(i, j)] for j, u in enumerate(pose.spin) if u}
                accumulate(self.mass[w], row)
                accumulate(self.forces, {w: gyroscopic[i]})
        self.energies.append(0.5 * mass * (pose.velocity @ pose.velocity))
        self.energies.append(-mass * (gravity @ pose.position))
        self.energies.append(0.5 * (pose.spin @ inertia @ pose.spin))

    def factor(self, speeds: list[Node]) -> tuple[Elimination, Sparse]:
        """Factor the mass matrix, and find the accelerations of the speeds and frames."""
        kinematics = self.kinematics
        mass = defaultdict(dict, {v: dict(row) for v, row in self.mass.items()})
        if any(
            frame.mass == 0 or not frame.inertia or _thin(frame)
            for frame, _, _ in kinematics.bodies
        ):
            # A branch may have inertia only through the loop that it closes. Lending it some along
            # the closure changes nothing, since the closure does not accelerate.
            for closure in kinematics.closures:
                weight = self.bulk
                if closure.slides:
                    weight = weight / (kinematics.length * kinematics.length)
                row = self.direction(closure.velocity)
                for v, factor in row.items():
                    accumulate(mass[v], row, weight * factor)
        bias = {v: self.coasting(value) for v, value in kinematics.derived.items()}
        factors = Elimination(mass, self.made_of, speeds)
        return factors, factors.solve(self.forces, bias)

    def unbalanced(self) -> Sparse:
        """Inertial less applied force on each velocity and on all that is made of it."""
        net = {v: -force for v, force in self.forces.items()}
        for v, row in self.mass.items():
            if row:
                accumulate(net, row, self.draft.rate(v))
        for v, parts in reversed(self.made_of.items()):
            accumulate(net, parts, net.get(v, 0.0))
        return net

    def reactions(self, net: Sparse) -> dict[str, Value]:
        """The force and moment of each joint on b, without those of the drives along its axes."""
        found: dict[str, Value] = {}
        for joint in self.kinematics.joints:
            force, moment = (
                joint.sign * vector(*(net.get(v, 0.0) for v in leaves))
                for leaves in (joint.hub.velocity, joint.hub.spin)
            )
            if joint.point is not joint.hub.position and any(m == "slide" for m, _ in joint.axes):
                moment = moment + cross(joint.hub.position - joint.point, force)
            for motion, axis in joint.axes:
                if motion == "slide":
                    force = force - axis * (axis @ force)
                else:
                    moment = moment - axis * (axis @ moment)
            for axis, f, m in zip(AXES, force, moment, strict=True):
                found |= {f"{joint.name}.f{axis}": f, f"{joint.name}.m{axis}": m}
        return found


def _thin(frame: Frame) -> bool:
    """Whether a spatial body may lack inertia about some axis, as a thin rod does."""
    if not isinstance(frame.inertia, tuple):
        return False
    try:
        moments = np.linalg.eigvalsh(np.array(frame.inertia, dtype=float))
    except TypeError:  # it depends on parameters
        return any(is_zero(row[i]) for i, row in enumerate(frame.inertia))
    return bool(moments[0] <= 1e-9 * moments[2])
