"""Keeping other solvers' remarks from the user, who is told of a failure in the model's terms.

Standard output and the filters of warnings belong to the whole process. If threads swapped them at
once, the last to finish would leave another's in place for good, so they take turns.
"""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from physfw.assembly.explicit import LOCK


class _Sieve:
    """Stands in for a stream, and drops what one thread writes."""

    stream: Any = None
    thread: int | None = None

    def write(self, text: str) -> int:
        dropped = threading.get_ident() == self.thread or self.stream is None
        return len(text) if dropped else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


_SIEVE = _Sieve()  # one for good, as another thread's `print` may use it after it is taken away


@contextmanager
def unprinted() -> Iterator[None]:
    """Drop what this thread prints."""
    with LOCK:
        if sys.stdout is not _SIEVE:
            _SIEVE.stream = sys.stdout
        try:
            _SIEVE.thread, sys.stdout = threading.get_ident(), _SIEVE
            yield
        finally:
            _SIEVE.thread, sys.stdout = None, _SIEVE.stream


@contextmanager
def unwarned(start: str) -> Iterator[None]:
    """Drop the warnings whose message has this start."""
    with LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", start)
        yield
