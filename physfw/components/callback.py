"""A block whose law is Python code."""

from collections.abc import Callable, Iterator, Sequence
from typing import SupportsFloat

import sympy
from attrs import field as plain_field
from attrs import frozen

from physfw.components.control import Block
from physfw.errors import ModelError
from physfw.model.calls import Call, PythonFunction
from physfw.model.fields import Converted, Field, Law, ScalarField, entries, field
from physfw.model.symbols import TINY, t
from physfw.model.terms import Clock, Discrete, Reset, Term
from physfw.model.types import Scalar


@frozen
class Callback(Block):
    """At each tick `y` takes the value of `function(t, *inputs)`, and keeps it.

    The function may be any Python code, and may keep a state: it is called once at each tick, in
    order, with floats in SI, and never again when the result is read. Otherwise the block is a
    `Sample`. If the function raises an exception or returns no finite number, the run ends in a
    `SolverError` with the time and the result so far. Analyses that need derivatives refuse it.

    Parameters
    ----------
    name : str
    function
        It returns one number, in SI.
    inputs
        A list of expressions.
    period, offset : s
        The ticks fall at offset, offset + period, and so on.
    initial
        The value of `y` until the first tick.
    unit
        The SI unit of `y`.

    Attributes
    ----------
    y
        What the function returned at the last tick.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> cart = m.add(pf.Mass("cart", 1))
    >>> law = m.add(pf.Callback("law", lambda t, v: 2 if v < 0.9 else 0, [cart.v], "250 ms"))
    >>> push = m.add(pf.Force("push", law.y), cart)
    >>> print(round(float(pf.simulate(m, 2)["cart.v"][-1]), 9))
    1.0
    """

    function: Callable[..., SupportsFloat] = plain_field(converter=PythonFunction)
    inputs: Field[Scalar | Law | Sequence[Scalar | Law], Converted] = field(
        None, default=(), shape="scalar or list"
    )
    period: Field[Scalar | None, sympy.Expr | None] = field(
        "s", default=None, least=TINY, fixed=True
    )
    offset: ScalarField = field("s", default=0, least=0, fixed=True, kw_only=True)
    initial: ScalarField = field(default=0, fixed=True, kw_only=True)
    like_y = ("initial",)

    def terms(self) -> Iterator[Term]:
        held = PythonFunction(self.function)
        if not callable(held.function):
            raise ModelError(f"its function is {held.function!r}; give one of (t, *inputs)")
        if self.period is None:
            raise ModelError("give the time between its ticks as 'period'")
        value = Call(held, t, *entries(self.inputs))
        yield Discrete("y", self.initial, self.unit)
        yield Reset(Clock(self.period, self.offset), {self.var("y"): value})
