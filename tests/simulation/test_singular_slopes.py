"""Balances whose slope is zero or infinite at the first guess, or at the solution."""

import numpy as np
import pytest
import sympy
from pytest import approx

import physfw as pf

SIGMA = 5.670374419e-8
# Below 1 the slope at zero is infinite, and above 1 it is zero.
POWERS = [0.5, 0.51, 1.25, 3, 5]
LOADS = [0, 0.1, 100, -2]


def power_law(x, power):
    return sympy.sign(x) * abs(x) ** power


def inverse(y, power):
    return np.sign(y) * np.abs(y) ** (1 / power)


def plate_in_air(power, heat, capacity=0, start="20 degC"):
    """It loses 20 dT^power."""
    m = pf.Model("plate")
    plate = m.add(pf.HeatCapacity("plate", capacity, start))
    room = m.add(pf.Temperature("room", "20 degC"))
    if power > 1:
        m.add(pf.Convection("air", 20 * abs(plate.T - room.T) ** (power - 1), 1), plate, room)
    else:
        m.add(pf.HeatSource("air", -20 * power_law(plate.T - room.T, power)), plate)
    m.add(pf.HeatSource("heater", heat(m)), plate)
    return m


@pytest.mark.parametrize("capacity", [0, 5])
@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("start", ["20 degC", "50 degC"])
def test_the_rest_of_a_plate_in_still_air(start, power, capacity):
    m = plate_in_air(power, lambda m: m.parameter("Q", 0.0), capacity, start)
    for Q in LOADS:
        rise = pf.equilibrium(m, parameters={"Q": Q})["plate.T"] - 293.15
        assert rise == approx(inverse(Q / 20, power), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("power", POWERS)
def test_a_plate_without_capacity_follows_its_heater_from_and_through_zero(power):
    def heat(m):
        return 20 * sympy.sin(pf.t) * (1 - pf.step(4) + pf.step(5))

    t = np.linspace(0, 7, 30)
    run = pf.simulate(plate_in_air(power, heat), t_eval=t)
    wanted = inverse(np.sin(t) * ((t < 4) | (t > 5)), power)
    assert run["plate.T"] - 293.15 == approx(wanted, abs=1e-4)  # a multiple root: 1e-8 T a step


def test_plates_in_a_row_that_only_still_air_joins():
    m = pf.Model("row")
    nodes = [m.add(pf.Temperature("room", "20 degC"))]
    for i in range(3):
        nodes.append(m.add(pf.HeatCapacity(f"plate{i}", 0)))
        a, b = nodes[-2:]
        m.add(pf.Convection(f"air{i}", 7 if i == 1 else abs(b.T - a.T) ** 0.25, 1), b, a)
    m.add(pf.HeatSource("heater", m.parameter("Q", 32.0)), nodes[-1])
    for Q, rise in ((32, 32 + 32 / 7), (0, 0)):
        for found in (pf.equilibrium, lambda m, **given: pf.simulate(m, 1, **given).at(1)):
            assert found(m, parameters={"Q": Q})["plate2.T"] == approx(293.15 + rise)


@pytest.mark.parametrize("capacity", [0, 2])
@pytest.mark.parametrize("start", [0, 1e-3, 300])
def test_radiation_from_and_to_absolute_zero(capacity, start):
    m = pf.Model("probe")
    probe = m.add(pf.HeatCapacity("probe", capacity, T0=start))
    m.add(pf.RadiatingSurface("glow", 1, 1), probe, m.add(pf.Temperature("space", 0)))
    Q = m.parameter("Q", 0.0)
    m.add(pf.HeatSource("sun", Q * (1 - pf.step(10) + pf.step(20))), probe)
    warm = (400 / SIGMA) ** 0.25
    assert pf.equilibrium(m, parameters={"Q": 400})["probe.T"] == approx(warm)
    assert pf.equilibrium(m)["probe.T"] == approx(0, abs=1e-3)
    assert pf.simulate(m, 40, parameters={"Q": 400})["probe.T"][-1] == approx(warm)


@pytest.mark.parametrize(
    "node", [pf.Junction("tip"), pf.Junction("tip", 1), pf.Mass("tip", 1), pf.Mass("tip", 1, 1)]
)
@pytest.mark.parametrize("power", POWERS)
def test_the_rest_of_a_spring_with_a_power_law(power, node):
    m = pf.Model("spring")
    tip = m.add(node)
    m.add(pf.Force("spring", -20 * power_law(tip.x, power)), tip)
    m.add(pf.Force("load", m.parameter("F", 0.0)), tip)
    for F in LOADS:
        wanted = approx(inverse(F / 20, power), rel=1e-7, abs=1e-9)
        assert pf.equilibrium(m, parameters={"F": F})["tip.x"] == wanted
        if isinstance(node, pf.Junction):
            assert pf.simulate(m, 1, parameters={"F": F})["tip.x"][-1] == wanted


def test_two_cubic_springs_in_series_are_one():
    def swing(*stiffnesses):
        m = pf.Model("series")
        nodes = [m.add(pf.Junction(f"j{i}")) for i in range(len(stiffnesses) - 1)]
        nodes = [m.ground, *nodes, m.add(pf.Mass("cart", 1, v0=1))]
        for i, k in enumerate(stiffnesses):
            m.add(pf.Spring(f"s{i}", k * (nodes[i + 1].x - nodes[i].x) ** 2), *nodes[i : i + 2])
        return pf.simulate(m, t_eval=np.linspace(0, 8, 9))["cart.x"]

    assert swing(27, 27 / 8) == approx(swing(1), abs=1e-6)


@pytest.mark.parametrize(("power", "as_force"), [(0.5, True), (2, True), (2, False), (3, False)])
def test_a_junction_that_only_a_power_law_damps(power, as_force):
    m = pf.Model("dashpot")
    tip = m.add(pf.Junction("tip"))
    law = pf.Damper("oil", lambda v: abs(v) ** (power - 1))
    m.add(law if not as_force else pf.Force("oil", -power_law(tip.v, power)), tip)
    m.add(pf.Force("load", sympy.sin(pf.t) + 3 * pf.step(4)), tip)
    t = np.linspace(0, 7, 30)
    wanted = inverse(np.sin(t) + 3 * (t > 4), power)
    assert pf.simulate(m, t_eval=t)["tip.v"] == approx(wanted, abs=1e-7)


def test_a_spring_relaxes_through_an_orifice_in_finite_time():
    m = pf.Model("strut")
    tip = m.add(pf.Junction("tip", x0=1))
    m.add(pf.Spring("spring", 1), tip)
    m.add(pf.Damper("orifice", lambda v: abs(v)), tip)
    t = np.linspace(0, 2, 11)
    assert pf.simulate(m, t_eval=t)["tip.x"] == approx((1 - t / 2).clip(0) ** 2, abs=1e-6)
    assert pf.equilibrium(m)["tip.x"] == approx(0, abs=1e-9)


def test_a_loaded_junction_crosses_its_backlash():
    m = pf.Model("backlash")
    tip = m.add(pf.Junction("tip"))
    m.add(pf.Force("tooth", -50 * sympy.sign(tip.x) * sympy.Max(abs(tip.x) - 0.1, 0) ** 2), tip)
    m.add(pf.Force("load", -2), tip)
    assert pf.simulate(m, 1)["tip.x"][-1] == approx(-0.3)
    assert pf.equilibrium(m)["tip.x"] == approx(-0.3)


def test_a_balance_that_has_no_solution_is_still_refused():
    m = pf.Model("weak")
    tip = m.add(pf.Junction("tip"))
    m.add(pf.Force("spring", -sympy.tanh(tip.x**3)), tip)
    m.add(pf.Force("load", 2), tip)
    with pytest.raises(pf.PhysfwError, match="the motion of 'tip'"):
        pf.simulate(m, 1)
