"""From rows of text to columns of numbers, a block of lines at a time.

What a cell such as 1.250 means can depend on any other cell of the file. So each column gathers
the evidence while it takes such marks as decimal, and the few files that prove this wrong are read
again. Plain numbers are parsed by NumPy, by whole blocks or else by columns, and others cell by
cell, all with one result.
"""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from typing import NamedTuple, TypeVar

import numpy as np

from physfw.arrays import FloatArray
from physfw.io.cells import MISSING, QUANTITY, decimal_marks, split_quantity, split_rows
from physfw.io.headers import column_in_si
from physfw.io.text import TextFile
from physfw.model.units import check_unit, convert

_Table = TypeVar("_Table")
_Cell = tuple[int, str]  # a line, and the text of a cell in it
_Lines = list[Sequence[int]]  # the line of each row, block by block
# The first line with each number of cells, apart for rows that have one beyond the headers.
_Shapes = dict[tuple[int, bool], int]

# In the plain numbers of a column, joined by bars: one with a mark that can only be decimal, one
# with any mark, and a whole number below 1000.
_SURE = re.compile(r"\|(?! *[-+]?[1-9]\d{0,2}[.,]\d{3}(?:[eE][-+]?\d+)? *\|)([^|.,]*+[.,][^|]*)")
_MARKED = re.compile(r"\|([^|.,]*+[.,][^|]*)")
_WHOLE = re.compile(r"\| *[-+]?\d{1,3} *\|")
_ONES = str.maketrans("023456789", "1" * 9)
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}dD", ".ee", " '\u2019" + other) for mark, other in (".,", ",.")
}


@dataclass
class Column:
    """Numbers as written, in `unit`. `fault` says why there are none."""

    name: str
    unit: str | None
    values: FloatArray
    fault: str = ""
    infinite: str = ""  # the first cell that is too large, for a message


class Record(NamedTuple):
    """The columns of a file, with the line of each row, block by block."""

    columns: list[Column]
    lines: _Lines

    def line(self, row: int) -> int:
        return next(islice(chain(*self.lines), row, None))


@dataclass
class ColumnLayout:
    """Where a table stands in a file, and how its cells are written."""

    headers: Sequence[tuple[str, str | None] | None]  # name and unit; None passes a column over
    spans: list[range]  # of lines
    delimiter: str
    decimal: str | None
    spare: int = 0  # empty cells after the last header, which the rows may have too
    ragged: bool = False  # whether a row may end early, as it does where a channel has ended
    clean: Callable[[str], str] = str  # rewrites a block of lines before it is split


def choose(tables: Mapping[str, _Table], name: str | None) -> _Table:
    """The table of this name, or the only one."""
    if name is None and len(tables) == 1:
        return next(iter(tables.values()))
    if name is None or name not in tables:
        raise ValueError(f"the file holds {', '.join(map(repr, tables))}; name one as table=")
    return tables[name]


class _Reader:
    """The numbers of one column so far, and what its cells have shown of how it is written."""

    def __init__(self, name: str, unit: str | None, mark: str | None) -> None:
        self.name, self.unit, self.mark = name, unit, mark
        self.values = array("d")
        self.numbers = self.words = 0  # cells with a unit count as words
        self.first_word: _Cell = 0, ""
        self.sure: dict[str, _Cell] = {}  # the first cell that proves each mark to be decimal
        self.doubtful: dict[str, _Cell] = {}  # the first in which it may set off thousands
        self.infinite = ""
        self.whole = False  # whether there is a whole number below 1000
        self.rows_in: dict[str, array[int]] = defaultdict(lambda: array("q"))  # by a cell's unit

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        if not (self._add_plain(cells, lines) or self._add_words(cells, lines)):
            for line, cell in zip(lines, cells, strict=True):
                self.values.append(self._number(line, cell.strip()))

    def extend(self, values: FloatArray) -> None:
        self.values.frombytes(values.tobytes())
        self.numbers += len(values) - int(np.isnan(values).sum())

    def _add_plain(self, cells: Sequence[str], lines: Sequence[int]) -> bool:
        """Add the cells at once if each is empty, NaN or a number with no groups of digits."""
        joined = f"|{'|'.join(cells)}|"
        mark = self.mark or ("," if "," in joined else ".")
        if ".,".replace(mark, "") in joined:
            return False
        # A last cell of 0 keeps a lone blank cell from being passed over as an empty line.
        row = _parsed([_filled(joined, "|")[1:].replace(",", ".") + "0"], "|")
        if row is None or row.size != len(cells) + 1:
            return False
        self.extend(row[0, :-1])
        if mark not in self.sure:
            self.whole = self.whole or bool(_WHOLE.search(joined))
            for found, pattern in (self.sure, _SURE), (self.doubtful, _MARKED):
                if mark in joined and (match := pattern.search(joined)):
                    line = lines[joined.count("|", 0, match.start())]
                    found.setdefault(mark, (line, match[1].strip()))
        return True

    def _add_words(self, cells: Sequence[str], lines: Sequence[int]) -> bool:
        """Add the cells at once if all are text. Dates and the like differ only in their digits."""
        forms = set("\n".join(cells).translate(_ONES).split("\n"))
        for form in map(str.strip, forms):
            if form.lower() in MISSING or decimal_marks(form) or QUANTITY.fullmatch(form):
                return False
        self.first_word = self.first_word if self.words else (lines[0], cells[0].strip())
        self.words += len(cells)
        self.extend(np.full(len(cells), np.nan))
        return True

    def _number(self, line: int, cell: str) -> float:
        if cell.lower() in MISSING:
            return np.nan
        if marks := decimal_marks(cell):
            self.numbers += 1
        else:
            self.first_word = self.first_word if self.words else (line, cell)
            self.words += 1
            cell, unit = split_quantity(cell)
            if not unit:
                return np.nan
            self.rows_in[unit].append(len(self.values))
            marks = decimal_marks(cell)
        if len(marks) == 1:
            mark = marks
            self.sure.setdefault(mark, (line, cell))
        elif mark := "," * ("," in cell) or "." * ("." in cell):
            self.doubtful.setdefault(mark, (line, cell))
            mark = self.mark or mark
        else:
            self.whole = self.whole or bool(_WHOLE.match(f"|{cell}|"))
        if math.isinf(value := float(cell.translate(_TO_PYTHON[mark or "."]))):
            self.infinite = self.infinite or cell
        return value

    def why_text(self) -> str:
        """Why the column counts as text, or "". Text among as many numbers is refused."""
        quantities = sum(map(len, self.rows_in.values()))
        if not self.words or (quantities == self.words and (self.unit or not self.numbers)):
            return ""
        why = f"line {self.first_word[0]}: {self.first_word[1]!r} under {self.name!r}"
        if self.words <= self.numbers:
            raise ValueError(
                f"{why} is not a number; correct it, empty the cell, or start the line with #"
            )
        if quantities:
            return f"{why} has a unit, but not every cell is a number with one; correct the others"
        return f"{why} is not a number; give plain numbers, with the unit in the header"

    def decimal_mark(self, certain: set[str], delimiter: str) -> str:
        """The given mark, or that of a cell that can be read only one way.

        `certain` holds the marks of such cells in the whole file.
        """
        if self.mark and (wrong := self.sure.get(".,".replace(self.mark, ""))):
            raise ValueError(
                f"line {wrong[0]}: {wrong[1]!r} does not have the decimal mark {self.mark!r}"
            )
        if len(self.sure) == 2:
            (a, first), (b, second) = sorted(self.sure.values())
            raise ValueError(
                f"line {b}: {second!r} has another decimal mark than {first!r} on line {a}; "
                "use one throughout"
            )
        return self.mark or next(iter(self.sure), "") or self._assumed_mark(certain, delimiter)

    def _assumed_mark(self, certain: set[str], delimiter: str) -> str:
        """The mark of a column in which each number, such as 1.250, can be read both ways."""
        # Other columns can vouch for decimals but not for thousands: they may be another device's.
        mark = next(iter(certain)) if len(certain) == 1 else ""
        grouped = delimiter != "," and self.whole  # 500, then 1.000
        signs = ",." if delimiter == ";" or certain or grouped else ","
        for line, cell in sorted(self.doubtful[s] for s in {*signs} & {*self.doubtful} - {mark}):
            raise ValueError(
                f"line {line}: {cell!r} is ambiguous, as its mark may set off decimals or "
                "thousands; give decimal=',' or decimal='.'"
            )
        return mark or "."

    def column(self) -> Column:
        """The numbers in the unit of the header, or else in that of the first cell."""
        values = np.frombuffer(self.values)
        if why := self.why_text():
            return Column(self.name, None, values, why)
        unit = self.unit or next(iter(self.rows_in), None)
        try:
            for other, rows in self.rows_in.items():
                in_si, name = column_in_si(values[rows], other)
                if unit and other != unit:
                    check_unit(name, column_in_si(values[:0], unit)[1])
                    values[rows] = convert(in_si, name, unit)
        except ValueError as error:
            where = f"from line {self.first_word[0]}, a cell in {other!r} under {self.name!r}"
            if self.numbers:
                raise ValueError(f"{where}: {error}") from None
            return Column(self.name, None, values, f"{where}: {error}")
        return Column(self.name, unit, values, infinite=self.infinite)


def read_columns(text: TextFile, layout: ColumnLayout, fast: bool = True) -> Record:
    """A column for each header that is not None. A fault is a ValueError that names the line.

    If `fast`, blocks of plain numbers give no evidence once the file has shown its decimal mark. A
    file that turns out to have the other mark too is read again.
    """
    readers = {j: _Reader(*pair, layout.decimal) for j, pair in enumerate(layout.headers) if pair}
    lines = _read(text, layout, readers, fast)
    certain = {mark for reader in readers.values() for mark in reader.sure}
    seen = certain.union(*(reader.doubtful for reader in readers.values()))
    if fast and not layout.decimal and seen - {_evident_mark(layout, readers)}:
        return read_columns(text, layout, fast=False)
    again = {}
    for j, reader in readers.items():
        if not reader.why_text():
            mark = reader.decimal_mark(certain, layout.delimiter)
            if not reader.mark and set(reader.doubtful) - {mark}:
                again[j] = _Reader(reader.name, reader.unit, mark)
    if again:
        _read(text, layout, again, fast=False)
    return Record([reader.column() for reader in (readers | again).values()], lines)


def _read(text: TextFile, layout: ColumnLayout, readers: dict[int, _Reader], fast: bool) -> _Lines:
    """Give each reader its cells."""
    named = len(layout.headers)
    lines: _Lines = []
    shapes: _Shapes = {}
    for numbers, written in chain.from_iterable(map(text.blocks, layout.spans)):
        block = layout.clean(written)
        matrix = _matrix(block, layout.delimiter, _evident_mark(layout, readers)) if fast else None
        if matrix is not None and len(matrix) == len(numbers) and np.isnan(matrix[:, named:]).all():
            shapes.setdefault((matrix.shape[1], False), numbers[0])
            lines.append(numbers)
            for j, reader in readers.items():
                reader.extend(matrix[:, j] if j < matrix.shape[1] else np.full(len(matrix), np.nan))
        else:
            rows, columns = _cells(block, numbers, layout, shapes)
            lines.append(rows)
            for j, reader in readers.items():
                reader.add(columns[j] if j < len(columns) else [""] * len(rows), rows)
    _check_shapes(shapes, layout, readers)
    return lines


def _evident_mark(layout: ColumnLayout, readers: dict[int, _Reader]) -> str:
    """The decimal mark of the whole file, if the cells so far leave no doubt of it, or ""."""
    if layout.decimal or layout.delimiter == ",":
        return layout.decimal or "."
    certain = {mark for reader in readers.values() for mark in reader.sure}
    return certain.pop() if len(certain) == 1 else ""


def _matrix(block: str, delimiter: str, mark: str) -> FloatArray | None:
    """The rows of a block, if they are of one length and hold only finite numbers and gaps."""
    if any(sign in block for sign in ".," if sign not in (mark, delimiter)):
        return None
    if not re.search(r"\d", block):
        return None
    if mark == "," != delimiter:
        block = block.replace(",", ".")
    matrix = (
        _parsed(block.split("\n"), " ") if delimiter == " " else _within_margins(block, delimiter)
    )
    if matrix is None and delimiter != " ":
        matrix = _parsed(_filled(f"\n{block}", delimiter).split("\n"), delimiter)
    if matrix is None or np.isnan(matrix.T.copy()).all(axis=0).any():  # an empty row is no row
        return None
    return matrix


def _within_margins(block: str, delimiter: str) -> FloatArray | None:
    """The rows of a block whose only empty cells are the same ones at the ends of every line.

    Many instruments write such margins, and they are cheaper to cut off than to fill.
    """
    inner = block[:-1].lstrip(delimiter)
    left = len(block) - 1 - len(inner)
    inner = inner.rstrip(delimiter)
    right = len(block) - 1 - left - len(inner)
    matrix = _parsed(inner.split(f"{delimiter * right}\n{delimiter * left}"), delimiter)
    if matrix is None or not left + right:
        return matrix
    return np.pad(matrix, [(0, 0), (left, right)], constant_values=np.nan)


def _filled(text: str, delimiter: str) -> str:
    """Text with NaN in each empty cell."""
    codes = np.frombuffer(text.encode(), np.uint8)
    ends = (codes == ord(delimiter)) | (codes == ord("\n"))
    gaps = np.flatnonzero(ends[:-1] & ends[1:])
    if not len(gaps):
        return text
    # Searching for two characters is slow, so the one before each gap is swapped for NUL or
    # CR, which a TextFile never yields.
    marked = codes.copy()
    marked[gaps] = np.where(codes[gaps] == ord("\n"), 0, ord("\r"))
    return marked.tobytes().decode().replace("\0", "\nnan").replace("\r", f"{delimiter}nan")


def _parsed(lines: list[str], delimiter: str) -> FloatArray | None:
    try:
        matrix = np.loadtxt(lines, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
    except ValueError:
        return None
    return None if np.isinf(matrix).any() else matrix


def _cells(
    block: str, lines: range, layout: ColumnLayout, shapes: _Shapes
) -> tuple[Sequence[int], list[Sequence[str]]]:
    """The lines of a block's rows, and their cells by column. Their `shapes` are noted."""
    named = len(layout.headers)
    columns = _regular_columns(block, len(lines), layout.delimiter)
    if columns and not any("".join(cells).strip() for cells in columns[named:]):
        shapes.setdefault((len(columns), False), lines[0])
        return lines, columns
    rows = list(split_rows(enumerate(block.split("\n"), lines[0]), layout.delimiter))
    for line, cells in rows:
        shapes.setdefault((len(cells), any(cells[named:])), line)
    columns = list(zip_longest(*(row.cells for row in rows), fillvalue=""))
    return array("q", [row.line for row in rows]), columns


def _check_shapes(shapes: _Shapes, layout: ColumnLayout, readers: dict[int, _Reader]) -> None:
    """Refuse a row with too few or too many cells."""
    named = len(layout.headers)
    fewest = max((j + 1 for j, reader in readers.items() if reader.numbers), default=1)
    # A comma in a number pushes the cells after it along, even if the last of them is empty.
    most = max(named + layout.spare, min((count for count, _ in shapes), default=0))
    commas = layout.delimiter == ","
    for (count, beyond), line in shapes.items():
        if beyond or (count < fewest and not layout.ragged) or (commas and count > most):
            hint = " (a decimal comma splits a number in two)" * commas
            raise ValueError(
                f"line {line}: there are {count} cells for {named} columns{hint}; "
                "correct the line, or start it with #"
            )


def _regular_columns(block: str, count: int, delimiter: str) -> list[Sequence[str]]:
    """The cells of `count` lines by column, if all are rows of one length with no quotes."""
    if any(sign in block for sign in "\"'#([") or re.search(
        rf"\n[\s{delimiter}]*?\n", f"\n{block}"
    ):
        return []
    marked = block.replace("\n", f"{delimiter}\0{delimiter}")  # a cell of NUL ends each row
    cells = marked.split() if delimiter == " " else marked.split(delimiter)[:-1]
    step = cells.index("\0") + 1
    if len(cells) != count * step or cells[step - 1 :: step].count("\0") != count:
        return []
    return [cells[j::step] for j in range(step - 1)]
