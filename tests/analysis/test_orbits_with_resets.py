"""Orbits and multipliers across resets."""

import numpy as np
import pytest
import sympy
from scipy.linalg import expm
from sympy import cos, sin

import physfw as pf
from physfw.terms import Component, Coordinate, Kinetic, Reset, Source, field, frozen, rate


@frozen
class Walker(Component):
    """The simplest walker of Garcia, Chatterjee, Ruina and Coleman (1998). Leg and g are 1."""

    slope: sympy.Expr = field("rad")

    def terms(self):
        theta, phi = self.var("theta"), self.var("phi")
        w, fall = rate(theta), sin(theta - self.slope)
        yield Coordinate("theta", 0.2, -0.2, "rad")
        yield Coordinate("phi", 0.4, -0.016, "rad")
        yield Kinetic((w**2 + rate(phi) ** 2) / 2)
        yield Source(w, fall)
        yield Source(rate(phi), fall + (w**2 - cos(theta - self.slope)) * sin(phi))
        c = cos(2 * theta)
        swap = {theta: -theta, phi: -2 * theta, w: c * w, rate(phi): c * (1 - c) * w}
        yield Reset((phi > 2 * theta) & (theta < -0.1), swap)


@pytest.mark.parametrize(
    ("start", "theta", "period", "multipliers"),
    [  # P. A. Bhounsule's fixed points; the multipliers are from differences of a separate model
        ((0.2, -0.2), 0.20031090054, 3.88246375285, [-0.1900998 + 0.5575988j] * 2),
        ((0.1939, -0.2038), 0.19393736981, 3.09610586808, [4.0038644, 0.4595896]),
    ],
)
def test_the_gaits_of_the_simplest_walker(start, theta, period, multipliers):
    m = pf.Model()
    m.add(Walker("leg", 0.009))
    angle, speed = start
    initial = {"leg.theta": angle, "leg.theta'": speed, "leg.phi": 2 * angle}
    orbit = pf.periodic_orbit(m, initial=initial | {"leg.phi'": (1 - np.cos(2 * angle)) * speed})
    assert orbit.period == pytest.approx(period, rel=1e-8)
    assert orbit.max("leg.theta") == pytest.approx(theta, rel=1e-8)
    found = orbit.multipliers.real + 1j * abs(orbit.multipliers.imag)
    assert np.sort(found) == pytest.approx(np.sort([*multipliers, 1, 0]), abs=2e-6)
    assert orbit.stable == (abs(multipliers[0]) < 1)


def sampled_loop(forcing=0):
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, x0=0.1))
    law = m.add(pf.Sample("law", -m.parameter("k", 4) * mass.x - 2 * mass.v, period=0.1))
    m.add(pf.Force("push", law.y + forcing), mass)
    return m


def transition(k):
    hold = expm(0.1 * np.eye(3, k=1))[:2]
    return hold[:, :2] + hold[:, 2:] @ [[-k, -2]]


def test_floquet_gives_the_poles_of_a_sampled_loop():
    m, poles = sampled_loop(), np.linalg.eigvals(transition(4))
    for ticks in (1, 3):
        found = pf.floquet(m, 0.1 * ticks).multipliers
        assert np.sort(found) == pytest.approx(np.sort([0, *poles**ticks]), abs=1e-9)
    chart = pf.stability_chart(m, 0.1, {"k": [39, 41]})
    assert list(chart.stable) == [True, False]  # the bound is 2 c / T
    with pytest.raises(pf.ModelError, match=r"'law' ticks every 0\.1 s"):
        pf.floquet(m, 0.15)


def test_a_forced_sampled_loop_has_the_orbit_into_which_it_settles():
    m = sampled_loop(sin(6.2831853 * pf.t))
    orbit, late = pf.periodic_orbit(m), pf.simulate(m, t_eval=[30])
    assert orbit.period == pytest.approx(1)
    assert orbit["mass.x"][0] == pytest.approx(late["mass.x"][0], abs=1e-7)
    assert abs(orbit.multipliers[0]) == pytest.approx(
        abs(np.linalg.eigvals(transition(4))[0]) ** 10
    )


def test_a_sample_that_only_records_leaves_a_limit_cycle_its_period():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, x0=2))
    m.add(pf.Force("law", (1 - mass.x**2) * mass.v - mass.x), mass)
    m.add(pf.Sample("record", mass.x, period=0.5))
    assert pf.periodic_orbit(m).period == pytest.approx(6.6632868593, rel=1e-8)  # van der Pol's
