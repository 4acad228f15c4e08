"""The starts of many runs, which differ in their parameters.

To find one takes longer than most short runs. But the declared values often meet all constraints as
they are, which numpy can tell for all runs at once. And of the others, those that differ only in
parameters on which the start does not depend have the same one.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from physfw.arrays import BoolArray, FloatArray, IntArray
from physfw.assembly.dae import DRIVE
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.assembly.guards import TIMED
from physfw.ir.graph import Value, call
from physfw.ir.passes import reachable
from physfw.simulation.initialize import declared_values, initial_gaps
from physfw.simulation.positions import CONVERGED, LEAST_ROUNDING, update_modes


class Unsolved(NamedTuple):
    """The `rows` whose start is still to be found. Each has that of its row in `like`."""

    rows: IntArray
    like: IntArray


def declare_starts(
    explicit: ExplicitForm, xs: FloatArray, given: Mapping[int, float] | None
) -> Unsolved:
    """Fill in the declared and the `given` values, in rows of inputs that hold the parameters.

    Without `given` the rows go on from a state, and only their parameters can be at fault.
    """
    if given is None:
        return _grouped(explicit, xs, np.zeros(len(xs), bool))
    dae = explicit.dae
    unknown = slice(explicit.slices["y"].start, explicit.slices["modes"].stop)
    xs[:, unknown] = explicit.evaluate(declared_values(explicit), xs.T).T
    consistent = np.isfinite(xs[:, explicit.slices["y"]]).all(axis=1)
    xs[:, list(given)] = list(given.values())
    update_modes(explicit, xs)
    consistent &= _all_met(explicit, _margins(explicit), xs)
    # The rank of the drives must be checked, and a loop is led to a given pose step by step.
    if any(c.kind == DRIVE for c in dae.constraints) or (given and not explicit.jacobian.constant):
        consistent[:] = False
    return _grouped(explicit, xs, ~consistent)


def _grouped(explicit: ExplicitForm, xs: FloatArray, unsolved: BoolArray) -> Unsolved:
    """A row whose parameters are out of range stands alone, to be refused for its own reason."""
    refused = ~_all_met(explicit, [r.value for r in explicit.dae.requirements], xs)
    rows = np.flatnonzero(unsolved | refused)
    if not rows.size:
        return Unsolved(rows, rows)
    keys = np.c_[xs[rows][:, _deciding(explicit)], np.where(refused[rows], rows, -1)]
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return Unsolved(rows, rows[first][group.ravel()])


def _all_met(explicit: ExplicitForm, margins: list[Value], xs: FloatArray) -> BoolArray:
    met = (explicit.evaluate(margins, xs.T) >= 0).all(axis=0)
    return np.broadcast_to(met, len(xs))


@memoized
def _margins(explicit: ExplicitForm) -> list[Value]:
    """Where none of these is negative or NaN, `initial_inputs` changes and refuses nothing."""
    dae, length = explicit.dae, explicit.dae.kinematics.length
    joints = [c for c in dae.constraints if c.bilateral]
    errors = [c.velocity for c in joints]
    errors += [error for error, _ in (*dae.kinematics.initial_velocities, *dae.network.ties)]
    widest = LEAST_ROUNDING * length
    return [
        *(-call("abs", error) for error in errors),
        *(CONVERGED * length - call("abs", c.position * (c.scale or 1.0)) for c in joints),
        *(widest * widest - square for _, square in dae.kinematics.joint_gaps),
        *(gap for _, gap in initial_gaps(explicit)),
        *(call("abs", guard.value) for guard in explicit.guards if guard.schedule == TIMED),
    ]


@memoized
def _deciding(explicit: ExplicitForm) -> list[int]:
    """The places of the parameters on which a start can depend."""
    dae = explicit.dae
    values = [*declared_values(explicit), *_margins(explicit), *explicit.jacobian.values]
    values += [mode.update for mode in dae.modes if not mode.remembers]
    # What was left out is given the least energy.
    values += [m for row in dae.dynamics.mass.values() for m in row.values()]
    values += [*dae.dynamics.mass, *dae.network.free.values()]
    used = set(reachable(map(explicit.resolve, values)))
    return [explicit.index[p] for p in explicit.groups["p"] if p in used]
