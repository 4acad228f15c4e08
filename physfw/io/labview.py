"""LabVIEW measurement files, after NI's "Specification for the LabVIEW Measurement File (.lvm)".

A header of tagged rows is followed by segments, each with tagged rows of its own, a row of names
that starts with X_Value, and the samples. A channel's settings stand in the column of its samples.
"""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from physfw.io.cells import TextRow, split_line
from physfw.io.columns import Column, ColumnLayout, Record, choose, read_columns
from physfw.io.headers import split_header
from physfw.io.instruments import (
    Export,
    cell_at,
    labelled,
    one_time_base,
    setting,
    tag,
    time_base,
)

# How the rows start that open a header or a segment, or hold one of a segment's settings.
_TAGS = r"\*\*\*|LabVIEW|Channels|Samples|Date|Time|Notes|Test_|UUT_|X_|Y_|X0|Delta_X"
_DIMENSIONS = {"time": "s", "frequency": "Hz", "": "s"}


@dataclass
class _Segment:
    settings: dict[str, TextRow]  # by tag, with those of earlier segments unless replaced
    spans: list[range]  # the lines of its samples


def labview(export: Export) -> Record | None:
    """All segments one after the other, or the one whose number is `table`."""
    if not export.row("labview measurement") or not export.row("separator", "writer_version"):
        return None
    stated = cell_at(export.row("decimal_separator"), 1)
    export = export._replace(decimal=export.decimal or (stated if stated in (".", ",") else None))
    segments = {str(n): segment for n, segment in enumerate(_segments(export), 1)}
    if not segments:
        raise ValueError(f"line {export.text.last}: no row has started with X_Value; add the names")
    if export.table is not None:
        return _read(export, choose(segments, export.table))
    records = [(_read(export, segment), segment) for segment in segments.values()]
    return _joined([pair for pair in records if any(pair[0].lines)] or records[:1])


def _segments(export: Export) -> list[_Segment]:
    segments: list[_Segment] = []
    settings: dict[str, TextRow] = {}
    start, special, sampling = 0, False, False
    for n, line in export.text.find(_TAGS):
        row = TextRow(n, split_line(line, export.delimiter))
        name = tag(row.cells[0])
        if sampling and not special:
            segments[-1].spans.append(range(start, n))
        start = n + 1
        if special or name == "***start_special***":  # an application's own block, anywhere
            special = name != "***end_special***"
            continue
        settings[name] = row
        if sampling := name == "x_value":
            segments.append(_Segment(dict(settings), []))
    if special:
        raise ValueError(f"line {export.text.last}: ***End_Special*** is missing; add it")
    if sampling:
        segments[-1].spans.append(range(start, export.text.last + 1))
    return segments


def _read(export: Export, segment: _Segment) -> Record:
    settings = segment.settings
    names = [_unescaped(name) for name in settings["x_value"].cells]
    units = settings.get("y_unit_label")
    headers = [
        None if tag(name) in ("comment", "") else _header(name, _unescaped(cell_at(units, j)))
        for j, name in enumerate(names)
    ]
    layout = ColumnLayout(headers, segment.spans, export.delimiter, export.decimal, ragged=True)
    columns, lines = read_columns(export.text, layout)
    if not any(lines):
        return Record([], lines)
    several = sum(tag(name) == "x_value" for name in names) > 1
    pairs: list[tuple[Column, Column]] = []
    places = [j for j, header in enumerate(headers) if header]
    for j, column in zip(places, columns, strict=True):
        if tag(column.name) == "x_value":
            written = column
        elif not np.isnan(column.values).all() or column.fault:
            pairs.append((_times(settings, written, j, shared=not several), column))
    if not pairs:
        raise ValueError(f"line {settings['x_value'].line}: no channel has samples")
    return labelled(Record(one_time_base(pairs), lines))


def _header(name: str, label: str) -> tuple[str, str | None]:
    """A channel's name and unit. One that has no label may have its unit in its name."""
    return (name, label) if label else split_header(name)


def _times(settings: dict[str, TextRow], written: Column, j: int, shared: bool) -> Column:
    """The X values of the channel in column j. A `shared` X column is that of the first channel."""
    dimension = tag(cell_at(settings.get("x_dimension"), j))
    unit = cell_at(settings.get("x_unit_label"), j) or _DIMENSIONS.get(dimension)
    origin, step, samples = (settings.get(name) for name in ("x0", "delta_x", "samples"))
    differs = shared and any(cell_at(row, j) != cell_at(row, 1) for row in (origin, step))
    given = not np.isnan(written.values).all()
    if given and not differs:
        return Column(written.name, unit, written.values, written.fault)
    if not origin or not step:
        raise ValueError(
            f"line {settings['x_value'].line}: there are no X values, and no X0 and Delta_X; "
            "write the file with an X column"
        )
    # One header may be followed by many writes, each as long as its longest channel.
    sizes = [int(cell) for cell in samples.cells if cell.isdecimal()] if samples else []
    rows = len(written.values)
    write, sample = np.divmod(np.arange(rows), max(sizes, default=0) or rows)
    interval = setting(step, j, "Delta_X")
    times = time_base(setting(origin, j, "X0"), interval, sample.astype(float), step.line)
    if given:
        times += written.values[np.arange(rows) - sample] - setting(origin, 1, "X0")
    elif write.any():
        longest = sizes.index(max(sizes)) + 1
        times += write * max(sizes) * setting(step, longest, "Delta_X")
    fault = ""
    if not given and write.any() and max(sizes) == 1 and interval == 1:
        fault = (
            f"line {step.line}: the samples were written one by one, and this Delta_X is only "
            "LabVIEW's default; write the file with an X column"
        )
    return Column(written.name, unit, times, fault)


def _joined(records: list[tuple[Record, _Segment]]) -> Record:
    """Segments as one record. X values that start again are counted from their time stamps."""
    (first, opening), parts = records[0], [record for record, _ in records]
    if len(records) == 1:
        return first
    kinds = [(column.name, column.unit) for column in first.columns]
    clocks = [j for j, (name, _) in enumerate(kinds) if re.search(r"(?i)^x_value$|\.t$", name)]
    for before, (record, segment) in zip(parts, records[1:], strict=False):
        where = f"line {segment.settings['x_value'].line}: this segment"
        remedy = f"read one segment at a time, by table='1' to table='{len(records)}'"
        if [(column.name, column.unit) for column in record.columns] != kinds:
            raise ValueError(f"{where} has other channels or units than the first; {remedy}")
        for j in clocks:
            times, end = record.columns[j].values, np.nanmax(before.columns[j].values)
            if times[0] <= end and kinds[j][1] == "s":
                times += _seconds_between(opening, segment)
            if not times[0] > end:
                raise ValueError(f"{where} starts before the last has ended; {remedy}")
    for j, column in enumerate(first.columns):
        column.values = np.concatenate([record.columns[j].values for record in parts])
        column.fault = max(record.columns[j].fault for record in parts)
    return Record(first.columns, [block for record in parts for block in record.lines])


def _seconds_between(*segments: _Segment) -> float:
    """From the time stamp of one segment to that of another, or NaN if they are not readable."""
    try:
        (day, seconds), (later_day, later_seconds) = map(_stamp, segments)
    except ValueError:
        return np.nan
    return (later_day - day).total_seconds() + (later_seconds - seconds)


def _stamp(segment: _Segment) -> tuple[datetime, float]:
    """The minute, and the seconds apart, since they have more digits than a datetime keeps."""
    date, time = (cell_at(segment.settings.get(name), 1) for name in ("date", "time"))
    minute, _, seconds = time.rpartition(":")
    return datetime.strptime(f"{date} {minute}", "%Y/%m/%d %H:%M"), float(seconds.replace(",", "."))


def _unescaped(text: str) -> str:
    """Text with the separators that LabVIEW writes as a backslash and two hexadecimal digits."""
    return re.sub(r"\\(09|2C|0A|0D|5C)", lambda match: chr(int(match[1], 16)), text)
