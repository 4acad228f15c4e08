"""Hypothesis is seeded and quick. EXAMPLES=500 in the environment makes it search afresh."""

import gc
import os
import sys
import threading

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
COMPILER = threading.Thread(target=entry, daemon=True)


def pytest_sessionstart(session):
    if session.config.getoption("numprocesses", None):
        # The workers fill the cores, so threads of BLAS would only spin and wait for each other.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_newgateway():
    """Compile the solver's loop here, once, while the workers collect their tests."""
    if COMPILER.ident is None:
        COMPILER.start()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_node_collection_finished():
    """No test is handed out before that is in the cache."""
    COMPILER.join()


def pytest_collection_finish():
    """What is imported by now stays, so the garbage collector need not look at it."""
    gc.freeze()


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
