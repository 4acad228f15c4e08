"""Starting from values given by name, and measuring a run between its samples."""

import numpy as np
import pytest

import physfw as pf


@pytest.fixture(scope="module")
def oscillator():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, x0=m.parameter("x0", 1), v0=m.parameter("v0", 0)))
    m.add(pf.Spring("spring", m.parameter("k", 4)), mass)
    return m.compile()


def test_values_overrule_only_what_they_name(oscillator):
    t = np.linspace(0, 2, 5)
    moved = pf.simulate(oscillator, t_eval=t, initial={"mass.x": "20 cm"}, parameters={"v0": 2})
    pushed = pf.simulate(oscillator, t_eval=t, initial={"mass.v": 6})
    assert moved["mass.x"] == pytest.approx(0.2 * np.cos(2 * t) + np.sin(2 * t))
    assert pushed["mass.x"] == pytest.approx(np.cos(2 * t) + 3 * np.sin(2 * t))
    assert pf.simulate(oscillator, 0)["mass.v"] == [0]


def test_a_given_value_does_not_depend_on_the_parameters(oscillator):
    found = pf.sensitivities(oscillator, 1.0, ["x0", "v0"], initial={"mass.x": 3})
    assert found["mass.x"] == pytest.approx([0, np.sin(2) / 2], abs=1e-9)


@pytest.mark.parametrize("angle", [0.5, 3.0, -8.0])
def test_a_loop_follows_a_joint_on_its_own_branch(angle):
    m = pf.Model()
    crank, rod = m.add(pf.Body("crank", 1, 1, (0, 0))), m.add(pf.Body("rod", 1, 1, (0.15, 0)))
    m.add(pf.Revolute("axle", at=(0, 0)), crank)
    m.add(pf.Revolute("pin", at=(0.1, 0)), crank, rod)
    m.add(pf.Slot("bore", at=(0.22, 0)), rod)
    start = pf.simulate(m, 0, initial={"axle.angle": angle, "axle.speed": 2}).at(0)
    s, c = 0.1 * np.sin(angle), 0.1 * np.cos(angle)
    reach = np.sqrt(0.12**2 - s**2)
    assert [start["axle.angle"], start["axle.speed"]] == pytest.approx([angle, 2], abs=1e-12)
    assert start["bore.x"] == pytest.approx(c + reach - 0.22)
    assert start["bore.v"] == pytest.approx(-2 * s * (1 + c / reach))
    with pytest.raises(pf.ModelError, match="'axle' and 'bore' contradict"):
        pf.simulate(m, 0, initial={"axle.angle": angle, "bore.x": 0})


@pytest.mark.parametrize("t_eval", [None, [2.0]])
def test_extremes_and_means_do_not_depend_on_the_samples(oscillator, t_eval):
    result = pf.simulate(oscillator, 2.0, t_eval=t_eval)
    found = [result.max("mass.v"), result.min("mass.v"), result.range("mass.x")]
    assert found == pytest.approx([-2 * np.sin(4), -2, 2], abs=1e-9)
    assert result.mean("mass.x") == pytest.approx(np.sin(4) / 4, abs=1e-9)


def test_a_sweep_gives_its_values_to_a_state_from_outside(oscillator):
    start, rest, k = pf.simulate(oscillator, 0).at(0), pf.equilibrium(oscillator), np.array([1, 9])

    def point(system):
        own = pf.simulate(system, 0, parameters={"k": 25}).at(0)
        ends = [pf.simulate(system, 1, initial=state)["mass.x"][-1] for state in (start, own)]
        return *ends, pf.modes(system, about=rest).omega[0]

    found = pf.sweep(point, oscillator, {"k": k}, workers=1).values.T
    assert found == pytest.approx(np.array([np.cos(k**0.5), np.cos([5, 5]), k**0.5]))


def test_a_state_is_set_by_name_beside_a_capacity_that_varies():
    m = pf.Model()
    m.add(pf.HeatCapacity("wax", lambda T: 2 * T, T0=300))
    m.add(pf.HeatCapacity("lid", 5, T0=300))
    result = pf.simulate(m, 1, initial={"lid.T": 350})
    assert (result["wax.T"][0], result["lid.T"][0]) == (300, 350)
