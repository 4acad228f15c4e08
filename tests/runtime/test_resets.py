"""Discrete states and resets, against closed forms."""

import pickle

import numpy as np
import pytest
import sympy

import physfw as pf
from physfw.terms import Clock, Component, Contact, Discrete, Reset, field, frozen, span


@frozen
class Sets(Component):
    """Any reset."""

    when: object
    values: object

    def terms(self):
        yield Reset(self.when, self.values)


@frozen
class Ratchet(Component):
    pitch: sympy.Expr = field("m", least=0, fixed=True)
    connects = ("line",)

    def terms(self, a, b):
        x, tooth = span(a, b), self.var("tooth")
        yield Discrete("tooth", 0, "m")
        yield Reset(x > tooth + self.pitch, {tooth: tooth + self.pitch})
        yield Contact("force", x - tooth)


def ball():
    m = pf.Model(gravity=(0, -10))
    ball = m.add(pf.Particle("ball", 2, position=(0, m.parameter("h", 5)), velocity=(1, 0)))
    m.add(Sets("floor", ball.y < 0, {ball.vy: -m.parameter("e", 0.5) * ball.vy}))
    return m


@pytest.mark.parametrize("method", ["native", "stiff", "reference"])
def test_a_bounce_as_a_reset_has_its_times_and_its_loss(method):
    run = pf.simulate(pickle.loads(pickle.dumps(ball().compile())), 2.2, method=method)
    assert [(e.component, e.kind) for e in run.events] == [("floor", "reset")] * 2
    assert [e.t for e in run.events] == pytest.approx([1, 2], abs=1e-8)
    assert run.energy.dissipated[-1] == pytest.approx(100 * (1 - 0.5**4), rel=1e-8)
    assert np.abs([run.energy.supplied, run.energy.residual]).max() < 1e-6


def test_sensitivities_cross_a_reset_on_a_condition():
    h, e = sympy.symbols("h e")
    flight = 1.3 - sympy.sqrt(h / 5)
    y = e * sympy.sqrt(20 * h) * flight - 5 * flight**2
    found = pf.sensitivities(ball(), 1.3)["ball.y"]
    assert found == pytest.approx([float(y.diff(p).subs({h: 5, e: 0.5})) for p in (h, e)], rel=1e-8)


def test_bounces_that_accumulate_are_not_lost_in_silence():
    with pytest.warns(UserWarning, match=r"'floor' accumulate at t = (2\.9999|3\.0000).*Stop"):
        pf.simulate(ball(), 4)


def test_a_ratchet_holds_at_the_last_tooth_that_was_passed():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, v0=1))
    m.add(pf.Force("load", -1), mass)
    m.add(Ratchet("pawl", "12 cm"), mass)
    run = pf.simulate(m, 2)
    assert run["mass.x"][-1] == pytest.approx(0.48) == run["pawl.tooth"][-1]
    assert run["pawl.force"][-1] == pytest.approx(1)
    assert run.energy.dissipated[-1] == pytest.approx(0.5 - 0.48)


def test_ticks_fall_on_given_times_however_those_round():
    m = pf.Model()
    m.add(pf.Sample("count", lambda y: y + 1, period=0.1))
    m.add(pf.Sample("late", pf.step(0.9), period=0.3))  # 3 * 0.3 < 0.9
    times = np.arange(31) / 10
    run = pf.simulate(m, t_eval=times)
    assert list(run.t) == list(times) and not run.events
    assert list(run["count.y"]) == list(range(1, 32))
    assert list(run["late.y"]) == list(times >= 0.9)


def test_a_run_that_goes_on_neither_repeats_nor_adds_a_tick():
    m = pf.Model()
    m.add(pf.Sample("count", lambda y: y + 1, period=m.parameter("T", 0.1)))
    first = pf.simulate(m, 1)
    for t in (0, 0.3, 0.35, 0.7, 1):
        assert pf.simulate(m, 2, initial=first.at(t))["count.y"][-1] == 21
    faster = pf.simulate(m, 0.41, initial=first.at(0.37), parameters={"T": 0.05})
    assert faster["count.y"][-1] == 5


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_a_chain_of_samples_has_no_delay_in_any_order(order):
    m, y = pf.Model(), lambda name: sympy.Symbol(f"{name}.y", real=True)
    laws = ("a", pf.t), ("b", sympy.Abs(y("a") - 0.25)), ("c", sympy.Symbol("twice") + y("c"))
    for k in order:
        m.add(pf.Sample(*laws[k], period=0.1))
    m.output("twice", 2 * m["b"].y)
    times = np.arange(6) / 10
    assert pf.simulate(m, t_eval=times)["c.y"] == pytest.approx(np.cumsum(2 * abs(times - 0.25)))


def test_memories_never_see_an_output_from_before_the_first_tick():
    m = pf.Model()
    level = m.add(pf.Sample("level", 5 - pf.t, period=1)).y
    m.add(pf.Latch("low", on=level < 3.5, off=level > 6))
    m.add(pf.Crossing("half", level - 2.5))
    m.add(pf.Sample("count", lambda y: y + 1, when=level > 0.5))
    m.add(pf.Sample("other", m.add(pf.Latch("on", on=pf.t > -1, off=False)).state, period=10))
    run = pf.simulate(m, 10, stop=level < 1.5)
    assert run.events == [(2, "low", "on"), (3, "half", "falling")]
    assert (run.t[-1], run["count.y"][-1], run["other.y"][0]) == (4, 0, 1)


def test_a_sensor_reads_what_is_solved_for_from_before_the_tick():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 2))
    sensor = m.add(pf.Sample("sensor", pf.rate(mass.v), period=1))
    m.add(pf.Force("push", m.add(pf.Sample("law", 1 + sensor.y, period=1)).y), mass)
    assert pf.simulate(m, t_eval=[0, 1, 2])["law.y"] == pytest.approx([1, 1.5, 1.75])


def test_the_jump_of_a_discrete_state_does_work_and_gives_impulses():
    m = pf.Model()
    level = m.add(pf.Sample("level", m.parameter("a", 1.5) * pf.step(1), period=1)).y
    kicked, heavier = m.add(pf.Mass("kicked", 2)), m.add(pf.Mass("heavier", 1 + level, v0=1))
    m.add(pf.Force("kick", 4 * pf.rate(level)), kicked)
    m.add(pf.Spring("spring", 10 * level), m.add(pf.Mass("held", 1e12, x0=2)))
    with pytest.warns(UserWarning, match="varies"):
        run = pf.simulate(m, 1.5)
    assert (run[kicked.v][-1], run[heavier.v][-1]) == pytest.approx((3, 0.4))
    assert run.energy.supplied[-1] == pytest.approx(9 + (0.2 - 0.5) + 30)
    assert np.abs([run.energy.dissipated, run.energy.residual]).max() < 1e-8
    slopes = pf.sensitivities(m, 1.5, "a")
    assert (slopes[kicked.v, "a"], slopes[heavier.v, "a"]) == pytest.approx((2, -0.16))


def test_a_reset_speed_lifts_a_contact_and_is_shared_through_a_gear():
    m = pf.Model()
    a, b = m.add(pf.Mass("a", 1)), m.add(pf.Mass("b", 3))
    m.add(pf.Gear("link", 1), a, b)
    m.add(pf.Force("weight", -4), a)
    m.add(pf.Stop("floor", lower=0), a)
    m.add(Sets("kick", Clock(10, 1), {a.v: 4}))
    run = pf.simulate(m, 2)
    assert run["b.x"][-1] == pytest.approx(0.5)
    assert np.abs(run.energy.residual).max() < 1e-8


def test_sensitivities_by_the_gain_and_the_period_of_a_sampled_loop():
    m = pf.Model()
    k, T = m.parameter("k", 3), m.parameter("T", 0.1)
    mass = m.add(pf.Mass("mass", 1, v0=1))
    m.add(pf.Force("push", m.add(pf.Sample("law", -k * mass.v, period=T)).y), mass)
    v = (1 - k * T) ** 4 * (1 - k * (0.45 - 4 * T))
    expected = [float(v.diff(p).subs({k: 3, T: 0.1})) for p in (k, T)]
    assert pf.sensitivities(m, 0.45)["mass.v"] == pytest.approx(expected, rel=1e-9)


def test_there_is_no_derivative_by_what_parts_a_tick_from_a_step_that_it_reads():
    m = pf.Model()
    law = m.parameter("k", 1) * pf.step(m.parameter("start", 0.5))
    m.integral("read", m.add(pf.Sample("first", law, 0.1)).y)
    m.integral("apart", m.add(pf.Sample("second", pf.t, m.parameter("T", 0.25))).y)
    found = pf.sensitivities(m, 0.7, ["k", "T"])  # apart = T^2 + 2 T (0.7 - 2 T)
    assert (found["read", "k"], found["apart", "T"]) == pytest.approx((0.2, 1.4 - 6 * 0.25))
    with pytest.raises(pf.SolverError, match=r"t = 0\.5 s.*'first'.*no derivative"):
        pf.sensitivities(m, 0.7, "start")


def test_faults_of_resets_are_named():
    def fails(error, text, add):
        m = pf.Model()
        add(m, m.add(pf.Mass("mass", 1, v0=1)))
        with pytest.raises(error, match=text):
            pf.simulate(m, 2)

    def loop(m, mass):
        m.add(pf.Sample("a", sympy.Symbol("b.y"), period=1))
        m.add(pf.Sample("b", m["a"].y + 1, period=1))

    def rivals(m, mass):
        m.add(Sets("one", Clock(1), {mass.v: 1}))
        m.add(Sets("two", pf.t >= 1, {mass.v: 2}))

    def through_stop(m, mass):
        m.add(pf.Stop("wall", upper=3), mass)
        m.add(Sets("move", mass.x > 1, {mass.x: 4}))

    fails(pf.ModelError, "'b.y' and 'a.y' form an algebraic loop", loop)
    fails(pf.SolverError, "t = 1 s.*'one' and 'two'.*different", rivals)
    fails(pf.SolverError, "'wall' makes a position jump", through_stop)
    for error, text, make in [
        (pf.SolverError, "t = 2 s.*NaN.*'s.y'", lambda x: pf.Sample("s", sympy.sqrt(1 - x), 2)),
        (pf.ModelError, "follows from other", lambda x: Sets("s", x > 1, {x**2: 0})),
        (pf.ModelError, "'s'.*give a condition", lambda x: Sets("s", x, {x: 0})),
        (pf.ModelError, "clock of 's' depends", lambda x: Sets("s", Clock(x), {x: 0})),
        (pf.ModelError, "period is not positive", lambda x: Sets("s", Clock(0), {x: 0})),
    ]:
        fails(error, text, lambda m, mass, make=make: m.add(make(mass.x)))
