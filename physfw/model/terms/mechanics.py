"""Coordinates, energies, forces and constraints.

With T the sum of the kinetic terms and V that of the potential ones, the mechanical terms enter
the Lagrange-d'Alembert equations

    d/dt dT/dq' - dT/dq + dV/dq = sum of force * d(velocity)/dq'

where the sum runs over sources, losses (with a minus sign), constraints, contacts and friction.
"""

import sympy
from attrs import field, frozen

from physfw.model.fields import FORCE, POSITION, Unit
from physfw.model.ports import Thermal
from physfw.model.types import Expression


@frozen
class Coordinate:
    """A generalised coordinate: a degree of freedom.

    Parameters
    ----------
    name : str
    x0, v0 : optional
        Its initial value and rate. If left out, they follow from the constraints, or are zero.
    unit : str, optional
        Its SI unit.

    Examples
    --------
    >>> from physfw.terms import Coordinate
    >>> lift = Coordinate("lift", x0=0.01, unit="m")
    """

    name: str
    x0: Expression | None = None
    v0: Expression | None = None
    unit: Unit = POSITION


@frozen
class Kinetic:
    """Kinetic energy T(q, q', t). It gives the generalised force dT/dq - d/dt dT/dq'.

    Parameters
    ----------
    energy : J

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Kinetic
    >>> m, v = symbols("m v")
    >>> motion = Kinetic(m * v**2 / 2)
    """

    energy: Expression


@frozen
class Potential:
    """Potential energy V(q, t). It gives the generalised force -dV/dq.

    Parameters
    ----------
    energy : J
        Parts marked `held` count as constants in that derivative.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Potential
    >>> k, x = symbols("k x")
    >>> spring = Potential(k * x**2 / 2)
    """

    energy: Expression


@frozen
class Source:
    """A force whose power, force * velocity, is supplied.

    It gives the generalised force `force * d(velocity)/dq'`.

    Parameters
    ----------
    velocity
        Linear in the speeds. `rate(span(a, b))` applies both the force and its reaction.
    force
        Positive along `velocity`.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Source
    >>> v, thrust = symbols("v thrust")
    >>> drive = Source(v, thrust)
    """

    velocity: sympy.Expr
    force: Expression


@frozen
class Loss:
    """A force whose power, force * velocity, is dissipated.

    It gives the generalised force `-force * d(velocity)/dq'`.

    Parameters
    ----------
    velocity
        Linear in the speeds. A `held` one, such as a current against a voltage, only enters the
        ledger.
    force
        Positive against `velocity`.
    heat_to : Thermal, optional
        Receives what it dissipates.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Loss
    >>> c, v = symbols("c v")
    >>> drag = Loss(v, c * v * abs(v))
    """

    velocity: sympy.Expr
    force: Expression
    heat_to: Thermal | None = None


@frozen
class Constraint:
    """position = 0 (holonomic) or velocity = 0 (non-holonomic).

    Parameters
    ----------
    name : str
        That of its multiplier: a force that is positive where it tends to raise `position` or
        `velocity`.
    position, velocity : optional
        Given both, `position` is used as long as its `held` parts are constants.
    drive : bool
        Whether it prescribes a motion, so that the work of its impulses is supplied rather than
        lost.
    unit : str
        That of the force.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Constraint
    >>> x1, x2 = symbols("x1 x2")
    >>> lever = Constraint("force", position=x2 - 3 * x1)
    """

    name: str
    position: sympy.Expr | None = None
    velocity: sympy.Expr | None = None
    drive: bool = False
    unit: Unit = FORCE


@frozen
class Contact:
    """A unilateral constraint: gap >= 0, name >= 0 and gap * name = 0.

    Parameters
    ----------
    name : str
        That of its force, which tends to open the gap.
    gap
    restitution
        An impact multiplies the rate of the gap by `-restitution` (Newton's law).
    heat_to : Thermal, optional
        Receives what it dissipates.
    unit : str
        That of the force.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Contact
    >>> height = symbols("height")
    >>> floor = Contact("force", height, restitution=0.5)
    """

    name: str
    gap: sympy.Expr
    restitution: Expression = 0
    heat_to: Thermal | None = None
    unit: Unit = FORCE


@frozen
class Stick:
    """Coulomb friction, with a true stuck mode.

    Stuck, velocity = 0 and abs(name) <= breakaway. Sliding, name = -limit * sign(velocity).

    Parameters
    ----------
    name : str
        That of its force, which is positive along `velocity`.
    velocity
    limit, breakaway
        A limit that is a share of a contact's force takes that share of its impulses too.
    heat_to : Thermal, optional
        Receives what it dissipates.
    unit : str
        That of the force.
    across : str
        The name of another. Two that name each other, with velocities along orthonormal tangents,
        have a round limit: the laws then hold for the vector of their forces and of their
        velocities.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Stick
    >>> v, normal = symbols("v normal")
    >>> friction = Stick("friction", v, limit=0.3 * normal, breakaway=0.4 * normal)
    """

    name: str
    velocity: sympy.Expr
    limit: Expression
    breakaway: Expression
    heat_to: Thermal | None = None
    unit: Unit = FORCE
    across: str = field(default="", kw_only=True)
