"""Floquet multipliers against closed forms, Mathieu's characteristic values and SciPy."""

from contextlib import nullcontext

import numpy as np
import pytest
import sympy
from scipy.optimize import brentq
from scipy.special import mathieu_a, mathieu_b

import physfw as pf


def mathieu(damping=0.0):
    m = pf.Model("mathieu")
    a, q, w = m.parameter("a", 1.0), m.parameter("q", 0.2), m.parameter("w", "2 rad/s")
    mass = m.add(pf.Mass("mass", 1.0, x0=0.1))
    m.add(pf.Spring("spring", a - 2 * q * sympy.cos(w * pf.t)), mass)
    m.add(pf.Damper("damper", damping), mass)
    m.integral("square", mass.x**2)
    return m


@pytest.mark.parametrize("q", [0.5, 3.0])
@pytest.mark.parametrize(
    ("order", "value"), [(0, mathieu_a), (1, mathieu_b), (1, mathieu_a), (2, mathieu_b)]
)
def test_boundaries_are_characteristic_values(order, value, q):
    system, exact = mathieu().compile(), value(order, q)

    def excess(a):
        return abs(np.trace(pf.floquet(system, np.pi, parameters={"a": a, "q": q}).monodromy)) - 2

    assert brentq(excess, exact - 0.01, exact + 0.01) == pytest.approx(exact, abs=1e-7)


def test_chart_agrees_with_characteristic_values():
    a, q = np.linspace(-0.93, 8, 30), np.linspace(0.1, 4, 9)
    chart = pf.stability_chart(mathieu(), "2*pi/w", {"a": a, "q": q})
    a = a[:, None]
    bands = [(mathieu_a(n, q) < a) & (a < mathieu_b(n + 1, q)) for n in range(4)]
    assert np.array_equal(chart.stable, np.any(bands, axis=0))
    assert np.array_equal(chart.largest < 1.001, chart.stable)
    assert chart.plot().axes[0].get_xlabel() == "a"


def test_a_failed_point_loses_no_other():
    with pytest.warns(UserWarning, match="1 points failed"):
        chart = pf.stability_chart(mathieu(), "2*pi/w", {"w": ["-2 rad/s", "2 rad/s", "3 rad/s"]})
    assert "period" in chart.failures[0,]
    assert np.isnan(chart.largest[0])
    assert chart.stable.tolist() == [False, False, True]
    assert chart.plot().axes[0].get_xlabel() == "w [rad/s]"


def test_every_form_of_the_period_and_liouville():
    m = mathieu(0.3)
    for period in (
        np.pi,
        "3141.592653589793 ms",
        "2*pi/w",
        2 * sympy.pi / m["w"],
        lambda p: 2 * np.pi / p["w"],
    ):
        found = pf.floquet(m, period)
        assert found.states == ["mass.x", "mass.x'"]
        assert found.multipliers.prod() == pytest.approx(np.exp(-0.3 * np.pi), 1e-8)


def test_a_wrong_period_is_noticed():
    with pytest.warns(UserWarning, match="do not repeat"):
        pf.floquet(mathieu(), 3.0)
    for period, message in (("pi/W", "Did you mean 'w'"), (-1, "period"), ("2 kg", "neither")):
        with pytest.raises(pf.ModelError, match=message):
            pf.floquet(mathieu(), period)


def test_square_wave_is_a_product_of_rotations():
    m = pf.Model("meissner")
    k = sympy.Piecewise((9, sympy.Mod(pf.t, 2) < 1), (1, True))
    m.add(pf.Spring("spring", k), m.add(pf.Mass("mass", 1.0)))
    a, b = (np.array([[np.cos(w), np.sin(w) / w], [-w * np.sin(w), np.cos(w)]]) for w in (3, 1))
    assert pf.floquet(m, 2).monodromy == pytest.approx(b @ a, abs=1e-8)


def test_gears_and_junctions_add_no_multipliers():
    m = pf.Model("geared")
    a, b = m.add(pf.Inertia("a", 0.125)), m.add(pf.Inertia("b", 0.5))
    middle = m.add(pf.Junction("middle"))
    m.add(pf.Gear("gear", 2), a, b)
    k = 2 * (1 - 0.4 * sympy.cos(2 * pf.t))
    m.add(pf.Spring("first", k), b, middle)
    m.add(pf.Spring("second", k), middle)
    expected = pf.floquet(mathieu(), np.pi).multipliers
    assert pf.floquet(m, np.pi).multipliers == pytest.approx(expected, 1e-7)


@pytest.mark.parametrize("tilt", [0.0, 0.02])
def test_kapitza_pendulum_on_a_rod_is_mathieu(tilt):
    m = pf.Model("kapitza", gravity=(0, -9.81))
    cart = m.add(pf.Body("cart", 1.0, 1.0, (0, 0)))
    bob = m.add(pf.Particle("bob", 1.0, (np.sin(tilt), np.cos(tilt))))
    guide = m.add(pf.Prismatic("guide", at=(0, 0), axis=(0, 1)), m.ground, cart)
    m.add(pf.Motion("shake", 0.1 * (sympy.cos(60 * pf.t) - 1)), guide)
    m.add(pf.Rod("rod"), cart.at((0, 0)), bob)
    found = pf.floquet(m, np.pi / 30)
    expected = pf.floquet(mathieu(), np.pi, parameters={"a": -9.81 / 900, "q": 0.2})
    assert found.stable
    assert np.sort(found.multipliers) == pytest.approx(np.sort(expected.multipliers), 1e-6)


def test_spin_about_the_middle_axis_is_unstable():
    m = pf.Model("racket")
    m.add(pf.Body("racket", 1.0, np.diag([2.0, 3, 4]), (0, 0, 0), spin=(0, 1, 0)))
    found = pf.floquet(m, 2 * np.pi)
    assert len(found.multipliers) == 12
    assert found.exponents[0] == pytest.approx(np.sqrt(1 / 8), 1e-7)


@pytest.mark.parametrize("kind", ["smooth", "switched", "massless", "geared"])
def test_a_chart_checks_the_period_at_every_point(kind):
    m = pf.Model("chart")
    wave = sympy.cos(m.parameter("w", 2.0) * pf.t)
    end = mass = m.add(pf.Inertia("mass", 1.0))
    if kind == "massless":
        m.add(pf.Spring("link", 1), mass, end := m.add(pf.Junction("end")))
    elif kind == "geared":
        m.add(pf.Gear("gear", 2), mass, end := m.add(pf.Inertia("end", 1.0)))
    m.add(pf.Spring("spring", 1 - 0.4 * (sympy.Abs(wave) if kind == "switched" else wave)), end)
    with pytest.warns(UserWarning, match=r"do not repeat .* at w = 2.5 \(1 of 3"):
        pf.stability_chart(m, np.pi, {"w": [2, 2.5, 4]})
    pf.stability_chart(m, "2*pi/w", {"w": [2, 2.5, 4]})


@pytest.mark.parametrize(("k", "c", "known"), [(1000, 30, 0), (10, 21, 1), (-100, 0, 1), (4, 5, 2)])
def test_an_exponent_is_right_or_nan(k, c, known):
    given, exact = {"a": k, "q": 0}, np.sort(np.roots([1, c, k]).real)[::-1]
    found = pf.floquet(mathieu(c), np.pi, parameters=given)
    with pytest.warns(UserWarning, match="lost in the error") if known < 2 else nullcontext():
        rates = found.exponents.real
    assert rates[:known] == pytest.approx(exact[:known], 1e-5)
    assert np.isnan(rates[known:]).all()
