"""All that a component of your own is written with.

Five terms also go by their standard names, which are the same classes.
"""

from attrs import frozen

from physfw.model.component import Component
from physfw.model.fields import FORCE, POSITION, VELOCITY, field, heat_port
from physfw.model.ports import Axis, Point, Thermal, span
from physfw.model.symbols import GRAVITY, held, rate
from physfw.model.terms import (
    Clock,
    Constraint,
    Contact,
    Coordinate,
    Discrete,
    Flow,
    Frame,
    Freedom,
    Kinetic,
    Link,
    Loss,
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
    "FORCE",
    "GRAVITY",
    "POSITION",
    "VELOCITY",
    "Axis",
    "Clock",
    "Component",
    "Constraint",
    "Contact",
    "Coordinate",
    "CoulombFriction",
    "Discrete",
    "Flow",
    "Frame",
    "Freedom",
    "HeatStorage",
    "Joint",
    "Kinetic",
    "Link",
    "Loss",
    "Output",
    "Point",
    "Portion",
    "Potential",
    "Require",
    "Reset",
    "RigidBody",
    "Share",
    "Source",
    "State",
    "Stick",
    "Store",
    "Switch",
    "Thermal",
    "Watch",
    "ZeroCrossing",
    "field",
    "frozen",
    "heat_port",
    "held",
    "rate",
    "span",
]
