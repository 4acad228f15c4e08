"""One row of a study: a number that a report printed, or a check of our own, and its verdict."""

import math
from typing import Literal

import attrs

from physfw.errors import ModelError
from physfw.models.studies.published import KnownMiss

# The component model through a general analysis; a formula or solver of the study's own; or a
# value that is read back from what was prescribed.
ComputedBy = Literal["model", "closed form", "input"]

STATUSES = {
    "agrees": "within the tolerance of the printed number",
    "calibrated": "likewise, but inputs were fitted to that number",
    "erratum": "the report is wrong, and the listed correction is met",
    "lost inputs": "a listed miss, where inputs that the report has lost are assumed",
    "left out": "illegible, misread by the scan or not modelled, and so not judged",
    "checked": "meets our own calculation, or a number that is already counted",
    "differs": "anything else",
}
# A listed miss that moves by more than this share of itself is another miss, and differs.
DRIFT = 0.1


@attrs.frozen
class Comparison:
    """`computed` against `reference`, within the absolute `tolerance`.

    The reference is a printed number, NaN if illegible. In a `check` it is not counted as one.
    """

    model: str
    source: str
    quantity: str
    reference: float
    computed: float
    tolerance: float
    computed_by: ComputedBy
    at: str = ""
    note: str = ""
    calibrated: bool = False
    check: bool = False
    known: KnownMiss | None = None

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.tolerance < math.inf:
            raise ModelError(
                f"{self.source}, {self.quantity}: the tolerance must be finite and not negative."
            )

    @property
    def published(self) -> float:
        """The printed number that this row counts, or NaN."""
        return math.nan if self.check else self.reference

    @property
    def expected(self) -> float:
        """What the computed value has to be: the reference, unless a miss is listed."""
        return self.known.expected if self.known else self.reference

    @property
    def miss(self) -> float:
        """The distance from the expected value."""
        return abs(self.computed - self.expected)

    @property
    def status(self) -> str:
        """One of `STATUSES`. It follows from the numbers, and NaN meets no tolerance."""
        if self.check:
            return "checked" if self.miss <= self.tolerance else "differs"
        if math.isnan(self.reference) or (self.known and self.known.status == "left out"):
            return "left out"
        allowed = self.tolerance
        if self.known and self.known.status == "lost inputs":
            allowed = max(allowed, DRIFT * abs(self.expected - self.reference))
        if not self.miss <= allowed:
            return "differs"
        if self.known:
            return self.known.status
        return "calibrated" if self.calibrated else "agrees"

    @property
    def label(self) -> str:
        """The quantity, and the table's row if it comes from one."""
        return f"{self.quantity} at {self.at}" if self.at else self.quantity

    @property
    def reason(self) -> str:
        """Why a listed number is missed, or else the note."""
        return self.known.reason if self.known else self.note

    def record(self) -> dict[str, str | float | None]:
        """The row as JSON holds it, where a number that is not finite is null."""
        keys = "published", "expected", "computed", "tolerance"
        numbers = {key: getattr(self, key) for key in keys}
        correction = f" Corrected value: {self.expected:.7g}." * (self.status == "erratum")
        return {
            "model": self.model,
            "source": self.source,
            "quantity": self.label,
            **{key: number if math.isfinite(number) else None for key, number in numbers.items()},
            "computed_by": self.computed_by,
            "status": self.status,
            "note": self.reason + correction,
        }
