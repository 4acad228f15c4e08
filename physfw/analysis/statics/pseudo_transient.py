"""Pseudo-transient continuation: the model creeps to rest, by implicit steps that grow unbounded.

A step d of length h solves F(y + d) + W d = 0. The weight W is M / h^2 for the positions, as each
step starts from rest, and 1 / h for the states. So the steps go downhill, and conserve what the
motion conserves: the mass centre of a part that floats, and the heat of an insulated network. As W
vanishes they become Newton's (Kelley and Keyes, SIAM J. Numer. Anal. 35, 1998).

Positions and states are two blocks, each with its own h, since their time scales are unrelated.
"""

from functools import partial

import numpy as np

from physfw.analysis.statics.balance import regularized_mass
from physfw.analysis.statics.consistency import (
    project,
    settle_networks,
    solve_algebraic,
    switch_latches,
)
from physfw.analysis.statics.matrices import Entries
from physfw.analysis.statics.solver import Residual, Slopes, StaticSolver, StepFailure
from physfw.analysis.statics.tolerances import (
    CANCELLED,
    CONVERGED,
    DERIVED_ERROR,
    ROUNDING,
    SIGNIFICANT,
    SOLVE_NOISE,
    TINY,
)
from physfw.arrays import BoolArray, FloatArray
from physfw.errors import listed
from physfw.numerics.newton import LinearSolver, NewtonIterate, solve_newton
from physfw.numerics.quadrature import mean_along

Trial = tuple[FloatArray, FloatArray]  # the variables, and the step d that has led to them

# The budget of steps grows with the positions, up to a bound, as a long chain falls link by link.
STEPS, STEPS_PER_POSITION, MOST_STEPS = 250, 60, 3250
RETRIES = 30  # failures in a row: by then the step has shrunk by far more than 16 digits
ITERATIONS = 24  # of Newton's method in one step; one that needs more is cheaper to shorten
# Along a negative stiffness -k, a step goes downhill only if k / W is below 1. Steps aim at the
# first value and are refused above the second, so that they cannot leap over a ridge.
AIMED_INSTABILITY, MOST_INSTABILITY = 0.3, 0.45
# Newton's method may correct the linear prediction by this share of it, plus this share of the
# sizes where the state is stable. A larger correction may have led into another valley.
CORRECTION, HARMLESS_CORRECTION = 0.3, 0.02
RIDGE = 0.01  # of k / W: above it the state counts as unstable, and no correction as harmless
DIVERGING = 0.1  # of the sizes: a correction longer than this and twice the prediction has diverged
FIRST_STEP = 0.1  # of the sizes, at most: short enough to be nearly linear
# Pairs of a factor and a share: the weights fall by the factor after a step whose correction was
# below that share of it. After any other step they fall by the least factor.
GROWTHS, LEAST_GROWTH = ((100.0, 0.01), (10.0, 0.1)), 1.5
SHRINKAGE = 4.0  # by which they rise after a failure
FREE_GROWTH = 2  # steps that grow so fast have left behind what made the last one fail
SPARE_SWITCHES = 20  # beyond those with which each latch turns on and off again
RECENT_SWITCHES, RECENT_ITERATIONS = 10, 5  # among which an error message looks for its culprit
SHORT_STEP = 1e-3  # a step below this share of the sizes counts as linear, however it is corrected
# Rounding error moves what nothing holds by up to this share of the sizes, once the steps are long.
NEUTRAL_DRIFT = 1e-6
RUNAWAY = 1e40  # in SI units, nothing real is as large
# A part runs away if nothing changes at these distances ahead, in sizes of the mechanism. At the
# last, rounding has taken six digits from the lever arms of a body.
DISTANCES_AHEAD = np.geomspace(1, 1e6, 13)
STALLED = 1e6  # weights that end this far above the first ones have met a pole
CULPRIT = 1e-3  # a message names each part with this share of the largest unbalanced force


class Blocked(StepFailure):
    """The search has run away or into a pole, and not just out of steps."""


class RunsAway(Blocked):
    """A part or a state goes on without end."""


class KeepsTurning(Exception):
    """A body has turned as far as it may, and has not come to rest."""


class PseudoTransient:
    """One search from a start `x`. Unless it must `descend`, it may also end on a ridge.

    It raises `KeepsTurning` once an angle has changed by more than `most_turn`.

    Attributes
    ----------
    weights
        1 / h^2 for the positions and 1 / h for the states.
    unbalanced
        W d of the last step, which is minus the residual that it has left.
    instability, nonlinearity
        Of the last step: k / W, and Newton's correction as a share of the prediction.
    heat_error
        What the next step owes to each temperature whose capacity varies.
    least_sizes
        A trace of the first step that the forces would cause without constraints. If those hold
        everything, a step is mere rounding error, and must not be its own measure.
    """

    def __init__(self, solver: StaticSolver, descend: bool, most_turn: float) -> None:
        self.solver, self.balance, self.descend = solver, solver.balance, descend
        self.most_turn = most_turn
        self.blocks = self.balance.positions, self.balance.states
        self.unbalanced, self.heat_error, self.least_sizes = np.zeros((3, self.balance.size))
        self.instability = self.nonlinearity = 0.0
        # For each block: the last step, and the last imbalance that stood clear of rounding.
        self._last_step, self._last_imbalance = np.full((2, 2), np.inf)

    def run(self, x: FloatArray) -> FloatArray:
        """The state of rest. If there is none, `StepFailure` says what is in the way."""
        solver, balance = self.solver, self.balance
        self.mass = regularized_mass(balance, x)
        angles = x[balance.positions][balance.angular]
        settle_networks(solver, x := x.copy())
        x = solve_algebraic(solver, project(solver, x, self.mass))
        solver.typical = solver.sizes(x)
        self.weights = first = self._first_weights(x)
        solver.typical = solver.sizes(x, self.least_sizes)
        reason, failures, settled = "", 0, np.zeros(2, bool)
        switched: list[str] = []
        step = np.zeros(balance.size)
        for _ in range(min(STEPS + STEPS_PER_POSITION * balance.positions.stop, MOST_STEPS)):
            try:
                self.instability, solver.weight = 0.0, self.weights[0]
                new = solver.solve(x, x, self._step)
            except StepFailure as failure:
                reason, failures = str(failure) or reason, failures + 1
                if failures == 1 and settled[1] and self._nothing_ahead(x, step):
                    raise RunsAway(self._diagnosis(balance.positions)) from None
                if failures > RETRIES:
                    break
                shrink = max(SHRINKAGE ** (1 + failures // 3), self.instability / AIMED_INSTABILITY)
                self.weights = np.minimum(
                    self.weights * shrink, np.where(settled, first, RUNAWAY**2)
                )
                continue
            self._carry_heat(x, new)
            step, x, modes = balance.difference(x, new), new, new[balance.modes].copy()
            switched += switch_latches(solver, x)
            if len(switched) > SPARE_SWITCHES + 2 * len(modes):
                raise StepFailure(f"{listed(switched[-RECENT_SWITCHES:])} keeps switching")
            solver.typical = solver.sizes(x)
            settled = self._settled(step)
            if settled.all() and (modes == x[balance.modes]).all():
                solver.weight = 0.0
                return x
            if (np.abs(x[balance.positions][balance.angular] - angles) > self.most_turn).any():
                raise KeepsTurning
            growth = self._growth(cautious=failures > 0)
            self.weights = self.weights / np.where(settled, 1.0, growth)
            reason = reason if growth < FREE_GROWTH else ""
            self.mass, failures = regularized_mass(balance, x), 0
        blocked = failures > RETRIES or (self.weights > STALLED * first).any()
        raise (Blocked if blocked else StepFailure)(reason or self._diagnosis())

    def _first_weights(self, x: FloatArray) -> FloatArray:
        """A first step is as short as the fastest motion, and moves by a share of the sizes."""
        solver, balance, (row, column, mass) = self.solver, self.balance, self.mass
        force = np.abs(balance.update_modes(x).residual) * ~balance.integrals
        i, j, values = solver.jacobian(x)
        stiffness = np.bincount(i[i == j], np.abs(values[i == j]), balance.size)
        stiffness[~np.isfinite(stiffness)] = 0.0  # at a cusp, the force alone sets the step
        rates = np.maximum(
            stiffness, force / FIRST_STEP / np.where(solver.typical, solver.typical, 1)
        )
        q, masses = balance.positions, np.bincount(row[row == column], mass[row == column])
        rates[q] /= masses
        found = np.array([np.nanmax(rates[part], initial=0.0) or 1.0 for part in self.blocks])
        self.least_sizes[q] = SIGNIFICANT * np.nan_to_num(force[q] / (found[0] * masses))
        return found if self.descend else SIGNIFICANT * found

    def _growth(self, cautious: bool) -> float:
        """By how much the weights fall: the more, the more linear the last step was."""
        earned = (factor for factor, most in GROWTHS if self.nonlinearity < most and not cautious)
        growth = max(earned, default=LEAST_GROWTH)
        return min(growth, AIMED_INSTABILITY / max(self.instability, TINY))

    def _weighted(self, step: FloatArray) -> FloatArray:
        """W d."""
        (q, s), (i, j, mass), found = self.blocks, self.mass, np.zeros(len(step))
        found[q] = self.weights[0] * np.bincount(i, mass * step[j], q.stop)
        found[s] = self.weights[1] * (step[s] - self.heat_error[s])
        return found

    def _step(self, x: FloatArray, static_residual: Residual) -> FloatArray:
        """One step at a fixed active set: a linear prediction, which Newton's method corrects."""
        solver, balance, (i, j, mass) = self.solver, self.balance, self.mass
        states, modes = np.r_[balance.states], []
        W: list[Entries] = [(i, j, self.weights[0] * mass), (states, states, self.weights[1])]

        def residual(trial: Trial) -> FloatArray:
            found = static_residual(trial[0]) + self._weighted(trial[1])
            modes.append(trial[0][balance.modes])
            return found

        def weighted(slopes: Slopes) -> list[Entries]:
            self._jacobian = slopes
            return [slopes, *W]

        def linearize(trial: Trial) -> LinearSolver:
            return solver.linearize(trial[0], weighted)

        def move(trial: Trial, step: FloatArray) -> Trial:
            return balance.move(trial[0], step), trial[1] + step

        def converged(it: NewtonIterate[Trial]) -> bool:
            last = predicted if it.last_step is None else solver.norm(it.last_step, sizes)
            if last > 2 * predicted + DIVERGING:
                raise StepFailure
            trusted = it.count > 0 or predicted < NEUTRAL_DRIFT
            if last < CONVERGED or (solver.is_rounding(it.residual) and trusted):
                return True
            if it.count == ITERATIONS:
                raise StepFailure(self._chatter(modes))
            return False

        start = NewtonIterate((x, np.zeros(balance.size)), residual, linearize)
        sizes = solver.sizes(x, np.abs(start.step) + self.least_sizes)
        predicted = solver.norm(start.step, sizes)
        if self.descend:
            self._check_descent(start.step, start.residual)
        newton = partial(solve_newton, move=move, converged=converged, max_iterations=ITERATIONS)
        x, step = newton(move(start.x, start.step), residual, linearize).x
        self._check_correction(step, predicted, solver.norm(step - start.step, sizes))
        self.unbalanced = self._weighted(step)
        return x

    def _chatter(self, modes: list[FloatArray]) -> str:
        """Name the laws whose `modes` still changed in the last iterations, if there are any."""
        changing = np.flatnonzero(np.ptp(modes[-RECENT_ITERATIONS:], axis=0))
        names = listed(self.balance.dae.modes[k].owner for k in changing)
        return names and f"the law of {names} switches to and fro where it would rest"

    def _check_descent(self, step: FloatArray, residual: FloatArray) -> None:
        """Refuse a step so long that it would climb to a ridge."""
        (i, j, values), (q, s) = self._jacobian, self.blocks
        work = (step[i] * values * step[j])[(i < q.stop) & (j < q.stop)]
        drag = step[q] @ self._weighted(step)[q]
        self.instability = -(work.sum() + CANCELLED * np.abs(work).sum()) / (drag or np.inf)
        driven = np.abs(residual[s]) > SIGNIFICANT * self.solver.residual_scale[s]
        backwards = driven.any() and ((step[s] * residual[s])[driven] > 0).all()
        if self.instability > MOST_INSTABILITY or (backwards and not q.stop):
            raise StepFailure

    def _check_correction(self, step: FloatArray, predicted: float, correction: float) -> None:
        """Refuse a step that strays from its prediction, or turns a radian and is not linear."""
        self.nonlinearity = correction / max(predicted, SHORT_STEP)
        turn = np.abs(step[self.balance.positions][self.balance.angular]).max(initial=0.0)
        harmless = SOLVE_NOISE if self.instability > RIDGE else HARMLESS_CORRECTION
        strays = correction > CORRECTION * predicted + harmless
        if strays or (turn > 1.0 and self.nonlinearity > NEUTRAL_DRIFT):
            raise StepFailure

    def _settled(self, step: FloatArray) -> BoolArray:
        """Whether each block is at rest. It raises `StepFailure` if one runs away."""
        solver, settled = self.solver, np.zeros(2, bool)
        for k, part in enumerate(self.blocks):
            imbalance = np.abs(self.unbalanced[part]).max(initial=0.0)
            share = np.max(np.abs(self.unbalanced / solver.residual_scale)[part], initial=0.0)
            size = np.max(np.abs(step[part]) / (solver.typical[part] + TINY), initial=0.0)
            drifts = 0.5 * self._last_step[k] < size < NEUTRAL_DRIFT
            settled[k], self._last_step[k] = (
                share <= ROUNDING and (size < CONVERGED or drifts),
                size,
            )
            # The imbalance must fall, and not merely be lost among terms that grow without bound.
            lost = share < SOLVE_NOISE and imbalance > 0.5 * self._last_imbalance[k]
            if lost or solver.typical[part].max(initial=0.0) > RUNAWAY:
                raise RunsAway(self._diagnosis(part))
            if share > DERIVED_ERROR:
                self._last_imbalance[k] = imbalance
        return settled

    def _nothing_ahead(self, x: FloatArray, step: FloatArray) -> bool:
        """Whether the force that has caused the last `step` would stay the same, however far on.

        A body that slides or rolls down a slope cannot take steps long enough to reach `RUNAWAY`.
        """
        balance, q = self.balance, self.balance.positions
        units, gaps = balance.position_units(x), balance.evaluate(x).gaps
        length = np.abs(step[q] / units).max(initial=0.0)
        if length < 1:
            return False
        way = np.r_[step[q], np.zeros(balance.size - q.stop)] / length
        G = np.abs(balance.G(x))
        push, closed = self.unbalanced @ way, balance.closed(x)
        for distance in DISTANCES_AHEAD:
            ahead = balance.move(x, distance * way)
            values = balance.update_modes(ahead)
            opened = np.where(balance.nonholonomic, 0.0, values.gaps - gaps)
            same_force = abs(values.residual @ way + push) < NEUTRAL_DRIFT * abs(push)
            touches = np.where(closed, np.abs(opened), -opened) > SIGNIFICANT * distance * G @ units
            if not same_force or touches.any() or (ahead != x)[balance.modes].any():
                return False
        return True

    def _carry_heat(self, old: FloatArray, new: FloatArray) -> None:
        """A step takes each heat capacity as it is at its end. Carry the error over to the next."""
        balance = self.balance
        states = enumerate(balance.dae.states, balance.states.start)
        if not (varying := {i: state.capacity or 0.0 for i, state in states if state.heat}):
            return

        def capacities(share: float) -> FloatArray:
            balance.update_modes(x := old + share * (new - old))
            return balance.compute(list(varying.values()), x)

        at, end = list(varying), capacities(1.0)
        mean = mean_along(lambda share: capacities(share) / end, DERIVED_ERROR)
        carried = self.heat_error[at] * (capacities(0.0) / end - 1.0)
        self.heat_error[at] = carried + (1.0 - mean) * (new - old)[at]

    def _diagnosis(self, part: slice | None = None) -> str:
        """Name what the unbalanced forces or flows of heat act on."""
        balance, share = self.balance, np.abs(self.unbalanced) / self.solver.residual_scale
        part = part or max(self.blocks, key=lambda part: share[part].max(initial=0.0))
        left = np.abs(self.unbalanced[part])
        if not left.any():
            return f"the equations of {listed(balance.owners)} have no solution near the start"
        worst = [i for i in np.argsort(-left) if left[i] > CULPRIT * left.max()]
        names = listed(balance.owners[part.start + i] for i in worst)
        if part is balance.positions:
            return (
                f"nothing balances the net force or torque on {names}. Hold it with a spring, a "
                "joint or a stop, or lower the load. If it is meant to run at a speed that "
                "ripples, simulate it"
            )
        if balance.dae.declaration.units.get(balance.dae.states[worst[0]].name) != "K":
            return f"the state of {names} never stops changing"
        way = "lose" if self.unbalanced[part][worst[0]] > 0 else "gain"
        return (
            f"{names} {'have' if ' and ' in names else 'has'} no way to {way} enough heat, so the "
            "temperature never settles. Add conduction, convection or radiation to a Temperature"
        )
