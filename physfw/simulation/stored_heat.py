"""The heat in stores whose capacity C depends on their own temperature T.

A run integrates both T and the heat H that a store takes in. What the store holds is the integral
of C over T, which is found here by quadrature. The two differ if a step has passed over a peak of
C, such as a latent heat, so the ledger's residual shows that.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.dae import StateVariable
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.ir.graph import Value
from physfw.ir.operations import Numeric
from physfw.ir.passes import Substitution, reachable
from physfw.numerics.quadrature import integrals_from

# A store is reported if its two heats differ by this share of them, and by this many times the
# tolerance on its temperature. Less is left to the residual.
NOTABLE_SHARE, NOTABLE_TOLERANCES = 1e-3, 1e3


@memoized
def _capacities(explicit: ExplicitForm) -> dict[StateVariable, Value]:
    """Those that depend on their own temperature and the parameters alone, without modes."""
    dae, found = explicit.dae, {}
    afresh = Substitution(
        {m.leaf: explicit.resolve(m.update) for m in dae.modes if not m.remembers}
    )
    for store in (state for state in dae.states if state.heat):
        capacity = afresh(explicit.resolve(store.capacity or 0.0))
        others = [x for x in reachable([capacity]) if not x.args and x is not store.leaf]
        if dae.symbols.is_constant(others):
            found[store] = capacity
    return found


def _capacity(
    explicit: ExplicitForm, store: StateVariable, x: FloatArray, T: FloatArray
) -> FloatArray:
    inputs: list[Numeric] = list(x)
    inputs[explicit.index[store.leaf]] = T
    return np.broadcast_to(explicit.evaluate([_capacities(explicit)[store]], inputs)[0], T.shape)


def uncounted_heat(
    explicit: ExplicitForm, first: FloatArray, samples: FloatArray
) -> Iterator[tuple[StateVariable, FloatArray, FloatArray]]:
    """For each such store, the heat taken in since the inputs `first`, and what it holds beyond.

    If the samples have parameters of their own, a capacity that reads any is no function of T.
    """
    varying = set(explicit.inputs[explicit.slices["p"].start : samples.shape[-1]])
    for store, capacity in _capacities(explicit).items() if samples.size else ():
        if varying and not varying.isdisjoint(reachable([capacity])):
            continue
        T, H = explicit.index[store.leaf], explicit.index[store.heat or store.leaf]
        held = integrals_from(partial(_capacity, explicit, store, first), first[T], samples[..., T])
        counted = samples[..., H] - first[H]
        yield store, counted, held - counted


def missed_peaks(
    explicit: ExplicitForm, first: FloatArray, last: FloatArray, rtol: float
) -> Iterator[str]:
    """A warning for each store whose temperature at the sample `last` does not fit its heat."""
    for store, counted, missed in uncounted_heat(explicit, first, last):
        T = last[explicit.index[store.leaf]]
        error = NOTABLE_TOLERANCES * rtol * T * _capacity(explicit, store, first, np.array(T))
        if abs(missed) > NOTABLE_SHARE * abs(counted) + error:
            yield (
                f"{explicit.dae.label(store.owner)} has taken in {counted:.6g} J, but its "
                f"temperature stands for {counted + missed:.6g} J: a step has passed over a peak "
                "of its capacity. Give the capacity as a pf.Table, or set max_step."
            )
