"""Reset maps: how the states jump at an event, and how they are put back on the constraints.

Impulses P on the active constraints change the speeds by dv = M^-1 G^T P, such that

    G dv = -(1 + rebound e) (G v + imposed)

The input `rebound` is 0 for a plastic impact or a projection of the speeds, and 1 for a bounce by
Newton's law. While the input `projecting` is 1, the right side is minus the gaps instead, and the
same equations give a Newton step for the positions, the least in the metric of the mass matrix.
For the kernel "commit", that input is the share of their jumps that the junctions are not to make.

With coupled friction a constraint that is not active may take an impulse too: a preset one if it is
redundant, or that of sliding if its input `drag` is not zero.

A change of modes adds impulses of its own: those that conserve a momentum whose inertia switches,
and those of laws in which something jumps under `rate`. A reset of a discrete state is such a
change too. The inputs `jumps` hold what the last reset has added to each variable that it can set.
"""

from collections.abc import Mapping
from typing import NamedTuple

from physfw.assembly.dae import CONTACT, DRIVE, ScalarConstraint
from physfw.assembly.energy import EnergyFlows
from physfw.assembly.guards import EventTolerance
from physfw.assembly.impulses import ImpulsiveLaws
from physfw.assembly.reduction import Reduction
from physfw.assembly.status import IMPULSE, INFINITE_LOSS, SLIGHT_IMPULSE, UNDEFINED_IMPULSE
from physfw.ir.autodiff import Derivative
from physfw.ir.graph import (
    Node,
    SparseVector,
    Value,
    accumulate,
    call,
    dot,
    greater,
    select,
    total,
    vector,
)
from physfw.ir.passes import ClampDomains, Substitution
from physfw.ir.symbol_table import SPEED

# A value has jumped if a switch changes it by so many event tolerances, which is 100 atol, and by
# more than its rate explains in the time (s) by which the switch may have been located late.
JUMP_TOLERANCES, LATENESS = 1e5, 1e-9
NOTABLE_MOMENTUM = 1e-8  # a smaller share of a momentum that a switch changes is not logged

Impulses = Mapping[Node, tuple[ScalarConstraint, Node]]  # by multiplier: a constraint, its impulse


class ImpulseSource(NamedTuple):
    """What can cause an impact without being a constraint; see status.py for its `severity`.

    A massless coordinate or a tied store is one if it jumps, and is then named by its `state`.
    """

    owner: str
    severity: Value = 0.0
    state: Node | None = None


class ResetMaps:
    """The values of the kernels "jump" and "commit", and the inputs that only they read.

    `residuals` holds the equation of each constraint's impulse, and then of each jump in a speed
    that must be solved for.
    """

    def __init__(self, reduction: Reduction, tolerance: EventTolerance) -> None:
        self._reduction, self._dae, self._resolve = reduction, reduction.dae, reduction.resolve
        dae, leaf, clusters = self._dae, self._dae.graph.leaf, reduction.clusters
        self.previous_modes = {mode.leaf: leaf(mode.owner) for mode in dae.modes}
        self.projecting = leaf("projecting")
        self.rebounds = [leaf(constraint.owner) for constraint in dae.constraints]
        self.presets = {c: leaf(c.owner) for c in reduction.presets}
        self.drags = {c: leaf(c.owner) for c in reduction.presets}
        self.jumps = {x: leaf(x.label) for reset in dae.resets for x in reset.values}
        unreset = {x: x - jump for x, jump in self.jumps.items()}
        discrete = {s.leaf: unreset[s.leaf] for s in dae.states if s.discrete and s.leaf in unreset}
        self._before = Substitution(self.previous_modes | discrete, once=True)
        self._before_any = Substitution(self.previous_modes | unreset, once=True)
        self._clamp, self._tolerance = ClampDomains(), tolerance
        self._tied = {state: state.jump for state in dae.states if state.jump}
        pending = [*(u for c in clusters for u in c.unknowns), *self._tied.values()]
        self._unrelaxed = Substitution(dict.fromkeys(pending, 0.0))
        self.cluster_of = {c: cluster for cluster in clusters for c in cluster.constraints}
        self.can_jump = {c for cluster in clusters if cluster.can_jump for c in cluster.constraints}
        self.stored = self._at_event(total(dae.ledger.stored))
        self.residuals: dict[Node, Value] = {leaf(c.owner): 0.0 for c in dae.constraints}
        self.sources: list[ImpulseSource] = []
        self._kicks: SparseVector = {}  # the impulses on velocities that are not of constraints
        self._increments: SparseVector = {}  # and what impulses add to other states
        self._solved_jumps: dict[Node, tuple[Value, Value]] = {}  # see `_add_rate_impulses`
        self._conserve_momenta()
        if dae.symbols.deltas and (dae.modes or dae.constraints):
            self._add_rate_impulses()
        self.jump = self._jump() if dae.constraints or self.sources else []
        for cluster in clusters:
            pairs = zip(cluster.speeds, cluster.q, strict=True)
            self.sources += [ImpulseSource(speed.owner, state=q) for speed, q in pairs]
        self.sources += [ImpulseSource(state.owner, state=state.leaf) for state in self._tied]
        self.commit = self._commit() if pending or self._change(self.stored) else []

    def _at_event(self, value: Value) -> Value:
        """A value at an event, which lies just past its switch, where x^2.5 may have no value."""
        value = self._resolve(value)
        return self._clamp(value) if self._dae.modes else value

    def _change(self, value: Value, before: Substitution | None = None) -> Value:
        """How much the last change of modes and discrete states has added to a value."""
        before = before or self._before
        if not self._dae.modes or before(value) is value or type(value) is not Node:
            return 0.0
        return value - before(value)

    def gap_jump(self, constraint: ScalarConstraint) -> Value:
        """The same for a gap, with all resets, and without massless coordinates relaxing."""
        return self._change(self._unrelaxed(self._at_event(constraint.position)), self._before_any)

    def travel(self, constraint: ScalarConstraint) -> list[Value]:
        """How far the jump of massless coordinates moves a constraint, and its tolerance."""
        resolve, cluster = self._resolve, self.cluster_of.get(constraint)
        if cluster is None:
            return [0.0, 0.0]
        gap, along = resolve(constraint.position), cluster.entries(constraint.jacobian)
        sliding = resolve(dot(along, cluster.displacements))
        tolerance = self._tolerance(gap) + self._tolerance(resolve(dot(along, cluster.q)))
        return [sliding if constraint.friction else gap - self._unrelaxed(gap), tolerance]

    def _conserve_momenta(self) -> None:
        owners = {speed.v: speed.owner for speed in self._dae.speeds}
        for v, momentum in self._dae.dynamics.momenta.items():
            if change := self._change(momentum := self._at_event(momentum)):
                change = select(self.jumps.get(v, 0.0), 0.0, change)  # a reset has the last word
                self._kicks[v], size = select(self.projecting, 0.0, -change), call("abs", change)
                notable = greater(size, NOTABLE_MOMENTUM * call("abs", momentum))
                severity = select(notable, IMPULSE, greater(size, 0.0) * SLIGHT_IMPULSE)
                owner = owners.get(v) or v.label.rpartition(".")[0]  # or else that of a body
                self.sources.append(ImpulseSource(owner, severity))

    def _add_rate_impulses(self) -> None:
        """Apply the impulses of laws in which a value under `rate` jumps.

        A switch makes it jump by a known amount. If it depends on a speed it jumps with that too,
        so its whole jump is one more unknown. `_solved_jumps` has the value and that amount.
        """
        dae, ledger = self._dae, self._dae.ledger
        laws, switched, jumps = ImpulsiveLaws(dae, self._resolve, self._before), {}, {}
        for delta, (value, _) in dae.symbols.deltas.items():
            jump, amount = laws.jumps[delta], self._switch_jump(value)
            switched[jump] = jumps[jump] = select(self.projecting, 0.0, amount)
            if dae.symbols.depends_on(value) & SPEED:
                self._solved_jumps[jump], jumps[jump] = (value, switched[jump]), jump
        severities: dict[Node, Value] = dict.fromkeys(dae.symbols.deltas, 0.0)

        def impulse(law: Value, if_finite: int, if_undefined: int = UNDEFINED_IMPULSE) -> Value:
            if not (deltas := laws.deltas_in(law)):
                return 0.0
            value, undefined = laws(law, switched)
            severity = select(undefined, if_undefined, select(value, if_finite, 0.0))
            for delta in deltas:
                worse = greater(severity, severities[delta])
                severities[delta] = select(worse, severity, severities[delta])
            return laws(law, jumps).value

        for v, force in dae.dynamics.forces.items():
            if v in dae.massless:  # a junction would have to jump, and no damper on it lets it
                impulse(force, UNDEFINED_IMPULSE)
            else:
                accumulate(self._kicks, {v: impulse(force, IMPULSE)})
        accumulate(self._increments, {s.leaf: impulse(s.rate, IMPULSE) for s in dae.states})
        loss = impulse(ledger.dissipated.rate, IMPULSE, INFINITE_LOSS)
        accumulate(self._increments, {ledger.supplied.leaf: loss, ledger.dissipated.leaf: loss})
        rolling = [c.velocity for c in dae.constraints if c.bilateral and not c.position]
        frictions = [c.inactive_force for c in dae.constraints]
        for law in (*rolling, *frictions, *(z.residual for z in dae.algebraic)):
            impulse(law, UNDEFINED_IMPULSE)
        for delta, (_, owner) in dae.symbols.deltas.items():
            if severity := select(switched[laws.jumps[delta]], severities[delta], 0.0):
                self.sources.append(ImpulseSource(owner, severity))

    def _switch_jump(self, value: Value) -> Value:
        """The jump that the last change of modes has made in a value; zero for a mere kink."""
        rate = self._at_event(self._dae.symbols.rate(value))
        value = self._unrelaxed(self._at_event(value))
        if not (change := self._change(value)):
            return 0.0
        least = JUMP_TOLERANCES * self._tolerance(value) + LATENESS * call(
            "abs", self._change(rate)
        )
        return select(greater(call("abs", change), least), change, 0.0)

    def _jump(self) -> list[Value]:
        """The new states, the constraints' new velocities, and coupled friction's limits."""
        dae, resolve, projecting = self._dae, self._resolve, self.projecting
        impulses = list(self.residuals)
        speeds = self._speed_changes(impulses)
        gain = Derivative(speeds.get)  # exact for velocities, which are linear in the speeds
        flows, velocities = EnergyFlows(), []
        impulse_of = {c.multiplier: (c, P) for c, P in zip(dae.constraints, impulses, strict=False)}
        stores = {state.leaf: state for state in dae.states if state.capacity is not None}
        for c, impulse, rebound in zip(dae.constraints, impulses, self.rebounds, strict=True):
            velocity, imposed = resolve(c.velocity), resolve(c.imposed)
            factor = 1.0 + rebound * resolve(c.restitution)
            error = select(projecting, resolve(c.position), factor * velocity)
            inactive = self._inactive_impulse(c, impulse_of, gain) if self.presets else 0.0
            self.residuals[impulse] = select(c.active, gain(velocity) + error, impulse - inactive)
            velocities.append(velocity + gain(velocity))
            # An impulse works along the mean of the velocities before and after it.
            work = impulse * (velocity + 0.5 * gain(velocity))
            flows.supplied -= impulse * (imposed + 0.5 * gain(imposed))
            if c.kind == DRIVE:
                flows.supplied += work
            else:
                flows.lose(-work, {T: share for T, share in c.heat_shares.items() if T in stores})
        for v, kick in self._kicks.items():
            flows.supplied += kick * (resolve(v) + 0.5 * gain(resolve(v)))
        for jump, (value, switched) in self._solved_jumps.items():
            self.residuals[jump] = jump - switched - select(projecting, 0.0, gain(resolve(value)))
        if self._increments:
            moved = Substitution({y: y + dy for y, dy in self._increments.items()}, once=True)
            flows.supplied += moved(self.stored) - self.stored
        ledger = dae.ledger
        at_impact = {ledger.supplied.leaf: flows.supplied, ledger.dissipated.leaf: flows.dissipated}
        for T, heat in flows.heat.items():
            at_impact[T] = heat / (stores[T].capacity or 1.0)
            if count := stores[T].heat:
                at_impact[count] = heat
        accumulate(at_impact, speeds | self._increments)
        projected = self._projection(gain)
        states = [
            y + select(projecting, projected.get(y, 0.0), resolve(at_impact.get(y, 0.0)))
            for y in (state.leaf for state in self._reduction.states)
        ]
        limits = [self._limit(c, way, impulse_of) for c in self.presets for way in range(2)]
        return states + velocities + limits

    def _limit(self, constraint: ScalarConstraint, way: int, impulse_of: Impulses) -> Value:
        """The largest impulse of a friction that slides forwards (0) or backwards (1)."""
        shares = constraint.friction.shares if constraint.friction else {}
        return total(self._resolve(x[way]) * impulse_of[force][1] for force, x in shares.items())

    def _inactive_impulse(
        self, c: ScalarConstraint, impulse_of: Impulses, gain: Derivative
    ) -> Value:
        """Sliding friction takes its limit, against the velocity that it is left with.

        A round one's direction is linearised about `slip`; its `drag` is the limit over that speed.
        """
        if not (c.friction and c.friction.shares):
            return self.presets[c]
        limits = (self._limit(c, way, impulse_of) for way in range(2))
        sliding = c.slip * select(greater(c.slip, 0.0), *limits)
        if c.friction.across:
            other, _ = impulse_of[c.friction.across]
            own, across = (v + gain(v) for v in map(self._resolve, (c.velocity, other.velocity)))
            sliding += self.drags[c] * other.slip * (other.slip * own - c.slip * across)
        return select(self.drags[c], -sliding, self.presets[c])

    def _speed_changes(self, impulses: list[Node]) -> dict[Node, Value]:
        """M^-1 G^T P for each speed. A massless one has an unknown, and takes no net impulse."""
        dae, reduction = self._dae, self._reduction
        applied = dict(self._kicks)
        for constraint, impulse in zip(dae.constraints, impulses, strict=True):
            accumulate(applied, constraint.jacobian, impulse)
        changes = reduction.factors.solve(applied, {})
        for cluster in reduction.clusters:
            unknowns = vector(*(dae.graph.leaf(speed.owner) for speed in cluster.speeds))
            constrained = cluster.constrained @ unknowns
            changes |= zip((speed.v for speed in cluster.speeds), constrained, strict=True)
            residuals = cluster.entries(applied) + unknowns - constrained
            self.residuals |= zip(unknowns, map(self._resolve, residuals), strict=True)
        speeds = (state for state in reduction.states if state.kind == "v")
        return {state.leaf: self._resolve(changes[state.variable]) for state in speeds}

    def _projection(self, gain: Derivative) -> dict[Node, Value]:
        """The change of the coordinates, and the energy that moving a massless one takes."""
        reduction, ledger = self._reduction, self._dae.ledger
        changes = {state.leaf: gain(state.rate) for state in reduction.states if state.kind == "q"}
        stops = any(
            c.kind == CONTACT for cluster in reduction.clusters for c in cluster.constraints
        )
        if self.can_jump or stops:
            moved = Substitution({q: q + change for q, change in changes.items()}, once=True)
            stored = self._unrelaxed(self.stored)  # "commit" books a relaxation that is pending
            work = moved(stored) - stored
            # Unless a bound can jump, this only takes back a relaxation that has passed its stop.
            driven = any(c.kind == DRIVE or self.gap_jump(c) for c in self.can_jump)
            changes |= {ledger.supplied.leaf: work} if driven else {ledger.dissipated.leaf: -work}
        return changes

    def _commit(self) -> list[Value]:
        """States and unknowns, once massless coordinates and tied stores have their solved values.

        The work of a change of modes is supplied, and so is that of a network's sources. Energy
        that is freed in the jump is dissipated.
        """
        reduction, resolve, ledger = self._reduction, self._resolve, self._dae.ledger
        new = {state.leaf: resolve(state.variable) for state in reduction.states}
        made = 1.0 - self.projecting
        halted = Substitution(
            {u: made * u for c in reduction.clusters for u in c.unknowns}, once=True
        )
        for cluster in reduction.clusters:
            new |= {q: halted(new[q]) for q in cluster.q}
            new |= zip(cluster.unknowns, map(resolve, cluster.accelerations), strict=True)
            new |= dict.fromkeys(cluster.drifts, 0.0)
        for state, jump in self._tied.items():
            new |= {state.leaf: state.leaf + jump, jump: 0.0}
        network = self._dae.network
        moved = {y: y + resolve(increment) for y, increment in network.increments.items()}
        after = halted(Substitution(moved, once=True)(self.stored) if moved else self.stored)
        new |= moved
        stored, work = self._unrelaxed(self.stored), resolve(network.jump_work)
        gain = after - stored if stored is not after else 0.0
        lost = select(greater(work, gain), work - gain, 0.0)
        new[ledger.supplied.leaf] += self._change(stored) + gain + lost
        new[ledger.dissipated.leaf] += lost
        states = [new[state.leaf] for state in reduction.states]
        return states + [new.get(w.leaf, w.leaf) for w in reduction.unknowns]
