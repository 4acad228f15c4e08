"""The stability of periodic motion: Floquet multipliers, and charts of them over parameters."""

import math
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from tokenize import TokenError
from typing import Any

import attrs
import numpy as np
import sympy

from physfw.analysis.periodic.cycles import largest_stable, search
from physfw.analysis.periodic.shooting import Period, Shot, transition
from physfw.analysis.periodic.structure import structure
from physfw.errors import ModelError, PhysfwError, SolverError, unknown
from physfw.ir.autodiff import Derivative
from physfw.ir.graph import Value
from physfw.ir.passes import Dependence, Substitution
from physfw.memory import afford
from physfw.model.arguments import numbers
from physfw.model.model import Model
from physfw.model.units import measure
from physfw.simulation.compiling import compiled
from physfw.simulation.initialize import initial_inputs
from physfw.simulation.lanes import transitions
from physfw.simulation.result import State
from physfw.simulation.run import Settings
from physfw.simulation.simulate import duration, settings, starting_inputs
from physfw.simulation.system import System, parameter_index, parameter_names, parameter_values

CHECKED = 1000  # the most points of a chart at which its period is checked
PHASES = np.arange(1, 8) * 0.618034 % 1 + [[0], [1]]  # times in two periods, as shares of one


@attrs.frozen(eq=False)
class Floquet:
    """What one `period` does to small departures from a periodic motion.

    `monodromy` acts on the changes of `states`. `multipliers` are its eigenvalues, largest first,
    and a zero for each freedom that a closed contact or stuck friction takes away. The motion is
    `stable` if none lies outside the unit circle by more than the error of integration.
    """

    period: float
    multipliers: Any
    stable: bool
    monodromy: Any = attrs.field(repr=False)
    states: list[str] = attrs.field(repr=False)
    _least: float = attrs.field(default=0.0, repr=False)  # a smaller multiplier is mostly error

    @property
    def exponents(self) -> Any:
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
    period: Any,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: State | Mapping[Any, Any] | None = None,
    rtol: float = 1e-9,
    atol: float = 1e-11,
    method: str = "auto",
) -> Floquet:
    """The Floquet multipliers over a period, which may be an expression such as "2*pi/w0".

    Those of a linear model hold for all its motions. For any other they belong to the motion from
    the initial state if that repeats, and else to the orbit that `periodic_orbit` finds from it.
    """
    system = compiled(system)
    x, span = starting_inputs(system, parameters, initial), period_of(system, period)
    found = _point(system, x, span, settings(rtol, atol, method))
    _check_period(system, x, x[None, system.explicit.slices["p"]], np.array([found.period]), ())
    return found


def _point(system: System, x: Any, period: Period, chosen: Settings) -> Floquet:
    """All the work for one set of parameters, from the inputs `x` at the start."""
    form, span = structure(system), period(x)
    if not form.linear:
        shot = Shot(system, x, span, chosen)
        if (np.abs(shot.miss) > 1e-6 * shot.scale + shot.noise).any() or shot.creeps:
            shot = search(system, x, period, chosen)
            if abs(span / shot.span - max(1, round(span / shot.span))) > 1e-3:
                raise SolverError(
                    f"The motion of {system.name!r} repeats after {shot.span:.9g} s, not after "
                    f"{span:.9g} s. Use pf.periodic_orbit, which finds the period."
                )
            span = shot.span * round(span / shot.span)
        x = shot.x
    elif form.e.dae.constraints or form.light:
        x = form.settled(x)
    coordinates = form.coordinates(x)
    matrix = transition(system, x, span, coordinates, 1.0, chosen)
    values = by_size(np.linalg.eigvals(matrix), coordinates.held)
    largest, names = float(np.abs(values).max(initial=0)), state_names(system, coordinates.picked)
    least = 100 * (chosen.atol + chosen.rtol * largest)
    return Floquet(span, values, largest <= largest_stable(chosen), matrix, names, least)


def _check_period(system: System, x: Any, points: Any, spans: Any, varied: Iterable[str]) -> None:
    """Warn if, at some of the `points` of parameters, the equations differ one period later."""
    form = structure(system)
    if form.e.dae.constraints and not form.linear:  # the whole motion is known to repeat
        return
    if len(points) > CHECKED:  # a wrong period is wrong along whole lines of a grid
        some = np.sort(np.arange(CHECKED) * 0.618034 % 1 * len(points)).astype(int)
        points, spans = points[some], spans[some]
    if form.e.dae.constraints or form.e.groups["w"]:
        starts = [x] if len(points) == 1 else (initial_inputs(system.explicit, p) for p in points)
        wrong = np.array(list(map(partial(_differs, system), starts, spans)))
    else:
        wrong = _differ(system, x, points, spans)
    if wrong.any():
        first = wrong.argmax()
        values = ", ".join(f"{n} = {points[first, parameter_index(system, n)]:.7g}" for n in varied)
        where = f" at {values} ({wrong.sum()} of {len(wrong)} points tried)" * bool(values)
        warnings.warn(
            f"The equations of {system.name!r} do not repeat after {spans[first]:.9g} s{where}, so "
            "the multipliers describe only that first stretch of time. Check the period, which "
            "may be an expression such as '2*pi/w'.",
            stacklevel=3,
        )


def _differs(system: System, x: Any, span: float) -> bool:
    """Whether the linearised equations, at the same state, differ one period later."""
    form = structure(system)
    change = np.zeros((1, len(x)))
    change[0, form.acting] = np.random.default_rng(0).uniform(1, 2, len(form.acting))
    if (
        form.e.dae.constraints
    ):  # a drive ties the state to the time, so that only whole motions compare
        states = Shot(system, x, 2 * span, Settings()).result.at(x[0] + span * PHASES.ravel())._x
    else:
        states = [form.settled(np.append(t, x[1:])) for t in x[0] + span * PHASES.ravel()]
    found = [form.probe(then, change)[2][0, np.array(form.acting, int) - 1] for then in states]
    return bool(_unlike(np.reshape(found, (*PHASES.shape, -1))).any())


def _differ(system: System, x: Any, points: Any, spans: Any) -> Any:
    """The same for many points at once, where nothing is solved for."""
    form, e = structure(system), system.explicit

    def slopes() -> list[Value]:
        weights = np.random.default_rng(0).uniform(1, 2, len(form.acting)).tolist()
        change = Derivative(dict(zip([e.inputs[i] for i in form.acting], weights, strict=True)).get)
        pairs = zip(e.dae.modes, [e.resolve(m.update) for m in e.dae.modes], strict=True)
        now = Substitution(
            {m.leaf: value for m, value in pairs if m.kind not in ("latch", "watch")}
        )
        found = [now(change(e.kernels["rates"][i - 1])) for i in form.acting]
        return list(filter(Dependence({e.dae.symbols.time: 1}), found))

    inputs, wrong = list(x), np.zeros(len(points), bool)
    inputs[e.slices["p"]] = [p if np.ptp(p) else p[0] for p in points.T]
    inputs[0] = x[0] + PHASES[..., None] * (spans if np.ptp(spans) else spans[0])
    for found in e.evaluate(system._once("timed slopes", slopes), inputs):
        wrong |= _unlike(found)
    return wrong


def _unlike(found: Any) -> Any:
    """For each column of values at the `PHASES`, whether the second period is unlike the first."""
    first, second = found
    low, high = found.min(axis=(0, 1)), found.max(axis=(0, 1))
    return np.abs(second - first).max(axis=0) > 1e-2 * (high - low) + 1e-9 * np.abs(high)


def by_size(values: Any, zeros: int) -> Any:
    """Multipliers and some zeros, the largest first."""
    values = np.r_[values, np.zeros(zeros)].astype(complex)
    return values[np.argsort(-np.abs(values), kind="stable")]


def state_names(system: System, places: Iterable[int]) -> list[str]:
    """The names of the states at some places among the inputs."""
    return [system.explicit.states[i - 1].name for i in places]


def period_of(system: System, period: Any) -> Period:
    """A time, an expression of parameters or a function of a dict of them, as a `Period`."""
    e, names = system.explicit, list(system.parameters)
    if isinstance(period, str) and not _is_time(period):
        period = _parsed(period, names + system.names)
    if isinstance(period, sympy.Expr):
        known = {s: sympy.Symbol(s.name) for s in period.free_symbols}
        for name in sorted(s.name for s in known):
            if name not in names + system.names or not e.dae.symbols.is_constant([e.result(name)]):
                raise ModelError(
                    f"The period may depend only on parameters. {unknown('parameter', name, names)}"
                )
        value = e.result(period.xreplace(known))
        return lambda x: duration(e.evaluate([value], x)[0], "period", 1e-300)
    if callable(period):
        return lambda x: duration(
            period(dict(zip(names, x[e.slices["p"]], strict=True))), "period", 1e-300
        )
    fixed = duration(period, "period", 1e-300)
    return lambda x: fixed


def _is_time(period: Any) -> bool:
    """Whether a period is a number, with a unit of time or without."""
    try:
        return measure(period)[1] in (None, "s")
    except ValueError:
        return False


def _parsed(text: str, names: list[str]) -> Any:
    """A text as an expression."""
    known: dict[str, Any] = {}
    for i, name in sorted(enumerate(names), key=lambda pair: -len(pair[1])):
        if name.isidentifier():
            known[name] = sympy.Symbol(name)
        elif name in text:
            text, known[f"_p{i}"] = text.replace(name, f"_p{i}"), sympy.Symbol(name)
    try:
        return sympy.sympify(text, known)
    except (sympy.SympifyError, TokenError, TypeError, AttributeError):
        raise ModelError(
            f"The period {text!r} is neither a time, such as '2 s', nor an expression of "
            "parameters, such as '2*pi/w'."
        ) from None


@attrs.frozen(eq=False)
class StabilityChart:
    """Multipliers over a `grid` of parameters in SI, whose order is that of the arrays' axes.

    Where a point failed, they are NaN, and `failures` holds the reason under the point's index.
    """

    grid: dict[str, Any]
    multipliers: Any = attrs.field(repr=False)
    stable: Any = attrs.field(repr=False)
    failures: dict[tuple[int, ...], str]
    units: dict[str, str | None] = attrs.field(repr=False)

    @property
    def largest(self) -> Any:
        """The size of the largest multiplier at each point."""
        return np.abs(self.multipliers).max(axis=-1, initial=0)

    def plot(self, path: Any = None, *, ax: Any = None) -> Any:
        """Draw a chart over one or two parameters, the first across. Returns the figure."""
        from physfw.plotting.stability import plot_chart

        return plot_chart(self, ax, path)


def stability_chart(
    system: Model | System,
    period: Any,
    grid: Mapping[Any, Any],
    *,
    parameters: Mapping[str, Any] | None = None,
    rtol: float = 1e-9,
    atol: float = 1e-11,
    method: str = "auto",
) -> StabilityChart:
    """`floquet` at every combination of the values in `grid`, a dict by parameter."""
    system = compiled(system)
    axes, span = _axes(system, grid), period_of(system, period)
    chosen = settings(rtol, atol, method)
    values, shape = parameter_values(system, parameters), tuple(map(len, axes.values()))
    places, n = list(map(system._place, axes)), len(system.states)
    afford(math.prod(shape), 16 * (len(system.explicit.inputs) + n * n), "points of the grid")
    points = np.tile(values, (math.prod(shape), 1))
    points[:, places] = np.transpose([*map(np.ravel, np.meshgrid(*axes.values(), indexing="ij"))])
    quick, spans = _side_by_side(system, points, span, _is_time(period), chosen)
    done = ~np.isnan(quick[:, 0]) if quick.size else np.zeros(len(points), bool)
    found, failures = {}, {}
    errors: list[PhysfwError] = []
    for i in np.flatnonzero(~done):
        try:
            found[i] = _point(system, initial_inputs(system.explicit, points[i]), span, chosen)
        except PhysfwError as error:
            index = tuple(map(int, np.unravel_index(i, shape)))
            failures[index], errors = str(error), errors or [error]
    done[list(found)] = True
    if not done.any():
        raise errors[0]
    spans[list(found)] = [point.period for point in found.values()]
    x = initial_inputs(system.explicit, points[np.flatnonzero(done)[-1]])
    _check_period(system, x, points[done], spans[done], axes)
    if failures:
        warnings.warn(
            f"{len(failures)} points failed; see the chart's `failures`. The first: {errors[0]}",
            stacklevel=2,
        )
    count = max([quick.shape[1], *(len(point.multipliers) for point in found.values())])
    multipliers = np.zeros((len(points), count), complex)
    multipliers[:, : quick.shape[1]] = quick
    for i, point in found.items():
        multipliers[i] = np.pad(point.multipliers, (0, count - len(point.multipliers)))
    multipliers[~done] = np.nan
    stable = done & (np.abs(multipliers[:, :1]) <= largest_stable(chosen)).all(axis=1)
    units = {name: system.unit(name) for name in axes}
    return StabilityChart(
        axes, multipliers.reshape(*shape, count), stable.reshape(shape), failures, units
    )


def _side_by_side(
    system: System, points: Any, period: Period, fixed: bool, chosen: Settings
) -> tuple[Any, Any]:
    """The multipliers and periods of a smooth linear system. NaN leaves a point to `_point`."""
    form, e = structure(system), system.explicit
    smooth = not (e.guards or e.dae.modes or e.groups["w"] or form.quaternions.size)
    if not (smooth and form.acting and form.linear and chosen.method in ("auto", "native")):
        return np.zeros((len(points), 0)), np.zeros(len(points))
    xs = np.zeros((len(points), len(e.inputs)))
    xs[:, e.slices["p"]] = points
    valid, spans = np.ones(len(xs), bool), np.zeros(len(xs))
    for margin in e.evaluate([r.value for r in e.dae.requirements], xs.T):
        valid &= margin >= 0
    for i, x in enumerate(xs[:1] if fixed else xs):
        try:
            spans[i : None if fixed else i + 1] = period(x)
        except ModelError:
            valid[i] = False
    found = np.full((len(xs), len(form.acting)), np.nan, complex)
    if valid.any():
        matrices = transitions(system, form.acting, xs[valid], spans[valid], chosen)
        valid[valid] = finished = np.isfinite(matrices[:, 0, 0])
        found[valid] = _eigenvalues(matrices[finished])
    return found, spans


def _eigenvalues(matrices: Any) -> Any:
    """Those of many matrices, largest first. LAPACK would take longer on 2 x 2 than the runs."""
    if matrices.shape[-1] != 2:
        values = np.linalg.eigvals(matrices)
        return np.take_along_axis(values, np.argsort(-np.abs(values), kind="stable"), 1)
    (a, b), (c, d) = np.moveaxis(matrices, 0, -1)
    root = np.sqrt((a - d) ** 2 / 4 + b * c + 0j) * np.where(a + d < 0, -1, 1)
    return np.stack([(a + d) / 2 + root, (a + d) / 2 - root], axis=1)


def _axes(system: System, grid: Mapping[Any, Any]) -> dict[str, Any]:
    if not isinstance(grid, Mapping):
        raise ModelError(
            "'grid' must be a dict of parameters and their values, as in {'k': [1, 2]}."
        )
    pairs = zip(parameter_names(system, grid), grid.values(), strict=True)
    return {n: numbers(given, system.unit(n), f"The grid of {n!r}") for n, given in pairs}
