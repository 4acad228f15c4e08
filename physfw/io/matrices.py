"""Files of named tables: Modelica's text tables, MATLAB files and Excel workbooks."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import BinaryIO

import numpy as np

from physfw.errors import ModelError
from physfw.io.columns import Column, ColumnLayout, Record, choose, read_columns
from physfw.io.instruments import Export
from physfw.io.text import TextFile

_DECLARATION = r"[ \t]*(?:double|float)[ \t]+([^\s(]+)\s*\(\s*(\d+)\s*[,;]\s*(\d+)\s*\)"


def modelica(export: Export) -> Record | None:
    """The text format of Modelica.Blocks.Tables: "#1", then "double name(rows, columns)"."""
    text = export.text
    if not any(re.match(r"(?i)(double|float)\b", row.cells[0]) for row in export.head):
        return None
    found = [(n, re.search(_DECLARATION, line, re.I)) for n, line in text.find(_DECLARATION)]
    if not found:
        return None
    ends = [n for n, _ in found[1:]] + [text.last + 1]
    tables = {
        match[1]: (range(n + 1, end), int(match[2]), int(match[3]))
        for (n, match), end in zip(found, ends, strict=True)
        if match
    }
    span, rows, width = choose(tables, export.table)
    headers = [(str(j + 1), None) for j in range(width)]
    record = read_columns(text, ColumnLayout(headers, [span], " ", ".", clean=_spaced))
    shape = sum(map(len, record.lines)), sum(not np.isnan(c.values).all() for c in record.columns)
    if shape != (rows, width):
        raise ValueError(
            f"line {span.start - 1}: {rows} rows of {width} numbers are declared, but "
            f"{shape[0]} rows of {shape[1]} follow; correct one or the other"
        )
    return record


def _spaced(block: str) -> str:
    """Lines without their comments, and with spaces for Modelica's other separators."""
    block = re.sub("#.*", "", block) if "#" in block else block
    return block.replace(",", " ").replace(";", " ")


def matlab(source: str, file: BinaryIO, table: str | None) -> Record:
    """The vectors and matrices that have one number of rows, or the matrix named `table`."""
    from scipy.io import loadmat

    try:
        variables = loadmat(file, simplify_cells=True)
    except NotImplementedError:
        raise ModelError(f"{source} has MATLAB's format 7.3; save it with '-v7'.") from None
    except Exception as error:  # a damaged file raises many unrelated types
        raise ModelError(f"Cannot read {source} as a MATLAB file: {error}.") from None
    if "Aclass" in variables and "dataInfo" in variables:
        raise ModelError(f"{source} is the result of a Modelica tool; export it as CSV.")
    arrays = _of_one_length(dict(_arrays(variables)), table)
    columns = []
    for name, values in arrays.items():
        if values.ndim == 1:
            names = [name]
        else:
            numbers = range(1, values.shape[1] + 1)
            names = [f"{name}[{j}]" if len(arrays) > 1 else str(j) for j in numbers]
        fault = f"{name!r} is complex; save its parts" if np.iscomplexobj(values) else ""
        for key, part in zip(names, values.reshape(len(values), -1).T, strict=True):
            columns.append(Column(key, None, part.real.astype(float), fault))
    return Record(columns, [range(1, len(columns[0].values) + 1)])


def _of_one_length(arrays: dict[str, np.ndarray], table: str | None) -> dict[str, np.ndarray]:
    """All the arrays, or the matrix `table` alone, or the vector `table` and those as long."""
    if not arrays:
        raise ValueError("the file holds no vector or matrix of numbers; save the columns as such")
    if table is None and len({len(values) for values in arrays.values()}) == 1:
        return arrays
    chosen = choose(arrays, table)
    if chosen.ndim > 1:
        return {"": chosen}
    return {name: values for name, values in arrays.items() if values.shape == chosen.shape}


def _arrays(variables: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The numeric vectors and matrices, with those in structures as "structure.field"."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif name.startswith("__") or not isinstance(value, np.ndarray):
            continue
        elif value.dtype.kind in "fiubc" and value.ndim in (1, 2) and value.size:
            yield prefix + name, value


def workbook(source: str, file: BinaryIO, table: str | None) -> TextFile:
    """A sheet of an Excel workbook as a file of tab-separated cells, with a line for each row."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ModelError(
            f"{source} is a workbook or an archive; save the sheet as CSV, or for .xlsx files "
            "install the extra: pip install 'physfw[excel]'."
        ) from None

    def cells(computed: bool) -> dict[str, list[tuple[object, ...]]]:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, not values
            sheets = load_workbook(file, read_only=True, data_only=computed).worksheets
            for sheet in sheets:
                sheet.reset_dimensions()  # some programs state them wrongly
            return {sheet.title: list(sheet.values) for sheet in sheets}

    try:
        sheets, formulas = cells(computed=True), cells(computed=False)
    except Exception as error:  # a damaged file raises many unrelated types
        raise ModelError(
            f"{source} is not an .xlsx workbook ({error}); save the sheet as CSV."
        ) from None
    numeric = [
        name
        for name, rows in sheets.items()
        if any(isinstance(cell, int | float) for row in rows for cell in row)
    ]
    filled = [name for name, rows in sheets.items() if any(map(any, rows))]
    offered = list(sheets) if table else numeric or filled or list(sheets)[:1]
    name = choose({name: name for name in offered}, table)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    width = max(map(len, sheets[name]), default=0)
    for line, (row, written) in enumerate(zip(sheets[name], formulas[name], strict=True), 1):
        for j, formula in enumerate(written):
            # A formula that gives empty text is stored as one with no value is, but has a "".
            if row[j] is None and formula and '""' not in str(formula):
                raise ValueError(
                    f"line {line}: the formula {formula} has no stored value; open the workbook "
                    "in a spreadsheet program and save it"
                )
        writer.writerow([*map(_as_text, row), *[""] * (width - len(row))])
    return TextFile(source, io.BytesIO(text.getvalue().encode()), "utf-8")


def _as_text(cell: object) -> str:
    if isinstance(cell, float):  # a fourth decimal keeps 1.125 from looking like thousands
        return re.sub(r"\.\d{3}(?!\d)", r"\g<0>0", repr(cell))
    return "" if cell is None else " ".join(str(cell).split())
