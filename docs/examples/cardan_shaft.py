"""A motor drives a fan through a bent universal joint, so their speeds ripple twice a turn."""

import numpy as np

import physfw as pf


def build(bend: float = 30.0) -> pf.Model:
    """`bend` is the angle between the shafts, in degrees."""
    m = pf.Model(
        "cardan_shaft",
        gravity=(0, 0, -9.81),
        duration=1.0,
        plot=["input.speed", "output.speed", "motor.force"],
    )
    stall = m.parameter("stall", "5 N*m")
    drag = m.parameter("drag", "0.01 N*m*s^2")

    x, z = np.array([1.0, 0, 0]), np.array([0, 0, 1.0])
    out = np.array([np.cos(np.radians(bend)), np.sin(np.radians(bend)), 0])

    def rotor(name: str, axis: np.ndarray, centre: np.ndarray, polar: float) -> pf.Body:
        J = polar * np.outer(axis, axis) + 0.03 * (np.eye(3) - np.outer(axis, axis))
        return pf.Body(name, m=4.0, J=J, position=centre)

    drive = m.add(rotor("drive", x, -0.3 * x, polar=0.04))
    fan = m.add(rotor("fan", out, 0.3 * out, polar=0.02))

    first = m.add(pf.Revolute("input", at=-0.3 * x, axis=x), drive)
    second = m.add(pf.Revolute("output", at=0.3 * out, axis=out), fan)
    m.add(pf.Universal("cross", at=(0, 0, 0), axes=(z, np.cross(z, out))), drive, fan)

    m.add(pf.Motor("motor", stall, slope="0.1 N*m*s"), first)
    m.add(pf.Damper("air", drag * abs(second.speed)), second)
    return m
