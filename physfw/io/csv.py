"""Columns of measured numbers, from files as people and spreadsheets save them."""

import codecs
import csv
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from physfw.errors import ModelError, UnknownName, unknown
from physfw.model.units import in_si, measure

_DELIMITERS = "\t;|, "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_MISSING = {"", "-", "--", "nan", "na", "n/a", "#n/a", "#nv", "null", "none"}
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(((\d+|[1-9]\d{{0,2}}([ '\u2019{group}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([ed][-+]?\d+)?|inf)",
        re.I,
    )
    for mark, group in (".,", ",.")
}
_TWO_WAYS = {"C": "degC or coulomb", "F": "degF or farad"}
_TWO_WAYS |= {"Mm": "mm or megameter", "Ms": "ms or megasecond"}  # as title case leaves them
# A spreadsheet's error in the first column, such as #DIV/0! or ####, starts no comment.
_COMMENT = re.compile(r'\s*"?#(?!N/A|NV|[A-Z/0]+[!?]|#+[\t;,]+[-+.\d])')


class Data(Mapping[str, Any]):
    """Read-only arrays in SI by column name, with NaN for empty cells.

    `units` holds each column's SI unit, or None if its header states none. `lines` holds the line
    of each row, and `skipped` says why a column of the file is not among them.
    """

    def __init__(self, source: str, lines: list[int]) -> None:
        self.source, self.lines = source, lines
        self.units: dict[str, str | None] = {}
        self.skipped: dict[str, str] = {}
        self._columns: dict[str, Any] = {}
        self._written: dict[str, Any] = {}

    def raw(self, name: str) -> Any:
        """A column's numbers as written, in the unit of its header."""
        return self._column(self._written, name)

    def __getitem__(self, name: str) -> Any:
        return self._column(self._columns, name)

    def _column(self, columns: dict[str, Any], name: str) -> Any:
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


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_data(
    path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None
) -> Data:
    """Read columns under headers such as `x [mm]` or `x (mm)`, and convert them to SI.

    The encoding, the delimiter and the decimal mark are found from the file. Titles, empty rows
    and lines that start with # are passed over. Without a header the columns are "1", "2", ...
    """
    if decimal not in (None, ".", ","):
        raise ModelError(f"decimal is {decimal!r}; give '.' or ','.")
    text, guessed = _decode(path, encoding)
    lines = {n: line for n, line in enumerate(re.split(r"\r\n|\r|\n", text), 1) if line.strip()}
    comments = {n: lines.pop(n) for n in list(lines) if _COMMENT.match(lines[n])}
    sample = list(lines.values())[-200:]
    delimiter = max(_DELIMITERS, key=lambda d: sum(_share(_split(line, d)) for line in sample))
    try:
        headers, rows = _layout(lines, comments, delimiter)
        if guessed and re.search(r"[^\0-\x7f°µμ·]", "".join(headers)):
            warnings.warn(
                f"{path} is not UTF-8, and its header was read in the Western code page as "
                f"{', '.join(headers)}. If that is wrong, give encoding=, such as 'cp1251'.",
                stacklevel=2,
            )
        return _convert(str(path), headers, rows, delimiter, decimal)
    except ValueError as error:
        raise ModelError(f"{path}, {error}.") from None


def _decode(path: str | os.PathLike[str], encoding: str | None) -> tuple[str, bool]:
    """The text of a file, and whether its code page is a guess."""
    try:
        raw = Path(path).read_bytes()
    except (OSError, TypeError) as error:
        raise ModelError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ModelError(f"{path} is a workbook or an archive; save the sheet as CSV.")
    stated = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), encoding)
    if not stated and raw.count(0) > len(raw) / 4:
        stated = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text, guessed = raw.decode(stated or "utf-8"), False
    except (UnicodeError, LookupError) as error:
        if stated:
            raise ModelError(f"Cannot read {path} as {stated}: {error}.") from None
        text, guessed = raw.decode("cp1252", errors="replace"), True
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise ModelError(f"{path} is not a text file; save the data as CSV.")
    text = text.translate({0x2212: "-", 0x2013: "-", 0xFEFF: "", 0x200B: "", 0xBA: "°"})
    # NFKC evens out spaces and digits, but would turn the power in 10² into a digit.
    text = re.sub(r"[^\0-\x7f²³¹⁰-⁻]+", lambda m: unicodedata.normalize("NFKC", m[0]), text)
    return unicodedata.normalize("NFC", text), guessed


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets stays with its name
        cells = re.findall(
            r'"[^"]*"|(?:[^\s[(]|[(\[][^\])]*[\])]?)+(?:\s+[(\[][^\])]*[\])])?', line
        )
    elif '"' in line:
        cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [re.sub(r"""^=?"(.*)"$|^'(?=[-+=@\d])""", r"\1", cell.strip()).strip() for cell in cells]


def _marks(cell: str) -> str:
    """The decimal marks with which a cell is a number."""
    return "".join(mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell))


def _share(cells: list[str]) -> float:
    """How much a line looks like a row of numbers, when it is split into these cells."""
    filled = [cell for cell in cells if cell.lower() not in _MISSING]
    return sum(bool(_marks(c)) for c in filled) / len(filled) if filled and len(cells) > 1 else 0


def _layout(
    lines: dict[int, str], comments: dict[int, str], delimiter: str
) -> tuple[list[str], list[_Row]]:
    """The header of each column, and the rows under them."""

    def numeric(row: _Row) -> set[int]:
        return {j for j, cell in enumerate(row.cells) if _marks(cell)}

    rows = [_Row(n, cells) for n, line in lines.items() if any(cells := _split(line, delimiter))]
    while rows and not re.search(r"\d", lines[rows[-1].line]):  # such as "End of data"
        rows.pop()
    last = [found for row in rows[-200:] if (found := numeric(row))]
    if not last:
        where = f"line {rows[-1].line}: {lines[rows[-1].line][:60]!r}" if rows else "the file"
        raise ValueError(f"{where} holds no row of numbers; give columns of plain numbers")
    # Above the header there may be numbers too, as in "Rate, 100", but in fewer columns.
    usual = max(last[-5:], key=len)
    start = next(i for i, r in enumerate(rows) if len(numeric(r) & usual) >= min(2, len(usual)))
    # A row with gaps is data too, if it starts with a number.
    gapped = (i for i, r in enumerate(rows) if 0 in numeric(r) and len(r.cells) > max(usual))
    start = min(start, next(gapped, start))
    width = max(j for j, cell in enumerate(rows[start].cells) if cell) + 1
    worded = (i for i in reversed(range(start)) if {c.lower() for c in rows[i].cells} - _MISSING)
    top = next((i for i in worded if not numeric(rows[i])), -1)
    above, rows = rows[: top + 1], rows[top + 1 :]
    if above:
        headers = above[-1].cells
        if lines[above[-1].line].count('"') % 2:
            raise ValueError(
                f"line {above[-1].line}: a quotation mark has no partner; "
                "keep each name on one line with its unit"
            )
        if len(above) > 1 and _are_units(above[-1], above[-2]):
            pairs = zip(above[-2].cells, [*headers, *[""] * len(above[-2].cells)], strict=False)
            headers = [f"{name} [{_unwrapped(u)}]" if u else name for name, u in pairs]
        if len(headers) < width or not any(headers[1:] or headers):
            commas = "decimal commas need semicolons or tabs between the columns, and "
            raise ValueError(
                f"line {rows[0].line}: there are {width} cells, but the header on line "
                f"{above[-1].line} has {len(headers)}; {commas * (delimiter == ',')}"
                "each column needs a name"
            )
        return headers, rows
    for text in [text for n, text in comments.items() if n < rows[0].line][-1:]:
        for d in delimiter + _DELIMITERS:  # numpy.savetxt writes its header as a comment
            if len(headers := _split(text.strip().lstrip("# "), d)) == width:
                return headers, rows
    return [str(j + 1) for j in range(len(rows[0].cells))], rows


def _unwrapped(cell: str) -> str:
    return cell[1:-1].strip() if re.fullmatch(r"\[.*\]|\(.*\)", cell) else cell


def _are_units(row: _Row, above: _Row) -> bool:
    """Whether a row gives the units of the names above it, or is the header below a title."""
    filled = [j for j, cell in enumerate(row.cells) if cell]
    cells = [row.cells[j] for j in filled]
    named = all(j < len(above.cells) and above.cells[j] for j in filled)
    stated = any(split_header(name)[1] for name in above.cells)
    if any(cell != _unwrapped(cell) for cell in cells):
        units = not stated
    elif not named or any(split_header(cell)[1] for cell in cells):
        return False
    else:
        found = [cell for cell in cells if cell != "t" and _is_unit(cell)]  # time, not tonnes
        # Single letters such as h and T are names as often as units. A title has several words.
        plain = any(len(cell) > 1 for cell in found) or " " not in "".join(above.cells)
        if not stated and (not found or (above.line + 1 < row.line and not plain)):
            return False
        units = not stated and found == cells and plain
    if not units:
        raise ValueError(
            f"line {row.line}: either this line or line {above.line} could be the header; give "
            "each unit once, in brackets, and start lines that are not part of the table with #"
        )
    return True


def _is_unit(text: str) -> bool:
    try:
        return bool(re.match(r"\D|1", text) and measure(f"1 {'1' if text == '-' else text}")[1])
    except ValueError:
        return False


def split_header(header: str, slashes: bool = False) -> tuple[str, str | None]:
    """The name and the unit in `x [mm]`, `x (mm)`, `x / mm`, `x in mm` or, if allowed, `x/mm`."""
    if match := re.fullmatch(r"(.+?)\s*\[\s*([^][]*?)\s*\]", header):
        index = match[2].isdigit() and " [" not in header
        return (header, None) if index else (match[1], match[2] or None)
    match = re.fullmatch(r"(.+?) (?:\[([^][]+)\]|\(([^()]+)\))( [^][]+)", header)
    if match and _is_unit(unit := match[2] or match[3]) and not split_header("x" + match[4])[1]:
        return match[1] + match[4], unit  # x [mm] left
    for form in (
        r"(.+?)\s*\(\s*((?:[^()]|\([^()]*\))+?)\s*\)(?<!\(t\))",
        r"(.+?) (?:/|in) (.+)",
        *[r"(.+?)/(.+)"] * slashes,
    ):
        if (match := re.fullmatch(form, header)) and _is_unit(match[2]):
            return match[1], match[2]
    return header, None


def column_in_si(values: Any, unit: str | None) -> tuple[Any, str | None]:
    """An array in a unit as an array in SI, with the name of the SI unit."""
    if unit is None:
        return values, None
    for word in re.findall(r"\bM[ms](?![a-z])|^[CF]$", unit):
        raise ValueError(f"the unit {word!r} is ambiguous; write {_TWO_WAYS[word]}")
    return in_si(values, "1" if unit == "-" else unit)


def _convert(
    source: str, headers: list[str], rows: list[_Row], delimiter: str, decimal: str | None
) -> Data:
    data = Data(source, [row.line for row in rows])
    columns = [[r.cells[j] if j < len(r.cells) else "" for r in rows] for j in range(len(headers))]
    marks = [list(map(_marks, column)) for column in columns]
    width = max(j + 1 for j, found in enumerate(marks) if any(found) or not j)
    # A comma in a number pushes the cells after it along, even if the last of them is empty.
    longest = max(len(headers), min(len(row.cells) for row in rows))
    named = max((j + 1 for j, header in enumerate(headers) if header), default=0)
    for line, cells in rows:
        if len(cells) < width or any(cells[named:]) or (delimiter == "," and len(cells) > longest):
            hint = " (a decimal comma splits a number in two)" * (delimiter == ",")
            raise ValueError(
                f"line {line}: there are {len(cells)} cells for {named} columns{hint}; "
                "correct the line, or start it with #"
            )
    everywhere = {mark for found in marks for mark in found if len(mark) == 1}
    slashes = all("/" in header for header in headers if header)
    for j, (header, column, found) in enumerate(zip(headers, columns, marks, strict=True)):
        name, unit = split_header(header or str(j + 1), slashes)
        text = [i for i, c in enumerate(column) if not found[i] and c.lower() not in _MISSING]
        if text:
            why = f"line {data.lines[text[0]]}: {column[text[0]]!r} under {name!r} is not a number"
            if len(text) <= sum(map(bool, found)):
                raise ValueError(f"{why}; correct it, empty the cell, or start the line with #")
            data.skipped[name] = (
                f"{source}, {why}; give plain numbers, with the unit in the header."
            )
        if text or not (any(found) or (header and not header.isdigit())):
            continue
        if name in data:
            raise ValueError(f"above line {rows[0].line}: two columns are {name!r}; rename one")
        if unit is None and re.search(r" \(.*\)$", name):
            raise ValueError(
                f"above line {rows[0].line}: {name!r} ends in no known unit; correct it, or add "
                "the unit in square brackets, as in [mm] or [1]"
            )
        numbers = [(n, c, m) for n, c, m in zip(data.lines, column, found, strict=True) if m]
        mark = _decimal(numbers, everywhere, delimiter, decimal)
        plain = str.maketrans(f"{mark}dD", ".ee", " '\u2019" + ".,".replace(mark, ""))
        values = [
            float(c.translate(plain)) if m else np.nan for c, m in zip(column, found, strict=True)
        ]
        for i in np.flatnonzero(np.isinf(values))[:1]:
            raise ValueError(
                f"line {data.lines[i]}: {column[i]!r} under {name!r} is not finite; "
                "correct it, or empty the cell"
            )
        data._written[name] = np.array(values)
        try:
            data._columns[name], data.units[name] = column_in_si(data._written[name], unit)
        except ValueError as error:
            raise ValueError(f"the header {header!r} above line {rows[0].line}: {error}") from None
    return data


def _decimal(
    numbers: list[tuple[int, str, str]], everywhere: set[str], delimiter: str, given: str | None
) -> str:
    """The decimal mark of a column, from its own cells or else from those of the other columns."""
    sure = {marks: (line, cell) for line, cell, marks in reversed(numbers) if len(marks) == 1}
    if given and (wrong := sure.get(".,".replace(given, ""))):
        raise ValueError(f"line {wrong[0]}: {wrong[1]!r} does not have the decimal mark {given!r}")
    if len(sure) == 2:
        (a, first), (b, second) = sorted(sure.values())
        raise ValueError(
            f"line {b}: {second!r} has another decimal mark than {first!r} on line {a}; "
            "use one throughout"
        )
    if given or sure:
        return given or next(iter(sure))
    # Other columns can vouch for decimals but not for thousands: they may be another instrument's.
    mark = next(iter(everywhere)) if len(everywhere) == 1 else None
    whole = any(re.fullmatch(r"[-+]?\d{1,3}", cell) for _, cell, _ in numbers)  # 500, then 1.000
    doubtful = ",." if delimiter == ";" or everywhere or (delimiter != "," and whole) else ","
    doubtful = doubtful.replace(mark or " ", "")
    for line, cell, _ in numbers:
        if any(sign in cell for sign in doubtful):
            raise ValueError(
                f"line {line}: {cell!r} is ambiguous, as its mark may set off decimals or "
                "thousands; give decimal=',' or decimal='.'"
            )
    return mark or "."
