"""A strip of film, pushed into a loop between the clamps of a rolling-loop projector.

H. V. Minh, thesis on film motion in the Rolling Loop Projector, chapter 4 and appendix B.
"""

import sympy

import physfw as pf


def build(elements: int = 12) -> pf.Model:
    """A flat strip of this `length`, whose clamps close to the `gap` and then tilt by `incline`.

    In time that takes `forming_time`, while a puff of air picks the upper side. At rest, `formed`
    is the share of it that is done: continue that from 0 to 1 with switch="height".
    """
    m = pf.Model("film_loop", duration="0.15 s", plot=["height", "thrust", "top_moment"])
    length = m.parameter("length", "5.805 in")
    gap = m.parameter("gap", "3 in")
    incline = m.parameter("incline", "0 rad")
    formed = m.parameter("formed", 0)
    forming_time = m.parameter("forming_time", "0.125 s")
    # The thesis names only the width; the rest is assumed, as typical of film base.
    width = m.parameter("width", "70 mm")
    thickness = m.parameter("thickness", "0.14 mm")
    E = m.parameter("E", "4 GPa")
    density = m.parameter("density", "1300 kg/m^3")
    damping = m.parameter("damping", "0.05 ms")
    puff = m.parameter("puff", "3 Pa")
    m.require("span", length >= gap, "the strip is shorter than its gap; give a longer 'length'")

    phase = sympy.pi / 2 * sympy.Min(pf.t / forming_time, 1)
    done = formed + (1 - formed) * sympy.sin(phase) ** 4  # the height goes as its square root
    # Tilted before the loop stands, the clamps would bend the strip the other way.
    tilt = incline * sympy.Max(2 * done - 1, 0) ** 2
    area = width * thickness
    EI = E * area * thickness**2 / 12
    air = (0, puff * width * pf.pulse(forming_time / 100, forming_time / 4))

    film = pf.ElasticBeam(
        "strip",
        (0, 0),
        (length, 0),
        EI,
        E * area,
        density * area,
        elements,
        damping=damping,
        load=air,
        axial_cutoff="10000 rad/s",
    )
    strip = m.add(film)
    shoe = m.add(pf.Body("shoe", 0, 0, (length, 0)))
    slide = m.add(pf.Prismatic("slide", axis=(-1, 0)), shoe)
    m.add(pf.Motion("tilt_a", -tilt), m.add(pf.Revolute("clamp_a"), strip.a))
    m.add(pf.Motion("tilt_b", tilt), m.add(pf.Revolute("clamp_b"), shoe, strip.b))
    push = m.add(pf.Motion("push", (length - gap) * done), slide)

    top = strip.at(length / 2)
    m.output("height", top.y, "m")
    m.output("thrust", push.force, "N")
    m.output("top_moment", -top.moment, "N m")
    m.output("EI", EI, "N m^2")
    return m
