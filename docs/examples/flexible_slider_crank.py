"""A slider-crank whose steel connecting rod whips as the crank comes up to speed."""

import sympy

import physfw as pf


def build(elements: int = 4) -> pf.Model:
    """It starts at rest, stretched out. `whip` is how far the rod's middle leaves its chord."""
    m = pf.Model(
        "flexible_slider_crank", duration="0.15 s", plot=["whip", "stroke.x", "drive.force"]
    )
    speed = m.parameter("speed", "150 rad/s")
    run_up = m.parameter("run_up", "30 ms")
    diameter = m.parameter("diameter", "6 mm")
    E, density = pf.quantity("200 GPa"), pf.quantity("7870 kg/m^3")
    area = sympy.pi * diameter**2 / 4

    crank = m.add(pf.Body("crank", "0.2 kg", "4e-4 kg*m^2", (0.075, 0)))
    slider = m.add(pf.Body("slider", "33 g", "1e-5 kg*m^2", (0.45, 0)))
    EI, EA = E * area * diameter**2 / 16, E * area
    rod = m.add(
        pf.ElasticBeam(
            "rod", (0.15, 0), (0.45, 0), EI, EA, density * area, elements, damping="5 us"
        )
    )
    axle = m.add(pf.Revolute("axle", at=(0, 0)), crank)
    m.add(pf.Revolute("crank_pin"), crank, rod.a)
    m.add(pf.Revolute("wrist_pin"), slider, rod.b)
    m.add(pf.Prismatic("stroke"), slider)
    m.add(pf.Motion("drive", speed * (pf.t - run_up * sympy.tanh(pf.t / run_up))), axle)

    a, middle, b = rod.a, rod.at(0.15), rod.b
    across = (b.x - a.x) * (middle.y - a.y) - (b.y - a.y) * (middle.x - a.x)
    m.output("whip", across / pf.quantity("0.3 m"), "m")
    return m
