"""Rows: the velocities that a joint, a drive, a contact or dry friction may hold at zero.

Each has an unknown force. While a row is `active` that force keeps its acceleration at zero;
otherwise it is nothing or, for friction, the limit against the direction `slip`.
"""

from typing import Any

from physfw.assembly.calculus import accumulate
from physfw.assembly.mechanics import Mechanics
from physfw.assembly.program import Node, Value, select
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
        passive = 0.0
        draft.owner = self.owner
        if self.kind == CONTACT:
            self.restitution = draft.lower(self.term.restitution)
        elif self.kind == STICK:
            self.breakaway = draft.lower(self.term.breakaway)
            limit = select(self.saturated, self.breakaway, draft.lower(self.term.limit))
            passive = -self.slip * limit
            ledger.lose(-self.force * self.velocity, self.term.heat_to)
        return select(self.active, self.unknown, passive)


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
