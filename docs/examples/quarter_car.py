"""One corner of a car crosses a bump. Its tyre can leave the road, and its damper warms up.

Heights are measured from where the car rests on a level road.
"""

import sympy

import physfw as pf


def build() -> pf.Model:
    m = pf.Model("quarter_car", duration=3.0, plot=["body.x", "wheel.x", "tyre.force", "oil.T"])
    g = pf.quantity("9.81 m/s^2")
    sprung, unsprung = m.parameter("sprung", "300 kg"), m.parameter("unsprung", "40 kg")
    k, tyre = m.parameter("k", "22 kN/m"), m.parameter("k_tyre", "200 kN/m")
    c = m.parameter("c", "1.5 kN*s/m")
    speed = m.parameter("speed", "30 km/hour")
    height, length = m.parameter("height", "8 cm"), m.parameter("length", "0.6 m")

    across = (speed * pf.t - pf.quantity("2 m")) / length
    bump = height * sympy.sin(sympy.pi * across) ** 2
    profile = sympy.Piecewise((bump, (across > 0) & (across < 1)), (0, True))

    road = m.add(pf.Junction("road"))
    wheel = m.add(pf.Mass("wheel", unsprung))
    body = m.add(pf.Mass("body", sprung))
    oil = m.add(pf.HeatCapacity("oil", "600 J/K", "20 degC"))

    squeeze = (sprung + unsprung) * g / tyre
    touching = sympy.Piecewise((tyre, wheel.x - road.x < squeeze), (0, True))
    m.add(pf.Motion("profile", profile), road)
    m.add(pf.Spring("tyre", touching, free_length=squeeze), road, wheel)
    m.add(pf.Spring("spring", k, free_length=sprung * g / k), wheel, body)
    m.add(pf.Damper("damper", c, heat_to=oil), wheel, body)
    m.add(pf.Stop("bump_stop", lower="-7 cm", restitution=0.3), wheel, body)
    m.add(pf.Force("wheel_weight", -unsprung * g), wheel)
    m.add(pf.Force("body_weight", -sprung * g), body)
    return m
