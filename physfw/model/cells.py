"""From the bytes of a table file to rows of cells, and from a cell to its number."""

import codecs
import csv
import re
from typing import NamedTuple

SEPARATORS = "\t;,"  # a comma comes last, as it may stand inside the numbers of the other two
MISSING = {"", "-", "nan", "na", "n/a", "#n/a"}

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # starts with UTF-16's mark, so it is tried first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Full-width forms, the typographic minus, and stray byte-order marks from joined files.
_PLAIN = {0xFF01 + i: chr(0x21 + i) for i in range(94)} | {0x2212: "-", 0xFEFF: ""}
# A spreadsheet's error in the first column, such as #DIV/0!, starts no comment.
_COMMENT = re.compile(r"\s*(```|#(?!N/A\b|[A-Z/0]+[!?]|#+[\t;,]+[-+.\d]))")
_NUMBERS = {
    decimal: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{group}'\xa0\u2009\u202f])\d{{3}}(?:\1\d{{3}})*)"
        rf"(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}


class Fault(Exception):
    """What is wrong with a file, and on which line, if on any one."""

    def __init__(self, line: int | None, cause: str) -> None:
        super().__init__(line, cause)
        self.line, self.cause = line, cause


class Row(NamedTuple):
    """The trimmed cells that start on one line of the file, counted from 1."""

    line: int
    cells: list[str]


def number(cell: str, decimal: str) -> float | None:
    """The number in a cell, given its decimal mark. Thousands may be grouped."""
    if not (match := _NUMBERS[decimal].fullmatch(cell)):
        return None
    return float((cell.replace(match[1], "") if match[1] else cell).replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell))


def decode(content: bytes, encoding: str | None) -> str:
    """The text of a file. A byte-order mark outranks `encoding`."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Fault(None, "it is a workbook or an archive. Save the sheet as CSV")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    if not encoding and content.count(0) > len(content) / 4 and 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise Fault(None, f"{encoding!r} is not an encoding. Give one such as 'cp1250'") from None
    except UnicodeDecodeError as error:
        if not encoding:
            # Windows' one-byte code pages agree on digits, separators, and the degree sign.
            return content.decode("cp1252", errors="replace")
        line = len(_lines(content[: error.start].decode(encoding, errors="replace")))
        raise Fault(line, f"the text is not valid {encoding}. Save it again as UTF-8") from None


def split(text: str, separator: str | None) -> tuple[list[Row], str]:
    """The rows that are neither empty nor comments, and the separator between their cells."""
    if "\0" in text:
        line = len(_lines(text.partition("\0")[0]))
        raise Fault(line, "it holds binary data. Save the table as CSV")
    lines = _lines(text if text.isascii() else text.translate(_PLAIN))
    if declared := re.fullmatch(r'"?sep=(.)"?[\t;, ]*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    lines = ["" if _COMMENT.match(line) else line for line in lines]
    separator = separator or _separator([line for line in lines if line.strip()])
    reader = csv.reader(
        (line.rstrip(" ") + "\n" for line in lines),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    rows, line = [], 1
    try:
        for cells in reader:
            if reader.line_num > line and any(separator in c.partition("\n")[2] for c in cells):
                raise csv.Error("it takes in the next line")
            if any(cells := [c.strip() for c in cells]) and not _COMMENT.match(cells[0]):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise Fault(line, f"a quotation mark is out of place ({error}). Remove it") from None
    return rows, separator


def _lines(text: str) -> list[str]:
    return re.split(r"\r{0,2}\n|\r", text)


def _separator(lines: list[str]) -> str:
    """The separator that sets the most numbers apart."""
    sample = lines[:: 1 + len(lines) // 200]

    def score(separator: str) -> tuple[int, int]:
        rows = [line.split(separator) for line in sample if separator in line]
        return sum(is_number(cell.strip('" \t')) for row in rows for cell in row), len(rows)

    scores = {separator: score(separator) for separator in SEPARATORS}
    best = max(SEPARATORS, key=lambda s: (scores[s][0], scores[s][1] > len(sample) / 2))
    return best if scores[best][1] else ","
