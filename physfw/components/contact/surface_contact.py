"""Contact between two surfaces: rigid with Newton's impacts, or compliant by Hertz's law."""

from collections.abc import Iterator

import sympy
from attrs import frozen

from physfw.components.contact.candidates import Candidate, Formulas, Proximity
from physfw.components.contact.pairs import pair_named, proximity, tangents_of
from physfw.errors import ModelError
from physfw.model.component import RESULT, HeatPort, TypedComponent
from physfw.model.fields import OptionalField, ScalarField, field, heat_port
from physfw.model.ports import AXES, Surface, padded
from physfw.model.shapes import CLEARANCE, Plane
from physfw.model.symbols import TINY
from physfw.model.terms import Contact, Loss, Output, Potential, Require, Stick, Term
from physfw.model.vectors import Entries, dot, minus, plus, times

# The share of their thickness by which compliant shapes may overlap. Hertz's law has long ceased to
# hold there, and at the whole thickness they would pass through each other.
DEEPEST = 0.5
SHARPEST = 1e-30  # m: it rounds the root in Hertz's law, whose derivatives then stay finite


@frozen
class SurfaceContact(TypedComponent):
    """Keeps two surfaces apart, with Coulomb friction in a round cone and true sticking.

    It is rigid unless it has a `stiffness`. Then each point of contact that overlaps by d pushes
    with stiffness d^1.5 (1 + damping d'), or not at all where that would pull (Hertz's law with the
    damping of Hunt and Crossley).

    The pairs are any shape on a plane, a sphere on any shape, and in the plane all others.

    Parameters
    ----------
    name : str
    friction
        The coefficient of friction.
    restitution
        The share of the normal speed that an impact gives back, if it is rigid.
    stiffness : N/m^1.5, optional
        For two spheres it is 4/3 E sqrt(R), with their effective modulus and radius.
    damping : s/m
        With a `stiffness` only. The restitution at the speed v is about 1 - 2/3 damping v.
    heat_to : thermal node, optional
        Receives what friction, damping and impacts dissipate.

    Attributes
    ----------
    gap : m
        The distance between the shapes, negative if they overlap.
    normal_force : N
        The sum of the normal forces.
    friction_force : N
        The size of the resultant of friction.
    fx, fy, fz : N
        The whole force on b, in world axes.
    slip : m/s
        The speed of sliding, averaged by the normal forces. It is zero while they are apart.
    loss : W
        The power of friction and damping.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(gravity=(0, -9.81))
    >>> ball = m.add(pf.Body("ball", 1, 0.004, (0, 0.1), velocity=(7, 0)))
    >>> floor = m.ground.surface(pf.shapes.Plane((0, 0), (0, 1)))
    >>> skin = ball.surface(pf.shapes.Sphere((0, 0.1), 0.1))
    >>> touch = m.add(pf.SurfaceContact("touch", friction=0.3), floor, skin)
    >>> print(round(pf.simulate(m, 1)["ball.vx"][-1], 6))
    5.0
    """

    friction: ScalarField = field("1", default=0, least=0)
    restitution: ScalarField = field("1", default=0, least=0, most=1)
    stiffness: OptionalField = field("N/m^1.5", default=None, least=TINY, fixed=True, kw_only=True)
    damping: ScalarField = field("s/m", default=0, least=0, kw_only=True)
    heat_to: HeatPort = heat_port()
    connects = ("surface",)
    grounded = False
    gap = normal_force = friction_force = fx = fy = fz = slip = loss = RESULT

    def terms(self, a: Surface, b: Surface) -> Iterator[Term]:
        if self.stiffness is None and self.damping != 0:
            raise ModelError("'damping' needs a 'stiffness'; a rigid contact has a 'restitution'")
        if self.stiffness is not None and self.restitution != 0:
            raise ModelError("with a 'stiffness' it has no impacts; give 'damping' for its loss")
        let = Formulas(self.var)
        near = proximity(a, b, let)
        yield from self._overlaps(a, b, near)
        pushes, slips, losses = [], [], []
        drags: list[Entries] = []
        for i, candidate in enumerate(near.candidates):
            velocity = let.vector(minus(b.velocity(candidate.point), a.velocity(candidate.point)))
            push = self.var(f"_normal{i}")
            if self.stiffness is None:
                yield Contact(f"_normal{i}", candidate.gap, self.restitution, self.heat_to, "N")
            else:
                opening = let(dot(velocity, candidate.normal))
                energy, elastic = self._hertz(candidate, let)
                damping = let(elastic * let.least([self.damping * opening, 1]))
                yield Potential(energy)
                yield from [Loss(opening, damping, self.heat_to)] if self.damping != 0 else ()
                yield Output(f"_normal{i}", elastic - damping, "N")
                losses.append(damping * opening)
            tangents = tangents_of(a, b, candidate.normal, let)
            speeds = [let(dot(velocity, tangent)) for tangent in tangents]
            pushes.append(push)
            slips.append(push * let.length(tuple(speeds)))
            if self.friction != 0:
                names, limit = (
                    [f"_friction{i}{x}" for x in "uv"[: len(speeds)]],
                    self.friction * push,
                )
                others = names[::-1] if len(names) == 2 else [""]
                for name, speed, other in zip(names, speeds, others, strict=True):
                    yield Stick(name, speed, limit, limit, self.heat_to, "N", across=other)
                drags += map(times, map(self.var, names), tangents)
                losses += (-self.var(n) * speed for n, speed in zip(names, speeds, strict=True))
        drag = let.vector(plus(padded((0, 0)), *drags))
        force = plus(drag, *map(times, pushes, (each.normal for each in near.candidates)))
        yield Output("gap", near.distance, "m")
        yield Output("normal_force", sum(pushes), "N")
        yield Output("friction_force", let.length(drag), "N")
        yield from (Output(f"f{axis}", part, "N") for axis, part in zip(AXES, force, strict=True))
        yield Output("slip", sum(slips) / (self.var("normal_force") + TINY), "m/s")
        yield Output("loss", sympy.Add(*losses), "W")
        yield from let.terms

    def _hertz(self, candidate: Candidate, let: Formulas) -> tuple[sympy.Expr, sympy.Expr]:
        """The elastic energy and force of a candidate, less those that its twin has already."""
        energy = force = sympy.S.Zero
        for gap, k in ((candidate.gap, self.stiffness), (candidate.twin, -(self.stiffness or 0))):
            if gap is not None:
                # The law goes on past zero, so that no step can pass a whole impact unawares.
                square = let(gap**2 + SHARPEST**2)
                force += k * let.choose(gap, 0, -gap * square**0.25)
                energy += k * let.choose(gap, 0, square**1.25 / 2.5)
        return energy, let(force)

    def _overlaps(self, a: Surface, b: Surface, near: Proximity) -> Iterator[Term]:
        """How far the shapes may be inside each other, at the start and later."""
        clearance = near.distance if near.clearance is None else near.clearance
        if self.stiffness is None:
            yield Output(CLEARANCE, clearance, "m")
        elif (depth := DEEPEST * near.thickness) != 0:
            yield Output(CLEARANCE, clearance + depth, "m")
            if Plane not in (type(a.shape), type(b.shape)):  # nothing can pass through a plane
                sinking = f"{pair_named(a, b)} sink too deep into each other; raise 'stiffness'"
                yield from (Require(each.gap + depth, sinking) for each in near.candidates)
