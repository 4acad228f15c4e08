"""Modes: the discrete variables that keep every law smooth between events, and their guards."""

from collections.abc import Hashable, Iterator

import attrs

from physfw.assembly.dae import Guard, Mode
from physfw.ir.from_sympy import Lowering, Selector
from physfw.ir.graph import Node, Value, call, greater, select
from physfw.ir.symbol_table import MODE, SymbolTable


class ModeTable:
    """Collects the modes while laws are lowered. Laws with the same switch share its mode."""

    def __init__(self, symbols: SymbolTable) -> None:
        self.symbols = symbols
        self.modes: dict[Hashable, Mode] = {}

    def lowering(self, owner: str, silent: bool = False) -> Lowering:
        """A translator of a component's laws, whose switches are logged unless `silent`."""
        return Lowering(self.symbols, owner, self, silent)

    def latch(self, owner: str, leaf: Node, on: Value, off: Value, initial: Value) -> None:
        """Add a memory that is 1 once `on` holds and 0 once `off` does."""
        update = select(off, 0.0, select(on, 1.0, leaf))
        self.modes[leaf] = Mode("latch", owner, leaf, update, initial=initial)

    def trigger(self, owner: str, level: Value, initial: float, silent: bool) -> Mode:
        """Add the memory of a level, whose rise sets off a reset."""
        leaf = self.symbols.graph.leaf(owner)
        self.modes[leaf] = Mode("trigger", owner, leaf, level, initial=initial, silent=silent)
        return self.modes[leaf]

    def watch(self, owner: str, value: Value) -> None:
        """Add a memory of the last sign that a value has had."""
        leaf = self.symbols.graph.leaf(owner)
        update = select(greater(value, 0.0), 1.0, select(greater(0.0, value), -1.0, leaf))
        self.modes[leaf] = Mode("watch", owner, leaf, update, value)

    def switch(self, selector: Selector, owner: str, silent: bool) -> Node:
        """The mode that follows a selector, which is made if it is new."""
        kind, argument, table = selector
        mode = self.modes.get(selector)
        if mode is None:
            leaf = self.symbols.mode_of[selector] = self.symbols.graph.leaf(owner)
            self.symbols.marks[leaf] = MODE
            mode = Mode(kind, owner, leaf, selector.value(), argument, table, silent=silent)
        elif mode.silent and not silent:
            mode = attrs.evolve(mode, owner=owner, silent=False)
        self.modes[selector] = mode
        return mode.leaf

    def feature(self, selector: Selector, owner: str) -> None:
        """Make a step end where a selector changes."""
        self.switch(selector, owner, True)
        self.modes[selector] = attrs.evolve(self.modes[selector], peak=True)


def mode_guards(index: int, mode: Mode) -> Iterator[Guard]:
    """The guards of a mode. A latch or a trigger has none, as its conditions are modes."""
    x, now = mode.argument, mode.leaf
    if mode.kind == "watch":
        yield Guard(mode.owner, select(now, now * x, -call("abs", x)), index)
    elif mode.kind in ("gt", "ge"):
        yield Guard(mode.owner, select(now, x, -x), index)
    elif not mode.remembers:
        low: Value = now
        high = now + 1.0
        if mode.kind == "search":
            low, high = (call("knot", i, table=mode.table) for i in (low, high))
        yield Guard(mode.owner, x - low, index, -1.0)
        yield Guard(mode.owner, high - x, index, 1.0)
