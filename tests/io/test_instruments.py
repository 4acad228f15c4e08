"""One record, as each instrument and tool writes it, gives the same times and volts."""

import pickle
import re
import sys

import numpy as np
import pytest
from scipy.io import savemat

import physfw as pf

T, A, B = [-0.02, -0.01, 0, 0.01], [0.25, -1.125, 3, 4.5], [7, 8.5, 9, 10]


def rows(form, end="\n"):
    samples = enumerate(zip(T, A, B, strict=True))
    return "".join(form.format(i=i, t=t, a=a, b=b) + end for i, (t, a, b) in samples)


def beside(*settings, form="{t:.6f},{a:9.5f},"):
    padded = [*settings, *[",,"] * (len(T) - len(settings))]
    return [f"{left},{right}" for left, right in zip(padded, rows(form).split("\n"), strict=False)]


def lvm(*segments, mark="."):
    head = "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\n"
    head += "Date\t2024/02/28\nTime\t08:00:00.5\n***End_of_Header***\t\n"
    return (head + "".join(segments)).replace(".", mark)


def segment(body, names="X_Value\tA\tB", **settings):
    usual = {"Channels": "2", "Samples": "4\t4", "Date": "2024/02/28", "Time": "23:59:59.99"}
    usual |= {"Y_Unit_Label": "Volts\tVolts", "X_Dimension": "Time\tTime"}
    usual |= {"X0": "-2.0E-2\t-2.0E-2", "Delta_X": "0.010\t0.010"}
    tags = "".join(f"{tag}\t{cells}\t\n" for tag, cells in (usual | settings).items())
    return f"\t\n{tags}***End_of_Header***\t\n{names}\tComment\n{body}"


def halves(text):
    lines = text.splitlines(keepends=True)
    return "".join(lines[:2]), "".join(lines[2:])


ONE, NONE = rows("{t}\t{a}\t{b}"), rows("\t{a}\t{b}")
APART = {"Y_Unit_Label": "Volts\t\tVolts", "X_Dimension": "Time\t\tTime"}
SPECIAL = "***Start_Special***\nRig\t5\n1\t2\t3\nX_Value\t1\n***End_Special***\n"
TEK = "Record Length,4,", "Source,CH2,", "Vertical Units,V,", "Horizontal Units,s,"
OTHER = beside(TEK[0], "Source,CH4,", *TEK[2:], form="{t},{b}")
BLOCK = "Model,X1\n\nHorizontal Units,S,S\nRecord Length,4,4\nVertical Units,V,V\n,,\nLabel,,\n"
INFINIIUM = ",Channel 1,Channel 3\nPoints:,4,4\nXInc:,1E-2,1E-2\nXOrg:,-2E-2,-2E-2\n"
INFINIIUM += "XUnits:,second,second\nYUnits:,Volt,Volt\nData:,\n"

# The names of the columns, and the file.
EXPORTS = {
    "keysight": ("x-axis 1 2", "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+.3E},{a:+.3E},{b}")),
    "keysight-one": ("x-axis 3", "x-axis,3\nsecond,Volt\n" + rows("{t},{a}")),
    "infiniium": ("t,Channel 1,Channel 3", INFINIIUM + rows("{t},{a},{b}")),
    "infiniium-values": ("t,Channel 1,Channel 3", INFINIIUM + rows("{a},{b}")),
    "infiniium-one": ("t 1", "XInc,.01\nXOrg,-.02\nYUnits,Volt\nData\n" + rows("{a}")),
    "tektronix-beside": ("t CH2", "\n".join(beside(*TEK))),
    "tektronix-beside-two": (
        "t CH2 CH4",
        "\n".join(f"{a},{b}" for a, b in zip(beside(*TEK), OTHER, strict=True)),
    ),
    "tektronix-quoted": (
        "t y",
        "\n".join(beside('"Record Length",4,"Points"', '"",,', '"Vertical Units",Volts,')),
    ),
    "tektronix-block": ("TIME CH1 CH2", BLOCK + "TIME,CH1,CH2\n" + rows("{t},{a},{b}")),
    "tektronix-blocks": (
        "TIME CH1 CH2",
        "Horizontal Units,s,,Horizontal Units,s\nVertical Units,V,,Vertical Units,V\n"
        "TIME,CH1,,TIME,CH2\n" + rows("{t},{a},,{t},{b}"),
    ),
    "rigol-sequence": (
        "X CH1 CH2",
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2e-02,1e-02\n" + rows("{i},{a},{b},"),
    ),
    "rigol-from-ten": (
        "X CH1",
        "X,CH1,Start,Increment,\nSequence,VOLT,-0.12,0.01,\n" + rows("1{i},{a},"),
    ),
    "rigol-unnumbered": ("t CH1", "CH1,Start,Increment,\nVolt,-0.02,0.01\n" + rows("{a}")),
    "rigol-seconds": ("X CH1 CH2", "X,CH1,CH2,\nSecond,Volt,Voltage,\n" + rows("{t},{a},{b},")),
    "rigol-unnamed": ("t CH2 CH4", ",CH2,CH4\nSecond,Volt,Volt\n" + rows("{t},{a},{b}, ")),
    "rigol-one-line": ("t CH1 CH2", "CH1V,CH2V,t0 =-2e-02, tInc = 1e-02,\n" + rows("{a},{b},,")),
    "lvm-one": ("X_Value A B", lvm(segment(ONE))),
    "lvm-none": ("X_Value A B", lvm(segment(NONE), mark=",")),
    "lvm-commas": ("X_Value A B", lvm(segment(NONE)).replace("\t", ",").replace("Tab", "Comma")),
    "lvm-multi": (
        "X_Value A B",
        lvm(segment(rows("{t}\t{a}\t{t}\t{b}"), "X_Value\tA\tX_Value\tB", **APART)),
    ),
    "lvm-unlabelled": ("X_Value A B", lvm(segment(ONE, "X_Value\tA (V)\tB [V]", Y_Unit_Label=""))),
    "lvm-comments": ("X_Value A B", lvm(segment(ONE.replace("8.5", "8.5\thit 2")))),
    "lvm-writes": ("X_Value A B", lvm(segment("\n".join(halves(NONE)), Samples="2\t2"))),
    "lvm-segments": ("X_Value A B", lvm(*map(segment, halves(ONE)), segment(""))),
    "lvm-stamps": (
        "X_Value A B",
        lvm(segment(halves(NONE)[0]), segment(halves(NONE)[1], Date="2024/02/29", Time="0:0:0.01")),
    ),
    "lvm-special": ("X_Value A B", lvm(SPECIAL, segment(SPECIAL.join(halves(ONE))))),
    "capitals": ("TIME A B", "TIME (S),A [V],B (VOLTS)\n" + rows("{t},{a},{b}")),
    "numbered": ("time 1 2", "time,1,2\ns,V,V\n" + rows("{t},{a},{b}")),
    "units-in-cells": ("t a", "t;a\n-20 ms;250 mV\n-10ms;-1,125 V\n0 s;3 V\n0,01 s;4,5 V\n"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (path := tmp_path / "record").write_bytes(text.encode(encoding))
        return pf.read_data(path, **options)

    return read


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-14)  # rounding of the time base


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize(("end", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16")])
def test_each_export(read, export, end, encoding, monkeypatch):
    if encoding == "utf-16":
        monkeypatch.setattr("physfw.io.text.BLOCK", 16)
    names, text = EXPORTS[export]
    names = names.split("," if "," in names else " ")
    data = read(text.replace("\n", end), encoding)
    assert data.units == dict(zip(names, "sVV", strict=False))
    assert not data.skipped
    close(list(data.values()), [T, A, B][: len(names)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("X,CH1,Start,Increment\nSequence,Volt,,\n0,1\n", "line 2: Start is ''"),
        ("X,CH1,Start,Increment\nSequence,Volt,0,0\n0,1\n", "line 2: the interval .* is 0"),
        ("X,CH1\nSequence,Volt\n0,1\n", "line 2: .* Start and Increment are missing"),
        ("x-axis,1\nsecond,Volt\n0,1\n1,2,3\n", "line 4: there are 3 cells"),
        ("x-axis,1\nsecond,Volt\n", "no row of numbers"),
        (INFINIIUM + rows("{t},{a},{t},{b}"), "line 8: there are 4 cells"),
        (lvm(segment(ONE), segment(ONE)), "line 33: this segment starts before .* table='2'"),
        (lvm(segment(ONE), segment(ONE, "X_Value\tA\tC")), "line 33: .* other channels"),
        (lvm(segment(ONE.replace("0.01\t4", "O.01\t4"))), "line 22: 'O.01' under 'X_Value'"),
        (lvm(segment(ONE.replace("8.5", "8,5"))), "line 20: '8,5' does not have the decimal"),
        (lvm(), "no row has started with X_Value"),
        ("#1\ndouble a(3,2)\n0 1\n1 2\n", "line 2: 3 rows of 2 numbers are declared, but 2 rows"),
        ("#1\ndouble a(1,3)\n0 1\n", "line 2: .* but 1 rows of 2 follow"),
        ("#1\ndouble a(1,2)\n0 1\nfloat b(1,2)\n2 3\n", "holds 'a', 'b'; name one as table="),
        ("TIME [S],PROBE [MV]\n0,1\n", "above line 2: the unit 'MV' of 'PROBE' is ambiguous"),
        ("T [S],U [MV]\n0,1\n", "the unit 'MV' of 'U' is ambiguous"),
        ("TIME [S],TORQUE [NM]\n0,1\n", "the unit 'NM' of 'TORQUE' is ambiguous"),
        ("t,x\n0,1\n1,2 mV\n2,3\n", "line 3: '2 mV' under 'x' is not a number"),
        ("t,x [m]\n0,1\n1,2 V\n", "from line 3, a cell in 'V' under 'x': .* dimension"),
    ],
)
def test_what_is_refused(read, text, message):
    with pytest.raises(pf.ModelError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("header", "unit", "value"),
    [
        ("TRAVEL [MM]", "m", 0.002),
        ("TRAVEL (MM)", "m", 0.002),
        ("TRAVEL(MM)", "m", 0.002),
        ("DELAY [MS]", "s", 0.002),
        ("SPEED [M/S]", "m/s", 2),
        ("LOAD [KN]", "N", 2000),
        ("STRESS [MPA]", "kg m^-1 s^-2", 2e6),
        ("CURRENT [MA]", "A", 0.002),
        ("OIL [DEG C]", "K", 275.15),
        ("P [MW]", "W", 2e6),
        ("Time [MS]", "s", 0.002),
        ("Load [Newtons]", "N", 2),
    ],
)
def test_capitals(read, header, unit, value):
    data, name = read(f"N,{header}\n0,2\n"), re.split(r"\W", header)[0]
    assert (data.units[name], data[name][0]) == (unit, pytest.approx(value))


def test_cells_with_units(read):
    data = read("x [mm],T,mixed,bare\n1,20 °C,1 V,1 V\n2 cm,,2 m,2 V\n3 mm,300 K,3 V,3\n")
    close([data.raw("x"), data["T"]], [[1, 20, 3], [293.15, np.nan, 300]])
    assert list(data.skipped) == ["mixed", "bare"]
    assert read("t,x\nlost,1 V\n1 s,2 V\n2 s,3 V\n")["x"].tolist() == [1, 2, 3]


def test_labels_of_instruments(read):
    labels = "g\tDeg C\tcounts per fortnite"
    body = "0\t2\t20\t5\n"
    data = read(
        lvm(segment(body, "X_Value\tA (top)\tB\\2C1\tC", Y_Unit_Label=labels, X0="", Delta_X=""))
    )
    close([data["A (top)"], data["B,1"], data.raw("C")], [[2 * 9.80665], [293.15], [5]])
    with pytest.raises(pf.ModelError, match=r"the label of 'C'.*raw\('C'\)"):
        data["C"]


def test_samples_out_of_range_are_missing(read):
    with pytest.warns(UserWarning, match="2 samples of 'CH1', from line 10, are out of range"):
        data = read(BLOCK + "TIME,CH1\n0,1\n1,inf\n2,-9.9E+37\n")
    close(data["CH1"], [1, np.nan, np.nan])


def test_channels_with_times_of_their_own(read, tmp_path):
    data = read(lvm(segment(ONE, Delta_X="0.010\t0.5")))
    close([data["A.t"], data["B.t"]], [T, [-0.02, 0.48, 0.98, 1.48]])
    with pytest.raises(pf.ModelError, match="times of its own"):
        pf.Table.read(tmp_path / "record", y="B")
    assert pf.Table.read(tmp_path / "record", "B.t", "B")(0.48) == pytest.approx(8.5)


def test_a_slow_channel_has_a_sample_at_the_start_of_each_write(read):
    body = "0\t1\t5\n0.5\t2\t\n1.25\t3\t6\n1.75\t4\t\n"
    data = read(lvm(segment(body, Samples="2\t1", X0="0\t0", Delta_X="0.5\t1.0")))
    close([data["X_Value"], data["B"]], [[0, 0.5, 1.25, 1.75], [5, np.nan, 6, np.nan]])


def test_single_values_with_no_x_column_have_no_times(read):
    data = read(lvm(segment(NONE, Samples="1\t1", Delta_X="1.0\t1.0")))
    assert list(data) == ["A", "B"]
    assert "default" in data.skipped["X_Value"]


def test_one_of_several_tables(read):
    text = (
        "#1\n# two\ndouble a(1,2)\n0 1\n\nfloat b( 2, 3 ) # more\n 1.125,2;3 # first\n\n4\t5 6,\n"
    )
    data = pickle.loads(pickle.dumps(read(text, table="b")))
    close([data["1"], data["2"], data["3"]], [[1.125, 4], [2, 5], [3, 6]])
    assert data.lines == [7, 9]
    close(read(lvm(segment(ONE), segment("5\t6\t7\n")), table="2")["B"], [7])
    with pytest.raises(pf.ModelError, match="no named tables"):
        read("t,x\n0,1\n", table="b")


def test_a_fit_finds_the_time_of_an_export(tmp_path):
    m = pf.Model()
    m.add(pf.Spring("spring", m.parameter("k", 3.8)), m.add(pf.Mass("mass", 1, x0=1)))
    body = "".join(f"\t{1000 * np.cos(2 * t):.9f}\n" for t in np.arange(20) / 10)
    settings = {"Samples": "20", "Y_Unit_Label": "mm", "X0": "0", "Delta_X": "0.1"}
    (path := tmp_path / "rig.lvm").write_text(lvm(segment(body, "X_Value\tmass.x", **settings)))
    assert pf.fit(m, path, ["k"]).values["k"] == pytest.approx(4, rel=1e-5)


@pytest.mark.parametrize("version", ["4", "5"])
def test_matlab(tmp_path, version):
    savemat(path := tmp_path / "run", {"t": T, "y": np.c_[A, B], "gain": 2.0}, False, version)
    data = pf.read_data(path)
    close([data["t"], data["y[1]"], data["y[2]"]], [T, A, B])
    close(pf.read_data(path, table="y")["2"], B)
    savemat(path, {"t": T, "a": A, "f": [1, 2]}, False, version)
    assert pf.Table.read(path, table="t")(0.005) == pytest.approx(3.75)
    with pytest.raises(pf.ModelError, match="holds 't', 'a', 'f'; name one"):
        pf.read_data(path)


def test_matlab_structures_and_faults(tmp_path):
    savemat(path := tmp_path / "run.mat", {"log": {"t": T, "z": np.array(A) * 1j, "by": "me"}})
    data = pf.read_data(path)
    assert (list(data), list(data.skipped)) == (["log.t"], ["log.z"])
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(pf.ModelError, match="as a MATLAB file"):
        pf.read_data(path)
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(pf.ModelError, match="save it with '-v7'"):
        pf.read_data(path)


def test_workbooks(tmp_path, monkeypatch):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on the rig"])
    sheet = book.create_sheet("Run")
    for row in ["Cold start"], [], ["t [s]", "x\n[mm]"], [0, 500], [0.5, 1.125], [1], [2, "3"]:
        sheet.append(row)
    book.save(path := tmp_path / "rig.xlsx")
    data = pf.read_data(path)
    close([data["t"], data["x"]], [[0, 0.5, 1, 2], [0.5, 0.001125, np.nan, 0.003]])
    assert data.lines == [4, 5, 6, 7]

    book.create_sheet("Sums").append([1, "=A1+1"])
    sheet["B6"] = "#DIV/0!"
    book.save(path)
    for table, message in [
        (None, "holds 'Run', 'Sums'; name one"),
        ("Sums", "line 1: the formula =A1.1 has no stored value"),
        ("Run", "line 6: '#DIV/0!'"),
    ]:
        with pytest.raises(pf.ModelError, match=message):
            pf.read_data(path, table=table)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(pf.ModelError, match=r"physfw\[excel\]"):
        pf.read_data(path)


def test_a_late_cell_settles_or_spoils_a_long_column(read, monkeypatch):
    monkeypatch.setattr("physfw.io.text.BLOCK", 64)
    start = "t\tx\n" + "0.5\t1.250\n" * 50
    assert read(start + "1\t1.250,5\n")["x"].tolist() == [1250] * 50 + [1250.5]
    data = read(start + "\t\n1\t\n# note\n" + "2\t3.5\n" * 50)
    close(data["x"], [1.25] * 50 + [np.nan] + [3.5] * 50)
    assert data.lines == [*range(2, 52), 53, *range(55, 105)]
    with pytest.raises(pf.ModelError, match=r"line 103: '2,5' .* than '3.5' on line 52"):
        read(start + "1\t3.5\n" + start[4:] + "2\t2,5\n")
