"""The solar array against statics by hand, its energy, and the report."""

from itertools import product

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


def layouts_that_deploy(crank):
    """Count the four-bars with this crank that take the level array from stowed to deployed.

    The crank ends square to the printed acceleration, however the report's axes lie, and turns
    either way. Each length of the scissors then fixes the link's arm and the crank's pivot.
    """
    half, panel, count = 102.75 / 2, np.radians([79.5, 5.5]), 0
    crossing, slope = half * np.exp(1j * panel), np.arctan2(13.1, 21.2)
    ends = [side * slope + quarter * np.pi / 2 for side in (1, -1) for quarter in range(4)]
    for end, sense, opening in product(ends, (1, -1), np.radians(np.arange(6, 80))):
        link = np.exp(-1j * np.arccos(np.cos(panel) / np.cos(panel[1]) * np.cos(opening)))
        pin = crank * np.exp(1j * (end + sense * np.linspace(-1.692, 0, 100)))
        arm = (pin[-1] - pin[0] - np.diff(crossing)[0]) / np.diff(link)[0]
        pin += crossing[0] + arm * link[0] - pin[0]
        cosine = (abs(pin) ** 2 + half**2 - abs(arm) ** 2) / (2 * half * abs(pin))
        sides = np.sign((crossing / pin[[0, -1]]).imag)
        count += abs(cosine).max() < 1 and sides[0] == sides[1]  # no dead point, and one branch
    return count


def test_no_crank_as_short_as_the_printed_accelerations_imply_deploys_the_array():
    assert layouts_that_deploy(np.hypot(13.1, 21.2)) == 0 < layouts_that_deploy(42.4)


def test_wrong_options_are_refused():
    with pytest.raises(pf.ModelError, match="four-bar"):
        pf.load("solar_array", kind="fourbar")
    with pytest.raises(pf.ModelError, match="steps of a half"):
        pf.load("solar_array", cells=2.2)
    with pytest.raises(pf.ModelError, match="boost"):
        pf.simulate(pf.load("solar_array", cells=2), parameters={"boost": 0.5})
