"""How the states jump at an event, and how they are put back on the constraints.

Impulses on the active rows remove the share `beta` of their velocities: 1 for a plastic impact or
a projection, 1 + e for a bounce. With `alpha` set, the same equations correct positions instead.
"""

from physfw.assembly.assembler import Assembler
from physfw.assembly.constraints import CONTACT, DRIVE, Row
from physfw.assembly.energy import Ledger
from physfw.ir.graph import Node, Value, call, is_zero, select, vector
from physfw.ir.passes import Confined, Derivative, Substitution, accumulate


class Jumps:
    """The values of the kernels that make states jump."""

    def __init__(self, model: Assembler, final: Substitution) -> None:
        draft, self.model, self.final = model.draft, model, final
        modes = draft.groups["modes"]
        self.before = Substitution(
            {mode: draft.input("previous_modes", mode.data) for mode in modes}
        )
        # An event lies a little past its switch, where a branch such as x^2.5 has no value.
        self._confined = Confined() if modes else lambda value: value
        self.alpha = draft.input("projecting", "projecting")
        self.stored = self._confined(sum(map(final, model.mechanics.energies), 0.0))
        # Momentum is kept when a switch changes an inertia.
        momenta = {v: self._confined(final(p)) for v, p in model.mechanics.momenta.items()}
        self.kicks = {v: self.leap(p) for v, p in momenta.items()}
        self.kicks = {v: -kick for v, kick in self.kicks.items() if not is_zero(kick)}
        self._unrelaxed = Substitution({w: 0.0 for c in model.clusters for w in c.unknowns})
        self.residuals: dict[Node, Value] = {}
        self.jump = self._jump() if model.rows or self.kicks else []
        self.commit = self._commit() if model.clusters or self.leap(self.stored) else []

    def leap(self, value: Value) -> Value:
        """How much the last change of modes has added to a value."""
        if not self.model.draft.modes or self.before(value) is value or type(value) is not Node:
            return 0.0
        return value - self.before(value)

    def forced(self, row: Row) -> Value:
        """The same for a row's position, without what comes of massless coordinates relaxing."""
        return self.leap(self._unrelaxed(self._confined(self.final(row.position))))

    def _jump(self) -> list[Value]:
        """The new states, and then the new velocities of the rows."""
        model, final, alpha = self.model, self.final, self.alpha
        draft, rows = model.draft, model.rows
        impulses = [draft.input("impulses", row.owner) for row in rows]
        applied = {v: select(alpha, 0.0, kick) for v, kick in self.kicks.items()}
        for row, impulse in zip(rows, impulses, strict=True):
            accumulate(applied, row.direction, impulse)
        change = model.factors.solve(applied, {})
        for cluster in model.clusters:
            unknowns = vector(*(draft.input("impulses", s.owner) for s in cluster.speeds))
            held = cluster.held @ unknowns
            change |= zip((s.v for s in cluster.speeds), held, strict=True)
            self.residuals |= zip(
                unknowns, map(final, cluster.along(applied) + unknowns - held), strict=True
            )
        speeds = {model.state_of.get(s.v, s.v): final(change[s.v]) for s in model.kinematics.speeds}
        gained = Derivative(speeds.get)
        ledger, after = Ledger(draft, model.capacities), []
        for row, impulse in zip(rows, impulses, strict=True):
            velocity, beta = final(row.velocity), draft.input("impact_factor", row.owner)
            if type(row.restitution) is Node:  # spelled out, so that it has a derivative
                beta = select(call("gt", beta, 1.0), 1.0 + final(row.restitution), beta)
            miss = select(alpha, final(row.position), beta * velocity)
            self.residuals[impulse] = select(row.active, gained(velocity) + miss, impulse)
            after.append(velocity + gained(velocity))
            work = impulse * (velocity + 0.5 * gained(velocity))
            ledger.supplied -= impulse * (row.imposed + 0.5 * gained(final(row.imposed)))
            if row.kind == DRIVE:
                ledger.supplied += work
            else:
                ledger.lose(-work, getattr(row.term, "heat_to", None))
        ledger.supplied += sum(kick * (v + 0.5 * change[v]) for v, kick in self.kicks.items())
        *_, supplied, dissipated = states = draft.groups["y"]
        struck = speeds | {supplied: ledger.supplied, dissipated: ledger.dissipated}
        for store, heat in ledger.heat.items():
            struck[store] = heat / model.capacities[store]
            if store in model.contents:
                struck[model.contents[store]] = heat
        moved = {slot.leaf: gained(final(slot.rate)) for slot in model.slots if slot.kind == "q"}
        if any(row.may_leap or (row.massless and row.kind == CONTACT) for row in rows):
            shifted = Substitution({q: q + shift for q, shift in moved.items()}, once=True)
            stored = self._unrelaxed(self.stored)  # `commit` books a relaxation that is pending
            gain = shifted(stored) - stored
            # Unless a bound can jump, this only takes back a relaxation that passed its stop.
            driven = any(row.may_leap and self.forced(row) for row in rows)
            moved |= {supplied: gain} if driven else {dissipated: -gain}
        return [
            y + select(alpha, moved.get(y, 0.0), final(struck.get(y, 0.0))) for y in states
        ] + after

    def _commit(self) -> list[Value]:
        """States and unknowns, once the massless coordinates have taken the values solved for.

        The work of a switch is supplied. Energy that is freed as they relax is dissipated.
        """
        model, final = self.model, self.final
        groups = model.draft.groups
        new = {state: final(leaf) for leaf, state in model.state_of.items()}
        for c in model.clusters:
            new |= zip(c.unknowns, map(final, c.acceleration), strict=True)
            new |= dict.fromkeys(c.drifts, 0.0)
        stored = self._unrelaxed(self.stored)
        gain = self.stored - stored if stored is not self.stored else 0.0
        lost = select(call("gt", 0.0, gain), -gain, 0.0)
        *_, supplied, dissipated = groups["y"]
        new[supplied] = supplied + self.leap(stored) + gain + lost
        new[dissipated] = dissipated + lost
        return [new.get(leaf, leaf) for leaf in groups["y"] + groups["w"]]
