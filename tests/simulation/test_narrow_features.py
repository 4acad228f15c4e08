"""What is far narrower than the steps around it is still met."""

import numpy as np
import pytest
import sympy
from scipy.special import ive

import physfw as pf

METHODS = pytest.mark.parametrize("method", ["native", "stiff"])


def coasting(law, x0):
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, x0=x0, v0=1))
    m.add(pf.Force("force", law(mass.x)), mass)
    return m


@METHODS
def test_a_distant_post_is_hit(method):
    m = pf.Model()
    puck = m.add(pf.Particle("puck", 1, (-m.parameter("way", 1), 0.05), (10, 0)))
    m.add(pf.Stop("post", lower=0.1, restitution=1), m.ground.at((0, 0)), puck)
    for way in (3, 20, 30, 100, 500):  # it is met at 30 degrees from its normal
        result = pf.simulate(m, way / 5, method=method, parameters={"way": way})
        assert result["puck.vx"][-1] == pytest.approx(-5, abs=1e-4)


@METHODS
def test_a_smooth_barrier_is_not_passed(method):
    m = coasting(lambda x: 200 * x * sympy.exp(-100 * x**2), -10)  # 1 J high
    assert pf.simulate(m, 30, method=method)["mass.v"][-1] == pytest.approx(-1, abs=1e-6)


@METHODS
def test_bumps_along_a_road_count_whole(method):
    m = pf.Model()
    x = m.add(pf.Mass("car", 1, v0=1)).x
    m.integral("area", sympy.exp(-(((sympy.Mod(x, 2) - 1) / 0.005) ** 2)))
    found = pf.simulate(m, 10, method=method)["area"][-1]
    assert found == pytest.approx(5 * 0.005 * np.sqrt(np.pi), rel=1e-6)


@METHODS
def test_every_turn_of_a_narrow_lobe_is_seen(method):
    m = pf.Model()
    shaft = m.add(pf.Inertia("shaft", 1, speed0=10))
    m.add(pf.Crossing("lobe", sympy.exp(50 * (sympy.cos(shaft.angle - 3) - 1)) - 0.9))
    assert len(pf.simulate(m, 10 * np.pi, method=method).events) == 100


@METHODS
@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        (sympy.exp(1e5 * (sympy.cos(pf.t - 1.234) - 1)), 2 * np.pi * ive(0, 1e5)),
        (sympy.tanh(1e4 * (pf.t - 3)) - sympy.tanh(1e4 * (pf.t - 3.002)), 0.004),
        (1 / (1 + sympy.exp((3 - pf.t) / 1e-3)) - 1 / (1 + sympy.exp((3.01 - pf.t) / 1e-3)), 0.01),
    ],
)
def test_a_smooth_pulse_counts_whole(pulse, area, method):
    m = pf.Model()
    m.integral("area", pulse)
    assert pf.simulate(m, 2 * np.pi, method=method)["area"][-1] == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize("edge", [1, 1.0, -1.0])
def test_a_steep_wall_stands_wherever_sympy_puts_its_constant(edge):
    m = coasting(lambda x: -sympy.exp(1000 * (x - edge)), edge - 0.1)
    assert pf.simulate(m, 0.3)["mass.v"][-1] == pytest.approx(-1)
