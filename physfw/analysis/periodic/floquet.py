"""The stability of periodic motion: Floquet multipliers, and charts of them over parameters.

Small departures from a motion of period T obey linear equations with coefficients of that period.
The monodromy matrix takes them through one period, and its eigenvalues are the multipliers.
"""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import NDArray

from physfw.analysis.grids import by_index
from physfw.analysis.periodic.cycles import (
    MULTIPLIER_ERROR,
    find_orbit,
    is_stable,
    largest_stable,
    orbit_multipliers,
)
from physfw.analysis.periodic.periods import GivenPeriod, check_period, is_time, period_function
from physfw.analysis.periodic.phase_space import phase_space
from physfw.analysis.periodic.shot import Period, Shot, monodromy
from physfw.analysis.runner import Runner
from physfw.arrays import BoolArray, ComplexArray, FloatArray
from physfw.errors import ModelError, SolverError
from physfw.memory import afford
from physfw.model.model import Model
from physfw.model.types import ByName, ParameterValues, Values
from physfw.simulation.compiling import compiled
from physfw.simulation.initialize import initial_inputs
from physfw.simulation.lanes import transition_problem
from physfw.simulation.run import Settings
from physfw.simulation.samples import State
from physfw.simulation.simulate import settings, starting_inputs
from physfw.simulation.system import (
    System,
    parameter_grid,
    parameter_index,
    parameter_names,
    parameter_values,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A motion that repeats within this share of its range is taken as it is, without shooting. The
# multipliers are then off by about as much, which the verdict on stability allows for.
REPEATS = 1e-6
SAME_PERIOD = 1e-3  # the given period need agree with the orbit's to only three digits


@attrs.frozen(eq=False)
class Floquet:
    """What one period does to small departures from a periodic motion.

    Attributes
    ----------
    period : s
    multipliers : complex array
        The eigenvalues of `monodromy`, largest first, and a zero for each freedom that a closed
        contact or stuck friction takes away.
    stable : bool
        Whether none lies outside the unit circle by more than the error of integration.
    monodromy : array
        It acts on the changes of `states`.
    states : list of str
    """

    period: float
    multipliers: ComplexArray
    stable: bool
    monodromy: FloatArray = attrs.field(repr=False)
    states: list[str] = attrs.field(repr=False)
    _least: float = attrs.field(default=0.0, repr=False)  # a smaller multiplier is mostly error

    @property
    def exponents(self) -> ComplexArray:
        """The logarithms of the multipliers over the period. Real parts are rates of growth.

        One whose multiplier is lost in the error of integration is NaN, with a warning.
        """
        lost = np.abs(self.multipliers) < self._least
        lost[len(self.states) :] = False  # the zeros of closed contacts are exact
        if lost.any():
            warnings.warn(
                f"Multipliers below {self._least:.2g} are lost in the error of integration, so "
                f"their exponents, which are below {math.log(self._least) / self.period:.4g} 1/s, "
                "are NaN. Lower rtol and atol, or use pf.modes if the equations are constant.",
                stacklevel=2,
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(lost, np.nan, np.log(self.multipliers) / self.period)


def floquet(
    system: Model | System,
    period: GivenPeriod,
    *,
    parameters: ParameterValues | None = None,
    initial: State | ParameterValues | None = None,
    rtol: float = 1e-9,
    atol: float = 1e-11,
    method: str = "auto",
) -> Floquet:
    """The Floquet multipliers, which tell whether a periodic motion is stable.

    Those of a linear model hold for all its motions. For any other they belong to the motion from
    the initial state if that repeats, and else to the orbit that `periodic_orbit` finds from it.

    Parameters
    ----------
    system : Model or System
    period : s
        A time, an expression of parameters such as "2*pi/w0", or a function of a dict of them.
    parameters, initial, rtol, atol, method
        As for `simulate`.

    Returns
    -------
    Floquet

    Examples
    --------
    >>> import sympy
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> k = m.parameter("a", 1) - 0.4 * sympy.cos(2 * pf.t)  # Mathieu's equation
    >>> spring = m.add(pf.Spring("spring", k), m.add(pf.Mass("mass", 1)))
    >>> pf.floquet(m, "pi").stable
    False
    """
    system = compiled(system)
    x, span = starting_inputs(system, parameters, initial), period_function(system, period)
    found = _floquet(system, x, span, settings(rtol, atol, method))
    check_period(system, x, x[None, system.explicit.slices["p"]], np.array([found.period]), ())
    return found


def _floquet(system: System, x: FloatArray, period: Period, solver: Settings) -> Floquet:
    """The multipliers for one set of parameters, from the inputs `x` at the start."""
    space, span, orbit = phase_space(system), period(x), None
    if not space.linear:
        orbit, cycles = _orbit(system, x, period, solver)
        x, span = orbit.x, cycles * orbit.span
    elif space.dae.resets:  # a cycle ends after a tick, so it must begin after one
        x = Shot(system, x, 0.0, solver).x
    elif space.dae.constraints or space.massless:
        x = space.consistent(x)
    if orbit and orbit.relative:  # its ends compare only in the coordinates that its turns leave
        coordinates, matrix = orbit.coordinates, np.linalg.matrix_power(orbit.monodromy, cycles)
        values = orbit_multipliers(orbit) ** cycles
    else:
        coordinates = space.coordinates(x)
        matrix = monodromy(system, x, span, coordinates, solver)
        values = np.linalg.eigvals(matrix).astype(complex)
    largest, names = float(np.abs(values).max(initial=0)), state_names(system, coordinates.picked)
    stable = largest <= largest_stable(solver) or bool(orbit and orbit.moves and is_stable(orbit))
    error = MULTIPLIER_ERROR * (solver.atol + solver.rtol * largest)
    return Floquet(span, by_size(values, coordinates.held), stable, matrix, names, error)


def _orbit(system: System, x: FloatArray, period: Period, solver: Settings) -> tuple[Shot, int]:
    """The motion from `x` if it repeats, or else an orbit; and its cycles in the `period`."""
    shot = Shot(system, x, span := period(x), solver)
    if (np.abs(shot.mismatch) <= REPEATS * shot.scale + shot.noise).all() and not shot.creeps:
        shot.forcing = None if shot.autonomous else period
        return shot, 1
    shot = find_orbit(system, x, period, solver)
    cycles = max(1, round(span / shot.span))
    if abs(span / shot.span - cycles) > SAME_PERIOD:
        raise SolverError(
            f"The motion of {system.name!r} repeats after {shot.span:.9g} s, not after "
            f"{span:.9g} s. Use pf.periodic_orbit, which finds the period."
        )
    return shot, cycles


def by_size(values: NDArray[np.inexact], zeros: int) -> ComplexArray:
    """Multipliers and some zeros, the largest first."""
    found = np.r_[values, np.zeros(zeros)].astype(complex)
    return found[np.argsort(-np.abs(found), kind="stable")]


def state_names(system: System, places: Iterable[int]) -> list[str]:
    """The names of the states at some places among the inputs."""
    return [system.explicit.states[i - 1].name for i in places]


@attrs.frozen(eq=False)
class StabilityChart:
    """Multipliers over a grid of parameters. Each array has an axis for each, in the grid's order.

    Attributes
    ----------
    grid : dict
        The values of each parameter, in SI.
    multipliers : complex array
        As in `Floquet`, along a last axis. They are NaN where a point failed.
    stable : array of bool
    failures : dict
        The reason for each point that failed, by its index.
    units : dict
        The SI unit of each parameter.
    """

    grid: dict[str, FloatArray]
    multipliers: ComplexArray = attrs.field(repr=False)
    stable: BoolArray = attrs.field(repr=False)
    failures: dict[tuple[int, ...], str]
    units: dict[str, str | None] = attrs.field(repr=False)

    @property
    def largest(self) -> FloatArray:
        """The size of the largest multiplier at each point."""
        return np.abs(self.multipliers).max(axis=-1, initial=0)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a chart over one or two parameters, the first across. Returns the figure.

        Parameters
        ----------
        path : str or Path, optional
            A file to write the figure to.
        ax : matplotlib.axes.Axes, optional
            Where to draw, in place of a new figure.
        """
        from physfw.plotting.stability import plot_chart

        return plot_chart(self, ax, path)


def stability_chart(
    system: Model | System,
    period: GivenPeriod,
    grid: ByName[Values],
    *,
    parameters: ParameterValues | None = None,
    rtol: float = 1e-9,
    atol: float = 1e-11,
    method: str = "auto",
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> StabilityChart:
    """The Floquet multipliers over a grid of parameters.

    The points of a smooth linear model run side by side, as in `ensemble`. A point that fails is
    recorded, and no other is lost.

    Parameters
    ----------
    system, period
        As for `floquet`.
    grid : dict
        The values of each parameter. Every combination is a point.
    parameters, rtol, atol, method
        As for `simulate`, and the same at all points.
    executor, workers, progress
        As for `sweep`.

    Returns
    -------
    StabilityChart

    Examples
    --------
    >>> import sympy
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> k = m.parameter("a", 1) - 0.4 * sympy.cos(2 * pf.t)  # Mathieu's equation
    >>> spring = m.add(pf.Spring("spring", k), m.add(pf.Mass("mass", 1)))
    >>> pf.stability_chart(m, "pi", {"a": [0.5, 1, 2]}).stable
    array([ True, False,  True])
    """
    system = compiled(system)
    runner = Runner(system, "Charting", executor, workers, progress)
    axes, span = _axes(system, grid), period_function(system, period)
    solver = settings(rtol, atol, method)
    values, shape = parameter_values(system, parameters), tuple(map(len, axes.values()))
    places, n = [parameter_index(system, name) for name in axes], len(system.states)
    afford(math.prod(shape), 16 * (len(system.explicit.inputs) + n * n), "points of the grid")
    points = np.tile(values, (math.prod(shape), 1))
    points[:, places] = np.transpose([*map(np.ravel, np.meshgrid(*axes.values(), indexing="ij"))])
    multipliers, spans = _side_by_side(runner, points, span, is_time(period), solver)
    done = np.asarray(np.isfinite(multipliers).any(axis=1))
    stable = done & (np.abs(multipliers[:, :1]) <= largest_stable(solver)).all(axis=1)
    found, reasons = _one_by_one(runner, points, np.flatnonzero(~done).tolist(), span, solver)
    # The number of multipliers can differ between points. Zeros fill up the shorter rows.
    most = max([multipliers.shape[1], *(len(each.multipliers) for each in found.values())])
    multipliers = np.pad(multipliers, ((0, 0), (0, most - multipliers.shape[1])))
    for i, each in found.items():
        multipliers[i] = np.pad(each.multipliers, (0, most - len(each.multipliers)))
        done[i], stable[i], spans[i] = True, each.stable, each.period
    x = initial_inputs(system.explicit, points[np.flatnonzero(done)[-1]])
    check_period(system, x, points[done], spans[done], axes)
    if failures := by_index(reasons, shape):
        warnings.warn(
            f"{len(failures)} points failed; see the chart's `failures`. The first: "
            f"{reasons[min(reasons)]}",
            stacklevel=2,
        )
    multipliers[~done] = np.nan
    units = {name: system.unit(name) for name in axes}
    multipliers = multipliers.reshape(*shape, multipliers.shape[1])
    return StabilityChart(axes, multipliers, stable.reshape(shape), failures, units)


def _one_by_one(
    runner: Runner, points: FloatArray, left: list[int], period: Period, solver: Settings
) -> tuple[dict[int, Floquet], dict[int, str]]:
    """The multipliers at the points that are `left`, and why there are none at some of them."""
    system = runner.system

    def at(values: FloatArray) -> Floquet:
        return _floquet(system, initial_inputs(system.explicit, values), period, solver)

    outcomes = runner.map(at, list(points[left]), threads=runner.are_few(len(left)))
    found = {left[i]: each for i, each, _ in outcomes if each}
    if len(left) == len(points) and not found:
        found[0] = at(points[0])  # it raises the error, of which a worker has sent only the text
    return found, {left[i]: reason for i, _, reason in outcomes if left[i] not in found}


def _side_by_side(
    runner: Runner, points: FloatArray, period: Period, fixed: bool, solver: Settings
) -> tuple[ComplexArray, FloatArray]:
    """The multipliers and periods of a smooth linear system. NaN leaves a point to `_floquet`."""
    space, explicit = phase_space(runner.system), runner.system.explicit
    smooth = not (
        explicit.guards or explicit.dae.modes or explicit.groups["w"] or space.quaternions.size
    )
    if not (smooth and space.acting and space.linear and solver.method in ("auto", "native")):
        return np.zeros((len(points), 0), complex), np.zeros(len(points))
    xs = np.zeros((len(points), len(explicit.inputs)))
    xs[:, explicit.slices["p"]] = points
    spans = np.full(len(xs), np.nan)
    for i in [0] if fixed else range(len(xs)):
        with suppress(ModelError):
            spans[slice(None) if fixed else i] = period(xs[i])
    valid = np.isfinite(spans)
    for margin in explicit.evaluate([rule.value for rule in explicit.dae.requirements], xs.T):
        valid &= margin >= 0
    found = np.full((len(xs), len(space.acting)), np.nan, complex)
    if valid.any():
        lanes, rows = transition_problem(explicit, space.acting, points[valid], spans[valid])
        n = len(space.acting)
        matrices = runner.in_lanes(lanes, 0.0, np.ones(1), solver, rows).reshape(-1, n, n)
        valid[valid] = finished = np.isfinite(matrices[:, 0, 0])
        found[valid] = _eigenvalues(matrices[finished])
    return found, spans


def _eigenvalues(matrices: FloatArray) -> ComplexArray:
    """Those of many matrices, largest first. LAPACK would take longer on 2 x 2 than the runs."""
    if matrices.shape[-1] != 2:
        values = np.linalg.eigvals(matrices).astype(complex)
        return np.take_along_axis(values, np.argsort(-np.abs(values), kind="stable"), 1)
    (a, b), (c, d) = np.moveaxis(matrices, 0, -1)
    root = np.sqrt((a - d) ** 2 / 4 + b * c + 0j) * np.where(a + d < 0, -1, 1)
    return np.stack([(a + d) / 2 + root, (a + d) / 2 - root], axis=1)


def _axes(system: System, grid: ByName[Values]) -> dict[str, FloatArray]:
    if not isinstance(grid, Mapping):
        raise ModelError(
            "'grid' must be a dict of parameters and their values, as in {'k': [1, 2]}."
        )
    pairs = zip(parameter_names(system, grid), grid.values(), strict=True)
    return {n: parameter_grid(system, n, given, f"The grid of {n!r}") for n, given in pairs}
