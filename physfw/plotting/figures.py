"""What all drawings share: a figure that needs no screen, plain labels, and whole files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from physfw.errors import ModelError
from physfw.files import whole_file
from physfw.progress import printable

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")
FILMS = (".gif", ".html", ".htm")
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for any text that holds a name


def checked(path: str | os.PathLike[str], suffixes: Sequence[str] = ()) -> Path:
    """A path that can be written, which is found out before the work rather than after it."""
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


def new_figure(width: float, height: float, managed: bool) -> Any:
    """A figure, in inches. A `managed` one belongs to pyplot, which can show it."""
    if managed:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save(figure: Any, path: str | os.PathLike[str] | None) -> Any:
    """Write a figure if there is a path, and return it."""
    if path is not None:
        with whole_file(path) as draft:
            figure.savefig(draft, format=Path(path).suffix[1:].lower(), dpi=110)
    return figure


def label(name: object, unit: str | None = None) -> str:
    """A name, and its unit if it has one."""
    return printable(name if unit in (None, "", "1") else f"{name} [{unit}]")


def plain_legend(ax: Any, handles: Any, names: Sequence[str], **place: Any) -> None:
    """A legend of names as they are: matplotlib would drop "_a", and typeset "$a$"."""
    legend = ax.legend(handles, ["-"] * len(names), **place)
    for entry, name in zip(legend.get_texts(), names, strict=True):
        entry.set(text=label(name), **PLAIN)


def panels(rows: int, columns: int, width: float, height: float, **options: Any) -> Any:
    """The axes of a new figure that is only to be saved, as `subplots` gives them."""
    return new_figure(width, height, False).subplots(rows, columns, **options)
