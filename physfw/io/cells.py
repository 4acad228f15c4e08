"""Where the table of a delimited file stands, and the cells of its lines.

Nothing is assumed of the dialect. The delimiter is the one that splits the last lines into the
most numbers, and the header is the last line of words above the numbers. Only the two ends of the
file are looked at; `physfw.io.columns` reads what lies between.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice, repeat, takewhile
from typing import NamedTuple

from physfw.files import FilePath
from physfw.io.headers import is_unit, respelled, split_header
from physfw.io.text import TextFile

MISSING = {"", "-", "--", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "#nv", "null", "none"}
SAMPLE = 200  # lines at the end of a file that show its layout; a footer is far shorter
LAST_ROWS = 5  # of these, so many show which columns hold numbers, even if some have gaps
LONGEST_LINE = 100_000  # characters, below the csv module's limit on a field

_DELIMITERS = "\t;|, "
# A number with each decimal mark. The other mark, a space or an apostrophe may group thousands.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(((\d+|[1-9]\d{{0,2}}([ '\u2019{group}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([ed][-+]?\d+)?|inf)",
        re.I,
    )
    for mark, group in (".,", ",.")
}
QUANTITY = re.compile(
    r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?) ?(?![eEdD][-+]?$)((?:[^\W\d]|[°%])[^,;]*)"
)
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
    comments: dict[int, str]


def read_cells(path: FilePath) -> Sheet:
    """The table in a short file, as text."""
    with open(path, "rb") as file:
        text = TextFile(str(path), file)
        delimiter = find_delimiter(text)
        headers, body = find_table(text, delimiter)
        rows = [row for row in split_rows(text.lines(), delimiter) if row.line in body]
        return Sheet(headers, rows, {n: line for n, line in text.lines() if _COMMENT.match(line)})


def find_delimiter(text: TextFile) -> str:
    lines = (line for _, line in text.lines(backwards=True) if not _COMMENT.match(line))
    sample = list(islice(lines, SAMPLE))
    return max(_DELIMITERS, key=lambda d: sum(_numeric_share(line, d) for line in sample))


def find_table(text: TextFile, delimiter: str) -> tuple[list[str], range]:
    """The headers, and the lines of the rows. A fault is a ValueError that names the line."""
    last, usual = _end(text, delimiter)
    rows: list[TextRow] = []
    for row in split_rows(text.lines(), delimiter):
        rows.append(row)
        if _is_data(row, usual) and not _numbers_channels(rows, usual):
            break
    width = max(j for j, cell in enumerate(rows[-1].cells) if cell) + 1
    above = rows[:-1]
    while above and not (_is_words(above[-1], usual.with_units) or _numbers_channels(above, usual)):
        above.pop()
    first = rows[len(above)]
    lines = dict(takewhile(lambda line: line[0] < first.line, text.lines()))
    if above and lines[above[-1].line].count('"') % 2:
        raise ValueError(
            f"line {above[-1].line}: a quotation mark has no partner; "
            "keep each name on one line with its unit"
        )
    if above:
        headers = _headers(above, first, width, delimiter)
    else:
        comments = list(filter(_COMMENT.match, lines.values()))
        headers = _implied_headers(comments, first, width, delimiter)
    return headers, range(first.line, last + 1)


def split_rows(lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[TextRow]:
    """The rows among numbered lines: those that are neither comments nor empty."""
    for n, line in lines:
        if not _COMMENT.match(line) and any(cells := split_line(line, delimiter)):
            yield TextRow(n, cells)


def last_rows(text: TextFile, delimiter: str) -> Iterator[TextRow]:
    """The rows from the last upwards, without closing words such as "End of data"."""
    rows = split_rows(text.lines(backwards=True), delimiter)
    return dropwhile(lambda row: not re.search(r"\d", "".join(row.cells)), rows)


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes or a spreadsheet's marks for text (="1" and '-1)."""
    if delimiter == " ":  # a unit in brackets stays with its name
        cells = re.findall(
            r'"[^"]*"|(?:[^\s[(]|[(\[][^\])]*[\])]?)+(?:\s+[(\[][^\])]*[\])])?', line
        )
    elif '"' in line:
        cells = next(csv.reader([line[:LONGEST_LINE]], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    if '"' not in line and "'" not in line:
        return [cell.strip() for cell in cells]
    return [re.sub(r"""^=?"(.*)"$|^'(?=[-+=@\d])""", r"\1", cell.strip()).strip() for cell in cells]


def decimal_marks(cell: str) -> str:
    """The decimal marks with which a cell is a number: none, "." or "," or both."""
    return "".join(mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell))


def split_quantity(cell: str) -> tuple[str, str | None]:
    """The number and the unit of a cell such as "1.5 V". Any other is returned with no unit."""
    match = QUANTITY.fullmatch(cell)
    if match and not decimal_marks(cell) and decimal_marks(match[1]) and is_unit(match[2]):
        return match[1], match[2]
    return cell, None


def _numeric_share(line: str, delimiter: str) -> float:
    """The share of a line's filled cells that are numbers, if this delimiter splits it."""
    cells = split_line(line, delimiter)
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    if not filled or len(cells) == 1:
        return 0
    return sum(bool(decimal_marks(cell) or split_quantity(cell)[1]) for cell in filled) / len(
        filled
    )


class _Usual(NamedTuple):
    """The columns that hold numbers, and whether all of these have units in their cells."""

    columns: set[int]
    with_units: bool


def _numeric_columns(row: TextRow, with_units: bool = False) -> set[int]:
    cells = [split_quantity(cell)[0] for cell in row.cells] if with_units else row.cells
    return {j for j, cell in enumerate(cells) if decimal_marks(cell)}


def _end(text: TextFile, delimiter: str) -> tuple[int, _Usual]:
    """The last line of the table, and the columns in which its last rows have numbers."""
    rows = list(islice(last_rows(text, delimiter), SAMPLE))
    # Units in cells count only where they must, since "10 mm" may as well name a column.
    plain = not rows or _numeric_columns(rows[0]) or not _numeric_columns(rows[0], True)
    found = filter(None, (_numeric_columns(row, not plain) for row in rows))
    if last := list(islice(found, LAST_ROWS)):
        return rows[0].line, _Usual(max(last[::-1], key=len), not plain)
    where = f"line {rows[0].line}: {delimiter.join(rows[0].cells)[:60]!r}" if rows else "the file"
    raise ValueError(f"{where} holds no row of numbers; give columns of plain numbers")


def _is_data(row: TextRow, usual: _Usual) -> bool:
    """Whether a row has numbers in the usual columns, or is as wide and starts with a number.

    Above the header there may be numbers too, as in "Rate, 100", but in fewer columns.
    """
    numeric = _numeric_columns(row, usual.with_units)
    gapped = 0 in numeric and len(row.cells) > max(usual.columns)
    return gapped or len(numeric & usual.columns) >= min(2, len(usual.columns))


def _numbers_channels(rows: list[TextRow], usual: _Usual) -> bool:
    """Whether the last row is a header such as "time, 1, 2", with no other header above it."""
    name, *channels = rows[-1].cells
    channels = list(filter(None, channels))
    if 0 not in usual.columns or re.search(r"\d", name) or name.lower() in MISSING:
        return False
    if any(_is_words(row) and sum(map(bool, row.cells)) > len(channels) for row in rows[:-1]):
        return False
    numbers = [int(cell) for cell in channels if cell.isdecimal()]
    rising = len(channels) == len(numbers) and numbers == sorted({*numbers})
    # Alone, a number of several digits is a setting, as in "Rate, 100".
    return name[0].isalpha() and rising and (len(numbers) > 1 or len("".join(channels)) == 1)


def _is_words(row: TextRow, with_units: bool = False) -> bool:
    filled = any(cell.lower() not in MISSING for cell in row.cells)
    return filled and not _numeric_columns(row, with_units)


def _headers(above: list[TextRow], first: TextRow, width: int, delimiter: str) -> list[str]:
    """The last row above the numbers, joined to the one before if it holds their units."""
    headers = above[-1].cells
    if len(above) > 1 and _is_words(above[-1]) and _are_units(above[-1], above[-2]):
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


def _implied_headers(comments: list[str], first: TextRow, width: int, delimiter: str) -> list[str]:
    """The names in the comment just above the numbers, as numpy.savetxt writes; or "1", "2", ..."""
    if comments:
        for separator in delimiter + _DELIMITERS:
            if len(headers := split_line(comments[-1].strip().lstrip("# "), separator)) == width:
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
    bracketed = any(cell != _unwrapped(cell) for cell in cells)
    if not bracketed and (not named or any(split_header(cell)[1] for cell in cells)):
        return False
    if not any(split_header(name)[1] for name in above.cells):  # else both would state units
        if bracketed:
            return True
        units = _bare_units(cells)
        # Single letters such as h and T are names as often as units. A title has several words.
        evident = any(len(cell) > 1 for cell in units) or " " not in "".join(above.cells)
        if not units or (above.line + 1 < row.line and not evident):
            return False
        if units == cells and evident:
            return True
    raise ValueError(
        f"line {row.line}: either this line or line {above.line} could be the header; give "
        "each unit once, in brackets, and start lines that are not part of the table with #"
    )


def _bare_units(cells: list[str]) -> list[str]:
    """The cells that are units. A loose spelling counts only among others, as in "s, Volts"."""
    candidates = [cell for cell in cells if cell != "t"]  # time, not tonnes
    exact = list(filter(is_unit, candidates))
    return candidates if exact and all(is_unit(respelled(cell)) for cell in candidates) else exact
