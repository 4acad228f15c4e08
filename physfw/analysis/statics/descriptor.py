"""Small motions about a state, as a descriptor system on minimal coordinates:

    E z' = A z + B (u, u', u'')

z holds the n independent positions, their speeds, the loose positions of partition.py, and the
states. u holds the changes of the m inputs. The active constraints give the dependent positions,
speeds and accelerations. The equations of motion of those then give the multipliers. The stiffness
is the derivative of all forces, the reactions included, so it holds the geometric stiffness.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from physfw.analysis.statics.balance import Balance
from physfw.analysis.statics.inputs import Inputs
from physfw.analysis.statics.matrices import (
    Entries,
    Matrix,
    assemble,
    dense,
    solution_pattern,
    solve_columns,
    without_noise,
)
from physfw.analysis.statics.partition import SINGULAR, Partition, partition
from physfw.analysis.statics.tolerances import (
    CANCELLED,
    COMPOUND_NOISE,
    SIGNIFICANT,
    SOLVE_NOISE,
    TINY,
)
from physfw.arrays import ComplexArray, FloatArray, IntArray
from physfw.errors import ModelError, listed
from physfw.model.types import Expression
from physfw.numerics.rank import RowBasis

LARGEST = 6000  # the most states that dense matrices are made for: each then takes 300 MB
# Massless states are eliminated first, unless their pivot is this many times smaller. A massless
# speed goes before its position, and that before all else.
PREFER_MASSLESS_STATE = 1e4
# Each elimination of a massless variable can differentiate the inputs once more. Beyond u'' that
# happens at most three times, as the DAE of a mechanism has index 3.
INPUT_ORDERS = 6


class Condensed(NamedTuple):
    """M q'' + C q' + K q = 0 on the positions `kept`. All positions are `expansion` times q."""

    M: FloatArray
    C: FloatArray
    K: FloatArray
    kept: IntArray
    expansion: FloatArray


class StandardForm(NamedTuple):
    """x' = A x + B (u, u', ...) for x = z[kept], where z = T x + U (u, u', ...)."""

    A: FloatArray
    B: FloatArray
    T: FloatArray
    U: FloatArray
    kept: IntArray


class DescriptorSystem:
    """E, A and B at the variables `x`. They are sparse if the model is large.

    z has k entries. `basis` spans the null space of the linearised constraints: it turns the stack
    (z, z', u, u', u'') into a change of all variables of the balance. States that are mere
    `integrals` are left out of z unless they are asked for.

    With `turning`, the matrix W of frames.py, z is taken along axes that turn. `uncertainty` holds
    the share by which the equations still vary along the motion, and the rate of that motion.
    """

    uncertainty = 0.0, 0.0

    def __init__(
        self,
        balance: Balance,
        x: FloatArray,
        inputs: Inputs | None = None,
        integrals: bool = False,
        turning: "Matrix | None" = None,
    ) -> None:
        self.balance, self.x, self.inputs = balance, x, inputs
        groups = [balance.unknowns, balance.motion]
        groups += [balance.parameters, balance.parameter_rates] if inputs else []
        self.J, active = balance.jacobian(x, *groups), np.flatnonzero(x[balance.active])
        if inputs:
            inputs.check_equations(self.J, active)
        self.states = np.r_[balance.states][integrals | ~balance.integrals[balance.states]]
        self._tied, self._jumps = balance.networks.dependent(x)
        self.states = np.setdiff1d(self.states, self._tied)
        parts = partition(balance, x, self.J)
        self.independent, self._preference = parts.independent, parts.preference
        self.loose = parts.nonholonomic[: None if self._drifts(active) else 0]
        self.n, self.m = len(self.independent), len(inputs.names) if inputs else 0
        k = self.k
        self.basis = self._null_space_basis(active, parts)
        self._check_redundant()
        equations = self._equations()
        if turning is not None:  # in fixed axes the rate of z is z' + W z
            carried = self.independent_rows(turning, self.basis)
            equations = equations + equations[:, k : 2 * k] @ carried
            self.basis = self.basis + self.basis[:, k : 2 * k] @ carried
        self._set_matrices(equations)
        if not np.isfinite(equations.sum()):
            raise ModelError("A law has no finite slope at this state, so it cannot be linearised.")

    @property
    def k(self) -> int:
        """The length of z."""
        return 2 * self.n + len(self.loose) + len(self.states)

    @property
    def position_places(self) -> IntArray:
        """The places in z of the independent positions, and then of the loose ones."""
        return np.r_[: self.n, 2 * self.n : 2 * self.n + len(self.loose)]

    def _set_matrices(self, equations: Matrix) -> None:
        k, self._rows = self.k, equations
        self.A, self.E, self.B = -equations[:, :k], equations[:, k : 2 * k], -equations[:, 2 * k :]

    def _drifts(self, active: IntArray) -> bool:
        """Whether non-holonomic constraints fail to tie the positions, as they do at rest."""
        balance = self.balance
        if not len(rows := active[balance.pathwise[active]]):
            return False
        slopes = np.abs(self.J[balance.velocity_rows.start + rows]).sum(axis=0)
        slopes[balance.speeds] = 0.0
        return bool(slopes.any() or (balance.rolling[rows].any() and self.x[balance.speeds].any()))

    def _check_redundant(self) -> None:
        """Refuse a rolling constraint that is redundant at this state, but not beside it."""
        balance, k = self.balance, self.k
        closed = balance.rolling & balance.bilateral & (self.x[balance.active] == 0)
        if len(idle := np.flatnonzero(closed)) and len(self.loose):
            rows = self.J[balance.velocity_rows.start + idle]
            errors = np.abs(dense(rows @ self.basis)[:, :k]).max(axis=1)
            sizes = dense(np.abs(rows) @ np.abs(self.basis))[:, :k].max(axis=1)
            sizes += np.abs(dense(rows)[:, balance.speeds]).max(axis=1)
            if len(wrong := idle[errors > balance.constraint_jacobian.rank_tolerance * sizes]):
                raise ModelError(
                    f"{listed(balance.dae.constraints[i].owner for i in wrong)} is redundant in "
                    "this pose only, as with two wheels that steer separately and stand parallel, "
                    "so there are no linear equations. Link the wheels, or leave one of them out."
                )

    def drop_conserved(self) -> None:
        """Tie the loose positions that stay tied, as a wheel's angle is to its straight travel.

        With loose positions e and independent ones q, the constraints give e' = D q' + R z. Each
        combination of the slips e - D q that has no part in R is constant, and is taken as zero.
        """
        balance, n, k, places = self.balance, self.n, self.k, self.position_places
        if not len(self.loose):
            return
        rates = -np.delete(dense(self._rows[places]), np.s_[k : 2 * k], axis=1)
        slips = np.c_[-rates[n:, n : 2 * n], np.eye(len(self.loose))]
        units, sizes = balance.position_units(self.x), np.ones(rates.shape[1])
        sizes[places], sizes[n : 2 * n] = units[np.r_[self.independent, self.loose]], 0.0
        slips /= units[self.loose, None]
        R = slips @ rates * sizes
        pace = max(np.abs(self.x[balance.speeds] / units).max(), np.abs(R[:, places]).max())
        ties = np.zeros((0, k))
        if len(constant := RowBasis(R, SIGNIFICANT * pace).left_null_space):
            ties = constant @ slips @ np.eye(k)[places]
        weighted = without_noise((ties * sizes[:k])[:, places[n:]], SIGNIFICANT)
        gone = 2 * n + RowBasis((weighted * self._preference[self.loose]).T, 0.0).independent
        stay = np.delete(np.arange(k), gone)
        tied = -np.linalg.solve(ties[:, gone], ties[:, stay]).astype(float)
        i, j = np.nonzero(
            without_noise(tied, SOLVE_NOISE * sizes[gone, None] / sizes[stay].clip(1))
        )
        rows, columns = np.r_[stay, gone[i]], np.r_[: len(stay), j]
        values, inputs = np.r_[np.ones(len(stay)), tied[i, j]], np.arange(3 * self.m)
        self.loose = np.delete(self.loose, gone - 2 * n)
        stack = self._on_stack(
            2 * k + 3 * self.m,
            (rows, columns, values),
            (k + rows, self.k + columns, values),
            (2 * k + inputs, 2 * self.k + inputs, 1.0),
        )
        self.basis = self.basis @ stack
        self._set_matrices(self._rows[stay] @ stack)

    def _on_stack(self, height: int, *parts: Entries) -> Matrix:
        """A matrix with a column for each entry of the stack."""
        return assemble(parts, (height, 2 * self.k + 3 * self.m), self.balance.sparse)

    def _scattered(self, matrix: Matrix, rows: IntArray, height: int) -> Matrix:
        """A taller matrix, in which those of `matrix` are the `rows`."""
        ones = rows, np.arange(len(rows)), 1.0
        return assemble([ones], (height, len(rows)), self.balance.sparse) @ matrix

    def _null_space_basis(self, active: IntArray, parts: Partition) -> Matrix:
        balance, J, width = self.balance, self.J, self.J.shape[1]
        n, k, m, dependent = self.n, self.k, self.m, np.union1d(parts.holonomic, parts.nonholonomic)
        levels = np.array([0, balance.speeds.start, balance.accelerations.start])[:, None]
        own = np.r_[(levels + self.independent).ravel(), self.loose, self.states]
        basis = self._on_stack(width, (own, np.r_[: 2 * n, k + n : k + 2 * n, 2 * n : k], 1.0))
        pathwise = balance.pathwise[active]
        groups = balance.multipliers, balance.velocity_rows, balance.acceleration_rows
        constraints = [J[group.start + active] for group in groups] if len(active) else []
        for level, rows in enumerate(constraints):
            violation = rows @ basis
            # Each level has the rate of the inputs' part in the one before. In motion it has a part
            # of its own too; at rest, signals stand still, but for those that set a speed.
            for lower in range(1 + level) if self.inputs else ():
                assert self.inputs
                rate = 2 * k + (level - lower) * m + np.arange(m)
                picked = self._on_stack(width, (self.inputs.columns[0], rate, 1.0))
                counted = np.flatnonzero(pathwise | (not lower) | self.x[balance.speeds].any())
                part = constraints[lower][counted] @ picked
                violation = violation + self._scattered(part, counted, len(active))
            columns = levels[level] + dependent
            if not level and len(self.loose):
                tying, columns = np.flatnonzero(~pathwise), parts.holonomic
                rows, violation = rows[tying], violation[tying]
            basis = basis - self._scattered(_solve(rows[:, columns], violation), columns, width)
        if self.inputs:
            columns, counted = self.inputs.columns[:3].ravel(), self.inputs.counted[:3].ravel()
            basis = basis + self._on_stack(
                width, (columns, 2 * k + np.arange(3 * m), counted.astype(float))
            )
        inactive = np.delete(np.r_[balance.multipliers], active)
        rows = J[np.r_[dependent, balance.algebraic, inactive]]
        # A dependent store makes no jump, and its state is solved for instead.
        columns = np.r_[
            np.setdiff1d(np.r_[balance.algebraic], self._jumps), self._tied, balance.multipliers
        ]
        matrix, right = rows[:, columns], rows @ basis
        solved = _solve(matrix, right)
        if len(self._tied):  # lest rounding make a voltage follow the rate of an input
            solved = solved * solution_pattern(matrix, right)
        return basis - self._scattered(solved, columns, width)

    def _equations(self) -> Matrix:
        """The matrix (-A, E, -B). Its rows are q' = v, the equations of motion, and the states'."""
        balance, n, k, places = self.balance, self.n, self.k, self.position_places
        positions, first_order = np.r_[self.independent, self.loose], np.r_[:n, 2 * n : k]
        found = self._on_stack(k, (first_order, k + first_order, 1.0))
        found = found - self._scattered(self.basis[balance.speeds.start + positions], places, k)
        dynamics = self.J[np.r_[self.independent, self.states]] @ self.basis
        found = found + self._scattered(dynamics, np.delete(np.arange(k), places), k)
        for j, _ in balance.rotations:  # a small rotation is carried round by the spin
            spin = np.cross(np.eye(3), self.x[balance.speeds][j : j + 3])
            rows = np.flatnonzero((j <= positions) & (positions < j + 3))
            carried = spin[positions[rows] - j] @ self.basis[j : j + 3]
            i, column = np.nonzero(carried)
            found = found - self._on_stack(k, (places[rows[i]], column, carried[i, column]))
        return found

    def independent_rows(self, matrix: Matrix, changes: Matrix) -> Matrix:
        """The z of some `changes` of all variables, with `matrix` applied to positions and speeds.

        The rows of the states are zero.
        """
        balance, n, k = self.balance, self.n, self.k
        positions = matrix[np.r_[self.independent, self.loose]] @ changes[balance.positions]
        speeds = matrix[self.independent] @ changes[balance.speeds]
        found = self._scattered(positions, self.position_places, k)
        return found + self._scattered(speeds, n + np.arange(n), k)

    @property
    def names(self) -> list[str]:
        """The name of each entry of z. A small rotation in space is named `rx`, `ry` or `rz`."""
        dae = self.balance.dae
        n, speeds = self.n, [dae.speeds[j] for j in np.r_[self.independent, self.loose]]
        q = [s.name if s.q else f"{s.name[:-2]}r{s.name[-1]}" for s in speeds]
        v = [f"{s.name}'" if s.q else s.name for s in speeds[:n]]
        states = [dae.states[i - self.balance.states.start].name for i in self.states]
        return q[:n] + v + q[n:] + states

    def check_size(self) -> None:
        """Refuse to make dense matrices that are too large."""
        if self.k > LARGEST:
            raise ModelError(
                f"The model has {self.k} states, and dense matrices are made for {LARGEST} at "
                "most. Use fewer elements, or frequency_response, which has no such limit."
            )

    def check_second_order(self) -> None:
        """Refuse M, C and K if the independent positions cannot do without a loose one."""
        n, loose = self.n, self.position_places[self.n :]
        A = np.abs(dense(self.A[: 2 * n]))
        sizes = A.max(axis=1, keepdims=True) + np.abs(dense(self.E[: 2 * n])).max(axis=1)[:, None]
        if len(read := loose[(A[:, loose] > SIGNIFICANT * sizes).any(axis=0)]):
            raise ModelError(
                f"The small motions depend on {listed(self.names[i] for i in read)}, whose rate a "
                "rolling constraint sets, so they have no M, damping and K. Use A."
            )

    @cached_property
    def second_order(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """M, C and K on all independent positions, with the states held."""
        n = self.n
        M, A = dense(self.E[n : 2 * n, n : 2 * n]), dense(self.A[: 2 * n, : 2 * n])
        C, K, spin = -A[n:, n:], -A[n:, :n], A[:n, :n]
        return (M, C - M @ spin, K - C @ spin) if spin.any() else (M, C, K)

    @cached_property
    def condensed(self) -> Condensed:
        """The second-order form after static condensation of what only springs hold."""
        M, C, K = self.second_order
        static = ~(M.any(axis=0) | C.any(axis=0) | M.any(axis=1) | C.any(axis=1))
        kept, expansion = np.flatnonzero(~static), np.eye(self.n)[:, ~static]
        if static.any():
            expansion[static] = -_solve(K[np.ix_(static, static)], K[np.ix_(static, ~static)])
            K = without_noise(K[kept] @ expansion, CANCELLED * np.abs(K[kept]) @ np.abs(expansion))
            M, C = M[np.ix_(kept, kept)], C[np.ix_(kept, kept)]
        return Condensed(M, C, K, kept, expansion)

    @cached_property
    def standard_form(self) -> StandardForm:
        """The ordinary differential equations, by index reduction.

        While E is singular, some combinations of the equations hold no rate. Each of them
        eliminates one entry of z, a massless one if it can, whose rate may then cost another.
        """
        self.check_size()
        n, E, A = self.n, dense(self.E), dense(self.A)
        B = np.c_[dense(self.B), np.zeros((self.k, (INPUT_ORDERS - 3) * self.m))]
        T, U, kept = np.eye(self.k), np.zeros_like(B), np.arange(self.k)
        massless = np.where(E[n : 2 * n, n : 2 * n].any(axis=0), 1.0, PREFER_MASSLESS_STATE)
        preference = np.r_[massless, massless**2, np.ones(self.k - 2 * n)]
        while True:
            rows, algebraic, factors = _dependent_rows(E)
            if not len(algebraic):
                break
            tie, drive = (_difference(X[algebraic], factors, X[rows]) for X in (A, B))
            weighted = tie * preference[kept]
            pivots = RowBasis(weighted.T / (np.abs(weighted).max(axis=1) + TINY), 0.0)
            gone, stay = pivots.independent, pivots.dependent
            if len(gone) < len(algebraic):
                involved = kept[A[algebraic].any(axis=0) | ~E.any(axis=0)]
                names = listed(self.names[i] for i in involved)
                raise ModelError(f"Nothing determines small motions of {names}; give it a mass.")
            S, V = np.eye(len(kept))[:, stay], np.zeros((len(kept), B.shape[1]))
            S[gone], V[gone] = (-_solve(tie[:, gone], X) for X in (tie[:, stay], drive))
            B = (B + A @ V - E @ self.differentiated(V))[rows]
            E, A = (_difference(X[rows][:, stay], -X[rows][:, gone], S[gone]) for X in (E, A))
            T, U, kept = T @ S, U + T @ V, kept[stay]
        both = _solve(E, np.c_[A, B])
        return StandardForm(both[:, : len(kept)], both[:, len(kept) :], T, U, kept)

    def differentiated(self, matrix: FloatArray) -> FloatArray:
        """The rate of matrix @ (u, u', ...), as a matrix of the same kind."""
        return np.c_[np.zeros((len(matrix), self.m)), matrix[:, : matrix.shape[1] - self.m]]

    def gradient(self, result: str | Expression) -> FloatArray:
        """The derivatives of a result by the stack (z, z', u, u', u'')."""
        row = self.balance.gradient(result, self.x)
        if self.inputs:
            self.inputs.check_third_rates(row[None])
        else:
            row[self.balance.parameter_rates] = 0.0
        return row @ self.basis

    def static_direction(self, vector: ComplexArray) -> FloatArray:
        """The change of the unknowns along a real eigenvector z, without its speeds."""
        z = (vector / vector[np.argmax(np.abs(vector))]).real
        z[self.n : 2 * self.n] = 0.0
        return self.basis[self.balance.unknowns, : self.k] @ z


def _solve(matrix: Matrix, right: Matrix) -> Matrix:
    try:
        return solve_columns(matrix, right)
    except np.linalg.LinAlgError:
        raise ModelError(SINGULAR) from None


def _difference(a: FloatArray, factors: FloatArray, b: FloatArray) -> FloatArray:
    """a - factors b. The factors come from a solve, whose error the elimination may multiply."""
    size = np.abs(a) + np.abs(factors) @ np.abs(b)
    return without_noise(a - factors @ b, COMPOUND_NOISE * size)


def _dependent_rows(matrix: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
    """Independent rows of a matrix, the others, and the factors that make those of these."""
    weights = np.ones(len(matrix))
    for _ in range(4):  # Ruiz's equilibration: each pass halves the spread of the exponents
        size = np.sqrt(np.abs(matrix).max(axis=1, initial=0.0))
        size[size == 0] = 1.0
        matrix, weights = matrix / size[:, None], weights * size
        matrix = matrix / np.sqrt(np.abs(matrix).max(axis=0, initial=TINY))
    basis = RowBasis(matrix, SOLVE_NOISE)
    factors = without_noise(basis.coefficients, SOLVE_NOISE) / weights[basis.independent]
    return basis.independent, basis.dependent, factors * weights[basis.dependent, None]
