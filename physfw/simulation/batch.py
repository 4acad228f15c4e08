"""Many runs of any model, one after another in one workspace.

The loop takes them by itself, without the GIL. Only one that is long, turns out stiff or fails
comes back to Python, which goes on with it as with a single run. So each has a single run's steps.
"""

from typing import NamedTuple

import numpy as np

from physfw.arrays import FloatArray
from physfw.errors import ModelError, described
from physfw.runtime import constants
from physfw.simulation.diagnostics import check_inertia
from physfw.simulation.run import Integration
from physfw.simulation.system import System
from physfw.simulation.workspace import Settings, Workspace, pooled_workspace


class BatchOutput(NamedTuple):
    """What the members of a batch have given.

    Attributes
    ----------
    samples : (members, times, sample)
    log : (events, 4) the member, and the time, kind and index as in the loop's log
    reasons : why some members have failed, by their numbers
    """

    samples: FloatArray
    log: FloatArray
    reasons: dict[int, str]


def run_batch(system: System, times: FloatArray, settings: Settings, xs: FloatArray) -> BatchOutput:
    """A run from each row of inputs. All start at one time, and hold the settings' `atol`."""
    with pooled_workspace(system, settings.method == "reference") as workspace:
        return _Batch(workspace, np.array(xs), times, settings).run(workspace)


class _Batch(Integration):
    """Its attributes are those of the member in hand."""

    def __init__(
        self, workspace: Workspace, xs: FloatArray, times: FloatArray, settings: Settings
    ) -> None:
        super().__init__(workspace, xs[0], times.item(-1), times, settings)
        self._xs, self._members = xs, workspace.state.members
        self._members.implicit = settings.method == "stiff"
        self._logs = [np.empty((0, 4))]

    def run(self, workspace: Workspace) -> BatchOutput:
        members, xs, reasons = self._members, self._xs, {}
        samples, log = workspace.enqueue(xs)
        while members.done < len(xs):
            # Python begins the first, for all that this prepares, and any that it has a part in.
            if not members.done or self.caller or self._stepper:
                workspace.load(xs[members.done], workspace.control.t_end, self.settings)
                self.begin(workspace)
            else:
                status = workspace.execute(constants.MEMBERS)
                self._logs.append(log[: members.logged].copy())
                if status == constants.FINISHED:
                    continue
                self._note(workspace, status)
            self._integrate(workspace)
            self._collect_events(workspace)
            samples[members.done] = self._buffer
            if self.problem:
                reasons[members.done] = self._reason(workspace)
            self.problem, self._paces = "", []
            members.done += 1
        return BatchOutput(samples, np.concatenate(self._logs), reasons)

    def _collect_events(self, workspace: Workspace) -> None:
        """They stay numbers, as naming an event takes about as long as finding it."""
        if count := workspace.log.count:
            member = np.full(count, self._members.done)
            self._logs.append(np.transpose([member, *workspace.take_events()]))

    def _reason(self, workspace: Workspace) -> str:
        self.t = workspace.step.t
        try:
            if self.t == self._start:
                check_inertia(workspace.explicit, self._xs[self._members.done])
        except ModelError as error:
            return described(error)
        return described(self.failure())
