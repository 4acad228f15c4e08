"""The axes in which small motions about a steady motion obey constant equations.

Along a steady motion E z' = A z may have coefficients that vary, as the inertia of a spinning box
does in world axes. Let the changes of each vector of speeds, and of its positions, be taken along
axes that turn at a rate W: z = exp(t W) y. Then E y' = (A - E W) y, which may be constant.

No case is recognised. A few rates are tried, the fixed axes first, and the equations are compared
with those at later points of the motion. Only constant equations have eigenvalues that tell
stability. Periodic ones need Floquet's theory, however steady the eigenvalues of each instant are.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from physfw.analysis.statics.balance import Balance
from physfw.analysis.statics.descriptor import DescriptorSystem
from physfw.analysis.statics.inputs import Inputs
from physfw.analysis.statics.matrices import Matrix, dense, factorize
from physfw.analysis.statics.motion import (
    NEARLY,
    TRIAL_DISTANCES,
    SteadyMotion,
    body_motions,
    turned_by,
    turning_at,
)
from physfw.analysis.statics.signals import PeriodicEquations, TimeDependence, time_dependence
from physfw.analysis.statics.tolerances import (
    COMPOUND_NOISE,
    CONVERGED,
    SIGNIFICANT,
    TINY,
)
from physfw.arrays import FloatArray
from physfw.errors import ModelError, listed

FLOQUET = "pf.floquet(model, period), with the time of one turn as the period"
SLOWER = 1, 10, 100  # a transient is followed for longer too, as it may be slower than any swing
Rates = list[FloatArray]  # the angular velocity of the axes of each vector of speeds


class MovingFrame:
    """The search for such axes, about the variables `x`.

    If `x` is not `exact`, it is a state of a run, which may be only nearly steady or not at all.

    Attributes
    ----------
    rates
        Those of the axes, or None if the equations are constant in none.
    constant_inputs
        Whether the inputs' part of the equations is constant too.
    variation
        The share by which the equations still vary in those axes.
    """

    def __init__(
        self, balance: Balance, x: FloatArray, inputs: Inputs | None = None, exact: bool = True
    ) -> None:
        self.balance, self.x, self.inputs, self.exact = balance, x, inputs, exact
        self.motion = SteadyMotion(balance, x)
        self.rates: Rates | None = [np.zeros(3) for _ in self.balance.vectors]
        self.constant_inputs, self.variation = True, 0.0
        if (x[balance.speeds].any() or not exact) and self._jacobian_varies():
            self._choose()

    def descriptor(self, integrals: bool = False) -> DescriptorSystem:
        """The equations in these axes, or those of the instant if there are none."""
        found = self._in_axes(self.x, self.rates or [], integrals)
        found.drop_conserved()
        # The axis of a spin is known only to rounding error too, which splits its double zero.
        spins = any(
            v.is_spin and v.of(self.x[self.balance.speeds]).any() for v in self.balance.vectors
        )
        if self.rates is not None and (np.any(self.rates) or spins or not self.exact):
            found.uncertainty = self.variation + COMPOUND_NOISE, self._pace
        return found

    def require_constant(self) -> None:
        """Refuse equations that vary along the motion."""
        if self.rates is None:
            speeds = zip(self.balance.dae.speeds, self.x[self.balance.speeds], strict=True)
            moving = listed(speed.owner for speed, v in speeds if abs(v) > NEARLY * self._pace)
            raise PeriodicEquations(
                f"The linear equations change with the motion of {moving}, in fixed and in turning "
                "axes alike, so there are no modes, and the eigenvalues of an instant say nothing "
                f"of stability. Use {FLOQUET}."
            )

    @cached_property
    def signals(self) -> TimeDependence:
        """The parts whose equations change with a signal of time, in any axes."""
        return time_dependence(self.balance, self.x)

    @cached_property
    def description(self) -> str:
        """The axes in words: "fixed", or "turning" and how."""
        turning: dict[str, list[str]] = {}
        pairs = list(zip(self.balance.vectors, self.rates or (), strict=False))
        for vector, rate in pairs:
            if size := np.linalg.norm(rate):
                axis = ", ".join(f"{part:g}" for part in np.round(rate / size, 3) + 0.0)
                turning.setdefault(f"at {size:.5g} rad/s about ({axis})", []).append(vector.owner)
        moved = {owner for owners in turning.values() for owner in owners}
        still = [(v.owner, v.is_spin) for v, rate in pairs if v.owner in moved and not rate.any()]
        ways = [f"{how} for {listed(owners)}" for how, owners in turning.items()]
        for is_spin, what in ((False, "translation"), (True, "rotation")):
            if owners := [owner for owner, kind in still if kind == is_spin]:
                ways.append(f"fixed for the {what} of {listed(owners)}")
        if not ways and self.rates is not None and (carried := self._carried_bodies()):
            ways = [f"with the joints of {listed(carried)}"]
        return f"turning {'; '.join(ways)}" if ways else "fixed"

    def _carried_bodies(self) -> list[str]:
        """The bodies that the same small motion moves in another direction later on."""
        balance, bodies = self.balance, self.balance.dae.kinematics.bodies
        if not (bodies and self.x[balance.speeds].any()):
            return []
        descriptor = self._in_axes(self.x, [])
        n, weights = descriptor.n, np.random.default_rng(0).uniform(1, 2, descriptor.n)
        speeds = descriptor.basis[balance.speeds, n : 2 * n] @ weights
        now, then = (body_motions(balance, x, speeds) for x in (self.x, self._later[0][1]))
        turned = np.abs(then - now).max(axis=(1, 2)) > np.sqrt(NEARLY) * np.abs(now).max()
        return [body.name for body, changed in zip(bodies, turned, strict=True) if changed]

    @cached_property
    def steady(self) -> bool:
        """Whether the motion is steady, or nearly so."""
        return self.exact or self.motion.holds(NEARLY)

    @cached_property
    def _pace(self) -> float:
        """The rate at which the state changes: that of the motion, if it is a steady one."""
        if self.steady:
            return self.motion.pace or 1.0
        instant = self._in_axes(self.x, [])
        first = np.arange(instant.n, 2 * instant.n)
        mass, slopes = np.abs(instant.E.diagonal()[first]), np.abs(instant.A.diagonal())
        stiffness = np.abs(instant.A[instant.n : 2 * instant.n, : instant.n].diagonal())
        with np.errstate(all="ignore"):
            own = np.maximum(np.sqrt(stiffness / mass), slopes[first] / mass)
        own = np.r_[own[mass > 0], slopes[2 * instant.n :]]
        return max(self.motion.pace, min(own[own > 0], default=1.0))

    @cached_property
    def _later(self) -> list[tuple[float, FloatArray]]:
        """Some later times, each with the variables then."""
        found = []
        for time, stretch in zip(np.array(TRIAL_DISTANCES) / self._pace, SLOWER, strict=True):
            found.append((time, x := self.motion.after(time)))
            if not self.exact:
                with suppress(np.linalg.LinAlgError):
                    x[:] = self._with_transient(x, time if self.steady else stretch * time)
        return found

    def _with_transient(self, later: FloatArray, time: float) -> FloatArray:
        """Add what the rates that are not steady lead to, by one implicit Euler step."""
        balance, instant = self.balance, self._in_axes(self.x, [])
        if not instant.k:
            return later
        unsteady = (self.x[balance.accelerations] - self.motion.accelerations)[instant.independent]
        drift = -balance.evaluate(self.x).residual[instant.states]
        rates = np.r_[0 * unsteady, unsteady, 0 * instant.loose, drift]
        pencil = instant.E / time - instant.A
        i, j = pencil.nonzero()
        z = factorize([(i, j, pencil[i, j])], instant.k)(instant.E @ rates)
        change = instant.basis[:, : instant.k] @ z
        later = balance.move(later, change[balance.unknowns])
        later[balance.speeds] += change[balance.speeds]
        return later

    def _jacobian_varies(self) -> bool:
        """A quick test, which spares lines and shafts of any size all that follows."""
        balance = self.balance
        columns = slice(0, balance.shape[1]) if self.inputs else balance.variables
        now = balance.entries(self.x, columns)[2]
        later = (balance.entries(x, columns)[2] for _, x in self._later)
        return not all(np.allclose(then, now, rtol=CONVERGED, atol=0) for then in later)

    def _choose(self) -> None:
        """Take the first axes in which all is constant, or else all but the inputs."""
        tolerance, self.rates = SIGNIFICANT if self.exact else NEARLY, None
        for rates in self._candidates():
            now, variation = self._in_axes(self.x, rates), np.zeros(2)
            now.check_size()
            for time, x in self._later:
                variation = np.maximum(variation, self._variation(now, x, rates, time))
                if not variation[0] <= tolerance:
                    break
            else:
                if (constant := variation[1] <= tolerance) or self.rates is None:
                    self.rates, self.variation, self.constant_inputs = rates, variation[0], constant
                if constant:
                    return

    def _candidates(self) -> Iterator[Rates]:
        """Fixed axes; those in which each vector stands still; and the same axes for all."""
        vectors, speeds = self.balance.vectors, self.x[self.balance.speeds]
        names = (body.name for body in self.balance.dae.kinematics.bodies)
        spins = dict(zip(names, body_motions(self.balance, self.x, speeds)[:, 1], strict=True))
        own = [
            vector.of(speeds) if vector.is_spin and not rate.any() else rate
            for vector, rate in zip(vectors, self.motion.rates, strict=True)
        ]
        with_bodies = [spins.get(v.owner, rate) for v, rate in zip(vectors, own, strict=True)]
        common = [[rate] * len(vectors) for rate in (*self.motion.rates, *spins.values())]
        tried: list[Rates] = []
        for rates in ([np.zeros(3)] * len(vectors), own, with_bodies, *common):
            if not any(np.allclose(rates, old, 0, SIGNIFICANT * self._pace) for old in tried):
                tried.append(rates)
                yield rates

    def _in_axes(self, x: FloatArray, rates: Rates, integrals: bool = False) -> DescriptorSystem:
        turning = turning_at(self.balance, rates) if np.any(rates) else None
        return DescriptorSystem(self.balance, x, self.inputs, integrals, turning)

    def _variation(
        self, now: DescriptorSystem, x: FloatArray, rates: Rates, time: float
    ) -> FloatArray:
        """The shares by which (E, A) and B differ at the later variables `x` from those `now`."""
        try:
            then = self._in_axes(x, rates)
        except ModelError:  # it has met a singular pose
            return np.full(2, np.inf)
        if (then.k, then.n) != (now.k, now.n):
            return np.full(2, np.inf)
        # The independent positions may be others by then. z is then `change` times what it is now.
        turned = turned_by(self.balance, rates, time)
        n, k, pace, change = now.n, now.k, self._pace, np.eye(now.k)
        places, moved = now.position_places, slice(2 * n + len(now.loose))
        change[moved] = dense(then.independent_rows(turned, now.basis))[moved, :k]
        forces = np.delete(np.arange(k), places)
        work = np.eye(len(forces))  # forces change by the transpose, as their work is the same
        work[:n, :n] = change[n : 2 * n, n : 2 * n].T
        units, kinematics = np.ones(k), dense(now.A)[places]
        units[n : 2 * n] = pace

        def pencil(system: DescriptorSystem) -> FloatArray:
            return np.array([pace * dense(system.E)[forces], dense(system.A)[forces]])

        first, second = pencil(now), work @ pencil(then) @ change
        second[1] -= second[0][:, places] @ kinematics / pace  # the speeds may mix with positions
        second[0][:, places] = 0.0
        first, second = first * units, second * units
        slip = dense(then.A)[places] @ change - change[places][:, places] @ kinematics
        slip = np.abs(slip * units).max(initial=0.0) / np.abs(kinematics * units).max(initial=pace)
        # An entry is judged by the diagonal entries of its row and its column, which have its unit.
        sizes = np.abs(first).sum(axis=0)
        own = np.r_[np.diag(sizes[:n]) + np.diag(sizes[:n, n:]), np.diag(sizes[n:, moved.stop :])]
        loose = np.full(len(now.loose), own[:n].max(initial=0.0))
        sizes += np.sqrt(np.outer(own, np.r_[own[:n], own[:n], loose, own[n:]]))
        rounding = np.abs(work) @ np.abs(pencil(then)) @ np.abs(change) * units
        found = np.max(np.abs(second - first) / (sizes + NEARLY * rounding + TINY), initial=slip)
        return np.array([found, _input_variation(now.B[forces], work @ then.B[forces], own)])


def _input_variation(first: Matrix, second: Matrix, own: FloatArray) -> float:
    """The largest share by which a column of B has changed. `own` weighs its rows."""
    weights = 1 / np.sqrt(np.where(own > 0, own, 1.0))[:, None]
    first, second = dense(first) * weights, dense(second) * weights
    size = np.maximum(np.abs(first), np.abs(second)).max(axis=0, initial=0.0)
    floor = NEARLY * size.max(initial=0.0) * (size < CONVERGED * size.max(initial=0.0))
    return float(np.max(np.abs(second - first) / (size + floor / SIGNIFICANT + TINY), initial=0.0))
