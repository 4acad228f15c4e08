"""The string's study, and its model against values computed separately with SciPy."""

import numpy as np
import pytest
from scipy.special import mathieu_a, mathieu_b

import physfw as pf
from physfw.models.studies import moving_string


def test_only_table_3_is_in_error_and_the_multipliers_are_checked(sound):
    rows = sound(moving_string.reproduce()).rows
    assert {row.source for row in rows if row.status == "erratum"} == {"Table 3"}
    assert [row.status for row in rows if "multiplier" in row.quantity] == ["checked"] * 12


def test_one_term_changes_stability_at_the_characteristic_values():
    system = pf.load("moving_string", terms=1, strutt=True).compile()
    for epsilon, order in ((0.3, 1), (2.0, 2), (12.0, 4)):
        edges = [mathieu_b(order, epsilon), mathieu_a(order, epsilon)]
        grid = {"delta": np.add.outer(edges, [-1e-5, 1e-5]).ravel(), "epsilon": epsilon}
        chart = pf.stability_chart(system, "pi/w0", grid)
        assert chart.stable.ravel().tolist() == [True, False, False, True]


def test_a_slow_run_up_keeps_the_action():
    """Energy over frequency is an adiabatic invariant, so with one term y grows as omega^-1/2."""
    given = {"v0": 80, "w0": 1}
    run = pf.simulate(pf.load("moving_string", terms=1, history="run-up"), 12, parameters=given)
    late = run.at(np.linspace(11.9, 12, 2001))["string.y"]
    assert late.max() == pytest.approx(1e-3 * (1 - (80 / 92.6777) ** 2) ** -0.25, 1e-4)
