"""The initial state: what the user has given, completed so that it meets the constraints."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from physfw.assembly.constraints import CONTACT, DRIVE, Row
from physfw.assembly.explicit import Equations
from physfw.assembly.guards import TIMED
from physfw.errors import ModelError, listed, unknown
from physfw.model.arguments import number
from physfw.model.model import Declaration, Model
from physfw.simulation import geometry
from physfw.simulation.diagnostics import check_determined
from physfw.simulation.system import Mobility, System

AGREE = 1e-7  # given values may disagree by this share, as rounded ones do


def compile_model(declaration: Declaration) -> System:
    """Assemble a model, and check that it can start."""
    system = System(declaration)
    e, x = system._equations, initial_inputs(system, system._values(None))
    check_determined(system, x)
    joints = [i for i, row in enumerate(e.rows) if row.kind < CONTACT]
    redundant = len(geometry.redundancies(e, x, joints)) if joints else 0
    system.mobility = Mobility(len(e.kinematics.speeds) - len(joints) + redundant, redundant)
    return system


def compiled(system: Model | System) -> System:
    """What every analysis does first with the model that it is given."""
    if isinstance(system, Model):
        return system.compile()
    if not isinstance(system, System):
        raise ModelError(f"Give a Model or a compiled System, not {system!r}; see pf.load.")
    return system


def named_states(system: System, values: Mapping[Any, Any]) -> dict[int, float]:
    """Values for coordinates, speeds and other states, by their places among the inputs."""
    e, found = system._equations, {}
    places = {name: 1 + i for i, name in enumerate(system.states)}
    for key, value in values.items():
        name = str(getattr(key, "name", key))
        place = places.get(name)
        if place is None and name in system.names:
            place = e.place.get(e.express(name))
        if not (place and place < e.where["modes"].stop):
            raise ModelError(unknown("coordinate, speed or state", name, places))
        unit = system._declaration.units.get(name)
        found[place] = number(value, unit, f"The initial value of {name!r}")
    return found


def initial_inputs(
    system: System, parameters: Any, given: Mapping[int, float] | None = None
) -> Any:
    """The kernels' inputs at time zero, before contacts and friction are settled. Read only.

    `given` holds states, by their places, that overrule the declared ones.
    """
    if given:
        return _initial(system._equations, parameters, given)
    key, known = parameters.tobytes(), system._kept.get("start")
    if known is None or known[0] != key:
        known = system._kept["start"] = key, _initial(system._equations, parameters, {})
    return known[1]


def check_parameters(e: Equations, parameters: Any) -> Any:
    """Refuse values that a component cannot have. Returns inputs that hold only the parameters."""
    x = np.zeros(len(e.inputs))
    x[e.where["p"]] = parameters
    found = e.evaluate([value for _, value, _ in e.requirements], x)
    pairs = zip(e.requirements, found, strict=True)
    if problems := [
        f"{e.label(owner)}: {text}." for (owner, _, text), value in pairs if not value >= 0
    ]:
        raise ModelError(*problems)
    return x


def _initial(e: Equations, parameters: Any, given: Mapping[int, float]) -> Any:
    x = check_parameters(e, parameters)
    values = [slot.initial for slot in e.slots] + [e.draft.guesses[w] for w in e.draft.groups["w"]]
    x[1 : e.where["modes"].stop] = e.evaluate(values + [mode.initial for mode in e.modes], x)
    for i in np.flatnonzero(~np.isfinite(x[e.where["y"]])):
        raise ModelError(f"{e.label(e.slots[i].owner)} starts at {x[1 + i]}; check its parameters.")
    declared = x.copy()
    x[list(given)] = list(given.values())
    _follow(e, x)
    timed = [guard for guard in e.guards if guard.sort == TIMED]
    for guard, value in zip(timed, e.evaluate([guard.value for guard in timed], x), strict=True):
        if np.isnan(value):
            raise ModelError(
                f"{e.label(guard.owner)} switches at a time that is NaN; check its parameters."
            )
    if e.rows or e.kinematics.gaps:
        joints = [row for row in e.rows if row.kind < CONTACT]
        _check_drives(e, x, joints)
        placed = [i for i in given if i < geometry.places(e, "q").stop]
        if placed and not e.straight:
            _lead(e, x, joints, placed, declared[placed])
        problems = _place(e, x, joints, placed) or _move(e, x, joints, given)
        if problems:
            raise ModelError(*problems)
    x.flags.writeable = False
    return x


def _follow(e: Equations, x: Any) -> None:
    modes = x[e.where["modes"]]
    laws = [i for i, mode in enumerate(e.modes) if mode.kind not in ("latch", "watch")]
    for _ in laws:
        wanted = e.evaluate([e.wanted[i] for i in laws], x)
        if np.array_equal(modes[laws], wanted, equal_nan=True):
            break
        modes[laws] = wanted


def _check_drives(e: Equations, x: Any, joints: list[Row]) -> None:
    """Refuse drives that are redundant. One at a dead centre is left to fail when it runs."""
    drives = [i for i, row in enumerate(joints) if row.kind == DRIVE]
    if not drives:
        return
    matrix = geometry.row_matrix(e, x)[: len(joints)]
    for i in drives:
        shares = np.linalg.lstsq(matrix[:i].T, matrix[i], rcond=e.threshold)[0]
        if np.abs(matrix[:i].T @ shares - matrix[i]).max(initial=0) > e.threshold:
            continue
        others = [joints[j] for j in np.flatnonzero(np.abs(shares) > 1e-6)]
        if rivals := [row.owner for row in others if row.kind == DRIVE]:
            raise ModelError(
                f"{listed([*rivals, joints[i].owner])} prescribe the same motion; keep one of them."
            )
        holders = listed(name for row in others for name in row.parts) or "the joints"
        raise ModelError(
            f"{joints[i].owner!r} prescribes a motion that is locked by {holders}; drive another "
            "joint, or start from a pose that is not a dead centre."
        )


def _lead(e: Equations, x: Any, joints: list[Row], placed: list[int], start: Any) -> None:
    """Move some coordinates from their `start` by short steps: loops keep their branch."""
    k, goal = e.kinematics, x[placed]
    length, slides = e.evaluate([k.length], x)[0], {s.q for s in k.speeds if s.slides}
    strides = [0.1 * (length if list(k.q)[i - 1] in slides else 1.0) for i in placed]
    count = min(int(np.max(np.abs(goal - start) / strides)), 1000)
    for x[placed] in np.linspace(start, goal, count + 2):
        _place(e, x, joints, placed)


def _place(e: Equations, x: Any, joints: list[Row], placed: Sequence[int]) -> list[str]:
    """Find the positions that were left out, by Gauss-Newton steps of least size.

    The coordinates at the places `placed` stay, and make all joints free to follow them.
    """
    k, assemble = e.kinematics, e.draft.declaration.assemble
    rows = [row for row in joints if row.position]
    length, *weights = e.evaluate([k.length, *(row.scale or 1.0 for row in rows)], x)
    reach = np.array([1.0 / length if s.v in k.turns else 1.0 for s in k.speeds])
    kept, loose = [q for i, q in enumerate(k.q, 1) if i in placed], assemble or bool(placed)
    free = reach * [
        s.q not in kept and (s.x0 is None if s.q in e.lone else loose) for s in k.speeds
    ]
    q = x[geometry.places(e, "q")]

    def misses() -> Any:
        _follow(e, x)
        return np.array(e.evaluate([row.position for row in rows], x)) * weights

    miss = misses()
    for _ in range(100 if rows and free.any() else 0):
        if not miss.any():
            break
        slopes = geometry.by_speeds(e, [row.velocity for row in rows], x)[0] * np.c_[weights] * free
        step = free * np.linalg.lstsq(slopes, -miss, rcond=1e-9)[0]
        turn = max(
            (abs(d) for d, s in zip(step, k.speeds, strict=True) if s.v in k.turns), default=0
        )
        step = geometry.displacement(e, x) @ step / max(1.0, 2.0 * turn * (not e.straight))
        for _ in range(20 if np.abs(miss).max() > 1e-12 * length else 1):
            q += step
            if np.linalg.norm(tried := misses()) < np.linalg.norm(miss):
                break
            q -= step
            step /= 2
        else:
            break
        miss = tried
    allowed = (
        AGREE * np.array(e.evaluate([e.size(row.position) for row in rows], x)) + 1e-9 * length
    )
    problems = []
    if wrong := [
        row for row, m, most in zip(rows, misses(), allowed, strict=True) if not abs(m) <= most
    ]:
        loops = [name for row in wrong if row.scale is not None for name in row.parts]
        names, size = listed([*(row.owner for row in wrong), *loops]), np.abs(miss).max()
        if assemble:
            problems.append(
                f"{names} cannot be assembled: a gap of {size:.3g} is left. "
                "Check the lengths and axes."
            )
        else:
            slopes = geometry.by_speeds(e, [row.velocity for row in wrong], x)[0]
            held = listed(
                k.speeds[j].owner for j in np.flatnonzero(slopes.any(axis=0) & (free == 0))
            )
            problems.append(
                f"The initial positions{f' of {held}' * bool(held)} contradict {names} by "
                f"{size:.3g}. Correct them or leave "
                "them out; for a rough pose of bodies, use Model(..., assemble=True)."
            )
    for (owner, _), square in zip(k.gaps, e.evaluate([gap for _, gap in k.gaps], x), strict=True):
        if not assemble and square > (AGREE * length) ** 2:
            problems.append(
                f"The two points of {e.label(owner)} are {square**0.5:.3g} m apart. Move them "
                "together, or use Model(..., assemble=True)."
            )
    for row in e.rows:
        if row.kind == CONTACT:
            gap, size = e.evaluate([row.position, e.size(row.position)], x)
            if gap < -1e-9 * size - 1e-14:
                problems.append(
                    f"The initial position is {-gap:.3g} beyond {e.label(row.owner)}; "
                    "start within its bounds."
                )
    return problems


def _move(e: Equations, x: Any, joints: list[Row], given: Mapping[int, float]) -> list[str]:
    """Find the speeds that were left out: those that an impulse would give, with least energy."""
    k, first = e.kinematics, geometry.places(e, "v").start
    pushed = np.array([first + j in given for j in range(len(k.speeds))], bool)
    declared = [] if pushed.any() else k.given  # the velocities of bodies on joints
    blamed: list[Sequence[str]] = [(row.owner, *row.parts) for row in joints]
    blamed += [(*path, name) for name, _, path in declared]
    velocities = [row.velocity * (row.scale or 1.0) for row in joints]
    velocities += [miss for _, miss, _ in declared]
    if not velocities:
        return []
    A, b = geometry.by_speeds(e, velocities, x)
    v, free = (
        x[geometry.places(e, "v")],
        ~pushed & np.array([speed.v0 is None for speed in k.speeds], bool),
    )
    if (A @ v + b).any() and free.any():
        unit = np.linalg.norm(A[:, free], axis=0).clip(1e-6 * np.abs(A).max() or 1.0)
        left, sizes, right = np.linalg.svd(A[:, free] / unit)
        rank = np.count_nonzero(sizes > 0.01 * e.threshold)
        step = right[:rank].T @ (left[:, :rank].T @ -(A @ v + b) / sizes[:rank]) / unit
        null, mass = right[rank:].T / unit[:, None], geometry.mass_matrix(e, x)[np.ix_(free, free)]
        v[free] += step - null @ np.linalg.lstsq(null.T @ mass @ null, null.T @ mass @ step)[0]
    misses, scale = np.abs(A @ v + b), np.abs(A) @ np.abs(v) + np.abs(b)
    wrong = np.flatnonzero(~(misses <= AGREE * scale + 0.1 * AGREE * scale.max() + 1e-14))
    if not wrong.size:
        return []
    fixed = [s.owner for j, s in enumerate(k.speeds) if not free[j] and A[wrong, j].any()]
    names = listed([*(name for i in wrong for name in blamed[i]), *fixed])
    return [
        f"The initial speeds contradict each other at {names}, by {misses.max():.3g}. Correct "
        "them, or leave out those that follow from the rest."
    ]
