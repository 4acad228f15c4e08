"""Collocation in vector lanes, against closed forms and the other method."""

import numpy as np
import pytest
import sympy
from scipy.special import ellipj, ellipk

import physfw as pf
from physfw.assembly.closed_form import closed_form_rates
from physfw.codegen.kernels import runs_in_lanes
from physfw.simulation.samples import inputs_of
from physfw.simulation.tableaus import lobatto


def pendulum(angle):
    m = pf.Model(gravity=(0, -1))
    bob = m.add(pf.Particle("bob", 1, (np.sin(angle), -np.cos(angle))))
    m.add(pf.Revolute("pivot", at=(0, 0)), bob)
    return m


def swing(angle, t):
    k = np.sin(angle / 2)
    return 2 * np.arcsin(k * ellipj(ellipk(k * k) - t, k * k)[0]) - angle


def test_the_rule_integrates_polynomials_up_to_degree_fifteen():
    *others, first, nodes = lobatto()["rule"]
    weights, places = np.r_[first[-1], np.array(others)[:, -1]], np.r_[0, nodes]
    misses = [weights @ places**n - 1 / (n + 1) for n in range(17)]
    assert np.abs(misses[:16]).max() < 1e-15 < 1e-11 < misses[16]


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-7, 1e-9, 1e-12])
def test_samples_within_steps_meet_the_tolerance(tolerance):
    t = np.linspace(0, 30, 3001)
    result = pf.simulate(pendulum(2.5), t_eval=t, rtol=tolerance, atol=tolerance)
    assert runs_in_lanes(result.system.explicit)
    # Angles are up to 5, and the error is a mean over four states.
    assert np.abs(result["pivot.angle"] - swing(2.5, t)).max() < 12 * tolerance


def test_it_takes_fewer_steps_than_the_other_method(monkeypatch):
    collocated = pf.simulate(pendulum(2.5), t_eval=[100])
    monkeypatch.setattr("physfw.codegen.kernels.WIDEST", 0)
    staged = pf.simulate(pendulum(2.5), t_eval=[100])
    assert collocated.steps < 0.7 * staged.steps
    for result in (collocated, staged):
        assert result["pivot.angle"][0] == pytest.approx(swing(2.5, 100), abs=1e-5)


@pytest.mark.parametrize("damping", [0, 30, 3e3, 1e5])
def test_a_fast_mode_that_sets_the_step_stays_within_the_tolerance(damping):
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, v0=1))
    m.add(pf.Spring("spring", 1e6, free_length=sympy.sin(pf.t)), mass)
    m.add(pf.Damper("damper", damping), mass)
    m.add(pf.Force("drive", damping * sympy.cos(pf.t) - sympy.sin(pf.t)), mass)
    t = np.linspace(0, 2, 501)
    result = pf.simulate(m, t_eval=t, method="native", rtol=1e-7, atol=1e-7)
    assert np.abs(result["mass.v"] - np.cos(t)).max() < 2e-6


def test_a_wave_that_is_odd_about_the_middle_of_a_step_is_resolved():
    m = pf.Model()
    m.integral("area", sympy.sin(4e4 * (pf.t - 5e-4)))  # the first step is a thousandth of the run
    t = np.r_[np.linspace(0, 1e-3, 50), 1]
    exact = (np.cos(20) - np.cos(4e4 * (t - 5e-4))) / 4e4
    assert pf.simulate(m, t_eval=t)["area"] == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize("widest", [0, 30_000])
def test_a_fast_decay_that_lies_at_rest_does_not_spoil_the_samples(widest, monkeypatch):
    monkeypatch.setattr("physfw.codegen.kernels.WIDEST", widest)
    for conductance in (300, 700, 1500, 4000):
        m = pf.Model()
        m.add(pf.Spring("spring", 10), m.add(pf.Mass("mass", 1, x0=1)))
        probe = m.add(pf.HeatCapacity("probe", 1))
        m.add(pf.Conductor("path", conductance), probe, m.add(pf.Temperature("air", 300)))
        T = pf.simulate(m, t_eval=np.linspace(0.2, 3, 2000), method="native")["probe.T"]
        assert np.abs(T - 300).max() < 2e-5  # some tens of tolerances, as that is a mean


def ladder(loops, angle):
    m, down = pf.Model(gravity=(0, -1)), np.array([np.sin(angle), -np.cos(angle)])
    cranks = [m.add(pf.Body(f"crank{i}", 1, 1 / 12, (i, 0) + down / 2)) for i in range(loops + 1)]
    for i, crank in enumerate(cranks):
        m.add(pf.Revolute(f"pivot{i}", at=(i, 0)), crank)
    for i in range(loops):
        coupler = m.add(pf.Body(f"coupler{i}", 1, 1 / 12, np.add((i + 0.5, 0), down)))
        for j in (i, i + 1):
            m.add(pf.Revolute(f"pin{i}_{j}", at=np.add((j, 0), down)), cranks[j], coupler)
    return m


# Beyond a right angle it passes singular poses. The constraints of 22 loops take two words of bits.
@pytest.mark.parametrize(("loops", "angle"), [(1, 0.5), (3, 2.0), (22, 1.0)])
def test_a_row_of_parallelograms_swings_as_one_pendulum(loops, angle):
    t, frequency = np.linspace(0, 10, 101), np.sqrt((9 * loops + 3) / (8 * loops + 2))
    result = pf.simulate(ladder(loops, angle), t_eval=t)
    assert runs_in_lanes(result.system.explicit)
    assert result[f"pivot{loops}.angle"] == pytest.approx(swing(angle, frequency * t), abs=1e-6)


def test_the_closed_form_has_the_rates_of_the_solved_multipliers():
    result = pf.simulate(ladder(3, 1.0), t_eval=[0.7])
    explicit, x = result.system.explicit, inputs_of(result)[0].copy()
    rates = explicit.evaluate(explicit.kernels["rates"], x)
    x[explicit.slices["w"]] = np.nan
    assert explicit.evaluate(closed_form_rates(explicit), x) == pytest.approx(rates, abs=1e-12)


def test_the_closed_form_has_no_value_where_a_pivot_cancels():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1))
    m.add(pf.Force("push", 1), mass)
    for name in ("left", "right"):
        m.add(pf.Friction(name, 2), mass)
    result = pf.simulate(m, t_eval=[1.0])
    explicit, x = result.system.explicit, inputs_of(result)[0].copy()
    assert np.isfinite(explicit.evaluate(closed_form_rates(explicit), x)).all()
    x[explicit.slices["active"]] = 1.0  # though one of them is redundant
    assert np.isnan(explicit.evaluate(closed_form_rates(explicit), x)[-1])
