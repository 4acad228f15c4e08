"""The washer's study, and its model against the thesis's linear equations solved with SciPy."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import fsolve

import physfw as pf
from physfw.models.studies import washer
from physfw.models.studies.published import table


def engaged(K, N, V):
    """Eqs. 8 and 9a, for the basket's angle and speed, the flywheel's speed and a constant 1."""
    basket = np.array([-K, -28.8 - V, V / N, 0]) / 4.44
    return np.array([[0, 1, 0, 0], basket, [0, V / N, -2.2 - V / N**2, 431], [0, 0, 0, 0]])


def cycle(K, N, V, t2, period, lowest, speed):
    """How far a cycle is from closing, its states at release, and the means of P and Pc in hp."""
    start = np.array([lowest, 0, speed, 1])
    release = expm(engaged(K, N, V) * t2) @ start
    miss = expm(engaged(K, N, 0) * (period - t2)) @ release - start

    def power(t, lost):
        _, basket, flywheel, _ = expm(engaged(K, N, V) * t) @ start
        return V * (flywheel / N - basket) * (flywheel / N - lost * basket) / period / 6600

    return miss[:3], release, lambda lost: quad(power, 0, t2, (lost,))[0]


@pytest.mark.parametrize("row", range(5))
def test_designs_from_round_numbers(row):
    exact = {name: column.value[row] for name, column in table("washer", "exact").items()}
    K, N = exact["K"], exact["N"]
    lowest = -1.5 * np.pi / (1 + np.exp(np.pi * 28.8 / np.sqrt(4 * 4.44 * K - 28.8**2)))  # eq. 6
    V, t2, speed = fsolve(
        lambda u: cycle(K, N, u[0], u[1], 1.4, lowest, u[2])[0], [exact["V"], exact["t2"], 190]
    )
    _, release, power = cycle(K, N, V, t2, 1.4, lowest, speed)
    expected = [V, t2, release[0], power(0), power(1)]
    assert list(exact.values())[2:] == pytest.approx(expected, abs=6e-6)

    orbit = washer.design(pf.load("washer"), K, N)
    found = [orbit.parameters["V"] / washer.TORQUE, washer.engagement(orbit)[1]]
    found += [orbit.parameters["release"]]
    found += [orbit.mean(name) / washer.HP for name in ("motor.power", "clutch.loss")]
    assert found == pytest.approx(expected, 1e-6)


@pytest.fixture(scope="module")
def study(sound):
    return sound(washer.reproduce())


def test_no_row_differs(study):
    assert [row for row in study.rows if row.status == "differs"] == []
    assert sum(row.status == "erratum" for row in study.rows) == 15


def test_fits_to_samples_of_the_two_mass_model(study):
    found = [
        row.computed for row in study.rows if row.source == "Table 2" and "err" not in row.quantity
    ]
    found += [result.computed for result in study.results if "least squares" in result.quantity]
    assert found[3:] == pytest.approx([4.727, 31.01, 11.37, 12.49], abs=5e-3)


def test_warm_up_follows_the_mean_loss_of_each_cycle(study):
    """The oil warms so slowly that the drive is always on the cycle of its present viscosity."""
    system, rises = pf.load("washer").compile(), np.array([0.0, 4, 8])  # delta_degF
    thinning = np.exp(1734 * 1.8 * (1 / (529.67 + rises) - 1 / 529.67))
    V = system.parameters["V"]
    orbits = [pf.periodic_orbit(system, parameters={"V": V * share}) for share in thinning]
    heat = np.polyfit(rises, [orbit.mean("clutch.loss") * 3600 / 1055.056 for orbit in orbits], 2)
    run = solve_ivp(
        lambda t, u: (np.polyval(heat, u) - 8 * 3.35976 * u) / 8, (0, 1 / 3), [0], rtol=1e-8
    )
    rise, results = run.y[0, -1], {r.quantity: r.computed for r in study.results}
    # The loss of one cycle, which the mean smooths out, is worth 0.014 degrees.
    assert results["rise of the oil after 20 minutes, cooled by air [delta_degF]"] == pytest.approx(
        rise, abs=0.014
    )
    period = np.polyval(np.polyfit(rises, [orbit.period for orbit in orbits], 2), rise)
    assert results["period after 20 minutes, cooled by air [s]"] == pytest.approx(period, abs=3e-5)


def test_two_masses_close_their_ledger_over_a_cycle():
    orbit = pf.periodic_orbit(pf.load("washer", masses=2))
    lost = orbit.mean("clutch.loss") + orbit.mean("load.loss")
    assert orbit.mean("motor.power") == pytest.approx(lost, 1e-7)
    assert orbit.mean("contents.speed") == pytest.approx(0, abs=1e-7)
