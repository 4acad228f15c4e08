"""Columns of measured numbers, from files as people, spreadsheets and instruments save them."""

import io
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import chain, islice
from typing import BinaryIO

import numpy as np

from physfw.arrays import FloatArray
from physfw.errors import ModelError, UnknownName, unknown
from physfw.files import FilePath
from physfw.io import instruments
from physfw.io.cells import find_delimiter, find_table, split_rows
from physfw.io.columns import Column, ColumnLayout, Record, read_columns
from physfw.io.headers import column_in_si, split_headers
from physfw.io.labview import labview
from physfw.io.matrices import matlab, modelica, workbook
from physfw.io.text import TextFile

HEAD = 100  # lines in which a format is recognised; the longest header of an instrument has 30
HEAD_WIDTH = 2000  # characters of each, enough for the settings of dozens of channels

_WITH_TABLES = labview, modelica
_OSCILLOSCOPES = (
    instruments.rigol_sequence,
    instruments.rigol_one_line,
    instruments.names_over_units,
    instruments.keysight_block,
    instruments.tektronix_beside,
    instruments.tektronix_block,
)
# Version 4 has no signature, but five integers: type, rows, columns, 0 or 1, length of the name.
_MATLAB = re.compile(
    rb"MATLAB \d\.\d MAT-file"
    rb"|[\0-\x34]\0{3}.{8}[\0\1]\0{3}[^\0]\0{3}\w"  # little-endian
    rb"|\0\0[\3\4]..{8}\0{3}[\0\1]\0{3}[^\0]\w",  # big-endian
    re.S,
)


class Data(Mapping[str, FloatArray]):
    """Read-only arrays in SI by column name, with NaN for empty cells.

    Attributes
    ----------
    units : dict
        Each column's SI unit, or None if its header states none.
    skipped : dict
        Why a column of the file is not among them.
    """

    def __init__(self, source: str, record: Record) -> None:
        self.source, self._record = source, record
        self.units: dict[str, str | None] = {}
        self.skipped: dict[str, str] = {}
        self._written: dict[str, Column] = {}
        self._converted: dict[str, FloatArray] = {}
        if not any(record.lines):
            raise ValueError("the file holds no row of numbers below its header")
        for column in record.columns:
            self._add(column)

    def _add(self, column: Column) -> None:
        name, above = column.name, f"above line {self._record.line(0)}"
        column.values.flags.writeable = False
        if column.fault:
            self.skipped[name] = f"{self.source}, {column.fault}."
            if column.unit:  # only the unit is at fault
                self._written.setdefault(name, column)
            return
        if name in self.units:
            raise ValueError(f"{above}: two columns are {name!r}; rename one")
        for row in np.flatnonzero(np.isinf(column.values))[:1]:
            raise ValueError(
                f"line {self._record.line(row)}: {column.infinite or 'inf'!r} under {name!r} is "
                "not finite; correct it, or empty the cell"
            )
        try:
            probe, self.units[name] = column_in_si(np.array([0.0, 1.0]), column.unit)
        except ValueError as error:
            raise ValueError(f"the header of {name!r} {above}: {error}") from None
        self._written[name] = column
        if probe.tolist() == [0, 1]:
            self._converted[name] = column.values

    @cached_property
    def lines(self) -> list[int]:
        """The line of each row in the file."""
        return list(chain(*self._record.lines))

    def raw(self, name: str) -> FloatArray:
        """A column's numbers as written, in the unit of its header.

        Parameters
        ----------
        name : str
        """
        return self._written[name].values if name in self._written else self[name]

    def __getitem__(self, name: str) -> FloatArray:
        if name not in self.units:
            why = self.skipped.get(name) or f"{self.source}: {unknown('column', name, self)}"
            raise UnknownName(why)
        if name not in self._converted:  # on demand, since it doubles the column's memory
            column = self._written[name]
            self._converted[name] = column_in_si(column.values, column.unit)[0]
        self._converted[name].flags.writeable = False
        return self._converted[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __len__(self) -> int:
        return len(self.units)

    def __repr__(self) -> str:
        rows = sum(map(len, self._record.lines))
        return f"<Data of {self.source}: {rows} rows of {', '.join(self)}>"


def read_data(
    path: FilePath,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    table: str | None = None,
) -> Data:
    """Read columns under headers such as `x [mm]` or `x (mm)`, and convert them to SI.

    The format is found from the content: delimited text, an oscilloscope's export, a LabVIEW
    measurement file, a Modelica table, an .xlsx workbook or a MATLAB file. Titles, empty rows and
    lines that start with # are passed over. Without a header the columns are "1", "2", ...

    Parameters
    ----------
    path : str or Path
    encoding, decimal : str, optional
        The encoding and the decimal mark. By default they are found from the content, as the
        delimiter is.
    table : str, optional
        In a file that holds several: the name of a sheet or a matrix, or the number of a segment.

    Returns
    -------
    Data
        The arrays, by the names of the columns.

    Examples
    --------
    >>> import physfw as pf
    >>> from pathlib import Path
    >>> _ = Path("record.csv").write_text('''t [s];x [mm]
    ... 0;1,5
    ... 1;2,5''')
    >>> pf.read_data("record.csv")["x"]
    array([0.0015, 0.0025])
    """
    if decimal not in (None, ".", ","):
        raise ModelError(f"decimal is {decimal!r}; give '.' or ','.")
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"Cannot read {path}: give the path of a file.")
    try:
        with open(path, "rb") as file:
            whole = file if file.seekable() else io.BytesIO(file.read())
            name = None if table is None else str(table)
            return Data(str(path), _read(str(path), whole, encoding, decimal, name))
    except ModelError:
        raise
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise ModelError(f"{path}, {error}.") from None


def _read(
    source: str, file: BinaryIO, encoding: str | None, decimal: str | None, table: str | None
) -> Record:
    """Recognise the format by the content, and read it."""
    signature = file.read(32)
    file.seek(0)
    if _MATLAB.match(signature):
        return matlab(source, file, table)
    if signature.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ModelError(f"{source} is an .xls workbook or an archive; save the sheet as CSV.")
    if signature.startswith(b"PK\3\4"):
        text, delimiter, table = workbook(source, file, table), "\t", None
    else:
        text = TextFile(source, file, encoding)
        delimiter = find_delimiter(text)
    record = _known_format(text, delimiter, decimal, table) or _plain(text, delimiter, decimal)
    headers = [f"{c.name} [{c.unit}]" if c.unit else c.name for c in record.columns]
    if text.guessed and re.search(r"[^\0-\x7f°µμ·]", "".join(headers)):
        warnings.warn(
            f"{source} is not UTF-8, and its header was read in the Western code page as "
            f"{', '.join(headers)}. If that is wrong, give encoding=, such as 'cp1251'.",
            stacklevel=3,
        )
    return record


def _known_format(
    text: TextFile, delimiter: str, decimal: str | None, table: str | None
) -> Record | None:
    lines = [(n, line[:HEAD_WIDTH]) for n, line in islice(text.lines(), HEAD)]
    # The rows of a single channel do not show the delimiter of their header.
    for separator in dict.fromkeys(delimiter.strip(" ") + "\t;,"):
        head = list(split_rows(lines, separator))
        export = instruments.Export(text, head, separator, decimal, table)
        for read in _WITH_TABLES + (_OSCILLOSCOPES if table is None else ()):
            if record := read(export):
                return record
    if table is not None:
        raise ValueError(f"the file has no named tables; leave out table={table!r}")
    return None


def _plain(text: TextFile, delimiter: str, decimal: str | None) -> Record:
    """A table under a row of headers, or under none."""
    headers, body = find_table(text, delimiter)
    named = max((j + 1 for j, header in enumerate(headers) if header), default=0)
    try:
        pairs = split_headers(headers[:named])
    except ValueError as error:
        raise ValueError(f"above line {body.start}: {error}") from None
    layout = ColumnLayout(pairs, [body], delimiter, decimal, spare=len(headers) - named)
    columns, lines = read_columns(text, layout)
    kept = []
    for header, column in zip(headers, columns, strict=False):
        if not column.fault and column.unit is None and re.search(r" \(.*\)$", column.name):
            raise ValueError(
                f"above line {body.start}: {column.name!r} ends in no known unit; correct it, or "
                "add the unit in square brackets, as in [mm] or [1]"
            )
        if column.fault or (header and not header.isdigit()) or not np.isnan(column.values).all():
            kept.append(column)
    return Record(kept, lines)
