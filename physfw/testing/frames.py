"""Frame invariance: a model that is moved and turned has the same motion, moved and turned."""

import copy
from collections.abc import Iterator
from itertools import product

import attrs
import numpy as np
import sympy

from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.model import terms, types
from physfw.model.arguments import point
from physfw.model.binding import Instance, bind
from physfw.model.component import specs
from physfw.model.composition import placed
from physfw.model.fields import entries, expression
from physfw.model.model import Model
from physfw.model.placement import Placement, View
from physfw.model.ports import Axis, Point
from physfw.model.rotations import rotation_matrix
from physfw.model.symbols import Variable
from physfw.simulation.samples import values_of
from physfw.simulation.simulate import duration as seconds
from physfw.simulation.simulate import simulate
from physfw.testing.checks import (
    FEW_STEPS,
    InvariantError,
    NotApplicable,
    horizon,
    names_in,
    require,
    terms_of,
)

ROUGH_RTOL, ROUGH_ATOL = 1e-8, 1e-10  # ten times the solver's defaults
CHAOS_MARGIN = 30  # runs in two frames may part this much more than a rough run and a fine one do


def moved(model: Model, turn: FloatArray, shift: FloatArray) -> Model:
    """A copy of a model that is turned by a 3 x 3 matrix and then shifted, gravity and all.

    Each component states its terms again, from moved fields. `include` would move the finished
    terms instead, and so make even a faulty law invariant.
    """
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
            about_z = spec.shape == "scalar or vector" and spec.unit == "N m"
            if about_z and isinstance(old.part.ports[1], Point) and not planar:
                value = value if isinstance(value, tuple) else (0, 0, value)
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


def _bound_to_the_world(model: Model) -> Iterator[str]:
    """The reasons why a sound model would move otherwise in another frame."""
    system = model.compile()
    parts = system.dae.declaration.parts
    world = {f"{p.name}.{name}" for p, x in terms_of(system, terms.Frame) for name in x.variables()}
    world |= {f"{part.name}.{kind}{axis}" for part, kind, axis in product(parts, "fmva", "xyz")}
    world -= {name for name in world if name.endswith(".angle")}  # from the declared pose
    for instance, part in zip(model._instances, parts, strict=True):
        read = [value for given in instance.values for value in entries(given.value)]
        read += [port.x for port in part.ports if isinstance(port, Axis)]
        passive = all(isinstance(term, terms.Output | terms.Watch) for term in part.terms)
        if not (passive or instance.placements) and (names := names_in(parts, read) & world):
            yield f"the law of {part.name!r} reads {min(names)} in world axes"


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
    kinematics = system.dae.kinematics
    if not kinematics.bodies:
        raise NotApplicable("it has no bodies")
    for reason in _bound_to_the_world(model):
        raise NotApplicable(reason)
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
