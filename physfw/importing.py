"""Faster imports of large packages, and faster assembly of large models."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused(for_good: bool = False) -> Iterator[None]:
    """Pause the garbage collector during work that makes many objects and keeps them.

    It would find little, and take a fifth of an import's time or two fifths of an assembly's.
    Objects that are kept `for_good` go straight to its oldest generation, without a pass over them.
    """
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if for_good and not gc.get_freeze_count():  # what the user has frozen must stay so
            gc.freeze()
            gc.unfreeze()
        if enabled:
            gc.enable()
