"""The process that translates the loop, and the translation that a wheel brings."""

import ctypes

import pytest

from physfw.assembly import resets, status
from physfw.codegen import cache, jit
from physfw.errors import PhysfwError
from physfw.runtime import build

# It also puts a small function in place of the loop, which takes half a minute to compile.
NOISY = """
import atexit, io, os, sys
print("Welcome", flush=True)
os.write(1, b"\\xff no newline")
os.write(2, b"\\xff")
atexit.register(os.write, 1, b"Goodbye")
sys.stdout = io.StringIO()
from physfw.runtime import build
build._translate = lambda: {}
"""


@pytest.fixture(autouse=True)
def own_package(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "PREBUILT", tmp_path / "prebuilt")


def answer():
    engine = jit.load(build._build())
    return ctypes.CFUNCTYPE(ctypes.c_int64)(engine.get_function_address("answer"))()


@pytest.fixture
def prebuilt(monkeypatch):
    """The package holds a loop that answers 1, and any later translation answers 2."""
    first, later = (jit.portable_bitcode(f"define i64 @answer() {{ ret i64 {n} }}") for n in (1, 2))
    monkeypatch.setattr(build, "_bitcode", lambda: first)
    build.prebuild()
    monkeypatch.setattr(build, "_bitcode", lambda: later)


@pytest.mark.parametrize(("newer_by", "expected"), [(0, 1), (2, 1), (-1, 2)])
def test_an_older_llvm_translates_for_itself(prebuilt, newer_by, expected, monkeypatch):
    monkeypatch.setattr(jit, "LLVM_VERSION", jit.LLVM_VERSION + newer_by)
    assert answer() == expected


@pytest.mark.parametrize(("module", "name"), [(status, "CREEP"), (resets, "FIRES")])
def test_an_edit_of_an_imported_number_takes_effect(prebuilt, module, name, monkeypatch):
    monkeypatch.setattr(module, name, 2 * getattr(module, name))
    assert answer() == 2


def test_a_damaged_translation_is_made_again(prebuilt):
    (file,) = cache.PREBUILT.iterdir()
    file.write_bytes(file.read_bytes()[:-4])
    assert answer() == 2


def test_a_sitecustomize_may_print(tmp_path, monkeypatch):
    function = "define i64 @answer() { ret i64 42 }"
    (tmp_path / "sitecustomize.py").write_text(NOISY.format(repr(function)))
    monkeypatch.syspath_prepend(tmp_path)
    assert answer() == 42


def test_a_failed_build_says_why(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(NOISY.format("1 / 0"))
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(PhysfwError, match="ZeroDivisionError"):
        build._build()
