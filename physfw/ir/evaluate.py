"""Values of the expression graph without machine code, for one state or for many samples."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import cast

import numpy as np

from physfw.ir.graph import Node, Value
from physfw.ir.operations import LIBRARY, NUMPY, Numeric
from physfw.ir.passes import reachable

# Compiling the steps as Python takes about as long as running them this often. Past so many
# operations Python's compiler slows down.
CALLS_TO_COMPILE, LONGEST_SOURCE = 10, 5000
_INFIX = {"add": "+", "mul": "*", "scale": "*", "div": "/"}
_MATH = {name: getattr(math, name) for name in (*LIBRARY, "sqrt")}


def operation(node: Node) -> Callable[..., Numeric]:
    """The function that computes a node from its arguments."""
    return NUMPY[node.op] if node.table is None else partial(NUMPY[node.op], table=node.table)


class Evaluator:
    """Computes some values from those of its `leaves`, as steps on numbered registers.

    A register is used again once its value is no longer needed, which frees its array of samples.
    """

    def __init__(self, values: Sequence[Value]) -> None:
        nodes = reachable(values)
        last_use = {a: node for node in nodes for a in node.args} | dict.fromkeys(values)
        constants = [value for value in last_use if type(value) is not Node]
        self.leaves = [node for node in nodes if not node.args]
        register = {value: i for i, value in enumerate([*self.leaves, *constants])}
        self._rest: list[float] = [*constants]  # the registers after those of the leaves
        self._steps: list[tuple[str, Callable[..., Numeric], int, list[int]]] = []
        free: list[int] = []
        for node in (node for node in nodes if node.args):
            sources = [register[a] for a in node.args]
            free += {register[a] for a in node.args if last_use[a] is node}
            if not free:
                free.append(len(self.leaves) + len(self._rest))
                self._rest.append(0.0)
            register[node] = free.pop()
            self._steps.append((node.op, operation(node), register[node], sources))
        self._outputs = [register[value] for value in values]
        self._calls = 0

    def __call__(self, leaves: Sequence[Numeric]) -> list[Numeric]:
        """The values, where each leaf is a number or an array of samples."""
        registers: list[Numeric] = [*leaves, *self._rest]
        with np.errstate(all="ignore"):
            for _, function, target, sources in self._steps:
                if len(sources) == 2:  # most are, and this is twice as fast
                    registers[target] = function(registers[sources[0]], registers[sources[1]])
                else:
                    registers[target] = function(*[registers[i] for i in sources])
        return [registers[i] for i in self._outputs]

    def at(self, leaves: list[float]) -> list[Numeric]:
        """The same for one state. numpy would take longer over it than a short run does."""
        self._calls += 1
        if self._calls >= CALLS_TO_COMPILE and len(self._steps) <= LONGEST_SOURCE:
            try:
                return self._function(*leaves, *self._rest)
            except (ArithmeticError, ValueError):  # where numpy gives infinity or NaN
                pass
        return self(leaves)

    @cached_property
    def _function(self) -> Callable[..., list[Numeric]]:
        """The steps as a Python function of the registers."""
        registers = (f"r{i}" for i in range(len(self.leaves) + len(self._rest)))
        lines = [f"def f({', '.join(registers)}):"]
        scope: dict[str, Callable[..., Numeric]] = {}
        for op, function, target, sources in self._steps:
            args = [f"r{i}" for i in sources]
            if op in _INFIX:
                lines.append(f"r{target} = {_INFIX[op].join(args)}")
            else:
                scope[f"f{len(lines)}"] = _MATH.get(op) or partial(_as_float, function)
                lines.append(f"r{target} = f{len(lines)}({', '.join(args)})")
        lines.append(f"return [{', '.join(f'r{i}' for i in self._outputs)}]")
        exec("\n ".join(lines), scope)
        return cast(Callable[..., list[Numeric]], scope["f"])


def _as_float(function: Callable[..., Numeric], *args: float) -> float:
    """Python's floats raise where numpy's would warn."""
    return float(function(*args))
