"""Units as handbooks spell them, and as a user's own pint registry defines them."""

import math

import numpy as np
import pint
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import physfw as pf
from physfw.model.units import dimension, measure, to_si

# The legal definitions of the customary units.
INCH, FOOT, POUND, G, BTU, RANKINE = 0.0254, 0.3048, 0.45359237, 9.80665, 1055.056, 5 / 9
LBF, OZF, RPM = POUND * G, POUND * G / 16, math.tau / 60

SPELLINGS = {
    (
        "W/(m^2*K)",
        1,
    ): "W/m^2K; W/m2K; W/m^2-K; W/m²·K; W/m2 °C; W/m^2*K; W m-2 K-1; Wm⁻²K⁻¹; W/m2/K",
    ("W/(m*K)", 1): "W/(m·K); W/mK; W/m-K; W/m.K; W/m°C; W/m C; W/(mK); W per m deg C; W/m*K",
    ("J/(kg*K)", 1): "J/kg K; J/kgK; J/kg-°C; J kg^-1 K^-1; kJ/Mg⋅K",
    ("J/(kg*K)", BTU / POUND / RANKINE): "Btu/lb-F; BTU/lbm-R; Btu/lb °F; Btu/lb deg F",
    ("W/(m^2*K)", BTU / 3600 / FOOT**2 / RANKINE): "Btu/hr-ft^2-F; Btu/h·ft²·°F; Btu/(hr)(ft2)(F)",
    ("W/m^2", BTU / 3600 / FOOT**2): "Btu/ft^2 hr; Btu/hr-sq ft",
    ("1/K", 1e-6): "µm/m·K; ppm/°C; μm/mK; um/m/C",
    ("kg/m^3", 1): "kg/m3; kg/m³; kgm-3; kg m\N{MINUS SIGN}3; Kg/cu m; g/l",
    ("Pa", 1e6): "N/mm2; N/mm²; Mpa; N mm^(-2); N/mm^{2}",
    ("Pa", LBF / INCH**2): "psia; lb/in^2; lb/in.2; lbs/sq. in.",
    ("Pa", G * 1e4): "kgf/cm2; kp/cm²; kg/cm2",
    ("Pa*s", 1): "Pas; Pa·s; kg/m s; kg/ms; kg/m-s; Ns/m2",
    ("N*m", 1): "N.m; Nm; N-m; N·m; newton meters; Ws",
    ("N*m", LBF * FOOT): "ft-lb; lb-ft; ft.lbs; ftlb; foot-pounds; ft lbf; pound-force foot",
    ("N*m", LBF * INCH): "lb-in; in.-lb; inlbs; in-lb_f",
    ("N*m", OZF * INCH): "oz-in; oz.in; ozin; inch-ounces",
    ("N*m", G / 100): "kgf cm; kgf·cm; kg-cm; kgfcm",
    ("N*m^2", 1): "Nm^2; Nm²; Nm2",
    ("N/m", 1): "Nm-1; Nm^-1; mN/mm",
    ("N/m", LBF / INCH): "lb/in; lbs/in.",
    ("N*s/m", 1): "Ns/m; N/m*s; N/(m/s); N-sec/m",
    ("N*m*s", 1): "Nms; Nms/rad; N*m/rad*s",
    ("kg", POUND): "lb; lbm; pounds",
    ("kg*m^2", 1): "kgm2; kg-m²; kg.m^2",
    ("kg*m^2", POUND * INCH**2): "lb-in^2; lb in2",
    ("kg*m^2", OZF * INCH): "oz-in-s^2; oz-in-sec2",
    ("kg*m", POUND / 16 * INCH): "oz*in",
    ("m/s^2", 1): "m/s2; m/s/s; ms^-2; m s⁻²; m.s-2; meters per second squared",
    ("m", 1e-6): "\N{MICRO SIGN}m; \N{GREEK SMALL LETTER MU}m; um; microns",
    ("m", INCH / 1000): "mil; mils",
    ("m^3/s", FOOT**3 / 60): "cfm; cu ft/min",
    ("ohm", 1e3): "k\N{OHM SIGN}; k\N{GREEK CAPITAL LETTER OMEGA}; kOhm",
    ("W", 75 * G): "PS",
    ("A", 1): "amps; ampere-turns; ampere*turn; At; A·t; amp turns",
    ("A/m", 1): "A*turn/m; At/m",
    ("H", 1e-9): "nH/turn^2",
    ("m", 1e-3 / math.tau): "mm/turn; mm/rev",
    ("rad", math.tau): "turn; revs",
    ("rad/s", RPM): "r/min; rev/min; RPM; U/min; revolutions per minute",
    ("Hz", 1 / 60): "1/min; min^-1; min⁻¹; min-1; /min; cpm; cycles/min",
    ("Hz", 1): "cps; c/s; cycles per second",
    ("s", 1): "1/Hz",
    ("1", 1): "1; dimensionless; m/m",
    ("H/m", 4e-7 * math.pi): "mu0; mu_0; \N{MICRO SIGN}_0",
    ("K", 1): "deg K; °K; degK; degrees Kelvin; delta deg C; Δ°C",
    ("K", 274.15): "deg C; °C; ℃; \N{MASCULINE ORDINAL INDICATOR}C; ° C; deg. C; degrees Celsius",
    ("K", 460.67 * RANKINE): "deg F; °F; degrees fahrenheit",
}


@pytest.mark.parametrize(("meant", "texts"), SPELLINGS.items(), ids=str)
def test_a_spelling_is_read_as_meant_with_nothing_to_go_by(meant, texts):
    unit, size = meant
    for text in texts.split("; "):
        number, found = measure(f"1 {text}")
        assert (text, number, dimension(found)) == (text, approx(size, 1e-6), dimension(unit))
        assert (found == "Hz") == (unit == "Hz"), text


@pytest.mark.parametrize(
    ("text", "unit", "si"),
    [
        ("2 lb", "N", 2 * LBF),
        ("2 oz-in", "kg m", POUND / 8 * INCH),
        ("2 lb*ft", "N m", 2 * LBF * FOOT),
        ("2 lb/in", "kg/m", 2 * POUND / INCH),
        ("2 N/m s", "N s/m", 2),
        ("2 N m/rad s", "N m s", 2),
        ("25 C", "K", 298.15),
        ("2 F", "s/ohm", 2),
        ("2 g", "m/s^2", 2 * G),
        ("2 ms^-1", "1/s", 2000),
        ("2 ms^-1", "m/s", 2),
        ("2 cps", "rad/s", 2 * math.tau),
        ("2 cps", "Pa s", 0.002),
        ("\N{MINUS SIGN}2 mm", "m", -0.002),
    ],
)
def test_the_unit_that_is_wanted_chooses_among_readings(text, unit, si):
    assert to_si(text, unit) == approx(si)


@pytest.mark.parametrize(
    ("text", "unit", "words"),
    [
        ("5 kg", "N", "write lbf, ozf and kgf"),
        ("5 lbm", "N", "write lbf, ozf and kgf"),
        ("5 W/mK", "W/K", "dimension"),
        ("5 psig", "Pa", "'psig' is not known"),
        ("5 mmm", "m", "'mmm' is not known"),
        ("1 1/2 in", "m", "cannot be read"),
        ("5 ft 3 in", "m", "cannot be read"),
        ("10⁻³ m", "m", "cannot be read"),
        ("5 V/1000 rpm", "Wb", "cannot be read"),
        ('5"', "m", "cannot be read"),
        ("5 N/(m", "N/m", "brackets"),
        ("5 N)/(m", "N/m", "brackets"),
        ("5 °Re", "K", "cannot be read"),
        ("5 km^999", "m", "out of range"),
        ("5 m/", "m", "nothing follows"),
    ],
)
def test_a_spelling_that_is_refused(text, unit, words):
    with pytest.raises(ValueError, match=words):
        to_si(text, unit)


SIZES = {"mm": 1e-3, "kN": 1e3, "hr": 3600, "degF": RANKINE, "ft": FOOT, "mA": 1e-3, "kg": 1}


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.dictionaries(st.sampled_from(sorted(SIZES)), st.integers(-3, 3).filter(bool), min_size=2),
    st.sampled_from([" ", "·", ".", "-", "*", " * "]),
    st.sampled_from(["^{}", "**{}", "{}", "^({})"]),
)
def test_the_signs_of_a_product_do_not_change_it(powers, times, raised):
    text = times.join(name + raised.format(power) for name, power in powers.items())
    code = "*".join(f"{name}**{power}" for name, power in powers.items())
    size = math.prod(SIZES[name] ** power for name, power in powers.items())
    assert to_si(f"1 {text}", measure(f"1 {code}").unit) == approx(size)


def test_a_parameter_is_read_as_its_use_asks():
    m = pf.Model()
    cart = m.add(pf.Mass("cart", m.parameter("mass", "10 lb")))
    m.add(pf.Force("pull", m.parameter("load", "10 lb")), cart)
    m.add(pf.Force("push", "10 lb"), cart)
    m.add(pf.Damper("drag", m.parameter("c", "0 N/m s")), cart)
    assert pf.simulate(m, 1)["cart.v"][-1] == approx(2 * G)
    faster = pf.simulate(m, 1, parameters={"mass": "5 lb", "load": "20 lb"})
    assert faster["cart.v"][-1] == approx(6 * G)
    assert faster.to("pull.force", "lb")[0] == approx(20)
    assert faster.to("cart.v", "ft per sec")[-1] == approx(6 * G / FOOT)


@pytest.fixture(scope="module")
def own():
    units = pint.UnitRegistry(system="cgs", on_redefinition="ignore")
    units.define("span = 0.25 meter")
    units.define("ton = 1000 kilogram")
    units.define("degMine = 2 * kelvin; offset: 100")
    units.define("sheep = [flock]")
    return units


def test_a_quantity_is_converted_by_its_own_registry(own):
    cases = [
        (own("2 span"), 0.5, "m"),
        (own("2 ton"), 2000, "kg"),
        (own.Quantity(10, "degMine"), 120, "K"),
        (own.Quantity(9, own.watt / own.degF), 16.2, "W/K"),
        (own("2 kilogauss"), 0.2, "T"),
        (own("100 ampere*turn"), 100, "A"),
        (own("2 turn"), 2 * math.tau, "rad"),
        (own("50 cps"), 50, "Hz"),
        (own("2 mil"), 2e-3 * INCH, "m"),
    ]
    for quantity, si, unit in cases:
        assert measure(quantity) == (approx(si), unit)
    with pytest.raises(ValueError, match="not made of kg"):
        measure(own("2 sheep"))


def test_quantities_enter_laws_from_either_side(own):
    m = pf.Model()
    cart = m.add(pf.Mass("cart", own("1 ton"), x0=own("4 span")))
    k = own("1 N/span")
    laws = [cart.x * k, k * cart.x, (cart.x + own("0 span")) / (1 / k), 4 * cart.x * own.N / own.m]
    laws.append(sympy.Piecewise((cart.x * k, cart.x > own("3 span")), (0, True)))
    laws.append(pf.Table(np.array([0, 8]) * own.span, np.array([0, 8]) * own.N)(cart.x))
    for i, law in enumerate(laws):
        m.add(pf.Force(f"f{i}", law), cart)
    start = pf.simulate(m, 1).at(0)
    assert [start[f"f{i}.force"] for i in range(len(laws))] == approx([4] * len(laws))
    m.add(pf.Force("wrong", cart.v * k), cart)
    with pytest.raises(pf.ModelError, match=r"'wrong'.*dimension"):
        m.compile()
    with pytest.raises(pf.ModelError, match="the symbol first"):
        m.add(pf.Force("buried", sympy.sin(own("3 rad/s") * pf.t)), cart)


def test_damping_without_a_context():
    assert pf.quantity("3 N/m s") == pf.quantity("3 N s/m")
