"""The active-set method that all static solves share.

Contacts and dry friction make F(y) = 0 a complementarity problem: a contact is closed and pushes,
or open and free of force; friction sticks below its breakaway force, or slides. For a fixed active
set the equations are smooth, and Newton's method solves them. Then the constraints that the
solution contradicts change sides, and the solve is repeated (Nocedal and Wright, Numerical
Optimization, chapter 16). complementarity.py tells which those are. Where friction is tied or
round, single changes could cycle, so cones.py decides on all of them at once.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from physfw.analysis.statics.balance import Balance
from physfw.analysis.statics.complementarity import Violations, violations
from physfw.analysis.statics.cones import decide
from physfw.analysis.statics.matrices import Entries, factorize
from physfw.analysis.statics.paths import rolled
from physfw.analysis.statics.sliding import RoundSliding
from physfw.analysis.statics.tolerances import CONVERGED, ROUNDING, TINY
from physfw.arrays import BoolArray, FloatArray, IntArray
from physfw.errors import listed
from physfw.numerics.newton import LinearSolver, NewtonFailure, NewtonIterate, solve_newton
from physfw.numerics.rank import RowBasis

Residual = Callable[[FloatArray], FloatArray]
Newton = Callable[[FloatArray, Residual], FloatArray]  # solves at a fixed active set, from a guess
Slopes = tuple[IntArray, IntArray, FloatArray]  # the rows, columns and values of dF/dy

# A redundant joint may be open by this share of the mechanism's size, as typed-in lengths leave it.
JOINT_GAP = 1e-7
# The first changes of the active set close all contacts at once. That is fast but can cycle, so
# later ones close one at a time.
BLOCK_PIVOTS = 4
PIVOTS_EACH, SPARE_PIVOTS = 3, 10  # each constraint may close, open, and close again
CONE_SOLVES = 8  # two or three do if the step is nearly linear, and else it is better shortened
# Corners that have sunk into a surface by unlike depths, up to this share of the mechanism's size,
# still have redundant friction. It would otherwise lock the tilt of their body.
SINKING = 3e-3
# A step's tangent may lead this share of the mechanism's size into a surface, as on a convex one.
OVERSHOOT = 0.02
# Where a law has a slope of zero or infinity, the slopes are taken this share of the sizes away:
# far above the rounding of the unknowns, and within the range of any law.
NEARBY = 1e-4


class StepFailure(Exception):
    """A step has failed, and a shorter one may not. The text says why, if the reason is known."""


class StaticSolver:
    """Solves for static states. Nothing moves, unless it is `steady`: see steady.py.

    `typical` holds the size of each unknown, from the states reached so far. `residual_scale` holds
    the size of the terms of each equation, at the last Jacobian. `weight` is the factor of the mass
    matrix in a step, if pseudo_transient.py has added one. `displaced` tells whether the last step
    has ended beside its solution, so as not to slip.
    """

    weight, displaced = 0.0, False

    def __init__(self, balance: Balance, x: FloatArray, steady: bool) -> None:
        self.balance, self.steady, kinematics = balance, steady, balance.dae.kinematics
        self.typical = self.residual_scale = np.zeros(balance.size)
        # Of two redundant constraints the first holds, and a joint does before a rolling one.
        self._priority = np.lexsort(
            (balance.bilateral & balance.pathwise, ~balance.bilateral)
        ).tolist()
        untied = [bool(c.friction and not c.friction.shares) for c in balance.dae.constraints]
        self.compliant = balance.rolling & np.array(untied, bool)  # no rigid contact bears these
        self._length = balance.compute([kinematics.length], x)[0] if kinematics.joint_gaps else 0.0
        self.typical = self.sizes(x)
        self._round = balance.partner != np.arange(len(balance.partner))
        self._offsets: FloatArray | None = None  # those of the step that is being solved for
        self._last_slips = np.zeros(len(balance.partner))

    def sizes(self, x: FloatArray, step: FloatArray | float = 0.0) -> FloatArray:
        """The sizes of the unknowns, given one more state and step. All lengths share theirs."""
        balance = self.balance
        sizes = np.maximum(np.maximum(self.typical, np.abs(step)), np.abs(x[balance.unknowns]))
        forces = np.abs(x[balance.multipliers])  # what rolls takes up the errors of all others
        sizes[balance.multipliers] = np.where(balance.rolling, forces.max(initial=0.0), forces)
        q = sizes[balance.positions]
        q[:] = np.where(balance.angular, 1.0, q[~balance.angular].max(initial=self._length))
        return balance.networks.sized(x, sizes)

    def norm(self, step: FloatArray, sizes: FloatArray) -> float:
        """The largest change of an unknown other than a multiplier, as a share of its size."""
        part = slice(self.balance.multipliers.start)
        return float(np.max(np.abs(step[part]) / (sizes[part] + TINY), initial=0.0))

    def move(self, x: FloatArray, step: FloatArray) -> FloatArray:
        """The variables after a step in the unknowns."""
        return self.balance.move(x, step)

    def difference(self, old: FloatArray, new: FloatArray) -> FloatArray:
        """The step in the unknowns that leads from `old` to `new`."""
        return self.balance.difference(old, new)

    def gaps(self, x: FloatArray, offsets: FloatArray) -> FloatArray:
        """How far each constraint is open, or has slipped in this step."""
        return self.balance.evaluate(x).gaps - offsets

    def dragged(self, x: FloatArray) -> BoolArray:
        """The frictions that slide or stick as their speeds say, whatever the forces."""
        return np.zeros_like(self.balance.frictional)

    def rolled(self, old: FloatArray, new: FloatArray) -> FloatArray:
        """Where the step from `old` to `new` ends, if nothing slips on the way."""
        if (found := rolled(self.balance, old, new)) is None:
            raise StepFailure
        return found

    def residual(self, x: FloatArray, offsets: FloatArray | float = 0.0) -> FloatArray:
        """F, with `offsets` taken off the gaps. It updates the modes in `x` first."""
        balance = self.balance
        found = np.where(balance.integrals, 0.0, balance.update_modes(x).residual)
        found[balance.multipliers] -= offsets * x[balance.active]
        if sliding := self._sliding(x):
            sliding.add_to(found)
        if not np.isfinite(found).all():
            names = listed(balance.owners[i] for i in np.flatnonzero(~np.isfinite(found)))
            raise StepFailure(f"a law that acts on {names} has no finite value")
        return found

    def jacobian(self, x: FloatArray) -> Slopes:
        """The entries of dF/dy. It also sets `residual_scale`."""
        balance = self.balance
        i, j, values = balance.entries(x, balance.unknowns)
        kept = np.append(~balance.integrals, False)[np.minimum(i, balance.size)]
        i, j, values = i[kept], j[kept], values[kept]
        sums = np.bincount(i, np.abs(values) * self.sizes(x)[j], balance.size)
        self.residual_scale = sums + balance.evaluate(x).term_sizes + TINY
        if sliding := self._sliding(x):  # before a step has begun, the last one stands in for it
            expected = balance.lengths(self._last_slips) * (not x[balance.travel].any())
            added = sliding.slopes(expected)
            return np.r_[i, added[0]], np.r_[j, added[1]], np.r_[values, added[2]]
        return i, j, values

    def _sliding(self, x: FloatArray) -> RoundSliding | None:
        """The round frictions that slide because the forces overcome them, if there are any."""
        if not self._round.any():
            return None
        rows = self._round & (self.balance.lengths(x[self.balance.slip]) > 0) & ~self.dragged(x)
        gaps = np.zeros(len(rows)) if self._offsets is None else self.gaps(x, self._offsets)
        return RoundSliding(self.balance, x, gaps, rows) if rows.any() else None

    def linearize(self, x: FloatArray, build: Callable[[Slopes], list[Entries]]) -> LinearSolver:
        """The solver for a matrix that is built from dF/dy.

        A law such as x^3 or sqrt(|x|) leaves it singular at one point alone, which is often the
        start or the solution. Then the slopes at a point nearby stand in.
        """
        balance = self.balance
        try:
            return factorize(build(self.jacobian(x)), balance.size)
        except np.linalg.LinAlgError:
            sizes = self.sizes(x)
            step = NEARBY * np.where(sizes, sizes, 1.0) * np.linspace(1, 2, balance.size)
            step[balance.multipliers] = 0.0
            balance.update_modes(nearby := balance.move(x, step))
            return factorize(build(self.jacobian(nearby)), balance.size)

    def newton(
        self,
        linearize: Callable[[FloatArray], LinearSolver],
        iterations: int,
        limit: Callable[[NewtonIterate[FloatArray]], FloatArray] | None = None,
    ) -> Newton:
        """Newton's method, until its step is down to rounding error."""

        def converged(it: NewtonIterate[FloatArray]) -> bool:
            step = it.last_step
            return step is not None and self.norm(step, self.sizes(it.x, step)) < CONVERGED

        return lambda x, residual: (
            solve_newton(
                x,
                residual,
                linearize,
                move=self.move,
                converged=converged,
                max_iterations=iterations,
                limit=limit,
            ).x
        )

    def bordered(
        self, x: FloatArray, column: FloatArray, normal: FloatArray, drag: list[Entries]
    ) -> LinearSolver:
        """The solver for dF/dy plus `drag`, bordered by a `column` and the row `normal`."""
        n, (i, j, values) = self.balance.size, self.jacobian(x)
        empty = np.flatnonzero(np.bincount(i, np.abs(values), n) == 0)
        parts: list[Entries] = [(i, j, values), (np.arange(n), n, column)]
        parts.append((n, np.flatnonzero(normal), normal[normal != 0]))
        # Without a drag, what no equation governs stays as it is.
        return factorize(parts + (drag or [(empty, empty, 1.0)]), n + 1)

    def is_rounding(self, residual: FloatArray) -> bool:
        """Whether a residual is as small as rounding lets it be."""
        return bool((np.abs(residual) <= ROUNDING * self.residual_scale).all())

    def select_independent(self, x: FloatArray, first: Sequence[int] = ()) -> None:
        """Make active an independent set of the joints, closed contacts and stuck frictions."""
        balance, active = self.balance, x[self.balance.active]
        if len(active):
            closed, force = balance.closed(x), x[balance.multipliers]
            G = balance.constraint_jacobian.dense(balance.evaluate(x).constraint_jacobian)
            G[self.compliant] *= balance.constraint_jacobian.rank_tolerance / SINKING
            order = [i for i in dict.fromkeys([*first, *self._priority]) if closed[i]]
            basis = RowBasis(np.nan_to_num(G), balance.constraint_jacobian.rank_tolerance, order)
            active[:] = 0.0
            active[basis.independent] = 1.0
            if balance.coupled:  # the others keep their share, which is never quite zero
                shares = closed & ~balance.bilateral & (active == 0)
                x[balance.preset] = shares * np.where(force, force, TINY)

    def solve(self, old: FloatArray, guess: FloatArray, newton: Newton) -> FloatArray:
        """The state after a step from `old`."""
        return self._solve(old, guess, newton, slipped=0.0)

    def resume(self, x: FloatArray, newton: Newton) -> FloatArray:
        """Correct the end `x` of the last step. What slid in it may go back a little, and slide."""
        return self._solve(x, x, newton, self._last_slips)

    def _solve(
        self, old: FloatArray, guess: FloatArray, newton: Newton, slipped: FloatArray | float
    ) -> FloatArray:
        balance, guess = self.balance, guess.copy()
        # Friction and rolling hold a part where the step began.
        offsets = balance.evaluate(old).gaps * balance.nonholonomic - slipped
        residual = partial(self.residual, offsets=offsets)
        pivots = SPARE_PIVOTS + PIVOTS_EACH * len(offsets)
        for attempt in range(CONE_SOLVES if balance.coupled else pivots):
            self.select_independent(guess)
            self._offsets = offsets
            try:
                residual(x := newton(guess.copy(), residual))
                if sliding := self._sliding(x):
                    x[balance.slip][sliding.rows] = sliding.direction
            except NewtonFailure as failure:
                raise StepFailure(str(failure.__cause__ or "")) from None
            finally:
                self._offsets = None
            if (changed := self._pivot(x, offsets, attempt < BLOCK_PIVOTS)) is None:
                break
            guess[balance.flags] = x[balance.flags]
            if balance.coupled:
                guess[balance.multipliers] = x[balance.multipliers]
        else:
            owner = balance.dae.constraints[changed or 0].owner
            raise StepFailure(f"{balance.dae.label(owner)} can neither hold nor let go")
        for guard, margin in zip(balance.requirements, balance.evaluate(x).margins, strict=True):
            if margin < 0:
                raise StepFailure(f"{balance.dae.label(guard.owner)}: {guard.message}")
        self._check_passage(old, x)
        self._last_slips = self.gaps(x, offsets) * (balance.lengths(x[balance.slip]) > 0)
        solution, x = x, self.rolled(old, x)
        self.displaced = x is not solution
        x[balance.travel] = 0.0
        return x

    def _check_passage(self, old: FloatArray, new: FloatArray) -> None:
        """Refuse a step that heads into a surface, as it may have come out on the far side."""
        balance, contacts = self.balance, self.balance.contacts
        if contacts.any() and not balance.constraint_jacobian.constant:
            G = balance.G(old)[contacts]
            step = balance.difference(old, new)[balance.positions]
            ahead = balance.evaluate(old).gaps[contacts].clip(0.0) + G @ step
            if (ahead < -OVERSHOOT * np.abs(G) @ balance.position_units(old)).any():
                raise StepFailure

    def _pivot(self, x: FloatArray, offsets: FloatArray, block: bool) -> int | None:
        """Change the flags that the solution `x` contradicts. Return one such constraint."""
        if not len(offsets):
            return None
        balance, q = self.balance, self.balance.positions
        gaps, G, sizes = self.gaps(x, offsets), np.abs(balance.G(x)), self.sizes(x)[q]
        reach = G @ sizes + TINY
        if (torn := balance.bilateral & (np.abs(gaps) > JOINT_GAP * (reach + self._length))).any():
            owners = (balance.dae.constraints[i].owner for i in np.flatnonzero(torn))
            raise StepFailure(f"{listed(owners)} cannot hold")
        rows = ~balance.bilateral & ~self.dragged(x)
        found = violations(balance, x, rows, gaps, G, sizes, self.residual_scale[q])
        if not len(wrong := np.flatnonzero(found.wrong)):
            return None
        if not (balance.coupled and (found.closing | found.forced | (found.overload > 0)).any()):
            return self._change_sides(x, found, gaps / reach, block)
        if not decide(balance, x, gaps, rows, self.weight):
            owner = balance.dae.label(balance.dae.constraints[wrong[0]].owner)
            raise StepFailure(f"no forces satisfy the friction of {owner}")
        return int(wrong[0])

    def _change_sides(self, x: FloatArray, found: Violations, gaps: FloatArray, block: bool) -> int:
        """Mend the first kind of violation that there is. Return one constraint that had it."""
        balance, friction = self.balance, self.balance.frictional
        active, slip, saturated = x[balance.flags].reshape(-1, len(gaps))[:3]
        if found.closing.any():
            chosen = np.flatnonzero(found.closing)[np.argsort(-gaps[found.closing])]
            for i in chosen if block else chosen[-1:]:
                self._priority.remove(i)
                self._priority.insert(np.count_nonzero(balance.bilateral), i)
                active[i], slip[i], saturated[i] = 1.0, 0.0, 0.0
        elif found.overload.any():
            i = np.argmax(found.overload)
            active[i], saturated[i] = 0.0, friction[i]
            slip[i] = -np.sign(x[balance.multipliers][i]) * friction[i]
        else:
            i = np.argmax(found.wrong)
            saturated[found.broken_away], slip[found.forced] = 0.0, np.sign(gaps[found.forced])
        return int(i)
