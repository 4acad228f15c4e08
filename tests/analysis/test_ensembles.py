"""Ensembles, against closed forms and against single runs."""

from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
import sympy

import physfw as pf
from physfw.analysis import ensembles, workers
from physfw.simulation.simulate import starting_inputs
from physfw.simulation.workspace import Settings
from physfw.terms import Component, Reset, field

TIMES = np.linspace(0, 3, 7)


@pytest.fixture(scope="module")
def spring():
    m = pf.Model("spring", duration=3)
    mass = m.add(pf.Mass("mass", m.parameter("m", "1 kg"), x0=m.parameter("x0", "1 m")))
    m.add(pf.Spring("spring", m.parameter("k", "1 N/m")), mass)
    return m


@pytest.fixture
def single_runs(monkeypatch):
    """The starts of the runs that the lanes leave."""
    left, run_batch = [], ensembles.run_batch
    monkeypatch.setattr(ensembles, "run_batch", lambda *a: left.extend(a[-1]) or run_batch(*a))
    return left


@pytest.fixture
def solved_starts(monkeypatch):
    """The parameters of the starts that are found one by one."""
    solved, find = [], ensembles.starting_inputs

    def noted(system, parameters, initial):
        solved.append(parameters)
        return find(system, parameters, initial)

    monkeypatch.setattr(ensembles, "starting_inputs", noted)
    return solved


def like_single_runs(model, grid, times, names, error=0.0, **options):
    """An ensemble, each member of which is checked: its results and events, or its failure."""
    runs = pf.ensemble(model, grid, times, **{"workers": 1} | options)
    options = {name: value for name, value in options.items() if name != "workers"}
    for index in np.ndindex(runs.shape):
        point = {name: runs.grid[name][i] for name, i in zip(grid, index, strict=True)}
        try:
            one = pf.simulate(model, t_eval=times, parameters=point, **options)
        except pf.PhysfwError as failure:
            assert runs.failures.get(index) == f"{type(failure).__name__}: {failure}"
            assert np.isnan(runs[names[0]][index]).all() and runs.events[index] == []
            continue
        assert runs.events[index] == one.events
        for name in names:
            assert runs[name][index] == pytest.approx(one[name], rel=error, abs=error)
    return runs


def ball():
    m = pf.Model()
    mass = m.add(pf.Mass("ball", 1, x0=m.parameter("h", 1)))
    m.add(pf.Force("weight", -2), mass)
    m.add(pf.Stop("floor", lower=0, restitution=m.parameter("e", 0.5)), mass)
    m.require("ceiling", mass.x <= 2.5 - pf.t / 4, "it is struck")
    return m


def geared(**speed):
    m = pf.Model()
    rotor, load = m.add(pf.Inertia("rotor", 0.1, **speed)), m.add(pf.Inertia("load", 2))
    m.add(pf.Torque("motor", m.parameter("torque", 1)), rotor)
    m.add(pf.Gear("gear", m.parameter("ratio", 5)), rotor, load)
    return m


def test_lanes_against_the_closed_form(spring, single_runs):
    k, x0 = np.linspace(1, 100, 50), np.array([0.01, 0.02, 0.03])
    grid = {"k": k, spring["x0"]: ["1 cm", "2 cm", "3 cm"]}
    runs = pf.ensemble(spring, grid, TIMES, parameters={"m": "4 kg"}, workers=1)
    exact = x0[:, None] * np.cos(np.sqrt(k / 4)[:, None, None] * TIMES)
    assert not single_runs and runs.dims == ("k", "x0") and runs.ok.all()
    assert runs["mass.x"] == pytest.approx(exact, abs=1e-9)
    assert runs.to("spring.force", "mN") == pytest.approx(1e3 * k[:, None, None] * exact, abs=1e-4)
    assert (runs[pf.t] == TIMES).all() and runs.events[3, 1] == []
    spread = pf.ensemble(spring, grid, TIMES, parameters={"m": 4}, workers=2)
    assert (spread["mass.x"] == runs["mass.x"]).all()


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_other_starts(spring, method):
    samples, options = [{"k": 1, "m": 1}, {"k": 8, "m": 2}], {"method": method, "workers": 1}
    given = pf.ensemble(spring, samples, initial={"mass.x": 2}, **options)
    assert given["mass.x"] == pytest.approx(2 * np.cos([[3], [6]]), abs=1e-7)
    later = pf.ensemble(spring, samples, [np.pi, 4], initial=pf.simulate(spring, 4).at(np.pi))
    assert later["mass.x"] == pytest.approx(-np.cos(np.outer([1, 2], [0, 4 - np.pi])), abs=1e-7)


def test_bodies_on_joints(single_runs):
    m = pf.Model(gravity=(0, -9.81))
    length = m.parameter("length", 1)
    bob = m.add(pf.Body("bob", 1, 0.1, position=(length, 0), velocity=(0, 1)))
    pin = m.add(pf.Revolute("pin"), m.ground.at((0, 0)), bob.at((0, 0)))
    m.add(pf.Torque("drive", sympy.sin(3 * pf.t)), pin)
    runs = pf.ensemble(m, {"length": [0.5, 1, 2]}, TIMES, workers=1)
    assert not single_runs
    for found, value in zip(runs["bob.y"], runs.grid["length"], strict=True):
        one = pf.simulate(m, t_eval=TIMES, parameters={"length": value})
        assert found == pytest.approx(one["bob.y"], abs=1e-7)


def test_a_failure_loses_no_other_run(single_runs):
    """x' = a x^2 from 1 blows up at t = 1 / a."""
    m = pf.Model()
    x = m.integral("x", m.parameter("a", 0) * (1 + m.signal("x")) ** 2) + 1
    m.require("floor", x >= 0.2, "it is too low")
    m.require("size", m["a"] <= 5, "a is too large")
    a = np.r_[np.linspace(-1, 0.3, 100), -2, 1, 6]
    runs = pf.ensemble(m, {"a": a}, TIMES, workers=1)
    assert runs[x][:100] == pytest.approx(1 / (1 - np.outer(a[:100], TIMES)), rel=1e-7)
    assert np.isnan(runs[x][100:]).all() and runs.ok.sum() == 100 and len(single_runs) < 10
    for index, text in [(100, "too low"), (101, "t = 1"), (102, "too large")]:
        assert text in runs.failures[index,]
    with pytest.warns(UserWarning, match="Every run"):
        assert np.isnan(pf.ensemble(m, {"a": [6, 7]}, TIMES, workers=1)["x"]).all()


@pytest.mark.parametrize("executor", [None, ThreadPoolExecutor(2)])
def test_events(executor):
    e = np.array([0.3, 0.5, 0.9, 2])
    runs = pf.ensemble(ball(), {"e": e}, [0.5, 1.5], executor=executor)
    assert runs["ball.x"][:3, 1] == pytest.approx(e[:3] - 0.25, abs=1e-9)
    assert runs.events[1] == [(pytest.approx(1), "floor", "impact")]
    assert list(runs.failures) == [(3,)] and (runs["floor.force"][:3] == 0).all()


def test_members_with_impacts_are_single_runs(solved_starts):
    """Among them are some that come to rest, start in the floor, or strike the ceiling later."""
    grid = {"h": [-1, 0, 0.01, *np.linspace(0.5, 2.4, 9)], "e": [0.1, 0.5, 0.8, 0.99, 1, 1.5] * 3}
    names = ["ball.x", "ball.v", "floor.force"]
    runs = like_single_runs(ball(), grid, np.linspace(0, 4, 5), names)
    assert "beyond" in runs.failures[0, 0] and "struck" in runs.failures[11, 4]
    assert runs.events[2, 0][-1].kind == "rest" and len(runs.events[2, 3]) > 20
    assert all(start["h"] < 0 or start["e"] > 1 for start in solved_starts)
    spread = pf.ensemble(ball(), grid, runs.t, workers=2)
    np.testing.assert_array_equal(spread["ball.x"], runs["ball.x"])


def test_more_events_than_the_log_holds():
    """A ball between two walls that are 1 m apart. The counts fill the log in every way."""
    m = pf.Model()
    mass = m.add(pf.Mass("ball", 1, x0=0.5, v0=m.parameter("v", 1)))
    m.add(pf.Stop("walls", lower=0, upper=1, restitution=1), mass)
    speeds = np.tile([1, 700, 900, 2500], 4)
    system, times = m.compile(), np.array([1.0])
    xs = [starting_inputs(system, {"v": v}, None) for v in speeds]
    xs = np.array(xs) + 1e-11 * np.eye(len(xs[0]))[system.explicit.slices["atol"]]
    _, log, reasons = ensembles.run_batch(system, times, Settings(), xs)
    assert not reasons and np.bincount(log[:, 0].astype(int)).tolist() == speeds.tolist()
    assert log[:, 1] == pytest.approx(np.concatenate([(np.arange(v) + 0.5) / v for v in speeds]))


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_members_that_stick_turn_stiff_or_chatter(method, monkeypatch):
    monkeypatch.setattr(workers, "BATCHES_PER_WORKER", 1)
    m = pf.Model()
    block = m.add(pf.Mass("block", 1))
    m.add(pf.Damper("damper", m.parameter("c", 0)), block)
    m.add(pf.Force("push", sympy.sin(pf.t) - m.parameter("drag", 0) * sympy.sign(block.v)), block)
    m.add(pf.Friction("rub", m.parameter("limit", 0)), block)
    grid = {"c": [0.1, 1e6, 1], "drag": [0, 0.8], "limit": [0.5, 0]}
    runs = like_single_runs(m, grid, [2, 7], ["block.x", "rub.force"], method=method)
    assert runs.ok[:, 0].all() and runs.failures and runs.events[0, 0, 0][0].kind == "slip"


def test_gears_in_lanes(single_runs, solved_starts):
    torque, ratio = np.linspace(1, 2, 30)[:, None, None], np.array([2, 5, -3])[:, None]
    grid = {"torque": torque.ravel(), "ratio": ratio.ravel()}
    runs = pf.ensemble(geared(speed0=6), grid, TIMES, workers=1)
    acceleration = torque * ratio / (2 + 0.1 * ratio**2)
    assert runs["load.angle"] == pytest.approx(6 / ratio * TIMES + acceleration * TIMES**2 / 2)
    assert runs["gear.force"] == pytest.approx(2 * acceleration + 0 * TIMES)
    assert not single_runs and len(solved_starts) == 3


def test_a_capacity_that_varies_in_lanes(single_runs):
    """With C = T / 30 the heat is the rise of T^2 / 60. No run may be called in doubt."""
    m = pf.Model()
    store = m.add(pf.HeatCapacity("store", m.signal("store.T") / 30, T0=300))
    m.add(pf.HeatSource("heater", m.parameter("q", 1)), store)
    q = np.array([1, 50, 500])
    runs = pf.ensemble(m, {"q": q}, TIMES)
    assert runs["store.T"] == pytest.approx(np.sqrt(300**2 + 60 * np.outer(q, TIMES)), rel=1e-9)
    assert not single_runs


def test_gears_that_start_off_their_constraints(single_runs):
    """A state does not fit another ratio, and the lanes could not project it."""
    m = geared()
    state, names = pf.simulate(m, 1).at(1), ["load.angle", "rotor.speed", "gear.force"]
    like_single_runs(m, {"ratio": [5, 5.5]}, [1, 2], names, 1e-9, initial=state)
    assert len(single_runs) == 1


def test_redundant_gears():
    m = geared()
    m.add(pf.Gear("twin", m.parameter("other", 5)), m["rotor"], m["load"])
    like_single_runs(m, {"other": [5, 4], "torque": [1, 2]}, TIMES, ["load.angle"], 1e-9)


@pytest.mark.parametrize("initial", [None, {"axle.angle": 0.09}, {"axle.speed": 3.0}])
def test_a_loop_is_assembled_once_for_each_shape(initial, solved_starts):
    m = pf.Model(gravity=(0, -9.81), assemble=True)
    crank = m.add(pf.Body("crank", 1, 0.01, (0.05, 0)))
    rod = m.add(pf.Body("rod", 1, 0.02, (0.3, 0)))
    axle = m.add(pf.Revolute("axle", at=(0, 0)), crank)
    m.add(pf.Revolute("pin", at=(0.1, 0)), crank, rod)
    slot = m.ground.at((0.5, m.parameter("offset", 0)))
    m.add(pf.Slot("guide", axis=(1, 0)), slot, rod.at((0.5, 0)))
    m.add(pf.Torque("motor", m.parameter("torque", 1)), axle)
    grid = {"offset": [0, 0.05, 2], "torque": [1, 2, 3]}
    runs = like_single_runs(m, grid, [0, 0.3], ["axle.angle", "rod.vx"], initial=initial)
    assert runs.ok[:2].all() and not runs.ok[2].any() and len(solved_starts) == 2 + bool(initial)


def test_members_that_call_python():
    m = pf.Model()
    cart = m.add(pf.Mass("cart", 1, x0=m.parameter("x0", 1)))
    law = m.add(pf.Callback("law", lambda t, x: -1 / x, [cart.x], period=0.1))
    m.add(pf.Force("push", law.y), cart)
    for count in (1, 2):
        runs = like_single_runs(m, {"x0": [1, 0, 2]}, [0.25, 0.5], ["cart.x"], workers=count)
        assert list(runs.failures) == [(1,)]


def test_the_reference_method():
    like_single_runs(ball(), {"e": [0.5, 0.8]}, [1.5], ["ball.x"], method="reference")


@attrs.frozen
class Bounce(Component):
    e: object = field("1")
    connects = ("line",)

    def terms(self, a, b):
        yield Reset(b.x <= 0, {pf.rate(b.x): -self.e * pf.rate(b.x)})


def test_a_run_in_doubt_is_named():
    """Bounces by resets that die away let the ball fall through the floor."""
    m = pf.Model()
    mass = m.add(pf.Mass("ball", 1, x0=1))
    m.add(pf.Force("weight", -2), mass)
    m.add(Bounce("bounce", m.parameter("e", 0.5)), mass)
    with pytest.warns(UserWarning, match=r"1 of 3 runs .* \(2,\): The resets .* accumulate"):
        pf.ensemble(m, {"e": [1, 0.9, 0.5]}, [5])


def test_on_a_cluster(spring, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    options |= {"processes": False, "local_directory": tmp_path}
    k, e = np.linspace(1, 100, 200), np.array([0.3, 0.5, 0.9, 2])
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        smooth = pf.ensemble(spring, {"k": k}, [1], executor=client)
        bouncing = pf.ensemble(ball(), {"e": e}, [1.5], executor=client)
        chart = pf.stability_chart(spring, 1, {"k": k}, executor=client)
        single = pf.stability_chart(spring, 1, {"k": k[:2]}, method="stiff", executor=client)
    assert smooth["mass.x"][:, 0] == pytest.approx(np.cos(np.sqrt(k)), abs=1e-8)
    assert bouncing["ball.x"][:3, 0] == pytest.approx(e[:3] - 0.25, abs=1e-9)
    assert list(bouncing.failures) == [(3,)] and bouncing.events[1][0].kind == "impact"
    for found, count in ((chart, 200), (single, 2)):
        assert found.multipliers.real[:, 0] == pytest.approx(np.cos(np.sqrt(k[:count])), abs=1e-7)


def test_bad_input(spring):
    for options, message in [
        ({"grid": {"c": [1]}}, "no parameter 'c'"),
        ({"t_eval": [2, 1]}, "must rise"),
        ({"method": "fast"}, "method"),
        ({"workers": 0}, "workers"),
        ({"initial": {"mass.y": 1}}, r"mass\.y"),
        ({"grid": {"k": range(1, 10**6)}, "t_eval": range(10**6)}, "Ask for fewer"),
    ]:
        with pytest.raises(pf.ModelError, match=message):
            pf.ensemble(spring, **{"grid": {"k": [1, 2]}} | options)
