"""A progress bar, which appears only on a terminal and only once the work has taken a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

DELAY = 0.5  # s: work that is done sooner needs no bar
REFRESH = 0.1  # s between redraws, which looks smooth and costs little


@contextmanager
def progress_bar(
    label: str, total: float, shown: bool | None = None
) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the amount done. `shown` overrules the test for a terminal."""
    due = time.monotonic() + (0 if shown else DELAY)
    if shown is None:
        shown = sys.stderr is not None and sys.stderr.isatty()
    bar: Progress | None = None

    def update(done: float) -> None:
        nonlocal bar, due
        if not shown or time.monotonic() < due:
            return
        if bar is None:
            bar = stack.enter_context(_bar(label, total))
        bar.update(bar.task_ids[0], completed=done, refresh=True)
        due = time.monotonic() + REFRESH

    with ExitStack() as stack:
        yield update


def _bar(label: str, total: float) -> "Progress":
    from rich import console, progress  # slow to import

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        *(progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()),
        console=console.Console(stderr=True),
        auto_refresh=False,  # a thread would make it unsafe to fork
        transient=sys.stderr.isatty(),
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.add_task(printable(label), total=total)
    return bar


def printable(text: object) -> str:
    """Text without the control characters that a terminal would act on."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))
