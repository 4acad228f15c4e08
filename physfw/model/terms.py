"""The terms in which components state physics. The assembler knows these and no component.

A term with a `name` declares the variable `self.var(name)` of its component, which is a result
of every run. Names that start with an underscore are left out of listings.
"""

from typing import Any

from attrs import frozen

from physfw.model.fields import FORCE, POSITION, Unit
from physfw.model.ports import Point, Thermal

TINY = 1e-300  # Require(x - TINY) refuses zero too


@frozen
class Output:
    """A named expression."""

    name: str
    value: Any
    unit: Unit = None


@frozen
class Require:
    """`value` must not be negative, or the model is refused with the message `otherwise`."""

    value: Any
    otherwise: str


@frozen
class Share:
    """Adds `value` to `total`, an `Output` of another component. Without that output it is idle."""

    total: Any
    value: Any


@frozen
class Portion:
    """A part of `whole`, which is any tuple. The parts of one whole may not sum past 1."""

    whole: tuple[Any, ...]
    value: Any
    otherwise: str


@frozen
class Coordinate:
    """A degree of freedom. An initial value of None follows from the constraints."""

    name: str
    x0: Any = None
    v0: Any = None
    unit: Unit = POSITION


@frozen
class State:
    """A variable that is the integral of `rate`."""

    name: str
    rate: Any
    initial: Any = 0
    unit: Unit = None


@frozen
class Kinetic:
    """Kinetic energy, in coordinates, their rates and time. Lagrange's equations apply to it."""

    energy: Any


@frozen
class Potential:
    """Potential energy. Its gradient gives forces, except through parts marked `held`."""

    energy: Any


@frozen
class Source:
    """A `force` that acts along `velocity`; its work is counted as supplied."""

    velocity: Any
    force: Any


@frozen
class Loss:
    """A `force` that resists `velocity`; its work is dissipated, or becomes heat in `heat_to`."""

    velocity: Any
    force: Any
    heat_to: Thermal | None = None


@frozen
class Constraint:
    """Holds `position` or `velocity` at zero with the force `name`, which acts along it.

    Given both, `position` is used as long as its `held` parts are constants.
    A `drive` prescribes a motion, so the work of its impulses is supplied rather than lost.
    """

    name: str
    position: Any = None
    velocity: Any = None
    drive: bool = False
    unit: Unit = FORCE


@frozen
class Contact:
    """Keeps `gap` from turning negative with the force `name`, which only pushes."""

    name: str
    gap: Any
    restitution: Any = 0
    heat_to: Thermal | None = None
    unit: Unit = FORCE


@frozen
class Stick:
    """Dry friction: holds `velocity` at zero up to `breakaway`, then resists it with `limit`.

    The force `name` acts along `velocity`, so it is negative while that is positive.
    """

    name: str
    velocity: Any
    limit: Any
    breakaway: Any
    heat_to: Thermal | None = None
    unit: Unit = FORCE


@frozen
class Store:
    """A temperature that rises by the heat it receives over `capacity`, which may be zero."""

    name: str
    capacity: Any
    initial: Any
    unit: Unit = "K"


@frozen
class Flow:
    """Heat that passes from the temperature `source` to the temperature `target`.

    Either may be a weighted sum of stores. What reaches no store, at None or at a prescribed
    temperature, crosses the boundary of the model and is counted as supplied.
    """

    source: Any
    target: Any
    power: Any


@frozen
class Switch:
    """A memory of 0 or 1, set while the condition `on` holds and cleared while `off` does."""

    name: str
    on: Any
    off: Any
    initial: Any = 0
    unit: Unit = "1"


@frozen
class Watch:
    """Records an event whenever `value` changes sign."""

    value: Any


@frozen
class Frame:
    """A rigid body with its mass centre at `position`; a 2-vector makes it planar.

    `inertia` is a scalar or 3 x 3 in world axes at the declared pose; None makes it a particle.
    It declares `x`, `y`, `z`, the rotation `Rxx` to `Rzz`, the angular velocity `wx`, `wy`, `wz`
    and, if planar, `angle`, all under `prefix` (such as "node3.") within its component.
    """

    position: tuple[Any, ...]
    mass: Any
    inertia: Any = None
    velocity: tuple[Any, ...] | None = None
    spin: Any = None
    prefix: str = ""

    def variables(self) -> dict[str, Unit]:
        """The names that it declares, with their units."""
        units: dict[str, Unit] = dict.fromkeys("xyz", "m")
        units |= {f"R{i}{j}": "1" for i in "xyz" for j in "xyz"}
        units |= {f"w{i}": "rad/s" for i in "xyz"}
        if len(self.position) == 2:
            units["angle"] = "rad"
        return {self.prefix + name: unit for name, unit in units.items()}


@frozen
class Freedom:
    """One motion that a link allows: "slide" or "turn" on `axis`, or "ball" about the point.

    A slide or turn declares the coordinate `name`, which is zero in the declared pose.
    """

    motion: str
    name: str = ""
    axis: tuple[Any, ...] = ()
    speed0: Any = None


@frozen
class Link:
    """Joins point `b` to point `a` through `freedoms`, taken in order from `a`.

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
        return units | {f"f{i}": "N" for i in "xyz"} | {f"m{i}": "N m" for i in "xyz"}


KINDS = (
    *(Output, Require, Share, Portion, Coordinate, State, Kinetic, Potential, Source, Loss),
    *(Constraint, Contact, Stick, Store, Flow, Switch, Watch, Frame, Link),
)


def declared(term: Any) -> dict[str, Unit]:
    """The variables that a term declares, with their units."""
    if isinstance(term, Frame | Link):
        return term.variables()
    return {term.name: term.unit} if hasattr(term, "name") else {}


def positive(name: str, value: Any) -> Require:
    """Refuse a field that is zero or less."""
    return Require(value - TINY, f"field {name!r} is not positive; give more than 0")
