"""Kernels that share stages give what each would alone, in whatever order they are called."""

import ctypes

import numpy as np
import pytest

from physfw.codegen.jit import Kernels
from physfw.codegen.stages import staging
from physfw.ir.evaluate import Evaluator
from physfw.ir.graph import Graph, call

KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


def iterated(x, y, count):
    for k in range(count):
        x = call("cos", x) * y + 1 / (2 + k)
    return x


@pytest.mark.parametrize("length", [40, 2000])  # a long stage is cut into blocks
def test_any_order_of_calls_and_changes_of_input(length):
    graph = Graph()
    q, load, v = leaves = [graph.leaf(name) for name in ("q", "load", "v")]
    common = iterated(q, v, 40)
    pair, short = iterated(common, q, length), call("exp", common)
    kernels = {
        "a": [pair * load, common],
        "b": [pair + short, q],
        "c": [common * load + short, 2.0],
        "d": [load * load, v],
    }
    stages = staging(kernels, {q: 0, v: 2})
    assert [stage.users for stage in stages.stages] == [("a", "b", "c"), ("a", "b")]
    code = Kernels(kernels, {leaf: i for i, leaf in enumerate(leaves)}, staging=stages)
    x, out = np.zeros(code.kept + 3 + code.room)[code.kept :], np.zeros(2)
    expected = {name: Evaluator(values) for name, values in kernels.items()}
    random = np.random.default_rng(0)
    for name in ["a", *random.choice(list(kernels), 100)]:  # the first state is all zeros
        KERNEL(code.addresses[name])(x.ctypes.data, out.ctypes.data)
        compute = expected[name]
        assert out == pytest.approx(compute([x[leaves.index(leaf)] for leaf in compute.leaves]))
        x[:3] = np.where(random.random(3) < 0.3, random.uniform(-0.9, 0.9, 3), x[:3])


def test_a_stage_is_not_computed_again_at_one_state():
    graph = Graph()
    q, load = graph.leaf("q"), graph.leaf("load")
    shared = iterated(q, q, 40)
    kernels = {"a": [shared + load], "b": [shared * load]}
    code = Kernels(kernels, {q: 0, load: 1}, staging=staging(kernels, {q: 0}))
    memory, out = np.zeros(code.kept + 2), np.zeros(1)
    x = memory[code.kept :]
    KERNEL(code.addresses["a"])(x.ctypes.data, out.ctypes.data)
    memory[code.kept - 1], x[1] = 7.0, 3.0  # the stage's one value is the last before the inputs
    KERNEL(code.addresses["b"])(x.ctypes.data, out.ctypes.data)
    assert out[0] == 21
