"""Wherever a value enters, it meets the same checks of its unit."""

import inspect
import math
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from attrs import frozen
from pytest import approx
from sympy import Max, Piecewise, pi, sin

import physfw as pf
from physfw.cli import main
from physfw.terms import Output

q = pf.quantity
OVER_CYCLES = pf.Table(["0 1/min", "3000 1/min"], ["10 N*m", "0 N*m"])
OVER_RPM = pf.Table(["0 rpm", "3000 rpm"], ["10 N*m", "0 N*m"])
OVER_CELSIUS = pf.Table(["0 degC", "100 degC"], [0, 100])
IN_CELSIUS = pf.Table([0, 1], ["5 degC", "6 degC"])
IN_HERTZ = pf.Table([0, 1], ["5 Hz", "6 Hz"])


def rig():
    m = pf.Model()
    return SimpleNamespace(
        m=m,
        cart=m.add(pf.Mass("cart", 1, x0=2, v0=3)),
        shaft=m.add(pf.Inertia("shaft", 1, speed0="1500 rpm")),
        hot=m.add(pf.HeatCapacity("hot", 1, "25 degC")).T,
        cold=m.add(pf.Temperature("cold", "20 degC")).T,
    )


def heater(r, law):
    r.m.add(pf.HeatSource("heater", law), r.m["hot"])


def as_output(r, condition):
    r.m.output("bad", Piecewise((2, condition), (3, True)))


def as_latch(r, condition):
    r.m.add(pf.Latch("bad", condition, False))


def as_crossing(r, condition):
    r.m.add(pf.Crossing("bad", condition))


def as_requirement(r, condition):
    r.m.require("bad", condition, "no")


@pytest.mark.parametrize("place", [as_output, as_latch, as_crossing, as_requirement])
@pytest.mark.parametrize(
    ("condition", "words"),
    [
        (lambda r: r.cart.x > q("1 s"), "mixes"),
        (lambda r: r.cart.x > r.cart.v, "mixes"),
        (lambda r: r.hot - r.cold - q("3 degC") > 0, "delta_degC"),
        (lambda r: r.shaft.angle * 180 / pi > q("90 deg"), "already in SI"),
        (lambda r: r.shaft.speed > q("900 1/min"), "2 pi"),
        (lambda r: abs(r.shaft.speed) > r.m.parameter("f", "9 Hz") / 2, "2 pi"),
        (lambda r: r.hot - r.cold > q("3 degC"), "delta_degC"),
        (lambda r: abs(r.hot - r.cold) < r.m.parameter("band", "3 degF"), "delta_degC"),
        (lambda r: r.m.output("drop", r.hot - r.cold) > q("3 degC"), "delta_degC"),
        (lambda r: r.hot > r.cold + q("3 degC"), "delta_degC"),
    ],
)
def test_a_condition_is_checked_wherever_it_stands(place, condition, words):
    r = rig()
    place(r, condition(r))
    with pytest.raises(pf.ModelError, match=f"'bad'.*{words}"):
        r.m.declaration()


@pytest.mark.parametrize(
    ("declare", "words"),
    [
        (lambda r: r.m.output("y", r.cart.x * pf.t, "m/s"), "dimension of m s"),
        (lambda r: r.m.output("y", r.cart.x / q("1 m"), "m"), "dimension of 1"),
        (lambda r: r.m.output("y", r.cart.x + r.cart.v), "mixes"),
        (lambda r: r.m.output("y", r.cart.x - r.cart.v), "mixes"),
        (lambda r: r.m.output("y", r.cart.x + r.cart.v * pf.t**2, "m"), "dimension of m s"),
        (lambda r: r.m.output("y", OVER_CYCLES(r.shaft.speed * 9.55)), "already in SI"),
        (lambda r: r.m.output("y", OVER_CYCLES(r.shaft.speed * 0.5)), "2 pi"),
        (lambda r: r.m.add(pf.Crossing("y", r.hot - r.cold - q("3 degC"))), "pair off"),
        (lambda r: heater(r, 2.0 * (r.cold + q("3 degC") - r.hot)), "pair off"),
        (lambda r: heater(r, q("2 W/K") * (q("20 degC") + q("3 degC") - r.hot)), "pair off"),
        (lambda r: r.m.add(pf.Temperature("y", 293 + q("3 degC") * sin(pf.t))), "adds"),
        (lambda r: r.m.output("y", r.shaft.speed, "Hz"), "2 pi"),
        (lambda r: r.m.output("y", r.shaft.speed - q("5 Hz")), "2 pi"),
        (lambda r: r.m.output("y", r.hot + q("5 degC")), "adds temperatures"),
        (lambda r: r.m.integral("y", r.cart.v, "m/s"), "integral of cart.v"),
        (lambda r: r.m.output("y", r.m.integral("way", r.cart.v), "s"), "dimension of m,"),
        (lambda r: r.m.output("y", OVER_CYCLES(r.shaft.speed)), "2 pi"),
        (lambda r: r.m.output("y", OVER_CYCLES(abs(pf.rate(r.shaft.angle)))), "2 pi"),
        (lambda r: r.m.output("y", OVER_RPM(r.shaft.speed * 30 / pi)), "2 pi"),
        (lambda r: r.m.output("y", OVER_RPM("25 Hz")), "2 pi"),
        (lambda r: r.m.output("y", OVER_RPM("25 mm")), "dimension"),
        (lambda r: r.m.output("y", OVER_CELSIUS(r.hot - r.cold)), "difference"),
        (lambda r: r.m.output("y", OVER_CELSIUS(r.hot - 273.15)), "difference"),
        (lambda r: r.m.add(pf.Temperature("y", r.cold + IN_CELSIUS(pf.t))), "adds temperatures"),
        (lambda r: r.m.add(pf.Temperature("y", 273.15 + q("5 degC"))), "adds temperatures"),
        (lambda r: r.m.output("y", sin(IN_HERTZ(pf.t) * pf.t)), "multiply it by 2 pi"),
        (lambda r: r.m.output("y", sin(q("5 Hz") * (pf.t - 1))), "multiply it by 2 pi"),
        (lambda r: r.m.output("y", sin(2 * pi * q("60 rpm") * pf.t)), "2 pi too many"),
        (lambda r: r.m.output("y", r.m.parameter("N", "90 turns") * q("2 A")), "turns of wire"),
    ],
)
def test_a_declaration_that_is_refused(declare, words):
    r = rig()
    with pytest.raises(pf.ModelError, match=words):
        declare(r)
        r.m.declaration()


@frozen
class Gauge(pf.Component):
    connects = ("thermal",)

    def terms(self, a, b):
        yield Output("T", b.T - a.T, "K")  # whatever its name says


@pytest.fixture(scope="module")
def outputs():
    r = rig()
    m, hot, cold, speed = r.m, r.hot, r.cold, r.shaft.speed
    setting, band = m.parameter("setting", "295.15 K"), m.parameter("band", "2 K")
    c1, c2 = m.parameter("c1", "1 J/K"), m.parameter("c2", "4 J/K")
    m.add(pf.Latch("heater", hot < setting - band, hot > setting + band))
    m.add(Gauge("gauge"), m["cold"], m["hot"])
    m.require("mild", hot <= 1.5 * q("20 degC"), "too hot")
    sink = m.add(pf.HeatCapacity("sink", 1))
    m.add(pf.HeatSource("control", q("2 W/K") * (q("20 degC") + band - sink.T)), sink)
    m.add(pf.HeatSource("glow", 1e-12 * (q("20 degC") + hot - cold) ** 4), sink)
    drop = m.output("drop", hot - cold)
    rise = q("2 W") * q("3 K/W")
    laws = {
        "twice": 2 * drop,
        "size": abs(cold - hot),
        "excess": Max(hot - q("22 degC"), 0),
        "error": hot - setting,
        "mean": 0.3 * hot + 0.7 * cold,
        "mixed": (c1 * hot + c2 * cold) / (c1 + c2),
        "geometric": sympy.sqrt(hot * cold),
        "highest": Max(hot, cold, 280),
        "switched": Piecewise((hot, pf.t > 1), (cold + drop / 5, True)),
        "junction": q("20 degC") + rise,
        "raised": hot + q("5 K"),
        "either": hot - q("5 K"),
        "bare": rise,
        "sum": hot + cold,
        "slip": speed - q("300 rpm"),
        "geared": 2.0 * speed,
        "toy": r.cart.x**2 + r.cart.v**2,
        "turning": speed / (2 * pi),
        "by cycles": OVER_CYCLES(speed / (2 * pi)),
        "by rpm": OVER_RPM(speed),
        "by celsius": OVER_CELSIUS(hot),
    }
    for name, law in laws.items():
        m.output(name, law)
    m.output("stated", rise, "delta_degC")
    m.output("energy", r.cart.v**2 / 2, "J")
    m.integral("warming", q("3 K/s"))
    m.integral("turned", speed)
    m.integral("way", r.cart.v, "m")
    return m, pf.simulate(m, 1).at(1)


@pytest.mark.parametrize(
    ("name", "unit", "value"),
    [
        ("hot.T", "degC", 25),
        ("cold.T", "deg F", 68),
        ("drop", "degC", 5),
        ("drop", "degF", 9),
        ("drop", "delta_degF", 9),
        ("gauge.T", "degC", 5),
        ("twice", "degC", 10),
        ("size", "degC", 5),
        ("excess", "degC", 3),
        ("error", "degC", 3),
        ("setting", "degC", 22),
        ("band", "degC", 2),
        ("mean", "degC", 21.5),
        ("mixed", "degC", 21),
        ("geometric", "degC", math.sqrt(298.15 * 293.15) - 273.15),
        ("highest", "degC", 25),
        ("switched", "degC", 21),
        ("junction", "degC", 26),
        ("raised", "degC", 30),
        ("stated", "degC", 6),
        ("warming", "degC", 3),
        ("slip", "rpm", 1200),
        ("geared", "rpm", 3000),
        ("toy", "J", 34),
        ("turning", "1/min", 1500),
        ("turned", "turns", 25),
        ("way", "m", 3),
        ("energy", "J", 4.5),
        ("by cycles", "N m", 5),
        ("by rpm", "N m", 5),
        ("by celsius", "1", 25),
    ],
)
def test_a_result_in_another_unit(outputs, name, unit, value):
    assert outputs[1].to(name, unit) == approx(value)


def test_an_expression_in_another_unit(outputs):
    m, end = outputs
    assert end.to(m["hot.T"] - m["cold.T"], "degF") == approx(9)
    assert end.to(m["switched"] - m["drop"], "degC") == approx(end["switched"] - 278.15)


@pytest.mark.parametrize(
    ("name", "unit", "words"),
    [
        ("either", "degC", "does not tell"),
        ("bare", "degC", "does not tell"),
        ("sum", "degF", "does not tell"),
        ("way", "degC", "dimension"),
        ("slip", "Hz", "2 pi"),
        ("geared", "Hz", "2 pi"),
        ("turning", "rpm", "2 pi"),
    ],
)
def test_a_conversion_that_is_refused(outputs, name, unit, words):
    with pytest.raises(pf.ModelError, match=words):
        outputs[1].to(name, unit)


def oven():
    m = pf.Model("oven")
    room, plain = m.parameter("room", "293.15 K"), m.parameter("plain", 1.0)
    warm = m.add(pf.Temperature("warm", q("20 degC") + m.parameter("rise", "1 K") + plain))
    cool = m.add(pf.Temperature("cool", room + m.parameter("offset", "0 K")))
    m.add(pf.Conductor("wall", 2), warm, cool)
    m.output("drop", warm.T - cool.T)
    cart = m.add(pf.Mass("cart", 1))
    m.add(pf.Force("spring", -m.parameter("k", 1.0) * cart.x), cart)
    m.add(pf.Force("hum", sin(m.parameter("w", "1 1/s") * pf.t)), cart)
    return m


@pytest.fixture(scope="module")
def system():
    return oven().compile()


def included(_, name, value):
    m = pf.Model()
    m.include("part", oven(), {name: value})
    m.declaration()


DATA = {"t": [0, 1], "drop": [5, 5]}
ENTRANCES = {
    "simulate": lambda s, name, value: pf.simulate(s, 1, parameters={name: value}),
    "pickled": lambda s, n, v: pf.simulate(pickle.loads(pickle.dumps(s)), 1, parameters={n: v}),
    "equilibrium": lambda s, name, value: pf.equilibrium(s, parameters={name: value}),
    "sweep": lambda s, name, value: pf.sweep(repr, s, {name: [1.0, value]}),
    "guess": lambda s, name, value: pf.fit(s, DATA, {name: value}),
    "bound": lambda s, name, value: pf.fit(s, DATA, {name: 1}, bounds={name: (None, value)}),
    "chart": lambda s, name, value: pf.stability_chart(s, 1, {name: [1, value]}),
    "include": included,
}


@pytest.mark.parametrize("entrance", ENTRANCES)
@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("rise", "5 degC", "delta_degC"),
        ("offset", "5 degF", "delta_degC"),
        ("plain", "5 degC", "delta_degC"),
        ("plain", "5 m", "mixes"),
        ("k", "5 kg", "dimension"),
        ("w", "5 Hz", "2 pi"),
    ],
)
def test_a_new_value_is_checked_like_a_declared_one(system, entrance, name, value, words):
    with pytest.raises(pf.ModelError, match=words):
        ENTRANCES[entrance](system, name, value)


def test_new_values_that_are_right(system):
    values = {
        "rise": "9 delta_degF",
        "room": "15 degC",
        "plain": "0 K",
        "k": "1 lb/in",
        "w": "6 rpm",
    }
    result = pf.simulate(system, 1, parameters=values)
    assert result["wall.heat_flow"][0] == approx(20)
    assert result.parameters["k"] == approx(175.1268)
    assert result.parameters["w"] == approx(np.pi / 5)


def test_an_expression_given_to_an_included_model_is_checked():
    m = pf.Model()
    m.include("part", oven(), {"rise": 2 * m.parameter("length", "1 m")})
    with pytest.raises(pf.ModelError, match=r"include 'part', parameter 'rise'.*dimension of m"):
        m.compile()


def test_a_measured_difference_is_not_read_as_a_temperature(system):
    with pytest.raises(pf.ModelError, match="delta_degC"):
        pf.fit(system, {"t": [0, 1], "drop [degC]": [5, 5]}, {"rise": 1})
    found = pf.fit(system, {"t": [0, 1], "drop [delta_degF]": [9, 9]}, {"rise": 1}, sigma="1 degC")
    assert found["rise"] == approx(4)


def test_the_command_line_checks_a_new_value(tmp_path, capsys):
    path, source = tmp_path / "oven.py", inspect.getsource(oven).replace("def oven", "def build")
    path.write_text(f"import physfw as pf\nfrom sympy import sin\nq = pf.quantity\n{source}")
    assert main(["run", str(path), "--until", "1", "--set", "rise=5 deg C"]) != 0
    assert "delta_degC" in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_a_temperature_on_a_scale_as_the_factor_of_a_conductance_warns():
    def heater(rise):
        m = pf.Model()
        lump, G = m.add(pf.HeatCapacity("lump", 1)), m.parameter("G", "2 W/K")
        m.add(pf.HeatSource("heater", G * m.parameter("rise", rise)), lump)
        m.add(pf.HeatSource("room", G * (q("20 degC") - lump.T)), lump)
        m.output("gas", q("287 J/kg/K") * q("20 degC"))
        return m.compile()

    with pytest.warns(UserWarning, match="'heater'.*rise is counted from absolute zero"):
        heater("5 degC")
    system = heater("5 K")
    with pytest.warns(UserWarning, match="'heater'.*rise is counted from absolute zero"):
        pf.simulate(system, 1, parameters={"rise": "5 degC"})


def test_a_ramp_of_a_temperature_on_a_scale_is_refused():
    m = pf.Model()
    with pytest.raises(pf.ModelError, match="adds temperatures"):
        m.add(pf.Temperature("oven", q("20 degC") + q("5 degC") * pf.t / q("1 min")))
        m.compile()
