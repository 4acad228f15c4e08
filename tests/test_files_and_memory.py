"""Rewriting files, and the size of the memory, on each kind of system."""

import ctypes
import errno
import os
import stat
import struct
from pathlib import Path
from types import SimpleNamespace

import pytest

from physfw import memory
from physfw.files import whole_file

posix = pytest.mark.skipif(os.name != "posix", reason="owners and modes are those of POSIX")


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o755, 0o444])
@pytest.mark.parametrize("name", ["run.csv", "link.csv"])
def test_a_rewritten_file_keeps_its_mode(tmp_path, mode, name):
    (target := tmp_path / "run.csv").write_text("old")
    target.chmod(mode)
    (tmp_path / "link.csv").symlink_to(target)
    with whole_file(tmp_path / name) as draft:
        draft.write_text("new")
        assert not draft.stat().st_mode & 0o077
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("new", mode)


@pytest.mark.skipif(os.name != "posix" or os.geteuid(), reason="only root can give a file away")
def test_a_file_that_root_rewrites_keeps_its_owner(tmp_path):
    (target := tmp_path / "run.csv").touch()
    os.chown(target, 1234, 4321)
    with whole_file(target) as draft:
        draft.write_text("new")
    assert (target.stat().st_uid, target.stat().st_gid) == (1234, 4321)


def test_a_new_file_has_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    with whole_file(tmp_path / "new") as draft:
        draft.write_text("new")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode


@pytest.mark.parametrize("step", ["touch", "write_bytes", "replace"])
def test_an_error_names_the_target_and_loses_nothing(tmp_path, monkeypatch, step):
    def denied(path, *_):  # as Windows answers `replace` if another program has the target open
        raise OSError(errno.EACCES, "Access is denied", str(path))

    (target := tmp_path / "run.csv").write_text("old")
    monkeypatch.setattr(Path, step, denied)
    with pytest.raises(PermissionError) as caught, whole_file(target) as draft:
        draft.write_bytes(b"new")
    assert str(caught.value) == f"[Errno 13] Access is denied: {str(target)!r}"
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_error_about_another_file_keeps_its_name(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"font\.ttf"), whole_file(tmp_path / "plot.png"):
        (tmp_path / "font.ttf").read_bytes()


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(status):  # MEMORYSTATUSEX: two DWORDs, then seven DWORDLONGs
        assert struct.unpack_from("<I", status) == (ctypes.sizeof(status),) == (64,)
        struct.pack_into("<II7Q", status, 0, 64, 37, 64 * 10**9, *range(6))
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(memory, "CONTAINER_LIMITS", ())
    assert memory.limit.__wrapped__() == 16 * 10**9


@pytest.mark.parametrize(
    ("text", "gigabytes"), [("2000000000\n", 0.5), ("max\n", 2), ("9223372036854771712\n", 2)]
)
def test_a_containers_limit_counts_if_it_is_lower(tmp_path, monkeypatch, text, gigabytes):
    (tmp_path / "limit").write_text(text)
    monkeypatch.setattr(memory, "CONTAINER_LIMITS", (tmp_path / "absent", tmp_path / "limit"))
    monkeypatch.setattr(memory, "_physical_memory", lambda: 8 * 10**9)
    assert memory.limit.__wrapped__() == gigabytes * 1e9
