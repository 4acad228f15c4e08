"""Hypothesis is seeded and quick. EXAMPLES=500 in the environment makes it search afresh."""

import gc
import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from physfw.runtime.build import entry

settings.register_profile(
    "physfw",
    max_examples=int(os.environ.get("EXAMPLES", 25)),
    derandomize="EXAMPLES" not in os.environ,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("physfw")

# Compiled models are many small objects that last. At its default of 700 new objects, the garbage
# collector spends much of a long session on going through them again and again.
gc.set_threshold(50_000)


def pytest_sessionstart(session):
    """Compile the solver's loop here, once, rather than in every worker."""
    if not hasattr(session.config, "workerinput"):
        entry()
    if session.config.getoption("numprocesses", None):
        # The workers fill the cores, so threads of BLAS would only spin and wait for each other.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """What is imported by now stays, so the garbage collector need not look at it."""
    gc.freeze()


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
