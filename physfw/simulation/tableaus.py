"""The coefficients of the two native methods, by the names of the loop's fields."""

import io
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from physfw.codegen import jit
from physfw.runtime.layout import LANES


def dense_basis(shares: Any, degree: int) -> Any:
    """The terms of the loop's dense output at some shares of a step, one row for each share."""
    powers = np.arange(degree)
    return shares[:, None] ** (powers // 2 + 1) * (1 - shares[:, None]) ** ((powers + 1) // 2)


@cache
def dop853() -> dict[str, Any]:
    """SciPy's tableau. It is kept in the cache, as importing it takes longer than most runs."""

    def fetch() -> bytes:
        from scipy.integrate import DOP853

        A = np.zeros((16, 16))
        A[:12, :12], A[12, :12], A[13:] = DOP853.A, DOP853.B, DOP853.A_EXTRA
        C = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
        np.savez(file := io.BytesIO(), A=A, C=C, E3=DOP853.E3, E5=DOP853.E5, D=DOP853.D)
        return file.getvalue()

    stored = np.load(io.BytesIO(jit.cached("DOP853", fetch, everywhere=True)))
    return {name: np.array(stored[name], order="C") for name in stored}


@cache
def lobatto() -> dict[str, Any]:
    """For collocation: what the slope at each node but the first adds to three things.

    `integrals` are the stages; the first node's row and the nodes themselves follow. `highest`
    are the errors that the series' last two terms stand for, and `basis` the dense output.
    """
    slope = legendre.legder([0] * LANES + [1])
    x = legendre.legroots(slope).real
    x -= legendre.legval(x, slope) / legendre.legval(x, legendre.legder(slope))
    x = np.r_[-1.0, x, 1.0]
    series = np.linalg.inv(legendre.legvander(x, LANES))
    areas = legendre.legint(series, lbnd=-1, scl=0.5)
    integrals, nodes = legendre.legval(x[1:], areas)[1:], (1 + x[1:]) / 2
    shares = (1 - np.cos(np.pi * np.arange(1, LANES + 2) / (LANES + 1))) / 2
    values = legendre.legval(2 * shares - 1, areas)[1:].T
    return {
        "integrals": np.vstack([integrals, nodes - integrals.sum(axis=0), nodes]),
        # The integral of the last term is at most 0.02 of it. It alone could vanish by symmetry.
        "highest": series[:-3:-1, 1:] * [[0.02], [0.001]],
        "basis": np.linalg.solve(dense_basis(shares, LANES + 1), values),
    }
