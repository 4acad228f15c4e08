"""Single shooting: Newton's method on the map from the start of a cycle to its end.

The unknowns are the scaled coordinates at the start, the span and any free parameters. The
equations are the mismatch, whose Jacobian is the monodromy matrix less the identity, a phase
condition, and any targets (Seydel, Practical Bifurcation and Stability Analysis, chapter 7).
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from physfw.analysis.periodic.shot import SIGNIFICANT, SLOW, STEP_TOLERANCE, Shot
from physfw.arrays import FloatArray
from physfw.errors import PhysfwError
from physfw.numerics.newton import LinearSolver, NewtonFailure, NewtonIterate, solve_newton
from physfw.numerics.rank import RowBasis

MAX_ITERATIONS = 25  # at MAX_STEP each, enough to go several times across an orbit
MAX_HALVINGS = 5  # if a thirtieth of a step is no improvement, the guess is too poor
MAX_STEP = 0.4  # of the scale of an unknown: less than the amplitude, so no step lands on rest
DIFFERENCE_STEP = 1e-4  # scaled; well above the jitter that the integrator's choice of steps causes
LEAST_RESOLUTION = 1e-8  # the square root of rounding error, as at a double multiplier
# The span alone is corrected if that removes all but this share of the mismatch, and changes by no
# more than this share. Three such corrections take it from there to the error of integration.
RETIMING, MAX_RETIMINGS = 0.1, 3


def close_orbit(
    guess: Shot,
    free: FloatArray | None = None,
    targets: Callable[[Shot], FloatArray] | None = None,
) -> Shot | None:
    """The periodic orbit near a guess, or None.

    The inputs also change along the rows of `free`, until the scaled `targets` are zero.
    """
    problem = _Shooting(np.zeros((0, len(guess.x))) if free is None else free, targets)
    with suppress(PhysfwError, NewtonFailure, np.linalg.LinAlgError):
        found = solve_newton(
            problem.retimed(guess),
            problem.residual,
            problem.linearize,
            move=lambda shot, step: problem.retimed(problem.moved(shot, step)),
            converged=problem.converged,
            max_iterations=MAX_ITERATIONS,
            limit=_limited_step,
            accept=lambda iterate, trial: problem.improves(iterate, trial.x),
            max_halvings=MAX_HALVINGS,
            recoverable=(PhysfwError,),
        )
        orbit = found.x
        with suppress(PhysfwError):  # the test is generous, and the next step usually gains digits
            polished = problem.moved(orbit, found.step)
            orbit = polished if problem.improves(found, polished) and polished.closed else orbit
        if orbit.repeats():
            return orbit
    return None


class _Shooting:
    """The parts of the Newton iteration. Each iterate has coordinates and scales of its own."""

    def __init__(self, free: FloatArray, targets: Callable[[Shot], FloatArray] | None) -> None:
        self.free, self.targets, self.last_size = free, targets, np.inf

    def residual(self, shot: Shot, base: Shot | None = None) -> FloatArray:
        """The mismatch, the phase condition and the targets, in the coordinates of `base`."""
        frame = base = base or shot
        # A symmetry that mixes coordinates, as for a spring on tow, depends on the parameters.
        mixed = np.count_nonzero(base.coordinates.projection) > len(base.scale)
        if mixed and len(self.free) and shot.coordinates.picked == base.coordinates.picked:
            frame = shot
        mismatch = frame.departure(shot.y[-1], shot.y[0]) / base.scale
        return np.r_[mismatch, 0.0, self.targets(shot) if self.targets else ()]

    def moved(self, shot: Shot, step: FloatArray) -> Shot:
        """The shot after a step of the unknowns."""
        n = len(shot.scale)
        x = shot.x + step[n + 1 :] @ self.free
        x = shot.space.moved(x, shot.coordinates.basis @ (step[:n] * shot.scale))
        return shot.restarted(x, shot.span * (1 + step[n]))

    def retimed(self, shot: Shot) -> Shot:
        """Remove a mismatch along the motion by the span alone, so as not to drift in a family."""
        for _ in range(0 if shot.forcing or self.targets else MAX_RETIMINGS):
            mismatch, flow = shot.mismatch / shot.scale, shot.flow(-1)
            late = float(mismatch @ flow / (flow @ flow or 1.0))
            across = np.linalg.norm(mismatch - late * flow) > RETIMING * np.linalg.norm(mismatch)
            if shot.closed or across or abs(late) > RETIMING * shot.span:
                break
            shot = shot.restarted(shot.x, shot.span - late)
        return shot

    def linearize(self, shot: Shot) -> LinearSolver:
        """The shortest least-squares step. A family of orbits, or a resonance, lowers the rank.

        The mismatch has exact derivatives by the state. Targets and free parameters are
        differenced, which sets how fast the iteration converges but not where.
        """
        n, here = len(shot.scale), self.residual(shot)
        jacobian = np.zeros((len(here), n + 1 + len(self.free)))
        for j, step in enumerate(
            DIFFERENCE_STEP * np.eye(jacobian.shape[1]) if self.targets else ()
        ):
            try:
                jacobian[:, j] = (self.residual(self.moved(shot, step), shot) - here) / step[j]
            except PhysfwError:
                jacobian[:, j] = (here - self.residual(self.moved(shot, -step), shot)) / step[j]
        jacobian[:n, :n] = (shot.monodromy - np.eye(n)) * shot.scale / shot.scale[:, None]
        if shot.forcing:  # the forcing sets the span
            jacobian[n, n] = 1.0
        else:  # the start moves at right angles to the flow
            jacobian[:n, n], flow = shot.flow(-1) * shot.span, shot.flow(0)
            jacobian[n, :n] = flow / (np.linalg.norm(flow) or 1.0)
        # A slow mode's mismatch is exact far below the tolerance, and is weighted so as to count.
        (modes, decays), weights = shot.slow_modes, np.eye(len(here))
        weights[:n, :n] += modes.T * (SLOW / decays - 1) @ modes
        rows = RowBasis(weights @ jacobian, _resolution(shot))
        return lambda right: rows.least_squares(weights @ right)

    def converged(self, iterate: NewtonIterate[Shot]) -> bool:
        """Whether the shot is closed and meets its targets."""
        shot = iterate.x
        if not (shot.forcing or shot.moves):
            raise NewtonFailure("the motion has come to rest", iterate)
        size, before = _step_size(iterate), self.last_size
        self.last_size = size
        if self.targets and size > max(before, 1.0):
            raise NewtonFailure("the targets recede", iterate)
        met = np.abs(iterate.residual[len(shot.scale) :]).max() <= _resolution(shot)
        # A slowly decaying vibration also closes well, but its step leads all the way to rest.
        return bool(met and shot.closed and (shot.forcing or size < STEP_TOLERANCE))

    def improves(self, iterate: NewtonIterate[Shot], trial: Shot) -> bool:
        """Deuflhard's natural monotonicity test: with this Jacobian, the next step is shorter."""
        following = iterate.solve(self.residual(trial, iterate.x))
        return bool(np.linalg.norm(following) < np.linalg.norm(iterate.step))


def _resolution(shot: Shot) -> float:
    """The least scaled residual or derivative that the error of integration cannot account for."""
    return max(LEAST_RESOLUTION, SIGNIFICANT * shot.settings.rtol)


def _step_size(iterate: NewtonIterate[Shot]) -> float:
    """The largest part of a step that could lose the orbit.

    Slow modes may have far to go, and so may all coordinates of a forced motion, which cannot
    collapse to rest.
    """
    shot, step = iterate.x, iterate.step
    n, modes = len(shot.scale), shot.slow_modes[0]
    fast = () if shot.forcing else step[:n] - modes.T @ (modes @ step[:n])
    return float(np.abs(np.r_[fast, step[n:]]).max())


def _limited_step(iterate: NewtonIterate[Shot]) -> FloatArray:
    return iterate.step * MAX_STEP / max(_step_size(iterate), MAX_STEP)
