"""The transition matrices of a smooth linear system, for many sets of parameters at once.

For y' = A(t; p) y over a span T, the matrix obeys dX/ds = T A(s T; p) X from X(0) = I to s = 1.
Several sets, each in a lane, stand side by side as one larger ODE. They share its steps and
whatever depends on time alone, and the arithmetic fills the processor's vector registers.
"""

from collections.abc import Sequence

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.codegen.jit import Kernels
from physfw.codegen.llvm import LONGEST
from physfw.ir.autodiff import Gradient
from physfw.ir.passes import Substitution, reachable
from physfw.runtime import constants
from physfw.runtime.state import Sizes
from physfw.runtime.structures import pointer
from physfw.simulation.system import System
from physfw.simulation.workspace import Loop, Settings

# The lanes fill the LONGEST kernel that is compiled in one piece, up to this many. A few vector
# registers of them are enough to hide the fixed cost of a step.
MOST_LANES = 48
# Lanes are given up as stiff only if so many steps remain, as each set must then run by itself.
STIFF_STEPS = 1e5
FIRST_STEP = 0.2  # at most: a batch starts with the last one's step, which may be the whole span


def transitions(
    system: System, states: Sequence[int], xs: FloatArray, spans: FloatArray, settings: Settings
) -> FloatArray:
    """For each row of inputs, the matrix that takes the `states` through its span from time zero.

    `states` are places among the inputs. Where the explicit method cannot finish, it is NaN.
    """
    parameters = system.explicit.slices["p"]
    varied = tuple(i for i in range(parameters.start, parameters.stop) if np.ptp(xs[:, i]))
    kernels, lanes = _kernels(system.explicit, tuple(states), varied, bool(np.ptp(spans)))
    n, table = len(states), np.c_[xs[:, varied], spans]
    size, own = lanes * n * n, lanes * table.shape[1]
    loop = Loop(Sizes(states=size, physical=size, integrated=size), kernels.addresses, size)
    # The time comes last in one cache line, so that the matrices start on the next.
    block = loop.arrays.new(float, np.r_[np.zeros(8 + size), xs[0], np.zeros(own + kernels.room)])
    x = loop.arrays[block][7:]
    loop.state.inputs.x, loop.state.inputs.y = pointer(x), pointer(x[1:])
    given = x[1 + size + xs.shape[1] :][:own].reshape(-1, lanes).T
    # The error is a mean over all lanes, and must hold if one of them has it all.
    loop.configure(1.0, Settings(settings.rtol / lanes**0.5, settings.atol / lanes**0.5))
    loop.stiffness.payoff = STIFF_STEPS
    start, table = np.repeat(np.eye(n).ravel(), lanes), np.vstack([table, table[[-1] * lanes]])
    found = np.full((len(table), n * n), np.nan)
    for first in range(0, len(xs), lanes):
        given[:], loop.y[:], status = table[first : first + lanes], start, constants.PAUSED
        loop.step.t, loop.stiffness.score, loop.control.h = 0.0, 0, min(loop.control.h, FIRST_STEP)
        while status == constants.PAUSED:
            status = loop.execute(constants.ADVANCE)
        if status == constants.FINISHED:
            found[first : first + lanes] = loop.y.reshape(-1, lanes).T
        else:
            loop.control.h = 0.0
    return found[: len(xs)].reshape(-1, n, n)


@memoized
def _kernels(
    explicit: ExplicitForm, states: tuple[int, ...], varied: tuple[int, ...], own_spans: bool
) -> tuple[Kernels, int]:
    """The kernel, and its lanes. It reads s, the matrices, the shared inputs, then each lane's."""
    n, inputs, leaf = len(states), explicit.inputs, explicit.dae.graph.leaf
    gradient = Gradient({inputs[i] for i in states})
    slopes = [gradient(explicit.kernels["rates"][i - 1]) for i in states]
    cost = len(reachable(s for row in slopes for s in row.values())) + n * sum(map(len, slopes))
    lanes = int(np.clip(LONGEST // max(cost, 1), 1, MOST_LANES))
    time, rates, matrices, given = leaf("time"), [], [], []
    for _ in range(lanes):
        given.append([leaf("given") for _ in range(len(varied) + 1)])
        span = given[-1 if own_spans else 0][-1]
        own = {inputs[i]: value for i, value in zip(varied, given[-1], strict=False)}
        here = Substitution(own | {explicit.dae.symbols.time: time * span})
        matrix = {inputs[i]: [leaf("entry") for _ in states] for i in states}
        matrices += [value for row in matrix.values() for value in row]
        for row in slopes:
            scaled = {y: span * here(slope) for y, slope in row.items()}
            rates += [sum((s * matrix[y][k] for y, s in scaled.items()), 0.0) for k in range(n)]
    # Like values of all lanes stand together, so that LLVM can make vectors of them.
    rates, matrices, own_inputs = (
        np.array(v, object).reshape(lanes, -1).T.ravel().tolist() for v in (rates, matrices, given)
    )
    place = {x: i for i, x in enumerate([time, *matrices, *inputs, *own_inputs])}
    return Kernels({"rates": rates}, place, vectorise=True), lanes
