"""Loops keep their branch through poses in which two branches meet."""

import warnings

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import physfw as pf


def parallelogram(start):
    """Its cranks hang at `start` from the vertical. It lies flat at a right angle."""
    m, arm = pf.Model(gravity=(0, -9.81)), np.array([np.sin(start), -np.cos(start)])
    coupler = m.add(pf.Body("coupler", 1, 1 / 3, np.add(arm, (1, 0))))
    for i, pivot in enumerate(np.array([(0, 0), (2, 0)])):
        crank = m.add(pf.Body(f"crank{i}", 1, 1 / 12, pivot + arm / 2))
        m.add(pf.Revolute(f"pivot{i}", pivot), crank)
        m.add(pf.Revolute(f"pin{i}", pivot + arm), crank, coupler)
    return m


def swing(start, t):
    """How far the equivalent pendulum has turned."""

    def rates(_, y):
        return y[1], -1.2 * 9.81 * np.sin(y[0])

    return solve_ivp(rates, (0, t), [start, 0], "DOP853", rtol=1e-12, atol=1e-13).y[0, -1] - start


def slotted_lever():
    """Its pivot lies on the circle of the crank, so it turns half as fast."""
    m = pf.Model()
    crank, lever = m.add(pf.Body("crank", 1, 1, (0, 0))), m.add(pf.Body("lever", 1, 1, (1, 0)))
    m.add(pf.Motion("drive", pf.t), m.add(pf.Revolute("axle", (0, 0)), crank))
    m.add(pf.Revolute("pivot", (1, 0)), lever)
    m.add(pf.Slot("slot", (-1, 0), (1, 0)), lever, crank)
    return m


@pytest.mark.parametrize("method", ["native", "stiff"])
@pytest.mark.parametrize("degrees", [90.05, 90.7, 91.5, 140])
def test_a_parallelogram_passes_its_flat_pose_at_any_speed(degrees, method):
    start = np.radians(degrees)
    model, exact = parallelogram(start), swing(start, 10)
    for rtol in (1e-11, 1e-9, 1e-6):
        result = pf.simulate(model, t_eval=[10], method=method, rtol=rtol, atol=rtol / 100)
        assert result["pivot0.angle"][0] == pytest.approx(exact, abs=200 * rtol + 1e-7)


@pytest.mark.parametrize("method", ["native", "stiff"])
@pytest.mark.parametrize("end", [np.pi, 3 * np.pi, 30])
def test_a_driven_loop_passes_such_a_pose_or_ends_in_it(end, method):
    result = pf.simulate(slotted_lever(), end, method=method)
    assert result["pivot.angle"] == pytest.approx(result.t / 2, abs=1e-7)


def test_an_event_may_lie_in_such_a_pose():
    m = parallelogram(2 * np.pi / 3)
    m.add(pf.Crossing("flat", m["pivot0"].angle + np.pi / 6))
    result = pf.simulate(m, 10)
    assert len(result.events) > 5
    assert result["pivot0.angle"][-1] == pytest.approx(swing(2 * np.pi / 3, 10), abs=1e-6)


@pytest.mark.parametrize("method", ["native", "stiff"])
@pytest.mark.parametrize("sharpness", [2, 200])
def test_a_smooth_peak_may_lie_in_such_a_pose(sharpness, method):
    def cogging(angle, functions):
        return -5 * functions.exp(-sharpness * (functions.cos(2 * angle) + 1))

    def rates(_, y):
        return y[1], -1.2 * 9.81 * np.sin(y[0]) + cogging(y[0], np) / (5 / 3)

    m = parallelogram(2.5)
    m.add(pf.Torque("cogging", cogging(m["pivot0"].angle + 2.5, sympy)), m["pivot0"])
    exact = solve_ivp(rates, (0, 3), [2.5, 0], "DOP853", rtol=1e-11, atol=1e-12, max_step=2e-3)
    found = pf.simulate(m, 3, method=method)["pivot0.angle"][-1]
    assert found == pytest.approx(exact.y[0, -1] - 2.5, abs=1e-5)


def thrown_past_flat(excess):
    """The initial speed with which the parallelogram turns back so far beyond its flat pose."""
    return np.sqrt(2 * 1.2 * 9.81 * (np.cos(0.5) - np.cos(np.pi / 2 + excess)))


@pytest.mark.parametrize("method", ["native", "stiff"])
def test_a_change_of_branch_after_a_halt_in_such_a_pose_is_never_quiet(method):
    system, warned = parallelogram(0.5).compile(), []
    for excess in [*np.geomspace(1e-9, 1e-1, 17), *-np.geomspace(1e-9, 1e-1, 9)]:
        initial = {"pivot0.speed": thrown_past_flat(excess)}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = pf.simulate(system, 1, method=method, initial=initial)
        if caught:
            assert "may have changed branch" in str(caught[0].message)
            assert [event.kind for event in result.events] == ["singular"]
            warned.append(excess)
        else:
            assert result["pivot0.angle"] == pytest.approx(result["pivot1.angle"], abs=1e-5)
    assert len(warned) > 5
    assert np.abs(warned).max() < 3e-3


def test_an_impact_in_such_a_pose_warns_in_a_run_and_in_an_ensemble():
    m = parallelogram(2.5)
    m.add(pf.Stop("s", lower=np.pi / 2 - 2.5 + m.parameter("d", 0), restitution=0.8), m["pivot0"])
    with pytest.warns(UserWarning, match=r"loop of Revolute 'p\w+' nearly halts or is struck"):
        pf.simulate(m, 0.7)
    with pytest.warns(UserWarning, match=r"1 of 3 runs .* point \(1,\).* changed branch"):
        pf.ensemble(m, {"d": [-0.01, 0, 0.01]}, [0.7])


@pytest.mark.filterwarnings("error")
def test_a_loop_that_settles_in_such_a_pose_is_in_no_doubt():
    m = parallelogram(2.0)
    m.gravity = (9.81, 0)
    m.add(pf.Damper("damper", 1), m["pivot0"])
    result = pf.simulate(m, 60)
    assert not result.events
    assert result["pivot1.angle"][-1] == pytest.approx(np.pi / 2 - 2, abs=1e-6)


def test_derivatives_pass_too():
    m = parallelogram(2.0)
    m.add(pf.Damper("damper", m.parameter("c", 0.01)), m["pivot0"])
    low, high = (pf.simulate(m, 3, parameters={"c": c})["pivot0.angle"][-1] for c in (0.009, 0.011))
    found = pf.sensitivities(m, 3.0)["pivot0.angle", "c"]
    assert found == pytest.approx((high - low) / 0.002, rel=1e-4)


def test_two_loops_with_short_couplers_lie_flat_together():
    """Sparse pivots are small here, and must not hide how near the pose is."""
    length, start, step = 0.68, 2.56, 0.27 * np.array([np.cos(0.16), np.sin(0.16)])
    m, arm = pf.Model(gravity=(0, -9.81)), length * np.array([np.sin(start), -np.cos(start)])
    cranks = [m.add(pf.Body(f"crank{i}", 1, length**2 / 12, i * step + arm / 2)) for i in range(3)]
    for i, crank in enumerate(cranks):
        m.add(pf.Revolute(f"pivot{i}", i * step), crank)
    for i in range(2):
        coupler = m.add(pf.Body(f"coupler{i}", 1, 0.006, (i + 0.5) * step + arm))
        for j in (i, i + 1):
            m.add(pf.Revolute(f"pin{i}_{j}", j * step + arm), cranks[j], coupler)
    system, exact = m.compile(), swing(start, 6 * np.sqrt(3.5 / 3 / length / 1.2))
    for rtol in np.geomspace(1e-11, 1e-9, 9):
        result = pf.simulate(system, t_eval=[6], rtol=rtol, atol=rtol / 100)
        assert result["pivot0.angle"][0] == pytest.approx(exact, abs=1e-5)
