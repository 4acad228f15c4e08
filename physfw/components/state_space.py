"""The matrices of a linear system, from any of the forms in which users have one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Matrix

from physfw.errors import ModelError
from physfw.model.fields import expression, plain, several

_FORMS = (
    "give 'system' as (numerator, denominator), as (A, B, C, D), or as a system of scipy.signal or "
    "python-control; for a discrete one in a tuple, add 'period'"
)


class StateSpace(NamedTuple):
    """x' = A x + B u and y = C x + D u. For a discrete system, x' is the next state."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix

    def sizes(self) -> list[float]:
        """How large each state gets beside the inputs and outputs, to a power of two, or else 1.

        The canonical form of a fast filter has states of 1e-15, which `atol` would not see. They
        are measured on the responses at the frequencies of the poles.
        """
        if not self.A or any(matrix.free_symbols for matrix in self):
            return [1.0] * self.A.rows
        A, B, C, _ = (np.array(matrix, float) for matrix in self)
        speeds = np.abs(np.linalg.eigvals(A))
        # To the right of the axis, and off the real one, so as to meet no pole of a likely system.
        points = np.exp(1j) * (speeds[speeds > 0] if speeds.any() else np.ones(1))
        responses = np.array([np.linalg.solve(s * np.eye(len(A)) - A, B) for s in points])
        sizes = np.abs(responses).max(axis=(0, 2)) / max(1.0, np.abs(C @ responses).max())
        return [min(1.0, 2.0 ** np.ceil(np.log2(size))) if size else 1.0 for size in sizes]


def in_tuples(system: object) -> object:
    """Lists and arrays as tuples, which cannot change later and which `Model.include` sees into."""
    if isinstance(system, sympy.MatrixBase | np.ndarray):
        system = system.tolist()
    return tuple(map(in_tuples, system)) if isinstance(system, tuple | list) else system


def state_space(system: object) -> StateSpace:
    """Coefficients may be numbers, texts with units, or expressions."""
    if hasattr(system, "to_tf") and hasattr(system, "zeros") and not callable(system.zeros):
        system = system if hasattr(system, "A") else system.to_tf()  # SciPy's zeros and poles
    if all(hasattr(system, name) for name in "ABCD"):
        system = tuple(getattr(system, name) for name in "ABCD")
    elif hasattr(system, "num") and hasattr(system, "den"):
        if hasattr(system, "ninputs"):  # python-control has a fraction for each output and input
            return _from_fractions(system.num, system.den)
        rows = np.atleast_2d(system.num)
        return _from_fractions([[row] for row in rows], [[system.den]] * len(rows))
    if not isinstance(system, tuple | list) or len(system) not in (2, 4):
        raise ModelError(_FORMS)
    return _from_fractions([[system[0]]], [[system[1]]]) if len(system) == 2 else _checked(*system)


def _row(given: object) -> list[sympy.Expr]:
    try:
        values = given if several(given) else [given]
        return [plain(expression(value)) for value in values]
    except ValueError as error:
        raise ModelError(f"'system' cannot hold {given!r}: {error}") from None


def _matrix(given: object) -> Matrix:
    """A single value or a flat list is one row."""
    given = in_tuples(given)
    nested = several(given) and any(map(several, given))
    rows = [_row(row) for row in (given if nested and several(given) else [given])]
    if len(set(map(len, rows))) > 1:
        raise ModelError(f"the rows of {given!r} in 'system' differ in length; fill them up")
    return Matrix(rows)


def _checked(*given: object) -> StateSpace:
    A, B, C, D = map(_matrix, given)
    if not A:  # a plain gain
        return StateSpace(sympy.zeros(0), sympy.zeros(0, D.cols), sympy.zeros(D.rows, 0), D)
    B = B.T if B.shape == (1, A.rows) else B
    D = sympy.zeros(C.rows, B.cols) if sympy.zeros(1) == D else D
    if not (A.is_square and B.rows == C.cols == A.rows and D.shape == (C.rows, B.cols)):
        raise ModelError(
            f"A, B, C and D have the shapes {A.shape}, {B.shape}, {C.shape} and {D.shape}; give "
            "(n, n), (n, inputs), (outputs, n) and (outputs, inputs)"
        )
    return StateSpace(A, B, C, D)


def _from_fractions(
    numerators: Sequence[Sequence[object]], denominators: Sequence[Sequence[object]]
) -> StateSpace:
    """A matrix of transfer functions, each with states of its own."""
    outputs, inputs = sympy.eye(len(numerators)), sympy.eye(len(numerators[0]))
    blocks = []
    for i, j in np.ndindex(outputs.rows, inputs.rows):
        A, B, C, D = _observable_form(_row(numerators[i][j]), _row(denominators[i][j]))
        to, source = outputs.col(i), inputs.row(j)
        blocks.append((A, B * source, to * C, to * D * source))
    A, B, C, D = zip(*blocks, strict=True)
    return StateSpace(sympy.diag(*A), Matrix.vstack(*B), Matrix.hstack(*C), sum(D[1:], D[0]))


def _observable_form(numerator: list[sympy.Expr], denominator: list[sympy.Expr]) -> StateSpace:
    """Coefficients fall in power. The first state is the output, less what feeds through."""
    for coefficients in (numerator, denominator):
        while coefficients and coefficients[0] == 0:
            del coefficients[0]
    if not denominator:
        raise ModelError("its denominator is zero; give coefficients from the highest power down")
    n = len(denominator) - 1
    if len(numerator) > n + 1:
        raise ModelError(
            "its numerator has a higher degree than its denominator, so it would need the future "
            "of its input. Add a fast pole, or give it pf.rate of the input"
        )
    a = Matrix(denominator) / denominator[0]
    b = Matrix([0] * (n + 1 - len(numerator)) + numerator) / denominator[0]
    A = Matrix(n, n, lambda i, j: -a[i + 1] if j == 0 else int(j == i + 1))
    B = Matrix(n, 1, lambda i, _: b[i + 1] - b[0] * a[i + 1])
    return StateSpace(A, B, sympy.eye(1, n), Matrix([b[0]]))
