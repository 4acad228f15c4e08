"""URDF files, against Newton-Euler in the frames of the links and against closed forms."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import physfw as pf
from physfw import cli, testing

G = 9.81


def words(values):
    return " ".join(map(repr, np.ravel(values).tolist()))


def origin(xyz=(0, 0, 0), rpy=(0, 0, 0)):
    return f'<origin xyz="{words(xyz)}" rpy="{words(rpy)}"/>'


def link(name, mass=1.0, moments=(0.1, 0.1, 0.1), pose="", more=""):
    entries = " ".join(f'i{a}{a}="{float(x)}"' for a, x in zip("xyz", moments, strict=True))
    inertial = f'<inertial>{pose}<mass value="{mass}"/><inertia {entries}/></inertial>'
    return f'<link name="{name}">{inertial if mass else ""}{more}</link>\n'


def joint(name, kind, parent, child, more=""):
    ends = f'<parent link="{parent}"/><child link="{child}"/>'
    return f'<joint name="{name}" type="{kind}">{ends}{more}</joint>\n'


@pytest.fixture
def write(tmp_path):
    def write(*parts, head="", encoding="utf-8"):
        path = tmp_path / "robot.urdf"
        path.write_text(f'{head}<robot name="r">\n{"".join(parts)}</robot>', encoding)
        return path

    return write


def start(model, **initial):
    return pf.simulate(model, t_eval=[0, 1e-6], initial=initial).at(0)


def newton_euler(tree, q, v, a):
    """The joints' forces (Luh, Walker and Paul), with each link's vectors in its own frame."""
    motions, loads, steps = {-1: (np.zeros(3), np.zeros(3), np.array([0, 0, G]))}, {}, {}
    for i, (parent, kind, xyz, rpy, axis, mass, centre, J) in enumerate(tree):
        turn, slide = (axis * (kind == k) / np.linalg.norm(axis) for k in ("revolute", "prismatic"))
        fixed = Rotation.from_euler("xyz", rpy)
        R, r = fixed * Rotation.from_rotvec(turn * q[i]), xyz + fixed.apply(slide * q[i])
        w, dw, dv = motions[parent]
        w, dw, dv = R.inv().apply([w, dw, dv + np.cross(dw, r) + np.cross(w, np.cross(w, r))])
        dv = dv + slide * a[i] + 2 * np.cross(w, slide * v[i])
        w, dw = w + turn * v[i], dw + turn * a[i] + np.cross(w, turn * v[i])
        force = mass * (dv + np.cross(dw, centre) + np.cross(w, np.cross(w, centre)))
        loads[i] = np.array([force, J @ dw + np.cross(w, J @ w) + np.cross(centre, force)])
        motions[i], steps[i] = (w, dw, dv), (parent, R, r, slide, turn)
    forces = np.zeros(len(tree))
    for i, (parent, R, r, slide, turn) in reversed(steps.items()):
        forces[i] = slide @ loads[i][0] + turn @ loads[i][1]
        force, moment = R.apply(loads[i])
        loads[parent] = loads.get(parent, 0) + np.array([force, moment + np.cross(r, force)])
    return forces


@pytest.mark.parametrize("seed", range(2))
def test_a_random_tree_obeys_newton_and_euler(write, seed):
    random, tree, parts = np.random.default_rng(seed), [], [link("link/-1", 0)]
    for i, kind in enumerate(random.permutation(["revolute", "prismatic", "fixed"] * 2)):
        xyz, rpy, axis, centre, tilt = random.uniform(-1, 1, (5, 3))
        parent, mass, moments = random.integers(max(i - 2, -1), i), 1 + i, random.uniform(1, 2, 3)
        R = Rotation.from_euler("xyz", tilt).as_matrix()
        tree.append((parent, kind, xyz, rpy, axis, mass, centre, R * moments @ R.T))
        pose = f'{origin(xyz, rpy)}<axis xyz="{words(axis)}"/>'
        parts += [link(f"link/{i}", mass, moments, origin(centre, tilt))]
        parts += [joint(f"joint {i}", kind, f"link/{parent}", f"link/{i}", pose)]
    robot, (q, v, a) = pf.read_urdf(write(*random.permutation(parts))), random.normal(size=(3, 6))
    moving, initial = {}, {}
    for i, force in enumerate(newton_euler(tree, q, v, a)):
        if tree[i][1] != "fixed":
            drive, name = (pf.Torque, "angle") if tree[i][1] == "revolute" else (pf.Force, "x")
            robot.add(drive(f"motor {i}", force), robot[f"joint {i}"])
            moving[i] = f"joint {i}.{name}"
            initial |= {moving[i]: q[i], f"{moving[i]}'": v[i]}
    state = start(robot, **initial)
    assert [state[f"{name}''"] for name in moving.values()] == pytest.approx(a[[*moving]], rel=1e-9)


def test_limits_damping_and_friction_act_unless_they_are_left_out(write):
    more = '<axis xyz="0 0 -2"/><limit lower="0.5" upper="9"/><dynamics damping="2" friction="3"/>'
    path = write(link("base"), link("slide"), joint("lift", "prismatic", "base", "slide", more))
    result = pf.simulate(pf.read_urdf(path), t_eval=[0, 0.5, 9])
    assert result["lift.x"][[0, 2]] == pytest.approx([0.5, 9])  # it starts at the nearer limit
    assert result["lift.v"][1] == pytest.approx((G - 3) / 2 * (1 - np.exp(-1)))
    plain = pf.simulate(pf.read_urdf(path, limits=False, losses=False), 2)
    assert plain["lift.x"][-1] == pytest.approx(2 * G)


def test_a_chain_of_mimics_keeps_all_limits_and_may_be_massless(write):
    down = '<axis xyz="0 0 -1"/>'
    first = f'{down}<mimic joint="b" multiplier="-2" offset="1"/><limit lower="-3" upper="5"/>'
    path = write(
        *(link(name, mass) for name, mass in (("base", 0), ("A", 1), ("B", 0), ("C", 3))),
        joint("a", "prismatic", "base", "A", first),
        joint("b", "prismatic", "base", "B", f'{down}<mimic joint="c" offset="0.5"/>'),
        joint("c", "prismatic", "base", "C", f'{down}<limit lower="-4" upper="4"/>'),
    )
    result = pf.simulate(pf.read_urdf(path), t_eval=[0, 1, 3])
    assert result["c.x"] == pytest.approx([0, G / 7 / 2, 1.5])  # (3 - 2) g / (3 + 2^2)
    assert result["a.x"] == pytest.approx(-2 * result["c.x"])
    testing.check_energy(result)


def test_floating_planar_and_spherical_joints(write):
    slope = origin(rpy=(0, 0.3, 0)) + '<axis xyz="0 0 1"/><dynamics damping="0.5"/>'
    path = write(
        link("world", 0),
        *(link(name) for name in ("drone", "puck")),
        link("bob", pose=origin((1, 0, 0))),
        joint("air", "floating", "world", "drone", origin((0, 0, 2))),
        joint("ice", "planar", "world", "puck", slope),
        joint("socket", "spherical", "world", "bob"),
    )
    state = start(pf.read_urdf(path), **{"ice.speed": 2})
    assert [state["drone.z"], state["drone.az"]] == pytest.approx([2, -G])
    found = [state[f"ice.{name}''"] for name in ("x", "y", "angle")]
    assert found == pytest.approx([G * np.sin(0.3), 0, -0.5 * 2 / 0.1])
    assert state["bob.wy'"] == pytest.approx(G / 1.1)


def test_a_floating_base_may_be_massless_and_turns_against_its_wheel(write):
    path = write(
        link("base", 0),
        link("hull", moments=(3, 3, 3)),
        link("t"),
        link("wheel"),
        joint("ground", "fixed", "base", "hull"),
        joint("glue", "fixed", "base", "t"),
        joint("wheel", "continuous", "hull", "wheel", '<limit lower="1" upper="2"/>'),
    )
    robot = pf.read_urdf(path, floating=True)
    robot.add(pf.Torque("motor", 1), robot["wheel"])
    state = start(pickle.loads(pickle.dumps(robot)))
    found = [state[name] for name in ("t_link.wx'", "wheel_link.wx'", "base.az", "wheel.angle")]
    assert found == pytest.approx([-1 / 3.1, 10, -G, 0])


def test_one_warning_names_what_is_doubtful(write):
    path = write(
        link("base", moments=(-1, 1, 1)),
        link("arm", moments=(5, 1, 1)),
        link("finger", 0),
        joint("elbow", "revolute", "base", "arm", '<limit lower="0" upper="0"/>'),
        joint("grip", "revolute", "arm", "finger", '<limit upper="1"/><dynamics damping="1"/>'),
    )
    with pytest.warns(UserWarning, match="of 'base', 'arm';.*of 'elbow'.*by 'grip'") as caught:
        robot = pf.read_urdf(path)
    assert len(caught) == 1
    robot.add(pf.Torque("motor", 1), robot["elbow"])
    assert start(robot)["elbow.acceleration"] == pytest.approx(1 / 5)
    robot.add(pf.Torque("close", 1), robot["grip"])
    with pytest.raises(pf.ModelError, match=r"motion of 'grip\.angle'"):
        robot.compile()
    robot.replace("close", pf.Motion("close", pf.t**2))
    state = start(robot)
    found = [state[name] for name in ("elbow.acceleration", "grip.acceleration", "close.force")]
    assert found == pytest.approx([1 / 5, 2, 0])


def test_shapes_are_posed_in_the_world_and_meshes_are_sought(write, tmp_path):
    (tmp_path / "here.stl").touch()
    shapes = [
        ("collision", '<cylinder radius="0.1" length="0.4"/>'),
        ("collision", '<box size="0 0 0"/>'),
        ("visual", f'<mesh filename="package://{tmp_path.name}/here.stl" scale="2 2 2"/>'),
        ("visual", '<mesh filename="$(find lost)/gone.dae"/>'),
    ]
    more = "".join(
        f'<{tag}>{origin((0, 0, 1))}<geometry>{shape}</geometry><material name="red"/></{tag}>'
        for tag, shape in shapes
    )
    path = write(
        '<material name="red"><color rgba="1 0 0 1"/></material>',
        link("base"),
        link("arm", more=more),
        joint("pin", "continuous", "base", "arm", origin((1, 0, 0), (0, np.pi / 2, 0))),
    )
    m = pf.Model(gravity=(0, 0, -G))
    arm = m.include("robot", pf.read_urdf(path), position=(0, 5, 0)).arm
    (surface,), (_, found, lost) = arm.surfaces, arm.shapes
    assert (surface.shape.center, surface.shape.axis) == ((2, 5, 0), (1, 0, 0))
    assert arm.point((0, 0, 1)).location == (2, 5, 0)
    assert (Path(found.shapes[0].path), found.color) == (tmp_path / "here.stl", (1, 0, 0, 1))
    assert lost.shapes[0].path == "$(find lost)/gone.dae"
    assert start(m)["robot.arm.y"] == 5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_are_read_as_leniently_as_ros_reads_them(write, encoding):
    head = '\n<!-- a -- b -->\n<?xml version="1.0" encoding="UTF-8"?>'
    more = '<gazebo><sensor:camera/></gazebo><transmission><joint name="j"/></transmission>'
    robot = pf.read_urdf(write(link("bräs", " 2.E0\n"), more, head=head, encoding=encoding))
    assert robot["bräs"].m == 2


AB = link("a") + link("b")
FAULTS = {
    "xacro file": '<xacro:include filename="arm.xacro"/>',
    r"'\$\{m\}', so it is a xacro": link("a", "${m}"),
    "'j' and 'k' form a cycle": AB + joint("j", "fixed", "a", "b") + joint("k", "fixed", "b", "a"),
    "child of both": AB + joint("j", "fixed", "a", "b") + joint("k", "fixed", "a", "b"),
    "line 4, joint 'j': its parent is missing": AB + joint("j", "fixed", "A", "b"),
    "'a' and 'b' have no parent": AB,
    "line 2 has that name too": link("a") * 2,
    "Did you mean 'revolute'": AB + joint("j", "revolut", "a", "b"),
    "axis is zero": AB + joint("j", "revolute", "a", "b", '<axis xyz="0 0 0"/>'),
    "3 finite numbers": AB + joint("j", "fixed", "a", "b", '<origin xyz="0,1,0"/>'),
    "<mimic> closes a cycle": AB + joint("j", "revolute", "a", "b", '<mimic joint="j"/>'),
    "no joint to mimic": AB + joint("j", "revolute", "a", "b", '<mimic joint="k"/>'),
    "'value' is negative": link("a", -1),
    "a finite number": link("a", "nan"),
    "not valid XML": "<link>",
    "0 links": "",
    "1001 links": "".join(link(i, 0) for i in range(1001)),
    "nested deeper": "<a>" * 99 + "</a>" * 99,
    "8 MB": " " * 8_000_000,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_file_is_refused(write, message):
    with pytest.raises(pf.ModelError, match=message):
        pf.read_urdf(write(FAULTS[message]))


def test_entities_are_not_expanded(write):
    with pytest.raises(pf.ModelError, match="never expanded"):
        pf.read_urdf(write(link("&name;"), head='<!DOCTYPE robot [<!ENTITY name "a">]>'))


def test_the_command_line_takes_a_robot_and_its_options(write, capsys):
    path = str(write(link("ball")))
    assert cli.main(["run", path, "-o", "floating=true", "--until", "2", "-r", "ball.z"]) == 0
    assert "-19.62" in capsys.readouterr().out


def test_the_quadruped_stands():
    path = Path(__file__).parents[2] / "docs" / "examples" / "quadruped.py"
    end = pf.simulate(pf.load(path), t_eval=[4])
    loads = [end[name][0] for name in end if name.endswith("foot.normal_force")]
    assert sum(loads) == pytest.approx(14 * G, rel=1e-3)
    assert min(loads) > 14 * G / 6
    assert end["trunk.Rzz"][0] > 0.999
