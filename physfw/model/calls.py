"""A call of a Python function, as the value of a reset."""

from collections.abc import Callable
from typing import Self, SupportsFloat

import sympy

from physfw.model.symbols import Datum


class PythonFunction(Datum):
    """Holds a function within an expression. Nothing looks into it, or copies it."""

    __slots__ = ("function",)
    function: Callable[..., SupportsFloat]

    def __new__(cls, function: Callable[..., SupportsFloat]) -> Self:
        return function if isinstance(function, cls) else super().__new__(cls, function)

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
