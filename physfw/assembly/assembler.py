"""The assembler: from the terms of a model's components to its DAE. It knows no component."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeVar, cast, get_args

import attrs
import sympy

from physfw.assembly import constraints, coupling
from physfw.assembly.branches import Branches
from physfw.assembly.dae import (
    DAE,
    AlgebraicVariable,
    EnergyLedger,
    Guard,
    Network,
    ScalarConstraint,
    StateVariable,
)
from physfw.assembly.dynamics import ForceBalance, joint_reactions
from physfw.assembly.energy import EnergyFlows
from physfw.assembly.kinematics import KinematicTree
from physfw.assembly.modes import ModeTable, mode_guards
from physfw.assembly.network import assemble_network
from physfw.assembly.network_impulses import Readers
from physfw.assembly.passive_spin import without_passive_spin
from physfw.assembly.resets import ResetTable
from physfw.assembly.tearing import tear_variables
from physfw.errors import ModelError
from physfw.ir.autodiff import Gradient
from physfw.ir.from_sympy import Lowering
from physfw.ir.graph import Node, SparseVector, Value, total
from physfw.ir.passes import reachable
from physfw.ir.symbol_table import MODE, SPEED, SymbolTable
from physfw.model import terms
from physfw.model.model import Declaration
from physfw.model.ports import Axis, Thermal
from physfw.model.units import ROOM

PORTION_SLACK = 1e-9  # portions that were computed to sum to 1 may pass it by their rounding

T = TypeVar("T")


def assemble(declaration: Declaration) -> DAE:
    """The equations of a model."""
    return _Assembler(declaration).assemble()


class _Stated(NamedTuple):
    """A term, with its component and the full name of the variable that it declares."""

    owner: str
    name: str
    term: object


class _Assembler:
    """Takes in the terms, one kind after another."""

    def __init__(self, declaration: Declaration) -> None:
        self.parts = declaration.parts
        self.terms: dict[type, list[_Stated]] = defaultdict(list)
        for part in self.parts:
            for term in part.terms:
                local = getattr(term, "name", getattr(term, "prefix", "")).removesuffix(".")
                name = f"{part.name}.{local}" if local else part.name
                self.terms[type(term)].append(_Stated(part.name, name, term))
        self.symbols = SymbolTable(declaration)
        self.modes = ModeTable(self.symbols)
        self.tree = KinematicTree(self.symbols, self.modes.lowering)
        self.flows = EnergyFlows()
        self.leaves: dict[str, Node] = {}  # of the variables that terms declare
        self.laws: list[tuple[str, Value]] = []

    def each(self, kind: type[T], silent: bool = False) -> Iterator[tuple[str, T, Lowering]]:
        """The terms of a kind, each with its full name and a translator for its expressions."""
        for owner, name, term in self.terms[kind]:
            assert isinstance(term, kind)
            yield name, term, self.modes.lowering(owner, silent)

    def assemble(self) -> DAE:
        self._declare_outputs()
        self._declare_motions()
        self._declare_variables()
        balance = ForceBalance(self.tree, self.flows, self.modes.lowering)
        self._check_ports(balance)
        self._add_forces(balance)
        found = self._add_constraints(balance)
        self._add_heat_flows()
        rates = self._state_rates()
        dynamics = balance.finished()
        reactions = joint_reactions(self.tree, dynamics.residuals)
        network = self._add_network(rates, dynamics.forces, found)
        algebraic = self._heat_balances() + self._define(rates, reactions, dynamics.forces)
        self._add_logic()
        table = ResetTable(self.modes, [(name, term) for name, term, _ in self.each(terms.Reset)])
        requirements = [*self._requirements(), *filter(_can_fail, table.requirements)]
        requirements += filter(_can_fail, network.guards)
        on_axes = (speed.v for speed in self.tree.speeds if speed.motion == "axis")
        massless = frozenset(v for v in on_axes if v not in dynamics.mass)
        motions = {x for s in self.tree.speeds if s.v not in massless for x in (s.q, s.v) if x}
        junctions = {s.q for s in self.tree.speeds if s.v in massless and s.q} | massless
        states = (*rates, *network.states)
        resets = table.finished(states, motions, junctions)
        fixed = dict.fromkeys(r for r in requirements if self.symbols.is_constant([r.value]))
        modes = self.modes.modes
        guards = [guard for i, mode in enumerate(modes.values()) for guard in mode_guards(i, mode)]
        creep = self.symbols.define("creep", coupling.SMALLEST)
        found = coupling.couple(found, self._partners(), modes.values(), massless, creep)
        guards += coupling.all_guards(found, massless, creep)
        return DAE(
            symbols=self.symbols,
            coordinates=tuple(self.tree.coordinates),
            speeds=tuple(self.tree.speeds),
            states=states,
            algebraic=(*algebraic, *network.algebraic),
            constraints=tuple(found),
            modes=tuple(modes.values()),
            guards=(*guards, *(r for r in requirements if r not in fixed)),
            requirements=tuple(fixed),
            resets=tuple(resets),
            new_values=table.new_values,
            kinematics=self.tree.finished(),
            dynamics=dynamics,
            massless=massless,
            network=network,
            ledger=self._ledger(balance, list(rates)),
            laws=tuple(self.laws),
            creep=creep,
        )

    # Every variable is declared before any law is lowered, so laws may refer to them in any order.

    def _declare_outputs(self) -> None:
        outputs = {name: term.value for name, term, _ in self.each(terms.Output)}
        for _, share, _ in self.each(terms.Share):
            if share.total.name in outputs:
                outputs[share.total.name] += share.value
        self.symbols.names |= outputs

    def _declare_motions(self) -> None:
        for name, term, lower in self.each(terms.Coordinate):
            x0, v0 = (None if value is None else lower(value) for value in (term.x0, term.v0))
            self.symbols.names[name] = self.tree.coordinate(name, lower.owner, "axis", x0, v0)[0]
        frames = {name: frame for name, frame, _ in self.each(terms.Frame)}
        links = [(name, link) for name, link, _ in self.each(terms.Link)]
        for _, link in links:
            if any(freedom.motion == "ball" for freedom in link.freedoms):
                for name in frames.keys() & {link.a.frame.name, link.b.frame.name}:
                    frames[name] = without_passive_spin(name, frames[name], self.parts)
        self.tree.grow(frames, links)
        self.symbols.marks |= {speed.v: SPEED for speed in self.tree.speeds}

    def _declare_variables(self) -> None:
        symbols, leaves = self.symbols, self.leaves
        solved = [name for name, store, _ in self.each(terms.Store) if store.capacity == 0]
        self.algebraic_temperatures = {symbols.unknown(name): name for name in solved}
        leaves |= {name: leaf for leaf, name in self.algebraic_temperatures.items()}
        for kind in (terms.Constraint, terms.Contact, terms.Stick, terms.State, terms.Store):
            leaves |= {
                s.name: symbols.unknown(s.name) for s in self.terms[kind] if s.name not in leaves
            }
        for name, link, _ in self.each(terms.Link):
            reactions = {f"{name}.{local}" for local in link.variables()} - symbols.names.keys()
            leaves |= {reaction: symbols.unknown(reaction) for reaction in sorted(reactions)}
        leaves |= {s.name: symbols.graph.leaf(s.name) for s in self.terms[terms.Switch]}
        leaves |= {s.name: symbols.unknown(s.name) for s in self.terms[terms.Discrete]}
        for kind in get_args(terms.NetworkTerm):
            for owner, _, term in self.terms[kind]:
                names = (f"{owner}.{local}" for local in terms.declared(cast(terms.Term, term)))
                leaves |= {name: symbols.unknown(name) for name in names}
        symbols.names |= leaves
        jumping = self.terms[terms.Switch] + self.terms[terms.Discrete]
        symbols.marks |= {leaves[stated.name]: MODE for stated in jumping}
        self._shares = Gradient({leaves[store.name] for store in self.terms[terms.Store]})

    def _check_ports(self, balance: ForceBalance) -> None:
        """Refuse a port that is no position, along which no force could act."""
        kinds = terms.State, terms.Store, terms.Discrete
        slow = {self.leaves[s.name] for kind in kinds for s in self.terms[kind]}
        for part in self.parts:
            for x in (port.x for port in part.ports if isinstance(port, Axis)):
                used = set(reachable([self.modes.lowering(part.name)(x)])) - slow
                if any(
                    node in balance.velocities or node in self.symbols.unknowns for node in used
                ):
                    raise ModelError(
                        f"{part.kind} {part.name!r} has the port {x}, which depends on a speed, "
                        "an acceleration or a reaction. Attach it to the node or joint, or to a "
                        "coordinate; a steady speed is Motion(speed * pf.t)."
                    )

    def _heat_shares(self, place: Thermal | sympy.Expr | None, lower: Lowering) -> SparseVector:
        """The weight of each store in the temperature of a place, and so its share of the heat."""
        temperature = place.T if isinstance(place, Thermal) else place
        return {} if temperature is None else self._shares(lower(temperature))

    def _add_forces(self, balance: ForceBalance) -> None:
        for _, kinetic, lower in self.each(terms.Kinetic):
            self.laws.append((lower.owner, balance.add_kinetic(kinetic, lower)))
        for _, source, lower in self.each(terms.Source):
            self.laws.append((lower.owner, balance.add_source(source, lower)))
        for _, loss, lower in self.each(terms.Loss):
            shares = self._heat_shares(loss.heat_to, lower)
            self.laws.append((lower.owner, balance.add_loss(loss, lower, shares)))
        for _, potential, lower in self.each(terms.Potential):
            law = balance.add_potential(potential, lower, self.algebraic_temperatures)
            self.laws.append((lower.owner, law))

    def _add_constraints(self, balance: ForceBalance) -> list[ScalarConstraint]:
        found = [constraints.loop_constraint(balance, closure) for closure in self.tree.closures]
        for name, term, lower in self.each(terms.Constraint):
            found.append(constraints.bilateral_constraint(balance, term, lower, self.leaves[name]))
        for name, contact, lower in self.each(terms.Contact):
            multiplier, heat = self.leaves[name], self._heat_shares(contact.heat_to, lower)
            found.append(constraints.contact_constraint(balance, contact, lower, multiplier, heat))
        for name, stick, lower in self.each(terms.Stick):
            multiplier, heat = self.leaves[name], self._heat_shares(stick.heat_to, lower)
            modes = self.modes.modes.values()
            found.append(
                constraints.friction_constraint(balance, stick, lower, multiplier, heat, modes)
            )
        found.sort(key=lambda constraint: constraint.kind)
        for i, constraint in enumerate(found):
            self.symbols.names.setdefault(multiplier_name(i, constraint), constraint.multiplier)
            law = constraint.velocity + constraints.breakaway_force(constraint)
            self.laws.append((constraint.owner, law))
        return found

    def _partners(self) -> dict[Node, Node]:
        """The multiplier of each row of a round friction, with that of its other row."""
        sticks = {name: (term, lower.owner) for name, term, lower in self.each(terms.Stick)}
        found = {}
        for name, (term, owner) in sticks.items():
            if term.across:
                other, _ = sticks.get(partner := f"{owner}.{term.across}", (term, owner))
                mirrored = (other.across, other.limit, other.breakaway)
                if other is term or mirrored != (term.name, term.limit, term.breakaway):
                    raise ModelError(
                        f"{owner!r} has a Stick {term.name!r} across {term.across!r}; give it a "
                        f"second Stick of that name, across {term.name!r}, with the same limits."
                    )
                found[self.leaves[name]] = self.leaves[partner]
        return found

    def _add_heat_flows(self) -> None:
        for _, flow, lower in self.each(terms.Flow):
            source, target = (self._heat_shares(end, lower) for end in (flow.source, flow.target))
            self.flows.conduct(lower(flow.power), source, target)
            self.laws.append((lower.owner, lower(flow.power)))

    def _state_rates(self) -> dict[StateVariable, Value]:
        """The states that are no coordinates or speeds, and the value of the rate of each."""
        rates = {}
        for name, state, lower in self.each(terms.State):
            rates[self._state(name, lower, state.initial)] = lower(state.rate)
            self.laws.append((lower.owner, lower(state.rate)))
        for name, store, lower in self.each(terms.Store):
            if store.capacity != 0:
                capacity, heat = lower(store.capacity), self.flows.heat.get(self.leaves[name], 0.0)
                rates[self._state(name, lower, store.initial, capacity)] = heat / capacity
        for name, discrete, lower in self.each(terms.Discrete):
            rates[attrs.evolve(self._state(name, lower, discrete.initial), discrete=True)] = 0.0
        return rates

    def _add_network(
        self, rates: dict[StateVariable, Value], forces: SparseVector, found: list[ScalarConstraint]
    ) -> Network:
        """What the branches take from the networks counts against the supply."""
        nodes = {
            self.leaves[f"{owner}.{node.domain.across[0]}"]: owner
            for owner, node, _ in self.each(terms.NetworkNode)
        }
        stated = [
            (term, self.modes.lowering(part.name))
            for part in self.parts
            for term in part.terms
            if isinstance(term, terms.BranchTerm)
        ]
        branches = Branches(self.symbols, nodes, stated)
        owners = {speed.v: speed.owner for speed in self.tree.speeds}
        laws = [(owners.get(v) or v.label.rpartition(".")[0], f) for v, f in forces.items()]
        laws += [(c.owner, law) for c in found for law in (c.position, c.inactive_force)]
        self.flows.supplied -= total(edge.across * edge.through for edge in branches.edges)
        self.laws += [(edge.owner, edge.law) for edge in branches.edges]
        return assemble_network(branches, self.modes, Readers(rates, laws))

    def _state(
        self, name: str, lower: Lowering, initial: sympy.Expr, capacity: "Value | None" = None
    ) -> StateVariable:
        symbols, leaf = self.symbols, self.leaves[name]
        if not symbols.is_constant([lower(initial)]):
            raise ModelError(
                f"{lower.owner!r} starts from a value that depends on time or motion; use numbers "
                "and parameters only."
            )
        counted = capacity is not None and not symbols.is_constant([capacity])
        heat = symbols.graph.leaf(f"{name}.heat") if counted else None
        rate = symbols.rate_leaf(leaf)
        return StateVariable(name, lower.owner, leaf, rate, lower(initial), capacity, heat)

    def _heat_balances(self) -> list[AlgebraicVariable]:
        """A temperature without capacity is such that it receives no heat."""
        found = []
        for name, store, lower in self.each(terms.Store):
            if store.capacity == 0:
                leaf, guess = self.leaves[name], store.initial and lower(store.initial)
                heat = self.flows.heat.get(leaf, 0.0)
                found.append(AlgebraicVariable(lower.owner, leaf, heat, guess or ROOM, True))
        return found

    def _define(
        self,
        rates: dict[StateVariable, Value],
        reactions: dict[tuple[str, str], Value],
        forces: SparseVector,
    ) -> list[AlgebraicVariable]:
        """Define the reactions and the states' rates. One that depends on itself stays unknown."""
        symbols = self.symbols
        entries = {
            self.leaves[f"{joint}.{key}"]: (joint, r) for (joint, key), r in reactions.items()
        }
        for state, value in rates.items():
            rate = symbols.rate_leaf(state.leaf)
            entries[rate] = state.owner, value
            if rate in symbols.rates:  # a law has asked for the second derivative
                entries[symbols.rate_leaf(rate)] = state.owner, symbols.rate(value)
        values = {leaf: value for leaf, (_, value) in entries.items()}
        torn = tear_variables(values, [*forces.values(), *rates.values()], symbols.definitions)
        algebraic = [AlgebraicVariable(entries[x][0], x, x - values.pop(x)) for x in torn]
        symbols.definitions |= values
        # From here on, the second derivative of a state follows from the definition of its first.
        symbols.unknowns -= values.keys() & {state.rate for state in rates}
        return algebraic

    def _add_logic(self) -> None:
        for name, latch, lower in self.each(terms.Switch, silent=True):
            on, off, initial = map(lower, (latch.on, latch.off, latch.initial))
            self.modes.latch(lower.owner, self.leaves[name], on, off, initial)
        for name, watch, lower in self.each(terms.Watch, silent=True):
            self.modes.watch(name, lower(watch.value))

    def _requirements(self) -> Iterator[Guard]:
        """All requirements that could be broken."""
        found = [
            Guard(lower.owner, lower(term.value), message=term.otherwise)
            for _, term, lower in self.each(terms.Require, silent=True)
        ]
        wholes = defaultdict(list)
        for name, portion, lower in self.each(terms.Portion, silent=True):
            wholes[portion.whole].append((name, lower(portion.value), portion.otherwise))
        for portions in (portions for portions in wholes.values() if len(portions) > 1):
            names, values, texts = zip(*portions, strict=True)
            text = f"with {', '.join(map(repr, names[:-1]))}, {texts[0]}"
            found.append(Guard(names[-1], 1 + PORTION_SLACK - total(values), message=text))
        return filter(_can_fail, found)

    def _ledger(self, balance: ForceBalance, states: list[StateVariable]) -> EnergyLedger:
        stored, heats = list(balance.energies), []
        for state in states:
            if state.heat:
                flow = self.symbols.rates[state.heat] = self.flows.heat.get(state.leaf, 0.0)
                heats.append(StateVariable(state.heat.label, state.owner, state.heat, flow, 0.0))
                stored.append(state.heat)
            elif state.capacity is not None:
                stored.append(state.capacity * state.leaf)
        supplied, dissipated = (
            StateVariable(name, "energy", self.symbols.graph.leaf(name), power, 0.0)
            for name, power in (
                ("supplied", self.flows.supplied),
                ("dissipated", self.flows.dissipated),
            )
        )
        return EnergyLedger(
            tuple(stored), balance.external_energy, tuple(heats), supplied, dissipated
        )


def _can_fail(requirement: Guard) -> bool:
    return type(requirement.value) is Node or not requirement.value >= 0


def multiplier_name(index: int, constraint: ScalarConstraint) -> str:
    """The name of the result that a multiplier is, or else one made of its number."""
    label = constraint.multiplier.label
    named = constraint.scale is None and "._" not in label.removeprefix(constraint.owner)
    return label if named else f"{constraint.owner}.lambda{index + 1}"
