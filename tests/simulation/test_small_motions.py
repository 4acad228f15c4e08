"""A motion that atol does not resolve gives a warning, and nothing else does."""

import numpy as np
import pytest

import physfw as pf

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def oscillator():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, x0=m.parameter("size", 1e-12)))
    m.add(pf.Spring("spring", m.parameter("k", 1)), mass)
    m.add(pf.HeatCapacity("lump", 1))
    return m.compile()


@pytest.mark.parametrize("options", [{}, {"t_eval": [100]}, {"method": "stiff"}])
def test_a_picometre_warns_and_the_remedy_works(oscillator, options):
    with pytest.warns(UserWarning, match="mass.x is wrong.*Give atol=1e-17") as caught:
        pf.simulate(oscillator, 100, **options)
    assert caught[0].filename == __file__
    found = pf.simulate(oscillator, 100, atol=1e-17, **options)["mass.x"][-1]
    assert found / 1e-12 == pytest.approx(np.cos(100), abs=1e-3)


def test_so_it_does_in_steps_and_in_an_ensemble(oscillator):
    run = pf.Simulation(oscillator)
    run.advance(100)
    with pytest.warns(UserWarning, match="mass.x is wrong"):
        run.result()
    with pytest.warns(UserWarning, match="moves least, mass.x is wrong"):
        pf.ensemble(oscillator, {"size": [0, 1e-12], "k": [1, 2]}, [50, 100], method="stiff")


def test_a_small_current_warns_beside_a_large_motion():
    m = pf.Model()
    m.add(pf.Mass("mass", 1, v0=1))
    a = m.add(pf.Terminal("a"))
    m.add(pf.Inductor("L", 1, i0="1 pA"), a)
    m.add(pf.Capacitor("C", 1), a)
    with pytest.warns(UserWarning, match="does not resolve"):
        pf.simulate(m, 100)


def test_a_small_motion_that_is_resolved_does_not(oscillator):
    found = pf.simulate(oscillator, 0.01, parameters={"k": 1e8})["mass.x"][-1]  # by its speed
    assert found / 1e-12 == pytest.approx(np.cos(100), abs=1e-2)


@pytest.mark.parametrize("method", ["native", "stiff"])
def test_nor_does_the_noise_of_a_model_at_rest(method):
    m = pf.Model(gravity=(0, -9.81))
    bob = m.add(pf.Body("bob", 1, 0.1, (np.sin(np.pi), np.cos(np.pi))))
    m.add(pf.Revolute("pin", (0, 0)), bob)
    assert pf.simulate(m, 1000, method=method)["pin.angle"] == pytest.approx(0, abs=1e-9)


def test_a_loose_atol_does_not_have_an_ordinary_run_repeated(monkeypatch):
    monkeypatch.setattr("physfw.simulation.small_motions._repeated", pytest.fail)
    m = pf.Model()
    m.add(pf.Spring("spring", 1), m.add(pf.Mass("mass", 1, x0=0.1)))
    result = pf.simulate(m, 1, rtol=1e-4, atol=1e-4)
    assert result["mass.x"][-1] == pytest.approx(0.1 * np.cos(1), abs=1e-4)
