"""A slender planar beam, at any deflection and rotation."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import attrs
import sympy
from attrs import frozen

from physfw.components.bending import OWN, STRAINS, laws, stamp
from physfw.components.stations import NEAR, fixed, locate, mesh, nested, share
from physfw.errors import ModelError
from physfw.model.arguments import distance
from physfw.model.component import Component
from physfw.model.fields import field, heat_port
from physfw.model.ports import Point
from physfw.model.symbols import GRAVITY, rate
from physfw.model.terms import (
    TINY,
    Frame,
    Kinetic,
    Loss,
    Output,
    Potential,
    Require,
    Source,
    positive,
)

POSE = {"x": "m", "y": "m", "angle": "rad"}
FORCES = {"axial": "N", "shear": "N", "moment": "N m"}


@frozen(kw_only=True)
class BeamSection(Point):
    """A cross-section of a beam: a point port with `x`, `y`, `angle` and the section forces."""

    centre: tuple[Any, Any]
    angle: Any
    axial: Any
    shear: Any
    moment: Any
    loose: str = ""

    @property
    def position(self) -> tuple[Any, ...]:
        return (*self.centre, sympy.S.Zero)

    @property
    def angular_velocity(self) -> tuple[Any, ...]:
        return sympy.S.Zero, sympy.S.Zero, rate(self.angle)


@frozen
class ElasticBeam(Component):
    """A beam that is straight and free of stress from `start` to `end`, with no shear strain.

        axial = EA (strain + damping d(strain)/dt)
        moment = EI (curvature + damping d(curvature)/dt)

    Its ports are the ends `a` and `b`, and `at(x)`. Each has `x`, `y`, the `angle` by which it has
    turned, and the `axial` force, `shear` force and `moment` that the part towards b exerts on
    the part towards a. A joint needs a node; `points` lists the places that are to have one.

    `load` is a force per length in world axes. `velocity`, that of the end a, and `spin` start it
    in a rigid motion. The error falls as the fourth power of the size of the `elements`.

    Axial waves are far faster than bending, and set the time step. `axial_cutoff` gives the strain
    the inertia that keeps them below that frequency; statics and slower bending stay as they are.
    """

    start: Any = field("m", shape="vector", fixed=True)
    end: Any = field("m", shape="vector", fixed=True)
    EI: Any = field("N m^2", fixed=True)
    EA: Any = field("N", fixed=True)
    mass_per_length: Any = field("kg/m", fixed=True)
    elements: Any = 12
    points: Any = attrs.field(default=(), converter=nested, kw_only=True)
    damping: Any = field("s", 0, least=0, kw_only=True)
    load: Any = field("N/m", None, shape="vector", kw_only=True)
    velocity: Any = field("m/s", None, shape="vector", fixed=True, kw_only=True)
    spin: Any = field("rad/s", None, fixed=True, kw_only=True)
    axial_cutoff: Any = field("rad/s", None, fixed=True, kw_only=True)
    heat_to: Any = heat_port()

    def terms(self) -> Iterator[Any]:
        for name in ("start", "end", "load", "velocity"):
            if len(getattr(self, name) or ()) == 3:
                raise ModelError(f"it is planar; give {name!r} as a 2-vector")
        yield Require(self.length - TINY, "'start' and 'end' coincide; part them")
        for name in ("EI", "EA", "mass_per_length", "axial_cutoff"):
            if (value := getattr(self, name)) is not None:
                yield positive(name, value)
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
    def length(self) -> Any:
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

    def at(self, x: Any) -> BeamSection:
        """The section at a distance from a, or at a world point of the declared pose."""
        return self._section(self._places(), self._place(x, f"{self.name}.at({x!r})"))

    def _frames(self, places: list[float]) -> Iterator[Frame]:
        mu, length, (vx, vy) = self.mass_per_length, self.length, self.velocity or (0, 0)
        (dx, dy), spin = self._from_start(self.end), self.spin or 0
        moves = self.velocity is not None or self.spin is not None
        sizes = [0.0, *(high - low for low, high in pairwise(places)), 0.0]
        for i, (place, (h, k)) in enumerate(zip(places, pairwise(sizes), strict=True)):
            mass = mu * length * ((h + k) * OWN[0] / 420)
            inertia = mu * length**3 * ((h**3 + k**3) * OWN[1] / 420)
            velocity = (vx - spin * dy * place, vy + spin * dx * place) if moves else None
            turning = spin if moves else None
            yield Frame(self._declared(place), mass, inertia, velocity, turning, f"node{i}.")

    def _element(self, i: int, values: dict[str, Any]) -> Iterator[Any]:
        for name, law in laws()[0].items():
            yield Output(f"_{i}.{name}", stamp(law, values))
        yield Kinetic(values["kinetic"])
        yield Potential(values["potential"])
        yield Potential(values["weight"])
        yield Require(
            values["slack"], "it bends too sharply for its elements; give more 'elements'"
        )
        if self.damping != 0:
            for name in STRAINS:
                yield Loss(rate(values[name]), values[f"{name}_drag"], self.heat_to)
        if self.load is not None:
            for axis, part in zip("xy", self.load, strict=True):
                yield Source(values[f"drift{axis}"], values["h"] * part)
        for side in (2,) if i else (1, 2):
            for name, unit in FORCES.items():
                yield Output(f"node{i + side - 1}.{name}", values[f"{name}{side}"], unit)

    def _elements(self, places: list[float], which: Any) -> Iterator[dict[str, Any]]:
        """What the symbols in the laws stand for, in each of some elements."""
        length = self.length
        common = {"EI": self.EI, "EA": self.EA, "mu": self.mass_per_length, "damping": self.damping}
        common["lag"] = 1 / self.axial_cutoff if self.axial_cutoff else sympy.S.Zero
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
            found = {name: stamp(law, values) for name, law in laws()[1].items()}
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
        return mesh(self.name, self.elements, wanted, 1e6)

    def _place(self, x: Any, where: str) -> float:
        """A distance or a world point as a share of the length."""
        x, length = distance(x, where, "scalar or vector"), self.length
        if isinstance(x, tuple) and length != 0:
            (px, py), (dx, dy) = self._from_start(x), self._from_start(self.end)
            if any(x[2:]) or abs(fixed((dx * py - dy * px) / length**2, where)) > NEAR:
                raise ModelError(f"{where} lies beside the beam; weld a Body to it to reach there.")
            x = (dx * px + dy * py) / length
        return share(x, length, where)

    def _from_start(self, point: Any) -> tuple[Any, Any]:
        x, y = distance(point, f"The 'end' of {self.name!r}", "vector")[:2]
        x0, y0 = distance(self.start, f"The 'start' of {self.name!r}", "vector")[:2]
        return x - x0, y - y0

    def _declared(self, place: float) -> tuple[Any, ...]:
        ends = zip(self.start, self._from_start(self.end), strict=False)
        return self.end if place == 1 else tuple(p + d * place if place else p for p, d in ends)
