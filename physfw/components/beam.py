"""A slender planar beam, at any deflection and rotation."""

from collections.abc import Iterator
from typing import Any

import attrs
import sympy
from attrs import frozen

from physfw.components.stations import NEAR, TINY, distance, fixed, listed, locate, mesh, share
from physfw.errors import ModelError
from physfw.model.component import Component
from physfw.model.fields import field, heat_port
from physfw.model.ports import Point
from physfw.model.symbols import rate
from physfw.model.terms import Frame, Kinetic, Loss, Output, Potential, Require

HERMITE = ((156, 22, 54, -13), (22, 4, 13, -3), (54, 13, 156, -22), (-13, -3, -22, 4))


@frozen
class ElasticBeam(Component):
    """An Euler-Bernoulli beam that is straight and free of stress from `start` to `end`."""

    start: Any = field("m", shape="vector", fixed=True)
    end: Any = field("m", shape="vector", fixed=True)
    EI: Any = field("N m^2", fixed=True)
    EA: Any = field("N", fixed=True)
    mass_per_length: Any = field("kg/m", fixed=True)
    elements: Any = 12
    damping: Any = field("s", 0, least=0, kw_only=True)
    points: Any = attrs.field(default=(), kw_only=True)
    heat_to: Any = heat_port()

    @property
    def length(self) -> Any:
        return sympy.sqrt(sum((q - p) ** 2 for p, q in zip(self.start, self.end, strict=True)))

    def _places(self) -> list[float]:
        return mesh(self.elements, [self._place(x, "points") for x in listed(self.points)])

    def _place(self, x: Any, where: str) -> float:
        x = distance(x, where, "scalar or vector")
        if isinstance(x, tuple):
            (px, py), (cx, cy) = ([q[i] - self.start[i] for i in (0, 1)] for q in (x, self.end))
            if abs(fixed((cx * py - cy * px) / self.length**2, where)) > NEAR:
                raise ModelError(f"{where} is not on the beam.")
            x = (cx * px + cy * py) / self.length
        return share(x, self.length, where)

    def _node(self, i: int, place: float) -> Point:
        ends = zip(self.start, self.end, strict=True)
        here = {0: self.start, 1: self.end}.get(place) or tuple(
            p + (q - p) * place for p, q in ends
        )
        return Point(self.var(f"node{i}"), here, here)

    a = property(lambda self: self.at(0))
    b = property(lambda self: self.at(self.length))

    def at(self, x: Any) -> Point:
        places = self._places()
        i, along = locate(places, self._place(x, f"{self.name}.at({x!r})"))
        if along % 1:
            raise ModelError(f"{self.name}.at({x!r}) is not a node; list it in 'points'.")
        return self._node(i + int(along), places[i + int(along)])

    def terms(self) -> Iterator[Any]:
        places, mu = self._places(), self.mass_per_length
        sizes = [0, *((q - p) * self.length for p, q in zip(places, places[1:], strict=False)), 0]
        c0 = [(q - p) / self.length for p, q in zip(self.start, self.end, strict=True)]
        for name in ("EI", "EA", "mass_per_length"):
            yield Require(getattr(self, name) - TINY, f"field {name!r} is not positive")
        for i, place in enumerate(places):
            h, k = sizes[i : i + 2]
            here = self._node(i, place).location
            yield Frame(here, mu * (h + k) / 2, mu * (h**3 + k**3) / 105, prefix=f"node{i}.")
        for end, i in (("a", 0), ("b", len(places) - 1)):
            for name, unit in (("x", "m"), ("y", "m"), ("angle", "rad")):
                yield Output(f"{end}.{name}", self.var(f"node{i}.{name}"), unit)

        def turned(angle: Any) -> Any:
            c, s = sympy.cos(angle), sympy.sin(angle)
            return c * c0[0] - s * c0[1], s * c0[0] + c * c0[1]

        for i, h in enumerate(sizes[1:-1]):
            (x1, y1, a1), (x2, y2, a2) = (
                [self.var(f"node{j}.{n}") for n in ("x", "y", "angle")] for j in (i, i + 1)
            )
            cx, cy, s = x2 - x1, y2 - y1, (a2 - a1) / 2
            tx, ty = turned((a1 + a2) / 2)
            d = sympy.atan2(cx * ty - cy * tx, cx * tx + cy * ty, evaluate=False)
            arc = 1 + s**2 / 6 + 7 * s**4 / 360 + 31 * s**6 / 15120 + d**2 / 10
            strain = sympy.sqrt(cx**2 + cy**2) * arc / h - 1
            wave = d * (1 - s**2 / 15)
            for k, e in ((self.EA * h, strain), (4 * self.EI / h, s), (12 * self.EI / h, wave)):
                yield Potential(k * e**2 / 2)
                if self.damping != 0:
                    yield Loss(rate(e), self.damping * k * rate(e), self.heat_to)
            T = 19 * (cx * rate(cx) + cy * rate(cy)) ** 2 / h**2
            for p1, t1, p2, t2 in zip((x1, y1), turned(a1), (x2, y2), turned(a2), strict=True):
                v = rate(p1), h * rate(t1), rate(p2), h * rate(t2)
                T += sum(v[j] * HERMITE[j][k] * v[k] for j in range(4) for k in range(4))
                T -= 210 * (v[0] ** 2 + v[2] ** 2) + 4 * (v[1] ** 2 + v[3] ** 2)
            yield Kinetic(mu * h * T / 840)
