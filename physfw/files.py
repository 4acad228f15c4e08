"""Writing files whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

FilePath = str | os.PathLike[str]


@contextmanager
def whole_file(path: FilePath) -> Iterator[Path]:
    """Yield a draft with the suffix of `path`, which replaces `path` if the block succeeds.

    A file that is replaced keeps its permissions. An `OSError` names `path`, never the draft.
    """
    target = Path(path)
    if target.exists() and not target.is_file() and not target.is_dir():
        yield target  # a device or a pipe must be written to, never replaced
        return
    target = target.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist.")
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        if target.is_file():
            draft.touch(0o600)  # the file may be private, so its draft is too
        yield draft
        if target.is_file():
            _copy_permissions(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.errno is None or str(error.filename or draft) != str(draft):
            raise  # it is about something else
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):  # this must not hide the error that left the draft behind
            draft.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    """Copy the group, owner and mode, as far as this user and this file system can."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, old.stat().st_gid)
            os.chown(new, old.stat().st_uid, -1)
    with suppress(OSError):
        shutil.copymode(old, new)
