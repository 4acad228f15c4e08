"""Telling which results are statically indeterminate.

Redundant constraints admit a self-stress: multipliers that exert no net force. A result is
indeterminate if adding one changes it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.dae import CONTACT
from physfw.assembly.explicit import ExplicitForm
from physfw.ir.graph import Value
from physfw.ir.passes import reachable
from physfw.simulation import geometry

MOST_CONFIGURATIONS = 50  # sets of active constraints that are tried; each takes a factorisation
NOTICEABLE = 1e-5  # of the self-stress: as far as redundancy is known; see constraint_jacobian.py


class SelfStress(NamedTuple):
    """The inputs without and with a self-stress, in two columns, and its size."""

    inputs: FloatArray
    size: float


def self_stresses(
    explicit: ExplicitForm, samples: FloatArray, rest: FloatArray
) -> list[SelfStress]:
    """One for each set of closed constraints in a run, if some of them are redundant."""
    if len(explicit.dae.constraints) < 2:
        return []
    active, found = explicit.slices["active"], []
    flags = samples[:, active.start : explicit.slices["p"].start]
    changed = np.flatnonzero(np.r_[True, (flags[1:] != flags[:-1]).any(axis=1)][: len(flags)])
    for i in list({flags[i].tobytes(): i for i in changed[::-1]}.values())[:MOST_CONFIGURATIONS]:
        x = np.concatenate([samples[i], rest, np.zeros(len(explicit.tangents))])
        closed = sorted({*geometry.closed_constraints(explicit, x), *_touching(explicit, x)})
        if x[active][closed].all():
            continue
        null = geometry.redundancies(explicit, x, closed)
        generic = np.random.default_rng(0).uniform(1, 2, len(closed))
        weights = explicit.evaluate([explicit.jacobian.weights[j] for j in closed], x)
        stress = (1.0 + np.abs(x[explicit.slices["w"]]).max()) * null.T @ (null @ generic) * weights
        x[active][closed] = 1.0
        stressed = x.copy()
        stressed[[explicit.index[explicit.multipliers[j]] for j in closed]] += stress
        found.append(SelfStress(np.stack([x, stressed], axis=1), np.abs(stress).max()))
    return found


def _touching(explicit: ExplicitForm, x: FloatArray) -> list[int]:
    """The contacts that have no gap and keep none, even if they bear no load."""
    contacts = {i: c for i, c in enumerate(explicit.dae.constraints) if c.kind == CONTACT}
    motion = [value for c in contacts.values() for value in (c.position, c.velocity)]
    still = np.abs(explicit.evaluate(motion, x)) <= x[explicit.slices["atol"]]
    return [i for i, both in zip(contacts, still.reshape(-1, 2), strict=True) if both.all()]


def reads_multipliers(explicit: ExplicitForm, value: Value) -> bool:
    """Whether a result could be indeterminate."""
    several = len(explicit.multipliers) > 1
    return several and not set(explicit.multipliers).isdisjoint(reachable([value]))


def indeterminate(
    explicit: ExplicitForm, values: Sequence[Value], stresses: Sequence[SelfStress]
) -> list[bool]:
    """For each value, whether some self-stress changes it."""
    flags = [False] * len(values)
    for inputs, size in stresses:
        changes = (np.ptp(pair) for pair in explicit.evaluate(values, inputs))
        flags = [f or bool(d > NOTICEABLE * size) for f, d in zip(flags, changes, strict=True)]
    return flags
