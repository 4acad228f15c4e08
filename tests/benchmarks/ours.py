"""physfw's side of compare.py. Models are of library components, run by the public functions."""

import os
import resource
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import problems as p
from entrants import TOLERANCES, Entrant, clock, distance, per_call


def warm():
    """Import what physfw needs, load its solver loop, and go on with an empty cache of kernels."""
    import sympy

    import physfw as pf

    for method in ("native", "stiff"):
        pf.simulate(oscillator(), t_eval=[1.0], method=method)["mass.x"]
    pf.simulate(chain_model(1), t_eval=[1.0])["tip_x"]
    sympy.core.cache.clear_cache()
    os.environ["PHYSFW_CACHE"] = tempfile.mkdtemp(dir=".")


def oscillator():
    import physfw as pf

    m = pf.Model("oscillator")
    m.add(pf.Spring("spring", 1), m.add(pf.Mass("mass", 1, x0=1)))
    return m


def chain_model(links, m=None):
    import physfw as pf

    m = m or pf.Model("chain", gravity=(0, -p.G))
    along, last = np.array(p.tip([p.TILT])), m.ground
    for i in range(links):
        rod = m.add(pf.Body(f"rod{i}", 1, 1 / 12, (i + 0.5) * along))
        m.add(pf.Revolute(f"pin{i}", i * along), last, rod)
        last = rod
    end = last.at(links * along)
    m.output("tip_x", end.x)
    m.output("tip_y", end.y)
    return m


def simulated(model, t_end, read):
    """Compile a model, for runs that return `read(result)`."""
    import physfw as pf

    system = model.compile()

    def prepare(method, tolerance):
        options = {"method": method, "rtol": tolerance, "atol": tolerance}
        return lambda: read(pf.simulate(system, t_end, t_eval=[t_end], **options))

    return prepare


def final(names, result):
    return [result[name][-1] for name in names]


def chain(links):
    return simulated(chain_model(links), p.CHAIN_END, partial(final, ["tip_x", "tip_y"]))


def mathieu():
    import sympy

    import physfw as pf

    m = pf.Model("mathieu")
    stiffness = m.parameter("d", 1.0) + 2 * m.parameter("e", 1.0) * sympy.cos(2 * pf.t)
    m.add(pf.Spring("spring", stiffness), m.add(pf.Mass("mass", 1)))
    system, grid, chart = m.compile(), {"d": p.MEANS, "e": p.RIPPLES}, pf.stability_chart

    def run(method, tolerance):
        found = chart(system, np.pi, grid, method=method, rtol=tolerance, atol=tolerance, workers=1)
        return found.multipliers.sum(axis=-1).real.ravel()

    return lambda *setting: partial(run, *setting)


def bounce():
    import physfw as pf

    m = pf.Model("bounce")
    ball = m.add(pf.Mass("ball", 1, x0=1))
    m.add(pf.Force("weight", -p.G), ball)
    m.add(pf.Stop("floor", lower=0, restitution=p.RESTITUTION), ball)
    t_end = float(p.impact_times(p.IMPACTS + 1)[-2:].mean())
    return simulated(m, t_end, lambda result: [e.t for e in result.events if e.kind == "impact"])


def andrews():
    import physfw as pf

    m = pf.load(Path(__file__).parents[1] / "data" / "andrews.py")
    angles = [f"{name}.angle" for name in p.ANDREWS["bodies"]]
    return simulated(m, p.ANDREWS_END, partial(final, angles))


def rod():
    from scipy.constants import Stefan_Boltzmann

    import physfw as pf

    m = pf.Model("rod")
    bar = m.add(pf.ConductingRod("rod", 1, 1, 1, 1, 1, T0=1, elements=p.NODES - 1))
    space = m.add(pf.Temperature("space", p.SPACE))
    m.add(pf.RadiatingSurface("face", p.EMISSION / Stefan_Boltzmann, 1), bar.a, space)
    m.add(pf.HeatSource("heater", p.HEATING), bar.b)
    return simulated(m, p.ROD_END, partial(final, ["rod.a.T", "rod.b.T"]))


def row(count):
    import sympy

    import physfw as pf

    m, last = pf.Model("row"), None
    sky = m.add(pf.Temperature("sky", p.SKY))
    for i, capacity in enumerate(p.row_capacities(count)):
        node = m.add(pf.HeatCapacity(f"node{i}", capacity, T0=p.ROW_START))
        m.add(pf.RadiatingSurface(f"skin{i}", p.SKIN, p.EMISSIVITY), node, sky)
        if last:
            m.add(pf.Conductor(f"link{i}", p.LINK), last, node)
        last = node
    m.add(pf.HeatSource("heater", p.row_heating(pf.t, sympy.sin)), m["node0"])
    return simulated(m, p.ROW_END, lambda result: np.log(result["node0.T"][-1]))


def masses_model(count):
    import physfw as pf

    m = pf.Model("masses")
    last = m.ground
    for i in range(1, count + 1):
        mass = m.add(pf.Mass(f"mass{i}", 1, x0=float(i == count)))
        m.add(pf.Spring(f"spring{i}", 1), last, mass)
        last = mass
    return m


def masses():
    name = f"mass{p.MASSES}.x"
    return simulated(masses_model(p.MASSES), p.MASSES_END, lambda result: result[name][-1])


def entrant(build, *methods, tolerances=TOLERANCES):
    return Entrant(("physfw",), build, dict.fromkeys(methods or ["auto"], tolerances), warm)


def growth(links, steps=500):
    """The time from declaring a chain to its first result, and the time of one step.

    Tolerances so loose make every step evaluate the equations once, in all lanes. Two lengths of
    run cancel the fixed costs.
    """
    import physfw as pf

    warm()
    start = clock()
    system = chain_model(links).compile()

    def run(count):
        return pf.simulate(system, t_eval=[1e-3 * count], max_step=1e-3, method="native", atol=1e6)

    run(1)["tip_x"]
    built = clock() - start
    short, long = (per_call(partial(run, count), 0.2) for count in (1, steps))
    return built, (long - short) / (run(steps).steps - run(1).steps)


def sweep(repeats, points=15_000):
    """The best times with one worker and with two, and the largest error.

    Each is a pair: by the wall clock, and less what a virtual machine's host has withheld.
    Gravity only scales a chain's time, so that every point has the same known answer.
    """
    import physfw as pf

    m = pf.Model("chain")
    m.gravity = (0, -m.parameter("g", p.G))
    system, grid = chain_model(10, m).compile(), {"g": np.linspace(5, 15, points)}

    def end(system, parameters):
        t_end = p.CHAIN_END * (p.G / parameters["g"]) ** 0.5
        result = pf.simulate(system, t_eval=[t_end], parameters=parameters, rtol=1e-8, atol=1e-8)
        return final(["tip_x", "tip_y"], result)

    end(system, {"g": p.G})
    times, error = {1: [], 2: []}, 0.0
    for workers in [1, 2] * repeats:
        start, before = time.perf_counter(), withheld()
        tips = pf.sweep(end, system, grid, workers=workers, progress=False).values
        wall = time.perf_counter() - start
        times[workers].append((wall, wall - (withheld() - before) / workers))
        error = max(error, *(distance(tip, p.TIPS[10]) for tip in tips))
    return min(times[1]), min(times[2]), error


def withheld():
    """The seconds for which the host of a virtual machine has kept its cores from running."""
    stat = Path("/proc/stat")
    return int(stat.read_text().split()[8]) / os.sysconf("SC_CLK_TCK") if stat.exists() else 0.0


def memory(t_end):
    """The steps of a run that keeps 100 samples, and the bytes that it takes at its peak.

    That is the larger of what Python and NumPy allocate, and the rise in the process's peak.
    """
    import physfw as pf

    def peak():
        unit = 1 if sys.platform == "darwin" else 1024
        return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    system = oscillator().compile()
    pf.simulate(system, t_eval=[1.0])["mass.x"]
    before = peak()
    tracemalloc.start()
    result = pf.simulate(system, t_eval=np.linspace(0, t_end, 100))
    result["mass.x"]
    return result.steps, max(tracemalloc.get_traced_memory()[1], peak() - before)


def refusal(count=300):
    """The time to refuse samples that would fill the memory twice, and the message."""
    import physfw as pf

    def begun(t):
        raise RuntimeError("a run too large for the memory was started")

    system = masses_model(count).compile()
    pf.simulate(system, t_eval=[1.0])
    size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    times = np.linspace(0, 1e4, 2 * size // (16 * count))
    start = clock()
    try:
        pf.simulate(system, t_eval=times, progress=begun)
    except pf.ModelError as error:
        return clock() - start, str(error)
    raise RuntimeError("a run too large for the memory was not refused")


def installation():
    """What the first simulation in a checkout adds, as it compiles the solver loop."""
    from physfw.runtime.build import _build

    start = clock()
    _build()
    return clock() - start
