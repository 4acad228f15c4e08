"""Suppressing other solvers' output. The user is told of a failure in the model's terms instead.

Standard output, the filters of warnings and the environment belong to the whole process. If threads
changed them at once, the last to finish would leave another's change in place, so they take turns.
"""

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

_TURN = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child must not inherit another thread's turn
    os.register_at_fork(
        before=_TURN.acquire, after_in_parent=_TURN.release, after_in_child=_TURN.release
    )


class _ThreadFilter:
    """Stands in for a stream, and drops what one thread writes."""

    stream: TextIO | None = None
    thread: int | None = None

    def write(self, text: str) -> int:
        if threading.get_ident() == self.thread or self.stream is None:
            return len(text)
        return self.stream.write(text)

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)


_FILTER = _ThreadFilter()  # kept for good, as another thread's `print` may still be using it


@contextmanager
def suppress_output() -> Iterator[None]:
    """Drop what this thread prints."""
    with _TURN:
        if sys.stdout is not _FILTER:
            _FILTER.stream = sys.stdout
        try:
            _FILTER.thread, sys.stdout = threading.get_ident(), _FILTER
            yield
        finally:
            _FILTER.thread, sys.stdout = None, _FILTER.stream


@contextmanager
def suppress_warnings(start: str) -> Iterator[None]:
    """Drop the warnings whose message has this start."""
    with _TURN, warnings.catch_warnings():
        warnings.filterwarnings("ignore", start)
        yield


@contextmanager
def suppress_sundials_log() -> Iterator[None]:
    """A SUNDIALS solver set up in this block prints no warnings from C, unless the user asks.

    Its only switch for that is an environment variable, which it reads as it is set up.
    """
    with _TURN:
        chosen = os.environ.setdefault("SUNLOGGER_WARNING_FILENAME", "")
        try:
            yield
        finally:
            if not chosen:
                del os.environ["SUNLOGGER_WARNING_FILENAME"]
