"""Non-holonomic constraints: surfaces that roll on each other, and the knife edge."""

from collections.abc import Iterator

import sympy
from attrs import frozen

from physfw.components.contact import convex
from physfw.components.contact.candidates import Candidate, Formulas
from physfw.components.contact.pairs import pair_named, proximity, tangents_of
from physfw.errors import ModelError
from physfw.model.component import RESULT, TypedComponent
from physfw.model.fields import VectorField, field
from physfw.model.ports import AXES, Ground, Point, Surface, padded
from physfw.model.shapes import Capsule, Disc, Plane, Sphere
from physfw.model.symbols import TINY
from physfw.model.terms import Constraint, Output, Require, Term
from physfw.model.vectors import cross, dot, minus, plus, times, unit

# The sine of the least angle between a disc and its plane, or a blade and the normal. Nearer than
# this, the point of contact or the side of the blade is lost in the error of the integration.
LEAST_ANGLE = 1e-4


@frozen
class Rolling(TypedComponent):
    """Two surfaces that roll on each other, and neither slip nor part.

    The gap is held at zero, and so is the velocity of b's material point at the contact relative
    to a's. It is free to spin about the normal, and does no work. The surfaces must touch in the
    declared pose. Whether real ones would roll so is told by `friction_needed`.

    The pairs are a Sphere, a Disc or a Capsule on a Plane, and a Sphere or a circle on any shape. A
    Capsule, and a Disc with a thickness, lie on the plane with both ends.

    Parameters
    ----------
    name : str

    Attributes
    ----------
    normal_force : N
        Positive where the surfaces press on each other, and negative where they would part.
    friction_force : N
        The size of the force along the surfaces.
    friction_needed
        The least coefficient of friction that prevents slip. It is infinite where they would part.
    fx, fy, fz : N
        The whole force on b, in world axes.
    x, y, z : m
        The point of contact, or the middle of a line of contact.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(gravity=(0, -9.81))
    >>> wheel = m.add(pf.Body("wheel", 2, 0.25, (0.3, 0.4)))
    >>> slope = m.ground.surface(pf.shapes.Plane((0, 0), (3, 4)))
    >>> tyre = m.add(pf.Rolling("tyre"), slope, wheel.surface(pf.shapes.Disc((0.3, 0.4), 0.5)))
    >>> print(round(pf.simulate(m, 1)["tyre.friction_needed"][-1], 6))
    0.25
    """

    connects = ("surface",)
    grounded = False
    normal_force = friction_force = friction_needed = fx = fy = fz = x = y = z = RESULT

    def terms(self, a: Surface, b: Surface) -> Iterator[Term]:
        let = Formulas(self.var)
        contacts = _contacts(a, b, let)
        pushes, drags = [], []
        for i, contact in enumerate(contacts):
            yield Constraint(f"_normal{i}", contact.gap, unit="N")
            pushes.append(self.var(f"_normal{i}"))
            slip = let.vector(minus(b.velocity(contact.point), a.velocity(contact.point)))
            for letter, tangent in zip("uv", tangents_of(a, b, contact.normal, let), strict=False):
                yield Constraint(f"_friction{i}{letter}", velocity=dot(slip, tangent), unit="N")
                drags.append(times(self.var(f"_friction{i}{letter}"), tangent))
        drag = let.vector(plus(*drags))
        normal, friction = self.var("normal_force"), self.var("friction_force")
        yield Output("normal_force", sum(pushes), "N")
        yield Output("friction_force", let.length(drag), "N")
        needed = sympy.Piecewise((friction / (normal + TINY), normal >= 0), (sympy.oo, True))
        yield Output("friction_needed", needed, "1")
        force = plus(drag, *map(times, pushes, (contact.normal for contact in contacts)))
        middle = times(sympy.Rational(1, len(contacts)), plus(*(each.point for each in contacts)))
        for axis, part, place in zip(AXES, force, middle, strict=True):
            yield Output(f"f{axis}", part, "N")
            yield Output(axis, place, "m")
        yield from let.terms


def _contacts(a: Surface, b: Surface, let: Formulas) -> list[Candidate]:
    """The points at which two surfaces stay in contact."""
    near, kinds = proximity(a, b, let, single=True), {type(a.shape), type(b.shape)}
    if kinds == {Plane, Disc} and not a.shape.planar:
        if isinstance(a.shape, Plane):
            return _rims(a, b, let)
        return [each.reversed() for each in _rims(b, a, let)]
    if len(near.candidates) > 1 and kinds != {Plane, Capsule}:
        raise ModelError(
            f"{pair_named(a, b)} cannot roll; make one of them a Sphere, or use a SurfaceContact"
        )
    return near.candidates


def _rims(plane: Surface, disc: Surface, let: Formulas) -> list[Candidate]:
    """The lowest point of each rim of a disc."""
    (origin, normal), core = convex.plane_of(plane, let), convex.core_of(disc, let)
    level = let.vector(cross(normal, core.axes[0]))
    sine = let(sympy.sqrt(dot(level, level) + TINY))
    radius = let.vector(times(core.rim / sine, cross(level, core.axes[0])))
    found = []
    for center in core.vertices:
        gap = dot(minus(center, origin), normal) - core.rim * sine
        found.append(Candidate(let(gap), normal, let.vector(plus(center, radius))))
    flat = "its Disc lies flat on the Plane, and cannot roll; check 'axis', or use a SurfaceContact"
    let.require(sine - LEAST_ANGLE, flat)
    return found


@frozen
class KnifeEdge(TypedComponent):
    """A blade at the point b, which runs along `axis` and cannot move sideways on a.

    It stands for a skate, or a wheel whose spin does not matter. It is free to turn, does no work,
    and bears no load along `normal`. With one port, a is the ground.

    Parameters
    ----------
    name : str
    axis : vector
        The direction of the blade in the declared pose. It turns with b.
    normal : 3-vector
        That of the surface on which it runs. It turns with a.

    Attributes
    ----------
    force : N
        The sideways force on b, positive along `normal` x `axis`: in the plane, to the left.
    fx, fy, fz : N
        That force in world axes.
    v : m/s
        The speed along the blade, relative to a.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> skater = m.add(pf.Body("skater", 60, 2, (0, 0), velocity=(3, 0), spin=0.5))
    >>> blade = m.add(pf.KnifeEdge("blade", axis=(1, 0)), skater)
    >>> print(round(pf.simulate(m, 1)["blade.force"][-1], 6))
    90.0
    """

    axis: VectorField = field(default=(1, 0, 0), shape="vector", fixed=True)
    normal: VectorField = field(default=(0, 0, 1), shape="vector", fixed=True)
    connects = ("point",)
    force = fx = fy = fz = v = RESULT

    def terms(self, a: Point | Ground, b: Point | Ground) -> Iterator[Term]:
        if isinstance(b, Ground) or a.frame == b.frame:
            raise ModelError("give what it runs on as the first port, and its body as the second")
        let, normal, axis = Formulas(self.var), padded(self.normal), padded(self.axis)
        if (planar := len(b.origin or ()) == 2) and any((*normal[:2], axis[2])):
            raise ModelError("in a planar model, give 'axis' as a 2-vector and leave 'normal' out")
        for name, vector in (("axis", axis), ("normal", normal)):
            yield Require(dot(vector, vector) - TINY, f"its {name!r} is zero; give a direction")
        ice, blade = a.surface(Plane(b.location, normal)), b.surface(Sphere(b.location, 0))
        up = unit(normal) if planar else ice.direction(unit(normal))
        side = let.vector(cross(up, blade.direction(unit(axis))))
        if not planar:
            upright = "its 'axis' is along 'normal'; lay it on the surface"
            yield Require(let.length(side) - LEAST_ANGLE, upright)
            side = let.vector(times(1 / let.length(side), side))
        velocity = let.vector(minus(blade.velocity(b.position), ice.velocity(b.position)))
        yield Constraint("force", velocity=dot(velocity, side), unit="N")
        yield Output("v", dot(velocity, cross(side, up)), "m/s")
        for name, part in zip(AXES, side, strict=True):
            yield Output(f"f{name}", self.var("force") * part, "N")
        yield from let.terms
