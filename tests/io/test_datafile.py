"""Every way of saving one small table gives the same numbers, or a message with the line."""

import numpy as np
import pytest

import physfw as pf
from physfw.io.csv import read_data

CLEAN = "t [ms],x [µm],T [°C]\n0,-1.5,20\n500,1250.25,\n1000,3e2,-40\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return path

    return save


def check(data):
    assert data.units == {"t": "s", "x": "m", "T": "K"}
    expected = [[0, 0.5, 1], [-1.5e-6, 1250.25e-6, 3e-4], [293.15, np.nan, 233.15]]
    np.testing.assert_allclose(list(data.values()), expected, rtol=1e-14)


@pytest.mark.parametrize("text", [CLEAN, GERMAN])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp1251"]
)
def test_encodings(saved, text, encoding):
    check(read_data(saved(text.replace("\n", "\r\n"), encoding)))


@pytest.mark.parametrize(
    "text",
    [
        GERMAN.replace(";", "\t"),
        GERMAN.replace("1250", "1.250"),
        GERMAN.replace("1250", "1\u00a0250").replace("-", "\u2212"),
        GERMAN.replace("\n", ";;\n;;;;\n"),
        "sep=;\nRun 3, Monday;;\nRate;100\nGain;2,5\n\n" + GERMAN + "End of data\n",
        CLEAN.replace("1250.25", '"1,250.25"').replace("\n", "\r"),
        CLEAN.replace(",\n", ",#N/A\n").replace(",", " , "),
        CLEAN.replace(",\n", ",nan\n").replace(",", "   ").replace("e2", "D+02"),
        CLEAN.replace("[", "(").replace("]", ")").replace("\n", "\n# a, 1, 2\n"),
        "# " + CLEAN,
        "Test 1; cold\n" + CLEAN,
        "t,x,T\nms,µm,°C\n" + BODY,
        "t/ms,x/µm,T/°C\n" + BODY,
        "t in ms,x / um,T(degC),note\n" + BODY.replace("\n", ',"ok, I think"\n'),
    ],
)
def test_forms(saved, text):
    check(read_data(saved(text)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;x\n0;1,250\n1;2,500\n", "line 2: '1,250' is ambiguous"),
        ("t;x\n0;1.250\n1;2.500\n", "line 2: '1.250' is ambiguous"),
        ("t;x\n0;1,5\n1;2.5\n", "line 3: '2.5' has another decimal mark"),
        ("t,x\n0,5,1,5\n1,5,2,5\n", "line 2: .*decimal commas"),
        ("t,x\n0,1\n1,2,5\n", "line 3: there are 3 cells"),
        ("t,x\n0,1\n1,2\n2", "line 4: there are 1 cells"),
        ("t,x\n0,l.5\n1,2\n2,3\n", "line 2: 'l.5' under 'x' is not a number"),
        ("t,x\n0,1\n1,2\nmean,1.5\n", "line 4: 'mean'"),
        ("t,x,x\n0,1,2\n", "two columns are 'x'"),
        ("t,x [mmm]\n0,1\n", "'mmm' is not a unit"),
        ("t,x\n", "no row of numbers"),
        ("PK\3\4", "save the sheet as CSV"),
    ],
)
def test_what_is_refused(saved, text, message):
    with pytest.raises(pf.ModelError, match=message):
        read_data(saved(text))


def test_options_settle_what_a_file_leaves_open(saved):
    path = saved("t;сила\n0;1,250\n", "cp1251")
    assert read_data(path, decimal=",", encoding="cp1251")["сила"] == [1.25]
    with pytest.warns(UserWarning, match="give encoding="):
        assert list(read_data(path, decimal=".").values())[1] == [1250]


def test_the_file_of_a_result(tmp_path):
    m = pf.Model()
    m.add(pf.Spring("a, b", 3), m.add(pf.Mass("=mass", 1, x0=1)))
    (result := pf.simulate(m, 1.0)).to_csv(tmp_path / "run.csv")
    data = read_data(tmp_path / "run.csv")
    assert list(data) == ["t", *result]
    for name in result:
        np.testing.assert_array_equal(data[name], result[name])


def test_a_table_keeps_its_units(saved):
    table = pf.Table.read(saved(GERMAN), y="T")
    assert table("250 ms") == pytest.approx(278.15)
    m = pf.Model()
    m.add(pf.Force("push", table(pf.t)), m.add(pf.Mass("mass", 1)))
    with pytest.raises(pf.ModelError, match="dimension"):
        m.compile()
    assert pf.Table.read(saved("0 0\n1 1\n2 8\n3 27\n"), kind="cubic")(1.5) == pytest.approx(3.375)
    with pytest.raises(pf.ModelError, match="name two of them"):
        pf.Table.read(saved(CLEAN))
    with pytest.raises(pf.ModelError, match="'0:00' under 't' is not a number"):
        pf.Table.read(saved("t,x,y\n0:00,1,2\n0:01,3,4\n"))
    with pytest.raises(pf.ModelError, match="line 6: 'x' repeats"):
        pf.Table.read(saved("x,y\n0,1\n\n1,2\n1,3\n1,4\n"))
