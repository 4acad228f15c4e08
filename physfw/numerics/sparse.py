"""Bookkeeping for sparse Jacobians and for arrays that hold several groups."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from physfw.arrays import IntArray


def bits(number: int) -> Iterator[int]:
    """The members of a set that is held as the bits of an integer."""
    while number:
        yield (top := number.bit_length() - 1)
        number ^= 1 << top


def colours(rows: NDArray[np.integer], columns: NDArray[np.integer], count: int) -> IntArray:
    """Greedily colour the `count` columns of a Jacobian, given the indices of its nonzero entries.

    Columns of one colour share no row, so one directional derivative gives them all (Curtis, Powell
    and Reid, 1974). An empty column gets -1.
    """
    rows_of = defaultdict(list)
    for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
        rows_of[j].append(i)
    taken: dict[int, int] = defaultdict(int)  # for each row, its colours as bits
    found = np.full(count, -1)
    for j in sorted(rows_of):
        used = 0
        for i in rows_of[j]:
            used |= taken[i]
        free = ~used & (used + 1)  # the lowest bit that is not set
        for i in rows_of[j]:
            taken[i] |= free
        found[j] = free.bit_length() - 1
    return found


def slices(lengths: Mapping[str, int]) -> dict[str, slice]:
    """The slice of each group in an array that holds them one after another."""
    ends = np.cumsum([0, *lengths.values()]).tolist()
    return {name: slice(*ends[i : i + 2]) for i, name in enumerate(lengths)}
