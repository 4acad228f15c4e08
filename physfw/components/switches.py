"""Diodes and switches. Their signs are those of the other electric components."""

from collections.abc import Iterator

import sympy
from attrs import frozen

from physfw.components.electric import TwoTerminal
from physfw.model.component import (
    RESULT,
    HeatPort,
)
from physfw.model.fields import ScalarField, field, heat_port
from physfw.model.ports import NetworkPort
from physfw.model.symbols import TINY, Constant
from physfw.model.terms import (
    Branch,
    OneWay,
    Term,
)
from physfw.model.units import ROOM

THERMAL_VOLTAGE = 1.380649e-23 * ROOM / 1.602176634e-19  # k T / q at 20 degC, in volts
# From far up an exponential, Newton's method would come down too slowly.
_MOST_CURRENT = Constant(1e6, "A")
_OHM = Constant(1.0, "ohm")  # gives the two laws of a switch one unit


@frozen
class Diode(TwoTerminal):
    """A diode, added as `m.add(diode, cathode, anode)`: it conducts from its second port.

    As for every component, v is the voltage of b less that of a. Either v = drop + R i with i >= 0,
    or i = 0 with v <= drop. By default it is ideal. Its events are "on" and "off".

    Parameters
    ----------
    name : str
    drop : V
    R : ohm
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
    >>> anode, cathode = m.add(pf.Terminal("anode")), m.add(pf.Terminal("cathode"))
    >>> cell = m.add(pf.VoltageSource("cell", "1 V"), anode)
    >>> diode = m.add(pf.Diode("diode", drop="0.7 V"), cathode, anode)
    >>> load = m.add(pf.Resistor("load", "2 ohm"), cathode)
    >>> print(round(pf.equilibrium(m)[diode.i], 6))
    0.15
    """

    drop: ScalarField = field("V", default=0, least=0)
    R: ScalarField = field("ohm", default=0, least=0)
    heat_to: HeatPort = heat_port()
    loss = RESULT

    def terms(self, a: NetworkPort, b: NetworkPort) -> Iterator[Term]:
        v, i = self._own()
        yield OneWay(a, b, self.drop + self.R * i - v)
        yield from self._dissipation(self.drop + self.R * i, self.heat_to)


@frozen
class ExponentialDiode(TwoTerminal):
    """A diode by Shockley's law, which conducts from b, the anode, to a.

    ::

        i = saturation_current (exp(v / thermal_voltage) - 1)

    A `leakage` lies in parallel. Above a megaampere the law goes on along its tangent.

    Parameters
    ----------
    name : str
    saturation_current : A
    thermal_voltage : V
        n k T / q. By default it is that of an ideal junction at 20 degC, 25.3 mV.
    leakage : S
        0.1 nS by default, and at least 1 pS. Without it a blocking diode has no definite voltage.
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
    >>> feed = m.add(pf.CurrentSource("feed", "1 mA"), a)
    >>> junction = m.add(pf.ExponentialDiode("junction", "1 nA", "50 mV"), a)
    >>> print(round(pf.equilibrium(m)[junction.v], 3))  # 50 mV log(1e6)
    0.691
    """

    saturation_current: ScalarField = field("A", least=TINY)
    thermal_voltage: ScalarField = field("V", default=THERMAL_VOLTAGE, least=TINY)
    leakage: ScalarField = field("S", default=1e-10, least=1e-12)
    heat_to: HeatPort = heat_port()
    loss = RESULT

    def terms(self, a: NetworkPort, b: NetworkPort) -> Iterator[Term]:
        v, i = self._own()
        x, most = v / self.thermal_voltage, sympy.log(_MOST_CURRENT / self.saturation_current)
        growth = sympy.Piecewise((sympy.exp(x), x < most), (sympy.exp(most) * (1 + x - most), True))
        yield Branch(a, b, i - self.saturation_current * (growth - 1) - self.leakage * v)
        yield from self._dissipation(v, self.heat_to)


@frozen
class IdealSwitch(TwoTerminal):
    """v = R i while it is closed, and else i = 0.

    Parameters
    ----------
    name : str
    closed : condition
        Such as `pf.t > 1`, or an expression that closes it while it is positive.
    R : ohm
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
    >>> cell = m.add(pf.VoltageSource("cell", "6 V"), a)
    >>> key = m.add(pf.IdealSwitch("key", closed=pf.t > 1, R="3 ohm"), a)
    >>> pf.simulate(m, t_eval=[0.5, 1.5])[key.i].round(6)
    array([0., 2.])
    """

    closed: ScalarField = field(shape="condition")
    R: ScalarField = field("ohm", default=0, least=0)
    heat_to: HeatPort = heat_port()
    loss = RESULT

    def terms(self, a: NetworkPort, b: NetworkPort) -> Iterator[Term]:
        v, i = self._own()
        yield Branch(a, b, sympy.Piecewise((v - self.R * i, self.closed), (i * _OHM, True)))
        yield from self._dissipation(self.R * i, self.heat_to)
