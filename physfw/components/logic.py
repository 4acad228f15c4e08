"""Components that remember or record."""

from collections.abc import Iterator

import sympy
from attrs import frozen

from physfw.errors import ModelError
from physfw.model.component import RESULT, TypedComponent
from physfw.model.fields import ScalarField, field
from physfw.model.terms import Output, Switch, Term, Watch


@frozen
class Latch(TypedComponent):
    """A memory: `state` turns 1 when `on` holds, and 0 when `off` does.

    If both hold, `off` wins. It takes no ports. Its events are "on" and "off".

    Parameters
    ----------
    name : str
    on, off : condition
        Such as `mass.x > 1`, or an expression that holds while it is positive.
    initial : bool
        The state at the start.

    Attributes
    ----------
    state
        0 or 1.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> cart = m.add(pf.Mass("cart", 1, v0=1))
    >>> inside = m.add(pf.Latch("inside", on=cart.x > 1, off=cart.x > 3))
    >>> [(round(event.t, 6), event.kind) for event in pf.simulate(m, 4).events]
    [(1.0, 'on'), (3.0, 'off')]
    """

    on: ScalarField = field(shape="condition")
    off: ScalarField = field(shape="condition")
    initial: ScalarField = field("1", default=False, least=0, most=1, fixed=True)
    state = RESULT

    def terms(self) -> Iterator[Term]:
        if self.on is sympy.false and self.initial == 0:
            raise ModelError("'on' is never true; write it with < or >, as == compares the symbols")
        yield Switch("state", self.on, self.off, self.initial)


@frozen
class Crossing(TypedComponent):
    """Records an event, "rising" or "falling", whenever an expression passes through zero.

    It takes no ports, and changes no motion.

    Parameters
    ----------
    name : str
    expression
        An expression, or a condition such as `mass.x > 1`, which rises as it comes true.

    Attributes
    ----------
    value
        That of the expression.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> cart = m.add(pf.Mass("cart", 1, v0=2))
    >>> gate = m.add(pf.Crossing("gate", cart.x - 1))
    >>> [(round(event.t, 6), event.kind) for event in pf.simulate(m, 1).events]
    [(0.5, 'rising')]
    """

    expression: ScalarField = field()
    value = RESULT

    def terms(self) -> Iterator[Term]:
        value = self.expression
        if value.is_number:
            raise ModelError("'expression' is a constant; write it with < or >, not with ==")
        # A condition arrives as a step between 0 and 1, which crosses one half.
        is_condition = value.is_Piecewise and {branch for branch, _ in value.args} == {0, 1}
        yield Watch(value - 0.5 if is_condition else value)
        yield Output("value", self.expression)
