"""The finished equations of a model: its inputs, and the values that each kernel computes.

All kernels read one array, laid out as `GROUPS`. The groups in `KEPT` make up one sample of a run.

| Kernel   | Computes |
|----------|----------|
| rates    | the rates of the states |
| balance  | the residuals of the unknowns `w`, then the entries of their Jacobian |
| guards   | the guards, their bands, and the phases of what oscillates in them |
| survey   | `ROW_FIELDS` of each row, the modes wanted, when guards are due, and the kick |
| matrix   | the entries of the rows by the speeds, scaled to about 1 |
| impulse  | the residuals of the impulses, then the entries of their Jacobian |
| jump     | the states after the impulses, then the velocities of the rows |
| commit   | the states and unknowns, with those of massless coordinates brought up to date |
"""

import threading
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import sympy

from physfw.assembly.assembler import Assembler
from physfw.assembly.constraints import CONTACT, Row
from physfw.assembly.guards import SCANNED, Bands, guards, wanted
from physfw.assembly.impacts import Jumps
from physfw.assembly.status import MULTIPLIER
from physfw.errors import ModelError
from physfw.ir.evaluate import evaluate, evaluate_once
from physfw.ir.graph import Node, Value, call, select
from physfw.ir.passes import (
    Gradient,
    Magnitude,
    Substitution,
    Tangent,
    Uses,
    reachable,
)
from physfw.model.model import Declaration
from physfw.model.terms import Output
from physfw.numerics.sparse import slices

KEPT = ("time", "y", "w", "modes", "active", "slip", "saturated")
GROUPS = (*KEPT, "p", "atol", "previous_modes", "impulses", "projecting", "impact_factor")
LOCK = threading.RLock()  # results and derivatives are added to a program on request


@attrs.frozen
class Implicit:
    """A set of unknowns, with the places of the entries of their Jacobian."""

    group: str
    entries: list[tuple[int, int]]
    linear: bool


class Equations:
    """All that the solvers need of a model. Values in it depend on `inputs` alone."""

    def __init__(self, declaration: Declaration) -> None:
        model = Assembler(declaration)
        self.draft = draft = model.draft
        self.final = final = Substitution(draft.definitions)
        self.slots, self.rows, self.kinematics = model.slots, model.rows, model.kinematics
        self.modes = list(draft.modes.values())
        self.laws, self.mass, self.unbalanced = model.laws, model.mechanics.mass, model.unbalanced
        self.massless, self.lone = set(model.held), {speed.q for speed in model.lone}
        self.requirements = [r for r in model.requirements if draft.constant([r[1]])]
        changing = [r for r in model.requirements if not draft.constant([r[1]])]
        inertias = [final(row.get(v, 0.0)) for v, row in self.mass.items()] if self.rows else []
        band, jumps = Bands(draft, inertias), Jumps(model, final)
        self.guards = guards(draft, self.rows, changing, final, band)
        self.stored, self.energies = jumps.stored, list(map(final, model.mechanics.energies))
        self.aside = final(model.mechanics.aside)
        self.wanted = [final(wanted(mode)) for mode in self.modes]
        self.pivots = self._pivots(model)
        self.forces, balance = self._balance()
        self.impulses, impulse = _implicit("impulses", draft.groups, jumps.residuals)
        self.kernels: dict[str, list[Value]] = {
            "rates": [final(slot.rate) for slot in self.slots],
            "algebraic": balance,
            "guards": [g.value for g in self.guards]
            + [g.band for g in self.guards]
            + self._phases(balance),
            "constraint_status": [
                *(value for row in self.rows for value in self._survey(row, band, jumps)),
                *self.wanted,
                *(guard.due for guard in self.guards),
                sum((call("abs", kick) for kick in jumps.kicks.values()), 0.0),
            ],
            "constraint_jacobian": self._matrix(),
            "impulse": impulse,
            "jump": jumps.jump,
            "commit": jumps.commit,
        }
        self.inputs = [leaf for group in GROUPS for leaf in draft.groups[group]]
        self.where = slices({group: len(draft.groups[group]) for group in GROUPS})
        self.place = {leaf: i for i, leaf in enumerate(self.inputs)}
        # A change of each input. They follow the inputs in the array that tangent kernels read.
        self.changes = [draft.graph.leaf(f"d({leaf.data})") for leaf in self.inputs]
        self._tangent: Tangent | None = None
        self._results: dict[Any, Value] = {}
        self._check()
        self.row_unknowns = {row.unknown for row in self.rows}
        self.guards_solve = not set(draft.groups["w"]).isdisjoint(reachable(self.kernels["guards"]))
        self.threshold = 1e-11 if self.straight else 1e-5  # below it, a row counts as redundant
        # The operations in one evaluation, roughly.
        self.cost = 50 + len(reachable(self.kernels["rates"])) + 4 * len(reachable(balance))

    def label(self, owner: str) -> str:
        """A component's kind and name, for a message."""
        kinds = (part.kind for part in self.draft.declaration.parts if part.name == owner)
        return f"{next(kinds, '')} {owner!r}".strip()

    def size(self, value: Value) -> Value:
        """The size of the terms that a value is the sum of."""
        with LOCK:
            return Magnitude()(self.final(value))

    def _balance(self) -> tuple[Implicit, list[Value]]:
        groups = self.draft.groups
        residuals = {w: self.final(r) for w, r in self.draft.residuals.items()}
        found = _implicit("w", groups, residuals)
        if not found[0].linear and self.modes:
            # With its mode held, a law such as |v| v has a false root. Such modes follow at once.
            solved = Uses(dict.fromkeys(groups["w"], 1))
            pairs = zip(self.modes, self.wanted, strict=True)
            loose = Substitution(
                {m.leaf: w for m, w in pairs if m.kind in ("gt", "ge") and solved(w)}, once=True
            )
            found = _implicit("w", groups, {w: loose(r) for w, r in residuals.items()})
        return found

    def _phases(self, balance: list[Value]) -> list[Value]:
        """A scan samples often enough to follow these, or it could take a fast wave for a slow."""
        nodes = reachable(g.value for g in self.guards if g.sort == SCANNED and not g.message)
        if not set(self.draft.groups["w"]).isdisjoint(nodes):
            nodes += reachable(balance)
        return list(dict.fromkeys(n.args[0] for n in nodes if n.op in ("sin", "cos", "tan")))

    def _check(self) -> None:
        draft = self.draft
        if draft.deferred:
            for node in reachable(value for kernel in self.kernels.values() for value in kernel):
                if node in draft.deferred:
                    raise ModelError(
                        f"A law needs the rate of {draft.deferred[node].data!r}, which is itself "
                        "found only by solving the equations. Give what it belongs to a mass or a "
                        "heat capacity, or let the law follow it through a state with a short lag."
                    )
        for part in draft.declaration.parts:
            for term in part.terms:
                if isinstance(term, Output) and not term.name:
                    draft.owner = part.name
                    draft.variable(part.name)

    def _pivots(self, model: Assembler) -> list[tuple[str, Value]]:
        """What must be positive if each speed is to have some inertia."""
        found, length, size = [], self.kinematics.length, Magnitude()
        for speed in self.kinematics.speeds:
            if speed.v in model.factors.pivots:
                pivot = model.factors.pivots[speed.v]
                bulk = model.mechanics.bulk / (length * length if speed.slides else 1.0)
                found.append(
                    (
                        speed.name,
                        pivot - (1e-14 * size(pivot) if speed.q in self.lone else 1e-15 * bulk),
                    )
                )
        return found

    def _survey(self, row: Row, band: Bands, jumps: Jumps) -> list[Value]:
        final, lets_go = self.final, row.kind >= CONTACT
        values = [final(row.position), final(row.velocity), 0.0, 0.0]
        limit, size = 0.0, self.kinematics.length / (row.scale or 1.0)
        if lets_go:
            values[2:], limit = [final(row.acceleration), final(row.force)], final(row.breakaway)
        leap = 0.0 if row.may_leap else jumps.forced(row)
        bands = [band(value, field == MULTIPLIER) for field, value in enumerate(values)]
        return [*values, *bands, limit, final(row.restitution), final(row.light), leap, size]

    def _matrix(self) -> list[Value]:
        kinematics = self.kinematics
        column = {speed.v: j for j, speed in enumerate(kinematics.speeds)}
        gradient, expanded = Gradient(column), Substitution(kinematics.derived)
        self.entries: list[tuple[int, int]] = []
        self.straight = True
        values = []
        for i, row in enumerate(self.rows):
            entries = {}
            for v, value in gradient(expanded(row.velocity)).items():
                turns = v in kinematics.turns
                entries[column[v]] = self.final(value) / (kinematics.length if turns else 1.0)
            scale = row.scale or 1.0
            if not self.draft.constant(entries.values()):
                self.straight = False
            elif row.scale is None:
                size = sum(call("abs", value) for value in entries.values())
                scale = select(size, 1.0 / (size or 1.0), 1.0)
            self.entries += [(i, j) for j in entries]
            row.weight = scale
            values += [value * scale for value in entries.values()]
        return values

    def tangent(self, values: Sequence[Value]) -> list[Value]:
        """The change of some values that `changes` of the inputs cause, at fixed modes."""
        with LOCK:
            if self._tangent is None:
                smooth = (self.where[group] for group in ("time", "y", "w", "p", "impulses"))
                pairs = (zip(self.inputs[part], self.changes[part], strict=True) for part in smooth)
                self._tangent = Tangent({x: dx for pair in pairs for x, dx in pair}.get)
            return [self._tangent(value) for value in values]

    def express(self, what: Any) -> Value:
        """The value of a result, given by name or as a sympy expression.

        If it holds the rate of something solved for, it depends on `changes` along the motion.
        """
        draft = self.draft
        if type(what) is str and what in self._results:
            return self._results[what]
        if not isinstance(what, str | int | float | sympy.Basic):
            raise ModelError(f"{what!r} is not a result; give a name such as 'mass.x', or mass.x.")
        with LOCK:
            value = self.final(draft.variable(what) if isinstance(what, str) else draft.lower(what))
            rates = {}
            for node in reachable([value]) if draft.deferred else ():
                if node in draft.deferred:
                    inner = self.final(draft.deferred[node])
                    if not draft.deferred.keys().isdisjoint(reachable([inner])):
                        raise ModelError(
                            f"{what} needs a second rate of what is solved for; give that a mass."
                        )
                    rates[node] = self.tangent([inner])[0]
            self._results[what] = value = Substitution(rates)(value) if rates else value
            return value

    def evaluate(self, values: Sequence[Value], x: Any) -> list[Any]:
        """Compute values. `x` holds the inputs, each a number or an array."""
        known = self.final.memo
        try:
            values = [known[value] if type(value) is Node else value for value in values]
        except KeyError:
            with LOCK:
                values = [self.final(value) for value in values]
        single = type(x) is np.ndarray and x.ndim == 1
        if single and (found := evaluate_once(values, self.place, memoryview(x))):
            return list(map(np.float64, found))
        return evaluate(values, lambda leaf: x[self.place[leaf]])

    def dependence(self) -> list[int]:
        """For each state, as the bits of an integer, the states that its rate depends on."""
        groups = self.draft.groups
        marks = {leaf: 1 << i for i, leaf in enumerate(groups["y"])}
        if groups["w"]:
            from scipy.sparse import coo_array
            from scipy.sparse.csgraph import connected_components

            count, entries = len(groups["w"]), np.array(self.forces.entries).reshape(-1, 2).T
            pattern = coo_array((np.ones(entries.shape[1]), tuple(entries)), (count, count))
            blocks, uses = connected_components(pattern, directed=False)[1], Uses(dict(marks))
            joined = [0] * count
            for block, residual in zip(blocks, self.kernels["algebraic"], strict=False):
                joined[block] |= uses(residual)
            marks |= {w: joined[block] for w, block in zip(groups["w"], blocks, strict=True)}
        return list(map(Uses(marks), self.kernels["rates"]))


def _implicit(
    group: str, groups: Any, residuals: dict[Node, Value]
) -> tuple[Implicit, list[Value]]:
    column = {leaf: j for j, leaf in enumerate(groups[group])}
    gradient, values = Gradient(column), [residuals[leaf] for leaf in column]
    entries = {
        (i, column[w]): slope for i, r in enumerate(values) for w, slope in gradient(r).items()
    }
    linear = column.keys().isdisjoint(reachable(entries.values()))
    return Implicit(group, list(entries), linear), values + list(entries.values())
