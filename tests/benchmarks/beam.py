"""How compile time and the cost of a step grow with a beam: python tests/benchmarks/beam.py [N ...]

A cantilever falls under its own weight, with an empty cache of kernels. Steps are held to one
length, well inside the explicit method's limit, so that their number is known. Times are those of
the processor.
"""

import os
import sys
import tempfile
import time

import physfw as pf

STEPS = 500


def build(elements):
    m = pf.Model("cantilever", gravity=(0, -9.81))
    beam = m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), 1, 1e4, 1, elements))
    m.add(pf.Weld("root"), beam.a)
    return m


def measure(elements):
    step = 1e-4 / elements**2
    with tempfile.TemporaryDirectory() as os.environ["PHYSFW_CACHE"]:
        marks = [time.process_time()]
        system = build(elements).compile()
        marks.append(time.process_time())
        for count in (1, STEPS, 2 * STEPS):
            pf.simulate(system, t_eval=[count * step], max_step=step, method="native")
            marks.append(time.process_time())
    per_step = 1e6 * (marks[4] - 2 * marks[3] + marks[2]) / STEPS
    return marks[1] - marks[0], system.explicit.cost, per_step, per_step / elements


def main(sizes):
    pf.simulate(build(1), 1e-6)  # so that imports count for nothing
    columns = ("elements", "compile [s]", "operations", "step [us]", "per element [us]")
    print("".join(f"{name:>18}" for name in columns))
    for size in sizes:
        print("".join(f"{number:18.4g}" for number in (size, *measure(size))), flush=True)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [25, 50, 100, 200, 400])
