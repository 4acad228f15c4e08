"""Stops, friction and switches, against closed forms."""

import numpy as np
import pytest
import sympy

import physfw as pf
from physfw.testing import check_energy


def log(result):
    return [(round(event.t, 6), event.component, event.kind) for event in result.events]


def test_a_stop_carries_load_and_lets_go():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 2))
    m.add(pf.Force("push", 3 * (pf.t - 1)), mass)
    m.add(pf.Stop("wall", lower=0), mass)
    result = pf.simulate(m, 3)
    assert log(result) == [(1, "wall", "release")]
    assert result["wall.force"] == pytest.approx(np.maximum(3 * (1 - result.t), 0), abs=1e-9)
    assert result["mass.x"][-1] == pytest.approx(2)


@pytest.mark.parametrize("method", ["native", "stiff", "reference"])
def test_a_bound_that_jumps_away_lets_go(method):
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, x0=1))
    m.add(pf.Force("weight", -2), mass)
    m.add(pf.Stop("trap", lower=1 - pf.step(1)), mass)
    result = pf.simulate(m, 3, method=method)
    assert result.at([0.5, 1.5, 2.5])["mass.x"] == pytest.approx([1, 0.75, 0], abs=1e-8)
    assert [kind for _, _, kind in log(result)] == ["release", "switch", "impact", "rest"]
    check_energy(result)


def test_a_ledge_ends_and_a_rope_is_let_go():
    m = pf.Model(gravity=(0, -2))
    puck = m.add(pf.Particle("puck", 1, (0, 1), (1, 0)))
    m.add(pf.Stop("ledge", lower=sympy.Piecewise((1, puck.x < 1), (-9, True))), puck.y)
    bob = m.add(pf.Particle("bob", 1, (5, -1)))
    m.add(pf.Stop("rope", upper=1 + 100 * pf.step(0.5)), m.ground.at((5, 0)), bob)
    end = pf.simulate(m, 2).at(2)
    assert [end["puck.y"], end["bob.y"]] == pytest.approx([0, -1 - 1.5**2], abs=1e-8)


@pytest.mark.parametrize(("drop", "rests_at"), [(0.5, 0.5), (5, 0)])
@pytest.mark.parametrize("damping", [0, 1])
def test_a_junction_follows_a_bound_that_jumps_away_no_further_than_it_is_pushed(
    drop, rests_at, damping
):
    m = pf.Model()
    end = m.add(pf.Junction("end", x0=1))
    m.add(pf.Spring("spring", 10), end)
    m.add(pf.Damper("damper", damping), end)
    m.add(pf.Stop("trap", lower=1 - drop * pf.step(1)), end)
    found = pf.simulate(m, 5).at([1.01, 5])["end.x"]
    assert found == pytest.approx([np.exp(-0.1) if damping else rests_at, rests_at], abs=1e-7)


def test_a_cradle_passes_the_blow_along():
    m = pf.Model()
    balls = [m.add(pf.Mass(f"ball{i}", 1, x0=0 if i else -1, v0=0 if i else 1)) for i in range(4)]
    for i in range(3):
        m.add(pf.Stop(f"gap{i}", lower=0, restitution=1), balls[i], balls[i + 1])
    end = pf.simulate(m, 2).at(2)
    assert [end[ball.v] for ball in balls] == pytest.approx([0, 0, 0, 1], abs=1e-9)


@pytest.mark.parametrize("atol", [1e-11, 1e-13, 1e-20])
def test_a_switch_in_time_that_rounding_blurs(atol):
    m = pf.Model()
    across = (m.parameter("speed", 30 / 3.6) * pf.t - 2) / m.parameter("length", 0.6)
    m.integral("on", sympy.Piecewise((1, (across > 0) & (across < 1)), (0, True)))
    assert pf.simulate(m, 1, atol=atol)["on"][-1] == pytest.approx(0.072, rel=1e-12)


@pytest.mark.parametrize("grip", [0.3, 0.5, 0.9])
def test_a_block_between_the_ground_and_a_belt_that_turns_back(grip):
    m = pf.Model()
    block, belt = m.add(pf.Mass("block", 0.6)), m.add(pf.Junction("belt"))
    m.add(pf.Motion("drive", 0.1 * (1 - sympy.cos(pf.t))), belt)
    m.add(pf.Friction("floor", 0.5), block)
    m.add(pf.Friction("grip", grip), belt, block)
    result = pf.simulate(m, 10)
    assert result["block.x"] == pytest.approx(result["belt.x"] * (grip > 0.5), abs=1e-8)
    check_energy(result)


def test_junctions_that_relax_into_a_stop_at_the_start():
    m = pf.Model()
    mass, a, b = m.add(pf.Mass("mass", 1)), m.add(pf.Junction("a")), m.add(pf.Junction("b"))
    m.add(pf.Spring("tie", 20), mass, a)
    m.add(pf.Spring("pull", 14, free_length=-0.5), b)
    m.add(pf.Stop("stop", lower=-0.3), a, b)
    result = pf.simulate(m, 1)
    assert result["a.x"][0] == pytest.approx(-0.2 * 14 / 34)
    assert result.energy.dissipated[0] == pytest.approx(0, abs=1e-12)
    check_energy(result)


def test_a_junction_that_a_clutch_lets_go_snaps_to_its_stop():
    m = pf.Model()
    end = m.add(pf.Junction("end", x0=1))
    m.add(pf.Spring("spring", 2), end)
    m.add(pf.ViscousClutch("clutch", 20, engaged=1 - pf.step(1)), end)
    m.add(pf.Stop("stop", lower=m.parameter("gap", 0.5)), end)
    assert pf.sensitivities(m, 1.5)["end.x", "gap"] == pytest.approx(1)
    after = pf.simulate(m, 2).at(1.5)
    assert [after["end.x"], after["stop.force"]] == pytest.approx([0.5, 1])
    assert after.energy[:3] == pytest.approx((0.25, 0, 0.75), abs=1e-8)


def test_friction_that_breaks_away_as_two_junctions_meet():
    m = pf.Model()
    left, right = m.add(pf.Mass("left", 1.3, v0=0.2)), m.add(pf.Mass("right", 1.9, v0=-1.2))
    a, b = m.add(pf.Junction("a")), m.add(pf.Junction("b"))
    m.add(pf.Spring("soft", 5), left, a)
    m.add(pf.Spring("firm", 9.5), right, b)
    m.add(pf.Force("push", 3.2 * pf.step(0.3)), right, left)
    m.add(pf.Damper("damper", 2.4), left)
    m.add(pf.Friction("pad", 3.7, 5.55), b)
    m.add(pf.Stop("stop", -0.3, 0.1), a, b)
    check_energy(pf.simulate(m, 0.65))


@pytest.mark.parametrize("when", [0, 1])
def test_a_junction_that_snaps_to_a_stop_does_not_jolt_the_damped_one_that_bears_it(when):
    m = pf.Model()
    slow, quick = m.add(pf.Junction("slow", x0=0)), m.add(pf.Junction("quick", x0=1))
    m.add(pf.Damper("damper", 2), slow)
    m.add(pf.Spring("spring", 2), quick)
    m.add(pf.ViscousClutch("clutch", 20, engaged=1 - pf.step(when)), quick)
    m.add(pf.Stop("stop", lower=0.5), slow, quick)
    t = np.array([0.01, 1])
    assert pf.simulate(m, t_eval=when + t)["quick.x"] == pytest.approx(0.5 * np.exp(-t))


def test_a_cam_sets_the_place_of_its_follower_and_not_only_its_speed():
    m = pf.Model()
    shaft = m.add(pf.Inertia("shaft", 1, angle0=0, speed0=1))
    m.add(pf.Gear("cam", 1), 2 + sympy.cos(shaft.angle), m.add(pf.Mass("follower", 1)))
    result = pf.simulate(m, 5)
    assert result["follower.x"] == pytest.approx(2 + np.cos(result["shaft.angle"]), abs=1e-8)


def test_an_impact_passes_through_a_gear():
    m = pf.Model()
    fast, slow = m.add(pf.Inertia("fast", 1)), m.add(pf.Inertia("slow", 3, speed0=1))
    m.add(pf.Gear("gear", 2), fast, slow)
    m.add(pf.Stop("stop", upper=1, restitution=0.5), slow)
    end = pf.simulate(m, 2).at(2)
    assert (end["fast.speed"], end.energy.dissipated) == pytest.approx((-1, 0.75 * 3.5))


def test_a_moving_floor_does_work():
    m = pf.Model()
    bat, ball = m.add(pf.Junction("bat")), m.add(pf.Mass("ball", 2, x0=1))
    m.add(pf.Motion("swing", 3 * pf.t), bat)
    m.add(pf.Stop("face", lower=0, restitution=0.5), bat, ball)
    end = pf.simulate(m, 1).at(1)
    assert (end["ball.v"], end.energy.supplied) == pytest.approx((4.5, 2 * 4.5 * 3))


def test_coulomb_friction_takes_equal_bites_and_then_holds():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, x0=1))
    m.add(pf.Spring("spring", 1), mass)
    m.add(pf.Friction("pad", 0.15), mass)
    result = pf.simulate(m, 50)
    assert [event.t for event in result.events] == pytest.approx(np.pi * np.arange(1, 4))
    assert result.events[-1].kind == "stick"
    assert (result["mass.x"][-1], result["pad.force"][-1]) == pytest.approx((-0.1, 0.1))
    assert np.ptp(result["mass.x"][result.t > 10]) < 1e-15


def test_stacked_blocks_break_away_in_turn():
    m = pf.Model()
    low, high = m.add(pf.Mass("low", 1)), m.add(pf.Mass("high", 1))
    m.add(pf.Friction("floor", 2), low)
    m.add(pf.Friction("between", 1), low, high)
    m.add(pf.Force("pull", 1.0 * pf.t), low)
    result = pf.simulate(m, 5)
    assert log(result) == [(2, "floor", "slip"), (4, "between", "slip")]
    assert (result["low.a"][-1], result["high.a"][-1]) == pytest.approx((2, 1))


def test_frictions_side_by_side_hold_their_sum():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1))
    m.add(pf.Friction("left", 1, 1.5), mass)
    m.add(pf.Friction("right", 2), mass)
    m.add(pf.Force("pull", 1.0 * pf.t), mass)
    result = pf.simulate(m, 4)
    assert log(result) == [(3.5, "left", "slip"), (3.5, "right", "slip")]
    assert result["mass.a"][-1] == pytest.approx(1)
    assert "left.force" in result.indeterminate


def test_a_spring_in_series_with_friction_makes_a_hysteresis_loop():
    m = pf.Model()
    hand, slider = m.add(pf.Junction("hand")), m.add(pf.Junction("slider"))
    m.add(pf.Motion("stroke", sympy.sin(pf.t)), hand)
    m.add(pf.Spring("spring", 10), slider, hand)
    m.add(pf.Friction("pad", 2), slider)
    result = pf.simulate(m, t_eval=[np.pi, 3 * np.pi])
    assert np.diff(result.energy.dissipated) == pytest.approx(4 * 2 * 0.8)


def test_friction_may_depend_on_a_contact_force():
    m = pf.Model(gravity=(0, -10))
    block = m.add(pf.Body("block", 2, 1, (0, 0), velocity=(3, 0)))
    rail = m.add(pf.Prismatic("rail"), block)
    m.add(pf.Friction("pad", 0.3 * abs(rail.fy)), rail)
    result = pf.simulate(m, 2)
    assert (result.events[-1].t, result["block.x"][-1]) == pytest.approx((1, 1.5))


@pytest.mark.parametrize("method", ["native", "stiff", "reference"])
def test_a_law_may_have_no_value_beyond_its_switch(method):
    m = pf.Model()
    ball = m.add(pf.Mass("ball", 1, x0=-1, v0=1))
    m.add(pf.Force("hertz", sympy.Piecewise((-1e3 * ball.x**1.5, ball.x > 0), (0, True))), ball)
    result = pf.simulate(m, 3, method=method)
    assert result["ball.v"][-1] == pytest.approx(-1, abs=1e-6)
    assert np.isfinite(result["hertz.force"]).all()


@pytest.mark.parametrize(
    ("law", "area", "switches"),
    [
        (abs(pf.t - 1), 2.5, [1]),
        (sympy.sign(sympy.cos(pf.t)), np.pi - 3, [np.pi / 2]),
        (sympy.Max(pf.t, 2), 6.5, [2]),
        (sympy.Min(pf.t**2, 4), 20 / 3, [2]),
        (sympy.Mod(pf.t, 1.25), 1.6875, [1.25, 2.5]),
        (sympy.Heaviside(pf.t - 0.5), 2.5, [0.5]),
        (pf.Table([0, 1, 1.001, 1.002], [0, 0, 1000, 0])(pf.t), 1, []),
        (pf.Table([0, 1, 2, 3], [0, 1, 8, 27], "cubic")(pf.t), 81 / 4, []),
    ],
)
def test_every_kink_becomes_an_event(law, area, switches):
    m = pf.Model()
    m.integral("area", law)
    result = pf.simulate(m, 3)
    assert result["area"][-1] == pytest.approx(area, abs=1e-8)
    assert [event.t for event in result.events] == pytest.approx(switches)


def test_a_latch_remembers():
    m = pf.Model()
    relay = m.add(pf.Latch("relay", on=sympy.sin(pf.t) > 0.5, off=sympy.sin(pf.t) < -0.5))
    m.integral("time on", relay.state)
    result = pf.simulate(m, 6)
    assert [event.kind for event in result.events] == ["on", "off"]
    assert result["time on"][-1] == pytest.approx(np.pi)


def test_a_switch_of_inertia_keeps_momentum():
    m = pf.Model()
    m.add(pf.Inertia("skater", 4 - 3 * pf.step(1), speed0=1))
    result = pf.simulate(m, 2)
    assert result["skater.speed"][-1] == pytest.approx(4)
    check_energy(result)


def test_a_kink_in_a_motion_is_an_impulse():
    m = pf.Model()
    m.add(pf.Motion("ramp", sympy.Max(0, 2 * (pf.t - 1))), m.add(pf.Mass("mass", 3)))
    end = pf.simulate(m, 2).at(2)
    assert (end["mass.x"], end.energy.supplied) == pytest.approx((2, 6))


def test_a_junction_may_be_stepped():
    m = pf.Model()
    road, mass = m.add(pf.Junction("road")), m.add(pf.Mass("mass", 1))
    m.add(pf.Motion("kerb", 0.1 * pf.step(1)), road)
    m.add(pf.Spring("tyre", 1), road, mass)
    result = pf.simulate(m, 1 + np.pi)
    assert result["mass.x"][-1] == pytest.approx(0.2)
    check_energy(result)


def test_a_damper_in_series_relaxes():
    m = pf.Model()
    node = m.add(pf.Junction("node", x0=1))
    m.add(pf.Spring("spring", 6), node)
    m.add(pf.Damper("damper", 2), node)
    result = pf.simulate(m, 2)
    assert result["node.x"] == pytest.approx(np.exp(-3 * result.t), abs=1e-8)


def test_a_junction_between_nonlinear_laws():
    m = pf.Model()
    node = m.add(pf.Junction("node"))
    m.add(pf.Damper("drag", lambda v: 2 * abs(v)), node)
    m.add(pf.Force("push", 8 * pf.t**2), node)
    assert pf.simulate(m, 3)["node.x"][-1] == pytest.approx(9, abs=1e-6)


def test_a_junction_starts_preloaded_against_its_stop():
    m = pf.Model()
    valve = m.add(pf.Junction("valve"))
    m.add(pf.Spring("spring", 10, free_length=0.5 * pf.t - 1), valve)
    m.add(pf.Stop("seat", lower=0), valve)
    result = pf.simulate(m, 4)
    assert result["valve.x"] == pytest.approx(np.maximum(result.t / 2 - 1, 0), abs=1e-9)
    assert result["seat.force"][0] == pytest.approx(10)
    check_energy(result)


def test_noise_about_a_threshold_makes_no_events():
    """Overgeared, the washer stalls with its speed at the threshold of its cam."""
    stalled = {"K": "150 in*lbf", "N": 32, "V": "100 in*lbf*s", "release": 4}
    result = pf.simulate(
        pf.load("washer"), t_eval=[300], parameters=stalled, rtol=1e-10, atol=1e-12
    )
    assert result["basket.speed"] == pytest.approx(0, abs=1e-9)
    assert result.steps < 10_000


def test_fast_waves_are_followed_through_long_steps():
    m = pf.Model()
    m.add(pf.Crossing("crest", sympy.sin(50 * pf.t) - 0.999))
    m.add(pf.Force("shake", 1.001 * sympy.sin(200 * pf.t)), m.add(pf.Mass("mass", 1)))
    m.add(pf.Friction("pad", 1), m["mass"])
    kinds = [event.kind for event in pf.simulate(m, 10 * np.pi).events]
    assert (kinds.count("rising"), kinds.count("slip")) == (250, 2000)


@pytest.mark.parametrize(
    ("shape", "area"), [(lambda u: sympy.exp(-(u**2)), np.pi**0.5), (sympy.sech, np.pi)]
)
def test_a_narrow_smooth_pulse_is_not_stepped_over(shape, area):
    m = pf.Model()
    m.add(pf.Force("blow", 1000 * shape((pf.t - 5) / 1e-3)), m.add(pf.Mass("mass", 1)))
    assert pf.simulate(m, 10)["mass.v"][-1] == pytest.approx(area)


@pf.terms.frozen
class Hertz(pf.Component):
    k: object = pf.field(None)
    n: object = pf.field("1")
    connects = ("line",)

    def terms(self, a, b):
        yield pf.terms.Potential(self.k * sympy.Max(a.x - b.x, 0) ** self.n / self.n)


@pytest.mark.parametrize("method", ["native", "stiff", "reference"])
@pytest.mark.parametrize("through_a_junction", [False, True])
def test_an_energy_may_have_no_value_beyond_its_switch(method, through_a_junction):
    m = pf.Model()
    a = m.add(pf.Mass("a", 1, v0=1))
    struck = b = m.add(pf.Mass("b", 2, x0=0.1))
    if through_a_junction:
        struck = m.add(pf.Junction("tip", x0=0.1))
        m.add(pf.Spring("shank", 1e4), struck, b)
    m.add(Hertz("contact", 1e4, 2.5), a, struck)
    result = pf.simulate(m, 1, method=method)
    assert (result["a.v"][-1], result["b.v"][-1]) == pytest.approx((-1 / 3, 2 / 3), abs=1e-6)
    check_energy(result)


def test_an_exponent_has_a_derivative_where_its_base_is_zero():
    m = pf.Model()
    ball = m.add(pf.Mass("ball", 1, x0=0.1, v0=-1))
    m.add(Hertz("wall", 100, m.parameter("n", 2.5)), ball)
    low, high = (pf.simulate(m, 2, parameters={"n": 2.5 + d})["ball.x"][-1] for d in (-1e-3, 1e-3))
    assert pf.sensitivities(m, 2.0)["ball.x", "n"] == pytest.approx((high - low) / 2e-3, rel=1e-4)


def test_a_whole_exponent_keeps_its_energy_on_a_negative_base():
    @pf.terms.frozen
    class Well(pf.Component):
        n: object = pf.field("1")
        connects = ("line",)

        def terms(self, a, b):
            yield pf.terms.Potential((1 + pf.step(1)) * b.x**self.n)

    m = pf.Model()
    m.add(Well("well", m.parameter("n", 2)), m.add(pf.Mass("mass", 2, x0=-1)))
    assert pf.simulate(m, 2).energy.supplied[-1] == pytest.approx(np.cos(1) ** 2)


@pytest.mark.parametrize("restitution", [0, 0.3])
def test_stops_that_knock_each_other_open_come_to_rest(restitution):
    """Atwood's machine lands, and its light side jerks the heavy one off the floor again."""
    m = pf.Model()
    light, heavy = m.add(pf.Mass("light", 1)), m.add(pf.Mass("heavy", 3))
    m.add(pf.Force("weight", -9.81), light)
    m.add(pf.Force("load", -3 * 9.81), heavy)
    m.add(pf.Stop("rope", lower=0, restitution=restitution), light.x + heavy.x)
    m.add(pf.Stop("floor", lower=-1, restitution=restitution), heavy)
    result = pf.simulate(m, t_eval=[2])
    assert (result["rope.force"][0], result["floor.force"][0]) == pytest.approx((9.81, 19.62))
    assert len(result.events) < 200
    if not restitution:  # each jerk leaves a quarter of the speed; the last 40 atol are cut off
        assert result.events[-1].t == pytest.approx(6 / np.sqrt(9.81), abs=2e-4)


def test_a_table_comes_to_rest_on_four_legs():
    m = pf.Model(gravity=(0, 0, -9.81))
    top = m.add(pf.Body("top", 1, (0.4, 0.45, 0.1), (0, 0, 1.01), spin=(0.1, 0.13, 0)))
    for i, foot in enumerate([(0.3, 0.2), (-0.3, 0.2), (-0.3, -0.2), (0.3, -0.2)]):
        m.add(pf.Stop(f"leg{i}", lower=0), top.at((*foot, 0.01)).z)
    result = pf.simulate(m, t_eval=[30])
    assert result["top.z"][0] == pytest.approx(1, abs=1e-9)
    assert len(result.events) < 1000


@pytest.mark.parametrize("method", ["stiff", "reference"])
def test_a_smooth_release_takes_few_steps(method):
    """A sliding ladder leaves the wall at two thirds of its height."""
    m, foot, head = pf.Model(gravity=(0, -9.81)), (0.56, 0), (0, 1.92)
    ladder = m.add(pf.Body("ladder", 3, 1, (0.28, 0.96)))
    m.add(pf.Stop("floor", lower=0), ladder.at(foot).y)
    m.add(pf.Stop("wall", lower=0), ladder.at(head).x)
    result = pf.simulate(m, 0.9, method=method, rtol=1e-4, atol=1e-6)
    assert result.at(result.events[0].t)["ladder.y"] == pytest.approx(0.64, rel=1e-3)
    assert result.steps < 300


def test_a_blow_on_a_junction_is_no_jam():
    """Its impulse is zero but for rounding, whose sign depends on the times that are asked for."""
    m = pf.Model()
    starts = (0.8, -0.4), (2.5, 1.5), (0.5, -0.5)
    a, b, c = (m.add(pf.Mass(f"mass{i}", mass, 0, v0)) for i, (mass, v0) in enumerate(starts))
    m.add(pf.Spring("idler", 5.0), b, m.add(pf.Junction("idle")))
    plate = m.add(pf.Junction("plate"))
    m.add(pf.Spring("buffer", 3.5), c, plate)
    m.add(pf.Stop("first", -1.0, 0.7, 1.0), b, plate)
    m.add(pf.Motor("motor", 3.3, 0.5), c)
    m.add(pf.Stop("second", -1.0, 1.0, 0.4), a, plate)
    ends = np.linspace(1, 3, 41)
    whole = pf.simulate(m, t_eval=ends)
    found = [pf.simulate(m, t_eval=[end])["mass0.x"][0] for end in ends]
    assert found == pytest.approx(whole["mass0.x"], abs=1e-7)
    check_energy(whole)
