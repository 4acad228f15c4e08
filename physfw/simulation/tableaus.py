"""The coefficients of the two explicit methods, by the names of their fields in `runtime.state`."""

import functools
import io

import numpy as np
from numpy.polynomial import legendre

from physfw.arrays import FloatArray
from physfw.codegen import cache, jit
from physfw.runtime.constants import LANES

# The error of collocation, as shares of the last two terms of its Legendre series. The integral of
# the last is at most 0.02 of it. The other counts a little, as the last may vanish by symmetry.
ERROR_SHARES = np.array([[0.02], [0.001]])


def dense_basis(shares: FloatArray, degree: int) -> FloatArray:
    """The terms of the loop's dense output at some shares of a step, one row for each share."""
    powers = np.arange(degree)
    return shares[:, None] ** (powers // 2 + 1) * (1 - shares[:, None]) ** ((powers + 1) // 2)


@functools.cache
def dop853() -> dict[str, FloatArray]:
    """SciPy's tableau. It is kept in a file, as importing it takes longer than most runs."""
    kept = cache.prebuilt("dop853", "DOP853") or jit.cached("DOP853", _fetch_dop853)
    stored = np.load(io.BytesIO(kept))
    return {name: np.array(stored[name], order="C") for name in stored}


def prebuild() -> None:
    """Put SciPy's tableau into the package."""
    cache.prebuild("dop853", "DOP853", _fetch_dop853())


def _fetch_dop853() -> bytes:
    from scipy.integrate import DOP853

    A = np.zeros((16, 16))
    A[:12, :12], A[12, :12], A[13:] = DOP853.A, DOP853.B, DOP853.A_EXTRA
    C = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
    np.savez(file := io.BytesIO(), A=A, C=C, E3=DOP853.E3, E5=DOP853.E5, D=DOP853.D)
    return file.getvalue()


@functools.cache
def lobatto() -> dict[str, FloatArray]:
    """The weights of collocation, all from the Legendre series through the slopes at the nodes.

    `rule` has a row for each node but the first, with its weight in each stage; then the first
    node's row; then the nodes. `error_weights` give the series' two highest terms, and
    `dense_weights` the dense output's coefficients, from the slopes less that at the first node.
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
        "rule": np.vstack([integrals, nodes - integrals.sum(axis=0), nodes]),
        "error_weights": series[:-3:-1, 1:] * ERROR_SHARES,
        "dense_weights": np.linalg.solve(dense_basis(shares, LANES + 1), values),
    }
