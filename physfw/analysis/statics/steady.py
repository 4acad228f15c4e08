"""The search for a steady motion: of drives, of declared speeds, or at speeds that forces set.

Along the directions of cyclic.py the declared momentum is kept, unless a net force changes it. The
speeds u along them are then unknowns, and creep by implicit Euler steps of u' = alpha(u) to where
that force is zero. A friction that those speeds could move is either locked, and then one of the
constraints, or slides. It locks when it halts, and lets go when it is overloaded.

At given speeds the positions are found as a state of rest is, with the inertial forces of the
motion among the loads. The speeds follow the positions meanwhile: a rotor's spin tilts with its
axis, and what goes round goes faster as it moves outwards.
"""

from collections.abc import Callable

import numpy as np

from physfw.analysis.statics.balance import Balance
from physfw.analysis.statics.cyclic import Cyclic, SpeedField
from physfw.analysis.statics.matrices import Matrix, assemble, dense, shortest, without_noise
from physfw.analysis.statics.motion import (
    Declared,
    SteadyMotion,
    body_motions,
    on_vectors,
    turning_at,
)
from physfw.analysis.statics.pseudo_transient import ITERATIONS, RUNAWAY
from physfw.analysis.statics.solver import StaticSolver, StepFailure
from physfw.analysis.statics.tolerances import (
    COMPOUND_NOISE,
    MARGIN,
    ROUNDING,
    SIGNIFICANT,
    SOLVE_NOISE,
    TINY,
)
from physfw.analysis.statics.vectors import rotation, skew
from physfw.arrays import BoolArray, FloatArray, IntArray
from physfw.numerics.newton import LinearSolver

# While its speed is sought, a spring of this squared frequency holds each cyclic direction. Any
# value gives the same end, where the spring is slack. This one keeps most deflections small.
TETHER = 1e6
WORKLESS = 1e-2  # the cosine of force and speed below which a force only turns the motion aside
DYING = 1e-2  # the share of its kinetic energy below which a declared motion counts as lost
FIRST_CHANGE = 0.1  # of an unknown speed, in SI: less than most, as the steps soon grow
# A step is judged by the share by which the net force misses its linear prediction. After a poor
# one it is tried again shorter. After a fair one the next grows, and after an exact one it leaps.
POOR_PREDICTION, FAIR_PREDICTION = 0.5, 0.3
SHRINKAGE, GROWTH, LEAP = 4, 10, 1000
SPEED_STEPS = 120  # a speed that only quadratic drag slows halves in each, down to SIGNIFICANT
FASTEST = RUNAWAY**0.25  # in SI, more than the speed of light
DIFFERENCE = 1e-4  # accelerations are quadratic in the speeds, so any central difference is exact

Trend = tuple[FloatArray, FloatArray, FloatArray]


class SteadySolver(StaticSolver):
    """Solves for the positions and states of a steady motion that starts from the pose `x`.

    With `as_declared` the `declared` speeds are those of the motion, and else only their momenta
    along the cyclic directions are kept. `unknown` holds the cyclic speeds and the integrators'
    states while those are being sought.
    """

    def __init__(
        self,
        balance: Balance,
        x: FloatArray,
        declared: Declared,
        axis: FloatArray | None = None,
        as_declared: bool = False,
    ) -> None:
        super().__init__(balance, x, steady=True)
        self.start, self._declared, self._as_declared = x.copy(), declared, as_declared
        self.start[balance.flags] = 0.0
        self.select_independent(self.start)
        self.unknown: FloatArray | None = None
        self.supercritical = False  # whether it has been seen that no descent finds the balance
        # An integrator has no steady value of its own at a wrong speed, so it is sought with them.
        states = np.r_[balance.states][~balance.integrals[balance.states]]
        i, j, values = balance.entries(self.start, balance.unknowns)
        self._integrators = np.setdiff1d(states, i[(i == j) & (values != 0)])
        self._axis, self._governed = axis, np.zeros_like(balance.frictional)
        self._tether()

    def _tether(self) -> None:
        """Find the cyclic directions that the locked frictions leave, and their tethers."""
        balance = self.balance
        self.cyclic = Cyclic(balance, self.start, self._axis, self._locked)
        self._known: tuple[bytes | None, SpeedField] = None, SpeedField(np.zeros(0), [])
        self._tethered = np.r_[self.cyclic.pivots, self._integrators]
        # Each tether pulls on all that it would accelerate, in proportion, so it bends nothing.
        count, total = len(self.cyclic.pivots), len(self._tethered)
        self._motions, self._pulls = np.zeros((2, balance.size, total))
        self._motions[balance.positions, :count] = self.cyclic.motions
        self._pulls[balance.positions, :count] = self.cyclic.momenta
        for matrix in (self._motions, self._pulls):
            matrix[self._integrators, np.arange(count, total)] = 1.0
        self._inertia = self._motions.T @ self._pulls

    @property
    def _locked(self) -> BoolArray:
        return self._governed & (self.balance.lengths(self.start[self.balance.slip]) == 0)

    def _imposed(self, x: FloatArray) -> FloatArray:
        """The constraints' velocities at `x`, without those of drives that are held."""
        return np.where(self.balance.timed, 0.0, self.balance.evaluate(x).velocities)

    def field(self, x: FloatArray) -> SpeedField:
        """The speeds at the start, for the parameters in `x`."""
        balance, cyclic = self.balance, self.cyclic
        key = np.r_[x[balance.parameters], [] if self.unknown is None else self.unknown].tobytes()
        if key != self._known[0]:
            pose = cyclic.x.copy()
            pose[balance.parameters] = x[balance.parameters]
            self._known = key, self._field_at(pose)
        return self._known[1]

    def _field_at(self, pose: FloatArray) -> SpeedField:
        balance, cyclic = self.balance, self.cyclic
        if self._as_declared:
            motion = self.declared_motion(pose)
            return SpeedField(motion.x[balance.speeds], motion.rates)
        c = cyclic.driven(self._imposed(pose))
        if self.unknown is not None:
            return cyclic.field(c + cyclic.directions @ self.unknown[: len(cyclic.pivots)])
        declared = self._declared(pose[balance.parameters])
        if declared.any():
            c = c + cyclic.directions @ cyclic.keeping_momentum(declared - cyclic.basis @ c)
        return cyclic.field(c)

    def declared_motion(self, pose: FloatArray) -> SteadyMotion:
        """The motion that has the declared speeds at a pose."""
        x = pose.copy()
        x[self.balance.speeds] = self._declared(x[self.balance.parameters])
        return SteadyMotion.from_speeds(self.balance, x)

    def _carried(self, x: FloatArray, field: SpeedField) -> tuple[FloatArray, Matrix]:
        """The speeds of a field at the pose `x`, and the matrix that gives their accelerations."""
        balance, speeds = self.balance, field.speeds.copy()
        moved = balance.difference(self.start, x)
        for vector, rate in zip(balance.vectors, field.rates, strict=True):
            v, shift = vector.of(speeds), vector.of(moved)
            v = rate + rotation(shift) @ (v - rate) if vector.is_spin else v + skew(rate) @ shift
            speeds[vector.places] = v[: len(vector.places)]
        return speeds, turning_at(balance, field.rates)

    def set_speeds(self, x: FloatArray) -> None:
        """Set the speeds and accelerations in `x`, and let the friction slide that they move."""
        balance = self.balance
        v, turning = self._carried(x, self.field(x))
        x[balance.speeds] = v
        if len(balance.bilateral):
            G, errors = balance.G(x), self._imposed(x)
            errors = without_noise(errors, SOLVE_NOISE * (np.abs(G) @ np.abs(v)))
            held = balance.bilateral & (x[balance.active] != 0)
            if errors[held].any():
                x[balance.speeds] = v = v - shortest(G[held], errors[held])
            sliding = without_noise(self._imposed(x), SIGNIFICANT * (np.abs(G) @ np.abs(v)))
            balance.let_slide(x, sliding)
        x[balance.accelerations] = turning @ v

    def dragged(self, x: FloatArray) -> BoolArray:
        balance = self.balance
        sliding = balance.frictional & (balance.lengths(x[balance.slip] * self._imposed(x)) > 0)
        return sliding if self.unknown is None else sliding | self._governed

    def residual(self, x: FloatArray, offsets: FloatArray | float = 0.0) -> FloatArray:
        self.set_speeds(x)
        found = super().residual(x, offsets)
        if self.unknown is not None:
            stretch = self.balance.difference(self.start, x)[self._tethered]
            stretch[len(self.cyclic.pivots) :] = (
                x[self._integrators] - self.unknown[len(self.cyclic.pivots) :]
            )
            found += TETHER * self._pulls @ stretch
        return found

    def jacobian(self, x: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
        balance, parts, rates = self.balance, [super().jacobian(x)], self.field(x).rates
        speeds = x[balance.speeds]
        slopes = [
            skew(rate - vector.of(speeds) if vector.is_spin else rate)
            for vector, rate in zip(balance.vectors, rates, strict=True)
        ]
        if np.any(slopes):  # the speeds follow the positions, and the accelerations the speeds
            J = balance.jacobian(x, balance.motion)[balance.unknowns]
            by_speeds = J[:, balance.accelerations] @ turning_at(balance, rates)
            added = (J[:, balance.speeds] + by_speeds) @ on_vectors(balance, slopes)
            i, j = added.nonzero()
            kept = ~balance.integrals[i]
            parts.append((i[kept], j[kept], added[i, j][kept]))
        self._force_scale = self.residual_scale
        if self.unknown is not None:
            i, j = np.nonzero(self._pulls)
            parts.append((i, self._tethered[j], TETHER * self._pulls[i, j]))
        i, j, values = map(np.concatenate, zip(*parts, strict=True))
        sums = np.bincount(i, np.abs(values) * self.sizes(x)[j], balance.size)
        self.residual_scale = sums + balance.evaluate(x).term_sizes + TINY
        return i, j, values

    def _inverse(self, x: FloatArray) -> LinearSolver:
        """The solver for the Jacobian, by least squares, as a symmetry makes it singular."""
        J = dense(assemble([self.jacobian(x)], (self.balance.size,) * 2, sparse=False))
        rows = np.where(J.any(axis=1), np.abs(J).max(axis=1), 1.0)
        sizes = np.where(J.any(axis=0), np.abs(J / rows[:, None]).max(axis=0), 1.0)
        sizes[self.balance.positions] = 1.0  # or a column of mere rounding error would count
        inverse = np.linalg.pinv(np.nan_to_num(J / rows[:, None] / sizes), COMPOUND_NOISE)
        return lambda right: inverse @ (right / rows) / sizes

    def nearest(self) -> FloatArray:
        """The balance that Newton's method finds from the start, be it stable or not."""
        return self.solve(self.start, self.start, self.newton(self._inverse, ITERATIONS))

    def find_speeds(self, settle: Callable[[], FloatArray], cautious: bool) -> None:
        """Make `unknown` the speeds at which no net force is left. `settle()` finds the positions.

        A `cautious` search gives up on forces that do no work. Those turn a motion aside, as they
        make a body tumble, and no speed nearby is any steadier. Nor does it follow a motion that
        nothing drives as that dies away: a weak drag would seem to vanish short of rest.
        """
        balance, x = self.balance, self.start.copy()
        self.set_speeds(x)
        self._governed = balance.frictional & (balance.lengths(self._sliding_rates(x)[1]) > 0)
        u = self._switch(x[balance.speeds], self.start[self._integrators], x[balance.slip])
        u, (alpha, slopes, x) = self._released(u, settle)
        largest, shift, settled = np.abs(x[balance.speeds]).max(), 0.0, False
        inertia = self._inertia
        most = np.sqrt((alpha @ inertia @ alpha) * (u @ inertia @ u))
        if cautious and abs(alpha @ inertia @ u) < WORKLESS * most:
            raise StepFailure
        least = DYING * (u @ inertia @ u) * (cautious and not self.balance.running.any())
        for _ in range(SPEED_STEPS):
            if u @ self._inertia @ u < least:
                break
            if settled or not alpha.any():
                before = x
                u, (alpha, slopes, x) = self._released(u, settle, (alpha, slopes, x))
                if x is before:
                    return
            # The inverse of the time step. It stays above any rate of growth, so that steps go on
            # the way that the forces push.
            shift = shift or max(np.abs(np.diag(slopes)).max(), np.abs(alpha).max() / FIRST_CHANGE)
            roots = np.linalg.eigvals(slopes)
            shift = max(shift, 2 * roots.real[roots.imag == 0].max(initial=0.0))
            step = np.asarray(np.linalg.solve(shift * np.eye(len(u)) - slopes, alpha), float)
            share, halts = self._until_halt(x, step)
            count, new = len(self.cyclic.pivots), u + share * step
            new[:count] = without_noise(new[:count], SIGNIFICANT * largest)
            if np.abs(new[:count]).max(initial=0.0) > FASTEST:
                break
            if halts.any():
                self.unknown = new
                new = self._switch(self.field(x).speeds, new[count:], x[balance.slip] * ~halts)
                # It stays locked for one step, lest it let go and halt again without end.
                u, (alpha, slopes, x), settled = new, self._trend(new, settle), False
                continue
            found = self._trend(new, settle)
            error = np.abs(found[0] - alpha - slopes @ (new - u)).max() / np.abs(alpha).max()
            still = (np.abs(new - u) <= SOLVE_NOISE * np.abs(u)).all()
            if settled := bool(still and shift < np.abs(slopes).max()):
                continue
            if error > POOR_PREDICTION and np.abs(step).max() > FIRST_CHANGE:
                shift *= SHRINKAGE
                continue
            u, (alpha, slopes, x) = self._released(new, settle, found)
            largest = max(largest, np.abs(x[balance.speeds]).max())
            shift /= LEAP if error < SIGNIFICANT else GROWTH if error < FAIR_PREDICTION else 1
        raise StepFailure

    def _sliding_rates(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The velocity of each constraint along each cyclic direction, and the largest of those."""
        G = self.balance.G(x)
        noise = SIGNIFICANT * np.abs(G) @ np.abs(self.cyclic.motions)
        found = without_noise(G @ self.cyclic.motions, noise)
        return found, np.abs(found).max(axis=1, initial=0.0)

    def _until_halt(self, x: FloatArray, step: FloatArray) -> tuple[float, BoolArray]:
        """The share of a step after which a sliding friction halts, and which do."""
        slip, partner = x[self.balance.slip] * self._governed, self.balance.partner
        change = self._sliding_rates(x)[0] @ step[: len(self.cyclic.pivots)]
        now, change = (v + v[partner] for v in (slip * self._imposed(x), slip * change))
        shares = np.where(change < 0, now.clip(0.0) / np.abs(change).clip(TINY), np.inf)
        return (share := float(shares.min(initial=1.0))), shares <= share

    def _switch(self, speeds: FloatArray, states: FloatArray, slip: FloatArray) -> FloatArray:
        """Give the frictions a `slip`, which locks them if it is zero. Return the new unknowns."""
        balance, start, governed = self.balance, self.start, self._governed
        if governed.any():
            start[balance.slip][governed] = slip[governed]
            start[balance.active][governed], start[balance.preset] = self._locked[governed], 0.0
            self.select_independent(start)
            self._tether()
        return np.r_[speeds[self.cyclic.pivots], states]

    def _released(
        self, u: FloatArray, settle: Callable[[], FloatArray], trend: Trend | None = None
    ) -> tuple[FloatArray, Trend]:
        """The unknowns and their trend, once the overloaded frictions have let go."""
        balance = self.balance
        while True:
            x = (trend := trend or self._trend(u, settle))[2]
            force, limit = x[balance.multipliers], balance.evaluate(x).breakaway
            sizes = balance.lengths(force)
            excess = self._locked * (sizes - (1 + SIGNIFICANT) * limit)
            if not excess.max(initial=0.0) > 0:
                return u, trend
            slip, pair = x[balance.slip].copy(), [i := np.argmax(excess), balance.partner[i]]
            slip[pair] = -force[pair] / sizes[i]
            u, trend = self._switch(x[balance.speeds], u[len(self.cyclic.pivots) :], slip), None

    def _trend(self, unknown: FloatArray, settle: Callable[[], FloatArray]) -> Trend:
        """The rates alpha of some unknowns, their derivatives, and the variables as they settle."""
        balance, count, tethered = self.balance, len(self.cyclic.pivots), self._tethered
        self.unknown = unknown
        x = settle()
        if not len(unknown):
            return unknown, np.zeros((0, 0)), x
        solve = self._inverse(x)
        noise = MARGIN * ROUNDING * np.abs(self._motions.T) @ self._force_scale
        forces = without_noise(self._motions.T @ balance.evaluate(x).residual, noise)
        by_motion = balance.jacobian(x, balance.motion)[balance.unknowns, balance.motion]
        right = np.zeros((balance.size, len(unknown)))
        for k in range(count):
            ends = []
            for change in DIFFERENCE * (1 + abs(unknown[k])) * np.array([1, -1]):
                self.unknown = unknown + change * (np.arange(len(unknown)) == k)
                v, turning = self._carried(x, self.field(x))
                ends.append(np.r_[v, turning @ v] / (2 * change))
            right[:, k] = by_motion @ sum(ends)
        self.unknown = unknown
        right[self._integrators, np.arange(count, len(unknown))] = -TETHER
        right[balance.integrals] = 0.0
        response = np.array([solve(-column) for column in right.T]).T
        stretch = response[tethered] - np.diag(np.arange(len(unknown)) >= count)
        return np.asarray(np.linalg.solve(self._inertia, -forces), float), TETHER * stretch, x


def turning_axis(solver: SteadySolver) -> FloatArray | None:
    """The axis of the body that spins fastest, or that is free to; None if there is no such."""
    balance, x = solver.balance, solver.start
    if not balance.vectors:
        return None
    for speeds in (solver.field(x).speeds, solver.cyclic.motions.sum(axis=1)):
        spin = max(body_motions(balance, x, speeds)[:, 1], key=np.linalg.norm)
        if size := np.linalg.norm(spin):
            return spin / size
    return None
