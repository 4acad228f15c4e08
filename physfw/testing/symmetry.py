"""Invariants that follow from symmetry: momentum, reversal of time, and the choice of frame."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import sympy
from networkx.utils import UnionFind

from physfw.errors import ModelError, listed
from physfw.ir.passes import reachable
from physfw.model import terms
from physfw.model.arguments import point
from physfw.model.binding import Instance, bind
from physfw.model.component import Part, specs
from physfw.model.fields import entries
from physfw.model.model import Model
from physfw.model.ports import Axis, Point, Thermal, padded
from physfw.simulation import geometry
from physfw.simulation.result import Result, state_at, values_of
from physfw.simulation.simulate import duration as seconds
from physfw.simulation.simulate import simulate
from physfw.testing.checks import (
    InvariantError,
    NotApplicable,
    Subject,
    horizon,
    require,
    run_of,
    terms_of,
)

_NODE_TERMS = (terms.Coordinate, terms.Kinetic, terms.Output, terms.Require)


def _names_in(parts: Sequence[Part], values: Iterable[Any]) -> set[str]:
    """The variables that expressions read, also through the model's own outputs."""
    names = {symbol.name for value in values for symbol in sympy.sympify(value).free_symbols}
    outputs = [p.terms[0] for p in parts if p.kind == "ModelOutput" and p.name in names]
    inner = [term.value for term in outputs if isinstance(term, terms.Output)]
    return names | _names_in(parts, inner) if inner else names


def _isolated(run: Result) -> Iterator[tuple[set[str], bool]]:
    """Groups of nodes that nothing joins to the ground, and whether all their forces are central.

    It reads ports and not laws, so it expects of a faulty component what it would of a sound one.
    """
    parts = run.system.dae.declaration.parts
    owner = {name: part.name for part in parts for name in part.variables()}
    frames = {part.name for part, _ in terms_of(run.system, terms.Frame)}
    masses = {
        p.name
        for p in parts
        if isinstance(p.port, Axis) and all(isinstance(x, _NODE_TERMS) for x in p.terms)
    }
    groups, skew = UnionFind(["ground", *frames, *masses]), set()
    own = {part.port.x for part in parts if isinstance(part.port, Axis)}
    for part in parts:
        axes = [port.x for port in part.ports if isinstance(port, Axis)]
        if not own.issuperset(axes):  # a floor, a cam or a lever bears on the ground
            groups.union("ground", *(owner.get(n, "ground") for n in _names_in(parts, axes)))
            continue
        ends = [
            owner.get(f"{port.frame.name}.x", "ground") if isinstance(port, Point)
            else min((owner.get(s.name, "ground") for s in port.x.free_symbols), default="ground")
            for port in part.ports
            if not isinstance(port, Thermal)
        ]  # fmt: skip
        if any(isinstance(port, Point) for port in part.ports):
            groups.union(*ends, *frames & {part.name})
            if f"{part.name}.fx" in owner and any(isinstance(x, terms.Source) for x in part.terms):
                skew.add(ends[0])
        elif masses.intersection(ends):
            geared = any(
                isinstance(x, terms.Constraint) and None not in (x.position, x.velocity)
                for x in part.terms
            )
            groups.union(
                *(end if end in masses else "ground" for end in ends), *["ground"] * geared
            )
    for group in groups.to_sets():
        if "ground" not in group:
            yield group, not group & skew


def check_momentum(subject: Subject, tolerance: float = 1e-6) -> None:
    """What nothing ties to the ground keeps its momentum and angular momentum, but for gravity."""
    run = run_of(subject)
    e, k, groups = run.system.explicit, run.system.explicit.dae.kinematics, list(_isolated(run))
    if not groups:
        raise NotApplicable("everything that moves is tied to the ground, or geared")
    owner = {
        name: part.name for part in run.system.dae.declaration.parts for name in part.variables()
    }
    gravity = np.c_[
        [run[sympy.sympify(g)] for g in padded(run.system.dae.declaration.gravity or (0, 0))]
    ]
    t = run.t - run.t[0]

    def values(leaves: Any) -> Any:
        return np.array(values_of(run, [e.resolve(leaf) for leaf in leaves]))

    def momenta(velocities: Any) -> Any:
        return values(
            [sum(m * u for u, m in e.dae.dynamics.mass.get(v, {}).items()) for v in velocities]
        )

    heaviest = np.abs(values([row.get(v, 0.0) for v, row in e.dae.dynamics.mass.items()])).max(
        initial=0
    )
    noise = 1e-9 * min(1.0, heaviest)  # of the solver, in the speeds
    for group, central in groups:
        linear = [momenta([s.v]) for s in e.dae.speeds if s.motion == "axis" and s.owner in group]
        angular = []
        for pose in k.bodies:
            if owner[pose.position[0].label] in group:  # as seen from a frame that falls freely
                linear.append(momenta(pose.velocity) - values([pose.mass]) * gravity * t)
                place = values(pose.position) - gravity * t**2 / 2
                angular += [np.cross(place, linear[-1], axis=0), momenta(pose.spin)]
        for kind, shares in (("momentum", linear), ("angular momentum", angular * central)):
            if shares:
                total, size = np.sum(shares, axis=0), np.abs(shares).max()
                size += 1e6 * noise * np.abs(gravity).max() * t[-1]
                fault = f"The {kind} of {listed(sorted(group))} has changed by {{}}"
                require(
                    run, np.abs(total - total[:, :1]).max(axis=0), tolerance * size + noise, fault
                )


def check_time_reversal(subject: Subject, tolerance: float = 1e-5) -> None:
    """With its speeds reversed, a model without loss or memory goes back to where it started."""
    run = run_of(subject)
    system, e = run.system, run.system.explicit
    lasting = terms.Loss, terms.Stick, terms.Flow, terms.Switch, terms.State
    for part, term in terms_of(system, *lasting, terms.Contact):
        if getattr(term, "restitution", 0) != 1 and getattr(term, "name", "_"):
            raise NotApplicable(f"{part.kind} {part.name!r} dissipates or remembers")
    speeds = {speed.v for speed in e.dae.speeds}
    for part, term in terms_of(system, terms.Source):
        if speeds & set(reachable([e.result(sympy.sympify(term.force))])):
            raise NotApplicable(f"{part.kind} {part.name!r} depends on a speed")
    if e.dae.symbols.time in reachable(
        [
            *(e.resolve(law) for _, law in e.dae.laws),
            *e.kernels["guards"],
            *e.kernels["constraint_status"],
        ]
    ):
        raise NotApplicable("its laws depend on time")
    for part, term in terms_of(system, terms.Kinetic):
        if e.evaluate(
            [e.dae.output(term.energy)], _with_speeds(e, run.at(run.t[-1])._x, -1)
        ) != e.evaluate([e.dae.output(term.energy)], run.at(run.t[-1])._x):
            raise NotApplicable(f"{part.kind} {part.name!r} is gyroscopic")
    if not speeds - e.dae.massless or any(event.kind == "rest" for event in run.events):
        raise NotApplicable("it has no motion to reverse, or comes to rest on a stop")
    # Only a little way, since chaos magnifies the solver's error.
    span = (run.t[-1] - run.t[0]) * min(1.0, 30 / max(run.steps, 1))
    x = _with_speeds(e, run.at(run.t[0] + span)._x, -1)
    back = simulate(system, x[0] + span, initial=state_at(system, x))
    for q in (q.leaf for q in e.dae.coordinates):
        (there,), (again,) = (values_of(r, [e.resolve(q)]) for r in (run, back))
        if (
            not abs(again[-1] - there[0])
            <= tolerance * (np.abs(there).max() + np.abs(x[geometry.places(e, "q")]).max()) + 1e-9
        ):
            raise InvariantError(
                f"Run backwards, {q.label!r} ends at {again[-1]:.6g} and not at {there[0]:.6g}."
            )


def _with_speeds(e: Any, x: Any, factor: float) -> Any:
    x[geometry.places(e, "v")] *= factor
    return x


def moved(model: Model, turn: Any, shift: Any) -> Model:
    """A copy of a model that is turned by a 3 x 3 matrix and then shifted, gravity and all."""
    planar = model.compile().explicit.dae.kinematics.planar

    def vector(value: Any, offset: Any = 0.0) -> Any:
        whole = turn @ np.array(padded(tuple(value)), dtype=object) + offset
        return tuple(map(sympy.sympify, whole[: len(value) if planar else 3]))

    def port(p: Any) -> Any:
        if not isinstance(p, Point):
            return p
        return attrs.evolve(
            p, location=vector(p.location, shift), origin=p.origin and vector(p.origin, shift)
        )

    def entry(old: Instance) -> Instance:
        assert old.part is not None
        changes = {}
        for name, spec in specs(old.component).items():
            value = getattr(old.component, name)
            if (
                spec.shape == "scalar or vector"
                and spec.unit == "N m"
                and isinstance(old.part.ports[1], Point)
                and not (planar or isinstance(value, tuple))
            ):
                value = 0, 0, value
            if spec.shape == "inertia" and isinstance(value, tuple):
                J = np.array(value, dtype=object)
                changes[name] = (turn @ (np.diag(J) if J.ndim == 1 else J) @ turn.T).tolist()
            elif spec.shape == "two vectors":
                changes[name] = tuple(map(vector, value))
            elif "vector" in spec.shape and isinstance(value, tuple):
                changes[name] = vector(value, shift if spec.unit == "m" else 0.0)
        if points := getattr(old.component, "points", None):  # distances, or places in the world
            changes["points"] = [
                vector(point(p, "points"), shift) if np.ndim(p) else p for p in points
            ]
        return bind(
            attrs.evolve(old.component, **changes), tuple(map(port, old.part.ports)), model.ground
        )

    copy, gravity = Model.__new__(Model), model.declaration().gravity
    copy.__dict__ = model.__dict__ | {"_compiled": None, "gravity": gravity and vector(gravity)}
    copy._instances = [entry(old) for old in model._instances]
    return copy


def check_frame_invariance(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    tolerance: float = 1e-5,
    duration: Any = None,
) -> None:
    """Moving and turning the whole model moves and turns its motion, and changes nothing else."""
    from scipy.spatial.transform import Rotation

    if not isinstance(model, Model):
        raise NotApplicable("it takes the Model, and not a compiled System, to move one")
    system = model.compile()
    k = system.explicit.dae.kinematics
    if not k.bodies:
        raise NotApplicable("it has no bodies")
    world = {f"{p.name}.{name}" for p, x in terms_of(system, terms.Frame) for name in x.variables()}
    world |= {
        f"{p.name}.{kind}{i}"
        for p in system.dae.declaration.parts
        for kind in "fmva"
        for i in "xyz"
    }
    for old in model._instances:
        read = [value for given in old.values for value in entries(given.value)]
        read += [p.x for p in (old.part.ports if old.part else ()) if isinstance(p, Axis)]
        used = _names_in(system.dae.declaration.parts, read)
        passive = old.part and all(
            isinstance(x, terms.Output | terms.Watch) for x in old.part.terms
        )
        if not passive and (names := {n for n in used & world if not n.endswith(".angle")}):
            raise NotApplicable(
                f"the law of {old.component.name!r} reads {min(names)} in world axes"
            )
    span = horizon(system, 30) if duration is None else seconds(duration, "duration")
    run = simulate(system, t_eval=np.linspace(0, span, 7), parameters=parameters)
    # Chaos magnifies the solver's error. A looser run of the same model shows by how much.
    rough = simulate(system, t_eval=run.t, parameters=parameters, rtol=1e-8, atol=1e-10)
    length = values_of(run, [k.length])[0][0]
    turn = Rotation.from_rotvec([0, 0, 0.7] if k.planar else [0.4, -0.9, 0.7]).as_matrix()
    shift = length * np.array([0.6, -1.3, 0.0 if k.planar else 0.8])
    try:
        other = simulate(moved(model, turn, shift), t_eval=run.t, parameters=parameters)
    except ModelError as error:
        raise InvariantError(
            f"Once it is moved and turned, the model is refused: {error}"
        ) from None
    for name in dict.fromkeys(pose.position[0].label[:-1] for pose in k.bodies):
        first, second, third = (np.array([r[name + i] for i in "xyz"]) for r in (run, other, rough))
        miss = np.abs(turn @ first + shift[:, None] - second).max(axis=0)
        allowed = 30 * np.maximum.accumulate(np.abs(third - first).max(axis=0))
        allowed += tolerance * (length + np.ptp(first, axis=1).max())
        require(run, miss, allowed, f"Moved and turned, {name[:-1]!r} strays by {{}} m")
