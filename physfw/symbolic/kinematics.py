"""The poses of bodies in joint coordinates, and the constraints that close their loops.

Bodies are placed along a spanning tree of the joints, from the ground or from a body that floats.
A joint outside the tree is cut. It keeps its coordinates, and constraints hold its two sides
together; their multipliers are the force and the moment on the side b, in world axes.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from typing import NamedTuple

import networkx as nx
import sympy
from sympy import Basic, Expr, Matrix, Symbol

from physfw.errors import ModelError
from physfw.model.ports import AXES, Point
from physfw.model.symbols import Variable
from physfw.model.terms import Frame, Freedom, Link
from physfw.symbolic.variables import Variables

ZERO, IDENTITY = sympy.ImmutableMatrix.zeros(3, 1), sympy.ImmutableMatrix.eye(3)


class Placement(NamedTuple):
    """A rigid body's pose. The point that was declared at `anchor` is now at `position`."""

    anchor: Matrix = ZERO
    position: Matrix = ZERO
    rotation: Matrix = IDENTITY
    angle: Expr = sympy.S.Zero  # in a planar model
    spin: Matrix = ZERO  # the angular velocity in world axes
    body_spin: Matrix = ZERO  # and in the body's own

    def at(self, anchor: Matrix) -> "Placement":
        """The same pose, given at another point of the body."""
        position = self.position + self.rotation * (anchor - self.anchor)
        return self._replace(anchor=anchor, position=position)


class Restraint(NamedTuple):
    """A force that acts along `velocity`, which is the rate of `position` if there is one."""

    multiplier: Symbol
    position: Expr | None
    velocity: Expr


class Linkage:
    """The frames and joints of a model. Joints whose reactions are `read` by a law are cut too."""

    def __init__(self, variables: Variables, read: Container[Basic]) -> None:
        self.variables = variables
        self.frames, self.links = dict(variables.each(Frame)), dict(variables.each(Link))
        dimensions = {len(frame.position) for frame in self.frames.values()}
        if len(dimensions) > 1:
            raise ModelError("Bodies are planar and spatial; give all 2-vectors or all 3-vectors.")
        self.planar = dimensions != {3}
        self.closures: list[Restraint] = []
        self.reactions: dict[Symbol, Expr] = {}  # those that are read, in the multipliers
        self._read = read
        ground = variables.symbol("ground")
        self.poses = {ground: Placement()}

        graph = nx.Graph()
        graph.add_nodes_from([ground, *self.frames])
        for name, link in self.links.items():
            self._add_coordinates(name, link)
            ends = link.a.frame, link.b.frame
            is_read = any(name.part(kind + axis) in read for kind in "fm" for axis in AXES)
            if not is_read and not graph.has_edge(*ends):
                graph.add_edge(*ends, joint=name)
        # The tree: body -> the body before it and their joint, or None for one that floats.
        self.tree: dict[Variable, tuple[Variable, Variable] | None] = {}
        for root in [ground, *sorted(self.frames, key=lambda f: self.frames[f].inertia is None)]:
            if root not in self.tree:
                self.tree[root] = None
                for near, far in nx.bfs_edges(graph, root):
                    self.tree[far] = near, graph.edges[near, far]["joint"]
        del self.tree[ground]

    def size(self) -> int:
        """Roughly how many terms the bodies bring into the equations.

        A body that n freedoms join to its root brings n^2. In space, each entry of its rotation
        matrix also has 3^k terms, where k of those freedoms are turns.
        """
        paths: dict[Variable, list[str]] = defaultdict(list)
        for name, branch in self.tree.items():
            if branch is not None:
                near, joint = branch
                paths[name] = paths[near] + [f.motion for f in self.links[joint].freedoms]
        growth = 1 if self.planar else 3
        return sum(
            (len(path) + 2 * path.count("ball")) ** 2 + growth ** path.count("turn")
            for path in paths.values()
        )

    def place(self) -> None:
        """Find every pose, define the results of the frames by them, and close the loops."""
        for name, branch in self.tree.items():
            self.poses[name] = self._floating(name) if branch is None else self._joined(*branch)
            frame = self.frames[name]
            pose = self.poses[name].at(self.variables.vector(frame.position))
            results = (name.part(key.removeprefix(frame.prefix)) for key in frame.variables())
            values = *pose.position, *pose.rotation, *pose.spin, pose.angle
            self.variables.resolved |= zip(results, values, strict=False)
        in_tree = {branch[1] for branch in self.tree.values() if branch}
        for name in self.links:
            if name not in in_tree:
                self._close(name)

    def _add_coordinates(self, name: Variable, link: Link) -> None:
        balls = sum(freedom.motion == "ball" for freedom in link.freedoms)
        if balls > (0 if self.planar else 1):
            raise ModelError(
                f"{name.name!r} has too many ball freedoms; a joint may have one in space, and "
                "none in a plane."
            )
        for freedom in link.freedoms:
            if freedom.motion != "ball":
                self.variables.add_coordinate(name.part(freedom.name))

    def _floating(self, name: Variable) -> Placement:
        frame = self.frames[name]
        centre = tuple(name.part(axis) for axis in AXES[: len(frame.position)])
        for coordinate in centre:
            self.variables.add_coordinate(coordinate)
        pose = Placement(self.variables.vector(frame.position), self.variables.vector(centre))
        is_joined = any(name in (link.a.frame, link.b.frame) for link in self.links.values())
        if frame.inertia is None and not is_joined:
            return pose
        if not self.planar:
            return self._turning_freely(name, pose)
        self.variables.add_coordinate(name.part("angle"), name.part("wz"))
        return self._turned(pose, IDENTITY[:, 2], name.part("angle"))

    def _turning_freely(self, name: Variable, pose: Placement) -> Placement:
        rotation, spin = self.variables.add_rotation(name)
        return pose._replace(rotation=rotation, spin=spin, body_spin=rotation.T * spin)

    def _turned(self, pose: Placement, axis: Matrix, q: Symbol) -> Placement:
        spin, angle = axis * self.variables.rate(q), pose.angle + axis[2] * q
        if self.planar:
            spin += pose.spin
            rotation = _rodrigues(IDENTITY[:, 2], angle)
            return pose._replace(rotation=rotation, angle=angle, spin=spin, body_spin=spin)
        turn = _rodrigues(axis, q)
        return pose._replace(
            rotation=pose.rotation * turn,
            spin=pose.spin + pose.rotation * spin,
            body_spin=turn.T * pose.body_spin + spin,
        )

    def _walk(
        self, joint: Variable, pose: Placement, start: Point, freedoms: Sequence[Freedom], sign: int
    ) -> tuple[Placement, list[tuple[str, Matrix]]]:
        """The pose after some freedoms of a joint, up to any ball, and their axes in the world."""
        pose, axes = pose.at(self.variables.vector(start.location)), []
        for freedom in freedoms[::sign]:
            if freedom.motion == "ball":
                axes += [("turn", IDENTITY[:, i]) for i in range(3)]
                break
            q, axis = joint.part(freedom.name), self.variables.vector(freedom.axis)
            axis *= sign / sympy.sqrt(axis.dot(axis))
            if self.planar and any(axis[2:] if freedom.motion == "slide" else axis[:2]):
                raise ModelError(f"The axis of {joint.name!r} leaves the plane; give 3-vectors.")
            axes.append((freedom.motion, pose.rotation * axis))
            if freedom.motion == "slide":
                pose = pose._replace(position=pose.position + pose.rotation * axis * q)
            else:
                pose = self._turned(pose, axis, q)
        return pose, axes

    def _joined(self, near: Variable, joint: Variable) -> Placement:
        """The pose of the body on the far side of a joint."""
        link = self.links[joint]
        sign = 1 if link.a.frame == near else -1
        start, end = (link.a, link.b)[::sign]
        pose, _ = self._walk(joint, self.poses[near], start, link.freedoms, sign)
        anchor = self.variables.vector(end.location)
        if not _has_ball(link):
            return pose._replace(anchor=anchor)
        far = self._turning_freely(end.frame, Placement(anchor))
        to_ball, _ = self._walk(joint, far, end, link.freedoms, -sign)
        return far._replace(position=pose.position - to_ball.position)

    def _close(self, joint: Variable) -> None:
        link, rate = self.links[joint], self.variables.rate
        a, axes = self._walk(joint, self.poses[link.a.frame], link.a, link.freedoms, 1)
        behind_ball = link.freedoms if _has_ball(link) else ()
        b, more = self._walk(joint, self.poses[link.b.frame], link.b, behind_ball, -1)
        gap = b.position - a.position
        force = self._hold(joint, "f", gap, gap.applyfunc(rate))
        if _has_ball(link):
            moment = ZERO
        elif self.planar:
            moment = self._hold(joint, "m", Matrix([0, 0, b.angle - a.angle]), b.spin - a.spin)
        else:  # the axis of the relative rotation, times the sine of its angle
            twist = sum((a.rotation.col(i).cross(b.rotation.col(i)) for i in range(3)), ZERO) / 2
            moment = self._hold(joint, "m", twist, b.spin - a.spin)
        # A joint's reported reaction leaves out what drives exert along its own axes.
        reaction = {"slide": force, "turn": moment}
        for motion, axis in axes + more:
            reaction[motion] -= axis * axis.dot(reaction[motion])
        names = (joint.part(kind + axis) for kind in "fm" for axis in AXES)
        pairs = zip(names, [*reaction["slide"], *reaction["turn"]], strict=True)
        self.reactions |= {name: value for name, value in pairs if name in self._read}

    def _hold(self, joint: Variable, kind: str, errors: Matrix, rates: Matrix) -> Matrix:
        """Constrain the components of an error that can change, and return their multipliers."""
        multipliers = sympy.zeros(3, 1)
        for i, axis in enumerate(AXES):
            if rates[i] != 0:
                multipliers[i] = joint.part(f"lambda_{kind}{axis}")
                self.closures.append(Restraint(multipliers[i], errors[i], rates[i]))
        return multipliers


def _has_ball(link: Link) -> bool:
    return any(freedom.motion == "ball" for freedom in link.freedoms)


def _rodrigues(axis: Matrix, angle: Expr) -> Matrix:
    """The rotation about a unit vector."""
    along = axis * axis.T
    return along + (IDENTITY - along) * sympy.cos(angle) + axis.hat() * sympy.sin(angle)
