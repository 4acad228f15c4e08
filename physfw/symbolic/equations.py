"""What `derive` returns, and how it is displayed."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import sympy
from sympy import Basic, Expr, ImmutableMatrix, Symbol
from sympy.core.alphabets import greeks
from sympy.logic.boolalg import Boolean

from physfw.model.terms import Clock
from physfw.symbolic.calculus import written_length

LONGEST_DISPLAY = 20_000  # symbols and operations: about the most that a notebook will typeset


class ContactLaw(NamedTuple):
    """gap >= 0, force >= 0 and gap force = 0. An impact turns gap' into -restitution gap'."""

    gap: Expr
    restitution: Expr


class FrictionLaw(NamedTuple):
    """velocity = 0 while |force| <= breakaway; otherwise force = -limit sign(velocity)."""

    velocity: Expr
    limit: Expr
    breakaway: Expr


class LatchLaw(NamedTuple):
    """The latch turns 0 while `off` holds, or else 1 while `on` holds."""

    on: Boolean
    off: Boolean


class ResetLaw(NamedTuple):
    """At each tick of a clock, or as a condition comes true, some variables take new `values`.

    These read the variables from just before, but for discrete states that a component other than
    the `owner` sets at that instant.
    """

    owner: str
    when: Boolean | Clock
    values: dict[Expr, Expr]


@attrs.frozen(eq=False, repr=False)
class EquationsOfMotion:
    """A model's equations in sympy, with q the coordinates and u the speeds.

    ::

        q' = coordinate_rates
        mass_matrix u' = forcing + constraint_jacobian^T multipliers

    Attributes
    ----------
    coordinates, speeds, accelerations
        Symbols, named as results. A rate that no result names has a prime, as in "cross.angle1'".
    parameters
        The symbols of the parameters, each with its declared value.
    kinetic, potential
        The energies. The potential includes that of gravity and of magnetic fields.
    constraints
        The holonomic constraints, which are zero: cut joints, rods, gears and prescribed motions.
    velocity_constraints
        The non-holonomic constraints, which are zero and linear in the speeds.
    contacts, friction
        The law of each force of a stop or of dry friction.
    across
        For each of the two forces of a round friction, the other. Their vector obeys the law.
    multipliers
        The forces of the constraints, velocity constraints, contacts and friction, in that order.
    constraint_jacobian, constraint_bias
        A row for each multiplier. While its constraint holds, jacobian u' + bias = 0.
    state_rates
        The rate of each other state: temperatures, currents and integrals. That of a discrete state
        is zero.
    balances
        For each temperature without capacity, each variable of a network that is no state, each
        joint reaction that a law reads, and each result that a condition reads by name, an
        expression that is zero. That of a diode is the lesser of its current and its gap.
        A massless junction is a row of zeros in the mass matrix.
    latches
        The law of each latch's state.
    resets
        The law of each reset.
    """

    coordinates: list[Symbol]
    speeds: list[Symbol]
    accelerations: list[Symbol]
    parameters: dict[Symbol, float]
    coordinate_rates: ImmutableMatrix
    mass_matrix: ImmutableMatrix
    forcing: ImmutableMatrix
    kinetic: Expr
    potential: Expr
    constraints: ImmutableMatrix
    velocity_constraints: ImmutableMatrix
    contacts: dict[Symbol, ContactLaw]
    friction: dict[Symbol, FrictionLaw]
    across: dict[Symbol, Symbol]
    multipliers: list[Symbol]
    constraint_jacobian: ImmutableMatrix
    constraint_bias: ImmutableMatrix
    state_rates: dict[Symbol, Expr]
    balances: dict[Symbol, Expr]
    latches: dict[Symbol, LatchLaw]
    resets: list[ResetLaw]

    def __repr__(self) -> str:
        counts = len(self.speeds), len(self.multipliers), len(self.state_rates)
        return "<EquationsOfMotion: {} speeds, {} multipliers, {} other states>".format(*counts)

    def _repr_latex_(self) -> str | None:
        parts = (part for _, *parts in self._lines() for part in parts)
        return f"$${self._latex()}$$" if written_length(parts) <= LONGEST_DISPLAY else None

    def _latex(self, printer: object = None) -> str:
        """What `sympy.latex` gives."""
        lines = []
        for layout, *parts in self._lines():
            names = {x: _typeset(x.name) for part in parts for x in part.atoms(Symbol)}
            texts = (sympy.latex(part, symbol_names=names, mul_symbol=r"\,") for part in parts)
            lines.append(layout % tuple(texts))
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def _lines(self) -> Iterator[tuple[str, *tuple[Basic, ...]]]:
        """Each line of the display: its LaTeX, and the expressions that fill its places."""
        rate, column = r"\frac{d}{dt} %s &= %s", ImmutableMatrix
        if self.speeds:
            yield rate, column(self.coordinates), self.coordinate_rates
            motion = self.mass_matrix, column(self.speeds), self.forcing
            if self.multipliers:
                yield (
                    f"%s {rate} + %s %s",
                    *motion,
                    self.constraint_jacobian.T,
                    column(self.multipliers),
                )
            else:
                yield f"%s {rate}", *motion
        for zero in (*self.constraints, *self.velocity_constraints, *self.balances.values()):
            yield "0 &= %s", zero
        for force, contact in self.contacts.items():
            yield r"0 &\le %s \perp %s \ge 0, \quad \text{restitution } %s", force, *contact
        for force, (velocity, limit, breakaway) in self.friction.items():
            sticking = r"\text{ or, at rest, at most } %s \text{ in size}"
            direction = sympy.sign(velocity, evaluate=False)
            if other := self.across.get(force):
                direction = velocity / sympy.sqrt(velocity**2 + self.friction[other].velocity ** 2)
            yield f"%s &= %s {sticking}", force, -limit * direction, breakaway
        for state, law in self.state_rates.items():
            yield rate, state, law
        for state, (on, off) in self.latches.items():
            yield r"%s &\leftarrow 0 \text{ if } %s \text{, else } 1 \text{ if } %s", state, off, on
        for _, when, values in self.resets:
            for x, value in values.items():
                if isinstance(when, Clock):
                    ticks = r"\text{ every } %s \text{ from } %s"
                    yield rf"%s &\leftarrow %s {ticks}", x, value, when.period, when.offset
                else:
                    yield r"%s &\leftarrow %s \text{ as } %s", x, value, when


def _typeset(name: str) -> str:
    """A name such as m1 or omega_0 as sympy writes it, and any other as one upright word."""
    head = re.split(r"[_\d]", name)[0]
    if name.isidentifier() and (len(head) == 1 or head.lower() in greeks):
        return sympy.latex(Symbol(name))
    return r"\mathrm{" + re.sub(r"([_%&#${} ])", r"\\\1", name) + "}"
