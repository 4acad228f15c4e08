"""Python functions that native code can call. An exception in one waits until that code returns."""

import ctypes
import threading
from collections.abc import Callable
from typing import Any

_KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_raised: dict[int, BaseException] = {}


def wrap(function: Callable[[int, int], None]) -> Any:
    """A function of two addresses, with the signature of a kernel."""

    def guarded(x: int, out: int) -> None:
        try:
            function(x, out)
        except BaseException as error:  # Ctrl-C too
            _raised.setdefault(threading.get_ident(), error)

    return _KERNEL(guarded)


def address(callback: Any) -> int:
    """Where native code finds a wrapped function."""
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


def reraise() -> None:
    """Raise what a callback of this thread has raised, if anything."""
    if _raised and threading.get_ident() in _raised:
        raise _raised.pop(threading.get_ident())
