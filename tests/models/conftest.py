"""What every study must satisfy, whatever its report."""

import attrs
import pytest

from physfw.models.studies.published import Published
from physfw.models.studies.reproduction import Study


def _sound(study):
    assert [row for row in study.rows if row.status == "differs"] == []
    assert all(row.reason for row in study.rows if row.status not in ("agrees", "checked"))
    listed = [row for row in study.rows if row.known]
    assert len(listed) == len(study.misses)
    assert [row for row in listed if attrs.evolve(row, known=None).status != "differs"] == []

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
    """Asserts that no row differs, that each listed miss is one, and that each row can fail."""
    return _sound
