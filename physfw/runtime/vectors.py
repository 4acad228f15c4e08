"""Weighted sums of stages, in explicit vectors. LLVM's own are slow on short arrays."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from physfw.runtime.layout import LANES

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
                    with builder.if_then(builder.fcmp_unordered("!=", weight, weight.type(0))):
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


@intrinsic
def integrate(
    _: Any, rule: Any, h: Any, n: Any, Y0: Any, K: Any, slopes: Any, weights: Any, stages: Any
) -> Any:
    """Set each state's lanes of `stages` to Y0 + h (`rule` times its slopes), the last state first.

    Its slopes are the lanes at the address in `slopes`, and then K. Returns the sum of the
    squares of the weighted changes.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rule, h, n, Y0, K, slopes, weights, stages = args
        kind = ir.VectorType(ir.DoubleType(), LANES)

        def lanes(array: Any, i: Any) -> Any:
            return builder.gep(builder.bitcast(array, kind.as_pointer()), [i])

        def entry(array: Any, i: Any) -> Any:
            return builder.load(builder.gep(array, [i]))

        rows = [builder.load(lanes(rule, _INT(j)), align=8) for j in range(LANES + 1)]
        *rows, first = (builder.fmul(row, _spread(builder, h, LANES)) for row in rows)
        total = cgutils.alloca_once_value(builder, kind(None))
        with cgutils.for_range(builder, n) as loop:
            i = builder.sub(builder.sub(n, _INT(1)), loop.index)
            own = builder.inttoptr(entry(slopes, i), K.type)
            new = builder.fmul(_spread(builder, entry(K, i), LANES), first)
            for j, row in enumerate(rows):
                new = _added(builder, entry(own, _INT(j)), row, new)
            new = builder.fadd(new, _spread(builder, entry(Y0, i), LANES))
            change = builder.fsub(new, builder.load(lanes(stages, i), align=8))
            change = builder.fmul(change, _spread(builder, entry(weights, i), LANES))
            square = builder.fmul(change, change, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), square, flags=["contract"]), total)
            builder.store(new, lanes(stages, i), align=8)
        name = f"llvm.vector.reduce.fadd.v{LANES}f64"
        function = ir.FunctionType(h.type, [h.type, kind])
        function = cgutils.get_or_insert_function(builder.module, function, name)
        return builder.call(function, [h.type(0), builder.load(total)], fastmath=["reassoc"])

    real = types.float64
    return real(rule, real, types.int64, Y0, K, slopes, weights, stages), generate
