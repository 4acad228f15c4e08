"""Periodic orbits, forced or self-excited, and the parameters that give them wanted measures."""

import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from physfw.analysis.periodic.cycles import is_stable, multipliers, recentred, search
from physfw.analysis.periodic.floquet import by_size, period_of, state_names
from physfw.analysis.periodic.shooting import Shot, close
from physfw.analysis.sensitivity import parameter_changes
from physfw.assembly.calculus import needed
from physfw.errors import ModelError, PhysfwError, SolverError
from physfw.model.model import Model
from physfw.model.units import si_difference, to_si
from physfw.native.system import System
from physfw.solvers.result import Result, Samples, State
from physfw.solvers.simulation import settings, starting_inputs
from physfw.solvers.start import compiled


class Orbit(Result):
    """One `period` of a periodic motion, as a `Result` whose `parameters` are those found.

    `multipliers`, `monodromy` and `states` are as in `Floquet`, less the coordinates that no law
    depends on. A self-excited orbit has one multiplier of 1, which `stable` leaves out.
    """

    def __init__(self, shot: Shot) -> None:
        super().__init__(shot.system, shot.given, shot.run, shot.x[0] + shot.span)
        self.period, self.stable = float(shot.span), is_stable(shot)
        self.multipliers = by_size(multipliers(shot), shot.coordinates.held)
        self.monodromy = shot.monodromy
        self.states = state_names(shot.system, shot.coordinates.picked)

    def max(self, name: Any) -> float:
        """The greatest value of a result over the cycle, to the solver's accuracy."""
        return _peak(self, name)

    def min(self, name: Any) -> float:
        """The least value of a result."""
        return _trough(self, name)

    def range(self, name: Any) -> float:
        """The greatest value of a result less the least."""
        return _range(self, name)

    def mean(self, name: Any) -> float:
        """The mean of a result over time. The impulses of impacts are not in it."""
        return _mean(self, name)

    def __repr__(self) -> str:
        kind = "Stable" if self.stable else "Unstable"
        return f"<{kind} orbit of {self.system.name!r}: period {self.period:.7g} s>"


class _Goal(NamedTuple):
    """A target: its key, the function that measures it on a run, its value in SI, its result."""

    key: str
    measure: Callable[[Result], float]
    value: float
    result: str = ""


def periodic_orbit(
    system: Model | System,
    period: Any = None,
    *,
    targets: Mapping[str, Any] | None = None,
    free: Any = (),
    parameters: Mapping[str, Any] | None = None,
    initial: State | None = None,
    rtol: float = 1e-10,
    atol: float = 1e-12,
    method: str = "auto",
) -> Orbit:
    """The periodic motion next to the initial state, or else the one that it settles into.

    `period` is that of the forcing or a multiple, needed only if the laws do not tell it. For a
    self-excited motion it is a first guess. The parameters in `free`, a list or a dict of first
    guesses, change until the `targets` are met: {"period": "1.4 s", "range(basket.angle)": 4.7},
    and likewise max, min and mean. A search that fails raises `SolverError`.
    """
    system = compiled(system)
    goals = [_goal(system, key, value) for key, value in (targets or {}).items()]
    names = system._named(free) if free else []
    if len(names) > len(goals):
        raise ModelError(
            f"{len(names)} parameters are free for {len(goals)} targets; give a target for each."
        )
    e = system._equations
    used = set(needed(value for kernel in e.kernels.values() for value in kernel))
    used |= set(needed(e.express(goal.result) for goal in goals if goal.result))
    if idle := [name for name in names if e.express(name) not in used]:
        raise ModelError(
            f"{idle[0]!r} is in no law, so it cannot shape the orbit. To choose one orbit of a "
            "family, give a target and leave no parameter free for it."
        )
    if isinstance(free, Mapping):
        parameters = {**(parameters or {}), **free}
    x = starting_inputs(system, parameters, initial)
    given = None if period is None else period_of(system, period)
    orbit = search(system, x, given, settings(rtol, atol, method))
    found = Orbit(_meet(orbit, goals, names) if goals else orbit)
    neutral = np.count_nonzero(np.abs(found.multipliers - 1) < 1e-6) - (not orbit.forcing)
    if names and neutral > 0 and len(names) == len(goals):
        warnings.warn(
            "The orbit is one of a family, as where nothing is lost, so other parameters meet the "
            "targets too. Add a target, such as an amplitude.",
            stacklevel=2,
        )
    return found


def _meet(orbit: Shot, goals: list[_Goal], names: list[str]) -> Shot:
    """Follow the orbit as its measures move to their targets, in steps as long as will work."""
    system, (keys, measures, wanted, _) = orbit.system, zip(*goals, strict=True)

    def measured(shot: Shot) -> Any:
        return np.array([measure(shot.result) for measure in measures])

    first = measured(orbit)
    scale = np.where(wanted, np.abs(wanted), np.where(first, np.abs(first), 1.0))

    def misses(aim: Any, shot: Shot) -> Any:
        return (measured(shot) - aim) / scale

    done, stride = 0.0, 1.0
    for _ in range(24):
        changes, sizes = parameter_changes(system, orbit.x, names)
        aim = first + (done + stride) * (wanted - first)
        free = changes.argmax(axis=1).tolist()
        found = close(orbit, free, sizes, partial(misses, aim))
        if found and done + stride == 1:
            return found
        if found:
            orbit, done, stride = found, done + stride, min(2 * stride, 1 - done - stride)
            with suppress(PhysfwError):
                orbit = close(recentred(orbit)) or orbit
        elif (stride := stride / 2) < 1 / 200:
            break
    reached = [*zip(keys, measured(orbit), strict=True)]
    reached += [(name, orbit.result.parameters[name]) for name in names]
    raise SolverError(
        f"No periodic orbit of {system.name!r} was found that meets the targets. The nearest has, "
        f"in SI, {', '.join(f'{name} = {value:.6g}' for name, value in reached)}. Change the "
        "targets or the other parameters, or leave others free.",
        Orbit(orbit),
    )


def _goal(system: System, key: str, value: Any) -> _Goal:
    kinds: dict[str, Any] = {"range": _range, "mean": _mean, "max": _peak, "min": _trough}
    match = re.fullmatch(r"\s*(\w+)\(\s*(.+?)\s*\)\s*", str(key))
    if key != "period" and not (match and match[1] in kinds):
        raise ModelError(
            f"{key!r} is not a target. Use 'period', or 'range(x)', 'max(x)', 'min(x)' or "
            "'mean(x)' with the name of a result for x."
        )
    unit = system.unit(match[2]) if match else "s"
    try:
        number = float((si_difference if match and match[1] == "range" else to_si)(value, unit))
        if not np.isfinite(number):
            raise ValueError("give a finite number")
    except ValueError as error:
        raise ModelError(f"The target {key!r} cannot be {value!r}: {error}.") from None
    if match:
        return _Goal(key, lambda run: kinds[match[1]](run, match[2]), number, match[2])
    return _Goal(key, lambda run: run.t[-1] - run.t[0], number)


def _peak(result: Result, name: Any, sign: float = 1.0) -> float:
    """Look closer, twice, round each sample that may be next to the highest point."""
    t, values = result.t, sign * result[name]
    padded = np.r_[-np.inf, values, -np.inf]
    tops = (values >= padded[:-2]) & (values >= padded[2:])
    tops = np.flatnonzero(tops & (values >= values.max() - 1e-2 * np.ptp(values)))
    best, rest = values.max(), result._rest
    for i in tops[np.argsort(-values[tops])[:8]]:
        row, end = result._samples[max(i - 1, 0)], t[min(i + 1, len(t) - 1)]
        for _ in range(2):
            rows = result._again(np.r_[row, rest], end, np.linspace(row[0], end, 65), False)
            near = sign * Samples(result.system, rows, rest, None)[name]
            j, best = int(near.argmax()), max(best, near.max())
            row, end = rows[max(j - 1, 0)], rows[min(j + 1, 64), 0]
    return float(sign * best)


def _trough(result: Result, name: Any) -> float:
    return _peak(result, name, -1.0)


def _range(result: Result, name: Any) -> float:
    return _peak(result, name) - _trough(result, name)


def _mean(result: Result, name: Any) -> float:
    """Gauss's rule between the samples, which include both sides of every event."""
    t, (nodes, weights) = result.t, np.polynomial.legendre.leggauss(3)
    halves = np.diff(t)[:, None] / 2
    values = result.at((t[:-1, None] + halves * (1 + nodes)).ravel())[name]
    return float(values @ (halves * weights).ravel() / (t[-1] - t[0]))
