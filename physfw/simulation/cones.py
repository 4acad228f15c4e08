"""The loop's solver for contacts with friction, for problems that are set up in Python."""

import numpy as np

from physfw.arrays import BoolArray, FloatArray, IntArray
from physfw.runtime import constants
from physfw.runtime.state import Sizes
from physfw.simulation.workspace import Loop


def solve_cones(
    matrices: FloatArray, contact: BoolArray, partner: IntArray
) -> tuple[FloatArray, FloatArray] | None:
    """The forces and the motions of the scaled problem of runtime/cone_laws.py, if there are any.

    `matrices[response, row]` holds the slopes by the forces, and then the value without them.
    """
    n = len(contact)
    loop = Loop(Sizes(rows=n, responses=3 * (n + 1)), {}, cost=1)
    problem, arrays = loop.state.cones, loop.arrays
    problem.n, arrays[problem.matrix][:] = n, np.ravel(matrices)
    arrays[problem.contact][:], arrays[problem.partner][:] = contact, partner
    if loop.execute(constants.CONES) >= constants.FAILED:
        return None
    return arrays[problem.force].copy(), arrays[problem.motion].copy()
