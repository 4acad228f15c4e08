"""Which one-way branches conduct: a complementarity problem, solved by principal pivoting.

A branch that conducts must not be driven backwards, and one that blocks must not be driven
forwards. What drives it has three orders of size, and the first that is not zero decides:

1. the infinite flow or potential of a conflict, as when a switch puts a source across a diode;
2. the impulse of a jump, as when a switch breaks the current of an inductor;
3. its through variable, or its gap.

Each pass of an event turns the first branch that is contradicted (Murty's rule), and a jump is
committed only once none is. So a diode takes over an inductor's current before that can jump.
"""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

from physfw.assembly.branches import Edge
from physfw.assembly.dae import Guard, Mode
from physfw.assembly.modes import ModeTable
from physfw.assembly.network_sizes import Sizes
from physfw.assembly.topology import either
from physfw.ir.graph import Node, Value, call, greater, select

# The rounding error of a variable, as a share of the sum of all of its kind in its network. A
# margin has no sign within that plus atol.
NOISE = 1e-14
# A guard is located past its zero, by some tolerances or some roundings of the time. The jump that
# takes this back must turn nothing, or two opposed diodes would pass it to and fro for ever. So a
# jump counts only above so many atol and rounding errors, and what this share of the time explains.
LEAST_JUMP, LATENESS = 100.0, 1e-13
CONFLICT_NOISE = 1e4  # rounding errors: a conflict is an error only well after it turns a branch

# For loops and then for cuts: what goes through, and what lies across, some of the branches.
Drives: TypeAlias = tuple[Mapping[Edge, Value], Mapping[Edge, Value]]


class Switching:
    """The modes of the one-way branches. `unsettled` is 1 while one of them is to turn."""

    def __init__(
        self, sizes: Sizes, infinite: Drives, impulses: Drives, jumps: Mapping[Edge, Node]
    ) -> None:
        self.sizes = sizes
        self._jumping = {
            kind: either(
                *(self.is_notable(e, x) for e, x in jumps.items() if e.is_capacitance == kind)
            )
            for kind in (True, False)
        }
        self._orders: dict[Edge, list[tuple[Value, Value]]] = {}  # each a margin and its noise
        for edge, conducts in ((e, e.conducts) for e in sizes.edges if e.conducts):
            across, through = (sizes.atol + NOISE * sizes.variables(edge, x) for x in (True, False))
            conducting = [
                (infinite[0].get(edge, 0.0), across),
                (self.notable(edge, impulses[0].get(edge, 0.0), in_loop=True), 0.0),
                (edge.through, through),
            ]
            blocking = [
                (-infinite[1].get(edge, 0.0), through),
                (-self.notable(edge, impulses[1].get(edge, 0.0), in_loop=False), 0.0),
                (edge.gap, across),
            ]
            self._orders[edge] = [
                (select(conducts, on[0], off[0]), select(conducts, on[1], off[1]))
                for on, off in zip(conducting, blocking, strict=True)
            ]
        self.unsettled: Value = 0.0
        self._turns = self._pivot()

    def notable(self, edge: Edge, impulse: Value, in_loop: bool) -> Value:
        """An impulse through (in a loop) or across a branch; zero unless it is of a real jump."""
        sizes = self.sizes
        content = sizes.content_slope(edge, in_loop) * sizes.variables(edge, in_loop)
        return impulse * self._jumping[in_loop] * greater(call("abs", impulse), NOISE * content)

    def is_notable(self, edge: Edge, jump: Value) -> Value:
        """The flag that the jump of a store is more than the error of locating an event."""
        assert edge.storage
        sizes, symbols = self.sizes, self.sizes.symbols
        own, driving = (sizes.variables(edge, x) for x in (edge.is_capacitance, edge.is_inductance))
        late = LATENESS * call("abs", symbols.time) * driving / edge.storage.slope
        return greater(call("abs", jump), LEAST_JUMP * (sizes.atol + NOISE * own) + late)

    def _pivot(self) -> dict[Edge, Value]:
        """The flag of the first branch that is contradicted, at the first order at which any is."""
        turns: dict[Edge, Value] = dict.fromkeys(self._orders, 0.0)
        decided = dict(turns)
        for order in range(3):
            for edge, orders in self._orders.items():
                margin, noise = orders[order]
                if margin != 0.0:
                    contradicted = greater(-noise, margin) * (1.0 - decided[edge])
                    turns[edge] += contradicted * (1.0 - self.unsettled)
                    self.unsettled = either(self.unsettled, contradicted)
                    decided[edge] = either(decided[edge], greater(margin, noise))
        return turns

    def guards(self, table: ModeTable) -> Iterator[Guard]:
        """Add the modes to a table, and yield their guards.

        Those of the margins only call an event, so that no branch turns but by Murty's rule.
        """
        for edge, (conflict, _, finite) in self._orders.items():
            assert edge.conducts
            index, now = len(table.modes), edge.conducts
            update = select(self._turns[edge], 1.0 - now, now)
            table.modes[now] = Mode("latch", edge.owner, now, update)
            overruled = select(greater(*conflict), 0.0, finite[0]), finite[1]
            for margin, noise in (conflict, overruled):
                if margin != 0.0:
                    yield Guard(edge.owner, margin + 2.0 * noise)
            yield Guard(edge.owner, 0.5 - self._turns[edge], index, instant=True)

    def margins(self, edge: Edge, conflict: Value, in_loop: bool) -> Iterator[Value]:
        """Two values that are not negative while a conflict is zero, or is about to be ended."""
        size = self.sizes.variables(edge, in_loop)
        for sign in (1.0, -1.0):
            yield select(self.unsettled, 0.0, sign * conflict) + CONFLICT_NOISE * NOISE * size
