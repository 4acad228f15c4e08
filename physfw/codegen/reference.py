"""Kernels that sympy's `lambdify` makes: slow, and independent of the generated machine code."""

import ctypes
from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from physfw.codegen.callbacks import PythonKernel
from physfw.ir.evaluate import operation
from physfw.ir.graph import Node, Value
from physfw.ir.passes import reachable
from physfw.ir.to_sympy import function_name, to_sympy
from physfw.model.fields import as_sympy

ROUND_TRIP_DIGITS = 17  # lambdify prints a number, and so many digits give back the same float


class ReferenceKernels:
    """Python functions behind the same `addresses` as compiled kernels have."""

    room = kept = 0

    def __init__(self, kernels: Mapping[str, Sequence[Value]], place: Mapping[Node, int]) -> None:
        self._callbacks = {name: _kernel(values, place) for name, values in kernels.items()}
        self.addresses = {name: callback.address for name, callback in self._callbacks.items()}


def _symbol(value: Value) -> sympy.Expr:
    if type(value) is Node:
        return sympy.Symbol(f"z{value.index}", real=True)
    return as_sympy(value, ROUND_TRIP_DIGITS)


def _kernel(values: Sequence[Value], place: Mapping[Node, int]) -> PythonKernel:
    nodes = reachable(values)
    leaves, operations = [n for n in nodes if not n.args], [n for n in nodes if n.args]
    steps = [(_symbol(node), to_sympy(node, list(map(_symbol, node.args)))) for node in operations]
    function = sympy.lambdify(
        [list(map(_symbol, leaves))],
        list(map(_symbol, values)),
        [{function_name(node): operation(node) for node in operations}, "numpy"],
        cse=lambda outputs: (steps, outputs),
    )
    wanted = [place[leaf] for leaf in leaves]
    size = max(wanted, default=0) + 1

    def kernel(x: int, out: int) -> None:
        inputs = np.ctypeslib.as_array((ctypes.c_double * size).from_address(x))[wanted]
        with np.errstate(all="ignore"):
            (ctypes.c_double * len(values)).from_address(out)[:] = function(inputs)

    return PythonKernel(kernel)
