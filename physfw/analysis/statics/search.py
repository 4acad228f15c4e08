"""The search for a state of rest or of steady motion.

Pseudo-transient continuation descends from the start. If it ends on a saddle, the state is pushed
off it along an unstable mode, to the side that the start was on, and descends again. If nothing is
found downhill, plain Newton steps look for an unstable rest.

A steady motion is sought first if drives or declared speeds suggest one, and last if there is no
rest, as for a motor that runs against a drag.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from physfw.analysis.statics.balance import balance_of, regularized_mass
from physfw.analysis.statics.motion import NEARLY, Declared, SteadyMotion, is_steady
from physfw.analysis.statics.pseudo_transient import Blocked, KeepsTurning, PseudoTransient
from physfw.analysis.statics.rolling import RollingSolver
from physfw.analysis.statics.signals import PeriodicEquations
from physfw.analysis.statics.solver import StaticSolver, StepFailure
from physfw.analysis.statics.state import Equilibrium
from physfw.analysis.statics.steady import SteadySolver, turning_axis
from physfw.analysis.statics.tolerances import DERIVED_ERROR, SOLVE_NOISE
from physfw.analysis.statics.towing import TowedSolver
from physfw.arrays import BoolArray, FloatArray
from physfw.errors import ModelError
from physfw.simulation.system import System

PUSH = 0.05  # off a saddle, as a share of the sizes: clear of it, and still where it is linear
PUSHES = 8  # a descent from one saddle may end on the next; more in a row are a cycle
NEAR_TURN = 0.1  # rad: a sag or a rounded value turns a part by less, and a fall by more

Solved = tuple[Equilibrium, StaticSolver]


class Search:
    """Tries the forms of steady motion from the pose `x`, the simplest first."""

    def __init__(self, system: System, x: FloatArray, declared: Declared) -> None:
        self.system, self.x, self.balance = system, x, balance_of(system.explicit)
        self.declared = declared
        self._halts = False  # whether friction has been seen to end the declared motion

    def _solvers(self) -> Iterator[SteadySolver]:
        """One for parts that spin where they are, and one for free bodies that go round."""
        if self.balance.dae.speeds:
            solver = SteadySolver(self.balance, self.x, self.declared)
            axis = turning_axis(solver)
            yield solver
            if axis is not None:
                yield SteadySolver(self.balance, self.x, self.declared, axis)

    @cached_property
    def _going_round(self) -> tuple[SteadyMotion, SteadySolver] | None:
        """The start's own motion and a solver for it, if it precesses or goes round."""
        if not self.balance.vectors:
            return None
        solver = SteadySolver(self.balance, self.x, self.declared, as_declared=True)
        motion = solver.declared_motion(solver.start)
        return (motion, solver) if np.any(motion.rates) else None

    @cached_property
    def _rolling(self) -> Solved | None:
        """The steady motion next to the start, if something rolls and does not come to a halt."""
        balance = self.balance
        if balance.rolling.any():
            with suppress(StepFailure, np.linalg.LinAlgError):
                solver = RollingSolver(balance, self.x, self.declared)
                x = solver.search()
                speeds = np.abs(x[balance.speeds] / balance.position_units(x))
                self._halts = speeds.max() <= NEARLY * solver.pace
                if not self._halts and is_steady(balance, x):
                    return Equilibrium(self.system, x, solver), solver
        return None

    def from_start(self) -> Solved | None:
        """The steady motion that the drives and the declared speeds lead to."""
        if self._rolling:
            return self._rolling
        if self._going_round and self._going_round[0].holds(NEARLY):
            motion, solver = self._going_round
            found = Equilibrium(self.system, motion.x, solver)
            found._exact = motion.holds()
            return found, solver
        driven = self.balance.running.any()
        if self._halts and not driven:
            return None
        for solver in self._solvers():
            if not solver.field(self.x).speeds[solver.cyclic.pivots].any():
                if not driven:
                    break
                solved = self._attempt(solver)
            else:  # only a tether keeps a part that its speed drags from creeping backwards
                solved = None if solver.cyclic.axis is None else self._nearby(solver)
            if solved := solved or self._attempt(solver, unknown=True, cautious=True):
                return solved
        if driven and self.balance.vectors:
            return self._attempt(TowedSolver(self.balance, self.x, self.declared))
        return None

    def at_rest(self) -> Solved:
        """The state of rest; or a steady motion, if a body goes on turning on the way there."""
        balance = self.balance
        try:
            solver = StaticSolver(balance, self.x, steady=False)
            return _search(self.system, solver, self.x, most_turn=2 * np.pi), solver
        except KeepsTurning:  # to creep on would take long, and is needed only if a law may switch
            switches = any(not mode.silent for mode in balance.dae.modes)
            if solved := self._rolling or (not switches and self.at_unknown_speeds):
                return solved
        solver = StaticSolver(balance, self.x, steady=False)
        return _search(self.system, solver, self.x), solver

    @cached_property
    def at_unknown_speeds(self) -> Solved | None:
        """The steady motion at the speeds which the forces set."""
        if self.balance.rolling.any():
            return self._rolling
        attempts = (self._attempt(solver, unknown=True) for solver in self._solvers())
        return next(filter(None, attempts), None)

    def _nearby(self, solver: SteadySolver) -> Solved | None:
        """The steady motion next to the start, be it stable or not."""
        with suppress(StepFailure, np.linalg.LinAlgError):
            x = solver.nearest()
            if not self._turned(x).any() and is_steady(self.balance, x):
                return Equilibrium(self.system, x, solver), solver
        return None

    def _attempt(
        self, solver: SteadySolver, unknown: bool = False, cautious: bool = False
    ) -> Solved | None:
        typical, found = solver.typical, []

        def settle() -> FloatArray:
            solver.typical = typical
            found.append(_search(self.system, solver, solver.start))
            return found[-1]._variables

        if unknown and not len(solver.cyclic.pivots):
            return None
        with suppress(StepFailure, np.linalg.LinAlgError):
            if unknown:
                solver.find_speeds(settle, cautious)
            else:
                settle()
            x = found[-1]._variables
            if len(found) == 1:  # the speeds are as declared, and can follow the parameters
                solver.unknown = None
            runs = x[self.balance.speeds].any() or self.balance.running.any()
            if runs and is_steady(self.balance, x):
                return found[-1], solver
        solver.typical = typical  # a search that has run away must not set the sizes of the next
        return None

    def _turned(self, x: FloatArray) -> BoolArray:
        """The rotations in space that are far from those of the start."""
        turns = np.abs(self.balance.difference(self.x, x)[self.balance.positions])
        return (turns > NEAR_TURN) & [speed.q is None for speed in self.balance.dae.speeds]

    def lost_motions(self, x: FloatArray) -> list[str]:
        """The parts whose declared turning bears on small motions, but is not that in `x`."""
        balance = self.balance
        if x[balance.speeds].any():
            spins = self.declared(x[balance.parameters]) != 0
            turned = {balance.owners[j] for j in np.flatnonzero(self._turned(x))}
            lost = spins & balance.angular & [s.owner in turned for s in balance.dae.speeds]
        elif self._going_round and self._going_round[0].holds(NEAR_TURN**2):
            lost = self.declared(x[balance.parameters]) != 0
        else:
            solver = next(self._solvers())
            moving = solver.start.copy()
            moving[balance.speeds] = speeds = solver.field(moving).speeds
            still, spinning = (
                balance.entries(y, balance.speeds)[2] for y in (solver.start, moving)
            )
            lost = balance.angular & (speeds != 0) & (not np.allclose(still, spinning, NEARLY, 0))
        return [balance.owners[j] for j in np.flatnonzero(lost)]


@np.errstate(over="ignore", invalid="ignore")  # a part that nothing holds may run away
def _search(
    system: System, solver: StaticSolver, start: FloatArray, most_turn: float = np.inf
) -> Equilibrium:
    def reached(x: FloatArray, descend: bool = True) -> Equilibrium:
        return Equilibrium(system, PseudoTransient(solver, descend, most_turn).run(x), solver)

    if not solver.balance.size:
        solver.balance.update_modes(start, latches=True)
        return Equilibrium(system, start, solver)
    if isinstance(solver, SteadySolver) and solver.supercritical:
        return reached(start, descend=False)
    typical = solver.typical
    try:
        found = reached(start)
    except StepFailure as failure:
        solver.typical = typical
        with suppress(StepFailure, PeriodicEquations):
            found = reached(start, descend=False)
            # A stable rest behind an obstacle is out of reach. A rotor above its critical speed
            # has none in its way: what runs away is the descent, which lacks Coriolis forces.
            if isinstance(solver, SteadySolver) and solver.cyclic.axis is not None:
                solver.supercritical = True
                return found
            if not (isinstance(failure, Blocked) and found._spectrum.stable):
                return found
        raise failure
    with suppress(StepFailure, ModelError):
        for _ in range(PUSHES):
            if (push := _push_off_saddle(solver, found, start)) is None:
                break
            start = solver.balance.move(found._variables, push)
            start[solver.balance.travel] = 0.0
            found = reached(start)
    return found


def _push_off_saddle(
    solver: StaticSolver, found: Equilibrium, start: FloatArray
) -> FloatArray | None:
    """A step along an unstable mode, to the side that the start was on, if it was on one."""
    balance, offset = solver.balance, solver.balance.difference(found._variables, start)
    if solver.norm(offset, solver.typical) < SOLVE_NOISE:
        return None
    i, j, mass = regularized_mass(balance, start)
    roots, vectors = found._spectrum.slow
    for k in np.argsort(-roots.real):
        if roots[k].real > 0 and roots[k].imag == 0:
            mode = found._spectrum.descriptor.static_direction(vectors[:, k])
            mode /= solver.norm(mode, np.where(solver.typical, solver.typical, np.inf)) or np.inf
            if mode[balance.positions].any():
                share = mode[i] @ (mass * offset[j]) / (mode[i] @ (mass * mode[j]))
            else:
                states = mode[balance.states]
                share = states @ offset[balance.states] / (states @ states or 1.0)
            if abs(share) > DERIVED_ERROR:
                return PUSH * np.sign(share) * mode
    return None
