"""Refusing a request that the memory cannot hold, before it is begun."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from physfw.errors import ModelError

GIGABYTE = 1e9
# Where a container sees its own limit, with versions 2 and 1 of Linux's control groups.
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def limit() -> int:
    """The bytes that one request may take: a quarter of the machine's or container's memory."""
    sizes = [_physical_memory()]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # without a limit the file is absent, or says "max"
            sizes.append(int(Path(path).read_bytes()))
    return min(sizes) // 4


def _physical_memory() -> int:
    if sys.platform == "win32":
        # MEMORYSTATUSEX has 64 bytes. It starts with that length, and ullTotalPhys is at byte 8.
        status = (ctypes.c_uint64 * 8)(64)
        if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            raise ctypes.WinError()
        return status[1]
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def stated() -> str:
    """The limit, for a message."""
    return f"the limit is {limit() / GIGABYTE:.3g} GB, a quarter of the memory"


def afford(count: float, each: float, what: str) -> None:
    """Refuse `count` things of `each` bytes, unless they fit."""
    if count * each > limit():
        raise ModelError(
            f"{count:,.0f} {what} need about {count * each / GIGABYTE:.3g} GB, and {stated()}. "
            "Ask for fewer."
        )
