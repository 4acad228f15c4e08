"""Fitting parameters to measured histories, by least squares on exact sensitivities."""

import os
import warnings
from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from physfw.analysis.least_squares import LeastSquares, Options, covariance_of
from physfw.analysis.measurements import Columns, read_measurements
from physfw.arrays import FloatArray
from physfw.assembly.calls import refuse_calls
from physfw.errors import ModelError, UnknownName, unknown
from physfw.ir.passes import reachable
from physfw.model.model import Model
from physfw.model.types import ByName, Name, ParameterValues, Value, Values
from physfw.simulation.compiling import compiled
from physfw.simulation.initialize import check_parameters
from physfw.simulation.result import Result
from physfw.simulation.samples import State
from physfw.simulation.simulate import simulate
from physfw.simulation.system import System, parameter_array, parameter_names, parameter_values

# A component's limit on a parameter is sought within this factor of the first guess, by enough
# bisections to reach it to the last digit.
REACH, BISECTIONS = 1e6, 120


class FitWarning(UserWarning):
    """A fit whose values should not be taken as they stand.

    The data cannot tell its parameters apart or do not depend on one, or it has ended at a bound or
    short of a minimum, or the model does not follow the data.

    Examples
    --------
    >>> import warnings
    >>> import physfw as pf
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", pf.FitWarning)  # such a fit in this block would raise it
    """


@attrs.frozen(eq=False, repr=False)
class Fit:
    """What `fit` has found, in SI. `fit[name]` is `fit.values[name]`.

    Attributes
    ----------
    values, standard_errors : dict
        Each by parameter.
    residuals : dict
        Measured less computed, for each result.
    t : array, s
        The times of the data.
    covariance : array
        In the order of `values`.
    parameters : dict
        All parameters, for other analyses.
    result : Result
        The run with them.
    """

    values: dict[str, float]
    standard_errors: dict[str, float]
    residuals: dict[str, FloatArray]
    t: FloatArray
    covariance: FloatArray
    parameters: dict[str, float]
    result: Result

    def __getitem__(self, name: Name) -> float:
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
    data: str | os.PathLike[str] | Columns,
    parameters: Name | Iterable[Name] | ParameterValues,
    *,
    columns: ByName[str] | None = None,
    sigma: Values | Mapping[str, Values] | None = None,
    bounds: Mapping[str, tuple[Value | None, Value | None]] | None = None,
    fixed: ParameterValues | None = None,
    initial: State | ParameterValues | None = None,
    rtol: float = 1e-9,
    atol: float = 1e-11,
    method: str = "auto",
) -> Fit:
    """Find the parameters with which a model best matches measurements, by least squares.

    Parameters
    ----------
    system : Model or System
    data : str, Path, mapping or DataFrame
        It has a column "t", and columns named as results. Headers may carry units.
    parameters : list or dict
        Those to fit: names, which start from their declared values, or first guesses by name.
    columns : dict, optional
        The column for each result to fit, and for "t". Other columns are then ignored.
    sigma : optional
        The standard deviation of the noise, for all results or by result. Without it each result's
        is estimated.
    bounds : dict, optional
        (low, high) by parameter, with None for an open side.
    fixed : dict, optional
        Values for parameters that are not fitted.
    initial, rtol, atol, method
        As for `simulate`.

    Returns
    -------
    Fit

    Warns
    -----
    FitWarning
        If the values should not be taken as they stand.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> push = m.add(pf.Force("push", m.parameter("F", "1 N")), m.add(pf.Mass("cart", "1 kg")))
    >>> found = pf.fit(m, {"t": [1, 2, 3, 4], "cart.v": [3.1, 5.9, 9.1, 11.9]}, ["F"])
    >>> print(round(found["F"], 2), round(found.standard_errors["F"], 2))
    2.99 0.02
    """
    system = compiled(system)
    refuse_calls(system.dae)
    names = parameter_names(system, parameters)
    guesses = parameters if isinstance(parameters, Mapping) else {}
    values = parameter_values(system, {**(fixed or {}), **guesses}, initial)
    start = dict(zip(system.parameters, values.tolist(), strict=True))
    measured, bounds = read_measurements(system, data, columns, sigma), bounds or {}
    if wrong := [unknown("fitted parameter", name, names) for name in bounds if name not in names]:
        raise ModelError(*wrong)
    ranges = np.array([_range(system, start, names, name, bounds.get(name)) for name in names])
    options = Options(initial=initial, rtol=rtol, atol=atol, method=method)
    problem, t = LeastSquares(system, names, start, ranges, measured, options), measured.t
    if problem.present.sum() < len(names):
        raise ModelError(f"{len(names)} parameters need at least as many measured values.")
    if t.min() < (begin := initial.t if isinstance(initial, State) else 0.0):
        raise ModelError(f"The data start at {t.min():g} s, before the run does at {begin:g} s.")
    u, weights = problem.search()
    residuals, found = problem.residuals(u), problem.values(u)
    covariance, doubts = covariance_of(problem, u, residuals, weights)
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return Fit(
        values={name: found[name] for name in names},
        standard_errors=dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
        residuals=dict(zip(measured.results, residuals, strict=True)),
        t=t,
        covariance=covariance,
        parameters=found,
        result=simulate(system, t.max(), parameters=found, **options),
    )


def _range(
    system: System,
    start: dict[str, float],
    fitted: list[str],
    name: str,
    given: tuple[Value | None, Value | None] | None,
) -> tuple[float, float]:
    """The user's bounds on a parameter, within those that components set on it alone."""
    explicit, here = system.explicit, start[name]
    x = check_parameters(explicit, np.array(list(start.values())))
    places = {n: explicit.slices["p"].start + list(start).index(n) for n in fitted}
    others = {explicit.inputs[i] for n, i in places.items() if n != name}
    rules = [
        r.value
        for r in system.dae.requirements
        if others.isdisjoint(reachable([explicit.resolve(r.value)]))
    ]

    def edge(outside: float) -> float:
        """The last allowed value on the way to another, by bisection that tries zero first."""
        inside, trial = here, outside
        for _ in range(BISECTIONS):
            x[places[name]] = trial
            if np.all(np.array(explicit.evaluate(rules, x)) >= 0):
                inside = trial
            else:
                outside = trial
            if inside == outside:
                return np.sign(outside - here) * np.inf
            trial = 0.0 if inside * outside < 0 else (inside + outside) / 2
        return inside

    try:
        low, high = (
            side * np.inf if v is None else float(parameter_array(system, name, v))
            for side, v in zip((-1, 1), (None, None) if given is None else given, strict=True)
        )
    except (TypeError, ValueError) as error:
        raise ModelError(f"The bounds of {name!r} must be (low, high): {error}.") from None
    reach = REACH * (abs(here) or 1.0)
    low, high = max(low, edge(here - reach)), min(high, edge(here + reach))
    if not low < high:
        raise ModelError(f"The bounds of {name!r} leave it no room; give (low, high).")
    return low, high
