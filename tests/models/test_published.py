"""The reports' data files, and the relations inside them that would show a wrong digit."""

from importlib.resources import files

import numpy as np
import pytest

from physfw.errors import ModelError
from physfw.model.units import convert
from physfw.models.studies.published import known_misses, table, values

FILES = sorted(
    (folder.name, file.name.removesuffix(".csv"))
    for folder in (files("physfw.models") / "data").iterdir()
    for file in folder.iterdir()
    if file.name != "misses.csv"
)


@pytest.mark.parametrize(("model", "name"), FILES)
def test_every_file_is_credited_and_has_units(model, name):
    lines = (files("physfw.models") / "data" / model / f"{name}.csv").read_text().splitlines()
    assert lines[0].startswith("# Not published") or "model-labelled transcription" in lines[2]
    numbers = values(model) if name == "values" else table(model, name)
    if name == "values":
        assert len(numbers) == sum(not line.startswith("#") for line in lines) - 1  # no name twice
    for published in numbers.values():
        np.testing.assert_allclose(convert(published.si, None, published.unit), published.value)


def test_a_column_keeps_its_unit_its_last_digit_and_the_names_of_its_rows():
    power = table("washer", "table1", by=("K", "N"))["P"]
    assert (power.source, power.unit, power[1].at) == ("Table 1", "hp", "K = 150.0, N = 16.0")
    assert (power[1].value, power[1].digit) == pytest.approx((0.4872, 1e-4))
    assert power[1].si == pytest.approx(0.4872 * 745.69987)
    assert values("washer")["viscosity"].digit == pytest.approx(1e-6)
    assert values("xray_telescope")["telescope temperature"].si == pytest.approx(294.26111)


@pytest.mark.parametrize(
    ("look_up", "hint"),
    [
        (lambda: values("wascher"), "washer"),
        (lambda: table("washer", "table_1"), "table1"),
        (lambda: table("washer", "table1")["pc"], "Pc"),
        (lambda: table("washer", "table1", by="k"), "K"),
        (lambda: values("washer")["viscocity"], "viscosity"),
    ],
)
def test_a_wrong_name_gets_the_nearest(look_up, hint):
    with pytest.raises(ModelError, match=f"Did you mean '{hint}'"):
        look_up()


def test_the_washers_peak_torque_is_v_times_the_peak_speed():
    column = {name: printed.value for name, printed in table("washer", "table1").items()}
    assert column["V"] * column["peak_speed"] == pytest.approx(column["peak_torque"], rel=1.1e-3)


@pytest.mark.parametrize(
    ("name", "duration"), [("6_3", 120), ("6_4", 60), ("6_5", 120), ("6_6", 60)]
)
def test_the_arrays_drive_is_symmetric_about_mid_travel(name, duration):
    column = table("solar_array", f"table{name}", by=("acceleration", "station"))["t"]
    misread = {
        cell for cell, miss in known_misses("solar_array").items() if miss.status == "left out"
    }
    t = np.where([(column.source, "t", at) in misread for at in column.at], np.nan, column.value)
    t = t.reshape(5, 11)
    # Both are rounded to 0.01 s. Two pairs of Table 6.3 are 0.04 and 0.06 s out as scanned.
    apart = abs(t + t[:, ::-1] - duration)
    assert np.nanmax(apart) < 0.061
    assert np.sum(apart > 0.011) == 4 * (name == "6_3")


def test_the_six_masses_hold_the_printed_energy():
    column = {name: printed.value for name, printed in table("solar_array", "six_masses").items()}
    work = column["load"] * column["deflection"] / 2
    assert np.nanmax(abs(work / column["energy"] - 1)) < 3e-3  # three printed digits
    total = values("solar_array")["energy of the first mode"]
    assert column["energy"][column["case"] == 2].sum() == pytest.approx(
        total.value, abs=total.digit
    )
