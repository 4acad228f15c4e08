"""Rigid bodies, and the joints between them."""

from attrs import frozen

from physfw.model.fields import Unit
from physfw.model.ports import AXES, Point
from physfw.model.shapes import Shape
from physfw.model.types import Expression


@frozen
class Frame:
    """A rigid body that obeys the Newton-Euler equations.

    It declares `x`, `y`, `z`, the rotation `Rxx` to `Rzz`, the angular velocity `wx`, `wy`, `wz`
    and, if planar, `angle`.

    Parameters
    ----------
    position : vector, m
        Its mass centre in the declared pose. A 2-vector makes it planar.
    mass : kg
    inertia : kg m^2, optional
        A scalar or 3 x 3, about the mass centre in world axes at the declared pose. Without it, it
        is a particle.
    velocity, spin : m/s, rad/s, optional
        Initial values.
    prefix : str
        It goes before the names that it declares, as "node3." does.
    shapes : tuple
        They are drawn, and change no equation.

    Examples
    --------
    >>> from physfw.terms import Frame
    >>> plate = Frame(position=(0, 1), mass=2, inertia=0.1)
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
    """One motion that a `Link` allows.

    Parameters
    ----------
    motion : str
        "slide" or "turn" on `axis`, or "ball" about the point.
    name : str
        That of the coordinate of a slide or a turn. It is zero in the declared pose, and positive
        along the axis or by the right-hand rule about it.
    axis : vector
    speed0, start : optional
        The initial rate and value of the coordinate.

    Examples
    --------
    >>> from physfw.terms import Freedom
    >>> hinge = Freedom("turn", "angle", axis=(0, 0, 1))
    """

    motion: str
    name: str = ""
    axis: tuple[Expression, ...] = ()
    speed0: Expression | None = None
    start: Expression | None = None


@frozen
class Link:
    """An ideal joint between two points.

    It declares the force `fx`, `fy`, `fz` on b and the moment `mx`, `my`, `mz` about b's point.

    Parameters
    ----------
    a, b : Point
    freedoms : tuple of Freedom
        The motions that b has relative to a, in order from a.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw.terms import Freedom, Link
    >>> m = pf.Model()
    >>> rod = m.add(pf.Body("rod", 1, (1, 1, 1), position=(0, 0, 0)))
    >>> slide, turn = Freedom("slide", "x", (1, 0, 0)), Freedom("turn", "angle", (1, 0, 0))
    >>> sleeve = Link(m.ground.at((0, 0, 0)), rod.at((0, 0, 0)), (slide, turn))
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
