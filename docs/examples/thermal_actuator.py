"""A heated rod grows and pushes a valve to its seat. A thermostat then cycles the heater."""

import physfw as pf


def build() -> pf.Model:
    m = pf.Model("thermal_actuator", duration=600.0, plot=["rod.T", "valve.x", "seat.force"])
    power = m.parameter("power", "12 W")
    gap = m.parameter("gap", "0.1 mm")

    brass = {"conductivity": 110, "density": 8500, "specific_heat": 380, "expansion": 19e-6}
    rod = m.add(pf.ConductingRod("rod", "10 cm", "20 mm^2", T0="20 degC", elements=20, **brass))
    room = m.add(pf.Temperature("room", "20 degC"))
    low, high = m.parameter("low", "65 degC"), m.parameter("high", "95 degC")
    thermostat = m.add(pf.Latch("thermostat", on=low > rod.T, off=high < rod.T))
    m.add(pf.HeatSource("heater", power * thermostat.state), rod.between("2 cm", "5 cm"))
    m.add(pf.Convection("air", "25 W/(m^2*K)", "16 cm^2"), rod, room)
    m.add(pf.Conductor("mount", "0.02 W/K"), rod.a, room)

    valve = m.add(pf.Junction("valve"))
    m.add(pf.Spring("stem", "2e7 N/m", free_length=rod.elongation), valve)  # the rod's E A / L
    m.add(pf.Spring("return", "1e5 N/m"), valve)
    m.add(pf.Stop("seat", upper=gap), valve)
    return m
