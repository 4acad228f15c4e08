"""Rotations as users give them: an angle about z, a SciPy `Rotation` or a 3 x 3 matrix."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import sympy

from physfw.model.fields import Converted, as_sympy
from physfw.model.shapes import ORTHONORMAL
from physfw.model.types import Scalar, Vector
from physfw.model.vectors import Rows

if TYPE_CHECKING:
    from collections.abc import Sequence

    from scipy.spatial.transform import Rotation

RotationLike: TypeAlias = "Scalar | Rotation | Sequence[Vector] | Vector"

# An entry this close to 0, 1 or -1 is that number, as in a quarter turn. Exact zeros keep a planar
# model in its plane, and make shorter equations.
ROUNDOFF = 1e-15


def rotation_matrix(rotation: Converted) -> Rows:
    """The matrix of a converted angle or matrix. Raises ValueError if it is no rotation."""
    if not isinstance(rotation, tuple):
        cos, sin = sympy.cos(rotation), sympy.sin(rotation)
        rotation = (cos, -sin, 0), (sin, cos, 0), (0, 0, 1)
    matrix = sympy.Matrix(rotation)
    # A matrix of formulas must be a rotation whatever its parameters are, so any values will do.
    trial = {s: 1 / (2.0 + i) for i, s in enumerate(sorted(matrix.free_symbols, key=str))}
    R = np.array(matrix.xreplace(trial), complex).real
    error = np.linalg.norm(R.T @ R - np.eye(3))
    if not error <= ORTHONORMAL or np.linalg.det(R) < 0:
        raise ValueError(
            "it is no rotation; give an orthonormal, right-handed matrix to six digits or more"
        )
    if trial:
        return tuple(map(tuple, matrix.tolist()))
    for _ in range(2):  # Newton's method for the nearest rotation, which squares the error
        R = R @ (3 * np.eye(3) - R.T @ R) / 2
    R = np.where(np.abs(R - R.round()) < ROUNDOFF, R.round(), R)
    return tuple(tuple(map(as_sympy, row)) for row in R.tolist())
