"""The commands, as a user meets them."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from physfw import memory, read_result
from physfw.cli import main
from physfw.io.csv import read_data
from physfw.models.studies import report_page

OSCILLATOR = """\
import physfw as pf

def build(start=1.0, name="mass", cubic=False):
    m = pf.Model("oscillator", duration=2)
    mass = m.add(pf.Mass(name, 1, x0=start))
    m.add(pf.Spring("spring", m.parameter("k", "4 N/m")), mass)
    if cubic:
        m.add(pf.Force("runaway", 50 * mass.x**3), mass)
    return m
"""
DAMPER = '    m.add(pf.Damper("damper", m.parameter("c", 0.5)), mass)\n'
PARALLELOGRAM = """\
import physfw as pf

def build():
    m = pf.Model()
    bar = m.add(pf.Body("bar", 1, 1, (1, -1)))
    for x in range(3):
        m.add(pf.Rod(f"rod{x}"), m.ground.at((x, 0)), bar.at((x, -1)))
    return m
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(OSCILLATOR)
    return lambda line, *more: (main([*line.split(), *more]), *capsys.readouterr())


def test_a_run_is_saved(command):
    assert command("run model.py --save run.npz")[0] == 0
    assert read_result("run.npz")["mass.x"][-1] == pytest.approx(np.cos(4))


def test_list(command):
    code, out, _ = command("list")
    assert code == 0 and "washer" in out and "masses=1" in out


def test_show(command, tmp_path):
    code, out, _ = command("show model.py --graph graph.png")
    assert code == 0 and Image.open("graph.png").format == "PNG"
    for text in ("Spring  between ground and mass", "k  4  N/m", "-k*mass.x(t)", "freedom: 1"):
        assert text in out
    (tmp_path / "bars.py").write_text(PARALLELOGRAM)
    assert "Degrees of freedom: 1\nRedundant constraints: 1" in command("show bars.py")[1]


@pytest.mark.parametrize("method", ["native", "stiff", "reference"])
def test_run_takes_parameters_options_and_methods(command, method):
    line = f"run model.py --until 500ms --csv a.csv -o start=3 --method {method} --set"
    code, out, _ = command(line, "k=0.09 N/cm")
    data = read_data("a.csv")
    assert code == 0 and f"by the {method} method" in out and data["t"][-1] == 0.5
    np.testing.assert_allclose(data["mass.x"], 3 * np.cos(3 * data["t"]), atol=1e-6)


def test_run_writes_every_file(command):
    line = "run model.py --set start=2 -r mass.v --samples 5 --csv a.csv --plot a.png"
    assert command(line, "--animate", "a.gif")[0] == 0
    data = read_data("a.csv")
    assert list(data) == ["t", "mass.v"]
    np.testing.assert_allclose(data["mass.v"], -4 * np.sin(np.arange(5)), atol=1e-7)
    assert Image.open("a.png").format == "PNG" and Image.open("a.gif").n_frames == 150


def test_the_printed_range_reaches_between_the_samples(command):
    out = command("run model.py --set start=2 --until 1000 -r mass.v")[1]
    assert out.splitlines()[-1].split()[2:4] == ["-4", "4"]
    assert "Greatest sample" in command("run model.py --samples 5")[1]


def test_a_failed_run_leaves_its_results(command):
    code, out, err = command("run model.py -o cubic=true --csv a.csv")
    assert code == 1 and "failed at" in out and "Error: At t = " in err
    assert 0.1 < read_data("a.csv")["t"][-1] < 0.5


def test_a_run_too_long_to_keep_names_the_flag_that_helps(command, monkeypatch):
    monkeypatch.setattr(memory, "limit", lambda: 1_000_000)
    code, _, err = command("run model.py --until 1e6")
    assert code == 1 and "--samples" in err
    assert command("run model.py --until 1e4 --samples 5")[0] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run wahser", "Did you mean 'washer'"),
        ("run model.py --set K=1", "Did you mean 'k'"),
        ("run model.py --set k", "NAME=VALUE"),
        ("run model.py --set k=1kg", "dimension"),
        ("run model.py -o strat=1", "Did you mean 'start'"),
        ("run model.py --until soon", "--until cannot be"),
        ("run model.py --method stif", "Did you mean 'stiff'"),
        ("run model.py -r mass.y", "no result 'mass.y'"),
        ("run model.py --plot a.doc", "end its name with .png"),
        ("run model.py --csv none/a.csv", "folder does not exist"),
        ("run model.py --csv model.py", "named twice"),
        ("run model.py --samples 1000000000000", "the limit is"),
        ("run model.py --unknown", "No such option"),
        ("reproduce wahser", "wahser"),
    ],
)
def test_mistakes_get_a_message_and_write_nothing(command, line, message):
    code, out, err = command(line)
    assert code and not out and message in err and "Traceback" not in err
    assert os.listdir() == ["model.py"]


def test_an_error_in_a_model_file_names_its_line(command, tmp_path):
    (tmp_path / "model.py").write_text(OSCILLATOR.replace("x0=start", "x0=strat"))
    code, _, err = command("run model.py")
    assert code == 1 and "model.py, line 5: NameError" in err


def test_names_are_plain_text(command):
    out = command("run model.py -o", "name=[red]\x1b[2J")[1]
    assert "[red]\\x1b[2J.x" in out and "\x1b" not in out


def test_check(command):
    code, out, _ = command("check model.py --examples 2")
    assert code == 0 and "energy balance      holds" in out


def test_check_takes_a_range_and_a_length(command, tmp_path):
    worn = OSCILLATOR.replace("    if cubic", DAMPER + "    if cubic")
    (tmp_path / "worn.py").write_text(worn)
    code, out, _ = command("check worn.py --until 500ms --spread 0.1")
    assert code == 0 and "10 of 10 draws for 0.5 s" in out
    code, out, _ = command("check worn.py --range c=-1:1")
    assert code == 1 and "'damper' gives back" in out and "c = -1." in out
    assert command("check worn.py --range c=-1:1 --skip passivity")[0] == 0
    assert "LOW:HIGH" in command("check worn.py --range c=1")[2]


def test_reproduce_passes_on_its_arguments_and_its_code(command, monkeypatch):
    def present(names, out, as_json, every_row):
        print(json.dumps([names, str(out), as_json, every_row]))
        return 1

    monkeypatch.setattr(report_page, "present", present)
    code, out, _ = command("reproduce washer --out pages --json")
    assert (code, json.loads(out)) == (1, [["washer"], "pages", True, False])


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_long_run_shows_a_bar_and_stops_on_ctrl_c(command):
    reader, terminal = os.openpty()
    line = "-m physfw run model.py --until 1e8 --samples 2 --csv a.csv"
    process = subprocess.Popen(
        [sys.executable, *line.split()],
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    os.close(terminal)
    try:
        seen = b""
        while b"Running oscillator" not in seen:
            seen += os.read(reader, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        while b"Interrupted." not in seen:
            seen += os.read(reader, 4096)
    finally:
        process.kill()
        os.close(reader)
    assert b"Traceback" not in seen and os.listdir() == ["model.py"]
