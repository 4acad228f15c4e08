"""A leaf shutter: three magnets turn a rotor, which swings three blades over fixed pins.

P. Newman, "Dynamic Analysis of an Electromagnetic Shutter System", M.S. thesis, Rochester
Institute of Technology, 1992.
"""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import sympy
from attrs import evolve

import physfw as pf
from physfw.models.studies.published import table

if TYPE_CHECKING:
    from physfw.fields import ForceMap

# Table 4 and Table 2, in SI.
BLADE_MASS, BLADE_INERTIA = 0.085675e-3, 0.08875e-7
ROTOR_PIN, FIXED_PIN = 21.25e-3, 18.1e-3  # from the axis
CENTROID = 15.416e-3  # from the rotor's pin, along the slot
MAGNET_RADIUS = 18.75e-3


def build(
    published: bool = False,
    friction: bool = False,
    inductance: bool = False,
    bipolar: bool = False,
    field: bool = False,
    saturation: bool = False,
) -> pf.Model:
    """One exposure: the coils are driven for the time OT, and a spring closes the blades.

    `published` gives the thesis's eq. 58, which does not conserve energy. The rest is what the
    thesis left undone: dry `friction`, a voltage drive through the coils' `inductance`, a
    `bipolar` drive that also closes, and the force from a `field` solution in place of its table,
    whose steel may have `saturation`.
    """
    for option, value in dict(locals()).items():
        if value not in (True, False):
            raise pf.ModelError(f"The option {option!r} is {value!r}; give True or False.")
    if saturation and not field:
        raise pf.ModelError("'saturation' belongs to the field solution; give field=True as well.")
    m = pf.Model("shutter", duration="50 ms", plot=["axle.angle", "area", "coil.current"])
    OT = m.parameter("OT", "10 ms")
    SK = m.parameter("SK", "0.06 N*m/rad")
    C = m.parameter("C", "5e-5 N*m*s/rad")
    restitution = m.parameter("restitution", 0.3)

    axle = add_linkage(m)
    m.add(pf.Spring("spring", SK, free_length="-0.1 rad"), axle)
    m.add(pf.Damper("damper", C), axle)
    m.add(pf.Stop("stop", 0, "0.16 rad", restitution), axle)
    if friction:
        m.add(pf.Friction("friction", m.parameter("friction_torque", "1 mN*m")), axle)
    if published:
        # Cancels Lagrange's term I'(angle) speed^2 / 2, which eq. 58 lacks. The real mechanism has
        # no source of energy here, so this is declared as a damper, although it supplies energy
        # while the rotor closes.
        slope = blade_inertia(axle.angle).diff(axle.angle)
        m.add(pf.Damper("missing_term", -3 * slope * axle.speed / 2), axle)

    drive = pf.pulse(0, OT)
    if bipolar:
        drive -= pf.pulse(OT, m.parameter("reverse_time", "10 ms"))
    if inductance:  # the three coils in series; a field solution brings its own inductance
        coil = pf.Coil(
            "coil",
            voltage=m.parameter("voltage", "6 V") * drive,
            resistance=m.parameter("resistance", "3 ohm"),
            inductance=m.parameter("inductance", "0 mH" if field else "0.17 mH"),
        )
    else:
        coil = pf.Coil("coil", current=m.parameter("current", "2 A") * drive)
    current = m.add(coil).current
    torque: ForceMap | pf.Table
    if field:
        torque, rated = torque_map(saturation), None
    else:
        fx = table("shutter", "fx")
        torque, rated = pf.Table(fx["angle"].value, MAGNET_RADIUS * fx["force"].value), "2 A"
    for n in (1, 2, 3):
        m.add(pf.Magnet(f"magnet{n}", torque, current, rated_current=rated), axle)

    blades = table("shutter", "area")
    opening = pf.Table(blades["angle"].si, blades["area"].si)(axle.angle)
    area = m.output("area", sympy.Min(opening, m.parameter("lens_area", "122.7 mm^2")), "m^2")
    m.integral("light", area, "m^2 s")
    return m


def add_linkage(m: pf.Model) -> pf.Revolute:
    """Add the rotor and the blades, closed, and return the rotor's joint."""
    rotor = m.add(pf.Body("rotor", 0, "13.1345 g*cm^2", (0, 0)))  # on its axis, mass plays no part
    axle = m.add(pf.Revolute("axle", at=(0, 0)), rotor)
    for n in (1, 2, 3):
        out = np.array([np.cos(2 * np.pi * n / 3), np.sin(2 * np.pi * n / 3)])
        blade = m.add(pf.Body(f"blade{n}", BLADE_MASS, BLADE_INERTIA, (ROTOR_PIN - CENTROID) * out))
        m.add(pf.Revolute(f"pin{n}", at=ROTOR_PIN * out), rotor, blade)
        m.add(pf.Slot(f"slot{n}", at=FIXED_PIN * out, axis=-out), blade, m.ground)
    return axle


@cache
def torque_map(saturation: bool) -> "ForceMap":
    """One magnet's torque and flux linkage against the rotor's angle, from the field solution."""
    from physfw.models.studies.shutter_field import force_grid  # slow to import

    line = force_grid(
        currents=(-4, -2, 0, 2, 4) if saturation else (-4, 0, 4), saturation=saturation
    )
    return evolve(line, position=line.position / MAGNET_RADIUS, force=line.force * MAGNET_RADIUS)


def blade_inertia(angle: sympy.Expr) -> sympy.Expr:
    """The thesis's closed form for a blade's inertia at the rotor (eq. 56)."""
    u = sympy.sqrt(ROTOR_PIN**2 + FIXED_PIN**2 - 2 * ROTOR_PIN * FIXED_PIN * sympy.cos(angle))
    turning = ROTOR_PIN * (ROTOR_PIN - FIXED_PIN * sympy.cos(angle)) / u**2
    about_pin = BLADE_INERTIA + BLADE_MASS * (CENTROID - u) ** 2
    return BLADE_MASS * u.diff(angle) ** 2 + about_pin * turning**2
