"""Exchange among black and grey surfaces against the classical networks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import physfw as pf

SIGMA = 5.670374419e-8
FACING = [[0, 1], [1, 0]]


def prescribed(m, *temperatures):
    return [m.add(pf.Temperature(f"wall{i}", T)) for i, T in enumerate(temperatures)]


@pytest.mark.parametrize("inner", [0.05, 0.6, 1.0])
def test_concentric_grey_cylinders(inner):
    m = pf.Model()
    emissivity = [m.parameter("inner", 0.5), 0.3]
    F = [[0, 1], [0.25, 0.75]]
    m.add(pf.Enclosure("gap", prescribed(m, 900, 77), [1, "4 m^2"], F, emissivity))
    exact = SIGMA * (900**4 - 77**4) / (1 / inner + 0.25 * (1 / 0.3 - 1))
    parameters = {"inner": inner}
    run = pf.simulate(m, 1, parameters=parameters)
    for state in (run.at(1), pf.equilibrium(m, parameters=parameters)):
        assert (state["gap.heat_flow0"], -state["gap.heat_flow1"]) == pytest.approx((exact, exact))


@pytest.mark.parametrize(("capacity", "grey"), [(0, 0.4), (0, 1), (500, 0.4)])
def test_an_oven_with_an_insulated_wall(capacity, grey):
    m = pf.Model()
    walls = [*prescribed(m, 1200, 500), m.add(pf.HeatCapacity("lining", capacity))]
    geometry = pf.view_factors([(0, 0), (1, 0), (0.5, 0.75**0.5)])
    m.add(pf.Enclosure("oven", walls, *geometry, [0.8, 0.4, grey]))
    resistance = 0.2 / 0.8 + 1 / (0.5 + 1 / 4) + 0.6 / 0.4
    for state in (pf.equilibrium(m), pf.simulate(m, 300).at(300)):
        assert state["oven.heat_flow0"] == pytest.approx(SIGMA * (1200**4 - 500**4) / resistance)


def test_emissivity_that_depends_on_temperature():
    m = pf.Model()
    plate, (wall,) = m.add(pf.HeatCapacity("plate", 1e3, 800)), prescribed(m, 300)
    m.add(pf.Enclosure("gap", [plate, wall], [2, 2], FACING, [plate.T / 1000, 0.5]))
    result = pf.simulate(m, 50)
    T = result["plate.T"]
    assert result["gap.heat_flow0"] == pytest.approx(2 * SIGMA * (T**4 - 300**4) / (1000 / T + 1))
    assert result.energy.residual == pytest.approx(0, abs=1e-4)


@settings(derandomize=True, max_examples=15, deadline=None)
@given(
    st.lists(
        st.tuples(st.floats(50, 1500), st.floats(0.02, 1) | st.just(1.0)), min_size=7, max_size=7
    ),
    st.floats(0.2, 2.5),
)
def test_a_closed_room_keeps_its_energy_and_range_and_gains_entropy(surfaces, x):
    m, (T0, emissivity) = pf.Model(), np.array(surfaces).T
    nodes = [m.add(pf.HeatCapacity(f"n{i}", 1e3, T)) for i, T in enumerate(T0)]
    areas, F = pf.view_factors([(0, 0), (3, 0), (3, 2), (0, 3)], [(x, 1), (x + 0.4, 1), (x, 2)])
    m.add(pf.Enclosure("room", nodes, areas, F, emissivity))
    result = pf.simulate(m, 10)
    T = np.array([result[node.T] for node in nodes])
    assert T.sum(axis=0) == pytest.approx(T0.sum(), rel=1e-11)
    assert T0.min() - 1e-5 <= T.min() <= T.max() <= T0.max() + 1e-5
    assert np.diff(np.log(T).sum(axis=0)).min() >= -1e-8
    # Gebhart's shares of each emission that end up absorbed by each surface.
    absorbed = np.linalg.solve(np.eye(7) - F * (1 - emissivity), F * emissivity)
    emitted = SIGMA * emissivity * areas * T0**4
    found = [result[f"room.heat_flow{i}"][0] for i in range(7)]
    assert found == pytest.approx(emitted - emitted @ absorbed, abs=1e-9 * emitted.sum())


@pytest.mark.parametrize(
    ("areas", "F", "emissivity", "message"),
    [
        ([1, 1], [[0.2, 1], [1, 0]], 1, "surface 0 sum to 1.2, past 1"),
        ([1, 1], [[0, 0.5], [0.5, 0]], 1, "short of 1"),
        ([1, 2], FACING, 1, "not reciprocal"),
        ([1, 1], [[-0.5, 1.5], [1.5, -0.5]], 1, "negative"),
        ([1, 1, 1], FACING, 1, "an area for each"),
        ([1, "1 m"], FACING, 1, "dimension"),
        ([0, 0], FACING, 1, "positive"),
        ([1, 1], FACING, [0.5, 1.5], "'emissivity' is above 1"),
        ([1, 1], FACING, [0.5, 0.5, 0.5], "one for each"),
        ([1, 1], FACING, 0, "nothing radiates"),
    ],
)
def test_bad_enclosures(areas, F, emissivity, message):
    m = pf.Model()
    m.add(pf.Enclosure("gap", prescribed(m, 300, 400), areas, F, emissivity))
    with pytest.raises(pf.ModelError, match=f"'gap'.*{message}"):
        m.compile()


def test_a_heated_closed_room_has_no_steady_state():
    m = pf.Model()
    walls = [m.add(pf.HeatCapacity(name, 10, T)) for name, T in (("floor", 300), ("roof", 400))]
    m.add(pf.Enclosure("room", walls, [1, 1], FACING, 0.5))
    m.add(pf.HeatSource("heater", m.parameter("power", 0)), walls[0])
    assert pf.equilibrium(m)["floor.T"] == pytest.approx(350)
    with pytest.raises(pf.PhysfwError, match="no way to lose"):
        pf.equilibrium(m, parameters={"power": 1})


def test_a_rod_emits_by_its_local_temperatures():
    """With no conduction and a black wall at 0 K, each place cools as dT/dt = -c T^4."""
    m = pf.Model()
    rod = m.add(pf.ConductingRod("rod", 1, 1, 0, 1, 100, lambda x: 300 + 600 * x, elements=3))
    wall = m.add(pf.Temperature("wall", 0))
    m.add(pf.Enclosure("oven", [rod, wall], [1, 1], [[0, 1], [1, 0]], emissivity=[0.5, 1]))
    end, c = pf.simulate(m, 2).at(2), 0.5 * 5.670374419e-8 / 100
    for port, T0 in ((rod.a, 300), (rod.b, 900)):
        assert end[port.T] == pytest.approx((T0**-3 + 3 * c * 2) ** (-1 / 3), rel=1e-7)
