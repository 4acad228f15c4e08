"""Published circuits, declared as components.

Their data are those of the Modelica Standard Library and of the Bari test set. Each solution in
data/circuits.json was computed from equations that were reduced separately, by the method it names.
"""

import json
from pathlib import Path

import numpy as np
import sympy
from netlists import circuit

import physfw as pf
from physfw.terms import Branch, Component, Loss, Pin, field, frozen, held, port_field
from physfw.testing import check_energy

SOLUTIONS = json.loads((Path(__file__).parents[1] / "data" / "circuits.json").read_text())


def misses(name, model):
    """The largest error of any signal, as a share of its range."""
    known = SOLUTIONS[name]
    result = pf.simulate(model, t_eval=known["t"])
    check_energy(result)
    return max(np.abs(result[k] - v).max() / np.ptp(v) for k, v in known["signals"].items())


def test_a_dc_machine_starts_on_a_ramp_and_takes_a_load():
    m = pf.Model()
    plus, rotor = m.add(pf.Terminal("plus")), m.add(pf.Inertia("rotor", 0.15))
    load = m.add(pf.Inertia("load", 0.15))
    m.add(pf.Gear("coupling", 1), rotor, load)
    m.add(pf.VoltageSource("ramp", 100 * sympy.Max(0, sympy.Min(1, (pf.t - 0.2) / 0.8))), plus)
    k = (100 - 0.05 * 100) / (1425 * np.pi / 30)
    motor = m.add(pf.DCMachine("motor", k, R="50 mohm", L="1.5 mH", shaft=rotor), plus)
    m.add(pf.Torque("step", -63.66 * pf.step(1.5)), load)
    m.output("dcpm.la.i", motor.i)
    m.output("loadInertia.phi", load.angle)
    m.output("loadInertia.w", load.speed)
    assert misses("msl_dcpm_start", m) < 1e-6


def test_a_cauer_filter_with_two_loops_of_capacitors():
    m = circuit(
        (pf.VoltageSource("step", pf.step(1)), "s"),
        (pf.Resistor("R1", 1), "a", "s"),
        (pf.Capacitor("C1", 1.072), "a"),
        (pf.Inductor("L1", 1.304), "b", "a"),
        (pf.Capacitor("C2", 0.2638017774665776), "b", "a"),
        (pf.Capacitor("C3", 1.682), "b"),
        (pf.Inductor("L2", 0.8586), "c", "b"),
        (pf.Capacitor("C4", 0.8365378334947966), "c", "b"),
        (pf.Capacitor("C5", 0.7262), "c"),
        (pf.Resistor("R2", 1), "c"),
    )
    assert misses("msl_cauer_low_pass", m) < 1e-6
    assert len(pf.linearize(m).states) == 5


def test_a_six_pulse_rectifier_with_a_floating_star():
    """Each diode of the source has 1 mohm past a knee at 2 V, and 1 mS before it."""
    lines = [
        (pf.Capacitor("Capacitor1", 0.03, v0=200 * 2**0.5), "P"),
        (pf.Capacitor("Capacitor2", 0.03, v0=200 * 2**0.5), "N", "0"),
        (pf.CurrentSource("load", 500), "P", "N"),
    ]
    for k in (1, 2, 3):
        phase = 100 * sympy.pi * pf.t - 2 * sympy.pi * (k - 1) / 3
        lines += [
            (pf.VoltageSource(f"V{k}", 400 * (2 / 3) ** 0.5 * sympy.sin(phase)), "star", f"s{k}"),
            (pf.Inductor(f"Inductor{k}", "60 uH"), f"leg{k}", f"s{k}"),
        ]
        for side, ends in (("upper", ("P", f"leg{k}")), ("lower", (f"leg{k}", "N"))):
            lines += [
                (pf.Diode(f"{side}{k}", drop=2, R=1 / (1e3 - 1e-3)), *ends),
                (pf.Resistor(f"{side}_leak{k}", 1e3), *ends),
            ]
    assert misses("msl_rectifier", circuit(*lines)) < 1e-6


@frozen
class Transistor(Component):
    """From the emitter a to the base b, with 99 % of the emitter's current from the collector."""

    saturation: sympy.Expr = field("A")
    collector: Pin = port_field("electrical")
    connects = ("electrical",)

    def terms(self, a, b):
        current = self.saturation * (sympy.exp(self.var("base_v") / 0.026) - 1)
        for prefix, port, share in (("base_", b, 0.01), ("collector_", self.collector, 0.99)):
            v, i = self.var(prefix + "v"), self.var(prefix + "i")
            yield Branch(a, port, i - share * current, prefix=prefix)
            yield Loss(held(i), v)


def test_a_two_stage_transistor_amplifier():
    resistors = ["0 n2", "B n2", "0 n3", "B n4", "0 n5", "B n5", "0 n6", "B n7", "0 n8"]
    capacitors = {"n1 n2": 3, "0 n3": 3, "n4 n5": -3, "0 n6": 3, "n7 n8": -6}
    m = circuit(
        (pf.VoltageSource("input", 0.1 * sympy.sin(200 * sympy.pi * pf.t)), "E"),
        (pf.VoltageSource("supply", 6), "B"),
        (pf.Resistor("R0", 1000), "E", "n1"),
        *((pf.Resistor(f"R{k}", 9000), *ends.split()) for k, ends in enumerate(resistors, 1)),
        *(
            (pf.Capacitor(f"C{k}", k * 1e-6, v0), *ends.split())
            for k, (ends, v0) in enumerate(capacitors.items(), 1)
        ),
    )
    m.add(Transistor("Q1", "1 uA", collector=m["n4"]), m["n3"], m["n2"])
    m.add(Transistor("Q2", "1 uA", collector=m["n7"]), m["n6"], m["n5"])
    assert misses("transistor_amplifier", m) < 1e-6
