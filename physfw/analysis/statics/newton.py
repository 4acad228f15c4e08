"""Newton's method on the balance of forces, with contacts that close and friction that slips."""

from typing import Any

import numpy as np

from physfw.analysis.statics.balance import Balance, dense
from physfw.assembly.dae import CONTACT, FRICTION
from physfw.errors import listed

DENSE = 120  # up to this many unknowns, sparse matrices cost more than they save


class Failed(Exception):
    """A step has failed, and a shorter one may not. The text says why, if the reason is known."""


class Newton:
    """Solves for static states. `unit` is the size of each variable, as far as it is known.

    With `steady`, drives that run at a constant speed keep it; otherwise all speeds are zero.
    """

    def __init__(self, b: Balance, x: Any, steady: bool) -> None:
        self.b, self.steady, self.where = b, steady, b.slices
        self.unit, self.scale = np.zeros(b.size), np.zeros(b.size)
        self.order = list(range(len(b.kinds)))  # of two redundant rows, the first carries the load
        self.length = b.evaluate([b.dae.kinematics.length], x)[0] * bool(
            b.dae.kinematics.joint_gaps
        )
        self.measure(x)

    def sizes(self, x: Any, step: Any = 0.0) -> Any:
        """The sizes of the variables, given one more state and one more step."""
        b = self.b
        unit = np.maximum(self.unit, np.abs(step))
        unit[b.plain] = np.maximum(unit[b.plain], np.abs(x[b.plain_at]))
        for k in "sw":
            unit[b.columns[k]] = np.maximum(unit[b.columns[k]], np.abs(x[b.at[k]]))
        unit[b.columns["f"]] = np.abs(x[b.at["f"]])
        q = unit[b.columns["q"]]
        q[:] = np.where(b.turns, 1.0, q[~b.turns].max(initial=self.length))
        return unit

    def measure(self, x: Any) -> None:
        """Take in a state that has been reached."""
        self.unit = self.sizes(x)

    def norm(self, step: Any, unit: Any) -> float:
        """The largest change of a variable that is not a force, as a share of its size."""
        part = slice(self.b.columns["f"].start)
        return float(np.max(np.abs(step[part]) / (unit[part] + 1e-300), initial=0.0))

    def choose(self, x: Any) -> None:
        """Make active all joints and closed rows that are not redundant with those before them."""
        b, active = self.b, x[self.where["active"]]
        if not len(active):
            return
        closed = b.joints | (active != 0) | ((b.kinds == FRICTION) & (x[self.where["slip"]] == 0))
        matrix, count = b.constraint_jacobian.dense(b.survey(x)["matrix"]), 0
        basis = np.zeros_like(matrix)
        active[:] = 0.0
        for i in (i for i in self.order if closed[i]):
            row = matrix[i]
            for _ in range(2):
                row = row - (basis[:count] @ row) @ basis[:count]
            if (size := np.linalg.norm(row)) > b.constraint_jacobian.rank_tolerance:
                basis[count], active[i], count = row / size, 1.0, count + 1

    def pace(self, x: Any) -> None:
        """Set the speeds that steady drives impose."""
        b = self.b
        if not self.steady:
            return
        x[b.at["v"]] = 0.0
        imposed = b.survey(x)["speed"]
        rows = b.block(x, "v", "v")
        held = b.joints & (x[self.where["active"]] != 0)
        v = np.linalg.lstsq(rows[held], -imposed[held])[0]
        x[b.at["v"]] = v = np.where(np.abs(v) > 1e-13 * np.abs(v).max(), v, 0.0)
        x[b.at["v"]] = v = self._towed(x, rows[held])
        speed = rows @ v + imposed
        slides = (b.kinds == FRICTION) & (np.abs(speed) > 1e-12 * (np.abs(rows) @ np.abs(v)))
        x[self.where["slip"]][slides] = np.sign(speed[slides])
        x[self.where["active"]][slides] = x[self.where["saturated"]][slides] = 0.0

    def _towed(self, x: Any, rows: Any) -> Any:
        """The speeds, with those of parts that springs pull along, if then no force changes."""
        from scipy.linalg import null_space

        b, v, q = self.b, x[self.b.at["v"]], self.b.lines["q"]
        J = b.jacobian(x, "qswf", "t")
        K, waiting = dense(J[q, q]), dense(J[q, b.columns["t"]])[:, 0]
        if not (drift := K @ v + waiting).any() or not np.isfinite(drift).all():
            return v
        free = null_space(rows)
        new = v - free @ np.linalg.lstsq(free.T @ K @ free, free.T @ drift)[0]
        new[np.abs(new) <= 1e-10 * np.abs(new).max()] = 0.0
        if not new.any():
            return v
        # These speeds keep the balance for an instant. Steady ones keep it for a good way on.
        time = 0.618 / np.max(np.abs(new) / np.where(b.turns, 1.0, self.sizes(x)[q].max() or 1.0))
        now, step = x.copy(), np.r_[time * new, np.zeros(b.size - len(v))]
        now[b.at["v"]] = new
        later, lines = b.moved(now, step), slice(b.lines["f"].start)
        later[b.at["t"]] += time
        first, second = b.follow(now), b.follow(later)
        size = np.abs(J[: b.size, : b.size]) @ np.abs(step) + first["size"]
        same = np.abs(second["residual"] - first["residual"]) <= 1e-9 * size
        return new if (same | b.records)[lines].all() else v

    def solve(self, old: Any, guess: Any, method: Any) -> Any:
        """The state after a step from `old`, with its contacts and frictions settled.

        `method(x, residual)` iterates on `x` while they stay as they are; `residual(x)` evaluates.
        """
        b = self.b
        guess, anchor = guess.copy(), old.copy()
        guess[b.at["moved"]] -= old[b.at["moved"]]
        anchor[b.at["moved"]] = 0.0
        start = b.survey(anchor)["gap"] * b.anchored

        def residual(x: Any) -> Any:
            self.pace(x)
            self.seen = b.follow(x)
            found = np.where(b.records, 0.0, self.seen["residual"])
            found[b.lines["f"]] -= start * x[self.where["active"]]
            if not np.isfinite(found).all():
                names = listed(b.owners[i] for i in np.flatnonzero(~np.isfinite(found)))
                raise Failed(f"a law that acts on {names} has no finite value")
            return found

        flags = slice(self.where["active"].start, self.where["saturated"].stop)
        for attempt in range(10 + 3 * len(b.kinds)):
            self.choose(guess)
            x = method(guess.copy(), residual)
            residual(x)
            culprit = self._pivot(x, self.seen["gap"] - start, attempt < 4)
            if culprit is None:
                break
            guess[flags] = x[flags]
        else:
            raise Failed(
                f"{b.dae.label(b.dae.constraints[culprit or 0].owner)} can neither hold nor let go"
            )
        for guard, value in zip(b.limits, self.seen["allowed"], strict=True):
            if value < 0:
                raise Failed(f"{b.dae.label(guard.owner)}: {guard.message}")
        x[b.at["moved"]] = 0.0
        return x

    def _pivot(self, x: Any, gap: Any, many: bool) -> int | None:
        """Change the rows whose state the solution contradicts, and return one of them."""
        b, seen = self.b, self.seen
        if not len(gap):
            return None
        active, slip, saturated = (x[self.where[k]] for k in ("active", "slip", "saturated"))
        force, unit = x[b.at["f"]], self.sizes(x)[b.columns["q"]]
        rows = np.abs(b.block(x, "v", "v"))
        reach = rows @ unit + 1e-300
        if (torn := b.joints & (np.abs(gap) > 1e-7 * (reach + self.length))).any():
            raise Failed(
                f"{listed(b.dae.constraints[i].owner for i in np.flatnonzero(torn))} cannot hold"
            )
        slack, stick = 1e-13 * reach, b.kinds == FRICTION
        with np.errstate(all="ignore"):
            noise = np.where(rows > 0, self.scale[b.lines["q"]] / rows, np.inf)
        load = np.where(stick, np.abs(force), -force) - seen["breakaway"] * (1 + 1e-12)
        overloaded = ~b.joints & (active != 0) & (load > 1e-15 * noise.min(axis=1, initial=np.inf))
        free = (active == 0) & (~stick | (seen["speed"] == 0) | (not self.steady))
        caught = free & np.where(stick, slip * gap < -slack, (b.kinds == CONTACT) & (gap < -slack))
        sliding = free & stick & (saturated != 0) & (slip * gap > slack)
        dragged = free & stick & (slip == 0) & (np.abs(gap) > 1e3 * slack)
        if caught.any():
            chosen = np.flatnonzero(caught)[np.argsort(-gap[caught] / reach[caught])]
            for i in chosen if many else chosen[-1:]:
                self.order.remove(i)
                self.order.insert(np.count_nonzero(b.joints), i)
                active[i], slip[i], saturated[i] = 1.0, 0.0, 0.0
        elif overloaded.any():
            i = np.argmax(np.where(overloaded, load, -np.inf))
            active[i], slip[i], saturated[i] = 0.0, -np.sign(force[i]) * stick[i], stick[i]
        elif (sliding | dragged).any():
            i = np.argmax(sliding | dragged)
            saturated[sliding], slip[dragged] = 0.0, np.sign(gap[dragged])
        else:
            return None
        return int(i)

    def slopes(self, x: Any) -> tuple[Any, Any, Any]:
        """The entries of the static Jacobian. It sets `scale`, the size of each line's terms."""
        b = self.b
        i, j, values = b.entries(x, "qswf")
        kept = np.append(~b.records, False)[np.minimum(i, b.size)]
        i, j, values = i[kept], j[kept], values[kept]
        sums = np.bincount(i, np.abs(values) * self.sizes(x)[j], b.size)
        self.scale = sums + self.seen["size"] + 1e-300
        return i, j, values

    def project(self, x: Any, mass: tuple[Any, Any, Any]) -> Any:
        """The nearest state, as the masses weigh distance, that meets joints and stops."""
        b, first = self.b, self.b.lines["f"].start
        if not len(b.kinds):
            return x
        others = np.arange(b.lines["q"].stop, first)

        def method(y: Any, residual: Any) -> Any:
            for _ in range(50):
                miss = residual(y)
                i, j, values = self.slopes(y)
                active = np.r_[np.zeros(first), y[self.where["active"]]] != 0
                rows = active[i] & (j < b.columns["q"].stop)
                idle = np.r_[others, first + np.flatnonzero(~active[first:])]
                parts = [(i[rows], j[rows], values[rows]), (j[rows], i[rows], -values[rows])]
                step = factored([mass, *parts, (idle, idle, 1.0)], b.size)(-miss * active)
                step[first:] = 0.0
                size = self.norm(step, self.sizes(y, step))
                turn = np.abs(step[b.columns["q"]][b.turns]).max(initial=0.0)
                y = b.moved(y, step / max(1.0, 3.0 * turn))
                if size < 1e-12:
                    y[b.at["f"]] = 0.0
                    return y
            worst = np.argmax(np.abs(miss / self.scale)[first:])
            raise Failed(f"{listed(b.dae.constraints[worst].parts)} cannot be assembled")

        return self.solve(x, x, method)

    def complete(self, x: Any) -> Any:
        """Solve for the unknowns alone, such as temperatures without capacity, cautiously."""
        b, part = self.b, self.b.lines["w"]
        for _ in range(200 if part.stop > part.start else 0):
            self.seen = b.follow(x := x.copy())
            i, j, values = self.slopes(x)
            miss, step = self.seen["residual"][part], np.zeros(b.size)
            own = (np.minimum(i, j) >= part.start) & (np.maximum(i, j) < part.stop)
            try:
                slopes = i[own] - part.start, j[own] - part.start, values[own]
                step[part] = factored([slopes], len(miss))(-miss)
            except Failed:
                break
            now = np.abs(x[b.at["w"]])
            if not np.isfinite(step).all() or (np.abs(step[part]) <= 1e-9 * now).all():
                break
            most = np.where(b.temperatures & (now > 0), 0.5 * now, np.inf)
            step[part] = step[part].clip(-most, most)
            x = b.moved(x, step)
        return x


def factored(parts: list[tuple[Any, Any, Any]], n: int) -> Any:
    """A function that solves with the sum of some matrices, each given by its entries."""
    from scipy.linalg.lapack import dgetrf, dgetrs
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    i, j, values = map(np.concatenate, zip(*(np.broadcast_arrays(*p) for p in parts), strict=True))
    if not np.isfinite(values).all():
        raise Failed("a law has no finite slope")
    weights = 1.0 / np.bincount(i, np.abs(values), n).clip(1e-300)
    weights = 2.0 ** np.round(np.log2(weights))  # so that scaling does not round
    values = values * weights[i]
    if n <= DENSE:
        factors, pivots, singular = dgetrf(np.bincount(i * n + j, values, n * n).reshape(n, n))
        if singular:
            raise Failed
        return lambda right: dgetrs(factors, pivots, weights * right)[0]
    try:
        sparse = splu(csc_array((values, (i, j)), (n, n)))
    except RuntimeError:
        raise Failed from None
    return lambda right: sparse.solve(weights * right)
