"""Loops within a law, for what has no formula: a search along a curve, or Newton's method.

A loop repeats some smooth or branching steps a given number of times. Its branches make no events,
and its outcome has the derivative zero. A law that needs the derivative of a root follows the loop
with steps of Newton's method of its own, each of which makes one more derivative exact.
"""

from typing import NamedTuple

import sympy

from physfw.model.symbols import Datum


class Program(NamedTuple):
    """What a loop does in each pass: its `steps`, and then the `updates` of its state.

    The `inputs` are the number of the pass from 0, then the state, and then all else that it reads.
    """

    inputs: tuple[sympy.Symbol, ...]
    steps: tuple[tuple[sympy.Symbol, sympy.Expr], ...]
    updates: tuple[sympy.Expr, ...]


class Loop(Datum):
    """A program as an atom, so that sympy neither sees nor replaces its symbols.

    A unique `key` stands for it in comparisons, which would be slow on the whole.
    """

    __slots__ = ("key", "program")
    key: str
    program: Program

    def _hashable_content(self) -> tuple[str]:
        return (self.key,)

    def _sympystr(self, printer: object) -> str:
        return f"[{len(self.program.steps)} steps]"


class Iterate(sympy.Function):
    """`Iterate(loop, passes, *state, *others)`: the first entry of the state when the loop ends."""

    is_real = True


class Piece(sympy.Function):
    """The polynomial of a given piece of `Pieces`, also beyond its knots: `Piece(x, i, pieces)`."""

    nargs = 3
    is_real = True
