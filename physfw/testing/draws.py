"""Draws: whole percentages that stand for a model's parameters and one of its consistent states.

A draw of zeros is the model as declared, so that shrinking is a move towards zero.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import cycle
from typing import NamedTuple

import numpy as np

from physfw.arrays import FloatArray
from physfw.assembly.dae import CONTACT
from physfw.errors import ModelError, SolverError
from physfw.model import terms
from physfw.model.arguments import number
from physfw.model.ports import Thermal
from physfw.model.types import ByName, Value
from physfw.model.units import to_si
from physfw.simulation import geometry
from physfw.simulation.initialize import initial_inputs
from physfw.simulation.result import Result
from physfw.simulation.samples import State, inputs_of, state_at
from physfw.simulation.simulate import simulate
from physfw.simulation.system import System, parameter_values
from physfw.testing.checks import SOLVER_NOISE, terms_of

Key = tuple[str, str | int]  # "parameter" and its name, or "time", "speed" or "heat" and a number
Draw = Mapping[Key, int]
Ranges = ByName[Sequence[Value]]  # a parameter -> its lowest and highest values
MOST_KICKS = 8  # of one kind, so that shrinking stays quick; a larger model uses them again
KEPT_RUNS = 64  # the same parameters come up again and again in shrinking
REDUNDANT = 100 * SOLVER_NOISE  # a constraint that is this nearly a sum of others is one
LEAST_HEAT_RANGE = 0.05  # of the highest temperature, so that equal temperatures are parted too


class Trial(NamedTuple):
    """A run from `start`. If it met an `error`, `run` is its first half. Each may be missing."""

    start: State | None = None
    run: Result | None = None
    error: SolverError | None = None


def attempt(system: System, span: float, start: State) -> Trial:
    """Run from a state for the time `span`."""
    try:
        return Trial(start, simulate(system, start.t + span, initial=start))
    except SolverError as error:
        reached = (error.t or start.t) - start.t
        return Trial(start, attempt(system, reached / 2, start).run if reached > 0 else None, error)


class Draws:
    """The draws of one system. `least` holds the lower end of each key; the upper one is 100."""

    def __init__(self, system: System, spread: float, ranges: Ranges | None) -> None:
        self.system, self.spread, self.ranges = system, number(spread, "1", "spread"), {}
        if self.spread < 0:
            raise ModelError(f"spread is {spread!r}; give a share of 0 or more, such as 0.2.")
        for parameter, pair in (ranges or {}).items():
            name = str(parameter)
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise ModelError(f"The range of {name!r} is {pair!r}; give a pair (low, high).")
            for end in pair:
                parameter_values(system, {name: end})
            self.ranges[name] = sorted(to_si(end, system.unit(name)) for end in pair)
        stores = {f"{part.name}.{term.name}" for part, term in terms_of(system, terms.Store)}
        self._stores: dict[str, list[int]] = {}  # the places of each component's temperatures
        for i, state in enumerate(system.explicit.states, 1):
            if state.name in stores:
                self._stores.setdefault(state.owner, []).append(i)
        counts = {"speed": len(system.dae.speeds), "heat": len(self._stores)}
        self.least: dict[Key, int] = {("time", 0): 0}
        self.least |= {
            (kind, i): -100 for kind, n in counts.items() for i in range(min(n, MOST_KICKS))
        }
        self.least |= {("parameter", n): -100 * (n not in self.ranges) for n in system.parameters}
        self._run = lru_cache(KEPT_RUNS)(self._run_with)

    def values(self, draw: Draw) -> dict[str, float]:
        """The parameters that have a range, and the others that the draw changes."""
        found = {}
        for name, declared in self.system.parameters.items():
            share = draw.get(("parameter", name), 0) / 100
            if name in self.ranges:
                low, high = self.ranges[name]
                found[name] = low + (high - low) * share
            elif share:
                found[name] = declared * (1 + self.spread * share)
        return found

    def starts(self, draw: Draw) -> bool:
        """Whether the model can start with the parameters of a draw."""
        try:
            initial_inputs(self.system.explicit, parameter_values(self.system, self.values(draw)))
        except ModelError:
            return False
        return True

    def covering(self, count: int) -> Iterator[Draw]:
        """A Latin hypercube: each key takes `count` values, evenly spaced from end to end."""
        random = np.random.default_rng(0)
        columns = [random.permutation(np.linspace(100, low, count)) for low in self.least.values()]
        for i in range(1, len(columns)):  # neighbours that moved as one would never differ
            if (columns[i] == columns[i - 1]).all():
                columns[i] = columns[i][::-1]
        for row in np.transpose(columns).round().astype(int).tolist():
            draw = dict(zip(self.least, row, strict=True))
            if not self.starts(draw):  # parameters that fix one geometry cannot all change freely
                free = [k for k in draw if k[0] == "parameter" and k[1] not in self.ranges]
                wanted, draw = draw, draw | dict.fromkeys(free, 0)
                for key in free:
                    draw = other if self.starts(other := draw | {key: wanted[key]}) else draw
            yield draw

    def start(self, draw: Draw, span: float) -> Trial:
        """The state of a draw, taken from a run of the length `span`, and any error on the way."""
        _, run, error = (
            self._run(span, *self.values(draw).items()) if self.starts(draw) else Trial()
        )
        if run is None:
            return Trial(error=error)
        x = inputs_of(run.at(draw.get(("time", 0), 0) / 100 * run.t[-1]))
        for kind, kick in (("speed", self._push), ("heat", self._warm)):
            shares = [draw.get(key, 0) / 100 for key in self.least if key[0] == kind]
            if any(shares) and self.spread:
                kick(x, run, shares)
        if not np.isfinite(x).all():
            return Trial(error=error)
        try:
            settled = simulate(self.system, x[0], initial=state_at(self.system, x))
        except SolverError as unsettled:
            return Trial(error=error or unsettled)
        return Trial(settled.at(x[0]), error=error)

    def trial(self, draw: Draw, span: float) -> Trial:
        """The run from the state of a draw, with the first error that the draw has met."""
        state, _, error = self.start(draw, span)
        trial = Trial() if state is None else attempt(self.system, span, state)
        return trial._replace(error=error or trial.error)

    def _run_with(self, span: float, *values: tuple[str, float]) -> Trial:
        try:
            start = simulate(self.system, 0.0, parameters=dict(values)).at(0.0)
        except SolverError as error:
            return Trial(error=error)
        return attempt(self.system, span, start)

    def _push(self, x: FloatArray, run: Result, shares: list[float]) -> None:
        """Change the speeds, in the directions that joints, drives and stops allow."""
        explicit, constraints = self.system.explicit, self.system.dae.constraints
        gaps = explicit.evaluate([constraint.position for constraint in constraints], x)
        held = [
            constraint.velocity
            for constraint, gap in zip(constraints, gaps, strict=True)
            if constraint.bilateral or (constraint.kind == CONTACT and gap < SOLVER_NOISE)
        ]
        speeds = geometry.places(explicit, "v")
        sizes = np.abs(inputs_of(run)[:, speeds]).max(axis=0)
        sizes = sizes if sizes.any() else np.ones_like(sizes)
        kick = np.resize(shares, len(sizes))
        jacobian = geometry.in_speeds(explicit, held, x)[0] * sizes
        kick -= np.linalg.lstsq(jacobian, jacobian @ kick, rcond=REDUNDANT)[0]
        x[speeds] += self.spread * sizes * kick

    def _warm(self, x: FloatArray, run: Result, shares: list[float]) -> None:
        """Move each component's temperatures together, so that any of them may be the hottest."""
        ports = (part.port for part in self.system.dae.declaration.parts)
        seen = [run[port.T] for port in ports if isinstance(port, Thermal)]
        seen.append(inputs_of(run)[:, np.concatenate(list(self._stores.values()))])
        low, high = min(map(np.min, seen)), max(map(np.max, seen))
        beyond = self.spread * max(high - low, LEAST_HEAT_RANGE * high)
        for places, share in zip(self._stores.values(), cycle(shares)):
            goal = high + beyond if share > 0 else max(low - beyond, low / 2)
            x[places] += abs(share) * (goal - x[places])


def shrunk(draw: Draw, fails: Callable[[Draw], object]) -> Draw:
    """A draw that still fails, with few changes and small ones."""
    found = dict(draw)
    for key in [*found, *found]:
        if found[key] and fails(found | {key: 0}):
            found[key] = 0
    for key in found:
        passing = 0
        while abs(found[key] - passing) > 1:
            middle = (found[key] + passing) // 2
            if fails(found | {key: middle}):
                found[key] = middle
            else:
                passing = middle
    return found
