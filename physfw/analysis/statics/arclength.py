"""Pseudo-arclength continuation of F(y, p) = 0.

A predictor steps along the tangent of the branch. Newton's method corrects it within a plane across
the branch: the one in which the variable that changes fastest is fixed. So the bordered Jacobian

    [ dF/dy  dF/dp ]
    [    normal    ]

stays regular at a limit point. Steps and tangents list the unknowns and then the parameter. Their
lengths are in the maximum norm, as shares of the sizes of the variables. See Allgower and Georg,
Numerical Continuation Methods.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from physfw.analysis.statics.balance import regularized_mass
from physfw.analysis.statics.consistency import switch_latches
from physfw.analysis.statics.matrices import Entries
from physfw.analysis.statics.motion import is_steady
from physfw.analysis.statics.solver import Residual, StaticSolver, StepFailure
from physfw.analysis.statics.state import Equilibrium
from physfw.analysis.statics.tolerances import CONVERGED, MARGIN, SIGNIFICANT
from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.model.types import Expression
from physfw.numerics.newton import LinearSolver, NewtonIterate, solve_newton
from physfw.simulation.system import parameter_index

Event = Literal["step", "limit", "bifurcation", "end"]

# A step turns nothing by over 0.2 rad. The shortest is the least change that is real.
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 0.05, 0.2, SIGNIFICANT
CHORD_STEP = 100 * SHORTEST_STEP  # a shorter step gives no direction, and may cross a switch
STRETCH = 1.1  # by which the last step may be lengthened, so that no sliver is left
STEP_FACTOR = 2.5  # by which a step grows on a straight branch, and shrinks after a failure
STEPS = 3000  # on the way to one value: ten times what a fall to the shortest step and back needs
ITERATIONS = 14  # of the corrector; a step that needs more is cheaper to shorten
# The correction as a share of the step. Above the second, it may have led onto another branch.
STRAIGHT, MOST_CURVATURE = 0.1, 0.35
# Closer than this to a singular point, the Jacobian does not tell the tangent; a chord does better.
NEAR = 1e-3
# Lengths below this are not resolved there: rounding error grows along the singular direction. A
# step as short may also turn a corner, where the active set or a mode changes.
UNRESOLVED = 1e-4
# About the cube root of the rounding error, at which central differences are most accurate.
DIFFERENCE_STEP = 1e-6
# The parameter is quadratic in the length at a fold, so this bracket gives it to twelve digits.
FOLD_BRACKET = 1e-6
# To limit the work, a band of instability may be missed if it is narrower than these shares of the
# parameter or of its range. docs/statics.md promises them.
BAND_OF_VALUE, BAND_OF_RANGE = 1e-3, 1e-5
# A step goes this share of the way to a foretold loss of stability, and may grow by this factor.
APPROACH, MOST_GROWTH = 0.4, 2.0
# Of the trials that locate a special point, every other one at least halves the bracket, and 2^-40
# is enough. After the first few, one that hits a singular point ends the search.
TRIALS, ROUGH_TRIALS = 80, 5
# Rolling ends beside the solution, by about the square of the step. Each correction squares that.
ROLLING_CORRECTIONS = 3
NEUTRAL_DRAG = 1e-3  # of the slowest rate: enough to hold a free part, too little to slow Newton


class BranchPoint(NamedTuple):
    """An equilibrium with the `value` of the parameter and the unit `tangent` of its branch."""

    x: FloatArray
    value: float
    state: Equilibrium
    tangent: FloatArray

    @property
    def signature(self) -> tuple[bool, bool, bool]:
        """What changes at a special point: the direction, the stability, or the stiffness."""
        return self.tangent[-1] > 0, self.state._spectrum.stable, self.state._buckled


class TestFunction:
    """A function along the branch that changes its sign at the special point between two others."""

    def __init__(self, low: BranchPoint, high: BranchPoint) -> None:
        first, last = low.state._spectrum, high.state._spectrum
        self._signature, self.fold = low.signature, low.signature[0] != high.signature[0]
        # The sign of the least stiffness is sharper than a verdict, which allows for rounding.
        softens = (
            low.signature[2] != high.signature[2]
            and first.least_stiffness * last.least_stiffness < 0
        )
        self.buckles = bool(softens and not self.fold and first.leading[0].all())

    def __call__(self, point: BranchPoint) -> float:
        if self.fold:
            return point.tangent[-1]
        spectrum = point.state._spectrum
        return spectrum.least_stiffness if self.buckles else spectrum.margin

    def passed(self, point: BranchPoint) -> bool:
        """Whether a point lies beyond the special one."""
        if self.buckles:
            return (self(point) < 0) != self._signature[2]
        return point.signature != self._signature


class BranchTracer:
    """Follows a branch from `found`, in the direction `sign`. `span` is the parameter's range."""

    def __init__(
        self, found: Equilibrium, solver: StaticSolver, name: str, span: float, sign: float
    ) -> None:
        self.system, self.solver, self.balance = found.system, solver, solver.balance
        self.name, self.span, self.length, self.curvature = name, span, FIRST_STEP, 0.0
        self._index = self.balance.parameters.start + parameter_index(self.system, name)
        self._along_parameter = np.r_[np.zeros(self.balance.size), 1.0]
        # Where nothing holds a part, a trace of drag in the Jacobian alone keeps it in its place.
        rates = np.abs(found._spectrum.leading[0])
        self._drag = 0.0 if rates.all() else NEUTRAL_DRAG * min(rates[rates > 0], default=1.0)
        self.point = self._past = self._point(found._variables, sign * self._along_parameter, found)
        self._limit_length(self.point)

    def _sizes(self, x: FloatArray, tangent: FloatArray) -> FloatArray:
        """What counts as a large change of each variable. Multipliers do not count."""
        balance, sizes = self.balance, np.r_[self.solver.sizes(x), self.span]
        for part in (balance.positions, balance.states, balance.algebraic):
            if tangent[-1] and (unknown := sizes[part] == 0).any():
                sizes[part][unknown] = np.abs(tangent[part]).max() * self.span / abs(tangent[-1])
        sizes[balance.multipliers] = np.inf
        return np.where(sizes > 0, sizes, np.inf)

    def _move(self, x: FloatArray, step: FloatArray) -> FloatArray:
        x = self.solver.move(x, step[:-1])
        x[self._index] += step[-1]
        return x

    def _chord(self, old: FloatArray, new: FloatArray) -> FloatArray:
        return np.r_[self.solver.difference(old, new), new[self._index] - old[self._index]]

    def _normal(self, x: FloatArray, tangent: FloatArray) -> FloatArray:
        fastest = np.argmax(np.abs(tangent / self._sizes(x, tangent)))
        return np.copysign(np.eye(1, len(tangent), int(fastest))[0], tangent)

    def _parameter_column(self, x: FloatArray) -> FloatArray:
        """dF/dp. In steady motion the speeds follow the parameter too, so it is differenced."""
        balance, step = self.balance, DIFFERENCE_STEP * self.span
        if self.solver.steady:
            ends = (self._move(x, h * self._along_parameter) for h in (step, -step))
            return np.subtract(*map(self.solver.residual, ends)) / (2 * step)
        i, _, values = balance.entries(x, slice(self._index, self._index + 1))
        return np.where(
            balance.integrals, 0.0, np.bincount(i, values, balance.size)[balance.unknowns]
        )

    def _bordered(self, x: FloatArray, normal: FloatArray) -> LinearSolver:
        drag: list[Entries] = []
        if self._drag:
            (i, j, mass), states = regularized_mass(self.balance, x), np.r_[self.balance.states]
            drag = [(i, j, self._drag**2 * mass), (states, states, NEUTRAL_DRAG * self._drag)]
        return self.solver.bordered(x, self._parameter_column(x), normal, drag)

    def _point(
        self, x: FloatArray, tangent: FloatArray, state: Equilibrium | None = None
    ) -> BranchPoint:
        """The point at a solution. `tangent` orients its own, and stands in at a singular point."""
        self.solver.residual(x := x.copy())
        with suppress(np.linalg.LinAlgError):
            tangent = self._bordered(x, self._normal(x, tangent))(self._along_parameter)
        tangent = tangent / np.abs(tangent / self._sizes(x, tangent)).max()
        state = state or Equilibrium(self.system, x, self.solver)
        return BranchPoint(x, float(x[self._index]), state, tangent)

    def _correct(
        self, normal: FloatArray, sizes: FloatArray, x: FloatArray, residual: Residual
    ) -> FloatArray:
        def converged(it: NewtonIterate[FloatArray]) -> bool:
            if it.last_step is not None and np.abs(it.last_step / sizes).max() < CONVERGED:
                return True
            if it.count > 1 and self.solver.is_rounding(it.residual[:-1]):
                return True
            # It diverges. The parameter alone may swing far, while the guess's strain is undone.
            if self.solver.norm(it.step, sizes) >= 1.0:
                raise StepFailure
            return False

        return solve_newton(
            x,
            lambda y: np.r_[residual(y), 0.0],
            partial(self._bordered, normal=normal),
            move=lambda y, step: self._move(y, step * (normal == 0)),
            converged=converged,
            max_iterations=ITERATIONS,
        ).x

    def step(self, start: BranchPoint, length: float, value: float | None = None) -> BranchPoint:
        """The point some way ahead, or the one at which the parameter has a `value`."""
        balance, solver, tangent = self.balance, self.solver, start.tangent
        sizes, normal = self._sizes(start.x, tangent), self._normal(start.x, tangent)
        guess = self._move(start.x, length * tangent)
        if value is not None:
            guess[self._index], normal = value, self._along_parameter
        try:
            x = solver.solve(start.x, guess, partial(self._correct, normal, sizes))
        except StepFailure:  # a stop or friction may hold the variable that was fixed
            if balance.bilateral.all() or normal[-1]:
                raise
            x = solver.solve(start.x, guess, partial(self._correct, self._along_parameter, sizes))
        for _ in range(ROLLING_CORRECTIONS):
            if solver.displaced:
                x = solver.resume(x, partial(self._correct, normal, sizes))
        long = length > CHORD_STEP
        if (switched := switch_latches(solver, x)) and long:
            raise StepFailure(f"{balance.dae.label(switched[0])} switches")
        chord = self._chord(start.x, x)
        correction = np.abs((chord - length * tangent) / sizes).max()
        self.curvature = correction / max(length, UNRESOLVED / MARGIN)
        corner = length < UNRESOLVED and (x != start.x)[balance.modes.start :].any()
        if self.curvature > (1 / NEAR if corner else MOST_CURVATURE):
            raise StepFailure
        if solver.steady and not is_steady(balance, x):
            raise StepFailure("its motion is no longer steady")
        return self._point(x, chord if long else tangent)

    def advance(self, target: float) -> Iterator[tuple[Event, BranchPoint]]:
        """The points on the way to a value of the parameter."""
        reason = ""
        for _ in range(STEPS):
            start, gap = self.point, target - self.point.value
            if gap == 0:
                yield "end", start
                return
            needed = gap / start.tangent[-1] if start.tangent[-1] else np.inf
            last = 0 < needed <= STRETCH * self.length
            length = needed if last else self.length
            try:
                new = self.step(start, length, target if last else None)
                if (target - new.value) * gap < 0:
                    raise StepFailure
                growth, special = STEP_FACTOR if self.curvature < STRAIGHT else 1.0, None
                if new.signature != start.signature and start.tangent[-1]:
                    special, new = self._locate(start, new)
            except StepFailure as failure:
                reason, self.length = str(failure) or reason, min(self.length, length) / STEP_FACTOR
                if self.length < SHORTEST_STEP:
                    raise StepFailure(reason) from None
                continue
            self.point, reason, self.solver.typical = new, "", self.solver.sizes(new.x)
            if special:
                yield "limit" if new.signature[0] != start.signature[0] else "bifurcation", special
            if self.point is new:  # unless the caller has switched branches
                self.length = min(LONGEST_STEP, self.length * growth)
                self._limit_length(start)
                yield "step", new
        raise StepFailure(f"it has not reached that value after {STEPS} steps")

    def _limit_length(self, before: BranchPoint) -> None:
        """Keep the next step from passing over a band in which stability is lost and regained."""
        point, share = self.point, MOST_GROWTH
        if not (point.state._spectrum.stable and point.tangent[-1]):
            return
        old, new = before.state._spectrum.indicators, point.state._spectrum.indicators
        if len(old) == len(new):
            falling = (new > 0) & (new < old)
            share = np.min(APPROACH * new[falling] / (old - new)[falling], initial=share)
        least = max(BAND_OF_RANGE * self.span, BAND_OF_VALUE * min(abs(point.value), self.span))
        most = max(least, share * abs(point.value - before.value))
        self.length = min(self.length, most / abs(point.tangent[-1]))

    def _locate(
        self, low: BranchPoint, high: BranchPoint
    ) -> tuple[BranchPoint | None, BranchPoint]:
        """The last point before the signature changes, and one to go on from.

        The bracket shrinks by bisection and the Illinois method. If it widens instead, the step had
        only jumped to another branch, and there is no special point.
        """
        beyond, sizes, test = high, self._sizes(low.x, low.tangent), TestFunction(low, high)
        values, replaced = [test(low), test(high)], None
        heading, before, frozen = low.tangent, np.inf, False
        for attempt in range(TRIALS):
            chord = self._chord(low.x, high.x)
            width = np.abs(chord / sizes).max()
            if width > max(before, UNRESOLVED):
                return None, low
            if frozen:  # rounding moves the ends along the buckling mode, but not along the branch
                width = (chord / sizes) @ self._normal(low.x, heading)
            size = np.clip(abs(low.value) / self.span, FOLD_BRACKET, 1.0)
            if not (FOLD_BRACKET if test.fold else SIGNIFICANT * size) <= width <= before:
                break
            if not frozen:
                heading = low.tangent if width > NEAR else chord / width
                frozen = test.buckles and width <= NEAR
            secant = values[0] * values[1] < 0 and (test.buckles or attempt % 2)
            share = values[0] / (values[0] - values[1]) if secant else 0.5
            if not (middle := self._inside(low._replace(tangent=heading), share, width)):
                break
            singular = test.buckles and not middle.state._spectrum.leading[0].all()
            if singular or (width < NEAR and not test.fold):
                middle = middle._replace(tangent=heading)
            passed, before = int(test.passed(middle)), width
            low, high = (low, middle) if passed else (middle, high)
            values[1 - passed] /= 2 if passed == replaced else 1
            values[passed], replaced = test(middle), passed
            if singular and (attempt > ROUGH_TRIALS or not test(middle)):  # the rest is rounding
                low = high = middle
        self._past = high
        return low, beyond

    def _inside(self, start: BranchPoint, share: float, width: float) -> BranchPoint | None:
        """A point within a bracket, or None if that is too narrow to be resolved."""
        length = width * np.clip(share, UNRESOLVED, 1 - UNRESOLVED)
        with suppress(StepFailure):  # in a linear model it may hit the singular point itself
            return self.step(start, length)
        try:
            return self.step(start, (1 - NEAR) * length)
        except StepFailure:
            if width > UNRESOLVED:
                raise
        return None

    def switch_branch(self, point: BranchPoint, side: bool | str | Expression) -> bool:
        """Leave a bifurcation along its buckling mode, if it has one, so that `side` increases."""
        spectrum, solver = self._past.state._spectrum, self.solver
        if (vector := spectrum.buckling_mode) is None:
            return False
        mode = spectrum.descriptor.static_direction(vector)
        tangent, solver.typical = np.r_[mode, 0.0], solver.sizes(point.x)
        if not np.isfinite(self._sizes(point.x, tangent)[np.argmax(np.abs(mode))]):
            solver.typical = solver.sizes(point.x, NEAR * mode)  # nothing has moved yet
        tangent /= np.abs(tangent / self._sizes(point.x, tangent)).max()
        if side is not True:
            slope = self.balance.gradient(side, point.x)[self.balance.unknowns] @ tangent[:-1]
            if not slope:
                raise ModelError(f"The buckling mode does not change {side}; name another result.")
            tangent *= np.sign(slope)
        self.point, self.length = point._replace(tangent=tangent), FIRST_STEP / STEP_FACTOR
        return True

    def shown(self, value: float) -> str:
        """The parameter with a value, for a message."""
        unit = self.system.unit(self.name)
        return f"{self.name} = {value:.7g} {unit if unit != '1' and unit else ''}".strip()
