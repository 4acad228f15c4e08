"""Small motions about a state, on minimal coordinates.

The rows are eliminated exactly, at the levels of position, speed and acceleration. The stiffness
is the derivative of all forces, those of the rows included, so it holds the geometric stiffness.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from physfw.analysis.balance import Balance
from physfw.errors import ModelError
from physfw.solvers.geometry import listed

LARGEST = 6000  # the most states that dense matrices are made for


class SmallMotions:
    """The linear equations E z' = A z + B0 u + B1 u' + B2 u'', for changes u of some parameters.

    z holds the `free` coordinates, their speeds and the other `states`. The matrices are sparse.
    `lift` turns the stack (z, z', u, u', u'') into the changes of all variables of the balance.
    """

    def __init__(self, b: Balance, x: Any, inputs: Sequence[int] = (), records: bool = False):
        from scipy import sparse

        self.b, self.x, self.m = b, x, len(inputs)
        lines, columns, e = b.lines, b.columns, b.e
        J = b.jacobian(x, "qswf") + b.jacobian(x, "va")
        self.J = J = J + b.jacobian(x, "p") if len(inputs) else J
        self.states = np.flatnonzero(records | ~b.records[lines["s"]])
        active = np.flatnonzero(x[e.where["active"]])
        self.moving = bool(x[b.at["v"]].any())
        if self.moving and (rolling := [i for i in active if b.anchored[i] and b.joints[i]]):
            raise ModelError(
                f"{listed(e.rows[i].owner for i in rolling)} ties speeds and not positions, so it "
                "can be linearised only at rest."
            )
        self.free, bound = self._partition(active)
        n, k, m = len(self.free), 2 * len(self.free) + len(self.states), self.m
        self.n, self.k, width = n, k, 2 * k + 3 * m

        def placed(at: Any, matrix: Any, height: int = len(b.changes)) -> Any:
            """A matrix whose lines `at` are those of another."""
            shape = height, len(at)
            return sparse.csr_array((np.ones(len(at)), (at, np.arange(len(at)))), shape) @ matrix

        def picked(first: int, count: int) -> Any:
            return sparse.eye_array(count, width, k=first, format="csr")

        given = columns["p"].start + np.array(inputs, int)
        lift = placed(columns["s"].start + self.states, picked(2 * n, len(self.states)))
        lift += placed(given, picked(2 * k, m))
        for key, first in (("q", 0), ("v", n), ("a", k + n)):
            lift += placed(columns[key].start + self.free, picked(first, n))
        by_input = [J[lines[key].start + active][:, given] for key in "fv"]
        if not self.moving:  # signals stand still, whatever their rates at this time
            quiet = np.ones(len(b.changes))
            quiet[columns["p"]] = 0.0
        for level, (line, column) in enumerate(("fq", "vv", "aa") if len(active) else ()):
            rows = J[lines[line].start + active]
            miss = rows @ (lift if self.moving or not level else sparse.diags_array(quiet) @ lift)
            if level:
                miss += by_input[0] @ picked(2 * k + level * m, m)
            if level == 2 and self.moving:
                miss += by_input[1] @ picked(2 * k + m, m)
            at = columns[column].start + bound
            lift -= placed(at, _solved(rows[:, at], miss))
        idle = np.setdiff1d(np.arange(len(e.rows)), active)
        others = np.r_[lines["w"], lines["f"].start + idle]
        at = np.r_[columns["w"].start : columns["f"].stop]
        if len(at):
            rows = J[np.r_[bound, others]]
            lift -= placed(at, _solved(rows[:, at], rows @ lift))
        self.lift = lift
        turning = sparse.lil_array((lines["q"].stop, len(b.changes)))
        for j, _ in b.balls:  # a small rotation is carried round by the spin
            turning[j : j + 3, j : j + 3] = np.cross(np.eye(3), x[b.at["v"][j : j + 3]])
        equations = sparse.vstack(
            [
                picked(k, n) - picked(n, n) - turning.tocsr()[self.free] @ lift,
                J[self.free] @ lift,
                picked(k + 2 * n, len(self.states)) + J[lines["s"].start + self.states] @ lift,
            ],
            format="csc",
        )
        self.A, self.E = -equations[:, :k], equations[:, k : 2 * k]
        self.B = -equations[:, 2 * k :]
        if not np.isfinite(equations.data).all():
            raise ModelError("A law has no finite slope at this state, so it cannot be linearised.")

    def _partition(self, active: Any) -> tuple[Any, Any]:
        """The coordinates that stay, and those that the rows determine.

        Those with mass, and those declared first, stay unless that would be ill-conditioned. One
        on which nothing depends, such as the turn of a bead, is in neither list.
        """
        from scipy.linalg import qr

        b, n = self.b, self.b.lines["q"].stop
        size = np.abs(self.J).sum(axis=0)
        used = size[b.columns["q"]] + size[b.columns["v"]] + size[b.columns["a"]] > 0
        bound = np.zeros(0, int)
        if len(active):
            rows = self.J[b.lines["v"].start + active][:, b.columns["v"]].toarray()
            length = b.e.evaluate([b.e.kinematics.length], self.x)[0]
            rows = rows / np.where(b.turns, length, 1.0)
            rows /= np.linalg.norm(rows, axis=1, keepdims=True)
            light = self.J[b.lines["q"], b.columns["a"]].diagonal() == 0
            wish = np.where(light, 1e6, 1.0) * np.linspace(1.0, 3.0, n)
            if b.e.straight:  # a gear of any ratio is exact
                wish /= np.abs(rows).max(axis=0).clip(1e-6)
            bound = np.sort(qr(rows * wish, mode="r", pivoting=True)[1][: len(active)])
        return np.setdiff1d(np.flatnonzero(used), bound), bound

    @property
    def names(self) -> list[str]:
        """The name of each entry of z. A small rotation in space is named `rx`, `ry` or `rz`."""
        speeds = [self.b.e.kinematics.speeds[j] for j in self.free]
        q = [s.name if s.q else f"{s.name[:-2]}r{s.name[-1]}" for s in speeds]
        v = [f"{s.name}'" if s.q else s.name for s in speeds]
        return q + v + [self.b.states[i].name for i in self.states]

    def check_size(self) -> None:
        """Refuse to make dense matrices that are too large."""
        if self.k > LARGEST:
            raise ModelError(
                f"The model has {self.k} states, and dense matrices are made for {LARGEST} at "
                "most. Use fewer elements, or frequency_response, which has no such limit."
            )

    @cached_property
    def full(self) -> tuple[Any, Any, Any]:
        """M, C and K on all free coordinates, with the other states held."""
        n = self.n
        M, A = self.E[n : 2 * n, n : 2 * n].toarray(), self.A[: 2 * n, : 2 * n].toarray()
        C, K, W = -A[n:, n:], -A[n:, :n], A[:n, :n]
        return (M, C - M @ W, K - C @ W) if W.any() else (M, C, K)

    @cached_property
    def condensed(self) -> tuple[Any, ...]:
        """M, C and K without the coordinates that only springs hold.

        After them come the coordinates that are kept, and the matrix that gives all from those.
        """
        M, C, K = self.full
        static = ~(M.any(axis=0) | C.any(axis=0) | M.any(axis=1) | C.any(axis=1))
        kept, spread = np.flatnonzero(~static), np.eye(self.n)[:, ~static]
        if not static.any():
            return M, C, K, kept, spread
        inner = K[np.ix_(static, static)]
        spread[static] = -_solved(inner, K[np.ix_(static, ~static)]).toarray()
        stiffness = K[kept] @ spread
        stiffness[np.abs(stiffness) < 1e-14 * (np.abs(K[kept]) @ np.abs(spread))] = 0.0
        return M[np.ix_(kept, kept)], C[np.ix_(kept, kept)], stiffness, kept, spread

    @cached_property
    def explicit(self) -> tuple[Any, ...]:
        """A, B, T, U and `kept` of x' = A x + B (u, u', ...), where z = T x + U (u, u', ...).

        x is z[kept]. Each equation that holds no rate removes one entry of z, if it can one
        that has no inertia, and the rate of that entry may then cost another.
        """
        self.check_size()
        m, n, E, A = self.m, self.n, self.E.toarray(), self.A.toarray()
        B, T, U = np.c_[self.B.toarray(), np.zeros((self.k, 3 * m))], np.eye(self.k), None
        U, kept = np.zeros_like(B), np.arange(self.k)
        light = ~E[n : 2 * n, n : 2 * n].any(axis=0)
        wish = np.r_[np.where(light, 1e4, 1.0), np.where(light, 1e8, 1.0), np.ones(self.k - 2 * n)]
        while len(kept):
            rows, dependent, shares = _dependence(E)
            if not len(dependent):
                break
            tie, drive = (_difference(X[dependent], shares, X[rows]) for X in (A, B))
            gone, stay, factors = _dependence((tie * wish[kept]).T, scaled=False)
            if len(gone) < len(dependent):
                names = listed(
                    self.names[i] for i in kept[np.abs(A[dependent]).any(axis=0) | ~E.any(axis=0)]
                )
                raise ModelError(f"Nothing determines small motions of {names}; give it a mass.")
            S, V = np.zeros((len(kept), len(stay))), np.zeros((len(kept), B.shape[1]))
            S[stay, np.arange(len(stay))] = 1.0
            S[gone], V[gone] = (-np.linalg.solve(tie[:, gone], X) for X in (tie[:, stay], drive))
            B = (B + A @ V - E @ self.later(V))[rows]
            E, A = (_difference(X[rows][:, stay], -X[rows][:, gone], S[gone]) for X in (E, A))
            T, U, kept = T @ S, U + T @ V, kept[stay]
        both = _solved(E, np.c_[A, B]).toarray()
        return both[:, : len(kept)], both[:, len(kept) :], T, U, kept

    def later(self, matrix: Any) -> Any:
        """The rate of matrix @ (u, u', ...), as a matrix of the same kind."""
        return np.c_[np.zeros((len(matrix), self.m)), matrix[:, : matrix.shape[1] - self.m]]

    def gradient(self, result: Any) -> Any:
        """The change of a result by each entry of the stack (z, z', u, u', u'')."""
        from physfw.assembly.calculus import needed

        b, change = self.b, self.b.change_of(result)
        first = len(b.inputs)
        used = [b.place[a] - first for a in needed([change]) if b.place.get(a, 0) >= first]
        seeds = dict(zip(used, np.eye(len(used)), strict=True))
        return (b.evaluate([change], self.x, seeds)[0] + np.zeros(len(used))) @ self.lift[used]


def _solved(matrix: Any, right: Any) -> Any:
    """matrix^-1 right, as a sparse matrix."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    right = sparse.csc_array(right)
    used = np.flatnonzero(np.diff(right.indptr))
    if not len(used):
        return sparse.csr_array(right.shape)
    try:
        factors = splu(sparse.csc_array(matrix))
    except RuntimeError:
        raise ModelError(
            "The equations are singular at this state, as at a dead centre or at a massless point "
            "that nothing holds, so they cannot be linearised. Take a state nearby."
        ) from None
    blocks = np.array_split(used, 1 + len(used) // 200)
    found = sparse.hstack([sparse.csc_array(factors.solve(right[:, j].toarray())) for j in blocks])
    return sparse.csr_array(found @ sparse.eye_array(right.shape[1], format="csr")[used])


def _difference(a: Any, factors: Any, b: Any) -> Any:
    """a - factors b, without the rounding error that stands where the two have cancelled."""
    found = a - factors @ b
    return np.where(np.abs(found) > 1e-12 * (np.abs(a) + np.abs(factors) @ np.abs(b)), found, 0.0)


def _dependence(matrix: Any, scaled: bool = True) -> tuple[Any, Any, Any]:
    """Independent lines of a matrix, the others, and the factors that make those of these."""
    from scipy.linalg import qr, solve_triangular

    weights = np.ones(len(matrix))
    for _ in range(4):
        if scaled:
            size = np.sqrt(np.abs(matrix).max(axis=1, initial=0.0))
            size[size == 0] = 1.0
            matrix, weights = matrix / size[:, None], weights * size
        matrix = matrix / np.sqrt(np.abs(matrix).max(axis=0, initial=0.0).clip(1e-300))
    R, order = qr(matrix.T, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(R)) > (1e-13 if scaled else 1e-20))
    shares = solve_triangular(R[:rank, :rank], R[:rank, rank:]).T
    shares[np.abs(shares) < 1e-13] = 0.0
    first, rest = order[:rank], np.sort(order[rank:])
    shares = shares[np.argsort(order[rank:])] * weights[rest, None] / weights[first]
    return first, rest, shares
