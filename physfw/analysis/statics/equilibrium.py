"""States of rest, and of steady motion.

Pseudo-transient continuation descends from the start. If it ends on a saddle, the state is pushed
off it along an unstable mode, to the side that the start was on, and descends again. If nothing is
found downhill, plain Newton steps look for an unstable rest.

A steady motion is sought first if drives or declared speeds suggest one, and last if there is no
rest, as for a motor that runs against a drag.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from physfw.analysis.statics.balance import Balance, balance_of, regularized_mass
from physfw.analysis.statics.cones import decide
from physfw.analysis.statics.frames import FLOQUET, MovingFrame
from physfw.analysis.statics.motion import NEARLY, SteadyMotion, drives, is_steady, speed_vectors
from physfw.analysis.statics.pseudo_transient import PseudoTransient
from physfw.analysis.statics.rolling import RollingSolver
from physfw.analysis.statics.signals import PeriodicEquations, require_no_excitation
from physfw.analysis.statics.solver import Residual, StaticSolver, StepFailure
from physfw.analysis.statics.spectrum import Spectrum
from physfw.analysis.statics.steady import SteadySolver, turning_axis
from physfw.analysis.statics.tolerances import CONVERGED, SOLVE_NOISE
from physfw.arrays import BoolArray, FloatArray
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
NEAR_TURN = 0.1  # rad: a sag or a rounded value turns a part by less, and a fall by more


class Equilibrium(State):
    """A state of rest or of steady motion, indexed by name. `simulate` can go on from it."""

    def __init__(self, system: System, x: FloatArray, solver: StaticSolver) -> None:
        self._variables = _with_all_supports(solver, _with_friction_stuck(solver, x.copy()))
        self._rolls = isinstance(solver, RollingSolver)
        self._held: list[str] = []  # the drives that stand still, though they should run
        self._exact = True  # False for a declared motion that is steady but for rounded values
        inputs, kept = solver.balance.to_inputs(self._variables), system.explicit.slices["p"].start
        super().__init__(system, inputs[:kept], inputs[kept:], inputs[:kept])

    @cached_property
    def _frame(self) -> MovingFrame:
        return MovingFrame(balance_of(self.system.explicit), self._variables, exact=self._exact)

    @cached_property
    def _spectrum(self) -> Spectrum:
        self._frame.require_constant()
        return Spectrum(self._frame.descriptor())

    @property
    def _buckled(self) -> bool:
        """Whether a stiffness is negative. What rolls has a symmetric one only at rest."""
        return not self._rolls and self._spectrum.buckled

    @cached_property
    def stable(self) -> bool:
        """Whether no small disturbance grows exponentially. A neutral state counts as stable."""
        require_no_excitation(self._frame.signals.swinging)
        return self._spectrum.stable

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value
            for name, value in self.__dict__.items()
            if name not in ("_frame", "_spectrum")
        }

    def __repr__(self) -> str:
        try:
            verdict = "stable" if self.stable else "unstable"
        except PeriodicEquations:
            verdict = "its stability needs pf.floquet"
        return f"<Equilibrium of {self.system.name!r}: {verdict}>"


Solved = tuple[Equilibrium, StaticSolver]


def _with_friction_stuck(solver: StaticSolver, x: FloatArray) -> FloatArray:
    """Make friction stick that has slid to a halt. Active constraints take the redundant loads."""
    balance, values = solver.balance, solver.balance.evaluate(x)
    halted = balance.frictional & ((balance.lengths(values.velocities) == 0) | (not solver.steady))
    halted &= ~solver.dragged(x)
    x[balance.slip][halted] = x[balance.saturated][halted] = 0.0
    if balance.coupled:
        x[balance.active][halted & (values.breakaway > 0)] = 1.0
        solver.select_independent(x)
    elif halted.any():
        apart = solver.compliant & (values.breakaway == 0)  # it slides, without any force
        x[balance.active][apart], x[balance.slip][apart] = 0.0, 1.0
        solver.select_independent(x)
        reactions = balance.block(x, balance.positions, balance.multipliers)
        force, active = x[balance.multipliers], x[balance.active] != 0
        redundant = ~active & (x[balance.slip] == 0)
        load = reactions[:, redundant] @ force[redundant]
        force[active] += np.linalg.lstsq(reactions[:, active], load)[0]
        force[redundant] = 0.0
    return x


def _with_all_supports(solver: StaticSolver, x: FloatArray) -> FloatArray:
    """Close the contacts that touch and could share the load, as all corners of a box do.

    Pivoting may leave it on two of them, about which it would seem to topple.
    """
    balance, gaps = solver.balance, solver.balance.evaluate(x).gaps
    contacts = ~balance.bilateral & ~balance.frictional
    if not balance.coupled and balance.dae.kinematics.bodies:
        near = contacts & (gaps <= CONVERGED * balance.position_units(x).min(initial=1.0))
        if np.count_nonzero(near & (x[balance.active] == 0)) > 1:
            decide(balance, shared := x.copy(), 0.0 * gaps, near, 0.0)
            loaded = np.flatnonzero(x[balance.active])
            x[balance.active] = np.maximum(x[balance.active], shared[balance.active])
            solver.select_independent(x, first=loaded.tolist())
    return x


def equilibrium(
    system: Model | System,
    *,
    parameters: ParameterValues | None = None,
    initial: State | ParameterValues | None = None,
) -> Equilibrium:
    """The state of rest that the model creeps to from its declared start, or from `initial`.

    `initial` is a state, or values for some of `system.states`. Signals keep their values at the
    time of the start. The rest found is stable unless the start is balanced on an unstable one, or
    no stable one is within reach.

    It is a steady motion instead if a drive runs at a constant speed, if a declared speed or spin
    can last, or if forces such as a motor's and a drag balance at some speed.

    Parameters
    ----------
    system : Model or System
    parameters : dict, optional
        Other values for some parameters, by name.
    initial : State or dict, optional
        Where it starts, in place of the declared start.

    Returns
    -------
    Equilibrium
        A `State`, which also tells whether it is `stable`.

    Raises
    ------
    SolverError
        If there is none. It names the component that does not settle.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> mass = m.add(pf.Mass("mass", "1 kg"))
    >>> spring = m.add(pf.Spring("spring", m.parameter("k", "100 N/m")), mass)
    >>> load = m.add(pf.Force("load", "5 N"), mass)
    >>> rest = pf.equilibrium(m)
    >>> print(round(rest["mass.x"], 6), rest.stable)
    0.05 True
    """
    return solve_static(compiled(system), parameters, initial)[0]


def solve_static(
    system: System,
    parameters: ParameterValues | None,
    initial: State | ParameterValues | None,
    onwards: ParameterValues | None = None,
) -> Solved:
    """The equilibrium, and a solver that can follow it to the other parameters `onwards`."""
    balance, first = balance_of(system.explicit), parameter_values(system, parameters, initial)

    def start(values: FloatArray) -> FloatArray:
        if not (initial is None or isinstance(initial, Mapping)):
            return balance.from_inputs(continued(system, initial, parameters))
        inputs = initial_inputs(system.explicit, values).copy()
        given = named_states(system.explicit, initial or {})
        inputs[list(given)] = list(given.values())
        return balance.from_inputs(inputs)

    x = start(first)
    speeds, driven = x[balance.speeds].copy(), drives(balance)[0]
    follows = (initial is None or isinstance(initial, Mapping)) and (
        speeds.any() or not driven.any()
    )

    def declared(values: FloatArray) -> FloatArray:
        """The speeds at the start, which along a branch follow the parameters."""
        return start(values)[balance.speeds] if follows and (values != first).any() else speeds

    x[balance.speeds] = x[balance.flags] = 0.0
    search = _SteadySearch(system, x, declared)
    solved = search.from_start() if speeds.any() or driven.any() else None
    if solved is None:
        try:
            solved = search.at_rest()
        except StepFailure as failure:
            if (solved := search.at_unknown_speeds) is None:
                raise SolverError(f"{system.name!r} has no equilibrium: {failure}.") from None
    found = solved[0]
    still = not found._variables[balance.speeds].any()
    if onwards and still and (balance.rolling.any() or not speeds.any()):
        solved = _setting_off(solved, declared, parameter_values(system, onwards, found))
    if driven.any() and not solved[1].steady:
        found._held = [balance.dae.constraints[i].owner for i in np.flatnonzero(driven)]
        warnings.warn(
            f"No steady state was found while {listed(found._held)} moves, so it is held where it "
            f"is at t = {found.t:g} s, and the results are those at a standstill. For the "
            f"stability of a motion that repeats, use {FLOQUET}.",
            stacklevel=3,
        )
    elif speeds.any() and (lost := search.lost_motions(found._variables)):
        what = "of another steady motion" if solved[1].steady else "at a standstill"
        warnings.warn(
            f"The declared motion of {listed(lost)} is not steady, and no steady one was found "
            f"near it, so the results are those {what}. Declare a steady motion, or give a state "
            "of a run as 'about'.",
            stacklevel=3,
        )
    return solved


def _setting_off(
    solved: Solved, declared: Callable[[FloatArray], FloatArray], onwards: FloatArray
) -> Solved:
    """A rest as the start of a branch of steady motions, if it has speeds at other parameters."""
    (found, solver), balance = solved, solved[1].balance
    x, first = found._variables.copy(), found._variables[balance.parameters]
    with suppress(ModelError):  # the declared pose need not suit those parameters
        if solver.steady or (declared(onwards) != declared(first)).any():
            if balance.rolling.any():
                solver = RollingSolver(balance, x, declared)
                x[balance.surplus][solver.pivots] = -declared(first)[solver.pivots] / solver.pace
            elif not solver.steady:
                solver = SteadySolver(balance, x, declared)
            return Equilibrium(found.system, x, solver), solver
    return solved


class _KeepsTurning(Exception):
    """A body has made a whole turn, and has not come to rest."""


class _TurnCounter(StaticSolver):
    """A solver for rest that raises `_KeepsTurning`."""

    def __init__(self, balance: Balance, x: FloatArray) -> None:
        super().__init__(balance, x, steady=False)
        self.angles: FloatArray | None = x[balance.positions][balance.angular]

    def solve(
        self,
        old: FloatArray,
        guess: FloatArray,
        newton: Callable[[FloatArray, Residual], FloatArray],
    ) -> FloatArray:
        angles = old[self.balance.positions][self.balance.angular]
        if self.angles is not None and (np.abs(angles - self.angles) > 2 * np.pi).any():
            raise _KeepsTurning
        return super().solve(old, guess, newton)


class _SteadySearch:
    """Tries the forms of steady motion from the pose `x`, the simplest first."""

    def __init__(
        self, system: System, x: FloatArray, declared: Callable[[FloatArray], FloatArray]
    ) -> None:
        self.system, self.x, self.balance = system, x, balance_of(system.explicit)
        self.declared = declared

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
        if not speed_vectors(self.balance.explicit):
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
                if speeds.max() > NEARLY * solver.pace and is_steady(balance, x):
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
        driven = drives(self.balance)[0].any()
        for solver in self._solvers():
            if not solver.field(self.x).speeds[solver.cyclic.pivots].any():
                if not driven:
                    break
                solved = self._attempt(solver)
            else:  # only a tether keeps a part that its speed drags from creeping backwards
                solved = None if solver.cyclic.axis is None else self._nearby(solver)
            if solved := solved or self._attempt(solver, unknown=True, cautious=True):
                return solved
        return None

    def at_rest(self) -> Solved:
        """The state of rest; or a steady motion, if a body goes on turning on the way there."""
        balance = self.balance
        try:
            found = _search(self.system, solver := _TurnCounter(balance, self.x), self.x)
            solver.angles = None  # along a branch it may turn as far as it likes
            return found, solver
        except _KeepsTurning:  # to creep on would take long, and is needed only if a law may switch
            switches = any(not mode.silent for mode in balance.dae.modes)
            if solved := self._rolling or (not switches and self.at_unknown_speeds):
                return solved
        plain = StaticSolver(balance, self.x, steady=False)
        return _search(self.system, plain, self.x), plain

    @cached_property
    def at_unknown_speeds(self) -> Solved | None:
        """The steady motion at the speeds which the forces set."""
        if self._rolling:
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
            runs = x[self.balance.speeds].any() or drives(self.balance)[0].any()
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
def _search(system: System, solver: StaticSolver, start: FloatArray) -> Equilibrium:
    if not solver.balance.size:
        solver.balance.update_modes(start, latches=True)
        return Equilibrium(system, start, solver)
    if isinstance(solver, SteadySolver) and solver.supercritical:
        return Equilibrium(system, PseudoTransient(solver, descend=False).run(start), solver)
    descent, typical = PseudoTransient(solver), solver.typical
    try:
        found = Equilibrium(system, descent.run(start), solver)
    except StepFailure as failure:
        solver.typical = typical
        with suppress(StepFailure, PeriodicEquations):
            found = Equilibrium(system, PseudoTransient(solver, descend=False).run(start), solver)
            # A stable rest behind an obstacle is out of reach. A rotor above its critical speed
            # has none in its way: what runs away is the descent, which lacks Coriolis forces.
            if isinstance(solver, SteadySolver) and solver.cyclic.axis is not None:
                solver.supercritical = True
                return found
            if not (descent.blocked and found._spectrum.stable):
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
    if solver.norm(offset, solver.typical) < SOLVE_NOISE or found._spectrum.stable:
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
