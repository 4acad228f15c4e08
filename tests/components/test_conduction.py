"""The conducting rod against closed forms, a benchmark and an integral equation."""

import numpy as np
import pytest
import sympy

import physfw as pf
from physfw.models.studies.volterra import solve_rod

SIGMA = 5.670374419e-8
METRE = pf.quantity("1 m")


def unit_rod(m, elements, **fields):
    unit = dict.fromkeys(("length", "area", "conductivity", "density", "specific_heat", "T0"), 1)
    return m.add(pf.ConductingRod("rod", elements=elements, **unit | fields))


def hold(m, port, T, name="held"):
    m.add(pf.Conductor(f"{name}_link", 1e10), m.add(pf.Temperature(name, T)), port)


def radiating_rod(elements):
    m = pf.Model()
    rod = unit_rod(m, elements)
    m.add(pf.RadiatingSurface("bare", 0.5 / SIGMA, 1), rod.a, m.add(pf.Temperature("space", 0.8)))
    m.add(pf.HeatSource("sun", 0.4), rod.b)
    result = pf.simulate(m, t_eval=[0.1, 0.5, 2])
    assert result.energy.residual == pytest.approx(0, abs=1e-9)
    return np.array([result[rod.at(0).T], result["rod.b.T"]])


def test_radiating_rod_meets_the_reference_values():
    reference = [[0.9342812, 0.9645818, 1.0358404], [1.1409030, 1.2695683, 1.4195557]]
    assert radiating_rod(128) == pytest.approx(np.array(reference), abs=1e-5)


def test_second_order_convergence_to_the_integral_equation():
    history = solve_rod(0.5, 0.8, 0.4, 2.0)
    exact = [history.temperature(x, [0.1, 0.5, 2]) for x in (0, 1)]
    errors = [np.abs(radiating_rod(n) - exact).max() for n in (8, 16, 32)]
    assert -np.diff(np.log2(errors)) == pytest.approx([2, 2], abs=0.05)


@pytest.mark.parametrize("density", [7850, 0])
def test_nafems_t2(density):
    """NAFEMS T2 gives 927.0 K. The root of its end's balance, with its sigma, is 927.0076062 K."""
    m = pf.Model()
    rod = m.add(pf.ConductingRod("bar", "10 cm", "1 cm^2", 55.6, density, 460, 300, 10))
    hold(m, rod.a, 1000)
    tip = pf.RadiatingSurface("tip", 1e-4, 0.98 * 5.67e-8 / SIGMA)
    m.add(tip, rod.b, m.add(pf.Temperature("ambient", 300)))
    for state in (pf.equilibrium(m), pf.simulate(m, t_eval=[2e4]).at(2e4)):
        assert state["bar.b.T"] == pytest.approx(927.0076062, abs=1e-6)
        assert state["tip.heat_flow"] == pytest.approx(4.05837709)
        assert state[rod.at("25 mm").T] == pytest.approx(1000 - (1000 - 927.0076062) / 4)


def test_a_fin_loses_heat_at_each_place_by_its_own_temperature():
    m = pf.Model()
    rod = unit_rod(m, 100)
    hold(m, rod.a, 400)
    m.add(pf.Convection("air", 2, 2), rod, m.add(pf.Temperature("room", 300)))
    state = pf.equilibrium(m)
    assert state["rod.b.T"] - 300 == pytest.approx(100 / np.cosh(2), rel=1e-4)
    assert state["air.heat_flow"] == pytest.approx(200 * np.tanh(2), rel=1e-4)


def test_two_rods_side_by_side_exchange_heat_place_by_place():
    m = pf.Model()
    first = unit_rod(m, 40, T0=lambda x: 2 + sympy.cos(np.pi * x))
    second = m.add(pf.ConductingRod("second", 1, 1, 1, 1, 1, 2, 40))
    m.add(pf.Conductor("contact", 3), first, second)
    found = pf.simulate(m, 0.1)["second.a.T"][-1] - 2
    assert found == pytest.approx(np.exp(-0.1 * np.pi**2) * (1 - np.exp(-0.6)) / 2, rel=1e-3)
    m.add(pf.Conductor("uneven", 3), first, second.between(0, 0.5))
    with pytest.raises(pf.ModelError, match=r"'uneven'.*do not match"):
        m.compile()


@pytest.mark.parametrize("how", ["field", "whole", "halves"])
def test_heat_along_the_length(how):
    m = pf.Model()
    rod = unit_rod(m, [1, 3, 2, 2], length=2, heating="3 W/m" if how == "field" else 0)
    ports = {"field": [], "whole": [rod], "halves": [rod.between(0, 0.6), rod.between(0.6, 2)]}
    for i, port in enumerate(ports[how]):
        m.add(pf.HeatSource(f"heater{i}", 6 if how == "whole" else (1.8, 4.2)[i]), port)
    hold(m, rod.a, 300)
    state = pf.equilibrium(m)
    for x in (0.25, 1, 1.5, 2):  # the nodes, where the parabola is met exactly
        assert state[rod.at(x).T] - 300 == pytest.approx(3 * x * (2 - x / 2))


def test_conductivity_that_depends_on_temperature_and_area_on_place():
    """Kirchhoff's transform: with k = T / 100 and A = 1 + x, T^2 is linear in log(1 + x)."""
    m = pf.Model()
    rod = unit_rod(m, 60, conductivity=lambda T: T / 100, area=lambda x: 1 + x * METRE, T0=300)
    hold(m, rod.a, 300)
    m.add(pf.HeatSource("heater", 1000), rod.b)
    assert pf.equilibrium(m)["rod.b.T"] == pytest.approx((9e4 + 2e5 * np.log(2)) ** 0.5, rel=1e-5)


def test_specific_heat_from_a_table():
    m, table = pf.Model(), pf.Table([100, 200, 500], [50, 100, 250])
    rod = unit_rod(m, 4, specific_heat=lambda T: table(T), T0=100, heating=1000)
    result = pf.simulate(m, 20)
    assert result[rod.at(0.3).T] == pytest.approx(np.sqrt(1e4 + 4000 * result.t), rel=1e-7)
    assert result.energy.residual == pytest.approx(0, abs=1e-6)


def test_places_that_depend_on_parameters_or_move():
    m = pf.Model()
    length = m.parameter("length", "2 m")
    rod = unit_rod(m, 8, length=length, conductivity=0, T0=lambda x: 300 + 10 * x)
    m.output("probe", rod.at(0.7).T)
    m.output("middle", rod.at(length / 2).T)
    start = pf.simulate(m, 0, parameters={"length": 3}).at(0)
    assert (start["probe"], start["middle"]) == pytest.approx((307, 315))
    m.add(pf.HeatSource("torch", 5), rod.at(m.add(pf.Mass("carriage", 1, 0, 1)).x))
    end = pf.simulate(m, 2).at(2)
    assert (end["probe"], end["rod.a.T"]) == pytest.approx((312, 305))
    with pytest.raises(pf.SolverError, match=r"'torch'|'rod'"):
        pf.simulate(m, 3)


def test_expansion_pushes_on_a_spring_and_moves_a_mass():
    m = pf.Model()
    rod = unit_rod(m, 6, length=2, T0=300, expansion="1e-3 1/K")
    m.add(pf.HeatSource("heater", 10 * pf.t), rod.b)  # the mean rises by 2.5 t^2
    tip, mass = m.add(pf.Junction("tip")), m.add(pf.Mass("mass", 3))
    m.add(pf.Spring("bar", 300, free_length=rod.elongation), tip)
    m.add(pf.Spring("frame", 100), tip)
    m.add(pf.Motion("push", rod.elongation), mass)
    end = pf.simulate(m, 2).at(2)
    assert (end["rod.x"], end["tip.x"], end["mass.x"]) == pytest.approx((2.02, 0.015, 0.02))
    assert end["push.force"] == pytest.approx(3 * 0.01)
    assert end.energy.residual == pytest.approx(0, abs=1e-7)


def test_losses_heat_a_rod_inside_an_included_model():
    part = pf.Model()
    rod = unit_rod(
        part,
        5,
        T0=lambda x: 300 + x * pf.quantity("1 K/m"),
        expansion=lambda T: 1e-6 * T,
        conductivity=50,
    )
    part.add(pf.Damper("damper", 20, heat_to=rod), part.add(pf.Mass("mass", 2, v0=3)))
    m = pf.Model()
    m.add(pf.HeatSource("kick", pf.pulse(0, 0.5)), m.include("part", part).rod.at(0.5))
    end = pf.simulate(m, 3).at(3)
    assert end["part.rod.a.T"] == pytest.approx(310)
    assert end["part.rod.elongation"] == pytest.approx(310e-6 * 9.5)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"elements": 0}, "elements"),
        ({"elements": 2.5}, "elements"),
        ({"elements": [1, -1]}, "elements"),
        ({"elements": "many"}, "elements"),
        ({"length": 0}, "'length' is not positive"),
        ({"area": lambda x: 0.5 - x * METRE}, "'area' is not positive"),
        ({"conductivity": -1}, "'conductivity' is negative"),
        ({"conductivity": "3 W/K"}, "dimension"),
        ({"density": -1}, "'density' is not positive"),
        ({"T0": lambda x: 1 - 2 * x}, "negative absolute temperature"),
        ({"T0": lambda T: T}, "'T0' depends on T"),
        ({"T0": 300 + pf.t}, "depends on time"),
    ],
)
def test_bad_rods(fields, message):
    m = pf.Model()
    with pytest.raises(pf.ModelError, match=f"'rod'.*{message}"):
        rod = unit_rod(m, **{"elements": 4} | fields)
        m.add(pf.HeatSource("heater", 1), rod.b)
        m.compile()


def test_bad_places():
    rod = unit_rod(pf.Model(), 4)
    for x, message in ((1.1, "outside"), (-0.1, "outside"), ("1 s", "dimension")):
        with pytest.raises(pf.ModelError, match=message):
            rod.at(x)
    with pytest.raises(pf.ModelError, match="smaller distance first"):
        rod.between(0.6, 0.2)
