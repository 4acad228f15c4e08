"""A slender planar beam, at any deflection and rotation."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Self

import attrs
import sympy
from attrs import frozen

from physfw.components.bending import LUMPED, STRAINS, laws, substitute
from physfw.components.stations import (
    NEAR,
    Count,
    Place,
    Places,
    fixed,
    locate,
    mesh,
    nested,
    share,
)
from physfw.errors import ModelError
from physfw.model.arguments import distance
from physfw.model.component import RESULT, HeatPort, TypedComponent
from physfw.model.fields import (
    OptionalField,
    OptionalVectorField,
    ScalarField,
    VectorField,
    field,
    heat_port,
)
from physfw.model.ports import Point
from physfw.model.shapes import Map
from physfw.model.symbols import GRAVITY, TINY, rate
from physfw.model.terms import (
    Frame,
    Kinetic,
    Loss,
    Output,
    Potential,
    Require,
    Source,
    Term,
)
from physfw.model.types import Vector

POSE = {"x": "m", "y": "m", "angle": "rad"}
FORCES = {"axial": "N", "shear": "N", "moment": "N m"}
BYTES_PER_ELEMENT = 1e6  # roughly what compiling one takes, to refuse a hopeless mesh at once


@frozen(kw_only=True)
class BeamSection(Point):
    """A cross-section of a beam: a point port with `x`, `y`, `angle` and the section forces."""

    centre: tuple[sympy.Expr, sympy.Expr]
    angle: sympy.Expr
    axial: sympy.Expr
    shear: sympy.Expr
    moment: sympy.Expr
    loose: str = ""

    @property
    def position(self) -> tuple[sympy.Expr, ...]:
        return (*self.centre, sympy.S.Zero)

    @property
    def angular_velocity(self) -> tuple[sympy.Expr, ...]:
        return sympy.S.Zero, sympy.S.Zero, rate(self.angle)

    def moved(self, point: Map, direction: Map) -> Self:
        section = super().moved(point, direction)
        if not self.loose:  # the variables of a node are the world's
            return section
        angle = direction((0, 0, self.angle))[2]
        return attrs.evolve(section, centre=point(self.centre), angle=angle)


@frozen
class ElasticBeam(TypedComponent):
    """A slender planar beam, at any deflection and rotation.

    ::

        axial = EA (strain + damping d(strain)/dt)
        moment = EI (curvature + damping d(curvature)/dt)

    It is straight and free of stress as declared, and has no shear strain or rotary inertia. Its
    ports are sections: the ends `a` and `b`, `at(x)` and each of `nodes`. Forces, springs and rods
    attach anywhere, but a joint needs a node.

    Parameters
    ----------
    name : str
    start, end : 2-vector, m
        The world points of its ends a and b.
    EI : N m^2
        The stiffness in bending.
    EA : N
        The stiffness in tension.
    mass_per_length : kg/m
        More than 0. Gravity acts on it.
    elements : int
        The error falls as the fourth power of their size. `points` may change the count a little.
    points : list, m
        The places that are to have a node: distances from a, or world points.
    damping : s
        A mode of the angular frequency omega has the damping ratio damping omega / 2.
    load : 2-vector, N/m, optional
        A force per length in world axes.
    velocity : 2-vector, m/s, optional
        That of the end a, in a rigid motion at the start.
    spin : rad/s, optional
        The angular velocity of that motion.
    axial_cutoff : rad/s, optional
        Axial waves are far faster than bending, and set the time step. This gives the strain the
        inertia that keeps them below a frequency. Statics and slower bending stay as they are.
    heat_to : thermal node, optional
        Receives its loss.

    Attributes
    ----------
    strain_energy : J
    loss : W
    a.x, a.y, b.x, b.y : m
        Where the ends are.
    a.angle, b.angle : rad
        How far they have turned from the declared pose, anticlockwise.
    a.axial, a.shear, b.axial, b.shear : N
        The force of the part towards b on the part towards a: along the tangent, and to its left.
    a.moment, b.moment : N m
        Likewise the moment, anticlockwise. It is positive where the beam curves to the left.
    a.vx, a.vy, b.vx, b.vy : m/s
        The velocities of the ends, by name alone.
    a.spin, b.spin : rad/s
        Their angular velocities, by name alone.

    Notes
    -----
    Every section has `x`, `y`, `angle`, `axial`, `shear` and `moment`. By name, those of the nodes
    are "beam.node3.moment" and so on. At a node that carries a load, the section forces are those
    just before it.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> beam = m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), 1000, 1e8, 1, elements=1))
    >>> root = m.add(pf.Weld("root"), beam.a)
    >>> load = m.add(pf.Force("load", (0, "-3 N")), beam.b)
    >>> print(round(pf.equilibrium(m)[beam.b.y], 6))  # P L^3 / (3 EI)
    -0.001
    """

    start: VectorField = field("m", shape="vector", fixed=True)
    end: VectorField = field("m", shape="vector", fixed=True)
    EI: ScalarField = field("N m^2", least=TINY, fixed=True)
    EA: ScalarField = field("N", least=TINY, fixed=True)
    mass_per_length: ScalarField = field("kg/m", least=TINY, fixed=True)
    elements: Count = 12
    points: Places = attrs.field(default=(), converter=nested, kw_only=True)
    damping: ScalarField = field("s", default=0, least=0, kw_only=True)
    load: OptionalVectorField = field("N/m", default=None, shape="vector", kw_only=True)
    velocity: OptionalVectorField = field(
        "m/s", default=None, shape="vector", fixed=True, kw_only=True
    )
    spin: OptionalField = field("rad/s", default=None, fixed=True, kw_only=True)
    axial_cutoff: OptionalField = field("rad/s", default=None, least=TINY, fixed=True, kw_only=True)
    heat_to: HeatPort = heat_port()
    strain_energy = loss = RESULT

    def terms(self) -> Iterator[Term]:
        for name in ("start", "end", "load", "velocity"):
            if len(getattr(self, name) or ()) == 3:
                raise ModelError(f"it is planar; give {name!r} as a 2-vector")
        yield Require(self.length - TINY, "'start' and 'end' coincide; part them")
        if self.length == 0:
            return
        places = self._places()
        count = len(places) - 1
        yield from self._frames(places)
        for i, values in enumerate(self._elements(places, range(count))):
            yield from self._element(i, values)
        for end, i in (("a", 0), ("b", count)):
            node = self.var(f"node{i}")
            for name, unit in (POSE | FORCES).items():
                yield Output(f"{end}.{name}", node.part(name), unit)
            yield Output(f"{end}.vx", rate(node.part("x")), "m/s")
            yield Output(f"{end}.vy", rate(node.part("y")), "m/s")
            yield Output(f"{end}.spin", node.part("wz"), "rad/s")
        for name, law, unit in (("strain_energy", "potential", "J"), ("loss", "loss", "W")):
            yield Output(name, sympy.Add(*(self.var(f"_{i}.{law}") for i in range(count))), unit)

    @property
    def length(self) -> sympy.Expr:
        """The length when it is free of stress."""
        return sympy.sqrt(sum(part**2 for part in self._from_start(self.end)))

    @property
    def a(self) -> BeamSection:
        """The end at `start`."""
        return self._section(self._places(), 0.0)

    @property
    def b(self) -> BeamSection:
        """The end at `end`."""
        return self._section(self._places(), 1.0)

    @property
    def nodes(self) -> list[BeamSection]:
        """The sections at the nodes, from a to b."""
        places = self._places()
        return [self._section(places, place) for place in places]

    def at(self, x: Place) -> BeamSection:
        """The section at a place, which is a port.

        Parameters
        ----------
        x : m
            A distance from a, or a world point of the declared pose. If the length depends on
            parameters, give a share of it, as in `0.3 * beam.length`.
        """
        return self._section(self._places(), self._place(x, f"{self.name}.at({x!r})"))

    def _frames(self, places: list[float]) -> Iterator[Frame]:
        """A planar body at each node, with the lumped mass and inertia of its two elements."""
        mu, length, (vx, vy) = self.mass_per_length, self.length, self.velocity or (0, 0)
        (dx, dy), spin = self._from_start(self.end), self.spin or 0
        moves = self.velocity is not None or self.spin is not None
        sizes = [0.0, *(high - low for low, high in pairwise(places)), 0.0]
        for i, (place, (h, k)) in enumerate(zip(places, pairwise(sizes), strict=True)):
            mass = mu * length * ((h + k) * LUMPED[0] / 420)
            inertia = mu * length**3 * ((h**3 + k**3) * LUMPED[1] / 420)
            velocity = (vx - spin * dy * place, vy + spin * dx * place) if moves else None
            turning = spin if moves else None
            yield Frame(self._declared(place), mass, inertia, velocity, turning, f"node{i}.")

    def _element(self, i: int, values: dict[str, sympy.Expr]) -> Iterator[Term]:
        """The terms of element i. Its intermediate results are hidden outputs, "_i.name"."""
        for name, law in laws()[0].items():
            yield Output(f"_{i}.{name}", substitute(law, values))
        yield Kinetic(values["kinetic"])
        yield Potential(values["potential"])
        yield Potential(values["weight"])
        yield Require(values["validity"], "it bends too sharply for its mesh; give more 'elements'")
        if self.damping != 0:
            for name in STRAINS:
                yield Loss(rate(values[name]), values[f"{name}_damping"], self.heat_to)
        if self.load is not None:
            for axis, part in zip("xy", self.load, strict=True):
                yield Source(values[f"mean_velocity{axis}"], values["h"] * part)
        for side in (2,) if i else (1, 2):
            for name, unit in FORCES.items():
                yield Output(f"node{i + side - 1}.{name}", values[f"{name}{side}"], unit)

    def _elements(
        self, places: list[float], which: Iterable[int]
    ) -> Iterator[dict[str, sympy.Expr]]:
        """For each element in `which`, the values of the symbols in `bending.laws`."""
        length = self.length
        common = {"EI": self.EI, "EA": self.EA, "mu": self.mass_per_length, "damping": self.damping}
        common["axial_time"] = 1 / self.axial_cutoff if self.axial_cutoff else sympy.S.Zero
        for axis, along, load, gravity in zip(
            "xy", self._from_start(self.end), self.load or (0, 0), GRAVITY, strict=False
        ):
            common |= {f"u{axis}": along / length, f"q{axis}": load, f"g{axis}": gravity}
        for i in which:
            values = {name: self.var(f"_{i}.{name}") for name in laws()[0]}
            values |= {f"{n}{j + 1}": self.var(f"node{i + j}.{n}") for n in POSE for j in (0, 1)}
            yield common | values | {"h": length * (places[i + 1] - places[i])}

    def _section(self, places: list[float], place: float) -> BeamSection:
        i, along = locate(places, place)
        node, loose = self.var(f"node{i + round(along)}"), ""
        origin = here = self._declared(places[i + round(along)])
        if along % 1:
            values = next(self._elements(places, [i])) | {"along": sympy.Float(along)}
            found = {name: substitute(law, values) for name, law in laws()[1].items()}
            here = self._declared(place)
            loose = (
                f"{self.name!r} has no node there, and a joint needs one; declare the beam with "
                f"points=[{sympy.sstr((self.length * place).evalf(12), full_prec=False)}]"
            )
        else:
            found = {name: node.part(name) for name in POSE | FORCES}
        centre = found.pop("x"), found.pop("y")
        return BeamSection(node, here, origin, centre=centre, loose=loose, **found)

    def _places(self) -> list[float]:
        wanted = [self._place(x, f"{x!r} in the 'points' of {self.name!r}") for x in self.points]
        return mesh(self.name, self.elements, wanted, BYTES_PER_ELEMENT)

    def _place(self, x: Place, where: str) -> float:
        """A distance or a world point as a share of the length."""
        x, length = distance(x, where, "scalar or vector"), self.length
        if isinstance(x, tuple) and length != 0:
            (px, py), (dx, dy) = self._from_start(x), self._from_start(self.end)
            if any(x[2:]) or abs(fixed((dx * py - dy * px) / length**2, where)) > NEAR:
                raise ModelError(f"{where} lies beside the beam; weld a Body to it to reach there.")
            x = (dx * px + dy * py) / length
        return share(x, length, where)

    def _from_start(self, point: Vector) -> tuple[sympy.Expr, sympy.Expr]:
        # The ports of a faulty beam may be asked for, whose fields are not yet converted.
        x, y = distance(point, f"The 'end' of {self.name!r}", "vector")[:2]
        x0, y0 = distance(self.start, f"The 'start' of {self.name!r}", "vector")[:2]
        return x - x0, y - y0

    def _declared(self, place: float) -> tuple[sympy.Expr, ...]:
        """The world point at a share of the length, in the declared pose."""
        ends = zip(self.start, self._from_start(self.end), strict=False)
        return self.end if place == 1 else tuple(p + d * place if place else p for p, d in ends)
