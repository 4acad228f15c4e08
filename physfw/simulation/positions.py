"""The initial pose: the declared one, moved by the least that closes the gaps of all constraints.

Coordinates on lines and shafts move if they were left out. Bodies stay where they were declared,
unless the pose is called rough, a run is given coordinates, a drive starts elsewhere, or points
miss each other by the rounding of their digits.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import sympy

from physfw.arrays import FloatArray
from physfw.assembly.dae import DRIVE, ScalarConstraint
from physfw.assembly.explicit import ExplicitForm
from physfw.errors import listed
from physfw.model.digits import rounding
from physfw.model.terms import Constraint
from physfw.numerics.newton import NewtonFailure, NewtonIterate, residual_decreases, solve_newton
from physfw.numerics.rank import RowBasis
from physfw.simulation import geometry

AGREEMENT = 1e-7  # given values may disagree by this share, as those typed to 8 digits do
SPILL = 0.1  # of the largest disagreement, which least squares pass on to the other conditions
GAP_ROUNDING = 1e-9  # of a gap's terms or the mechanism's size: rounding, magnified by a solve
CONVERGED = 1e-15  # of the mechanism's size: a gap that no further step can reduce
LONGEST_TURN = 0.5  # rad in one Newton step, within which a loop keeps its branch
LONGEST_STRIDE, MOST_STRIDES = 0.1, 1000  # rad, or of the mechanism's size, towards a given pose
MOST_ITERATIONS, MOST_HALVINGS = 100, 20  # a rough pose converges only linearly near a dead centre
# Shares of the size of a mechanism, or of a gap's terms. Points are taken to meet within the first
# whatever their digits, as those computed from a rounded angle have many. They never are beyond the
# second, which three digits may cause. Up to the third, a message offers rounding as the cause.
LEAST_ROUNDING, MOST_ROUNDING, SUSPECTED_ROUNDING = 1e-5, 2e-3, 2e-2


def initial_pose(
    explicit: ExplicitForm, x: FloatArray, declared: FloatArray, placed: Sequence[int]
) -> tuple[FloatArray, list[str]]:
    """The inputs `x` with all gaps closed, and the faults that prevent that.

    The coordinates at the places `placed` were given to the run, and stay.
    """
    faults = list(_joint_problems(explicit, x))
    holonomic = [c for c in explicit.dae.constraints if c.bilateral and c.position]
    if not holonomic:
        return x, faults
    joints_move = explicit.dae.declaration.assemble or bool(placed)
    problem = _PositionProblem(explicit, x, holonomic, placed, joints_move)
    pose = problem.solve(x, declared)
    if problem.unmet(pose) and not (joints_move or faults):
        # Loops are open only as far as their joints are, and those have passed.
        others = [c for c in holonomic if c.kind != DRIVE and c.scale is None]
        undriven = _PositionProblem(explicit, x, others, placed, joints_move=False)
        drawn = undriven.solve(x, declared)
        if undriven.unmet(drawn, rounded=True):
            return x, list(undriven.problems(drawn))
        problem = _PositionProblem(explicit, x, holonomic, placed, joints_move=True)
        pose = problem.solve(drawn, declared)
    return pose, [*problem.problems(pose), *faults]


def allowed_disagreement(sizes: FloatArray) -> FloatArray:
    """By how much given values may miss conditions whose terms have these sizes."""
    return AGREEMENT * (sizes + SPILL * sizes.max())


def precision_hint(error: float, size: float) -> str:
    """A sentence for the end of a message, if an error is small enough to come from rounding."""
    if not error <= SUSPECTED_ROUNDING * size:
        return ""
    return " The cause may be the precision of rounded values: give more digits, or formulas."


def _allowed_gap(explicit: ExplicitForm, x: FloatArray, owner: str, size: float) -> float:
    """The gap that the digits of a component's points and lengths can explain."""
    part = next(part for part in explicit.dae.declaration.parts if part.name == owner)
    values = list(part.coordinates())
    for term in part.terms:
        if isinstance(term, Constraint) and term.position is not None:
            values += [term.position.as_coeff_Add()[0]]
    numbers = explicit.evaluate([explicit.result(sympy.S(value)) for value in values], x)
    return min(max(rounding(numbers), LEAST_ROUNDING * size), MOST_ROUNDING * size)


def update_modes(explicit: ExplicitForm, x: FloatArray) -> None:
    """Put each law on the branch that holds. One may depend on another, so this repeats.

    `x` holds the inputs, or rows of them.
    """
    modes = [mode for mode in explicit.dae.modes if not mode.remembers]
    places = [explicit.index[mode.leaf] for mode in modes]
    for _ in modes:
        updated = explicit.evaluate([mode.update for mode in modes], x.T).T
        if (x[..., places] == updated).all():
            break
        x[..., places] = updated


class _PositionProblem:
    """Closes the gaps of joints and drives by Gauss-Newton steps of least size.

    The coordinates at the places `placed` stay. Those of joints and bodies do unless `joints_move`.
    """

    def __init__(
        self,
        explicit: ExplicitForm,
        x: FloatArray,
        constraints: Sequence[ScalarConstraint],
        placed: Sequence[int],
        joints_move: bool,
    ) -> None:
        self.explicit, self.placed, dae = explicit, list(placed), explicit.dae
        self.constraints = constraints
        self.driven = np.array([c.kind == DRIVE for c in constraints], bool)
        self.lag = np.zeros(len(constraints))  # what a stride leaves of the gap of each drive
        scales = [dae.kinematics.length, *(c.scale or 1.0 for c in self.constraints)]
        self.length, *self.scales = explicit.evaluate(scales, x)
        self.turns = np.array([speed.motion == "turn" for speed in dae.speeds], bool)
        kept = {explicit.states[i - 1].variable for i in placed}
        free = [
            s.q not in kept and (s.x0 is None if s.motion == "axis" else joints_move)
            for s in dae.speeds
        ]
        self.freedom = np.where(self.turns, 1.0 / self.length, 1.0) * free

    def solve(self, x: FloatArray, declared: FloatArray) -> FloatArray:
        """The assembled pose.

        Placed coordinates and drives get to their values by strides, so loops keep their branch.
        """
        if not (self.constraints and self.freedom.any()):
            return x
        start, goal, x = declared[self.placed], x[self.placed], x.copy()
        x[self.placed] = start
        update_modes(self.explicit, x)
        lag = np.nan_to_num(self._gaps(x)) * self.driven
        for share in np.linspace(0, 1, self._strides(goal - start, lag) + 1)[::-1]:
            x[self.placed], self.lag = goal + share * (start - goal), share * lag
            x = self._newton(x)
        return x

    def _strides(self, travel: FloatArray, lag: FloatArray) -> int:
        """How many it takes to move the placed coordinates by `travel`, and the drives by `lag`."""
        if self.explicit.jacobian.constant or not (self.placed or lag.any()):
            return 0
        slides = {s.q for s in self.explicit.dae.speeds if s.motion == "slide"}
        sizes = [self.length if self.explicit.inputs[i] in slides else 1.0 for i in self.placed]
        # A drive may be of an angle or of a length, so it is measured as the finer of the two.
        way = np.abs(np.r_[travel / sizes, lag / min(self.length, 1.0)]).max()
        return 1 + min(int(way / LONGEST_STRIDE), MOST_STRIDES)

    def _newton(self, x: FloatArray) -> FloatArray:
        try:
            return solve_newton(
                self._moved(x, np.zeros(len(self.turns))),
                self._gaps,
                self._linearize,
                move=self._moved,
                converged=lambda it: np.abs(it.residual).max() <= CONVERGED * self.length,
                max_iterations=MOST_ITERATIONS,
                limit=self._limited,
                accept=residual_decreases,
                max_halvings=MOST_HALVINGS,
            ).x
        except NewtonFailure as failure:  # `problems` judges the gaps that are left
            return failure.last.x

    def _gaps(self, x: FloatArray) -> FloatArray:
        gaps = self.explicit.evaluate([c.position for c in self.constraints], x)
        return gaps * self.scales - self.lag

    def _jacobian(self, x: FloatArray, constraints: Sequence[ScalarConstraint]) -> FloatArray:
        return geometry.in_speeds(self.explicit, [c.velocity for c in constraints], x)[0]

    def _linearize(self, x: FloatArray) -> Callable[[FloatArray], FloatArray]:
        jacobian = self._jacobian(x, self.constraints) * np.c_[self.scales] * self.freedom
        basis = RowBasis(jacobian, GAP_ROUNDING * np.abs(jacobian).max())
        return lambda right: self.freedom * basis.least_squares(right)

    def _limited(self, iterate: NewtonIterate[FloatArray]) -> FloatArray:
        turn = (
            0.0
            if self.explicit.jacobian.constant
            else np.abs(iterate.step[self.turns]).max(initial=0)
        )
        return iterate.step / max(1.0, turn / LONGEST_TURN)

    def _moved(self, x: FloatArray, step: FloatArray) -> FloatArray:
        x = x.copy()
        if step.any():
            x[geometry.places(self.explicit, "q")] += (
                geometry.coordinate_rates(self.explicit, x) @ step
            )
        update_modes(self.explicit, x)
        return x

    def _sizes(self, x: FloatArray) -> FloatArray:
        """The size of the terms of each gap."""
        explicit = self.explicit
        return explicit.evaluate([explicit.magnitude(c.position) for c in self.constraints], x)

    def unmet(self, x: FloatArray, rounded: bool = False) -> list[int]:
        """The constraints that are open; if `rounded`, by more than typed digits explain."""
        gaps = np.abs(self._gaps(x))
        if (gaps <= GAP_ROUNDING * self.length).all():
            return []
        sizes = self._sizes(x)
        found = np.flatnonzero(~(gaps <= AGREEMENT * sizes + GAP_ROUNDING * self.length)).tolist()
        if rounded:
            owners = [c.owner for c in self.constraints]
            allowed = {i: _allowed_gap(self.explicit, x, owners[i], sizes[i]) for i in found}
            return [i for i in found if not gaps[i] <= allowed[i]]
        return found

    def problems(self, x: FloatArray) -> Iterator[str]:
        """What is wrong with the gaps that are left."""
        if not (unmet := self.unmet(x)):
            return
        dae, gap = self.explicit.dae, np.abs(self._gaps(x)).max()
        wrong = [self.constraints[i] for i in unmet]
        loops = [name for c in wrong if c.scale is not None for name in c.parts]
        names = listed([*(c.owner for c in wrong), *loops])
        hint = precision_hint(gap, self.length if loops else self._sizes(x)[unmet].max())
        fixed = np.flatnonzero(self._jacobian(x, wrong).any(axis=0) & (self.freedom == 0))
        if dae.declaration.assemble or not fixed.size:
            drives = ", and that the drives start within reach" * bool(self.driven[unmet].any())
            yield (
                f"{names} cannot be assembled: a gap of {gap:.3g} is left. "
                f"Check the lengths and axes{drives}.{hint}"
            )
        else:
            yield (
                f"The initial positions of {listed(dae.speeds[j].owner for j in fixed)} contradict "
                f"{names} by {gap:.3g}. Correct them or leave them out; for a rough pose of "
                f"bodies, use Model(..., assemble=True).{hint}"
            )


def _joint_problems(explicit: ExplicitForm, x: FloatArray) -> Iterator[str]:
    dae, gaps = explicit.dae, explicit.dae.kinematics.joint_gaps
    if gaps and not dae.declaration.assemble:
        length, *squares = explicit.evaluate([dae.kinematics.length, *(g for _, g in gaps)], x)
        for (owner, _), square in zip(gaps, squares, strict=True):
            gap = square**0.5
            if gap > LEAST_ROUNDING * length and gap > _allowed_gap(explicit, x, owner, length):
                yield (
                    f"The two points of {dae.label(owner)} are {gap:.3g} m apart. Move "
                    f"them together, or use Model(..., assemble=True).{precision_hint(gap, length)}"
                )
