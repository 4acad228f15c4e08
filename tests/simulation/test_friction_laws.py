"""Friction that depends on its direction, and rival laws on a junction."""

import numpy as np
import pytest
import sympy

import physfw as pf


def test_a_freewheel():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, v0=1))
    m.add(pf.Force("push", -sympy.sin(pf.t)), mass)
    m.add(pf.Friction("pawl", sympy.Piecewise((100, mass.v < 0), (0, True))), mass)
    result = pf.simulate(m, 2 * np.pi)
    assert [event.t for event in result.events] == pytest.approx([np.pi / 2, np.pi])
    assert result["mass.x"][-1] == pytest.approx(1 + np.pi)


@pytest.mark.parametrize(("push", "rest"), [(1.5, 0), (2.5, 0.5), (-0.5, 0), (-1.5, -0.5)])
def test_each_direction_has_its_own_limit(push, rest):
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1))
    m.add(pf.Spring("spring", 1), mass)
    m.add(pf.Force("push", push), mass)
    m.add(pf.Friction("barbs", lambda v: sympy.Piecewise((2, v > 0), (1, True))), mass)
    assert pf.equilibrium(m)["mass.x"] == pytest.approx(rest)
    assert pf.simulate(m, 20)["mass.x"][-1] == pytest.approx(2 * rest)  # it sticks after a swing


@pytest.mark.parametrize(("limit", "speed"), [(1 + pf.t, 3.5), (1 + 2 * pf.step(1), 3)])
def test_the_weaker_of_two_clutches_in_series_slips(limit, speed):
    m = pf.Model()
    engine, load = m.add(pf.Inertia("engine", 1, speed0=10)), m.add(pf.Inertia("load", 1))
    shaft = m.add(pf.Junction("shaft"))
    m.add(pf.Friction("first", limit), engine, shaft)
    m.add(pf.Friction("second", 2), shaft, load)
    assert pf.simulate(m, 2)["load.speed"][-1] == pytest.approx(speed)


def test_a_junction_between_two_hertzian_walls():
    m = pf.Model()
    mass, tip = m.add(pf.Mass("mass", 1, v0=1)), m.add(pf.Junction("tip"))
    m.add(pf.Spring("spring", 1), tip, mass)
    right, left = (100 * sympy.Max(sign * tip.x - 0.1, 0) ** 1.5 for sign in (1, -1))
    m.add(pf.Force("walls", left - right), tip)
    result = pf.simulate(m, 10)
    assert result.max("mass.x") == pytest.approx(-result.min("mass.x"))
    assert result.min("mass.v") == pytest.approx(-1)


@pytest.mark.parametrize("scale", [lambda m: 0.3, lambda m: m.parameter("way", 2)])
def test_the_direction_may_be_read_from_any_multiple_of_the_speed(scale):
    m = pf.Model()
    shaft = m.add(pf.Inertia("shaft", 1))
    m.add(pf.Torque("drive", 1), shaft)
    m.add(pf.Friction("wrap", sympy.Piecewise((0.5, scale(m) * shaft.speed > 0), (2, True))), shaft)
    assert pf.simulate(m, 1)["shaft.speed"][-1] == pytest.approx(0.5)


@pytest.mark.parametrize("method", ["native", "stiff"])
def test_a_limit_with_a_root_of_the_speed_holds_no_more_than_it_may(method):
    m = pf.Model()
    block, belt = m.add(pf.Mass("block", 1)), m.add(pf.Junction("belt"))
    m.add(pf.Motion("drive", 0.1 * pf.t), belt)
    m.add(pf.Spring("spring", 10), block)
    m.add(pf.Friction("rub", lambda v: 1 + sympy.exp(-sympy.sqrt(abs(v) / 0.05)) / 2), belt, block)
    result = pf.simulate(m, 10, method=method, rtol=1e-6)
    assert [event.kind for event in result.events].count("slip") > 3
    assert abs(result["rub.force"]).max() == pytest.approx(1.5)
    assert result["block.x"][-1] == pytest.approx(pf.simulate(m, 10)["block.x"][-1], abs=1e-5)


def test_friction_takes_over_from_a_stop_that_opens():
    """A damper presses a junction on its stop, past what friction holds, until it is let go."""
    m = pf.Model()
    cart, pad = m.add(pf.Mass("cart", 1)), m.add(pf.Junction("pad"))
    m.add(pf.Motion("drive", pf.t), cart)
    m.add(pf.Spring("spring", 1, free_length=1.5), pad)
    m.add(pf.ViscousClutch("drag", 5, 1 - pf.step(0.5)), pad)
    m.add(pf.Friction("rub", 2), cart, pad)
    m.add(pf.Stop("stop", lower=0), cart, pad)
    result = pf.simulate(m, 1)
    assert result["pad.x"] == pytest.approx(result.t)
