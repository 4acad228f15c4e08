"""How time and memory grow with the elements of a rod: python tests/benchmarks/rod.py [N ...]

Each size runs in a process of its own, with an empty cache of kernels. A rod of ten elements is
run first, so that imports count for nothing. Times are those of the processor.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time

import physfw as pf
from physfw.components.heat import SIGMA

EXACT = 1.0358404  # V(0, 2) from the integral equation


def build(elements):
    m = pf.Model("rod")
    rod = m.add(pf.ConductingRod("rod", 1, 1, 1, 1, 1, T0=1, elements=elements))
    m.add(pf.RadiatingSurface("bare", 0.5 / SIGMA, 1), rod.a, m.add(pf.Temperature("space", 0.8)))
    m.add(pf.HeatSource("sun", 0.4), rod.b)
    return m


def peak():
    """The most memory held so far, in MB."""
    unit = 1e-6 if sys.platform == "darwin" else 1.024e-3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure(elements):
    pf.simulate(build(10), t_eval=[2.0], method="stiff")
    with tempfile.TemporaryDirectory() as os.environ["PHYSFW_CACHE"]:
        before, marks = peak(), [time.process_time()]
        system = build(elements).compile()
        marks.append(time.process_time())
        for _ in range(2):  # the first run also compiles the Jacobian
            result = pf.simulate(system, t_eval=[0.1, 0.5, 2.0])
            marks.append(time.process_time())
    return {
        "compile [s]": marks[1] - marks[0],
        "first run [s]": marks[2] - marks[1],
        "next run [s]": marks[3] - marks[2],
        "to result [s]": marks[2] - marks[0],
        "memory [MB]": peak() - before,
        "error": abs(result["rod.a.T"][-1] - EXACT),
    }


def main(sizes):
    rows = []
    for size in sizes:
        command = [sys.executable, __file__, "--one", str(size)]
        rows.append(json.loads(subprocess.check_output(command)))
    print(f"{'elements':14}" + "".join(f"{size:>10}" for size in sizes) + f"{'growth':>10}")
    for key in rows[0]:
        growth = f"{rows[-1][key] / rows[0][key]:10.1f}" if rows[0][key] and key != "error" else ""
        print(f"{key:14}" + "".join(f"{row[key]:10.3g}" for row in rows) + growth)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(int(sys.argv[2]))))
    else:
        main([int(size) for size in sys.argv[1:]] or [1000, 10_000])
