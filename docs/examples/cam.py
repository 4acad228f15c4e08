"""An eccentric cam drives a sprung roller follower, and turns too fast for the spring."""

import numpy as np

import physfw as pf
from physfw.shapes import Box, Profile, Sphere

RADIUS, THROW, ROLLER = 0.03, 0.008, 0.01  # m: the cam, its eccentricity, and the roller's radius


def build() -> pf.Model:
    m = pf.Model("cam", (0, -9.81), duration=0.1, plot=["guide.x", "touch.normal_force"])
    speed = m.parameter("speed", "1800 rpm")

    # A Profile takes any smooth outline. This one is a circle.
    angles = np.linspace(0, 2 * np.pi, 72, endpoint=False)
    outline = Profile(np.c_[RADIUS * np.cos(angles), RADIUS * np.sin(angles) - THROW])
    cam = m.add(pf.Body("cam", "500 g", shapes=outline))
    m.add(pf.Motion("drive", speed * pf.t), m.add(pf.Revolute("axle", at=(0, 0)), cam))

    height = RADIUS - THROW + ROLLER
    stem = m.add(pf.Body("stem", "250 g", shapes=Box((0, height + 0.02), ("6 mm", "40 mm"))))
    guide = m.add(pf.Prismatic("guide", axis=(0, 1)), stem)
    m.add(pf.Spring("spring", "2 N/mm", free_length="-10 mm"), guide)  # so it is preloaded by 20 N

    rim = Sphere((0, height), ROLLER)
    roller = m.add(pf.Body("roller", "50 g", shapes=rim))
    m.add(pf.Revolute("pin", at=(0, height)), stem, roller)
    touch = pf.SurfaceContact("touch", friction=0.3, restitution=0.3)
    m.add(touch, cam.surface(outline), roller.surface(rim))
    return m
