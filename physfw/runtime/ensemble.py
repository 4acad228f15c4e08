"""The loop's entry, which can also take many runs in one call.

Python would take longer to begin a short run than the loop takes to end it, and would hold the GIL
meanwhile. Each run is the driver's, by the same commands as a single one.
"""

from physfw.runtime import driver
from physfw.runtime.constants import ADVANCE, FAILED, FINISHED, MEMBERS, START
from physfw.runtime.intrinsics import at, compiled, copy
from physfw.runtime.state import RunState


@compiled
def _keep_output(state: RunState) -> None:
    """Add the samples and the events of the run that has just ended to those of the members."""
    members, log, length = state.members, state.log, state.samples.wanted * state.n.sample
    copy(state.samples.values, at(members.samples, members.done * length), length)
    for k in range(log.count):
        row = at(members.log, 4 * (members.logged + k))
        row[0], row[1], row[2], row[3] = members.done, log.time[k], log.kind[k], log.index[k]
    members.logged += log.count
    members.done += 1


@compiled
def _run_members(state: RunState) -> int:
    """Run the members in turn, until all are done or the budget or the room for events is used up.

    The status is then FINISHED. Any other is that of the member in hand, which has failed or needs
    Python to go on.
    """
    members, control, n, work = state.members, state.control, state.n, 0
    members.logged = 0
    while members.done < members.count and work < control.budget and members.logged <= n.events:
        copy(at(members.inputs, members.done * n.inputs), state.inputs.x, n.inputs)
        h = min(control.h, members.first_step)
        state.stiffness.prepared = state.stiffness.implicit = members.implicit
        status = driver.execute(state, START)
        if status < FAILED:
            control.h = h
            status = driver.execute(state, ADVANCE)
        if status != FINISHED:
            return status
        _keep_output(state)
        work += 1 + control.work
    return FINISHED


@compiled
def execute(state: RunState, command: int) -> int:
    """Run the command MEMBERS or one of `driver.execute`, and return a status."""
    return _run_members(state) if command == MEMBERS else driver.execute(state, command)
