"""A call of a Python function, as the value of a reset."""

from collections.abc import Callable
from typing import SupportsFloat

import sympy


class PythonFunction(sympy.AtomicExpr):
    """Holds a function within an expression. Nothing looks into it, or copies it."""

    __slots__ = ("function",)
    is_commutative = True
    function: Callable[..., SupportsFloat]

    def __new__(cls, function: Callable[..., SupportsFloat]) -> "PythonFunction":
        if isinstance(function, cls):
            return function
        held = super().__new__(cls)
        held.function = function
        return held

    def __getnewargs__(self) -> tuple[Callable[..., SupportsFloat]]:
        return (self.function,)

    def _hashable_content(self) -> tuple[int]:
        return (id(self.function),)

    def _sympystr(self, printer: object) -> str:
        name = str(getattr(self.function, "__name__", type(self.function).__name__))
        return name.strip("<>")

    def _latex(self, printer: object) -> str:
        return r"\mathrm{" + self._sympystr(printer).replace("_", r"\_") + "}"


class Call(sympy.Function):
    """`Call(function, *arguments)` is what a `PythonFunction` returns. It has no derivative."""

    is_real = True
