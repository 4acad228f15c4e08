"""Ensembles against heyoka's batches and sweeps: python tests/benchmarks/ensemble.py

A forced Duffing oscillator runs for 20 s at 10,000 amplitudes, on one core. Each entrant has the
loosest tolerance that keeps the largest error in the last position below 1e-6. Times are those of
the processor, and the best of several rounds.

Then four models with events or constraints run at the default tolerances, and the time of one
member is given. The gain from a second core is that on the wall clock, so it needs an idle machine.
"""

import time
import timeit
from functools import partial
from itertools import pairwise

import heyoka
import numpy as np
import sympy

import physfw as pf

AMPLITUDES, END, ERROR, ROUNDS = np.linspace(0, 0.5, 10_000), 20.0, 1e-6, 7
MEMBERS, SPARSE = 4000, 10  # a sweep takes every tenth
TOLERANCES = 10 ** np.arange(-4, -11, -0.25)

m = pf.Model("duffing")
mass = m.add(pf.Mass("mass", 1, x0=0.1))
m.add(pf.Spring("spring", 1 + mass.x**2), mass)
m.add(pf.Damper("damper", 0.2), mass)
m.add(pf.Force("push", m.parameter("F", 0.2) * sympy.cos(1.2 * pf.t)), mass)


def ensemble(tol):
    runs = partial(pf.ensemble, m, {"F": AMPLITUDES}, [END], rtol=tol, atol=tol, workers=1)
    return lambda: runs()["mass.x"][:, -1]


def sweep(tol):
    def last(system):
        return pf.simulate(system, t_eval=[END], rtol=tol, atol=tol)["mass.x"][-1]

    return lambda: pf.sweep(last, m, {"F": AMPLITUDES}, workers=1).values


def taylor(lanes, tol):
    x, v = heyoka.make_vars("x", "v")
    law = -x - x**3 - 0.2 * v + heyoka.par[0] * heyoka.cos(1.2 * heyoka.time)
    batch = heyoka.taylor_adaptive_batch([(x, v), (v, law)], np.zeros((2, lanes)), tol=tol)

    def run():
        found = np.empty_like(AMPLITUDES).reshape(-1, lanes)
        for amplitudes, ends in zip(AMPLITUDES.reshape(-1, lanes), found, strict=True):
            batch.set_time(0.0)
            batch.state[0], batch.state[1], batch.pars[0] = 0.1, 0, amplitudes
            batch.propagate_until(END)
            ends[:] = batch.state[0]
        return found.ravel()

    return run


def ball():
    m = pf.Model("bouncing ball", duration=2.5)
    mass = m.add(pf.Mass("mass", 1, x0=m.parameter("p", 1)))
    m.add(pf.Force("weight", -9.81), mass)
    m.add(pf.Stop("floor", lower=0, restitution=0.9), mass)
    return m, (0.3, 0.5), "mass.x"


def stick_slip():
    m = pf.Model("stick-slip oscillator", duration=20)
    mass = m.add(pf.Mass("mass", 1))
    m.add(pf.Spring("spring", 1), mass)
    m.add(pf.Force("push", m.parameter("p", 1) * sympy.sin(0.5 * pf.t)), mass)
    m.add(pf.Friction("rub", 0.4, breakaway=0.5), mass)
    return m, (0.6, 1.5), "mass.x"


def geared_drive():
    m = pf.Model("geared drive", duration=5)
    inertias = {"rotor": 0.01, "wheel": 0.1, "load": 1}
    rotor, wheel, load = (m.add(pf.Inertia(*each)) for each in inertias.items())
    m.add(pf.Motor("motor", 1, slope=0.02), rotor)
    m.add(pf.Gear("gear", m.parameter("p", 5)), rotor, wheel)
    m.add(pf.Spring("shaft", 50), wheel, load)
    m.add(pf.Damper("drag", 0.3), load)
    return m, (3, 8), "load.angle"


def four_bar():
    m = pf.Model("four-bar", gravity=(0, -9.81), duration=2)
    points, last = np.array([(0, 0), (-0.1, 0), (0.22, 0.24), (0.4, 0)]), m.ground
    for i, (a, b) in enumerate(pairwise(points)):
        length = np.linalg.norm(b - a)
        bar = m.add(pf.Body(f"bar{i}", 2 * length, length**3 / 6, (a + b) / 2))
        m.add(pf.Revolute(f"pin{i}", at=a), last, bar)
        last = bar
    m.add(pf.Revolute("pivot", at=points[-1]), last)
    m.add(pf.Motor("motor", m.parameter("p", 4), slope=0.4), m["pin0"])
    return m, (3, 5), "pin0.angle"


def members(model, bounds, name):
    """The time of a member in an ensemble and in a sweep, and the ensemble's gain on two cores."""
    system, values = model.compile(), np.linspace(*bounds, MEMBERS)
    times = [system.dae.declaration.duration]

    def together(workers=1):
        return pf.ensemble(system, {"p": values}, workers=workers)[name][:, -1]

    def last(system):
        return pf.simulate(system, t_eval=times)[name][-1]

    def swept():
        return pf.sweep(last, system, {"p": values[::SPARSE]}, workers=1).values

    np.testing.assert_allclose(together()[::SPARSE], swept(), atol=ERROR)
    one, two = (seconds(partial(together, workers), time.perf_counter) for workers in (1, 2))
    return seconds(together) / MEMBERS, SPARSE * seconds(swept) / MEMBERS, one / two


def seconds(run, clock=time.process_time):
    return min(timeit.repeat(run, timer=clock, repeat=ROUNDS, number=1))


if __name__ == "__main__":
    exact = taylor(16, 1e-14)()
    entrants = {"pf.ensemble": ensemble, "pf.sweep": sweep}
    entrants |= {f"heyoka, {lanes} lanes": partial(taylor, lanes) for lanes in (16, 40, 80)}
    for name, prepare in entrants.items():
        run = next(run for run in map(prepare, TOLERANCES) if abs(run() - exact).max() < ERROR)
        print(f"{name:20}{1e3 * seconds(run):8.1f} ms", flush=True)
    for model, *case in (ball(), stick_slip(), geared_drive(), four_bar()):
        ours, swept, gain = members(model, *case)
        print(f"{model.name:22}{1e6 * ours:7.1f} us; in a sweep {1e6 * swept:5.0f} us", end="")
        print(f"; {gain:.2f} times as fast on two cores", flush=True)
