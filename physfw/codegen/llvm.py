"""Values of the expression graph as LLVM IR: `void kernel(double* inputs, double* outputs)`.

In a kernel of several `lanes`, each input and output is that many numbers side by side.
"""

import math
import struct
from collections.abc import Container, Hashable, Mapping, Sequence
from functools import reduce

from physfw.codegen.stages import Staging
from physfw.ir.graph import Node, Value
from physfw.ir.loops import LoopBody
from physfw.ir.operations import FAR, Body
from physfw.model.signals import Pieces

# LLVM's time grows faster than a function's length, so a kernel past LONGEST is cut into blocks.
LONGEST, BLOCK = 4000, 800
_ARITHMETIC = {
    "add": "fadd contract",
    "mul": "fmul contract",
    "scale": "fmul contract",
    "div": "fdiv",
}
_INTRINSIC = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor"}
SERIES_TERMS = 9  # of the cosine, and one less of the sine: exact to rounding within 45 degrees
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the last bits
_SEARCH = """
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
"""

Declarations = dict[Hashable, tuple[str, str]]  # the name and text of each table and function


def module(
    kernels: Mapping[str, Sequence[Value]], place: Mapping[Node, int], lanes: int, staging: Staging
) -> str:
    """The text of a module with one function for each kernel. `place` numbers the inputs.

    Its constant `room` is the count of numbers that it uses after the inputs.
    """
    needs: Declarations = {}
    text, known, rooms = staging.functions(), dict(place), [0]

    def add(name: str, values: Sequence[Value]) -> None:
        blocks = _blocks(values, known)
        spilled = {node: len(place) + i for i, node in enumerate(_shared(blocks, known))}
        bodies = [_Block(known, spilled, needs, lanes) for _ in blocks]
        text.extend(_kernel(name, values, blocks, bodies))
        rooms.append(len(spilled))

    for stage in staging.stages:
        add(stage.name, stage.values)
        known |= {node: i for i, node in enumerate(stage.values, stage.first)}
    for name, values in kernels.items():
        text += (entry := staging.entry(name, f"{name}.rest"))
        add(f"{name}.rest" if entry else name, values)
    text.append(f"@room = constant i64 {max(rooms)}")
    return "\n".join([*text, *(line for _, line in needs.values())])


def _number(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


def _depth_first(values: Sequence[Value], known: Container[Value] = ()) -> list[Node]:
    """The operations, each as late as it can be, so that few values wait in registers."""
    order: list[Node] = []
    seen, stack = set(), [(value, False) for value in reversed(values)]
    while stack:
        node, ready = stack.pop()
        if type(node) is not Node:
            continue
        if ready:
            order.append(node)
        elif node.args and node not in seen and node not in known:
            seen.add(node)
            stack += [(node, True), *((a, False) for a in node.args)]
    return order


def _kernel(
    name: str, values: Sequence[Value], blocks: list[list[Value]], bodies: list["_Block"]
) -> list[str]:
    """The functions of one kernel. What passes between blocks is spilled after the inputs."""
    outputs: dict[Value, list[int]] = {}
    for i, value in enumerate(values):
        outputs.setdefault(value, []).append(i)
    names = [name] if len(blocks) == 1 else [f"{name}.{i}" for i in range(len(blocks))]
    text = []
    for own, members, block in zip(names, blocks, bodies, strict=True):
        for value in members:
            if type(value) is Node and value not in block.place:
                block.compute(value)
            if value in block.spilled:
                block.store(value, "%x", block.spilled[value])
            for output in outputs.get(value, ()):
                block.store(value, "%out", output)
        text += [f"define void @{own}(ptr noalias %x, ptr noalias %out) nounwind {{"]
        text += [*block.lines, "ret void", "}"]
    if len(blocks) > 1:
        calls = (f"call void @{own}(ptr %x, ptr %out)" for own in names)
        text += [f"define void @{name}(ptr %x, ptr %out) nounwind {{", *calls, "ret void", "}"]
    return text


def _blocks(values: Sequence[Value], known: Container[Value]) -> list[list[Value]]:
    """The operations that give some values, and then those that are constant or `known`."""
    steps: list[Value] = [*_depth_first(values, known)]
    size = BLOCK if len(steps) > LONGEST else LONGEST
    steps += dict.fromkeys(x for x in values if type(x) is not Node or x in known)
    return [steps[i : i + size] for i in range(0, len(steps), size)] or [[]]


def _shared(blocks: Sequence[Sequence[Value]], known: Container[Value]) -> list[Value]:
    """The operations that another block reads."""
    steps = ((x, i) for i, block in enumerate(blocks) for x in block)
    nodes = [(x, i) for x, i in steps if type(x) is Node and x not in known]
    home: dict[Value, int] = dict(nodes)
    return list(dict.fromkeys(a for node, i in nodes for a in node.args if home.get(a, i) != i))


def _loop(name: str, body: LoopBody, needs: Declarations) -> str:
    """The function of a loop. It takes the inputs, but with the count of passes."""
    block, carried = _Block({}, {}, needs, 1), 1 + len(body.updates)
    given = [f"%given{i}" for i in range(len(body.inputs))]
    now = [f"%now{i}" for i in range(carried)]
    block.names = dict(zip(body.inputs, now + given[carried:], strict=True))
    for node in _depth_first(body.updates):
        block.compute(node)
    updates = [block.put("fadd double %now0, 1.0"), *map(block.name, body.updates)]
    entries = zip(now, ["0.0", *given[1:carried]], updates, strict=True)
    return "\n".join(
        [
            f"define internal double @{name}(double {', double '.join(given)}) nounwind {{",
            "entry: br label %test",
            "test:",
            *(f"{x} = phi double [{first}, %entry], [{new}, %pass]" for x, first, new in entries),
            "%more = fcmp olt double %now0, %given0",
            "br i1 %more, label %pass, label %done",
            "pass:",
            *block.lines,
            "br label %test",
            "done: ret double %now1",
            "}",
        ]
    )


class _Block:
    """The body of one function. `real` and `whole` are the types of its values."""

    def __init__(
        self,
        place: Mapping[Node, int],
        spilled: Mapping[Value, int],
        needs: Declarations,
        lanes: int,
    ) -> None:
        self.place, self.spilled, self.needs, self.lanes = place, spilled, needs, lanes
        self.real, self.whole, self.flag = (
            kind if lanes == 1 else f"<{lanes} x {kind}>" for kind in ("double", "i64", "i1")
        )
        self.lines: list[str] = []
        self.names: dict[Node, str] = {}
        self.sines: dict[str, tuple[str, str]] = {}

    def put(self, instruction: str) -> str:
        name = f"%z{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def load(self, array: str, index: int | str, kind: str = "double") -> str:
        address = self.put(f"getelementptr {kind}, ptr {array}, i64 {index}")
        return self.put(f"load {kind}, ptr {address}, align 8")

    def store(self, value: Value, array: str, index: int) -> None:
        name = self.name(value)
        address = self.put(f"getelementptr {self.real}, ptr {array}, i64 {index}")
        self.lines.append(f"store {self.real} {name}, ptr {address}, align 8")

    def name(self, value: Value) -> str:
        if type(value) is not Node:
            return _number(value) if self.lanes == 1 else f"splat (double {_number(value)})"
        if value not in self.names:
            index = self.place[value] if value in self.place else self.spilled[value]
            self.names[value] = self.load("%x", index, self.real)
        return self.names[value]

    def table(self, numbers: tuple[float, ...]) -> str:
        if numbers not in self.needs:
            name = f"@table{len(self.needs)}"
            entries = ", ".join(f"double {_number(number)}" for number in numbers)
            text = f"{name} = private constant [{len(numbers)} x double] [{entries}]"
            self.needs[numbers] = name, text
        return self.needs[numbers][0]

    def intrinsic(self, function: str, *args: str) -> str:
        real = self.real
        name = f"@llvm.{function}.{f'v{self.lanes}' * (self.lanes > 1)}f64"
        self.needs[name] = name, f"declare {real} {name}({', '.join([real] * len(args))})"
        return self.put(f"call {real} {name}({real} {f', {real} '.join(args)})")

    def choose(self, test: str, a: str, b: str) -> str:
        return self.put(f"select {self.flag} {self.put(test)}, {self.real} {a}, {self.real} {b}")

    def compute(self, node: Node) -> None:
        op, real, args = node.op, self.real, [self.name(a) for a in node.args]
        if op == "scale" and node.args[1] == -1.0:
            found = self.put(f"fneg {real} {args[0]}")
        elif op in _ARITHMETIC:
            found = self.put(f"{_ARITHMETIC[op]} {real} {args[0]}, {args[1]}")
        elif op in ("sin", "cos"):
            found = self.sine_and_cosine(args[0])[op == "cos"]
        elif op in _INTRINSIC:
            found = self.intrinsic(_INTRINSIC[op], *args)
        elif op == "select":
            found = self.choose(f"fcmp une {real} {args[0]}, {self.name(0.0)}", *args[1:])
        elif op in ("gt", "ge"):
            test = f"fcmp o{op} {real} {args[0]}, {args[1]}"
            found = self.choose(test, self.name(1.0), self.name(0.0))
        elif self.lanes == 1:
            found = self.scalar(op, args, node.table)
        else:
            found = "poison"
            for lane in range(self.lanes):
                own = [self.put(f"extractelement {real} {a}, i32 {lane}") for a in args]
                one = self.scalar(op, own, node.table)
                found = self.put(f"insertelement {real} {found}, double {one}, i32 {lane}")
        self.names[node] = found

    def sine_and_cosine(self, x: str) -> tuple[str, str]:
        """Both, by Taylor's series about the nearest quarter turn.

        A call of the C library would spill all vector registers, and serve only one lane.
        """
        real, whole, number = self.real, self.whole, self.name

        def step(a: str, b: str, c: str) -> str:
            return self.intrinsic("fmuladd", a, b, c)

        def bits(op: str, a: str, n: int) -> str:
            return self.put(f"{op} {whole} {a}, {n if self.lanes == 1 else f'splat (i64 {n})'}")

        def signed(value: str, quarters: str) -> str:
            """The value, negated in the second half of a turn."""
            sign = bits("and", bits("shl", quarters, 62), -(2**63))
            value = self.put(
                f"xor {whole} {self.put(f'bitcast {real} {value} to {whole}')}, {sign}"
            )
            return self.put(f"bitcast {whole} {value} to {real}")

        if x not in self.sines:
            shifted = step(x, number(2 / math.pi), number(_ROUNDER))
            k = self.put(f"fsub {real} {shifted}, {number(_ROUNDER)}")
            r = step(k, number(-math.cos(math.pi / 2)), step(k, number(-math.pi / 2), x))
            z, series = self.put(f"fmul {real} {r}, {r}"), []
            for odd in (1, 0):
                terms = [
                    number((-1) ** n / math.factorial(2 * n + odd))
                    for n in range(SERIES_TERMS - odd)
                ]
                series.append(reduce(lambda total, term: step(total, z, term), reversed(terms)))
            s, c = self.put(f"fmul {real} {r}, {series[0]}"), series[1]
            quarters = self.put(f"bitcast {real} {shifted} to {whole}")
            across = f"trunc {whole} {quarters} to {self.flag}"
            self.sines[x] = (
                signed(self.choose(across, c, s), quarters),
                signed(self.choose(across, s, c), bits("add", quarters, 1)),
            )
        return self.sines[x]

    def loop(self, body: LoopBody, args: list[str]) -> str:
        """Call the function of a loop, which is made if it is new."""
        if body not in self.needs:
            name = f"loop{len(self.needs)}"
            self.needs[body] = name, ""  # what the body needs must get other names
            self.needs[body] = name, _loop(name, body, self.needs)
        return self.put(f"call double @{self.needs[body][0]}(double {', double '.join(args)})")

    def scalar(self, op: str, args: list[str], pieces: Pieces | Body | None) -> str:
        """What is done for one lane at a time: the C library's functions, tables and loops."""
        if isinstance(pieces, LoopBody):
            return self.loop(pieces, args)
        if not isinstance(pieces, Pieces):
            self.needs[op] = op, f"declare double @{op}({', '.join(['double'] * len(args))})"
            return self.put(f"call double @{op}(double {', double '.join(args)})")
        if op != "piece":
            knots = self.table((-FAR, *pieces.knots, FAR))
            if op == "search":
                self.needs[op] = op, _SEARCH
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
