"""What a run returns, how it chooses its method, and how it fails."""

import _thread
import csv
import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy

import physfw as pf
from physfw.simulation.quiet import suppress_warnings


def oscillator(c=0.0):
    m = pf.Model()
    mass = m.add(pf.Mass("mass", m.parameter("m", "1 kg"), x0=1))
    m.add(pf.Spring("spring", 1), mass)
    m.add(pf.Damper("damper", c), mass)
    return m


def pushed(law, **start):
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, **start))
    m.add(pf.Force("push", law(mass)), mass)
    return m


@pytest.mark.parametrize("t_eval", [None, [0, 5, 10], [9]])
@pytest.mark.parametrize("times", [0.0, 2.5, [7.1, 0.3], np.linspace(0, 10, 99)])
def test_any_time_can_be_read(t_eval, times):
    found = pf.simulate(oscillator(), 10, t_eval=t_eval).at(times)["mass.x"]
    assert np.shape(found) == np.shape(times)
    assert found == pytest.approx(np.cos(times), abs=1e-8)


def test_a_run_goes_on_from_a_state():
    m = oscillator()
    middle = pf.simulate(m, "500 ms", parameters={"m": "250 g"}).at(0.5)
    assert pf.simulate(m, 2, initial=middle)["mass.x"][-1] == pytest.approx(np.cos(4))


def test_results_convert_and_export(tmp_path):
    m = oscillator()
    m.output("=1+1", m["mass"].x)
    result = pf.simulate(m, t_eval=[0, 1])
    assert result.to("mass.x", "mm")[0] == pytest.approx(1000)
    result.to_csv(tmp_path / "out.csv", ["mass.v", "=1+1"])
    header, _, last = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["t [s]", "mass.v [m/s]", "'=1+1 [m]"]
    assert float(last[1]) == result["mass.v"][1]
    assert list(result.to_pandas()["mass.x"]) == list(result["mass.x"])


def test_auto_notices_stiffness_during_a_run():
    m = oscillator(1e7 * pf.step(np.pi))
    assert pf.simulate(m, 3).method == "native"
    result = pf.simulate(m, 1e7)
    assert result.method == "stiff"
    assert result.steps < 3000
    assert result["mass.x"][-1] == pytest.approx(-np.exp(-1), abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "stiff", "reference"])
@pytest.mark.parametrize(
    ("law", "time", "words"),
    [
        (lambda mass: 1.0 * mass.v**2, 1, "'mass'.*blow"),
        (lambda mass: sympy.sqrt(2 - pf.t), 2, "'push'.*finite"),
        (lambda mass: -2 * sympy.sign(mass.v), 0.5, "'push'.*Friction"),
    ],
)
def test_a_failure_tells_when_where_and_what_came_before(law, time, words, method):
    with pytest.raises(pf.SolverError, match=words) as caught:
        pf.simulate(
            pushed(law, v0=1), 5, method=method, rtol=1e-6 if method == "reference" else 1e-9
        )
    assert caught.value.t == pytest.approx(time, abs=1e-4)
    assert np.isfinite(caught.value.partial["mass.x"]).all()
    assert caught.value.partial.at(0.25)["mass.x"] > 0


def test_exponential_growth_is_not_a_success():
    with pytest.raises(pf.SolverError, match="'mass' blows up"):
        pf.simulate(pushed(lambda mass: 1e4 * mass.x, x0=1), 100)


def test_a_drive_may_not_jump_or_jam():
    m = pf.Model()
    m.add(pf.Motion("kerb", pf.step(1)), m.add(pf.Mass("mass", 1)))
    with pytest.raises(pf.SolverError, match=r"'kerb'.*jump"):
        pf.simulate(m, 2)
    m = pf.Model()
    m.add(pf.Motion("ram", pf.t), m.add(pf.Mass("mass", 1)))
    m.add(pf.Stop("wall", upper=1), m["mass"])
    with pytest.raises(pf.SolverError, match=r"'ram'.*'wall'"):
        pf.simulate(m, 2)


def test_a_bound_is_watched_during_the_run():
    m = pf.Model()
    m.add(pf.ViscousClutch("clutch", 1, engaged=0.5 * pf.t), m.add(pf.Mass("mass", 1)))
    with pytest.raises(pf.SolverError, match=r"t = 2.*'clutch'.*'engaged'"):
        pf.simulate(m, 3)


def test_ctrl_c_stops_a_long_run():
    reached = []

    def interrupt(t):
        reached.append(t)
        _thread.interrupt_main()

    with pytest.raises(KeyboardInterrupt):
        pf.simulate(oscillator(), t_eval=[1e9], progress=interrupt)
    assert 0 < reached[-1] < 1e6


@pytest.mark.parametrize("method", ["stiff", "reference"])
def test_runs_in_threads_leave_printing_and_warnings_alone(method, capsys):
    system = oscillator().compile()
    pf.simulate(system, 1, method=method)  # whatever it imports may set filters of its own
    before = sys.stdout, list(warnings.filters)

    def run(mass):
        print("begun")
        return pf.simulate(system, t_eval=[10], parameters={"m": mass}, method=method)["mass.x"][0]

    masses = np.linspace(1, 2, 16)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(run, masses)) == pytest.approx(np.cos(10 / masses**0.5), abs=1e-7)
    assert (sys.stdout, warnings.filters) == before
    assert capsys.readouterr().out.count("begun") == 16


@pytest.mark.filterwarnings("error")
def test_only_the_solvers_own_remarks_are_dropped():
    with suppress_warnings("lsoda"), pytest.raises(UserWarning, match="indeterminate"):
        warnings.warn("lsoda: Excess work", stacklevel=1)
        warnings.warn("indeterminate", stacklevel=1)


def test_requests_beyond_memory_are_refused(monkeypatch):
    monkeypatch.setattr("physfw.memory.limit", lambda: 10**6)
    with pytest.raises(pf.ModelError, match=r"limit is 0\.001 GB"):
        pf.simulate(oscillator(), t_eval=np.linspace(0, 1, 10**5))
    with pytest.raises(pf.SolverError, match="t_eval"):
        pf.simulate(oscillator(), 1e5)
    assert pf.simulate(oscillator(), t_eval=[1e6]).steps > 10**5


def test_measures_of_a_long_run_need_no_room_for_its_steps(monkeypatch):
    result = pf.simulate(oscillator(c=2e-5), t_eval=[1e5])
    monkeypatch.setattr("physfw.memory.limit", lambda: 4e7)
    with pytest.raises(pf.SolverError, match="t_eval"):
        pf.simulate(oscillator(c=2e-5), 1e5)
    assert result.min("mass.x") == pytest.approx(-np.exp(-1e-5 * np.pi), abs=1e-8)
    assert result.mean("damper.loss") == pytest.approx((1 - np.exp(-2)) / 2 / 1e5, rel=1e-4)


def test_a_run_that_could_never_fit_is_stopped_early():
    with pytest.raises(pf.SolverError, match=r"limit is .* GB.*t_eval") as caught:
        pf.simulate(oscillator(), 1e12)
    assert caught.value.partial.t.size < 2e6


def declared(component):
    m = pf.Model()
    m.add(component)
    return m.compile()


@pytest.mark.parametrize(
    "ask",
    [
        lambda: pf.simulate(oscillator(), t_eval=range(10**13)),
        lambda: pf.simulate(oscillator(), t_eval=np.broadcast_to(1.0, 10**13)),
        lambda: pf.stability_chart(pf.load("washer"), 1, dict.fromkeys("KV", range(1, 10**6))),
        lambda: declared(pf.ConductingRod("rod", 1, 1, 1, 1, 1, elements=10**10)),
        lambda: declared(pf.ElasticBeam("beam", (0, 0), (1, 0), 1, 100, 1, elements=10**8)),
        lambda: declared(pf.MovingString("string", 1, 1, 1, terms=10**6)),
    ],
)
def test_other_requests_beyond_memory_are_refused(ask):
    with pytest.raises(pf.ModelError, match=r"need about .* limit is .* GB"):
        ask()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"t_end": -1}, "t_end"),
        ({"t_end": "3 kg"}, "t_end"),
        ({}, "duration"),
        ({"t_end": 1, "t_eval": [0.5, 0.2]}, "t_eval"),
        ({"t_end": 1, "t_eval": [2]}, "t_eval"),
        ({"t_end": 1, "method": "stif"}, "'stiff'"),
        ({"t_end": 1, "rtol": 0}, "rtol"),
        ({"t_end": 1, "parameters": {"M": 1}}, "Did you mean 'm'"),
        ({"t_end": 1, "parameters": {"m": -1}}, "'mass'.*negative"),
        ({"t_end": 1, "parameters": {"m": 0}}, "Nothing determines.*mass"),
        ({"t_end": 1, "parameters": {"m": "1 s"}}, "'m'.*kg"),
        ({"t_end": 1, "parameters": {"m": np.nan}}, "'m'.*finite"),
    ],
)
def test_bad_requests(arguments, words):
    with pytest.raises(pf.ModelError, match=words):
        pf.simulate(oscillator(), **arguments)


def test_a_switching_time_that_has_no_value():
    m = pf.Model()
    m.integral("area", pf.step(sympy.sqrt(m.parameter("p", 1))))
    with pytest.raises(pf.ModelError, match=r"'area'.*NaN"):
        pf.simulate(m, 2, parameters={"p": -1})


def test_going_on_from_a_state_restarts_the_ledger_but_keeps_stored_heat():
    class Wax(pf.Component):
        def terms(self):
            yield pf.terms.Store("T", self.var("T") / 300, 300)

        def port(self):
            return pf.HeatCapacity.port(self)

    m = pf.Model()
    m.add(pf.HeatSource("heater", 5), m.add(Wax("wax")))
    before = pf.simulate(m, 2)
    after = pf.simulate(m, 3, initial=before.at(2))
    assert after.energy.supplied[[0, -1]] == pytest.approx([0, 5])
    assert after.energy.stored[[0, -1]] - before.energy.stored[0] == pytest.approx([10, 15])


def test_the_stiff_method_leaves_the_environment_as_it_was():
    before = dict(os.environ)
    assert pf.simulate(oscillator(), 1, method="stiff").method == "stiff"
    assert dict(os.environ) == before


def test_what_lies_between_the_samples_is_the_same_chaotic_motion():
    m = pf.Model(gravity=(0, -9.81))
    upper, lower = (m.add(pf.Body(name, 1, 1 / 12, (x, 0))) for name, x in (("a", 0.5), ("b", 1.5)))
    m.add(pf.Revolute("shoulder", (0, 0)), upper)
    m.add(pf.Revolute("elbow", (1, 0)), upper, lower)
    stepped = pf.Simulation(m)
    for _ in range(200):
        stepped.advance(0.5)
    thinned = pf.simulate(m, t_eval=np.linspace(0, 100, 400))
    for result in (pf.simulate(m, 100), thinned, stepped.result()):
        t, angle = result.t, result["elbow.angle"]
        assert result.at(t[:-1] + 1e-10)["elbow.angle"] == pytest.approx(angle[:-1], abs=1e-5)
        assert 100 * result.mean("elbow.speed") == pytest.approx(angle[-1], abs=1e-5)
        assert 0 <= result.range("elbow.angle") - np.ptp(angle) < 2  # what a quarter second hides
