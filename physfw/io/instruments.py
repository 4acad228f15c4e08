"""The exports of oscilloscopes.

Each format is a function of the file's first rows, which returns None unless they are its own.
"""

import re
import warnings
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from physfw.arrays import FloatArray
from physfw.io.cells import TextRow, decimal_marks, last_rows
from physfw.io.columns import Column, ColumnLayout, Record, read_columns
from physfw.io.headers import column_in_si, respelled
from physfw.io.text import TextFile

OVERRANGE = 9.9e37  # SCPI's stand-in for infinity, which marks a clipped or absent sample

# Labels of instruments that are no units, or other units, elsewhere.
_LABELS = {"voltage": "V", "strain": "1", "g": "g_0", "pounds": "lbf", "degrees": "deg"}
_LABELS |= {"s": "s"}  # in either case
# These say nothing of the unit. A level in decibels would need its reference.
_LABELS |= dict.fromkeys(["", "na", "value", "unknown", "db", "decibel"], "")

_AXES = "time", "frequency", "freq"  # what Tektronix calls the first column

_Header = tuple[str, str | None]


class Export(NamedTuple):
    """A file with its first rows, as one delimiter splits them, and the caller's options."""

    text: TextFile
    head: list[TextRow]
    delimiter: str
    decimal: str | None
    table: str | None

    def row(self, *tags: str) -> TextRow | None:
        """The first row that starts with one of these tags."""
        return next((row for row in self.head if tag(row.cells[0]) in tags), None)

    def samples(self, headers: Sequence[_Header | None], first: int) -> Record:
        """The columns from the line `first` on, with NaN for samples beyond the range."""
        last = next(last_rows(self.text, self.delimiter), TextRow(0, [])).line
        layout = ColumnLayout(
            headers, [range(first, last + 1)], self.delimiter, self.decimal, spare=3
        )
        layout.clean = lambda block: block.replace(f'\n""{self.delimiter}', f"\n{self.delimiter}")
        record = read_columns(self.text, layout)
        for column in record.columns:
            if (clipped := (column.values >= OVERRANGE) | (column.values <= -OVERRANGE)).any():
                column.values[clipped] = np.nan
                line = record.line(int(clipped.argmax()))
                warnings.warn(
                    f"{self.text.source}: {clipped.sum()} samples of {column.name!r}, from line "
                    f"{line}, are out of range, and are read as missing.",
                    stacklevel=6,
                )
        return record


def tag(cell: str) -> str:
    return cell.lower().rstrip(": ")


def cell_at(row: TextRow | None, j: int) -> str:
    return row.cells[j] if row and j < len(row.cells) else ""


def setting(row: TextRow, j: int, name: str) -> float:
    """The number in a cell of a header. Instruments do not group digits, so any mark is decimal."""
    try:
        if np.isfinite(value := float(cell_at(row, j).rpartition("=")[2].replace(",", "."))):
            return value
    except ValueError:
        pass
    raise ValueError(f"line {row.line}: {name} is {cell_at(row, j)!r}; give it as a number")


def time_base(start: float, step: float, counts: FloatArray, line: int) -> FloatArray:
    """Turn the numbers of the samples into their times, in place."""
    if step <= 0:
        raise ValueError(f"line {line}: the interval between samples is {step:g}; correct it")
    counts *= step
    counts += start
    return counts


def labelled(record: Record) -> Record:
    """Put units for an instrument's labels. A label that is none costs only its own column."""
    for column in record.columns:
        label = column.unit or ""
        column.unit = _LABELS.get(label.lower(), None)
        column.unit = respelled(label) if column.unit is None else column.unit or None
        try:
            column_in_si(column.values[:0], column.unit)
        except ValueError as error:
            column.fault = (
                f"above line {record.line(0)}, the label of {column.name!r}: {error}; correct it, "
                f"or take the numbers as written, by raw({column.name!r})"
            )
    return record


def one_time_base(pairs: list[tuple[Column, Column]]) -> list[Column]:
    """Channels with their times, as columns. Times that all share are given once."""
    pairs = [pair for pair in pairs if not np.isnan(pair[1].values).all()] or pairs
    first = max((time for time, _ in pairs), key=lambda time: np.isfinite(time.values).sum())
    channels = [channel for _, channel in pairs]
    if all(
        time.unit == first.unit
        and (time is first or ((time.values == first.values) | np.isnan(channel.values)).all())
        for time, channel in pairs
    ):
        return [first, *channels]
    own = [Column(f"{channel.name}.t", time.unit, time.values) for time, channel in pairs]
    # Among the columns left out, "t" keeps `fit` and `Table.read` from assuming a time.
    names = ", ".join(time.name for time in own)
    why = f"each channel has times of its own; name one of {names}"
    return [*own, *channels, Column("t", None, np.empty(0), why)]


def _counted(record: Record, start: float, step: float, line: int, unit: str = "s") -> Record:
    """The record with a first column of times, for samples at equal intervals."""
    counts = np.arange(len(record.columns[0].values), dtype=float)
    record.columns.insert(0, Column("t", unit, time_base(start, step, counts, line)))
    return record


def _filled(row: TextRow) -> list[str]:
    """The cells without the empty ones at the end."""
    return row.cells[: max(j for j, cell in enumerate(row.cells) if cell) + 1]


def names_over_units(export: Export) -> Record | None:
    """Keysight InfiniiVision ("x-axis,1" over "second,Volt") and Rigol ("X,CH1" likewise)."""
    for names, units in zip(export.head, export.head[1:], strict=False):
        axis, unit = tag(names.cells[0]), tag(units.cells[0])
        if len(units.cells) < 2 or any(map(decimal_marks, units.cells)):
            continue
        if axis == "x-axis" or (unit == "second" and re.match(r"CH|MATH", cell_at(names, 1), re.I)):
            headers = [(name or "t", cell_at(units, j)) for j, name in enumerate(_filled(names))]
            return labelled(export.samples(headers, units.line + 1))
    return None


def rigol_sequence(export: Export) -> Record | None:
    """Rigol: "X,CH1,Start,Increment" over "Sequence,Volt,-1e-3,1e-6", then numbered samples."""
    for names, units in zip(export.head, export.head[1:], strict=False):
        tags = [tag(name) for name in _filled(names)]
        numbered = tag(units.cells[0]) == "sequence" and tags[0] == "x"
        if tags[-2:] == ["start", "increment"] and (numbered or re.match(r"ch\d", tags[0])):
            count = len(tags) - 2
            start, step = setting(units, count, "Start"), setting(units, count + 1, "Increment")
            headers = [(names.cells[j], cell_at(units, j)) for j in range(count)]
            record = export.samples(headers, units.line + 1)
            if not numbered:
                return labelled(_counted(record, start, step, units.line))
            time_base(start, step, record.columns[0].values, units.line)
            record.columns[0].unit = "s"
            return labelled(record)
        if numbered:
            raise ValueError(
                f"line {units.line}: the samples are numbered, but Start and Increment are "
                "missing; export the record again"
            )
    return None


def rigol_one_line(export: Export) -> Record | None:
    """Rigol: "CH1V,t0 = -1e-3, tInc = 1e-6", with a first column "Time(s)" or without."""
    for row in export.head:
        tags = [tag(cell.partition("=")[0]) for cell in _filled(row)]
        if len(tags) > 2 and tags[-2:] == ["t0", "tinc"] and "=" in row.cells[len(tags) - 1]:
            count = len(tags) - 2
            parts = [re.fullmatch(r"(.+?)\(?([VAWs]?)\)?", name or "t") for name in row.cells]
            headers = [(part[1], part[2]) for part in parts[:count] if part]
            record = export.samples(headers, row.line + 1)
            if not tags[0].startswith("time"):
                _counted(
                    record, setting(row, count, "t0"), setting(row, count + 1, "tInc"), row.line
                )
            return labelled(record)
    return None


def tektronix_beside(export: Export) -> Record | None:
    """Tektronix: three columns of settings beside the times and values of each channel."""
    top = export.row("record length")
    if not top or len(top.cells) < 5 or decimal_marks(top.cells[2]):
        return None
    if any(decimal_marks(row.cells[0]) for row in export.head):
        return None  # the settings stand above the samples
    headers: list[_Header | None] = []
    for start in [j for j, cell in enumerate(top.cells) if tag(cell) == "record length"]:
        settings = {tag(cell_at(row, start)): cell_at(row, start + 1) for row in export.head}
        name = settings.get("source") or ("y" if start == 0 else f"y{start}")
        headers += [None] * (start + 3 - len(headers))
        headers += [("t", settings.get("horizontal units", "s"))]
        headers += [(name, settings.get("vertical units"))]
    columns, lines = labelled(export.samples(headers, top.line))
    return Record(one_time_base(list(zip(columns[::2], columns[1::2], strict=True))), lines)


def tektronix_block(export: Export) -> Record | None:
    """Tektronix: rows of settings, with a column for each channel, above "TIME,CH1"."""
    across, up = export.row("horizontal units"), export.row("vertical units")
    above = list(takewhile(lambda row: not decimal_marks(row.cells[0]), export.head))
    if not (across and up and above and tag((names := above[-1]).cells[0]) in _AXES):
        return None
    axis = names.cells[0]
    headers = [
        (name, cell_at(across, j + 1) if name == axis else cell_at(up, j)) if name else None
        for j, name in enumerate(_filled(names))
    ]
    columns, lines = labelled(export.samples(headers, names.line + 1))
    pairs = []
    for column in columns:  # channels of different lengths each have their own TIME before them
        if column.name == axis:
            time = column
        else:
            pairs.append((time, column))
    return Record(one_time_base(pairs) if pairs else columns, lines)


def keysight_block(export: Export) -> Record | None:
    """Keysight Infiniium: settings such as XOrg and XInc, then values with their times or alone."""
    origin, step = export.row("xorg"), export.row("xinc")
    first = next((row for row in export.head if decimal_marks(row.cells[0] or row.cells[1])), None)
    if not (origin and step and first):
        return None
    count = len(_filled(step)) - 1
    names = next((row for row in export.head if not row.cells[0] and row.line < step.line), None)
    units, unit = export.row("yunits"), cell_at(export.row("xunits"), 1) or "s"
    channels = [(cell_at(names, j) or str(j), cell_at(units, j)) for j in range(1, count + 1)]
    if first.cells[0] and any(map(decimal_marks, first.cells[count:])):
        return labelled(export.samples([("t", unit), *channels], first.line))
    blank: list[_Header | None] = [] if first.cells[0] else [None]
    columns, lines = export.samples([*blank, *channels], first.line)
    pairs = []
    for j, column in enumerate(columns, 1):
        base = setting(origin, j, "XOrg"), setting(step, j, "XInc")
        pairs.append((_counted(Record([column], lines), *base, step.line, unit).columns[0], column))
    return labelled(Record(one_time_base(pairs), lines))
