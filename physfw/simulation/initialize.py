"""Consistent initial values: what the user has given, completed so that it meets the constraints.

Positions that were left out move by the least that closes all gaps; see positions.py. Speeds that
were left out are those that an impulse would give, which have the least kinetic energy. What was
given never changes: if it contradicts a constraint, that is an error.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache

import numpy as np

from physfw.arrays import BoolArray, FloatArray
from physfw.assembly.dae import CONTACT, DRIVE
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.assembly.guards import TIMED
from physfw.errors import ModelError, listed, unknown
from physfw.ir.graph import Node, Value
from physfw.model.arguments import number
from physfw.model.names import QUATERNION, ROTATION_VECTOR, SPIN
from physfw.model.ports import AXES, Surface
from physfw.model.shapes import CLEARANCE
from physfw.model.symbols import Rate
from physfw.model.types import Name, ParameterValues
from physfw.numerics.rank import RowBasis
from physfw.simulation import geometry
from physfw.simulation.positions import (
    GAP_ROUNDING,
    MOST_ROUNDING,
    allowed_disagreement,
    initial_pose,
    precision_hint,
    update_modes,
)
from physfw.simulation.ties import complete_stores

ZERO = 1e-14  # in SI: the rounding error of a gap or a speed whose terms are all zero
INVOLVED = 1e-6  # a share above which something takes part, and is not only rounding error
FINER_RANK = 0.01  # of the usual tolerance, as what is nearly redundant must still be met

_ATTITUDE = (*ROTATION_VECTOR, *(f"R{i}{j}" for i in AXES for j in AXES))


def named_states(explicit: ExplicitForm, values: ParameterValues) -> dict[int, float]:
    """Values for coordinates, speeds and other states, by their places among the inputs."""
    symbols, places, found = explicit.dae.symbols, _state_places(explicit), {}
    turning = [speed.owner for speed in explicit.dae.speeds if speed.q is None][::3]
    attitudes = {f"{owner}.{local}": owner for owner in turning for local in _ATTITUDE}
    turns: dict[str, dict[str, float]] = defaultdict(dict)
    for key, value in values.items():
        name = _state_name(explicit, key)
        place = places.get(name) or _result_place(explicit, name)
        if not (place or (name in attitudes and symbols.knows(name))):
            raise ModelError(unknown("coordinate, speed or state", name, places))
        given = number(value, symbols.unit(name), f"The initial value of {name!r}")
        if place:
            found[place] = given
        else:
            turns[attitudes[name]][name.removeprefix(f"{attitudes[name]}.")] = given
    for owner, entries in turns.items():
        quaternion = [places[f"{owner}.{local}"] for local in QUATERNION]
        if found.keys() & quaternion or len({local[0] for local in entries}) > 1:
            raise ModelError(f"The initial turn of {owner!r} is given in two ways; keep one.")
        found |= zip(quaternion, _quaternion(owner, entries), strict=True)
    return found


@memoized
def _state_places(explicit: ExplicitForm) -> dict[str, int]:
    return {s.name: explicit.index[s.leaf] for s in explicit.states if s.kind != "ledger"}


def _state_name(explicit: ExplicitForm, key: Name) -> str:
    """The name in a key. A speed may also be given as a rate, and a spin with a prime."""
    name = str(getattr(key, "name", key))
    if isinstance(key, Rate):
        speeds: dict[Value, str] = {s.variable: s.name for s in explicit.states if s.kind == "v"}
        name = speeds.get(explicit.dae.output(key), name)
    spin = name.removesuffix("'")
    return spin if spin.rpartition(".")[2] in SPIN and spin in _state_places(explicit) else name


def _result_place(explicit: ExplicitForm, name: str) -> int | None:
    """The place of the state, the unknown or the mode that a result is, if it is one."""
    leaf = explicit.result(name) if explicit.dae.symbols.knows(name) else None
    place = explicit.index.get(leaf) if type(leaf) is Node else None
    return place if place and place < explicit.slices["modes"].stop else None


def _quaternion(owner: str, entries: Mapping[str, float]) -> list[float]:
    """That of a rotation vector or matrix. Entries that are left out are those of no turn."""
    from scipy.spatial.transform import Rotation

    if entries.keys() & ROTATION_VECTOR:
        turn = Rotation.from_rotvec([entries.get(local, 0.0) for local in ROTATION_VECTOR])
    else:
        R = np.array([[entries.get(f"R{i}{j}", float(i == j)) for j in AXES] for i in AXES])
        if np.abs(R @ R.T - np.eye(3)).max() > MOST_ROUNDING or np.linalg.det(R) < 0:
            raise ModelError(
                f"The initial Rxx to Rzz of {owner!r} are no rotation; give all nine with four "
                "digits or more, or give rx, ry and rz."
            )
        turn = Rotation.from_matrix(R)
    return [float(entry) for entry in np.roll(turn.as_quat(), 1)]


def initial_inputs(
    explicit: ExplicitForm, parameters: FloatArray, given: Mapping[int, float] | None = None
) -> FloatArray:
    """The kernels' inputs at time zero, before contacts and friction are settled. Read only.

    `given` holds states, by their places, that overrule the declared ones.
    """
    if given:
        return _initialize(explicit, parameters, given)
    return _declared_start(explicit)(parameters.tobytes())


@memoized
def _declared_start(explicit: ExplicitForm) -> Callable[[bytes], FloatArray]:
    """Remembers the last start, since finding it takes longer than a short run."""
    return lru_cache(1)(lambda parameters: _initialize(explicit, np.frombuffer(parameters), {}))


def check_parameters(explicit: ExplicitForm, parameters: FloatArray) -> FloatArray:
    """Refuse values that a component cannot have. Returns inputs that hold only the parameters."""
    dae, x = explicit.dae, np.zeros(len(explicit.inputs))
    x[explicit.slices["p"]] = parameters
    margins = explicit.evaluate([requirement.value for requirement in dae.requirements], x)
    broken = [r for r, margin in zip(dae.requirements, margins, strict=True) if not margin >= 0]
    if broken:
        raise ModelError(*(f"{dae.label(r.owner)}: {r.message}." for r in broken))
    return x


@memoized
def declared_values(explicit: ExplicitForm) -> list[Value]:
    """Those of the states, the unknowns and the modes, which are consecutive inputs."""
    values = [state.initial for state in explicit.states] + [w.guess for w in explicit.unknowns]
    return values + [mode.initial for mode in explicit.dae.modes]


def _initialize(
    explicit: ExplicitForm, parameters: FloatArray, given: Mapping[int, float]
) -> FloatArray:
    dae, x = explicit.dae, check_parameters(explicit, parameters)
    values = declared_values(explicit)
    x[explicit.slices["y"].start : explicit.slices["modes"].stop] = explicit.evaluate(values, x)
    y = x[explicit.slices["y"]]
    for i in np.flatnonzero(~np.isfinite(y)):
        owner = dae.label(explicit.states[i].owner)
        raise ModelError(f"{owner} starts at {y[i]}; check its parameters.")
    declared = x.copy()
    x[list(given)] = list(given.values())
    update_modes(explicit, x)
    _check_times(explicit, x)
    _check_drives(explicit, x)
    placed = [i for i in given if i < geometry.places(explicit, "q").stop]
    x, problems = initial_pose(explicit, x, declared, placed)
    problems += _overlaps(explicit, x)
    if problems := problems or [
        *_complete_speeds(explicit, x, given),
        *complete_stores(explicit, x, given),
    ]:
        raise ModelError(*problems)
    x.flags.writeable = False
    return x


def _check_times(explicit: ExplicitForm, x: FloatArray) -> None:
    timed = [guard for guard in explicit.guards if guard.schedule == TIMED]
    for guard, value in zip(timed, explicit.evaluate([g.value for g in timed], x), strict=True):
        if np.isnan(value):
            owner = explicit.dae.label(guard.owner)
            raise ModelError(f"{owner} switches at a time that is NaN; check its parameters.")


def _check_drives(explicit: ExplicitForm, x: FloatArray) -> None:
    """Refuse drives that are redundant. One at a dead centre is left to fail when it runs."""
    joints = [constraint for constraint in explicit.dae.constraints if constraint.bilateral]
    if not any(constraint.kind == DRIVE for constraint in joints):
        return
    jacobian = np.nan_to_num(geometry.scaled_jacobian(explicit, x))
    basis = RowBasis(jacobian, explicit.jacobian.rank_tolerance, range(len(joints)))
    for i, shares in zip(basis.dependent, basis.coefficients, strict=True):
        if joints[i].kind != DRIVE:
            continue
        others = [joints[j] for j in basis.independent[np.abs(shares) > INVOLVED]]
        if rivals := [other.owner for other in others if other.kind == DRIVE]:
            raise ModelError(
                f"{listed([*rivals, joints[i].owner])} prescribe the same motion; keep one of them."
            )
        holders = listed(name for other in others for name in other.parts) or "the joints"
        raise ModelError(
            f"{joints[i].owner!r} prescribes a motion that is locked by {holders}; drive another "
            "joint, or start from a pose that is not a dead centre."
        )


@memoized
def initial_gaps(explicit: ExplicitForm) -> list[tuple[str, Value]]:
    """What must not be negative, by its owner: the clearance of shapes, or a contact's gap."""
    dae = explicit.dae
    shaped = [p.name for p in dae.declaration.parts if dae.symbols.knows(f"{p.name}.{CLEARANCE}")]
    contacts = (c for c in dae.constraints if c.kind == CONTACT and c.owner not in shaped)
    clearances = [(name, explicit.result(f"{name}.{CLEARANCE}")) for name in shaped]
    return clearances + [(c.owner, c.position) for c in contacts]


def _overlaps(explicit: ExplicitForm, x: FloatArray) -> Iterator[str]:
    """The shapes that start inside each other, and the contacts that start beyond their bounds."""
    dae, gaps = explicit.dae, initial_gaps(explicit)
    for (owner, value), gap in zip(gaps, explicit.evaluate([g for _, g in gaps], x), strict=True):
        size = explicit.evaluate([explicit.magnitude(value)], x)[0] if gap < 0 else 0.0
        if not gap < -GAP_ROUNDING * size - ZERO:
            continue
        if dae.symbols.knows(f"{owner}.{CLEARANCE}"):
            ports = next(part.ports for part in dae.declaration.parts if part.name == owner)
            surfaces = (port for port in ports if isinstance(port, Surface))
            shapes = (f"the {type(s.shape).__name__} of {s.frame.name!r}" for s in surfaces)
            yield (
                f"{dae.label(owner)}: {' and '.join(shapes)} start inside each other; move "
                f"them at least {-gap:.3g} m apart.{precision_hint(-gap, size)}"
            )
        else:
            yield (
                f"The initial position is {-gap:.3g} beyond {dae.label(owner)}; "
                f"start within its bounds.{precision_hint(-gap, size)}"
            )


def _least_change(
    explicit: ExplicitForm, x: FloatArray, A: FloatArray, lack: FloatArray, free: BoolArray
) -> FloatArray:
    """The change of the `free` speeds that adds `lack` to A v, with the least kinetic energy."""
    units = np.linalg.norm(A[:, free], axis=0).clip(INVOLVED * np.abs(A).max() or 1.0)
    basis = RowBasis(A[:, free] / units, FINER_RANK * explicit.jacobian.rank_tolerance)
    step = basis.least_squares(lack) / units
    if basis.rank < len(step):
        null = basis.null_space / units[:, None]
        momenta = null.T @ geometry.mass_matrix(explicit, x)[np.ix_(free, free)]
        step -= null @ np.linalg.lstsq(momenta @ null, momenta @ step)[0]
    return step


def _complete_speeds(
    explicit: ExplicitForm, x: FloatArray, given: Mapping[int, float]
) -> Iterator[str]:
    """Set the speeds that were left out, and yield what is wrong with those that were given."""
    dae, places = explicit.dae, geometry.places(explicit, "v")
    overruled = np.array([i in given for i in range(places.start, places.stop)], bool)
    joints = (c for c in dae.constraints if c.bilateral)
    conditions = [(c.velocity, c.scale or 1.0, (c.owner, *c.parts)) for c in joints]
    if not overruled.any():
        conditions += [(error, 1.0, parts) for error, parts in dae.kinematics.initial_velocities]
    if not conditions:
        return
    velocities, scales, blamed = zip(*conditions, strict=True)
    scale = explicit.evaluate(scales, x)
    A, b = geometry.in_speeds(explicit, velocities, x)
    A, b, v = A * scale[:, None], b * scale, x[places]
    free = ~overruled & np.array([speed.v0 is None for speed in dae.speeds], bool)
    if (A @ v + b).any() and free.any() and np.isfinite(A).all():
        v[free] += _least_change(explicit, x, A, -(A @ v + b), free)
    errors, sizes = np.abs(A @ v + b), np.abs(A) @ np.abs(v) + np.abs(b)
    wrong = np.flatnonzero(~(errors <= allowed_disagreement(sizes) + ZERO))
    if wrong.size:
        fixed = [s.owner for j, s in enumerate(dae.speeds) if not free[j] and A[wrong, j].any()]
        names = listed([*(name for i in wrong for name in blamed[i]), *fixed])
        yield (
            f"The initial speeds contradict each other at {names}, by {errors.max():.3g}. Correct "
            "them, or leave out those that follow from the rest."
            + precision_hint(errors.max(), sizes[wrong].max())
        )
