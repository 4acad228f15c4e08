"""The damped Newton method, against closed forms."""

from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from physfw.numerics.newton import NewtonFailure, residual_decreases, solve_newton


def scalar(function, slope, start, **options):
    options = {
        "move": np.add,
        "converged": lambda iterate: abs(iterate.residual[0]) < 1e-14,
        "max_iterations": 30,
    } | options

    def linearize(x):
        return partial(np.linalg.solve, slope(x)[None])

    return solve_newton(np.array([start]), function, linearize, **options)


def test_the_iterates_for_a_square_root_are_herons():
    seen = []

    def converged(iterate):
        seen.append(iterate.x[0])
        return iterate.count == 3

    found = scalar(lambda x: x**2 - 2, lambda x: 2 * x, 1.0, converged=converged)
    assert seen == pytest.approx([1, 3 / 2, 17 / 12, 577 / 408], rel=1e-15)
    assert found.last_step == pytest.approx([-1 / 408])


def test_damping_converges_where_full_steps_diverge():
    problem = np.arctan, lambda x: 1 / (1 + x**2), 2.0  # full steps diverge from beyond 1.39
    with pytest.raises(NewtonFailure, match="in 3 iterations") as caught:
        scalar(*problem, max_iterations=3)
    assert caught.value.last.count == 3
    assert abs(caught.value.last.x[0]) > 100
    assert abs(scalar(*problem, accept=residual_decreases, max_halvings=5).x[0]) < 1e-14


def test_steps_are_limited():
    found = scalar(lambda x: x - 5, np.ones_like, 0.0, limit=lambda it: it.step.clip(-1, 1))
    assert (found.x[0], found.count) == (5, 5)


def test_a_recoverable_error_halves_the_step():
    def logarithm(x):
        if x[0] <= 0:
            raise ValueError("outside the domain")
        return np.log(x)

    options = {"accept": residual_decreases, "max_halvings": 5}
    with pytest.raises(ValueError, match="domain"):
        scalar(logarithm, np.reciprocal, 10.0, **options)
    found = scalar(logarithm, np.reciprocal, 10.0, recoverable=(ValueError,), **options)
    assert found.x == pytest.approx([1.0], abs=1e-14)


@pytest.mark.parametrize(
    ("slope", "reason"),
    [
        (np.zeros_like, "singular"),
        (lambda x: np.nan * x, "not finite"),
        (lambda x: -np.ones(1), "improvement"),
    ],
)
def test_a_failure_carries_the_last_iterate(slope, reason):
    with pytest.raises(NewtonFailure, match=reason) as caught:
        scalar(lambda x: x, slope, 3.0, accept=residual_decreases, max_halvings=4)
    assert caught.value.last.x == caught.value.last.residual == [3.0]


def test_a_start_that_has_converged_needs_no_jacobian():
    assert scalar(lambda x: x, None, 0.0).count == 0


def test_least_squares_steps_on_rotations():
    wanted, points = Rotation.from_rotvec([0.3, -0.8, 0.5]), np.eye(3)

    def linearize(rotation):
        jacobian = np.vstack([np.cross(point, np.eye(3)) for point in rotation.apply(points)])
        return lambda right: np.linalg.lstsq(jacobian, right)[0]

    found = solve_newton(
        Rotation.identity(),
        lambda rotation: (rotation.apply(points) - wanted.apply(points)).ravel(),
        linearize,
        move=lambda rotation, step: Rotation.from_rotvec(step) * rotation,
        converged=lambda iterate: np.abs(iterate.step).max() < 1e-14,
        max_iterations=6,
    )
    assert (found.x * wanted.inv()).magnitude() < 1e-13
