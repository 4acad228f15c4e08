"""Sweeps against the closed form of an oscillator, on every kind of executor."""

import _thread
import multiprocessing
import os
import random
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import threadpoolctl

import physfw as pf
from physfw.analysis import workers
from physfw.analysis.sweeping import sweep
from physfw.codegen import jit
from physfw.model.units import registry

K, M = np.linspace(1, 9, 9), np.array([1.0, 2.0, 3.0, 4.0])
EXACT = np.cos(np.sqrt(K[:, None] / M))
forks = pytest.mark.skipif(not workers.can_fork(), reason="the points would run in this process")


def oscillator():
    m = pf.Model("[red]oscillator")
    mass = m.add(pf.Mass("mass", m.parameter("m", "1 kg"), x0=1))
    m.add(pf.Spring("spring", m.parameter("k", "4 N/m")), mass)
    return m


@pytest.fixture(scope="module")
def system():
    return oscillator().compile()


def end(system, parameters=None):
    return pf.simulate(system, t_eval=[1.0], parameters=parameters)["mass.x"][0]


@pytest.mark.parametrize(
    "function",
    [
        end,
        lambda s: end(s),
        lambda s, p: end(s, p),
        lambda s, **p: end(s, p),
        lambda s, m, k: end(s, {"k": k, "m": m}),
        lambda s, scale=1.0: scale * end(s),
        lambda s, k, parameters: end(s, {"k": k, "m": parameters["m"]}),
        lambda s, p, **unused: end(s, p),
        lambda *both: end(both[0], both[1]),
    ],
)
def test_a_grid_is_labelled_and_right(system, function):
    found = sweep(function, system, {"k": K, "m": M})
    assert (found.dims, found.shape, found.failures) == (("k", "m"), (9, 4), {})
    np.testing.assert_allclose(found, EXACT, atol=1e-8)
    np.testing.assert_allclose(found.values, np.cos(np.sqrt(found["k"] / found["m"])), atol=1e-8)
    assert system.parameters == {"m": 1, "k": 4}


def test_samples_units_and_fixed_values(system):
    samples = [{"k": "1 N/mm", "m": "500 g"}, {"k": 9, "m": 1}]
    exact = np.cos(np.sqrt([2000, 9]))
    np.testing.assert_allclose(sweep(end, system, samples), exact, atol=1e-7)
    table = pd.DataFrame({"k": [1000, 9], "m": [0.5, 1]})
    np.testing.assert_allclose(sweep(end, system, table), exact, atol=1e-7)
    grid = {"k": registry().Quantity(K / 1000, "N/mm")}
    found = sweep(end, oscillator(), grid, parameters={"m": "2 kg"})
    np.testing.assert_allclose(found, EXACT[:, 1], atol=1e-8)


def test_entries_states_and_tables(system):
    states = sweep(lambda s: pf.simulate(s, 1.0).at(1.0), system, {"k": K}, workers=2)
    np.testing.assert_allclose(states["mass.x"], EXACT[:, 0], atol=1e-8)
    later = pf.simulate(system, 2.0, initial=states[8])
    assert later["mass.x"][-1] == pytest.approx(np.cos(6), abs=1e-8)
    found = sweep(lambda s: {"x": end(s), "pair": [1, 2]}, system, {"m": [1, -1], "k": K})
    assert found["pair"].shape == (2, 9, 2)
    table = found.to_pandas()
    np.testing.assert_allclose(table["x"][table["m"] == 1], EXACT[:, 0], atol=1e-8)
    assert table["failure"].str.contains("negative").tolist() == [False] * 9 + [True] * 9
    with pytest.raises(pf.ModelError, match="Did you mean 'pair'"):
        found["pairs"]


def test_machine_code_is_made_once(monkeypatch):
    made, module = [], jit.module
    monkeypatch.setattr(jit, "module", lambda *a, **k: made.append(os.getpid()) or module(*a, **k))
    found = sweep(lambda s: (end(s), len(made)), oscillator(), {"k": K}, workers=2)
    assert made == [os.getpid()] * 2  # the kernels, and the wide one
    assert (found.values[:, 1] == 2).all()


@forks
def test_a_point_that_ends_its_process_loses_no_other(system):
    def deadly(s, p):
        return os._exit(7) if p["k"] == 50 else threading.Lock() if p["k"] == 60 else p["k"]

    found = sweep(deadly, system, {"k": range(400)}, workers=2)
    assert list(found.failures) == [(50,), (60,)]
    assert "exit code 7" in found.failures[50,] and "pickle" in found.failures[60,]
    np.testing.assert_array_equal(found.values[found.ok], np.delete(np.arange(400), [50, 60]))
    assert not multiprocessing.active_children()


def test_threads_serve_where_there_is_no_fork(system, monkeypatch):
    monkeypatch.setattr(workers, "can_fork", lambda: False)
    np.testing.assert_allclose(sweep(end, system, {"k": K, "m": M}, workers=2), EXACT, atol=1e-8)


def test_threads_need_no_pickle(system):
    lock = threading.Lock()
    with ThreadPoolExecutor(3) as threads:
        found = sweep(lambda s: lock and end(s), system, {"k": K, "m": M}, executor=threads)
    np.testing.assert_allclose(found, EXACT, atol=1e-8)


@forks
def test_a_pool_of_processes_takes_closures_and_may_break(system):
    scale = 2.0
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        found = sweep(lambda s: scale * end(s), system, {"k": K, "m": M}, executor=pool)
        np.testing.assert_allclose(found, 2 * EXACT, atol=1e-8)
        with pytest.warns(UserWarning, match="executor broke"):
            found = sweep(lambda s, k: os._exit(1) if k == 3 else end(s), system, {"k": K}, pool)
    assert list(found.failures) == [(2,)]
    np.testing.assert_allclose(found.values[found.ok], np.delete(EXACT[:, 0], 2), atol=1e-8)


def test_a_cluster_that_loses_a_worker(system, tmp_path):
    distributed = pytest.importorskip("distributed")
    mark = tmp_path / "ended"

    def point(s, k):
        if k == 5 and not mark.exists():
            mark.touch()
            os._exit(1)
        return pf.simulate(s, t_eval=[1.0])["mass.x"][0]

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, local_directory=tmp_path, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        found = sweep(point, system, {"k": K, "m": [*M, -1]}, executor=client.get_executor())
    assert mark.exists()
    assert list(found.failures) == [(i, 4) for i in range(9)]
    np.testing.assert_allclose(found.values[:, :4], EXACT, atol=1e-8)


def test_the_bar_shows_a_name_as_it_is(system, capsys):
    sweep(end, system, {"k": K})
    assert not capsys.readouterr().err
    sweep(end, system, {"k": K}, progress=True)
    assert "[red]oscillator" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("function", "grid", "message"),
    [
        (end, {"K": [1]}, "Did you mean 'k'"),
        (end, {"k": ["1 kg"]}, "dimension"),
        (end, {"k": []}, "finite value"),
        (end, {"k": [1, np.nan]}, "finite value"),
        (end, {}, "no points"),
        (end, [1, 2], "Give the grid as"),
        (end, [{"k": 1}, {"m": 1}], "same parameters"),
        (end, {"k": range(10**6), "m": range(10**6)}, "limit"),
        (lambda a, b, c: 0, {"k": [1]}, "cannot call"),
    ],
)
def test_bad_requests(system, function, grid, message):
    with pytest.raises(pf.ModelError, match=message):
        sweep(function, system, grid)


def test_a_function_that_always_fails_is_not_quiet(system):
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        assert np.isnan(sweep(lambda s: 1 / 0, system, {"k": K})).all()


@forks
def test_workers_go_on_with_a_sparse_solver_that_has_run_before_the_fork():
    m = pf.Model()
    rod = m.add(pf.ConductingRod("rod", 1, 1, 1, 1, 1, T0=300, elements=80))
    m.add(pf.HeatSource("heater", m.parameter("power", 1)), rod.a)

    def warming(system):
        return pf.simulate(system, t_eval=[2.0], method="stiff")["rod.T"][0] - 300

    found = sweep(warming, m, {"power": np.arange(32)}, workers=2)
    assert found.values == pytest.approx(2 * np.arange(32), abs=1e-6)


@forks
def test_workers_draw_different_random_numbers():
    np.random.seed(0)
    random.seed(0)
    found = sweep(
        lambda _: [np.random.random(), random.random()], oscillator(), {"k": K}, workers=2
    )
    assert len(np.unique(found.values)) == 2 * len(K)


@forks
def test_a_worker_may_use_a_system_that_another_thread_holds():
    system, other, done = oscillator().compile(), oscillator().compile(), threading.Event()
    held = threading.Barrier(2, timeout=60)

    def hold():
        with other.dae.graph.lock:
            held.wait()
            done.wait()

    thread = threading.Thread(target=hold)
    thread.start()
    held.wait()
    try:
        free = sweep(lambda s: other.dae.graph.lock.acquire(timeout=5), system, {"k": K}, workers=2)
    finally:
        done.set()
        thread.join()
    assert free.values.all()


@pytest.mark.parametrize("own_pool", [False, True])
def test_ctrl_c_stops_threads_in_the_middle_of_a_run(system, monkeypatch, own_pool):
    monkeypatch.setattr(workers, "can_fork", lambda: False)
    both_running = threading.Barrier(2, action=_thread.interrupt_main)
    begun, stopped, give_up = [], threading.Semaphore(0), threading.Event()

    def endless(system, k):
        begun.append(k)
        try:
            both_running.wait(60)
            pf.simulate(system, t_eval=[1e12], progress=lambda _: give_up.is_set() and sys.exit())
        except KeyboardInterrupt:
            stopped.release()
            raise

    backstop = threading.Timer(60, give_up.set)  # so that a failure of this test is no hang
    backstop.start()
    with ThreadPoolExecutor(2) as threads:
        with pytest.raises(KeyboardInterrupt):
            sweep(endless, system, {"k": K}, threads if own_pool else None, workers=2)
        assert stopped.acquire(timeout=60) and stopped.acquire(timeout=60)
        assert list(threads.map(abs, [-1, -2])) == [1, 2]
    backstop.cancel()
    assert sorted(begun) == [1, 2]


@forks
def test_workers_have_one_blas_thread_and_the_caller_keeps_its_own(system, monkeypatch):
    def threads(_=None):
        pools = threadpoolctl.threadpool_info()
        return max(pool["num_threads"] for pool in pools if pool["user_api"] == "blas")

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")  # for a library that a worker loads later
    with threadpoolctl.threadpool_limits(2, "blas"):
        found = sweep(
            lambda _: [threads(), int(os.environ["OPENBLAS_NUM_THREADS"])],
            system,
            {"k": K},
            workers=2,
        )
        assert (found.values == 1).all()
        running = sweep(lambda _: len(os.listdir("/proc/self/task")), system, {"k": K}, workers=2)
        assert (running.values == 1).all()
        assert (threads(), os.environ["OPENBLAS_NUM_THREADS"]) == (2, "2")


def with_a_pool(system, k):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(abs, (-k,))


LEFT_OPEN = []


def with_a_pool_left_open(system, k):
    LEFT_OPEN.append(ProcessPoolExecutor(1, multiprocessing.get_context("fork")))
    return LEFT_OPEN[-1].submit(abs, -k).result()


def with_a_sweep(system, k):
    return sweep(lambda _, m: k * m, system, {"m": [0.25, 0.75]}, workers=2).values.sum()


@forks
@pytest.mark.parametrize("function", [with_a_pool, with_a_pool_left_open, with_a_sweep])
def test_a_swept_function_may_start_processes(system, function):
    found = sweep(function, system, {"k": [1, 2, 3]}, workers=2)
    assert (found.failures, list(found.values)) == ({}, [1, 2, 3])


@forks
def test_a_workers_death_is_noticed_while_its_child_lives(system):
    read, write = os.pipe()

    def deadly(_):
        if not os.fork():
            os.close(write)
            os.read(read, 1)  # until the test is over
        os._exit(7)

    with open(read), open(write, "w"), pytest.warns(UserWarning, match="exit code 7"):
        sweep(deadly, system, {"k": [1, 2]}, workers=2)


@forks
def test_a_sweep_forks_from_a_thread_without_a_warning(system, monkeypatch):
    def fork(fork=os.fork):  # as it warns from Python 3.12 on
        if pid := fork():
            text = f"This process (pid={os.getpid()}) is multi-threaded, use of fork() may lead"
            warnings.warn(text, DeprecationWarning, stacklevel=1)
        return pid

    def in_a_thread(system):  # the worker must be left with none of the locks taken for the fork
        with ThreadPoolExecutor(1) as thread:
            run = thread.submit(pf.simulate, system, t_eval=[1.0], method="stiff")
            return run.result()["mass.x"][0]

    if sys.version_info < (3, 12):
        monkeypatch.setattr(os, "fork", fork)
    with warnings.catch_warnings(record=True) as said, ThreadPoolExecutor(1) as thread:
        warnings.simplefilter("always")
        found = thread.submit(sweep, in_a_thread, system, {"k": K}, workers=2).result()
    assert not said
    np.testing.assert_allclose(found, EXACT[:, 0], atol=1e-7)
