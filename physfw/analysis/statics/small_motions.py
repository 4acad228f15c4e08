"""Small motions about a state, on minimal coordinates.

The rows are eliminated exactly, at the levels of position, speed and acceleration. The stiffness
is the derivative of all forces, those of the rows included, so it holds the geometric stiffness.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy  # its parts load when they are first used

from physfw.analysis.statics.balance import Balance, dense
from physfw.analysis.statics.input_rates import InputRates
from physfw.errors import ModelError, listed
from physfw.simulation.system import parameter_index

LARGEST = 6000  # the most states that dense matrices are made for


class SmallMotions:
    """The linear equations E z' = A z + B0 u + B1 u' + B2 u'', for changes u of some parameters.

    z holds the `free` coordinates, their speeds and the other `states`. Large matrices are sparse.
    `lift` turns the stack (z, z', u, u', u'') into the changes of all variables of the balance,
    and of u' and u'' after them.
    """

    def __init__(self, b: Balance, x: Any, rates: InputRates | None = None, records: bool = False):
        inputs = [parameter_index(rates.system, name) for name in rates.names] if rates else []
        self.b, self.x, self.m, self.rates = b, x, len(inputs), rates
        J = b.jacobian(x, "qswf", "va", "p" * bool(inputs))
        if rates:
            both = [J, rates.lines()]
            J = np.hstack(both) if isinstance(J, np.ndarray) else scipy.sparse.hstack(both, "csr")
        self.J = J
        self.states = np.flatnonzero(records | ~b.records[b.lines["s"]])
        active = np.flatnonzero(x[b.slices["active"]])
        self.free, bound = self._partition(active)
        self.n = n = len(self.free)
        self.k = k = 2 * n + len(self.states)
        self.lift = lift = self._lift(b.columns["p"].start + np.array(inputs, int), active, bound)
        slip = self._picked(k, n) - self._picked(n, n)
        for j, _ in b.balls:  # a small rotation is carried round by the spin
            turning = np.zeros((b.lines["q"].stop, 3))
            turning[j : j + 3] = np.cross(np.eye(3), x[b.at["v"][j : j + 3]])
            slip = slip - self._like(turning[self.free]) @ lift[j : j + 3]
        others = self._picked(k + 2 * n, k - 2 * n) + J[b.lines["s"].start + self.states] @ lift
        equations: Any = sum(
            self._placed(first + np.arange(part.shape[0]), part, k)
            for first, part in ((0, slip), (n, J[self.free] @ lift), (2 * n, others))
        )
        self.A, self.E, self.B = -equations[:, :k], equations[:, k : 2 * k], -equations[:, 2 * k :]
        if not np.isfinite(equations.sum()):
            raise ModelError("A law has no finite slope at this state, so it cannot be linearised.")

    def _like(self, matrix: Any) -> Any:
        return matrix if isinstance(self.J, np.ndarray) else scipy.sparse.csr_array(matrix)

    def _picked(self, first: int, count: int) -> Any:
        """Some entries of the stack."""
        shape = count, 2 * self.k + 3 * self.m
        if isinstance(self.J, np.ndarray):
            return np.eye(*shape, first)
        return scipy.sparse.eye_array(*shape, k=first, format="csr")

    def _placed(self, at: Any, matrix: Any, height: int | None = None) -> Any:
        """A matrix whose lines `at` are those of another."""
        height = self.J.shape[1] if height is None else height
        if isinstance(self.J, np.ndarray):
            found = np.zeros((height, matrix.shape[1]))
            found[at] = matrix
            return found
        entries = np.ones(len(at)), (at, np.arange(len(at)))
        return scipy.sparse.csr_array(entries, (height, len(at))) @ matrix

    def _lift(self, given: Any, active: Any, bound: Any) -> Any:
        b, J, n, k, m = self.b, self.J, self.n, self.k, self.m
        lines, columns, picked, placed = b.lines, b.columns, self._picked, self._placed
        moving = self.x[b.at["v"]].any()
        if moving and (rolling := [i for i in active if b.anchored[i] and b.joints[i]]):
            raise ModelError(
                f"{listed(b.dae.constraints[i].owner for i in rolling)} ties speeds and not "
                "positions, so it can be linearised only at rest."
            )
        lift = placed(columns["s"].start + self.states, picked(2 * n, k - 2 * n))
        for key, first in (("q", 0), ("v", n), ("a", k + n)):
            lift = lift + placed(columns[key].start + self.free, picked(first, n))
        shift, pace = (J[lines[key].start + active][:, given] for key in "fv")
        for level, (line, column) in enumerate(
            zip("fva", "qva", strict=True) if len(active) else ()
        ):
            rows = J[lines[line].start + active]
            miss = rows @ lift + shift @ picked(2 * k + level * m, m)
            if moving and level:  # at rest, signals stand still whatever their rates
                miss = miss + rows[:, given] @ picked(2 * k, m)
                miss = miss + (level - 1) * pace @ picked(2 * k + m, m)
            at = columns[column].start + bound
            lift = lift - placed(at, _solved(rows[:, at], miss))
        lift = lift + placed(np.r_[given, b.width : J.shape[1]], picked(2 * k, 3 * m))
        idle = lines["f"].start + np.setdiff1d(np.arange(len(b.kinds)), active)
        rows, at = J[np.r_[bound, lines["w"], idle]], np.r_[columns["w"], columns["f"]]
        return lift - placed(at, _solved(rows[:, at], rows @ lift))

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
            rows = dense(self.J[b.lines["v"].start + active][:, b.columns["v"]])
            length = b.evaluate([b.dae.kinematics.length], self.x)[0]
            rows = rows / np.where(b.turns, length, 1.0)
            rows /= np.linalg.norm(rows, axis=1, keepdims=True)
            light = self.J[b.lines["q"], b.columns["a"]].diagonal() == 0
            wish = np.where(light, 1e6, 1.0) * np.linspace(1.0, 3.0, n)
            if b.constraint_jacobian.constant:  # a gear of any ratio is exact
                wish /= np.abs(rows).max(axis=0).clip(1e-6)
            bound = np.sort(qr(rows * wish, mode="r", pivoting=True)[1][: len(active)])
        return np.setdiff1d(np.flatnonzero(used), bound), bound

    @property
    def names(self) -> list[str]:
        """The name of each entry of z. A small rotation in space is named `rx`, `ry` or `rz`."""
        speeds = [self.b.dae.speeds[j] for j in self.free]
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
        M, A = dense(self.E[n : 2 * n, n : 2 * n]), dense(self.A[: 2 * n, : 2 * n])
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
        spread[static] = -_solved(inner, K[np.ix_(static, ~static)])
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
        m, n, E, A = self.m, self.n, dense(self.E), dense(self.A)
        B, T = np.c_[dense(self.B), np.zeros((self.k, 3 * m))], np.eye(self.k)
        U, kept = np.zeros_like(B), np.arange(self.k)
        light = ~E[n : 2 * n, n : 2 * n].any(axis=0)
        wish = np.r_[np.where(light, 1e4, 1.0), np.where(light, 1e8, 1.0), np.ones(self.k - 2 * n)]
        while len(kept):
            rows, dependent, shares = _dependence(E)
            if not len(dependent):
                break
            tie, drive = (_difference(X[dependent], shares, X[rows]) for X in (A, B))
            gone, stay, _ = _dependence((tie * wish[kept]).T, scaled=False)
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
        both = _solved(E, np.c_[A, B])
        return both[:, : len(kept)], both[:, len(kept) :], T, U, kept

    def later(self, matrix: Any) -> Any:
        """The rate of matrix @ (u, u', ...), as a matrix of the same kind."""
        return np.c_[np.zeros((len(matrix), self.m)), matrix[:, : matrix.shape[1] - self.m]]

    def gradient(self, result: Any) -> Any:
        """The change of a result by each entry of the stack (z, z', u, u', u'')."""
        slopes = self.b.gradient(result, self.x)
        return np.r_[slopes, self.rates.result(result) if self.rates else ()] @ self.lift


def _solved(matrix: Any, right: Any) -> Any:
    """matrix^-1 right, which is sparse if they are."""
    used = np.flatnonzero(np.abs(right).sum(axis=0))
    if not len(used):
        return 0.0 * right
    try:
        if isinstance(right, np.ndarray):
            return np.linalg.solve(matrix, right)
        factors, right = scipy.sparse.linalg.splu(matrix.tocsc()), right.tocsc()
    except (RuntimeError, np.linalg.LinAlgError):
        raise ModelError(
            "The equations are singular at this state, as at a dead centre or at a massless point "
            "that nothing holds, so they cannot be linearised. Take a state nearby."
        ) from None
    blocks = np.array_split(used, 1 + len(used) // 200)
    found = scipy.sparse.hstack(
        [scipy.sparse.csc_array(factors.solve(right[:, j].toarray())) for j in blocks]
    )
    return scipy.sparse.csr_array(
        found @ scipy.sparse.eye_array(right.shape[1], format="csr")[used]
    )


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
