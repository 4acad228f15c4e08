"""The elastic shaft against the wave equation's closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

import physfw as pf


def clamped(inertia=3, **options):
    m = pf.Model()
    shaft = m.add(pf.ElasticShaft("shaft", "2 m", "12 N*m^2", inertia, **options))
    m.add(pf.Motion("root", 0), shaft.a)
    return m, shaft


def test_frequencies_with_a_disc_converge_at_fourth_order():
    roots = [brentq(lambda x: x * np.tan(x) - 2, n * np.pi, n * np.pi + 1.5) for n in (0, 1)]
    errors = []
    for elements in (4, 8):
        m, shaft = clamped(elements=elements)
        m.add(pf.Gear("key", 1), shaft.b, m.add(pf.Inertia("disc", 3)))
        errors.append(pf.modes(m, 2).omega / roots - 1)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.1)
    assert errors[1].max() < 1e-4


@pytest.mark.parametrize("inertia", [3, 0])
def test_a_torque_twists_only_the_part_that_carries_it(inertia):
    m, shaft = clamped(inertia, elements=3, points=0.7)
    m.add(pf.Torque("load", 6), shaft.at("70 cm"))
    state = pf.equilibrium(m)
    assert (state["shaft.twist"], state[shaft.at(0.2).angle]) == pytest.approx((0.35, 0.1))
    assert (state["shaft.a.torque"], state[shaft.at(1.5).torque]) == pytest.approx((6, 0), abs=1e-9)


def test_the_torques_at_the_ends_are_those_applied_and_the_loss_becomes_heat():
    m = pf.Model()
    metal = m.add(pf.HeatCapacity("metal", 1, T0=300))
    shaft = m.add(pf.ElasticShaft("shaft", 2, 12, 3, 3, damping=0.01, speed0=1, heat_to=metal))
    m.add(pf.Torque("load", 5), shaft.b)
    m.integral("lost", shaft.loss)
    result = pf.simulate(m, 2.0)
    np.testing.assert_allclose(result["shaft.a.torque"], 0, atol=1e-9)
    np.testing.assert_allclose(result["shaft.b.torque"], 5, atol=1e-9)
    assert result.energy.stored[0] == pytest.approx(300 + 3)
    assert result["lost"][-1] > 0.01
    assert result["metal.T"] - 300 == pytest.approx(result["lost"], abs=1e-6)


def test_a_faulty_shaft_is_refused():
    m, shaft = clamped()
    with pytest.raises(pf.ModelError, match="beyond an end"):
        shaft.at(2.1)
    m.add(pf.ElasticShaft("limp", 1, 0, 1))
    with pytest.raises(pf.ModelError, match=r"'limp'.*'GJ' is not positive"):
        m.compile()
