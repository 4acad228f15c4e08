"""A washer's agitator, swung by a spring and kept going through a viscous clutch.

G. S. Bair, "Viscous Clutch Application of Mechanically Stored Energy to a Damped Oscillatory
System", M.S. thesis, Georgia Institute of Technology, 1974.
"""

import sympy

import physfw as pf


def build(masses: int = 1, grooved: bool = False, cooling: str | None = None) -> pf.Model:
    """The drive as it starts: the flywheel runs free, and the clutch meets a basket at rest.

    With `masses=2` the basket drags its contents along. With `grooved`, the clutch's constant V
    follows from its shape and its oil. With `cooling` by "air" or "water", the oil warms and thins.
    """
    if masses not in (1, 2) or cooling not in (None, "air", "water"):
        raise pf.ModelError("The washer takes masses=1 or 2, and cooling='air', 'water' or None.")
    m = pf.Model("washer", duration=20.0, plot=["basket.angle", "flywheel.speed", "clutch.force"])
    K = m.parameter("K", "112 in*lbf/rad")
    N = m.parameter("N", 16)
    V = _grooves(m) if grooved else m.parameter("V", "166.48815 in*lbf*s/rad")
    release = m.parameter("release", "4.19953 rad")
    stall_torque = m.parameter("stall_torque", "431 in*lbf")
    slope = m.parameter("slope", "2.2 in*lbf*s/rad")

    flywheel = m.add(pf.Inertia("flywheel", "1.00 in*lbf*s^2", speed0=stall_torque / slope))
    drive = m.add(pf.Junction("drive"))
    basket = m.add(pf.Inertia("basket", f"{4.44 if masses == 1 else 2.197} in*lbf*s^2"))
    # The clutch engages as the basket turns at its lowest angle.
    cam = m.add(pf.Latch("cam", on=basket.speed > 0, off=basket.angle >= release, initial=True))
    oil, thinning = _oil(m, cooling) if cooling else (None, 1)

    m.add(pf.Motor("motor", stall_torque, slope), flywheel)
    m.add(pf.Gear("reduction", N), flywheel, drive)
    m.add(pf.ViscousClutch("clutch", V * thinning, engaged=cam.state, heat_to=oil), basket, drive)
    m.add(pf.Spring("spring", K), basket)
    if masses == 1:
        m.add(pf.Damper("load", "28.8 in*lbf*s/rad"), basket)
    else:  # Table 2
        contents = m.add(pf.Inertia("contents", "30.318 in*lbf*s^2"))
        m.add(pf.Damper("load", "55.234 in*lbf*s/rad"), contents, basket)
    return m


def _grooves(m: pf.Model, count: int = 26) -> sympy.Expr:
    """Eq. 1: the oil is sheared on the flanks of the grooves and on their floors."""
    viscosity = m.parameter("viscosity", "5.9e-4 lbf*s/in^2")
    inner, outer = m.parameter("inner_radius", "2.5 in"), m.parameter("outer_radius", "5 in")
    depth, engagement = m.parameter("depth", "0.210 in"), m.parameter("engagement", "0.200 in")
    clearance, width = m.parameter("clearance", "0.010 in"), (outer - inner) / (count - 1)
    cubes = m.output("cubes", sum((inner + (i - 0.5) * width) ** 3 for i in range(count)))
    fourths = m.output("fourths", (outer + width / 2) ** 4 - (inner - width / 2) ** 4)
    shape = 2 * engagement / clearance * cubes + fourths / (2 * (depth - engagement))
    return m.output("V", sympy.pi * viscosity * shape)


def _oil(m: pf.Model, cooling: str) -> tuple[pf.HeatCapacity, sympy.Expr]:
    """The clutch as one temperature, and its oil's viscosity as a share of that at the start."""
    m.duration, m.plot = "20 min", ["oil.T", "basket.angle"]
    ambient = m.parameter("ambient", "70 degF")
    radius, height = m.parameter("housing_radius", "7 in"), m.parameter("housing_height", "4 in")
    oil = m.add(pf.HeatCapacity("oil", "8 Btu/degF", T0=ambient))
    outside: pf.Temperature | pf.HeatCapacity
    if cooling == "air":
        faces, h, outside = 2, 8, m.add(pf.Temperature("air", ambient))
    else:  # the tub holds 108.5 lb
        faces, h, outside = 1, 800, m.add(pf.HeatCapacity("water", "108.5 Btu/degF", T0=ambient))
    area = m.output("area", sympy.pi * radius * (faces * radius + 2 * height))
    m.add(
        pf.Convection("housing", m.parameter("h", f"{h} Btu/(hour*ft^2*degF)"), area), oil, outside
    )
    # Assumed, as the thesis prints no law: a silicone oil that thins by 60 % from 100 to 210 F.
    activation = m.parameter("activation", "1734 K")
    return oil, sympy.exp(activation * (1 / oil.T - 1 / ambient))
