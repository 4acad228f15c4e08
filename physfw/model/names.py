"""The names that a model has beside those that its terms declare.

A result's name with a prime is its rate. A body or a ball joint that turns freely also has the
coordinates of that turn. These names can be asked for, but are not in the listings of results.
"""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence

import sympy

from physfw.model.component import Part
from physfw.model.ports import AXES
from physfw.model.symbols import Variable, rate
from physfw.model.terms import Frame, Link

QUATERNION = ("q0", "q1", "q2", "q3")
ROTATION_VECTOR = tuple(f"r{axis}" for axis in AXES)
SPIN = tuple(f"w{axis}" for axis in AXES)
TURN_UNITS = (
    dict.fromkeys(QUATERNION, "1")
    | dict.fromkeys(ROTATION_VECTOR, "rad")
    | dict.fromkeys(SPIN, "rad/s")
)


def without_primes(name: str, known: Container[str]) -> tuple[str, int]:
    """The known name of which this is a rate, and the order of that. Else the name itself and 0."""
    for order in range(len(name) - len(name.rstrip("'")) + 1):
        if (base := name[: len(name) - order]) in known:
            return base, order
    return name, 0


def rate_unit(unit: str | None, order: int) -> str | None:
    """The unit of a derivative in time."""
    if unit is None or not order:
        return unit
    power = order + unit.endswith("/s")
    return unit.removesuffix("/s") + ("/s" if power == 1 else f"/s^{power}")


def turn_names(parts: Iterable[Part]) -> Iterator[str]:
    """The names of free turns that may exist. Which bodies are free is found by the assembler."""
    for part in parts:
        for term in part.terms:
            if isinstance(term, Frame) and len(term.position) == 3:
                yield from (f"{part.name}.{term.prefix}{local}" for local in TURN_UNITS)
            elif isinstance(term, Link) and any(f.motion == "ball" for f in term.freedoms):
                yield from (f"{part.name}.{local}" for local in TURN_UNITS)


def result_named(name: str, parts: Sequence[Part], model: int) -> sympy.Expr | None:
    """The expression of a result, which may be a rate or belong to a free turn."""
    known = {*turn_names(parts), *(each for part in parts for each in part.variables())}
    base, order = without_primes(name, known)
    found = Variable(base, model)
    for _ in range(order):
        found = rate(found)
    return found if base in known else None


def clashes(parameters: Iterable[str], parts: Iterable[Part]) -> Iterator[str]:
    """A fault for each name that two things have, as the parameter "a.x" and the mass "a" do."""
    counts = Counter([*parameters, *(name for part in parts for name in part.variables())])
    return (clash(name) for name, count in counts.items() if count > 1)


def clash(name: str) -> str:
    """The message for one such name."""
    return f"The name {name!r} is used twice, as a component has such a result; choose another."
