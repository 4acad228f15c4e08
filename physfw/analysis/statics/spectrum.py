"""The eigenvalues of small motions, whether they grow, and the modes that they make up."""

from functools import cached_property
from typing import Any

import numpy as np

from physfw.analysis.statics.small_motions import SmallMotions

EPS = np.finfo(float).eps
MANY = 500  # with more states than this that are not mechanical, only the slowest are examined


class Spectrum:
    """A root within its rounding error of zero, or of the imaginary axis, is put there."""

    def __init__(self, small: SmallMotions) -> None:
        self.small = small
        self._weakest = 0.0, 0

    @cached_property
    def _modal(self) -> tuple[Any, Any, Any] | None:
        """The undamped shapes of the symmetric part of K, and C and K in them.

        There the slow modes of a stiff structure keep their digits, and rigid ones are exact.
        """
        from scipy.linalg import eigh

        small, n = self.small, self.small.n
        small.check_size()
        if not n or np.abs(small.A[:n, :n]).sum():
            return None
        M, C, K, _, spread = small.condensed
        if not len(M) or not (np.diag(M) > 0).all() or not _symmetric(M, M):
            return None
        size = np.sqrt(np.diag(M))
        try:
            if np.diag(np.linalg.cholesky(M / size / size[:, None])).min() < 1e-6:
                return None
            shapes = eigh(K + K.T, M + M.T)[1] * 2**0.5
        except np.linalg.LinAlgError:
            return None
        squares = np.einsum("ij,ij->j", shapes, K @ shapes)  # more exact than eigh's own
        noise = self._noise(spread @ shapes) + 1e3 * EPS**2 * np.abs(squares).max()
        self._weakest = squares.min(), squares.argmin()
        squares[np.abs(squares) <= noise] = 0.0
        stiffness = np.diag(squares)
        if not _symmetric(K, M):
            stiffness += _projected(K - K.T, np.abs(K), shapes) / 2
        return shapes, _projected(C, np.abs(C), shapes) if C.any() else 0.0 * C, stiffness

    @cached_property
    def _natural(self) -> tuple[Any, Any, Any] | None:
        """Squared frequencies, whole shapes and modal damping, if a symmetric K is all."""
        if len(self.small.states) or self._modal is None:
            return None
        shapes, damping, stiffness = self._modal
        if np.count_nonzero(stiffness) > np.count_nonzero(squares := np.diag(stiffness)):
            return None
        return squares, self.small.condensed[4] @ shapes, damping

    def _noise(self, shapes: Any) -> Any:
        """The rounding error of the stiffness along some shapes of unit modal mass."""
        small, b = self.small, self.small.b
        q = b.lines["q"]
        whole = np.abs(small.lift[q, : small.n] @ shapes)
        noise = 2 * EPS * np.einsum("ij,ij->j", whole, np.abs(small.J[q, q]) @ whole)
        # Forces that cancel leave a stiffness of their own error over the mechanism's size.
        length, *gravity = b.evaluate(
            [b.dae.kinematics.length, *map(b.dae.output, b.dae.declaration.gravity or ())],
            small.x,
        )
        if b.turns.any() or not b.constraint_jacobian.constant:
            forces = b.survey(small.x)["size"][q] / np.where(b.turns, 1.0, length)
            noise += 1e-14 * forces @ whole**2 + 1e-11 * np.linalg.norm(gravity) / length
        return noise

    @cached_property
    def roots(self) -> tuple[Any, Any]:
        """All eigenvalues, with their vectors z as columns."""
        from scipy.linalg import eig

        A, T = self._graded()
        if not len(A):
            return np.zeros(0, complex), np.zeros((self.small.k, 0), complex)
        roots, left, right = eig(A, left=True)
        error = np.abs(A @ right - right * roots) + EPS * np.abs(A) @ np.abs(right)
        with np.errstate(all="ignore"):
            error = 8 * (np.abs(left) * error).sum(0) / np.abs((left.conj() * right).sum(0))
        error = np.fmin(error, 1e-7 * np.abs(roots).max())
        roots.real[np.abs(roots.real) <= error + 1e-10 * np.abs(roots)] = 0.0
        roots.imag[np.abs(roots.imag) <= error] = 0.0
        return roots, T @ right

    def _graded(self) -> tuple[Any, Any]:
        """The state matrix, in modal coordinates if there are any, and z from its states."""
        from scipy.linalg import block_diag

        small, (A, _, T, _, kept) = self.small, self.small.explicit
        if self._modal is None:
            return A, T
        (shapes, damping, stiffness), (M, *_, own, _) = self._modal, small.condensed
        n, others = len(own), np.arange(2 * small.n, small.k)
        if not np.array_equal(kept, np.r_[own, small.n + own, others]):
            return A, T
        omega = np.sqrt(np.abs(np.diag(stiffness)))
        omega[omega == 0] = min(omega[omega > 0], default=1.0)
        basis = block_diag(shapes / omega, shapes, np.eye(len(others)))
        found = np.zeros_like(A)
        found[:n, n : 2 * n], found[2 * n :] = np.diag(omega), A[2 * n :] @ basis
        found[n : 2 * n] = np.c_[-stiffness / omega, -damping, shapes.T @ M @ A[n : 2 * n, 2 * n :]]
        return found, T @ basis

    def _slowest(self, count: int = 8) -> tuple[Any, Any]:
        """The roots nearest to zero, from the sparse matrices."""
        from scipy.sparse.linalg import LinearOperator, eigs, splu

        small = self.small
        rates = np.abs(small.A.diagonal()[2 * small.n :])
        shift = 1e-11 * rates.max() or 1e-11
        factors = splu((small.A - shift * small.E).tocsc())
        inverse = LinearOperator(small.A.shape, lambda z: factors.solve(small.E @ z), dtype=float)
        start = np.random.default_rng(0).uniform(1, 2, small.k)
        found, vectors = eigs(inverse, count, v0=start, tol=1e-10)
        roots = shift + 1.0 / found
        roots.real[np.abs(roots.real) <= 1e-3 * shift + 1e-8 * np.abs(roots)] = 0.0
        return roots, vectors

    @cached_property
    def leading(self) -> tuple[Any, Any]:
        """Enough roots, with their vectors, to tell whether any grows."""
        small = self.small
        if len(small.states) > MANY:
            return self._slowest()
        if self._natural is not None and self._passive:
            squares, shapes, _ = self._natural
            roots = np.sqrt(-squares + 0j)
            return roots, np.r_[shapes, shapes * roots]
        return self.roots

    @cached_property
    def _passive(self) -> bool:
        """Kelvin and Tait: damping that only takes changes no verdict, unless it is gyroscopic."""
        assert self._natural is not None
        squares, _, damping = self._natural
        even = damping + damping.T
        size = np.sqrt(np.abs(np.diag(even))).clip(1e-150)
        passive = not even.any() or np.linalg.eigvalsh(even / size / size[:, None])[0] > -1e-8
        return bool(passive and (squares.min() >= 0 or _symmetric(damping, np.eye(len(even)))))

    @property
    def stable(self) -> bool:
        """Whether no small motion grows exponentially."""
        return self._firm or not (self.leading[0].real > 0).any()

    @cached_property
    def _firm(self) -> bool:
        """Whether the model is plainly stiff and passive, which is far cheaper to tell."""
        small = self.small
        if len(small.states) or small.n < 30 or np.abs(small.A[: small.n, : small.n]).sum():
            return False
        small.check_size()
        M, C, K = small.condensed[:3]
        if not len(M) or not (np.diag(M) > 0).all() or not _symmetric(K, M):
            return False
        try:
            np.linalg.cholesky(K)
            np.linalg.cholesky(C + C.T + np.diag(1e-12 * np.abs(np.diag(C)) + 1e-300))
        except np.linalg.LinAlgError:
            return False
        return True

    @property
    def buckled(self) -> bool:
        """Whether a symmetric stiffness is negative in some direction."""
        return not self._firm and self._natural is not None and bool(self._natural[0].min() < 0)

    @property
    def weakest(self) -> float:
        """The least squared frequency without damping, unrounded; 0 unless K is symmetric."""
        return 0.0 if self._natural is None else self._weakest[0]

    @property
    def softest(self) -> Any:
        """The vector z of the mode that buckles, or None if it is one that flutters."""
        if self._natural is not None and (self.buckled or self.stable):
            return np.r_[self._natural[1][:, self._weakest[1]], np.zeros(self.small.n)]
        roots, vectors = self.leading
        k = np.argmax(roots.real)
        return vectors[:, k] if roots[k].real > 0 and not roots[k].imag else None

    @property
    def margin(self) -> float:
        """A measure that is negative if a motion grows, and about linear where it buckles."""
        roots = self.leading[0]
        if (roots.real > 0).any():
            return -(roots.real.max() ** 2)
        return min(np.abs(roots[roots != 0]), default=0.0) ** 2

    @cached_property
    def clearances(self) -> Any:
        """Squared rates, of which one must fall to zero before stability can be lost.

        They are the sizes of the roots, their real parts, and the gaps between frequencies, as
        two modes flutter once they have met. Each kind is sorted, so that two states compare.
        """
        if self._natural is not None and self._passive:
            squares, _, damping = self._natural
            drags = np.linalg.eigvalsh(damping + damping.T) if damping.any() else np.diag(damping)
            return np.r_[np.sort(squares), drags**2 * (drags > 1e-12 * drags.max())]
        roots = self.leading[0]
        upper = roots[np.lexsort((roots.real, roots.imag))][len(roots) // 2 :]
        gaps = np.diff(upper.imag) - upper.real[1:] - upper.real[:-1] + 1e-6 * upper.imag[1:]
        return np.r_[np.sort(np.abs(roots)), np.sort(np.abs(roots.real)), gaps] ** 2

    def modes(self, count: int | None) -> tuple[Any, Any, Any, Any]:
        """The frequency, damping ratio, leading root and vector z of each mode, in rising order."""
        if self._natural is not None and self._uncoupled():
            squares, shapes, damping = self._natural
            half = np.diag(damping) / 2
            spread = np.sqrt(half**2 - squares + 0j)
            with np.errstate(all="ignore"):
                roots = np.where(half * spread.real > 0, -squares / (half + spread), spread - half)
                omega = np.where(squares < 0, np.abs(roots), np.sqrt(squares))
                ratio = np.where(squares < 0, -1.0, np.where(omega > 0, half / omega, 0.0))
            vectors = np.r_[shapes, shapes * roots]
        else:
            few = count and not self.small.n and len(self.small.states) > max(MANY, 4 * count)
            found = self._slowest(2 * count + 4) if count and few else self.roots
            omega, ratio, roots, vectors = self._paired(*found)
        order = np.argsort(omega, kind="stable")[:count]
        return omega[order], ratio[order] + 0.0, roots[order], vectors[:, order]

    def _uncoupled(self) -> bool:
        """Whether the damping leaves each undamped mode to itself."""
        assert self._natural is not None
        damping = self._natural[2]
        own = np.sqrt(np.abs(np.diag(damping)))
        coupling = np.abs(damping - np.diag(np.diag(damping)))
        return bool((coupling <= 1e-7 * np.outer(own, own)).all())

    def _paired(self, roots: Any, vectors: Any) -> tuple[Any, Any, Any, Any]:
        """Two real roots that share a shape are one overdamped mode."""
        from scipy.linalg import qr
        from scipy.optimize import linear_sum_assignment

        keep = (roots.imag >= 0) & (roots != 0)
        if len(zero := np.flatnonzero(roots == 0)):  # a rigid motion has two roots and one shape
            size = np.abs(vectors).max(axis=1, keepdims=True).clip(1e-300)
            still = vectors[:, zero] / size
            still[self.small.n : 2 * self.small.n] = 0.0
            still /= np.linalg.norm(still, axis=0).clip(1e-300)
            R, order = qr(still, mode="r", pivoting=True)
            keep[zero[order[: np.count_nonzero(np.abs(np.diag(R)) > 1e-5)]]] = True
        roots, vectors = roots[keep], vectors[:, keep]
        omega = np.abs(roots)
        ratio = -roots.real / np.where(omega > 0, omega, 1.0)
        real = np.flatnonzero(roots.imag == 0)
        shapes, root = vectors[: self.small.n, real], roots[real].real
        m, c, k = (np.einsum("ij,ij->j", shapes.conj(), X @ shapes).real for X in self.small.full)
        terms = np.array([m * root**2, c * root, k * (root != 0)])
        own = (m > 0) & (np.abs(terms.sum(0)) <= 1e-3 * np.abs(terms).sum(0))
        side = 2 * m * root + c
        tied = np.abs(side) < 1e-6 * np.abs(c)  # critical damping
        slow = np.where(tied, np.cumsum(tied & own) % 2 == 1, side >= 0)
        a, b = np.flatnonzero(own & slow), np.flatnonzero(own & ~slow)
        overlap = np.abs(shapes[:, a].conj().T @ self.small.full[0] @ shapes[:, b])
        pairs = linear_sum_assignment(overlap / np.sqrt(np.outer(m[a], m[b])), maximize=True)
        a, b = real[a[pairs[0]]], real[b[pairs[1]]]
        both = (roots[a] * roots[b]).real > 0
        omega[a[both]] = np.sqrt((roots[a] * roots[b]).real[both])
        ratio[a[both]] = -(roots[a] + roots[b]).real[both] / (2 * omega[a[both]])
        keep = np.setdiff1d(np.arange(len(roots)), b)
        return omega[keep], ratio[keep], roots[keep], vectors[:, keep]


def _projected(matrix: Any, size: Any, shapes: Any) -> Any:
    """A matrix in modal coordinates, without the entries that are rounding error."""
    found = shapes.T @ matrix @ shapes
    return np.where(np.abs(found) > 2 * EPS * np.abs(shapes.T) @ size @ np.abs(shapes), found, 0.0)


def _symmetric(matrix: Any, mass: Any) -> bool:
    size = np.sqrt(np.diag(mass))
    scaled = matrix / size / size[:, None]
    own = np.sqrt(np.abs(scaled).max(axis=0))
    return bool(
        (np.abs(scaled - scaled.T) <= 1e-9 * np.outer(own, own) + EPS * own.max() ** 2).all()
    )
