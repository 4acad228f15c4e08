"""Letting a model creep to rest, by implicit steps in a pseudo-time that lengthen without bound.

Each step starts from rest, so it goes downhill and keeps what the motion keeps: the mass centre of
a part that floats and the heat of an insulated network. The last steps are Newton's.
"""

from typing import Any

import numpy as np

from physfw.analysis.statics.newton import Failed, Newton, factored
from physfw.errors import listed

NOISE = 2e-15  # a residual below this share of its terms is rounding error
STEPS = 250  # and more for each coordinate, as a long chain falls link by link


def inertia(newton: Newton, x: Any) -> tuple[Any, Any, Any]:
    """The entries of the mass matrix, with a trace of mass on whatever has none."""
    n = newton.b.lines["q"].stop
    i, j, values = newton.b.entries(x, "a")
    kept = i < n
    i, j, values = i[kept], j[kept] - newton.b.columns["a"].start, values[kept]
    diagonal = np.bincount(i[i == j], values[i == j], n)
    heavy = diagonal > 1e-30 * diagonal.max(initial=0.0)
    trace = np.where(heavy, 1e-13 * diagonal, 1e-9 * min(diagonal[heavy], default=1.0))
    return np.r_[i, :n], np.r_[j, :n], np.r_[values, trace]


class Relaxation:
    """One search. Unless it must `descend`, it may also end on a ridge."""

    def __init__(self, newton: Newton, descend: bool = True) -> None:
        self.newton, self.b, self.descend = newton, newton.b, descend
        self.blocks = [self.b.lines["q"], self.b.lines["s"]]
        self.fall = 0.0  # the negative stiffness along the last step, over its drag
        self.blocked = False  # whether it has run away, or into a pole, rather than out of steps
        self.owed = np.zeros(self.b.size)  # to the states whose capacity has changed on the way

    def run(self, x: Any) -> Any:
        """The state of rest. If there is none, `Failed` says what is in the way."""
        newton, b = self.newton, self.b
        self.mass = inertia(newton, x)
        x = newton.complete(newton.project(x, self.mass))
        newton.measure(x)
        self.weights, before = self._first_weights(x), np.full((2, 3), np.inf)
        reason, failures, self.left, switched = "", 0, np.zeros(b.size), []
        opening, settled = self.weights, np.zeros(2, bool)
        for _ in range(STEPS + min(60 * b.lines["q"].stop, 3000)):
            try:
                self.fall = 0.0
                new = newton.solve(x, x, self._iterate)
            except Failed as failure:
                reason, failures = str(failure) or reason, failures + 1
                self.weights = self.weights * max(4.0 ** (1 + failures // 3), 3.0 * self.fall)
                self.weights = np.where(settled, np.minimum(self.weights, opening), self.weights)
                if failures > 30 or self.weights.max() > 1e200:
                    self.blocked = True
                    raise Failed(reason or self._restless()) from None
                continue
            step, modes = b.between(x, new), new[newton.where["modes"]].copy()
            self._book(x, new)
            b.follow(x := new, latches=True)
            flipped = np.flatnonzero(modes != x[newton.where["modes"]])
            switched += [b.dae.modes[i].owner for i in flipped if b.dae.modes[i].kind == "latch"]
            if len(switched) > 20 + 2 * len(modes):
                raise Failed(f"{listed(switched[-10:])} keeps switching")
            newton.measure(x)
            settled = self._settled(step, before)
            if settled.all() and not len(flipped):
                return x
            growth = 1.5 if failures else 100.0 if self.bend < 0.01 else 10.0 ** (self.bend < 0.1)
            growth = min(max(growth, 1.5), 0.3 / max(self.fall, 1e-9))
            self.weights = self.weights / np.where(settled, 1.0, growth)
            reason = reason if failures or growth < 2 else ""
            self.mass, failures = inertia(newton, x), 0
        self.blocked = bool((self.weights > 1e6 * opening).any())
        raise Failed(reason or self._restless())

    def _first_weights(self, x: Any) -> Any:
        """One over a short time for the states, and over its square for the coordinates."""
        newton, b = self.newton, self.b
        newton.seen = b.follow(x)
        i, j, values = newton.slopes(x)
        mass = np.ones(b.size)
        on = self.mass[0] == self.mass[1]
        mass[b.lines["q"]] = np.bincount(self.mass[0][on], self.mass[2][on], b.lines["q"].stop)
        rates = np.bincount(i[i == j], np.abs(values[i == j]), b.size)
        pull = np.abs(newton.seen["residual"]) * ~b.records
        rates = np.maximum(rates, 10 * pull / np.where(newton.unit > 0, newton.unit, 1.0)) / mass
        found = np.array([np.nanmax(rates[part], initial=0.0) or 1.0 for part in self.blocks])
        return found if self.descend else 1e-9 * found

    def _iterate(self, x: Any, residual: Any) -> Any:
        newton, b, (mi, mj, mass) = self.newton, self.b, self.mass
        q, s = self.blocks
        states, total = np.arange(s.start, s.stop), np.zeros(b.size)
        drag = [(mi, mj, self.weights[0] * mass), (states, states, self.weights[1])]
        modes, flips, first, last = x[newton.where["modes"]].copy(), [], 0.0, np.inf
        for iteration in range(25):
            left = np.zeros(b.size)
            left[q] = self.weights[0] * np.bincount(mi, mass * total[mj], q.stop)
            left[s] = self.weights[1] * (total[s] - self.owed[s])
            miss = residual(x) + left
            i, j, values = newton.slopes(x)
            flips += [np.flatnonzero(modes != x[newton.where["modes"]])]
            modes = x[newton.where["modes"]].copy()
            exact = (np.abs(miss) <= NOISE * newton.scale).all()
            if last < 1e-11 or (exact and iteration and (iteration > 1 or first < 1e-6)):
                break
            step = factored([(i, j, values), *drag], b.size)(-miss)
            if not np.isfinite(step).all():
                raise Failed
            if not iteration:
                unit, opening = newton.sizes(x, step), step
                first = newton.norm(step, unit)
                self._check_descent(step, miss, (i, j, values))
            x, total, last = b.moved(x, step), total + step, newton.norm(step, unit)
            if last > 2 * first + 0.1:
                raise Failed
        else:
            names = listed(b.dae.modes[k].owner for found in flips[-4:] for k in found)
            raise Failed(names and f"the law of {names} switches to and fro where it would rest")
        detour = newton.norm(total - opening, unit)
        self.bend = detour / max(first, 1e-3)
        turn = np.abs(total[q][b.turns]).max(initial=0.0)
        if detour > 0.3 * first + (1e-13 if self.fall > 0.01 else 0.02) or (
            turn > 1.0 and self.bend > 1e-6
        ):
            raise Failed
        self.left = left
        return x

    def _check_descent(self, step: Any, miss: Any, slopes: tuple[Any, Any, Any]) -> None:
        """Refuse a step so long that it would climb to a ridge."""
        (i, j, values), (mi, mj, mass), (q, s) = slopes, self.mass, self.blocks
        if not self.descend:
            return
        inside = (i < q.stop) & (j < q.stop)
        work = (step[i] * values * step[j])[inside]
        drag = self.weights[0] * step[mi] @ (mass * step[mj])
        driven = np.abs(miss[s]) > 1e-9 * self.newton.scale[s]
        against = (step[s] * miss[s])[driven] > 0
        self.fall = -(work.sum() + 1e-14 * np.abs(work).sum()) / (drag or np.inf)
        if self.fall > 0.45:
            raise Failed
        if driven.any() and against.all() and not q.stop:
            raise Failed

    def _settled(self, step: Any, before: Any) -> Any:
        """Whether the coordinates, and the states, are at rest. `before` is brought up to date."""
        newton, settled = self.newton, np.zeros(2, bool)
        for k, part in enumerate(self.blocks):
            left = np.abs(self.left[part])
            share = np.max(left / newton.scale[part], initial=0.0)
            size = np.max(np.abs(step[part]) / (newton.unit[part] + 1e-300), initial=0.0)
            # Rounding error alone moves what nothing holds, the more so the longer the steps are.
            settled[k] = share <= NOISE and (size < 1e-11 or 0.5 * before[k, 0] < size < 1e-6)
            stubborn = size > 0.3 and left.max() > 0.9 * before[k, 1]
            # What is left must fall, and not merely be lost among terms that grow without bound.
            hidden = share < 1e-13 and left.max(initial=0.0) > 0.5 * before[k, 2]
            if hidden or (stubborn and (share < 1e-13 or newton.unit[part].max() > 1e40)):
                self.blocked = True
                raise Failed(self._restless(part))
            before[k] = size, left.max(initial=0.0), left.max() if share > 1e-10 else before[k, 2]
        return settled

    def _book(self, old: Any, new: Any) -> None:
        """A step takes each capacity as it is at its end. Carry the error over to the next."""
        b = self.b
        if not b.capacities:
            return
        from scipy.integrate import quad_vec

        def capacities(share: float) -> Any:
            b.follow(x := old + share * (new - old))
            return np.array(b.evaluate(list(b.capacities.values()), x), float)

        index, end = np.array(list(b.capacities)), capacities(1.0)
        mean = quad_vec(lambda share: capacities(share) / end, 0, 1, epsrel=1e-10, limit=60)[0]
        at = b.lines["s"].start + index
        carried = self.owed[at] * (capacities(0.0) / end - 1.0)
        self.owed[at] = carried + (1.0 - mean) * (new - old)[b.at["s"][index]]

    def _restless(self, part: slice | None = None) -> str:
        """Name what the forces or the flows of heat that are left over act on."""
        b, share = self.b, np.abs(self.left) / self.newton.scale
        part = part or max(self.blocks, key=lambda part: share[part].max(initial=0.0))
        left = np.abs(self.left[part])
        if not left.any():
            return f"the equations of {listed(b.owners)} have no solution near the start"
        worst = [i for i in np.argsort(-left) if left[i] > 1e-3 * left.max()]
        names = listed(b.owners[part.start + i] for i in worst)
        if part is self.blocks[0]:
            return (
                f"nothing balances the net force or torque on {names}. Hold it with a spring, a "
                "joint or a stop, or lower the load"
            )
        if b.dae.declaration.units.get(b.states[worst[0]].name) != "K":
            return f"the state of {names} never stops changing"
        way = "lose" if self.left[part][worst[0]] > 0 else "gain"
        return (
            f"{names} {'have' if ' and ' in names else 'has'} no way to {way} enough heat, so the "
            "temperature never settles. Add conduction, convection or radiation to a Temperature"
        )
