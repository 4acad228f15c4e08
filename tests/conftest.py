"""Hypothesis is seeded and quick. EXAMPLES=500 in the environment makes it search afresh."""

import os

from hypothesis import HealthCheck, settings

settings.register_profile(
    "physfw",
    max_examples=int(os.environ.get("EXAMPLES", 25)),
    derandomize="EXAMPLES" not in os.environ,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("physfw")
