"""The start of a network's stores, where lasting loops and cuts tie them to each other.

Those that were left out take the values of least energy that meet the ties. What was given never
changes: if it contradicts a tie, that is an error.
"""

from collections.abc import Container, Iterator

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.explicit import ExplicitForm
from physfw.errors import listed
from physfw.ir.autodiff import Gradient
from physfw.ir.passes import reachable
from physfw.numerics.rank import RowBasis
from physfw.simulation.positions import allowed_disagreement

INDEPENDENT = 1e-9  # the factors of a tie are 1 or -1, so any tolerance above rounding will do


def complete_stores(explicit: ExplicitForm, x: FloatArray, given: Container[int]) -> Iterator[str]:
    """Set the stores that were left out, and yield what is wrong with those that were given.

    A tie with a source that must be solved for is left to the first jump.
    """
    network, unknowns = explicit.dae.network, set(explicit.groups["w"])
    ties = [
        tie for tie in network.ties if unknowns.isdisjoint(reachable([explicit.resolve(tie[0])]))
    ]
    if not ties:
        return
    values = [value for value, _ in ties]
    free = {s: slope for s, slope in network.free.items() if explicit.index[s] not in given}
    if free:
        with explicit.dae.graph.lock:
            rows = list(map(Gradient(free), values))
        A = explicit.evaluate([row.get(s, 0.0) for row in rows for s in free], x)
        basis = RowBasis(A.reshape(len(rows), -1), INDEPENDENT)
        step, null = basis.least_squares(-explicit.evaluate(values, x)), basis.null_space
        weighted = null.T * explicit.evaluate(list(free.values()), x)
        step -= null @ np.linalg.lstsq(weighted @ null, weighted @ step, rcond=0)[0]
        x[[explicit.index[s] for s in free]] += step
    errors = np.abs(explicit.evaluate(values, x))
    sizes = explicit.evaluate(list(map(explicit.magnitude, values)), x)
    if (wrong := np.flatnonzero(errors > allowed_disagreement(sizes))).size:
        names = listed(name for i in wrong for name in ties[i][1])
        yield (
            f"The initial values contradict each other at {names}. Correct them, or leave out "
            "those that follow from the rest. For a jump, join the parts by a switch."
        )
