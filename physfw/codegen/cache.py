"""A cache on disk for what takes long to compile. It may be deleted at any time."""

import contextlib
import hashlib
import os
import sysconfig
from collections.abc import Callable
from pathlib import Path

from physfw.files import whole_file

DIGEST = hashlib.sha256().digest_size  # the bytes of the checksum with which each file starts


def _folders() -> list[Path]:
    """Where compiled code is kept, in order of preference."""
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    usual = Path(base or os.path.expanduser("~/.cache")) / "physfw"
    # Not inside the package: what pip leaves of its folder would hide a later, editable install.
    installed = Path(sysconfig.get_path("purelib"), "__pycache__", "physfw")
    return [Path(os.environ.get("PHYSFW_CACHE") or usual), installed]


def cached(source: str, make: Callable[[], bytes], everywhere: bool = False) -> bytes:
    """What `make` gives for a source, from the cache if it is there and whole.

    It is kept in the first folder that can be written, or `everywhere`.
    """
    key = hashlib.sha256(source.encode()).digest()
    paths = [folder / f"{key.hex()}.o" for folder in _folders()]
    for path in paths:
        with contextlib.suppress(OSError):
            stored = path.read_bytes()
            if hashlib.sha256(key + stored[DIGEST:]).digest() == stored[:DIGEST]:
                return stored[DIGEST:]
    code = make()
    for path in paths:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with whole_file(path) as draft:
                draft.write_bytes(hashlib.sha256(key + code).digest() + code)
            if not everywhere:
                break
    return code
