"""An ensemble against heyoka's batches and a sweep: python tests/benchmarks/ensemble.py

A forced Duffing oscillator runs for 20 s at 10,000 amplitudes, on one core. Each entrant has the
loosest tolerance that keeps the largest error in the last position below 1e-6. Times are those of
the processor, and the best of several rounds.
"""

import time
from functools import partial

import heyoka
import numpy as np
import sympy

import physfw as pf

AMPLITUDES, END, ERROR, ROUNDS = np.linspace(0, 0.5, 10_000), 20.0, 1e-6, 3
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


def seconds(run):
    start = time.process_time()
    run()
    return time.process_time() - start


if __name__ == "__main__":
    exact = taylor(16, 1e-14)()
    entrants = {"pf.ensemble": ensemble, "pf.sweep": sweep}
    entrants |= {f"heyoka, {lanes} lanes": partial(taylor, lanes) for lanes in (16, 40, 80)}
    for name, prepare in entrants.items():
        run = next(run for run in map(prepare, TOLERANCES) if abs(run() - exact).max() < ERROR)
        print(f"{name:20}{1e3 * min(seconds(run) for _ in range(ROUNDS)):8.1f} ms", flush=True)
