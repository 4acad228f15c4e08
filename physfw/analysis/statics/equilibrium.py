"""States of rest.

Pseudo-transient continuation descends from the start. If it ends on a saddle, the state is pushed
off it along an unstable mode, to the side that the start was on, and descends again. If nothing is
found downhill, plain Newton steps look for an unstable rest.
"""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from physfw.analysis.statics.balance import balance_of
from physfw.analysis.statics.descriptor import DescriptorSystem
from physfw.analysis.statics.pseudo_transient import PseudoTransient, regularized_mass
from physfw.analysis.statics.solver import StaticSolver, StepFailure
from physfw.analysis.statics.spectrum import Spectrum
from physfw.analysis.statics.steady import is_steady, steady_drives
from physfw.analysis.statics.tolerances import CONVERGED, SOLVE_NOISE
from physfw.arrays import FloatArray
from physfw.errors import ModelError, SolverError, listed
from physfw.model.model import Model
from physfw.model.types import ParameterValues
from physfw.simulation.compiling import compiled
from physfw.simulation.initialize import initial_inputs, named_states
from physfw.simulation.result import State
from physfw.simulation.simulate import continued
from physfw.simulation.system import System, parameter_values

PUSH = 0.05  # off a saddle, as a share of the sizes: clear of it, and still where it is linear
PUSHES = 8  # a descent from one saddle may end on the next; more in a row are a cycle


class Equilibrium(State):
    """A state of rest, indexed by name. `simulate` can go on from it."""

    def __init__(self, system: System, x: FloatArray, solver: StaticSolver) -> None:
        self._variables = _with_friction_stuck(solver, x.copy())
        inputs, kept = solver.balance.to_inputs(self._variables), system.explicit.slices["p"].start
        super().__init__(system, inputs[:kept], inputs[kept:], inputs[:kept])

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(DescriptorSystem(balance_of(self.system.explicit), self._variables))

    @cached_property
    def stable(self) -> bool:
        """Whether no small disturbance grows exponentially. A neutral state counts as stable."""
        return self._spectrum.stable

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "_spectrum"}

    def __repr__(self) -> str:
        return f"<Equilibrium of {self.system.name!r}: {'stable' if self.stable else 'unstable'}>"


def _with_friction_stuck(solver: StaticSolver, x: FloatArray) -> FloatArray:
    """Make friction stick that has slid to a halt. Active constraints take the redundant loads."""
    balance = solver.balance
    halted = balance.frictional & ((balance.evaluate(x).velocities == 0) | (not solver.steady))
    if halted.any():
        x[balance.slip][halted] = x[balance.saturated][halted] = 0.0
        solver.select_independent(x)
        reactions = balance.block(x, balance.positions, balance.multipliers)
        force, active = x[balance.multipliers], x[balance.active] != 0
        redundant = ~active & (x[balance.slip] == 0)
        load = reactions[:, redundant] @ force[redundant]
        force[active] += np.linalg.lstsq(reactions[:, active], load)[0]
        force[redundant] = 0.0
    return x


def equilibrium(
    system: Model | System,
    *,
    parameters: ParameterValues | None = None,
    initial: State | ParameterValues | None = None,
) -> Equilibrium:
    """The state of rest that the model creeps to from its declared start, or from `initial`.

    `initial` is a state, or values for some of `system.states`. Signals keep their values at the
    time of the start, but a drive at a constant speed runs on. The rest found is stable unless the
    start is balanced on an unstable one, or no stable one is within reach.
    """
    return solve_static(compiled(system), parameters, initial)[0]


def solve_static(
    system: System, parameters: ParameterValues | None, initial: State | ParameterValues | None
) -> tuple[Equilibrium, StaticSolver]:
    """The equilibrium, and the solver that has found it."""
    if initial is None or isinstance(initial, Mapping):
        inputs = initial_inputs(system.explicit, parameter_values(system, parameters)).copy()
        given = named_states(system.explicit, initial or {})
        inputs[list(given)] = list(given.values())
    else:
        inputs = continued(system, initial, parameters)
    balance = balance_of(system.explicit)
    x = balance.from_inputs(inputs)
    x[balance.speeds] = x[balance.flags] = 0.0
    if drives := steady_drives(balance):
        with suppress(StepFailure):
            found = _search(system, solver := StaticSolver(balance, x, steady=True), x)
            if is_steady(balance, found._variables):
                return found, solver
    try:
        found = _search(system, solver := StaticSolver(balance, x, steady=False), x)
    except StepFailure as failure:
        raise SolverError(f"{system.name!r} has no equilibrium: {failure}.") from None
    if drives:
        warnings.warn(
            f"No steady state was found while {listed(drives)} moves, so it is held where it is "
            f"at t = {found.t:g} s, and the results are those at a standstill. None is found for a "
            "beam or a free body that goes round, or for a speed that drag sets; simulate those.",
            stacklevel=3,
        )
    return found, solver


def _search(system: System, solver: StaticSolver, start: FloatArray) -> Equilibrium:
    if not solver.balance.size:
        solver.balance.update_modes(start, latches=True)
        return Equilibrium(system, start, solver)
    descent, typical = PseudoTransient(solver), solver.typical
    try:
        found = Equilibrium(system, descent.run(start), solver)
    except StepFailure as failure:
        solver.typical = typical
        with suppress(StepFailure):
            found = Equilibrium(system, PseudoTransient(solver, descend=False).run(start), solver)
            if not (descent.blocked and found.stable):  # else it has leapt over the obstacle
                return found
        raise failure
    with suppress(StepFailure, ModelError):
        for _ in range(PUSHES):
            if (push := _push_off_saddle(solver, found, start)) is None:
                break
            start = solver.balance.move(found._variables, push)
            start[solver.balance.travel] = 0.0
            found = Equilibrium(system, PseudoTransient(solver).run(start), solver)
    return found


def _push_off_saddle(
    solver: StaticSolver, found: Equilibrium, start: FloatArray
) -> FloatArray | None:
    """A step along an unstable mode, to the side that the start was on, if it was on one."""
    balance, offset = solver.balance, solver.balance.difference(found._variables, start)
    if solver.norm(offset, solver.typical) < SOLVE_NOISE or found.stable:
        return None
    i, j, mass = regularized_mass(balance, start)
    roots, vectors = found._spectrum.leading
    for k in np.argsort(-roots.real):
        if roots[k].real > 0 and roots[k].imag == 0:
            mode = found._spectrum.descriptor.static_direction(vectors[:, k])
            mode /= solver.norm(mode, np.where(solver.typical, solver.typical, np.inf)) or np.inf
            if mode[balance.positions].any():
                share = mode[i] @ (mass * offset[j]) / (mode[i] @ (mass * mode[j]))
            else:
                states = mode[balance.states]
                share = states @ offset[balance.states] / (states @ states or 1.0)
            if abs(share) > 10 * CONVERGED:
                return PUSH * np.sign(share) * mode
    return None
