"""How one package is built, tuned and timed on one problem, in a process of its own."""

import importlib
import math
import os
import resource
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

TARGET = 1e-6
TOLERANCES = [float(f"{10 ** (-k / 4):.2g}") for k in range(8, 53)]
# Rungs 2 % apart. The search takes the error to fall as the steps grow in number.
STEPS = sorted({round(20 * 1.02**k) for k in range(400)})


class Entrant(NamedTuple):
    """`build()` returns `prepare(method, value)`, which returns the `run()` that is timed.

    `methods` gives each method's values, cheapest first. `modules` are imported before any clock
    starts, and `warm` is called then.
    """

    modules: tuple[str, ...]
    build: Callable
    methods: dict[str, list]
    warm: Callable | None = None


def clock():
    """Processor time, with that of the compilers that this process has called."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def distance(found, answer):
    """A point's distance from its place, if the answer is a tuple; else the largest difference."""
    if np.shape(found) != np.shape(answer):
        return math.inf
    gap = np.subtract(found, answer)
    error = float(np.linalg.norm(gap) if isinstance(answer, tuple) else np.abs(gap).max())
    return error if math.isfinite(error) else math.inf


def cheapest(error, values):
    """The first of the values that meets the target, or None."""
    if values is not STEPS:
        return next((value for value in values if error(value) <= TARGET), None)
    low, high = -1, 0
    while error(values[high]) > TARGET:
        low, high = high, high + 35
        if high >= len(values):
            return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if error(values[middle]) <= TARGET else (middle, high)
    return values[high]


def per_call(run, span=0.1):
    """The best time of a call over about `span` seconds. Short calls are timed in batches."""
    best, calls, end = math.inf, 1, time.process_time() + span
    while (start := time.process_time()) < end:
        for _ in range(calls):
            run()
        best = min(best, (time.process_time() - start) / calls)
        calls = math.ceil(0.005 / max(best, 1e-6))
    return best


_chosen = {}  # the run of this process's entrant


def enter(entrant, answer, setting, tune=False):
    """Build an entrant and check its recorded setting. If that misses the target, search again."""
    for name in entrant.modules:
        importlib.import_module(name)
    if entrant.warm:
        entrant.warm()
    start = clock()
    prepare, first = entrant.build(), {}
    built = clock() - start

    def error(method, value):
        try:
            begun = clock()
            run = prepare(method, value)
            found = run()
        except Exception as failure:  # each package has its own way to give up at a poor setting
            first.setdefault("failure", failure)
            return math.inf
        first.setdefault("seconds", clock() - begun)
        first["run"] = run
        return distance(found, answer)

    searched = tune or not setting or (miss := error(*setting)) > TARGET
    if searched:
        found = {}
        for method, values in entrant.methods.items():
            if (value := cheapest(partial(error, method), values)) is not None:
                found[method, value] = per_call(prepare(method, value), 0.3)
        if not found:
            raise RuntimeError(f"no setting reaches {TARGET:g}: {first.get('failure', '')}")
        setting = min(found, key=found.get)
        miss = error(*setting)
    _chosen["run"] = first["run"]
    return {
        "setting": list(setting),
        "error": miss,
        "searched": searched,
        "build": built + first["seconds"],
        **getattr(prepare, "notes", {}),
    }


def lap():
    """Time the run that `enter` has chosen."""
    return per_call(_chosen["run"])


def settle(folder):
    """Keep the packages' banners out of the table, and their files out of the user's folder."""
    os.dup2(2, 1)
    os.chdir(folder)
