"""Values of a program without machine code: by numpy for arrays, and by math for one state."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from physfw.ir.graph import LIBRARY, NUMPY, Node, Value
from physfw.ir.passes import reachable

LONGEST = 20_000  # operations; Python takes longer to compile more than it would save
_PYTHON = {
    **{name: f"math.{name}({{}})" for name in (*LIBRARY, "sqrt")},
    **{name: f"math.{name}({{}}, {{}})" for name in ("atan2", "pow")},
    "add": "{} + {}",
    "mul": "{} * {}",
    "scale": "{} * {}",
    "div": "{} / {}",
    "abs": "abs({})",
    "select": "{1} if {0} != 0 else {2}",
    "gt": "float({} > {})",
    "ge": "float({} >= {})",
}


def evaluate_once(roots: Sequence[Value], place: Mapping[Node, int], x: Any) -> Any:
    """The values for one list of inputs, or None if that takes `evaluate`."""
    function = _kept(roots, place, _function)
    try:
        return function and function(x)
    except (ArithmeticError, ValueError):  # where numpy gives infinity or NaN
        return None


def _function(roots: Sequence[Value], place: Mapping[Node, int]) -> Any:
    nodes, lines = reachable(roots), []
    if len(nodes) > LONGEST or any(not node.args and node not in place for node in nodes):
        return None
    scope: dict[str, Any] = {"math": math, "inf": math.inf, "nan": math.nan}

    def name(value: Value) -> str:
        return f"z{value.index}" if type(value) is Node else repr(float(value))

    for node in nodes:
        if not node.args:
            text = f"x[{place[node]}]"
        elif node.op in _PYTHON:
            text = _PYTHON[node.op].format(*map(name, node.args))
        else:
            scope[f"f{node.index}"] = np.errstate(all="ignore")(_operation(node))
            text = f"float(f{node.index}({', '.join(map(name, node.args))}))"
        lines.append(f"{name(node)} = {text}")
    lines.append(f"return [{', '.join(map(name, roots))}]")
    exec("\n ".join(["def function(x):", *lines]), scope)
    return scope["function"]


def _operation(node: Node) -> Any:
    return NUMPY[node.op] if node.data is None else partial(NUMPY[node.op], pieces=node.data)


def _kept(roots: Sequence[Value], place: Any, make: Callable[..., Any]) -> Any:
    """What `make` makes of some values, which their program keeps for the next time."""
    for root in roots:
        if type(root) is Node:
            plans, key = root.graph.plans, (id(place), *roots)
            try:
                return plans[key]
            except KeyError:
                if len(plans) > 2000:
                    plans.clear()
                return plans.setdefault(key, make(roots, place))
    return None


def evaluate(roots: Sequence[Value], leaf: Callable[[Node], Any]) -> list[Any]:
    """Compute values with numpy. `leaf` gives each input, as a number or an array of samples."""
    plan = _kept(roots, None, _plan)
    if plan is None:
        return list(roots)
    constants, leaves, steps, outputs = plan
    registers = constants.copy()
    for i, node in leaves:
        registers[i] = leaf(node)
    with np.errstate(all="ignore"):
        for function, target, a, b in steps:
            if b >= 0:
                registers[target] = function(registers[a], registers[b])
            else:
                registers[target] = function(*[registers[i] for i in a])
    return [registers[i] for i in outputs]


def _plan(roots: Sequence[Value], _: None) -> tuple[Any, ...]:
    """Steps on numbered registers. One is used again once its value is not, which frees arrays."""
    nodes = reachable(roots)
    last_use = {a: node for node in nodes for a in node.args} | dict.fromkeys(roots)
    registers = [*(v for v in last_use if type(v) is not Node), *(n for n in nodes if not n.args)]
    place = {value: i for i, value in enumerate(registers)}
    leaves = [(i, node) for node, i in place.items() if type(node) is Node]
    steps = []
    free: list[int] = []
    for node in (node for node in nodes if node.args):
        args = [place[a] for a in node.args]
        free += {place[a] for a in node.args if last_use[a] is node}
        if not free:
            free.append(len(registers))
            registers.append(None)
        place[node] = free.pop()
        steps.append((_operation(node), place[node], *(args if len(args) == 2 else (args, -1))))
    return registers, leaves, steps, [place[root] for root in roots]
