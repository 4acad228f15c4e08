"""Runs that end on a condition, and runs that are joined."""

import numpy as np
import pytest
import sympy

import physfw as pf

METHODS = ["auto", "native", "stiff", "reference"]


@pytest.fixture(scope="module")
def spring():
    """x = 2 sin t."""
    m = pf.Model("spring")
    mass = m.add(pf.Mass("mass", 1, v0=2))
    m.add(pf.Spring("spring", m.parameter("k", "1 N/m")), mass)
    m.parameter("limit", "1 m")
    return m


@pytest.fixture(scope="module")
def ball():
    m = pf.Model("ball")
    mass = m.add(pf.Mass("ball", 1, x0=1))
    m.add(pf.Force("weight", -2), mass)
    m.add(pf.Stop("floor", lower=0, restitution=m.parameter("e", 0.5)), mass)
    return m


@pytest.mark.parametrize("method", METHODS)
def test_the_stop_is_located(spring, method):
    result = pf.simulate(spring, 10, stop=spring["mass.x"] >= 1, method=method)
    assert result.stopped and result.events == [] and result.system is spring.compile()
    assert result.t[-1] == pytest.approx(np.pi / 6, abs=1e-8)
    assert 1 <= result["mass.x"][-1] < 1 + 1e-12
    assert abs(result.energy.residual).max() < 1e-7
    assert result.at(0.3)["mass.x"] == pytest.approx(2 * np.sin(0.3), abs=1e-8)


@pytest.mark.parametrize(
    ("condition", "time"),
    [
        (lambda x, v: (x < 1) & (v < 0), 5 * np.pi / 6),
        (lambda x, v: (x < -1) | (v < -1), 2 * np.pi / 3),
        (lambda x, v: (sympy.Abs(x) > 1) & (pf.t > 3), 7 * np.pi / 6),
        (lambda x, v: x >= pf.quantity("100 cm"), np.pi / 6),
        (lambda x, v: pf.t >= pf.quantity("1500 ms"), 1.5),
        (lambda x, v: -v, np.pi / 2),
        (lambda x, v: pf.rate(v) > 1, 7 * np.pi / 6),
        (lambda x, v: x > 2 * np.cos(1e-3), np.pi / 2 - 1e-3),  # it comes back within a step
        (lambda x, v: v > 1, 0),
    ],
)
def test_conditions(spring, condition, time):
    result = pf.simulate(spring, 10, stop=condition(spring["mass.x"], spring["mass.v"]))
    assert result.t[-1] == pytest.approx(time, abs=1e-6)  # the slope is 2e-3 in one of them


def test_a_condition_leaves_the_model_as_it_was(spring):
    size = sympy.Abs(spring["mass.x"])
    before = pf.simulate(spring, 4)
    assert before[size > 1.5][0] == 0
    stopped = pf.simulate(spring, 4, stop=size > 1.5)
    assert stopped.t[-1] == pytest.approx(np.arcsin(0.75), abs=1e-8)
    assert before[size + 1] == pytest.approx(abs(before["mass.x"]) + 1)
    rest = pf.simulate(spring, 4, initial=stopped.at(stopped.t[-1]))
    assert not rest.stopped and rest["mass.x"][-1] == pytest.approx(2 * np.sin(4), abs=1e-8)


def test_given_times_end_with_the_stop_and_a_parameter_moves_it(spring):
    stop, times = spring["mass.x"] >= spring["limit"], np.linspace(0, 1, 11)
    result = pf.simulate(spring, t_eval=times, stop=stop, parameters={"limit": "50 cm"})
    assert result.t == pytest.approx([0, 0.1, 0.2, np.arcsin(0.25)], abs=1e-9)
    assert result.max("mass.x") == pytest.approx(0.5, abs=1e-8)
    never = pf.simulate(spring, t_eval=times, stop=stop, parameters={"limit": 3})
    assert not never.stopped and (never.t == times).all()


def test_a_stop_at_an_event(ball):
    landed = pf.simulate(ball, 10, stop=ball["ball.x"] <= 0)
    assert landed.t[-1] == pytest.approx(1) and [e.kind for e in landed.events] == ["impact"]
    assert pf.simulate(ball, 10, stop=ball["ball.v"] > 0)["ball.v"][-1] == pytest.approx(1)
    rested = pf.simulate(ball, 10, stop=ball["floor.force"] > 1)
    assert rested.t[-1] == rested.events[-1].t == pytest.approx(3, abs=1e-5)


def test_bad_conditions(spring, ball):
    x = spring["mass.x"]
    for stop, message in [
        (x == 1, "always False"),
        ("mass.x > 1", "give a condition"),
        (lambda t: t > 1, "give a condition"),
        (x > pf.quantity("1 kg"), "units"),
        (ball["ball.x"] > 1, "another model"),
        (sympy.Symbol("y") > 1, "no result 'y'"),
    ]:
        with pytest.raises(pf.ModelError, match=message):
            pf.simulate(spring, 1, stop=stop)


@pytest.mark.parametrize("thinned", [False, True])
def test_joined_runs(spring, thinned):
    """At its peak the spring is made four times as stiff, which takes 6 J."""
    top = np.pi / 2
    first = pf.simulate(spring, 3, t_eval=[0, 1, 2] if thinned else None)
    second = pf.simulate(spring, 2 * top, initial=first.at(top), parameters={"k": 4})
    whole = first.join(second)

    def exact(t):
        return np.where(t < top, 2 * np.sin(t), 2 * np.cos(2 * (t - top)))

    assert (np.diff(whole.t) > 0).all() and whole.parameters["k"] == 4
    assert whole["mass.x"] == pytest.approx(exact(whole.t), abs=1e-8)
    assert (whole["k"] == np.where(whole.t < top, 1, 4)).all()
    assert whole.energy.supplied[-1] == pytest.approx(6) and abs(whole.energy.residual).max() < 1e-7
    for times in (np.array([0.5, 2.5]), np.linspace(0, 2 * top, 100)):
        assert whole.at(times)["mass.x"] == pytest.approx(exact(times), abs=1e-8)
    assert whole.at(1.0).parameters["k"] == 1
    assert whole.min("mass.v") == pytest.approx(-4, abs=1e-7)
    assert whole.mean("k") == pytest.approx(2.5)
    assert whole.mean("mass.x") == pytest.approx(1 / top, abs=1e-8)


def test_joined_runs_keep_their_events_and_losses(ball):
    one, parts = pf.simulate(ball, 2.6), [pf.simulate(ball, 1.5)]
    for end in (2.2, 2.6):
        parts.append(pf.simulate(ball, end, initial=parts[-1].at(parts[-1].t[-1])))
    whole = parts[0].join(*parts[1:])
    assert [event.t for event in whole.events] == pytest.approx([1, 2, 2.5])
    assert whole.energy.dissipated[-1] == pytest.approx(one.energy.dissipated[-1])
    assert abs(whole.energy.residual).max() < 1e-9


def test_runs_that_do_not_meet_are_refused(spring, ball):
    first, other = pf.simulate(spring, 1), pf.simulate(spring, 2, parameters={"k": 2})
    for later, message in [
        (pf.simulate(spring, 3, initial=other.at(2)), "cannot follow"),
        (pf.simulate(spring, 3, initial=other.at(1)), "do not meet"),
        (pf.simulate(ball, 1), "one model"),
        (first.at(1), "one model"),
    ]:
        with pytest.raises(pf.ModelError, match=message):
            first.join(later)
