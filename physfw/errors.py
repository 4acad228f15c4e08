"""The errors that physfw raises."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from physfw.analysis.statics.branches import Branch
    from physfw.simulation.result import Result

MOST_NAMES = 12  # offered in a message: about a line of them
MOST_LISTED = 8  # within a sentence, where they are quoted


class PhysfwError(Exception):
    """Base of every error that physfw raises.

    Examples
    --------
    >>> import physfw as pf
    >>> try:
    ...     pf.simulate(pf.load("washer"), "3 kg")
    ... except pf.PhysfwError as error:
    ...     print(type(error).__name__)
    ModelError
    """


class ModelError(PhysfwError):
    """The declaration or the request is wrong.

    Attributes
    ----------
    problems : tuple of str
        One sentence for each fault, which names the component and the remedy.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> block = m.add(pf.Mass("block", "-2 kg"))
    >>> try:
    ...     m.compile()
    ... except pf.ModelError as error:
    ...     print(error)
    Mass 'block': field 'm' is negative; give 0 or more.
    """

    def __init__(self, *problems: str) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n  - ".join([f"{len(self.problems)} problems:", *self.problems])


class UnknownName(ModelError, KeyError, AttributeError):
    """A failed look-up. It is a KeyError and an AttributeError, for `in`, `get` and `hasattr`."""


class WrongCall(ModelError, TypeError):
    """Arguments that a component does not take."""


class SolverError(PhysfwError):
    """A solver could not go on.

    Attributes
    ----------
    partial : Result, Branch or None
        The run or the branch so far.
    t : s or None
        The time reached.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> cart = m.add(pf.Mass("cart", 1, v0=2))
    >>> m.require("travel", cart.x <= 1, "the cart leaves its rail")
    >>> try:
    ...     pf.simulate(m, 5)
    ... except pf.SolverError as error:
    ...     print(round(error.t, 6), round(error.partial.max(cart.x), 6))
    0.5 1.0
    """

    def __init__(
        self, message: str, partial: "Result | Branch | None" = None, t: float | None = None
    ) -> None:
        super().__init__(message)
        self.partial = partial
        self.t = t


class JumpError(SolverError, ModelError):
    """A run has met a jump that the model asks for, and that no motion can follow."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not a known `kind` of thing, and offer the nearest that are."""
    names = list(known)
    text = str(name)
    near = [n for n in names if n.lower() == text.lower()] or get_close_matches(text, names, 3)
    if near:
        remedy = f"Did you mean {' or '.join(map(repr, near))}?"
    elif names:
        end = ", ..." if len(names) > MOST_NAMES else "."
        remedy = f"Choose from {', '.join(names[:MOST_NAMES])}{end}"
    else:
        remedy = "There are none."
    return f"There is no {kind} {name!r}. {remedy}"


def listed(names: Iterable[str]) -> str:
    """Names as they stand in a sentence."""
    quoted = [repr(name) for name in dict.fromkeys(names)]
    if len(quoted) > MOST_LISTED:
        quoted[MOST_LISTED - 1 :] = [f"{len(quoted) - MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def described(error: BaseException) -> str:
    """An error as a study records it for the point that has failed."""
    return f"{type(error).__name__}: {error}"


@contextmanager
def symbols_explained() -> Iterator[None]:
    """Add the remedy to what Python and numpy raise when a symbol is taken for a number."""
    try:
        yield
    except TypeError as error:
        known = re.search("ufunc|truth value of Relational|convert expression", str(error))
        if known and not hasattr(error, "__notes__"):
            error.add_note(
                "Laws are sympy expressions: use sympy.sin, sympy.Max and sympy.Piecewise in place "
                "of numpy, math, max and if."
            )
        raise
