"""The laws of one element of a planar beam, written once and copied for each element.

Along the element u runs from -1 to 1, and the tangent leaves the chord by the angle
bow u + wave (3 u^2 - 1) / 2. Only these two angles and the chord's length enter the strain
energy, so a rigid motion stores none. The arc is longer than the chord by a series in them, which
makes the error fall as the fourth power of the element's size. The mass moves with the cubic
through both ends and their tangents, which is exact for a rigid motion too.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import sympy
from sympy import Symbol

from physfw.model.symbols import SmallAngle, rate

# The consistent mass matrix of the cubic Hermite element, in units of its mass / 420. Its rows are
# the position and the scaled tangent of the first end, and then those of the second.
MASS = ((156, 22, 54, -13), (22, 4, 13, -3), (54, 13, 156, -22), (-13, -3, -22, 4))
MEANS = (1 / 2, 1 / 12, 1 / 2, -1 / 12)  # the mean of each shape function
LUMPED = (210, 4, 210, 4)  # the diagonal part of MASS that the frames at the nodes carry
# Extra inertia on the rate of stretching. It cancels the second-order error that the cubic alone
# would give the frequencies of axial waves.
STRETCHING = 19 / 420
STRAINS = ("strain", "bow", "wave")


def substitute(law: sympy.Expr, values: Mapping[str, sympy.Expr]) -> sympy.Expr:
    """A law with values for its symbols, left unevaluated: expanding would cost time and digits."""
    if law.is_Symbol:
        return values[law.name]
    if not law.args:
        return law
    return law.func(*(substitute(part, values) for part in law.args), evaluate=False)


@cache
def laws() -> tuple[dict[str, sympy.Expr], dict[str, sympy.Expr]]:
    """The laws of the element, and those of its section at the share `along` of its length.

    Each may use the earlier ones, the nodes' x1, y1, angle1, x2, y2 and angle2, the length h, the
    declared direction (ux, uy), the load (qx, qy), gravity (gx, gy) and the beam's fields, of
    which `axial_cutoff` comes as its inverse, `axial_time`.
    """
    found: dict[str, sympy.Expr] = {}

    def let(name: str, value: sympy.Expr) -> sympy.Expr:
        """Record an intermediate result, and give the symbol by which later laws read it."""
        found[name] = value
        return Symbol(name)

    def pair(name: str, values: Iterable[sympy.Expr]) -> sympy.Matrix:
        return sympy.Matrix([let(name + axis, v) for axis, v in zip("xy", values, strict=True)])

    h, EI, EA, mu, damping, a1, a2, along = sympy.symbols("h EI EA mu damping angle1 angle2 along")
    r1, r2, u0, q, g = (
        sympy.Matrix(sympy.symbols(names))
        for names in ("x1 y1", "x2 y2", "ux uy", "qx qy", "gx gy")
    )

    def tangent(angle: sympy.Expr) -> sympy.Matrix:
        return u0 * sympy.cos(angle) + _normal(u0) * sympy.sin(angle)

    # Kinematics: the tangents at the ends, and the angle `lean` from the chord to their mean.
    t1, t2, middle = pair("t1", tangent(a1)), pair("t2", tangent(a2)), let("middle", (a1 + a2) / 2)
    chord, mean = pair("chord", r2 - r1), pair("mean", tangent(middle))
    span, s = let("span", sympy.sqrt(chord.dot(chord))), let("bow", (a2 - a1) / 2)
    d = let("lean", SmallAngle(_normal(chord).dot(mean), chord.dot(mean), evaluate=False))
    # `arc` is the length of the arc over that of the chord. It starts as the series of s / sin s.
    arc = let("arc", 1 + s**2 / 6 + 7 * s**4 / 360 + 31 * s**6 / 15120 + d**2 / 10)
    strain, wave = let("strain", span * arc / h - 1), let("wave", d * (1 - s**2 / 15))
    let("validity", 1 - s**2 - 3 * d**2)  # the series are trusted while this is positive

    # The strain energy, and Kelvin-Voigt damping in proportion to the stiffness.
    strains, stiffness = (strain, s, wave), (EA * h, 4 * EI / h, 12 * EI / h)
    let("potential", sum(k * e**2 / 2 for k, e in zip(stiffness, strains, strict=True)))
    viscous = [
        let(f"{name}_damping", damping * k * rate(e))
        for name, k, e in zip(STRAINS, stiffness, strains, strict=True)
    ]
    let("loss", sum(force * rate(e) for force, e in zip(viscous, strains, strict=True)))

    # The kinetic energy beyond that of the frames, v (MASS - LUMPED) v / 2. It is written out to
    # save operations, with the rate of each scaled tangent as h spin normal.
    knots = r1, h * t1, r2, h * t2
    v = [pair(f"v{i}", map(rate, knot)) for i, knot in enumerate(knots)]
    relative = pair("relative", v[2] - v[0])
    opening = let("opening", chord.dot(relative) / h)
    w1, w2 = let("spin1", rate(a1)), let("spin2", rate(a2))
    swing1 = let("swing1", _normal(t1).dot(pair("near1", 22 * v[0] + 13 * v[2])))
    swing2 = let("swing2", _normal(t2).dot(pair("near2", 13 * v[0] + 22 * v[2])))
    turning = let("turning", w1 * swing1 - w2 * swing2 - 3 * h * w1 * w2 * sympy.cos(2 * s))
    squares = let(
        "squares", (2 * h * turning - 54 * relative.dot(relative)) / 420 + STRETCHING * opening**2
    )
    axial_inertia = let("axial_inertia", EA * h * Symbol("axial_time") ** 2)
    let("kinetic", mu * h * squares / 2 + axial_inertia * rate(strain) ** 2 / 2)
    let("weight", -mu * h**2 * g.dot(t1 - t2) / 12)  # beyond that of the frames
    pair("mean_velocity", _combine(MEANS, v))

    # The forces at the ends are those that keep the element in balance, with its inertia and loads.
    N, S, W = (k * e + force for k, e, force in zip(stiffness, strains, viscous, strict=True))
    pull = let("pull", (N + axial_inertia * rate(rate(strain))) / h)
    by_bow = let("by_bow", S + W * found["wave"].diff(s) + pull * span * found["arc"].diff(s))
    by_lean = let("by_lean", W * found["wave"].diff(d) + pull * span * found["arc"].diff(d))
    tension = pull * arc / span + STRETCHING * mu * rate(opening)
    inner = pair("inner", tension * chord - by_lean * _normal(chord) / span**2)
    applied = pair("applied", q + mu * g)
    rest = [
        h * (mu * pair(f"p{i}", _combine(row, v)).applyfunc(rate) / 420 - MEANS[i] * applied)
        for i, row in enumerate(MASS)
    ]
    f1, f2 = pair("f1", inner - rest[0]), pair("f2", inner + rest[2])
    m1 = let("moment1", (by_bow - by_lean) / 2 - h * _normal(t1).dot(rest[1]))
    m2 = let("moment2", (by_bow + by_lean) / 2 + h * _normal(t2).dot(rest[3]))
    let("axial1", f1.dot(t1)), let("axial2", f2.dot(t2))
    shear1, shear2 = let("shear1", f1.dot(_normal(t1))), let("shear2", f2.dot(_normal(t2)))

    u, size = 2 * along - 1, h * (1 + strain)
    cubic = (
        (1 + 2 * along) * (1 - along) ** 2,
        along * (1 - along) ** 2,
        (3 - 2 * along) * along**2,
        (along - 1) * along**2,
    )
    x, y = _combine(cubic, (r1, size * t1, r2, size * t2))
    angle = middle + s * u + 3 * d * (u**2 - 1) / 2
    force = (1 - along) * f1 + along * f2
    section = {
        "x": x,
        "y": y,
        "angle": angle,
        "axial": force.dot(tangent(angle)),
        "shear": force.dot(_normal(tangent(angle))),
        "moment": _combine(cubic, (m1, -size * shear1, m2, -size * shear2)),
    }
    return found, section


def _normal(vector: sympy.Matrix) -> sympy.Matrix:
    return sympy.Matrix([-vector[1], vector[0]])


def _combine(factors: Sequence[float], values: Sequence[sympy.Matrix]) -> sympy.Matrix:
    first, *others = (factor * value for factor, value in zip(factors, values, strict=True))
    return sum(others, first)
