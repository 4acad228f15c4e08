"""The manual's code runs, its links lead somewhere, and its example models keep their ledger."""

import re
import sys
import types
from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from scipy.optimize import brentq

import physfw as pf
from physfw.testing import check_energy

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "docs" / "examples"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def label(path):
    return path.relative_to(ROOT).as_posix()


def blocks(page):
    """The Python blocks of a page, compiled so that a traceback gives the page's own lines."""
    text = page.read_text("utf-8")
    return [
        compile("\n" * text.count("\n", 0, found.start(2)) + found[2], str(page), "exec")
        for found in FENCE.finditer(text)
        if found[1] == "python"
    ]


@cache
def run_of(example):
    return pf.simulate(pf.load(FOLDER / f"{example}.py"))


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=label)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    for block in blocks(page):
        exec(block, vars(module))


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_the_links_of_a_page_resolve(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        if not re.match(r"\w+:", link):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(link)
    assert not broken


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.py")), ids=label)
def test_an_example_runs_and_keeps_its_ledger(path):
    model, result = pf.load(path), run_of(path.stem)
    check_energy(result)
    assert model.plot
    assert all(np.ptp(result[name]) > 0 for name in model.plot)


def test_the_gallery_shows_every_example_and_report():
    gallery = prose(ROOT / "docs" / "gallery.md")
    shown = re.findall(r"^\| \[.*?\]\((.*?)\).*!\[", gallery, re.MULTILINE)
    reports = [path for path in (ROOT / "docs" / "reports").glob("*.md") if path.stem != "README"]
    assert {ROOT / "docs" / link for link in shown} == {*FOLDER.glob("*.py"), *reports}


def test_the_quarter_car_starts_settled_and_stays_on_the_road_at_a_crawl():
    slow = pf.simulate(pf.load(FOLDER / "quarter_car.py"), 60.0, parameters={"speed": 0.05})
    assert slow["tyre.force"] == pytest.approx(-340 * 9.81, rel=1e-2)
    assert slow["body.x"].max() == pytest.approx(0.08, rel=1e-2)  # it follows the bump


def test_the_rocker_of_the_four_bar_swings_between_its_toggle_positions():
    result = pf.simulate(pf.load(FOLDER / "four_bar.py"), t_eval=np.linspace(0, 4, 20001))
    reach = np.array([0.4 + 0.1, 0.4 - 0.1])  # with the crank and the coupler in line
    angles = np.arccos((0.4**2 + 0.3**2 - reach**2) / (2 * 0.4 * 0.3))
    assert np.ptp(result["pivot.angle"]) == pytest.approx(np.ptp(angles), abs=1e-6)


def test_the_cardan_shaft_has_the_speed_ratio_of_a_hooke_joint():
    result, bend = run_of("cardan_shaft"), np.radians(30)
    ratio = np.cos(bend) / (1 - np.sin(bend) ** 2 * np.sin(result["input.angle"]) ** 2)
    assert result["output.speed"] == pytest.approx(ratio * result["input.speed"], abs=1e-6)


def test_the_follower_leaves_the_cam_where_its_force_would_turn_negative():
    def lift(angle):
        return np.sqrt(0.04**2 - (0.008 * np.sin(angle)) ** 2) - 0.008 * np.cos(angle) - 0.032

    def force(angle, h=1e-4):
        curvature = (lift(angle + h) - 2 * lift(angle) + lift(angle - h)) / h**2
        return 0.3 * (speed**2 * curvature + 9.81) + 2000 * lift(angle) + 20

    speed, events = 60 * np.pi, run_of("cam").events
    release = next(event.t for event in events if event.kind == "release")
    assert speed * release == pytest.approx(brentq(force, 0, 3), abs=1e-5)  # the spline's curvature


def test_the_geneva_wheel_follows_its_pin_but_for_the_play():
    result, arm = run_of("geneva"), 0.1 / np.sqrt(2)
    t = np.linspace(0.4, 0.6, 21)  # while the pin pushes one wall
    x, y = 0.1 + arm * np.cos(2 * np.pi * t), -arm * np.sin(2 * np.pi * t)
    exact = -np.pi / 4 - np.arctan2(y, x) + np.arcsin(2e-5 / np.hypot(x, y))
    assert result.at(t)["index.angle"] == pytest.approx(exact, abs=1e-8)
    assert np.diff(result.at([1, 2])["index.angle"]) == pytest.approx(-np.pi / 2, abs=1e-8)
