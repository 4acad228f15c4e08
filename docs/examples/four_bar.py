"""A motor turns a crank-rocker, as in a windscreen wiper, against dry friction at the rocker."""

import numpy as np

import physfw as pf


def build() -> pf.Model:
    m = pf.Model(
        "four_bar",
        gravity=(0, -9.81),
        duration=4.0,
        plot=["axle.speed", "pivot.angle", "motor.force"],
    )
    stall = m.parameter("stall", "4 N*m")
    drag = m.parameter("drag", "1.5 N*m")

    def bar(name: str, start: tuple[float, float], end: tuple[float, float]) -> pf.Body:
        length = np.linalg.norm(np.subtract(end, start))
        mass = 2.0 * length
        return pf.Body(name, mass, mass * length**2 / 12, np.add(start, end) / 2)

    # The crank is 0.1 m long, the coupler 0.4 m, the rocker 0.3 m and the frame 0.4 m.
    a, b, c, d = (0.0, 0.0), (-0.1, 0.0), (0.22, 0.24), (0.4, 0.0)
    crank = m.add(bar("crank", a, b))
    coupler = m.add(bar("coupler", b, c))
    rocker = m.add(bar("rocker", c, d))

    axle = m.add(pf.Revolute("axle", at=a), crank)
    m.add(pf.Revolute("crank_pin", at=b), crank, coupler)
    m.add(pf.Revolute("wrist", at=c), coupler, rocker)
    pivot = m.add(pf.Revolute("pivot", at=d), rocker)

    m.add(pf.Motor("motor", stall, slope="0.4 N*m*s"), axle)
    m.add(pf.Friction("blade", drag), pivot)
    return m
