"""The travelling string against closed forms and against Galerkin's equations in SciPy."""

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import physfw as pf


def string(speed=0, terms=4, **more):
    m = pf.Model("string")
    return m, m.add(pf.MovingString("string", 2.0, 0.5, 8.0, speed, terms=terms, **more))


def test_frequencies_converge_to_those_of_the_travelling_string():
    exact = np.pi / 2 * (16 - 4) / 4 * np.arange(1, 4)  # n pi (c^2 - v^2) / (c L)
    coarse, fine = (pf.modes(string(2.0, n)[0], 3).omega / exact - 1 for n in (12, 24))
    assert (fine > 0).all()
    assert coarse / fine == pytest.approx([8] * 3, 0.25)  # third order
    assert fine.max() < 5e-4


def test_any_speed_history_obeys_galerkins_equations():
    m, blade = string(3 * sympy.tanh(pf.t) + sympy.sin(5 * pf.t) / 2, pluck="1 cm", viscosity=0.01)
    x, weights = np.polynomial.legendre.leggauss(40)
    k = np.pi / 2 * np.arange(1, 5)
    convect = np.sin(np.outer(k, x + 1)) * weights @ (np.cos(np.outer(x + 1, k)) * k)

    def rates(t, y):
        q, dq = y[:4], y[4:]
        v, dv = 3 * np.tanh(t) + np.sin(5 * t) / 2, 3 / np.cosh(t) ** 2 + 2.5 * np.cos(5 * t)
        return np.r_[dq, -convect @ (2 * v * dq + dv * q) - k**2 * ((16 - v**2) * q + 0.02 * dq)]

    q = solve_ivp(rates, (0, 3), 0.01 * np.eye(8)[0], "DOP853", rtol=1e-11, atol=1e-13).y[:4, -1]
    result, places = pf.simulate(m, 3), np.linspace(0, 2, 9)
    assert blade.shape(result, places)[-1] == pytest.approx(
        np.sin(np.outer(places, k)) @ q, abs=1e-9
    )
    assert np.abs(result.energy.residual).max() < 1e-6 * np.abs(result.energy.stored).max()


def test_a_point_load_makes_a_triangle():
    m, blade = string(terms=41)
    m.add(pf.Force("finger", 0.4), blade.at("100 cm"))
    state = pf.equilibrium(m)
    assert state["string.y"] == pytest.approx(0.4 * 2 / (4 * 8), 0.011)  # the tail of the series
    assert state[blade.at(0.5).y] == pytest.approx(0.4 * 2 / (8 * 8), 1e-3)


def test_bad_input_is_named():
    for terms in (0, 2.5):
        with pytest.raises(pf.ModelError, match=r"'string'.*whole number"):
            string(terms=terms)[0].compile()
    with pytest.raises(pf.ModelError, match="off the string"):
        string()[1].at(2.5)
    m = pf.Model()
    m.add(pf.MovingString("string", 0, 1, 1))
    with pytest.raises(pf.ModelError, match="'length'"):
        m.compile()


def test_a_parameter_cannot_put_a_port_off_the_string():
    m = pf.Model("string")
    blade = m.add(pf.MovingString("string", m.parameter("L", 1.0), 0.05, 80, terms=1))
    m.add(pf.Force("finger", 1), blade.at(0.3))
    expected = 2 * 0.6 / (80 * np.pi**2)  # the first term of the series, loaded at mid-span
    assert pf.equilibrium(m, parameters={"L": 0.6})["string.y"] == pytest.approx(expected)
    for analyse in (pf.equilibrium, lambda m, **given: pf.simulate(m, 1, **given)):
        with pytest.raises(pf.ModelError, match=r"'finger'.*off the string 'string'"):
            analyse(m, parameters={"L": 0.2})
