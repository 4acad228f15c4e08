"""What every study must satisfy, whatever its report."""

from pathlib import Path

import attrs
import pytest

from physfw.models.studies.published import Published
from physfw.models.studies.report_page import summary
from physfw.models.studies.reproduction import Study, StudyRun

COUNTS = Path(__file__).parents[2] / "docs" / "reports" / "README.md"


def _sound(study):
    assert [row for row in study.rows if row.status == "differs"] == []
    assert all(row.reason for row in study.rows if row.status not in ("agrees", "checked"))
    listed = [row for row in study.rows if row.known]
    assert len(listed) == len(study.misses)
    assert [row for row in listed if attrs.evolve(row, known=None).status != "differs"] == []
    (counts,) = summary([StudyRun(study)])
    assert f"| {' | '.join(counts)} |" in COUNTS.read_text("utf-8")

    # No printed number can be corrupted unnoticed, whether it agrees or is excused.
    again = Study(study.model, "", "")
    for row in study.rows:
        if abs(row.published) >= 0 and abs(row.computed) >= 0:  # neither is NaN
            wrong = row.published + 3 * row.tolerance + 2 * abs(row.computed - row.published) + 1e-9
            cell = Published(row.source, row.quantity.split(" [")[0], wrong, at=row.at)
            again.compare(cell, row.computed, by="model", atol=row.tolerance, note="As it was.")
    assert {row.status for row in again.rows} == {"differs"}
    return study


@pytest.fixture(scope="session")
def sound():
    """No row differs, each can fail, each listed miss is one, and the manual has their counts."""
    return _sound
