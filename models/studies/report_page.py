"""Showing studies: a table in the terminal, a JSON list, and one page that holds its figures."""

import base64
import json
import math
import os
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from physfw.errors import ModelError
from physfw.files import whole_file
from physfw.models.studies.comparison import STATUSES, Comparison
from physfw.models.studies.reproduction import Drawing, Picture, Study, StudyRun, run_studies

_COLUMNS = ("Source", "Quantity", "Published", "Computed", "Tolerance", "By", "Status")
_BEYOND = ("Beyond the report", "Computed", "Note")
# The closing table. A row that agrees counts by what computed it, and any other by its status.
_KINDS = {
    "model": "Agrees:\nmodel",
    "closed form": "closed\nform",
    "input": "input",
    "calibrated": "Cali-\nbrated",
    "erratum": "Errata",
    "lost inputs": "Lost\ninputs",
    "left out": "Left\nout",
    "checked": "Checks",
    "differs": "Differs",
}
_SUMMARY = ("Model", *_KINDS.values())
_NUMBERS = {"Published", "Computed", "Tolerance", *_KINDS.values()}
_COLOURS = {"agrees": "green", "calibrated": "cyan", "erratum": "yellow", "differs": "bold red"}
_MOST_SHOWN = 5  # rows that differ, so that they share a screen with the closing table
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 64em; margin: 2em auto; padding: 0 1em;
       color: #222; background: #fff }
h2 { margin-top: 2.5em; border-bottom: 2px solid #222 }
table { border-collapse: collapse; width: 100%; margin: 1em 0 }
th, td { text-align: left; vertical-align: top; padding: .2em .6em; border-bottom: 1px solid #ddd }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
.agrees { color: #17692d } .calibrated { color: #0b5f8a } .erratum, .lost { color: #8a5a00 }
.differs { color: #c01414; font-weight: bold }
pre { white-space: pre-wrap } figure { margin: 2em 0 } img { max-width: 100% }
"""
_LEGEND = [f"{status}: {meaning}" for status, meaning in STATUSES.items()]


def present(
    names: Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
    as_json: bool = False,
    every_row: bool = False,
) -> int:
    """Run and show the studies of these models, or of all, and return the exit code.

    The folder `out` gets index.html and a file for each figure. The code is 1 if a row differs
    or if a study or a figure failed.
    """
    if out is not None:
        try:
            Path(out).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ModelError(f"Cannot use {out} as a folder: {error.strerror}.") from None
    runs = run_studies(names, None if out is None else _picture)
    rows = [row for run in runs for row in run.study.rows]
    if as_json:
        print(json.dumps([row.record() for row in rows], indent=1, allow_nan=False))
    else:
        console = Console(markup=False, emoji=False, highlight=False)
        if every_row:
            for run in runs:
                _print(console, run.study)
        _print_summary(console, runs, every_row)
    for run in runs:
        for problem in run.errors:
            print(f"{run.study.model}: {problem}", file=sys.stderr)
    if out is not None:
        print(f"Wrote {_write(Path(out), runs)}", file=sys.stderr)
    return 0 if all(run.passed for run in runs) else 1


def _picture(drawn: Drawing) -> Picture:
    """The format and the bytes of a figure, one of its axes or an animation."""
    from matplotlib.animation import Animation

    with tempfile.TemporaryDirectory() as folder:
        if isinstance(drawn, Animation):
            figure = vars(drawn).get("_fig")  # matplotlib has no public way to it
            drawn.save(path := Path(folder, "picture.gif"), writer="pillow", dpi=80)
        else:
            figure = drawn.figure.figure
            figure.savefig(path := Path(folder, "picture.png"), dpi=110, bbox_inches="tight")
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(figure)
        return path.suffix[1:], path.read_bytes()


def summary(runs: Sequence[StudyRun]) -> list[list[str]]:
    """The counts of each kind: a line for each model, and their sum."""
    counts = {
        run.study.model: Counter(
            row.computed_by if row.status == "agrees" else row.status for row in run.study.rows
        )
        for run in runs
    }
    if len(runs) > 1:
        counts["all"] = sum(counts.values(), Counter())
    return [[name, *(str(count[kind]) for kind in _KINDS)] for name, count in counts.items()]


def _digest(rows: Sequence[Comparison]) -> list[tuple[Comparison, int]]:
    """Each column by its worst row and its count. An erratum or a miss always stands alone."""
    groups = defaultdict(list)
    for n, row in enumerate(rows):
        alone = row.status == "differs" or row.known or not row.at
        groups[n if alone else (row.source, row.quantity, row.status, row.note)].append(row)
    return [
        (max(group, key=lambda row: row.miss / (row.tolerance or 1)), len(group))
        for group in groups.values()
    ]


def _lines(rows: Iterable[tuple[Comparison, int]]) -> tuple[list[list[str]], list[str]]:
    """The cells of each row, and the numbered notes that they refer to."""
    lines: list[list[str]] = []
    notes: dict[str, int] = {}
    for row, count in rows:
        which = "one" if row.status == "left out" else "worst"
        quantity = row.label + (f" ({which} of {count})" if count > 1 else "")
        if row.reason:
            quantity += f" (note {notes.setdefault(row.reason, len(notes) + 1)})"
        published = "" if math.isnan(row.published) else f"{row.published:.10g}"
        if (row.check or row.status in ("erratum", "differs")) and row.expected != row.published:
            published = f"{published}\n({row.expected:.7g})".strip()
        # Enough digits to see the tolerance.
        span = abs(row.computed) / row.tolerance if row.tolerance else 0
        digits = min(12, 2 + int(math.log10(span))) if 1e4 < span < math.inf else 6
        numbers = published, f"{row.computed:.{digits}g}", f"{row.tolerance:.2g}"
        if row.status == "left out" and math.isnan(row.computed):
            numbers = "", "", ""
        lines.append([row.source, quantity, *numbers, row.computed_by, row.status])
    return lines, [f"Note {n}: {note}" for note, n in notes.items()]


def _beyond(study: Study) -> list[list[str]]:
    return [[found.quantity, f"{found.computed:.6g}", found.note] for found in study.results]


def _citation(study: Study) -> str:
    parts = [part for part in (study.author, study.title) if part]
    return f"{', '.join(parts)}. Corrections and the values of checks stand in parentheses."


def _grid(columns: Sequence[str], lines: list[list[str]]) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    grid.padding = (0, 0)
    for name in columns:
        side: JustifyMethod = "right" if name in _NUMBERS else "left"
        grid.add_column(name, justify=side, no_wrap=name in _NUMBERS, overflow="fold")
    for *cells, last in lines:
        grid.add_row(*map(Text, cells), Text(last, style=_COLOURS.get(last, "")))
    return grid


def _print(console: Console, study: Study) -> None:
    console.rule(Text(study.model, style="bold"))
    console.print(_citation(study), end="\n\n")
    lines, notes = _lines((row, 1) for row in study.rows)
    narrow = [[f"{source}: {quantity}", *rest] for source, quantity, *rest in lines]
    console.print(_grid(_COLUMNS[1:], narrow), "", *notes, "", sep="\n")
    if study.results:
        console.print(_grid(_BEYOND, _beyond(study)), "")


def _print_summary(console: Console, runs: Sequence[StudyRun], every_row: bool) -> None:
    """The first rows that differ or, if none does, the legend; then the closing table."""
    wrong = [row for run in runs for row in run.study.rows if row.status == "differs"]
    for row in wrong[:_MOST_SHOWN]:
        numbers = f"{row.computed:.7g}, not {row.expected:.7g} +- {row.tolerance:.2g}"
        console.print(f"Differs: {row.model}, {row.source}, {row.label}: {numbers}", style="red")
    if not wrong:
        console.print("\n".join(_LEGEND))
    if not every_row:
        console.print("--all lists every row with its reason, and the results beyond the reports.")
    console.print()
    console.print(_grid(_SUMMARY, summary(runs)))


def _write(folder: Path, runs: Sequence[StudyRun]) -> Path:
    contents = {
        f"{run.study.model}_{n:02}.{kind}": data
        for run in runs
        for n, (_, (kind, data)) in enumerate(run.pictures, 1)
    }
    contents["index.html"] = _page(runs).encode()
    for name, data in contents.items():
        with whole_file(folder / name) as draft:
            draft.write_bytes(data)
    return folder / "index.html"


def _page(runs: Sequence[StudyRun]) -> str:
    links = (f'<a href="#study{n}">{escape(run.study.model)}</a>' for n, run in enumerate(runs))
    legend = "".join(f"<li>{line}</li>" for line in _LEGEND)
    sections = "\n".join(_section(n, run) for n, run in enumerate(runs))
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Published against computed</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>Published against computed</h1>{_html_table(_SUMMARY, summary(runs))}"
        f"<ul>{legend}</ul><p>{', '.join(links)}</p>\n"
        f"{sections}\n</body></html>\n"
    )


def _section(n: int, run: StudyRun) -> str:
    study = run.study
    lines, notes = _lines(_digest(study.rows))
    parts = [
        f'<h2 id="study{n}">{escape(study.model)}</h2><p>{escape(_citation(study))}</p>',
        *(f'<pre class="differs">{escape(error)}</pre>' for error in run.errors),
        _html_table(_COLUMNS, lines),
        *(f"<p>{escape(note)}</p>" for note in notes),
    ]
    if len(lines) < len(study.rows):
        every = _html_table(_COLUMNS, _lines((row, 1) for row in study.rows)[0])
        parts.append(f"<details><summary>All {len(study.rows)} rows</summary>{every}</details>")
    if study.results:
        parts.append(_html_table(_BEYOND, _beyond(study)))
    for caption, (kind, data) in run.pictures:
        image = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
        parts.append(
            f'<figure><img alt="{escape(caption)}" src="{image}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )
    return "\n".join(parts)


def _html_table(columns: Sequence[str], lines: list[list[str]]) -> str:
    def cell(tag: str, column: str, text: str) -> str:
        style = (
            "number" if column in _NUMBERS | {"Calibrated"} else text if text in STATUSES else ""
        )
        attribute = f' class="{style}"' if style else ""
        return f"<{tag}{attribute}>{escape(text)}</{tag}>"

    def line(tag: str, texts: Sequence[str]) -> str:
        cells = (cell(tag, column, text) for column, text in zip(columns, texts, strict=True))
        return f"<tr>{''.join(cells)}</tr>\n"

    columns = [name.replace("-\n", "") for name in columns]  # broken only for a terminal
    return f"<table>{line('th', columns)}{''.join(line('td', texts) for texts in lines)}</table>"
