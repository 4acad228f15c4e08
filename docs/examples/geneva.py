"""A Geneva drive: in each turn of the crank, its pin enters a slot and moves the wheel a quarter.

A surface has one shape, so each wall of each slot has its own contact with the pin. A brake holds
the wheel between the steps.
"""

import numpy as np

import physfw as pf
from physfw.shapes import Capsule, Sphere

SLOTS = 4
DISTANCE, PIN, WALL, PLAY = 0.1, 0.004, 0.002, 2e-5  # m: between the axles, two radii, and a gap


def build() -> pf.Model:
    m = pf.Model("Geneva drive", duration=2.0, plot=["index.angle", "drive.force"])
    speed = m.parameter("speed", "60 rpm")
    # With these lengths the pin enters a slot along its axis.
    arm, reach = DISTANCE * np.sin(np.pi / SLOTS), DISTANCE * np.cos(np.pi / SLOTS)

    pin = Sphere((-arm, 0), PIN)
    crank = m.add(pf.Body("crank", "500 g", shapes=[Capsule((0, 0), (-arm, 0), WALL), pin]))
    m.add(pf.Motion("drive", speed * pf.t), m.add(pf.Revolute("axle", at=(0, 0)), crank))

    centre = np.array([DISTANCE, 0])
    hub = Sphere(centre, 0.022)
    wheel = m.add(pf.Body("wheel", "1 kg", "2e-3 kg m^2", shapes=hub))
    m.add(pf.Friction("brake", "0.5 N m"), m.add(pf.Revolute("index", at=centre), wheel))

    for slot in range(SLOTS):
        angle = (2 * slot + 1) * np.pi / SLOTS
        along, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        for side, sign in (("left", 1), ("right", -1)):
            offset = centre + sign * (PIN + PLAY + WALL) * across
            wall = Capsule(offset + 0.02 * along, offset + reach * along, WALL)
            m.add(pf.SurfaceContact(f"slot{slot}_{side}"), crank.surface(pin), wheel.surface(wall))
    return m
