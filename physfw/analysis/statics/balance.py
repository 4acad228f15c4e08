"""The residual of the DAE and its exact sparse Jacobian, for statics and linearisation.

At rest the DAE of assembly/dae.py is a square system F(y) = 0 in these unknowns:

| Unknowns y | Residual F |
|---|---|
| positions, one for each speed | the inertial less the applied force |
| states, such as temperatures | minus the rate of each |
| algebraic variables | their residuals |
| multipliers | the gap of an active constraint, else its multiplier less its inactive force |

After those rows come the velocity and the acceleration of each constraint. After those columns come
the speeds, the accelerations, the parameters, the time and the rates of the parameters.

A quaternion has three positions: a small rotation, which is always zero and only serves to
differentiate. The gap of a non-holonomic constraint is its Jacobian times the `travel` of a step.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from physfw.analysis.statics.matrices import Matrix, assemble, dense
from physfw.analysis.statics.networks import NetworkVariables
from physfw.analysis.statics.tolerances import SIGNIFICANT, SOLVE_NOISE
from physfw.analysis.statics.vectors import quaternion_product, speed_vectors
from physfw.arrays import BoolArray, FloatArray, IntArray
from physfw.assembly.calls import refuse_calls
from physfw.assembly.constraint_jacobian import constraint_jacobian
from physfw.assembly.constraints import breakaway_force
from physfw.assembly.dae import CONTACT, FRICTION, ScalarConstraint
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.assembly.guards import REQUIREMENT_SLACK, EventTolerance
from physfw.errors import ModelError, listed
from physfw.ir.autodiff import Derivative
from physfw.ir.evaluate import Evaluator
from physfw.ir.graph import Node, Value, is_zero, select
from physfw.ir.passes import Magnitude, Substitution, reachable
from physfw.ir.tape import Tape
from physfw.model.names import ROTATION_VECTOR
from physfw.model.types import Expression
from physfw.simulation.run import Settings

# In m/s. Only at rest does round friction keep to its `slip`, and this still has a square.
CREEP = 1e-100
MASSLESS = 1e-30  # of the largest mass: the square of a lever arm that is rounding error
DENSE_JACOBIAN = 300  # up to this many columns, products of dense matrices are the faster ones


class Evaluation(NamedTuple):
    """The values at one state. The first three make up the rows of the Jacobian."""

    residual: FloatArray
    velocities: FloatArray  # of the constraints
    accelerations: FloatArray
    term_sizes: FloatArray  # for each residual, the sum of the magnitudes of its terms
    gaps: FloatArray
    breakaway: FloatArray  # the force at which each constraint lets go
    modes: FloatArray  # the value that each mode would take
    constraint_jacobian: FloatArray  # its entries, scaled so that its rank can be judged
    margins: FloatArray  # of the requirements, which fail where these are negative


class Balance:
    """The equations, as functions of an array `x` of all variables.

    Each group of variables is an attribute, a slice of `x`. An entry of `x` has the same index as
    its column of the Jacobian, and one of the `size` unknowns also as its row.

    Of the constraints, the `nonholonomic` ones hold a part wherever it is, as friction does too.
    They are `pathwise` if their velocity has no known integral, and `rolling` if it moreover
    depends on the pose or on a spin in space, so that the path makes a difference. A drive is
    `running` if it imposes a constant speed, and `timed` if one that changes with time.
    """

    def __init__(self, explicit: ExplicitForm) -> None:
        self.explicit, self.dae = explicit, explicit.dae
        self._lay_out()
        self.expand = self._expansion()
        self.requirements = [guard for guard in self.dae.guards if guard.message]
        self.constraint_jacobian = constraint_jacobian(self.dae, self.expand)
        groups = self._values()
        ends = np.cumsum([0, *map(len, groups)]).tolist()
        self._parts = list(map(slice, ends, ends[1:]))
        self.velocity_rows, self.acceleration_rows = self._parts[1:3]
        self.shape = self.acceleration_rows.stop, self.parameter_rates.stop
        self.sparse = self.time.stop > DENSE_JACOBIAN
        values = [value for group in groups for value in group]
        self._tape = Tape(values, self.shape[0], self._index, self._column)
        self._evaluators: dict[tuple[Value, ...], Evaluator] = {}
        self.networks = NetworkVariables(self.dae, self._index, self.compute)
        self._classify_variables()
        self._classify_constraints()
        self.integrals = self._find_integrals()

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_evaluators": {}}

    def _lay_out(self) -> None:
        dae, groups = self.dae, self.explicit.groups
        self.leaves: list[Node] = []

        def add(leaves: Iterable[Node]) -> slice:
            start = len(self.leaves)
            self.leaves += leaves
            return slice(start, len(self.leaves))

        self.positions = add(speed.q or dae.graph.leaf(speed.name) for speed in dae.speeds)
        self.states = add(state.leaf for state in dae.states)
        self.algebraic = add(variable.leaf for variable in dae.algebraic)
        self.multipliers = add(constraint.multiplier for constraint in dae.constraints)
        self.size = len(self.leaves)
        self.unknowns = slice(0, self.size)
        self.speeds = add(speed.v for speed in dae.speeds)
        self.accelerations = add(speed.a for speed in dae.speeds)
        self.motion = slice(self.size, len(self.leaves))  # the speeds and the accelerations
        self.variables = slice(0, len(self.leaves))  # and the unknowns before those
        self.parameters, self.time = add(groups["p"]), add(groups["time"])
        self.parameter_rates = add(dae.symbols.zero_rates)
        self._column = {leaf: j for j, leaf in enumerate(self.leaves)}
        self.travel = add(dae.graph.leaf(speed.name) for speed in dae.speeds)
        self.surplus = add(dae.graph.leaf(speed.name) for speed in dae.speeds)  # see rolling.py
        self.quaternions = add(q.leaf for q in dae.coordinates if q.leaf not in self._column)
        add(state.leaf for state in self.explicit.states if state.kind == "ledger")
        self.modes, self.active = add(groups["modes"]), add(groups["active"])
        self.slip, self.saturated = add(groups["slip"]), add(groups["saturated"])
        self.preset = add(groups["preset"])  # only if friction is tied or round; see cones.py
        self.flags = slice(self.active.start, self.preset.stop)
        self.coupled = bool(groups["preset"])
        self._column |= {leaf: j for j, leaf in enumerate(self.leaves[self.travel])}
        self._index = {leaf: i for i, leaf in enumerate(self.leaves)}
        self._travel_of = dict(zip(self.leaves[self.speeds], self.leaves[self.travel], strict=True))

    def _is_higher_rate(self, leaf: Node) -> bool:
        """Whether a leaf is the rate of an acceleration or of an algebraic variable."""
        symbols = self.dae.symbols
        known = leaf in self._index or leaf in symbols.definitions
        return leaf in symbols.antiderivative and not known

    def _expansion(self) -> Substitution:
        """Substitutes the definitions, and adds its small rotation to each quaternion."""
        dae, quaternions = self.dae, set(self.leaves[self.quaternions])
        higher = filter(self._is_higher_rate, dae.symbols.antiderivative)
        expansion = dae.expansion(dict.fromkeys(higher, 0.0) | {dae.creep: CREEP})
        turned = Substitution(dict(zip(self.leaves[self.speeds], self.leaves, strict=False)))
        for q in dae.coordinates:
            if q.leaf in quaternions:
                expansion.memo[q.leaf] = q.leaf + turned(q.rate)
        return expansion

    def _values(self) -> list[list[Value]]:
        """What the tape computes for each field of `Evaluation`."""
        dae, expand, constraints = self.dae, self.expand, self.dae.constraints
        gaps = list(map(self._gap, constraints))
        residual = [expand(dae.dynamics.residuals.get(speed.v, 0.0)) for speed in dae.speeds]
        # The state of a tied store is drawn to its value, which changes nothing else.
        residual += [-expand(state.rate + (state.jump or 0.0)) for state in dae.states]
        residual += [expand(variable.residual) for variable in dae.algebraic]
        presets: list[Value] = [*self.leaves[self.preset]] or [0.0] * len(gaps)
        for c, gap, preset in zip(constraints, gaps, presets, strict=True):
            residual.append(select(c.active, gap, c.multiplier - expand(c.inactive_force) - preset))
        tolerance = EventTolerance(dae, expand, Settings().atol)
        margins = [expand(guard.value) for guard in self.requirements]
        return [
            residual,
            [expand(c.velocity) for c in constraints],
            [expand(c.acceleration) for c in constraints],
            list(map(Magnitude(), residual)),
            gaps,
            [expand(breakaway_force(c)) for c in constraints],
            [expand(mode.update) for mode in dae.modes],
            self.constraint_jacobian.values,
            [margin + REQUIREMENT_SLACK * tolerance(margin) for margin in margins],
        ]

    def _integral(self, constraint: ScalarConstraint) -> Value:
        """What the velocity of a constraint is the rate of, or zero if that is not known."""
        friction = constraint.friction
        return self.expand(friction.distance if friction else constraint.position)

    def _gap(self, constraint: ScalarConstraint) -> Value:
        gap = self._integral(constraint)
        if is_zero(gap):
            return Derivative(self._travel_of.get)(self.expand(constraint.velocity))
        return gap

    def _classify_variables(self) -> None:
        dae = self.dae
        groups = dae.speeds, dae.states, dae.algebraic, dae.constraints
        self.owners = [entry.owner for group in groups for entry in group]
        # For each quaternion, the index of its first position and that of its first component.
        spins = [j for j, speed in enumerate(dae.speeds) if speed.q is None][::3]
        self.rotations = [(j, self.quaternions.start + 4 * i) for i, j in enumerate(spins)]
        self.angular = np.array([speed.motion == "turn" for speed in dae.speeds], bool)
        self.vectors = speed_vectors(dae)
        self._latches = np.array([mode.remembers for mode in dae.modes], bool)

    def _classify_constraints(self) -> None:
        dae = self.dae
        kinds = np.array([constraint.kind for constraint in dae.constraints], int)
        self.bilateral, self.frictional = kinds < CONTACT, kinds == FRICTION
        self.contacts = kinds == CONTACT
        imposed = [self.expand(constraint.imposed) for constraint in dae.constraints]
        imposed = list(map(dae.symbols.at_constant_parameters, imposed))
        self.timed = np.array([dae.symbols.time in reachable([speed]) for speed in imposed], bool)
        self.running = np.array(list(map(bool, imposed)), bool) & ~self.timed
        self.nonholonomic = np.array([is_zero(c.position) for c in dae.constraints], bool)
        self.pathwise = np.array([is_zero(self._integral(c)) for c in dae.constraints], bool)
        turning = sum(1 << self.speeds.start + j for j, s in enumerate(dae.speeds) if not s.q)
        pose = (1 << self.positions.stop) - 1 | turning
        reads = self._tape.dependence[self.velocity_rows]
        self.rolling = self.pathwise & np.array([bool(row & pose) for row in reads], bool)
        row = {c.multiplier: i for i, c in enumerate(dae.constraints)}
        across = [(c.friction and c.friction.across) or c.multiplier for c in dae.constraints]
        self.partner = np.array([row[multiplier] for multiplier in across], int)

    def _find_integrals(self) -> BoolArray:
        """The states that no equation reads but those of other such. They need not come to rest."""
        found = np.zeros(self.size, bool)
        states = enumerate(self.dae.states, self.states.start)
        candidates = {j for j, state in states if state.capacity is None} - {*self.networks.stores}
        while candidates:
            used = 0
            for i in np.flatnonzero(~found):
                used |= self._tape.dependence[i]
            if not (unread := {j for j in candidates if not used >> j & 1}):
                break
            found[list(unread)] = True
            candidates -= unread
        return found

    def from_inputs(self, inputs: FloatArray, moving: bool = False) -> FloatArray:
        """The variables at a state of a run. Only if `moving` are the forces solved for."""
        explicit, x = self.explicit, np.zeros(len(self.leaves))
        known = np.ones(len(x), bool)
        known[self.accelerations] = known[self.parameter_rates] = known[self.travel] = False
        known[self.surplus] = False
        known[self.positions] = [speed.q is not None for speed in self.dae.speeds]
        known[self.multipliers] = moving
        x[known] = explicit.evaluate([self.leaves[i] for i in np.flatnonzero(known)], inputs)
        if moving:
            rates = [state.rate for state in explicit.states if state.kind == "v"]
            x[self.accelerations] = explicit.evaluate(rates, inputs)
        return x

    def to_inputs(self, x: FloatArray) -> FloatArray:
        """The kernels' inputs from which a run goes on at a state."""
        explicit, inputs = self.explicit, np.zeros(len(self.explicit.inputs))
        values: list[Value] = [self.dae.symbols.time]
        values += [state.variable for state in explicit.states]
        values += [unknown.value for unknown in explicit.unknowns]
        values += self.leaves[self.modes.start :] + self.leaves[self.parameters]
        inputs[: len(values)] = self.compute(values, x)
        inputs[explicit.slices["atol"]] = Settings().atol
        return inputs

    def evaluate(self, x: FloatArray) -> Evaluation:
        """The residual, and all that decides on modes and active sets. A repeated call is cheap."""
        values = self._tape(x)
        return Evaluation(*(values[part] for part in self._parts))

    def update_modes(self, x: FloatArray, latches: bool = False) -> Evaluation:
        """Put each law on the branch that holds at `x`, in place. Latches only if asked for."""
        modes = x[self.modes]
        for _ in range(len(modes) + 1):
            found = self.evaluate(x)
            change = (found.modes != modes) & (latches | ~self._latches) & np.isfinite(found.modes)
            change[self.networks.one_way] = False  # each turn of these needs a new solution
            if not change.any():
                break
            modes[change] = found.modes[change]
        return found

    def entries(self, x: FloatArray, columns: slice) -> tuple[IntArray, IntArray, FloatArray]:
        """The rows, columns and values of the Jacobian by a range of variables."""
        return self._tape.jacobian(x, columns.start, columns.stop)

    def jacobian(self, x: FloatArray, *columns: slice) -> Matrix:
        """The whole Jacobian, with zeros outside some ranges of columns."""
        return assemble([self.entries(x, part) for part in columns], self.shape, self.sparse)

    def block(self, x: FloatArray, rows: slice, columns: slice) -> FloatArray:
        """A part of the Jacobian, as a dense matrix."""
        return dense(self.jacobian(x, columns)[rows, columns])

    def G(self, x: FloatArray) -> FloatArray:
        """The Jacobian of the constraints' velocities by the speeds."""
        return self.block(x, self.velocity_rows, self.speeds)

    def lengths(self, values: FloatArray) -> FloatArray:
        """The size of a value of each constraint, or for round friction that of the pair."""
        paired = self.partner != np.arange(len(values))
        return np.hypot(values, values[self.partner] * paired)

    def closed(self, x: FloatArray) -> BoolArray:
        """The constraints that hold, be they active or redundant."""
        stuck = x[self.preset] != 0 if self.coupled else self.frictional & (x[self.slip] == 0)
        return self.bilateral | (x[self.active] != 0) | stuck

    def let_slide(self, x: FloatArray, velocities: FloatArray) -> None:
        """Make the frictions slide, in place, that have some `velocities`."""
        speeds = self.lengths(velocities)
        slides = self.frictional & (speeds > 0)
        x[self.slip][slides] = velocities[slides] / speeds[slides]
        for part in (self.active, self.saturated, self.preset)[: 2 + self.coupled]:
            x[part][slides] = 0.0

    def friction_limits(self, x: FloatArray) -> FloatArray:
        """The limits as [breakaway or sliding, forwards or backwards, constraint]."""
        laws = [c.friction for c in self.dae.constraints]
        limits = [f for law in laws for f in ((*law.breakaway, *law.sliding) if law else [0.0] * 4)]
        return self.compute(limits, x).reshape(-1, 2, 2).transpose(1, 2, 0)

    def position_units(self, x: FloatArray) -> FloatArray:
        """For each position, a radian or the size of the mechanism."""
        return np.where(self.angular, 1.0, self.compute([self.dae.kinematics.length], x)[0])

    def move(self, x: FloatArray, step: FloatArray) -> FloatArray:
        """The variables after a step in the unknowns."""
        x = x.copy()
        x[self.unknowns] += step
        x[self.travel] += step[self.positions]
        for j, i in self.rotations:
            half = 0.5 * np.linalg.norm(step[j : j + 3])
            turn = np.r_[np.cos(half), 0.5 * np.sinc(half / np.pi) * step[j : j + 3]]
            x[i : i + 4], x[j : j + 3] = quaternion_product(turn, x[i : i + 4]), 0.0
        return x

    def difference(self, old: FloatArray, new: FloatArray) -> FloatArray:
        """The step in the unknowns that leads from `old` to `new`."""
        step = new[self.unknowns] - old[self.unknowns]
        for j, i in self.rotations:
            turn = quaternion_product(new[i : i + 4], old[i : i + 4] * [1, -1, -1, -1])
            if sine := np.linalg.norm(turn[1:]):
                step[j : j + 3] = turn[1:] * 2 * np.arctan2(sine, turn[0]) / sine
        return step

    def compute(self, values: Sequence[Value], x: FloatArray) -> FloatArray:
        """Some other values of the DAE."""
        if (compute := self._evaluators.get(key := tuple(values))) is None:
            with self.dae.graph.lock:
                compute = self._evaluators[key] = Evaluator(list(map(self.expand, values)))
        return np.array(compute.at([x.item(self._index[leaf]) for leaf in compute.leaves]), float)

    def gradient(self, result: str | Expression, x: FloatArray) -> FloatArray:
        """The derivatives of a result, as a further row of the Jacobian."""
        dae, width = self.dae, self.shape[1]
        for j, _ in self.rotations:  # here a rotation vector counts from the state `x`
            names = [f"{dae.speeds[j].owner}.{local}" for local in ROTATION_VECTOR]
            if str(result) in names:
                return np.eye(1, width, j + names.index(str(result)))[0]
        with dae.graph.lock:
            value = dae.output(result)
            if any(map(self._is_higher_rate, reachable([value], dae.symbols.definitions))):
                raise ModelError(
                    f"{result} is the rate of something that is solved for, and cannot be "
                    "linearised; take the thing itself."
                )
            value = self.expand(value)
            used = {leaf: self._column[leaf] for leaf in reachable([value]) if leaf in self._column}
            tape = Tape([value], 1, self._index, used)
        return assemble([tape.jacobian(x, 0, width)], (1, width), sparse=False)[0]


@memoized
def balance_of(explicit: ExplicitForm) -> Balance:
    """The equations of a model, which are set up when they are first needed."""
    refuse_calls(dae := explicit.dae)
    if owners := [x.owner for x in dae.states if x.discrete] + [r.owner for r in dae.resets]:
        raise ModelError(
            f"Statics and linear models need continuous laws, and do not cover the samples or "
            f"resets of {listed(owners)}. Use continuous blocks here (leave out 'period'), or find "
            "the stability with pf.floquet(model, period) and the settled motion with "
            "pf.periodic_orbit."
        )
    return Balance(explicit)


def regularized_mass(balance: Balance, x: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
    """The entries of the mass matrix, made positive definite by a trace on its diagonal."""
    n = balance.positions.stop
    i, j, values = balance.entries(x, balance.accelerations)
    i, j, values = i[i < n], j[i < n] - balance.accelerations.start, values[i < n]
    diagonal = np.bincount(i[i == j], values[i == j], n)
    heavy = diagonal > MASSLESS * diagonal.max(initial=0.0)
    trace = np.where(heavy, SOLVE_NOISE * diagonal, SIGNIFICANT * min(diagonal[heavy], default=1.0))
    return np.r_[i, :n], np.r_[j, :n], np.r_[values, trace]
