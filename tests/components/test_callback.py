"""Python functions as blocks, against the same laws in Samples and against closed forms."""

import pickle

import attrs
import numpy as np
import pytest
import sympy

import physfw as pf


def servo(law, period="50 ms"):
    """An unstable plant, so that a replay of its recorded forces would run away."""
    m = pf.Model("servo")
    cart = m.add(pf.Mass("cart", 1, x0=1))
    block = m.add(pf.Callback("law", law, [cart.x, cart.v], period, unit="N"))
    m.add(pf.Force("push", block.y + m.parameter("k", 25) * cart.x), cart)
    return m


def feedback(t, x, v):
    return -60 * x - 10 * v + np.sin(t)


def exact(times):
    found, x, v, tick = [], 1.0, 0.0, 0

    def after(s):
        u = feedback(0.05 * tick, x, v) / 25
        c, h = np.cosh(5 * s), np.sinh(5 * s)
        return (x + u) * c + v / 5 * h - u, 5 * (x + u) * h + v * c

    for t in times:
        while 0.05 * (tick + 1) <= t:
            (x, v), tick = after(0.05), tick + 1
        found.append(after(t - 0.05 * tick)[0])
    return np.array(found)


@pytest.mark.parametrize("t_eval", [None, [1.0, 10.0]])
@pytest.mark.parametrize("method", ["auto", "stiff", "reference"])
def test_it_is_called_once_at_each_tick_and_never_again(method, t_eval):
    calls = []
    model = servo(lambda *given: calls.append(given) or feedback(*given))
    end = 10 if method == "auto" else 1
    t_eval = t_eval and t_eval[: 1 + (method == "auto")]
    result, times = pf.simulate(model, end, t_eval=t_eval, method=method), np.linspace(0, end, 999)
    assert result["cart.x"] == pytest.approx(exact(result.t), abs=1e-7)
    assert result.at(times)["cart.x"] == pytest.approx(exact(times), abs=1e-7)
    assert result.at(0.15)["law.y"] == feedback(*calls[3])  # though 3 * 0.05 > 0.15
    held = [feedback(*call) for call in calls]
    assert result.mean("law.y") == pytest.approx(np.mean(held[:-1]), abs=1e-9)
    assert result.max("law.y") == max(held)
    assert [call[0] for call in calls] == pytest.approx(0.05 * np.arange(20 * end + 1), abs=1e-13)
    assert {type(value) for call in calls for value in call} == {float}


def test_among_samples_it_is_a_sample():
    def build(python):
        m = pf.Model()

        def block(name, law, inputs, period):
            if python:
                return m.add(pf.Callback(name, law, inputs, period)).y
            return m.add(pf.Sample(name, law(pf.t, *inputs), period)).y

        cart = m.add(pf.Mass("cart", 1, x0=1))
        last = block("last", lambda t, a, y: a + y / 2, [m.signal("b.y"), m.signal("last.y")], 0.1)
        m.add(pf.Sample("b", 2 * m.signal("first.y"), 0.1))
        block("first", lambda t, x, v: t - x - v, [m.signal("a.y"), cart.v], 0.3)
        m.add(pf.Sample("a", cart.x, 0.1))
        m.add(pf.Force("push", last), cart)
        return pf.simulate(m, t_eval=np.arange(60) / 20)

    called, sampled = build(True), build(False)
    for name in ("first.y", "b.y", "last.y", "cart.x"):
        assert called[name] == pytest.approx(sampled[name], abs=1e-12)


def test_a_loop_without_a_delay_is_named():
    m = pf.Model()
    m.add(pf.Callback("a", lambda t, x: x, [m.signal("b.y")], 1))
    m.add(pf.Callback("b", lambda t, x: x, [m["a.y"]], 1))
    with pytest.raises(pf.ModelError, match="algebraic loop"):
        m.compile()


def test_stepped_stopped_and_continued_runs_tick_once():
    ticks = []
    model = servo(lambda t, x, v: ticks.append(t) or feedback(t, x, v))
    run = pf.Simulation(model)
    for _ in range(1000):
        run.advance("1 ms")
    stopped = pf.simulate(model, 9, initial=run.state, stop=pf.t >= 1.5)
    whole = run.result().join(stopped, pf.simulate(model, 2, initial=stopped.at(1.5)))
    assert whole["cart.x"] == pytest.approx(exact(whole.t), abs=1e-8)
    assert ticks == pytest.approx(0.05 * np.arange(41), abs=1e-13)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_an_exception_comes_with_the_time_and_the_run_so_far(method):
    model = servo(lambda t, x, v: feedback(t, x, v) / (t < 0.49))
    model.add(pf.Callback("other", lambda t: 1 / (t < 0.29), period=0.1))
    with pytest.raises(pf.SolverError, match=r"0\.3 s: Callback 'other'.*ZeroDivision") as failure:
        pf.simulate(model, 1, method=method)
    error = failure.value
    assert isinstance(error.__cause__, ZeroDivisionError) and error.t == pytest.approx(0.3)
    assert error.partial.t[-1] == pytest.approx(0.3)
    assert error.partial["cart.x"] == pytest.approx(exact(error.partial.t), abs=1e-7)
    assert error.partial.min("cart.x") == pytest.approx(exact([0.3])[0], abs=1e-7)


@pytest.fixture(scope="module")
def returning():
    values = []
    return servo(lambda t, x, v: values[0]() if t > 0.07 else 0), values


@pytest.mark.parametrize("value", [None, np.nan, np.inf, "2", [1, 2], np.ones(2), 1j, pf.t])
def test_a_bad_value_is_told(returning, value):
    model, values = returning
    values[:] = [lambda: value]
    with pytest.raises(pf.SolverError, match=r"0\.1 s: Callback 'law' has returned") as failure:
        pf.simulate(model, 1)
    assert failure.value.partial.t[-1] == pytest.approx(0.1)


@pytest.mark.parametrize("value", [1, True, np.float32(1), np.ones((1, 1)), sympy.S.One])
def test_any_real_number_will_do(returning, value):
    model, values = returning
    values[:] = [lambda: value]
    assert pf.simulate(model, 0.1)["law.y"][-1] == 1


def test_an_interrupt_passes_and_the_run_cannot_be_used_from_within(returning):
    def interrupt():
        raise KeyboardInterrupt

    model, values = returning
    values[:] = [interrupt]
    with pytest.raises(KeyboardInterrupt):
        pf.simulate(model, 1)
    run = pf.Simulation(model)
    values[:] = [lambda: run.advance(1)]
    with pytest.raises(pf.SolverError, match="its own Simulation"):
        run.advance(1)


def test_it_can_be_included_swept_and_pickled():
    m = pf.Model()
    for name in "ab":
        m.include(name, servo(feedback))
    system = pickle.loads(pickle.dumps(m.compile()))
    found = pf.sweep(lambda s: pf.simulate(s, 1)["b.cart.x"][-1], system, {"a.k": [0, 1]})
    assert found.values == pytest.approx(exact([1, 1]), abs=1e-8)
    assert "feedback" in str(system.equations) and "feedback" in str(pf.derive(m).resets)


def test_a_callable_object_is_never_copied():
    @attrs.define
    class Counter:
        count: int = attrs.field(default=0, init=False)

        def __call__(self, t, x, v):
            self.count += 1
            return 0

    m, counter = pf.Model(), Counter()
    m.include("part", servo(counter))
    pf.simulate(m, 0.12)
    assert counter.count == 3


def test_analyses_that_need_its_derivative_say_so():
    model = servo(lambda *_: pytest.fail("it is called"))
    for analysis in (
        lambda: pf.sensitivities(model, [1.0], ["k"]),
        lambda: pf.fit(model, {"t": [0, 0.5, 1], "cart.x": [1, 0, 0]}, ["k"]),
        lambda: pf.periodic_orbit(model, 1.0),
        lambda: pf.floquet(model, 1.0),
        lambda: pf.linearize(model),
    ):
        with pytest.raises(pf.ModelError, match="derivative of Callback 'law'"):
            analysis()


def test_bad_declarations():
    for block, message in [
        (pf.Callback("law", 3, [], 1), "give one of"),
        (pf.Callback("law", feedback, []), "'period'"),
        (pf.Callback("law", feedback, [], "1 m"), "'period'"),
    ]:
        m = pf.Model()
        m.add(block)
        with pytest.raises(pf.ModelError, match=message):
            m.compile()
