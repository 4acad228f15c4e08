"""What the impulses of a network's jump do to the laws that read its variables.

A state whose rate is linear in them jumps by its share, as the integral of a current does by the
charge. Any other reader would need the shape of the impulse, so it stops the run.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from physfw.assembly.dae import Guard, StateVariable
from physfw.assembly.topology import either
from physfw.ir.autodiff import Derivative
from physfw.ir.graph import Node, SparseVector, Value
from physfw.ir.passes import Substitution
from physfw.ir.symbol_table import SymbolTable

REFUSAL = (
    "it reads a variable that a switch or a step has just made infinite for an instant. Put a "
    "resistance in the loop of capacitors, or across the inductor whose current is broken"
)


class Readers(NamedTuple):
    """The rates of a model's other states, and its other laws, each with its component."""

    rates: Mapping[StateVariable, Value]
    laws: Iterable[tuple[str, Value]]


class ImpulseEffects:
    """`increments` holds what a jump adds to each state.

    A refusal must outlast the jump, so it is counted in one of the `faults`, which `guards` watch.
    """

    def __init__(
        self, symbols: SymbolTable, impulses: SparseVector, notable: SparseVector, readers: Readers
    ) -> None:
        expand, self.increments = Substitution(symbols.definitions), dict[Node, Value]()
        share, notable_share = Derivative(impulses.get), Derivative(notable.get)
        undefined: dict[str, list[Value]] = defaultdict(list)
        for state, rate in readers.rates.items():
            if increment := share(expand(rate)):
                self.increments[state.leaf] = increment
                if state.heat:
                    self.increments[state.heat] = increment * (state.capacity or 0.0)
                undefined[state.owner].append(notable_share(notable_share(expand(rate))))
        for owner, law in readers.laws:
            undefined[owner].append(notable_share(expand(law)))
        self.faults: list[StateVariable] = []
        for owner, values in undefined.items():
            if flag := either(*values):
                count = symbols.unknown(f"{owner}._impulses")
                symbols.definitions[symbols.rate_leaf(count)] = 0.0
                self.faults.append(StateVariable(count.label, owner, count, 0.0, 0.0))
                self.increments[count] = flag
        self.guards = [
            Guard(fault.owner, 0.5 - fault.leaf, message=REFUSAL) for fault in self.faults
        ]
