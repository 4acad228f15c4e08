"""A spacecraft's solar array: panels in a zigzag, each pinned at its middle to a scissor link.

R. R. Reed, R. W. Blanton Jr. and E. V. Wilms, "Deployment of Spacecraft Appendages and Temperature
Control of Experiments", University of Alabama Research Institute, 1968.

The array reaches along x from the vehicle's wall, the y axis. Points are complex numbers, in m.
"""

import cmath
import math
from collections.abc import Callable
from functools import partial

import sympy

import physfw as pf
from physfw.components.shaft import ShaftSection
from physfw.model.component import PortLike
from physfw.model.model import Included

INCH, POUND = 0.0254, 0.45359237
PANEL, PANEL_MASS, SCISSOR_MASS = 102.75 * INCH, 158 * POUND, 22 * POUND
STOWED, DEPLOYED = math.radians(90 - 10.5), math.radians(5.5)  # the panels' angles to the x axis
TUBE = "2.08e6 lbf*in^2", "3.75e6 lbf"  # EI and EA of 2 x 1 x 1/16 in, in aluminium
TRAVEL = {"slider": 89.316 * INCH, "four-bar": 1.692}
# Assumed, as the report's drawings are lost: the scissors open to the angle of its chapter III,
# and the slider's arm is bent by the angle that keeps the array nearly level.
OPEN, DOG_LEG = math.radians(26), math.radians(15)
SCISSOR = PANEL * math.cos(DEPLOYED) / math.cos(OPEN)


def build(kind: str = "slider", cells: float | None = None, width: float | None = None) -> pf.Model:
    """One of the report's models of the array.

    "slider" and "four-bar" deploy a number of rigid `cells`, and "elastic" also takes their `width`
    in inches. The other kinds are the report's reduced models.
    """
    kinds: dict[str, tuple[Callable[..., pf.Model], set[str]]] = {
        "slider": (partial(deployment, "slider"), {"cells"}),
        "four-bar": (partial(deployment, "four-bar"), {"cells"}),
        "elastic": (elastic, {"cells", "width"}),
        "six-mass": (six_mass, set()),
        "one-mass": (one_mass, set()),
        "torsion": (partial(torsion, False), set()),
        "one-disc": (partial(torsion, True), set()),
        "decay": (decay, set()),
    }
    if kind not in kinds:
        raise pf.ModelError(f"There is no kind {kind!r}. Choose from {', '.join(kinds)}.")
    given = {k: v for k, v in (("cells", cells), ("width", width)) if v is not None}
    if wrong := given.keys() - kinds[kind][1]:
        raise pf.ModelError(f"The kind {kind!r} has no option {min(wrong)!r}; leave it out.")
    return kinds[kind][0](**given)


def cell(elastic: bool = False, share: float = 1.0) -> pf.Model:
    """A panel and a scissor link, pinned where they cross. A `share` of 0.5 ends there."""
    m = pf.Model("cell")
    x, width = m.parameter("x", "0 in"), m.parameter("width", "100 in")
    weight = m.parameter("weight", 1)  # a factor on both masses
    ports: list[PortLike] = []
    for name, mass in (("panel", PANEL_MASS), ("scissor", SCISSOR_MASS)):
        mass, rise = weight * pf.quantity(f"{mass} kg"), m.parameter(f"{name}_rise", "0 in")
        length = sympy.sqrt(width**2 + rise**2)
        start, end = (x, -rise / 2), (x + share * width, (share - 0.5) * rise)
        if elastic:
            beam = pf.ElasticBeam(name, start, end, *TUBE, mass / length, int(4 * share))
            ports.append(m.add(beam).nodes[2])
        else:
            centre = tuple((a + b) / 2 for a, b in zip(start, end, strict=True))
            inertia = share**3 * mass * length**2 / 12
            ports.append(m.add(pf.Body(name, share * mass, inertia, centre)))
    m.add(pf.Revolute("crossing", at=None if elastic else (x + width / 2, 0)), *ports)
    return m


def _cells(
    m: pf.Model,
    count: float,
    width: float,
    panel: float,
    scissor: float,
    elastic: bool = False,
    weight: float = 1.0,
) -> list[Included]:
    """Cells hinged end to end, each the mirror image of the last. The first panel rises."""
    if not (count >= 1.5 and 2 * count == int(2 * count)):
        raise pf.ModelError(f"cells is {count!r}; give 1.5 or more, in steps of a half.")
    whole, cells = cell(elastic), []
    for i in range(math.ceil(count)):
        run = (-1) ** i * width
        rises = {"panel": run * math.tan(panel), "scissor": -run * math.tan(scissor)}
        given = {f"{name}_rise": rise for name, rise in rises.items()}
        given |= {"x": i * width, "width": width, "weight": weight}
        cells.append(m.include(f"cell{i}", whole if i + 1 <= count else cell(elastic, 0.5), given))
        for name, rise in rises.items() if i else ():
            inner, outer = cells[-2][name], cells[-1][name]
            ports = (inner.b, outer.a) if elastic else (inner, outer)
            at = None if elastic else (i * width, -rise / 2)
            m.add(pf.Revolute(f"{name}_hinge{i}", at=at), *ports)
    return cells


def _pose(panel: float) -> tuple[complex, complex]:
    """With the array level: its first crossing, seen from the hinge, and the way to the wall."""
    scissor = math.acos(PANEL * math.cos(panel) / SCISSOR)
    return cmath.rect(PANEL / 2, panel), -cmath.rect(1, -scissor)


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag


def deployment(drive: str, cells: float = 6) -> pf.Model:
    """The rigid array, pushed out from its stowed pose with a speed that is a trapezoid in time.

    `boost` is the drive's acceleration over the least that deploys the array in `time`.
    """
    m = pf.Model("solar_array", duration=120.0, plot=["reach", "dip", "drive.force"])
    time, boost = m.parameter("time", "120 s"), m.parameter("boost", 2)
    (start, way), (end, last_way) = _pose(STOWED), _pose(DEPLOYED)
    parts = _cells(m, cells, 2 * start.real, STOWED, -cmath.phase(-way))
    hinge, first = -1j * start.imag, parts[0]
    m.add(pf.Revolute("panel_hinge0", at=_xy(hinge)), first.panel)

    # The first link's inner end moves by shift + arm turn between the two poses.
    shift, turn = end - start, last_way - way
    port: pf.Slot | pf.Revolute
    if drive == "slider":  # the arm that makes the published travel
        bend = cmath.rect(1, DOG_LEG)
        along = shift / (bend * turn)
        arm = bend * (math.sqrt((TRAVEL[drive] / abs(turn)) ** 2 - along.imag**2) - along.real)
        pin = hinge + start + arm * way
        port = m.add(pf.Slot("slider", _xy(pin), _xy(shift + arm * turn)), first.scissor)
    else:  # the arm with which crank and link end in one line, as in section II.7
        chord = last_way * cmath.rect(1, (TRAVEL[drive] - math.pi) / 2)
        arm = -(shift / chord).imag / (turn / chord).imag
        pin, radius = hinge + start + arm * way, abs(shift + arm * turn) / 2
        pivot = hinge + end + (arm + radius / math.sin(TRAVEL[drive] / 2)) * last_way
        mass = SCISSOR_MASS * abs(pin - pivot) / SCISSOR
        crank = m.add(
            pf.Body("crank", mass, mass * abs(pin - pivot) ** 2 / 12, _xy((pin + pivot) / 2))
        )
        port = m.add(pf.Revolute("pivot", at=_xy(pivot), axis=(0, 0, -1)), crank)
        m.add(pf.Revolute("crank_pin", at=_xy(pin)), crank, first.scissor)

    m.require("enough", boost >= 1, "'boost' is too little to deploy in 'time'; give 1 or more")
    m.require("timely", time >= 1e-3, "'time' is too short; give a time such as '60 s'")
    ramp = time / 2 * (1 - sympy.sqrt(1 - 1 / boost))
    rise = 4 * boost / time**2
    done = sympy.Piecewise(
        (rise * pf.t**2 / 2, pf.t < ramp),
        (rise * ramp * (pf.t - ramp / 2), pf.t < time - ramp),
        (1 - rise * (time - pf.t) ** 2 / 2, pf.t < time),
        (1, True),
    )
    m.integral("work", m.add(pf.Motion("drive", TRAVEL[drive] * done), port).power)
    tip = parts[-1].panel.at(((len(parts) - 0.5) * 2 * start.real, 0))
    dx, dy = tip.x - first.panel.x, tip.y - first.panel.y
    m.output("reach", tip.x)
    m.output("dip", -sympy.atan2(dy, dx), "rad")
    return m


def elastic(cells: float = 4.5, width: float = 100) -> pf.Model:
    """One of the two deployed arms of chapter III, with half of the 600 lb spread along it.

    Its cells are `width` inches wide, and both its roots are pinned to the vehicle.
    """
    m = pf.Model("solar_array", duration=10.0, plot=["deflection"])
    weight = 300 * POUND / (4.5 * (PANEL_MASS + SCISSOR_MASS))
    parts = _cells(m, cells, width * INCH, math.radians(4), OPEN, elastic=True, weight=weight)
    for name in ("panel", "scissor"):
        m.add(pf.Revolute(f"{name}_hinge0"), parts[0][name].a)
    tip = parts[-1].panel.b
    m.add(pf.Force("push", (0, m.parameter("load", "1 lbf"))), tip)
    m.output("deflection", tip.y - tip.location[1])
    return m


def six_mass() -> pf.Model:
    """Section II.8: a light cantilever with a mass and a load at each crossing.

    Mass 0 does not move, so the clamp is there. `EI` is fitted to one printed deflection.
    """
    m = pf.Model("solar_array", duration=10.0, plot=["mass5.y"])
    EI, mass = m.parameter("EI", "2.919e7 lbf*in^2"), pf.quantity("0.467 lbf*s^2/in")
    length = 574.6 * INCH * 5 / 5.5
    beam = m.add(pf.ElasticBeam("frame", (0, 0), (length, 0), EI, "3.75e6 lbf", "1 g/m", 5))
    m.add(pf.Weld("clamp"), beam.a)
    for i, node in enumerate(beam.nodes[1:], 1):
        lump = m.add(pf.Body(f"mass{i}", mass / 2 if i == 5 else mass, 0, (i * length / 5, 0)))
        m.add(pf.Weld(f"mount{i}"), node, lump)
        m.add(pf.Force(f"push{i}", (0, m.parameter(f"load{i}", "0 lbf"))), lump)
    return m


def one_mass() -> pf.Model:
    """Chapter III: a mass on two arms, whose root sets off with a `speed` and an `acceleration`."""
    m = pf.Model("solar_array", duration=10.0, plot=["arms.x"])
    speed = m.parameter("speed", "0 in/s")
    acceleration = m.parameter("acceleration", "0.1 standard_gravity")
    root, tip = m.add(pf.Junction("root")), m.add(pf.Mass("tip", f"{0.242 * 600} lb", v0=0))
    m.add(pf.Motion("vehicle", speed * pf.t + acceleration * pf.t**2 / 2), root)
    m.add(pf.Spring("arms", 2 * m.parameter("k", "0.3 lbf/in")), root, tip)
    return m


def torsion(lumped: bool) -> pf.Model:
    """Chapter III: two arms, 100 in apart, resist the twist when the vehicle starts to roll.

    The array is a uniform shaft or, if `lumped`, a disc that has the shaft's first frequency.
    """
    m = pf.Model("solar_array", duration=10.0, plot=["twist"])
    span, length = pf.quantity("100 in"), pf.quantity("450 in")
    stiffness = m.parameter("k", "0.3 lbf/in") * span**2 / 2
    inertia = pf.quantity("600 lb") * span**2 / 12
    root: pf.Junction | ShaftSection
    tip: pf.Inertia | ShaftSection
    if lumped:
        root, tip = m.add(pf.Junction("root")), m.add(pf.Inertia("disc", 4 / math.pi**2 * inertia))
        m.add(pf.Spring("arms", stiffness), root, tip)
    else:
        shaft = m.add(pf.ElasticShaft("array", "450 in", stiffness * length, inertia / length, 24))
        root, tip = shaft.a, shaft.b
    since = pf.t - pf.quantity("1 s")
    m.add(pf.Motion("vehicle", m.parameter("roll", "7.5 deg/s") * since * pf.step(1.0)), root)
    m.output("twist", tip.angle - root.angle)
    return m


def decay() -> pf.Model:
    """Section II.8: the first mode, with joint friction that grows with the deflection."""
    m = pf.Model("solar_array", duration=1500.0, plot=["mode.x"])
    mass = pf.quantity("1 kg")  # any: only ratios to it matter
    k = mass * m.parameter("omega_squared", "1.075 1/s^2")
    mode = m.add(pf.Mass("mode", mass, x0="0.363 in"))
    m.add(pf.Spring("frame", k), mode)
    m.add(pf.Friction("joints", m.parameter("zeta", 0.00505) * k * abs(mode.x)), mode)
    m.add(pf.Crossing("turn", mode.v))
    return m
