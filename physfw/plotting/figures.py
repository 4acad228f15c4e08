"""What all drawings share: a figure that needs no screen, plain labels, and whole files.

matplotlib is slow to import, so the modules that `import physfw` loads import it only on use.
"""

import os
from collections.abc import Container, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, TypeVar, cast

from physfw.errors import ModelError
from physfw.files import FilePath, whole_file
from physfw.progress import printable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _TextOptions(TypedDict):
    parse_math: bool
    usetex: bool


PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")
FILMS = (".gif", ".html", ".htm")
PLAIN: _TextOptions = {"parse_math": False, "usetex": False}  # for any text that holds a name
FEW_SAMPLES = 30  # fewer get a dot each, since the line between them may mislead

T = TypeVar("T")


def checked(path: FilePath, suffixes: Sequence[str] = ()) -> Path:
    """The path, if a file with one of these suffixes can be written there."""
    target = Path(path)
    if suffixes and target.suffix.lower() not in suffixes:
        raise ModelError(f"Cannot write {path}: end its name with {' or '.join(suffixes[:3])}.")
    if target.is_dir():
        raise ModelError(f"Cannot write {path}: it is a folder; name a file.")
    if not target.parent.is_dir():
        raise ModelError(f"Cannot write {path}: its folder does not exist.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise ModelError(f"Cannot write {path}: permission is denied.")
    return target


def split_path(
    items: Sequence[T | FilePath], path: FilePath | None, results: Container[str]
) -> tuple[Sequence[T | str], FilePath | None]:
    """What to plot, and the path. That may also be the last item, if no result has its name."""
    last = items[-1] if items and path is None else None
    picture = isinstance(last, str) and last.lower().endswith(PICTURES) and last not in results
    if picture or isinstance(last, os.PathLike):
        items, path = items[:-1], cast("FilePath", last)
    return cast("Sequence[T | str]", items), path


def grouped(items: Sequence[T | Sequence[T]]) -> list[Sequence[T]]:
    """Each item as a list of results, which it may be already."""
    return [item if isinstance(item, list | tuple) else [cast(T, item)] for item in items]


def marker(samples: int) -> str:
    """The marker for a curve through so many samples."""
    return "." if samples < FEW_SAMPLES else ""


def new_figure(width: float, height: float, managed: bool) -> "Figure":
    """A figure, in inches. A `managed` one belongs to pyplot, which can show it."""
    if managed:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save(figure: "Figure", path: FilePath | None) -> "Figure":
    """Write a figure if there is a path, and return it."""
    if path is not None:
        with whole_file(checked(path, PICTURES)) as draft:
            figure.savefig(draft, format=Path(path).suffix[1:].lower(), dpi=110)
    return figure


def label(name: object, unit: str | None = None) -> str:
    """A name, and its unit if it has one."""
    return printable(name if unit in (None, "", "1") else f"{name} [{unit}]")


def plain_legend(
    ax: "Axes", handles: Sequence["Artist"], names: Sequence[str], above: bool = False
) -> None:
    """A legend beside or above the axes. matplotlib's own would drop "_a", and typeset "$a$"."""
    blanks = ["-"] * len(names)
    if above:
        legend = ax.legend(handles, blanks, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)
    else:
        legend = ax.legend(handles, blanks, loc="upper left", bbox_to_anchor=(1, 1))
    for entry, name in zip(legend.get_texts(), names, strict=True):
        entry.set(text=label(name), **PLAIN)
