"""A row's status follows from its numbers."""

import numpy as np
import pytest

from physfw.errors import ModelError
from physfw.models.studies.published import KnownMiss, Published, table
from physfw.models.studies.reproduction import Study

SEVENTY = Published("Section 8", "cycles", 70.0, digit=1.0)
WRONG = {"listed": KnownMiss(70, "erratum", 228, "The rule is that for viscous damping.")}
LOST = {"listed": KnownMiss(70, "lost inputs", 90, "The drawing is lost.")}
MISREAD = {"listed": KnownMiss(70, "left out", np.nan, "It breaks the run of its column.")}


def rows(published, computed, listed=None, **options):
    study = Study("model", "Author", "Title", misses={("Section 8", "cycles", ""): listed})
    study.compare(published, computed, **{"by": "model", "note": "Why."} | options)
    return study.rows


@pytest.mark.parametrize(
    ("computed", "options", "status"),
    [
        (71, {}, "agrees"),
        (71.1, {}, "differs"),
        (70.1, {"digits": 0}, "differs"),
        (78, {"rtol": 0.1}, "agrees"),
        (78.1, {"rtol": 0.1}, "differs"),
        (67, {"atol": 2}, "agrees"),
        (np.nan, {}, "differs"),
        (np.inf, {"rtol": 0.1}, "differs"),
        (70.5, {"calibrated": True}, "calibrated"),
        (75, {"calibrated": True}, "differs"),
        (228.4, WRONG, "erratum"),
        (150, WRONG, "differs"),
        (70, WRONG, "differs"),  # to repeat the report's error is no agreement
        (np.nan, WRONG, "differs"),
        (228, {"listed": KnownMiss(70, "erratum", np.nan, "No value.")}, "differs"),
        (228, {"listed": KnownMiss(71, "erratum", 228, "Another number.")}, "differs"),
        (91, LOST, "lost inputs"),
        (93, LOST, "differs"),
        (70, LOST, "differs"),
        (5, MISREAD, "left out"),
        (70.5, {"again": "by hand"}, "checked"),
        (228, WRONG | {"again": "by hand"}, "differs"),
    ],
)
def test_status(computed, options, status):
    assert [row.status for row in rows(SEVENTY, computed, **options)] == [status]


@pytest.mark.parametrize(
    ("published", "computed", "options", "message"),
    [
        (SEVENTY, 228, {"rtol": 3, "note": ""}, "needs a note"),
        (SEVENTY, 0, {"atol": np.inf}, "finite"),
        (SEVENTY, 70, {"atol": -2}, "not negative"),
        (SEVENTY, [70, 70], {}, "shape"),
        (Published("Table 1", "x", np.array([1.0, 2.0])), 1, {}, "shape"),
        (Published("Table 1", "x", np.nan), 1, {}, "no legible"),
    ],
)
def test_a_comparison_that_could_not_fail_is_refused(published, computed, options, message):
    with pytest.raises(ModelError, match=message):
        rows(published, computed, **options)


def test_a_listed_miss_needs_its_reason():
    with pytest.raises(ValueError, match="reason"):
        KnownMiss(70, "erratum", 228, "")


def test_a_printed_number_counts_once():
    study = Study("model", "Author", "Title")
    study.compare(SEVENTY, 70, by="model")
    with pytest.raises(ModelError, match="counted already"):
        study.compare(SEVENTY, 70, by="closed form")
    study.compare(SEVENTY, 70, by="closed form", again="by hand")
    study.check("period", 2, 2.5, "By hand.", rtol=0.1)
    assert [(row.record()["published"], row.status) for row in study.rows] == [
        (70, "agrees"),
        (None, "checked"),
        (None, "differs"),
    ]


def test_a_column_gives_a_row_for_each_cell():
    moment = table("film_loop", "table1")["moment"][:5]
    found = rows(moment, [3.2575, 4.6, 0, 0, 7.271])
    assert [(row.at, row.status) for row in found] == [
        ("R = 1.070", "agrees"),
        ("R = 1.140", "differs"),
        ("R = 1.210", "left out"),
        ("R = 1.280", "left out"),
        ("R = 1.421", "agrees"),
    ]


def test_si_values_are_shown_in_the_reports_unit():
    (row,) = rows(table("washer", "table1", by=("K", "N"))["P"][4], 282.7, si=True, note="Why.")
    assert row.record() == {
        "model": "model",
        "source": "Table 1",
        "quantity": "P [hp] at K = 112.0, N = 16.0",
        "published": 0.3791,
        "expected": 0.3791,
        "computed_by": "model",
        "computed": pytest.approx(282.7 / 745.69987),
        "tolerance": pytest.approx(1e-4),
        "status": "agrees",
        "note": "Why.",
    }
