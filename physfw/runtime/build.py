"""Compiling the loop: numba translates it, and LLVM optimises it and makes machine code.

The first two steps take long and hold for every machine, so a wheel brings their outcome. They are
taken here only if there is none for this source that this LLVM can read: in a checkout, or after an
edit. The last step is taken once for each processor, and kept in the cache.

numba would optimise every function again inside each of its callers, which takes a minute. So it
only translates, in a process of its own that is told not to optimise. No other imports it.
"""

import ctypes
import functools
import gc
import importlib
import os
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from physfw.codegen import cache, jit
from physfw.errors import PhysfwError

_ENTRY = """
define i64 @execute(ptr %state, i64 %command) {{
  %status = alloca i64
  %raised = alloca ptr
  %failed = call i32 @{name}(ptr %status, ptr %raised, ptr %state, i64 %command)
  %found = load i64, ptr %status
  ret i64 %found
}}
"""
# The child writes this before and after the IR, as a `sitecustomize` or a library may print too.
_DELIMITER = b"\0physfw IR\0"


@functools.cache
def entry() -> Callable[[int, int], int]:
    """`ensemble.execute`, as a function of the state's address. Calling it releases the GIL."""
    engine = jit.load(jit.cached(_source(), _build))
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)
    function = signature(engine.get_function_address("execute"))
    vars(function)["engine"] = engine  # it holds the machine code
    return function


def prebuild() -> None:
    """Put the loop's bitcode into the package, after a byte for the version of its LLVM."""
    cache.prebuild("loop", _source(), bytes([jit.LLVM_VERSION]) + _bitcode())


def _source() -> str:
    """All that the loop is made from: these files, and the numbers that they import."""
    texts = [path.read_text("utf-8") for path in sorted(Path(__file__).parent.rglob("*.py"))]
    imported = re.findall(r"^from (physfw\.(?!runtime)\S+) import", "".join(texts), re.M)
    numbers = [
        (module, name, value)
        for module in sorted(set(imported))
        for name, value in vars(importlib.import_module(module)).items()
        if type(value) in (int, float)
    ]
    return repr((texts, numbers))


def _build() -> bytes:
    prebuilt = cache.prebuilt("loop", _source())
    if prebuilt and prebuilt[0] <= jit.LLVM_VERSION:
        return jit.compile_bitcode(prebuilt[1:])
    return jit.compile_bitcode(_bitcode())


def _bitcode() -> bytes:
    if sys.stderr is not None and sys.stderr.isatty():
        print("physfw: compiling its solver, this once.", file=sys.stderr)
    settings = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    paths = filter(None, [*sys.path, str(Path(__file__).parents[2])])
    settings |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(paths)}
    program = f"import {__name__} as build; build._send(build._translate())"
    done = subprocess.run([sys.executable, "-P", "-c", program], env=settings, capture_output=True)
    parts = done.stdout.split(_DELIMITER)
    if done.returncode or len(parts) != 3:
        reason = done.stderr.decode(errors="replace")
        raise PhysfwError(f"The solver could not be compiled:\n{reason}")
    return jit.portable_bitcode(parts[1].decode())


def _send(text: str) -> None:
    """Write to the parent's pipe itself, whatever has been made of `sys.stdout`."""
    with open(1, "wb", closefd=False) as pipe:
        pipe.write(_DELIMITER + text.encode() + _DELIMITER)


def _translate() -> str:
    """The loop as LLVM IR in which only `execute` is visible."""
    from numba.core.codegen import JITCodeLibrary

    gc.disable()
    # Nothing runs in this process, so numba need make no machine code. If these hooks of its own
    # are ever renamed, it only takes longer.
    for hook in ("_optimize_functions", "_optimize_final_module", "_finalize_specific"):
        setattr(JITCodeLibrary, hook, lambda *_: None)
    (compiled,) = importlib.import_module("physfw.runtime.ensemble").execute.overloads.values()
    text = re.sub(
        r"^define (linkonce_odr )?(?!internal|private)",
        "define internal ",
        compiled.library.get_llvm_str(),
        flags=re.M,
    )
    return text + _ENTRY.format(name=compiled.fndesc.llvm_func_name)
