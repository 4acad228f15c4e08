"""The telescope against closed forms, and its wall against a boundary-value solver."""

import numpy as np
import pytest
from scipy.integrate import solve_bvp

import physfw as pf
from physfw.models.studies.xray_telescope import reproduce

SIGMA = 5.670374419e-8
CONDUCTANCE = 1.17 * 1055.056 / 3600 * 1.8  # W/K


def kelvin(fahrenheit):
    return (np.asarray(fahrenheit) + 459.67) / 1.8


@pytest.fixture(scope="module")
def study(sound):
    return sound(reproduce())


@pytest.fixture(scope="module")
def results(study):
    return {found.quantity.split(" [")[0]: found.computed for found in study.rows + study.results}


def test_no_row_differs(study):
    assert len(study.rows) == 22
    assert [row for row in study.rows if row.status == "differs"] == []


def test_lag_is_the_time_constant_of_the_first_mode(study):
    (row,) = (row for row in study.rows if row.quantity == "lag [hour]")
    assert 3600 * row.computed == pytest.approx(40800 / CONDUCTANCE / np.pi**2, rel=1e-3)


def test_steady_differences_and_bare_area(results):
    whole = 4 / CONDUCTANCE
    assert results["axial difference, mode 1"] == pytest.approx(1.8 * whole)
    assert results["axial difference, mode 2"] == pytest.approx(0.9 * whole)
    assert 0.9 * whole < results["axial difference, mode 3"] < 1.8 * whole
    area = 4 / (0.9 * SIGMA * ((kelvin(70) - whole / 2) ** 4 - kelvin(0) ** 4))
    assert results["bare area facing 0 degF"] == pytest.approx(1e4 * area)
    support = (4 / (0.9 * SIGMA * 0.0268) + kelvin(0) ** 4) ** 0.25
    stretch = 23 * 2.13 * (support + whole / 8 - kelvin(70))
    assert results["length change, mode 2"] == pytest.approx(stretch, rel=1e-5)


def test_the_thermostat_keeps_the_length_within_its_band(results):
    band = 23 * 2.13 * 0.05 / 1.8
    assert results["greatest length change under the thermostat"] == pytest.approx(band, rel=1e-4)
    assert results["greatest length change without heaters"] > 50 * band
    # The heaters make up what the shade withholds, and a little for the warm start.
    assert results["mean power of the heaters"] == pytest.approx(4 / 3, abs=0.1)


@pytest.mark.parametrize("shape", ["square", "round"])
def test_wall_against_point_factors_and_collocation(results, shape):
    """The report's own route: F = (sin b2 - sin b1) / 2 at each point, and V'' = N (V^4 - ...)."""
    corners = 2 * np.array([1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    walls = kelvin([120, 70, 20, 70]) ** 4

    def irradiation(s):
        if shape == "round":
            point = normal = np.exp(1j * np.pi * s)
        else:
            point = np.interp(s, [0, 0.25, 0.75, 1], [1, 1 + 1j, -1 + 1j, -1])
            normal = 1j ** np.floor(2 * s + 0.5)
        sines = np.sin(np.angle((corners[:, None] - point) / normal).clip(-np.pi / 2, np.pi / 2))
        return walls @ np.diff(sines, axis=0).clip(0) / 2

    N = SIGMA * (0.15 * (np.pi if shape == "round" else 4)) ** 2 / (167 * 0.003)
    s = np.linspace(0, 1, 2001)
    found = solve_bvp(
        lambda s, y: np.array([y[1], N * (y[0] ** 4 - irradiation(s))]),
        lambda a, b: np.array([a[1], b[1]]),
        s,
        np.array([295 + 0 * s, 0 * s]),
        max_nodes=len(s),  # the jump at a corner would be refined without end
    )
    difference = 1.8 * (found.y[0, 0] - found.y[0, -1])
    # 48 strips leave an error of the order of (pi / 48)^2 / 4.
    assert results[f"difference across the {shape} wall"] == pytest.approx(difference, rel=2e-3)


@pytest.mark.parametrize(
    "options", [{"mode": 4}, {"ring": True}, {"wall": "oval"}, {"elements": 0}]
)
def test_bad_options(options):
    with pytest.raises(pf.ModelError):
        pf.load("xray_telescope", **options).compile()
