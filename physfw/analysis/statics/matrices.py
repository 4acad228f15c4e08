"""Matrices given by their entries. Small ones are kept dense, as sparse operations cost more."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import scipy  # its parts load when they are first used

from physfw.analysis.statics.tolerances import TINY
from physfw.arrays import BoolArray, FloatArray, IntArray
from physfw.numerics.newton import LinearSolver

Matrix: TypeAlias = "FloatArray | scipy.sparse.csr_array"
# Rows, columns and values. A single number stands for all of them.
Entries = tuple[IntArray | int, IntArray | int, FloatArray | float]

DENSE_LU = 120  # up to this many unknowns, LAPACK is faster than SuperLU
SOLVE_COLUMNS = 200  # right-hand sides that are made dense at one time, which bounds the memory


def assemble(parts: Iterable[Entries], shape: tuple[int, int], sparse: bool) -> Matrix:
    """The sum of some matrices."""
    i, j, values = map(np.concatenate, zip(*(np.broadcast_arrays(*p) for p in parts), strict=True))
    if sparse:
        return scipy.sparse.csr_array((values, (i, j)), shape)
    flat = np.bincount(i * shape[1] + j, values, shape[0] * shape[1])
    return flat.astype(float, copy=False).reshape(shape)


def dense(matrix: Matrix) -> FloatArray:
    """A matrix that may be sparse, as an array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def factorize(parts: Iterable[Entries], n: int) -> LinearSolver:
    """The solver for a sum of n x n matrices, by LU factorisation with equilibrated rows.

    It raises `LinAlgError`, which has a text only if there is a reason that a user can act on.
    """
    matrix = assemble(parts, (n, n), sparse=n > DENSE_LU)
    sums = np.abs(matrix).sum(axis=1)
    if not np.isfinite(sums).all():
        raise np.linalg.LinAlgError("a law has no finite slope")
    weights = 2.0 ** -np.round(np.log2(sums + TINY))  # powers of two, so scaling does not round
    if isinstance(matrix, np.ndarray):
        factors, pivots, singular = scipy.linalg.lapack.dgetrf(matrix * weights[:, None])
        if singular:
            raise np.linalg.LinAlgError
        return lambda right: scipy.linalg.lapack.dgetrs(factors, pivots, weights * right)[0]
    matrix.data *= np.repeat(weights, np.diff(matrix.indptr))
    solve = _sparse_lu(matrix)
    return lambda right: solve(weights * right)


def solve_columns(matrix: Matrix, right: Matrix) -> Matrix:
    """The inverse of `matrix` times `right`, which is sparse if they are."""
    used = np.flatnonzero(np.abs(right).sum(axis=0))
    if not len(used):
        return 0.0 * right
    if isinstance(right, np.ndarray):
        return np.asarray(np.linalg.solve(matrix, right), float)
    solve, right = _sparse_lu(matrix), right.tocsc()
    blocks = np.array_split(used, 1 + len(used) // SOLVE_COLUMNS)
    found = [scipy.sparse.csr_array(solve(right[:, block].toarray())) for block in blocks]
    return scipy.sparse.hstack(found) @ scipy.sparse.eye_array(right.shape[1], format="csr")[used]


def least_squares(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """The best solution of equations whose rows and columns have unlike units."""
    columns = np.abs(matrix := np.nan_to_num(matrix)).max(axis=0, initial=0.0)
    columns[columns == 0] = 1.0
    return (shortest(matrix / columns, right).T / columns).T


def shortest(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """The shortest of the best solutions. What has no value counts as zero."""
    return np.asarray(np.linalg.lstsq(np.nan_to_num(matrix), np.nan_to_num(right))[0], float)


def solution_pattern(matrix: Matrix, right: Matrix) -> BoolArray:
    """The entries of the inverse of a regular `matrix` times `right` that need not be zero."""
    pattern, graphs = scipy.sparse.csr_array(matrix != 0), scipy.sparse.csgraph
    rows = graphs.maximum_bipartite_matching(pattern)  # the equation of each unknown
    reads = np.isfinite(graphs.shortest_path(pattern[rows], unweighted=True))
    return reads.astype(float) @ dense(right[rows] != 0) > 0


def without_noise(values: FloatArray, noise: FloatArray | float) -> FloatArray:
    """The values, with an exact zero for each that is within its rounding error."""
    return np.where(np.abs(values) <= noise, 0.0, values)


def _sparse_lu(matrix: "scipy.sparse.csr_array") -> LinearSolver:
    try:
        return scipy.sparse.linalg.splu(matrix.tocsc()).solve
    except RuntimeError:
        raise np.linalg.LinAlgError from None
