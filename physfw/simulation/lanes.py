"""Many solutions of one smooth ODE at once.

Several sets of parameters, each in a lane, stand side by side as one larger ODE. They share its
steps and whatever depends on time alone, and the arithmetic fills the processor's vector registers.
A batch that DOP853 cannot finish is left as NaN, for the caller to run its members one by one.
"""

from collections.abc import Sequence

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.codegen.jit import Kernels
from physfw.codegen.llvm import LONGEST
from physfw.ir.autodiff import Gradient
from physfw.ir.graph import Node, Value, call, select, total
from physfw.ir.passes import Substitution, reachable
from physfw.runtime import constants
from physfw.runtime.constants import LANES
from physfw.runtime.state import Sizes
from physfw.runtime.structures import pointer
from physfw.simulation.workspace import Loop, Settings

# The lanes fill the LONGEST kernel that is compiled in one piece, up to this many. A few vector
# registers of them are enough to hide the fixed cost of a step.
MOST_LANES = 48
# Lanes are given up as stiff only if so many steps remain, as each set must then run by itself.
# They are also given up after so many steps, as only a single run can tell if it will ever end.
STIFF_STEPS, MOST_STEPS = 1e5, 1e6
FIRST_STEP = 0.2  # of the span, at most: a batch starts with the last one's step


def lane_count(rates: Sequence[Value]) -> int:
    """How many copies of an ODE stand side by side: whole vector registers, if one fits."""
    count = int(np.clip(LONGEST // max(len(reachable(rates)), 1), 1, MOST_LANES))
    return count - count % LANES or count


class Lanes:
    """The ODE `states`' = `rates`, with `own` values in each lane, and `shared` ones for all.

    Its kernel reads the time, the states, the shared values and then the lanes' own.
    """

    def __init__(
        self,
        time: Node,
        states: Sequence[Node],
        rates: Sequence[Value],
        own: Sequence[Node],
        shared: Sequence[Node],
    ) -> None:
        self.count, self._states = lane_count(rates), len(states)
        copies = {x: [time.graph.leaf(x.label) for _ in range(self.count)] for x in (*states, *own)}
        lanes = [Substitution({x: copies[x][k] for x in copies}) for k in range(self.count)]
        # Like values of all lanes stand together, so that LLVM can make vectors of them.
        kernel = [lane(rate) for rate in rates for lane in lanes]
        inputs = [time, *(y for x in states for y in copies[x]), *shared]
        inputs += [value for x in own for value in copies[x]]
        self._kernels = Kernels(
            {"rates": kernel}, {x: i for i, x in enumerate(inputs)}, vectorise=True
        )
        self._inputs, self._cost = len(inputs), len(reachable(kernel)) + len(kernel)
        self._idle: list[tuple[Loop, FloatArray]] = []  # laying one out takes longer than a batch

    def integrate(
        self,
        start: float,
        times: FloatArray,
        y0: FloatArray,
        own: FloatArray,
        shared: FloatArray,
        settings: Settings,
    ) -> FloatArray:
        """The states (sets, times, states), from those of each set `y0`, with its `own` values."""
        lanes, n, size = self.count, self._states, self.count * self._states
        try:
            loop, x = self._idle.pop()  # atomic, for threads
        except IndexError:
            loop, x = self._new_loop()
        step, control, samples, end = loop.step, loop.control, loop.samples, times.item(-1)
        # The error is a mean over all lanes, and must hold if one of them has it all.
        rtol, atol = (tolerance / lanes**0.5 for tolerance in settings[:2])
        loop.configure(end, Settings(rtol, atol, "auto", settings.max_step))
        times, rows = np.array(times), np.empty((len(times), 1 + size))
        samples.times, samples.values = pointer(times), pointer(rows)
        samples.wanted = samples.room = len(times)
        x[1 + size :][: len(shared)], control.h = shared, 0.0
        given = x[1 + size + len(shared) : self._inputs].reshape(-1, lanes).T
        y, sampled = loop.y.reshape(n, lanes).T, rows[:, 1:].reshape(len(times), n, lanes)
        filled = np.minimum(np.arange(len(y0) + lanes), len(y0) - 1)  # the last fills up its batch
        y0, own, found = y0[filled], own[filled], np.full((len(filled), len(times), n), np.nan)
        for first in range(0, len(filled) - lanes, lanes):
            batch, status = slice(first, first + lanes), constants.PAUSED
            given[:], y[:], step.t = own[batch], y0[batch], start
            samples.count = control.steps = loop.stiffness.score = 0
            loop.stiffness.implicit = False
            control.h = min(control.h, FIRST_STEP * (end - start))
            while status == constants.PAUSED and control.steps < MOST_STEPS:
                status = loop.execute(constants.ADVANCE)
            if status == constants.FINISHED and samples.count == len(times):
                found[batch] = sampled.transpose(2, 0, 1)
            else:
                control.h = 0.0
        self._idle.append((loop, x))
        return found[:-lanes]

    def _new_loop(self) -> tuple[Loop, FloatArray]:
        size = self.count * self._states
        sizes = Sizes(sample=1 + size, states=size, physical=size, integrated=size)
        loop = Loop(sizes, self._kernels.addresses, self._cost)
        # The time comes last in one cache line, so that the states start on the next.
        block = loop.arrays.new(float, np.zeros(7 + self._inputs + self._kernels.room))
        x = loop.arrays[block][7:]
        loop.state.inputs.x, loop.state.inputs.y = pointer(x), pointer(x[1:])
        loop.stiffness.payoff = STIFF_STEPS
        return loop, x


def varied_parameters(explicit: ExplicitForm, xs: FloatArray) -> tuple[int, ...]:
    """The places of the parameters that differ among rows of inputs."""
    parameters = explicit.slices["p"]
    return tuple(i for i in range(parameters.start, parameters.stop) if np.ptp(xs[:, i]))


def _split(explicit: ExplicitForm, varied: Sequence[int]) -> tuple[list[Node], list[Node]]:
    """The lanes' own inputs, and stand-ins in the places of all inputs for the shared ones."""
    own = [explicit.inputs[i] for i in varied]
    leaf, parameters = explicit.dae.graph.leaf, set(explicit.groups["p"]) - set(own)
    return own, [x if x in parameters else leaf("unused") for x in explicit.inputs]


# The motion of a model.


@memoized
def smooth_rates(explicit: ExplicitForm) -> list[Value]:
    """The rates but the ledger's, or none unless lanes serve: it is small, and has no events.

    A requirement that fails makes the first of them NaN, which stalls its batch.
    """
    if explicit.unknowns or explicit.dae.modes or not all(g.message for g in explicit.guards):
        return []
    rates = [state.rate for state in explicit.states if state.kind != "ledger"]
    broken = total(call("gt", 0.0, guard.value) for guard in explicit.guards)
    rates[:1] = [select(broken, np.nan, rate) for rate in rates[:1]]
    return rates if lane_count(rates) >= LANES else []


def motions(
    explicit: ExplicitForm,
    varied: tuple[int, ...],
    xs: FloatArray,
    times: FloatArray,
    settings: Settings,
) -> FloatArray:
    """For each row of inputs, the states of `smooth_rates` at the times."""
    y0 = xs[:, 1 : 1 + len(smooth_rates(explicit))]
    lanes = _motion_lanes(explicit, varied)
    return lanes.integrate(xs.item(0), times, y0, xs[:, varied], xs[0], settings)


@memoized
def _motion_lanes(explicit: ExplicitForm, varied: tuple[int, ...]) -> Lanes:
    rates = smooth_rates(explicit)
    states = explicit.groups["y"][: len(rates)]
    return Lanes(explicit.dae.symbols.time, states, rates, *_split(explicit, varied))


# The transition matrix of a linear model. For y' = A(t; p) y over a span T, it obeys
# dX/ds = T A(s T; p) X from X(0) = I to s = 1.


def transitions(
    explicit: ExplicitForm,
    states: Sequence[int],
    xs: FloatArray,
    spans: FloatArray,
    settings: Settings,
) -> FloatArray:
    """For each row of inputs, the matrix that takes the `states` through its span from time zero.

    `states` are places among the inputs.
    """
    varied, own_spans, n = varied_parameters(explicit, xs), bool(np.ptp(spans)), len(states)
    lanes = _transition_lanes(explicit, tuple(states), varied, own_spans)
    own = np.c_[xs[:, varied], spans] if own_spans else xs[:, varied]
    shared = xs[0] if own_spans else np.r_[xs[0], spans[0]]
    identity = np.broadcast_to(np.eye(n).ravel(), (len(xs), n * n))
    return lanes.integrate(0.0, np.ones(1), identity, own, shared, settings).reshape(-1, n, n)


@memoized
def _transition_lanes(
    explicit: ExplicitForm, states: tuple[int, ...], varied: tuple[int, ...], own_spans: bool
) -> Lanes:
    leaf = explicit.dae.graph.leaf
    s, span = leaf("s"), leaf("span")
    matrix = {explicit.inputs[i]: [leaf("entry") for _ in states] for i in states}
    gradient, scaled = Gradient(matrix), Substitution({explicit.dae.symbols.time: s * span})
    rates = []
    for i in states:
        row = {y: span * scaled(a) for y, a in gradient(explicit.kernels["rates"][i - 1]).items()}
        rates += [total(a * matrix[y][k] for y, a in row.items()) for k in range(len(states))]
    own, shared = _split(explicit, varied)
    (own if own_spans else shared).append(span)
    return Lanes(s, [entry for row in matrix.values() for entry in row], rates, own, shared)
