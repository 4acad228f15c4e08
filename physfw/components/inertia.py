"""Inertia tensors as data sheets give them: possible only to the digits that they are typed with.

A tensor J is that of some body if it is symmetric and its second moment S = trace(J)/2 - J is
positive semidefinite. A rod or a plate lies on the edge of that, and rounding may put it outside.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray

from physfw.arrays import FloatArray
from physfw.model.digits import digit_count, last_place, typed
from physfw.model.fields import as_sympy, several
from physfw.model.terms import Require

# The error that is always allowed, as a share of the trace: that of entries with seven digits.
LEAST_ROUNDING = 1e-6
# And that of a tensor with parameters in it, whose digits are not known: three are assumed.
UNKNOWN_ROUNDING = 5e-3


class Rounding(NamedTuple):
    """The possible errors of the eigenvalues of S and of J - J^T, as shares of the trace."""

    moments: float = LEAST_ROUNDING
    symmetry: float = LEAST_ROUNDING


def rounding_of(given: object) -> Rounding:
    """The rounding of a diagonal or a 3 x 3 matrix, in the units that it is given in.

    A table has a fixed number of decimals or of digits. So zeros at the end of an entry are known
    from the others, and the largest is taken to have two digits at least.
    """
    try:
        J = _as_typed(given)
        J = np.diag(J) if J.shape == (3,) else J.reshape(3, 3)
    except (TypeError, ValueError):  # parameters, or a fault that the field reports
        return Rounding(UNKNOWN_ROUNDING, UNKNOWN_ROUNDING)
    if not 0 < np.trace(J) < np.inf or not np.isfinite(J).all():
        return Rounding()
    values = J[J != 0].tolist()
    coarsest = 10.0 ** (typed(np.abs(J).max()).adjusted() - 1)
    digits, decimals = max(map(digit_count, values)), min(map(last_place, values))
    own, common = np.zeros((2, 3, 3))
    own[J != 0] = [min(last_place(x), coarsest) / 2 for x in values]
    common[J != 0] = [max(10.0 ** (typed(x).adjusted() + 1 - digits), decimals) / 2 for x in values]
    errors = np.minimum(own, common)
    moments = np.trace(errors) / 2 + (errors - np.diag(np.diag(errors))).sum(axis=1).max()
    symmetry = np.linalg.norm((own + own.T) * (J != J.T))
    return Rounding(*(LEAST_ROUNDING + float(error / np.trace(J)) for error in (moments, symmetry)))


def _as_typed(given: object) -> FloatArray:
    given = given.tolist() if isinstance(given, sympy.MatrixBase) else given
    if several(given):
        return np.array([_as_typed(entry) for entry in given]).squeeze()
    if isinstance(given, str) and (number := re.match(r"\s*[-+]?[\d.]+(e[-+]?\d+)?", given, re.I)):
        given = number[0]
    return np.array(getattr(given, "magnitude", given), float)


def requirements(J: NDArray[np.object_], rounding: Rounding) -> Iterator[Require]:
    """What makes a tensor possible. S is semidefinite if none of its invariants is negative."""
    size, asymmetry = np.trace(J), ((J - J.T) ** 2).sum()
    yield Require(
        (rounding.symmetry * size) ** 2 - asymmetry,
        "field 'J' is not symmetric, by more than the rounding of its digits; mend it",
    )
    S = np.diag([size * (0.5 + rounding.moments)] * 3) - (J + J.T) / 2
    cofactors = np.cross(S[[1, 2, 0]], S[[2, 0, 1]])
    moments = np.diag(J) + LEAST_ROUNDING * size  # rounding never changes a sign
    for margin in (*moments, np.trace(cofactors), S[0] @ cofactors[0]):
        yield Require(
            margin,
            "field 'J' is impossible: no body has a principal moment of inertia that is negative "
            "or larger than the sum of the other two. Check its entries; if they were rounded "
            "before a change of units or axes, give more digits",
        )


def usable(J: NDArray[np.object_]) -> tuple[tuple[sympy.Expr, ...], ...]:
    """The symmetric part. A principal moment that rounding has made negative becomes zero."""
    J = J if (J == J.T).all() else (J + J.T) / 2
    if all(sympy.S(entry).is_number for entry in J.flat):
        moments, axes = np.linalg.eigh(J.astype(float))
        if moments[0] < -LEAST_ROUNDING * moments.sum():
            mended = axes * moments.clip(0) @ axes.T
            J = np.array([[as_sympy(x) for x in row] for row in (mended + mended.T) / 2], object)
    return tuple(map(tuple, J))
