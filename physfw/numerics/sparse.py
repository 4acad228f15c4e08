"""Bookkeeping for sparse Jacobians and for arrays that hold several groups."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


def bits(number: int) -> Iterator[int]:
    """The members of a set that is held as the bits of an integer."""
    while number:
        yield (top := number.bit_length() - 1)
        number ^= 1 << top


def colours(rows: Any, columns: Any, count: int) -> Any:
    """A colour for each of `count` columns, or -1 if it is empty, from the places of the entries.

    Columns of one colour share no row, so that one derivative gives them all.
    """
    rows_of = defaultdict(list)
    for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
        rows_of[j].append(i)
    taken: dict[int, int] = defaultdict(int)
    found = np.full(count, -1)
    for j in sorted(rows_of):
        used = 0
        for i in rows_of[j]:
            used |= taken[i]
        free = ~used & (used + 1)
        for i in rows_of[j]:
            taken[i] |= free
        found[j] = free.bit_length() - 1
    return found


def slices(lengths: Mapping[str, int]) -> dict[str, slice]:
    """The places of groups that follow one another."""
    ends = np.cumsum([0, *lengths.values()]).tolist()
    return {name: slice(*ends[i : i + 2]) for i, name in enumerate(lengths)}
