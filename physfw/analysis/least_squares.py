"""The least-squares problem of a fit: the search for its minimum, and the errors there.

SciPy's trust-region method minimises the weighted residuals, within bounds. The covariance is that
of the linearised problem at the minimum, with each result's noise given or estimated.
"""

import contextlib
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from physfw.analysis.measurements import Measurements
from physfw.analysis.sensitivity import sensitivities
from physfw.arrays import FloatArray
from physfw.errors import ModelError, PhysfwError, SolverError
from physfw.model.types import ParameterValues
from physfw.simulation.samples import State
from physfw.simulation.simulate import simulate
from physfw.simulation.system import System

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

# Residuals are judged against a result's spread: its standard deviation over time. One that is
# nearly constant has this share of its size instead.
LEAST_SPREAD = 1e-3
# Residuals that are smooth, so not noise, and larger than these shares of the spread prompt a
# search for a better minimum, and a warning that the model does not follow the data.
SUSPECT_MISFIT, GROSS_MISFIT = 1e-3, 0.3
# The search ends when the cost or the parameters change by less than this share, just below the
# integrator's error. The gradient has the units of the weights, so it counts only near rounding.
COST_TOLERANCE, GRADIENT_TOLERANCE = 1e-11, 1e-14
# Runs of the model for the whole record, and more for each parameter; a part only gives a guess.
MAX_RUNS, RUNS_PER_PARAMETER, PARTIAL_RUNS = 200, 50, 30
# The shortest part of a record is 1/64 of it, and has four values for each parameter and four more.
PARTS, VALUES_PER_PARAMETER = 6, 4
SAME_COST = 1e-6  # two searches whose costs agree to this share have found the same minimum
# Weights are estimated anew until their ratios settle to 2 %, which is finer than a variance is
# known from some thousand values. Exact data count as having LEAST_NOISE times their spread.
MAX_REWEIGHTINGS, SAME_WEIGHTS, LEAST_NOISE = 8, 0.02, 1e-5
NEGLIGIBLE = 1e-7  # an effect on the data, or a distance from a bound, within the solvers' error
# The Jacobian is known to 100 times rtol, and no data resolve a combination of parameters that has
# a millionth of the effect of another. A parameter is part of one if its squared share is larger.
JACOBIAN_ERROR, RESOLUTION = 100, 1e-6
# Parameters cannot be told apart if their errors are half their values, and so closely correlated.
VAGUE, CORRELATED = 0.5, 0.99
# The search has stopped short if a Gauss-Newton step, in the combinations resolved ten times better
# than RESOLUTION, is over half a standard error and over this share of the parameter.
STEP_RESOLUTION, STEP_ERRORS, STEP_SHARE = 1e-5, 0.5, 1e-4


class Options(TypedDict):
    """The arguments that every run of a fit shares."""

    initial: State | ParameterValues | None
    rtol: float
    atol: float
    method: str


class LeastSquares:
    """Residuals [result, time], as functions of `u`: the fitted parameters over their `scale`.

    With `until`, only the times up to that one count, and the model runs no further.
    """

    def __init__(
        self,
        system: System,
        names: list[str],
        start: dict[str, float],
        ranges: FloatArray,
        measured: Measurements,
        options: Options,
    ) -> None:
        self.system, self.names, self.start, self.options = system, names, start, options
        self.t, self.results, self.measured, self.noise = measured
        self.present = ~np.isnan(self.measured)
        size, spread = np.nanmax(np.abs(self.measured), axis=1), np.nanstd(self.measured, axis=1)
        self.spread = np.where(size > 0, np.maximum(spread, LEAST_SPREAD * size), 1.0)[:, None]
        self.scale = np.array([abs(start[n] or system.parameters[n]) or 1.0 for n in names])
        self.bounds = ranges.T / self.scale

    def values(self, u: FloatArray) -> dict[str, float]:
        """All parameters, in SI."""
        return self.start | dict(zip(self.names, (u * self.scale).tolist(), strict=True))

    def residuals(self, u: FloatArray, until: float = np.inf) -> FloatArray:
        """Measured less computed."""
        times, order = np.unique(self.t.clip(max=until), return_inverse=True)
        run = simulate(self.system, t_eval=times, parameters=self.values(u), **self.options)
        return self.measured - [run[name][order] for name in self.results]

    def jacobian(self, u: FloatArray, until: float = np.inf) -> FloatArray:
        """The derivatives of the residuals [result, time, parameter]."""
        times, values = self.t.clip(max=until), self.values(u)
        found = sensitivities(self.system, times, self.names, parameters=values, **self.options)
        return -self.scale * np.array([found[name] for name in self.results])

    def solve(self, u: FloatArray, weights: FloatArray, until: float = np.inf) -> "OptimizeResult":
        """The local minimum that is reached from `u`."""
        from scipy.optimize import least_squares

        used = self.present & (self.t <= until)

        # SciPy's variables v start from 1 in each direction, which sets the first trust region.
        def weighted(v: FloatArray) -> FloatArray:
            try:
                return (weights * self.residuals(v - 1 + u, until))[used]
            except PhysfwError:  # the search steps back from values with which the model fails
                return np.full(used.sum(), np.inf)

        if not np.isfinite(self.residuals(u, until)[used]).all():
            raise ModelError(
                "The measured results are not finite at the first guess; give another."
            )
        found = least_squares(
            weighted,
            np.ones(len(u)),
            lambda v: (weights[..., None] * self.jacobian(v - 1 + u, until))[used],
            bounds=self.bounds + 1 - u,
            ftol=COST_TOLERANCE,
            xtol=COST_TOLERANCE,
            gtol=GRADIENT_TOLERANCE,
            max_nfev=PARTIAL_RUNS if until < np.inf else MAX_RUNS + RUNS_PER_PARAMETER * len(u),
        )
        found.x = np.clip(found.x - 1 + u, *self.bounds)
        return found

    def search(self) -> tuple[FloatArray, FloatArray]:
        """The best `u`, and the weights with which it is the best."""
        weights = 1 / (self.spread if self.noise is None else self.noise)
        u = np.clip([self.start[name] for name in self.names] / self.scale, *self.bounds)
        best = self.solve(u, weights)
        if not best.success or self.misfits(self.residuals(best.x), SUSPECT_MISFIT):
            # A long record of a vibration has many minima and its beginning few: start there.
            times = np.sort(np.broadcast_to(self.t, self.present.shape)[self.present])
            with contextlib.suppress(PhysfwError):
                for count in len(times) // 2 ** np.arange(PARTS, 0, -1):
                    if count >= VALUES_PER_PARAMETER * (len(u) + 1):
                        u = self.solve(u, weights, times[count]).x
                if (other := self.solve(u, weights)).cost < (1 - SAME_COST) * best.cost:
                    best = other
        for _ in range(MAX_REWEIGHTINGS if self.noise is None and len(self.results) > 1 else 0):
            noise = np.sqrt(np.nanmean(self.residuals(best.x) ** 2, axis=1, keepdims=True))
            better = 1 / np.maximum(noise, LEAST_NOISE * self.spread)
            if np.ptp(np.log(better / weights)) < SAME_WEIGHTS:
                break
            best, weights = self.solve(best.x, better), better
        if not best.success:
            reached = ", ".join(f"{n} = {self.values(best.x)[n]:.6g}" for n in self.names)
            raise SolverError(
                f"The fit did not settle, and was left at {reached}. Give closer first guesses, "
                "bounds, or fewer parameters."
            )
        return best.x, weights

    def misfits(self, residuals: FloatArray, share: float) -> list[str]:
        """The results whose residuals are over a share of their spread, and are not noise.

        Noise averages out of the product of neighbours, to within two standard errors.
        """
        found, rows = [], residuals[:, np.argsort(self.t)]
        for name, row, (spread,) in zip(self.results, rows, self.spread, strict=True):
            row = row[~np.isnan(row)]
            smooth = np.mean(row[1:] * row[:-1]) if len(row) > 1 else 0.0
            if smooth > max((share * spread) ** 2, 2 * np.mean(row**2) / len(row) ** 0.5):
                found.append(name)
        return found


def covariance_of(
    problem: LeastSquares, u: FloatArray, residuals: FloatArray, weights: FloatArray
) -> tuple[FloatArray, list[str]]:
    """The covariance of the parameters, and the reasons to distrust the fit."""
    present, jacobian, size = problem.present, problem.jacobian(u), np.fmax(abs(u), 1)
    idle = np.abs(jacobian / problem.spread[..., None])[present].max(axis=0) * size < NEGLIGIBLE
    J, weighted = (weights[..., None] * jacobian)[present] * ~idle, (weights * residuals)[present]
    norms = np.where(idle, 1.0, np.linalg.norm(J, axis=0))
    resolution = max(RESOLUTION, JACOBIAN_ERROR * problem.options["rtol"])
    inverse = np.linalg.pinv(J / norms, resolution) / norms[:, None]
    variance, saturated = np.ones(len(J)), False
    if problem.noise is None:  # each result's own, over the freedoms that the fit has left it
        result = np.nonzero(present)[0]
        freedoms = np.bincount(result, 1 - np.sum(J * inverse.T, axis=1))
        variance = (np.bincount(result, weighted**2) / freedoms.clip(NEGLIGIBLE))[result]
        saturated = round(freedoms.sum()) == 0
    covariance = (inverse * variance) @ inverse.T
    errors = np.sqrt(np.diag(covariance))
    tied = (1 - np.diag(inverse @ J) > RESOLUTION) & ~idle
    vague = (errors > VAGUE * np.abs(u)) & ~tied & ~idle
    correlated = np.abs(covariance) > CORRELATED * np.outer(errors, errors)
    loose = vague & ((correlated & vague).sum(axis=1) > 1)
    bounded = (np.abs(u - problem.bounds) < NEGLIGIBLE).any(axis=0) & ~idle & ~tied
    step = np.linalg.lstsq(J / norms * ~bounded, weighted, rcond=STEP_RESOLUTION)[0] / norms
    stuck = np.abs(step) > STEP_ERRORS * errors + STEP_SHARE * size
    doubts = []
    for which, text in (
        (idle, "The data do not depend on {}, which cannot be identified; measure something else."),
        (tied | loose, "The parameters {} cannot be told apart: the data fix only a combination "
         "of them. Fix one, or measure another result."),
        (bounded, "The fit ended at a bound of {}, where standard errors do not hold."),
        (stuck & ~tied, "The fit stopped short of a minimum in {}: nearby, the model fails or its "
         "results jump. Try other first guesses."),
    ):  # fmt: skip
        if names := ", ".join(repr(problem.names[i]) for i in np.flatnonzero(which)):
            doubts.append(text.format(names))
    doubts += [
        f"The fitted model does not follow the measured {name!r}, so the standard errors "
        "mean little. Try other first guesses, or check the model and the units of the data."
        for name in problem.misfits(residuals, GROSS_MISFIT)
    ]
    unbounded = idle | tied | saturated
    covariance[unbounded], covariance[:, unbounded] = np.nan, np.nan
    covariance[unbounded, unbounded] = np.inf
    return covariance * np.outer(problem.scale, problem.scale), doubts
