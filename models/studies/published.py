"""The numbers that the reports printed, in their own units and with their last printed digit."""

import csv
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from physfw.arrays import BoolArray, FloatArray
from physfw.errors import UnknownName, unknown
from physfw.io.cells import Sheet, read_cells
from physfw.io.headers import split_header
from physfw.model.units import in_si

DATA = Path(__file__).parents[1] / "data"


def _numbers(values: ArrayLike) -> FloatArray:
    """An array, or for one number a numpy scalar, which serves as a float too."""
    return np.asarray(values, float)[()]


def _texts(values: ArrayLike) -> NDArray[np.str_]:
    return np.asarray(values, str)


@attrs.frozen(eq=False)
class Published:
    """One number, or one column of a table, which can be indexed like an array.

    `value` is in `unit`, and NaN where the scan cannot be read. `digit` is the worth of its last
    printed digit. `at` names the row of each cell.
    """

    source: str
    quantity: str
    value: FloatArray = attrs.field(converter=_numbers)
    unit: str = "1"
    digit: FloatArray = attrs.field(default=0.0, converter=_numbers)
    at: NDArray[np.str_] = attrs.field(default="", converter=_texts)

    @property
    def si(self) -> FloatArray:
        """The value in SI units, radians and kelvin."""
        return in_si(self.value, self.unit)[0]

    def __getitem__(self, rows: int | slice | list[int] | BoolArray) -> "Published":
        value, digit, at = np.broadcast_arrays(self.value, self.digit, self.at)
        return attrs.evolve(self, value=value[rows], digit=digit[rows], at=at[rows])


class Printed(dict[str, Published]):
    """What a report printed, by quantity."""

    def __missing__(self, name: str) -> Published:
        raise UnknownName(unknown("published quantity", name, self))


def table(model: str, name: str, by: str | Sequence[str] = ()) -> Printed:
    """The columns of a report's table. Those in `by`, or else the first, name the rows."""
    sheet = _read(model, name)
    source = re.split(r"[,:]", sheet.comments[2].removeprefix("# "))[0]
    units = dict(map(split_header, sheet.headers))
    cells = dict(zip(units, zip(*(row.cells for row in sheet.rows), strict=True), strict=True))
    keys = [by] if isinstance(by, str) else by or list(units)[:1]
    if wrong := [key for key in keys if key not in units]:
        raise UnknownName(*(unknown("column", key, units) for key in wrong))
    at = [", ".join(f"{k} = {cells[k][n]}" for k in keys) for n in range(len(sheet.rows))]
    columns = Printed()
    for quantity, unit in units.items():
        value, digit = np.array([_number(cell) for cell in cells[quantity]]).T
        columns[quantity] = Published(source, quantity, value, unit or "1", digit, at)
    return columns


def values(model: str) -> Printed:
    """The single numbers that a report states, by quantity."""
    found = Printed()
    for _, (source, quantity, text, unit) in _read(model, "values").rows:
        value, digit = _number(text)
        found[quantity] = Published(source, quantity, value, unit, digit)
    return found


@attrs.frozen
class KnownMiss:
    """A printed number that is not met, and why. It excuses that `printed` value and no other.

    `expected` is the corrected value of an "erratum", from a calculation apart from the model. With
    "lost inputs" it is what the model gives from the assumed ones. A number "left out" has none.
    """

    printed: float = attrs.field(converter=float)
    status: str = attrs.field(
        validator=attrs.validators.in_(("erratum", "lost inputs", "left out"))
    )
    expected: float
    reason: str = attrs.field(validator=attrs.validators.min_len(1))


Cell = tuple[str, str, str]  # a printed number's source, quantity and row


def known_misses(model: str) -> dict[Cell, KnownMiss]:
    """The list in a report's misses.csv, where an empty reason repeats the one above."""
    path = DATA / model / "misses.csv"
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    found, reason = {}, ""
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        reason, expected = row["reason"] or reason, _number(row["expected"])[0]
        miss = KnownMiss(row["printed"], row["status"], expected, reason)
        found[row["source"], row["quantity"], row["at"]] = miss
    return found


def _number(text: str) -> tuple[float, float]:
    if not text:
        return np.nan, np.nan
    return float(text), 10.0 ** int(Decimal(text).as_tuple().exponent)


def _read(model: str, name: str) -> Sheet:
    """The cells as text, which unlike numbers shows the last printed digit."""
    folder = _child(DATA, model, "report")
    return read_cells(_child(folder, name, "table"))


def _child(folder: Path, name: str, kind: str) -> Path:
    children = {entry.stem: entry for entry in folder.iterdir()}
    if name not in children:
        raise UnknownName(unknown(kind, name, sorted(children)))
    return children[name]
