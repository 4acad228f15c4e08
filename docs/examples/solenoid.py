"""A solenoid pulls its plunger home against a spring, and warms its winding.

The current dips while the plunger moves: the rising inductance acts as a back-EMF.
"""

import physfw as pf


def build() -> pf.Model:
    """A pulse of voltage. After it the current decays through the coil, as with a flyback diode."""
    m = pf.Model("solenoid", duration="120 ms", plot=["plunger.x", "coil.current", "winding.T"])
    voltage = m.parameter("voltage", "12 V")
    on_time = m.parameter("on_time", "60 ms")
    stroke = m.parameter("stroke", "4 mm")
    shim = m.parameter("shim", "1 mm")  # the gap that is left when the plunger is home
    open_inductance = m.parameter("open_inductance", "20 mH")

    plunger = m.add(pf.Mass("plunger", "20 g"))
    winding = m.add(pf.HeatCapacity("winding", "4 J/K", "20 degC"))
    m.add(pf.Spring("spring", "200 N/m", free_length="-5 mm"), plunger)
    m.add(pf.Damper("guide", "2 N*s/m"), plunger)
    m.add(pf.Stop("seat", 0, stroke, restitution=0.2), plunger)
    # An inductance that depends on a position pulls on it with current^2 dL/dx / 2.
    inductance = open_inductance * (stroke + shim) / (stroke + shim - plunger.x)
    m.add(
        pf.Coil(
            "coil",
            voltage=voltage * pf.pulse(0, on_time),
            resistance="10 ohm",
            inductance=inductance,
            heat_to=winding,
        )
    )
    return m
