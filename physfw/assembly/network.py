"""Networks: Kirchhoff's laws, with the index reduced by way of the graph.

The unknowns are the potential of each node and the two variables of each branch. In the words of
electricity, the voltages of capacitors and the currents of inductors are states. That has index 1,
but for two cases, which switches may make and undo:

- In a loop of capacitors, voltage sources and closed switches the voltages are tied. Charges that
  circulate at once put them in agreement, and the currents follow from the rates of the voltages.
- In a cut of inductors, current sources and open switches the currents are tied. Impulses of
  voltage put them in agreement, and the voltages follow from the rates of the currents.

Each case is one more network, a layer, on a part of the same graph. The first has the rates of the
voltages across its branches, and the charges through them. The second has the impulses across and
the rates of the currents through. A tied variable is its state plus a jump, which is zero but for
drift once an event has committed it. See Estévez Schwarz and Tischendorf, Int. J. Circuit Theory
and Applications 28 (2000), for the two cases.

A loop without a capacitor leaves its current open, and a cut without an inductor its voltage. One
branch then gives up its law, and what is left of that law is a conflict: it must be zero. Two more
layers tell where the infinite currents and voltages of conflicts go, which one-way branches heed.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from physfw.assembly.branches import Branches, Edge
from physfw.assembly.causality import Equations
from physfw.assembly.dae import Guard, Network, StateVariable
from physfw.assembly.modes import ModeTable
from physfw.assembly.network_impulses import ImpulseEffects, Readers
from physfw.assembly.network_sizes import Sizes
from physfw.assembly.switching import Switching
from physfw.assembly.topology import Ends, contracted, is_set, loops, points, ratio, spanning
from physfw.assembly.wiring import check_wiring, conflict_message, initial_ties
from physfw.ir.graph import Node, SparseVector, Value, select, total
from physfw.ir.passes import Substitution, reachable
from physfw.model.symbols import TINY

Flags = Mapping[Edge, Value]


class Layer(NamedTuple):
    """The two variables of each branch, and the potential of each node."""

    across: dict[Edge, Node]
    through: dict[Edge, Node]
    potentials: dict[Value, Value]


def assemble_network(branches: Branches, modes: ModeTable, readers: Readers) -> Network:
    """The equations of all the networks of a model. It defines what needs no solving."""
    check_wiring(branches)
    return _Networks(branches, modes).finished(readers)


class _Networks:
    """`shorted` and `cut` flag the branches that give up their law in a loop and in a cut."""

    def __init__(self, branches: Branches, modes: ModeTable) -> None:
        self.branches, self.modes, self.symbols = branches, modes, branches.symbols
        self.equations, self.sizes = Equations(self.symbols), Sizes(branches)
        # Of those that may give up their law, one-way branches come last, and so do it first.
        self.edges = sorted(
            branches.edges, key=lambda e: (e.conducts is not None, not is_set(e.fixes_across))
        )
        self.ends = {edge: edge.ends for edge in self.edges}
        self.stores = {edge: edge.storage for edge in self.edges if edge.storage}
        self.dependent: dict[Edge, Value] = {}
        self.at_states = Substitution({s.variable: s.state for s in self.stores.values()})
        self.node_fluxes: dict[Value, Value] = {}  # the impulse of each node's potential in a jump

        rigid = {edge: edge.ends for edge in self.edges if edge.fixes_across != 0.0}
        self.short_loops = loops(rigid)
        fixing = {edge: edge.fixes_across for edge in self._among(self.short_loops)}
        (taken,) = spanning(self.ends, fixing)
        self.shorted = {edge: fixing[edge] - flag for edge, flag in taken.items()}

        rigid |= {edge: edge.ends for edge in self.stores if edge.is_capacitance}
        blocks = [block for block in loops(rigid) if any(edge.storage for edge in block)]
        self.tied_loops = {edge: edge.ends for edge in self._among(blocks)}

        self.open_cuts = contracted(self.ends, (e for e in self.edges if e.fixes_through == 0.0))
        switches = [edge for edge in self.open_cuts if not is_set(edge.fixes_through)]
        self.joining, self.cut = spanning(
            self.open_cuts,
            {edge: 1.0 - edge.fixes_through for edge in switches},
            {edge: edge.fixes_through for edge in switches},
        )

    def _among(self, blocks: Iterable[list[Edge]]) -> list[Edge]:
        members = {edge for block in blocks for edge in block}
        return [edge for edge in self.edges if edge in members]

    def finished(self, readers: Readers) -> Network:
        balances = self._add_laws()
        charges, fluxes = self._tie_capacitances(), self._tie_inductances()
        jumps = self._add_states(charges | fluxes)
        conflicts = {edge: self._conflict(edge) for edge in self.edges if not edge.storage}
        infinite = self._infinite_flows(conflicts), self._infinite_potentials(conflicts)
        switching = Switching(self.sizes, infinite, (charges, fluxes), jumps)
        guards = [*switching.guards(self.modes), *self._requirements(conflicts, switching)]
        effects = self._effects(charges, fluxes, jumps, switching, readers)
        sources = (edge for edge in self.edges if not (edge.storage or edge.conducts))
        taken = (e.across * charges.get(e, 0.0) + e.through * fluxes.get(e, 0.0) for e in sources)
        stores = [(edge, edge.storage) for edge in self.branches.edges if edge.storage]
        states = (
            StateVariable(
                *(store.state.label, edge.owner, store.state, store.rate, store.initial or 0.0),
                jump=jumps.get(edge),
                dependent=self.dependent.get(edge, 0.0),
            )
            for edge, store in stores
        )
        return Network(
            ties=tuple(initial_ties(self.branches)),
            free={s.state: self.at_states(s.slope) for _, s in stores if s.initial is None},
            states=(*states, *effects.faults),
            algebraic=tuple(self.equations.sort(jumps.values())),
            guards=(*guards, *effects.guards),
            balances=balances,
            branches=tuple(self.branches.edges),
            jump_work=-total(taken),
            increments=effects.increments,
            sizes=self.equations.sizes | {s.state: self.sizes.of_store(e) for e, s in stores},
            atol=self.sizes.atol,
        )

    def _effects(
        self, charges: Flags, fluxes: Flags, jumps: Flags, switching: Switching, readers: Readers
    ) -> ImpulseEffects:
        """Give each variable of the networks its impulse, and apply those to what reads them."""
        impulses: SparseVector = {}
        notable: SparseVector = {}
        for edge in self.edges:
            potentials = {x: self.node_fluxes.get(x, 0.0) for x in edge.ends if type(x) is Node}
            of_loops = {edge.through: charges.get(edge, 0.0)}
            of_cuts = {edge.across: fluxes.get(edge, 0.0), **potentials}
            for in_loop, found in ((True, of_loops), (False, of_cuts)):
                impulses |= found
                notable |= {x: switching.notable(edge, p, in_loop) for x, p in found.items()}
            if edge.storage and edge in jumps:
                impulses[edge.storage.rate] = jumps[edge]
                notable[edge.storage.rate] = jumps[edge] * switching.is_notable(edge, jumps[edge])
        laws, rates = list(readers.laws), {store.rate for store in self.stores.values()}
        for edge in self.edges:  # its own variables are seen to, and so are the rates of stores
            law = self.branches.expand(edge.law)
            own = {
                edge.across,
                edge.through,
                *rates.intersection(reachable([law] if edge.storage else [])),
            }
            hidden = Substitution({leaf: self.symbols.graph.leaf(leaf.label) for leaf in own})
            laws.append((edge.owner, hidden(law)))
        return ImpulseEffects(self.symbols, impulses, notable, readers._replace(laws=laws))

    def _kirchhoff(
        self, layer: Layer, ends: Mapping[Edge, Ends], stiff: Iterable[Edge], free: Iterable[Edge]
    ) -> dict[Node, Value]:
        """Add both laws, and return the balance of each node.

        A potential may be defined along a `stiff` branch, and a `free` one's flow by a balance.
        Doing so along resistors too would amplify errors from rung to rung of a ladder.
        """
        stiff, flows = set(stiff), {layer.through[edge] for edge in free}
        leaving: dict[Value, list[Value]] = defaultdict(list)
        for edge, (a, b) in ends.items():
            across, low, high = layer.across[edge], layer.potentials[a], layer.potentials[b]
            defines = [low, high] if edge in stiff else []
            if not (edge.storage and across is edge.storage.variable):  # which its state defines
                defines.append(across)
            self.equations.add(across - (high - low), *defines)
            leaving[a].append(-layer.through[edge])
            leaving[b].append(layer.through[edge])
        balances = {
            x: total(leaving[node]) for node, x in layer.potentials.items() if type(x) is Node
        }
        self.equations.preferred += balances
        for balance in balances.values():
            self.equations.add(balance, *flows.intersection(reachable([balance])))
        return balances

    def _add_laws(self) -> dict[Node, Value]:
        """The network itself."""
        declare, typical, free = self.equations.unknown, self.sizes.typical, []
        edge_at = {node: edge for edge in self.edges for node in edge.ends}
        layer = Layer({}, {}, {0.0: 0.0})
        for node, owner in self.branches.nodes.items():
            layer.potentials[node] = declare(node, owner, typical(edge_at[node], across=True))
        for edge in self.edges:
            layer.through[edge] = declare(edge.through, edge.owner, typical(edge, across=False))
            layer.across[edge] = declare(edge.across, edge.owner, typical(edge, across=True))
            law = select(self.cut.get(edge, 0.0), edge.across, edge.law)
            law = select(self.shorted.get(edge, 0.0), edge.through, law)
            defines = edge.defines if law is edge.law else []
            if edge.storage and edge in self.tied_loops:  # whose rate follows from the layer
                defines.remove(edge.storage.rate)
            elif edge.is_capacitance or not (edge.is_inductance or edge.through in defines):
                free.append(edge)
            self.equations.add(law, *defines)
        for edge, store in self.stores.items():
            scale = 1.0 / self.sizes.content_slope(edge, edge.is_capacitance)
            declare(store.rate, edge.owner, typical(edge, edge.is_inductance), scale)
        stiff = (edge for edge in self.edges if edge.is_capacitance or is_set(edge.fixes_across))
        return self._kirchhoff(layer, self.ends, stiff, free)

    def _layer(self, ends: Mapping[Edge, Ends], scales: Mapping[Edge, Value]) -> Layer:
        """A new network on a graph, which lacks the laws of its branches.

        Its flows are `scales` times an across variable, as a charge is C v, and its potentials a
        through variable over that. The rate of a capacitance is across it, and that of an
        inductance through it.
        """
        layer, root = Layer({}, {}, {}), points(ends, ends)

        def new(edge: Edge, is_flow: bool) -> Node:
            leaf, scale = self.symbols.unknown(edge.owner), scales.get(edge, 1.0)
            size = self.sizes.typical(edge, across=is_flow)
            return self.equations.unknown(leaf, edge.owner, size, scale if is_flow else 1.0 / scale)

        for edge, pair in ends.items():
            for node in (node for node in pair if node not in layer.potentials):
                layer.potentials[node] = 0.0 if root[node] == node else new(edge, False)
        for edge in ends:
            rate = edge.storage and edge.storage.rate
            layer.through[edge] = rate if rate and edge.is_inductance else new(edge, True)
            layer.across[edge] = rate if rate and edge.is_capacitance else new(edge, False)
        self._kirchhoff(layer, ends, ends, ends)
        return layer

    def _add_either(
        self, flag: Value, across_law: Value, through_law: Value, layer: Layer, edge: Edge
    ) -> None:
        """Add to a layer the law of a branch, which is the first where `flag` is set."""
        law = select(flag, across_law, through_law)
        certain = law is layer.across[edge] or law is layer.through[edge]
        self.equations.add(law, *([law] if certain else ()))

    def _loop_flags(self, ends: Mapping[Edge, Ends]) -> tuple[Flags, Flags]:
        """The branches that keep their fixed across variable, and others that complete a tree."""
        keeps = {e: e.fixes_across - self.shorted.get(e, 0.0) for e in ends if not e.storage}
        certain = {edge: 1.0 for edge in ends if edge.storage}
        ordered = certain | keeps
        return keeps, spanning(ends, ordered, {edge: 1.0 - flag for edge, flag in keeps.items()})[1]

    def _tie_capacitances(self) -> dict[Edge, Node]:
        """The layer of loops. Returns the charge that a jump sends through each of its branches."""
        ends = self.tied_loops
        layer = self._layer(ends, {edge: self.sizes.content_slope(edge, True) for edge in ends})
        keeps, completes = self._loop_flags(ends)
        for edge, flag in keeps.items():
            across, through = layer.across[edge], layer.through[edge]
            law = self.branches.law_rate(edge, across, 0.0)
            self._add_either(
                flag + completes[edge], select(flag, law, across), through, layer, edge
            )
        taken = spanning(ends, keeps, {edge: 1.0 for edge in ends if edge.storage})[1]
        self.dependent |= {edge: 1.0 - flag for edge, flag in taken.items()}
        return layer.through

    def _tie_inductances(self) -> dict[Edge, Node]:
        """The layer of cuts. Returns the impulse that a jump puts across each of its branches."""
        joining = [e for e in self.edges if e.fixes_through == 0.0 and not e.is_inductance]
        ends = contracted(self.ends, joining)
        if not any(edge.storage for edge in ends):
            return {}
        layer = self._layer(
            ends, {edge: 1.0 / self.sizes.content_slope(edge, False) for edge in ends}
        )
        closed = {edge: 1.0 - edge.fixes_through for edge in ends if not edge.storage}
        tree, dependent = spanning(ends, closed, {edge: 1.0 for edge in ends if edge.storage})
        for edge, flag in tree.items():
            across, through = layer.across[edge], layer.through[edge]
            law = select(edge.fixes_through, self.branches.law_rate(edge, 0.0, through), through)
            self._add_either(flag + self.cut.get(edge, 0.0), across, law, layer, edge)
        self.dependent |= dependent
        self.node_fluxes = {x: layer.potentials[to] for x, to in points(self.ends, joining).items()}
        return layer.across

    def _add_states(self, impulses: Mapping[Edge, Node]) -> dict[Edge, Node]:
        """Tie each store's variable to its state. Returns the jumps of those that can jump.

        A store jumps with another that its content depends on, as by a mutual inductance.
        """
        jumps: dict[Edge, Node] = {}
        found = [edge for edge in self.stores if edge in impulses]
        while found:
            jumps |= {edge: self.symbols.unknown(edge.owner) for edge in found}
            moved = {self.stores[edge].variable for edge in found}
            others = (edge for edge in self.stores if edge not in jumps)
            found = [e for e in others if moved.intersection(reachable([self.stores[e].content]))]
        for edge, store in self.stores.items():
            self.equations.add(store.variable - store.state - jumps.get(edge, 0.0), store.variable)
            if edge in jumps:
                self.equations.unknown(jumps[edge], edge.owner, self.sizes.of_store(edge))
                impulse = impulses.get(edge, 0.0)
                self.equations.add(store.content - self.at_states(store.content) - impulse, impulse)
        return jumps

    def _conflict(self, edge: Edge) -> Value:
        """By how much a variable exceeds what is fixed for it, where its law was given up."""
        by_across, by_through = edge.slopes
        found = select(self.cut.get(edge, 0.0), ratio(edge.law, by_through), 0.0)
        return select(self.shorted.get(edge, 0.0), ratio(edge.law, by_across), found)

    def _infinite_flows(self, conflicts: Flags) -> dict[Edge, Node]:
        """Where the conflicts of loops drive their flows, on loops that have a one-way branch."""
        blocks = [block for block in self.short_loops if any(edge.conducts for edge in block)]
        layer = self._layer(ends := {edge: edge.ends for edge in self._among(blocks)}, {})
        keeps, completes = self._loop_flags(ends)
        for edge, flag in keeps.items():
            law = layer.through[edge] - self.shorted[edge] * conflicts[edge]
            self._add_either(flag + completes[edge], layer.across[edge], law, layer, edge)
        return layer.through

    def _infinite_potentials(self, conflicts: Flags) -> dict[Edge, Node]:
        """Where the conflicts of cuts raise potentials, if a one-way branch could relieve them."""
        ends = self.open_cuts
        if not (any(e.conducts for e in ends) and any(is_set(e.fixes_through) for e in ends)):
            return {}
        layer = self._layer(ends, {})
        for edge in ends:
            cut = self.cut.get(edge, 0.0)
            law = layer.across[edge] - cut * conflicts[edge]
            self._add_either(
                self.joining.get(edge, 0.0) + cut, law, layer.through[edge], layer, edge
            )
        return layer.across

    def _requirements(self, conflicts: Flags, switching: Switching) -> Iterator[Guard]:
        """A store needs a positive slope. A conflict that no one-way branch ends is an error."""
        for edge, store in self.stores.items():
            what = "capacitance" if edge.is_capacitance else "inductance"
            yield Guard(edge.owner, store.slope - TINY, message=f"its {what} is not positive")
        for in_loop, flags in ((True, self.shorted), (False, self.cut)):
            for edge, flag in flags.items():
                if flag != 0.0:
                    blocks = self.short_loops if in_loop else loops(self.open_cuts)
                    others = next((block for block in blocks if edge in block), [])
                    message = conflict_message(edge, others, in_loop)
                    for margin in switching.margins(edge, flag * conflicts[edge], in_loop):
                        yield Guard(edge.owner, margin, message=message)
