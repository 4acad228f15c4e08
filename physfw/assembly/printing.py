"""The DAE as sympy relations, for people to read: `System.equations`.

They are the very equations that are integrated, in the order: abbreviations, the balance along each
speed, the rates of quaternions, the constraints with their laws of contact and friction, the other
states, the algebraic equations, latches, resets and tables.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean, BooleanFunction

from physfw.assembly.assembler import multiplier_name
from physfw.assembly.calls import calls_of
from physfw.assembly.dae import CONTACT, DAE, Network, Reset, ScalarConstraint, Speed
from physfw.assembly.typesetting import PrintedEquations
from physfw.ir.graph import Node, Value
from physfw.ir.passes import Walk, reachable
from physfw.ir.to_sympy import to_sympy
from physfw.model.calls import Call
from physfw.model.fields import as_sympy
from physfw.model.signals import Lookup, Pieces
from physfw.model.symbols import t
from physfw.symbolic.forms import plain_form, shortened

# The equations of bodies swell when they are written out, so beyond this many operations, whatever
# is used twice or is longer than a line gets a name.
WRITTEN_OUT_UP_TO = 300
SHORTEST_NAMED, LONGEST_UNNAMED = 3, 30  # operations
LONGEST_TIDIED = 3000  # terms once multiplied out: enough for a four-bar, in under a second
LONGEST_TABLE = 400  # knots; a longer table is one `Lookup`, which sympy can still evaluate

before, after = sympy.Function("before", real=True), sympy.Function("after", real=True)


class becomes(BooleanFunction):  # its name is what is printed
    """True at the instants at which a condition turns true."""


def _function(name: str) -> sympy.Expr:
    return sympy.Function(name, real=True)(t)


class _Printer(Walk[sympy.Expr]):
    """Translates values to sympy, in terms of the variables that a user can name."""

    def __init__(self, dae: DAE) -> None:
        super().__init__()
        symbols = dae.symbols
        self.memo = {symbols.time: t} | dict.fromkeys(symbols.zero_rates, sympy.S.Zero)
        self.memo |= {p: sympy.Symbol(name, real=True) for name, p in symbols.parameters.items()}
        self.memo |= {x.leaf: _function(x.name) for x in (*dae.coordinates, *dae.states)}
        self.memo |= {z.leaf: _function(z.leaf.label) for z in dae.algebraic}
        for speed in dae.speeds:
            self.memo[speed.v] = self.memo[speed.q].diff(t) if speed.q else _function(speed.name)
            self.memo[speed.a] = self.memo[speed.v].diff(t)
        for i, constraint in enumerate(dae.constraints):
            self.memo[constraint.multiplier] = _function(multiplier_name(i, constraint))
        for state in dae.states:
            self.memo[symbols.rate_leaf(state.leaf)] = self.memo[state.leaf].diff(t)
        for edge in dae.network.branches:
            variables = (x for x in (edge.across, edge.through, *edge.ends) if type(x) is Node)
            self.memo |= {x: _function(x.label) for x in variables}
        self.memo |= {new: after(self.memo[old]) for new, old in dae.new_values.items()}
        self.definitions = {
            x: value for x, value in symbols.definitions.items() if x not in self.memo
        }
        self.definitions |= {mode.leaf: mode.update for mode in dae.modes if not mode.remembers}
        self.calls = {call.leaf: call for call in calls_of(dae)}
        self.shared: set[Node] | None = None  # if long values get names, those that are used twice
        self.abbreviations: list[Relational] = []
        self.tables: dict[Pieces, sympy.FunctionClass] = {}
        self._length: dict[Value, int] = {}

    def arguments(self, node: Node) -> Sequence[Value]:
        if node.op == "piece":
            return node.args[:1]
        if node.op == "select":
            return node.args[1:]
        if node in self.calls:
            return self.calls[node].arguments
        return node.args or ((self.definitions[node],) if node in self.definitions else ())

    def constant(self, value: float) -> sympy.Expr:
        return as_sympy(value)

    def visit(self, node: Node, args: list[sympy.Expr]) -> sympy.Expr:
        found = self._operation(node, args)
        inner = sum(self._length.get(a, 0) for a in self.arguments(node))
        length = 0 if found.is_Atom else bool(node.args) + inner
        if self.shared is not None and length >= (
            SHORTEST_NAMED if node in self.shared else LONGEST_UNNAMED
        ):
            name = sympy.Symbol(f"z{len(self.abbreviations) + 1}", real=True)
            self.abbreviations.append(_equal(name, found))
            return name
        self._length[node] = length
        return found

    def _operation(self, node: Node, args: list[sympy.Expr]) -> sympy.Expr:
        if node in self.calls:
            return Call(self.calls[node].function, *args)
        if node.op == "leaf":
            return args[0] if args else _function(node.label)
        if node.op in ("gt", "ge"):
            return sympy.Piecewise((1, _compared(node.op, *args)), (0, True))
        if node.op == "select":
            flag = node.args[0]
            test = self.definitions.get(flag, flag) if type(flag) is Node else flag
            if type(test) is Node and test.op == "ge" and args[0] != -args[1]:
                lead = self(test.args[0]) - self(test.args[1])
                for extreme, first, second in ((sympy.Max, *args), (sympy.Min, *args[::-1])):
                    if lead == first - second:
                        return extreme(*args, evaluate=False)
            holds = self.condition(flag)
            if args[0] == -args[1] and holds == _compared("ge", args[0], sympy.S.Zero):
                return sympy.Abs(args[0])
            others = args[1].args if args[1].is_Piecewise else [(args[1], True)]
            return sympy.Piecewise((args[0], holds), *others)
        if node.op == "floor":
            return sympy.floor(*args)
        if isinstance(node.table, Pieces):
            name = sympy.Function(f"table{len(self.tables) + 1}", real=True)
            return self.tables.setdefault(node.table, name)(*args)
        return to_sympy(node, args)

    def condition(self, flag: Value) -> Boolean:
        """The condition that a value is not zero. A product is "and", and 1 - flag is "not"."""
        if type(flag) is Node and flag in self.definitions:
            return self.condition(self.definitions[flag])
        if type(flag) is Node and self._is_flag(flag):
            first, second = flag.args
            if flag.op in ("gt", "ge"):
                return _compared(flag.op, self(first), self(second))
            if flag.op == "mul":
                return self.condition(first) & self.condition(second)
            return (~self.condition(-first)).to_nnf(simplify=False)
        return sympy.Ne(self(flag), 0)

    def _is_flag(self, value: Value) -> bool:
        """Whether a value is made of comparisons by "and" and "not"."""
        if type(value) is not Node:
            return False
        if value in self.definitions:
            return self._is_flag(self.definitions[value])
        if value.op == "add":
            return value.args[1] == 1.0 and self._is_flag(-value.args[0])
        return value.op in ("gt", "ge") or (
            value.op == "mul" and all(map(self._is_flag, value.args))
        )


def printed_equations(dae: DAE) -> PrintedEquations:
    """All equations and inequalities of a model."""
    show = _Printer(dae)
    found = [*_mechanical_laws(show, dae), *_state_laws(show, dae)]
    found += [*_network_laws(show, dae.network), *_latch_laws(show, dae)]
    found += [law for reset in dae.resets for law in _reset_laws(show, reset)]
    found += [_table(name, table) for table, name in show.tables.items()]
    return PrintedEquations([*show.abbreviations, *found])


def _mechanical_laws(show: _Printer, dae: DAE) -> Iterator[Relational]:
    """The balances, the rates of the quaternions and the constraints. It sets `show.shared`."""
    residuals = [dae.dynamics.residuals.get(speed.v, 0.0) for speed in dae.speeds]
    if dae.kinematics.bodies:
        show.shared = _shared(show, reachable(residuals, show.definitions))
    trigonometric = dae.kinematics.joint_gaps and dae.kinematics.planar and show.shared is None

    def tidied(value: Value) -> sympy.Expr:
        return shortened(show(value), LONGEST_TIDIED) if trigonometric else show(value)

    for speed, residual in zip(dae.speeds, residuals, strict=True):
        yield _balance(show, speed, tidied(residual))
    paired = {speed.q for speed in dae.speeds}
    for q in dae.coordinates:
        if q.leaf not in paired:
            yield _equal(show(q.leaf).diff(t), show(q.rate))
    held = {c.multiplier: tidied(c.position or c.velocity) for c in dae.constraints}
    for constraint in dae.constraints:
        yield from _constraint_laws(show, constraint, held[constraint.multiplier], held)


def _shared(show: _Printer, nodes: Sequence[Node]) -> set[Node] | None:
    """The nodes that are used twice, or None if all are few enough to be written out."""
    if len(nodes) <= WRITTEN_OUT_UP_TO and not any(node.op == "iterate" for node in nodes):
        return None
    uses = Counter(a for node in nodes for a in show.arguments(node))
    return {node for node in nodes if uses[node] > 1}


def _state_laws(show: _Printer, dae: DAE) -> Iterator[Relational]:
    """The rates of the states and the algebraic equations, but for those of networks."""
    definitions, of_networks = (
        dae.symbols.definitions,
        {*dae.network.states, *dae.network.algebraic},
    )
    rates = (dae.symbols.rate_leaf(state.leaf) for state in dae.states if state not in of_networks)
    yield from (_equal(show(x), show(definitions[x])) for x in rates if x in definitions)
    yield from (_equal(0, show(z.residual)) for z in dae.algebraic if z not in of_networks)


def _latch_laws(show: _Printer, dae: DAE) -> Iterator[Relational]:
    stated = {edge.conducts for edge in dae.network.branches} | show.calls.keys()  # elsewhere
    for mode in dae.modes:
        if mode.kind == "latch" and mode.leaf not in stated:
            state = show(mode.leaf)
            yield _equal(state, show(mode.update).xreplace({state: before(state)}))


def _balance(show: _Printer, speed: Speed, residual: sympy.Expr) -> Relational:
    """The residual along a speed as: inertial forces = applied forces."""
    terms, own = sympy.Add.make_args(residual), show(speed.a)
    accelerations = {
        d for d in residual.atoms(sympy.Derivative) if d.derivative_count == 2 or d == own
    }
    inertial = sympy.Add(*(term for term in terms if term.has(*accelerations)))
    marks = {a: sympy.Dummy() for a in sorted(accelerations, key=str)}
    grouped = sympy.collect(inertial.xreplace(marks), list(marks.values()))
    applied = -sympy.Add(*(term for term in terms if not term.has(*accelerations)))
    return _equal(grouped.xreplace({mark: a for a, mark in marks.items()}), applied)


def _constraint_laws(
    show: _Printer, constraint: ScalarConstraint, held: sympy.Expr, all_held: dict[Node, sympy.Expr]
) -> Iterator[Relational]:
    """`held` is its position, or its velocity if it has none; `all_held` has that of each."""
    force = show(constraint.multiplier)
    if constraint.kind == CONTACT:  # Signorini's conditions, and Newton's law of impact
        yield from _complementarity(held, force)
        speed = _plain(show(constraint.velocity))
        lands = sympy.Eq(_plain(held), 0, evaluate=False) & (before(speed) < 0)
        rebound = -show(constraint.restitution) * before(speed)
        yield _equal(after(speed), sympy.Piecewise((rebound, lands), (after(speed), True)))
    elif (law := constraint.friction) and law.across:  # Coulomb's law with a round limit
        speed = sympy.sqrt(held**2 + all_held[law.across] ** 2)
        sliding = -show(law.sliding[0]) * held / speed
        yield _equal(force, sympy.Piecewise((sliding, speed > 0), (force, True)))
        at_rest = sympy.Piecewise((show(law.breakaway[0]), sympy.Eq(speed, 0)), (sympy.oo, True))
        yield sympy.Le(
            sympy.sqrt(force**2 + show(law.across) ** 2), _plain(at_rest), evaluate=False
        )
    elif law:  # Coulomb's law
        forwards, backwards = map(show, law.sliding)
        sliding = sympy.Piecewise((-forwards, held > 0), (backwards, held < 0), (force, True))
        yield _equal(force, sliding)
        forwards, backwards = map(show, law.breakaway)
        limits = (
            [(abs(force), forwards)]
            if forwards == backwards
            else [(-force, forwards), (force, backwards)]
        )
        for load, limit in limits:
            at_rest = sympy.Piecewise((limit, sympy.Eq(held, 0)), (sympy.oo, True))
            yield sympy.Le(load, _plain(at_rest), evaluate=False)
    else:
        yield _equal(held, 0)


def _reset_laws(show: _Printer, reset: Reset) -> Iterator[Relational]:
    if reset.clock:
        period, offset = map(show, reset.clock)
        due = sympy.Eq(sympy.Mod(t - offset, period, evaluate=False), 0, evaluate=False)
        due = due if offset == 0 else due & (t >= offset)
    else:
        due = becomes(show.condition(reset.condition))
    for x, value in reset.values.items():
        law = show(value)
        variables = (f for f in law.atoms(AppliedUndef) if f.args == (t,))
        limits = {f: before(f) for f in (*variables, *law.atoms(sympy.Derivative))}
        law = _plain(law.xreplace(limits | {f: f for f in law.atoms(after)}))
        cases = sympy.Piecewise((law, due), (after(show(x)), True), evaluate=False)
        yield sympy.Eq(after(show(x)), cases, evaluate=False)


def _network_laws(show: _Printer, network: Network) -> Iterator[Relational]:
    """Kirchhoff's law at each node, and then the two equations of each branch."""
    yield from (_equal(0, show(balance)) for balance in network.balances.values())
    for edge in network.branches:
        yield _equal(show(edge.across), show(edge.ends[1]) - show(edge.ends[0]))
        if edge.conducts:
            yield from _complementarity(show(edge.gap), show(edge.through))
        else:
            yield _equal(0, show(edge.law))


def _complementarity(gap: sympy.Expr, force: sympy.Expr) -> Iterator[Relational]:
    yield sympy.Ge(_plain(gap), 0, evaluate=False)
    yield sympy.Ge(force, 0, evaluate=False)
    yield _equal(gap * force, 0)


def _table(function: sympy.FunctionClass, table: Pieces) -> Relational:
    x = sympy.Symbol("x", real=True)
    value = Lookup(x, table)
    return sympy.Eq(
        function(x), value if len(table.knots) > LONGEST_TABLE else _plain(value), evaluate=False
    )


def _compared(op: str, a: sympy.Expr, b: sympy.Expr) -> Boolean:
    """a > b or a >= b, with each term on the side where it is positive."""
    terms = sympy.Add.make_args(a - b)
    right = -sympy.Add(*(term for term in terms if term.could_extract_minus_sign()))
    return a - b + right > right if op == "gt" else a - b + right >= right


def _equal(left: sympy.Expr, right: sympy.Expr) -> Relational:
    return sympy.Eq(_plain(left), _plain(right), evaluate=False)


def _plain(side: sympy.Expr) -> sympy.Expr:
    return plain_form()(sympy.sympify(side))
