"""Python functions that native code can call. An exception in one waits until that code returns."""

import ctypes
import threading
from collections.abc import Callable

_KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_raised: dict[int, BaseException] = {}  # by thread


class PythonKernel:
    """A function of two addresses as a kernel, which is at `address` for as long as this lives."""

    def __init__(self, function: Callable[[int, int], None]) -> None:
        def guarded(x: int, out: int) -> None:
            try:
                function(x, out)
            except BaseException as error:  # Ctrl-C too
                _raised.setdefault(threading.get_ident(), error)

        self._pointer = _KERNEL(guarded)
        self.address = ctypes.cast(self._pointer, ctypes.c_void_p).value or 0


def reraise() -> None:
    """Raise what a callback of this thread has raised, if anything."""
    if _raised and threading.get_ident() in _raised:
        raise _raised.pop(threading.get_ident())
