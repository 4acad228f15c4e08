"""Stops and friction on massless points, against closed forms, their laws, and a small mass."""

import itertools
import random

import numpy as np
import pytest
from pytest import approx

import physfw as pf
from physfw.testing import check_energy


def network(seed, mass=0.0):
    """Two masses and three junctions, which may have a small `mass`, joined at random.

    Returns the model, and the limit of each friction and the bounds of each stop by name.
    """
    draw, m, limits, bounds = random.Random(seed), pf.Model(), {}, {}
    nodes = [m.ground]
    for name in ("left", "right"):
        nodes.append(m.add(pf.Mass(name, draw.choice([1, 2]), v0=m.parameter(f"{name}_v0", 1.0))))
    for name in "abc":
        junction = m.add(pf.Mass(name, mass) if mass else pf.Junction(name))
        anchor, stiffness = draw.choice(nodes), draw.choice([10, 20, 30])
        m.add(pf.Spring(f"spring_{name}", stiffness), anchor, junction)
        if mass:  # so that its ringing dies away
            m.add(pf.Damper(f"damper_{name}", 4 * (mass * stiffness) ** 0.5), anchor, junction)
        nodes.append(junction)
    pairs = [pair for pair in itertools.combinations(nodes, 2) if pair[1] in nodes[3:]]
    for i, pair in enumerate(draw.sample(pairs, 5)):
        if i % 2:
            bounds[f"stop{i}"] = draw.choice([0, -0.05]), draw.choice([0.05, 0.1])
            m.add(pf.Stop(f"stop{i}", *bounds[f"stop{i}"]), *pair)
        else:
            limits[f"pad{i}"] = draw.choice([0.5, 1, 2])
            m.add(pf.Friction(f"pad{i}", limits[f"pad{i}"]), *pair)
    return m, limits, bounds


@pytest.mark.filterwarnings("ignore:.*statically indeterminate")  # any valid set keeps the laws
@pytest.mark.parametrize("seed", range(12))
def test_stops_and_friction_on_junctions_keep_their_laws(seed):
    m, limits, bounds = network(seed)
    for left, right in itertools.product([-1, 0, 1, 1.7], repeat=2):
        result = pf.simulate(m, 2, parameters={"left_v0": left, "right_v0": right})
        assert abs(result.energy.supplied).max() < 1e-7
        assert np.diff(result.energy.dissipated).min() > -1e-7
        for name, limit in limits.items():
            force, v = result[f"{name}.force"], result[f"{name}.v"]
            assert abs(force).max() < limit + 1e-7
            assert force * v == approx(limit * abs(v), abs=1e-7)
        for name, (lower, upper) in bounds.items():
            force, x = result[f"{name}.force"], result[f"{name}.x"]
            assert lower - 1e-8 < x.min() <= x.max() < upper + 1e-8
            assert abs(force * (x - np.where(force > 0, lower, upper))).max() < 1e-7


@pytest.mark.parametrize("seed", [0, 2])
def test_a_junction_is_the_limit_of_a_small_mass(seed):
    run = {"t_eval": np.linspace(0, 1, 21), "parameters": {"right_v0": -0.7}}
    exact, light = (pf.simulate(network(seed, mass)[0], **run) for mass in (0.0, 1e-9))
    for name in ("left.x", "right.x", "a.x", "b.x", "c.x"):
        assert light[name] == approx(exact[name], abs=2e-3)


def test_a_junction_that_three_stops_wedge_at_one_instant_passes_the_blow_on():
    m = pf.Model()
    left, right = m.add(pf.Mass("left", 1, v0=1)), m.add(pf.Mass("right", 3, v0=-1))
    wedge = m.add(pf.Junction("wedge"))
    m.add(pf.Spring("spring", 10), wedge)
    m.add(pf.Stop("first", lower=-0.1), left, wedge)
    m.add(pf.Stop("second", lower=-0.1), wedge, right)
    m.add(pf.Stop("third", lower=-0.2), left, right)
    after = pf.simulate(m, 0.2).at(0.1 + 1e-9)
    assert [after[f"{name}.v"] for name in ("left", "wedge", "right")] == approx([-0.5] * 3)
    assert after.energy.dissipated == approx(1.5)


def test_a_blow_that_reverses_a_junctions_friction_as_its_stop_opens_leaves_it_in_place():
    m = pf.Model()
    ram, shoe = m.add(pf.Mass("ram", 1, v0=1)), m.add(pf.Junction("shoe"))
    m.add(pf.Spring("spring", 10), shoe)
    m.add(pf.Friction("pad", 2), shoe)
    m.add(pf.Stop("face", lower=0), ram, shoe)
    m.add(pf.Stop("wall", upper=0.1, restitution=1), ram)
    result = pf.simulate(m, 1)
    assert (result["shoe.x"][-1], result["ram.v"][-1]) == approx((0.1, -(0.5**0.5)))
    assert abs(result.energy.supplied).max() < 1e-9


def test_a_junction_that_springs_free_takes_along_those_that_it_meets():
    m = pf.Model()
    a, b, c = (m.add(pf.Junction(name, x0=x0)) for name, x0 in (("a", 1), ("b", 0), ("c", 0)))
    for name, junction in (("main", a), ("second", b), ("third", c)):
        m.add(pf.Spring(name, 10), junction)
    m.add(pf.Friction("clamp", 20 - 19 * pf.step(1)), a)
    m.add(pf.Stop("near", lower=0.7), b, a)
    m.add(pf.Stop("far", lower=-0.1), c, b)
    result = pf.simulate(m, 2)
    # The three springs balance the clamp's 1 N: 10 (x + x - 0.7 + x - 0.6) = 1.
    assert [result[f"{name}.x"][-1] for name in "abc"] == approx(1.4 / 3 - np.array([0, 0.7, 0.6]))
    check_energy(result)


def test_a_step_of_load_runs_along_a_chain_of_sliders_as_far_as_their_friction_lets_it():
    m, sliders = pf.Model(), []
    for i in range(40):
        sliders.append(m.add(pf.Junction(f"slider{i}")))
        m.add(pf.Friction(f"pad{i}", 1), sliders[i])
        if i:
            m.add(pf.Spring(f"link{i}", 100), sliders[i - 1], sliders[i])
    m.add(pf.Force("pull", 30.5 * pf.step(1)), sliders[-1])
    result = pf.simulate(m, 2)
    tensions = np.maximum(np.arange(40) - 9.5, 0)
    assert [result[f"slider{i}.x"][-1] for i in range(40)] == approx(np.cumsum(tensions) / 100)


def test_friction_that_is_overloaded_with_nothing_else_to_hold_the_junction_is_an_error():
    m = pf.Model()
    slider = m.add(pf.Junction("slider"))
    m.add(pf.Friction("pad", 1), slider)
    m.add(pf.Force("pull", 2 * pf.step(1)), slider)
    with pytest.raises(pf.SolverError, match="slider"):
        pf.simulate(m, 2)


@pytest.mark.parametrize("friction", [0, 0.1])
def test_a_slight_blow_does_not_lock_a_body_that_slides_on_nearly_redundant_contacts(friction):
    m, x = pf.Model(gravity=(0, -9.81)), np.linspace(-1, 1, 81)
    capsule = pf.shapes.Capsule((-0.55, 0.051), (-0.25, 0.051), 0.05)
    sledge = m.add(pf.Body("sledge", 1, shapes=capsule, velocity=(1.5, 0)))
    ramp = m.ground.surface(pf.shapes.Profile(np.c_[x, np.maximum(x, 0) ** 2]))
    m.add(pf.SurfaceContact("touch", friction), ramp, sledge.surface(capsule))
    assert pf.simulate(m, 0.1)["sledge.vx"][-1] == approx(1.5 - 0.981 * friction, abs=1e-3)


def test_two_stops_that_hand_a_junction_back_and_forth_come_to_hold_it_together():
    """The mass rocks in the V of two forces, and friction wears the swings down without end."""
    m = pf.Model()
    mass, point = m.add(pf.Mass("mass", 1, v0=0.5)), m.add(pf.Junction("point"))
    m.add(pf.Spring("preload", 1, free_length=-7), mass, point)
    m.add(pf.Stop("catch", lower=0), mass, point)
    m.add(pf.Stop("wall", lower=0), point)
    m.add(pf.Force("weight", -3), mass)
    m.add(pf.Friction("pad", 0.5), mass)
    result = pf.simulate(m, 5)
    assert (result["mass.x"][-1], result["mass.v"][-1]) == approx((0, 0), abs=1e-9)
    assert result.energy.dissipated[-1] == approx(0.125)
    assert len(result.events) < 1000
