"""A model that is stepped from outside, against closed forms and against one run."""

import copy

import numpy as np
import pytest
from scipy.linalg import expm

import physfw as pf


@pytest.fixture(scope="module")
def cart():
    m = pf.Model("cart")
    mass = m.add(pf.Mass("cart", m.parameter("m", "2 kg"), x0=m.parameter("x0", "0 m")))
    m.add(pf.Spring("spring", m.parameter("k", "8 N/m")), mass)
    m.add(pf.Damper("damper", 0.4), mass)
    m.add(pf.Force("push", m.parameter("u", "0 N")), mass)
    return m


@pytest.mark.parametrize("method", ["auto", "stiff", "reference"])
def test_random_steps_against_the_matrix_exponential(cart, method):
    random, run = np.random.default_rng(0), pf.Simulation(cart, method=method)
    y, work, middles, k = np.array([0.0, 0.0, 1.0]), 0.0, [], 8.0
    for _ in range(30):
        u, new, dt = random.uniform(-5, 5), random.uniform(2, 20), random.uniform(0, 0.3)
        A = np.array([[0, 1, 0], [-new / 2, -0.2, u / 2], [0, 0, 0]])
        middles.append((run.t + dt / 2, (expm(A * dt / 2) @ y)[0], u, new))
        run.set({"u": u, cart["k"]: new})
        run.advance(dt)
        before, y = y, expm(A * dt) @ y
        work, k = work + u * (y[0] - before[0]) + (new - k) * before[0] ** 2 / 2, new
        assert (run["cart.x"], run[cart["cart.v"] * cart["u"]]) == pytest.approx(
            (y[0], y[1] * u), abs=1e-7
        )
    result, (t, x, u, k) = run.result(), np.transpose(middles)
    assert (np.diff(result.t) > 0).all() and result.t[-1] == run.t == run["t"]
    assert result.energy.supplied[-1] == pytest.approx(work, abs=1e-6)
    assert abs(result.energy.residual).max() < 1e-6
    between = result.at(t)
    assert between["cart.x"] == pytest.approx(x, abs=1e-7) and (between["push.force"] == u).all()
    assert between["spring.force"] == pytest.approx(k * x, abs=1e-6)
    assert result.max("u") == u.max() and result.at(t[3]).parameters["u"] == u[3]


def test_events_go_on_as_in_one_run():
    m = pf.Model()
    block = m.add(pf.Mass("block", 1, x0=1))
    m.add(pf.Spring("spring", 30), block)
    m.add(pf.Friction("rub", 1.5), block)
    m.add(pf.Stop("wall", lower=-0.3, restitution=0.7), block)
    latch = m.add(pf.Latch("latch", on=block.x < 0, off=block.x > 0.4))
    m.add(pf.Force("push", 2 * latch.state + pf.step(0.7)), block)
    m.parameter("unused", 0)
    one, run = pf.simulate(m, 5), pf.Simulation(m)
    for i in range(5000):
        run.set({"unused": i})
        run.advance("1 ms")
    result = run.result()
    assert run.t == 5 and len(one.events) > 10
    assert [event[1:] for event in result.events] == [event[1:] for event in one.events]
    assert [e.t for e in result.events] == pytest.approx([e.t for e in one.events], abs=1e-8)
    assert run["block.x"] == pytest.approx(one["block.x"][-1], abs=1e-8)
    assert result.energy.dissipated[-1] == pytest.approx(one.energy.dissipated[-1], abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "stiff", "reference"])
def test_many_short_steps_and_many_sets_at_one_time(method):
    m = pf.Model()
    m.add(pf.Mass("mass", 1))
    m.add(pf.Crossing("sign", m.parameter("u", 1)))
    run = pf.Simulation(m, method=method)
    assert run["u"] == 1
    for i in range(3000):
        run.set({"u": (-1) ** (i + 1)})
        run.advance(0.0 if i < 1500 else 1e-9)
    result = run.result()
    assert len({event.t for event in result.events}) == 1500 and (np.diff(result.t) > 0).all()


def test_a_set_takes_effect_at_once():
    m = pf.Model()
    block = m.add(pf.Mass("block", 2))
    m.add(pf.Friction("rub", 3), block)
    m.add(pf.Force("push", m.parameter("u", "0 N")), block)
    run = pf.Simulation(m)
    run.advance(1)
    run.set({"u": "2 N"})
    assert (run["block.a"], abs(run["rub.force"])) == pytest.approx((0, 2))
    run.set({"u": "0.005 kN"})
    assert run["block.a"] == pytest.approx(1)
    run.advance(2)
    assert run["block.x"] == pytest.approx(2) and run.result().events == [(1, "rub", "slip")]


def test_until_it_starts_set_gives_the_initial_parameters(cart):
    run = pf.Simulation(cart, parameters={"k": 2})
    run.set({"x0": "50 cm"})
    run.advance(1)
    earlier = run.result()
    one = pf.simulate(cart, 2, parameters={"k": 2, "x0": 0.5})
    run.advance(1)
    assert earlier.t[-1] == 1 and run["cart.x"] == pytest.approx(one["cart.x"][-1], abs=1e-9)
    again = pf.Simulation(cart, initial=run.state)
    assert (again.t, again["cart.x"], again["k"]) == (2, run["cart.x"], 2)


def test_a_commanded_speed_is_an_impact_that_friction_does_not_pass_on():
    m = pf.Model()
    belt, block = m.add(pf.Mass("belt", 4)), m.add(pf.Mass("block", 1))
    m.add(pf.Motion("drive", m.integral("travel", m.parameter("u", "0 m/s"))), belt)
    m.add(pf.Friction("rub", 2), belt, block)
    run = pf.Simulation(m)
    run.advance(1)
    run.set({"u": 3})
    assert (run["belt.v"], run["block.v"]) == pytest.approx((3, 0))
    run.advance(2)
    result = run.result()
    assert [e[1:] for e in result.events] == [
        ("drive", "impact"),
        ("rub", "slip"),
        ("rub", "stick"),
    ]
    assert result.events[-1].t == pytest.approx(2.5)
    assert result.energy.supplied[-1] == pytest.approx(18 + 9)
    assert abs(result.energy.residual).max() < 1e-9


def test_a_junction_follows_a_set_position():
    m = pf.Model()
    end, mass = m.add(pf.Junction("end")), m.add(pf.Mass("mass", 1))
    m.add(pf.Motion("servo", m.parameter("u", "0 m")), end)
    m.add(pf.Spring("spring", 4), end, mass)
    run = pf.Simulation(m)
    run.advance(1)
    run.set({"u": 0.5})
    run.advance(1)
    energy = run.result().energy
    assert run["mass.x"] == pytest.approx(0.5 * (1 - np.cos(2)), abs=1e-8)
    assert (energy.supplied[-1], energy.dissipated[-1]) == pytest.approx((0.5, 0), abs=1e-8)


def test_a_floor_may_drop_but_not_rise():
    m = pf.Model()
    ball = m.add(pf.Mass("ball", 1))
    m.add(pf.Force("weight", -2), ball)
    m.add(pf.Stop("floor", lower=m.parameter("level", "0 m")), ball)
    run = pf.Simulation(m)
    run.advance(1)
    with pytest.raises(pf.ModelError, match="Stop 'floor' jump"):
        run.set({"level": 0.1})
    run.set({"level": -1})
    run.advance(2)
    events = [(e.t, e.kind) for e in run.result().events if e.t > 0]
    assert events == [(1, "release"), (pytest.approx(2), "impact"), (pytest.approx(2), "rest")]


def test_jumps_that_no_finite_force_makes_are_refused():
    m = pf.Model(gravity=(0, -9.81))
    bob = m.add(pf.Particle("bob", 1, position=(1, 0)))
    m.add(pf.Rod("rod"), m.ground.at((m.parameter("pivot", "0 m"), 0)), bob)
    m.add(pf.Motion("drive", m.parameter("u", "0 m")), m.add(pf.Mass("slide", 1)))
    m.add(pf.Damper("mount", 1), m.parameter("base", "0 m") + 0 * pf.t, m.add(pf.Mass("load", 1)))
    run = pf.Simulation(m)
    run.advance(0.1)
    for name, message in [("u", "'drive' jump"), ("pivot", "jump"), ("base", "'mount' takes")]:
        with pytest.raises(pf.ModelError, match=message):
            run.set({name: 0.1})


def test_bad_input_changes_nothing(cart):
    run = pf.Simulation(cart)
    run.advance(1)
    for values, message in [
        ({"u": 1, "v": 1}, "no parameter 'v'"),
        ({"u": 1, "cart.x": 1}, "m.parameter"),
        ({"u": np.nan}, "finite"),
        ({"u": "1 m"}, "dimension"),
        ({"u": 1, "m": -1}, "Mass 'cart'"),
        ([("u", 1)], "by name"),
    ]:
        with pytest.raises(pf.ModelError, match=message):
            run.set(values)
    for dt in (-1.0, np.inf, np.nan, "1 m", None):
        with pytest.raises(pf.ModelError, match="The step"):
            run.advance(dt)
    with pytest.raises(KeyError, match=r"cart\.x"):
        run["cart.xx"]
    with pytest.raises(TypeError, match=r"run\.state"):
        copy.copy(run)
    assert (run.t, run["u"], run["m"]) == (1, 0, 2)


def test_a_failure_keeps_the_run_so_far():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1))
    m.add(pf.Force("push", m.parameter("u", 0)), mass)
    m.require("track", mass.x <= 1, "it leaves the track")
    run = pf.Simulation(m)
    run.advance(1)
    run.set({"u": 2})
    for _ in range(2):
        with pytest.raises(pf.SolverError, match="leaves the track") as failure:
            run.advance(5)
        assert failure.value.t == pytest.approx(2, abs=1e-6)
        assert failure.value.partial.at(1.5)["mass.x"] == pytest.approx(0.25)
    assert run.result()["u"][[0, -1]].tolist() == [0, 2]
