"""Studies: what a report printed, set against what its model computes.

The study of a bundled model is the module `physfw.models.studies.<model>`:

    def reproduce() -> Study:
        study = Study("washer", "G. S. Bair", "Viscous Clutch Application ...")
        study.compare(table("washer", "table1", by=("K", "N"))["V"], clutch, si=True, rtol=0.02)
        study.compare(values("washer")["Reynolds number"], reynolds)
        study.add_result("period with two masses", period, "s")
        study.add_figure("Fig. 21: basket angle against time", lambda: result.plot("basket.angle"))
        return study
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
from physfw.models.studies.published import Published

if TYPE_CHECKING:
    from matplotlib.animation import Animation
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawing: TypeAlias = "Figure | Axes | Animation"
Columns = dict[str, FloatArray]  # computed numbers, named as the columns of a table
Picture = tuple[str, bytes]  # a file's format, and its contents

MODELS = "physfw.models"
STATUSES = ("agrees", "calibrated", "erratum", "differs")


@attrs.frozen
class Comparison:
    """One comparison. `tolerance` is absolute; `corrected` is what a wrong figure should read."""

    model: str
    source: str
    quantity: str
    published: float
    computed: float
    tolerance: float
    at: str = ""
    note: str = ""
    calibrated: bool = False
    corrected: float | None = None

    def __attrs_post_init__(self) -> None:
        name = f"{self.source}, {self.quantity}"
        if not 0 <= self.tolerance < math.inf:
            raise ModelError(f"{name}: the tolerance must be finite and not negative.")
        if self.corrected is not None and not self.note.strip():
            raise ModelError(f"{name}: an erratum needs a note that says why the report is wrong.")

    @property
    def miss(self) -> float:
        """The distance from the figure that is held to be right."""
        return abs(self.computed - (self.published if self.corrected is None else self.corrected))

    @property
    def status(self) -> str:
        """One of `STATUSES`. It follows from the numbers, so that every row can fail."""
        if not self.miss <= self.tolerance:  # NaN too
            return "differs"
        if abs(self.computed - self.published) > self.tolerance:
            return "erratum"
        return "calibrated" if self.calibrated else "agrees"

    @property
    def label(self) -> str:
        """The quantity, and the table's row if it comes from one."""
        return f"{self.quantity} at {self.at}" if self.at else self.quantity

    @property
    def remark(self) -> str:
        """The note, with the corrected value if there is one."""
        if self.corrected is None:
            return self.note
        return f"{self.note} Corrected value: {self.corrected:.7g}."

    def record(self) -> dict[str, str | float | None]:
        """The row as JSON holds it, where a number that is not finite is null."""
        numbers = {key: getattr(self, key) for key in ("published", "computed", "tolerance")}
        return {
            "model": self.model,
            "source": self.source,
            "quantity": self.label,
            **{key: number if math.isfinite(number) else None for key, number in numbers.items()},
            "status": self.status,
            "note": self.remark,
        }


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

    def compare(
        self,
        published: Published,
        computed: ArrayLike,
        *,
        si: bool = False,
        digits: float = 1,
        rtol: ArrayLike = 0,
        atol: ArrayLike = 0,
        quantity: str | None = None,
        note: str = "",
        calibrated: bool = False,
        corrected: ArrayLike | None = None,
    ) -> None:
        """Add a row for one number, or for each legible cell of a column.

        `computed` is in the published unit, or in SI if `si` is set. The tolerance is the sum of
        `digits` units of the last printed digit, `rtol` of the figure, and `atol`. `calibrated`
        says that inputs were fitted to this figure. Where the report is wrong, `corrected` is the
        right value from a calculation that is independent of `computed`, and `note` says why.
        `atol` and `corrected` are always in the published unit.
        """
        name = _with_unit(quantity or published.quantity, published.unit)
        printed, found = np.asarray(published.value, float), np.asarray(computed, float)
        if found.shape != printed.shape:
            raise ModelError(
                f"{published.source}, {name}: computed has the shape {found.shape}, "
                f"where the published figures have {printed.shape}."
            )
        if np.isnan(printed).all():
            raise ModelError(f"{published.source}, {name}: there is no legible figure to compare.")
        if si:
            found = convert(found, None, published.unit)
        right = printed if corrected is None else np.asarray(corrected, float)
        share = np.multiply(rtol, np.nan_to_num(np.abs(right)))
        tolerance = digits * published.digit + share + np.asarray(atol)
        cells = np.broadcast(printed, found, tolerance, published.at, right)
        for figure, value, allowed, at, target in cells:
            if not np.isnan(figure):
                numbers = float(figure), float(value), float(allowed)
                marks = note, calibrated, None if corrected is None else float(target)
                row = Comparison(self.model, published.source, name, *numbers, str(at), *marks)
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
    row = Comparison(name, "study", "did not finish", math.nan, math.nan, 0.0, note=reason)
    return StudyRun(Study(name, "", "", [row]), errors=[details or reason])
