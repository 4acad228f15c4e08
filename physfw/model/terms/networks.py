"""Heat, with one balance for each `Store`, and networks, which obey Kirchhoff's laws."""

import sympy
from attrs import field, frozen

from physfw.errors import ModelError
from physfw.model.domains import Domain
from physfw.model.fields import Unit
from physfw.model.ports import NetworkPort, Pin
from physfw.model.types import Expression


@frozen
class Store:
    """Heat storage: capacity * d(name)/dt = the net heat flow into a temperature.

    Parameters
    ----------
    name : str
        That of the temperature.
    capacity : J/K
        With zero the flows balance.
    initial : K
        The temperature at the start. Without capacity it is only a first guess.
    unit : str, optional
        Its SI unit.

    Examples
    --------
    >>> from physfw.terms import Store
    >>> block = Store("T", capacity=900, initial=293.15)
    """

    name: str
    capacity: Expression
    initial: Expression
    unit: Unit = "K"


@frozen
class Flow:
    """A flow of heat from one temperature to another.

    Parameters
    ----------
    source, target : K, or None
        Either may be a weighted sum of stores, which share the heat by their weights. At None or at
        a prescribed temperature, the heat crosses the boundary of the model and counts as supplied.
    power : W
        Positive from `source` to `target`.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Flow
    >>> G, Ta, Tb = symbols("G Ta Tb")
    >>> conduction = Flow(Ta, Tb, G * (Ta - Tb))
    """

    source: Expression | None
    target: Expression | None
    power: Expression


@frozen
class NetworkNode:
    """A node of a network. It declares its domain's across variable, such as the voltage `v`.

    That is such that the through variables of its branches sum to zero (Kirchhoff's law).

    Parameters
    ----------
    domain : Domain

    Examples
    --------
    >>> from physfw.terms import ELECTRICITY, NetworkNode
    >>> NetworkNode(ELECTRICITY).variables()
    {'v': 'V'}
    """

    domain: Domain

    def variables(self) -> dict[str, Unit]:
        """The name that it declares, with its unit."""
        if self.domain.carries_power:
            raise ModelError("the through variable of its domain is a power; use Store and Flow")
        return dict([self.domain.across])


@frozen
class _TwoPort:
    """What the branches of a network share; see `Branch`."""

    a: NetworkPort
    b: NetworkPort
    prefix: str = field(default="", kw_only=True)

    @property
    def domain(self) -> Domain:
        """That of its ports."""
        found = {port.domain for port in (self.a, self.b) if isinstance(port, Pin)}
        if len(found) != 1 or not all(isinstance(port, NetworkPort) for port in (self.a, self.b)):
            raise ModelError(
                f"its {type(self).__name__} needs two nodes of one network's domain, or one and "
                "the ground. Heat passes by a Flow"
            )
        return found.pop()

    def variables(self) -> dict[str, Unit]:
        """The names of the across and the through variable, with their units."""
        domain = self.domain
        return {self.prefix + name: unit for name, unit in (domain.across, domain.through)}


@frozen
class Branch(_TwoPort):
    """A branch of a network, on which law = 0.

    It declares both variables of its domain, such as `v` and `i`. The across variable is that of b
    less that of a, and the through variable passes from b to a. Their product leaves the network,
    so the component must say where it goes: into a `Loss`, a `Potential` or a `Source`. What it
    does not account for counts against the supply.

    Parameters
    ----------
    a, b
        Two nodes of one domain, or one and the ground.
    law
        In the branch's own two variables. One that leaves either out makes a source or, if that
        depends on a condition, a switch.
    prefix : str
        It goes before both names, for a component with several branches.

    Examples
    --------
    >>> from physfw.terms import Branch
    >>> def terms(self, a, b):  # of a resistor
    ...     yield Branch(a, b, self.var("i") - self.var("v") / self.R)
    """

    law: sympy.Expr


@frozen
class OneWay(_TwoPort):
    """A diode or a check valve: through >= 0, gap >= 0 and through * gap = 0.

    Parameters
    ----------
    a, b, prefix
        As for `Branch`.
    gap
        It must fall as the across variable rises.

    Examples
    --------
    >>> from physfw.terms import OneWay
    >>> def terms(self, a, b):  # of a diode
    ...     yield OneWay(a, b, self.drop - self.var("v"))
    """

    gap: sympy.Expr


@frozen
class Capacitance(_TwoPort):
    """A branch with through = d(content)/dt + rest. Its across variable is a state.

    Parameters
    ----------
    a, b, prefix
        As for `Branch`.
    content
        The charge or the volume, which must rise with the across variable.
    initial : optional
        The across variable at the start. If left out, it follows from the loops that the branch is
        in, or is zero.
    rest
        What else passes through it, such as a leak.

    Examples
    --------
    >>> from physfw.terms import Capacitance
    >>> def terms(self, a, b):  # of a capacitor
    ...     yield Capacitance(a, b, self.C * self.var("v"))
    """

    content: sympy.Expr
    initial: Expression | None = None
    rest: Expression = 0


@frozen
class Inductance(_TwoPort):
    """A branch with across = d(content)/dt + rest. Its through variable is a state.

    Parameters
    ----------
    a, b, prefix
        As for `Branch`.
    content
        The flux linkage, which must rise with the through variable.
    initial : optional
        The through variable at the start. If left out, it follows from the cuts that the branch is
        in, or is zero.
    rest
        What else lies across it, such as the drop in a resistance.

    Examples
    --------
    >>> from physfw.terms import Inductance
    >>> def terms(self, a, b):  # of a winding
    ...     yield Inductance(a, b, self.L * self.var("i"), rest=self.R * self.var("i"))
    """

    content: sympy.Expr
    initial: Expression | None = None
    rest: Expression = 0
