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


def test_force_is_within_a_tenth_of_the_published_peak(grid):
    assert grid.position == pytest.approx(PUBLISHED["x"])
    assert list(grid.current) == [-2, 0, 2]
    assert grid.force[:, 2] == pytest.approx(PUBLISHED["force"], abs=PUBLISHED["force"].max() / 10)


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
    assert computed["field_energy"] == pytest.approx(PUBLISHED["field_energy"], rel=0.01)
    assert computed["force"] == pytest.approx(PUBLISHED["force"], abs=PUBLISHED["force"].max() / 10)


def test_differences_of_energy_give_the_same_force(computed, grid):
    # A centred difference errs by h^2 F'' / 6, and a one-sided one by twice that.
    force = grid.force[:, 2]
    truncation = abs(np.diff(force, 2)).max() / 3
    assert computed["force"] == pytest.approx(force, abs=truncation + 0.01 * force.max())
