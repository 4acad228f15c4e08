"""Invariants that follow from symmetry: momentum, reversal of time, and the choice of frame."""

import copy
from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np
import sympy
from networkx.utils import UnionFind

from physfw.arrays import FloatArray
from physfw.assembly.explicit import ExplicitForm
from physfw.errors import ModelError, listed
from physfw.ir.graph import Node, Value
from physfw.ir.passes import reachable
from physfw.model import terms, types
from physfw.model.arguments import point
from physfw.model.binding import Instance, bind
from physfw.model.component import Part, specs
from physfw.model.composition import placed
from physfw.model.fields import entries, expression
from physfw.model.model import Model
from physfw.model.placement import Placement, View
from physfw.model.ports import Axis, Pin, Point, Thermal, padded
from physfw.model.rotations import rotation_matrix
from physfw.model.symbols import Variable
from physfw.simulation import geometry
from physfw.simulation.result import Result, State, inputs_of, state_at, values_of
from physfw.simulation.simulate import duration as seconds
from physfw.simulation.simulate import simulate
from physfw.testing.checks import (
    SOLVER_NOISE,
    InvariantError,
    NotApplicable,
    Subject,
    horizon,
    require,
    run_of,
    terms_of,
)

FEW_STEPS = 30  # the length of two runs that must agree: short, as chaos magnifies their errors
ROUGH_RTOL, ROUGH_ATOL = 1e-8, 1e-10  # ten times the solver's defaults
CHAOS_MARGIN = 30  # runs in two frames may part this much more than a rough run and a fine one do
_NODE_TERMS = (terms.Coordinate, terms.Kinetic, terms.Output, terms.Require)


def _names_in(parts: Sequence[Part], values: Iterable[types.Expression]) -> set[str]:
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
        if any(isinstance(port, Pin) for port in part.ports):  # its fields name what it moves
            moving = [term.velocity for term in part.terms if isinstance(term, terms.Source)]
            groups.union("ground", *(owner.get(n, "ground") for n in _names_in(parts, moving)))
            continue
        axes = [port.x for port in part.ports if isinstance(port, Axis)]
        if not own.issuperset(axes):  # a floor, a cam or a lever bears on the ground
            groups.union("ground", *(owner.get(n, "ground") for n in _names_in(parts, axes)))
            continue
        ends = [
            owner.get(f"{port.frame.name}.x", "ground") if isinstance(port, Point)
            else min((owner.get(s.name, "ground") for s in port.x.free_symbols), default="ground")
            for port in part.ports
            if not isinstance(port, Thermal | Pin)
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


def check_time_reversal(subject: Subject, tolerance: float = 1e-5) -> None:
    """With its speeds reversed, a model without loss or memory goes back to where it started.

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
    >>> spring = m.add(pf.Spring("spring", 30), m.add(pf.Mass("mass", 1, v0=1)))
    >>> testing.check_time_reversal(m)
    """
    run = run_of(subject)
    system, explicit = run.system, run.system.explicit
    for reason in _irreversibilities(run):
        raise NotApplicable(reason)
    span = (run.t[-1] - run.t[0]) * min(1.0, FEW_STEPS / max(run.steps, 1))
    x = _reversed(explicit, run.at(run.t[0] + span))
    back = simulate(system, x[0] + span, initial=state_at(system, x))
    largest = np.abs(x[geometry.places(explicit, "q")]).max()
    for q in system.dae.coordinates:
        (there,), (again,) = (values_of(either, [q.leaf]) for either in (run, back))
        allowed = tolerance * (np.abs(there).max() + largest) + SOLVER_NOISE
        if not abs(again[-1] - there[0]) <= allowed:
            raise InvariantError(
                f"Run backwards, {q.name!r} ends at {again[-1]:.6g} and not at {there[0]:.6g}."
            )


def _irreversibilities(run: Result) -> Iterator[str]:
    """The reasons why a sound model would not retrace a run."""
    system, explicit, dae = run.system, run.system.explicit, run.system.dae
    lasting = terms.Loss, terms.Stick, terms.Flow, terms.Switch, terms.State, terms.Contact
    for part in dae.declaration.parts:
        for term in (term for term in part.terms if isinstance(term, (*lasting, terms.Reset))):
            # Elastic stops are reversible, and the nameless state of `m.integral` only records.
            if getattr(term, "restitution", 0) != 1 and getattr(term, "name", None) != "":
                yield f"{part.kind} {part.name!r} dissipates or remembers"
    if dae.network.branches:
        yield "it has a network, whose flows are not reversed"
    speeds = {speed.v for speed in dae.speeds}
    for part, source in terms_of(system, terms.Source):
        if speeds & set(reachable([explicit.result(source.force)])):
            yield f"{part.kind} {part.name!r} depends on a speed"
    laws = [explicit.resolve(law) for _, law in dae.laws]
    laws += [*explicit.kernels["guards"], *explicit.kernels["constraint_status"]]
    if dae.symbols.time in reachable(laws):
        yield "its laws depend on time"
    last = run.at(run.t[-1])
    for part, kinetic in terms_of(system, terms.Kinetic):
        energy, both = [dae.output(kinetic.energy)], (inputs_of(last), _reversed(explicit, last))
        if explicit.evaluate(energy, both[0]) != explicit.evaluate(energy, both[1]):
            yield f"{part.kind} {part.name!r} is gyroscopic"
    if not speeds - dae.massless or any(event.kind == "rest" for event in run.events):
        yield "it has no motion to reverse, or comes to rest on a stop"


def _reversed(explicit: ExplicitForm, state: State) -> FloatArray:
    """The inputs of a state with its speeds reversed."""
    x = inputs_of(state)
    x[geometry.places(explicit, "v")] *= -1
    return x


def moved(model: Model, turn: FloatArray, shift: FloatArray) -> Model:
    """A copy of a model that is turned by a 3 x 3 matrix and then shifted, gravity and all."""
    planar = model.compile().dae.kinematics.planar

    pose = expression(shift, "vector"), rotation_matrix(expression(turn, "rotation"))
    motion = Placement(Variable("", model.ground.frame.model), *pose)
    view = View(motion, model.declaration().parts)

    def instance(old: Instance) -> Instance:
        assert old.part is not None
        if old.placements:  # its fields are in a frame of its own, which moves as a whole
            return placed(old, view)
        changes: dict[str, sympy.Expr] = {}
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
                changes[name] = tuple(map(motion.direction, value))
            elif "vector" in spec.shape and isinstance(value, tuple):
                changes[name] = (motion.point if spec.unit == "m" else motion.direction)(value)
            elif spec.shape == "shapes":
                changes[name] = view.outward(value)
        if points := getattr(old.component, "points", None):  # distances, or places in the world
            changes["points"] = [
                motion.point(point(p, "points")) if np.ndim(p) else p for p in points
            ]
        return bind(
            attrs.evolve(old.component, **changes), view.outward(old.part.ports), model.ground
        )

    twin, gravity = copy.copy(model), model.declaration().gravity
    twin.gravity, twin._compiled = gravity and motion.direction(gravity), None
    twin._instances = [instance(old) for old in model._instances]
    return twin


def check_frame_invariance(
    model: Model,
    parameters: types.ParameterValues | None = None,
    tolerance: float = 1e-5,
    duration: types.Value | None = None,
) -> None:
    """Moving and turning the whole model moves and turns its motion, and changes nothing else.

    Parameters
    ----------
    model : Model
    parameters : dict, optional
        Other values for some parameters, by name.
    tolerance : float
        A share of the size of what is compared.
    duration : s, optional
        The length of the runs.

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
    >>> bob = m.add(pf.Particle("bob", 1, position=(1, 0), velocity=(0, 2)))
    >>> tether = m.add(pf.Spring("tether", 30), m.ground.at((0, 0)), bob)
    >>> testing.check_frame_invariance(m)
    """
    from scipy.spatial.transform import Rotation

    if not isinstance(model, Model):
        raise NotApplicable("it takes the Model, and not a compiled System, to move one")
    system = model.compile()
    kinematics, parts = system.dae.kinematics, system.dae.declaration.parts
    if not kinematics.bodies:
        raise NotApplicable("it has no bodies")
    world = {f"{p.name}.{name}" for p, x in terms_of(system, terms.Frame) for name in x.variables()}
    world |= {f"{part.name}.{kind}{axis}" for part in parts for kind in "fmva" for axis in "xyz"}
    for instance, part in zip(model._instances, parts, strict=True):
        read = [value for given in instance.values for value in entries(given.value)]
        used = _names_in(parts, read + [port.x for port in part.ports if isinstance(port, Axis)])
        passive = all(isinstance(term, terms.Output | terms.Watch) for term in part.terms)
        if not (passive or instance.placements) and (
            names := {n for n in used & world if not n.endswith(".angle")}
        ):
            raise NotApplicable(f"the law of {part.name!r} reads {min(names)} in world axes")
    span = horizon(system, FEW_STEPS) if duration is None else seconds(duration, "duration")
    run = simulate(system, t_eval=np.linspace(0, span, 7), parameters=parameters)
    # Chaos magnifies the solver's error. A rougher run of the same model shows by how much.
    rough = simulate(system, t_eval=run.t, parameters=parameters, rtol=ROUGH_RTOL, atol=ROUGH_ATOL)
    length = values_of(run, [kinematics.length])[0][0]
    # The turn and the shift are arbitrary, but line up with no axis.
    turn = Rotation.from_rotvec([0, 0, 0.7] if kinematics.planar else [0.4, -0.9, 0.7]).as_matrix()
    shift = length * np.array([0.6, -1.3, 0.0 if kinematics.planar else 0.8])
    try:
        other = simulate(moved(model, turn, shift), t_eval=run.t, parameters=parameters)
    except ModelError as error:
        raise InvariantError(f"Once moved and turned, the model is refused: {error}") from None
    for name in dict.fromkeys(body.name for body in kinematics.bodies):
        first, second, third = (
            np.array([r[f"{name}.{i}"] for i in "xyz"]) for r in (run, other, rough)
        )
        miss = np.abs(turn @ first + shift[:, None] - second).max(axis=0)
        allowed = CHAOS_MARGIN * np.maximum.accumulate(np.abs(third - first).max(axis=0))
        allowed += tolerance * (length + np.ptp(first, axis=1).max())
        require(run, miss, allowed, f"Moved and turned, {name!r} strays by {{}} m")
