"""An installed wheel brings the translated loop. CI runs this on the lowest and latest versions."""

import os
import subprocess
import sys
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pytest

import physfw as pf
from physfw.codegen import cache, jit
from physfw.runtime import build

pytestmark = pytest.mark.skipif(
    Path(pf.__file__).parents[1].samefile(Path(__file__).parents[1]), reason="needs a wheel"
)
C_FUNCTIONS = {"sqrt", "ceil", "floor", "pow", "exp", "log", "sin", "cos", "atan2"}  # of C89
BOUNCE = """
import physfw as pf
m = pf.Model()
ball = m.add(pf.Mass("ball", 1, x0=1))
m.add(pf.Force("weight", -2), ball)
m.add(pf.Stop("floor", lower=0, restitution=0.5), ball)
print(*[event.t for event in pf.simulate(m, 2.6).events if event.kind == "impact"])
"""


def test_the_first_run_needs_no_numba(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError")
    settings = {"PYTHONPATH": str(tmp_path), "PHYSFW_CACHE": str(tmp_path / "cache")}
    command = [sys.executable, "-P", "-c", BOUNCE]
    times = subprocess.check_output(command, env=os.environ | settings, text=True).split()
    np.testing.assert_allclose(np.array(times, float), [1, 2, 2.5], atol=1e-8)


# On Windows, llvmlite makes ELF objects for its JIT.
@pytest.mark.parametrize("system", ["unknown-linux-gnu", "apple-darwin", "pc-windows-msvc-elf"])
@pytest.mark.parametrize("machine", ["x86_64", "aarch64"])
def test_the_loop_compiles_for_every_platform(machine, system):
    if machine == "aarch64" and "windows" in system and jit.LLVM_VERSION < 22:
        pytest.skip("llvmlite has no wheels for Windows on ARM with this LLVM")
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    loop = llvm.parse_bitcode(cache.prebuilt("loop", build._source())[1:])
    called = {function.name for function in loop.functions if function.is_declaration}
    assert {name for name in called if not name.startswith("llvm.")} <= C_FUNCTIONS
    assert not any(word in str(loop) for word in ("llvm.x86", "target-cpu", "dynamic.globals"))
    target = llvm.Target.from_triple(f"{machine}-{system}").create_target_machine(opt=0, jit=True)
    loop.triple, loop.data_layout = target.triple, str(target.target_data)
    loop.verify()
    assert b"execute" in target.emit_object(loop)
