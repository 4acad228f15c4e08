"""Fitting parameters to measured histories, by least squares on exact sensitivities."""

import contextlib
import warnings
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from physfw.analysis.measurements import measurements
from physfw.analysis.sensitivity import sensitivities
from physfw.errors import ModelError, PhysfwError, SolverError, UnknownName, unknown
from physfw.ir.passes import reachable
from physfw.model.model import Model
from physfw.model.units import to_si
from physfw.simulation.compiling import compiled
from physfw.simulation.initialize import check_parameters
from physfw.simulation.result import Result, State
from physfw.simulation.simulate import simulate
from physfw.simulation.system import System, parameter_names, parameter_values


class FitWarning(UserWarning):
    """A fit whose values should not be taken as they stand."""


@attrs.frozen(eq=False, repr=False)
class Fit:
    """The fitted `values` and their `standard_errors`, by parameter and in SI.

    `residuals` holds measured less computed for each result, at the times `t` of the data.
    `covariance` is in the order of `values`. `parameters` holds all parameters, for other
    analyses, and `result` is the run with them.
    """

    values: dict[str, float]
    standard_errors: dict[str, float]
    residuals: dict[str, Any]
    t: Any
    covariance: Any
    parameters: dict[str, float]
    result: Result

    def __getitem__(self, name: Any) -> float:
        if (name := getattr(name, "name", name)) not in self.values:
            raise UnknownName(unknown("fitted parameter", name, self.values))
        return self.values[name]

    def __repr__(self) -> str:
        unit = self.result.system.unit
        return "\n".join(
            f"{name} = {value:.7g} +- {self.standard_errors[name]:.2g} {unit(name) or ''}".strip()
            for name, value in self.values.items()
        )


def fit(
    system: Model | System,
    data: Any,
    parameters: Any,
    *,
    columns: Mapping[str, str] | None = None,
    sigma: Any = None,
    bounds: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    initial: State | Mapping[Any, Any] | None = None,
    rtol: float = 1e-9,
    atol: float = 1e-11,
    method: str = "auto",
) -> Fit:
    """Find the `parameters`, given as names or as first guesses by name, that best match `data`.

    `data` is a file, a mapping or a DataFrame, with a column "t" and columns named as results;
    otherwise `columns` gives the column for each result to fit. `sigma` is the standard deviation
    of the noise, for all results or by result; without it each result's is estimated. `bounds`
    holds (low, high) by parameter, and `fixed` the values of parameters that are not fitted.
    """
    system = compiled(system)
    names = parameter_names(system, parameters)
    guesses = parameters if isinstance(parameters, Mapping) else {}
    values = parameter_values(system, {**(fixed or {}), **guesses}, initial)
    start = dict(zip(system.parameters, values.tolist(), strict=True))
    t, measured, noise = measurements(system, data, columns, sigma)
    options = {"initial": initial, "rtol": rtol, "atol": atol, "method": method}
    problem = _Problem(system, names, start, t, measured, options, bounds or {})
    if problem.seen.sum() < len(names):
        raise ModelError(f"{len(names)} parameters need at least as many measured values.")
    if t.min() < (begin := initial.t if isinstance(initial, State) else 0.0):
        raise ModelError(f"The data start at {t.min():g} s, before the run does at {begin:g} s.")
    spread = problem.spread[:, None] + 0 * t
    u, weights = problem.search(1 / (spread if noise is None else noise), noise is None)
    residuals = problem.residuals(u)
    covariance = _covariance(problem, u, residuals, weights, noise)
    for name in np.array(list(measured))[problem.astray(residuals, 0.3)]:
        _warn(
            f"The fitted model does not follow the measured {str(name)!r}, so the standard errors "
            "mean little. Try other first guesses, or check the model and the units of the data."
        )
    found = problem.values(u)
    return Fit(
        values={name: found[name] for name in names},
        standard_errors=dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
        residuals=dict(zip(measured, residuals, strict=True)),
        t=t,
        covariance=covariance,
        parameters=found,
        result=simulate(system, t.max(), parameters=found, **problem.options),
    )


class _Problem:
    """Residuals by result and time, as functions of `u`: the parameters over their `scale`."""

    def __init__(
        self,
        system: System,
        names: list[str],
        start: dict[str, float],
        t: Any,
        measured: dict[str, Any],
        options: dict[str, Any],
        bounds: Mapping[str, Any],
    ) -> None:
        self.system, self.names, self.start, self.options = system, names, start, options
        self.t, self.results, self.measured = t, list(measured), np.array(list(measured.values()))
        self.seen = ~np.isnan(self.measured)
        size, spread = np.nanmax(np.abs(self.measured), axis=1), np.nanstd(self.measured, axis=1)
        self.spread = np.where(size > 0, np.maximum(spread, 1e-3 * size), 1.0)
        self.scale = np.array([abs(start[n] or system.parameters[n]) or 1.0 for n in names])
        if wrong := [unknown("fitted parameter", n, names) for n in bounds if n not in names]:
            raise ModelError(*wrong)
        self.bounds = np.array([self._range(n, bounds.get(n)) for n in names]).T / self.scale
        self.first = np.clip([start[n] for n in names] / self.scale, *self.bounds)

    def _range(self, name: str, given: Any) -> tuple[float, float]:
        """The user's bounds, within those that components set on this parameter alone."""
        e, here = self.system.explicit, self.start[name]
        x, first = np.zeros(len(e.inputs)), e.slices["p"].start
        x[e.slices["p"]] = list(self.start.values())
        places = {n: first + list(self.start).index(n) for n in self.names}
        others = {e.inputs[i] for n, i in places.items() if n != name}
        rules = [r.value for r in e.dae.requirements if others.isdisjoint(reachable([r.value]))]

        def edge(outside: float) -> float:
            inside, trial = here, outside
            for _ in range(120):
                x[places[name]] = trial
                if np.all(np.array(e.evaluate(rules, x)) >= 0):
                    inside = trial
                else:
                    outside = trial
                if inside == outside:
                    return np.sign(outside - here) * np.inf
                trial = 0.0 if inside * outside < 0 else (inside + outside) / 2
            return inside

        reach = 1e6 * (abs(here) or 1.0)
        try:
            low, high = (
                side * np.inf if v is None else to_si(v, self.system.unit(name))
                for side, v in zip((-1, 1), (None, None) if given is None else given, strict=True)
            )
        except (TypeError, ValueError) as error:
            raise ModelError(f"The bounds of {name!r} must be (low, high): {error}.") from None
        check_parameters(e, np.array(list(self.start.values())))
        low, high = max(low, edge(here - reach)), min(high, edge(here + reach))
        if not low < high:
            raise ModelError(f"The bounds of {name!r} leave it no room; give (low, high).")
        return low, high

    def values(self, u: Any) -> dict[str, float]:
        return self.start | dict(zip(self.names, (u * self.scale).tolist(), strict=True))

    def residuals(self, u: Any, until: float = np.inf) -> Any:
        times, order = np.unique(self.t.clip(max=until), return_inverse=True)
        run = simulate(self.system, t_eval=times, parameters=self.values(u), **self.options)
        return self.measured - [run[name][order] for name in self.results]

    def slopes(self, u: Any, until: float = np.inf) -> Any:
        times, values = self.t.clip(max=until), self.values(u)
        found = sensitivities(self.system, times, self.names, parameters=values, **self.options)
        return -self.scale * np.array([found[name] for name in self.results])

    def solve(self, u: Any, weights: Any, until: float = np.inf) -> Any:
        from scipy.optimize import least_squares

        used = self.seen & (self.t <= until)

        # The search starts from 1 in each direction, which sets the size of its first steps.
        def misses(v: Any) -> Any:
            try:
                return (weights * self.residuals(v - 1 + u, until))[used]
            except PhysfwError:  # the search steps back from values with which the model fails
                return np.full(used.sum(), np.inf)

        if not np.isfinite(self.residuals(u, until)[used]).all():
            raise ModelError(
                "The measured results are not finite at the first guess; give another."
            )
        found = least_squares(
            misses,
            np.ones(len(u)),
            lambda v: (weights[..., None] * self.slopes(v - 1 + u, until))[used],
            bounds=self.bounds + 1 - u,
            ftol=1e-11,
            xtol=1e-11,
            gtol=1e-14,
            max_nfev=30 if until < np.inf else 200 + 50 * len(u),
        )
        found.x = np.clip(found.x - 1 + u, *self.bounds)
        return found

    def search(self, weights: Any, reweigh: bool) -> tuple[Any, Any]:
        """The best `u`, and the weights with which it is the best."""
        best = self.solve(self.first, weights)
        if not best.success or self.astray(self.residuals(best.x), 1e-3).any():
            # A long record of a vibration has many minima, and its beginning few.
            with contextlib.suppress(PhysfwError):
                u, times = self.first, np.sort(np.broadcast_to(self.t, self.seen.shape)[self.seen])
                for count in len(times) // 2 ** np.arange(6, 0, -1):
                    if count >= 4 * len(u) + 4:
                        u = self.solve(u, weights, times[count]).x
                if (other := self.solve(u, weights)).cost < (1 - 1e-6) * best.cost:
                    best = other
        for _ in range(8 if reweigh and len(self.results) > 1 else 0):
            noise = np.sqrt(np.nanmean(self.residuals(best.x) ** 2, axis=1))
            better = 1 / np.maximum(noise, 1e-5 * self.spread)[:, None] + 0 * self.t
            if np.ptp(np.log(better / weights)) < 0.02:
                break
            best, weights = self.solve(best.x, better), better
        if not best.success:
            reached = ", ".join(f"{n} = {self.values(best.x)[n]:.6g}" for n in self.names)
            raise SolverError(
                f"The fit did not settle, and was left at {reached}. Give closer first guesses, "
                "bounds, or fewer parameters."
            )
        return best.x, weights

    def astray(self, residuals: Any, share: float) -> Any:
        """For each result, whether more than a share of its spread is missed, and not as noise."""
        found = []
        for row, spread in zip(residuals[:, np.argsort(self.t)], self.spread, strict=True):
            row = row[~np.isnan(row)]
            smooth = np.mean(row[1:] * row[:-1]) if len(row) > 1 else 0.0  # noise averages out
            found.append(smooth > max((share * spread) ** 2, 2 * np.mean(row**2) / len(row) ** 0.5))
        return np.array(found)


def _covariance(problem: _Problem, u: Any, residuals: Any, weights: Any, noise: Any) -> Any:
    """The covariance of the parameters, with a warning for each reason to distrust it."""
    seen, names, slopes = problem.seen, np.array(problem.names), problem.slopes(u)
    effect = np.abs(slopes / problem.spread[:, None, None])[seen].max(axis=0) * np.fmax(abs(u), 1)
    idle = effect < 1e-7
    J, misses = (weights[..., None] * slopes)[seen] * ~idle, (weights * residuals)[seen]
    norms = np.where(idle, 1.0, np.linalg.norm(J, axis=0))
    left, sizes, right = np.linalg.svd(J / norms, full_matrices=False)
    clear = sizes > max(1e-6, 100 * problem.options["rtol"])
    inverse = (right[clear].T / sizes[clear] / norms[:, None]) @ left[:, clear].T
    if noise is None:  # each result's own, less the freedoms that the fit has taken from it
        result = np.nonzero(seen)[0]
        freedoms = np.bincount(result, 1 - np.sum(left[:, clear] ** 2, axis=1))
        variance = (np.bincount(result, misses**2) / freedoms.clip(1e-9))[result]
        exact = len(misses) == clear.sum()
    else:
        variance, exact = 1.0, False
    covariance = (inverse * variance) @ inverse.T
    errors = np.sqrt(np.diag(covariance))
    tied = (np.linalg.norm(right[~clear], axis=0) > 1e-3) & ~idle
    vague = (errors > 0.5 * np.abs(u)) & ~tied & ~idle
    alike = np.abs(covariance) > 0.99 * np.outer(errors, errors)
    loose = vague & ((alike & vague).sum(axis=1) > 1)
    bounded = (np.abs(u - problem.bounds) < 1e-7).any(axis=0) & ~idle & ~tied
    step = np.linalg.lstsq((J / norms)[:, ~bounded], misses, rcond=1e-5)[0] / norms[~bounded]
    stuck = np.zeros(len(u), bool)
    stuck[~bounded] = np.abs(step) > (0.5 * errors + 1e-4 * np.fmax(abs(u), 1))[~bounded]
    for which, text in (
        (idle, "The data do not depend on {}, which cannot be identified; measure something else."),
        (tied | loose, "The parameters {} cannot be told apart: the data fix only a combination "
         "of them. Fix one, or measure another result."),
        (bounded, "The fit ended at a bound of {}, where standard errors do not hold."),
        (stuck & ~tied, "The fit stopped short of a minimum in {}: nearby, the model fails or its "
         "results jump. Try other first guesses."),
    ):  # fmt: skip
        if which.any():
            _warn(text.format(", ".join(map(repr, names[which].tolist()))), 4)
    unbounded = idle | tied | exact
    covariance[unbounded], covariance[:, unbounded] = np.nan, np.nan
    covariance[unbounded, unbounded] = np.inf
    return covariance * np.outer(problem.scale, problem.scale)


def _warn(text: str, level: int = 3) -> None:
    warnings.warn(text, FitWarning, stacklevel=level)
