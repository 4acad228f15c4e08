"""Coordinates, and the poses and velocities of bodies along a spanning tree of their joints.

Each joint adds its own coordinates to the motion of the body before it (Featherstone, Rigid Body
Dynamics Algorithms, ch. 4). A joint that would close a loop keeps its coordinates too, and leads to
a copy of the body at its far end. Body and copy share the inertia, and constraints weld them
together. So all joints are alike, and one kind of constraint closes every loop.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import attrs
import numpy as np

from physfw.assembly.dae import BodyMotion, Kinematics, Speed, StateVariable
from physfw.assembly.poses import (
    IDENTITY,
    ZERO,
    Pose,
    lower_vector,
    quaternion_rotation,
    rotation_about,
    rotation_vector,
    skew,
)
from physfw.errors import ModelError
from physfw.ir.from_sympy import Lowering
from physfw.ir.graph import (
    Node,
    Value,
    ValueArray,
    call,
    cross,
    div,
    dot,
    greater,
    is_zero,
    scaled,
    select,
    total,
    vector,
)
from physfw.ir.symbol_table import SymbolTable
from physfw.model.names import SPIN, TURN_UNITS, clash
from physfw.model.ports import AXES
from physfw.model.terms import Frame, Freedom, Link
from physfw.model.types import Expression

SMALLEST_MECHANISM = 2e-9  # m; lengths below it are rounding error in the declared points
BLAMED_JOINTS = 6  # of each branch of a loop, as a message can name only a few
UNSTATED: ValueArray = np.full(3, None)  # an initial velocity that is left out


@attrs.frozen(eq=False)
class TreeBody:
    """A body, or one of its copies, with its `share` of the inertia."""

    name: str
    frame: Frame
    pose: Pose
    share: float


@attrs.frozen(eq=False)
class TreeJoint:
    """A joint, with what its reaction is found from.

    `far` is its side away from the root, and `sign` is 1 if that is its port b. `point` is where
    b's point is. `axes` are the motions that it allows, in world axes.
    """

    name: str
    far: Pose
    sign: float
    point: ValueArray
    axes: list[tuple[str, ValueArray]]


@attrs.frozen(eq=False)
class LoopClosure:
    """One of the equations that weld a body to its copy."""

    owner: str
    position: Value
    velocity: Value
    turns: bool
    path: tuple[str, ...]


class KinematicTree:
    """Makes all coordinates and speeds, and the velocities that are linear in them."""

    def __init__(self, symbols: SymbolTable, lowering: Callable[[str], Lowering]) -> None:
        self.symbols, self._lowering = symbols, lowering
        self.coordinates: list[StateVariable] = []
        self.speeds: list[Speed] = []
        self.velocities: dict[Node, Value] = {}
        self.coordinate_of: dict[Node, Node] = {}  # velocity -> what it is the rate of
        self.spatial_rotations: set[Node] = set()  # rotations and spins, which are no such pairs
        self.bodies: list[TreeBody] = []
        self.joints: list[TreeJoint] = []
        self.closures: list[LoopClosure] = []
        self.planar = True
        self.length: Value = 1.0
        self._gaps: list[tuple[str, Value]] = []
        self._initial_velocities: list[tuple[Value, tuple[str, ...]]] = []

    def finished(self) -> Kinematics:
        """What the DAE keeps of the tree."""
        bodies = tuple(
            BodyMotion(
                body.name,
                body.share * self._lowering(body.name)(body.frame.mass),
                *(body.pose.position, body.pose.velocity, body.pose.spin),
            )
            for body in self.bodies
        )
        gaps, initial = tuple(self._gaps), tuple(self._initial_velocities)
        return Kinematics(bodies, self.velocities, self.planar, self.length, gaps, initial)

    def coordinate(
        self,
        name: str,
        owner: str,
        motion: Literal["slide", "turn", "axis"],
        x0: "Value | None",
        v0: "Value | None",
    ) -> tuple[Node, Node]:
        """A new coordinate and its speed."""
        q, v = self.symbols.graph.leaf(name), self.symbols.unknown(f"{name}'")
        if v.label in self.symbols.units:
            raise ModelError(clash(v.label))
        self.coordinates.append(StateVariable(name, owner, q, v, x0 or 0.0))
        self.speeds.append(Speed(name, owner, motion, q, v, self.symbols.rate_leaf(v), x0, v0))
        self.symbols.rates[q], self.coordinate_of[v] = v, q
        return q, v

    def grow(self, frames: Mapping[str, Frame], links: Sequence[tuple[str, Link]]) -> None:
        """Place every body, breadth first from the ground and then from each part that floats."""
        self.planar = _is_planar(frames)
        neighbours = defaultdict(list)
        for i, (_, link) in enumerate(links):
            neighbours[link.a.frame.name].append(i)
            neighbours[link.b.frame.name].append(i)
        placed, unused = {"ground": Pose(ZERO, ZERO)}, set(range(len(links)))
        copies: dict[str, list[Pose]] = defaultdict(list)
        # A body makes a better root than a particle, whose turning nothing resists.
        for root in ["ground", *sorted(frames, key=lambda name: frames[name].inertia is None)]:
            if root not in placed:
                turns = frames[root].inertia is not None or bool(neighbours[root])
                placed[root] = self._free_body(root, frames[root], turns)
                copies[root].append(self._mass_centre(root, frames[root], placed[root]))
            queue = deque([root])
            while queue:
                near = queue.popleft()
                for i in sorted(unused.intersection(neighbours[near])):
                    unused.remove(i)
                    owner, link = links[i]
                    forward = link.a.frame.name == near
                    far = (link.b if forward else link.a).frame.name
                    pose = self._across_joint(owner, link, placed[near], forward)
                    copies[far].append(self._mass_centre(far, frames[far], pose))
                    if far in placed:
                        self._close_loop(owner, copies[far][-1], copies[far][0])
                    else:
                        placed[far] = pose
                        self._require_velocity(far, frames[far], copies[far][0])
                        queue.append(far)
        for name, poses in copies.items():
            self._name_results(name, frames[name], poses[0])
            self.bodies += [TreeBody(name, frames[name], pose, 1 / len(poses)) for pose in poses]
        self.length = self._size(frames, links)

    def _size(self, frames: Mapping[str, Frame], links: Sequence[tuple[str, Link]]) -> Value:
        """The root mean square of the joints' distances from their bodies' mass centres."""
        arms = [
            self._vector(name, point.location) - self._vector(name, point.origin or point.location)
            for name, link in links
            for point in (link.a, link.b)
        ]
        square = total(dot(arm, arm) for arm in arms) / max(len(arms), 1)
        known = greater(square, SMALLEST_MECHANISM**2)
        otherwise = 1.0 if known == 1.0 or not frames else self._gyration_squared(frames)
        return call("sqrt", select(known, square, otherwise))

    def _gyration_squared(self, frames: Mapping[str, Frame]) -> Value:
        """The squared radius of gyration of all bodies about the first, up to a metre."""
        places = [self._vector(name, frame.position) for name, frame in frames.items()]
        masses, moments = [], []
        for (name, frame), place in zip(frames.items(), places, strict=True):
            lower, J, arm = self._lowering(name), frame.inertia or 0, place - places[0]
            own = sum(row[i] for i, row in enumerate(J)) if isinstance(J, tuple) else J
            masses.append(lower(frame.mass))
            moments.append(lower(own) + masses[-1] * dot(arm, arm))
        square = div(total(moments), total(masses))
        return select(greater(square, SMALLEST_MECHANISM**2) * greater(1.0, square), square, 1.0)

    def _vector(self, owner: str, entries: Sequence[Expression] | Expression) -> ValueArray:
        """A declared vector. A scalar, as the spin of a planar body is, points along z."""
        entries = entries if isinstance(entries, Sequence) else (0, 0, entries)
        return lower_vector(self._lowering(owner), entries)

    def _free_body(self, name: str, frame: Frame, turns: bool) -> Pose:
        origin = self._vector(name, frame.position)
        v0, spin0 = (
            UNSTATED if v is None else self._vector(name, v) for v in (frame.velocity, frame.spin)
        )
        position, velocity = origin.copy(), ZERO.copy()
        for i, axis in enumerate(AXES[: len(frame.position)]):
            position[i], velocity[i] = self.coordinate(
                f"{name}.{axis}", name, "slide", origin[i], v0[i]
            )
        pose = Pose(origin, position, velocity=velocity)
        if turns and self.planar:
            angle = self.coordinate(f"{name}.angle", name, "turn", 0.0, spin0[2])
            pose = self._turned(pose, IDENTITY[2], *angle)
        elif turns:
            pose = self._turned_freely(pose, name, spin0)
        return self._with_leaves(name, pose, turns)

    def _across_joint(self, owner: str, link: Link, pose: Pose, forward: bool) -> Pose:
        """The pose on the far side of a joint. `forward` says whether that is its port b."""
        ends = (link.a, link.b) if forward else (link.b, link.a)
        near, far = (self._vector(owner, point.location) for point in ends)
        self._gaps.append((owner, dot(far - near, far - near)))
        pose = attrs.evolve(self._at_point(pose, near), path=(owner, *pose.path)[:BLAMED_JOINTS])
        sign, start = 1.0 if forward else -1.0, pose.position
        axes: list[tuple[str, ValueArray]] = []
        for freedom in link.freedoms[:: int(sign)]:
            if freedom.motion == "ball":
                if self.planar:
                    raise ModelError(
                        f"{owner!r} is a ball joint in a planar model; use a Revolute."
                    )
                pose = self._turned_freely(pose, owner, UNSTATED)
                axes += [("turn", axis) for axis in IDENTITY]
                continue
            axis, name = sign * self._unit_axis(owner, freedom), f"{owner}.{freedom.name}"
            lower = self._lowering(owner)
            x0 = 0.0 if freedom.start is None else lower(freedom.start)
            v0 = None if freedom.speed0 is None else lower(freedom.speed0)
            slides, world = freedom.motion == "slide", pose.rotation @ axis
            q, v = self.coordinate(name, owner, "slide" if slides else "turn", x0, v0)
            self.symbols.names[name] = q
            axes.append((freedom.motion, world))
            if slides:
                pose = pose.shifted(near, scaled(world, q))
                pose = attrs.evolve(pose, velocity=pose.velocity + scaled(world, v))
            else:
                pose = self._turned(pose, axis, q, v)
        pose = self._with_leaves(owner, attrs.evolve(pose, origin=far), turns=True)
        self.joints.append(TreeJoint(owner, pose, sign, pose.position if forward else start, axes))
        return pose

    def _at_point(self, pose: Pose, origin: ValueArray) -> Pose:
        """A pose at another point of its body.

        The arm's rate is stated as spin x arm, which is shorter than its derivative would be.
        """
        arm = pose.rotation @ (origin - pose.origin)
        moving = [i for i, part in enumerate(arm) if type(part) is Node and pose.spin.any()]
        for i in moving:
            arm[i] = self.symbols.define("arm", arm[i])
        self.symbols.rates |= zip(arm[moving], cross(pose.spin, arm)[moving], strict=True)
        return pose.shifted(origin, arm)

    def _unit_axis(self, owner: str, freedom: Freedom) -> ValueArray:
        axis = self._vector(owner, freedom.axis)
        outside = axis[2:] if freedom.motion == "slide" else axis[:2]
        if self.planar and not all(map(is_zero, outside)):
            raise ModelError(
                f"The axis of {owner!r} leads out of the plane. In a planar model joints slide "
                "in x and y and turn about z; otherwise give the bodies 3-vector positions."
            )
        return scaled(axis, 1.0 / call("sqrt", dot(axis, axis)))

    def _turned(self, pose: Pose, axis: ValueArray, q: Node, v: Node) -> Pose:
        spin = pose.spin + scaled(pose.rotation @ axis, v)
        if self.planar:
            angle = pose.angle + axis[2] * q
            rotation = rotation_about(IDENTITY[2], angle)
            return attrs.evolve(pose, angle=angle, rotation=rotation, spin=spin)
        return attrs.evolve(pose, rotation=pose.rotation @ rotation_about(axis, q), spin=spin)

    def _turned_freely(self, pose: Pose, name: str, spin0: ValueArray) -> Pose:
        """Add a quaternion (s, u), whose speeds are the spin in the axes of the pose before it."""
        spin = vector(*(self.symbols.unknown(f"{name}.w{axis}") for axis in AXES))
        for axis, v, v0 in zip(AXES, spin, spin0, strict=True):
            a = self.symbols.rate_leaf(v)
            self.speeds.append(Speed(f"{name}.w{axis}", name, "turn", None, v, a, None, v0))
        s, *rest = leaves = [self.symbols.graph.leaf(f"{name}.q{i}") for i in range(4)]
        u = vector(*rest)
        rates = [-0.5 * dot(spin, u), *(0.5 * (scaled(spin, s) + cross(spin, u)))]
        for q, rate in zip(leaves, rates, strict=True):
            self.coordinates.append(StateVariable(q.label, name, q, rate, float(q is s)))
        self.symbols.rates |= zip(leaves, rates, strict=True)
        self._name_turn(name, [*leaves, *rotation_vector(s, u), *spin])
        rotation = pose.rotation @ quaternion_rotation(s, u)
        return attrs.evolve(pose, rotation=rotation, spin=pose.spin + pose.rotation @ spin)

    def _name_turn(self, owner: str, values: Sequence[Value]) -> None:
        """Let the coordinates of a free turn be asked for. A body has declared its spin itself."""
        symbols = self.symbols
        for (local, unit), value in zip(TURN_UNITS.items(), values, strict=True):
            if (name := f"{owner}.{local}") not in symbols.units:
                symbols.names[name], symbols.units[name] = value, unit
            elif local not in SPIN or name in symbols.names:
                raise ModelError(clash(name))

    def _velocity_leaves(self, label: str, values: ValueArray, free: str) -> ValueArray:
        """Leaves for the components of a velocity along the axes that are `free`."""
        leaves = ZERO.copy()
        for i, axis in enumerate(AXES):
            if axis in free:
                leaves[i] = self.symbols.define(label + axis, values[i])
                self.symbols.rate_leaf(leaves[i])
                self.velocities[leaves[i]] = values[i]
        return leaves

    def _with_leaves(self, name: str, pose: Pose, turns: bool) -> Pose:
        """The same pose, with its velocities and its rotation as variables of their own."""
        symbols, (slides, spins) = self.symbols, ("xy", "z") if self.planar else (AXES, AXES)
        velocity = self._velocity_leaves(f"{name}.v", pose.velocity, slides)
        spin = self._velocity_leaves(f"{name}.w", pose.spin, spins if turns else "")
        pose = attrs.evolve(pose, velocity=velocity, spin=spin)
        if not turns:
            return pose
        if self.planar:
            angle = symbols.define(f"{name}.angle", pose.angle)
            symbols.rates[angle], self.coordinate_of[spin[2]] = spin[2], angle
            return attrs.evolve(pose, angle=angle, rotation=rotation_about(IDENTITY[2], angle))
        rotation = vector(*(symbols.define(f"{name}.R", r) for r in pose.rotation.ravel()))
        symbols.rates |= zip(rotation, (skew(spin) @ rotation.reshape(3, 3)).flat, strict=True)
        self.spatial_rotations |= {*rotation, *spin}
        return attrs.evolve(pose, rotation=rotation.reshape(3, 3))

    def _mass_centre(self, name: str, frame: Frame, pose: Pose) -> Pose:
        pose, free = (
            self._at_point(pose, self._vector(name, frame.position)),
            AXES[: len(frame.position)],
        )
        position, velocity = (
            pose.position.copy(),
            self._velocity_leaves(f"{name}.v", pose.velocity, free),
        )
        for i, axis in enumerate(free):
            x = position[i] = self.symbols.define(f"{name}.{axis}", position[i])
            self.symbols.rates[x], self.coordinate_of[velocity[i]] = velocity[i], x
        return attrs.evolve(pose, position=position, velocity=velocity)

    def _name_results(self, name: str, frame: Frame, pose: Pose) -> None:
        values = [*pose.position, *pose.rotation.flat, *pose.spin, pose.angle]
        local = (key.removeprefix(frame.prefix) for key in frame.variables())
        self.symbols.names |= zip((f"{name}.{key}" for key in local), values, strict=False)

    def _require_velocity(self, name: str, frame: Frame, pose: Pose) -> None:
        for actual, declared in ((pose.velocity, frame.velocity), (pose.spin, frame.spin)):
            if declared is not None:
                errors = actual - self._vector(name, declared)
                self._initial_velocities += [(error, (*pose.path, name)) for error in errors]

    def _close_loop(self, owner: str, copy: Pose, body: Pose) -> None:
        if self.planar:
            twist = vector(0.0, 0.0, copy.angle - body.angle)
        else:  # the axis of the relative rotation times the sine of its angle
            twist = 0.5 * sum(map(cross, body.rotation.T, copy.rotation.T), ZERO)
        path = tuple(dict.fromkeys(copy.path + body.path))
        for turns, gaps, velocities in (
            (False, copy.position - body.position, copy.velocity - body.velocity),
            (True, twist, copy.spin - body.spin),
        ):
            pairs = zip(gaps, velocities, strict=True)
            self.closures += [LoopClosure(owner, g, v, turns, path) for g, v in pairs if v]


def _is_planar(frames: Mapping[str, Frame]) -> bool:
    flat = [name for name, frame in frames.items() if len(frame.position) == 2]
    if flat and len(flat) < len(frames):
        solid = next(name for name in frames if name not in flat)
        raise ModelError(
            f"{flat[0]!r} is planar but {solid!r} is spatial; give all positions as 2-vectors "
            "or all as 3-vectors."
        )
    return len(flat) == len(frames)
