"""Periodic orbits against closed forms and against long runs."""

import numpy as np
import pytest
import sympy
from scipy.special import ellipk

import physfw as pf

METRE = pf.quantity("1 m")
DESIGN = {"period": "1.40 s", "range(basket.angle)": "270 deg"}


def single(force, x0=0.0, v0=0.0, **parameters):
    """A unit mass under a force that is a function of x, v and the parameters."""
    m = pf.Model("single")
    symbols = [m.parameter(name, value) for name, value in parameters.items()]
    mass = m.add(pf.Mass("mass", 1.0, x0=x0, v0=v0))
    law = force(mass.x / METRE, mass.v / pf.quantity("1 m/s"), *symbols)
    m.add(pf.Force("force", law * pf.quantity("1 N")), mass)
    return m


def forced(c=0.2):
    return single(lambda x, v, w, f: f * sympy.cos(w * pf.t) - 4 * x - c * v, w=3.0, f=1.0)


@pytest.mark.parametrize("period", [None, "2*pi/w"])
@pytest.mark.parametrize("c", [0.2, 0.0, -0.2])
def test_forced_response_whether_stable_or_not(c, period):
    orbit = pf.periodic_orbit(forced(c), period)
    assert (orbit.t[0], orbit.period) == pytest.approx((0, 2 * np.pi / 3))
    assert orbit["mass.x"] == pytest.approx((np.exp(3j * orbit.t) / (3j * c - 5)).real, abs=1e-8)
    assert np.abs(orbit.multipliers) == pytest.approx([np.exp(-c * np.pi / 3)] * 2, 1e-8)
    assert orbit.stable == (c >= 0)


def test_the_forcing_frequency_can_be_left_free():
    orbit = pf.periodic_orbit(forced(), targets={"max(mass.x)": "0.5 m"}, free="w")
    w = orbit.parameters["w"]
    assert abs(4 - w * w + 0.2j * w) == pytest.approx(2, 1e-7)
    assert orbit.period == pytest.approx(2 * np.pi / w)


def test_forcing_that_starts_late():
    m = single(lambda x, v: pf.step(5.0) * sympy.cos(3 * pf.t) - 4 * x - 0.2 * v)
    assert pf.periodic_orbit(m).max("mass.x") == pytest.approx(1 / abs(0.6j - 5), 1e-7)


@pytest.mark.parametrize(("mu", "period"), [(1, 6.66328685932), (10, 19.0783695669)])
def test_van_der_pol(mu, period):
    m = single(lambda x, v: mu * (1 - x**2) * v - x, x0=0.01)
    orbit = pf.periodic_orbit(m)
    assert orbit.period == pytest.approx(period, 1e-8)
    trace = mu * orbit.mean(1 - m["mass.x"] ** 2) * period  # Liouville's formula
    assert orbit.multipliers == pytest.approx([1, np.exp(trace)], abs=1e-6)
    assert orbit.stable


@pytest.mark.parametrize("guess", [None, 6.0])
def test_an_unstable_cycle_from_a_start_next_to_it(guess):
    orbit = pf.periodic_orbit(single(lambda x, v: 0.1 * (x**2 + v**2 - 1) * v - x, x0=0.97), guess)
    assert (orbit.period, orbit.max("mass.x")) == pytest.approx((2 * np.pi, 1), 1e-7)
    assert orbit.multipliers == pytest.approx([np.exp(0.2 * np.pi), 1], 1e-7)
    assert not orbit.stable


def test_a_pendulum_swings_and_whirls():
    swing = single(lambda x, v: -sympy.sin(x), x0=2.0)
    orbit = pf.periodic_orbit(swing)
    assert orbit.period == pytest.approx(4 * ellipk(np.sin(1) ** 2), 1e-7)
    assert orbit.stable
    wide = pf.periodic_orbit(swing, targets={"max(mass.x)": 2.5})
    assert wide.period == pytest.approx(4 * ellipk(np.sin(1.25) ** 2), 1e-6)
    whirl = pf.periodic_orbit(single(lambda x, v: -sympy.sin(x), v0=3.0))
    assert whirl.period == pytest.approx(4 / 3 * ellipk(4 / 9), 1e-7)


@pytest.mark.parametrize("angle", [3.0, 3.13])
def test_a_swing_almost_to_the_top_is_not_taken_for_a_whirl(angle):
    orbit = pf.periodic_orbit(single(lambda x, v: -sympy.sin(x), x0=angle))
    assert orbit.period == pytest.approx(4 * ellipk(np.sin(angle / 2) ** 2), 1e-6)


def test_free_parameters_that_settle_nothing_are_noticed():
    m = pf.Model("pendulum")
    bob = m.add(pf.Inertia("bob", 1.0, angle0=m.parameter("start", 1.0)))
    m.add(pf.Torque("weight", -m.parameter("g", "1 N m") * sympy.sin(bob.angle)), bob)
    with pytest.raises(pf.ModelError, match="'start' is in no law"):
        pf.periodic_orbit(m, targets={"period": 7}, free="start")
    with pytest.warns(UserWarning, match="one of a family"):
        pf.periodic_orbit(m, targets={"period": 7}, free="g")
    orbit = pf.periodic_orbit(m, targets={"period": 7, "max(bob.angle)": 1}, free="g")
    assert orbit.parameters["g"] == pytest.approx((4 * ellipk(np.sin(0.5) ** 2) / 7) ** 2, 1e-6)


def test_impacts_of_a_clock():
    """A ball that a force helps on its way up, and which loses as much at each bounce."""
    m = single(lambda x, v: sympy.Piecewise((-2, v > 0), (-8, True)), x0=1.0)
    m.add(pf.Stop("floor", lower=0, restitution=0.5), m["mass"])
    orbit = pf.periodic_orbit(m)
    assert orbit.period == pytest.approx(1.5, 1e-7)
    assert [event.kind for event in orbit.events].count("impact") == 1


def test_a_ball_on_a_shaking_table():
    m, e, a = pf.Model("table"), 0.5, 1.1
    table, ball = m.add(pf.Junction("table")), m.add(pf.Mass("ball", 1.0, x0=4.6, v0=-1.5))
    m.add(pf.Motion("shake", a * sympy.sin(pf.t + 4.0)), table)
    m.add(pf.Force("weight", -1.0), ball)
    m.add(pf.Stop("top", lower=0, restitution=e), table, ball)
    orbit = pf.periodic_orbit(m)
    # It lands at the speed pi, when the table rises at pi (1 - e) / (1 + e) (Holmes, 1982).
    sine = np.sqrt(1 - (np.pi * (1 - e) / (1 + e) / a) ** 2)
    assert orbit.max("ball.v") == pytest.approx(np.pi, 1e-7)
    assert orbit.multipliers.prod() == pytest.approx(e**2, 1e-6)
    assert abs(orbit.multipliers.sum() - 1 - e**2) == pytest.approx((1 + e) ** 2 * a * sine, 1e-6)


@pytest.mark.parametrize("belt", [False, True])
def test_stick_slip_on_tow_or_on_a_belt(belt):
    m = pf.Model("block")
    speed = m.parameter("speed", 0.5)
    block, mover = m.add(pf.Mass("block", 1.0)), m.add(pf.Junction("mover"))
    m.add(pf.Motion("motion", speed * pf.t), mover)
    m.add(pf.Spring("spring", 1.0), m.ground if belt else mover, block)
    m.add(pf.Friction("pad", 1.0, 2.0), mover if belt else m.ground, block)
    orbit = pf.periodic_orbit(m)
    assert orbit.period == pytest.approx(2 / 0.5 + 2 * np.pi - 2 * np.arctan(1 / 0.5), 1e-7)
    assert orbit.multipliers == pytest.approx([1, 0], abs=1e-7)
    v = pf.periodic_orbit(m, targets={"period": 12}, free=["speed"]).parameters["speed"]
    assert 2 / v + 2 * np.pi - 2 * np.arctan(1 / v) == pytest.approx(12, 1e-7)


def slider_crank():
    m = pf.Model("slider_crank", gravity=(0, -9.81))
    crank, rod = (
        m.add(pf.Body("crank", 1, 0.1, (0, 0.25))),
        m.add(pf.Body("rod", 1, 0.1, (1, 0.25))),
    )
    main = m.add(pf.Revolute("main", at=(0, 0)), m.ground, crank)
    m.add(pf.Revolute("pin", at=(0, 0.5)), crank, rod)
    m.add(pf.Slot("slot", at=(2, 0), axis=(1, 0)), m.ground, rod)
    return m, main


def test_a_geared_motor_turns_a_closed_loop():
    m, main = slider_crank()
    rotor = m.add(pf.Inertia("rotor", 0.01))
    m.add(pf.Motor("motor", 8.0, 0.3), rotor)
    m.add(pf.Gear("gear", 3.7), rotor, main)
    m.add(pf.Crossing("top", sympy.sin(main.angle / 2)))
    orbit = pf.periodic_orbit(m)
    turns = [event.t for event in pf.simulate(m, 12).events]
    assert orbit.period == pytest.approx(turns[-1] - turns[-2], 1e-7)
    assert orbit.range("rotor.angle") == pytest.approx(3.7 * 2 * np.pi, 1e-7)
    assert len(orbit.multipliers) == 2


def test_a_crank_at_a_prescribed_speed_sets_the_period():
    m, main = slider_crank()
    m.add(pf.Motion("drive", 5 * pf.t), main)
    assert pf.periodic_orbit(m).period == pytest.approx(2 * np.pi / 5)
    with pytest.raises(pf.SolverError, match="period of the forcing"):
        pf.periodic_orbit(m, 1.0)


def test_shafts_that_spin_together():
    m = pf.Model("shafts")
    a, b = m.add(pf.Inertia("a", 1.0)), m.add(pf.Inertia("b", 2.0))
    m.add(pf.Spring("shaft", 30.0), a, b)
    m.add(pf.Torque("engine", 5 + sympy.sin(4 * pf.t) + sympy.sin(6 * pf.t)), a)
    m.add(pf.Damper("load", 0.5), b)
    orbit = pf.periodic_orbit(m)
    assert (orbit.period, orbit.mean("a.speed")) == pytest.approx((np.pi, 10), 1e-7)
    assert len(orbit.multipliers) == 3
    assert np.abs(orbit.multipliers).max() < 0.99


def test_duffing_settles_where_a_long_run_does():
    def duffing(f):
        return single(lambda x, v: f * sympy.cos(1.2 * pf.t) + x - x**3 - 0.3 * v, x0=1.0)

    for f, count in ((0.2, 1), (0.28, 2)):
        orbit = pf.periodic_orbit(duffing(f))
        assert orbit.period == pytest.approx(count * 2 * np.pi / 1.2)
        late = pf.simulate(duffing(f), t_eval=np.linspace(200, 201, 2001) * orbit.period)
        assert orbit.max("mass.x") == pytest.approx(late["mass.x"].max(), 1e-5)
    assert not pf.periodic_orbit(duffing(0.28), 2 * np.pi / 1.2).stable


def test_the_washer_needs_no_arguments():
    orbit = pf.periodic_orbit(pf.load("washer"))
    assert (orbit.period, orbit.range("basket.angle")) == pytest.approx((1.4, 1.5 * np.pi), 1e-5)
    assert sorted(event.kind for event in orbit.events) == ["off", "on"]
    assert len(orbit.multipliers) == 3
    assert orbit.stable


def test_a_loose_tolerance_does_not_take_motion_for_rest():
    orbit = pf.periodic_orbit(pf.load("washer"), rtol=1e-6, atol=1e-8)
    assert orbit.period == pytest.approx(1.4, 1e-4)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda: single(lambda x, v: -x - 0.1 * v, x0=1.0), {}, "come to rest"),
        (lambda: single(lambda x, v: -x - 1e-5 * v, x0=1e-3), {}, "does not repeat"),
        (forced, {"period": 2.0}, "period of the forcing"),
        (lambda: forced(0.0), {"parameters": {"w": 2}}, "resonance"),
        (forced, {"targets": {"max(mass.x)": 3.0}, "free": ["w"]}, "meets the targets"),
        (lambda: pf.load("washer"), {"parameters": {"N": 80}}, "come to rest"),
        (
            lambda: pf.load("washer"),
            {"parameters": {"N": 36}, "targets": DESIGN, "free": ["V", "release"]},
            "meets the targets",
        ),
    ],
)
def test_no_orbit_is_an_error(model, options, message):
    with pytest.raises(pf.SolverError, match=message):
        pf.periodic_orbit(model(), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"targets": {"arc": 1}}, "not a target"),
        ({"targets": {"max(mass.y)": 1}}, "mass.x"),
        ({"targets": {"period": "1 m"}}, "dimension"),
        ({"targets": {"period": 1}, "free": ["w", "f"]}, "a target for each"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(pf.ModelError, match=message):
        pf.periodic_orbit(forced(), **options)


def warmed(capacity, cooling):
    """A damper that turns 10 W into heat at 1 kHz, in a housing that `cooling` ties to a room."""
    m, w = pf.Model("warmed"), 2000 * np.pi
    housing = m.add(pf.HeatCapacity("housing", capacity, 300))
    m.add(cooling, housing, m.add(pf.Temperature("room", 300)))
    mass = m.add(pf.Mass("mass", 1))
    m.add(pf.Spring("spring", w * w), mass)
    m.add(pf.Damper("damper", 500, heat_to=housing), mass)
    m.add(pf.Force("force", 100 * sympy.sin(w * pf.t)), mass)
    return m


@pytest.mark.parametrize("capacity", [2e4, 1e6])
def test_a_slow_temperature_reaches_its_orbit(capacity):
    m = warmed(capacity, pf.Conductor("air", 1))
    assert pf.periodic_orbit(m).mean("housing.T") == pytest.approx(310, abs=1e-3)
    m.add(pf.Conductor("bolts", 1e6), m["housing"], m.add(pf.HeatCapacity("frame", 1e3, 300)))
    assert pf.periodic_orbit(m).mean("frame.T") == pytest.approx(310, abs=1e-3)
    glowing = pf.periodic_orbit(warmed(capacity, pf.RadiatingSurface("skin", 0.05, 1)))
    exact = (10 / 0.05 / 5.670374419e-8 + 300**4) ** 0.25
    assert glowing.mean("housing.T") == pytest.approx(exact, abs=1e-3)


def test_a_self_excited_orbit_warms_a_slow_part():
    m = single(lambda x, v: (1 - x**2) * v - x, x0=2.0)
    housing = m.add(pf.HeatCapacity("housing", 1e8, 300))
    m.add(pf.Conductor("air", 0.01), housing, m.add(pf.Temperature("room", 300)))
    m.add(pf.Damper("damper", 0.1, heat_to=housing), m["mass"])
    orbit = pf.periodic_orbit(m)
    assert orbit.mean("air.heat_flow") == pytest.approx(orbit.mean("damper.loss"), 1e-4)


def test_a_temperature_too_slow_to_tell_is_refused():
    with pytest.raises(pf.SolverError, match=r"'housing'.*smaller heat capacity"):
        pf.periodic_orbit(warmed(1e10, pf.Conductor("air", 1)))
