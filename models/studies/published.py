"""The numbers that the reports printed, in their own units and with their last printed digit."""

import csv
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from importlib.resources import files
from typing import Any

import attrs
import numpy as np

from physfw.errors import UnknownName, unknown
from physfw.model.units import in_si


@attrs.frozen(eq=False)
class Published:
    """One number, or one column of a table, which can be indexed like an array.

    `value` is in `unit`, and NaN where the scan cannot be read. `digit` is the worth of its last
    printed digit. `at` names the row of each cell.
    """

    source: str
    quantity: str
    value: Any
    unit: str = "1"
    digit: Any = 0.0
    at: Any = ""

    @property
    def si(self) -> Any:
        """The value in SI units, radians and kelvin."""
        return in_si(self.value, self.unit)[0]

    def __getitem__(self, rows: Any) -> "Published":
        value, digit, at = np.broadcast_arrays(self.value, self.digit, self.at)
        return attrs.evolve(self, value=value[rows], digit=digit[rows], at=at[rows])


class _ByName(dict[str, Published]):
    def __missing__(self, name: str) -> Published:
        raise UnknownName(unknown("published quantity", name, self))


def table(model: str, name: str, by: str | Sequence[str] = ()) -> dict[str, Published]:
    """The columns of a report's table. Those in `by`, or else the first, name the rows."""
    comments, (header, *rows) = _read(model, name)
    source = re.split(r"[,:]", comments[1])[0]
    units = dict(cell.removesuffix("]").split(" [") for cell in header)
    cells = dict(zip(units, zip(*rows, strict=True), strict=True))
    keys = [by] if isinstance(by, str) else by or list(units)[:1]
    if wrong := [key for key in keys if key not in units]:
        raise UnknownName(*(unknown("column", key, units) for key in wrong))
    at = np.array([", ".join(f"{k} = {cells[k][n]}" for k in keys) for n in range(len(rows))])
    columns = _ByName()
    for quantity, unit in units.items():
        value, digit = np.array([_number(cell) for cell in cells[quantity]]).T
        columns[quantity] = Published(source, quantity, value, unit, digit, at)
    return columns


def values(model: str) -> dict[str, Published]:
    """The single numbers that a report states, by quantity."""
    _, (_, *rows) = _read(model, "values")
    found = _ByName()
    for source, quantity, text, unit in rows:
        value, digit = _number(text)
        found[quantity] = Published(source, quantity, value, unit, digit)
    return found


def _number(text: str) -> tuple[float, float]:
    if not text:
        return np.nan, np.nan
    return float(text), 10.0 ** int(Decimal(text).as_tuple().exponent)


def _read(model: str, name: str) -> tuple[list[str], list[list[str]]]:
    folder = _child(files("physfw.models") / "data", model, "report")
    lines = _child(folder, name, "table").read_text(encoding="utf-8").splitlines()
    comments = [line.removeprefix("# ") for line in lines if line.startswith("#")]
    return comments, list(csv.reader(line for line in lines if not line.startswith("#")))


def _child(folder: Any, name: str, kind: str) -> Any:
    entries: Iterable[Any] = folder.iterdir()
    children = {entry.name.removesuffix(".csv"): entry for entry in entries}
    if name not in children:
        raise UnknownName(unknown(kind, name, sorted(children)))
    return children[name]
