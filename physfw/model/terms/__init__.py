"""The terms in which components state physics. The assembler knows these and no component.

A term with a `name` declares the variable `self.var(name)` of its component, which is a result
of every run. Names that start with an underscore are left out of listings.
"""

from typing import TypeAlias

from physfw.model.fields import Unit
from physfw.model.terms.bodies import Frame, Freedom, Link
from physfw.model.terms.mechanics import (
    Constraint,
    Contact,
    Coordinate,
    Kinetic,
    Loss,
    Potential,
    Source,
    Stick,
)
from physfw.model.terms.networks import (
    Branch,
    Capacitance,
    Flow,
    Inductance,
    NetworkNode,
    OneWay,
    Store,
)
from physfw.model.terms.results import Output, Portion, Require, Share
from physfw.model.terms.states import Clock, Discrete, Reset, State, Switch, Watch

__all__ = [
    "Branch",
    "BranchTerm",
    "Capacitance",
    "Clock",
    "Constraint",
    "Contact",
    "Coordinate",
    "Discrete",
    "Flow",
    "Frame",
    "Freedom",
    "Inductance",
    "Kinetic",
    "Link",
    "Loss",
    "NamedTerm",
    "NetworkNode",
    "NetworkTerm",
    "OneWay",
    "OtherTerm",
    "Output",
    "Portion",
    "Potential",
    "PowerTerm",
    "Require",
    "Reset",
    "Share",
    "Source",
    "State",
    "Stick",
    "Store",
    "Switch",
    "Term",
    "Watch",
    "declared",
]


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
