"""Momentum and angular momentum, of each group of bodies or masses that nothing ties down."""

from collections.abc import Iterable, Iterator

import numpy as np
from networkx.utils import UnionFind

from physfw.arrays import FloatArray
from physfw.errors import listed
from physfw.ir.graph import Node, Value
from physfw.model import terms, types
from physfw.model.component import Part
from physfw.model.ports import Axis, Pin, Point, Port, Thermal, padded
from physfw.simulation.result import Result
from physfw.simulation.samples import values_of
from physfw.simulation.system import System
from physfw.testing.checks import (
    SOLVER_NOISE,
    NotApplicable,
    Subject,
    names_in,
    require,
    run_of,
    terms_of,
)

_NODE_TERMS = (terms.Coordinate, terms.Kinetic, terms.Output, terms.Require)
GROUND = "ground"


def _isolated(run: Result) -> Iterator[tuple[set[str], bool]]:
    """Groups of nodes that nothing joins to the ground, and whether all their forces are central.

    It reads ports and not laws, so it expects of a faulty component what it would of a sound one.
    """
    nodes = _Nodes(run.system)
    groups, skew = UnionFind([GROUND, *nodes.frames, *nodes.masses]), set()
    for part in nodes.parts:
        joined = nodes.joined_by(part)
        groups.union(*joined)
        # A force that is given in world axes has a couple, which the ground bears.
        given = any(isinstance(term, terms.Source) for term in part.terms)
        if given and f"{part.name}.fx" in nodes.owner and _has_port(part, Point):
            skew.add(joined[0])
    for group in groups.to_sets():
        if GROUND not in group:
            yield group, not group & skew


def _has_port(part: Part, kind: type[Port]) -> bool:
    return any(isinstance(port, kind) for port in part.ports)


class _Nodes:
    """The bodies (`frames`) and the `masses` on a line or shaft, by the names of their parts."""

    def __init__(self, system: System) -> None:
        self.parts = parts = system.dae.declaration.parts
        self.owner = {name: part.name for part in parts for name in part.variables()}
        self.frames = {part.name for part, _ in terms_of(system, terms.Frame)}
        self.masses = {
            part.name
            for part in parts
            if isinstance(part.port, Axis) and all(isinstance(x, _NODE_TERMS) for x in part.terms)
        }
        self._coordinates = {part.port.x for part in parts if isinstance(part.port, Axis)}

    def joined_by(self, part: Part) -> list[str]:
        """The nodes, and the ground, between which a part may pass momentum."""
        if _has_port(part, Pin):  # its fields name what it moves
            return self._grounded(x.velocity for x in part.terms if isinstance(x, terms.Source))
        axes = [port.x for port in part.ports if isinstance(port, Axis)]
        if not self._coordinates.issuperset(axes):  # a floor, a cam or a lever bears on the ground
            return self._grounded(axes)
        ends = [self._node(port) for port in part.ports if not isinstance(port, Thermal)]
        if _has_port(part, Point):
            return [*ends, *self.frames & {part.name}]
        if not self.masses.intersection(ends):
            return []
        geared = any(  # a gear's housing takes a torque
            isinstance(x, terms.Constraint) and None not in (x.position, x.velocity)
            for x in part.terms
        )
        return [end if end in self.masses else GROUND for end in ends] + [GROUND] * geared

    def _grounded(self, values: Iterable[types.Expression]) -> list[str]:
        """The ground, and the nodes whose variables are in these expressions."""
        return [GROUND, *(self.owner.get(name, GROUND) for name in names_in(self.parts, values))]

    def _node(self, port: Port) -> str:
        if isinstance(port, Point):
            return self.owner.get(f"{port.frame.name}.x", GROUND)
        symbols = port.x.free_symbols if isinstance(port, Axis) else ()
        return min((self.owner.get(x.name, GROUND) for x in symbols), default=GROUND)


def check_momentum(subject: Subject, tolerance: float = 1e-6) -> None:
    """What nothing ties to the ground keeps its momentum and angular momentum, but for gravity.

    Parameters
    ----------
    subject : Model, System or Result
        A run, or a model to run.
    tolerance : float
        A share of the size of what is compared.

    Raises
    ------
    InvariantError
        If it does not hold.
    NotApplicable
        If the model has no such invariant.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> a, b = m.add(pf.Mass("a", 1, v0=1)), m.add(pf.Mass("b", 2))
    >>> link = m.add(pf.Spring("link", 30), a, b)
    >>> testing.check_momentum(m)
    """
    run = run_of(subject)
    dae, groups = run.system.dae, list(_isolated(run))
    if not groups:
        raise NotApplicable("everything that moves is tied to the ground, or geared")
    owner = {name: part.name for part in dae.declaration.parts for name in part.variables()}
    gravity = np.array([run[g] for g in padded(dae.declaration.gravity or (0, 0))])
    t, mass = run.t - run.t[0], dae.dynamics.mass

    def values(some: Iterable[Value]) -> FloatArray:
        return np.array(values_of(run, list(some)))

    def momenta(velocities: Iterable[Node]) -> FloatArray:
        return values(sum(m * u for u, m in mass.get(v, {}).items()) for v in velocities)

    heaviest = np.abs(values(row.get(v, 0.0) for v, row in mass.items())).max(initial=0)
    fallen = np.abs(gravity).max() * t[-1]  # the speed of free fall, whose error adds to the noise
    noise = SOLVER_NOISE * min(1.0, heaviest) * (1 + fallen)
    for group, central in groups:
        linear = [momenta([s.v]) for s in dae.speeds if s.motion == "axis" and s.owner in group]
        angular = []
        for body in dae.kinematics.bodies:
            if owner[f"{body.name}.x"] in group:  # as seen from a frame that falls freely
                linear.append(momenta(body.velocity) - values([body.mass]) * gravity * t)
                place = values(body.position) - gravity * t**2 / 2
                angular += [np.cross(place, linear[-1], axis=0), momenta(body.spin)]
        for kind, shares in (("momentum", linear), ("angular momentum", angular * central)):
            if shares:
                total = np.sum(shares, axis=0)
                change = np.abs(total - total[:, :1]).max(axis=0)
                fault = f"The {kind} of {listed(sorted(group))} has changed by {{}}"
                require(run, change, tolerance * np.abs(shares).max() + noise, fault)
