"""SurfaceContact against closed forms."""

import doctest
import pickle

import numpy as np
import pytest
from scipy.special import beta

import physfw as pf
from physfw.components.contact import surface_contact
from physfw.shapes import Box, Capsule, Disc, Mesh, Plane, Profile, Sphere
from physfw.testing import check_model

G = 9.81
LINE, FLOOR = Plane((0, 0), (0, 1)), Plane((0, 0, 0), (0, 0, 1))
CIRCLE = np.array([(np.cos(x), np.sin(x)) for x in np.linspace(0, 2 * np.pi, 181)])
X = np.linspace(-1, 1, 41)
PARABOLA = Profile(np.c_[X, X**2])


def on(fixed, shape, gravity=G, m=1, velocity=None, spin=None, **law):
    """A model of one body with the inertia of its shape, against a shape on the ground."""
    model = pf.Model(gravity=(0, -gravity) if shape.planar else (0, 0, -gravity))
    body = model.add(pf.Body("body", m, velocity=velocity, spin=spin, shapes=shape))
    model.add(pf.SurfaceContact("touch", **law), model.ground.surface(fixed), body.surface(shape))
    return model


def times_of(result, kind):
    return [event.t for event in result.events if event.kind == kind]


def vector(state, prefix):
    return np.array([state[prefix + axis] for axis in "xyz"])


def test_the_example_in_the_docstring():
    assert doctest.testmod(surface_contact)[:] == (0, 7)


@pytest.mark.parametrize(
    ("v0", "w0"), [((8.1, 0, 0), (0, 0, 0)), ((2, 0, 0), (0, -60, 0)), ((4, 0, 0), (-30, 10, 5))]
)
def test_a_ball_slides_until_it_rolls(v0, w0):
    """Its slip keeps its direction, which only a round cone gives."""
    m, r, mu = 7, 0.11, 0.19
    result = pf.simulate(on(FLOOR, Sphere((0, 0, r), r), G, m, v0, w0, friction=mu), 1.5)
    slip = v0 - r * np.cross(w0, (0, 0, 1))
    speed, start, end = np.linalg.norm(slip), result.at(0), result.at(1.5)
    rolls = 2 * speed / (7 * mu * G)
    assert times_of(result, "stick")[-1] == pytest.approx(rolls, abs=1e-7)
    place = rolls * (v0 - slip / 7) + (0, 0, r)
    assert vector(result.at(rolls), "body.") == pytest.approx(place, abs=1e-7)
    assert vector(end, "body.v") == pytest.approx(v0 - 2 * slip / 7, abs=1e-7)
    assert result.energy.dissipated[-1] == pytest.approx(m * speed**2 / 7, abs=1e-7)
    force = m * G * ((0, 0, 1) - mu * slip / speed)
    assert vector(start, "touch.f") == pytest.approx(force, abs=1e-7)
    found = [start[f"touch.{name}"] for name in ("normal_force", "friction_force", "slip", "loss")]
    assert found == pytest.approx([m * G, mu * m * G, speed, mu * m * G * speed])


def test_the_order_of_the_ports_only_turns_the_force():
    m = pf.Model(gravity=(0, -G))
    skin = Box((0, 0.05), (0.4, 0.1))
    block = m.add(pf.Body("block", 2, shapes=skin, velocity=(3, 0)))
    heat = m.add(pf.HeatCapacity("heat", 3, 300))
    m.add(
        pf.SurfaceContact("touch", 0.5, heat_to=heat), block.surface(skin), m.ground.surface(LINE)
    )
    result = pf.simulate(m, 1)
    assert vector(result.at(0.1), "touch.f") == pytest.approx([G, -2 * G, 0])
    assert result["block.x"][-1] == pytest.approx(9 / G)
    assert result["heat.T"][-1] == pytest.approx(303)


def test_a_ball_rolls_on_a_turntable_in_a_circle_at_two_sevenths_of_its_speed():
    m = pf.Model(gravity=(0, 0, -G))
    table = m.add(pf.Body("table", 1, (1, 1, 1), (0, 0, 0)))
    m.add(pf.Motion("drive", 7 * pf.t), m.add(pf.Revolute("axle", (0, 0, 0)), table))
    skin = Sphere((0.1, 0, 0.02), 0.02)
    ball = m.add(pf.Body("ball", 1, shapes=skin, velocity=(0, 0.2, 0), spin=(25, 0, 0)))
    m.add(pf.SurfaceContact("touch", friction=1), table.surface(FLOOR), ball.surface(skin))
    result = pf.simulate(m, 2)
    assert result["ball.x"] == pytest.approx(0.1 * np.cos(2 * result.t), abs=1e-7)


def test_a_ball_rolls_off_a_sphere_where_the_cosine_is_ten_seventeenths():
    start = 1.1 * np.array([0.6 * np.sin(0.1), 0.8 * np.sin(0.1), np.cos(0.1)])
    result = pf.simulate(on(Sphere((0, 0, 0), 1), Sphere(start, 0.1), friction=1e4), 1.5)
    leaves = result.at(times_of(result, "release")[0])
    assert leaves["body.z"] == pytest.approx(10 / 17 * start[2], abs=1e-4)  # it slips at the last


def test_a_coin_falls_flat_and_spins_down_as_under_an_even_pressure():
    tilt, r = 0.5, 0.01
    coin = Disc((0, 0, r * np.sin(tilt)), r, (np.sin(tilt), 0, np.cos(tilt)))
    end = pf.simulate(on(FLOOR, coin, friction=0.3), 1).at(1)
    assert (end["body.z"], end["touch.normal_force"]) == pytest.approx((0, G), abs=1e-8)
    result = pf.simulate(on(FLOOR, Disc((0, 0, 0), r), spin=(0, 0, 100), friction=0.3), 1)
    assert times_of(result, "stick")[-1] == pytest.approx(100 * 3 * r / (4 * 0.3 * G))


def test_a_shoved_block_rocks_and_comes_to_rest_upright():
    block = Box((0, 0.2), (0.2, 0.4))
    result = pf.simulate(on(LINE, block, velocity=(1, 0), friction=0.6), 5)
    impacts, end = times_of(result, "impact"), result.at(5)
    assert len(impacts) > 5
    before, after = (result.at(impacts[3] + dt)["body.spin"] for dt in (-1e-9, 1e-9))
    assert after / before == pytest.approx(1 - 1.5 * 0.2**2 / (0.2**2 + 0.4**2))  # Housner's
    rest = [end["body.y"], end["body.angle"], end["body.spin"], end["body.vx"]]
    assert rest == pytest.approx([0.2, 0, 0, 0], abs=1e-9)


@pytest.mark.filterwarnings("ignore::physfw.IndeterminateWarning")
def test_a_stack_of_ten_equal_boxes_stands_on_a_slope_without_creep():
    m = pf.Model(gravity=(0.1 * G, -G))
    below = m.ground.surface(LINE)
    for i in range(10):
        shape = Box((0, 0.05 + 0.1 * i), (0.2, 0.1))
        above = m.add(pf.Body(f"box{i}", 1, shapes=shape)).surface(shape)
        m.add(pf.SurfaceContact(f"touch{i}", friction=0.5), below, above)
        below = above
    end = pf.simulate(m, 100).at(100)
    for i in range(10):
        pose = [end[f"box{i}.{name}"] for name in ("x", "y", "angle")]
        assert pose == pytest.approx([0, 0.05 + 0.1 * i, 0], abs=1e-10)
        assert end[f"touch{i}.normal_force"] == pytest.approx((10 - i) * G)


@pytest.mark.parametrize(
    "fixed", [Box((0, -0.1), (1, 0.2)), Capsule((-0.5, -0.1), (0.5, -0.1), 0.1)]
)
@pytest.mark.parametrize(("overhang", "stays"), [(-1e-3, True), (1e-3, False)])
def test_a_box_tips_once_its_centre_is_past_the_edge(fixed, overhang, stays):
    result = pf.simulate(on(fixed, Box((0.5 + overhang, 0.1), (1, 0.2)), friction=0.5), 2)
    assert (abs(result["body.angle"][-1]) < 1e-9) == stays


def test_equal_capsules_rest_side_by_side():
    lower, upper = (Capsule((-1, y), (1, y), 0.1) for y in (0, 0.3))
    end = pf.simulate(on(lower, upper, friction=0.3, restitution=0.3), 1).at(1)
    assert (end["body.y"], end["body.angle"]) == pytest.approx((0.2, 0), abs=1e-9)


@pytest.mark.parametrize("law", [{"restitution": 1}, {"stiffness": 1e18}])
def test_a_small_fast_ball_does_not_pass_through_a_thin_rod(law):
    rod, ball = Capsule((0, -1), (0, 1), 1e-4), Sphere((-1.37, 0), 1e-4)
    result = pf.simulate(on(rod, ball, gravity=0, velocity=(100, 0), **law), 1)
    assert result["body.vx"][-1] == pytest.approx(-100)


@pytest.mark.parametrize(
    ("fixed", "shape"),
    [
        (LINE, Sphere((0, 0.2), 0.1)),
        (Capsule((0, -1), (0, -0.1), 0.1), Capsule((0, 0.2), (0, 1), 0.1)),
    ],
)
def test_hertz_gives_the_time_and_depth_of_an_impact(fixed, shape):
    k, speed = 1e9, 2
    result = pf.simulate(on(fixed, shape, gravity=0, velocity=(0, -speed), stiffness=k), 0.1)
    depth = (1.25 * speed**2 / k) ** 0.4
    duration = 0.8 * beta(0.4, 0.5) * depth / speed
    assert result.at(0.05 + duration / 2)["touch.gap"] == pytest.approx(-depth, rel=1e-6)
    assert result.at(0.1)["touch.gap"] == pytest.approx(speed * (0.05 - duration), abs=1e-8)


def test_damping_never_pulls_and_gives_the_restitution_of_hunt_and_crossley():
    c, speed = 2, 3
    ball = Sphere((0, 0.11), 0.1)
    model = on(LINE, ball, gravity=0, velocity=(0, -speed), stiffness=1e7, damping=c)
    result = pf.simulate(model, 0.1)
    out = result["body.vy"][-1]
    assert c * (speed + out) == pytest.approx(np.log((1 + c * speed) / (1 - c * out)), rel=1e-5)
    assert result.energy.dissipated[-1] == pytest.approx((speed**2 - out**2) / 2)
    pulled_out = on(LINE, Sphere((0, 0.09), 0.1), 0, velocity=(0, 1), stiffness=1e7, damping=c)
    assert pf.simulate(pulled_out, 0.1)["body.vy"] == pytest.approx(1)


def test_a_beam_rests_on_a_node():
    m = pf.Model(gravity=(0, -G))
    beam = m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), 1e4, 1e7, 1, elements=4))
    m.add(pf.Weld("wall"), beam.a)
    m.add(pf.SurfaceContact("prop"), m.ground.surface(LINE), beam.b.surface(Sphere((1, 0), 0)))
    assert pf.equilibrium(m)["prop.normal_force"] == pytest.approx(3 * G / 8, rel=1e-6)


def cam(follower, lift):
    """An eccentric circle that drives a follower upwards, which only its weight holds down."""
    m = pf.Model(gravity=(0, -G))
    speed, offset = m.parameter("speed", 10), m.parameter("offset", "1 cm")
    outline = Profile([(0.05 * x, 0.05 * y - offset) for x, y in CIRCLE])
    disc = m.add(pf.Body("cam", 1, 1, (0, 0)))
    m.add(pf.Motion("drive", speed * pf.t), m.add(pf.Revolute("axle", (0, 0)), disc))
    rod = m.add(pf.Body("follower", 1, 1, (0, 0.04 + lift)))
    m.add(pf.Prismatic("guide", axis=(0, 1)), rod)
    m.add(pf.SurfaceContact("touch"), disc.surface(outline), rod.surface(follower))
    return m


def test_a_flat_follower_lifts_off_where_the_cam_falls_faster_than_gravity():
    system = cam(Plane((0, 0.04), (0, -1)), 0).compile()
    result = pf.simulate(system, 0.4)
    assert result["follower.y"] == pytest.approx(0.05 - 0.01 * np.cos(10 * result.t), abs=1e-8)
    assert result["touch.normal_force"] == pytest.approx(G + np.cos(10 * result.t), abs=1e-5)
    fast = pf.simulate(pickle.loads(pickle.dumps(system)), 0.1, parameters={"speed": 50})
    assert times_of(fast, "release")[0] == pytest.approx(np.arccos(-G / 25) / 50, abs=1e-7)


@pytest.mark.parametrize("radius", [0, 0.02])
def test_a_roller_or_a_knife_follows_a_cam(radius):
    model = cam(Sphere((0, 0.04 + radius), radius), radius)
    result = pf.simulate(model, 1.3)
    x, y = 0.01 * np.sin(10 * result.t), -0.01 * np.cos(10 * result.t)
    lift = y + np.sqrt((0.05 + radius) ** 2 - x**2)
    assert result["follower.y"] == pytest.approx(lift, abs=1e-8)


def test_two_cams_pass_the_seams_of_their_profiles_together():
    m = pf.Model(gravity=(0, -G))
    for i in range(2):
        m.include(f"unit{i}", cam(Sphere((0, 0.06), 0.02), 0.02), position=(i, 2), rotation=0.3 * i)
    assert not pf.simulate(m, 0.3).events


def test_the_side_of_a_box_follows_a_cam():
    result = pf.simulate(cam(Box((0, 0.05), (0.1, 0.02)), 0), 0.05)
    assert result["follower.y"] == pytest.approx(0.05 - 0.01 * np.cos(10 * result.t), abs=1e-8)


def test_a_profile_has_sensitivities_and_equations_but_no_closed_form():
    model = cam(Plane((0, 0.04), (0, -1)), 0)
    found = pf.sensitivities(model, [0.4], by=["speed"])["follower.y"]
    assert found == pytest.approx(0.01 * 0.4 * np.sin(4), abs=1e-8)
    coarse = on(LINE, Profile(CIRCLE[::30] + 2))
    assert "iterate" in str(coarse.compile().equations)
    with pytest.raises(pf.ModelError, match=r"See system\.equations"):
        pf.derive(model)
    found = {name: status for name, status, _ in check_model(coarse, 1, duration=0.01)}
    assert found["accelerations"] == "untested"


def corrugated(bumps, low):
    x = np.linspace(-0.5, 0.5, 20 * bumps + 1)
    return Profile(np.c_[x, low + 0.01 * (1 + np.cos(2 * np.pi * bumps * (x + 0.5)))])


def sheet(bumps, **law):
    m = pf.Model(gravity=(0, -G))
    skin = m.add(pf.Body("sheet", 1, 0.05, (0, 0.1))).surface(corrugated(bumps, 0))
    m.add(pf.SurfaceContact("touch", **law), m.ground.surface(LINE), skin)
    return m


def test_all_bumps_of_a_corrugated_sheet_share_its_weight():
    end = pf.simulate(sheet(7, stiffness=1e6, damping=50), 0.4).at(0.4)
    assert end["touch.gap"] == pytest.approx(-((G / 7 / 1e6) ** (2 / 3)), rel=1e-6)


def test_a_run_stops_where_a_profile_touches_at_too_many_places():
    """A ball is pressed into a cup with three bumps."""
    angles = np.linspace(-0.3, 1.3, 200) * np.pi
    radii = 0.1 + 0.01 * (1 - np.cos(4 * angles))
    cup = Profile(np.c_[radii * np.cos(angles), -radii * np.sin(angles)], closed=False)
    with pytest.raises(pf.PhysfwError, match="'ground' touches at more than 2 places"):
        pf.simulate(on(cup, Sphere((0, 0), 0.1001), stiffness=1e6), 0.1)


def test_a_surface_has_one_shape():
    with pytest.raises(pf.ModelError, match="one shape, not a list"):
        pf.Model().ground.surface([LINE, PARABOLA])


def test_a_box_slides_over_the_end_of_a_straight_track():
    model = on(Profile(np.c_[X, 0 * X]), Box((0.8, 0.05), (0.3, 0.1)), velocity=(1, 0))
    result = pf.simulate(model, 0.25)
    assert result.at(0.199)["body.angle"] == pytest.approx(0, abs=1e-9)
    assert result.at(0.25)["body.angle"] < -1e-3


def test_a_ball_wedges_in_a_valley_that_is_too_tight_for_it():
    """On y = x^2 a circle of radius r touches twice, with its centre at r^2 + 1/4."""
    end = pf.simulate(on(PARABOLA, Sphere((0.05, 1.2), 0.7), restitution=0.3), 4).at(4)
    assert (end["body.x"], end["body.y"]) == pytest.approx((0, 0.74), abs=1e-8)
    assert end["touch.normal_force"] == pytest.approx(G * 0.7 / 0.5)


def test_modes_follow_the_curvature_of_profiles():
    oval = Profile(CIRCLE * (0.2, 0.1) + (0, 0.1))
    # It rocks about its contact, with its centre of curvature a^2 / b above that.
    frequency = np.sqrt(G * (0.4 - 0.1) / ((0.2**2 + 0.1**2) / 4))
    assert pf.modes(on(LINE, oval)).omega[-1] == pytest.approx(frequency)


def test_the_invariants_hold_inside_an_included_model():
    part = on(Box((0, -0.1), (2, 0.2), 0.1), Sphere((0, 0.2), 0.1), friction=0.2, restitution=0.5)
    m = pf.Model(gravity=(0, -G), duration=0.5)
    m.include("part", part)
    check_model(m, examples=1)


@pytest.mark.parametrize(
    ("fixed", "shape"),
    [
        (LINE, Sphere((0, 0.1), 0.2)),
        (Box((0, 0), (1, 1)), Sphere((0, 0), 0.1)),
        (Box((0, 0), (1, 0.1)), Box((0, 0), (0.1, 1))),
        (Capsule((-1, 0), (1, 0), 0.1), Capsule((0, -1), (0, 1), 0.1)),
        (Profile(CIRCLE), Sphere((0, 0), 0.1)),
        (Profile(CIRCLE), Box((0, 0), (3, 3))),
        (PARABOLA, Capsule((0, -1), (0, 1), 0.01)),
        (Profile(CIRCLE[::20]), Capsule((-2, 0.5), (2, 0.5), 0)),
    ],
)
def test_shapes_that_start_inside_each_other_are_named(fixed, shape):
    names = f"{type(fixed).__name__} of 'ground' and the {type(shape).__name__} of 'body'"
    with pytest.raises(pf.ModelError, match=f"'touch': the {names} start inside each other"):
        pf.simulate(on(fixed, shape), 1)


@pytest.mark.parametrize(
    ("fixed", "shape", "law", "fault"),
    [
        (Box((0, 0, 0), (1, 1, 1)), Box((0, 0, 2), (1, 1, 1)), {}, "Box of 'ground' and the Box"),
        (FLOOR, Sphere((0, 1), 1), {}, "only one is planar"),
        (Sphere((0, 0), 0), Sphere((0, 1), 0), {}, "pass through each other"),
        (Mesh("part.stl"), Sphere((0, 0, 1), 1), {}, "only drawn"),
        (Profile([(0, 0), (1, 0), (1, 0), (2, 0)]), Sphere((0, 2), 1), {}, "point 3 .* repeats"),
        (LINE, Sphere((0, 1), 1), {"damping": 1}, "needs a 'stiffness'"),
        (LINE, Sphere((0, 1), 1), {"stiffness": 1, "restitution": 1}, "has no impacts"),
        (LINE, Sphere((0, 1), 1), {"stiffness": "1 N/m"}, "stiffness"),
    ],
)
def test_what_cannot_be_computed_is_refused_by_name(fixed, shape, law, fault):
    with pytest.raises(pf.ModelError, match=f"SurfaceContact 'touch'.*{fault}"):
        on(fixed, shape, **law).compile()


def test_a_contact_that_is_too_soft_stops_the_run():
    model = on(Sphere((0, 0), 0.1), Sphere((0, 0.3), 0.1), stiffness=10)
    with pytest.raises(pf.SolverError, match="raise 'stiffness'"):
        pf.simulate(model, 1)
