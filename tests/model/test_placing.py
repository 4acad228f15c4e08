"""Placing a sub-assembly moves its motion with it."""

import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import physfw as pf
from physfw import terms, testing

TIMES = np.linspace(0, 0.6, 4)
TIGHT = {"t_eval": TIMES, "rtol": 1e-11, "atol": 1e-12}
TURN, SHIFT = Rotation.from_rotvec([0.4, -0.9, 0.7]), np.array([1.0, -2.0, 0.5])


@terms.frozen
class Buoy(pf.Component):
    """A node whose place and whose restoring force along y are written into its terms."""

    k: sympy.Expr = pf.field("N/m")

    def terms(self):
        yield terms.Frame((0.3, 0.2, 0.1), 1.0, velocity=(0.1, 0.2, 0.3))
        yield terms.Potential(self.k * self.var("y") ** 2 / 2)


def spatial(gravity=None):
    """Every kind of direction: in fields, in laws, in a port and in a user's own terms."""
    m = pf.Model("spatial", gravity)
    J = [[0.03, 0.004, 0], [0.004, 0.02, 0.001], [0, 0.001, 0.04]]
    arm = m.add(pf.Body("arm", 2, J, (0.3, 0, 0)))
    top = m.add(pf.Body("top", 1, (0.02, 0.03, 0.04), (0.6, 0.1, 0)))
    ball = m.add(pf.Particle("ball", 0.5, (0.5, 0.1, -0.3), velocity=(0, 0.2, -1)))
    m.add(Buoy("buoy", 9))
    pin = m.add(pf.Revolute("pin", at=(0, 0, 0), axis=(0, 1, 1), speed0=1), arm)
    m.add(pf.Spherical("socket", at=(0.5, 0, 0)), arm, top)
    m.add(pf.Spring("tether", 8, 0.2), m.ground.at((0.5, 0.3)), ball)
    m.add(pf.Stop("floor", lower=-0.4, restitution=0.5), ball.z)
    m.add(pf.Force("drag", (-0.3 * ball.vx, 0.1, 0)), ball)
    m.add(pf.Force("push", (0, 0.5, sympy.sin(pf.t))), top.local((0.1, 0, 0.1)))
    m.add(pf.Torque("twist", 0.02 + 0.01 * top.Rxy - 0.01 * top.wx), top)
    m.add(pf.Magnet("magnet", lambda x: -0.1 * x), arm.at((0.2, 0, 0.1)), top)
    m.add(pf.Torque("wind", 0.01 * m["drag"].fx), pin)
    m.output("height", ball.z)
    return m


def planar(gravity=None):
    m = pf.Model("planar", gravity)
    beam = m.add(pf.ElasticBeam("beam", (0, 0), (0.8, 0.2), 30, 3e3, 1, 2, load=(0, 0.5)))
    bob = m.add(pf.Body("bob", 0.3, 0.01, (0.9, 0.1), spin=2))
    m.add(pf.Weld("clamp"), beam.a)
    m.add(pf.Revolute("pin"), beam.b, bob)
    m.add(pf.Spring("stay", 5), m.ground.at((0, 0.5)), beam.at(0.3))
    m.add(pf.Torque("twist", -0.1 * bob.angle - 0.01 * bob.spin), bob)
    return m


def vectors(result, stem, axes="xyz"):
    return np.stack([result[stem + axis] for axis in axes], axis=-1)


def close(a, b, tolerance=1e-8):
    return np.abs(a - b).max() <= tolerance


@pytest.fixture(scope="module")
def alone():
    return pf.simulate(spatial((0, 0, -9.81)), **TIGHT)


def assert_moved(result, prefix, alone, turn, shift):
    for body in ("arm", "top", "ball", "buoy"):
        expected = turn.apply(vectors(alone, f"{body}.")) + shift
        assert close(vectors(result, f"{prefix}{body}."), expected)
    for stem in ("ball.v", "top.w", "pin.f", "pin.m", "push.f", "drag.f", "twist.m"):
        assert close(vectors(result, prefix + stem), turn.apply(vectors(alone, stem)), 1e-7)
    for name in ("pin.angle", "tether.force", "height"):
        assert close(result[prefix + name], alone[name])


triples = st.tuples(*[st.floats(-3, 3)] * 3)


@settings(max_examples=3)
@given(triples, triples, triples, triples)
def test_placing_anywhere_and_within_a_placed_model_moves_the_motion(alone, r1, p1, r2, p2):
    inner, outer = Rotation.from_rotvec(r1), Rotation.from_rotvec(r2)
    middle = pf.Model()
    middle.include("in", spatial(), position=p1, rotation=inner)
    m = pf.Model(gravity=(outer * inner).apply((0, 0, -9.81)))
    m.include("out", middle, position=p2, rotation=outer.as_matrix())
    result = pf.simulate(m, **TIGHT)
    assert_moved(result, "out.in.", alone, outer * inner, outer.apply(p1) + p2)
    assert "impact" in [event.kind for event in result.events]


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_planar_assembly_is_turned_or_turned_over(mirrored):
    turn = Rotation.from_euler("xz", [180 * mirrored, 50], degrees=True)
    m = pf.Model(gravity=turn.apply((0, -9.81, 0))[:2])
    source = planar((0, -9.81))
    part = m.include("p", source, position=("1 m", -2), rotation=turn if mirrored else "50 deg")
    first, second = pf.simulate(source, t_eval=TIMES / 4), pf.simulate(m, t_eval=TIMES / 4)
    beam, world = source["beam"], turn.apply((0.6, 0.15, 0))[:2] + np.array([1, -2])
    for old, new in ((beam.b, part.beam.b), (beam.at((0.6, 0.15)), part.beam.at(world))):
        path = np.stack([first[old.x], first[old.y], 0 * TIMES], axis=-1)
        expected = turn.apply(path)[:, :2] + (1, -2)
        assert close(np.stack([second[new.x], second[new.y]], axis=-1), expected, 1e-7)
        assert close(second[new.angle], (-1) ** mirrored * first[old.angle], 1e-7)
    assert close(second["p.bob.spin"], (-1) ** mirrored * first["bob.spin"], 1e-6)


def corner():
    m = pf.Model("corner")
    wheel = m.add(pf.Body("wheel", 1, (0.01, 0.02, 0.02), (0.4, 0, 0)))
    ball = m.add(pf.Particle("ball", 0.2, (0.1, 0.2, 0.3)))
    m.add(pf.Revolute("pin", at=(0.1, 0, 0), axis=(0, 1, 0)), wheel)
    m.add(pf.Spring("spring", 40, 0.3), m.ground.at((0.3, 0, 0.2)), wheel)
    m.add(pf.Spring("guide", 6), ball.z)
    m.add(pf.Force("jet", (0.3, 0.1, -0.2 * ball.vz)), ball)
    return m


def test_on_a_body_it_moves_as_if_it_were_placed_in_the_bodys_pose():
    m = pf.Model(gravity=(0, 0, -9.81))
    table = m.add(pf.Body("table", 5, (1, 1, 1), (0, 0, -1)))
    tilt = m.add(pf.Revolute("tilt", at=(0, 0, 0), axis=TURN.as_rotvec()), table)
    m.add(pf.Motion("hold", TURN.magnitude()), tilt)
    own = Rotation.from_euler("z", 1.0)
    m.include("c", corner(), rotation=own, ground=table.at(SHIFT))
    fixed = pf.Model(gravity=(0, 0, -9.81))
    fixed.include("c", corner(), position=TURN.apply(SHIFT), rotation=TURN * own)
    expected = pf.simulate(fixed, **TIGHT)
    start = {f"c.ball.{i}": expected[f"c.ball.{i}"][0] for i in "xyz"}
    result = pf.simulate(m, initial=start, **TIGHT)
    for stem in ("c.wheel.", "c.ball.", "c.jet.f"):
        assert close(vectors(result, stem), vectors(expected, stem))


def test_all_that_bore_on_the_ground_bears_on_the_body():
    m = pf.Model(duration=0.5)
    chassis = m.add(pf.Body("chassis", 3, (0.2, 0.3, 0.4), (0.1, 0, 0)))
    m.include("c", corner(), position=SHIFT, rotation=TURN, ground=chassis)
    result = pf.simulate(m, **TIGHT)
    masses = {"chassis": 3, "c.wheel": 1, "c.ball": 0.2}
    assert close(sum(mass * vectors(result, f"{name}.v") for name, mass in masses.items()), 0)
    assert np.abs(result["chassis.vx"]).max() > 0.01
    spins = {"chassis": np.diag([0.2, 0.3, 0.4]), "c.wheel": np.diag([0.01, 0.02, 0.02])}
    spins["c.wheel"] = TURN.as_matrix() @ spins["c.wheel"] @ TURN.as_matrix().T
    moment = sum(
        mass * np.cross(vectors(result, f"{name}."), vectors(result, f"{name}.v"))
        for name, mass in masses.items()
    )
    for name, J in spins.items():
        R = np.stack([vectors(result, f"{name}.R{i}") for i in "xyz"], axis=1)
        moment += np.einsum("tij,jk,tlk,tl->ti", R, J, R, vectors(result, f"{name}.w"))
    assert close(moment, 0)
    testing.check_energy(result)
    assert sorted(m.graph["chassis"]) == ["c.ball", "c.wheel"]


def test_a_node_stands_for_the_ground_of_lines():
    strut = pf.Model()
    strut.add(pf.Spring("spring", 6), strut.add(pf.Mass("wheel", 1, x0=0.1)))
    m = pf.Model()
    m.include("s", strut, ground=m.add(pf.Mass("body", 2)))
    result = pf.simulate(m, **TIGHT)
    assert close(result["s.spring.x"], 0.1 * np.cos(3 * TIMES))  # the reduced mass is 2/3


def pendulum():
    m = pf.Model()
    bob = m.add(pf.Body("bob", 1, 0.1, (0, -0.5), shapes=pf.shapes.Box((0, -0.5), (0.1, 0.2))))
    m.add(pf.Spring("coil", 2), m.add(pf.Revolute("pin", at=(0, 0)), bob))
    return m


def test_a_placement_may_be_a_parameter_in_every_analysis():
    m = pf.Model(gravity=(0, -9.81), duration=1)
    m.include("p", pendulum(), position=(m.parameter("x", "1 m"), 0), rotation=m.parameter("a", 0))
    system = pickle.loads(pickle.dumps(m.compile()))
    rest = pf.equilibrium(system, parameters={"x": 2, "a": "30 deg"})
    angle = rest["p.pin.angle"] + np.pi / 6
    assert 2 * rest["p.pin.angle"] == pytest.approx(-9.81 * 0.5 * np.sin(angle))
    assert rest["p.bob.x"] == pytest.approx(2 + 0.5 * np.sin(angle))
    assert float(sympy.simplify(pf.derive(m).mass_matrix[0])) == pytest.approx(0.35)
    testing.check_model(m, examples=1)


def test_ports_and_shapes_of_a_placed_body_are_in_the_world():
    m = pf.Model()
    bob = m.include("p", pendulum(), position=(1, 2), rotation="90 deg").bob
    assert np.array(bob.at((3, 4)).location, float) == pytest.approx([3, 4])
    assert np.array(bob.local((0.1, 0)).location, float)[:2] == pytest.approx([1.5, 2.1])
    assert bob.surface(pf.shapes.Sphere((3, 4), 1)).shape.center == (3, 4)
    (box,) = next(t for t in m.declaration().parts[0].terms if isinstance(t, terms.Frame)).shapes
    assert np.array([*box.center, box.rotation], float) == pytest.approx([1.5, 2, np.pi / 2])


def test_rounded_points_still_meet_once_placed():
    part = pf.Model()
    bob = part.add(pf.Body("bob", 1, 0.1, (1, 1)))
    part.add(pf.Revolute("pin"), part.ground.at((0.866, 0.5)), bob.at((0.8665, 0.5)))
    m = pf.Model()
    m.include("p", part, rotation=0.7)
    assert m.compile().mobility == part.compile().mobility


@pytest.mark.parametrize(
    ("placement", "message"),
    [
        ({"position": ("1 kg", 0)}, "include 'p', position"),
        ({"position": (pf.t, 0)}, "depends on t"),
        ({"position": 3}, "'position' cannot be used"),
        ({"rotation": "2 m"}, "include 'p', rotation"),
        ({"rotation": np.diag([1, 1, -1])}, "no rotation"),
        ({"rotation": (0, 0, 1)}, "an angle or a 3 x 3 matrix"),
        ({"rotation": TURN}, "'p.bob'.*out of the plane"),
        ({"ground": "chassis"}, "not a port"),
        ({"ground": pendulum()["bob"]}, "another model"),
    ],
)
def test_a_faulty_placement_is_named(placement, message):
    m = pf.Model()
    m.include("p", pendulum(), **placement)
    with pytest.raises(pf.ModelError, match=message):
        m.compile()


def test_an_inertia_may_be_given_in_its_principal_axes():
    m, moments = pf.Model(), np.array([2.0, 3.0, 4.0])
    body = m.add(pf.Body("top", 1, moments, (0, 0, 0), rotation=TURN))
    m.add(pf.Torque("twist", TURN.apply(moments * (1, 2, 3))), body)
    start = pf.simulate(m, 0.01).at(0)
    assert [start[f"top.w{axis}'"] for axis in "xyz"] == pytest.approx(TURN.apply((1, 2, 3)))


@terms.frozen
class Kick(pf.Component):
    """Bounces b at y = 0 by resets, and puts it back by 0.1 along x."""

    connects = ("point",)

    def terms(self, a, b):
        spin = b.angular_velocity[2]
        yield terms.Reset(b.y < 0, {pf.rate(b.y): -pf.rate(b.y), b.x: b.x - 0.1, spin: -spin})


@pytest.mark.parametrize("carried", [False, True])
def test_a_reset_acts_along_the_axes_of_its_sub_assembly(carried):
    part, m, turn = pf.Model(), pf.Model(), Rotation.from_euler("z", 0.6)
    part.add(Kick("kick"), part.add(pf.Body("puck", 1, 1, (0, 1), (1, -2), 3)))
    ground = m.add(pf.Body("tray", 1, 1, (4, 4))) if carried else None
    m.include("p", part, position=(1, 2), rotation=turn, ground=ground)
    end = pf.simulate(m, t_eval=[1])
    assert close(vectors(end, "p.puck."), turn.apply((0.9, 1, 0)) + np.array([1, 2, 0]))
    assert close(end["p.puck.spin"], -3)
