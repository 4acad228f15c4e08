"""What an event costs as a model grows: python tests/benchmarks/events.py

Each figure is the processor time of a whole run over the instants at which it has events, so it
includes the steps between them. "Plain step" is that of a run of the same model without events.
"""

import itertools
from functools import partial

import numpy as np
from compare import duration
from entrants import per_call
from problems import G

import physfw as pf
from physfw.shapes import Box, Plane

END, STIFFNESS, LIMIT = 2.0, 100.0, 1.0
TOLERANCES = {"rtol": 1e-7, "atol": 1e-7}


def speeds(count):
    return np.random.default_rng(0).uniform(-2, 2, count)


def blocks(count):
    """A row of unit masses on springs, each with dry friction against the ground."""
    m, row = pf.Model("blocks"), []
    for i, speed in enumerate(speeds(count)):
        row.append(m.add(pf.Mass(f"block{i}", 1, v0=speed)))
        m.add(pf.Friction(f"friction{i}", LIMIT), row[i])
    for i, ends in enumerate(itertools.pairwise(row)):
        m.add(pf.Spring(f"spring{i}", STIFFNESS), *ends)
    return m


def pile(count):
    """Tilted boxes fall on a floor and on each other. Every pair may touch."""
    m = pf.Model("pile", gravity=(0, -G))
    surfaces = [m.ground.surface(Plane((0, 0), (0, 1)))]
    for i in range(count):
        shape = Box((0.02 * i, 0.15 + 0.25 * i), (0.6 - 0.05 * i, 0.2))
        box = m.add(pf.Body(f"box{i}", m=1, shapes=shape, spin=0.3 * (-1) ** i))
        surfaces.append(box.surface(shape))
    for i, pair in enumerate(itertools.combinations(surfaces, 2)):
        m.add(pf.SurfaceContact(f"touch{i}", friction=0.5), *pair)
    return m


def report(name, model, without_events):
    """Print a row. `without_events` are the options of a run that has none."""
    system = model.compile()
    run = partial(pf.simulate, system, t_eval=[END], **TOLERANCES)
    plain = partial(run, **without_events)
    instants, calm = len({event.t for event in run().events}), plain()
    assert not calm.events
    whole, step = per_call(run, 0.5), per_call(plain, 0.5) / calm.steps
    cells = len(system.dae.constraints), instants, *map(duration, (whole, whole / instants, step))
    print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    print("| Model | Constraints | Instants | Run | Each instant | Plain step |")
    for count in (10, 100):
        rushing = {f"block{i}.v": 50 + speed for i, speed in enumerate(speeds(count))}
        report(f"{count} blocks", blocks(count), {"initial": rushing, "t_eval": [20 * END]})
    for count in (2, 5):
        aloft = {f"box{i}.y": 100 + i for i in range(count)}
        aloft |= {f"box{i}.spin": 0 for i in range(count)}
        report(f"{count} boxes", pile(count), {"initial": aloft, "max_step": END / 100})
