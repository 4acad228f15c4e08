"""physfw beside its peers: python tests/benchmarks/compare.py [CASE ...] [--no-peers] [--tune]

Peers are those installed: pip install --only-binary :all: mujoco exudyn casadi heyoka

Each package runs on one thread in a process of its own, at its cheapest setting with an error of
at most 1e-6. Settings come from settings.json and are checked on every run; one that misses is
searched for again. The packages are timed in turns, so that a busy spell hits them alike, and the
best time counts. Times are the processor's, but for the sweep and the commands, which are by the
wall clock. A build lasts from the declaration to the first result, with an empty cache of kernels
and without imports. The exit status is 1 if something could not be measured.
"""

import argparse
import importlib.metadata
import importlib.util
import json
import multiprocessing
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import ours
import peers
import problems
from entrants import STEPS, TARGET, TOLERANCES, Entrant, enter, lap, settle

SETTINGS = Path(__file__).with_name("settings.json")
PACKAGES = "physfw numpy scipy sympy llvmlite numba mujoco exudyn casadi heyoka"
FINE = TOLERANCES[12:]  # from 1e-5, where a search is slow and looser ones are far off


def chain_entrants(links):
    def peer(module, build, methods, *arguments):
        return Entrant(tuple(module.split()), partial(build, links, *arguments), methods)

    stepped = {"RK44": STEPS, "RK67": STEPS, "DOPRI5": TOLERANCES}
    found = {
        "physfw": ours.entrant(partial(ours.chain, links)),
        "sympy": peer(
            "sympy.physics.mechanics scipy.integrate",
            peers.chain_sympy,
            dict.fromkeys(["DOP853", "dop853", "odeint"], TOLERANCES),
        ),
        "mujoco": peer("mujoco", peers.chain_mujoco, {"RK4": STEPS}),
        "exudyn": peer("exudyn exudyn.itemInterface", peers.chain_exudyn, stepped),
    }
    for form in (peers.dense, peers.recursive):
        name = form.__name__
        found[f"casadi, {name}"] = peer("casadi", peers.chain_casadi, {"adams": TOLERANCES}, form)
        # Unrolled code runs several times as fast, but the dense form's grows as the cube.
        method = "compact" if links > 10 and form is peers.dense else "unrolled"
        found[f"heyoka, {name}"] = peer("heyoka", peers.chain_heyoka, {method: TOLERANCES}, form)
    return found


def scipy_entrant(build, *methods, tolerances=TOLERANCES):
    return Entrant(("scipy.integrate",), build, dict.fromkeys(methods, tolerances))


def duration(seconds):
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"


class Bench:
    """Takes the measurements, and keeps the rows of the tables."""

    def __init__(self, options):
        self.options, self.settings = options, json.loads(SETTINGS.read_text())
        self.summary, self.details, self.notes, self.failed = [], [], [], False
        self.results = {}

    @contextmanager
    def process(self):
        """A function that makes calls in a new process."""
        context = multiprocessing.get_context("spawn")
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, context, settle, (folder,)) as pool,
        ):
            yield lambda *call: pool.submit(*call).result()

    def apart(self, *call):
        with self.process() as there:
            return there(*call)

    def note(self, text):
        if text not in self.notes:
            self.notes.append(text)

    def fail(self, what, error):
        self.failed = True
        self.note(f"{what} failed: {type(error).__name__}: {' '.join(str(error).split())}")

    def available(self, name, entrant):
        package = entrant.modules[0].split(".")[0]
        if name != "physfw" and self.options.no_peers:
            return False
        if not importlib.util.find_spec(package):
            self.note(f"{package} is not installed.")
            return False
        if package == "casadi" and not shutil.which("gcc"):
            self.note("casadi is left out: it needs gcc to compile its equations.")
            return False
        return True

    def race(self, case, answer, entrants):
        """Time all the entrants that are here, and return the best time of each."""
        found, running = self.results.setdefault(case, {}), {}
        recorded = self.settings.setdefault(case, {})
        with ExitStack() as stack:
            for name, entrant in entrants.items():
                if not self.available(name, entrant):
                    continue
                there = stack.enter_context(self.process())
                try:
                    row = there(enter, entrant, answer, recorded.get(name), self.options.tune)
                except Exception as error:
                    self.fail(f"{case}: {name}", error)
                    continue
                found[name], running[name], recorded[name] = row, there, row["setting"]
                if self.options.tune:
                    self.record(case, name)
                elif row["searched"]:
                    self.note(f"{case}: {name} had no setting that met the target; run --tune.")
            laps = [{n: at(lap) for n, at in running.items()} for _ in range(self.options.repeats)]
        times = {name: min(one[name] for one in laps) for name in running}
        for name, row in found.items():
            setting = "{}, {:g}".format(*row["setting"])
            cells = f"{row['error']:.1e}", duration(row["build"]), duration(times[name])
            self.details.append((case, name, setting, *cells))
        return times

    def record(self, case, name):
        stored = json.loads(SETTINGS.read_text())
        stored.setdefault(case, {})[name] = self.settings[case][name]
        text = json.dumps(stored, indent=2, sort_keys=True)
        SETTINGS.write_text(re.sub(r"\[\s+(.*,)\s+(.*)\s+\]", r"[\1 \2]", text) + "\n")

    def row(self, label, own, other="", ratio=None):
        """A row of the summary."""
        shown = "" if ratio is None else f"{float(f'{ratio:.3g}'):g}x"
        self.summary.append((label, own, other, shown))

    def versus(self, label, times, counts=lambda name: True):
        """How many times as fast physfw is as the fastest of the peers that count."""
        if "physfw" not in times:
            return
        rivals = [(seconds, n) for n, seconds in times.items() if n != "physfw" and counts(n)]
        other, ratio = "not measured", None
        if rivals:
            seconds, name = min(rivals)
            other, ratio = f"{duration(seconds)} ({name})", seconds / times["physfw"]
        self.row(label, duration(times["physfw"]), other, ratio)


def chain(links, bench):
    case = f"chain{links}"
    times = bench.race(case, problems.TIPS[links], chain_entrants(links))
    if links == 2:
        bench.versus(f"{case}, run: all but heyoka", times, lambda n: "heyoka" not in n)
        bench.versus(f"{case}, run: heyoka", times, lambda n: "heyoka" in n)
        return
    label = f"{case}, run: without hand-derived recursions"
    bench.versus(label, times, lambda name: "recursive" not in name)
    bench.versus(f"{case}, run: all peers", times)


def build(bench):
    """Cold builds of chain30, with those of its own case. sympy's is too long to repeat."""
    entrants, rows = chain_entrants(30), {}
    for name, count in (("physfw", 3), ("sympy", 1)):
        if bench.available(name, entrants[name]):
            earlier = bench.results.get("chain30", {}).get(name)
            rows[name] = [earlier] if earlier and not earlier["searched"] else []
            call = enter, entrants[name], problems.TIPS[30], bench.settings["chain30"][name]
            rows[name] += [bench.apart(*call) for _ in range(count - len(rows[name]))]
    times = {name: min(row["build"] for row in found) for name, found in rows.items()}
    bench.versus("chain30, build: Kane's method and lambdify", times)
    if "sympy" in rows:
        times["sympy"] = min(row["derivation"] for row in rows["sympy"])
        bench.versus("chain30, build: Kane's method alone", times)


def growth(bench):
    laps = [[bench.apart(ours.growth, links) for links in (10, 100)] for _ in range(3)]
    for i, what in ((1, "one step"), (0, "build")):
        small, large = (min(one[size][i] for one in laps) for size in (0, 1))
        cells = duration(large), f"{duration(small)} (10 links)", large / small
        bench.row(f"100 links against 10, {what}", *cells)


def mathieu(bench):
    lanes = {f"{count} lanes": FINE for count in (8, 16, 40)}
    entrants = {
        "physfw": ours.entrant(ours.mathieu, tolerances=FINE),
        "scipy": scipy_entrant(peers.mathieu_scipy, "DOP853", "dop853", tolerances=FINE),
        "heyoka": Entrant(("heyoka",), peers.mathieu_heyoka, lanes),
    }
    times = bench.race("mathieu", problems.mathieu_traces(), entrants)
    bench.versus("mathieu chart: stacked SciPy", times, lambda name: name == "scipy")
    bench.versus("mathieu chart: heyoka", times, lambda name: name == "heyoka")


def bounce(bench):
    scipy = scipy_entrant(peers.bounce_scipy, "RK23", "RK45", "DOP853")
    entrants = {"physfw": ours.entrant(ours.bounce), "scipy": scipy}
    bench.versus("bounce", bench.race("bounce", problems.impact_times(), entrants))


def sweep(bench):
    one, two, error = bench.apart(ours.sweep, bench.options.repeats)
    if error > TARGET:
        raise RuntimeError(f"the error is {error:.1e}")
    for i, label in enumerate(("sweep of chain10, two cores", "the same, less the host's steal")):
        other = f"{duration(one[i])} (one core)"
        bench.row(label, duration(two[i]), other, one[i] / two[i])


def command(*arguments):
    """The wall time of a run of Python, which may keep its bytecode as an installation does."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=env, capture_output=True
        )
        seconds = time.perf_counter() - start
    if done.returncode:
        raise RuntimeError(f"status {done.returncode}; {done.stderr.decode()[-300:]}")
    return seconds


def start(bench):
    commands = ("-m", "physfw", "run", "shutter"), ("-c", "import sympy, numba, scipy.integrate")
    laps = [[command(*arguments) for arguments in commands] for _ in range(4)]
    own, imports = map(min, zip(*laps[1:], strict=True))
    cells = duration(own), f"{duration(imports)} (sympy, numba, scipy.integrate)", own / imports
    bench.row("`physfw run shutter` again, against imports", *cells)


def andrews(bench):
    scipy = scipy_entrant(peers.andrews_scipy, "DOP853", "dop853", "odeint", tolerances=FINE)
    entrants = {"physfw": ours.entrant(ours.andrews), "scipy": scipy}
    answer = [problems.ANDREWS["rotations"][name] for name in problems.ANDREWS["bodies"]]
    bench.versus("Andrews' squeezer", bench.race("andrews", answer, entrants))


def rod(bench):
    scipy = scipy_entrant(peers.rod_scipy, "BDF", "Radau", "odeint")
    entrants = {"physfw": ours.entrant(ours.rod, "auto", "stiff"), "scipy": scipy}
    bench.versus("stiff rod, 1,000 nodes", bench.race("rod", problems.rod_temperatures(), entrants))


def row(nodes, bench):
    entrants = {
        "physfw": ours.entrant(partial(ours.row, nodes), "auto", "stiff"),
        "scipy": scipy_entrant(partial(peers.row_scipy, nodes), "odeint"),
        "casadi": Entrant(("casadi",), partial(peers.row_casadi, nodes), {"qr": FINE}),
    }
    case = f"stiff{nodes}"
    bench.versus(case, bench.race(case, problems.row_answer(nodes), entrants))


def masses(bench):
    if bench.race("masses", problems.last_mass(), {"physfw": ours.entrant(ours.masses)}):
        bench.row("1,000 masses, build", duration(bench.results["masses"]["physfw"]["build"]))


def memory(bench):
    runs = [bench.apart(ours.memory, t_end) for t_end in (1e6, 1e3)]
    long, short = (f"{size / 1e3:,.0f} kB for {steps:,} steps" for steps, size in runs)
    bench.row("memory of a run with `t_eval`", long, short)
    seconds, message = bench.apart(ours.refusal)
    bench.row("refusal of a run too large for the memory", duration(seconds))
    bench.note(f'The refusal reads: "{message}"')


def reproduce(bench):
    seconds = command("-m", "physfw", "reproduce", "--json")
    bench.row("`physfw reproduce`", duration(seconds))


def loop(bench):
    bench.row("solver loop, translated in a checkout", duration(bench.apart(ours.installation)))


CASES = {f"chain{links}": partial(chain, links) for links in problems.TIPS}
CASES |= {case.__name__: case for case in (build, growth, mathieu, bounce, sweep, start)}
CASES |= {f"stiff{nodes}": partial(row, nodes) for nodes in (10, 200)}
CASES |= {case.__name__: case for case in (andrews, rod, masses, memory, reproduce, loop)}


def table(header, rows):
    lines = [header.split("|"), ["---"] * len(rows[0]), *rows] if rows else []
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def machine(load):
    """The hardware, and the versions of the packages that are here."""
    info, processor = Path("/proc/cpuinfo"), platform.processor() or platform.machine()
    text = info.read_text() if info.exists() else ""
    if named := re.search(r"model name\s*: (.*)", text):
        processor = named[1] + (" with AVX-512" if "avx512f" in text else "")
    size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    here = {package.name: package.version for package in importlib.metadata.distributions()}
    versions = ", ".join(f"{name} {here[name]}" for name in PACKAGES.split() if name in here)
    return (
        f"{processor}, {os.cpu_count()} cores, {size:.0f} GiB, {platform.system()}; load average "
        f"{load:.1f} at the start.\nPython {platform.python_version()}, {versions}."
    )


def main():
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=layout)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--no-peers", action="store_true", help="measure only physfw")
    parser.add_argument("--tune", action="store_true", help="search for settings and record them")
    parser.add_argument("--repeats", type=int, default=5, help="the turns that each package has")
    options = parser.parse_args()
    if strange := [case for case in options.cases if case not in CASES]:
        parser.error(f"no case is called {strange[0]!r}; choose from {', '.join(CASES)}")
    if options.repeats < 1:
        parser.error("--repeats must be 1 or more")
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    bench, load = Bench(options), os.getloadavg()[0]
    for case in dict.fromkeys(options.cases or CASES):
        begun = time.perf_counter()
        try:
            CASES[case](bench)
        except Exception as error:
            bench.fail(case, error)
        print(f"{case} took {time.perf_counter() - begun:.0f} s", file=sys.stderr)
    parts = [
        table("Case|physfw|Against|Ratio", bench.summary),
        table("Case|Package|Method, tolerance or steps|Error|Build|Run", bench.details),
        "\n".join(f"- {note}" for note in bench.notes),
        machine(load),
    ]
    print("\n\n".join(filter(None, parts)))
    return int(bench.failed)


if __name__ == "__main__":
    sys.exit(main())
