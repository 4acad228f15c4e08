"""Following an equilibrium as a parameter changes, by pseudo-arclength continuation."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from physfw.analysis.linear import parameter_place
from physfw.analysis.pose import Failed, Newton, factored
from physfw.analysis.relaxation import NOISE, inertia
from physfw.analysis.statics import Equilibrium, direction, persists, settle
from physfw.errors import ModelError, SolverError
from physfw.model.model import Model
from physfw.model.units import is_quantity, to_si
from physfw.native.system import System
from physfw.solvers.result import State
from physfw.solvers.start import check_parameters, compiled

LONGEST, SHORTEST, POINTS = 0.2, 1e-9, 3000  # steps are shares of the sizes of the variables


class Branch:
    """Equilibria along a parameter. Indexed by name it gives an array, and by number a state.

    `limit_points` are the states at which the parameter turns back. `bifurcations` are the others
    at which stability changes.
    """

    def __init__(self, parameter: str) -> None:
        self.parameter = parameter
        self.states: list[Equilibrium] = []
        self.limit_points: list[Equilibrium] = []
        self.bifurcations: list[Equilibrium] = []

    @property
    def values(self) -> Any:
        """The values of the parameter."""
        return np.array([state.parameters[self.parameter] for state in self.states])

    @property
    def stable(self) -> Any:
        """Whether each state is stable."""
        return np.array([state.stable for state in self.states], bool)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer | slice):
            return self.states[key]
        return np.array([state[key] for state in self.states])

    def __len__(self) -> int:
        return len(self.states)

    def to(self, name: str, unit: str) -> Any:
        """A result, or the parameter, in another unit."""
        return np.array([state.to(name, unit) for state in self.states])

    def __repr__(self) -> str:
        return f"<Branch of {len(self)} equilibria along {self.parameter!r}>"


@attrs.define(eq=False)
class Point:
    """A state with the direction of its branch: the variables "qswf", then the parameter."""

    x: Any
    state: Equilibrium
    tangent: Any

    @property
    def kind(self) -> tuple[bool, bool]:
        """What changes at a special point."""
        return self.tangent[-1] > 0, self.state.stable


class Tracer:
    """Walks along a branch. `span` is the size of the changes of the parameter."""

    def __init__(self, found: Equilibrium, newton: Newton, name: str, span: float, sign: float):
        self.system, self.newton, self.b, self.span = found.system, newton, newton.b, span
        self.name, self.length, self.reason = name, 0.05, ""
        self.place = self.b.at["p"][parameter_place(self.system, name)]
        # Where nothing holds a part, a trace of drag in the Jacobian alone keeps it in its place.
        slowest = np.abs(found._spectrum.leading[0])
        neutral = (slowest == 0).any()
        self.drag = neutral * 1e-3 * min(slowest[slowest > 0], default=1.0)
        ahead = np.r_[np.zeros(self.b.size), sign]
        self.point = self._point(found._whole, ahead, found)

    def value(self, point: Point) -> float:
        """The parameter."""
        return point.x[self.place]

    def _units(self, x: Any, tangent: Any) -> Any:
        """What counts as a large change of each variable. Forces do not count."""
        b = self.b
        unit = np.r_[self.newton.sizes(x), self.span]
        for part in (b.columns["q"], b.columns["s"], b.columns["w"]):
            if tangent[-1] and (unknown := unit[part] == 0).any():
                unit[part][unknown] = np.abs(tangent[part]).max() * self.span / abs(tangent[-1])
        unit[b.columns["f"]] = np.inf
        return np.where(unit > 0, unit, np.inf)

    def _factors(self, x: Any, residual: Any, normal: Any) -> Any:
        """The Jacobian, bordered by the parameter and by the plane that a step stays in."""
        b, n, slopes = self.b, self.b.size, self.newton.slopes(x)
        if self.newton.steady:  # the speeds follow the parameter too
            ends = [x.copy(), x.copy()]
            for end, sign in zip(ends, (1, -1), strict=True):
                end[self.place] += sign * 1e-6 * self.span
            column = (residual(ends[0]) - residual(ends[1])) / (2e-6 * self.span)
            residual(x)
        else:
            i, j, values = b.entries(x, "p")
            own = (i < n) & (j - b.columns["p"].start == self.place - b.at["p"][0])
            column = np.bincount(i[own], values[own], n) * ~b.records
        (i, j, mass), states = inertia(self.newton, x), np.r_[b.lines["s"]]
        idle = np.ones(n, bool)
        idle[slopes[0][slopes[2] != 0]] = False
        drag = [(i, j, self.drag**2 * mass), (states, states, 1e-3 * self.drag)]
        drag += [(np.flatnonzero(idle), np.flatnonzero(idle), 1.0 * (not self.drag))]
        drag += [(np.flatnonzero(b.records), np.flatnonzero(b.records), 1.0)]
        used = np.flatnonzero(normal)
        return factored([slopes, *drag, (np.arange(n), n, column), (n, used, normal[used])], n + 1)

    def _normal(self, x: Any, tangent: Any) -> Any:
        """A plane across the branch: the one in which its fastest variable is fixed."""
        normal, k = np.zeros(len(tangent)), np.argmax(np.abs(tangent / self._units(x, tangent)))
        normal[k] = np.sign(tangent[k])
        return normal

    def _point(self, x: Any, before: Any, state: Equilibrium | None = None) -> Point:
        def residual(y: Any) -> Any:
            self.newton.pace(y)
            self.newton.seen = self.b.follow(y)
            return self.newton.seen["residual"].copy()

        residual(x := x.copy())
        last = np.r_[np.zeros(self.b.size), 1.0]
        try:
            tangent = self._factors(x, residual, self._normal(x, before))(last)
        except Failed:  # exactly at a corner or a branch point
            tangent = before
        tangent = tangent / np.abs(tangent / self._units(x, tangent)).max()
        return Point(x, state or Equilibrium(self.system, x, self.newton), tangent)

    def step(self, start: Point, length: float, value: float | None = None) -> Point:
        """The point some way ahead, or the one at which the parameter has a value."""
        b, newton, tangent = self.b, self.newton, start.tangent
        unit, normal = self._units(start.x, tangent), self._normal(start.x, tangent)
        guess = b.moved(start.x, length * tangent[:-1])
        guess[self.place] += length * tangent[-1]
        if value is not None:
            guess[self.place], normal = value, np.r_[np.zeros(b.size), 1.0]

        def method(x: Any, residual: Any) -> Any:
            last = np.inf
            for iteration in range(15):
                miss = residual(x)
                solve = self._factors(x, residual, normal)
                if last < 1e-11 or (iteration > 1 and (np.abs(miss) <= NOISE * newton.scale).all()):
                    return x
                change = solve(np.r_[-miss, 0.0])
                if not (last := np.abs(change / unit).max()) < 1.0:
                    break
                x = b.moved(x, change[:-1])
                x[self.place] += change[-1] * (value is None)
            raise Failed

        try:
            x = newton.solve(start.x, guess, method)
        except Failed:
            if not (b.kinds > 1).any() or value is not None or normal[-1]:
                raise
            normal = np.r_[np.zeros(b.size), 1.0]  # a stop or friction holds the variable fixed
            x = newton.solve(start.x, guess, method)
        modes = x[newton.where["modes"]].copy()
        b.follow(x, latches=True)
        for i in np.flatnonzero(modes != x[newton.where["modes"]]):
            if b.e.modes[i].kind == "latch" and length > 100 * SHORTEST:
                raise Failed(f"{b.e.label(b.e.modes[i].owner)} switches")
        chord = np.r_[b.between(start.x, x), x[self.place] - start.x[self.place]]
        self.bend = np.abs((chord - length * tangent) / unit).max() / max(length, 1e-5)
        switches = slice(newton.where["modes"].start, newton.where["saturated"].stop)
        corner = (x[switches] != start.x[switches]).any()
        if self.bend > (1e3 if corner and length < 1e-4 else 0.35):
            raise Failed
        if newton.steady and not persists(b, x):
            raise Failed("no state is steady while its drives move")
        return self._point(x, chord if length > 1e-7 else tangent)

    def advance(self, target: float) -> Iterator[tuple[str, Point]]:
        """The points on the way to a value: "step", "limit", "bifurcation" and at last "end"."""
        for _ in range(POINTS):
            start, gap = self.point, target - self.value(self.point)
            if gap == 0:
                break
            needed = gap / start.tangent[-1] if start.tangent[-1] else np.inf
            last = 0 < needed <= 1.1 * self.length
            try:
                new = self.step(start, needed, target) if last else self.step(start, self.length)
                if (target - self.value(new)) * gap < 0:
                    raise Failed
                bend, special = self.bend, new.kind != start.kind and start.tangent[-1] != 0
                if special:
                    start, new = self._locate(start, new)
            except Failed as failure:
                self.reason = str(failure) or self.reason
                self.length = min(self.length, needed if last else np.inf) / 2.5
                if self.length < SHORTEST:
                    raise Failed(self.reason) from None
                continue
            self.point, self.reason = new, ""
            self.newton.measure(new.x)
            if special and new.kind != start.kind:
                yield "limit" if new.kind[0] != start.kind[0] else "bifurcation", start
                if self.point is new:
                    self._leave(new, target)
            else:
                self.length = min(LONGEST, self.length * (2.5 if bend < 0.1 else 1.0))
                yield "step", new
        else:
            raise Failed(f"it has not reached that value after {POINTS} steps")
        yield "end", self.point

    def _leave(self, point: Point, target: float) -> None:
        """At a bifurcation the tangent is ill-determined, so go on in the way that led there."""
        point.tangent = self.way if self.way[-1] * point.tangent[-1] > 0 else point.tangent

    def _locate(self, a: Point, c: Point) -> tuple[Point, Point]:
        """Close in on a change of kind. Two points of one kind mean that the step had jumped."""
        unit, self.way = self._units(a.x, a.tangent), a.tangent
        folds, before = a.kind[0] != c.kind[0], np.inf
        for attempt in range(80):
            chord = np.r_[self.b.between(a.x, c.x), self.value(c) - self.value(a)]
            distance = np.abs(chord / unit).max()
            size = max(abs(self.value(a)) / self.span, 1e-6)
            if distance < (1e-6 if folds else 1e-9 * min(size, 1.0)):
                break
            if distance > 0.9999 * before:
                return a, a
            low, high = (p.tangent[-1] if folds else p.state._spectrum.margin for p in (a, c))
            share = low / (low - high) if low * high < 0 and attempt % 4 < 3 else 0.5
            share = np.clip(share + (0.5 - share) * 1e-3, 1e-3, 0.999)
            way = a if distance > 1e-3 else attrs.evolve(a, tangent=chord / distance)
            try:
                middle = self.step(way, share * distance)
            except Failed:
                if distance > 1e-4:
                    raise
                break
            if not folds and distance < 1e-3:
                middle.tangent = way.tangent
            (a, c), before = (middle, c) if middle.kind == a.kind else (a, middle), distance
        return a, c

    def turn(self, point: Point, side: Any) -> bool:
        """Leave a bifurcation along the mode that has lost its stiffness, if there is one."""
        spectrum = self.point.state._spectrum
        roots, vectors = spectrum.leading
        k = np.argmax(roots.real)
        if roots[k].real <= 0 or roots[k].imag:
            return False
        mode = direction(spectrum.small, vectors[:, k])
        tangent = np.r_[mode, 0.0]
        self.newton.unit = self.newton.sizes(point.x)
        if not np.isfinite(self._units(point.x, tangent)[np.argmax(np.abs(mode))]):
            self.newton.unit = self.newton.sizes(point.x, 1e-3 * mode)
        tangent /= np.abs(tangent / self._units(point.x, tangent)).max()
        if side is not True:
            slope = self.b.gradient(side, point.x)[: self.b.size] @ tangent[:-1]
            if not slope:
                raise ModelError(f"The buckling mode does not change {side}; name another result.")
            tangent *= np.sign(slope)
        self.point, self.length = attrs.evolve(point, tangent=tangent), 0.02
        return True

    def shown(self, point: Point) -> str:
        """The parameter and its value, for a message."""
        unit = self.system.unit(self.name)
        return (
            f"{self.name} = {self.value(point):.7g} {unit if unit != '1' and unit else ''}".strip()
        )


def continuation(
    system: Model | System,
    parameter: Any,
    values: Any,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: State | Mapping[str, Any] | None = None,
    switch: Any = False,
    folds: bool = False,
) -> Branch:
    """The equilibria at some `values` of a parameter, each reached smoothly from the one before.

    The first is found as by `equilibrium`. Where the branch loses stability it is kept to, unless
    `switch` asks for the buckled one: True for either side, or a result that is to increase. A
    limit point is an error, unless `folds` asks to follow the branch round it; then every step is
    returned.
    """
    system, name = compiled(system), getattr(parameter, "name", parameter)
    values = _values(system, name, values)
    if len(values) == 1:
        known = initial.parameters if isinstance(initial, State) else {}
        place = parameter_place(system, name)
        values = [system._values({**known, **(parameters or {})})[place], *values]
    found, newton = settle(system, {**(parameters or {}), name: values[0]}, initial)
    for value in (min(values), max(values)):
        check_parameters(system._equations, system._values({**found.parameters, name: value}))
    if not isinstance(switch, bool):
        newton.b.gradient(switch, found._whole)
    branch, tracer, heading = Branch(name), None, 0.0
    branch.states.append(found)
    for before, target in zip(values, values[1:], strict=False):
        if target == before:
            branch.states.append(branch.states[-1])
            continue
        if tracer is None or np.sign(target - before) != heading:
            heading = np.sign(target - before)
            tracer = Tracer(branch.states[-1], newton, name, float(np.ptp(values)), heading)
        try:
            _follow(tracer, branch, target, heading, switch, folds)
        except Failed as failure:
            raise SolverError(
                f"The equilibrium of {system.name!r} cannot be followed past "
                f"{tracer.shown(tracer.point)} to {target:.7g}: "
                f"{failure.args[0] if str(failure) else 'there it jumps or runs away'}.",
                branch,
            ) from None
    return branch


def _follow(
    tracer: Tracer, branch: Branch, target: float, heading: float, switch: Any, folds: bool
) -> None:
    turned = False
    for kind, point in tracer.advance(target):
        if kind == "bifurcation":
            branch.bifurcations.append(point.state)
            turned = switch is not False and point.state.stable and tracer.turn(point, switch)
        elif kind == "limit" or (turned and not folds and point.tangent[-1] * heading < 0):
            branch.limit_points.append(point.state if kind == "limit" else branch.bifurcations[-1])
            if not folds:
                limit = attrs.evolve(point, x=branch.limit_points[-1]._whole)
                raise SolverError(
                    f"{tracer.system.name!r} has a limit point at {tracer.shown(limit)}: beyond it "
                    f"there is no equilibrium nearby, and it would snap through, so {target:.7g} "
                    "is not reached. Stay short of it, or give folds=True to follow the branch back.",
                    branch,
                )
        if (kind == "end" or (folds and kind == "step")) and point.state is not branch.states[-1]:
            branch.states.append(point.state)
        if abs(tracer.value(point) - target) > 100 * tracer.span:
            raise Failed("the branch has turned back for good")
        if tracer.newton.unit[: tracer.b.columns["f"].start].max() > 1e15:
            raise Failed("the branch runs off to infinity")
        if kind == "step" and abs(point.tangent[-1]) > 0.5 * tracer.span and folds:
            tracer.length = min(tracer.length, 0.05)


def buckling_load(
    system: Model | System,
    parameter: Any,
    between: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: State | Mapping[str, Any] | None = None,
) -> float:
    """The value of a parameter at which the equilibrium first loses its stability, in SI.

    It may buckle, snap through or flutter, and the parameter may be a load, a speed or a
    temperature. `between` gives the first and the last value to try. Without it the search starts
    at zero, and goes the way of the parameter's present value as far as it needs to.
    """
    system, name = compiled(system), getattr(parameter, "name", parameter)
    present = system._values(parameters)[parameter_place(system, name)] or 1.0
    ends = [0.0, *(present * 10.0 ** np.arange(13))]
    if between is not None:
        ends = _values(system, name, between)
        if len(ends) != 2 or ends[0] == ends[1]:
            raise ModelError("'between' must be two different values: the first and the last.")
    found, newton = settle(system, {**(parameters or {}), name: ends[0]}, initial)
    if not found.stable:
        raise SolverError(
            f"{system.name!r} is unstable already at {name} = {ends[0]:.7g}; give 'between' a "
            "first value at which it is stable."
        )
    for end in ends[1:]:
        tracer = Tracer(found, newton, name, abs(end - ends[0]), np.sign(end - ends[0]))
        try:
            for kind, point in tracer.advance(end):
                if kind in ("limit", "bifurcation"):
                    return float(tracer.value(point))
        except Failed as failure:
            raise SolverError(
                f"{system.name!r} is stable up to {tracer.shown(tracer.point)}, and its equilibrium "
                f"cannot be followed further: {str(failure) or 'there it jumps or runs away'}."
            ) from None
        found = tracer.point.state
    raise SolverError(
        f"{system.name!r} stays stable from {name} = {ends[0]:.7g} to {ends[-1]:.7g}. Check the "
        "sign of the load, or give another range as 'between'."
    )


def _values(system: System, name: str, values: Any) -> list[float]:
    parameter_place(system, name)
    given = np.atleast_1d(values) if is_quantity(values) else np.array(values, object, ndmin=1)
    try:
        found = [to_si(value, system.unit(name)) for value in given]
    except ValueError as error:
        raise ModelError(f"The values of {name!r} are wrong: {error}.") from None
    if not found or not np.isfinite(found).all():
        raise ModelError(f"Give one or more finite values of {name!r}.")
    return found
