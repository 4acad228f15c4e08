"""The calibrated layout against Table 3 of Newman's thesis."""

import numpy as np
import pytest

from physfw.models.studies import shutter_field
from physfw.models.studies.published import table

PUBLISHED = {name: column.si for name, column in table("shutter", "table3").items()}


@pytest.fixture(scope="module")
def grid():
    return shutter_field.force_grid()


@pytest.fixture(scope="module")
def computed():
    return shutter_field.table3()


def test_force_is_the_slope_of_the_published_integral_of_j_a(grid):
    # That column is smooth, where the field energy carries the noise of the thesis's mesh.
    assert grid.position == pytest.approx(PUBLISHED["x"])
    assert list(grid.current) == [-2, 0, 2]
    slope = -7.5e-3 * np.gradient(PUBLISHED["JA"], PUBLISHED["x"], edge_order=2)
    truncation = abs(np.diff(slope, 2)).max() / 3
    assert grid.force[:, 2] == pytest.approx(slope, abs=truncation + 0.01 * slope.max())


def test_the_measured_rotor_can_carry_the_magnets():
    assert shutter_field.magnet_inertia(6000, 18.75e-3) < 0.9 * 13.1345e-7


def test_only_thin_plates_saturate():
    # A pole's flux is about 0.55 T mm: 0.37 T in the usual plates, and past the knee in thin ones.
    assert shutter_field.saturated_share(1.5e-3) == pytest.approx(1, abs=1e-3)
    assert shutter_field.saturated_share(0.15e-3) < 0.95


def test_force_without_current_is_negligible_as_the_thesis_assumes(grid):
    assert abs(grid.force[:, 1]).max() < 0.01 * grid.force.max()


def test_force_per_ampere_is_the_slope_of_the_flux_linkage(grid):
    # A component that interpolates both conserves energy only if they agree. By Simpson's rule:
    per_ampere = (grid.force[:, 2] - grid.force[:, 0]) / 4
    mean = (per_ampere[:-2] + 4 * per_ampere[1:-1] + per_ampere[2:]) / 6
    linkage, x = grid.flux_linkage[:, 1], grid.position
    slope = (linkage[2:] - linkage[:-2]) / (x[2:] - x[:-2])
    assert slope == pytest.approx(mean, abs=0.01 * per_ampere.max())


def test_the_thesis_method_gives_its_table(computed):
    assert (abs(computed["JA"] - PUBLISHED["JA"]) < PUBLISHED["error_estimate"]).all()
    error = abs(computed["field_energy"] - PUBLISHED["field_energy"])
    assert (error < PUBLISHED["error_estimate"]).all()


def test_differences_of_energy_give_the_same_force(computed, grid):
    # A centred difference errs by h^2 F'' / 6, and a one-sided one by twice that.
    force = grid.force[:, 2]
    truncation = abs(np.diff(force, 2)).max() / 3
    assert computed["force"] == pytest.approx(force, abs=truncation + 0.01 * force.max())
