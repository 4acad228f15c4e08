"""Kernels that sympy's `lambdify` makes: slow, and independent of the generated machine code."""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy

from physfw.codegen import callbacks
from physfw.ir.graph import NUMPY, Node, Value
from physfw.ir.passes import reachable
from physfw.ir.to_sympy import lift
from physfw.model.fields import as_sympy


class ReferenceKernels:
    """Python functions behind the same `addresses` as compiled kernels have."""

    room = 0

    def __init__(self, kernels: Mapping[str, Sequence[Value]], place: Mapping[Node, int]) -> None:
        self._callbacks = {name: _kernel(values, place) for name, values in kernels.items()}
        self.addresses = {name: callbacks.address(f) for name, f in self._callbacks.items()}


def _kernel(values: Sequence[Value], place: Mapping[Node, int]) -> Any:
    nodes, number = reachable(values), partial(as_sympy, digits=17)
    names = {node: sympy.Symbol(f"z{node.index}", real=True) for node in nodes}
    leaves = [node for node in nodes if node.op == "leaf"]
    functions: dict[str, Callable[..., Any]] = dict(NUMPY)
    steps = []
    for node in nodes:
        if node.op != "leaf":
            steps.append((names[node], lift(node, [names.get(a) or number(a) for a in node.args])))
        if node.args and node.data is not None:
            functions[f"{node.op}{node.index}"] = partial(NUMPY[node.op], pieces=node.data)
    outputs = [names.get(value) or number(value) for value in values]
    function = sympy.lambdify(
        [[names[leaf] for leaf in leaves]], outputs, [functions, "numpy"], cse=lambda e: (steps, e)
    )
    wanted, size = [place[leaf] for leaf in leaves], max((place[x] for x in leaves), default=0) + 1

    def kernel(x: int, out: int) -> None:
        inputs = np.ctypeslib.as_array((ctypes.c_double * size).from_address(x))[wanted]
        with np.errstate(all="ignore"):
            (ctypes.c_double * len(values)).from_address(out)[:] = function(inputs)

    return callbacks.wrap(kernel)
