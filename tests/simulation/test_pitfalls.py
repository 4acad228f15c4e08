"""Small cases that simulators are known to get wrong, against their closed forms."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy
from scipy.special import ellipk

import physfw as pf

G = 9.81
methods = pytest.mark.parametrize("method", ["native", "stiff", "reference"])


def ball(m, name="ball", restitution=None, **start):
    mass = m.add(pf.Mass(name, 1, **start))
    m.add(pf.Force(f"{name} weight", -G), mass)
    if restitution is not None:
        m.add(pf.Stop(f"{name} floor", lower=0, restitution=restitution), mass)
    return mass


def times(result, kind=None):
    return [event.t for event in result.events if kind in (None, event.kind)]


@methods
def test_both_crossings_within_one_step(method):
    m = pf.Model()
    m.add(pf.Crossing("mark", ball(m, v0=10).x - 5))
    result = pf.simulate(m, 200, method=method)
    assert [event.kind for event in result.events] == ["rising", "falling"]
    assert times(result) == pytest.approx(sorted(np.roots([-G / 2, 10, -5])), abs=1e-8)


@methods
def test_a_short_pulse_is_not_stepped_over(method):
    m = pf.Model()
    m.add(pf.Force("kick", 1000 * pf.pulse(5, 1e-3)), m.add(pf.Mass("mass", 1)))
    result = pf.simulate(m, 10, method=method)
    assert times(result) == [5, 5.001]
    assert (result["mass.v"][-1], result["mass.x"][-1]) == pytest.approx((1, 4.9995), abs=1e-8)


@methods
def test_a_bouncing_ball_comes_to_rest(method):
    m = pf.Model()
    ball(m, x0=1, restitution=0.7)
    result = pf.simulate(m, 5, method=method)
    assert times(result, "rest") == pytest.approx([np.sqrt(2 / G) * 1.7 / 0.3], abs=1e-5)
    assert result["ball.x"].min() > -1e-12
    assert result.at(4)["ball floor.force"] == pytest.approx(G)
    assert result.energy.dissipated[-1] == pytest.approx(G)
    assert np.abs(result.energy.residual).max() < 1e-8


@methods
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_two_balls_bounce_together(order, method):
    m = pf.Model()
    for name in order:
        ball(m, name, x0=1, restitution=0.7)
    result = pf.simulate(m, 0.6, method=method)
    assert times(result, "impact") == pytest.approx([np.sqrt(2 / G)] * 2, abs=1e-9)
    assert [result[f"{name}.v"][-1] for name in order] == pytest.approx(
        [1.7 * (2 * G) ** 0.5 - 0.6 * G] * 2
    )


@methods
def test_crossings_do_not_chatter(method):
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, x0=1))
    m.add(pf.Spring("spring", 1), mass)
    m.add(pf.Crossing("high", mass.x - 0.5))
    m.add(pf.Crossing("low", mass.x + 0.5))
    result = pf.simulate(m, 6 * np.pi, method=method)
    expected = [k * np.pi / 3 for k in range(18) if k % 3]
    assert times(result) == pytest.approx(expected, abs=1e-7)


@methods
def test_a_block_on_a_slope(method):
    m = pf.Model()
    slope, block = m.parameter("slope", "20 deg"), m.add(pf.Mass("block", 1))
    m.add(pf.Force("weight", G * sympy.sin(slope)), block)
    m.add(pf.Friction("friction", 0.5 * G * sympy.cos(slope)), block)
    assert not pf.simulate(m, 1000, method=method)["block.x"].any()
    sliding = pf.simulate(m, 1, parameters={"slope": "30 deg"}, method=method)
    assert sliding["block.a"] == pytest.approx(0.65715, abs=1e-5)


@methods
def test_springs_in_series(method):
    m = pf.Model()
    mass, middle = m.add(pf.Mass("mass", 1, x0=0.1)), m.add(pf.Junction("middle"))
    m.add(pf.Spring("first", 100), middle)
    m.add(pf.Spring("second", 100), middle, mass)
    result = pf.simulate(m, 2, method=method)
    assert result["mass.x"] == pytest.approx(0.1 * np.cos(50**0.5 * result.t), abs=1e-8)
    for name in "xva":
        assert result[f"middle.{name}"] == pytest.approx(result[f"mass.{name}"] / 2, abs=1e-9)


def test_two_motions_on_one_mass():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1))
    m.add(pf.Motion("ramp", pf.t), mass)
    m.add(pf.Motion("wave", sympy.sin(pf.t)), mass)
    with pytest.raises(pf.ModelError, match="'ramp' and 'wave'"):
        m.compile()


def oscillator():
    m = pf.Model()
    m.add(pf.Spring("spring", m.parameter("k", 1)), m.add(pf.Mass("mass", 1, x0=1)))
    return m.compile()


def test_a_second_run_leaves_the_first_alone():
    system = oscillator()
    first = pf.simulate(system, 1)
    second = pf.simulate(system, 1, parameters={"k": 4})
    first["mass.x"][:] = 0
    assert first["spring.force"] == pytest.approx(np.cos(first.t), abs=1e-8)
    assert first.at(0.123)["mass.x"] == pytest.approx(np.cos(0.123), abs=1e-8)
    assert second["spring.force"] == pytest.approx(4 * np.cos(2 * second.t), abs=1e-7)


def test_a_wrong_dimension():
    m = pf.Model()
    m.add(pf.Spring("spring", "3 N s/m"), m.add(pf.Mass("mass", 1)))
    with pytest.raises(pf.ModelError, match=r"'spring'.*'k'.*N/m"):
        m.compile()


def test_a_pickled_system_runs_in_a_fresh_process():
    system = oscillator()
    program = (
        "import pickle, sys, physfw as pf, physfw.assembly.assembler as a;"
        "del a._Assembler.__init__;"
        "print(pf.simulate(pickle.load(sys.stdin.buffer), 1)['mass.x'][-1].hex())"
    )
    expected = pf.simulate(system, 1)["mass.x"][-1]
    done = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(system), capture_output=True
    )
    assert done.stdout.decode().strip() == expected.hex(), done.stderr.decode()


@pytest.mark.parametrize("method", ["native", "stiff"])
def test_a_pendulum_on_a_distance_constraint(method):
    m = pf.Model(gravity=(0, -G))
    bob = m.add(pf.Particle("bob", 1, (1, 0)))
    m.add(pf.Rod("rod"), m.ground.at((0, 0)), bob)
    m.add(pf.Crossing("plumb", bob.x))
    result = pf.simulate(m, 100 if method == "native" else 10, method=method)
    assert np.diff(times(result, "rising")) == pytest.approx(4 * ellipk(0.5) / G**0.5, abs=1e-6)
    assert np.hypot(result["bob.x"], result["bob.y"]) == pytest.approx(1, abs=1e-8)
    assert result["rod.force"] == pytest.approx(-3 * G * result["bob.y"], abs=1e-5)


def test_a_planar_four_bar_of_spatial_hinges():
    m = pf.Model(gravity=(0, -G, 0))
    corners = np.array([(0, 0, 0), (0.3, 1, 0), (2, 1.5, 0), (2.5, 0, 0)])
    bars = [
        m.add(pf.Body(f"bar{i}", 1, 0.1 * np.eye(3), corners[i : i + 2].mean(0))) for i in range(3)
    ]
    ends = [m.ground, *bars, m.ground]
    for i, corner in enumerate(corners):
        m.add(pf.Revolute(f"hinge{i}", corner, (0, 0, 1)), ends[i], ends[i + 1])
    result = pf.simulate(m, 2)
    assert np.abs(result.energy.residual).max() < 1e-7
    assert m.compile().mobility == (1, 3)
    assert {f"hinge{i}.fz" for i in range(4)} <= set(result.indeterminate)
    assert not any(name.endswith(("fx", "fy", "angle")) for name in result.indeterminate)
    with pytest.warns(pf.IndeterminateWarning, match="hinge0.fz"):
        result["hinge0.fz"]


def test_a_free_body_pitches_through_a_right_angle():
    m = pf.Model()
    body = m.add(pf.Body("body", 1, np.diag([2, 3, 2.5]), (0, 0, 0), spin=(0, 1, 0)))
    result = pf.simulate(m, 7)
    nose = body.local((1, 0, 0))
    assert result[nose.x] == pytest.approx(np.cos(result.t), abs=1e-8)
    assert result[nose.z] == pytest.approx(-np.sin(result.t), abs=1e-8)


@pytest.mark.parametrize(
    ("joint", "velocity"),
    [(pf.Rod("link", 2), None), (pf.Rod("link"), (1, 0)), (pf.Revolute("link"), (1, 0))],
)
def test_a_start_that_contradicts_a_joint(joint, velocity):
    m = pf.Model()
    body = m.add(pf.Body("body", 1, 1, (1, 0), velocity))
    m.add(joint, m.ground.at((0, 0)), body)
    with pytest.raises(pf.ModelError, match="'link'"):
        m.compile()
