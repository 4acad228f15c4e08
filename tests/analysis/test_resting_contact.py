"""Bodies that rest on surfaces, where friction is tied to the contacts and has a round limit."""

import warnings

import numpy as np
import pytest

import physfw as pf
from physfw.shapes import Box, Capsule, Plane, Profile, Sphere

G = 9.81


def box(slope, friction=0.5, spring=None, **start):
    """On a slope that falls along (0.8, 0.6), so that a square limit would hold too much."""
    sin, cos = np.sin(np.radians(slope)), np.cos(np.radians(slope))
    m = pf.Model(gravity=(0.8 * G * sin, 0.6 * G * sin, -G * cos))
    body = m.add(pf.Body("box", 1, (0.0108, 0.0167, 0.0208), (0, 0, 0.1), **start))
    floor = m.ground.surface(Plane((0, 0, 0), (0, 0, 1)))
    m.add(
        pf.SurfaceContact("touch", friction), floor, body.surface(Box((0, 0, 0.1), (0.4, 0.3, 0.2)))
    )
    for axis in "xy" if spring else "":
        m.add(pf.Spring(f"spring_{axis}", spring), getattr(body.local((0, 0, 0)), axis))
    return m


def test_a_box_holds_just_inside_the_cone():
    found = pf.modes(box(26.4))
    assert not len(found) and found.about["box.x"] == pytest.approx(0, abs=1e-12)
    assert found.about["touch.friction_force"] == pytest.approx(G * np.sin(np.radians(26.4)))


def test_a_box_slides_until_springs_bring_it_back_to_the_cone():
    rest, slope = pf.equilibrium(box(28, spring=10)), np.radians(28)
    way = G * (np.sin(slope) - 0.5 * np.cos(slope)) / 10
    assert (rest["box.x"], rest["box.y"]) == pytest.approx((0.8 * way, 0.6 * way), rel=1e-6)
    assert rest["touch.friction_force"] == pytest.approx(0.5 * G * np.cos(slope), rel=1e-6)


def test_a_smooth_box_stands_on_all_its_corners():
    found = pf.modes(box(0, friction=0))
    assert found.stable and list(found.omega) == [0, 0, 0]


@pytest.mark.parametrize(("friction", "inertia"), [(0, 1), (0.5, 1.4)])
def test_a_ball_in_a_bowl_slides_or_rolls(friction, inertia):
    m, angles = pf.Model(gravity=(0, -G)), np.linspace(-1.3, 1.3, 41)
    bowl = m.ground.surface(Profile(np.c_[np.sin(angles), -np.cos(angles)]))
    ball = m.add(pf.Body("ball", 1, 0.004, (0.35, -0.828)))
    m.add(pf.SurfaceContact("touch", friction), bowl, ball.surface(Sphere((0.35, -0.828), 0.1)))
    # The spline has the circle's curvature to about six digits.
    assert pf.modes(m).omega[-1] == pytest.approx(np.sqrt(G / 0.9 / inertia), rel=1e-6)


@pytest.mark.parametrize(("friction", "height"), [(0.32, 0.75), (0.3, 0)])
def test_a_ladder_needs_the_friction_of_the_textbook(friction, height):
    """With 0.2 at the wall, that is 1 / (2 tan + 0.2) = 0.3125."""
    m = pf.Model(gravity=(0, -G))
    rails = m.add(pf.Body("ladder", 1, 0.2, (0.5, 0.75))).surface(Capsule((0, 1.5), (1, 0), 0))
    m.add(pf.SurfaceContact("foot", friction), m.ground.surface(Plane((0, 0), (0, 1))), rails)
    m.add(pf.SurfaceContact("top", 0.2), m.ground.surface(Plane((0, 0), (1, 0))), rails)
    assert pf.equilibrium(m)["ladder.y"] == pytest.approx(height, abs=1e-9)


def test_a_skidding_ball_rolls_on_at_five_sevenths_of_its_speed():
    m = pf.Model(gravity=(0, 0, -G))
    ball = m.add(pf.Body("ball", 1, (0.004,) * 3, (0, 0, 0.1), velocity=(4.2, 5.6, 0)))
    floor = m.ground.surface(Plane((0, 0, 0), (0, 0, 1)))
    m.add(pf.SurfaceContact("touch", 0.3), floor, ball.surface(Sphere((0, 0, 0.1), 0.1)))
    found = pf.equilibrium(m)
    assert (found["ball.vx"], found["ball.vy"]) == pytest.approx((3, 4))


def test_a_falling_box_does_not_pass_through_another():
    m = pf.Model(gravity=(0, -G))
    skin = m.add(pf.Body("box", 1, 0.01, (0, 0.2))).surface(Box((0, 0.2), (0.2, 0.2)))
    m.add(pf.SurfaceContact("touch", 0.3), m.ground.surface(Box((0, -0.1), (1, 0.2))), skin)
    assert pf.equilibrium(m)["box.y"] == pytest.approx(0.1)


def test_a_box_on_compliant_corners_bounces_and_rocks():
    m, k = pf.Model(gravity=(0, -G)), 1e6
    skin = m.add(pf.Body("box", 1, 0.01, (0, 0.1))).surface(Box((0, 0.1), (0.4, 0.2)))
    m.add(
        pf.SurfaceContact("touch", 0.5, stiffness=k), m.ground.surface(Plane((0, 0), (0, 1))), skin
    )
    found, depth = pf.modes(m), (G / 2 / k) ** (2 / 3)
    assert len(found) == 2 and found.omega[0] == pytest.approx(np.sqrt(3 * k * depth**0.5))


def test_a_box_that_slides_away_has_no_rest_and_a_drag_sets_its_speed():
    m, drag = box(30), pf.quantity("0.1 N*s/m")
    with pytest.raises(pf.SolverError, match="nothing balances the net force or torque on 'box'"):
        pf.equilibrium(m)
    m.add(pf.Force("air", (-drag * m["box"].vx, -drag * m["box"].vy, 0)), m["box"])
    assert pf.equilibrium(m)["box.vx"] == pytest.approx(4 * G * (1 - np.cos(np.pi / 6)))


def test_a_box_thrown_uphill_halts_and_then_slides_down_at_its_terminal_speed():
    m, drag = box(30, velocity=(-1, 0.3, 0), spin=(0, 0, 1)), pf.quantity("2 N*s/m")
    m.add(pf.Force("air", (-drag * m["box"].vx, -drag * m["box"].vy, 0)), m["box"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The declared motion")
        found, speed = pf.equilibrium(m), G * (1 - np.cos(np.pi / 6)) / 4
    assert (found["box.vx"], found["box.vy"]) == pytest.approx((0.8 * speed, 0.6 * speed))


def test_a_box_is_followed_in_space_as_it_slides_and_stays_when_the_load_falls():
    m = box(0, spring=10)
    load = m.parameter("load", "0 N")
    m.add(pf.Force("push", (-0.6 * load, 0.8 * load, 0)), m["box"])
    branch, way = pf.continuation(m, "load", [4, 5.5, 5]), (5.5 - 0.5 * G) / 10
    assert branch["box.y"] == pytest.approx([0, 0.8 * way, 0.8 * way], abs=1e-9)


def test_a_box_that_is_pulled_at_one_end_turns_about_a_corner_and_then_slides():
    m = box(0, friction=0.4)
    end, load = m["box"].at((0.2, 0, 0)), m.parameter("load", "0 N")
    m.add(pf.Force("pull", (0.68 * load, -0.73 * load, 0)), end)
    m.add(pf.Spring("spring_x", 50), end.x - pf.quantity("0.2 m"))
    m.add(pf.Spring("spring_y", 50), end.y)
    branch = pf.continuation(m, "load", [2.5, 3.5, 6])
    x, y = branch[end.x] - 0.2, branch[end.y]
    # About the corner (-0.2, -0.15), the end keeps its distance until that corner slides too.
    strayed = np.abs(np.hypot(x + 0.4, y + 0.15) - np.hypot(0.4, 0.15))
    assert y[0] == pytest.approx(0, abs=1e-12) and y[1] < -1e-3
    assert strayed[1] < 1e-9 and strayed[2] > 1e-3


@pytest.mark.filterwarnings("ignore:.*statically indeterminate")
def test_four_feet_share_a_load_as_they_do_in_a_run():
    m, feet = pf.Model(gravity=(0, 0, -G)), [(-0.5, -0.4), (0.5, -0.4), (0.5, 0.4), (-0.5, 0.4)]
    table = m.add(pf.Body("table", 1, (0.1, 0.12, 0.2), (0.2, 0.1, 0.5)))
    floor = m.ground.surface(Plane((0, 0, 0), (0, 0, 1)))
    for i, foot in enumerate(feet):
        m.add(pf.SurfaceContact(f"foot{i}", 0.5), floor, table.surface(Sphere((*foot, 0), 0)))
    rest, run = pf.equilibrium(m), pf.simulate(m, 0.1).at(0.1)
    for name in (f"foot{i}.normal_force" for i in range(4)):
        assert rest[name] == pytest.approx(run[name], abs=1e-4 * G)  # shares have about five digits


def test_the_load_at_which_a_block_slides_off_is_a_buckling_load():
    m = pf.Model()
    block = m.add(pf.Mass("block", 1))
    m.add(pf.Friction("floor", 3), block)
    m.add(pf.Force("push", m.parameter("load", "1 N")), block)
    assert pf.buckling_load(m, "load") == pytest.approx(3, rel=1e-7)


def test_a_wheel_rolls_on_to_a_distant_wall():
    m = pf.Model(gravity=(3, -9))
    rim = m.add(pf.Body("wheel", 1, 0.004, (0, 0.1))).surface(Sphere((0, 0.1), 0.1))
    m.add(pf.SurfaceContact("floor", 0.8), m.ground.surface(Plane((0, 0), (0, 1))), rim)
    m.add(pf.SurfaceContact("wall", 0), m.ground.surface(Plane((30, 0), (-1, 0))), rim)
    assert pf.equilibrium(m)["wheel.x"] == pytest.approx(29.9)
