"""Coils and magnets against closed forms and against their equations, integrated by SciPy."""

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import physfw as pf
from physfw.components.antiderivatives import antiderivative
from physfw.fields import Circle, ForceMap, Layout, PermanentMagnet, Winding, force_map
from physfw.testing import check_model

T = np.linspace(0, 1, 21)
GAP, C = 0.5, 0.05  # the solenoid's inductance is C / (GAP - x)


def run(m, coil=None):
    """Simulate, and hold the ledger to the integral of voltage times current."""
    if coil is not None:
        m.integral("electrical", coil.voltage * coil.current)
    result = pf.simulate(m, t_eval=T)
    assert result.energy.residual == pytest.approx(0, abs=1e-7)
    if coil is not None:
        assert result.energy.supplied == pytest.approx(result["electrical"], abs=1e-7)
    return result


def solved(rates, start):
    return solve_ivp(rates, (0, 1), start, t_eval=T, rtol=1e-11, atol=1e-13, method="DOP853").y


def sprung():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1))
    m.add(pf.Spring("spring", 40), mass)
    return m, mass


def test_current_rises_with_the_time_constant_and_warms_a_node():
    m = pf.Model()
    copper = m.add(pf.HeatCapacity("copper", 2, 300))
    options = {"resistance": "4 ohm", "inductance": "800 mH", "current0": "1 A"}
    result = run(m, m.add(pf.Coil("coil", voltage="12 V", **options, heat_to=copper)))
    assert result["coil.current"] == pytest.approx(3 - 2 * np.exp(-5 * T), abs=1e-8)
    heat = 4 * (9 * T - 2.4 * (1 - np.exp(-5 * T)) + 0.4 * (1 - np.exp(-10 * T)))
    assert result["copper.T"] == pytest.approx(300 + heat / 2, abs=1e-6)


def test_a_switched_current_is_paid_for_and_paid_back():
    m = pf.Model()
    m.add(pf.Coil("coil", current=2 * pf.pulse(0.22, 0.5), resistance=3, inductance=0.5))
    energy = run(m).energy
    assert energy.stored == pytest.approx(1.0 * ((T > 0.22) & (T < 0.72)))
    assert energy.supplied[-1] == pytest.approx(12 * 0.5) == energy.dissipated[-1]


def test_a_motor_without_inductance_runs_up_to_its_free_speed():
    m = pf.Model()
    rotor = m.add(pf.Inertia("rotor", 0.01))
    coil = m.add(pf.Coil("coil", voltage=6, resistance=2))
    m.add(pf.Magnet("magnet", "0.4 N m", coil, rated_current="2 A"), rotor)
    assert run(m, coil)["rotor.speed"] == pytest.approx(30 * (1 - np.exp(-2 * T)), abs=1e-6)


@pytest.mark.parametrize("name", ["coil.current", "coil.i"])
@pytest.mark.parametrize("included", [False, True])
def test_a_magnet_acts_back_on_a_coil_that_is_added_after_it(name, included):
    m = pf.Model()
    rotor, plus = m.add(pf.Inertia("rotor", 0.01)), m.add(pf.Terminal("plus"))
    m.add(pf.Magnet("magnet", "0.4 N m", m.signal(name), rated_current="2 A"), rotor)
    m.add(pf.Coil("coil", resistance=2), plus)
    m.add(pf.VoltageSource("cell", 6), plus)
    if included:
        m, motor = pf.Model(), m
        rotor = m.include("motor", motor).rotor
    assert run(m)[rotor.speed] == pytest.approx(30 * (1 - np.exp(-2 * T)), abs=1e-6)


def test_magnets_on_one_coil_add_their_back_emf():
    m, mass = sprung()
    other = m.add(pf.Mass("other", 2))
    coil = m.add(pf.Coil("coil", voltage=3, resistance=2, inductance=0.1))
    table = pf.Table(["-100 cm", "100 cm"], ["6 N", "2 N"])
    m.add(pf.Magnet("first", table, coil, rated_current=2), mass)
    m.add(pf.Magnet("second", lambda current: 0.5 * current, -coil.current), mass, other)

    def rates(_, y):
        x, v, u, i = y
        emf = (2 - x) * v - 0.5 * (u - v)
        return v, (2.5 - x) * i - 40 * x, -0.25 * i, (3 - 2 * i - emf) / 0.1

    result = run(m, coil)
    found = [result[name] for name in ("mass.x", "mass.v", "other.v", "coil.current")]
    assert found == pytest.approx(solved(rates, [0, 0, 0, 0]), abs=1e-7)


def grid(currents, coenergy=None):
    """A map of the solenoid, or of another co-energy, in no order."""
    x, i = sympy.symbols("x i")
    coenergy = C / (GAP - x) * i**2 / 2 if coenergy is None else coenergy(x, i)
    position, current = np.linspace(0.15, -0.1, 101), np.array(currents, float)
    force, linkage = (
        sympy.lambdify((x, i), coenergy.diff(s))(*np.meshgrid(position, current, indexing="ij"))
        for s in (x, i)
    )
    return ForceMap(position, current, force, linkage)


# The coil's own inductance, and the magnet's law.
SOLENOIDS = {
    "inductance": lambda x: (C / (GAP - x), None),
    "force": lambda _: (C / GAP, {"force": lambda x, current: C / 2 * (current / (GAP - x)) ** 2}),
    "ports": lambda x: (C / GAP, {"force": lambda current: C / 2 * (current / (GAP - x)) ** 2}),
    "coenergy": lambda _: (0, {"coenergy": lambda x, current: C / (GAP - x) * current**2 / 2}),
    "map": lambda _: (0, {"force": grid([4, 0, 2])}),
}


def solenoid(law, **drive):
    m, mass = sprung()
    inductance, options = SOLENOIDS[law](mass.x)
    coil = m.add(pf.Coil("coil", resistance=2, inductance=inductance, **drive))
    if options:
        m.add(pf.Magnet("magnet", current=coil, **options), mass)
    return m, coil


@pytest.mark.parametrize("law", SOLENOIDS)
def test_a_solenoid_is_the_same_however_its_law_is_given(law):
    def rates(_, y):
        x, v, linkage = y
        return v, linkage**2 / (2 * C) - 40 * x, 6 - 2 * linkage * (GAP - x) / C

    x, v, linkage = solved(rates, [0, 0, 0])
    i, result = linkage * (GAP - x) / C, run(*solenoid(law, voltage=6))
    assert result["mass.x"] == pytest.approx(x, abs=1e-8)
    assert result["coil.current"] == pytest.approx(i, abs=1e-7)
    assert result.energy.stored == pytest.approx((v**2 + 40 * x**2 + linkage * i) / 2, abs=1e-7)


@pytest.mark.parametrize("law", ["force", "coenergy"])
def test_a_solenoid_keeps_every_invariant(law):
    findings = check_model(solenoid(law, voltage=3)[0], 3, duration=0.2)
    assert {"energy balance", "passivity"} <= {f.invariant for f in findings if f.status == "holds"}


def test_a_levitated_ball_has_the_poles_of_its_linear_model():
    m = pf.Model()
    ball = m.add(pf.Mass("ball", 0.1, x0=0.011))
    coil = m.add(pf.Coil("coil", voltage=2, resistance=2, inductance=0.05, current0=1))
    m.add(pf.Force("weight", 1), ball)
    m.add(pf.Magnet("magnet", -1e-4 * (coil.current / ball.x) ** 2), ball)
    L = 0.05 + 2e-4 / 0.01  # it hangs at 10 mm with 1 A
    expected = np.poly([[0, 1, 0], [2000, 0, -20], [0, 2 / L, -2 / L]])
    assert np.poly(pf.linearize(m).A) == pytest.approx(expected)


def test_a_driven_current_takes_the_voltage_of_faradays_law():
    result = run(*solenoid("force", current=3 * sympy.sin(4 * pf.t)))
    i, gap = 3 * np.sin(4 * T), GAP - result["mass.x"]
    induced = C * (12 * np.cos(4 * T) / gap + i * result["mass.v"] / gap**2)
    assert result["coil.voltage"] == pytest.approx(2 * i + induced, abs=1e-9)


def test_a_saturating_map_follows_the_coenergy_that_it_samples():
    def coenergy(x, current):
        return (1 + 4 * x) * sympy.sqrt(1 + current**2) / 2 + 0.05 * current**2

    found = []
    for law in ({"coenergy": coenergy}, {"force": grid(np.linspace(-1, 4, 21), coenergy)}):
        m, mass = sprung()
        m.add(pf.Force("bias", -3), mass)
        coil = m.add(pf.Coil("coil", voltage=3, resistance=2, inductance=0))
        m.add(pf.Magnet("magnet", current=coil, **law), mass)
        found.append(run(m)["coil.current"])
    assert found[1] == pytest.approx(found[0], abs=2e-3)  # the error of a spline at 0.25 A steps


@pytest.mark.parametrize("law", [pf.Table([-1, 0, 1], [9, 0, -9]), lambda x: -9 * x])
def test_a_permanent_magnet_stores_energy_and_supplies_none(law):
    m = pf.Model()
    m.add(pf.Magnet("magnet", law), m.add(pf.Mass("mass", 1, x0=0.5)))
    result = run(m)
    assert result["mass.x"] == pytest.approx(0.5 * np.cos(3 * T), abs=1e-8)
    assert result.energy.stored == pytest.approx(9 / 8)
    assert result.energy.supplied == pytest.approx(0)


def test_a_law_without_an_integral_still_acts():
    m, mass = sprung()
    m.add(pf.Magnet("magnet", lambda x: sympy.cosh(2.5 * x) ** -2), mass)
    x, _ = solved(lambda _, y: (y[1], np.cosh(2.5 * y[0]) ** -2 - 40 * y[0]), [0, 0])
    assert run(m)["mass.x"] == pytest.approx(x, abs=1e-8)


def test_a_field_solution_drives_a_joint_inside_an_included_model():
    magnet = PermanentMagnet("magnet", Circle((0, 0), 0.01), remanence=1.2)
    wires = Winding("coil", Circle((0, 0.02), 2e-3), Circle((0, -0.02), 2e-3), turns=50)
    options = {"about": (0, 0), "currents": [0, 2], "refinement": 0.5}
    torque = force_map(Layout([magnet, wires]), "magnet", np.linspace(-1, 1, 6), **options)
    part, m = pf.Model(), pf.Model()
    rotor = part.add(pf.Body("rotor", 1, 0.01, (0, 0)))
    axle = part.add(pf.Revolute("axle", at=(0, 0), speed0=3), rotor)
    part.add(pf.Magnet("magnet", torque, part.add(pf.Coil("coil", current=1))), axle)
    result = run(m, m.include("meter", part).coil)
    angle, _ = solved(lambda _, y: (y[1], -30 * np.sin(y[0])), [0, 3])  # turns Br a^2 / r = 0.3
    assert result["meter.axle.angle"] == pytest.approx(angle, abs=5e-3)


def test_leaving_a_map_is_an_error():
    with pytest.raises(pf.SolverError, match=r"'magnet'.*current is outside its map"):
        pf.simulate(solenoid("map", voltage=12)[0], 1)


X = sympy.Symbol("x", real=True)


@pytest.mark.parametrize(
    "law",
    [
        3 * pf.Table([0.1, 0.3, 0.4], [1, -2, 5])(2 * X - 0.1) + X,
        pf.Table([-1, 0, 0.2, 0.3, 0.4], [1, -2, 5, 0, 1], "cubic")(X),
        1 / (0.7 - X) + 1 / (X**2 + 0.3),
        sympy.exp(-((X / 0.2) ** 2)) + sympy.Abs(X - 0.2),
    ],
)
def test_antiderivatives_agree_with_quadrature(law):
    points = np.linspace(0, 0.5, 201)
    values = [float(law.subs(X, x)) for x in points]
    assert float(antiderivative(law, X).subs(X, 0.5)) == pytest.approx(
        np.trapezoid(values, points), abs=1e-4
    )


def square(x, current):
    return 0.3 * current**2 * (1 + x)


VOLTAGE = {"voltage": 1, "resistance": 1}


@pytest.mark.parametrize(
    ("message", "coil", "magnet"),
    [
        ("'coil'.*either 'current' or 'voltage'", {}, None),
        ("'coil'.*either 'current' or 'voltage'", {"current": 1, "voltage": 1}, None),
        ("'coil'.*nothing limits its current", {"voltage": 1}, None),
        ("'coil'.*'resistance' is negative", {"current": 1, "resistance": -1}, None),
        ("'coil'.*'voltage'.*dimension", {"voltage": "1 A", "resistance": 1}, None),
        ("'coil'.*is not positive", {**VOLTAGE, "inductance": 0}, None),
        ("'coil'.*'current0' needs", {**VOLTAGE, "current0": 1}, None),
        ("'coil'.*saturation", {**VOLTAGE, "inductance": lambda current: current}, None),
        ("'coil'.*drives a magnet that has inductance", VOLTAGE, {"force": square}),
        ("'magnet'.*either 'force' or 'coenergy'", VOLTAGE, {}),
        ("'magnet'.*give the 'rated_current'", VOLTAGE, {"force": 1}),
        ("'magnet'.*give the 'rated_current'", VOLTAGE, {"force": grid([2])}),
        ("'magnet'.*'rated_current' scales", VOLTAGE, {"force": square, "rated_current": 1}),
        ("'magnet'.*give 'current'", VOLTAGE, {"force": square, "current": None}),
        ("'magnet'.*gives no force", VOLTAGE, {"coenergy": lambda current: 0.3 * current**2}),
        ("'magnet'.*no position or current twice", VOLTAGE, {"force": grid([1, 1])}),
        ("'magnet'.*dimension", VOLTAGE, {"force": "1 N m", "rated_current": 1}),
    ],
)
def test_faults_are_explained(message, coil, magnet):
    m, mass = sprung()
    handle = m.add(pf.Coil("coil", **coil))
    if magnet is not None:
        m.add(pf.Magnet("magnet", **{"current": handle, **magnet}), mass)
    with pytest.raises(pf.ModelError, match=message):
        m.compile()


def test_position_under_another_name_is_not_taken_for_a_constant():
    m, mass = sprung()
    coil = m.add(pf.Coil("coil", **VOLTAGE, inductance=1))
    m.add(pf.Magnet("magnet", square(m["spring"].x, coil.current)), mass)
    with pytest.raises(pf.SolverError, match="function of x and current"):
        pf.simulate(m, 1)
