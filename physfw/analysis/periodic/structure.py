"""What counts when a motion is compared with itself: minimal coordinates, less its symmetries.

Constraints, massless parts and quaternions make some states follow from others. Integrals and the
ledger act on nothing. A shaft may turn on for ever, and a crank is the same after a turn.
Throughout, `x` holds the kernels' inputs, and vectors of `1 + ny` entries are time and states.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # its parts load when they are first used

from physfw.analysis.sensitivity import along
from physfw.assembly.dae import CONTACT
from physfw.ir.autodiff import Derivative, Gradient
from physfw.ir.graph import Value
from physfw.ir.passes import reachable
from physfw.simulation import geometry
from physfw.simulation.run import Run, Settings
from physfw.simulation.system import System
from physfw.simulation.workspace import pooled_workspace

_CYCLES = {"sin": 2 * np.pi, "cos": 2 * np.pi, "tan": np.pi, "floor": 1.0}


class Structure:
    """What the form of a system's equations tells. Get it from `structure`."""

    def __init__(self, system: System) -> None:
        self.system, self.e = system, system.explicit
        e = self.e
        self.size = 1 + len(e.states)
        self.kinds = np.array(["t", *(slot.kind for slot in e.states)], dtype=object)
        # Switches at a set time, which happen once.
        once = [i for i, mode in enumerate(e.dae.modes) if mode.kind in ("gt", "ge")]
        once = [i for i in once if self._timed(e.resolve(e.dae.modes[i].argument))]
        self.switches = [e.resolve(e.dae.modes[i].argument) for i in once]
        self.guards = [
            guard.value
            for guard in e.guards
            if not guard.message
            and guard.mode not in once
            and (guard.mode < 0 or e.dae.modes[guard.mode].kind != "watch")
        ]
        self.latches = [e.index[mode.leaf] for mode in e.dae.modes if mode.kind == "latch"]
        rest = [*e.kernels["algebraic"][: len(e.groups["w"])], *self.guards]
        rest += [e.resolve(row.velocity) for row in e.dae.constraints]
        self.acting = [i for i in range(1, self.size) if self.kinds[i] != "ledger"]
        while True:
            self.laws = [e.kernels["rates"][i - 1] for i in self.acting] + rest
            used = set(reachable(self.laws))
            acting = [i for i in self.acting if self.kinds[i] != "state" or e.inputs[i] in used]
            if acting == self.acting:
                break
            self.acting = acting
        plain = {speed.q for speed in e.dae.speeds}
        turns = [1 + i for i, q in enumerate(e.dae.coordinates) if q.leaf not in plain]
        self.quaternions = np.array(turns, dtype=int).reshape(-1, 4)
        light = {leaf for s in e.dae.speeds if s.v in e.dae.massless for leaf in (s.q, s.v)}
        leaves = [*(q.leaf for q in e.dae.coordinates), *(speed.v for speed in e.dae.speeds)]
        self.light = [1 + i for i, leaf in enumerate(leaves) if leaf in light]
        self.commit = e.kernels["commit"][: self.size - 1] if self.light else []
        self.phases = self._phases(used)
        self.joints = [i for i, row in enumerate(e.dae.constraints) if row.kind < CONTACT]

    def _timed(self, value: Value) -> bool:
        """Whether a value is linear in time, and depends on parameters besides."""
        e, time = self.e, self.e.dae.symbols.time
        leaves = [node for node in reachable([value]) if node.op == "leaf" and node is not time]
        return e.dae.symbols.is_constant([*leaves, Gradient({time})(value).get(time, 0.0)])

    def _phases(self, nodes: Any) -> dict[int, list[Value]]:
        """For time and coordinates, the cycles per unit of each periodic function of them."""
        e = self.e
        found: dict[int, list[Value]] = {}
        gradient = Gradient(set(e.inputs[: 1 + len(e.dae.coordinates)]))
        arguments = [(n.op, n.args[0]) for n in nodes if n.op in _CYCLES]
        arguments += [("floor", e.resolve(m.argument)) for m in e.dae.modes if m.kind == "floor"]
        for op, argument in arguments:
            for leaf, slope in gradient(argument).items():
                if e.dae.symbols.is_constant([slope]):
                    found.setdefault(e.index[leaf], []).append(slope / _CYCLES[op])
        return found

    @cached_property
    def linear(self) -> bool:
        """Whether small departures obey the same equations about every motion."""
        e = self.e
        moving = {e.inputs[i]: e.tangents[i] for i in range(1, e.slices["w"].stop)}
        change = Derivative(moving.get)
        slopes = [
            change(value)
            for value in self.laws + [e.resolve(r.position) for r in e.dae.constraints]
        ]
        smooth = all(row.kind < CONTACT for row in e.dae.constraints)
        return smooth and moving.keys().isdisjoint(reachable([*slopes, *self.guards]))

    def last_switch(self, x: Any) -> float:
        """The time of the last switch that happens only once, or minus infinity."""
        a, b = (np.array(self.e.evaluate(self.switches, np.r_[t, x[1:]])) for t in (0.0, 1.0))
        return float(np.max(a[a != b] / (a - b)[a != b], initial=-np.inf))

    def frequencies(self, i: int, x: Any) -> list[float]:
        """The cycles per unit of input `i` in the periodic functions of it."""
        return [abs(f) for f in self.e.evaluate(self.phases.get(i, []), x) if f]

    def states(self, x: Any) -> Any:
        """Time and states, with massless ones at their solved values. `x` may have many rows."""
        y = x[..., : self.size].copy()
        if self.light:
            found = self.e.evaluate([self.commit[i - 1] for i in self.light], x.T)
            for i, value in zip(self.light, found, strict=True):
                y[..., i] = value
        return y

    def state_changes(self, x: Any, changes: Any) -> Any:
        """The changes of `states` for each row of `changes` of the inputs."""
        dy = changes[..., : self.size].copy()
        if self.light:
            found = along(self.e, [self.commit[i - 1] for i in self.light], x, changes)
            dy[..., self.light] = np.moveaxis(found, 0, -1)
        return dy

    def settled(self, x: Any) -> Any:
        """The inputs `x` on their constraints, with the modes, contacts and unknowns they imply."""
        first = Run(self.system, x, x[0], None, Settings()).first
        return np.r_[first, x[len(first) :]]

    def probe(self, x: Any, changes: Any) -> tuple[Any, Any, Any]:
        """The rates of time and states, `changes` with the unknowns', and those of the rates."""
        with pooled_workspace(self.system) as workspace:
            workspace.x[:], y = x, x[1 : self.size]
            rates = np.append(1.0, workspace.rates(x[0], y))
            return rates, *workspace.tangents(x[0], y, changes)

    def _ties(self, x: Any, changes: Any, rows: Any, more: Any = ()) -> Any:
        """What the `changes` of time and each state do to what must stay zero, one row each."""
        e = self.e
        values = [
            e.resolve(v)
            for i in rows
            for v in (e.dae.constraints[i].position, e.dae.constraints[i].velocity)
        ]
        values += [self.commit[i - 1] - e.inputs[i] for i in self.light]
        values += [sum(e.inputs[i] * e.inputs[i] for i in places) for places in self.quaternions]
        return along(e, [*values, *more], x, changes).reshape(-1, self.size)

    def coordinates(self, x: Any, shifts: Any = None) -> "Coordinates":
        """Choose states that are independent at `x`, and on which the `shifts` have no effect."""
        e, eye = self.e, np.eye(self.size)
        free, reduce = self.acting, eye
        if shifts is not None and len(shifts):
            anchors = _pivots(shifts * np.where(self.kinds == "t", 1e6, 1.0))
            reduce = eye - shifts.T @ np.linalg.solve(shifts[:, anchors].T, eye[anchors])
            free = [i for i in free if i not in anchors]
        basis, held, picked = eye[:, free], 0, free
        if e.dae.constraints or self.light or self.quaternions.size:
            changes = self.probe(x, np.eye(self.size, len(x)))[1]
            joints, closed = self.joints, geometry.closed_constraints(e, x)
            spaces = [
                _null(self._ties(x, changes, rows)[:, free], 1e-7)
                for rows in ([joints] if joints == closed else [joints, closed])
            ]
            basis, held = basis @ spaces[-1], spaces[0].shape[1] - spaces[-1].shape[1]
            liking = np.ones(self.size)
            liking[list(self.phases)], liking[self.light] = 1e3, 1e-3
            picked = _pivots(basis.T * liking)
            basis = basis @ np.linalg.inv(basis[picked])
        return Coordinates(picked, basis, reduce[picked], held)

    def shifts(self, xs: Any) -> Any:
        """The shifts of time and states, one in each row, that change no law at the inputs `xs`."""
        probed = [self.probe(x, np.eye(self.size, len(x))) for x in xs]
        blocks = [rates.T[np.array(self.acting, int) - 1] for _, _, rates in probed]
        blocks.append(self._ties(xs, np.array([p[1] for p in probed]), self.joints, self.guards))
        matrix = _unit_rows(np.nan_to_num(np.vstack(blocks), posinf=0, neginf=0))
        columns = [0, *(i for i in self.acting if self.kinds[i] != "v")]
        unit = np.ones(len(columns))
        unit[0] = np.abs(matrix[:, 0]).max(initial=0) or 1.0  # even the weakest forcing counts
        null = scipy.linalg.null_space(np.linalg.qr(matrix[:, columns] / unit, mode="r"), 1e-10)
        null[np.abs(null) < 1e-9] = 0.0
        return (null.T / unit) @ np.eye(self.size)[columns]

    def signs(self, y: Any, reference: Any) -> Any:
        """The factors that make the quaternions of `y` point the way of those of `reference`."""
        signs = np.ones(y.shape)
        for places in self.quaternions:
            signs[..., places] = np.where(y[..., places] @ reference[places] < 0, -1, 1)[..., None]
        return signs


class Coordinates(NamedTuple):
    """Minimal coordinates: the `picked` states, whose changes `basis` extends to all states.

    `read` takes a change of time and states back to them. `held` more are lost for the moment to
    closed contacts and stuck friction.
    """

    picked: list[int]
    basis: Any
    read: Any
    held: int


def structure(system: System) -> Structure:
    """The structure of a system, which is found once."""
    return system._once("structure", lambda: Structure(system))


def common_period(frequencies: list[float]) -> float:
    """The least time in which all frequencies make whole cycles, or 0 if there is none nearby."""
    if frequencies:
        for count in range(1, 65):
            cycles = count * np.array(frequencies) / min(frequencies)
            if np.abs(cycles - cycles.round()).max() < 1e-7:
                return count / min(frequencies)
    return 0.0


def _unit_rows(matrix: Any) -> Any:
    """Rows scaled to length 1, without those that are only rounding error."""
    sizes = np.linalg.norm(matrix, axis=1)
    real = sizes > 1e-13 * min(sizes.max(initial=0), 1e2)
    return matrix[real] / sizes[real, None]


def _null(matrix: Any, threshold: float) -> Any:
    matrix = _unit_rows(matrix[np.linalg.norm(matrix, axis=1) > 1e-10])
    return scipy.linalg.null_space(matrix, threshold) if matrix.size else np.eye(matrix.shape[1])


def _pivots(matrix: Any) -> list[int]:
    """As many columns as there are rows, chosen to be as independent as can be."""
    return (
        sorted(scipy.linalg.qr(matrix, mode="r", pivoting=True)[1][: len(matrix)])
        if len(matrix)
        else []
    )
