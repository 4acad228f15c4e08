"""Studies: what a report printed, set against what its model computes.

The study of a bundled model is the module `physfw.models.studies.<model>`:

    def reproduce() -> Study:
        study = Study("washer", "G. S. Bair", "Viscous Clutch Application ...")
        study.compare(table("washer", "table1", by=("K", "N"))["t2"], times, by="model")
        study.check("period [s]", 1.4, period, "By matrix exponentials.", rtol=1e-6)
        study.add_result("period with two masses", period, "s")
        study.add_figure("Fig. 21: basket angle against time", lambda: result.plot("basket.angle"))
        return study

Each printed number has one row. One that is not met differs, unless it is listed with its reason
in the report's misses.csv.
"""

import math
import pkgutil
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from physfw.analysis.workers import Job, batched, cores, in_processes
from physfw.arrays import FloatArray
from physfw.errors import ModelError, unknown
from physfw.model.units import convert
from physfw.models.studies.comparison import Comparison, ComputedBy
from physfw.models.studies.published import Cell, KnownMiss, Published, known_misses

if TYPE_CHECKING:
    from matplotlib.animation import Animation
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawing: TypeAlias = "Figure | Axes | Animation"
Columns = dict[str, FloatArray]  # computed numbers, named as the columns of a table
Picture = tuple[str, bytes]  # a file's format, and its contents

MODELS = "physfw.models"
ILLEGIBLE = "A digit of the scan is ambiguous, extra or missing, or breaks the column's run."


@attrs.frozen
class NewResult:
    """A result that the report left undone, so that there is nothing to compare it with."""

    quantity: str
    computed: float
    note: str = ""


@attrs.define
class Study:
    """A report's citation, the comparisons with it, what goes beyond it, and its figures."""

    model: str
    author: str
    title: str
    rows: list[Comparison] = attrs.Factory(list)
    results: list[NewResult] = attrs.Factory(list)
    figures: list[tuple[str, Callable[[], Drawing]]] = attrs.Factory(list)
    misses: dict[Cell, KnownMiss] = attrs.Factory(
        lambda self: known_misses(self.model), takes_self=True
    )
    counted: set[Cell] = attrs.Factory(set)

    def compare(
        self,
        published: Published,
        computed: ArrayLike,
        *,
        by: ComputedBy,
        si: bool = False,
        digits: float = 1,
        rtol: ArrayLike = 0,
        atol: ArrayLike = 0,
        note: str = "",
        calibrated: bool = False,
        again: str = "",
    ) -> None:
        """Add a row for one printed number, or for each cell of a column.

        `computed` is in the published unit, or in SI if `si` is set. The tolerance is the sum of
        `digits` units of the last printed digit, `rtol` of the figure, and `atol` in the published
        unit. The last two are for the error of the report's method, which `note` then states.
        `calibrated` says that inputs were fitted to this figure. A number that is counted elsewhere
        is compared as a check, and `again` says in what other way.
        """
        name = _with_unit(published.quantity + (again and f", {again}"), published.unit)
        printed, found = np.asarray(published.value, float), np.asarray(computed, float)
        where = f"{published.source}, {name}"
        if found.shape != printed.shape:
            raise ModelError(
                f"{where}: computed has the shape {found.shape}, "
                f"where the published figures have {printed.shape}."
            )
        if np.isnan(printed).all():
            raise ModelError(f"{where}: there is no legible figure to compare.")
        if (np.any(rtol) or np.any(atol)) and not note:
            raise ModelError(f"{where}: a tolerance beyond the printed digits needs a note.")
        if si:
            found = convert(found, None, published.unit)
        rounding = np.nan_to_num(digits * published.digit + np.multiply(rtol, np.abs(printed)))
        cells = np.broadcast(printed, found, rounding + np.asarray(atol), published.at)
        for figure, value, allowed, at in cells:
            numbers = float(figure), float(value), float(allowed)
            remark = ILLEGIBLE if np.isnan(figure) else note
            row = Comparison(self.model, published.source, name, *numbers, by, str(at), remark)
            if again:
                self.add(attrs.evolve(row, check=True))
                continue
            cell = published.source, published.quantity, str(at)
            if cell in self.counted:
                raise ModelError(f"{where} is counted already; say how it is compared 'again'.")
            self.counted.add(cell)
            known = self.misses.get(cell)
            excused = known if known and known.printed == figure else None
            self.add(attrs.evolve(row, calibrated=calibrated, known=excused))

    def check(
        self,
        quantity: str,
        expected: float,
        computed: float,
        note: str,
        *,
        rtol: float = 0,
        atol: float = 0,
    ) -> None:
        """Hold the model to a calculation of our own, which `note` describes."""
        numbers = float(expected), float(computed), float(atol + rtol * abs(expected))
        source = "Own calculation"
        self.add(Comparison(self.model, source, quantity, *numbers, "model", "", note, check=True))

    def leave_out(self, source: str, what: str, reason: str) -> None:
        """Name printed numbers for which nothing is computed."""
        self.add(Comparison(self.model, source, what, math.nan, math.nan, 0, "input", "", reason))

    def add(self, row: Comparison) -> None:
        """Every row arrives here."""
        self.rows.append(row)

    def add_result(self, quantity: str, computed: float, unit: str = "1", note: str = "") -> None:
        """Add a result, in `unit`, that the report did not give."""
        self.results.append(NewResult(_with_unit(quantity, unit), float(computed), note))

    def add_figure(self, caption: str, draw: Callable[[], Drawing]) -> None:
        """Add a function that returns a figure, an axes or an animation. It runs on request."""
        self.figures.append((caption, draw))


def _with_unit(quantity: str, unit: str) -> str:
    return quantity if unit == "1" else f"{quantity} [{unit}]"


@attrs.define
class StudyRun:
    """A study that has run: its figures as (caption, what `render` gave), and what went wrong."""

    study: Study
    pictures: list[tuple[str, Picture]] = attrs.Factory(list)
    errors: list[str] = attrs.Factory(list)

    @property
    def passed(self) -> bool:
        return not self.errors and all(row.status != "differs" for row in self.study.rows)


Render = Callable[[Drawing], Picture]


def studied() -> list[str]:
    """The bundled models that have a study."""
    models, studies = (
        {module.name for module in pkgutil.iter_modules(import_module(package).__path__)}
        for package in (MODELS, f"{MODELS}.studies")
    )
    return sorted(models & studies)


def run_studies(names: Sequence[str] = (), render: Render | None = None) -> list[StudyRun]:
    """Run the studies of these models, or of all. Several run side by side, in processes.

    Figures are drawn only if `render` is given; it turns each into a file's format and bytes.
    """
    known = studied()
    if wrong := [name for name in names if name not in known]:
        raise ModelError(*(unknown("study of a model", name, known) for name in wrong))
    chosen = list(dict.fromkeys(names or known))
    if not chosen:
        raise ModelError("No bundled model has a study.")
    job = Job(partial(_run, MODELS, chosen, render))
    if len(chosen) == 1:
        return [job.work(0)]
    found = in_processes(job, batched(range(len(chosen)), cores()), cores())
    return [run or _failed(chosen[i], reason) for i, run, reason in sorted(found)]


def _run(package: str, names: list[str], render: Render | None, i: int) -> StudyRun:
    name = names[i]
    with redirect_stdout(sys.stderr):  # standard output is kept for the table or the JSON
        try:
            study = import_module(f"{package}.studies.{name}").reproduce()
            if not isinstance(study, Study) or not study.rows:
                raise ModelError("reproduce() must return a Study with at least one comparison.")
        except Exception as error:
            return _failed(name, f"{type(error).__name__}: {error}", traceback.format_exc())
        run = StudyRun(attrs.evolve(study, figures=[]))  # closures do not pickle
        if render:
            for caption, draw in study.figures:
                try:
                    run.pictures.append((caption, render(draw())))
                except Exception:
                    run.errors.append(f"{caption} was not drawn.\n{traceback.format_exc()}")
    return run


def _failed(name: str, reason: str, details: str = "") -> StudyRun:
    """A study that gave nothing differs, so that a reader of the rows alone cannot miss it."""
    numbers = math.nan, math.nan, 0.0
    row = Comparison(name, "study", "did not finish", *numbers, "model", note=reason, check=True)
    return StudyRun(Study(name, "", "", [row]), errors=[details or reason])
