"""Whipple's bicycle, with the values of Meijaard, Papadopoulos, Ruina and Schwab (2007).

x is forward, y to the right and z down. Pushed sideways at 4.6 m/s, it rights itself.
"""

import numpy as np
import sympy

import physfw as pf
from physfw.shapes import Disc, Plane


def build() -> pf.Model:
    m = pf.Model("bicycle", gravity=(0, 0, 9.81), duration=5.0, plot=["lean", "steer.angle"])
    v, push = m.parameter("v", "4.6 m/s"), m.parameter("push", "0.5 rad/s")
    base, trail, tilt = 1.02, m.parameter("trail", "8 cm"), np.pi / 10

    # The push is a rate of lean, about the line on which the wheels stand.
    rider = [[9.2, 0, 2.4], [0, 11, 0], [2.4, 0, 2.8]]
    velocity, spin = (v, 0.9 * push, 0), (push, 0, 0)
    frame = m.add(pf.Body("frame", 85, rider, (0.3, 0, -0.9), velocity, spin))

    handlebar = [[0.05892, 0, -0.00756], [0, 0.06, 0], [-0.00756, 0, 0.00708]]
    fork = m.add(pf.Body("fork", 4, handlebar, (0.9, 0, -0.7)))
    axis = (np.sin(tilt), 0, np.cos(tilt))
    m.add(pf.Revolute("steer", at=(base + trail, 0, 0), axis=axis), frame, fork)

    road = m.ground.surface(Plane((0, 0, 0), (0, 0, -1)))
    for name, carrier, x, radius, mass, J in (
        ("rear", frame, 0, 0.3, 2, (0.0603, 0.12, 0.0603)),
        ("front", fork, base, 0.35, 3, (0.1405, 0.28, 0.1405)),
    ):
        hub = (x, 0, -radius)
        wheel = m.add(pf.Body(name, mass, J, hub))
        m.add(pf.Revolute(f"{name}_hub", at=hub, axis=(0, 1, 0)), carrier, wheel)
        m.add(pf.Rolling(f"{name}_tyre"), road, wheel.surface(Disc(hub, radius, (0, 1, 0))))

    m.output("lean", sympy.asin(frame.Rzy), "rad")
    return m
