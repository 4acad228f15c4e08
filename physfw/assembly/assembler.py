"""The passes that turn the terms of a model into first-order equations.

    y' = f(t, y, w)     0 = r(t, y, w)

The states `y` are coordinates, speeds, other states and the ledger's two sums, in that order.
The unknowns `w` are the forces of rows and whatever else must be solved for at each instant.
"""

from collections import ChainMap, defaultdict
from collections.abc import Iterator
from typing import Any

import attrs

from physfw.assembly.constraints import closing_rows, row_of
from physfw.assembly.draft import Draft, Mode
from physfw.assembly.dynamics import Mechanics
from physfw.assembly.energy import Ledger
from physfw.assembly.kinematics import Kinematics
from physfw.assembly.lint import warn_of_surprises
from physfw.assembly.massless import clusters
from physfw.assembly.passive_spin import steadied
from physfw.errors import ModelError
from physfw.ir.graph import Node, Value, is_zero, select
from physfw.ir.passes import Derivative, reachable
from physfw.model import terms
from physfw.model.model import Declaration
from physfw.model.ports import Axis
from physfw.model.units import ROOM


@attrs.define(eq=False)
class Slot:
    """One state. `kind` is "q", "v", "state" or "ledger"."""

    name: str
    owner: str
    kind: str
    leaf: Node
    rate: Value
    initial: Value


class Assembler:
    """Runs the passes. What they leave in its attributes still holds leaves with definitions."""

    def __init__(self, declaration: Declaration) -> None:
        self.draft = Draft(declaration)
        self.kinematics = Kinematics(self.draft)
        self.terms: dict[type, list[tuple[str, str, Any]]] = defaultdict(list)
        self.late: dict[Node, Value] = {}
        self.laws: list[tuple[str, Value]] = []
        self.others: list[Slot] = []
        self.capacities: dict[Node, Value] = {}  # of the stores that are states
        self._declare()
        self._forces()
        self._stores()
        self._accelerations()
        self._logic()
        self._number()
        self._tear()
        warn_of_surprises(self.kinematics, self.lone, self.rows)

    def each(self, *kinds: type) -> Iterator[tuple[str, Any]]:
        """The terms of some kinds, with their full names. It keeps `draft.owner` current."""
        for kind in kinds:
            for owner, name, term in self.terms[kind]:
                self.draft.owner = owner
                yield name, term

    def _given(self, value: Any) -> Value | None:
        return None if value is None else self.draft.lower(value)

    def _declare(self) -> None:
        """Give every variable a meaning, so that laws may refer to each other in any order."""
        draft, variables = self.draft, self.draft.variables
        for part in draft.declaration.parts:
            for term in part.terms:
                local = getattr(term, "name", getattr(term, "prefix", "")).removesuffix(".")
                name = f"{part.name}.{local}" if local else part.name
                self.terms[type(term)].append((part.name, name, term))
        variables |= {name: term.value for name, term in self.each(terms.Output)}
        outputs = {name for name, _ in self.each(terms.Output)}
        for _, term in self.each(terms.Share):
            if term.total.name in outputs:
                variables[term.total.name] += term.value
        for name, term in self.each(terms.Coordinate):
            x0, v0 = self._given(term.x0), self._given(term.v0)
            variables[name] = self.kinematics.coordinate(name, draft.owner, x0, v0).q
        self.lone = list(self.kinematics.speeds)
        frames = dict(self.each(terms.Frame))
        for _, link in self.each(terms.Link):
            if any(freedom.motion == "ball" for freedom in link.freedoms):
                for name in frames.keys() & {link.a.frame.name, link.b.frame.name}:
                    frames[name] = steadied(name, frames[name], draft.declaration.parts)
        self.kinematics.grow(frames, list(self.each(terms.Link)))
        for name, _ in self.each(terms.Constraint, terms.Contact, terms.Stick):
            variables[name] = draft.late(name)
        for name, term in self.each(terms.Link):
            for local in term.variables():
                variables.setdefault(f"{name}.{local}", draft.late(f"{name}.{local}"))
        for name, term in self.each(terms.State, terms.Store):
            if getattr(term, "capacity", 1) == 0:
                variables[name] = draft.unknown(draft.owner, self._given(term.initial) or ROOM)
            else:
                variables[name] = draft.graph.leaf(name)
                draft.rates[variables[name]] = draft.late(f"{name}'")
        for name, term in self.each(terms.Switch):
            variables[name] = leaf = draft.input("modes", name)
            draft.modes[name] = Mode(
                "latch", leaf, draft.owner, None, initial=draft.lower(term.initial)
            )

    def _forces(self) -> None:
        draft = self.draft
        self.ledger = Ledger(draft, {draft.variables[name] for name, _ in self.each(terms.Store)})
        self.mechanics = mechanics = Mechanics(draft, self.kinematics, self.ledger)
        self._check_ports()
        for _, term in self.each(terms.Kinetic, terms.Source, terms.Loss, terms.Potential):
            self.laws.append((draft.owner, mechanics.add(term)))
        self.rows = closing_rows(mechanics)
        for name, term in self.each(terms.Constraint, terms.Contact, terms.Stick):
            self.rows.append(row_of(term, draft.variables[name], mechanics))
        self.rows.sort(key=lambda row: row.kind)
        for row in self.rows:
            self.late[row.force] = row.attach(mechanics)
            self.laws.append((row.owner, row.velocity + row.breakaway))

    def _check_ports(self) -> None:
        """Refuse a port that is no position, along which no force could act."""
        draft, speeds = self.draft, self.mechanics.velocities
        for part in draft.declaration.parts:
            draft.owner = part.name
            for x in (port.x for port in part.ports if isinstance(port, Axis)):
                nodes = (n for n in reachable([draft.lower(x)]) if n not in draft.guesses)
                if any(node in speeds or node in draft.solved for node in nodes):
                    raise ModelError(
                        f"{part.kind} {part.name!r} has the port {x}, which depends on a speed, "
                        "an acceleration or a reaction. Attach it to the node or joint, or to a "
                        "coordinate; a steady speed is Motion(speed * pf.t)."
                    )

    def _stores(self) -> None:
        draft, ledger = self.draft, self.ledger
        for _, term in self.each(terms.Flow):
            self.laws.append((draft.owner, draft.lower(term.power)))
            ledger.flow(self.laws[-1][1], term.source, term.target)
        for name, term in self.each(terms.State):
            self.laws.append((draft.owner, draft.lower(term.rate)))
            self._state(name, self.laws[-1][1], draft.lower(term.initial))
        self.contents: dict[Node, Node] = {}  # store -> the state that counts its heat
        for name, term in self.each(terms.Store):
            leaf = draft.variables[name]
            heat = ledger.heat.get(leaf, 0.0)
            if term.capacity == 0:
                draft.residuals[leaf] = heat
                continue
            self.capacities[leaf] = capacity = draft.lower(term.capacity)
            self._state(name, heat / capacity, draft.lower(term.initial))
            if draft.constant([capacity]):
                self.mechanics.energies.append(capacity * leaf)
            else:
                self.contents[leaf] = content = draft.graph.leaf(f"{name}.heat")
                draft.rates[content] = heat
                self.others.append(Slot(content.data, draft.owner, "ledger", content, heat, 0.0))
                self.mechanics.energies.append(content)

    def _state(self, name: str, rate: Value, initial: Value) -> None:
        draft, leaf = self.draft, self.draft.variables[name]
        if not draft.constant([initial]):
            raise ModelError(
                f"{draft.owner!r} starts from a value that depends on time or motion; use numbers "
                "and parameters only."
            )
        self.late[draft.rates[leaf]] = rate
        self.others.append(Slot(name, draft.owner, "state", leaf, draft.rates[leaf], initial))

    def _accelerations(self) -> None:
        draft, mechanics = self.draft, self.mechanics
        massless = [s for s in self.lone if not mechanics.mass.get(s.v)]
        for speed in (s for s in self.lone if mechanics.mass.get(s.v)):
            del draft.deferred[draft.rate(speed.v)]
        self.clusters = clusters(mechanics, massless, self.rows)
        self.held = {
            s.v: a for c in self.clusters for s, a in zip(c.speeds, c.acceleration, strict=True)
        }
        still = self.held.keys() | {row.unknown for row in self.rows}
        forces = {row.force: self.late[row.force] for row in self.rows}
        steady: Derivative = Derivative(
            lambda x: steady(forces[x]) if x in forces else 0.0 if x in still else draft.rate(x)
        )
        for cluster in self.clusters:
            cluster.balance(mechanics, steady)
        moving = Derivative(lambda x: self.held[x] if x in self.held else draft.rate(x))
        for row in self.rows:
            row.acceleration = moving(row.velocity)
            draft.residuals[row.unknown] = select(row.active, row.acceleration, row.unknown)
        heavy = [s.v for s in self.kinematics.speeds if s.v not in self.held]
        self.factors, accelerations = mechanics.factor(heavy)
        self.late |= {draft.rate(v): a for v, a in accelerations.items()}
        self.unbalanced = mechanics.unbalanced()
        reactions = mechanics.reactions(self.unbalanced)
        self.late = {draft.variables[name]: value for name, value in reactions.items()} | self.late

    def _logic(self) -> None:
        draft = self.draft
        draft.silent = True
        for name, term in self.each(terms.Switch):
            draft.modes[name].argument = draft.lower(term.on), draft.lower(term.off)
        for i, (name, term) in enumerate(self.each(terms.Watch)):
            value = draft.lower(term.value)
            draft.modes["watch", i] = Mode("watch", draft.input("modes", name), name, value)
        self.requirements = [
            (draft.owner, draft.lower(term.value), term.otherwise)
            for _, term in self.each(terms.Require)
        ]
        wholes = defaultdict(list)
        for name, term in self.each(terms.Portion):
            wholes[term.whole].append((name, draft.lower(term.value), term.otherwise))
        for portions in (portions for portions in wholes.values() if len(portions) > 1):
            names, values, texts = zip(*portions, strict=True)
            text = f"with {', '.join(map(repr, names[:-1]))}, {texts[0]}"
            self.requirements.append((names[-1], 1 + 1e-9 - sum(values), text))
        self.requirements = [r for r in self.requirements if type(r[1]) is Node or not r[1] >= 0]
        draft.finished = True

    def _number(self) -> None:
        """List the states."""
        draft, kinematics = self.draft, self.kinematics
        self.state_of: dict[Node, Node] = {}  # a massless coordinate or speed -> its state
        for c in self.clusters:
            for speed, q, v in zip(c.speeds, c.q, c.v, strict=True):
                assert speed.q is not None
                self.state_of |= {speed.q: q, speed.v: v}
        owners = {s.q: s.owner for s in kinematics.speeds}
        self.slots = [
            Slot(q.data, owners.get(q, q.data[:-3]), "q", self.state_of.get(q, q), rate, initial)
            for q, (rate, initial) in kinematics.q.items()
        ]
        for s in kinematics.speeds:
            rate = self.held[s.v] if s.v in self.held else draft.rate(s.v)
            self.slots.append(
                Slot(s.v.data, s.owner, "v", self.state_of.get(s.v, s.v), rate, s.v0 or 0.0)
            )
        self.slots += self.others
        for name in ("supplied", "dissipated"):
            rate = getattr(self.ledger, name)
            self.slots.append(Slot(name, "energy", "ledger", draft.graph.leaf(name), rate, 0.0))
        draft.groups["y"] = [slot.leaf for slot in self.slots]

    def _tear(self) -> None:
        """Define the late leaves. One that a law feeds back into itself becomes an unknown."""
        draft, late = self.draft, self.late
        smooth = {slot.rate for slot in self.others if slot.kind == "state"}
        for rate, leaf in list(draft.deferred.items()):
            if leaf in smooth:
                late[rate] = draft.rate(late[leaf])
                del draft.deferred[rate]
        laws = [value for _, value in self.laws]
        laws += [*self.mechanics.forces.values(), *(late[leaf] for leaf in smooth)]
        laws += [late[row.force] for row in self.rows]
        fed_back = set(reachable(laws, draft.definitions))
        through = ChainMap(draft.definitions, late)
        for leaf, value in late.items():
            draft.define(leaf, value, leaf in fed_back and leaf in reachable([value], through))
        for speed in self.kinematics.speeds:
            unbalanced = self.unbalanced.get(speed.v, 0.0)
            if is_zero(self.factors.pivots.get(speed.v, 1.0)) and is_zero(unbalanced):
                del self.factors.pivots[speed.v]  # such as the turn of a bead: it stays as it is
