"""A lorry rolls down a long hill on its brakes, which heat up, fade, and let it run away."""

import physfw as pf


def build() -> pf.Model:
    m = pf.Model("fading_brake", duration=480.0, plot=["lorry.v", "drums.T", "brakes.force"])
    mass = m.parameter("mass", "12000 kg")
    grade = m.parameter("grade", 0.07)
    clamp = m.parameter("clamp", "21 kN")  # on the linings, as seen at the road
    h = m.parameter("h", "60 W/(m^2*K)")

    lorry = m.add(pf.Mass("lorry", mass, v0="60 km/hour"))
    drums = m.add(pf.HeatCapacity("drums", "60 kJ/K", "20 degC"))
    air = m.add(pf.Temperature("air", "20 degC"))
    friction = pf.Table([250, 500, 600, 750, 1500], [0.40, 0.40, 0.36, 0.22, 0.15])  # by kelvin

    m.add(pf.Force("hill", mass * grade * pf.quantity("9.81 m/s^2")), lorry)
    m.add(pf.Friction("brakes", clamp * friction(drums.T), heat_to=drums), lorry)
    m.add(pf.Damper("drag", pf.quantity("3.5 kg/m") * abs(lorry.v)), lorry)
    m.add(pf.Convection("cooling", h, "2 m^2"), drums, air)
    m.add(pf.RadiatingSurface("glow", "2 m^2", emissivity=0.7), drums, air)
    return m
