"""Equilibria along a parameter, and the value at which stability is lost.

A branch is a curve of solutions of F(y, p) = 0, which arclength.py follows. At a limit point p
turns back. At a bifurcation p goes on, and an eigenvalue crosses the imaginary axis.
"""

from itertools import pairwise
from typing import overload

import numpy as np
import sympy

from physfw.analysis.statics.arclength import FIRST_STEP, BranchTracer
from physfw.analysis.statics.equilibrium import solve_static
from physfw.analysis.statics.pseudo_transient import KeepsTurning, PseudoTransient, RunsAway
from physfw.analysis.statics.solver import StaticSolver, StepFailure
from physfw.analysis.statics.state import Equilibrium
from physfw.analysis.statics.steady import SteadySolver
from physfw.analysis.statics.tolerances import MARGIN
from physfw.arrays import BoolArray, FloatArray
from physfw.errors import ModelError, SolverError
from physfw.model.model import Model
from physfw.model.types import Expression, Name, ParameterValues, Values
from physfw.simulation.compiling import compiled
from physfw.simulation.initialize import check_parameters
from physfw.simulation.samples import State
from physfw.simulation.system import System, parameter_grid, parameter_index, parameter_values

# A branch is given up once it is this many ranges from its target, or an unknown is this large in
# SI units: rounding has then lost all that is of the order of one.
STRAY_RANGES, INFINITE = 100, 1e15
# If a component refuses zero, the search starts at the first of these shares of the present value.
STARTS = 0.0, 1e-6, 1e-3, 0.1, 0.5
DECADES = 12  # above the present value, that the search covers
# The state runs away if it grows while the parameter changes by less than this share of itself.
ASYMPTOTE = 1e-8
# A rest is lost if this share of the range beyond the end of its branch, which is far more than the
# error of that end, the model moves by the second share of its sizes.
JUST_BEYOND, JUMP = 1e-6, 1e-2


class Branch:
    """Equilibria along a parameter. Indexed by name it gives an array, and by number a state.

    Attributes
    ----------
    states : list of Equilibrium
    limit_points : list of Equilibrium
        The states at which the parameter turns back.
    bifurcations : list of Equilibrium
        The others at which stability changes.
    """

    def __init__(self, parameter: str) -> None:
        self.parameter = parameter
        self.states: list[Equilibrium] = []
        self.limit_points: list[Equilibrium] = []
        self.bifurcations: list[Equilibrium] = []

    @property
    def values(self) -> FloatArray:
        """The values of the parameter."""
        return np.array([state.parameters[self.parameter] for state in self.states])

    @property
    def stable(self) -> BoolArray:
        """Whether each state is stable."""
        return np.array([state.stable for state in self.states], bool)

    @overload
    def __getitem__(self, key: int) -> Equilibrium: ...
    @overload
    def __getitem__(self, key: slice) -> list[Equilibrium]: ...
    @overload
    def __getitem__(self, key: str | sympy.Expr) -> FloatArray: ...
    def __getitem__(self, key: int | slice | Name) -> Equilibrium | list[Equilibrium] | FloatArray:
        if isinstance(key, int | np.integer | slice):
            return self.states[key]
        return np.array([state[key] for state in self.states])

    def __len__(self) -> int:
        return len(self.states)

    def to(self, name: str, unit: str) -> FloatArray:
        """A result, or the parameter, in another unit.

        Parameters
        ----------
        name, unit : str
        """
        return np.array([state.to(name, unit) for state in self.states])

    def __repr__(self) -> str:
        return f"<Branch of {len(self)} equilibria along {self.parameter!r}>"


def continuation(
    system: Model | System,
    parameter: Name,
    values: Values,
    *,
    parameters: ParameterValues | None = None,
    initial: State | ParameterValues | None = None,
    switch: bool | str | Expression = False,
    folds: bool = False,
) -> Branch:
    """The equilibria along a parameter, each reached smoothly from the one before.

    Parameters
    ----------
    system : Model or System
    parameter : str
    values : list
        Those of the parameter, in the order in which they are visited.
    parameters, initial
        As for `equilibrium`, which finds the first.
    switch : bool, str or expression
        Where the branch loses stability it is kept to, unless this asks for the buckled one: True
        for either side, or a result that is to increase.
    folds : bool
        Whether to follow the branch round a limit point, which is otherwise an error. Every step is
        then returned.

    Returns
    -------
    Branch

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> mass = m.add(pf.Mass("mass", "1 kg"))
    >>> spring = m.add(pf.Spring("spring", m.parameter("k", "100 N/m")), mass)
    >>> load = m.add(pf.Force("load", "100 N"), mass)
    >>> pf.continuation(m, "k", [100, 200, 400])["mass.x"].round(6)
    array([1.  , 0.5 , 0.25])
    """
    system, name = compiled(system), str(parameter)
    targets = _values(system, name, values)
    if len(targets) == 1:
        present = parameter_values(system, parameters, initial)[parameter_index(system, name)]
        targets.insert(0, present)
    start, onwards = {**(parameters or {}), name: targets[0]}, {name: max(targets, key=abs)}
    found, solver = solve_static(system, start, initial, onwards)
    _check_speeds(system, solver)
    for value in (min(targets), max(targets)):
        check_parameters(system.explicit, parameter_values(system, {name: value}, found))
    if not isinstance(switch, bool):
        solver.balance.gradient(switch, found._variables)  # refuses a wrong name at once
    branch, tracer, heading = Branch(name), None, 0.0
    branch.states.append(found)
    for before, target in pairwise(targets):
        if target == before:
            branch.states.append(branch.states[-1])
            continue
        if tracer is None or np.sign(target - before) != heading:
            heading = np.sign(target - before)
            tracer = BranchTracer(branch.states[-1], solver, name, float(np.ptp(targets)), heading)
        try:
            _follow(tracer, branch, target, heading, switch, folds)
        except StepFailure as failure:
            raise SolverError(
                f"The equilibrium of {system.name!r} cannot be followed past "
                f"{tracer.shown(tracer.point.value)} to {target:.7g}: "
                f"{str(failure) or 'there it jumps or runs away'}.",
                branch,
            ) from None
    return branch


def _follow(
    tracer: BranchTracer,
    branch: Branch,
    target: float,
    heading: float,
    switch: bool | str | Expression,
    folds: bool,
) -> None:
    turned = False
    for kind, point in tracer.advance(target):
        if kind == "bifurcation":
            branch.bifurcations.append(point.state)
            turned = (
                switch is not False
                and point.state._spectrum.stable
                and tracer.switch_branch(point, switch)
            )
        elif kind == "limit" or (turned and not folds and point.tangent[-1] * heading < 0):
            branch.limit_points.append(point.state if kind == "limit" else branch.bifurcations[-1])
            if not folds:
                limit = branch.limit_points[-1].parameters[tracer.name]
                raise SolverError(
                    f"{tracer.system.name!r} has a limit point at {tracer.shown(limit)}: beyond it "
                    f"there is no equilibrium nearby, and it would snap through, so {target:.7g} "
                    "is not reached. Stay short of it, or give folds=True to follow the branch.",
                    branch,
                )
        if (kind == "end" or (folds and kind == "step")) and point.state is not branch.states[-1]:
            branch.states.append(point.state)
        if abs(point.value - target) > STRAY_RANGES * tracer.span:
            raise StepFailure("the branch has turned back for good")
        if tracer.solver.typical[: tracer.balance.multipliers.start].max() > INFINITE:
            raise StepFailure("the branch runs off to infinity")
        if kind == "step" and abs(point.tangent[-1]) > 0.5 * tracer.span and folds:
            tracer.length = min(tracer.length, FIRST_STEP)  # enough points to draw the branch


def buckling_load(
    system: Model | System,
    parameter: Name,
    between: Values | None = None,
    *,
    parameters: ParameterValues | None = None,
    initial: State | ParameterValues | None = None,
) -> float:
    """The value of a parameter at which the equilibrium first loses its stability.

    It may buckle, snap through, flutter, slide off or run away. Stiffness that is lost counts, even
    if gyroscopic forces hold it for a while.

    Parameters
    ----------
    system : Model or System
    parameter : str
        It may be a load, a speed or a temperature.
    between : pair, optional
        The first and the last value to try. Without it the search starts at zero, or near it if a
        component refuses zero, and goes the way of the parameter's present value as far as it
        needs.
    parameters, initial
        As for `equilibrium`.

    Returns
    -------
    float
        In SI.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> tip = m.add(pf.Particle("tip", 1, position=(0, 2)))
    >>> spring = m.add(pf.Spring("spring", "10 N m"), m.add(pf.Revolute("foot", at=(0, 0)), tip))
    >>> load = m.add(pf.Force("load", (0, -m.parameter("P", "1 N"))), tip)
    >>> print(round(pf.buckling_load(m, "P"), 5))
    5.0
    """
    system, name = compiled(system), str(parameter)
    present = parameter_values(system, parameters)[parameter_index(system, name)] or 1.0

    def refusal(value: float) -> str:
        try:
            values = parameter_values(system, {**(parameters or {}), name: value}, initial)
            check_parameters(system.explicit, values)
        except ModelError as error:
            return str(error)
        return ""

    if between is None:
        ends = [value for value in present * np.array(STARTS) + 0.0 if not refusal(value)][:1]
        ends += [*(present * 10.0 ** np.arange(DECADES + 1))]
    else:
        ends = _values(system, name, between)
        if len(ends) != 2 or ends[0] == ends[1]:
            raise ModelError("'between' must be two different values: the first and the last.")
    found, solver = solve_static(
        system, {**(parameters or {}), name: ends[0]}, initial, {name: ends[1]}
    )
    _check_speeds(system, solver)
    if not found._spectrum.stable:
        raise SolverError(
            f"{system.name!r} is unstable already at {name} = {ends[0]:.7g}; give 'between' a "
            "first value at which it is stable."
        )
    runaway = np.nan  # the last value at which only the state still grew
    for end in ends[1:]:
        tracer = BranchTracer(found, solver, name, abs(end - ends[0]), np.sign(end - ends[0]))
        try:
            for kind, point in tracer.advance(end):
                if why := refusal(point.value):
                    raise SolverError(
                        f"{system.name!r} stays stable from {name} = {ends[0]:.7g} until it is "
                        f"refused, before {tracer.shown(point.value)}: {why}"
                    )
                if kind in ("limit", "bifurcation"):
                    return point.value
                if abs(point.tangent[-1]) < ASYMPTOTE * abs(point.value):
                    runaway = point.value
        except StepFailure as failure:
            if abs(tracer.point.value - runaway) < MARGIN * ASYMPTOTE * abs(runaway):
                return runaway
            if _gives_way(tracer, np.sign(end - ends[0])):
                return tracer.point.value
            raise SolverError(
                f"{system.name!r} is stable up to {tracer.shown(tracer.point.value)}, and cannot "
                f"be followed further: {str(failure) or 'there it jumps or runs away'}."
            ) from None
        found = tracer.point.state
    raise SolverError(
        f"{system.name!r} stays stable from {name} = {ends[0]:.7g} to {ends[-1]:.7g}. Check the "
        "sign of the load, or give another range as 'between'."
    )


def _gives_way(tracer: BranchTracer, heading: float) -> bool:
    """Whether a branch has ended because a friction or a contact lets go, with no rest nearby."""
    balance, x = tracer.balance, tracer.point.x.copy()
    if tracer.solver.steady or balance.bilateral.all():
        return False
    x[balance.parameters][parameter_index(tracer.system, tracer.name)] += (
        heading * JUST_BEYOND * tracer.span
    )
    solver = StaticSolver(balance, x, steady=False)
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            rest = PseudoTransient(solver, descend=True, most_turn=JUMP).run(x)
    except (RunsAway, KeepsTurning):
        return True
    except StepFailure:
        return False
    return solver.norm(balance.difference(x, rest), solver.typical) > JUMP


def _check_speeds(system: System, solver: StaticSolver) -> None:
    if isinstance(solver, SteadySolver) and solver.unknown is not None:
        raise SolverError(
            f"{system.name!r} runs at a speed that its forces set, which cannot be followed along "
            "a branch. Use pf.sweep(pf.equilibrium, model, grid), or drive it with a Motion."
        )


def _values(system: System, name: str, values: Values) -> list[float]:
    parameter_index(system, name)
    return parameter_grid(system, name, values, f"The values of {name!r}").tolist()
