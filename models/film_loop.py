"""The film of a rolling-loop projector: a loop between clamps, or rolling under a shoe.

H. V. Minh, thesis on film motion in the Rolling Loop Projector, chapters 4 and 5 and appendix B.
"""

import sympy

import physfw as pf
from physfw.model.types import Value
from physfw.shapes import Capsule, Plane, Sphere

INCH = 0.0254
# The rolling film is fixed at its first end and fed at its second. With 63 elements its nodes are
# the thesis's points, 0.374 in apart, of which one starts at the gap's trailing edge.
FIXED_END, FED_END, TRAILING_EDGE = -1.014 * INCH, 22.548 * INCH, 21.8 * INCH


def build(elements: int | None = None, rolling: bool = False) -> pf.Model:
    """A strip that two clamps push into a loop or, if `rolling`, the projector over one frame."""
    if rolling not in (True, False):
        raise pf.ModelError(f"The option 'rolling' is {rolling!r}; give True or False.")
    if elements is None:
        elements = 63 if rolling else 12
    return projector(elements) if rolling else clamped(elements)


def add_strip(
    m: pf.Model, start: Value, end: Value, elements: int, time: sympy.Expr, damping: Value
) -> pf.ElasticBeam:
    """Flat film along x. Early in the `time` that its loop takes, a puff of air lifts it."""
    # The thesis names only the width; the rest is assumed, as typical of film base.
    width = m.parameter("width", "70 mm")
    thickness = m.parameter("thickness", "0.14 mm")
    E = m.parameter("E", "4 GPa")
    density = m.parameter("density", "1300 kg/m^3")
    puff = m.parameter("puff", "3 Pa")

    area = width * thickness
    EI = E * area * thickness**2 / 12
    m.output("EI", EI, "N m^2")
    film = pf.ElasticBeam(
        "strip",
        (start, 0),
        (end, 0),
        EI,
        E * area,
        density * area,
        elements,
        damping=m.parameter("damping", damping),
        load=(0, puff * width * pf.pulse(time / 100, time / 4)),
        axial_cutoff="10000 rad/s",
    )
    return m.add(film)


def clamped(elements: int) -> pf.Model:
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
    m.require("span", length >= gap, "the strip is shorter than its gap; give a longer 'length'")

    phase = sympy.pi / 2 * sympy.Min(pf.t / forming_time, 1)
    done = formed + (1 - formed) * sympy.sin(phase) ** 4  # the height goes as its square root
    # Tilted before the loop stands, the clamps would bend the strip the other way.
    tilt = incline * sympy.Max(2 * done - 1, 0) ** 2

    strip = add_strip(m, 0, length, elements, forming_time, "0.05 ms")
    shoe = m.add(pf.Body("shoe", 0, 0, (length, 0)))
    slide = m.add(pf.Prismatic("slide", axis=(-1, 0)), shoe)
    m.add(pf.Motion("tilt_a", -tilt), m.add(pf.Revolute("clamp_a"), strip.a))
    m.add(pf.Motion("tilt_b", tilt), m.add(pf.Revolute("clamp_b"), shoe, strip.b))
    push = m.add(pf.Motion("push", (length - gap) * done), slide)

    top = strip.at(length / 2)
    m.output("height", top.y, "m")
    m.output("thrust", push.force, "N")
    m.output("top_moment", -top.moment, "N m")
    return m


def projector(elements: int) -> pf.Model:
    """Section 5.2: film on a flat stator, fed at one end, under a shoe whose `gap` travels along.

    In a frame the gap goes the distance `travel`, and `frame_length` of film is fed. Both start
    from rest, and reach the `frame_rate` when the share `run_up` of the frame is done. The frame
    is over after (1 + run_up) / frame_rate. Nothing rubs.
    """
    m = pf.Model("film_loop", duration="50 ms", plot=["share", "strip.strain_energy"])
    frame_rate = m.parameter("frame_rate", "24 Hz")
    gap = m.parameter("gap", "3 in")
    travel = m.parameter("travel", "18.849554 in")
    frame_length = m.parameter("frame_length", "2.8125 in")
    # Assumed. Lips of this radius just clear the full loop.
    run_up = m.parameter("run_up", 0.2)
    lip = m.parameter("lip_radius", "0.5 in")
    pinch = m.parameter("pinch", "0.04 mm")
    stiffness = m.parameter("contact_stiffness", "1e6 N/m^1.5")
    damping = m.parameter("contact_damping", "1 s/m")

    starting = 2 * run_up / frame_rate
    u = pf.t / starting
    done = sympy.Piecewise(
        (run_up * (2 * u**3 - u**4), pf.t < starting), (frame_rate * pf.t - run_up, True)
    )
    m.output("share", done)
    m.require(
        "moving",
        sympy.Min(frame_rate, run_up) >= 1e-6,
        "give a 'frame_rate' and a 'run_up' above 0",
    )
    m.require("frame", done <= 1.001, "the frame is over; end at (1 + run_up) / frame_rate")

    strip = add_strip(m, FIXED_END, FED_END, elements, starting, "0.02 ms")
    m.add(pf.Weld("fixed"), strip.a)
    inlet = m.add(pf.Prismatic("inlet", axis=(-1, 0)), strip.b)
    m.integral("feed_impulse", m.add(pf.Motion("feed", frame_length * done), inlet).force, "N s")
    shoe = m.add(pf.Body("shoe", 0, 0, (TRAILING_EDGE - gap / 2, lip)))
    m.add(pf.Motion("rotor", travel * done), m.add(pf.Prismatic("slide", axis=(-1, 0)), shoe))

    def land(start: Value, end: Value) -> Capsule:
        return Capsule((start, lip - pinch / 2), (end, lip - pinch / 2), lip)

    walls = {
        "stator": m.ground.surface(Plane((0, pinch / 2), (0, 1))),
        "leading": shoe.surface(land(FIXED_END, TRAILING_EDGE - gap)),
        "trailing": shoe.surface(land(TRAILING_EDGE, FED_END + travel)),
    }
    for i, node in enumerate(strip.nodes[1:-1], 1):
        point = node.surface(Sphere(node.location[:2], 0))
        for name, wall in walls.items():
            touch = pf.SurfaceContact(f"{name}{i}", stiffness=stiffness, damping=damping)
            m.add(touch, wall, point)
    return m
