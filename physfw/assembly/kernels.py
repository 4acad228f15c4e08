"""The kernels: the lists of values that the integration loop asks for.

| Kernel | Computes |
|---|---|
| rates | the rates of the states y |
| algebraic | the residuals of the unknowns w, then the coefficients of their Jacobian |
| guards | the guards, their tolerances, and the phases of what oscillates in them |
| constraint_status | see status.py |
| constraint_jacobian | the entries of the scaled Jacobian of the constraints |
| impulse | the residuals of the impulses, then the coefficients of their Jacobian |
| jump | the states after the impulses, then the constraints' velocities and limits of impulse |
| commit | y and w, with those of massless coordinates brought up to date |
| reset | see resets.py |
"""

from collections.abc import Sequence

from physfw.assembly.constraints import breakaway_force
from physfw.assembly.guards import SCANNED, EventTolerance, MonitoredGuard
from physfw.assembly.impacts import ResetMaps
from physfw.assembly.newton import NewtonSystem
from physfw.assembly.reduction import Reduction
from physfw.assembly.resets import mode_updates
from physfw.assembly.status import MULTIPLIER
from physfw.ir.graph import Node, Value, select
from physfw.ir.passes import reachable


def guard_kernel(
    guards: Sequence[MonitoredGuard], unknowns: Sequence[Node], algebraic: NewtonSystem
) -> list[Value]:
    """The search for crossings samples each phase often enough not to alias its wave."""
    nodes = reachable(g.value for g in guards if g.schedule == SCANNED and not g.message)
    if not set(unknowns).isdisjoint(nodes):
        nodes += reachable(algebraic.values)
    phases = dict.fromkeys(node.args[0] for node in nodes if node.op in ("sin", "cos", "tan"))
    return [*(g.value for g in guards), *(g.tolerance for g in guards), *phases]


def status_kernel(
    reduction: Reduction,
    resets: ResetMaps,
    guards: Sequence[MonitoredGuard],
    tolerance: EventTolerance,
) -> list[Value]:
    """What the loop needs to settle an event, in the layout of status.py."""
    dae, resolve = reduction.dae, reduction.resolve
    cluster_of = resets.cluster_of
    found: list[Value] = []
    for c, acceleration in zip(dae.constraints, reduction.accelerations, strict=True):
        forces = (0.0, 0.0) if c.bilateral else (acceleration, resolve(c.multiplier))
        levels = [resolve(c.position), resolve(c.velocity), *forces]
        found += levels
        found += [tolerance(value, field == MULTIPLIER) for field, value in enumerate(levels)]
        found += [
            resolve(breakaway_force(c)),
            resolve(c.restitution),
            resolve(cluster_of[c].moves_freely(c)) if c in cluster_of else 0.0,
            0.0 if c in resets.can_jump else resets.gap_jump(c),
            dae.kinematics.length / (c.scale or 1.0),
            resolve(c.friction.engaged) if c.friction else 1.0,
        ]
        law = c.friction if reduction.presets else None
        for way in range(2):
            limit = select(c.saturated, law.breakaway[way], law.sliding[way]) if law else 0.0
            found.append(resolve(limit))
        found += resets.travel(c)
    found += mode_updates(dae, resolve, [unknown.leaf for unknown in reduction.unknowns])
    found += [guard.due for guard in guards]
    return found + [source.severity for source in resets.sources]
