"""Periodic orbits, forced or self-excited, and the parameters that give them wanted measures."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from physfw.analysis.periodic.cycles import (
    LEAST_MULTIPLIER_ERROR,
    find_orbit,
    is_stable,
    orbit_multipliers,
    recentred,
)
from physfw.analysis.periodic.floquet import by_size, state_names
from physfw.analysis.periodic.periods import GivenPeriod, period_function
from physfw.analysis.periodic.shooting import close_orbit
from physfw.analysis.periodic.shot import Shot
from physfw.analysis.sensitivity import parameter_seeds
from physfw.arrays import FloatArray
from physfw.errors import ModelError, PhysfwError, SolverError
from physfw.ir.passes import reachable
from physfw.model.model import Model
from physfw.model.types import Name, ParameterValues, Value
from physfw.model.units import si_difference, to_si
from physfw.simulation.compiling import compiled
from physfw.simulation.result import Result
from physfw.simulation.samples import State
from physfw.simulation.simulate import settings, starting_inputs
from physfw.simulation.system import System, parameter_names

# The continuation towards the targets halves its stride down to this share of the way, which takes
# eight failures, and has as many tries again for each of two more hard places.
LEAST_STRIDE, MAX_STRIDES = 1 / 200, 24


class Orbit(Result):
    """One `period` of a periodic motion, as a `Result` whose `parameters` are those found.

    `multipliers`, `monodromy` and `states` are as in `Floquet`, less the shifts and turns that
    change no law. A self-excited orbit has one multiplier of 1, which `stable` leaves out.
    """

    def __init__(self, shot: Shot) -> None:
        super().__init__(shot.system, shot.given, shot.run, shot.x[0] + shot.span)
        self.period, self.stable = float(shot.span), is_stable(shot)
        self.multipliers = by_size(orbit_multipliers(shot), shot.coordinates.held)
        self.monodromy = shot.monodromy
        self.states = state_names(shot.system, shot.coordinates.picked)

    def __repr__(self) -> str:
        kind = "Stable" if self.stable else "Unstable"
        return f"<{kind} orbit of {self.system.name!r}: period {self.period:.7g} s>"


class _Target(NamedTuple):
    """A target's key, the function that measures it on a run, its SI value and its result."""

    key: str
    measure: Callable[[Result], float]
    value: float
    result: str = ""


def periodic_orbit(
    system: Model | System,
    period: GivenPeriod | None = None,
    *,
    targets: Mapping[str, Value] | None = None,
    free: Name | Iterable[Name] | ParameterValues = (),
    parameters: ParameterValues | None = None,
    initial: State | ParameterValues | None = None,
    rtol: float = 1e-10,
    atol: float = 1e-12,
    method: str = "auto",
) -> Orbit:
    """The periodic motion next to the initial state, or else the one that it settles into.

    Parameters
    ----------
    system : Model or System
    period : s, optional
        That of the forcing or a multiple, needed only if the laws do not tell it. For a
        self-excited motion it is a first guess.
    targets : dict, optional
        What the motion is to have, as in {"period": "1.4 s", "range(basket.angle)": 4.7}, and
        likewise for max, min and mean.
    free : list or dict
        The parameters that change until the targets are met: names, or first guesses by name.
    parameters, initial, rtol, atol, method
        As for `simulate`.

    Returns
    -------
    Orbit
        A `Result` over one period, with its multipliers.

    Raises
    ------
    SolverError
        If the search fails.

    Examples
    --------
    >>> import sympy
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> mass = m.add(pf.Mass("mass", "1 kg"))
    >>> spring = m.add(pf.Spring("spring", m.parameter("k", "100 N/m")), mass)
    >>> damper = m.add(pf.Damper("damper", "2 N s/m"), mass)
    >>> shaker = m.add(pf.Force("shaker", sympy.sin(10 * pf.t)), mass)
    >>> orbit = pf.periodic_orbit(m)
    >>> print(round(orbit.period, 4), round(orbit.max("mass.x"), 6), orbit.stable)
    0.6283 0.05 True
    """
    system = compiled(system)
    wanted = [_target(system, key, value) for key, value in (targets or {}).items()]
    names = parameter_names(system, free) if free else []
    if len(names) > len(wanted):
        raise ModelError(
            f"{len(names)} parameters are free for {len(wanted)} targets; give a target for each."
        )
    explicit = system.explicit
    used = set(reachable(value for kernel in explicit.kernels.values() for value in kernel))
    used |= set(reachable(explicit.result(target.result) for target in wanted if target.result))
    if idle := [name for name in names if explicit.result(name) not in used]:
        raise ModelError(
            f"{idle[0]!r} is in no law, so it cannot shape the orbit. To choose one orbit of a "
            "family, give a target and leave no parameter free for it."
        )
    if isinstance(free, Mapping):
        parameters = {**(parameters or {}), **free}
    x = starting_inputs(system, parameters, initial)
    given = None if period is None else period_function(system, period)
    orbit = find_orbit(system, x, given, settings(rtol, atol, method))
    found = Orbit(_meet(orbit, wanted, names) if wanted else orbit)
    neutral = np.count_nonzero(np.abs(found.multipliers - 1) < LEAST_MULTIPLIER_ERROR) - (
        not orbit.forcing
    )
    if names and neutral > 0 and len(names) == len(wanted):
        warnings.warn(
            "The orbit is one of a family, as where nothing is lost, so other parameters meet the "
            "targets too. Add a target, such as an amplitude.",
            stacklevel=2,
        )
    return found


def _meet(orbit: Shot, targets: list[_Target], names: list[str]) -> Shot:
    """Continue the orbit as its measures move to their targets, in strides as long as will work."""
    system, (keys, measures, wanted, _) = orbit.system, zip(*targets, strict=True)

    def measured(shot: Shot) -> FloatArray:
        return np.array([measure(shot.result) for measure in measures])

    first = measured(orbit)
    scale = np.where(wanted, np.abs(wanted), np.where(first, np.abs(first), 1.0))

    def residual(share: float, shot: Shot) -> FloatArray:
        return (measured(shot) - first - share * (wanted - first)) / scale

    done, stride = 0.0, 1.0
    for _ in range(MAX_STRIDES):
        free = parameter_seeds(system, orbit.x, names)
        found = close_orbit(orbit, free, partial(residual, done + stride))
        if found and done + stride == 1:
            return found
        if found:
            orbit, done, stride = found, done + stride, min(2 * stride, 1 - done - stride)
            with suppress(PhysfwError):
                orbit = close_orbit(recentred(orbit)) or orbit
        elif (stride := stride / 2) < LEAST_STRIDE:
            break
    reached = [*zip(keys, measured(orbit), strict=True)]
    reached += [(name, orbit.result.parameters[name]) for name in names]
    raise SolverError(
        f"No periodic orbit of {system.name!r} was found that meets the targets. The nearest has, "
        f"in SI, {', '.join(f'{name} = {value:.6g}' for name, value in reached)}. Change the "
        "targets or the other parameters, or leave others free.",
        Orbit(orbit),
    )


def _target(system: System, key: str, value: Value) -> _Target:
    match = re.fullmatch(r"\s*(\w+)\(\s*(.+?)\s*\)\s*", str(key))
    if key != "period" and not (match and match[1] in ("range", "mean", "max", "min")):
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
        return _Target(key, lambda run: getattr(run, match[1])(match[2]), number, match[2])
    return _Target(key, lambda run: run.t[-1] - run.t[0], number)
