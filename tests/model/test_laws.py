"""A law given as a Python function runs as it was written, or is refused."""

import datetime
import functools
import inspect
import itertools
import math
import pydoc
import random
import time
import types
import warnings

import numpy as np
import pytest
import sympy
from pytest import approx

import physfw as pf

CALLS = 0


def counts_in_a_global(t):
    global CALLS
    CALLS += 1
    return t if CALLS < 1000 else 0


def records():
    log = []

    def law(t):
        log.append(t)
        return sympy.sin(t)

    return law


def remembers_its_start():
    memory = {}
    return lambda t: t - memory.setdefault("start", t)


class Counter:
    calls = 0

    def law(self, t):
        self.calls += 1
        return t


def falls_back(t):
    try:
        return math.sin(t)
    except TypeError:
        return 0.0


def forgets_to_return(t):
    sympy.sin(t)


def yields(t):
    yield t


def closed_over(value, use):
    return lambda t: use(value) * t


MEMORY, BRANCH = "pf.Table", "Piecewise"
REFUSED = {
    "numpy's generator": (closed_over(np.random.default_rng(1), lambda g: g.normal()), MEMORY),
    "a rare draw": (lambda t: t * (random.random() < 1e-9), "random generator"),
    "a rare draw of numpy's": (lambda t: t * int(np.random.rand() < 1e-9), "random generator"),
    "a generator of its own": (lambda t: np.random.default_rng().normal(), MEMORY),
    "a generator as a default": (lambda t, g=random.Random(): g.gauss(), MEMORY),  # noqa: B008
    "the clock": (lambda t: int(time.time() > 0) * t, "clock"),
    "the calendar": (lambda t: datetime.datetime.now().year, "clock"),
    "an iterator": (closed_over(itertools.cycle([1] * 9 + [0]), next), "iterator"),
    "a global counter": (counts_in_a_global, "memory"),
    "a counter in an object": (closed_over(Counter(), lambda c: c.law(1)), "memory"),
    "a log": (records(), "m.output"),
    "a first value": (remembers_its_start(), "memory"),
    "a method": (Counter().law, "plain function"),
    "a built-in function": (time.time, "plain function"),
    "a generator function": (yields, "plain function"),
    "a generator object": ((x for x in range(3)), "plain function"),
    "an inequality": (lambda t: 1 if t > 1 else 0, BRANCH),
    "max": (lambda t: max(t, 1), BRANCH),
    "an equality": (lambda t: 1 if t == 0 else sympy.sin(t), BRANCH),
    "an equality as a factor": (lambda t: 5 * (t == 2.5), BRANCH),
    "the truth of a difference": (lambda t: 1 if t - 2 else 0, BRANCH),
    "a test of type": (lambda t: t if isinstance(t, float) else 0, BRANCH),
    "an exception": (falls_back, BRANCH),
    "interpolation": (lambda t: np.interp(t, [0, 1], [0, 1]), "pf.Table"),
    "an index": (lambda t: [1, 2, 3][int(t)], "pf.Table"),
    "no return": (forgets_to_return, "None"),
}
PLACES = {
    "field": lambda m, law: m.add(pf.Force("it", law), m["cart"]),
    "entry": lambda m, law: m.add(pf.Force("it", (law, 0)), m["ball"]),
    "condition": lambda m, law: m.add(pf.Latch("it", on=law, off=False)),
    "output": lambda m, law: m.output("it", law),
    "integral": lambda m, law: m.integral("it", law),
}


@pytest.fixture
def m():
    m = pf.Model("m")
    m.add(pf.Mass("cart", 1))
    m.add(pf.Particle("ball", 1, (0, 0)))
    return m


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("case", REFUSED)
def test_a_function_that_its_expression_does_not_stand_for(m, case, place):
    law, remedy = REFUSED[case]
    with pytest.raises(pf.ModelError, match=f"'it'.*{remedy}"):
        PLACES[place](m, law)
        m.declaration()


def test_the_truth_of_a_variable_is_refused(m):
    m.add(pf.Force("it", lambda v: 1 if v else 0), m["cart"])
    with pytest.raises(pf.ModelError, match=r"'it\.v' is a symbol.*Piecewise"):
        m.compile()


@functools.cache
def cached(t):
    return 2 * t


def seeded(t):
    return t * (2 + 0 * np.random.default_rng(0).normal())


def memoized(t, known={}):  # noqa: B006
    if t not in known:
        known[t] = 2 * t
    return known[t]


SETTINGS = types.SimpleNamespace(time=2.0, ramp=True, generator=random.Random())
ACCEPTED = {
    "a constant": lambda t: 1,
    "a cache": lambda t: cached(t),
    "a cache of its own": memoized,
    "a seeded generator": seeded,
    "a branch on a setting": lambda t: SETTINGS.time * t if SETTINGS.ramp else 0,
    "a default": lambda t, slope=sympy.S(2): slope * t,  # noqa: B008
    "a derivative": lambda t: sympy.diff(t**2 if SETTINGS.ramp else t, pf.t),
    "cases": lambda t: sympy.Piecewise((4 * t, t < 0.5), (1, True)),
    "a table": lambda t: pf.Table([0, 1], [0, 2])(t) if SETTINGS.ramp else 0,
    "a rate": lambda t: pf.rate(t**2) if SETTINGS.ramp else 0,
}


@pytest.mark.parametrize("case", ACCEPTED)
def test_a_pure_function_is_accepted(m, case):
    m.add(pf.Force("push", (ACCEPTED[case], 0)), m["ball"])
    assert pf.simulate(m, 1)["ball.vx"][-1] == approx(1)


def test_every_component_shows_its_arguments():
    kinds = [k for k in map(pf.__getattribute__, pf.__all__) if isinstance(k, type(pf.Component))]
    assert len(kinds) > 30
    for kind in kinds:
        names = list(inspect.signature(kind).parameters)
        assert names[0] == "name"
        assert not {"args", "fields", "model", "map", "rounding", "coils"} & {*names}
    assert "Spring(name, k, free_length=0)" in pydoc.plain(pydoc.render_doc(pf.Spring))


@pytest.mark.parametrize("node", [pf.Mass, pf.Inertia])
def test_a_varying_inertia_keeps_its_momentum_and_warns_once(node):
    m = pf.Model("m")
    m.add(node("hopper", 1 + pf.t, 0, 6))
    with pytest.warns(UserWarning, match=r"'hopper'.*varies.*d\(. \w+\)/dt") as told:
        runs = [pf.simulate(m, end) for end in (1, 2)]
    assert len(told) == 1
    assert [run[run.system.states[1]][-1] for run in runs] == approx([3, 2])


def test_a_mass_that_parameters_give_does_not_warn(m):
    m.add(pf.Mass("load", m.output("total", 2 * m.parameter("part", 1.0))))
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        m.compile()
    assert not told
