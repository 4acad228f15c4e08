"""Electric circuits.

A component's `v` is the voltage of b less that of a. The `i` of a passive one passes through it
from b to a, so that it takes the power v i. That of a source passes into b, and it gives v i.
"""

from collections.abc import Iterator

import sympy
from attrs import frozen

from physfw.model.component import (
    RESULT,
    HeatPort,
    PortField,
    TypedComponent,
)
from physfw.model.domains import ELECTRICITY
from physfw.model.fields import OptionalField, ScalarField, field, heat_port, port_field
from physfw.model.ports import Axis, Ground, NetworkPort, Pin, Thermal
from physfw.model.symbols import TINY, held, rate
from physfw.model.terms import (
    Branch,
    Capacitance,
    Inductance,
    Loss,
    NetworkNode,
    Output,
    Potential,
    Source,
    Term,
)


@frozen
class Terminal(TypedComponent):
    """A node of a circuit. The currents into it sum to zero.

    Parameters
    ----------
    name : str

    Attributes
    ----------
    v : V
        Its voltage against the ground.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> a = m.add(pf.Terminal("a"))
    >>> feed = m.add(pf.CurrentSource("feed", "2 mA"), a)
    >>> load = m.add(pf.Resistor("load", "1.5 kohm"), a)
    >>> print(round(pf.equilibrium(m)["a.v"], 9))
    3.0
    """

    v = RESULT

    def terms(self) -> Iterator[Term]:
        yield NetworkNode(ELECTRICITY)

    def port(self) -> Pin:
        return Pin(self.var("v"), ELECTRICITY)


class TwoTerminal(TypedComponent):
    """A component between two terminals, or between the ground and one."""

    connects = (ELECTRICITY.name,)
    v = i = RESULT

    def _own(self, prefix: str = "") -> tuple[sympy.Expr, sympy.Expr]:
        """The voltage and the current of its branch."""
        return self.var(prefix + "v"), self.var(prefix + "i")

    def _dissipation(self, voltage: sympy.Expr, heat_to: Thermal | None) -> Iterator[Term]:
        yield Loss(held(self.var("i")), voltage, heat_to)
        yield Output("loss", voltage * self.var("i"), "W")

    def _storage(self, energy: sympy.Expr) -> Iterator[Term]:
        yield Potential(held(energy))
        yield Output("energy", energy, "J")

    def _supply(self) -> Iterator[Term]:
        v, i = self._own("_")
        yield Output("v", v, "V")
        yield Output("i", -i, "A")
        yield Output("power", -v * i, "W")


@frozen
class Resistor(TwoTerminal):
    """v = R i.

    Parameters
    ----------
    name : str
    R : ohm
        Positive. It may vary, as with a temperature.
    heat_to : thermal node, optional

    Attributes
    ----------
    v, i : V, A
        The voltage of b less that of a, and the current through it from b to a.
    loss : W

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> a = m.add(pf.Terminal("a"))
    >>> cell = m.add(pf.VoltageSource("cell", "9 V"), a)
    >>> load = m.add(pf.Resistor("load", "4.5 kohm"), a)
    >>> print(round(pf.equilibrium(m)[load.loss], 9))
    0.018
    """

    R: ScalarField = field("ohm", least=TINY)
    heat_to: HeatPort = heat_port()
    loss = RESULT

    def terms(self, a: NetworkPort, b: NetworkPort) -> Iterator[Term]:
        v, i = self._own()
        yield Branch(a, b, i - v / self.R)
        yield from self._dissipation(v, self.heat_to)


@frozen
class Capacitor(TwoTerminal):
    """i = d(C v)/dt.

    Parameters
    ----------
    name : str
    C : F
    v0 : V, optional
        If left out, it follows from the sources and capacitors in a loop with it, or is zero.

    Attributes
    ----------
    v, i : V, A
        The voltage of b less that of a, and the current through it from b to a.
    energy : J

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> a = m.add(pf.Terminal("a"))
    >>> store = m.add(pf.Capacitor("store", "1 uF", v0=1), a)
    >>> leak = m.add(pf.Resistor("leak", "1 Mohm"), a)
    >>> print(round(pf.simulate(m, 1).at(1)[store.v], 4))  # exp(-1)
    0.3679
    """

    C: ScalarField = field("F", least=TINY)
    v0: OptionalField = field("V", default=None, fixed=True)
    energy = RESULT

    def terms(self, a: NetworkPort, b: NetworkPort) -> Iterator[Term]:
        v = self.var("v")
        yield Capacitance(a, b, self.C * v, self.v0)
        yield from self._storage(self.C * v**2 / 2)


@frozen
class Inductor(TwoTerminal):
    """v = d(L i)/dt.

    Parameters
    ----------
    name : str
    L : H
    i0 : A, optional
        If left out, it follows from the sources and inductors in series with it, or is zero.

    Attributes
    ----------
    v, i : V, A
        The voltage of b less that of a, and the current through it from b to a.
    energy : J

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> a = m.add(pf.Terminal("a"))
    >>> cell = m.add(pf.VoltageSource("cell", "2 V"), a)
    >>> choke = m.add(pf.Inductor("choke", "1 mH"), a)
    >>> print(round(pf.simulate(m, "1 ms").max(choke.i), 6))
    2.0
    """

    L: ScalarField = field("H", least=TINY)
    i0: OptionalField = field("A", default=None, fixed=True)
    energy = RESULT

    def terms(self, a: NetworkPort, b: NetworkPort) -> Iterator[Term]:
        i = self.var("i")
        yield Inductance(a, b, self.L * i, self.i0)
        yield from self._storage(self.L * i**2 / 2)


@frozen
class VoltageSource(TwoTerminal):
    """v = value, with whatever current that takes.

    Parameters
    ----------
    name : str
    value : V

    Attributes
    ----------
    v, i : V, A
        The voltage of b less that of a, and the current into b.
    power : W
        What it supplies.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> a = m.add(pf.Terminal("a"))
    >>> cell = m.add(pf.VoltageSource("cell", "12 V"), a)
    >>> lamp = m.add(pf.Resistor("lamp", "6 ohm"), a)
    >>> print(round(pf.equilibrium(m)[cell.power], 6))
    24.0
    """

    value: ScalarField = field("V")
    power = RESULT

    def terms(self, a: NetworkPort, b: NetworkPort) -> Iterator[Term]:
        yield Branch(a, b, self.var("_v") - held(self.value), prefix="_")
        yield from self._supply()


@frozen
class CurrentSource(TwoTerminal):
    """i = value, into b, at whatever voltage that takes.

    Parameters
    ----------
    name : str
    value : A

    Attributes
    ----------
    v, i : V, A
        The voltage of b less that of a, and the current into b.
    power : W
        What it supplies.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> a = m.add(pf.Terminal("a"))
    >>> feed = m.add(pf.CurrentSource("feed", "20 mA"), a)
    >>> shunt = m.add(pf.Resistor("shunt", "250 ohm"), a)
    >>> print(round(pf.equilibrium(m)[feed.v], 6))
    5.0
    """

    value: ScalarField = field("A")
    power = RESULT

    def terms(self, a: NetworkPort, b: NetworkPort) -> Iterator[Term]:
        yield Branch(a, b, self.var("_i") + held(self.value), prefix="_")
        yield from self._supply()


@frozen
class DCMachine(TwoTerminal):
    """A motor or generator with permanent magnets: v = R i + L di/dt + k speed, torque = k i.

    The torque acts on the `shaft`, and its reaction on the `housing`. The rotor's inertia is that
    of the shaft.

    Parameters
    ----------
    name : str
    k : N m/A, which is V s/rad
    R : ohm
    L : H
        With a plain 0, the current follows the voltage at once.
    i0 : A, optional
    shaft, housing : a shaft or a hinge
        The housing is the ground unless given.
    heat_to : thermal node, optional

    Attributes
    ----------
    v, i : V, A
        The voltage of b less that of a, and the current through it from b to a.
    speed : rad/s
        That of the shaft relative to the housing.
    torque : N m
    back_emf : V
        k speed.
    loss : W
        R i^2.
    energy : J
        That in its inductance.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> plus, rotor = m.add(pf.Terminal("plus")), m.add(pf.Inertia("rotor", 1e-4))
    >>> battery = m.add(pf.VoltageSource("battery", 12), plus)
    >>> motor = m.add(pf.DCMachine("motor", k=0.05, R=1, L="1 mH", shaft=rotor), plus)
    >>> print(round(float(pf.simulate(m, 1)["motor.speed"][-1]), 3))
    240.0
    """

    k: ScalarField = field("N m/A")
    R: ScalarField = field("ohm", least=0)
    L: ScalarField = field("H", default=0, least=0)
    i0: OptionalField = field("A", default=None, fixed=True)
    shaft: PortField[Axis | Ground] = port_field("shaft", kw_only=True)
    housing: PortField[Axis | Ground | None] = port_field("shaft", default=None, kw_only=True)
    heat_to: HeatPort = heat_port()
    speed = torque = back_emf = loss = energy = RESULT

    def terms(self, a: NetworkPort, b: NetworkPort) -> Iterator[Term]:
        i, speed = self.var("i"), rate(self.shaft.x - (self.housing.x if self.housing else 0))
        yield Inductance(a, b, self.L * i, self.i0, rest=self.R * i + self.k * speed)
        yield Source(speed, self.k * i)
        yield from self._storage(self.L * i**2 / 2)
        yield from self._dissipation(self.R * i, self.heat_to)
        yield Output("speed", speed, "rad/s")
        yield Output("torque", self.k * i, "N m")
        yield Output("back_emf", self.k * speed, "V")
