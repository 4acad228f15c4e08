"""Sensitivities against closed forms and against differences of whole runs."""

import numpy as np
import pytest
import sympy

import physfw as pf


def oscillator():
    m = pf.Model("oscillator")
    k, x0 = m.parameter("k", "9 N/m"), m.parameter("x0", "0.2 m")
    m.add(pf.Spring("spring", k), m.add(pf.Mass("mass", 1.0, x0=x0)))
    return m


def ball():
    m = pf.Model("ball")
    h, e, g = m.parameter("h", 1.0), m.parameter("e", 0.7), m.parameter("g", 9.81)
    mass = m.add(pf.Mass("ball", 2.0, x0=h))
    m.add(pf.Force("weight", -2 * g), mass)
    m.add(pf.Stop("floor", lower=m.parameter("floor_at", 0.1), restitution=e), mass)
    m.integral("area", mass.x)
    return m, [0.2, 0.7, 1.2, 4.0], ["ball.x", "ball.v", "floor.force", "area"]


def stick_slip():
    m = pf.Model("block")
    mu, at, k = m.parameter("mu", 1.0), m.parameter("at", 0.3), m.parameter("k", 10.0)
    mass = m.add(pf.Mass("block", m.parameter("m", 1.0)))
    m.add(pf.Spring("spring", k), mass)
    m.add(pf.Friction("pad", mu, 1.3 * mu), mass)
    m.add(pf.Force("push", 6.2 * pf.pulse(at, 2.5) + 2 * sympy.sin(pf.t)), mass)
    return m, [0.1, 0.9, 2.5, 5.0, 9.0], ["block.x", "block.v", "pad.force"]


def junctions():
    m = pf.Model("junctions")
    k, c = m.parameter("k", 30.0), m.parameter("c", 2.0)
    mass = m.add(pf.Mass("mass", 1.0, x0=m.parameter("x0", 0.3)))
    a, b = m.add(pf.Junction("a")), m.add(pf.Junction("b"))
    m.add(pf.Spring("first", k), mass, a)
    m.add(pf.Spring("second", 20.0), a, b)
    m.add(pf.Damper("damper", c), b)
    m.add(pf.Spring("third", 15.0), b)
    m.add(pf.Stop("stop", lower=-0.02, restitution=0.5), mass)
    return m, [0.0, 0.3, 1.1], ["mass.x", "a.x", "a.v", "b.v", "b.a", "first.force"]


def gears():
    m = pf.Model("gears")
    a = m.add(pf.Inertia("a", 1.0, angle0=m.parameter("angle0", 0.4), speed0=2.0))
    b = m.add(pf.Inertia("b", m.parameter("J", 3.0)))
    m.add(pf.Gear("gear", m.parameter("N", 2.5)), a, b)
    m.add(pf.Spring("spring", 40.0), b)
    m.add(pf.Damper("damper", 1.0), b)
    return m, [0.0, 1.0], ["b.angle", "b.speed", "gear.force"]


def four_bar():
    m = pf.Model("four_bar", gravity=(0, -9.81))
    r, w = m.parameter("r", 1.0), m.parameter("w", 2.0)
    crank = m.add(pf.Body("crank", 1.0, 0.1, (0, r / 2), spin=w))
    link = m.add(pf.Body("link", m.parameter("m", 2.0), 0.5, (1.5, 1.5)))
    rocker = m.add(pf.Body("rocker", 1.0, 0.3, (3, 1)))
    m.add(pf.Revolute("a", at=(0, 0)), m.ground, crank)
    m.add(pf.Revolute("b", at=(0, r)), crank, link)
    m.add(pf.Revolute("c", at=(3, 2)), link, rocker)
    m.add(pf.Revolute("d", at=(3, 0)), m.ground, rocker)
    return m, [0.0, 0.5, 2.0], ["rocker.angle", "link.y", "c.fx"]


def washer():
    return pf.load("washer"), [0.1, 1.0, 3.3], ["basket.angle", "drive.speed", "clutch.force"]


@pytest.mark.parametrize("case", [ball, stick_slip, junctions, gears, four_bar, washer])
def test_agrees_with_differences_of_runs(case):
    model, times, names = case()
    system = model.compile()
    found = pf.sensitivities(system, times, rtol=1e-11, atol=1e-13)
    for p, value in system.parameters.items():
        up, down = (
            pf.simulate(system, t_eval=times, parameters={p: value * f}, rtol=1e-13, atol=1e-14)
            for f in (1 + 1e-5, 1 - 1e-5)
        )
        for name in names:
            # The differences are good to the square of their step times a third derivative.
            size = np.abs(up[name]).max()
            expected = (up[name] - down[name]) / 2e-5
            assert found[name, p] * value == pytest.approx(expected, 1e-5, 1e-6 * size), (name, p)


@pytest.mark.parametrize("method", ["native", "stiff", "reference"])
def test_oscillator_in_closed_form(method):
    t = np.array([2.0, 0.0, 1.0, 2.0])
    found = pf.sensitivities(oscillator(), t, ["x0", "k"], parameters={"k": 4}, method=method)
    expected = np.c_[np.cos(2 * t), -0.2 * t * np.sin(2 * t) / 4]
    assert found["mass.x"] == pytest.approx(expected, abs=1e-7)
    assert found.result["mass.x"] == pytest.approx(0.2 * np.cos(2 * t), abs=1e-8)


def test_one_time_and_a_parameter_at_zero():
    found = pf.sensitivities(oscillator(), "500 ms", "x0", parameters={"x0": 0})
    assert found["spring.force", "x0"] == pytest.approx(9 * np.cos(1.5), 1e-6)


def test_bad_requests_are_named():
    with pytest.raises(pf.ModelError, match="Did you mean 'k'"):
        pf.sensitivities(oscillator(), 1.0, "K")
    with pytest.raises(pf.ModelError, match="no times before"):
        pf.sensitivities(oscillator(), [-1.0])
