"""The first half of the CSV reader: from a file's bytes to rows of text under headers.

Nothing is assumed of the dialect. The encoding follows from the bytes, the delimiter is the one
that splits the last lines into the most numbers, and the header is the last line of words above
the numbers. `physfw.io.csv` turns the cells into numbers.
"""

import codecs
import csv
import re
import unicodedata
import warnings
from itertools import chain, repeat
from pathlib import Path
from typing import NamedTuple

from physfw.errors import ModelError
from physfw.files import FilePath
from physfw.model.units import measure

MISSING = {"", "-", "--", "nan", "na", "n/a", "#n/a", "#nv", "null", "none"}
SAMPLE = 200  # lines at the end of a file that show its layout; a footer is far shorter
LAST_ROWS = 5  # of these, so many show which columns hold numbers, even if some have gaps
LONGEST_LINE = 100_000  # characters, below the csv module's limit on a field

_DELIMITERS = "\t;|, "
_BOMS = {  # byte-order marks
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# A number with each decimal mark. The other mark, a space or an apostrophe may group thousands.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(((\d+|[1-9]\d{{0,2}}([ '\u2019{group}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([ed][-+]?\d+)?|inf)",
        re.I,
    )
    for mark, group in (".,", ",.")
}
# A spreadsheet's error in the first column, such as #DIV/0! or ####, starts no comment.
_COMMENT = re.compile(r'\s*"?#(?!N/A|NV|[A-Z/0]+[!?]|#+[\t;,]+[-+.\d])')


class TextRow(NamedTuple):
    """The cells of a line of the file, with its number."""

    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """A file's table as text, with the lines that start with # by their numbers."""

    headers: list[str]
    rows: list[TextRow]
    delimiter: str
    comments: dict[int, str]


def read_cells(path: FilePath, encoding: str | None = None) -> Sheet:
    """The table in a file. A fault in its layout is a ValueError that names the line."""
    text, guessed = _decode(path, encoding)
    lines = {n: line for n, line in enumerate(re.split(r"\r\n|\r|\n", text), 1) if line.strip()}
    comments = {n: lines.pop(n) for n in list(lines) if _COMMENT.match(lines[n])}
    sample = list(lines.values())[-SAMPLE:]
    delimiter = max(_DELIMITERS, key=lambda d: sum(_numeric_share(line, d) for line in sample))
    above, rows, width = _body(lines, delimiter)
    if above and lines[above[-1].line].count('"') % 2:
        raise ValueError(
            f"line {above[-1].line}: a quotation mark has no partner; "
            "keep each name on one line with its unit"
        )
    if above:
        headers = _headers(above, rows[0], width, delimiter)
    else:
        headers = _implied_headers(comments, rows[0], width, delimiter)
    if guessed and re.search(r"[^\0-\x7f°µμ·]", "".join(headers)):
        warnings.warn(
            f"{path} is not UTF-8, and its header was read in the Western code page as "
            f"{', '.join(headers)}. If that is wrong, give encoding=, such as 'cp1251'.",
            stacklevel=3,
        )
    return Sheet(headers, rows, delimiter, comments)


def _decode(path: FilePath, encoding: str | None) -> tuple[str, bool]:
    """The text of a file, and whether its code page is a guess."""
    try:
        raw = Path(path).read_bytes()
    except (OSError, TypeError) as error:
        raise ModelError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ModelError(f"{path} is a workbook or an archive; save the sheet as CSV.")
    stated = next((name for mark, name in _BOMS.items() if raw.startswith(mark)), encoding)
    if not stated and raw.count(0) > len(raw) / 4:  # in UTF-16, half of ASCII's bytes are 0
        stated = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text, guessed = raw.decode(stated or "utf-8"), False
    except (UnicodeError, LookupError) as error:
        if stated:
            raise ModelError(f"Cannot read {path} as {stated}: {error}.") from None
        text, guessed = raw.decode("cp1252", errors="replace"), True
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise ModelError(f"{path} is not a text file; save the data as CSV.")
    # Typographic minus signs and degrees become plain, and characters of no width go.
    text = text.translate({0x2212: "-", 0x2013: "-", 0xFEFF: "", 0x200B: "", 0xBA: "°"})
    # NFKC evens out spaces and digits, but would turn the power in 10² into a digit.
    text = re.sub(r"[^\0-\x7f²³¹⁰-⁻]+", lambda m: unicodedata.normalize("NFKC", m[0]), text)
    return unicodedata.normalize("NFC", text), guessed


def _split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes or a spreadsheet's marks for text (="1" and '-1)."""
    if delimiter == " ":  # a unit in brackets stays with its name
        cells = re.findall(
            r'"[^"]*"|(?:[^\s[(]|[(\[][^\])]*[\])]?)+(?:\s+[(\[][^\])]*[\])])?', line
        )
    elif '"' in line:
        cells = next(csv.reader([line[:LONGEST_LINE]], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [re.sub(r"""^=?"(.*)"$|^'(?=[-+=@\d])""", r"\1", cell.strip()).strip() for cell in cells]


def decimal_marks(cell: str) -> str:
    """The decimal marks with which a cell is a number: none, "." or "," or both."""
    return "".join(mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell))


def _numeric_share(line: str, delimiter: str) -> float:
    """The share of a line's filled cells that are numbers, if this delimiter splits it."""
    cells = _split(line, delimiter)
    filled = [bool(decimal_marks(cell)) for cell in cells if cell.lower() not in MISSING]
    return sum(filled) / len(filled) if filled and len(cells) > 1 else 0


def _numeric_columns(row: TextRow) -> set[int]:
    return {j for j, cell in enumerate(row.cells) if decimal_marks(cell)}


def _body(lines: dict[int, str], delimiter: str) -> tuple[list[TextRow], list[TextRow], int]:
    """The rows down to the header, those below it, and the width of the first row of numbers."""
    rows = [TextRow(n, cells) for n, line in lines.items() if any(cells := _split(line, delimiter))]
    while rows and not re.search(r"\d", lines[rows[-1].line]):  # such as "End of data"
        rows.pop()
    last = [found for row in rows[-SAMPLE:] if (found := _numeric_columns(row))]
    if not last:
        where = f"line {rows[-1].line}: {lines[rows[-1].line][:60]!r}" if rows else "the file"
        raise ValueError(f"{where} holds no row of numbers; give columns of plain numbers")
    usual = max(last[-LAST_ROWS:], key=len)
    start = next(i for i, row in enumerate(rows) if _is_data(row, usual))
    header = next((i for i in reversed(range(start)) if _is_words(rows[i])), -1)
    width = max(j for j, cell in enumerate(rows[start].cells) if cell) + 1
    return rows[: header + 1], rows[header + 1 :], width


def _is_data(row: TextRow, usual: set[int]) -> bool:
    """Whether a row has numbers in the usual columns, or is as wide and starts with a number.

    Above the header there may be numbers too, as in "Rate, 100", but in fewer columns.
    """
    numeric = _numeric_columns(row)
    gapped = 0 in numeric and len(row.cells) > max(usual)
    return gapped or len(numeric & usual) >= min(2, len(usual))


def _is_words(row: TextRow) -> bool:
    return not _numeric_columns(row) and any(cell.lower() not in MISSING for cell in row.cells)


def _headers(above: list[TextRow], first: TextRow, width: int, delimiter: str) -> list[str]:
    """The last row above the numbers, joined to the one before if it holds their units."""
    headers = above[-1].cells
    if len(above) > 1 and _are_units(above[-1], above[-2]):
        pairs = zip(above[-2].cells, chain(headers, repeat("")), strict=False)
        headers = [f"{name} [{_unwrapped(unit)}]" if unit else name for name, unit in pairs]
    if len(headers) < width or not any(headers[1:] or headers):
        commas = "decimal commas need semicolons or tabs between the columns, and "
        raise ValueError(
            f"line {first.line}: there are {width} cells, but the header on line "
            f"{above[-1].line} has {len(headers)}; {commas * (delimiter == ',')}"
            "each column needs a name"
        )
    return headers


def _implied_headers(
    comments: dict[int, str], first: TextRow, width: int, delimiter: str
) -> list[str]:
    """The names in the comment just above the numbers, as numpy.savetxt writes; or "1", "2", ..."""
    if before := [text for n, text in comments.items() if n < first.line]:
        for separator in delimiter + _DELIMITERS:
            if len(headers := _split(before[-1].strip().lstrip("# "), separator)) == width:
                return headers
    return [str(j + 1) for j in range(len(first.cells))]


def _unwrapped(cell: str) -> str:
    return cell[1:-1].strip() if re.fullmatch(r"\[.*\]|\(.*\)", cell) else cell


def _are_units(row: TextRow, above: TextRow) -> bool:
    """Whether a row gives the units of the names above it, or is the header below a title.

    Where it could be either, the file is refused.
    """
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
