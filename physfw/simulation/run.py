"""One run: it calls the loop, watches its pace, and gathers the output."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import attrs
import numpy as np

from physfw import memory
from physfw.arrays import FloatArray
from physfw.assembly.calls import refuse_calls
from physfw.errors import JumpError, SolverError
from physfw.runtime import constants
from physfw.runtime.constants import FAILED, LEAST_SAMPLES
from physfw.runtime.structures import pointer
from physfw.simulation import diagnostics
from physfw.simulation.calls import Caller, planned_calls
from physfw.simulation.external import Lsoda
from physfw.simulation.record import Event, Record, named_events
from physfw.simulation.system import System
from physfw.simulation.workspace import LOGGED_EVENTS, Settings, Workspace, pooled_workspace

if TYPE_CHECKING:
    from physfw.simulation.result import Result

METHODS = ("auto", "native", "stiff", "reference")
SAMPLES_OF_A_STEP = LEAST_SAMPLES + 20  # at most: it may span the whole run, and end in an event
# The samples' final size is predicted once they fill so many bytes, provided that their second
# half has taken at most this many times as long as their first.
PREDICTED_FROM, STEADY = 30e6, 1.2

# A run is given up if it would never end: if, over so many events or steps, time advances by less
# than a share of the run. A burst of events gets the smaller share, as it may be a Zeno sequence.
BURST_EVENTS, CHATTER_EVENTS, CRAWL_STEPS = 500, 20_000, 50_000
CHATTER_SHARE, CRAWL_SHARE = 1e-6, 1e-7
YOUNG = 1e-3  # in this first share of a run, a crawl is measured against the time so far instead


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


class Integration:
    """A run in progress, from the inputs `x`. It samples at `times`, or else along every step.

    Each method takes the workspace with which it has begun.

    Attributes
    ----------
    samples : (times, sample) the leading inputs at each time; `rest` holds the others
    first : the sample at the start, before any impact
    t, steps, events, method : how far it has come, and how. See `report`
    problem : why it has failed, or ""
    infinite_loss : the source of impulses whose loss the ledger cannot hold, or -1
    """

    fewer_samples = "Give t_eval (--samples on the command line), to keep only the times you need."
    most_steps = np.inf

    def __init__(
        self,
        workspace: Workspace,
        x: FloatArray,
        t_end: float,
        times: FloatArray | None,
        settings: Settings,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.settings, self.progress, self.thinned = settings, progress, times is not None
        self.events: list[Event] = []
        self.method = settings.method.replace("auto", "native")
        self.problem, self.stopped = "", False
        self._given, self._start, self._span = x, x.item(0), t_end - x.item(0)
        self._legs, self._leg_length = bytearray(), workspace.n.sample + workspace.n.parameters
        self._paces: list[_Pace] = []
        self._stepper: Lsoda | None = None
        self.caller: Caller | None = None
        self._cause: BaseException | None = None  # of the problem
        workspace.prepare_steps()
        workspace.load(x, t_end, settings)
        self.rest = workspace.x[workspace.n.sample :].copy()
        self._prepare_samples(workspace, times)

    def begin(self, workspace: Workspace, fresh: bool = True, stop_latch: int = -1) -> None:
        """A `fresh` run finds its own modes and contacts, and calls the model's Python functions.

        Any other repeats a stretch of a run, with the modes and contacts that are among the inputs.
        """
        workspace.control.stop_latch = stop_latch
        if workspace.n.resets:
            self.caller = Caller(workspace) if fresh and planned_calls(workspace.explicit) else None
            workspace.state.resets.calls = self.caller.address if self.caller else 0
        self._note(workspace, workspace.execute(constants.START if fresh else constants.RESUME))
        self.first = workspace.first.copy()
        self._begin_leg(workspace)
        if self.method == "reference":
            self._stepper = Lsoda(workspace)
        elif self.method == "stiff":
            workspace.prepare_implicit()
            workspace.stiffness.implicit, workspace.stiffness.credit = True, np.inf

    def extend(self, workspace: Workspace, t_end: float) -> None:
        """Go on to a later end."""
        workspace.control.t_end, self._span = t_end, t_end - self._start
        workspace.samples.spacing = self._span / LEAST_SAMPLES
        if self._stepper:  # unlike the loop, it takes a step without asking if there is room
            self._stepper.running = False
            self._collect_events(workspace)
            self.problem = self._grow_samples(workspace)
        self._integrate(workspace)

    def change(self, workspace: Workspace) -> None:
        """Go on with the parameters that are now in the workspace."""
        if workspace.log.count > LOGGED_EVENTS:
            self._collect_events(workspace)
        self._note(workspace, workspace.execute(constants.CHANGE))
        workspace.log.instants -= 1  # any number of these is no chatter
        if not self.problem:
            self._begin_leg(workspace)

    def report(self, workspace: Workspace) -> None:
        """Bring the attributes up to date."""
        self._collect_events(workspace)
        self.t, self.steps = workspace.step.t, workspace.control.steps
        self.infinite_loss = workspace.sources.infinite_loss
        self.samples = self._buffer[: workspace.samples.count]
        if not self.thinned:
            self.samples = self.samples.copy()

    def record(self) -> Record:
        """What the last report has found."""
        samples, first, rest = self.samples, self.first, self.rest
        legs, kept = np.frombuffer(self._legs[:]).reshape(-1, self._leg_length), len(first)
        if len(legs) > 1 and (legs[1:, kept:] != legs[0, kept:]).any():
            leg = np.searchsorted(legs[:, 0], samples[:, 0], side="right") - 1
            samples = np.hstack([samples, legs[leg, kept:]])
            first, rest = np.split(np.concatenate([first, rest]), [self._leg_length])
        return Record(
            samples,
            legs[:, : len(first)],
            first,
            rest,
            self._given,
            self.events.copy(),
            self.settings,
            self.method,
            self.steps,
            self.t,
            self.thinned,
            self.stopped,
        )

    def failure(self, partial: "Result | None" = None) -> SolverError:
        """The error that tells of its problem."""
        jumps = self._status in (constants.JUMPED, constants.IMPULSIVE)
        kind = JumpError if jumps else SolverError
        error = kind(f"At t = {self.t:.9g} s: {self.problem}", partial, self.t)
        error.__cause__ = self._cause
        return error

    def _prepare_samples(self, workspace: Workspace, times: FloatArray | None) -> None:
        samples, length = workspace.samples, workspace.n.sample
        count = 3 * LEAST_SAMPLES if times is None else len(times)
        memory.afford(count, 8 * length, "samples of this model in t_eval")
        if times is None:
            self._buffer = np.empty((count, length))
            samples.values, samples.automatic = pointer(self._buffer), True
            samples.wanted, samples.room = 0, count - SAMPLES_OF_A_STEP
            samples.spacing = self._span / LEAST_SAMPLES or 1.0
        else:
            self._buffer = workspace.sample_at(times)

    def _begin_leg(self, workspace: Workspace) -> None:
        workspace.x[0] = workspace.step.t  # the time of a sample may differ by rounding
        self._legs += workspace.x[: self._leg_length].tobytes()
        if self.caller:
            self.caller.called = False

    def _note(self, workspace: Workspace, status: int) -> None:
        self._status = status
        if self.caller and self.caller.problem:
            self.problem, self._cause = self.caller.problem, self.caller.cause
            if not isinstance(self._cause, Exception | None):
                raise self._cause
        elif status >= FAILED:
            self.problem = diagnostics.explain(workspace, status)
        elif status == constants.STIFF:
            workspace.prepare_implicit()
            self.method = "stiff"

    def _integrate(self, workspace: Workspace) -> None:
        step, control = workspace.step, workspace.control
        while step.t < control.t_end and not self.problem:
            stepper = self._stepper
            status = stepper.advance() if stepper else workspace.execute(constants.ADVANCE)
            self._note(workspace, status)
            if self.problem:
                break
            if self.caller and self.caller.called:
                self._begin_leg(workspace)
            if status != constants.FINISHED:
                self._collect_events(workspace)
                if self.progress:
                    self.progress(step.t)
                self.problem = self._grow_samples(workspace) or self._check_pace(workspace)

    def _grow_samples(self, workspace: Workspace) -> str:
        """Make room for more samples if it is needed. Returns the problem, if they cannot fit."""
        samples, size, limit = workspace.samples, self._buffer.nbytes, memory.limit
        if samples.count <= samples.room:
            return ""
        passed = workspace.step.t - self._start
        half = self._buffer[samples.count // 2, 0] - self._start
        steady = size > PREDICTED_FROM and passed < (1 + STEADY) * half
        steady &= workspace.control.stop_latch < 0  # or it may end at any time
        if 3 * size > limit() or (steady and size * self._span > passed * limit()):
            return f"At this pace the samples will not fit: {memory.stated()}. {self.fewer_samples}"
        self._buffer = np.concatenate([self._buffer, np.empty_like(self._buffer)])
        samples.values, samples.room = pointer(self._buffer), len(self._buffer) - SAMPLES_OF_A_STEP
        return ""

    def _check_pace(self, workspace: Workspace) -> str:
        """The problem, if at this pace the run would never end."""
        t, windows = workspace.step.t, (BURST_EVENTS, CHATTER_EVENTS, CRAWL_STEPS)
        self._paces = self._paces or [_Pace(window, self._start) for window in windows]
        crawl = CRAWL_SHARE * min(
            self._span, CHATTER_SHARE * self._span + (t - self._start) / YOUNG
        )
        burst, chatter = (pace.advance(workspace.log.instants, t) for pace in self._paces[:2])
        if burst < crawl or chatter < CHATTER_SHARE * self._span:
            return diagnostics.explain_chatter(workspace)
        if self._paces[2].advance(workspace.control.steps, t) < crawl:
            return diagnostics.explain(workspace, constants.STALLED)
        return "It takes too many steps." if workspace.control.steps > self.most_steps else ""

    def _collect_events(self, workspace: Workspace) -> None:
        if workspace.log.count:
            self.events += named_events(workspace.explicit, *workspace.take_events())


class Run(Integration):
    """A whole run, to `t_end` or until the mode numbered `stop_latch` turns on.

    Each row of `seeds`, of shape (count, inputs), is a direction in which it is differentiated,
    and `sensitivities`, of shape (times, count, states), then holds the states' derivatives.
    `spacing` is the longest time between the samples along the steps. The run fails at its first
    pause after `most_steps`.
    """

    def __init__(
        self,
        system: System,
        x: FloatArray,
        t_end: float,
        times: FloatArray | None,
        settings: Settings,
        fresh: bool = True,
        progress: Callable[[float], None] | None = None,
        seeds: FloatArray | None = None,
        stop_latch: int = -1,
        spacing: float = 0.0,
        most_steps: float = np.inf,
    ) -> None:
        self.most_steps = most_steps
        count = 0 if seeds is None else len(seeds)
        if seeds is not None:
            refuse_calls(system.dae)
        with pooled_workspace(system, settings.method == "reference", count) as workspace:
            super().__init__(workspace, x, t_end, times, settings, progress)
            if spacing:
                workspace.samples.spacing = spacing
            if seeds is not None:
                self._seed(workspace, seeds)
            self.begin(workspace, fresh, stop_latch)
            self._integrate(workspace)
            self.report(workspace)
            if stop_latch >= 0 and not self.problem:
                self._note_stop(workspace, stop_latch)
        # These hold the workspace, which is now another's.
        self._stepper = self.caller = None

    def _seed(self, workspace: Workspace, seeds: FloatArray) -> None:
        slices, n = workspace.explicit.slices, workspace.n
        workspace.y[n.states :] = seeds[:, slices["y"]].ravel()
        workspace.arrays[workspace.state.sensitivities.seeds][:] = seeds[:, slices["p"]].ravel()
        self.sensitivities = np.empty((len(self._buffer), len(seeds), n.states))
        workspace.samples.sensitivities = pointer(self.sensitivities)

    def _note_stop(self, workspace: Workspace, latch: int) -> None:
        """If the run has been stopped, its last sample is at that time."""
        self.stopped = bool(workspace.x[workspace.explicit.slices["modes"]][latch])
        if self.stopped and not (len(self.samples) and self.samples[-1, 0] == self.t):
            self.samples = np.vstack([self.samples, workspace.x[: workspace.n.sample]])
