"""`present`, on a package of small made-up studies."""

import base64
import io
import json
import sys
import textwrap
from html.parser import HTMLParser

import pytest
from PIL import Image

from physfw.analysis import workers
from physfw.errors import ModelError
from physfw.models.studies import reproduction
from physfw.models.studies.report_page import present

HEAD = """
import os
from physfw.models.studies.published import KnownMiss, Published, table
from physfw.models.studies.reproduction import Study

def curve():
    from matplotlib.figure import Figure
    axes = Figure().subplots()
    axes.plot([0, 1, 4])
    return axes

def film():
    from matplotlib.animation import FuncAnimation
    axes = curve()
    return FuncAnimation(axes.figure, lambda n: axes.set_title(str(n)), 3)

def reproduce():
    study = Study(__name__.split(".")[-1], "A. Uthor", "On <b>springs</b> & [bold]dampers")
    study.compare(Published("Eq. 1", "<i>k</i> [/x]", 2.0, "N/m", 0.1), 2.05, by="model")
"""
BODIES = {
    "good": """
        print("chatter")
        speed = table("washer", "table1", by=("K", "N"))["peak_speed"]
        study.compare(speed, speed.value + [0, 0, 0.004, 0, 0], by="input")
        study.misses["Eq. 2", "n", ""] = KnownMiss(70, "erratum", 228, "<u>Wrong</u> rule.")
        study.compare(Published("Eq. 2", "n", 70), 228, by="model")
        study.add_result("<s>process</s>", os.getpid())
        study.add_figure('"><script>', curve)
        study.add_figure("Motion", film)
    """,
    "off": 'study.compare(Published("Eq. 3", "c", 1.0), float("nan"), by="model")',
    "blind": 'study.add_figure("Lost", lambda: 1 / 0); study.add_figure("Kept", curve)',
    "raises": 'raise ValueError("no cycle")',
    "dies": "os._exit(7)",
    "empty": "study.rows.clear()",
}


@pytest.fixture(autouse=True)
def studies(tmp_path, monkeypatch):
    folder = tmp_path / "made_up" / "studies"
    folder.mkdir(parents=True)
    for name, body in BODIES.items():
        (folder.parent / f"{name}.py").touch()
        code = textwrap.indent(textwrap.dedent(body) + "\nreturn study\n", "    ")
        (folder / f"{name}.py").write_text(HEAD + code)
    (folder / "helper.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(reproduction, "MODELS", "made_up")
    monkeypatch.setenv("COLUMNS", "140")
    yield
    for name in [name for name in sys.modules if name.startswith("made_up")]:
        del sys.modules[name]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.images, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            data = dict(attributes)["src"].split(";base64,")[1]
            self.images.append(Image.open(io.BytesIO(base64.b64decode(data))))

    def handle_data(self, data):
        self.text += data


def test_json_is_the_comparisons_and_nothing_else(capsys):
    assert present(["good"], None, True) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [row["status"] for row in rows] == ["agrees"] * 6 + ["erratum"]
    assert rows[-1]["note"] == "<u>Wrong</u> rule. Corrected value: 228."


def test_a_row_that_differs_sets_the_exit_code_and_nan_is_null(capsys):
    assert present(["off"], None, True) == 1
    row = json.loads(capsys.readouterr().out)[-1]
    assert (row["computed"], row["status"]) == (None, "differs")


def test_by_default_the_counts_fit_a_screen(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert present(["good", "off", "blind"], None, False) == 1
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < 24 and "Differs: off, Eq. 3, c: nan, not 1" in lines[0]
    assert [line.split() for line in lines[-4:]] == [
        ["good", *"105010000"],
        ["off", *"100000001"],
        ["blind", *"100000000"],
        ["all", *"305010001"],
    ]


def test_every_row_is_shown_on_request_with_names_as_plain_text(capsys):
    assert present(["good"], None, False, True) == 0
    shown = capsys.readouterr().out
    for text in ("[bold]dampers", "<i>k</i> [/x]", "10.734", "(228)", "Beyond the report"):
        assert text in shown
    assert shown.count("peak_speed") == 5


def test_the_page_holds_its_figures_and_escapes_names(tmp_path):
    assert present(["good"], tmp_path / "new" / "out", True) == 0
    written = sorted(path.name for path in (tmp_path / "new" / "out").iterdir())
    assert written == ["good_01.png", "good_02.gif", "index.html"]
    page = Page(tmp_path / "new" / "out" / "index.html")
    assert not page.tags & {"b", "i", "u", "s", "script", "link"}
    for text in ("<b>springs</b> &", "<u>Wrong</u>", "<s>process</s>", '"><script>', "All 7 rows"):
        assert text in page.text
    assert "(worst of 5)" in page.text
    assert [(image.format, image.n_frames) for image in page.images] == [("PNG", 1), ("GIF", 3)]


def test_figures_are_drawn_only_on_request_and_one_that_fails_loses_no_other(tmp_path, capsys):
    assert present(["blind"], None, False) == 0
    assert present(["blind"], tmp_path / "out", False) == 1
    assert "Lost was not drawn" in capsys.readouterr().err
    assert len(Page(tmp_path / "out" / "index.html").images) == 1


@pytest.mark.parametrize("fork", sorted({False, workers.can_fork()}))
def test_a_study_that_fails_or_dies_loses_no_other(tmp_path, capfd, monkeypatch, fork):
    monkeypatch.setattr(workers, "can_fork", lambda: fork)
    assert present(["raises", "dies", "empty", "good"], tmp_path / "out", True) == 1
    shown = capfd.readouterr()
    rows = json.loads(shown.out)
    assert [row["status"] for row in rows[:4]] == ["differs"] * 3 + ["agrees"]
    assert rows[0]["note"] == "ValueError: no cycle"
    assert "exit code 7" in rows[1]["note"]
    assert "at least one comparison" in rows[2]["note"]
    assert "Traceback" in shown.err
    assert len(Page(tmp_path / "out" / "index.html").images) == 2


def test_only_a_models_study_can_be_asked_for():
    assert reproduction.studied() == sorted(BODIES)
    with pytest.raises(ModelError, match="Did you mean 'good'"):
        present(["god"], None, False)


def test_a_file_in_place_of_the_folder_is_refused_before_anything_runs(tmp_path, capsys):
    (tmp_path / "taken").touch()
    with pytest.raises(ModelError, match="as a folder"):
        present(["good"], tmp_path / "taken", False)
    assert "chatter" not in capsys.readouterr().err
