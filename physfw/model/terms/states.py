"""States that are not mechanical, continuous or discrete, and their events."""

from collections.abc import Iterable, Mapping

import sympy
from attrs import field, frozen
from sympy.logic.boolalg import Boolean

from physfw.errors import ModelError
from physfw.model.fields import Unit
from physfw.model.types import Expression


@frozen
class State:
    """A continuous state: d(name)/dt = rate.

    Parameters
    ----------
    name : str
    rate
    initial
        Its value at the start.
    unit : str, optional
        Its SI unit.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import State
    >>> current = symbols("current")
    >>> charge = State("charge", current, initial=0, unit="C")
    """

    name: str
    rate: Expression
    initial: Expression = 0
    unit: Unit = None


@frozen
class Switch:
    """A discrete variable that turns 1 when one condition holds, and 0 when another does.

    Parameters
    ----------
    name : str
    on, off : condition
        If both hold, `off` wins. If neither does, it keeps its value.
    initial
        Its value at the start.
    unit : str, optional
        Its SI unit.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Switch
    >>> T = symbols("T")
    >>> thermostat = Switch("heating", on=T < 290, off=T > 295)
    """

    name: str
    on: Boolean
    off: Boolean
    initial: Expression = 0
    unit: Unit = "1"


@frozen
class Discrete:
    """A state that keeps its value until a `Reset` gives it another.

    Parameters
    ----------
    name : str
    initial
        Its value at the start.
    unit : str, optional
        Its SI unit.

    Examples
    --------
    >>> from physfw.terms import Discrete
    >>> tooth = Discrete("tooth", initial=0, unit="m")
    """

    name: str
    initial: Expression = 0
    unit: Unit = None


@frozen
class Clock:
    """The times offset, offset + period, offset + 2 period and so on, for a `Reset`.

    Parameters
    ----------
    period, offset : s

    Examples
    --------
    >>> from physfw.terms import Clock
    >>> every_millisecond = Clock(0.001)
    """

    period: Expression
    offset: Expression = 0


def _instants(when: Boolean | bool | Clock) -> Boolean | Clock:
    if isinstance(when, sympy.Expr) or not isinstance(when, Boolean | bool | Clock):
        raise ModelError(f"it resets at {when!r}; give a condition such as x > 1, or a Clock")
    return sympy.sympify(when) if isinstance(when, bool) else when


def _assignments(
    values: Mapping[sympy.Expr, Expression] | Iterable[tuple[sympy.Expr, Expression]],
) -> tuple[tuple[sympy.Expr, sympy.Expr], ...]:
    try:
        pairs = dict(values).items()
        return tuple(
            (sympy.sympify(x, strict=True), sympy.sympify(v, strict=True)) for x, v in pairs
        )
    except (TypeError, ValueError):
        raise ModelError(
            f"it resets {values!r}; give variables with new values, as in {{self.var('y'): 0}}"
        ) from None


@frozen
class Reset:
    """Gives variables new values, at the ticks of a clock or whenever a condition comes true.

    The energy that a reset adds or takes is supplied. Where it sets more than discrete states, a
    loss is dissipated.

    Parameters
    ----------
    when : Clock or condition
        A condition that holds at the start must first cease to.
    values : dict
        The keys are discrete states, states, temperatures, coordinates or speeds, of any component.
        The values are computed from the variables as they are just before, except that a discrete
        state which another component sets at that instant has its new value. So the order of the
        components does not matter.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Reset
    >>> x, tooth, pitch = symbols("x tooth pitch")
    >>> click = Reset(x > tooth + pitch, {tooth: tooth + pitch})
    """

    when: Boolean | Clock = field(converter=_instants)
    values: tuple[tuple[sympy.Expr, sympy.Expr], ...] = field(converter=_assignments)


@frozen
class Watch:
    """A zero crossing: records an event, "rising" or "falling", whenever a value changes sign.

    Parameters
    ----------
    value

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Watch
    >>> x = symbols("x")
    >>> gate = Watch(x - 1)
    """

    value: Expression
