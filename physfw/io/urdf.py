"""Robots from URDF files, as models of bodies and joints."""

import math
import warnings
from pathlib import Path

import attrs
import numpy as np

from physfw.components.joints import Prismatic, Revolute, Spherical, Weld
from physfw.components.line import Damper, Friction, Stop
from physfw.components.robots import Mimic, Planar, RobotLink
from physfw.errors import ModelError, unknown
from physfw.files import FilePath
from physfw.io.urdf_file import ON_AXIS, JointData, LinkData, Mimicry, UrdfFile
from physfw.model.component import Component, Handle
from physfw.model.model import RESERVED, Model

# The share of its trace by which a tensor may break the triangle inequality without a warning. A
# rod or a plate lies on that edge, and this is the rounding of entries with seven digits.
INERTIA_ROUNDING = 1e-6
UNLIMITED = (-math.inf, math.inf)


def read_urdf(
    path: FilePath,
    floating: bool = False,
    limits: bool = True,
    losses: bool = True,
    mimic: bool = True,
) -> Model:
    """Read a robot from a URDF file.

    Its links become bodies and its joints keep their names, as in `robot["elbow"]` and
    `"elbow.angle"`. The declared pose has all joints at zero and the root link's frame on the
    world's. Gravity is (0, 0, -9.81). One warning lists all that is doubtful in the file.

    Parameters
    ----------
    path : str or Path
    floating : bool
        Whether the root link is free, rather than welded to the ground.
    limits : bool
        Whether `lower` and `upper` become a `Stop`, named "JOINT.limits".
    losses : bool
        Whether damping and friction become "JOINT.damping" and "JOINT.friction".
    mimic : bool
        Whether a mimic joint is tied to its leader, by "JOINT.mimic".

    Returns
    -------
    Model

    Examples
    --------
    >>> import physfw as pf
    >>> from pathlib import Path
    >>> _ = Path("arm.urdf").write_text('''<robot name="arm"><link name="base"/>
    ...   <link name="hand"><inertial><mass value="1"/>
    ...     <inertia ixx="2" iyy="2" izz="2" ixy="0" ixz="0" iyz="0"/></inertial></link>
    ...   <joint name="wrist" type="continuous"><parent link="base"/><child link="hand"/></joint>
    ... </robot>''')
    >>> robot = pf.read_urdf("arm.urdf")
    >>> motor = robot.add(pf.Torque("motor", "6 N m"), robot["wrist"])
    >>> print(round(pf.simulate(robot, 1).max("wrist.speed"), 6))
    3.0
    """
    options = {"floating": floating, "limits": limits, "losses": losses, "mimic": mimic}
    for name, value in options.items():
        if value not in (True, False):
            raise ModelError(f"read_urdf: {name!r} is {value!r}; give True or False.")
    if not Path(path).is_file():
        raise ModelError(f"There is no file {path}; give the path of a URDF file.")
    file = UrdfFile(Path(path))
    joints = [_without(joint, limits, losses, mimic) for joint in file.joints.values()]
    robot = _Robot(file, joints)
    model = robot.model(floating)
    if notes := [*_impossible_inertias(file), *robot.notes, *file.notes]:
        warnings.warn(f"{path}: {' '.join(notes)}", stacklevel=2)
    return model


def _without(joint: JointData, limits: bool, losses: bool, mimic: bool) -> JointData:
    """A joint with only what is asked for."""
    return attrs.evolve(
        joint,
        limits=joint.limits if limits else UNLIMITED,
        damping=joint.damping * losses,
        friction=joint.friction * losses,
        mimic=joint.mimic if mimic else None,
    )


def _impossible_inertias(file: UrdfFile) -> list[str]:
    """No body has a principal moment that is larger than the sum of the other two."""

    def is_impossible(link: LinkData) -> bool:
        least, middle, greatest = moments = np.linalg.eigvalsh(link.inertia)
        return greatest - least - middle > INERTIA_ROUNDING * np.abs(moments).sum()

    names = [link.name for link in file.links.values() if is_impossible(link)]
    return _note("No body can have the inertia of {}; it is used as written.", names)


def _note(text: str, names: list[str]) -> list[str]:
    """A sentence with all of some names, if there are any."""
    return [text.format(", ".join(map(repr, dict.fromkeys(names))))] if names else []


class _Robot:
    """Makes the model of a file, with `joints` in place of its own."""

    def __init__(self, file: UrdfFile, joints: list[JointData]) -> None:
        self.file, self.joints = file, {joint.name: joint for joint in joints}
        self.notes: list[str] = []
        self._taken = {*RESERVED, *file.links, *file.joints}
        self.rules = {joint.name: self._rule(joint) for joint in joints if joint.kind in ON_AXIS}
        self.ranges = self._ranges()
        self.idle = self._idle_joints()

    def model(self, floating: bool) -> Model:
        m, file = Model(self.file.name, gravity=(0, 0, -9.81), duration=1.0), self.file
        bodies = {name: m.add(self._body(link)) for name, link in file.links.items()}
        on_root = {joint.kind for joint in self.joints.values() if joint.parent == file.root}
        if not floating or (on_root == {"floating"} and not file.links[file.root].mass):
            m.add(Weld(f"{bodies[file.root].name}.mount", at=(0, 0, 0)), bodies[file.root])
        handles = {
            name: m.add(self._joint(joint), bodies[joint.parent], bodies[joint.child])
            for name, joint in self.joints.items()
            if joint.kind != "floating"
        }
        for name in (name for name in handles if name not in self.idle):
            joint = handles[name]
            self._add_losses(m, self.joints[name], joint)
            if name in self.rules and (rule := self.rules[name]).leader != name:
                leader = handles[rule.leader] if rule.leader in self.rules else m.ground
                m.add(Mimic(f"{joint.name}.mimic", rule.multiplier, rule.offset), leader, joint)
            elif self.ranges.get(name, UNLIMITED) != UNLIMITED:
                m.add(Stop(f"{joint.name}.limits", *self.ranges[name]), joint)
        return m

    def _free_name(self, name: str, suffix: str) -> str:
        while name in self._taken:
            name += suffix
        self._taken.add(name)
        return name

    def _body(self, link: LinkData) -> RobotLink:
        clashes = link.name in RESERVED or link.name in self.joints
        name = self._free_name(link.name, "_link") if clashes else link.name
        return RobotLink(
            name,
            m=link.mass,
            J=link.inertia,
            position=link.centre,
            origin=link.pose.origin,
            axes=link.pose.axes,
            shapes=link.shapes,
        )

    def _joint(self, joint: JointData) -> Component:
        name = self._free_name(joint.name, "_joint") if joint.name in RESERVED else joint.name
        at, axes = self.file.links[joint.child].pose
        if joint.kind in ON_AXIS:
            leader, multiplier, offset = self.rules[joint.name]
            start = multiplier * np.clip(0, *self.ranges.get(leader, UNLIMITED)) + offset or None
            if joint.kind == "prismatic":
                return Prismatic(name, at, axes @ joint.axis, x0=start)
            return Revolute(name, at, axes @ joint.axis, angle0=start)
        if joint.kind == "planar":  # for the normal z it slides along x and y, and so on in turn
            first = np.eye(3)[np.argmax(np.abs(joint.axis)) - 2]
            second = np.cross(joint.axis, first)
            return Planar(name, at, [axes @ np.cross(second, joint.axis), axes @ second])
        return Spherical(name, at) if joint.kind == "spherical" else Weld(name, at)

    def _add_losses(self, m: Model, joint: JointData, handle: Handle) -> None:
        ports = {"": handle} if joint.kind in ON_AXIS else {}
        if joint.kind == "planar":
            ports = {f"_{name}": getattr(handle, name) for name in ("x", "y", "angle")}
        elif joint.kind == "spherical" and (joint.damping or joint.friction):
            self.notes.append(f"The damping and friction of {joint.name!r} are left out.")
        for suffix, port in ports.items():
            if joint.damping:
                m.add(Damper(f"{handle.name}.damping{suffix}", joint.damping), port)
            if joint.friction:
                m.add(Friction(f"{handle.name}.friction{suffix}", joint.friction), port)

    def _rule(self, joint: JointData) -> Mimicry:
        """How a joint follows the one that follows no other, which may be itself."""
        rule, followers = Mimicry(joint.name, 1.0, 0.0), set[str]()
        while step := self.joints[rule.leader].mimic:
            where = f"{self.file.path}, joint {rule.leader!r}"
            followers.add(rule.leader)
            if step.leader in followers:
                raise ModelError(f"{where}: its <mimic> closes a cycle; remove it.")
            if step.leader not in self.joints:
                raise ModelError(f"{where}: {unknown('joint to mimic', step.leader, self.joints)}")
            if self.joints[step.leader].kind not in (*ON_AXIS, "fixed"):
                raise ModelError(f"{where}: it mimics a joint of several freedoms; remove that.")
            offset = rule.offset + rule.multiplier * step.offset
            rule = Mimicry(step.leader, rule.multiplier * step.multiplier, offset)
        return rule

    def _ranges(self) -> dict[str, tuple[float, float]]:
        """The range of each leader, within which those that mimic it keep their limits too."""
        ranges, ignored = dict.fromkeys(self.rules, UNLIMITED), []
        for name in sorted(self.rules, key=lambda name: self.rules[name].leader != name):
            (leader, multiplier, offset), (lower, upper) = (
                self.rules[name],
                self.joints[name].limits,
            )
            if leader not in ranges or not multiplier:
                continue
            low, high = sorted((bound - offset) / multiplier for bound in (lower, upper))
            low, high = max(low, ranges[leader][0]), min(high, ranges[leader][1])
            if lower < upper and low < high:
                ranges[leader] = low, high
            else:
                ignored.append(name)
        self.notes += _note("The limits of {} leave no room to move, and are left out.", ignored)
        return ranges

    def _idle_joints(self) -> list[str]:
        """The joints that move no mass, nor do any that are tied to them.

        A force on one would have no inertia to act on, so it gets no limits, losses or mimic.
        """
        heavy = {name for name, link in self.file.links.items() if link.mass or link.inertia.any()}
        for joint in reversed(self.joints.values()):
            if joint.child in heavy and joint.kind != "floating":
                heavy.add(joint.parent)
        leaders = {
            name: self.rules[name].leader if name in self.rules else name for name in self.joints
        }
        determined = {
            leaders[name]
            for name, joint in self.joints.items()
            if joint.child in heavy or joint.kind == "fixed"
        }
        idle = [name for name in self.joints if leaders[name] not in determined]
        self.notes += _note(
            "No mass is moved by {}; such a joint has no limits, losses or mimic, and stays as it "
            "is unless a Motion drives it.",
            idle,
        )
        return idle
