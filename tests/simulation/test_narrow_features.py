"""What is far narrower than the steps around it is still met."""

import numpy as np
import pytest
import sympy
from scipy.special import beta, gamma, ive, k1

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


S = (pf.t - 3.3) / 1e-4
PULSES = pytest.mark.parametrize(
    ("pulse", "area"),
    [
        (sympy.exp(-(S**2)), 1e-4 * np.sqrt(np.pi)),
        (1 / (1 + S**8), 1e-4 * np.pi / 4 / np.sin(np.pi / 8)),
        (S**2 / (1 + S**8), 1e-4 * np.pi / 4 / np.sin(3 * np.pi / 8)),
        (sympy.cos((pf.t - 3.3) / 4) ** 200_000, 4 * beta(0.5, 100_000.5)),
        (pf.pulse(3.3, 1e-4), 1e-4),
        (sympy.exp(1e5 * (sympy.cos(pf.t - 1.234) - 1)), 2 * np.pi * ive(0, 1e5)),
        (sympy.tanh(1e4 * (pf.t - 3)) - sympy.tanh(1e4 * (pf.t - 3.002)), 0.004),
        (1 / (1 + sympy.exp((3 - pf.t) / 1e-3)) - 1 / (1 + sympy.exp((3.01 - pf.t) / 1e-3)), 0.01),
    ],
)


@METHODS
@PULSES
def test_a_smooth_pulse_counts_whole(pulse, area, method):
    m = pf.Model()
    m.integral("area", pulse)
    assert pf.simulate(m, 2 * np.pi, method=method)["area"][-1] == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize("variable", ["t", "x", "v"])
@pytest.mark.parametrize(
    ("form", "area"),
    [
        (lambda u: 2 ** -(u**2), np.sqrt(np.pi / np.log(2))),
        (lambda u: 1 / (1 + u**8), np.pi / 4 / np.sin(np.pi / 8)),
        (lambda u: (1 + u**2) ** -10, beta(0.5, 9.5)),
        (lambda u: u / sympy.sinh(u), np.pi**2 / 2),
        (lambda u: 1 / (sympy.exp(u) + sympy.exp(-u)), np.pi / 2),
        (lambda u: sympy.erfc(u**2), 2 * gamma(0.75) / np.sqrt(np.pi)),
        (lambda u: sympy.cos(u / 3000) ** 200_000, 3000 * beta(0.5, 100_000.5)),
        (lambda u: 1 - sympy.tanh(u) ** 2, 2),
        (lambda u: sympy.exp(u - sympy.exp(u)), 1),
        (lambda u: sympy.exp(-abs(u)), 2),
        (lambda u: sympy.exp(-sympy.sqrt(1 + u**2)), 2 * k1(1)),
        (lambda u: (sympy.sin(u) / u) ** 8, 151 * np.pi / 315),
    ],
)
def test_a_pulse_of_another_form_counts_whole(form, area, variable):
    m = coasting(lambda x: 0, 0)
    m.add(pf.Force("push", 1), pushed := m.add(pf.Mass("pushed", 1)))
    clock = {"t": pf.t, "x": m["mass"].x, "v": pushed.v}[variable]
    m.integral("area", form((clock - 3.3) / 1e-3))
    for method in ("native", "stiff"):
        assert pf.simulate(m, 6, method=method)["area"][-1] == pytest.approx(area / 1e3, rel=1e-6)


@METHODS
def test_a_pulse_counts_whole_wherever_it_lies_in_a_step(method):
    m = coasting(lambda x: 0, 0)
    m.integral("area", 1 / (1 + ((m["mass"].x - m.parameter("place", 1)) / 1e-3) ** 8))
    runs = pf.ensemble(m, {"place": np.linspace(0.5, 5.9, 1000)}, [6], method=method)
    assert runs["area"] == pytest.approx(np.pi / 4e3 / np.sin(np.pi / 8), rel=1e-6)


@PULSES
def test_a_pulse_that_is_only_in_an_output_is_measured(pulse, area):
    m = coasting(lambda x: 0, 0)
    m.output("pulse", pulse)
    result, near = pf.simulate(m, 2 * np.pi), np.linspace(-0.02, 0.02, 40_001)
    assert 2 * np.pi * result.mean("pulse") == pytest.approx(area, rel=1e-6)
    sampled = result.at(np.r_[1.234 + near, 3 + near, 3.3 + near])["pulse"].max()
    assert result.max("pulse") == pytest.approx(sampled, rel=1e-3)  # a grid of a hundredth of S


def test_switches_and_ripples_of_a_measured_expression_are_resolved():
    m = coasting(lambda x: -x, 0)
    result, x = pf.simulate(m, 2 * np.pi, t_eval=[2 * np.pi]), m["mass"].x  # which is sin(t)
    assert result.mean(sympy.Piecewise((1, x > 0.5), (0, True))) == pytest.approx(1 / 3, abs=1e-8)
    assert result.mean(abs(x - 0.5)) == pytest.approx(1 / 6 + 3**0.5 / np.pi, abs=1e-8)
    assert result.mean(sympy.sin(1000 * pf.t) ** 2) == pytest.approx(0.5, abs=1e-9)
    assert result.min(x * sympy.cos(1000 * pf.t)) == pytest.approx(-1, abs=1e-8)


def test_a_measure_that_cannot_be_resolved_warns(monkeypatch):
    monkeypatch.setattr("physfw.simulation.measures.MOST_INTERVALS", 0)
    with pytest.warns(UserWarning, match="far faster than the motion") as caught:
        pf.simulate(coasting(lambda x: 0, 0), 1).mean(sympy.sin(1e9 * pf.t) ** 2)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("rising", [True, False])
@pytest.mark.parametrize(
    ("condition", "length"),
    [
        (lambda x: sympy.sqrt(x) < 1, 1),
        (lambda x: sympy.sqrt(1 - x) >= 1, 2),
        (lambda x: sympy.log(x) <= 0, 1),
        (lambda x: sympy.asin(x) > 0, 1),
    ],
)
def test_a_comparison_is_false_where_it_has_no_value(condition, length, rising):
    m = pf.Model()
    x = m.add(pf.Mass("mass", 1, x0=-2 if rising else 2, v0=1 if rising else -1)).x
    m.integral("time", sympy.Piecewise((1, condition(x)), (0, True)))
    assert pf.simulate(m, 4)["time"][-1] == pytest.approx(length, abs=1e-9)


@pytest.mark.parametrize("edge", [1, 1.0, -1.0])
def test_a_steep_wall_stands_wherever_sympy_puts_its_constant(edge):
    m = coasting(lambda x: -sympy.exp(1000 * (x - edge)), edge - 0.1)
    assert pf.simulate(m, 0.3)["mass.v"][-1] == pytest.approx(-1)
