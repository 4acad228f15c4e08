"""Sorting equations: those that can be solved one after another become definitions.

An equation in which only one unknown is left, and that linearly, defines it. When no equation is
like that, one unknown is left to Newton's method and counts as known from then on. This is greedy
tearing; see Cellier and Kofman, Continuous System Simulation, chapter 7.
"""

from collections import defaultdict, deque
from collections.abc import Collection
from typing import NamedTuple

import networkx as nx

from physfw.assembly.dae import AlgebraicVariable
from physfw.ir.autodiff import Gradient
from physfw.ir.graph import Node, Value
from physfw.ir.passes import Dependence, Substitution, reachable
from physfw.ir.symbol_table import SymbolTable


class _Equation(NamedTuple):
    residual: Value
    defines: Collection[Value]


class Equations:
    """As many equations as unknowns. The `preferred` unknowns are torn first.

    `sizes` has what counts as large for each unknown that is left to Newton's method.
    """

    def __init__(self, symbols: SymbolTable) -> None:
        self.symbols = symbols
        self._unknowns: dict[Node, tuple[str, Value, Value]] = {}
        self.sizes: dict[Node, Value] = {}
        self.preferred: list[Node] = []
        self._equations: list[_Equation] = []

    def unknown(self, leaf: Node, owner: str, size: Value, scale: Value = 1.0) -> Node:
        """Declare an unknown. If it is torn, `size` and solving are in multiples of `scale`."""
        self._unknowns[leaf] = owner, size, scale
        return leaf

    def add(self, residual: Value, *defines: Value) -> None:
        """Add residual = 0, and the unknowns that it may define: its slope by them is not zero."""
        self._equations.append(_Equation(residual, defines))

    def sort(self, torn: Collection[Node]) -> list[AlgebraicVariable]:
        """Define what can be defined, but for `torn`, and return the rest with their residuals."""
        definitions, unsolved = dict[Node, Value](), list[Node]()
        left: dict[int, set[Node]] = {}  # the unknowns that each equation still waits for
        readers: dict[Node, list[int]] = defaultdict(list)
        for i, equation in enumerate(self._equations):
            nodes = reachable([equation.residual], self.symbols.definitions)
            left[i] = {node for node in nodes if node in self._unknowns}
            for leaf in left[i]:
                readers[leaf].append(i)
        ready = deque(left)

        def know(leaf: Node) -> None:
            for i in readers.pop(leaf, ()):
                if i in left:
                    left[i].remove(leaf)
                    ready.append(i)

        for leaf in torn:
            unsolved.append(leaf)
            know(leaf)
        for candidate in dict.fromkeys([*self.preferred, *self._unknowns]):
            while ready:
                if len(left.get(i := ready.popleft(), ())) == 1:
                    (leaf,) = left[i]
                    if (value := self._solved(self._equations[i], leaf)) is not None:
                        definitions[leaf] = value
                        del left[i]
                        know(leaf)
            if candidate not in definitions and candidate not in torn:
                unsolved.append(candidate)
                know(candidate)
        self.symbols.definitions |= definitions
        return self._paired(unsolved, [self._equations[i].residual for i in left])

    def _solved(self, equation: _Equation, leaf: Node) -> "Value | None":
        if leaf not in equation.defines:
            return None
        slope = Gradient({leaf})(equation.residual).get(leaf, 0.0)
        value = -Substitution({leaf: 0.0})(equation.residual) / slope
        return None if leaf in reachable([value], self.symbols.definitions) else value

    def _paired(self, unsolved: list[Node], residuals: list[Value]) -> list[AlgebraicVariable]:
        """Give each unknown a residual that reads it, which keeps the Jacobian's band narrow."""
        n, found = len(unsolved), []
        reads = Dependence({x: 1 << j for j, x in enumerate(unsolved)}, self.symbols.definitions)
        graph = nx.empty_graph(2 * n)
        for i, bits in enumerate(map(reads, residuals)):
            graph.add_edges_from((j, n + i) for j in range(bits.bit_length()) if bits >> j & 1)
        matching = nx.bipartite.maximum_matching(graph, range(n))
        spare = (i for i in range(n, 2 * n) if i not in matching)
        for j, leaf in enumerate(unsolved):
            owner, size, scale = self._unknowns[leaf]
            residual = residuals[(matching[j] if j in matching else next(spare)) - n]
            scaled = leaf if scale == 1.0 else self.symbols.unknown(leaf.label)
            if scaled is not leaf:
                self.symbols.definitions[leaf] = scale * scaled
            self.sizes[scaled] = size
            found.append(AlgebraicVariable(owner, scaled, residual))
        return found
