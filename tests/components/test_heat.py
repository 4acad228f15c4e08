"""Lumped heat against closed forms and the laws of thermodynamics."""

import numpy as np
import pytest
import sympy
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import physfw as pf

SIGMA = 5.670374419e-8


@pytest.mark.parametrize("method", ["native", "stiff", "reference"])
def test_modelica_two_masses(method):
    """Modelica Standard Library, HeatTransfer.Examples.TwoMasses, by Dymola, good to 1e-3."""
    m = pf.Model()
    hot, cold = (
        m.add(pf.HeatCapacity("hot", 15, 373.15)),
        m.add(pf.HeatCapacity("cold", 15, 273.15)),
    )
    m.add(pf.Conductor("link", 10), hot, cold)
    t = np.array([0.1, 0.25, 0.5, 0.75, 1.0])
    result = pf.simulate(m, t_eval=t, method=method)
    published = [366.907992, 358.976091, 348.820365, 341.543581, 336.329645]
    assert result["hot.T"] == pytest.approx(published, abs=1e-3)
    assert result["cold.T"] == pytest.approx(323.15 - 50 * np.exp(-4 * t / 3), abs=1e-6)
    assert pf.equilibrium(m)["cold.T"] == pytest.approx(323.15)


def test_celsius_temperatures_and_a_conductance():
    m = pf.Model()
    warm, cool = m.add(pf.Temperature("warm", "25 degC")), m.add(pf.Temperature("cool", "20 degC"))
    m.add(pf.Conductor("wall", "2 W/K"), warm, cool)
    m.add(pf.Convection("film", "4 W/(m^2*degC)", "500 cm^2"), cool, warm)
    for found in (pf.simulate(m, 1).at(1), pf.equilibrium(m)):
        assert (found["wall.heat_flow"], found["film.heat_flow"]) == pytest.approx((10, -1))


def test_cooling_by_radiation_into_empty_space():
    m = pf.Model()
    ball = m.add(pf.HeatCapacity("ball", 50, 1000))
    m.add(pf.RadiatingSurface("skin", 0.1, 0.8, 0.5), ball, m.add(pf.Temperature("space", 0)))
    result = pf.simulate(m, 500)
    exact = (1000.0**-3 + 3 * SIGMA * 0.04 / 50 * result.t) ** (-1 / 3)
    assert result["ball.T"] == pytest.approx(exact, rel=1e-7)
    assert result.energy.supplied == pytest.approx(50 * (exact - 1000), abs=1e-2)


def test_a_shield_without_capacity_follows_a_step_at_once():
    m = pf.Model()
    hot = m.add(pf.Temperature("hot", 400 + 800 * pf.step(1)))
    shield = m.add(pf.HeatCapacity("shield", 0))
    m.add(pf.RadiatingSurface("front", 1, 0.3), shield, hot)
    m.add(pf.RadiatingSurface("back", 1, 0.3), shield, m.add(pf.Temperature("cold", 3)))
    found = pf.simulate(m, t_eval=[0.5, 1.5])["shield.T"]
    assert found == pytest.approx(((np.array([400.0, 1200]) ** 4 + 81) / 2) ** 0.25)


def test_a_capacity_that_depends_on_temperature():
    m = pf.Model()
    block = m.add(pf.HeatCapacity("block", lambda T: 0.5 * T, 100))
    m.add(pf.HeatSource("heater", 1000), block)
    result = pf.simulate(m, 20)
    assert result["block.T"] == pytest.approx(np.sqrt(100**2 + 4000 * result.t), rel=1e-7)
    assert result.energy.residual == pytest.approx(0, abs=1e-6)


def test_a_temperature_that_follows_a_node_takes_no_heat_from_it():
    m = pf.Model()
    sensed, load = m.add(pf.HeatCapacity("sensed", 1, 400)), m.add(pf.HeatCapacity("load", 1, 300))
    m.add(pf.Conductor("link", 1), m.add(pf.Temperature("guard", sensed.T)), load)
    end = pf.simulate(m, 1).at(1)
    assert (end["sensed.T"], end["load.T"]) == pytest.approx((400, 400 - 100 / np.e))
    assert end.energy.supplied == pytest.approx(100 - 100 / np.e)


def test_a_source_between_two_nodes_pumps_heat():
    m = pf.Model()
    a, b = m.add(pf.HeatCapacity("a", 2, 300)), m.add(pf.HeatCapacity("b", 4, 300))
    m.add(pf.HeatSource("pump", 8), a, b)
    end = pf.simulate(m, 1).at(1)
    assert (end["a.T"], end["b.T"], end.energy.supplied) == pytest.approx((296, 302, 0))


def test_decay_to_absolute_zero_is_allowed_but_not_below():
    m = pf.Model()
    block = m.add(pf.HeatCapacity("block", 1, 1))
    m.add(pf.Conductor("link", 1), block, m.add(pf.Temperature("zero", 0)))
    m.add(pf.HeatSource("drain", -m.parameter("drawn", 0)), block)
    assert pf.simulate(m, 500)["block.T"][-1] == pytest.approx(0, abs=1e-8)
    with pytest.raises(pf.SolverError, match=r"'block'.*absolute zero"):
        pf.simulate(m, 5, parameters={"drawn": 1})
    with pytest.raises(pf.PhysfwError, match=r"'block'.*absolute zero"):
        pf.equilibrium(m, parameters={"drawn": 1})


@pytest.mark.parametrize(
    "make",
    [
        lambda node: pf.Damper("loss", 3, heat_to=node),
        lambda node: pf.ViscousClutch("loss", 3, heat_to=node),
        lambda node: pf.Friction("loss", 3, heat_to=node),
        lambda node: pf.Stop("loss", upper=1, restitution=0.5, heat_to=node),
    ],
)
def test_what_the_motion_loses_becomes_heat(make):
    m = pf.Model()
    mass, block = m.add(pf.Mass("mass", 2, v0=10)), m.add(pf.HeatCapacity("block", 5, 300))
    m.add(make(block), mass)
    end = pf.simulate(m, 2).at(2)
    assert end["block.T"] > 310
    assert 5 * (end["block.T"] - 300) == pytest.approx(100 - end["mass.v"] ** 2)
    assert (end.energy.dissipated, end.energy.residual) == pytest.approx((0, 0), abs=1e-6)


def test_a_brake_that_fades_with_its_own_heat():
    """With F = F0 exp(-rise / 50) and C d(rise) = F dx, the distance has a closed form."""
    m = pf.Model()
    car, pad = m.add(pf.Mass("car", 2, v0=10)), m.add(pf.HeatCapacity("pad", 1, 300))
    m.add(pf.Friction("brake", 40 * sympy.exp((300 - pad.T) / 50), heat_to=pad), car)
    result = pf.simulate(m, 10)
    assert result["car.x"][-1] == pytest.approx(50 / 40 * (np.e**2 - 1))
    assert [event.kind for event in result.events] == ["stick"]


def test_steady_state_of_a_heated_plate():
    m = pf.Model()
    plate, room = m.add(pf.HeatCapacity("plate", 900, 300)), m.add(pf.Temperature("room", 290))
    m.add(pf.HeatSource("heater", 2000), plate)
    m.add(pf.Convection("air", 1.4 * abs(plate.T - room.T) ** 0.25, 0.2), plate, room)
    m.add(pf.RadiatingSurface("skin", 0.2, 0.2 + plate.T / 4000), plate, room)

    def lost(T):
        return 0.28 * (T - 290) ** 1.25 + 0.2 * (0.2 + T / 4000) * SIGMA * (T**4 - 290**4)

    assert pf.equilibrium(m)["plate.T"] == pytest.approx(brentq(lambda T: lost(T) - 2000, 300, 2e3))


@pytest.mark.parametrize("neighbour", [None, 0, 5, "rod", "shut"])
def test_no_steady_state_for_a_heated_body_that_cannot_lose_heat(neighbour):
    m = pf.Model()
    block = m.add(pf.HeatCapacity("block", 10, 300))
    m.add(pf.HeatSource("heater", 1), block)
    if neighbour == "rod":
        m.add(pf.Conductor("link", 1), block, m.add(pf.ConductingRod("rod", 1, 1, 1, 1, 1)).a)
    elif neighbour == "shut":
        m.add(pf.RadiatingSurface("skin", 1, 0), block, m.add(pf.Temperature("sky", 3)))
    elif neighbour is not None:
        m.add(pf.RadiatingSurface("skin", 1, 1), block, m.add(pf.HeatCapacity("box", neighbour)))
    with pytest.raises(pf.PhysfwError, match=r"'block'.*heat|heat.*'block'"):
        pf.equilibrium(m)


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (pf.HeatCapacity("bad", 1, -5), "negative absolute temperature"),
        (pf.HeatCapacity("bad", 1, "-300 degC"), "negative absolute temperature"),
        (pf.Temperature("bad", "-500 degF"), "negative absolute temperature"),
        (pf.HeatCapacity("bad", -1, 300), "'C' is negative"),
        (pf.Conductor("bad", -1), "'G' is negative"),
        (pf.Conductor("bad", "2 W"), "dimension"),
        (pf.Convection("bad", -1, 1), "'h' is negative"),
        (pf.RadiatingSurface("bad", 1, 1.2), "'emissivity' is above 1"),
        (pf.RadiatingSurface("bad", 1, -0.1), "'emissivity' is negative"),
        (pf.RadiatingSurface("bad", 1, 1, 1.2), "'view_factor' is above 1"),
    ],
)
def test_bad_fields(component, message):
    m = pf.Model()
    ports = m.add(pf.HeatCapacity("a", 1, 300)), m.add(pf.Temperature("b", 300))
    m.add(component, *(ports if component.connects else ()))
    with pytest.raises(pf.ModelError, match=f"'bad'.*{message}"):
        m.compile()


def plate_facing(*views):
    m = pf.Model()
    plate = m.add(pf.HeatCapacity("plate", 1e4, m.parameter("T0", 300)))
    for i, (factor, face) in enumerate(views):
        surface = pf.RadiatingSurface(f"view{i}", 2, 1, m.parameter(f"F{i}", factor), face)
        m.add(surface, plate, m.add(pf.Temperature(f"wall{i}", 200)))
    return m


def test_view_factors_from_one_surface_may_not_sum_past_one():
    with pytest.raises(pf.ModelError, match=r"'view1'.*'view0'.*sum past 1"):
        plate_facing((0.7, ""), (0.6, "")).compile()
    plate_facing((0.7, "top"), (0.6, "bottom")).compile()
    system = plate_facing((0.1, ""), (0.2, ""), (0.7, "")).compile()
    with pytest.raises(pf.ModelError, match="sum past 1"):
        pf.simulate(system, 1, parameters={"F0": 0.11})
    with pytest.raises(pf.ModelError, match="negative absolute temperature"):
        pf.simulate(system, 1, parameters={"T0": -1})


@st.composite
def networks(draw):
    """Nodes as (capacity or None if prescribed, temperature), and paths that join them all."""
    T, size = st.floats(20, 900), st.floats(0.1, 10)
    nodes = [(draw(size), draw(T))]
    nodes += draw(st.lists(st.tuples(size | st.sampled_from([0, None]), T), min_size=1, max_size=5))
    pairs = [(draw(st.integers(0, i - 1)), i) for i in range(1, len(nodes))]
    pairs += [p[:2] for p in draw(st.lists(st.permutations(range(len(nodes))), max_size=3))]
    return nodes, [(*pair, draw(st.integers(0, 3)), draw(size)) for pair in pairs]


def assemble(nodes, paths):
    m = pf.Model()
    ports = [
        m.add(pf.Temperature(f"n{i}", T) if C is None else pf.HeatCapacity(f"n{i}", C, T))
        for i, (C, T) in enumerate(nodes)
    ]
    for k, (i, j, kind, size) in enumerate(paths):
        a, b, name = ports[i], ports[j], f"p{k}"
        choices = [
            pf.Conductor(name, size),
            pf.Conductor(name, size * (a.T + b.T) / 600),
            pf.Convection(name, size, 0.3),
            pf.RadiatingSurface(name, size / 20, 0.8),
        ]
        m.add(choices[kind], a, b)
    return m, ports


@settings(derandomize=True, max_examples=30, deadline=None)
@given(networks())
@example(([(1, 20), (0, 458), (0, 20)], [(0, 1, 0, 2), (0, 2, 0, 1), (1, 2, 1, 2)]))  # a false root
def test_networks_without_sources_keep_their_range_and_make_entropy(network):
    nodes, paths = network
    m, ports = assemble(nodes, paths)
    entering = 0  # the entropy that prescribed temperatures give
    for k, (i, j, *_) in enumerate(paths):
        for node, sign in ((i, 1), (j, -1)):
            if nodes[node][0] is None:
                entering += sign * m[f"p{k}"].heat_flow / ports[node].T
    m.integral("entered", entering)
    result = pf.simulate(m, 5)
    T = np.array([result[port.T] for port in ports])
    given = [T0 for C, T0 in nodes if C != 0]
    assert min(given) - 1e-5 <= T.min() <= T.max() <= max(given) + 1e-5
    produced = np.array([C or 0 for C, _ in nodes]) @ np.log(T) - result["entered"]
    assert np.diff(produced).min() >= -1e-6  # a few times rtol of entropies near 100 J/K
    for k, (i, j, *_) in enumerate(paths):
        assert (result[f"p{k}.heat_flow"] * (1 / T[j] - 1 / T[i])).min() >= -1e-12


@settings(derandomize=True, max_examples=30, deadline=None)
@given(networks(), st.integers(0, 5), st.floats(0, 200))
def test_networks_conserve_energy(network, heated, power):
    nodes, paths = network
    m, ports = assemble(nodes, paths)
    heated %= len(nodes)
    heater = m.add(pf.HeatSource("heater", power * pf.step(1)), ports[heated])
    entering = 0 if nodes[heated][0] is None else heater.heat_flow
    for k, (i, j, *_) in enumerate(paths):
        entering += m[f"p{k}"].heat_flow * ((nodes[i][0] is None) - (nodes[j][0] is None))
    m.integral("entered", entering)
    result = pf.simulate(m, 3)
    gained = sum(C * (result[f"n{i}.T"] - T0) for i, (C, T0) in enumerate(nodes) if C)
    allowed = 1e-8 * result.energy.stored.max()
    assert gained == pytest.approx(result["entered"], abs=allowed)
    assert result.energy.supplied == pytest.approx(gained, abs=allowed)
    assert np.abs(result.energy.residual).max() <= allowed
