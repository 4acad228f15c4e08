"""Generated code against sympy's own values."""

import ctypes
import platform

import numpy as np
import pytest
import sympy

import physfw as pf
from physfw.codegen import jit, llvm
from physfw.ir.graph import Graph, call

FUNCTIONS = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp log erf sqrt cot sec erfc"


@pytest.mark.parametrize("method", ["native", "reference"])
def test_functions_and_their_derivatives(method, monkeypatch):
    for name in ("LONGEST", "BLOCK"):  # so that values pass between blocks
        monkeypatch.setattr(llvm, name, 20)
    x = 0.2 + pf.t / 2
    laws = [getattr(sympy, name)(x) for name in FUNCTIONS.split()]
    laws += [x**x, x**-2.5, x**7, sympy.atan2(x, x - 1), sympy.acosh(1 + x)]
    m = pf.Model()
    for i, law in enumerate(laws):
        m.integral(f"area{i}", law)
        m.integral(f"rise{i}", pf.rate(law))
    end = pf.simulate(m, 1, method=method).at(1)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    for i, law in enumerate(laws):
        f = np.vectorize(sympy.lambdify(pf.t, law, "mpmath"), otypes=[float])
        assert end[f"area{i}"] == pytest.approx(weights @ f(nodes / 2 + 0.5) / 2, rel=1e-7)
        assert end[f"rise{i}"] == pytest.approx(f(1) - f(0), rel=1e-7)


def test_sine_and_cosine_are_right_to_the_last_digit():
    program = Graph()
    x = program.leaf("x")
    kernels = jit.Kernels({"turn": [call("sin", x), call("cos", x)]}, {x: 0})
    kernel = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(kernels.addresses["turn"])
    out, random = np.zeros(2), np.random.default_rng(0)
    fused = "+fma" in jit._processor()[1] or platform.machine() in ("arm64", "aarch64")
    for angle in [0.0, np.pi, *(random.normal(size=2000) * 10 ** random.uniform(-3, 9, 2000))]:
        kernel((given := np.array([angle])).ctypes.data, out.ctypes.data)
        allowed = 3e-16 if fused else 3e-16 * (1 + abs(angle))  # the angle's own rounding
        assert np.abs(out - [np.sin(given[0]), np.cos(given[0])]).max() <= allowed
