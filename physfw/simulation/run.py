"""One run: it calls the loop, changes method if the model is stiff, and gathers the output."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import attrs
import numpy as np

from physfw import memory
from physfw.arrays import FloatArray
from physfw.assembly.dae import ScalarConstraint
from physfw.assembly.impacts import ImpulseSource
from physfw.errors import JumpError, SolverError
from physfw.runtime import constants
from physfw.runtime.constants import FAILED, LEAST_SAMPLES
from physfw.runtime.structures import pointer
from physfw.simulation import diagnostics
from physfw.simulation.external import ExternalStepper, Lsoda, stiff_stepper
from physfw.simulation.system import System
from physfw.simulation.workspace import Settings, Workspace, pooled_workspace

if TYPE_CHECKING:
    from physfw.simulation.result import Result

METHODS = ("auto", "native", "stiff", "reference")
SAMPLES_OF_A_STEP = LEAST_SAMPLES + 20  # at most: it may span the whole run, and end in an event
# The samples' final size is predicted once they fill so many bytes, provided that their second
# half has taken at most this many times as long as their first.
PREDICTED_FROM, STEADY = 30e6, 1.2

# With the method "auto" the implicit method is on trial. A step of it costs as much as this many
# operations of a kernel, in Python, and it is judged after each stretch of so many steps.
IMPLICIT_STEP_COST, TRIAL_STEPS = 2e4, 500
RETRIAL_SCORE = 4000  # after a failed trial the next needs more evidence: 2000 stiff steps, then 5x

# A run is given up if it would never end: if, over so many events or steps, time advances by less
# than a share of the run. A burst of events gets the smaller share, as it may be a Zeno sequence.
BURST_EVENTS, CHATTER_EVENTS, CRAWL_STEPS = 500, 20_000, 50_000
CHATTER_SHARE, CRAWL_SHARE = 1e-6, 1e-7
YOUNG = 1e-3  # in this first share of a run, a crawl is measured against the time so far instead


class Event(NamedTuple):
    """Something that happened at the time `t`.

    `kind` is "impact", "rest" or "release" for a contact, "stick" or "slip" for friction, "on" or
    "off" for a latch, "rising" or "falling" for a crossing, and "switch" for a branch of a law.
    Whatever else makes a speed or a junction jump has an "impact" too.
    """

    t: float
    component: str
    kind: str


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
    """Integrates from the inputs `x` to `t_end`, and samples at `times` or else along every step.

    A `fresh` run finds its own modes and contacts; any other goes on with those in `x`. Each row
    of `seeds`, of shape (count, inputs), is a direction in which the run is differentiated.

    Attributes
    ----------
    samples : (times, sample) the leading inputs at each time; `rest` holds the others
    first : the sample at the start, before any impact
    sensitivities : (times, count, states) the derivatives of the states, if there are `seeds`
    t, steps, events, method : how far it has come, and how
    problem : why it has failed, or ""
    infinite_loss : the source of impulses whose loss the ledger cannot hold, or -1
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
    ) -> None:
        self.settings, self.progress, self.thinned = settings, progress, times is not None
        self.events: list[Event] = []
        self.problem, self.method = "", settings.method.replace("auto", "native")
        self._paces: list[_Pace] = []
        self._start, self._span = x.item(0), t_end - x.item(0)
        count = 0 if seeds is None else len(seeds)
        with pooled_workspace(system, self.method == "reference", count) as workspace:
            workspace.load(x, t_end, settings)
            self.rest = workspace.x[workspace.n.sample :].copy()
            self._prepare_samples(workspace, times)
            if seeds is not None:
                self._seed(workspace, seeds)
            status = workspace.execute(constants.START if fresh else constants.RESUME)
            self.first = workspace.first.copy()
            if status < FAILED:
                status = self._integrate(workspace)
            self._collect_events(workspace)
            self.t, self.steps = workspace.step.t, workspace.control.steps
            self._status, self.infinite_loss = status, workspace.sources.infinite_loss
            if status >= FAILED:
                self.problem = diagnostics.explain(workspace, status)
            self.samples = self._buffer[: workspace.samples.count]
        if times is None:
            self.samples = self.samples.copy()

    def failure(self, partial: "Result | None" = None) -> SolverError:
        """The error that tells of its problem."""
        jumps = self._status in (constants.JUMPED, constants.IMPULSIVE)
        return (JumpError if jumps else SolverError)(
            f"At t = {self.t:.9g} s: {self.problem}", partial, self.t
        )

    def _prepare_samples(self, workspace: Workspace, times: FloatArray | None) -> None:
        samples, length = workspace.samples, workspace.n.sample
        count = 3 * LEAST_SAMPLES if times is None else len(times)
        memory.afford(count, 8 * length, "samples of this model in t_eval")
        self._buffer = np.empty((count, length))
        samples.values, samples.automatic = pointer(self._buffer), times is None
        if times is None:
            samples.wanted, samples.room = 0, count - SAMPLES_OF_A_STEP
            samples.spacing = self._span / LEAST_SAMPLES or 1.0
        else:
            self._times = np.array(times, float)
            samples.times, samples.wanted, samples.room = pointer(self._times), count, count

    def _seed(self, workspace: Workspace, seeds: FloatArray) -> None:
        slices, n = workspace.explicit.slices, workspace.n
        workspace.y[n.states :] = seeds[:, slices["y"]].ravel()
        workspace.arrays[workspace.state.sensitivities.seeds][:] = seeds[:, slices["p"]].ravel()
        self.sensitivities = np.empty((len(self._buffer), len(seeds), n.states))
        workspace.samples.sensitivities = pointer(self.sensitivities)

    def _integrate(self, workspace: Workspace) -> int:
        step, control, stiffness = workspace.step, workspace.control, workspace.stiffness
        external: ExternalStepper | None = None
        if self.method != "native":
            external = (Lsoda if self.method == "reference" else stiff_stepper)(workspace)
        stepper, trial, explicit_step = external, None, 0.0
        while step.t < control.t_end:
            status = stepper.advance() if stepper else workspace.execute(constants.ADVANCE)
            if status >= FAILED:
                return status
            if status == constants.STIFF:
                stepper = external = external or stiff_stepper(workspace)
                self.method, external.running = "stiff", False
                trial, explicit_step = _Pace(TRIAL_STEPS, step.t, control.steps), control.h
            elif stepper and trial:
                break_even = explicit_step * (1 + IMPLICIT_STEP_COST / workspace.explicit.cost)
                if trial.advance(control.steps, step.t) < TRIAL_STEPS * break_even:
                    stepper, control.h = None, explicit_step
                    stiffness.score, stiffness.limit = 0, 4 * stiffness.limit + RETRIAL_SCORE
            if status != constants.FINISHED:
                self._collect_events(workspace)
                if self.progress:
                    self.progress(step.t)
                self.problem = self._grow_samples(workspace) or self._check_pace(workspace)
                if self.problem:
                    break
        return constants.FINISHED

    def _grow_samples(self, workspace: Workspace) -> str:
        """Make room for more samples if it is needed. Returns the problem, if they cannot fit."""
        samples, size, limit = workspace.samples, self._buffer.nbytes, memory.limit
        if samples.count <= samples.room:
            return ""
        passed = workspace.step.t - self._start
        half = self._buffer[samples.count // 2, 0] - self._start
        steady = size > PREDICTED_FROM and passed < (1 + STEADY) * half
        if 3 * size > limit() or (steady and size * self._span > passed * limit()):
            return (
                f"At this pace the samples will not fit: {memory.stated()}. Give t_eval "
                "(--samples on the command line), to keep only the times you need."
            )
        self._buffer = np.concatenate([self._buffer, np.empty_like(self._buffer)])
        samples.values, samples.room = pointer(self._buffer), len(self._buffer) - SAMPLES_OF_A_STEP
        return ""

    def _check_pace(self, workspace: Workspace) -> str:
        """The problem, if at this pace the run would never end."""
        t, windows = workspace.step.t, (BURST_EVENTS, CHATTER_EVENTS, CRAWL_STEPS)
        self._paces = self._paces or [_Pace(window, self._start) for window in windows]
        crawl = CRAWL_SHARE * min(self._span, CHATTER_SHARE * self._span + t / YOUNG)
        burst, chatter = (pace.advance(workspace.log.instants, t) for pace in self._paces[:2])
        if burst < crawl or chatter < CHATTER_SHARE * self._span:
            return diagnostics.explain_chatter(workspace)
        if self._paces[2].advance(workspace.control.steps, t) < crawl:
            return diagnostics.explain(workspace, constants.STALLED)
        return ""

    def _collect_events(self, workspace: Workspace) -> None:
        """Empty the loop's log. Like events of one component at one time count as one."""
        log, dae = workspace.log, workspace.explicit.dae
        if log.count:
            columns = (workspace.arrays[p][: log.count] for p in (log.time, log.kind, log.index))
            modes, names = dae.modes, constants.EVENTS
            others: list[ScalarConstraint | ImpulseSource] = [*dae.constraints]
            others += workspace.explicit.impulse_sources
            self.events += dict.fromkeys(
                Event(t, (modes if kind >= constants.ON else others)[i].owner, names[kind])
                for t, kind, i in zip(*(column.tolist() for column in columns), strict=True)
            )
            log.count = 0
