"""Places along a beam, a shaft or a rod, as shares of its length: 0 at the end a and 1 at b."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from typing import SupportsFloat, TypeAlias

import numpy as np
import sympy

from physfw.errors import ModelError
from physfw.memory import afford
from physfw.model.arguments import several
from physfw.model.fields import Field
from physfw.model.types import Scalar, Vector

# A place this close to a node is on it. That allows for a distance typed with six digits, and
# keeps out elements so short that their stiffness would swamp the others.
NEAR = 1e-6
# Two computations of one share differ by less than this: a few thousand roundings of 1.
ROUNDOFF = 1e-12

Count: TypeAlias = SupportsFloat | sympy.Integer  # any number, so long as it is whole
Place: TypeAlias = Scalar | Vector  # a distance from a, or on a beam a point in the world
Places: TypeAlias = Field[Place | Sequence[Place] | None, tuple[Place, ...]]


def fixed(ratio: sympy.Expr, where: str) -> float:
    """The value of a ratio of lengths, which must be the same whatever the parameters are.

    It is evaluated at two sets of positive values, as sympy cannot cancel L / sqrt(L^2).
    """
    symbols = sorted(ratio.free_symbols, key=str)
    if not symbols:
        return complex(ratio).real
    first, second = (
        complex(ratio.xreplace(dict(zip(symbols, map(sympy.Float, trial), strict=True))))
        for trial in np.random.default_rng(0).uniform(1, 2, (2, len(symbols)))
    )
    if not abs(first - second) < ROUNDOFF:
        raise ModelError(f"{where}: give a fixed share of the length, as in 0.3 * length.")
    return first.real


def share(x: sympy.Expr, length: sympy.Expr, where: str, near: float = NEAR) -> float:
    """The distance `x` as a share of the length."""
    if not isinstance(length, sympy.Expr) or length.is_nonpositive:
        raise ModelError(f"{where}: its length is {length!r}; give it a positive length.")
    place = fixed(x / length, where)
    if not -near <= place <= 1 + near:
        raise ModelError(f"{where} lies outside it, beyond an end; give from 0 to {length}.")
    return min(max(place, 0.0), 1.0)


def whole_number(name: str, field: str, value: object) -> int:
    """A field that counts something, of which there must be at least one."""
    if not isinstance(value, Real) or isinstance(value, bool) or value % 1 != 0 or value < 1:
        raise ModelError(f"{name!r} cannot have {value!r} {field}; give a whole number from 1.")
    return int(float(value))


def mesh(name: str, elements: object, wanted: list[float], size: float) -> list[float]:
    """Nodes at the ends and the wanted places, for about so many `elements` of `size` bytes."""
    count = whole_number(name, "'elements'", elements)
    afford(count, size, "'elements'")
    corners = [0.0]
    for place in sorted(wanted):
        if corners[-1] + NEAR < place < 1 - NEAR:
            corners.append(place)
    nodes = [0.0]
    for low, high in pairwise([*corners, 1.0]):
        parts = max(1, round((high - low) * count))
        nodes += np.linspace(low, high, parts + 1)[1:].tolist()
    return nodes


def locate(nodes: list[float], place: float, near: float = NEAR) -> tuple[int, float]:
    """The element that holds a place, and how far along it that is, from 0 to 1.

    A node belongs to the element before it.
    """
    i = min(max(bisect_right(nodes, place - near) - 1, 0), len(nodes) - 2)
    if min(place - nodes[i], nodes[i + 1] - place) <= near:
        return i, float(nodes[i + 1] - place <= near)
    return i, (place - nodes[i]) / (nodes[i + 1] - nodes[i])


def nested(points: Place | Sequence[Place] | None) -> tuple[Place, ...]:
    """The field `points` as nested tuples. A single distance may stand alone."""
    if not several(points):
        return () if points is None else (points,)
    return tuple(tuple(point) if several(point) else point for point in points)
