"""The six bundled models pass the checks that users have."""

import pytest

import physfw as pf
from physfw.testing import check_model

MECHANICAL = {"energy balance", "passivity", "mass matrix", "dimensions", "accelerations"}
BODIES = MECHANICAL | {"constraints", "frame invariance"}
MODELS = {  # options of the model, the duration of a run, and what must be found to apply
    "washer": ({}, None, MECHANICAL | {"constraints", "reactions"}),
    "moving_string": ({"terms": 3}, None, MECHANICAL),
    "shutter": ({}, None, BODIES),
    "film_loop": ({"elements": 4}, "2 ms", BODIES),
    "solar_array": ({"cells": 2}, None, BODIES),
    "xray_telescope": (
        {"elements": 8},
        None,
        {"energy balance", "entropy production", "accelerations"},
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_bundled_model_keeps_its_invariants(name):
    options, duration, expected = MODELS[name]
    found = check_model(pf.load(name, **options), 3, duration=duration)
    assert expected <= {finding.invariant for finding in found if finding.status == "holds"}
