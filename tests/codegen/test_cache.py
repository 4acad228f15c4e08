"""The cache of machine code: what it keeps, where, and what it will not load."""

import os
import warnings

import pytest

from physfw.codegen import cache, jit

posix = pytest.mark.skipif(os.name != "posix", reason="owners and modes are those of POSIX")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PHYSFW_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_warned", False)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "cache"


def assert_done_without(reason):
    """Everything is compiled afresh, with one warning."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for code in (b"second", b"third"):
            assert jit.cached("source", lambda code=code: code) == code
    (warning,) = said
    assert reason in str(warning.message) and "PHYSFW_CACHE" in str(warning.message)


def test_it_is_used_and_rebuilt_when_damaged(folder):
    assert jit.cached("source", lambda: b"first") == b"first"
    assert jit.cached("source", lambda: b"second") == b"first"
    (path,) = folder.iterdir()
    path.write_bytes(path.read_bytes()[:-1])
    assert jit.cached("source", lambda: b"third") == b"third"
    assert jit.cached("other", lambda: b"fourth") == b"fourth"


def test_nothing_is_kept_outside_its_folder(folder):
    jit.cached("source", lambda: b"first")
    (path,) = folder.iterdir()
    path.unlink()
    assert jit.cached("source", lambda: b"second") == b"second"


def test_a_folder_that_cannot_be_made_is_done_without(folder):
    folder.touch()
    assert_done_without("cache")


def test_a_full_disk_is_done_without(folder, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", full)
    assert_done_without("No space left")
    assert not list(folder.iterdir())


@posix
@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777])
def test_a_folder_that_others_may_write_is_not_read(folder, mode):
    jit.cached("source", lambda: b"first")
    folder.chmod(mode)
    assert_done_without(f"another user owns {folder} or may write")


@posix
def test_another_users_folder_is_not_read(folder, monkeypatch):
    jit.cached("source", lambda: b"first")
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert_done_without("another user owns")


@posix
@pytest.mark.parametrize(("mode", "other_owner"), [(0o664, 0), (0o646, 0), (0o644, 1)])
def test_a_file_that_is_not_private_is_replaced(folder, mode, other_owner):
    if other_owner and os.geteuid():
        pytest.skip("only root can give a file away")
    jit.cached("source", lambda: b"first")
    (path,) = folder.iterdir()
    path.chmod(mode)
    os.chown(path, os.geteuid() + other_owner, -1)
    assert jit.cached("source", lambda: b"second") == b"second"
    assert jit.cached("source", lambda: b"third") == b"second"


@posix
def test_it_trusts_what_it_wrote_under_any_umask():
    before = os.umask(0)
    try:
        jit.cached("source", lambda: b"first")
    finally:
        os.umask(before)
    assert jit.cached("source", lambda: b"second") == b"first"


@posix
@pytest.mark.parametrize("chosen", ["", "~/cache"])
def test_without_a_home_nothing_is_made_in_the_working_directory(chosen, tmp_path, monkeypatch):
    monkeypatch.setenv("PHYSFW_CACHE", chosen)
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    for name in ("HOME", "LOCALAPPDATA"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)  # as for `docker run --user 1234`
    assert_done_without("home directory")
    assert not list(tmp_path.iterdir())


@posix
def test_the_default_folder_is_made_private_again(tmp_path, monkeypatch):
    monkeypatch.delenv("PHYSFW_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "physfw").mkdir()
    (tmp_path / "physfw").chmod(0o775)
    jit.cached("source", lambda: b"first")
    assert jit.cached("source", lambda: b"second") == b"first"
    assert (tmp_path / "physfw").stat().st_mode & 0o777 == 0o700
