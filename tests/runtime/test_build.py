"""The process that translates the loop."""

import ctypes

import pytest

from physfw.codegen import jit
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


def test_a_sitecustomize_may_print(tmp_path, monkeypatch):
    function = "define i64 @answer() { ret i64 42 }"
    (tmp_path / "sitecustomize.py").write_text(NOISY.format(repr(function)))
    monkeypatch.syspath_prepend(tmp_path)
    engine = jit.load(build._build())
    assert ctypes.CFUNCTYPE(ctypes.c_int64)(engine.get_function_address("answer"))() == 42


def test_a_failed_build_says_why(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(NOISY.format("1 / 0"))
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(PhysfwError, match="ZeroDivisionError"):
        build._build()
