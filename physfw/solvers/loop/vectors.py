"""The weighted sum of stages, in explicit vectors. LLVM's own are slow on short arrays."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from physfw.solvers.loop.layout import LANES

_INT = ir.IntType(64)


def _spread(builder: Any, value: Any, width: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, width)(None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))


def _added(builder: Any, number: Any, vector: Any, total: Any) -> Any:
    product = builder.fmul(_spread(builder, number, vector.type.count), vector, flags=["contract"])
    return builder.fadd(total, product, flags=["contract"])


def _masked(builder: Any, action: str, result: Any, *args: Any) -> Any:
    name = f"llvm.masked.{action}.v{args[-1].type.count}f64.p0"
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


@intrinsic
def combine(
    _: Any, weights: Any, K: Any, count: Any, n: Any, h: Any, base: Any, share: Any, out: Any
) -> Any:
    """out = share base + h (the sum of `count` weights times rows of K), for rows of length n."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        weights, K, count, n, h, base, share, out = args
        blocks = builder.and_(n, _INT(-4 * LANES))
        for first, last, width in ((_INT(0), blocks, 4 * LANES), (blocks, n, LANES)):
            kind, aligned = ir.VectorType(ir.DoubleType(), width), ir.IntType(32)(8)
            total, steps = cgutils.alloca_once(builder, kind), ir.VectorType(_INT, width)
            with cgutils.for_range_slice(builder, first, last, _INT(width)) as (i, _):
                left = _spread(builder, builder.sub(n, i) if width == LANES else _INT(width), width)
                mask = builder.icmp_signed("<", steps(list(range(width))), left)
                builder.store(kind(None), total)
                with cgutils.for_range(builder, count) as loop:
                    weight = builder.load(builder.gep(weights, [loop.index]))
                    row = builder.gep(K, [builder.add(builder.mul(loop.index, n), i)])
                    row = _masked(builder, "load", kind, row, aligned, mask, kind(None))
                    builder.store(_added(builder, weight, row, builder.load(total)), total)
                start = _masked(
                    builder, "load", kind, builder.gep(base, [i]), aligned, mask, kind(None)
                )
                start = builder.fmul(_spread(builder, share, width), start)
                found = _added(builder, h, builder.load(total), start)
                _masked(
                    builder, "store", ir.VoidType(), found, builder.gep(out, [i]), aligned, mask
                )

    whole, real = types.int64, types.float64
    return types.void(weights, K, whole, whole, real, base, real, out), generate
