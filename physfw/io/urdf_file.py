"""What a URDF file says: a tree of links and joints, posed in the world with all joints at zero.

The format is described at wiki.ros.org/urdf/XML. A joint's origin is the frame of its child link,
given in that of its parent. Inertias and shapes are given in the frame of their link.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np

from physfw.arrays import FloatArray
from physfw.errors import ModelError, listed, unknown
from physfw.io.xml_tree import Element, read_xml
from physfw.model.rotations import ROUNDOFF
from physfw.model.shapes import Box, Capsule, Disc, Shape, Sphere
from physfw.model.visuals import Mesh, Visual

MOST_LINKS = 1000  # ten times a humanoid's; more would take minutes to compile
ON_AXIS = ("revolute", "continuous", "prismatic")
JOINT_TYPES = (*ON_AXIS, "fixed", "floating", "planar", "spherical")
_XACRO = "it is a xacro file; expand it first, as in: xacro robot.urdf.xacro > robot.urdf"


class Pose(NamedTuple):
    """The origin of a frame, and its axes as the columns of a matrix."""

    origin: FloatArray
    axes: FloatArray

    def then(self, inner: "Pose") -> "Pose":
        """The pose of a frame that is given in this one."""
        axes = self.axes @ inner.axes
        axes = np.where(np.abs(axes - axes.round()) < ROUNDOFF, axes.round(), axes)
        return Pose(self.origin + self.axes @ inner.origin, axes)


@attrs.frozen(eq=False)
class LinkData:
    """A link. `inertia` is about its mass `centre`, in world axes."""

    name: str
    pose: Pose
    mass: float
    centre: FloatArray
    inertia: FloatArray
    shapes: tuple[Shape, ...]


class Mimicry(NamedTuple):
    """A joint's coordinate is `multiplier` times that of the joint `leader`, plus `offset`."""

    leader: str
    multiplier: float
    offset: float


@attrs.frozen(eq=False)
class JointData:
    """A joint. Its unit `axis` is in the frame of its child. Without limits they are infinite."""

    name: str
    kind: str
    parent: str
    child: str
    origin: Pose
    axis: FloatArray
    limits: tuple[float, float]
    damping: float
    friction: float
    mimic: Mimicry | None


class UrdfFile:
    """The `links` and `joints` of a file by name, parents first, and `notes` of its doubts."""

    def __init__(self, path: Path) -> None:
        self.path, self.notes = path, list[str]()
        robot = read_xml(path)
        self._check_kind(robot)
        self.name = robot.attributes.get("name") or path.stem
        self._colours = {
            material.attributes["name"]: colour
            for material in robot.walk()
            if material.attributes.get("name") and (colour := _colour(material))
        }
        links = self._by_name(robot, "link")
        if not 0 < len(links) <= MOST_LINKS:
            raise self._fault(robot, f"it has {len(links)} links; give from 1 to {MOST_LINKS}")
        joints = [self._joint(joint, links) for joint in self._by_name(robot, "joint").values()]
        self.joints = {joint.name: joint for joint in self._ordered(joints, links)}
        self.root = next(iter(links.keys() - {joint.child for joint in joints}))
        self.links = {self.root: self._link(links[self.root], Pose(np.zeros(3), np.eye(3)))}
        for joint in self.joints.values():
            pose = self.links[joint.parent].pose.then(joint.origin)
            self.links[joint.child] = self._link(links[joint.child], pose)

    def _check_kind(self, robot: Element) -> None:
        """Refuse what is no URDF, and note the extensions that would have tied its links."""
        macros = robot.each("macro") + robot.each("include")  # old files leave the prefix out
        for element in (*macros, *(e for e in robot.walk() if e.tag.startswith("xacro:"))):
            raise self._fault(element, _XACRO)
        if robot.tag != "robot":
            raise self._fault(robot, "a URDF file starts with <robot>; convert it to that format")
        extensions = [e for e in robot.children if e.tag != "joint"]
        extensions += [e for gazebo in robot.each("gazebo") for e in gazebo.each("joint")]
        if ties := [e for e in extensions if re.search("joint$|constraint", e.tag)]:
            names = listed(e.attributes.get("name", e.tag) for e in ties)
            self.notes.append(f"The extensions {names} are no URDF, and are left out.")

    def _by_name(self, robot: Element, tag: str) -> dict[str, Element]:
        found: dict[str, Element] = {}
        for element in robot.each(tag):
            if found.setdefault(name := self._text(element, "name"), element) is not element:
                raise self._fault(element, f"line {found[name].line} has that name too; rename one")
        return found

    def _ordered(self, joints: list[JointData], links: dict[str, Element]) -> list[JointData]:
        """The joints in the file's order, as far as each comes after that of its parent."""
        above: dict[str, JointData] = {}
        for joint in joints:
            if (other := above.setdefault(joint.child, joint)) is not joint:
                raise self._fault(
                    links[joint.child],
                    f"it is the child of both {other.name!r} and {joint.name!r}, which makes a "
                    "cycle or a closed loop. URDF is a tree; close a loop in Python",
                )
        ordered: dict[JointData, None] = {}
        for joint in joints:
            chain: dict[JointData, None] = {}
            link = joint.child
            while link in above and above[link] not in ordered:
                if above[link] in chain:
                    names = listed(each.name for each in [*chain][[*chain].index(above[link]) :])
                    raise self._fault(links[link], f"the joints {names} form a cycle; remove one")
                chain[above[link]], link = None, above[link].parent
            ordered |= dict.fromkeys(reversed(chain))
        if len(roots := [name for name in links if name not in above]) > 1:
            fault = f"the links {listed(roots)} have no parent; join all but one root by joints"
            raise self._fault(links[roots[1]], fault)
        return list(ordered)

    def _joint(self, joint: Element, links: dict[str, Element]) -> JointData:
        if (kind := self._text(joint, "type")) not in JOINT_TYPES:
            raise self._fault(joint, unknown("joint type", kind, JOINT_TYPES))
        parent, child = (self._text(self._child(joint, end), "link") for end in ("parent", "child"))
        for end, name in (("parent", parent), ("child", child)):
            if name not in links:
                raise self._fault(joint, f"its {end} is missing. {unknown('link', name, links)}")
        axis, limits, mimic = np.array([1.0, 0, 0]), (-math.inf, math.inf), None
        if kind in (*ON_AXIS, "planar"):
            axis = self._numbers(self._child(joint, "axis"), "xyz", 3, "1 0 0")
            if not axis.any():
                raise self._fault(joint, "its axis is zero; give a direction")
        limit = self._child(joint, "limit")
        if kind in ("revolute", "prismatic") and limit.attributes.keys() & {"lower", "upper"}:
            limits = self._number(limit, "lower", "0"), self._number(limit, "upper", "0")
        if kind in ON_AXIS and joint.each("mimic"):
            rule = self._child(joint, "mimic")
            factors = self._number(rule, "multiplier", "1"), self._number(rule, "offset", "0")
            mimic = Mimicry(self._text(rule, "joint"), *factors)
        dynamics = self._child(joint, "dynamics")
        damping, friction = (self._size(dynamics, key, "0") for key in ("damping", "friction"))
        name, origin, unit = (
            self._text(joint, "name"),
            self._origin(joint),
            axis / math.hypot(*axis),
        )
        return JointData(name, kind, parent, child, origin, unit, limits, damping, friction, mimic)

    def _link(self, link: Element, pose: Pose) -> LinkData:
        inertial, mass, J = self._child(link, "inertial"), 0.0, np.zeros((3, 3))
        if inertial.children:
            mass = self._size(self._child(inertial, "mass"), "value")
        if mass or inertial.each("inertia"):
            tensor = self._child(inertial, "inertia")
            for i, j in zip(*np.triu_indices(3), strict=True):
                key, default = f"i{'xyz'[i]}{'xyz'[j]}", None if i == j else "0"
                J[i, j] = J[j, i] = self._number(tensor, key, default)
        centre, axes = pose.then(self._origin(inertial))
        shapes = [shape for part in link.each("collision") for shape in self._shapes(part, pose)]
        for visual in link.each("visual"):
            material = self._child(visual, "material")
            colour = _colour(material) or self._colours.get(material.attributes.get("name", ""))
            shapes += [Visual(shape, colour) for shape in self._shapes(visual, pose)]
        J = axes @ J @ axes.T
        return LinkData(self._text(link, "name"), pose, mass, centre, (J + J.T) / 2, tuple(shapes))

    def _shapes(self, part: Element, link: Pose) -> Iterator[Shape]:
        """The shapes of a visual or a collision. One of no size or of another kind is left out."""
        centre, axes = link.then(self._origin(part))
        for shape in self._child(part, "geometry").children:
            if shape.tag == "mesh" and (name := shape.attributes.get("filename")):
                count = 1 if len(shape.attributes.get("scale", "").split()) == 1 else 3
                scale = self._numbers(shape, "scale", count, "1 1 1") * np.ones(3)
                yield Mesh(self._mesh_path(name), centre, axes, scale)
            elif shape.tag == "box" and (size := self._numbers(shape, "size", 3)).min() > 0:
                yield Box(centre, size, axes)
            elif shape.tag == "sphere":
                yield Sphere(centre, self._size(shape, "radius"))
            elif shape.tag in ("cylinder", "capsule") and (radius := self._size(shape, "radius")):
                length = self._size(shape, "length")
                ends = centre - axes[:, 2] * length / 2, centre + axes[:, 2] * length / 2
                if shape.tag == "cylinder":
                    yield Disc(centre, radius, axes[:, 2], length)
                else:
                    yield Capsule(*ends, radius) if length else Sphere(centre, radius)

    def _mesh_path(self, name: str) -> str:
        """Where a mesh is, if it is near the file. A package is sought in the folders above."""
        scheme, _, rest = name.rpartition("://")
        folders, places = self.path.absolute().parents, []
        if scheme in ("package", "model"):
            places = [f / tail for f in folders for tail in (rest, rest.partition("/")[2])]
        elif scheme in ("", "file") and not rest.startswith(("//", "\\\\")):  # not another machine
            places = [folders[0] / rest]
        return next((str(place) for place in places if os.path.isfile(place)), name)

    def _origin(self, element: Element) -> Pose:
        """Roll, pitch and yaw are about the fixed axes x, y and z, in that order."""
        origin, axes = self._child(element, "origin"), np.eye(3)
        angles = self._numbers(origin, "rpy", 3, "0 0 0")
        for angle, plane in zip(angles, ([1, 2], [2, 0], [0, 1]), strict=True):
            cos, sin = math.cos(angle), math.sin(angle)
            axes[plane] = np.array([[cos, -sin], [sin, cos]]) @ axes[plane]
        if "quat_xyzw" in origin.attributes:
            from scipy.spatial.transform import Rotation  # slow to import, and seldom needed

            quaternion = self._numbers(origin, "quat_xyzw", 4)
            if angles.any() or not np.linalg.norm(quaternion):
                raise self._fault(origin, "give either 'rpy' or a 'quat_xyzw' that is not zero")
            axes = Rotation.from_quat(quaternion).as_matrix()
        return Pose(self._numbers(origin, "xyz", 3, "0 0 0"), axes)

    def _child(self, element: Element, tag: str) -> Element:
        """The first child with a tag, or an empty one, whose attributes take their defaults."""
        first, *others = element.each(tag) or [Element(tag, {}, element.line)]
        if others and tag not in ("material", "geometry"):
            self.notes.append(f"The second <{tag}>, in line {others[0].line}, is left out.")
        return first

    def _text(self, element: Element, key: str, default: str | None = None) -> str:
        text = element.attributes.get(key, "").strip() or default
        if text is None:
            raise self._fault(element, f"it needs the attribute {key!r}; add that")
        if "${" in text or "$(" in text:
            raise self._fault(element, f"{key!r} is {text!r}, so {_XACRO}")
        return text

    def _numbers(
        self, element: Element, key: str, count: int, default: str | None = None
    ) -> FloatArray:
        text = self._text(element, key, default)
        try:
            values = np.array(text.split(), float)
        except ValueError:
            values = np.array([])
        allowed = ~np.isnan(values) if element.tag == "limit" else np.isfinite(values)
        if len(values) != count or not allowed.all():
            wanted = "a finite number" if count == 1 else f"{count} finite numbers between spaces"
            raise self._fault(element, f"{key!r} is {text[:80]!r}; give {wanted}")
        return values

    def _number(self, element: Element, key: str, default: str | None = None) -> float:
        return float(self._numbers(element, key, 1, default)[0])

    def _size(self, element: Element, key: str, default: str | None = None) -> float:
        if (value := self._number(element, key, default)) < 0:
            raise self._fault(element, f"{key!r} is negative; give 0 or more")
        return value

    def _fault(self, element: Element, fault: str) -> ModelError:
        name = element.attributes.get("name")
        label = f"{element.tag} {name!r}" if name else f"<{element.tag}>"
        end = "" if fault.endswith((".", "?")) else "."
        return ModelError(f"{self.path}, line {element.line}, {label}: {fault}{end}")


def _colour(material: Element) -> tuple[float, ...] | None:
    """Red, green, blue and opacity. A faulty colour is none, as it changes no motion."""
    try:
        rgba = tuple(map(float, material.each("color")[0].attributes["rgba"].split()))
    except (LookupError, ValueError):
        return None
    return rgba if len(rgba) == 4 and all(0 <= entry <= 1 for entry in rgba) else None
