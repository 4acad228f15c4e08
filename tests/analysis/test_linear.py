"""Linear models, modes and frequency responses against closed forms and simulation."""

import math

import numpy as np
import pytest
import sympy
from attrs import frozen
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal, special

import physfw as pf
from physfw.terms import Coordinate, Kinetic, Potential

G = 9.81


def oscillator(c=0.8):
    """2 kg and 50 N/m, on a base that is displaced by `u`."""
    m = pf.Model("oscillator")
    base, mass = m.add(pf.Junction("base")), m.add(pf.Mass("mass", 2))
    m.add(pf.Motion("shaker", m.parameter("u", "0 m")), base)
    m.add(pf.Spring("spring", 50), base, mass)
    m.add(pf.Damper("damper", m.parameter("c", c)), base, mass)
    m.add(pf.Force("load", m.parameter("F", "1 N")), mass)
    m.integral("area", mass.x)
    return m


def test_springs_in_series_through_a_massless_junction():
    m = pf.Model("series")
    junction, mass = m.add(pf.Junction("junction")), m.add(pf.Mass("mass", 1))
    m.add(pf.Spring("first", 100), junction)
    m.add(pf.Spring("second", 100), junction, mass)
    found, linear = pf.modes(m), pf.linearize(m)
    assert found.omega == pytest.approx([math.sqrt(50)])
    assert found.shapes["junction.x"] == pytest.approx([0.5])
    assert linear.coordinates == ["mass.x"] and pytest.approx(np.array([[50]])) == linear.K
    assert pytest.approx(np.array([[0, 1], [-50, 0]])) == signal.StateSpace(*linear.state_space).A


@pytest.mark.parametrize("rods", [True, False])
def test_a_hanging_chain_has_the_roots_of_a_laguerre_polynomial(rods):
    m = pf.Model("chain", gravity=(0, -G))
    above = m.ground.at((0, 0))
    for i in range(10):
        bob = m.add(pf.Particle(f"bob{i}", 1, (0, -1 - i)))
        m.add(pf.Rod(f"link{i}") if rods else pf.Revolute(f"link{i}", at=(0, -i)), above, bob)
        above = bob
    squares = pf.modes(m).omega ** 2 / G
    assert squares[0] == pytest.approx(0.137793, abs=5e-7)
    assert squares == pytest.approx(special.roots_laguerre(10)[0], rel=1e-10)
    linear = pf.linearize(m)
    assert linalg.eigvalsh(linear.K, linear.M) / G == pytest.approx(squares)
    assert linear.A.shape == (20, 20)


@pytest.mark.parametrize("c", [0, 0.8, 20, 100, -1])
def test_damping_ratio_below_at_and_above_critical(c):
    found = pf.modes(oscillator(c))
    assert found.omega == pytest.approx([5]) and found.damping == pytest.approx([c / 20])
    assert found.stable == (c >= 0)


def test_state_space_of_a_forced_oscillator():
    linear = pf.linearize(oscillator(), inputs="F", outputs=["mass.x", "mass.a", "shaker.force"])
    assert linear.states == ["mass.x", "mass.x'"]
    assert pytest.approx(np.array([[0, 1], [-25, -0.4]])) == linear.A
    assert pytest.approx(np.array([[0], [0.5]])) == linear.B
    assert pytest.approx(np.array([[1, 0], [-25, -0.4], [-50, -0.8]])) == linear.C
    assert pytest.approx(np.array([[0], [0.5], [0]])) == linear.D
    assert np.ravel(linear.second_order) == pytest.approx([2, 0.8, 50])
    assert pf.linearize(oscillator(), inputs="F", outputs="area").states[-1] == "area"


def test_a_prescribed_motion_as_input_gives_the_transmissibility():
    system, omega = oscillator().compile(), np.array([0.5, 5.0, 40.0])
    s = 1j * omega
    exact = (50 + 0.8 * s) / (2 * s**2 + 0.8 * s + 50)
    response = pf.frequency_response(system, "u", omega)
    assert response["mass.x"] == pytest.approx(exact)
    assert response["shaker.force"] == pytest.approx(2 * s**2 * exact)
    assert response["area"] == pytest.approx(exact / s)
    A, B, C, D = pf.linearize(system, inputs="u", outputs=["mass.x", "mass.v"]).state_space
    found = np.array([(C @ np.linalg.solve(z * np.eye(2) - A, B) + D)[:, 0] for z in s])
    assert found == pytest.approx(np.c_[exact, s * exact])
    with pytest.raises(pf.ModelError, match=r"'mass\.a' follows a rate of the input 'u'"):
        _ = pf.linearize(system, inputs="u", outputs="mass.a").D
    assert pf.frequency_response(system, "F", ["1 Hz", "60 rpm"]).omega == pytest.approx(math.tau)


def test_a_damper_behind_a_spring_adds_a_first_order_mode():
    m = pf.Model("relaxing")
    mass, junction = m.add(pf.Mass("mass", 1)), m.add(pf.Junction("junction"))
    m.add(pf.Spring("main", 100), mass)
    m.add(pf.Spring("series", 40), junction, mass)
    m.add(pf.Damper("damper", 8), junction)
    roots = np.roots([8, 40, 8 * 140, 4000])
    found = pf.modes(m)
    assert found.omega == pytest.approx(np.unique(np.abs(roots).round(12)))
    assert np.poly(pf.linearize(m).A) == pytest.approx(np.poly(roots))


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    st.lists(st.floats(0.1, 10), min_size=9, max_size=9),
    st.sampled_from([0, 0.1, 30]),
    st.booleans(),
)
def test_modes_of_a_damped_chain_make_up_its_characteristic_polynomial(values, level, grounded):
    (masses, springs, dampers), m = np.reshape(values, (3, 3)), CHAIN
    springs[0], dampers = springs[0] * grounded, dampers * level
    dampers[0] *= grounded
    names = [f"{kind}{i}" for kind in "mkc" for i in range(3)]
    found = pf.modes(m, parameters=dict(zip(names, [*masses, *springs, *dampers], strict=True)))
    D = np.eye(3) - np.eye(3, k=-1)
    K, C = (D.T @ np.diag(x) @ D / masses[:, None] for x in (springs, dampers))
    product = np.ones(1)
    for omega, ratio in zip(found.omega, found.damping, strict=True):
        product = np.convolve(product, [1, 2 * ratio * omega, omega**2])
    exact = np.poly(np.block([[0 * D, np.eye(3)], [-K, -C]]))
    assert product == pytest.approx(exact, rel=1e-6, abs=1e-10 * exact.max())
    assert (found.omega[0] > 0) == grounded and found.stable


def _chain():
    m = pf.Model("chain")
    left = m.ground
    for i in range(3):
        mass = m.add(pf.Mass(f"mass{i}", m.parameter(f"m{i}", 1)))
        m.add(pf.Spring(f"spring{i}", m.parameter(f"k{i}", 1)), left, mass)
        m.add(pf.Damper(f"damper{i}", m.parameter(f"c{i}", 1)), left, mass)
        left = mass
    return m.compile()


CHAIN = _chain()


@frozen
class Whirling(pf.Component):
    """A unit mass on springs of 4 and 9 N/m, seen from a frame that turns."""

    speed: object = pf.field("rad/s")

    def terms(self):
        x, y = self.var("x"), self.var("y")
        yield from (Coordinate("x"), Coordinate("y"))
        yield Kinetic(((pf.rate(x) - self.speed * y) ** 2 + (pf.rate(y) + self.speed * x) ** 2) / 2)
        yield Potential(2 * x**2 + 4.5 * y**2)


@pytest.mark.parametrize(("speed", "stable"), [(1.0, True), (2.5, False), (4.0, True)])
def test_gyroscopic_modes_of_a_rotor_with_unequal_stiffness(speed, stable):
    m = pf.Model("rotor")
    m.add(Whirling("disc", speed))
    found = pf.modes(m)
    squares = np.roots([1, -(13 + 2 * speed**2), (4 - speed**2) * (9 - speed**2)])
    assert found.omega == pytest.approx(np.sort(np.sqrt(np.abs(squares))))
    assert found.stable == stable == found.about.stable
    assert pf.linearize(m).damping == pytest.approx(np.array([[0, -2], [2, 0]]) * speed)


def test_a_sleeping_top_precesses_and_nutates():
    m = pf.Model("top", gravity=(0, 0, -G))
    top = m.add(pf.Body("top", 1, (0.01, 0.01, 0.02), (0, 0, 0.1), spin=(0, 0, 50)))
    m.add(pf.Spherical("tip", at=(0, 0, 0)), top)
    found = pf.modes(m, about=pf.simulate(m, 0.3).at(0.3))
    exact = np.sort(np.roots([0.02, -0.02 * 50, 0.1 * G]))
    assert found.omega == pytest.approx([0, *exact]) and found.stable


def test_a_free_body_has_six_rigid_modes():
    m = pf.Model("dumbbell")
    a = m.add(pf.Body("a", 1, (1, 2, 2.5), (0, 0, 0)))
    b = m.add(pf.Body("b", 3, (1, 1, 1), (1, 2, 2)))
    slide = m.add(pf.Prismatic("slide", axis=(1, 2, 2)), a, b)
    m.add(pf.Spring("spring", 12, free_length=0.5), slide)
    m.add(pf.Damper("damper", 0.6), slide)
    found = pf.modes(m)
    assert found.omega.tolist() == [0] * 6 + [pytest.approx(4)]
    assert found.damping[-1] == pytest.approx(0.1) and found.stable


def test_heat_and_motion_linearised_together_agree_with_simulation():
    m = pf.Model("brake")
    oil, skin = m.add(pf.HeatCapacity("oil", 2, 300)), m.add(pf.HeatCapacity("skin", 0))
    mass = m.add(pf.Mass("mass", 1))
    m.add(pf.Spring("spring", 10, free_length=1e-3 * (oil.T - 300)), mass)
    m.add(pf.Damper("damper", 1), mass)
    m.add(
        pf.HeatSource("heater", m.parameter("Q", 20) * sympy.exp(mass.x / pf.quantity("1 m"))), oil
    )
    m.add(pf.Conductor("wall", 1), oil, skin)
    m.add(pf.RadiatingSurface("glow", 0.1, 0.9), skin, m.add(pf.Temperature("room", 300)))
    system, names, times = m.compile(), ["mass.x", "skin.T"], np.linspace(0, 5, 6)
    linear = pf.linearize(system, outputs=names)
    run = pf.simulate(
        system, t_eval=times, initial=linear.about, parameters={"Q": 20.001}, rtol=1e-12
    )
    found = signal.step(linear.state_space, T=times)[1]
    for name, step in zip(names, found.T, strict=True):
        assert (run[name] - linear.about[name]) / 1e-3 == pytest.approx(step, rel=1e-3, abs=1e-7)


def test_wrong_requests_are_refused():
    with pytest.raises(pf.ModelError, match="no parameter 'G'"):
        pf.linearize(oscillator(), inputs="G")
    with pytest.raises(pf.ModelError, match=r"mass\.x"):
        pf.linearize(oscillator(), outputs="mas.x")
    with pytest.raises(pf.SolverError, match="infinite"):
        pf.frequency_response(oscillator(0), "F", 5)
    with pytest.raises(pf.ModelError, match="frequencies"):
        pf.frequency_response(oscillator(), "F", "2 kg")


def test_a_coil_with_a_given_current_has_its_inductance():
    m = pf.Model("speaker")
    cone = m.add(pf.Mass("cone", 0.01))
    m.add(pf.Spring("spider", 2000), cone)
    coil = m.add(pf.Coil("coil", current=m.parameter("I", 0.0), resistance=6, inductance=5e-4))
    m.add(pf.Magnet("motor", 5, coil, rated_current=1), cone)
    s = np.array([100j, 1e5j])
    found = pf.frequency_response(m, "I", s.imag)["coil.voltage"]
    assert found == pytest.approx(6 + 5e-4 * s + 25 * s / (0.01 * s * s + 2000))
    with pytest.raises(pf.ModelError, match="follows a rate of the input 'I'"):
        _ = pf.linearize(m, inputs="I", outputs="coil.voltage").D


@pytest.mark.parametrize("masses", [1, 80])  # dense and sparse
@pytest.mark.parametrize("form", ["law", "output", "port", "momentum"])
def test_the_rate_of_an_input_counts(form, masses):
    @frozen
    class Carried(pf.Component):
        def terms(self):
            yield Kinetic(1.5 * pf.rate(mass.x - u) ** 2)

    m = pf.Model("base")
    k, u = m.parameter("k", 100.0), m.parameter("u", 0.5)
    mass, *_ = [m.add(pf.Mass(f"mass{i}", 1)) for i in range(masses)]
    m.add(pf.Spring("spring", k), u, mass)
    if form == "port":
        m.add(pf.Damper("damper", 10), u, mass)
    else:
        base = m.output("base", u) if form == "output" else u
        m.add(pf.Force("damper", 10 * (pf.rate(base) - mass.v)), mass)
    if added := 3 * (form == "momentum"):
        m.add(Carried("fluid"))
    s = 30j
    exact = (added * s * s + 10 * s + 100) / ((1 + added) * s * s + 10 * s + 100)
    for about in (None, pf.simulate(m, 0.2).at(0.2)):
        response = pf.frequency_response(m, "u", s.imag, about=about)
        assert response[mass.x] == pytest.approx([exact])
        assert response[pf.rate(mass.x - u)] == pytest.approx([s * (exact - 1)])
    A, B, C, D = pf.linearize(m, outputs=mass.x).state_space
    assert (C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D)[0, 1] == pytest.approx(exact)


def test_a_rate_of_an_input_that_cannot_be_followed_is_refused():
    for kind, order, message in ((pf.Motion, 1, "Motion 'drive'"), (pf.Force, 3, "third rate")):
        m = pf.Model("lead")
        law = u = m.parameter("u", 0.0)
        for _ in range(order):
            law = pf.rate(law)
        m.add(kind("drive", u + law), mass := m.add(pf.Mass("mass", 1)))
        m.add(pf.Spring("spring", 1), mass)
        with pytest.raises(pf.ModelError, match=message):
            pf.frequency_response(m, "u", 2)


def test_an_input_that_moves_a_joint_warns_that_its_rate_is_left_out():
    m = pf.Model("hung", gravity=(0, -G))
    u = m.parameter("u", 0.0)
    bob = m.add(pf.Particle("bob", 1, (u, -1)))
    m.add(pf.Revolute("hinge", at=(u, 0)), bob)
    with pytest.warns(UserWarning, match="'u' sets the place"):
        pf.linearize(m, inputs="u")


def test_a_fast_runaway_among_many_slow_states_is_seen():
    m = pf.Model()
    room = m.add(pf.Temperature("room", 300))
    for i in range(501):
        m.add(pf.Conductor(f"g{i}", 1), part := m.add(pf.HeatCapacity(f"c{i}", 100 + i, 300)), room)
    m.add(
        pf.HeatSource("reaction", m.parameter("gain", "0 W/K") * (part.T - pf.quantity("300 K"))),
        part,
    )
    system = m.compile()
    assert pf.equilibrium(system).stable
    assert not pf.equilibrium(system, parameters={"gain": 500}).stable
