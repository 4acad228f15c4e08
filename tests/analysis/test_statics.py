"""Equilibria against closed forms."""

import math
import pickle

import numpy as np
import pytest
import sympy
from scipy.optimize import brentq

import physfw as pf

G = 9.81


def pendulum(angle, torque=0.0):
    """A bob 1 m from a hinge, `angle` from hanging."""
    m = pf.Model("pendulum", gravity=(0, -G))
    bob = m.add(pf.Particle("bob", 1, (math.sin(angle), -math.cos(angle))))
    hinge = m.add(pf.Revolute("hinge", at=(0, 0)), bob)
    m.add(pf.Torque("torque", m.parameter("T", torque)), hinge)
    return m


def loaded_mass(force, x0=0.0):
    m = pf.Model("mass")
    mass = m.add(pf.Mass("block", 2, x0=x0, v0=3))
    m.add(pf.Force("load", m.parameter("F", force)), mass)
    return m, mass


@pytest.mark.parametrize("angle", [0.3, math.pi / 2, -2.0, 3.14])
def test_a_pendulum_falls_to_the_nearest_hanging_pose(angle):
    rest = pf.equilibrium(pendulum(angle))
    assert rest["hinge.angle"] == pytest.approx(-angle, abs=1e-10)
    assert rest["hinge.fy"] == pytest.approx(G)
    assert rest.stable


def test_an_upright_pendulum_stays_and_is_unstable():
    system = pendulum(math.pi).compile()
    rest = pf.equilibrium(system)
    assert rest["bob.y"] == pytest.approx(1) and not rest.stable
    assert pf.equilibrium(system, initial={"hinge.angle": "1 deg"})["bob.y"] == pytest.approx(-1)


def test_a_torque_that_gravity_cannot_hold_names_the_joint():
    system = pendulum(0).compile()
    held = pf.equilibrium(system, parameters={"T": 0.99 * G})
    assert held["hinge.angle"] == pytest.approx(math.asin(0.99))
    with pytest.raises(pf.SolverError, match=r"no equilibrium.*'hinge'"):
        pf.equilibrium(system, parameters={"T": 1.2 * G})


@pytest.mark.parametrize("pair", [False, True])
def test_a_net_force_on_a_free_part_names_it(pair):
    m, mass = loaded_mass(1.0)
    if pair:
        m.add(pf.Spring("spring", 1e4), mass, m.add(pf.Mass("other", 1)))
    with pytest.raises(pf.SolverError, match=r"net force.*'block'"):
        pf.equilibrium(m)


def test_a_floating_pair_keeps_its_mass_centre():
    m = pf.Model("pair")
    a, b = m.add(pf.Mass("a", 1, x0=0)), m.add(pf.Mass("b", 3, x0=2))
    m.add(pf.Spring("spring", 50, free_length=1), a, b)
    m.integral("odometer", 1 + a.x**2)
    rest = pf.equilibrium(m)
    assert [rest["a.x"], rest["b.x"], rest["odometer"]] == pytest.approx([0.75, 1.75, 0], abs=1e-9)
    assert rest.stable


def test_an_integral_that_feeds_back_comes_to_rest():
    m, mass = loaded_mass(5.0)
    m.add(pf.Spring("spring", 10), mass)
    m.add(pf.Damper("damper", 8), mass)
    m.add(pf.Force("control", pf.quantity("1 N/(m s)") * m.integral("error", 1 - mass.x)), mass)
    rest = pf.equilibrium(m)
    assert [rest["block.x"], rest["error"]] == pytest.approx([1, 5]) and rest.stable


@pytest.mark.parametrize(("force", "x", "carried"), [(-30, -0.1, 20), (5, 0.05, 0), (50, 0.2, -30)])
def test_stops_carry_what_the_spring_does_not(force, x, carried):
    m, mass = loaded_mass(force, x0=-0.1)
    m.add(pf.Spring("spring", 100), mass)
    m.add(pf.Stop("stop", -0.1, 0.2), mass)
    rest = pf.equilibrium(m)
    assert [rest["block.x"], rest["stop.force"], rest["block.a"]] == pytest.approx([x, carried, 0])
    assert pf.simulate(m, 1.0, initial=rest)["block.x"] == pytest.approx(x)


def test_a_plank_falls_onto_redundant_stops():
    m = pf.Model("plank", gravity=(0, -G))
    plank = m.add(pf.Body("plank", 3, 1, (0, 0)))
    m.add(pf.Slot("guide", at=(0, 0), axis=(0, 1)), plank)
    for i, x in enumerate((-1, 0.4, 2)):
        m.add(pf.Stop(f"stop{i}", lower=99.5), m.ground.at((x, -100)), plank.at((x, 0)))
    rest = pf.equilibrium(m)
    assert rest["plank.y"] == pytest.approx(-0.5)
    with pytest.warns(pf.IndeterminateWarning) if rest.indeterminate else np.errstate():
        forces = np.array([rest[f"stop{i}.force"] for i in range(3)])
    assert forces.min() >= -1e-9
    assert [forces.sum(), forces @ (-1, 0.4, 2)] == pytest.approx([3 * G, 0], abs=1e-8)


@pytest.mark.parametrize(("force", "x"), [(11, 0), (-20, -0.1)])
def test_friction_holds_up_to_breakaway_and_then_slides(force, x):
    m, mass = loaded_mass(force)
    m.add(pf.Spring("spring", 100), mass)
    m.add(pf.Friction("pad1", 4, 5), mass)
    m.add(pf.Friction("pad2", 6, 7), mass)
    rest = pf.equilibrium(m)
    assert rest["block.x"] == pytest.approx(x, abs=1e-10)
    assert rest["block.a"] == pytest.approx(0, abs=1e-9)
    assert pf.simulate(m, 1.0, initial=rest)["block.x"] == pytest.approx(x, abs=1e-9)


def test_piecewise_laws_change_branch_on_the_way():
    m, mass = loaded_mass(-G, x0=2)
    m.add(pf.Force("hertz", 1e9 * sympy.Max(-mass.x, 0) ** 1.5), mass)
    m.add(pf.Force("drag", -0.2 * abs(mass.v) * mass.v), mass)
    assert pf.equilibrium(m)["block.x"] == pytest.approx(-((G / 1e9) ** (2 / 3)), rel=1e-7)


def test_the_only_equilibrium_is_found_though_it_is_unstable():
    m, mass = loaded_mass(1.0)
    m.add(pf.Force("repulsion", 4 * mass.x), mass)
    rest = pf.equilibrium(m)
    assert rest["block.x"] == pytest.approx(-0.25) and not rest.stable


def test_a_signal_is_held_and_moves_massless_points_through_a_gear():
    m = pf.Model("train")
    a, b = m.add(pf.Junction("a")), m.add(pf.Junction("b"))
    wheel = m.add(pf.Inertia("wheel", 1))
    m.add(pf.Motion("drive", m.parameter("u", 2) * sympy.cos(pf.t) + sympy.sin(pf.t)), a)
    m.add(pf.Gear("gear", 4), a, b)
    m.add(pf.Spring("shaft", 30), b, wheel)
    m.add(pf.Spring("return", 10), wheel)
    rest = pf.equilibrium(m)
    assert [rest["wheel.angle"], rest["drive.force"]] == pytest.approx([0.375, 3.75 / 4])
    assert pf.equilibrium(m, parameters={"u": 4}, initial=rest)["b.x"] == pytest.approx(1)


def test_a_belt_at_constant_speed_drags_a_block():
    m, mass = loaded_mass(0.0)
    belt = m.add(pf.Junction("belt"))
    m.add(pf.Motion("drive", 0.5 * pf.t), belt)
    m.add(pf.Friction("pad", 3), belt, mass)
    m.add(pf.Spring("spring", 100), mass)
    assert pf.equilibrium(m)["block.x"] == pytest.approx(0.03)
    m.add(pf.Spring("tow", 100), belt, mass)
    with pytest.warns(UserWarning, match="'drive'"):
        assert pf.equilibrium(m)["block.x"] == pytest.approx(0, abs=1e-12)


def test_a_spatial_body_turns_until_it_hangs():
    m = pf.Model("lamp", gravity=(0, 0, -G))
    body = m.add(pf.Body("lamp", 2, (0.1, 0.2, 0.25), (0.2, 0.3, 0.6)))
    m.add(pf.Spherical("ball", at=(0, 0, 0)), body)
    rest = pf.equilibrium(m)
    assert [rest[f"lamp.{k}"] for k in "xyz"] == pytest.approx([0, 0, -0.7], abs=1e-10)
    assert rest.stable and pf.modes(m).omega[0] == 0


def test_a_parallelogram_of_spatial_hinges_hangs_and_swings():
    m = pf.Model("swing", gravity=(0, -G, 0))
    s, c = math.sin(1.2), -math.cos(1.2)
    seat = m.add(pf.Body("seat", 3, (0.1, 0.1, 0.1), (1 + s, c, 0)))
    for i, x in enumerate((0, 2)):
        arm = m.add(pf.Body(f"arm{i}", 1, (0.1, 0.1, 1 / 12), (x + s / 2, c / 2, 0)))
        m.add(pf.Revolute(f"top{i}", at=(x, 0, 0)), arm)
        m.add(pf.Revolute(f"low{i}", at=(x + s, c, 0)), arm, seat)
    found = pf.modes(m)
    assert [found.about["seat.x"], found.about["seat.y"]] == pytest.approx([1, -1])
    assert found.omega == pytest.approx([math.sqrt(4 * G / (3 + 2 / 3))])
    assert "top0.fz" in found.about.indeterminate


def test_a_radiating_body_behind_a_shield_without_capacity():
    m = pf.Model("shield")
    body, shield = m.add(pf.HeatCapacity("body", 500, 3)), m.add(pf.HeatCapacity("shield", 0))
    m.add(pf.HeatSource("heater", 100), body)
    m.add(pf.RadiatingSurface("inner", 0.1, 0.5), body, shield)
    m.add(pf.RadiatingSurface("outer", 0.1, 0.5), shield, m.add(pf.Temperature("space", 0)))
    rest, fourth = pf.equilibrium(m), 100 / (0.05 * 5.670374419e-8)
    assert [rest["shield.T"] ** 4, rest["body.T"] ** 4] == pytest.approx([fourth, 2 * fourth])
    assert rest.stable


def insulated(heat):
    m = pf.Model("flask")
    hot = m.add(pf.HeatCapacity("hot", 100, 400))
    cold = m.add(pf.HeatCapacity("cold", 300, 300))
    m.add(pf.Conductor("wall", 2), hot, cold)
    m.add(pf.HeatSource("heater", heat), hot)
    return m


def test_an_insulated_network_keeps_its_heat():
    rest = pf.equilibrium(insulated(0))
    assert rest["hot.T"] == pytest.approx(325, abs=1e-9) and rest.stable


def test_heat_is_kept_when_a_capacity_varies():
    class Wax(pf.Component):
        def terms(self):
            from physfw.terms import Store

            yield Store("T", self.var("T") ** 2 / 300, 300)

        def port(self):
            return pf.HeatCapacity.port(self)

    m = pf.Model("flask")
    m.add(pf.Conductor("wall", 2), m.add(pf.HeatCapacity("hot", 500, 600)), m.add(Wax("wax")))
    exact = brentq(lambda T: 500 * (T - 600) + (T**3 - 300**3) / 900, 300, 600)
    assert pf.equilibrium(m)["wax.T"] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("heat", "text"), [(5, "no way to lose"), (-5, "absolute zero")])
def test_a_heated_body_that_cannot_lose_heat_is_named(heat, text):
    with pytest.raises(pf.SolverError, match=text) as error:
        pf.equilibrium(insulated(heat))
    assert "'hot'" in str(error.value)


def test_a_thermostat_that_cycles_is_named():
    m = pf.Model("room")
    room = m.add(pf.HeatCapacity("room", 100, 290))
    on = m.add(pf.Latch("thermostat", on=room.T < 293, off=room.T > 295))
    m.add(pf.HeatSource("heater", 100 * on.state), room)
    m.add(pf.Conductor("wall", 2), room, m.add(pf.Temperature("outside", 280)))
    with pytest.raises(pf.SolverError, match="'thermostat' keeps switching"):
        pf.equilibrium(m)


def test_an_equilibrium_survives_pickling():
    rest = pickle.loads(pickle.dumps(pf.equilibrium(pendulum(1.0))))
    assert rest.stable and rest["bob.y"] == pytest.approx(-1)


def test_a_wrong_start_is_refused():
    with pytest.raises(pf.ModelError, match=r"hinge\.angle"):
        pf.equilibrium(pendulum(0), initial={"hinge.angel": 1})
    with pytest.raises(pf.ModelError, match="initial value"):
        pf.equilibrium(pendulum(0), initial={"hinge.angle": "1 kg"})


def test_a_long_rod_is_solved_with_sparse_matrices():
    m = pf.Model("rod")
    rod = m.add(pf.ConductingRod("rod", 1, 1e-4, 200, 2700, 900, 300, 600))
    m.add(pf.HeatSource("sun", 4), rod.b)
    m.add(pf.Conductor("mount", 1e6), rod.a, m.add(pf.Temperature("base", 250)))
    found = pf.modes(m, 2)
    assert found.about["rod.b.T"] == pytest.approx(450) and found.stable
    exact = 200 / (2700 * 900) * (np.array([0.5, 1.5]) * math.pi) ** 2
    assert found.omega == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("capacity", [0, 5])
def test_a_source_is_not_lost_in_the_rounding_of_large_flows(capacity):
    m = pf.Model("box")
    block = m.add(pf.HeatCapacity("block", 10, 300))
    m.add(pf.HeatSource("heater", 1), block)
    m.add(pf.RadiatingSurface("skin", 1, 1), block, m.add(pf.HeatCapacity("box", capacity)))
    with pytest.raises(pf.SolverError, match=r"'block'.* no way to lose"):
        pf.equilibrium(m)


def test_a_drive_tows_what_springs_tie_to_it():
    m = pf.Model("line")
    shaft, speed = m.add(pf.ElasticShaft("shaft", 1, 2, 1)), m.parameter("speed", 3.0)
    wheel, fan = m.add(pf.Inertia("wheel", 1)), m.add(pf.Inertia("fan", 1))
    m.add(pf.Motion("drive", speed * pf.t), shaft.a)
    m.add(pf.Gear("gear", 2), shaft.b, wheel)
    m.add(pf.Spring("coupling", 5), wheel, fan)
    m.add(pf.Damper("drag", 0.1), fan)
    m.add(pf.Friction("seal", 0.25), fan)
    steady = pf.equilibrium(m)
    found = [steady[name] for name in ("fan.speed", "coupling.x", "shaft.twist", "drive.force")]
    assert found == pytest.approx([1.5, -0.4 / 5, -0.2 / 2, 0.2]) and steady.stable
    later = pf.simulate(m, 5, initial=steady)
    assert later["coupling.x"] == pytest.approx(-0.08, 1e-5)
    assert pf.continuation(m, "speed", [1, 7])["drive.force"] == pytest.approx([0.15, 0.3])


def test_a_tow_that_is_steady_only_for_an_instant_is_held():
    m = pf.Model("winch")
    drum, arm = m.add(pf.Inertia("drum", 1)), m.add(pf.Inertia("arm", 1))
    m.add(pf.Motion("drive", 3 * pf.t), drum)
    m.add(pf.Spring("coupling", 5), drum, arm)
    m.add(pf.Torque("weight", -(sympy.cos(arm.angle) ** 3) + 1), arm)
    with pytest.warns(UserWarning, match="'drive' moves.*standstill"):
        assert pf.equilibrium(m)["arm.speed"] == 0


@pytest.mark.parametrize("load", [28.0, 29.0, 30.0])
def test_two_frictions_in_series_both_slide_until_their_springs_hold(load):
    """The search starts with both stuck, where its trial step is nothing but rounding error."""
    m = pf.Model()
    a, b = m.add(pf.Mass("a", 1)), m.add(pf.Mass("b", 2))
    m.add(pf.Spring("near", 0.1383), a)
    m.add(pf.Spring("far", 0.0817), a, b)
    m.add(pf.Friction("floor", 12.2062), a)
    m.add(pf.Friction("between", 6.6148), a, b)
    m.add(pf.Force("pull", load), b)
    rest = pf.equilibrium(m)
    assert rest["a.x"] == pytest.approx((load - 12.2062) / 0.1383)
    assert rest["b.x"] - rest["a.x"] == pytest.approx((load - 6.6148) / 0.0817)
