"""Places along a beam or a shaft, as shares of its length."""

from bisect import bisect_right
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import sympy

from physfw.errors import ModelError
from physfw.memory import afford
from physfw.model.arguments import several

NEAR = 1e-6  # of the length: a place this close to a node is on it


def fixed(ratio: Any, where: str) -> float:
    """The value of a ratio of lengths, which must be the same whatever the parameters are."""
    symbols = sorted(ratio.free_symbols, key=str)
    trials: Any = np.random.default_rng(0).uniform(1, 2, (2, len(symbols))) if symbols else [[], []]
    first, second = (
        complex(ratio.xreplace(dict(zip(symbols, map(sympy.Float, trial), strict=True))))
        for trial in trials
    )
    if not abs(first - second) < 1e-12:
        raise ModelError(f"{where}: give a fixed share of the length, as in 0.3 * length.")
    return first.real


def share(x: Any, length: Any, where: str) -> float:
    """The distance `x` as a share of the length."""
    if not isinstance(length, sympy.Expr) or length.is_nonpositive:
        raise ModelError(f"{where}: it has no length; correct its fields.")
    place = fixed(x / length, where)
    if not -NEAR <= place <= 1 + NEAR:
        raise ModelError(f"{where} lies beyond an end; give a distance from 0 to {length}.")
    return min(max(place, 0.0), 1.0)


def mesh(name: str, count: Any, wanted: list[float], size: float) -> list[float]:
    """Nodes at the ends and the wanted places, with about `count` elements of `size` bytes."""
    if not isinstance(count, Real) or isinstance(count, bool) or count % 1 != 0 or count < 1:
        raise ModelError(
            f"{name!r} cannot have {count!r} as 'elements'; give a whole number from 1."
        )
    afford(float(count), size, "'elements'")
    corners = [0.0]
    for place in sorted(wanted):
        if corners[-1] + NEAR < place < 1 - NEAR:
            corners.append(place)
    nodes = [0.0]
    for low, high in pairwise([*corners, 1.0]):
        parts = max(1, round((high - low) * float(count)))
        nodes += np.linspace(low, high, parts + 1)[1:].tolist()
    return nodes


def locate(nodes: list[float], place: float) -> tuple[int, float]:
    """The element that holds a place, and how far along it that is, from 0 to 1.

    A node counts to the element before it.
    """
    i = min(max(bisect_right(nodes, place - NEAR) - 1, 0), len(nodes) - 2)
    if min(place - nodes[i], nodes[i + 1] - place) <= NEAR:
        return i, float(nodes[i + 1] - place <= NEAR)
    return i, (place - nodes[i]) / (nodes[i + 1] - nodes[i])


def nested(points: Any) -> tuple[Any, ...]:
    """The field `points` as nested tuples. A single distance may stand alone."""
    if not several(points):
        return () if points is None else (points,)
    return tuple(tuple(point) if several(point) else point for point in points)
