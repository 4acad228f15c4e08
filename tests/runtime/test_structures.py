"""The memory that Python and the compiled loop share."""

import ctypes
import math
from pathlib import Path

import numpy as np
import pytest

from physfw.runtime import build
from physfw.runtime.state import Sizes
from physfw.runtime.structures import Arrays, Integers, Reals, address, structure, zeros


@structure
class Inner:
    n: int
    limit: float = math.inf
    own: Integers = zeros("n")


@structure
class Outer:
    flag: bool
    inner: Inner
    table: Reals = zeros(3, "states")


def test_a_structure_is_nested_by_value():
    outer = Outer()
    outer.inner.limit = 2.5
    assert ctypes.sizeof(outer) == 5 * 8
    assert ctypes.c_double.from_address(address(outer) + 2 * 8).value == 2.5


def test_a_misspelt_field_is_refused():
    with pytest.raises(AttributeError, match="limt"):
        Outer().inner.limt = 1.0


def test_defaults_and_work_arrays_follow_the_declaration():
    outer, arrays = Outer(inner=Inner(n=4)), Arrays()
    arrays.initialize(outer, Sizes(states=5))
    own, table = arrays[outer.inner.own], arrays[outer.table]
    assert outer.inner.limit == math.inf
    assert (own.size, own.dtype, table.size, table.dtype) == (4, np.int64, 15, np.float64)
    assert table.ctypes.data == outer.table
    assert outer.table % 64 == 0


def test_the_cache_is_keyed_on_every_source_file_of_the_loop(monkeypatch):
    def cached(key, *_, **__):
        raise LookupError(key)

    monkeypatch.setattr(build.jit, "cached", cached)
    with pytest.raises(LookupError) as caught:
        build.entry.__wrapped__()
    for name in ("driver.py", "steppers/dop853.py"):
        assert repr((Path(build.__file__).parent / name).read_text("utf-8")) in caught.value.args[0]
