"""Bookkeeping for sparse Jacobians and for arrays that hold several groups."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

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


def elimination_order(pattern: Sequence[int]) -> list[int]:
    """An order of the diagonal pivots that makes little fill, by minimum degree.

    `pattern` holds the columns of each row of a square matrix as bits, with the diagonal. Of equals
    the one that has waited longest is taken, so the work at the two ends of a chain can overlap.
    """
    linked = list(pattern)
    for i, row in enumerate(pattern):
        for j in bits(row):
            linked[j] |= 1 << i
    waiting, order = sorted((row.bit_count(), 0, i) for i, row in enumerate(linked)), []
    while waiting:
        degree, _, i = heapq.heappop(waiting)
        if degree == linked[i].bit_count():  # or else this entry of the heap is out of date
            order.append(i)
            others, linked[i] = linked[i] ^ 1 << i, 0
            for j in bits(others):
                linked[j] = (linked[j] | others) ^ 1 << i
                heapq.heappush(waiting, (linked[j].bit_count(), len(order), j))
    return order


def with_fill(pattern: Sequence[int], order: Sequence[int]) -> list[list[int]]:
    """The columns of each row of the LU factors, in the `order` of their elimination."""
    place = {i: k for k, i in enumerate(order)}
    upper: list[int] = []  # for each pivot so far, the places of the columns after it
    rows = {}
    for k, i in enumerate(order):
        row, done = sum(1 << place[j] for j in bits(pattern[i])), 0
        while (first := (left := row ^ done) & -left) < 1 << k:
            row, done = row | upper[first.bit_length() - 1], done | first
        upper.append(left ^ first)
        rows[i] = [order[column] for column in bits(row)][::-1]
    return [rows[i] for i in range(len(order))]


def slices(lengths: Mapping[str, int]) -> dict[str, slice]:
    """The slice of each group in an array that holds them one after another."""
    ends = np.cumsum([0, *lengths.values()]).tolist()
    return {name: slice(*ends[i : i + 2]) for i, name in enumerate(lengths)}
