"""Rolling and the knife edge in runs, against closed forms and a separate solution."""

import json
from pathlib import Path

import numpy as np
import pytest

import physfw as pf
from physfw.shapes import Box, Capsule, Disc, Plane, Sphere
from physfw.testing import check_model

G = 9.81
ROOT = Path(__file__).parents[2]
FLOOR = Plane((0, 0, 0), (0, 0, 1))


def on_floor(shape, gravity=(0, 0, -G), J=(0.004, 0.004, 0.004), flipped=False):
    m = pf.Model(gravity=gravity)
    ports = m.ground.surface(FLOOR), m.add(pf.Body("body", 1, J, (0, 0, 0.1))).surface(shape)
    m.add(pf.Rolling("roll"), *ports[:: -1 if flipped else 1])
    return m


def test_the_bicycle_meets_the_manoeuvres():
    system = pf.load(ROOT / "docs/examples/bicycle.py").compile()
    for case in json.loads((ROOT / "tests/data/bicycle.json").read_text())["manoeuvres"]:
        start = {name: case.pop(name) for name in ("v", "push")}
        run = pf.simulate(system, t_eval=case.pop("t"), parameters=start)
        for name, values in case.items():
            assert run[name] == pytest.approx(values, abs=1e-6)


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize(
    "shape",
    [
        Sphere((0, 0, 0.1), "10 cm"),
        Disc((0, 0, 0.1), 0.1, (0, 1, 0)),
        Disc((0, 0, 0.1), 0.1, (0, 1, 0), thickness=0.2),
        Capsule((0, -0.1, 0.1), (0, 0.1, 0.1), 0.1),
    ],
)
def test_round_shapes_roll_down_a_slope(shape, flipped):
    end = pf.simulate(on_floor(shape, (3, 0, -4), flipped=flipped), 1).at(1)
    assert end["body.vx"] == pytest.approx(3 / 1.4, abs=1e-8)
    assert end["roll.normal_force"] == pytest.approx(4)
    assert end["roll.friction_needed"] == pytest.approx(2 / 7 * 3 / 4)
    assert end["roll.fx"] == pytest.approx(6 / 7 if flipped else -6 / 7)
    assert (end["roll.x"], end["roll.z"]) == pytest.approx((1.5 / 1.4, 0), abs=1e-8)


def test_a_ball_on_a_turntable_circles_at_two_sevenths_of_its_speed():
    m = pf.Model(gravity=(0, 0, -G))
    table = m.add(pf.Body("table", 5, (1, 1, 2), (0, 0, 0)))
    m.add(pf.Motion("drive", 7 * pf.t), m.add(pf.Revolute("axle", at=(0, 0, 0)), table))
    ball = m.add(pf.Body("ball", 1, (0.001,) * 3, (0.2, 0, 0.05), velocity=(0.1, 0, 0)))
    m.add(pf.Rolling("roll"), table.surface(FLOOR), ball.surface(Sphere((0.2, 0, 0.05), 0.05)))
    run = pf.simulate(m, 4)
    assert run["ball.x"] == pytest.approx(0.2 + 0.05 * np.sin(2 * run.t), abs=1e-7)
    assert run["ball.y"] == pytest.approx(0.05 * (1 - np.cos(2 * run.t)), abs=1e-7)
    check_model(m, examples=1, duration=0.5)


def test_a_ball_on_a_globe_would_leave_it_at_ten_seventeenths_of_its_height():
    m = pf.Model(gravity=(0, 0, -G))
    ball = m.add(pf.Body("ball", 1, (0.004,) * 3, (0, 0, 1), velocity=(0.06, 0.08, 0)))
    globe = m.ground.surface(Sphere((0, 0, 0), 0.9))
    m.add(pf.Rolling("roll"), globe, ball.surface(Sphere((0, 0, 1), 0.1)))
    run = pf.simulate(m, 1.8)
    normal = G * (17 * run["ball.z"] - 10) / 7 - 0.1**2
    assert run["roll.normal_force"] == pytest.approx(normal, abs=1e-6)
    assert normal[-1] < 0 and np.isinf(run["roll.friction_needed"][-1])


def test_a_sleigh_turns_its_spin_into_speed():
    m = pf.Model()
    spin = m.parameter("spin", 2.0)
    sleigh = m.add(pf.Body("sleigh", 2, 0.5, (0, 0.4), velocity=(-0.4 * spin, 0), spin=spin))
    m.add(pf.KnifeEdge("blade", axis=(0, 3)), sleigh.at((0, 0)))
    run, gyration = pf.simulate(m, 3), np.sqrt(0.5 / 2 + 0.4**2)
    phase = 0.4 * 2 / gyration * run.t
    assert run["blade.v"] == pytest.approx(2 * gyration * np.tanh(phase), abs=1e-7)
    slope = gyration * (np.tanh(phase[-1]) + phase[-1] / np.cosh(phase[-1]) ** 2)
    assert pf.sensitivities(m, [3])["blade.v"].item() == pytest.approx(slope, abs=1e-7)
    assert len(pf.derive(m).velocity_constraints) == 1
    check_model(m, examples=1, duration=1)


def test_an_eccentric_wheel_has_an_orbit_of_one_turn():
    m = pf.Model(gravity=(0, -G))
    wheel = m.add(pf.Body("wheel", 2, 0.03, (0, 0.2), spin=-20))
    road = m.ground.surface(Plane((0, 0), (0, 1)))
    m.add(pf.Rolling("roll"), road, wheel.surface(Disc((0, 0.3), 0.3)))
    cos = np.cos(np.linspace(0, 2 * np.pi, 200, endpoint=False))
    energy = 0.11 * 20**2 / 2 - 2 * G * 0.1 * (1 - cos)
    period = 2 * np.pi * np.mean(np.sqrt((0.03 + 2 * (0.1 - 0.06 * cos)) / (2 * energy)))
    assert pf.periodic_orbit(m).period == pytest.approx(period, rel=1e-7)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (Box((0, 0, 0.1), (0.2, 0.2, 0.2)), "cannot roll"),
        (Disc((0, 0, 0), 0.1), "lies flat"),
        (Sphere((0, 0, 0.1), 0.05), "contradict 'roll'"),
    ],
)
def test_what_cannot_roll_is_refused(shape, message):
    with pytest.raises(pf.PhysfwError, match=message):
        pf.simulate(on_floor(shape), 1)


@pytest.mark.parametrize(
    ("fields", "message"), [({"axis": (0, 0)}, "is zero"), ({"normal": (0, 1)}, "planar")]
)
def test_a_blade_without_a_side_is_refused(fields, message):
    m = pf.Model()
    m.add(pf.KnifeEdge("blade", **fields), m.add(pf.Body("body", 1, 1, (0, 0))))
    with pytest.raises(pf.ModelError, match=message):
        pf.simulate(m, 1)
