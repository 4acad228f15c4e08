"""Tearing: finding the variables at which to cut algebraic loops.

A reaction or an acceleration is computed from the forces. If a force reads it in turn, as friction
in a loaded bearing does, it cannot be computed in order and must be solved for.
"""

from collections.abc import Iterable, Mapping

from physfw.ir.graph import Node, Value
from physfw.ir.passes import reachable


def tear_variables(
    assignments: Mapping[Node, Value], laws: Iterable[Value], definitions: Mapping[Node, Value]
) -> list[Node]:
    """Leaves among `assignments` without which the rest can be computed in order.

    Every loop must pass through one of the `laws`. Earlier assignments are preferred.
    """
    read = set(reachable(laws, {**definitions, **dict.fromkeys(assignments, 0.0)}))
    uncut, torn = {**definitions, **assignments}, []
    for leaf, value in assignments.items():
        if leaf in read and leaf in reachable([value], uncut):
            torn.append(leaf)
            del uncut[leaf]
    return torn
