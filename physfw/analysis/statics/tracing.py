"""Steps along a branch of equilibria, by pseudo-arclength continuation."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from physfw.analysis.statics.equilibrium import Equilibrium, direction, persists
from physfw.analysis.statics.newton import Failed, Newton, factored
from physfw.analysis.statics.relaxation import NOISE, inertia
from physfw.errors import ModelError
from physfw.simulation.system import parameter_index

LONGEST, SHORTEST, POINTS = 0.2, 1e-9, 3000  # steps are shares of the sizes of the variables


@attrs.define(eq=False)
class Point:
    """A state with the direction of its branch: the variables "qswf", then the parameter."""

    x: Any
    state: Equilibrium
    tangent: Any

    @property
    def kind(self) -> tuple[bool, bool, bool]:
        """What changes at a special point: its direction, its stability, and its stiffness."""
        return self.tangent[-1] > 0, self.state.stable, self.state._spectrum.buckled


class Tracer:
    """Walks along a branch. `span` is the size of the changes of the parameter."""

    def __init__(self, found: Equilibrium, newton: Newton, name: str, span: float, sign: float):
        self.system, self.newton, self.b, self.span = found.system, newton, newton.b, span
        self.name, self.length, self.reason, self.bend = name, 0.05, "", 0.0
        self.place = self.b.at["p"][parameter_index(self.system, name)]
        # Where nothing holds a part, a trace of drag in the Jacobian alone keeps it in its place.
        slowest = np.abs(found._spectrum.leading[0])
        neutral = (slowest == 0).any()
        self.drag = neutral * 1e-3 * min(slowest[slowest > 0], default=1.0)
        ahead = np.r_[np.zeros(self.b.size), sign]
        self.point = self.past = self._point(found._whole, ahead, found)
        self._restrain(self.point)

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
        idle = np.ones(n, bool)
        idle[slopes[0][slopes[2] != 0]] = False
        drag = [(np.flatnonzero(idle), np.flatnonzero(idle), 1.0 * (not self.drag))]
        if self.drag:
            (i, j, mass), states = inertia(self.newton, x), np.r_[b.lines["s"]]
            drag += [(i, j, self.drag**2 * mass), (states, states, 1e-3 * self.drag)]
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
                if last < 1e-11 or (iteration > 1 and (np.abs(miss) <= NOISE * newton.scale).all()):
                    return x
                change = self._factors(x, residual, normal)(np.r_[-miss, 0.0])
                # The parameter may swing far while the strain that the guess has made is undone.
                last = np.abs(change / unit).max()
                if not newton.norm(change, unit) < 1.0:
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
            if b.dae.modes[i].kind == "latch" and length > 100 * SHORTEST:
                raise Failed(f"{b.dae.label(b.dae.modes[i].owner)} switches")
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
                bend, found = self.bend, None
                if new.kind != start.kind and start.tangent[-1]:
                    found, new = self._locate(start, new)
            except Failed as failure:
                self.reason = str(failure) or self.reason
                self.length = min(self.length, needed if last else np.inf) / 2.5
                if self.length < SHORTEST:
                    raise Failed(self.reason) from None
                continue
            self.point, self.reason = new, ""
            self.newton.measure(new.x)
            if found:
                yield "limit" if new.kind[0] != start.kind[0] else "bifurcation", found
            if self.point is new:
                self.length = min(LONGEST, self.length * (2.5 if bend < 0.1 else 1.0))
                self._restrain(start)
                yield "step", new
        else:
            raise Failed(f"it has not reached that value after {POINTS} steps")
        yield "end", self.point

    def _restrain(self, before: Point) -> None:
        """Keep the next step from passing over a band in which stability is lost and regained.

        It goes less than half of the way to where the last one foretells a loss, and at most twice
        as far as that one, so that a trend is seen in time.
        """
        point, value = self.point, self.value(self.point)
        if not (point.state.stable and point.tangent[-1]):
            return
        old, new = before.state._spectrum.clearances, point.state._spectrum.clearances
        share = 2.0
        if len(old) == len(new):
            falling = (new > 0) & (new < old)
            share = np.min(0.4 * new[falling] / (old - new)[falling], initial=share)
        least = max(1e-5 * self.span, 1e-3 * min(abs(value), self.span))
        most = max(least, share * abs(value - self.value(before)))
        self.length = min(self.length, most / abs(point.tangent[-1]))

    def _locate(self, a: Point, c: Point) -> tuple[Point | None, Point]:
        """The last point before a change of kind, and one to go on from.

        There is none if the step had only jumped to another branch.
        """
        unit, beyond, before, kind = self._units(a.x, a.tangent), c, np.inf, a.kind
        folds = kind[0] != c.kind[0]
        # The sign of the least stiffness is sharper than a verdict, which allows for rounding.
        sharp = not folds and a.state._spectrum.weakest * c.state._spectrum.weakest < 0
        sharp = sharp and kind[2] != c.kind[2] and a.state._spectrum.leading[0].all()

        def margin(point: Point) -> float:
            spectrum = point.state._spectrum
            return point.tangent[-1] if folds else spectrum.weakest if sharp else spectrum.margin

        ends, moved = [margin(a), margin(c)], None
        for attempt in range(80):
            chord = np.r_[self.b.between(a.x, c.x), self.value(c) - self.value(a)]
            distance = np.abs(chord / unit).max()
            size = np.clip(abs(self.value(a)) / self.span, 1e-6, 1.0)
            if distance < (1e-6 if folds else 1e-9 * size):
                break
            if distance > before:
                return None, a
            smooth = ends[0] * ends[1] < 0 and (sharp or attempt % 2)
            share = np.clip(ends[0] / (ends[0] - ends[1]) if smooth else 0.5, 1e-4, 1 - 1e-4)
            way = a if distance > 1e-3 else attrs.evolve(a, tangent=chord / distance)
            try:
                try:
                    middle = self.step(way, share * distance)
                except Failed:  # in a linear model it may have hit the singular point itself
                    middle = self.step(way, 0.999 * share * distance)
            except Failed:
                if distance > 1e-4:
                    raise
                break
            near = sharp and not middle.state._spectrum.leading[0].all()
            if near or (distance < 1e-3 and not folds):
                middle.tangent = way.tangent  # its own is ill-determined here
            passed = int((margin(middle) < 0) != kind[2] if sharp else middle.kind != kind)
            (a, c), before = (a, middle) if passed else (middle, c), distance
            ends[1 - passed] /= 2 if passed == moved else 1  # the Illinois rule
            ends[passed], moved = margin(middle), passed
            if near and (attempt > 5 or not margin(middle)):
                a = c = middle
        self.past = c
        return a, beyond

    def turn(self, point: Point, side: Any) -> bool:
        """Leave a bifurcation along the mode that has lost its stiffness, if there is one."""
        spectrum = self.past.state._spectrum
        if (vector := spectrum.softest) is None:
            return False
        mode = direction(spectrum.small, vector)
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
