"""Circuits against closed forms: their laws, their jumps and their faults."""

import pickle

import numpy as np
import pytest
import sympy
from netlists import circuit
from pytest import approx

import physfw as pf
from physfw import (
    Capacitor,
    CurrentSource,
    Diode,
    IdealSwitch,
    Inductor,
    Resistor,
    VoltageSource,
    t,
)
from physfw.terms import (
    Branch,
    Component,
    Domain,
    Inductance,
    Pin,
    Potential,
    field,
    frozen,
    held,
    port_field,
)
from physfw.testing import check_energy, check_model

# Runs have an rtol of 1e-9, and gather some tens of steps' errors.
RUN = 1e-7


def kinds(result, name):
    return [event.kind for event in result.events if event.component == name]


def test_a_series_circuit_rings_and_books_its_heat():
    m = pf.Model()
    body = m.add(pf.HeatCapacity("body", "1 mJ/K", 300))
    circuit(
        (VoltageSource("V", "2 V"), "a"),
        (Resistor("R", "6 ohm", heat_to=body), "b", "a"),
        (Inductor("L", "1 mH"), "c", "b"),
        (Capacitor("C", "40 uF"), "c"),
        model=m,
    )
    result = pf.simulate(m, "10 ms")
    current = 0.5 * np.exp(-3000 * result.t) * np.sin(4000 * result.t)
    for name in "VRLC":
        assert result[f"{name}.i"] == approx(current, abs=RUN)
    assert result.energy.supplied[-1] == approx(160e-6, rel=RUN)
    assert result["body.T"][-1] - 300 == approx(0.08, rel=1e-5)
    check_model(m, 2, duration="1 ms")


def test_stores_that_are_left_out_follow_from_those_that_are_given():
    m = circuit(
        (VoltageSource("V", 6), "a"),
        (Capacitor("C1", 1), "b", "a"),
        (Capacitor("C2", 2), "b"),
        (Capacitor("C3", 1, v0=4), "c"),
        (Capacitor("C4", 5), "c"),
        (Inductor("L1", 1, i0=3), "d"),
        (Inductor("L2", 2), "d", "c"),
    )
    start = pf.simulate(m, 1).at(0)
    assert [start[name] for name in ("b.v", "C4.v", "L2.i")] == approx([2, 4, 3])
    assert pf.simulate(m, 1, initial={"C2.v": 5})["C1.v"][0] == approx(1)


@pytest.mark.parametrize("size", [1, 1e-15])
def test_a_switch_shares_charge(size):
    m = circuit(
        (Capacitor("C1", size, v0=4), "a"),
        (Capacitor("C2", 3 * size), "b"),
        (IdealSwitch("S", t > 1), "b", "a"),
    )
    m.integral("charge", m["S.i"] / size)
    result = pf.simulate(m, 2)
    assert [result[name][-1] for name in ("a.v", "b.v", "charge")] == approx([1, 1, 3])
    assert result.energy.dissipated[-1] / size == approx(6)
    assert kinds(result, "C1") == ["impact"]


def test_a_step_across_a_capacitor_supplies_twice_what_is_stored():
    m = circuit((VoltageSource("V", 5 * pf.step(1)), "a"), (Capacitor("C", 2), "a"))
    energy = pf.simulate(m, 2).energy
    assert [energy.supplied[-1], energy.dissipated[-1]] == approx([50, 25])


def test_a_switch_that_opens_keeps_the_flux_of_two_inductors():
    m = circuit(
        (Inductor("L1", 1, i0=4), "a"),
        (Inductor("L2", 3, i0=0), "a", "0"),
        (IdealSwitch("S", t < 1), "a"),
    )
    result = pf.simulate(m, 2)
    assert [result["L1.i"][-1], result["L2.i"][-1]] == approx([1, 1])
    assert result.energy.dissipated[-1] == approx(6)


def test_a_diode_takes_over_the_current_of_an_inductor_and_gives_it_back():
    m = circuit(
        (VoltageSource("V", 10), "a"),
        (IdealSwitch("S", (t < 1) | (t > 2)), "b", "a"),
        (Diode("D"), "b", "0"),
        (Inductor("L", 1), "c", "b"),
        (Resistor("R", 1), "c"),
    )
    result = pf.simulate(m, t_eval=[2, 3])
    held_on = 10 * (1 - np.exp(-1)) / np.e
    assert result["L.i"] == approx([held_on, 10 + (held_on - 10) / np.e], rel=RUN)
    assert kinds(result, "D") == ["on", "off"] and not kinds(result, "L")


def bridge(source, *load, drop=0):
    pairs = ["p a", "p b", "a 0", "b 0"]
    diodes = [(Diode(f"D{k}", drop), *ends.split()) for k, ends in enumerate(pairs)]
    return (VoltageSource("V", source), "a", "b"), *diodes, *load


def test_a_bridge_follows_its_source_to_the_peak_and_then_blocks():
    m = circuit(*bridge(10 * sympy.sin(t), (Capacitor("C", 1), "p"), (Resistor("R", 20), "p")))
    parting = np.pi - np.arctan(20)
    result = pf.simulate(m, t_eval=[1, 3.5, 1.5 * np.pi])
    decayed = 10 * np.sin(parting) * np.exp((parting - 3.5) / 20)
    assert result["p.v"] == approx([10 * np.sin(1), decayed, 10], rel=RUN)
    assert [result[f"D{k}.i"][1] for k in range(4)] == approx([0] * 4, abs=1e-12)
    check_energy(result)


def test_a_bridge_commutates_a_steady_current():
    result = pf.simulate(circuit(*bridge(sympy.sin(t), (CurrentSource("I", -2), "p"))), 10)
    assert result["p.v"] == approx(np.abs(np.sin(result.t)), abs=1e-9)


def converter(boost, load):
    """12 V, 100 kHz, a duty of 0.4, and a capacitor so large that the ripple is below 1e-3."""
    chopper, choke = IdealSwitch("S", sympy.Mod(1e5 * t, 1) < 0.4), Inductor("L", "20 uH")
    stage = [(chopper, "leg", "in"), (Diode("D"), "leg", "0"), (choke, "out", "leg")]
    if boost:
        stage = [(choke, "leg", "in"), (chopper, "leg"), (Diode("D"), "out", "leg")]
    return circuit(
        (VoltageSource("V", 12), "in"),
        *stage,
        (Diode("body"), *(("leg", "0") if boost else ("in", "leg"))),
        (Capacitor("C", "1 mF", v0=20 if boost else 5), "out"),
        (Resistor("R", load), "out"),
    )


@pytest.mark.parametrize(
    ("boost", "load", "ratio"),
    [
        (False, 2, 0.4),
        (False, 50, 2 / (1 + (1 + 4 * 0.08 / 0.16) ** 0.5)),
        (True, 5, 1 / 0.6),
        (True, 50, (1 + (1 + 4 * 0.16 / 0.08) ** 0.5) / 2),
    ],
)
def test_converters_have_the_textbook_ratios_in_both_kinds_of_conduction(boost, load, ratio):
    orbit = pf.periodic_orbit(converter(boost, load))
    assert orbit.mean("out.v") == approx(12 * ratio, rel=1e-3)
    assert (orbit["L.i"].min() < 1e-9) == (load == 50)
    assert orbit.stable and not kinds(orbit, "L")
    check_energy(orbit)


def test_a_motor_on_a_bridge_with_dead_time_runs_at_the_mean_voltage_and_then_coasts():
    m, phase = pf.Model(), sympy.Mod(1e4 * t, 1)
    rotor = m.add(pf.Inertia("rotor", 1e-6))
    forwards, backwards = (phase < 0.75) & (t < 0.05), (phase > 0.77) & (phase < 0.98) & (t < 0.05)
    lines = [
        (VoltageSource("V", 12), "p"),
        (pf.DCMachine("M", 0.05, 4, 4e-3, shaft=rotor), "b", "a"),
    ]
    for k, (low, high) in enumerate(["ap", "0b", "bp", "0a"]):
        closed = forwards if k < 2 else backwards
        lines += [(IdealSwitch(f"S{k}", closed), low, high), (Diode(f"D{k}"), high, low)]
    m.add(pf.Torque("load", -0.025 * (1 - pf.step(0.05))), rotor)
    result = pf.simulate(circuit(*lines, model=m), t_eval=[0.049, 0.05, 0.055, 0.06])
    # The current stays positive, so the diodes apply -12 V in the dead time.
    assert np.diff(result["rotor.angle"])[0] / 1e-3 == approx((6 - 4 * 0.5) / 0.05, rel=1e-6)
    assert result["M.i"][2:] == approx([0, 0], abs=1e-12)
    assert result["M.v"][-1] == approx(0.05 * result["rotor.speed"][2])
    assert not kinds(result, "M")
    check_energy(result)


def test_a_source_that_follows_another_voltage_is_commutated_like_any_other():
    m = circuit(
        (VoltageSource("reference", 5), "r"),
        (IdealSwitch("S", sympy.Mod(t, 1) < 0.4), "b", "a"),
        (Diode("D"), "b", "0"),
        (Inductor("L", 2), "c", "b"),
        (Resistor("R", 1), "c"),
    )
    m.add(VoltageSource("V", 2 * m["r.v"]), m["a"])
    assert pf.periodic_orbit(m).mean("c.v") == approx(4)


def test_a_long_ladder_of_capacitors_keeps_its_small_voltages():
    lines = [(VoltageSource("V", t), "n0")]
    for k in range(40):
        lines += [
            (Capacitor(f"A{k}", 1), f"n{k + 1}", f"n{k}"),
            (Capacitor(f"B{k}", 1), f"n{k + 1}"),
        ]
    current = pf.simulate(circuit(*lines), 1)["B19.i"][-1]
    assert current == approx(((3 - 5**0.5) / 2) ** 20, rel=1e-9, abs=0)


def test_an_exponential_diode_meets_lamberts_solution():
    from scipy.special import wrightomega

    diode = pf.ExponentialDiode("D", "1 pA", "26 mV", leakage="1 pS")
    m = circuit((VoltageSource("V", 50), "a"), (Resistor("R", 100), "b", "a"), (diode, "b"))
    current = 0.026 / 100 * wrightomega(50 / 0.026 + np.log(1e-10 / 0.026))
    assert [pf.equilibrium(m)["D.i"], pf.simulate(m, 1)["D.i"][-1]] == approx([current] * 2)


def test_an_exponential_diode_blocks_the_current_of_an_inductor():
    m = circuit(
        (VoltageSource("V", 10 * sympy.sin(314 * t)), "a"),
        (pf.ExponentialDiode("D", "1 pA"), "b", "a"),
        (Inductor("L", 0.1), "c", "b"),
        (Resistor("R", 10), "c"),
    )
    result = pf.simulate(m, t_eval=[0.017, 0.037])
    assert result["D.v"] == approx(result["V.v"], rel=1e-6)
    assert result["L.i"] == approx(1e-10 * result["V.v"] - 1e-12, rel=1e-5, abs=0)


def test_a_coil_between_terminals_is_the_coil_that_is_given_its_voltage():
    def plunger(wired):
        m = pf.Model()
        mass = m.add(pf.Mass("mass", 0.1))
        m.add(pf.Spring("spring", 100), mass)
        coil = pf.Coil("coil", voltage=None if wired else 3, resistance=2, inductance=0.01)
        if wired:
            circuit((VoltageSource("V", 3), "a"), (coil, "a"), model=m)
        else:
            m.add(coil)

        def saturating(x, current):
            return 0.02 * (1 + 5 * x) * sympy.log(sympy.cosh(current))

        m.add(pf.Magnet("iron", coenergy=saturating, current=m["coil"]), mass)
        m.add(pf.Magnet("magnet", 1, m["coil"], rated_current=1), mass)
        return pf.simulate(m, t_eval=[0.05, 0.2])

    wired, given = plunger(True), plunger(False)
    for name in ("mass.x", "coil.current", "coil.back_emf"):
        assert wired[name] == approx(given[name], rel=RUN)
    assert wired.energy.supplied == approx(given.energy.supplied, rel=RUN)


@frozen
class Transformer(Component):
    """Two windings of 1 H, the second from the ground to `secondary`."""

    mutual: sympy.Expr = field("H")
    secondary: Pin = port_field("electrical")
    connects = ("electrical",)

    def terms(self, a, b):
        i, j = self.var("i"), self.var("second_i")
        yield Inductance(a, b, i + self.mutual * j, 2)
        yield Inductance(a, self.secondary, j + self.mutual * i, 0, prefix="second_")
        yield Potential(held(i**2 / 2 + self.mutual * i * j + j**2 / 2))


def test_breaking_one_winding_hands_its_flux_to_the_other():
    m = circuit((IdealSwitch("S", t < 1), "a"), (Resistor("R", 1), "b"))
    m.add(Transformer("T", 0.9, secondary=m["b"]), m["a"])
    result = pf.simulate(m, 2)
    assert result["T.second_i"][-1] == approx(1.8 / np.e, rel=RUN)
    assert result.energy.supplied[-1] == approx(0, abs=RUN)
    check_energy(result)


def divider():
    m = pf.Model()
    return circuit(
        (VoltageSource("V", m.parameter("u", "3 V")), "a"),
        (Capacitor("C0", "1 uF"), "a"),
        (Capacitor("C1", m.parameter("c", "1 uF")), "b", "a"),
        (Capacitor("C2", "2 uF"), "b"),
        (Resistor("R", "1 kohm"), "b"),
        model=m,
    )


def test_a_loop_of_capacitors_through_the_other_analyses():
    m, s = divider(), 300j
    gain = 1e-3 * s / (1 + 3e-3 * s)
    response = pf.frequency_response(m, "u", [300])
    assert response["V.i"][0] == approx(1e-6 * s * (2 - gain), rel=1e-12)
    A, B, C, D = pf.linearize(m, inputs=["u"], outputs=["b.v"]).state_space
    assert (C * B / (s - A) + D).item() == approx(gain, rel=1e-12)
    assert pf.continuation(m, "u", [3, 7])["C1.v"] == approx([3, 7])
    assert pf.sensitivities(m, 3e-3)["b.v"] == approx([1 / 3 / np.e, 1e6 / np.e], rel=1e-6)
    outer = pf.Model()
    outer.include("stage", m, {"u": "6 V"})
    system = pickle.loads(pickle.dumps(outer.compile()))
    assert pf.simulate(system, 3e-3)["stage.b.v"][-1] == approx(2 / np.e, rel=RUN)


def test_the_rest_of_a_bridge_is_followed_through_its_switchings():
    m = pf.Model()
    load = (Capacitor("C", 1e-3), "p"), (Inductor("L", 1e-3), "q", "p"), (Resistor("R", 100), "q")
    circuit(*bridge(m.parameter("u", 3), *load, drop=0.7), model=m)
    assert pf.continuation(m, "u", [3, 1, -2])["q.v"] == approx([1.6, 0, 0.6], abs=1e-9)
    assert pf.linearize(m).states == ["L.i"]


def test_the_equations_are_kirchhoffs():
    m = circuit((CurrentSource("I", 2), "a"), (Capacitor("C", 3), "a"), (Diode("D", 1), "a"))
    printed = set(map(str, m.compile().equations))
    assert {"Eq(0, C.i(t) + D.i(t) + I._i(t))", "1 - D.v(t) >= 0", "D.i(t) >= 0"} <= printed
    eom = pf.derive(m)
    assert eom.state_rates == {m["C.v"]: m["C.i"] / 3}
    assert eom.balances[m["D.i"]] == sympy.Min(m["D.i"], 1 - m["D.v"])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([(VoltageSource("V1", 1), "a"), (VoltageSource("V2", 2), "a")], "'V1' and 'V2' conflict"),
        ([(Resistor("R", 1), "a", "b")], "net of 'a' and 'b' is floating"),
        ([(CurrentSource("I1", 1), "a"), (CurrentSource("I2", 2), "a")], "only by 'I1' and 'I2'"),
        ([(Capacitor("C1", 1, 4), "a"), (Capacitor("C2", 1, 0), "a")], "contradict .* 'C[12]'"),
        ([(Capacitor("C", "1 H"), "a")], "Capacitor 'C'.*dimension"),
        (
            [(VoltageSource("V", 1), "a"), (IdealSwitch("S", t > 1), "a")],
            "t = 1 s.*'S'.*short.*'V'",
        ),
        ([(VoltageSource("V", t - 1), "a"), (Diode("D"), "a")], "t = 1.*'D'.*short.*swap"),
        ([(CurrentSource("I", 1), "a"), (IdealSwitch("S", t < 1), "a")], "'S'.*no path.*'I'"),
        ([(CurrentSource("I", 1 - t), "a"), (Diode("D"), "a")], "t = 1.*'D'.*no path.*'I'"),
        ([(Capacitor("C", 1 + pf.step(1), 1), "a")], "'C' takes the rate of something that jumps"),
    ],
)
def test_a_fault_is_named(lines, message):
    with pytest.raises(pf.PhysfwError, match=message):
        pf.simulate(circuit(*lines), 2)


def test_an_inductor_across_a_battery_has_no_rest():
    with pytest.raises(pf.SolverError, match="'L' never stops changing"):
        pf.equilibrium(circuit((VoltageSource("V", 1), "a"), (Inductor("L", 1), "a")))


def test_a_law_that_needs_the_shape_of_an_impulse_stops_the_run():
    m = circuit((VoltageSource("V", pf.step(1)), "a"), (Capacitor("C", 1), "a"))
    m.integral("square", m["V.i"] ** 2)
    with pytest.raises(pf.SolverError, match=r"t = 1 s.*'square'.*infinite"):
        pf.simulate(m, 2)


def test_a_domain_needs_variables_whose_product_is_a_power():
    with pytest.raises(pf.ModelError, match="is not a power"):
        Domain("pneumatic", ("p", "Pa"), ("flow", "kg/s"))
    with pytest.raises(pf.ModelError, match="not SI"):
        Domain("hydraulic", ("p", "bar"), ("q", "m^3/s"))


def test_a_branch_is_refused_between_temperatures():
    class Wall(Component):
        connects = ("thermal",)

        def terms(self, a, b):
            yield Branch(a, b, 0)

    m = pf.Model()
    m.add(Wall("wall"), m.add(pf.HeatCapacity("room", 1)))
    with pytest.raises(pf.ModelError, match=r"'wall'.*Heat passes by a Flow"):
        m.compile()
