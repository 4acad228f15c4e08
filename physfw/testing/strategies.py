"""Hypothesis strategies for the parameters and the states of a given model."""

from hypothesis import strategies as st

from physfw.model.model import Model
from physfw.model.types import Value
from physfw.simulation.compiling import compiled
from physfw.simulation.result import State
from physfw.simulation.simulate import duration as seconds
from physfw.simulation.system import System
from physfw.testing.checks import horizon
from physfw.testing.draws import Draw, Draws, Key, Ranges


def parameters(
    model: Model | System, spread: float = 0.2, ranges: Ranges | None = None
) -> st.SearchStrategy[dict[str, float]]:
    """Values for some of the parameters, with which the model can start.

    Those in `ranges` are always drawn from their pair, and shrink towards its lower end. Others
    are within the share `spread` of their declared values, and shrink towards being left out.
    """
    draws = Draws(compiled(model), spread, ranges)
    return _drawn(draws, []).map(draws.values)


def states(
    model: Model | System,
    spread: float = 0.2,
    ranges: Ranges | None = None,
    duration: Value | None = None,
) -> st.SearchStrategy[State]:
    """States that meet every constraint, for `pf.simulate(..., initial=state)`.

    One is taken from a run with drawn `parameters`, within `duration` or about 100 steps. Its
    speeds are then changed by up to the share `spread` of the largest in that run, in directions
    that joints, drives and stops allow. Its temperatures are drawn from a little more than the
    range of all in that run.
    """
    draws = Draws(compiled(model), spread, ranges)
    span = horizon(draws.system, 100) if duration is None else seconds(duration, "duration")
    drawn = _drawn(draws, [key for key in draws.least if key[0] != "parameter"])
    found = drawn.map(lambda draw: draws.start(draw, span).start)
    return found.flatmap(lambda state: st.nothing() if state is None else st.just(state))


def _drawn(draws: Draws, always: list[Key]) -> st.SearchStrategy[Draw]:
    """A few parameters at a time, since those that fix one geometry cannot all change freely."""
    always = [*always, *(("parameter", name) for name in draws.ranges)]
    free = [key for key in draws.least if key[0] == "parameter" and key not in always]
    some = st.lists(st.sampled_from(free), unique=True) if free else st.just([])

    def shares(keys: list[Key]) -> st.SearchStrategy[Draw]:
        return st.fixed_dictionaries({k: st.integers(draws.least[k], 100) for k in always + keys})

    return some.flatmap(shares).filter(draws.starts)
