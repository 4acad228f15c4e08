"""Fits against SciPy's curve_fit of the closed form of a damped oscillator."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import physfw as pf
from physfw.analysis.fitting import FitWarning, fit

pytestmark = pytest.mark.filterwarnings("error::physfw.analysis.fitting.FitWarning")
T = np.linspace(0, 4, 161)
NOISE = np.random.default_rng(1).normal(size=(2, len(T)))


def position(t, k, c):
    decay = c / 4
    omega = np.sqrt(k / 2 - decay**2)
    return 0.1 * np.exp(-decay * t) * (np.cos(omega * t) + decay / omega * np.sin(omega * t))


def speed(t, k, c):
    return position(t + 1e-30j, k, c).imag / 1e-30


X = position(T, 120, 1.5) + 1e-3 * NOISE[0]


@pytest.fixture(scope="module")
def system():
    m = pf.Model()
    mass = m.add(pf.Mass("mass", m.parameter("m", "2 kg"), x0=0.1))
    m.add(pf.Spring("spring", m.parameter("k", "100 N/m")), mass)
    m.add(pf.ViscousClutch("damper", m.parameter("c", "1 N s/m")), mass)
    m.output("other", m.parameter("idle", 1.0) * mass.x)
    return m.compile()


@pytest.mark.parametrize("sigma", [None, "2 mm"])
def test_values_errors_and_residuals(system, sigma):
    known = {"sigma": np.full(len(T), 2e-3), "absolute_sigma": True} if sigma else {}
    values, covariance = curve_fit(position, T, X, [120, 1.5], **known)
    found = fit(system, {"t": T, "mass.x": X}, ["k", "c"], sigma=sigma)
    np.testing.assert_allclose([found["k"], found["c"]], values, rtol=1e-6)
    np.testing.assert_allclose(found.covariance, covariance, rtol=1e-3)
    assert found.standard_errors["c"] == pytest.approx(covariance[1, 1] ** 0.5, rel=1e-4)
    np.testing.assert_allclose(found.residuals["mass.x"], X - position(T, *values), atol=1e-7)


@pytest.mark.parametrize(
    "guess", [{"k": 10, "c": 0}, {"k": "1 N/mm", "c": 10}, {"k": 400, "c": 0.1}]
)
def test_poor_guesses(system, guess):
    found = fit(system, {"t": T, "mass.x": position(T, 120, 1.5)}, guess)
    assert found.values == pytest.approx({"k": 120, "c": 1.5}, rel=1e-6)


def test_each_result_is_weighted_by_its_own_noise(system):
    v = speed(T, 120, 1.5) + 0.2 * NOISE[1]
    sigma = np.repeat([1e-3, 0.2] * np.sqrt(np.mean(NOISE**2, axis=1)), len(T))
    values, covariance = curve_fit(
        lambda _, *p: np.r_[position(T, *p), speed(T, *p)], None, np.r_[X, v], [120, 1.5], sigma
    )
    found = fit(system, {"t": T, "mass.x": X, "mass.v": v}, ["k", "c"])
    errors = np.sqrt(np.diag(covariance))
    assert np.all(np.abs(list(found.values.values()) - values) < 0.01 * errors)
    np.testing.assert_allclose(list(found.standard_errors.values()), errors, rtol=0.03)


def test_files_frames_gaps_and_any_order(system, tmp_path):
    x, order = np.where(np.arange(len(T)) % 7, X, np.nan), np.argsort(NOISE[1])
    values = curve_fit(position, T, x, [120, 1.5], nan_policy="omit")[0]
    frame = pd.DataFrame({"Time (ms)": 1e3 * T[order], "travel [mm]": 1e3 * x[order], "note": "a"})
    frame.to_csv(path := tmp_path / "a.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    for data in (path, frame, frame.set_index("Time (ms)")):
        found = fit(system, data, ["k", "c"], columns={"mass.x": "travel"})
        np.testing.assert_allclose(list(found.values.values()), values, rtol=1e-6)


def test_the_file_of_a_result(system, tmp_path):
    run = pf.simulate(system, t_eval=T[:40], parameters={"k": 130, "c": 2, "m": 3})
    run.to_csv(tmp_path / "run.csv")
    found = fit(system, tmp_path / "run.csv", ["k", "c", "m"])
    assert found.values == pytest.approx({"k": 130, "c": 2, "m": 3}, rel=1e-6)


def test_parameters_that_cannot_be_told_apart(system):
    with pytest.warns(FitWarning, match="'k', 'c', 'm' cannot be told apart"):
        found = fit(system, {"t": T, "mass.x": X}, ["k", "c", "m"])
    assert set(found.standard_errors.values()) == {np.inf}
    assert found["k"] / found["m"] == pytest.approx(60, rel=2e-3)
    with pytest.warns(FitWarning, match="do not depend on 'idle'"):
        found = fit(system, {"t": T, "mass.x": X}, ["k", "c", "idle"])
    assert found.standard_errors["idle"] == np.inf and found.standard_errors["k"] < 0.1


def test_a_bound_of_a_component_is_followed(system):
    x = position(T, 120, -0.05)
    best = curve_fit(lambda t, k: position(t, k, 0), T, x, [120])[0][0]
    with pytest.warns(FitWarning, match="bound of 'c'"):
        found = fit(system, {"t": T, "mass.x": x}, ["k", "c"])
    assert found.values == pytest.approx({"k": best, "c": 0}, rel=1e-6, abs=1e-7)


def test_a_model_that_cannot_follow(system):
    with pytest.warns(FitWarning) as caught:
        fit(system, {"t": T, "mass.x": X + 0.1}, "k", fixed={"c": 1.5})
    assert any("does not follow" in str(warning.message) for warning in caught)


def test_across_impacts():
    m = pf.Model()
    ball = m.add(pf.Mass("ball", 1, x0=1))
    m.add(pf.Force("weight", -10), ball)
    m.add(pf.Stop("floor", lower=0, restitution=m.parameter("e", 0.95)), ball)
    t, hit = np.linspace(0, 1, 30), 0.2**0.5
    x = np.where(t < hit, 1 - 5 * t**2, 7 * hit * (t - hit) - 5 * (t - hit) ** 2)
    assert fit(m, {"t": t, "ball.x": x}, "e")["e"] == pytest.approx(0.7, rel=1e-7)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"mass.x": X}, {}, "no column 't'"),
        ({"t": T, "mas.x": X}, {}, "Did you mean 'mass.x'"),
        ({"t": T, "mass.x [kg]": X}, {}, "dimension"),
        ({"t": T, "mass.x": X[1:]}, {}, "161 times and 160 values"),
        ({"t": T - 1, "mass.x": X}, {}, "before the run"),
        ({"t": [1], "mass.x": [1]}, {}, "at least as many"),
        ({"t": T, "mass.x": X}, {"sigma": 0}, "positive"),
        ({"t": T, "mass.x": X}, {"bounds": {"k": (2, 1)}}, "no room"),
        ({"t": T, "mass.x": X}, {"fixed": {"m": -1}}, "negative"),
        ([T, X], {}, "Give the data as"),
    ],
)
def test_bad_requests(system, data, options, message):
    with pytest.raises(pf.ModelError, match=message):
        fit(system, data, ["k", "c"], **options)
