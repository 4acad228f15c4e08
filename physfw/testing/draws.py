"""Draws: whole percentages that stand for a model's parameters and one of its consistent states.

A draw of zeros is the model as declared, so that shrinking is a move towards zero.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import cycle
from typing import Any

import numpy as np

from physfw.assembly.dae import CONTACT
from physfw.errors import ModelError, SolverError
from physfw.model import terms
from physfw.model.arguments import number
from physfw.model.ports import Thermal
from physfw.model.units import to_si
from physfw.simulation import geometry
from physfw.simulation.initialize import initial_inputs
from physfw.simulation.result import Result, State, state_at
from physfw.simulation.simulate import simulate
from physfw.simulation.system import System, parameter_values
from physfw.testing.checks import terms_of

Key = tuple[str, Any]  # "parameter" and its name, or "time", "speed" or "heat" and a number
Draw = Mapping[Key, int]
MOST = 8  # kicks of one kind; a larger model uses them again


class Draws:
    """The draws of one system. `least` holds the lower end of each key; the upper one is 100."""

    def __init__(self, system: System, spread: Any, ranges: Mapping[str, Any] | None) -> None:
        self.system, self.spread, self.ranges = system, number(spread, "1", "spread"), {}
        if self.spread < 0:
            raise ModelError(f"spread is {spread!r}; give a share of 0 or more, such as 0.2.")
        for name, pair in (ranges or {}).items():
            name = getattr(name, "name", name)
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise ModelError(f"The range of {name!r} is {pair!r}; give a pair (low, high).")
            for end in pair:
                parameter_values(system, {name: end})
            self.ranges[name] = sorted(to_si(end, system.unit(name)) for end in pair)
        stores = {f"{part.name}.{term.name}" for part, term in terms_of(system, terms.Store)}
        self._stores: dict[str, list[int]] = {}  # the places of each component's temperatures
        for i, slot in enumerate(system.explicit.states, 1):
            if slot.name in stores:
                self._stores.setdefault(slot.owner, []).append(i)
        counts = {"speed": len(system.explicit.dae.speeds), "heat": len(self._stores)}
        self.least: dict[Key, int] = {("time", 0): 0}
        self.least |= {(kind, i): -100 for kind, n in counts.items() for i in range(min(n, MOST))}
        self.least |= {("parameter", n): -100 * (n not in self.ranges) for n in system.parameters}
        self._run = lru_cache(64)(self._run_with)  # the same come up again in shrinking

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

    def state(self, draw: Draw, span: float) -> State | None:
        """The state of a draw, from a run of the length `span`; None if there is no such state."""
        run = self._run(span, *self.values(draw).items()) if self.starts(draw) else None
        if run is None:
            return None
        x = run.at(draw.get(("time", 0), 0) / 100 * run.t[-1])._x
        for kind, kick in (("speed", self._push), ("heat", self._warm)):
            shares = [draw.get(key, 0) / 100 for key in self.least if key[0] == kind]
            if any(shares) and self.spread:
                kick(x, run, shares)
        if not np.isfinite(x).all():
            return None
        try:
            return simulate(self.system, x[0], initial=state_at(self.system, x)).at(x[0])
        except SolverError:
            return None

    def _run_with(self, span: float, *values: tuple[str, float]) -> Result | None:
        try:
            return simulate(self.system, span, parameters=dict(values))
        except SolverError as error:
            if error.partial is None or not error.t:
                return None
            return simulate(self.system, error.t / 2, parameters=dict(values))

    def _push(self, x: Any, run: Result, shares: list[float]) -> None:
        """Change the speeds, in the directions that joints, drives and stops allow."""
        e = self.system.explicit
        gaps = e.evaluate([row.position for row in e.dae.constraints], x)
        held = [
            row.velocity
            for row, gap in zip(e.dae.constraints, gaps, strict=True)
            if row.kind < CONTACT or (row.kind == CONTACT and gap < 1e-9)
        ]
        speeds = geometry.places(e, "v")
        sizes = np.abs(run._samples[:, speeds]).max(axis=0)
        sizes = sizes if sizes.any() else np.ones_like(sizes)
        kick, rows = np.resize(shares, len(sizes)), geometry.in_speeds(e, held, x)[0] * sizes
        kick -= np.linalg.lstsq(rows, rows @ kick, rcond=1e-7)[0]
        x[speeds] += self.spread * sizes * kick

    def _warm(self, x: Any, run: Result, shares: list[float]) -> None:
        """Move each component's temperatures together, so that any of them may be the hottest."""
        ports = (part.port for part in self.system.dae.declaration.parts)
        seen = [run[port.T] for port in ports if isinstance(port, Thermal)]
        seen += [run._samples[:, places] for places in self._stores.values()]
        low, high = min(map(np.min, seen)), max(map(np.max, seen))
        beyond = self.spread * max(high - low, 0.05 * high)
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
