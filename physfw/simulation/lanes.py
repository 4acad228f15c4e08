"""Many sets of parameters at once, for the transition matrices of a smooth linear system.

The sets stand side by side as one larger system. They share its steps and whatever depends on
time alone, and the stepper's arithmetic fills the processor's vector registers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from physfw.codegen.jit import Kernels
from physfw.ir.passes import Gradient, Substitution, reachable
from physfw.runtime import layout
from physfw.runtime.build import entry
from physfw.simulation.run import Settings
from physfw.simulation.system import System
from physfw.simulation.tableaus import dop853
from physfw.simulation.workspace import Block, aligned

_SPARE = 8  # the loop expects the ledger's two sums at the end, and likes whole cache lines


def transitions(
    system: System, states: Sequence[int], xs: Any, spans: Any, settings: Settings
) -> Any:
    """For each row of inputs, the matrix that takes the `states` through its span from time zero.

    `states` are places among the inputs. Where the explicit method cannot finish, it is NaN.
    """
    parameters = system._equations.where["p"]
    varied = tuple(i for i in range(parameters.start, parameters.stop) if np.ptp(xs[:, i]))
    key = "lanes", tuple(states), varied, bool(np.ptp(spans))
    kernels, lanes = system._once(key, lambda: _kernels(system, *key[1:]))
    n, nx = len(states), xs.shape[1]
    size = lanes * n * n + _SPARE
    block, execute = Block(layout.RunStructure), entry()
    x = aligned(8 + size + nx + lanes * (len(varied) + 1) + kernels.room)[7:]
    x[1 + size :][:nx] = xs[0]
    given = x[1 + size + nx :][: lanes * (len(varied) + 1)].reshape(-1, lanes).T
    block.zeros(size, "Y Y0 Y1 errors F")
    block.set(x=x, y=x[1:], K=aligned(16 * size), rates=kernels.addresses["rates"], **dop853())
    block.set(size=size, ny=size, straight=1, wanted=1, samples=1, room=1, noted=1, t_end=1.0)
    block.set(max_step=np.inf, horizon=np.inf, singular_in=np.inf, spacing=1.0)
    block.set(budget=1 + 50_000_000 // size, patience=40, worth=1e5)
    # The error is a mean over all lanes, and must hold if one of them has it all.
    block.set(rtol=settings.rtol / lanes**0.5, atol=settings.atol / lanes**0.5)
    c, Y = block.c, block.arrays["Y"]
    start = np.r_[np.repeat(np.eye(n).ravel(), lanes), np.zeros(_SPARE)]
    table = np.c_[xs[:, varied], spans]
    table = np.vstack([table, table[[-1] * lanes]])
    found = np.full((len(table), n * n), np.nan)
    for first in range(0, len(xs), lanes):
        given[:], Y[:] = table[first : first + lanes], start
        c.t, c.stiff, c.h, status = 0.0, 0, min(c.h, 0.2), layout.PAUSED
        while status == layout.PAUSED:
            status = execute(block.address, layout.ADVANCE)
        if status == layout.FINISHED:
            found[first : first + lanes] = Y[:-_SPARE].reshape(-1, lanes).T
        else:
            c.h = 0.0
    return found[: len(xs)].reshape(-1, n, n)


def _kernels(
    system: System, states: Sequence[int], varied: Sequence[int], own_spans: bool
) -> tuple[Kernels, int]:
    """They read a time from 0 to 1, the matrices, the shared inputs, then those of each lane."""
    e = system._equations
    leaf, gradient = e.draft.graph.leaf, Gradient({e.inputs[i] for i in states})
    slopes = [gradient(e.kernels["rates"][i - 1]) for i in states]
    cost = len(reachable(s for row in slopes for s in row.values())) + sum(map(len, slopes)) * len(
        states
    )
    lanes = int(np.clip(4000 // max(cost, 1), 1, 48))
    time, rates, matrices, given = leaf("time"), [], [], []
    for _ in range(lanes):
        given.append([leaf("given") for _ in range(len(varied) + 1)])
        span = given[-1 if own_spans else 0][-1]
        own = {e.inputs[i]: value for i, value in zip(varied, given[-1], strict=False)}
        here = Substitution(own | {e.draft.t: time * span})
        matrix = {e.inputs[i]: [leaf("entry") for _ in states] for i in states}
        matrices += [value for row in matrix.values() for value in row]
        for row in slopes:
            scaled = {y: span * here(slope) for y, slope in row.items()}
            rates += [
                sum((s * matrix[y][k] for y, s in scaled.items()), 0.0) for k in range(len(states))
            ]
    # Like values of all lanes stand together, so that LLVM can make vectors of them.
    rates, matrices, own_inputs = (
        np.array(v, object).reshape(lanes, -1).T.ravel().tolist() for v in (rates, matrices, given)
    )
    inputs = [time, *matrices, *(leaf("spare") for _ in range(_SPARE)), *e.inputs, *own_inputs]
    return Kernels({"rates": rates}, {x: i for i, x in enumerate(inputs)}, vectorise=True), lanes
