"""Coordinates, and the poses and velocities of frames along a spanning tree of their links.

A link that would close a loop keeps its own coordinates and leads to a copy of the frame at its
far end. Frame and copy share the inertia, and constraints weld them together. So all joints are
alike, and one kind of constraint closes every loop.
"""

from collections import defaultdict, deque
from typing import Any

import attrs
import numpy as np

from physfw.assembly.draft import Draft
from physfw.errors import ModelError
from physfw.ir.graph import Node, Value, call, cross, is_zero, select, vector
from physfw.model.ports import AXES, Point, padded
from physfw.model.terms import Frame, Freedom, Link

ZERO = vector(0.0, 0.0, 0.0)
IDENTITY = np.eye(3).astype(object)


@attrs.define(eq=False)
class Speed:
    """A generalised speed, with its coordinate unless it belongs to a quaternion."""

    name: str
    owner: str
    v: Node
    q: Node | None
    x0: Value | None
    v0: Value | None
    slides: bool = False


@attrs.define(eq=False)
class Pose:
    """A frame's motion, told at the point that was at `origin` in the declared pose."""

    origin: Any
    position: Any
    rotation: Any
    angle: Value
    velocity: Any
    spin: Any
    path: tuple[str, ...] = ()  # the nearest joints towards the root

    def shifted(self, origin: Any, arm: Any) -> "Pose":
        """The same motion, told at another point, which lies at `arm` from this one."""
        velocity = self.velocity + cross(self.spin, arm)
        return attrs.evolve(self, origin=origin, position=self.position + arm, velocity=velocity)


@attrs.define(eq=False)
class Joint:
    """A link as the tree holds it. `hub` is the far side, whose velocities are leaves."""

    name: str
    hub: Pose
    sign: float  # 1 if the far side is b
    point: Any  # where b's point is
    axes: list[tuple[str, Any]]


@attrs.define(eq=False)
class Closure:
    """One of the equations that weld a frame to its copy."""

    owner: str
    position: Value
    velocity: Value
    slides: bool
    path: tuple[str, ...]


class Kinematics:
    """All coordinates and speeds, and the velocities that are linear in them."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.speeds: list[Speed] = []
        self.q: dict[Node, tuple[Value, Value]] = {}  # coordinate -> its rate and initial value
        self.derived: dict[Node, Value] = {}  # velocity -> its value in those listed before it
        self.coordinate_of: dict[Node, Node] = {}  # velocity -> what it is the rate of
        self.rotations: set[Node] = set()  # spatial rotations and spins: no such pairs
        self.bodies: list[tuple[Frame, Pose, float]] = []  # with their share of the inertia
        self.joints: list[Joint] = []
        self.closures: list[Closure] = []
        self.gaps: list[tuple[str, Value]] = []  # squared distances between a joint's two points
        self.given: list[tuple[str, Value, tuple[str, ...]]] = []  # must vanish at the start
        self.turns: set[Node] = set()  # the speeds at which frames turn
        self.planar = True
        self.length: Value = 1.0  # of the mechanism: compares slides with turns

    def coordinate(
        self, name: str, owner: str, x0: Value, v0: Value, slides: bool = False
    ) -> Speed:
        """A new coordinate."""
        q = self.draft.graph.leaf(name)
        speed = self._speed(name, owner, q, x0, v0, slides)
        self.q[q] = speed.v, x0 or 0.0
        self.draft.rates[q], self.coordinate_of[speed.v] = speed.v, q
        return speed

    def _speed(self, name: str, owner: str, q: Any, x0: Value, v0: Value, slides: bool) -> Speed:
        self.speeds.append(Speed(name, owner, self.draft.graph.leaf(f"{name}'"), q, x0, v0, slides))
        self.draft.solved.add(self.speeds[-1].v)
        return self.speeds[-1]

    def accelerate(self, velocity: Node) -> Node:
        """Give a velocity that has inertia a leaf for its acceleration."""
        self.draft.rates[velocity] = self.draft.late(f"{velocity.data}'")
        return velocity

    def vector(self, entries: Any) -> Any:
        """A 2- or 3-vector of expressions as a 3-vector of values."""
        return vector(*map(self.draft.lower, padded(tuple(entries))))

    def grow(self, frames: dict[str, Frame], links: list[tuple[str, Link]]) -> None:
        """Place every frame, starting from the ground and then from each part that floats."""
        flat = [name for name, frame in frames.items() if len(frame.position) == 2]
        if flat and len(flat) < len(frames):
            solid = next(name for name in frames if name not in flat)
            raise ModelError(
                f"{flat[0]!r} is planar but {solid!r} is spatial; give all positions as 2-vectors "
                "or all as 3-vectors."
            )
        self.planar, first = len(flat) == len(frames), len(self.speeds)
        neighbours = defaultdict(list)
        for i, (_, link) in enumerate(links):
            neighbours[link.a.frame.name].append(i)
            neighbours[link.b.frame.name].append(i)
        hubs = {"ground": Pose(ZERO, ZERO, IDENTITY, 0.0, ZERO, ZERO)}
        poses: dict[str, list[Pose]] = defaultdict(list)
        used: set[int] = set()
        for root in ["ground", *sorted(frames, key=lambda name: frames[name].inertia is None)]:
            if root not in hubs:
                turns = frames[root].inertia is not None or bool(neighbours[root])
                hubs[root] = self._float(root, frames[root], turns)
                poses[root].append(self._publish(root, frames[root], hubs[root]))
            queue = deque([root])
            while queue:
                near = queue.popleft()
                for i in [i for i in neighbours[near] if i not in used]:
                    used.add(i)
                    owner, link = links[i]
                    forward = link.a.frame.name == near
                    far = (link.b if forward else link.a).frame.name
                    hub = self._join(owner, link, hubs[near], forward)
                    if far in hubs:
                        poses[far].append(self._centre(far, frames[far], hub))
                        self._close(owner, poses[far][-1], poses[far][0])
                    else:
                        hubs[far] = hub
                        poses[far].append(self._publish(far, frames[far], hub))
                        self._given(far, frames[far], poses[far][0])
                        queue.append(far)
        for name, copies in poses.items():
            self.bodies += [(frames[name], pose, 1 / len(copies)) for pose in copies]
        for speed in self.speeds[first:]:
            self.accelerate(speed.v)
            if not speed.slides:
                self.turns.add(speed.v)
        arms = [self._arm(point) for _, link in links for point in (link.a, link.b)]
        reach = call("sqrt", sum(arms) / max(len(arms), 1) + 1e-18)
        self.length = select(call("gt", reach, 2e-9), reach, self._extent(list(frames.values())))

    def _extent(self, frames: list[Frame]) -> Value:
        """The radius of gyration of all frames about the first, if that is less than a metre."""
        if not frames:
            return 1.0
        lower, first, mass, moment = self.draft.lower, self.vector(frames[0].position), 1e-300, 0.0
        for frame in frames:
            arm, J = self.vector(frame.position) - first, frame.inertia or 0
            own = sum(row[i] for i, row in enumerate(J)) if isinstance(J, tuple) else J
            mass += lower(frame.mass)
            moment += lower(own) + lower(frame.mass) * (arm @ arm)
        square = moment / mass
        known = call("gt", square, 4e-18) * call("gt", 1.0, square)
        return select(known, call("sqrt", square), 1.0)

    def _arm(self, point: Point) -> Value:
        arm = self.vector(point.location) - self.vector(point.origin or point.location)
        return arm @ arm

    def _float(self, name: str, frame: Frame, turns: bool) -> Pose:
        origin = self.vector(frame.position)
        v0 = [None] * 3 if frame.velocity is None else self.vector(frame.velocity)
        pose = Pose(origin, origin.copy(), IDENTITY, 0.0, ZERO.copy(), ZERO)
        for i, axis in enumerate(AXES[: len(frame.position)]):
            slide = self.coordinate(f"{name}.{axis}", name, origin[i], v0[i], slides=True)
            pose.position[i], pose.velocity[i] = slide.q, slide.v
        if turns and self.planar:
            spin = None if frame.spin is None else self.draft.lower(frame.spin)
            turn = self.coordinate(f"{name}.angle", name, 0.0, spin)
            pose = self._turned(pose, vector(0.0, 0.0, 1.0), turn)
        elif turns:
            pose = self._tumbled(
                pose, name, None if frame.spin is None else self.vector(frame.spin)
            )
        return self._hub(name, pose, turns)

    def _join(self, owner: str, link: Link, pose: Pose, forward: bool) -> Pose:
        near, far = (
            self.vector(p.location) for p in ((link.a, link.b) if forward else (link.b, link.a))
        )
        self.gaps.append((owner, (far - near) @ (far - near)))
        pose = attrs.evolve(self._shifted(pose, near), path=(owner, *pose.path[:5]))
        sign, start, axes = 1.0 if forward else -1.0, pose.position, []
        for freedom in link.freedoms[:: int(sign)]:
            if freedom.motion == "ball":
                if self.planar:
                    raise ModelError(
                        f"{owner!r} is a ball joint in a planar model; use a Revolute."
                    )
                pose = self._tumbled(pose, owner, None)
                axes += [("turn", axis) for axis in IDENTITY]
                continue
            axis = sign * self._axis(owner, freedom)
            v0 = None if freedom.speed0 is None else self.draft.lower(freedom.speed0)
            name = f"{owner}.{freedom.name}"
            speed = self.coordinate(name, owner, 0.0, v0, slides=freedom.motion == "slide")
            self.draft.variables[name] = speed.q
            world = pose.rotation @ axis
            axes.append((freedom.motion, world))
            if speed.slides:
                pose = pose.shifted(near, world * speed.q)
                pose.velocity = pose.velocity + world * speed.v
            else:
                pose = self._turned(pose, axis, speed)
        hub = self._hub(owner, attrs.evolve(pose, origin=far), turns=True)
        self.joints.append(Joint(owner, hub, sign, hub.position if forward else start, axes))
        return hub

    def _shifted(self, hub: Pose, origin: Any) -> Pose:
        """A hub at another of its points. The arm's rate is stated, being shorter than derived."""
        arm = hub.rotation @ (origin - hub.origin)
        moving = [i for i, part in enumerate(arm) if type(part) is Node and hub.spin.any()]
        for i in moving:
            arm[i] = self.draft.named("arm", arm[i])
        self.draft.rates |= zip(arm[moving], cross(hub.spin, arm)[moving], strict=True)
        return hub.shifted(origin, arm)

    def _axis(self, owner: str, freedom: Freedom) -> Any:
        axis = self.vector(freedom.axis)
        outside = axis[2:] if freedom.motion == "slide" else axis[:2]
        if self.planar and not all(map(is_zero, outside)):
            raise ModelError(
                f"The axis of {owner!r} leads out of the plane. In a planar model joints slide "
                "in x and y and turn about z; otherwise give the bodies 3-vector positions."
            )
        return axis * (1.0 / call("sqrt", axis @ axis))

    def _turned(self, pose: Pose, axis: Any, turn: Speed) -> Pose:
        spin = pose.spin + (pose.rotation @ axis) * turn.v
        if self.planar:
            angle = pose.angle + axis[2] * turn.q
            return attrs.evolve(pose, angle=angle, rotation=_about(IDENTITY[2], angle), spin=spin)
        return attrs.evolve(pose, rotation=pose.rotation @ _about(axis, turn.q), spin=spin)

    def _tumbled(self, pose: Pose, name: str, spin0: Any) -> Pose:
        """Free rotation, by a quaternion whose length does not matter."""
        given = [None] * 3 if spin0 is None else spin0
        spin = vector(
            *(
                self._speed(f"{name}.w{i}", name, None, None, v0, False).v
                for i, v0 in zip(AXES, given, strict=True)
            )
        )
        s, *rest = (self.draft.graph.leaf(f"{name}.q{i}") for i in range(4))
        u = vector(*rest)
        self.q[s] = -0.5 * (spin @ u), 1.0
        self.q |= {
            q: (rate, 0.0) for q, rate in zip(u, 0.5 * (s * spin + cross(spin, u)), strict=True)
        }
        turn = IDENTITY + (2.0 / (s * s + u @ u)) * (s * _skew(u) + _skew(u) @ _skew(u))
        return attrs.evolve(
            pose, rotation=pose.rotation @ turn, spin=pose.spin + pose.rotation @ spin
        )

    def _velocities(self, label: str, values: Any, free: str) -> Any:
        """Leaves for those components of a velocity that are not zero in every model."""
        leaves = ZERO.copy()
        for i, axis in enumerate(AXES):
            if axis in free:
                leaves[i] = self.accelerate(self.draft.named(label + axis, values[i]))
                self.derived[leaves[i]] = values[i]
        return leaves

    def _hub(self, name: str, pose: Pose, turns: bool) -> Pose:
        draft = self.draft
        velocity = self._velocities(f"{name}.v", pose.velocity, "xy" if self.planar else AXES)
        spin = self._velocities(f"{name}.w", pose.spin, ("z" if self.planar else AXES) * turns)
        angle: Value = 0.0
        rotation = IDENTITY
        if turns and self.planar:
            angle = draft.named(f"{name}.angle", pose.angle)
            draft.rates[angle], self.coordinate_of[spin[2]] = spin[2], angle
            rotation = _about(IDENTITY[2], angle)
        elif turns:
            rotation = np.array(
                [[draft.named(f"{name}.R", r) for r in row] for row in pose.rotation]
            )
            draft.rates |= zip(rotation.flat, (_skew(spin) @ rotation).flat, strict=True)
            self.rotations |= {*rotation.flat, *spin}
        return attrs.evolve(pose, rotation=rotation, angle=angle, velocity=velocity, spin=spin)

    def _centre(self, name: str, frame: Frame, hub: Pose) -> Pose:
        pose = self._shifted(hub, self.vector(frame.position))
        pose.velocity = self._velocities(f"{name}.v", pose.velocity, "xy" if self.planar else AXES)
        for i, axis in enumerate(AXES[: len(frame.position)]):
            x = pose.position[i] = self.draft.named(f"{name}.{axis}", pose.position[i])
            self.draft.rates[x], self.coordinate_of[pose.velocity[i]] = pose.velocity[i], x
        return pose

    def _publish(self, name: str, frame: Frame, hub: Pose) -> Pose:
        pose = self._centre(name, frame, hub)
        values = [*pose.position, *pose.rotation.flat, *pose.spin, pose.angle]
        local = (key.removeprefix(frame.prefix) for key in frame.variables())
        self.draft.variables |= zip((f"{name}.{key}" for key in local), values, strict=False)
        return pose

    def _given(self, name: str, frame: Frame, pose: Pose) -> None:
        spin = frame.spin if frame.spin is None or not self.planar else (0, 0, frame.spin)
        for actual, wanted in ((pose.velocity, frame.velocity), (pose.spin * self.length, spin)):
            if wanted is not None:
                self.given += [(name, miss, pose.path) for miss in actual - self.vector(wanted)]

    def _close(self, owner: str, copy: Pose, frame: Pose) -> None:
        if self.planar:
            twist = vector(0.0, 0.0, copy.angle - frame.angle)
        else:
            twist = 0.5 * sum(map(cross, frame.rotation.T, copy.rotation.T))
        path = tuple(dict.fromkeys(copy.path + frame.path))
        for slides, miss, slip in (
            (True, copy.position - frame.position, copy.velocity - frame.velocity),
            (False, twist, copy.spin - frame.spin),
        ):
            pairs = zip(miss, slip, strict=True)
            self.closures += [
                Closure(owner, g, v, slides, path) for g, v in pairs if not is_zero(v)
            ]


def _skew(u: Any) -> Any:
    return np.array([[0.0, -u[2], u[1]], [u[2], 0.0, -u[0]], [-u[1], u[0], 0.0]], dtype=object)


def _about(axis: Any, angle: Value) -> Any:
    """Rodrigues' formula."""
    along = np.outer(axis, axis)
    return along + (IDENTITY - along) * call("cos", angle) + _skew(axis) * call("sin", angle)
