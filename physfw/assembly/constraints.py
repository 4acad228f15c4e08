"""Rows: the velocities that a joint, a drive, a contact or dry friction may hold at zero.

Each has an unknown force. While a row is `active` that force keeps its acceleration at zero;
otherwise it is nothing or, for friction, the limit against the direction `slip`.
"""

from typing import Any

from physfw.assembly.dynamics import Mechanics
from physfw.ir.graph import Node, Value, call, select
from physfw.ir.passes import Confined, Substitution, accumulate, reachable, scattered
from physfw.model.symbols import Held
from physfw.model.terms import Constraint, Contact, Stick

JOINT, DRIVE, CONTACT, STICK = range(4)


class Row:
    """One row. `parts` names whatever must be blamed with its `owner` if it cannot hold."""

    def __init__(
        self, kind: int, owner: str, position: Value, velocity: Value, force: Node, term: Any = None
    ) -> None:
        self.kind, self.owner, self.term = kind, owner, term
        self.position, self.velocity, self.force = position, velocity, force
        self.parts: tuple[str, ...] = (owner,)
        self.scale: Value | None = None  # makes a loop's rows comparable
        self.weight: Value = 1.0  # by which it is scaled in the matrix of all rows
        self.acceleration: Value = 0.0
        self.breakaway: Value = 0.0
        self.holds: tuple[Value, Value] = 0.0, 0.0  # the breakaway forwards and backwards
        self.restitution: Value = 0.0
        self.light: Value = 0.0  # 1 if it can move with no inertia
        self.massless = False  # whether it acts on a massless coordinate
        self.may_leap = False  # whether its position may jump with finite forces

    def attach(self, mechanics: Mechanics) -> Value:
        """Apply its force, and return what that force is."""
        draft, ledger = mechanics.draft, mechanics.ledger
        self.active, self.slip, self.saturated = (
            draft.input(group, self.owner) for group in ("active", "slip", "saturated")
        )
        self.unknown = draft.unknown(self.owner)
        self.direction = mechanics.direction(self.velocity)
        self.imposed = mechanics.at_rest(self.velocity)
        accumulate(mechanics.forces, self.direction, self.force)
        ledger.supplied -= self.force * self.imposed
        self.passive: Value = 0.0
        draft.owner = self.owner
        if self.kind == CONTACT:
            self.restitution = draft.lower(self.term.restitution)
        elif self.kind == STICK:
            self.holds = self._each_way(Confined()(draft.lower(self.term.breakaway)), mechanics)
            self.breakaway = select(call("gt", self.unknown, 0.0), *self.holds[::-1])
            slides = self._each_way(draft.lower(self.term.limit), mechanics)
            ways = (select(self.saturated, *pair) for pair in zip(self.holds, slides, strict=True))
            limit = select(call("gt", self.slip, 0.0), *ways)
            self.passive = -self.slip * limit
            ledger.lose(-self.force * self.velocity, self.term.heat_to)
        return select(self.active, self.unknown, self.passive)

    def _each_way(self, limit: Value, mechanics: Mechanics) -> tuple[Value, Value]:
        """A friction's limit forwards and backwards. They differ if it jumps as the speed turns."""
        forwards: dict[Node, Value] = {}
        speeds: dict[Node, Value] = {}
        used = set(reachable([limit]))
        for mode in mechanics.draft.modes.values():
            flips = mode.leaf in used and mode.kind in ("gt", "ge")
            if flips and (factor := self._multiple(mode.argument, mechanics)):
                forwards[mode.leaf] = call("gt", factor, 0.0)
                speeds |= {mode.argument: 0.0, -mode.argument: 0.0}
        backwards = {leaf: 1.0 - value for leaf, value in forwards.items()}
        there, back = (Substitution(way, once=True)(limit) for way in (forwards, backwards))
        still = Substitution(speeds, once=True)
        return (limit, limit) if still(there) == still(back) else (there, back)

    def _multiple(self, value: Value, mechanics: Mechanics) -> Value:
        """The factor by which a value is a multiple of the row's velocity, or else zero."""
        slopes = mechanics.direction(value)
        if not slopes or slopes.keys() != self.direction.keys():
            return 0.0
        factor = next(slopes[v] / slope for v, slope in self.direction.items())
        somewhere = Substitution(
            scattered(n for n in reachable([value, self.velocity]) if not n.args)
        )
        miss = somewhere(value - factor * self.velocity)
        return factor if abs(miss) < 1e-12 * abs(somewhere(value)) else 0.0


def row_of(term: Constraint | Contact | Stick, force: Node, mechanics: Mechanics) -> Row:
    """The row that a term states."""
    draft = mechanics.draft
    if isinstance(term, Stick):
        return Row(STICK, draft.owner, 0.0, draft.lower(term.velocity), force, term)
    if isinstance(term, Contact):
        gap = draft.lower(term.gap)
        return Row(CONTACT, draft.owner, gap, draft.rate(gap), force, term)
    kind = DRIVE if term.drive else JOINT
    if term.velocity is not None and (
        term.position is None or not all(map(draft.is_fixed, term.position.atoms(Held)))
    ):
        return Row(kind, draft.owner, 0.0, draft.lower(term.velocity), force, term)
    position = draft.lower(term.position)
    return Row(kind, draft.owner, position, draft.rate(position), force, term)


def closing_rows(mechanics: Mechanics) -> list[Row]:
    """The rows that close loops."""
    rows = []
    for closure in mechanics.kinematics.closures:
        force = mechanics.draft.late(closure.owner)
        rows.append(Row(JOINT, closure.owner, closure.position, closure.velocity, force))
        rows[-1].parts = closure.path
        rows[-1].scale = 1.0 if closure.slides else mechanics.kinematics.length
    return rows
