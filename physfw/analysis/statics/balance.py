"""The equations of a model in implicit form, with an exact sparse Jacobian.

The time steppers see accelerations that are solved for. Statics needs the forces themselves, so
here each acceleration, each massless coordinate and the force of each row is an input.

| Equations | Variables |
|---|---|
| q: inertial less applied force on each speed | q: a displacement along each speed |
| s: minus the rate of each state | s: the states, such as temperatures |
| w: the residuals of the other unknowns | w: such as temperatures without capacity |
| f: the position of an active row, else the excess of its force | f: the forces of the rows |
| v, a: the velocity and the acceleration of each row | v, a: speeds and accelerations |
| | p, t: the parameters and the time |
"""

from collections import ChainMap
from collections.abc import Sequence
from typing import Any

import numpy as np

from physfw.analysis.statics.tape import Tape
from physfw.assembly.constraints import CONTACT, STICK, Row
from physfw.assembly.explicit import LOCK, Equations
from physfw.assembly.guards import wanted
from physfw.errors import ModelError
from physfw.ir.evaluate import evaluate
from physfw.ir.graph import Node, Value, is_zero, select
from physfw.ir.passes import Derivative, Magnitude, Substitution, reachable
from physfw.model.symbols import Rate
from physfw.model.terms import Store
from physfw.numerics.sparse import slices
from physfw.simulation.system import System


def balance_of(system: System) -> "Balance":
    """The implicit equations of a system, which are set up when they are first needed."""
    return system._once("balance", lambda: Balance(system._equations))


class Balance:
    """Works on arrays `x`: the inputs of the system's kernels, accelerations, and the way moved.

    `at` gives the places in `x` of each group of variables, `columns` and `lines` their places
    and those of the equations in the Jacobian. The groups "qswf" come first in both.
    """

    def __init__(self, e: Equations) -> None:
        self.e, draft, speeds = e, e.draft, e.kinematics.speeds
        slots = {k: [s for s in e.slots if s.kind == k] for k in ("q", "v", "state")}
        self.states = slots["state"]
        leaves = {k[0]: [slot.leaf for slot in found] for k, found in slots.items()}
        leaves |= {k: [draft.graph.leaf(s.name + k) for s in speeds] for k in ("a", "moved")}
        leaves |= {"f": [row.unknown for row in e.rows], "p": draft.groups["p"], "t": [draft.t]}
        leaves["turn"] = [draft.graph.leaf(s.name) for s in speeds if s.q is None]
        self._substitute(leaves)
        self._moved = dict(zip(leaves["v"], leaves["moved"], strict=True))
        rows = [self._row(row) for row in e.rows]
        values = {
            "q": [self.final(e.unbalanced.get(s.v, 0.0)) for s in speeds],
            "s": [-self.final(slot.rate) for slot in self.states],
            "w": [],
            **{k: [row[i] for row in rows] for i, k in enumerate("fva")},
        }
        leaves["w"] = self._unknowns(values, leaves["f"])
        self.lines = slices({k: len(found) for k, found in values.items()})
        self.columns = slices({k: len(leaves["v" if k == "q" else k]) for k in "qswfvapt"})
        self.size = self.lines["f"].stop
        self.owners = [s.owner for s in speeds] + [slot.owner for slot in self.states]
        self.owners += [w.data for w in leaves["w"]] + [row.owner for row in e.rows]
        parts = {part.name for part in draft.declaration.parts}
        self.owners = [o if o in parts else o.rpartition(".")[0] or o for o in self.owners]
        self.inputs = [*e.inputs, *leaves["a"], *leaves["moved"], *leaves["turn"]]
        self.place = place = {leaf: i for i, leaf in enumerate(self.inputs)}
        self.at = {k: np.array([place[x] for x in found], int) for k, found in leaves.items()}
        self.width = self.columns["t"].stop
        self._column: dict[Node, int] = {}
        for k, part in self.columns.items():
            self._column |= zip(
                leaves["moved" if k == "q" else k], range(part.start, part.stop), strict=True
            )
        coordinates, turns = (
            dict(zip(e.kinematics.q, leaves["q"], strict=True)),
            iter(leaves["turn"]),
        )
        self._column |= {coordinates[s.q] if s.q else next(turns): j for j, s in enumerate(speeds)}
        size, self.limits = Magnitude(), [guard for guard in e.guards if guard.message]
        survey = {
            "residual": (equations := [value for k in "qswf" for value in values[k]]),
            "speed": values["v"],
            "acceleration": values["a"],
            "size": [size(value) for value in equations],
            "gap": [row[3] for row in rows],
            "breakaway": [self.final(row.breakaway) for row in e.rows],
            "modes": [self.final(wanted(mode)) for mode in e.modes],
            "matrix": e.kernels["constraint_jacobian"],
            "allowed": [guard.value + guard.band for guard in self.limits],
        }
        self._parts = slices({k: len(found) for k, found in survey.items()})
        whole = [value for found in survey.values() for value in found]
        self._tape = Tape(whole, self.lines["a"].stop, place, self._column)
        self._classify(leaves)

    def _substitute(self, leaves: dict[str, list[Node]]) -> None:
        """Make inputs of all that the assembler solves for."""
        e, draft, kinematics = self.e, self.e.draft, self.e.kinematics
        own = [*kinematics.q, *(s.v for s in kinematics.speeds)]
        pairs = zip(own, leaves["q"] + leaves["v"], strict=True)
        swaps: dict[Node, Value] = {leaf: state for leaf, state in pairs if leaf is not state}
        swaps |= {draft.rate(s.v): a for s, a in zip(kinematics.speeds, leaves["a"], strict=True)}
        swaps |= {draft.rate(v): draft.rate(parts) for v, parts in kinematics.derived.items()}
        swaps |= {row.force: row.unknown for row in e.rows}
        for row in e.rows:
            draft.rate(row.velocity)
        self._swaps, resting = swaps, dict.fromkeys(draft.deferred, 0.0)
        self.final = Substitution(ChainMap(swaps, draft.definitions, resting))
        # A quaternion is varied through a small further `turn`, whose value is always zero.
        spins = [s.v for s in kinematics.speeds if s.q is None]
        along = Substitution(dict(zip(spins, leaves["turn"], strict=True)))
        plain = {s.q for s in kinematics.speeds}
        self.final.memo |= {q: q + along(r) for q, (r, _) in kinematics.q.items() if q not in plain}
        # Unknowns by which the assembler has cut a loop through one of them.
        self.cut = {
            draft.definitions[leaf]: self.final(leaf)
            for leaf in swaps
            if draft.definitions.get(leaf) in draft.residuals
            and draft.definitions[leaf] not in e.row_unknowns
        }

    def _row(self, row: Row) -> tuple[Value, ...]:
        """Its equation, velocity, acceleration and position."""
        draft, final = self.e.draft, self.final
        velocity, position = final(row.velocity), final(row.position)
        if row.kind == STICK and isinstance(row.term.velocity, Rate):
            position = final(draft.lower(row.term.velocity.args[0]))
        if is_zero(position):
            position = Derivative(self._moved.get)(velocity)
        equation = select(row.active, position, row.unknown - final(row.passive))
        return equation, velocity, final(draft.rate(row.velocity)), position

    def _unknowns(self, values: dict[str, list[Value]], forces: list[Node]) -> list[Node]:
        """The unknowns that are left, with their residuals added to `values`."""
        e, draft = self.e, self.e.draft
        light = [s for s in e.kinematics.speeds if s.v in e.massless]
        massless = reachable(
            [draft.definitions[leaf] for s in light for leaf in (s.q, s.v) if leaf]
            + [slot.rate for slot in e.slots if slot.kind == "v"]
        )
        owners = {s.owner for s in light}
        massless = [w for w in massless if w.op == "leaf" and w.data in owners]
        left = set(draft.groups["w"]).difference(forces, self.cut, massless)
        found = [w for w in draft.groups["w"] if w in left]
        values["w"] += [self.final(draft.residuals[w]) for w in found]
        return found

    def _classify(self, leaves: dict[str, list[Node]]) -> None:
        e, speeds = self.e, self.e.kinematics.speeds
        coordinate: dict[Any, int] = dict(zip(e.kinematics.q, self.at["q"], strict=True))
        self.plain = np.array([j for j, s in enumerate(speeds) if s.q is not None], int)
        self.plain_at = np.array([coordinate[speeds[j].q] for j in self.plain], int)
        # The first speed and the first coordinate of each quaternion.
        spins = [j for j, s in enumerate(speeds) if s.q is None][::3]
        self.balls = list(zip(spins, np.setdiff1d(self.at["q"], self.plain_at)[::4], strict=True))
        self.turns = np.array([s.v in e.kinematics.turns for s in speeds], bool)
        self.kinds = np.array([row.kind for row in e.rows], int)
        self.anchored = np.array([is_zero(row.position) for row in e.rows], bool)
        self.joints = self.kinds < CONTACT
        self.latches = np.array([mode.kind in ("latch", "watch") for mode in e.modes], bool)
        stores = {
            f"{part.name}.{term.name}": term.capacity
            for part in e.draft.declaration.parts
            for term in part.terms
            if isinstance(term, Store)
        }
        heated = {e.draft.variables[name] for name in stores}
        self.temperatures = np.array([w in heated for w in leaves["w"]], bool)
        self.capacities = {
            i: self.final(e.draft.lower(stores[slot.name]))
            for i, slot in enumerate(self.states)
            if slot.name in stores and not e.draft.is_fixed(stores[slot.name])
        }
        # A state that only records, as an integral does, need not come to rest.
        self.records, first = np.zeros(self.size, bool), self.columns["s"].start
        candidates = [first + i for i, slot in enumerate(self.states) if slot.name not in stores]
        while candidates:
            used = 0
            for i in np.flatnonzero(~self.records):
                used |= self._tape.uses[i]
            if not (idle := [j for j in candidates if not used >> j & 1]):
                break
            self.records[idle] = True
            candidates = [j for j in candidates if not self.records[j]]

    def survey(self, x: Any) -> dict[str, Any]:
        """The residuals, the size of their terms, and what decides on modes and contacts."""
        out = self._tape(x)
        return {name: out[part] for name, part in self._parts.items()}

    def follow(self, x: Any, latches: bool = False) -> dict[str, Any]:
        """Put each law on the branch that holds at `x`, and take the survey."""
        modes = x[self.e.where["modes"]]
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

    def evaluate(self, values: Sequence[Value], x: Any) -> list[Any]:
        """Compute some other values."""
        return evaluate(values, lambda leaf: x[self.place[leaf]])

    def gradient(self, result: Any, x: Any) -> Any:
        """The derivatives by all variables of a result, given by name or as a sympy expression."""
        draft = self.e.draft
        with LOCK:
            value = draft.variable(result) if isinstance(result, str) else draft.lower(result)
            leaves = reachable([value], ChainMap(self._swaps, draft.definitions))
            if any(leaf in draft.deferred and leaf not in self._swaps for leaf in leaves):
                raise ModelError(
                    f"{result} is the rate of something that is solved for, and cannot be "
                    "linearised; take the thing itself."
                )
            value = self.final(value)
            used = [leaf for leaf in reachable([value]) if leaf in self._column] or [draft.t]
            tape = Tape([value], 1, self.place, {leaf: self._column[leaf] for leaf in used})
        _, columns, slopes = tape.entries(x, (1 << self.width) - 1)
        return np.bincount(columns, slopes, self.width).astype(float)


def dense(matrix: Any) -> Any:
    """A matrix that may be sparse, as an array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
