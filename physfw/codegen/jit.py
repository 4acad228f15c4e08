"""Machine code from LLVM IR."""

import ctypes
import functools
import os
import threading
from collections.abc import Callable, Mapping, Sequence

import llvmlite
import llvmlite.binding as llvm

from physfw.codegen import cache
from physfw.codegen.llvm import module
from physfw.codegen.stages import UNSTAGED, Staging
from physfw.ir.graph import Node, Value

LLVM_VERSION: int = llvm.llvm_version_info[0]
CACHED_FROM = 100_000  # characters of IR; a smaller module compiles in the time of a file's write
QUICK_FROM = 2_000_000  # quick code compiles seven times as fast and runs a third slower
_LOCK = threading.Lock()  # LLVM's global context serves one thread at a time
if hasattr(os, "register_at_fork"):  # a sweep's worker must not inherit it from another thread
    os.register_at_fork(
        before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release
    )


class Kernels:
    """Compiled kernels, by their `addresses`. They use `room` numbers after the inputs.

    With a `staging` they also keep `kept` numbers before the inputs, which must start as zeros.
    `quick` code is not optimised. By default a long module gets such code.
    """

    def __init__(
        self,
        kernels: Mapping[str, Sequence[Value]],
        place: Mapping[Node, int],
        lanes: int = 1,
        quick: bool | None = None,
        vectorise: bool = False,
        staging: Staging = UNSTAGED,
    ) -> None:
        text = module(kernels, place, lanes, staging)
        level = 0 if (len(text) > QUICK_FROM if quick is None else quick) else 2
        make = functools.partial(compile_text, text, level, vectorise)
        self._engine = load(
            make() if len(text) < CACHED_FROM else cached(f"{level}{vectorise}{text}", make)
        )
        find = self._engine.get_global_value_address
        self.addresses = {name: find(name) for name in kernels}
        self.room, self.kept = ctypes.c_int64.from_address(find("room")).value, staging.kept


@functools.cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell the features on every system
        return llvm.get_host_cpu_name(), ""


def _target(level: int) -> llvm.TargetMachine:
    cpu, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=cpu, features=features, opt=level, jit=True)


def compile_text(text: str, level: int = 2, optimise: bool = False) -> bytes:
    """Object code for this processor. Only loops and lanes gain from passes that `optimise`."""
    with _LOCK:
        target = _target(level)
        parsed = _for(target, llvm.parse_assembly(text))
        if optimise:
            _optimise(parsed, target)
        return target.emit_object(parsed)


def portable_bitcode(text: str) -> bytes:
    """Optimised IR, which `compile_bitcode` takes on any machine with this LLVM or a later one.

    The optimiser needs a target. It gets one without an operating system, so that it adds no call
    that only some C libraries have, and with vectors of four numbers. LLVM splits those for a
    processor with shorter ones. Vectors that the IR states itself keep their length.
    """
    with _LOCK:
        llvm.initialize_all_targets()
        generic = llvm.Target.from_triple("x86_64-unknown-unknown-elf")
        target = generic.create_target_machine(cpu="x86-64-v3")
        parsed = _for(target, llvm.parse_assembly(text))
        _optimise(parsed, target)
        return parsed.as_bitcode()


def compile_bitcode(bitcode: bytes) -> bytes:
    """Object code for this processor."""
    with _LOCK:
        target = _target(2)
        return target.emit_object(_for(target, llvm.parse_bitcode(bitcode)))


def _for(target: llvm.TargetMachine, parsed: llvm.ModuleRef) -> llvm.ModuleRef:
    parsed.triple, parsed.data_layout = target.triple, str(target.target_data)
    return parsed


def _optimise(parsed: llvm.ModuleRef, target: llvm.TargetMachine) -> None:
    options = llvm.create_pipeline_tuning_options(2)
    options.slp_vectorization = True
    options.loop_interleaving = False  # the arrays are too short to repay the longer code
    builder = llvm.create_pass_builder(target, options)
    builder.getModulePassManager().run(parsed, builder)


def load(code: bytes) -> llvm.ExecutionEngine:
    """An engine that holds object code in memory for as long as it lives."""
    with _LOCK:
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target(2))
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return engine


def cached(source: str, make: Callable[[], bytes]) -> bytes:
    """The object code for a source, through the cache. It holds for this processor and LLVM."""
    return cache.cached(repr((llvmlite.__version__, _processor(), source)), make)
