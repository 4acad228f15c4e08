"""The memory in which the loop solves a system of equations by Newton's method."""

from collections.abc import Sequence

import numpy as np

from physfw.arrays import IntArray
from physfw.assembly.explicit import ExplicitForm
from physfw.assembly.newton import NewtonSystem
from physfw.codegen.kernels import compile_kernels, compile_product
from physfw.runtime.state import RunState
from physfw.runtime.structures import Arrays, pointer

REORDERED_FROM = 17  # unknowns; a narrower band for fewer does not repay the import of SciPy


def lay_out(explicit: ExplicitForm, state: RunState, arrays: Arrays, reference: bool) -> None:
    """Fill in a run's two `NewtonWorkspace`s."""
    addresses, new = compile_kernels(explicit, reference).addresses, arrays.new
    unknowns: Sequence[str] = [unknown.kind for unknown in explicit.unknowns]
    impulses: Sequence[str] = ["multiplier"] * len(explicit.groups["impulses"])
    for newton, system, kernel, kinds in (
        (state.algebraic, explicit.algebraic_system, "algebraic", unknowns),
        (state.impulses, explicit.impulse_system, "impulse", impulses),
    ):
        n, (i, j) = len(kinds), np.array(system.entries, dtype=int).reshape(-1, 2).T
        newton.n, newton.entries, newton.coefficient_count = n, len(i), len(system.values) - n
        newton.kernel, newton.linear = addresses[kernel], system.linear
        newton.first = explicit.slices[system.group].start
        newton.multiplier = new(int, [kind == "multiplier" for kind in kinds])
        newton.temperature = new(int, [kind == "temperature" for kind in kinds])
        newton.out = new(float, np.zeros(len(system.values)))
        order = _banded_order(n, i, j, system)
        place = np.argsort(order)
        newton.order, newton.row, newton.column = (new(int, v) for v in (order, place[i], place[j]))
        newton.lower, newton.upper = (np.max(d * (place[i] - place[j]), initial=0) for d in (1, -1))
        newton.band = new(float, np.zeros((n, 2 * newton.lower + newton.upper + 1)))
        newton.coefficients = newton.values = new(float, np.zeros(len(i)))
        arrays.initialize(newton, state.n)
        if system.product:
            kernels, product = compile_product(explicit, system.product, reference), newton.product
            product.kernel = kernels.addresses["product"]
            newton.coefficients = new(float, np.zeros(len(system.product.inputs) + kernels.room))
            product.direction = pointer(arrays[newton.coefficients][newton.coefficient_count :])
            product.random = new(float, np.random.default_rng(0).uniform(1, 2, n))
            product.out = new(float, np.zeros(n))


def _banded_order(n: int, i: IntArray, j: IntArray, system: NewtonSystem) -> IntArray:
    """An order of the unknowns that gathers the entries (i, j) in a narrow band.

    With a product the loop orders them. That only leaves some out, and so widens no band.
    """
    if n < REORDERED_FROM or system.product:
        return np.arange(n)
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return reverse_cuthill_mckee(csr_array((np.ones(len(i)), (i, j)), (n, n)))
