"""A cache on disk for what takes long to compile. It may be deleted at any time.

What is loaded from it is executed, and a checksum shows only damage, not who wrote a file. So the
folder and each file must belong to this user, and be writable by no one else.

A wheel also brings entries that are `prebuilt` and hold for every machine. They lie in the package,
and are trusted as its code is.
"""

import contextlib
import hashlib
import os
import stat
import warnings
from collections.abc import Callable
from pathlib import Path

from physfw.files import whole_file

DIGEST = hashlib.sha256().digest_size  # the bytes of the checksum with which each file starts
PREBUILT = Path(__file__).with_name("prebuilt")
_warned = False


def cached(source: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives for a source, from the cache if it is there, whole and private."""
    key = hashlib.sha256(source.encode()).digest()
    try:
        path = _folder() / f"{key.hex()}.o"
    except (OSError, RuntimeError) as error:  # the latter if there is no home directory
        _warn_once(error)
        return make()
    with contextlib.suppress(OSError), path.open("rb") as file:
        # The open file is examined, not its name, which could be given to another meanwhile.
        if _is_private(os.fstat(file.fileno())) and (code := _unsealed(key, file.read())):
            return code
    code = make()
    try:
        path.unlink(missing_ok=True)  # or the new file would inherit its permissions
        with whole_file(path) as draft:
            draft.touch(0o600)
            draft.write_bytes(_sealed(key, code))
    except OSError as error:
        _warn_once(error)
    return code


def prebuilt(name: str, source: str) -> bytes | None:
    """An entry that came with the package, if it is whole and was made from this source."""
    try:
        return _unsealed(source.encode(), (PREBUILT / name).read_bytes())
    except OSError:
        return None


def prebuild(name: str, source: str, contents: bytes) -> None:
    """Put an entry into the package, while its wheel is built."""
    PREBUILT.mkdir(exist_ok=True)
    (PREBUILT / name).write_bytes(_sealed(source.encode(), contents))


def _sealed(key: bytes, contents: bytes) -> bytes:
    return hashlib.sha256(key + contents).digest() + contents


def _unsealed(key: bytes, stored: bytes) -> bytes | None:
    return stored[DIGEST:] if _sealed(key, stored[DIGEST:]) == stored else None


def _folder() -> Path:
    """The cache's folder, which is made if need be. Raises if it cannot be, or is not private."""
    if chosen := os.environ.get("PHYSFW_CACHE"):
        folder = Path(chosen).expanduser()
        folder.mkdir(0o700, parents=True, exist_ok=True)
    else:
        bases = [Path(os.environ.get(name, "")) for name in ("XDG_CACHE_HOME", "LOCALAPPDATA")]
        folder = (next(filter(Path.is_absolute, bases), None) or Path.home() / ".cache") / "physfw"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_private(folder.stat()) and folder.stat().st_uid == os.geteuid():
            folder.chmod(0o700)  # it is physfw's own, and a umask may have opened it to the group
    if not _is_private(folder.stat()):
        raise PermissionError(f"another user owns {folder} or may write to it")
    return folder


def _is_private(status: os.stat_result) -> bool:
    """Whether this user owns a file or folder, and no other may write to it."""
    if not hasattr(os, "geteuid"):
        return True  # Windows reports neither; there the default folder is in the user's profile
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _warn_once(error: Exception) -> None:
    global _warned
    if not _warned:
        _warned = True
        warnings.warn(
            f"physfw cannot keep its machine code ({error}), so every process compiles it again. "
            "Set PHYSFW_CACHE to a folder of your own that only you may write to (chmod 700).",
            stacklevel=2,
        )
