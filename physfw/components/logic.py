"""Components that remember or record."""

from collections.abc import Iterator

import sympy
from attrs import frozen

from physfw.errors import ModelError
from physfw.model.component import Component
from physfw.model.fields import ScalarField, field
from physfw.model.terms import Output, Switch, Term, Watch


@frozen
class Latch(Component):
    """`state` turns 1 when `on` holds and 0 when `off` does; if both hold, `off` wins.

    Each is a condition such as `mass.x > 1`, or an expression that holds while it is positive.
    """

    on: ScalarField = field(shape="condition")
    off: ScalarField = field(shape="condition")
    initial: ScalarField = field("1", False, least=0, most=1, fixed=True)

    def terms(self) -> Iterator[Term]:
        if self.on is sympy.false and self.initial == 0:
            raise ModelError("'on' is never true; write it with < or >, as == compares the symbols")
        yield Switch("state", self.on, self.off, self.initial)


@frozen
class Crossing(Component):
    """Records an event, "rising" or "falling", whenever `expression` passes through zero.

    A condition such as `mass.x > 1` rises as it comes true.
    """

    expression: ScalarField = field()

    def terms(self) -> Iterator[Term]:
        value = self.expression
        if value.is_number:
            raise ModelError("'expression' is a constant; write it with < or >, not with ==")
        # A condition arrives as a step between 0 and 1, which crosses one half.
        is_condition = value.is_Piecewise and {branch for branch, _ in value.args} == {0, 1}
        yield Watch(value - 0.5 if is_condition else value)
        yield Output("value", self.expression)
