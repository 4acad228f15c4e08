"""The telescope's integral equation against a meshed rod and closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

from physfw.errors import ModelError
from physfw.models.studies.volterra import responses, solve_rod

# From a separate SciPy solution of the heat equation, for H = 0.5, Ve = 0.8 and G = 0.4.
TIMES = [0.1, 0.5, 2]
ROD = {0: [0.9342812, 0.9645818, 1.0358404], 1: [1.1409030, 1.2695683, 1.4195557]}


@pytest.mark.parametrize("x", ROD)
def test_the_ends_match_the_meshed_rod(x):
    assert solve_rod(0.5, 0.8, 0.4, 2).temperature(x, TIMES) == pytest.approx(ROD[x], abs=1e-6)


def test_the_error_falls_as_the_square_of_the_steps():
    coarse, medium, fine = (solve_rod(0.5, 0.8, 0.4, 2, n).temperature(0, 2) for n in (40, 80, 160))
    assert np.log2((coarse - medium) / (medium - fine)) == pytest.approx(2, abs=0.1)


def test_in_the_end_the_sun_passes_straight_through():
    rod = solve_rod(0.5, 0.8, 0.4, 30, steps=200)
    for x in (0, 0.3, 1):
        assert rod.temperature(x, 30) == pytest.approx((0.8**4 + 0.4 / 0.5) ** 0.25 + 0.4 * x)


def test_without_radiation_the_sunlit_end_starts_like_a_half_space():
    assert solve_rod(0, 0, 2, 1, 5).temperature(1, 0.01) == pytest.approx(1 + 0.4 / np.sqrt(np.pi))


@pytest.mark.parametrize("x", [0, 0.4, 1])
@pytest.mark.parametrize("t", [0.02, 0.049, 0.051, 1.5])
def test_both_series_are_integrals_of_the_theta_function(x, t):
    def theta(root):  # in the square root of time, which removes the singularity
        return 2 * np.exp(-(((x + 2 * np.arange(-9, 10)) / (2 * root)) ** 2)).sum() / np.sqrt(np.pi)

    step = quad(theta, 0, np.sqrt(t), epsabs=1e-13)[0]
    ramp = quad(lambda root: (t - root**2) * theta(root), 0, np.sqrt(t), epsabs=1e-13)[0]
    assert tuple(map(float, responses(x, t))) == pytest.approx((step, ramp), abs=1e-11)


def test_requests_outside_the_solution_are_refused():
    with pytest.raises(ModelError, match="not negative"):
        solve_rod(-1, 0.8, 0.4, 2)
    with pytest.raises(ModelError, match="t from 0 to 2"):
        solve_rod(0.5, 0.8, 0.4, 2, 5).temperature(0, 3)
