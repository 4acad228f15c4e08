"""The solar array against statics by hand, its energy, and the report."""

import numpy as np
import pytest

import physfw as pf
from physfw.models.studies import solar_array as study


@pytest.fixture(scope="module")
def report(sound):
    return sound(study.reproduce())


def test_no_row_differs_and_the_known_errata_are_found(report):
    assert [row for row in report.rows if row.status == "differs"] == []
    errata = {row.quantity: row.computed for row in report.rows if row.status == "erratum"}
    missed = {row.quantity: row.computed for row in report.rows if row.status == "lost inputs"}
    assert missed["compliance [in/lbf]"] == pytest.approx(4.18789, rel=2e-6)
    assert round(errata["cycles to a tenth"]) == 228
    assert errata["root shear ratio"] == pytest.approx(3 / (0.7340955 * 1.8751041**3), rel=1e-4)


def test_statics_by_hand_gives_both_check_values():
    found = [study.compliance_by_statics(width) for width in (100, 90)]
    assert found == pytest.approx([4.18789, 3.05647], abs=5e-6)


def test_only_the_four_bar_dips(report):
    found = {result.quantity: result.computed for result in report.results}
    assert found["largest tilt of the centre line, four-bar [deg]"] > 10
    assert found["largest tilt of the centre line, slider [deg]"] < 0.5


def test_the_first_mode_is_near_that_of_a_beam_as_stiff(report):
    first = next(result.computed for result in report.results if "mode 1" in result.quantity)
    assert first == pytest.approx(np.sqrt(386.09 / (4.18789 * 0.2427 * 300)), rel=0.02)


@pytest.mark.parametrize("drive", ["slider", "four-bar"])
def test_work_is_kinetic_energy_and_the_root_forces_move_the_mass(drive):
    m = pf.load("solar_array", kind=drive, cells=2.5)
    run = pf.simulate(m, 60, parameters={"time": 60, "boost": 3})
    energy = study.kinetic_energy(run, m)
    assert run["work"] == pytest.approx(energy, abs=1e-7 * energy.max())
    assert run["dip"][[0, -1]] == pytest.approx([0, 0], abs=1e-8)
    bodies = [m[f"cell{i}.{name}"] for i in (1, 2) for name in ("panel", "scissor")]
    for axis in "xy":
        inertial = sum(run[body.m * getattr(body, f"a{axis}")] for body in bodies)
        carried = run[f"panel_hinge1.f{axis}"] + run[f"scissor_hinge1.f{axis}"]
        assert carried == pytest.approx(inertial, abs=1e-8)


def test_wrong_options_are_refused():
    with pytest.raises(pf.ModelError, match="four-bar"):
        pf.load("solar_array", kind="fourbar")
    with pytest.raises(pf.ModelError, match="steps of a half"):
        pf.load("solar_array", cells=2.2)
    with pytest.raises(pf.ModelError, match="boost"):
        pf.simulate(pf.load("solar_array", cells=2), parameters={"boost": 0.5})
