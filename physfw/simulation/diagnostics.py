"""Saying why a model cannot start or a run cannot go on, in the user's names."""

from typing import Any

import numpy as np

from physfw.assembly.constraints import CONTACT, DRIVE
from physfw.assembly.explicit import Equations
from physfw.errors import ModelError, listed
from physfw.runtime import layout
from physfw.simulation import geometry
from physfw.simulation.system import System
from physfw.simulation.workspace import Machine, borrowed

_UNDETERMINED = (
    "join it to the rest by a spring, a damper or a conductor, or give it a mass or a capacity"
)


def check_inertia(e: Equations, x: Any) -> None:
    """Refuse speeds that have no inertia where they need some."""
    pivots = e.evaluate([pivot for _, pivot in e.pivots], x)
    if lacking := [name for (name, _), pivot in zip(e.pivots, pivots, strict=True) if pivot <= 0]:
        raise ModelError(
            f"Nothing determines the motion of {listed(lacking)}: no inertia resists it. Give a "
            "positive mass and moment of inertia, or use a joint without this freedom. For a "
            "massless point on a line or a shaft, use a Junction."
        )


def check_determined(system: System, start: Any) -> None:
    """Refuse a model in which nothing determines some motion or temperature."""
    e = system._equations
    check_inertia(e, start)
    with borrowed(system) as machine:
        if machine.c.nw == len(e.rows):
            return
        x, random = machine.x, np.random.default_rng(0)
        x[: machine.nx], machine.Y[:] = start, start[e.where["y"]]
        x[e.where["atol"]] = 1e-11
        machine.set(t=0.0, sampled=machine.c.first, atol=1e-11)
        status, y = machine.execute(layout.START), machine.Y.copy()
        # A cubic spring has no stiffness at rest, nor an open clutch any drag: try other states.
        two_way = np.array([mode.kind in ("gt", "ge", "latch") for mode in e.modes], dtype=bool)
        letting_go = np.array([row.kind >= CONTACT for row in e.rows], dtype=bool)
        for attempt in range(0 if status == layout.UNSOLVED else 40):
            if machine.forces.c.singular < 0:
                return
            x[e.where["modes"]][two_way] = random.random(two_way.sum()) < (0.5, 1, 0)[attempt % 3]
            x[e.where["active"]][letting_go] = attempt % 2
            machine.rates(random.random(), y + random.uniform(0.01, 0.02, machine.ny))
        if machine.forces.c.singular >= 0:
            raise ModelError(f"Nothing determines {_unsolved(machine)}; {_UNDETERMINED}.")


def _unsolved(machine: Machine) -> str:
    solver, unknowns = machine.forces, machine.equations.draft.groups["w"]
    if solver.c.singular >= 0:
        i = solver.arrays["order"][solver.c.singular]
    else:
        i = np.argmax(np.nan_to_num(np.abs(solver.arrays["out"][: solver.c.n]), nan=np.inf))
    name = unknowns[i].data
    return f"the {'temperature' if f'{name}.T' in machine.system.names else 'motion'} of {name!r}"


def explain(machine: Machine, status: int) -> str:
    """Why the loop has failed."""
    e, culprit, x = machine.equations, machine.c.culprit, machine.x[: machine.nx].copy()
    if status == layout.REFUSED:
        return f"{e.label(e.guards[culprit].owner)}: {e.guards[culprit].message}."
    if status == layout.LEAPT:
        return (
            f"{e.label(e.rows[culprit].owner)} makes a position jump, which takes an infinite "
            "force. Let it change continuously, or act through a spring on a Junction."
        )
    if status == layout.JAMMED:
        drives = [row.owner for row in e.rows if row.kind == DRIVE]
        return (
            f"{listed(drives) or 'The motion'} drives the mechanism into "
            f"{e.label(e.rows[culprit].owner)}, where it jams. Keep the motion within the bounds, "
            "or drive through a spring."
        )
    if status == layout.UNSETTLED:
        owner = [*e.rows, *e.modes][culprit].owner
        return f"{e.label(owner)} switches back and forth without end. {CHATTER}"
    spoilt = machine.arrays["spoilt"] if machine.c.noted else x
    x[e.where["y"]] = y = machine.Y[: machine.ny]
    if not np.abs(y).max() < 1e100:
        name = e.slots[int(np.argmax(np.nan_to_num(np.abs(y[:-2]), nan=np.inf)))].owner
        return f"{name!r} blows up: it grows without bound. Check the signs of what acts on it."
    if np.abs(spoilt[e.where["y"]]).max() > 1e50:  # a trial step overflowed, through no law's fault
        spoilt = x
    laws = e.evaluate([value for _, value in e.laws], spoilt)
    if broken := [
        owner for (owner, _), law in zip(e.laws, laws, strict=True) if not np.isfinite(law)
    ]:
        return (
            f"The law of {listed(broken)} has no finite value (NaN or infinity). Look for a root "
            "or a logarithm of a negative number, a division by zero, or a Piecewise without a "
            "last branch for True."
        )
    if lock := _lock(e, x, culprit if status == layout.LOCKED else None):
        return lock
    if status == layout.UNSOLVED or (machine.c.noted and machine.c.nw):
        return f"No balance of forces or heat gives {_unsolved(machine)}; {_UNDETERMINED}."
    errors = np.nan_to_num(np.abs(machine.arrays["errors"][: machine.ny]), nan=np.inf)
    rates = np.nan_to_num(np.abs(machine.rates(machine.c.t, machine.Y)[: machine.ny]), nan=np.inf)
    worst = np.argmax((errors if errors[:-2].any() else rates)[: max(machine.ny - 2, 1)])
    return (
        f"The steps have shrunk to nothing, most likely at {e.slots[worst].owner!r}, which is at "
        f"{y[worst]:.3g} and may be blowing up. Check the laws that act on it for a singularity."
    )


CHATTER = "Use Friction for a force that opposes sliding, or a Latch whose two thresholds differ."


def _lock(e: Equations, x: Any, culprit: int | None) -> str:
    joints = [i for i, row in enumerate(e.rows) if row.kind < CONTACT]
    rows = [] if culprit is None else [e.rows[culprit]]
    if joints and not e.straight:
        shares = np.abs(geometry.redundancies(e, x, joints, 1e-3)).max(axis=0, initial=0)
        nearly = [e.rows[i] for i in np.flatnonzero(shares > 1e-2)]
        if rows or any(row.kind == DRIVE for row in nearly):
            rows = nearly + rows
    if not rows:
        return ""
    drives = listed(row.owner for row in rows if row.kind == DRIVE)
    parts = listed(name for row in rows if row.kind != DRIVE for name in row.parts)
    return (
        f"The mechanism locks: {parts or 'its joints'} cannot follow {drives or 'the motion'} any "
        "further. Keep the motion within its range, or change the lengths."
    )
