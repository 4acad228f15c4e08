"""A shaft that twists."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import attrs
from attrs import frozen

from physfw.components.stations import locate, mesh, nested, share
from physfw.model.arguments import distance
from physfw.model.component import Component
from physfw.model.fields import field, heat_port
from physfw.model.ports import Axis
from physfw.model.symbols import rate
from physfw.model.terms import Coordinate, Kinetic, Loss, Output, Potential, positive


@frozen
class ShaftSection(Axis):
    """A cross-section. `torque` is what the part beyond it exerts on the part before it."""

    torque: Any

    @property
    def angle(self) -> Any:
        """How far it has turned."""
        return self.x


@frozen
class ElasticShaft(Component):
    """inertia_per_length d2(angle)/dt2 = d(torque)/dx, torque = GJ (twist + damping d(twist)/dt).

    The twist is d(angle)/dx. The ends `a` and `b` and any place `at(x)` are shaft ports.
    `points` lists the distances from a that are to be nodes, as suits a disc or a load. The
    elements are quadratic, so the error of a frequency falls as the fourth power of their size.
    """

    length: Any = field("m", fixed=True)
    GJ: Any = field("N m^2", fixed=True)
    inertia_per_length: Any = field("kg m", least=0, fixed=True)
    elements: Any = 8
    points: Any = attrs.field(default=(), converter=nested, kw_only=True)
    damping: Any = field("s", 0, least=0, kw_only=True)
    speed0: Any = field("rad/s", None, fixed=True, kw_only=True)
    heat_to: Any = heat_port()

    def terms(self) -> Iterator[Any]:
        yield from (positive("length", self.length), positive("GJ", self.GJ))
        places, loss = self._places(), 0
        for i in range(2 * len(places) - 1):
            yield Coordinate(f"node{i}.angle", None, self.speed0, "rad")
        for i, (low, high) in enumerate(pairwise(places)):
            h, (mean, slope, bulge) = (high - low) * self.length, self._legendre(i)
            squares = rate(mean) ** 2 + rate(slope) ** 2 / 3 + rate(bulge) ** 2 / 5
            if self.inertia_per_length != 0:
                yield Kinetic(self.inertia_per_length * h * squares / 2)
            for k, part in ((4 * self.GJ / h, slope), (12 * self.GJ / h, bulge)):
                yield Potential(k * part**2 / 2)
                if self.damping != 0:
                    yield Loss(rate(part), self.damping * k * rate(part), self.heat_to)
                    loss += self.damping * k * rate(part) ** 2
        for name, end in (("a", self.a), ("b", self.b)):
            yield Output(f"{name}.angle", end.angle, "rad")
            yield Output(f"{name}.speed", end.v, "rad/s")
            yield Output(f"{name}.torque", end.torque, "N m")
        yield Output("twist", self.b.angle - self.a.angle, "rad")
        yield Output("loss", loss, "W")

    @property
    def a(self) -> ShaftSection:
        """The end at x = 0."""
        return self._section(0.0)

    @property
    def b(self) -> ShaftSection:
        """The end at x = length."""
        return self._section(1.0)

    def at(self, x: Any) -> ShaftSection:
        """The section at the distance `x` from a."""
        return self._section(self._place(x, f"{self.name}.at({x!r})"))

    def _places(self) -> list[float]:
        wanted = [self._place(x, f"{x!r} in the 'points' of {self.name!r}") for x in self.points]
        return mesh(self.name, self.elements, wanted, 5e4)

    def _place(self, x: Any, where: str) -> float:
        return share(distance(x, where), self.length, where)

    def _legendre(self, i: int) -> tuple[Any, Any, Any]:
        """The angle along an element, as the factors of the first three Legendre polynomials."""
        left, middle, right = (self.var(f"node{2 * i + j}.angle") for j in range(3))
        return (left + 4 * middle + right) / 6, (right - left) / 2, (left - 2 * middle + right) / 3

    def _section(self, place: float) -> ShaftSection:
        places = self._places()
        i, along = locate(places, place)
        h, u = (places[i + 1] - places[i]) * self.length, 2 * along - 1
        mean, slope, bulge = self._legendre(i)
        angle = mean + slope * u + bulge * (1.5 * u**2 - 0.5)
        if u in (-1, 0, 1):
            angle = self.var(f"node{2 * i + 1 + int(u)}.angle")
        twist = 2 * (slope + 3 * bulge * u) / h
        # What the inertia adds to the straight line of the element's own torque.
        rest = rate(rate(slope)) * (3 * u**2 - 1) / 6 + rate(rate(bulge)) * (u**3 / 2 - 0.3 * u)
        torque = self.GJ * (twist + self.damping * rate(twist))
        return ShaftSection(angle, "shaft", torque + self.inertia_per_length * h / 2 * rest)
