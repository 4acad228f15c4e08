"""Values of the expression graph by numpy, for one state or for many samples at once."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from physfw.ir.graph import Node, Value
from physfw.ir.operations import NUMPY, Numeric
from physfw.ir.passes import reachable


def operation(node: Node) -> Callable[..., Numeric]:
    """The function that computes a node from its arguments."""
    return NUMPY[node.op] if node.table is None else partial(NUMPY[node.op], table=node.table)


class Evaluator:
    """Computes some values, as steps on numbered registers.

    A register is used again once its value is no longer needed, which frees its array of samples.
    """

    def __init__(self, values: Sequence[Value]) -> None:
        nodes = reachable(values)
        last_use = {a: node for node in nodes for a in node.args} | dict.fromkeys(values)
        constants = [value for value in last_use if type(value) is not Node]
        self.leaves = [node for node in nodes if not node.args]
        register = {value: i for i, value in enumerate([*self.leaves, *constants])}
        self._rest: list[Numeric] = [*constants]  # the registers after those of the leaves
        self._steps: list[tuple[Callable[..., Numeric], int, list[int]]] = []
        free: list[int] = []
        for node in (node for node in nodes if node.args):
            sources = [register[a] for a in node.args]
            free += {register[a] for a in node.args if last_use[a] is node}
            if not free:
                free.append(len(self.leaves) + len(self._rest))
                self._rest.append(0.0)
            register[node] = free.pop()
            self._steps.append((operation(node), register[node], sources))
        self._outputs = [register[value] for value in values]

    def __call__(self, leaves: list[Numeric]) -> list[Numeric]:
        """The values, given that of each of `leaves` as a number or as an array of samples."""
        registers = leaves + self._rest
        if self._steps:
            with np.errstate(all="ignore"):
                for function, target, sources in self._steps:
                    if len(sources) == 2:  # most are, and this is twice as fast
                        registers[target] = function(registers[sources[0]], registers[sources[1]])
                    else:
                        registers[target] = function(*[registers[i] for i in sources])
        return [registers[i] for i in self._outputs]
