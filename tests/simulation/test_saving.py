"""Saved runs. `ball_version_1.npz` is a stored file: it is never written again."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy

import physfw as pf

STORED = Path(__file__).with_name("ball_version_1.npz")


@pytest.fixture(scope="module")
def model():
    m = pf.Model("wärme", plot=["mass.x"])
    mass = m.add(pf.Mass("mass", 1, x0=1))
    oil = m.add(pf.HeatCapacity("oil", 2, T0="20 degC"))
    m.add(pf.Spring("spring", m.parameter("k", "40 N/m")), mass)
    m.add(pf.Damper("damper", 0.5, heat_to=oil), mass)
    m.add(pf.Stop("wall", lower=-0.4, restitution=0.8), mass)
    m.output("rise", oil.T - pf.quantity("20 degC"))
    m.output("side", sympy.sign(mass.x))
    return m


@pytest.fixture
def both(model, tmp_path):
    run = pf.Simulation(model)
    run.advance(2)
    run.set({"k": 20})
    run.advance(2)
    run.result().save(tmp_path / "run.npz")
    return run.result(), pf.read_result(tmp_path / "run.npz")


def test_all_that_goes_by_name_is_the_same(model, both, tmp_path):
    run, saved = both
    x, v = model["mass.x"], model["mass.v"]
    assert isinstance(saved, pf.Result) and list(saved) == list(run) and "k" in saved
    assert (saved.events, saved.parameters, saved.steps) == (run.events, run.parameters, run.steps)
    assert len(saved.events) > 2 and np.array_equal(saved.energy, run.energy)
    table = pf.Table([0, 1], [3, 5])
    for key in [*run, "t", "k", "mass.x'", model["k"] * x**2, pf.rate(x**2), table(v), x > 0, 2]:
        assert saved[key] == pytest.approx(run[key], rel=1e-14, abs=1e-14)
    for key, unit in [("mass.x", "cm"), ("oil.T", "degC"), ("rise", "degF"), (x * v, "cm^2/s")]:
        assert saved.to(key, unit) == pytest.approx(run.to(key, unit), rel=1e-14)
    with pytest.raises(pf.ModelError, match="dimension"):
        saved.to("mass.x", "kg")
    assert saved.to_pandas().equals(run.to_pandas()) and saved._repr_html_() == run._repr_html_()
    for result, name in ((run, "a.csv"), (saved, "b.csv")):
        result.to_csv(tmp_path / name)
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    assert [ax.get_ylabel() for ax in saved.plot().axes] == ["mass.x [m]"]
    saved.save(tmp_path / "again.npz")
    for copy in (pf.read_result(tmp_path / "again.npz"), pickle.loads(pickle.dumps(saved))):
        assert (copy["mass.x"] == run["mass.x"]).all()


def test_measures_and_times_between_the_samples(both):
    run, saved = both
    times = np.random.default_rng(0).uniform(0, 4, 200)
    for name in ("mass.x", "mass.v", "spring.force", "k"):
        close = {"abs": 1e-7 * run.range(name)}  # a hundred times rtol
        assert saved.at(times)[name] == pytest.approx(run.at(times)[name], **close)
        for measure in ("max", "min", "mean"):
            found, exact = (getattr(result, measure)(name) for result in (saved, run))
            assert found == pytest.approx(exact, **close)
    assert (saved.min("side"), saved.max("side")) == (-1, 1)  # a jump that no event marks
    assert saved.at("1 s").parameters == {"k": 40}
    assert saved.at(1.0)["mass.x"] == pytest.approx(run.at(1.0)["mass.x"], abs=1e-7)


def test_what_needs_the_model_says_so(model, both, tmp_path):
    run, saved = both
    for attempt in (
        lambda: saved.animate(tmp_path / "run.gif"),
        lambda: saved["mass.a'"],
        lambda: saved.join(run),
        lambda: saved.system.equations,
        lambda: pf.simulate(saved.system, 1),
        lambda: pf.simulate(model, 5, initial=saved.at(4)),
    ):
        with pytest.raises(pf.ModelError, match="needs the model"):
            attempt()


def test_a_stored_file_opens():
    """A ball of 1 kg falls 1 m under 2 N, and bounces with e = 0.5. It has 7 given times."""
    saved = pf.read_result(STORED)
    assert saved.t.tolist() == [0, 0.25, 0.5, 0.75, 1.25, 1.5, 1.75]
    assert saved.to("ball.x", "cm") == pytest.approx([100, 93.75, 75, 43.75, 18.75, 25, 18.75])
    assert saved.events == [(pytest.approx(1), "floor", "impact")]
    assert saved.parameters == {"e": 0.5} and saved.system.unit("ball.v") == "m/s"
    assert saved.energy.dissipated[-1] == pytest.approx(1.5)
    assert saved.at(0.5)["ball.v"] == pytest.approx(-1)
    with pytest.warns(UserWarning, match="only the times t_eval"):
        assert saved.max("ball.x") == 1
    with np.load(STORED, allow_pickle=False) as arrays:
        assert arrays["version"] == 1 and "ball.x" in arrays["names"]


def test_a_failed_save_leaves_the_older_file(both, tmp_path, monkeypatch):
    def full_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    before = (tmp_path / "run.npz").read_bytes()
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match=r"run\.npz"):
        both[0].save(tmp_path / "run.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2, "t": None}, "newer physfw"),
        ({"format": None}, "no array 'format'"),
        ({"energy": None}, "no array 'energy'"),
        ({"t": np.arange(3.0)}, "wrong type or shape"),
        ({"t": -np.arange(7.0)}, "do not rise"),
        ({"model": np.array({}, object)}, "damaged"),
    ],
)
def test_foreign_and_newer_files(changes, message, tmp_path):
    with np.load(STORED) as stored:
        arrays = {name: x for name, x in (dict(stored) | changes).items() if x is not None}
    np.savez(tmp_path / "run.npz", **arrays)
    with pytest.raises(pf.ModelError, match=message):
        pf.read_result(tmp_path / "run.npz")


def test_damage_is_never_read_as_data(tmp_path):
    whole, path, good = STORED.read_bytes(), tmp_path / "run.npz", pf.read_result(STORED)
    refused = 0
    for i in np.random.default_rng(0).integers(len(whole), size=60):
        for damaged in (whole[:i], whole[:i] + bytes([whole[i] ^ 16]) + whole[i + 1 :]):
            path.write_bytes(damaged)
            try:
                found = pf.read_result(path)
            except pf.ModelError as error:
                refused += "run.npz" in str(error)
            else:  # a date or a comment of the zip file
                assert found.to_pandas().equals(good.to_pandas()) and found.events == good.events
    assert refused > 90
    with pytest.raises(pf.ModelError, match="Cannot read"):
        pf.read_result(tmp_path / "absent.npz")
