"""The independent rows of a matrix, its numerical rank and its null spaces.

Rows are orthogonalised one at a time by the Gram-Schmidt process, applied twice to keep the basis
orthogonal to rounding error. A row is independent if it lies farther than a tolerance from the
span of those chosen before it. Taking the farthest row each time gives the QR factorisation of the
transpose with column pivoting (Golub and Van Loan, Matrix Computations, section 5.4).

Only large matrices need SciPy, so that compiling a model does not have to import it.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from physfw.arrays import FloatArray, IntArray

# Squared distances are updated by subtraction. Once they have fallen by this factor, half of their
# digits have cancelled, and they are computed afresh.
CANCELLATION = 1e-8
# With more rows and columns than this, the pivots come from LAPACK, which is several times faster.
LARGE = 50


class RowBasis:
    """A largest set of independent rows of `matrix`.

    `tolerance` is an absolute distance, so the caller scales the rows and columns. `priority`
    lists the rows to try, the most wanted first; rows that it omits are ignored. Without it the
    rows are chosen by pivoting, which reveals the rank more reliably and favours long rows.

    `independent` holds the chosen rows in the order of their choice, and `dependent` the others in
    ascending order. The rows of `orthonormal` span the same space as the chosen ones.
    """

    def __init__(
        self, matrix: FloatArray, tolerance: float, priority: Iterable[int] | None = None
    ) -> None:
        if not np.isfinite(matrix).all():
            raise np.linalg.LinAlgError("A matrix that is not finite has no rank.")
        self.matrix, self.rank = matrix, 0
        self._store: FloatArray | None = None
        rows = list(range(len(matrix)) if priority is None else priority)
        if priority is None and min(matrix.shape) > LARGE:
            from scipy.linalg import qr

            R, pivots = qr(matrix.T, mode="r", pivoting=True)
            self.rank = int((np.abs(np.diag(R)) > tolerance).sum())
            chosen = pivots[: self.rank].tolist()
        else:
            chosen = self._orthogonalize(None if priority is None else rows, tolerance)
        self.independent: IntArray = np.array(chosen, np.int64)
        self.dependent: IntArray = np.array(sorted(set(rows) - set(chosen)), np.int64)

    def _orthogonalize(self, priority: list[int] | None, tolerance: float) -> list[int]:
        self._store, chosen = np.zeros((min(self.matrix.shape), self.matrix.shape[1])), []
        for i in self._farthest_first() if priority is None else priority:
            if self.rank == len(self._store):
                break
            remainder = self._remainder(self.matrix[i])
            if (distance := np.linalg.norm(remainder)) > tolerance:
                self._store[self.rank] = remainder / distance
                self.rank += 1
                chosen.append(i)
            elif priority is None:
                break
        return chosen

    @property
    def orthonormal(self) -> FloatArray:
        """An orthonormal basis of the row space, [rank, column]."""
        if self._store is None:
            self._store = np.linalg.qr(self.matrix[self.independent].T)[0].T
        return self._store[: self.rank]

    def _remainder(self, rows: FloatArray) -> FloatArray:
        """The part of one row, or of several, that is orthogonal to the rows chosen so far."""
        basis = self.orthonormal
        for _ in range(2):
            rows = rows - (rows @ basis.T) @ basis
        return rows

    def _farthest_first(self) -> Iterator[int]:
        """The pivots. Each must have joined the basis before the next is asked for."""
        waiting = np.ones(len(self.matrix), bool)
        while waiting.any():
            remainders = self._remainder(self.matrix)
            squares = np.where(waiting, (remainders**2).sum(axis=1), -np.inf)
            trusted = CANCELLATION * squares.max()
            while squares[i := int(squares.argmax())] >= trusted:
                yield i
                waiting[i], squares[i] = False, -np.inf
                squares -= (remainders @ self.orthonormal[-1]) ** 2

    @cached_property
    def coefficients(self) -> FloatArray:
        """The matrix C for which `matrix[dependent] = C @ matrix[independent]`."""
        if not len(self.dependent):
            return np.zeros((0, self.rank))
        components = self.orthonormal @ self.matrix.T
        triangle = np.triu(components[:, self.independent])
        return np.asarray(np.linalg.solve(triangle, components[:, self.dependent]).T, float)

    @cached_property
    def null_space(self) -> FloatArray:
        """Orthonormal columns N for which `matrix @ N = 0`."""
        return np.linalg.qr(self.orthonormal.T, mode="complete")[0][:, self.rank :]

    @cached_property
    def left_null_space(self) -> FloatArray:
        """Orthonormal rows Y for which `Y @ matrix = 0`. Ignored rows have no part in them."""
        combinations = np.zeros((len(self.dependent), len(self.matrix)))
        combinations[:, self.independent] = -self.coefficients
        combinations[np.arange(len(self.dependent)), self.dependent] = 1.0
        return np.linalg.qr(combinations.T)[0].T

    def least_squares(self, right: FloatArray) -> FloatArray:
        """The shortest x that minimises |matrix @ x - right|, over all rows, at this rank."""
        Q, R = np.linalg.qr(self.matrix @ self.orthonormal.T)
        return self.orthonormal.T @ np.linalg.solve(R, Q.T @ right)
