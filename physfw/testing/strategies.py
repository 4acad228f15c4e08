"""Hypothesis strategies for the parameters and the states of a given model."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from hypothesis import reject
from hypothesis import strategies as st

from physfw.assembly.rows import CONTACT
from physfw.errors import ModelError, SolverError
from physfw.model.model import Model
from physfw.model.units import to_si
from physfw.native.system import System
from physfw.solvers import geometry
from physfw.solvers.result import Result, State, state_at
from physfw.solvers.simulation import duration as seconds
from physfw.solvers.simulation import simulate
from physfw.solvers.start import compiled, initial_inputs
from physfw.testing.checks import horizon

_SHARES = st.integers(-100, 100).map(lambda n: n / 100)


def parameters(
    model: Model | System, spread: float = 0.2, ranges: Mapping[str, Any] | None = None
) -> st.SearchStrategy[dict[str, float]]:
    """Values for some of the parameters, with which the model can start.

    Those in `ranges` are always drawn from their pair, and shrink towards its lower end. Others
    are within the share `spread` of their declared values, and shrink towards being left out.
    """
    system = compiled(model)
    choices = {
        name: _SHARES.map(lambda share, value=value: value * (1 + spread * share))  # type: ignore[misc]
        for name, value in system.parameters.items()
    }
    ranged = {}
    for name, pair in (ranges or {}).items():
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ModelError(f"The range of {name!r} is {pair!r}; give a pair (low, high).")
        for end in pair:
            system._values({name: end})
        low, high = sorted(to_si(end, system.unit(name)) for end in pair)
        ranged[name] = st.integers(0, 100).map(lambda n, a=low, b=high: a + (b - a) * n / 100)  # type: ignore[misc]
        choices.pop(name, None)

    def starts(values: dict[str, float]) -> bool:
        try:
            initial_inputs(system, system._values(values))
        except ModelError:
            return False
        return True

    # A few at a time, since parameters that fix one geometry cannot all change freely.
    names = st.lists(st.sampled_from(list(choices)), unique=True) if choices else st.just([])
    return names.flatmap(
        lambda some: st.fixed_dictionaries({n: choices[n] for n in some} | ranged)
    ).filter(starts)


def states(
    model: Model | System,
    spread: float = 0.2,
    ranges: Mapping[str, Any] | None = None,
    duration: Any = None,
) -> st.SearchStrategy[State]:
    """States that meet every constraint, for `pf.simulate(..., initial=state)`.

    One is taken from a run with drawn `parameters`, within `duration` or about 100 steps. Its
    speeds are then changed by up to the share `spread` of the largest in that run, in directions
    that joints, drives and stops allow.
    """
    system = compiled(model)
    e = system._equations
    span = horizon(system, 100) if duration is None else seconds(duration, "duration")
    count = min(len(e.kinematics.speeds), 8)

    @lru_cache(64)  # the same draws come up again for each invariant, and in shrinking
    def run_with(*values: tuple[str, float]) -> Result:
        try:
            return simulate(system, span, parameters=dict(values))
        except SolverError as error:
            if error.partial is None or not error.t:
                reject()
            return simulate(system, error.t / 2, parameters=dict(values))

    def state(values: dict[str, float], share: float, kicks: list[float]) -> State:
        run = run_with(*values.items())
        x = run.at(abs(share) * run.t[-1])._x
        if any(kicks):
            gaps = e.evaluate([row.position for row in e.rows], x)
            held = [
                row.velocity
                for row, gap in zip(e.rows, gaps, strict=True)
                if row.kind < CONTACT or (row.kind == CONTACT and gap < 1e-9)
            ]
            speeds = geometry.places(e, "v")
            sizes = np.abs(run._samples[:, speeds]).max(axis=0)
            sizes = sizes if sizes.any() else np.ones_like(sizes)
            kick, rows = np.resize(kicks, len(sizes)), geometry.by_speeds(e, held, x)[0] * sizes
            kick -= np.linalg.lstsq(rows, rows @ kick, rcond=1e-7)[0]
            x[speeds] += spread * sizes * kick
        if not np.isfinite(x).all():
            reject()
        try:
            return simulate(system, x[0], initial=state_at(system, x)).at(x[0])
        except SolverError:
            reject()

    kicks = st.lists(_SHARES, min_size=count, max_size=count)
    return st.builds(state, parameters(system, spread, ranges), _SHARES, kicks)
