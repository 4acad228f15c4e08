"""The eigenvalues of a state matrix, with exact zeros where rounding error is all that is left."""

import numpy as np
import scipy

from physfw.analysis.statics.matrices import without_noise
from physfw.analysis.statics.modal import EPS
from physfw.analysis.statics.tolerances import DERIVED_ERROR, SOLVE_NOISE
from physfw.arrays import ComplexArray, FloatArray

Eigenpairs = tuple[ComplexArray, ComplexArray]  # the values, and the vectors as columns

# Rounding splits a double eigenvalue by its square root: by this share of the largest, at most.
SPLITTING = 1e-7
RESIDUAL_MARGIN = 8  # an error that is estimated from the residual holds only to first order


def eigenpairs(A: FloatArray) -> Eigenpairs:
    """The error of each eigenvalue is estimated from its residual and its condition."""
    roots, left, right = scipy.linalg.eig(A, left=True)
    residual = np.abs(A @ right - right * roots) + EPS * np.abs(A) @ np.abs(right)
    with np.errstate(all="ignore"):
        error = (
            RESIDUAL_MARGIN
            * (np.abs(left) * residual).sum(0)
            / np.abs((left.conj() * right).sum(0))
        )
    error = np.fmin(error, SPLITTING * np.abs(roots).max(initial=0.0))
    real = without_noise(roots.real, error + DERIVED_ERROR * np.abs(roots))
    return real + 1j * without_noise(roots.imag, error), right


def deflated_eigenpairs(A: FloatArray) -> Eigenpairs:
    """The same for a matrix with long chains of zero roots, which rounding would split widely.

    A vehicle has such: a steady turn changes its heading, and that its path. Null vectors are split
    off for as long as there are any (Kublanovskaya's staircase algorithm), which leaves

        Q^T A Q = [N X]
                  [0 R]     with a nilpotent N.
    """
    # The floor keeps the balancing from magnifying a row or a column of mere rounding error.
    scale = scipy.linalg.matrix_balance(np.abs(A) + np.eye(len(A)) + 1.0, False, separate=True)[1][
        0
    ]
    A = A * scale / scale[:, None]
    Q, counts, noise = np.eye(len(A)), [0], SOLVE_NOISE * np.linalg.norm(A)
    while (done := sum(counts)) < len(A):
        _, values, directions = np.linalg.svd(Q[:, done:].T @ A @ Q[:, done:])
        if not (count := int(np.count_nonzero(values <= noise))):
            break
        Q[:, done:] = Q[:, done:] @ directions[::-1].T
        counts.append(count)
    A, shapes = Q.T @ A @ Q, np.eye(len(A), dtype=complex)
    roots, shapes[done:, done:] = eigenpairs(A[done:, done:])
    N, coupling = np.triu(A[:done, :done], 1), A[:done, done:] @ shapes[done:, done:]
    for i in np.flatnonzero(roots) if done else ():
        shapes[:done, done + i] = scipy.linalg.solve_triangular(
            roots[i] * np.eye(done) - N, coupling[:, i]
        )
    shapes[:, :done] = shapes[:, np.arange(done) % counts[1]] if done else 0.0
    return np.r_[np.zeros(done), roots], scale[:, None] * Q @ shapes
