"""Steady motion under rolling constraints.

These tie the speeds to the pose: a steered bicycle must turn, and a trailer must be in line. So
speeds and pose are solved for together. The speeds are those of a symmetry of the model, and one
position for each symmetry, its *pivot*, stays where it is. Its speed is the unknown in its place,
as in Routh's reduction. A rolling constraint and a running drive hold their velocity, not a gap.

The solutions come in families, since a vehicle without drag can run at any speed. So there are more
equations than their rank, and the steps are those of least squares (Gauss-Newton). The unknowns
that a family leaves open are kept: first the speeds, at their declared values, and then the pose.
"""

from functools import lru_cache

import numpy as np

from physfw.analysis.statics.balance import Balance, regularized_mass
from physfw.analysis.statics.matrices import Entries, dense, without_noise
from physfw.analysis.statics.motion import NEARLY, Declared, SteadyMotion
from physfw.analysis.statics.pseudo_transient import ITERATIONS
from physfw.analysis.statics.solver import Newton, Residual, Slopes, StaticSolver, StepFailure
from physfw.analysis.statics.symmetries import Symmetries
from physfw.analysis.statics.tolerances import CONVERGED, SIGNIFICANT, SOLVE_NOISE, TINY
from physfw.arrays import BoolArray, FloatArray, IntArray
from physfw.numerics.newton import LinearSolver
from physfw.numerics.rank import RowBasis

DIFFERENCE = 1e-5  # of the sizes: a central difference of the speeds then has ten good digits
DEPENDENT = 1e-8  # the distance of a scaled column from the others, at which those digits run out
LONGEST_STEP = 0.3  # of the sizes, so that the search ends near its start
# In the search the speeds take implicit Euler steps. The first lasts for this many radians of the
# motion, and each is longer by the factor, so that they turn into Newton's.
FIRST_TIME, TIME_FACTOR = 3.0, 4.0
SEARCH_STEPS = 80  # enough for a speed to grow a millionfold, and then to converge
# As a pivot, the heaviest part has the weight 1 and none less than the first value. The one with
# most energy gains the second, again if its speed was stated. A drive has the third.
LIGHTEST, FASTEST, DRIVEN = 0.03, 5.0, 1e3


class RollingSolver(StaticSolver):
    """Solves for a steady motion near the pose `x` and the `declared` speeds.

    The unknown at a pivot is the surplus of its speed over the declared one, divided by `pace`.
    """

    def __init__(self, balance: Balance, x: FloatArray, declared: Declared) -> None:
        self._declared = lru_cache(4)(lambda key: declared(np.frombuffer(key)))
        self._units = balance.position_units(x)
        super().__init__(balance, x, steady=True)
        self.start = x = self._closed(x)
        self._mass = np.zeros((balance.size,) * 2)
        i, j, mass = regularized_mass(balance, x)
        np.add.at(self._mass, (i, j), mass)
        self._inertias = self._mass.diagonal()[balance.positions] * self._units**2
        work = np.abs(balance.evaluate(x).term_sizes[balance.positions] * self._units).max()
        self.pace = max(np.abs(x[balance.speeds] / self._units).max(), 1.0)
        self._work = max(work, self._inertias.max() * self.pace**2)
        read = np.unique(balance.entries(x, balance.parameters)[1])
        self._read, self._known = read, (x[read].tobytes(), Symmetries(balance, x, self.pace))
        self.pivots = self._choose_pivots(x)
        self.free = ~balance.integrals  # the unknowns that are not kept

    def _closed(self, x: FloatArray) -> FloatArray:
        """The start, at its speeds, with the contacts closed that touch, and with its reactions."""
        balance, x = self.balance, x.copy()
        x[balance.speeds] = self._declared(x[balance.parameters].tobytes())
        G, values = np.abs(balance.G(x)), balance.evaluate(x)
        touching = ~balance.frictional & (values.gaps <= SIGNIFICANT * G @ self._units)
        sliding = without_noise(values.velocities, NEARLY * G @ np.abs(x[balance.speeds]))
        x[balance.flags], x[balance.multipliers] = 0.0, touching
        balance.update_modes(x)
        x[balance.active] = touching | (balance.evaluate(x).breakaway > 0)
        balance.let_slide(x, sliding)
        x[balance.multipliers] = 0.0
        self.select_independent(x)
        return SteadyMotion.from_speeds(balance, x).x

    def _choose_pivots(self, x: FloatArray) -> IntArray:
        """One for each symmetry, in the order in which their speeds should be kept."""
        balance, speeds = self.balance, np.abs(x[self.balance.speeds] / self._units)
        G = balance.G(x)
        stated = np.array([speed.v0 is not None for speed in balance.dae.speeds]) & (speeds > 0)
        weights = np.sqrt(self._inertias / self._inertias.max()).clip(LIGHTEST)
        weights += FASTEST * (1 + stated) * weights * speeds / ((weights * speeds).max() + TINY)
        weights[G[balance.running].any(axis=0)] = DRIVEN
        directions = np.linalg.qr(self._symmetries(x).speeds(x) / self._units[:, None])[0]
        pivots = RowBasis(weights[:, None] * directions, 0.0).independent
        return pivots[np.lexsort((-weights[pivots], ~stated[pivots]))]

    def _symmetries(self, x: FloatArray) -> Symmetries:
        """They follow the parameters, as the axle of a wheel may, but not the active set."""
        if (key := x[self._read].tobytes()) != self._known[0]:
            (x := x.copy())[self.balance.flags] = self.start[self.balance.flags]
            found = Symmetries(self.balance, x, self.pace)
            if len(found) != len(self._known[1]):
                raise StepFailure("the motions that can last are no longer the same")
            self._known = key, found
        return self._known[1]

    def move(self, x: FloatArray, step: FloatArray) -> FloatArray:
        positions = step.copy()
        # Turns about other axes add up to a small one about a pivot's, which is taken back.
        positions[self.pivots] = -self.balance.difference(self.start, x)[self.pivots]
        x = self.balance.move(x, positions)
        x[self.balance.surplus][self.pivots] += step[self.pivots]
        return x

    def difference(self, old: FloatArray, new: FloatArray) -> FloatArray:
        step = self.balance.difference(old, new)
        step[self.pivots] = (new - old)[self.balance.surplus][self.pivots]
        return step

    def sizes(self, x: FloatArray, step: FloatArray | float = 0.0) -> FloatArray:
        """Those of states and forces are at least 1 in SI, as many of them are zero."""
        balance, sizes = self.balance, np.maximum(super().sizes(x, step), 1.0)
        sizes[balance.positions] = self._units + np.abs(x[balance.surplus])
        return sizes

    def _motion(self, x: FloatArray) -> FloatArray:
        """The speeds and then the accelerations."""
        balance = self.balance
        speeds = self._declared(x[balance.parameters].tobytes()) + self.pace * x[balance.surplus]
        return np.concatenate(self._symmetries(x).motion(x, self.pivots, speeds[self.pivots]))

    def _rows(self, x: FloatArray) -> IntArray:
        """The row of the balance that is each equation."""
        balance, rows = self.balance, np.arange(self.balance.size)
        held = np.flatnonzero((balance.nonholonomic | balance.running) & (x[balance.active] != 0))
        rows[balance.multipliers.start + held] = balance.velocity_rows.start + held
        return rows

    def gaps(self, x: FloatArray, offsets: FloatArray) -> FloatArray:
        values = self.balance.evaluate(x)
        return np.where(self.balance.nonholonomic, values.velocities / self.pace, values.gaps)

    def rolled(self, old: FloatArray, new: FloatArray) -> FloatArray:
        """A steady motion does not depend on the way to it."""
        return new

    def residual(self, x: FloatArray, offsets: FloatArray | float = 0.0) -> FloatArray:
        balance = self.balance
        x[balance.motion] = self._motion(x)
        super().residual(x)
        found = np.concatenate(balance.evaluate(x)[:2])[self._rows(x)]
        return np.where(balance.integrals, 0.0, found)

    def jacobian(self, x: FloatArray) -> Slopes:
        balance, sizes = self.balance, self.sizes(x)
        J = dense(balance.jacobian(x, balance.variables)[self._rows(x)])
        J[balance.integrals] = 0.0
        found, by_motion = J[:, balance.unknowns], J[:, balance.motion]
        typical = np.r_[self.pace * self._units, self.pace**2 * self._units]
        scale = np.abs(by_motion) @ typical + np.abs(found) @ sizes
        found[:, self.pivots] = 0.0
        for j in {*self.pivots, *(j for v in balance.vectors for j in v.places)}:
            step = DIFFERENCE * sizes * (np.arange(balance.size) == j)
            ahead, behind = (self._motion(self.move(x, way)) for way in (step, -step))
            found[:, j] += by_motion @ (ahead - behind) / (2 * step[j])
        scale[balance.positions] += SIGNIFICANT**0.5 * self._work / self._units
        self.residual_scale = scale + balance.evaluate(x).term_sizes + TINY
        i, j = found.nonzero()
        return i, j, found[i, j]

    def _scaled(
        self, x: FloatArray, added: FloatArray | float = 0.0
    ) -> tuple[FloatArray, FloatArray]:
        """The Jacobian, with rows and columns of about unit size, and the columns' factors."""
        J, (i, j, values) = np.zeros_like(self._mass), self.jacobian(x)
        J[i, j] = np.nan_to_num(values)
        J, sizes = (J + added) / self.residual_scale[:, None], self.sizes(x)
        others = slice(self.balance.positions.stop, None)
        lengths = np.linalg.norm(J[:, others], axis=0)
        sizes[others] = 1 / np.where(lengths > 0, lengths, 1.0)
        return J * sizes, sizes

    def bordered(
        self, x: FloatArray, column: FloatArray, normal: FloatArray, drag: list[Entries]
    ) -> LinearSolver:
        """It needs no drag, as what nothing determines is kept."""
        (J, sizes), rows = self._scaled(x), self.residual_scale
        J, sizes = np.c_[J, column / rows], np.r_[sizes, 1.0]
        fixed = np.flatnonzero(normal)[0]
        free = np.r_[self.free, True] & (normal == 0)
        lengths = np.linalg.norm(J[:, free], axis=0) + TINY
        inverse = np.linalg.pinv(J[:, free] / lengths, SOLVE_NOISE) / lengths[:, None]

        def solve(right: FloatArray) -> FloatArray:
            step = np.zeros(len(normal))
            step[fixed] = right[-1] / normal[fixed] / sizes[fixed]
            step[free] = inverse @ (right[:-1] / rows - J @ step)
            return step * sizes

        return solve

    def _free(self, x: FloatArray) -> BoolArray:
        """The unknowns that the equations determine at a solution, if the others are kept."""
        balance, n = self.balance, self.balance.positions.stop
        others = np.flatnonzero(~balance.integrals)[::-1]
        order = np.r_[others[others >= n], np.delete(np.arange(n), self.pivots)[::-1]]
        basis = RowBasis(self._scaled(x)[0].T, DEPENDENT, np.r_[order, self.pivots[::-1]])
        return np.isin(np.arange(balance.size), basis.independent)

    def solve(self, old: FloatArray, guess: FloatArray, newton: Newton) -> FloatArray:
        if old is not self.start:
            self.free = self._free(old)
        return super().solve(old, guess, newton)

    def search(self) -> FloatArray:
        """The steady motion next to the start, be it stable or not."""
        balance, surplus = self.balance, self.start[self.balance.surplus].copy()

        def sliding(y: FloatArray) -> BoolArray:
            return balance.lengths(y[balance.slip]) > 0

        def creep(y: FloatArray, residual: Residual) -> FloatArray:
            """Once a skid has ended, any other active set goes on from the speeds that it left."""
            y[balance.surplus], skidding = surplus, sliding(y)
            y = self._creep(y, residual)
            if (skidding & ~sliding(y)).any():
                surplus[:] = y[balance.surplus]
            return y

        x = self.solve(self.start, self.start, creep)
        kept, guess = self.pivots[~self._free(x)[self.pivots]], x.copy()
        if (sliding(x) == sliding(self.start)).all():  # else a skid has set the speeds
            guess[balance.surplus][kept] = 0.0
        along_none = np.eye(1, balance.size + 1, balance.size)[0]

        def linearize(y: FloatArray) -> LinearSolver:
            solve = self.bordered(y, np.zeros(balance.size), along_none, [])
            return lambda right: solve(np.r_[right, 0.0])[:-1]

        newton = self.newton(
            linearize, ITERATIONS, lambda it: it.step / self._excess(it.x, it.step)
        )
        return self.solve(x, guess, newton)

    def _excess(self, x: FloatArray, step: FloatArray) -> float:
        """The factor by which a step of the positions and speeds is too long, or 1."""
        q = self.balance.positions
        return max(1.0, np.abs(step[q] / self.sizes(x)[q]).max() / LONGEST_STEP)

    def _follow_sliding(self, x: FloatArray) -> None:
        """Turn the frictions that slide with their velocities, in place, or stick them at the end.

        One that has just broken away has a force of a fixed direction, which resists no turning.
        """
        balance = self.balance
        values, ahead = balance.evaluate(x), x[balance.slip] * balance.evaluate(x).velocities
        ahead = ahead + ahead[balance.partner]
        noise = balance.lengths(SIGNIFICANT * self.pace * np.abs(balance.G(x)) @ self._units)
        balance.let_slide(x, values.velocities * (ahead > noise))
        if (ended := (ahead < -noise) & (values.breakaway > 0)).any():
            x[balance.active][ended], x[balance.slip][ended] = 1.0, 0.0
            self.select_independent(x)

    def _creep(self, x: FloatArray, residual: Residual) -> FloatArray:
        """Any steady motion nearby. Inertia keeps the speeds from straying along a family."""
        balance, time = self.balance, FIRST_TIME / self.pace
        pose = np.delete(np.eye(balance.positions.stop, balance.size), self.pivots, axis=0)
        for _ in range(SEARCH_STEPS):
            residual(x)
            self._follow_sliding(x)
            F, inertia = residual(x), np.zeros_like(self._mass)
            speeds = self._symmetries(x).speeds(x)
            speeds = speeds @ np.linalg.inv(speeds[self.pivots])
            inertia[:, self.pivots] = self._mass[:, balance.positions] @ speeds * self.pace / time
            J, sizes = self._scaled(x, inertia)
            if (np.abs(F) <= SOLVE_NOISE * self.residual_scale).all():
                return x
            # Levenberg-Marquardt damping. A position that the solution leaves open, as it does the
            # yaw of a sliding box, has slopes as small as the residual, and would leap about.
            shares = F / self.residual_scale
            damped = np.r_[J, np.linalg.norm(shares) * pose]
            step = -sizes * np.linalg.lstsq(damped, np.pad(shares, (0, len(pose))), CONVERGED)[0]
            excess = self._excess(x, step)
            x, time = self.move(x, step / excess), time * (TIME_FACTOR if excess == 1 else 1)
        raise StepFailure
