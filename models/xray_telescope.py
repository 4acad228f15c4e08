"""The casing of an X-ray telescope, warmed by the sun at one end and radiating where it is bare.

R. R. Reed, R. W. Blanton Jr. and E. V. Wilms, "Deployment of Spacecraft Appendages and Temperature
Control of Experiments", University of Alabama Research Institute, 1968, chapter IV.
"""

import numpy as np
import sympy

import physfw as pf
from physfw.model.component import PortLike

BARE = {1: ("camera",), 2: ("support",), 3: ("camera", "support")}


def build(
    mode: int = 1,
    orbit: bool = False,
    thermostat: bool = False,
    wall: str | None = None,
    elements: int = 48,
    ring: bool = False,
) -> pf.Model:
    """The casing along its axis, from a uniform temperature, as the sun comes on.

    It radiates from the camera end in `mode` 1, from the support in 2, and from both in 3. With
    `orbit` the sun sets and rises, and with `thermostat` heaters hold the mean temperature.
    With `ring` the support's heat must cross its ring before it is radiated.
    A `wall` that is "square" or "round" gives the temperature around the section instead.
    """
    if wall is not None:
        return _section(wall, elements)
    if mode not in BARE:
        raise pf.ModelError(f"The telescope has the modes 1, 2 and 3, not {mode!r}.")
    plot = ["casing.a.T", "casing.b.T", "casing.T", "casing.elongation"]
    m = pf.Model("xray_telescope", duration="6 hour" if orbit else "24 hour", plot=plot)
    conductance = m.parameter("conductance", "1.17 Btu/(hour*degF)")
    solar_heat = m.parameter("solar_heat", "4 W")
    T0 = m.parameter("T0", "70 degF")
    # Fitted to the report's warming of 1/3 degF an orbit under 1.4 W.
    capacity = m.parameter("capacity", "40.8 kJ/K")
    # The rest is assumed: an aluminium tube, whose section follows from the conductance.
    length = m.parameter("length", "2.13 m")
    expansion = m.parameter("expansion", "23e-6 1/K")
    surroundings = m.parameter("surroundings", "0 degF")
    bare_area = m.parameter("bare_area", "268 cm^2")
    emissivity = m.parameter("emissivity", 0.9)
    end_share = m.parameter("end_share", 1.0)  # of the sun's heat; the rest falls along the tube
    k, density = pf.quantity("167 W/(m*K)"), pf.quantity("2700 kg/m^3")
    area = conductance * length / k
    c = capacity / (density * area * length)

    casing = m.add(
        pf.ConductingRod("casing", length, area, k, density, c, T0, elements, expansion=expansion)
    )
    vehicle = m.add(pf.Temperature("vehicle", surroundings))
    places: dict[str, PortLike] = {"camera": casing.a, "support": casing.at(length / 2)}
    if ring:
        if "support" not in BARE[mode]:
            raise pf.ModelError("In mode 1 no heat crosses the ring; give mode=2 or 3.")
        # Eq. 4-9: heat goes round both halves. The ring's section and its size are assumed.
        section = m.parameter("ring_section", "20 cm^2")
        half_way = sympy.pi * m.parameter("ring_radius", "0.15 m")
        far_side = m.add(pf.HeatCapacity("ring", 0, T0))
        m.add(pf.Conductor("ring_path", 2 * k * section / half_way), places["support"], far_side)
        places["support"] = far_side
    for name in BARE[mode]:
        patch = pf.RadiatingSurface(name, bare_area / len(BARE[mode]), emissivity)
        m.add(patch, places[name], vehicle)

    if orbit:
        period, sunlit = m.parameter("period", "90 min"), m.parameter("sunlit", "60 min")
        solar_heat *= sympy.Piecewise((1, sympy.Mod(pf.t, period) < sunlit), (0, True))
    m.add(pf.HeatSource("sun", end_share * solar_heat), casing.b)
    m.add(pf.HeatSource("scattered", (1 - end_share) * solar_heat), casing)
    if thermostat:
        power, band = m.parameter("heater_power", "6 W"), m.parameter("band", "0.05 delta_degF")
        excess = casing.T - T0
        switch = m.add(pf.Latch("thermostat", on=excess < -band, off=excess > band))
        m.add(pf.HeatSource("heaters", power * switch.state), casing)
    m.output("difference", casing.b.T - casing.a.T, "K")
    return m


def _section(shape: str, strips: int) -> pf.Model:
    """Half of a thin black wall, from the point that faces the hot side to the opposite one.

    It lies in a square enclosure twice as wide. All sizes and temperatures are assumed.
    """
    if shape not in ("square", "round") or strips < 4 or strips % 4:
        raise pf.ModelError("Give wall='square' or 'round', and a multiple of 4 as 'elements'.")
    m = pf.Model("xray_telescope_wall", duration="2 hour", plot=["wall.a.T", "wall.b.T"])
    thickness = m.parameter("thickness", "3 mm")
    temperatures = {"hot": "120 degF", "side": "70 degF", "cold": "20 degF"}
    sides = [
        m.add(pf.Temperature(name, m.parameter(f"T_{name}", T))) for name, T in temperatures.items()
    ]

    half = 0.15  # of the tube's width, in m
    square = np.array([(1, -1), (1, 1), (-1, 1), (-1, -1)])
    turn = np.arange(2 * strips) / (2 * strips)
    if shape == "round":
        outline = np.c_[np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)]
    else:
        corners = np.arange(4) / 4 - 1 / 8
        outline = np.array([np.interp(turn, corners, x, period=1) for x in square.T]).T
    areas, F = pf.view_factors(2 * half * square, half * outline)
    edges = np.cumsum([0, *areas[4 : 4 + strips]])

    section = thickness * pf.quantity("1 m")
    aluminium = "167 W/(m*K)", "2700 kg/m^3", "900 J/(kg*K)"
    wall = m.add(pf.ConductingRod("wall", edges[-1], section, *aluminium, "70 degF", strips))
    for i, (hot, top, cold, bottom) in enumerate(F[4 : 4 + strips, :4]):
        strip = wall.between(edges[i], edges[i + 1])
        for side, factor in zip(sides, (hot, top + bottom, cold), strict=True):
            if factor > 0:
                surface = pf.RadiatingSurface(f"strip{i}_{side.name}", areas[4 + i], 1, factor)
                m.add(surface, strip, side)
    m.output("difference", wall.a.T - wall.b.T, "K")
    # A free tube bends away from its hot side: expansion times the slope of the plane that best
    # fits the temperature of the section.
    x = half * (outline[:strips, 0] + outline[1 : strips + 1, 0]) / 2
    lever = x * np.diff(edges) / (x**2 @ np.diff(edges))
    slope = sum(w * wall.between(*edges[i : i + 2]).T for i, w in enumerate(lever))
    bending = m.parameter("expansion", "23e-6 1/K") * slope / pf.quantity("1 m")
    m.output("curvature", bending, "1/m")
    return m
