"""The choice of independent rows, against LAPACK's pivoted QR and singular values."""

import numpy as np
import pytest
import scipy.linalg

from physfw.numerics.rank import RowBasis


def of_rank(rows, columns, rank):
    random = np.random.default_rng(rows + columns)
    return random.normal(size=(rows, rank)) @ random.normal(size=(rank, columns))


@pytest.mark.parametrize("pivoting", [True, False])
@pytest.mark.parametrize("shape", [(7, 5, 3), (5, 9, 5), (9, 4, 4), (3, 3, 0), (40, 30, 17)])
def test_the_spaces_are_those_of_the_singular_value_decomposition(shape, pivoting):
    matrix, rank = of_rank(*shape), shape[2]
    basis = RowBasis(matrix, 1e-9, None if pivoting else range(len(matrix)))
    left, _, right = np.linalg.svd(matrix)
    assert basis.rank == rank
    for found, exact in (
        (basis.orthonormal, right[:rank]),
        (basis.null_space.T, right[rank:]),
        (basis.left_null_space, left.T[rank:]),
    ):
        assert found.T @ found == pytest.approx(exact.T @ exact, abs=1e-11)
    rebuilt = basis.coefficients @ matrix[basis.independent]
    assert rebuilt == pytest.approx(matrix[basis.dependent], abs=1e-11)
    target = np.arange(len(matrix), dtype=float)
    shortest = np.linalg.pinv(matrix, 1e-9) @ target
    assert basis.least_squares(target) == pytest.approx(shortest, abs=1e-11)


def test_the_pivots_are_lapacks_over_twelve_orders_of_magnitude():
    random = np.random.default_rng(1)
    matrix = random.normal(size=(30, 13)) * np.logspace(0, -12, 13) @ random.normal(size=(13, 20))
    pivots = scipy.linalg.qr(matrix.T, mode="r", pivoting=True)[1]
    assert list(RowBasis(matrix, 1e-13).independent) == list(pivots[:13])


def test_of_redundant_rows_the_first_in_priority_is_kept():
    matrix = np.array([[1.0, 0, 0], [0, 1, 0], [2, 3, 0], [0, 0, 1]])
    basis = RowBasis(matrix, 1e-9, [2, 0, 1])
    assert (list(basis.independent), list(basis.dependent)) == ([2, 0], [1])
    assert basis.coefficients == pytest.approx(np.array([[1 / 3, -2 / 3]]))
    assert np.abs(basis.left_null_space[0]) == pytest.approx(np.array([2, 3, 1, 0]) / 14**0.5)


def test_the_tolerance_is_a_distance():
    matrix = np.array([[1.0, 0], [1, 1e-6]])
    assert [RowBasis(matrix, tolerance).rank for tolerance in (0.9e-6, 1.1e-6)] == [2, 1]


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (0, 0)])
def test_an_empty_matrix_has_whole_null_spaces(shape):
    basis = RowBasis(np.zeros(shape), 0.0)
    assert basis.null_space.shape == (shape[1], shape[1])
    assert basis.left_null_space.shape == (shape[0], shape[0])


def test_a_matrix_that_is_not_finite_is_refused():
    with pytest.raises(np.linalg.LinAlgError, match="not finite"):
        RowBasis(np.array([[np.nan]]), 0.0)


def test_a_large_matrix_has_the_rank_of_its_factors():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(90, 60)) @ random.normal(size=(60, 80))
    basis = RowBasis(matrix, 1e-9)
    assert basis.rank == 60
    combined = basis.coefficients @ matrix[basis.independent]
    assert combined == pytest.approx(matrix[basis.dependent], abs=1e-9)
    assert matrix @ basis.null_space == pytest.approx(np.zeros((90, 20)), abs=1e-9)
