"""Jumps, kinks and branch cuts: in forces, ports and constraints, under `rate`, and at once."""

import warnings

import numpy as np
import pytest
import sympy
from pytest import approx
from sympy import pi

import physfw as pf
from physfw import t

ANGLES = np.linspace(0, 2 * np.pi, 73)
LIFTS = 0.01 * np.sin(ANGLES)


def cart(mass=1, **fields):
    m = pf.Model()
    return m, m.add(pf.Mass("cart", mass, **fields))


def impacts(result):
    return [event for event in result.events if event.kind == "impact"]


def cam(lift, speed=100):
    m = pf.Model()
    shaft = m.add(pf.Inertia("shaft", 1e-3, speed0=speed))
    m.add(pf.Gear("cam", 1), lift(shaft.angle), m.add(pf.Mass("follower", 1)))
    return m


def wrapped(x):
    return x - 2 * pi * sympy.floor(x / (2 * pi))


FINE = np.linspace(0, 2 * np.pi, 361)
SMOOTH_CAMS = {
    "Mod": lambda x: pf.Table(FINE, np.r_[0.01 * np.sin(FINE[:-1]), 0], "cubic")(
        sympy.Mod(x, 2 * pi)
    ),
    "periodic": pf.Table(ANGLES, LIFTS, "cubic", periodic=True),
    "monotone": pf.Table(ANGLES, LIFTS, "monotone", periodic=True),
    "shifted": pf.Table(ANGLES - 1, LIFTS - 0.01 * np.sin(1), "cubic", periodic=True),
    "dwell": lambda x: sympy.Piecewise(
        (0.01 * sympy.sin(wrapped(x)) ** 2, wrapped(x) < pi), (0, True)
    ),
    "frac": lambda x: 0.1 * (sympy.frac(x / 3) * (1 - sympy.frac(x / 3))) ** 2,
    "ceiling": lambda x: 0.01 * sympy.sin(x - 2 * pi * sympy.ceiling(x / (2 * pi))),
    "atan2": lambda x: 0.01 * sympy.sin(sympy.atan2(sympy.sin(x), sympy.cos(x))),
    "rectified": lambda x: 0.01 * sympy.sign(sympy.sin(x)) * sympy.Abs(sympy.sin(x)),
    "by turns": lambda x: 0.01 * (-1) ** sympy.floor(x / pi) * sympy.Abs(sympy.sin(x)),
}


@pytest.mark.parametrize("speed", [100, -100])
@pytest.mark.parametrize("name", SMOOTH_CAMS)
def test_a_smooth_cam_keeps_its_energy_however_it_is_written(name, speed):
    lift = SMOOTH_CAMS[name]
    result = pf.simulate(cam(lambda x: lift(x + 0.2) - lift(sympy.Float(0.2)), speed), 2)
    assert result.energy.stored[-1] == approx(result.energy.stored[0], rel=1e-6)
    assert not impacts(result)


KINKED_CAMS = {
    "table": pf.Table(ANGLES[::9], LIFTS[::9], periodic=True),
    "abs": lambda x: 0.01 * sympy.Abs(sympy.sin(x)),
    "max": lambda x: 0.01 * sympy.Max(sympy.sin(x), 0),
    "asin": lambda x: 0.01 * sympy.asin(sympy.sin(x)),
    "acos": lambda x: 0.01 * sympy.acos(sympy.cos(x)),
    "mixed": lambda x: 0.01 * sympy.asin(-sympy.cos(x)),
}


@pytest.mark.parametrize("name", KINKED_CAMS)
def test_all_that_a_kinked_cam_loses_is_lost_in_its_logged_impacts(name):
    lift = KINKED_CAMS[name]
    result = pf.simulate(cam(lambda x: lift(x + 0.2) - lift(sympy.Float(0.2))), 0.2)
    energy, times = result.energy, [e.t for e in impacts(result) if e.component == "cam"]
    losses = np.diff(energy.dissipated)
    assert energy.dissipated[-1] > 0.1
    assert losses[np.isin(result.t[1:], times)].sum() == approx(energy.dissipated[-1], rel=1e-7)
    assert np.abs(energy.residual).max() < 1e-7
    angle = result["shaft.angle"][-1]
    assert result["follower.x"][-1] == approx(
        float(lift(sympy.Float(angle + 0.2)) - lift(sympy.Float(0.2)))
    )


def indexer(time):
    phase = time - sympy.floor(time)
    return sympy.floor(time) + sympy.Piecewise((sympy.sin(pi * phase) ** 2, phase < 0.5), (1, True))


CONTINUOUS = {
    "indexer": (indexer(t), 3),
    "slower indexer": (indexer(t / 0.7), 4 + np.sin(np.pi / 7) ** 2),
    "accelerating indexer": (indexer(t**2), 8 + np.sin(0.41 * np.pi) ** 2),
    "two steps": (t + pf.step(1) - sympy.Heaviside(t - 1), 2.9),
    "a clock and a wave": (
        t + pf.step(0.5) * ((-1) ** sympy.floor(t) - sympy.sign(sympy.sin(pi * t))),
        2.9,
    ),
    "staircase and sawtooth": (sympy.floor(t / 0.3) * 0.3 + sympy.Mod(t, 0.3), 2.9),
    "repeated table": (pf.Table([0, 0.1, 0.3], [0, 1, 0], periodic=True)(t), 0.5),
    "unwrapped": (sympy.atan(sympy.tan(t)) + pi * sympy.floor(t / pi + 0.5), 2.9),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_switches_of_one_instant_may_cancel_their_jumps(name):
    (m, mass), (law, end) = cart(), CONTINUOUS[name]
    m.add(pf.Motion("path", law), mass)
    assert pf.simulate(m, 2.9)["cart.x"][-1] == approx(end, abs=1e-8)


JUMPING = {
    "step": pf.step(1),
    "Mod": sympy.Mod(t, 1),
    "table": pf.Table([0, 1, 1, 2], [0, 0, 1, 1])(t),
    "atan2": sympy.atan2(sympy.sin(pi * t), sympy.cos(pi * t)),
    "atan": sympy.atan(2 * sympy.tan(pi * t / 2)),
    "acot": sympy.acot(1 - t) - pi / 4,
}


@pytest.mark.parametrize("name", JUMPING)
def test_a_prescribed_position_cannot_jump(name):
    m, mass = cart()
    m.add(pf.Motion("path", JUMPING[name]), mass)
    with pytest.raises(pf.SolverError, match="'path' makes a position jump") as error:
        pf.simulate(m, 1.5)
    assert error.value.t == approx(1)


@pytest.mark.parametrize("name", JUMPING)
def test_the_rate_of_a_jump_is_an_impulse(name):
    (m, mass), law = cart(2), JUMPING[name]
    m.add(pf.Force("push", 3 * pf.rate(law)), mass)
    m.integral("rise", pf.rate(law))
    result, rise = pf.simulate(m, 1.5), float(law.subs(t, 1.5) - law.subs(t, 0))
    assert (result["cart.v"][-1], result["rise"][-1]) == approx((1.5 * rise, rise))
    assert impacts(result) == [(approx(1), "push", "impact")]
    assert np.abs(result.energy.residual).max() < 1e-7


def test_a_damper_on_a_step_gives_its_impulse_and_tells_of_its_loss():
    """Critically damped, and started at the speed c / m: x = 1 - (1 - 2 s) exp(-2 s)."""
    m, wheel = cart()
    m.add(pf.Spring("tyre", 4), pf.step(1), wheel)
    m.add(pf.Damper("shock", 4), pf.step(1), wheel)
    with pytest.warns(UserWarning, match="infinite energy"):
        result = pf.simulate(m, t_eval=[1.2, 1.5])
    assert result["cart.x"] == approx([1 - 0.6 * np.exp(-0.4), 1])


def test_a_written_out_damper_on_a_step():
    m, wheel = cart()
    m.add(pf.Force("tyre", 4 * (pf.step(1) - wheel.x) + 4 * (pf.rate(pf.step(1)) - wheel.v)), wheel)
    assert pf.simulate(m, 1.5)["cart.x"][-1] == approx(1)


KICK = pf.rate(pf.step(1))


@pytest.mark.parametrize(
    ("law", "speed"),
    [
        (sympy.Min(KICK, 5), 0),
        (sympy.tanh(KICK), 0),
        (sympy.sqrt(abs(KICK)), 0),
        (sympy.Piecewise((2 * KICK, KICK > 0), (7 * KICK, True)), 2),
        (sympy.Piecewise((2 * KICK, KICK < 0), (7 * KICK, True)), 7),
        (t**2 * pf.rate(pf.step(1.5)), 2.25),
        (pf.rate(pf.rate(sympy.Max(t - 1, 0))), 1),
        (pf.rate(sympy.Abs(t - 1)) ** 2, 1.99),
        ((KICK - pf.rate(sympy.floor(t))) ** 2, 0),
    ],
)
def test_an_impulse_is_the_limit_of_a_short_rise(law, speed):
    m, mass = cart()
    m.add(pf.Force("push", law), mass)
    assert pf.simulate(m, 1.99)["cart.v"][-1] == approx(speed)


@pytest.mark.parametrize(
    "law",
    [
        lambda x: KICK**2,
        lambda x: abs(KICK) * KICK,
        lambda x: pf.rate(KICK),
        lambda x: -x.v * KICK,
        lambda x: (1 + pf.step(1)) * KICK,
    ],
)
def test_an_impulse_without_a_limit_is_refused(law):
    m, mass = cart(v0=1)
    m.add(pf.Force("push", law(mass)), mass)
    with pytest.raises(pf.ModelError, match="'push' takes the rate of something that jumps"):
        pf.simulate(m, 2)


def test_a_junction_cannot_take_an_impulse():
    m, mass = cart()
    knee = m.add(pf.Junction("knee"))
    m.add(pf.Damper("shock", 4), pf.step(1), knee)
    m.add(pf.Spring("link", 4), knee, mass)
    with pytest.raises(pf.SolverError, match="takes the rate of something that jumps"):
        pf.simulate(m, 2)


def test_impulses_of_heat_and_of_voltage_are_in_the_ledger():
    m = pf.Model()
    m.add(pf.HeatSource("flash", 50 * KICK), m.add(pf.HeatCapacity("lamp", 2, T0=300)))
    m.add(pf.Coil("coil", voltage=6 * KICK, resistance=0, inductance=3))
    result = pf.simulate(m, 2)
    assert (result["lamp.T"][-1], result["coil.current"][-1]) == approx((325, 2))
    assert (result.energy.supplied[-1], result.energy.residual[-1]) == approx((56, 0), abs=1e-9)


def test_a_law_that_reads_an_acceleration_takes_part_in_an_impact():
    """An added mass of 2 kg makes a plastic collision of two of 1 kg end at a quarter the speed."""
    m, first = cart(v0=1)
    second = m.add(pf.Mass("second", 1, x0=0.5))
    m.add(pf.Force("added", -2 * second.a), second)
    m.add(pf.Stop("buffer", lower=0), first, second)
    m.integral("gain", first.a)
    result = pf.simulate(m, 1)
    assert (result["second.v"][-1], result["gain"][-1]) == approx((0.25, -0.75))


def test_a_junction_that_springs_free_has_an_impact():
    m = pf.Model()
    knee = m.add(pf.Junction("knee", x0=0.1))
    m.add(pf.Spring("spring", 200), knee)
    m.add(pf.Friction("clamp", 50 * (1 - pf.step(1))), knee)
    result = pf.simulate(m, 2)
    assert result.energy.dissipated[-1] == approx(1)
    assert impacts(result) == [(1, "knee", "impact")]


def test_a_mass_that_switches_has_an_impact():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the law of a mass that varies
        result = pf.simulate(cart(1 + 3 * pf.step(1), v0=2)[0], 2)
    assert result["cart.v"][-1] == approx(0.5)
    assert impacts(result) == [(1, "cart", "impact")]


@pytest.mark.parametrize("at", [0.0, 1.0])
def test_switches_of_one_instant_have_their_own_sensitivities(at):
    m, mass = cart()
    first, second = m.parameter("first", at), m.parameter("second", at)
    m.add(pf.Force("push", 2 * pf.step(first) + 3 * pf.step(second) + 5 * pf.step(at)), mass)
    found = pf.sensitivities(m, 3.0)
    assert [found["cart.v", name] for name in ("first", "second")] == approx([-2, -3])


def test_a_delay_is_fitted_from_zero():
    m, mass = cart()
    m.add(pf.Force("push", 2 * pf.step(m.parameter("delay", 0.0))), mass)
    times = np.linspace(0, 4, 41)
    data = {"t": times, "cart.x": np.maximum(times - 1, 0) ** 2}
    assert pf.fit(m, data, {"delay": 0})["delay"] == approx(1, abs=1e-6)


def melted(peak):
    m = pf.Model()
    wax = m.add(pf.HeatCapacity("wax", lambda T: 1000 + peak((T - 330) / 0.05), T0=320))
    m.add(pf.HeatSource("heater", 1000), wax)
    return pf.simulate(m, 400)


PEAKS = {  # each holds 300 kJ
    "tanh": lambda u: 3e6 * (1 - sympy.tanh(u) ** 2),
    "sech": lambda u: 3e6 * sympy.sech(u) ** 2,
    "Gauss": lambda u: 6e6 / np.sqrt(np.pi) * sympy.exp(-(u**2)),
    "two fronts": lambda u: 1e6 * (sympy.tanh(u + 1.5) - sympy.tanh(u - 1.5)),
    "two erfs": lambda u: 1e6 * (sympy.erf(u + 1.5) - sympy.erf(u - 1.5)),
    "product": lambda u: 3e6 * (1 + sympy.tanh(u)) * (1 - sympy.tanh(u)),
    "table": pf.Table([-1, 0, 1], [0, 6e6, 0]),
    "plateau": pf.Table([-1, -1, 1, 1], [0, 3e6, 3e6, 0]),
}


@pytest.mark.parametrize("name", PEAKS)
def test_latent_heat_is_taken_in(name):
    result = melted(PEAKS[name])
    assert result["wax.T"][-1] == approx(420, abs=1e-3)
    assert np.abs(result.energy.residual).max() < 1


def test_heat_that_a_step_has_missed_shows_in_the_residual(monkeypatch):
    monkeypatch.setattr("physfw.ir.pulses._paired_fronts", lambda _: [])
    with pytest.warns(UserWarning, match="'wax' has taken in 400000 J, but .* 700000 J"):
        result = melted(PEAKS["tanh"])
    assert result.energy.residual[-1] == approx(3e5)


def test_a_narrow_barrier_of_two_fronts_is_met():
    m, mass = cart(v0=1)
    bump = sympy.tanh(1e4 * (mass.x - 5)) - sympy.tanh(1e4 * (mass.x - 5.001))
    m.add(pf.Force("barrier", -100 * bump), mass)  # its work is 0.2 J
    assert pf.simulate(m, 100)["cart.v"][-1] == approx(np.sqrt(0.6))
