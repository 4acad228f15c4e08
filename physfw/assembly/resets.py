"""Resets: from `Reset` terms to the DAE's reset maps, and from those to the kernel "reset".

Each reset has a *trigger*, a mode that remembers its condition, or the time of its clock's last
tick. It fires where the present value exceeds the remembered one. All that fire together are one
map from the states before to the states after, whatever the order in which they were declared:
where one reads a discrete state that another component sets, it is given the new value, as in
Modelica's synchronous equations and in a block diagram.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy

from physfw.assembly.calls import add_call
from physfw.assembly.dae import DAE, Guard, Mode, Reset, StateVariable
from physfw.assembly.modes import ModeTable
from physfw.errors import ModelError, listed
from physfw.ir.autodiff import Gradient
from physfw.ir.from_sympy import Lowering, Selector, SelectorKind
from physfw.ir.graph import Node, Value, call, greater, select, total
from physfw.ir.operations import FAR
from physfw.ir.passes import ClampDomains, Dependence, Substitution, reachable
from physfw.model import terms
from physfw.model.calls import Call
from physfw.model.signals import Pieces
from physfw.model.symbols import TINY, Held, Rate

# What the kernel tells of each reset: it is not due, it fires, it sets something to another value
# than a second reset does, or it sets something to NaN or infinity.
IDLE, FIRES, CONFLICTS, HAS_NO_VALUE = range(4)
NEVER = -FAR  # the time of a clock's last tick, until the start of the run is resolved
SAME_TICK = 1e-13  # of the time: the roundings by which two ways to compute a tick's time differ
SAME_VALUE = 1e-12  # two resets agree if their values differ by less than this share


class _Trigger(NamedTuple):
    owner: str
    term: terms.Reset
    mode: Mode
    fires: Value
    condition: Value
    clock: "tuple[Value, Value] | None"


class ResetTable:
    """Lowers the resets. Their values come after all laws, as they must add no mode to those."""

    def __init__(self, modes: ModeTable, stated: Iterable[tuple[str, terms.Reset]]) -> None:
        self.modes, self.symbols = modes, modes.symbols
        self.requirements: list[Guard] = []
        self._triggers = [self._trigger(owner, term) for owner, term in stated]
        self._setters: dict[Node, list[tuple[_Trigger, sympy.Expr, sympy.Expr]]] = defaultdict(list)
        self._after: dict[Node, Node] = {}
        self._pending: list[Node] = []  # the discrete states whose new values are being lowered
        self._readers: dict[str, _Reader] = {}
        self._discrete: set[Node] = set()
        self.is_solved_for = Dependence({})

    def _trigger(self, owner: str, term: terms.Reset) -> _Trigger:
        lower, when = self.modes.lowering(owner, silent=True), term.when
        if not isinstance(when, terms.Clock):
            holds = lower(when)
            mode = self.modes.trigger(owner, holds, 1.0, silent=False)
            return _Trigger(owner, term, mode, greater(holds, mode.leaf), holds, None)
        period, offset, time = lower(when.period), lower(when.offset), self.symbols.time
        if not self.symbols.is_constant([period, offset]):
            raise ModelError(
                f"The clock of {owner!r} depends on time or motion; use numbers and parameters "
                "only, or reset on a condition."
            )
        self.requirements += [
            Guard(owner, period - TINY, message="its period is not positive; give more than 0"),
            Guard(owner, offset, message="its clock starts before time zero; give 0 or more"),
        ]
        count = self.modes.switch(Selector("floor", (time - offset) / period), owner, True)
        tick, slack = offset + period * count, SAME_TICK * (call("abs", time) + period)
        mode = self.modes.trigger(owner, tick, NEVER, silent=True)
        # A run may go on from between two ticks, with another period. That makes no tick.
        now = call("ge", count, 0.0) * greater(tick + slack, time)
        fires = now * greater(tick, mode.leaf + slack)
        return _Trigger(owner, term, mode, fires, 1.0, (period, offset))

    def finished(
        self, states: Sequence[StateVariable], motions: set[Node], junctions: set[Node]
    ) -> list[Reset]:
        """The resets, given the coordinates and speeds that have inertia and those that do not."""
        symbols = self.symbols
        self._discrete = {state.leaf for state in states if state.discrete}
        settable = motions | {state.leaf for state in states if not state.heat}
        solved = symbols.unknowns - motions - {state.leaf for state in states}
        solved |= junctions | {state.rate for state in states if type(state.rate) is Node}
        self.is_solved_for = Dependence(dict.fromkeys(solved, 1), symbols.definitions)
        targets = [
            [(self._target(each.owner, x, settable), x, value) for x, value in each.term.values]
            for each in self._triggers
        ]
        for trigger, found in zip(self._triggers, targets, strict=True):
            if len({leaf for leaf, _, _ in found}) < len(found):
                raise ModelError(f"{trigger.owner!r} sets one variable twice in one reset.")
            for leaf, x, value in found:
                self._setters[leaf].append((trigger, x, value))
        return [
            Reset(
                *(each.owner, each.mode, each.fires, each.condition, each.clock),
                {leaf: self._value(each.owner, leaf, x, value) for leaf, x, value in found},
            )
            for each, found in zip(self._triggers, targets, strict=True)
        ]

    def _before(self, owner: str, x: sympy.Expr) -> Value:
        """A result in terms of the states before the reset."""
        return Substitution(self.symbols.definitions)(
            self.symbols.at_constant_parameters(Lowering(self.symbols, owner)(x))
        )

    def _target(self, owner: str, x: sympy.Expr, settable: set[Node]) -> Node:
        """The one state of which a result is a linear function, as a particle's x is."""
        value = self._before(owner, x)
        leaves = [node for node in reachable([value]) if node.op == "leaf"]
        moving = [leaf for leaf in leaves if not self.symbols.is_constant([leaf])]
        if len(moving) == 1 and moving[0] in settable:
            slope = Gradient(set(moving))(value).get(moving[0], 0.0)
            if slope and self.symbols.is_constant([slope]):
                return moving[0]
        raise ModelError(
            f"{owner!r} resets {x}, which follows from other variables. Reset a discrete state, a "
            "state, a temperature with a constant capacity, or a coordinate or a speed that has "
            "inertia; system.states lists them. Where joints hold a body, those are the joints'."
        )

    def _value(self, owner: str, leaf: Node, x: sympy.Expr, value: sympy.Expr) -> Value:
        """What the state `leaf` must become for the result `x` to have a value."""
        if owner not in self._readers:
            self._readers[owner] = _Reader(self, owner)
        old = self._before(owner, x)
        at_zero, slope = Substitution({leaf: 0.0})(old), Gradient({leaf})(old)[leaf]
        return (self._readers[owner](value) - at_zero) / slope

    def read(self, owner: str, leaf: Node) -> Node:
        """A variable as the resets of a component read it."""
        setters = self._setters.get(leaf, []) if leaf in self._discrete else []
        if not setters or any(trigger.owner == owner for trigger, _, _ in setters):
            return leaf
        if leaf in self._pending:
            loop = self._pending[self._pending.index(leaf) :]
            raise ModelError(
                f"{listed(x.label for x in loop)} form an algebraic loop: at one instant, each "
                "needs the new value of the next. Put a Delay of one period into the loop, or "
                "set them all in one component, which reads its own states as they were."
            )
        if leaf not in self._after:
            self._pending.append(leaf)
            new: Value = leaf
            for trigger, x, value in setters:
                new = select(trigger.fires, self._value(trigger.owner, leaf, x, value), new)
            self._after[self._pending.pop()] = self.symbols.define(leaf.label, new)
        return self._after[leaf]

    @property
    def new_values(self) -> dict[Node, Node]:
        """The leaves that stand for the new values of discrete states, each with its state."""
        return {after: leaf for leaf, after in self._after.items()}


class _Reader(Lowering):
    """Translates the values of one component's resets.

    They matter only at instants, so their switches are computed afresh and make no events. Those in
    time alone are modes all the same: a step at the time of a tick then comes first, however the
    two times round. A result that is solved for is read as a whole from before the resets.
    """

    def __init__(self, table: ResetTable, owner: str) -> None:
        super().__init__(table.symbols, owner)
        self._table, self._old, self._lowered = table, Lowering(table.symbols, owner), {}

    def variable(self, name: str) -> Value:
        old = self._old.variable(name)
        if type(self.symbols.names.get(name)) is Node:
            assert type(old) is Node
            return self._table.read(self.owner, old)
        return old if self._table.is_solved_for(old) else super().variable(name)

    def _smooth(self, e: sympy.Basic) -> Value:
        if isinstance(e, Rate):
            return self._old(e)
        if isinstance(e, Call):
            return add_call(self._table.modes, self.owner, e.args[0], [*map(self, e.args[1:])])
        return self(e.args[0]) if isinstance(e, Held) else super()._smooth(e)

    def _switched(
        self, kind: SelectorKind, x: sympy.Expr, table: Pieces | None = None, silent: bool = False
    ) -> Value:
        selector, symbols = Selector(kind, self(x), table), self.symbols
        leaves = {node for node in reachable([selector.argument]) if node.op == "leaf"}
        others = leaves - {symbols.time, *symbols.mode_of.values()}
        if symbols.time in leaves and symbols.is_constant(others):
            return self._table.modes.switch(selector, self.owner, True)
        return selector.value()


def mode_updates(dae: DAE, resolve: Substitution, unknowns: Sequence[Node]) -> list[Value]:
    """The value that each mode should take.

    A memory that reads what a clock sets, or any of the `unknowns` that may follow from that, waits
    until the ticks at the start are over. Else a latch would keep what an output that was never in
    effect has made of it.
    """
    updates = {mode.leaf: resolve(mode.update) for mode in dae.modes}
    if clocked := [reset for reset in dae.resets if reset.clock]:
        sampled = {*unknowns, *(x for reset in clocked for x in reset.values)}
        waiting, through = call("ge", NEVER, clocked[0].trigger.leaf), dict(updates)
        for leaf in (mode.leaf for mode in dae.modes if mode.remembers):
            if not sampled.isdisjoint(reachable([leaf], through)):
                updates[leaf] = select(waiting, leaf, updates[leaf])
    return list(updates.values())


def tied_modes(dae: DAE, resolve: Substitution, unknowns: Mapping[Node, Value]) -> list[set[Node]]:
    """For each reset, the modes whose switch just after it, and not with it, changes the outcome.

    They are those that it reads, and the clocks of the resets that read what it sets. `unknowns`
    has the residual of each, which tells what it depends on.
    """
    through = {m.leaf: resolve(m.update) for m in dae.modes if not m.remembers} | dict(unknowns)
    reads = [set(reachable(map(resolve, reset.values.values()), through)) for reset in dae.resets]
    tied = [set(read) for read in reads]
    for reader, read in zip(dae.resets, reads, strict=True):
        for reset, modes in zip(dae.resets, tied, strict=True):
            if reader.clock and not read.isdisjoint(reset.values):
                modes.update(reachable([reader.trigger.update]))
    return tied


def reset_kernel(
    dae: DAE, resolve: Substitution, states: Sequence[Node], stored: Value, jumps: Iterable[Node]
) -> list[Value]:
    """The new `states`, then the jump of each variable in `jumps`, then the outcome of each reset.

    The change in the `stored` energy is supplied. What a discrete state adds to it is booked with
    the work of the modes, by the kernel "commit". If a continuous variable is reset and energy is
    lost, as in an impact, that is dissipated instead.
    """
    if not dae.resets:
        return []
    clamp, ledger = ClampDomains(), dae.ledger
    discrete = {state.leaf for state in dae.states if state.discrete}
    fires = [resolve(reset.fires) for reset in dae.resets]
    values = [{x: resolve(value) for x, value in reset.values.items()} for reset in dae.resets]
    new: dict[Node, Value] = {}
    for firing, assigned in zip(fires, values, strict=True):
        new |= {x: select(firing, value, new.get(x, x)) for x, value in assigned.items()}
    outcomes = [select(f, _outcome(v, new), IDLE) for f, v in zip(fires, values, strict=True)]

    def gain(changed: Mapping[Node, Value]) -> Value:
        after = Substitution(changed, once=True)(stored)
        return 0.0 if after is stored else clamp(after) - stored

    if continuous := {x: value for x, value in new.items() if x not in discrete}:
        moves = total(f for f, v in zip(fires, values, strict=True) if v.keys() - discrete)
        change = gain(new)
        lost = select(moves * greater(0.0, change), -change, 0.0)
        new[ledger.supplied.leaf] = ledger.supplied.leaf + gain(continuous) + lost
        new[ledger.dissipated.leaf] = ledger.dissipated.leaf + lost
    return [*(new.get(y, y) for y in states), *(new[x] - x for x in jumps), *outcomes]


def _outcome(values: Mapping[Node, Value], new: Mapping[Node, Value]) -> Value:
    """That of a reset which fires, given what all resets together make of its variables."""
    undefined = total(1.0 - greater(FAR, call("abs", value)) for value in values.values())
    overruled = total(
        greater(call("abs", value - new[x]), SAME_VALUE * call("abs", value))
        for x, value in values.items()
    )
    return select(undefined, HAS_NO_VALUE, select(overruled, CONFLICTS, FIRES))
