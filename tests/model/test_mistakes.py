"""Ordinary mistakes, each of which would otherwise give a wrong answer or a bare traceback."""

import warnings

import numpy as np
import pytest
import sympy

import physfw as pf
from physfw.terms import Loss, Potential, Source, field, frozen, held, rate, span

q = pf.quantity


@pytest.fixture
def m():
    m = pf.Model()
    m.add(pf.Spring("spring", m.parameter("k", 100)), m.add(pf.Mass("mass", 1, x0=0.1)))
    return m


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: pf.Mass("b", mass=2), r"Mass\(name, m, x0, v0\): There is no field 'mass'"),
        (lambda m: pf.Mass(2.0), "first argument is a name"),
        (lambda m: pf.Mass("b"), "is missing .* 'm'"),
        (lambda m: pf.Spring("s", 1, m.ground, m["mass"]), "ports go to m.add"),
        (lambda m: setattr(m["mass"], "m", 4), "m.parameter"),
        (lambda m: pf.step(pf.t - 0.5), r"pf.step\(0.5\)"),
        (lambda m: pf.simulate(m, 1, parameters=[400]), "by name"),
        (lambda m: pf.simulate(m, 1, initial={"spring.force": 1}), "'spring.force'.*mass.x"),
        (lambda m: pf.simulate(m, 1, initial={"k": 1}), "no coordinate"),
        (lambda m: pf.simulate(m, 1, initial={"mass.x": "1 kg"}), "'mass.x'.*kg"),
    ],
)
def test_a_call_that_is_refused_at_once(m, call, words):
    with pytest.raises(pf.ModelError, match=words):
        call(m)


def wheel(m):
    return m.add(pf.Inertia("wheel", 1))


def kettle(m):
    return m.add(pf.HeatCapacity("kettle", 1))


@pytest.mark.parametrize(
    ("declare", "words"),
    [
        (lambda m: [pf.Inertia("fan", 1, speed0="1450 1/min")], "2 pi"),
        (lambda m: [pf.Inertia("fan", 1, speed0=2 * m.parameter("f", "5 Hz"))], "2 pi"),
        (lambda m: [pf.Motion("turn", m.parameter("f", "5 Hz") * pf.t), wheel(m)], "2 pi"),
        (lambda m: [pf.Force("hum", sympy.sin(q("50 Hz") * pf.t + 1)), m["mass"]], "2 pi"),
        (lambda m: [pf.Temperature("air", q("20 degC") + q("5 degC") * sympy.sin(pf.t))], "zero"),
        (
            lambda m: [
                pf.Latch("trip", q("60 degC") + m.parameter("d", "5 degC") < kettle(m).T, 0)
            ],
            "delta_degC",
        ),
        (lambda m: [pf.Force("f", pf.Table(["0 mm", "1 mm"], [0, 1])(pf.t)), m["mass"]], "not m"),
        (lambda m: [pf.Gear("rack", "0.1 m"), wheel(m), m["mass"]], "'ratio'"),
        (lambda m: [pf.Crossing("zero", m["mass"].x == 0)], "not with =="),
    ],
)
def test_a_declaration_that_is_refused(m, declare, words):
    m.add(*declare(m))
    with pytest.raises(pf.ModelError, match=words):
        m.compile()


def test_the_right_forms_of_those_pass(m):
    cold, hot, f = m.parameter("cold", "20 degC"), q("80 degC"), m.parameter("f", "5 Hz")
    laws = {
        "mean": (cold + hot) / 2,
        "ramp": cold + (hot - cold) * pf.t / q("2 s"),
        "blend": cold * (1 - pf.step(1)) + hot * pf.step(1),
        "raised": cold + q("5 K") + q("9 delta_degF"),
        "table": cold + pf.Table([0, 1], [0, 1])(pf.t) * (hot - cold),
    }
    for name, law in laws.items():
        m.add(pf.Temperature(name, law))
    fan = m.add(pf.Inertia("fan", 1, speed0="60 RPM"))
    m.add(pf.Torque("hum", sympy.sin(2 * sympy.pi * f * pf.t) + sympy.Mod(f * pf.t, 1)), fan)
    m.add(pf.Gear("rack", "0.1 m"), m.add(pf.Mass("bar", 1)), fan)
    m.add(pf.Force("clock", lambda t, v: t - v), m["mass"])
    start, end = (pf.simulate(m, 1).at(t) for t in (0, 1))
    assert start["bar.v"] == pytest.approx(0.2 * np.pi)
    assert [end.to(f"{name}.T", "degC") for name in laws] == pytest.approx([50, 50, 80, 30, 80])


def own(state):
    @frozen
    class Own(pf.Component):
        connects = ("line",)

        def terms(self, a, b):
            return state(span(a, b))

    return Own("own")


@pytest.mark.parametrize(
    ("state", "words"),
    [
        (lambda x: Potential(x**2), "must yield"),
        (lambda x: None, "must yield"),
        (lambda x: [pf.Spring("inner", 1)], "yield terms such as"),
        (lambda x: [Source(3, rate(x))], r"'own'.*rate\(x\) first"),
        (lambda x: [Loss(x, rate(x))], r"'own'.*rate\(x\) first"),
        (lambda x: [Loss(rate(x) * abs(rate(x)), rate(x))], r"'own'.*rate\(x\) first"),
    ],
)
def test_a_faulty_component_of_ones_own(m, state, words):
    m.add(own(state), m["mass"])
    with pytest.raises(pf.ModelError, match=words):
        m.compile()


def test_a_held_power_moves_nothing(m):
    m.add(own(lambda x: [Source(held(x), rate(x))]), m["mass"])
    assert pf.modes(m).omega == pytest.approx([10])


def test_a_class_without_its_decorator():
    class Own(pf.Component):
        k: object = field()

    with pytest.raises(TypeError, match="@frozen"):
        Own("own", k=1)


def test_numpy_in_a_law_is_explained(m):
    with pytest.raises(TypeError) as caught:
        m.add(pf.Force("wave", lambda x: np.cos(x)), m["mass"])
    assert "sympy.sin" in caught.value.__notes__[0]


def test_a_symbol_is_always_true(m):
    latch = m.add(pf.Latch("latch", m["mass"].x > 0, m["mass"].x < -1))
    with pytest.warns(UserWarning, match=r"'latch\.state'.*true whatever"):
        pf.Force("push", 5 if latch.state else 0)


@pytest.mark.parametrize("kind", ["linear", "cubic"])
def test_a_cam_needs_a_smooth_table(kind):
    m, angles = pf.Model(), np.linspace(0, 2 * np.pi, 361)
    m.add(pf.Motion("drive", pf.t), shaft := wheel(m))
    lift = pf.Table(angles, 1 - np.cos(angles), kind)(shaft.angle)
    m.add(pf.Gear("cam", 1), lift, m.add(pf.Mass("follower", 2)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        force = pf.simulate(m, 1).at(1)["cam.force"]
    assert any("kind='cubic'" in str(w.message) for w in caught) == (kind == "linear")
    assert force == pytest.approx(2 * np.cos(1) * (kind == "cubic"), abs=1e-4)


def test_gravity_out_of_the_plane():
    m = pf.Model(gravity=(0, 0, -9.81))
    m.add(pf.Particle("ball", 1, (0, 0)))
    with pytest.warns(UserWarning, match="along z moves nothing"):
        m.compile()


def test_an_input_that_does_not_act(m):
    m.add(pf.Force("shake", m.parameter("F", 1) * sympy.sin(5 * pf.t)), m["mass"])
    with pytest.warns(UserWarning, match="'F' moves nothing"):
        pf.frequency_response(m, "F", [1, 5])


@pytest.mark.parametrize("port", ["v", "a"])
@pytest.mark.parametrize("kind", [pf.Damper, pf.Force, pf.Friction, pf.Motion, pf.Spring])
def test_a_speed_is_no_port(kind, port):
    m = pf.Model()
    m.add(kind("thing", 1), getattr(m.add(pf.Mass("mass", 1, v0=1)), port))
    with pytest.raises(pf.ModelError, match=f"'thing' has the port mass.{port}.*Attach it"):
        m.compile()
