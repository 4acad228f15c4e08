"""The terms in which components state physics. The assembler knows these and no component.

With T the sum of the kinetic terms and V that of the potential ones, the mechanical terms enter
the Lagrange-d'Alembert equations

    d/dt dT/dq' - dT/dq + dV/dq = sum of force * d(velocity)/dq'

where the sum runs over sources, losses (with a minus sign), constraints, contacts and friction.
The thermal terms enter one heat balance for each `Store`. The branches of a network obey
Kirchhoff's laws at each `NetworkNode`.

A term with a `name` declares the variable `self.var(name)` of its component, which is a result
of every run. Names that start with an underscore are left out of listings.
"""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import sympy
from attrs import field, frozen
from sympy.logic.boolalg import Boolean

from physfw.errors import ModelError
from physfw.model.domains import Domain
from physfw.model.fields import FORCE, POSITION, Unit
from physfw.model.ports import AXES, NetworkPort, Pin, Point, Thermal
from physfw.model.shapes import Shape
from physfw.model.types import Expression


@frozen
class Output:
    """name = value. It adds a result and changes no equation.

    Parameters
    ----------
    name : str
    value
    unit : str, optional
        Its SI unit.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Output
    >>> k, x = symbols("k x")
    >>> force = Output("force", k * x, "N")
    """

    name: str
    value: Expression
    unit: Unit = None


@frozen
class Require:
    """value >= 0, or the model is refused or its run stopped.

    Parameters
    ----------
    value
    otherwise : str
        The message, which should name the remedy.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Require
    >>> lower, upper = symbols("lower upper")
    >>> in_order = Require(upper - lower, "'lower' is above 'upper'; swap them")
    """

    value: Expression
    otherwise: str


@frozen
class Share:
    """Adds to a result of another component, as a magnet does to its coil's back-EMF.

    Parameters
    ----------
    total
        The variable of an `Output`. If no `Output` declares it, the share has no effect.
    value

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Share
    >>> back_emf, k, v = symbols("back_emf k v")
    >>> induced = Share(back_emf, k * v)
    """

    total: sympy.Symbol
    value: Expression


@frozen
class Portion:
    """The sum of `value` over all portions with an equal `whole` must be at most 1.

    Parameters
    ----------
    whole : tuple
        A key: any tuple that can be hashed.
    value
    otherwise : str
        The message of the refusal.

    Examples
    --------
    >>> from physfw.terms import Portion
    >>> view = Portion(("plate", "top"), 0.4, "the view factors sum past 1; lower them")
    """

    whole: tuple[Expression | str, ...]
    value: Expression
    otherwise: str


@frozen
class Coordinate:
    """A generalised coordinate: a degree of freedom.

    Parameters
    ----------
    name : str
    x0, v0 : optional
        Its initial value and rate. If left out, they follow from the constraints, or are zero.
    unit : str, optional
        Its SI unit.

    Examples
    --------
    >>> from physfw.terms import Coordinate
    >>> lift = Coordinate("lift", x0=0.01, unit="m")
    """

    name: str
    x0: Expression | None = None
    v0: Expression | None = None
    unit: Unit = POSITION


@frozen
class State:
    """A continuous state: d(name)/dt = rate.

    Parameters
    ----------
    name : str
    rate
    initial
        Its value at the start.
    unit : str, optional
        Its SI unit.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import State
    >>> current = symbols("current")
    >>> charge = State("charge", current, initial=0, unit="C")
    """

    name: str
    rate: Expression
    initial: Expression = 0
    unit: Unit = None


@frozen
class Kinetic:
    """Kinetic energy T(q, q', t). It gives the generalised force dT/dq - d/dt dT/dq'.

    Parameters
    ----------
    energy : J

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Kinetic
    >>> m, v = symbols("m v")
    >>> motion = Kinetic(m * v**2 / 2)
    """

    energy: Expression


@frozen
class Potential:
    """Potential energy V(q, t). It gives the generalised force -dV/dq.

    Parameters
    ----------
    energy : J
        Parts marked `held` count as constants in that derivative.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Potential
    >>> k, x = symbols("k x")
    >>> spring = Potential(k * x**2 / 2)
    """

    energy: Expression


@frozen
class Source:
    """A force whose power, force * velocity, is supplied.

    It gives the generalised force `force * d(velocity)/dq'`.

    Parameters
    ----------
    velocity
        Linear in the speeds. `rate(span(a, b))` applies both the force and its reaction.
    force
        Positive along `velocity`.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Source
    >>> v, thrust = symbols("v thrust")
    >>> drive = Source(v, thrust)
    """

    velocity: sympy.Expr
    force: Expression


@frozen
class Loss:
    """A force whose power, force * velocity, is dissipated.

    It gives the generalised force `-force * d(velocity)/dq'`.

    Parameters
    ----------
    velocity
        Linear in the speeds. A `held` one, such as a current against a voltage, only enters the
        ledger.
    force
        Positive against `velocity`.
    heat_to : Thermal, optional
        Receives what it dissipates.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Loss
    >>> c, v = symbols("c v")
    >>> drag = Loss(v, c * v * abs(v))
    """

    velocity: sympy.Expr
    force: Expression
    heat_to: Thermal | None = None


@frozen
class Constraint:
    """position = 0 (holonomic) or velocity = 0 (non-holonomic).

    Parameters
    ----------
    name : str
        That of its multiplier: a force that is positive where it tends to raise `position` or
        `velocity`.
    position, velocity : optional
        Given both, `position` is used as long as its `held` parts are constants.
    drive : bool
        Whether it prescribes a motion, so that the work of its impulses is supplied rather than
        lost.
    unit : str
        That of the force.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Constraint
    >>> x1, x2 = symbols("x1 x2")
    >>> lever = Constraint("force", position=x2 - 3 * x1)
    """

    name: str
    position: sympy.Expr | None = None
    velocity: sympy.Expr | None = None
    drive: bool = False
    unit: Unit = FORCE


@frozen
class Contact:
    """A unilateral constraint: gap >= 0, name >= 0 and gap * name = 0.

    Parameters
    ----------
    name : str
        That of its force, which tends to open the gap.
    gap
    restitution
        An impact multiplies the rate of the gap by `-restitution` (Newton's law).
    heat_to : Thermal, optional
        Receives what it dissipates.
    unit : str
        That of the force.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Contact
    >>> height = symbols("height")
    >>> floor = Contact("force", height, restitution=0.5)
    """

    name: str
    gap: sympy.Expr
    restitution: Expression = 0
    heat_to: Thermal | None = None
    unit: Unit = FORCE


@frozen
class Stick:
    """Coulomb friction, with a true stuck mode.

    Stuck, velocity = 0 and abs(name) <= breakaway. Sliding, name = -limit * sign(velocity).

    Parameters
    ----------
    name : str
        That of its force, which is positive along `velocity`.
    velocity
    limit, breakaway
        A limit that is a share of a contact's force takes that share of its impulses too.
    heat_to : Thermal, optional
        Receives what it dissipates.
    unit : str
        That of the force.
    across : str
        The name of another. Two that name each other, with velocities along orthonormal tangents,
        have a round limit: the laws then hold for the vector of their forces and of their
        velocities.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Stick
    >>> v, normal = symbols("v normal")
    >>> friction = Stick("friction", v, limit=0.3 * normal, breakaway=0.4 * normal)
    """

    name: str
    velocity: sympy.Expr
    limit: Expression
    breakaway: Expression
    heat_to: Thermal | None = None
    unit: Unit = FORCE
    across: str = field(default="", kw_only=True)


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
class Switch:
    """A discrete variable that turns 1 when one condition holds, and 0 when another does.

    Parameters
    ----------
    name : str
    on, off : condition
        If both hold, `off` wins. If neither does, it keeps its value.
    initial
        Its value at the start.
    unit : str, optional
        Its SI unit.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Switch
    >>> T = symbols("T")
    >>> thermostat = Switch("heating", on=T < 290, off=T > 295)
    """

    name: str
    on: Boolean
    off: Boolean
    initial: Expression = 0
    unit: Unit = "1"


@frozen
class Discrete:
    """A state that keeps its value until a `Reset` gives it another.

    Parameters
    ----------
    name : str
    initial
        Its value at the start.
    unit : str, optional
        Its SI unit.

    Examples
    --------
    >>> from physfw.terms import Discrete
    >>> tooth = Discrete("tooth", initial=0, unit="m")
    """

    name: str
    initial: Expression = 0
    unit: Unit = None


@frozen
class Clock:
    """The times offset, offset + period, offset + 2 period and so on, for a `Reset`.

    Parameters
    ----------
    period, offset : s

    Examples
    --------
    >>> from physfw.terms import Clock
    >>> every_millisecond = Clock(0.001)
    """

    period: Expression
    offset: Expression = 0


def _instants(when: Boolean | bool | Clock) -> Boolean | Clock:
    if isinstance(when, sympy.Expr) or not isinstance(when, Boolean | bool | Clock):
        raise ModelError(f"it resets at {when!r}; give a condition such as x > 1, or a Clock")
    return sympy.sympify(when) if isinstance(when, bool) else when


def _assignments(
    values: Mapping[sympy.Expr, Expression] | Iterable[tuple[sympy.Expr, Expression]],
) -> tuple[tuple[sympy.Expr, sympy.Expr], ...]:
    try:
        pairs = dict(values).items()
        return tuple(
            (sympy.sympify(x, strict=True), sympy.sympify(v, strict=True)) for x, v in pairs
        )
    except (TypeError, ValueError):
        raise ModelError(
            f"it resets {values!r}; give variables with new values, as in {{self.var('y'): 0}}"
        ) from None


@frozen
class Reset:
    """Gives variables new values, at the ticks of a clock or whenever a condition comes true.

    The energy that a reset adds or takes is supplied. Where it sets more than discrete states, a
    loss is dissipated.

    Parameters
    ----------
    when : Clock or condition
        A condition that holds at the start must first cease to.
    values : dict
        The keys are discrete states, states, temperatures, coordinates or speeds, of any component.
        The values are computed from the variables as they are just before, except that a discrete
        state which another component sets at that instant has its new value. So the order of the
        components does not matter.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Reset
    >>> x, tooth, pitch = symbols("x tooth pitch")
    >>> click = Reset(x > tooth + pitch, {tooth: tooth + pitch})
    """

    when: Boolean | Clock = field(converter=_instants)
    values: tuple[tuple[sympy.Expr, sympy.Expr], ...] = field(converter=_assignments)


@frozen
class Watch:
    """A zero crossing: records an event, "rising" or "falling", whenever a value changes sign.

    Parameters
    ----------
    value

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Watch
    >>> x = symbols("x")
    >>> gate = Watch(x - 1)
    """

    value: Expression


@frozen
class Frame:
    """A rigid body that obeys the Newton-Euler equations.

    It declares `x`, `y`, `z`, the rotation `Rxx` to `Rzz`, the angular velocity `wx`, `wy`, `wz`
    and, if planar, `angle`.

    Parameters
    ----------
    position : vector, m
        Its mass centre in the declared pose. A 2-vector makes it planar.
    mass : kg
    inertia : kg m^2, optional
        A scalar or 3 x 3, about the mass centre in world axes at the declared pose. Without it, it
        is a particle.
    velocity, spin : m/s, rad/s, optional
        Initial values.
    prefix : str
        It goes before the names that it declares, as "node3." does.
    shapes : tuple
        They are drawn, and change no equation.

    Examples
    --------
    >>> from physfw.terms import Frame
    >>> plate = Frame(position=(0, 1), mass=2, inertia=0.1)
    """

    position: tuple[Expression, ...]
    mass: Expression
    inertia: Expression | tuple[tuple[Expression, ...], ...] | None = None
    velocity: tuple[Expression, ...] | None = None
    spin: Expression | tuple[Expression, ...] | None = None
    prefix: str = ""
    shapes: tuple[Shape, ...] = ()

    def full_name(self, component: str) -> str:
        """Its name in a model, given that of its component."""
        return f"{component}.{self.prefix}".removesuffix(".")

    def variables(self) -> dict[str, Unit]:
        """The names that it declares, with their units."""
        units: dict[str, Unit] = dict.fromkeys(AXES, "m")
        units |= {f"R{i}{j}": "1" for i in AXES for j in AXES}
        units |= {f"w{i}": "rad/s" for i in AXES}
        if len(self.position) == 2:
            units["angle"] = "rad"
        return {self.prefix + name: unit for name, unit in units.items()}


@frozen
class Freedom:
    """One motion that a `Link` allows.

    Parameters
    ----------
    motion : str
        "slide" or "turn" on `axis`, or "ball" about the point.
    name : str
        That of the coordinate of a slide or a turn. It is zero in the declared pose, and positive
        along the axis or by the right-hand rule about it.
    axis : vector
    speed0, start : optional
        The initial rate and value of the coordinate.

    Examples
    --------
    >>> from physfw.terms import Freedom
    >>> hinge = Freedom("turn", "angle", axis=(0, 0, 1))
    """

    motion: str
    name: str = ""
    axis: tuple[Expression, ...] = ()
    speed0: Expression | None = None
    start: Expression | None = None


@frozen
class Link:
    """An ideal joint between two points.

    It declares the force `fx`, `fy`, `fz` on b and the moment `mx`, `my`, `mz` about b's point.

    Parameters
    ----------
    a, b : Point
    freedoms : tuple of Freedom
        The motions that b has relative to a, in order from a.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw.terms import Freedom, Link
    >>> m = pf.Model()
    >>> rod = m.add(pf.Body("rod", 1, (1, 1, 1), position=(0, 0, 0)))
    >>> slide, turn = Freedom("slide", "x", (1, 0, 0)), Freedom("turn", "angle", (1, 0, 0))
    >>> sleeve = Link(m.ground.at((0, 0, 0)), rod.at((0, 0, 0)), (slide, turn))
    """

    a: Point
    b: Point
    freedoms: tuple[Freedom, ...] = ()

    def variables(self) -> dict[str, Unit]:
        """The names that it declares, with their units."""
        units: dict[str, Unit] = {
            f.name: "m" if f.motion == "slide" else "rad" for f in self.freedoms if f.name
        }
        return units | {f"f{i}": "N" for i in AXES} | {f"m{i}": "N m" for i in AXES}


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


BranchTerm: TypeAlias = Branch | OneWay | Capacitance | Inductance
NetworkTerm: TypeAlias = NetworkNode | BranchTerm
NamedTerm: TypeAlias = (
    Discrete | Output | Coordinate | State | Constraint | Contact | Stick | Store | Switch
)
PowerTerm: TypeAlias = Kinetic | Potential | Source | Loss | Flow
OtherTerm: TypeAlias = Frame | Link | Require | Share | Portion | Watch | Reset
Term: TypeAlias = NamedTerm | PowerTerm | NetworkTerm | OtherTerm


def declared(term: Term) -> dict[str, Unit]:
    """The variables that a term declares, with their units."""
    if isinstance(term, Frame | Link | NetworkTerm):
        return term.variables()
    return {term.name: term.unit} if isinstance(term, NamedTerm) else {}
