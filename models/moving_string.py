"""A band saw's blade between its wheels, as a string whose speed changes.

M. Pakdemirli, "Transverse Vibration of an Axially Accelerating String", M.S. thesis, Bogazici
University, 1987.
"""

import sympy

import physfw as pf

HISTORIES = {
    "sine": sympy.sin,  # eq. 4.1
    "steady": lambda phase: 1,
    "ripple": lambda phase: 1 + sympy.sin(phase) / 5,
    "run-up": lambda phase: 1 - sympy.exp(-phase),
}


def build(
    terms: int = 8, history: str = "sine", strutt: bool = False, misprint: bool = False
) -> pf.Model:
    """The blade on `terms` sine shapes, at the speed v0 times a function `history` of w0 t.

    With `strutt`, Mathieu's delta and epsilon are the parameters, and v0 and w0 follow from them.
    `misprint` halves the second of two shapes' stiffness, as eq. 3.16 does.
    """
    if history not in HISTORIES:
        raise pf.ModelError(f"There is no history {history!r}; choose from {', '.join(HISTORIES)}.")
    if misprint and terms != 2:
        raise pf.ModelError("The misprint is in the equations for two terms; give terms=2.")
    m = pf.Model("moving_string", duration=0.2, plot=["string.y", "string.speed"])
    P0 = m.parameter("P0", "76.22 N")
    mass = m.parameter("rho", "7754 kg/m^3") * m.parameter("A", "0.5202e-5 m^2")
    kappa = m.parameter("kappa", 0.22)
    L = m.parameter("L", "0.3681 m")
    if strutt:  # eq. 4.11, solved for w0 and v0
        delta, epsilon = m.parameter("delta", 1.0), m.parameter("epsilon", 0.1)
        w0 = m.output("w0", sympy.pi / L * sympy.sqrt(P0 / mass / (delta + 2 * epsilon)), "rad/s")
        v0 = m.output("v0", 2 * w0 * L / sympy.pi * sympy.sqrt(epsilon / kappa))
    else:
        v0, w0 = m.parameter("v0", "40 m/s"), m.parameter("w0", "60 rad/s")
        m.output("delta", (P0 / mass - kappa * v0**2 / 2) * (sympy.pi / (w0 * L)) ** 2)
        m.output("epsilon", kappa * (sympy.pi * v0 / (2 * w0 * L)) ** 2)

    v = v0 * HISTORIES[history](w0 * pf.t)
    tension = P0 + (1 - kappa) * mass * v**2  # eq. 4.2: a sprung wheel takes up some slack
    pluck = m.parameter("pluck", "1 mm")
    # The thesis has no damping. This is the share of critical for the first shape at rest.
    viscosity = m.parameter("damping", 0.0) * 2 * L / sympy.pi * sympy.sqrt(P0 * mass)
    string = m.add(pf.MovingString("string", L, mass, tension, v, terms, viscosity, pluck))
    if misprint:  # between the quarter points, a spring acts on the second shape alone
        k = -(tension - mass * v**2) * sympy.pi**2 / (4 * L)
        m.add(pf.Spring("misprint", k), string.at(L / 4), string.at(3 * L / 4))
    return m
