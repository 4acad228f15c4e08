"""Lumped heat: nodes with a temperature `T`, and paths whose `heat_flow` runs from a to b."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sympy
from attrs import frozen

from physfw.errors import ModelError
from physfw.model.component import Component
from physfw.model.fields import field
from physfw.model.ports import Ground, Thermal
from physfw.model.symbols import held
from physfw.model.terms import TINY, Flow, Output, Portion, Require, Store
from physfw.model.units import ROOM

SIGMA = 5.670374419e-8  # the Stefan-Boltzmann constant, W/(m^2 K^4)
SLACK = 1e-4  # K; a solver may overshoot a temperature that decays to zero


@frozen
class Spread(Thermal):
    """A port over a stretch of a body: `parts` pairs shares with temperatures, `T` is the mean."""

    parts: tuple[tuple[float, Any], ...]


def absolute(name: str, value: Any) -> Require:
    """Refuse a negative absolute temperature in a field."""
    return Require(
        value,
        f"field {name!r} is a negative absolute temperature, below absolute zero; a plain number "
        "is in kelvin, so write other scales as in '-10 degC'",
    )


def fraction(name: str, value: Any) -> Iterator[Require]:
    """Refuse a field that lies outside 0 to 1."""
    for margin, fault in ((value, "negative"), (1 - value, "above 1")):
        yield Require(margin, f"field {name!r} is {fault}; give a value between 0 and 1")


def unfrozen(T: Any) -> Require:
    """Stop a run in which a temperature turns negative."""
    return Require(T + SLACK, "its temperature falls below absolute zero; draw less heat from it")


def passing(a: Any, b: Any, law: Callable[[Any, Any], Any]) -> Iterator[Any]:
    """The terms of the heat `law(Ta, Tb)` from a to b. On a spread port it holds at each part."""
    spread = [port.parts for port in (a, b) if isinstance(port, Spread)]
    shares = [share for share, _ in spread[0]] if spread else [1]
    if spread and not (
        len(spread[-1]) == len(shares)
        and np.allclose([share for share, _ in spread[-1]], shares, rtol=1e-9, atol=0)
    ):
        raise ModelError("it joins two stretches whose nodes do not match; give equal 'elements'")

    def temperatures(port: Any) -> list[Any]:
        if isinstance(port, Spread):
            return [T for _, T in port.parts]
        return [None if isinstance(port, Ground) else port.T] * len(shares)

    pairs = zip(shares, temperatures(a), temperatures(b), strict=True)
    flows = [Flow(Ta, Tb, share * law(Ta, Tb)) for share, Ta, Tb in pairs]
    yield from flows
    yield Output("heat_flow", sympy.Add(*(flow.power for flow in flows)), "W")


@frozen
class HeatCapacity(Component):
    """C dT/dt = the heat received. With C = 0 the flows balance at every instant.

    `T0` is 20 degC unless given. Without capacity it is only where the search for T starts.
    """

    C: Any = field("J/K", least=0)
    T0: Any = field("K", ROOM, fixed=True)

    def terms(self) -> Iterator[Any]:
        yield absolute("T0", self.T0)
        yield Store("T", self.C, self.T0)
        yield unfrozen(self.var("T"))
        if self.C != 0:
            yield Require(self.C - TINY, "'C' is not positive; for no capacity write a plain C=0")

    def port(self) -> Thermal:
        return Thermal(self.var("T"))


@frozen
class Temperature(Component):
    """A node with T = value, which gives or takes any heat."""

    value: Any = field("K")

    def terms(self) -> Iterator[Any]:
        yield absolute("value", self.value)
        yield Output("T", self.value, "K")

    def port(self) -> Thermal:
        return Thermal(held(self.var("T")))


@frozen
class HeatSource(Component):
    """heat_flow = value, into b: from outside the model, or out of a if that is given."""

    value: Any = field("W")
    connects = ("thermal",)

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        yield from passing(a, b, lambda *_: self.value)
        yield Output("power", self.value, "W")


@frozen
class Conductor(Component):
    """heat_flow = G (Ta - Tb)."""

    G: Any = field("W/K", least=0)
    connects = ("thermal",)
    grounded = False

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        yield from passing(a, b, lambda Ta, Tb: self.G * (Ta - Tb))


@frozen
class Convection(Component):
    """heat_flow = h area (Ta - Tb)."""

    h: Any = field("W/(m^2 K)", least=0)
    area: Any = field("m^2", least=0)
    connects = ("thermal",)
    grounded = False

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        yield from passing(a, b, lambda Ta, Tb: self.h * self.area * (Ta - Tb))


@frozen
class RadiatingSurface(Component):
    """heat_flow = emissivity sigma area view_factor (Ta^4 - Tb^4).

    The surface is on a, and b is black or much larger. For grey surfaces that reflect onto each
    other, see `Enclosure`. Surfaces on one port with the same `area` and `face` are one surface,
    whose view factors may not sum past 1. One with the whole view to itself is a face of its own.
    """

    area: Any = field("m^2", least=0)
    emissivity: Any = field("1")
    view_factor: Any = field("1", 1)
    face: str = ""
    connects = ("thermal",)
    grounded = False

    def terms(self, a: Any, b: Any) -> Iterator[Any]:
        yield from fraction("emissivity", self.emissivity)
        yield from fraction("view_factor", self.view_factor)
        if self.view_factor != 1:
            yield Portion(
                (a.T, self.area, self.face),
                self.view_factor,
                "the view factors from one surface sum past 1; lower them or, if these are "
                "different sides of the body, name each, as in face='top'",
            )
        opening = self.emissivity * self.area * self.view_factor
        yield from passing(a, b, lambda Ta, Tb: SIGMA * opening * (Ta**4 - Tb**4))
