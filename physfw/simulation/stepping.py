"""Stepping a model from outside."""

import math
import warnings
from functools import lru_cache
from typing import NoReturn

import numpy as np

from physfw.errors import ModelError
from physfw.model.model import Model
from physfw.model.types import Name, ParameterValues, Value
from physfw.simulation.changes import Change, ParameterEffects, parameter_effects
from physfw.simulation.compiling import compiled
from physfw.simulation.readers import reader
from physfw.simulation.record import Event
from physfw.simulation.result import Result, from_record
from physfw.simulation.run import Integration
from physfw.simulation.samples import Key, State
from physfw.simulation.simulate import doubts, duration, result_of, settings, starting_inputs
from physfw.simulation.system import System, parameter_index, parameter_values
from physfw.simulation.workspace import pooled_workspace


class _OpenRun(Integration):
    fewer_samples = "Go on with a new pf.Simulation(system, initial=run.state)."


class Simulation:
    """A run that is stepped from outside, as by a test rig or a learning loop.

    Events, contacts, latches and clocks go on across the steps as they do in one run. The run
    starts when it is first read or advanced; until then `set` is the same as `parameters`.

    Parameters
    ----------
    system, parameters, initial, rtol, atol, method, max_step
        As for `simulate`.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> cart = m.add(pf.Mass("cart", "2 kg"))
    >>> _ = m.add(pf.Force("push", m.parameter("u", "0 N")), cart)
    >>> run = pf.Simulation(m)
    >>> while run.t < 5:
    ...     run.set({"u": 50 * (1 - run["cart.x"]) - 20 * run["cart.v"]})
    ...     run.advance("10 ms")
    >>> round(run["cart.x"], 6), run.result().max("push.force")
    (1.0, 50.0)
    """

    def __init__(
        self,
        system: Model | System,
        *,
        parameters: ParameterValues | None = None,
        initial: State | ParameterValues | None = None,
        rtol: float = 1e-9,
        atol: float = 1e-11,
        method: str = "auto",
        max_step: Value | None = None,
    ) -> None:
        self.system = system = compiled(system)
        self._settings = settings(rtol, atol, method, max_step)
        self._initial = dict(initial) if isinstance(initial, dict) else initial
        self._x = starting_inputs(system, parameters, initial)  # until it starts
        self._workspace = pooled_workspace(system, method == "reference")  # and it is not returned
        self._run: Integration | None = None
        self._effects: ParameterEffects = parameter_effects(system.explicit)
        first = system.explicit.slices["p"].start
        self._places: dict[Name, int] = {n: first + i for i, n in enumerate(system.parameters)}
        self._flags = system.explicit.slices["active"]
        self._judged: set[tuple[Key, bytes]] = set()  # a reaction, and the active constraints
        self._rounding = 0.0  # what the time lacks of the exact sum of the steps

    @property
    def t(self) -> float:
        """The time reached."""
        return self._workspace.step.t if self._run else self._x.item(0)

    @property
    def state(self) -> State:
        """All results at the time reached. `simulate` or another `Simulation` can go on from it."""
        run, x = self._sound_run(), self._workspace.x.copy()
        kept = self.system.explicit.slices["p"].stop
        return State(self.system, x[:kept], x[kept:], np.r_[run.first, run.rest][:kept])

    def set(self, values: ParameterValues) -> None:
        """Give some parameters new values, from the time reached on.

        Positions and speeds stay as they are, unless a constraint moves them. The energy that the
        change adds to what is stored counts as supplied. If it is refused, nothing has changed.

        Parameters
        ----------
        values : dict
            The new values, by name.
        """
        if not hasattr(values, "items"):
            raise ModelError(f"set takes values by name, as in {{'u': 2}}, and not {values!r}.")
        x = self._workspace.x if self._run else self._x
        change: Change = {}
        for name, value in values.items():
            place = self._places.get(name)
            if place is None or not isinstance(value, float | int) or not math.isfinite(value):
                place, value = self._converted(name, value)
            if value != x.item(place):
                change[place] = value
        if self._run is None:
            now = {n: float(change.get(i, x[i])) for n, i in self._places.items()}
            self._x = starting_inputs(self.system, now, self._initial)
        elif change:
            self._change(change)

    def advance(self, dt: Value) -> None:
        """Go on for a time.

        Parameters
        ----------
        dt : s
            A number, or a text such as "1 ms".
        """
        if type(dt) is not float or not 0.0 <= dt < math.inf:
            dt = _seconds(dt) if isinstance(dt, str) else duration(dt, "The step")
        run, workspace = self._sound_run(), self._workspace
        t = workspace.step.t
        # The sum is exact, so that any number of steps of 1 ms end on a tick of that period.
        end = math.fsum((t, self._rounding, dt))
        self._rounding = math.fsum((t, self._rounding, dt, -end))
        if end > t:
            run.extend(workspace, end)
            if run.problem:
                self._fail(run)

    def __getitem__(self, name: Key) -> float:
        """A result or an expression at the time reached, in SI."""
        self._sound_run()
        _, compute, places, reads_rates, shared = reader(self.system.explicit, name)
        x = self._workspace.x
        if shared and (case := (name, x[self._flags].tobytes())) not in self._judged:
            self._judged.add(case)
            return float(self.state[name])  # this warns if redundant constraints share it
        if reads_rates:
            return float(self.state[name])
        return float(compute.at(list(map(x.item, places)))[0])

    def result(self) -> Result:
        """The whole run so far, or up to its failure. It does not change as the run goes on."""
        run = self._idle_run()
        run.report(self._workspace)
        record = run.record()
        for text in () if run.problem else doubts(self.system, run, record):
            warnings.warn(text, stacklevel=2)
        return from_record(self.system, record)

    def __repr__(self) -> str:
        return f"<Simulation of {self.system.name!r} at t = {self.t:g} s>"

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A Simulation cannot be copied or pickled. Its state can: go on from that with "
            "pf.Simulation(run.system, initial=run.state)."
        )

    def _start(self) -> Integration:
        self._run = _OpenRun(self._workspace, self._x, self._x.item(0), None, self._settings)
        self._run.begin(self._workspace)
        return self._run

    def _idle_run(self) -> Integration:
        """The run, which is started if need be."""
        run = self._run or self._start()
        if run.caller and run.caller.running:
            raise ModelError("A Callback cannot use its own Simulation; give it inputs instead.")
        return run

    def _sound_run(self) -> Integration:
        """The same. If it has failed, that error is raised again."""
        run = self._idle_run()
        if run.problem:
            self._fail(run)
        return run

    def _fail(self, run: Integration) -> None:
        run.report(self._workspace)
        result_of(self.system, run)

    def _converted(self, name: Name, value: Value) -> tuple[int, float]:
        """The place of a parameter among the inputs, and a checked value for it in SI."""
        i = parameter_index(self.system, name)
        place = self.system.explicit.slices["p"].start + i
        return place, parameter_values(self.system, {name: value}).item(i)

    def _change(self, change: Change) -> None:
        run, workspace = self._sound_run(), self._workspace
        if not self._effects.places.isdisjoint(change):
            released = self._effects.apply(workspace, change)
            if released:
                run.report(workspace)  # so that the events stay in order
                run.events += [Event(run.t, owner, "release") for owner in released]
        for place, value in change.items():
            workspace.x[place] = value
        run.change(workspace)
        if run.problem:
            self._fail(run)


@lru_cache(64)
def _seconds(text: str) -> float:
    return duration(text, "The step")
