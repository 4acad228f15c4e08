"""How large the variables and the stores of a network are, by which its errors are judged."""

from collections import defaultdict
from typing import NamedTuple

from physfw.assembly.branches import Branches, Edge
from physfw.assembly.topology import points
from physfw.ir.graph import Value, call, total
from physfw.ir.passes import Substitution

STATIC_ATOL = 1e-11  # stands for a run's atol in statics
# Across and through variables are solved for together. So where all of one kind are zero, they
# still have rounding errors, which stay small against this share of the other kind, in SI.
LEAST_SHARE = 1e-5


class _Sums(NamedTuple):
    across: Value
    through: Value
    capacitance: Value
    inductance: Value


class Sizes:
    """Each size is a sum over the branches of one network, and is asked for by any of them."""

    def __init__(self, branches: Branches) -> None:
        self.symbols, self.edges = branches.symbols, branches.edges
        self.atol = self.symbols.define("atol", STATIC_ATOL)
        ends = {edge: edge.ends for edge in self.edges}
        point = points(ends, (edge for edge in ends if 0.0 not in edge.ends))
        networks: dict[Value, list[Edge]] = defaultdict(list)
        for edge in self.edges:
            networks[point[edge.ends[0] or edge.ends[1]]].append(edge)
        stores = (edge.storage for edge in self.edges if edge.storage)
        self._at_start = Substitution({store.variable: store.initial or 0.0 for store in stores})
        self._of: dict[Edge, _Sums] = {}
        for edges in networks.values():
            self._of |= dict.fromkeys(edges, self._sums(edges))

    def _sums(self, edges: list[Edge]) -> _Sums:
        across = total(call("abs", edge.across) for edge in edges)
        through = total(call("abs", edge.through) for edge in edges)
        # A flow that follows from the difference of two potentials has their rounding error.
        through += across * total(call("abs", edge.conductance) for edge in edges)
        slopes = {edge: self._at_start(edge.storage.slope) for edge in edges if edge.storage}
        known = {edge: x for edge, x in slopes.items() if self.symbols.is_constant([x])}
        capacitance = total(slope for edge, slope in known.items() if edge.is_capacitance)
        inductance = total(slope for edge, slope in known.items() if edge.is_inductance)
        return _Sums(across, through, capacitance or 1.0, inductance or 1.0)

    def variables(self, edge: Edge, across: bool) -> Value:
        """The size of the across variables, or else of the through variables."""
        return self._of[edge].across if across else self._of[edge].through

    def typical(self, edge: Edge, across: bool) -> Value:
        """The same, but not zero while the other kind is not."""
        return self.variables(edge, across) + LEAST_SHARE * self.variables(edge, not across)

    def of_store(self, edge: Edge) -> Value:
        """What is typical of the variable of a store."""
        return self.typical(edge, edge.is_capacitance)

    def content_slope(self, edge: Edge, across: bool) -> Value:
        """The capacitance, whose state is `across` it, or else the inductance. It is constant."""
        return self._of[edge].capacitance if across else self._of[edge].inductance
