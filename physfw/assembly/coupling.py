"""Friction that cannot be decided by itself: that which is tied to contacts, or has a round limit.

A limit is tied to a contact if it grows in proportion to that contact's force. Its share of an
impulse is then that of an infinite force. So `mu * force + preload` has the share `mu`, however it
is written, and a limit that levels off has none.

A round friction that slides opposes its velocity. That has no direction at rest, so below the speed
`creep` it is blended with the direction `slip` in which the friction has broken away.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import permutations

import attrs

from physfw.assembly.constraints import constraint_guards
from physfw.assembly.dae import CONTACT, FrictionLimits, Guard, Mode, ScalarConstraint
from physfw.errors import ModelError
from physfw.ir.graph import Node, Value, call, greater, is_zero, power, select, total
from physfw.ir.passes import Substitution, reachable

INFINITE_FORCE = 2.0**200  # dividing by it is exact, and its square is still a number
SMALLEST = 1e-150  # under a root, it gives a vector of no length a direction of zero
# A redundant constraint drifts with the active ones, by up to the error of a step. It counts as
# moving only beyond so many event tolerances, which is 100 atol.
REDUNDANT_PLAY = 1e5


def couple(
    constraints: Sequence[ScalarConstraint],
    partners: Mapping[Node, Node],
    modes: Iterable[Mode],
    massless: frozenset[Node],
    creep: Node,
) -> list[ScalarConstraint]:
    """The constraints, with the frictions' ties. `partners` pairs the rows of round ones."""
    by_multiplier = {c.multiplier: c for c in constraints}
    contacts = {c.multiplier: c for c in constraints if c.kind == CONTACT}
    branches = {mode.leaf: mode.update for mode in modes if not mode.remembers}
    found = []
    for c in constraints:
        if c.friction and massless.isdisjoint(c.jacobian):
            c = attrs.evolve(c, friction=_tied(c.friction, contacts, branches))
        elif c.multiplier in partners:
            raise ModelError(
                f"{c.owner!r} has a round limit of friction on a massless coordinate; give that "
                "a mass."
            )
        if c.multiplier in partners:
            c = _round(c, by_multiplier[partners[c.multiplier]], creep)
        found.append(c)
    return found


def _tied(
    law: FrictionLimits, contacts: Mapping[Node, ScalarConstraint], branches: Mapping[Node, Value]
) -> FrictionLimits:
    limits = (*law.sliding, *law.breakaway)
    nodes = reachable(limits, branches)
    if not (bearing := [node for node in nodes if node in contacts]):
        return law
    following = {
        mode: branches[mode]
        for mode in nodes
        if mode in branches and not contacts.keys().isdisjoint(reachable([mode], branches))
    }
    unloaded = following | dict.fromkeys(bearing, 0.0)
    at_zero, shares = Substitution(unloaded), {}
    for force in bearing:
        loaded = Substitution(unloaded | {force: INFINITE_FORCE})
        forwards, backwards = ((loaded(x) - at_zero(x)) / INFINITE_FORCE for x in law.sliding)
        shares[force] = forwards, backwards
    closed = total(select(contacts[f].active, 1.0, select(f, 1.0, 0.0)) for f in bearing)
    engaged = greater(closed, 0.0) if all(is_zero(at_zero(x)) for x in limits) else 1.0
    return attrs.evolve(law, shares=shares, engaged=engaged)


def _length(a: Value, b: Value) -> Value:
    return power(a * a + b * b + SMALLEST**2, 0.5)


def _round(own: ScalarConstraint, other: ScalarConstraint, creep: Node) -> ScalarConstraint:
    """Past the end of sliding the direction is mirrored, so that a step may pass that smoothly."""
    assert own.friction is not None
    forward = own.slip * own.velocity + other.slip * other.velocity
    size = call("abs", forward)
    lacking = select(greater(size, creep), size, creep) - forward
    along, across = (c.velocity + lacking * c.slip for c in (own, other))
    sliding = select(_sliding(own, other), along / _length(along, across), 0.0)
    law = attrs.evolve(own.friction, across=other.multiplier)
    force = select(own.saturated, own.slip * law.breakaway[0], sliding * law.sliding[0])
    return attrs.evolve(own, friction=law, inactive_force=-force)


def _sliding(own: ScalarConstraint, other: ScalarConstraint) -> Value:
    """Not zero if a friction has a direction of slip."""
    return own.slip if other is own else own.slip * own.slip + other.slip * other.slip


def is_coupled(constraints: Iterable[ScalarConstraint]) -> bool:
    """Whether any friction is tied or round, so that the model needs `runtime.cones`."""
    return any(c.friction and (c.friction.shares or c.friction.across) for c in constraints)


def sharing_pairs(
    constraints: Sequence[ScalarConstraint],
) -> Iterator[tuple[ScalarConstraint, ScalarConstraint]]:
    """The ordered pairs of contacts with round friction that lie between the same bodies."""
    laws = [c.friction for c in constraints if c.friction and c.friction.across]
    bearing = {force for law in laws for force in law.shares}
    groups = defaultdict(list)
    for c in constraints:
        if c.multiplier in bearing:
            groups[frozenset(c.jacobian)].append(c)
    for group in groups.values():
        yield from permutations(group, 2)


def all_guards(
    constraints: Sequence[ScalarConstraint], massless: frozenset[Node], creep: Node
) -> Iterator[Guard]:
    """The guards of contacts and frictions. Coupled ones may bear load without being active."""
    coupled, by_multiplier = is_coupled(constraints), {c.multiplier: c for c in constraints}
    for c in constraints:
        if not (coupled and massless.isdisjoint(c.jacobian)):
            yield from constraint_guards(c)
        elif c.kind == CONTACT:
            yield from _contact_guards(c)
        elif c.friction:
            other = by_multiplier[c.friction.across] if c.friction.across else c
            for guard in _friction_guards(c, other, creep):
                yield attrs.evolve(guard, value=select(c.friction.engaged, guard.value, 1.0))


def _contact_guards(c: ScalarConstraint) -> Iterator[Guard]:
    redundant = select(c.active, 0.0, select(c.multiplier, 1.0, 0.0))
    play = REDUNDANT_PLAY * redundant
    yield Guard(c.owner, c.multiplier, is_force=1.0, multiplier=c.multiplier)
    yield Guard(c.owner, select(c.active, 1.0, c.position), play=play)
    yield Guard(c.owner, select(redundant, -c.position, 1.0), play=play)


def _friction_guards(c: ScalarConstraint, other: ScalarConstraint, creep: Node) -> Iterator[Guard]:
    """At rest its force is within the limit and it does not move; sliding, it goes forwards.

    A round one may go back by half a `creep`, since the steps leave that much noise in its
    velocity. Each of its rows guards one side of a wedge about `slip`.
    """
    assert c.friction is not None
    directed, leads = _sliding(c, other), c.multiplier.index <= other.multiplier.index
    forwards, backwards = c.friction.breakaway
    spare = [forwards + c.multiplier, backwards - c.multiplier]
    ahead = [c.slip * c.velocity] * 2
    if other is not c:
        spare = [forwards - _length(c.multiplier, other.multiplier)] if leads else []
        forward = c.slip * c.velocity + other.slip * other.velocity
        sideways = c.slip * other.velocity - other.slip * c.velocity
        ahead = [forward + 2.0 * creep + sideways, forward + 0.5 * creep]
    for force in spare:
        yield Guard(c.owner, select(directed, 1.0, force), is_force=1.0, multiplier=c.multiplier)
    sliding = select(c.saturated, 0.0, directed)
    for sign, speed in zip((1.0, -1.0), ahead, strict=True):
        value = select(sliding, speed, select(c.active, 1.0, sign * c.velocity))
        yield Guard(c.owner, value, play=select(sliding, 0.0, REDUNDANT_PLAY))
