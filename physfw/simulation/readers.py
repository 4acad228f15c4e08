"""How each result follows from the kernels' inputs. Each is worked out once, and kept."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from physfw.assembly.explicit import KEPT_EVALUATORS, ExplicitForm, memoized
from physfw.ir.evaluate import Evaluator
from physfw.ir.graph import Value
from physfw.model.types import Expression, Name
from physfw.simulation.indeterminacy import reads_multipliers


class Reader(NamedTuple):
    """`compute` gives a result's `value` from the inputs at `places`."""

    value: Value
    compute: Evaluator
    places: list[int]
    reads_rates: bool  # whether some places lie beyond the inputs, and stand for their rates
    reads_multipliers: bool  # whether it could be statically indeterminate


def reader(explicit: ExplicitForm, name: Name | Expression) -> Reader:
    """That of a result, or of the time "t"."""
    try:
        return _kept_readers(explicit)(name)
    except TypeError:  # an unhashable name, such as a list, gets its ModelError from this call
        return _new_reader(explicit, name)


@memoized
def _kept_readers(explicit: ExplicitForm) -> Callable[[Name | Expression], Reader]:
    return lru_cache(KEPT_EVALUATORS)(lambda name: _new_reader(explicit, name))


def _new_reader(explicit: ExplicitForm, name: Name | Expression) -> Reader:
    is_time = isinstance(name, str) and name == "t"
    value = explicit.dae.symbols.time if is_time else explicit.result(name)
    compute, places = explicit.evaluator([value])
    reads_rates = max(places, default=0) >= len(explicit.inputs)
    return Reader(value, compute, places, reads_rates, reads_multipliers(explicit, value))
