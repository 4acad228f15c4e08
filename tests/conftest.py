"""Hypothesis is seeded and quick. EXAMPLES=500 in the environment makes it search afresh."""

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


def pytest_sessionstart(session):
    """Compile the solver's loop here, once, rather than in every worker."""
    if not hasattr(session.config, "workerinput"):
        entry()


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
