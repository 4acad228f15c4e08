"""The eigenvalues s of a descriptor system, A z = s E z, and what they say of stability.

A mechanical model with a symmetric stiffness needs only its undamped modes (modal.py). A large
network of states gets its slowest eigenvalues, by shift-and-invert Arnoldi iteration. Any other
gets all eigenvalues of its state matrix. One that is within its rounding error of zero or of the
imaginary axis is put there, so that a neutral state does not seem unstable.
"""

import warnings
from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy

from physfw.analysis.statics.descriptor import DescriptorSystem
from physfw.analysis.statics.eigenvalues import (
    SPLITTING,
    Eigenpairs,
    deflated_eigenpairs,
    eigenpairs,
)
from physfw.analysis.statics.matrices import without_noise
from physfw.analysis.statics.modal import ModalForm, ModeTable
from physfw.analysis.statics.motion import NEARLY
from physfw.analysis.statics.tolerances import (
    CANCELLED,
    COMPOUND_NOISE,
    CONVERGED,
    DERIVED_ERROR,
    MARGIN,
    SIGNIFICANT,
    SOLVE_NOISE,
    TINY,
)
from physfw.arrays import ComplexArray, FloatArray, IntArray
from physfw.numerics.newton import LinearSolver
from physfw.numerics.rank import RowBasis

# With more states than this that are not mechanical, so many of the slowest are found if they do.
MANY_STATES, SLOWEST = 500, 8
SPLIT_MARGIN = 3  # about the root of MARGIN, for what moves by the root of an error
SAME_SHAPE = 100 * SPLITTING  # vectors closer than this are those of one split eigenvalue
# A real eigenvalue is a mechanical one if it solves m s^2 + c s + k = 0 to this share of the terms.
MECHANICAL = 1e-3


class Spectrum:
    """What is known of the eigenvalues, each part computed when it is first needed."""

    def __init__(self, descriptor: DescriptorSystem) -> None:
        self.descriptor, self._many = descriptor, len(descriptor.states) > MANY_STATES

    @cached_property
    def _modal(self) -> ModalForm | None:
        """The modal form, if there are masses and the rates of their positions are their speeds."""
        descriptor, n = self.descriptor, self.descriptor.n
        descriptor.check_size()
        plain = n and not (len(descriptor.loose) or np.abs(descriptor.A[:n, :n]).sum())
        if plain and len(descriptor.condensed.M):
            with suppress(np.linalg.LinAlgError):
                return ModalForm(descriptor)
        return None

    @property
    def _symmetric(self) -> ModalForm | None:
        """The modal form, if the model is purely mechanical and its stiffness is symmetric."""
        modal = None if len(self.descriptor.states) else self._modal
        return modal if modal and modal.symmetric else None

    @cached_property
    def _all(self) -> Eigenpairs:
        A, T = self._state_matrix()
        roots, vectors = (deflated_eigenpairs if len(self.descriptor.loose) else eigenpairs)(A)
        return self._without_unsteadiness(roots), T @ vectors

    def _without_unsteadiness(self, roots: ComplexArray) -> ComplexArray:
        """Remove the growth that is explained by the state's being only nearly steady.

        If the equations are uncertain by a share, a simple root moves by that share of the pace,
        and a double zero splits into two opposite roots by its square root.
        """
        (share, pace), real = self.descriptor.uncertainty, roots.real
        doubtful = (real > 0) & (real < MARGIN * share * pace)
        if len(small := np.flatnonzero(np.abs(roots) < SPLIT_MARGIN * np.sqrt(share) * pace)):
            from_opposite = np.abs(roots[small, None] + roots[small]).min(axis=1)
            doubtful[small] |= from_opposite < np.abs(real[small]) / 2
        if (growth := real[doubtful].max(initial=0.0)) > NEARLY * pace:
            warnings.warn(
                f"The state is too far from a steady motion to tell a growth of {growth:.2g} 1/s "
                "from none, and it is reported as none. Give the initial speeds to more digits, "
                "or take the state from a longer or more accurate run.",
                stacklevel=2,
            )
        return np.where(doubtful, 0.0, real) + 1j * roots.imag

    def _state_matrix(self) -> tuple[FloatArray, FloatArray]:
        """The state matrix, in modal coordinates if there are any, and z from its states."""
        descriptor, modal, (A, _, T, _, kept) = (
            self.descriptor,
            self._modal,
            self.descriptor.standard_form,
        )
        if modal is None:
            return A, T
        M, own = descriptor.condensed.M, descriptor.condensed.kept
        n, states = len(own), np.arange(2 * descriptor.n, descriptor.k)
        if not np.array_equal(kept, np.r_[own, descriptor.n + own, states]):
            return A, T
        omega = np.sqrt(np.abs(modal.squares))
        omega[omega == 0] = min(omega[omega > 0], default=1.0)
        basis = scipy.linalg.block_diag(modal.shapes / omega, modal.shapes, np.eye(len(states)))
        found, coupling = np.zeros_like(A), modal.shapes.T @ M @ A[n : 2 * n, 2 * n :]
        found[:n, n : 2 * n], found[2 * n :] = np.diag(omega), A[2 * n :] @ basis
        found[n : 2 * n] = np.c_[-modal.stiffness / omega, -modal.damping, coupling]
        return found, T @ basis

    @property
    def _shifted(self) -> tuple[float, float, LinearSolver]:
        """The fastest rate of a state, a trace s of it, and the solver for A - s E."""
        A, E = self.descriptor.A, self.descriptor.E
        fastest = np.abs(A.diagonal()[2 * self.descriptor.n :]).max() or 1.0
        shift = CONVERGED * fastest  # it keeps the matrix regular if an eigenvalue is zero
        return fastest, shift, scipy.sparse.linalg.splu(scipy.sparse.csc_array(A - shift * E)).solve

    @property
    def _diffuses(self) -> bool:
        """Whether each state only raises the others, as in conduction, and yet none grows.

        Then s E - A is an M-matrix, and the slowest eigenvalue is also the rightmost (Berman and
        Plemmons, Nonnegative Matrices in the Mathematical Sciences, chapter 6).
        """
        A, E = (scipy.sparse.coo_array(X) for X in (self.descriptor.A, self.descriptor.E))
        lowers = (A.row != A.col) & (A.data < -SOLVE_NOISE * np.abs(A.diagonal())[A.row])
        if lowers.any() or E.data[E.row != E.col].any() or (E.diagonal() <= 0).any():
            return False
        return bool((self._shifted[2](E.diagonal()) < 0).all())

    def _slowest(self, count: int) -> Eigenpairs:
        """The eigenvalues nearest to zero."""
        linalg, A, E = scipy.sparse.linalg, self.descriptor.A, self.descriptor.E
        fastest, shift, solve = self._shifted
        inverse = linalg.LinearOperator(A.shape, lambda z: solve(E @ z), dtype=float)
        start = np.random.default_rng(0).uniform(1, 2, A.shape[0])
        found, vectors = linalg.eigs(inverse, count, v0=start, tol=DERIVED_ERROR)
        roots = shift + 1.0 / found
        noise = CANCELLED * fastest + MARGIN * SIGNIFICANT * np.abs(roots)
        return without_noise(roots.real, noise) + 1j * roots.imag, vectors

    @property
    def roots(self) -> ComplexArray:
        """The eigenvalues: all, or the slowest of a large network."""
        return (self._slowest(SLOWEST) if self._many else self._all)[0]

    @property
    def slow(self) -> Eigenpairs:
        """The `leading` eigenvalues, or for a large network the slowest, which cost far less."""
        return self._slowest(SLOWEST) if self._many else self.leading

    @cached_property
    def leading(self) -> Eigenpairs:
        """Enough eigenvalues to tell whether any motion grows."""
        if self._many and self._diffuses:
            return self._slowest(SLOWEST)
        if (modal := self._symmetric) and modal.stiffness_decides:
            roots = np.sqrt(-modal.squares + 0j)
            return roots, np.r_[modal.positions, modal.positions * roots]
        return self._all

    @property
    def stable(self) -> bool:
        """Whether no small motion grows exponentially."""
        return not (self.leading[0].real > 0).any()

    @property
    def buckled(self) -> bool:
        """Whether a symmetric stiffness is negative in some direction."""
        return self._symmetric is not None and bool(self._symmetric.squares.min() < 0)

    @property
    def least_stiffness(self) -> float:
        """The least squared frequency without damping, unrounded; 0 unless K is symmetric."""
        return self._symmetric.raw_squares.min() if self._symmetric else 0.0

    @property
    def buckling_mode(self) -> ComplexArray | None:
        """The vector z of the mode that buckles, or None if it is one that flutters."""
        if (modal := self._symmetric) and (self.buckled or self.stable):
            return np.r_[
                modal.positions[:, modal.raw_squares.argmin()], np.zeros(self.descriptor.n)
            ]
        roots, vectors = self.leading
        k = np.argmax(roots.real)
        return vectors[:, k] if roots[k].real > 0 and not roots[k].imag else None

    @property
    def margin(self) -> float:
        """A test function: negative if a motion grows, and about linear where it buckles."""
        roots = self.leading[0]
        if (roots.real > 0).any():
            return -(roots.real.max() ** 2)
        return min(np.abs(roots[roots != 0]), default=0.0) ** 2

    @cached_property
    def indicators(self) -> FloatArray:
        """Squared rates, of which one must fall to zero before stability can be lost.

        They are the sizes of the eigenvalues, their real parts, and the gaps between frequencies,
        as two modes flutter once they have met. Each kind is sorted, so that two states compare.
        """
        if (modal := self._symmetric) and modal.stiffness_decides:
            even = modal.damping + modal.damping.T
            rates = np.linalg.eigvalsh(even) if even.any() else np.diag(even)
            return np.r_[np.sort(modal.squares), rates**2 * (rates > COMPOUND_NOISE * rates.max())]
        roots = self.leading[0]
        upper = roots[np.lexsort((roots.real, roots.imag))][len(roots) // 2 :]
        gaps = np.diff(upper.imag) - upper.real[1:] - upper.real[:-1]
        gaps += MARGIN * SPLITTING * upper.imag[1:]  # else the noise of a double root is a trend
        return np.r_[np.sort(np.abs(roots)), np.sort(np.abs(roots.real)), gaps] ** 2

    def modes(self, count: int | None) -> ModeTable:
        """The first `count` modes, in the order of rising frequency."""
        descriptor = self.descriptor
        if (modal := self._symmetric) and modal.classically_damped:
            omega, ratio, roots, vectors = modal.modes()
        elif count and not descriptor.n and descriptor.k > max(MANY_STATES, 4 * count):
            omega, ratio, roots, vectors = self._as_modes(*self._slowest(2 * count + 4))
        else:
            omega, ratio, roots, vectors = self._as_modes(*self._all)
        order = np.argsort(omega, kind="stable")[:count]
        return omega[order], ratio[order] + 0.0, roots[order], vectors[:, order]

    def _as_modes(self, roots: ComplexArray, vectors: ComplexArray) -> ModeTable:
        """One mode for each conjugate pair, each rigid shape, and each overdamped pair."""
        n, keep = self.descriptor.n, (roots.imag >= 0) & (roots != 0)
        if len(zero := np.flatnonzero(roots == 0)):  # a rigid motion has two roots and one shape
            rigid = vectors[:, zero] / (np.abs(vectors).max(axis=1, keepdims=True) + TINY)
            rigid = np.delete(rigid.real + rigid.imag, np.s_[n : 2 * n], axis=0)  # the same span
            rigid /= np.linalg.norm(rigid, axis=0) + TINY
            keep[zero[RowBasis(rigid.T, SAME_SHAPE).independent]] = True
        roots, vectors = roots[keep], vectors[:, keep]
        omega = np.abs(roots)
        ratio = -roots.real / np.where(omega > 0, omega, 1.0)
        real = np.flatnonzero((roots.imag == 0) & (not len(self.descriptor.loose)))
        slow, fast = real[self._overdamped_pairs(roots[real].real, vectors[:n, real])]
        for i, j in zip(slow, fast, strict=True):
            if (product := (roots[i] * roots[j]).real) > 0:
                omega[i] = np.sqrt(product)
                ratio[i] = -(roots[i] + roots[j]).real / (2 * omega[i])
        keep = np.setdiff1d(np.arange(len(roots)), fast)
        return omega[keep], ratio[keep], roots[keep], vectors[:, keep]

    def _overdamped_pairs(self, roots: FloatArray, shapes: ComplexArray) -> IntArray:
        """The indices of the slow real roots, and of the fast ones whose shapes match them best."""
        matrices = self.descriptor.second_order
        m, c, k = (np.einsum("ij,ij->j", shapes.conj(), X @ shapes).real for X in matrices)
        terms = np.array([m * roots**2, c * roots, k * (roots != 0)])
        mechanical = (m > 0) & (np.abs(terms.sum(0)) <= MECHANICAL * np.abs(terms).sum(0))
        slope = 2 * m * roots + c  # of m s^2 + c s + k, which rises through the slow root
        critical = np.abs(slope) < MARGIN * SPLITTING * np.abs(c)
        is_slow = np.where(critical, np.cumsum(critical & mechanical) % 2 == 1, slope >= 0)
        slow, fast = np.flatnonzero(mechanical & is_slow), np.flatnonzero(mechanical & ~is_slow)
        overlap = np.abs(shapes[:, slow].conj().T @ matrices[0] @ shapes[:, fast])
        overlap /= np.sqrt(np.outer(m[slow], m[fast]))
        i, j = scipy.optimize.linear_sum_assignment(overlap, maximize=True)
        return np.array([slow[i], fast[j]])
