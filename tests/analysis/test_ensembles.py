"""Ensembles, against closed forms and against single runs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy

import physfw as pf
from physfw.analysis import ensembles

TIMES = np.linspace(0, 3, 7)


@pytest.fixture(scope="module")
def spring():
    m = pf.Model("spring", duration=3)
    mass = m.add(pf.Mass("mass", m.parameter("m", "1 kg"), x0=m.parameter("x0", "1 m")))
    m.add(pf.Spring("spring", m.parameter("k", "1 N/m")), mass)
    return m


@pytest.fixture
def single_runs(monkeypatch):
    """The parameters of the runs that the lanes leave, with workers=1."""
    left = []

    def simulate(system, **options):
        left.append(options["parameters"])
        return pf.simulate(system, **options)

    monkeypatch.setattr(ensembles, "simulate", simulate)
    return left


def test_lanes_against_the_closed_form(spring, single_runs):
    k, x0 = np.linspace(1, 100, 50), np.array([0.01, 0.02, 0.03])
    grid = {"k": k, spring["x0"]: ["1 cm", "2 cm", "3 cm"]}
    runs = pf.ensemble(spring, grid, TIMES, parameters={"m": "4 kg"}, workers=1)
    exact = x0[:, None] * np.cos(np.sqrt(k / 4)[:, None, None] * TIMES)
    assert not single_runs and runs.dims == ("k", "x0") and runs.ok.all()
    assert runs["mass.x"] == pytest.approx(exact, abs=1e-9)
    assert runs.to("spring.force", "mN") == pytest.approx(1e3 * k[:, None, None] * exact, abs=1e-4)
    assert (runs[pf.t] == TIMES).all() and runs.events[3, 1] == []
    spread = pf.ensemble(spring, grid, TIMES, parameters={"m": 4}, workers=2)
    assert (spread["mass.x"] == runs["mass.x"]).all()


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_other_starts(spring, method):
    samples, options = [{"k": 1, "m": 1}, {"k": 8, "m": 2}], {"method": method, "workers": 1}
    given = pf.ensemble(spring, samples, initial={"mass.x": 2}, **options)
    assert given["mass.x"] == pytest.approx(2 * np.cos([[3], [6]]), abs=1e-7)
    later = pf.ensemble(spring, samples, [np.pi, 4], initial=pf.simulate(spring, 4).at(np.pi))
    assert later["mass.x"] == pytest.approx(-np.cos(np.outer([1, 2], [0, 4 - np.pi])), abs=1e-7)


def test_bodies_on_joints(single_runs):
    m = pf.Model(gravity=(0, -9.81))
    length = m.parameter("length", 1)
    bob = m.add(pf.Body("bob", 1, 0.1, position=(length, 0), velocity=(0, 1)))
    pin = m.add(pf.Revolute("pin"), m.ground.at((0, 0)), bob.at((0, 0)))
    m.add(pf.Torque("drive", sympy.sin(3 * pf.t)), pin)
    runs = pf.ensemble(m, {"length": [0.5, 1, 2]}, TIMES, workers=1)
    assert not single_runs
    for found, value in zip(runs["bob.y"], runs.grid["length"], strict=True):
        one = pf.simulate(m, t_eval=TIMES, parameters={"length": value})
        assert found == pytest.approx(one["bob.y"], abs=1e-7)


def test_a_failure_loses_no_other_run(single_runs):
    """x' = a x^2 from 1 blows up at t = 1 / a."""
    m = pf.Model()
    x = m.integral("x", m.parameter("a", 0) * (1 + m.signal("x")) ** 2) + 1
    m.require("floor", x >= 0.2, "it is too low")
    m.require("size", m["a"] <= 5, "a is too large")
    a = np.r_[np.linspace(-1, 0.3, 100), -2, 1, 6]
    runs = pf.ensemble(m, {"a": a}, TIMES, workers=1)
    assert runs[x][:100] == pytest.approx(1 / (1 - np.outer(a[:100], TIMES)), rel=1e-7)
    assert np.isnan(runs[x][100:]).all() and runs.ok.sum() == 100 and len(single_runs) < 10
    for index, text in [(100, "too low"), (101, "t = 1"), (102, "too large")]:
        assert text in runs.failures[index,]
    with pytest.warns(UserWarning, match="Every run"):
        assert np.isnan(pf.ensemble(m, {"a": [6, 7]}, TIMES, workers=1)["x"]).all()


@pytest.mark.parametrize("executor", [None, ThreadPoolExecutor(2)])
def test_events(executor):
    m = pf.Model()
    ball = m.add(pf.Mass("ball", 1, x0=1))
    m.add(pf.Force("weight", -2), ball)
    m.add(pf.Stop("floor", lower=0, restitution=m.parameter("e", 0.5)), ball)
    e = np.array([0.3, 0.5, 0.9, 2])
    runs = pf.ensemble(m, {"e": e}, [0.5, 1.5], executor=executor)
    assert runs["ball.x"][:3, 1] == pytest.approx(e[:3] - 0.25, abs=1e-9)
    assert runs.events[1] == [(pytest.approx(1), "floor", "impact")]
    assert list(runs.failures) == [(3,)] and (runs["floor.force"][:3] == 0).all()


def test_bad_input(spring):
    for options, message in [
        ({"grid": {"c": [1]}}, "no parameter 'c'"),
        ({"t_eval": [2, 1]}, "must rise"),
        ({"method": "fast"}, "method"),
        ({"workers": 0}, "workers"),
        ({"initial": {"mass.y": 1}}, r"mass\.y"),
        ({"grid": {"k": range(1, 10**6)}, "t_eval": range(10**6)}, "Ask for fewer"),
    ]:
        with pytest.raises(pf.ModelError, match=message):
            pf.ensemble(spring, **{"grid": {"k": [1, 2]}} | options)
