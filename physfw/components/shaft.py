"""A shaft that twists, by quadratic finite elements.

Within an element the angle is a sum of the first three Legendre polynomials, in u from -1 to 1.
They are orthogonal, and so are their slopes, which makes both energies plain sums of squares.
"""

from collections.abc import Iterator
from itertools import pairwise

import attrs
import sympy
from attrs import frozen

from physfw.components.stations import Count, Places, locate, mesh, nested, share
from physfw.model.arguments import distance
from physfw.model.component import RESULT, HeatPort, TypedComponent
from physfw.model.fields import OptionalField, ScalarField, field, heat_port
from physfw.model.ports import Axis
from physfw.model.symbols import TINY, rate
from physfw.model.terms import Coordinate, Kinetic, Loss, Output, Potential, Term
from physfw.model.types import Scalar

BYTES_PER_ELEMENT = 5e4  # roughly what compiling one takes, to refuse a hopeless mesh at once


@frozen
class ShaftSection(Axis):
    """A cross-section. `torque` is what the part beyond it exerts on the part before it."""

    torque: sympy.Expr

    @property
    def angle(self) -> sympy.Expr:
        """How far it has turned."""
        return self.x


@frozen
class ElasticShaft(TypedComponent):
    """A shaft that twists.

    ::

        inertia_per_length d2(angle)/dt2 = d(torque)/dx
        torque = GJ (1 + damping d/dt) d(angle)/dx

    The ends `a` and `b` and any place `at(x)` are shaft ports, each with its `angle` and `torque`.
    A `Gear` of ratio 1 keys a disc to one.

    Parameters
    ----------
    name : str
    length : m
    GJ : N m^2
        The stiffness in torsion.
    inertia_per_length : kg m
        It may be 0.
    elements : int
        They are quadratic, so the error of a frequency falls as the fourth power of their size.
    points : list, m
        The distances from a that are to have a node, as suits a disc or a load.
    damping : s
        A mode of the angular frequency omega has the damping ratio damping omega / 2.
    speed0 : rad/s, optional
        The initial speed of the whole shaft.
    heat_to : thermal node, optional
        Receives its loss.

    Attributes
    ----------
    twist : rad
        The angle of b less that of a.
    loss : W
    a.angle, b.angle : rad
    a.torque, b.torque : N m
        What the part towards b exerts on the part towards a.
    a.speed, b.speed : rad/s
        By name alone. Of a port, the speed is `v`.
    node0.angle, node1.angle, ... : rad
        Those of the ends and the middle of each element, by name alone.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> shaft = m.add(pf.ElasticShaft("shaft", "2 m", GJ=100, inertia_per_length=1, elements=2))
    >>> root = m.add(pf.Motion("root", 0), shaft.a)
    >>> load = m.add(pf.Torque("load", "5 N m"), shaft.b)
    >>> print(round(pf.equilibrium(m)[shaft.twist], 6))
    0.1
    """

    length: ScalarField = field("m", least=TINY, fixed=True)
    GJ: ScalarField = field("N m^2", least=TINY, fixed=True)
    inertia_per_length: ScalarField = field("kg m", least=0, fixed=True)
    elements: Count = 8
    points: Places = attrs.field(default=(), converter=nested, kw_only=True)
    damping: ScalarField = field("s", default=0, least=0, kw_only=True)
    speed0: OptionalField = field("rad/s", default=None, fixed=True, kw_only=True)
    heat_to: HeatPort = heat_port()
    twist = loss = RESULT

    def terms(self) -> Iterator[Term]:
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

    def at(self, x: Scalar) -> ShaftSection:
        """The section at a place, which is a port.

        Parameters
        ----------
        x : m
            The distance from a.
        """
        return self._section(self._place(x, f"{self.name}.at({x!r})"))

    def _places(self) -> list[float]:
        wanted = [self._place(x, f"{x!r} in the 'points' of {self.name!r}") for x in self.points]
        return mesh(self.name, self.elements, wanted, BYTES_PER_ELEMENT)

    def _place(self, x: Scalar, where: str) -> float:
        return share(distance(x, where), self.length, where)

    def _legendre(self, i: int) -> tuple[sympy.Expr, sympy.Expr, sympy.Expr]:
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
