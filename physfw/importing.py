"""Faster imports of large packages, and faster assembly of large models."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector during work that makes many objects and keeps them.

    It would find little, and take a fifth of an import's time or two fifths of an assembly's.
    """
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
