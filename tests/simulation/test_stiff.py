"""The stiff method, and how "auto" changes to it and back."""

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import physfw as pf
from physfw.shapes import Plane, Sphere
from physfw.terms import Component, State, frozen


@frozen
class Equations(Component):
    """y' = law(*y), in states named y0, y1 and so on."""

    start: tuple = ()
    law: object = None
    connects = ()

    def terms(self):
        y = [self.var(f"y{i}") for i in range(len(self.start))]
        for i, rate in enumerate(self.law(*y)):
            yield State(f"y{i}", rate, self.start[i])


def equations(law, *start):
    m = pf.Model()
    m.add(Equations("ode", start, law))
    return m.compile()


def states(result, count):
    return np.array([result[f"ode.y{i}"] for i in range(count)]).T


def hires(a, b, c, d, e, f, g, h):
    binding = 280 * f * h - 1.81 * g
    return (
        -1.71 * a + 0.43 * b + 8.32 * c + 0.0007,
        1.71 * a - 8.75 * b,
        -10.03 * c + 0.43 * d + 0.035 * e,
        8.32 * b + 1.71 * c - 1.12 * d,
        -1.745 * e + 0.43 * f + 0.43 * g,
        -280 * f * h + 0.69 * d + 1.71 * e - 0.43 * f + 0.69 * g,
        binding,
        -binding,
    )


def robertson(a, b, c):
    return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2


def van_der_pol(x, v):
    return v, 1000 * (1 - x**2) * v - x


def oregonator(a, b, c):
    return 77.27 * (b + a * (1 - 8.375e-6 * a - b)), (c - (1 + a) * b) / 77.27, 0.161 * (a - c)


# The Test Set for IVP Solvers of the University of Bari: the start, the end, and the states there.
BARI = {
    hires: (
        [1, 0, 0, 0, 0, 0, 0, 0.0057],
        321.8122,
        [
            *(7.371312573325668e-4, 1.442485726316185e-4, 5.888729740967575e-5),
            *(1.175651343283149e-3, 2.386356198831331e-3, 6.238968252742796e-3),
            *(2.849998395185769e-3, 2.850001604814231e-3),
        ],
    ),
    robertson: ([1, 0, 0], 1e11, [2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050]),
    van_der_pol: ([2, 0], 2000, [1.706167732170469, -8.928097010248125e-4]),
    oregonator: ([1, 2, 3], 360, [1.000814870318523, 1228.178521549917, 132.0554942846706]),
}


@pytest.mark.parametrize("law", BARI)
def test_the_bari_problems_meet_the_tolerance(law):
    start, end, published = BARI[law]
    system = equations(law, *start)
    for method in ("stiff", "auto"):
        for rtol in (1e-3, 1e-6, 1e-9):
            result = pf.simulate(system, t_eval=[end], rtol=rtol, atol=1e-14 * rtol, method=method)
            assert states(result, len(start))[0] == pytest.approx(published, rel=10 * rtol, abs=0)
            assert result.method == "stiff"
            assert result.steps < 3000


def test_the_order_is_13():
    """The problem is linear, so Newton's method is exact however loose the tolerance."""
    system, end = equations(lambda x, v: (v, -x), 1, 0), 1200

    def error(step):
        result = pf.simulate(system, t_eval=[end], atol=0.1, method="stiff", max_step=step)
        return np.hypot(*(states(result, 2)[0] - (np.cos(end), -np.sin(end))))

    assert np.log2(error(3) / error(1.5)) == pytest.approx(13, abs=0.2)


@pytest.mark.parametrize("rate", [1, 1e4, 1e12])
def test_samples_within_the_steps_meet_the_tolerance(rate):
    """Prothero and Robinson's problem: the stiffer it is, the better the ends of any step are."""
    system = equations(lambda y: [sympy.cos(pf.t) - rate * (y - sympy.sin(pf.t))], 0)
    t = np.linspace(0, 30, 1000)
    result = pf.simulate(system, t_eval=t, rtol=1e-8, atol=1e-8, method="stiff")
    # The error is a mean square over y and the ledger's two sums, which have none.
    assert result["ode.y0"] == pytest.approx(np.sin(t), abs=2 * np.sqrt(3) * 2e-8)
    assert result.steps < 100


@pytest.mark.parametrize("seed", range(3))
def test_sparse_systems_with_fill_match_their_exponentials(seed):
    random, n = np.random.default_rng(seed), 25
    flows = 10 ** random.uniform(-1, 5, (n, n)) * (random.random((n, n)) < 0.1)
    matrix, start = flows - np.diag(flows.sum(axis=0)), random.random(n)
    result = pf.simulate(equations(lambda *y: matrix @ y, *start), t_eval=[2], method="stiff")
    assert states(result, n)[0] == pytest.approx(expm(2 * matrix) @ start, abs=1e-8)
    assert result.steps < 150


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_a_stiffness_that_vanishes_does_not_hold_the_state(tolerance):
    """With a Jacobian from early in a step, every correction would be too small to notice."""
    system = equations(lambda y: [1 - 1e12 * sympy.exp(-100 * pf.t) * y], 0)
    result = pf.simulate(system, t_eval=[50], rtol=tolerance, atol=tolerance, method="stiff")
    exact = 50 - (np.log(1e10) + np.euler_gamma) / 100  # from the exponential integral
    assert result["ode.y0"][0] == pytest.approx(exact, rel=tolerance)


@pytest.mark.parametrize("start", [0, 1e-40])
def test_the_cusp_of_a_root_does_not_hold_the_state(start):
    """A tank with an orifice fills as t = -2 (u + log(1 - u)), where u is the root of its level."""
    system = equations(lambda y: [1 - sympy.sqrt(abs(y))], start)
    result = pf.simulate(system, t_eval=[3], rtol=1e-4, atol=1e-4, method="stiff")
    root = brentq(lambda u: 3 + 2 * (u + np.log(1 - u)), 0, 0.999)
    assert result["ode.y0"][0] == pytest.approx(root**2, abs=1e-4)


def test_auto_hands_back_when_the_stiffness_has_gone():
    """Explicit steps are longer on the vibration that remains, so their number tells."""
    system = equations(lambda x, v, y: (v, -x, -1e6 * sympy.exp(-pf.t) * (y - x)), 1, 0, 1)
    auto, stiff = (pf.simulate(system, t_eval=[2000], method=name) for name in ("auto", "stiff"))
    never_stiff = pf.simulate(equations(lambda x, v, y: (v, -x, 0), 1, 0, 1), t_eval=[2000])
    assert auto.method == "stiff"
    assert auto.steps - never_stiff.steps < (stiff.steps - never_stiff.steps) / 4
    assert auto["ode.y0"][0] == pytest.approx(np.cos(2000), abs=1e-7)


def test_a_run_does_not_depend_on_those_before_it():
    system = equations(van_der_pol, 2, 0)
    first, _, again = (pf.simulate(system, end) for end in (2000, 900, 2000))
    assert np.array_equal(states(first, 2), states(again, 2))


def test_a_branch_is_left_where_it_loses_its_stability():
    """Dahlquist's knee: y follows 1 - t down to zero and stays there, though the line goes on."""
    system = equations(lambda y: [1e6 * y * (1 - pf.t - y)], 1)
    result = pf.simulate(system, t_eval=[0.5, 2], rtol=1e-3, atol=1e-5, method="stiff")
    assert result["ode.y0"] == pytest.approx([0.5, 0], abs=1e-5)


def test_round_friction_that_starts_to_slide_meets_the_tolerance():
    """Across the slip its stiffness is mu g / |v|, which falls from some 1e9 / s to nothing."""
    m, grip = pf.Model(gravity=(0, 0, -10)), 3.0
    puck = m.add(pf.Particle("puck", 1, (0, 0, 0)))
    floor, foot = m.ground.surface(Plane((0, 0, 0), (0, 0, 1))), puck.surface(Sphere((0, 0, 0), 0))
    m.add(pf.SurfaceContact("touch", friction=0.3), floor, foot)
    m.add(pf.Force("push", (grip * pf.t * sympy.cos(pf.t), grip * pf.t * sympy.sin(pf.t), 0)), puck)

    def polar(t, y):
        speed, heading = y
        return grip * (t * np.cos(t - heading) - 1), grip * t * np.sin(t - heading) / speed

    early = 1e-5  # after it breaks away at t = 1, where the first terms of a series hold
    start = grip * early**2 / 2, 1 + early
    exact = solve_ivp(polar, (1 + early, 3), start, "LSODA", rtol=1e-13, atol=1e-20).y[:, -1]
    for method in ("auto", "stiff"):
        result = pf.simulate(m, 3, method=method)
        velocity = complex(result["puck.vx"][-1], result["puck.vy"][-1])
        assert velocity == pytest.approx(exact[0] * np.exp(1j * exact[1]), rel=1e-9)
        assert np.abs(result.energy.residual).max() < 1e-9 * result.energy.supplied[-1]
        assert result.steps < 200


def test_sensitivities_pass_a_switch_and_an_algebraic_variable():
    m = pf.Model()
    nodes = [m.add(pf.HeatCapacity(f"node{i}", c, T0=300)) for i, c in enumerate([1e-6, 10, 0])]
    m.add(pf.HeatSource("heater", 50 * pf.step(m.parameter("on", 20))), nodes[0])
    m.add(pf.Conductor("first", 5), nodes[0], nodes[1])
    m.add(pf.Conductor("second", 2), nodes[1], nodes[2])
    m.add(pf.Conductor("third", m.parameter("G", 2)), nodes[2], m.add(pf.Temperature("air", 300)))
    on, G = sympy.symbols("on G")
    series = 2 * G / (2 + G)  # the light node adds a ten-millionth to the capacity
    rise = 50 / series * (1 - sympy.exp(-series * (30 - on) / 10))
    found = pf.sensitivities(m, [30])
    for by in (on, G):
        exact = float(rise.diff(by).subs({on: 20, G: 2}))
        assert found["node1.T", by.name][0] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("leakage", [1e-10, 1e-11, 1e-12])
def test_a_diode_whose_blocked_current_is_below_the_tolerance_conducts_in_each_period(leakage):
    """Explicit steps chatter about that current, and an implicit one may span a whole pulse."""
    m = pf.Model()
    a, b, c = (m.add(pf.Terminal(name)) for name in "abc")
    m.add(pf.VoltageSource("source", 10 * sympy.sin(100 * sympy.pi * pf.t)), a)
    m.add(pf.ExponentialDiode("diode", 1e-14, leakage=leakage), a, b)
    m.add(pf.Inductor("coil", 0.1), b, c)
    m.add(pf.Resistor("load", 10), c)
    system, times = m.compile(), 0.0195 + 0.02 * np.arange(5)

    def conducting(t, i):
        drop = 0.0252617 * np.log1p(np.maximum(i, 0) / 1e-14)
        return (-10 * np.sin(100 * np.pi * t) - drop - 10 * i) / 0.1

    # From a time at which the source has just passed the drop at this small current.
    start = 0.01 + np.arcsin(0.0252617 * np.log(1e5) / 10) / (100 * np.pi)
    exact = solve_ivp(conducting, (start, times[0]), [1e-9], "LSODA", rtol=1e-9, atol=1e-14).y[
        0, -1
    ]
    for method in ("auto", "stiff"):
        for atol in (1e-6, 1e-8, 1e-11):
            result = pf.simulate(system, t_eval=times, rtol=1e-6, atol=atol, method=method)
            assert result["coil.i"] == pytest.approx(exact, rel=1e-4)
            assert result.steps < 5000
