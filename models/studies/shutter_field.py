"""The field of one of the shutter's three magnets and its coil.

P. Newman, Dynamic Analysis of an Electromagnetic Shutter System, chapter V. The drawing that gave
the dimensions is lost, so they are calibrated: fitted to the field energy and the integral of J A
in Table 3, with magnets that take four fifths of the measured rotor's inertia. Agreement with that
table checks no more than that such a layout exists. Others fit as well.

The magnet is taken to have two poles side by side. In Table 3 the integral of J A falls fastest
near x = 0, as it does when opposite poles stand over the two sides of the coil.
"""

from collections.abc import Iterable

import numpy as np

from physfw.arrays import FloatArray
from physfw.fields import (
    ForceMap,
    Layout,
    PermanentMagnet,
    Rectangle,
    Steel,
    Winding,
    force_map,
    solve_field,
)

MM = 1e-3

# Published: Table 2, the positions of Table 3, and chapter III for the steel.
REMANENCE = 0.55
TURNS = 105
CURRENT = 2.0
DEPTH = 7.5 * MM
STEEL_PERMEABILITY = 1000
POSITIONS = tuple(0.5 * MM * n for n in range(-1, 9))

# Assumed.
PLATE_LENGTH, PLATE_THICKNESS = 30 * MM, 1.5 * MM
# Mild steel, as (B, H), which has the thesis's permeability up to 1.2 T.
BH_CURVE = ((1.2, 955), (1.4, 1600), (1.6, 3800), (1.8, 11e3), (2.0, 35e3), (2.15, 130e3))

# Calibrated. The coil's centre is under the magnet's when the shutter is closed.
POLE_WIDTH, POLE_HEIGHT = 5.57 * MM, 2.055 * MM
POLE_GAP = 1.33 * MM  # between the two poles
SIDE_WIDTH, SIDE_HEIGHT = 1.32 * MM, 2.75 * MM  # each side of the coil
COIL_OPENING = 4.74 * MM
LOWER_GAP, UPPER_GAP = 0.25 * MM, 5.64 * MM  # from the magnet to the coil and to the upper plate

MAGNET = ("left pole", "right pole")
REFINEMENT = 0.5  # the force is then within 1 % of its peak of that on a fine mesh


def layout(saturation: bool = False, thickness: float = PLATE_THICKNESS) -> Layout:
    """The closed shutter. A positive current drives the magnet along +x, which opens it.

    Its plates have this `thickness`, and without `saturation` they are linear, as in the thesis.
    """

    def plate(name: str, y: float) -> Steel:
        shape = Rectangle((0, y), PLATE_LENGTH, thickness)
        if saturation:
            return Steel(name, shape, bh_curve=BH_CURVE)
        return Steel(name, shape, relative_permeability=STEEL_PERMEABILITY)

    def pole(name: str, side: int) -> PermanentMagnet:
        centre = (side * (POLE_WIDTH + POLE_GAP) / 2, SIDE_HEIGHT + LOWER_GAP + POLE_HEIGHT / 2)
        shape = Rectangle(centre, POLE_WIDTH, POLE_HEIGHT)
        return PermanentMagnet(name, shape, remanence=REMANENCE, angle=-side * np.pi / 2)

    def coil_side(side: int) -> Rectangle:
        centre = (side * (COIL_OPENING + SIDE_WIDTH) / 2, SIDE_HEIGHT / 2)
        return Rectangle(centre, SIDE_WIDTH, SIDE_HEIGHT)

    top = SIDE_HEIGHT + LOWER_GAP + POLE_HEIGHT + UPPER_GAP
    regions = [
        plate("lower plate", -thickness / 2),
        plate("upper plate", top + thickness / 2),
        pole(MAGNET[0], -1),
        pole(MAGNET[1], +1),
        Winding("coil", coil_side(-1), coil_side(+1), turns=TURNS, current=CURRENT),
    ]
    return Layout(regions, depth=DEPTH)


def magnet_inertia(density: float, radius: float) -> float:
    """What three such magnets add to the rotor's inertia, in SI."""
    mass = density * 2 * POLE_WIDTH * POLE_HEIGHT * DEPTH
    offset = (POLE_WIDTH + POLE_GAP) / 2
    return 3 * mass * (radius**2 + offset**2 + (POLE_WIDTH**2 + DEPTH**2) / 12)


def force_grid(
    positions: Iterable[float] = POSITIONS,
    currents: Iterable[float] = (-CURRENT, 0.0, CURRENT),
    refinement: float = REFINEMENT,
    saturation: bool = False,
) -> ForceMap:
    """The opening force on one magnet and the flux linkage of its coil, [position, current].

    A position is the magnet's travel from closed, its radius times the rotor's angle. Without
    `saturation`, three currents determine the force and the linkage at any other.
    """
    return force_map(
        layout(saturation),
        MAGNET,
        positions,
        along=(1, 0),
        currents=currents,
        refinement=refinement,
    )


def saturated_share(thickness: float) -> float:
    """The force on the closed shutter with saturating plates, over that with linear ones."""
    linear, saturating = (
        solve_field(layout(saturation, thickness), refinement=REFINEMENT).force(MAGNET)[0]
        for saturation in (False, True)
    )
    return saturating / linear


def table3(refinement: float = REFINEMENT) -> dict[str, FloatArray]:
    """Table 3 by the thesis's own method, in SI, with energies per metre of depth.

    Its force is +dE/dx, where the force on the magnet is -dE/dx: the table's energies belong to
    the current that would close the shutter. Differences are by eqs. 47 and 48.
    """
    closed = layout()
    fields = (
        solve_field(
            closed.moved(MAGNET, (x, 0)), currents={"coil": -CURRENT}, refinement=refinement
        )
        for x in POSITIONS
    )
    integrals = [(field.energy, -CURRENT * field.flux_linkage("coil")) for field in fields]
    field_energy, JA = np.transpose(integrals) / DEPTH
    x, energy = np.array(POSITIONS), field_energy - JA
    force = DEPTH * np.gradient(energy, x, edge_order=2)
    return {"x": x, "field_energy": field_energy, "JA": JA, "energy": energy, "force": force}
