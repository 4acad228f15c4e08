"""Weighted sums of stages, in explicit vector instructions.

LLVM's vectoriser treats the end of an array one number at a time, and the arrays of a small
model are all end. These loops use masked loads and stores instead.
"""

from llvmlite import ir
from numba.core import cgutils

from physfw.runtime.constants import LANES
from physfw.runtime.intrinsics import INT, REAL, primitive
from physfw.runtime.structures import Integers, Reals


def broadcast(llvm: ir.IRBuilder, value: ir.Value, width: int) -> ir.Value:
    first = llvm.insert_element(ir.VectorType(value.type, width)(None), value, INT(0))
    return llvm.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))


def _axpy(llvm: ir.IRBuilder, a: ir.Value, x: ir.Value, y: ir.Value) -> ir.Value:
    """a x + y, for a number and two vectors."""
    product = llvm.fmul(broadcast(llvm, a, x.type.count), x, flags=["contract"])
    return llvm.fadd(y, product, flags=["contract"])


def builtin(llvm: ir.IRBuilder, name: str, result: ir.Type, *args: ir.Value) -> ir.Value:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return llvm.call(cgutils.get_or_insert_function(llvm.module, kind, f"llvm.{name}"), args)


@primitive
def combine(
    llvm: ir.IRBuilder, out: Reals, a: float, y: Reals, h: float, b: Reals, K: Reals, m: int, n: int
) -> None:
    """out = a y + h b K, for a vector b of m weights and a matrix K of shape (m, n)."""
    blocks = llvm.and_(n, INT(-4 * LANES))  # four vectors at a time hide the latency of a sum
    for first, last, width in ((INT(0), blocks, 4 * LANES), (blocks, n, LANES)):
        kind, aligned = ir.VectorType(REAL, width), ir.IntType(32)(8)
        load, store = (f"masked.{action}.v{width}f64.p0" for action in ("load", "store"))
        total, places = cgutils.alloca_once(llvm, kind), ir.VectorType(INT, width)
        with cgutils.for_range_slice(llvm, first, last, INT(width)) as (i, _):
            left = broadcast(llvm, llvm.sub(n, i) if width == LANES else INT(width), width)
            mask = llvm.icmp_signed("<", places(list(range(width))), left)
            llvm.store(kind(None), total)
            with cgutils.for_range(llvm, m) as loop:
                weight = llvm.load(llvm.gep(b, [loop.index]))
                with llvm.if_then(llvm.fcmp_unordered("!=", weight, REAL(0))):
                    row = llvm.gep(K, [llvm.add(llvm.mul(loop.index, n), i)])
                    row = builtin(llvm, load, kind, row, aligned, mask, kind(None))
                    llvm.store(_axpy(llvm, weight, row, llvm.load(total)), total)
            start = builtin(llvm, load, kind, llvm.gep(y, [i]), aligned, mask, kind(None))
            start = llvm.fmul(broadcast(llvm, a, width), start)
            found = _axpy(llvm, h, llvm.load(total), start)
            builtin(llvm, store, ir.VoidType(), found, llvm.gep(out, [i]), aligned, mask)


@primitive
def update_stages(
    llvm: ir.IRBuilder,
    stages: Reals,
    y0: Reals,
    h: float,
    rule: Reals,
    start_rates: Reals,
    sources: Integers,
    scale: Reals,
    begin: int,
    end: int,
) -> float:
    """Set the `stages` of a range of states to y0 + h (their slopes times `rule`), last first.

    A state's slopes are the lanes at its address in `sources`, and then its rate at the start.
    Returns the sum of the squares of the changes, each times the state's `scale`.
    """
    kind = ir.VectorType(REAL, LANES)

    def lanes(array: ir.Value, i: ir.Value) -> ir.Value:
        return llvm.gep(llvm.bitcast(array, kind.as_pointer()), [i])

    def entry(array: ir.Value, i: ir.Value) -> ir.Value:
        return llvm.load(llvm.gep(array, [i]))

    rows = [llvm.load(lanes(rule, INT(j)), align=8) for j in range(LANES + 1)]
    *rows, first = (llvm.fmul(row, broadcast(llvm, h, LANES)) for row in rows)
    total = cgutils.alloca_once_value(llvm, kind(None))
    with cgutils.for_range(llvm, llvm.sub(end, begin)) as loop:
        i = llvm.sub(llvm.sub(end, INT(1)), loop.index)
        slopes = llvm.inttoptr(entry(sources, i), REAL.as_pointer())
        new = llvm.fmul(broadcast(llvm, entry(start_rates, i), LANES), first)
        for j, row in enumerate(rows):
            new = _axpy(llvm, entry(slopes, INT(j)), row, new)
        new = llvm.fadd(new, broadcast(llvm, entry(y0, i), LANES))
        change = llvm.fsub(new, llvm.load(lanes(stages, i), align=8))
        change = llvm.fmul(change, broadcast(llvm, entry(scale, i), LANES))
        square = llvm.fmul(change, change, flags=["contract"])
        llvm.store(llvm.fadd(llvm.load(total), square, flags=["contract"]), total)
        llvm.store(new, lanes(stages, i), align=8)
    found = builtin(llvm, f"vector.reduce.fadd.v{LANES}f64", REAL, REAL(0), llvm.load(total))
    found.fastmath.add("reassoc")
    return found
