"""Control blocks, against SciPy, python-control and Modelica's examples."""

import json
import math
from pathlib import Path

import control
import numpy as np
import pytest
import sympy
from scipy import signal, stats

import physfw as pf
from physfw.testing import check_model

MODELICA = json.loads((Path(__file__).parents[1] / "data" / "modelica_control.json").read_text())


def meets(m, name, results):
    case = MODELICA[name]
    run = pf.simulate(m, t_eval=case["t"])
    for key, result in results.items():
        assert run[result] == pytest.approx(case[key], rel=0, abs=1e-6 * np.ptp(case[key])), key
    return run


def test_modelicas_pid_controller():
    m = pf.Model()
    motor, load = m.add(pf.Inertia("motor", 1)), m.add(pf.Inertia("load", 2, angle0=0.001))
    spring = m.add(pf.Spring("spring", 1e4), motor, load)
    m.add(pf.Damper("damper", 100), motor, load)
    m.add(pf.Torque("push", 10), load)
    m.add(pf.Torque("drive", m.signal("pi.y")), motor)
    wanted = m.integral("wanted", pf.pulse(0.5, 1) - pf.pulse(0.5 + math.pi / 2, 1))
    error = m.add(pf.LinearSystem("error", [wanted, motor.speed], ([], [], [], [1, -1]))).y
    pi = m.add(pf.PID("pi", error, 100, 1000, lower=-12, upper=12, tracking=0.01, initial=-10))
    results = {"PI.I.y": pi.integral / 100, "inertia1.phi": motor.angle, "inertia1.w": motor.speed}
    results |= {"integrator.y": wanted, "spring.phi_rel": spring.x, "spring.w_rel": spring.v}
    assert len(meets(m, "pid", results).events) < 20  # it saturates, and does not chatter


@pytest.mark.parametrize("block", ["PID", "Sample"])
def test_modelicas_sampled_drive(block):
    m = pf.Model(duration=3)
    load = m.add(pf.Inertia("load", 10))
    error = sympy.Min(pf.t / 2, 1) - load.speed
    if block == "PID":
        x = m.add(pf.PID("pi", error, 110, 1100, period=0.1)).integral / 110
    else:
        m.add(pf.Sample("pi", 110 * (m.signal("x.y") + error), period=0.1))
        x = m.add(pf.Sample("x", lambda y: y + error, period=0.1)).y
    m.add(pf.Torque("drive", m["pi"].y), load)
    meets(m, "sampled", {"load.phi": load.angle, "load.w": load.speed, "PI.x": x, "PI.y": "pi.y"})
    check_model(m, examples=2)


def test_a_pid_has_its_transfer_function_in_s_and_in_z():
    m, times = pf.Model(), np.arange(40) / 100
    m.add(pf.PID("s", 1, 2, 3, m.parameter("kd", 0.5)))
    m.add(pf.PID("z", 1, 2, 3, m["kd"], period=0.01, filter="25 ms"))
    law = 2 + 3 / control.tf("s") + control.tf([0.5, 0], [0.025, 1])
    run, stairs = pf.simulate(m, t_eval=times), law.sample(0.01, "backward_diff")
    assert run["s.y"] == pytest.approx(control.step_response(law, times).outputs, rel=1e-8)
    assert run["z.y"] == pytest.approx(control.step_response(stairs, times).outputs, rel=1e-10)
    assert pf.simulate(m, t_eval=times, parameters={"kd": 0})["s.y"] == pytest.approx(2 + 3 * times)


@pytest.mark.parametrize("period", [None, 1e-3])
@pytest.mark.parametrize("kp", [0, 0.5])
def test_the_integral_does_not_wind_past_a_limit(kp, period):
    m = pf.Model()
    m.add(pf.PID("pid", 1 - 2 * pf.step(20), kp, 1, lower=-1, upper=1, period=period))
    run = pf.simulate(m, t_eval=[19, 20.5, 40])
    assert run["pid.y"] == pytest.approx([1, 0.5 - kp, -1], abs=2e-3 if period else 1e-8)
    assert len(run.events) < 6


NUM, DEN = [2.0, 1.0, 3.0], [1.0, 0.4, 0.5]
FORMS = {
    "fraction": lambda **dt: (NUM, DEN),
    "matrices": lambda **dt: signal.tf2ss(NUM, DEN),
    "scipy tf": lambda **dt: signal.TransferFunction(NUM, DEN, **dt),
    "scipy zpk": lambda **dt: signal.TransferFunction(NUM, DEN, **dt).to_zpk(),
    "scipy ss": lambda **dt: signal.TransferFunction(NUM, DEN, **dt).to_ss(),
    "control tf": lambda **dt: control.tf(NUM, DEN, **dt),
    "control ss": lambda **dt: control.ss(control.tf(NUM, DEN, **dt)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_linear_system(form):
    m, times, given = pf.Model(), np.arange(30) / 10, FORMS[form](dt=0.1)
    m.add(pf.LinearSystem("s", pf.t, FORMS[form]()))
    m.add(pf.LinearSystem("z", pf.t, given, 0.1 if isinstance(given, tuple) else None))
    run = pf.simulate(m, t_eval=times)
    assert run["s.y"] == pytest.approx(signal.lsim((NUM, DEN), times, times)[1], abs=1e-8)
    assert run["z.y"] == pytest.approx(signal.lfilter(NUM, DEN, times), abs=1e-12)


def test_a_matrix_of_transfer_functions():
    system = control.tf([[[1], [2, 0]], [[3], [1]]], [[[1, 1], [1, 2]], [[1], [1, 1, 1]]])
    m, times = pf.Model(), np.linspace(0, 3, 10)
    m.add(pf.LinearSystem("plant", [1, pf.t], system))
    run = pf.simulate(m, t_eval=times)
    for i in range(2):
        parts = (control.forced_response(system[i, j], times, times**j).outputs for j in range(2))
        assert run[f"plant.y{i + 1}"] == pytest.approx(sum(parts), abs=1e-8)


@pytest.mark.parametrize("speed", [1e-4, 1e5])
@pytest.mark.parametrize("form", [tuple, lambda fraction: signal.tf2ss(*fraction)])
@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
def test_a_very_slow_or_fast_filter_keeps_its_digits(speed, form):
    m, times = pf.Model(), np.linspace(0, 20, 21)
    m.add(pf.LinearSystem("filter", 1, form(signal.butter(5, speed, analog=True))))
    exact = signal.step(signal.butter(5, 1, analog=True), T=times)[1]
    assert pf.simulate(m, t_eval=times / speed)["filter.y"] == pytest.approx(exact, abs=1e-8)


def test_coefficients_are_parameters_also_inside_an_included_model():
    inner, m = pf.Model(), pf.Model()
    inner.add(pf.LinearSystem("lag", inner.parameter("u", 0), ([1], [inner.parameter("T", 2), 1])))
    m.include("in", inner, {"u": 1 - m.signal("in.lag.y")})
    found = pf.sensitivities(m, 1.0, "in.T")  # y = (1 - exp(-2 t / T)) / 2
    assert found["in.lag.y", "in.T"] == pytest.approx(-math.exp(-1) / 4)
    assert pf.modes(m).eigenvalues == pytest.approx([-1])


def test_a_discrete_loop_closes_through_a_plant_without_feedthrough():
    m, times = pf.Model(), np.arange(20)
    plant = control.tf([0.5], [1, -0.9], 1)
    y = m.add(pf.LinearSystem("plant", m.signal("pid.y"), plant)).y
    m.add(pf.PID("pid", 1 - y, 0.4, 0.2, period=1))
    loop = control.feedback(plant * (0.4 + control.tf([0.2, 0], [1, -1], 1)))
    assert pf.simulate(m, t_eval=times)[y] == pytest.approx(
        control.step_response(loop, times).y[0, 0]
    )


@pytest.mark.parametrize("time", [0.03, 0.1, 0.3, 0.47])
def test_a_sampled_dead_time_is_exact(time):
    m, times = pf.Model(), np.arange(0.005, 1.5, 0.01)
    m.add(pf.Delay("late", pf.t**2, time, period=0.1, initial=-1))
    exact = np.where(times < time, -1, (np.floor((times - time) / 0.1) * 0.1) ** 2)
    assert pf.simulate(m, t_eval=times)["late.y"] == pytest.approx(exact, abs=1e-14)


@pytest.mark.parametrize("order", [3, 5, 12])
def test_a_continuous_dead_time_has_its_phase(order):
    m = pf.Model()
    m.add(pf.Delay("late", m.parameter("u", 0), m.parameter("time", "20 ms"), order=order))
    omega = np.linspace(1, (order - 1) / 0.02, 9)
    found = pf.frequency_response(m, "u", omega)["late.y"]
    assert found == pytest.approx(np.exp(-0.02j * omega), abs=0.01)


def test_noise_is_gaussian_white_and_repeatable():
    m, times = pf.Model(), np.arange(300) / 1000
    m.add(pf.Noise("noise", 3, "1 ms", m.parameter("seed", 0)))
    runs = (pf.simulate(m, t_eval=times, parameters={"seed": k}) for k in range(300))
    y = np.array([run["noise.y"] for run in runs]) / 3
    assert (pf.simulate(m, t_eval=times)["noise.y"] / 3 == y[0]).all()
    assert stats.kstest(y.ravel(), "norm").pvalue > 0.01 < stats.kstest(y[:, 0], "norm").pvalue
    for shift in ((0, 1), (0, 2), (1, 0), (1, 1)):  # in the seed, and in time
        assert abs(np.sum(y * np.roll(y, shift, (0, 1)))) < 4 * y.size**0.5


def test_noise_has_sensitivities_and_no_orbit():
    m = pf.Model()
    m.add(pf.Noise("noise", m.parameter("sigma", 2), 0.01, m.parameter("seed", 7)))
    total = m.integral("total", m["noise"].y)
    found = pf.sensitivities(m, 3.0)
    assert found[total] == pytest.approx([found.result[total] / 2, 0])
    with pytest.raises(pf.ModelError, match="'noise' is random"):
        pf.periodic_orbit(m)


def test_the_limits_of_a_pid_print_as_such():
    m = pf.Model()
    m.add(pf.PID("pid", 1 - pf.t, m.parameter("kp", 2), lower=-1, upper=1))
    m.add(pf.Force("push", m["pid"].y), m.add(pf.Mass("mass", 1)))
    assert str(m.compile().equations).endswith("= Min(1, Max(-1, kp*(1 - t)))")


def test_a_fit_finds_the_gains_of_a_sampled_controller():
    m, times = pf.Model(), np.linspace(0.03, 3, 30)
    mass = m.add(pf.Mass("mass", 1))
    gains = m.parameter("kp", 3), 0, m.parameter("kd", 2)
    m.add(pf.Force("push", m.add(pf.PID("pid", 1 - mass.x, *gains, -5, 5, "50 ms")).y), mass)
    truth = pf.simulate(m, t_eval=times, parameters={"kp": 4, "kd": 1.5})
    found = pf.fit(m, {"t": times, "mass.x": truth["mass.x"]}, ["kp", "kd"]).parameters
    assert (found["kp"], found["kd"]) == pytest.approx((4, 1.5), rel=1e-6)


def test_a_sample_has_the_unit_of_what_it_holds():
    m = pf.Model()
    body, mass = m.add(pf.HeatCapacity("body", 1, "30 degC")), m.add(pf.Mass("mass", 1, x0=2))
    m.add(pf.Sample("T", body.T, 1))
    m.add(pf.Delay("x", mass.x, 1, 0.5))
    end = pf.simulate(m, 2).at(2)
    assert (end.to("T.y", "degC"), end.to("x.y", "mm")) == pytest.approx((30, 2000))


def test_signals_are_in_the_graph_and_statics_refuses_samples():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1))
    m.add(pf.Force("push", m.signal("pid.y")), mass)
    m.add(pf.PID("pid", m.output("error", 1 - mass.x), 1, period=1))
    assert sorted(m.graph.graph["signals"]) == [("mass", "pid"), ("pid", "push")]
    assert sum(not text.get_text() for text in pf.draw_graph(m).axes[0].texts) == 2  # the arrows
    for analysis in (pf.equilibrium, pf.modes):
        with pytest.raises(pf.ModelError, match=r"resets of 'pid'.*floquet"):
            analysis(m)


@pytest.mark.parametrize(
    ("block", "text"),
    [
        (pf.Sample("b", 1), "either 'period'"),
        (pf.Sample("b", 1, "-1 s"), "'period' is not positive"),
        (pf.Sample("b", 1, "1 kHz"), "period"),
        (pf.Sample("b", 1, pf.t), "parameters only"),
        (pf.Sample("b", 1, 1, unit="mm"), "SI unit"),
        (pf.Sample("b", "1 kg", 1, unit="m"), "Correct the units"),
        (pf.PID("b", 1, 1, upper="5 V", unit="N"), "'upper'"),
        (pf.PID("b", 1, 1, lower=1, upper=0), "swap"),
        (pf.PID("b", 1, 0, 0, 1), "as 'filter'"),
        (pf.PID("b", 1, 1, 0, 1, filter=0), "'filter' is 0"),
        (pf.PID("b", lambda y: 1 - y, 1), "algebraic loop"),
        (pf.LinearSystem("b", 1, ([1, 0], [1])), "higher degree"),
        (pf.LinearSystem("b", 1, ([1], [0])), "denominator is zero"),
        (pf.LinearSystem("b", 1, ([1], [1, 1], 0.1)), "add 'period'"),
        (pf.LinearSystem("b", 1, ([math.nan], [1, 1])), "finite"),
        (pf.LinearSystem("b", [1, 2], ([1], [1, 1])), "1 inputs"),
        (pf.LinearSystem("b", 1, (np.eye(2), [1, 2, 3], [1, 2], 0)), "shapes"),
        (pf.LinearSystem("b", 1, control.tf([1], [1, 1]), 0.1), "is continuous"),
        (pf.LinearSystem("b", 1, control.tf([1], [1, 1], True)), "no period"),
        (pf.Delay("b", 1, 1), "either a 'period'"),
        (pf.Delay("b", 1, 1, 1e-6), "plain number up to"),
        (pf.Noise("b", 1, 1, 0.5), "whole number"),
    ],
)
def test_bad_input_is_named(block, text):
    m = pf.Model()
    m.add(block)
    with pytest.raises(pf.ModelError, match=f"'b.*{text}"):
        m.compile()
