"""Hypothesis strategies for the parameters and the states of a given model."""

from hypothesis import strategies as st

from physfw.model.model import Model
from physfw.model.types import Value
from physfw.simulation.compiling import compiled
from physfw.simulation.samples import State
from physfw.simulation.simulate import duration as seconds
from physfw.simulation.system import System
from physfw.testing.checks import horizon
from physfw.testing.draws import Draw, Draws, Key, Ranges


def parameters(
    model: Model | System, spread: float = 0.2, ranges: Ranges | None = None
) -> st.SearchStrategy[dict[str, float]]:
    """A Hypothesis strategy of values for some parameters, with which the model can start.

    Parameters
    ----------
    model : Model or System
    spread : float
        The share by which parameters vary about their declared values. They shrink towards being
        left out.
    ranges : dict, optional
        (low, high) for parameters that are always drawn from that range instead. They shrink
        towards its lower end.

    Examples
    --------
    >>> import physfw as pf
    >>> from hypothesis import given, settings
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> spring = m.add(pf.Spring("spring", m.parameter("k", 30)), m.add(pf.Mass("mass", 1, v0=1)))
    >>> @settings(max_examples=3, deadline=None)
    ... @given(testing.parameters(m))
    ... def test_travel(values):
    ...     assert pf.simulate(m, parameters=values).max("mass.x") < 0.3
    >>> test_travel()
    """
    draws = Draws(compiled(model), spread, ranges)
    return _drawn(draws, []).map(draws.values)


def states(
    model: Model | System,
    spread: float = 0.2,
    ranges: Ranges | None = None,
    duration: Value | None = None,
) -> st.SearchStrategy[State]:
    """A Hypothesis strategy of states that meet every constraint, to start runs from.

    One is taken from a run with drawn `parameters`. Its speeds are then changed, in directions
    that joints, drives and stops allow. Its temperatures are drawn from a little more than the
    range of all in that run.

    Parameters
    ----------
    model : Model or System
    spread, ranges
        As for `parameters`. Speeds change by up to the share `spread` of the largest in the run.
    duration : s, optional
        The length of that run, by default about 100 steps.

    Examples
    --------
    >>> import physfw as pf
    >>> from hypothesis import given, settings
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> wall = m.add(pf.Stop("wall", upper=0.5), m.add(pf.Mass("cart", 1, v0=1)))
    >>> @settings(max_examples=3, deadline=None)
    ... @given(testing.states(m))
    ... def test_the_wall_holds(state):
    ...     assert pf.simulate(m, state.t + 1, initial=state).max("cart.x") < 0.501
    >>> test_the_wall_holds()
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
