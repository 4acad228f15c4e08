"""Laws given as Python functions, which are traced: called on symbols, to get an expression.

Only that expression runs. So a function is refused if the expression does not stand for it:

- It reads a clock, a random generator or an iterator.
- It has a memory: one call changes what it can reach, or shows in the result of the next.
- It branches on an argument. Python refuses `if x > 0` itself, but takes `x == 0` as false. So a
  function that can branch is also called on numbers, and must agree with its expression.
"""

import datetime
import dis
import inspect
import io
import math
import os
import random
import sys
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import chain
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import NamedTuple

import numpy as np
import sympy

from physfw.errors import symbols_explained
from physfw.model.fields import Law, entries, expression, plain
from physfw.model.symbols import Held, Rate, tracing
from physfw.model.types import Expression, Scalar, Vector

AGREEMENT = 1e-9  # of a function with its expression: their roundings differ, and may be magnified
GENERIC = 0.6180339887  # the value of each symbol that is not being probed: no law singles it out

_REMEDY = (
    "A law is turned into one expression, and is not called during a run. For time use pf.t; for "
    "noise, draw the samples first and give pf.Table(times, samples)(pf.t); for a memory use "
    "m.integral or a Latch; and to record a value, m.output"
)
_LIBRARIES = {"physfw", "sympy", "mpmath", "numpy", "scipy", "pint", *sys.stdlib_module_names}
_CLOCKS = [
    getattr(time, clock + suffix)
    for clock in ("time", "monotonic", "perf_counter", "process_time")
    for suffix in ("", "_ns")
] + [time.localtime, time.gmtime, vars(datetime.datetime)["now"], vars(datetime.date)["today"]]
_BRANCHING = ("_IF_", "COMPARE_OP", "CONTAINS_OP", "PUSH_EXC_INFO")  # in the names of instructions
_SYMBOLIC = {"diff", "integrate", "subs", "xreplace"}  # these mean something else on numbers
_GENERATORS = {"default_rng", "RandomState", "Random", "SystemRandom"}
_UNSEEDED = "<unseeded>"  # among the attributes of code that makes one of those without a seed
_ATOMS = (int, float, complex, str, bytes, type(None), np.generic, sympy.Basic)


def traced(law: Law, arguments: Mapping[str, sympy.Symbol], shape: str) -> sympy.Expr:
    """The expression of a function, given its arguments by name. Raises ValueError if it has none.

    The first call has other symbols, which reappear later only if the function keeps them.
    """
    signature, symbols = inspect.signature(law), list(arguments.values())

    def function(*values: Expression) -> Scalar | Vector:
        call = signature.bind_partial()
        call.arguments.update(zip(arguments, values, strict=True))
        return law(*call.args, **call.kwargs)

    strangers = [sympy.Dummy(symbol.name, real=True) for symbol in symbols]
    with symbols_explained(), tracing():
        with suppress(Exception):  # the next call raises it again, in the user's names
            function(*strangers)
        if source := _Reach(law).source:  # only now, as a call may import numpy.random
            raise ValueError(f"it reads {source}. {_REMEDY}")
        found = expression(function(*symbols), shape)
        before = _Reach(law)  # after any cache of results has been filled
        again = expression(function(*symbols), shape)
    remembers = any(isinstance(s, sympy.Dummy) for e in entries(found) for s in e.free_symbols)
    if remembers or again != found or before.contents != _Reach(law).contents:
        raise ValueError(f"it has a memory or draws at random, so its calls differ. {_REMEDY}")
    symbolic = before.symbolic or any(entry.has(Rate, Held) for entry in entries(found))
    if before.branches and not symbolic:
        _compare_on_numbers(function, symbols, shape, found, before.numbers)
    return found


def _compare_on_numbers(
    function: Law, symbols: Sequence[sympy.Symbol], shape: str, law: sympy.Expr, numbers: set[float]
) -> None:
    """Give each argument in turn the numbers that the function's code holds, and a generic one."""
    for symbol in symbols:
        for number in sorted({GENERIC, 0.0, *numbers}):
            point = dict.fromkeys(symbols, GENERIC) | {symbol: number}
            try:
                with np.errstate(all="ignore"):
                    direct = _values(expression(function(*point.values()), shape), point)
                expected = _values(law, point)
            except Exception:  # it has no value there, or can only take symbols
                continue
            noise = AGREEMENT * (1 + abs(number))
            for a, b in zip(direct, expected, strict=False):
                if not math.isclose(a, b, rel_tol=AGREEMENT, abs_tol=noise):
                    raise ValueError(
                        f"at {symbol} = {number:g} it returns {a:g}, but on symbols it returns "
                        f"{law}. Python's if, == and try cannot see a symbol's value; write the "
                        "cases with sympy.Piecewise and sympy.Eq"
                    )


def _values(law: sympy.Expr, point: dict[sympy.Symbol, float]) -> list[float]:
    return [
        float(entry.xreplace({s: sympy.Float(point.get(s, GENERIC)) for s in entry.free_symbols}))
        for entry in map(expression, entries(plain(law)))
    ]


class _Code(NamedTuple):
    """What the instructions of a function, and of those within it, refer to."""

    paths: list[list[str]]  # a variable from outside, and the attributes that follow it directly
    attributes: set[str]
    numbers: set[float]
    branches: bool


@lru_cache
def _read(code: CodeType) -> _Code:
    inner = [_read(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    paths = [path for part in inner for path in part.paths]
    attributes = {name for part in inner for name in part.attributes}
    numbers = {float(constant) for constant in code.co_consts if type(constant) in (int, float)}
    branches, path = any(part.branches for part in inner), []
    for step in dis.get_instructions(code):
        branches |= any(mark in step.opname for mark in _BRANCHING)
        if step.opname.endswith(("_ATTR", "_METHOD")):
            attributes.add(step.argval)
            path.append(step.argval)
        elif step.opname.endswith(("_GLOBAL", "_DEREF")):
            paths.append(path := [step.argval])
        elif step.opname != "PUSH_NULL":
            if step.opname.endswith("CALL") and not step.arg and _GENERATORS & {*path[-1:]}:
                attributes.add(_UNSEEDED)
            path = []
    return _Code(paths, attributes, numbers.union(*(part.numbers for part in inner)), branches)


def _outer_values(function: FunctionType) -> Iterator[object]:
    """The values that a function names in its closure and its globals, and in modules there."""
    closure = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is not yet assigned
            closure[name] = cell.cell_contents
    for first, *rest in _read(function.__code__).paths:
        value = closure.get(first, function.__globals__.get(first))
        while rest and isinstance(value, ModuleType):
            value = vars(value).get(rest.pop(0))
        yield value


class _Reach:
    """All that a function can reach through its closure, its globals and their attributes.

    `contents` is a snapshot of that, to compare with another. `source` names a clock, a random
    generator or an iterator among it. The code of libraries is not entered.
    """

    def __init__(self, function: Law) -> None:
        self.source, self.branches, self.symbolic = "", False, False
        self.numbers: set[float] = set()
        self._attributes = {"__call__"}
        known = 0
        while known < len(self._attributes):  # a method that was found may read more of them
            known = len(self._attributes)
            self.contents: list[object] = []
            self._seen: dict[int, object] = {}
            self._visit(function)
        if _UNSEEDED in self._attributes:
            self.source = "a random generator"

    def _visit(self, value: object, named: bool = True) -> None:
        """What a container holds is not `named`, and may be there without being used."""
        if isinstance(value, _ATOMS):
            self.contents.append(value)
            if named and isinstance(value, int | float):
                self.numbers.add(float(value))
        elif id(value) not in self._seen and not isinstance(value, ModuleType):
            self._seen[id(value)] = value
            self.source = self.source or (_source(value) if named else "")
            if isinstance(value, np.ndarray):
                self.contents.append(value.tobytes())
            elif isinstance(value, dict | list | tuple | set | deque):
                self.contents.append(len(value))
                for item in list(value.values() if isinstance(value, dict) else value):
                    self._visit(item, named=False)
            else:
                for part in self._parts(value):
                    self._visit(part)

    def _parts(self, value: object) -> Iterator[object]:
        if isinstance(value, MethodType):
            yield from (value.__self__, value.__func__)
        elif isinstance(value, partial):
            yield from (value.func, *value.args, *value.keywords.values())
        elif isinstance(value, FunctionType) and not _in_library(value):
            code = _read(value.__code__)
            self._attributes |= code.attributes
            self.symbolic |= not _SYMBOLIC.isdisjoint(chain(code.attributes, *code.paths))
            self.numbers |= code.numbers
            self.branches |= code.branches
            yield from _outer_values(value)
            yield from (*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values())
        elif inspect.isbuiltin(value) and not isinstance(value.__self__, ModuleType):
            yield value.__self__  # a compiled method, such as that of a list
        for name in sorted(self._attributes):
            yield inspect.getattr_static(value, name, None)


def _in_library(function: FunctionType) -> bool:
    return str(function.__module__).partition(".")[0] in _LIBRARIES


def _source(value: object) -> str:
    """What a value is, if it gives something new each time that it is read."""
    if any(value is clock for clock in _CLOCKS):
        return "the clock"
    kinds: tuple[type, ...] = (random.Random,)
    if module := sys.modules.get("numpy.random"):  # if it is not loaded, nothing draws from it
        kinds += module.Generator, module.RandomState
    if isinstance(value, kinds) or value is os.urandom:
        return "a random generator"
    return "an iterator" if isinstance(value, Iterator) and not isinstance(value, io.IOBase) else ""
