"""Columns of measured numbers, from files as people and spreadsheets save them."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from physfw.arrays import FloatArray
from physfw.errors import ModelError, UnknownName, unknown
from physfw.files import FilePath
from physfw.io.cells import MISSING, Sheet, decimal_marks, read_cells, split_header
from physfw.model.units import in_si

_AMBIGUOUS_UNITS = {"C": "degC or coulomb", "F": "degF or farad"}
_AMBIGUOUS_UNITS |= {"Mm": "mm or megameter", "Ms": "ms or megasecond"}  # as title case leaves them


class Data(Mapping[str, FloatArray]):
    """Read-only arrays in SI by column name, with NaN for empty cells.

    `units` holds each column's SI unit, or None if its header states none. `lines` holds the line
    of each row, and `skipped` says why a column of the file is not among them.
    """

    def __init__(self, source: str, lines: list[int]) -> None:
        self.source, self.lines = source, lines
        self.units: dict[str, str | None] = {}
        self.skipped: dict[str, str] = {}
        self._columns: dict[str, FloatArray] = {}
        self._written: dict[str, FloatArray] = {}

    def raw(self, name: str) -> FloatArray:
        """A column's numbers as written, in the unit of its header."""
        return self._column(self._written, name)

    def __getitem__(self, name: str) -> FloatArray:
        return self._column(self._columns, name)

    def _column(self, columns: dict[str, FloatArray], name: str) -> FloatArray:
        if name not in columns:
            why = self.skipped.get(name) or f"{self.source}: {unknown('column', name, self)}"
            raise UnknownName(why)
        columns[name].flags.writeable = False
        return columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"<Data of {self.source}: {len(self.lines)} rows of {', '.join(self)}>"


class _Column(NamedTuple):
    """The line and the text of each cell, and the decimal marks with which it is a number."""

    lines: list[int]
    cells: list[str]
    marks: list[str]


def read_data(path: FilePath, *, encoding: str | None = None, decimal: str | None = None) -> Data:
    """Read columns under headers such as `x [mm]` or `x (mm)`, and convert them to SI.

    The encoding, the delimiter and the decimal mark are found from the file. Titles, empty rows
    and lines that start with # are passed over. Without a header the columns are "1", "2", ...
    """
    if decimal not in (None, ".", ","):
        raise ModelError(f"decimal is {decimal!r}; give '.' or ','.")
    try:
        return _convert(str(path), read_cells(path, encoding), decimal)
    except ValueError as error:
        raise ModelError(f"{path}, {error}.") from None


def column_in_si(values: FloatArray, unit: str | None) -> tuple[FloatArray, str | None]:
    """An array in a unit as an array in SI, with the name of the SI unit."""
    if unit is None:
        return values, None
    if match := re.search(r"\bM[ms](?![a-z])|^[CF]$", unit):
        raise ValueError(f"the unit {match[0]!r} is ambiguous; write {_AMBIGUOUS_UNITS[match[0]]}")
    return in_si(values, "1" if unit == "-" else unit)


def _convert(source: str, sheet: Sheet, decimal: str | None) -> Data:
    """The columns of numbers in SI. Those of text are noted, and those of nothing left out."""
    data = Data(source, [row.line for row in sheet.rows])
    columns = _columns(sheet, data.lines)
    certain = {marks for column in columns for marks in column.marks if len(marks) == 1}
    slashes = all("/" in header for header in sheet.headers if header)
    for j, (header, column) in enumerate(zip(sheet.headers, columns, strict=True)):
        name, unit = split_header(header or str(j + 1), slashes)
        if why := _why_text(column, name):
            data.skipped[name] = (
                f"{source}, {why}; give plain numbers, with the unit in the header."
            )
        elif any(column.marks) or (header and not header.isdigit()):
            _check_name(data, name, unit)
            mark = _decimal_mark(column, certain, sheet.delimiter, decimal)
            written = data._written[name] = _numbers(column, name, mark)
            try:
                data._columns[name], data.units[name] = column_in_si(written, unit)
            except ValueError as error:
                where = f"the header {header!r} above line {data.lines[0]}"
                raise ValueError(f"{where}: {error}") from None
    return data


def _columns(sheet: Sheet, lines: list[int]) -> list[_Column]:
    """A column for each header. A row with too few or too many cells is refused."""
    columns = []
    for j in range(len(sheet.headers)):
        cells = [row.cells[j] if j < len(row.cells) else "" for row in sheet.rows]
        columns.append(_Column(lines, cells, list(map(decimal_marks, cells))))
    fewest = max((j + 1 for j, column in enumerate(columns) if any(column.marks)), default=1)
    named = max((j + 1 for j, header in enumerate(sheet.headers) if header), default=0)
    # A comma in a number pushes the cells after it along, even if the last of them is empty.
    most = max(len(columns), min(len(row.cells) for row in sheet.rows))
    commas = sheet.delimiter == ","
    for line, cells in sheet.rows:
        if len(cells) < fewest or any(cells[named:]) or (commas and len(cells) > most):
            hint = " (a decimal comma splits a number in two)" * commas
            raise ValueError(
                f"line {line}: there are {len(cells)} cells for {named} columns{hint}; "
                "correct the line, or start it with #"
            )
    return columns


def _why_text(column: _Column, name: str) -> str:
    """Why a column counts as text, or "". Text among as many numbers is a fault, and refused."""
    rows = zip(*column, strict=True)
    words = [(line, cell) for line, cell, ok in rows if not ok and cell.lower() not in MISSING]
    if not words:
        return ""
    why = f"line {words[0][0]}: {words[0][1]!r} under {name!r} is not a number"
    if len(words) <= sum(map(bool, column.marks)):
        raise ValueError(f"{why}; correct it, empty the cell, or start the line with #")
    return why


def _check_name(data: Data, name: str, unit: str | None) -> None:
    if name in data:
        raise ValueError(f"above line {data.lines[0]}: two columns are {name!r}; rename one")
    if unit is None and re.search(r" \(.*\)$", name):
        raise ValueError(
            f"above line {data.lines[0]}: {name!r} ends in no known unit; correct it, or add "
            "the unit in square brackets, as in [mm] or [1]"
        )


def _numbers(column: _Column, name: str, mark: str) -> FloatArray:
    """The cells as numbers with this decimal mark, and NaN where they are missing."""
    plain = str.maketrans(f"{mark}dD", ".ee", " '\u2019" + ".,".replace(mark, ""))
    rows = zip(*column, strict=True)
    values = np.array([float(cell.translate(plain)) if ok else np.nan for _, cell, ok in rows])
    if np.isinf(values).any():
        i = np.isinf(values).argmax()
        raise ValueError(
            f"line {column.lines[i]}: {column.cells[i]!r} under {name!r} is not finite; "
            "correct it, or empty the cell"
        )
    return values


def _decimal_mark(column: _Column, certain: set[str], delimiter: str, given: str | None) -> str:
    """A column's decimal mark: the given one, or that of a cell that can be read only one way.

    `certain` holds the marks of such cells in the whole file.
    """
    sure: dict[str, tuple[int, str]] = {}
    for line, cell, marks in zip(*column, strict=True):
        if len(marks) == 1:
            sure.setdefault(marks, (line, cell))
    if given and (wrong := sure.get(".,".replace(given, ""))):
        raise ValueError(f"line {wrong[0]}: {wrong[1]!r} does not have the decimal mark {given!r}")
    if len(sure) == 2:
        (a, first), (b, second) = sorted(sure.values())
        raise ValueError(
            f"line {b}: {second!r} has another decimal mark than {first!r} on line {a}; "
            "use one throughout"
        )
    return given or next(iter(sure), "") or _assumed_mark(column, certain, delimiter)


def _assumed_mark(column: _Column, certain: set[str], delimiter: str) -> str:
    """The mark of a column in which each number, such as 1.250, can be read both ways."""
    # Other columns can vouch for decimals but not for thousands: they may be another instrument's.
    mark = next(iter(certain)) if len(certain) == 1 else ""
    whole = any(re.fullmatch(r"[-+]?\d{1,3}", cell) for cell in column.cells)  # 500, then 1.000
    doubtful = ",." if delimiter == ";" or certain or (delimiter != "," and whole) else ","
    for line, cell in zip(column.lines, column.cells, strict=True):
        if any(sign in cell for sign in doubtful if sign != mark):
            raise ValueError(
                f"line {line}: {cell!r} is ambiguous, as its mark may set off decimals or "
                "thousands; give decimal=',' or decimal='.'"
            )
    return mark or "."
