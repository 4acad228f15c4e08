"""Statics and linear models under non-holonomic constraints."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import physfw as pf
from physfw.shapes import Disc, Plane, Sphere
from physfw.terms import Component, Constraint, field, frozen, held

G = 9.81
ROOT = Path(__file__).parents[2]
PUBLISHED = json.loads((ROOT / "tests/data/bicycle.json").read_text())["linear"]
FLOOR = Plane((0, 0, 0), (0, 0, 1))
MASS, RADIUS, DIAMETRAL, AXIAL = 2.0, 0.3, 0.045, 0.09


@pytest.fixture(scope="module")
def bicycle():
    return pf.load(ROOT / "docs/examples/bicycle.py").compile()


def moving(found):
    return np.sort_complex(found.eigenvalues[found.eigenvalues != 0])


def test_the_bicycle_has_its_published_eigenvalues(bicycle):
    rows = zip(
        *(PUBLISHED[key] for key in ("v", "weave_re_im", "capsize", "castering")), strict=True
    )
    for v, weave, *real in rows:
        found = pf.modes(bicycle, parameters={"v": v, "push": 0.5 * (v == 5)})
        assert moving(found) == pytest.approx(np.sort_complex([complex(*weave), *real]), abs=1e-8)
        assert found.stable == (v in (5, 6))
    standing = moving(pf.modes(bicycle, parameters={"v": 0, "push": 0}))
    assert standing == pytest.approx(PUBLISHED["standstill_eigenvalues_plus_minus"], abs=1e-8)


def test_the_bicycle_has_its_published_matrices(bicycle):
    linear = pf.linearize(bicycle, parameters={"v": 3})
    M, C1, K0, K2 = (np.array(PUBLISHED[key]) for key in ("M", "C1", "K0", "K2"))
    assert linear.coordinates == ["frame.x", "frame.rx", "steer.angle"]
    found = np.array(linear.second_order)[:, 1:, 1:]
    assert found == pytest.approx(np.array([M, 3 * C1, G * K0 + 9 * K2]), abs=1e-9)


@pytest.mark.parametrize(("between", "key"), [((4.3, 4.29), "weave"), ((6.02, 6.03), "capsize")])
def test_the_bicycle_has_its_published_speeds(bicycle, between, key):
    found = pf.buckling_load(bicycle, "v", between, parameters={"push": 0})
    assert found == pytest.approx(PUBLISHED[f"{key}_speed"], abs=1e-7)


def disc(spin, lean=0.0, turn=0.0, heading=0.0, touch=None):
    m, R = pf.Model(gravity=(0, 0, -G)), Rotation.from_euler("ZX", [heading, lean]).as_matrix()
    J, center = R @ np.diag([DIAMETRAL, AXIAL, DIAMETRAL]) @ R.T, (0, 0, RADIUS * np.cos(lean))
    spin = tuple(m.parameter("spin", spin) * R[:, 1] + (0, 0, turn))
    rim = m.add(pf.Body("disc", MASS, J, center, spin=spin)).surface(Disc(center, RADIUS, R[:, 1]))
    m.add(touch or pf.Rolling("rim"), m.ground.surface(FLOOR), rim)
    return m.compile()


def upright(spin):
    """The square of the upright disc's root."""
    moment = MASS * G * RADIUS - AXIAL * (AXIAL + MASS * RADIUS**2) * spin**2 / DIAMETRAL
    return moment / (DIAMETRAL + MASS * RADIUS**2)


def test_the_upright_disc_wobbles_or_falls_on_any_heading():
    system = disc(0, heading=0.7)
    for spin in (0, 2, 7):
        root = moving(pf.modes(system, parameters={"spin": spin}))[-1]
        assert root**2 == pytest.approx(upright(spin), abs=1e-7)
    branch = pf.continuation(system, "spin", [0, 4])  # from rest, the speed follows
    assert branch.bifurcations[0]["spin"] == pytest.approx(np.sqrt(G / 3 / RADIUS), abs=1e-7)


def test_a_disc_that_friction_keeps_from_slipping_wobbles_alike():
    m, center = pf.Model(gravity=(0, 0, -G)), (0, 0, RADIUS)
    J = DIAMETRAL, AXIAL, DIAMETRAL
    body = m.add(pf.Body("disc", MASS, J, center, (7 * RADIUS, 0, 0), (0, 7, 0)))
    rim = body.surface(Disc(center, RADIUS, (0, 1, 0)))
    m.add(pf.SurfaceContact("rim", friction=0.5), m.ground.surface(FLOOR), rim)
    assert moving(pf.modes(m)) ** 2 == pytest.approx([upright(7)], abs=1e-7)


@pytest.mark.parametrize(("lean", "turn"), [(0.2, -1), (0.5, -2), (1.0, -8)])
def test_a_disc_in_a_steady_turn(lean, turn):
    sin, cos, rolling = np.sin(lean), np.cos(lean), AXIAL + MASS * RADIUS**2
    axial = (DIAMETRAL * turn**2 * cos - MASS * G * RADIUS) * sin / (rolling * turn * cos)
    found = pf.modes(disc(axial - turn * sin, lean, turn))
    # The slope of the moment about the tangent, while the rates follow the lean by Routh's laws.
    d_axial = -MASS * RADIUS**2 * turn * cos / rolling
    d_turn = (2 * turn * sin - AXIAL * axial / DIAMETRAL) / cos
    slope = rolling * ((d_turn * axial + turn * d_axial) * cos - turn * axial * sin)
    slope -= DIAMETRAL * turn * (2 * d_turn * sin * cos + turn * (cos**2 - sin**2))
    square = (slope + MASS * G * RADIUS * cos) / (DIAMETRAL + MASS * RADIUS**2)
    assert found.omega[-2:] ** 2 == pytest.approx([turn**2, -square], abs=1e-7)
    assert found.stable and found.frame.startswith("turning")
    assert found.about["rim.friction_needed"] == pytest.approx(-turn * axial * RADIUS / G, abs=1e-9)


def test_a_steady_turn_is_a_stable_orbit_though_it_has_neighbours():
    lean, turn, rolling = 0.2, -1, AXIAL + MASS * RADIUS**2
    axial = (DIAMETRAL * np.cos(lean) - MASS * G * RADIUS) * np.tan(lean) / (rolling * turn)
    spin = axial - turn * np.sin(lean)
    assert pf.periodic_orbit(disc(spin, lean, turn)).stable


def test_a_sleigh_is_stable_only_with_its_blade_behind():
    m = pf.Model()
    body = m.add(pf.Body("body", 2, 0.5, (0.4, 0), velocity=(m.parameter("v", 3), 0)))
    m.add(pf.KnifeEdge("blade"), body.at((0, 0)))
    for v in (3, -3):
        found = pf.modes(m, parameters={"v": v})
        assert moving(found) == pytest.approx([-2 * 0.4 * v / (0.5 + 2 * 0.4**2)])
        assert found.stable == (v > 0)


def test_a_caster_comes_into_line_and_shimmies():
    m, (mass, J, arm, trail, k, v) = pf.Model(), (2, 0.02, 0.06, 0.1, 100, 3)
    cart, along = m.add(pf.Body("cart", 10, 1, (0, 0))), np.array([np.cos(0.5), np.sin(0.5)])
    m.add(pf.Motion("tow", v * pf.t), m.add(pf.Prismatic("rail"), cart))
    fork = m.add(pf.Body("fork", mass, J, -arm * along))
    pin = m.add(pf.Slot("pin", at=(0, 0), axis=(0, 1)), cart, fork)
    m.add(pf.Spring("mount", k), pin)
    m.add(pf.Force("wind", 5), pin)
    m.add(pf.KnifeEdge("wheel", along), fork.at(-trail * along))
    found, lever = pf.modes(m), trail - arm
    roots = np.roots([J + mass * lever**2, mass * lever * v, k * trail**2, k * trail * v])
    assert moving(found) == pytest.approx(np.sort_complex(roots[roots.imag >= 0]), abs=1e-8)
    assert (found.about["pin.x"], found.about["pin.angle"]) == pytest.approx((0.05, -0.5))
    with pytest.raises(pf.ModelError, match="Use A"):
        pf.linearize(m).second_order  # noqa: B018


def wheel(m, name, carrier, hub, axis=(0, 1, 0)):
    body = m.add(pf.Body(name, 10, 0.3 * np.eye(3) + 0.2 * np.outer(axis, axis), hub))
    m.add(pf.Rolling(f"{name}_tyre"), m.ground.surface(FLOOR), body.surface(Disc(hub, 0.3, axis)))
    return m.add(pf.Revolute(f"{name}_hub", at=hub, axis=axis), carrier, body)


def test_a_car_on_four_wheels_finds_its_speed_against_the_air():
    m = pf.Model(gravity=(0, 0, -G))
    car = m.add(pf.Body("car", 200, (30, 60, 80), (0, 0, 0.5)))
    places = [(x, y, 0.3) for x in (-1, 1) for y in (-0.6, 0.6)]
    hubs = [wheel(m, f"w{i}", car, place) for i, place in enumerate(places)]
    m.add(pf.Torque("motor", 30), hubs[0])
    m.add(pf.Force("air", (-pf.quantity("0.5 kg/m") * car.vx * abs(car.vx), 0, 0)), car)
    found = pf.modes(m)
    assert found.about["car.vx"] == pytest.approx(200**0.5)
    assert moving(found) == pytest.approx([-(200**0.5) / (240 + 4 * 0.5 / 0.3**2)])


def test_a_steered_tricycle_goes_round():
    m = pf.Model(gravity=(0, 0, -G))
    car = m.add(pf.Body("car", 200, (30, 60, 80), (0, 0, 0.5)))
    m.add(pf.Motion("drive", 10 * pf.t), wheel(m, "right", car, (-1, -0.6, 0.3)))
    wheel(m, "left", car, (-1, 0.6, 0.3))
    wheel(m, "front", car, (1, 0, 0.3), (-np.sin(0.3), np.cos(0.3), 0))
    assert pf.equilibrium(m)["car.wz"] == pytest.approx(3 / (2 / np.tan(0.3) + 0.6))


def test_a_circle_rolls_to_rest_without_slip():
    m = pf.Model(gravity=(0, -G))
    body = m.add(pf.Body("body", 2, 0.01, (0.3, -0.4)))
    drum = m.ground.surface(Sphere((0, 0), 0.4))
    m.add(pf.Rolling("roll"), drum, body.surface(Sphere((0.3, -0.4), 0.1)))
    m.add(pf.Force("pull", (m.parameter("F", 0), 0)), body)
    assert pf.modes(m).omega == pytest.approx([np.sqrt(G / 0.75)])
    turns = 5 * (np.arctan(np.array([0, 10]) / (2 * G)) - np.arctan(0.75))
    assert pf.continuation(m, "F", [0, 10])["body.angle"] == pytest.approx(turns, abs=1e-8)


def test_an_input_that_sets_a_speed_moves_a_part_at_rest():
    @frozen
    class Speed(Component):
        value: float = field("m/s")
        connects = ("line",)

        def terms(self, a, b):
            yield Constraint("force", velocity=b.v - held(self.value), drive=True)

    m = pf.Model()
    m.add(Speed("feed", m.parameter("u", 0)), m.add(pf.Mass("mass", 2)))
    response = pf.frequency_response(m, "u", [4.0])
    assert (response["mass.x"][0], response["feed.force"][0]) == pytest.approx((1 / 4j, 8j))


def test_a_top_is_followed_from_a_standstill():
    m = pf.Model()
    m.add(pf.Body("top", 1, (2, 2, 3), (0, 0, 0), spin=(0, 0, m.parameter("spin", 5))))
    assert pf.continuation(m, "spin", [0, 5])["top.wz"] == pytest.approx([0, 5])
