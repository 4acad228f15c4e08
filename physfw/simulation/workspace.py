"""The integrator's workspace: the loop's memory, laid out for one system, and a pool of them."""

from collections.abc import Mapping, Set
from typing import NamedTuple, Self

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.constraints import CONTACT
from physfw.assembly.explicit import Implicit
from physfw.assembly.guards import SCANNED, TIMED
from physfw.codegen import callbacks
from physfw.ir.graph import Node
from physfw.runtime import constants
from physfw.runtime.build import entry
from physfw.runtime.constants import LANES
from physfw.runtime.state import KernelTable, NewtonWorkspace, RunState, Sizes
from physfw.runtime.structures import Arrays, address, field_types, pointer
from physfw.simulation import tableaus
from physfw.simulation.system import System

# Costs are in operations of a kernel, which take about a nanosecond each.
WORK_PER_CALL = 50_000_000  # the loop returns to Python some twenty times a second
# An implicit method repays its start if this much work, and so many explicit steps, are left.
PAYOFF_WORK, PAYOFF_STEPS = 2e7, 2000
STIFFNESS_LIMIT = 40  # the score of twenty stiff steps in a row
LOGGED_EVENTS = 1000  # between two returns to Python
REORDERED_FROM = 17  # unknowns; a narrower band for fewer does not repay the import of SciPy
_MODE_KINDS = {"latch": constants.LATCH, "watch": constants.WATCH}


class Settings(NamedTuple):
    """How to integrate."""

    rtol: float = 1e-9
    atol: float = 1e-11
    method: str = "auto"
    max_step: float = np.inf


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
        self.stiffness.payoff = max(PAYOFF_WORK / cost, PAYOFF_STEPS)
        for name, values in tableaus.dop853().items():
            setattr(state.dop853, name, self.arrays.new(float, values))
        self._entry, self._address = entry(), address(state)

    def configure(self, t_end: float, settings: Settings) -> None:
        """Say how far and how well to integrate. Only the method "auto" stops for stiffness."""
        control = self.control
        control.t_end, (control.rtol, control.atol, method, control.max_step) = t_end, settings
        self.stiffness.limit = STIFFNESS_LIMIT if method == "auto" else 2**62

    def execute(self, command: int) -> int:
        """Run one command of the loop, and return its status."""
        status = self._entry(self._address, command)
        callbacks.reraise()
        return status


class Workspace(Loop):
    """The loop for one system. `x` holds the kernels' inputs.

    Take one from `pooled_workspace` in a `with` statement, which gives it back.
    """

    def __init__(self, system: System, reference: bool, sensitivities: int) -> None:
        self.system, self.reference, self.equations = system, reference, system._equations
        self._kernels, self._differentiable = system._kernels(reference), False
        equations = self.equations
        cost = equations.cost * (1 + sensitivities)
        super().__init__(self._sizes(sensitivities), self._kernels.addresses, cost)
        if reference:  # its kernels are Python functions, whose errors wait for the loop's return
            self.control.budget = 1
        self.state.algebraic = self._newton(equations.forces, "algebraic", equations.row_unknowns)
        self.state.impulses = self._newton(equations.impulses, "impulse", set(equations.inputs))
        if not equations.kernels["commit"]:
            self.state.kernels.commit = 0
        self.log.room, self.first = LOGGED_EVENTS, self.arrays[self.samples.first]
        self.x = np.zeros(self.n.inputs)
        self._lay_out_inputs(self._kernels.room)
        self._describe_constraints()
        self._describe_guards()
        if sensitivities:
            self.load_tangent_kernels()
        elif system._collocates and not reference:
            self._enable_collocation()
        self._pool = _pool(system, reference, sensitivities)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self._pool.append(self)

    def _sizes(self, sensitivities: int) -> Sizes:
        equations = self.equations
        constraints, guards, parameters = equations.rows, equations.guards, equations.where["p"]
        return Sizes(
            inputs=len(equations.inputs),
            sample=parameters.start,
            parameters=parameters.stop - parameters.start,
            states=len(equations.slots),
            coordinates=len(equations.kinematics.q),
            speeds=len(equations.kinematics.speeds),
            physical=sum(slot.kind != "ledger" for slot in equations.slots),
            sensitivities=sensitivities,
            integrated=len(equations.slots) * (1 + sensitivities),
            modes=len(equations.modes),
            constraints=len(constraints),
            bilateral=sum(constraint.kind < CONTACT for constraint in constraints),
            guards=len(guards),
            scanned=sum(guard.sort == SCANNED for guard in guards),
            timed=sum(guard.sort <= TIMED for guard in guards),
            guard_outputs=len(equations.kernels["guards"]),
            outputs=max(map(len, equations.kernels.values())),
            events=LOGGED_EVENTS + 2 * len(constraints) + len(equations.modes) + 1,
        )

    def _lay_out_inputs(self, room: int) -> None:
        """Make the array of the inputs, a direction and the kernels' `room`, and point into it."""
        block = np.concatenate([self.x, np.zeros(self.n.inputs + room)])
        self.x, state = block[: self.n.inputs], self.state
        to = {group: pointer(block[part.start :]) for group, part in self.equations.where.items()}
        inputs, constraints = state.inputs, state.constraints
        inputs.x, inputs.dx = pointer(block), pointer(block[self.n.inputs :])
        inputs.y, inputs.w, inputs.projecting = to["y"], to["w"], to["projecting"]
        state.modes.value, state.modes.previous = to["modes"], to["previous_modes"]
        constraints.active, constraints.slip = to["active"], to["slip"]
        constraints.saturated, constraints.impact_factor = to["saturated"], to["impact_factor"]

    def _describe_constraints(self) -> None:
        equations, new = self.equations, self.arrays.new
        constraints, jacobian = self.state.constraints, self.state.jacobian
        constraints.kind = new(int, [constraint.kind for constraint in equations.rows])
        constraints.massless = new(int, [constraint.massless for constraint in equations.rows])
        constraints.any_massless = bool(equations.massless)
        jacobian.row = new(int, [i for i, _ in equations.entries])
        jacobian.column = new(int, [j for _, j in equations.entries])
        jacobian.entries = len(equations.entries)
        jacobian.constant, jacobian.threshold = equations.straight, equations.threshold

    def _describe_guards(self) -> None:
        state, new = self.state, self.arrays.new
        guards, modes = self.equations.guards, self.equations.modes
        state.modes.kind = new(int, [_MODE_KINDS.get(m.kind, constants.BRANCH) for m in modes])
        state.modes.logged = new(int, [not mode.silent for mode in modes])
        state.guards.mode = new(int, [guard.mode for guard in guards])
        state.guards.increment = new(float, [guard.move for guard in guards])
        state.guards.fatal = new(int, [bool(guard.message) for guard in guards])
        state.guards.peak = new(int, [g.mode >= 0 and modes[g.mode].peak for g in guards])
        state.guards.need_algebraic = self.equations.guards_solve

    def _newton(self, block: Implicit, kernel: str, multipliers: Set[Node]) -> NewtonWorkspace:
        """Order a block's unknowns so that its Jacobian is a narrow band."""
        unknowns, new = self.equations.draft.groups[block.group], self.arrays.new
        n, (i, j) = len(unknowns), np.array(block.entries, dtype=int).reshape(-1, 2).T
        order = np.arange(n)
        if n >= REORDERED_FROM:
            from scipy.sparse import csr_array
            from scipy.sparse.csgraph import reverse_cuthill_mckee

            order = reverse_cuthill_mckee(csr_array((np.ones(len(i)), (i, j)), (n, n)))
        place = np.argsort(order)
        lower, upper = (int(np.max(d * (place[i] - place[j]), initial=0)) for d in (1, -1))
        newton = NewtonWorkspace.__new__(NewtonWorkspace)
        newton.n, newton.entries, newton.lower, newton.upper = n, len(i), lower, upper
        newton.kernel, newton.linear = self._kernels.addresses[kernel], block.linear
        newton.first = self.equations.where[block.group].start
        newton.order, newton.row, newton.column = (new(int, v) for v in (order, place[i], place[j]))
        newton.multiplier = new(int, [unknown in multipliers for unknown in unknowns])
        newton.temperature = new(int, [bool(self.equations.draft.guesses.get(w)) for w in unknowns])
        newton.out, newton.pivot = new(float, np.zeros(n + len(i))), new(int, np.zeros(n))
        newton.band = new(float, np.zeros((n, 2 * lower + upper + 1)))
        newton.scale, newton.step, newton.guess, newton.scratch = (
            new(float, vector) for vector in np.zeros((4, n))
        )
        return newton

    def _enable_collocation(self) -> None:
        equations, n, method, new = self.equations, self.n, self.state.lobatto, self.arrays.new
        kernels, rates = self.system._wide_rates(LANES), equations.kernels["rates"]
        method.rates = kernels.addresses["rates"]
        method.x = new(float, np.zeros((n.inputs + kernels.room, LANES)))
        for name, values in tableaus.lobatto().items():
            setattr(method, name, new(float, values))
        # The slopes of a coordinate whose rate is a speed are that speed's stages.
        x, slopes = (self.arrays[lanes].ctypes.data for lanes in (method.x, method.slopes))
        speeds, stride = {slot.leaf for slot in equations.slots if slot.kind == "v"}, 8 * LANES
        sources = slopes + stride * np.arange(n.states)
        for i, rate in enumerate(rates[: n.coordinates]):
            if rate in speeds:
                sources[i] = x + stride * equations.place[rate]
        method.sources = new(int, sources)
        self.stiffness.dissipative = any(rates[n.coordinates + len(speeds) :])

    def load_tangent_kernels(self) -> None:
        """They are compiled only when they are first needed."""
        if not self._differentiable:
            kernels, state = self.system._kernels(self.reference, tangent=True), self.state
            state.tangents = _kernel_table(kernels.addresses)
            state.algebraic.tangent = kernels.addresses["algebraic"]
            state.impulses.tangent = kernels.addresses["impulse"]
            self._lay_out_inputs(max(self._kernels.room, kernels.room))
            self._differentiable = True

    def load(self, x: FloatArray, t_end: float, settings: Settings) -> None:
        """Set the inputs at the start of a run, and what is asked of it."""
        self.x[:] = x
        self.x[self.equations.where["atol"].start] = settings.atol
        self.configure(t_end, settings)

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
        return _pool(system, reference, sensitivities).pop()  # in one step, as threads share it
    except IndexError:
        pass  # outside the handler, so that an error in laying one out is not chained to this
    return Workspace(system, reference, sensitivities)


def _pool(system: System, reference: bool, sensitivities: int) -> list[Workspace]:
    return system._kept.setdefault(("workspaces", reference, sensitivities), [])


def _kernel_table(addresses: Mapping[str, int]) -> KernelTable:
    return KernelTable(**{name: addresses.get(name, 0) for name in field_types(KernelTable)})
