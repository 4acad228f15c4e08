"""Lumped heat: nodes with a temperature `T`, and paths whose `heat_flow` runs from a to b."""

import math
from collections.abc import Callable, Iterator

import sympy
from attrs import frozen

from physfw.errors import ModelError
from physfw.model.component import RESULT, TypedComponent
from physfw.model.fields import ScalarField, field
from physfw.model.ports import Ground, Thermal
from physfw.model.symbols import TINY, held
from physfw.model.terms import Flow, Output, Portion, Require, Store, Term
from physfw.model.units import ROOM

SIGMA = 5.670374419e-8  # the Stefan-Boltzmann constant, W/(m^2 K^4)
# Kelvin by which a temperature may fall below zero. A solver overshoots one that decays to zero by
# about its tolerance, and no real fault stays this small.
OVERSHOOT = 1e-4
# The relative difference within which two meshes are the same: far above rounding, and far below
# what another count of elements gives.
SAME_MESH = 1e-9

HeatLaw = Callable[[sympy.Expr, sympy.Expr], sympy.Expr]


@frozen
class Spread(Thermal):
    """A port over a stretch of a body. `parts` has each node's share and temperature.

    `T` is their weighted mean.
    """

    parts: tuple[tuple[float, sympy.Expr], ...]


def parts_of(port: Thermal) -> tuple[tuple[float, sympy.Expr], ...]:
    """The share and the temperature of each node that a port is spread over."""
    return port.parts if isinstance(port, Spread) else ((1, port.T),)


def absolute_temperature(name: str, value: sympy.Expr) -> Require:
    """Refuse a negative absolute temperature in a field."""
    return Require(
        value,
        f"field {name!r} is a negative absolute temperature, below absolute zero; a plain number "
        "is in kelvin, so write other scales as in '-10 degC'",
    )


def above_absolute_zero(T: sympy.Expr) -> Require:
    """Stop a run in which a temperature turns negative."""
    return Require(T + OVERSHOOT, "its temperature falls below absolute zero; draw less heat")


def heat_path(a: Thermal | Ground, b: Thermal | Ground, law: HeatLaw) -> Iterator[Term]:
    """The terms of the heat `law(Ta, Tb)` from a to b. On a spread port it holds at each part."""
    spread = [[share for share, _ in p.parts] for p in (a, b) if isinstance(p, Spread)] or [[1]]
    shares, others = spread[0], spread[-1]
    matching = (math.isclose(p, q, rel_tol=SAME_MESH) for p, q in zip(shares, others, strict=True))
    if len(shares) != len(others) or not all(matching):
        raise ModelError("it joins two stretches whose nodes do not match; give equal 'elements'")

    def temperatures(port: Thermal | Ground) -> list[sympy.Expr]:
        if isinstance(port, Spread):
            return [T for _, T in port.parts]
        return [None if isinstance(port, Ground) else port.T] * len(shares)

    pairs = zip(shares, temperatures(a), temperatures(b), strict=True)
    flows = [Flow(Ta, Tb, share * law(Ta, Tb)) for share, Ta, Tb in pairs]
    yield from flows
    yield Output("heat_flow", sympy.Add(*(flow.power for flow in flows)), "W")


@frozen
class HeatCapacity(TypedComponent):
    """A thermal node with C dT/dt = the heat that it receives.

    The ledger counts its heat as stored.

    Parameters
    ----------
    name : str
    C : J/K
        It may depend on temperature, as in `lambda T: 400 + 0.5 * T`. With a plain 0, the flows
        balance at every instant.
    T0 : K
        The initial temperature, by default 20 degC. Without capacity it is only a first guess.

    Attributes
    ----------
    T : K

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> water = m.add(pf.HeatCapacity("water", "4200 J/K", T0="20 degC"))
    >>> heater = m.add(pf.HeatSource("heater", "2.1 kW"), water)
    >>> print(round(pf.simulate(m, 60).at(60).to(water.T, "degC"), 6))
    50.0
    """

    C: ScalarField = field("J/K", least=0)
    T0: ScalarField = field("K", default=ROOM, fixed=True)
    T = RESULT

    def terms(self) -> Iterator[Term]:
        yield absolute_temperature("T0", self.T0)
        yield Store("T", self.C, self.T0)
        yield above_absolute_zero(self.var("T"))
        if self.C != 0:
            yield Require(self.C - TINY, "'C' is not positive; for no capacity write a plain C=0")

    def port(self) -> Thermal:
        return Thermal(self.var("T"))


@frozen
class Temperature(TypedComponent):
    """A thermal node with T = value, which gives or takes any heat.

    The ledger counts that heat as supplied, with a minus sign where it leaves the model.

    Parameters
    ----------
    name : str
    value : K
        A plain number is in kelvin. Write other scales as in "20 degC".

    Attributes
    ----------
    T : K

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> room = m.add(pf.Temperature("room", "20 degC"))
    >>> cup = m.add(pf.HeatCapacity("cup", "800 J/K", T0="80 degC"))
    >>> wall = m.add(pf.Conductor("wall", "1 W/K"), cup, room)
    >>> print(round(pf.equilibrium(m)[cup.T], 6))
    293.15
    """

    value: ScalarField = field("K")
    T = RESULT

    def terms(self) -> Iterator[Term]:
        yield absolute_temperature("value", self.value)
        yield Output("T", self.value, "K")

    def port(self) -> Thermal:
        return Thermal(held(self.var("T")))


@frozen
class HeatSource(TypedComponent):
    """heat_flow = value, into b: from outside the model, or out of a if that is given.

    Parameters
    ----------
    name : str
    value : W
        Negative to cool b.

    Attributes
    ----------
    heat_flow, power : W
        Both are the value.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> chip = m.add(pf.HeatCapacity("chip", "2 J/K", T0=300))
    >>> burst = m.add(pf.HeatSource("burst", 10 * pf.pulse(1, 2)), chip)
    >>> print(round(pf.simulate(m, 5).at(5)[chip.T], 6))
    310.0
    """

    value: ScalarField = field("W")
    connects = ("thermal",)
    heat_flow = power = RESULT

    def terms(self, a: Thermal | Ground, b: Thermal | Ground) -> Iterator[Term]:
        yield from heat_path(a, b, lambda *_: self.value)
        yield Output("power", self.value, "W")


class _Path(TypedComponent):
    """A way for heat between two thermal nodes. The ground has no temperature, so it is neither."""

    connects = ("thermal",)
    grounded = False
    heat_flow = RESULT


@frozen
class Conductor(_Path):
    """heat_flow = G (Ta - Tb), between two thermal nodes.

    Parameters
    ----------
    name : str
    G : W/K
        The conductance.

    Attributes
    ----------
    heat_flow : W
        Positive from a to b.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> inside, outside = m.add(pf.Temperature("in", 293)), m.add(pf.Temperature("out", 273))
    >>> wall = m.add(pf.Conductor("wall", "5 W/K"), inside, outside)
    >>> print(round(pf.equilibrium(m)[wall.heat_flow], 6))
    100.0
    """

    G: ScalarField = field("W/K", least=0)

    def terms(self, a: Thermal, b: Thermal) -> Iterator[Term]:
        yield from heat_path(a, b, lambda Ta, Tb: self.G * (Ta - Tb))


@frozen
class Convection(_Path):
    """heat_flow = h area (Ta - Tb), between two thermal nodes.

    Parameters
    ----------
    name : str
    h : W/(m^2 K)
        The coefficient of heat transfer. It may depend on temperatures and speeds.
    area : m^2

    Attributes
    ----------
    heat_flow : W
        Positive from a to b.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> plate, air = m.add(pf.Temperature("plate", 340)), m.add(pf.Temperature("air", 300))
    >>> film = m.add(pf.Convection("film", h=25, area="200 cm^2"), plate, air)
    >>> print(round(pf.equilibrium(m)[film.heat_flow], 6))
    20.0
    """

    h: ScalarField = field("W/(m^2 K)", least=0)
    area: ScalarField = field("m^2", least=0)

    def terms(self, a: Thermal, b: Thermal) -> Iterator[Term]:
        yield from heat_path(a, b, lambda Ta, Tb: self.h * self.area * (Ta - Tb))


@frozen
class RadiatingSurface(_Path):
    """heat_flow = emissivity sigma area view_factor (Ta^4 - Tb^4).

    The surface is on a, and b is black or much larger. For grey surfaces that reflect onto each
    other, see `Enclosure`.

    Parameters
    ----------
    name : str
    area : m^2
    emissivity
        From 0 to 1.
    view_factor
        The share of its view that b fills.
    face : str
        Names a side of the body. Surfaces on one port with the same `area` and `face` are one
        surface, whose view factors may not sum past 1. One whose view factor is a plain 1 is a face
        of its own.

    Attributes
    ----------
    heat_flow : W
        Positive from a to b.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> panel, space = m.add(pf.Temperature("panel", 300)), m.add(pf.Temperature("space", 3))
    >>> skin = m.add(pf.RadiatingSurface("skin", area="1 m^2", emissivity=0.9), panel, space)
    >>> print(round(pf.equilibrium(m)[skin.heat_flow], 1))
    413.4
    """

    area: ScalarField = field("m^2", least=0)
    emissivity: ScalarField = field("1", least=0, most=1)
    view_factor: ScalarField = field("1", default=1, least=0, most=1)
    face: str = ""

    def terms(self, a: Thermal, b: Thermal) -> Iterator[Term]:
        if self.view_factor != 1:
            yield Portion(
                (a.T, self.area, self.face),
                self.view_factor,
                "the view factors from one surface sum past 1; lower them or, if these are "
                "different sides of the body, name each, as in face='top'",
            )
        opening = self.emissivity * self.area * self.view_factor
        yield from heat_path(a, b, lambda Ta, Tb: SIGMA * opening * (Ta**4 - Tb**4))
