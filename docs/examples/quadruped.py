"""A quadruped from a URDF file drops onto a floor, stands under PID controllers, and crouches."""

from pathlib import Path

import sympy

import physfw as pf

LEGS = ("front_left", "front_right", "rear_left", "rear_right")


def build() -> pf.Model:
    m = pf.read_urdf(Path(__file__).with_name("quadruped.urdf"), floating=True)
    m.duration, m.plot = 3.0, ["trunk.z", "front_left_foot.fz", "front_left_knee.angle"]
    kp, kd = m.parameter("kp", "80 N m/rad"), m.parameter("kd", "4 N m s/rad")
    ki = m.parameter("ki", "100 N m/(rad s)")
    since = (pf.t - pf.quantity("1.5 s")) / pf.quantity("0.15 s")
    crouch = m.parameter("crouch", "0.3 rad") * (1 + sympy.tanh(since)) / 2

    # The trunk starts at the origin, with its feet a centimetre above the floor.
    floor = m.ground.surface(pf.shapes.Plane((0, 0, "-36 cm"), (0, 0, 1)))
    for leg in LEGS:
        m.add(pf.SurfaceContact(f"{leg}_foot", friction=0.8), floor, *m[f"{leg}_shank"].surfaces)
        for name, target in (("roll", 0), ("pitch", crouch), ("knee", -2 * crouch)):
            joint = m[f"{leg}_{name}"]
            pid = m.add(pf.PID(f"{joint.name}_pid", target - joint.angle, kp, ki, kd, -30, 30))
            m.add(pf.Torque(f"{joint.name}_motor", pid.y), joint)
    return m
