"""Many solutions of one smooth ODE at once.

Several sets of parameters, each in a lane, stand side by side as one larger ODE. They share its
steps and whatever depends on time alone, and the arithmetic fills the processor's vector registers.
A batch that DOP853 cannot finish is left as NaN, for the caller to run its members one by one.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from physfw.arrays import BoolArray, FloatArray
from physfw.assembly.closed_form import closed_form_unknowns
from physfw.assembly.dae import JOINT
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.assembly.status import GAP, STATUS_FIELDS, TOLERANCE, VELOCITY
from physfw.codegen.jit import Kernels
from physfw.codegen.llvm import LONGEST
from physfw.ir.autodiff import Gradient
from physfw.ir.graph import Node, Value, greater, select, total
from physfw.ir.passes import Substitution, reachable
from physfw.runtime import constants
from physfw.runtime.constants import LANES
from physfw.runtime.state import Sizes
from physfw.runtime.structures import pointer
from physfw.simulation.workspace import Loop, Settings

# The lanes fill the LONGEST kernel that is compiled in one piece, up to this many. A few vector
# registers of them are enough to hide the fixed cost of a step.
MOST_LANES = 48
# Lanes are given up as stiff if so many steps remain: an implicit run of each takes as long.
# They are also given up after so many steps, as only a single run can tell if it will ever end.
STIFF_STEPS, MOST_STEPS = 3e3, 1e6
FIRST_STEP = 0.2  # of the span, at most: a batch starts with the last one's step

Problem = tuple[Callable[[], "Lanes"], FloatArray]  # what gives the lanes, and their rows


def lane_count(rates: Sequence[Value]) -> int:
    """How many copies of an ODE stand side by side: whole vector registers, if one fits."""
    count = int(np.clip(LONGEST // max(len(reachable(rates)), 1), 1, MOST_LANES))
    return count - count % LANES or count


class Lanes:
    """The ODE `states`' = `rates`, which also read some `parameters`.

    Those that are `varied` have a value in each lane, and the others one for all. The kernel reads
    the time, the states, the varied parameters and then the shared ones.
    """

    def __init__(
        self,
        time: Node,
        states: Sequence[Node],
        rates: Sequence[Value],
        parameters: Sequence[Node],
        varied: Sequence[bool],
    ) -> None:
        self.count, self.states = lane_count(rates), len(states)
        columns, own = [*states, *parameters], np.array([True] * len(states) + [*varied])
        copies = {
            x: [time.graph.leaf(x.label) for _ in range(self.count)]
            for x, is_own in zip(columns, own, strict=True)
            if is_own
        }
        lanes = [Substitution({x: copies[x][k] for x in copies}) for k in range(self.count)]
        # Like values of all lanes stand together, so that LLVM can make vectors of them.
        kernel = [lane(rate) for rate in rates for lane in lanes]
        inputs = [time, *(y for x in copies for y in copies[x])]
        inputs += [x for x in columns if x not in copies]
        # Without guards and constraints, the loop's other kernels have nothing to compute.
        kernels = {"rates": kernel, "guards": [], "constraint_status": []}
        self._kernels = Kernels(kernels, {x: i for i, x in enumerate(inputs)}, vectorise=True)
        self._own, self._inputs, self._cost = own, len(inputs), len(reachable(kernel)) + len(kernel)
        self._idle: list[Loop] = []  # laying one out takes longer than a batch

    def integrate(
        self, start: float, times: FloatArray, settings: Settings, rows: FloatArray
    ) -> FloatArray:
        """The states (rows, times, states), from rows of the first states and the parameters."""
        lanes, batches, end = self.count, math.ceil(len(rows) / self.count), times.item(-1)
        try:
            loop = self._idle.pop()  # atomic, for threads
        except IndexError:
            loop = self._new_loop()
        # The last row fills up its batch.
        own = rows.T[self._own].take(np.arange(batches * lanes), axis=1, mode="clip")
        own = own.reshape(-1, batches, lanes).transpose(1, 0, 2).reshape(batches, -1)
        xs, shared = np.empty((batches, self._inputs)), 1 + own.shape[1]
        xs[:, 0], xs[:, 1:shared], xs[:, shared:] = start, own, rows[0, ~self._own]
        # The error is a mean over all lanes, and must hold if one of them has it all.
        rtol, atol = (tolerance / lanes**0.5 for tolerance in settings[:2])
        loop.configure(end, Settings(rtol, atol, "auto", settings.max_step))
        members, control = loop.state.members, loop.control
        members.first_step, control.h = FIRST_STEP * (end - start), 0.0
        in_hand = loop.sample_at(times)
        samples, _ = loop.enqueue(xs)
        while members.done < batches:
            if (status := loop.execute(constants.MEMBERS)) != constants.FINISHED:
                while status == constants.PAUSED and control.steps < MOST_STEPS:
                    status = loop.execute(constants.ADVANCE)
                samples[members.done] = in_hand if status == constants.FINISHED else np.nan
                members.done, control.h = members.done + 1, 0.0
        self._idle.append(loop)
        found = samples[..., 1:].reshape(batches, len(times), self.states, lanes)
        return found.transpose(0, 3, 1, 2).reshape(-1, len(times), self.states)[: len(rows)]

    def _new_loop(self) -> Loop:
        n = self.count * self.states
        sizes = Sizes(inputs=self._inputs, sample=1 + n, states=n, physical=n, integrated=n)
        loop = Loop(sizes, self._kernels.addresses, self._cost)
        # The time comes last in one cache line, so that the states start on the next.
        block = loop.arrays.new(float, np.zeros(7 + self._inputs + self._kernels.room))
        x = loop.arrays[block][7:]
        loop.state.inputs.x, loop.state.inputs.y = pointer(x), pointer(x[1:])
        loop.stiffness.payoff = STIFF_STEPS
        return loop


def _varied(parameters: FloatArray) -> tuple[bool, ...]:
    return tuple(bool(np.ptp(column)) for column in parameters.T)


# The motion of a model. A Runge-Kutta step keeps linear invariants, so constraints with a constant
# Jacobian, such as gears, need no projection. Those of loops and drives do, and get no lanes.


@memoized
def smooth_rates(explicit: ExplicitForm) -> list[Value]:
    """The rates but the ledger's two, or none unless lanes serve: it is small, without events.

    A requirement that fails or a poor pivot makes the first of them NaN, which stalls its batch.
    """
    dae = explicit.dae
    if dae.modes or explicit.kernels["commit"] or not all(g.message for g in explicit.guards):
        return []
    linear = all(c.kind == JOINT and not explicit.resolve(c.imposed) for c in dae.constraints)
    if not (linear and explicit.jacobian.constant):
        return []
    rates = explicit.kernels["rates"][: explicit.groups["y"].index(dae.ledger.supplied.leaf)]
    if lane_count(rates) < LANES or not (closed := closed_form_unknowns(explicit)):
        return []
    broken = total(greater(0.0, guard.value) for guard in explicit.guards) + (1.0 - closed[1])
    rates[:1] = [select(broken, np.nan, rate) for rate in rates[:1]]
    rates = _solved(explicit, *rates)
    return rates if lane_count(rates) >= LANES else []


@memoized
def _solved(explicit: ExplicitForm, *values: Value) -> list[Value]:
    """Values in terms of the time, the states and the parameters, with all constraints active."""
    solve, _ = closed_form_unknowns(explicit) or (Substitution({}), 1.0)
    discrete = {leaf: 0.0 for group in ("slip", "saturated") for leaf in explicit.groups[group]}
    hold = Substitution(discrete | dict.fromkeys(explicit.groups["active"], 1.0))
    return [hold(solve(value)) for value in values]


def on_constraints(explicit: ExplicitForm, xs: FloatArray) -> BoolArray:
    """For each row of inputs, whether it is too near its constraints for a run to project it."""
    status, near = explicit.kernels["constraint_status"], np.ones(len(xs), bool)
    for first in range(0, STATUS_FIELDS * len(explicit.dae.constraints), STATUS_FIELDS):
        for level in (first + GAP, first + VELOCITY):
            error, tolerance = explicit.evaluate([status[level], status[level + TOLERANCE]], xs.T)
            near &= np.abs(error) <= tolerance
    return near


def motion_problem(explicit: ExplicitForm, xs: FloatArray) -> Problem:
    """The motion of the states of `smooth_rates`, from each row of inputs."""
    parameters = xs[:, explicit.slices["p"]]
    rows = np.c_[xs[:, 1 : 1 + len(smooth_rates(explicit))], parameters]
    return partial(_motion_lanes, explicit, _varied(parameters)), rows


def motion_samples(
    explicit: ExplicitForm, xs: FloatArray, times: FloatArray, states: FloatArray
) -> FloatArray:
    """The samples (rows, times, sample) that go with those states. Their ledger stays as it was."""
    slices = explicit.slices
    rows = np.repeat(xs[:, None, : slices["p"].stop], len(times), axis=1)
    rows[..., 0], rows[..., 1 : 1 + states.shape[2]], rows[..., slices["active"]] = times, states, 1
    rows[..., slices["w"]] = explicit.evaluate(_solved(explicit, *explicit.groups["w"]), rows.T).T
    return rows[..., : slices["p"].start]


@memoized
def _motion_lanes(explicit: ExplicitForm, varied: tuple[bool, ...]) -> Lanes:
    rates = smooth_rates(explicit)
    states = explicit.groups["y"][: len(rates)]
    return Lanes(explicit.dae.symbols.time, states, rates, explicit.groups["p"], varied)


# The transition matrix of a linear model. For y' = A(t; p) y over a span T, it obeys
# dX/ds = T A(s T; p) X from X(0) = I to s = 1.


def transition_problem(
    explicit: ExplicitForm, states: Sequence[int], parameters: FloatArray, spans: FloatArray
) -> Problem:
    """For each row of parameters, the matrix that takes the `states` from time zero to its span.

    `states` are places among the inputs.
    """
    identity = np.broadcast_to(np.eye(len(states)).reshape(-1, 1), (len(states) ** 2, len(spans)))
    varied = _varied(parameters) + _varied(spans[:, None])
    lanes = partial(_transition_lanes, explicit, tuple(states), varied)
    return lanes, np.vstack([identity, parameters.T, spans]).T


@memoized
def _transition_lanes(
    explicit: ExplicitForm, states: tuple[int, ...], varied: tuple[bool, ...]
) -> Lanes:
    leaf = explicit.dae.graph.leaf
    s, span = leaf("s"), leaf("span")
    matrix = {explicit.inputs[i]: [leaf("entry") for _ in states] for i in states}
    gradient, scaled = Gradient(matrix), Substitution({explicit.dae.symbols.time: s * span})
    rates = []
    for i in states:
        row = {y: span * scaled(a) for y, a in gradient(explicit.kernels["rates"][i - 1]).items()}
        rates += [total(a * matrix[y][k] for y, a in row.items()) for k in range(len(states))]
    entries = [entry for row in matrix.values() for entry in row]
    return Lanes(s, entries, rates, [*explicit.groups["p"], span], varied)
