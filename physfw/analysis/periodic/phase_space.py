"""The phase space in which a motion is compared with itself: minimal coordinates, less symmetries.

Constraints, massless parts and quaternions make some states follow from others. Integrals and the
energy ledger act on nothing. A translational symmetry, such as the angle of a flywheel, lets a
periodic motion travel, and a crank is the same after a whole turn.

Throughout, `x` holds the kernels' inputs. A vector of `PhaseSpace.size` entries holds the time and
the states, which come first among those inputs.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from physfw.analysis.sensitivity import directional_derivatives
from physfw.arrays import FloatArray
from physfw.assembly.calls import refuse_calls
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.errors import ModelError
from physfw.ir.autodiff import Derivative, Gradient
from physfw.ir.graph import Node, Value
from physfw.ir.passes import reachable
from physfw.numerics.rank import RowBasis
from physfw.simulation import geometry
from physfw.simulation.run import Run, Settings
from physfw.simulation.system import System
from physfw.simulation.workspace import pooled_workspace

PERIODS = {"sin": 2 * np.pi, "cos": 2 * np.pi, "tan": np.pi, "floor": 1.0}
# Frequencies are commensurate if at most this many cycles of the slowest hold whole cycles of all.
MAX_CYCLES = 64
# Frequencies, or speeds, that agree to this share are equal. Inputs rounded to 8 digits do.
SAME_FREQUENCY = 1e-7
WHOLE_TICKS = 1e-2  # of a tick: a period that is given to a few digits may miss one by so much
# Weights the states while minimal coordinates are picked by pivoting. One that is preferred by this
# factor is picked unless that would cost three digits.
PREFERENCE = 1e3
# Unit gradients of constraints are dependent within this distance. It allows for a state that is
# off its constraints by the error of integration.
REDUNDANT = 1e-7
CLOSING_STEPS = 5  # of Newton's method, which take a gap of a tenth of the sizes to rounding error
# A gradient shorter than this is rounding error, as is this much change of a law of unit gradient.
NEGLIGIBLE = 1e-10
# A law's gradient is rounding error below this share of the longest: some hundred roundings. But a
# stiff law must not hide a slow one, so a gradient longer than ALWAYS_REAL counts in any case.
ROUNDING, ALWAYS_REAL = 1e-13, 1e-11


class MinimalCoordinates(NamedTuple):
    """The `picked` states, by their places among the inputs.

    `basis` extends a change of them to time and all states, and `projection` takes such a change
    back to them. For the moment, closed contacts and stuck friction take away `held` more.
    """

    picked: list[int]
    basis: FloatArray
    projection: FloatArray
    held: int


class PhaseSpace:
    """What the form of a system's equations tells of its states. Get it from `phase_space`.

    `acting` holds the places of the states that some law depends on, and `laws` their rates and
    resets, the algebraic equations, the guards and the constraints. `massless` and `quaternions`
    hold places.
    """

    def __init__(self, system: System) -> None:
        refuse_calls(system.dae)
        self.system, self.explicit, self.dae = system, system.explicit, system.dae
        explicit, dae = self.explicit, self.dae
        self.size = 1 + len(explicit.states)
        self.kinds = np.array(["t", *(state.kind for state in explicit.states)], dtype=object)
        self.joints = [i for i, constraint in enumerate(dae.constraints) if constraint.bilateral]
        self.latches = [explicit.index[mode.leaf] for mode in dae.modes if mode.kind == "latch"]
        self._levels = [
            [explicit.resolve(c.position), explicit.resolve(c.velocity)] for c in dae.constraints
        ]
        self._switches, self._guards, clocks = self._sort_guards()
        self.acting, self.laws = self._acting_states()
        acting = {explicit.inputs[i] for i in self.acting}
        self._resets = [reset for reset in dae.resets if acting & reset.values.keys()]
        self._jumps = [explicit.resolve(value) - x for x, value in self._reset_values(self.acting)]
        self._refuse_noise()
        # A clock forces the motion only if what it sets acts on something.
        used = set(reachable([*self.laws, *(reset.fires for reset in self._resets)]))
        self._guards += [value for count in clocks if count in used for value in clocks[count]]
        self.phases = self._phases(reachable(self.laws), clocks.keys() - used)
        self._find_dependent_states()

    def _refuse_noise(self) -> None:
        """Refuse a state that is stretched and wrapped round, as a generator of random numbers is.

        Newton's method would find a fixed point of it that is no whole number, and means nothing.
        """
        for reset in self._resets:
            for x, value in reset.values.items():
                slope = Gradient({x})(value).get(x, 0.0)
                floors = (node for node in reachable([value]) if node.op == "floor")
                if isinstance(slope, float) and slope > 1 and x in reachable(floors):
                    raise ModelError(
                        f"{self.dae.label(reset.owner)} is random, so no motion repeats; leave it "
                        "out for this analysis, as with m.remove or m.replace."
                    )

    def _find_dependent_states(self) -> None:
        """Find the massless states, the tied stores and the quaternions, and `_invariants`."""
        dae, inputs = self.dae, self.explicit.inputs
        leaves = [*(q.leaf for q in dae.coordinates), *(speed.v for speed in dae.speeds)]
        plain = {leaf for speed in dae.speeds for leaf in (speed.q, speed.v)}
        solved = {leaf for s in dae.speeds if s.v in dae.massless for leaf in (s.q, s.v)}
        rotations = [i for i, leaf in enumerate(leaves, 1) if leaf not in plain]
        self.quaternions = np.array(rotations, dtype=int).reshape(-1, 4)
        self.massless = [i for i, leaf in enumerate(leaves, 1) if leaf in solved]
        self.massless += [self.explicit.index[state.leaf] for state in dae.states if state.jump]
        commit = self.explicit.kernels["commit"]
        self._massless_values = [commit[i - 1] for i in self.massless]
        self._invariants = [commit[i - 1] - inputs[i] for i in self.massless]
        self._invariants += [sum(inputs[i] * inputs[i] for i in four) for four in self.quaternions]

    def _sort_guards(self) -> tuple[list[Value], list[Value], dict[Node, list[Value]]]:
        """The arguments of the switches at a set time, the guards that change a law, and apart from
        those the guards of each mode that counts a clock's ticks."""
        explicit, switches, ignored = self.explicit, [], set()
        ticking = set(reachable(reset.trigger.update for reset in self.dae.resets if reset.clock))
        clocks: dict[Node, list[Value]] = {}
        for i, mode in enumerate(self.dae.modes):
            if mode.kind in ("gt", "ge") and self._linear_in_time(explicit.resolve(mode.argument)):
                switches.append(mode.argument)
                ignored.add(i)
            elif mode.kind == "watch":
                ignored.add(i)
            elif mode.leaf in ticking:
                clocks[mode.leaf] = [guard.value for guard in explicit.guards if guard.mode == i]
                ignored.add(i)
        guards = [g.value for g in explicit.guards if not g.message and g.mode not in ignored]
        return switches, guards, clocks

    def _linear_in_time(self, value: Value) -> bool:
        time = self.dae.symbols.time
        leaves = [node for node in reachable([value]) if node.op == "leaf" and node is not time]
        return self.dae.symbols.is_constant([*leaves, Gradient({time})(value).get(time, 0.0)])

    def _acting_states(self) -> tuple[list[int], list[Value]]:
        """Drop the states that no law reads, with their rates, until none is left to drop."""
        explicit = self.explicit
        others = [*explicit.kernels["algebraic"][: len(explicit.unknowns)], *self._guards]
        others += [velocity for _, velocity in self._levels]
        acting = [i for i in range(1, self.size) if self.kinds[i] != "ledger"]
        while True:
            laws = [explicit.states[i - 1].rate for i in acting] + others
            laws += [explicit.resolve(value) for _, value in self._reset_values(acting)]
            used = set(reachable(laws))
            kept = [i for i in acting if self.kinds[i] != "state" or explicit.inputs[i] in used]
            if kept == acting:
                return acting, laws
            acting = kept

    def _reset_values(self, places: Iterable[int]) -> list[tuple[Node, Value]]:
        """Those of some states that resets set, each with its new value."""
        leaves = {self.explicit.inputs[i] for i in places}
        return [pair for r in self.dae.resets for pair in r.values.items() if pair[0] in leaves]

    def _phases(self, nodes: Iterable[Node], idle: set[Node]) -> dict[int, list[Value]]:
        """For time and each coordinate, the cycles per unit of each periodic function of it."""
        explicit, dae = self.explicit, self.dae
        found: dict[int, list[Value]] = {}
        gradient = Gradient(set(explicit.inputs[: 1 + len(dae.coordinates)]))
        arguments = [(node.op, node.args[0]) for node in nodes if node.op in PERIODS]
        arguments += [
            (m.kind, explicit.resolve(m.argument))
            for m in dae.modes
            if m.kind == "floor" and m.leaf not in idle
        ]
        for function, argument in arguments:
            for leaf, slope in gradient(argument).items():
                if dae.symbols.is_constant([slope]):
                    found.setdefault(explicit.index[leaf], []).append(slope / PERIODS[function])
        return found

    @cached_property
    def linear(self) -> bool:
        """Whether the variational equations are the same about every motion."""
        explicit = self.explicit
        moving = {
            explicit.inputs[i]: explicit.tangents[i] for i in range(1, explicit.slices["w"].stop)
        }
        laws = self.laws + [position for position, _ in self._levels]
        with self.dae.graph.lock:
            used = reachable([*map(Derivative(moving.get), laws), *self._guards])
        return len(self.joints) == len(self._levels) and moving.keys().isdisjoint(used)

    def last_switch(self, x: FloatArray) -> float:
        """The time of the last switch that happens only once, or minus infinity."""
        a, b = (self.explicit.evaluate(self._switches, np.r_[t, x[1:]]) for t in (0.0, 1.0))
        return float(np.max(a[a != b] / (a - b)[a != b], initial=-np.inf))

    def frequencies(self, place: int, x: FloatArray) -> list[float]:
        """The cycles per unit of one input in the periodic functions of it."""
        return [abs(f) for f in self.explicit.evaluate(self.phases.get(place, []), x) if f]

    def in_whole_ticks(self, period: float, x: FloatArray) -> float:
        """A period of the forcing, rounded so that a cycle neither gains nor loses a tick."""
        for reset in (reset for reset in self._resets if reset.clock):
            assert reset.clock
            tick = float(self.explicit.evaluate(reset.clock[:1], x)[0])
            count = round(period / tick)
            if not (count and abs(period / tick - count) <= WHOLE_TICKS):
                raise ModelError(
                    f"{self.dae.label(reset.owner)} ticks every {tick:.9g} s, so the equations do "
                    f"not repeat after {period:.9g} s; give a period of a whole number of ticks."
                )
            period = count * tick
        return period

    def states(self, x: FloatArray) -> FloatArray:
        """Time and states, with massless ones at their solved values. `x` may have many rows."""
        y = x[..., : self.size].copy()
        if self.massless:
            y[..., self.massless] = self.explicit.evaluate(self._massless_values, x.T).T
        return y

    def state_tangents(self, x: FloatArray, tangents: FloatArray) -> FloatArray:
        """The derivative of `states` along each row of `tangents` of the inputs."""
        dy = tangents[:, : self.size].copy()
        dy[:, self.massless] = directional_derivatives(
            self.explicit, self._massless_values, x, tangents
        ).T
        return dy

    def signs(self, y: FloatArray, reference: FloatArray) -> FloatArray:
        """The factors that make the quaternions of `y` point the way of those of `reference`."""
        signs = np.ones(y.shape)
        for places in self.quaternions:
            signs[..., places] = np.where(y[..., places] @ reference[places] < 0, -1, 1)[..., None]
        return signs

    def consistent(self, x: FloatArray) -> FloatArray:
        """The inputs on their constraints, with the modes and algebraic variables they imply."""
        first = Run(self.system, x, x[0], None, Settings()).first
        return np.r_[first, x[len(first) :]]

    def rates(self, x: FloatArray) -> FloatArray:
        """The rates of time and states."""
        with pooled_workspace(self.system) as workspace:
            workspace.x[:] = x
            return np.append(1.0, workspace.rates(x[0], x[1 : self.size]))

    def linearize(self, x: FloatArray, seeds: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each row of `seeds`, the tangent of all inputs, and that of the states' rates."""
        with pooled_workspace(self.system) as workspace:
            workspace.x[:] = x
            workspace.rates(x[0], x[1 : self.size])
            return workspace.tangents(x[0], x[1 : self.size], seeds)

    def _constraints(self, indices: Sequence[int]) -> list[Value]:
        """What stays constant along a motion, while some of the DAE's constraints hold."""
        return [level for i in indices for level in self._levels[i]] + self._invariants

    def moved(self, x: FloatArray, change: FloatArray) -> FloatArray:
        """The inputs after a `change` of time and states, with the closed contacts kept closed.

        A run restores its joints at the start, but takes a gap of the second order for a lift-off.
        """
        closed, x = geometry.closed_constraints(self.explicit, x), x.copy()
        x[: self.size] += change
        places = np.flatnonzero(np.isin(self.kinds, ["q", "v"]))
        levels, seeds = [y for i in closed for y in self._levels[i]], np.eye(len(x))[places]
        for _ in range(0 if closed == self.joints else CLOSING_STEPS):
            slopes = directional_derivatives(self.explicit, levels, x, seeds)
            x[places] -= np.linalg.lstsq(slopes, self.explicit.evaluate(levels, x), REDUNDANT)[0]
        return x

    def coordinates(
        self, x: FloatArray, symmetries: FloatArray | None = None
    ) -> MinimalCoordinates:
        """Choose states that are independent at `x`, and that the `symmetries` leave unchanged."""
        identity = np.eye(self.size)
        free, projection = self.acting, identity
        if symmetries is not None:
            # Each symmetry is spent on holding one variable fixed, and time before any other.
            fixed = _pivot_columns(symmetries * np.where(self.kinds == "t", PREFERENCE**2, 1.0))
            shifts = np.linalg.solve(symmetries[:, fixed].T, identity[fixed])
            projection, free = identity - symmetries.T @ shifts, [i for i in free if i not in fixed]
        if not (self.dae.constraints or self.massless or self.quaternions.size):
            return MinimalCoordinates(free, identity[:, free], projection[free], 0)
        tangents = self.linearize(x, np.eye(self.size, len(x)))[0][free]

        def gradients(indices: Sequence[int]) -> RowBasis:
            matrix = directional_derivatives(self.explicit, self._constraints(indices), x, tangents)
            return RowBasis(_unit_rows(matrix, NEGLIGIBLE), REDUNDANT)

        holding = geometry.closed_constraints(self.explicit, x)
        closed = gradients(holding)
        held = 0 if holding == self.joints else closed.rank - gradients(self.joints).rank
        basis, weights = identity[:, free] @ closed.null_space, np.ones(self.size)
        # Whole turns can be taken off an angle only if it is a coordinate.
        weights[list(self.phases)], weights[self.massless] = PREFERENCE, 1 / PREFERENCE
        picked = _pivot_columns(basis.T * weights)
        basis = basis @ np.linalg.inv(basis[picked])
        return MinimalCoordinates(picked, basis, projection[picked], held)

    def slopes(self, xs: FloatArray) -> FloatArray:
        """The derivatives [sample, law, time or state] of the rates of the acting states, and then
        of the constraints, the guards and the resets, at the inputs `xs`."""
        seeds = np.eye(self.size, xs.shape[1])
        tangents, rates = map(np.array, zip(*(self.linearize(x, seeds) for x in xs), strict=True))
        laws = [*self._constraints(self.joints), *(gap for gap, _ in self._levels)]
        laws += self._guards + self._jumps
        others = directional_derivatives(self.explicit, laws, xs, tangents).swapaxes(0, 1)
        found = np.concatenate([rates.mT[:, np.array(self.acting, int) - 1], others], axis=1)
        return np.nan_to_num(found, posinf=0, neginf=0)

    def shifts(self, xs: FloatArray) -> FloatArray:
        """The shifts of time and states, one in each row, that change no law at the inputs `xs`."""
        matrix = unit_gradients(self.slopes(xs).reshape(-1, self.size))
        columns = [0, *(i for i in self.acting if self.kinds[i] != "v")]
        units = np.ones(len(columns))
        units[0] = np.abs(matrix[:, 0]).max(initial=0) or 1.0  # even the weakest forcing counts
        null = RowBasis(matrix[:, columns] / units, NEGLIGIBLE).null_space
        null[np.abs(null) < NEGLIGIBLE] = 0.0
        return (null.T / units) @ np.eye(self.size)[columns]


def phase_space(system: System) -> PhaseSpace:
    """The phase space of a system, which is found once."""
    kept = _kept(system.explicit)
    with system.dae.graph.lock:
        if not kept:
            kept.append(PhaseSpace(system))
    return kept[0]


@memoized
def _kept(explicit: ExplicitForm) -> list[PhaseSpace]:
    """Room for one phase space, which all the points of a sweep share."""
    return []


def common_period(frequencies: list[float]) -> float:
    """The least time in which all frequencies make whole cycles, or 0 if there is none."""
    for count in range(1, MAX_CYCLES + 1) if frequencies else ():
        cycles = count * np.array(frequencies) / min(frequencies)
        if np.abs(cycles - cycles.round()).max() < SAME_FREQUENCY:
            return count / min(frequencies)
    return 0.0


def unit_gradients(matrix: FloatArray) -> FloatArray:
    """The gradients of laws that are more than rounding error, scaled to length 1."""
    longest = np.linalg.norm(matrix, axis=1).max(initial=0)
    return _unit_rows(matrix, min(ROUNDING * longest, ALWAYS_REAL))


def _unit_rows(matrix: FloatArray, shortest: float) -> FloatArray:
    """The rows that are longer than `shortest`, scaled to length 1."""
    lengths = np.linalg.norm(matrix, axis=1)
    return matrix[lengths > shortest] / lengths[lengths > shortest, None]


def _pivot_columns(matrix: FloatArray) -> list[int]:
    """As many columns as a matrix has independent rows, themselves as independent as can be."""
    return sorted(RowBasis(matrix.T, 0.0).independent.tolist())
