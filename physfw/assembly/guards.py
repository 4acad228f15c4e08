"""How the integration loop monitors the guards.

Each has a tolerance, a little above its rounding error, and counts as crossed only once it is that
far below zero. So a value that rests at zero makes no events.
"""

from collections.abc import Iterable, Mapping

from attrs import frozen

from physfw.assembly.dae import DAE, Guard
from physfw.ir.autodiff import Derivative
from physfw.ir.graph import Node, Value, call, div, greater, select, total
from physfw.ir.operations import FAR
from physfw.ir.passes import Dependence, Magnitude, Substitution

# A guard is followed along each step, or is linear in time, or changes only at events.
SCANNED, TIMED, FIXED = range(3)
UNTIMED = -FAR  # the due time of the others: it is past, so the loop never takes one for the next

EVENT_TOLERANCE = 1e-3  # of atol, so that locating an event adds little to the error of a step
SUM_ROUNDING = 1e-13  # of a sum's terms: some hundreds of roundings, which a long law gathers
TIME_ROUNDING = 1e-14  # of the time: the few roundings by which a step may miss the time it aims at
REQUIREMENT_SLACK = 1e4  # tolerances, or 10 atol: the solver's own error must not break one
LIGHT_MODEL = 1e-3  # kg; in a model with less inertia, forces are resolved finer in proportion


@frozen(eq=False)
class MonitoredGuard(Guard):
    """A guard in the kernels' inputs, with its `schedule`. A timed one is zero when it is `due`."""

    tolerance: Value = 0.0
    schedule: int = FIXED
    due: Value = UNTIMED


class EventTolerance:
    """Gives the tolerance of a value that decides on events. `resolve` is applied to inertias."""

    def __init__(self, dae: DAE, resolve: Substitution, atol: Value) -> None:
        self._atol, self._magnitude = atol, Magnitude()
        mass = dae.dynamics.mass if dae.constraints else {}
        inertias = dict.fromkeys(resolve(row.get(v, 0.0)) for v, row in mass.items())
        share = total(m for m in inertias if dae.symbols.is_constant([m])) / LIGHT_MODEL
        self._force_scale = select(greater(share, 0.0) * greater(1.0, share), share, 1.0)

    def __call__(self, value: Value, is_force: Value = 0.0) -> Value:
        absolute = EVENT_TOLERANCE * self._atol * select(is_force, self._force_scale, 1.0)
        return absolute + SUM_ROUNDING * self._magnitude(value)


def monitor(
    dae: DAE,
    resolve: Substitution,
    tolerance: EventTolerance,
    continuous: Iterable[Node],
    margins: Mapping[Node, Node],
) -> list[MonitoredGuard]:
    """All guards, sorted by schedule.

    `continuous` are the inputs that move with time. `margins` are those by which the loop widens
    the tolerance of each multiplier, where it has found that less precisely.
    """
    time, found = dae.symbols.time, []
    on_time, on_state = 1, 2
    depends = Dependence({time: on_time} | dict.fromkeys(continuous, on_state))
    slope, at_zero = Derivative({time: 1.0}.get), Substitution({time: 0.0})
    past_margins = Substitution({f: f - 2.0 * margin for f, margin in margins.items()}, once=True)
    for guard in dae.guards:
        value = resolve(guard.value)
        slack = tolerance(value, guard.is_force) * (REQUIREMENT_SLACK if guard.message else 1.0)
        slack += slack * resolve(guard.play)
        if guard.multiplier:
            slack += guard.is_force * margins[guard.multiplier]
        elif guard.message and margins:  # such as a limit that a contact's force keeps positive
            slack += call("abs", resolve(past_margins(guard.value)) - value)
        schedule = SCANNED if depends(value) and not guard.instant else FIXED
        due: Value = UNTIMED
        switches = guard.mode >= 0 and dae.modes[guard.mode].kind != "watch"
        if (
            switches
            and schedule == SCANNED
            and depends(value) == on_time
            and not depends(slope(value))
        ):
            falling = greater(0.0, slope(value))
            schedule, due = TIMED, select(falling, div(-at_zero(value), slope(value)), FAR)
            slack += TIME_ROUNDING * call("abs", slope(value) * time)
        fields = guard.owner, value, guard.mode, guard.increment, guard.message, guard.is_force
        found.append(MonitoredGuard(*fields, tolerance=slack, schedule=schedule, due=due))
    return sorted(found, key=lambda guard: guard.schedule)
