"""The DAE as statics and linearisation see it, with an exact sparse Jacobian.

| Equations | Variables |
|---|---|
| q: inertial less applied force on each speed | q: a displacement along each speed |
| s: minus the rate of each state | s: the states, such as temperatures |
| w: the residuals of the algebraic variables | w: such as temperatures without capacity |
| f: an active constraint's position, else the excess of its force | f: the multipliers |
| v, a: the velocity and acceleration of each constraint | v, a: speeds and accelerations |
| | p, t, r: the parameters, the time, and the rates of the parameters |
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.constraint_jacobian import constraint_jacobian
from physfw.assembly.constraints import breakaway_force
from physfw.assembly.dae import CONTACT, ScalarConstraint
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.assembly.guards import REQUIREMENT_SLACK, EventTolerance
from physfw.errors import ModelError
from physfw.ir.autodiff import Derivative
from physfw.ir.evaluate import Evaluator
from physfw.ir.graph import Node, Value, is_zero, select
from physfw.ir.passes import Magnitude, Substitution, reachable
from physfw.ir.tape import Tape
from physfw.numerics.sparse import slices
from physfw.simulation.run import Settings
from physfw.simulation.system import System


def balance_of(system: System) -> "Balance":
    """The implicit equations of a system, which are set up when they are first needed."""
    return _balance(system.explicit)


@memoized
def _balance(explicit: ExplicitForm) -> "Balance":
    return Balance(explicit)


class Balance:
    """Works on arrays `x` of all the DAE's variables, and the way moved along each speed.

    `at` gives the places in `x` of each group of variables, and `slices` the same as slices.
    `columns` and `lines` give their places and those of the equations in the Jacobian. The groups
    "qswf" come first in both.
    """

    def __init__(self, explicit: ExplicitForm) -> None:
        self.explicit, self.dae = explicit, explicit.dae
        dae, speeds = self.dae, self.dae.speeds
        self.states = dae.states
        leaves: dict[str, list[Node]] = {
            "t": [dae.symbols.time],
            "q": [q.leaf for q in dae.coordinates],
            "v": [speed.v for speed in speeds],
            "s": [state.leaf for state in dae.states],
            "ledger": [state.leaf for state in explicit.states if state.kind == "ledger"],
            "w": [z.leaf for z in dae.algebraic],
            **{k: explicit.groups[k] for k in ("modes", "active", "slip", "saturated", "p")},
            "f": [constraint.multiplier for constraint in dae.constraints],
            "a": [speed.a for speed in speeds],
            "r": list(dae.symbols.zero_rates),
            "moved": [dae.graph.leaf(speed.name) for speed in speeds],
            "turn": [dae.graph.leaf(speed.name) for speed in speeds if speed.q is None],
        }
        self.inputs = [leaf for group in leaves.values() for leaf in group]
        self.place = place = {leaf: i for i, leaf in enumerate(self.inputs)}
        self.slices = slices({k: len(group) for k, group in leaves.items()})
        self.at = {k: np.arange(part.start, part.stop) for k, part in self.slices.items()}
        self.final = self._expansion(leaves["turn"])
        self._moved = dict(zip(leaves["v"], leaves["moved"], strict=True))
        rows = [self._row(constraint) for constraint in dae.constraints]
        values = {
            "q": [self.final(dae.dynamics.residuals.get(s.v, 0.0)) for s in speeds],
            "s": [-self.final(state.rate) for state in dae.states],
            "w": [self.final(z.residual) for z in dae.algebraic],
            **{k: [row[i] for row in rows] for i, k in enumerate("fva")},
        }
        self.lines = slices({k: len(found) for k, found in values.items()})
        self.columns = slices({k: len(leaves["v" if k == "q" else k]) for k in "qswfvaptr"})
        self.size, self.width = self.lines["f"].stop, self.columns["t"].stop
        self.owners = [speed.owner for speed in speeds] + [state.owner for state in dae.states]
        self.owners += [z.owner for z in dae.algebraic] + [c.owner for c in dae.constraints]
        self._column: dict[Node, int] = {}
        for k, part in self.columns.items():
            self._column |= zip(
                leaves["moved" if k == "q" else k], range(part.start, part.stop), strict=True
            )
        turns = iter(leaves["turn"])
        self._column |= {speed.q or next(turns): j for j, speed in enumerate(speeds)}
        size, self.limits = Magnitude(), [guard for guard in dae.guards if guard.message]
        tolerance = EventTolerance(dae, self.final, Settings().atol)
        margins = [self.final(guard.value) for guard in self.limits]
        self.constraint_jacobian = constraint_jacobian(dae, self.final)
        survey = {
            "residual": (equations := [value for k in "qswf" for value in values[k]]),
            "speed": values["v"],
            "acceleration": values["a"],
            "size": [size(value) for value in equations],
            "gap": [row[3] for row in rows],
            "breakaway": [self.final(breakaway_force(c)) for c in dae.constraints],
            "modes": [self.final(mode.update) for mode in dae.modes],
            "matrix": self.constraint_jacobian.values,
            "allowed": [margin + REQUIREMENT_SLACK * tolerance(margin) for margin in margins],
        }
        self._parts = slices({k: len(found) for k, found in survey.items()})
        whole = [value for found in survey.values() for value in found]
        self._tape = Tape(whole, self.lines["a"].stop, place, self._column)
        self._classify()

    def _is_higher_rate(self, leaf: Node) -> bool:
        """Whether a leaf is the rate of an acceleration or of an algebraic variable."""
        symbols = self.dae.symbols
        known = leaf in self.place or leaf in symbols.definitions
        return leaf in symbols.antiderivative and not known

    def _expansion(self, turns: list[Node]) -> Substitution:
        """Substitutes the definitions. A quaternion is varied through a further turn of zero."""
        dae = self.dae
        higher = filter(self._is_higher_rate, dae.symbols.antiderivative)
        expansion = dae.expansion(dict.fromkeys(higher, 0.0))
        spins = [speed.v for speed in dae.speeds if speed.q is None]
        along, paired = (
            Substitution(dict(zip(spins, turns, strict=True))),
            {s.q for s in dae.speeds},
        )
        expansion.memo |= {
            q.leaf: q.leaf + along(q.rate) for q in dae.coordinates if q.leaf not in paired
        }
        return expansion

    def _row(self, constraint: ScalarConstraint) -> tuple[Value, ...]:
        """Its equation, velocity, acceleration and position."""
        final, velocity = self.final, self.final(constraint.velocity)
        position = final(
            constraint.friction.distance if constraint.friction else constraint.position
        )
        if is_zero(position):
            position = Derivative(self._moved.get)(velocity)
        excess = constraint.multiplier - final(constraint.inactive_force)
        equation = select(constraint.active, position, excess)
        return equation, velocity, final(constraint.acceleration), position

    def _classify(self) -> None:
        dae, speeds = self.dae, self.dae.speeds
        self.plain = np.array([j for j, s in enumerate(speeds) if s.q is not None], int)
        self.plain_at = np.array([self.place[s.q] for s in speeds if s.q is not None], int)
        # The first speed and the first coordinate of each quaternion.
        spins = [j for j, s in enumerate(speeds) if s.q is None][::3]
        self.balls = list(zip(spins, np.setdiff1d(self.at["q"], self.plain_at)[::4], strict=True))
        self.turns = np.array([s.motion == "turn" for s in speeds], bool)
        self.kinds = np.array([c.kind for c in dae.constraints], int)
        self.anchored = np.array([is_zero(c.position) for c in dae.constraints], bool)
        self.joints = self.kinds < CONTACT
        self.latches = np.array([mode.remembers for mode in dae.modes], bool)
        self.temperatures = np.array([z.is_temperature for z in dae.algebraic], bool)
        self.capacities = {i: s.capacity or 0.0 for i, s in enumerate(dae.states) if s.heat}
        # A state that only records, as an integral does, need not come to rest.
        self.records, first = np.zeros(self.size, bool), self.columns["s"].start
        candidates = [first + i for i, state in enumerate(dae.states) if state.capacity is None]
        while candidates:
            used = 0
            for i in np.flatnonzero(~self.records):
                used |= self._tape.uses[i]
            if not (idle := [j for j in candidates if not used >> j & 1]):
                break
            self.records[idle] = True
            candidates = [j for j in candidates if not self.records[j]]

    def from_inputs(self, inputs: FloatArray, moving: bool = False) -> FloatArray:
        """The variables at a state of a run. Unless `moving`, "a" and "f" are left zero."""
        explicit, x = self.explicit, np.zeros(len(self.inputs))
        known = self.slices["f" if moving else "p"].stop
        x[:known] = explicit.evaluate(self.inputs[:known], inputs)
        if moving:
            x[self.at["a"]] = explicit.evaluate(
                [s.rate for s in explicit.states if s.kind == "v"], inputs
            )
        return x

    def to_inputs(self, x: FloatArray) -> FloatArray:
        """The kernels' inputs from which a run goes on at a state."""
        explicit, inputs = self.explicit, np.zeros(len(self.explicit.inputs))
        values: list[Value] = [
            self.dae.symbols.time,
            *(state.variable for state in explicit.states),
        ]
        values = [*values, *(unknown.value for unknown in explicit.unknowns)]
        values += self.inputs[self.slices["modes"].start : self.slices["p"].stop]
        inputs[: len(values)], inputs[explicit.slices["atol"]] = (
            self.evaluate(values, x),
            Settings().atol,
        )
        return inputs

    def survey(self, x: Any) -> dict[str, Any]:
        """The residuals, the size of their terms, and what decides on modes and contacts."""
        out = self._tape(x)
        return {name: out[part] for name, part in self._parts.items()}

    def follow(self, x: Any, latches: bool = False) -> dict[str, Any]:
        """Put each law on the branch that holds at `x`, and take the survey."""
        modes = x[self.slices["modes"]]
        for _ in range(len(modes) + 1):
            seen = self.survey(x)
            change = (seen["modes"] != modes) & (latches | ~self.latches)
            if not (change := change & np.isfinite(seen["modes"])).any():
                break
            modes[change] = seen["modes"][change]
        return seen

    def entries(self, x: Any, groups: str) -> tuple[Any, Any, Any]:
        """The lines, columns and values of the Jacobian by some groups of variables."""
        mask = sum((1 << self.columns[k].stop) - (1 << self.columns[k].start) for k in groups)
        return self._tape.entries(x, mask)

    def jacobian(self, x: Any, *groups: str) -> Any:
        """The same as a matrix, which is empty in the other columns and sparse if it is large."""
        from scipy.sparse import csr_array

        parts = [self.entries(x, group) for group in groups if group]
        lines, columns, values = map(np.concatenate, zip(*parts, strict=True))
        shape = len(self._tape.uses), self.width
        if shape[1] > 300:
            return csr_array((values, (lines, columns)), shape)
        matrix = np.zeros(shape)
        matrix[lines, columns] = values
        return matrix

    def block(self, x: Any, lines: str, columns: str) -> Any:
        """The derivatives of one group of equations by one of variables, as a dense matrix."""
        return dense(self.jacobian(x, columns)[self.lines[lines], self.columns[columns]])

    def moved(self, x: Any, step: Any) -> Any:
        """The inputs after a change of the variables "qswf"."""
        x = x.copy()
        x[self.plain_at] += step[self.plain]
        x[self.at["moved"]] += step[self.columns["q"]]
        for k in "swf":
            x[self.at[k]] += step[self.columns[k]]
        for j, i in self.balls:
            half = 0.5 * np.linalg.norm(step[j : j + 3])
            a, b = np.cos(half), 0.5 * np.sinc(half / np.pi) * step[j : j + 3]
            s, u = x[i], x[i + 1 : i + 4]
            x[i : i + 4] = a * s - b @ u, *(a * u + s * b + np.cross(b, u))
        return x

    def between(self, old: Any, new: Any) -> Any:
        """The change of the variables "qswf" that leads from one array of inputs to another."""
        change, step = new - old, np.zeros(self.size)
        step[self.plain] = change[self.plain_at]
        for k in "swf":
            step[self.columns[k]] = change[self.at[k]]
        for j, i in self.balls:
            a, b, s, u = new[i], new[i + 1 : i + 4], old[i], -old[i + 1 : i + 4]
            cosine, axis = a * s - b @ u, a * u + s * b + np.cross(b, u)
            sine = np.linalg.norm(axis)
            step[j : j + 3] = axis * (2 * np.arctan2(sine, cosine) / sine if sine else 0.0)
        return step

    def evaluate(self, values: Sequence[Value], x: FloatArray) -> FloatArray:
        """Compute some other values of the DAE."""
        with self.dae.graph.lock:
            compute = Evaluator(list(map(self.final, values)))
        return np.array(compute([x[self.place[leaf]] for leaf in compute.leaves]), float)

    def gradient(self, result: Any, x: Any, rates: bool = False) -> Any:
        """The derivatives of a result by all variables, the parameters' `rates` if asked for."""
        dae, count = self.dae, self.columns["r"].stop
        with dae.graph.lock:
            value = dae.output(result)
            if any(map(self._is_higher_rate, reachable([value], dae.symbols.definitions))):
                raise ModelError(
                    f"{result} is the rate of something that is solved for, and cannot be "
                    "linearised; take the thing itself."
                )
            value = self.final(value)
            used = [leaf for leaf in reachable([value]) if leaf in self._column] or self.inputs[:1]
            tape = Tape([value], 1, self.place, {leaf: self._column[leaf] for leaf in used})
        _, columns, slopes = tape.entries(x, (1 << count) - 1)
        return np.bincount(columns, slopes, count).astype(float)[: count if rates else self.width]


def dense(matrix: Any) -> Any:
    """A matrix that may be sparse, as an array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
