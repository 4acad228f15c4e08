"""The integrator's workspace: the loop's memory, laid out for one system, and a pool of them."""

from collections.abc import Mapping
from typing import NamedTuple, Self, cast

import numpy as np

from physfw.arrays import FloatArray, IntArray
from physfw.assembly.explicit import ExplicitForm
from physfw.assembly.guards import SCANNED, TIMED
from physfw.assembly.resets import tied_modes
from physfw.codegen import callbacks
from physfw.codegen.kernels import (
    compile_kernels,
    compile_tangents,
    compile_wide_rates,
    runs_in_lanes,
)
from physfw.runtime import constants
from physfw.runtime.build import entry
from physfw.runtime.constants import LANES
from physfw.runtime.state import KernelTable, RunState, Sizes
from physfw.runtime.structures import Arrays, address, field_types, pointer
from physfw.simulation import implicit, newton, tableaus
from physfw.simulation.system import System

# Work is counted in the operations of a kernel.
WORK_PER_CALL = 50_000_000  # some tens of milliseconds, after which Python sees Ctrl-C
PAYOFF_STEPS = 500  # fewer explicit steps than this do not repay the compiling of a Jacobian
STIFFNESS_LIMIT = 40  # the score of twenty stiff steps in a row
LOGGED_EVENTS = 1000  # between two returns to Python
TIGHTEST_RTOL = 1e-15  # a few roundings of a double
# The heat in a capacity that varies is computed from its rise in temperature, while rtol applies to
# the absolute temperature. A rise is often only this share of that, so rtol is tightened by it.
RISE_SHARE = 0.1
_MODE_KINDS = {"latch": constants.LATCH, "watch": constants.WATCH, "trigger": constants.TRIGGER}


class Settings(NamedTuple):
    """How to integrate."""

    rtol: float = 1e-9
    atol: float = 1e-11
    method: str = "auto"
    max_step: float = np.inf


def tightened(explicit: ExplicitForm, settings: Settings) -> Settings:
    """What the loop is asked for, so that the results meet the user's settings."""
    if not explicit.dae.ledger.heats:
        return settings
    return settings._replace(rtol=max(RISE_SHARE * settings.rtol, TIGHTEST_RTOL))


class Loop:
    """The compiled loop with memory of its own, ready to step an ODE by DOP853.

    `y` holds the states and then the sensitivities. `cost` is that of evaluating their rates.
    """

    def __init__(self, sizes: Sizes, kernels: Mapping[str, int], cost: int) -> None:
        self.arrays, self.n = Arrays(), sizes
        self.state = state = RunState.__new__(RunState)
        self.arrays.initialize(state, sizes)
        state.n, state.kernels = sizes, _kernel_table(kernels)
        # ctypes makes a new object whenever a nested structure is read.
        self.step, self.control, self.samples = state.step, state.control, state.samples
        self.stiffness, self.log, self.y = state.stiffness, state.log, self.arrays[state.step.y]
        self.control.budget = 1 + WORK_PER_CALL // cost
        self.stiffness.payoff = PAYOFF_STEPS
        for name, values in tableaus.dop853().items():
            setattr(state.dop853, name, self.arrays.new(float, values))
        self._times = np.empty(0)
        self._entry, self._address = entry(), address(state)

    def configure(self, t_end: float, settings: Settings) -> None:
        """Say how far and how well to integrate. Only the method "auto" stops for stiffness."""
        control = self.control
        control.t_end, (control.rtol, control.atol, method, control.max_step) = t_end, settings
        self.stiffness.limit = STIFFNESS_LIMIT if method == "auto" else 2**62
        self.stiffness.prepared = self.stiffness.implicit = False

    def sample_at(self, times: FloatArray) -> FloatArray:
        """Ask for samples at some times. Returns their array, which the caller keeps alive."""
        samples, count = self.samples, len(times)
        if count != len(self._times):
            self._times = np.empty(count)
            samples.times = pointer(self._times)
        self._times[:], values = times, np.empty((count, self.n.sample))
        samples.values, samples.automatic = pointer(values), False
        samples.wanted = samples.room = count
        return values

    def enqueue(self, xs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Make each row of inputs a member. Returns the arrays for their samples and events.

        The caller keeps all three alive.
        """
        members, log = self.state.members, np.empty((2 * self.n.events, 4))
        samples = np.empty((len(xs), self.samples.wanted, self.n.sample))
        members.inputs, members.samples, members.log = pointer(xs), pointer(samples), pointer(log)
        members.count, members.done = len(xs), 0
        return samples, log

    def execute(self, command: int) -> int:
        """Run one command of the loop, and return its status."""
        status = self._entry(self._address, command)
        callbacks.reraise()
        return status


class Workspace(Loop):
    """The loop for one system. `x` holds the kernels' inputs.

    Take one from `pooled_workspace` in a `with` statement, which gives it back.
    """

    def __init__(self, explicit: ExplicitForm, reference: bool, sensitivities: int) -> None:
        self.explicit, self.reference = explicit, reference
        self._kernels, self._differentiable = compile_kernels(explicit, reference), False
        cost = explicit.cost * (1 + sensitivities)
        super().__init__(self._sizes(sensitivities), self._kernels.addresses, cost)
        if reference:  # its kernels are Python functions, whose errors wait for the loop's return
            self.control.budget = 1
        newton.lay_out(explicit, self.state, self.arrays, reference)
        if not explicit.kernels["commit"]:
            self.state.kernels.commit = 0
        self.sources = self.state.sources
        self.log.room, self.first = LOGGED_EVENTS, self.arrays[self.samples.first]
        self.x, self._room = np.zeros(self.n.inputs), 0
        self._lay_out_inputs(self._kernels.room)
        self._describe_constraints()
        if explicit.groups["preset"]:
            self._describe_islands()
        self._describe_guards()
        if sensitivities:
            self.load_tangent_kernels()
        self._collocation_decided = bool(reference or sensitivities)
        self._pool = _pool(explicit, reference, sensitivities)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self._pool.append(self)

    def _sizes(self, sensitivities: int) -> Sizes:
        explicit, dae = self.explicit, self.explicit.dae
        constraints, guards, slices = dae.constraints, explicit.guards, explicit.slices
        rows = sum(not c.bilateral for c in constraints) if explicit.groups["preset"] else 0
        return Sizes(
            inputs=len(explicit.inputs),
            sample=slices["p"].start,
            parameters=len(explicit.groups["p"]),
            states=len(explicit.states),
            coordinates=len(dae.coordinates),
            speeds=len(dae.speeds),
            physical=explicit.index[dae.ledger.supplied.leaf] - slices["y"].start,
            sensitivities=sensitivities,
            integrated=len(explicit.states) * (1 + sensitivities),
            modes=len(dae.modes),
            constraints=len(constraints),
            bilateral=sum(constraint.bilateral for constraint in constraints),
            words=1 + max(len(constraints), len(dae.speeds)) // 64,
            rows=rows,
            responses=3 * (rows + 1),
            guards=len(guards),
            scanned=sum(guard.schedule == SCANNED for guard in guards),
            timed=sum(guard.schedule <= TIMED for guard in guards),
            sources=len(explicit.impulse_sources),
            resets=len(dae.resets),
            jumps=len(explicit.groups["jumps"]),
            guard_outputs=len(explicit.kernels["guards"]),
            outputs=max(map(len, explicit.kernels.values())),
            events=LOGGED_EVENTS
            + 2 * len(constraints)
            + len(dae.modes)
            + len(explicit.impulse_sources)
            + 1,
        )

    def _lay_out_inputs(self, room: int) -> None:
        """Make the array of the inputs, a direction and the kernels' memory, and point into it."""
        self._room = max(self._room, room)
        before, after = np.zeros(self._kernels.kept), np.zeros(self.n.inputs + self._room)
        block = np.concatenate([before, self.x, after])[len(before) :]
        self.x, state = block[: self.n.inputs], self.state
        to = {group: pointer(block[part.start :]) for group, part in self.explicit.slices.items()}
        inputs, constraints = state.inputs, state.constraints
        inputs.x, inputs.dx = pointer(block), pointer(block[self.n.inputs :])
        inputs.y, inputs.w, inputs.projecting = to["y"], to["w"], to["projecting"]
        state.modes.value, state.modes.previous = to["modes"], to["previous_modes"]
        constraints.active, constraints.slip = to["active"], to["slip"]
        constraints.saturated, constraints.rebound = to["saturated"], to["rebound"]
        if self.explicit.groups["preset"]:
            state.sharing.share = to["share"]
            constraints.preset, constraints.margin = to["preset"], to["margin"]
            constraints.preset_impulse, constraints.drag = to["preset_impulse"], to["drag"]

    def _describe_constraints(self) -> None:
        explicit, new = self.explicit, self.arrays.new
        constraints, jacobian = self.state.constraints, self.state.jacobian
        declared, entries = explicit.dae.constraints, explicit.jacobian.entries
        constraints.kind = new(int, [constraint.kind for constraint in declared])
        constraints.massless = new(int, [c in explicit.massless_constraints for c in declared])
        places = (explicit.index[s.state] - 1 if s.state else -1 for s in explicit.impulse_sources)
        self.state.sources.state = new(int, list(places))
        place = {constraint.multiplier: i for i, constraint in enumerate(declared)}
        partners = ((c.friction and c.friction.across) or c.multiplier for c in declared)
        constraints.partner = new(int, [place[multiplier] for multiplier in partners])
        constraints.tied = new(int, [bool(c.friction and c.friction.shares) for c in declared])
        pairs = [[place[c.multiplier] for c in pair] for pair in explicit.sharing_pairs]
        sharing = self.state.sharing
        sharing.receiver, sharing.donor = (new(int, v) for v in np.reshape(pairs, (-1, 2)).T)
        sharing.pairs = len(pairs)
        constraints.coupled = bool(explicit.groups["preset"])
        constraints.any_massless = any(source.state for source in explicit.impulse_sources)
        jacobian.row, jacobian.column = (new(int, v) for v in np.reshape(entries, (-1, 2)).T)
        jacobian.entries, jacobian.constant = len(entries), explicit.jacobian.constant
        jacobian.threshold = explicit.jacobian.rank_tolerance

    def _describe_islands(self) -> None:
        explicit, islands, new = self.explicit, self.state.islands, self.arrays.new
        declared, unknowns = explicit.dae.constraints, explicit.groups["w"]
        place = {constraint.multiplier: i for i, constraint in enumerate(declared)}
        links = sorted({(min(e), max(e)) for e in explicit.algebraic_system.entries})
        shares = (c.friction.shares if c.friction else () for c in declared)
        ties = [(i, place[force]) for i, forces in enumerate(shares) for force in forces]
        islands.unknowns, islands.first = len(unknowns), unknowns.index(explicit.multipliers[0])
        islands.links, islands.ends = len(links), new(int, links)
        islands.ties, islands.tied = len(ties), new(int, ties)
        islands.part = new(int, np.zeros(len(unknowns)))

    def _describe_guards(self) -> None:
        explicit, state, new = self.explicit, self.state, self.arrays.new
        guards, modes = self.explicit.guards, self.explicit.dae.modes
        state.modes.kind = new(int, [_MODE_KINDS.get(m.kind, constants.BRANCH) for m in modes])
        state.modes.logged = new(int, [not mode.silent for mode in modes])
        state.guards.mode = new(int, [guard.mode for guard in guards])
        state.guards.increment = new(float, [guard.increment for guard in guards])
        state.guards.fatal = new(int, [bool(guard.message) for guard in guards])
        state.guards.peak = new(int, [g.mode >= 0 and modes[g.mode].peak for g in guards])
        state.guards.need_algebraic = self.explicit.guards_read_unknowns
        state.resets.trigger = new(int, [modes.index(r.trigger) for r in self.explicit.dae.resets])
        residuals = dict(zip(explicit.groups["w"], explicit.algebraic_system.values, strict=False))
        with explicit.dae.graph.lock:
            ties = tied_modes(explicit.dae, explicit.resolve, residuals)
        state.resets.tied = new(int, [mode.leaf in tied for tied in ties for mode in modes])
        state.resets.first_jump = self.explicit.slices["jumps"].start

    def prepare_steps(self) -> None:
        """Compile the kernel of collocation, if that serves. Only what takes steps needs it."""
        if not self._collocation_decided and runs_in_lanes(self.explicit):
            self._enable_collocation()
        self._collocation_decided = True

    def _enable_collocation(self) -> None:
        explicit, n, method, new = self.explicit, self.n, self.state.lobatto, self.arrays.new
        kernels, rates = compile_wide_rates(explicit, LANES), explicit.kernels["rates"]
        wide = self.state.wide
        wide.rates = kernels.addresses["rates"]
        method.kinematics = kernels.addresses.get("kinematics", 0)
        wide.x = new(float, np.zeros((n.inputs + kernels.room, LANES)))
        for name, values in tableaus.lobatto().items():
            setattr(method, name, new(float, values))
        # The slopes of a coordinate whose rate is a speed are that speed's stages.
        x, slopes = (self.arrays[lanes].ctypes.data for lanes in (wide.x, method.slopes))
        speeds, stride = {each.leaf for each in explicit.states if each.kind == "v"}, 8 * LANES
        sources = slopes + stride * np.arange(n.states)
        for i, rate in enumerate(rates[: n.coordinates]):
            if rate in speeds:
                sources[i] = x + stride * explicit.index[rate]
        method.sources = new(int, sources)
        self.stiffness.dissipative = any(rates[n.coordinates + len(speeds) :])

    def load_tangent_kernels(self) -> None:
        """They are compiled only when they are first needed."""
        if not self._differentiable:
            kernels, state = compile_tangents(self.explicit, self.reference), self.state
            state.tangents = _kernel_table(kernels.addresses)
            state.algebraic.tangent = kernels.addresses["algebraic"]
            state.impulses.tangent = kernels.addresses["impulse"]
            self._lay_out_inputs(kernels.room)
            self._differentiable = True

    def prepare_implicit(self) -> None:
        """Let this run take implicit steps. Their Jacobian is compiled when it is first needed."""
        if not self.state.radau.jacobian.kernel:
            implicit.lay_out(self.explicit, self.state, self.arrays)
        if self.explicit.unknowns and not self.state.algebraic.tangent:
            kernels = implicit.residual_tangent(self.explicit)
            self.state.algebraic.tangent = kernels.addresses["algebraic"]
            self._lay_out_inputs(kernels.room)
        self.stiffness.prepared = True

    def load(self, x: FloatArray, t_end: float, settings: Settings) -> None:
        """Set the inputs at the start of a run, and what is asked of it."""
        self.x[:] = x
        self.x[self.explicit.slices["atol"].start] = settings.atol
        self.configure(t_end, tightened(self.explicit, settings))

    def take_events(self) -> list[FloatArray | IntArray]:
        """Empty the log. Returns its times, kinds and indices, as views."""
        log, count = self.log, self.log.count
        log.count = 0
        return [self.arrays[column][:count] for column in (log.time, log.kind, log.index)]

    def rates(self, t: float, y: FloatArray) -> FloatArray:
        """The rates of the states and sensitivities at the present modes, in a reused array."""
        self.step.t, self.y[:] = t, y
        self.execute(constants.RATES)
        return self.arrays[self.step.start_rates]

    def tangents(self, t: float, y: FloatArray, dx: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Exact derivatives at the present modes, along directions `dx` of shape (count, inputs).

        Returns the directions, with the part of the algebraic variables filled in, and the
        derivatives of the rates, of shape (count, states).
        """
        self.load_tangent_kernels()
        n, request = self.n, self.state.sensitivities
        table = np.zeros((len(dx), n.inputs + n.states))
        table[:, : n.inputs], self.step.t, self.y[: n.states] = dx, t, y
        request.table, request.directions = pointer(table), len(table)
        self.execute(constants.TANGENTS)
        return table[:, : n.inputs], table[:, n.inputs :]


def pooled_workspace(system: System, reference: bool = False, sensitivities: int = 0) -> Workspace:
    """An idle workspace, or else a new one. Laying one out takes longer than a short run."""
    try:
        return _pool(system.explicit, reference, sensitivities).pop()  # atomic, for threads
    except IndexError:
        pass  # outside the handler, so that an error in laying one out is not chained to this
    return Workspace(system.explicit, reference, sensitivities)


def _pool(explicit: ExplicitForm, reference: bool, sensitivities: int) -> list[Workspace]:
    return cast("list[Workspace]", explicit.memo.setdefault((_pool, reference, sensitivities), []))


def _kernel_table(addresses: Mapping[str, int]) -> KernelTable:
    return KernelTable(**{name: addresses.get(name, 0) for name in field_types(KernelTable)})
