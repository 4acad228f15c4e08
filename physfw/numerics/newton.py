"""The damped Newton method for F(x) = 0.

Each iteration solves J(x) step = -F(x) and moves x along the step, which is halved until the new
point is accepted (Deuflhard, Newton Methods for Nonlinear Problems). The caller supplies the linear
solver, so J may be sparse, bordered or rectangular. x may be any object, such as a state with
quaternions: only residuals and steps are arrays.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from physfw.arrays import FloatArray

X = TypeVar("X")
LinearSolver = Callable[[FloatArray], FloatArray]  # takes b, and returns the solution of J d = b


class NewtonIterate(Generic[X]):
    """The point `x` after `count` iterations, which `last_step` has led to (None at the start).

    The residual and the step are computed when they are first read, always in that order. So a
    convergence test that reads only the residual causes no factorisation.
    """

    def __init__(
        self,
        x: X,
        residual: Callable[[X], FloatArray],
        linearize: Callable[[X], LinearSolver],
        count: int = 0,
        last_step: FloatArray | None = None,
    ) -> None:
        self.x, self.count, self.last_step = x, count, last_step
        self._residual, self._linearize = residual, linearize

    @cached_property
    def residual(self) -> FloatArray:
        """F(x)."""
        return self._residual(self.x)

    @cached_property
    def solve(self) -> LinearSolver:
        """The solver for the Jacobian at x."""
        return self._linearize(self.x)

    @cached_property
    def step(self) -> FloatArray:
        """The full Newton step from x."""
        right = -self.residual
        try:
            step = self.solve(right)
        except np.linalg.LinAlgError as error:
            raise NewtonFailure("the Jacobian is singular", self) from error
        if not np.isfinite(step).all():
            raise NewtonFailure("the step is not finite", self)
        return step


class NewtonFailure(Exception, Generic[X]):
    """Newton's method has not converged. `last` is the last iterate that was accepted."""

    def __init__(self, reason: str, last: NewtonIterate[X]) -> None:
        super().__init__(reason)
        self.last = last


def solve_newton(
    start: X,
    residual: Callable[[X], FloatArray],
    linearize: Callable[[X], LinearSolver],
    *,
    move: Callable[[X, FloatArray], X],
    converged: Callable[[NewtonIterate[X]], bool],
    max_iterations: int,
    limit: Callable[[NewtonIterate[X]], FloatArray] | None = None,
    accept: Callable[[NewtonIterate[X], NewtonIterate[X]], bool] | None = None,
    max_halvings: int = 0,
    recoverable: tuple[type[Exception], ...] = (),
) -> NewtonIterate[X]:
    """Iterate from `start`, and return the first iterate that has `converged`.

    Parameters
    ----------
    residual
        F(x).
    linearize
        Returns a solver for the Jacobian at x. Either may raise `numpy.linalg.LinAlgError`.
    move
        Returns the point a step away from x, and leaves x as it is: `numpy.add` for vectors.
    converged
        Called once for each accepted iterate. It may raise `NewtonFailure` to give up early.
    max_iterations
        The most steps to take.
    limit
        Returns an iterate's step, shortened to a safe length. By default steps are not limited.
    accept
        Whether a trial iterate (the second argument) is better than the present one, in the
        caller's norm: see `residual_decreases`. By default every trial is accepted.
    max_halvings
        How often a step that is not accepted may be halved.
    recoverable
        Errors of `move` and `accept` that only mean that the step was too long.
    """
    iterate = NewtonIterate(start, residual, linearize)
    while not converged(iterate):
        if iterate.count == max_iterations:
            raise NewtonFailure(f"it has not converged in {max_iterations} iterations", iterate)
        step = limit(iterate) if limit else iterate.step
        for _ in range(1 + max_halvings):
            with suppress(*recoverable):
                x = move(iterate.x, step)
                trial = NewtonIterate(x, residual, linearize, iterate.count + 1, step)
                if accept is None or accept(iterate, trial):
                    break
            step = step / 2
        else:
            raise NewtonFailure("no step along Newton's direction is an improvement", iterate)
        iterate = trial
    return iterate


def residual_decreases(iterate: NewtonIterate[X], trial: NewtonIterate[X]) -> bool:
    """The plainest test for `accept`: the Euclidean norm of the residual must fall."""
    return bool(np.linalg.norm(trial.residual) < np.linalg.norm(iterate.residual))
