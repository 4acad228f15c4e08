"""Suppressing other libraries' warnings. The user is told of a failure in the model's terms.

The filters of warnings belong to the whole process. If threads changed them at once, the last to
finish would leave another's change in place, so they take turns.
"""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_TURN = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child must not inherit another thread's turn
    os.register_at_fork(
        before=_TURN.acquire, after_in_parent=_TURN.release, after_in_child=_TURN.release
    )


@contextmanager
def suppress_warnings(start: str) -> Iterator[None]:
    """Drop the warnings whose message has this start."""
    with _TURN, warnings.catch_warnings():
        warnings.filterwarnings("ignore", start)
        yield
