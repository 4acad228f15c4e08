"""Mechanisms beside their peers: python tests/benchmarks/mechanisms.py [CASE ...] [--urdf PATH]

Peers are those installed: pip install --only-binary :all: mujoco exudyn pin

Each entrant has the loosest tolerance, or about the fewest steps, with an error of at most 1e-6.
That is its distance from a run of its own that is some hundred times as accurate, and "Apart" is
the distance of that run from physfw's. The entrants take turns, and the best processor time counts.
"""

import argparse
import os
from functools import partial

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import events
import numpy as np
import rivals
from compare import duration
from entrants import TARGET, TOLERANCES, distance, per_call
from ours import final, simulated
from problems import TILT, G

import physfw as pf

ORDERS = {"RK4": 4, "TrapezoidalIndex2": 2, "Moreau": 2, "Euler": 2}  # of fixed steps
FEWEST_STEPS, MOST_STEPS, TURNS = 50, 10**6, 3


def own(model, end, *names):
    prepare = simulated(model, end, partial(final, names))
    return lambda *setting: prepare(*setting)(), "auto"


def helix(count=30, end=2.0):
    """Rods on ball joints, released from a helix."""
    rods = [np.array([0.3 * np.cos(i), 0.3 * np.sin(i), -1]) / 1.09**0.5 for i in range(count)]
    m, top = pf.Model("helix", gravity=(0, 0, -G)), np.zeros(3)
    above = m.ground
    for i, rod in enumerate(rods):
        body = m.add(pf.Body(f"rod{i}", 1, (0.1, 0.1, 0.1), top + rod / 2))
        m.add(pf.Spherical(f"ball{i}", at=top), above, body)
        above, top = body, top + rod
    yield "physfw", *own(m, end, *(f"{above.name}.{axis}" for axis in "xyz"))
    yield "mujoco", rivals.helix_mujoco(rods, end), "RK4"


def arm(path, end=1.0):
    """A serial robot falls from the pose in which all its joints are at zero."""
    m = pf.read_urdf(path, limits=False, losses=False)
    yield "physfw", *own(m, end, *(q.name for q in m.compile().dae.coordinates))
    yield "mujoco", rivals.arm_mujoco(path, end), "RK4"
    yield "pinocchio", rivals.arm_pinocchio(path, end), "dop853", "odeint"


def ladder(loops, end=5.0):
    """A row of parallelograms swings. Exudyn is left out of a long row, as it takes minutes."""
    m, down = pf.Model("ladder", gravity=(0, -G)), np.array([np.sin(TILT), -np.cos(TILT)])
    cranks = [m.add(pf.Body(f"crank{i}", 1, 1 / 12, (i, 0) + down / 2)) for i in range(loops + 1)]
    for i, crank in enumerate(cranks):
        m.add(pf.Revolute(f"pivot{i}", at=(i, 0)), crank)
    for i in range(loops):
        coupler = m.add(pf.Body(f"coupler{i}", 1, 1 / 12, np.add((i + 0.5, 0), down)))
        for j in (i, i + 1):
            m.add(pf.Revolute(f"pin{i}_{j}", at=np.add((j, 0), down)), cranks[j], coupler)
    yield "physfw", *own(m, end, "pivot0.angle")
    if loops <= 10:
        yield "exudyn", rivals.ladder_exudyn(loops, end), "TrapezoidalIndex2"


def flexible(elements=8, bending=1.0, tension=1e4, end=0.5):
    """A beam of 1 m and 1 kg, pinned at one end, falls from the horizontal."""
    m = pf.Model("flexible", gravity=(0, -G))
    beam = m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), bending, tension, 1, elements))
    m.add(pf.Revolute("pivot", at=(0, 0)), beam.a)
    yield "physfw", *own(m, end, "beam.b.x", "beam.b.y")
    peer = rivals.flexible_exudyn(elements, bending, tension, end)
    yield "exudyn", peer, "TrapezoidalIndex2"


def stack(count=10, end=1.0):
    """Unit masses lie on one another, and slide from random speeds until friction stops them."""
    speeds = np.random.default_rng(0).uniform(-2, 2, count)
    limits, m = 0.3 * G * np.arange(count, 0, -1), pf.Model("stack")
    below = m.ground
    for i in range(count):
        block = m.add(pf.Mass(f"block{i}", 1, v0=speeds[i]))
        m.add(pf.Friction(f"friction{i}", limits[i]), below, block)
        below = block
    yield "physfw", *own(m, end, *(f"block{i}.x" for i in range(count)))
    yield "time-stepping", rivals.stack_moreau(speeds, limits, end), "Moreau"
    yield "mujoco", rivals.stack_mujoco(speeds, limits, end), "Euler"


def blocks(count=100):
    """Blocks that are joined by springs slide to and fro, with some ten reversals each."""
    yield "physfw", *own(events.blocks(count), events.END, *(f"block{i}.x" for i in range(count)))
    peer = rivals.blocks_moreau(events.speeds(count), events.STIFFNESS, events.LIMIT, events.END)
    yield "time-stepping", peer, "Moreau"


def attempt(run, method, value):
    try:
        return np.ravel(run(method, value))
    except Exception:  # each package has its own way to give up at a poor setting
        return np.nan


def tune(run, method):
    """The setting that meets the target, and the accurate answer that it is judged by."""
    if method not in ORDERS:
        exact = np.ravel(run(method, 1e-11))
        errors = ((value, distance(attempt(run, method, value), exact)) for value in TOLERANCES)
        return next(value for value, error in errors if error <= TARGET), exact
    order, steps, last = ORDERS[method], FEWEST_STEPS, np.nan
    while not distance(found := attempt(run, method, steps), last) < TARGET * 2**order:
        last, steps = found, 2 * steps
        if steps > MOST_STEPS:
            raise RuntimeError(f"{method} does not converge")
    exact, steps = np.ravel(run(method, round(steps * 100 ** (1 / order)))), steps // 2
    while (error := distance(attempt(run, method, steps), exact)) > TARGET:
        steps = round(steps * np.clip((error / TARGET) ** (1 / order), 1.02, 1.3))
    return steps, exact


def race(case, entrants):
    rows = []
    try:
        for name, run, *methods in entrants:
            rows += [(name, run, method, *tune(run, method)) for method in methods]
    except ImportError as error:
        print(f"{case}: {error.name} is not installed.")
    laps = [[per_call(partial(row[1], *row[2:4])) for row in rows] for _ in range(TURNS)]
    times = np.min(laps, axis=0)
    for (name, _, method, value, exact), seconds in zip(rows, times, strict=True):
        cells = duration(seconds), f"{seconds / times[0]:.3g}", f"{distance(exact, rows[0][4]):.0e}"
        print(f"| {case} | {name} | {method}, {value:g} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--urdf", help="the file of a serial robot, for the case 'arm'")
    options = parser.parse_args()
    cases = {"helix30": helix, "flexible": flexible, "stack": stack, "blocks": blocks}
    cases |= {f"ladder{loops}": partial(ladder, loops) for loops in (5, 50)}
    cases |= {"arm": partial(arm, options.urdf)} if options.urdf else {}
    if strange := set(options.cases) - set(cases):
        parser.error(f"no case {min(strange)!r}: choose from {', '.join(cases)}; arm needs --urdf")
    print("| Case | Package | Method, tolerance or steps | Run | Against physfw | Apart |")
    for case in options.cases or cases:
        race(case, cases[case]())
