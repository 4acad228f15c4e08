"""No result depends on what things are called, and every name that is listed can be asked for."""

import csv
import functools

import numpy as np
import pytest
import sympy
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

import physfw as pf

ROLES = [
    "k",
    "gain",
    "rise",
    "slug",
    "coil",
    "pull",
    "cog",
    "room",
    "core",
    "wall",
    "bob",
    "pin",
    "y",
]
AWKWARD = [
    *("T", "x", "v", "current", "ground.x", "ground.y", "a.current", "b.T", "c.v'", "k'", "_"),
    *("_d", "e._f", "gravity", "energy", "supplied", "held", "atol", "time", "lambda", "1", "g h"),
]


def actuator(called):
    """A coil pulls a slug against a pendulum, and warms a core. `called` names each role."""
    m = pf.Model("actuator", gravity=(0, -9.81))
    k, gain = m.parameter(called["k"], 30.0), m.parameter(called["gain"], 2.0)
    rise = m.parameter(called["rise"], "5 K")
    room = m.add(pf.Temperature(called["room"], pf.quantity("20 degC") + rise))
    core = m.add(pf.HeatCapacity(called["core"], 2))
    m.add(pf.Conductor(called["wall"], 1), core, room)
    slug = m.add(pf.Mass(called["slug"], 1, x0=0.1))
    coil = m.add(pf.Coil(called["coil"], voltage=3, resistance=2, inductance=0.1, heat_to=core))
    m.add(pf.Magnet(called["pull"], lambda x, current: gain * current, coil), slug)
    bob = m.add(pf.Body(called["bob"], 1, 0.1, (0.3, -0.4)))
    m.add(pf.Revolute(called["pin"], (0, 0)), bob)
    m.add(pf.Magnet(called["cog"], lambda x: -k * x), slug, bob.x)
    m.output(called["y"], bob.y)
    return m


@functools.cache
def outcome(names, prefix=None):
    m = actuator(dict(zip(ROLES, names, strict=True)))
    if prefix:
        part, m = m, pf.Model("whole", gravity=(0, -9.81))
        m.include(prefix, part)
    run = pf.simulate(m, t_eval=[0.2, 0.5])
    return np.array([*(run[name] for name in run), *run.energy[:3]])


@settings(max_examples=8)
@given(st.permutations(AWKWARD), st.sampled_from([None, "ground.", "_", "part.current"]))
@example(["a.current", "b.T", "c.T", "_d", "e._f", *AWKWARD[:5], "1", "k'", "ground.y"], "part")
def test_renaming_changes_no_result(names, prefix):
    assert outcome(tuple(names[: len(ROLES)]), prefix) == approx(outcome(tuple(ROLES)), abs=1e-7)


def test_a_magnet_stores_the_energy_of_an_included_stiffness():
    inner, m = pf.Model("inner"), pf.Model("m")
    inner.parameter("current", 4.0)
    k = m.include("inner", inner)["current"]
    m.add(pf.Magnet("cog", lambda x: -k * x), m.add(pf.Mass("slug", 1, x0=1)))
    energy = pf.simulate(m, 1).energy
    assert energy.stored == approx(2)
    assert not energy.supplied.any()


@pytest.mark.parametrize("name", ["top.x", "top.x'", "top.q0", "top.rx"])
def test_a_name_that_a_component_has_is_taken(name):
    m = pf.Model("m")
    m.parameter(name, 1.0)
    m.add(pf.Body("top", 1, (1, 1, 1), (0, 0, 0)))
    with pytest.raises(pf.ModelError, match=f"{name}.* is used twice"):
        m.compile()


@pytest.fixture(scope="module")
def rig():
    """A free body on springs, pendulums on a ball joint and on a cross, and a cart with a lag."""
    m = pf.Model("rig", gravity=(0, 0, -9.81))
    box = m.add(pf.Body("box", 1, (1, 2, 2.5), (0, 0, 0)))
    for i, point in enumerate(np.eye(3)):
        for axis, at in zip("xyz", point, strict=True):
            m.add(pf.Spring(f"{axis}{i}", 100 + 10 * i, at), getattr(box.at(point), axis))
    for joint, x in ((pf.Spherical, 2), (pf.Universal, 3)):
        bob = m.add(pf.Body(f"bob{x}", 1, (1, 1, 1), (x, 0, -1)))
        m.add(joint(joint.__name__.lower(), (x, 0, 0)), bob)
    cart = m.add(pf.Mass("cart", 1))
    m.add(pf.Spring("spring", 4), cart)
    m.add(pf.Conductor("wall", 1), m.add(pf.HeatCapacity("c", 1)), m.add(pf.Temperature("r", 300)))
    return m


def test_every_listed_name_can_be_asked_for(rig, tmp_path):
    system, eom, linear = rig.compile(), pf.derive(rig), pf.linearize(rig)
    derived = [symbol.name for symbol in (*eom.coordinates, *eom.speeds, *eom.accelerations)]
    names = list(dict.fromkeys([*system.states, *linear.states, *derived, *system.names]))
    assert {"box.rx", "box.q0", "spherical.wx", "cart.x'", "universal.angle1'"} <= set(names)
    run, modes = pf.simulate(rig, t_eval=[0, 0.1]), pf.modes(rig)
    for name in names:
        assert name in run and (system.unit(name) or name in system.names)
        assert run[name] == approx(run[rig[name]])
    for name in linear.states:
        assert len(modes.shapes[name]) == len(modes)
    run.to_csv(tmp_path / "run.csv", names)
    header = next(csv.reader((tmp_path / "run.csv").read_text().splitlines()))
    assert {"box.rx [rad]", "cart.x' [m/s]", "box.wx' [rad/s^2]"} <= set(header)
    figure = run.plot("box.rx", "cart.x'")
    assert [ax.get_ylabel() for ax in figure.axes] == ["box.rx [rad]", "cart.x' [m/s]"]
    assert np.allclose(pf.linearize(rig, outputs=linear.states).C, np.eye(len(linear.states)))


def test_every_state_can_be_given(rig):
    system, eom = rig.compile(), pf.derive(rig)
    start = {name: 0.2 + 0.01 * i for i, name in enumerate(pf.linearize(rig).states)}
    state = pf.simulate(rig, 0.01, initial=start).at(0)
    assert {name: state[name] for name in start} == approx(start)
    free = [s.name for s in (*eom.coordinates, *eom.speeds) if s.name.startswith("box")]
    for names in (system.states, free):
        again = pf.simulate(rig, 0.01, initial={name: state[name] for name in names}).at(0)
        assert [again[name] for name in names] == approx([state[name] for name in names])
    assert pf.simulate(rig, 0.01, initial={rig["cart.x'"]: "2 mm/s"})["cart.v"][0] == 0.002


def test_the_turn_of_a_free_body_has_its_closed_form():
    m = pf.Model("m")
    m.add(pf.Body("top", 1, (1, 1, 1), (0, 0, 0), spin=(0, 0, 2)))
    t = np.linspace(0, 3, 7)
    run = pf.simulate(m, t_eval=t)
    assert run["top.q3"] == approx(np.sin(t), abs=1e-8)
    assert run["top.q3'"] == approx(np.cos(t), abs=1e-8)
    assert run["top.rz"] == approx((2 * t + np.pi) % (2 * np.pi) - np.pi, abs=1e-8)
    assert run["top.rz'"] == approx(2)
    assert pf.simulate(m, 1, initial={"top.wz'": 3})["top.wz"] == approx(3)


def test_the_states_of_an_orbit_can_be_asked_for():
    m = pf.Model("m")
    cart = m.add(pf.Mass("cart", 1))
    m.add(pf.Force("drive", sympy.cos(pf.t) - cart.x - cart.v), cart)
    orbit = pf.periodic_orbit(m)
    assert [orbit[name][0] for name in orbit.states] == approx([0, 1], abs=1e-7)
