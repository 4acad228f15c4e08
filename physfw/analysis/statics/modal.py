"""The mechanical part of a linear model, in the modes of its undamped symmetric part.

The shapes P solve (K + K^T) P = 2 M P diag(omega^2), with P^T M P = I. In these coordinates the
slow modes of a stiff structure keep their digits, and rigid ones are exact. Each frequency is the
Rayleigh quotient of its shape, which is more accurate than the eigensolver's own value.
"""

from functools import cached_property

import numpy as np
import scipy

from physfw.analysis.statics.descriptor import DescriptorSystem
from physfw.analysis.statics.matrices import without_noise
from physfw.analysis.statics.tolerances import CANCELLED, CONVERGED, SIGNIFICANT, SOLVE_NOISE, TINY
from physfw.arrays import ComplexArray, FloatArray

EPS = np.finfo(float).eps
# Of the scaled mass matrix. Below this Cholesky pivot the shapes would keep under four digits.
LEAST_PIVOT = 1e-6
# Entries of the modal damping count as zero below this share of its diagonal. The shapes of close
# frequencies mix by about the square root of the rounding error.
MODE_MIXING = 1e-7

# The frequency, the damping ratio, the leading eigenvalue and the vector z of each mode.
ModeTable = tuple[FloatArray, FloatArray, ComplexArray, ComplexArray]


class ModalForm:
    """`damping` and `stiffness` in the `shapes`. It raises `LinAlgError` unless M is definite.

    `squares` are the squared frequencies, with zero for those within rounding. `raw_squares` are
    unrounded. `symmetric` tells whether the stiffness is just their diagonal matrix.
    """

    def __init__(self, descriptor: DescriptorSystem) -> None:
        M, C, K, _, expansion = descriptor.condensed
        size = np.sqrt(np.diag(M).clip(0.0))
        if not size.all() or not is_symmetric(M, M):
            raise np.linalg.LinAlgError
        if np.diag(np.linalg.cholesky(M / size / size[:, None])).min() < LEAST_PIVOT:
            raise np.linalg.LinAlgError
        self.shapes = shapes = scipy.linalg.eigh(K + K.T, M + M.T)[1] * 2**0.5
        self.positions = expansion @ shapes
        self.raw_squares = np.einsum("ij,ij->j", shapes, K @ shapes)
        # An error in a shape changes its Rayleigh quotient in the second order.
        noise = EPS * SOLVE_NOISE * np.abs(self.raw_squares).max()
        self.squares = without_noise(self.raw_squares, noise + self._stiffness_noise(descriptor))
        self.damping = self._projected(C, np.abs(C)) if C.any() else 0.0 * C
        skew = 0.0 if is_symmetric(K, M) else self._projected(K - K.T, np.abs(K)) / 2
        self.stiffness, self.symmetric = np.diag(self.squares) + skew, not np.any(skew)

    def _projected(self, matrix: FloatArray, size: FloatArray) -> FloatArray:
        P = self.shapes
        return without_noise(P.T @ matrix @ P, 2 * EPS * np.abs(P.T) @ size @ np.abs(P))

    def _stiffness_noise(self, descriptor: DescriptorSystem) -> FloatArray:
        """The rounding error of the stiffness along each shape."""
        balance, x, q = descriptor.balance, descriptor.x, descriptor.balance.positions
        motion = np.abs(descriptor.basis[q, : descriptor.n] @ self.positions)
        noise = 2 * EPS * np.einsum("ij,ij->j", motion, np.abs(descriptor.J[q, q]) @ motion)
        if balance.angular.any() or not balance.constraint_jacobian.constant:
            # Forces that cancel leave a stiffness of their own error over the mechanism's size.
            dae = balance.dae
            values = [dae.kinematics.length, *map(dae.output, dae.declaration.gravity or ())]
            length, *gravity = balance.compute(values, x)
            forces = balance.evaluate(x).term_sizes[q] / np.where(balance.angular, 1.0, length)
            noise += CANCELLED * forces @ motion**2 + CONVERGED * np.linalg.norm(gravity) / length
        return noise

    @cached_property
    def stiffness_decides(self) -> bool:
        """Whether the signs of `squares` tell stability, by the theorems of Kelvin and Tait.

        The damping must not feed energy in. Gyroscopic forces can hold a negative stiffness.
        """
        even = self.damping + self.damping.T
        size = np.sqrt(np.abs(np.diag(even)) + TINY)
        if even.any() and np.linalg.eigvalsh(even / size / size[:, None])[0] < -MODE_MIXING:
            return False
        return bool(self.squares.min() >= 0) or is_symmetric(self.damping, np.eye(len(even)))

    @property
    def classically_damped(self) -> bool:
        """Whether the damping leaves each undamped mode to itself."""
        own = np.diag(self.damping)
        coupling = np.abs(self.damping - np.diag(own))
        return bool((coupling <= MODE_MIXING * np.sqrt(np.abs(np.outer(own, own)))).all())

    def modes(self) -> ModeTable:
        """The modes under classical damping, each a root of s^2 + c s + omega^2."""
        squares, half = self.squares, np.diag(self.damping) / 2
        spread = np.sqrt(half**2 - squares + 0j)
        with np.errstate(all="ignore"):
            roots = np.where(half * spread.real > 0, -squares / (half + spread), spread - half)
            omega = np.where(squares < 0, np.abs(roots), np.sqrt(squares))
            ratio = np.where(squares < 0, -1.0, np.where(omega > 0, half / omega, 0.0))
        return omega, ratio, roots, np.r_[self.positions, self.positions * roots]


def is_symmetric(matrix: FloatArray, mass: FloatArray) -> bool:
    """Whether a matrix is symmetric, in coordinates that are scaled to unit mass."""
    size = np.sqrt(np.diag(mass))
    scaled = matrix / size / size[:, None]
    own = np.sqrt(np.abs(scaled).max(axis=0))
    noise = SIGNIFICANT * np.outer(own, own) + EPS * own.max() ** 2
    return bool((np.abs(scaled - scaled.T) <= noise).all())
