"""Data files that invite a quiet misreading are read rightly, or refused with the line."""

import csv
import io
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from physfw.errors import ModelError
from physfw.io.csv import read_data


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "rig.csv"

    def read(text, **options):
        path.write_bytes(text.encode())
        return read_data(path, **options)

    return read


def test_raw_numbers_are_as_written_and_nothing_can_be_changed(read):
    data = read("t [ms];T [°C]\n0;20,5\n1,5;\n")
    np.testing.assert_array_equal([data.raw("t"), data.raw("T")], [[0, 1.5], [20.5, np.nan]])
    for values in (data["T"], data.raw("T")):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 0
    with pytest.raises(ModelError, match="no column 'x'"):
        data.raw("x")


@pytest.mark.parametrize(
    ("header", "name", "unit", "value"),
    [
        ("t,h (W/(m^2 K))", "h", "kg s^-3 K^-1", 2),
        ("t,h\n[s],[W/(m^2 K)]", "h", "kg s^-3 K^-1", 2),
        ("t,torque [Ncm]", "torque", "N m", 0.02),
        ("t,speed [rpm]", "speed", "rad/s", 2 * np.pi / 30),
        ("t,T [°F]", "T", "K", (2 + 459.67) / 1.8),
        ("t,area [cm²]", "area", "m^2", 2e-4),
        ("t,strain [%]", "strain", "1", 0.02),
        ("t,x (left) [in]", "x (left)", "m", 0.0508),
        ("t,x [mm] left", "x left", "m", 0.002),
        ("t,x (mm) left", "x left", "m", 0.002),
        ("t,x(t)", "x(t)", None, 2),
        ("t,q[1]", "q[1]", None, 2),
        ("t,x\n[s],mm", "x", "m", 0.002),
        ("t,x\ns,m", "x", "m", 2),
        ("Rig 3, Monday\n\nh,T", "T", None, 2),
        ("Rig 3, Monday\nt,x", "x", None, 2),
        ("t,x [mm]\nn/a,n/a", "x", "m", 0.002),
    ],
)
def test_headers(read, header, name, unit, value):
    data = read(f"{header}\n0,2\n")
    assert (data.units[name], data[name][-1]) == (unit, pytest.approx(value))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x,y\n1,2,3\n3,4,5,\n", "line 3: there are 4 cells for 3"),
        ("t,x,\n1,2,\n3,4,5\n", "line 3: there are 3 cells for 2"),
        ("t,x (Zoll)\n1,2\n", "above line 2: .* no known unit"),
        ("t,T (C)\n1,2\n", "above line 2: .* degC or coulomb"),
        ("Time [Ms],X\n1,2\n", "above line 2: .* ms or megasecond"),
        ('"x\n[mm]",y\n1,2\n', "line 2: a quotation mark"),
        ("t,x [m]\n[s],[mm]\n1,2\n", "line 2: either this line or line 1"),
        ("time,x\ns,Zoll\n1,2\n", "line 2: either this line or line 1"),
        ("Rig 3, Monday\nh,T\n1,2\n", "line 2: either this line or line 1"),
        ("t [s],x [mm]\nerror,over\n1,2\n", "line 2: either this line or line 1"),
        ("t,x,y\n1,,\nlost,the,link\n2,3,4\n", "line 3: 'lost'"),
        ("t,x\n1,2\n#DIV/0!,4\n", "line 3: '#DIV/0!'"),
        ("t,x\n1,2\n####,4\n", "line 3: '####'"),
        ("t,x\n1,1e999\n", "line 2: '1e999' .* not finite"),
        ("t\tx\n0.5\t1,250\n", "line 2: '1,250' is ambiguous"),
        ("t;x\n0,5;1.250\n1,5;2.375\n", "line 2: '1.250' is ambiguous"),
        ("t\tx\n1\t12\n2\t1.250\n", "line 3: '1.250' is ambiguous"),
    ],
)
def test_refusals_name_the_file_the_line_and_the_cause(read, text, message):
    with pytest.raises(ModelError, match=rf"rig\.csv.*{message}"):
        read(text)


@settings(max_examples=300)
@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9) | st.floats(1, 999)] * 2), min_size=1, max_size=4),
    st.sampled_from(["", ".0f", ".3f", ".2e", ",.3f"]),
    st.sampled_from(",;\t"),
    st.sampled_from([".,", ",."]),
)
def test_numbers_come_back_exactly_or_are_called_ambiguous(read, rows, form, delimiter, marks):
    written = [[format(value, form) for value in row] for row in rows]
    local = [[cell.translate(str.maketrans(".,", marks)) for cell in row] for row in written]
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows([["a", "b"], *local])
    try:
        data = read(text.getvalue())
    except ModelError as error:
        assert "ambiguous" in str(error)
        data = read(text.getvalue(), decimal=marks[0])
    exact = [[float(cell.replace(",", "")) for cell in row] for row in written]
    assert np.c_[data["a"], data["b"]].tolist() == exact


def test_the_shutter_tables_agree_with_numpy():
    folder = files("physfw.models") / "data" / "shutter"
    paths = [path for path in folder.iterdir() if path.name != "misses.csv"]  # that one is text
    assert paths
    for path in paths:
        data = read_data(path)
        lines = [line for line in path.read_text("utf-8").splitlines() if line[0] != "#"]
        expected = np.genfromtxt(lines[1:], delimiter=",", ndmin=2)
        np.testing.assert_array_equal(np.column_stack([data.raw(n) for n in data]), expected)
