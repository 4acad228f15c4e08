"""The initial state: what the user has given, completed so that it meets the constraints."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from physfw.assembly.equations import Equations
from physfw.assembly.guards import TIMED
from physfw.assembly.rows import CONTACT, DRIVE, Row
from physfw.errors import ModelError, listed
from physfw.model.model import Declaration, Model
from physfw.native.system import Mobility, System
from physfw.solvers import geometry
from physfw.solvers.failures import check_determined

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


def initial_inputs(system: System, parameters: Any) -> Any:
    """The kernels' inputs at time zero, before contacts and friction are settled. Read only."""
    key, known = parameters.tobytes(), system._kept.get("start")
    if known is None or known[0] != key:
        known = system._kept["start"] = key, _initial(system._equations, parameters)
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


def _initial(e: Equations, parameters: Any) -> Any:
    x = check_parameters(e, parameters)
    values = [slot.initial for slot in e.slots] + [e.draft.guesses[w] for w in e.draft.groups["w"]]
    x[1 : e.where["modes"].stop] = e.evaluate(values + [mode.initial for mode in e.modes], x)
    for slot, value in zip(e.slots, x[e.where["y"]], strict=True):
        if not np.isfinite(value):
            raise ModelError(f"{e.label(slot.owner)} starts at {value}; check its parameters.")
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
        problems = _place(e, x, joints) or _move(e, x, joints)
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


def _place(e: Equations, x: Any, joints: list[Row]) -> list[str]:
    """Find the positions that were left out, by Gauss-Newton steps of least size."""
    k, assemble = e.kinematics, e.draft.declaration.assemble
    rows = [row for row in joints if row.position]
    length, *weights = e.evaluate([k.length, *(row.scale or 1.0 for row in rows)], x)
    reach = np.array([1.0 / length if s.v in k.turns else 1.0 for s in k.speeds])
    free = reach * [s.x0 is None if s.q in e.lone else assemble for s in k.speeds]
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
            problems.append(
                f"The initial positions contradict {names} by {size:.3g}. Correct them or leave "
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


def _move(e: Equations, x: Any, joints: list[Row]) -> list[str]:
    """Find the speeds that were left out: those that an impulse would give, with least energy."""
    k = e.kinematics
    blamed: list[Sequence[str]] = [(row.owner, *row.parts) for row in joints]
    blamed += [(*path, name) for name, _, path in k.given]
    velocities = [row.velocity * (row.scale or 1.0) for row in joints] + [
        miss for _, miss, _ in k.given
    ]
    if not velocities:
        return []
    A, b = geometry.by_speeds(e, velocities, x)
    v, free = x[geometry.places(e, "v")], np.array([speed.v0 is None for speed in k.speeds])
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
    given = [s.owner for j, s in enumerate(k.speeds) if not free[j] and A[wrong, j].any()]
    names = listed([*(name for i in wrong for name in blamed[i]), *given])
    return [
        f"The initial speeds contradict each other at {names}, by {misses.max():.3g}. Correct "
        "them, or leave out those that follow from the rest."
    ]
