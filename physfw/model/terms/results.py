"""Results, and the ranges within which a model is valid."""

import sympy
from attrs import frozen

from physfw.model.fields import Unit
from physfw.model.types import Expression


@frozen
class Output:
    """name = value. It adds a result and changes no equation.

    Parameters
    ----------
    name : str
    value
    unit : str, optional
        Its SI unit.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Output
    >>> k, x = symbols("k x")
    >>> force = Output("force", k * x, "N")
    """

    name: str
    value: Expression
    unit: Unit = None


@frozen
class Require:
    """value >= 0, or the model is refused or its run stopped.

    Parameters
    ----------
    value
    otherwise : str
        The message, which should name the remedy.

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Require
    >>> lower, upper = symbols("lower upper")
    >>> in_order = Require(upper - lower, "'lower' is above 'upper'; swap them")
    """

    value: Expression
    otherwise: str


@frozen
class Share:
    """Adds to a result of another component, as a magnet does to its coil's back-EMF.

    Parameters
    ----------
    total
        The variable of an `Output`. If no `Output` declares it, the share has no effect.
    value

    Examples
    --------
    >>> from sympy import symbols
    >>> from physfw.terms import Share
    >>> back_emf, k, v = symbols("back_emf k v")
    >>> induced = Share(back_emf, k * v)
    """

    total: sympy.Symbol
    value: Expression


@frozen
class Portion:
    """The sum of `value` over all portions with an equal `whole` must be at most 1.

    Parameters
    ----------
    whole : tuple
        A key: any tuple that can be hashed.
    value
    otherwise : str
        The message of the refusal.

    Examples
    --------
    >>> from physfw.terms import Portion
    >>> view = Portion(("plate", "top"), 0.4, "the view factors sum past 1; lower them")
    """

    whole: tuple[Expression | str, ...]
    value: Expression
    otherwise: str
