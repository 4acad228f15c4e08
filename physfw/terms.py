"""All that a component of your own is written with.

Besides the terms, ports and functions, there are these:

- `frozen`, from attrs, decorates the class of a component.
- `ScalarField`, `VectorField`, `HeatPort` and `PortField[kind]` annotate its fields, so that type
  checkers allow all that a user may give.
- `POSITION`, `VELOCITY` and `FORCE` are pairs of units: one on a line, and one on a shaft.
- `GRAVITY` is the model's gravity, as three symbols.
- `ELECTRICITY` and `HEAT` are the built-in domains.
"""

from attrs import frozen

from physfw.model.component import Component, HeatPort, PortField
from physfw.model.domains import ELECTRICITY, HEAT, Domain
from physfw.model.fields import (
    FORCE,
    POSITION,
    VELOCITY,
    ScalarField,
    VectorField,
    field,
    heat_port,
    port_field,
)
from physfw.model.ports import Axis, Pin, Point, Thermal, span
from physfw.model.symbols import GRAVITY, held, rate
from physfw.model.terms import (
    Branch,
    Capacitance,
    Clock,
    Constraint,
    Contact,
    Coordinate,
    Discrete,
    Flow,
    Frame,
    Freedom,
    Inductance,
    Kinetic,
    Link,
    Loss,
    NetworkNode,
    OneWay,
    Output,
    Portion,
    Potential,
    Require,
    Reset,
    Share,
    Source,
    State,
    Stick,
    Store,
    Switch,
    Watch,
)

CoulombFriction = Stick
HeatStorage = Store
Joint = Link
RigidBody = Frame
ZeroCrossing = Watch

__all__ = [
    "ELECTRICITY",
    "FORCE",
    "GRAVITY",
    "HEAT",
    "POSITION",
    "VELOCITY",
    "Axis",
    "Branch",
    "Capacitance",
    "Clock",
    "Component",
    "Constraint",
    "Contact",
    "Coordinate",
    "CoulombFriction",
    "Discrete",
    "Domain",
    "Flow",
    "Frame",
    "Freedom",
    "HeatPort",
    "HeatStorage",
    "Inductance",
    "Joint",
    "Kinetic",
    "Link",
    "Loss",
    "NetworkNode",
    "OneWay",
    "Output",
    "Pin",
    "Point",
    "PortField",
    "Portion",
    "Potential",
    "Require",
    "Reset",
    "RigidBody",
    "ScalarField",
    "Share",
    "Source",
    "State",
    "Stick",
    "Store",
    "Switch",
    "Thermal",
    "VectorField",
    "Watch",
    "ZeroCrossing",
    "field",
    "frozen",
    "heat_port",
    "held",
    "port_field",
    "rate",
    "span",
]
