"""Consistent initial values: what the user has given, completed so that it meets the constraints.

Positions that were left out move by the least that closes all gaps. Speeds that were left out are
those that an impulse would give, which have the least kinetic energy. What was given never changes:
if it contradicts a constraint, that is an error.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.dae import CONTACT, DRIVE, ScalarConstraint
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.assembly.guards import TIMED
from physfw.errors import ModelError, listed, unknown
from physfw.ir.from_sympy import result_names
from physfw.ir.graph import Node
from physfw.model.arguments import number
from physfw.model.types import ParameterValues
from physfw.numerics.newton import NewtonFailure, NewtonIterate, residual_decreases, solve_newton
from physfw.numerics.rank import RowBasis
from physfw.simulation import geometry

AGREEMENT = 1e-7  # given values may disagree by this share, as those typed to 8 digits do
GAP_ROUNDING = 1e-9  # of a gap's terms or the mechanism's size: rounding, magnified by a solve
ZERO = 1e-14  # in SI: the rounding error of a gap or a speed whose terms are all zero
CONVERGED = 1e-15  # of the mechanism's size: a gap that no further step can reduce
LONGEST_TURN = 0.5  # rad in one Newton step, within which a loop keeps its branch
LONGEST_STRIDE, MOST_STRIDES = 0.1, 1000  # rad, or of the mechanism's size, towards a given pose
MOST_ITERATIONS, MOST_HALVINGS = 100, 20  # a rough pose converges only linearly near a dead centre
INVOLVED = 1e-6  # a share above which something takes part, and is not only rounding error


def named_states(explicit: ExplicitForm, values: ParameterValues) -> dict[int, float]:
    """Values for coordinates, speeds and other states, by their places among the inputs."""
    declaration, found = explicit.dae.declaration, {}
    places = {s.name: explicit.index[s.leaf] for s in explicit.states if s.kind != "ledger"}
    for key, value in values.items():
        name = str(getattr(key, "name", key))
        place = places.get(name)
        if place is None and name in result_names(declaration):
            leaf = explicit.result(name)
            place = explicit.index.get(leaf) if type(leaf) is Node else None
        if not (place and place < explicit.slices["modes"].stop):
            raise ModelError(unknown("coordinate, speed or state", name, places))
        found[place] = number(value, declaration.units.get(name), f"The initial value of {name!r}")
    return found


def initial_inputs(
    explicit: ExplicitForm, parameters: FloatArray, given: Mapping[int, float] | None = None
) -> FloatArray:
    """The kernels' inputs at time zero, before contacts and friction are settled. Read only.

    `given` holds states, by their places, that overrule the declared ones.
    """
    if given:
        return _initialize(explicit, parameters, given)
    return _declared_start(explicit)(parameters.tobytes())


@memoized
def _declared_start(explicit: ExplicitForm) -> Callable[[bytes], FloatArray]:
    """Remembers the last start, since finding it takes longer than a short run."""
    return lru_cache(1)(lambda parameters: _initialize(explicit, np.frombuffer(parameters), {}))


def check_parameters(explicit: ExplicitForm, parameters: FloatArray) -> FloatArray:
    """Refuse values that a component cannot have. Returns inputs that hold only the parameters."""
    dae, x = explicit.dae, np.zeros(len(explicit.inputs))
    x[explicit.slices["p"]] = parameters
    margins = explicit.evaluate([requirement.value for requirement in dae.requirements], x)
    broken = [r for r, margin in zip(dae.requirements, margins, strict=True) if not margin >= 0]
    if broken:
        raise ModelError(*(f"{dae.label(r.owner)}: {r.message}." for r in broken))
    return x


def _initialize(
    explicit: ExplicitForm, parameters: FloatArray, given: Mapping[int, float]
) -> FloatArray:
    dae, x = explicit.dae, check_parameters(explicit, parameters)
    values = [state.initial for state in explicit.states]
    values += [w.guess for w in explicit.unknowns] + [mode.initial for mode in dae.modes]
    x[explicit.slices["y"].start : explicit.slices["modes"].stop] = explicit.evaluate(values, x)
    y = x[explicit.slices["y"]]
    for i in np.flatnonzero(~np.isfinite(y)):
        owner = dae.label(explicit.states[i].owner)
        raise ModelError(f"{owner} starts at {y[i]}; check its parameters.")
    declared = x.copy()
    x[list(given)] = list(given.values())
    _update_modes(explicit, x)
    timed = [guard for guard in explicit.guards if guard.schedule == TIMED]
    for i in (
        np.flatnonzero(np.isnan(explicit.evaluate([g.value for g in timed], x))) if timed else ()
    ):
        owner = dae.label(timed[i].owner)
        raise ModelError(f"{owner} switches at a time that is NaN; check its parameters.")
    problems = list(_joint_problems(explicit, x))
    if dae.constraints:
        _check_drives(explicit, x)
        placed = [i for i in given if i < geometry.places(explicit, "q").stop]
        assembly = _PositionProblem(explicit, x, placed)
        x = assembly.solve(x, declared)
        problems = [*assembly.problems(x), *problems, *_contact_problems(explicit, x)]
    if problems := problems or list(_complete_speeds(explicit, x, given)):
        raise ModelError(*problems)
    x.flags.writeable = False
    return x


def _update_modes(explicit: ExplicitForm, x: FloatArray) -> None:
    """Put each law on the branch that holds. One may depend on another, so this repeats."""
    modes = [mode for mode in explicit.dae.modes if not mode.remembers]
    places = [explicit.index[mode.leaf] for mode in modes]
    for _ in modes:
        updated = explicit.evaluate([mode.update for mode in modes], x)
        if np.array_equal(x[places], updated, equal_nan=True):
            break
        x[places] = updated


def _check_drives(explicit: ExplicitForm, x: FloatArray) -> None:
    """Refuse drives that are redundant. One at a dead centre is left to fail when it runs."""
    joints = [constraint for constraint in explicit.dae.constraints if constraint.bilateral]
    if not any(constraint.kind == DRIVE for constraint in joints):
        return
    jacobian = np.nan_to_num(geometry.scaled_jacobian(explicit, x))
    basis = RowBasis(jacobian, explicit.jacobian.rank_tolerance, range(len(joints)))
    for i, shares in zip(basis.dependent, basis.coefficients, strict=True):
        if joints[i].kind != DRIVE:
            continue
        others = [joints[j] for j in basis.independent[np.abs(shares) > INVOLVED]]
        if rivals := [other.owner for other in others if other.kind == DRIVE]:
            raise ModelError(
                f"{listed([*rivals, joints[i].owner])} prescribe the same motion; keep one of them."
            )
        holders = listed(name for other in others for name in other.parts) or "the joints"
        raise ModelError(
            f"{joints[i].owner!r} prescribes a motion that is locked by {holders}; drive another "
            "joint, or start from a pose that is not a dead centre."
        )


class _PositionProblem:
    """Closes the gaps of joints and drives by Gauss-Newton steps of least size.

    The coordinates at the places `placed` stay, and make all joints free to follow them.
    """

    def __init__(self, explicit: ExplicitForm, x: FloatArray, placed: Sequence[int]) -> None:
        self.explicit, self.placed, dae = explicit, list(placed), explicit.dae
        self.constraints = [c for c in dae.constraints if c.bilateral and c.position]
        scales = [dae.kinematics.length, *(c.scale or 1.0 for c in self.constraints)]
        self.length, *self.scales = explicit.evaluate(scales, x)
        self.turns = np.array([speed.motion == "turn" for speed in dae.speeds], bool)
        kept = {explicit.states[i - 1].variable for i in placed}
        joints_move = dae.declaration.assemble or bool(placed)
        free = [
            s.q not in kept and (s.x0 is None if s.motion == "axis" else joints_move)
            for s in dae.speeds
        ]
        self.freedom = np.where(self.turns, 1.0 / self.length, 1.0) * free

    def solve(self, x: FloatArray, declared: FloatArray) -> FloatArray:
        """The assembled pose. Placed coordinates get there by strides: loops keep their branch."""
        if not (self.constraints and self.freedom.any()):
            return x
        start, goal, count = declared[self.placed], x[self.placed], 0
        if self.placed and not self.explicit.jacobian.constant:
            slides = {s.q for s in self.explicit.dae.speeds if s.motion == "slide"}
            sizes = [self.length if self.explicit.inputs[i] in slides else 1.0 for i in self.placed]
            count = 1 + min(
                int(np.max(np.abs(goal - start) / sizes) / LONGEST_STRIDE), MOST_STRIDES
            )
        for pose in np.linspace(goal, start, count + 1)[::-1]:
            x[self.placed] = pose
            x = self._newton(x)
        return x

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
        return self.explicit.evaluate([c.position for c in self.constraints], x) * self.scales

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
        _update_modes(self.explicit, x)
        return x

    def problems(self, x: FloatArray) -> Iterator[str]:
        """What is wrong with the gaps that are left."""
        explicit, gaps = self.explicit, np.abs(self._gaps(x))
        if (gaps <= GAP_ROUNDING * self.length).all():
            return
        sizes = explicit.evaluate([explicit.magnitude(c.position) for c in self.constraints], x)
        met = gaps <= AGREEMENT * sizes + GAP_ROUNDING * self.length
        if not (wrong := [self.constraints[i] for i in np.flatnonzero(~met)]):
            return
        loops = [name for c in wrong if c.scale is not None for name in c.parts]
        names = listed([*(c.owner for c in wrong), *loops])
        if explicit.dae.declaration.assemble:
            yield (
                f"{names} cannot be assembled: a gap of {gaps.max():.3g} is left. "
                "Check the lengths and axes."
            )
            return
        fixed = np.flatnonzero(self._jacobian(x, wrong).any(axis=0) & (self.freedom == 0))
        held = listed(explicit.dae.speeds[j].owner for j in fixed)
        yield (
            f"The initial positions{f' of {held}' * bool(held)} contradict {names} by "
            f"{gaps.max():.3g}. Correct them or leave them out; for a rough pose of bodies, use "
            "Model(..., assemble=True)."
        )


def _joint_problems(explicit: ExplicitForm, x: FloatArray) -> Iterator[str]:
    dae, gaps = explicit.dae, explicit.dae.kinematics.joint_gaps
    if gaps and not dae.declaration.assemble:
        length, *squares = explicit.evaluate([dae.kinematics.length, *(g for _, g in gaps)], x)
        for (owner, _), square in zip(gaps, squares, strict=True):
            if square > (AGREEMENT * length) ** 2:
                yield (
                    f"The two points of {dae.label(owner)} are {square**0.5:.3g} m apart. Move "
                    "them together, or use Model(..., assemble=True)."
                )


def _contact_problems(explicit: ExplicitForm, x: FloatArray) -> Iterator[str]:
    for contact in (c for c in explicit.dae.constraints if c.kind == CONTACT):
        gap, size = explicit.evaluate([contact.position, explicit.magnitude(contact.position)], x)
        if gap < -GAP_ROUNDING * size - ZERO:
            yield (
                f"The initial position is {-gap:.3g} beyond {explicit.dae.label(contact.owner)}; "
                "start within its bounds."
            )


def _complete_speeds(
    explicit: ExplicitForm, x: FloatArray, given: Mapping[int, float]
) -> Iterator[str]:
    """Set the speeds that were left out, and yield what is wrong with those that were given."""
    dae, places = explicit.dae, geometry.places(explicit, "v")
    overruled = np.array([i in given for i in range(places.start, places.stop)], bool)
    joints = (c for c in dae.constraints if c.bilateral)
    conditions = [(c.velocity, c.scale or 1.0, (c.owner, *c.parts)) for c in joints]
    if not overruled.any():
        conditions += [(error, 1.0, parts) for error, parts in dae.kinematics.initial_velocities]
    if not conditions:
        return
    velocities, scales, blamed = zip(*conditions, strict=True)
    scale = explicit.evaluate(scales, x)
    A, b = geometry.in_speeds(explicit, velocities, x)
    A, b, v = A * scale[:, None], b * scale, x[places]
    free = ~overruled & np.array([speed.v0 is None for speed in dae.speeds], bool)
    if (A @ v + b).any() and free.any() and np.isfinite(A).all():
        units = np.linalg.norm(A[:, free], axis=0).clip(INVOLVED * np.abs(A).max() or 1.0)
        # Rather too fine a rank than too coarse: what is nearly redundant must still be met.
        basis = RowBasis(A[:, free] / units, explicit.jacobian.rank_tolerance / 100)
        step = basis.least_squares(-(A @ v + b)) / units
        if basis.rank < len(step):  # of all solutions, take the one with the least kinetic energy
            null = basis.null_space / units[:, None]
            momenta = null.T @ geometry.mass_matrix(explicit, x)[np.ix_(free, free)]
            step -= null @ np.linalg.lstsq(momenta @ null, momenta @ step)[0]
        v[free] += step
    errors, sizes = np.abs(A @ v + b), np.abs(A) @ np.abs(v) + np.abs(b)
    wrong = np.flatnonzero(~(errors <= AGREEMENT * (sizes + 0.1 * sizes.max()) + ZERO))
    if wrong.size:
        fixed = [s.owner for j, s in enumerate(dae.speeds) if not free[j] and A[wrong, j].any()]
        names = listed([*(name for i in wrong for name in blamed[i]), *fixed])
        yield (
            f"The initial speeds contradict each other at {names}, by {errors.max():.3g}. Correct "
            "them, or leave out those that follow from the rest."
        )
