"""The elastic beam against closed forms, conservation laws and its order of convergence."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk

import physfw as pf

# P L^2 / EI, deflection / L and shortening / L (K. Mattiasson, 1981, as test suites quote him).
MATTIASSON = np.array(
    [(1, 0.30172, 0.05643), (2, 0.49346, 0.16064), (5, 0.71379, 0.38763), (10, 0.81061, 0.555)]
)
ROOTS = np.array([1.875104069, 4.694091133, 7.854757438])  # of cos(x) cosh(x) = -1
FRAME = ("axial", "shear", "moment")


@cache
def cantilever(**options):
    """A unit cantilever, with parameters for the loads at its tip and for its own weight."""
    m = pf.Model()
    Fx, Fy, M, g = (m.parameter(name, 0) for name in ("Fx", "Fy", "M", "g"))
    m.gravity = 0, -g
    beam = m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), 1, m.parameter("EA", 1e8), 1, **options))
    m.add(pf.Weld("root"), beam.a)
    m.add(pf.Force("force", (Fx, Fy)), beam.b)
    m.add(pf.Torque("torque", M), beam.b)
    return m.compile(), beam


def test_the_large_deflection_of_a_cantilever():
    path = pf.continuation(cantilever()[0], "Fy", MATTIASSON[:, 0])
    assert path["beam.b.y"] == pytest.approx(MATTIASSON[:, 1], abs=1e-5)  # five digits are printed
    assert 1 - path["beam.b.x"] == pytest.approx(MATTIASSON[:, 2], abs=1e-5)


def test_a_cantilever_that_also_stretches():
    """The example ANCFcantileverTest of J. Gerstmayr's Exudyn, scaled to a unit length."""
    state = pf.equilibrium(cantilever()[0], parameters={"Fy": -3, "EA": 12 * (2 / 0.1) ** 2})
    moved = 2 * (state["beam.b.x"] - 1), 2 * state["beam.b.y"]
    assert moved == pytest.approx((-0.508537304326, -1.20723985455), abs=2e-6)


def test_deflections_and_frequencies_converge_at_fourth_order():
    errors = []
    for system in (cantilever(elements=6)[0], cantilever()[0]):
        tip = pf.equilibrium(system, parameters={"Fy": 10, "EA": 1e9})["beam.b.y"]
        bending = pf.modes(system, 3).omega / ROOTS**2
        axial = pf.modes(system, 1, parameters={"EA": 1}).omega / (np.pi / 2)
        errors.append(np.array([tip / 0.810609025, *bending, *axial]) - 1)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.2)
    assert np.abs(errors[1]).max() < 2e-4


def test_a_moment_rolls_it_into_a_circle():
    system, beam = cantilever()
    state, section = pf.continuation(system, "M", [0, 2 * np.pi])[-1], beam.at(0.3)
    assert [state[f"beam.b.{n}"] for n in ("x", "y", "angle")] == pytest.approx(
        [0, 0, 2 * np.pi], abs=1e-7
    )
    assert state["beam.strain_energy"] == pytest.approx(2 * np.pi**2)
    exact = np.array([np.sin(0.6 * np.pi), 1 - np.cos(0.6 * np.pi)]) / (2 * np.pi)
    assert (state[section.x], state[section.y]) == pytest.approx(exact, abs=1e-4)
    assert (state[section.angle], state[section.moment]) == pytest.approx((0.6 * np.pi, 2 * np.pi))


def test_section_forces_balance_the_load_beyond_them():
    system, beam = cantilever()
    state = pf.equilibrium(system, parameters={"Fx": -1, "Fy": 4})
    for section in (beam.a, beam.at("25 cm"), beam.at((0.6, 0)), beam.b):
        c, s = np.cos(state[section.angle]), np.sin(state[section.angle])
        dx, dy = state[beam.b.x - section.x], state[beam.b.y - section.y]
        found = [state[getattr(section, name)] for name in FRAME]
        assert found == pytest.approx([4 * s - c, 4 * c + s, 4 * dx + dy], abs=1e-6)


def test_its_own_weight_bends_and_buckles_it():
    system, beam = cantilever()
    state = pf.equilibrium(system, parameters={"g": 1e-3, "EA": 1e4})
    assert state["beam.b.y"] == pytest.approx(-1e-3 / 8, rel=1e-6)
    for x in (0, 0.3, 0.5):
        found = state[beam.at(x).shear], state[beam.at(x).moment]
        assert found == pytest.approx((-1e-3 * (1 - x), -1e-3 * (1 - x) ** 2 / 2), rel=1e-6)
    m = pf.Model()
    q = m.parameter("q", 1)
    m.add(pf.Weld("root"), m.add(pf.ElasticBeam("mast", (0, 0), (0, 1), 1, 1e7, 1, load=(0, -q))).a)
    assert pf.buckling_load(m, "q") == pytest.approx(7.837347, rel=1e-4)  # Greenhill's


@pytest.mark.parametrize(
    ("foot", "head", "wavenumber"),
    [
        (pf.Revolute, pf.Slot, np.pi),
        (pf.Weld, pf.Slot, 4.493409458),
        (pf.Weld, pf.Prismatic, 2 * np.pi),
    ],
)
def test_eulers_loads(foot, head, wavenumber):
    m = pf.Model()
    column = m.add(pf.ElasticBeam("column", (1, 1), (2.2, 2.6), 3, 1e8, 1))
    m.add(foot("foot"), column.a)
    m.add(pf.Force("load", -m.parameter("P", 1)), m.add(head("head", axis=(3, 4)), column.b))
    assert pf.buckling_load(m, "P") == pytest.approx(3 * (wavenumber / 2) ** 2, rel=2e-4)


@pytest.mark.parametrize("nudge", range(-4, 5))
def test_the_buckling_load_does_not_hang_on_rounding(nudge):
    """Next to the load, rounding error in the oblique column grows along its buckling mode."""
    m = pf.Model()
    scale = 1 + nudge * 1e-13
    column = m.add(pf.ElasticBeam("column", (1, 1), (1 + 1.2 * scale, 1 + 1.6 * scale), 3, 1e8, 1))
    m.add(pf.Revolute("foot"), column.a)
    m.add(pf.Force("load", -m.parameter("P", 1)), m.add(pf.Slot("head", axis=(3, 4)), column.b))
    assert pf.buckling_load(m, "P") == pytest.approx(3 * (np.pi / 2) ** 2, rel=2e-4)


def test_the_path_beyond_buckling_is_the_elastica():
    K = np.sin(np.radians([20, 90, 160]) / 2)  # of the angle at the tip
    F, E = ellipk(K**2), ellipe(K**2)
    path = pf.continuation(cantilever()[0], "Fx", [0, *-(F**2)], switch="beam.b.y")
    assert path.bifurcations[0].parameters["Fx"] == pytest.approx(-(np.pi**2) / 4, rel=1e-5)
    assert path["beam.b.y"][1:] == pytest.approx(2 * K / F, abs=2e-5)
    assert path["beam.b.x"][1:] == pytest.approx(2 * E / F - 1, abs=2e-5)


def test_a_load_past_the_limit_point_of_a_toggle_is_refused():
    m = pf.Model()
    rise = 0.05
    bar = m.add(pf.ElasticBeam("bar", (0, 0), (1, rise), 1, 100, 1, elements=2))
    m.add(pf.Revolute("foot"), bar.a)
    m.add(pf.Force("load", m.parameter("P", 0)), m.add(pf.Slot("apex", axis=(0, -1)), bar.b))
    with pytest.raises(pf.SolverError, match="limit point") as error:
        pf.continuation(m, "P", [0, 1])
    y = np.linspace(0, rise, 10001)
    limit = (100 * y * (1 / np.hypot(1, y) - 1 / np.hypot(1, rise))).max()
    assert error.value.partial.limit_points[0].parameters["P"] == pytest.approx(limit, rel=1e-6)


def test_a_mass_welded_along_it_and_a_load_between_nodes():
    m = pf.Model()
    beam = m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), 1, 1e4, 1e-7, 5, points=["37 cm"]))
    m.add(pf.Weld("root"), beam.a)
    m.add(pf.Weld("seat"), beam.at(0.37), m.add(pf.Particle("mass", 2, (0.37, 0))))
    m.add(pf.Force("load", (0, 1e-4)), beam.at(0.7))
    assert pf.equilibrium(m)["beam.b.y"] == pytest.approx(1e-4 * 0.49 * (3 - 0.7) / 6, rel=1e-6)
    assert pf.modes(m, 1).omega == pytest.approx(np.sqrt(3 / 0.37**3 / 2), rel=1e-5)


def test_a_rigid_turn_stores_no_energy():
    m = pf.Model()
    beam = m.add(pf.ElasticBeam("beam", (0, 0), (0.6, 0.8), 1, 1e4, 1, elements=3))
    m.add(pf.Motion("turn", m.parameter("angle", 0)), m.add(pf.Revolute("pin"), beam.a))
    path = pf.continuation(m, "angle", [0, 2, np.pi, 8])
    assert path["beam.b.x"] == pytest.approx(np.cos(path.values + np.arctan2(0.8, 0.6)))
    assert np.abs(path["beam.strain_energy"]).max() < 1e-20


def test_thrown_with_a_spin_it_falls_and_turns_as_a_rod_does():
    m = pf.Model(gravity=(0, -9.81))
    m.add(
        pf.ElasticBeam("b", (0, 0), (2, 0), 100, 1e6, 3, 2, velocity=(1, 0), spin=2, damping=1e-3)
    )
    result = pf.simulate(m, 2.0, rtol=1e-7, atol=1e-7)
    assert result.energy.stored[0] == pytest.approx(6 * (1 + 2**2) / 2 + 2 * 2**2 / 2)
    end = result.at(2.0)
    assert (end["b.node1.x"], end["b.node1.y"]) == pytest.approx((3, 4 - 2 * 9.81), abs=1e-5)
    assert end["b.b.angle"] == pytest.approx(4, rel=2e-5)  # stretched, it turns a little slower
    assert end["b.node1.axial"] == pytest.approx(3 * 2**2 / 2, rel=1e-3)


def test_swinging_freely_it_keeps_its_energy_and_its_sections_carry_the_joint_forces():
    m = pf.Model(gravity=(0, -9.81))
    beam = m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), 0.3, 500, 1, elements=4))
    m.add(pf.Revolute("pin"), beam.a)
    result = pf.simulate(m, 1.5)
    assert result["beam.strain_energy"].max() > 0.05
    assert np.ptp(result.energy.stored) < 1e-7
    c, s = np.cos(result["beam.a.angle"]), np.sin(result["beam.a.angle"])
    fx, fy = result["pin.fx"], result["pin.fy"]
    at_pin, at_tip = ([result[f"beam.{end}.{name}"] for name in FRAME] for end in "ab")
    np.testing.assert_allclose(at_pin, [-c * fx - s * fy, s * fx - c * fy, 0 * c], atol=1e-9)
    np.testing.assert_allclose(at_tip, 0, atol=1e-9)


def test_damping_is_proportional_to_frequency_and_becomes_heat():
    m = pf.Model()
    metal = m.add(pf.HeatCapacity("metal", 1, T0=300))
    beam = m.add(
        pf.ElasticBeam("beam", (0, 0), (1, 0), 1, 100, 1, 3, damping="10 ms", heat_to=metal)
    )
    m.add(pf.Weld("root"), beam.a)
    m.add(pf.Force("kick", (0, 2 * pf.pulse(0.1, 0.5))), beam.b)
    m.integral("lost", beam.loss)
    result = pf.simulate(m, 2.0)
    assert result["lost"][-1] > 0.01
    assert result["metal.T"] - 300 == pytest.approx(result["lost"], abs=1e-6)
    assert np.abs(result.energy.residual).max() < 1e-6
    modes = pf.modes(m)
    first = np.flatnonzero(modes.omega > 1)[0]
    assert modes.damping[first] == pytest.approx(0.01 * ROOTS[0] ** 2 / 2, rel=2e-4)


def test_its_ports_follow_parameters_and_survive_an_include():
    part = pf.Model()
    L = part.parameter("L", "1 m")
    beam = part.add(pf.ElasticBeam("beam", (0, 0), (L, 0), 1, 1e4, 1, 2, points=[0.3 * L]))
    part.add(pf.Weld("root"), beam.a)
    m = pf.Model()
    arm = m.include("arm", part, {"L": m.parameter("reach", 1)})["beam"]
    m.add(pf.Torque("torque", 0.5), arm.at(0.3 * arm.length))
    state = pf.equilibrium(m, parameters={"reach": 2})
    assert state["arm.beam.b.angle"] == pytest.approx(0.5 * 0.6)


def test_a_tip_mass_lowers_the_frequency():
    def determinant(x):
        return 1 + np.cos(x) * np.cosh(x) + x * (np.cos(x) * np.sinh(x) - np.sin(x) * np.cosh(x))

    m = pf.Model()
    beam = m.add(
        pf.ElasticBeam("beam", ("0 in", 0), ("100 cm", 0), "1 N*m^2", "1 MN", "10 g/cm", 4)
    )
    m.add(pf.Weld("root"), beam.a)
    m.add(pf.Revolute("pin"), beam.b, m.add(pf.Particle("mass", 1, (1, 0))))
    omega = pf.modes(m).omega
    assert omega[omega > 0][0] == pytest.approx(brentq(determinant, 1, 2) ** 2, rel=1e-5)


def test_an_axial_cutoff_slows_the_axial_waves_and_leaves_bending_alone():
    free, slowed = cantilever(elements=6)[0], cantilever(elements=6, axial_cutoff=2000)[0]
    before, after = (pf.modes(s, parameters={"Fy": 2}).omega for s in (free, slowed))
    assert after[:3] == pytest.approx(before[:3], rel=1e-5)
    assert after[-1] < 1.1 * 2000 < 0.1 * before[-1]


def test_bending_beyond_what_the_elements_resolve_is_refused():
    with pytest.raises(pf.SolverError, match=r"beam.*more 'elements'"):
        pf.continuation(cantilever(elements=6)[0], "M", [0, 13])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"EI": 0}, "'EI' is not positive"),
        ({"EA": "1 N/m"}, "'EA' cannot be"),
        ({"mass_per_length": 0}, "'mass_per_length' is not positive"),
        ({"damping": -1}, "'damping' is negative"),
        ({"end": (0, 0)}, "coincide"),
        ({"end": (1, 0, 0)}, "planar"),
        ({"end": "far"}, "'end'"),
        ({"elements": 2.5}, "whole number"),
        ({"points": [1.5]}, "beyond an end"),
        ({"points": [(0.5, 0.1)]}, "beside the beam"),
    ],
)
def test_a_faulty_beam_is_refused(change, message):
    fields = {"start": (0, 0), "end": (1, 0), "EI": 1, "EA": 1, "mass_per_length": 1}
    m = pf.Model()
    with pytest.raises(pf.ModelError, match=message) as error:
        m.add(pf.Weld("root"), m.add(pf.ElasticBeam("boom", **fields | change)).a)
        m.compile()
    assert "boom" in str(error.value)


def test_a_joint_between_nodes_is_refused_with_the_remedy():
    m = pf.Model()
    m.add(pf.Revolute("pin"), m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), 1, 1, 1)).at(0.3))
    with pytest.raises(pf.ModelError, match=r"points=\[0.3\]"):
        m.compile()
