"""Motions that repeat up to a turn, and orbits on closed contacts."""

import numpy as np
import pytest
import sympy
from scipy.special import ellipk

import physfw as pf
from physfw.shapes import Disc, Plane, Sphere

G = 9.81


def test_a_coin_wobbles_at_the_frequency_of_its_mode():
    m, (mass, r, diametral, axial, spin) = pf.Model(gravity=(0, 0, -G)), (2, 0.3, 0.045, 0.09, 7)
    coin = m.add(
        pf.Body("coin", mass, (diametral, axial, diametral), (0, 0, r), spin=(0.01, spin, 0))
    )
    floor = m.ground.surface(Plane((0, 0, 0), (0, 0, 1)))
    m.add(pf.Rolling("rim"), floor, coin.surface(Disc((0, 0, r), r, (0, 1, 0))))
    moment = axial * (axial + mass * r**2) * spin**2 / diametral - mass * G * r
    orbit = pf.periodic_orbit(system := m.compile())
    # A lean of 1e-3 rad changes the period by about its square.
    assert orbit.period == pytest.approx(
        2 * np.pi * np.sqrt((diametral + mass * r**2) / moment), 2e-6
    )
    found = pf.floquet(system, orbit.period)
    assert orbit.stable and found.stable and found.multipliers == pytest.approx([1] * 4, abs=1e-4)


def test_a_tumbling_box_has_the_period_of_eulers_equations():
    m, (A, B, C), spin = pf.Model(), (J := np.array([2, 3, 4])), np.array([1, 0.5, 2])
    m.add(pf.Body("box", 1, (A, B, C), (0, 0, 0), spin=tuple(spin)))
    energy, momentum = J @ spin**2, J**2 @ spin**2  # Landau and Lifshitz, Mechanics, section 37
    square = (C - B) * (momentum - energy * A)
    quarter = ellipk((B - A) * (energy * C - momentum) / square) * np.sqrt(A * B * C / square)
    assert pf.periodic_orbit(m).period == pytest.approx(4 * quarter, 1e-8)


def test_half_a_swing_is_no_orbit_though_a_turn_takes_it_to_the_other():
    m = pf.Model(gravity=(0, 0, -G))
    m.add(pf.Rod("rod"), m.ground.at((0, 0, 0)), m.add(pf.Particle("bob", 1, (0.6, 0, -0.8))))
    period = 4 * ellipk(0.1) / np.sqrt(G)
    assert pf.periodic_orbit(system := m.compile()).period == pytest.approx(period, 1e-8)
    assert pf.floquet(system, period).stable


def test_a_sleigh_that_is_steered_to_one_side_goes_round():
    m, (mass, J, arm, c) = pf.Model(), (2, 0.5, 0.4, 0.5)
    body, drag = m.add(pf.Body("body", mass, J, (arm, 0))), c * pf.quantity("1 N*s/m")
    m.add(pf.KnifeEdge("blade"), body.at((0, 0)))
    m.add(pf.Torque("steer", 0.1 + sympy.sin(3 * pf.t)), body)
    m.add(pf.Force("drag", (-drag * body.vx, -drag * body.vy)), body)
    orbit = pf.periodic_orbit(m)
    speed = orbit.mean(body.vx * sympy.cos(body.angle) + body.vy * sympy.sin(body.angle))
    trace = -c / mass - (mass * arm * speed + c * arm**2) / (J + mass * arm**2)
    assert orbit.multipliers.prod() == pytest.approx(np.exp(trace * 2 * np.pi / 3), 1e-7)
    assert orbit.stable and orbit["body.angle"][-1] - orbit["body.angle"][0] > 0.1


def test_friction_that_holds_gives_the_orbit_of_rolling():
    found = []
    for touch in (pf.Rolling("touch"), pf.SurfaceContact("touch", 0.9)):
        m = pf.Model(gravity=(0, -G))
        body = m.add(pf.Body("body", 1, 0.01, (0, 0.15)))
        m.add(touch, m.ground.surface(Plane((0, 0), (0, 1))), body.surface(Sphere((0, 0.2), 0.2)))
        m.add(pf.Torque("drive", 0.05 * sympy.sin(4 * pf.t)), body)
        m.add(pf.Damper("damper", 0.02), body.angle)
        found.append(pf.periodic_orbit(m).multipliers)
    assert found[1] == pytest.approx([*found[0], 0, 0, 0], abs=1e-7)
