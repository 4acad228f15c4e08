"""One run of a machine: it chooses the stepper, gathers the output and watches for trouble."""

from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from physfw import memory
from physfw.errors import SolverError
from physfw.runtime import layout
from physfw.simulation import diagnostics
from physfw.simulation.external import Cvode, Lsoda, Outside
from physfw.simulation.system import System
from physfw.simulation.workspace import address, borrowed

METHODS = ("auto", "native", "stiff", "reference")
LEAST_SAMPLES = 500
PATIENCE = 40  # twice the steps that must look stiff before the method changes


class Event(NamedTuple):
    """Something that happened at the time `t`.

    `kind` is "impact", "rest" or "release" for a contact, "stick" or "slip" for friction, "on" or
    "off" for a latch, "rising" or "falling" for a crossing, and "switch" for a branch of a law.
    """

    t: float
    component: str
    kind: str


class Settings(NamedTuple):
    """How to integrate."""

    rtol: float = 1e-9
    atol: float = 1e-11
    method: str = "auto"
    max_step: float = np.inf


@attrs.define
class _Pace:
    """Tells how far time has advanced over each `window` of events or of steps."""

    window: int
    t: float
    count: int = 0

    def advance(self, count: int, t: float) -> float:
        """The advance over the window that has just ended, or infinity if none has."""
        if count < self.count + self.window:
            return np.inf
        found, self.t, self.count = t - self.t, t, count
        return found


class Run:
    """Integrates from the inputs `x` to `t_end`, and samples at `times` or else at every step.

    A `fresh` run finds its own modes and contacts; any other goes on with those in `x`. Each row
    of `changes`, a change of the inputs, is carried along, and `columns` holds that of the states
    at each of the `times`. `first` is the sample at the start and `rest` the inputs that do not
    change. If it fails, `problem` says why.
    """

    def __init__(
        self,
        system: System,
        x: Any,
        t_end: float,
        times: Any,
        settings: Settings,
        fresh: bool = True,
        progress: Callable[[float], None] | None = None,
        changes: Any = (),
    ) -> None:
        self.settings, self.progress, self.thinned = settings, progress, times is not None
        self.events: list[Event] = []
        self.problem, self.method = "", settings.method.replace("auto", "native")
        self._paces: list[_Pace] = []
        self._start, self._span = x.item(0), t_end - x.item(0)
        with borrowed(system, self.method == "reference", len(changes)) as machine:
            self.machine, c = machine, machine.c
            self._load(x, t_end, changes)
            status = machine.execute(layout.START if fresh else layout.RESUME)
            self.first = machine.arrays["first"].copy()
            self._make_room(times)
            if fresh and status < layout.STALLED and (c.nrows or c.nmodes or c.nw):
                status = machine.execute(layout.SETTLE)
            if status < layout.STALLED:
                status = self._integrate()
            self._collect()
            self.t, self.steps = c.t, c.steps
            if status >= layout.STALLED:
                self.problem = diagnostics.explain(machine, status)
            self.samples = self._samples[: c.samples]
        del self.machine  # another run may have it now
        if times is None:
            self.samples = self.samples.copy()

    def failure(self, partial: Any = None) -> SolverError:
        """The error that tells of its problem."""
        return SolverError(f"At t = {self.t:.9g} s: {self.problem}", partial, self.t)

    def _load(self, x: Any, t_end: float, changes: Any) -> None:
        machine, settings = self.machine, self.settings
        c, where = machine.c, machine.equations.where
        machine.x[: machine.nx], machine.Y[: machine.ny] = x, x[where["y"]]
        machine.x[where["atol"].start] = c.atol = settings.atol
        self.rest = x[machine.kept :].copy()
        self.rest[where["atol"].start - machine.kept] = settings.atol
        if machine.columns:
            machine.Y[machine.ny :] = changes[:, where["y"]].ravel()
            machine.arrays["seeds"][:] = changes[:, where["p"]].ravel()
        c.t, c.t_end, c.rtol, c.max_step = self._start, t_end, settings.rtol, settings.max_step
        c.spacing, c.sampled = self._span / LEAST_SAMPLES or 1.0, c.first
        c.patience = PATIENCE if settings.method == "auto" else 2**62

    def _make_room(self, times: Any) -> None:
        machine, c = self.machine, self.machine.c
        count = 3 * LEAST_SAMPLES if times is None else len(times)
        memory.afford(count, 8 * machine.kept, "samples of this model in t_eval")
        self._samples = np.empty((count, machine.kept))
        self._samples[0], c.sampled = self.first, address(self._samples)
        if times is None:
            c.room = count - LEAST_SAMPLES - 20
            return
        self._times = np.array(times, float)
        c.times, c.room, c.wanted = address(self._times), count, count
        if machine.columns:
            self.columns = np.empty((count, machine.columns, machine.ny))
            self.columns[0] = machine.Y[machine.ny :].reshape(machine.columns, -1)
            c.carried = address(self.columns)
        c.samples = int(c.samples and self._times.item(0) <= c.t)

    def _integrate(self) -> int:
        machine, c = self.machine, self.machine.c
        outside: Outside | None = None
        if self.method != "native":
            outside = (Lsoda if self.method == "reference" else Cvode)(machine)
        implicit, trial = outside, (0.0, 0, 0.0)
        while c.t < c.t_end:
            status = implicit.advance() if implicit else machine.execute(layout.ADVANCE)
            if status >= layout.STALLED:
                return status
            if status == layout.STIFF:
                implicit = outside = outside or Cvode(machine)
                self.method, outside.running, trial = "stiff", False, (c.t, c.steps, c.h)
            elif implicit and self.settings.method == "auto" and c.steps >= trial[1] + 500:
                # Its steps cost far more than explicit ones, so it must take far fewer.
                if c.t - trial[0] < 500 * trial[2] * (1 + 2e4 / machine.equations.cost):
                    implicit, c.h, c.stiff, c.patience = None, trial[2], 0, 4 * c.patience + 4000
                trial = c.t, c.steps, trial[2]
            if status != layout.FINISHED and not self._attend():
                break
        return layout.FINISHED

    def _attend(self) -> bool:
        """Do what is due between calls of the loop. Whether the run can go on."""
        machine, c = self.machine, self.machine.c
        self._collect()
        if self.progress:
            self.progress(c.t)
        if c.samples > c.room:
            if self._overflows():
                self.problem = (
                    f"At this pace the samples will not fit: {memory.stated()}. Give t_eval, to "
                    "keep only the times you need."
                )
                return False
            self._samples = np.concatenate([self._samples, np.empty_like(self._samples)])
            c.sampled, c.room = address(self._samples), len(self._samples) - LEAST_SAMPLES - 20
        # At such a pace the run would never end.
        crawl = 1e-7 * min(self._span, 1e-6 * self._span + 1e3 * c.t)
        self._paces = self._paces or [_Pace(n, self._start) for n in (500, 20_000, 50_000)]
        flurry, chatter = (pace.advance(c.settles, c.t) for pace in self._paces[:2])
        if flurry < crawl or chatter < 1e-6 * self._span:
            e = machine.equations
            owner = e.guards[c.trigger].owner if c.trigger >= 0 else "a law"
            self.problem = (
                f"{e.label(owner)} chatters: it switches without end. {diagnostics.CHATTER}"
            )
        elif self._paces[2].advance(c.steps, c.t) < crawl:
            self.problem = diagnostics.explain(machine, layout.STALLED)
        return not self.problem

    def _overflows(self) -> bool:
        """Whether the samples cannot grow again, or come so steadily that they never could fit."""
        c, size = self.machine.c, self._samples.nbytes
        passed, half = c.t - self._start, self._samples[c.samples // 2, 0] - self._start
        steady = size > 30e6 and passed < 2.2 * half
        return 3 * size > memory.limit() or (steady and size * self._span > passed * memory.limit())

    def _collect(self) -> None:
        c, arrays, e = self.machine.c, self.machine.arrays, self.machine.equations
        if c.events:
            columns = (
                arrays[f"event_{name}"][: c.events].tolist() for name in ("time", "kind", "index")
            )
            found = (
                Event(t, (e.modes if kind >= layout.ON else e.rows)[i].owner, layout.EVENTS[kind])
                for t, kind, i in zip(*columns, strict=True)
            )
            self.events += dict.fromkeys(found)
            c.events = 0
