"""Refusing a request that the memory cannot hold, before it is begun."""

import os
from functools import cache

from physfw.errors import ModelError


@cache
def limit() -> int:
    """The bytes that one request may take: a quarter of the machine's memory."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 4
    except (AttributeError, ValueError):
        return 2**31  # Windows has no sysconf; assume 8 GB


def stated() -> str:
    """The limit, for a message."""
    return f"the limit is {1e-9 * limit():.3g} GB, a quarter of the memory"


def afford(count: float, each: float, what: str) -> None:
    """Refuse `count` things of `each` bytes, unless they fit."""
    if count * each > limit():
        raise ModelError(
            f"{count:,.0f} {what} need about {1e-9 * count * each:.3g} GB, and {stated()}. "
            "Ask for fewer."
        )
