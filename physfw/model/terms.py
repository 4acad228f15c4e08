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
    """name = value. It adds a result and changes no equation."""

    name: str
    value: Expression
    unit: Unit = None


@frozen
class Require:
    """value >= 0, or the model is refused or its run stopped, with the message `otherwise`."""

    value: Expression
    otherwise: str


@frozen
class Share:
    """Adds `value` to `total`, the variable of an `Output` of another component.

    If no `Output` declares `total`, it has no effect.
    """

    total: sympy.Symbol
    value: Expression


@frozen
class Portion:
    """The sum of `value` over all portions with an equal `whole` must be at most 1.

    `whole` is a key: any tuple that can be hashed. `otherwise` is the message of the refusal.
    """

    whole: tuple[Expression | str, ...]
    value: Expression
    otherwise: str


@frozen
class Coordinate:
    """A generalised coordinate that starts at `x0` with the speed `v0`.

    An initial value of None follows from the constraints, or is zero.
    """

    name: str
    x0: Expression | None = None
    v0: Expression | None = None
    unit: Unit = POSITION


@frozen
class State:
    """d(name)/dt = rate, from the value `initial`."""

    name: str
    rate: Expression
    initial: Expression = 0
    unit: Unit = None


@frozen
class Kinetic:
    """Kinetic energy T(q, q', t). It gives the generalised force dT/dq - d/dt dT/dq'."""

    energy: Expression


@frozen
class Potential:
    """Potential energy V(q, t). It gives the generalised force -dV/dq.

    Parts marked `held` count as constants in that derivative.
    """

    energy: Expression


@frozen
class Source:
    """A `force` that is positive along `velocity`. Its power, force * velocity, is supplied.

    It gives the generalised force `force * d(velocity)/dq'`. `velocity` is linear in the speeds.
    """

    velocity: sympy.Expr
    force: Expression


@frozen
class Loss:
    """A `force` that is positive against `velocity`. Its power, force * velocity, is dissipated.

    It gives the generalised force `-force * d(velocity)/dq'`. With `heat_to`, the power flows
    into that temperature as heat.
    """

    velocity: sympy.Expr
    force: Expression
    heat_to: Thermal | None = None


@frozen
class Constraint:
    """position = 0 (holonomic) or velocity = 0 (non-holonomic), with the multiplier `name`.

    The multiplier is a force that is positive where it tends to raise `position` or `velocity`.
    Given both, `position` is used as long as its `held` parts are constants.
    A `drive` prescribes a motion, so the work of its impulses is supplied rather than lost.
    """

    name: str
    position: sympy.Expr | None = None
    velocity: sympy.Expr | None = None
    drive: bool = False
    unit: Unit = FORCE


@frozen
class Contact:
    """A unilateral constraint: gap >= 0, name >= 0 and gap * name = 0.

    The force `name` tends to open the gap. An impact multiplies the rate of the gap by
    `-restitution` (Newton's law), and the energy that it loses goes to `heat_to`, if given.
    """

    name: str
    gap: sympy.Expr
    restitution: Expression = 0
    heat_to: Thermal | None = None
    unit: Unit = FORCE


@frozen
class Stick:
    """Coulomb friction, with a true stuck mode. The force `name` is positive along `velocity`.

    Stuck, velocity = 0 and |name| <= breakaway. Sliding, name = -limit * sign(velocity).
    A limit that is a share of a contact's force takes that share of its impulses too.

    Two that name each other as `across`, with velocities along orthonormal tangents, have a round
    limit: the laws then hold for the vector of their forces and that of their velocities.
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
    """Heat storage: capacity * d(name)/dt = the net heat flow into the temperature `name`.

    With a capacity of zero the flows balance, and `initial` is only a first guess.
    """

    name: str
    capacity: Expression
    initial: Expression
    unit: Unit = "K"


@frozen
class Flow:
    """A heat flow `power` that is positive from the temperature `source` to `target`.

    Either may be a weighted sum of stores, which share the heat by their weights. At None or at a
    prescribed temperature, the heat crosses the boundary of the model and counts as supplied.
    """

    source: Expression | None
    target: Expression | None
    power: Expression


@frozen
class Switch:
    """A discrete variable that turns 1 when the condition `on` holds, and 0 when `off` does.

    If both hold, `off` wins. If neither does, it keeps its value.
    """

    name: str
    on: Boolean
    off: Boolean
    initial: Expression = 0
    unit: Unit = "1"


@frozen
class Discrete:
    """A state that keeps its value, from `initial` on, until a `Reset` gives it another."""

    name: str
    initial: Expression = 0
    unit: Unit = None


@frozen
class Clock:
    """The times offset, offset + period, offset + 2 period and so on, for a `Reset`."""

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
    """Gives variables new `values`, at each tick of a `Clock` or whenever a condition comes true.

    The keys are discrete states, states, temperatures, coordinates or speeds, of any component. A
    condition that holds at the start must first cease to. The values are computed from the
    variables as they are just before, except that a discrete state which another component sets
    at that instant has its new value. So the order of the components does not matter.

    The energy that a reset adds or takes is supplied. Where it sets more than discrete states, a
    loss is dissipated.
    """

    when: Boolean | Clock = field(converter=_instants)
    values: tuple[tuple[sympy.Expr, sympy.Expr], ...] = field(converter=_assignments)


@frozen
class Watch:
    """A zero crossing: records an event, "rising" or "falling", whenever `value` changes sign."""

    value: Expression


@frozen
class Frame:
    """A rigid body that obeys the Newton-Euler equations, with its mass centre at `position`.

    A 2-vector makes it planar. `inertia` is a scalar or 3 x 3, about the mass centre in world axes
    at the declared pose; None makes it a particle. `velocity` and `spin` are initial values.
    It declares `x`, `y`, `z`, the rotation `Rxx` to `Rzz`, the angular velocity `wx`, `wy`, `wz`
    and, if planar, `angle`, all under `prefix` (such as "node3.") within its component.
    Its `shapes` are drawn, and change no equation.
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
    """One motion that a joint allows: "slide" or "turn" on `axis`, or "ball" about the point.

    A slide or turn declares the coordinate `name`. It is zero in the declared pose, and positive
    along the axis or by the right-hand rule about it. It begins a run at `start`, or at zero.
    """

    motion: str
    name: str = ""
    axis: tuple[Expression, ...] = ()
    speed0: Expression | None = None
    start: Expression | None = None


@frozen
class Link:
    """An ideal joint: point `b` moves relative to `a` only by `freedoms`, in order from `a`.

    It declares the force `fx`, `fy`, `fz` on b and the moment `mx`, `my`, `mz` about b's point.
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
    """

    domain: Domain

    def variables(self) -> dict[str, Unit]:
        """The name that it declares, with its unit."""
        if self.domain.carries_power:
            raise ModelError("the through variable of its domain is a power; use Store and Flow")
        return dict([self.domain.across])


@frozen
class _TwoPort:
    """A branch of a network. It declares both variables of its domain, such as `v` and `i`.

    The across variable is that of b less that of a, and the through variable passes from b to a.
    Their product leaves the network, so the component must say where it goes: into a `Loss`, a
    `Potential` or a `Source`. What it does not account for counts against the supply.
    A `prefix` goes before both names, for a component with several branches.
    """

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
    """law = 0, in the branch's own two variables: `i - v / R` for a resistor.

    A law that leaves one of them out makes a source or, if that depends on a condition, a switch.
    """

    law: sympy.Expr


@frozen
class OneWay(_TwoPort):
    """through >= 0, gap >= 0 and through * gap = 0: a diode or a check valve.

    `gap` must fall as the across variable rises. It is `drop - v` for a diode.
    """

    gap: sympy.Expr


@frozen
class Capacitance(_TwoPort):
    """through = d(content)/dt + rest. The across variable is a state, from the value `initial`.

    `content` is the charge or the volume, and must rise with the across variable. An `initial` of
    None follows from the loops that the branch is in, or is zero.
    """

    content: sympy.Expr
    initial: Expression | None = None
    rest: Expression = 0


@frozen
class Inductance(_TwoPort):
    """across = d(content)/dt + rest. The through variable is a state, from the value `initial`.

    `content` is the flux linkage, and must rise with the through variable. An `initial` of None
    follows from the cuts that the branch is in, or is zero.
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
