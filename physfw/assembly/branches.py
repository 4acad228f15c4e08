"""The branches of networks: their variables and laws, and what each law leaves free.

A law that does not hold the through variable fixes the across variable, as that of a voltage
source or a closed switch does. One that does not hold the across variable fixes the through
variable. Which it is may depend on parameters and modes, so each branch has a flag for both.
"""

from collections.abc import Mapping, Sequence
from typing import cast

from attrs import frozen

from physfw.assembly.topology import Ends, Support, either, is_set, ratio
from physfw.errors import ModelError
from physfw.ir.autodiff import Derivative, Gradient
from physfw.ir.from_sympy import Lowering, Selector
from physfw.ir.graph import Node, Value, select
from physfw.ir.passes import Substitution, reachable
from physfw.ir.symbol_table import MODE, SymbolTable
from physfw.model import terms
from physfw.model.domains import Domain
from physfw.model.symbols import rate


@frozen(eq=False)
class Storage:
    """What a capacitance or an inductance adds to its branch.

    `content` is its charge or flux linkage, and `slope` the derivative of that by its own
    `variable`. The variable is `state`, but for a jump that is yet to be committed.
    """

    variable: Node
    state: Node
    rate: Node
    content: Value
    slope: Value
    initial: "Value | None"


@frozen(eq=False)
class Edge:
    """A branch from its second end to its first, on which `law` is zero.

    `slopes` are those of the law by `across` and `through`. A one-way branch has a `gap`, and a
    mode that is 1 while it `conducts`. `conductance` is through over across where that
    is a finite constant, and else zero; for a one-way branch it is that while it conducts.
    """

    owner: str
    domain: Domain
    ends: Ends
    across: Node
    through: Node
    law: Value
    slopes: tuple[Value, Value]
    fixes_across: Value = 0.0
    fixes_through: Value = 0.0
    conductance: Value = 0.0
    storage: Storage | None = None
    gap: Value = 0.0
    conducts: Node | None = None

    @property
    def is_capacitance(self) -> bool:
        """Whether its across variable is a state."""
        return self.storage is not None and self.storage.variable is self.across

    @property
    def is_inductance(self) -> bool:
        """Whether its through variable is a state."""
        return self.storage is not None and self.storage.variable is self.through

    @property
    def defines(self) -> list[Node]:
        """The variables that its law may be solved for. A resistor's gives its flow alone."""
        by_across, by_through = (type(slope) is not Node and slope != 0 for slope in self.slopes)
        if self.storage:
            return [self.storage.rate, self.across if self.is_inductance else self.through]
        if by_through:
            return [self.through]
        return [self.across] if by_across and is_set(self.fixes_across) else []


class Branches:
    """Translates the terms of branches. `nodes` has the owner of each node's potential."""

    def __init__(
        self,
        symbols: SymbolTable,
        nodes: Mapping[Node, str],
        stated: Sequence[tuple[terms.BranchTerm, Lowering]],
    ) -> None:
        self.symbols, self.nodes = symbols, nodes
        self.expand = Substitution(symbols.definitions)
        stored = {x for term, lower in stated if (x := self._stored(term, lower))}
        pairs = (self._variables(term, lower) for term, lower in stated)
        self._algebraic = {*nodes, *(leaf for pair in pairs for leaf in pair)} - stored
        self._gradient = Gradient(self._algebraic | stored)
        self.edges = [self._edge(*each) for each in stated]

    def _variables(self, term: terms.BranchTerm, lower: Lowering) -> list[Node]:
        leaves = [lower.variable(f"{lower.owner}.{name}") for name in term.variables()]
        return [leaf for leaf in leaves if type(leaf) is Node]

    def _stored(self, term: terms.BranchTerm, lower: Lowering) -> Node | None:
        """The variable of a store. One whose content does not depend on that is no store."""
        if not isinstance(term, terms.Capacitance | terms.Inductance):
            return None
        variable = self._variables(term, lower)[isinstance(term, terms.Inductance)]
        return variable if Gradient({variable})(self.expand(lower(term.content))) else None

    def _edge(self, term: terms.BranchTerm, lower: Lowering) -> Edge:
        symbols, (across, through) = self.symbols, self._variables(term, lower)
        gap: Value = 0.0
        conducts = None
        if isinstance(term, terms.OneWay):
            gap, conducts = (
                lower(term.gap),
                symbols.graph.leaf(f"{lower.owner}.{term.prefix}conducts"),
            )
            symbols.marks[conducts] = MODE
            law = select(conducts, gap, through)
        elif isinstance(term, terms.Branch):
            law = lower(term.law)
        else:
            driving = across if isinstance(term, terms.Inductance) else through
            law = driving - lower(rate(term.content)) - lower(term.rest)
        ends = self._end(term.a.across, lower), self._end(term.b.across, lower)
        gradient = dict(self._gradient(self.expand(law)))
        slopes = gradient.pop(across, 0.0), gradient.pop(through, 0.0)
        common = lower.owner, term.domain, ends, across, through, law, slopes
        if variable := self._stored(term, lower):
            return Edge(*common, storage=self._storage(term, variable, lower))
        if getattr(term, "initial", None) is not None:
            raise ModelError(
                f"{lower.owner!r} has an initial value but stores nothing; leave that out, or "
                "give it a capacitance or an inductance."
            )
        # One that other branches control may fix either variable, as a transformer's winding does.
        # A `held` signal is no such control, unless it reads the branch's own ends.
        controls = self._algebraic.intersection([*ends, *self._gradient(law)])
        others = [slope for leaf, slope in gradient.items() if leaf in controls]
        support = self._support(law, {across, through})
        fixes_through, fixes_across = (1.0 - either(*map(support, [x, *others])) for x in slopes)
        if is_set(fixes_across) and is_set(fixes_through):
            raise ModelError(
                f"The law of {lower.owner!r} holds neither {across.label!r} nor {through.label!r}; "
                "write it in those."
            )
        by_across, by_through = map(Substitution({conducts: 1.0} if conducts else {}), slopes)
        linear = support.is_discrete(by_across) and support.is_discrete(by_through)
        conductance = ratio(-by_across, by_through) if linear else 0.0
        return Edge(*common, fixes_across, fixes_through, conductance, None, gap, conducts)

    def _support(self, law: Value, own: set[Node]) -> Support:
        """A mode that follows the branch's `own` variables, as sign(v) does, makes no switch."""
        symbols = self.symbols
        modes = {x for x in reachable([law], symbols.definitions) if symbols.marks.get(x) == MODE}
        for selector, mode in symbols.mode_of.items():
            argument = cast(Selector, selector).argument
            if mode in modes and own.intersection(reachable([argument], symbols.definitions)):
                modes.remove(mode)

        def is_discrete(value: Value) -> bool:
            leaves = (node for node in reachable([value]) if node.op == "leaf")
            return all(x in modes or symbols.is_constant([x]) for x in leaves)

        return Support(is_discrete)

    def _end(self, potential: Value, lower: Lowering) -> Value:
        if (end := lower(potential)) != 0.0 and end not in self.nodes:
            raise ModelError(
                f"{lower.owner!r} has a port at {potential}, which no NetworkNode declares; attach "
                "it to a node, and prescribe a value with a source."
            )
        return end

    def _storage(self, term: terms.BranchTerm, variable: Node, lower: Lowering) -> Storage:
        assert isinstance(term, terms.Capacitance | terms.Inductance)
        symbols, content = self.symbols, self.expand(lower(term.content))
        state, change = symbols.graph.leaf(variable.label), symbols.rate_leaf(variable)
        symbols.rates[state] = change
        initial = None if term.initial is None else lower(term.initial)
        if not symbols.is_constant([initial or 0.0]):
            raise ModelError(
                f"{lower.owner!r} starts from a value that depends on time or motion; use numbers "
                "and parameters only."
            )
        return Storage(variable, state, change, content, self._gradient(content)[variable], initial)

    def law_rate(self, edge: Edge, across: Value, through: Value) -> Value:
        """The rate of a law that fixes one variable, given the rates of the two."""
        given = {edge.across: across, edge.through: through}

        def seed(leaf: Node) -> Value:
            return given[leaf] if leaf in given else self.symbols.rate(leaf)

        return Derivative(seed)(self.expand(edge.law))
