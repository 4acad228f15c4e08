"""Constraints: the velocities that a loop, a gear, a drive, a contact or friction holds at zero.

Each adds the force G^T lambda, where G is the gradient of its velocity and lambda its multiplier.
A contact is active while it pushes. Friction is active while it sticks; while it slides its
multiplier is the limit, against the direction of slip.
"""

from collections.abc import Iterable, Iterator

import attrs
import sympy

from physfw.assembly.dae import (
    CONTACT,
    DRIVE,
    FRICTION,
    JOINT,
    FrictionLimits,
    Guard,
    Mode,
    ScalarConstraint,
)
from physfw.assembly.dynamics import ForceBalance
from physfw.assembly.kinematics import LoopClosure
from physfw.ir.from_sympy import Lowering, is_fixed
from physfw.ir.graph import Node, SparseVector, Value, accumulate, call, greater, select
from physfw.ir.passes import ClampDomains, Substitution, generic_point, reachable
from physfw.model.symbols import Held, Rate
from physfw.model.terms import Constraint, Contact, Stick

SAME_VALUE = 1e-12  # two values that differ by this share are one, but for rounding


def _applied(
    balance: ForceBalance, kind: int, owner: str, position: Value, velocity: Value, multiplier: Node
) -> ScalarConstraint:
    """A constraint, whose force is added to the balance. What imposes a motion does work."""
    symbols = balance.symbols
    jacobian, imposed = balance.direction(velocity), balance.at_rest(velocity)
    accumulate(balance.forces, jacobian, multiplier)
    balance.flows.supplied -= multiplier * imposed
    return ScalarConstraint(
        kind=kind,
        owner=owner,
        position=position,
        velocity=velocity,
        acceleration=symbols.rate(velocity),
        jacobian=jacobian,
        imposed=imposed,
        multiplier=multiplier,
        active=symbols.graph.leaf(owner),
        slip=symbols.graph.leaf(owner),
        saturated=symbols.graph.leaf(owner),
        inactive_force=0.0,
        heat_shares={},
        parts=(owner,),
    )


def loop_constraint(balance: ForceBalance, closure: LoopClosure) -> ScalarConstraint:
    """One of the constraints that close a loop."""
    multiplier = balance.symbols.unknown(closure.owner)
    found = _applied(balance, JOINT, closure.owner, closure.position, closure.velocity, multiplier)
    scale = balance.tree.length if closure.turns else 1.0
    return attrs.evolve(found, parts=closure.path, scale=scale)


def bilateral_constraint(
    balance: ForceBalance, term: Constraint, lower: Lowering, multiplier: Node
) -> ScalarConstraint:
    """The constraint of a gear or a drive. It holds a position if it can, and else a velocity."""
    kind, declaration = DRIVE if term.drive else JOINT, balance.symbols.declaration
    signals = () if term.position is None else sympy.sympify(term.position).atoms(Held)
    varies = term.position is None or not all(is_fixed(x, declaration) for x in signals)
    if term.velocity is not None and varies:
        return _applied(balance, kind, lower.owner, 0.0, lower(term.velocity), multiplier)
    position = lower(term.position)
    velocity = balance.symbols.rate(position)
    return _applied(balance, kind, lower.owner, position, velocity, multiplier)


def contact_constraint(
    balance: ForceBalance, term: Contact, lower: Lowering, multiplier: Node, heat: SparseVector
) -> ScalarConstraint:
    """The constraint of a contact, whose impacts give their loss to `heat`."""
    gap = lower(term.gap)
    found = _applied(balance, CONTACT, lower.owner, gap, balance.symbols.rate(gap), multiplier)
    return attrs.evolve(found, restitution=lower(term.restitution), heat_shares=heat)


def friction_constraint(
    balance: ForceBalance,
    term: Stick,
    lower: Lowering,
    multiplier: Node,
    heat: SparseVector,
    modes: Iterable[Mode],
) -> ScalarConstraint:
    """The constraint of dry friction. `modes` is a live view of the model's modes."""
    velocity = lower(term.velocity)
    found = _applied(balance, FRICTION, lower.owner, 0.0, velocity, multiplier)
    balance.flows.lose(-multiplier * velocity, heat)
    # At rest the velocity is zero but for rounding, which a law with its root cannot bear.
    limits = ClampDomains()(lower(term.breakaway)), lower(term.limit)
    breakaway, sliding = (_each_way(balance, found, limit, modes) for limit in limits)
    distance = lower(term.velocity.argument) if isinstance(term.velocity, Rate) else 0.0
    ways = (select(found.saturated, *pair) for pair in zip(breakaway, sliding, strict=True))
    force = -found.slip * select(greater(found.slip, 0.0), *ways)
    law = FrictionLimits(breakaway, sliding, distance)
    return attrs.evolve(found, friction=law, inactive_force=force, heat_shares=heat)


def _each_way(
    balance: ForceBalance, friction: ScalarConstraint, limit: Value, modes: Iterable[Mode]
) -> tuple[Value, Value]:
    """A friction's limit forwards and backwards. They differ if it jumps with the sign of slip."""
    forwards: dict[Node, Value] = {}
    speeds: dict[Node, Value] = {}
    used = set(reachable([limit]))
    for mode in modes:
        flips = mode.leaf in used and mode.kind in ("gt", "ge")
        if flips and (factor := _multiple(balance, mode.argument, friction)):
            forwards[mode.leaf] = greater(factor, 0.0)
            speeds |= {x: 0.0 for x in (mode.argument, -mode.argument) if type(x) is Node}
    backwards = {leaf: 1.0 - value for leaf, value in forwards.items()}
    there, back = (Substitution(way, once=True)(limit) for way in (forwards, backwards))
    at_rest = Substitution(speeds, once=True)
    return (limit, limit) if at_rest(there) == at_rest(back) else (there, back)


def _multiple(balance: ForceBalance, value: Value, constraint: ScalarConstraint) -> Value:
    """The factor by which a value is a multiple of a constraint's velocity, or else zero."""
    slopes, velocity, symbols = balance.direction(value), constraint.velocity, balance.symbols
    if not slopes or slopes.keys() != constraint.jacobian.keys():
        return 0.0
    factor = next(slopes[v] / slope for v, slope in constraint.jacobian.items())
    point = generic_point(node for node in reachable([value, velocity]) if not node.args)
    somewhere = Substitution(point | symbols.zero_rates | dict.fromkeys(symbols.deltas, 0.0))
    error, size = somewhere(value - factor * velocity), somewhere(value)
    return factor if greater(SAME_VALUE * call("abs", size), call("abs", error)) else 0.0


def breakaway_force(constraint: ScalarConstraint) -> Value:
    """The largest multiplier of its present sign that a friction can hold; 0 for other kinds."""
    forwards, backwards = constraint.friction.breakaway if constraint.friction else (0.0, 0.0)
    return select(greater(constraint.multiplier, 0.0), backwards, forwards)


def constraint_guards(constraint: ScalarConstraint) -> Iterator[Guard]:
    """What must not turn negative for a contact or a friction to stay active, or inactive."""
    owner, active, multiplier = constraint.owner, constraint.active, constraint.multiplier
    if constraint.kind == CONTACT:
        yield Guard(owner, select(active, multiplier, constraint.position), is_force=active)
    elif constraint.friction:
        # At rest without being active, it is held by other constraints and may move in neither way.
        sliding, velocity = select(constraint.saturated, 0.0, constraint.slip), constraint.velocity
        for sign, breakaway in zip((1.0, -1.0), constraint.friction.breakaway, strict=True):
            moving = select(sliding, sliding * velocity, sign * velocity)
            value = select(active, breakaway + sign * multiplier, moving)
            yield Guard(owner, value, is_force=active)
