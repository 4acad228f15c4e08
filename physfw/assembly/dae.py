"""The assembler's product: one system of differential-algebraic equations.

With coordinates q, speeds v, other states s, algebraic variables z and multipliers lambda:

    q' = N(q) v                                  coordinates[i].rate
    0  = M v' - f - G^T lambda                   dynamics.residuals[v], one for each speed
    s' = h                                       states[i].rate
    0  = r                                       algebraic[i].residual
    0  = g if active, else lambda - lambda_0     constraints[i]
    x <- R at a tick, or as a condition arises   resets[i].values[x], for any x of q, v and s

Any term may depend on time, on the parameters, on all of those variables and on the discrete
variables: the `modes`, and the flags of the constraints. These stay fixed for as long as no guard
is negative. Nothing here is solved for: M may be singular, and a force may depend on v' or lambda.

Simulation solves these equations for the derivatives (explicit.py). Statics, linearisation and the
printed equations use them as they stand. Every entry names its `owner`, the component to blame.
"""

from collections import ChainMap
from collections.abc import Mapping
from typing import Literal

import sympy
from attrs import field, frozen

from physfw.assembly.branches import Edge
from physfw.ir.from_sympy import Lowering, SelectorKind
from physfw.ir.graph import Graph, Node, SparseVector, Value, ValueArray
from physfw.ir.passes import Substitution
from physfw.ir.symbol_table import SymbolTable
from physfw.model.model import Declaration
from physfw.model.signals import Pieces

JOINT, DRIVE, CONTACT, FRICTION = range(4)  # the kinds of constraint, in order of precedence


@frozen(eq=False)
class StateVariable:
    """A variable that is the integral of `rate`: a coordinate, a temperature, a current.

    A temperature has a heat `capacity`. If that varies, `heat` is the ledger's count of the heat
    that it has taken in. A `discrete` one has a rate of zero, and changes by resets alone.

    A store of a network that can be tied to others has the value `leaf + jump`, where the `jump` is
    an algebraic variable. `dependent` is 1 while the other states determine that value.
    """

    name: str
    owner: str
    leaf: Node
    rate: Value
    initial: Value
    capacity: "Value | None" = None
    heat: Node | None = None
    discrete: bool = False
    jump: Node | None = None
    dependent: Value = 0.0


@frozen(eq=False)
class Speed:
    """A generalised speed `v`, its rate `a`, and its coordinate `q` unless that is a quaternion.

    `motion` is "slide" or "turn" for the speeds of bodies and joints, and "axis" for those on lines
    and shafts. An initial value of None follows from the constraints.
    """

    name: str
    owner: str
    motion: Literal["slide", "turn", "axis"]
    q: Node | None
    v: Node
    a: Node
    x0: "Value | None"
    v0: "Value | None"


@frozen(eq=False)
class AlgebraicVariable:
    """A variable that makes `residual` zero. The search for it starts from `guess`.

    It is a temperature without heat capacity, or a rate or a reaction that its own law reads.
    """

    owner: str
    leaf: Node
    residual: Value
    guess: Value = 0.0
    is_temperature: bool = False


@frozen(eq=False)
class FrictionLimits:
    """The limits of dry friction, each forwards and then backwards.

    Attributes
    ----------
    distance
        The integral of the sliding velocity where that is known, and else zero.
    shares
        For the multiplier of each contact that it is tied to: the limits per unit of impulse.
    engaged
        0 while the limits are zero because all those contacts are open.
    across
        If the limit is round, the multiplier of the other row. It bounds the vector of both.
    """

    breakaway: tuple[Value, Value]
    sliding: tuple[Value, Value]
    distance: Value
    shares: Mapping[Node, tuple[Value, Value]] = field(factory=dict)
    engaged: Value = 1.0
    across: Node | None = None


@frozen(eq=False)
class ScalarConstraint:
    """A velocity that a multiplier may hold at zero: of a joint, a drive, a contact or friction.

    Attributes
    ----------
    position, velocity, acceleration
        The constraint at its three levels. `position` is zero if it is not holonomic.
    jacobian, imposed
        The velocity is `jacobian` times the velocities of speeds and bodies, plus `imposed`.
    active
        1 while the multiplier holds it. That of a joint is 0 only if the joint is redundant.
    slip, saturated
        For friction that is not active: the direction of sliding, and 1 if it has reached its
        breakaway force but does not move yet.
    inactive_force
        The multiplier while it is not active: zero, or the force of sliding friction.
    heat_shares
        The share of its losses that each temperature receives.
    scale
        For one that closes a loop, the factor that makes it a length; else None.
    parts
        The components to blame if it cannot hold, such as all the joints of its loop.
    """

    kind: int
    owner: str
    position: Value
    velocity: Value
    acceleration: Value
    jacobian: SparseVector
    imposed: Value
    multiplier: Node
    active: Node
    slip: Node
    saturated: Node
    inactive_force: Value
    heat_shares: SparseVector
    parts: tuple[str, ...]
    scale: "Value | None" = None
    restitution: Value = 0.0
    friction: FrictionLimits | None = None

    @property
    def bilateral(self) -> bool:
        """Whether it always holds, as joints and drives do."""
        return self.kind < CONTACT


@frozen(eq=False)
class Mode:
    """A discrete variable, which takes the value `update` at each event.

    It follows a `Selector` of the same `kind`, `argument` and `table`, or it is a "latch", the
    "trigger" of a reset, or the sign of an `argument` to "watch". The changes of a `silent` one are
    not logged. A `peak` marks a narrow feature of a smooth law, on which a step must end.
    """

    kind: SelectorKind | Literal["latch", "trigger", "watch"]
    owner: str
    leaf: Node
    update: Value
    argument: Value = 0.0
    table: Pieces | None = None
    initial: Value = 0.0
    silent: bool = False
    peak: bool = False

    @property
    def remembers(self) -> bool:
        """Whether its value depends on the past, and not only on the present state."""
        return self.kind in ("latch", "trigger", "watch")


@frozen(eq=False)
class Reset:
    """Gives states, coordinates or speeds their `values` at the instants at which it `fires`.

    Those are the ticks of its `clock`, a period and an offset, or else where its `condition` turns
    from 0 to 1. The `trigger` remembers the time of the last tick, or the condition.
    """

    owner: str
    trigger: Mode
    fires: Value
    condition: Value
    clock: "tuple[Value, Value] | None"
    values: Mapping[Node, Value]


@frozen(eq=False)
class Guard:
    """A value that is not negative for as long as the discrete variables may stay as they are.

    Crossing it adds `increment` to the mode numbered `mode`, or flips that if there is none. A
    guard with a `message` states a requirement, and crossing it is an error. `is_force` is 1
    while the value is a force, which belongs to the constraint with that `multiplier` if one is
    given. `play` is added to its tolerance, as a multiple of that. An `instant` one is read only
    at events.
    """

    owner: str
    value: Value
    mode: int = -1
    increment: float = 0.0
    message: str = ""
    is_force: Value = 0.0
    multiplier: Node | None = None
    play: Value = 0.0
    instant: bool = False


@frozen(eq=False)
class BodyMotion:
    """The motion of a body's mass centre in world axes, with the `mass` that moves so.

    A body that closes loops has several of these, which share its inertia.
    """

    name: str
    mass: Value
    position: ValueArray
    velocity: ValueArray
    spin: ValueArray


@frozen(eq=False)
class Kinematics:
    """The tree of bodies.

    Attributes
    ----------
    velocities
        The velocities of the bodies, each defined by the speeds and the velocities before it.
    length
        The size of the mechanism, by which slides are compared with turns.
    joint_gaps
        For each joint, the squared distance between its two points in the declared pose.
    initial_velocities
        What must vanish at the start for a jointed body to have its declared velocity, each with
        the components to blame.
    """

    bodies: tuple[BodyMotion, ...]
    velocities: Mapping[Node, Value]
    planar: bool
    length: Value
    joint_gaps: tuple[tuple[str, Value], ...]
    initial_velocities: tuple[tuple[Value, tuple[str, ...]], ...]


@frozen(eq=False)
class Dynamics:
    """The balance of forces, in the sparse form that a linear-time elimination needs.

    Rows and columns are named by velocities, those of speeds and of bodies alike.

    Attributes
    ----------
    mass, forces
        The mass matrix and all forces, those of the constraints included.
    jacobians, bias
        A body's acceleration is its `jacobians` times the accelerations before it, plus `bias`.
    residuals
        Inertial less applied force on each velocity, with that on the bodies which it moves.
    momenta
        Those of `Kinetic` terms, which are conserved when a mode changes an inertia.
    loads
        The direction and the force of each `Source` and `Loss`.
    typical_inertia
        A moment of inertia that is typical of the bodies.
    has_light_bodies
        Whether a body lacks its mass, or its inertia about some axis.
    """

    mass: Mapping[Node, SparseVector]
    forces: SparseVector
    jacobians: Mapping[Node, SparseVector]
    bias: Mapping[Node, Value]
    residuals: SparseVector
    momenta: SparseVector
    loads: tuple[tuple[SparseVector, Value], ...]
    typical_inertia: Value
    has_light_bodies: bool


@frozen(eq=False)
class Network:
    """The circuits and other networks. Their states, unknowns and guards are among the DAE's too.

    Attributes
    ----------
    balances, branches
        What leaves each node, which is zero, and the branches with their laws. These are the
        equations as they were stated; `algebraic` has what is left of them to solve.
    ties
        What the states make zero in each lasting loop or cut, with the components in it.
    free
        The states whose initial values follow from the ties, each with its content's slope.
    jump_work, increments
        What the sources supply in the jump that is pending, and what it adds to other states.
    sizes
        What counts as large for each state and unknown, judged by the others of its network.
    atol
        Stands for the absolute tolerance of a run.
    """

    states: tuple[StateVariable, ...]
    algebraic: tuple[AlgebraicVariable, ...]
    guards: tuple[Guard, ...]
    balances: Mapping[Node, Value]
    branches: tuple[Edge, ...]
    ties: tuple[tuple[Value, tuple[str, ...]], ...]
    free: Mapping[Node, Value]
    jump_work: Value
    increments: Mapping[Node, Value]
    sizes: Mapping[Node, Value]
    atol: Node


@frozen(eq=False)
class EnergyLedger:
    """The sum of `stored` changes by what is `supplied` less what is `dissipated`.

    `heats` count the heat in stores whose capacity varies. `external` is stored energy that
    depends on an algebraic temperature. It has no known rate, so its change counts as supplied.
    """

    stored: tuple[Value, ...]
    external: Value
    heats: tuple[StateVariable, ...]
    supplied: StateVariable
    dissipated: StateVariable


@frozen(eq=False)
class DAE:
    """The equations of a model. Their values may hold leaves that `symbols` defines.

    `constraints` are sorted by kind. `massless` holds the speeds on lines and shafts that have no
    inertia. `requirements` bear on the parameters alone; others are among the `guards`. `laws`
    has the value of each component's law, to tell whose has none when a run fails. `creep` is the
    speed below which round friction keeps its direction; it is as good as zero unless replaced.
    `new_values` has the leaves by which resets read what others make of a discrete state, each with
    that state.
    """

    symbols: SymbolTable
    coordinates: tuple[StateVariable, ...]
    speeds: tuple[Speed, ...]
    states: tuple[StateVariable, ...]
    algebraic: tuple[AlgebraicVariable, ...]
    constraints: tuple[ScalarConstraint, ...]
    modes: tuple[Mode, ...]
    guards: tuple[Guard, ...]
    requirements: tuple[Guard, ...]
    resets: tuple[Reset, ...]
    new_values: Mapping[Node, Node]
    kinematics: Kinematics
    dynamics: Dynamics
    massless: frozenset[Node]
    network: Network
    ledger: EnergyLedger
    laws: tuple[tuple[str, Value], ...]
    creep: Node

    @property
    def declaration(self) -> Declaration:
        """The checked model from which it was assembled."""
        return self.symbols.declaration

    @property
    def graph(self) -> Graph:
        """The expression graph of its values."""
        return self.symbols.graph

    def label(self, owner: str) -> str:
        """A component's kind and name, for a message."""
        kinds = (part.kind for part in self.declaration.parts if part.name == owner)
        return f"{next(kinds, '')} {owner!r}".strip()

    def output(self, what: str | sympy.Basic | float) -> Value:
        """The value of a result, given by name or as an expression.

        A jump or a kink in it takes its mode from the equations if they have the same one.
        """
        owner = what if isinstance(what, str) else "the result"
        lower = Lowering(self.symbols, owner)
        with self.graph.lock:
            return lower.variable(what) if isinstance(what, str) else lower(what)

    def expansion(self, values: Mapping[Node, Value]) -> Substitution:
        """A pass that substitutes the definitions, and `values` for some leaves."""
        return Substitution(ChainMap(dict(values), self.symbols.definitions))
