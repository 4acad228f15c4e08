"""Components that remember or record."""

from collections.abc import Iterator
from typing import Any

from attrs import frozen

from physfw.model.component import Component
from physfw.model.fields import field
from physfw.model.terms import Output, Switch, Watch


@frozen
class Latch(Component):
    """`state` turns 1 when `on` holds and 0 when `off` does; if both hold, `off` wins.

    Each is a condition such as `mass.x > 1`, or an expression that holds while it is positive.
    """

    on: Any = field(shape="condition")
    off: Any = field(shape="condition")
    initial: Any = field("1", False, least=0, most=1, fixed=True)

    def terms(self) -> Iterator[Any]:
        yield Switch("state", self.on, self.off, self.initial)


@frozen
class Crossing(Component):
    """Records an event, "rising" or "falling", whenever `expression` passes through zero."""

    expression: Any = field()

    def terms(self) -> Iterator[Any]:
        yield Watch(self.expression)
        yield Output("value", self.expression)
