"""Continuation and buckling against closed forms."""

import math

import numpy as np
import pytest
import sympy
from scipy import special

import physfw as pf


def column(lean=0.0, load=1.0):
    """A rigid 2 m strut on a 10 N m hinge: P = 5 angle / sin(angle)."""
    m = pf.Model("column")
    strut = m.add(pf.Body("strut", 1, 0.3, (0, 1)))
    m.add(pf.Spring("spring", 10, lean), m.add(pf.Revolute("hinge", at=(0, 0)), strut))
    m.add(pf.Force("load", (0, -m.parameter("P", f"{load} N"))), strut.at((0, 2)))
    return m


def snap():
    """F = x^3 - 3 x, whose limit points are F = 2 and -2."""
    m = pf.Model("snap")
    mass = m.add(pf.Mass("mass", 1, x0=-2))
    x = mass.x / pf.quantity("1 m")
    m.add(pf.Force("load", m.parameter("F", 1) + pf.quantity("1 N") * (3 * x - x**3)), mass)
    return m


@pytest.mark.parametrize("load", [1e-3, 1, 1e4])
def test_buckling_load_whatever_the_declared_one(load):
    assert pf.buckling_load(column(load=load), "P") == pytest.approx(5, rel=1e-7)


def test_the_straight_branch_loses_stability():
    branch = pf.continuation(column(), "P", np.linspace(0, 9, 4))
    assert branch.values.tolist() == [0, 3, 6, 9]
    assert branch.stable.tolist() == [True, True, False, False]
    assert not branch["hinge.angle"].any()
    assert [state["P"] for state in branch.bifurcations] == pytest.approx([5])
    assert not pf.equilibrium(column(), parameters={"P": 6}).stable


@pytest.mark.parametrize(("switch", "sign"), [("hinge.angle", 1), ("strut.x", -1)])
def test_the_buckled_branch_on_either_side(switch, sign):
    branch = pf.continuation(column(), "P", [0, 5.001, "6 N", 20], switch=switch)
    angle = branch["hinge.angle"][1:]
    assert 5 * angle / np.sin(angle) == pytest.approx(branch.values[1:], rel=1e-10)
    assert (np.sign(angle) == sign).all() and branch.stable.all()


@pytest.mark.parametrize("lean", [1e-2, 1e-5])
def test_an_imperfect_column_keeps_to_its_side(lean):
    branch = pf.continuation(column(lean), "P", [0, 10])
    angle = branch[-1]["hinge.angle"]
    assert angle > 1 and 5 * (angle - lean) / math.sin(angle) == pytest.approx(10)
    assert not branch.bifurcations
    direct = pf.equilibrium(column(lean), parameters={"P": 10})
    assert direct["hinge.angle"] == pytest.approx(angle)


def test_a_load_past_a_limit_point_is_refused():
    with pytest.raises(pf.SolverError, match="limit point at F = 2:") as error:
        pf.continuation(snap(), "F", [0, 1, 3])
    assert error.value.partial.values.tolist() == [0, 1]
    assert pf.buckling_load(snap(), "F") == pytest.approx(2, rel=1e-9)


def test_folds_are_followed_on_request():
    branch = pf.continuation(snap(), "F", [0, 3], folds=True)
    x = branch["mass.x"]
    assert x**3 - 3 * x == pytest.approx(branch.values, abs=1e-10)
    assert (np.diff(x) > 0).all() and branch.values[-1] == 3
    assert branch.stable.tolist() == (np.abs(x) > 1).tolist()
    assert [state["F"] for state in branch.limit_points] == pytest.approx([2, -2])


def test_a_stop_is_met_and_left_and_friction_gives_hysteresis():
    m = pf.Model("slider")
    mass = m.add(pf.Mass("mass", 1))
    m.add(pf.Force("load", m.parameter("F", 0)), mass)
    m.add(pf.Spring("spring", 100), mass)
    m.add(pf.Friction("pad", 2), mass)
    m.add(pf.Stop("stop", upper=0.05), mass)
    branch = pf.continuation(m, "F", [0, 1, 4, 10, 4, 0, -5])
    assert branch["mass.x"] == pytest.approx([0, 0, 0.02, 0.05, 0.05, 0.02, -0.03], abs=1e-9)


def test_a_bead_leaves_the_bottom_of_a_spinning_hoop():
    m = pf.Model("hoop", gravity=(0, 0, -9.81))
    hoop = m.add(pf.Body("hoop", 1, (1, 1, 1), (0, 0, 0)))
    bead = m.add(pf.Particle("bead", 1, (0, 0, -0.5)))
    axle = m.add(pf.Revolute("axle", at=(0, 0, 0)), hoop)
    m.add(pf.Motion("drive", m.parameter("speed", 1) * pf.t), axle)
    m.add(pf.Revolute("wire", at=(0, 0, 0), axis=(0, 1, 0)), hoop, bead)
    system = m.compile()
    assert pf.buckling_load(system, "speed") == pytest.approx(math.sqrt(9.81 / 0.5))
    state = pf.continuation(system, "speed", [0, 8], switch=True)[-1]
    assert state["bead.z"] == pytest.approx(-9.81 / 64)
    omega = 8 * abs(math.sin(state["wire.angle"]))
    assert pf.modes(system, about=state).omega == pytest.approx([omega])


def test_ziegler_s_pendulum_flutters():
    m = pf.Model("ziegler")
    low, top = m.add(pf.Body("low", 2, 0, (0, 1))), m.add(pf.Body("top", 1, 0, (0, 2)))
    m.add(pf.Spring("k1", 1), m.add(pf.Revolute("h1", at=(0, 0)), low))
    m.add(pf.Spring("k2", 1), m.add(pf.Revolute("h2", at=(0, 1)), low, top))
    P = m.parameter("P", 1)
    m.add(pf.Force("follower", (P * sympy.sin(top.angle), -P * sympy.cos(top.angle))), top)
    assert pf.buckling_load(m, "P") == pytest.approx(3.5 - math.sqrt(2), rel=1e-6)


def test_thermal_runaway_is_a_limit_point():
    m = pf.Model("reactor")
    body = m.add(pf.HeatCapacity("body", 10, 300))
    m.add(pf.HeatSource("reaction", m.parameter("Q", 1) * sympy.exp((body.T - 300) / 20)), body)
    m.add(pf.Conductor("wall", 2), body, m.add(pf.Temperature("bath", 300)))
    assert pf.buckling_load(m, "Q") == pytest.approx(40 / math.e)
    with pytest.raises(pf.SolverError, match="'body'"):
        pf.equilibrium(m, parameters={"Q": 16})


def test_a_strut_in_tension_never_buckles():
    with pytest.raises(pf.SolverError, match="stays stable"):
        pf.buckling_load(column(load=-1), "P")
    with pytest.raises(pf.SolverError, match="unstable already"):
        pf.buckling_load(column(), "P", (6, 7))


def test_a_moving_string_loses_its_stiffness_at_the_speed_of_its_waves():
    m = pf.Model("belt")
    m.add(pf.MovingString("string", 1, 4, 36, m.parameter("speed", 1), terms=12))
    assert pf.modes(m, 1).omega == pytest.approx([math.pi * (9 - 1) / 3], rel=1e-4)
    assert pf.buckling_load(m, "speed") == pytest.approx(3, rel=1e-8)


def test_a_cantilever_buckles_into_the_elastica():
    m = pf.Model("cantilever")
    beam = m.add(pf.ElasticBeam("beam", (0, 0), (0.6, 0.8), 1, 1e8, 1, 10, damping=1e-3))
    m.add(pf.Weld("clamp"), beam.a)
    P = m.parameter("P", 1)
    m.add(pf.Force("load", (-0.6 * P, -0.8 * P)), beam.b)
    assert pf.buckling_load(m, "P") == pytest.approx(math.pi**2 / 4, rel=1e-5)
    state = pf.continuation(m, "P", [0, special.ellipk(0.5) ** 2], switch="beam.b.angle")[-1]
    assert state["beam.b.angle"] == pytest.approx(math.pi / 2, rel=1e-4)
    assert pf.modes(m, about=state).omega[0] > 1 and state.stable


def test_an_electrode_pulls_in_at_a_third_of_its_gap():
    m = pf.Model("electrode")
    plate = m.add(pf.Mass("plate", 1e-12))
    pull = pf.quantity("1 nN") * m.parameter("V", 1) ** 2 / (1 - plate.x / pf.quantity("1 um")) ** 2
    m.add(pf.Spring("spring", 1), plate)
    m.add(pf.Force("field", pull), plate)
    assert pf.buckling_load(m, "V") == pytest.approx(math.sqrt(4000 / 27))
    with pytest.raises(pf.SolverError, match="'plate'"):  # not the root behind the other electrode
        pf.equilibrium(m, parameters={"V": 13})


def pair(laws):
    """Two unit masses under forces that are functions of the parameter `p` and of both."""
    m = pf.Model("pair")
    p, x, y = m.parameter("p", 1.0), m.add(pf.Mass("x", 1)), m.add(pf.Mass("y", 1))
    for name, law, mass in zip("fg", laws(p, x, y), (x, y), strict=True):
        m.add(pf.Force(name, law), mass)
    return m


@pytest.mark.parametrize("between", [None, (0, 20), (0, 1e4)])
@pytest.mark.parametrize(("ky", "inner"), [(121, 0), (104, 0.5)])
def test_the_band_of_an_unsymmetric_rotor_is_not_stepped_over(ky, inner, between):
    m = pair(
        lambda w, x, y: (
            (w**2 - 100) * x.x + 2 * w * y.v - inner * x.v - 0.1 * (x.v - w * y.x),
            (w**2 - ky) * y.x - 2 * w * x.v - inner * y.v - 0.1 * (y.v + w * x.x),
        )
    )
    band = np.sqrt(np.sort(np.roots([1, 0.01 - 100 - ky, 100 * ky])))  # where det K = 0
    assert pf.buckling_load(m, "p", between) == pytest.approx(band[0], 1e-6)
    ends = pf.continuation(m, "p", [0, 11.5]).bifurcations
    assert [state["p"] for state in ends] == pytest.approx(band, 1e-6)


@pytest.mark.parametrize(
    "laws",
    [
        lambda p, x, y: (-((p - 3.3) ** 2 - 1e-4) * x.x, -1e-3 * y.x),
        lambda p, x, y: (-x.x - ((p - 3.3) ** 2 - 1e-4) * x.v, -4 * y.x),
        lambda p, x, y: (-(10 + p) * x.x + 0.005 * y.x, -13.3 * y.x - 0.005 * x.x),
    ],
    ids=["stiffness behind a softer mode", "damping", "two modes that meet"],
)
def test_a_narrow_band_of_any_kind_is_found(laws):
    assert pf.buckling_load(pair(laws), "p", (0, 10)) == pytest.approx(3.29, 1e-6)


def test_a_runaway_is_a_loss_of_stability():
    m = pf.Model("wire")
    wire = m.add(pf.HeatCapacity("wire", 10, 300))
    m.add(pf.Conductor("air", 0.1), wire, m.add(pf.Temperature("room", 300)))
    resistance = 2 * (1 + 0.004 * (wire.T - 300))
    m.add(pf.Coil("coil", current=m.parameter("I", 1.0), resistance=resistance, heat_to=wire))
    assert pf.buckling_load(m, "I") == pytest.approx(math.sqrt(0.1 / 0.008), 1e-7)
    linear = pair(lambda p, x, y: (1 + (p - 7) * x.x, -y.x))
    assert pf.buckling_load(linear, "p") == pytest.approx(7, 1e-7)


def test_the_search_keeps_to_values_that_the_model_can_have():
    m = pf.Model("greenhill", gravity=(0, -1))
    mast = m.add(pf.ElasticBeam("mast", (0, 0), (0, 1), 1, 1e7, m.parameter("mu", 1.0), elements=6))
    m.add(pf.Weld("root"), mast.a)
    assert pf.buckling_load(m, "mu") == pytest.approx(7.837347, 1e-3)
    m = column()
    m.require("rating", m["P"] <= pf.quantity("4 N"), "the load is above its rating")
    with pytest.raises(pf.SolverError, match="above its rating"):
        pf.buckling_load(m, "P")


def test_a_step_that_hits_the_critical_value_exactly_loses_no_digits():
    m = pf.Model("ring")
    p, masses = m.parameter("p", 1.0), [m.add(pf.Mass(f"m{i}", 1)) for i in range(6)]
    for i, mass in enumerate(masses):
        m.add(pf.Spring(f"k{i}", 1.3), masses[i - 1], mass)
        m.add(pf.Force(f"f{i}", (p - 7.7) * mass.x), mass)
    assert pf.buckling_load(m, "p") == pytest.approx(7.7, 1e-8)
