"""Values of a program as LLVM IR: `void kernel(double* inputs, double* outputs)`."""

import math
import struct
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

from physfw.assembly.program import FAR, LIBRARY, Node, Value

BLOCK = 1500  # LLVM's time grows faster than a function's length, so long kernels are cut up
_ARITHMETIC = {
    "add": "fadd contract",
    "mul": "fmul contract",
    "scale": "fmul contract",
    "div": "fdiv",
}
_INTRINSIC = {"sqrt": "llvm.sqrt.f64", "abs": "llvm.fabs.f64", "floor": "llvm.floor.f64"}
_FUNCTIONS = _INTRINSIC | {name: name for name in LIBRARY}
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the last bits
_PRELUDE = """
declare double @llvm.fmuladd.f64(double, double, double)
define internal double @search(double %x, ptr %knots, i64 %n) {
entry:
  br label %test
test:
  %low = phi i64 [0, %entry], [%low2, %halve]
  %high = phi i64 [%n, %entry], [%high2, %halve]
  %open = icmp slt i64 %low, %high
  br i1 %open, label %halve, label %done
halve:
  %sum = add i64 %low, %high
  %middle = lshr i64 %sum, 1
  %above = add i64 %middle, 1
  %at = getelementptr double, ptr %knots, i64 %above
  %knot = load double, ptr %at
  %less = fcmp olt double %x, %knot
  %low2 = select i1 %less, i64 %low, i64 %above
  %high2 = select i1 %less, i64 %middle, i64 %high
  br label %test
done:
  %found = sitofp i64 %low to double
  ret double %found
}
""" + "".join(
    f"declare double @{name}({'double, double' if name in ('atan2', 'pow') else 'double'})\n"
    for name in _FUNCTIONS.values()
)


def module(kernels: Mapping[str, Sequence[Value]], place: Mapping[Node, int]) -> str:
    """The text of a module with one function for each kernel. `place` numbers the inputs."""
    tables: dict[tuple[float, ...], str] = {}
    text = [_PRELUDE]
    for name, values in kernels.items():
        text += _kernel(name, values, place, tables)
    for numbers, name in tables.items():
        entries = ", ".join(f"double {_number(number)}" for number in numbers)
        text.append(f"{name} = private constant [{len(numbers)} x double] [{entries}]")
    return "\n".join(text)


def _number(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


def _depth_first(values: Sequence[Value]) -> list[Node]:
    """The operations, each as late as it can be, so that few values wait in registers."""
    seen, order, stack = set(), [], [(value, False) for value in reversed(values)]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif type(node) is Node and node.args and node not in seen:
            seen.add(node)
            stack += [(node, True), *((a, False) for a in node.args)]
    return order


def _kernel(
    name: str, values: Sequence[Value], place: Mapping[Node, int], tables: Any
) -> list[str]:
    """Values that pass from one block to another wait in the inputs' array, after the inputs."""
    nodes = _depth_first(values)
    block_of = {node: i // BLOCK for i, node in enumerate(nodes)}
    shared = (
        a for node in nodes for a in node.args if block_of.get(a, block_of[node]) != block_of[node]
    )
    waiting = {node: len(place) + i for i, node in enumerate(dict.fromkeys(shared))}
    outputs: dict[Any, list[int]] = {}
    for i, value in enumerate(values):
        outputs.setdefault(value, []).append(i)
    loose = [value for value in outputs if value not in block_of]
    steps = [nodes[i : i + BLOCK] for i in range(0, len(nodes), BLOCK)] or [[]]
    steps += [loose[i : i + BLOCK] for i in range(BLOCK, len(loose), BLOCK)]
    text = []
    for i, members in enumerate(steps):
        block = _Block(place, waiting, tables)
        for value in members if i else [*members, *loose[:BLOCK]]:
            if value in block_of:
                block.compute(value)
            if value in waiting:
                block.store(value, "%x", waiting[value])
            for output in outputs.get(value, ()):
                block.store(value, "%out", output)
        head = f"@{name}" if len(steps) == 1 else f"@{name}.{i}"
        text += [
            f"define void {head}(ptr noalias %x, ptr noalias %out) nounwind {{",
            *block.lines,
            "ret void",
            "}",
        ]
    if len(steps) > 1:
        calls = (f"call void @{name}.{i}(ptr %x, ptr %out)" for i in range(len(steps)))
        text += [f"define void @{name}(ptr %x, ptr %out) nounwind {{", *calls, "ret void", "}"]
    return [*text, f"@{name}.room = constant i64 {len(waiting)}"]


class _Block:
    """The body of one function."""

    def __init__(self, place: Mapping[Node, int], waiting: Mapping[Node, int], tables: Any) -> None:
        self.place, self.waiting, self.tables = place, waiting, tables
        self.lines: list[str] = []
        self.names: dict[Node, str] = {}
        self.turns: dict[str, tuple[str, str]] = {}

    def put(self, instruction: str) -> str:
        name = f"%z{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def load(self, array: str, index: int | str) -> str:
        address = self.put(f"getelementptr double, ptr {array}, i64 {index}")
        return self.put(f"load double, ptr {address}")

    def store(self, value: Value, array: str, index: int) -> None:
        name = self.name(value)
        address = self.put(f"getelementptr double, ptr {array}, i64 {index}")
        self.lines.append(f"store double {name}, ptr {address}")

    def name(self, value: Value) -> str:
        if type(value) is not Node:
            return _number(value)
        if value not in self.names:
            self.names[value] = self.load(
                "%x", (self.place if value.op == "leaf" else self.waiting)[value]
            )
        return self.names[value]

    def table(self, numbers: tuple[float, ...]) -> str:
        return self.tables.setdefault(numbers, f"@table{len(self.tables)}")

    def compute(self, node: Node) -> None:
        op, args = node.op, [self.name(a) for a in node.args]
        if op == "scale" and node.args[1] == -1.0:
            found = self.put(f"fneg double {args[0]}")
        elif op in _ARITHMETIC:
            found = self.put(f"{_ARITHMETIC[op]} double {args[0]}, {args[1]}")
        elif op in ("sin", "cos"):
            found = self.sine_and_cosine(args[0])[op == "cos"]
        elif op in _FUNCTIONS:
            found = self.put(f"call double @{_FUNCTIONS[op]}(double {', double '.join(args)})")
        elif op == "select":
            test = self.put(f"fcmp une double {args[0]}, 0.0")
            found = self.put(f"select i1 {test}, double {args[1]}, double {args[2]}")
        elif op in ("gt", "ge"):
            test = self.put(f"fcmp o{op} double {args[0]}, {args[1]}")
            found = self.put(f"select i1 {test}, double 1.0, double 0.0")
        else:
            found = self.look_up(op, args, node.data)
        self.names[node] = found

    def sine_and_cosine(self, x: str) -> tuple[str, str]:
        """Taylor's series about the nearest quarter turn. A call would cost all the registers."""

        def step(a: str, b: str, c: str) -> str:
            return self.put(f"call double @llvm.fmuladd.f64(double {a}, double {b}, double {c})")

        if x not in self.turns:
            shifted = step(x, _number(2 / math.pi), _number(_ROUNDER))
            k = self.put(f"fsub double {shifted}, {_number(_ROUNDER)}")
            r = step(k, _number(-math.cos(math.pi / 2)), step(k, _number(-math.pi / 2), x))
            z, series = self.put(f"fmul double {r}, {r}"), []
            for odd in (1, 0):
                terms = [_number((-1) ** n / math.factorial(2 * n + odd)) for n in range(9)]
                series.append(reduce(lambda total, term: step(total, z, term), reversed(terms)))
            s, c = self.put(f"fmul double {r}, {series[0]}"), series[1]
            quarter = self.put(f"and i64 {self.put(f'bitcast double {shifted} to i64')}, 3")
            table = self.table((0.0, 1.0, 0.0, -1.0, 0.0, 1.0))
            row = self.put(f"getelementptr double, ptr {table}, i64 {quarter}")
            b, a, minus_b = (self.load(row, i) for i in range(3))
            self.turns[x] = (
                step(s, a, self.put(f"fmul double {c}, {b}")),
                step(s, minus_b, self.put(f"fmul double {c}, {a}")),
            )
        return self.turns[x]

    def look_up(self, op: str, args: list[str], pieces: Any) -> str:
        if op != "piece":
            knots = self.table((-FAR, *pieces.knots, FAR))
            if op == "search":
                return self.put(
                    f"call double @search(double {args[0]}, ptr {knots}, i64 {len(pieces.knots)})"
                )
            return self.load(knots, self.put(f"fptosi double {args[0]} to i64"))
        width, rows = len(pieces.rows[0]), self.table(tuple(n for row in pieces.rows for n in row))
        index = self.put(f"fptosi double {args[1]} to i64")
        row = self.put(f"getelementptr [{width} x double], ptr {rows}, i64 {index}")
        offset, total = self.put(f"fsub double {args[0]}, {self.load(row, 0)}"), self.load(row, 1)
        for column in range(2, width):
            product = self.put(f"fmul double {total}, {offset}")
            total = self.put(f"fadd double {product}, {self.load(row, column)}")
        return total
